"""The observability matrix: how the sensors' derivatives depend on the initial state and inputs.

Along a solution, the linearised system is ``d(δx)/dt = A(t) δx + B(t) δw``,
``δy = C(t) δx + D(t) δw``, with coefficients that are power series in time. The gradient of each
time derivative of a sensor follows by the product rule, so no formula is differentiated twice.

References
----------
Sedoglavic (2002). A probabilistic algorithm to test local algebraic observability in polynomial
time. Journal of Symbolic Computation 33, 735-755.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache
from typing import NamedTuple, TypeAlias

from nx_invertibility.checkpoints import checkpoint
from nx_invertibility.models.criteria.result import SeriesLimitError
from nx_invertibility.models.criteria.series.fields import Field, Series, SparseRow
from nx_invertibility.models.criteria.system_graph import NodeTuple, SystemGraph

# jacobian[effect][cause] is the partial derivative of a state's derivative, or of a sensor.
Jacobian: TypeAlias = Mapping[int, Mapping[int, Series]]
# A column of the matrix: (state, 0) is an initial value, and (input, k) the input's k-th
# derivative.
Variable: TypeAlias = tuple[int, int]


class ExpansionLimits(NamedTuple):
    """The sizes past which an expansion would take too long."""

    order: int
    states_times_order: int
    matrix_entries: int


EXACT_LIMITS = ExpansionLimits(order=250, states_times_order=50_000, matrix_entries=4_000_000)
BALL_LIMITS = ExpansionLimits(order=40, states_times_order=1_600, matrix_entries=40_000)


class OutputDerivatives:
    """The rows of the observability matrix, each computed when it is first needed.

    ``jacobian(length)`` returns the Jacobian's series to `length` terms, and `state_count` is the
    number of states in it. `degree` is that of polynomial inputs, or None for arbitrary inputs.
    """

    def __init__(
        self,
        field: Field,
        jacobian: Callable[[int], Jacobian],
        *,
        inputs: NodeTuple,
        state_count: int,
        degree: int | None,
        limits: ExpansionLimits,
    ) -> None:
        self.field, self.degree = field, degree
        self._expand, self._inputs = cache(jacobian), frozenset(inputs)
        self._state_count, self._limits = state_count, limits
        self._jacobians: dict[int, Jacobian] = {}
        self._rows: dict[int, list[SparseRow]] = {}
        self._adjoint: OutputDerivatives | None = None

    def adjoint(self, graph: SystemGraph) -> "OutputDerivatives":
        """Return the matrix of the adjoint system, in which inputs and sensors are swapped.

        The adjoint is ``dz/dt = -A'z - C'v`` with the outputs ``B'z + D'v``. It has the same rank.
        """
        expand = self._expand

        def transposed(length: int) -> Jacobian:
            jacobian: dict[int, dict[int, Series]] = {}
            for effect, slopes in expand(length).items():
                for cause, slope in slopes.items():
                    is_state = cause < graph.state_count
                    jacobian.setdefault(cause, {})[effect] = -slope if is_state else slope
            return jacobian

        if self._adjoint is None:
            self._adjoint = OutputDerivatives(
                self.field,
                transposed,
                inputs=graph.sensors(),
                state_count=self._state_count,
                degree=None,
                limits=self._limits,
            )
        return self._adjoint

    def orders(self) -> Iterator[int]:
        """Yield increasing orders of derivatives to try; raise `SeriesLimitError` at the limit."""
        limits = self._limits
        highest_order = min(limits.order, limits.states_times_order // max(self._state_count, 1))
        order = 2
        while order < highest_order:
            yield order
            order += max(2, order // 2)
        yield highest_order
        raise SeriesLimitError(
            f"it takes more than {highest_order} derivatives, the limit for "
            f"{self._state_count:,} states"
        )

    def input_variables(self, inputs: NodeTuple, order: int) -> list[Variable]:
        """List the inputs' derivatives that can appear in rows up to this order."""
        highest = order if self.degree is None else min(order, self.degree)
        return [(node, derivative) for derivative in range(highest + 1) for node in inputs]

    def rows(self, sensors: NodeTuple, order: int, columns: Sequence[Variable]) -> list[SparseRow]:
        """Return the gradients of all sensors, then of their first derivatives, and so on."""
        if (order + 1) * len(sensors) * len(columns) > self._limits.matrix_entries:
            raise SeriesLimitError(
                f"it takes a matrix of more than {self._limits.matrix_entries:,} entries"
            )
        for sensor in sensors:
            if len(self._rows.get(sensor, ())) <= order:
                self._rows[sensor] = self._rows_of(sensor, order)
        return [self._rows[sensor][step] for step in range(order + 1) for sensor in sensors]

    def informative_sensors(
        self, sensors: NodeTuple, order: int, columns: Sequence[Variable]
    ) -> NodeTuple:
        """Return the sensors whose derivative of this order raises the rank in these columns."""
        first = order * len(sensors)
        indices = self.field.independent(self.rows(sensors, order, columns), columns)
        return tuple(sensors[index - first] for index in indices if index >= first)

    def _rows_of(self, sensor: int, order: int) -> list[SparseRow]:
        jacobian = self._jacobian(order + 1)
        gradient = {(cause, 0): slope for cause, slope in jacobian.get(sensor, {}).items()}
        rows: list[SparseRow] = []
        for length in range(order, -1, -1):
            checkpoint()
            rows.append({column: series[0] for column, series in gradient.items()})
            if length:
                gradient = self._time_derivative(gradient, jacobian, length)
        return rows

    def _jacobian(self, length: int) -> Jacobian:
        if length not in self._jacobians:
            self._jacobians[length] = {
                effect: {
                    cause: self.field.jacobian_entry(slope, (effect, cause))
                    for cause, slope in slopes.items()
                }
                for effect, slopes in self._expand(length).items()
            }
        return self._jacobians[length]

    def _time_derivative(
        self, gradient: Mapping[Variable, Series], jacobian: Jacobian, length: int
    ) -> dict[Variable, Series]:
        """Differentiate ``sum(gradient[v] * δv)`` in time, to `length` terms."""
        result = {column: series.derivative() for column, series in gradient.items()}

        def add(column: Variable, term: Series) -> None:
            result[column] = result[column] + term if column in result else term

        for (node, derivative), series in gradient.items():
            if node not in self._inputs:
                for cause, slope in jacobian.get(node, {}).items():
                    add((cause, 0), series * slope)
            elif derivative != self.degree:
                add((node, derivative + 1), series)
        return {
            column: truncated
            for column, series in result.items()
            if (truncated := series.truncate(length))
        }
