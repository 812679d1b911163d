import importlib.util
import json
import pickle
from functools import partial
from itertools import combinations

import joblib
import networkx as nx
import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

import nx_invertibility as nxi
import oracles
from nx_invertibility.kernels import sampling
from nx_invertibility.kernels.bipartite import BipartiteMatcher
from nx_invertibility.studies import erdos_renyi, static_scale_free, trials
from nx_invertibility.studies import invertibility_probability as probability
from nx_invertibility.studies.probability import wilson_interval

CYCLE = nx.cycle_graph(10, nx.DiGraph)


def choices(G, size, inputs, sensors, degree):
    """List every pair of node sets that a scheme can draw."""
    simple = nx.DiGraph(G)
    simple.remove_edges_from(list(nx.selfloop_edges(simple)))
    by_out = degree == "out" or (degree is None and sensors == "placed")
    hubs = sorted(G, key=simple.out_degree if by_out else simple.degree, reverse=True)
    if (inputs, sensors) == ("uniform", "hubs"):
        return [(starts, hubs[:size]) for starts in combinations(hubs[size:], size)]
    pairs = []
    for starts in [hubs[:size]] if inputs == "hubs" else combinations(G, size):
        rest = oracles.others(hubs, starts)
        ends = {"uniform": combinations(rest, size), "hubs": [rest[:size]], "placed": [rest]}
        pairs += [(starts, measured) for measured in ends[sensors]]
    return pairs


@pytest.mark.parametrize("inputs", ["uniform", "hubs"])
@pytest.mark.parametrize("sensors", ["uniform", "hubs", "placed"])
@settings(max_examples=30)
@given(G=oracles.graphs(6), size=st.integers(1, 3), degree=st.sampled_from([None, "out", "total"]))
def test_against_every_possible_draw(G, size, inputs, sensors, degree):
    assume(2 * size <= len(G))
    scheme = {"inputs": inputs, "sensors": sensors}
    scheme["degree"] = degree if "hubs" in (inputs, sensors) else None
    exact = np.mean([oracles.is_linked(G, *pair) for pair in choices(G, size, **scheme)])
    (row,) = probability(G, size, samples=1500, seed=1, **scheme).itertuples()
    assert stats.binomtest(round(row.rho * row.samples), row.samples, exact).pvalue > 1e-4
    if inputs == "hubs" and sensors != "uniform":
        assert (row.low, row.high, row.samples) == (exact, exact, 1)


def test_table_1(data):
    scores = []
    for entry in json.loads((data / "networks/table1.json").read_text()):
        network = nxi.Network.read(data / "networks" / entry["path"])
        summary = nxi.studies.network_summary(network)
        assert (summary["nodes"], summary["edges"]) == (entry["nodes"], entry["arcs"])
        for sensors, key in [("uniform", "rho_random_sensors"), ("placed", "rho_placed_sensors")]:
            theirs = np.array(list(entry[key].values()))
            sizes = map(int, entry[key])
            ours = probability(network, sizes, sensors=sensors, samples=2000, seed=1).rho
            pooled = ((2 * theirs + ours) / 3).clip(0.001, 0.999)
            scores += list((ours - theirs) / np.sqrt(pooled * (1 - pooled) * (1 / 4000 + 1 / 2000)))
        most = entry["max_inputs_hubs"]
        sizes = [size for size in (most, most + 1) if 2 * size <= len(network)]
        hubs = probability(network, sizes, inputs="hubs", sensors="placed")
        assert list(hubs.rho) == [1, 0][: len(sizes)]
    assert len(scores) == 160
    assert np.abs(scores).max() < 4
    assert np.mean(np.square(scores)) < 1.3


@pytest.mark.parametrize("degree", [4, 7, 10])
def test_erdos_renyi_has_the_closed_form(degree):
    q = optimize.brentq(lambda q: 1 - np.exp(-q * degree / 2) - q, 0.01, 1)
    table = probability(partial(erdos_renyi, 1000, degree), [1, 2, 5, 10], samples=1500, seed=1)
    assert list(table.rho) == pytest.approx(list(q ** (2 * table["size"])), abs=0.04)


def test_an_ensemble_gets_a_new_integer_seed_for_each_sample():
    seeds = []

    def make(number):
        seeds.append(number)
        return nx.complete_graph(4) if number % 2 else nx.empty_graph(4)

    table = probability(make, [1, 2], samples=23, seed=1)
    assert len(set(seeds)) == len(seeds) == 23
    assert all(type(seed) is int and 0 <= seed < 2**32 for seed in seeds)
    assert list(table.rho) == [sum(seed % 2 for seed in seeds) / 23] * 2


def test_numbers_depend_on_the_seed_alone(monkeypatch):
    G = static_scale_free(200, 10, 2.4, seed=1)
    run = partial(probability, G, samples=500)
    table = run([5, 1, 3], seed=1)
    assert list(table) == ["size", "rho", "low", "high", "samples"]
    assert list(table["size"]) == [5, 1, 3]
    assert run(3, seed=1).rho[0] == table.rho[2]
    assert not run([5, 1, 3], seed=2).equals(table)
    assert run(np.array([5, 1, 3]), seed=np.random.default_rng(1)).equals(table)
    monkeypatch.setattr(trials, "_INPUTS_PER_CHUNK", 37)
    assert run([5, 1, 3], seed=1).equals(table)
    with joblib.parallel_config(backend="threading"):
        assert run([5, 1, 3], seed=1, n_jobs=3).equals(table)


def test_one_seed_draws_the_same_inputs_in_scenarios_1_and_2():
    run = partial(probability, erdos_renyi(200, 7, seed=1), range(1, 51), samples=1, seed=1)
    gain = run(sensors="placed").rho - run().rho
    assert set(gain) == {0, 1}


def test_processes_give_the_same_numbers():
    with joblib.parallel_config(max_nbytes=100):  # shares the arrays read-only
        for G in (erdos_renyi(300, 6, seed=1), lambda seed: erdos_renyi(50, 6, seed=seed)):
            run = partial(probability, G, [1, 4], seed=1)
            assert run(n_jobs=2).equals(run())


def test_labels_do_not_travel():
    G = nx.relabel_nodes(CYCLE, {0: lambda: "cannot be pickled"})
    original = trials.NetworkTrials(nxi.prepare(G), trials.Scheme(), 1)
    chunk = trials.Chunk((2, 3), 0, 200)
    assert original.count(chunk) == pickle.loads(pickle.dumps(original)).count(chunk)


def test_the_source_draws_as_the_compiled_kernel_does():
    path = sampling.__file__.rpartition("sampling")[0] + "sampling.py"
    spec = importlib.util.spec_from_file_location("source", path)
    source = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(source)
    arcs = erdos_renyi(40, 5, seed=1)._successors
    answers = []
    for kernel in (source, sampling):
        # The first output of SplitMix64's reference code for the seed 0.
        assert kernel.random_word(0, 0) == 0xE220A8397B1DCDAF
        sampler = kernel.Sampler(np.arange(40, dtype=np.int32).data)
        pairing = BipartiteMatcher(*arcs.views())
        counts = [sampler.count_matched(pairing, 6, 0, 2**64 - 1, i, i + 1) for i in range(99)]
        heads = arcs.ends.copy()
        kernel.Rewiring(arcs.starts.data, arcs.tails().data, heads.data).run(999, 2**64 - 1)
        answers.append((counts, heads.tolist()))
    assert answers[0] == answers[1]


@pytest.mark.parametrize(("count", "samples"), [(0, 1), (0, 100), (3, 10), (99, 100), (7, 7)])
def test_wilson_interval(count, samples):
    expected = stats.binomtest(count, samples).proportion_ci(method="wilson")
    assert wilson_interval(count / samples, samples) == pytest.approx(tuple(expected))


def test_progress_is_shown_only_on_request(capsys):
    probability(CYCLE, 2)
    assert tuple(capsys.readouterr()) == ("", "")
    probability(CYCLE, 2, progress=True)
    assert "100%" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"sizes": 6}, ValueError, "Size 6 is impossible.*largest size is 5"),
        ({"sizes": range(1, 10**12), "sensors": "placed"}, ValueError, "Size 6 is impossible"),
        ({"sizes": 6, "G": lambda seed: CYCLE}, ValueError, "Size 6 is impossible"),
        ({"G": nx.DiGraph()}, ValueError, "has 0 nodes"),
        ({"G": lambda seed: None}, TypeError, "returned no graph"),
        ({"sizes": range(3)}, ValueError, "at least 1, not 0"),
        ({"sizes": []}, ValueError, "empty"),
        ({"sizes": [2, 2]}, ValueError, "twice"),
        ({"sizes": 1.5}, TypeError, "integer"),
        ({"sizes": "1-5"}, TypeError, "not the text"),
        ({"samples": 0}, ValueError, "samples must be at least 1"),
        ({"inputs": "placed"}, ValueError, "'uniform' or 'hubs'"),
        ({"sensors": [1]}, ValueError, "choice of sensors"),
        ({"degree": "out"}, ValueError, "neither"),
        ({"degree": "in", "inputs": "hubs"}, ValueError, "'total' or 'out'"),
        ({"n_jobs": 0}, ValueError, "number of jobs"),
    ],
)
def test_bad_arguments(arguments, error, message):
    with pytest.raises(error, match=message):
        probability(**{"G": CYCLE, "sizes": 1, **arguments})


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_the_multiprocessing_backend_gives_the_same_numbers(n_jobs):
    for G in (nx.karate_club_graph(), lambda seed: nx.gnm_random_graph(20, 30, seed=seed)):
        expected = nxi.studies.invertibility_probability(G, [1, 4], samples=200, seed=1)
        with joblib.parallel_config(backend="multiprocessing", n_jobs=n_jobs):
            found = nxi.studies.invertibility_probability(G, [1, 4], samples=200, seed=1)
        assert found.equals(expected)
