"""Read a NetworkX graph's adjacency dicts one row at a time, as a search needs them."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

from nx_invertibility.kernels.runtime import ReadBudgetError, zeros

# Looking a row up and starting to read it takes about as long as reading this many neighbours.
ROW_COST = 4


class RowReader:
    """Numbers the nodes as they are encountered, and copies their neighbours into `ends`.

    Row r is ``ends[starts[r]:stops[r]]``. The successors of node v are row v, and its predecessors
    are row ``max_nodes + 1 + v``. No row starts at index 0, so ``stops[r] == 0`` marks an unread
    row.

    `budget` is the number of neighbours that may be read. When it first runs out, it is replaced by
    ``larger_budget()``. When that runs out too, or the arrays are full, `ReadBudgetError` is
    raised.
    """

    def __init__(
        self,
        successors: Mapping[Any, Iterable[Any]],
        predecessors: Mapping[Any, Iterable[Any]],
        max_nodes: int,
        max_arcs: int,
        budget: int,
        larger_budget: Any,
    ) -> None:
        self.successors = successors
        self.predecessors = predecessors
        self.max_nodes = max_nodes
        self.labels: list[Any] = []
        # A hash table with linear probing, several times faster to fill than a dict. A slot holds
        # a node's number plus 1, and comparing 31 bits of the hashes avoids most comparisons of
        # labels.
        self.slots = zeros(2 * max_nodes + 1)
        self.hashes = zeros(max_nodes)
        self.starts = zeros(2 * max_nodes + 2)
        self.stops = zeros(2 * max_nodes + 2)
        self.ends = zeros(max_arcs + 1)
        self.filled = 1
        self.spent = 0
        self.budget = budget
        self.larger_budget = larger_budget

    def number(self, label: Hashable) -> int:
        """Return a node's number. A new node gets the next free number."""
        code = hash(label)
        code = (((code ^ (code >> 31)) & 0x7FFFFFFF) * 0x61C88647) & 0x7FFFFFFF  # Fibonacci hashing
        slot = (code * len(self.slots)) >> 31
        while self.slots[slot] != 0:
            node = self.slots[slot] - 1
            if self.hashes[node] == code:
                known = self.labels[node]
                if known is label or known == label:
                    return node
            slot = slot + 1 if slot + 1 < len(self.slots) else 0
        count = len(self.labels)
        if count == self.max_nodes:
            raise ReadBudgetError
        self.slots[slot] = count + 1
        self.hashes[count] = code
        self.labels.append(label)
        return count

    def read(self, node: int, backward: int) -> None:
        """Read a node's successors, or its predecessors if `backward` is 1."""
        row = backward * (self.max_nodes + 1) + node
        self.starts[row] = self.filled
        self.spent += ROW_COST
        neighbours = (self.predecessors if backward else self.successors)[self.labels[node]]
        if type(neighbours) is dict:
            plain = neighbours  # compiled, this is read without an iterator
            for label in plain:
                self._append(label)
        else:
            for label in neighbours:
                self._append(label)
        self.stops[row] = self.filled

    def _append(self, label: Hashable) -> None:
        self.spent += 1
        if self.spent > self.budget or self.filled == len(self.ends):
            self._raise_budget()
        self.ends[self.filled] = self.number(label)
        self.filled += 1

    def _raise_budget(self) -> None:
        if self.larger_budget is not None:
            self.budget = self.larger_budget()
            self.larger_budget = None
        if self.spent > self.budget or self.filled == len(self.ends):
            raise ReadBudgetError


def count_arcs(rows: dict[Any, Any]) -> int:
    """Add up the lengths of the rows."""
    total = 0
    for row in rows.values():
        total += len(row)
    return total


def in_node_order(nodes: Iterable[Any], wanted: set[Any]) -> list[Any]:
    """Return the members of `wanted` in the order of `nodes`.

    A Bloom filter with one hash function avoids most look-ups in the set.
    """
    mask = 1023
    while mask < 16 * len(wanted):
        mask = 2 * mask + 1
    is_possible = bytearray(mask + 1)
    for label in wanted:
        is_possible[hash(label) & mask] = 1
    found = []
    for label in nodes:
        if is_possible[hash(label) & mask] and label in wanted:
            found.append(label)
            if len(found) == len(wanted):
                break
    return found
