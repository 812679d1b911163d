"""Gaussian priors in state-space form, one class for each family.

A prior has a state s of length `order`, driven by standard normal *shocks* e of the same length::

    s[k] = A s[k-1] + L (spread[k] * e[k])

The first entry of s is added to the prior's channel. The channel ``problem.channels + p`` stands
for sensor p, and a prior on it is that sensor's correlated noise.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cache
from typing import ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special
from scipy.linalg import lapack

from nx_invertibility.arrays import Floats
from nx_invertibility.estimation.core.scale_mixtures import match_mixture, mixture_likelihood
from nx_invertibility.estimation.run_grids import Steps

# The hyperprior of a time scale is log-normal, with its median at this share of the span and this
# standard deviation of the logarithm.
USUAL_TIMESCALE, TIMESCALE_SPREAD = 0.2, 1.5
LONGEST_TIMESCALE = 10
_KEPT_TABLES = 8
# After this many time constants, a state has decayed to zero.
_FORGOTTEN = 100
# An unpenalised first value gets a standard deviation of at least this many times the size.
_FREE = 1e4
# A sparse prior's events have these variances, in units of the square of its size, equally often.
_EVENT_VARIANCES = np.array([0.1, 1, 10])
# The variance of the small shocks converges slowly, so its updates are raised to this power.
_OVERRELAXATION = 1.7
# Jumps may be merged if they exceed this share of the size and are at most this many knots apart.
_MIN_JUMP, _NEIGHBOURS = 0.05, 5


class Tunable(NamedTuple):
    """One hyperparameter, on a logarithmic scale.

    Its change must lie between `lowest` and `highest`. `curvature` is that of its hyperprior.
    `is_scale` marks a standard deviation, as opposed to a time scale.
    """

    lowest: float = -np.inf
    highest: float = np.inf
    curvature: float = 1
    is_scale: bool = True


def log_scale_prior(log_ratio: Floats | float) -> Floats:
    """Return the log hyperprior of ``log(size / usual size)``, for a half-Cauchy size.

    Each factor e costs one unit of log evidence. So clear data overrule it, while an input that the
    sensors hardly see keeps the usual size.
    """
    return np.asarray(np.log(2 / np.pi) - np.logaddexp(log_ratio, -log_ratio))


@dataclass(frozen=True)
class Prior(ABC):
    """The prior of one `channel`. `name` is its family, as in ``penalty=``.

    A prior `is_by_knot` if its matrices differ from knot to knot even on an even grid.
    """

    name: ClassVar[str] = ""
    order: ClassVar[int] = 1
    is_by_knot: ClassVar[bool] = False

    channel: int
    size: float

    @abstractmethod
    def table(self, steps: Steps) -> Floats:
        """Return ``[A, L]``, of shape (distinct steps or knots, order, 2 * order)."""

    def transitions(self, steps: Steps) -> Floats:
        """Return the `table`, with ``A = I`` and ``L = 0`` where the inputs are held constant."""
        if steps.held is None:
            return self.table(steps)
        table = self.table(steps).copy()
        table[steps.kinds == steps.held if self.is_by_knot else steps.held] = np.eye(
            self.order, 2 * self.order
        )
        return table

    def spreads(self, steps: Steps) -> Floats:
        """Return the shocks' standard deviation: one for all knots, or one for each."""
        return np.array([self.size])

    def tunables(self, steps: Steps) -> list[Tunable]:
        """List the hyperparameters that the evidence chooses."""
        return []

    def moved(self, changes: Floats) -> Self:
        """Return the prior with `changes` added to the logarithms of its `tunables`."""
        return self

    def with_faster_changes(self, steps: Steps, factor: float) -> Self | None:
        """Return the prior of an input that varies `factor` times as fast, or None if fixed."""
        return None

    def log_hyperprior(self, steps: Steps) -> float:
        """Return the log density of the `tunables`, plus any correction of the evidence."""
        return 0.0


def _first_order(memory: ArrayLike, shock: ArrayLike) -> Floats:
    return np.stack(np.broadcast_arrays(memory, shock), axis=-1)[:, None, :].astype(float)


@dataclass(frozen=True)
class Smooth(Prior):
    """The Matérn 5/2 process: white noise through three equal first-order lags.

    `size` is its root mean square. `usual` is the median of the size's hyperprior, or None if size
    and time scale are fixed. `longest` is an upper limit on the time scale.
    """

    name = "smooth"
    order: ClassVar[int] = 3

    timescale: float
    usual: float | None = None
    longest: float = np.inf

    def table(self, steps: Steps) -> Floats:
        key = self.order, self.timescale
        if key not in steps.tables:
            if len(steps.tables) >= _KEPT_TABLES:
                del steps.tables[next(iter(steps.tables))]
            rate = np.sqrt(2 * self.order - 1) / self.timescale
            steps.tables[key] = _lag_chain(
                np.clip(rate * steps.lengths, 1e-30, _FORGOTTEN), self.order
            )
        return steps.tables[key]

    def timescale_range(self, steps: Steps) -> tuple[float, float]:
        """Return the limits of the time scale. Far below one step, all give white noise."""
        return steps.short / 3, min(self.longest, LONGEST_TIMESCALE * steps.span)

    def tunables(self, steps: Steps) -> list[Tunable]:
        if self.usual is None:
            return []
        lowest, highest = np.log(self.timescale_range(steps)) - np.log(self.timescale)
        return [Tunable(), Tunable(lowest, highest, TIMESCALE_SPREAD**-2, is_scale=False)]

    def moved(self, changes: Floats) -> Self:
        if not changes.any():
            return self
        size, timescale = np.exp(changes) * (self.size, self.timescale)
        return replace(self, size=float(size), timescale=float(timescale))

    def with_faster_changes(self, steps: Steps, factor: float) -> Self | None:
        shortest, longest = self.timescale_range(steps)
        if self.usual is None or not shortest <= self.timescale / factor <= longest:
            return None
        return self.moved(-np.log([factor, factor]))

    def log_hyperprior(self, steps: Steps) -> float:
        if self.usual is None:
            return 0.0
        usual = USUAL_TIMESCALE * min(steps.span, self.longest)
        distance = np.log(self.timescale / usual) / TIMESCALE_SPREAD
        of_timescale = -(distance**2 + np.log(2 * np.pi * TIMESCALE_SPREAD**2)) / 2
        return float(log_scale_prior(np.log(self.size / self.usual)) + of_timescale)


class Rough(Smooth):
    """The Ornstein–Uhlenbeck process, or Matérn 1/2: anything from white noise to a random walk."""

    name = "rough"
    order = 1


class Filtered(Smooth):
    """White noise through more lags, as behind an instrument's low-pass filter."""

    name = "filtered"
    order = 6


@cache
def _lag_constants(order: int) -> tuple[NDArray[np.int_], Floats, NDArray[np.int_], Floats]:
    """Return the parts of `_lag_chain` that do not depend on the step.

    The state behind p lags has the impulse response ``exp(-t) * t**p / p!``.
    """
    powers = np.arange(order)[::-1]
    lags, sums = np.abs(powers[:, None] - powers), powers[:, None] + powers
    factorials = special.gamma(powers + 1)
    stationary = special.gamma(sums + 1) / np.outer(factorials, factorials) / 2.0**sums
    return lags, np.triu(1 / special.gamma(lags + 1)), sums, stationary / stationary[0, 0]


def _lag_chain(durations: Floats, order: int) -> Floats:
    """Return ``[A, L]`` of a chain of lags with the rate 1, whose output has the variance 1.

    The shocks' covariance is made of incomplete gamma functions, accurate also for tiny steps.
    """
    lags, factors, sums, stationary = _lag_constants(order)
    shares = special.gammainc(np.arange(1, 2 * order), 2 * durations[:, None])[:, sums]
    decays = np.where(durations < _FORGOTTEN, np.exp(-durations), 0)
    forward = (decays[:, None] * durations[:, None] ** np.arange(order))[:, lags] * factors
    return np.concatenate([forward, np.linalg.cholesky(stationary * shares)], axis=2)


def matern_covariance(gaps: Floats, timescale: float) -> Floats:
    """Return the smooth prior's correlation between times that are `gaps` apart."""
    r = np.sqrt(5) * np.abs(gaps) / timescale
    return np.asarray((1 + r + r**2 / 3) * np.exp(-r))


@dataclass(frozen=True)
class Penalty(Prior):
    """One of the paper's Tikhonov penalties, written as a prior.

    Its size is `weight` times a level that all inputs share. The discrepancy principle chooses that
    level within `levels`, which is None if alpha is given. `start` is the standard deviation of an
    unpenalised first value.
    """

    weight: float
    levels: tuple[float, float] | None
    start: float


class SlopePenalty(Penalty):
    """The penalty on the derivative: a random walk that moves by `size` over the span."""

    name = "derivative"

    def log_hyperprior(self, steps: Steps) -> float:
        """Cancel the effect that the first value's arbitrary variance has on the evidence."""
        return float(np.log(max(self.start / self.size, _FREE)))

    def table(self, steps: Steps) -> Floats:
        is_start = np.isinf(steps.lengths)
        free = max(self.start / self.size, _FREE)
        return _first_order(
            ~is_start, np.where(is_start, free, np.sqrt(steps.lengths / steps.span))
        )


class NormPenalty(Penalty):
    """The penalty on the norm: the mean square of the piecewise linear input, over `size`²."""

    name = "norm"
    is_by_knot = True

    def table(self, steps: Steps) -> Floats:
        # The quadratic form is tridiagonal. Its Cholesky factor, taken from the last knot
        # backwards, is a first-order recursion.
        shares = np.where(steps.kinds == steps.held, 0, steps.before) / steps.span
        diagonal, beside = (shares + np.append(shares[1:], 0)) / 3, shares[1:] / 6
        diagonal[diagonal == 0] = 1  # The mean square of a constant is its square.
        pivots, multipliers, _ = lapack.dpttrf(diagonal[::-1], beside[::-1])
        return _first_order(-np.append(0, multipliers[::-1]), pivots[::-1] ** -0.5)


class WhiteNoise(Prior):
    """Process noise. Its integral over a time t has the standard deviation ``size * √t``."""

    def table(self, steps: Steps) -> Floats:
        return _first_order(np.zeros(len(steps.lengths)), np.ones(1))

    def spreads(self, steps: Steps) -> Floats:
        return np.asarray(self.size / np.sqrt(steps.widths))


class Level(Prior):
    """An input's constant level in each run, about which another prior lets it vary."""

    def table(self, steps: Steps) -> Floats:
        return _first_order(np.isfinite(steps.lengths), np.isinf(steps.lengths))


@dataclass(frozen=True)
class Constant(Prior):
    """An unknown constant, with its own value in each run unless it `is_shared`.

    A first guess must not act as a prior. So the standard deviation `size` grows with the
    estimate's distance from the guess, which gives the prior heavy tails. `least` is its minimum.
    """

    least: float
    is_shared: bool

    def table(self, steps: Steps) -> Floats:
        is_drawn = np.arange(len(steps.lengths)) < (1 if self.is_shared else 2)
        return _first_order(~is_drawn, is_drawn)

    def reaching(self, distance: float) -> Self:
        """Return the prior for an estimate at this distance from the guess."""
        return replace(self, size=max(self.least, 10 * distance))


@dataclass(frozen=True)
class Sparse(Prior):
    """A spike-and-slab prior: rare *events* of about `size`, among small shocks.

    `events` is their expected number in one span. `background` is the standard deviation of the
    small shocks' sum over the span. The smoother uses the Gaussian `variances` (knots,) that match
    this mixture, and `correction` turns its log evidence into that of the mixture.
    """

    usual: float
    events: float
    background: float
    variances: Floats
    correction: float = 0

    def spreads(self, steps: Steps) -> Floats:
        return np.sqrt(self.variances)

    def log_hyperprior(self, steps: Steps) -> float:
        ratios = np.log([self.size / self.usual, self.background / self.size])
        return float(log_scale_prior(ratios).sum() + self.correction)

    def with_faster_changes(self, steps: Steps, factor: float) -> Self:
        small = self.unit_variances(steps)[0] * self.background**2
        variances = np.maximum(
            self.variances + (factor**2 - 1) * small, self.variances * min(factor, 1) ** 2
        )
        return replace(self, background=factor * self.background, variances=variances)

    @abstractmethod
    def unit_variances(self, steps: Steps) -> tuple[Floats, Floats]:
        """Return the variance at each knot of a background of 1, and of an event of size 1."""

    def _mixture(self, steps: Steps) -> tuple[Floats, Floats]:
        """Return the variances and weights (knots, components); the background comes first."""
        small, large = self.unit_variances(steps)
        variances = np.outer(large, np.append(0, _EVENT_VARIANCES)) * self.size**2
        # Where the background is zero, there is surely an event.
        chances = np.where(
            small > 0, np.minimum(self.events * steps.widths / steps.span, 0.5), 1 - 1e-9
        )
        weights = np.column_stack([1 - chances, *[chances / 3] * 3])
        return variances + np.maximum(small, 1e-30)[:, None] * self.background**2, weights

    def updated(self, steps: Steps, shocks: Floats, shock_variances: Floats) -> Self:
        """Take a step of expectation propagation, from the posterior of the standardised shocks."""
        learnt = np.maximum(1 - shock_variances, 1e-12)
        # The cavity of each shock: its distribution without its own prior.
        means = np.sqrt(self.variances) * shocks / learnt
        cavity_variances = self.variances * np.maximum(shock_variances, 1e-30) / learnt
        variances, weights = self._mixture(steps)
        memberships = mixture_likelihood(means, cavity_variances, variances, weights)[1]

        # MacKay's update of a variance: the shocks' sum of squares over their degrees of freedom.
        # The hyperpriors keep both variances away from zero.
        totals = variances + cavity_variances[:, None]
        freedom = memberships * variances / totals
        energy = freedom * means[:, None] ** 2 / totals
        small, large = (
            (energy[:, own].sum() + 1) / (freedom[:, own].sum() + 2 / (1 + (usual / size) ** 2))
            for own, size, usual in (
                (0, self.background, self.size),
                (slice(1, None), self.size, self.usual),
            )
        )
        small = float(np.clip(small**_OVERRELAXATION, 1 / 16, 4))
        moved = replace(
            self,
            size=self.size * float(np.sqrt(min(large, 4))),
            events=float((memberships[:, 1:].sum() + 0.5) * steps.span / steps.widths.sum()),
            background=self.background * small**0.5,
        )
        present = self.variances * small ** (
            memberships[:, 0] * variances[:, 0] / self.variances
        ).clip(max=1)
        match = match_mixture(means, cavity_variances, *moved._mixture(steps), present)
        return replace(moved, variances=match.variances, correction=match.correction)


class Jumps(Sparse):
    """A level that jumps now and then, and drifts a little in between."""

    name = "steps"

    def table(self, steps: Steps) -> Floats:
        return _first_order(np.isfinite(steps.lengths), np.ones(1))

    def unit_variances(self, steps: Steps) -> tuple[Floats, Floats]:
        # A run starts with a jump from zero.
        return steps.before / steps.span, np.ones(len(steps.kinds))

    def merged(self, steps: Steps, shocks: Floats) -> Self | None:
        """Merge nearby jumps of one sign into one at their centre; None if there are none."""
        jumps, small = self.spreads(steps) * shocks, self.unit_variances(steps)[0]
        knots = np.flatnonzero((np.abs(jumps) > _MIN_JUMP * self.size) & (small > 0))
        is_apart = (np.diff(knots) > _NEIGHBOURS) | (np.diff(np.sign(jumps[knots])) != 0)
        groups = [own for own in np.split(knots, np.flatnonzero(is_apart) + 1) if len(own) > 1]
        variances = self.variances.copy()
        for own in groups:
            between = slice(own[0], own[-1] + 1)
            variances[between] = np.where(small > 0, small * self.background**2, variances)[between]
            variances[round(np.average(own, weights=jumps[own]))] = jumps[own].sum() ** 2
        return replace(self, variances=variances) if groups else None


class Pulses(Sparse):
    """Pulses of one knot. On a grid of short steps, their typical height is `size`."""

    name = "pulses"

    def table(self, steps: Steps) -> Floats:
        return _first_order(np.zeros(len(steps.lengths)), np.ones(1))

    def unit_variances(self, steps: Steps) -> tuple[Floats, Floats]:
        narrowness = steps.short / steps.widths
        return narrowness, narrowness**2
