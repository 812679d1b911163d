"""Numbers with two representations: a real ball, and a residue modulo a prime.

A *ball* is a midpoint with a rigorous error radius. The residue makes cancellation exact. The ball
decides what a residue cannot: signs, the branch of a piecewise formula, and identities between
functions, such as sin² + cos² = 1.

References
----------
Johansson (2017). Arb: efficient arbitrary-precision midpoint-radius interval arithmetic. IEEE
Transactions on Computers 66, 1281-1292.
"""

import math
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from fractions import Fraction
from threading import RLock
from typing import Any

import numpy as np

from nx_invertibility.extras import needs_extra
from nx_invertibility.models.criteria.arithmetic.modular import random_prime

with needs_extra("models"):
    import flint

BITS = 1024

_LARGEST_SIMPLE_DENOMINATOR = 10_000
_ROUNDING_ULPS = 4
# FLINT has one precision for the whole process.
_PRECISION_LOCK = RLock()


@contextmanager
def high_precision() -> Iterator[None]:
    """Compute balls with `BITS` bits, and restore the caller's precision afterwards."""
    with _PRECISION_LOCK:
        precision, flint.ctx.prec = flint.ctx.prec, BITS
        try:
            yield
        finally:
            flint.ctx.prec = precision


class BallAndResidue:
    """One number in both representations. If either is exactly zero, the other is set to zero."""

    __slots__ = ("ball", "residue")

    def __init__(self, ball: Any, residue: Any) -> None:
        if ball.is_zero():
            residue *= 0
        elif not residue and ball.is_finite():
            ball = flint.arb(0)
        self.ball, self.residue = ball, residue

    def __add__(self, other: "BallAndResidue") -> "BallAndResidue":
        return BallAndResidue(self.ball + other.ball, self.residue + other.residue)

    def __sub__(self, other: "BallAndResidue") -> "BallAndResidue":
        return BallAndResidue(self.ball - other.ball, self.residue - other.residue)

    def __mul__(self, other: "BallAndResidue") -> "BallAndResidue":
        return BallAndResidue(self.ball * other.ball, self.residue * other.residue)

    def __pow__(self, exponent: int) -> "BallAndResidue":
        if exponent < 0 and not self.residue:
            raise ZeroDivisionError
        return BallAndResidue(self.ball**exponent, self.residue**exponent)

    def sign(self) -> int:
        """Return -1, 0 or 1; raise ArithmeticError if the number is not real."""
        if self.ball.is_nan():
            raise ArithmeticError
        return int(self.ball > 0) - int(self.ball < 0)

    def whole(self) -> int | None:
        """Return the number as an int if it is exactly an integer below 2^62, else None."""
        is_whole = self.ball.is_integer() and abs(self.ball) < 2**62
        return int(self.ball.unique_fmpz()) if is_whole else None


class Arithmetic:
    """Creates the numbers of one computation, all modulo the same random prime.

    With `undo_rounding`, a number such as 0.30000000000000004 is read as 3/10. `is_rational` stays
    true until a transcendental value is created; until then the residues alone are exact.
    """

    def __init__(self, rng: np.random.Generator, *, undo_rounding: bool) -> None:
        self.prime = random_prime(rng)
        self.is_rational = True
        self._rng = rng
        self._undo_rounding = undo_rounding
        self._residues: dict[Hashable, Any] = {}

    def exact(self, value: int | Fraction) -> BallAndResidue:
        """Return an integer or a fraction exactly."""
        numerator, denominator = value.as_integer_ratio()
        return BallAndResidue(
            flint.arb(numerator) / denominator, flint.nmod(numerator, self.prime) / denominator
        )

    def given(self, value: float | Fraction) -> BallAndResidue:
        """Return a number from the model. A float is read as the decimal that Python prints."""
        if isinstance(value, float):
            if not math.isfinite(value):
                return self.generic(value)
            value = Fraction(repr(value))
        return self.exact(_without_rounding_error(value) if self._undo_rounding else value)

    def generic(self, value: float) -> BallAndResidue:
        """Return a number whose random residue has no algebraic relation to other numbers."""
        return BallAndResidue(flint.arb(value), self._random_residue())

    def transcendental(
        self, ball: Any, function: Hashable, *arguments: BallAndResidue
    ) -> BallAndResidue:
        """Return the value `ball` of a function call. Equal calls get the same random residue."""
        if ball.is_integer() and abs(ball) < 2**62:
            return self.exact(int(ball.unique_fmpz()))
        self.is_rational = False
        call = (function, *(int(argument.residue) for argument in arguments))
        return BallAndResidue(ball, self._residues.setdefault(call, self._random_residue()))

    def _random_residue(self) -> Any:
        return flint.nmod(int(self._rng.integers(1, self.prime)), self.prime)


def _without_rounding_error(value: Fraction) -> Fraction:
    """Read 0.30000000000000004 as 3/10, and 0.3333333333333333 as 1/3."""
    is_long = value.denominator > _LARGEST_SIMPLE_DENOMINATOR and abs(value) < 1e300
    # A fraction that is no double's decimal form, such as 1 + 1e-40, is exact and stays.
    if is_long and Fraction(repr(float(value))) == value:
        short = Fraction(f"{float(value):.12g}")
        for simple in (short, value.limit_denominator(_LARGEST_SIMPLE_DENOMINATOR)):
            if abs(simple - value) <= _ROUNDING_ULPS * math.ulp(value):
                return simple
    return value
