"""Detection of outliers: values that are far from the prediction of all other data.

`gross_outliers` works on the raw data, so that no wild value decides the first fit. After a fit,
`suspects` proposes further outliers, and `confirmed` keeps those that a fit without them bears out.
A *score* is a value's leave-one-out residual, in standard deviations.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from nx_invertibility.arrays import Floats
from nx_invertibility.estimation.measurements import Observations

# The median absolute value of a standard normal number.
NORMAL_MEDIAN = 0.6745
# An outlier's score exceeds the first number, and its neighbours' scores are below the second.
OUTLIER_SCORE, _MAX_NEIGHBOUR_SCORE = 5.5, 4
# The Hampel filter's window has this many times on either side of its centre.
_HALF_WINDOW = 3
_WINDOW = 2 * _HALF_WINDOW + 1
# A gross outlier is this many standard deviations from the window's median.
_GROSS = 12


def gross_outliers(
    times: Floats, values: Floats, noise: Floats, censoring: NDArray[np.int8]
) -> NDArray[np.bool_]:
    """Apply a detrended Hampel filter to one sensor in one run, and mark its `error_codes` too.

    The values are sorted by time, and replicates by value. `noise` has their standard deviations.
    """
    is_gross = np.zeros(len(values), bool)
    distinct, firsts, group, sizes = np.unique(times, True, True, True)
    if len(distinct) > _WINDOW:
        medians = (values[firsts + (sizes - 1) // 2] + values[firsts + sizes // 2]) / 2
        centres, scatter, sparseness = (one[group] for one in _running_medians(distinct, medians))
        distances = np.where(censoring * (values - centres) < 0, 0, np.abs(values - centres))
        is_gross = distances > _GROSS * np.maximum(scatter, noise * sparseness**2)
        # At either end a steep signal looks like an outlier, unless the value dwarfs all others.
        is_inner = (group >= _HALF_WINDOW) & (group < len(distinct) - _HALF_WINDOW)
        inner = values[is_inner & ~is_gross]
        is_gross &= is_inner | (distances > _GROSS * np.ptp(inner if len(inner) else values))
    is_gross[censoring == 0] |= error_codes(values[censoring == 0])
    return is_gross & ~corroborated(times, values, noise, censoring)


def _running_medians(times: Floats, values: Floats) -> tuple[Floats, Floats, Floats]:
    """Return each window's median and robust deviation about a straight line, and its sparseness.

    Sparseness is the window's duration over the median duration, and at least 1. A signal departs
    from a straight line by the square of the duration, so a value amid a gap may differ more.
    """
    offsets, windows = (sliding_window_view(one, _WINDOW) for one in (times, values))
    offsets = offsets - offsets[:, [_HALF_WINDOW]]
    slopes = np.median(np.diff(windows) / np.diff(offsets), axis=1, keepdims=True)
    detrended, durations = windows - slopes * offsets, np.ptp(offsets, axis=1)
    medians = np.median(detrended, axis=1)
    scatter = np.median(np.abs(detrended - medians[:, None]), axis=1) / NORMAL_MEDIAN
    columns = medians, scatter, np.maximum(durations / np.median(durations), 1)
    medians, scatter, sparseness = np.pad(columns, [(0, 0), (_HALF_WINDOW,) * 2], mode="edge")
    return medians, scatter, sparseness


def error_codes(values: Floats) -> NDArray[np.bool_]:
    """Mark every occurrence of a number, such as -99, that dwarfs the range of all others."""
    distinct, marked = np.unique(values), np.zeros(len(values), bool)
    if len(distinct) > _WINDOW:
        for end, others in ((distinct[0], distinct[1:]), (distinct[-1], distinct[:-1])):
            if np.abs(others - end).min() > _GROSS * np.ptp(others):
                marked |= values == end
    return marked


def corroborated(
    times: NDArray[np.generic], values: Floats, noise: Floats, censoring: NDArray[np.int8]
) -> NDArray[np.bool_]:
    """Mark the values of one sensor that the next or the previous value shows to be real.

    These are replicates that agree within the noise, and consecutive limits on the same side, as
    from a saturated sensor. Exactly equal replicates prove nothing, since both may be error codes.
    """
    differences, is_alike = np.abs(np.diff(values)), censoring[1:] == censoring[:-1]
    is_close = differences < _MAX_NEIGHBOUR_SCORE * np.hypot(noise[1:], noise[:-1])
    is_replicated = (times[1:] == times[:-1]) & is_close & (differences > 0)
    agrees = is_alike & (is_replicated | (censoring[1:] != 0))
    return np.asarray(np.r_[False, agrees] | np.r_[agrees, False])[: len(values)]


def suspects(
    observations: Observations,
    scores: Floats,
    is_ordinary: NDArray[np.bool_],
    outliers: NDArray[np.bool_],
) -> NDArray[np.bool_]:
    """Mark the values whose scores are large, and the largest within their window."""
    marked = np.zeros(len(scores), bool)
    for entries in observations.by_sensor:
        own, ordinary = entries[~outliers[entries]], entries[is_ordinary[entries]]
        if len(ordinary) > _WINDOW:
            sizes = robust_scores(scores[own], scores[ordinary])
            worst = sliding_window_view(np.pad(sizes, _HALF_WINDOW), _WINDOW).max(axis=1)
            marked[own] = (sizes > OUTLIER_SCORE) & (sizes == worst)
    return marked


def confirmed(
    observations: Observations,
    scores: Floats,
    is_ordinary: NDArray[np.bool_],
    outliers: NDArray[np.bool_],
) -> NDArray[np.bool_]:
    """Keep the `outliers` whose scores are large in a fit without them, unlike their neighbours'.

    A sequence of equal values, such as the zeros of a sensor at rest, is restored as a whole if the
    fit agrees with any of them.
    """
    kept = np.zeros(len(scores), bool)
    for entries in observations.by_sensor:
        own, others = entries[outliers[entries]], entries[is_ordinary[entries]]
        if len(own) and len(others):
            after = np.searchsorted(others, own)
            beside = scores[others[np.clip([after - 1, after], 0, len(others) - 1)]]
            sizes = robust_scores(scores[entries], scores[others])
            sequences = np.cumsum(np.diff(observations.values[entries], prepend=np.nan) != 0)
            is_restored = np.isin(sequences, sequences[sizes <= OUTLIER_SCORE])[outliers[entries]]
            allowed = np.maximum(_MAX_NEIGHBOUR_SCORE, sizes[outliers[entries]] / _GROSS)
            kept[own] = ~is_restored & (robust_scores(beside, scores[others]).max(axis=0) < allowed)
    return kept


def robust_scores(scores: Floats, ordinary: Floats) -> Floats:
    """Return the absolute scores, over the robust deviation of the `ordinary` ones if above 1.

    Where the model misfits throughout, no single value is to blame.
    """
    return np.asarray(np.abs(scores) / max(np.median(np.abs(ordinary)) / NORMAL_MEDIAN, 1))
