"""The parts of the search that ordinary questions seldom reach."""

import random

import networkx as nx
import numpy as np
import pytest

import nx_invertibility as nxi
import oracles
from nx_invertibility.algorithms.result import make_result
from nx_invertibility.engines import native


def draw(seed):
    rng = random.Random(seed)
    size = rng.randint(5, 120)
    G = nx.gnm_random_graph(size, int(size * rng.uniform(1, 4)), seed, directed=seed % 4 > 0)
    ends = (sorted(rng.sample(range(size), rng.randint(1, size // 2))) for _ in range(2))
    return G, *(np.array(nodes, np.int32) for nodes in ends)


@pytest.mark.parametrize("rounds", [0, 1, 2, 1000])
@pytest.mark.parametrize("budget", [-1, 30, 120])
def test_pushes_and_phases_finish_whatever_the_search_left(budget, rounds):
    handovers = 0
    for seed in range(60):
        G, inputs, sensors = draw(seed)
        network = nxi.prepare(G)
        expected = oracles.flow_rank(G, inputs.tolist(), sensors.tolist())
        linker = native.borrow_linker(network)
        for _ in range(2):
            linker.add_terminals(inputs.data, sensors.data)
            if not linker.search(0, len(inputs), budget):
                handovers += 1
                linker.finish_in_bulk(0, len(inputs), rounds)
            result = make_result(network, inputs, sensors, native.copy_linking(linker, inputs))
            assert linker.rank == result.rank == expected
            oracles.assert_is_linking(G, result, inputs, sensors)
            linker.clear()
    assert handovers > 10


def test_a_graph_large_enough_for_prefetching():
    """Half the nodes, the last among them, have empty rows, which start where the arcs end."""
    rng = np.random.default_rng(0)
    tails, heads = rng.integers(10_000, size=140_000), rng.integers(20_000, size=140_000)
    network = nxi.Network.from_edges(tails, heads, nodes=range(20_000))
    assert network.number_of_edges() >= 2**17
    ends = np.arange(6000), np.arange(13_000, 20_000)
    result = nxi.structural_invertibility(network, *ends, engine="native")
    expected = nxi.structural_invertibility(network, *ends, engine="scipy")
    assert result.to_dict() | {"paths": 0} == expected.to_dict() | {"paths": 0}


@pytest.mark.parametrize("count", [5, 12, 20, 40])
def test_deep_and_crowded_graphs_agree_with_scipy(count):
    verdicts = set()
    for seed in range(15):
        rng = np.random.default_rng(seed)
        tails = np.repeat(np.arange(20 * 59), 3)
        network = nxi.Network.from_edges(
            tails, (tails // 20 + 1) * 20 + rng.integers(20, size=len(tails)), nodes=range(1200)
        )
        ends = rng.permutation(100)[:count], 1199 - rng.permutation(100)[:count]
        result = nxi.structural_invertibility(network, *ends, engine="native")
        expected = nxi.structural_invertibility(network, *ends, engine="scipy")
        assert result.to_dict() | {"paths": 0} == expected.to_dict() | {"paths": 0}
        assert nxi.is_invertible(network, *ends, engine="native") is expected.invertible
        oracles.assert_is_linking(network.to_networkx(), result, *ends)
        verdicts.add(result.invertible)
    assert (True in verdicts) is (count < 20)


def steps_of_last_query(size, needed):
    """Input 0 reaches nothing; input 1 has a chain to its sensor."""
    chain = np.arange(1, size - 1)
    linker = native.borrow_linker(nxi.Network.from_edges(chain, chain + 1, nodes=range(size + 1)))
    linker.add_terminals(np.int32([0, 1]).data, np.int32([size - 1, size]).data)
    linker.complete(needed, 2)
    return linker.forward.work + linker.backward.work


def test_a_verdict_alone_stops_at_the_first_input_that_cannot_be_linked():
    assert steps_of_last_query(5000, needed=2) == steps_of_last_query(50, needed=2)
    assert steps_of_last_query(5000, needed=0) > 5000


def test_the_stamps_start_again_before_they_overflow():
    for seed in range(40):
        G, inputs, sensors = draw(seed)
        linker = native.borrow_linker(nxi.prepare(G))
        linker.stamp = 2**31 - 2 * len(G) - 6
        for _ in range(3):
            linker.add_terminals(inputs.data, sensors.data)
            rank = linker.complete(0, len(inputs))
            linker.clear()
        assert rank == oracles.flow_rank(G, inputs.tolist(), sensors.tolist())
        assert 0 < linker.stamp < 2**31 - 2 * len(G)


@pytest.mark.parametrize("degree", [2, 6, 20])
def test_trees_that_take_over_copies_find_the_same_rank_as_scipy(degree):
    """Skewed degrees mix short rows with the long ones that are filtered first."""
    for seed in range(25):
        rng = np.random.default_rng(seed)
        arcs = (rng.random((2, 200 * degree)) ** 2 * 200).astype(int)
        forward = arcs[:, (arcs[0] < arcs[1]) | (rng.random(200 * degree) < 0.05)]
        network = nxi.Network.from_edges(*forward, nodes=range(200))
        ends = [np.sort(rng.permutation(200)[: 2 + 3 * seed]).astype(np.int32) for _ in range(2)]
        result = make_result(network, *ends, native.link(network, *ends))
        assert result.rank == nxi.structural_invertibility(network, *ends, engine="scipy").rank
        oracles.assert_is_linking(network.to_networkx(), result, *ends)
