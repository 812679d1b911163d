"""Converting a user's dense or sparse matrix to a validated, read-only copy in double precision."""

from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

# A NumPy array, a SciPy sparse array, or anything that converts to one. SciPy ships no types.
Matrix: TypeAlias = Any


def real_matrix(name: str, given: Matrix, *, flat: tuple[int, int]) -> Matrix:
    """Return a read-only copy in double precision; refuse entries that are not real and finite.

    A scalar or a one-dimensional sequence is reshaped to `flat`: (1, -1) for a row, or (-1, 1) for
    a column. `name` is used in error messages.
    """
    try:
        matrix = given if sparse.issparse(given) else np.asarray(given)
        if matrix.ndim < 2:
            matrix = matrix.reshape(flat)
        if matrix.ndim > 2:
            raise ValueError(f"its shape is {matrix.shape}")
        if sparse.issparse(matrix):
            matrix = sparse.csr_array(matrix, copy=True)
            matrix.sum_duplicates()
            matrix.eliminate_zeros()
            matrix.data = values = _doubles(matrix.data)
        else:
            matrix = values = _doubles(matrix)
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"{name} must be a matrix of real numbers: {error}") from error
    if not np.isfinite(values).all():
        entries = sparse.coo_array(matrix)
        first = np.flatnonzero(~np.isfinite(entries.data))[0]
        raise ValueError(
            f"{name}[{entries.row[first]}, {entries.col[first]}] is {entries.data[first]}. "
            "Every entry must be finite; write 0 where there is no influence."
        )
    values.flags.writeable = False
    return matrix


def _doubles(values: Matrix) -> Matrix:
    if values.dtype.kind not in "biufcO":
        raise TypeError(f"it holds entries of type {values.dtype.type.__name__}")
    if values.dtype.kind == "c":
        if values.imag.any():
            raise TypeError("it holds complex entries")
        values = values.real
    if values.dtype in (np.float16, np.float32):
        # Convert through decimal text: as 0.10000000149, a single-precision 0.1 would no longer
        # cancel.
        distinct, positions = np.unique(values, return_inverse=True)
        return distinct.astype(str).astype(float)[positions].reshape(values.shape)
    return values.astype(float)
