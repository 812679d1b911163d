"""What NumPy's and MATLAB's files share: choosing the matrix, and taking its entries as edges."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from nx_invertibility.files.document import Document
from nx_invertibility.files.limits import check_entry_count, check_node_count
from nx_invertibility.files.members import chosen_network
from nx_invertibility.io.parsed import Parsed
from nx_invertibility.wording import listing

# The names that collections of data for machine learning give to what is known of nodes and edges.
FEATURES = re.compile(
    r"[xy]|[xy]_(?:train|val|test).*|(?:train|val|test)_[xy]|.*masks?"
    r"|(?:node_?|edge_?)?(?:feat|attr|label|embed|coord|pos(?:itions?)?$).*",
    re.IGNORECASE,
)
_EDGE_LIST = re.compile(r"(?:^|[._])(?:edges?$|edge_?(?:index|list)|links)", re.IGNORECASE)
_PART_OF_EDGES = re.compile(
    r"(?:^|[._])(?:adj|src|senders|sources?$|indptr|edge_?mask)|^(?:rows?|tails|from)$",
    re.IGNORECASE,
)


class EdgeArray(NamedTuple):
    """A list of edges, which stands for a matrix."""

    tails: Any
    heads: Any
    weights: Any  # None where there are none
    order: int


def adjacency_network(variables: Mapping[str, Any], first_node: int, document: Document) -> Parsed:
    """Read the square matrix among a file's variables; a non-zero (i, j) is the edge i → j."""
    name = _chosen_variable(variables, document)
    if isinstance(edges := variables[name], EdgeArray):
        check_node_count(edges.order, len(document.data), document.source)
        check_entry_count(len(edges.tails), document.stored_bytes, document.source)
        parsed = Parsed(np.arange(edges.order), edges.tails, edges.heads, weights=edges.weights)
        parsed.notes.append(f"Edges run from the first node of each pair in {name!r}.")
        return parsed
    matrix, order = variables[name], variables[name].shape[0]
    stem = name.removesuffix("A")
    if name.endswith("A") and document.member is None and {f"{stem}B", f"{stem}C"} <= {*variables}:
        document.warn(
            f"Took {name!r} for an adjacency matrix, though B and C suggest a linear system. Its "
            "influence graph has every edge reversed: add reverse=True (--reverse), or use "
            f"read_model. member={name!r} (--member) silences this.",
            None,
        )
    check_node_count(order, len(document.data), document.source)
    count = matrix.size if sparse.issparse(matrix) else np.count_nonzero(matrix)
    check_entry_count(int(count), document.stored_bytes, document.source)
    tails, heads, values = _entries(matrix, document)
    if np.isnan(values).any():
        raise document.error(f"The matrix {name!r} holds NaN. Write 0 where there is no edge.")
    if np.isinf(values).any():
        document.warn("Infinite entries were read as edges. If they stand for none, write 0.", None)
    parsed = Parsed(np.arange(first_node, first_node + order), tails, heads)
    if values.dtype.kind != "b":
        parsed.weights = (np.abs(values) if values.dtype.kind == "c" else values).astype(np.float64)
    parsed.notes.append(
        f"Edges run from the row's node to the column's in {name!r}; nodes count from {first_node}."
    )
    return parsed


def _chosen_variable(variables: Mapping[str, Any], document: Document) -> str:
    """Return the name of the network; a square matrix of features is one only as a last resort."""
    names = [
        name
        for name, value in variables.items()
        if isinstance(value, EdgeArray) or _is_square(value)
    ]
    if not names:
        shapes = [f"{name!r} {getattr(value, 'shape', '')}" for name, value in variables.items()]
        raise document.error(
            f"The file holds no square matrix of numbers{', only ' * bool(shapes)}"
            f"{listing(shapes)}. Save the adjacency matrix."
        )
    if document.member is not None:
        return names[chosen_network(names, document)]
    likely = [name for name in names if not FEATURES.fullmatch(name.rpartition(".")[2])]
    name = likely[0] if len(likely) == 1 else names[chosen_network(names, document)]
    is_list = isinstance(variables[name], EdgeArray)
    # Beside a matrix 'adj', an 'adj_format' describes it.
    others = [
        other for other in variables if is_list or not other.startswith((f"{name}_", f"{name}."))
    ]
    rivals = [other for other in others if _may_hold_edges(other, variables[other])]
    if rivals:
        doubt = f"though {'other' if is_list else 'the'} edges may be in "
        doubt += listing(rivals, "or", write=repr)
    elif not likely and (len(variables) > 1 or len(name) > 1):  # A lone X may be anything.
        doubt = "though its name suggests features"
    elif not is_list and _EDGE_LIST.search(name) and variables[name].shape[1] <= 3:
        doubt = "though its name suggests an edge in each row"
    else:
        return name
    kind = "list of edges" if is_list else "square matrix"
    document.warn(
        f"Took the {kind} {name!r} for the network, {doubt}. Settle it with "
        f"member={name!r} (--member), or save the adjacency matrix.",
        None,
    )
    return name


def _may_hold_edges(name: str, value: Any) -> bool:
    """Say whether a variable that cannot be read as a network is named like one."""
    is_count = isinstance(value, np.ndarray) and value.size == 1 and name.startswith("n")
    if is_count or isinstance(value, EdgeArray) or _is_square(value):
        return False
    return bool(_EDGE_LIST.search(name) or _PART_OF_EDGES.search(name))


def _is_square(value: Any) -> bool:
    return (
        (isinstance(value, np.ndarray) or sparse.issparse(value))
        and value.ndim == 2
        and value.shape[0] == value.shape[1] > 1  # MATLAB stores a plain number as 1 × 1
        and value.dtype.kind in "biufc"
    )


def _entries(matrix: Any, document: Document) -> tuple[Any, Any, Any]:
    if not sparse.issparse(matrix):
        tails, heads = np.nonzero(matrix)
        return tails, heads, matrix[tails, heads]
    try:
        # SciPy's compiled routines trust the indices, so these are checked first.
        if matrix.format in ("csr", "csc", "bsr"):
            if (np.diff(matrix.indptr) < 0).any():
                raise ValueError("its row starts are not sorted")
            matrix.check_format(full_check=True)
        entries = matrix.tocoo()
        entries.sum_duplicates()
    except (ValueError, TypeError) as error:
        raise document.error(f"The sparse matrix is damaged ({error}). Save it again.") from None
    kept = entries.data != 0
    return entries.row[kept], entries.col[kept], entries.data[kept]
