"""Which sets of sensors are invertible by the model's equations."""

from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any

from nx_invertibility.algorithms.equations.bases import contracted
from nx_invertibility.algorithms.equations.sensor_problem import SensorProblem
from nx_invertibility.errors import warn
from nx_invertibility.estimation.problem import Problem
from nx_invertibility.models.criteria.matroids import greedy_basis
from nx_invertibility.models.criteria.result import NoRankError


class InvertibleSets:
    """Sensors go by id. Where the equations have no rank that can be found, the graph decides."""

    def __init__(self, problem: SensorProblem, posed: Problem) -> None:
        self._problem = problem
        # The model's value of these, perhaps 0, does not hold. So they count as measured inputs.
        self._free = posed.varied_parameters
        self._graph_rank = partial(problem.oracle.graph_rank, problem.inputs)
        self._has_rank = True

    def __contains__(self, sensors: Sequence[Any]) -> bool:
        if self._has_rank:
            try:
                return self._problem.suffices(sensors) or (
                    bool(self._free) and self._widened.suffices([*sensors, *self._free])
                )
            except NoRankError as error:
                self._fall_back(error)
        return self._graph_rank(sensors) == len(self._problem.inputs)

    def completion(self, ranking: Sequence[Any]) -> list[Any] | None:
        """Return the fewest and earliest of `ranking` that the required sensors need, if any do."""
        problem, required = self._problem, self._problem.required
        if self._has_rank:
            try:
                if self._free:
                    return self._widened.cheapest_completion([*required, *self._free], ranking)
                return problem.cheapest_completion(required, ranking)
            except NoRankError as error:
                self._fall_back(error)
        missing = len(problem.inputs) - self._graph_rank(required)
        added = greedy_basis(contracted(self._graph_rank, required), ranking, missing)
        return added if len(added) == missing else None

    @cached_property
    def _widened(self) -> SensorProblem:
        problem, free = self._problem, self._free
        return SensorProblem(problem.model, [*problem.inputs, *free], [*problem.everything, *free])

    def _fall_back(self, error: NoRankError) -> None:
        self._has_rank = False
        warn(
            f"{error} Only the influence graph says which sensors are invertible.",
            code="graph-only",
        )
