import json
import pickle

import flint
import networkx as nx
import numpy as np
import pytest
import sympy
from scipy import sparse

import nx_invertibility as nxi
from nx_invertibility.models.criteria.arithmetic.modular import random_prime
from nx_invertibility.models.criteria.linear.exact_rank import sparse_rank

METHODS = ["recursive", "rank", "transfer"]
every_method = pytest.mark.parametrize("method", METHODS)


def random_systems(count, draw, most_states=12):
    rng = np.random.default_rng(5)
    for _ in range(count):
        n, (m, p) = rng.integers(1, most_states + 1), rng.integers(1, 5, 2)
        blocks = ((n, n), 2 / n), ((n, m), 1.5 / n), ((p, n), 1.5 / n), ((p, m), 0.05)
        yield nxi.LinearSystem(
            *(draw(rng, shape) * (rng.random(shape) < share) for shape, share in blocks)
        )


def normal(rng, shape):
    return rng.standard_normal(shape)


def signs(rng, shape):
    return rng.choice([-1.0, 1.0], shape)


def of_all_magnitudes(rng, shape):
    return normal(rng, shape) * 10 ** rng.uniform(-12, 12, shape)


def ranks(system):
    return {nxi.algebraic_invertibility(system, method=method).rank for method in METHODS}


def structural_rank(system):
    G = nxi.influence_graph(system)
    return nxi.structural_invertibility(G, G.graph["inputs"], G.graph["sensors"]).rank


def diamond(first, second, other):
    A = -np.eye(4)
    A[1, 0], A[3, 1], A[2, 0], A[3, 2] = first, second, other, -1
    return A


@pytest.mark.parametrize("draw", [normal, of_all_magnitudes])
def test_generic_systems_have_their_structural_rank(draw):
    for system in random_systems(60, draw):
        assert ranks(system) == {structural_rank(system)}


def test_systems_that_cancel_have_their_rational_rank():
    cancelling = 0
    for system in random_systems(150, signs, most_states=4):
        A, B, C, D = (sympy.Matrix(getattr(system, letter).astype(int)) for letter in "ABCD")
        rank = (C * (1009 * sympy.eye(A.rows) - A).solve(B) + D).rank()
        assert ranks(system) == {rank}
        cancelling += rank < structural_rank(system)
    assert cancelling


@pytest.mark.parametrize("draw", [normal, signs])
def test_slicot_agrees(draw):
    slycot = pytest.importorskip("slycot")
    for system in random_systems(60, draw):
        # AB08ND stops counting when it runs out of states, so it gets some idle ones.
        A = np.pad(system.A, (0, 4))
        B, C = np.pad(system.B, ((0, 4), (0, 0))), np.pad(system.C, ((0, 0), (0, 4)))
        answer = slycot.ab08nd(*B.shape, len(C), A, B, C, system.D.copy(), tol=1e-9, ldwork=1000)
        assert ranks(system) == {answer[1]}


def test_rounded_changes_of_coordinates_and_units_keep_the_rank():
    rng = np.random.default_rng(0)
    for system in random_systems(40, signs):
        size = len(system.A)
        rotation = np.linalg.qr(rng.standard_normal((size, size)))[0]
        units = 10 ** rng.uniform(-30, 30, size)
        for T, back in ((rotation, rotation.T), (np.diag(units), np.diag(1 / units))):
            changed = nxi.LinearSystem(T @ system.A @ back, T @ system.B, system.C @ back, system.D)
            assert {nxi.algebraic_invertibility(changed).rank} == ranks(system)


@every_method
@pytest.mark.parametrize("gain", [1e-3, 1e-3 / 3])
def test_a_long_weak_chain_is_invertible(method, gain):
    assert nxi.algebraic_invertibility(
        gain * np.eye(200, k=-1) - np.eye(200), 0, 199, method=method
    )


@every_method
@pytest.mark.parametrize(
    "gains", [(1, 1, 1), (0.1, 3, 0.3), (0.1 * 3, 1, 0.3), (1 / 3, 3, 1), (2**0.5, 2**0.5, 2)]
)
def test_a_cancelling_diamond_is_not(method, gains):
    assert nxi.is_invertible(nxi.influence_graph(diamond(*gains)), 0, 3)
    result = nxi.algebraic_invertibility(diamond(*gains), 0, 3, method=method)
    assert (bool(result), result.rank) == (False, 0)
    assert "The graph allows rank 1" in str(result)


def test_single_precision_means_its_decimals():
    assert not nxi.algebraic_invertibility(diamond(0.1, 3, 0.3).astype(np.float32), 0, 3)


@pytest.mark.parametrize(
    ("other", "tol", "rank", "used"),
    [
        (1.000001, None, 1, 0),
        (1.000001, 1e-8, 1, 1e-8),
        (1.000001, 1e-6, 0, 1e-6),
        (1 + 2**-30, None, 1, 1e-12),
        (1 + 2**-50, None, 0, 1e-12),
        (1 + 2**-50, 0, 1, 0),
    ],
)
def test_tol_is_the_relative_error_of_entries(other, tol, rank, used):
    result = nxi.algebraic_invertibility(diamond(1e-20, 1e20, other), 0, 3, tol=tol)
    assert (result.rank, result.tol) == (rank, used)


def test_noise_on_one_sensor_does_not_hide_a_faint_one():
    A = np.zeros((44, 44))
    A[4:, 4:] = 1e-9 * np.eye(40, k=-1) - np.eye(40)
    A[:4, :4], A[4, 0] = diamond(0.1 * 3, 1, 0.3), 1e-9
    for seed in range(5):
        assert nxi.algebraic_invertibility(A, 0, [3, 43], seed=seed)
        assert nxi.algebraic_invertibility(A.T, [3, 43], 0, seed=seed).rank == 1


def test_wiedemann_agrees_with_elimination():
    rng = np.random.default_rng(0)
    prime = random_prime(rng)
    for _ in range(20):
        height, inner, width = rng.integers(1, 40, 3)
        left, right = (rng.random(shape) < 0.1 for shape in ((height, inner), (inner, width)))
        matrix = left.astype(np.uint64) @ right.astype(np.uint64)
        expected = flint.nmod_mat(matrix.tolist(), prime).rank()
        assert sparse_rank(sparse.csr_array(matrix), prime, rng) == expected


def ring(size):
    """Return a sparse matrix in which every state reaches every other."""
    rng = np.random.default_rng(0)
    heads = np.concatenate([np.roll(np.arange(size), 1), rng.integers(0, size, size)])
    tails = np.tile(np.arange(size), 2)
    return sparse.csr_array((rng.integers(1, 99, 2 * size) / 10, (heads, tails)), (size, size))


def test_ten_thousand_states_and_the_size_limits():
    A, question = ring(10_000), ([0, 100, 200], [5000, 6000, 7000, 8000])
    result = nxi.algebraic_invertibility(A, *question)
    assert result.rank == nxi.structural_invertibility(nxi.influence_graph(A), *question).rank == 3
    assert result.method == "transfer"
    for method in ("recursive", "rank"):
        with pytest.raises(ValueError, match='Use method="transfer"'):
            nxi.algebraic_invertibility(A, *question, method=method)


def test_a_large_system_with_dependent_inputs():
    B, C = np.zeros((2100, 3)), np.eye(2100)[[500, 1000, 1500]]
    B[[0, 700]] = [[1, 0, 0.1], [0, 1, 0.3]]
    B[1400] = [3, -1, 0]
    system = nxi.LinearSystem(ring(2100), B, C)
    assert (nxi.algebraic_invertibility(system).rank, structural_rank(system)) == (2, 3)


@every_method
def test_states_inputs_and_outputs_mix(method):
    system = nxi.LinearSystem([[0, 0], [1, 0]], [[1], [0]], [[0, 1]])
    for inputs, sensors, rank in (
        ([], None, 0),
        (None, [], 0),
        (["u0", 0], [0, 1], 1),
        (["u0", 1], [0, "y0"], 2),
        (1, 0, 0),
    ):
        assert nxi.algebraic_invertibility(system, inputs, sensors, method=method).rank == rank
    static = nxi.LinearSystem(
        np.zeros((0, 0)), np.zeros((0, 2)), np.zeros((2, 0)), [[1, 1 / 3], [3, 1]]
    )
    assert nxi.algebraic_invertibility(static, method=method).rank == 1


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"inputs": "0"}, nx.NodeNotFound, "Did you mean 0"),
        ({"inputs": [0, 0]}, ValueError, "twice"),
        ({"inputs": "y0"}, ValueError, "is an output"),
        ({"sensors": "u0"}, ValueError, "is an unknown input"),
        ({"method": "Rank"}, ValueError, "Did you mean 'rank'"),
        ({"tol": -1}, ValueError, "relative error"),
        ({"tol": np.nan}, ValueError, "relative error"),
    ],
)
def test_bad_arguments(options, error, message):
    with pytest.raises(error, match=message):
        nxi.algebraic_invertibility(nxi.LinearSystem([[1]], [1], [1]), **options)


def test_the_result_is_plain_data():
    result = nxi.algebraic_invertibility(np.eye(2), np.array([1, 0]), 1)
    assert pickle.loads(pickle.dumps(result)) == result
    assert json.loads(json.dumps(result.to_dict())) == {
        "invertible": False,
        "rank": 1,
        "inputs": [0, 1],
        "sensors": [1],
        "method": "recursive",
        "tol": 0,
    }
