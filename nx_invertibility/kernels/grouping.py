"""Counting sorts that turn a list of arcs into compressed sparse rows.

A counting sort writes to random addresses, which is slow once the rows outgrow the processor's
cache. So the arcs of a large graph are first distributed into partitions of consecutive rows, and
each partition is then sorted within the cache. This is a most-significant-digit radix sort with two
digits.
"""

from nx_invertibility.kernels.runtime import allow_interrupt, short_zeros, zeros

PARTITION_BITS = 15
MAX_ROWS_IN_ONE_PASS = 1 << 17


def _count(keys: memoryview, starts: memoryview) -> None:
    """Write the start of row k to ``starts[k + 1]``, where filling advances it to the row's end."""
    for edge in range(len(keys)):
        starts[keys[edge] + 1] += 1
    total = 0
    for row in range(1, len(starts)):
        size = starts[row]
        starts[row] = total
        total += size


class Partitions:
    """The two passes of the radix sort: `add` sorts by the keys' high bits, `sort` by the rest."""

    def set_up(self, keys: memoryview, values: memoryview, rows: int) -> None:
        """Count the keys of each partition, and reserve that much room for it in `values`."""
        self.values = values
        self.low_bits = short_zeros(len(keys))
        # The index of each partition's next value. After the last `add`, the partition's end.
        self.stops = zeros((rows >> PARTITION_BITS) + 1)
        for edge in range(len(keys)):
            self.stops[keys[edge] >> PARTITION_BITS] += 1
        total = self.largest = 0
        for partition in range(len(self.stops)):
            size = self.stops[partition]
            self.stops[partition] = total
            self.largest = max(self.largest, size)
            total += size

    def add(self, key: int, value: int) -> None:
        """Append a value to its key's partition."""
        index = self.stops[key >> PARTITION_BITS]
        self.stops[key >> PARTITION_BITS] = index + 1
        self.values[index] = value
        self.low_bits[index] = key & ((1 << PARTITION_BITS) - 1)

    def sort(self, starts: memoryview) -> None:
        """Gather each partition's values by key, and write where the rows start."""
        unsorted = zeros(self.largest)
        first = 0
        for partition in range(len(self.stops)):
            allow_interrupt()
            stop, offset = self.stops[partition], (partition << PARTITION_BITS) + 1
            for edge in range(first, stop):
                unsorted[edge - first] = self.values[edge]
                starts[offset + self.low_bits[edge]] += 1
            total = first
            for row in range(offset, min(offset + (1 << PARTITION_BITS), len(starts))):
                size = starts[row]
                starts[row] = total
                total += size
            for edge in range(first, stop):
                row = offset + self.low_bits[edge]
                self.values[starts[row]] = unsorted[edge - first]
                starts[row] += 1
            first = stop


def group(keys: memoryview, values: memoryview, starts: memoryview, ends: memoryview) -> None:
    """Sort the values by key into rows, stably. `starts` must be zero on entry."""
    if len(starts) > MAX_ROWS_IN_ONE_PASS:
        partitions = Partitions()
        partitions.set_up(keys, ends, len(starts) - 1)
        for edge in range(len(keys)):
            partitions.add(keys[edge], values[edge])
        partitions.sort(starts)
        return
    _count(keys, starts)
    for edge in range(len(keys)):
        row = keys[edge] + 1
        ends[starts[row]] = values[edge]
        starts[row] += 1


def transpose(
    starts: memoryview, ends: memoryview, new_starts: memoryview, new_ends: memoryview
) -> None:
    """Reverse every arc. The new rows come out sorted. `new_starts` must be zero on entry."""
    if len(starts) > MAX_ROWS_IN_ONE_PASS:
        partitions = Partitions()
        partitions.set_up(ends, new_ends, len(starts) - 1)
        for node in range(len(starts) - 1):
            for edge in range(starts[node], starts[node + 1]):
                partitions.add(ends[edge], node)
        partitions.sort(new_starts)
        return
    _count(ends, new_starts)
    for node in range(len(starts) - 1):
        for edge in range(starts[node], starts[node + 1]):
            row = ends[edge] + 1
            new_ends[new_starts[row]] = node
            new_starts[row] += 1


def both_ways(
    starts: memoryview, ends: memoryview, new_starts: memoryview, new_ends: memoryview
) -> int:
    """Transpose, remove duplicate arcs from both graphs in place, and count the remaining arcs."""
    transpose(starts, ends, new_starts, new_ends)
    repeats = 0
    for row in range(len(new_starts) - 1):
        for edge in range(new_starts[row] + 1, new_starts[row + 1]):
            repeats += new_ends[edge] == new_ends[edge - 1]
    if repeats > 0:
        has_repeats = zeros(len(starts) - 1)
        _drop_sorted_repeats(new_starts, new_ends, has_repeats)
        _drop_unsorted_repeats(starts, ends, has_repeats)
    return len(ends) - repeats


def _drop_sorted_repeats(starts: memoryview, ends: memoryview, was_repeated: memoryview) -> None:
    """Remove duplicates from sorted rows, and mark the neighbours that were duplicated."""
    kept = 0
    first = 0
    for row in range(1, len(starts)):
        previous = -1
        for edge in range(first, starts[row]):
            if ends[edge] == previous:
                was_repeated[previous] = 1
            else:
                ends[kept] = previous = ends[edge]
                kept += 1
        first = starts[row]
        starts[row] = kept


def _drop_unsorted_repeats(starts: memoryview, ends: memoryview, has_repeats: memoryview) -> None:
    """Remove duplicates from the unsorted rows that `has_repeats` marks."""
    last_seen_in = zeros(len(starts) - 1)
    kept = 0
    first = 0
    for row in range(1, len(starts)):
        for edge in range(first, starts[row]):
            end = ends[edge]
            if has_repeats[row - 1]:
                if last_seen_in[end] == row:
                    continue
                last_seen_in[end] = row
            ends[kept] = end
            kept += 1
        first = starts[row]
        starts[row] = kept
