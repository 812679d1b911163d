import copy
import pickle
import subprocess
import sys
from itertools import pairwise, permutations

import networkx as nx
import pytest
from hypothesis import given, settings
from networkx.algorithms import connectivity as nxc

import nx_invertibility as nxi
from oracles import graphs, others, reached, subsets

OURS = {"backend": "invertibility"}

pytestmark = pytest.mark.filterwarnings("error")


def smallest_cuts(G, s, t):
    """Ignores an edge from s to t."""
    first_steps = set(G[s]) - {t}
    cuts = [c for c in subsets(others(G, [s, t])) if t not in reached(G, first_steps, c | {s})]
    return [cut for cut in cuts if len(cut) == len(cuts[0])]


def is_broken(G, cut):
    left = set(G) - cut
    return len(left) <= 1 or any(reached(G, [node], cut) != left for node in left)


@settings(max_examples=40)
@given(graphs(most=6))
def test_pairs_agree_with_brute_force(G):
    table = nx.all_pairs_node_connectivity(G, **OURS)
    counts = []
    for s, t in permutations(G, 2):
        cuts = smallest_cuts(G, s, t)
        count = len(cuts[0]) + G.has_edge(s, t)
        counts.append(count)
        assert table[s][t] == nx.node_connectivity(G, s, t, **OURS) == count
        assert nxc.local_node_connectivity(G, s, t, cutoff=1, **OURS) == min(count, 1)
        cut = nx.minimum_node_cut(G, s, t, **OURS)
        assert cut == set() if G.has_edge(s, t) else cut in cuts
        if count == 0:
            with pytest.raises(nx.NetworkXNoPath):
                next(nx.node_disjoint_paths(G, s, t, **OURS))
            continue
        for cutoff in (None, 1, 2):
            paths = list(nx.node_disjoint_paths(G, s, t, cutoff=cutoff, **OURS))
            inner = [node for path in paths for node in path[1:-1]]
            assert len(paths) == len(set(map(tuple, paths))) == min(count, cutoff or count)
            assert len({*inner, s, t}) == len(inner) + 2
            assert all((path[0], path[-1]) == (s, t) for path in paths)
            assert all(G.has_edge(*edge) for path in paths for edge in pairwise(path))
    mean = sum(counts) / len(counts) if counts else 0
    assert nx.average_node_connectivity(G, **OURS) == pytest.approx(mean)


@pytest.mark.parametrize("directed", [True, False])
def test_the_whole_graph_agrees_with_brute_force(directed):
    for seed in range(300):
        G = nx.gnp_random_graph(1 + seed % 8, 0.4 + 0.1 * (seed % 7), seed, directed)
        G.add_edges_from([(0, 0)] * (seed % 2))
        expected = len(next(cut for cut in subsets(G) if is_broken(G, cut)))
        assert nx.node_connectivity(G, **OURS) == expected
        if nx.is_connected(G.to_undirected()):
            cut = nx.minimum_node_cut(G, **OURS)
            assert len(cut) == expected
            assert is_broken(G, cut)


@pytest.mark.parametrize("directed", [True, False])
def test_a_cut_through_the_node_of_lowest_degree_is_found(directed):
    G = nx.disjoint_union(nx.complete_graph(6), nx.complete_graph(6))
    G.add_edges_from([("hinge", 0), ("hinge", 1), ("hinge", 6), ("hinge", 7)])
    assert nx.minimum_node_cut(G.to_directed() if directed else G, **OURS) == {"hinge"}


@pytest.mark.parametrize("seed", range(20))
def test_the_cut_is_the_one_networkx_picks(seed):
    G = nx.gnm_random_graph(40, 75, seed)
    for target in range(1, 6):
        assert nxc.minimum_st_node_cut(G, 0, target, **OURS) == set(
            nxc.minimum_st_node_cut(G, 0, target)
        )


def test_an_edge_back_does_not_empty_the_cut():
    assert nxc.minimum_st_node_cut(nx.cycle_graph(3, nx.DiGraph), 0, 2, **OURS) == {1}


def outcome(function, arguments, options):
    try:
        answer = function(*arguments, **options)
        if answer == {} and function.__name__.endswith("cut"):  # NetworkX 3.4's empty set
            answer = set()
        return list(answer) if function is nx.node_disjoint_paths else (type(answer), answer)
    except Exception as error:
        return type(error)


PATH, APART, NULL = nx.path_graph(3), nx.empty_graph(2), nx.Graph()
LOCAL = [nx.node_disjoint_paths, nxc.local_node_connectivity, nxc.minimum_st_node_cut]
EITHER = [nx.node_connectivity, nx.minimum_node_cut]
WHOLE = [nx.all_pairs_node_connectivity, nx.average_node_connectivity]


@pytest.mark.parametrize(
    ("function", "arguments", "options"),
    [
        *[(f, (PATH, *pair), {}) for f in LOCAL + EITHER for pair in [(0, 1), (0, 9), (9, 0)]],
        *[(f, (APART, 0, 1), {}) for f in LOCAL + EITHER],
        *[(f, (PATH, 0, 2), {"cutoff": c}) for f in LOCAL[:2] for c in (0, 1, 5, float("inf"))],
        *[(f, (PATH, 0, 0), {}) for f in LOCAL[:2]],
        *[(f, (PATH, 0), {}) for f in EITHER],
        *[(f, (G,), {}) for f in EITHER + WHOLE for G in (APART, NULL, PATH, nx.empty_graph(1))],
        (nx.all_pairs_node_connectivity, (PATH, [0, 2, 2]), {}),
        (nx.all_pairs_node_connectivity, (), {"G": PATH, "nbunch": [0, 9]}),
    ],
)
def test_networkx_conventions_are_kept(function, arguments, options):
    assert outcome(function, arguments, options | OURS) == outcome(function, arguments, options)


@pytest.mark.parametrize("option", ["flow_func", "auxiliary", "residual"])
def test_flow_options_are_declined_with_a_reason(option):
    from nx_invertibility.backend.interface import backend

    assert option in backend.can_run("node_disjoint_paths", (PATH, 0, 2), {option: PATH})
    with pytest.raises(NotImplementedError):
        nxc.local_node_connectivity(PATH, 0, 2, **{option: PATH}, **OURS)


def test_a_declined_call_falls_to_networkx_under_priority():
    calls = []

    def flow(*arguments, **options):
        calls.append(arguments)
        return nx.flow.edmonds_karp(*arguments, **options)

    with nx.config(backend_priority=["invertibility"]):
        assert nx.node_connectivity(PATH, 0, 2, flow) == 1
    assert calls


def test_no_answer_is_stale():
    G = nx.cycle_graph(6)
    view = G.subgraph(range(6))
    assert [nx.node_connectivity(H, **OURS) for H in (G, view, G, view)] == [2] * 4
    G.remove_edge(0, 1)
    assert [nx.node_connectivity(H, **OURS) for H in (G, view)] == [1, 1]
    del G._adj[2][3], G._adj[3][2]
    assert [nx.node_connectivity(H, **OURS) for H in (G, view)] == [0, 0]


def test_a_used_graph_copies_and_loads_without_the_package():
    G = nx.cycle_graph(5)
    nx.node_disjoint_paths(G, 0, 2, **OURS)
    with pytest.raises(TypeError):
        nx.node_connectivity(G, nonsense=1, **OURS)
    twin = copy.deepcopy(G)
    twin.remove_edge(0, 1)
    assert nx.node_connectivity(twin, **OURS) == 1
    program = (
        "import pickle, sys; sys.modules['nx_invertibility'] = None;"
        "print(len(pickle.load(sys.stdin.buffer)))"
    )
    run = subprocess.run(
        [sys.executable, "-c", program], input=pickle.dumps(G), capture_output=True
    )
    assert run.stdout.strip() == b"5"
    assert b"nx_invertibility" not in pickle.dumps(G)


def test_a_prepared_network_goes_to_the_backend_by_itself():
    network = nxi.prepare(nx.petersen_graph())
    assert nx.node_connectivity(network) == 3
    with nx.config(fallback_to_nx=True):
        assert nx.has_path(network, 0, 9)
