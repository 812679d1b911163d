"""A minimum-cost hitting set, for sets that are too many to list in advance.

This is the implicit hitting set method. The optimum for the sets known so far is a lower bound on
the cost. Completing that optimum greedily gives a valid answer, and reveals further sets. The
search ends when the best answer's cost equals the lower bound.

References
----------
Moreno-Centeno and Karp (2013). The implicit hitting set approach to solve combinatorial
optimization problems with an application to multigenome alignment. Operations Research 61, 453-468.
"""

import math
import time
from typing import Protocol

import numpy as np
from scipy.sparse import csr_array

from nx_invertibility.algorithms.costs import CostArray
from nx_invertibility.algorithms.isolation import integer_program
from nx_invertibility.algorithms.isolation.partition import Partition
from nx_invertibility.algorithms.isolation.requirements import NO_FAMILY, Requirements
from nx_invertibility.checkpoints import progress_bar
from nx_invertibility.kernels.runtime import Mask

_ROUNDING = 1e-13
# From this many rounds after the deadline on, each round doubles the sensors taken from a set.
_LATE_ROUNDS = 12
# The budget of `_improved` in arcs visited, and the fixed cost of one check in the same unit.
_IMPROVEMENT_STEPS = 10**8
_MIN_STEPS_PER_CHECK = 10**5


class SeparationOracle(Protocol):
    """Tests whether sensors separate the suspects as well as all candidates together do.

    `target` is the partition that all candidates achieve, and `steps_per_check` estimates the time
    of one call of `unmet`, in arcs visited.
    """

    target: Partition
    steps_per_check: int

    def unmet(self, is_sensor: Mask) -> Requirements | None:
        """Return some requirements that the sensors do not meet, or None if they suffice."""


class HittingSetSearch:
    """The search for the cheapest sensors that the oracle accepts.

    `costs` and the mask `installed` have shape (N,). Installed sensors cost nothing.
    """

    def __init__(
        self, separation: SeparationOracle, costs: CostArray, installed: Mask, deadline: float
    ) -> None:
        self._separation, self._costs = separation, costs
        self._installed, self._deadline = installed, deadline
        self._known = Requirements.each_of(csr_array((0, len(costs)), dtype=bool))
        self._has_integer_costs = bool((costs == costs.round()).all())
        self._checks_left = _IMPROVEMENT_STEPS // (
            separation.steps_per_check + _MIN_STEPS_PER_CHECK
        )

    def run(self) -> tuple[Mask, float | None]:
        """Return a mask of the sensors, and a lower bound if they are not proved cheapest."""
        with progress_bar("Choosing sensors", "rounds") as self._bar:
            best, bound = self._completed(self._installed), 0.0
            while not self._reaches(best, bound):
                start, new_bound = self._relaxed_optimum(best)
                bound = max(bound, new_bound)
                if start is not None and not self._reaches(best, bound):
                    best = min(best, self._completed(start), key=self._cost)
                self._bar.set_postfix(cost=self._cost(best), at_least=bound, refresh=False)
                if self._is_late():
                    break
            best = self._improved(best)
        return best, None if self._reaches(best, bound) else bound

    def _cost(self, is_sensor: Mask) -> float:
        return math.fsum(self._costs[is_sensor])

    def _reaches(self, is_sensor: Mask, bound: float) -> bool:
        return self._cost(is_sensor) <= bound * (1 + _ROUNDING)

    def _is_late(self) -> bool:
        return time.monotonic() >= self._deadline

    def _learn_from(self, is_sensor: Mask) -> Requirements | None:
        """Check a choice of sensors; record and return the requirements that it violates."""
        unmet = self._separation.unmet(is_sensor)
        self._bar.update()
        if unmet is None:
            return None
        self._known += unmet
        return unmet.unmet(is_sensor)

    def _completed(self, start: Mask) -> Mask:
        """Add sensors greedily until they suffice."""
        is_sensor, late_rounds = start.copy(), 0
        while (unmet := self._learn_from(is_sensor)) is not None:
            late_rounds += self._is_late()
            self._cover(unmet, is_sensor, 2 ** max(0, late_rounds - _LATE_ROUNDS))
        return is_sensor

    def _cover(self, unmet: Requirements, is_sensor: Mask, per_set: int) -> None:
        """Hit the smallest sets first, each with the nodes of lowest cost per set that they hit."""
        is_sensor[unmet.forced()] = True
        unmet = unmet.unmet(is_sensor)
        unmet.sets.sort_indices()
        # Break ties towards nodes in many earlier sets, which are likelier to be useful again.
        coverage = unmet.coverage() + self._known.coverage() / (len(self._known) + 1)
        unit_costs = self._costs / np.maximum(coverage, 1)
        family = unmet.family.tolist()
        left_in_family = np.bincount(unmet.family + 1)[1:].tolist()
        for row in unmet.sizes().argsort(kind="stable").tolist():
            nodes, own = unmet.members(row), family[row]
            if own != NO_FAMILY:
                left_in_family[own] -= 1
                if left_in_family[own] == 0:
                    continue
            if not is_sensor[nodes].any():
                is_sensor[nodes[unit_costs[nodes].argsort(kind="stable")[:per_set]]] = True

    def _relaxed_optimum(self, best: Mask) -> tuple[Mask | None, float]:
        """Solve for the known requirements only; return the sensors or None, and a lower bound."""
        is_sensor = self._installed.copy()
        is_sensor[self._known.forced()] = True
        unmet, fixed_cost = self._known.unmet(is_sensor), self._cost(is_sensor)
        if len(unmet) == 0:
            return is_sensor, fixed_cost
        bound = fixed_cost + self._dual_bound(unmet)
        if self._reaches(best, bound) or self._is_late():
            return None, bound
        # Cap the costs for better scaling. A node above the cap is in no better answer anyway.
        costs = np.minimum(self._costs, 2 * self._cost(best & ~is_sensor))
        nodes, least, is_optimal = integer_program.solve(unmet, costs, self._deadline)
        bound = max(bound, fixed_cost + (least if is_optimal else self._rounded_up(least)))
        if nodes is None:
            return None, bound
        is_sensor[nodes] = True
        return is_sensor, bound

    def _dual_bound(self, unmet: Requirements) -> float:
        """Return a lower bound without the solver, by splitting each node's cost among its sets."""
        shares = (self._costs / np.maximum(unmet.coverage(), 1))[unmet.sets.indices]
        least = unmet.needed * np.minimum.reduceat(shares, unmet.sets.indptr[:-1])
        highest_in_family = np.zeros(unmet.family.max() + 2)
        np.maximum.at(highest_in_family, unmet.family + 1, least)
        return self._rounded_up(math.fsum(np.append(least, -highest_in_family[1:])))

    def _rounded_up(self, bound: float) -> float:
        if not self._has_integer_costs:
            return bound
        return float(math.ceil(bound * (1 - _ROUNDING) - 1e-6))

    def _improved(self, best: Mask) -> Mask:
        """Drop unneeded sensors, and break ties by exchanging sensors for earlier nodes."""
        movable = best & ~self._installed
        movable[self._known.forced()] = False
        sensors = np.flatnonzero(movable)[::-1]
        for sensor in sensors[(-self._costs[sensors]).argsort(kind="stable")].tolist():
            if self._checks_left <= 0:
                break
            best[sensor] = False
            unmet = self._shortfall(best)
            if unmet is not None:
                best[self._earliest_substitute(best, sensor, unmet)] = True
        return best

    def _shortfall(self, is_sensor: Mask) -> Requirements | None:
        self._checks_left -= 1
        unmet = self._known.unmet(is_sensor)
        return unmet if len(unmet) else self._learn_from(is_sensor)

    def _earliest_substitute(self, others: Mask, sensor: int, unmet: Requirements) -> int:
        is_offered = self._costs <= self._costs[sensor]
        is_offered[sensor:] = False
        trial = others.copy()
        while self._checks_left > 0:
            is_offered &= unmet.could_be_met_by()
            if not is_offered.any():
                break
            node = int(is_offered.argmax())
            trial[node], is_offered[node] = True, False
            if (shortfall := self._shortfall(trial)) is None:
                return node
            trial[node], unmet = False, shortfall
        return sensor
