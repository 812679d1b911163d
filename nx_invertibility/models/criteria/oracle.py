"""`ModelRank`: a model's rank as a function of the sets of inputs and sensors."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np

from nx_invertibility.checkpoints import checkpoint
from nx_invertibility.errors import warn
from nx_invertibility.models.criteria.linear.state_space import MatrixRank
from nx_invertibility.models.criteria.matroids import Rank
from nx_invertibility.models.criteria.result import RankFinding
from nx_invertibility.models.criteria.system_graph import NodeTuple
from nx_invertibility.models.linear import LinearSystem
from nx_invertibility.models.names import Model

if TYPE_CHECKING:
    from nx_invertibility.models.criteria.nonlinear.equation_rank import EquationRank

# Each cached criterion holds its points and series, which may take megabytes.
_MAX_CACHED_INPUT_SETS = 8


def rank_criterion(
    model: Model,
    inputs: Sequence[Any],
    sensors: Sequence[Any],
    *,
    method: str = "auto",
    tol: float | None = None,
    rng: np.random.Generator,
    unknown: Sequence[Any] = (),
    at_rest: bool = False,
) -> "MatrixRank | EquationRank":
    """Return the object that computes ranks for this kind of model, inputs and sensors."""
    if isinstance(model, LinearSystem):
        return MatrixRank(model, inputs, sensors, method=method, tol=tol, rng=rng)
    # Imported here because SymPy takes a second to load, and matrices do not need it.
    from nx_invertibility.models.criteria.nonlinear.equation_rank import EquationRank
    from nx_invertibility.models.criteria.nonlinear.sampled_formulas import SelectedEquations

    equations = SelectedEquations(model, inputs, sensors, unknown=unknown, at_rest=at_rest)
    return EquationRank(equations, method=method, tol=tol, rng=rng)


class ModelRank:
    """Gives the ranks of `algebraic_invertibility`, and shares work between many queries.

    `inputs` and `sensors` are all the ids that queries may use. An input that a query leaves out
    does not act on the system.
    """

    def __init__(self, model: Model, inputs: Sequence[Any], sensors: Sequence[Any]) -> None:
        self._model, self._inputs, self._sensors = model, list(inputs), list(sensors)
        self._rng = np.random.default_rng(0)
        self._criterion_for_all_inputs = rank_criterion(
            model, self._inputs, self._sensors, rng=self._rng
        )
        self._graph = self._criterion_for_all_inputs.graph
        self._criterion_at_rest: Any = None
        self._criterion_by_inputs: dict[NodeTuple, MatrixRank | EquationRank] = {}
        self._ranks: dict[tuple[NodeTuple, NodeTuple], int] = {}
        self._linearised_because, self._has_warned = "", False

    def graph_rank(self, inputs: Iterable[Any], sensors: Iterable[Any]) -> int:
        """Return the structural rank, an upper bound of `rank`."""
        return self._graph.graph_rank(self._graph.inputs(inputs), self._graph.sensors(sensors))

    def rank(self, inputs: Iterable[Any], sensors: Iterable[Any]) -> int:
        """Return how many independent combinations of these inputs the sensors reveal."""
        key = self._graph.inputs(inputs), self._graph.sensors(sensors)
        if key not in self._ranks:
            self._ranks[key] = self._rank(*key)
        return self._ranks[key]

    def rank_at_rest(self, inputs: Iterable[Any], sensors: Iterable[Any]) -> int:
        """Return a lower bound of `rank` that is the rank function of a matroid on the inputs.

        `rank` itself need not be one. In nonlinear equations one input can open a path for another,
        for example by moving a parameter away from 0. So a set of inputs may be invertible although
        a subset is not. This function linearises around the solution without inputs.
        """
        if isinstance(self._criterion_for_all_inputs, MatrixRank):
            return self.rank(inputs, sensors)
        checkpoint()
        found = self._finding_at_rest(self._graph.inputs(inputs), self._graph.sensors(sensors))
        return 0 if found is None else self._record_linearisation(found)

    def sensor_matroids(self) -> list[Rank]:
        """Return matroid rank functions on sets of sensors, with all inputs acting.

        There is one function for each branch of the formulas on which the full set of sensors
        reaches the highest rank. `rank` is their maximum, which need not be a matroid's rank
        function.
        """
        criterion, graph = self._criterion_for_all_inputs, self._graph
        inputs, all_sensors = graph.inputs(), graph.sensors()
        highest = self.rank(self._inputs, self._sensors)
        if isinstance(criterion, MatrixRank) or highest == 0:
            return [lambda sensors: self.rank(self._inputs, sensors)]

        def on_branch(point: Any) -> Rank:
            @cache
            def rank(sensors: NodeTuple) -> int:
                return self._record_linearisation(criterion.finding_at(point, inputs, sensors))

            return lambda sensors: rank(graph.sensors(sensors))

        matroids = map(on_branch, criterion.branches(inputs, all_sensors))
        return [rank for rank in matroids if rank(self._sensors) == highest]

    def jacobians(self) -> Iterator[tuple[list[tuple[int, int, int]], int]]:
        """Yield for each branch the Jacobian at a point, and the prime.

        The Jacobian is a list of (cause, effect, residue). The nodes are numbered with the states
        first, then the inputs, then the sensors.
        """
        for residues, prime in self._criterion_for_all_inputs.jacobians():
            columns = self._graph.tails, self._graph.heads, residues
            yield list(zip(*(column.tolist() for column in columns), strict=True)), prime

    def warn_if_linearised(self) -> None:
        """Warn, at most once, if any rank so far came from a linearisation at a point."""
        if self._linearised_because and not self._has_warned:
            self._has_warned = True
            warn(
                f"The rank comes from a linearisation, because {self._linearised_because}. "
                "In rare cases that of the nonlinear equations is higher or lower."
            )

    def _record_linearisation(self, finding: RankFinding) -> int:
        """Return the finding's rank, and remember if it came from a linearisation."""
        self._linearised_because = self._linearised_because or finding.linearised_because
        return finding.rank

    def _finding_at_rest(self, inputs: NodeTuple, sensors: NodeTuple) -> RankFinding | None:
        if self._criterion_at_rest is None:
            self._criterion_at_rest = rank_criterion(
                self._model, self._inputs, self._sensors, rng=self._rng, at_rest=True
            )
        found: RankFinding | None = self._criterion_at_rest.first_finding(inputs, sensors)
        return found

    def _rank(self, inputs: NodeTuple, sensors: NodeTuple) -> int:
        checkpoint()
        graph = self._graph
        bound = graph.graph_rank(inputs, sensors)
        if bound == 0:
            return 0
        if isinstance(self._criterion_for_all_inputs, MatrixRank) or len(inputs) == len(
            self._inputs
        ):
            return self._record_linearisation(
                self._criterion_for_all_inputs.finding(inputs, sensors)
            )
        # The solution of nonlinear equations depends on which inputs act. The solution without any
        # input is shared by all queries and gives a lower bound, so try it first.
        lower = self._finding_at_rest(inputs, sensors)
        if lower is not None and lower.rank == bound:
            return self._record_linearisation(lower)
        if inputs not in self._criterion_by_inputs:
            if len(self._criterion_by_inputs) == _MAX_CACHED_INPUT_SETS:
                del self._criterion_by_inputs[next(iter(self._criterion_by_inputs))]
            acting = [graph.ids[node] for node in inputs]
            self._criterion_by_inputs[inputs] = rank_criterion(
                self._model, acting, self._sensors, rng=self._rng
            )
        own = self._criterion_by_inputs[inputs]
        measured = own.graph.sensors(graph.ids[node] for node in sensors)
        return self._record_linearisation(own.finding(own.graph.inputs(), measured))
