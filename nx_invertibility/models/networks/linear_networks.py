"""Diffusion, linear coupling and the swing equation on a graph, as sparse linear systems."""

from collections.abc import Hashable

import numpy as np
from scipy import sparse

from nx_invertibility.arrays import Floats
from nx_invertibility.models.linear import LinearSystem, Matrix
from nx_invertibility.models.linear_labels import SignalNames
from nx_invertibility.models.model_graph import ModelGraph
from nx_invertibility.models.networks.parameters import GraphValues, Parameter


def diffusion(graph: GraphValues, weights: Floats, *, decay: Parameter = 0) -> LinearSystem:
    """An edge carries its weight times the difference between its ends."""
    terms, into, effects, has_flows = _arcs(graph, weights, is_difference=True)
    A = into @ terms - sparse.diags_array(graph.of_nodes("decay", decay))
    return _system(graph, A, graph.nodes, has_flows, terms, effects)


def linear(graph: GraphValues, weights: Floats, *, decay: Parameter = 0) -> LinearSystem:
    """An edge adds its weight times its tail to the rate of its head."""
    terms, into, effects, has_flows = _arcs(graph, weights, is_difference=False)
    A = into @ terms - sparse.diags_array(graph.of_nodes("decay", decay))
    return _system(graph, A, graph.nodes, has_flows, terms, effects)


def swing(
    graph: GraphValues, weights: Floats, *, inertia: Parameter = 1, damping: Parameter = 1
) -> LinearSystem:
    """The states are the frequencies, under the nodes' labels, and then the angles."""
    inertias, size = graph.of_nodes("inertia", inertia), len(graph.nodes)
    if inertias.min() <= 0:
        raise ValueError(
            f"The inertia of the node {graph.nodes[inertias.argmin()]!r} is {inertias.min():g}, "
            "but must be above 0. Give a load a small one."
        )
    states = [*graph.nodes, *(f"angle({node})" for node in graph.nodes)]
    if len(set(states)) < len(states):
        raise ValueError(
            "The angle of a node n is called 'angle(n)', and that makes two states alike here. "
            "Relabel the nodes, so that they all print differently."
        )
    terms, into, effects, has_flows = _arcs(graph, weights, is_difference=True)
    over_inertia = sparse.diags_array(1 / inertias)
    friction = sparse.diags_array(graph.of_nodes("damping", damping) / inertias)
    A = sparse.block_array(
        [[-friction, over_inertia @ into @ terms], [sparse.eye_array(size), None]]
    )
    terms = sparse.hstack([sparse.csr_array(terms.shape), terms])
    effects = sparse.vstack([over_inertia @ effects, sparse.csr_array(effects.shape)])
    return _system(graph, A, states, has_flows, terms, effects)


def _arcs(
    graph: GraphValues, weights: Floats, *, is_difference: bool
) -> tuple[Matrix, Matrix, Matrix, bool]:
    """Return the arcs' terms, their heads, what an input on each does, and if they are flows."""
    count, size = len(graph.edges), len(graph.nodes)
    firsts = np.unique(graph.numbers, return_index=True)[1]
    tails, heads = (
        sparse.csr_array((np.ones(count), (np.arange(count), ends[firsts])), (count, size))
        for ends in (graph.tails, graph.heads)
    )
    totals = sparse.diags_array(np.bincount(graph.numbers, weights, count), dtype=float)
    adjacency = tails.T @ totals @ heads
    has_flows = (
        is_difference
        and all(edge[::-1] in graph.edges for edge in graph.edges)
        and not (adjacency != adjacency.T).nnz
    )
    terms = totals @ (tails - heads if is_difference else tails)
    return terms, heads.T, (heads - tails if has_flows else heads).T, has_flows


def _system(
    graph: GraphValues,
    A: Matrix,
    states: list[Hashable],
    has_flows: bool,
    terms: Matrix,
    effects: Matrix,
) -> LinearSystem:
    system = LinearSystem(A, sparse.csr_array((len(states), 0)), sparse.csr_array((0, len(states))))
    system._names = SignalNames(states, [], [], {})
    system._graph = ModelGraph(
        graph.network,
        graph.named_edges(),
        has_flows,
        sparse.csr_array(terms),
        sparse.csc_array(effects),
    )
    return system
