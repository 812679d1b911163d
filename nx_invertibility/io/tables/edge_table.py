"""`EdgeTable`: an edge table after its rows are read, which the rules inspect and correct."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nx_invertibility.files.document import Document
from nx_invertibility.files.rows import Row
from nx_invertibility.io.parsed import Integers, Parsed, node_names
from nx_invertibility.io.tables.dialect import Dialect

AttributeValues = Sequence[Any] | NDArray[Any]


@dataclass
class EdgeTable:
    """The network with one edge for each row, together with the table's layout and text."""

    parsed: Parsed
    dialect: Dialect
    document: Document
    # The rows' line numbers. After the fast numeric scan, only those of the first rows are known.
    lines: Integers
    # The file's text. It is empty for a purely numeric table and for a DataFrame.
    text: str = ""
    direction_column: str | None = None

    def __len__(self) -> int:
        return len(self.parsed.tails)

    def line(self, edge: int | np.integer[Any]) -> int | None:
        """Return the line of a row, if it is known."""
        return int(self.lines[edge]) if edge < len(self.lines) else None

    def first_line_of(self, node: int) -> int | None:
        """Return the first line that names the node at this position."""
        return self.line(np.argmax((self.parsed.tails == node) | (self.parsed.heads == node)))

    def title(self, column: int) -> str:
        """Return a column's name, which is empty where it has none."""
        return Row(0, self.dialect.header).cell(column)

    def keep_rows(self, kept: NDArray[np.bool_]) -> None:
        """Keep only the rows where the mask `kept` is true. All nodes stay."""
        self.parsed.keep_edges(kept)
        self.lines = self.lines[kept[: len(self.lines)]]

    def drop_node(self, node: int) -> None:
        """Drop the node at this position, and the rows that name it."""
        parsed = self.parsed
        self.keep_rows((parsed.tails != node) & (parsed.heads != node))
        parsed.tails = parsed.tails - (parsed.tails > node)
        parsed.heads = parsed.heads - (parsed.heads > node)
        kept = list(compress(parsed.nodes, np.arange(len(parsed.nodes)) != node))
        parsed.nodes = node_names(list(map(str, kept))) if self.text else kept

    def rename_nodes(self, names: list[Any]) -> None:
        """Rename the nodes by position. Nodes that get the same name are merged."""
        position_of: dict[Any, int] = {}
        positions = np.array([position_of.setdefault(name, len(position_of)) for name in names])
        parsed = self.parsed
        parsed.nodes = list(position_of)
        parsed.tails, parsed.heads = positions[parsed.tails], positions[parsed.heads]


def distinct_values(column: AttributeValues, most: int) -> set[Any] | None:
    """Return a column's distinct values, or None if there are more than `most`.

    The first thousand values are tried first, which usually settles a long column.
    """
    for part in (column[:1000], column):
        try:
            values = set(np.unique(part).tolist() if isinstance(part, np.ndarray) else part)
        except TypeError:  # A DataFrame may hold lists.
            return None
        if len(values) > most:
            return None
    return values
