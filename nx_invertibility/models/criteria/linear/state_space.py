"""The rank of a linear system whose matrices hold floating-point numbers.

Each entry is read as the exact decimal that Python prints for it. If any entry looks computed
rather than typed, the rank must also survive a small relative error in the entries.
"""

from collections.abc import Sequence
from decimal import Decimal
from functools import cache, cached_property
from typing import Any

import numpy as np
from scipy import sparse

from nx_invertibility.models.criteria.arithmetic.ball_and_residue import Arithmetic, high_precision
from nx_invertibility.models.criteria.arithmetic.modular import ModularSystem, Residues
from nx_invertibility.models.criteria.linear.exact_rank import choose_method, modular_rank
from nx_invertibility.models.criteria.linear.tolerant_rank import (
    DEFAULT_TOL,
    has_rank_at_large_s,
    robust_rank,
)
from nx_invertibility.models.criteria.result import DeterminedNodes, RankFinding, SeriesLimitError
from nx_invertibility.models.criteria.series.fields import Field, PrimeField, TolerantField
from nx_invertibility.models.criteria.series.output_derivatives import (
    BALL_LIMITS,
    EXACT_LIMITS,
    ExpansionLimits,
    OutputDerivatives,
)
from nx_invertibility.models.criteria.series.rank_tests import confirmed_determined, sensor_basis
from nx_invertibility.models.criteria.system_graph import NodeTuple, SystemGraph, SystemPattern
from nx_invertibility.models.linear import LinearSystem
from nx_invertibility.models.names import Names, chosen_matrices

# A computed number fills all 16 digits, so one with at most this many was typed.
_MAX_TYPED_DIGITS = 12
_MAX_STATES_WITHOUT_SHORTCUT = 2_000


class MatrixRank:
    """Computes a linear system's rank for any subsets of the given inputs and sensors."""

    def __init__(
        self,
        system: LinearSystem,
        inputs: Sequence[Any],
        sensors: Sequence[Any],
        *,
        method: str,
        tol: float | None,
        rng: np.random.Generator,
    ) -> None:
        A, B, C, D = map(sparse.coo_array, chosen_matrices(system, inputs, sensors))
        states, first_sensor = A.shape[0], A.shape[0] + len(inputs)
        tails = np.concatenate([A.col, B.col + states, C.col, D.col + states])
        heads = np.concatenate([A.row, B.row, C.row + first_sensor, D.row + first_sensor])
        weights = np.concatenate([A.data, B.data, C.data, D.data])
        used = weights != 0
        self.graph = SystemGraph(Names(system).states, inputs, sensors, tails[used], heads[used])
        self._weights, self._is_discrete = weights[used], system.dt is not None
        self._method, self._tol, self._rng = method, tol, rng
        self._arithmetic = Arithmetic(rng, undo_rounding=False)
        self._distinct, self._index_in_distinct = np.unique(self._weights, return_inverse=True)
        self._is_typed = np.array(list(map(_is_typed, self._distinct.tolist())), bool)

    def finding(self, inputs: NodeTuple, sensors: NodeTuple) -> RankFinding:
        """Return the exact rank, lowered if it depends on the last digits of computed entries."""
        graph, rng = self.graph, self._rng
        method = choose_method(self._method, graph.state_count, len(inputs), len(sensors))
        pattern = SystemPattern.between(graph, inputs, sensors)
        weights, tol = self._weights[pattern.edges], self._tolerance(pattern.edges)
        bound = graph.graph_rank(inputs, sensors)
        is_large = method == "transfer" and pattern.states > _MAX_STATES_WITHOUT_SHORTCUT
        if is_large and has_rank_at_large_s(pattern, weights, bound, tol, rng):
            return RankFinding(bound, method, tol)
        exact = self._series_rank(inputs, sensors, bound) if self._method == "series" else None
        if exact is None:
            blocks = pattern.matrix(self._residues[pattern.edges])
            system = ModularSystem(blocks, pattern.states, self._arithmetic.prime)
            exact = modular_rank(method, system, bound, rng)
        else:
            method = "series"
        if not tol:
            return RankFinding(exact, method)
        mantissas, exponents = np.frexp(weights)
        rank = robust_rank(pattern, mantissas, exponents, exact, tol, rng)
        return RankFinding(rank, method, tol, is_lowered_by_tol=rank < exact)

    def unknown_nodes(self, ids: Sequence[Any]) -> list[int]:
        """Return the node of each state whose initial value is unknown."""
        return [self.graph.state(id) for id in ids]

    def determined(self, unknown: NodeTuple, degree: int | None) -> DeterminedNodes:
        """Return the inputs and unknown initial values that the sensors determine.

        `degree` is that of polynomial inputs, or None for arbitrary inputs.
        """
        graph = self.graph
        is_used = graph.between(unknown + graph.inputs(), graph.sensors())
        tol = self._tolerance(np.flatnonzero(is_used[graph.tails] & is_used[graph.heads]))

        def real() -> OutputDerivatives:
            return self._derivatives(TolerantField(tol, self._rng), degree, BALL_LIMITS)

        with high_precision():
            exact = self._derivatives(PrimeField(self._arithmetic.prime), degree, EXACT_LIMITS)
            return confirmed_determined(exact, real if tol else None, graph, unknown)

    def jacobians(self) -> list[tuple[Residues, int]]:
        """Return one pair: the edges' weights modulo a prime, and the prime.

        A nonlinear model gives such a pair for each branch of its formulas.
        """
        return [(self._residues, self._arithmetic.prime)]

    def _tolerance(self, edges: Any) -> float:
        """Return the relative error allowed in these edges' weights: 0 if all were typed."""
        if self._tol is not None:
            return self._tol
        return 0.0 if self._is_typed[self._index_in_distinct[edges]].all() else DEFAULT_TOL

    @cached_property
    def _residues(self) -> Residues:
        prime = self._arithmetic.prime
        inverse = cache(lambda denominator: pow(denominator, -1, prime))
        ratios = (Decimal(repr(number)).as_integer_ratio() for number in self._distinct.tolist())
        residues = np.fromiter(
            (numerator * inverse(divisor) % prime for numerator, divisor in ratios), np.uint64
        )
        return residues[self._index_in_distinct]

    def _series_rank(self, inputs: NodeTuple, sensors: NodeTuple, bound: int) -> int | None:
        """Return the rank by power series, or None if the series would be too large."""
        derivatives = self._derivatives(PrimeField(self._arithmetic.prime), None, EXACT_LIMITS)
        try:
            return len(sensor_basis(derivatives, self.graph, inputs, sensors, bound))
        except SeriesLimitError:
            return None

    def _derivatives(
        self, field: Field, degree: int | None, limits: ExpansionLimits
    ) -> OutputDerivatives:
        graph = self.graph
        jacobian: dict[int, dict[int, Any]] = {}
        edges = zip(graph.tails.tolist(), graph.heads.tolist(), self._weights.tolist(), strict=True)
        for tail, head, weight in edges:
            jacobian.setdefault(head, {})[tail] = field.series([self._arithmetic.given(weight)])
        if self._is_discrete:
            # Use x[k+1] - x[k] = (A - I) x[k]: a difference lowers a polynomial's degree as a
            # derivative does.
            minus_one = field.series([self._arithmetic.exact(-1)])
            for state in range(graph.state_count):
                row = jacobian.setdefault(state, {})
                row[state] = row[state] + minus_one if state in row else minus_one
        return OutputDerivatives(
            field,
            lambda length: jacobian,
            inputs=graph.inputs(),
            state_count=int(graph.upstream(graph.sensors())[: graph.state_count].sum()),
            degree=degree,
            limits=limits,
        )


def _is_typed(number: float) -> bool:
    is_whole = number.is_integer() and abs(number) <= 2**53
    return is_whole or float(f"{number:.{_MAX_TYPED_DIGITS}g}") == number
