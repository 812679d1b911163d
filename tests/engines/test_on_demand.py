"""A large NetworkX graph is searched without a snapshot, and the answers are the snapshot's."""

import pickle
import random
from itertools import pairwise

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings

import nx_invertibility as nxi
import oracles
from nx_invertibility.adapters import prepare as adapters
from nx_invertibility.engines import on_demand
from nx_invertibility.kernels import is_compiled
from oracles import questions

OURS = {"backend": "invertibility"}


@pytest.fixture
def snapshots(monkeypatch):
    """The graphs that have been converted."""
    converted, convert = [], adapters.from_networkx
    monkeypatch.setattr(adapters, "from_networkx", lambda G: converted.append(G) or convert(G))
    return converted


@pytest.fixture
def any_size(monkeypatch):
    monkeypatch.setattr(on_demand, "MIN_NODES", 0)
    monkeypatch.setattr(on_demand, "_MIN_READS_PER_TERMINAL", 0)


def padded(G, count):
    """More isolated nodes mean a larger budget."""
    G = G.copy()
    G.add_nodes_from(range(1000, 1000 + count))
    return G


def outcome(function, *arguments, **options):
    try:
        return function(*arguments, **options)
    except (nx.NetworkXException, ValueError, TypeError) as error:
        return type(error), str(error)


def assert_same_answers(G, inputs, sensors):
    network = nxi.prepare(G)
    result = nxi.structural_invertibility(G, iter(inputs), iter(sensors))
    expected = nxi.structural_invertibility(network, inputs, sensors)
    assert result.to_dict() | {"paths": 0} == expected.to_dict() | {"paths": 0}
    assert list(result.paths) == [node for node in expected.inputs if node in result.paths]
    oracles.assert_is_linking(G, result, inputs, sensors)
    assert pickle.loads(pickle.dumps(result)).to_dict() == result.to_dict()
    assert nxi.is_invertible(G, iter(inputs), iter(sensors)) is expected.invertible
    for options in (
        {},
        {"required": sensors[:1]},
        {"candidates": sensors},
        {"candidates": sensors[1:], "required": sensors[:1], "cost": lambda n: len(repr(n))},
    ):
        found = outcome(nxi.minimum_sensor_set, G, iter(inputs), **options)
        assert found == outcome(nxi.minimum_sensor_set, network, inputs, **options)
    return result


def assert_same_for_pair(G, s, t):
    network = nxi.prepare(G)
    count = nx.node_connectivity(network, s, t)
    assert nx.node_connectivity(G, s, t, **OURS) == count
    assert nx.minimum_node_cut(G, s, t, **OURS) == nx.minimum_node_cut(network, s, t)
    for cutoff in (None, 1) if count else ():
        paths = list(nx.node_disjoint_paths(G, s, t, cutoff=cutoff, **OURS))
        inner = [node for path in paths for node in path[1:-1]]
        assert len(paths) == (cutoff or count)
        assert len({*inner, s, t}) == len(inner) + 2
        assert all((path[0], path[-1]) == (s, t) for path in paths)
        assert all(G.has_edge(*edge) for path in paths for edge in pairwise(path))


@pytest.mark.usefixtures("any_size")
@pytest.mark.parametrize("padding", [100, 600])
@settings(max_examples=80)
@given(questions(most=10))
def test_small_questions_agree_whenever_the_budget_ends(padding, question):
    G, inputs, sensors = question
    G = padded(G, padding)
    assert assert_same_answers(G, inputs, sensors).rank == oracles.rank(*question)
    assert_same_for_pair(G, *list(G)[:2])


@pytest.mark.usefixtures("any_size")
@pytest.mark.parametrize("seed", range(6))
def test_larger_questions_on_graphs_and_views_agree(seed):
    rng = random.Random(seed)
    core = nx.gnm_random_graph(150, 150 + 60 * seed, seed, directed=seed % 3 > 0)
    core = nx.relabel_nodes(core, [str, int, lambda n: (n, "x")][seed // 2])
    G = padded(core, 6000 if is_compiled() else 15000)
    if seed == 1:
        G = nx.restricted_view(G, [1000], list(core.edges)[:20])
    results = []
    for count in (2, 5, 12):
        nodes = rng.sample(list(core), 2 * count + 3)
        results.append(assert_same_answers(G, nodes[:count], nodes[count:]))
        assert_same_for_pair(G, *nodes[:2])
    assert any(len(result._network) < len(core) for result in results)


@pytest.fixture
def ladder():
    """Two inputs with three ways each, a dead end, and thousands of nodes that play no part."""
    G = nx.path_graph(6000, nx.DiGraph)
    G.add_edges_from((start, middle) for start in "ba" for middle in "xyz")
    G.add_edges_from((middle, end) for middle in "xyz" for end in "ts")
    G.add_edge("a", "dead end")
    return G


def test_no_snapshot_is_taken_for_a_local_question(ladder, snapshots):
    assert nxi.is_invertible(ladder, ["a", "b"], ["s", "t"])
    assert list(nxi.structural_invertibility(ladder, {"a", "b"}, {"s", "t"}).paths) == ["b", "a"]
    failed = nxi.structural_invertibility(ladder, ["a", "dead end"], ["s", "t"])
    assert failed.helpful_sensors == failed.unrecoverable == {"dead end"}
    assert nxi.minimum_sensor_set(ladder, ["a", "b"]) == {"x", "y"}
    assert nxi.minimum_sensor_set(ladder, "a", ["s", "t"]) == {"t"}
    assert nx.node_connectivity(ladder, "a", "s", **OURS) == 3
    assert nx.minimum_node_cut(ladder, "a", "s", **OURS) == set("xyz")
    assert len(list(nx.node_disjoint_paths(ladder, "a", "s", **OURS))) == 3
    assert snapshots == []
    assert nxi.structural_invertibility(ladder, 0, 5999).paths[0] == list(range(6000))
    assert snapshots == [ladder]


def test_a_result_outlives_the_graph_and_draws(ladder):
    from matplotlib.figure import Figure

    results = [nxi.structural_invertibility(ladder, ["a", n], ["s", "t"]) for n in ("b", 5999)]
    ladder.clear()
    for result in pickle.loads(pickle.dumps(results)):
        ax = nxi.draw(result, ax=Figure().subplots())
        assert {"a", "s", "t"} <= {text.get_text() for text in ax.findobj(type(ax.title))}
    assert results[1].unrecoverable == {5999}


def test_paths_hold_the_graphs_own_labels_in_any_order_of_asking(ladder):
    ladder.add_edges_from([("a", np.int64(7)), (9.0, "s"), ("b", 20), ("b", 21)])
    ladder.remove_nodes_from("xyz")
    path = nxi.structural_invertibility(ladder, "a", "s").paths["a"]
    assert list(map(repr, path)) == ["'a'", "7", "8", "9", "'s'"]
    assert repr(next(nx.node_disjoint_paths(ladder, "a", "s", **OURS))) == repr(path)
    for inputs in (["b", 19], [18, 19]):
        answers = [nxi.structural_invertibility(ladder, inputs[::k], [22, 5999]) for k in (1, -1)]
        assert answers[0].to_dict() == answers[1].to_dict()


@pytest.mark.parametrize("inputs", ["A", ["a", "a"], [True, False], [["a"]], np.eye(2)])
def test_errors_are_those_of_a_snapshot(ladder, inputs):
    for function in (nxi.is_invertible, nxi.structural_invertibility, nxi.minimum_sensor_set):
        error = outcome(function, ladder, inputs, ["s", "t"])
        assert type(error) is tuple
        assert error == outcome(function, nxi.prepare(ladder), inputs, ["s", "t"])
