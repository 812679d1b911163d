"""The commands on time courses, given a network file and ``--dynamics``."""

import json
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import nx_invertibility as nxi

NETWORK = ["ring.txt", "--undirected", "--dynamics", "diffusion", "--parameters", "decay=0.2"]


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    G, times = nx.cycle_graph(range(1, 8)), np.linspace(0, 8, 41)
    nx.write_edgelist(G, "ring.txt", data=False)
    model, leak = nxi.network_model(G, "diffusion", decay=0.2), np.exp(-((times - 3) ** 2))
    course = nxi.simulate(model, times, known={(2, 3): (times, leak)}, sensors=[(5, 4)])
    rng = np.random.default_rng(0)
    table = {str(name): rng.normal(course[name], 0.001) for name in (1, 3, (5, 4))}
    pd.DataFrame({"time": times, **table}).to_csv("data.csv", index=False)


def test_locate_among_the_edges(cli):
    options = ["--candidates", "edges", "--max-inputs", "1", "--noise", "0.001", "--plot", "a.png"]
    status, out, err = cli("locate", *NETWORK, "data.csv", *options, "--json")
    assert (status, err) == (0, "")
    assert json.loads(out)["ranking"][0]["places"] == [[2, 3]]
    assert Path("a.png").exists()


def test_reconstruct_on_an_edge(cli):
    options = ["--inputs", "(3,2)", "--noise", "0.001", "--penalty", "smooth", "--out", "w.csv"]
    assert cli("reconstruct", *NETWORK, "data.csv", *options)[0] == 0
    assert pd.read_csv("w.csv")["input on (3, 2)"].min() == pytest.approx(-1, abs=0.05)


def test_design_with_own_formulas(cli):
    own = [*NETWORK[:3], "node=-decay*x;edge=x_u - x_v", *NETWORK[4:]]
    options = ["--inputs", "2", "--sensors", "4", "--times", "0:8:21", "--size", "1", "--json"]
    one, other = (json.loads(cli("design", *model, *options)[1]) for model in (NETWORK, own))
    assert one["error"] == pytest.approx(other["error"], rel=1e-3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["ring.txt"], "--dynamics"),
        (["ring.txt", "--undirected"], "need --dynamics"),
        ([*NETWORK[:5], "inertia=1"], "no parameter 'inertia'"),
    ],
)
def test_refusals(cli, arguments, message):
    status, _, err = cli("locate", *arguments, "data.csv")
    assert status == 2
    assert message in err


def test_a_small_weighted_edge_list(cli):
    Path("chain.txt").write_text("1 2 0.5\n2 3 1\n3 4 1\n4 5 2\n")
    options = ["--inputs", "1", "--sensors", "3", "--times", "0:8:21", "--size", "1", "--json"]
    status, out, _ = cli("design", "chain.txt", *NETWORK[1:], *options, "--noise", "0.01")
    G = nx.read_weighted_edgelist("chain.txt", nodetype=int)
    model, times = nxi.network_model(G, "diffusion", decay=0.2), np.linspace(0, 8, 21)
    expected = nxi.predict_error(model, [1], [3], times, noise=0.01, size=1).error
    assert (status, json.loads(out)["error"]) == (0, pytest.approx(expected))


def test_an_option_for_reading_is_sent_to_convert(cli):
    Path("lists.txt").write_text("a b c\nb c d\nc d a\nd a\n")
    status, _, err = cli("locate", "lists.txt", *NETWORK[1:], "data.csv")
    assert status == 2
    assert "command convert" in err
