"""How large states and channels are, read off the model's own course and its linearisation.

There is one rule for an input's usual size: under the smooth prior, an input of that size moves a
state that it acts on by a fifth of that state's peak. It depends on no unit, on no other input and
on no state that the input does not reach.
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

# The peak of a state that the input acts on; a parameter's own value; what lies further downstream,
# where those rest at zero; a peak of 1, for lack of all that; or the user's word.
Basis: TypeAlias = Literal["peak", "value", "downstream", "nothing", "given"]

NOTABLE_SHARE = 0.2
# Sensors this many times the largest measurement belong to a trajectory that has run away.
_RUNAWAY = 30
# In a Krylov basis, a state this small against the largest one is zero but for rounding.
KRYLOV_ERROR = 1e-10
# A state this small, against what the inputs must make of it, says nothing about its own size.
_NEGLIGIBLE = 1e-3
# A response is followed while it grows over so many of the linearisation's cuts.
_CUTS_OF_A_RESPONSE = 3
# The absolute tolerance falls by this factor, if that moves a sensor by this much of its noise.
_TIGHTER, _INTEGRATION_ERROR = 1e-10, 0.5
# The usual absolute tolerance suffices for noise down to a sensor's peak over this number.
_USUAL_RANGE = 1e6
# On a logarithmic scale, data raise a state's peak by at most this factor. They may come from
# exponential growth, for which the linearised model would demand a vast input.
_MAX_PEAK_RATIO = 1e3
# The penalties compare inputs by what they do in this share of the span, at so many times.
_MOMENT, _PROBES = 0.01, 9


class Reach(NamedTuple):
    """What each channel (row) does at the size 1: the largest deviations of states and sensors.

    `squares` is the chi-square that it causes.
    """

    states: Floats
    sensors: Floats
    squares: Floats


@dataclass(frozen=True)
class Sizes:
    """`linear` is the linearisation along the model's own course, as far as that is sane.

    `peaks` has each state's peak there or in the data, and `states` also what the inputs must make
    of it. For each channel, `usual` is the size that is expected before the data, `noticed` the
    least that the data could show, and `explaining` one that could close the gap to the data. The
    last two are 0 for a channel that moves no sensor. `bases` says for each input what its usual
    size goes by.
    """

    nominal: Iterate
    linear: Linearisation
    reach: Reach
    peaks: Floats
    states: Floats
    usual: Floats
    noticed: Floats
    explaining: Floats
    bases: list[Basis]


def own_course(problem: Problem) -> Iterate:
    """Integrate the model as it stands, or as near to that as the bounds allow."""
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


def sane_knots(problem: Problem, iterate: Iterate) -> int:
    """Count the knots until the sensors leave the data far behind, as an unstable model's do."""
    observations, magnitudes = problem.observations, np.abs(iterate.predicted)
    sensors = observations.sensors[: len(magnitudes)]
    peaks = observations.largest(
        np.abs(observations.values) + np.nan_to_num(observations.deviations)
    )
    firsts = np.unique(sensors, return_index=True)
    peaks[firsts[0]] = np.fmax(peaks[firsts[0]], magnitudes[firsts[1]])
    is_gone = ~(magnitudes <= _RUNAWAY * peaks[sensors]) & np.isfinite(
        observations.values[: len(sensors)]
    )
    return int(observations.knots[is_gone.argmax()]) if is_gone.any() else len(iterate.values)


def cut_short(problem: Problem, iterate: Iterate, knots: int) -> Iterate:
    """Keep the first so many knots, in stretches that are complete."""
    stretches = [one for one in iterate.stretches if one.first < knots - 1]
    if not stretches or len(stretches[-1].trajectory.times) < 2:
        raise NotConvergedError.after(iterate)
    last = stretches[-1]
    end = min(knots, last.last + 1)
    if end <= last.last or not last.trajectory.is_complete:
        values = iterate.values[last.first : end]
        stretches[-1] = problem.stretch(last.first, values, last.trajectory.states[0])
        if not stretches[-1].trajectory.is_complete:
            return cut_short(problem, problem.iterate(iterate.values, stretches), end - 1)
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
    """Without data there is no `noise`. The integrator's absolute tolerances are set on the way.

    `timescales` and the `given` sizes replace the usual ones of the inputs.
    """
    nominal = nominal or _precise_course(problem, noise)
    sane = cut_short(problem, nominal, max(sane_knots(problem, nominal), 2))
    linear, observations = linearise(problem, sane), problem.observations
    course, data_peaks = (
        problem.model_states(sane),
        observations.largest(np.abs(observations.values)),
    )
    peaks = _without_rounding(problem, np.abs(course).max(axis=0))
    is_logarithmic = noise is not None and noise.knees is not None
    for entries, peak in zip(observations.by_sensor, data_peaks, strict=True):
        reached = entries[entries < len(sane.predicted)]
        seen = _states_read_by(course, observations.knots[reached], sane.predicted[reached])
        raised = np.minimum(peak, _MAX_PEAK_RATIO * peaks[seen] if is_logarithmic else np.inf)
        peaks[seen] = np.where(peaks[seen] > 0, np.maximum(peaks[seen], raised), 0)

    gaps, squares, weights = np.zeros(len(problem.sensors)), 0.0, np.zeros(len(sane.predicted))
    if noise is not None:
        weights = noise.weights[: len(weights)] * noise.transformed(sane.predicted)[1]
        own = np.abs(observations.values[: len(weights)] - sane.predicted) + 1 / weights
        gaps = observations.largest(np.where(noise.counts[: len(own)], own, 0))
        squares = max(float(np.nansum(noise.residuals(sane.predicted) ** 2)), len(weights))
    if timescales is None:
        timescales = np.full(len(problem.inputs), USUAL_TIMESCALE * problem.steps.span)
    reach = _reach(_restarted(linear, _CUTS_OF_A_RESPONSE), timescales, weights)
    usual, bases = _input_sizes(problem, sane, reach, peaks, gaps, given or {})
    usual += _constant_sizes(problem, sane, reach, peaks, data_peaks, usual)
    near = _reach(_restarted(linear, 1), timescales, weights) if linear.is_unstable else reach
    noticed = _ratio(1, np.sqrt(near.squares))

    needed = np.maximum(usual, np.sqrt(squares) * noticed * (squares > 4 * len(weights)))
    driven = (near.states * needed[:, None]).max(axis=0, initial=0)
    states = np.where(peaks > _NEGLIGIBLE * driven, peaks, driven)
    resolved = states * _resolution(noise)
    for dynamics in problem.dynamics:
        if not dynamics.is_linear and noise is not None:
            own_sizes = dynamics.sizes[: len(states)]
            # A tolerance that had to be tightened stays so.
            own_sizes[:] = np.where(
                (states > 0) & ~(own_sizes < _TIGHTER**0.7 * peaks), resolved, own_sizes
            )
    states = np.where(states > 0, states, 1)
    explaining = np.sqrt(squares) * noticed
    return Sizes(nominal, linear, reach, peaks, states, usual, noticed, explaining, bases)


def _resolution(noise: Noise | None) -> float:
    """Return the factor on the absolute tolerances that data on a logarithmic scale need."""
    if noise is None or noise.knees is None:
        return 1.0
    observations = noise.observations
    peaks = observations.largest(np.abs(observations.values) * noise.counts)[observations.sensors]
    finest = _ratio(1, peaks * noise.weights * noise.transformed(observations.values)[1])
    return float(_USUAL_RANGE * finest[finest > 0].min(initial=1 / _USUAL_RANGE))


def _states_read_by(course: Floats, knots: NDArray[np.intp], readings: Floats) -> NDArray[np.intp]:
    """Return the states that a sensor reads as they are, whatever it is called."""
    if not readings.any():
        return np.empty(0, np.intp)
    top = int(np.abs(readings).argmax())
    tolerance = 1e-6 * abs(readings[top])
    near = np.flatnonzero(np.abs(course[knots[top]] - readings[top]) < tolerance)
    misses = np.abs(course[np.ix_(knots, near)] - readings[:, None])
    return np.compress((misses < tolerance).all(axis=0), near)


def _precise_course(problem: Problem, noise: Noise | None) -> Iterate:
    """A state that falls almost to zero and then grows again needs a far tighter tolerance.

    Otherwise the integrator's error would be found as an error of the model.
    """
    nominal = own_course(problem)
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
    if min(len(dynamics.sizes) for dynamics in problem.dynamics) >= len(problem.names.states):
        return magnitudes
    return np.where(magnitudes > KRYLOV_ERROR * magnitudes.max(), magnitudes, 0)


def _restarted(linear: Linearisation, stride: int) -> Linearisation:
    """Forget the state at some cuts. An unstable model would make much of the least input."""
    kinds, starts = linear.kinds.copy(), linear.problem.starts
    kinds[[first for first, _ in linear.cuts[::stride] if first not in starts]] = linear.kinds[0]
    return replace(linear, kinds=kinds, cache={})


def _reach(linear: Linearisation, timescales: Floats, weights: Floats) -> Reach:
    """An input is drawn from the smooth prior, and an unknown constant is 1."""
    problem = linear.problem
    reach = Reach(
        np.zeros((problem.channels, len(problem.names.states))),
        np.zeros((problem.channels, len(problem.sensors))),
        np.zeros(problem.channels),
    )
    for channel in (*range(len(problem.inputs)), *range(problem.first_unknown, problem.channels)):
        courses: Callable[[slice], Floats] = lambda knots: np.ones((len(linear.kinds[knots]), 1, 1))  # noqa: E731
        if channel < len(problem.inputs):
            courses = sinusoids(problem, timescales[channel])
        variances = np.zeros(len(weights))
        for first, part in linear.responses([channel], courses):
            for run in range(problem.run_of(first), problem.run_of(first + len(part) - 1) + 1):
                begin, end = np.clip(problem.starts[run : run + 2] - first, 0, len(part))
                roots = part[begin:end, : len(problem.dynamics[run].sizes)]
                # A few times suffice for the peaks of the many states behind a Krylov basis.
                stride = 1 + len(roots) // 8 * (roots.shape[1] < len(problem.names.states))
                deviations = problem.dynamics[run].state_deviations(roots[::-stride])
                reach.states[channel] = np.fmax(reach.states[channel], deviations.max(axis=0))
            entries, changes = linear.observed([channel], first, part)
            variances[entries] = np.einsum("ij,ij->i", changes, changes)
        reach.states[channel] = _without_rounding(problem, reach.states[channel])
        reach.sensors[channel] = problem.observations.largest(np.sqrt(variances))
        reach.squares[channel] = np.nansum(variances * weights**2)
    return reach


def sinusoids(problem: Problem, timescale: float) -> Callable[[slice], Floats]:
    """Return courses whose sum, with standard normal factors, is a draw from the smooth prior.

    They sample its spectrum, ``(rate**2 + frequency**2)**-3``: evenly at low frequencies, where a
    slow model tells neighbours apart, and ever more widely above.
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
    sane: Iterate,
    reach: Reach,
    peaks: Floats,
    gaps: Floats,
    given: Mapping[int, float],
) -> tuple[Floats, list[Basis]]:
    """`gaps` has each sensor's largest distance from its data. Other channels get the size 0."""
    own = (problem.dynamics[run].nominal_inputs(course) for run, _, course in sane.stretches)
    own_values, sizes, bases = np.abs(np.vstack([*own])).max(axis=0), np.zeros(problem.channels), []
    for channel in range(len(problem.inputs)):
        moves, acts_on = reach.states[channel], problem.dynamics[0].acts_on[:, channel]
        wanted = np.append(NOTABLE_SHARE * peaks, gaps)
        options: dict[Basis, float] = {
            "given": given.get(channel, 0),
            "peak": NOTABLE_SHARE * _least_ratio(peaks * acts_on, moves),
            "value": NOTABLE_SHARE * own_values[channel],
            "downstream": _least_ratio(wanted, np.append(moves, reach.sensors[channel])),
            "nothing": NOTABLE_SHARE / (np.nan_to_num(moves[acts_on]).max(initial=0) or 1),
        }
        bases.append(next(basis for basis, size in options.items() if size > 0))
        sizes[channel] = options[bases[-1]]
    return sizes, bases


def _constant_sizes(
    problem: Problem, sane: Iterate, reach: Reach, peaks: Floats, data_peaks: Floats, inputs: Floats
) -> Floats:
    """A value at zero is as large as it must be to move a sensor by its peak."""
    sizes, driven = np.zeros(problem.channels), np.sqrt(inputs**2 @ reach.states**2)
    sensor_peaks = np.maximum(data_peaks, problem.observations.largest(np.abs(sane.predicted)))
    levels = np.array([*problem.process_noise.values()])
    sizes[len(problem.inputs) : problem.first_unknown] = levels / np.sqrt(problem.steps.short)
    for place, unknown in enumerate(problem.unknowns):
        size, channel = (
            max(abs(run.guesses[place]) for run in problem.runs),
            problem.first_unknown + place,
        )
        if unknown.kind == "state":
            state = problem.names.states.index(unknown.id)
            size = max(size, peaks[state], driven[state])
        sizes[channel] = size or _least_ratio(sensor_peaks, reach.sensors[channel]) or 1
    return sizes


def _least_ratio(wanted: Floats, moves: Floats) -> float:
    """Return the least size at which one of the `moves` is as large as wanted, or else 0."""
    counts = (wanted > 0) & (moves > 0)
    return float((wanted[counts] / moves[counts]).min()) if counts.any() else 0.0


def _ratio(numerator: float, denominators: Floats) -> Floats:
    """Divide, with zero where the denominator is zero."""
    return numerator / np.where(denominators > 0, denominators, np.inf)


def penalty_weights(problem: Problem, sizes: Sizes) -> Floats:
    """Return the powers of ten by which the inputs differ in size, as the penalties document it.

    An input is as large as it must be to move a state by a set share in a short moment.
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
