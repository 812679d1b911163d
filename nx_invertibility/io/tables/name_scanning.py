"""The fast way through a large table of names: a compiled kernel splits and numbers the cells.

The scan accepts only regular tables. For any other it returns None, and the caller reads row by
row, which gives the same network or reports the faulty line.
"""

import re
import secrets
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nx_invertibility.files.rows import SPACES
from nx_invertibility.io.parsed import Parsed, node_names
from nx_invertibility.io.tables.dialect import Dialect
from nx_invertibility.io.tables.edge_rows import RawEdges
from nx_invertibility.io.tables.number_scanning import scan_numbers
from nx_invertibility.kernels import text_cells

Offsets = NDArray[np.int64]

# These patterns search many cells at once, joined with a line feed before and after each.
_QUOTED = re.compile(r'\n"([^"\n]*)"(?=\n)')
_SPACE_AT_AN_END = re.compile(r"\n[^\S\n]|[^\S\n]\n")
_OTHER_SPACE = re.compile(r"[^\S\n]")
_ASCII_SPACES = " \t\x0b\x0c\x1c\x1d\x1e\x1f"


def scan_names(text: str, dialect: Dialect) -> RawEdges | None:
    """Read a table whose rows all have the same width, and whose cells contain no delimiter."""
    if not dialect.sample or not dialect.delimiter.isascii():
        return None
    first, width = dialect.sample[0], len(dialect.header or dialect.sample[0].cells)
    data, start = text.encode("utf-8", "surrogatepass"), 0
    for line in range(1, first.line):
        end = data.index(b"\n", start) + 1
        # A line such as '#a b', with no space after the sign, may be an edge.
        if line >= dialect.first_line and re.match(rb"\s*[#%]+[^\s#%]", data[start:end]):
            return None
        start = end
    max_rows = data.count(b"\n", start) + 1
    if max(dialect.tail, dialect.head) >= width or max_rows * width > len(data) + width:
        return None
    starts, ends = np.empty((2, max_rows * width), np.int64)
    lines = np.empty(max_rows, np.int32)
    count = text_cells.split_cells(
        memoryview(data), start, ord(dialect.delimiter), width, starts.data, ends.data, lines.data
    )
    if count <= 0:
        return None
    starts, ends = (offsets[: count * width].reshape(count, width) for offsets in (starts, ends))

    end_columns = [dialect.tail, dialect.head]
    # If the ends are the whole table, a slice avoids a copy.
    chosen = slice(None) if end_columns == [*range(width)] else end_columns
    numbered = _distinct_cells(
        data, starts[:, chosen].ravel(), ends[:, chosen].ravel(), dialect.delimiter
    )
    if numbered is None:
        return None
    names, positions = numbered
    if "" in names or (dialect.header and dialect.header[dialect.tail] in names):
        return None  # a row without an end, or a header that is repeated
    cells: dict[int | str, Any] = {}
    for column in (column for column in range(width) if column not in end_columns):
        values = _attribute_column(data, starts[:, column].copy(), ends[:, column].copy(), dialect)
        if values is None:
            return None
        if isinstance(values, np.ndarray) or any(values):
            cells[column] = values
    parsed = Parsed(node_names(names), positions[0::2].copy(), positions[1::2].copy())
    return RawEdges(parsed, lines[:count] + first.line, cells)


def _attribute_column(
    data: bytes, starts: Offsets, ends: Offsets, dialect: Dialect
) -> list[str] | NDArray[Any] | None:
    """Return a column other than the ends, as numbers or else as text; None to give up."""
    numbers = scan_numbers(_joined(data, starts, ends), 1, "|", 1)
    if numbers is not None and len(numbers[0]) == len(starts):
        return numbers[0]
    numbered = _distinct_cells(data, starts, ends, dialect.delimiter)
    if numbered is None:
        return None
    words, positions = numbered
    # NetworkX's dictionaries and remarks at the end of a row have rules of their own.
    if any(word.startswith(("{", "#")) for word in words) or ("" in words and not dialect.header):
        return None
    return list(np.array(words, object)[positions].tolist())


def _distinct_cells(
    data: bytes, starts: Offsets, ends: Offsets, delimiter: str
) -> tuple[list[str], NDArray[np.int32]] | None:
    """Return the distinct cells in order of appearance, and each cell's index among them.

    Return None if a cell has quotes or spaces that need the general reader.
    """
    positions, bounds = np.empty(len(starts), np.int32), np.empty(len(starts) + 1, np.int64)
    # The system allocates only the pages that are written.
    distinct = np.empty(len(data) + 1, np.uint8)
    # A random seed prevents a crafted file from causing hash collisions.
    seed = secrets.randbits(32)
    count = text_cells.number_cells(
        memoryview(data), starts.data, ends.data, seed, positions.data, distinct.data, bounds.data
    )
    joined = "\n" + distinct[: bounds[count]].tobytes().decode("utf-8", "surrogatepass")
    has_spaces = not joined.isascii() or any(space in joined for space in _ASCII_SPACES)
    if has_spaces and delimiter == SPACES and _OTHER_SPACE.search(joined):
        return None
    cleaned = _QUOTED.sub("\n\\1", joined) if '"' in joined else joined
    if '"' in cleaned:
        return None
    words = cleaned.split("\n")[1:-1]
    if has_spaces and _SPACE_AT_AN_END.search(cleaned):
        words = list(map(str.strip, words))
    elif cleaned is joined:
        return words, positions
    position_of: dict[str, int] = {}
    merged = np.array([position_of.setdefault(word, len(position_of)) for word in words], np.int32)
    return list(position_of), merged[positions]


def _joined(data: bytes, starts: Offsets, ends: Offsets) -> bytes:
    """Return the cells, each with a line feed after it."""
    joined = bytearray(int((ends - starts).sum()) + len(starts))
    text_cells.join_cells(memoryview(data), starts.data, ends.data, memoryview(joined))
    return bytes(joined)
