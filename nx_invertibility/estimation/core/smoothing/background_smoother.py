"""The smoother under a background of process noise, which ties all observations to each other.

All knots form one block, and its data are made white along the axes of the noise's covariance.
"""

from collections.abc import Callable, Sequence

import numpy as np

from nx_invertibility.arrays import Floats, triangular_root
from nx_invertibility.estimation.core.linearisation import Linearisation
from nx_invertibility.estimation.core.priors import Prior
from nx_invertibility.estimation.core.smoothing.blocks import Block, BlockSmoother, Moments


class BackgroundSmoother(BlockSmoother):
    """The background counts as part of the sensors' moments, and not of the states'."""

    def __init__(
        self, linear: Linearisation, priors: Sequence[Prior], weights: Floats, gaps: Floats
    ) -> None:
        assert linear.problem.background is not None
        self._spectrum = linear.problem.background.spectrum(weights)
        self._linear, self._priors, self._weights, self._gaps = linear, priors, weights, gaps
        if priors:
            super().__init__(linear, priors, weights, gaps, len(linear.kinds))

    def innovations(self) -> tuple[Floats, Floats]:
        variances = self._spectrum.variances
        if not self._priors:
            gaps = self._spectrum.to_axes(self._weights * self._gaps)
            return gaps / np.sqrt(variances), np.log(variances)
        innovations, log_variances = super().innovations()
        return innovations, log_variances + np.log(variances)

    def moments(
        self, with_variances: bool, on_roots: Callable[[int, Floats], None] | None = None
    ) -> tuple[Moments, Moments]:
        if self._priors:
            mean, variance = super().moments(with_variances, on_roots)
        else:
            mean, variance = (Moments.zeros(self._linear, 0, 0) for _ in range(2))
        spectrum, weights = self._spectrum, self._weights
        white = spectrum.power(-1, (weights * (self._gaps - mean.sensors))[:, None])[:, 0]
        mean.sensors[:] = self._gaps - white / weights
        if with_variances:
            variance.sensors[:] += spectrum.diagonal(1 - 1 / spectrum.variances) / weights**2
        return mean, variance

    def _sensor_roots(self, block: Block, changes: Floats) -> Floats:
        """The background absorbs part of the uncertainty in the inputs' effect on the sensors."""
        means = super()._sensor_roots(block, changes[:, -1:])
        if changes.shape[1] == 1:
            return means
        spectrum, order = self._spectrum, self._linear.order
        basis, triangle, _ = self._factored(block)
        roots = triangular_root((triangle[:, order:] @ changes[order:, :-1]).T).T
        roots = spectrum.from_axes(basis / spectrum.variances[:, None]) @ roots
        return np.hstack([roots * (self._weights.max() / self._weights)[:, None], means])

    def _weighted(self, block: Block) -> tuple[Floats, Floats, Floats]:
        basis, triangle, gaps = self._factored(block)
        level, count = self._weights.max(), len(triangle)
        if self._rotated.get("level", (None,))[0] != level:
            # The basis has full rank, so that its rotation changes smoothly with the level.
            scales = level / np.sqrt(self._spectrum.variances[:, None])
            self._rotated["level"] = level, triangular_root(np.column_stack([basis, gaps]) * scales)
        rotated, left = self._rotated["level"][1], len(gaps) - count
        rest = np.full(left, abs(rotated[-1, -1]) / np.sqrt(max(left, 1)))
        return rotated[:count, :-1] @ triangle, rotated[:count, -1], rest

    def _factored(self, block: Block) -> tuple[Floats, Floats, Floats]:
        """Return the QR factors of the effects, and the gaps, weighted and along the axes."""
        axes, cached = self._spectrum.by_band, self._rotated.get("factored")
        if cached is None or cached[0] is not axes or not np.array_equal(cached[1], self._gaps):
            order, pattern = self._linear.order, self._weights / self._weights.max()
            # The state before the first knot has no effect.
            effects = block.effects[: len(pattern), order:] * pattern[:, None]
            basis, triangle = np.linalg.qr(self._spectrum.to_axes(effects))
            triangle = np.pad(triangle, [(0, 0), (order, 0)])
            self._rotated.clear()
            cached = (
                axes,
                self._gaps,
                (basis, triangle, self._spectrum.to_axes(pattern * self._gaps)),
            )
            self._rotated["factored"] = cached
        factored: tuple[Floats, Floats, Floats] = cached[2]
        return factored
