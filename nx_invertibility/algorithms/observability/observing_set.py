"""`observing_sensor_set`: sensors that determine inputs and states from an unknown start."""

from bisect import bisect_left
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from nx_invertibility.algorithms.costs import (
    Cost,
    cheapest_first,
    solver_costs,
    warn_of_infinite_costs,
)
from nx_invertibility.algorithms.explanation import named_positions
from nx_invertibility.algorithms.isolation.suspects import ResolvedNodes, resolve_sensor_choice
from nx_invertibility.algorithms.linkings.model_verdict import warn_of_unchecked_equations
from nx_invertibility.algorithms.observability.decomposition import true_positions
from nx_invertibility.algorithms.observability.equation_check import (
    Undetermined,
    undetermined_by_equations,
)
from nx_invertibility.algorithms.observability.result import ObservabilityResult, make_result
from nx_invertibility.algorithms.observability.strong_observability import inputs_or_default
from nx_invertibility.algorithms.preparation import GraphOrModel
from nx_invertibility.errors import NotInvertibleError, warn
from nx_invertibility.kernels.runtime import Indices, Mask
from nx_invertibility.node_set import Node
from nx_invertibility.positions import Nodes, is_omitted, listed, optional_positions

if TYPE_CHECKING:
    from nx_invertibility.algorithms.observability.sensor_search import SensorSearch

_NO_SET = "No sensor set exists: even with every candidate measured,"
_ADVICE = "Allow more candidates, or name fewer targets."


def observing_sensor_set(
    G: GraphOrModel,
    inputs: Nodes | None = None,
    candidates: Nodes | None = None,
    *,
    targets: Nodes | None = None,
    required: Nodes = (),
    exclude: Nodes = (),
    cost: Cost | None = None,
) -> set[Node]:
    """Choose few, or cheap, sensors that determine inputs and states from an unknown start.

    .. versionadded:: 0.3.0

    Parameters
    ----------
    G : graph, Network or model
        The influence graph, as in `strong_observability`. For a model (an `OdeModel`, a
        `LinearSystem` or a state-space object), the sensors must suffice for both its graph and its
        equations. If no set suffices for the graph, only the equations are used.
    inputs : node or iterable of nodes, optional
        The nodes that receive an unknown input. In a model, parameters and reactions can be inputs
        too. The default is no input for a graph, and the columns of the input matrix B for a model.
    candidates : node or iterable of nodes, optional
        The nodes that may be measured. By default all that are not inputs, or every node if all
        are inputs. In a model the default is taken from its states and outputs, and reactions or
        formulas may be named too.
    targets : node or iterable of nodes, optional
        The states that must be determined; by default all. With ``[]``, only the inputs count.
    required : node or iterable of nodes
        Sensors that are installed already. The result always contains them. They need not be
        candidates, and need no cost.
    exclude : node or iterable of nodes
        Nodes that may not be measured.
    cost : mapping, function or str, optional
        The non-negative cost of each candidate: a mapping from nodes, a function of the node, or
        the name of a node attribute.

    Returns
    -------
    set
        The required sensors and those to add. None of the added ones can be dropped, but another
        set may be smaller or cheaper.

    Raises
    ------
    NotInvertibleError
        If all candidates together do not suffice. The error's ``result`` is the
        `ObservabilityResult` with all candidates measured.
    networkx.NodeNotFound
        If a node is not in `G`.
    ValueError
        If an input is given twice, a target is no state, a node is both required and excluded,
        or a cost is missing, negative or NaN.

    Warns
    -----
    InvertibilityWarning
        If a sensor of infinite cost is chosen, or if a model's equations cannot be checked or
        decide alone.

    See Also
    --------
    strong_observability : What given sensors leave undetermined.
    minimum_sensor_set : The fewest sensors if the initial state is known.

    Notes
    -----
    Finding the fewest sensors is NP-hard. The inputs are linked to the cheapest candidates, and
    the invariant zeros that remain are covered greedily. Unneeded sensors are then dropped, and
    the others exchanged while that lowers the cost. The same arguments give the same set.

    Examples
    --------
    >>> G = nx.DiGraph([("a", "s"), ("b", "s"), ("s", "t")])
    >>> nxi.minimum_sensor_set(G, "a")
    {'s'}
    >>> sorted(nxi.observing_sensor_set(G, "a"))
    ['b', 't']
    >>> sorted(nxi.observing_sensor_set(G, "a", targets=[]))
    ['b', 's']
    """
    # SciPy's graph routines take a while to load.
    from nx_invertibility.algorithms.observability.sensor_search import SensorSearch

    inputs = inputs_or_default(G, inputs)
    resolved = resolve_sensor_choice(
        G, inputs, candidates, required, exclude, "observing_sensor_set"
    )
    network, (installed, offered) = resolved.network, resolved.installed_and_offered()
    best_possible = make_result(network, resolved.inputs, np.union1d(installed, offered))
    decomposition = best_possible._decomposition
    wanted = _target_positions(resolved, decomposition.is_state, targets)
    ranking, true_costs = cheapest_first(network, offered, resolved.cost_by_id(cost))
    lost = Undetermined(
        wanted[decomposition.is_undetermined[wanted]], decomposition.undetermined_inputs
    )
    graph_suffices = not any(map(len, lost))
    if resolved.model is not None and not graph_suffices:
        # Cancelling paths can remove a zero, so the equations may pass where the graph fails.
        try:
            lost = _lost_by_equations(
                resolved, decomposition.is_state, wanted, decomposition.sensors
            )
        except (ImportError, ValueError) as error:
            warn_of_unchecked_equations(error)
    if any(map(len, lost)):
        problem = f"{_NO_SET} the data do not determine {lost.describe(network)}."
        message = " ".join([problem, *best_possible._causes(), _ADVICE])
        raise NotInvertibleError(message, best_possible)

    costs = np.zeros(len(network))
    costs[ranking] = solver_costs(true_costs)[0]
    search = SensorSearch(
        network, decomposition.is_state, resolved.inputs, wanted, installed, ranking, costs
    )
    chosen = search.run() if graph_suffices else installed
    if resolved.model is not None:
        try:
            with search.progress():
                chosen = _passing_equations(
                    resolved, search, chosen, wanted, ranking, best_possible, graph_suffices
                )
        except (ImportError, ValueError) as error:
            if not graph_suffices:
                raise
            warn_of_unchecked_equations(error)
    if not graph_suffices:
        warn(
            "These sensors pass on the model's equations, but no choice of the candidates passes "
            "on its graph. The answer depends on paths that cancel exactly."
        )
    warn_of_infinite_costs(network, chosen, ranking, true_costs)
    return set(network._labels.take(chosen))


def _target_positions(resolved: ResolvedNodes, is_state: Mask, targets: Nodes | None) -> Indices:
    if targets is None:
        return true_positions(is_state)
    if resolved.model is not None and not is_omitted(targets):
        from nx_invertibility.models.names import Names

        targets = list(map(Names(resolved.model).state_id, listed(resolved.network, targets)))
    wanted = optional_positions(resolved.network, targets, "target")
    if len(others := wanted[~is_state[wanted]]):
        raise ValueError(
            f"The targets must be states, unlike {named_positions(resolved.network, others)}. "
            "The inputs always count; name an output's states instead of the output."
        )
    return wanted


def _lost_by_equations(
    resolved: ResolvedNodes, is_state: Mask, targets: Indices, sensors: Indices
) -> Undetermined:
    found = undetermined_by_equations(
        resolved.model, resolved.network, true_positions(is_state), resolved.inputs, sensors
    )
    return Undetermined(np.intersect1d(found.states, targets), found.inputs)


def _passing_equations(
    resolved: ResolvedNodes,
    search: "SensorSearch",
    chosen: Indices,
    targets: Indices,
    ranking: Indices,
    best_possible: ObservabilityResult,
    asks_graph: bool,
) -> Indices:
    """Add cheap sensors until the equations pass too, and then drop unneeded sensors."""
    network, decomposition = resolved.network, best_possible._decomposition
    lost = partial(_lost_by_equations, resolved, decomposition.is_state, targets)

    def passes(sensors: Indices) -> bool:
        return (not asks_graph or search.suffices(sensors)) and not any(map(len, lost(sensors)))

    if passes(chosen):
        return chosen
    if what := lost(decomposition.sensors).describe(network):
        raise NotInvertibleError(
            f"{_NO_SET} the model's equations do not determine {what}, although its graph does. "
            f"{_ADVICE}",
            best_possible,
        )
    # The last sensor of the shortest sufficient prefix is necessary. Keep it, and repeat.
    others = ranking[~np.isin(ranking, chosen)]
    while True:
        length = bisect_left(
            range(len(others)), True, key=lambda count: passes(np.union1d(chosen, others[:count]))
        )
        if length == 0:
            break
        chosen, others = np.union1d(chosen, others[length - 1 : length]), others[: length - 1]
    for sensor in search.most_expensive_first(chosen):
        if passes(fewer := chosen[chosen != sensor]):
            chosen = fewer
    return chosen
