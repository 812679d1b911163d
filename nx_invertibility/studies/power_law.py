"""A maximum-likelihood fit of a discrete power law to the tail of a degree distribution.

For k >= k_min the law is ``P(k) = k ** -gamma / zeta(gamma, k_min)``, with the Hurwitz zeta
function.

References
----------
Clauset, Shalizi and Newman (2009). Power-law distributions in empirical data. SIAM Review 51,
661-703.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize_scalar
from scipy.special import ndtri, zeta

# Fewer values than this say little about an exponent.
_SHORTEST_TAIL = 50
_EXPONENTS = (1.001, 30.0)
_SIGNIFICANCE = 0.05


class PowerLaw(NamedTuple):
    """A fitted law: P(k) is proportional to ``k ** -gamma`` for ``k >= start``."""

    gamma: float
    start: int
    distance: float  # the Kolmogorov-Smirnov distance to the data's tail


def fit_power_law(degrees: NDArray[Any]) -> PowerLaw | None:
    """Fit each tail of the positive degrees; return the fit of smallest distance, or None."""
    values, counts = np.unique(degrees, return_counts=True)
    lengths = counts[::-1].cumsum()[::-1]
    fits = [
        _fit_tail(values[first:], counts[first:])
        for first in range(len(values) - 1)
        if first == 0 or lengths[first] >= _SHORTEST_TAIL
    ]
    return min(filter(None, fits), key=lambda fit: fit.distance, default=None)


def _fit_tail(values: NDArray[Any], counts: NDArray[Any]) -> PowerLaw | None:
    start = int(values[0])
    mean_log = np.average(np.log(values), weights=counts)
    gamma = minimize_scalar(
        lambda gamma: gamma * mean_log + np.log(zeta(gamma, start)),
        bounds=_EXPONENTS,
        method="bounded",
    ).x
    if gamma > 0.999 * _EXPONENTS[1]:  # the likelihood has no maximum within the bounds
        return None
    shares = counts / counts.sum()
    above = 1 - shares.cumsum()
    total = zeta(gamma, start)
    # The empirical distribution is a step function, so the largest gap lies just beside a step.
    distance = max(
        np.abs(above - zeta(gamma, values + 1) / total).max(),
        np.abs(above + shares - zeta(gamma, values) / total).max(),
    )
    return PowerLaw(float(gamma), start, float(distance))


def beats_exponential(degrees: NDArray[Any], law: PowerLaw) -> bool:
    """Return whether the law explains its tail better than an exponential, by Vuong's test."""
    tail = degrees[degrees >= law.start].astype(float)
    if len(tail) < _SHORTEST_TAIL:
        return False
    excess = tail - law.start
    decay = excess.mean() / (1 + excess.mean())
    log_likelihood = -law.gamma * np.log(tail) - np.log(zeta(law.gamma, law.start))
    log_ratio = log_likelihood - (np.log1p(-decay) + excess * np.log(decay))
    return bool(log_ratio.mean() * np.sqrt(len(tail)) > ndtri(1 - _SIGNIFICANCE) * log_ratio.std())
