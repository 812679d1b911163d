"""The number systems in which power series are expanded and matrices are reduced.

A series is a FLINT polynomial in time. A matrix is a list of sparse rows, each a mapping from
columns to numbers.
"""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Protocol, TypeAlias

import numpy as np

from nx_invertibility.checkpoints import checkpoint
from nx_invertibility.extras import needs_extra
from nx_invertibility.models.criteria.arithmetic.ball_and_residue import BallAndResidue

with needs_extra("models"):
    import flint

Series: TypeAlias = Any
SparseRow: TypeAlias = Mapping[Any, Any]


class Field(Protocol):
    """The operations that the series method needs from a number system."""

    def series(self, coefficients: Sequence[BallAndResidue]) -> Series:
        """Return the series with these Taylor coefficients."""

    def jacobian_entry(self, series: Series, key: Hashable) -> Series:
        """Convert a series to an entry of the Jacobian. `key` identifies the entry."""

    def independent(self, rows: Sequence[SparseRow], columns: Sequence[Any]) -> list[int]:
        """Return the indices of the rows that are independent of earlier rows, in these columns."""

    def determined(self, rows: Sequence[SparseRow], columns: Sequence[Any]) -> set[Any]:
        """Return the columns whose deletion lowers the rank: the unknowns that the rows fix."""


class PrimeField:
    """The integers modulo a prime: exact and fast, but unaware of identities between functions."""

    def __init__(self, prime: int) -> None:
        self._prime = prime

    def series(self, coefficients: Sequence[BallAndResidue]) -> Series:
        return flint.nmod_poly([number.residue for number in coefficients], self._prime)

    def jacobian_entry(self, series: Series, key: Hashable) -> Series:
        return series

    def independent(self, rows: Sequence[SparseRow], columns: Sequence[Any]) -> list[int]:
        return _pivots(self._matrix(rows, columns).transpose().rref()[0])

    def determined(self, rows: Sequence[SparseRow], columns: Sequence[Any]) -> set[Any]:
        echelon = self._matrix(rows, columns).rref()[0]
        pivots = _pivots(echelon)
        free = set(range(len(columns))).difference(pivots)
        return {
            columns[pivot]
            for row, pivot in enumerate(pivots)
            if not any(echelon[row, column] for column in free)
        }

    def _matrix(self, rows: Sequence[SparseRow], columns: Sequence[Any]) -> Any:
        checkpoint()
        entries = [row.get(column, 0) for row in rows for column in columns]
        return flint.nmod_mat(len(rows), len(columns), entries, self._prime)


def _pivots(echelon: Any) -> list[int]:
    pivots: list[int] = []
    for column in range(echelon.ncols()):
        if len(pivots) < echelon.nrows() and echelon[len(pivots), column]:
            pivots.append(column)
    return pivots


class BallField:
    """Real numbers as balls with error bounds. A ball that contains zero is never a pivot."""

    def series(self, coefficients: Sequence[BallAndResidue]) -> Series:
        return flint.arb_poly([number.ball for number in coefficients])

    def jacobian_entry(self, series: Series, key: Hashable) -> Series:
        return series

    def independent(self, rows: Sequence[SparseRow], columns: Sequence[Any]) -> list[int]:
        return self._eliminate(rows, columns)[0]

    def determined(self, rows: Sequence[SparseRow], columns: Sequence[Any]) -> set[Any]:
        basis = self._eliminate(rows, columns)[1]
        return {
            pivot
            for pivot, rest in basis.items()
            if not any(map(self._magnitude, _eliminate_pivots(dict(rest), basis).values()))
        }

    def _magnitude(self, number: Any) -> Any:
        """Return the magnitude of a number, or 0 if it cannot be told from zero."""
        return 0 if number.contains(0) else abs(number).mid()

    def _eliminate(
        self, rows: Sequence[SparseRow], columns: Sequence[Any]
    ) -> tuple[list[int], dict[Any, SparseRow]]:
        """Run Gaussian elimination. Return the indices of the independent rows, and a basis.

        The basis maps each pivot column to the other entries of its row, divided by the pivot.
        """
        indices = []
        basis: dict[Any, SparseRow] = {}
        for index, whole_row in enumerate(rows):
            checkpoint()
            if len(basis) == len(columns):
                break
            row = _eliminate_pivots(
                {key: whole_row[key] for key in columns if key in whole_row}, basis
            )
            magnitudes = {column: self._magnitude(number) for column, number in row.items()}
            if any(magnitudes.values()):
                pivot = max(magnitudes, key=magnitudes.__getitem__)
                divisor = row.pop(pivot)
                basis[pivot] = {column: number / divisor for column, number in row.items()}
                indices.append(index)
        return indices, basis


def _eliminate_pivots(row: dict[Any, Any], basis: Mapping[Any, SparseRow]) -> dict[Any, Any]:
    for pivot, rest in basis.items():
        if pivot in row:
            factor = -row.pop(pivot)
            for column, number in rest.items():
                term = factor * number
                row[column] = row[column] + term if column in row else term
    return row


class TolerantField(BallField):
    """Balls computed twice: as given, and with a relative error of `tol` in each Jacobian entry.

    If the two results disagree, the number has no significant digit and counts as zero.

    References
    ----------
    Vignes (1993). A stochastic arithmetic for reliable scientific computation. Mathematics and
    Computers in Simulation 35, 233-261.
    """

    def __init__(self, tol: float, rng: np.random.Generator) -> None:
        self._tol, self._rng = tol, rng
        self._factors: dict[Hashable, Any] = {}

    def jacobian_entry(self, series: Series, key: Hashable) -> Series:
        if key not in self._factors:
            self._factors[key] = 1 + flint.arb(self._tol * self._rng.standard_normal())
        return _PerturbedPair(series, series * self._factors[key])

    def _magnitude(self, number: Any) -> Any:
        magnitude = super()._magnitude(number.given)
        return magnitude if magnitude > abs(number.given - number.perturbed) else 0


class _PerturbedPair:
    """A series or a number, as given and as perturbed."""

    __slots__ = ("given", "perturbed")

    def __init__(self, given: Any, perturbed: Any) -> None:
        self.given, self.perturbed = given, perturbed

    def __add__(self, other: "_PerturbedPair") -> "_PerturbedPair":
        return _PerturbedPair(self.given + other.given, self.perturbed + other.perturbed)

    def __mul__(self, other: "_PerturbedPair") -> "_PerturbedPair":
        return _PerturbedPair(self.given * other.given, self.perturbed * other.perturbed)

    def __truediv__(self, other: "_PerturbedPair") -> "_PerturbedPair":
        return _PerturbedPair(self.given / other.given, self.perturbed / other.perturbed)

    def __neg__(self) -> "_PerturbedPair":
        return _PerturbedPair(-self.given, -self.perturbed)

    def __bool__(self) -> bool:
        return bool(self.given)

    def __getitem__(self, order: int) -> "_PerturbedPair":
        return _PerturbedPair(self.given[order], self.perturbed[order])

    def derivative(self) -> "_PerturbedPair":
        return _PerturbedPair(self.given.derivative(), self.perturbed.derivative())

    def truncate(self, length: int) -> "_PerturbedPair":
        return _PerturbedPair(self.given.truncate(length), self.perturbed.truncate(length))
