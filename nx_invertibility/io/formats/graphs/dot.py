"""Reader for Graphviz's DOT language, after the grammar at graphviz.org/doc/info/lang.html.

pydot is not used: its parser takes time exponential in the depth of subgraphs, and prints errors.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache
from itertools import pairwise, product
from typing import NamedTuple

from nx_invertibility.errors import FormatError
from nx_invertibility.files.document import Document
from nx_invertibility.files.limits import check_nesting, check_value_count
from nx_invertibility.files.members import chosen_network
from nx_invertibility.io.declared_graph import DeclaredGraph
from nx_invertibility.io.parsed import Attributes, Parsed

_TOKEN = re.compile(
    r"""(?P<skipped> \s+ | (?: // | \# | ``` ) [^\n]* | /\* .*? \*/ )
    | (?P<sign> -> | -- | [][{}=;,:+] )
    | " (?P<quoted> (?: [^"\\] | \\. )*+ ) "
    | (?P<word> -? [\w.\x80-\U0010ffff]+ )""",
    re.X | re.DOTALL,
)
_ANGLE = re.compile(r"[<>]")
_ESCAPE = re.compile(r"\\(.)", re.DOTALL)
_ESCAPED = {'"': '"', "\n": ""}
# A label with escapes, HTML or record fields describes a drawing, and is not used as a name.
_MARKUP = re.compile(r"[\\<>|{}]")
_DIRECTIONS = ("forward", "back", "both", "none")
_KEYWORDS = frozenset({"strict", "graph", "digraph", "subgraph", "node", "edge"})
# For the size limit: an edge takes about as much memory as this many attribute values.
_EDGE_COST_IN_VALUES = 5
_CHARACTERS_PER_VALUE = 100

_INVISIBLE_WARNING = (
    "Invisible edges were read as edges ({}). If they only shape the drawing, remove them."
)
_UNKNOWN_DIRECTION_WARNING = (
    "Edges with an unknown dir have the graph's own direction, as in Graphviz ({}). Write forward, "
    "back, both or none."
)
_NO_ARROWHEAD_WARNING = (
    "Edges that are drawn without an arrowhead were read as if they had it ({}). Give their "
    "direction with dir, or settle it with directed=True or False (--directed, --undirected)."
)


class _Token(NamedTuple):
    # "name" for an identifier, "end" for the end of the file, or else the symbol or keyword itself.
    kind: str
    text: str
    line: int
    is_html: bool = False
    # Whether the token starts with a minus that touches the previous word, as in ``node-1``.
    is_split_off: bool = False


class _Edge(NamedTuple):
    tail: str
    head: str
    attributes: Attributes
    line: int


@dataclass
class _Scope:
    """A graph or subgraph. A subgraph that is opened again keeps its nodes and its defaults."""

    nodes: dict[str, None] = field(default_factory=dict)
    defaults: dict[str, Attributes] = field(default_factory=lambda: {"node": {}, "edge": {}})
    subgraphs: dict[str, "_Scope"] = field(default_factory=dict)


@dataclass
class _Graph:
    name: str
    is_directed: bool
    is_strict: bool
    nodes: dict[str, tuple[Attributes, int]] = field(default_factory=dict)
    edges: list[_Edge] = field(default_factory=list)
    # The edges that a later statement can refer to: by their ends and key, or by their ends alone
    # in a strict graph.
    _edges_by_key: dict[tuple[str, str, str | None], _Edge] = field(default_factory=dict)

    def add_edge(self, edge: _Edge, defaults: Attributes) -> None:
        """Add an edge, or update the existing edge that the statement refers to.

        As in Graphviz, an existing edge keeps the order of its ends and takes no new defaults.
        """
        key = edge.attributes.get("key")
        tail, head = edge[:2] if self.is_directed else sorted(edge[:2])
        known = self._edges_by_key.get((tail, head, key))
        if known is not None:
            known.attributes.update(edge.attributes)
        elif not (self.is_strict and (tail, head, None) in self._edges_by_key):
            self.edges.append(edge._replace(attributes=defaults | edge.attributes))
            if key is not None:
                self._edges_by_key[tail, head, key] = self.edges[-1]
            if self.is_strict:
                self._edges_by_key[tail, head, None] = self.edges[-1]


def read(document: Document) -> Parsed:
    """Read a graph and flatten its subgraphs. An edge's ``dir`` is applied; ports are ignored."""
    graphs = _Parser(document).graphs()
    chosen = graphs[chosen_network([graph.name for graph in graphs], document)]
    if not chosen.nodes:
        raise document.error("The DOT graph has no nodes. Check that it is complete.", 1)
    graph = DeclaredGraph(document)
    has_markup = cache(_MARKUP.search)  # A long default label is searched only once.
    for node, (attributes, line) in chosen.nodes.items():
        is_name = "label" in attributes and not has_markup(attributes["label"])
        graph.add_node(node, attributes.pop("label") if is_name else None, attributes, line)
    pending_warnings: dict[str, list[int]] = defaultdict(list)
    for tail, head, attributes, line in chosen.edges:
        arrows = attributes.get("dir")
        if arrows not in _DIRECTIONS:
            if arrows:
                pending_warnings[_UNKNOWN_DIRECTION_WARNING].append(line)
            arrows = "forward" if chosen.is_directed else "none"
        if arrows == "back":
            tail, head = head, tail
        if "invis" in attributes.get("style", ""):
            pending_warnings[_INVISIBLE_WARNING].append(line)
        if document.directed is None and _lacks_an_arrowhead(arrows, attributes):
            pending_warnings[_NO_ARROWHEAD_WARNING].append(line)
        graph.add_edge(tail, head, arrows not in ("both", "none"), attributes, line)
    for message, lines in pending_warnings.items():
        document.warn(message.format(f"{len(lines):,} in all"), lines[0])
    return graph.finish()


def _lacks_an_arrowhead(arrows: str, attributes: Attributes) -> bool:
    """Say whether ``arrowhead=none`` or ``arrowtail=none`` hides an arrow that ``dir`` gives."""
    at_head, at_tail = (attributes.get(end) == "none" for end in ("arrowhead", "arrowtail"))
    return {"forward": at_head, "back": at_tail, "both": at_head != at_tail}.get(arrows, False)


def _tokens(document: Document) -> Iterator[_Token]:
    text, position, line, end_of_word = document.text(), 0, 1, -1
    while position < len(text):
        if match := _TOKEN.match(text, position):
            end = match.end()
            if match["sign"]:
                yield _Token(match[0], match[0], line)
            elif match["word"]:
                keyword = match[0].lower()
                kind = keyword if keyword in _KEYWORDS else "name"
                is_split_off = keyword[0] == "-" and position == end_of_word
                yield _Token(kind, match[0], line, is_split_off=is_split_off)
                end_of_word = end
            elif match["quoted"] is not None:
                name = _ESCAPE.sub(lambda pair: _ESCAPED.get(pair[1], pair[0]), match["quoted"])
                yield _Token("name", name, line)
        else:
            end = _end_of_html(text, position)
            if not end:
                raise document.error(
                    f"The DOT is broken at {text[position : position + 20]!r}. Close the quote or "
                    "comment, or put quotes around a name that holds such a sign.",
                    line,
                )
            yield _Token("name", text[position + 1 : end - 1], line, is_html=True)
        line += text.count("\n", position, end)
        position = end
    yield _Token("end", "the end of the file", line)


def _end_of_html(text: str, start: int) -> int:
    """Return where a string in nested angle brackets ends, or 0 if there is none."""
    depth = 0
    for angle in _ANGLE.finditer(text, start) if text[start] == "<" else ():
        depth += 1 if angle[0] == "<" else -1
        if not depth:
            return angle.end()
    return 0


class _Parser:
    """Recursive descent, with a method for each rule of the grammar."""

    def __init__(self, document: Document) -> None:
        self._document = document
        self._tokens = _tokens(document)
        self._next = next(self._tokens)
        self._graph = _Graph("", True, False)
        self._value_count = 0
        self._has_split_a_name = False

    def graphs(self) -> list[_Graph]:
        graphs: list[_Graph] = []
        while not graphs or self._next.kind != "end":
            is_strict = self._accept("strict") is not None
            is_directed = self._expect("digraph", "graph").kind == "digraph"
            name = self._name() if self._next.kind == "name" else ""
            self._graph = _Graph(name, is_directed, is_strict)
            self._block(_Scope(), {"node": {}, "edge": {}}, 1)
            self._accept(";")
            graphs.append(self._graph)
        return graphs

    def _block(self, scope: _Scope, inherited: dict[str, Attributes], depth: int) -> None:
        """Read the statements between braces."""
        check_nesting(depth, self._document.source, self._next.line)
        self._expect("{")
        defaults = {kind: inherited[kind] | own for kind, own in scope.defaults.items()}
        self._count_values(sum(map(len, defaults.values())))
        while not self._accept("}"):
            if token := self._accept("node", "edge"):
                attributes = self._attributes()
                defaults[token.kind] |= attributes
                scope.defaults[token.kind] |= attributes
            elif self._accept("graph"):
                self._attributes()
            elif not self._accept(";"):
                self._statement(scope, defaults, depth)

    def _statement(self, scope: _Scope, defaults: dict[str, Attributes], depth: int) -> None:
        """Read a node statement, an edge statement or a subgraph."""
        line, is_subgraph = self._next.line, self._next.kind != "name"
        groups = [self._group(scope, defaults, depth)]
        operator, other = ("->", "--") if self._graph.is_directed else ("--", "->")
        while self._accept(operator):
            groups.append(self._group(scope, defaults, depth))
        if self._next.kind == other:
            raise self._unexpected(f"{operator!r}, as this kind of graph has it")
        attributes = self._attributes()
        if len(groups) == 1 and not is_subgraph:
            self._count_values(len(groups[0]) * len(attributes))
            for node in groups[0]:
                self._graph.nodes[node][0].update(attributes)
        for tails, heads in pairwise(groups):
            # Each edge's values are searched and parsed, so a long one counts as several.
            values = (*defaults["edge"].values(), *attributes.values())
            size = (
                _EDGE_COST_IN_VALUES + len(values) + sum(map(len, values)) // _CHARACTERS_PER_VALUE
            )
            self._count_values((len(tails) * len(heads) + 1) * size)
            for tail, head in product(tails, heads):
                self._graph.add_edge(_Edge(tail, head, attributes, line), defaults["edge"])
        for group in groups:
            scope.nodes |= group

    def _group(self, scope: _Scope, defaults: dict[str, Attributes], depth: int) -> dict[str, None]:
        """Read a subgraph or a list of nodes, and return the nodes."""
        if self._next.kind in ("subgraph", "{"):
            name = self._name() if self._accept("subgraph") and self._next.kind == "name" else None
            # Early releases of Graphviz let a known subgraph go without braces.
            is_mention = name in scope.subgraphs and self._next.kind != "{"
            inner = _Scope() if name is None else scope.subgraphs.setdefault(name, _Scope())
            if not is_mention:
                self._block(inner, defaults, depth + 1)
            self._count_values(len(inner.nodes))
            return inner.nodes
        nodes: dict[str, None] = {}
        while not nodes or (self._accept(",") and self._next.kind == "name"):
            if self._next.is_split_off:
                self._report_hyphen()
            line, name = self._next.line, self._name()
            if self._accept("="):  # an attribute of the graph
                self._name()
                self._accept(",")
                break
            while self._accept(":"):  # a port
                self._name()
            if name not in self._graph.nodes:
                self._count_values(len(defaults["node"]))
                self._graph.nodes[name] = dict(defaults["node"]), line
            nodes[name] = None
        return nodes

    def _report_hyphen(self) -> None:
        """Graphviz reads ``n-1`` as the nodes ``n`` and ``-1``, and refuses ``n-x``."""
        rest, line = self._next.text[:40], self._next.line
        advice = "Put quotes around a name that holds a hyphen."
        if not re.fullmatch(r"-[\d.]+", rest):
            raise self._document.error(f"The DOT is broken at {rest!r}. {advice}", line)
        if not self._has_split_a_name:
            self._document.warn(
                f"Took {rest!r} for a node of its own, as Graphviz does. {advice}", line
            )
        self._has_split_a_name = True

    def _attributes(self) -> Attributes:
        attributes = {}
        while self._accept("["):
            while not self._accept("]"):
                name = self._name()
                has_value, is_html = self._accept("="), self._next.is_html
                value = self._name() if has_value else "true"
                # The brackets tell a label's markup from plain text.
                attributes[name] = f"<{value}>" if is_html and name.endswith("label") else value
                self._accept(",", ";")
        return attributes

    def _name(self) -> str:
        parts = [self._expect("name").text]
        while self._accept("+"):
            parts.append(self._expect("name").text)
        return "".join(parts)

    def _accept(self, *kinds: str) -> _Token | None:
        token = self._next
        if token.kind not in kinds:
            return None
        self._next = next(self._tokens)
        return token

    def _expect(self, *kinds: str) -> _Token:
        if token := self._accept(*kinds):
            return token
        raise self._unexpected("a name" if kinds == ("name",) else " or ".join(map(repr, kinds)))

    def _unexpected(self, expected: str) -> FormatError:
        found = self._next.text if self._next.kind == "end" else repr(self._next.text[:40])
        return self._document.error(
            f"The DOT is broken: expected {expected}, but found {found}. Check that the file is "
            "complete, and put quotes around names that are no plain words.",
            self._next.line,
        )

    def _count_values(self, values: int) -> None:
        """Count values against the size limit.

        Defaults and edges between subgraphs can take far more memory than their bytes in the file.
        """
        self._value_count += values
        check_value_count(
            self._value_count, 4 * len(self._document.data), self._document.source, self._next.line
        )
