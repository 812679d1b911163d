"""How far each channel moves the states and the sensors, in the linearised model."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nx_invertibility.arrays import Floats
from nx_invertibility.estimation.core.linearisation import Linearisation
from nx_invertibility.estimation.problem import Problem

# In a Krylov basis, a state this small against the largest one is zero but for rounding.
KRYLOV_ERROR = 1e-10
# A sweep takes one more channel per this many states; with more, it would mostly multiply zeros.
_STATES_PER_CHANNEL = 12


class Reach(NamedTuple):
    """The effect of each channel at the size 1.

    `states` (channels, states) and `sensors` (channels, sensors) hold the largest standard
    deviations that it causes, and `squares` (channels,) the chi-square.
    """

    states: Floats
    sensors: Floats
    squares: Floats


def measure_reach(linear: Linearisation, timescales: Floats, weights: Floats) -> Reach:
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
            reach.states[channel] = without_rounding(problem, reach.states[channel])
            reach.sensors[channel] = problem.observations.largest(np.sqrt(own_variances))
            reach.squares[channel] = np.nansum(own_variances * weights**2)
    return reach


def restarted(linear: Linearisation, stride: int) -> Linearisation:
    """Reset the state at every `stride`-th cut, lest an unstable model amplify any input."""
    kinds, starts = linear.kinds.copy(), linear.problem.starts
    kinds[[first for first, _ in linear.cuts[::stride] if first not in starts]] = linear.kinds[0]
    return replace(linear, kinds=kinds, cache={})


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


def without_rounding(problem: Problem, magnitudes: Floats) -> Floats:
    """Set to zero the magnitudes that are only rounding errors of a Krylov basis."""
    if min(len(dynamics.sizes) for dynamics in problem.dynamics) >= len(problem.names.states):
        return magnitudes
    return np.where(magnitudes > KRYLOV_ERROR * magnitudes.max(), magnitudes, 0)
