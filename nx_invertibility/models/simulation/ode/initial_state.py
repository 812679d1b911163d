"""Where a run of differential equations starts, as a function of what is unknown.

The given values come first, then what follows from them. A run may then come to rest, under its own
equations or in a PEtab pre-equilibration. Last come the events at the start.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from nx_invertibility.arrays import Floats
from nx_invertibility.models.expressions.operations import Expression
from nx_invertibility.models.names import Names
from nx_invertibility.models.ode import OdeModel
from nx_invertibility.models.simulation.doses import NO_DOSES
from nx_invertibility.models.simulation.dynamics import (
    Accuracy,
    RunSettings,
    SharedEquations,
    no_rest_error,
)
from nx_invertibility.models.simulation.events.timeline import Jump
from nx_invertibility.models.simulation.ode.equations import Equations
from nx_invertibility.models.simulation.ode.functions import finite
from nx_invertibility.models.simulation.ode.ode_rest import RestFinder
from nx_invertibility.models.simulation.steady_state import PreEquilibration
from nx_invertibility.models.simulation.waveforms import Waveform
from nx_invertibility.wording import listing

_NEGLIGIBLE_EFFECT = 1e-5


class InitialState:
    """`values` has the integrated state as it is given, and `sizes` their magnitudes.

    `jumps` are the events at the start. Where a rest is not found the state is NaN, so that a
    solver can try other values, and `error` says why.
    """

    def __init__(
        self,
        model: OdeModel,
        equations: Equations,
        inputs: Sequence[str],
        unknown: Sequence[str],
        settings: RunSettings,
        start: float,
        jumps: Sequence[Jump],
        accuracy: Accuracy,
        shared: SharedEquations,
    ) -> None:
        self._equations, self._start, self._jumps, self._inputs = equations, start, jumps, inputs
        names, derived = equations.compiled.names, equations.derived
        given = {*model.initial, *settings.initial, *unknown, *derived}
        self._unstated = [place for place, name in enumerate(model.states) if name not in given]
        if self._unstated and not settings.is_steady:
            lacking = listing([model.states[place] for place in self._unstated], "")
            raise ValueError(f"No initial value is known for {lacking}. Give initial.")
        values = {**model.parameters, **model.initial, **settings.initial}
        self.values = np.array([values.get(name, 0.0) for name in names])
        if valueless := set(equations.constants) - {*values, *unknown, *derived}:
            valueless &= set(Names(model).parameters)
            self.values[[names.index(name) for name in valueless]] = np.nan
        self.sizes = typical_sizes(np.abs(self.values))
        self._unknown = [names.index(name) for name in unknown]
        self.error: ValueError | None = None
        self._finder, self._before = None, None
        self._latest: tuple[bytes, Floats, Floats, Floats] | None = None
        self._shifted: tuple[bytes, Floats, Floats] | None = None
        if settings.is_steady:
            known = np.array([wave.at_rest for wave in settings.known.values()])
            self._finder = RestFinder(equations, start, known, shared)
        elif model._system.pre_equilibration:
            self._before = _Before.of(model, inputs, unknown, settings, accuracy, shared)

    @property
    def is_affine(self) -> bool:
        """Whether the start is linear in the unknowns and inputs, given that the rates are."""
        return self._before is None or self._before.is_affine

    def __call__(self, unknowns: Floats, inputs: Floats) -> tuple[Floats, Floats]:
        """Return the state, and its Jacobian by the unknowns and all inputs."""
        state = self.values.copy()
        state[self._unknown] = unknowns
        jacobian = np.zeros((len(state), len(unknowns) + len(inputs)))
        jacobian[self._unknown, range(len(unknowns))] = 1
        state, jacobian = self._assigned(self._equations.derived, state, jacobian)
        for jump in (jump for jump in self._jumps if jump.is_earlier):
            state, jacobian = self._assigned(jump.assignments, state, jacobian)
        if self._finder and np.isfinite(state).all():
            state, jacobian = self._at_rest(self._finder, state, jacobian, inputs)
        if before := self._before:
            rest, by_all = before.applied(state, jacobian, unknowns, inputs)
            rest, by_all = self._assigned(before.changes, rest, by_all)
            state[before.kept], jacobian[before.kept] = rest[before.kept], by_all[before.kept]
            self.error = before.start.error
        for jump in (jump for jump in self._jumps if not jump.is_earlier):
            state, jacobian = self._assigned(jump.assignments, state, jacobian)
        return state, jacobian

    def _assigned(
        self, assignments: Mapping[str, Expression], state: Floats, jacobian: Floats
    ) -> tuple[Floats, Floats]:
        if not assignments:
            return state, jacobian
        times, inputs = np.array([self._start]), np.zeros((1, len(self._inputs)))
        point = self._equations.points(times, state[None], inputs, self.sizes)
        terms = self._equations.compiled.assignment_terms(assignments).matrices(point)[0]
        return terms[:, 0], finite(terms[:, 1 : len(state) + 1]) @ jacobian

    def _at_rest(
        self, finder: RestFinder, state: Floats, jacobian: Floats, inputs: Floats
    ) -> tuple[Floats, Floats]:
        """The model first settles as it stands, and the inputs then shift that rest."""
        if self._latest is None or self._latest[0] != state.tobytes():
            directions = jacobian[:, : len(self._unknown)]
            self._latest = state.tobytes(), *self._own_rest(finder, state, directions)
        _, rest, directions, shifts = self._latest
        if self.error:
            return rest * np.nan, np.zeros_like(jacobian)
        acts = np.asarray(shifts.any(axis=0))
        if not inputs[acts].any():
            return rest.copy(), np.hstack([directions, shifts])
        # The runs of one pre-equilibration ask in turn, often with the same inputs.
        key = state.tobytes() + inputs.tobytes()
        if self._shifted is None or self._shifted[0] != key:
            self._shifted = key, *finder.under_inputs(rest, directions, inputs, acts, self.sizes)
        return self._shifted[1].copy(), self._shifted[2].copy()

    def _own_rest(
        self, finder: RestFinder, state: Floats, directions: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """Return the rest without inputs, and its derivatives by the unknowns and by the inputs."""
        unstated = np.eye(len(state))[:, self._unstated] * self.sizes[self._unstated]
        found, changes, is_moving = finder(state, np.hstack([directions, unstated]), self.sizes)
        directions, effects = np.split(changes, [len(self._unknown)], axis=1)
        allowed = _NEGLIGIBLE_EFFECT * np.maximum(self.sizes, np.abs(found))
        is_needed = ~(np.abs(effects) <= allowed[:, None]).all(axis=0)
        names, self.error = self._equations.compiled.names, None
        if is_needed.any():
            needed = [names[place] for place in np.compress(is_needed, self._unstated)]
            self.error = ValueError(
                f"The steady state depends on the initial value of {listing(needed)}, as by a "
                "conserved total. Give the model one: model.with_values(initial=...)."
            )
        elif is_moving.any():
            self.error = no_rest_error([names[place] for place in np.flatnonzero(is_moving)])
        return found, directions, finder.shifts(found, self.sizes)


def typical_sizes(magnitudes: Floats) -> Floats:
    """A state at zero is taken to be as large as the smallest of the others."""
    return np.where(magnitudes > 0, magnitudes, magnitudes[magnitudes > 0].min(initial=1))


class _Before:
    """A pre-equilibration, which is the `start` at rest of a run under the earlier condition.

    The states at the positions `kept` go on from there, after the `changes`.
    """

    def __init__(
        self, start: InitialState, model: OdeModel, kept: list[str], acts: Sequence[bool]
    ) -> None:
        self.start, self._acts, self._count = start, np.array(acts, bool), len(model.states)
        self.kept = [model.states.index(name) for name in kept]
        formulas, symbols = model._system.pre_equilibration.after, model._system.symbols
        self.changes = {name: formulas[name] for name in kept if formulas[name] != symbols[name]}
        self.is_affine = not self.changes and start._equations.compiled.is_affine

    @classmethod
    def of(
        cls,
        model: OdeModel,
        inputs: Sequence[str],
        unknown: Sequence[str],
        settings: RunSettings,
        accuracy: Accuracy,
        shared: SharedEquations,
    ) -> "_Before | None":
        """Return None where the model's own initial values hold."""
        earlier: PreEquilibration = model._system.pre_equilibration
        kept = [name for name in earlier.after if name not in {*settings.initial, *unknown}]
        acting = tuple(name for name in inputs if name not in earlier.fixed)
        free = tuple(name for name in unknown if name not in {*earlier.fixed, *model.states})
        parameters = set(Names(model).parameters) - earlier.fixed if settings.known else set()
        known = {name: wave.at_rest for name, wave in settings.known.items() if name in parameters}
        is_as_read = not (free or known) and earlier.holds_for(model._system)
        if not kept or (is_as_read and not acting):
            return None
        system = earlier.system_of(model._system)

        def start() -> InitialState:
            rested, times = OdeModel._from_system(system), earlier.time * np.array([1.0, 2.0])
            held = {name: Waveform.constant(value) for name, value in known.items()}
            # The search holds the time, so it cannot go through the switches again.
            begin = earlier.states if is_as_read or earlier.has_switches else {}
            own = RunSettings(held, NO_DOSES, begin, True, {})
            equations = Equations(rested, acting, (), free, own, times, accuracy, shared)
            jumps = [jump for jump in equations.events.jumps if jump.is_earlier]
            arguments = acting, free, own, times[0], jumps, accuracy, shared
            return InitialState(rested, equations, *arguments)

        parts = system.derivatives, system.definitions, system.initial, known
        key = tuple(frozenset(part.items()) for part in parts), acting, free, accuracy
        acts = [name in free for name in unknown] + [name in acting for name in inputs]
        return cls(shared.once(key, start), model, kept, acts)

    def applied(
        self, state: Floats, jacobian: Floats, unknowns: Floats, inputs: Floats
    ) -> tuple[Floats, Floats]:
        """Return copies of a state and its Jacobian, with the model's states at rest."""
        is_free, acts = np.split(self._acts, [len(unknowns)])
        rest, by_acting = self.start(unknowns[is_free], inputs[acts])
        state, jacobian = state.copy(), jacobian.copy()
        state[: self._count], jacobian[: self._count] = rest[: self._count], 0
        jacobian[: self._count, self._acts] = by_acting[: self._count]
        return state, jacobian
