"""The `cost` argument: its validation, exact comparison, and scaling for numerical solvers."""

import math
from collections import ChainMap
from collections.abc import Callable, Mapping
from contextlib import suppress
from decimal import Decimal
from fractions import Fraction
from typing import Any, TypeAlias

import networkx as nx
import numpy as np
from numpy.typing import NDArray

from nx_invertibility.errors import did_you_mean, warn
from nx_invertibility.kernels.runtime import Indices
from nx_invertibility.network import Network
from nx_invertibility.node_set import Node
from nx_invertibility.wording import listing

# A mapping from nodes, a function of a node, or the name of a node attribute.
Cost: TypeAlias = Mapping[Node, float] | Callable[[Node], float] | str

# One cost for each candidate: floats, or Fractions if some cost is too large for an exact float.
CostArray = NDArray[Any]

_STAND_IN_FOR_INFINITY = Fraction(2**4096)


def costs_by_id(cost: Any, id_of: Callable[[Any], Any]) -> Any:
    """Re-key a mapping of costs by id, whichever of a sensor's names the user wrote.

    Keys that name nothing are ignored, since one list of costs may serve several models. A `cost`
    that is not a mapping is returned unchanged.
    """
    if not hasattr(cost, "keys"):
        return cost
    keys: dict[Any, Any] = {}
    for key in cost.keys():  # noqa: SIM118 (a pandas Series iterates over its values)
        with suppress(nx.NodeNotFound):
            id = id_of(key)
            if id in keys and cost[keys[id]] != cost[key]:
                raise ValueError(f"{id!r} has two costs, as {keys[id]!r} and as {key!r}. Keep one.")
            keys[id] = key
    # The original mapping is the fallback, since it may supply a default, as a defaultdict does.
    return ChainMap({id: cost[key] for id, key in keys.items()}, cost)


def _look_up(cost: Any, node: object) -> object:
    try:
        return cost[node]  # not .get, which would ignore a defaultdict's default
    except KeyError:
        return None


def _raw_costs(network: Network, candidates: Indices, cost: Any) -> list[Any]:
    if isinstance(cost, str):
        values = [network._node_data.get(index, {}).get(cost) for index in candidates.tolist()]
        if values and values[0] is None:
            names = dict.fromkeys(name for data in network._node_data.values() for name in data)
            if cost not in names:
                advice = did_you_mean(cost, names) or " Set it, or give the costs as a mapping."
                raise ValueError(f"The cost is missing: no node has an attribute {cost!r}.{advice}")
        return values
    nodes = network._labels.take(candidates)
    if hasattr(cost, "keys"):  # a pandas Series too
        try:
            return list(map(cost.__getitem__, nodes))
        except KeyError:
            return [_look_up(cost, node) for node in nodes]
    if callable(cost):
        return list(map(cost, nodes))
    raise TypeError(
        f"cost must be a mapping, a function or an attribute's name, not {type(cost).__name__}. "
        "Use dict(zip(nodes, costs)) for a sequence."
    )


def _exact(node: object, value: Any) -> Fraction | float:
    """Validate one cost, and return it without rounding."""
    if value is None:
        raise ValueError(
            f"The cost of {node!r} is missing. Give it one, or leave it out of the candidates."
        )
    cost: Fraction | float
    try:
        if isinstance(value, int | np.integer):
            cost = Fraction(int(value))
        elif isinstance(value, Fraction) or (isinstance(value, Decimal) and value.is_finite()):
            cost = Fraction(value)
        else:
            cost = math.nan if isinstance(value, str | bytes) else float(value)
    except (TypeError, ValueError, OverflowError):
        cost = math.nan
    if not cost >= 0:
        raise ValueError(f"The cost of {node!r} is {value!r}. Give a non-negative number, not NaN.")
    return cost


def candidate_costs(network: Network, candidates: Indices, cost: Cost | None) -> CostArray:
    """Return each candidate's cost, or ones if `cost` is None."""
    if cost is None:
        return np.ones(len(candidates))
    values = _raw_costs(network, candidates, cost)
    kinds = set(map(type, values))
    if kinds <= {float, int, np.float64, np.int64}:
        with suppress(OverflowError):
            costs = np.array(values, np.float64)
            is_exact = kinds <= {float, np.float64} or not _has_huge(costs)
            if is_exact and (costs >= 0).all():
                return costs
    exact = np.array(list(map(_exact, network._labels.take(candidates), values)), object)
    return exact if _has_huge(exact) else exact.astype(np.float64)


def _has_huge(costs: CostArray) -> bool:
    """Return whether a finite cost is at least 2**53, where floats skip whole numbers."""
    return bool(((costs >= 2**53) & (costs != math.inf)).any())


def exact_cost(cost: Fraction | float) -> Fraction:
    """Return a cost as a Fraction, so that sums neither round nor overflow.

    Infinity becomes a number so large that sets compare first by their number of infinite costs.
    """
    return _STAND_IN_FOR_INFINITY if cost == math.inf else Fraction(cost)


def cheapest_first(
    network: Network, candidates: Indices, cost: Cost | None
) -> tuple[Indices, CostArray]:
    """Sort increasing positions by cost, with ties in node order; return them and their costs."""
    costs = candidate_costs(network, candidates, cost)
    order = costs.argsort(kind="stable")
    return candidates[order], costs[order]


def warn_of_infinite_costs(
    network: Network, chosen: Indices, ranking: Indices, costs: CostArray
) -> bool:
    """Warn if a chosen sensor has an infinite cost, and return whether one has.

    `ranking` and `costs` are the output of `cheapest_first`.
    """
    if len(costs) == 0 or costs[-1] != math.inf:
        return False
    names = network._labels.take(np.intersect1d(chosen, ranking[costs == math.inf]))
    if names:
        warn(
            f"The sensors include {listing(names, write=repr)}, of infinite cost. To rule a node "
            "out, exclude it."
        )
    return bool(names)


_MAX_SOLVER_COST = 2**900
# If a cost is this many times the sum of all lower costs, the solver treats those as zero.
_WIDE_GAP = 2.0**20


def solver_costs(costs: CostArray) -> tuple[NDArray[np.float64], Fraction]:
    """Return finite float costs that rank all sets of sensors as `costs` does, and their unit.

    Multiplied by the unit, no returned cost exceeds the true one, so the solver's lower bounds
    remain valid. An infinite cost is replaced by one that outweighs all finite costs together.
    """
    is_finite = costs != math.inf
    finite = costs[is_finite]
    unit = Fraction(1)
    if (highest := finite.max(initial=0)) > _MAX_SOLVER_COST:
        unit = Fraction(2 ** (int(highest).bit_length() - _MAX_SOLVER_COST.bit_length()))
        finite = np.array([Fraction(cost) / unit for cost in finite], object)
    floats = _without_wide_gap(finite.astype(float))
    scaled = np.full(len(costs), 2 * math.fsum(floats) or 1.0)
    scaled[is_finite] = floats
    return scaled, unit


def _without_wide_gap(costs: NDArray[np.float64]) -> NDArray[np.float64]:
    """Scale down prohibitive costs, while each difference among them still outweighs the rest."""
    values, counts = np.unique(costs, return_counts=True)
    sums = (values * counts).cumsum()[:-1]
    for gap in np.flatnonzero((sums > 0) & (values[1:] > _WIDE_GAP * sums)).tolist():
        expensive = list(map(Fraction, values[gap + 1 :].tolist()))
        step = math.gcd(*(p.numerator for p in expensive)) / math.lcm(
            *(p.denominator for p in expensive)
        )
        if step > 2 * sums[gap]:
            return np.where(costs > values[gap], costs / step * (2 * sums[gap]), costs)
    return costs
