"""The requirements for locating k simultaneous inputs: every k + 1 suspects must be invertible.

Single inputs and pairs are checked first, since one dominator tree covers them all. A larger set is
required to be invertible only if all allowed sensors together make it so.
"""

from collections.abc import Iterator, Sequence
from itertools import chain
from typing import TYPE_CHECKING

import numpy as np
from scipy.sparse import csr_array

from nx_invertibility.algorithms.explanation import named_positions
from nx_invertibility.algorithms.isolation.hitting_set import SeparationOracle
from nx_invertibility.algorithms.isolation.multiple.circuits import SearchProgress, subsets
from nx_invertibility.algorithms.isolation.multiple.deficient_cuts import DeficientCuts
from nx_invertibility.algorithms.isolation.requirements import NO_FAMILY, IntArray, Requirements
from nx_invertibility.algorithms.residual import ResidualGraph, reached_in_copies
from nx_invertibility.engines import native
from nx_invertibility.engines.linking import NO_NODE
from nx_invertibility.errors import warn
from nx_invertibility.kernels.runtime import Indices, Mask
from nx_invertibility.models.criteria.matroids import greedy_basis
from nx_invertibility.network import Network, out_degrees

if TYPE_CHECKING:
    from nx_invertibility.algorithms.isolation.equation_separation import (
        EquationRanks,
        EquationSeparation,
    )

# The sets of one round may hold this many nodes plus N in total.
_EXTRA_ENTRIES_PER_ROUND = 2**20
# A search for cuts takes about as long as this many passes over the graph, for each input.
_PASSES_PER_INPUT = 10


class GraphSetSeparation:
    """A `SeparationOracle` for several inputs in a graph. `pairs` is the oracle for one input."""

    def __init__(
        self,
        pairs: SeparationOracle,
        network: Network,
        inputs: Indices,
        allowed: Indices,
        max_inputs: int,
    ) -> None:
        self.target = pairs.target
        # No allowed sensor separates the members of a group, so one member represents them all.
        self._suspects = self.target.first_members(inputs)
        self._max_inputs = min(max_inputs, len(self._suspects))
        self.steps_per_check = pairs.steps_per_check * _PASSES_PER_INPUT * self._max_inputs
        self._pairs, self._network, self._allowed = pairs, network, allowed
        self._is_allowed = np.zeros(len(network), bool)
        self._is_allowed[allowed] = True
        self._forced = self._forced_sensors()

    def unmet(self, is_sensor: Mask) -> Requirements | None:
        """Return some requirements that the sensors do not meet, or None if they suffice."""
        if len(missing := self._forced[~is_sensor[self._forced]]):
            return self._requirements(list(missing[:, None]), [1] * len(missing))
        if (found := self._pairs.unmet(is_sensor)) is not None:
            return found
        sensors = np.flatnonzero(is_sensor).astype(np.int32)
        cuts = DeficientCuts(
            self._network, self._suspects, sensors, self._max_inputs, self._separable
        )
        sets, needed, room = [], [], len(is_sensor) + _EXTRA_ENTRIES_PER_ROUND
        with SearchProgress() as progress:
            for dependent in cuts.dependent_sets(self._max_inputs, progress):
                for nodes, count in self._regions(dependent, sensors):
                    sets.append(nodes)
                    needed.append(count)
                    room -= len(nodes)
                if room < 0:
                    break
        return self._requirements(sets, needed) if sets else None

    def warn_of_limits(self) -> None:
        """Warn if some set of at most k + 1 suspects is dependent even with all candidates."""
        with SearchProgress() as progress:
            dependent = next(self._inseparable_sets(progress), None)
        if dependent is not None:
            warn(
                f"Even with every candidate measured, {len(dependent) - 1} inputs at once cannot "
                f"always be located: {named_positions(self._network, dependent)} are not "
                "invertible together. The answer does all that the candidates can. "
                "Allow more candidates, such as these inputs themselves."
            )

    def _inseparable_sets(self, progress: SearchProgress) -> Iterator[Indices]:
        cuts = DeficientCuts(self._network, self._suspects, self._allowed, self._max_inputs)
        for size in range(cuts.least, self._max_inputs + 1):
            yield from cuts.dependent_sets(size, progress)

    def _separable(self, suspects: Indices, count: int) -> Indices | None:
        """Pick `count` suspects that the allowed sensors make invertible, or return None."""
        indices = native.select(self._network, self._allowed, suspects, choose_inputs=True)
        return suspects[indices[:count]] if len(indices) >= count else None

    def _forced_sensors(self) -> Indices:
        """Return the suspects that must be measured themselves.

        These have at most k successors, each of which is an allowed suspect. If every node is a
        suspect, most sensors are of this kind, and a separate search for each would take quadratic
        time.
        """
        is_plain = np.zeros(len(self._network), bool)
        is_plain[self._suspects] = self._is_allowed[self._suspects]
        arcs = self._network._successors
        is_forced = is_plain & (out_degrees(self._network) <= self._max_inputs)
        is_forced[arcs.tails()[~is_plain[arcs.ends]]] = False
        return np.flatnonzero(is_forced).astype(np.int32)

    def _regions(self, dependent: Indices, sensors: Indices) -> Iterator[tuple[IntArray, int]]:
        """Yield sets of allowed nodes, and how many sensors these inputs need in each.

        Only c paths can cross a cut of c nodes, so the other inputs' paths must end at sensors
        behind the cut. This is applied to the bottleneck, and to the bottleneck without its
        sensors.
        """
        arcs = self._network._successors
        linking = native.link(self._network, dependent, sensors)
        residual = ResidualGraph(arcs, dependent, linking)
        lost, cut = dependent[residual.is_unrecoverable()], residual.bottleneck()
        yield np.flatnonzero(residual.is_helpful() & self._is_allowed), len(lost) - len(cut)
        unmeasured = np.setdiff1d(cut, sensors)
        if len(unmeasured) < len(cut):
            before = np.arange(len(self._network), dtype=np.int32)
            before[unmeasured] = NO_NODE
            is_behind = reached_in_copies(arcs, before, lost) & self._is_allowed
            is_behind[unmeasured] = False
            yield np.flatnonzero(is_behind), len(lost) - len(unmeasured)

    def _requirements(self, sets: list[IntArray], needed: list[int]) -> Requirements:
        nodes, starts = np.concatenate(sets), np.append(0, np.cumsum(list(map(len, sets))))
        shape = len(sets), len(self._network)
        matrix = csr_array((np.ones(len(nodes), bool), nodes, starts), shape)
        return Requirements(matrix, np.full(len(sets), NO_FAMILY), np.array(needed))


class EquationSetSeparation(GraphSetSeparation):
    """A `SeparationOracle` for several inputs in a model. It checks the graph first."""

    def __init__(
        self,
        pairs: "EquationSeparation",
        ranks: "EquationRanks",
        inputs: Indices,
        allowed: Indices,
        max_inputs: int,
    ) -> None:
        super().__init__(pairs, ranks.network, inputs, allowed, max_inputs)
        self._by_equations, self._ranks = pairs, ranks
        self._inputs, self._largest = inputs, min(max_inputs + 1, len(inputs))

    def unmet(self, is_sensor: Mask) -> Requirements | None:
        """Return some requirements that the sensors do not meet, or None if they suffice."""
        if (found := super().unmet(is_sensor)) is not None:
            return found
        sensors, is_full = np.flatnonzero(is_sensor).astype(np.int32), self._ranks.is_full
        with SearchProgress() as progress:
            failures = (
                inputs
                for inputs in self._sets_to_judge(sensors, progress)
                if not is_full(inputs, sensors) and is_full(inputs, self._allowed)
            )
            return self._by_equations.requirements_of(failures, is_sensor)

    def warn_of_limits(self) -> None:
        """Warn as the base class does, and also if a rank came from a linearisation."""
        super().warn_of_limits()
        self._ranks.oracle.warn_if_linearised()

    def _sets_to_judge(self, sensors: Indices, progress: SearchProgress) -> Iterator[Indices]:
        ranks = self._ranks
        if ranks.is_linear:
            # In a matroid, each smaller independent set extends to one of this size.
            size = min(self._max_inputs + 1, ranks.rank(self._suspects, self._allowed))
            yield from subsets(self._suspects, size, progress)
        elif ranks.rank_at_rest(self._inputs, sensors) < len(self._inputs):
            # One input may open a path for another, so every subset of the inputs must be tested.
            for size in range(2, min(self._largest, len(self._allowed)) + 1):
                yield from subsets(self._inputs, size, progress)

    def _inseparable_sets(self, progress: SearchProgress) -> Iterator[Indices]:
        if self._ranks.rank_at_rest(self._suspects, self._allowed) == len(self._suspects):
            return iter(())
        sizes = range(3, self._max_inputs + 2)
        sets = chain.from_iterable(subsets(self._suspects, size, progress) for size in sizes)
        return (inputs for inputs in sets if not self._ranks.is_full(inputs, self._allowed))

    def _separable(self, suspects: Indices, count: int) -> Indices | None:
        def rank(inputs: Sequence[int]) -> int:
            return self._ranks.rank(inputs, self._allowed)

        basis = greedy_basis(rank, suspects.tolist(), count)
        return np.array(basis, np.int32) if len(basis) == count else None

    def _forced_sensors(self) -> Indices:
        return np.empty(0, np.int32)  # a model is small, and its measured inputs may act alike
