"""Parsing sensors of a linear system that are weighted sums, such as ``"x1 + 2*x2"``.

Linear systems must work without SymPy, so the text is parsed with Python's `ast`. It is never run.
"""

import ast
import math
from collections.abc import Callable, Hashable

# The dictionary key for the constant term.
_CONSTANT = object()
_NOT_LINEAR = (
    "a sensor of a linear system must be a weighted sum of states and outputs. "
    "For other formulas, write the system as an OdeModel"
)


def parse_weighted_sum(text: str, id_of: Callable[[str], Hashable]) -> dict[Hashable, float]:
    """Return each signal's weight by its id; raise ValueError if `text` is no weighted sum.

    `id_of` resolves a name in the text to an id.
    """
    try:
        weights = _weights(ast.parse(text.strip(), mode="eval").body, id_of)
    except (SyntaxError, RecursionError, MemoryError):
        raise ValueError("it is no formula") from None
    except ArithmeticError:
        raise ValueError("a weight is not finite") from None
    if weights.pop(_CONSTANT, 0) or not weights:
        raise ValueError(_NOT_LINEAR)
    if not all(map(math.isfinite, weights.values())):
        raise ValueError("a weight is not finite")
    return weights


def _weights(node: ast.expr, id_of: Callable[[str], Hashable]) -> dict[Hashable, float]:
    match node:
        case ast.Constant(value=int() | float() as number):
            return {_CONSTANT: float(number)}
        case ast.Name() | ast.Subscript():
            return {id_of(ast.unparse(node)): 1.0}
        case ast.UnaryOp(op=ast.UAdd() | ast.USub()):
            return _scaled(_weights(node.operand, id_of), _sign(node.op))
        case ast.BinOp(op=ast.Add() | ast.Sub()):
            total = _weights(node.left, id_of)
            for signal, weight in _weights(node.right, id_of).items():
                total[signal] = total.get(signal, 0) + _sign(node.op) * weight
            return total
        case ast.BinOp(op=ast.Mult() | ast.Div()):
            left, right = _weights(node.left, id_of), _weights(node.right, id_of)
            is_product = isinstance(node.op, ast.Mult)
            if right.keys() == {_CONSTANT}:
                return _scaled(left, right[_CONSTANT] if is_product else 1 / right[_CONSTANT])
            if is_product and left.keys() == {_CONSTANT}:
                return _scaled(right, left[_CONSTANT])
    raise ValueError(_NOT_LINEAR)


def _sign(operator: ast.AST) -> int:
    return -1 if isinstance(operator, ast.USub | ast.Sub) else 1


def _scaled(weights: dict[Hashable, float], factor: float) -> dict[Hashable, float]:
    return {signal: factor * weight for signal, weight in weights.items()}
