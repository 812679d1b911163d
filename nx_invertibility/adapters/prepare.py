"""Conversion of every accepted kind of graph to a `Network`, and access to its edge attributes.

NetworkX and igraph have modules of their own, since they are also converted back.
"""

import sys
from collections.abc import Mapping
from numbers import Integral, Number
from typing import Any, TypeAlias

import networkx as nx
import numpy as np

from nx_invertibility.adapters.igraph import from_igraph
from nx_invertibility.adapters.networkx import from_networkx
from nx_invertibility.errors import warn
from nx_invertibility.kernels.runtime import Indices
from nx_invertibility.network import Network, overridden_accessor

# A `Network`, a NetworkX graph or view, a graph of igraph, rustworkx or NetworKit, or a list of
# (tail, head) pairs. The alias cannot be a union, since these libraries are untyped or optional.
Graph: TypeAlias = Any
Attributes = Mapping[Any, Any]


def prepare(G: Graph) -> Network:
    """Convert a graph to a `Network`. The public `nxi.prepare` also accepts a model."""
    if isinstance(G, Network):
        return G
    if isinstance(G, nx.Graph):
        return from_networkx(G)
    if _is_instance(G, "igraph", "Graph"):
        return from_igraph(G)
    if (directed := _is_instance(G, "rustworkx", "PyDiGraph")) or _is_instance(
        G, "rustworkx", "PyGraph"
    ):
        return _from_rustworkx(G, directed=directed)
    if _is_instance(G, "networkit", "Graph"):
        return _from_networkit(G)
    if isinstance(G, list) and _is_edge_list(G):
        return Network.from_edges([tail for tail, _ in G], [head for _, head in G])
    if hasattr(type(G), "columns"):
        raise TypeError(
            "A table is ambiguous. Use read_network(table) if each row is an edge, "
            "Network.from_adjacency(A) if A[i, j] is the edge i -> j, or influence_graph(A) for a "
            "state matrix."
        )
    if hasattr(G, "shape") or isinstance(G, list | tuple):
        raise TypeError(
            "A bare matrix is ambiguous. Use Network.from_adjacency(A) if A[i, j] is the edge "
            "i -> j, or influence_graph(A) for a state matrix. Give edges as a list of "
            "(tail, head) tuples, or to Network.from_edges."
        )
    raise TypeError(
        "G must be a NetworkX graph, a graph of igraph, rustworkx or NetworKit, a list of pairs or "
        f"a Network, not {type(G).__name__}. Use read_network for a file, Network.from_edges for "
        "other edges, and influence_graph for a model."
    )


def _is_instance(G: Graph, library: str, class_name: str) -> bool:
    # If a library has not been imported, `G` cannot be one of its graphs.
    return isinstance(G, getattr(sys.modules.get(library), class_name, ()))


def _from_rustworkx(graph: Any, *, directed: bool) -> Network:
    """Convert a rustworkx graph. Indices become nodes, and payloads node attributes."""
    indices, payloads = list(graph.node_indices()), graph.nodes()
    if any(map(_is_another_number, payloads, indices)):
        warn(
            "The nodes of a rustworkx graph are its indices, and not the numbers that it holds as "
            "payloads. To name nodes by those, use Network.from_edges."
        )
    node_data = {
        position: dict(payload) if isinstance(payload, dict) else {"payload": payload}
        for position, payload in enumerate(payloads)
        if payload is not None
    }
    return _from_index_pairs(indices, list(graph.edge_list()), directed, node_data)


def _is_another_number(payload: Any, index: int) -> bool:
    # rustworkx's networkx_converter keeps a node's name under this key.
    name = payload.get("__networkx_node__") if isinstance(payload, dict) else payload
    return isinstance(name, Integral) and not isinstance(name, bool) and int(name) != index


def _from_networkit(graph: Any) -> Network:
    """Convert a NetworKit graph. Its node ids become the nodes."""
    return _from_index_pairs(list(graph.iterNodes()), list(graph.iterEdges()), graph.isDirected())


def _from_index_pairs(
    indices: list[int], pairs: list[tuple[int, int]], directed: bool, node_data: Any = None
) -> Network:
    """Build a network whose nodes are increasing indices, with gaps for removed nodes."""
    ends = np.array(pairs, np.int64).reshape(-1, 2).T
    nodes = np.array(indices, np.int64)
    if not indices or indices[-1] == len(indices) - 1:
        return Network._from_indices(
            range(len(nodes)), *ends, node_data=node_data, directed=directed
        )
    tails, heads = nodes.searchsorted(ends)
    return Network._from_indices(nodes, tails, heads, node_data=node_data, directed=directed)


def _is_edge_list(rows: list[Any]) -> bool:
    """Return whether these are (tail, head) pairs that cannot be a 2 × 2 matrix."""
    if not rows or not all(isinstance(row, tuple | list) and len(row) == 2 for row in rows):
        return False
    return len(rows) != 2 or not all(
        isinstance(row, list) and all(isinstance(entry, Number) for entry in row) for row in rows
    )


def attributed_edges(G: Graph, network: Network) -> tuple[Indices, Indices, list[Attributes]]:
    """Return the tails, heads and attributes of the edges of `G`, whose snapshot is `network`.

    Tails and heads are positions. An undirected edge is listed once, and parallel edges are listed
    separately.
    """
    library, rows = type(G).__module__.partition(".")[0], None
    if isinstance(G, nx.Graph):
        if overridden_accessor(G) in (None, "edges"):
            rows = list(G.edges(data=True))
    elif hasattr(G, "get_edgelist"):
        tails, heads = np.array(G.get_edgelist(), np.int32).reshape(-1, 2).T
        return tails, heads, [edge.attributes() for edge in G.es]
    elif library == "rustworkx":
        rows = [
            (tail, head, payload if isinstance(payload, dict) else {"weight": payload})
            for tail, head, payload in G.weighted_edge_list()
        ]
    elif library == "networkit":
        rows = [(tail, head, {"weight": weight}) for tail, head, weight in G.iterEdgesWeights()]
    if rows is None:
        tails, heads = network._successors.tails(), network._successors.ends
        is_kept = (tails <= heads) | network.is_directed()
        return tails[is_kept], heads[is_kept], [{}] * int(is_kept.sum())
    tails, heads = (network._labels.positions([row[end] for row in rows]) for end in (0, 1))
    return tails, heads, [row[2] for row in rows]
