"""Events, and finding those whose times are known without simulating the states."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from typing import Self

from nx_invertibility.models.expressions.operations import Expression, exact, symbols_in

_ZERO = exact(0)


@dataclass(frozen=True, eq=False)
class Event:
    """Assignments that are made, after a `delay`, whenever `trigger` changes from 0 to 1.

    The fields are those of SBML level 3. `keeps_amounts` says whether a compartment's new size
    changes the concentrations inside, which is so in SBML but not in PEtab.
    """

    name: str
    trigger: Expression
    assignments: dict[Expression, Expression]
    delay: Expression = _ZERO
    priority: Expression = _ZERO
    is_true_before_start: bool = False
    is_persistent: bool = True
    uses_values_from_trigger_time: bool = True
    keeps_amounts: bool = True

    def timing_symbols(self) -> set[Expression]:
        """Return the symbols that decide when, and in which order, the event happens."""
        return symbols_in(self.trigger) | symbols_in(self.delay) | symbols_in(self.priority)

    def written_out(self, write_out: Callable[[Expression], Expression]) -> Self:
        """Return the event with `write_out` applied to each formula."""
        return replace(
            self,
            trigger=write_out(self.trigger),
            delay=write_out(self.delay),
            priority=write_out(self.priority),
            assignments={target: write_out(new) for target, new in self.assignments.items()},
        )


def timed_events(
    events: Sequence[Event],
    unpredictable: Collection[Expression],
    compartments: dict[Expression, Expression],
) -> tuple[list[Event], set[Expression]]:
    """Return the events whose timing depends only on time, and all state-dependent symbols.

    The state-dependent symbols start as `unpredictable`, such as the states. A symbol joins them if
    an event computes it from one of them, or changes it at a time that depends on one of them.
    `compartments` maps each concentration to its compartment's size. All formulas must be written
    out.
    """
    state_dependent, previous_size = set(unpredictable), -1
    while len(state_dependent) > previous_size:
        previous_size = len(state_dependent)
        for event in events:
            is_timed = state_dependent.isdisjoint(event.timing_symbols())
            for target, formula in event.assignments.items():
                if not is_timed or not state_dependent.isdisjoint(symbols_in(formula)):
                    state_dependent.add(target)
        state_dependent.update(
            species for species, size in compartments.items() if state_dependent & symbols_in(size)
        )
    return [
        event for event in events if state_dependent.isdisjoint(event.timing_symbols())
    ], state_dependent
