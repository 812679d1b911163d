"""Every family of noise as weighted least squares, with a target and a variance for each value."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy import special

from nx_invertibility.arrays import Floats
from nx_invertibility.estimation.core.noise.families import Cavities, Family
from nx_invertibility.estimation.core.priors import Tunable
from nx_invertibility.estimation.core.scale_mixtures import DAMPING, log_normal, match_mixture
from nx_invertibility.estimation.measurements import Observations

# An outlier's variance is multiplied by this factor.
_NO_WEIGHT = 1e24
# If the evidence may raise a stated noise, the statement counts like an estimate from this many
# values.
NOISE_PRIOR_COUNT = 20


@dataclass(frozen=True)
class Noise:
    """The Gaussian approximation of the noise. All arrays have the shape (observations,).

        targets[i] ~ N(transformed(prediction)[i], variances[i])

    `base_variances` are those that the families give. `variances` differ from them under heavy
    tails, for censored values and for `outliers`. `cofactors` define the transformation, and are
    None if there is none. `correction` turns the log evidence of the approximation into that of the
    real noise. `log_excess` is the logarithm of a factor on all stated noise, which the evidence
    may raise; None keeps the noise as stated.
    """

    observations: Observations
    families: tuple[Family, ...]
    outliers: NDArray[np.bool_]
    cofactors: Floats | None
    targets: Floats
    base_variances: Floats
    variances: Floats
    correction: float = 0
    log_excess: float | None = None

    @classmethod
    def at_data(
        cls,
        observations: Observations,
        families: tuple[Family, ...],
        outliers: NDArray[np.bool_],
    ) -> Self:
        """Return the noise for the first steps, with weights computed from the data.

        Weights from the prediction are unbiased, but only near the optimum. Far from it, relative
        noise is better fitted on a logarithmic scale.
        """
        values, cofactors, base_variances = observations.values, *np.empty((2, len(observations)))
        for family in families:
            own = values[family.entries]
            cofactors[family.entries] = np.minimum(
                family.cofactors(own), cofactor := family.stabilising_cofactor()
            )
            base_variances[family.entries] = family.variances(own) / (
                own**2 + cofactor**2 if cofactor < np.inf else 1
            )
        noise = cls(
            observations,
            families,
            outliers,
            _unless_all_infinite(cofactors),
            values,
            base_variances,
            base_variances,
        )
        targets, slopes = noise.transformed(values)
        variances = np.where(outliers, _NO_WEIGHT, 1) * base_variances
        # Before any fit, a censored value is only known to be of the order of its limit.
        is_censored = observations.censoring != 0
        variances[is_censored] += (values * slopes)[is_censored] ** 2
        return replace(noise, targets=targets, variances=variances)

    def transformed(self, values: Floats) -> tuple[Floats, Floats | float]:
        """Return the transformed values and the derivatives, for the first ``len(values)``."""
        if self.cofactors is None:
            return values, 1.0
        cofactors = self.cofactors[: len(values)]
        is_plain = np.isinf(cofactors)
        transformed = np.where(is_plain, values, np.arcsinh(values / cofactors))
        return transformed, np.where(is_plain, 1, 1 / np.hypot(values, cofactors))

    def residuals(self, predicted: Floats) -> Floats:
        """Return the standardised residuals of the first ``len(predicted)`` observations."""
        count = len(predicted)
        return (self.targets[:count] - self.transformed(predicted)[0]) * self.weights[:count]

    @cached_property
    def weights(self) -> Floats:
        return np.asarray(self.variances**-0.5)

    def count(self, entries: int | None = None) -> float:
        """Return the expected sum of squared residuals, of all or of the first `entries`.

        An ordinary value adds 1 under heavy tails too, since its weight falls as its residual
        grows.
        """
        shares = np.where(self.is_ordinary, 1, self.base_variances / self.variances)
        return max(float(shares[:entries].sum()), 1)

    def misfit(self, predicted: Floats) -> float:
        """Return the root mean square of the standardised residuals, or infinity for NaN."""
        squares = np.sum(self.residuals(predicted) ** 2) / self.count(len(predicted))
        return float(np.sqrt(squares)) if squares < np.inf else np.inf

    @cached_property
    def is_ordinary(self) -> NDArray[np.bool_]:
        """Whether each value is neither censored nor an outlier."""
        return np.asarray((self.observations.censoring == 0) & ~self.outliers)

    @property
    def is_estimated(self) -> bool:
        return any(family.free.any() for family in self.families)

    @property
    def needs_cavities(self) -> bool:
        """Whether the weights depend on the fit by more than one common factor."""
        is_plain = all(family.is_plain for family in self.families) and self.is_ordinary.all()
        return not is_plain or sum(family.free.sum() for family in self.families) > 1

    def frozen(self) -> Self:
        """Return the same noise with its estimated parameters fixed."""
        families = tuple(replace(one, free=np.zeros_like(one.free)) for one in self.families)
        return replace(self, families=families)

    def halfway_from(self, earlier: Self) -> Self:
        """Return the geometric mean with the `earlier` variances, if on the same scale."""
        if (self.cofactors is None) != (earlier.cofactors is None):
            return self
        factors = np.sqrt(earlier.base_variances / self.base_variances)
        variances = self.variances * np.where(self.is_ordinary, factors, 1)
        return replace(self, base_variances=self.base_variances * factors, variances=variances)

    def tunables(self) -> list[Tunable]:
        """List one common factor on all estimated noise, if there is any, and `log_excess`."""
        found = []
        if scalable := [one for one in self.families if one.is_scaled]:
            lowest = min(float((one.lowest - one.parameters).max()) for one in scalable)
            found.append(Tunable(lowest, curvature=len(scalable)))
        if self.log_excess is not None:
            found.append(Tunable(-self.log_excess, curvature=2 * NOISE_PRIOR_COUNT))
        return found

    def moved(self, changes: Floats) -> Self:
        """Return the noise with `changes` added to the logarithms of its `tunables`."""
        if not changes.any():
            return self
        shift, log_excess = (
            changes[0],
            None if self.log_excess is None else self.log_excess + changes[-1],
        )
        families, factors = [], np.ones(len(self.base_variances))
        for family in self.families:
            if family.is_scaled:
                own = max(shift, (family.lowest - family.parameters).max())
                factors[family.entries] = np.exp(2 * own)
                family = family.moved(own)
            elif log_excess is not None and not family.free.any():
                factors[family.entries] = np.exp(2 * changes[-1])
            families.append(family)
        base_variances, variances = (
            self.base_variances * factors,
            self.variances * np.where(self.is_ordinary, factors, 1),
        )
        return replace(
            self,
            families=tuple(families),
            base_variances=base_variances,
            variances=variances,
            log_excess=log_excess,
        )

    @cached_property
    def log_hyperprior(self) -> float:
        """The log density of the parameters, plus the `correction`."""
        log_excess = self.log_excess or 0
        of_excess = -NOISE_PRIOR_COUNT * (log_excess + np.expm1(-2 * log_excess) / 2)
        return float(
            sum(one.log_hyperprior() for one in self.families) + of_excess + self.correction
        )

    @cached_property
    def log_variances(self) -> Floats:
        """The logarithms of the `variances`, converted back to the sensors' units."""
        if self.cofactors is None:
            return np.log(self.variances)
        slopes = self.transformed(self.observations.values)[1]
        return np.asarray(np.log(self.variances / np.where(self.is_ordinary, slopes, 1) ** 2))

    def reweighted(
        self, centre: Floats, means: Floats, cavity_variances: Floats, fitted: Floats
    ) -> Self:
        """Refit the parameters and update all weights from a posterior.

        `means` and `cavity_variances` are the leave-one-out predictions, and `fitted` is the fit to
        all data. They are in the sensors' units, for the model linearised at the predictions
        `centre`.
        """
        values, censoring = self.observations.values, self.observations.censoring
        cofactors = np.empty(len(values))
        for family in self.families:
            cofactors[family.entries] = family.cofactors(values[family.entries])
        noise = replace(self, cofactors=_unless_all_infinite(cofactors))
        is_same_scale = np.all(cofactors == (np.inf if self.cofactors is None else self.cofactors))
        origins, slopes = noise.transformed(centre)
        targets = noise.transformed(values)[0].copy()
        distances, cavity_variances = (
            targets - origins - slopes * (means - centre),
            cavity_variances * slopes**2,
        )

        families, (base_variances, variances), correction = [], np.empty((2, len(values))), 0.0
        for family in self.families:
            own, is_ordinary = family.entries, self.is_ordinary[family.entries]
            family, _ = family.fitted(
                Cavities(distances[own], cavity_variances[own], fitted[own]), is_ordinary
            )
            factor = 1 if family.free.any() else np.exp(2 * (self.log_excess or 0))
            base_variances[own] = variances[own] = family.variances(fitted[own]) * factor
            own, (scales, weights) = own[is_ordinary], family.mixture
            correction += family.log_density_ratio(values[own], fitted[own], base_variances[own])
            if len(scales) > 1:
                present = base_variances[own] * (self.variances / self.base_variances)[own]
                components = np.outer(base_variances[own], scales)
                match = match_mixture(
                    distances[own], cavity_variances[own], components, weights, present
                )
                variances[own] = match.variances
                correction += match.correction
            families.append(family)

        own = np.flatnonzero((censoring != 0) & ~self.outliers)
        shifts, wanted, likelihood = _censored(
            distances[own], cavity_variances[own], base_variances[own], censoring[own]
        )
        means = targets[own] - distances[own]
        kept = (1 - DAMPING) * is_same_scale / self.variances[own]
        precisions = kept + DAMPING / wanted
        targets[own] = (kept * self.targets[own] + DAMPING * (means + shifts) / wanted) / precisions
        variances[own] = 1 / precisions
        correction += np.sum(
            likelihood - log_normal(targets[own] - means, variances[own] + cavity_variances[own])
        )

        own = np.flatnonzero(self.outliers)
        variances[own] = _NO_WEIGHT * base_variances[own]
        correction -= np.sum(log_normal(distances[own], variances[own] + cavity_variances[own]))
        return replace(
            noise,
            families=tuple(families),
            targets=targets,
            base_variances=base_variances,
            variances=variances,
            correction=float(correction),
        )


def _unless_all_infinite(cofactors: Floats) -> Floats | None:
    return cofactors if np.isfinite(cofactors).any() else None


def _censored(
    distances: Floats, cavity_variances: Floats, variances: Floats, sides: NDArray[np.int8]
) -> tuple[Floats, Floats, Floats]:
    """Replace inequalities by Gaussian pseudo-data that give the same mean and variance.

    `distances` are the limits minus the cavities' means. Returns the pseudo-data minus those means,
    their variances, and the log probabilities of the inequalities.
    """
    spreads = np.sqrt(variances + cavity_variances)
    margins = np.clip(-sides * distances / spreads, -1e3, 8)
    likelihood = special.log_ndtr(margins)
    hazard = np.exp(log_normal(margins, np.ones(1)) - likelihood)
    learnt = np.minimum(hazard * (hazard + margins), 1)
    shifts = np.where(margins > -1e3, sides * spreads / (hazard + margins), distances)
    return shifts, spreads**2 / learnt - cavity_variances, likelihood
