"""Inputs over time as piecewise polynomials, from a user's tables and functions."""

import datetime as dt
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from nx_invertibility.arrays import SAME_TIME, Floats, real_numbers
from nx_invertibility.checkpoints import checkpoint
from nx_invertibility.errors import warn

# A number, a date, a time of day or a duration, also as text.
Time: TypeAlias = float | str | dt.date | dt.time | dt.timedelta | np.datetime64 | np.timedelta64
Times: TypeAlias = ArrayLike | Sequence[Time]
# A pair (times, values), or a pandas Series indexed by time.
TimeSeries: TypeAlias = tuple[Times, ArrayLike] | ArrayLike
Course: TypeAlias = float | Callable[[Any], ArrayLike] | TimeSeries

# A function is first sampled at four times as many points, so a shorter pulse can escape.
_FIRST_PIECES = 1024
_RELATIVE_ERROR = 1e-7
_MOST_PIECES = 500_000
# A table may end this share of the span early before that deserves a warning.
_OVERHANG = 0.01
_SAME_STEP = 1e-6


@dataclass(frozen=True)
class Waveform:
    """From each of the increasing `breaks` to the next, a polynomial in the time since that break.

    `coefficients` has three rows: value, slope and half the curvature. The first piece also holds
    before its break. `jumps` are the breaks at which the value is discontinuous. `at_rest` is
    a known input's value at the start, before any jump there.
    """

    breaks: Floats
    coefficients: Floats
    jumps: Floats = field(default_factory=lambda: np.empty(0))
    at_rest: float = 0.0

    @classmethod
    def through(cls, times: Floats, values: Floats) -> "Waveform":
        """Join points by straight lines. At a repeated time the value jumps."""
        steps = np.diff(times, append=np.inf)
        is_piece = steps > 0
        slopes = np.diff(values, append=values[-1])[is_piece] / steps[is_piece]
        coefficients = np.array([values[is_piece], slopes, np.zeros(len(slopes))])
        return cls(times[is_piece], coefficients, np.unique(times[~is_piece]))

    @classmethod
    def constant(cls, value: float) -> "Waveform":
        """Hold one value at all times."""
        return cls(np.zeros(1), np.array([[value], [0], [0]], float), at_rest=value)

    def expanded(self, origins: Floats, inside: Floats) -> Floats:
        """Return the coefficients about `origins` of the pieces that hold at the times `inside`."""
        pieces = np.maximum(np.searchsorted(self.breaks, inside, side="right") - 1, 0)
        value, slope, bend = self.coefficients[:, pieces]
        since = origins - self.breaks[pieces]
        return np.array([value + since * (slope + since * bend), slope + 2 * since * bend, bend])

    def __call__(self, times: Floats) -> Floats:
        values: Floats = self.expanded(times, times)[0]
        return values


def known_waveform(name: str, given: Any, start: float, end: float) -> Waveform:
    """Take a number, a function of time, a pair (times, values) or a pandas Series."""
    what = f"known[{name!r}]"
    if callable(given):
        return _sampled(what, given, start, end)
    if hasattr(given, "index") and hasattr(given, "to_numpy") and given.ndim == 1:
        return _table(what, given.index, given, start, end)
    if isinstance(given, tuple | list) and len(given) == 2 and np.ndim(given[0]) == 1:
        return _table(what, given[0], given[1], start, end)
    if isinstance(given, int | float | np.number):
        return _table(what, [start, end], [given, given], start, end)
    raise TypeError(
        f"{what} must be a function of time, a pair (times, values), a pandas Series indexed by "
        f"time, or a number, but it is of type {type(given).__name__}."
    )


def known_samples(name: str, given: Any, times: Floats) -> Waveform:
    """Take the same for a system in discrete time, which sees an input only at these times."""
    if callable(given):
        values = _values_of(f"known[{name!r}]", given, times)
        return replace(Waveform.through(times, values), at_rest=float(values[0]))
    wave = known_waveform(name, given, times[0], times[-1])
    # A jump at a sampling time counts from that time on, however either was rounded.
    values = wave.expanded(times, times + _SAME_STEP * np.diff(times).min())[0]
    return replace(Waveform.through(times, values), at_rest=wave.at_rest)


def _table(what: str, given_times: Any, given_values: Any, start: float, end: float) -> Waveform:
    times, values = (
        real_numbers(f"The times of {what}", given_times),
        real_numbers(what, given_values),
    )
    if times.shape != values.shape:
        raise ValueError(f"{what} has {times.size} times but {values.size} values. Give one each.")
    present = ~np.isnan(values)
    if not present.any():
        raise ValueError(f"{what} holds no value.")
    times, values = times[present], values[present]
    if not (np.isfinite(times).all() and np.isfinite(values).all()):
        raise ValueError(f"{what} holds an infinite value, or a value without a time.")
    order = np.argsort(times, kind="stable")
    times, values = times[order], values[order]
    if max(times[0] - start, end - times[-1]) > _OVERHANG * (end - start):
        warn(
            f"{what} covers the times from {times[0]:g} to {times[-1]:g}, but is needed from "
            f"{start:g} to {end:g}. Outside, it is held at its first and last value."
        )
    if times[0] > start:
        times, values = np.append(start, times), np.append(values[0], values)
    wave, first = Waveform.through(times, values), values[times == start]
    return replace(wave, at_rest=float(first[0] if len(first) else wave(np.array([start]))[0]))


def _values_of(what: str, function: Callable[[float], Any], times: Floats) -> Floats:
    values = real_numbers(what, [function(time) for time in times.ravel().tolist()])
    if values.size != times.size:
        raise ValueError(f"{what} must return one number for one time.")
    if not np.isfinite(values).all():
        first = np.flatnonzero(~np.isfinite(values.ravel()))[0]
        raise ValueError(f"{what} is {values.flat[first]} at time {times.flat[first]:g}.")
    return values.reshape(times.shape)


def _sampled(what: str, function: Callable[[float], Any], start: float, end: float) -> Waveform:
    """Fit parabolas on pieces that are halved until they agree with the function."""
    evaluate = partial(_values_of, what, function)
    points = np.linspace(start, end, 2 * _FIRST_PIECES + 1)
    values = evaluate(points)
    lefts, width = points[:-1:2], (end - start) / _FIRST_PIECES
    left, middle, right = values[:-1:2], values[1::2], values[2::2]
    size = np.abs(values).max()
    finished: list[Floats] = []
    jumps = np.empty(0)
    while len(lefts):
        checkpoint()
        early, late = evaluate(lefts + width * np.array([[0.25], [0.75]]))
        size = max(size, np.abs([early, late]).max())
        misses = np.maximum(
            np.abs(early - (3 * left + 6 * middle - right) / 8),
            np.abs(late - (3 * right + 6 * middle - left) / 8),
        )
        fits = misses <= _RELATIVE_ERROR * size
        slope, bend = (4 * middle - 3 * left - right) / width, 2 * (left - 2 * middle + right)
        finished.append(np.array([lefts, left, slope, bend / width**2])[:, fits])
        lefts, left, early, middle, late, right = (
            row[~fits] for row in (lefts, left, early, middle, late, right)
        )
        if width <= SAME_TIME * (end - start):
            jumps = lefts
            finished.append(np.array([lefts, right, 0 * right, 0 * right]))
            break
        if sum(pieces.shape[1] for pieces in finished) + len(lefts) > _MOST_PIECES:
            raise ValueError(f"{what} changes too quickly to follow. Give it as (times, values).")
        width /= 2
        lefts = np.append(lefts, lefts + width)
        left, middle, right = np.r_[left, middle], np.r_[early, late], np.r_[middle, right]
    table = np.hstack(finished)
    table = table[:, np.argsort(table[0])]
    is_flat = (table[2:] == 0).all(axis=0)
    repeats = np.append(False, is_flat[1:] & is_flat[:-1] & (table[1, 1:] == table[1, :-1]))
    return Waveform(table[0, ~repeats], table[1:, ~repeats], np.sort(jumps), float(values[0]))
