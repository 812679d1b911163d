"""The steady state that a model approaches, found with SciPy so that reading needs no CasADi."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import BDF

from nx_invertibility.arrays import Floats
from nx_invertibility.errors import warn
from nx_invertibility.models.expressions.definitions import substitute
from nx_invertibility.models.expressions.numeric import NumericFunction
from nx_invertibility.models.expressions.operations import TIME, Expression, exact, symbols_in
from nx_invertibility.models.expressions.system import System
from nx_invertibility.models.ode import OdeModel
from nx_invertibility.models.signals import drive
from nx_invertibility.models.simulation.events.timeline import Jump, timeline
from nx_invertibility.models.simulation.settling import settle
from nx_invertibility.wording import listing

_RELATIVE_TOLERANCE = 1e-8
_ABSOLUTE_TOLERANCE = 1e-13
# As a share of the smallest initial value that is not 0.
_LEAST_SIZE = 1e-3
# An oscillator would go on for ever.
_MOST_EVALUATIONS = 40_000
# The step of a finite difference, as a share of the state's size.
_DIFFERENCE = 1e-7
_ROUNDING = 2e-15


class SteadyState(NamedTuple):
    """The final `values` of the states, and of the parameters that events change.

    The states that were still moving at the last `time` are `unsettled`.
    """

    values: dict[str, float]
    unsettled: list[str]
    time: float
    has_switches: bool


def steady_state(model: OdeModel) -> SteadyState:
    """Integrate, with switches and timed events, until ten times as long changes nothing.

    Raise ValueError if a value is missing or the solution cannot be continued.
    """
    run = _Run(model)
    return run.result(settle(run))


@dataclass(frozen=True)
class PreEquilibration:
    """How a PEtab condition's initial states came about, so that they can follow a change.

    The earlier condition has the `initial` entries in place of the system's, and only its first
    `events`. The two conditions set the `fixed` parameters. The model was at rest in the `states`
    at the `time`, and `after` has the states that go on from there, as formulas in those at rest.
    `source` holds the formulas for which all that was computed. Users' pickles name this class.
    """

    initial: dict[Expression, Expression | None]
    events: int
    fixed: frozenset[str]
    after: dict[str, Expression]
    states: dict[str, float]
    time: float
    has_switches: bool
    source: tuple[dict[Expression, Expression], ...]

    def holds_for(self, system: System) -> bool:
        """Say whether the system is unchanged since then."""
        return self.source == formulas_of(system)

    def system_of(self, system: System) -> System:
        """Return the system under the earlier condition."""
        earlier, entries = system.copy(), system.initial | self.initial
        earlier.initial = {symbol: one for symbol, one in entries.items() if one is not None}
        earlier.events, earlier.start_time = system.events[: self.events], 0.0
        earlier.pre_equilibration = None
        return earlier

    def renew(self, system: System, given: Collection[str]) -> None:
        """Update the initial states of a system in which the user has `given` some values."""
        after = {name: formula for name, formula in self.after.items() if name not in given}
        rest = None
        if set(given) - self.fixed - self.states.keys():
            rest = steady_state(OdeModel._from_system(self.system_of(system)))
            if rest.unsettled:
                warn(
                    f"With these values the pre-equilibration reaches no steady state in "
                    f"{listing(rest.unsettled)}. The values at time {rest.time:.3g} are taken."
                )
        states = {name: rest.values[name] for name in self.states} if rest else self.states
        values = {system.symbols[name]: exact(value) for name, value in states.items()}
        for name, formula in after.items():
            system.initial[system.symbols[name]] = substitute(formula, values)
        renewed = replace(self, after=after, states=states, source=formulas_of(system))
        system.pre_equilibration = None if rest and rest.unsettled else renewed


def formulas_of(system: System) -> tuple[dict[Expression, Expression], ...]:
    """Return a copy of all that a steady state depends on."""
    return dict(system.derivatives), dict(system.definitions), dict(system.initial)


class _Run:
    def __init__(self, model: OdeModel) -> None:
        if lacking := [name for name in model.states if name not in model.initial]:
            raise ValueError(f"The state {lacking[0]!r} has no initial value. Give it one.")
        self._names, self._symbols = model.states, model._system.states()
        self._values = {name: np.float64(value) for name, value in model.parameters.items()}
        self._assigned: set[str] = set()
        self._has_switches = False
        used = set().union(*map(symbols_in, model.rhs.values()))
        self._parameters = [symbol for symbol in used - {TIME} if symbol.name in self._values]
        self._rates = NumericFunction(
            [TIME, *self._symbols, *self._parameters], list(model.rhs.values())
        )
        self._driven = drive(model, [], [])
        self._time, self._horizon, self.evaluations = 0.0, -np.inf, 0
        self.state: Floats = np.array([model.initial[name] for name in model.states])
        # A state that stays at 0 but for rounding needs a size too.
        sizes = np.abs(self.state)
        self.peaks: Floats = np.maximum(sizes, _LEAST_SIZE * sizes[sizes > 0].min(initial=1.0))

    def rates(self) -> tuple[Floats, Floats]:
        """Return the present rates, and the diagonal of their Jacobian."""
        parameters = [self._values[symbol.name] for symbol in self._parameters]
        steps = _DIFFERENCE * self.peaks
        states = np.column_stack([self.state, self.state[:, None] + np.diag(steps)])
        found = self._rates(self._time, *states, *parameters)
        rates = np.array([np.broadcast_to(rate, len(states) + 1) for rate in found], float)
        with np.errstate(all="ignore"):
            return rates[:, 0], (np.diagonal(rates, offset=1) - rates[:, 0]) / steps

    def advance_to(self, horizon: float) -> bool:
        """Integrate on, with switches and timed events; say whether the horizon was reached."""
        events = timeline(self._driven, 0.0, horizon)
        jumps: dict[float, list[Jump]] = {}
        for jump in events.jumps:
            jumps.setdefault(jump.time, []).append(jump)
        self._has_switches |= any(time > 0 for time in (*events.switches, *jumps))
        for stop in sorted(
            time for time in {*events.switches, *jumps, horizon} if time > self._horizon
        ):
            self.advance(stop)
            for jump in jumps.get(stop, ()):
                self.apply(jump)
            if self.evaluations > _MOST_EVALUATIONS:
                return False
        self._horizon = horizon
        return True

    def has_switch_before(self, horizon: float) -> bool:
        """Say whether a formula will still switch, or an event happen."""
        events = timeline(self._driven, 0.0, horizon)
        times = [*events.switches, *(jump.time for jump in events.jumps)]
        return max(times, default=0) > self._horizon / 10

    def advance(self, stop: float) -> None:
        """Integrate up to a time before which no formula switches."""
        start, span = self._time, stop - self._time
        if span <= 0:
            return
        parameters = [self._values[symbol.name] for symbol in self._parameters]
        margin = min(1e-12 * stop, span / 3)

        def rates(elapsed: float, states: Floats) -> Floats:
            self.evaluations += 1
            time = np.clip(start + elapsed, start + margin, stop - margin)
            rows = states[:, 0] if states.shape[1] == 1 else states  # single numbers are faster
            result = np.empty_like(states)
            for row, rate in enumerate(self._rates(time, *rows, *parameters)):
                result[row] = rate
            return result

        noise = _ROUNDING * np.nan_to_num(np.abs(self.rates()[1]), posinf=0)[:, None]

        def guarded(elapsed: float, states: Floats) -> Floats:
            # A step slightly below a concentration of 0 may leave the domain of a power.
            result = rates(elapsed, states)
            if not np.isfinite(result).all():
                result = rates(elapsed, np.maximum(states, 0))
            if not np.isfinite(result).all():
                raise ValueError(f"The rates are not finite near time {start + elapsed:g}.")
            # At rest, SciPy's Newton iteration would take rounding errors for divergence.
            return np.where(np.abs(result) > noise * np.abs(states), result, 0)

        absolute = _ABSOLUTE_TOLERANCE * self.peaks
        with np.errstate(all="ignore"):
            solver = BDF(
                guarded,
                0,
                self.state,
                span,
                rtol=_RELATIVE_TOLERANCE,
                atol=absolute,
                vectorized=True,
            )
            while solver.status == "running" and self.evaluations <= _MOST_EVALUATIONS:
                solver.step()
                self.peaks = np.maximum(self.peaks, np.abs(solver.y))
        if solver.status == "failed":
            raise ValueError(f"The solution cannot be continued beyond time {start + solver.t:g}.")
        self._time = stop if solver.status == "finished" else start + solver.t
        self.state = solver.y.copy()

    def apply(self, jump: Jump) -> None:
        """Carry out the assignments of one instant."""
        values = self._values | dict(zip(self._names, self.state, strict=True))
        formulas: list[Expression] = list(jump.assignments.values())
        used = [
            symbol for symbol in set().union(*map(symbols_in, formulas)) if symbol.name in values
        ]
        results = NumericFunction(used, formulas)(*(values[symbol.name] for symbol in used))
        self._values = values | dict(zip(jump.assignments, results, strict=True))
        self._assigned.update(jump.assignments)
        self.state = np.array([self._values[name] for name in self._names], float)

    def result(self, is_moving: NDArray[np.bool_]) -> SteadyState:
        """Return the present values."""
        values = {name: float(self._values[name]) for name in sorted(self._assigned)}
        values |= dict(zip(self._names, self.state.tolist(), strict=True))
        unsettled = [self._names[at] for at in np.flatnonzero(is_moving)]
        return SteadyState(values, unsettled, self._time, self._has_switches)
