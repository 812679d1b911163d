"""An experiment's periods as initial values, a pre-equilibration and timed events."""

import math
from typing import TYPE_CHECKING, TypeAlias

from nx_invertibility.errors import warn
from nx_invertibility.models.expressions.definitions import substitute
from nx_invertibility.models.expressions.events import Event
from nx_invertibility.models.expressions.operations import (
    TIME,
    Expression,
    as_number,
    exact,
    symbols_in,
)
from nx_invertibility.models.expressions.system import System
from nx_invertibility.models.ode import OdeModel
from nx_invertibility.models.readers.petab.experiments import PRE_EQUILIBRATION, Experiments
from nx_invertibility.models.readers.petab.scope import Scope
from nx_invertibility.wording import listing

if TYPE_CHECKING:
    from nx_invertibility.models.simulation.steady_state import SteadyState

Values = dict[Expression, Expression]
# The steady states found so far, by the initial values and parameters that they come from.
Rests: TypeAlias = "dict[frozenset[tuple[Expression, Expression]], SteadyState]"


def apply_periods(scope: Scope, experiments: Experiments, name: str, rests: "Rests | None") -> None:
    """Write an experiment into the system. Without `rests`, as for a graph, none is sought."""
    system, periods = scope.system, {}
    for time, conditions in sorted(experiments.by_id[name].periods.items()):
        periods[time] = {
            scope.declared(target): scope.value(cell, record)
            for target, (cell, record) in experiments.changes(conditions).items()
        }
    before = periods.pop(PRE_EQUILIBRATION, None)
    start = min(periods, default=0.0)
    first = periods.pop(start, {})
    if before is None:
        _initialise(system, first)
    else:
        _pre_equilibrate(scope, name, before, first, start, rests)
    system.start_time = start
    for time, changes in periods.items():
        if defined := [target.name for target in changes if target in system.definitions]:
            raise ValueError(f"A rule defines {defined[0]!r}, so no condition can change it.")
        trigger = as_number(exact(time) <= TIME)
        # PEtab's changes come before any of the model's events at the same time.
        event = Event(
            f"{name} at {time:g}", trigger, changes, priority=exact(math.inf), keeps_amounts=False
        )
        system.events.append(event)
        system.varied.update(changes)


def _initialise(system: System, changes: Values) -> None:
    """Replace initial values before the initial assignments are evaluated."""
    # A change such as A = A + 3 can only mean the value that the model gives.
    is_relative = any(not symbols_in(new).isdisjoint(changes) for new in changes.values())
    own = _start_values(system) if is_relative else {}
    for target, new in changes.items():
        if new != target:
            system.initial[target] = substitute(new, {target: own.get(target, target)})


def _pre_equilibrate(
    scope: Scope, name: str, before: Values, first: Values, start: float, rests: "Rests | None"
) -> None:
    """Start the condition `first` where the condition `before` comes to rest."""
    system, rested, rest, steady = scope.system, scope.system.copy(), None, {}
    _initialise(rested, before)
    if rests is not None:
        rest = _rest(rested, f"{scope.problem.source}, {name!r}", rests)
        values = rest.values if rest else dict.fromkeys(rested.rates(), math.nan)
        steady = {system.symbols[id]: exact(values[id]) for id in values if id in system.symbols}
    after = {state: state for state in system.states() if state not in first}
    if scope.problem.version == "1":
        _restart_version_1(system, rested, steady, first)
    else:
        after |= _restart_version_2(system, rested, steady, first, start)
    system.is_equilibrated = True
    if rest is None or rest.unsettled:
        return
    from nx_invertibility.models.simulation.steady_state import PreEquilibration, formulas_of

    system.pre_equilibration = PreEquilibration(
        {
            symbol: rested.initial.get(symbol)
            for symbol in (*before, *first, *system.states(), *system.initial)
            if symbol in before
            or symbol in first
            or symbol in system.derivatives
            or rested.initial.get(symbol) != system.initial[symbol]
        },
        len(system.events),
        frozenset(one.name for one in (*before, *first) if one not in system.derivatives),
        {state.name: formula for state, formula in after.items()},
        {state.name: rest.values[state.name] for state in system.states()},
        rest.time,
        rest.has_switches,
        formulas_of(system),
    )


def _rest(system: System, place: str, rests: Rests) -> "SteadyState | None":
    """Return the steady state. A failure only warns, since the equations still hold."""
    from nx_invertibility.models.simulation.steady_state import steady_state

    # Conditions differ in what they measure too, which has no bearing on the rest.
    write_out = system.writer()
    events = [event.written_out(write_out) for event in system.events]
    formulas = [*map(write_out, system.derivatives.values()), *system.derivatives]
    formulas += [one for e in events for one in (*e.timing_symbols(), *e.assignments.values())]
    used = set().union(*map(symbols_in, formulas))
    key = frozenset(item for item in _start_values(system).items() if item[0] in used)
    try:
        if key not in rests:
            rests[key] = steady_state(OdeModel._from_system(system))
    except ValueError as error:
        warn(
            f"{place}: The pre-equilibration fails. {error} The states have no initial values; "
            "give them with initial=."
        )
        return None
    if (rest := rests[key]).unsettled:
        warn(
            f"{place}: The pre-equilibration reaches no steady state in {listing(rest.unsettled)}. "
            f"The values at time {rest.time:.3g} are taken; give others with initial=."
        )
    return rest


def _restart_version_1(system: System, rested: System, steady: Values, changes: Values) -> None:
    """Initialise the model anew, but keep the species and states that the condition leaves open."""
    _initialise(system, changes)
    at_rest = _start_values(rested)
    boundary = {species: at_rest[species] for species in system.species if species in at_rest}
    kept = {symbol: value for symbol, value in (boundary | steady).items() if symbol not in changes}
    _overwrite(system, kept)


def _restart_version_2(
    system: System, rested: System, steady: Values, changes: Values, start: float
) -> Values:
    """Go on from the steady state with the condition's changes, all computed before any is made.

    Return the changed states as formulas in the states at rest.
    """
    system.initial = dict(rested.initial)
    _overwrite(system, steady)
    present = {**_start_values(system), TIME: exact(start)}
    write_out = system.writer()
    # A plain parameter stays a symbol, so that the value follows when that is estimated.
    changing = {TIME, *changes, *steady, *system.derivatives}
    numbers = {symbol: present[symbol] for symbol in changing if symbol in present}
    new = {target: substitute(write_out(formula), numbers) for target, formula in changes.items()}
    _overwrite(system, new, start)
    others = {symbol: one for symbol, one in numbers.items() if symbol not in system.derivatives}
    states = changes.keys() & system.derivatives.keys()
    return {state: substitute(write_out(changes[state]), others) for state in states}


def _overwrite(system: System, values: Values, start: float = 0.0) -> None:
    """Set initial values without evaluating the initial assignments that use them again."""
    before = _start_values(system)
    system.start_time = start
    system.initial |= values
    for symbol, value in _start_values(system).items():
        if symbol not in values and value != before[symbol]:
            system.initial[symbol] = _without_self(symbol, before[symbol])
    for symbol, value in values.items():
        system.initial[symbol] = _without_self(symbol, value)


def _without_self(symbol: Expression, value: Expression) -> Expression:
    """A symbol without a value stands for itself, which as its formula would be a circle."""
    return exact(math.nan) if symbol in symbols_in(value) else value


def _start_values(system: System) -> Values:
    return {system.symbols[name]: value for name, value in system.at_start().items()}
