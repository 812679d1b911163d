"""Isolability by the rank of a model's equations, which may be lower than the graph's rank.

An input is detectable if its rank is 1, and two inputs can be told apart if their rank is 2.
"""

from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from nx_invertibility.algorithms.isolation.graph_separation import GraphSeparation
from nx_invertibility.algorithms.isolation.partition import (
    NO_BOTTLENECK,
    UNDETECTABLE,
    Partition,
    graph_partition,
)
from nx_invertibility.algorithms.isolation.requirements import Requirements
from nx_invertibility.algorithms.isolation.transfer_screen import TransferScreen
from nx_invertibility.checkpoints import progress_bar
from nx_invertibility.kernels.runtime import Indices, Mask
from nx_invertibility.models.criteria.oracle import ModelRank
from nx_invertibility.models.linear import LinearSystem
from nx_invertibility.models.names import Model
from nx_invertibility.network import Network

_MAX_REQUIREMENTS_PER_ROUND = 8
# Computing one rank of the equations takes about as long as visiting this many arcs.
_STEPS_PER_RANK = 20_000


class EquationRanks:
    """The equations' rank for subsets of these inputs and sensors, given by their positions."""

    def __init__(self, model: Model, network: Network, inputs: Indices, sensors: Indices) -> None:
        self.network, self._model = network, model
        self._ids = list(network)
        self.is_linear = isinstance(model, LinearSystem)
        self.oracle = ModelRank(model, self._named(inputs), self._named(sensors))

    def rank(self, inputs: Any, sensors: Any) -> int:
        """Return how many independent combinations of the inputs the sensors reveal."""
        return self.oracle.rank(self._named(inputs), self._named(sensors))

    def rank_at_rest(self, inputs: Any, sensors: Any) -> int:
        """Return the rank with all inputs at zero, which is a lower bound on `rank`.

        If this rank is full, so is the rank of every subset of the inputs.
        """
        return self.oracle.rank_at_rest(self._named(inputs), self._named(sensors))

    def is_full(self, inputs: Any, sensors: Any) -> bool:
        """Return whether the rank equals the number of inputs."""
        return self.rank(inputs, sensors) == len(inputs)

    def partition(self, inputs: Indices, sensors: Indices) -> Partition:
        """Start from the graph's groups, drop inputs whose effects cancel, and merge groups.

        Two groups are merged if their effects on the sensors can imitate each other.
        """
        reaching = inputs[graph_partition(self.network, inputs, sensors).group_of != UNDETECTABLE]
        detected = self.detected(reaching, sensors)
        by_graph = graph_partition(self.network, detected, sensors)
        representatives = detected[np.unique(by_graph.group_of, return_index=True)[1]]
        joined_to = np.arange(len(representatives))
        for earlier, later in self.alike_pairs(representatives, sensors):
            joined_to[later] = earlier
        kept, numbers, parts = np.unique(joined_to, return_inverse=True, return_counts=True)
        group_of = np.full(len(inputs), UNDETECTABLE, np.int32)
        group_of[inputs.searchsorted(detected)] = numbers[by_graph.group_of]
        return Partition(group_of, np.where(parts > 1, NO_BOTTLENECK, by_graph.bottlenecks[kept]))

    def detected(self, inputs: Indices, sensors: Indices) -> Indices:
        """Return the inputs that affect a sensor."""
        screen = self._screen(inputs, sensors)
        is_detected = [
            (screen is not None and screen.is_detected(at)) or self.is_full([inputs[at]], sensors)
            for at in _with_progress(len(inputs))
        ]
        detected: Indices = inputs[np.array(is_detected, bool)]
        return detected

    def alike_pairs(self, inputs: Indices, sensors: Indices) -> Iterator[tuple[int, int]]:
        """Yield indices (earlier, later) for each input that an earlier one can imitate."""
        screen = self._screen(inputs, sensors)
        distinct: list[int] = []
        for later in _with_progress(len(inputs)):
            for earlier in distinct if screen is None else screen.possibly_alike(later, distinct):
                if not self.is_full(inputs[[earlier, later]], sensors):
                    yield earlier, later
                    break
            else:
                distinct.append(later)

    def _named(self, positions: Any) -> list[Any]:
        return [self._ids[position] for position in positions]

    def _screen(self, inputs: Indices, sensors: Indices) -> TransferScreen | None:
        if not (isinstance(self._model, LinearSystem) and len(inputs) and len(sensors)):
            return None
        return TransferScreen(self._model, self._named(inputs), self._named(sensors))


def _with_progress(count: int) -> Iterator[int]:
    with progress_bar("Comparing inputs", "inputs", count) as bar:
        for index in range(count):
            yield index
            bar.update()


class EquationSeparation:
    """A `SeparationOracle` for a model. It checks the graph first, and then the equations."""

    def __init__(self, ranks: EquationRanks, inputs: Indices, allowed: Indices) -> None:
        self._ranks, self._allowed = ranks, allowed
        self.target = ranks.partition(inputs, allowed)
        self._by_graph = GraphSeparation(ranks.network, inputs, allowed, self.target)
        # No allowed sensor separates the members of a group, so one member represents them all.
        self._representatives = self.target.first_members(inputs)
        self.steps_per_check = self._by_graph.steps_per_check + _STEPS_PER_RANK * len(
            self._representatives
        )

    def unmet(self, is_sensor: Mask) -> Requirements | None:
        """Return some requirements that the sensors do not meet, or None if they suffice."""
        if (found := self._by_graph.unmet(is_sensor)) is not None:
            return found
        sensors = np.flatnonzero(is_sensor).astype(np.int32)
        return self.requirements_of(self._failures(sensors), is_sensor)

    def requirements_of(self, dependent: Iterator[Indices], is_sensor: Mask) -> Requirements | None:
        """For each of the first few `dependent` sets, require a sensor that raises its rank."""
        sensors = np.flatnonzero(is_sensor)
        failures = list(islice(dependent, _MAX_REQUIREMENTS_PER_ROUND))
        if not failures:
            return None
        sets = np.zeros((len(failures), len(is_sensor)), bool)
        for row, inputs in zip(sets, failures, strict=True):
            row[self._helpful(inputs.tolist(), sensors.tolist())] = True
        return Requirements.each_of(csr_array(sets))

    def _failures(self, sensors: Indices) -> Iterator[Indices]:
        """Yield each input that is not detected, then pairs that are not separated."""
        detected = self._ranks.detected(self._representatives, sensors)
        yield from np.setdiff1d(self._representatives, detected)[:, None]
        for pair in self._ranks.alike_pairs(detected, sensors):
            yield detected[list(pair)]

    def _helpful(self, inputs: list[int], sensors: list[int]) -> list[int]:
        """Return candidates of which every solution needs one to make these inputs invertible.

        They are the complement of a maximal insufficient superset of `sensors`.
        """
        failing, helpful = sensors, []
        pending: list[Sequence[int]] = [np.setdiff1d(self._allowed, sensors).tolist()]
        while pending:
            group = pending.pop()
            if not self._ranks.is_full(inputs, [*failing, *group]):
                failing = [*failing, *group]
            elif len(group) > 1:
                pending += [group[: len(group) // 2], group[len(group) // 2 :]]
            else:
                helpful.append(group[0])
        return helpful
