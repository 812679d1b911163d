"""Exact arithmetic on NumPy and SciPy matrices, modulo a 41-bit prime.

Products of residues overflow 64 bits. Each is therefore computed twice, with wrapping integers and
with doubles, and `_reduced` recovers the residue from the two results.
"""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from nx_invertibility.extras import needs_extra
from nx_invertibility.models.linear import Matrix

with needs_extra("models"):
    import flint

Residues: TypeAlias = NDArray[np.uint64]


class ModularSystem(NamedTuple):
    """A linear system with N states, M inputs and P outputs, over the integers modulo a prime."""

    blocks: Matrix  # sparse [[A, B], [C, D]], of shape (N + P, N + M)
    states: int
    prime: int

    @property
    def inputs(self) -> int:
        return int(self.blocks.shape[1]) - self.states

    @property
    def outputs(self) -> int:
        return int(self.blocks.shape[0]) - self.states


def random_prime(rng: np.random.Generator) -> int:
    """Draw a random prime, so that no fixed system can be singular modulo it by design."""
    while True:
        candidate = int(rng.integers(2**40, 2**41)) | 1
        if flint.fmpz(candidate).is_prime():
            return candidate


def random_residues(rng: np.random.Generator, count: int, prime: int) -> Residues:
    """Draw residues other than zero."""
    return rng.integers(1, prime, count, dtype=np.uint64)


def _reduced(wrapped: Any, estimate: Any, prime: int) -> Residues:
    """Return a sum of products modulo the prime, from its value modulo 2^64 and as a double.

    The double gives the quotient to within a small error. After that multiple of the prime is
    subtracted, a sum of up to 2^17 products fits into 63 bits.
    """
    quotient = (estimate / prime).astype(np.int64)
    rest = wrapped.view(np.int64) - quotient * prime
    residues: Residues = (rest - rest // prime * prime).view(np.uint64)  # faster than %
    return residues


def times(left: Residues, right: Residues, prime: int) -> Residues:
    """Multiply two arrays elementwise, modulo the prime."""
    return _reduced(left * right, left.astype(float) * right.astype(float), prime)


def square_norm(vector: Residues, prime: int) -> int:
    """Return the sum of squares modulo the prime. BLAS would be slower for so little work."""
    estimate = np.square(vector.astype(float)).sum(keepdims=True)
    return int(_reduced(np.square(vector).sum(keepdims=True), estimate, prime)[0])


class Multiplier:
    """A dense or sparse matrix of residues; ``multiplier @ array`` is exact modulo the prime."""

    def __init__(self, matrix: Matrix, prime: int) -> None:
        self._integers, self._doubles, self._prime = matrix, matrix.astype(float), prime

    def __matmul__(self, right: Residues) -> Residues:
        return _reduced(self._integers @ right, self._doubles @ right.astype(float), self._prime)


def flint_matrix(matrix: Residues, prime: int) -> Any:
    """Convert a dense matrix of residues to FLINT's ``nmod_mat``."""
    return flint.nmod_mat(*matrix.shape, matrix.ravel().tolist(), prime)
