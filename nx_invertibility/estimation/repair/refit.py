"""The fit of some changes on the full model, with their constants as unknown parameters."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from itertools import count

import numpy as np
import sympy

from nx_invertibility.arrays import Floats
from nx_invertibility.checkpoints import checking
from nx_invertibility.errors import held_warnings
from nx_invertibility.estimation.core.noise.weighting import Noise
from nx_invertibility.estimation.core.sizes import measure_sizes
from nx_invertibility.estimation.core.solver import CONVERGED, Fit, Solver
from nx_invertibility.estimation.core.starts import best_fit
from nx_invertibility.estimation.diagnostics.residuals import check_residuals
from nx_invertibility.estimation.fitting import Method, initial_hyperparameters
from nx_invertibility.estimation.location.refit import Logarithm, Refit, Scales, assessed
from nx_invertibility.estimation.problem import Iterate, NotConvergedError, Problem
from nx_invertibility.estimation.repair.changes import Guess, changed_problem
from nx_invertibility.estimation.repair.library import Library
from nx_invertibility.estimation.unknowns import Unknown

# The budget of one fit, in checkpoints for each run. A usual fit passes a tenth of them.
_CHECKPOINTS_OF_A_FIT = 1000
# The solver's steps for any changes, and its further steps for those that come near the data.
_STEPS_TO_APPROACH, _STEPS_TO_FINISH = 4, 12
# Above this misfit, a fit is far from the data.
LARGE_MISFIT = 3
# Such a start is also tried with its rates multiplied by these factors, until the misfit rises by
# the last one. A rate may have no effect over a wide range, so that no step would lead on.
_START_FACTORS, _OVERSHOOT = (1, 0.25, 4, 16, 64, 256), 1.1
# The rough fit ends after so many steps, or when a step would leave this share of the squares.
_ROUGH_STEPS, _SMALL_GAIN = 8, 0.9
# In a constant's logarithm: the step of a finite difference, and the longest step of a rough fit.
_DIFFERENCE, _LONGEST_STEP = 0.01, 2


class _ExhaustedError(Exception):
    pass


@contextmanager
def limited_effort(problem: Problem, fits: float = 1) -> Iterator[None]:
    """Leave the block without an error once it has used the budget of so many fits.

    Some wrong changes make a model so stiff or unstable that a fit would take minutes. The budget
    counts checkpoints, not seconds, so the answer is the same on any machine. The block must not
    hand work to other processes, whose checkpoints would not count.
    """
    passed, error = count(), _ExhaustedError()

    def check() -> None:
        if next(passed) > fits * _CHECKPOINTS_OF_A_FIT * len(problem.runs):
            raise error

    try:
        with checking(check):
            yield
    except _ExhaustedError as caught:
        if caught is not error:
            raise


@dataclass(frozen=True)
class Trial:
    """The fitted `guesses`, with the standard `deviations` of each one's constants.

    `values` has the channels of the problem without inputs, and `unknown_std` the deviations of its
    unknown constants. `predicted` has the sensors at each knot. `first_misfit` goes by the noise
    as it was known before any fit, which is the same for all trials. The residuals of the
    `misfitting_sensors` are too large, or keep their sign for too long.
    """

    guesses: tuple[Guess, ...]
    deviations: list[list[float]]
    refit: Refit
    values: Floats
    unknown_std: Floats
    predicted: Floats
    first_misfit: float
    misfitting_sensors: list[str]

    @property
    def score(self) -> float:
        """The log posterior, up to a constant."""
        return self.refit.log_evidence + sum(guess.log_prior for guess in self.guesses)

    @property
    def has_inflated_noise(self) -> bool:
        """Whether an estimated noise is far larger than the scatter of the data suggests."""
        return self.refit.noise.is_estimated and self.first_misfit > LARGE_MISFIT

    @property
    def explains_the_data(self) -> bool:
        return self.refit.at_noise_level and not self.has_inflated_noise

    def has_unusual_term(self, library: Library) -> bool:
        return any(library.is_unusual(one.change) for one in self.guesses)


def fit_changes(
    problem: Problem,
    method: Method,
    scales: Scales,
    guesses: Sequence[Guess],
    values: Floats,
    misfit_limit: float,
) -> Trial | None:
    """Fit the changes, or return None if that fails or their misfit stays above the limit.

    The `problem` has no inputs. Its own channels, if it has any, start at the `values`.
    """
    failures = suppress(NotConvergedError, np.linalg.LinAlgError)
    with np.errstate(all="ignore"), held_warnings(), failures:
        changed = scales.apply_to(_with_constants(problem, guesses))
        with limited_effort(problem, 1 if guesses else np.inf):
            start = _start(changed, method.noise, guesses, values)
            # With further unknowns, the misfit of the start says little.
            if problem.channels or method.noise.misfit(start.predicted) <= misfit_limit:
                solver, fit = _fit(changed, method, scales, guesses, start, misfit_limit)
                if np.isfinite(fit.log_evidence):
                    return _trial(fit, solver, method, guesses)
    return None


def _with_constants(problem: Problem, guesses: Sequence[Guess]) -> Problem:
    """Each constant is its prior's centre times the exponential of a new unknown."""
    names, formulas = list[str](), []
    for guess in guesses:
        own = {}
        for constant in guess.constants:
            names.append(f"log(constant {len(names)})")
            own[constant.symbol] = sympy.Float(constant.centre) * sympy.exp(sympy.Symbol(names[-1]))
        formulas.append(own)
    problem = changed_problem(problem, guesses, formulas, dict.fromkeys(names, sympy.S.Zero))
    return replace(
        problem,
        runs=tuple(
            replace(run, guesses=np.append(run.guesses, np.zeros(len(names))))
            for run in problem.runs
        ),
        unknowns=(*problem.unknowns, *(Unknown(name, "parameter") for name in names)),
    )


def _start(problem: Problem, noise: Noise, guesses: Sequence[Guess], values: Floats) -> Iterate:
    """Bring the constants near the data by simulations, which cost far less than solver steps."""
    spreads = np.array([one.spread for guess in guesses for one in guess.constants])
    iterates: dict[bytes, Iterate] = {}

    def residuals(logarithms: Floats) -> Floats:
        if (key := logarithms.tobytes()) not in iterates:
            constants = np.tile(logarithms, (len(values), 1))
            iterates[key] = problem.integrate(np.hstack([values, constants]))
        if not problem.is_complete(iterates[key]):
            return np.full(len(problem.observations) + len(spreads), np.inf)
        return np.append(noise.residuals(iterates[key].predicted), logarithms / spreads)

    best, least = np.empty(0), np.inf
    for factor in _START_FACTORS:
        constants = [one for guess in guesses for one in guess.times(factor).constants]
        start = np.log([one.value / one.centre for one in constants])
        misfit = float(np.sqrt(np.mean(residuals(start) ** 2)))
        if misfit < least or factor == 1:
            best, least = start, misfit
        if least < LARGE_MISFIT or (factor > 1 and not misfit < _OVERSHOOT * least):
            break
    if not problem.is_complete(iterates[best.tobytes()]):
        raise NotConvergedError.after(iterates[best.tobytes()])
    if guesses and not values.size:
        best = _rough_least_squares(residuals, best)
    return iterates[best.tobytes()]


def _rough_least_squares(residuals: Callable[[Floats], Floats], point: Floats) -> Floats:
    """Gauss–Newton steps with finite differences, for as long as they promise much."""
    for _ in range(_ROUGH_STEPS):
        present, nudges = residuals(point), _DIFFERENCE * np.eye(len(point))
        jacobian = np.column_stack([residuals(point + one) - present for one in nudges])
        if not np.isfinite(jacobian).all():
            break
        step = np.linalg.lstsq(jacobian / _DIFFERENCE, -present)[0]
        squares = present @ present
        if np.sum((present + jacobian @ step / _DIFFERENCE) ** 2) > _SMALL_GAIN * squares:
            break
        step /= max(np.abs(step).max() / _LONGEST_STEP, 1)
        trials = (point + step / 4**shortenings for shortenings in range(2))
        better = next((one for one in trials if np.sum(residuals(one) ** 2) < squares), None)
        if better is None:
            break
        point = better
    return point


def _fit(
    problem: Problem,
    method: Method,
    scales: Scales,
    guesses: Sequence[Guess],
    start: Iterate,
    misfit_limit: float,
) -> tuple[Solver, Fit]:
    first = len(scales.channels)
    usual = np.append(scales.channels, np.ones(problem.channels - first))
    solver = Solver(problem, replace(measure_sizes(problem, method.noise, start), usual=usual))
    hyper = initial_hyperparameters(solver, method)
    spreads = [one.spread for guess in guesses for one in guess.constants]
    for place, prior in enumerate(hyper.priors):
        if first <= prior.channel < problem.channels:
            spread = spreads[prior.channel - first]
            hyper = hyper.with_prior(place, Logarithm(prior.channel, spread, spread, True))
    if not guesses:
        return solver, best_fit(solver, hyper, [start])
    fit = solver.descend(
        start, hyper, steps=_STEPS_TO_APPROACH, is_near=not first, is_approximate=True
    )
    reached = min(method.noise.misfit(one.predicted) for one in (fit.iterate, fit.posterior))
    if fit.status != CONVERGED and reached < min(misfit_limit, np.inf if first else LARGE_MISFIT):
        is_near = fit.posterior.inflation == 1
        fit = solver.descend(fit.iterate, fit.hyper, steps=_STEPS_TO_FINISH, is_near=is_near)
    return solver, fit if fit.posterior.inflation == 1 else solver.assess(fit.iterate, fit.hyper)


def _trial(fit: Fit, solver: Solver, method: Method, guesses: Sequence[Guess]) -> Trial:
    problem, refit = fit.problem, assessed((), fit, solver)
    first = problem.channels - sum(len(guess.constants) for guess in guesses)
    all_deviations = np.sqrt(fit.tuned.posterior.variance.channels[0])
    estimates = zip(fit.iterate.values[0, first:], all_deviations[first:], strict=True)
    fitted, deviations = [], []
    for guess in guesses:
        own = [(one.centre, *next(estimates)) for one in guess.constants]
        values = [float(centre * np.exp(logarithm)) for centre, logarithm, _ in own]
        fitted.append(guess.with_values(values))
        deviations.append(
            [abs(value) * float(one[2]) for value, one in zip(values, own, strict=True)]
        )
    checks = zip(problem.sensors, check_residuals(fit.tuned.posterior, fit.residuals), strict=True)
    return Trial(
        tuple(fitted),
        deviations,
        refit,
        fit.iterate.values[:, :first],
        all_deviations[problem.first_unknown : first],
        sensor_courses(problem, fit.iterate),
        method.noise.misfit(fit.iterate.predicted),
        [id for id, one in checks if {"high-misfit", "residual-runs"}.intersection(one.failed)],
    )


def sensor_courses(problem: Problem, iterate: Iterate) -> Floats:
    """Return the sensors' values with a row for each knot; NaN where the integration failed."""
    courses = np.full((problem.starts[-1], len(problem.sensors)), np.nan)
    for run, first, trajectory in iterate.stretches:
        gains, offsets = problem.calibration(run, iterate.values[first])
        readings = problem.dynamics[run].sensors(trajectory)
        courses[first : first + len(readings)] = gains * readings + offsets
    return courses
