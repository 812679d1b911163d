"""The rank of a linear system whose entries are known only up to a relative error.

A test by singular values would call a long chain of small gains singular. Here the rank is at least
r if, for some s, a square part of ``[[A - sI, B], [C, D]]`` with r inputs and r outputs stays
nonsingular under all such errors. This is a test of the componentwise condition number (Rump), so
it does not depend on units. The matrix is first scaled by a weighted matching (Duff and Koster).

References
----------
Duff and Koster (2001). On algorithms for permuting large entries to the diagonal of a sparse
matrix. SIAM Journal on Matrix Analysis and Applications 22, 973-996.

Rump (1999). Ill-conditioned matrices are componentwise near to singularity. SIAM Review 41,
102-112.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

from nx_invertibility.checkpoints import checkpoint
from nx_invertibility.models.criteria.system_graph import Positions, SystemPattern
from nx_invertibility.models.linear import Matrix

DEFAULT_TOL = 1e-12

# How far s lies beyond the system's own rates. At so large an s only the shortest paths matter, so
# the factorisation has no fill-in.
_LOG2_LARGE_FREQUENCY = 100
# After scaling, entries below this size are dropped.
_LOG2_DROP_THRESHOLD = -80
_MAX_STATES_FOR_ALL_TRIALS = 500


class _Entries(NamedTuple):
    """Sparse entries ``mantissa * 2**exponent``, which may lie outside the range of doubles."""

    rows: Positions
    columns: Positions
    mantissas: NDArray[np.float64]
    exponents: Positions


def robust_rank(
    pattern: SystemPattern,
    mantissas: NDArray[np.float64],
    exponents: Positions,
    bound: int,
    tol: float,
    rng: np.random.Generator,
) -> int:
    """Return the highest rank, up to `bound`, that survives relative errors of `tol`.

    `mantissas` and `exponents` give the weights of ``pattern.edges``, as `numpy.frexp` returns
    them.
    """
    entries = _entries(pattern, mantissas, exponents)
    # Bisection that tries the likeliest answers first: the bound, then one less.
    low, high, rank = 0, bound, bound
    while low < high:
        trials = _trial_matrices(pattern, entries, rank, rng)
        if any(_is_nonsingular(square, tol, rng) for square in trials):
            low = rank
        else:
            high = rank - 1
        rank = high if rank == bound else (low + high + 1) // 2
    return low


def has_rank_at_large_s(
    pattern: SystemPattern,
    weights: NDArray[np.float64],
    rank: int,
    tol: float,
    rng: np.random.Generator,
) -> bool:
    """Say whether the system has this rank at a very large s. This test is fast at any size."""
    first = next(_trial_matrices(pattern, _entries(pattern, *np.frexp(weights)), rank, rng))
    return _is_nonsingular(first, max(tol, DEFAULT_TOL), rng)


def _entries(
    pattern: SystemPattern, mantissas: NDArray[np.float64], exponents: Positions
) -> _Entries:
    entries = _Entries(pattern.rows, pattern.columns, mantissas, exponents.astype(np.int64))
    return _Entries._make(part[entries.mantissas != 0] for part in entries)


def _trial_matrices(
    pattern: SystemPattern, entries: _Entries, rank: int, rng: np.random.Generator
) -> Iterator[_Entries]:
    """Yield square system matrices with `rank` inputs and outputs, for s of many magnitudes."""
    states, channels = pattern.states, pattern.inputs + pattern.outputs
    rates = entries.exponents[(entries.rows < states) & (entries.columns < states)]
    rates = rates if len(rates) else np.zeros(1, np.int64)
    is_small = states <= _MAX_STATES_FOR_ALL_TRIALS
    between = np.quantile(rates, [0.5, 1, 0, 0.75, 0.25] if is_small else [0.5])
    frequencies = dict.fromkeys(
        map(
            int,
            [rates.max() + _LOG2_LARGE_FREQUENCY, *between, rates.min() - _LOG2_LARGE_FREQUENCY],
        )
    )
    diagonal = np.arange(states)
    for frequency in frequencies:
        checkpoint()
        shift = np.full(states, rng.uniform(0.5, 1)), np.full(states, frequency)
        pencil = _joined(entries, _Entries(diagonal, diagonal, *shift))
        yield _bordered_to_square(pencil, pattern, rank, np.zeros(channels, np.int64), rng)
        if channels > 2 * rank and (is_small or frequency > rates.max()):
            # Try widely different scales for the inputs and outputs, so that a large one cannot
            # mask a small one.
            step = _LOG2_LARGE_FREQUENCY + int(np.abs(entries.exponents - frequency).sum())
            scales = rng.permutation(channels) * step
            yield _bordered_to_square(pencil, pattern, rank, scales, rng)
            yield _bordered_to_square(pencil, pattern, rank, -scales, rng)


def _joined(*parts: _Entries) -> _Entries:
    return _Entries._make(map(np.concatenate, zip(*parts, strict=True)))


def _bordered_to_square(
    pencil: _Entries,
    pattern: SystemPattern,
    rank: int,
    scales: Positions,
    rng: np.random.Generator,
) -> _Entries:
    """Add a random column for each output, and a random row for each input, beyond `rank`."""
    height, width = pattern.shape

    def border(channels: int, first: int, levels: Positions) -> tuple[Any, ...]:
        # With a band of width rank + 1, any `rank` channels can remain, and the border stays
        # sparse.
        spare, offset = np.divmod(np.arange((channels - rank) * (rank + 1)), rank + 1)
        channel = spare + offset
        return (
            pattern.states + channel,
            first + spare,
            rng.uniform(0.5, 1, len(spare)),
            levels[channel],
        )

    extra_columns = _Entries(*border(pattern.outputs, width, scales[pattern.inputs :]))
    columns, rows, *values = border(pattern.inputs, height, scales)
    return _joined(pencil, extra_columns, _Entries(rows, columns, *values))


def _is_nonsingular(square: _Entries, tol: float, rng: np.random.Generator) -> bool:
    """Say whether, to first order, no relative change of `tol` makes the matrix singular."""
    scaled = _scaled(square)
    if scaled is None:
        return False
    # The determinant is the product over the strongly connected blocks, so test each block alone.
    _, block = csgraph.connected_components(scaled, connection="strong")
    inside = block[scaled.row] == block[scaled.col]
    indices = scaled.row[inside], scaled.col[inside]
    sizes = sparse.csr_array((np.abs(scaled.data[inside]), indices), scaled.shape)
    try:
        # The diagonal is large, so pivots can stay on it, which causes far less fill-in.
        factors = splu(
            sparse.csc_array((scaled.data[inside], indices), scaled.shape),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0.1,
            options={"SymmetricMode": True},
        )
    except RuntimeError:  # exactly singular
        return False
    probe = rng.standard_normal(len(block))
    with np.errstate(all="ignore"):
        for _ in range(3):
            right = factors.solve(probe)
            right /= np.bincount(block, np.abs(right))[block]
            left = factors.solve(np.sign(right), trans="T")
            probe = np.where(left < 0, -1, 1) * (sizes @ np.abs(right))
        return bool(np.bincount(block, left * probe).max() * tol < 1)


def _scaled(square: _Entries) -> Matrix | None:
    """Permute and scale a matrix so that its diagonal is about 1 and no entry is larger.

    Return None if the matrix is structurally singular.
    """
    rows, columns, mantissas, exponents = square
    size = int(max(rows.max(initial=0), columns.max(initial=0))) + 1
    costs = exponents.max(initial=0) + 1 - exponents
    order = np.argsort(costs, kind="stable")
    cheapest = order[np.unique((rows * size + columns)[order], return_index=True)[1]]
    indices = rows[cheapest].astype(np.int32), columns[cheapest].astype(np.int32)
    graph = sparse.csr_array((costs[cheapest].astype(float), indices), (size, size))
    try:
        _, column_of = csgraph.min_weight_full_bipartite_matching(graph)
    except ValueError:
        return None
    columns = np.argsort(column_of)[columns]
    matched = np.zeros(size, np.int64)
    on_diagonal = cheapest[rows[cheapest] == columns[cheapest]]
    matched[rows[on_diagonal]] = costs[on_diagonal]
    slack = costs - matched[rows]
    # Find the scaling by Bellman-Ford. The matching has minimum cost, so there is no negative
    # cycle.
    potential = np.zeros(size, np.int64)
    while (is_violated := (reduced := slack + potential[rows] - potential[columns]) < 0).any():
        np.minimum.at(potential, columns[is_violated], (slack + potential[rows])[is_violated])
    kept = -reduced > _LOG2_DROP_THRESHOLD
    values = np.ldexp(mantissas[kept], -reduced[kept].astype(np.int32))
    indices = rows[kept].astype(np.int32), columns[kept].astype(np.int32)
    return sparse.coo_array((values, indices), (size, size))
