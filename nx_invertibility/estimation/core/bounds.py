"""Bounds on channels and states, imposed through pseudo-data in the smoother.

A primal-dual interior-point method finds the optimum within the bounds, and expectation propagation
gives its bands.

Nocedal and Wright (2006). Numerical optimization, 2nd edition. Section 16.6.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from nx_invertibility.arrays import Floats
from nx_invertibility.estimation.core.linearisation import Linearisation
from nx_invertibility.estimation.core.smoothing.smoother import Posterior
from nx_invertibility.estimation.core.smoothing.sweep import PseudoData

_MAX_STEPS = 100
# In units of chi-square, summed over all bounds.
_DUALITY_GAP = 1e-4
# Bounds are soft, so that a step always exists: each yields by this share of its typical size for
# each unit of its Lagrange multiplier.
_ELASTICITY = 1e-10
_NEGLIGIBLE = 1e-7
_TO_BOUNDARY = 0.99

_MAX_SWEEPS, _SWEEP_DAMPING, _SETTLED = 25, 0.4, 0.02
# A bound this many standard deviations away does not change a band.
_OUT_OF_REACH = 3


class StateBounds(NamedTuple):
    """Lower bounds on the `changes` of the states (knots, states), and the states' `sizes`."""

    changes: Floats
    sizes: Floats

    def are_broken(self, posterior: Posterior) -> NDArray[np.bool_]:
        """Return for each state whether it violates its bound at any knot."""
        linear = posterior.linear
        parts = np.split(posterior.mean.states, linear.problem.starts[1:-1])
        changes = np.vstack([linear.model_changes(*part) for part in enumerate(parts)])
        return np.asarray((changes < self.changes - _NEGLIGIBLE * self.sizes).any(axis=0))


def free_values(linear: Linearisation) -> NDArray[np.bool_]:
    """Mark the independent values among (knots, channels).

    A constant is marked once in each run, and an input that the runs share once at each time.
    """
    problem = linear.problem
    is_free = np.ones(linear.iterate.values.shape, bool)
    is_free[:, problem.first_unknown :] = (problem.gaps[: len(is_free)] == 0)[:, None]
    firsts = np.unique(problem.step_numbers[: len(is_free)], return_index=True)[1]
    is_free[:, : len(problem.inputs)] = np.isin(np.arange(len(is_free)), firsts)[:, None]
    return is_free


def channel_pseudo_data(
    linear: Linearisation, where: NDArray[np.bool_], weights: Floats, targets: Floats
) -> PseudoData:
    """Return pseudo-data on the values marked in `where` (knots, channels)."""
    knots, channels = np.nonzero(where)
    rows = np.eye(where.shape[1], linear.order + where.shape[1], linear.order)
    return PseudoData(knots, rows, channels, weights, targets)


def bounded(free: Posterior, state_bounds: StateBounds | None = None) -> Posterior:
    """Return the optimum within the bounds on the channels, and within the `state_bounds`."""
    linear, limits = free.linear, free.linear.problem.limits
    if limits is None and state_bounds is None:
        return free

    def violated(posterior: Posterior) -> NDArray[np.bool_]:
        if state_bounds is None:
            return np.zeros(len(linear.problem.names.states), bool)
        return state_bounds.are_broken(posterior)

    # A state's bound is added only once it is violated, since it costs a row at every knot.
    is_active, values = violated(free), free.mean.channels
    if not is_active.any() and np.array_equal(values, linear.problem.within_limits(values)):
        return free
    while True:
        posterior = _interior_point(free, *_inequalities(free, state_bounds, is_active))
        if not (further := violated(posterior) & ~is_active).any():
            return posterior
        is_active = is_active | further


def _inequalities(
    free: Posterior, state_bounds: StateBounds | None, is_active: NDArray[np.bool_]
) -> tuple[NDArray[np.intp], Floats, NDArray[np.intp], Floats]:
    """Return knots, rows, row numbers and bounds such that ``row @ [dx; v] >= bound``.

    Each row is divided by the typical size of what it bounds.
    """
    linear, problem = free.linear, free.linear.problem
    channels, knots = problem.channels, len(linear.kinds)
    rows = [np.zeros((0, linear.order + channels))]
    bounds = [np.zeros((knots, 0))]
    if problem.limits is not None:
        sizes = np.abs([free.mean.channels, linear.iterate.values]).max(axis=(0, 1))
        for limit in problem.limits:
            sizes = np.where(sizes > 0, sizes, np.abs(np.nan_to_num(limit[0], posinf=0, neginf=0)))
        sizes[sizes == 0] = 1
        for sign, limit in zip((1, -1), problem.limits, strict=True):
            rows.append(sign * np.eye(channels, rows[0].shape[1], linear.order) / sizes[:, None])
            bounds.append(np.where(free_values(linear), sign * limit[:knots] / sizes, -np.inf))
    first_state_row, shifts = sum(map(len, rows)), np.zeros(len(problem.runs), np.intp)
    if state_bounds is not None:
        bounds.append(state_bounds.changes[:, is_active] / state_bounds.sizes[is_active])
        seen: dict[bytes, int] = {}  # Runs with the same basis share their rows.
        for run in range(len(problem.runs)):
            of_states = (linear.model_changes(run, np.eye(linear.order)) / state_bounds.sizes).T[
                is_active
            ]
            if (key := of_states.tobytes()) not in seen:
                seen[key] = len(seen) * len(of_states)
                rows.append(np.hstack([of_states, np.zeros((len(of_states), channels))]))
            shifts[run] = seen[key]
    table = np.hstack(bounds)
    at, columns = np.nonzero(np.isfinite(table))
    runs = np.searchsorted(problem.starts, at, side="right") - 1
    numbers = columns + (columns >= first_state_row) * shifts[runs]
    return at, np.vstack(rows), numbers, table[at, columns]


def _interior_point(
    free: Posterior,
    knots: NDArray[np.intp],
    rows: Floats,
    numbers: NDArray[np.intp],
    bounds: Floats,
) -> Posterior:
    """Solve by Newton steps, each a posterior mean with one pseudo-datum for each bound."""

    def margins_of(posterior: Posterior) -> Floats:
        everything = np.hstack([posterior.mean.states, posterior.mean.channels])
        return np.asarray((everything @ rows.T)[knots, numbers] - bounds)

    slack = np.maximum(np.abs(margins_of(free)), 0.1)
    # Multipliers that start far too small stall the steps, so they are scaled by the gain of the
    # unconstrained step.
    change = free.mean.sensors * free.weights / free.inflation
    multipliers = max(change @ change / np.sqrt(len(slack)), 1) / slack
    tolerance, length = _DUALITY_GAP * max(free.objective / 1e3, 1), 0.0
    for _ in range(_MAX_STEPS):
        gap = slack @ multipliers
        centring = gap / len(slack) * (0.03 if length > 0.9 else 0.1 if length > 0.5 else 0.4)
        aim, stiffness = slack + centring / multipliers, 1 / (slack / multipliers + _ELASTICITY)
        pseudo_data = PseudoData(knots, rows, numbers, np.sqrt(stiffness), bounds + aim)
        posterior = Posterior(
            free.linear, free.hyper, free.inflation, (*free.pseudo_data, pseudo_data)
        )
        margins = margins_of(posterior)
        multiplier_change = stiffness * (aim - margins) - multipliers
        slack_change = (centring - slack * (multipliers + multiplier_change)) / multipliers
        steepest = max((-slack_change / slack).max(), (-multiplier_change / multipliers).max())
        length = _TO_BOUNDARY / max(steepest, _TO_BOUNDARY)
        slack, multipliers = slack + length * slack_change, multipliers + length * multiplier_change
        if gap < tolerance and (length == 1 or margins.min() > -_NEGLIGIBLE):
            break
    return posterior


def truncated(free: Posterior) -> Posterior:
    """Approximate the posterior within the bounds on the channels by a Gaussian.

    Each bounded value gets one pseudo-datum, chosen so that its marginal has the mean and the
    variance of the truncated distribution.
    """
    linear, limits = free.linear, free.linear.problem.limits
    if limits is None:
        return free
    where = free_values(linear) & (np.isfinite(limits[0]) | np.isfinite(limits[1]))
    lowest, highest = (limit[where] for limit in limits)
    deviation, mean = np.sqrt(free.variance.channels[where]), free.mean.channels[where]
    if (np.minimum(mean - lowest, highest - mean) > _OUT_OF_REACH * deviation).all():
        return free
    precision, moment = np.zeros((2, len(mean)))
    for _ in range(_MAX_SWEEPS):
        # The cavity is a value's distribution without its own pseudo-datum; this is its precision.
        cavity = np.maximum(deviation**-2 - precision, 1e-3 * deviation**-2)
        centre, width = mean + (precision * mean - moment) / cavity, cavity**-0.5
        shift, variance = _truncated_moments((lowest - centre) / width, (highest - centre) / width)
        wanted = cavity * (1 / variance - 1)
        precision += _SWEEP_DAMPING * (wanted - precision)
        moment += _SWEEP_DAMPING * (wanted * centre + shift / (width * variance) - moment)
        targets = moment / np.where(precision > 0, precision, np.inf)
        pseudo_data = channel_pseudo_data(linear, where, np.sqrt(precision), targets)
        posterior, earlier = Posterior(linear, free.hyper, 1, [pseudo_data]), deviation
        deviation = np.sqrt(posterior.variance.channels[where])
        mean = posterior.mean.channels[where]
        if np.abs(np.log(deviation / earlier)).max() < _SETTLED:
            break
    return posterior


def _truncated_moments(low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """Return the mean and variance of a standard normal number between two bounds."""
    # Logarithms keep the left tail accurate, so the right one is mirrored.
    sign = np.where(low > -high, -1, 1)
    low, high = np.sort(np.clip([sign * low, sign * high], -1e3, 1e3), axis=0)
    high = np.maximum(high, low + 1e-3)
    below, above = special.log_ndtr([low, high])
    log_mass = above + np.log1p(-np.exp(below - above)) + np.log(2 * np.pi) / 2
    at_low, at_high = np.exp(-(low**2) / 2 - log_mass), np.exp(-(high**2) / 2 - log_mass)
    mean = at_low - at_high
    return sign * mean, np.clip(1 + low * at_low - high * at_high - mean**2, 1e-6, 1)
