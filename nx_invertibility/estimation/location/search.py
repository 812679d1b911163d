"""Screening and refitting in turn, until every set that could lead has been fitted in full.

The screen is linearised anew along each new leader, since a large error takes the true trajectory
far from the model's own. Smaller sets come first: to the screen, what the linearisation misses
looks like a further error.
"""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import combinations

import numpy as np

from nx_invertibility.arrays import Floats
from nx_invertibility.estimation.core.linearisation import linearise
from nx_invertibility.estimation.core.sizes import Sizes
from nx_invertibility.estimation.fitting import Method, other_priors
from nx_invertibility.estimation.location.calibration import score_corrections
from nx_invertibility.estimation.location.hypotheses import Hypotheses, Hypothesis
from nx_invertibility.estimation.location.parallel import refits
from nx_invertibility.estimation.location.refit import Refit, Task
from nx_invertibility.estimation.location.screening import Screen
from nx_invertibility.estimation.location.sieve import Sieve, SievedEvidence, needs_sieve
from nx_invertibility.estimation.location.spectral import NODES, SpectralEvidence
from nx_invertibility.estimation.monitor import Monitor
from nx_invertibility.estimation.problem import NotConvergedError, Problem
from nx_invertibility.wording import listing

# For each size of set. Neither depends on the number of workers, so that the answer does not.
_REFITS_A_ROUND, _MOST_ROUNDS = 4, 4
# A set is refitted if its log posterior may come this near to the leader's. The screen is more
# reliable for a set that only adds to the leader, since that changes the trajectory little.
_NEAR, _NEAR_IF_ADDED = 9, 4
_THOROUGH_REFITS = 3
# A further place that gains less log evidence than this in the screen is not worth a refit.
_IDLE_GAIN = 1
# The screen of a large linear system is nearly exact, and its refits are costly.
_SIEVED_ROUNDS = 2
# Where errors grow by more than 30 to this power, the screen loses the late data to rounding.
_MOST_GROWTH = 5


def screened_problem(problem: Problem) -> Problem:
    """Return what the screen linearises: no input has bounds, and those of a sieve are left out."""
    screened = replace(problem, bounds=replace(problem.bounds, inputs={}))
    return screened.with_inputs(()) if needs_sieve(problem) else screened


class Search:
    """The inputs of the `problem` are all candidates. `fitted` holds the refits that succeeded.

    `screened` is what `screened_problem` makes of it, and `sizes` are those of that.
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
        self._tried: set[Hypothesis] = set()
        self._anchor: Refit | None = None
        self._screen: Screen | None = None
        # The log evidence that the latest screen gives a set, and the highest that any gave it.
        self._estimate: dict[Hypothesis, float] = {}
        self._promise: dict[Hypothesis, float] = {}
        self._sieve = None
        if problem.inputs and not screened.inputs:
            if not screened.is_complete(sizes.nominal):
                raise NotConvergedError.after(sizes.nominal)
            observations, predicted = problem.observations, sizes.nominal.predicted
            weights = method.noise.weights * method.noise.transformed(predicted)[1]
            gaps = (np.abs(observations.values - predicted) + 1 / weights) * method.noise.counts
            self._sieve = Sieve(problem, observations.largest(gaps))

    def run(self) -> dict[Hypothesis, float]:
        """Return the log posterior, up to a constant, of each set that was considered."""
        self._refit([()], thorough=True)
        for size in range(1, self._hypotheses.largest + 1):
            self._improve(size)
        if not self._is_explained():
            leader = self.leader
            self._refit(self._doubtful(), thorough=True)
            if self.leader is not leader:
                self._improve(self._hypotheses.largest)
        if self.leader is None:
            raise NotConvergedError(
                "No set of places could be fitted, since the integration fails. Check the initial "
                "state, the units of time and data, and that no formula leaves its domain; or give "
                "bounds, or a shorter span of time."
            )
        # Only their fits show which further sensor would tell such sets from the leader.
        first, others = self.leader.places, sorted(set(self._estimate) - self._tried)
        alike = [places for places in others if self._hypotheses.are_alike(first, places)]
        self._refit(sorted(alike, key=lambda places: -self._estimate[places])[:_REFITS_A_ROUND])
        # No set leads on the screen's word alone.
        margin = 0.01 if self._sieve else 1  # A sieve leaves ties that are too many to refit.
        ceiling, log_prior = self._score(self.leader) - margin, self._hypotheses.log_prior
        scores = {}
        for places, estimate in self._estimate.items():
            if base := self._idle_extension_of(places):
                estimate += base.log_evidence - self._estimate[base.places]
            scores[places] = min(estimate + log_prior(places), ceiling)
        scores |= {places: self._score(found) for places, found in self.fitted.items()}
        if self._screen and self._screened.is_affine:  # Only then is the screen exact.
            for places, change in score_corrections(scores, self.fitted, self._screen).items():
                scores[places] += change
            if (first := max(scores, key=scores.__getitem__)) not in self._tried:
                self._refit([first])
        # The model as it stands is always an entry, also where it cannot be integrated.
        return scores | ({} if () in self.fitted else {(): -np.inf})

    @property
    def leader(self) -> Refit | None:
        return max(self.fitted.values(), key=self._score, default=None)

    def _score(self, found: Refit) -> float:
        return found.log_evidence + self._hypotheses.log_prior(found.places)

    def _is_explained(self) -> bool:
        return self.leader is not None and self.leader.at_noise_level

    def _improve(self, size: int) -> None:
        rounds = _SIEVED_ROUNDS if self._sieve else _MOST_ROUNDS
        for round in range(rounds + 1):
            self._look(size)
            pending = self._pending(size, round)
            if not pending or round == rounds:
                break
            self._refit(pending, thorough=self._screen is None)
        if size == 1 and self._is_too_fast():
            rest, screen = self._unscreened(size), self._screen
            if screen and self._is_explained():
                # A rival can make up no more than what the screen misses of the leader's input.
                rest = [one for one in rest if screen.gain(one) > -screen.blindness - _NEAR]
            self._refit(rest)

    def _is_too_fast(self) -> bool:
        """Say whether the input may change within one step of the screen's coarse grid."""
        leader, steps = self.leader, self._problem.steps
        is_coarse = max(map(len, self._problem.courses)) > 2 * NODES
        if leader is None or not is_coarse or self._sieve:
            return False
        return (
            leader.shortest < 2 * steps.span / NODES if leader.places else not leader.at_noise_level
        )

    def _look(self, size: int) -> None:
        """Screen along the leader, or go on along an earlier one if that cannot be done."""
        problem, leader = self._screened, self.leader
        if leader is not None and leader is not self._anchor:
            iterate, everywhere = self._sizes.nominal, range(len(problem.inputs))
            if not problem.is_affine and leader.values.any():
                iterate = problem.integrate(self._values(everywhere, _courses(leader), leader))
            if problem.is_complete(iterate):
                linear = self._sizes.linear
                linear = linear if iterate is linear.iterate else linearise(problem, iterate)
                # Until the data are explained, an estimated noise is mostly the misfit.
                noise = leader.noise if leader.at_noise_level else self._method.noise
                residuals = leader.residuals * noise.weights / leader.noise.weights
                others = other_priors(problem, self._sizes)
                if len(linear.cuts) <= _MOST_GROWTH * len(problem.runs):
                    evidence = (
                        SievedEvidence(self._sieve, linear, noise, others, residuals)
                        if self._sieve
                        else SpectralEvidence(linear, noise, self._sizes.usual, others, residuals)
                    )
                    if evidence.is_finite:
                        self._anchor, self._screen = (
                            leader,
                            Screen(evidence, self._hypotheses, leader.places),
                        )
        if self._screen and self._anchor:
            self._screen.explore(size)
            for places, gain in self._screen.gains().items():
                estimate = self._anchor.log_evidence + gain
                self._estimate[places] = estimate
                self._promise[places] = max(estimate, self._promise.get(places, -np.inf))

    def _pending(self, size: int, round: int) -> list[Hypothesis]:
        """Choose the sets that the screens put near the leader; while that misfits, the best."""
        leader, log_prior = self.leader, self._hypotheses.log_prior
        if leader is None or self._screen is None:
            return self._unscreened(size)
        hopes, score = {}, self._score(leader)
        retries = 1 if self._sieve else 2  # A sieve is exact, so its second choices fit no better.
        for places, promise in self._promise.items():
            if places in self._tried or self._idle_extension_of(places):
                continue
            is_added = set(leader.places) < set(places)
            hope = (self._estimate[places] if is_added else promise) + log_prior(places)
            is_near = hope > score - (_NEAR_IF_ADDED if is_added or self._sieve else _NEAR)
            if is_near or (not leader.at_noise_level and len(places) == size and round < retries):
                hopes[places] = hope
        # The screen is poor far from its trajectory, so a better one is sought first.
        # After a sieve, the first refit usually rules out the others.
        count = 1 if round == 0 and (self._sieve or not leader.at_noise_level) else _REFITS_A_ROUND
        return sorted(hopes, key=lambda places: -hopes[places])[:count]

    def _idle_extension_of(self, places: Hypothesis) -> Refit | None:
        """Return the fit of this set less one place, if it suffices and that place adds nothing.

        The screen is then nearly exact for the difference, and a refit would only repeat it.
        """
        for smaller in combinations(places, len(places) - 1) if places else ():
            found, estimate = self.fitted.get(smaller), self._estimate.get(smaller, -np.inf)
            if found and found.at_noise_level and self._estimate[places] < estimate + _IDLE_GAIN:
                return found
        return None

    def _unscreened(self, size: int) -> list[Hypothesis]:
        """Where no screen can be trusted, all neighbours must be refitted."""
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

    def _doubtful(self) -> list[Hypothesis]:
        """Choose the sets that other starts may help: promising ones, and those unseen so far."""
        if self._screened.is_affine or self._sieve:
            return []
        singles = [places for _, places in self._hypotheses.extensions(())]
        ranked = sorted(singles, key=lambda places: -self._promise.get(places, 0))
        # An input that acts through x**2, say, moves no sensor while x is 0.
        unseen = [places for places in singles if not self._sizes.noticed[places[0]]]
        leader = [self.leader.places] if self.leader and self.leader.places else []
        return list(
            dict.fromkeys([*leader, *ranked[:_THOROUGH_REFITS], *unseen[:_THOROUGH_REFITS]])
        )

    def _refit(self, sets: Iterable[Hypothesis], *, thorough: bool = False) -> None:
        tasks = [
            Task(places, [] if thorough else self._starts(places), thorough) for places in sets
        ]
        outcomes = refits(self._problem, self._method, tasks, self._n_jobs, self._monitor)
        for task, found in zip(tasks, outcomes, strict=True):
            self._tried.add(task.places)
            earlier = self.fitted.get(task.places)
            if found and (earlier is None or found.log_evidence > earlier.log_evidence):
                self.fitted[task.places] = found
            ids = self._hypotheses.ids(self.leader.places) if self.leader else []
            self._monitor.report(f"{listing(ids) or 'no input'} leads so far")

    def _starts(self, places: Hypothesis) -> list[Floats]:
        """Offer what the leader has found for these places, and the screen's estimate."""
        starts, leader = [], self.leader
        if leader is None or self._screened.is_affine:
            return []
        if set(leader.places) & set(places) or self._problem.unknowns:
            starts.append(self._values(places, _courses(leader), leader))
        if self._screen and places in self._screen.found:
            courses = self._screen.evidence.courses(self._screen.found[places].choices)
            starts.append(self._values(places, courses, leader))
        return starts

    @staticmethod
    def _values(places: Iterable[int], courses: Mapping[int, Floats], rest: Refit) -> Floats:
        """Lay out the channels of a set: its inputs, and what else a refit has estimated."""
        inputs = [courses.get(place, np.zeros(len(rest.values))) for place in places]
        return np.column_stack([*inputs, rest.values[:, len(rest.places) :]])


def _courses(found: Refit) -> dict[int, Floats]:
    return dict(zip(found.places, found.values.T, strict=False))
