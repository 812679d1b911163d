"""From the search's trials to the result: probabilities, models and the courses to draw."""

from collections.abc import Sequence
from typing import cast

import numpy as np
import sympy
from scipy import special

from nx_invertibility.estimation.core.noise.weighting import Noise
from nx_invertibility.estimation.fitting import Method
from nx_invertibility.estimation.location.separation import most_telling_state
from nx_invertibility.estimation.monitor import Monitor
from nx_invertibility.estimation.problem import NotConvergedError, Problem
from nx_invertibility.estimation.ranking_text import NOTABLE_PROBABILITY
from nx_invertibility.estimation.repair.changes import changed_model, constant_names, model_of
from nx_invertibility.estimation.repair.free_form import FreeForm, additions, continued
from nx_invertibility.estimation.repair.library import Library
from nx_invertibility.estimation.repair.refit import Trial, sensor_courses
from nx_invertibility.estimation.repair.result import Courses, Repair, Repairs, Term
from nx_invertibility.estimation.repair.verdict import judge, misfit_under
from nx_invertibility.models.expressions.operations import exact
from nx_invertibility.models.ode import OdeModel
from nx_invertibility.node_set import NodeSet


def report(
    model: OdeModel,
    library: Library,
    free: FreeForm,
    method: Method,
    trials: Sequence[Trial],
    monitor: Monitor,
) -> Repairs:
    """`model` is the user's, and `method` says how the picture's free inputs are estimated."""
    if not trials:
        raise NotConvergedError(
            "Neither the model nor any repair of it can be integrated over the whole span. Check "
            "the initial state and the units of time, or fit a shorter span."
        )
    trials, problem = sorted(trials, key=lambda trial: -trial.score), free.problem
    shares = special.softmax([trial.score for trial in trials]).tolist()
    noise = max(trials[0].refit, free.best, key=lambda one: one.log_evidence).noise
    ranking = [
        (_repair(model, problem.with_inputs([]), trial, noise), share)
        for trial, share in zip(trials, shares, strict=True)
    ]
    if all(trial.guesses for trial in trials):
        unchanged = Repair(
            terms=[],
            parameters={},
            parameter_std={},
            estimates={},
            estimate_std={},
            misfit=np.inf,
            model=model,
        )
        ranking.append((unchanged, 0.0))
    formula_fits = judge(library, free, trials, noise, monitor)
    likely = [
        (trial.refit, share)
        for trial, share in zip(trials, shares, strict=True)
        if share >= NOTABLE_PROBABILITY
    ]
    names, warnings = problem.names, monitor.warnings
    return Repairs(
        ranking=ranking,
        next_sensor=cast("str | None", most_telling_state(problem, free.sizes, likely)),
        formula_fits=formula_fits,
        free_form_places=NodeSet(free.ids(free.best)),
        free_form_misfit=misfit_under(free.best, noise),
        warnings=[str(warning) for warning in warnings],
        warning_codes=[warning.code for warning in warnings],
        _courses=_courses(free, method, trials, noise, formula_fits),
        _display_names={
            id: name
            for id in (*names.states, *names.parameters, *problem.sensors)
            if (name := names.display_name(id))
        },
    )


def _repair(model: OdeModel, problem: Problem, trial: Trial, noise: Noise) -> Repair:
    names = constant_names(model, trial.guesses)
    formulas = [{symbol: sympy.Symbol(name) for symbol, name in own.items()} for own in names]
    terms = []
    parameters, parameter_std, values = (dict[str, float]() for _ in range(3))
    for guess, own, formula, deviations in zip(
        trial.guesses, names, formulas, trial.deviations, strict=True
    ):
        constants = {own[one.symbol]: one.value for one in guess.constants}
        constant_std = dict(zip(constants, deviations, strict=True))
        values |= constants
        if guess.change.parameter:
            parameters |= constants
            parameter_std |= constant_std
        else:
            rate = guess.change.rate.xreplace(formula)
            terms.append(Term(dict(guess.change.stoichiometry), rate, constants, constant_std))
    ids = [one.id for one in problem.unknowns]
    estimates = dict(zip(ids, problem.constants(0, trial.values[0]).tolist(), strict=True))
    values |= {one.id: estimates[one.id] for one in problem.unknowns if one.is_in_model}
    numbers = {name: exact(value) for name, value in values.items()}
    return Repair(
        terms=terms,
        parameters=parameters,
        parameter_std=parameter_std,
        estimates=estimates,
        estimate_std=dict(zip(ids, trial.unknown_std.tolist(), strict=True)),
        misfit=misfit_under(trial.refit, noise),
        model=changed_model(model, trial.guesses, formulas, numbers),
        _earlier={id: model_of(problem.runs[0]).parameters[id] for id in parameters},
    )


def _courses(
    free: FreeForm, method: Method, trials: Sequence[Trial], noise: Noise, formula_fits: bool
) -> Courses:
    problem, best, observations = free.problem, trials[0], free.problem.observations
    added = additions(problem, best)
    # Free inputs are shown where a repair that fits acts, even if other places suit them better.
    within = (one for one, _ in free.ranked if one.places and {*free.ids(one)} <= added.keys())
    shown = next(within, free.best) if formula_fits else free.best
    fit = free.fit if shown is free.best else continued(problem, method, shown)
    inputs = {}
    if fit is not None:
        deviations = np.sqrt(fit.tuned.posterior.variance.channels)
        for channel, id in enumerate(fit.problem.inputs):
            inputs[id] = fit.iterate.values[:, channel], deviations[:, channel]
    before = next((trial.predicted for trial in trials if not trial.guesses), None)
    errors = np.sqrt(noise.base_variances) / noise.transformed(observations.values)[1]
    return Courses(
        problem.times,
        problem.starts.tolist(),
        {
            id: (problem.times[observations.knots[own]], observations.values[own], errors[own])
            for id, own in zip(problem.sensors, observations.by_sensor, strict=True)
        },
        sensor_courses(problem, free.sizes.nominal) if before is None else before,
        best.predicted,
        inputs,
        added,
    )
