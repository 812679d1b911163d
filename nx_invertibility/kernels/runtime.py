"""Array types, allocation and other services that the kernels need. This file is never compiled.

Kernels index memoryviews. Compiled, a memoryview becomes a C array. Interpreted, it yields plain
Python ints, which are several times faster than NumPy's scalars and never overflow.
"""

import numpy as np
from numpy.typing import NDArray

Indices = NDArray[np.int32]
Mask = NDArray[np.bool_]
Doubles = NDArray[np.float64]

# The most inputs, and the most sensors, that `query.Query` accepts. Beyond that, NumPy's faster
# sort outweighs the overhead of calling NumPy.
MAX_QUERY_TERMINALS = 1024


class ReadBudgetError(Exception):
    """A search has read so many of a graph's rows that converting the whole graph is cheaper."""


def zeros(size: int) -> memoryview:
    """Return 32-bit zeros. The system allocates their pages only when they are first used."""
    return np.zeros(size, dtype=np.int32).data


def short_zeros(size: int) -> memoryview:
    """Return unsigned 16-bit zeros."""
    return np.zeros(size, dtype=np.uint16).data


def filled(size: int, value: int) -> memoryview:
    """Return a 32-bit array that holds one value throughout."""
    return np.full(size, value, dtype=np.int32).data


def identity(size: int) -> memoryview:
    """Return the 32-bit array 0, 1, ..., size - 1."""
    return np.arange(size, dtype=np.int32).data


def double_zeros(height: int, width: int) -> Doubles:
    """Return a matrix of zeros."""
    return np.zeros((height, width))


def blas_multiply(left: Doubles, right: Doubles, product: Doubles) -> None:
    """Set the first rows of `product` to ``left @ right``; further columns of `left` are idle."""
    left, right = np.asarray(left), np.asarray(right)
    np.matmul(left[:, : len(right)], right, out=np.asarray(product)[: len(left)])


def lapack_triangularise(matrix: Doubles, size: int) -> None:
    """Rotate the columns until the first `size` rows are a lower triangle."""
    from scipy.linalg.lapack import dgeqrf

    columns = np.asarray(matrix)
    if columns.size:
        columns[:] = np.tril(dgeqrf(columns.T, lwork=32 * len(columns))[0].T)
        columns[:, :size] *= np.where(columns.diagonal()[:size] < 0, -1, 1)


def allow_interrupt() -> None:
    """Do nothing. Calling into the interpreter lets it handle Ctrl-C and switch threads."""
