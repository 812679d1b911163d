"""Symbols that are defined by formulas: expanding them, and their values and time derivatives.

To *write out* a formula is to replace each defined symbol by its definition, recursively.
"""

from collections.abc import Callable, Collection, Mapping

from nx_invertibility.checkpoints import checkpoint
from nx_invertibility.extras import needs_extra
from nx_invertibility.models.expressions.operations import (
    TIME,
    Expression,
    exact,
    rebuild,
    symbols_in,
    value_of,
)

with needs_extra("models"):
    import sympy


def substitute(expression: Expression, values: Mapping[Expression, Expression]) -> Expression:
    """Replace symbols. Unlike ``xreplace``, this rebuilds a shared subexpression only once."""
    checkpoint()
    rebuilt: dict[int, Expression] = {}

    def visit(part: Expression) -> Expression:
        if part.is_Symbol:
            return values.get(part, part)
        if id(part) not in rebuilt:
            arguments = [visit(argument) for argument in part.args]
            same = all(new is old for new, old in zip(arguments, part.args, strict=True))
            rebuilt[id(part)] = part if same else rebuild(part, arguments)
        return rebuilt[id(part)]

    return visit(expression)


class Expansion:
    """Writes out defined symbols without recursion, and caches the results.

    `definition_of` returns a symbol's formula, or None if the symbol has no definition.
    """

    def __init__(self, definition_of: Callable[[Expression], Expression | None]) -> None:
        self._definition_of = definition_of
        self._expanded: dict[Expression, Expression] = {}

    def __call__(self, wanted: Expression) -> Expression:
        """Return a symbol's formula in terms of symbols that have no definition."""
        # Depth-first search. The stack maps each open symbol to its definition and its unvisited
        # symbols.
        stack: dict[Expression, tuple[Expression, list[Expression]]] = {}
        self._enter(wanted, stack)
        while stack:
            symbol = next(reversed(stack))
            definition, unvisited = stack[symbol]
            if unvisited:
                self._enter(unvisited.pop(), stack)
            else:
                self._expanded[symbol] = self._write_out(symbol, definition)
                del stack[symbol]
        return self._expanded[wanted]

    def _enter(
        self, symbol: Expression, stack: dict[Expression, tuple[Expression, list[Expression]]]
    ) -> None:
        if symbol in self._expanded:
            return
        if symbol in stack:
            cycle = [*list(stack)[list(stack).index(symbol) :], symbol]
            raise ValueError(
                f"{symbol} is defined through itself: {' needs '.join(map(str, cycle))}. "
                "Break the circle."
            )
        definition = self._definition_of(symbol)
        if definition is None:
            self._expanded[symbol] = symbol
        else:
            stack[symbol] = definition, sorted(symbols_in(definition), key=lambda used: used.name)

    def _write_out(self, symbol: Expression, definition: Expression) -> Expression:
        try:
            return substitute(definition, self._expanded)
        except (TypeError, ValueError) as error:
            raise ValueError(f"The formula of {symbol} has no real value: {error}.") from None


class Evaluation(Expansion):
    """An `Expansion` that evaluates symbols to numbers.

    A symbol without a real value is returned unchanged. A value that depends on the `free` symbols
    stays a formula in those symbols.
    """

    def __init__(
        self,
        definition_of: Callable[[Expression], Expression | None],
        free: Collection[Expression] = (),
    ) -> None:
        super().__init__(definition_of)
        self._free = free

    def _write_out(self, symbol: Expression, definition: Expression) -> Expression:
        try:
            formula = super()._write_out(symbol, definition)
        except ValueError:
            return symbol
        if self._free and not symbols_in(formula).isdisjoint(self._free):
            return formula
        value = value_of(formula)
        # Rounding at each step keeps the fractions short.
        return symbol if value is None else exact(value)


def time_derivative(
    expression: Expression, rate_of: Callable[[Expression], Expression]
) -> Expression:
    """Differentiate by time with the chain rule. `rate_of` gives each symbol's derivative.

    Step functions count as constant, so the result is valid between their jumps.
    """
    if expression.is_Symbol:
        return sympy.S.One if expression == TIME else rate_of(expression)
    # SymPy differentiates abs, min and max only if their arguments are known to be real.
    reals = {symbol: sympy.Dummy(real=True) for symbol in symbols_in(expression)}
    real = substitute(expression, reals)
    steps = {step: sympy.Dummy(real=True) for step in real.atoms(*_STEP_FUNCTIONS)}
    smooth = real.xreplace(steps)
    originals = {dummy: symbol for symbol, dummy in reals.items()}
    originals |= {dummy: substitute(step, originals) for step, dummy in steps.items()}
    return sympy.Add(
        *(
            substitute(smooth.diff(dummy), originals) * time_derivative(symbol, rate_of)
            for symbol, dummy in reals.items()
        )
    )


_STEP_FUNCTIONS = (sympy.floor, sympy.ceiling, sympy.sign, sympy.Heaviside)
