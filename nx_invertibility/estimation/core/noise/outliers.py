"""Single values that are far from what all others say, while their neighbours are not."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from nx_invertibility.arrays import Floats
from nx_invertibility.estimation.observations import Observations

# The median magnitude of a standard normal number.
NORMAL_MEDIAN = 0.6745
# In standard deviations: an outlier lies beyond the first, and its neighbours within the second.
FAR, _NEAR = 5.5, 4
# Before any fit, a value is compared with so many on either side, and must be this far off.
_SIDE, _GROSS = 3, 12


def gross_outliers(
    values: Floats, levels: Floats, is_limit: NDArray[np.bool_]
) -> NDArray[np.bool_]:
    """Hampel's filter, on one sensor's values in the order of time, with their noise `levels`.

    A first fit goes without these, since one such value would decide it. `is_limit` marks the
    censored values.
    """
    width = 2 * _SIDE + 1
    if len(values) <= width:
        return np.zeros(len(values), bool)
    windows = sliding_window_view(values, width)
    # On a slope, the course itself would pass for scatter.
    windows = windows - np.outer(np.median(np.diff(windows), axis=1), np.arange(width) - _SIDE)
    medians = np.median(windows, axis=1)
    scatter = np.median(np.abs(windows - medians[:, None]), axis=1) / NORMAL_MEDIAN
    medians, scatter = (np.pad(one, _SIDE, mode="edge") for one in (medians, scatter))
    distances = np.abs(values - medians)
    is_gross = distances > _GROSS * np.maximum(scatter, levels)
    # At either end a steep course looks the same, unless the value dwarfs all others.
    ends = np.r_[:_SIDE, -_SIDE:0]
    is_gross[ends] &= distances[ends] > _GROSS * np.ptp(
        values[_SIDE:-_SIDE][~is_gross[_SIDE:-_SIDE]]
    )
    is_gross[~is_limit] |= error_marks(values[~is_limit])
    return np.asarray(is_gross)


def error_marks(values: Floats) -> NDArray[np.bool_]:
    """Mark a number such as -99 that dwarfs the range of all others, however often it stands."""
    distinct, marked = np.unique(values), np.zeros(len(values), bool)
    if len(distinct) > 2 * _SIDE + 1:
        for end, others in ((distinct[0], distinct[1:]), (distinct[-1], distinct[:-1])):
            if np.abs(others - end).min() > _GROSS * np.ptp(others):
                marked |= values == end
    return marked


def suspects(
    observations: Observations,
    scores: Floats,
    counts: NDArray[np.bool_],
    outliers: NDArray[np.bool_],
) -> NDArray[np.bool_]:
    """Mark the values whose `scores` are far off, and the worst among their neighbours.

    A score is the distance from the prediction of all other values, in standard deviations.
    """
    marked = np.zeros(len(scores), bool)
    for entries in observations.by_sensor:
        own, ordinary = entries[~outliers[entries]], entries[counts[entries]]
        if len(ordinary) > 2 * _SIDE + 1:
            sizes = _relative(scores[own], scores[ordinary])
            worst = sliding_window_view(np.pad(sizes, _SIDE), 2 * _SIDE + 1).max(axis=1)
            marked[own] = (sizes > FAR) & (sizes == worst)
            # A miss at the very start shows a wrong initial state.
            marked[own[0]] = False
    return marked


def confirmed(
    observations: Observations,
    scores: Floats,
    counts: NDArray[np.bool_],
    outliers: NDArray[np.bool_],
) -> NDArray[np.bool_]:
    """Keep those of the `outliers` that are far off in a fit without them, and isolated."""
    kept = np.zeros(len(scores), bool)
    for entries in observations.by_sensor:
        own, others = entries[outliers[entries]], entries[counts[entries]]
        if len(own) and len(others):
            after = np.searchsorted(others, own)
            beside = scores[others[np.clip([after - 1, after], 0, len(others) - 1)]]
            sizes = _relative(scores[own], scores[others])
            near = np.maximum(_NEAR, sizes / _GROSS)
            kept[own] = (sizes > FAR) & (_relative(beside, scores[others]).max(axis=0) < near)
    return kept


def _relative(scores: Floats, ordinary: Floats) -> Floats:
    """Where the model misfits throughout, no single value is to blame."""
    return np.asarray(np.abs(scores) / max(np.median(np.abs(ordinary)) / NORMAL_MEDIAN, 1))
