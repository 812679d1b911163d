"""A first estimate of a sensor's noise from its data alone, before any model is fitted.

The estimate uses *contrasts*: linear combinations of the values that cancel a smooth signal, scaled
so that their variance is that of the noise. These are the deviations of replicates from their mean,
and third divided differences over time.
"""

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import special

from nx_invertibility.arrays import Floats

# Third differences cancel any parabola, so a smooth signal contributes little to them.
_ORDER = 3
_MIN_VALUES = 6
# The noise counts as growing with the signal if it is this much larger in the upper half of the
# values.
_MIN_GROWTH_FACTOR = 2


def scatter(name: Any, times: Floats, values: Floats) -> float:
    """Estimate the noise's standard deviation as ``median(|contrasts|) / 0.6745``.

    The median makes the estimate robust to a few jumps. It is too large if the signal changes
    faster than it is sampled. `name` is the sensor's, for error messages.
    """
    if len(values) - min(len(np.unique(times)), _ORDER) < _MIN_VALUES - _ORDER or not values.any():
        cause = f"only {len(values)} values" if values.any() else "only zeros"
        cause = cause if len(values) else "limits alone"
        raise ValueError(f"The noise of {name!r} cannot be estimated from {cause}. Give the noise.")
    magnitudes = _contrasts(times, values)[0]
    # Coarse rounding can make most contrasts zero; then use their root mean square.
    is_coarse = np.median(magnitudes) <= 1e-9 * magnitudes.max()
    return float(
        np.sqrt(np.mean(magnitudes**2))
        if is_coarse
        else np.median(magnitudes) / special.ndtri(0.75)
    )


def rounding_error(values: Floats) -> float:
    """Return ``step / sqrt(12)`` if all values are whole multiples of a step apart, else 0."""
    gaps = np.diff(np.unique(values))
    if not len(gaps) or np.abs(gaps / gaps.min() - np.round(gaps / gaps.min())).max() > 1e-6:
        return 0.0
    return float(gaps.min() / np.sqrt(12))


def growing_scatter(times: Floats, values: Floats) -> float | None:
    """Return the relative noise of the larger values if the noise grows with them, else None."""
    magnitudes, levels = _contrasts(times, values)
    if len(magnitudes) < 2 * _MIN_VALUES:
        return None
    small, large = np.array_split(np.argsort(levels, kind="stable"), 2)
    if not (
        np.median(magnitudes[large]) > _MIN_GROWTH_FACTOR * np.median(magnitudes[small])
        and levels[large].all()
    ):
        return None
    return float(np.median(magnitudes[large] / levels[large]) / special.ndtri(0.75))


def _contrasts(times: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Return the absolute value of each contrast, and the signal's magnitude at each."""
    order = np.lexsort((values, times))
    times, values = times[order], values[order]
    distinct, group, counts = np.unique(times, return_inverse=True, return_counts=True)
    means, repeats = np.bincount(group, values) / counts, counts[group] > 1
    contrasts = [(values - means[group])[repeats] / np.sqrt(1 - 1 / counts[group][repeats])]
    levels = [means[group][repeats]]
    if len(distinct) > _ORDER:
        weights = _divided_differences(distinct)
        lengths = np.sqrt(np.sum(weights**2 / sliding_window_view(counts, _ORDER + 1), axis=1))
        windows = sliding_window_view(means - means[0], _ORDER + 1)
        contrasts.append(np.sum(weights * windows, axis=1) / lengths)
        levels.append(windows.mean(axis=1) + means[0])
    return np.abs(np.concatenate(contrasts)), np.abs(np.concatenate(levels))


def _divided_differences(times: Floats) -> Floats:
    """Return the weights of each third divided difference, in the shape (times - 3, 4)."""
    windows = sliding_window_view(times, _ORDER + 1)
    windows = (windows - windows[:, :1]) / np.ptp(windows, axis=1, keepdims=True)
    weights = np.ones(windows.shape)
    for shift in range(1, _ORDER + 1):
        weights /= windows - np.roll(windows, shift, axis=1)
    return weights
