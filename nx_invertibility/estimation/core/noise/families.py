"""One class for each family of noise, which gives a value's variance from its prediction.

Residuals may be taken of ``asinh(value / cofactor)``. That is linear below the *cofactor* and
logarithmic above it; an infinite cofactor stands for no transformation.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy import special

from nx_invertibility.arrays import Floats
from nx_invertibility.estimation.core.priors import log_scale_prior
from nx_invertibility.estimation.core.scale_mixtures import log_normal, mixture_likelihood
from nx_invertibility.estimation.data.differences import rounding_error

# The cofactor of lognormal noise, as a share of the datum. Unlike the logarithm, asinh is defined
# for predictions of zero and below.
_LOG_COFACTOR = 1e-4
# Smaller expected counts are raised to this, so that their weights stay finite.
_MIN_COUNT = 0.1
_MAX_SCORING_STEPS = 20


class Mixture(NamedTuple):
    """A mixture of zero-mean Gaussians with these `variances` and `weights`; its variance is 1."""

    variances: Floats
    weights: Floats

    @classmethod
    def of(cls, log_density: Callable[[Floats], Floats], lowest: float, highest: float) -> Self:
        """Discretise a distribution of the variance v, given the log density of log v."""
        variances = np.geomspace(lowest, highest, 14)
        weights = special.softmax(log_density(variances))
        return cls(variances / (weights @ variances), weights)


class Cavities(NamedTuple):
    """The leave-one-out prediction of each value.

    `distances` are the values minus those predictions, and `cavity_variances` are the predictions'
    variances. `predicted` is the fit to all data.
    """

    distances: Floats
    cavity_variances: Floats
    predicted: Floats


@dataclass(frozen=True)
class Family:
    """The noise of the observations at `entries`. This base class is normal noise.

    `parameters` are logarithms. The evidence chooses those marked `free`, between `lowest` and
    `highest`, under hyperpriors centred on `usual`. `stated` has a factor on each value's standard
    deviation. A `formula`, if given, computes the standard deviations from ``exp(parameters)`` and
    the predictions.
    """

    name: ClassVar[str] = "normal"
    mixture: ClassVar[Mixture] = Mixture(np.ones(1), np.ones(1))

    entries: NDArray[np.intp]
    stated: Floats
    parameters: Floats
    free: NDArray[np.bool_]
    usual: Floats
    lowest: Floats
    highest: Floats | float = np.inf
    formula: Callable[[Floats, Floats], Floats] | None = None

    @staticmethod
    def suits(values: Floats, is_ordinary: NDArray[np.bool_]) -> bool:
        """Return whether this family can produce such values."""
        return True

    @property
    def is_scaled(self) -> bool:
        """Whether all parameters are estimated, and scale with the standard deviation."""
        return self.formula is None and bool(self.free.all())

    @property
    def is_plain(self) -> bool:
        """Whether the weights are independent of the fit, up to one common factor."""
        return self.formula is None and len(self.mixture.weights) == 1

    def variances(self, predicted: Floats) -> Floats:
        """Return the variance of each value, after any transformation."""
        if self.formula is not None:
            return self.formula(np.exp(self.parameters), predicted) ** 2
        return np.asarray((np.exp(self.parameters[0]) * self.stated) ** 2)

    def cofactors(self, values: Floats) -> Floats | float:
        """Return the cofactor of each value's transformation."""
        return np.inf

    def stabilising_cofactor(self) -> float:
        """Return the cofactor that would give all values about the same variance."""
        return np.inf

    def log_density_ratio(self, values: Floats, predicted: Floats, variances: Floats) -> float:
        """Return the exact log likelihood less that of a Gaussian with the same variances."""
        return 0.0

    def log_hyperprior(self) -> float:
        return float(log_scale_prior(self.parameters - self.usual)[self.free].sum())

    def moved(self, changes: Floats | float) -> Self:
        """Add `changes` to the free parameters, within their range."""
        moved = np.clip(self.parameters + changes, self.lowest, self.highest)
        return replace(self, parameters=np.where(self.free, moved, self.parameters))

    def fitted(self, cavities: Cavities, is_ordinary: NDArray[np.bool_]) -> tuple[Self, float]:
        """Maximise the leave-one-out likelihood of the ordinary values; also return the maximum.

        Its gradient with respect to the parameters equals that of the evidence.
        """
        distances, cavity_variances = (
            cavities.distances[is_ordinary],
            cavities.cavity_variances[is_ordinary],
        )
        scales, weights = self.mixture

        def evaluate(family: Self) -> tuple[float, Floats, Floats]:
            variances = family.variances(cavities.predicted)[is_ordinary]
            terms, shares = mixture_likelihood(
                distances, cavity_variances, np.outer(variances, scales), weights
            )
            return float(terms.sum()) + family.log_hyperprior(), variances, shares

        best, (score, variances, shares) = self, evaluate(self)
        for _ in range(_MAX_SCORING_STEPS if self.free.any() else 0):
            # Fisher scoring, with the derivatives of the variances by finite differences.
            perturbed = (
                replace(best, parameters=best.parameters + 1e-4 * unit)
                for unit in np.eye(len(self.free))[self.free]
            )
            slopes = np.array([one.variances(cavities.predicted)[is_ordinary] for one in perturbed])
            slopes = (slopes - variances) / 1e-4
            totals = np.outer(variances, scales) + cavity_variances[:, None]
            by_variance = (
                np.sum(shares * scales / totals * (distances[:, None] ** 2 / totals - 1), 1) / 2
            )
            curvatures = np.sum(shares * (scales / totals) ** 2, axis=1) / 2
            gradient = slopes @ by_variance - np.tanh(best.parameters - self.usual)[self.free]
            step = np.zeros(len(self.free))
            information = (slopes * curvatures) @ slopes.T + np.eye(len(slopes))
            step[self.free] = np.linalg.solve(information, gradient)
            if not gradient @ step[self.free] > 1e-3:
                break
            step = np.log(np.maximum(1 + 2 * step, 0.01)) / 2
            for share in (1, 0.3, 0.1):
                if (found := evaluate(trial := best.moved(share * step)))[0] > score:
                    best, (score, variances, shares) = trial, found
                    break
            else:
                break
        return best, score


class Correlated(Family):
    """The white part of correlated noise. The rest is a prior on the sensor's own channel."""

    name = "correlated"


class Student(Family):
    """Student's t with four degrees of freedom."""

    name = "student"
    mixture = Mixture.of(lambda v: -2 * np.log(v) - 2 / v, 0.15, 500)


class Laplace(Family):
    """The Laplace distribution, which is a normal one whose variance is exponential."""

    name = "laplace"
    mixture = Mixture.of(lambda v: np.log(v) - v, 0.003, 12)


class LogNormal(Family):
    """Normal noise on the natural logarithm."""

    name = "lognormal"

    @staticmethod
    def suits(values: Floats, is_ordinary: NDArray[np.bool_]) -> bool:
        return bool((values > 0).all())  # Even a limit or an outlier needs its logarithm.

    def cofactors(self, values: Floats) -> Floats:
        return _LOG_COFACTOR * values


class LogLaplace(LogNormal):
    """Laplace noise on the natural logarithm."""

    name = "log-laplace"
    mixture = Laplace.mixture


class Combined(Family):
    """A constant deviation and a share of the prediction, which add as variances."""

    name = "combined"
    is_plain = False

    def variances(self, predicted: Floats) -> Floats:
        relative: Floats = (np.exp(self.parameters[1]) * predicted) ** 2
        return super().variances(predicted) + relative

    def stabilising_cofactor(self) -> float:
        return float(np.exp(self.parameters[0] - self.parameters[1]) * np.median(self.stated))


class Poisson(Family):
    """Counts of independent events. It has no parameter."""

    name = "poisson"
    is_scaled = is_plain = False

    @staticmethod
    def suits(values: Floats, is_ordinary: NDArray[np.bool_]) -> bool:
        return bool(((values >= 0) & (values == np.round(values)))[is_ordinary].all())

    def variances(self, predicted: Floats) -> Floats:
        return np.maximum(predicted, _MIN_COUNT)

    def stabilising_cofactor(self) -> float:
        return 1.0

    def log_density_ratio(self, values: Floats, predicted: Floats, variances: Floats) -> float:
        exact = self._log_probabilities(values, np.maximum(predicted, _MIN_COUNT))
        return float(np.sum(exact - log_normal(values - predicted, variances)))

    def _log_probabilities(self, counts: Floats, means: Floats) -> Floats:
        return np.asarray(counts * np.log(means) - means - special.gammaln(counts + 1))


class NegativeBinomial(Poisson):
    """Counts whose rate itself varies. The parameter is that rate's relative deviation."""

    name = "negative_binomial"

    def variances(self, predicted: Floats) -> Floats:
        means = super().variances(predicted)
        return np.asarray(means + (np.exp(self.parameters[0]) * means) ** 2)

    def _log_probabilities(self, counts: Floats, means: Floats) -> Floats:
        shape = np.exp(-2 * self.parameters[0])
        ways = -special.betaln(shape, counts + 1) - np.log(shape + counts)
        odds = means / shape
        return np.asarray(ways + counts * np.log(odds) - (shape + counts) * np.log1p(odds))


FAMILIES: dict[str, type[Family]] = {
    family.name: family
    for family in (Family, Combined, LogNormal, Poisson, NegativeBinomial, Correlated, Student)
}


def estimated_family(
    kind: type[Family], entries: NDArray[np.intp], values: Floats, level: float, lowest: float
) -> Family:
    """Return a family with free parameters, whose typical standard deviation is about `level`.

    `lowest` is the smallest standard deviation allowed.
    """
    typical = float(np.sqrt(np.mean(values**2))) or level
    share, least_share = np.clip(level / typical, 1e-6, 0.5), min(lowest / typical, 1e-3)
    share = max(share, least_share)
    least_constant = min(max(rounding_error(values), lowest / 1e3), lowest)
    pairs = {
        Combined: [(level / 2, least_constant), (share / 2, least_share)],
        LogNormal: [(share, least_share)],
        Poisson: [],
        NegativeBinomial: [(max(share, 0.1), 1e-3)],
    }.get(kind, [(level, lowest)])
    usual, least = np.log(np.reshape(pairs, (-1, 2))).T
    return kind(entries, np.ones(len(entries)), usual, np.ones(len(usual), bool), usual, least)


def stated_family(
    kind: type[Family], entries: NDArray[np.intp], deviations: Floats, *shares: float
) -> Family:
    """Return a family that has nothing to estimate."""
    parameters = np.log([1, *shares])
    return kind(
        entries, deviations, parameters, np.zeros(len(parameters), bool), parameters, parameters
    )
