"""Any noise as weighted least squares: a working value and a variance for each observation."""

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
from nx_invertibility.estimation.observations import Observations

# A value without weight has this many times the variance of its family.
_NO_WEIGHT = 1e24
# Where the stated noise is in doubt, it counts as much as an estimate from this many values.
STATED_WORTH = 20


@dataclass(frozen=True)
class Noise:
    """Observation i says that ``transformed(prediction)[i]`` is normal about ``targets[i]``.

    Its variance is ``variances[i]``, where the family alone gives ``plain[i]``; heavy tails,
    censoring and `outliers` make the difference. `correction` turns the evidence of this Gaussian
    problem into that of the real one. Unless it is None, `excess` is the logarithm of a factor on
    all stated noise, which the evidence may raise.
    """

    observations: Observations
    families: tuple[Family, ...]
    outliers: NDArray[np.bool_]
    knees: Floats | None
    targets: Floats
    plain: Floats
    variances: Floats
    correction: float = 0
    excess: float | None = None

    @classmethod
    def at_data(
        cls,
        observations: Observations,
        families: tuple[Family, ...],
        outliers: NDArray[np.bool_],
    ) -> Self:
        """Weigh by the data, for the first steps. Weights from a prediction are unbiased, but only
        near the optimum. Far from it, relative noise is best seen on a logarithmic scale.
        """
        values, knees, plain = observations.values, *np.empty((2, len(observations)))
        for family in families:
            own = values[family.entries]
            knees[family.entries] = np.minimum(family.knees(own), knee := family.stabilising_knee())
            plain[family.entries] = family.variances(own) / (
                own**2 + knee**2 if knee < np.inf else 1
            )
        noise = cls(observations, families, outliers, _if_any(knees), values, plain, plain)
        targets, slopes = noise.transformed(values)
        variances = np.where(outliers, _NO_WEIGHT, 1) * plain
        # Until there is a fit, all that is known of a censored value is that it is of this order.
        is_censored = observations.censoring != 0
        variances[is_censored] += (values * slopes)[is_censored] ** 2
        return replace(noise, targets=targets, variances=variances)

    def transformed(self, values: Floats) -> tuple[Floats, Floats | float]:
        """Return the first observations' values on the noise's scale, and the slope of that."""
        if self.knees is None:
            return values, 1.0
        knees = self.knees[: len(values)]
        is_plain = np.isinf(knees)
        transformed = np.where(is_plain, values, np.arcsinh(values / knees))
        return transformed, np.where(is_plain, 1, 1 / np.hypot(values, knees))

    def residuals(self, predicted: Floats) -> Floats:
        """Return the first observations' working residuals, over their deviations."""
        count = len(predicted)
        return (self.targets[:count] - self.transformed(predicted)[0]) * self.weights[:count]

    @cached_property
    def weights(self) -> Floats:
        return np.asarray(self.variances**-0.5)

    def count(self, entries: int | None = None) -> float:
        """Return the sum of squared residuals that the first so many entries have at the truth.

        Under heavy tails too an ordinary value adds 1, since its weight falls as it lies far off.
        """
        shares = np.where(self.counts, 1, self.plain / self.variances)
        return max(float(shares[:entries].sum()), 1)

    def misfit(self, predicted: Floats) -> float:
        """Return the root mean square of the residuals over the noise; infinity for no number."""
        squares = np.sum(self.residuals(predicted) ** 2) / self.count(len(predicted))
        return float(np.sqrt(squares)) if squares < np.inf else np.inf

    @cached_property
    def counts(self) -> NDArray[np.bool_]:
        """Whether each value is an ordinary one, neither censored nor an outlier."""
        return np.asarray((self.observations.censoring == 0) & ~self.outliers)

    @property
    def is_estimated(self) -> bool:
        return any(family.free.any() for family in self.families)

    @property
    def needs_cavities(self) -> bool:
        """Whether more has to follow the fit than one factor on the estimated noise."""
        is_plain = all(family.is_plain for family in self.families) and self.counts.all()
        return not is_plain or sum(family.free.sum() for family in self.families) > 1

    def frozen(self) -> Self:
        """Take the estimated parameters as given."""
        families = tuple(replace(one, free=np.zeros_like(one.free)) for one in self.families)
        return replace(self, families=families)

    def halfway_from(self, earlier: Self) -> Self:
        """Take the geometric mean with `earlier` weights of the families, if on the same scale."""
        if (self.knees is None) != (earlier.knees is None):
            return self
        factors = np.sqrt(earlier.plain / self.plain)
        variances = self.variances * np.where(self.counts, factors, 1)
        return replace(self, plain=self.plain * factors, variances=variances)

    def tunables(self) -> list[Tunable]:
        """List one factor on all estimated noise, if there is any, and the `excess`."""
        found = []
        if scalable := [one for one in self.families if one.is_scaled]:
            lowest = min(float((one.lowest - one.parameters).max()) for one in scalable)
            found.append(Tunable(lowest, curvature=len(scalable)))
        if self.excess is not None:
            found.append(Tunable(-self.excess, curvature=2 * STATED_WORTH))
        return found

    def moved(self, changes: Floats) -> Self:
        """Change the logarithms of the `tunables`."""
        if not changes.any():
            return self
        shift, excess = changes[0], None if self.excess is None else self.excess + changes[-1]
        families, factors = [], np.ones(len(self.plain))
        for family in self.families:
            if family.is_scaled:
                own = max(shift, (family.lowest - family.parameters).max())
                factors[family.entries] = np.exp(2 * own)
                family = family.moved(own)
            elif excess is not None and not family.free.any():
                factors[family.entries] = np.exp(2 * changes[-1])
            families.append(family)
        plain, variances = self.plain * factors, self.variances * np.where(self.counts, factors, 1)
        return replace(
            self, families=tuple(families), plain=plain, variances=variances, excess=excess
        )

    @cached_property
    def log_hyperprior(self) -> float:
        """The log density of the parameters, plus the `correction`."""
        excess = self.excess or 0
        of_excess = -STATED_WORTH * (excess + np.expm1(-2 * excess) / 2)
        return float(
            sum(one.log_hyperprior() for one in self.families) + of_excess + self.correction
        )

    @cached_property
    def log_variances(self) -> Floats:
        """The logarithms of the `variances`, with the values back on their sensors' own scale."""
        if self.knees is None:
            return np.log(self.variances)
        slopes = self.transformed(self.observations.values)[1]
        return np.asarray(np.log(self.variances / np.where(self.counts, slopes, 1) ** 2))

    def reweighted(self, centre: Floats, means: Floats, doubts: Floats, fitted: Floats) -> Self:
        """Fit the parameters and take the weights from a posterior, for all observations.

        `means` and `doubts` are what all other data say of each sensor's value, and `fitted` what
        all data say. All are in the sensors' units, for the model linearised at `centre`.
        """
        values, censoring = self.observations.values, self.observations.censoring
        knees = np.empty(len(values))
        for family in self.families:
            knees[family.entries] = family.knees(values[family.entries])
        noise = replace(self, knees=_if_any(knees))
        is_same_scale = np.all(knees == (np.inf if self.knees is None else self.knees))
        origins, slopes = noise.transformed(centre)
        targets = noise.transformed(values)[0].copy()
        distances, doubts = targets - origins - slopes * (means - centre), doubts * slopes**2

        families, (plain, variances), correction = [], np.empty((2, len(values))), 0.0
        for family in self.families:
            own, counts = family.entries, self.counts[family.entries]
            family, _ = family.fitted(Cavities(distances[own], doubts[own], fitted[own]), counts)
            factor = 1 if family.free.any() else np.exp(2 * (self.excess or 0))
            plain[own] = variances[own] = family.variances(fitted[own]) * factor
            own, (scales, weights) = own[counts], family.mixture
            correction += family.log_density_ratio(values[own], fitted[own], plain[own])
            if len(scales) > 1:
                present = plain[own] * (self.variances / self.plain)[own]
                components = np.outer(plain[own], scales)
                match = match_mixture(distances[own], doubts[own], components, weights, present)
                variances[own] = match.variances
                correction += match.correction
            families.append(family)

        own = np.flatnonzero((censoring != 0) & ~self.outliers)
        shifts, wanted, likelihood = _censored(
            distances[own], doubts[own], plain[own], censoring[own]
        )
        means = targets[own] - distances[own]
        kept = (1 - DAMPING) * is_same_scale / self.variances[own]
        precisions = kept + DAMPING / wanted
        targets[own] = (kept * self.targets[own] + DAMPING * (means + shifts) / wanted) / precisions
        variances[own] = 1 / precisions
        correction += np.sum(
            likelihood - log_normal(targets[own] - means, variances[own] + doubts[own])
        )

        own = np.flatnonzero(self.outliers)
        variances[own] = _NO_WEIGHT * plain[own]
        correction -= np.sum(log_normal(distances[own], variances[own] + doubts[own]))
        return replace(
            noise,
            families=tuple(families),
            targets=targets,
            plain=plain,
            variances=variances,
            correction=float(correction),
        )


def _if_any(knees: Floats) -> Floats | None:
    return knees if np.isfinite(knees).any() else None


def _censored(
    distances: Floats, doubts: Floats, variances: Floats, sides: NDArray[np.int8]
) -> tuple[Floats, Floats, Floats]:
    """Return the made-up values that teach as much as the inequalities do, in mean and variance.

    `distances` are those of the limits from the cavities' means. The results are the made-up
    values' distances from those means, their variances, and the log chances of the inequalities.
    """
    spreads = np.sqrt(variances + doubts)
    margins = np.clip(-sides * distances / spreads, -1e3, 8)
    likelihood = special.log_ndtr(margins)
    hazard = np.exp(log_normal(margins, np.ones(1)) - likelihood)
    learnt = np.minimum(hazard * (hazard + margins), 1)
    shifts = np.where(margins > -1e3, sides * spreads / (hazard + margins), distances)
    return shifts, spreads**2 / learnt - doubts, likelihood
