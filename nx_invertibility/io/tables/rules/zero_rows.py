"""Rule 11: rows with the value 0.

In a matrix that is written in long form, with a row for every pair, 0 means "no edge". In other
tables it may be a code or a measured weight.
"""

import re

import numpy as np
from numpy.typing import NDArray

from nx_invertibility.files.tables import header_key
from nx_invertibility.io.tables.edge_table import AttributeValues, EdgeTable, distinct_values

_STRENGTH = re.compile(
    r"(?:is|has|true|gold)?(?:weight|column2|values?|val|freq|frequency|count|n|score|strength|edge|link|linked"
    r"|connected|connection|adjacency|adjacent|present|exists|label|flag|interaction|interacts"
    r"|regulates|standard|truth|synapses|flow|cor|corr|correlation|coef|coefficient)"
)
# In columns with these names, 0 is an ordinary value.
_NOT_A_STRENGTH = re.compile(
    r"(?:adj)?[pq](?:val|value|adj)?|fdr|dist|distance|time|timestamp|lag|delay|type|kind|class"
    r"|key|id|index|layer|sign|.*(?:stimul|inhib|activ|repress).*"
)
_ZERO_OR_ONE = {"0": 0, "1": 1, "false": 0, "true": 1, "no": 0, "yes": 1, "none": np.nan}
_ADVICE = "Settle it with keep_zeros=True or False (--keep-zeros, --drop-zeros)."
_NEARLY_ALL = 0.9
# With fewer rows, a table may cover all pairs by chance.
_MIN_ROWS = 4


def handle_zero_rows(table: EdgeTable, status_columns: list[str]) -> None:
    """Drop the zero rows of a matrix in long form. In other tables keep them, with a warning.

    `status_columns` were applied by rule 10 already, and are ignored here.
    """
    keep_zeros = table.document.keep_zeros
    found = None if keep_zeros else _strength_column(table, status_columns)
    if found is None:
        if keep_zeros is False and not status_columns:
            raise table.document.error(
                "No column shows which rows are zeros. Name it as the third of columns= "
                "(--columns), or leave out keep_zeros= (--drop-zeros)."
            )
        return
    name, values = found
    is_gap = np.isnan(values)
    if keep_zeros is None and is_gap.any() and _lists_nearly_all_pairs(table):
        table.document.warn(
            f"The table lists nearly all pairs, and those without a value in the column {name!r} "
            "were read as edges. Write 0 for no edge, or give keep_zeros=True (--keep-zeros).",
            table.line(np.argmax(is_gap)),
        )
    is_zero = values == 0
    zeros = int(np.count_nonzero(is_zero))
    # If every row is 0, the column does not distinguish edges from non-edges.
    if not zeros or (zeros == len(table) and keep_zeros is None):
        return
    line, is_usual = table.line(np.argmax(is_zero)), bool(_STRENGTH.fullmatch(header_key(name)))
    rows = f"Rows with 0 in the column {name!r} ({zeros:,} of {len(table):,})"
    if keep_zeros is False:
        table.keep_rows(~is_zero)
        table.parsed.notes.append(f"{rows} are no edges, as asked.")
    elif _lists_nearly_all_pairs(table):
        table.keep_rows(~is_zero)
        finding = f"{rows} are no edges, since the table lists nearly all pairs."
        table.parsed.notes.append(finding)
        if not is_usual:
            table.document.warn(f"{finding} {_ADVICE}", line)
    elif is_usual or np.isin(values, (0, 1)).all():
        table.document.warn(f"{rows} were read as edges. {_ADVICE}", line)


def _strength_column(
    table: EdgeTable, status_columns: list[str]
) -> tuple[str, NDArray[np.float64]] | None:
    """Return the name and values of the column in which 0 may mean "no edge".

    That is the weight, a column with a name such as ``score``, or the only further column.
    """
    parsed, dialect = table.parsed, table.dialect
    if parsed.weights is not None:
        return "weight", parsed.weights
    # Row numbers and ids stand before the ends.
    leading = {table.title(at) or f"column_{at}" for at in range(min(dialect.tail, dialect.head))}
    others = [name for name in parsed.edge_data if name not in {*leading, table.direction_column}]
    named = [name for name in others if _STRENGTH.fullmatch(header_key(name))]
    if len(others) == 1 and not _NOT_A_STRENGTH.fullmatch(header_key(others[0])):
        named = others
    for name in named:
        if name not in status_columns and (values := _numbers(parsed.edge_data[name])) is not None:
            return name, values
    return None


def _numbers(column: AttributeValues) -> NDArray[np.float64] | None:
    if isinstance(column, np.ndarray):
        return column.astype(np.float64)
    if set(map(type, column)) <= {int, float, bool, type(None)}:
        return np.array(column, np.float64)
    words = distinct_values(column, len(_ZERO_OR_ONE)) or {""}
    if all(str(word).lower() in _ZERO_OR_ONE for word in words):
        value_of = {word: _ZERO_OR_ONE[str(word).lower()] for word in words}
        return np.array([value_of[word] for word in column], np.float64)
    return None


def _lists_nearly_all_pairs(table: EdgeTable) -> bool:
    """Say whether the rows fill a square, a triangle, or a rectangle of regulators and targets."""
    if len(table) < _MIN_ROWS:
        return False
    parsed, node_count = table.parsed, len(table.parsed.nodes)
    is_tail, is_head = np.zeros((2, node_count), bool)
    is_tail[parsed.tails] = is_head[parsed.heads] = True
    tail_count, head_count = int(is_tail.sum()), int(is_head.sum())
    rectangle = tail_count * head_count - int(np.count_nonzero(is_tail & is_head))
    square = node_count * (node_count - 1)
    if min(tail_count, head_count) < 2 or len(table) < _NEARLY_ALL * min(rectangle, square / 2):
        return False
    tails, heads = parsed.tails.astype(np.int64), parsed.heads.astype(np.int64)
    if len(np.unique(tails * node_count + heads)) < _NEARLY_ALL * len(table):
        return False  # A log of events repeats pairs; a matrix does not.
    tails, heads = tails[tails != heads], heads[tails != heads]
    pairs = len(np.unique(tails * node_count + heads))
    if pairs >= _NEARLY_ALL * square:
        return True
    unordered = len(np.unique(np.minimum(tails, heads) * node_count + np.maximum(tails, heads)))
    is_triangle = pairs == unordered >= _NEARLY_ALL * square / 2
    return is_triangle or pairs >= _NEARLY_ALL * rectangle
