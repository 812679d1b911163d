"""Converting libSBML's syntax trees of MathML formulas to SymPy expressions."""

from collections.abc import Callable, Mapping
from typing import Any

from nx_invertibility.errors import did_you_mean
from nx_invertibility.extras import needs_extra
from nx_invertibility.models.expressions.operations import (
    FUNCTION_NAMES,
    TIME,
    Expression,
    as_number,
    call,
    exact,
    power,
)

with needs_extra("models"):
    import libsbml
    import sympy

_CONSTANTS = {
    libsbml.AST_NAME_TIME: TIME,
    # SBML fixes this value, which differs slightly from the current SI constant.
    libsbml.AST_NAME_AVOGADRO: exact(6.02214179e23),
    libsbml.AST_CONSTANT_E: sympy.E,
    libsbml.AST_CONSTANT_PI: sympy.pi,
    libsbml.AST_CONSTANT_TRUE: sympy.true,
    libsbml.AST_CONSTANT_FALSE: sympy.false,
}
# MathML's log takes its base first, so it is handled in _ARITHMETIC.
_CALLS = {
    getattr(libsbml, constant): name
    for name in FUNCTION_NAMES
    for family in ("FUNCTION", "LOGICAL", "RELATIONAL")
    if name != "log" and hasattr(libsbml, constant := f"AST_{family}_{name.upper()}")
} | {libsbml.AST_POWER: "power"}
# Keyed by node type and number of arguments. libSBML supplies the default base and degree.
_ARITHMETIC: dict[tuple[int, int], Callable[..., Expression]] = {
    (libsbml.AST_MINUS, 1): lambda term: -term,
    (libsbml.AST_MINUS, 2): lambda left, right: left - right,
    (libsbml.AST_DIVIDE, 2): lambda left, right: left / right,
    (libsbml.AST_FUNCTION_LOG, 2): lambda base, term: call("log", [term, base]),
    (libsbml.AST_FUNCTION_ROOT, 2): lambda degree, term: power(term, 1 / degree),
}
_ASSOCIATIVE = {libsbml.AST_PLUS: sympy.Add, libsbml.AST_TIMES: sympy.Mul}
# Before level 3 version 2, a function with this annotation stands for rateOf.
_DERIVATIVE_MARK = "en.wikipedia.org/wiki/Derivative"


class MathReader:
    """Converts a model's formulas, and inlines its function definitions."""

    def __init__(
        self,
        model: Any,
        symbols: Mapping[str, Expression],
        rate_of: Callable[[Expression], Expression],
        delay: Callable[[Expression, Expression], Expression],
    ) -> None:
        self._functions = {item.getId(): item for item in model.getListOfFunctionDefinitions()}
        self._symbols = symbols
        self._operators: dict[tuple[int, int], Callable[..., Expression]] = _ARITHMETIC | {
            (libsbml.AST_FUNCTION_RATE_OF, 1): rate_of,
            (libsbml.AST_FUNCTION_DELAY, 2): delay,
        }
        self._rate_of = rate_of
        self._call_cache: dict[tuple[Expression, ...], Expression] = {}
        self._call_stack: list[str] = []

    def read(self, node: Any, place: str, local: Mapping[str, Expression] | None = None) -> Any:
        """Convert a formula to a numeric expression. `local` names hide those of the model.

        `place` says where the formula stands, for error messages.
        """
        if node is None:
            raise ValueError(f"Invalid SBML: {place} has no formula. Give it one.")
        try:
            return as_number(self._convert(node, local or {}))
        except ValueError as error:
            raise ValueError(f"In {place}: {error}") from None

    def _convert(self, node: Any, local: Mapping[str, Expression]) -> Expression:
        kind = node.getType()
        if kind == libsbml.AST_NAME:
            return self._name(node.getName(), local)
        if kind in _CONSTANTS:
            return _CONSTANTS[kind]
        if node.isNumber():
            return _number(node)
        arguments = [self._convert(child, local) for child in _operands(node)]
        if kind in _ASSOCIATIVE:
            return _ASSOCIATIVE[kind](*map(as_number, arguments))
        if operator := self._operators.get((kind, len(arguments))):
            return operator(*map(as_number, arguments))
        if kind == libsbml.AST_FUNCTION:
            return self._apply_function(node.getName(), arguments)
        if kind in _CALLS:
            return call(_CALLS[kind], arguments)
        raise ValueError(
            f"{node.getName() or node.getOperatorName()} with {len(arguments)} argument(s) is "
            "no operation of core SBML. Rewrite the formula."
        )

    def _name(self, name: str, local: Mapping[str, Expression]) -> Expression:
        if name in local:
            return local[name]
        if name in self._symbols:
            return self._symbols[name]
        hint = did_you_mean(name, [*local, *self._symbols]) or " Declare it."
        raise ValueError(f"{name!r} is not declared in the model.{hint}")

    def _apply_function(self, name: str, arguments: list[Expression]) -> Expression:
        function = self._functions.get(name)
        if len(arguments) == 1 and _is_rate_of_function(name, function):
            return self._rate_of(as_number(arguments[0]))
        if function is None:
            hint = did_you_mean(name, self._functions) or " Define it."
            raise ValueError(f"the function {name!r} is not defined.{hint}")
        if _is_stub(function):
            raise ValueError(f"the function {name!r} is a stub without a formula. Give it one.")
        if name in self._call_stack:
            raise ValueError(f"the function {name!r} calls itself, which SBML forbids.")
        names = [function.getArgument(at).getName() for at in range(function.getNumArguments())]
        if len(names) != len(arguments):
            raise ValueError(f"{name!r} takes {len(names)} argument(s), not {len(arguments)}.")
        key = (name, *arguments)
        if key not in self._call_cache:
            self._call_stack.append(name)
            bound = dict(zip(names, arguments, strict=True))
            self._call_cache[key] = self._convert(function.getBody(), bound)
            self._call_stack.pop()
        return self._call_cache[key]


def _is_stub(function: Any) -> bool:
    return function.getBody() is None or bool(function.getBody().isNaN())


def _is_rate_of_function(name: str, function: Any) -> bool:
    if function is None:
        return name == "rateOf"
    if _DERIVATIVE_MARK in function.getAnnotationString():
        return True
    body = function.getBody()
    return name.lower().startswith("rateof") and (body is None or bool(body.isNumber()))


def _operands(node: Any) -> list[Any]:
    """Return a node's operands. Sums and products are flattened, to avoid deep recursion."""
    kind = node.getType()
    operands = []
    pending = [node]
    while pending:
        part = pending.pop()
        if part is node or (kind in _ASSOCIATIVE and part.getType() == kind):
            pending.extend(map(part.getChild, reversed(range(part.getNumChildren()))))
        else:
            operands.append(part)
    return operands


def _number(node: Any) -> Expression:
    if node.isInteger():
        return sympy.Integer(node.getInteger())
    if node.isRational():
        return sympy.Rational(node.getNumerator(), node.getDenominator())
    if node.getType() == libsbml.AST_REAL_E:
        # libSBML's own product can be off in the last digit.
        mantissa, _, order = repr(node.getMantissa()).partition("e")
        return exact(float(f"{mantissa}e{int(order or 0) + node.getExponent()}"))
    return exact(node.getReal())
