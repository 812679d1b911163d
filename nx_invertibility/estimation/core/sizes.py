"""Typical magnitudes of states and channels, from the nominal solution and its linearisation.

One rule gives an input's *usual size*: under the smooth prior, an input of that size moves a state
that it acts on by a fifth of that state's peak. The rule depends on no unit, on no other input and
on no state that the input does not reach. Only in an unstable model do the data limit it.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from nx_invertibility.arrays import Floats
from nx_invertibility.estimation.core.linearisation import Linearisation, linearise
from nx_invertibility.estimation.core.noise.weighting import Noise
from nx_invertibility.estimation.core.priors import USUAL_TIMESCALE
from nx_invertibility.estimation.problem import Iterate, NotConvergedError, Problem, Stretch
from nx_invertibility.models.simulation.experiment import nominal_trajectory

# What an input's usual size is based on: the peak of a state that it acts on; a parameter's own
# value; states and sensors downstream, if those two are zero; an assumed peak of 1; or the user's
# `size`.
Basis: TypeAlias = Literal["peak", "value", "downstream", "nothing", "given"]

NOTABLE_SHARE = 0.2
# A solution has run away once a sensor exceeds its largest measurement by this factor.
_RUNAWAY = 30
# In a Krylov basis, a state this small against the largest one is zero but for rounding.
KRYLOV_ERROR = 1e-10
# A state's nominal peak is ignored if it is below this share of the inputs' expected effect.
_NEGLIGIBLE = 1e-3
# A species of a reaction is used up if it is below this share of another one. It then sets no size.
_DRAINED = 1e-9
# In an unstable model, a response is followed over this many of the linearisation's `cuts`.
_CUTS_OF_A_RESPONSE = 3
# A sweep takes one more channel per this many states; with more, it would mostly multiply zeros.
_STATES_PER_CHANNEL = 12
# The absolute tolerance is multiplied by the first number if that changes a prediction by the
# second, in standard deviations of the noise.
_TIGHTER, _INTEGRATION_ERROR = 1e-10, 0.5
# The usual absolute tolerance suffices for noise down to a sensor's peak over this number.
_USUAL_RANGE = 1e6
# On a logarithmic scale, data raise a state's peak by at most this factor. They may come from
# exponential growth, for which the linearised model would demand a vast input.
_MAX_PEAK_RATIO = 1e3
# The penalties' weights compare the inputs' effects within this share of the span, at this many
# times.
_MOMENT, _PROBES = 0.01, 9


class Reach(NamedTuple):
    """The effect of each channel at the size 1.

    `states` (channels, states) and `sensors` (channels, sensors) hold the largest standard
    deviations that it causes, and `squares` (channels,) the chi-square.
    """

    states: Floats
    sensors: Floats
    squares: Floats


@dataclass(frozen=True)
class Sizes:
    """The typical magnitudes in one problem.

    `linear` is the linearisation along the `nominal` solution, up to where that runs away. `peaks`
    has each state's peak in that solution or in the data. `states` also allows for the inputs'
    effect.

    Three sizes are given for each channel: `usual` is expected before the data are seen,
    `min_visible` causes a chi-square of 1, and `explaining` could close the gap between the nominal
    solution and the data. The last two are 0 for a channel that moves no sensor. `bases` says what
    each input's usual size is based on.
    """

    nominal: Iterate
    linear: Linearisation
    reach: Reach
    peaks: Floats
    states: Floats
    usual: Floats
    min_visible: Floats
    explaining: Floats
    bases: list[Basis]


def nominal_solution(problem: Problem) -> Iterate:
    """Integrate the model with all channels at zero, or as near to zero as their bounds allow."""
    values = problem.within_limits(np.zeros((problem.starts[-1], problem.channels)))
    stretches = []
    for number, (run, dynamics) in enumerate(zip(problem.runs, problem.dynamics, strict=True)):
        first, end = problem.starts[number : number + 2]
        constants = problem.constants(number, values[first])[problem.model_unknowns]
        inputs = problem.mixing @ values[first:end].T
        trajectory = nominal_trajectory(dynamics, constants, run.grid, run.grid, inputs)
        stretches.append(Stretch(number, int(first), trajectory))
        if not trajectory.is_complete:
            break
    return problem.iterate(values, stretches)


def knots_before_runaway(problem: Problem, iterate: Iterate) -> int:
    """Count the knots before the sensors grow far beyond the data, as in an unstable model."""
    observations, magnitudes = problem.observations, np.abs(iterate.predicted)
    sensors = observations.sensors[: len(magnitudes)]
    peaks = observations.largest(
        np.abs(observations.values) + np.nan_to_num(observations.deviations)
    )
    firsts = np.unique(sensors, return_index=True)
    peaks[firsts[0]] = np.fmax(peaks[firsts[0]], magnitudes[firsts[1]])
    has_run_away = ~(magnitudes <= _RUNAWAY * peaks[sensors]) & np.isfinite(
        observations.values[: len(sensors)]
    )
    return (
        int(observations.knots[has_run_away.argmax()])
        if has_run_away.any()
        else len(iterate.values)
    )


def truncate_iterate(problem: Problem, iterate: Iterate, knots: int) -> Iterate:
    """Keep at most the first `knots` knots, and only as many as can be integrated."""
    stretches = [one for one in iterate.stretches if one.first < knots - 1]
    if not stretches or len(stretches[-1].trajectory.times) < 2:
        raise NotConvergedError.after(iterate)
    last = stretches[-1]
    end = min(knots, last.last + 1)
    if end <= last.last or not last.trajectory.is_complete:
        values = iterate.values[last.first : end]
        stretches[-1] = problem.stretch(last.first, values, last.trajectory.states[0])
        if not stretches[-1].trajectory.is_complete:
            return truncate_iterate(problem, problem.iterate(iterate.values, stretches), end - 1)
        return problem.iterate(iterate.values, stretches)
    return (
        iterate
        if len(stretches) == len(iterate.stretches)
        else problem.iterate(iterate.values, stretches)
    )


def measure_sizes(
    problem: Problem,
    noise: Noise | None,
    nominal: Iterate | None = None,
    timescales: Floats | None = None,
    given: Mapping[int, float] | None = None,
) -> Sizes:
    """Compute the sizes, and set the integrator's absolute tolerances from them.

    `noise` is None if there are no data. `timescales` and the `given` sizes replace the inputs'
    defaults.
    """
    nominal = nominal or _accurate_nominal_solution(problem, noise)
    usable = truncate_iterate(problem, nominal, max(knots_before_runaway(problem, nominal), 2))
    linear, observations = linearise(problem, usable), problem.observations
    course, data_peaks = (
        problem.model_states(usable),
        observations.largest(np.abs(observations.values)),
    )
    peaks = _without_rounding(problem, np.abs(course).max(axis=0))
    is_logarithmic = noise is not None and noise.cofactors is not None
    for entries, peak in zip(observations.by_sensor, data_peaks, strict=True):
        reached = entries[entries < len(usable.predicted)]
        seen = _states_read_by(course, observations.knots[reached], usable.predicted[reached])
        raised = np.minimum(peak, _MAX_PEAK_RATIO * peaks[seen] if is_logarithmic else np.inf)
        peaks[seen] = np.where(peaks[seen] > 0, np.maximum(peaks[seen], raised), 0)

    gaps, squares, weights = np.zeros(len(problem.sensors)), 0.0, np.zeros(len(usable.predicted))
    if noise is not None:
        weights = noise.weights[: len(weights)] * noise.transformed(usable.predicted)[1]
        own = np.abs(observations.values[: len(weights)] - usable.predicted) + 1 / weights
        gaps = observations.largest(np.where(noise.is_ordinary[: len(own)], own, 0))
        squares = max(float(np.nansum(noise.residuals(usable.predicted) ** 2)), len(weights))
    if timescales is None:
        timescales = np.full(len(problem.inputs), USUAL_TIMESCALE * problem.steps.span)
    reach = _reach(_restarted(linear, _CUTS_OF_A_RESPONSE), timescales, weights)
    near, largest = reach, np.full(problem.channels, np.inf)
    if linear.is_unstable:
        near = _reach(_restarted(linear, 1), timescales, weights)
        # A hidden state may blow up. A size that went by its peak would make the sensors run away.
        limits = _RUNAWAY * (data_peaks + gaps) * (gaps > 0)
        largest = np.array([_least_ratio(limits, moves) or np.inf for moves in near.sensors])
    usual, bases = _input_sizes(problem, usable, reach, peaks, gaps, given or {})
    by_peak = np.flatnonzero([basis == "peak" for basis in bases])
    usual[by_peak] = np.minimum(usual, largest)[by_peak]
    usual += _constant_sizes(problem, usable, reach, peaks, data_peaks, usual, largest)
    min_visible = _ratio(1, np.sqrt(near.squares))

    needed = np.maximum(usual, np.sqrt(squares) * min_visible * (squares > 4 * len(weights)))
    driven = (near.states * needed[:, None]).max(axis=0, initial=0)
    states = np.where(peaks > _NEGLIGIBLE * driven, peaks, driven)
    resolved = states * _resolution(noise)
    for dynamics in problem.dynamics:
        if not dynamics.is_linear and noise is not None:
            own_sizes = dynamics.sizes[: len(states)]
            # Keep a tolerance that `_accurate_nominal_solution` has tightened.
            own_sizes[:] = np.where(
                (states > 0) & ~(own_sizes < _TIGHTER**0.7 * peaks), resolved, own_sizes
            )
    states = np.where(states > 0, states, 1)
    explaining = np.sqrt(squares) * min_visible
    return Sizes(nominal, linear, reach, peaks, states, usual, min_visible, explaining, bases)


def _resolution(noise: Noise | None) -> float:
    """Return the factor on the absolute tolerances that data on a logarithmic scale need."""
    if noise is None or noise.cofactors is None:
        return 1.0
    observations = noise.observations
    peaks = observations.largest(np.abs(observations.values) * noise.is_ordinary)[
        observations.sensors
    ]
    finest = _ratio(1, peaks * noise.weights * noise.transformed(observations.values)[1])
    return float(_USUAL_RANGE * finest[finest > 0].min(initial=1 / _USUAL_RANGE))


def _states_read_by(course: Floats, knots: NDArray[np.intp], readings: Floats) -> NDArray[np.intp]:
    """Return the states whose values equal a sensor's `readings`, whatever the sensor's name."""
    if not readings.any():
        return np.empty(0, np.intp)
    top = int(np.abs(readings).argmax())
    tolerance = 1e-6 * abs(readings[top])
    near = np.flatnonzero(np.abs(course[knots[top]] - readings[top]) < tolerance)
    misses = np.abs(course[np.ix_(knots, near)] - readings[:, None])
    return np.compress((misses < tolerance).all(axis=0), near)


def _accurate_nominal_solution(problem: Problem, noise: Noise | None) -> Iterate:
    """Return the nominal solution, with a tighter tolerance if that changes the predictions.

    A state may fall almost to zero and grow again. The integrator's error would then be taken for
    an error of the model.
    """
    nominal = nominal_solution(problem)
    for run, _, trajectory in nominal.stretches if problem.nonnegative else ():
        state = problem.dynamics[run].model_states(trajectory.states[0])
        if state.min() < -1e-12 * np.abs(state).max():
            raise ValueError(
                f"{problem.names.label(problem.names.states[int(state.argmin())])} starts at "
                f"{state.min():g}, so the states cannot be kept nonnegative. Correct initial, or "
                "drop that option."
            )
    if noise is None or problem.is_affine:
        return nominal
    states = np.abs(problem.model_states(nominal))
    has_fallen = states < 1e-7 * np.maximum.accumulate(states, axis=0)
    if not has_fallen.any():
        return nominal
    usual = [dynamics.sizes for dynamics in problem.dynamics]
    for dynamics in problem.dynamics:
        dynamics.sizes = dynamics.sizes * _TIGHTER
    precise = problem.integrate(np.zeros((problem.starts[-1], problem.channels)))
    if problem.is_complete(precise) and not (
        problem.is_complete(nominal)
        and np.abs(noise.residuals(precise.predicted) - noise.residuals(nominal.predicted)).max()
        < _INTEGRATION_ERROR
    ):
        return precise
    for dynamics, sizes in zip(problem.dynamics, usual, strict=True):
        dynamics.sizes = sizes
    return nominal


def _without_rounding(problem: Problem, magnitudes: Floats) -> Floats:
    """Set to zero the magnitudes that are only rounding errors of a Krylov basis."""
    if min(len(dynamics.sizes) for dynamics in problem.dynamics) >= len(problem.names.states):
        return magnitudes
    return np.where(magnitudes > KRYLOV_ERROR * magnitudes.max(), magnitudes, 0)


def _restarted(linear: Linearisation, stride: int) -> Linearisation:
    """Reset the state at every `stride`-th cut, lest an unstable model amplify any input."""
    kinds, starts = linear.kinds.copy(), linear.problem.starts
    kinds[[first for first, _ in linear.cuts[::stride] if first not in starts]] = linear.kinds[0]
    return replace(linear, kinds=kinds, cache={})


def _reach(linear: Linearisation, timescales: Floats, weights: Floats) -> Reach:
    """Compute the effects of inputs drawn from the smooth prior, and of constants equal to 1."""
    problem = linear.problem
    reach = Reach(
        np.zeros((problem.channels, len(problem.names.states))),
        np.zeros((problem.channels, len(problem.sensors))),
        np.zeros(problem.channels),
    )
    channels = [*range(len(problem.inputs)), *range(problem.first_unknown, problem.channels)]
    # Each sweep copies all transitions, so many states and steps take several channels at once.
    width = 1 + min(linear.order, len(linear.transitions)) // _STATES_PER_CHANNEL
    for batch in (channels[at : at + width] for at in range(0, len(channels), width)):
        courses, cases = _side_by_side(problem, timescales, batch)
        variances = np.zeros((len(batch), len(weights)))
        for first, part in linear.responses(batch, courses):
            entries, changes = linear.observed(batch, first, part)
            for row, (channel, own) in enumerate(zip(batch, cases, strict=True)):
                moves = _largest_moves(problem, first, part[..., own])
                reach.states[channel] = np.fmax(reach.states[channel], moves)
                variances[row, entries] = np.einsum("ij,ij->i", changes[:, own], changes[:, own])
        for channel, own_variances in zip(batch, variances, strict=True):
            reach.states[channel] = _without_rounding(problem, reach.states[channel])
            reach.sensors[channel] = problem.observations.largest(np.sqrt(own_variances))
            reach.squares[channel] = np.nansum(own_variances * weights**2)
    return reach


def _side_by_side(
    problem: Problem, timescales: Floats, channels: list[int]
) -> tuple[Callable[[slice], Floats], list[slice]]:
    """Return courses in which one of the channels acts at a time, and each channel's cases."""
    each = [
        sinusoids(problem, timescales[channel])
        if channel < len(problem.inputs)
        else lambda knots: np.ones((len(problem.times[knots]), 1, 1))
        for channel in channels
    ]
    ends = np.cumsum([0, *(one(slice(0, 1)).shape[2] for one in each)]).tolist()

    def courses(knots: slice) -> Floats:
        own = np.concatenate([one(knots) for one in each], axis=2)
        return np.asarray(own * np.eye(len(each)).repeat(np.diff(ends), axis=1))

    return courses, list(map(slice, ends, ends[1:]))


def _largest_moves(problem: Problem, first: int, part: Floats) -> Floats:
    """Return each state's largest deviation in a part of `Linearisation.responses`."""
    moves = np.zeros(len(problem.names.states))
    for run in range(problem.run_of(first), problem.run_of(first + len(part) - 1) + 1):
        begin, end = np.clip(problem.starts[run : run + 2] - first, 0, len(part))
        roots = part[begin:end, : len(problem.dynamics[run].sizes)]
        # A few times suffice for the peaks of the many states behind a Krylov basis.
        stride = 1 + len(roots) // 8 * (roots.shape[1] < len(moves))
        moves = np.fmax(moves, problem.dynamics[run].state_deviations(roots[::-stride]).max(axis=0))
    return moves


def sinusoids(problem: Problem, timescale: float) -> Callable[[slice], Floats]:
    """Return sinusoids whose sum, with standard normal factors, is a draw from the smooth prior.

    They sample its spectrum, ``(rate**2 + frequency**2)**-3``: evenly at low frequencies, and ever
    more sparsely above. The result maps a slice of knots to an array (knots, 1, sinusoids).
    """
    rate, spacing = np.sqrt(5) / timescale, 2 * np.pi / (problem.steps.span + 5 * timescale)
    edges = [0.0]
    while edges[-1] < 4 * rate:
        edges.append(edges[-1] + max(spacing, edges[-1] / 20))
    frequencies = (np.array(edges[1:]) + edges[:-1]) / 2
    powers = np.diff(edges) / (1 + (frequencies / rate) ** 2) ** 3
    amplitudes = np.sqrt(powers / powers.sum())

    def courses(knots: slice) -> Floats:
        phases = np.outer(problem.course_times[knots] - problem.times[0], frequencies)
        return np.hstack([amplitudes * np.cos(phases), amplitudes * np.sin(phases)])[:, None]

    return courses


def _input_sizes(
    problem: Problem,
    usable: Iterate,
    reach: Reach,
    peaks: Floats,
    gaps: Floats,
    given: Mapping[int, float],
) -> tuple[Floats, list[Basis]]:
    """Return the inputs' usual sizes, with 0 for other channels, and their bases.

    `gaps` has each sensor's largest distance from its data.
    """
    own = (problem.dynamics[run].nominal_inputs(course) for run, _, course in usable.stretches)
    own_values, sizes, bases = np.abs(np.vstack([*own])).max(axis=0), np.zeros(problem.channels), []
    for channel in range(len(problem.inputs)):
        moves, acts_on = reach.states[channel], problem.dynamics[0].acts_on[:, channel]
        wanted = np.append(NOTABLE_SHARE * peaks, gaps)
        options: dict[Basis, float] = {
            "given": given.get(channel, 0),
            "peak": NOTABLE_SHARE * _least_ratio(peaks * acts_on, moves, _DRAINED),
            "value": NOTABLE_SHARE * own_values[channel],
            "downstream": _least_ratio(wanted, np.append(moves, reach.sensors[channel])),
            "nothing": NOTABLE_SHARE / (np.nan_to_num(moves[acts_on]).max(initial=0) or 1),
        }
        bases.append(next(basis for basis, size in options.items() if size > 0))
        sizes[channel] = options[bases[-1]]
    return sizes, bases


def _constant_sizes(
    problem: Problem,
    usable: Iterate,
    reach: Reach,
    peaks: Floats,
    data_peaks: Floats,
    inputs: Floats,
    largest: Floats,
) -> Floats:
    """Return the usual sizes of process noise and unknown constants, with 0 for the inputs.

    A constant whose guess is zero gets the size that moves a sensor by its peak.
    `largest` limits the size that an initial value gets from its state's peak.
    """
    sizes, driven = np.zeros(problem.channels), np.sqrt(inputs**2 @ reach.states**2)
    sensor_peaks = np.maximum(data_peaks, problem.observations.largest(np.abs(usable.predicted)))
    levels = np.array([*problem.process_noise.values()])
    sizes[len(problem.inputs) : problem.first_unknown] = levels / np.sqrt(problem.steps.short)
    for place, unknown in enumerate(problem.unknowns):
        size, channel = (
            max(abs(run.guesses[place]) for run in problem.runs),
            problem.first_unknown + place,
        )
        if unknown.kind == "state":
            state = problem.names.states.index(unknown.id)
            size = max(size, min(max(peaks[state], driven[state]), largest[channel]))
        sizes[channel] = size or _least_ratio(sensor_peaks, reach.sensors[channel]) or 1
    return sizes


def _least_ratio(wanted: Floats, moves: Floats, negligible: float = 0) -> float:
    """Return the smallest ratio ``wanted / moves`` among positive pairs, or 0 if there is none.

    Ratios below the share `negligible` of the largest do not count.
    """
    counts = (wanted > 0) & (moves > 0)
    sizes = wanted[counts] / moves[counts]
    return float(sizes[sizes >= negligible * sizes.max()].min()) if counts.any() else 0.0


def _ratio(numerator: float, denominators: Floats) -> Floats:
    """Divide, with zero where the denominator is zero."""
    return numerator / np.where(denominators > 0, denominators, np.inf)


def penalty_weights(problem: Problem, sizes: Sizes) -> Floats:
    """Return the inputs' relative sizes in the penalties, rounded to powers of ten.

    An input's size is that which moves a state by a fixed share of its peak within a short time.
    """
    count, (run, _, trajectory) = len(problem.inputs), sizes.linear.iterate.stretches[0]
    if count < 2:
        return np.ones(count)
    dynamics = problem.dynamics[run]
    probes = np.searchsorted(
        trajectory.times, np.linspace(trajectory.times[0], trajectory.times[-1], _PROBES)
    )
    A, B, _, _ = dynamics.jacobians(trajectory, np.minimum(probes, len(trajectory.times) - 1))
    shift = (0.1 + 1j) / (_MOMENT * problem.steps.span) * np.eye(A.shape[1])
    response: Any = np.linalg.solve(shift - A, B[..., :count]).swapaxes(1, 2)
    moves = np.abs(dynamics.model_states(response)).mean(axis=0)
    found = np.array(
        [
            _MOMENT * _least_ratio(sizes.states * dynamics.acts_on[:, channel], moves[channel])
            or sizes.explaining[channel]
            or 1
            for channel in range(count)
        ]
    )
    reference = found[np.argmin(list(map(str, problem.inputs)))]
    return np.asarray(10 ** np.round(np.log10(found / reference)))
