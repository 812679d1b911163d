"""Collecting edges in blocks: Pajek and UCINET DL files give one section or matrix at a time."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nx_invertibility.io.parsed import Attributes, Parsed


@dataclass
class EdgeBlock:
    """The edges of one section. `tails` and `heads` hold node positions, one for each edge."""

    tails: ArrayLike
    heads: ArrayLike
    weights: ArrayLike  # NaN for an edge that has none
    directed: bool
    relation: str | None = None
    # The relations that single edges name for themselves, by the edge's index in the block.
    edge_relations: dict[int, str] = field(default_factory=dict)


def matrix_block(
    matrix: NDArray[np.float64],
    rows: ArrayLike,
    columns: ArrayLike,
    directed: bool,
    relation: str | None,
) -> EdgeBlock:
    """Return an edge for each entry that is neither zero nor missing.

    `rows` and `columns` give the node position of each row and column of `matrix`.
    """
    row_indices, column_indices = np.nonzero((matrix != 0) & ~np.isnan(matrix))
    tails, heads = np.asarray(rows)[row_indices], np.asarray(columns)[column_indices]
    return EdgeBlock(tails, heads, matrix[row_indices, column_indices], directed, relation)


def join_blocks(
    nodes: list[Any] | range, node_data: dict[int, Attributes], blocks: Sequence[EdgeBlock]
) -> Parsed:
    """Return the union of the blocks."""

    def joined(parts: list[ArrayLike], kind: type) -> NDArray[Any]:
        return np.concatenate([np.empty(0, kind), *(np.asarray(part, kind) for part in parts)])

    sizes = [np.size(block.tails) for block in blocks]
    weights = joined([block.weights for block in blocks], np.float64)
    parsed = Parsed(
        nodes=nodes,
        tails=joined([block.tails for block in blocks], np.int32),
        heads=joined([block.heads for block in blocks], np.int32),
        weights=None if np.isnan(weights).all() else weights,
        node_data=node_data,
    )
    kinds = {block.directed for block, size in zip(blocks, sizes, strict=True) if size}
    if len(kinds) > 1:
        parsed.directed = np.repeat([block.directed for block in blocks], sizes)
    elif kinds:
        parsed.directed = kinds.pop()
    if any(block.relation or block.edge_relations for block in blocks):
        relations = parsed.edge_data["relation"] = [
            block.edge_relations.get(edge, block.relation)
            for block, size in zip(blocks, sizes, strict=True)
            for edge in range(size)
        ]
        if (count := len(set(relations))) > 1:
            parsed.notes.append(f"The network is the union of the file's {count} relations.")
    return parsed
