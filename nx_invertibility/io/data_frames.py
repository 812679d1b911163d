"""Reading a pandas or polars DataFrame with one edge per row, by the rules for edge tables."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nx_invertibility.files.document import Document
from nx_invertibility.files.rows import Row
from nx_invertibility.io.parsed import Parsed
from nx_invertibility.io.tables.dialect import SAMPLE_ROWS, Dialect, choose_columns
from nx_invertibility.io.tables.edge_table import EdgeTable
from nx_invertibility.io.tables.rules.order import apply_rules
from nx_invertibility.labels import Batch, as_batch, number_edges


class _FrameColumn(NamedTuple):
    """A column's values, as a numeric or object array. Where `is_gap`, the value is arbitrary."""

    values: NDArray[Any]
    is_gap: NDArray[np.bool_]

    def rows(self, chosen: Any) -> "_FrameColumn":
        return _FrameColumn(self.values[chosen], self.is_gap[chosen])

    def objects(self) -> list[Any]:
        """Return Python objects, with None for any kind of missing value."""
        values, gaps = self.values.tolist(), self.is_gap.tolist()
        return [None if is_gap else value for value, is_gap in zip(values, gaps, strict=True)]


def is_data_frame(source: object) -> bool:
    """Say whether this is a DataFrame, without importing pandas or polars."""
    return any(hasattr(type(source), name) for name in ("iloc", "get_columns")) and hasattr(
        source, "columns"
    )


def _frame_column(series: Any) -> _FrameColumn:
    """Convert a Series of pandas or polars."""
    if hasattr(series, "isna"):
        is_gap, present = series.isna().to_numpy(), series.dropna()
        kind = getattr(series.dtype, "numpy_dtype", series.dtype)  # of a nullable column
        numbers = present.to_numpy(kind) if getattr(kind, "kind", "O") in "biuf" else None
    else:
        series = series.fill_nan(None) if series.dtype.is_float() else series
        is_gap, present = series.is_null().to_numpy(), series.drop_nulls()
        is_numeric = series.dtype.to_python() in (bool, int, float)
        numbers = present.to_numpy() if is_numeric else None
    filled = np.fromiter(present.to_list(), object, len(present)) if numbers is None else numbers
    values = np.zeros(len(is_gap), filled.dtype)
    values[~is_gap] = filled
    return _FrameColumn(values, is_gap)


def _is_matrix(frame: Any) -> bool:
    """Say whether a frame looks like an adjacency matrix: square, numeric, with matching labels."""
    if len(frame) != len(frame.columns):
        return False
    if hasattr(frame, "iloc"):
        is_square = set(frame.columns) == set(frame.index)
        return is_square and all(kind.kind in "biufc" for kind in frame.dtypes)
    # polars has no index, and gives an array's columns these names.
    is_unnamed = frame.columns == [f"column_{at}" for at in range(len(frame))]
    return is_unnamed and all(kind.to_python() in (bool, int, float) for kind in frame.dtypes)


def read_frame(frame: Any, document: Document) -> Parsed:
    """Read a frame's rows as edges. Nodes and attributes keep their Python types.

    `document` holds only the user's options.
    """
    titles, is_pandas = list(frame.columns), hasattr(frame, "iloc")
    if len(titles) < 2:
        raise document.error(
            "An edge needs two columns. If they are the index, call reset_index()."
        )
    is_numbered = titles == list(range(len(titles)))
    if _is_matrix(frame) and not document.columns:
        raise document.error(
            "The rows and columns have the same labels, as in a matrix. Give it to "
            "Network.from_adjacency or influence_graph; for edges, name the ends with columns=."
        )
    series = (series for _, series in frame.items()) if is_pandas else frame.get_columns()
    columns = list(map(_frame_column, series))
    sample = [
        Row(0, ["" if value is None else str(value) for value in row])
        for row in zip(
            *(column.rows(slice(SAMPLE_ROWS)).objects() for column in columns), strict=True
        )
    ]
    dialect = Dialect("\t", sample, [] if is_numbered else list(map(str, titles)))
    choose_columns(dialect, document)
    if max(dialect.tail, dialect.head, dialect.weight or 0) >= len(titles):
        raise document.error(f"There are only {len(titles)} columns. Count columns= from 0.")

    parsed, is_complete = _complete_edges(columns[dialect.tail], columns[dialect.head], document)
    weight = dialect.weight
    if weight is None and is_numbered:
        weight = max(dialect.tail, dialect.head) + 1
    for at, title in enumerate(titles):
        column = columns[at].rows(is_complete)
        if at == weight and column.values.dtype.kind in "biuf":
            parsed.weights = np.where(column.is_gap, np.nan, column.values.astype(np.float64))
        elif at == weight and len(document.columns or ()) == 3:
            raise document.error(f"The weights in {title!r} are not numbers. Convert the column.")
        elif at not in (dialect.tail, dialect.head):
            name = f"column_{at}" if is_numbered else str(title)
            parsed.edge_data["weight_text" if name == "weight" else name] = column.objects()
    apply_rules(EdgeTable(parsed, dialect, document, np.empty(0, np.int32)))
    return parsed


def _complete_edges(
    tails: _FrameColumn, heads: _FrameColumn, document: Document
) -> tuple[Parsed, Any]:
    """Return the edges of the rows that have both ends, and a mask of those rows."""
    is_complete = ~(tails.is_gap | heads.is_gap)
    unpaired_ends = [
        node for e in (tails, heads) for node in _as_nodes(e.values[~is_complete & ~e.is_gap])
    ]
    try:
        labels, *ends = number_edges(*(_as_nodes(e.values[is_complete]) for e in (tails, heads)))
        unpaired_ends = [
            node.item() if isinstance(node, np.integer) else node for node in unpaired_ends
        ]
        nodes = list(dict.fromkeys([*labels, *unpaired_ends])) if unpaired_ends else labels.values
    except TypeError:
        raise document.error(
            "An end is a list or a set, not one node. Give each edge a row, with explode()."
        ) from None
    if not is_complete.all():
        document.warn(
            f"Rows with a missing end are no edges ({np.count_nonzero(~is_complete):,} in all). "
            "Their other ends stay as nodes; dropna() or drop_nulls() removes such rows.",
            None,
        )
    return Parsed(nodes, ends[0], ends[1]), is_complete


def _as_nodes(values: NDArray[Any]) -> Batch:
    """Return values as nodes. pandas stores integers as floats if one is missing; undo that."""
    if values.dtype.kind == "f" and ((np.abs(values) < 2**53) & (values == values.round())).all():
        values = values.astype(np.int64)
    return as_batch(values if values.dtype.kind in "iu" else values.tolist())
