"""A fast floating-point proof that most inputs of a linear system can be told apart.

The transfer matrix is ``T(s) = C (sI - A)^-1 B + D``, with the input matrix B and the feedthrough
D. Two inputs have rank 2 if a 2 × 2 minor of their columns of T is non-zero at some s. Where
rounding error leaves that in doubt, the caller must compute the exact rank.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from nx_invertibility.arrays import Floats
from nx_invertibility.models.linear import LinearSystem
from nx_invertibility.models.names import chosen_matrices

# A value is certainly non-zero above this fraction of the summed magnitudes of its terms. That is
# far above both the rounding error and the tolerance of the exact rank.
_CLEARLY_NONZERO = 1e-7
_UNDERFLOW = 1e-280


class TransferScreen:
    """T(s) at one point s, shape (sensors, inputs). Methods take indices into `inputs`."""

    def __init__(self, system: LinearSystem, inputs: Sequence[Any], sensors: Sequence[Any]) -> None:
        matrices = chosen_matrices(system, inputs, sensors)
        # For s above the norm of A, T(s) of the absolute matrices bounds each entry's terms.
        s = np.e * float(abs(matrices[0]).sum(axis=1).max(initial=0)) or 1.0
        with np.errstate(all="ignore"):  # what overflows proves nothing
            bound = _transfer(s, *map(abs, matrices)) + _UNDERFLOW / _CLEARLY_NONZERO
            scale = bound.max(axis=0)
            self._values, self._bound = _transfer(s, *matrices) / scale, bound / scale
        self._peak = np.abs(self._values).argmax(axis=0)

    def is_detected(self, input: int) -> bool:
        """Return whether the input certainly affects a sensor."""
        values, bound = self._values[:, input], self._bound[:, input]
        return bool((np.abs(values) > _CLEARLY_NONZERO * bound).any())

    def possibly_alike(self, input: int, others: list[int]) -> list[int]:
        """Return those of `others` that are not proved distinguishable from the input."""
        left = np.array(others, np.intp)
        left = left[~self._is_minor_nonzero(input, self._peak[left], left)]
        rows = np.arange(len(self._values))[:, None]
        alike: list[int] = left[~self._is_minor_nonzero(input, rows, left).any(axis=0)].tolist()
        return alike

    def _is_minor_nonzero(self, input: int, rows: Any, others: Any) -> Any:
        values, bound, peak = self._values, self._bound, self._peak[input]
        minor = values[peak, input] * values[rows, others]
        minor -= values[rows, input] * values[peak, others]
        terms = bound[peak, input] * bound[rows, others] + bound[rows, input] * bound[peak, others]
        return np.abs(minor) > _CLEARLY_NONZERO * terms + _UNDERFLOW


def _transfer(s: float, A: Any, B: Any, C: Any, D: Any) -> Floats:
    values: Floats = D.toarray()
    if A.shape[0]:
        # The matrix is diagonally dominant, so it needs no pivoting, and small entries stay exact.
        factors = splu(sparse.csc_matrix(s * sparse.identity(A.shape[0]) - A), diag_pivot_thresh=0)
        if C.shape[0] < B.shape[1]:
            values += (B.T @ factors.solve(C.T.toarray(), "T")).T
        else:
            values += C @ factors.solve(B.toarray())
    return values
