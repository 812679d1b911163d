"""The search over sets of places: screening and refitting in turn.

The *screen* estimates the evidence of many sets in a linearised model. A *refit* computes that of
one set on the full model. The search ends when every set that could be the best has been refitted.
In a large linear system, a *sieve* preselects the sets for the screen.

The model is linearised anew along each new best fit, since a large error moves the true trajectory
far from the nominal one. Smaller sets come first, because the screen mistakes the linearisation's
error for a further input.
"""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import combinations

import numpy as np

from nx_invertibility.arrays import Floats
from nx_invertibility.estimation.core.linearisation import linearise
from nx_invertibility.estimation.core.sizes import Sizes
from nx_invertibility.estimation.fitting import Method, nuisance_priors
from nx_invertibility.estimation.location.calibration import score_corrections
from nx_invertibility.estimation.location.hypotheses import Hypotheses, Hypothesis
from nx_invertibility.estimation.location.parallel import refits, results_in_order
from nx_invertibility.estimation.location.rate_factors import factor_fits
from nx_invertibility.estimation.location.refit import Refit, Task
from nx_invertibility.estimation.location.screening import Screen
from nx_invertibility.estimation.location.sieve import Sieve, SievedEvidence, needs_sieve
from nx_invertibility.estimation.location.spectral import NODES, SpectralEvidence
from nx_invertibility.estimation.monitor import Monitor
from nx_invertibility.estimation.problem import NotConvergedError, Problem
from nx_invertibility.wording import listing

# Limits for each size of set. They do not depend on the number of workers, so neither does the
# answer.
_REFITS_A_ROUND, _MAX_ROUNDS = 4, 4
# A set is refitted if its screened log posterior is within this distance of the best one's. The
# screen is more reliable for a superset of the best set, whose trajectory differs little.
_NEAR, _NEAR_IF_ADDED = 9, 4
_THOROUGH_REFITS = 3
# The calibration may put a set first that was only screened. It is repeated after that refit.
_MAX_SCORINGS = 2
# An error of another form may resemble a factor on some other reaction's rate. So this share of a
# factor's lead over all free inputs does not count.
_DOUBTED_LEAD = 0.5
# The screen of a large linear system is nearly exact, and its refits are costly.
_SIEVED_ROUNDS = 2
# The screen is not used if a run has more `cuts` than this: the model is then so unstable that
# rounding errors swamp the late data.
_MAX_GROWTH = 5


def screened_problem(problem: Problem) -> Problem:
    """Return the problem to screen: without bounds on inputs, and for a sieve without inputs."""
    screened = replace(problem, bounds=replace(problem.bounds, inputs={}))
    return screened.with_inputs(()) if needs_sieve(problem) else screened


class Search:
    """One search. The inputs of `problem` are the candidates; `fitted` holds the successful refits.

    Those of single reactions with a constant factor on their rate are in `rescaled`.
    `screened` is ``screened_problem(problem)``, and `sizes` belong to it.
    """

    def __init__(
        self,
        problem: Problem,
        method: Method,
        screened: Problem,
        sizes: Sizes,
        hypotheses: Hypotheses,
        n_jobs: int | None,
        monitor: Monitor,
    ) -> None:
        self._problem, self._method, self._hypotheses = problem, method, hypotheses
        self._screened, self._sizes, self._n_jobs, self._monitor = screened, sizes, n_jobs, monitor
        self.fitted: dict[Hypothesis, Refit] = {}
        self.rescaled: dict[Hypothesis, Refit] = {}
        self._tried: dict[Hypothesis, bool] = {}  # whether thoroughly
        # The sets whose only refit reached no optimum, with the fit that their start came from.
        self._stalled: dict[Hypothesis, Refit | None] = {}
        self._anchor: Refit | None = None
        self._screen: Screen | None = None
        # The log evidence that the latest screen gives a set, and that which each screen gave it.
        self._estimate: dict[Hypothesis, float] = {}
        self._estimates_by_screen: dict[Hypothesis, dict[Hypothesis, float]] = {}
        self._sieve = None
        if problem.inputs and not screened.inputs:
            if not screened.is_complete(sizes.nominal):
                raise NotConvergedError.after(sizes.nominal)
            observations, predicted = problem.observations, sizes.nominal.predicted
            weights = method.noise.weights * method.noise.transformed(predicted)[1]
            gaps = (
                np.abs(observations.values - predicted) + 1 / weights
            ) * method.noise.is_ordinary
            self._sieve = Sieve(problem, observations.largest(gaps))

    def run(self, *, tries_factors: bool = False) -> dict[Hypothesis, float]:
        """Return the log posterior, up to a constant, of each set that was considered."""
        self._refit([()], thorough=True)
        if tries_factors and not self._sieve:
            self._fit_factors()
        for size in range(1, self._hypotheses.largest + 1):
            self._search_size(size)
        if not self._is_explained():
            best = self.best
            self._refit(self._worth_more_starts(), thorough=True)
            if self.best is not best:
                self._search_size(self._hypotheses.largest)
        if self.best is None:
            raise NotConvergedError(
                "No set of places could be fitted, since the integration fails. Check the initial "
                "state, the units of time and data, and that no formula leaves its domain; or give "
                "bounds, or a shorter span of time."
            )
        # Refit the sets that explain the same data as the best: their states decide the next
        # sensor.
        first, others = self.best.places, sorted(set(self._estimate) - set(self._tried))
        alike = [places for places in others if self._hypotheses.are_alike(first, places)]
        alike = alike if self._leader is self.best else []
        self._refit(sorted(alike, key=lambda places: -self._estimate[places])[:_REFITS_A_ROUND])
        for _ in range(_MAX_SCORINGS):
            scores = self._scores()
            if (
                first := max(scores, key=scores.__getitem__)
            ) in self._tried or first in self.all_fits:
                break
            self._refit([first])
        # The empty set is always ranked, even if the nominal model cannot be integrated.
        return scores | ({} if () in self.fitted else {(): -np.inf})

    def _scores(self) -> dict[Hypothesis, float]:
        assert self.best is not None
        # A set that was only screened must rank below the best refitted one.
        margin = 0.01 if self._sieve else 1  # A sieve leaves ties that are too many to refit.
        ceiling, log_prior = self._score(self.best) - margin, self._hypotheses.log_prior
        scores = {}
        for places, estimate in self._estimate.items():
            if base := self._sufficient_subset(places):
                estimate += base.log_evidence - self._estimate[base.places]
            scores[places] = min(estimate + log_prior(places), ceiling)
        for places, found in self.fitted.items():
            # A fit that stalled does not rule out a set that the screen puts clearly ahead.
            lead = self._estimate.get(places, -np.inf) + log_prior(places) - self._score(self.best)
            if found.is_optimum or found is self.best or lead < _NEAR:
                scores[places] = self._score(found)
        if self._screen and self._screened.is_affine:  # Only then is the screen exact.
            bounds = self._problem.bounds
            is_bounded = bool(bounds.inputs or bounds.unknowns or self._problem.nonnegative)
            changes = score_corrections(scores, self.fitted, self._screen, is_bounded=is_bounded)
            scores |= {places: scores[places] + change for places, change in changes.items()}
        assert self._leader is not None
        discount = _DOUBTED_LEAD * (self._score(self._leader) - self._score(self.best))
        for places, found in self.rescaled.items():
            score = self._score(found) - discount
            scores[places] = float(np.logaddexp(scores.get(places, -np.inf), score))
        return scores

    @property
    def best(self) -> Refit | None:
        """The refit with free inputs that has the highest posterior probability so far."""
        return max(self.fitted.values(), key=self._score, default=None)

    @property
    def all_fits(self) -> dict[Hypothesis, Refit]:
        """For each set the refit with the higher evidence: with free inputs, or with a factor."""
        fits = [*self.fitted.values(), *self.rescaled.values()]
        return {one.places: one for one in sorted(fits, key=lambda one: one.log_evidence)}

    @property
    def _leader(self) -> Refit | None:
        """The most probable of `all_fits`."""
        return max([*self.fitted.values(), *self.rescaled.values()], key=self._score, default=None)

    def _score(self, found: Refit) -> float:
        return found.log_evidence + self._hypotheses.log_prior(found.places)

    def _is_explained(self) -> bool:
        return self._leader is not None and self._leader.at_noise_level

    def _fit_factors(self) -> None:
        places, empty = self._hypotheses.group_of, self.fitted.get(())
        calls = factor_fits(self._problem, self._method, self._sizes, places, empty)
        for found in results_in_order(calls, self._n_jobs, self._monitor):
            self._monitor.report("fitting factors on the rates")
            if found:
                self.rescaled[found.places] = found

    def _search_size(self, size: int) -> None:
        """Screen and refit sets of up to `size` places, until none is left that could win."""
        rounds = _SIEVED_ROUNDS if self._sieve else _MAX_ROUNDS
        for round in range(rounds + 1):
            self._screen_sets(size)
            pending = self._pending(size, round)
            if not pending or round == rounds:
                break
            self._refit(pending, thorough=self._screen is None)
        if size == 1 and self._is_too_fast():
            rest, screen = self._unscreened(size), self._screen
            if screen and self._is_explained():
                # An alternative can gain no more than the coarse screen loses on the best set.
                rest = [one for one in rest if screen.gain(one) > -screen.coarseness_loss - _NEAR]
            self._refit(rest)

    def _is_too_fast(self) -> bool:
        """Say whether the input may change within one step of the screen's coarse grid."""
        best, steps = self.best, self._problem.steps
        is_coarse = max(map(len, self._problem.courses)) > 2 * NODES
        if best is None or not is_coarse or self._sieve:
            return False
        return (
            best.min_timescale < 2 * steps.span / NODES if best.places else not best.at_noise_level
        )

    def _screen_sets(self, size: int) -> None:
        """Screen along the best fit, or along an earlier one if that linearisation fails."""
        problem, best = self._screened, self.best
        if best is not None and best is not self._anchor:
            iterate, everywhere = self._sizes.nominal, range(len(problem.inputs))
            if not problem.is_affine and best.values.any():
                iterate = problem.integrate(self._values(everywhere, _courses(best), best))
            if problem.is_complete(iterate):
                linear = self._sizes.linear
                linear = linear if iterate is linear.iterate else linearise(problem, iterate)
                # Until the data are explained, an estimated noise is mostly the misfit.
                noise = best.noise if best.at_noise_level else self._method.noise
                residuals = best.residuals * noise.weights / best.noise.weights
                others = nuisance_priors(problem, self._sizes)
                if len(linear.cuts) <= _MAX_GROWTH * len(problem.runs):
                    evidence = (
                        SievedEvidence(self._sieve, linear, noise, others, residuals)
                        if self._sieve
                        else SpectralEvidence(linear, noise, self._sizes.usual, others, residuals)
                    )
                    if evidence.is_finite:
                        self._anchor, self._screen = (
                            best,
                            Screen(evidence, self._hypotheses, best.places),
                        )
        if self._screen and self._anchor:
            self._screen.explore(size)
            gains, base = self._screen.gains(), self._anchor.log_evidence
            estimates = {places: base + gain for places, gain in gains.items()}
            self._estimates_by_screen[self._anchor.places] = estimates
            self._estimate |= estimates

    def _pending(self, size: int, round: int) -> list[Hypothesis]:
        """Choose the next sets to refit: those near the best, and more while the best misfits."""
        best, leader, log_prior = self.best, self._leader, self._hypotheses.log_prior
        if best is None or leader is None or self._screen is None:
            return self._unscreened(size)
        if leader is not best and not leader.at_noise_level and leader.places not in self._tried:
            return [leader.places]  # A factor that leads but misfits is a start for a free input.
        prospects, score = {}, self._score(leader)
        if leader is not best:  # A factor needs a larger lead to rule a free input out.
            score -= _NEAR * _DOUBTED_LEAD / (1 - _DOUBTED_LEAD)
        retries = 1 if self._sieve else 2  # A sieve is exact, so its second choices fit no better.
        for places, highest in self._highest_estimates().items():
            # A screen along a fit of the data gives a stalled set a far better start.
            is_retry = best.at_noise_level and self._stalled.get(places, best) is not best
            if (places in self._tried and not is_retry) or self._sufficient_subset(places):
                continue
            is_added = leader is best and set(best.places) < set(places)
            prospect = self._estimate[places] if is_added or is_retry else highest
            prospect += log_prior(places)
            is_near = prospect > score - (_NEAR_IF_ADDED if is_added or self._sieve else _NEAR)
            if is_near or (not leader.at_noise_level and len(places) == size and round < retries):
                prospects[places] = prospect
        # The screen is poor far from its trajectory, so a better one is sought first.
        # After a sieve, the first refit usually rules out the others.
        count = 1 if round == 0 and (self._sieve or not best.at_noise_level) else _REFITS_A_ROUND
        return sorted(prospects, key=lambda places: -prospects[places])[:count]

    def _highest_estimates(self) -> dict[Hypothesis, float]:
        """Return the highest log evidence that any screen gave each set.

        A screen along a fit that misfits overrates all sets that explain the data. The best set
        shows by how much.
        """
        best, highest = self.best, dict[Hypothesis, float]()
        for estimates in self._estimates_by_screen.values():
            excess = 0.0
            if best is not None and best.at_noise_level:
                excess = max(estimates.get(best.places, -np.inf) - best.log_evidence, 0)
            for places, estimate in estimates.items():
                highest[places] = max(estimate - excess, highest.get(places, -np.inf))
        return highest

    def _sufficient_subset(self, places: Hypothesis) -> Refit | None:
        """Return the fit of this set less one place, if it explains the data and is likelier.

        The screen is then nearly exact for the difference, and a refit would only confirm it.
        """
        charge = -self._hypotheses.log_prior(places[:1])
        for smaller in combinations(places, len(places) - 1) if places else ():
            found, estimate = self.fitted.get(smaller), self._estimate.get(smaller, -np.inf)
            if found and found.at_noise_level and self._estimate[places] < estimate + charge:
                return found
        return None

    def _unscreened(self, size: int) -> list[Hypothesis]:
        """Return all untried extensions of the best smaller set, for when no screen is valid."""
        if self._sieve:
            raise NotConvergedError(
                "The model grows too fast for a search among so many places. Check its signs and "
                "the unit of time, or fit a shorter span."
            )
        smaller = [found for found in self.fitted.values() if len(found.places) == size - 1]
        if size > 1 and (self._is_explained() or not smaller):
            return []
        base = max(smaller, key=self._score).places if smaller else ()
        extended = (places for _, places in self._hypotheses.extensions(base))
        return [places for places in extended if places not in self._tried]

    def _worth_more_starts(self) -> list[Hypothesis]:
        """Choose the sets to refit from all starts: the best, and those invisible so far."""
        if self._screened.is_affine or self._sieve:
            return []
        singles = [places for _, places in self._hypotheses.extensions(())]
        highest = self._highest_estimates()
        ranked = sorted(singles, key=lambda places: -highest.get(places, 0))
        # An input that acts through x**2, say, moves no sensor while x is 0.
        unseen = [places for places in singles if not self._sizes.min_visible[places[0]]]
        best = [self.best.places] if self.best and self.best.places else []
        chosen = dict.fromkeys([*best, *ranked[:_THOROUGH_REFITS], *unseen[:_THOROUGH_REFITS]])
        return [places for places in chosen if not self._tried.get(places)]

    def _refit(self, sets: Iterable[Hypothesis], *, thorough: bool = False) -> None:
        score = self._score(self._leader) if self._leader else -np.inf
        tasks = [
            Task(
                places,
                [] if thorough else self._starts(places),
                thorough,
                score - self._hypotheses.log_prior(places),
            )
            for places in sets
        ]
        outcomes = refits(self._problem, self._method, tasks, self._n_jobs, self._monitor)
        for task, found in zip(tasks, outcomes, strict=True):
            self._stalled.pop(task.places, None)
            if found and not found.is_optimum and not thorough and task.places not in self._tried:
                self._stalled[task.places] = self._anchor
            self._tried[task.places] = thorough
            earlier = self.fitted.get(task.places)
            if found and (earlier is None or found.log_evidence > earlier.log_evidence):
                self.fitted[task.places] = found
            ids = self._hypotheses.ids(self.best.places) if self.best else []
            self._monitor.report(f"{listing(ids) or 'no input'} leads so far")

    def _starts(self, places: Hypothesis) -> list[Floats]:
        """Return starts for a set: the best fit's inputs there, and the screen's estimate."""
        starts, best = [], self.best
        if best is None or self._screened.is_affine:
            return []
        if set(best.places) & set(places) or self._problem.unknowns:
            starts.append(self._values(places, _courses(best), best))
        if places in self.rescaled:
            starts.append(self.rescaled[places].values)
        if self._screen and places in self._screen.found:
            courses = self._screen.evidence.courses(self._screen.found[places].choices)
            starts.append(self._values(places, courses, best))
        return starts

    @staticmethod
    def _values(places: Iterable[int], courses: Mapping[int, Floats], rest: Refit) -> Floats:
        """Return a set's channels (knots, channels): its inputs, then the others from `rest`."""
        inputs = [courses.get(place, np.zeros(len(rest.values))) for place in places]
        return np.column_stack([*inputs, rest.values[:, len(rest.places) :]])


def _courses(found: Refit) -> dict[int, Floats]:
    return dict(zip(found.places, found.values.T, strict=False))
