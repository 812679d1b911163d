"""Answer a query with few terminals in one compiled call, from the caller's labels to the linking.

On a small network, the search takes less time than the NumPy calls of the general code would.
"""

from collections.abc import Hashable
from typing import Any

from numpy import dtype, ndarray

from nx_invertibility.kernels.linker import Linker
from nx_invertibility.kernels.runtime import MAX_QUERY_TERMINALS

MAX_TERMINALS = MAX_QUERY_TERMINALS  # as a C integer, when compiled
INT64 = dtype("int64")

# Returned instead of a position or a count if the query is unusual or invalid. Such a query goes to
# the general code, which also writes the error messages.
DECLINED = -1


class Query:
    """The fast path for one network. It is immutable, so threads can share it.

    Each query borrows a linker from `idle_linkers`, or creates one on the CSR `arrays`, and returns
    it to that list afterwards. Labels are converted to positions in one of three ways:

    - by the dict `position_of`, if it is given;
    - else by binary search in `sorted_labels`, with their `positions`, if those are given;
    - else the labels are the positions.
    """

    def __init__(
        self,
        idle_linkers: list[Linker],
        arrays: tuple[Any, ...],
        position_of: dict[Hashable, int] | None = None,
        sorted_labels: Any = None,
        positions: Any = None,
    ) -> None:
        self.idle_linkers = idle_linkers
        self.arrays = arrays
        self.size = len(arrays[0]) - 1
        self.position_of = position_of
        self.is_indexed = sorted_labels is not None
        if self.is_indexed:
            self.sorted_labels = sorted_labels
            self.positions = positions

    def links_all(self, inputs: Any, sensors: Any) -> bool | None:
        """Return whether every input can be linked, or None if the query is declined."""
        linker = self._start(inputs, sensors)
        if linker is None:
            return None
        needed = linker.record[0]
        is_linked = needed <= linker.record[1] and linker.complete(needed, needed) == needed
        self._finish(linker)
        return is_linked

    def link(self, inputs: Any, sensors: Any) -> tuple[int, int, bytes] | None:
        """Return the rank, the number of inputs and a packed record, or None if declined.

        The record is a sequence of 32-bit integers, for M inputs, P sensors and the rank R::

            M, P, sorted inputs (M), sorted sensors (P), path starts (R + 1), path nodes
        """
        linker = self._start(inputs, sensors)
        if linker is None:
            return None
        record = linker.record
        rank = linker.complete(0, min(record[0], record[1]))
        starts_at = 2 + record[0] + record[1]
        nodes_at = starts_at + rank + 1
        length = linker.write_paths(
            record[2 : 2 + record[0]], record[nodes_at:], record[starts_at:nodes_at]
        )
        answer = rank, record[0], linker.memory[: nodes_at + length].tobytes()
        self._finish(linker)
        return answer

    def _start(self, inputs: Any, sensors: Any) -> Linker | None:
        """Borrow a linker and give it the terminals; return None if the query is declined."""
        try:
            linker = self.idle_linkers.pop()
        except IndexError:
            linker = Linker(*self.arrays)
        record = linker.record
        record[0] = self._write_positions(inputs, record, 2)
        if record[0] != DECLINED:
            middle = 2 + record[0]
            record[1] = self._write_positions(sensors, record, middle)
            if record[1] != DECLINED:
                linker.add_terminals(record[2:middle], record[middle : middle + record[1]])
                return linker
        self._finish(linker)
        return None

    def _finish(self, linker: Linker) -> None:
        linker.clear()
        self.idle_linkers.append(linker)

    def _write_positions(self, nodes: Any, record: memoryview, start: int) -> int:
        """Write the nodes' sorted positions to ``record[start:]``; return the count or DECLINED."""
        kind = type(nodes)
        if kind is ndarray and nodes.ndim == 1 and nodes.dtype.kind == "i":
            count = self._look_up_array(nodes, record, start)
        elif kind is list or kind is set:
            count = self._look_up(nodes, record, start)
        elif kind is str or kind is int:
            count = self._look_up([nodes], record, start)
        else:
            count = DECLINED
        if count == DECLINED:
            return DECLINED
        stop = start + count
        _sort(record, start, stop, record[stop:])
        for index in range(start + 1, stop):
            if record[index] == record[index - 1]:
                return DECLINED
        return count

    def _look_up(self, nodes: Any, record: memoryview, start: int) -> int:
        if len(nodes) > MAX_TERMINALS:
            return DECLINED
        count = 0
        for label in nodes:
            position = self._position(label)
            if position == DECLINED or count == MAX_TERMINALS:  # another thread may add to the list
                return DECLINED
            record[start + count] = position
            count += 1
        return count

    def _look_up_array(self, nodes: Any, record: memoryview, start: int) -> int:
        if len(nodes) > MAX_TERMINALS:
            return DECLINED
        # A few numbers are copied to a list in less time than it takes to open the array's buffer.
        if len(nodes) < 16 or self.position_of is not None or nodes.dtype is not INT64:
            return self._look_up(nodes.tolist(), record, start)
        values = nodes
        for index in range(len(values)):
            record[start + index] = self._integer_position(values[index])
            if record[start + index] == DECLINED:
                return DECLINED
        return len(values)

    def _position(self, label: Any) -> int:
        kind = type(label)
        if self.position_of is not None and (kind is str or kind is int):
            return self.position_of.get(label, DECLINED)
        if kind is not int:
            return DECLINED
        try:
            value = label  # compiled, this converts to a machine integer
        except OverflowError:
            return DECLINED
        return self._integer_position(value)

    def _integer_position(self, value: int) -> int:
        if not self.is_indexed:
            return value if 0 <= value < self.size else DECLINED
        low, high = 0, len(self.sorted_labels) - 1
        while low < high:
            middle = (low + high) >> 1
            if self.sorted_labels[middle] < value:
                low = middle + 1
            else:
                high = middle
        return self.positions[low] if self.sorted_labels[low] == value else DECLINED


def _sort(values: memoryview, start: int, stop: int, scratch: memoryview) -> None:
    """Sort ``values[start:stop]`` in place: a bucket sort first, then an insertion sort."""
    count = stop - start
    if count > 16:
        least = most = values[start]
        for index in range(start, stop):
            least, most = min(least, values[index]), max(most, values[index])
        scale = (count << 32) // (most - least + 1)
        for bucket in range(count + 1):
            scratch[count + bucket] = 0
        for index in range(count):
            scratch[index] = values[start + index]
            scratch[count + 1 + (((scratch[index] - least) * scale) >> 32)] += 1
        for bucket in range(count):
            scratch[count + bucket + 1] += scratch[count + bucket]
        for index in range(count):
            bucket = ((scratch[index] - least) * scale) >> 32
            values[start + scratch[count + bucket]] = scratch[index]
            scratch[count + bucket] += 1
    for index in range(start + 1, stop):
        value = values[index]
        hole = index
        while hole > start and values[hole - 1] > value:
            values[hole] = values[hole - 1]
            hole -= 1
        values[hole] = value
