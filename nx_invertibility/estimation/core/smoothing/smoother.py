"""The posterior mean, variances and evidence of a linearised problem under Gaussian priors."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from nx_invertibility.arrays import Floats
from nx_invertibility.estimation.core.linearisation import Linearisation
from nx_invertibility.estimation.core.noise.weighting import Noise
from nx_invertibility.estimation.core.priors import Penalty, Prior
from nx_invertibility.estimation.core.smoothing.background_smoother import BackgroundSmoother
from nx_invertibility.estimation.core.smoothing.blocks import (
    BlockSmoother,
    Moments,
    are_blocks_faster,
)
from nx_invertibility.estimation.core.smoothing.shared_smoother import SharedSmoother
from nx_invertibility.estimation.core.smoothing.sweep import PseudoData, Sweep


@dataclass(frozen=True)
class Hyperparameters:
    """The priors and the noise, which together make a linearised problem Gaussian."""

    priors: tuple[Prior, ...]
    noise: Noise

    @property
    def has_penalty(self) -> bool:
        """Whether the inputs have one of the paper's penalties."""
        return any(isinstance(prior, Penalty) for prior in self.priors)

    def with_prior(self, place: int, prior: Prior) -> Self:
        return replace(self, priors=(*self.priors[:place], prior, *self.priors[place + 1 :]))


class Posterior:
    """The posterior with all noise multiplied by `inflation`. Each part is computed on demand.

    `weights` (observations,) are the inverse standard deviations in the sensors' units, without the
    inflation. `pseudo_data` add bounds or damping.
    """

    def __init__(
        self,
        linear: Linearisation,
        hyper: Hyperparameters,
        inflation: float = 1,
        pseudo_data: Sequence[PseudoData] = (),
    ) -> None:
        self.linear, self.hyper, self.inflation, self.pseudo_data = (
            linear,
            hyper,
            inflation,
            tuple(pseudo_data),
        )
        predicted, noise = linear.iterate.predicted, hyper.noise
        origins, slopes = noise.transformed(predicted)
        self.weights: Floats = noise.weights[: len(predicted)] * slopes
        self._gaps = (noise.targets[: len(predicted)] - origins) / slopes

    def sweep(self) -> Sweep:
        """Return the recursion that goes knot by knot, through one run after the other."""
        assert not self.linear.problem.shares_inputs
        return Sweep(
            self.linear,
            self.hyper.priors,
            self.weights / self.inflation,
            self._gaps,
            self.pseudo_data,
        )

    def _recursion(self) -> Sweep | BlockSmoother | SharedSmoother:
        linear, priors = self.linear, self.hyper.priors
        data = self.weights / self.inflation, self._gaps
        if linear.problem.shares_inputs:
            return SharedSmoother(linear, priors, *data, self.pseudo_data)
        if linear.problem.background:
            return BackgroundSmoother(linear, priors, *data)
        if self.pseudo_data or not are_blocks_faster(linear, priors):
            return self.sweep()
        return BlockSmoother(linear, priors, *data)

    @cached_property
    def innovations(self) -> tuple[Floats, Floats]:
        """The standardised one-step prediction errors, and the logs of their variances.

        They determine the evidence. The block recursion may rotate them among each other, so an
        entry need not belong to one observation; for that, see `forecast_errors`.
        """
        innovations, log_variances = self._recursion().innovations()
        if not self.pseudo_data:
            log_variances += self.hyper.noise.log_variances[: len(self.weights)]
        return innovations, log_variances

    def forecast_errors(self) -> Floats:
        """Return each observation's standardised error of prediction from the earlier ones."""
        # With background noise or shared inputs the observations have no order, so the residuals
        # stand in.
        if self.linear.problem.background or self.linear.problem.shares_inputs:
            return self.residuals
        return self.sweep().innovations()[0]

    @property
    def objective(self) -> float:
        """The minimum of the sum of squared residuals and squared shocks."""
        return float(self.innovations[0] @ self.innovations[0])

    @cached_property
    def score(self) -> float:
        """The log evidence plus the log density of the hyperpriors."""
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
        """Return the standard deviations of the model's states, of shape (knots, states)."""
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
        """The standardised residuals, without inflation. Correlated noise is part of the fit."""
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
        """The columns of the shocks that belong to each prior."""
        ends = np.cumsum([0, *(prior.order for prior in self.hyper.priors)]).tolist()
        return list(map(slice, ends, ends[1:]))

    def energies(self) -> Floats:
        """Return each prior's penalty: the sum of its squared shocks."""
        return np.array([np.sum(self.mean.shocks[:, own] ** 2) for own in self.columns])

    def degrees_of_freedom(self) -> Floats:
        """Return, for each prior, the effective number of parameters that the data determine."""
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
        """The misfit that the linearised model predicts, without inflation."""
        squares = self.residuals @ self.residuals + self.noise_energy()
        return float(np.sqrt(squares / self.hyper.noise.count(len(self.residuals))))

    def cavities(self) -> tuple[Floats, Floats]:
        """Return the mean and variance of each observation's leave-one-out prediction."""
        variances = self.variance.sensors
        rest = np.maximum(1 - variances * (self.weights / self.inflation) ** 2, 1e-12)
        changes = self.mean.sensors - self.residuals / self.weights * (1 / rest - 1)
        return self.linear.iterate.predicted + changes, variances / rest
