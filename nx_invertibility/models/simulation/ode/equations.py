"""One run's equations, compiled once for all runs that differ only in their parameters' values."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import sympy

from nx_invertibility.arrays import Floats
from nx_invertibility.models.expressions.operations import TIME, symbols_in
from nx_invertibility.models.ode import OdeModel
from nx_invertibility.models.signals import DrivenModel, drive, initial_formulas
from nx_invertibility.models.simulation.dynamics import Accuracy, RunSettings, SharedEquations
from nx_invertibility.models.simulation.events.timeline import Timeline, timeline
from nx_invertibility.models.simulation.exponential import ExactSteps
from nx_invertibility.models.simulation.ode.compiled import CompiledModel
from nx_invertibility.models.simulation.ode.integrator import Integrator

# Beyond these, the matrix exponential is slower than CVODES, or rounds the slow modes more.
_MOST_EXACT_STATES, _MOST_EXACT_STIFFNESS = 60, 1e7


class _Formulas(NamedTuple):
    """`used` names the symbols in the formulas, and `in_exponents` some of those."""

    driven: DrivenModel
    used: set[str]
    in_exponents: set[str]
    is_timed: bool


class Equations:
    """`events` are the run's switches and jumps, and `parameters` its values of those that vary.

    `derived` has the initial values and parameters that follow from known or unknown ones. The
    `constants` are integrated along with the states.
    """

    def __init__(
        self,
        model: OdeModel,
        inputs: Sequence[str],
        sensors: Sequence[str],
        unknown: Sequence[str],
        settings: RunSettings,
        times: Floats,
        accuracy: Accuracy,
        shared: SharedEquations,
    ) -> None:
        self._accuracy, self._shared, self._span = accuracy, shared, float(np.ptp(times))
        self._known, self._is_fitted = list(settings.known.values()), bool(inputs or unknown)
        system, known = model._system, tuple(settings.known)
        parts = system.derivatives, system.definitions, system.outputs
        form = tuple(frozenset(part.items()) for part in parts)
        key: Hashable = form, tuple(inputs), known, tuple(sensors)
        formulas = shared.once(key, lambda: _formulas(model, inputs, known, sensors))
        driven, self.events = replace(formulas.driven, model=model), Timeline([], [])
        if formulas.is_timed or system.events:
            # The rule that an unknown input changes still has its switches.
            rules = {f"rule for {name}": driven.nominal[name] for name in inputs}
            self.events = timeline(replace(driven, sensors=driven.sensors | rules), *times[[0, -1]])
        free = [*unknown, *(name for name in known if driven.kinds[name] == "parameter")]
        self.derived = {
            name: formula
            for name, formula in (initial_formulas(model, free) if free else {}).items()
            if name not in settings.initial and (name in model.rhs or name not in driven.inputs)
        }
        assigned = (name for jump in self.events.jumps for name in jump.assignments)
        self.constants = tuple(
            name
            for name in dict.fromkeys([*unknown, *self.derived, *assigned])
            if name not in model.rhs and name not in driven.inputs
        )
        # A power is translated by the value of its exponent, so there a parameter is a number.
        varying = sorted(shared.varying & model.parameters.keys() - formulas.in_exponents)
        if not (system.events or system.pre_equilibration):
            varying = [name for name in varying if name in formulas.used]
        fixed = frozenset(
            item
            for item in model.parameters.items()
            if (item[0] in formulas.used or system.events) and item[0] not in varying
        )
        totals = tuple(settings.totals)
        self.compiled = shared.once(
            (key, self.constants, totals, tuple(varying), fixed, accuracy),
            lambda: CompiledModel(driven, inputs, known, self.constants, totals, varying, accuracy),
        )
        self.parameters = np.array([model.parameters[name] for name in varying], float)

    def points(self, times: Floats, states: Floats, inputs: Floats, sizes: Floats) -> Floats:
        """Return the rows at which the compiled functions are evaluated, for unknown `inputs`."""
        inputs = np.column_stack([inputs, *(wave(times) for wave in self._known)])
        return self.compiled.points(times, states, inputs, self.parameters, sizes)

    def integrate(self, state: Floats, times: Floats, controls: Floats, sizes: Floats) -> Floats:
        """Return what `Integrator.run` does."""
        if self._exact:
            return self._exact.run(state, times, controls)
        return self._integrator.run(state, times, controls, sizes, self.parameters)

    @cached_property
    def _exact(self) -> ExactSteps | None:
        """CVODES starts anew at each knot of an input, which takes a hundred times as long."""
        if not self._is_fitted or len(self.compiled.names) > _MOST_EXACT_STATES:
            return None
        if not (matrices := self.compiled.constant_coefficients(self.parameters)):
            return None
        is_mild = np.abs(np.diagonal(matrices[0])).max() * self._span < _MOST_EXACT_STIFFNESS
        if not (is_mild and np.isfinite(both := np.hstack(matrices)).all()):
            return None
        return self._shared.once((self.compiled, both.tobytes()), lambda: ExactSteps(*matrices))

    @cached_property
    def _integrator(self) -> Integrator:
        own, runs = self.compiled, self._shared.runs
        symbols = own.time, own.states, own.sizes, own.inputs, own.parameters
        return self._shared.once(own, lambda: Integrator(*symbols, own.rates, self._accuracy, runs))


def _formulas(
    model: OdeModel, inputs: Sequence[str], known: Sequence[str], sensors: Sequence[str]
) -> _Formulas:
    driven = drive(model, list(dict.fromkeys([*inputs, *known])), sensors)
    parts = driven.rhs, driven.sensors, driven.nominal, model.outputs
    everything = sympy.Tuple(*(formula for part in parts for formula in part.values()))
    used, exponents = symbols_in(everything), _exponents(everything)
    sizes = map(driven.write_out, set(model._system.compartments.values()))
    return _Formulas(
        driven,
        {symbol.name for symbol in used},
        {symbol.name for symbol in symbols_in(sympy.Tuple(*exponents))},
        TIME in used or any(TIME in symbols_in(size) for size in sizes),
    )


def _exponents(formula: sympy.Basic) -> set[sympy.Basic]:
    """Visit a shared part only once, since a formula that is written out may be huge."""
    found, seen, pending = set(), set(), [formula]
    while pending:
        if id(part := pending.pop()) not in seen:
            seen.add(id(part))
            pending.extend(part.args)
            if part.is_Pow:
                found.add(part.exp)
    return found
