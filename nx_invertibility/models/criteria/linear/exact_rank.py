"""Three equivalent criteria for the rank of a linear system, computed modulo a prime.

For ``dx/dt = A x + B w``, ``y = C x + D w``, each gives the normal rank of the transfer matrix
``C (sI - A)^-1 B + D``:

- "recursive": the null-space recursion of Kahl et al.;
- "rank": the block Toeplitz condition of Sain and Massey;
- "transfer": the rank of Rosenbrock's system matrix, by Wiedemann's method if it is sparse.

References
----------
Kahl, Wendland, Neidhardt, Weber and Kschischo (2019). Structural invertibility and optimal sensor
node placement for error and input reconstruction in dynamic systems. Physical Review X 9, 041046.

Rosenbrock (1970). State-Space and Multivariable Theory. Nelson.

Sain and Massey (1969). Invertibility of linear time-invariant dynamical systems. IEEE Transactions
on Automatic Control 14, 141-149.

Wiedemann (1986). Solving sparse linear equations over finite fields. IEEE Transactions on
Information Theory 32, 54-62.
"""

import numpy as np
from scipy import sparse

from nx_invertibility.checkpoints import checkpoint
from nx_invertibility.extras import needs_extra
from nx_invertibility.models.criteria.arithmetic.modular import (
    ModularSystem,
    Multiplier,
    flint_matrix,
    random_residues,
    square_norm,
    times,
)
from nx_invertibility.models.criteria.result import NoRankError
from nx_invertibility.models.linear import Matrix

with needs_extra("models"):
    import flint

_MAX_STATES = {"recursive": 2_000, "transfer": 50_000}
_MAX_TOEPLITZ_ENTRIES = 4_000_000

_MAX_SIZE_ALWAYS_DENSE = 200
_MAX_SPARSE_DENSITY = 0.05  # the fraction of non-zero entries


def choose_method(method: str, states: int, inputs: int, sensors: int) -> str:
    """Return the criterion to use for a system of this size; refuse one that would not finish."""
    feasible = next((name for name, most in _MAX_STATES.items() if states <= most), None)
    if feasible is None:
        raise NoRankError(
            f"The algebraic criteria take up to {_MAX_STATES['transfer']:,} states, and this "
            f"system has {states:,}. Use structural_invertibility on its influence_graph."
        )
    if method == "rank" and (states + 1) ** 2 * inputs * sensors > _MAX_TOEPLITZ_ENTRIES:
        raise ValueError(
            f'method="rank" would need a matrix of {(states + 1) * sensors:,} by '
            f"{(states + 1) * inputs:,}, and its limit is {_MAX_TOEPLITZ_ENTRIES:,} entries. "
            f'Use method="{feasible}"' + (' or "transfer".' if feasible == "recursive" else ".")
        )
    if states > _MAX_STATES.get(method, states):
        raise ValueError(
            f'method="{method}" takes up to {_MAX_STATES[method]:,} states, and this system has '
            f'{states:,}. Use method="{feasible}".'
        )
    return feasible if method in ("auto", "series") else method


def modular_rank(method: str, system: ModularSystem, bound: int, rng: np.random.Generator) -> int:
    """Return the rank by the criterion `method`. `bound` is a known upper bound."""
    if bound == 0:
        return 0
    if method == "recursive":
        return _recursive_rank(system, bound)
    return _toeplitz_rank(system) if method == "rank" else _transfer_rank(system, rng)


def _recursive_rank(system: ModularSystem, bound: int) -> int:
    """Return the rank by the null-space recursion, stopping early if it reaches `bound`.

    In Kahl et al., ``K_l`` is the set of input derivatives, the first non-zero, that keep the
    output at zero up to order ``l``. An input that starts later is a shifted copy of an earlier
    one. So ``K_l`` is represented by one column for each independent first derivative, and is empty
    when no `undetected` column is left. Each column has the length N + P, and holds the state and
    the output that its input causes at the next order. This avoids powers of A and the growing
    matrices ``R_l``.
    """
    states, prime = system.states, system.prime
    advance = Multiplier(system.blocks[:, :states], prime)
    undetected = system.blocks[:, states:].toarray()
    detected = undetected[:, :0]  # the columns whose outputs are linearly independent
    for _ in range(states + 1):
        checkpoint()
        if undetected[states:].any():
            columns = np.hstack([detected, undetected])
            echelon, rank = flint_matrix(columns[states:], prime).rref()
            if rank >= bound:
                return bound
            entries = np.fromiter(map(int, echelon.entries()), np.uint64)
            weights = entries.reshape(system.outputs, system.inputs)[:rank]
            pivots = (weights != 0).argmax(axis=1)
            detected = columns[:, pivots]
            # The null space of R_l: later derivatives cancel the output of the remaining columns.
            explained = Multiplier(detected, prime) @ np.delete(weights, pivots, axis=1)
            undetected = (np.delete(columns, pivots, axis=1) + np.uint64(prime) - explained) % prime
        if not undetected.any():
            break
        undetected = advance @ undetected[:states]
    return int(detected.shape[1])


def _toeplitz_rank(system: ModularSystem) -> int:
    """Return ``rank T_N - rank T_(N-1)``, where N is the number of states.

    ``T_k`` is the block Toeplitz matrix of the Markov parameters D, CB, CAB, ... up to order k. It
    has the shape ((k + 1) P, (k + 1) M).
    """
    states, inputs, outputs = system.states, system.inputs, system.outputs
    advance = Multiplier(system.blocks[:, :states], system.prime)
    response = system.blocks[:, states:].toarray()
    markov = [response[states:]]
    for _ in range(states):
        response = advance @ response[:states]
        markov.append(response[states:])
    top = np.hstack(markov)
    toeplitz = np.zeros((states + 1, *top.shape), np.uint64)
    for order, block_row in enumerate(toeplitz):
        block_row[:, order * inputs :] = top[:, : top.shape[1] - order * inputs]
    whole = toeplitz.reshape((states + 1) * outputs, top.shape[1])
    shorter = whole[outputs:, inputs:]
    return int(
        flint_matrix(whole, system.prime).rank() - flint_matrix(shorter, system.prime).rank()
    )


def _transfer_rank(system: ModularSystem, rng: np.random.Generator) -> int:
    """Return the rank of ``C (sI - A)^-1 B + D`` at a random s.

    It equals the rank of ``[[A - sI, B], [C, D]]`` minus the number of states.
    """
    diagonal = np.arange(system.states)
    shift = random_residues(rng, 1, system.prime).repeat(system.states)
    pencil = system.blocks + sparse.csr_array((shift, (diagonal, diagonal)), system.blocks.shape)
    pencil.data %= system.prime
    height, width = pencil.shape
    if (
        max(height, width) <= _MAX_SIZE_ALWAYS_DENSE
        or pencil.nnz > _MAX_SPARSE_DENSITY * height * width
    ):
        rank = int(flint_matrix(pencil.toarray(), system.prime).rank())
    else:
        rank = sparse_rank(pencil, system.prime, rng)
    return max(rank - system.states, 0)


def sparse_rank(matrix: Matrix, prime: int, rng: np.random.Generator) -> int:
    """Return a matrix's rank by Wiedemann's method, which only multiplies and has no fill-in.

    Let W be the matrix with its rows and columns scaled at random. The non-zero eigenvalues of W'W
    are then distinct, and their number is the rank. That is also the degree of the minimal
    polynomial of the sequence u'(W'W)^k u, k > 0, for a random u. An unlucky draw can only make the
    result too small.
    """
    entries = sparse.coo_array(matrix)
    for size, indices in zip(matrix.shape, (entries.row, entries.col), strict=True):
        entries.data = times(entries.data, random_residues(rng, size, prime)[indices], prime)
    factors = [Multiplier(entries.tocsr(), prime), Multiplier(entries.T.tocsr(), prime)]
    vector = random_residues(rng, matrix.shape[1], prime)
    squares = []
    for step in range(2 * min(matrix.shape)):
        checkpoint()
        vector = factors[step % 2] @ vector
        squares.append(square_norm(vector, prime))
    return int(flint.fmpz_mod_poly_ctx(prime).minpoly(squares).degree())
