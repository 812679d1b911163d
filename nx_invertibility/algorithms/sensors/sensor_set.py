"""`minimum_sensor_set`: the fewest or cheapest sensors that make a system invertible."""

from typing import Any

import numpy as np

from nx_invertibility.adapters.prepare import Graph, prepare
from nx_invertibility.algorithms.costs import Cost, cheapest_first, warn_of_infinite_costs
from nx_invertibility.algorithms.invertibility import not_invertible_error
from nx_invertibility.algorithms.preparation import (
    GraphOrModel,
    dispatchable,
    is_model,
    missing_argument_error,
)
from nx_invertibility.algorithms.sensors.sensor_options import excluded_positions, without
from nx_invertibility.engines import native
from nx_invertibility.engines.choice import EngineName, get_engine, is_flow_engine
from nx_invertibility.engines.on_demand import PartialGraph, can_search_on_demand
from nx_invertibility.kernels.runtime import Indices, ReadBudgetError
from nx_invertibility.network import Network
from nx_invertibility.node_set import Node
from nx_invertibility.positions import (
    Nodes,
    all_but,
    are_distinct,
    candidate_positions,
    input_positions,
    is_omitted,
    listed,
    node_positions,
    optional_positions,
)


@dispatchable
def minimum_sensor_set(
    G: GraphOrModel,
    inputs: Nodes | None = None,
    candidates: Nodes | None = None,
    *,
    required: Nodes = (),
    exclude: Nodes = (),
    cost: Cost | None = None,
    engine: EngineName = "auto",
    backend: str | None = None,
) -> set[Node]:
    """Return the fewest, or the cheapest, sensors from which the inputs can be reconstructed.

    Parameters
    ----------
    G : graph, Network or model
        The influence graph, in any form that `prepare` accepts. For a model (an `OdeModel`, a
        `LinearSystem` or a state-space object), the rank of its equations is used, as in
        `algebraic_invertibility`.
    inputs : node or iterable of nodes
        The nodes that receive an unknown input. In a model, parameters and reactions can be inputs
        too, and the default is the columns of the input matrix B.
    candidates : node or iterable of nodes, optional
        The nodes that may be measured; by default all that are not inputs. In a model, reaction
        fluxes, targets of assignment rules and formulas can be named too, and the default is the
        states and outputs.
    required : node or iterable of nodes
        Sensors that are installed already. The result contains them, and as few others as possible.
        They need not be candidates, and need no cost.
    exclude : node or iterable of nodes
        Nodes that may not be measured, even if they are candidates.
    cost : mapping, function or str, optional
        The non-negative cost of each candidate: a mapping from nodes, a function of the node, or
        the name of a node attribute. The answer is then exactly the cheapest set. A candidate of
        infinite cost
        is chosen only where no set can do without one, and then with a warning.
    engine : {"auto", "native", "igraph", "scipy"}
        The native engine always chooses the set, so every engine returns the same one. "igraph"
        and "scipy" confirm with a maximum flow that a set exists, or explain why none does.
    backend : str, optional
        The NetworkX backend to run on, such as "invertibility".

    Returns
    -------
    set
        One sensor for each input, plus any required sensors that add nothing to the rank.

    Raises
    ------
    NotInvertibleError
        If all candidates together do not suffice. The error's ``result`` explains why. For a model,
        the
        message names any parameters of value 0 that cause the failure, and a sensor set that would
        suffice.
    networkx.NodeNotFound
        If a node is not in `G`.
    ValueError
        If an input is given twice, a node is both required and excluded, or a cost is missing,
        negative or NaN.

    See Also
    --------
    all_minimum_sensor_sets : Every such set.
    nearest_sensor_set : The set that needs the fewest derivatives of the data.
    redundant_sensor_set : A set that survives the failure of sensors.

    Notes
    -----
    The sets of sensors that can be linked to the inputs form a matroid (a gammoid), so the greedy
    algorithm finds the exact optimum (Edmonds 1971). The rank of a model's equations defines a
    matroid too. Ties go by the graph's node order. If neither candidates nor costs are given, only
    the inputs' successors are considered.

    References
    ----------
    Kahl, Wendland, Neidhardt, Weber and Kschischo (2019). Structural invertibility and optimal
    sensor node placement for error and input reconstruction in dynamic systems. Physical Review X
    9, 041046.

    Edmonds (1971). Matroids and the greedy algorithm. Mathematical Programming 1, 127-136.

    Examples
    --------
    >>> G = nxi.datasets.eleven_node_example()
    >>> sorted(nxi.minimum_sensor_set(G, ["x3", "x5", "x8"]))
    ['x4', 'x6', 'x9']
    >>> sorted(nxi.minimum_sensor_set(G, ["x3", "x5", "x8"], required="x2"))
    ['x2', 'x4', 'x6']
    """
    asks_flow = is_flow_engine(engine)
    if type(G) is not Network and is_model(G):
        from nx_invertibility.algorithms.equations.sensor_choice import cheapest_set
        from nx_invertibility.algorithms.equations.sensor_problem import SensorProblem

        problem = SensorProblem(
            G, inputs, candidates, required=required, exclude=exclude, cost=cost
        )
        return cheapest_set(problem)
    if inputs is None:
        raise missing_argument_error("inputs")
    if (candidates is not None or cost is None) and can_search_on_demand(G, engine):
        inputs, candidates = (
            listed(G, inputs),
            None if candidates is None else listed(G, candidates),
        )
        required, exclude = (
            [] if is_omitted(nodes) else listed(G, nodes) for nodes in (required, exclude)
        )
        sensors = _choose_on_demand(G, inputs, candidates, required, exclude, cost)
        if sensors is not None:
            return sensors
    network = prepare(G)
    sources = input_positions(network, inputs)
    installed = optional_positions(network, required, "required sensor")
    excluded = excluded_positions(network, exclude, installed)
    offered = None
    if candidates is not None or cost is not None or len(excluded):
        offered = without(candidate_positions(network, candidates, sources), excluded)
    chosen = _choose(network, sources, installed, offered, cost)
    if chosen is None or asks_flow:
        every = np.union1d(installed, all_but(network, sources) if offered is None else offered)
        if chosen is None or not get_engine(engine).links_all(network, sources, every):
            raise not_invertible_error(network, sources, every, engine=engine)
    return set(network._labels.take(chosen))


def _choose_on_demand(
    G: Graph,
    inputs: list[Any],
    candidates: list[Any] | None,
    required: list[Any],
    exclude: list[Any],
    cost: Any,
) -> set[Node] | None:
    """Choose sensors without converting the graph.

    Return None if that fails for any reason; the general code then gives the answer or the error.
    """
    if exclude:
        # With default candidates, an excluded successor would force a search of unknown depth.
        if candidates is None or not are_distinct(G._node, [*required, *exclude]):
            return None
        if not are_distinct(G._node, candidates):
            return None
        forbidden = set(exclude)
        candidates = [node for node in candidates if node not in forbidden]
    others = [*required, *(candidates or ())]
    try:
        part = PartialGraph(G, len(inputs) + len(others))
        if not all(are_distinct(G._node, nodes) for nodes in (inputs, required, candidates or [])):
            return None
        network = part.neighbourhood(inputs, others)
        chosen = _choose(
            network,
            input_positions(network, inputs),
            node_positions(network, required, "required sensor"),
            None if candidates is None else node_positions(network, candidates, "candidate"),
            cost,
        )
    except (ReadBudgetError, ValueError):
        return None
    return None if chosen is None else set(network._labels.take(chosen))


def _choose(
    network: Network,
    inputs: Indices,
    installed: Indices,
    offered: Indices | None,
    cost: Cost | None,
) -> Indices | None:
    """Return the sensors, or None if no set exists. `offered=None` allows every non-input."""
    if offered is None:
        return _among_successors(network, inputs, installed)
    others = without(offered, installed)
    if cost is None:
        return _greedy(network, inputs, installed, others)
    others, costs = cheapest_first(network, others, cost)
    chosen = _greedy(network, inputs, installed, others)
    if chosen is not None:
        warn_of_infinite_costs(network, chosen, others, costs)
    return chosen


def _among_successors(network: Network, inputs: Indices, installed: Indices) -> Indices | None:
    """Choose among the inputs' successors, which serve as well as all non-inputs do.

    Any path from an input to a non-input can be shortened to one edge.
    """
    if len(installed) == 0:
        return native.matched_successors(network, inputs)
    successors = network._successors.rows(inputs).ends
    others = np.setdiff1d(successors, np.concatenate([inputs, installed]))
    return _greedy(network, inputs, installed, others)


def _greedy(
    network: Network, inputs: Indices, installed: Indices, others: Indices
) -> Indices | None:
    order = np.concatenate([installed, others])
    indices = native.select(network, inputs, order)
    return np.concatenate([installed, order[indices]]) if len(indices) == len(inputs) else None
