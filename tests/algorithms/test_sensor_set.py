import math
import pickle
import random

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import nx_invertibility as nxi
from oracles import ENGINES, bases, is_linked, others, questions, rank, subsets

EXAMPLE = nxi.datasets.eleven_node_example()


@settings(max_examples=150)
@given(questions(), st.integers(0, 2**32))
def test_the_set_is_the_cheapest_of_all(question, seed):
    G, inputs, candidates = question
    rng = random.Random(seed)
    given_candidates = rng.choice([candidates, None])
    candidates = others(G, inputs) if given_candidates is None else candidates
    required = set(rng.sample(list(G), rng.choice([0, min(2, len(G))])))
    prices = {node: rng.randint(0, 4) for node in G}
    cost = rng.choice([prices, prices.get, None])
    additions = [
        extra
        for extra in subsets(set(candidates) - required)
        if is_linked(G, inputs, required | extra)
    ]
    answers = []
    for engine in ENGINES:
        options = {"required": required, "cost": cost, "engine": engine}
        if not additions:
            with pytest.raises(nxi.NotInvertibleError) as caught:
                nxi.minimum_sensor_set(G, inputs, given_candidates, **options)
            assert caught.value.result.rank == rank(G, inputs, required | set(candidates))
            continue
        answers.append(nxi.minimum_sensor_set(G, inputs, given_candidates, **options))
        added = answers[-1] - required
        assert answers[-1] == answers[0] >= required
        assert added in additions
        assert len(added) == len(additions[0])
        if cost is not None:
            assert sum(map(prices.get, added)) == min(sum(map(prices.get, a)) for a in additions)


@pytest.mark.parametrize("seed", range(6))
def test_the_greedy_pass_equals_a_flow_for_each_candidate(seed):
    rng = random.Random(seed)
    network = nxi.prepare(nx.gnm_random_graph(150, 220 + 40 * seed, seed, directed=True))
    inputs = list(nxi.max_invertible_inputs(network, method="exact").inputs)[:: 1 + seed % 3]
    cost = {node: rng.random() for node in others(network, inputs)}
    kept = []
    for node in sorted(cost, key=cost.get):
        if nxi.structural_invertibility(network, inputs, [*kept, node], engine="scipy").rank > len(
            kept
        ):
            kept.append(node)
    assert nxi.minimum_sensor_set(network, inputs, cost=cost) == set(kept)


def test_costs_come_from_a_node_attribute():
    G = nx.DiGraph([(0, 1), (1, 2), (2, 3)])
    nx.set_node_attributes(G, {1: 5, 2: 0.5, 3: math.inf}, "price")
    assert nxi.minimum_sensor_set(G, 0, cost="price") == {2}
    with pytest.raises(ValueError, match=r"no node has an attribute 'Price'.*'price'"):
        nxi.minimum_sensor_set(G, 0, cost="Price")


@pytest.mark.parametrize("price", [None, math.nan, -1, "3", np.float32("nan"), [1]])
def test_a_bad_cost_names_its_node(price):
    with pytest.raises(ValueError, match="cost of 2"):
        nxi.minimum_sensor_set(nx.path_graph(3), 0, cost={1: 1, 2: price})


def test_costs_in_a_list_are_refused():
    with pytest.raises(TypeError, match="dict"):
        nxi.minimum_sensor_set(nx.path_graph(3), 0, cost=[1, 2, 3], required=None)


def test_a_missing_cost_is_an_error():
    with pytest.raises(ValueError, match="cost of 2 is missing"):
        nxi.minimum_sensor_set(nx.path_graph(3), 0, cost={1: 1})


def test_the_error_says_why_and_pickles():
    with pytest.raises(nx.NetworkXUnfeasible, match="x5 and x8 cannot be told apart") as caught:
        nxi.minimum_sensor_set(EXAMPLE, ["x5", "x8"], ["x2", "x9"])
    assert pickle.loads(pickle.dumps(caught.value)).result.bottleneck == {"x9"}


@settings(max_examples=300)
@given(questions(), st.integers(0, 2**32))
def test_all_sets_come_once_and_cheapest_first(question, seed):
    G, inputs, candidates = question
    rng = random.Random(seed)
    cost = rng.choice([None, {node: rng.choice([0, 0.1, 0.2, 0.3, 2]) for node in G}])
    expected = bases(*question)
    if not expected:
        with pytest.raises(nxi.NotInvertibleError):
            nxi.all_minimum_sensor_sets(*question, cost=cost)
        return
    found = list(map(frozenset, nxi.all_minimum_sensor_sets(G, inputs, candidates, cost=cost)))
    assert len(found) == len(expected)
    assert set(found) == set(expected)
    if cost:
        totals = [math.fsum(map(cost.get, sensors)) for sensors in found]
        assert totals == sorted(totals)


def test_sets_come_lazily_but_errors_at_the_call():
    G = nx.complete_bipartite_graph(30, 60)
    sets = nxi.all_minimum_sensor_sets(G, range(30))
    assert len({frozenset(next(sets)) for _ in range(200)}) == 200
    with pytest.raises(nx.NodeNotFound):
        nxi.all_minimum_sensor_sets(G, "nowhere")
    with pytest.raises(ValueError, match="missing"):
        nxi.all_minimum_sensor_sets(G, 0, cost={})
