"""The Taylor series of a solution, and of the Jacobian along that solution.

The formulas are compiled to a straight-line program of sums, products and function calls. Picard
iteration evaluates the program once for each order. A call ``z = f(u)`` is integrated like a state,
from ``dz/dt = f'(u) du/dt``, so the series need only sums, products and integrals.

References
----------
Griewank and Walther (2008). Evaluating Derivatives, 2nd edition. SIAM.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal, NamedTuple

from nx_invertibility.checkpoints import checkpoint
from nx_invertibility.extras import needs_extra
from nx_invertibility.models.criteria.arithmetic.ball_and_residue import Arithmetic, BallAndResidue
from nx_invertibility.models.criteria.nonlinear.gradients import Differentiator, partial_derivative
from nx_invertibility.models.criteria.result import SeriesLimitError
from nx_invertibility.models.criteria.series.fields import Field, Series
from nx_invertibility.models.criteria.series.output_derivatives import Jacobian
from nx_invertibility.models.expressions.definitions import substitute
from nx_invertibility.models.expressions.operations import Expression

with needs_extra("models"):
    import sympy

# This set of functions is closed under differentiation.
_CIRCULAR = ("sin", "cos", "tan", "sec", "csc", "cot")
_TRIGONOMETRIC = [arc + name + h for name in _CIRCULAR for arc in ("", "a") for h in ("", "h")]
_ELEMENTARY = {
    getattr(sympy, name) for name in (*_TRIGONOMETRIC, "atan2", "exp", "log", "erf", "erfc")
}


class _Step(NamedTuple):
    """One operation of a program. `operands` and `slopes` are indices of other steps."""

    kind: Literal["constant", "variable", "sum", "product", "call"]
    operands: Sequence[int] = ()
    value: Any = None  # A constant's or a call's value at the point, or a variable's node.
    slopes: Sequence[int] = ()  # A call's partial derivatives, which may be later steps.


class Program:
    """Formulas as a straight-line program, on the branches that apply at one point.

    `results` gives the step that computes each node's formula. `causes` lists the nodes that each
    formula depends on.
    """

    def __init__(self, arithmetic: Arithmetic, evaluate: Differentiator) -> None:
        self.steps: list[_Step] = []
        self.results: dict[int, int] = {}
        self.causes: dict[int, list[int]] = {}
        self._arithmetic, self._evaluate = arithmetic, evaluate
        self._index_of: dict[Expression, int] = {}

    def add_formula(self, node: int, formula: Expression) -> None:
        """Add a state's derivative or a sensor's formula. On failure the program is unchanged."""
        size = len(self.steps)
        try:
            self.results[node] = self._step_of(formula)
        except (SeriesLimitError, ArithmeticError):
            del self.steps[size:]
            self._index_of = {part: index for part, index in self._index_of.items() if index < size}
            raise
        self.causes[node] = list(self._evaluate(formula).gradient)

    def is_affine(self) -> bool:
        """Say whether every product has a constant factor, and no function is called."""
        return not any(
            step.kind == "call"
            or (step.kind == "product" and self.steps[step.operands[0]].kind != "constant")
            for step in self.steps
        )

    def _add(self, step: _Step) -> int:
        self.steps.append(step)
        return len(self.steps) - 1

    def _constant(self, value: BallAndResidue) -> int:
        return self._add(_Step("constant", value=value))

    def _product(self, *factors: int) -> int:
        index = factors[0]
        for factor in factors[1:]:
            index = self._add(_Step("product", (index, factor)))
        return index

    def _step_of(self, part: Expression) -> int:
        """Return the index of the step that computes `part`, adding steps if needed."""
        if part not in self._index_of:
            self._index_of[part] = self._translate(part)
        return self._index_of[part]

    def _translate(self, part: Expression) -> int:
        evaluate = self._evaluate
        value, gradient = evaluate(part)
        if not value.ball.is_finite():
            raise ArithmeticError
        # At a random point, only a constant has a zero gradient.
        if not gradient:
            return self._constant(value)
        if part.is_Symbol:
            return self._add(_Step("variable", value=next(iter(gradient))))
        if part in evaluate.pieces:
            return self._step_of(evaluate.pieces[part])
        if part.is_Add:
            return self._add(_Step("sum", [self._step_of(term) for term in part.args]))
        if part.is_Mul:
            factors = [self._step_of(factor) for factor in part.args if evaluate(factor).gradient]
            if len(factors) == len(part.args):
                return self._product(*factors)
            constant = self._arithmetic.exact(1)
            for factor in part.args:
                if not evaluate(factor).gradient:
                    constant *= evaluate(factor).value
            return self._product(self._constant(constant), *factors)
        return self._power(part.base, part.exp, value) if part.is_Pow else self._call(part, value)

    def _power(self, base: Expression, exponent: Expression, value: BallAndResidue) -> int:
        exponent_value, exponent_varies = self._evaluate(exponent)
        whole = None if exponent_varies else exponent_value.whole()
        if whole is not None:
            factor = self._step_of(base) if whole > 0 else self._reciprocal(base)
            return self._whole_power(factor, abs(whole))
        varying = [part for part in (base, exponent) if self._evaluate(part).gradient]
        slopes: list[int] = []
        index = self._add(_Step("call", list(map(self._step_of, varying)), value, slopes))
        if self._evaluate(base).gradient:
            slopes.append(self._product(self._step_of(exponent), index, self._reciprocal(base)))
        if exponent_varies:
            slopes.append(self._product(index, self._step_of(sympy.log(base, evaluate=False))))
        return index

    def _whole_power(self, base: int, exponent: int) -> int:
        if exponent == 1:
            return base
        root = self._whole_power(base, exponent // 2)
        return self._product(root, root, *[base] * (exponent % 2))

    def _reciprocal(self, base: Expression) -> int:
        key = (base, -1)
        if key not in self._index_of:
            slopes: list[int] = []
            step = _Step("call", [self._step_of(base)], self._evaluate(base).value ** -1, slopes)
            index = self._index_of[key] = self._add(step)
            slopes.append(self._product(self._constant(self._arithmetic.exact(-1)), index, index))
        return self._index_of[key]

    def _call(self, part: Expression, value: BallAndResidue) -> int:
        if part.func not in _ELEMENTARY:
            raise SeriesLimitError(f"the function {part.func} has no power series here")
        operands, slopes = list(map(self._step_of, part.args)), list[int]()
        # Register the call first, since its derivative may refer back to it, as with sin and cos.
        index = self._index_of[part] = self._add(_Step("call", operands, value, slopes))
        for position in range(len(operands)):
            variables, derivative = partial_derivative(part.func, len(operands), position)
            arguments = dict(zip(variables, part.args, strict=True))
            slopes.append(self._step_of(substitute(derivative, arguments)))
        return index


class TaylorExpansion:
    """The power series of a program's steps in one field, extended when more terms are needed.

    ``coefficients(node, count)`` gives a variable's first Taylor coefficients. For a state, only
    the first is used, as its initial value.
    """

    def __init__(
        self,
        program: Program,
        field: Field,
        coefficients: Callable[[int, int], list[BallAndResidue]],
    ) -> None:
        self._program, self._field, self._coefficients = program, field, coefficients
        self._start = [
            field.series([step.value] if step.kind in ("constant", "call") else [])
            for step in program.steps
        ]
        self._series = list(self._start)
        self._length = 0

    def jacobian(self, length: int, one: BallAndResidue) -> Jacobian:
        """Return the formulas' partial derivatives along the solution, to `length` terms."""
        while self._length < length:
            checkpoint()
            self._extend()
        program, unit = self._program, self._field.series([one])
        series = [whole.truncate(length) for whole in self._series]
        gradients: list[Mapping[int, Series]] = []
        for step in program.steps:
            checkpoint()
            gradient = {step.value: unit} if step.kind == "variable" else {}
            factors = step.operands[::-1] if step.kind == "product" else step.slopes
            for position, operand in enumerate(step.operands):
                for node, term in gradients[operand].items():
                    if step.kind != "sum":
                        term = (term * series[factors[position]]).truncate(length)
                    gradient[node] = gradient[node] + term if node in gradient else term
            gradients.append(gradient)
        return {
            effect: {
                cause: gradients[index][cause] for cause in program.causes[effect] if cause >= 0
            }
            for effect, index in program.results.items()
        }

    def _extend(self) -> None:
        """Add one term to every series. An integral needs only the integrand's earlier terms."""
        self._length = length = self._length + 1
        series, rates = self._series, self._program.results
        for index, (kind, operands, node, slopes) in enumerate(self._program.steps):
            if kind == "product":
                series[index] = (series[operands[0]] * series[operands[1]]).truncate(length)
            elif kind == "sum":
                series[index] = sum((series[term] for term in operands[1:]), series[operands[0]])
            elif kind == "call":
                series[index] = self._start[index]
                for operand, slope in zip(operands, slopes, strict=True):
                    rate = series[slope] * series[operand].derivative()
                    series[index] += rate.truncate(length - 1).integral()
            elif kind == "variable" and node in rates:
                change = series[rates[node]].truncate(length - 1).integral()
                series[index] = self._field.series(self._coefficients(node, 1)) + change
            elif kind == "variable":
                series[index] = self._field.series(self._coefficients(node, length))
