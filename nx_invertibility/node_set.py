"""Nodes in results: their type, ordered sets of them, and their conversion to JSON."""

import math
from collections.abc import Iterable, Iterator
from typing import Any, TypeAlias

import numpy as np

# A node's label: any hashable object, or for a model the id of a state or other quantity. The
# alias is not `Hashable`, so that callers can sort or add the labels that they get back.
Node: TypeAlias = Any
# A dict of strings, numbers, truth values, None, lists and such dicts, as `json.dumps` takes it.
JsonDict: TypeAlias = dict[str, Any]


class NodeSet(frozenset[Node]):
    """A frozenset that iterates in insertion order, so that it prints the same in every process.

    Stored pickles refer to this class, so its name and module must not change.
    """

    __slots__ = ("_order",)
    _order: tuple[Node, ...]

    def __new__(cls, nodes: Iterable[Node] = ()) -> "NodeSet":
        order = tuple(nodes)
        self = super().__new__(cls, order)
        self._order = order
        return self

    def __iter__(self) -> Iterator[Node]:
        return iter(self._order)

    def __repr__(self) -> str:
        return f"{{{', '.join(map(repr, self))}}}" if self else "set()"

    def __reduce__(self) -> tuple[Any, ...]:
        return NodeSet, (self._order,)


def _as_json(node: object) -> Any:
    if isinstance(node, np.generic):
        node = node.item()
    if isinstance(node, tuple):
        return json_nodes(node)
    is_plain = isinstance(node, str | int) or (isinstance(node, float) and math.isfinite(node))
    return node if is_plain else str(node)


def json_nodes(nodes: Iterable[Node]) -> list[Any]:
    """Convert nodes to JSON values: tuples become lists, and other unusual objects strings."""
    return list(map(_as_json, nodes))
