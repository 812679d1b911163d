"""The spark and sensors for several errors, against brute force and algebra modulo a prime."""

import json
import pickle
import random
import signal
import warnings
from itertools import combinations

import flint
import igraph
import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import nx_invertibility as nxi
from nx_invertibility.algorithms.isolation.multiple import search
from oracles import graphs, is_linked, subsets

PRIME = 2**61 - 1
PAIRS = nx.DiGraph([("a", "p"), ("b", "p"), ("b", "q"), ("c", "q")])


def transfer_rank(G):
    """Return the rank function of the transfer matrix, at random weights and a random s."""
    rng, nodes = random.Random(1), list(G)
    pencil = [[rng.randrange(1, PRIME) * (u == v or v in G[u]) for u in nodes] for v in nodes]
    inverse = flint.nmod_mat(pencil, PRIME).inv().tolist()

    def rank(inputs, sensors):
        rows = [[int(inverse[nodes.index(s)][nodes.index(u)]) for u in inputs] for s in sensors]
        return flint.nmod_mat(rows, PRIME).rank() if rows and inputs else 0

    return rank


def assert_is_spark(result, suspects, is_independent):
    smallest = next((len(s) for s in subsets(suspects) if not is_independent(list(s))), None)
    assert (result.size, result.lower_bound, result.exact) == (smallest, smallest, True)
    assert len(result.dependent_set) == (smallest or 0)
    assert result.dependent_set <= set(suspects)
    assert smallest is None or not is_independent(list(result.dependent_set))


def well_linked(rng, size, sensors):
    """Few pairs are alike if every node has two or three successors; half lead onward only."""
    G = nx.empty_graph(size, nx.DiGraph)
    is_acyclic = rng.random() < 0.5
    for node in range(size - sensors):
        pool = range(node + 1, size) if is_acyclic else range(size)
        G.add_edges_from((node, other) for other in rng.sample(pool, rng.choice([2, 3, 3, 4])))
    return G, list(range(size - sensors, size))


def hard_question():
    rng = random.Random(0)
    G = nx.DiGraph({node: rng.sample(range(60, 600), 3) for node in range(600)})
    return G, range(60), range(570, 600)


@given(graphs(7), st.randoms(use_true_random=False))
def test_spark_against_every_linking(G, rng):
    suspects, sensors = (rng.sample(list(G), rng.randint(0, len(G))) for _ in range(2))
    result = nxi.spark(G, suspects, sensors)
    assert_is_spark(result, suspects, lambda inputs: is_linked(G, inputs, sensors))
    assert str(result).startswith("Spark" if result.size else "No dependent set")


@pytest.mark.parametrize("most_listed", [0, 10**6], ids=["cuts", "listing"])
def test_larger_sparks_against_algebra(most_listed, monkeypatch):
    monkeypatch.setattr(search, "_MAX_CIRCUITS_LISTED", most_listed)
    rng, sizes = random.Random(0), set()
    for _ in range(200):
        G, sensors = well_linked(rng, rng.randint(12, 22), rng.randint(4, 6))
        suspects, rank = rng.sample(list(G), rng.randint(6, 10)), transfer_rank(G)
        result = nxi.spark(G, suspects, sensors)
        assert_is_spark(result, suspects, lambda s: rank(s, sensors) == len(s))  # noqa: B023
        sizes.add(result.size)
    assert sizes >= {3, 4, 5, 6, 7}


def test_a_cut_that_is_larger_than_it_need_be(monkeypatch):
    """The smallest cuts behind a and b have too few suspects; m and n must be passed."""
    monkeypatch.setattr(search, "_MAX_CIRCUITS_LISTED", 0)
    G = nx.DiGraph({"a": ["m", "x"], "m": ["y", "z"]})
    G.add_edges_from((node, sensor) for node in "xyzuvw" for sensor in range(5))
    for suspects in ("uvwaxyz", "axyzuvw"):
        order = nx.empty_graph(suspects, nx.DiGraph)
        assert nxi.spark(nx.compose(order, G), [*suspects], range(5)).dependent_set == set("axyz")


def test_every_node_a_suspect_against_networkx():
    rng = random.Random(1)
    for _ in range(25):
        G = nx.gnm_random_graph(30, rng.randint(100, 260), rng.randrange(2**30), directed=True)
        sensors = range(rng.randint(3, 9))
        H = nx.DiGraph([*G.edges, *((sensor, "sink") for sensor in sensors)])
        H.add_nodes_from(G)
        least = min(nx.node_connectivity(H, node, "sink") for node in G if node not in sensors)
        result = nxi.spark(G, None, sensors, time_limit=0)
        assert (result.size, result.exact) == (least + 1, True)
        assert not nxi.is_invertible(G, result.dependent_set, sensors)


def test_a_large_ring_with_a_weak_spot():
    size = 20_000
    tails = np.repeat(np.arange(size), 4)
    heads = (tails + np.tile([1, 2, -1, -2], size)) % size
    sensors = np.arange(0, size, size // 10)
    assert nxi.spark(nxi.Network.from_edges(tails, heads), None, sensors).size == 5
    weak = nxi.Network.from_edges(np.delete(tails, 4 * 777), np.delete(heads, 4 * 777))
    assert nxi.spark(weak, None, sensors).dependent_set == {775, 776, 777, 779}


def test_few_spare_suspects_with_large_circuits():
    G = nx.DiGraph(nx.random_regular_graph(4, 400, seed=0))
    result = nxi.spark(G, range(32), range(100, 130))
    assert result.exact
    assert all(nxi.is_invertible(G, s, range(100, 130)) for s in combinations(range(32), 30))
    assert result.size == 31


def test_the_counts_of_errors_and_attacks_are_those_that_can_be_told_apart():
    rng = random.Random(3)
    for _ in range(8):
        G, sensors = well_linked(rng, 14, 5)
        suspects, rank = rng.sample(range(9), 7), transfer_rank(G)
        result = nxi.spark(G, suspects, sensors)

        def is_located(count, is_attack, suspects=suspects, sensors=sensors, rank=rank):
            """Unrelated errors mix where one set explains all of another; attacks, any of it."""
            return not any(
                rank([*a | b], sensors) < len(a | b)
                if is_attack
                else rank([*a | b], sensors) == rank([*b], sensors)
                for a in subsets(suspects, [count])
                for b in subsets(suspects, range(count + 1))
                if a != b
            )

        for count, is_attack in ((result.max_errors, False), (result.max_attacks, True)):
            assert is_located(count, is_attack)
            assert not is_located(count + 1, is_attack)


def test_past_the_time_limit_there_are_bounds():
    G, suspects, sensors = hard_question()
    with pytest.warns(nxi.InvertibilityWarning, match="at least 4 and at most") as told:
        result = nxi.spark(G, suspects, sensors, time_limit=0)
    assert [warning.filename for warning in told] == [__file__]
    assert (result.exact, result.lower_bound, result.max_errors) == (False, 4, 2)
    assert result.size == len(result.dependent_set) > 4
    assert not nxi.is_invertible(G, result.dependent_set, sensors)
    assert "at least 2 unrelated errors" in str(result)


@pytest.mark.usefixtures("interruptible")
def test_ctrl_c_stops_the_search():
    question = hard_question()
    previous = signal.signal(signal.SIGALRM, signal.default_int_handler)
    signal.setitimer(signal.ITIMER_REAL, 0.2)
    try:
        with pytest.raises(KeyboardInterrupt):
            nxi.spark(*question, time_limit=20)
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, previous)


def test_the_result_explains_itself_and_pickles():
    G = nx.relabel_nodes(PAIRS, {"a": "<i>"})
    result = nxi.spark(G, ["<i>", "b", "c"], ["p", "q"])
    assert repr(result) == "<SparkResult: spark 3, 3 suspects>"
    assert "&lt;i&gt;, b and c can cancel" in result._repr_html_()
    data = json.loads(json.dumps(result.to_dict()))
    assert set(data) == {name for name in dir(result) if name[0] != "_"} - {"to_dict", "to_frame"}
    G.clear()
    assert pickle.loads(pickle.dumps(result)).to_dict() == data
    with pytest.raises(AttributeError, match="never changes"):
        result.size = 1
    assert "c affects no sensor" in str(nxi.spark(PAIRS, ["a", "c"], "p"))
    none = nxi.spark(igraph.Graph.TupleList(PAIRS.edges, directed=True), ["a", "c"], ["p", "q"])
    assert (none.size, none.dependent_set, none.max_errors, none.max_attacks) == (None, set(), 2, 2)


def test_bad_arguments():
    with pytest.raises(TypeError, match="sensors"):
        nxi.spark(PAIRS, ["a"])
    with pytest.raises(ValueError, match="time_limit"):
        nxi.spark(PAIRS, ["a"], ["p"], time_limit=-1)
    for count in (0, True, 1.5, "2", None):
        with pytest.raises(ValueError, match="max_inputs is a whole number"):
            nxi.isolating_sensor_set(PAIRS, max_inputs=count)


def assert_is_cheapest(G, rank, suspects, candidates, count, cost, required=()):
    allowed = list({*candidates, *required})
    few = [list(s) for s in subsets(suspects, range(1, count + 2))]
    possible = [s for s in few if rank(s, allowed) == len(s)]

    def suffices(sensors):
        return all(rank(s, [*{*sensors, *required}]) == len(s) for s in reversed(possible))

    def total(sensors):
        return sum(cost[node] for node in sensors if node not in required)

    with warnings.catch_warnings(record=True, action="always") as told:
        chosen = nxi.isolating_sensor_set(
            G, suspects, candidates, max_inputs=count, cost=cost, required=list(required)
        )
    assert bool(told) == (len(possible) < len(few))
    assert set(required) <= chosen <= set(allowed)
    assert suffices(chosen)
    assert not any(suffices(s) for s in subsets(candidates) if total(s) < total(chosen))


@settings(max_examples=60)
@given(graphs(7), st.randoms(use_true_random=False))
def test_sensors_for_several_errors_are_the_cheapest(G, rng):
    nodes = list(G)
    suspects = rng.choice([nodes, rng.sample(nodes, rng.randint(0, len(G)))])
    candidates = rng.choice([nodes, rng.sample(nodes, rng.randint(0, len(G)))])
    cost = {node: rng.randint(1, 4) for node in G}
    required = rng.sample(nodes, rng.randint(0, 1))
    assert_is_cheapest(G, transfer_rank(G), suspects, candidates, rng.randint(2, 4), cost, required)


def test_sensors_on_well_linked_graphs():
    rng = random.Random(4)
    for _ in range(30):
        G = well_linked(rng, 14, 5)[0]
        cost = {node: rng.randint(1, 4) for node in G}
        suspects, candidates = rng.sample(range(9), 6), rng.sample(range(3, 14), 8)
        assert_is_cheapest(G, transfer_rank(G), suspects, candidates, rng.randint(2, 3), cost)


def test_a_valid_set_comes_back_without_time():
    G = nx.random_regular_graph(3, 600, seed=0)
    with pytest.warns(nxi.InvertibilityWarning, match="time limit"):
        chosen = nxi.isolating_sensor_set(G, None, max_inputs=2, time_limit=0, cost=lambda n: n + 1)
    assert nxi.spark(G, None, chosen).size >= 4


def test_matrices_with_columns_that_cancel():
    """Each column of B acts at once on measurable states, so the rank is that of B's rows."""
    rng, sizes = np.random.default_rng(0), set()
    for trial in range(15):
        B = rng.integers(-1, 2, (5, 6 + trial % 3))
        system = nxi.LinearSystem(-np.eye(5), B, np.eye(5))
        suspects = [f"u{column}" for column in range(B.shape[1])]

        def rank(inputs, sensors, B=B):
            block = B[np.ix_(sensors, [int(name[1:]) for name in inputs])]
            return np.linalg.matrix_rank(block) if block.size else 0

        result = nxi.spark(system, suspects)
        assert_is_spark(result, suspects, lambda s: rank(s, range(5)) == len(s))
        sizes.add(result.size)
        if trial < 3:
            assert_is_cheapest(
                system, rank, suspects, range(5), 2, dict(enumerate([3, 1, 2, 2, 1]))
            )
    assert sizes >= {3, 4, 5}


@pytest.mark.filterwarnings("error")
def test_a_nonlinear_model_goes_by_its_equations():
    rates = {"a": "-a", "b": "-b", "c": "-c", "p": "a*b - p", "q": "b*c - q", "r": "a*b + b*c - r"}
    model, question = nxi.OdeModel(rates), (["a", "b", "c"], ["p", "q", "r"])
    assert nxi.spark(nxi.influence_graph(model), *question).size is None
    result = nxi.spark(model, *question)
    assert result.size == 3
    assert "in the equations" in str(result)
    cost = {"a": 5, "b": 6, "c": 7, "p": 1, "q": 1, "r": 2}
    chosen = nxi.isolating_sensor_set(model, question[0], list(rates), max_inputs=2, cost=cost)
    assert chosen == {"a", "p", "q"}


# c reaches r only while the suspect k acts.
SWITCHED = {"a": "-a", "b": "-b", "c": "-c", "p": "a + b", "q": "b + c", "r": "k*c", "z": "k"}


def test_a_suspect_opens_no_path_for_the_sets_without_it():
    model, suspects, sensors = nxi.OdeModel(SWITCHED, parameters={"k": 0}), [*"abck"], [*"pqrz"]
    assert nxi.algebraic_invertibility(model, suspects, sensors)
    assert not nxi.algebraic_invertibility(model, [*"abc"], sensors)
    result = nxi.spark(model, suspects, sensors)
    assert (result.dependent_set, result.exact, result.max_errors) == (set("abc"), True, 1)
    cost = dict.fromkeys(sensors, 1) | {"r": 2, "c": 9}
    chosen = nxi.isolating_sensor_set(model, suspects, list(cost), max_inputs=3, cost=cost)
    assert chosen == set("pqzc")
    with pytest.warns(nxi.InvertibilityWarning, match="a, b and c are not invertible together"):
        nxi.isolating_sensor_set(model, suspects, sensors, max_inputs=3)


def test_a_suspect_that_shows_only_while_it_acts():
    model = nxi.OdeModel(SWITCHED | {"z": "k**2"}, parameters={"k": 0})
    question = model, [*"abck"], [*"abcz"]
    assert (nxi.spark(*question).size, nxi.spark(*question).exact) == (None, True)
    assert nxi.spark(model, [*"abck"], [*"pqrz"]).dependent_set == set("abc")
    with pytest.warns(nxi.InvertibilityWarning, match="at least 3, if any set is dependent"):
        result = nxi.spark(*question, time_limit=0)
    assert (result.size, result.lower_bound, result.exact, result.max_errors) == (None, 3, False, 1)
    assert str(result).startswith("Spark 3 or more: at least 1 unrelated error")


def test_models_with_switches_against_every_set():
    rng, hidden = random.Random(0), 0
    suspects, sensors = [*"abckm"], [*"pqrsz"]
    for _ in range(12):
        terms = ["a + b", "b + c", "a - c", "k*c", "k*m*a", "k + m", "k**2", "m", "m*b + k"]
        rates = dict.fromkeys("abc", "0") | {"w": "k + m"}
        rates |= zip(sensors, ["a + b", "b + c", *rng.sample(terms[2:], 3)], strict=True)
        model = nxi.OdeModel(rates, parameters={"k": 0, "m": rng.choice([0, 1])})

        def is_independent(inputs, model=model):
            return not inputs or bool(nxi.algebraic_invertibility(model, inputs, sensors))

        result = nxi.spark(model, suspects, sensors)
        assert_is_spark(result, suspects, is_independent)
        hidden += (result.size or 0) > 2 and is_independent(suspects)
    assert hidden
