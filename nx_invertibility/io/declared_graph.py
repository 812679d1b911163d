"""Building a network from a format that declares its nodes and then refers to them by id.

GraphML, GEXF, GML, DOT, JSON and SBML-qual are such formats.
"""

from typing import Any

from nx_invertibility.files.document import Document
from nx_invertibility.files.limits import check_value_count
from nx_invertibility.files.numbers import is_missing
from nx_invertibility.io.literals import plain_value, real_number
from nx_invertibility.io.parsed import Attributes, NetworkBuilder, Parsed

_WEIGHT_NAMES = ("weight", "Weight", "WEIGHT")
_TRUTH = {"true": True, "1": True, "false": False, "0": False}
_INTEGER_TYPES = frozenset({"int", "integer", "long", "short", "byte", "biginteger"})
_REAL_TYPES = frozenset({"float", "double", "bigdecimal"})


def typed_value(text: str, kind: str, document: Document, line: int) -> Any:
    """Return an XML attribute's value as its declared type, or None for a missing one."""
    kind, word = kind.lower(), text.strip()
    value: Any
    if kind == "boolean":
        value = _TRUTH.get(word.lower())
    elif kind in _REAL_TYPES:
        value = real_number(word)
    elif kind in _INTEGER_TYPES:
        value = None if real_number(word) is None else plain_value(word)
    else:
        return text
    if value is None and not is_missing(word):
        raise document.error(
            f"{word[:40]!r} is not of the declared type {kind}. Correct the value or the type.",
            line,
        )
    return value


class DeclaredGraph:
    """A `NetworkBuilder` that checks ids and size limits. Add all nodes before any edge."""

    def __init__(self, document: Document) -> None:
        self._document = document
        self._builder = NetworkBuilder()
        self._labels: dict[str, str | None] = {}
        self._undeclared: dict[str, int | None] = {}
        self._node_values = 0
        self._edge_count = 0
        self._edge_attribute_names: set[str] = set()

    def __contains__(self, node_id: str) -> bool:
        return node_id in self._labels

    def add_node(
        self, node_id: str, label: str | None, attributes: Attributes, line: int | None
    ) -> None:
        """Add a node. If its id was declared before, the label must be the same."""
        if self._labels.setdefault(node_id, label) != label:
            raise self._document.error(
                f"Two nodes have the id {node_id[:40]!r}. Give each its own.", line
            )
        self._node_values += len(attributes)
        self._check_size(line)
        self._builder.add_node(node_id, label, attributes)

    def add_edge(
        self, tail: str, head: str, directed: bool | None, attributes: Attributes, line: int | None
    ) -> None:
        """Add an edge. The weight, if there is one, is removed from `attributes`."""
        for end in (tail, head):
            if end not in self._labels:
                self._undeclared.setdefault(end, line)
        weight = _take_weight(attributes)
        self._edge_count += 1
        self._edge_attribute_names.update(attributes)
        self._check_size(line)
        self._builder.add_edge(tail, head, directed=directed, weight=weight, attributes=attributes)

    def finish(self, *notes: str) -> Parsed:
        """Return the network with these notes; warn if edges refer to undeclared nodes."""
        parsed = self._builder.finish()
        parsed.notes += notes
        if self._undeclared and self._labels:
            first, line = next(iter(self._undeclared.items()))
            message = (
                f"Edges end at ids that no node declares, first {first[:40]!r} "
                f"({len(self._undeclared):,} in all). They were added as nodes."
            )
            self._document.warn(message, line)
        return parsed

    def _check_size(self, line: int | None) -> None:
        values = self._node_values + self._edge_count * len(self._edge_attribute_names)
        check_value_count(values, len(self._document.data), self._document.source, line)


def _take_weight(attributes: Attributes) -> float | None:
    """Remove the weight from `attributes` and return it. Text is kept as ``weight_text``."""
    for name in _WEIGHT_NAMES:
        if name in attributes:
            value = attributes.pop(name)
            weight = real_number(str(value))
            if weight is None and not is_missing(str(value)):
                attributes["weight_text"] = value
            return weight
    return None
