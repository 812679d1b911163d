"""Convert node labels to positions, and check Python containers at compiled speed."""

from collections.abc import Hashable
from typing import Any


def number_integers(
    labels: memoryview, least: int, table: memoryview, positions: memoryview, found: memoryview
) -> int:
    """Number integer labels in order of first appearance, and return how many are distinct.

    `positions` receives each label's number, and `found` the distinct labels. `table` must be zero
    on entry, with one entry for each value from `least` up to the largest label.
    """
    count = 0
    for item in range(len(labels)):
        slot = labels[item] - least
        if table[slot] == 0:
            found[count] = labels[item]
            count += 1
            table[slot] = count
        positions[item] = table[slot] - 1
    return count


def are_positions(labels: list[Hashable]) -> bool:
    """Return whether the labels are the plain integers 0, 1, 2 and so on, in that order."""
    for index in range(len(labels)):
        label = labels[index]
        if type(label) is not int:
            return False
        try:
            value = label  # compiled, this converts to a machine integer
        except OverflowError:
            return False
        if value != index:
            return False
    return True


def are_dicts(rows: list[Any]) -> bool:
    """Return whether all rows are plain dicts."""
    plain = 0
    for row in rows:
        plain += type(row) is dict
    return plain == len(rows)


def copy_nonempty(rows: list[Any]) -> dict[int, dict[Any, Any]]:
    """Return a copy of each non-empty mapping, keyed by its index in `rows`."""
    return {index: dict(rows[index]) for index in range(len(rows)) if len(rows[index])}


def write_row_starts(rows: list[dict[Hashable, Any]], starts: memoryview) -> int:
    """Write each row's start index, and return the total length, which may exceed 32 bits."""
    total = 0
    for index in range(len(rows)):
        row = rows[index]
        total += len(row)
        starts[index + 1] = total & 0x7FFFFFFF
    return total


def number_neighbours(
    rows: list[dict[Hashable, Any]], position_of: dict[Hashable, int] | None, ends: memoryview
) -> None:
    """Write the positions of all rows' labels to `ends`, one row after the other.

    If `position_of` is None, the labels must be the integers 0 to N - 1, which equal their hashes.
    """
    filled = 0
    for row in rows:
        for label in row:
            position = hash(label) if position_of is None else position_of[label]
            # The rows are the user's, so another thread may have changed one since it was sized.
            if filled == len(ends) or not 0 <= position < len(rows):
                raise RuntimeError("The graph changed while it was being read.")
            ends[filled] = position
            filled += 1


def copy_in_range(labels: memoryview, size: int, positions: memoryview) -> None:
    """Copy the labels that lie in 0 to ``size - 1``, and write -1 for every other label."""
    for item in range(len(labels)):
        label = labels[item]
        positions[item] = label if 0 <= label < size else -1


def are_in_range(labels: memoryview, size: int) -> bool:
    """Return whether all labels lie between 0 and ``size - 1``."""
    outside = 0
    for item in range(len(labels)):
        outside |= (labels[item] < 0) | (labels[item] >= size)
    return outside == 0


def unpack_pairs(pairs: list[tuple[int, int]], tails: memoryview, heads: memoryview) -> None:
    """Copy a list of edges into two arrays."""
    for item in range(len(tails)):
        tails[item], heads[item] = pairs[item]
