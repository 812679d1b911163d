"""A model's equations evaluated at one random state, time and input."""

from collections.abc import Collection, Hashable, Mapping
from functools import cached_property, partial

import numpy as np

from nx_invertibility.checkpoints import checkpoint
from nx_invertibility.models.criteria.arithmetic.ball_and_residue import Arithmetic, BallAndResidue
from nx_invertibility.models.criteria.nonlinear.gradients import Differentiator, Jet
from nx_invertibility.models.criteria.nonlinear.sampled_formulas import TIME_NODE, SelectedEquations
from nx_invertibility.models.criteria.nonlinear.taylor import Program, TaylorExpansion
from nx_invertibility.models.criteria.result import SeriesLimitError
from nx_invertibility.models.criteria.series.fields import BallField, Field, PrimeField
from nx_invertibility.models.criteria.series.output_derivatives import (
    BALL_LIMITS,
    EXACT_LIMITS,
    OutputDerivatives,
)
from nx_invertibility.models.criteria.system_graph import Positions
from nx_invertibility.models.expressions.operations import Expression


class EvaluationPoint:
    """The Jacobian at a point, and the Taylor series of the solution that starts there.

    The `randomised` parameters get random values in place of their own. `undefined` lists the nodes
    whose formula has no real derivative at this point.
    """

    def __init__(
        self,
        equations: SelectedEquations,
        coordinates: Mapping[Expression, float],
        rng: np.random.Generator,
        *,
        undo_rounding: bool,
        randomised: Collection[str] = (),
    ) -> None:
        self.equations, self.coordinates, self._rng = equations, coordinates, rng
        self.numbers = numbers = Arithmetic(rng, undo_rounding=undo_rounding)
        self._zero, self._one = numbers.exact(0), numbers.exact(1)
        self._inputs = frozenset(equations.graph.inputs())
        self._taylor_coefficients: dict[int, list[BallAndResidue]] = {}
        jets = {}
        for symbol, drawn in coordinates.items():
            node = equations.nodes.get(symbol)
            if node is not None:
                is_at_rest = equations.at_rest and node in self._inputs
                value = self._zero if is_at_rest else numbers.generic(drawn)
                self._taylor_coefficients[node] = [value]
                jets[symbol] = Jet(value, {node: self._one})
            elif symbol.name in equations.parameters and symbol.name not in randomised:
                jets[symbol] = Jet(numbers.given(equations.parameters[symbol.name]), {})
            else:
                jets[symbol] = Jet(numbers.generic(drawn), {})
        self._evaluate = Differentiator(numbers, jets)
        self._gradients: dict[int, Mapping[int, BallAndResidue]] = {}
        self.undefined: list[int] = []
        for node, formula in equations.formulas.items():
            checkpoint()
            try:
                value, gradient = self._evaluate(formula)
                if not all(number.ball.is_finite() for number in (value, *gradient.values())):
                    raise ArithmeticError
                self._gradients[node] = gradient
            except ArithmeticError:
                self.undefined.append(node)
        self.has_branched = self._evaluate.has_branched
        # Points with the same `branch` have the same smooth formulas.
        self.branch: Hashable = frozenset(self._evaluate.pieces.items()), tuple(self.undefined)

    def slopes(self, edges: Positions) -> list[BallAndResidue]:
        """Return the Jacobian's entries on these edges of the system graph."""
        graph = self.equations.graph
        ends = zip(graph.tails[edges].tolist(), graph.heads[edges].tolist(), strict=True)
        return [self._gradients.get(head, {}).get(tail, self._zero) for tail, head in ends]

    @property
    def obstacles(self) -> Mapping[int, str]:
        """For each node whose formula has no power series at this point, the reason."""
        return self._compiled[1]

    @cached_property
    def is_linear(self) -> bool:
        """Whether the Jacobian is the same at every point."""
        program, obstacles = self._compiled
        return not self.has_branched and not obstacles and program.is_affine()

    @cached_property
    def exact(self) -> OutputDerivatives:
        """The sensors' derivatives for arbitrary inputs, modulo the prime."""
        return self.derivatives(PrimeField(self.numbers.prime), None)

    @cached_property
    def real(self) -> OutputDerivatives:
        """The sensors' derivatives for arbitrary inputs, in ball arithmetic."""
        return self.derivatives(BallField(), None)

    def derivatives(self, field: Field, degree: int | None) -> OutputDerivatives:
        """Expand the solution for random inputs, which are polynomials if `degree` is given."""
        expansion = TaylorExpansion(self._compiled[0], field, partial(self._coefficients, degree))
        return OutputDerivatives(
            field,
            partial(expansion.jacobian, one=self._one),
            inputs=self.equations.graph.inputs(),
            state_count=self.equations.state_count,
            degree=degree,
            limits=EXACT_LIMITS if isinstance(field, PrimeField) else BALL_LIMITS,
        )

    @cached_property
    def _compiled(self) -> tuple[Program, dict[int, str]]:
        program, obstacles = Program(self.numbers, self._evaluate), {}
        for node, formula in self.equations.formulas.items():
            checkpoint()
            try:
                if node in self.undefined:
                    raise ArithmeticError
                program.add_formula(node, formula)
            except SeriesLimitError as error:
                obstacles[node] = str(error)
            except ArithmeticError:
                name = self.equations.graph.ids[node]
                obstacles[node] = f"the equation of {name!r} has no real derivative"
        return program, obstacles

    def _coefficients(self, degree: int | None, node: int, count: int) -> list[BallAndResidue]:
        """Return the first Taylor coefficients of time, of an input or of a constant."""
        known = self._taylor_coefficients[node]
        if node == TIME_NODE:
            return [*known, self._one][:count]
        if node not in self._inputs or self.equations.at_rest:
            return known
        count = count if degree is None else min(count, degree + 1)
        while len(known) < count:
            known.append(self.numbers.generic(self._rng.uniform(-1, 1)))
        return known[:count]
