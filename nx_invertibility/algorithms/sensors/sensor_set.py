"""Where should the sensors go?"""

from typing import Any

import numpy as np

from nx_invertibility.adapters.prepare import Graph, prepare
from nx_invertibility.algorithms.costs import Cost, cheapest_first, warn_of_infinite_costs
from nx_invertibility.algorithms.dispatch import dispatchable
from nx_invertibility.algorithms.invertibility import failure
from nx_invertibility.algorithms.preparation import is_model, refuse_missing
from nx_invertibility.algorithms.sensors.sensor_options import excluded_positions, without
from nx_invertibility.engines import native
from nx_invertibility.engines.choice import EngineName, get_engine, is_flow_engine
from nx_invertibility.engines.on_demand import GraphPart, is_worth_trying
from nx_invertibility.kernels.runtime import Indices, ReadBudgetError
from nx_invertibility.network import Network
from nx_invertibility.positions import (
    Nodes,
    all_but,
    are_distinct,
    candidate_positions,
    input_positions,
    is_left_out,
    listed,
    node_positions,
    optional_positions,
)


@dispatchable
def minimum_sensor_set(
    G: Graph,
    inputs: Nodes | None = None,
    candidates: Nodes | None = None,
    *,
    required: Nodes = (),
    exclude: Nodes = (),
    cost: Cost | None = None,
    engine: EngineName = "auto",
    backend: str | None = None,
) -> set[Any]:
    """Return the fewest, or the cheapest, sensors from which the inputs can be reconstructed.

    Parameters
    ----------
    G : NetworkX graph or view, igraph.Graph, Network or model
        The influence graph; or an `OdeModel`, a `LinearSystem` or a state-space object, which is
        judged by its equations, as in `algebraic_invertibility`.
    inputs : node or iterable of nodes
        The nodes that receive an unknown input. A model also takes parameters and reactions, and
        has its columns of B as the default.
    candidates : node or iterable of nodes, optional
        The nodes that may be measured; by default all that are not inputs. A model also takes
        fluxes, targets of rules and formulas; its default is the states and outputs.
    required : node or iterable of nodes
        Sensors that are installed already. They are always in the answer, which adds the fewest
        others. They need not be candidates, and need no cost.
    exclude : node or iterable of nodes
        Nodes that may not be measured, even if they are candidates.
    cost : mapping, function or str, optional
        Each candidate's non-negative cost: by node, as a function of the node, or the name of a
        node attribute. The answer is then exactly the cheapest set. A candidate of infinite cost
        is chosen only where no set can do without one, and then with a warning.
    engine : {"auto", "native", "igraph", "scipy"}
        The choice among the sets is the kernel's, so every engine returns the same one. "igraph"
        and "scipy" confirm with a maximum flow that a set exists, or explain why none does.
    backend : str, optional
        The NetworkX backend to run on, such as "invertibility".

    Returns
    -------
    set
        As many sensors as there are inputs, and any required ones that add nothing.

    Raises
    ------
    NotInvertibleError
        If all candidates together do not suffice. Its ``result`` says why. For a model, the
        message names any parameters of value 0 that are to blame, and a set that would pass.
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
    The sets of sensors that can be linked form a matroid (a gammoid), so the greedy algorithm is
    exact. Ties go by the graph's node order. With neither candidates nor costs, only the inputs'
    successors are looked at. The rank of a model's equations is that of a matroid too.

    References
    ----------
    D. Kahl, P. Wendland, M. Neidhardt, A. Weber and M. Kschischo, "Structural invertibility and
    optimal sensor node placement for error and input reconstruction in dynamic systems", Physical
    Review X 9, 041046 (2019).

    H. Perfect, "Applications of Menger's graph theorem", Journal of Mathematical Analysis and
    Applications 22, 96 (1968).

    J. Edmonds, "Matroids and the greedy algorithm", Mathematical Programming 1, 127 (1971).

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
        raise refuse_missing("inputs")
    if (candidates is not None or cost is None) and is_worth_trying(G, engine):
        inputs, candidates = (
            listed(G, inputs),
            None if candidates is None else listed(G, candidates),
        )
        required, exclude = (
            [] if is_left_out(nodes) else listed(G, nodes) for nodes in (required, exclude)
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
            raise failure(network, sources, every, engine=engine)
    return set(network._labels.take(chosen))


def _choose_on_demand(
    G: Graph,
    inputs: list[Any],
    candidates: list[Any] | None,
    required: list[Any],
    exclude: list[Any],
    cost: Any,
) -> set[Any] | None:
    """Choose without converting the graph. None leaves the answer, or the error, to a snapshot."""
    if exclude:
        # Past an excluded successor the search would have to go on, to no known depth.
        if candidates is None or not are_distinct(G._node, [*required, *exclude]):
            return None
        if not are_distinct(G._node, candidates):
            return None
        barred = set(exclude)
        candidates = [node for node in candidates if node not in barred]
    others = [*required, *(candidates or ())]
    try:
        part = GraphPart(G, len(inputs) + len(others))
        if not all(are_distinct(G._node, nodes) for nodes in (inputs, required, candidates or [])):
            return None
        network = part.around(inputs, others)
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
    """Return the sensors, or None if there are none. Without `offered`, any non-input may serve."""
    if offered is None:
        return _among_successors(network, inputs, installed)
    others = without(offered, installed)
    if cost is None:
        return _greedy(network, inputs, installed, others)
    others, prices = cheapest_first(network, others, cost)
    chosen = _greedy(network, inputs, installed, others)
    if chosen is not None:
        warn_of_infinite_costs(network, chosen, others, prices)
    return chosen


def _among_successors(network: Network, inputs: Indices, installed: Indices) -> Indices | None:
    """Any path to a non-input can stop at its second node, so these are as good as all nodes."""
    if len(installed) == 0:
        return native.own_successors(network, inputs)
    successors = network._successors.rows(inputs).ends
    others = np.setdiff1d(successors, np.concatenate([inputs, installed]))
    return _greedy(network, inputs, installed, others)


def _greedy(
    network: Network, inputs: Indices, installed: Indices, others: Indices
) -> Indices | None:
    order = np.concatenate([installed, others])
    places = native.select(network, inputs, order)
    return np.concatenate([installed, order[places]]) if len(places) == len(inputs) else None
