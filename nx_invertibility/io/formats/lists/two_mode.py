"""Edge lists between two kinds of nodes, each numbered from 1."""

import numpy as np
from numpy.typing import NDArray

from nx_invertibility.files.document import Document
from nx_invertibility.files.limits import check_node_count
from nx_invertibility.io.formats.lists import edgelist
from nx_invertibility.io.parsed import Parsed


def read(document: Document) -> Parsed:
    """Read a two-mode edge list, such as tnet's."""
    parsed = edgelist.read(document, is_declared=True)
    separate_modes(parsed, (0, 0), document)
    return parsed


def separate_modes(parsed: Parsed, sizes: tuple[int, int], document: Document) -> None:
    """Number the second column's nodes after the first's; `sizes` are declared, or zero."""
    ids = numbered_from_one(parsed)
    if ids is None:
        raise document.error(
            "A two-mode network numbers the nodes of each column from 1. For other names, give "
            "format='edgelist' and directed=False (--format, --undirected)."
        )
    check_node_count(sum(sizes), len(document.data), document.source, with_data=True)
    columns = ids[parsed.tails], ids[parsed.heads]
    left, right = (
        np.union1d(column, np.arange(1, size + 1))
        for column, size in zip(columns, sizes, strict=True)
    )
    shift = int(left.max(initial=0))
    parsed.nodes = np.concatenate([left, right + shift])
    parsed.tails = left.searchsorted(columns[0])
    parsed.heads = right.searchsorted(columns[1]) + len(left)
    parsed.node_data = {at: {"bipartite": int(at >= len(left))} for at in range(len(parsed.nodes))}
    parsed.directed = False
    parsed.notes.append(f"Two modes: id k in the second column is the node {shift} + k.")


def numbered_from_one(parsed: Parsed) -> NDArray[np.int64] | None:
    """Return the nodes as an array, if they are counting numbers."""
    nodes = parsed.nodes
    if isinstance(nodes, list) and not all(
        isinstance(node, int) and abs(node) < 2**62 for node in nodes
    ):
        return None
    ids = np.asarray(nodes, np.int64)
    return ids if ids.min(initial=1) >= 1 else None
