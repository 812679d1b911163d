"""A quick estimate of the evidence for many sets of places, in one linearised model.

Each input is a broken line through a hundred of the knots, with the smooth prior. One singular
value decomposition then gives the likelihood for all of its sizes at once. With several places,
the hyperparameters are summed over for one place at a time, with the others at their best.
"""

from collections.abc import Callable, Iterable, Mapping
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from nx_invertibility.arrays import Floats, triangular_root
from nx_invertibility.estimation.core.linearisation import Linearisation
from nx_invertibility.estimation.core.noise.weighting import NOISE_PRIOR_COUNT, Noise
from nx_invertibility.estimation.core.priors import (
    LONGEST_TIMESCALE,
    TIMESCALE_SPREAD,
    USUAL_TIMESCALE,
    Constant,
    Prior,
    log_scale_prior,
    matern_covariance,
)
from nx_invertibility.estimation.core.sensor_responses import backward_responses

NODES = 101
# The logarithms of the sizes that are summed over, in units of the usual size.
_SIZE_STEP = 0.25
_LOG_SIZES = np.arange(-12, 32, _SIZE_STEP)
_NEGLIGIBLE_VARIANCE = 1e-10
# An estimate of the noise may be too high by this factor. A stated noise is never lowered.
_LOWEST_NOISE_FACTOR = 0.5
# A transient input starts and ends at multiples of one part in so many of the span, fades in and
# out over one such part, and has so many modes.
_PARTS, _TRANSIENT_MODES = 8, 24


class Choice(NamedTuple):
    """One place's likeliest hyperparameters. `log_occam` is the log of their Occam factor."""

    size: float
    timescale: float
    log_occam: float


class Assessment(NamedTuple):
    """`choices` go by the places' positions among the candidates.

    `of_residuals` is the log evidence for what the iterate leaves unexplained.
    """

    log_evidence: float
    of_residuals: float
    choices: dict[int, Choice]


class _Whitening(NamedTuple):
    """Turns the noise plus the effect of some Gaussian variables into white noise."""

    directions: Floats
    shrinkage: Floats
    volume: float

    @classmethod
    def of(cls, effects: Floats) -> "_Whitening":
        directions, gains = _left_singular(effects)
        deviations = np.hypot(1, gains)
        return cls(directions, 1 - 1 / deviations, float(np.log(deviations).sum()))

    def __call__(self, matrix: Floats) -> Floats:
        parts = self.shrinkage[:, None] * (self.directions.T @ matrix)
        return np.asarray(matrix - self.directions @ parts)


class _Block(NamedTuple):
    """One course of the inputs: its `nodes`, and its `rows` among the data over their noise.

    `nuisance` has the effects of process noise and unknown constants. `gaps` has two columns:
    the data less the model as it stands, and less the fit.
    """

    nodes: Floats
    rows: slice
    nuisance: Floats
    gaps: Floats


class _Grid(NamedTuple):
    """One place's hyperparameters. The tables are (time scales, sizes, the two kinds of gaps).

    `fit` is the log `likelihood` without its determinant, and `joint` includes the hyperprior.
    """

    timescales: Floats
    sizes: Floats
    fit: Floats
    likelihood: Floats
    joint: Floats


class SpectralEvidence:
    """The inputs of the linearised problem are the candidates, and `usual` has their sizes.

    `others` are the priors of the further channels. `residuals` are those of the best fit so far.
    """

    def __init__(
        self,
        linear: Linearisation,
        noise: Noise,
        usual: Floats,
        others: Iterable[Prior],
        residuals: Floats,
    ) -> None:
        problem, predicted = linear.problem, linear.iterate.predicted
        self._problem, self._usual, self._count = problem, usual, noise.count()
        self._lowest = _LOWEST_NOISE_FACTOR if noise.is_estimated else 1
        nodes = [thinned(course, NODES) for course in problem.courses]
        gaps = np.concatenate([*map(np.diff, nodes)])
        self._shortest = 2 * float(np.quantile(gaps, 0.1)) if len(gaps) else problem.steps.short
        self._hats = hats(problem.times, problem.course_starts, nodes)
        self._weights = weights = noise.weights * noise.transformed(predicted)[1]
        responses, of_iterate = self._channel_responses(linear)
        for channel, response in enumerate(responses):
            responses[channel] = self._white(response * weights[:, None])
        gap = noise.residuals(predicted) + of_iterate * weights
        self._response: Callable[[int], Floats] = responses.__getitem__
        # A fit's residuals are what is left after the estimate of a background.
        gaps = np.hstack([self._white(gap[:, None]), self._white(residuals[:, None], 0.5)])
        self.is_finite = all(np.isfinite(one).all() for one in (gaps, *responses))
        self._blocks = []
        for own, (first, end) in zip(nodes, pairwise(problem.course_starts), strict=True):
            rows = problem.observations.between(first, end - 1)
            runs = problem.run_numbers[problem.observations.knots[rows]]
            effects = [response[rows, : len(own)] for response in responses]
            nuisance = [np.empty((rows.stop - rows.start, 0))]
            for prior in others:
                is_constant = prior.channel >= problem.first_unknown
                widths = 1 if is_constant else np.gradient(own)
                nuisance.append(effects[prior.channel] * prior.size / np.sqrt(widths))
                if isinstance(prior, Constant) and not prior.is_shared:
                    nuisance[-1] = nuisance[-1] * (runs[:, None] == np.unique(runs))
            self._blocks.append(_Block(own, rows, np.hstack(nuisance), gaps[rows]))
        self._whitenings: tuple[object, list[_Whitening]] = None, []

    def _channel_responses(self, linear: Linearisation) -> tuple[list[Floats], Floats]:
        """Return each channel's effect on the observations by node, and that of the iterate.

        A sweep forward costs in proportion to the channels, and one backward to the observations.
        """
        problem, count = self._problem, len(linear.knots)
        if count * (linear.order + 2 * problem.channels) < NODES * problem.channels * linear.order:
            found, of_iterate = backward_responses(linear, self._hats(slice(None)))
            inputs, constants = np.split(found.T, [problem.first_unknown])
            return [*inputs, *constants.sum(axis=2, keepdims=True)], of_iterate
        responses, of_iterate = [], np.zeros(count)
        for channel, course in enumerate(linear.iterate.values.T):
            is_constant = channel >= problem.first_unknown

            def courses(
                knots: slice, course: Floats = course, is_constant: bool = is_constant
            ) -> Floats:
                shapes = np.ones((len(course[knots]), 1)) if is_constant else self._hats(knots)
                return np.column_stack([shapes, course[knots]])[:, None]

            parts = linear.responses([channel], courses)
            found = np.vstack([linear.observed([channel], *part)[1] for part in parts])
            responses.append(found[:, :-1])
            of_iterate += found[:, -1]
        return responses, of_iterate

    def _white(self, columns: Floats, exponent: float = -0.5) -> Floats:
        background = self._problem.background
        return (
            background.spectrum(self._weights).power(exponent, columns) if background else columns
        )

    def _effects(self, place: int, block: _Block) -> Floats:
        """Return an input's effect, by node, on a run's data over their noise."""
        return self._response(place)[block.rows, : len(block.nodes)]

    def rough_gains(self, choices: Mapping[int, Choice], *, is_exchange: bool) -> Floats | None:
        """Return what each place would add to the log evidence, if there is a quick way to that.

        A result may be reused for the same places and the same `is_exchange`.
        """
        return None

    def assess(
        self, places: Iterable[int], choices: Mapping[int, Choice], timescales: int
    ) -> Assessment:
        """Sum over each place's hyperparameters in turn, on a grid of so many time scales.

        The places of `choices` act too, and a place may come up repeatedly.
        """
        found = None
        for place in places:
            others = {other: choice for other, choice in choices.items() if other != place}
            found = self._summed(place, others, timescales)
            choices = found.choices
        if found is None:
            pairs = list(zip(self._whitened(choices), self._blocks, strict=True))
            squares = np.sum(
                np.vstack([whiten(block.gaps) for whiten, block in pairs]) ** 2, axis=0
            )
            likelihood = self._log_likelihood(squares)[0] - sum(
                whiten.volume for whiten, _ in pairs
            )
            likelihood += sum(choice.log_occam for choice in choices.values())
            found = Assessment(likelihood[0], likelihood[1], dict(choices))
        return found

    def courses(self, choices: Mapping[int, Choice]) -> dict[int, Floats]:
        """Return the posterior mean of each input at the knots."""
        found: dict[int, list[Floats]] = {place: [] for place in choices}
        grids = np.split(self._problem.times, self._problem.course_starts[1:-1])
        for whiten, block, grid in zip(self._whitened(choices), self._blocks, grids, strict=True):
            weights = whiten(whiten(block.gaps[:, :1]))[:, 0]
            for place, choice in choices.items():
                root = choice.size * matern_root(block.nodes.tobytes(), choice.timescale)
                at_nodes = root @ (root.T @ (self._effects(place, block).T @ weights))
                found[place].append(np.interp(grid, block.nodes, at_nodes))
        return {place: np.concatenate(parts) for place, parts in found.items()}

    def transient_gain(
        self, place: int, others: Mapping[int, Choice], timescales: int
    ) -> tuple[float, float]:
        """Return what the log evidence gains if the input may be zero before and after some times.

        The prior is then stationary or transient, with equal odds. Also return the stationary
        prior's fit: its log likelihood without the Occam factor.
        """
        compressed = self._compressed(place, others)
        stationary = self._on_grid(place, compressed, timescales)
        joint, span = stationary.joint[..., 0], self._problem.steps.span
        fit = np.sum(special.softmax(joint) * stationary.fit[..., 0])

        def evidence(first: float, last: float) -> float:
            def root(nodes: Floats, timescale: float) -> Floats:
                parts = _PARTS * (nodes - nodes[0]) / span
                ramp = np.minimum(parts - first, last - parts).clip(0, 1)
                found = np.zeros((len(nodes), _TRANSIENT_MODES))
                if ramp.any():
                    modes = matern_root(nodes[ramp > 0].tobytes(), timescale)[:, -_TRANSIENT_MODES:]
                    found[ramp > 0, : modes.shape[1]] = modes
                return np.asarray(found * (ramp**2 * (3 - 2 * ramp))[:, None])

            grid = self._on_grid(place, compressed, timescales, root)
            return float(special.logsumexp(grid.joint[..., 0]))

        # The ends are tried only with the best start.
        by_start = [evidence(first, np.inf) for first in range(-1, _PARTS - 1)]
        start = int(np.argmax(by_start)) - 1
        by_end = [evidence(start, last) for last in range(start + 2, _PARTS + 1)]
        windows = _PARTS * (_PARTS + 3) / 2
        transient = special.logsumexp(by_start + by_end) - np.log(windows)
        gain = np.logaddexp(0, transient - special.logsumexp(joint)) - np.log(2)
        return float(gain), float(fit)

    def _summed(self, place: int, others: Mapping[int, Choice], count: int) -> Assessment:
        grid = self._on_grid(place, self._compressed(place, others), count)
        row, column = divmod(int(np.argmax(grid.joint[..., 0])), len(grid.sizes))
        totals = np.logaddexp.reduce(grid.joint.reshape(-1, 2))
        log_occam = totals[0] - grid.likelihood[row, column, 0]
        choice = Choice(grid.sizes[column], grid.timescales[row], log_occam)
        totals += sum(other.log_occam for other in others.values())
        return Assessment(totals[0], totals[1], {**others, place: choice})

    def _compressed(self, place: int, others: Mapping[int, Choice]) -> list[tuple[Floats, float]]:
        """Return each run's whitened ``[effects, gaps]`` in few rows, and its log volume."""
        found = []
        for whiten, block in zip(self._whitened(others), self._blocks, strict=True):
            both = whiten(np.hstack([self._effects(place, block), block.gaps]))
            is_tall = len(both) > both.shape[1]
            found.append((triangular_root(both) if is_tall else both, whiten.volume))
        return found

    def _on_grid(
        self,
        place: int,
        compressed: list[tuple[Floats, float]],
        count: int,
        root: Callable[[Floats, float], Floats] | None = None,
    ) -> _Grid:
        """`root` replaces `matern_root`, given a run's nodes and a time scale."""
        span = self._problem.steps.span
        edges = np.geomspace(self._shortest, LONGEST_TIMESCALE / 2 * span, count + 1)
        timescales, sizes = np.sqrt(edges[:-1] * edges[1:]), self._usual[place] * np.exp(_LOG_SIZES)
        squares, volumes = np.zeros((count, len(sizes), 2)), np.zeros((count, len(sizes), 1))
        for (both, volume), block in zip(compressed, self._blocks, strict=True):
            response, gaps = both[:, :-2], both[:, -2:]
            for row, timescale in enumerate(timescales.tolist()):
                nodes = block.nodes
                modes = root(nodes, timescale) if root else matern_root(nodes.tobytes(), timescale)
                directions, gains = _left_singular(response @ modes)
                parts, variances = directions.T @ gaps, 1 + np.outer(sizes, gains) ** 2
                squares[row] += (
                    np.sum((gaps - directions @ parts) ** 2, axis=0) + (1 / variances) @ parts**2
                )
                volumes[row, :, 0] += np.log(variances).sum(axis=1) / 2 + volume
        fit, factors = self._log_likelihood(squares)
        # Sizes count in units of the noise, so the true one has the noise's factor too.
        prior = log_scale_prior(_LOG_SIZES[:, None] + np.log(factors)) + np.log(_SIZE_STEP)
        masses = np.diff(special.ndtr(np.log(edges / (USUAL_TIMESCALE * span)) / TIMESCALE_SPREAD))
        prior += np.log(masses / masses.sum())[:, None, None]
        return _Grid(timescales, sizes, fit, fit - volumes, fit - volumes + prior)

    def _log_likelihood(self, squares: Floats) -> tuple[Floats, Floats]:
        """Return what replaces ``-squares / 2`` at the best factor on the noise, and that."""
        weight = self._count + NOISE_PRIOR_COUNT
        factors = np.maximum(np.sqrt((squares + NOISE_PRIOR_COUNT) / weight), self._lowest)
        return -(squares + NOISE_PRIOR_COUNT) / factors**2 / 2 - weight * np.log(factors), factors

    def _whitened(self, choices: Mapping[int, Choice]) -> list[_Whitening]:
        key = sorted(choices.items())
        if self._whitenings[0] != key:  # The search adds place after place to one set.
            self._whitenings = key, []
            for block in self._blocks:
                effects = [
                    self._effects(place, block)
                    @ matern_root(block.nodes.tobytes(), choice.timescale)
                    * choice.size
                    for place, choice in key
                ]
                self._whitenings[1].append(_Whitening.of(np.hstack([block.nuisance, *effects])))
        return self._whitenings[1]


def thinned(grid: Floats, count: int) -> Floats:
    """Return about `count` of the grid's times, spread by both their number and their distance."""
    if count >= len(grid):
        return grid
    progress = np.linspace(0, 0.5, len(grid)) + (grid - grid[0]) / np.ptp(grid) / 2
    return np.union1d(
        grid[np.searchsorted(progress, np.arange(count - 1) / (count - 1) - 1e-9)], grid[-1]
    )


def hats(times: Floats, starts: Iterable[int], nodes: list[Floats]) -> Callable[[slice], Floats]:
    """Return a function that gives, for some knots, the weight of each node of their run."""
    grids = np.split(times, list(starts)[1:-1])
    positions = np.concatenate(
        [np.interp(grid, own, range(len(own))) for grid, own in zip(grids, nodes, strict=True)]
    )
    columns = np.arange(max(map(len, nodes)))
    return lambda knots: np.maximum(1 - np.abs(positions[knots, None] - columns), 0)


@lru_cache(256)
def matern_root(packed_times: bytes, timescale: float) -> Floats:
    """Return a square root of the smooth prior's correlation, with as few columns as will do."""
    times = np.frombuffer(packed_times)
    variances, modes = np.linalg.eigh(matern_covariance(times[:, None] - times, timescale))
    is_kept = variances > _NEGLIGIBLE_VARIANCE * variances[-1]
    return np.asarray(modes[:, is_kept] * np.sqrt(variances[is_kept]))


def _left_singular(matrix: Floats) -> tuple[Floats, Floats]:
    try:
        directions, gains, _ = np.linalg.svd(matrix, full_matrices=False)
    except np.linalg.LinAlgError:  # The faster method fails to converge now and then.
        directions, gains, _ = linalg.svd(matrix, full_matrices=False, lapack_driver="gesvd")
    return directions, gains
