"""The numbers and functions that formulas may use, shared by the text and MathML parsers."""

import math
import operator
from collections.abc import Callable
from fractions import Fraction
from itertools import pairwise
from typing import Any, TypeAlias

from nx_invertibility.extras import needs_extra

with needs_extra("models"):
    import sympy

# A SymPy expression. SymPy ships no usable types.
Expression: TypeAlias = Any

# real=True makes this symbol differ from Symbol("t"), which an SBML file may use for a species.
TIME = sympy.Symbol("t", real=True)
# What these names mean in a text formula, unless the model declares them.
CONSTANTS = {"t": TIME, "pi": sympy.pi}

# SymPy computes roots and powers of rational coefficients exactly, which is slow beyond these
# sizes.
_MAX_EXACT_ROOT = 100
_MAX_EXACT_RADICAND = 10**6
_MAX_EXACT_DIGITS = 10_000
_MAX_DECIMAL_EXPONENT = 308


def exact(value: float) -> Expression:
    """Return a float as the rational number of its shortest decimal, so that 0.1*3 equals 0.3."""
    if not math.isfinite(value):
        return sympy.Float(value)
    return sympy.Rational(*Fraction(repr(float(value))).as_integer_ratio())


def as_number(term: Expression) -> Expression:
    """Convert a condition to 1 or 0. A number is returned unchanged."""
    if isinstance(term, sympy.Expr):
        return term
    return sympy.Piecewise((1, term), (0, True))


def as_condition(term: Expression) -> Expression:
    """Convert a number to the condition that it is not 0. A condition is returned unchanged."""
    return sympy.Ne(term, 0) if isinstance(term, sympy.Expr) else term


def power(base: Expression, exponent: Expression) -> Expression:
    """Raise to a power, exactly where that is cheap."""
    coefficient = abs(base.as_coeff_Mul()[0])
    if exponent.is_Number and exponent.is_finite and coefficient.is_finite and coefficient != 0:
        if exponent * sympy.log(sympy.Float(coefficient)) / math.log(10) > _MAX_DECIMAL_EXPONENT:
            raise ValueError("a power lies outside the range of floating-point numbers")
        if exponent.is_Rational and coefficient.is_Rational and coefficient != 1:
            size = max(coefficient.p, coefficient.q)
            is_hard_root = exponent.q > 1 and (
                exponent.q > _MAX_EXACT_ROOT or size > _MAX_EXACT_RADICAND
            )
            if is_hard_root or abs(exponent) * math.log10(size) > _MAX_EXACT_DIGITS:
                exponent = sympy.Float(exponent)
    return base**exponent


def _unevaluated_on_symbols(function: Callable[..., Expression]) -> Callable[..., Expression]:
    """Simplify calls on numbers only. On symbols SymPy is slow, and introduces complex parts."""
    return lambda *terms: function(*terms, evaluate=all(term.is_number for term in terms))


def _factorial(term: Expression) -> Expression:
    return sympy.gamma(term + 1, evaluate=False)


def _piecewise(*terms: Expression) -> Expression:
    """Build a piecewise formula from (value, condition, value, condition, ..., default)."""
    pieces = zip(map(as_number, terms[::2]), map(as_condition, terms[1::2]), strict=False)
    otherwise = as_number(terms[-1]) if len(terms) % 2 else 0
    return sympy.Piecewise(*pieces, (otherwise, True))


def _truncated_quotient(dividend: Expression, divisor: Expression) -> Expression:
    ratio = dividend / divisor
    return sympy.sign(ratio) * sympy.floor(_unevaluated_on_symbols(sympy.Abs)(ratio))


def _exclusive_or(*conditions: Expression) -> Expression:
    odd = sympy.false
    for condition in conditions:
        odd = (odd & ~condition) | (~odd & condition)
    return odd


def _chained(relation: Callable[..., Expression]) -> Callable[..., Expression]:
    return lambda *terms: sympy.And(*(relation(*pair) for pair in pairwise(terms)))


_CIRCULAR = ["sin", "cos", "tan", "sec", "csc", "cot"]
_TRIGONOMETRIC = [*_CIRCULAR, *(f"{name}h" for name in _CIRCULAR)]
_OF_ONE_NUMBER: dict[str, Callable[..., Expression]] = {
    **{name: getattr(sympy, name) for name in _TRIGONOMETRIC},
    **{arc + name: getattr(sympy, f"a{name}") for name in _TRIGONOMETRIC for arc in ("a", "arc")},
    "exp": sympy.exp,
    "ln": sympy.log,
    "log2": lambda x: sympy.log(x) / sympy.log(2),
    "log10": lambda x: sympy.log(x) / sympy.log(10),
    "sqrt": sympy.sqrt,
    "abs": _unevaluated_on_symbols(sympy.Abs),
    "sign": sympy.sign,
    "floor": sympy.floor,
    "ceil": sympy.ceiling,
    "ceiling": sympy.ceiling,
    "factorial": _factorial,
    "heaviside": lambda x: _piecewise(sympy.S.One, x >= 0),
}
_OF_TWO_NUMBERS: dict[str, Callable[..., Expression]] = {
    "log": lambda x, base: sympy.log(x) / sympy.log(base),
    "pow": power,
    "power": power,
    "quotient": _truncated_quotient,
    "rem": lambda x, y: x - y * _truncated_quotient(x, y),
}
_OF_NUMBERS: dict[str, Callable[..., Expression]] = {
    "min": _unevaluated_on_symbols(sympy.Min),
    "max": _unevaluated_on_symbols(sympy.Max),
    "eq": _chained(sympy.Eq),
    "neq": _chained(sympy.Ne),
    "lt": _chained(sympy.Lt),
    "leq": _chained(sympy.Le),
    "gt": _chained(sympy.Gt),
    "geq": _chained(sympy.Ge),
}
_OF_CONDITIONS: dict[str, Callable[..., Expression]] = {
    "and": sympy.And,
    "or": sympy.Or,
    "xor": _exclusive_or,
    "not": sympy.Not,
    "implies": lambda premise, conclusion: ~premise | conclusion,
}
_ARGUMENT_COUNTS = {
    **dict.fromkeys([*_OF_ONE_NUMBER, "not"], 1),
    **dict.fromkeys([*_OF_TWO_NUMBERS, "implies"], 2),
}
_NUMERIC = _OF_ONE_NUMBER | _OF_TWO_NUMBERS | _OF_NUMBERS
FUNCTION_NAMES = (*_NUMERIC, *_OF_CONDITIONS, "piecewise")


def call(name: str, arguments: list[Expression]) -> Expression:
    """Apply one of `FUNCTION_NAMES`; raise ValueError where the arguments do not fit it."""
    if name == "log" and len(arguments) == 1:
        name = "ln"
    count = _ARGUMENT_COUNTS.get(name, len(arguments))
    if count != len(arguments):
        raise ValueError(f"{name} takes {count} argument(s), not {len(arguments)}")
    if name in _OF_CONDITIONS:
        return _OF_CONDITIONS[name](*map(as_condition, arguments))
    if not arguments:
        raise ValueError(f"{name} needs arguments")
    try:
        if name == "piecewise":
            return _piecewise(*arguments)
        return _NUMERIC[name](*map(as_number, arguments))
    except TypeError as error:
        raise ValueError(f"{name} is given something that is no real number") from error


def rebuild(part: Expression, arguments: list[Expression]) -> Expression:
    """Apply the operation of `part` to new arguments, with the same safeguards as `call`."""
    if part.is_Pow:
        return power(*arguments)
    if part.func is sympy.gamma:
        return _factorial(arguments[0] - 1)
    if part.func in (sympy.Abs, sympy.Min, sympy.Max):
        return _unevaluated_on_symbols(part.func)(*arguments)
    return part.func(*arguments)


def symbols_in(expression: Expression) -> set[Expression]:
    """Return the symbols used. Unlike ``free_symbols``, this visits shared parts only once."""
    symbols = set()
    seen = set()
    pending = [expression]
    while pending:
        part = pending.pop()
        if part.is_Symbol:
            symbols.add(part)
        elif id(part) not in seen:
            seen.add(id(part))
            pending.extend(part.args)
    return symbols


def value_of(expression: Expression) -> float | None:
    """Return the real number that an expression stands for, or None where there is none."""
    try:
        value = float(as_number(expression))
    except (TypeError, OverflowError):
        return None
    return None if math.isnan(value) else value


def is_undefined(expression: Expression) -> bool:
    """Say whether a formula is, or has a factor or summand that is, infinite or not real."""
    undefined = (sympy.nan, sympy.zoo, sympy.oo, -sympy.oo, sympy.I)
    return any(
        factor in undefined
        for summand in sympy.Add.make_args(expression)
        for factor in sympy.Mul.make_args(summand)
    )


# The Python operator for each of SymPy's relations.
COMPARISONS: dict[Any, Callable[[Any, Any], Any]] = {
    sympy.Eq: operator.eq,
    sympy.Ne: operator.ne,
    sympy.Lt: operator.lt,
    sympy.Le: operator.le,
    sympy.Gt: operator.gt,
    sympy.Ge: operator.ge,
}
