"""The few directions of a large linear system's state space that its inputs can reach.

A shift-and-invert Krylov space approximates the matrix exponential at a rate that does not depend
on stiffness (van den Eshof and Hochbruck, SIAM Journal on Scientific Computing 27, 1438, 2006).
One shift serves only the times near it, so there is one for each time scale of the system.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

from nx_invertibility.arrays import Floats
from nx_invertibility.checkpoints import checkpoint
from nx_invertibility.models.linear import Matrix

# The longest shift, as a share of the span. Its digits keep it off a typed matrix's eigenvalues.
_LONGEST_SHIFT = 0.0317
_SHIFT_RATIO = 30
_RELATIVE_ERROR = 1e-8
# Rounding leaves about this much of the largest state in every sensor.
_ROUNDING = 1e-13
_NEGLIGIBLE_DIRECTION = 1e-11
# The responses are checked from this share of the system's fastest time scale, or of the span.
_EARLIEST_CHECK = 1 / 4
_GROWTH = 1.25
_MOST_BALANCING_ROUNDS = 200
# Where no order gives a narrower band, so many products with A are tried before any factors.
_WIDEST_BAND, _MOST_PRODUCTS = 1000, 600


class Reduction(NamedTuple):
    """The states are ``basis @ z``, and ``z = projection @ states``."""

    basis: Floats
    projection: Floats


def reachable_space(
    A: Matrix, sources: Floats, sensors: Matrix, span: float, dt: float | None = None
) -> Reduction | None:
    """Return a space that holds the responses to impulses and steps at `sources`, up to `span`.

    Each of the `sensors`' rows is accurate against its own size, however small. None means that
    the space would hardly be smaller than the system. With a sampling time `dt`, a step takes the
    state x to ``x + dt * A x``.
    """
    A, units = balanced(A)
    steps = None
    if dt is not None:
        steps = 2 ** int(np.ceil(np.log2(max(span / dt, 1))))
        span = steps * dt
    sources, sensors = sources / units[:, None], sensors @ sparse.diags_array(units)
    A, basis = A * span, None
    if fills_in(A):
        basis = _orthonormal_basis(A, sources, sensors, steps, by_products=True)
    if basis is None:
        basis = _orthonormal_basis(A, sources, sensors, steps, by_products=False)
    return None if basis is None else Reduction(basis * units[:, None], basis.T / units)


def fills_in(A: Matrix) -> bool:
    """Say whether factors of A may be nearly dense, as those of a large small world are."""
    if A.shape[0] <= _WIDEST_BAND:
        return False
    pattern = sparse.csr_array(abs(A) + abs(A.T))
    places, entries = np.argsort(csgraph.reverse_cuthill_mckee(pattern, True)), pattern.tocoo()
    return bool(np.abs(places[entries.row] - places[entries.col]).max(initial=0) > _WIDEST_BAND)


def balanced(A: Matrix) -> tuple[Matrix, Floats]:
    """Return A in units that make each state's row about as large as its column, and those units.

    Orthogonal directions depend on the states' units, so an odd unit must be undone first
    (Osborne, Journal of the ACM 7, 338, 1960).
    """
    entries = sparse.coo_array(abs(A))
    size, exponents = A.shape[0], np.zeros(A.shape[0], int)
    for _ in range(_MOST_BALANCING_ROUNDS):
        scaled = np.ldexp(entries.data, exponents[entries.col] - exponents[entries.row])
        rows, columns = (np.bincount(ends, scaled, size) for ends in (entries.row, entries.col))
        ratios = np.divide(rows, columns, out=np.ones(size), where=(rows > 0) & (columns > 0))
        # All states move at once, so each goes only half of the way.
        moves = np.trunc(np.log2(ratios) / 4).astype(int)
        if not moves.any():
            break
        exponents += moves
    units = np.ldexp(1.0, exponents)
    return sparse.csr_array(sparse.diags_array(1 / units) @ A @ sparse.diags_array(units)), units


def _orthonormal_basis(
    A: Matrix, sources: Floats, sensors: Matrix, steps: int | None, *, by_products: bool
) -> Floats | None:
    """Grow the space until more directions change no response. The unit of time is the span."""
    size = A.shape[0]
    lengths = np.linalg.norm(sources, axis=0)
    if not lengths.any():
        return np.eye(size, 1)
    sources = sources[:, lengths > 0] / lengths[lengths > 0]
    basis = block = _new_directions(sources, np.empty((size, 0)))
    if basis.shape[1] >= size / 2:
        return None
    fastest_rate = max(abs(A).sum(axis=1).max(), 1)
    operators = [A.__matmul__] if by_products else _operators(A, fastest_rate)
    most = min(size / 2, _MOST_PRODUCTS * block.shape[1] if by_products else size)
    doublings = int(np.ceil(np.log2(steps or fastest_rate / _EARLIEST_CHECK)))
    # Rounding moves the slow eigenvalues by a share of the fastest.
    tolerance = _RELATIVE_ERROR + np.finfo(float).eps * fastest_rate
    earlier, checked_at = None, 0
    space = np.asfortranarray(basis)
    while basis.shape[1] < most:
        for operator in operators:
            checkpoint()
            block = _new_directions(operator(block), basis)
            if not block.shape[1]:
                return basis
            count = basis.shape[1] + block.shape[1]
            if count > space.shape[1]:
                space = np.empty((size, 2 * count), order="F")
                space[:, : basis.shape[1]] = basis
            space[:, basis.shape[1] : count] = block
            basis = space[:, :count]
        if basis.shape[1] >= _GROWTH * checked_at:
            responses = _responses(A, basis, sources, doublings, is_discrete=steps is not None)
            checked_at = basis.shape[1]
            if earlier is not None and _agree(earlier, responses, basis, sensors, tolerance):
                return basis
            earlier = responses
    return None


def _operators(A: Matrix, fastest_rate: float) -> list[Callable[[Floats], Floats]]:
    """Return the product with A, for the earliest times, and a solver for each longer scale."""
    operators, shift = [A.__matmul__], _LONGEST_SHIFT
    while shift * fastest_rate > 1:
        operators.append(shifted_solver(A, shift))
        shift /= _SHIFT_RATIO
    return operators


def shifted_solver(A: Matrix | Floats, shift: float) -> Callable[[Floats], Floats]:
    """Return what solves with ``I - shift * A``."""
    checkpoint()
    if isinstance(A, np.ndarray):
        dense, pivots, _ = linalg.lapack.dgetrf(np.eye(len(A)) - shift * A)
        return lambda right: np.asarray(linalg.lapack.dgetrs(dense, pivots, right)[0])
    # The diagonal is strong. On networks, an order that keeps to it fills in far less.
    factors = splu(
        sparse.csc_array(sparse.eye_array(A.shape[0]) - shift * A),
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0.1,
        options={"SymmetricMode": True},
    )
    solve: Callable[[Floats], Floats] = factors.solve
    return solve


def _new_directions(vectors: Floats, basis: Floats) -> Floats:
    lengths = np.linalg.norm(vectors, axis=0)
    vectors = vectors / np.where(lengths > 0, lengths, 1)
    vectors -= basis @ (basis.T @ vectors)
    directions, lengths, _ = np.linalg.svd(vectors, full_matrices=False)
    directions = directions[:, lengths > _NEGLIGIBLE_DIRECTION]
    # Once is not enough where little was left of a vector.
    directions -= basis @ (basis.T @ directions)
    return np.asarray(np.linalg.qr(directions)[0], float)


def _responses(
    A: Matrix, basis: Floats, sources: Floats, doublings: int, *, is_discrete: bool
) -> Floats:
    """Return the projected states after an impulse and a step, at times that double up to 1.

    The axes are those of the times, the two kinds of input, the basis and the sources.
    """
    size, count = basis.shape[1], sources.shape[1]
    start = basis.T @ sources
    generator = np.zeros((size + count, size + count))
    generator[:size] = np.hstack([basis.T @ (A @ basis) / 2.0**doublings, start])
    responses = []
    with np.errstate(all="ignore"):
        first = np.eye(len(generator)) + generator if is_discrete else linalg.expm(generator)
        transition, step = np.split(first[:size], [size], axis=1)
        for _ in range(doublings + 1):
            checkpoint()
            responses.append([transition @ start, step])
            transition, step = transition @ transition, step + transition @ step
    return np.array(responses)


def _agree(
    earlier: Floats, later: Floats, basis: Floats, sensors: Matrix, tolerance: float
) -> bool:
    with np.errstate(all="ignore"):
        change = later.copy()
        change[:, :, : earlier.shape[2]] -= earlier
        # Each time counts by its own size, or else large late states would hide early errors.
        sizes = np.maximum(np.linalg.norm(later, axis=2, keepdims=True), 1)
        change, later = change / sizes, later / sizes
        if not np.linalg.norm(change, axis=2).max() <= tolerance:
            return False
        readings = sensors @ basis
        allowed = 10 * tolerance * np.abs(readings @ later).max(axis=(0, 3), keepdims=True)
        allowed += _ROUNDING * (abs(sensors) @ np.ones((len(basis), 1)))
        return bool((np.abs(readings @ change) <= allowed).all())
