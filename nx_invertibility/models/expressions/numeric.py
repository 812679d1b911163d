"""Evaluating SymPy expressions with NumPy. Unlike ``lambdify``, this never executes text."""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import numpy as np
from scipy import special

from nx_invertibility.extras import needs_extra
from nx_invertibility.models.expressions.operations import COMPARISONS, Expression

with needs_extra("models"):
    import sympy


def _folded(pair: Callable[[Any, Any], Any]) -> Callable[..., Any]:
    """Extend a function of two arguments to any number of arguments."""
    return lambda *terms: reduce(pair, terms)


def _piecewise(*branches: tuple[Any, Any]) -> Any:
    value: Any = np.nan
    for branch, condition in reversed(branches):
        value = np.where(condition, branch, value)
    return value


def _reciprocal_of(function: Callable[[Any], Any]) -> Callable[[Any], Any]:
    return lambda x: 1 / function(x)


def _of_reciprocal(function: Callable[[Any], Any]) -> Callable[[Any], Any]:
    return lambda x: function(1 / x)


_RECIPROCALS = {"sec": "cos", "csc": "sin", "cot": "tan"}
_RECIPROCALS |= {f"{name}h": f"{other}h" for name, other in _RECIPROCALS.items()}
_OPERATIONS: dict[Any, Callable[..., Any]] = {
    **{
        getattr(sympy, name): operation
        for reciprocal, plain in _RECIPROCALS.items()
        for name, operation in (
            (plain, getattr(np, plain)),
            (f"a{plain}", getattr(np, f"arc{plain}")),
            (reciprocal, _reciprocal_of(getattr(np, plain))),
            (f"a{reciprocal}", _of_reciprocal(getattr(np, f"arc{plain}"))),
        )
    },
    **COMPARISONS,
    sympy.Add: _folded(np.add),
    sympy.Mul: _folded(np.multiply),
    sympy.Pow: np.power,
    sympy.exp: np.exp,
    sympy.log: lambda x, base=np.e: np.log(x) / np.log(base),
    sympy.atan2: np.arctan2,
    sympy.erf: special.erf,
    sympy.erfc: special.erfc,
    sympy.gamma: special.gamma,
    sympy.Abs: np.abs,
    sympy.sign: np.sign,
    sympy.floor: np.floor,
    sympy.ceiling: np.ceil,
    sympy.Mod: np.mod,
    sympy.frac: lambda x: np.mod(x, 1),
    sympy.Heaviside: np.heaviside,
    sympy.Min: _folded(np.minimum),
    sympy.Max: _folded(np.maximum),
    sympy.Piecewise: _piecewise,
    sympy.functions.elementary.piecewise.ExprCondPair: lambda *pair: pair,
    sympy.ITE: np.where,
    sympy.And: _folded(np.logical_and),
    sympy.Or: _folded(np.logical_or),
    sympy.Xor: _folded(np.logical_xor),
    sympy.Not: np.logical_not,
}


class NumericFunction:
    """Evaluates `formulas` for numbers or arrays in place of `symbols`.

    A shared subexpression is computed once. Outside a formula's domain the value is NaN.
    """

    def __init__(self, symbols: Sequence[Expression], formulas: Sequence[Expression]) -> None:
        self._slots = {symbol: slot for slot, symbol in enumerate(symbols)}
        self._values: list[Any] = [None] * len(symbols)
        self._steps: list[tuple[int, Callable[..., Any], list[int]]] = []
        self._results = [self._slot(formula) for formula in formulas]

    def __call__(self, *arguments: Any) -> list[Any]:
        """Return each formula's value. A constant formula gives a scalar, even for arrays."""
        values = [*arguments, *self._values[len(arguments) :]]
        with np.errstate(all="ignore"):
            for slot, operation, operands in self._steps:
                values[slot] = operation(*[values[operand] for operand in operands])
        return [values[slot] for slot in self._results]

    def _slot(self, part: Expression) -> int:
        """Return the index of a subexpression's value, adding the steps that compute it."""
        if part in self._slots:
            return self._slots[part]
        if part.is_Symbol:
            raise ValueError(f"The parameter {part.name!r} has no value. Give it one.")
        if part.args and part.func not in _OPERATIONS:
            raise ValueError(f"{part} cannot be computed. Write it with elementary functions.")
        operands = [self._slot(argument) for argument in part.args]
        slot = self._slots[part] = len(self._values)
        self._values.append(None if operands else _constant(part))
        if operands:
            self._steps.append((slot, _OPERATIONS[part.func], operands))
        return slot


def _constant(atom: Expression) -> Any:
    if not isinstance(atom, sympy.Expr):
        return np.bool_(bool(atom))
    return np.float64(float(atom) if atom.is_extended_real else np.nan)
