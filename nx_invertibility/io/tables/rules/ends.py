"""Rule 5: checking that the two columns taken for the ends really hold nodes.

The evidence for two columns is that they share nodes, and that no other pair of columns fits
better.
"""

import re
from collections import Counter
from itertools import chain, combinations

import numpy as np

from nx_invertibility.files.numbers import is_missing, is_number
from nx_invertibility.io.tables.column_names import (
    named_pairs,
    names_identifier,
    names_quantity,
    paired_columns,
)
from nx_invertibility.io.tables.edge_table import EdgeTable

_WHOLE_NUMBER = re.compile(r"[-+]?\d+(?:\.0*)?|\d(?:\.\d+)?[eE]\+\d+")
_LIST = re.compile(r"\w ?[,;|] ?\w|^\['.*'\]$")
_BETWEEN_NAMES = re.compile(r" ?[,;|] ?")
_NODE_PROPERTIES = frozenset({"label", "name", "title", "x", "y"})
_MAX_COLUMNS_COMPARED = 30
# With fewer rows, any column may look unique, or like row numbers, by chance.
_MIN_ROWS = 3
_MIN_ROWS_FOR_ROW_NUMBERS = 10


def check_ends(table: EdgeTable) -> None:
    """Refuse a table of nodes, and warn if the chosen end columns may be the wrong ones."""
    dialect, document = table.dialect, table.document
    if document.columns or not dialect.sample:
        return
    evidence = _Evidence(table)
    if dialect.ends_are_guessed and evidence.is_node_table():
        raise document.error(
            f"This is a table of nodes, not of edges: each row has its own "
            f"{table.title(dialect.tail)!r}, and no columns name two ends. Read the table of "
            "edges, or name the ends with columns= (--columns).",
            dialect.header_line,
        )
    objection = (
        evidence.objection_to_guessed_ends()
        if dialect.ends_are_guessed
        else evidence.objection_to_named_ends()
    )
    if objection:
        document.warn(
            f"Took the columns {dialect.describe_ends()} for the ends of the edges, but "
            f"{objection}. Settle it with columns= (--columns).",
            dialect.header_line or table.line(0),
        )


def _are_lists(cells: set[str], other_ends: set[str]) -> bool:
    """Say whether many cells name several nodes, as ``b;c`` and ``['b', 'c']`` do."""
    lists = [cell for cell in cells if _LIST.search(cell)]
    if len(lists) < max(2, len(cells) / 4) or any(map(_BETWEEN_NAMES.search, other_ends)):
        return False
    nodes = cells | other_ends
    members = [set(_BETWEEN_NAMES.split(cell)) - {""} for cell in lists]
    counts = Counter(chain(nodes, *members))
    # "Paris, TX" is a name: of its parts, only one occurs elsewhere, and none is a node.
    return all(cell[0] == "[" for cell in lists) or any(
        names & nodes and sum(counts[name] > 1 for name in names) > 1 for names in members
    )


class _Evidence:
    """The evidence for and against the end columns. Other columns are judged by the sample rows.

    Each ``objection_to_*`` method returns a clause for the warning, or None if it has no objection.
    """

    def __init__(self, table: EdgeTable) -> None:
        self._table, self._dialect = table, table.dialect
        parsed, dialect = table.parsed, table.dialect
        is_tail, is_head = np.zeros((2, len(parsed.nodes)), bool)
        is_tail[parsed.tails] = is_head[parsed.heads] = True
        self._tail_count, self._head_count = int(is_tail.sum()), int(is_head.sum())
        self._shared_node_count = int(np.count_nonzero(is_tail & is_head))
        self._tails_are_unique = self._tail_count == len(table)
        width = min(max(len(row.cells) for row in dialect.sample), _MAX_COLUMNS_COMPARED)
        self._samples = {
            column: {cell for row in dialect.sample if not is_missing(cell := row.cell(column))}
            for column in {*range(width), dialect.tail, dialect.head}
        }
        self._later_columns = [
            column
            for column in range(max(dialect.tail, dialect.head) + 1, width)
            if self._samples[column]
        ]

    def is_node_table(self) -> bool:
        """Say whether the first column is a unique id, and the others are properties of that id."""
        table, dialect = self._table, self._dialect
        second = table.title(dialect.head)
        if not (self._tails_are_unique and names_identifier(table.title(dialect.tail))):
            return False
        if self._alternative_ends():
            return False
        last_word = re.split(r"[\W_]+", second.lower())[-1]
        if names_quantity(second) or last_word in _NODE_PROPERTIES:
            return True
        is_plain_key = table.title(dialect.tail).lower() in ("id", "index", "key")
        return (
            is_plain_key
            and bool(self._later_columns)
            and not self._shared_node_count
            and len(table) > 2
        )

    def objection_to_named_ends(self) -> str | None:
        """Look for cells that list nodes, for R's V1 and V2 of a matrix, and for mismatched ids."""
        tails, heads = self._samples[self._dialect.tail], self._samples[self._dialect.head]
        if _are_lists(heads, tails) or _are_lists(tails, heads):
            return "one of them seems to list several nodes in a cell, which count as one name"
        if (
            len(self._table) >= _MIN_ROWS
            and all(
                self._samples[column] <= {"0", "1"}
                for column in (self._dialect.tail, self._dialect.head)
            )
            and self._dialect.header[:1] == [""]
        ):
            return "they hold only 0 and 1, as the columns of a matrix do"
        is_plain = self._table.title(self._dialect.tail).lower() in ("source", "from")
        if is_plain or self._shared_node_count or len(self._table) < _MIN_ROWS:
            return None
        ends = {self._dialect.tail, self._dialect.head}
        for pair in named_pairs(self._dialect.header):
            if ends.isdisjoint(pair):
                return f"no node is in both, and {self._dialect.describe_ends(pair)} also name ends"
        return None

    def objection_to_guessed_ends(self) -> str | None:
        table, dialect = self._table, self._dialect
        for column in (dialect.tail, dialect.head):
            if names_quantity(table.title(column)):
                return f"{table.title(column)!r} is no usual name for nodes"
            if self._holds_fractions(column):
                return "they hold fractions, as measurements do"
        if (not self._shared_node_count or self._tails_are_row_numbers()) and (
            alternative := self._alternative_ends()
        ):
            return f"the columns {dialect.describe_ends(alternative)} have values in common"
        if self._may_list_neighbours():
            return "the rows may list each node's neighbours, of which only the first would count"
        # Textual names are not shared by chance.
        if self._shared_node_count and not self._holds_numbers(dialect.tail):
            return None
        is_pair = (dialect.tail, dialect.head) in paired_columns(dialect.header)
        if is_pair or len(table) < _MIN_ROWS:
            return None
        if dialect.header and any(map(self._could_hold_nodes, self._later_columns)):
            return "the header does not say so, and other columns could hold nodes"
        return None if self._shared_node_count else self._objection_to_disjoint_ends()

    def _objection_to_disjoint_ends(self) -> str | None:
        """Judge two columns that share no node, which is right only for a two-mode network."""
        table, dialect = self._table, self._dialect
        if self._tails_are_unique and (
            self._holds_numbers(dialect.tail) != self._holds_numbers(dialect.head)
            or names_identifier(table.title(dialect.tail))
            or len(self._later_columns) > 1
            or self._head_count == len(table) >= _MIN_ROWS_FOR_ROW_NUMBERS
        ):
            return "each row has its own value in the first, as in a table of nodes"
        fewest = min(len(self._samples[column]) for column in (dialect.tail, dialect.head))
        if any(
            not self._holds_numbers(column) and len(self._samples[column]) > max(fewest - 1, 2)
            for column in self._later_columns
        ):
            return "no node is in both, and another column could hold nodes"
        return None

    def _alternative_ends(self) -> tuple[int, int] | None:
        """Return another pair of columns that shares at least a quarter of its values, if any."""
        ends = {self._dialect.tail, self._dialect.head}
        columns = [
            column for column in sorted({*ends, *self._later_columns}) if self._is_varied(column)
        ]
        if self._tails_are_row_numbers():
            columns = [column for column in columns if column != self._dialect.tail]
        for pair in combinations(columns, 2):
            left, right = sorted((self._samples[column] for column in pair), key=len)
            if set(pair) == ends or 4 * len(left & right) < len(left):
                continue
            # Small integers, such as weights and ids, are shared by chance.
            if not all(cell.isdigit() and len(cell) < 3 for cell in left & right) or (
                (self._tails_are_row_numbers() or self._tails_may_be_times())
                and 3 * len(left) >= 2 * len(right)
            ):
                return pair
        return None

    def _is_varied(self, column: int) -> bool:
        fewest = _MIN_ROWS if self._holds_numbers(column) else 2
        return len(self._samples[column]) >= fewest and self._could_hold_nodes(column)

    def _could_hold_nodes(self, column: int) -> bool:
        return not (names_quantity(self._table.title(column)) or self._holds_fractions(column))

    def _holds_numbers(self, column: int) -> bool:
        return all(map(is_number, self._samples[column]))

    def _holds_fractions(self, column: int) -> bool:
        cells = self._samples[column]
        fractions = sum(not _WHOLE_NUMBER.fullmatch(cell) for cell in cells)
        return self._holds_numbers(column) and 2 * fractions > len(cells)

    def _tails_are_row_numbers(self) -> bool:
        """Say whether the first column numbers the rows."""
        tails = [row.cell(self._dialect.tail) for row in self._dialect.sample]
        return (
            self._tails_are_unique
            and (len(tails) >= _MIN_ROWS_FOR_ROW_NUMBERS or bool(self._dialect.header))
            and tails in ([str(first + at) for at in range(len(tails))] for first in (0, 1))
        )

    def _tails_may_be_times(self) -> bool:
        """Say whether the first column ascends above all heads, as in rows ``t i j``."""
        tails = [row.cell(self._dialect.tail) for row in self._dialect.sample]
        heads = self._samples[self._dialect.head]
        if not all(cell.isdecimal() and len(cell) < 20 for cell in (*tails, *heads)):
            return False
        times = list(map(int, tails))
        return times == sorted(times) and times[0] > max(map(int, heads), default=0)

    def _may_list_neighbours(self) -> bool:
        """Say whether each row may be a node followed by all its neighbours."""
        rows, dialect = self._dialect.sample, self._dialect
        if not self._tails_are_unique or len(rows) < 2:
            return False
        tails = self._samples[dialect.tail]
        for head in self._samples[dialect.head] - tails:
            if len(tails.intersection(re.split(r"""[\s,;|'"\[\]]+""", head))) > 1:
                return True
        widths = {len(row.cells) for row in rows}
        if dialect.header or len(rows) < _MIN_ROWS or not self._later_columns:
            return False
        kinds = {self._holds_numbers(column) for column in (dialect.head, *self._later_columns)}
        if len(kinds) > 1 or not all(map(self._could_hold_nodes, self._later_columns)):
            return False
        if self._holds_numbers(dialect.head) and len(widths) == 1:
            nodes = tails | self._samples[dialect.head]
            further = [self._samples[column] for column in self._later_columns]
            return len(rows) > _MIN_ROWS and all(
                cells <= nodes and 2 * len(cells) > len(rows) for cells in further
            )
        return len(widths) > (1 if self._holds_numbers(dialect.head) else 2)
