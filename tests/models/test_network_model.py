"""Models made from graphs, against NetworkX's matrices and SciPy's integrator."""

import io
import pickle

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import nx_invertibility as nxi

TIMES = np.linspace(0, 3, 7)
KINDS = (nx.Graph, nx.DiGraph, nx.MultiGraph, nx.MultiDiGraph)
EDGES = st.lists(st.tuples(st.integers(0, 4), st.integers(0, 4), st.integers(1, 9)), max_size=12)


def kite(kind=nx.Graph):
    """Its labels are of mixed types, and one is the name of time."""
    G = kind()
    G.add_weighted_edges_from([(7, "t", 1.5), ("t", (0, 1), 0.5), ((0, 1), 7, 2), (7, "a b", 1)])
    nx.set_node_attributes(G, dict(zip(G, [0.1, 0.4, 0.2, 0.7], strict=True)), "level")
    return G


def solved(rates, start):
    return solve_ivp(rates, TIMES[[0, -1]], start, t_eval=TIMES, rtol=1e-10, atol=1e-12).y


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.sampled_from(KINDS), EDGES)
def test_the_matrices_are_those_of_networkx(kind, edges):
    G = nx.empty_graph(5, kind)
    G.add_weighted_edges_from(edges)
    W = nx.to_numpy_array(G).T
    assert np.allclose(nxi.network_model(G, "linear", decay=2).A.toarray(), W - 2 * np.eye(5))
    assert np.allclose(nxi.network_model(G, "diffusion").A.toarray(), W - np.diag(W.sum(axis=1)))


@pytest.mark.parametrize("kind", KINDS[:2])
@pytest.mark.parametrize(
    ("dynamics", "parameters", "rates"),
    [
        (
            "kuramoto",
            {"frequency": "level", "coupling": 2},
            lambda x, W, k: k + 2 * (W * np.sin(x - x[:, None])).sum(axis=1),
        ),
        ("sis", {"recovery": "level"}, lambda x, W, k: (1 - x) * (W @ x) - k * x),
        (
            {"node": "-k*x^2", "edge": "weight*k_u*tanh(x_u)"},
            {"k": "level"},
            lambda x, W, k: W @ (k * np.tanh(x)) - k * x**2,
        ),
    ],
)
def test_nonlinear_dynamics(kind, dynamics, parameters, rates):
    G = kite(kind)
    W, levels = nx.to_numpy_array(G).T, np.array([level for _, level in G.nodes(data="level")])
    model = pickle.loads(
        pickle.dumps(nxi.network_model(G, dynamics, initial="level", **parameters))
    )
    course = nxi.simulate(model, TIMES)
    assert list(course) == list(model.states) == list(G)
    assert np.allclose(list(course.values()), solved(lambda t, x: rates(x, W, levels), levels))


def test_a_line_of_a_grid_is_an_input_and_a_sensor():
    G, inertia = kite(), np.array([0.1, 0.4, 0.2, 0.7])
    L, line = nx.laplacian_matrix(G).toarray(), np.array([1, -1, 0, 0])

    def rates(t, x):
        return np.append((line * t - L @ x[4:] - 0.3 * x[:4]) / inertia, x[:4])

    expected = solved(rates, np.zeros(8))
    model = nxi.network_model(G, "swing", inertia="level", damping=0.3)
    course = nxi.simulate(model, TIMES, known={("t", 7): (TIMES, TIMES)}, sensors=[(7, "t")])
    assert np.allclose([course[node] for node in G], expected[:4])
    assert np.allclose(course["angle(7)"], expected[4])
    assert np.allclose(course[7, "t"], 1.5 * (expected[4] - expected[5]) - TIMES)


@pytest.mark.parametrize("G", [kite(), kite(nx.DiGraph), kite().to_directed()])
@pytest.mark.parametrize("edge", [(7, "t"), ((0, 1), 7)])
def test_formulas_and_matrices_agree_on_edges(G, edge):
    models = [
        nxi.network_model(G, dynamics)
        for dynamics in ("diffusion", {"node": "0", "edge": "weight*(x_u - x_v)"})
    ]
    one, other = (nxi.simulate(m, TIMES, known={edge: 1}, sensors=list(G.edges)) for m in models)
    assert list(one) == list(other)
    assert np.allclose(list(one.values()), list(other.values()), atol=1e-7)
    is_conserved = np.allclose(sum(one[node] for node in G), 0)
    assert is_conserved == G.has_edge(*edge[::-1])
    assert all(nxi.algebraic_invertibility(model, [edge], [edge]) for model in models)


@pytest.mark.parametrize("dynamics", ["diffusion", "kuramoto"])
def test_a_leak_is_found_among_the_edges(dynamics):
    G, times = nx.wheel_graph(5).to_directed(), np.linspace(0, 6, 31)
    nx.set_edge_attributes(G, {edge: 1 + sum(edge) / 5 for edge in G.edges}, "weight")
    model = nxi.network_model(G, dynamics)
    leak = {(2, 1): (times, np.exp(-((times - 3) ** 2)))}
    course, rng = nxi.simulate(model, times, known=leak, sensors=[(0, 4)]), np.random.default_rng(0)
    data = {name: rng.normal(course[name], 0.002) for name in (1, 3, (0, 4))}
    found = nxi.locate_inputs(model, times, data, G.edges, noise=0.002, max_inputs=1)
    assert len(found.probability) == 8
    assert found.ranking[0][0] == {(1, 2)}
    assert found.reconstruction.inputs[1, 2].min() == pytest.approx(-1, abs=0.05)


def test_other_libraries_give_the_same_model():
    import igraph

    G = nx.convert_node_labels_to_integers(kite())
    for other, weight in (
        (igraph.Graph.from_networkx(G), "weight"),
        (nxi.prepare(G), nx.get_edge_attributes(G, "weight")),
        (G, {(v, u): weight for u, v, weight in G.edges(data="weight")}),
    ):
        A = nxi.network_model(other, "diffusion", weight=weight).A
        assert np.allclose(A.toarray(), -nx.laplacian_matrix(G).toarray())


def test_a_case_file_gives_susceptances(tmp_path):
    (path := tmp_path / "case.m").write_text(
        "function mpc = case\nmpc.bus = [1 3; 2 1; 3 1];\nmpc.branch = [\n"
        "1 2 0 0.5 0 0 0 0 0 0 1; 2 1 0 0.25 0 0 0 0 0 0 1; 2 3 0 0.1 0 0 0 0 2 0 1];\n"
    )
    A = nxi.network_model(nxi.read_network(path), "swing").A.toarray()
    assert np.allclose(A[:3, 3:], [[-6, 6, 0], [6, -11, 5], [0, 5, -5]])


@pytest.mark.parametrize("value", [None, "1.5", np.nan, np.inf, 1j])
def test_a_bad_weight_names_its_edge(value):
    G = kite()
    G.edges[7, "a b"]["weight"] = value
    with pytest.raises(ValueError, match=r"edge \(7, 'a b'\)"):
        nxi.network_model(G, "diffusion")


@pytest.mark.parametrize(
    ("dynamics", "options", "error", "message"),
    [
        ("difusion", {}, ValueError, "Did you mean 'diffusion'"),
        ("diffusion", {"inertia": 1}, TypeError, "no parameter 'inertia', only 'decay'"),
        ("diffusion", {"decay": "levels"}, ValueError, "no node has. Did you mean 'level'"),
        ("diffusion", {"weight": "length"}, ValueError, "which no edge has"),
        ("diffusion", {"decay": {7: 1}}, ValueError, "The node 't' has no decay"),
        ("diffusion", {"decay": [1, 2, 3, 4]}, TypeError, "not of type list"),
        ("swing", {"inertia": 0}, ValueError, "must be above 0"),
        ({"node": "-x"}, {}, ValueError, "two formulas"),
        ({"node": "-x", "edge": "x"}, {}, ValueError, "edge's formula.*'x' is none of x_u"),
        ({"node": "-x", "edge": "x_u"}, {"k": 1}, TypeError, "Neither formula uses 'k'"),
    ],
)
def test_refusals(dynamics, options, error, message):
    with pytest.raises(error, match=message):
        nxi.network_model(kite(), dynamics, **options)


def test_too_many_nodes_for_formulas_are_refused():
    with pytest.raises(ValueError, match="at most 1,000 nodes"):
        nxi.network_model(nx.path_graph(1001), "sis")


def test_a_snapshot_does_not_lose_its_weights_in_silence():
    network = nxi.prepare(kite())
    with pytest.warns(nxi.InvertibilityWarning, match="keeps no weights"):
        nxi.network_model(network, "linear")
    assert nxi.network_model(network, "linear", weight=None).A.max() == 1


@pytest.mark.parametrize("kind", [nx.MultiGraph, nx.MultiDiGraph])
def test_a_mapping_may_name_parallel_edges_by_their_keys(kind):
    G = kite(kind)
    G.add_edge(7, "t", weight=4)
    model = nxi.network_model(G, "linear", weight=nx.get_edge_attributes(G, "weight"))
    assert np.array_equal(model.A.toarray(), nx.to_numpy_array(G).T)


def test_an_undirected_edge_cannot_have_two_values():
    with pytest.raises(ValueError, match=r"\(0, 1\) has the weight 1 one way and 5 the other"):
        nxi.network_model(nx.path_graph(2), "linear", weight={(0, 1): 1, (1, 0): 5})


@pytest.mark.parametrize("kind", KINDS)
def test_the_view_of_all_edges_may_hold_loops_and_parallel_edges(kind):
    G = kind([(0, 1), (0, 1), (1, 1), (1, 2)])
    model = nxi.network_model(G, "diffusion")
    data = nxi.simulate(model, TIMES, known={(1, 2): np.sin}, sensors=G.edges())
    assert set(data) == {0, 1, 2, (0, 1), (1, 2)}
    found = nxi.locate_inputs(model, TIMES, data, G.edges, noise=0.01, max_inputs=1)
    assert list(found.probability) == [(0, 1), (1, 2)]
    assert found.ranking[0][0] == {(1, 2)}


def test_a_flow_that_is_known_in_both_directions_is_named():
    model = nxi.network_model(nx.path_graph(3), "diffusion")
    with pytest.raises(ValueError, match=r"\(1, 0\) in both directions"):
        nxi.simulate(model, TIMES, known={(0, 1): np.sin, (1, 0): np.cos})


def test_isolability_suspects_the_nodes_and_not_their_angles():
    assert nxi.isolability(nxi.network_model(nx.path_graph(4), "swing"), sensors=[0, 3])


@pytest.mark.parametrize(
    "parameters",
    [
        {"initial": dict(enumerate(np.arange(7) * np.pi / 3))},
        {"initial": dict(enumerate([0, *[-0.5, 0.5] * 3]))},
        {"initial": dict(enumerate([0, *[-0.5, 0.5] * 2, -0.5, 0.5 + 1e-8]))},
        {"initial": dict(enumerate(np.sin(np.arange(7) * np.pi / 3)))},
        {"frequency": dict(enumerate([0, *np.arange(-2.5, 3)]))},
    ],
)
def test_the_hub_of_a_symmetric_wheel_rests_but_for_rounding(parameters):
    G = nx.wheel_graph(7)
    start, own = (
        np.array([*parameters.get(name, dict.fromkeys(G, 0.0)).values()])
        for name in ("initial", "frequency")
    )
    W = nx.to_numpy_array(G)
    expected = solved(lambda _, x: own + np.sum(W * np.sin(x - x[:, None]), axis=1), start)
    course = nxi.simulate(nxi.network_model(G, "kuramoto", **parameters), TIMES)
    assert np.array([course[node] for node in G]) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("text", "directed", "total"),
    [
        ("a b 2\na b 2\nb c 1\n", True, 4),
        ("a b 2\na b 3\nb c 1\n", False, 5),
        ("a b 2\nb a 3\nb c 1\n", False, 5),
        ("a b 2\na b 3\nb a 2\nb a 3\nb c 1\n", False, 5),
    ],
)
def test_edges_that_a_file_repeats_are_told_and_can_be_added(text, directed, total):
    G = nxi.read_network(io.StringIO(text), directed=directed)
    with pytest.warns(nxi.InvertibilityWarning, match="repeats 1 edge.*total_weight"):
        nxi.network_model(G, "linear")
    A = nxi.network_model(G, "linear", weight="total_weight").A.toarray()
    assert (A[1, 0], A[0, 1], A[2, 1]) == (total, 0 if directed else total, 1)


@pytest.mark.parametrize("directed", [True, False])
def test_an_edge_in_both_directions_is_not_repeated(directed):
    G = nxi.read_network(io.StringIO("a b 2\nb a 2\nb c 1\n"), directed=directed)
    assert (G.graph, G.edges["a", "b"]) == ({}, {"weight": 2})
