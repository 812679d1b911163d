import random
from itertools import pairwise

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import nx_invertibility as nxi
from oracles import bases, linkings, questions


def brute_orders(G, inputs, sensors):
    least = {}
    for paths in linkings(G, inputs, set(sensors)):
        states = sum(G.nodes[n].get("kind") not in ("input", "output") for p in paths for n in p)
        least[len(paths)] = min(states, least.get(len(paths), states))
    return [b - a for a, b in pairwise(least[count] for count in sorted(least))]


@settings(max_examples=200)
@given(questions(most=9), st.integers(0, 2**32))
def test_orders_and_the_nearest_set_agree_with_brute_force(question, seed):
    G, inputs, sensors = question
    rng = random.Random(seed)
    for node in G:
        G.nodes[node]["kind"] = rng.choice(["state", "state", None, "input", "output"])
    assert nxi.infinite_zero_orders(*question) == brute_orders(*question)
    if sets := bases(*question):
        nearest = nxi.nearest_sensor_set(*question)
        assert nearest in sets
        assert sum(brute_orders(G, inputs, nearest)) == sum(brute_orders(G, inputs, sensors))
    else:
        with pytest.raises(nxi.NotInvertibleError):
            nxi.nearest_sensor_set(*question)


@pytest.mark.parametrize("seed", range(10))
def test_larger_sums_agree_with_a_minimum_cost_flow(seed):
    G = nx.gnm_random_graph(120, 260, seed, directed=True)
    split = nx.DiGraph()
    split.add_edges_from((((n, 0), (n, 1)) for n in G), capacity=1, weight=1)
    split.add_edges_from(((u, 1), (v, 0)) for u, v in G.edges)
    split.add_edges_from(("source", (n, 0)) for n in range(20))
    split.add_edges_from(((n, 1), "sink") for n in range(18, 40))
    expected = nx.cost_of_flow(split, nx.max_flow_min_cost(split, "source", "sink"))
    assert sum(nxi.infinite_zero_orders(G, range(20), range(18, 40))) == expected


def orders_of_transfer_matrix(A, inputs, sensors):
    """From the exact ranks of the Markov parameters' block Toeplitz matrices."""
    import flint

    prime, size = 2**61 - 1, len(A)
    power, blocks, ranks = np.eye(size, dtype=object), [], [0]
    for depth in range(size + 1):
        blocks.append(power[np.ix_(sensors, inputs)])
        power = A @ power % prime
        rows = [[blocks[i - j] * (i >= j) for j in range(depth + 1)] for i in range(depth + 1)]
        ranks.append(flint.nmod_mat(np.block(rows).tolist(), prime).rank())
    up_to = [0, *np.diff(ranks)]
    return [order for order, count in enumerate(np.diff(up_to), 1) for _ in range(count)]


def test_orders_agree_with_slicot():
    slycot = pytest.importorskip("slycot")
    differences = 0
    for seed in range(150):
        rng = np.random.default_rng(seed)
        size, count = rng.integers(4, 11), rng.integers(1, 4)
        pattern = rng.random((size, size)) < 0.25
        inputs, sensors = (rng.permutation(size)[:count] for _ in range(2))
        A, identity = pattern * rng.uniform(0.5, 2, pattern.shape), np.eye(size)
        system = A, identity[:, inputs], identity[sensors], np.zeros((count, count))
        *_, degrees, _, _, counts = slycot.ab08nd(size, count, count, *system, tol=1e-9)[:6]
        expected = [order + 1 for order in range(degrees) for _ in range(counts[order])]
        orders = nxi.infinite_zero_orders(nxi.Network.from_adjacency(A.T), inputs, sensors)
        exact = (pattern * rng.integers(1, 2**60, pattern.shape)).astype(object)
        assert orders == orders_of_transfer_matrix(exact, inputs, sensors)
        differences += orders != expected
    assert differences <= 5  # SLICOT decides ranks in floating point
