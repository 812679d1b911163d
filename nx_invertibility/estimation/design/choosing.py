"""From a plan and the user's goal to the best sensors, with the figures that explain them."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple, Self

import numpy as np

from nx_invertibility.algorithms.equations.sensor_problem import SensorProblem
from nx_invertibility.arrays import finite_number
from nx_invertibility.estimation.design.assembly import make_prediction
from nx_invertibility.estimation.design.choice.invertible_sets import InvertibleSets
from nx_invertibility.estimation.design.choice.scores import ModeScores, Scores, SmootherScores
from nx_invertibility.estimation.design.choice.search import Choice, Search
from nx_invertibility.estimation.design.plan import Deviations, Plan
from nx_invertibility.estimation.design.result import ErrorPrediction
from nx_invertibility.estimation.monitor import Monitor
from nx_invertibility.wording import counted

# The shares of the prior's variance that the search neglects: at first, at first for a large
# problem, and where the error proves too small for that.
_USUAL, _COARSE, _FINE = 1e-6, 1e-5, 1e-10
# A problem is large if the candidates times the square of the inputs exceed this.
_LARGE = 5000
# The search's variance for its choice may differ from the smoother's by this share.
_AGREEMENT, _AGREEMENT_IF_LARGE = 0.01, 0.2
_MOST_CANDIDATES_SMOOTHED = 200
_FURTHER_SENSORS_SHOWN = 4


class Goal(NamedTuple):
    """At most one is given."""

    sensor_count: int | None
    budget: float | None
    target: float | None

    @classmethod
    def of(cls, count: Any, budget: Any, target: Any) -> Self:
        if sum(one is not None for one in (count, budget, target)) > 1:
            raise ValueError("Give only one of count, budget and target.")
        is_whole = isinstance(count, int | np.integer) and not isinstance(count, bool)
        if count is not None and not (is_whole and count >= 1):
            raise ValueError(f"count must be a whole number of at least 1, not {count!r}.")
        if budget is not None and (budget := finite_number("budget", budget)) < 0:
            raise ValueError(f"budget must not be negative, but is {budget:g}.")
        if target is not None and not 0 < (target := finite_number("target", target)) < 1:
            raise ValueError(f"target is an error, above 0 and below 1 (not {target:g}).")
        return cls(count, budget, target)


class Chooser:
    """Sensors go by their position in the plan."""

    def __init__(self, plan: Plan, problem: SensorProblem, *, has_costs: bool) -> None:
        self._plan, self._problem, self._has_costs = plan, problem, has_costs
        self._ids = list(plan.problem.sensors)
        self._place = {id: place for place, id in enumerate(self._ids)}
        self._required = [self._place[id] for id in problem.required]
        self._candidates = [self._place[id] for id in problem.ranking if id in self._place]
        prices = (problem.prices.get(id, 0) for id in self._ids)
        self._prices = np.array([float(price) if price < 1e300 else np.inf for price in prices])
        self._invertible = InvertibleSets(problem, plan.problem)
        self._completion = cache(self._cheapest_invertible)
        self._is_large = len(self._ids) * len(plan.problem.inputs) ** 2 > _LARGE

    def choose(self, goal: Goal, monitor: Monitor) -> ErrorPrediction:
        """Search with ever more exact scores, until the smoother confirms that of the choice."""
        tolerance = _AGREEMENT_IF_LARGE if self._is_large else _AGREEMENT
        for scores in self._ever_more_exact_scores():
            search = Search(
                scores, self._required, self._candidates, self._is_invertible, self._completion
            )
            choice = self._best(search, goal)
            deviations = self._deviations(choice)
            variance = self._variance(deviations)
            is_confirmed = abs(search.variance(choice) - variance) <= tolerance * variance
            if is_confirmed:
                break
        if goal.target is not None and variance > goal.target**2:
            choice, deviations = self._extended_to_target(search, choice, goal.target)
        sensors = sorted([*self._required, *choice])
        self._problem.answer(self._ids[place] for place in choice)
        result = make_prediction(
            self._plan, sensors, deviations, monitor, is_invertible=self._is_invertible(choice)
        )
        if not result.invertible:
            result.warnings[result.warning_codes.index("not-invertible")] += (
                f" {self._how_to_invert()}"
            )
        if not is_confirmed:
            result.warnings.append(
                "The error of this set is exact, but the search could rate the others only roughly."
            )
            result.warning_codes.append("rough-search")
        # The search's figures are shifted to agree with the smoother's for the choice.
        shift = result.error - np.sqrt(search.variance(choice))

        def as_error(variance: float) -> float:
            return float(np.clip(np.sqrt(variance) + shift, 0, 1))

        by_count = {count: as_error(one) for count, one in self._by_count(search, choice)}
        return replace(
            result,
            method="exhaustive" if search.is_exhaustive else "greedy",
            ranking=self._ranking(scores, sensors),
            error_by_count=dict(sorted((by_count | {len(sensors): result.error}).items())),
            error_with_all=min(as_error(search.variance(self._candidates)), result.error),
            cost=float(self._prices[list(choice)].sum()) if self._has_costs else None,
        )

    def _ever_more_exact_scores(self) -> Iterator[Scores]:
        for neglected in (_COARSE, _USUAL) if self._is_large else (_USUAL, _FINE):
            scores = ModeScores(self._plan, neglected)
            if not scores.is_usable:
                break
            yield scores
            if scores.neglected > 100 * neglected:  # It had as many modes as can be afforded.
                break
        if not scores.is_usable or len(self._candidates) <= _MOST_CANDIDATES_SMOOTHED:
            yield SmootherScores(self._plan)

    def _best(self, search: Search, goal: Goal) -> Choice:
        prices, installed = self._prices, len(self._required)
        if goal.target is not None:
            if search.variance(self._candidates) > goal.target**2:
                self._require_reachable(goal.target)
            return search.reaching(prices.clip(max=1e150), goal.target**2)
        if goal.budget is not None:
            choice = search.without_idle(search.within(prices, goal.budget), prices)
            if not choice and not installed:
                raise ValueError(
                    f"A budget of {goal.budget:g} buys no sensor: the cheapest costs "
                    f"{prices[self._candidates].min():g}."
                )
            return choice
        default = min(max(len(self._plan.problem.inputs), installed), len(self._ids))
        count = goal.sensor_count or default
        if count < installed:
            raise ValueError(f"count is {count}, but it includes the {installed} required sensors.")
        if count > len(self._ids):
            raise ValueError(f"count is {count}, but only {len(self._ids)} can be measured.")
        return search.within(np.ones(len(prices)), count - installed)

    def _require_reachable(self, target: float) -> None:
        error = np.sqrt(self._variance(self._deviations(tuple(self._candidates))))
        if error > target:
            raise ValueError(
                f"No set reaches the target {target:g}: all {counted(len(self._ids), 'sensor')} "
                f"together leave an error of {error:.3g}. It takes less noise, more samples or "
                "other candidates."
            )

    def _extended_to_target(
        self, search: Search, choice: Choice, target: float
    ) -> tuple[Choice, Deviations]:
        """Add sensors where the smoother finds the target just missed."""
        self._require_reachable(target)
        search.is_exhaustive = False
        while True:
            choice = search.extended(choice)
            deviations = self._deviations(choice)
            if self._variance(deviations) <= target**2 or len(choice) == len(self._candidates):
                return choice, deviations

    def _deviations(self, choice: Choice) -> Deviations:
        return self._plan.deviations([*self._required, *choice])

    def _variance(self, deviations: Deviations) -> float:
        return float(self._plan.variances(deviations).mean())

    def _is_invertible(self, choice: Choice) -> bool:
        return [self._ids[place] for place in (*self._required, *choice)] in self._invertible

    def _cheapest_invertible(self) -> Choice | None:
        added = self._invertible.completion([self._ids[place] for place in self._candidates])
        return None if added is None else tuple(self._place[id] for id in added)

    def _how_to_invert(self) -> str:
        if (added := self._completion()) is None:
            return "No set of these candidates is."
        price = f", at a cost of {self._prices[list(added)].sum():.12g}" * self._has_costs
        return (
            f"An invertible set takes {counted(len(self._required) + len(added), 'sensor')}{price}."
        )

    def _ranking(self, scores: Scores, sensors: list[int]) -> dict[Any, float]:
        error, others = (
            np.sqrt(scores.of(sensors)),
            [k for k in self._candidates if k not in sensors],
        )
        gains = {k: np.sqrt(scores.of(set(sensors) - {k})) - error for k in sensors}
        gains.update(zip(others, error - np.sqrt(scores.with_each(sensors, others)), strict=True))
        ranked = sorted(gains, key=lambda place: -round(gains[place], 12))
        return {self._ids[place]: max(float(gains[place]), 0.0) for place in ranked}

    def _by_count(self, search: Search, choice: Choice) -> Iterator[tuple[int, float]]:
        installed, fewer, more = len(self._required), choice, choice
        while len(fewer) > (not installed):
            rests = (fewer[:at] + fewer[at + 1 :] for at in range(len(fewer)))
            variance, fewer = min((search.variance(rest), rest) for rest in rests)
            yield installed + len(fewer), variance
        for _ in range(min(_FURTHER_SENSORS_SHOWN, len(self._candidates) - len(choice))):
            more = search.extended(more)
            yield installed + len(more), search.variance(more)
