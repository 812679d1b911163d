"""`all_minimum_sensor_sets`: every minimum sensor set, in order of cost."""

import heapq
import itertools
from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from nx_invertibility.algorithms.costs import (
    Cost,
    CostArray,
    exact_cost,
    warn_of_infinite_costs,
)
from nx_invertibility.algorithms.preparation import GraphOrModel, is_model
from nx_invertibility.algorithms.residual import first_substitutes
from nx_invertibility.algorithms.sensors.sensor_options import SensorOptions
from nx_invertibility.engines import native
from nx_invertibility.engines.choice import get_engine
from nx_invertibility.engines.linking import NO_NODE
from nx_invertibility.kernels.runtime import Indices
from nx_invertibility.network import Network
from nx_invertibility.node_set import Node
from nx_invertibility.positions import Nodes


def all_minimum_sensor_sets(
    G: GraphOrModel,
    inputs: Nodes | None = None,
    candidates: Nodes | None = None,
    *,
    required: Nodes = (),
    exclude: Nodes = (),
    cost: Cost | None = None,
) -> Iterator[set[Node]]:
    """Yield each minimum sensor set once, the cheapest first.

    The arguments are validated when the function is called, before the first set is requested.
    Later edits to `G` do not affect the iterator.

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
        Sensors that are installed already. Every set contains them, and as few others as possible.
        They need not be candidates, and need no cost.
    exclude : node or iterable of nodes
        Nodes that may not be measured, even if they are candidates.
    cost : mapping, function or str, optional
        The non-negative cost of each candidate: a mapping from nodes, a function of the node, or
        the name of a node attribute.

    Returns
    -------
    iterator of set
        Each set has one sensor for each input, plus any required sensors that add nothing to the
        rank.

    Raises
    ------
    NotInvertibleError
        At the call, if there is no such set.

    See Also
    --------
    minimum_sensor_set : One such set.
    sensor_roles : Which sensors are in all of the sets, in some, or in none.

    Notes
    -----
    There can be exponentially many sets, so take what you need with `itertools.islice`. The sets
    are enumerated by the partitioning method of Lawler (1972). Each further set takes one linking
    and at most one pass over the graph. With costs, the memory grows with the number of sets taken.

    References
    ----------
    Lawler (1972). A procedure for computing the K best solutions to discrete optimization problems
    and its application to the shortest path problem. Management Science 18, 401-405.

    Examples
    --------
    >>> G = nxi.datasets.eleven_node_example()
    >>> cost = {"x2": 1, "x4": 1, "x6": 1, "x9": 5}
    >>> sets = nxi.all_minimum_sensor_sets(G, ["x3", "x5", "x8"], list(cost), cost=cost)
    >>> [sorted(sensors) for sensors in sets]
    [['x2', 'x4', 'x6'], ['x4', 'x6', 'x9']]
    """
    if is_model(G):
        from nx_invertibility.algorithms.equations.sensor_choice import all_sets
        from nx_invertibility.algorithms.equations.sensor_problem import SensorProblem

        problem = SensorProblem(
            G, inputs, candidates, required=required, exclude=exclude, cost=cost
        )
        return all_sets(problem)
    options = SensorOptions.of(G, inputs, candidates, required, exclude)
    ranking, costs = options.with_required_first(cost)
    cheapest = native.select(options.network, options.inputs, ranking)
    if len(cheapest) < len(options.inputs):
        raise options.failure()
    return _by_total_cost(options, ranking, costs, cheapest)


class _Family(NamedTuple):
    """One part of Lawler's partition of the sensor sets. Sensors are indices into the ranking.

    The family's sets contain the first `forced` sensors of `parent`, and none of `forbidden`. Its
    cheapest set is `parent` with ``parent[forced]`` replaced by `substitute`.
    """

    extra_cost: Fraction | int  # of the family's cheapest set, over the cheapest set of all
    age: int  # breaks ties: the most recently created family comes first
    parent: Indices
    forced: int
    substitute: int
    forbidden: tuple[int, ...]

    def cheapest_set(self) -> Indices:
        """Return the family's cheapest set: the forced sensors, then the others in order."""
        sensors = self.parent.copy()
        if self.substitute != NO_NODE:
            sensors[self.forced] = self.substitute
            sensors[self.forced :].sort()
        return sensors


def _subfamilies(
    family: _Family, sensors: Indices, substitutes: Indices, costs: CostArray, ages: Iterator[int]
) -> Iterator[_Family]:
    """Partition a family's remaining sets by the first member of `sensors` that they lack."""
    for forced, substitute in enumerate(substitutes.tolist(), family.forced):
        if substitute != NO_NODE:
            dropped, extra_cost = int(sensors[forced]), family.extra_cost
            if costs[substitute] != costs[dropped]:
                extra_cost += exact_cost(costs[substitute]) - exact_cost(costs[dropped])
            forbidden = (*family.forbidden, dropped)
            yield _Family(extra_cost, next(ages), sensors, forced, substitute, forbidden)


def _cheapest_substitutes(
    network: Network, inputs: Indices, ranking: Indices, family: _Family, sensors: Indices
) -> Indices:
    """For each sensor that is not forced, return its cheapest substitute, or NO_NODE."""
    is_free = np.ones(len(ranking), bool)
    is_free[sensors] = is_free[list(family.forbidden)] = False
    free = np.flatnonzero(is_free).astype(np.int32)
    linking = get_engine().link(network, inputs, np.sort(ranking[sensors]))
    found = first_substitutes(network, linking, ranking[sensors[family.forced :]], ranking[free])
    found[found != NO_NODE] = free[found[found != NO_NODE]]
    return found


def _by_total_cost(
    options: SensorOptions, ranking: Indices, costs: CostArray, cheapest: Indices
) -> Iterator[set[Node]]:
    ages = itertools.count(step=-1)
    network, inputs, installed, _ = options
    # Required sensors that raise the rank are forced. The other required sensors could replace only
    # forced ones, so they never appear as substitutes.
    forced = int(np.count_nonzero(cheapest < len(installed)))
    families = [_Family(0, next(ages), cheapest, forced, NO_NODE, ())]
    required = network._labels.take(installed)
    has_warned = False
    while families:
        family = heapq.heappop(families)
        sensors = family.cheapest_set()
        chosen = ranking[sensors]
        has_warned = has_warned or warn_of_infinite_costs(network, chosen, ranking, costs)
        yield {*required, *network._labels.take(chosen)}
        substitutes = _cheapest_substitutes(network, inputs, ranking, family, sensors)
        for subfamily in _subfamilies(family, sensors, substitutes, costs, ages):
            heapq.heappush(families, subfamily)
