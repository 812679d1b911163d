"""Floating-point arrays: conversion from a user's arguments, and operations that layers share."""

from typing import Any, TypeAlias, cast

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]

# Two times count as equal if they differ by less than this fraction of the whole time span.
SAME_TIME = 1e-10


def real_numbers(what: str, given: Any) -> Floats:
    """Return a float64 copy, with NaN for missing values. `what` names the argument in errors."""
    try:
        # pandas' nullable columns mark a missing value with pd.NA, which is not a float.
        if hasattr(given, "isna") and np.asarray(given.isna()).any():
            given = given.astype(object).where(given.notna(), np.nan)
        kind = np.asarray(given).dtype.kind
        if kind in "mM":
            raise TypeError("it holds dates or durations; convert them to the model's unit of time")
        if kind == "c":
            raise TypeError("it holds complex ones")
        return np.array(np.ma.filled(np.ma.asarray(given, dtype=float), np.nan))
    except (TypeError, ValueError) as error:
        raise ValueError(f"{what} must hold real numbers: {error}") from None


def finite_number(what: str, given: object) -> float:
    """Return the argument as one finite float. `what` names it in errors."""
    value = real_numbers(what, given)
    if value.ndim or not np.isfinite(value):
        raise ValueError(f"{what} must be one finite number, not {given!r}.")
    return float(value)


def time_points(given: Any) -> Floats:
    """Return a flat array of finite times, in the user's order."""
    times = real_numbers("times", given)
    if times.ndim != 1:
        raise ValueError(f"times must be a flat sequence, but its shape is {times.shape}.")
    if not np.isfinite(times).all():
        first = np.flatnonzero(~np.isfinite(times))[0]
        raise ValueError(f"times[{first}] is {times[first]}. Give every row a time.")
    return times


def triangular_root(rows: Floats) -> Floats:
    """Return the upper triangular R with ``R.T @ R == rows.T @ rows``, by QR decomposition."""
    return cast("Floats", np.linalg.qr(rows, mode="r"))


def subdivided(times: Floats, pieces: NDArray[np.int_]) -> Floats:
    """Divide the interval from ``times[k]`` to ``times[k + 1]`` into ``pieces[k]`` equal parts."""
    return np.interp(np.arange(pieces.sum() + 1), np.append(0, pieces.cumsum()), times)


def step_kinds(times: Floats) -> tuple[Floats, NDArray[np.int32]]:
    """Return the distinct step lengths of a time grid, and each step's index among them.

    Lengths that differ only by the rounding error of the times count as equal. For T times, the
    indices have shape (T - 1,).
    """
    steps = np.diff(times)
    distinct = np.unique(steps)
    rounding = 8 * np.spacing(np.abs(times).max())
    is_new = np.diff(distinct, prepend=-np.inf) > np.minimum(rounding, 1e-6 * distinct)
    kinds = np.searchsorted(distinct[is_new], steps, side="right") - 1
    return np.bincount(kinds, steps) / np.bincount(kinds), kinds.astype(np.int32)


def reachable(arcs: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Return the reflexive transitive closure of a Boolean matrix of shape (n, n).

    If `arcs` is the non-zero pattern of A, the closure contains the pattern of every matrix
    function of A, such as exp(A). A computed entry outside the closure is only rounding error.
    """
    pattern = arcs | np.eye(len(arcs), dtype=bool)
    while not np.array_equal(wider := pattern @ pattern.astype(np.float32) > 0, pattern):
        pattern = wider
    return pattern
