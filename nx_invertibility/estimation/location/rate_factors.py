"""The simplest error of a reaction: its rate is off by a constant factor, the same in all runs.

A free input must follow the rate's whole course in every run, and the evidence charges for that.
So it may prefer a wrong reaction, whose input happens to be simpler. A factor is a single number.

All factors are first fitted roughly, by simulations of one model. The best are then refitted with
the factor's logarithm as an unknown constant, which gives their evidence.
"""

import copy
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import sympy
from numpy.typing import NDArray

from nx_invertibility.arrays import Floats
from nx_invertibility.errors import held_warnings
from nx_invertibility.estimation.core.sizes import Sizes, measure_sizes
from nx_invertibility.estimation.core.solver import Fit, Solver
from nx_invertibility.estimation.fitting import Method, initial_hyperparameters, with_best_families
from nx_invertibility.estimation.location.refit import Logarithm, Refit, Scales, assessed
from nx_invertibility.estimation.problem import Iterate, NotConvergedError, Problem
from nx_invertibility.estimation.result import Reconstruction
from nx_invertibility.estimation.unknowns import Unknown
from nx_invertibility.models.expressions.operations import Expression
from nx_invertibility.models.names import Names
from nx_invertibility.models.ode import OdeModel

# The deviation of a factor's logarithm before the data are seen: on a rate law, and on mass action.
_SPREAD, _SPREAD_OF_MASS_ACTION = 1.5, 3.0
# After one probe each, so many factors take rough steps, of at most this length in the logarithm.
_PURSUED, _ROUGH_STEPS, _LONGEST_STEP, _PROBE = 8, 8, 2.0, 0.5
# A rough fit ends when a step would gain less than this share of the squares.
_SMALL_GAIN = 0.02
# At most so many are refitted, whose log likelihood is this near to the best one's, and this far
# above that of the model as it stands.
_MOST_REFITS, _NEAR, _MIN_GAIN = 4, 12, 2
_STEPS = 8
_INPUT, _LOG_OF_ZERO = "input(factor)", -200


class _Reaction(NamedTuple):
    """A rate law that is zero has nothing to scale, so `mass_action` then stands in for it."""

    id: str
    mass_action: Expression | None

    def excess(self, logarithm: float) -> float:
        """Return the multiple of the law that a factor adds to the rate."""
        return float(np.exp(logarithm)) - (self.mass_action is None)

    @property
    def spread(self) -> float:
        return _SPREAD if self.mass_action is None else _SPREAD_OF_MASS_ACTION


def factor_fits(
    problem: Problem, method: Method, sizes: Sizes, places: Iterable[int], empty: Refit | None
) -> list[Callable[[], Refit | None]]:
    """Return the refits that are worth making, as calls, for the reactions among some candidates.

    The inputs of the `problem` are all candidates. `empty` is the fit without any input.
    """
    found = {place: _reaction(problem, sizes, place) for place in places}
    reactions = {place: one for place, one in found.items() if one}
    # A course that follows each run's own rate is not one that the runs share.
    if not reactions or problem.shares_inputs:
        return []
    scales, count = _scales(sizes), problem.channels - len(problem.inputs)
    others = empty.values if empty else np.zeros((problem.starts[-1], count))
    names = [f"factor({one.id})" for one in reactions.values()]
    excesses = dict(zip(reactions.values(), map(sympy.Symbol, names), strict=True))
    joint = scales.apply_to(_with_excesses(problem, excesses, names).with_inputs(names))

    def residuals(channel: int, excess: float) -> Floats:
        inputs = np.zeros((len(others), len(names)))
        inputs[:, channel] = excess
        iterate = joint.integrate(np.hstack([inputs, others]))
        if not joint.is_complete(iterate):
            return np.full(len(joint.observations), np.inf)
        return method.noise.residuals(iterate.predicted)

    nominal, fits = residuals(0, 0), {}
    for channel, (place, one) in enumerate(reactions.items()):
        fits[place] = _RoughFit(partial(residuals, channel), one, nominal)
    pursued = sorted(fits, key=lambda place: fits[place].next_step()[1])[:_PURSUED]
    squares = {place: fits[place].finish() for place in pursued}
    chosen = sorted(filter(lambda place: squares[place] < np.inf, squares), key=squares.__getitem__)
    if chosen and not count:  # With further unknowns, the misfit of a rough fit says little.
        per_unit = 2 / method.noise.count()
        limit = squares[chosen[0]] * np.exp(_NEAR * per_unit)
        limit = min(limit, nominal @ nominal * np.exp(-_MIN_GAIN * per_unit))
        chosen = [place for place in chosen if squares[place] < limit]
    starts = {place: np.c_[others, np.full(len(others), fits[place].best)] for place in chosen}
    return [
        partial(_refit, problem, method, scales, place, reactions[place], starts[place])
        for place in chosen[:_MOST_REFITS]
    ]


def _scales(sizes: Sizes) -> Scales:
    """Behind a rate of zero, a state's size comes from inputs that may be absurdly large."""
    scales, largest = Scales.of(sizes), sizes.peaks.max() or np.inf
    return scales._replace(states=[np.minimum(own, largest) for own in scales.states])


def _reaction(problem: Problem, sizes: Sizes, place: int) -> _Reaction | None:
    """Return None for a candidate that is no reaction, or whose input has bounds."""
    id, names = problem.inputs[place], problem.names
    if names.graph or id not in names.reactions or id in problem.bounds.inputs:
        return None
    model, varied = problem.runs[0].experiment.model, problem.varied_parameters
    assert isinstance(model, OdeModel)
    system = model._system
    zeros = {
        system.symbols[name]: sympy.S.Zero
        for name, value in model.parameters.items()
        if not value and name not in varied and system.symbols[name] not in system.varied
    }
    if not system.writer()(system.symbols[id]).xreplace(zeros).is_zero:
        return _Reaction(id, None)
    # At the reactants' peaks, the rate has the usual size of an input there.
    law = sympy.Float(sizes.usual[place])
    for name, count in (system.stoichiometry(id) or {}).items():
        if count < 0:
            peak = sizes.states[names.states.index(name)]
            law *= (system.symbols[name] / peak) ** max(round(-count), 1)
    return _Reaction(id, law)


def _with_excesses(
    problem: Problem, excesses: Mapping[_Reaction, Expression], parameters: Iterable[str]
) -> Problem:
    """Add multiples of the reactions' laws to their rates, with new `parameters` at 0.

    The problem loses its inputs. The output `_INPUT` is what the last reaction gains.
    """
    runs, written = [], {}
    for run in problem.runs:
        old = run.experiment.model
        assert isinstance(old, OdeModel)
        model, system = copy.copy(old), old._system.copy()
        system.initial |= {system.declare(name): sympy.S.Zero for name in parameters}
        for (id, mass_action), excess in excesses.items():
            added = excess * (mass_action or system.definitions[system.symbols[id]])
            system.definitions[system.symbols[id]] += added
        key = frozenset(system.definitions.items()), frozenset(system.derivatives.items())
        if key not in written:
            write_out = system.writer()
            rhs = {id: write_out(rate) for id, rate in system.rates().items()}
            outputs = {id: write_out(system.outputs[id]) for id in old.outputs}
            written[key] = rhs, outputs | {_INPUT: write_out(added)}
        model._system, (model._rhs, model._outputs) = system, written[key]
        model._parameters = {**old.parameters, **dict.fromkeys(parameters, 0.0)}
        experiment = replace(run.experiment, model=model, names=Names(model))
        runs.append(replace(run, experiment=experiment))
    return replace(problem, runs=tuple(runs), inputs=())


class _RoughFit:
    """Least squares in a factor's logarithm, by the secant method."""

    def __init__(
        self, residuals: Callable[[float], Floats], reaction: _Reaction, nominal: Floats
    ) -> None:
        self._of_excess, self._reaction = residuals, reaction
        at_one = nominal if reaction.mass_action is None else self._residuals(0)
        self._tried = {0.0: at_one, _PROBE: self._residuals(_PROBE)}

    @property
    def best(self) -> float:
        return min(self._tried, key=self._squares)

    def _residuals(self, logarithm: float) -> Floats:
        return self._of_excess(self._reaction.excess(logarithm))

    def _squares(self, logarithm: float) -> float:
        return float(self._tried[logarithm] @ self._tried[logarithm])

    def next_step(self) -> tuple[float, float]:
        """Return the step from the best point, and the sum of squares that it promises."""
        best = self.best
        other = next(one for one in reversed(self._tried) if one != best)
        if self._squares(best) == np.inf:
            return -2 * _LONGEST_STEP, np.inf
        if self._squares(other) == np.inf:
            return (other - best) / 3, self._squares(best) * (1 - 2 * _SMALL_GAIN)
        slope = (self._tried[other] - self._tried[best]) / (other - best)
        step = float(-(slope @ self._tried[best]) / (slope @ slope or np.inf))
        return step, self._squares(best) - step**2 * float(slope @ slope)

    def finish(self) -> float:
        """Take steps for as long as they promise much; return the least sum of squares in reach."""
        for _ in range(_ROUGH_STEPS):
            (step, promised), best = self.next_step(), self.best
            if promised > (1 - _SMALL_GAIN) * self._squares(best):
                return promised
            point = best + float(np.clip(step, -_LONGEST_STEP, _LONGEST_STEP))
            while point in self._tried:
                point = (point + best) / 2
            self._tried[point] = self._residuals(point)
        return self._squares(self.best)


def _descend(
    problem: Problem, method: Method, scales: Scales, reaction: _Reaction, start: Floats
) -> tuple[Fit, Solver]:
    """`start` has the channels of the problem without inputs, then the factor's logarithm."""
    name = f"log(factor({reaction.id}))"
    excess = sympy.exp(sympy.Symbol(name)) - int(reaction.mass_action is None)
    problem = _with_excesses(problem, {reaction: excess}, [name])
    runs = tuple(replace(run, guesses=np.append(run.guesses, 0)) for run in problem.runs)
    unknowns = *problem.unknowns, Unknown(name, "parameter")
    problem = scales.apply_to(replace(problem, runs=runs, unknowns=unknowns))
    if not problem.is_complete(iterate := problem.integrate(start)):
        raise NotConvergedError.after(iterate)
    sizes = measure_sizes(problem, method.noise, iterate)
    solver = Solver(problem, replace(sizes, usual=np.append(scales.channels, 1)))
    hyper, channel = initial_hyperparameters(solver, method), problem.channels - 1
    hyper = hyper.with_prior(channel, Logarithm(channel, reaction.spread, reaction.spread, True))
    return solver.descend(iterate, hyper, steps=_STEPS, is_near=True), solver


def _added_rate(problem: Problem, iterate: Iterate) -> Floats:
    """Return what a factor adds to its reaction's rate at each knot that the iterate reaches."""
    course = np.full(problem.starts[-1], np.nan)
    for run, first, trajectory in iterate.stretches:
        dynamics = problem.dynamics[run]
        added = dynamics.outputs(trajectory)[:, dynamics.output_names.index(_INPUT)]
        course[first : first + len(added)] = added
    return course


def _refit(
    problem: Problem, method: Method, scales: Scales, place: int, reaction: _Reaction, start: Floats
) -> Refit | None:
    with np.errstate(all="ignore"), held_warnings():
        try:
            fit, solver = _descend(problem, method, scales, reaction, start)
            found = assessed((), fit, solver)
        except (NotConvergedError, np.linalg.LinAlgError):
            return None
    values = np.column_stack([_added_rate(fit.problem, fit.iterate), found.values[:, :-1]])
    found = replace(found, places=(place,), values=values, log_factor=float(found.values[0, -1]))
    return found if np.isfinite(found.log_evidence) else None


def final_factor_fit(
    problem: Problem, method: Method, sizes: Sizes, found: Refit
) -> tuple[Fit, Solver]:
    """Go on from a factor's refit under the user's model of the noise."""
    reaction = _reaction(problem, sizes, *found.places)
    assert reaction is not None
    start = np.column_stack([found.values[:, 1:], np.full(len(found.values), found.log_factor)])
    fit, solver = _descend(problem, method, _scales(sizes), reaction, start)
    fit = with_best_families(solver, fit, method.choices)
    # The nominal solution that a result shows is that of the model as it stands.
    unchanged = np.zeros_like(start)
    unchanged[:, -1] = 0 if reaction.mass_action is None else _LOG_OF_ZERO
    nominal = fit.problem.integrate(unchanged)
    return fit, Solver(fit.problem, replace(solver.sizes, nominal=nominal))


def changed_rate(problem: Problem, sizes: Sizes, found: Refit) -> str:
    """Word what a factor's refit does to its reaction."""
    reaction, factor = _reaction(problem, sizes, *found.places), np.exp(found.log_factor or 0)
    if reaction is None or reaction.mass_action is None:
        return f"its rate multiplied by {factor:.3g}"
    constant, reactants = reaction.mass_action.as_coeff_Mul()
    return f"the rate {factor * float(constant):.3g}" + (f"*{reactants}" if reactants != 1 else "")


def as_input(whole: Reconstruction, fit: Fit, id: str) -> Reconstruction:
    """Turn the report of a factor's fit into that of the input which it amounts to."""
    problem, values, name = fit.problem, fit.iterate.values, fit.problem.unknowns[-1].id
    course, deviation = _added_rate(problem, fit.iterate), whole.estimate_std[name]
    nudge = min(deviation, _PROBE / 10) * (np.arange(problem.channels) == problem.channels - 1)
    low, high = (_added_rate(problem, problem.integrate(values + one)) for one in (-nudge, nudge))
    band = np.abs(high - low) * deviation / (2 * nudge[-1])

    def converted(
        part: Reconstruction, knots: NDArray[np.intp], has_course: bool
    ) -> Reconstruction:
        shown = knots[problem.is_shown[knots]]
        size, spread = (float(np.sqrt(np.mean(one[shown] ** 2))) for one in (course, band))
        return replace(
            part,
            inputs={id: course[shown]} if has_course else {},
            input_std={id: band[shown]} if has_course else {},
            outputs={key: one for key, one in part.outputs.items() if key != _INPUT},
            estimates={key: one for key, one in part.estimates.items() if key != name},
            estimate_std={key: one for key, one in part.estimate_std.items() if key != name},
            priors={id: "proportional"},
            input_weights={id: 1.0},
            size={id: size},
            uncertainty={id: spread / size if size else np.inf},
        )

    own = (np.arange(*ends) for ends in pairwise(problem.starts))
    runs = zip(whole.experiments.items(), own, strict=False)
    parts = {key: converted(part, knots, True) for (key, part), knots in runs}
    return replace(converted(whole, np.arange(len(course)), not parts), experiments=parts)
