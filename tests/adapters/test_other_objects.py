"""Graphs and lists of nodes as people hold them."""

import subprocess
import sys

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import nx_invertibility as nxi

networkit = pytest.importorskip("networkit")
pl = pytest.importorskip("polars")
rx = pytest.importorskip("rustworkx")

pytestmark = pytest.mark.filterwarnings("error")


def contents(G):
    H = nxi.prepare(G).to_networkx()
    return list(H), set(H.edges)


@pytest.mark.parametrize("directed", [True, False])
@pytest.mark.parametrize("removed", [[], [2], range(9)])
def test_rustworkx_and_networkit(directed, removed):
    G = nx.gnm_random_graph(9, 14, 1, directed)
    rust, kit = (rx.PyDiGraph if directed else rx.PyGraph)(), networkit.Graph(9, directed=directed)
    rust.add_nodes_from(range(9))
    for tail, head in G.edges:
        rust.add_edge(tail, head, None)
        kit.addEdge(tail, head)
    for node in removed:
        G.remove_node(node)
        rust.remove_node(node)
        kit.removeNode(node)
    for other in (rust, kit):
        assert contents(other) == (list(G), set(G.to_directed().edges))
        assert nxi.prepare(other).is_directed() == directed


def test_the_payloads_of_rustworkx():
    graph = rx.PyDiGraph()
    graph.add_nodes_from(["a", {"price": 2}, {"price": 1}])
    graph.add_edges_from_no_data([(0, 1), (0, 2)])
    assert nxi.minimum_sensor_set(graph, [0], cost="price") == {2}
    with pytest.raises(nx.NodeNotFound, match="payload of the node with the index 0"):
        nxi.is_invertible(graph, "a", 1)
    for payloads in ([1, 0], np.array([1, 0]), [1, "a"], [{"__networkx_node__": 1}]):
        graph = rx.PyGraph()
        graph.add_nodes_from(list(payloads))
        with pytest.warns(nxi.InvertibilityWarning, match="its indices"):
            nxi.prepare(graph)
    graph = rx.PyGraph()
    graph.add_nodes_from(list(np.eye(2)))
    assert contents(graph) == ([0, 1], set())


def test_pairs_are_edges_unless_they_may_be_a_matrix():
    assert contents([(1, 2), (2, 3)]) == ([1, 2, 3], {(1, 2), (2, 3)})
    assert nxi.structural_invertibility([["a", "b"], ["b", "c"]], "a", "c")
    for matrix in ([[0, 1], [1, 0]], [(0, 1, 0), (0, 0, 1), (0, 0, 0)]):
        with pytest.raises(TypeError, match="from_adjacency"):
            nxi.prepare(matrix)


def test_no_library_is_imported_unasked():
    code = (
        "import sys, nx_invertibility as nxi; nxi.prepare([(1, 2)]); nxi.read_network;"
        "print({'rustworkx', 'networkit', 'polars', 'pandas', 'igraph'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


@pytest.mark.parametrize("library", [pd, pl])
def test_frames(library):
    columns = {"to": [2, 3, None], "from": [1, 2, 7], "weight": [0.5, None, 1], "kind": list("xyz")}
    frame = library.DataFrame(columns)
    with pytest.warns(nxi.InvertibilityWarning, match="missing end"):
        G = nxi.read_network(frame)
    assert [(type(node), node) for node in G] == [(int, 1), (int, 2), (int, 3), (int, 7)]
    assert list(G.edges(data=True)) == [(1, 2, {"weight": 0.5, "kind": "x"}), (2, 3, {"kind": "y"})]
    with pytest.raises(TypeError, match="read_network"):
        nxi.is_invertible(frame, [1], [3])


def test_a_matrix_in_polars():
    frame = pl.DataFrame(np.eye(3, k=1))
    with pytest.raises(nxi.FormatError, match="from_adjacency"):
        nxi.read_network(frame)
    frame.columns = list("abc")
    assert contents(nxi.Network.from_adjacency(frame)) == (list("abc"), {("a", "b"), ("b", "c")})


def test_flags_are_no_list_of_nodes():
    G, system = nx.DiGraph([(0, 2), (1, 2)]), nxi.LinearSystem(np.eye(3), np.eye(3), np.eye(3))
    for ask, subject in ((nxi.is_invertible, G), (nxi.algebraic_invertibility, system)):
        for unset in (np.False_, None, np.nan):
            with pytest.raises(TypeError, match="mapping of flags"):
                ask(subject, {0: True, 1: unset}, [2])
    for flags in ({0: 1, 1: 0}, {0: 1.0, 1: 0.0}):
        with pytest.warns(nxi.InvertibilityWarning, match="also where it has 0"):
            assert not nxi.is_invertible(G, flags, [2])
    assert nxi.is_invertible(G, {0: True}, {2: 0.5})


@pytest.mark.parametrize("kind", [nx.DiGraph, nx.Graph, nx.MultiDiGraph])
def test_networkx_falls_back_on_a_network(kind):
    G = nx.path_graph(4, kind)
    network = nxi.prepare(G)
    connected = nx.is_strongly_connected if G.is_directed() else nx.is_connected
    with nx.config(fallback_to_nx=True):
        assert connected(network) == connected(G)
        assert nx.shortest_path(network, 0, 3) == [0, 1, 2, 3]
    assert not network.is_multigraph()


class OpenEdges(nx.DiGraph):
    @property
    def edges(self):
        return nx.DiGraph([(u, v) for u in self for v in self._adj[u] if (u, v) != (2, 3)]).edges


class OpenSuccessors(nx.DiGraph):
    def successors(self, node):
        return (other for other in self._adj[node] if (node, other) != (2, 3))


@pytest.mark.parametrize("kind", [OpenEdges, OpenSuccessors])
@pytest.mark.parametrize("size", [4, 6000])
def test_a_subclass_that_hides_edges(kind, size):
    G = kind()
    G.add_nodes_from(range(size))
    G.add_edges_from([(0, 1), (1, 3), (0, 2), (2, 3)])
    assert not nxi.is_invertible(G, 2, 3)
    assert nx.node_connectivity(G, 0, 3, backend="invertibility") == 1
    own = nx.node_connectivity(G, 0, 3, backend="networkx")
    with nx.config(backend_priority=["invertibility"]):
        assert nx.node_connectivity(G, 0, 3) == own


def test_neighbours_on_both_sides_turn_no_arc_round():
    class BothSides(nx.DiGraph):
        def neighbors(self, node):
            return nx.all_neighbors(self, node)

    assert contents(BothSides([(0, 1), (1, 2), (2, 1)]))[1] == {(0, 1), (1, 2), (2, 1)}


@pytest.mark.parametrize("suffix", ["txt", "csv", "graphml", "gml", "net.gz"])
def test_any_graph_is_written(tmp_path, suffix):
    path = tmp_path / f"out.{suffix}"
    G = nx.Graph([("a", "b", {"weight": np.int64(3)}), ("b", "c", {"weight": np.float32(0.5)})])
    for graph in (nxi.prepare(G), list(G.to_directed().edges), nx.MultiGraph(G), G):
        nxi.write_network(graph, path)
        assert contents(nxi.read_network(path)) == contents(G)
    assert nxi.read_network(path).adj == G.adj
    with pytest.warns(nxi.InvertibilityWarning, match="Parallel"):
        nxi.write_network(nx.MultiDiGraph([("a", "b")] * 2), path)
