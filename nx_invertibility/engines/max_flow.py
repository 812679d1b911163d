"""Engines that find a linking as a maximum flow, with igraph or SciPy.

Each node v of the network is split into an in-copy, vertex v, and an out-copy, vertex N + v. Vertex
2N is the source and 2N + 1 the sink, and every capacity is 1. The in-copy of a sensor leads
straight to the sink, since no path needs to continue from a sensor.

References
----------
Kahl, Wendland, Neidhardt, Weber and Kschischo (2019). Structural invertibility and optimal sensor
node placement for error and input reconstruction in dynamic systems. Physical Review X 9, 041046.
"""

from typing import Any

import numpy as np

from nx_invertibility.arcs import MAX_ARCS, Arcs
from nx_invertibility.engines.linking import NO_NODE, Linking
from nx_invertibility.extras import needs_extra
from nx_invertibility.kernels.runtime import Indices
from nx_invertibility.network import Network


def split_graph(network: Network, inputs: Indices, sensors: Indices) -> Arcs:
    """Return the arcs of the flow network. Its rows are sorted if `inputs` is sorted."""
    size, arcs = len(network), network._successors
    total = size + len(arcs.ends) + len(inputs)
    if 2 * total > MAX_ARCS:  # the solvers add a reverse arc for each
        raise ValueError('The flow network is too large for 32-bit indices. Use engine="native".')
    exits = np.arange(size, 2 * size, dtype=np.int32)
    exits[sensors] = 2 * size + 1
    starts = (np.arange(size), size + arcs.starts, [total, total])
    return Arcs(np.concatenate(starts, dtype=np.int32), np.concatenate([exits, arcs.ends, inputs]))


def linking_of_flow(size: int, tails: Indices, heads: Indices) -> Linking:
    """Return the paths formed by the arcs that carry flow. Cycles of flow are ignored."""
    next_node = np.full(size, NO_NODE, np.int32)
    between_nodes = (tails >= size) & (tails < 2 * size)
    next_node[tails[between_nodes] - size] = heads[between_nodes]
    return Linking.following(heads[tails == 2 * size], next_node)


class ScipyEngine:
    """SciPy's implementation of Dinic's algorithm, which takes O(E sqrt(N)) on a split graph."""

    def link(self, network: Network, inputs: Indices, sensors: Indices) -> Linking:
        """Find a maximum linking."""
        flow = self._solve(network, inputs, sensors).flow
        used = np.flatnonzero(flow.data > 0)
        tails = flow.indptr.searchsorted(used, side="right") - 1
        return linking_of_flow(len(network), tails, flow.indices[used])

    def links_all(self, network: Network, inputs: Indices, sensors: Indices) -> bool:
        """Return whether every input can be linked."""
        return bool(self._solve(network, inputs, sensors).flow_value == len(inputs))

    def _solve(self, network: Network, inputs: Indices, sensors: Indices) -> Any:
        from scipy.sparse import csr_array
        from scipy.sparse.csgraph import maximum_flow

        starts, ends = split_graph(network, inputs, sensors)
        source = 2 * len(network)
        capacities = csr_array((np.ones(len(ends), np.int32), ends, starts), (source + 2,) * 2)
        return maximum_flow(capacities, source, source + 1, method="dinic")


class IgraphEngine:
    """igraph's implementation of the push-relabel method."""

    def __init__(self) -> None:
        with needs_extra("igraph"):
            import igraph
        self._graph_class = igraph.Graph

    def link(self, network: Network, inputs: Indices, sensors: Indices) -> Linking:
        """Find a maximum linking."""
        arcs, source = split_graph(network, inputs, sensors), 2 * len(network)
        flow = self._as_igraph(arcs).maxflow(source, source + 1).flow
        used = np.flatnonzero(np.array(flow) > 0.5)  # the flows are floats
        return linking_of_flow(len(network), arcs.tails()[used], arcs.ends[used])

    def links_all(self, network: Network, inputs: Indices, sensors: Indices) -> bool:
        """Return whether every input can be linked."""
        graph, source = self._as_igraph(split_graph(network, inputs, sensors)), 2 * len(network)
        return bool(round(graph.maxflow_value(source, source + 1)) == len(inputs))

    def _as_igraph(self, arcs: Arcs) -> Any:
        # igraph reads an iterator of tuples faster than it reads an array.
        edges = zip(arcs.tails().tolist(), arcs.ends.tolist(), strict=True)
        return self._graph_class(n=len(arcs.starts) - 1, edges=edges, directed=True)
