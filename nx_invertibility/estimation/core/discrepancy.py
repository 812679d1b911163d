"""Morozov's discrepancy principle, which chooses the strength of the paper's penalties."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np
from scipy import optimize

from nx_invertibility.estimation.core.bounds import StateBounds, bounded
from nx_invertibility.estimation.core.priors import Penalty
from nx_invertibility.estimation.core.smoothing.smoother import Hyperparameters, Posterior

# A misfit this near to 1 meets the discrepancy principle.
TOLERANCE = 2e-3
# If a misfit of 1 is out of reach, the closest fit has wild inputs. The target is then this factor
# above the smallest misfit.
_MISFIT_ALLOWANCE = 1.05


def is_by_discrepancy(hyper: Hyperparameters) -> bool:
    """Return whether the inputs have a penalty whose alpha is not given."""
    return any(isinstance(prior, Penalty) and prior.levels for prior in hyper.priors)


def meet_discrepancy(posterior: Posterior, state_bounds: StateBounds | None) -> Posterior:
    """Return the posterior under the strongest penalty whose fit is as close as the noise."""
    hyper, inflation = posterior.hyper, posterior.inflation
    first = next(prior for prior in hyper.priors if isinstance(prior, Penalty))
    assert first.levels is not None
    (least, most), start = np.log(first.levels), float(np.log(first.size / first.weight))

    def at(log_level: float) -> Posterior:
        priors = tuple(
            replace(one, size=one.weight * np.exp(log_level)) if isinstance(one, Penalty) else one
            for one in hyper.priors
        )
        return Posterior(posterior.linear, replace(hyper, priors=priors), inflation)

    @cache
    def misfit_at(log_level: float) -> float:
        return bounded(at(log_level), state_bounds).misfit

    found = _root(misfit_at, inflation, start, least, most)
    if found == most:
        found = _root(misfit_at, _MISFIT_ALLOWANCE * misfit_at(most), start, least, most)
    return at(found)


def _root(
    falling: Callable[[float], float], target: float, start: float, least: float, most: float
) -> float:
    """Return where a falling function meets the target, or else the nearest end of its range."""

    def log_ratio(at: float) -> float:
        value = float(np.log(max(falling(at) / target, TOLERANCE)))
        return 0 if abs(value) < TOLERANCE / 10 else value

    near = far = min(max(start, least), most)
    stride = np.sign(log_ratio(near)) * np.clip(10 * abs(log_ratio(near)), 0.1, 2)
    while log_ratio(near) * log_ratio(far) > 0:
        if far == (most if stride > 0 else least):
            return far
        near, far = far, min(max(far + stride, least), most)
        stride *= 2
    return far if log_ratio(far) == 0 else float(optimize.brentq(log_ratio, near, far, xtol=1e-6))
