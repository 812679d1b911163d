"""The screen for a large linear system, where all candidates are too many to assess one by one.

With the input in a few modes of the smooth prior, a candidate needs only the Gram matrix of its
responses and their products with the data. Both are sums over the sensors.
"""

from collections.abc import Callable, Iterable, Mapping
from functools import lru_cache
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from nx_invertibility.arrays import Floats
from nx_invertibility.checkpoints import checkpoint
from nx_invertibility.estimation.background import Spectrum
from nx_invertibility.estimation.core.linearisation import Linearisation
from nx_invertibility.estimation.core.noise.weighting import Noise
from nx_invertibility.estimation.core.priors import USUAL_TIMESCALE, Prior, log_scale_prior
from nx_invertibility.estimation.core.sensor_responses import SensorResponses, broken_lines
from nx_invertibility.estimation.location.spectral import (
    NODES,
    Choice,
    SpectralEvidence,
    hats,
    matern_root,
    thinned,
)
from nx_invertibility.estimation.measurements import Observations
from nx_invertibility.estimation.problem import Problem
from nx_invertibility.models.linear import LinearSystem
from nx_invertibility.models.simulation.adjoint import ADJOINT_ERROR

_MANY_STATES, _FEW_CANDIDATES = 100, 8
# The sieve keeps some 20 numbers for each pair of candidate and sensor, and 100 for each knot.
_MOST_PAIRS, _MOST_KNOTS = 20_000_000, 10_000
# The other screen holds each candidate's effect on each value or state, for each node of its input.
_MOST_ENTRIES = 400_000_000
_MODES, _SIZE_STEP = 32, 0.75
_LOG_SIZES = np.arange(-7, 11, _SIZE_STEP)
_ENTRIES_AT_ONCE = 2**21
# Gains are kept while no weight has changed by more than this share.
_SAME_WEIGHT = 0.2
# Under a background, only so many candidates are rated with the correlations between sensors.
_RATED_EXACTLY = 200

# What turns coefficients (places, sensors, shapes) into Gram matrices, and its entries per place.
_Grams = tuple[Callable[[Floats], Floats], int]


def needs_sieve(problem: Problem) -> bool:
    """Say whether to use the sieve. The inputs of the `problem` are the candidates."""
    if not isinstance(problem.runs[0].experiment.model, LinearSystem):
        return False
    is_large = len(problem.names.states) > _MANY_STATES and len(problem.inputs) > _FEW_CANDIDATES
    return is_large or problem.background is not None


def require_few_enough(problem: Problem) -> None:
    """Refuse a search whose screen would not fit in memory."""
    states, count = len(problem.names.states), len(problem.inputs)
    most = _MOST_ENTRIES // (max(len(problem.observations), states) * NODES)
    if needs_sieve(problem):
        most = _MOST_PAIRS // len(problem.sensors)
        if len(problem.times) > _MOST_KNOTS:
            raise ValueError(
                f"{len(problem.times):,} times are too many for {count:,} candidates among "
                f"{states:,} states. Average the data down to at most {_MOST_KNOTS:,}."
            )
    if count > max(most, 1):
        raise ValueError(
            f"{count:,} candidates are too many for {states:,} states and these data. Name at "
            f"most {max(most, 1):,}, such as one from each group that isolability finds."
        )


class Sieve:
    """The candidates' responses, computed once per search. `gaps` has each sensor's peak misfit."""

    def __init__(self, problem: Problem, gaps: Floats) -> None:
        nodes = [thinned(course, NODES) for course in problem.courses]
        courses = hats(problem.times, problem.course_starts, nodes)(slice(None))
        self.responses = SensorResponses.of(problem, problem.inputs, broken_lines(problem, courses))
        shapes, timescale = self.responses.shapes, USUAL_TIMESCALE * problem.steps.span
        by_run = [
            shapes[:, first:end, : len(own)] @ matern_root(own.tobytes(), timescale)[:, ::-1]
            for own, (first, end) in zip(nodes, pairwise(problem.course_starts), strict=True)
        ]
        # Each run has an input of its own.
        self.modes = np.array(
            [
                linalg.block_diag(*(run[row, :, :_MODES] for run in by_run))
                for row in range(len(shapes))
            ]
        ).reshape(len(shapes), len(courses), sum(min(run.shape[2], _MODES) for run in by_run))
        self.usual = self._usual_sizes(problem, gaps)
        self.weights: Floats | None = None
        self.gains: dict[tuple[int, ...], Floats] = {}

    def _usual_sizes(self, problem: Problem, gaps: Floats) -> Floats:
        """As in `measure_sizes`, an input just closes one sensor's gap. An unseen one gets 0."""
        most = np.zeros(len(problem.inputs))
        for own, entries, gap in zip(
            self.responses.coefficients, problem.observations.by_sensor, gaps, strict=True
        ):
            at_end = self.modes[:, problem.observations.knots[entries[-1]]]
            moves = np.linalg.norm(at_end.T @ own, axis=0)
            most = np.maximum(most, moves * (moves > ADJOINT_ERROR * moves.max()) / gap)
        return 1 / np.where(most > 0, most, np.inf)


class SievedEvidence(SpectralEvidence):
    """The linearised problem has no inputs, and the candidates' responses are made on demand."""

    def __init__(
        self,
        sieve: Sieve,
        linear: Linearisation,
        noise: Noise,
        others: Iterable[Prior],
        residuals: Floats,
    ) -> None:
        super().__init__(linear, noise, sieve.usual, others, residuals)
        self._sieve, self._response = sieve, lru_cache(4)(self._new_response)
        if sieve.weights is None or not np.allclose(sieve.weights, self._weights, _SAME_WEIGHT, 0):
            sieve.weights, sieve.gains = self._weights, {}

    def _new_response(self, place: int) -> Floats:
        observations = self._problem.observations
        found = self._sieve.responses.at(place)[observations.sensors, observations.knots]
        return self._white(found * self._weights[:, None])

    def rough_gains(self, choices: Mapping[int, Choice], *, is_exchange: bool) -> Floats:
        if (key := (*sorted(choices), is_exchange)) not in self._sieve.gains:
            self._sieve.gains[key] = self._new_gains(choices)
        return self._sieve.gains[key]

    def _new_gains(self, choices: Mapping[int, Choice]) -> Floats:
        # The inputs of `choices` explain these shares of the variance along some directions.
        whitenings = self._whitened(choices)
        shares = np.concatenate([1 - (1 - one.shrinkage) ** 2 for one in whitenings])
        directions = linalg.block_diag(*(one.directions for one in whitenings))
        strongest = np.argsort(-shares, kind="stable")[: np.count_nonzero(shares > 0.01)]
        gap = np.concatenate([block.gaps[:, 0] for block in self._blocks])
        vectors, shares = np.column_stack([gap, directions[:, strongest]]), shares[strongest]
        places, background = np.arange(len(self._usual)), self._problem.background
        if not background:
            return self._gains(places, vectors, shares, None)
        exact, gains = background.spectrum(self._weights), np.zeros(len(places))
        if len(places) > _RATED_EXACTLY:
            cheap = background.uncorrelated(self._weights, _MODES)
            rewhitened = cheap.power(-0.5, exact.power(0.5, vectors))
            rewhitened[:, 1:] = np.linalg.qr(rewhitened[:, 1:])[0]
            gains = self._gains(places, rewhitened, shares, cheap)
            places = np.argsort(-gains, kind="stable")[:_RATED_EXACTLY]
        best = self._gains(places, vectors, shares, exact)
        # A drift that all sensors share inflates the cheap gains, so the others' are capped.
        gains = np.minimum(gains, np.median(best))
        gains[places] = best
        return gains

    def _gains(
        self, places: NDArray[np.intp], vectors: Floats, shares: Floats, spectrum: Spectrum | None
    ) -> Floats:
        """Return what each place adds to the log evidence, under the noise of the `spectrum`.

        `vectors` are whitened: the data, then the directions whose `shares` are explained.
        """
        observations, modes = self._problem.observations, self._sieve.modes
        gap, directions = vectors[:, 0], vectors[:, 1:] * np.sqrt(shares)
        rest = gap - directions @ (gap @ directions)
        squares, vectors = float(gap @ rest), np.column_stack([rest, directions])
        if spectrum is None:
            grams, entries = _white_grams(observations, modes, self._weights)
        else:
            grams, entries = _background_grams(observations, modes, self._weights, spectrum)
            vectors = spectrum.power(-0.5, vectors)
            squares += np.count_nonzero(np.isinf(spectrum.variances))
        vectors *= self._weights[:, None]
        # This turns a place's coefficients into the products of its modes with the vectors.
        projection = np.reshape(
            [
                modes[:, observations.knots[own]].swapaxes(1, 2) @ vectors[own]
                for own in observations.by_sensor
            ],
            (-1, modes.shape[2] * vectors.shape[1]),
        )
        gains, stride = [], max(_ENTRIES_AT_ONCE // max(entries, *projection.shape), 8)
        for first in range(0, len(places), stride):
            checkpoint()
            batch = places[first : first + stride]
            coefficients = self._sieve.responses.coefficients[..., batch].transpose(2, 0, 1)
            own: Floats = np.multiply(coefficients, self._usual[batch, None, None], order="C")
            products = (own.reshape(len(own), -1) @ projection).reshape(
                len(own), modes.shape[2], -1
            )
            explained, log_determinants = _at_all_sizes(grams(own), products)
            likelihood, factors = self._log_likelihood((squares - explained).clip(0))
            likelihood += log_scale_prior(_LOG_SIZES + np.log(factors)) - log_determinants / 2
            gains.append(np.logaddexp.reduce(likelihood, axis=1) + np.log(_SIZE_STEP))
        return np.asarray(np.concatenate(gains) - self._log_likelihood(np.array(squares))[0])


def _at_all_sizes(grams: Floats, products: Floats) -> tuple[Floats, Floats]:
    """Return ``s b' (I + s G)^-1 b`` and ``log det (I + s G)`` for each place and variance s.

    b is the first column of `products`, and G is the Gram matrix less the others' outer products.
    With G made tridiagonal from b on, both follow from one continued fraction, which takes a
    fraction of the time of an eigendecomposition.
    """
    count, size = grams.shape[:2]
    bordered = np.zeros((count, size + 1, size + 1))
    bordered[:, 0, 1:] = products[..., 0]
    bordered[:, 1:, 1:] = grams - products[..., 1:] @ products[..., 1:].swapaxes(1, 2)
    diagonal, beside = np.empty((size + 1, count, 1)), np.zeros((size + 1, count, 1))
    for place, matrix in enumerate(bordered):
        diagonal[:, place, 0], beside[:-1, place, 0] = linalg.lapack.dsytrd(matrix.T, lower=1)[1:3]
    # Rounding must not make G indefinite.
    diagonal += 1e-13 * np.trace(grams, axis1=1, axis2=2)[:, None]
    variances = np.exp(2 * _LOG_SIZES)
    pivots, log_determinants = np.ones((count, len(variances))), np.zeros((count, len(variances)))
    for row in range(size, 0, -1):
        pivots = 1 + variances * (diagonal[row] - variances * beside[row] ** 2 / pivots).clip(0)
        log_determinants += np.log(pivots)
    return variances * beside[0] ** 2 / pivots, log_determinants


def _white_grams(observations: Observations, modes: Floats, weights: Floats) -> _Grams:
    """Sensors whose weights follow one pattern in time are summed before the times are.

    The cells of the table that depart from that pattern are corrected one by one.
    """
    rank, knots, count = modes.shape
    table = np.zeros((len(observations.sensor_ids), knots))
    np.add.at(table, (observations.sensors, observations.knots), weights**2)
    levels = np.array([np.median(row[row > 0]) for row in table])[:, None]
    pattern, by_knot = np.median(table / levels, axis=0), modes.swapaxes(0, 1)
    flat = by_knot.reshape(knots, -1)
    common = ((flat.T * pattern) @ flat).reshape(rank, count, rank, count)
    common = common.swapaxes(1, 2).reshape(rank**2, count**2)
    table -= levels * pattern
    sensors, at = np.nonzero(np.abs(table) > 1e-12 * levels)
    excess, cell_modes = table[sensors, at][:, None], by_knot[at]

    def grams(coefficients: Floats) -> Floats:
        sums = coefficients.swapaxes(1, 2) @ (coefficients * levels)
        found = (sums.reshape(len(sums), -1) @ common).reshape(-1, count, count)
        rows = coefficients.swapaxes(0, 1)[sensors] @ cell_modes
        rows = np.ascontiguousarray(rows.swapaxes(0, 1))
        return np.asarray(found + rows.swapaxes(1, 2) @ (rows * excess))

    return grams, max(len(at) * count, count**2, rank**2)


def _background_grams(
    observations: Observations, modes: Floats, weights: Floats, spectrum: Spectrum
) -> _Grams:
    """Each sensor's own rotation is applied to the shapes once, for all places."""
    is_used, count, parts = np.isfinite(spectrum.variances), modes.shape[2], []
    for entries, axes, _ in spectrum.by_sensor:
        shapes = (axes[:, is_used[entries]].T * weights[entries]) @ modes[
            :, observations.knots[entries]
        ]
        parts.append((observations.sensors[entries[0]], shapes.reshape(len(modes), -1)))
    order = np.concatenate([one.entries[is_used[one.entries]] for one in spectrum.by_sensor])
    row_of, scales = np.argsort(order), spectrum.variances[order, None] ** -0.5

    def grams(coefficients: Floats) -> Floats:
        rows = np.hstack([coefficients[:, sensor] @ shapes for sensor, shapes in parts])
        rows = rows.reshape(len(coefficients), -1, count)
        for entries, axes, _ in spectrum.by_band:
            rotated = np.tensordot(axes, rows[:, row_of[entries]], (0, 1))
            rows[:, row_of[entries]] = rotated.swapaxes(0, 1)
        rows *= scales
        return np.asarray(rows.swapaxes(1, 2) @ rows)

    return grams, len(order) * count
