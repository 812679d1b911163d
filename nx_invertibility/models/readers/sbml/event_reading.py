"""Reading SBML events. Only events whose timing depends on time alone can be simulated."""

from contextlib import suppress
from typing import Any, NoReturn

from nx_invertibility.models.expressions.events import Event, timed_events
from nx_invertibility.models.expressions.operations import Expression
from nx_invertibility.models.expressions.system import System
from nx_invertibility.models.readers.sbml.mathml import MathReader


def read_timed_events(model: Any, system: System) -> list[str]:
    """Add the timed events to an otherwise complete system; return the other events' names."""
    math = MathReader(model, system.ids, system.rate_of, _refuse_delay)
    write_out = system.writer()
    events: dict[Event, Event] = {}
    names, unpredictable = [], set(system.derivatives)
    for number, element in enumerate(model.getListOfEvents(), 1):
        changes = [change for change in element.getListOfEventAssignments() if change.isSetMath()]
        # Without a trigger or an assignment, an event has no effect.
        if not changes or _formula(element.getTrigger()) is None:
            continue
        names.append(element.getId() or f"number {number}")
        # An unreadable event is left out with the others; the equations still hold between events.
        with suppress(TypeError, ValueError):
            event = _read_event(element, names[-1], changes, math, system)
            events[event.written_out(write_out)] = event
            continue
        unpredictable.update(system.symbols[change.getVariable()] for change in changes)
    if not events:
        return names
    sizes = {species: write_out(size) for species, size in system.compartments.items()}
    timed, _ = timed_events(list(events), unpredictable, sizes)
    system.events = [events[event] for event in timed]
    kept = {event.name for event in timed}
    return [name for name in names if name not in kept]


def _read_event(
    element: Any, name: str, changes: list[Any], math: MathReader, system: System
) -> Event:
    assignments = {
        system.symbols[change.getVariable()]: math.read(change.getMath(), name)
        for change in changes
    }
    if not assignments.keys().isdisjoint(system.definitions):
        raise ValueError("An event changes what a rule defines.")
    parts = {"delay": _formula(element.getDelay()), "priority": _formula(element.getPriority())}
    trigger = element.getTrigger()
    return Event(
        name,
        math.read(trigger.getMath(), name),
        assignments,
        **{field: math.read(part, name) for field, part in parts.items() if part is not None},
        is_true_before_start=trigger.getInitialValue(),
        is_persistent=trigger.getPersistent(),
        uses_values_from_trigger_time=element.getUseValuesFromTriggerTime(),
    )


def _formula(part: Any) -> Any:
    return None if part is None else part.getMath()


def _refuse_delay(delayed: Expression, lag: Expression) -> NoReturn:
    raise ValueError(f"The value of {delayed} a time {lag} ago is not kept.")
