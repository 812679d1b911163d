"""Reader for Matrix Market files, as SuiteSparse and the Network Repository write them.

SciPy's reader is not used: it refuses the Network Repository's banners, and it allocates as much
memory as a file declares.
"""

import re
from array import array
from collections.abc import Iterator
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nx_invertibility.files.document import Document
from nx_invertibility.files.limits import check_node_count, declared_count
from nx_invertibility.files.rows import SPACES, Row, numbered_lines
from nx_invertibility.io.literals import attach_list, real_number
from nx_invertibility.io.parsed import Integers, Parsed
from nx_invertibility.io.tables.dialect import leading_comments, start_of_text
from nx_invertibility.io.tables.number_scanning import scan_numbers

BANNER = re.compile(r"matrix ?market\b(.*)", re.I)
_FIELDS = {"pattern": 0, "real": 1, "double": 1, "integer": 1, "unsigned-integer": 1, "complex": 2}
_SYMMETRIES = ("general", "symmetric", "skew-symmetric", "hermitian", "unsymmetric", "asymmetric")


class _Banner(NamedTuple):
    """What the ``%%MatrixMarket`` line declares."""

    is_dense: bool
    values: int  # numbers in each entry, besides its row and column
    symmetry: str


def read(document: Document) -> Parsed:
    """Read a square matrix; an entry (i, j) that is not zero is the edge i → j."""
    text = start_of_text(document)
    if len(list(islice(_rows(text), 2))) < 2:  # The comments may be longer than the sample.
        text = document.text()
    banner = _banner(text, document)
    first_rows = list(islice(_rows(text), 2))
    size = _size_row(text, first_rows, banner, document)
    node_count, count = _sizes(size, banner, document)
    first = next((row for row in first_rows if row.line > size.line), None)
    columns = _entries(first, banner, node_count, document)
    if len(columns[0]) != count:
        raise document.error(
            f"The file declares {count:,} entries here, but has {len(columns[0]):,}. Check that "
            "it is complete; for a plain list of edges, give format='edgelist' (--format).",
            size.line,
        )
    parsed = _network(columns, banner, node_count)
    stem = document.name.removesuffix(".mtx")
    if names := document.siblings.get(f"{stem}_nodename.txt"):
        attach_list(parsed, np.arange(1, node_count + 1), "label", names())
    return parsed


def _rows(text: str) -> Iterator[Row]:
    for line, content in numbered_lines(text):
        content = content.strip(' \t,;"')
        if content and content[0] not in "%#":
            words = content.replace(";", " ").split()
            if len(words) == 1 or "," in "".join(words[:1]):
                words = content.replace(",", " ").split()
            if words:
                yield Row(line, words)


def _banner(text: str, document: Document) -> _Banner:
    for line, comment in leading_comments(text):
        if match := BANNER.match(comment):
            words = re.findall(r"[\w-]+", match[1].lower())
            kind, storage, field, symmetry = [*words, "general", "", "", ""][:4]
            if (
                kind != "matrix"
                or storage not in ("coordinate", "array")
                or field not in _FIELDS
                or symmetry not in _SYMMETRIES
                or (storage, field) == ("array", "pattern")
            ):
                raise document.error(
                    "Expected a banner such as '%%MatrixMarket matrix coordinate real general'. "
                    "Correct it.",
                    line,
                )
            is_general = symmetry in ("unsymmetric", "asymmetric")
            return _Banner(
                storage == "array", _FIELDS[field], "general" if is_general else symmetry
            )
    return _Banner(False, 0, "unstated")


def _size_row(text: str, first_rows: list[Row], banner: _Banner, document: Document) -> Row:
    wanted = 2 if banner.is_dense else 3
    if first_rows and len(first_rows[0].cells) == wanted:
        return first_rows[0]
    # Some files of the Network Repository have the size in a comment.
    for line, comment in leading_comments(text):
        if re.fullmatch(r"\d+\s+\d+\s+\d+", comment) and not banner.is_dense:
            return Row(line, comment.split())
    raise document.error(
        f"Expected the numbers of rows{' and columns' if wanted == 2 else ', columns and entries'}"
        ". For a plain list of edges, give format='edgelist' (--format).",
        first_rows[0].line if first_rows else 1,
    )


def _sizes(size: Row, banner: _Banner, document: Document) -> tuple[int, int]:
    """Return the numbers of nodes and of entries."""
    rows, columns, *entries = (
        declared_count(word, what, document.source, size.line)
        for word, what in zip(size.cells, ("rows", "columns", "entries"), strict=False)
    )
    if rows != columns:
        raise document.error(
            f"The matrix is {rows:,} × {columns:,} and has no labels, so it is no adjacency "
            "matrix: that is square. Check that this is the right file.",
            size.line,
        )
    check_node_count(rows, len(document.data), document.source, size.line)
    if entries:
        return rows, entries[0]
    if banner.symmetry == "general":
        return rows, rows * rows
    return rows, rows * (rows - 1 if banner.symmetry == "skew-symmetric" else rows + 1) // 2


def _entries(
    first: Row | None, banner: _Banner, node_count: int, document: Document
) -> list[NDArray[Any]]:
    """Return the entries as columns: row and column indices (unless dense), then the values."""
    indices = 0 if banner.is_dense else 2
    width = indices + banner.values
    if first is None:
        return [np.empty(0, np.int64)] * width
    if not banner.is_dense and banner.values < 2 and len(first.cells) == 3:
        width = 3  # The Network Repository calls weighted matrices 'pattern' too.
    columns = scan_numbers(document.data, first.line, SPACES, width)
    if columns is not None and all(
        column.dtype.kind == "i"
        and column.min(initial=1) >= 1
        and column.max(initial=0) <= node_count
        for column in columns[:indices]
    ):
        return columns
    numbers = array("d")
    for line, words in _rows(document.text()):
        if line < first.line:
            continue
        if len(words) != width:
            raise document.error(
                f"This entry has {len(words)} numbers, but needs {width}. Check that the file is "
                "complete.",
                line,
            )
        for at, word in enumerate(words):
            # Fortran writes 1.0D+00.
            number = real_number(word.lower().replace("d", "e"))
            if number is None:
                raise document.error(f"{word[:40]!r} is not a number. Correct it.", line)
            if at < indices and not (1 <= number <= node_count and number.is_integer()):
                raise document.error(
                    f"The index {word[:40]} is not one of 1 to {node_count:,}. Correct it or the "
                    "size.",
                    line,
                )
            numbers.append(number)
    return list(np.array(numbers).reshape(-1, width).T)


def _network(columns: list[NDArray[Any]], banner: _Banner, node_count: int) -> Parsed:
    is_skew = banner.symmetry == "skew-symmetric"
    tails: Integers
    heads: Integers
    if not banner.is_dense:
        tails, heads = (columns.pop(0).astype(np.int32) - 1 for _ in range(2))
    elif banner.symmetry == "general":
        heads, tails = np.divmod(np.arange(node_count * node_count), node_count)
    else:
        heads, tails = np.triu_indices(node_count, int(is_skew))
    parsed = Parsed(np.arange(1, node_count + 1), tails, heads)
    if banner.symmetry != "unstated":
        parsed.directed = banner.symmetry == "general" or is_skew
    if columns:
        values = np.hypot(*columns) if len(columns) == 2 else columns[0].astype(np.float64)
        kept = values != 0
        tails, heads, values = tails[kept], heads[kept], values[kept]
        if is_skew:
            tails, heads = np.concatenate([tails, heads]), np.concatenate([heads, tails])
            values = np.concatenate([values, values if len(columns) == 2 else -values])
        parsed.tails, parsed.heads, parsed.weights = tails, heads, values
        if zeros := np.count_nonzero(~kept) * (not banner.is_dense):
            parsed.notes.append(f"Stored zeros are no edges; the file has {zeros:,}.")
    return parsed
