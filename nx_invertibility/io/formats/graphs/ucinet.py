"""Reader for UCINET DL: full and half matrices, edge lists and node lists, one-mode or two-mode.

In a *one-mode* network the rows and columns are the same nodes. In a *two-mode* network they are
two different sets, such as people and events.
"""

import math
from collections.abc import Sequence
from itertools import islice

import numpy as np

from nx_invertibility.errors import warn
from nx_invertibility.files.document import Document
from nx_invertibility.io.edge_blocks import EdgeBlock, join_blocks, matrix_block
from nx_invertibility.io.formats.graphs.ucinet_header import Header, split_header, words_of
from nx_invertibility.io.literals import check_declared_count, matrix_entries, required_number
from nx_invertibility.io.parsed import Attributes, Parsed, name_nodes

_LineOfWords = tuple[int, list[str]]
_Word = tuple[int, str]

_NEXT_MATRIX = (["!"], ["|"])
# UCINET stores a missing value as 1e38.
_SMALLEST_MISSING = 1e37


def read(document: Document) -> Parsed:
    """Read a DL file; several matrices give their union."""
    header, data = split_header(document)
    lines = enumerate(map(words_of, data.split("\n")), header.data_line)
    rows = [(line, words) for line, words in lines if words]
    reader = _read_lists if "list" in header.layout else _read_matrices
    modes, blocks = reader(header, rows, document)
    names = header.labels.get("mat", [])
    for at, block in enumerate(blocks):
        if names or len(blocks) > 1:
            block.relation = names[at] if at < len(names) else str(at + 1)

    count = sum(mode.count for mode in modes)
    if not any(mode.labels for mode in modes):
        return join_blocks(range(1, count + 1), {}, blocks)
    ids = list(map(str, range(1, count + 1)))
    labels: dict[int, str] = {}
    node_data: dict[int, Attributes] = {}
    for side, mode in enumerate(modes):
        for index, label in enumerate(mode.labels, mode.offset):
            labels[index] = label
            if len(modes) == 2:
                node_data[index] = {"bipartite": side}
    # An isolated node has no embedded label, so it is named by its own number or an unused one.
    taken = set(labels.values())
    free = (number for number in ids if number not in taken)
    unlabelled = [index for index in range(count) if index not in labels]
    clashes = any(ids[index] in taken for index in unlabelled)
    labels.update({index: next(free) if clashes else ids[index] for index in unlabelled})
    parsed = join_blocks(name_nodes(ids, labels, node_data), node_data, blocks)
    if unlabelled:
        parsed.notes.append(f"Nodes without a label ({len(unlabelled):,}) are named by number.")
    return parsed


class _Mode:
    """One set of nodes: the rows, the columns, or both. `offset` is its first node's position."""

    def __init__(self, count: int, labels: list[str], offset: int, document: Document) -> None:
        self.count, self.labels, self.offset = count, labels, offset
        self._document = document
        # UCINET ignores letter case, but other programs write labels that differ only in it.
        self._index_of_label = {label.casefold(): index for index, label in enumerate(labels)}
        self._index_of_label.update({label: index for index, label in enumerate(labels)})

    def position(self, word: str, line: int, embedded: bool) -> int:
        """Return the position of the node that `word` gives by number or by label."""
        if not embedded and word.isascii() and word.isdigit() and len(word) < 20:
            index = int(word) - 1
        else:
            index = self._index_of_label.get(word, self._index_of_label.get(word.casefold(), -1))
        if not 0 <= index < self.count:
            advice = "Correct it or the header" if embedded else "For names, add LABELS EMBEDDED"
            raise self._document.error(
                f"{word[:40]!r} is not one of the {self.count:,} nodes declared. {advice}.", line
            )
        return self.offset + index


def _read_lists(
    header: Header, rows: list[_LineOfWords], document: Document
) -> tuple[list[_Mode], list[EdgeBlock]]:
    # Each entry is (line number, row's name, columns' names, weight).
    matrices: list[list[tuple[int, str, list[str], float]]] = [[]]
    for line, words in rows:
        if words in _NEXT_MATRIX:
            matrices.append([])
        elif header.layout == "nodelist1b":
            if words[0] != str(len(words) - 1):
                raise document.error("The row must start with its length. Correct it.", line)
            matrices[-1].append((line, str(len(matrices[-1]) + 1), words[1:], math.nan))
        elif header.layout.startswith("nodelist"):
            matrices[-1].append((line, words[0], words[1:], math.nan))
        elif len(words) in (2, 3):
            weight = required_number(words[2], document, line) if words[2:] else math.nan
            matrices[-1].append((line, words[0], words[1:2], weight))
        else:
            raise document.error(
                "An edge is two nodes and perhaps a value. Check that the line is complete, and "
                "put quotes around labels with spaces.",
                line,
            )
    check_declared_count(str(header.size("mat") or 1), "matrices", len(matrices), document, 1)
    if not matrices[-1] and len(matrices) > (header.size("mat") or 1):
        matrices.pop()
    if header.layout == "nodelist1b":
        header.embedded.discard("row")
        for matrix in matrices:
            check_declared_count(str(header.size("row") or 0), "rows", len(matrix), document, 1)

    entries = [entry for matrix in matrices for entry in matrix]
    by_row, by_column = "row" in header.embedded, "col" in header.embedded
    if header.layout.endswith("2") or header.size("row") != header.size("col"):
        first = _mode(header, "row", [entry[1] for entry in entries], 0, document)
        seen = [word for entry in entries for word in entry[2]]
        modes = [first, _mode(header, "col", seen, first.count, document)]
    else:
        seen = [word for entry in entries for word in [entry[1]] * by_row + entry[2] * by_column]
        axis = "row" if header.labels.get("row") or by_row else "col"
        modes = [_mode(header, axis, seen, 0, document)]

    blocks = []
    for matrix in matrices:
        tails, heads, weights = [], [], []
        for line, row, columns, weight in matrix:
            tails += [modes[0].position(row, line, by_row)] * len(columns)
            heads += [modes[-1].position(column, line, by_column) for column in columns]
            weights += [weight] * len(columns)
        blocks.append(EdgeBlock(tails, heads, weights, directed=len(modes) == 1))
    return modes, blocks


def _mode(header: Header, axis: str, seen: Sequence[str], offset: int, document: Document) -> _Mode:
    """Return the nodes along an axis. `seen` lists the axis's names in the order of the data."""
    count, labels = header.size(axis), header.labels.get(axis, [])
    if not labels and axis in header.embedded:
        labels = list(dict.fromkeys(seen))
        if count is not None and len(labels) > count:
            spellings: dict[str, str] = {}
            for label in labels:
                spellings.setdefault(label.casefold(), label)
            labels = list(spellings.values())[:count]
    if count is None and not labels:
        raise document.error("The header gives no size. Add N=, or NR= and NC=.", 1)
    return _Mode(len(labels) if count is None else count, labels, offset, document)


def _read_matrices(
    header: Header, rows: list[_LineOfWords], document: Document
) -> tuple[list[_Mode], list[EdgeBlock]]:
    height, width = header.size("row"), header.size("col")
    if not height or not width:
        raise document.error("The header gives no size. Add N=, or NR= and NC=.", 1)
    if height != width and not (header.layout == "fullmatrix" and header.has_diagonal):
        raise document.error("Only a square matrix has halves or a diagonal. Give N=.", 1)
    rows = [row for row in rows if row[1] not in _NEXT_MATRIX]
    repeats_labels = _check_length(header, rows, height, width, document)

    words = ((line, word) for line, row in rows for word in row)
    matrices = []
    row_labels: list[_Word] = []
    column_labels: list[_Word] = []
    for at in range(header.size("mat") or 1):
        if "col" in header.embedded and (at == 0 or repeats_labels):
            column_labels = list(islice(words, width))
        matrix, row_labels = np.zeros((height, width)), []
        for row in range(height):
            if "row" in header.embedded:
                row_labels.append(next(words))
            columns = _columns_given(header, row, width)
            cells = ((line, [word]) for line, word in islice(words, len(columns)))
            matrix[row, columns] = matrix_entries(cells, document)
        matrix[matrix >= _SMALLEST_MISSING] = 0
        matrices.append((matrix, row_labels, column_labels))

    _, row_labels, column_labels = matrices[0]
    first = _mode_of_matrix(header, "row", row_labels, 0, document)
    second = _mode_of_matrix(header, "col", column_labels, height, document)
    modes = [first, second]
    same_labels = _folded(first.labels) == _folded(second.labels)
    if height == width and ("n" in header.sizes or same_labels or header.layout != "fullmatrix"):
        second.offset = 0
        modes = [first if first.labels else second]
        if first.labels and second.labels and not same_labels:
            warn(
                f"{document.source}: rows and columns have different labels, but N= makes them "
                "the same nodes, in the same order. For two sets of nodes, give NR= and NC=."
            )
    directed = len(modes) == 1 and header.layout == "fullmatrix"
    blocks = []
    for matrix, row_labels, column_labels in matrices:
        tails = _positions(first, row_labels, first.labels, document)
        reference = first if same_labels and len(modes) == 1 else second
        heads = _positions(reference, column_labels, second.labels, document)
        blocks.append(matrix_block(matrix, tails, heads, directed, None))
    return modes, blocks


def _mode_of_matrix(
    header: Header, axis: str, embedded: list[_Word], offset: int, document: Document
) -> _Mode:
    labels = header.labels.get(axis) or [word for _, word in embedded]
    return _Mode(header.size(axis) or 0, labels, offset, document)


def _folded(labels: list[str]) -> list[str]:
    return sorted(map(str.casefold, labels))


def _positions(
    mode: _Mode, embedded: list[_Word], declared: list[str], document: Document
) -> Sequence[int]:
    """Return the node position of each row or column, matching labels if their order differs."""
    given = embedded or [(1, label) for label in declared]
    if [word for _, word in given] in ([], mode.labels):
        return range(mode.offset, mode.offset + mode.count)
    positions = [mode.position(word, line, embedded=True) for line, word in given]
    if len(set(positions)) < len(positions):
        raise document.error("A label stands twice in this matrix. Rename one.", given[0][0])
    return positions


def _columns_given(header: Header, row: int, width: int) -> list[int]:
    """Return the columns that a row lists; a half matrix or an absent diagonal omits some."""
    start = row if header.layout == "upperhalf" else 0
    stop = row + 1 if header.layout == "lowerhalf" else width
    return [column for column in range(start, stop) if header.has_diagonal or column != row]


def _check_length(
    header: Header, rows: list[_LineOfWords], height: int, width: int, document: Document
) -> bool:
    """Raise if the data have the wrong length. Return whether each matrix repeats its header."""
    cells = height * width if header.layout == "fullmatrix" else height * (height + 1) // 2
    cells += height * (("row" in header.embedded) - (not header.has_diagonal))
    count, top = header.size("mat") or 1, width * ("col" in header.embedded)
    found, expected = sum(len(words) for _, words in rows), count * (cells + top)
    if not cells or found not in (expected, count * cells + top):
        raise document.error(
            f"The header calls for {expected:,} entries, but there are {found:,}. Check that the "
            "file is complete, and N, NM, FORMAT and LABELS EMBEDDED right.",
            rows[-1][0] if rows else header.data_line,
        )
    return found == expected
