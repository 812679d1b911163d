"""Process noise on many states of a linear system, as a covariance of the observations.

The covariance is diagonalised in two steps. Each sensor's values are turned into the eigenvectors
of its own covariance, slowest first. Modes of similar frequency then form a band, within which all
sensors are decorrelated. Only the correlation between different sensors in different bands is
neglected, as it vanishes for a stationary process. A run that fits in one band is exact.
"""

from collections.abc import Iterable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nx_invertibility.arrays import Floats
from nx_invertibility.checkpoints import checkpoint
from nx_invertibility.estimation.measurements import Observations

_VALUES_PER_BAND = 1000
_CACHED_SPECTRA = 3


class Rotation(NamedTuple):
    """Orthonormal `axes` for some `entries`, and the variance that the background has on each."""

    entries: NDArray[np.intp]
    axes: Floats
    variances: Floats


class Spectrum(NamedTuple):
    """The eigendecomposition of the covariance of all noise, in units of the white noise.

    The eigenvectors are the rotations `by_sensor`, followed by those `by_band`.
    """

    by_sensor: list[Rotation]
    by_band: list[Rotation]
    variances: Floats

    def to_axes(self, values: Floats) -> Floats:
        """Return the coordinates of a vector, or of each column, along the eigenvectors."""
        values = values.copy()
        for entries, axes, _ in (*self.by_sensor, *self.by_band):
            values[entries] = axes.T @ values[entries]
        return values

    def from_axes(self, values: Floats) -> Floats:
        """Undo `to_axes`."""
        values = values.copy()
        for entries, axes, _ in (*self.by_band, *self.by_sensor):
            values[entries] = axes @ values[entries]
        return values

    def power(self, exponent: float, columns: Floats) -> Floats:
        """Multiply by a power of the covariance; -1/2 makes the noise white."""
        return self.from_axes(self.variances[:, None] ** exponent * self.to_axes(columns))

    def diagonal(self, eigenvalues: Floats) -> Floats:
        """Return the diagonal of the matrix that has these eigenvalues on the same eigenvectors."""
        found = np.zeros(len(eigenvalues))
        for band in self.by_band:
            for sensor, modes, rows in _shared_modes(self.by_sensor, band.entries):
                inner = band.axes[rows] * eigenvalues[band.entries] @ band.axes[rows].T
                found[sensor] += np.sum(modes @ inner * modes, axis=1)
        return found

    def energy(self, residuals: Floats) -> float:
        """Return the penalty of the background that leaves these weighted residuals."""
        return float(self.to_axes(residuals) ** 2 @ (self.variances - 1))


class Background:
    """`covariance` has a row for each observation, in the sensors' units.

    `starts` has the first knot of each run, then the number of knots.
    """

    def __init__(
        self, covariance: NDArray[np.float32], observations: Observations, starts: Iterable[int]
    ) -> None:
        self.covariance = covariance
        self._runs = [
            [
                own
                for entries in observations.by_sensor
                if len(own := entries[(first <= entries) & (entries < end)])
            ]
            for first, end in pairwise(map(observations.count_before, starts))
        ]
        self._cache: list[tuple[Floats, list[Rotation], list[Rotation]]] = []

    def spectrum(self, weights: Floats) -> Spectrum:
        """`weights` are one over the white noise. A common factor on them costs no new work."""
        level = weights.max()
        pattern = weights / level
        cached = next((one for one in self._cache if np.allclose(one[0], pattern, 1e-9, 0)), None)
        if cached is None:
            cached = pattern, [], []
            for run in self._runs:
                by_sensor = [self._sensor_rotation(entries, pattern) for entries in run]
                cached[1].extend(by_sensor)
                cached[2].extend(
                    self._band_rotation(by_sensor, one, pattern) for one in _bands(run)
                )
            self._cache = [cached, *self._cache[: _CACHED_SPECTRA - 1]]
        variances = np.ones(len(weights))
        for band in cached[2]:
            variances[band.entries] += level**2 * band.variances
        return Spectrum(cached[1], cached[2], variances)

    def uncorrelated(self, weights: Floats, modes: int) -> Spectrum:
        """Return a cheap approximation: independent sensors, with only so many slow modes each."""
        by_sensor, variances = self.spectrum(weights).by_sensor, np.full(len(weights), np.inf)
        for entries, _, own in by_sensor:
            variances[entries[:modes]] = 1 + weights.max() ** 2 * own[:modes]
        return Spectrum(by_sensor, [], variances)

    def _sensor_rotation(self, entries: NDArray[np.intp], pattern: Floats) -> Rotation:
        scales = np.outer(pattern[entries], pattern[entries])
        variances, axes = np.linalg.eigh(self.covariance[np.ix_(entries, entries)] * scales)
        slowest_first = np.argsort(np.sum(np.diff(axes, axis=0) ** 2, axis=0), kind="stable")
        return Rotation(entries, axes[:, slowest_first], variances[slowest_first].clip(0))

    def _band_rotation(
        self, by_sensor: list[Rotation], band: NDArray[np.intp], pattern: Floats
    ) -> Rotation:
        checkpoint()
        parts = [
            (entries, modes * pattern[entries, None])
            for entries, modes, _ in _shared_modes(by_sensor, band)
        ]
        half = np.vstack([modes.T @ self.covariance[entries] for entries, modes in parts])
        covariance = np.hstack([half[:, entries] @ modes for entries, modes in parts])
        variances, axes = np.linalg.eigh(covariance)
        return Rotation(band, axes, variances.clip(0))


def _bands(sensors: list[NDArray[np.intp]]) -> list[NDArray[np.intp]]:
    """Group one run's entries, sensor by sensor. The k-th modes of all sensors stay together."""
    entries = np.concatenate(sensors)
    ranks = np.concatenate([np.arange(len(own)) for own in sensors])
    counts, bands = np.bincount(ranks), -(-len(entries) // _VALUES_PER_BAND)
    numbers = ((np.cumsum(counts) - counts) * bands // len(entries))[ranks]
    return [entries[numbers == number] for number in np.unique(numbers)]


def _shared_modes(
    by_sensor: list[Rotation], band: NDArray[np.intp]
) -> Iterable[tuple[NDArray[np.intp], Floats, slice]]:
    """Yield each sensor's entries, its modes that lie in a band, and their rows in that band."""
    is_inside, first = np.zeros(max(one.entries[-1] for one in by_sensor) + 1, bool), 0
    is_inside[band] = True
    for entries, axes, _ in by_sensor:
        if count := int(is_inside[entries].sum()):
            yield entries, axes[:, is_inside[entries]], slice(first, first + count)
            first += count
