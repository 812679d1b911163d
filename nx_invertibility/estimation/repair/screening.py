"""A cheap first look at all changes, in the model linearised along a reference fit.

There a term's effect on the data is its amplitude times the Green's function applied to its rate.
So each term costs a few products, and its best amplitude has a closed form. The reference explains
the data by *parts*: free inputs, or changes. A new change takes the place of some of them.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nx_invertibility.arrays import Floats
from nx_invertibility.checkpoints import checkpoint
from nx_invertibility.estimation.core.noise.weighting import NOISE_PRIOR_COUNT, Noise
from nx_invertibility.estimation.problem import Iterate, Problem
from nx_invertibility.estimation.repair.candidates import Candidates
from nx_invertibility.estimation.repair.changes import (
    AMPLITUDE,
    AMPLITUDE_SPREAD,
    Change,
    Constant,
    Guess,
    Stoichiometry,
)
from nx_invertibility.estimation.repair.green import Whitening, moments, responses_along
from nx_invertibility.estimation.repair.library import Batch
from nx_invertibility.estimation.repair.rates import Grid, Rates, evaluate, symbol_courses

# The deviation of the logarithm of a parameter's factor, before the data are seen.
_PARAMETER_SPREAD = 1.5
# Along a reference that is not the truth, even the true rate is off by this share of its own.
_RATE_ERROR = 0.15
# Those errors are smooth, so the data then count as only so many independent values.
_INDEPENDENT_VALUES = 40
# A screen keeps so many terms, with few of one stoichiometry.
_KEPT, _LAWS_OF_A_STOICHIOMETRY = 40, 8
# So many of the best stoichiometries get their rare rate laws, and terms a fine grid of constants.
_EXAMINED = 12
# A parameter keeps its sign, and at least this share of its value.
_SMALLEST_FACTOR = 0.03


class Proposal(NamedTuple):
    """Changes with the log posterior that the screen gives them, less the reference's."""

    guesses: tuple[Guess, ...]
    gain: float


class _Row(NamedTuple):
    """A term at its best `point` of the grid, with its amplitude and the `usual` one."""

    batch: Batch
    number: int
    grid: Grid
    point: int
    amplitude: float
    usual: float
    log_prior: float
    log_weight: float
    score: float

    @property
    def change(self) -> Change:
        return self.batch.change(self.number)

    def guess(self) -> Guess:
        change, grid = self.change, self.grid
        constants = [Constant(change.amplitude, self.amplitude, self.usual, AMPLITUDE_SPREAD)]
        symbols = change.law[-1].constants if change.law else ()
        for one in map(Constant, symbols, grid.constants[self.point], grid.centres, grid.spreads):
            if one.symbol in change.scale:  # The grid holds its ratio to the amplitude.
                value, centre = one.value * self.amplitude, one.centre * self.usual
                one = Constant(one.symbol, value, centre, AMPLITUDE_SPREAD)
            constants.append(one)
        return Guess(change, tuple(constants), self.log_prior)


class _Screened(NamedTuple):
    """A screened change. `log_weight` is its log prior plus its log Occam factor.

    `effect` is what it does to the data.
    """

    score: float
    guess: Guess
    log_weight: float
    effect: Floats


class Screen:
    """The `problem` has the places, the parameters and the reference's free inputs as inputs.

    The reference's changes, `guesses`, are in its model. Unless the reference `is_exact`, its
    states are taken to be somewhat off.
    """

    def __init__(
        self,
        problem: Problem,
        iterate: Iterate,
        noise: Noise,
        candidates: Candidates,
        guesses: Sequence[Guess],
        *,
        is_exact: bool,
    ) -> None:
        self._candidates, self._guesses = candidates, guesses
        self._count, places = noise.count(len(iterate.predicted)), candidates.library.places
        self._trust = 1 if is_exact else min(_INDEPENDENT_VALUES / self._count, 1)
        nodes, responses = responses_along(problem, iterate, noise, len(places))
        courses = symbol_courses(problem, iterate.values, problem.model_states(iterate))
        courses = {symbol: course[nodes] for symbol, course in courses.items()}
        self._rough, self._fine = Rates(courses, is_fine=False), Rates(courses, is_fine=True)
        self._usual_rates = np.array(
            [candidates.usual_rates(courses, is_consumed=one) for one in (False, True)]
        )
        self._residuals = noise.residuals(iterate.predicted)
        shape = len(places), len(self._residuals), len(nodes)
        self._green = np.reshape([one[:, : len(nodes)] for one in responses[: len(places)]], shape)
        channels = {id: channel for channel, id in enumerate(problem.inputs)}
        self._of_parameters = {id: responses[channels[id]][:, 0] for id in candidates.parameters}

        parts, errors = [], []
        for channel in np.flatnonzero(iterate.values[:, : len(channels)].any(axis=0)):
            parts.append(responses[channel][:, -1])
            if channel < len(places):
                errors.append(_rate_errors(self._green[channel], iterate.values[nodes, channel]))
        for guess in guesses:
            if (id := guess.change.parameter) is not None:
                step = guess.constants[0].value - candidates.parameters[id]
                parts.append(self._of_parameters[id] * step)
            else:
                rate = evaluate(guess.change.rate.xreplace(guess.values), courses)
                parts.append((green := self._green_of(guess.change)) @ np.nan_to_num(rate))
                errors.append(_rate_errors(green, np.nan_to_num(rate)))
        self._parts = parts
        unknown = [one[:, 0] for one in responses[problem.first_unknown :]]
        self._nuisance = [*map(_unconstrained, unknown), *([] if is_exact else errors)]
        self.is_finite = all(np.isfinite(one).all() for one in (*responses, self._residuals))

    def proposals(self, max_terms: int) -> list[Proposal]:
        """Return sets of at most so many changes, the most promising first."""
        everything, own = range(len(self._parts)), self._guesses
        log_weights = [self._log_weight_of(*pair) for pair in zip(own, self._parts, strict=False)]
        whiten = self._whitening(())
        base = float(self._log_likelihood(_squares(whiten(self._residuals)))) + sum(log_weights)
        singles = self._best(everything)
        found = [Proposal((one.guess,), one.score - base) for one in singles]
        pool = list(singles)
        # One part is exchanged, or none, so that a change is added.
        choices = [[part] for part in everything] * (len(everything) > 1)
        for replaced in [*choices, *[[]] * (0 < len(own) < max_terms)] if max_terms > 1 else ():
            best = self._best(replaced)
            pool += best
            if kept := [part for part in range(len(own)) if part not in replaced]:
                rest, log_weight = (
                    [own[part] for part in kept],
                    sum(log_weights[part] for part in kept),
                )
                found += [
                    Proposal((*rest, one.guess), one.score + log_weight - base) for one in best
                ]
        if max_terms > 1 and (len(everything) > 1 or not own):
            found += [one._replace(gain=one.gain - base) for one in self._pairs(pool)]
        distinct = (one for one in found if _are_distinct(one.guesses) and np.isfinite(one.gain))
        return sorted(distinct, key=lambda one: -one.gain)

    def _green_of(self, change: Change) -> Floats:
        positions = [self._candidates.library.places.index(id) for id, _ in change.stoichiometry]
        counts = np.array([[count for _, count in change.stoichiometry]], float)
        weights = self._per_volume(np.array([positions]), counts)[0]
        return np.tensordot(weights, self._green[positions], 1)

    def _per_volume(self, positions: NDArray[np.intp], counts: Floats) -> Floats:
        """As in `reaction_effects`. A state that is no species has the volume NaN."""
        volumes = self._candidates.volumes[positions]
        first = np.take_along_axis(volumes, np.isfinite(volumes).argmax(axis=1)[:, None], axis=1)
        return np.asarray(counts * np.nan_to_num(first / volumes, nan=1))

    def _whitening(self, kept: Sequence[int]) -> Whitening:
        columns = [*self._nuisance, *(_unconstrained(self._parts[part]) for part in kept)]
        return Whitening.of(np.column_stack([np.zeros(len(self._residuals)), *columns]))

    def _log_likelihood(self, squares: Floats | float) -> Floats:
        """The noise may be larger than stated, as in the refit."""
        variance = self._variance(squares)
        worth = self._count + NOISE_PRIOR_COUNT
        return np.asarray(
            -self._trust * ((squares + NOISE_PRIOR_COUNT) / variance + worth * np.log(variance)) / 2
        )

    def _variance(self, squares: Floats | float) -> Floats:
        return np.asarray(
            np.maximum((squares + NOISE_PRIOR_COUNT) / (self._count + NOISE_PRIOR_COUNT), 1)
        )

    def _log_weight_of(self, guess: Guess, effect: Floats) -> float:
        _, value, centre, spread = guess.constants[0]
        gain = _squares(effect) / self._variance(_squares(self._residuals))
        shapes = len(guess.constants) - 1
        return float(guess.log_prior + _occam(value / centre, gain, spread)) - 2 * shapes

    def _best(self, replaced: Sequence[int]) -> list[_Screened]:
        """Screen all changes for the place of some parts, while the others may be scaled."""
        whiten = self._whitening([at for at in range(len(self._parts)) if at not in replaced])
        gap = whiten(self._residuals + sum(self._parts[part] for part in replaced))
        library, green = self._candidates.library, whiten(self._green)
        rows = [
            one for batch in library.batches for one in self._rows(batch, green, gap, self._rough)
        ]
        rows.sort(key=lambda one: -one.score)
        stoichiometries: dict[Stoichiometry, None] = {}
        for row in rows:
            if len(stoichiometries) == _EXAMINED:
                break
            stoichiometries[row.change.stoichiometry] = None
        for stoichiometry in stoichiometries:
            if (batch := library.variants(stoichiometry)) is not None:
                rows += self._rows(batch, green, gap, self._rough)
        kept, seen = list[_Row](), Counter[Stoichiometry]()
        for row in sorted(rows, key=lambda one: -one.score):
            if len(kept) == _KEPT:
                break
            seen[stoichiometry := row.change.stoichiometry] += 1
            if seen[stoichiometry] <= _LAWS_OF_A_STOICHIOMETRY:
                kept.append(row)
        # The constants of the best terms are tried at many more values.
        for place, row in enumerate(kept[:_EXAMINED]):
            if row.grid.constants.size:
                prior = np.exp(row.log_prior - self._candidates.log_prior_of_terms)
                if (batch := library.batch([(*row.change[:2], prior)])) is not None:
                    (kept[place],) = self._rows(batch, green, gap, self._fine) or [row]
        terms = []
        for row in kept:
            effect = self._green_of(row.change) @ row.grid.values[:, row.point] * row.amplitude
            terms.append(_Screened(row.score, row.guess(), row.log_weight, effect))
        return sorted([*terms, *self._parameters(whiten, gap)], key=lambda one: -one.score)

    def _rows(self, batch: Batch, green: Floats, gap: Floats, along: Rates) -> list[_Row]:
        """Return the batch's best rows, each at its best point of the grid."""
        checkpoint()
        grids = [along.of(law) for law in batch.laws]
        rates = np.hstack([grid.values for grid in grids])
        used, positions = np.unique(batch.positions, return_inverse=True)
        positions = positions.reshape(batch.positions.shape)
        products, grams = moments(green[used], rates, gap)
        # Each row is repeated for the points of its law's grid.
        widths = np.array([len(grid.log_weights) for grid in grids])
        rows = np.repeat(np.arange(len(positions)), repeats := widths[batch.law_numbers])
        points = np.arange(len(rows)) - (np.cumsum(repeats) - repeats)[rows]
        columns = (np.cumsum(widths) - widths)[batch.law_numbers[rows]] + points
        at, weights = positions[rows], self._per_volume(batch.positions, batch.counts)[rows]
        overlaps = np.sum(products[columns[:, None], at] * weights, axis=1)
        entries = grams[columns[:, None, None], at[:, :, None], at[:, None]]
        entries *= weights[:, :, None] * weights[:, None]
        norms = entries.sum(axis=(1, 2))
        amplitudes, gains = overlaps / norms, overlaps**2 / norms
        heights = np.concatenate([grid.heights for grid in grids])[columns]
        is_consumed = (batch.counts[rows, 0] < 0).astype(int)
        usual = self._usual_rates[is_consumed, batch.positions[rows, 0]] / heights
        squares = np.maximum(_squares(gap) - gains, 0)
        log_weights = _occam(amplitudes / usual, gains / self._variance(squares), AMPLITUDE_SPREAD)
        log_weights += np.concatenate([grid.log_weights for grid in grids])[columns]
        log_weights += (log_priors := batch.log_priors[rows] + self._candidates.log_prior_of_terms)
        scores = self._log_likelihood(squares) + log_weights
        # Where the places' effects cancel, only rounding is left.
        is_valid = (norms > 1e-10 * np.abs(entries).sum(axis=(1, 2))) & np.isfinite(scores)
        order = np.flatnonzero(is_valid)[np.argsort(-scores[is_valid], kind="stable")]
        best = order[np.sort(np.unique(rows[order], return_index=True)[1])[:_KEPT]]
        # A term's evidence is the sum over its points.
        sums = np.logaddexp.reduceat(
            np.where(is_valid, scores, -np.inf), np.cumsum(repeats) - repeats
        )
        log_weights, scores = log_weights + sums[rows] - scores, sums[rows]
        return [
            _Row(
                batch,
                int(rows[i]),
                grids[batch.law_numbers[rows[i]]],
                int(points[i]),
                *(float(one[i]) for one in (amplitudes, usual, log_priors, log_weights, scores)),
            )
            for i in best
        ]

    def _parameters(self, whiten: Whitening, gap: Floats) -> Iterator[_Screened]:
        candidates = self._candidates
        for id, value in candidates.parameters.items():
            effect = whiten(self._of_parameters[id])
            if not (norm := _squares(effect)) > 0:
                continue
            new = value + float(effect @ gap) / norm
            if value:
                centre, spread = value, _PARAMETER_SPREAD
                new = value * max(new / value, _SMALLEST_FACTOR)
            else:  # A value of 0 suggests no size, so the data's own stands in.
                centre, spread = new or np.nan, AMPLITUDE_SPREAD
            squares = _squares(gap - effect * (new - value))
            gain = norm * new**2 / self._variance(squares)
            log_weight = float(candidates.parameter_log_prior + _occam(new / centre, gain, spread))
            constant = Constant(AMPLITUDE, new, centre, spread)
            guess = Guess(Change(parameter=id), (constant,), candidates.parameter_log_prior)
            if np.isfinite(score := float(self._log_likelihood(squares)) + log_weight):
                yield _Screened(score, guess, log_weight, self._of_parameters[id] * (new - value))

    def _pairs(self, pool: Sequence[_Screened]) -> Iterator[Proposal]:
        """Fit the two amplitudes of every pair, in the place of all parts."""
        pool = list({one.guess.change: one for one in pool}.values())
        if len(pool) < 2:
            return
        whiten = self._whitening(())
        gap = whiten(self._residuals + sum(self._parts))
        effects = whiten(np.column_stack([one.effect for one in pool]))
        gram, products = effects.T @ effects, effects.T @ gap
        i, j = np.array(list(combinations(range(len(pool)), 2))).T
        determinants = gram[i, i] * gram[j, j] - gram[i, j] ** 2
        first = (gram[j, j] * products[i] - gram[i, j] * products[j]) / determinants
        second = (gram[i, i] * products[j] - gram[i, j] * products[i]) / determinants
        squares = np.maximum(_squares(gap) - first * products[i] - second * products[j], 0)
        log_weights = np.array([one.log_weight for one in pool])
        scores = self._log_likelihood(squares) + log_weights[i] + log_weights[j]
        is_valid = (first > 0) & (second > 0) & (determinants > 1e-10 * gram[i, i] * gram[j, j])
        for at in np.flatnonzero(is_valid)[np.argsort(-scores[is_valid], kind="stable")[:_KEPT]]:
            guesses = self._scaled(pool[i[at]], first[at]), self._scaled(pool[j[at]], second[at])
            yield Proposal(guesses, float(scores[at]))

    def _scaled(self, found: _Screened, factor: float) -> Guess:
        guess, change = found.guess, found.guess.change
        if change.parameter is not None:
            old, (constant,) = self._candidates.parameters[change.parameter], guess.constants
            ratio = (old + factor * (constant.value - old)) / constant.centre
            return guess.with_values([constant.centre * max(ratio, _SMALLEST_FACTOR * bool(old))])
        return guess.times(factor)


def _occam(ratios: Floats | float, gains: Floats | float, spread: float) -> Floats:
    """Return the log of the Occam factor of a value, at some ratio to its prior's centre.

    The data give its logarithm the precision `gains`. A negative ratio gives NaN.
    """
    return np.asarray(-((np.log(ratios) / spread) ** 2 + np.log1p(gains * spread**2)) / 2)


def _rate_errors(green: Floats, rate: Floats) -> Floats:
    return np.asarray(_RATE_ERROR * green * np.hypot(rate, np.sqrt(np.mean(rate**2))))


def _unconstrained(effect: Floats) -> Floats:
    """Scale an effect so that any multiple of it is plausible."""
    return np.asarray(effect * (1e6 / (np.linalg.norm(effect) or 1)))


def _squares(values: Floats) -> float:
    return float(values @ values)


def _are_distinct(guesses: Sequence[Guess]) -> bool:
    """A term and its reverse at the same rate are one term."""
    keys = {
        (one.parameter, one.law, frozenset((id, abs(count)) for id, count in one.stoichiometry))
        for one in (guess.change for guess in guesses)
    }
    return len(keys) == len(guesses)
