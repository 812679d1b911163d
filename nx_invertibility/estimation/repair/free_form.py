"""The free inputs of `locate_inputs`: a course to screen along, and a yardstick for formulas."""

import copy
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import sympy

from nx_invertibility.arrays import Floats
from nx_invertibility.errors import held_warnings
from nx_invertibility.estimation.core.noise.weighting import Noise
from nx_invertibility.estimation.core.sizes import Sizes
from nx_invertibility.estimation.core.solver import Fit
from nx_invertibility.estimation.fitting import PRIORS, Choices, Method, fit_problem
from nx_invertibility.estimation.location.hypotheses import Hypotheses
from nx_invertibility.estimation.location.refit import Refit, Task, refit
from nx_invertibility.estimation.location.search import Search
from nx_invertibility.estimation.monitor import Monitor
from nx_invertibility.estimation.problem import NotConvergedError, Problem
from nx_invertibility.estimation.repair.changes import model_of
from nx_invertibility.estimation.repair.rates import evaluate, symbol_courses
from nx_invertibility.estimation.repair.refit import Trial, limited_effort
from nx_invertibility.models.editing import reaction_effects
from nx_invertibility.models.expressions.operations import symbols_in

# The search over free inputs ends with what it has after the effort of so many hard fits;
# sooner if a formula has reached the noise level already.
_FITS_OF_THE_SEARCH, _FITS_TO_CONFIRM = 3, 0.5


@dataclass(frozen=True)
class FreeForm:
    """`ranked` has the sets of places that were fitted, best first, each with its log posterior.

    `fit` is the first one's estimate, if that succeeded. All evidence goes by the `method`.
    """

    problem: Problem
    sizes: Sizes
    method: Method
    ranked: list[tuple[Refit, float]]
    fit: Fit | None

    @property
    def best(self) -> Refit:
        return self.ranked[0][0]

    def ids(self, found: Refit) -> list[Any]:
        return [self.problem.inputs[place] for place in found.places]


def fit_free_form(
    problem: Problem,
    methods: tuple[Method, Method],
    sizes: Sizes,
    hypotheses: Hypotheses,
    repair: Trial | None,
    monitor: Monitor,
) -> FreeForm:
    """The inputs of the `problem` are the candidates. The best set also shows the kind of noise.

    `methods` are the user's and that of the ranking. What the best `repair` so far adds to the
    equations is the first guess of the inputs.
    """
    (method, ranking), effort = methods, float(_FITS_OF_THE_SEARCH)
    found, searched = None, ranking
    if repair is not None and repair.explains_the_data and not repair.misfitting_sensors:
        # Rough inputs, or further sets of several, cannot gain what their freedom costs.
        searched = replace(ranking, choices=ranking.choices._replace(priors=("smooth",)))
        found = fit_like(problem, searched, hypotheses, repair)
        hypotheses = copy.copy(hypotheses)
        hypotheses.largest = min(hypotheses.largest, 1)
    # The effort is counted in this process, so no other may take part.
    search = Search(problem, searched, sizes.linear.problem, sizes, hypotheses, 1, monitor)
    if found is not None:
        search.fitted[found.places], effort = found, _FITS_TO_CONFIRM
    with limited_effort(problem, effort):
        search.run()
    if not search.fitted:
        raise NotConvergedError.after(sizes.nominal)
    ranked = sorted(
        (
            (one, one.log_evidence + hypotheses.log_prior(one.places))
            for one in search.fitted.values()
        ),
        key=lambda pair: -pair[1],
    )
    best, score = ranked[0]
    fit = continued(problem, method, best)
    old, new = method.noise, fit.hyper.noise if fit else method.noise
    pairs = list(zip(new.families, old.families, strict=True))
    if any(one.name != other.name for one, other in pairs) or (new.outliers != old.outliers).any():
        families = [
            other if one.name == other.name else replace(one, free=np.ones_like(one.free))
            for one, other in pairs
        ]
        other = ranking_method(Noise.at_data(problem.observations, tuple(families), new.outliers))
        if (again := refit(problem, other, Task(best.places, [best.values], False))) is not None:
            ranking, shift = other, again.log_evidence - best.log_evidence
            ranked = [(again, score + shift), *((one, own + shift) for one, own in ranked[1:])]
    return FreeForm(problem, sizes, ranking, ranked, fit)


def fit_like(
    problem: Problem, method: Method, hypotheses: Hypotheses, trial: Trial
) -> Refit | None:
    """Fit free inputs at the states that a trial changes, as far as the sensors allow."""
    added, places = additions(problem, trial), list[int]()
    for id in added:
        place = problem.inputs.index(id) if id in problem.inputs else None
        if place in dict(hypotheses.extensions(tuple(places))) and len(places) < hypotheses.largest:
            places.append(problem.inputs.index(id))
    places.sort()
    start = np.column_stack([*(added[problem.inputs[place]] for place in places), trial.values])
    with limited_effort(problem):
        return refit(problem, method, Task(tuple(places), [start], False)) if places else None
    return None


def continued(problem: Problem, method: Method, found: Refit) -> Fit | None:
    """Go on from a set's fit in the search to its estimate under the user's prior and noise."""
    own = problem.with_inputs([problem.inputs[place] for place in found.places])
    with (
        held_warnings(),
        suppress(NotConvergedError, np.linalg.LinAlgError),
        limited_effort(problem),
    ):
        return fit_problem(own, method, found.values)[0]
    return None


def ranking_method(noise: Noise) -> Method:
    """A stated noise may be too small, and all hypotheses go by the same family."""
    is_stated = not all(family.free.any() for family in noise.families)
    nothing = np.zeros(len(noise.observations.sensor_ids), bool)
    doubted = replace(noise, log_excess=0.0 if is_stated else None)
    return Method("auto", None, doubted, Choices(PRIORS, nothing, nothing))


def additions(problem: Problem, trial: Trial) -> dict[str, Floats]:
    """Return what a trial adds to the derivative of each state that it changes, at the knots."""
    model = model_of(problem.runs[0])
    courses = symbol_courses(problem.with_inputs([]), trial.values, trial.refit.states)
    write_out, added = model._system.writer(), dict[str, Floats]()
    for guess in trial.guesses:
        if guess.change.parameter is None:
            rate = guess.change.rate.xreplace(guess.values)
            effects = reaction_effects(model, dict(guess.change.stoichiometry))[1]
            own = {id: evaluate(write_out(one * rate), courses) for id, one in effects.items()}
        else:
            symbol, value = sympy.Symbol(guess.change.parameter), guess.constants[0].value
            changed = courses | {symbol: np.full(len(trial.values), value)}
            own = {
                id: evaluate(formula, changed) - evaluate(formula, courses)
                for id, formula in sorted(model.rhs.items())
                if symbol in symbols_in(formula)
            }
        added |= {id: added.get(id, 0) + np.nan_to_num(course) for id, course in own.items()}
    return added
