"""A model's formulas as CasADi expressions of one point: the time, the states and the inputs."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import casadi
import numpy as np
import sympy

from nx_invertibility.arrays import Floats
from nx_invertibility.checkpoints import checkpoint
from nx_invertibility.models.expressions.operations import TIME, Expression, symbols_in
from nx_invertibility.models.signals import DrivenModel
from nx_invertibility.models.simulation.dynamics import Accuracy
from nx_invertibility.models.simulation.ode.functions import PointFunction, column
from nx_invertibility.models.simulation.ode.interrupts import deferred_interrupt
from nx_invertibility.models.simulation.ode.translation import Translator

# A switch on the states is spread over this share of their values, times the root of the relative
# tolerance. In a narrower layer, CVODES is late to notice that the solution has left it.
_LAYER_WIDTH = 0.1


class CompiledModel:
    """The states are the model's, then `constants`: what is estimated, or changed by an event.

    Last come the `totals`: sensors that are measured as the integral of their formula.

    The inputs are the unknown ones, as changes from the model's own values, then the known ones.
    Where a name is both, they add up. The `varying` parameters get their values from each run.
    """

    @deferred_interrupt()
    def __init__(
        self,
        driven: DrivenModel,
        inputs: Sequence[str],
        known: Sequence[str],
        constants: Sequence[str],
        totals: Sequence[str],
        varying: Sequence[str],
        accuracy: Accuracy,
    ) -> None:
        model = driven.model
        self.names = (*model.states, *constants, *totals)
        self.time = casadi.SX.sym("t")
        self.states = casadi.SX.sym("x", len(self.names))
        self.inputs = casadi.SX.sym("w", len(inputs) + len(known))
        self.sizes = casadi.SX.sym("sizes", len(self.names))
        self.parameters = casadi.SX.sym("p", len(varying))
        self._point = casadi.vertcat(self.time, self.states, self.inputs, self.parameters)
        floors = self.sizes * (accuracy.absolute / accuracy.relative)
        self._layers = _LAYER_WIDTH * accuracy.relative**0.5 * (casadi.fabs(self.states) + floors)
        self._variables = self._point[1 : 1 + len(self.names) + len(inputs)]
        meanings: dict[Expression, Any] = {TIME: self.time}
        for name, value in model.parameters.items():
            meanings[sympy.Symbol(name)] = casadi.SX(value)
        meanings |= {sympy.Symbol(name): self.parameters[at] for at, name in enumerate(varying)}
        symbols = map(model._system.symbol, self.names)
        meanings |= zip(symbols, casadi.vertsplit(self.states), strict=True)
        # A parameter without a value is taken to vary around 0.
        self._translator = Translator(
            dict.fromkeys(driven.inputs.values(), casadi.SX(0)) | meanings
        )
        nominal = {name: self.translate(name, driven.nominal[name]) for name in inputs}
        meanings |= {symbol: nominal.get(name, 0) for name, symbol in driven.inputs.items()}
        for place, name in enumerate([*inputs, *known]):
            meanings[driven.inputs[name]] += self.inputs[place]
        self._translator = Translator(meanings, self._layer_width)
        rates = [self.translate(name, formula) for name, formula in driven.rhs.items()]
        integrands = [self.translate(name, driven.sensors[name]) for name in totals]
        self.rates = column([*rates, *[0] * len(constants), *integrands])
        self._radicands, self._ramps = self._translator.radicands, self._translator.ramps
        self.switches = [switch for switch, _, _ in self._ramps]
        if self._ramps:
            self._point = casadi.vertcat(self._point, self.sizes)
        self.rate_values = PointFunction(self._point, self.rates)
        self.nominal_inputs = PointFunction(self._point, column(list(nominal.values())))
        self._translator = Translator(meanings)
        # An output that nobody measured need not have values for its parameters.
        outputs = driven.sensors | {
            name: formula
            for name, formula in model.outputs.items()
            if name not in driven.sensors and symbols_in(formula) <= meanings.keys()
        }
        self.output_names = tuple(outputs)
        values = [
            self.translate(name, sympy.Symbol(name) if name in totals else formula)
            for name, formula in outputs.items()
        ]
        self._sensors = column(values[: len(driven.sensors)])
        self.outputs = PointFunction(self._point, column(values))
        effects = casadi.jacobian_sparsity(self.rates, self.inputs)
        self.acts_on = np.zeros(effects.shape, bool)
        self.acts_on[*(np.array(places, int) for places in effects.get_triplet())] = True
        self.acts_on = self.acts_on[: len(model.states), : len(inputs)]
        self.is_affine = casadi.is_linear(
            casadi.vertcat(self.rates, self._sensors), self._variables
        )
        self.is_autonomous = not casadi.depends_on(self.rates, self.time) and not self._ramps
        self.has_affine_rates = casadi.is_linear(self.rates, self.states) and not self._ramps
        self._assignments: dict[frozenset[Any], PointFunction] = {}

    def constant_coefficients(self, parameters: Floats) -> tuple[Floats, Floats] | None:
        """Return A and B if the rates are ``A x + B [inputs; 1]`` at all times."""
        if self._coefficients is None:
            return None
        values = self._coefficients.matrices(np.append(0.0, parameters)[None])[0]
        return values[:, : len(self.names)], values[:, len(self.names) :]

    @cached_property
    @deferred_interrupt()
    def _coefficients(self) -> PointFunction | None:
        variables = casadi.vertcat(self.states, self.inputs)
        is_linear = casadi.is_linear(self.rates, variables) and not self._ramps
        if not is_linear or casadi.depends_on(self.rates, self.time):
            return None
        terms = casadi.horzcat(casadi.jacobian(self.rates, variables), self.rates)
        at_zero = casadi.substitute(terms, variables, casadi.SX.zeros(variables.shape))
        return PointFunction(casadi.vertcat(self.time, self.parameters), at_zero)

    def _layer_width(self, value: Any) -> Any:
        slopes = casadi.fabs(casadi.gradient(casadi.SX(value), self.states))
        return casadi.dot(slopes, self._layers)

    def points(
        self, times: Any, states: Floats, inputs: Floats, parameters: Floats, sizes: Floats
    ) -> Floats:
        """Return the rows at which the functions here are evaluated."""
        fixed = np.append(parameters, sizes) if self._ramps else parameters
        return np.column_stack([times, states, inputs, np.tile(fixed, (len(states), 1))])

    def translate(self, name: str, formula: Expression) -> Any:
        """Translate a formula, and name it in any error."""
        checkpoint()
        try:
            return self._translator(formula)
        except ValueError as error:
            raise ValueError(f"In the formula of {name!r}, {error}.") from None

    @cached_property
    def rate_terms(self) -> PointFunction:
        """The matrix ``[f, df/dx, df/dw]``, for the unknown inputs."""
        return self._with_jacobian(self.rates)

    @cached_property
    def sensor_terms(self) -> PointFunction:
        """The matrix ``[y, dy/dx, dy/dw]``."""
        return self._with_jacobian(self._sensors)

    @cached_property
    @deferred_interrupt()
    def radicands(self) -> tuple[list[Expression], PointFunction]:
        """The bases of the fractional powers in the rates."""
        values = column(list(self._radicands.values()))
        return list(self._radicands), PointFunction(self._point, values)

    @cached_property
    @deferred_interrupt()
    def ramps(self) -> PointFunction:
        """For each switch on the states: 0 or 1 on either side, and between them in its layer."""
        return PointFunction(self._point, column([ramp for _, _, ramp in self._ramps]))

    @cached_property
    @deferred_interrupt()
    def switch_gradients(self) -> PointFunction:
        """The derivatives of those switches' arguments by the time and the states."""
        arguments = column([argument for _, argument, _ in self._ramps])
        variables = casadi.vertcat(self.time, self.states)
        return PointFunction(self._point, casadi.jacobian(arguments, variables))

    @cached_property
    @deferred_interrupt()
    def layers(self) -> PointFunction:
        """How far each state must move to cross a switch's layer."""
        return PointFunction(self._point, self._layers)

    def assignment_terms(self, assignments: Mapping[str, Expression]) -> PointFunction:
        """The state after some of its entries got new values, with its Jacobian."""
        if (key := frozenset(assignments.items())) not in self._assignments:
            with deferred_interrupt():
                after = [
                    self.translate(name, assignments[name]) if name in assignments else own
                    for name, own in zip(self.names, casadi.vertsplit(self.states), strict=True)
                ]
                self._assignments[key] = self._with_jacobian(column(after))
        return self._assignments[key]

    @deferred_interrupt()
    def _with_jacobian(self, values: Any) -> PointFunction:
        checkpoint()
        terms = casadi.horzcat(values, casadi.jacobian(values, self._variables))
        return PointFunction(self._point, terms)
