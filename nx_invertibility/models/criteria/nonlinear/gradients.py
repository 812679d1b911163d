"""Forward-mode automatic differentiation of SymPy formulas at one point, in exact arithmetic.

References
----------
Griewank and Walther (2008). Evaluating Derivatives, 2nd edition. SIAM.
"""

import operator
from collections.abc import Iterable, Mapping
from fractions import Fraction
from functools import cache, reduce
from typing import Any, NamedTuple

from nx_invertibility.extras import needs_extra
from nx_invertibility.models.criteria.arithmetic.ball_and_residue import (
    BITS,
    Arithmetic,
    BallAndResidue,
)
from nx_invertibility.models.expressions.operations import COMPARISONS, Expression

with needs_extra("models"):
    import flint
    import sympy

# FLINT implements these functions under SymPy's names, and is much faster.
_IN_FLINT = "exp log sin cos tan sinh cosh tanh asin acos atan asinh acosh atanh erf erfc gamma"
_BALL_FUNCTIONS = {getattr(sympy, name): getattr(flint.arb, name) for name in _IN_FLINT.split()}
_DIGITS = BITS * 3 // 10


class Jet(NamedTuple):
    """A value and its gradient, which maps each variable to the partial derivative."""

    value: BallAndResidue
    gradient: Mapping[Any, BallAndResidue]


class Differentiator:
    """Evaluates formulas and their gradients at a point; shared subexpressions are cached.

    A call raises ArithmeticError if the formula has no real value at the point. For each piecewise
    subexpression, `pieces` records which branch applies.
    """

    def __init__(self, arithmetic: Arithmetic, point: Mapping[Expression, Jet]) -> None:
        self.has_branched = False
        self.pieces: dict[Expression, Expression] = {}
        self._arithmetic = arithmetic
        self._cache: dict[Expression, Jet] = dict(point)

    def __call__(self, part: Expression) -> Jet:
        jet = self._cache.get(part)
        if jet is None:
            jet = self._cache[part] = self._evaluate(part)
        return jet

    def _evaluate(self, part: Expression) -> Jet:
        if part.is_Rational:
            return Jet(self._arithmetic.given(Fraction(part.p, part.q)), {})
        if part.is_Number:
            return Jet(self._arithmetic.given(float(part)), {})
        if part.is_Atom:
            return Jet(self._arithmetic.transcendental(_ball(part), part), {})
        if not (part.is_Add or part.is_Mul) and (piece := self._active_piece(part)) is not None:
            self.pieces[part] = piece
            return self(piece)
        terms = [self(argument) for argument in part.args]
        if part.is_Add:
            total = reduce(operator.add, (term.value for term in terms))
            return _chain_rule(total, ((None, term) for term in terms))
        if part.is_Mul:
            return reduce(_product, terms)
        if part.is_Pow:
            return self._power(*terms)
        return self._smooth_function(part.func, terms)

    def _is_true(self, condition: Expression) -> bool:
        if condition.func in COMPARISONS:
            left, right = (self(side).value for side in condition.args)
            return bool(COMPARISONS[condition.func](self._sign(left - right), 0))
        if isinstance(condition, sympy.Expr):
            return self._sign(self(condition).value) != 0
        return bool(condition.func(*map(self._is_true, condition.args)))

    def _sign(self, number: BallAndResidue) -> int:
        self.has_branched = True
        return number.sign()

    def _power(self, base: Jet, exponent: Jet) -> Jet:
        numbers, whole = self._arithmetic, exponent.value.whole()
        if whole is not None:
            value = base.value**whole
        else:
            ball = base.value.ball**exponent.value.ball
            value = numbers.transcendental(ball, sympy.Pow, base.value, exponent.value)
        factors = []
        if base.gradient:
            factors.append((exponent.value * value * base.value**-1, base))
        if exponent.gradient and not value.ball.is_zero():
            logarithm = numbers.transcendental(base.value.ball.log(), sympy.log, base.value)
            factors.append((value * logarithm, exponent))
        return _chain_rule(value, factors)

    def _active_piece(self, part: Expression) -> Expression | None:
        """Return the smooth formula that a piecewise function equals near the point.

        Return None if the function has no branches, kinks or jumps.
        """
        function, first = part.func, part.args[0]
        if part.is_Piecewise:
            for piece, condition in part.args:
                if self._is_true(condition):
                    return piece
            raise ArithmeticError
        if function in (sympy.Min, sympy.Max):
            side = 1 if function is sympy.Max else -1
            return reduce(
                lambda a, b: b if self._sign(self(b).value - self(a).value) == side else a,
                part.args,
            )
        if function is sympy.Abs:
            return self._sign(self(first).value) * first
        if function is sympy.sign:
            return sympy.Integer(self._sign(self(first).value))
        if function is sympy.Heaviside:
            sign = self._sign(self(first).value)
            return sympy.Integer(max(sign, 0)) if sign else part.args[-1]
        if function is sympy.floor:
            return sympy.Integer(self._floor(self(first).value))
        if function is sympy.ceiling:
            return sympy.Integer(-self._floor(self._arithmetic.exact(-1) * self(first).value))
        if function is sympy.Mod:
            divisor = part.args[1]
            return first - self._floor(self(first).value * self(divisor).value ** -1) * divisor
        return None

    def _floor(self, number: BallAndResidue) -> int:
        self.has_branched = True
        if not abs(number.ball) < 2**BITS:
            raise ArithmeticError
        # A ball that contains an integer, such as 0.3/0.1, counts as that integer.
        return int(number.ball.upper().floor().unique_fmpz())

    def _smooth_function(self, function: Any, terms: list[Jet]) -> Jet:
        value = self._apply(function, [term.value for term in terms])
        factors = []
        for position, term in enumerate(terms):
            if term.gradient:
                variables, derivative = partial_derivative(function, len(terms), position)
                point = {name: Jet(at.value, {}) for name, at in zip(variables, terms, strict=True)}
                factors.append((Differentiator(self._arithmetic, point)(derivative).value, term))
        return _chain_rule(value, factors)

    def _apply(self, function: Any, arguments: list[BallAndResidue]) -> BallAndResidue:
        balls = [argument.ball for argument in arguments]
        if function in _BALL_FUNCTIONS and len(balls) == 1:
            ball = _BALL_FUNCTIONS[function](*balls)
        elif all(ball.is_finite() for ball in balls):
            ball = _ball(function(*map(_sympy_number, arguments)))
        else:
            raise ArithmeticError
        return self._arithmetic.transcendental(ball, function, *arguments)


def _chain_rule(value: BallAndResidue, factors: Iterable[tuple[BallAndResidue | None, Jet]]) -> Jet:
    """Return a jet from its value and its operands, each with its partial derivative.

    A partial derivative of None stands for 1.
    """
    gradient: dict[Any, BallAndResidue] = {}
    for factor, operand in factors:
        for variable, slope in operand.gradient.items():
            term = slope if factor is None else factor * slope
            gradient[variable] = gradient[variable] + term if variable in gradient else term
    return Jet(value, {key: slope for key, slope in gradient.items() if not slope.ball.is_zero()})


def _product(left: Jet, right: Jet) -> Jet:
    return _chain_rule(left.value * right.value, [(right.value, left), (left.value, right)])


@cache
def partial_derivative(
    function: Any, count: int, position: int
) -> tuple[list[Expression], Expression]:
    """Return `count` dummy arguments, and the function's derivative by the one at `position`."""
    variables = [sympy.Dummy(real=True) for _ in range(count)]
    derivative = function(*variables).diff(variables[position])
    if derivative.has(sympy.Derivative, sympy.Subs):
        raise ValueError(f"{function} has no known derivative. Write it with elementary functions.")
    return variables, derivative


def _sympy_number(number: BallAndResidue) -> Expression:
    if (whole := number.whole()) is not None:
        return sympy.Integer(whole)
    mantissa, exponent = map(int, number.ball.mid().man_exp())
    return sympy.Float(mantissa, _DIGITS) * sympy.Float(2, _DIGITS) ** exponent


def _ball(constant: Expression) -> Any:
    """Evaluate a constant with SymPy, which gives no error bound; half the digits are trusted."""
    value = constant.evalf(_DIGITS)
    if not (value.is_Number and value.is_finite):
        raise ArithmeticError
    return flint.arb(str(value)) * flint.arb(1, 2.0 ** (-BITS // 2))
