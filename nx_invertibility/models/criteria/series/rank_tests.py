"""Rank tests on the observability matrix: the differential output rank, and identifiability.

The matrix holds the gradients of the sensors' time derivatives with respect to the initial state
and the inputs' derivatives. Each further order of derivatives adds rows. The rank that an order
adds in the inputs' columns never falls, and the rank that it adds in all columns never rises. For N
states, the two meet within N + 1 orders, at the differential output rank (Di Benedetto et al.).

An unknown initial value or parameter is one more column. It is locally identifiable exactly when
deleting its column lowers the rank (Villaverde et al.).

References
----------
Di Benedetto, Grizzle and Moog (1989). Rank invariants of nonlinear systems. SIAM Journal on Control
and Optimization 27, 658-672.

Villaverde, Tsiantis and Banga (2019). Full observability and estimation of unknown inputs, states
and parameters of nonlinear biological models. Journal of the Royal Society Interface 16, 20190043.
"""

from collections.abc import Callable
from typing import NamedTuple

from nx_invertibility.models.criteria.result import DeterminedNodes, SeriesLimitError
from nx_invertibility.models.criteria.series.output_derivatives import OutputDerivatives, Variable
from nx_invertibility.models.criteria.system_graph import NodeTuple, SystemGraph


def sensor_basis(
    derivatives: OutputDerivatives,
    graph: SystemGraph,
    inputs: NodeTuple,
    sensors: NodeTuple,
    bound: int,
) -> NodeTuple:
    """Return a smallest subset of the sensors with the same rank as all; its size is the rank.

    `bound` is a known upper bound, at which the search stops early.
    """
    states: list[Variable] | None = None
    orders = derivatives.orders()
    while True:
        order = next(orders)
        columns = derivatives.input_variables(inputs, order)
        basis = derivatives.informative_sensors(sensors, order, columns)
        if len(basis) >= bound:
            return basis
        if states is None:
            states = state_variables(graph, inputs, sensors)
        if len(derivatives.informative_sensors(sensors, order, states + columns)) <= len(basis):
            return basis
        # If the inputs are dependent, the adjoint system's upper bound shows it at a much lower
        # order.
        adjoint = derivatives.adjoint(graph)
        columns = states + adjoint.input_variables(sensors, order)
        if len(adjoint.informative_sensors(inputs, order, columns)) <= len(basis):
            return basis


def state_variables(graph: SystemGraph, causes: NodeTuple, sensors: NodeTuple) -> list[Variable]:
    """Return the columns of the states on paths from `causes` to the sensors."""
    is_used = graph.between(causes, sensors)[: graph.state_count]
    return [(state, 0) for state in is_used.nonzero()[0].tolist()]


def confirmed_determined(
    exact: OutputDerivatives,
    real: Callable[[], OutputDerivatives] | None,
    graph: SystemGraph,
    unknown: NodeTuple,
) -> DeterminedNodes:
    """Run `determined` modulo the prime, and again in real numbers if `real` is given."""
    nodes = determined(exact, graph, unknown)
    if real is None or not nodes:
        return DeterminedNodes(nodes)
    try:
        confirmed = determined(real(), graph, unknown)
    except SeriesLimitError:
        return DeterminedNodes(nodes, is_confirmed=False)
    return DeterminedNodes(confirmed, is_lowered_by_real_numbers=confirmed != nodes)


def determined(
    derivatives: OutputDerivatives, graph: SystemGraph, unknown: NodeTuple
) -> frozenset[int]:
    """Return the inputs and the `unknown` states that all sensors together determine."""
    if derivatives.degree is not None:
        return _with_polynomial_inputs(derivatives, graph, unknown, derivatives.degree)
    inputs = graph.inputs()
    with_all_inputs = _observability(derivatives, graph, inputs, unknown)
    found = set(with_all_inputs.identifiable)
    for node in inputs:
        # An input is recoverable if knowing it would reveal nothing more about the unknown
        # constants. Testing its value at one instant is not enough: an unknown initial value may
        # affect only a later derivative.
        others = tuple(other for other in inputs if other != node)
        with_input_known = _observability(derivatives, graph, others, unknown)
        if (
            with_input_known.rank < with_all_inputs.rank
            and with_input_known.combinations == with_all_inputs.combinations
        ):
            found.add(node)
    return frozenset(found)


class _Observability(NamedTuple):
    rank: int  # the differential output rank
    combinations: int  # how many independent functions of the unknown constants are determined
    identifiable: set[int]


def _observability(
    derivatives: OutputDerivatives, graph: SystemGraph, inputs: NodeTuple, unknown: NodeTuple
) -> _Observability:
    """Differentiate until further orders constrain only the inputs; return what is then known."""
    sensors, field = graph.sensors(), derivatives.field
    states = state_variables(graph, unknown + inputs, sensors)
    orders = derivatives.orders()
    while True:
        order = next(orders)
        input_derivatives = derivatives.input_variables(inputs, order)
        rank = len(derivatives.informative_sensors(sensors, order, input_derivatives))
        if len(derivatives.informative_sensors(sensors, order, states + input_derivatives)) <= rank:
            break
    columns = input_derivatives + [(node, 0) for node in unknown]
    rows = derivatives.rows(sensors, order, columns)
    combinations = len(field.independent(rows, columns)) - len(
        field.independent(rows, input_derivatives)
    )
    determined_columns = field.determined(rows, columns)
    return _Observability(
        rank, combinations, {node for node in unknown if (node, 0) in determined_columns}
    )


def _with_polynomial_inputs(
    derivatives: OutputDerivatives, graph: SystemGraph, unknown: NodeTuple, degree: int
) -> frozenset[int]:
    """Return the determined nodes, treating the inputs' coefficients as unknown constants."""
    inputs, sensors = graph.inputs(), graph.sensors()
    states = state_variables(graph, unknown + inputs, sensors)
    orders = derivatives.orders()
    while True:
        order = next(orders)
        input_derivatives = derivatives.input_variables(inputs, order)
        columns = input_derivatives + [(node, 0) for node in unknown]
        determined_columns = derivatives.field.determined(
            derivatives.rows(sensors, order, columns), columns
        )
        is_complete = order >= degree and len(determined_columns) == len(columns)
        # Once an order adds no rank, no later one does.
        if is_complete or not derivatives.informative_sensors(
            sensors, order, states + input_derivatives
        ):
            break
    return frozenset(
        [node for node in unknown if (node, 0) in determined_columns]
        + [
            node
            for node in inputs
            if all((node, k) in determined_columns for k in range(degree + 1))
        ]
    )
