"""`isolating_sensor_set`: the fewest or cheapest sensors that tell the suspects apart."""

import math
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from fractions import Fraction
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np

from nx_invertibility.algorithms.costs import (
    Cost,
    cheapest_first,
    solver_costs,
    warn_of_infinite_costs,
)
from nx_invertibility.algorithms.isolation.partition import graph_partition
from nx_invertibility.algorithms.isolation.result import make_result
from nx_invertibility.algorithms.isolation.suspects import ResolvedNodes, resolve_sensor_choice
from nx_invertibility.algorithms.preparation import GraphOrModel
from nx_invertibility.arguments import deadline_after
from nx_invertibility.errors import warn
from nx_invertibility.kernels.runtime import Indices
from nx_invertibility.node_set import Node
from nx_invertibility.positions import Nodes

if TYPE_CHECKING:
    from nx_invertibility.algorithms.isolation.hitting_set import SeparationOracle


def isolating_sensor_set(
    G: GraphOrModel,
    inputs: Nodes | None = None,
    candidates: Nodes | None = None,
    *,
    required: Nodes = (),
    exclude: Nodes = (),
    cost: Cost | None = None,
    max_inputs: int = 1,
    time_limit: float | None = None,
) -> set[Node]:
    """Return the fewest, or the cheapest, sensors that locate one unknown input, or several.

    The sensors detect every suspect and separate every pair of suspects, as far as all candidates
    together could. To locate k simultaneous inputs, they make every set of k + 1 suspects
    invertible, again as far as all candidates could.

    Parameters
    ----------
    G : graph, Network or model
        The influence graph, in any form that `prepare` accepts. For a model (an `OdeModel`, a
        `LinearSystem` or a state-space object), the rank of its equations is used, which accounts
        for effects that cancel.
    inputs : node or iterable of nodes, optional
        The *suspects*: the nodes at which an unknown input might act. None means every node, or
        every state of a model. In a model, parameters, reactions and columns of the input matrix B
        can be named too, by id or by display name.
    candidates : node or iterable of nodes, optional
        The nodes that may be measured. By default all that are not inputs, or every node if all
        are inputs. In a model the default is taken from its states and outputs, and reactions or
        formulas may be named too.
    required : node or iterable of nodes
        Sensors that are installed already. The result always contains them. They need not be
        candidates, and need no cost.
    exclude : node or iterable of nodes
        Nodes that may not be measured.
    cost : mapping, function or str, optional
        The non-negative cost of each candidate: a mapping from nodes, a function of the node, or
        the name of a node attribute.
    max_inputs : int
        How many unrelated inputs may act at once. The sensors then have a `spark` of at least
        ``max_inputs + 2``. For k coordinated attacks, give 2k - 1.

        .. versionadded:: 0.3.0
    time_limit : float, optional
        Seconds after which to settle for the best set found. A first valid set is always
        completed, even if that takes longer.

    Returns
    -------
    set
        The required sensors and those to add.

    Raises
    ------
    networkx.NodeNotFound
        If a node is not in `G`.
    ValueError
        If an input is given twice, a node is both required and excluded, a cost is missing,
        negative or NaN, `max_inputs` is below 1, or the time limit is negative.

    Warns
    -----
    InvertibilityWarning
        If all candidates together cannot detect or separate some inputs; if time ran out, with
        a lower bound on the optimum; or if a sensor of infinite cost cannot be avoided.

    See Also
    --------
    isolability : The groups that given sensors leave.
    spark : How many inputs given sensors can locate at once.
    minimum_sensor_set : Sensors that reconstruct several inputs which all act at once.

    Notes
    -----
    Each pair of suspects that the chosen sensors cannot separate needs one of the sensors that
    would raise the pair's rank to 2. This is a hitting set problem (Krysander and Frisk 2008),
    which is NP-hard. The sets are added as they are violated (Moreno-Centeno and Karp 2013), and
    `scipy.optimize.milp` solves each round exactly. Total costs that agree to about 12 digits count
    as equal.

    With `max_inputs` above 1, each dependent set of up to ``max_inputs + 1`` suspects adds such a
    requirement too (Kahl, Weber and Kschischo 2021). For a model, the rank of every such set is
    computed, which is feasible for a few dozen suspects.

    References
    ----------
    Krysander and Frisk (2008). Sensor placement for fault diagnosis. IEEE Transactions on Systems,
    Man, and Cybernetics, Part A 38, 1398-1410.

    Moreno-Centeno and Karp (2013). The implicit hitting set approach to solve combinatorial
    optimization problems with an application to multigenome alignment. Operations Research 61,
    453-468.

    Kahl, Weber and Kschischo (2021). Localization of invariable sparse errors in dynamic systems.
    IEEE Transactions on Control of Network Systems, doi:10.1109/TCNS.2021.3077987.

    Examples
    --------
    Two sensors tell three suspects apart: one of them acts on both.

    >>> G = nx.DiGraph([("a", "p"), ("b", "p"), ("b", "q"), ("c", "q"), ("c", "r")])
    >>> sorted(nxi.isolating_sensor_set(G, ["a", "b", "c"]))
    ['p', 'q']

    If two of them may act at once, it takes a third.

    >>> sorted(nxi.isolating_sensor_set(G, ["a", "b", "c"], max_inputs=2))
    ['p', 'q', 'r']
    """
    # SciPy's optimisers take a while to load.
    from nx_invertibility.algorithms.isolation.hitting_set import HittingSetSearch

    deadline = deadline_after(time_limit)
    if isinstance(max_inputs, bool) or not isinstance(max_inputs, Integral) or max_inputs < 1:
        raise ValueError(f"max_inputs is a whole number, at least 1, not {max_inputs!r}.")
    resolved = resolve_sensor_choice(
        G, inputs, candidates, required, exclude, "isolating_sensor_set"
    )
    network, suspects = resolved.network, resolved.inputs
    installed, offered = resolved.installed_and_offered()
    allowed = np.union1d(offered, installed)

    offered, true_costs = cheapest_first(network, offered, resolved.cost_by_id(cost))
    costs = np.zeros(len(network))
    costs[offered], unit = solver_costs(true_costs)
    is_installed = np.zeros(len(network), bool)
    is_installed[installed] = True
    with _separation(resolved, allowed, int(max_inputs)) as separation:
        is_sensor, bound = HittingSetSearch(separation, costs, is_installed, deadline).run()

    if not (best_possible := make_result(network, suspects, allowed, separation.target)):
        warn(
            "Even with every candidate measured, some inputs cannot be located. "
            f"{' '.join(best_possible._shortcomings())} The answer does all the rest. "
            "Allow more candidates, such as these inputs themselves."
        )
    chosen = np.flatnonzero(is_sensor).astype(np.int32)
    warn_of_infinite_costs(network, chosen, offered, true_costs)
    if bound is not None:
        found = sum(true_costs[is_sensor[offered]].tolist())
        warn(_out_of_time(found, Fraction(bound) * unit, cost is None))
    return set(network._labels.take(chosen))


@contextmanager
def _separation(
    resolved: ResolvedNodes, allowed: Indices, max_inputs: int
) -> Iterator["SeparationOracle"]:
    """Provide the oracle for this question, and issue its warnings after the search."""
    from nx_invertibility.algorithms.isolation.graph_separation import GraphSeparation
    from nx_invertibility.algorithms.isolation.multiple import set_separation

    network, inputs = resolved.network, resolved.inputs
    if resolved.model is None:
        pairs = GraphSeparation(network, inputs, allowed, graph_partition(network, inputs, allowed))
        if max_inputs == 1:
            yield pairs
            return
        sets = set_separation.GraphSetSeparation(pairs, network, inputs, allowed, max_inputs)
    else:
        from nx_invertibility.algorithms.isolation import equation_separation

        ranks = equation_separation.EquationRanks(resolved.model, network, inputs, allowed)
        by_equations = equation_separation.EquationSeparation(ranks, inputs, allowed)
        if max_inputs == 1:
            yield by_equations
            ranks.oracle.warn_if_linearised()
            return
        sets = set_separation.EquationSetSeparation(
            by_equations, ranks, inputs, allowed, max_inputs
        )
    yield sets
    sets.warn_of_limits()


def _out_of_time(found: Any, bound: Fraction, counts_sensors: bool) -> str:
    found, least = (float(x) if x <= sys.float_info.max else math.inf for x in (found, bound))
    gap = (
        f"it adds {found:,.0f} sensors, and at least {least:,.0f} are needed"
        if counts_sensors
        else f"it costs {found:.12g}, and the cheapest costs at least {least:.12g}"
    )
    return (
        f"The time limit was reached. The set is valid but may not be the best: {gap}. "
        "Raise the time limit to narrow the gap."
    )
