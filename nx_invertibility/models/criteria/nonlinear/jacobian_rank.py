"""The rank of a model's linearisation at one point.

This is exact for linear equations. For nonlinear ones it is the fallback where power series fail.
"""

from typing import Any

import numpy as np

from nx_invertibility.checkpoints import checkpoint
from nx_invertibility.extras import needs_extra
from nx_invertibility.models.criteria.arithmetic.modular import ModularSystem
from nx_invertibility.models.criteria.linear.exact_rank import choose_method, modular_rank
from nx_invertibility.models.criteria.linear.tolerant_rank import DEFAULT_TOL, robust_rank
from nx_invertibility.models.criteria.nonlinear.point import EvaluationPoint
from nx_invertibility.models.criteria.result import RankFinding
from nx_invertibility.models.criteria.system_graph import NodeTuple, SystemPattern

with needs_extra("models"):
    import flint

# The matrices of balls are dense, with hundreds of digits in each entry.
_MAX_STATES_FOR_BALLS = 300


def linearised_rank(
    point: EvaluationPoint,
    inputs: NodeTuple,
    sensors: NodeTuple,
    *,
    method: str,
    tol: float | None,
    rng: np.random.Generator,
) -> tuple[RankFinding, int]:
    """Return the rank in real numbers, and the rank modulo the prime, which is never lower."""
    graph = point.equations.graph
    method = choose_method(method, graph.state_count, len(inputs), len(sensors))
    pattern = SystemPattern.between(graph, inputs, sensors)
    slopes = point.slopes(pattern.edges)
    residues = np.array([int(slope.residue) for slope in slopes], np.uint64)
    system = ModularSystem(pattern.matrix(residues), pattern.states, point.numbers.prime)
    upper = modular_rank(method, system, graph.graph_rank(inputs, sensors), rng)
    if upper == 0 or (point.numbers.is_rational and not tol):
        return RankFinding(upper, method, tol or 0.0), upper
    # Residues miss identities such as sin² + cos² = 1, so confirm in real numbers.
    balls = [slope.ball for slope in slopes]
    parts = np.array([_ball_frexp(ball) for ball in balls]).reshape(-1, 2)
    mantissas, exponents = parts[:, 0], parts[:, 1].astype(np.int64)
    rank = robust_rank(pattern, mantissas, exponents, upper, tol or DEFAULT_TOL, rng)
    if rank == upper:
        return RankFinding(rank, method, tol or 0.0), upper
    if tol or pattern.states > _MAX_STATES_FOR_BALLS:
        return RankFinding(rank, method, tol or DEFAULT_TOL, is_lowered_by_tol=True), upper
    return RankFinding(max(rank, _ball_rank(pattern, balls, rng)), method), upper


def _ball_frexp(ball: Any) -> tuple[float, int]:
    """Return a ball's mantissa and exponent as ``frexp`` does; 0 if the ball contains zero."""
    if ball.contains(0):
        return 0.0, 0
    mantissa, exponent = map(int, ball.mid().man_exp())
    length = mantissa.bit_length()
    # Clip the exponent, so that nested exponentials cannot overflow later sums of exponents.
    return mantissa / 2**length, max(-(2**16), min(exponent + length, 2**16))


def _ball_rank(pattern: SystemPattern, weights: list[Any], rng: np.random.Generator) -> int:
    """Return the transfer matrix's rank at a random s, by elimination in ball arithmetic.

    A ball that contains zero is never a pivot, so the result is a proven lower bound.
    """
    states = pattern.states
    blocks = np.full(pattern.shape, flint.arb(0), object)
    blocks[pattern.rows, pattern.columns] = np.array(weights, object)
    blocks[range(states), range(states)] -= flint.arb(rng.uniform(1, 2))
    transfer = _arb_matrix(blocks[states:, states:])
    if states:
        A, B, C = blocks[:states, :states], blocks[:states, states:], blocks[states:, :states]
        transfer -= _arb_matrix(C) * _arb_matrix(A).solve(_arb_matrix(B), nonstop=True)
    rest: Any = np.array(transfer.entries(), object).reshape(pattern.outputs, pattern.inputs)
    rank = 0
    while pivots := [index for index, ball in np.ndenumerate(rest) if not ball.contains(0)]:
        checkpoint()
        row, column = max(pivots, key=lambda index: abs(rest[index]).mid())
        rest = rest - np.outer(rest[:, column] / rest[row, column], rest[row])
        rest = np.delete(np.delete(rest, row, axis=0), column, axis=1)
        rank += 1
    return rank


def _arb_matrix(balls: Any) -> Any:
    return flint.arb_mat(*balls.shape, balls.ravel().tolist())
