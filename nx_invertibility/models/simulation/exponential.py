"""Exact steps of a linear system with constant coefficients.

The response to a polynomial input is a block of one larger exponential (Van Loan, IEEE
Transactions on Automatic Control 23, 395, 1978).
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from nx_invertibility.arrays import Floats, reachable, step_kinds
from nx_invertibility.checkpoints import checkpoint
from nx_invertibility.kernels.kalman import propagate

_KEPT_ENTRIES = 2**24


class ExactSteps:
    """For ``dx/dt = A x + B u``. With `dt`, that is ``(x[k+1] - x[k]) / dt``, and u is straight."""

    def __init__(self, A: Floats, B: Floats, dt: float | None = None) -> None:
        self._A, self._B, self._dt = A, B, dt
        self._units = linalg.matrix_balance(A, permute=False, separate=True)[1][0]
        entries = len(A) * (len(A) + 3 * B.shape[1])
        self.matrix = lru_cache(max(_KEPT_ENTRIES // entries, 4))(self._new_matrix)

    def _new_matrix(self, length: float) -> Floats:
        """Return the matrix that acts on the state, then the inputs' values, slopes and bends."""
        checkpoint()
        size, count = self._B.shape
        units = self._units[:, None]
        B = self._B / units
        heights = np.where(B.any(axis=0), np.abs(B).max(axis=0, initial=0), 1)
        generator = np.zeros((size + 3 * count,) * 2)
        generator[:size, :size] = self._A * self._units / units * length
        generator[:size, size : size + count] = B / heights
        generator[size:, size:] = np.diag(np.repeat([1, 2], count), count)
        factors = np.outer(length ** np.arange(1, 4), heights)
        if self._dt is None:
            step = np.where(reachable(generator != 0), linalg.expm(generator), 0)
        else:
            samples = round(length / self._dt)
            step = np.eye(len(generator)) + generator / max(samples, 1)
            step = np.linalg.matrix_power(step, samples)
        return np.asarray(step[:size] * units * np.append(1 / units, factors))

    def run(self, state: Floats, times: Floats, controls: Floats) -> Floats:
        """Stand in for `Integrator.run`. B's last column is that of a constant input of 1."""
        since = (times[:-1] - controls[:, 0])[:, None]
        value, slope, bend = np.split(controls[:, 1:], 3, axis=1)
        drive = np.zeros((len(controls), 3, self._B.shape[1]))
        drive[:, 0, :-1] = value + since * (slope + since * bend)
        drive[:, 1, :-1], drive[:, 2, :-1], drive[:, 0, -1] = slope + 2 * since * bend, bend, 1
        lengths, kinds = step_kinds(times)

        def matrices(used: NDArray[np.int32]) -> Floats:
            return np.array([self.matrix(length) for length in lengths[used].tolist()])

        states = propagated(state, drive.reshape(len(drive), -1), kinds, matrices)[1:]
        return states[: int(np.logical_and.accumulate(np.isfinite(states).all(axis=1)).sum())]


def propagated(
    state: Floats,
    drive: Floats,
    kinds: NDArray[np.int32],
    matrices: Callable[[NDArray[np.int32]], Floats],
) -> Floats:
    """Return the states, from `state` on, under ``x[k+1] = M[kinds[k]] @ [x[k]; drive[k]]``.

    `matrices` gives the M of some kinds. It is asked for a few at a time, to bound the memory.
    """
    size, width = len(state), len(state) + drive.shape[1]
    states = np.empty((len(kinds) + 1, size))
    states[0] = state
    stride = max(_KEPT_ENTRIES // (16 * size * width), 1)
    for first in range(0, len(kinds), stride):
        checkpoint()
        part = slice(first, first + stride)
        used, local = np.unique(kinds[part], return_inverse=True)
        course = np.zeros((len(local) + 1, width, 1))
        course[0, :size, 0] = states[first]
        course[:-1, size:, 0] = drive[part]
        with np.errstate(all="ignore"):
            propagate(matrices(used), local.astype(np.int32), course)
        states[1:][part] = course[1:, :size, 0]
    return states
