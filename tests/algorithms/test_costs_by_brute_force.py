"""Choices by cost against every subset, on graphs large enough that a greedy start goes wrong."""

import random
from itertools import combinations

import networkx as nx
import numpy as np
import pytest

import nx_invertibility as nxi
from nx_invertibility.algorithms.sensors.redundancy import _RedundantSetSearch
from oracles import subsets


def two_layers(seed, inputs, candidates, density):
    """Inputs 0, 1, … that each act on some of the candidates, and fractional costs."""
    rng = random.Random(seed)
    G = nx.empty_graph(inputs + candidates, nx.DiGraph)
    sensors = range(inputs, len(G))
    for node in range(inputs):
        G.add_edges_from((node, sensor) for sensor in sensors if rng.random() < density)
    return G, list(range(inputs)), {sensor: rng.uniform(0.05, 0.5) for sensor in sensors}


def total(cost, sensors):
    return sum(map(cost.get, sensors))


def cheapest(cost, suffices):
    return next(filter(suffices, sorted(subsets(cost), key=lambda s: total(cost, s))), None)


@pytest.mark.parametrize("seed", range(12))
def test_an_isolating_set_is_the_cheapest_with_fractional_costs(seed):
    G, inputs, cost = two_layers(seed, 7, 11, 0.5)

    def locates(sensors):
        # Two inputs have rank 2 if each acts on a sensor, and together they act on two.
        seen = [sensors.intersection(G[node]) for node in inputs]
        return all(a and b and len(a | b) > 1 for a, b in combinations(seen, 2))

    assert nxi.isolating_sensor_set(G, inputs, cost=cost) == cheapest(cost, locates)


def cheapest_redundant(G, inputs, cost):
    """By Hall's theorem, any k inputs must act on k + 1 sensors."""
    reach = [(len(some), set().union(*(G[n] for n in some))) for some in subsets(inputs) if some]
    return cheapest(cost, lambda sensors: all(len(sensors & seen) > k for k, seen in reach))


def as_model(G):
    weights = np.random.default_rng(0).uniform(1, 2, (len(G), len(G)))
    A = nx.to_numpy_array(G).T * weights - np.diag(weights[0])
    return nxi.LinearSystem(A, np.zeros((len(G), 0)), np.zeros((0, len(G))))


# The search is a heuristic. In these draws it finds the optimum, but only if it repairs with the
# cheapest sensor and drops the dearest spare first.
@pytest.mark.parametrize("seed", [9, 21, 56, 61])
@pytest.mark.parametrize("convert", [nxi.prepare, as_model])
def test_a_redundant_set_repairs_cheaply_and_drops_the_dearest_spare(seed, convert):
    G, inputs, cost = two_layers(seed, 4, 10, 0.35)
    found = nxi.redundant_sensor_set(convert(G), inputs, list(cost), cost=cost)
    assert found == cheapest_redundant(G, inputs, cost)


@pytest.mark.parametrize("failures", [1, 2])
@pytest.mark.parametrize("seed", range(10))
def test_spares_go_in_blocks_as_they_would_one_by_one(seed, failures):
    rng = random.Random(seed)
    G = nx.gnm_random_graph(30, 50, seed, directed=True)
    G.add_edges_from((node, other) for node in range(4) for other in rng.sample(range(4, 30), 4))
    network, inputs, ranking = nxi.prepare(G), [0, 1, 2, 3], rng.sample(range(4, 30), 26)

    def survives(sensors):
        rests = combinations(sensors, len(sensors) - failures)
        return all(nxi.is_invertible(network, inputs, list(rest)) for rest in rests)

    expected = set(ranking)
    assert survives(expected)
    for sensor in reversed(ranking):
        expected -= {sensor} if survives(expected - {sensor}) else set()
    design = _RedundantSetSearch(network, np.int32(inputs), np.int32(ranking), np.arange(26.0))
    design.sensors = set(ranking)
    design.drop_spares(failures, np.int32([]))
    assert design.sensors == expected


def test_fatal_pairs_are_those_of_brute_force():
    """A sensor that has failed still passes signals on, perhaps to another spare."""

    def in_fatal_losses(network, sensors, size):
        losses = map(set, combinations(sensors, size))
        return {s for x in losses if not nxi.is_invertible(network, [0, 1], sensors - x) for s in x}

    with_pairs = 0
    for seed in range(300):
        network = nxi.prepare(nx.gnm_random_graph(10, 22, seed, directed=True))
        sensors = set(random.Random(seed).sample(range(10), 4 + seed % 2))
        if not in_fatal_losses(network, sensors, 1):
            design = _RedundantSetSearch(
                network, np.int32([0, 1]), np.int32([*sensors]), np.ones(len(sensors))
            )
            design.sensors, expected = sensors, in_fatal_losses(network, sensors, 2)
            assert set(design._in_fatal_pairs().tolist()) == expected
            with_pairs += bool(expected)
    assert with_pairs > 20


def test_no_spare_stays_because_a_path_passes_its_node():
    arcs = "05 03 04 13 23 34 32 31 42 49 58 52 56 53 69 60 67 72 71 79 80 85 90 93 92 95"
    G = nx.empty_graph(10, nx.DiGraph)
    G.add_edges_from((int(tail), int(head)) for tail, head in arcs.split())
    cost = {0: 0, 6: 0, 3: 1, 1: 2.5, 4: 2.5, 9: 7}
    assert nxi.redundant_sensor_set(G, [0, 2, 4], list(cost), cost=cost) == {0, 1, 3, 4}
