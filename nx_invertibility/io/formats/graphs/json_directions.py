"""The fields by which a graph in JSON states the direction of its edges.

In order of precedence, an edge's direction comes from:

1. its own ``directed`` or ``undirected`` flag;
2. a setting of the whole graph, such as Graphology's ``options.type``;
3. any other field of the edge, such as vis.js's ``arrows`` or ``data.bidirectional``.

A field of the third kind may be the user's own attribute, so it never overrules the first two. If
it contradicts them, the user gets a warning. The same holds for a field inside an object that
describes something else, such as the ``directed`` of Cytoscape's ``layout``, which is never heeded.
"""

import re
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import numpy as np

from nx_invertibility.files.document import Document
from nx_invertibility.files.tables import header_key
from nx_invertibility.io.declared_graph import DeclaredGraph
from nx_invertibility.io.parsed import Attributes, Parsed
from nx_invertibility.io.tables.dialect import ARROW, Dialect
from nx_invertibility.io.tables.edge_table import EdgeTable
from nx_invertibility.io.tables.rules.directions import TRUTH, apply_directions, stated_direction

_ELEMENT_LISTS = ("nodes", "edges", "links", "elements", "adjacency")
# The objects whose fields describe the graph or the edge that holds them.
_OWN_OBJECTS = (
    *("graph", "network", "options", "settings", "config", "info"),
    *("data", "meta", "metadata", "attributes", "attrs", "properties", "props"),
)
# For each field that can switch an edge off, the value that does so.
_SWITCHED_OFF = {
    **dict.fromkeys(("hidden", "disabled", "deleted", "removed", "out_of_service"), True),
    **dict.fromkeys(("visible", "enabled", "active", "in_service"), False),
}
_BACKWARD_WORD = re.compile(r"back(?:wards?)?|reversed?|in(?:coming|bound)?")
_UNKNOWN_ARROWS = "A value of 'arrows' is not 'to' or 'from', and was passed over"

# Most edges repeat the same few fields.
_stated_direction = lru_cache(1024)(stated_direction)


def flag(value: Any) -> bool | None:
    """Read a truth value, which may be written as text or as a number."""
    return TRUTH.get(str(value).lower())


def with_nested(element: Attributes) -> Attributes:
    """Add the attributes that Graphology keeps one level down, such as the weight."""
    nested = element.get("attributes")
    return nested | element if isinstance(nested, dict) else element


class EdgeDirections:
    """Adds edges to a graph in their stated direction, and collects warnings about the rest."""

    def __init__(self, content: Attributes, document: Document) -> None:
        self._document = document
        self._warnings: dict[str, None] = {}
        self._arrows_given: set[bool] = set()
        self._arcs: set[tuple[str, str]] = set()
        # The arcs that a field implies but that were not added, each with the field's name.
        self._implied_arcs: dict[tuple[str, str], str] = {}
        # The same for arrows such as "<-", which the rule for tables reads if nothing is stated.
        self._arcs_of_arrows: dict[tuple[str, str], str] = {}
        self._is_anything_stated = False
        self._default = self._graph_direction(content)
        self._default_arrows: Any = content
        for key in ("options", "edges", "arrows"):  # the path to vis.js's default
            is_object = isinstance(self._default_arrows, dict)
            self._default_arrows = self._default_arrows.get(key) if is_object else None

    def add_edge(
        self,
        graph: DeclaredGraph,
        tail: str,
        head: str,
        edge: Attributes,
        wrapper: Attributes | None = None,
    ) -> None:
        """Add an edge with the attributes `edge`, from which ``directed`` is removed.

        `wrapper` has the fields that Cytoscape keeps beside an element's ``data``.
        """
        directed, undirected = self._flag(edge, "directed"), self._flag(edge, "undirected")
        edge.pop("directed", None)
        fields = [*_scalar_fields(edge, depth=1), *_scalar_fields(wrapper or {}, depth=1)]
        classes = str((wrapper or {}).get("classes", "")).split()
        fields += [("classes", name, True) for name in classes]
        edge = with_nested(edge)
        if directed is None and undirected is not None:
            directed = not undirected
        directed = self._default if directed is None else directed
        arrowheads = self._arrowheads(edge.get("arrows"))
        if directed is None:
            self._arrows_given.add(bool(arrowheads))
        if arrowheads:
            at_tail, at_head = arrowheads
            if directed is None:
                directed = at_tail != at_head
                tail, head = (head, tail) if at_tail and not at_head else (tail, head)
            elif directed != (at_tail != at_head) or (directed and at_tail):
                self._warn_of_contradiction("arrows")
        for name, value, is_own in fields:
            stated = _stated_direction(name, value)
            directed = stated if directed is None and is_own else directed
            if stated and directed is False:
                self._warn_of_contradiction(name)
            elif stated is False or _points_backward(name, value):
                self._implied_arcs[head, tail] = name
            elif isinstance(value, str) and value[:1] in "<|←↔⇄⇌" and ARROW.fullmatch(value):
                (self._arcs_of_arrows if name in edge else self._implied_arcs)[head, tail] = name
            elif name in _SWITCHED_OFF and flag(value) is _SWITCHED_OFF[name]:
                finding = f"Edges with {name!r}: {str(flag(value)).lower()} were read as edges."
                self._warnings[f"{finding} If they are none, remove them."] = None
        self._arcs.update([(tail, head), (head, tail)] if directed is False else [(tail, head)])
        self._is_anything_stated |= directed is not None
        graph.add_edge(tail, head, directed, edge, None)

    def warn(self) -> None:
        """Issue the collected warnings. Call it after the last edge."""
        if len(self._arrows_given) > 1:
            self._warn_later("Some edges have 'arrows'; those without were read as directed too")
        if self._is_anything_stated:
            self._implied_arcs |= self._arcs_of_arrows
        for arc, name in self._implied_arcs.items():
            if arc not in self._arcs:  # OSMnx, for one, lists both arcs of a two-way street.
                self._warn_of_contradiction(name)
        for message in self._warnings:
            self._document.warn(message, None)

    def _graph_direction(self, content: Attributes) -> bool | None:
        """Return whether the graph's settings call it directed; None if they do not say."""
        settings = {key: value for key, value in content.items() if key not in _ELEMENT_LISTS}
        options = content.get("options")
        kind = options.get("type") if isinstance(options, dict) else None
        stated = []
        doubt = None
        for name, value, is_own in _scalar_fields(settings, depth=2):
            if (directed := _stated_direction(name, value)) is not None:
                if is_own:
                    stated.append(directed)
                elif not directed:
                    doubt = name
            elif header_key(name).removeprefix("is") in ("directed", "undirected"):
                self._flag({name: value}, name)
        if kind == "mixed":  # Graphology flags the undirected edges of such a graph.
            stated.insert(0, True)
        if len(set(stated)) > 1:
            self._warn_later("The file calls the graph both directed and undirected")
        if not stated and doubt:
            self._warn_of_contradiction(doubt)
        if not stated and kind:
            self._warn_later("The 'type' in 'options' is not directed, undirected or mixed")
        return stated[0] if stated else None

    def _flag(self, element: Attributes, key: str) -> bool | None:
        value = element.get(key)
        if value is None:
            return None
        if flag(value) is None:
            self._warn_later(f"A value of {key!r} is neither true nor false, and was passed over")
        return flag(value)

    def _arrowheads(self, arrows: Any) -> tuple[bool, bool] | None:
        """Return whether vis.js draws an arrowhead at the tail and at the head, if stated."""
        drawn: dict[str, bool] = {}
        for given in (self._default_arrows, arrows):
            if isinstance(given, str):
                drawn = {end: end in given.lower() for end in ("from", "middle", "to")}
                if given.strip() and not any(drawn.values()):
                    self._warn_later(_UNKNOWN_ARROWS)
                    return None
            elif isinstance(given, dict):
                for end in given.keys() & {"from", "middle", "to"}:
                    arrow = given[end]
                    drawn[end] = bool(
                        arrow.get("enabled", True) if isinstance(arrow, dict) else arrow
                    )
            elif given is not None:
                self._warn_later(_UNKNOWN_ARROWS)
        if not drawn:
            return None
        return drawn.get("from", False), drawn.get("to", False) or drawn.get("middle", False)

    def _warn_of_contradiction(self, name: str) -> None:
        self._warn_later(
            f"The field {name!r} gives some edges another direction than they were read with"
        )

    def _warn_later(self, finding: str) -> None:
        """Keep a warning about direction, unless the user has chosen the direction."""
        if self._document.directed is None:
            advice = "Correct it, or give directed=True or False (--directed, --undirected)."
            self._warnings[f"{finding}. {advice}"] = None


def _scalar_fields(
    element: Attributes, depth: int, is_own: bool = True
) -> Iterator[tuple[str, str | float, bool]]:
    """Yield an object's names and scalar values, then those of objects up to `depth` inside it.

    The third item says whether the field describes the outermost object.
    """
    for name, value in element.items():
        if isinstance(value, str | int | float):
            yield name, value, is_own
    for name, value in element.items() if depth else ():
        if isinstance(value, dict):
            yield from _scalar_fields(value, depth - 1, is_own and name.lower() in _OWN_OBJECTS)


def _points_backward(name: str, value: object) -> bool:
    name = name.lower()
    if name in ("reverse", "reversed"):
        return flag(value) is True
    if (name, value) == ("dir", "none"):  # Graphviz's word for an undirected edge
        return True
    return name in ("dir", "direction") and bool(_BACKWARD_WORD.fullmatch(str(value).lower()))


def apply_direction_fields(parsed: Parsed, document: Document) -> None:
    """If no direction was stated, read edge attributes such as arrows by the rule for tables."""
    if parsed.directed is None and len(parsed.tails):
        apply_directions(EdgeTable(parsed, Dialect("\t", []), document, np.empty(0, np.int32)))
