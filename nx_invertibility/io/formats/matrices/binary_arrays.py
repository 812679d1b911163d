"""Readers for networks stored as arrays in NumPy's ``.npz`` and ``.npy`` files and in MAT-files.

Such a file holds named arrays, of which one is the network. It may be:

- a square matrix, dense or sparse, whose non-zero entry (i, j) is the edge i → j;
- the parts of a sparse matrix under a common prefix, such as gnn-benchmark's ``adj_data``;
- pairs of nodes, such as PyTorch Geometric's ``edge_index`` of shape (2, E);
- a MATPOWER case, in a MAT-file.
"""

import io
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from nx_invertibility.errors import ignoring_warnings
from nx_invertibility.files.array_files import DAMAGE, mat_variables, numpy_arrays
from nx_invertibility.files.document import Document
from nx_invertibility.files.limits import check_entry_count, check_node_count
from nx_invertibility.files.members import chosen_network
from nx_invertibility.io.formats.infrastructure.matpower import MATRICES, MatrixRow, case_network
from nx_invertibility.io.parsed import Parsed
from nx_invertibility.io.tables.rules.directions import TRUTH
from nx_invertibility.wording import listing

_SPARSE_DAMAGE = (*DAMAGE, AttributeError, NotImplementedError)
_EDGE_LISTS = ("edge_index", "edges", "edge_list", "edgelist")
_NODE_COUNTS = ("num_nodes", "num_nodes_list", "n_nodes")
_NODE_FEATURES = ("x", "node_feat", "node_features", "features", "feat")
_CSR_PARTS = ("data", "indices", "indptr", "shape")

# The names that machine-learning data sets give to node and edge features.
_FEATURE_NAME = re.compile(
    r"[xy]|[xy]_(?:train|val|test).*|(?:train|val|test)_[xy]|.*masks?"
    r"|(?:node_?|edge_?)?(?:feat|attr|label|embed|coord|pos(?:itions?)?$).*",
    re.IGNORECASE,
)
_EDGE_LIST_NAME = re.compile(r"(?:^|[._])(?:edges?$|edge_?(?:index|list)|links)", re.IGNORECASE)
_EDGE_PART_NAME = re.compile(
    r"(?:^|[._])(?:adj|src|senders|sources?$|indptr|edge_?mask)|^(?:rows?|tails|from)$",
    re.IGNORECASE,
)


class _EdgeArray(NamedTuple):
    """Edges as two arrays of shape (E,), which can be chosen like a matrix."""

    tails: Any
    heads: Any
    weights: Any  # None where there are none
    node_count: int


def read_npz(document: Document) -> Parsed:
    """Read the square matrix or the list of edges in the file; its nodes are 0 to N - 1."""
    arrays = numpy_arrays(document)
    directed = _stated_direction(arrays, document)
    if all(arrays.get(name) is not None for name in ("format", "shape", "data")):
        arrays = {"matrix": _sparse_matrix(arrays["shape"], document)}
    elif arrays and all(array is None for array in arrays.values()):
        raise document.error(
            "The file holds pickled objects, which are never loaded. Save the matrix with "
            "scipy.sparse.save_npz."
        )
    else:
        _join_sparse_parts(arrays, document)
        for name in _EDGE_LISTS:
            if _lists_pairs(arrays.get(name)):
                arrays[name] = _edge_array(name, arrays, document)
    parsed = _network_of_variables(arrays, 0, document)
    parsed.directed = directed
    return parsed


def read_matlab(document: Document) -> Parsed:
    """Read a MAT-file's square matrix or MATPOWER case. As in MATLAB, nodes count from 1."""
    variables = mat_variables(document)
    cases = [name.removesuffix("branch") for name in variables if name.split(".")[-1] == "branch"]
    cases = [case for case in cases if f"{case}bus" in variables]
    if cases and document.member not in variables:
        case = cases[chosen_network([case.rstrip(".") for case in cases], document)]
        matrices = {name: _matpower_rows(variables.get(case + name)) for name in MATRICES}
        return case_network(matrices, document)
    return _network_of_variables(variables, 1, document)


def _stated_direction(arrays: dict[str, Any], document: Document) -> bool | None:
    """Return the direction given by an array named ``directed`` or ``undirected``, if any."""
    for name, flag in arrays.items():
        key = name.lower().removeprefix("is_")
        if key not in ("directed", "undirected"):
            continue
        value = flag.item() if flag is not None and flag.size == 1 else None
        said = TRUTH.get((value.decode("latin-1") if type(value) is bytes else str(value)).lower())
        if said is not None:
            return said == (key == "directed")
        if document.directed is None:
            document.warn(
                f"{name!r} is not one truth value, and was passed over. Settle it with "
                "directed=True or False (--directed, --undirected).",
                None,
            )
    return None


def _join_sparse_parts(arrays: dict[str, Any], document: Document) -> None:
    """Replace arrays such as ``adj_data`` and ``adj_indptr`` by the matrix ``adj``."""
    for prefix in [name.removesuffix("indptr") for name in arrays if name.endswith("indptr")]:
        if any(arrays.get(prefix + part) is None for part in _CSR_PARTS):
            continue
        *parts, shape = (arrays.pop(prefix + part) for part in _CSR_PARTS)
        name = prefix.rstrip("._") or "matrix"
        stated = re.search(r"cs[rc]", f"{arrays.get(f'{prefix}format')} {name}")
        if not stated and "adj" not in name and not _FEATURE_NAME.fullmatch(name):
            document.warn(
                f"Took {name!r} for compressed rows (CSR). If it has compressed columns, every "
                "edge is reversed. scipy.sparse.save_npz records which it is.",
                None,
            )
        layout = sparse.csc_array if stated and stated[0] == "csc" else sparse.csr_array
        with _reporting_damage(document):
            if any(indices.dtype.kind not in "iu" for indices in parts[1:]):
                raise ValueError("its indices are no integers")
            arrays[name] = layout(tuple(parts), shape=tuple(shape.tolist()))


def _lists_pairs(array: Any) -> bool:
    is_table = isinstance(array, np.ndarray) and array.ndim == 2
    return is_table and 2 in array.shape and _holds_integers(array)


def _holds_integers(array: Any) -> bool:
    """Say whether all values are whole numbers; ``loadtxt`` gives those as floats."""
    if array.dtype.kind != "f":
        return array.dtype.kind in "iu"
    return bool(np.isfinite(array).all() and (array == np.floor(array)).all())


def _edge_array(name: str, arrays: dict[str, Any], document: Document) -> _EdgeArray:
    """Read ``edge_index`` of shape (2, E), or another list of pairs of shape (E, 2)."""
    pairs = arrays[name]
    is_by_column = pairs.shape[0] == 2 if name == "edge_index" else pairs.shape[1] != 2
    tails, heads = pairs if is_by_column else pairs.T
    lowest, highest = (int(pairs.min()), int(pairs.max())) if pairs.size else (0, -1)
    node_count = _node_count(arrays, document)
    node_count = highest + 1 if node_count is None else node_count
    if lowest < 0 or highest >= node_count or not node_count:
        raise document.error(
            f"The ends in {name!r} run from {lowest:,} to {highest:,}, but the file has "
            f"{node_count:,} nodes, counted from 0. Correct the array."
        )
    if pairs.dtype.kind == "f":
        check_node_count(node_count, len(document.data), document.source)
        tails, heads = tails.astype(np.int32), heads.astype(np.int32)
    weights = arrays.get("edge_weight")
    if isinstance(weights, np.ndarray) and weights.shape == tails.shape:
        weights = weights.astype(np.float64) if weights.dtype.kind in "biuf" else None
        if weights is not None and not weights.all():
            document.warn("Edges with the weight 0 were read as edges. If not, remove them.", None)
        return _EdgeArray(tails, heads, weights, node_count)
    return _EdgeArray(tails, heads, None, node_count)


def _node_count(arrays: dict[str, Any], document: Document) -> int | None:
    """Return the number of nodes, isolated ones included, if the file gives it."""
    for name in _NODE_COUNTS:
        counts = arrays.get(name)
        if not isinstance(counts, np.ndarray) or not _holds_integers(counts):
            continue
        if counts.size > 1:
            raise document.error(
                f"The file holds {counts.size:,} graphs, each numbered from 0. Save one alone."
            )
        if counts.size:
            return int(counts.item())
    shapes = (getattr(arrays.get(name), "shape", ()) for name in _NODE_FEATURES)
    return next((int(shape[0]) for shape in shapes if shape), None)


def _sparse_matrix(shape: Any, document: Document) -> Any:
    if shape.dtype.kind in "iu":
        check_node_count(int(shape.max(initial=0)), len(document.data), document.source)
    with _reporting_damage(document):
        return sparse.load_npz(io.BytesIO(document.data))


@contextmanager
def _reporting_damage(document: Document) -> Iterator[None]:
    try:
        with ignoring_warnings():
            yield
    except _SPARSE_DAMAGE as error:
        raise document.error(
            f"The sparse matrix is damaged ({str(error)[:80]}). Save it again."
        ) from None


def _matpower_rows(matrix: Any) -> list[MatrixRow]:
    if not isinstance(matrix, np.ndarray) or matrix.ndim != 2 or matrix.dtype.kind not in "iuf":
        return []
    return [(None, row) for row in matrix.astype(np.float64).tolist()] if matrix.size else []


def _network_of_variables(
    variables: Mapping[str, Any], first_node: int, document: Document
) -> Parsed:
    """Choose the network among a file's arrays, and read it. Nodes count from `first_node`."""
    name = _chosen_variable(variables, document)
    if isinstance(edges := variables[name], _EdgeArray):
        check_node_count(edges.node_count, len(document.data), document.source)
        check_entry_count(len(edges.tails), document.stored_bytes, document.source)
        parsed = Parsed(
            np.arange(edges.node_count), edges.tails, edges.heads, weights=edges.weights
        )
        parsed.notes.append(f"Edges run from the first node of each pair in {name!r}.")
        return parsed
    matrix, node_count = variables[name], variables[name].shape[0]
    stem = name.removesuffix("A")
    if name.endswith("A") and document.member is None and {f"{stem}B", f"{stem}C"} <= {*variables}:
        document.warn(
            f"Took {name!r} for an adjacency matrix, though B and C suggest a linear system. Its "
            "influence graph has every edge reversed: add reverse=True (--reverse), or use "
            f"read_model. member={name!r} (--member) silences this.",
            None,
        )
    check_node_count(node_count, len(document.data), document.source)
    count = matrix.size if sparse.issparse(matrix) else np.count_nonzero(matrix)
    check_entry_count(int(count), document.stored_bytes, document.source)
    tails, heads, values = _nonzero_entries(matrix, document)
    if np.isnan(values).any():
        raise document.error(f"The matrix {name!r} holds NaN. Write 0 where there is no edge.")
    if np.isinf(values).any():
        document.warn("Infinite entries were read as edges. If they stand for none, write 0.", None)
    parsed = Parsed(np.arange(first_node, first_node + node_count), tails, heads)
    if values.dtype.kind != "b":
        parsed.weights = (np.abs(values) if values.dtype.kind == "c" else values).astype(np.float64)
    parsed.notes.append(
        f"Edges run from the row's node to the column's in {name!r}; nodes count from {first_node}."
    )
    return parsed


def _chosen_variable(variables: Mapping[str, Any], document: Document) -> str:
    """Return the name of the array that holds the network; warn if the choice is uncertain.

    A square matrix that is named like features is chosen only if there is nothing else.
    """
    names = [
        name
        for name, value in variables.items()
        if isinstance(value, _EdgeArray) or _is_square(value)
    ]
    if not names:
        shapes = [f"{name!r} {getattr(value, 'shape', '')}" for name, value in variables.items()]
        raise document.error(
            f"The file holds no square matrix of numbers{', only ' * bool(shapes)}"
            f"{listing(shapes)}. Save the adjacency matrix."
        )
    if document.member is not None:
        return names[chosen_network(names, document)]
    likely = [name for name in names if not _FEATURE_NAME.fullmatch(name.rpartition(".")[2])]
    name = likely[0] if len(likely) == 1 else names[chosen_network(names, document)]
    is_list = isinstance(variables[name], _EdgeArray)
    # Beside a matrix 'adj', an 'adj_format' describes it.
    others = [
        other for other in variables if is_list or not other.startswith((f"{name}_", f"{name}."))
    ]
    alternatives = [other for other in others if _may_hold_edges(other, variables[other])]
    if alternatives:
        caveat = f"though {'other' if is_list else 'the'} edges may be in "
        caveat += listing(alternatives, "or", write=repr)
    elif not likely and (len(variables) > 1 or len(name) > 1):  # A lone X may be anything.
        caveat = "though its name suggests features"
    elif not is_list and _EDGE_LIST_NAME.search(name) and variables[name].shape[1] <= 3:
        caveat = "though its name suggests an edge in each row"
    else:
        return name
    kind = "list of edges" if is_list else "square matrix"
    document.warn(
        f"Took the {kind} {name!r} for the network, {caveat}. Settle it with "
        f"member={name!r} (--member), or save the adjacency matrix.",
        None,
    )
    return name


def _may_hold_edges(name: str, value: Any) -> bool:
    """Say whether a variable that cannot be read as a network is named like one."""
    is_count = isinstance(value, np.ndarray) and value.size == 1 and name.startswith("n")
    if is_count or isinstance(value, _EdgeArray) or _is_square(value):
        return False
    return bool(_EDGE_LIST_NAME.search(name) or _EDGE_PART_NAME.search(name))


def _is_square(value: Any) -> bool:
    return (
        (isinstance(value, np.ndarray) or sparse.issparse(value))
        and value.ndim == 2
        and value.shape[0] == value.shape[1] > 1  # MATLAB stores a plain number as 1 × 1
        and value.dtype.kind in "biufc"
    )


def _nonzero_entries(matrix: Any, document: Document) -> tuple[Any, Any, Any]:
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
