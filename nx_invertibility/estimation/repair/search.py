"""Screening and refitting in turn, until the changes that could lead have been fitted in full.

The first screen linearises along the model's own course, and later ones along the best repair. If
that does not explain the data, the fits of free inputs serve too: their hidden states are near the
truth if their places are right. Terms that a linearisation may overlook are fitted directly.
"""

import math
from collections import Counter
from collections.abc import Sequence
from functools import partial
from itertools import combinations

import numpy as np

from nx_invertibility.arrays import Floats
from nx_invertibility.estimation.core.noise.weighting import Noise
from nx_invertibility.estimation.core.nominal import truncate_iterate
from nx_invertibility.estimation.core.sizes import Sizes
from nx_invertibility.estimation.fitting import Method
from nx_invertibility.estimation.location.parallel import results_in_order
from nx_invertibility.estimation.location.refit import Refit, Scales
from nx_invertibility.estimation.monitor import Monitor
from nx_invertibility.estimation.problem import Iterate, NotConvergedError, Problem
from nx_invertibility.estimation.repair.candidates import Candidates
from nx_invertibility.estimation.repair.changes import (
    Guess,
    Hypothesis,
    changed_problem,
    hypothesis_of,
)
from nx_invertibility.estimation.repair.free_form import FreeForm
from nx_invertibility.estimation.repair.rates import symbol_courses
from nx_invertibility.estimation.repair.refit import (
    LARGE_MISFIT,
    Trial,
    fit_changes,
    limited_effort,
)
from nx_invertibility.estimation.repair.screening import Proposal, Screen
from nx_invertibility.estimation.repair.unscreened import (
    plain_losses,
    saturating_terms,
    simpler_terms,
    with_absent_products,
)

# The changes of one repair, before their fit.
Guesses = tuple[Guess, ...]

# So many of a screen's proposals are fitted at a time, but few that change the same places.
_FITS_A_ROUND, _OF_THE_SAME_PLACES = 4, 2
# The most rounds before the free inputs are fitted, and after that for each term.
_FIRST_ROUNDS, _LATER_ROUNDS = 2, 5
# The search ends after so many rounds that bring no better repair.
_PATIENCE = 2
# The search screens along the fits of at most so many sets of free inputs.
_FREE_FITS = 3
# Against a repair that explains the data, one whose log posterior is lower by this is negligible.
_NEGLIGIBLE = 4.5
# A fit is clearly worse than another if it has this many times its misfit.
_CLEARLY_WORSE = 1.5


class Search:
    """`sizes` are those of the problem of the free inputs. `trials` has the successful fits."""

    def __init__(
        self,
        sizes: Sizes,
        method: Method,
        candidates: Candidates,
        max_terms: int,
        n_jobs: int | None,
        monitor: Monitor,
    ) -> None:
        self._sizes, self._method, self._candidates = sizes, method, candidates
        self._max_terms, self._n_jobs, self._monitor = max_terms, n_jobs, monitor
        self._scales = Scales.of(sizes)
        problem = self._scales.apply_to(sizes.linear.problem)
        inputs = (*candidates.library.places, *candidates.parameters, *problem.inputs)
        self._plain = problem.with_inputs([])
        self._screened = problem.with_inputs(list(dict.fromkeys(inputs)))
        self._free: Refit | None = None
        self.trials: dict[Hypothesis, Trial] = {}
        # For each hypothesis that was tried, the misfit of the best fit at that time.
        self._tried: dict[Hypothesis, float] = {}
        # Each screen along a repair, as its proposals with their estimated log posteriors.
        self._screens: dict[frozenset[object], list[tuple[Guesses, float]]] = {}

    @property
    def best(self) -> Trial | None:
        return max(self.trials.values(), key=lambda trial: trial.score, default=None)

    def begin(self) -> None:
        """Seek changes that explain the data, without the help of free inputs."""
        zeros = np.zeros((self._plain.starts[-1], self._plain.channels))
        self._fit([()], zeros)
        if self._is_explained():
            return
        problem = self._scales.apply_to(self._screened)
        own = problem.integrate(np.zeros((len(zeros), problem.channels)))
        try:
            self._explore(truncate_iterate(problem, own, len(self._sizes.linear.kinds)), zeros)
        except NotConvergedError:
            return
        self._fit_related()
        self._fit_losses(zeros)
        for _ in range(_FIRST_ROUNDS):
            if self._is_explained() or not self._improve():
                break
        if self._is_explained():
            self._improve_while_worthwhile()

    def finish(self, free: FreeForm) -> None:
        """Go on until the changes explain the data as well as free inputs, then find their like."""
        is_done = self._is_explained() and bool(self._screens) and free.method is self._method
        self._free = free.best
        if is_done and self._is_explained():
            return
        if free.method is not self._method:  # The free inputs have shown another kind of noise.
            trials = sorted(self.trials.values(), key=lambda one: (bool(one.guesses), -one.score))
            self._method, self.trials, self._screens, self._tried = free.method, {}, {}, {}
            for trial in trials[:_FITS_A_ROUND]:
                self._fit([trial.guesses], trial.values, math.inf)
        for found in [one for one, _ in free.ranked[:_FREE_FITS] if one.places]:
            if not self._is_explained() and (iterate := self._iterate_of(free, found)) is not None:
                self._explore(iterate, found.values[:, len(found.places) :])
        self._improve_while_worthwhile()

    def _improve_while_worthwhile(self) -> None:
        stale = 0
        for _ in range(_LATER_ROUNDS * self._max_terms):
            before, count = self.best, len(self.trials)
            if not self._improve() or (self._is_explained() and len(self.trials) == count):
                break
            stale = 0 if _has_progressed(before, self.best) else stale + 1
            if stale >= _PATIENCE:
                break

    def _is_explained(self) -> bool:
        """Say whether the best repair reaches the noise level, and no free inputs fit better."""
        best, free = self.best, self._free
        if best is None or not best.explains_the_data:
            return False
        return free is None or not free.places or best.refit.log_evidence > free.log_evidence

    @property
    def _noise(self) -> Noise:
        """Until the data are explained, an estimated noise is mostly the misfit."""
        return self._free.noise if self._free and self._free_inputs_fit() else self._method.noise

    def _free_inputs_fit(self) -> bool:
        return self._free is not None and bool(self._free.places) and self._free.at_noise_level

    def _fit_losses(self, values: Floats) -> None:
        """A species that nothing removes piles up until it saturates all that it acts on.

        Then no linearisation shows what its loss would do.
        """
        losses, best = plain_losses(self._candidates), self.best
        if best and self._is_explained() and not best.has_unusual_term(self._candidates.library):
            return
        unchanged = self.trials.get(frozenset())
        limit = min(self._misfit_limit(), unchanged.first_misfit / 2 if unchanged else math.inf)
        self._fit(self._untried([(one,) for one in losses]), values, limit)

    def _explore(self, iterate: Iterate, values: Floats) -> None:
        """Screen along an iterate of the unchanged model, and fit the best proposals."""
        proposals = self._screen(self._screened, iterate, self._noise, (), is_exact=False)
        self._fit_first([one.guesses for one in proposals], values)

    def _improve(self) -> bool:
        """Fit what resembles the best repair, and what a screen along it proposes.

        Return whether there was anything to fit.
        """
        before = dict(self._tried)
        self._fit_related()
        if (best := self.best) is not None:
            self._fit_first(self._proposals_along(best), best.values)
        return self._tried != before

    def _fit_related(self) -> None:
        """Fit the best repair with one change less, or with a related term in the place of one."""
        if (best := self.best) is None or not (guesses := best.guesses):
            return
        related = list(combinations(guesses, len(guesses) - 1))
        courses = symbol_courses(self._plain, best.values, best.refit.states)
        for at, guess in enumerate(guesses):
            terms = list(simpler_terms(self._candidates, courses, guess))
            if not self._is_explained() or self._candidates.library.is_unusual(guess.change):
                terms += saturating_terms(self._candidates, courses, guess)
            if self._is_explained() or self._free is not None:
                terms += with_absent_products(self._candidates, guess)
            related += [(*guesses[:at], term, *guesses[at + 1 :]) for term in terms]
        self._fit(self._untried(related), best.values)
        if self.best is not best:
            self._fit_related()

    def _iterate_of(self, free: FreeForm, found: Refit) -> Iterate | None:
        """An unstable model stays on its fit only if it is integrated in the same stretches."""
        problem, fit = self._screened, free.fit if found is free.best else None
        own = found.values if fit is None else fit.iterate.values
        values = np.zeros((len(own), problem.channels))
        columns = [problem.inputs.index(id) for id in free.ids(found)]
        values[:, [*columns, *range(len(problem.inputs), problem.channels)]] = own
        if fit is None:
            iterate = problem.integrate(values)
        else:
            stretches = []
            for one in fit.iterate.stretches:
                state = problem.initial_state(one.run, values[one.first])[0]
                count = min(len(state), one.trajectory.states.shape[1])
                state[:count] = one.trajectory.states[0, :count]
                own = values[one.first : one.last + 1]
                stretches.append(problem.stretch(one.first, own, state))
            if not all(one.trajectory.is_complete for one in stretches):
                return None
            iterate = problem.iterate(values, stretches)
        return iterate if problem.is_complete(iterate) else None

    def _proposals_along(self, trial: Trial) -> list[Guesses]:
        guesses, is_explained = trial.guesses, self._is_explained()
        is_exact = is_explained or trial.first_misfit < LARGE_MISFIT
        # Fits that explain the data by changes at the same places have nearly the same states.
        key = _places(guesses) | {None} if is_explained else hypothesis_of(guesses)
        if key not in self._screens:
            problem = changed_problem(self._screened, guesses, [one.values for one in guesses], {})
            inputs = np.zeros((len(trial.values), len(problem.inputs)))
            iterate = self._scales.apply_to(problem).integrate(np.hstack([inputs, trial.values]))
            noise = trial.refit.noise if is_explained else self._noise
            self._screens[key] = []
            if problem.is_complete(iterate):
                proposals = self._screen(problem, iterate, noise, guesses, is_exact=is_exact)
                self._screens[key] = [(one.guesses, trial.score + one.gain) for one in proposals]
        least = trial.score - _NEGLIGIBLE if is_explained else -math.inf
        return [guesses for guesses, score in self._screens[key] if score > least]

    def _screen(
        self, problem: Problem, iterate: Iterate, noise: Noise, guesses: Guesses, *, is_exact: bool
    ) -> list[Proposal]:
        screen = None
        with limited_effort(problem, 2):
            if len(iterate.predicted):
                screen = Screen(
                    problem, iterate, noise, self._candidates, guesses, is_exact=is_exact
                )
        return screen.proposals(self._max_terms) if screen and screen.is_finite else []

    def _untried(self, proposals: Sequence[Guesses]) -> list[Guesses]:
        """A fit that missed the data may have had a poor start. It counts as untried once there
        is a much better fit to start from.
        """
        least, untried = self._least_misfit(), []
        for guesses in proposals:
            then = self._tried.get(hypothesis := hypothesis_of(guesses))
            own = self.trials[hypothesis].first_misfit if hypothesis in self.trials else math.inf
            if then is None or (guesses and min(then, own) > _CLEARLY_WORSE * least):
                untried.append(guesses)
        return untried

    def _least_misfit(self) -> float:
        """That of any fit so far, with changes or with free inputs."""
        misfits = [one.first_misfit for one in self.trials.values()]
        return min([*misfits, 1 if self._free_inputs_fit() else math.inf])

    def _fit_first(self, proposals: Sequence[Guesses], values: Floats) -> None:
        """Fit the first proposals that are new. Stop if the very first explains the data anew."""
        chosen: dict[Hypothesis, Guesses] = {}
        places = Counter[frozenset[object]]()
        for guesses in self._untried(proposals):
            own = _places(guesses)
            if len(chosen) < _FITS_A_ROUND and places[own] < _OF_THE_SAME_PLACES:
                places[own] += hypothesis_of(guesses) not in chosen
                chosen.setdefault(hypothesis_of(guesses), guesses)
        was_explained, batch = self._is_explained(), list(chosen.values())
        self._fit(batch[:1], values)
        if was_explained or not self._is_explained():
            self._fit(batch[1:], values)

    def _misfit_limit(self) -> float:
        return _CLEARLY_WORSE * min(
            (one.first_misfit for one in self.trials.values()), default=math.inf
        )

    def _fit(self, batch: Sequence[Guesses], values: Floats, limit: float | None = None) -> None:
        """No fit of a batch depends on another, so the number of workers decides nothing."""
        limit = self._misfit_limit() if limit is None else limit
        least = self._least_misfit()
        fit = partial(fit_changes, self._plain, self._method, self._scales)
        calls = [partial(fit, guesses, values, limit) for guesses in batch]
        results = results_in_order(calls, self._n_jobs, self._monitor)
        for hypothesis, trial in zip(map(hypothesis_of, batch), results, strict=True):
            self._tried[hypothesis] = least
            earlier = self.trials.get(hypothesis)
            if trial is not None and (earlier is None or trial.score > earlier.score):
                self.trials[hypothesis] = trial
            best = self.best
            state = f"the best repair's misfit is {best.first_misfit:.3g}" if best else "no fit"
            self._monitor.report(f"{state} so far")


def _has_progressed(before: Trial | None, after: Trial | None) -> bool:
    """Far from the data, any slight fall of the misfit would raise the posterior by much."""
    if before is None or after is None:
        return after is not None
    if after.explains_the_data:
        return after.score > before.score + 1
    return after.first_misfit * _CLEARLY_WORSE < before.first_misfit


def _places(guesses: Guesses) -> frozenset[object]:
    return frozenset(guess.change.place for guess in guesses)
