"""Tests of a fit's residuals: their size, their runs of one sign, their spread, and outliers."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from nx_invertibility.arrays import Floats
from nx_invertibility.errors import warn
from nx_invertibility.estimation.core.discrepancy import TOLERANCE
from nx_invertibility.estimation.core.noise.families import Poisson
from nx_invertibility.estimation.core.noise.outliers import OUTLIER_SCORE, robust_scores
from nx_invertibility.estimation.core.sizes import Sizes
from nx_invertibility.estimation.core.smoothing.smoother import Posterior
from nx_invertibility.estimation.core.solver import Fit
from nx_invertibility.estimation.core.starts import max_chance_misfit
from nx_invertibility.estimation.data.clock import time_texts
from nx_invertibility.estimation.fitting import Method
from nx_invertibility.estimation.problem import Problem
from nx_invertibility.wording import counted, listing

# A test fails if its p-value is below this, and its effect passes the threshold below.
_CHANCE = 1e-3
# A sensor's misfit over the expected one: the upper and the lower threshold.
_HIGH_MISFIT, _LOW_MISFIT = 1.4, 0.5
# The number of runs of one sign, over the expected number.
_FEW_RUNS = 0.7
# The spread in the largest third of the predictions, over that in the smallest third.
_GROWING_SPREAD = 2
# A noise level is seldom known better than this, however many the data.
_NOISE_SLACK = 1.15


class Checks(NamedTuple):
    """One sensor's residuals: their `misfit`, and the names of the tests that they fail."""

    misfit: float
    failed: list[str]


def check_residuals(posterior: Posterior, residuals: Floats) -> list[Checks]:
    """Test each sensor's standardised residuals."""
    noise = posterior.hyper.noise
    leverages = np.minimum(posterior.variance.sensors * posterior.weights**2, 1)
    found, (is_stated, is_skewed) = [], np.zeros((2, len(residuals)), bool)
    for family in noise.families:
        is_stated[family.entries] = not family.free.any()
        # Where less than one count is expected, nearly all residuals are small and negative.
        if isinstance(family, Poisson):
            is_skewed[family.entries] = posterior.predicted[family.entries] < 1
    # A run's own constant input leaves of its values only a shrunken copy, which is no noise.
    problem, knots = posterior.linear.problem, noise.observations.knots
    cells = knots * len(problem.sensors) + noise.observations.sensors
    is_constant = np.array([len(run.course) == 1 for run in problem.runs])
    is_absorbed = is_constant[problem.run_numbers[knots]] & (
        np.bincount(cells, leverages)[cells] > 0.9
    )
    for entries in noise.observations.by_sensor:
        own = entries[noise.is_ordinary[entries]]
        values, failed = residuals[own], []
        squares, count = float(values @ values), max(len(own), 1)
        # The fit absorbs part of the noise, which lowers the degrees of freedom.
        freedom = max(count - 2 * leverages[own].sum(), 1)
        if squares > _HIGH_MISFIT**2 * count and special.chdtrc(count, squares) < _CHANCE:
            failed.append("high-misfit")
        is_low = squares < _LOW_MISFIT**2 * freedom and special.chdtr(freedom, squares) < _CHANCE
        if is_low and is_stated[own].any():
            failed.append("low-misfit")
        if not failed and not is_low:
            is_tested = ~(is_skewed | is_absorbed)[own]
            own, values = own[is_tested], values[is_tested]
            _, knots = np.unique(noise.observations.knots[own], return_inverse=True)
            failed += ["residual-runs"] * _has_few_runs(np.bincount(knots, values))
            failed += ["growing-spread"] * _has_growing_spread(values, posterior.predicted[own])
        found.append(Checks(float(np.sqrt(squares / count)), failed))
    return found


def _has_few_runs(residuals: NDArray[Any]) -> bool:
    """The runs test: independent, symmetric residuals change sign at every second step."""
    steps = max(len(residuals) - 1, 0)
    changes = int(np.count_nonzero(np.diff(residuals > 0)))
    return bool(changes < _FEW_RUNS * steps / 2 and special.bdtr(changes, steps, 0.5) < _CHANCE)


def _has_growing_spread(residuals: Floats, predicted: Floats) -> bool:
    """Goldfeld and Quandt's test, on the lowest and the highest third."""
    if (third := len(residuals) // 3) < 2 or not np.ptp(predicted):
        return False
    squares = residuals[np.argsort(np.abs(predicted), kind="stable")] ** 2
    ratio = squares[-third:].sum() / squares[:third].sum()
    medians = np.median(squares[-third:]) / np.median(squares[:third])
    return bool(
        min(ratio, medians) > _GROWING_SPREAD**2 and special.fdtrc(third, third, ratio) < _CHANCE
    )


def is_at_noise_level(fit: Fit, checks: list[Checks]) -> bool:
    """Return whether a fit explains the data.

    A penalty must reach a misfit of 1, while a prior may end below it. An estimated noise matches
    residuals of any size, so these must also pass the runs test.
    """
    if fit.hyper.has_penalty:
        return abs(fit.predicted_misfit - 1) <= TOLERANCE and fit.misfit <= max_chance_misfit(
            fit.hyper.noise.count()
        )
    if fit.hyper.noise.is_estimated and any("residual-runs" in one.failed for one in checks):
        return False
    misfit = fit.misfit * np.exp(fit.hyper.noise.log_excess or 0)
    return bool(misfit <= max(max_chance_misfit(fit.hyper.noise.count()), _NOISE_SLACK))


def warn_of_misfit(fit: Fit, sizes: Sizes, method: Method) -> None:
    """Say why a fit is not at the noise level."""
    causes = (
        "The noise is larger, the initial state is off, or the model errs at a state that has "
        "no input."
    )
    misfit, nominal = f"the misfit is {fit.misfit:.3g} times the noise", sizes.nominal
    if not fit.hyper.has_penalty:
        if not fit.hyper.noise.is_estimated or fit.misfit > _NOISE_SLACK:
            warn(
                f"No input of this kind reaches the noise level: {misfit}. {causes}", code="misfit"
            )
        return
    lead = f"No alpha reaches the noise level: {misfit}"
    if fit.misfit > 1:
        warn(f"{lead}, and a smaller alpha hardly lowers it. {causes}", code="misfit")
    elif fit.problem.is_complete(nominal) and fit.hyper.noise.misfit(nominal.predicted) <= 1:
        warn(
            f"{lead}. The model fits the data without any input, so the estimates are no evidence "
            "of one.",
            code="no-input-needed",
        )
    else:
        simplest = "constant" if method.penalty == "derivative" else "zero"
        warn(
            f"{lead} although the inputs are {simplest}. The data show no more than that.",
            code="simplest-input",
        )


def warn_of_residuals(fit: Fit, checks: list[Checks], *, has_alpha: bool) -> None:
    """Warn of the failed tests.

    A given alpha may leave any residuals, and under a penalty small ones say nothing about the
    noise.
    """
    problem = fit.problem

    def failing(code: str) -> dict[str, float]:
        pairs = zip(problem.sensors, checks, strict=True)
        return {problem.names.label(id): one.misfit for id, one in pairs if code in one.failed}

    for label, misfit in failing("high-misfit").items():
        if misfit > 1.1 * fit.misfit and (not has_alpha or fit.misfit < _HIGH_MISFIT):
            warn(
                f"The sensor {label} misfits by {misfit:.3g} times its noise, although the misfit "
                f"of all sensors together is {fit.misfit:.2f}. The model may err at a place that "
                "has no input, or this sensor's noise is larger than stated.",
                code="high-misfit",
            )
    if has_alpha:
        return
    if (low := failing("low-misfit")) and not fit.hyper.has_penalty:
        levels = listing([f"{misfit:.2g} times for {label}" for label, misfit in low.items()])
        warn(
            f"The residuals are far smaller than the noise: {levels}. The noise may be overstated, "
            "which smooths the inputs too much and widens the bands, or the data were smoothed.",
            code="low-misfit",
        )
    if runs := failing("residual-runs"):
        warn(
            f"The residuals of {listing(runs)} keep their sign for longer than noise would. The "
            "model errs at a place that has no input, or the noise is correlated, so the bands are "
            'too narrow. Try locate_inputs, or noise_model="correlated".',
            code="residual-runs",
        )
    if growing := failing("growing-spread"):
        warn(
            f"The residuals of {listing(growing)} grow with the signal, so large values weigh too "
            'much. Give the noise as a share, such as "5%", or none to have it estimated.',
            code="growing-spread",
        )


def time_labels(problem: Problem, knots: Iterable[int], digits: int = 6) -> list[str]:
    """Write the times of some knots, with the run where there are several."""
    texts = []
    for knot in knots:
        run = problem.runs[problem.run_of(knot)]
        time = run.as_told(problem.times[[knot]])
        (text,) = time_texts(run.clock, time, digits) if np.isfinite(time).all() else ["infinity"]
        texts.append(text + f" in experiment {run.name}" * (len(problem.runs) > 1))
    return texts


def warn_of_initial_state(fit: Fit, predicted: Floats) -> None:
    """Warn where a sensor contradicts the initial state, which no input can change.

    Outliers, heavy tails and correlated noise can all absorb that miss, so it is tested directly.
    """
    problem, noise, observations = fit.problem, fit.hyper.noise, fit.problem.observations
    measured, fitted = (noise.transformed(one)[0] for one in (observations.values, predicted))
    scores = (measured - fitted) / np.sqrt(noise.base_variances)
    scores[observations.censoring * scores < 0] = 0
    for id, own in zip(problem.sensors, observations.by_sensor, strict=True):
        for knot in np.intersect1d(observations.knots[own], problem.starts):
            first = own[observations.knots[own] == knot]
            if robust_scores(scores[first], scores[own]).min() > OUTLIER_SCORE:
                (time,) = time_labels(problem, [knot])
                warn(
                    f"At the start, time {time}, {problem.names.label(id)} "
                    f"is measured as {np.median(observations.values[first]):.3g}, but the initial "
                    f"state gives {predicted[first[0]]:.3g}. Unless that value is "
                    "wrong, correct initial, or list the state in unknown.",
                    code="initial-state",
                )
                break


def warn_of_outliers(fit: Fit) -> None:
    observations, outliers = fit.problem.observations, fit.hyper.noise.outliers
    for id, own in zip(observations.sensor_ids, observations.by_sensor, strict=True):
        if len(knots := observations.knots[own[outliers[own]]]):
            warn(
                f"Left out {counted(len(knots), 'value')} of {fit.problem.names.label(id)}, at "
                f"time {listing(time_labels(fit.problem, knots), most=20)}, as far off what all "
                'others say. If that is a real event, give noise_model="normal" to keep it.',
                code="outliers",
            )


def warn_if_uninformative(sizes: Sizes, inputs: int) -> None:
    """Warn if an input of the usual size would be invisible, and the data show no larger one."""
    noticed, usual = sizes.min_visible[:inputs], sizes.usual[:inputs]
    count = len(sizes.linear.knots)
    is_quiet = (
        sizes.explaining[:inputs] <= noticed * max_chance_misfit(count) * np.sqrt(count)
    ).all()
    if noticed.any() and is_quiet and (usual < noticed)[noticed > 0].all():
        warn(
            "The noise is so large that these data can show nothing: an input that changes its "
            "state by a fifth would stay within it. Check the noise and its units.",
            code="uninformative-data",
        )
