"""A model with what the user says about one run of it: known inputs and the initial state."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from nx_invertibility.arrays import Floats, finite_number, real_numbers
from nx_invertibility.errors import warn
from nx_invertibility.extras import needs_extra
from nx_invertibility.models.influence import as_model
from nx_invertibility.models.linear import LinearSystem
from nx_invertibility.models.names import Model, Names
from nx_invertibility.models.recognition import is_model
from nx_invertibility.models.simulation.doses import NO_DOSES, Doses, checked_doses
from nx_invertibility.models.simulation.dynamics import (
    Accuracy,
    Dynamics,
    RunSettings,
    SharedEquations,
    Trajectory,
)
from nx_invertibility.models.simulation.linear_dynamics import LinearDynamics
from nx_invertibility.models.simulation.waveforms import Waveform, known_samples, known_waveform

_MOST_REPEATS = 2
# A run is repeated if it took a state to be this many times larger than it is.
_MISJUDGED = 1e3
# A state may have peaked between the times, so what is seen of it can be far too small.
_MOST_SHRINKING = 1e-10
_MOST_GROWTH = 1e20
# Rounding matters for a state this small against the terms that cancel in its rate: at the start,
# and at its peak, which an instability may have grown from rounding.
_CANCELLED_AT_START, _CANCELLED = 1e-11, 1e-5
# A time may miss a step of a system in discrete time by this share, as rounding in a table does.
_OFF_STEP = 0.02


@dataclass(frozen=True)
class Experiment:
    """`known` and `initial` go by id; `initial` has only the values that replace the model's.

    `samples` has the times at which each sensor is measured. Only totals need them.
    """

    model: Model
    names: Names
    known: dict[Any, Waveform]
    initial: dict[Any, float]
    doses: Doses = NO_DOSES
    is_steady: bool = False
    samples: Mapping[Any, Floats] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        model: Model,
        known: Any,
        initial: Any,
        start: float,
        end: float,
        *,
        doses: Any = None,
        samples: Mapping[Any, Floats] | None = None,
    ) -> Self:
        """Check the user's arguments, for a run from `start` to `end`."""
        names = Names(model)
        if not isinstance(model, LinearSystem):
            model._conditions.warn_before_simulating()
        if known is not None and not hasattr(known, "items"):
            raise TypeError(
                'known must map each known input to its course, as in {"dose": (times, values)}, '
                f"but is of type {type(known).__name__}."
            )
        given = [] if known is None else list(known.items())
        ids = names.input_ids([name for name, _ in given])
        if len(ids) < len(given):
            mirror = next(name for name, _ in given if names.input_id(name) not in ids)
            raise ValueError(
                f"known has the edge {mirror!r} in both directions, which are one flow. "
                "Give it once, with the net flow."
            )
        dt, schedule = sampling_time(model), checked_doses(names, doses, start, end)
        if dt is None:
            waveforms = [known_waveform(name, course, start, end) for name, course in given]
        else:
            schedule = schedule._replace(times=on_steps(dt, start, schedule.times, "A dose's time"))
            steps = start + dt * np.arange(max(round((end - start) / dt), 1) + 1 if given else 0)
            waveforms = [known_samples(name, course, steps) for name, course in given]
        if (is_steady := isinstance(initial, str)) and initial != "steady":
            raise ValueError(
                f"initial must hold the states' values, or be 'steady', not {initial!r}."
            )
        values = {} if is_steady else initial_values(names, initial)
        courses = dict(zip(ids, waveforms, strict=True))
        return cls(model, names, courses, values, schedule, is_steady, samples or {})

    def dynamics(
        self,
        inputs: Sequence[Any],
        sensors: Sequence[Any],
        unknown: Sequence[Any],
        times: Floats,
        accuracy: Accuracy,
        shared: SharedEquations | None = None,
    ) -> Dynamics:
        """Prepare to integrate over the increasing `times`, with unknown inputs and values."""
        model, totals, shared = self.model, {}, shared or SharedEquations()
        for sensor in sensors:
            if self.names.integrand(sensor) is not None:
                if sensor not in self.samples:
                    raise ValueError(f"The sensor {sensor!r} needs the times of its samples.")
                totals[sensor] = self.samples[sensor]
        settings = RunSettings(self.known, self.doses, self.initial, self.is_steady, totals)
        if isinstance(model, LinearSystem):
            return LinearDynamics(model, inputs, sensors, unknown, settings, times, shared)
        with needs_extra("estimate"):
            from nx_invertibility.models.simulation.ode.ode_dynamics import OdeDynamics

        return OdeDynamics(model, inputs, sensors, unknown, settings, times, accuracy, shared)


def dynamic_model(given: object, caller: str) -> Model:
    """Return a model that has time courses."""
    if not is_model(given):
        raise TypeError(
            "The model must be an OdeModel, a LinearSystem or a state-space object, not of type "
            f"{type(given).__name__}. A graph has no equations; network_model gives it some. A "
            "model file goes through read_model first."
        )
    return as_model(given, caller)


def sampling_time(model: Model) -> float | None:
    """Return the `dt` of a system in discrete time, and None for any other model."""
    return model.dt if isinstance(model, LinearSystem) else None


def on_steps(dt: float | None, start: float, times: Floats, what: str = "The time") -> Floats:
    """Return the times as ``start + k * dt``, and refuse one between two steps."""
    if dt is None:
        return times
    counts = (times - start) / dt
    steps = np.round(counts)
    if (is_off := np.abs(counts - steps) > _OFF_STEP).any():
        cause = (
            "does not state its sampling time, so times count its steps"
            if dt is True
            else f"has a step every {dt:g}"
        )
        raise ValueError(
            f"{what} {times[is_off][0]:g} lies between two steps. This system is in discrete time "
            f"and {cause}, from the start at {start:g}. Give LinearSystem its dt in the unit of "
            "the times, and check start."
        )
    return np.asarray(start + steps * dt)


def nearest_steps(model: Model, start: float, grid: Floats) -> Floats:
    """Return increasing times, moved to the nearest steps if the model is in discrete time."""
    dt = sampling_time(model)
    return grid if dt is None else start + np.unique(np.round((grid - start) / dt)) * dt


def model_times(model: Model, start: float, times: Floats) -> Floats:
    """Return a user's times as those at which the model has a state."""
    dt = sampling_time(model)
    stepped = on_steps(dt, start, times)
    if dt is True and len(gaps := np.diff(np.unique(stepped))) and gaps.min() > 1:
        warn(
            "This system in discrete time does not state its sampling time, so a step takes 1 unit "
            f"of time, and the times are at least {gaps.min():g} steps apart. If that is not "
            "meant, give LinearSystem its dt.",
            code="unstated-sampling-time",
        )
    return stepped


def start_time(model: Model, start: object, times: Floats) -> float:
    """Return the time of the initial state, which no other may precede."""
    own = 0.0 if isinstance(model, LinearSystem) else model._system.start_time
    begin = own if start is None else finite_number("start", start)
    if times.min() < begin:
        raise ValueError(
            f"The rows begin at time {times.min():g}, before the initial state at time {begin:g}. "
            "Give start, the time of the initial state, or leave the earlier rows out."
        )
    return begin


def nominal_trajectory(
    dynamics: Dynamics, unknowns: Floats, times: Floats, knots: Floats, inputs: Floats
) -> Trajectory:
    """Integrate from the initial state, and learn the states' sizes on the way."""
    state = dynamics.initial_state(unknowns, inputs[:, 0])[0]
    dynamics.require_defined(start := Trajectory(times[:1], state[None], knots, inputs))
    span = float(np.ptp(times))
    if (is_lost := _is_rounding(dynamics, start, span, _CANCELLED_AT_START)).any():
        # An initial value such as sin(pi) is no guide to its state's size, nor to that of zeros.
        is_zero = is_lost | (state == 0)
        least = np.abs(state[~is_zero]).min(initial=np.abs(state).max())
        dynamics.sizes = np.where(is_zero, np.maximum(dynamics.sizes, least), dynamics.sizes)
    trajectory = dynamics.advance(state, times, knots, inputs)
    if dynamics.is_linear:
        return trajectory

    def repeated(sizes: Floats) -> Trajectory:
        dynamics.sizes = sizes
        return dynamics.advance(state, times, knots, inputs)

    sizes = dynamics.sizes
    if not trajectory.is_complete and not state.all():
        # A state that starts at 0 may be so large that its tolerance stops the integrator.
        rough = repeated(np.where(state == 0, sizes * _MOST_GROWTH, sizes))
        larger = np.maximum(sizes, np.abs(rough.states).max(axis=0))
        if rough.is_complete and (again := repeated(larger)).is_complete:
            trajectory, sizes = again, larger
    for _ in range(_MOST_REPEATS):
        peaks = np.abs(trajectory.states).max(axis=0)
        is_overrated = (peaks > 0) & (peaks * _MISJUDGED < sizes)
        if is_overrated.any():
            is_overrated &= ~_is_rounding(dynamics, trajectory, span, _CANCELLED)
        if not is_overrated.any():
            break
        smaller = np.where(is_overrated, np.maximum(peaks, _MOST_SHRINKING * sizes), sizes)
        # A state that is 0 but for rounding cannot be integrated to a share of its own size.
        if len((again := repeated(smaller)).times) < len(trajectory.times):
            break
        trajectory, sizes = again, smaller
    dynamics.sizes = sizes
    return trajectory


def _is_rounding(
    dynamics: Dynamics, trajectory: Trajectory, span: float, share: float
) -> NDArray[np.bool_]:
    """Flag the states that differ from zero only by rounding, as at a centre of symmetry.

    A tolerance relative to such a state would take steps without end.
    """
    magnitudes = np.abs(trajectory.states)
    peaks = magnitudes.max(axis=0)
    is_tiny: NDArray[np.bool_] = (peaks > 0) & (peaks < share * peaks.max())
    if dynamics.is_linear or not is_tiny.any():
        return np.zeros(len(peaks), bool)
    rows = np.unique(np.linspace(0, len(magnitudes) - 1, 5).astype(np.intp))
    A = np.abs(dynamics.jacobians(trajectory, rows)[0])
    terms = (A @ magnitudes[rows, :, None])[..., 0] / (np.diagonal(A, 0, 1, 2) + 1 / span)
    return np.asarray(is_tiny & (peaks < share * np.median(terms, axis=0)))


def initial_values(names: Names, given: Any) -> dict[Any, float]:
    """Read a mapping, or one value for each state."""
    if given is None:
        return {}
    if hasattr(given, "items"):
        ids = [names.state_id(name) for name, _ in given.items()]
        values = real_numbers("initial", [value for _, value in given.items()])
    else:
        ids, values = names.states, real_numbers("initial", given).ravel()
        if len(values) != len(ids):
            raise ValueError(
                f"initial has {len(values)} values for {len(ids)} states. "
                "Give one for each, or a mapping from names to values."
            )
    if values.ndim != 1 or not np.isfinite(values).all():
        raise ValueError("initial must hold one finite number for each state.")
    return dict(zip(ids, values.tolist(), strict=True))
