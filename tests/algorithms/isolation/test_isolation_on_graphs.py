"""Groups and sensor sets against the ranks of all pairs, and against published examples."""

import gc
import json
import math
import pickle
import random
import warnings
from functools import cache
from itertools import combinations

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import nx_invertibility as nxi
from nx_invertibility.algorithms.isolation import graph_separation
from nx_invertibility.algorithms.isolation.partition import DominatorTree
from oracles import graphs, questions, rank, reached, subsets


def achieved(G, inputs, sensors):
    """The inputs that are detected, and the pairs that are separated, by Menger's theorem."""
    sensors = set(sensors)
    detected = {node for node in inputs if reached(G, [node]) & sensors}
    cut_off = [{u for u in detected if not reached(G, [u], [cut]) & sensors} for cut in G]
    pairs = set(map(frozenset, combinations(detected, 2)))
    return detected, {pair for pair in pairs if not any(pair <= lost for lost in cut_off)}


def quietly(*arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        sensors = nxi.isolating_sensor_set(*arguments, **options)
    return sensors, " ".join(str(warning.message) for warning in caught)


@settings(max_examples=60)
@given(st.integers(0, 10**6))
def test_the_dominator_tree_is_that_of_networkx(seed):
    rng = random.Random(seed)
    size = rng.randint(1, 120)
    G = nx.gnm_random_graph(size, int(size * rng.uniform(1, 3)), seed=rng, directed=True)
    sensors = np.array(sorted(rng.sample(range(size), rng.randint(1, min(3, size)))), np.int32)
    tree = DominatorTree(nxi.prepare(G), sensors, sensors)
    backwards = G.reverse()
    backwards.add_edges_from(("root", sensor) for sensor in sensors.tolist())
    expected = nx.immediate_dominators(backwards, "root")
    expected.pop("root", None)
    nodes = ["root", *tree.node[1:].tolist()]
    assert {nodes[at]: nodes[tree.dominator[at]] for at in range(1, len(nodes))} == expected


@settings(max_examples=250)
@given(questions(), st.booleans())
def test_groups_are_the_pairs_of_rank_one(question, suspects_all):
    G, inputs, sensors = question
    result = nxi.isolability(G, None if suspects_all else inputs, sensors)
    inputs = list(G) if suspects_all else inputs
    assert result.undetectable == {node for node in inputs if rank(G, [node], sensors) == 0}
    group_of = {node: group for group in result.groups for node in group}
    assert sum(map(len, result.groups)) == len(group_of) == len(inputs) - len(result.undetectable)
    for u, v in combinations(group_of, 2):
        assert (group_of[u] is group_of[v]) == (rank(G, [u, v], sensors) == 1)
    for group, bottleneck in zip(result.groups, result.bottlenecks, strict=True):
        nearest = nxi.structural_invertibility(G, list(group), sensors).bottleneck
        assert {bottleneck} - {None} == nearest
    assert bool(result) == (len(result.groups) == len(inputs))
    order = list(G)
    firsts = [min(map(order.index, group)) for group in result.groups]
    assert firsts == sorted(firsts)


@settings(max_examples=200)
@given(graphs(9), st.integers(0, 10**6))
def test_the_sensor_set_is_the_cheapest_of_all_subsets(G, seed):
    rng, nodes = random.Random(seed), list(G)
    inputs = rng.sample(nodes, rng.randint(len(nodes) // 3, len(nodes)))
    candidates = rng.sample(nodes, rng.randint(len(nodes) // 2, min(7, len(nodes))))
    required, exclude = ([node] * (rng.random() < 0.3) for node in (nodes[0], nodes[-1]))
    exclude = [node for node in exclude if node not in required]
    prices = rng.choice([[1], [0, 1, 2, 3], [0.1, 0.25, 0.7, 1.3], [1e-9, 3e-9, 4e-9], [1, 1e6]])
    cost = {node: rng.choice(prices) for node in candidates}
    chosen, said = quietly(G, inputs, candidates, required=required, exclude=exclude, cost=cost)

    free = [node for node in candidates if node not in required + exclude]
    goal = achieved(G, inputs, free + required)
    suffices = cache(lambda added: achieved(G, inputs, [*added, *required]) == goal)
    added = frozenset(chosen.difference(required))
    assert set(required) <= chosen <= {*required, *free}
    assert suffices(added)
    price = math.fsum(map(cost.get, added))
    cheaper = (s for s in subsets(free) if math.fsum(map(cost.get, s)) < price * (1 - 1e-9))
    assert not any(map(suffices, cheaper))
    assert not any(suffices(added - {node}) for node in added)
    is_complete = len(goal[0]) == len(inputs) and len(goal[1]) == math.comb(len(inputs), 2)
    assert ("every candidate" in said) != is_complete


@pytest.mark.parametrize("seed", range(12))
def test_putting_off_long_searches_changes_no_cost(seed, monkeypatch):
    G = nx.gnm_random_graph(80, 150, seed=seed, directed=seed % 3 > 0)
    cost = dict(enumerate(np.random.default_rng(seed).integers(1, 9, 80).tolist()))
    first, _ = quietly(G, range(30), cost=cost)
    monkeypatch.setattr(graph_separation, "_EXTRA_STEPS_PER_ROUND", 0)
    monkeypatch.setattr(graph_separation, "_MIN_STEPS_PER_SEARCH", 1)
    second, _ = quietly(G, range(30), cost=cost)
    assert sum(map(cost.get, first)) == sum(map(cost.get, second))
    assert achieved(G, range(30), second) == achieved(G, range(30), range(30, 80))


def test_the_examples_of_the_fault_diagnosis_toolbox(data):
    examples = json.loads((data / "models/isolability.json").read_text())
    assert len(examples) == 3
    for example in examples:
        G = nx.DiGraph(example["edges"])
        question = G, example["inputs"], example["candidates"]
        chosen, _ = quietly(*question, required=example["required"])
        assert sorted(chosen.difference(example["required"])) in example["smallest_additions"]
        for wanted in example["smallest_additions"]:
            cost = {node: 1 if node in wanted else 1.1 for node in G}
            chosen, _ = quietly(*question, required=example["required"], cost=cost)
            assert chosen == {*wanted, *example["required"]}


def test_long_chains_wide_stars_and_meshes():
    size = 100_000
    chain = nxi.Network.from_edges(np.arange(size - 1), np.arange(1, size))
    result = nxi.isolability(chain, None, [10, size - 2])
    assert [len(group) for group in result.groups] == [11, size - 12]
    assert (result.bottlenecks, result.undetectable) == ([10, size - 2], {size - 1})
    assert len(nxi.isolating_sensor_set(chain, None)) == size
    star = nx.DiGraph((leaf, "hub") for leaf in range(300))
    assert nxi.isolating_sensor_set(star, range(300), star) == {"hub", *range(299)}
    meshes = nx.disjoint_union_all([nx.grid_2d_graph(20, 20)] * 3)
    assert len(nxi.isolating_sensor_set(meshes, None)) == 6


def test_ties_go_by_node_order():
    for order in ("pqr", "rqp", "qrp"):
        G = nx.empty_graph(order, nx.DiGraph)
        G.add_edges_from((suspect, node) for suspect in "ab" for node in order)
        assert nxi.isolating_sensor_set(G, ["a", "b"]) == set(order[:2])


def test_past_the_time_limit_the_set_is_valid_and_the_bound_holds():
    rng, inputs = random.Random(1), range(30)
    G = nx.DiGraph((u, f"s{v}") for u in inputs for v in rng.sample(range(20), 3))
    best, _ = quietly(G, inputs)
    with pytest.warns(nxi.InvertibilityWarning, match=r"adds \d+ sensors, and at least") as caught:
        hurried = nxi.isolating_sensor_set(G, inputs, time_limit=0)
    assert achieved(G, inputs, hurried) == achieved(G, inputs, best)
    bound = int(str(caught[0].message).split("at least ")[1].split()[0])
    assert 0 < bound <= len(best) <= len(hurried)
    assert caught[0].filename == __file__


def test_extreme_costs():
    G = nx.DiGraph([("a", "p"), ("a", "q"), ("b", "r"), ("b", "s")])
    huge = {"p": 1.7e308, "q": 1.6e308, "r": 1.5e308, "s": math.inf}
    assert quietly(G, ["a", "b"], cost=huge) == ({"q", "r"}, "")
    chosen, said = quietly(G, ["a", "b"], cost={"p": 2, "q": 1, "r": math.inf, "s": math.inf})
    assert chosen == {"q", "r"}
    assert "'r', of infinite cost" in said
    G.add_edges_from([("c", "t"), ("c", "u"), ("b", "t"), ("a", "u")])
    for dear in (1e18, 10**400):
        cost = {"p": 5, "q": 4, "r": 2, "s": 3, "t": dear, "u": dear}
        assert quietly(G, ["a", "b", "c"], cost=cost) == ({"q", "r", "t"}, "")


def test_bad_arguments_name_their_cause():
    G = nx.path_graph([(), "a", "b"], nx.DiGraph)
    assert nxi.isolating_sensor_set(G, "a") == {"b"}
    with pytest.raises(ValueError, match="both required and excluded"):
        nxi.isolating_sensor_set(G, "a", required="b", exclude="b")
    with pytest.raises(ValueError, match="cost of 'b' is missing"):
        nxi.isolating_sensor_set(G, "a", cost={(): 1})
    for limit in (-1, math.nan, "5", True):
        with pytest.raises(ValueError, match="time_limit"):
            nxi.isolating_sensor_set(G, "a", time_limit=limit)
    with pytest.raises(nx.NodeNotFound, match="Did you mean 'b'"):
        nxi.isolability(G, None, "B")
    with pytest.raises(ValueError, match="given twice"):
        nxi.isolability(G, ["a", "a"], "b")
    assert nxi.isolating_sensor_set(nx.DiGraph(), None) == set()
    assert str(nxi.isolability(nx.DiGraph(), None, [])) == "Isolable: there are no inputs."


def test_the_result_as_text_html_json_and_pickle():
    G = nx.DiGraph([("<b>", (1, 2)), ("c", (1, 2)), ((1, 2), "s"), ("d", "t"), ("s", "e")])
    result = nxi.isolability(G, ["<b>", "c", "d", "e"], ["s", "t"])
    assert str(result).splitlines() == [
        "Not isolable: 3 inputs in 2 groups, 1 undetectable.",
        "<b> and c cannot be told apart: all their paths to a sensor pass (1, 2).",
        "e affects no sensor.",
        "Isolable: d.",
    ]
    assert "&lt;b&gt; and c" in result._repr_html_()
    assert "<b>" not in result._repr_html_()
    assert json.loads(json.dumps(result.to_dict())) == {
        "isolable": False,
        "inputs": ["<b>", "c", "d", "e"],
        "sensors": ["s", "t"],
        "undetectable": ["e"],
        "groups": [["<b>", "c"], ["d"]],
        "bottlenecks": [[1, 2], None],
    }
    result.groups.clear()
    G.clear()
    assert pickle.loads(pickle.dumps(result)).to_dict() == result.to_dict()
    assert result.groups == [{"<b>", "c"}, {"d"}]
    assert repr(result.groups) == repr(pickle.loads(pickle.dumps(result.groups)))
    assert repr(result.groups) == "[{'<b>', 'c'}, {'d'}]"
    assert gc.isenabled()
    with pytest.raises(AttributeError, match="never changes"):
        result.groups = []
