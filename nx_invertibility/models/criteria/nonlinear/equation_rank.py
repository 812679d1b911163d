"""The rank of a system of differential equations, found at random points.

Piecewise formulas have several *branches*, each with its own smooth equations. The model's rank is
the highest rank of any branch.
"""

from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import TypeVar

import numpy as np

from nx_invertibility.models.criteria.arithmetic.ball_and_residue import high_precision
from nx_invertibility.models.criteria.arithmetic.modular import Residues
from nx_invertibility.models.criteria.linear.exact_rank import choose_method
from nx_invertibility.models.criteria.nonlinear.jacobian_rank import linearised_rank
from nx_invertibility.models.criteria.nonlinear.point import EvaluationPoint
from nx_invertibility.models.criteria.nonlinear.sampled_formulas import RANGES, SelectedEquations
from nx_invertibility.models.criteria.result import (
    DeterminedNodes,
    NoRankError,
    RankFinding,
    SeriesLimitError,
)
from nx_invertibility.models.criteria.series.fields import BallField, PrimeField, TolerantField
from nx_invertibility.models.criteria.series.rank_tests import confirmed_determined, sensor_basis
from nx_invertibility.models.criteria.system_graph import NodeTuple

Answer = TypeVar("Answer")

_MAX_POINTS = 48
# Modulo the prime, one point decides its whole branch. In real numbers a term can be lost beside a
# much larger one, so if they give a lower rank, points of other magnitudes are tried.
_MAX_POINTS_PER_BRANCH = len(RANGES)
_MAX_ZEROS_TRIED_SINGLY = 24


@contextmanager
def _exact_computation() -> Iterator[None]:
    """Use high precision in the block, and report formulas that are nested too deeply."""
    with high_precision():
        try:
            yield
        except RecursionError:
            raise NoRankError("The formulas are nested too deeply. Simplify them.") from None


def _on_each_branch(
    answer_at: Callable[[EvaluationPoint], tuple[Answer, bool]], points: Iterator[EvaluationPoint]
) -> Iterator[tuple[Answer, EvaluationPoint]]:
    """Yield each point's answer, skipping a branch once it has a final answer.

    `answer_at` returns the answer and whether it is final.
    """
    tries_left: dict[object, int] = {}
    for point in points:
        if tries := tries_left.get(point.branch, _MAX_POINTS_PER_BRANCH):
            answer, is_final = answer_at(point)
            yield answer, point
            tries_left[point.branch] = 0 if is_final else tries - 1
        if not point.has_branched and not tries_left[point.branch]:
            return


class EquationRank:
    """Computes a model's rank for any subsets of the given inputs and sensors.

    All the given inputs act on the solution, including those that a query leaves out. The
    `randomised` parameters get random values in place of their own.
    """

    def __init__(
        self,
        equations: SelectedEquations,
        *,
        method: str,
        tol: float | None,
        rng: np.random.Generator,
        randomised: Collection[str] = (),
    ) -> None:
        self.equations, self.graph = equations, equations.graph
        self._method, self._tol, self._rng, self._randomised = method, tol, rng, randomised
        self._points: list[EvaluationPoint] = []

    def finding(self, inputs: NodeTuple, sensors: NodeTuple) -> RankFinding:
        """Return the highest rank over the branches."""
        with _exact_computation():
            return self._highest_rank(inputs, sensors)[0]

    def first_finding(self, inputs: NodeTuple, sensors: NodeTuple) -> RankFinding | None:
        """Return the rank at the first point, or None if it is no valid lower bound.

        This is used with the inputs at rest, to bound the rank for inputs that act.
        """
        with _exact_computation():
            point = self._point(0)
            # A parameter at its nominal value may select a branch, such as k == 0, which it leaves
            # when it varies.
            if point.obstacles or (point.has_branched and self.equations.has_parameter_inputs):
                return None
            return self._rank_at(point, inputs, sensors)[0]

    def finding_at(
        self, point: EvaluationPoint, inputs: NodeTuple, sensors: NodeTuple
    ) -> RankFinding:
        """Return the rank on the branch of one point."""
        with _exact_computation():
            return self._rank_at(point, inputs, sensors)[0]

    def branches(self, inputs: NodeTuple, sensors: NodeTuple) -> list[EvaluationPoint]:
        """Return one point for each branch: the point with the highest rank."""
        best: dict[object, tuple[int, EvaluationPoint]] = {}
        with _exact_computation():
            for finding, point in self._findings(inputs, sensors):
                if point.branch not in best or finding.rank > best[point.branch][0]:
                    best[point.branch] = finding.rank, point
        return [point for _, point in best.values()]

    def jacobians(self) -> list[tuple[Residues, int]]:
        """Return, for each branch, the Jacobian's entries modulo a prime, and the prime."""
        edges = np.arange(len(self.graph.tails))

        def at(point: EvaluationPoint) -> tuple[tuple[Residues, int], bool]:
            residues = np.array([int(slope.residue) for slope in point.slopes(edges)], np.uint64)
            return (residues, point.numbers.prime), True

        with _exact_computation():
            points = self._usable_points(self.graph.inputs(), self.graph.sensors())
            return [jacobian for jacobian, _ in _on_each_branch(at, points)]

    def unknown_nodes(self, ids: Sequence[str]) -> list[int]:
        """Return the node whose initial value stands for each unknown state or parameter."""
        return [self.equations.unknown_nodes[id] for id in ids]

    def determined(self, unknown: NodeTuple, degree: int | None) -> DeterminedNodes:
        """Return the inputs and constants that the sensors determine, on the best branch."""
        graph = self.graph
        inputs, sensors = graph.inputs(), graph.sensors()

        def at(point: EvaluationPoint) -> tuple[DeterminedNodes, bool]:
            self._require_series(point, sensors)
            exact = point.derivatives(PrimeField(point.numbers.prime), degree)
            field = TolerantField(self._tol, self._rng) if self._tol else BallField()
            is_exact = point.numbers.is_rational and not self._tol
            real = None if is_exact else partial(point.derivatives, field, degree)
            found = confirmed_determined(exact, real, graph, unknown)
            return found, not found.is_lowered_by_real_numbers

        results = []
        with _exact_computation():
            for found, _ in _on_each_branch(at, self._usable_points(unknown + inputs, sensors)):
                results.append(found)
                if len(found.nodes) == len(unknown + inputs):
                    break
        return max(results, key=lambda found: (len(found.nodes & set(inputs)), len(found.nodes)))

    def blamed_parameters(self, rank: int) -> tuple[list[str], int]:
        """Return the zero parameters that limit the rank to `rank`, and the rank at other values.

        The list is empty if non-zero values cause the loss of rank, or if no values do.
        """
        equations, inputs, sensors = self.equations, self.graph.inputs(), self.graph.sensors()
        values = equations.parameters
        zeros = [name for name, value in values.items() if value == 0]
        with _exact_computation():
            for randomised in filter(None, (zeros, list(values))):
                other = EquationRank(
                    equations,
                    method=self._method,
                    tol=self._tol,
                    rng=self._rng,
                    randomised=set(randomised),
                )
                try:
                    finding, point = other._highest_rank(inputs, sensors)
                except NoRankError:
                    continue
                if finding.rank > rank:
                    if randomised is zeros:
                        return self._responsible_zeros(
                            zeros, point, rank, finding.rank
                        ), finding.rank
                    return [], finding.rank
        return [], rank

    def _responsible_zeros(
        self, zeros: list[str], point: EvaluationPoint, low: int, high: int
    ) -> list[str]:
        """Return a minimal set of zero parameters that limit the rank, with their equivalents."""
        inputs, sensors = self.graph.inputs(), self.graph.sensors()

        def rank_with(randomised: Collection[str]) -> int:
            other = EvaluationPoint(
                self.equations,
                point.coordinates,
                self._rng,
                undo_rounding=self._tol != 0,
                randomised=set(randomised),
            )
            return self._rank_at(other, inputs, sensors)[0].rank

        needed, size = zeros, len(zeros)
        while size := size // 2:
            for first in reversed(range(0, len(needed), size)):
                fewer = needed[:first] + needed[first + size :]
                if fewer and rank_with(fewer) >= high:
                    needed = fewer
        if len(zeros) > _MAX_ZEROS_TRIED_SINGLY:
            return needed
        all_but_one = [[name for name in needed if name != left_out] for left_out in needed]
        return [
            name
            for name in zeros
            if name in needed
            or rank_with([name]) > low
            or any(rest and rank_with([*rest, name]) >= high for rest in all_but_one)
        ]

    def _highest_rank(
        self, inputs: NodeTuple, sensors: NodeTuple
    ) -> tuple[RankFinding, EvaluationPoint]:
        bound = self.graph.graph_rank(inputs, sensors)
        found = []
        for finding, point in self._findings(inputs, sensors):
            found.append((finding, point))
            if finding.rank == bound:
                break
        return max(found, key=lambda pair: pair[0].rank)

    def _findings(
        self, inputs: NodeTuple, sensors: NodeTuple
    ) -> Iterator[tuple[RankFinding, EvaluationPoint]]:
        at = partial(self._rank_at, inputs=inputs, sensors=sensors)
        return _on_each_branch(at, self._usable_points(inputs, sensors))

    def _point(self, attempt: int) -> EvaluationPoint:
        if attempt == len(self._points):
            coordinates = self.equations.coordinates(attempt, self._rng)
            self._points.append(
                EvaluationPoint(
                    self.equations,
                    coordinates,
                    self._rng,
                    undo_rounding=self._tol != 0,
                    randomised=self._randomised,
                )
            )
        return self._points[attempt]

    def _usable_points(self, causes: NodeTuple, sensors: NodeTuple) -> Iterator[EvaluationPoint]:
        """Yield random points at which everything that the sensors depend on is defined.

        If there are none, yield points at which the formulas between `causes` and sensors are
        defined.
        """
        graph, undefined = self.graph, 0
        for needed in (partial(graph.upstream, sensors), partial(graph.between, causes, sensors)):
            is_needed, has_found = None, False
            for point in map(self._point, range(_MAX_POINTS)):
                if point.undefined:
                    is_needed = needed() if is_needed is None else is_needed
                    if failing := [node for node in point.undefined if is_needed[node]]:
                        undefined = failing[0]
                        continue
                has_found = True
                yield point
            if has_found:
                return
        raise NoRankError(
            f"The equation of {graph.ids[undefined]!r} has no real derivative at any of "
            f"{_MAX_POINTS} random points. Look for a division by a parameter that is 0, "
            "or give initial values near which it is defined."
        )

    def _require_series(self, point: EvaluationPoint, sensors: NodeTuple) -> None:
        """Raise `SeriesLimitError` if a formula that the sensors depend on has no power series."""
        if point.obstacles:
            is_needed = self.graph.upstream(sensors)
            if reasons := [why for node, why in point.obstacles.items() if is_needed[node]]:
                raise SeriesLimitError(reasons[0])

    def _rank_at(
        self, point: EvaluationPoint, inputs: NodeTuple, sensors: NodeTuple
    ) -> tuple[RankFinding, bool]:
        """Return the rank at a point, and whether no other point of the branch can have more."""
        method = self._method
        if self.graph.graph_rank(inputs, sensors) == 0:
            used = choose_method(method, self.graph.state_count, len(inputs), len(sensors))
            is_series = method == "series" or (method == "auto" and not point.is_linear)
            return RankFinding(0, "series" if is_series else used, self._tol or 0.0), True
        if point.is_linear and method != "series":
            reason = ""
        elif method in ("auto", "series"):
            try:
                return self._rank_by_series(point, inputs, sensors)
            except SeriesLimitError as error:
                reason = "" if point.is_linear else str(error)
        else:
            reason = f'method="{method}" is a criterion for linear systems'
        finding, upper = self._linearised(point, inputs, sensors)
        return finding._replace(linearised_because=reason), finding.rank == upper

    def _linearised(
        self, point: EvaluationPoint, inputs: NodeTuple, sensors: NodeTuple
    ) -> tuple[RankFinding, int]:
        return linearised_rank(
            point, inputs, sensors, method=self._method, tol=self._tol, rng=self._rng
        )

    def _rank_by_series(
        self, point: EvaluationPoint, inputs: NodeTuple, sensors: NodeTuple
    ) -> tuple[RankFinding, bool]:
        graph, tol = self.graph, self._tol
        # raises for a model that is too large
        choose_method("auto", graph.state_count, len(inputs), len(sensors))
        self._require_series(point, sensors)
        bound = graph.graph_rank(inputs, sensors)
        basis = sensor_basis(point.exact, graph, inputs, sensors, bound)
        rank = upper = len(basis)
        reason = "tol applies to the Jacobian at a point" if tol else ""
        if upper and not point.numbers.is_rational:
            # Residues miss identities such as sin² + cos² = 1, so confirm in real numbers.
            try:
                rank = len(sensor_basis(point.real, graph, inputs, basis, upper))
                if rank < upper < len(sensors):
                    rank = len(sensor_basis(point.real, graph, inputs, sensors, upper))
            except SeriesLimitError:
                rank = upper
                reason = reason or "its formulas are too large to expand with their identities"
        if rank and reason:
            linearised, linearised_upper = self._linearised(point, inputs, sensors)
            if linearised.rank < min(linearised_upper, rank):
                return linearised._replace(linearised_because=reason), False
        return RankFinding(rank, "series", tol or 0.0), rank == upper
