"""Selecting the formulas that the sensors depend on, and drawing random points for them."""

from collections.abc import Sequence

import numpy as np

from nx_invertibility.extras import needs_extra
from nx_invertibility.models.criteria.system_graph import SystemGraph
from nx_invertibility.models.expressions.definitions import substitute
from nx_invertibility.models.expressions.operations import TIME, Expression, symbols_in
from nx_invertibility.models.ode import OdeModel
from nx_invertibility.models.signals import drive, initial_formulas

with needs_extra("models"):
    import sympy

TIME_NODE = -1
# The ranges that points are drawn from: centre and half-width of the base-10 logarithm.
RANGES = ((0, 0.5), (-2, 1), (2, 1), (0, 4), (-7, 3), (7, 3))


class SelectedEquations:
    """The formulas of the sensors and of the state derivatives that they depend on, by node.

    An `unknown` parameter becomes a state with the derivative 0. With `at_rest`, each input stands
    for the deviation from its nominal value, and is evaluated at zero.
    """

    def __init__(
        self,
        model: OdeModel,
        inputs: Sequence[str],
        sensors: Sequence[str],
        *,
        unknown: Sequence[str] = (),
        at_rest: bool = False,
    ) -> None:
        driven = drive(model, inputs, sensors)
        self.at_rest = at_rest
        changes, variable_of_unknown = _values_at_time_zero(model, unknown, inputs)
        states = list(dict.fromkeys([*model.states, *variable_of_unknown.values()]))
        input_symbols = dict(driven.inputs)
        for name, kind in driven.kinds.items():
            if at_rest and kind == "parameter":
                input_symbols[name] = sympy.Symbol(f"input({name})")
                changes[driven.inputs[name]] = driven.nominal[name] + input_symbols[name]
        self.has_parameter_inputs = "parameter" in driven.kinds.values()
        variables = [*map(model._system.symbol, states), *input_symbols.values()]
        self.nodes = {symbol: node for node, symbol in enumerate(variables)}
        formulas = dict(enumerate(driven.rhs.values()))
        formulas.update(enumerate(driven.sensors.values(), len(variables)))
        if changes:
            formulas = {node: substitute(formula, changes) for node, formula in formulas.items()}
        used = {node: symbols_in(formula) for node, formula in formulas.items()}
        edges = sorted(
            (self.nodes[symbol], effect)
            for effect, symbols in used.items()
            for symbol in symbols
            if symbol in self.nodes
        )
        tails, heads = np.array(edges, np.intp).reshape(-1, 2).T
        self.graph = SystemGraph(states, inputs, sensors, tails, heads)
        self.nodes[TIME] = TIME_NODE
        self.unknown_nodes = {
            id: self.graph.state(name) for id, name in variable_of_unknown.items()
        }

        is_needed = self.graph.upstream(self.graph.sensors())
        self.formulas = {node: formula for node, formula in formulas.items() if is_needed[node]}
        self.state_count = int(is_needed[: len(states)].sum())
        self._symbols = sorted(
            set().union(*(used[node] for node in self.formulas)),
            key=lambda symbol: (symbol.name, symbol == TIME),
        )
        # Parameters that events or conditions change have no single value, so they stay random.
        fixed = {symbol.name for symbol in self._symbols if symbol not in self.nodes}
        fixed -= model._varied
        self.parameters = {name: value for name, value in model.parameters.items() if name in fixed}
        values = {**model.parameters, **model.initial}
        given = {model._system.symbol(id): value for id, value in values.items()}
        self._typical = np.array([given.get(symbol, 0) for symbol in self._symbols])

    def coordinates(self, attempt: int, rng: np.random.Generator) -> dict[Expression, float]:
        """Draw the point for an attempt.

        The first attempts are positive, at many magnitudes. Later ones lie near the initial state,
        and then have any signs.
        """
        count, typical = len(self._symbols), self._typical
        centre, half_width = RANGES[attempt % len(RANGES)]
        point = 10 ** rng.uniform(centre - half_width, centre + half_width, count)
        strategy = attempt // len(RANGES) % 4
        if strategy == 1:
            point = np.where(typical, typical * 0.9 ** rng.uniform(-1, 1, count), point)
        elif strategy == 2:
            point *= rng.choice([-1, 1], count) if attempt % 2 else -1
        coordinates = dict(zip(self._symbols, point.tolist(), strict=True))
        if TIME in coordinates:
            coordinates[TIME] = 10 ** rng.uniform(-2, 5)
        return coordinates


def _values_at_time_zero(
    model: OdeModel, unknown: Sequence[str], inputs: Sequence[str]
) -> tuple[dict[Expression, Expression], dict[str, str]]:
    """Express the values that the model computes from `unknown` ones at time 0.

    A computed parameter is replaced by its formula. A state with a computed initial value becomes
    the sum of that formula and a state whose initial value is known. Return these substitutions,
    and for each unknown the variable whose initial value represents it.
    """
    formulas = initial_formulas(model, unknown) if unknown else {}
    used = set().union(*map(symbols_in, formulas.values()))
    variable_of_unknown, constants, symbol = (
        {name: name for name in unknown},
        {},
        model._system.symbol,
    )
    for name in unknown:
        if name in model.rhs and symbol(name) in used:
            variable_of_unknown[name] = f"initial({name})"
            constants[symbol(name)] = sympy.Symbol(variable_of_unknown[name])
            formulas[name] = symbol(name)
    changes = {
        symbol(name): substitute(formula, constants) + (symbol(name) if name in model.rhs else 0)
        for name, formula in formulas.items()
        if name in model.rhs or name not in inputs
    }
    return changes, variable_of_unknown
