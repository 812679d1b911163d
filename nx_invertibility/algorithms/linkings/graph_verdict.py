"""Find a graph's verdict by the fastest route that applies.

There are two fast paths. A large NetworkX graph is searched without conversion, and a query with
few inputs and sensors on a `Network` takes one compiled call. Queries that the fast paths reject,
including invalid ones, use the general engine.
"""

from contextlib import suppress

import numpy as np

from nx_invertibility.adapters.prepare import Graph, prepare
from nx_invertibility.algorithms.preparation import GraphOrModel, as_graph_question
from nx_invertibility.algorithms.residual import ResidualGraph
from nx_invertibility.algorithms.result import InvertibilityResult, make_result, recorded_result
from nx_invertibility.engines import native
from nx_invertibility.engines.choice import COMPILED_ENGINES, get_engine
from nx_invertibility.engines.linking import Linking
from nx_invertibility.engines.on_demand import PartialGraph, can_search_on_demand
from nx_invertibility.kernels.runtime import Indices, ReadBudgetError
from nx_invertibility.network import Network
from nx_invertibility.positions import Nodes, are_distinct, input_positions, listed, node_positions


def links_all(G: GraphOrModel, inputs: Nodes | None, sensors: Nodes | None, engine: str) -> bool:
    """Return whether every input can be linked to a sensor."""
    if type(G) is not Network or inputs is None or sensors is None:
        G, inputs, sensors = as_graph_question(G, inputs, sensors)
        if can_search_on_demand(G, engine):
            inputs, sensors = listed(G, inputs), listed(G, sensors)
            with suppress(ReadBudgetError):
                if started := _start_search(G, inputs, sensors):
                    needed = len(inputs)
                    return started[0].linker.complete(needed, needed) == needed
        G = prepare(G)
    if engine in COMPILED_ENGINES and (verdict := G._query.links_all(inputs, sensors)) is not None:
        return bool(verdict)
    solver = get_engine(engine)
    sources, sinks = input_positions(G, inputs), node_positions(G, sensors, "sensor")
    return len(sources) <= len(sinks) and solver.links_all(G, sources, sinks)


def linking_result(
    G: GraphOrModel, inputs: Nodes | None, sensors: Nodes | None, engine: str
) -> InvertibilityResult:
    """Find a maximum linking, and wrap it as a result."""
    if type(G) is not Network or inputs is None or sensors is None:
        G, inputs, sensors = as_graph_question(G, inputs, sensors)
        if can_search_on_demand(G, engine):
            inputs, sensors = listed(G, inputs), listed(G, sensors)
            with suppress(ReadBudgetError):
                if started := _start_search(G, inputs, sensors):
                    return _result_from_part(*started, len(G))
        G = prepare(G)
    if engine in COMPILED_ENGINES and (answer := G._query.link(inputs, sensors)) is not None:
        return recorded_result(G, answer)
    solver = get_engine(engine)
    sources, sinks = input_positions(G, inputs), node_positions(G, sensors, "sensor")
    return make_result(G, sources, sinks, solver.link(G, sources, sinks))


def _start_search(
    G: Graph, inputs: list[object], sensors: list[object]
) -> tuple[PartialGraph, Indices, Indices] | None:
    """Set up a search without conversion; return None if the nodes need full validation."""
    part = PartialGraph(G, len(inputs) + len(sensors))
    if not (are_distinct(G._node, inputs) and are_distinct(G._node, sensors)):
        return None
    sources, sinks = (part.numbers(part.in_fixed_order(nodes)) for nodes in (inputs, sensors))
    part.linker.add_terminals(sources.data, sinks.data)
    return part, sources, sinks


def _result_from_part(
    part: PartialGraph, inputs: Indices, sensors: Indices, graph_size: int
) -> InvertibilityResult:
    """Finish the search, and build a result from the part of the graph that it needs.

    That part is the paths and, to explain a failure, all that the unlinked inputs reach.
    """
    part.linker.complete(0, min(len(inputs), len(sensors)))
    if part.linker.rank < len(inputs) and not part.linker.exhaust_forward_search():
        raise ReadBudgetError
    linking = native.copy_linking(part.linker, inputs)
    reached = np.empty(0, np.int32)
    if linking.rank < len(inputs):
        is_reached = ResidualGraph(part.arcs(), inputs, linking).is_helpful()
        if not part.is_read()[is_reached].all():
            raise ReadBudgetError
        reached = np.flatnonzero(is_reached).astype(np.int32)
    network, position = part.excerpt(linking, np.concatenate([inputs, sensors]), reached)
    inputs = inputs[position[inputs].argsort()]
    nodes, starts = native.copy_linking(part.linker, inputs)
    return make_result(
        network,
        position[inputs],
        np.sort(position[sensors]),
        Linking(position[nodes], starts),
        graph_size,
    )
