"""The mean, the variances and the evidence of a linearised problem under Gaussian priors.

Two recursions compute the same: the compiled one in `sweep` goes knot by knot, and that in `blocks`
takes many knots at once, which pays for many states. Both take time linear in the knots.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from nx_invertibility.arrays import Floats
from nx_invertibility.estimation.core.background_smoother import BackgroundSmoother
from nx_invertibility.estimation.core.blocks import BlockSmoother, Moments, are_blocks_faster
from nx_invertibility.estimation.core.linearisation import Linearisation
from nx_invertibility.estimation.core.noise.weighting import Noise
from nx_invertibility.estimation.core.priors import Prior
from nx_invertibility.estimation.core.shared_smoother import SharedSmoother
from nx_invertibility.estimation.core.sweep import Pulls, Sweep


@dataclass(frozen=True)
class Hyperparameters:
    """All that makes a linearised problem Gaussian: the priors, and the noise."""

    priors: tuple[Prior, ...]
    noise: Noise

    def with_prior(self, place: int, prior: Prior) -> Self:
        return replace(self, priors=(*self.priors[:place], prior, *self.priors[place + 1 :]))


class Posterior:
    """The posterior with all noise multiplied by `inflation`. Each part is computed on demand.

    `weights` has the weight of each observation, for a residual in its sensor's own units.
    """

    def __init__(
        self,
        linear: Linearisation,
        hyper: Hyperparameters,
        inflation: float = 1,
        pulls: Sequence[Pulls] = (),
    ) -> None:
        self.linear, self.hyper, self.inflation, self.pulls = linear, hyper, inflation, tuple(pulls)
        predicted, noise = linear.iterate.predicted, hyper.noise
        origins, slopes = noise.transformed(predicted)
        self.weights: Floats = noise.weights[: len(predicted)] * slopes
        self._gaps = (noise.targets[: len(predicted)] - origins) / slopes

    def sweep(self) -> Sweep:
        """Return the recursion that goes knot by knot, through one run after the other."""
        assert not self.linear.problem.shares_inputs
        return Sweep(
            self.linear, self.hyper.priors, self.weights / self.inflation, self._gaps, self.pulls
        )

    def _recursion(self) -> Sweep | BlockSmoother | SharedSmoother:
        if self.linear.problem.shares_inputs:
            weights = self.weights / self.inflation
            return SharedSmoother(self.linear, self.hyper.priors, weights, self._gaps, self.pulls)
        if self.linear.problem.background:
            return BackgroundSmoother(
                self.linear, self.hyper.priors, self.weights / self.inflation, self._gaps
            )
        if self.pulls or not are_blocks_faster(self.linear, self.hyper.priors):
            return self.sweep()
        return BlockSmoother(
            self.linear, self.hyper.priors, self.weights / self.inflation, self._gaps
        )

    @cached_property
    def innovations(self) -> tuple[Floats, Floats]:
        """Each value's distance from its forecast, over its deviation; and the log of its variance.

        The evidence needs no more. Blocks may rotate the values among each other, so a single entry
        need not belong to one observation; for that, see `forecast_errors`.
        """
        innovations, log_variances = self._recursion().innovations()
        if not self.pulls:
            log_variances += self.hyper.noise.log_variances[: len(self.weights)]
        return innovations, log_variances

    def forecast_errors(self) -> Floats:
        """Return each observation's standardised distance from the forecast by the earlier ones."""
        # Noise on all nodes has no recursion in time, and the residuals come nearest. So they do
        # for shared inputs, where no run comes before another.
        if self.linear.problem.background or self.linear.problem.shares_inputs:
            return self.residuals
        return self.sweep().innovations()[0]

    @property
    def objective(self) -> float:
        """The least sum of squared residuals and squared shocks."""
        return float(self.innovations[0] @ self.innovations[0])

    @cached_property
    def score(self) -> float:
        """The log of the evidence, times the hyperparameters' prior density."""
        steps, log_variances = self.linear.problem.steps, self.innovations[1]
        score = -(self.objective + log_variances.sum() + len(log_variances) * np.log(2 * np.pi)) / 2
        score += self.hyper.noise.log_hyperprior
        score += sum(prior.log_hyperprior(steps) for prior in self.hyper.priors)
        return float(score) if np.isfinite(score) else -np.inf

    @cached_property
    def mean(self) -> Moments:
        return self._recursion().moments(False)[0]

    @cached_property
    def variance(self) -> Moments:
        self.__dict__["mean"], variance = self._recursion().moments(True)
        return variance

    def state_deviations(self) -> Floats:
        """Return the standard deviations of the model's states, with a row for each knot."""
        problem, order = self.linear.problem, self.linear.order
        deviations = np.zeros((len(self.linear.kinds), len(problem.names.states)))

        def keep(first: int, roots: Floats) -> None:
            for run in range(problem.run_of(first), problem.run_of(first + len(roots) - 1) + 1):
                begin, end = np.clip(problem.starts[run : run + 2] - first, 0, len(roots))
                dynamics = problem.dynamics[run]
                own = roots[begin:end, : min(order, len(dynamics.sizes))]
                deviations[first + begin : first + end] = dynamics.state_deviations(own)

        if order:
            self.__dict__["mean"], self.__dict__["variance"] = self._recursion().moments(True, keep)
        return deviations

    @cached_property
    def residuals(self) -> Floats:
        """The data less the fit, over the true noise. Correlated noise is part of that fit."""
        return (self._gaps - self.mean.sensors) * self.weights

    @cached_property
    def predicted(self) -> Floats:
        """The sensors' values at the optimum of the linearised model, without any noise."""
        linear, changes = self.linear, self.mean.sensors
        is_correlated = any(prior.channel >= linear.problem.channels for prior in self.hyper.priors)
        if is_correlated or linear.problem.background:
            moved = np.hstack([self.mean.states, self.mean.channels - linear.iterate.values])
            changes = np.sum(linear.rows[linear.row_numbers] * moved[linear.knots], axis=1)
        return linear.iterate.predicted + changes

    @property
    def correlated_noise(self) -> Floats:
        """The estimate of each observation's correlated noise, or background noise."""
        return self.mean.sensors - (self.predicted - self.linear.iterate.predicted)

    @property
    def columns(self) -> list[slice]:
        """The shocks of each prior."""
        ends = np.cumsum([0, *(prior.order for prior in self.hyper.priors)]).tolist()
        return list(map(slice, ends, ends[1:]))

    def energies(self) -> Floats:
        """Return each prior's penalty: the sum of its squared shocks."""
        return np.array([np.sum(self.mean.shocks[:, own] ** 2) for own in self.columns])

    def degrees_of_freedom(self) -> Floats:
        """Return, for each prior, how many independent numbers the data determine."""
        return np.array([np.sum(1 - self.variance.shocks[:, own]) for own in self.columns]).clip(0)

    def noise_energy(self) -> float:
        """Return the penalty of correlated noise and process noise, which counts as misfit."""
        problem = self.linear.problem
        signals = {*range(len(problem.inputs)), *range(problem.first_unknown, problem.channels)}
        is_noise = [prior.channel not in signals for prior in self.hyper.priors]
        energy = float(self.energies()[is_noise].sum()) if any(is_noise) else 0.0
        if problem.background:
            spectrum = problem.background.spectrum(self.weights / self.inflation)
            energy += spectrum.energy(self.residuals / self.inflation)
        return energy

    @property
    def misfit(self) -> float:
        """The predicted root mean square of the residuals over the true noise."""
        squares = self.residuals @ self.residuals + self.noise_energy()
        return float(np.sqrt(squares / self.hyper.noise.count(len(self.residuals))))

    def cavities(self) -> tuple[Floats, Floats]:
        """Return the mean and variance of each observed sensor, given all other values."""
        variances = self.variance.sensors
        rest = np.maximum(1 - variances * (self.weights / self.inflation) ** 2, 1e-12)
        changes = self.mean.sensors - self.residuals / self.weights * (1 / rest - 1)
        return self.linear.iterate.predicted + changes, variances / rest
