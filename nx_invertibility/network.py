"""`Network`, the immutable snapshot of a graph that every algorithm works on.

Users see labelled nodes. The rest of the package identifies a node by its *position*, 0 to N - 1 in
node order, and uses the members below. Their underscore keeps them out of the public API. Any
module of the package may read them, and none may modify the arrays.

``_labels``
    A `Labels` object. Its methods ``position`` and ``positions`` convert labels to positions, and
    ``take`` converts positions to labels.
``_successors``, ``_predecessors``
    `Arcs` without duplicates, self-loops included. Only the successors' rows are sorted.
``_directed``
    False if the graph was undirected; each of its edges is then two arcs.
``_node_data``
    A mapping from position to attributes, for the nodes that have any.
``_igraph_naming``
    For a snapshot of an igraph graph, the vertex attribute that holds the labels, or "index".
``_from_indices``, ``_from_predecessors``
    Constructors from positions that are known to be valid. They check only the size.
``_workspaces``, ``_query``
    The native engine's idle workspaces by class, and its fast path for small queries.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from importlib import import_module
from itertools import takewhile
from os import PathLike
from typing import IO, TYPE_CHECKING, Any, NoReturn, Protocol, TypeAlias

import networkx as nx
import numpy as np
from numpy.typing import ArrayLike

from nx_invertibility.arcs import Arcs, check_size
from nx_invertibility.errors import did_you_mean
from nx_invertibility.kernels.linker import Linker
from nx_invertibility.kernels.query import Query
from nx_invertibility.kernels.runtime import Indices
from nx_invertibility.labels import (
    UNKNOWN,
    Batch,
    Labels,
    RangeLabels,
    as_batch,
    make_labels,
    number_edges,
    repeated_label,
)
from nx_invertibility.node_set import Node

if TYPE_CHECKING:
    import igraph


class EdgeFrame(Protocol):
    """A DataFrame of pandas or polars; neither library need be installed."""

    @property
    def columns(self) -> Any: ...


# A square NumPy array, nested list, SciPy sparse matrix, or pandas or polars DataFrame.
AdjacencyMatrix: TypeAlias = Any
# A path, an open file, or a DataFrame of edges.
NetworkSource: TypeAlias = str | PathLike[str] | IO[bytes] | IO[str] | EdgeFrame
NodeData = Mapping[int, Mapping[Any, Any]]

# By overriding one of these, a NetworkX subclass can show other edges than those that it stores.
_ACCESSORS = ("edges", "out_edges", "succ", "adj", "successors", "neighbors")
_OWN_CLASSES = (nx.Graph, nx.DiGraph, nx.MultiGraph, nx.MultiDiGraph)


class Network:
    """An immutable snapshot of a graph in integer arrays, made once and used for many queries.

    Create one with `prepare`, `from_edges`, `from_adjacency` or `read`. It keeps the nodes in their
    order, the node attributes, and the distinct arcs (directed edges), self-loops included. Edge
    attributes do not affect invertibility and are dropped. A network can be pickled, and shared
    between threads.

    See Also
    --------
    prepare : Take the snapshot of another library's graph.

    Examples
    --------
    >>> network = nxi.Network.from_edges(["a", "b"], ["b", "c"])
    >>> network
    <Network with 3 nodes and 2 arcs>
    >>> nxi.is_invertible(network, "a", "c")
    True
    """

    __networkx_backend__ = "invertibility"

    _labels: Labels
    _successors: Arcs
    _node_data: NodeData
    _directed: bool
    _igraph_naming: str | None = None
    _workspaces: dict[type, list[Any]]

    def __init__(self, *arguments: NoReturn, **options: NoReturn) -> None:
        raise TypeError("Make a Network with prepare(G), or with from_edges, from_adjacency, read.")

    @classmethod
    def from_edges(
        cls, tails: Iterable[Node], heads: Iterable[Node], *, nodes: Iterable[Node] | None = None
    ) -> "Network":
        """Build a network with an arc from each tail to its head.

        Parameters
        ----------
        tails, heads : sequences of labels, of the same length
            Integer NumPy arrays are the fastest.
        nodes : iterable, optional
            All nodes in their order, isolated ones too. By default they are ordered as they
            first appear. ``range(n)`` saves the look-up of labels.

        Raises
        ------
        ValueError
            If the lengths differ, a label is None or NaN, or `nodes` repeats one.
        networkx.NodeNotFound
            If an arc's end is not in `nodes`.
        """
        if isinstance(tails, str) or isinstance(heads, str):
            raise TypeError("tails and heads are sequences of labels. Put a single one in a list.")
        tail_labels, head_labels = as_batch(tails), as_batch(heads)
        if len(tail_labels) != len(head_labels):
            raise ValueError(
                f"There are {len(tail_labels)} tails but {len(head_labels)} heads. "
                "Give one of each for every arc."
            )
        check_size(0, len(tail_labels))
        if nodes is None:
            labels, tail_positions, head_positions = number_edges(tail_labels, head_labels)
            check_size(len(labels), 0)
        else:
            labels = _distinct_labels(nodes)
            tail_positions = _positions_of_ends(labels, tail_labels)
            head_positions = _positions_of_ends(labels, head_labels)
        if isinstance(labels.values, list) and any(map(_is_missing, labels)):
            raise ValueError("A node is None or NaN. Drop or fill the rows with missing values.")
        predecessors = Arcs.grouped(len(labels), head_positions, tail_positions)
        return cls._from_predecessors(labels, predecessors, None, True)

    @classmethod
    def from_adjacency(cls, A: AdjacencyMatrix) -> "Network":
        """Build a network with an arc i → j where ``A[i, j]`` is not 0.

        The state matrix of ``dx/dt = A x`` has the opposite orientation. Pass a state matrix to
        `influence_graph` instead.

        Parameters
        ----------
        A : square array, sparse matrix or DataFrame
            The nodes are 0 to N - 1, or the labels of a DataFrame. An explicitly stored zero is not
            an arc.

        Raises
        ------
        ValueError
            If `A` is not a square matrix of numbers, or holds NaN.
        """
        from scipy import sparse

        if hasattr(A, "iloc") and list(A.columns) != list(A.index):
            raise ValueError("The table's rows and columns differ. Put them in the same order.")
        matrix = A if sparse.issparse(A) else np.asarray(A)
        if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
            raise ValueError(f"An adjacency matrix is square, but this has shape {matrix.shape}.")
        if matrix.dtype.kind not in "biufc":
            raise ValueError(f"An adjacency matrix holds numbers, but this holds {matrix.dtype}.")
        check_size(matrix.shape[0], 0)
        if sparse.issparse(matrix):
            matrix = sparse.csr_array(matrix, copy=True)
            matrix.sum_duplicates()
        if np.isnan(matrix.data if sparse.issparse(matrix) else matrix).any():
            raise ValueError("The adjacency matrix holds NaN. Write 0 where there is no edge.")
        nodes = _distinct_labels(A.columns if hasattr(A, "columns") else range(matrix.shape[0]))
        return cls._from_indices(nodes, *matrix.nonzero())

    @classmethod
    def read(cls, source: NetworkSource, **options: object) -> "Network":
        """Read a file as `read_network` does, with the same options, but without NetworkX."""
        # This method and the next two need higher layers, so they import them only when called.
        network: Network = import_module("nx_invertibility.io.reading").read_snapshot(
            source, **options
        )
        return network

    def to_networkx(self) -> nx.DiGraph:
        """Return a new ``networkx.DiGraph`` with the same nodes, node attributes and arcs."""
        return import_module("nx_invertibility.adapters.networkx").to_networkx(self)

    def to_igraph(self) -> "igraph.Graph":
        """Return a new directed ``igraph.Graph``.

        Labels become the vertex attribute ``name`` if all are strings, else ``_nx_name``.
        """
        return import_module("nx_invertibility.adapters.igraph").to_igraph(self)

    @property
    def nodes(self) -> Sequence[Node]:
        """The nodes in their order."""
        return self._labels

    def is_directed(self) -> bool:
        """Return whether the graph was directed. If not, each of its edges is two arcs here.

        .. versionadded:: 0.3.0
        """
        return self._directed

    def is_multigraph(self) -> bool:
        """Return False, since parallel edges become one arc.

        .. versionadded:: 0.3.0
        """
        return False

    def number_of_nodes(self) -> int:
        """Count the nodes."""
        return len(self)

    def number_of_edges(self) -> int:
        """Count the distinct arcs, self-loops included; an undirected edge is two."""
        return len(self._successors.ends)

    def number_of_selfloops(self) -> int:
        """Count the nodes with an arc to themselves."""
        return int(np.count_nonzero(self._successors.tails() == self._successors.ends))

    def __len__(self) -> int:
        return len(self._successors.starts) - 1

    def __iter__(self) -> Iterator[Node]:
        return iter(self._labels)

    def __contains__(self, node: object) -> bool:
        return node in self._labels

    def __repr__(self) -> str:
        return f"<Network with {len(self):,} nodes and {self.number_of_edges():,} arcs>"

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError("A Network never changes. Edit the graph and prepare it again.")

    def __reduce__(self) -> tuple[Any, ...]:
        arcs = self._successors
        return _restore, (self._labels.values, *arcs, self._node_data, self._directed)

    @cached_property
    def _predecessors(self) -> Arcs:
        return self._successors.transposed() if self._directed else self._successors

    @cached_property
    def _query(self) -> Query:
        arrays = *self._successors, *self._predecessors
        return Query(self._workspaces[Linker], arrays, *self._labels.lookup_tables())

    @classmethod
    def _from_successors(
        cls, labels: Labels, successors: Arcs, node_data: NodeData | None, directed: bool
    ) -> "Network":
        network = object.__new__(cls)
        network.__dict__.update(
            _labels=labels,
            _successors=successors,
            _node_data=node_data or {},
            _directed=directed,
            _workspaces=defaultdict(list),
        )
        return network

    @classmethod
    def _from_predecessors(
        cls, labels: Labels, predecessors: Arcs, node_data: NodeData | None, directed: bool
    ) -> "Network":
        """Build a network from each node's predecessors, which may be unsorted and repeated."""
        predecessors, successors = predecessors.both_ways()
        network = cls._from_successors(labels, successors, node_data, directed)
        if directed:
            network.__dict__["_predecessors"] = predecessors
        return network

    @classmethod
    def _from_indices(
        cls,
        labels: Iterable[Any],
        tails: ArrayLike,
        heads: ArrayLike,
        *,
        node_data: NodeData | None = None,
        directed: bool = True,
    ) -> "Network":
        """Build a network from distinct labels, and arcs given as valid positions."""
        nodes = make_labels(labels)
        tails, heads = np.ascontiguousarray(tails, np.int32), np.ascontiguousarray(heads, np.int32)
        if not directed:
            tails, heads = np.concatenate([tails, heads]), np.concatenate([heads, tails])
        check_size(len(nodes), len(tails))
        predecessors = Arcs.grouped(len(nodes), heads, tails)
        return cls._from_predecessors(nodes, predecessors, node_data, directed)


def overridden_accessor(G: nx.Graph) -> str | None:
    """Return the name of an edge accessor that the graph's class overrides, or None."""
    if type(G) in _OWN_CLASSES:
        return None
    subclasses = takewhile(lambda kind: kind not in _OWN_CLASSES, type(G).__mro__)
    defined = {name for kind in subclasses for name in vars(kind)}
    return next((name for name in _ACCESSORS if name in defined), None)


def _restore(
    labels: Iterable[Any], starts: Indices, ends: Indices, node_data: NodeData, directed: bool
) -> Network:
    """Unpickle a network. Stored pickles fix this function's name, module and arguments."""
    arcs = Arcs(np.asarray(starts, np.int32), np.asarray(ends, np.int32))
    return Network._from_successors(make_labels(labels), arcs, node_data, directed)


def _is_missing(label: object) -> bool:
    try:
        return label is None or bool(label != label)
    except TypeError:  # pandas.NA refuses to be true or false
        return True


def _distinct_labels(nodes: Iterable[Any]) -> Labels:
    labels = make_labels(nodes)
    check_size(len(labels), 0)
    if repeated := repeated_label(labels):
        raise ValueError(f"nodes lists {repeated[0]!r} more than once. List each node once.")
    return labels


def _positions_of_ends(labels: Labels, ends: Batch) -> Indices:
    if type(labels) is RangeLabels and not isinstance(ends, list) and labels.are_positions(ends):
        return ends
    positions = labels.positions(ends)
    if positions.min(initial=0) == UNKNOWN:
        index = int(positions.argmin())
        label = ends[index] if isinstance(ends, list) else ends[index].item()
        raise nx.NodeNotFound(
            f"Arc {index} has the end {label!r}, which is not in nodes."
            + (did_you_mean(label, labels) or " Add it there.")
        )
    return positions


def _degrees_without_loops(arcs: Arcs) -> Indices:
    degrees = arcs.degrees()
    degrees[arcs.ends[arcs.tails() == arcs.ends]] -= 1
    return degrees


def out_degrees(network: Network) -> Indices:
    """Count each node's successors other than itself."""
    return _degrees_without_loops(network._successors)


def in_degrees(network: Network) -> Indices:
    """Count each node's predecessors other than itself."""
    return _degrees_without_loops(network._predecessors)


def total_degrees(network: Network) -> Indices:
    """Return each node's in-degree plus out-degree, without self-loops."""
    return out_degrees(network) + in_degrees(network)


def highest_first(nodes: Indices, degrees: Indices) -> Indices:
    """Sort increasing positions by decreasing degree, with ties in node order."""
    return nodes[(-degrees[nodes]).argsort(kind="stable")]
