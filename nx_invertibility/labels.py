"""Node labels, and the conversion between a label and its position, 0 to N - 1."""

from abc import abstractmethod
from collections import Counter
from collections.abc import Hashable, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nx_invertibility.kernels import is_compiled, numbering
from nx_invertibility.kernels.runtime import Indices, zeros

UNKNOWN = -1

IGRAPH_NAME_ATTRIBUTES = ("name", "_nx_name")

# Integer labels are numbered through a look-up table with one entry for each possible value, if the
# table is at most this long or has at most four entries for each end of an edge.
_MAX_TABLE_LENGTH = 2**24

_INT32 = np.dtype(np.int32)

Batch = list[Any] | NDArray[Any]  # labels as a list of objects, or as a flat integer array


def as_batch(items: Iterable[Any]) -> Batch:
    """Return labels as a flat integer array if they come in that form, else as a list."""
    if type(items) is list:
        return items
    if type(items) is np.ndarray and items.ndim == 1 and items.dtype.kind == "i":
        return items
    if isinstance(items, range) and max(abs(items.start), abs(items.stop)) < 2**62:
        return np.arange(items.start, items.stop, items.step)
    if not hasattr(items, "__array__"):
        return list(items)
    array = np.asarray(items)
    if array.ndim != 1:
        raise ValueError(f"Nodes must come as a flat sequence, not with shape {array.shape}.")
    if array.dtype.kind in "iu" and (array.dtype != np.uint64 or array.max(initial=0) < 2**63):
        return array
    return list(items) if array.dtype.kind in "mM" else list(array.tolist())


def _as_integers(items: Batch) -> NDArray[Any] | None:
    if not isinstance(items, list):
        return items
    if set(map(type, items)) <= {int}:
        try:
            return np.array(items, np.int64)
        except OverflowError:
            return None
    return None


def _as_list(items: Batch) -> list[Any]:
    return items if isinstance(items, list) else list(items.tolist())


class Labels(Sequence[Any]):
    """A network's nodes in order: a read-only sequence with a fast look-up of positions."""

    values: Any

    @abstractmethod
    def position(self, node: object) -> int:
        """Return a node's position, or UNKNOWN."""

    @abstractmethod
    def take(self, positions: NDArray[Any]) -> list[Any]:
        """Return the nodes at these positions."""

    def positions(self, nodes: Batch) -> Indices:
        """Return a new array with each node's position, or UNKNOWN."""
        return np.fromiter(map(self.position, _as_list(nodes)), np.int32, len(nodes))

    def lookup_tables(self) -> tuple[Any, ...]:
        """Return the look-up arguments that `kernels.query.Query` needs for these labels."""
        return ()

    def __len__(self) -> int:
        return len(self.values)

    def __iter__(self) -> Iterator[Any]:
        values: Iterable[Any] = self.values
        return iter(values)

    def __contains__(self, node: object) -> bool:
        return self.position(node) != UNKNOWN

    def __getitem__(self, index: Any) -> Any:
        return self.values[index]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Labels | list | tuple | range) and list(self) == list(other)

    def __repr__(self) -> str:
        return repr(list(self))


class ObjectLabels(Labels):
    """Any hashable labels."""

    def __init__(self, values: list[Any]) -> None:
        self.values = values
        self.position_of: dict[Hashable, int] = dict(zip(values, range(len(values)), strict=True))

    def position(self, node: object) -> int:
        try:
            return self.position_of.get(node, UNKNOWN)
        except TypeError:  # unhashable
            return UNKNOWN

    def positions(self, nodes: Batch) -> Indices:
        try:
            found = map(self.position_of.__getitem__, _as_list(nodes))
            return np.fromiter(found, np.int32, len(nodes))
        except (KeyError, TypeError):
            return super().positions(nodes)

    def take(self, positions: NDArray[Any]) -> list[Any]:
        return list(map(self.values.__getitem__, positions.tolist()))

    def lookup_tables(self) -> tuple[Any, ...]:
        return (self.position_of,)


class _IntegerLabels(Labels):
    """Integer labels, held without a Python object for each."""

    @abstractmethod
    def _find(self, integers: NDArray[Any]) -> Indices: ...

    def position(self, node: Any) -> int:
        # As in a dict, 3.0 and numpy.int8(3) are the node 3, and "3" is not.
        if not isinstance(node, int | float | np.number):
            return UNKNOWN
        try:
            integer = int(node)
            return int(self._find(np.array([integer], np.int64))[0]) if integer == node else UNKNOWN
        except (ValueError, OverflowError):
            return UNKNOWN

    def positions(self, nodes: Batch) -> Indices:
        integers = _as_integers(nodes)
        return super().positions(nodes) if integers is None else self._find(integers)


class RangeLabels(_IntegerLabels):
    """The labels 0, 1, ..., N - 1."""

    def __init__(self, size: int) -> None:
        self.values = range(size)

    def are_positions(self, integers: NDArray[Any]) -> bool:
        """Return whether an array of labels can be used as positions without a copy."""
        is_plain = integers.dtype is _INT32 and integers.flags.c_contiguous and is_compiled()
        return is_plain and numbering.are_in_range(integers.data, len(self.values))

    def _find(self, integers: NDArray[Any]) -> Indices:
        positions = np.empty(len(integers), np.int32)
        if is_compiled() and integers.dtype == np.int64:
            numbering.copy_in_range(integers.data, len(self.values), positions.data)
        else:
            positions[:] = integers
            positions[(integers < 0) | (integers >= len(self.values))] = UNKNOWN
        return positions

    def take(self, positions: NDArray[Any]) -> list[Any]:
        return list(positions.tolist())


class ArrayLabels(_IntegerLabels):
    """Arbitrary 64-bit integer labels, found by binary search. There must be at least one."""

    def __init__(self, values: NDArray[Any]) -> None:
        self.values = values.astype(np.int64)

    @cached_property
    def _index(self) -> tuple[NDArray[np.int64], Indices]:
        order = np.argsort(self.values).astype(np.int32)
        return self.values[order], order

    def _find(self, integers: NDArray[Any]) -> Indices:
        in_order, order = self._index
        indices = in_order.searchsorted(integers.astype(np.int64, copy=False))
        positions = order.take(indices, mode="clip")
        positions[in_order.take(indices, mode="clip") != integers] = UNKNOWN
        return positions

    def take(self, positions: NDArray[Any]) -> list[Any]:
        return list(self.values[positions].tolist())

    def lookup_tables(self) -> tuple[Any, ...]:
        return None, *self._index

    def __iter__(self) -> Iterator[Any]:
        return iter(_as_list(self.values))

    def __getitem__(self, index: Any) -> Any:
        return self.values[index].tolist()


def make_labels(nodes: Iterable[Any]) -> Labels:
    """Store nodes in the most compact `Labels` class. Duplicates are not checked."""
    if type(nodes) is range and nodes.start == 0 and nodes.step == 1:
        return RangeLabels(len(nodes))
    if isinstance(nodes, Labels):
        return nodes
    batch = as_batch(nodes)
    if isinstance(batch, list):
        return ObjectLabels(batch.copy())
    if np.array_equal(batch, np.arange(len(batch))):
        return RangeLabels(len(batch))
    return ArrayLabels(batch)


def repeated_label(labels: Labels) -> list[Any]:
    """Return a list with one label that occurs twice, or an empty list if there is none."""
    if type(labels) is ArrayLabels:
        in_order = labels._index[0]
        return list(in_order[1:][in_order[1:] == in_order[:-1]][:1].tolist())
    if type(labels) is ObjectLabels and len(labels.position_of) < len(labels):
        return [Counter(labels).most_common(1)[0][0]]
    return []


def igraph_naming(graph: Any) -> str | None:
    """Return the vertex attribute that holds an igraph graph's labels, or None if none does."""
    present = [name for name in IGRAPH_NAME_ATTRIBUTES if name in graph.vs.attributes()]
    if len(present) > 1:
        # A graph from NetworkX may carry a partial or repeated "name" beside its real labels.
        for name in present:
            values = graph.vs[name]
            with suppress(TypeError):  # unhashable
                if len(set(values) - {None}) == len(values):
                    return name
    return present[0] if present else None


def number_edges(tails: Batch, heads: Batch) -> tuple[Labels, Indices, Indices]:
    """Number the nodes by first appearance; return the labels, and tails and heads as positions."""
    labels: Labels
    if isinstance(tails, list) or isinstance(heads, list) or len(tails) == 0:
        mixed: list[Any] = [None] * (2 * len(tails))
        mixed[0::2], mixed[1::2] = _as_list(tails), _as_list(heads)
        labels = ObjectLabels(list(dict.fromkeys(mixed)))
        positions = labels.positions(mixed)
    else:
        ends = np.empty(2 * len(tails), np.int64)
        ends[0::2], ends[1::2] = tails, heads
        found, positions = _number_integers(ends)
        del ends
        labels = make_labels(found)
    return labels, positions[0::2].copy(), positions[1::2].copy()


def _number_integers(ends: NDArray[np.int64]) -> tuple[NDArray[np.int64], Indices]:
    least = int(ends.min())
    span = int(ends.max()) - least + 1
    if is_compiled() and span <= max(min(_MAX_TABLE_LENGTH, 64 * len(ends)), 4 * len(ends)):
        positions = np.empty(len(ends), np.int32)
        found = np.empty(min(span, len(ends)), np.int64)
        count = numbering.number_integers(ends.data, least, zeros(span), positions.data, found.data)
        return found[:count], positions
    if span <= 4 * len(ends):
        values, slots = np.arange(span) + least, ends - least
    else:
        values = np.unique(ends)
        slots = values.searchsorted(ends)
    first = np.full(len(values), len(ends))
    np.minimum.at(first, slots, np.arange(len(ends)))
    order = np.argsort(first)[: np.count_nonzero(first < len(ends))]
    position_of = np.empty(len(values), np.int32)
    position_of[order] = np.arange(len(order))
    return values[order], position_of[slots]
