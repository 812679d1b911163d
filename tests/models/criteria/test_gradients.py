"""Values and gradients against Python's own arithmetic and central differences."""

import math

import flint
import numpy as np
import pytest
import sympy

from nx_invertibility.models.criteria.arithmetic.ball_and_residue import BITS, Arithmetic
from nx_invertibility.models.criteria.nonlinear.gradients import Differentiator, Jet

X, Y = sympy.symbols("x y")


@pytest.fixture
def jet(monkeypatch):
    monkeypatch.setattr(flint.ctx, "prec", BITS)

    def evaluate(formula, x, y):
        numbers = Arithmetic(np.random.default_rng(0), undo_rounding=True)
        point = {
            symbol: Jet(numbers.given(value), {symbol.name: numbers.exact(1)})
            for symbol, value in ((X, x), (Y, y))
        }
        return Differentiator(numbers, point)(formula)

    return evaluate


@pytest.mark.parametrize(("x", "y"), [(2.3, 0.7), (-2.3, 0.7), (2.3, -0.7), (-0.4, -1.9)])
@pytest.mark.parametrize(
    ("formula", "plain"),
    [
        (0.25 * X * Y, lambda x, y: x * y / 4),
        (sympy.sign(X) * Y, lambda x, y: math.copysign(1, x) * y),
        (sympy.Heaviside(X) * Y, lambda x, y: (x > 0) * y),
        (sympy.ceiling(X) * Y, lambda x, y: math.ceil(x) * y),
        (sympy.Mod(X, Y), lambda x, y: x % y),
        (sympy.atan2(X, Y), math.atan2),
        (sympy.Min(X, Y, sympy.oo, evaluate=False), min),
        (sympy.Piecewise((X, sympy.Lt(X, sympy.oo)), (Y, True), evaluate=False), lambda x, y: x),
        (sympy.Piecewise((X, sympy.Symbol("y")), (Y, True)), lambda x, y: x),
    ],
    ids=lambda part: str(part) if isinstance(part, sympy.Basic) else "",
)
def test_value_and_slopes(jet, formula, plain, x, y):
    found, step = jet(formula, x, y), 1e-6
    assert float(found.value.ball) == pytest.approx(plain(x, y))
    for name, dx, dy in (("x", step, 0), ("y", 0, step)):
        slope = float(found.gradient[name].ball) if name in found.gradient else 0
        expected = (plain(x + dx, y + dy) - plain(x - dx, y - dy)) / (2 * step)
        assert slope == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("formula", "value"),
    [
        (sympy.Heaviside(X - 3 * Y), 0.5),
        (sympy.Heaviside(X - 3 * Y, 1), 1),
        (sympy.sign(X - 3 * Y), 0),
        (sympy.ceiling(X / Y), 3),
        (sympy.floor(X / Y), 3),
        (sympy.Mod(X, Y), 0),
    ],
    ids=str,
)
def test_decimals_land_exactly_on_a_jump(jet, formula, value):
    assert float(jet(formula, 0.3, 0.1).value.ball) == value


@pytest.mark.parametrize(
    "formula",
    [
        sympy.Piecewise((X, X > 0)),
        sympy.floor(sympy.log(X)),
        sympy.sign(sympy.sqrt(X)),
        sympy.sec(sympy.log(X)),
        sympy.asec(X / 4),
        sympy.Mod(Y, X + 2),
    ],
    ids=str,
)
def test_no_real_value(jet, formula):
    with pytest.raises(ArithmeticError):
        jet(formula, -2.0, 1.0)


def test_an_unknown_derivative_is_named(jet):
    with pytest.raises(ValueError, match="besselj has no known derivative"):
        jet(sympy.besselj(X, Y), 0.5, 1.5)
