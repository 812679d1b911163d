"""SNAP, KONECT, tnet, SIF, Matrix Market and adjacency tables."""

import io

import networkx as nx
import numpy as np
import pytest
import scipy.io
from scipy import sparse

import nx_invertibility as nxi

pytestmark = pytest.mark.filterwarnings("error")

GENERAL = "%%MatrixMarket matrix coordinate real general\n"


def read(text, name="net.txt", **options):
    file = io.BytesIO(text.encode())
    file.name = name
    return nxi.read_network(file, **options)


@pytest.mark.parametrize(
    ("name", "text", "nodes", "arcs"),
    [
        ("a", "# Undirected graph: a\n# Nodes: 2 Edges: 1\n5\t3\n", [5, 3], [(5, 3), (3, 5)]),
        ("a", "# Directed graph (each unordered pair is saved once)\n5 3\n", [5, 3], [(5, 3)]),
        ("a", "# directed: false\n5 3\n", [5, 3], [(5, 3), (3, 5)]),
        ("a", "% asym unweighted\n% 1 3 3\n3 1\n", [3, 1, 2], [(3, 1)]),
        ("a", "% asym positive\n% 2 2 2\n1 2 1 1082008561\n2 1\n", [1, 2], [(1, 2), (2, 1)]),
        ("a", "% asym positive\n1 2\t1 5\n2 1\t1 6\n", [1, 2], [(1, 2), (2, 1)]),
        ("a.edges", "%sym unweighted\n1,2\n", [1, 2], [(1, 2), (2, 1)]),
        ("a", "% bip unweighted\n% 1 2 1\n1 1\n", [1, 2, 3], [(1, 3), (3, 1)]),
        ("Davis_two-mode.txt", "1 1 4\n", [1, 2], [(1, 2), (2, 1)]),
        ("a", '"2004-03-23 21:00:00" 3 3 1\n"2004-04-15 14:56:01" 1 2 1\n', [3, 1, 2], [(1, 2)]),
        ("a.sif", "a pp b c\nd\n", [*"abcd"], [("a", "b"), ("a", "c")]),
        ("a.sif", "a 1\tis in\tb\nc d e\n", ["a 1", "b", "c d e"], [("a 1", "b")]),
        ("a.sif.txt", "1\t-1\t2\n2 1 3\n", [1, 2, 3], [(1, 2), (2, 3)]),
        ("a.sif", "source\tinteraction\ttarget\na\t1\tb\n", [*"ab"], [("a", "b")]),
        ("a.sif", "a;pp;b\n", [*"ab"], [("a", "b")]),
        ("a", GENERAL + "3 3 2\n1 2 0\n3 1 1.0D+00\n", [1, 2, 3], [(3, 1)]),
        ("a", GENERAL + "2 2 0\n", [1, 2], []),
        ("a", "%MatrixMarket matrix coordinate pattern general\n2 2 1\n2 1 7\n", [1, 2], [(2, 1)]),
        ("a.mtx", "% 2 2 1\n2 1\n", [1, 2], [(2, 1)]),
        ("a.mtx", "2 2 1\n2 1\n", [1, 2], [(2, 1)]),
    ],
)
def test_formats(name, text, nodes, arcs):
    G = read(text, name)
    assert (list(G), list(G.edges)) == (nodes, arcs)


def test_attributes():
    assert dict(read("% bip\n1 1\n").nodes(data="bipartite")) == {1: 0, 2: 1}
    assert read("a -1 b\n", "a.sif").edges["a", "b"] == {"interaction": "-1"}


@pytest.mark.parametrize("dense", [False, True])
@pytest.mark.parametrize("symmetry", ["general", "symmetric", "skew-symmetric", "hermitian"])
def test_what_scipy_writes_comes_back(tmp_path, symmetry, dense):
    A = np.random.default_rng(1).integers(-2, 3, (7, 7)) / 4
    A = {
        "general": A,
        "symmetric": A + A.T,
        "skew-symmetric": A - A.T,
        "hermitian": A + A.T + 1j * (A - A.T),
    }[symmetry]
    path = tmp_path / "a.mtx"
    scipy.io.mmwrite(path, A if dense else sparse.coo_matrix(A), symmetry=symmetry)
    G = nxi.read_network(path)
    assert G.number_of_edges() == np.count_nonzero(A)
    np.testing.assert_allclose(nx.to_numpy_array(G), abs(A) if symmetry == "hermitian" else A)


@pytest.mark.parametrize(
    "text",
    [
        ",a,b,c\na,0,2,0\nb,0,0,0.5\nc,0,0,0\n",
        ",a,b,c\nc,0,0,0\nb,0,0,0.5\na,0,2,0\n",
        "Who eats whom,,,\nweb,a,b,c\na,,2,\nb,NA,,0.5\n",
        "Who eats whom\n\n;b;c\na;2;0\nb;0;0,5\n",
        "from\\to\ta\tb\tc\na\t0\t2\t0\nb\t0\t0\t0.5\nc\t0\t0\t0\n",
        '"a" "b" "c"\n"a" 0 2 0\n"b" 0 0 0.5\n"c" 0 0 0\n',
        "a,b,c\n0,2,0\n0,0,0.5\n0,0,0\n",
        ",,b,c\n,a,2,0\n,b,0,0.5\n",
    ],
)
def test_adjacency_tables_are_matched_by_label(text):
    G = read(text)
    assert set(G) == {"a", "b", "c"}
    assert nx.get_edge_attributes(G, "weight") == {("a", "b"): 2, ("b", "c"): 0.5}


def test_a_header_that_r_respelled_is_matched_with_a_warning():
    with pytest.warns(UserWarning, match="'Red.fox' for the row 'red fox'"):
        G = read(",Red.fox,hare\nred fox,0,0\nhare,1,0\n")
    assert (list(G), list(G.edges)) == (["red fox", "hare"], [("hare", "red fox")])


def test_adjacency_tables_with_numbers_for_labels():
    assert list(read(",0,1\n0,0,1\n1,0,0\n").edges) == [(0, 1)]
    assert list(read("id,3,1,2\n1,1,0,0\n2,0,0,0\n3,0,0,1\n").edges) == [(3, 2), (1, 3)]
    assert list(read("0 1 0\n0 0 1\n0 0 0\n", format="adjacency").edges) == [(0, 1), (1, 2)]


@pytest.mark.parametrize(
    ("name", "text", "line", "cause"),
    [
        ("a", "# Directed graph\n# Nodes: 3 Edges: 3\n1 2\n", 2, "declares 3 edges"),
        ("a", "% sym\n% 3 3 3\n1 2\n", 2, "declares 3 edges"),
        ("a", "% sym\n% 1 2000000000 2000000000\n1 2\n", 2, "limit"),
        ("a.sif", "a pp b\nb pp\n", 2, "relation"),
        ("a", GENERAL + "2 2 2\n1 2 1\n", 2, "declares 2 entries"),
        ("a", GENERAL + "2 2 1\n1 2 1\n2 1 1\n", 2, "declares 1 entries"),
        ("a", GENERAL + "2 2 2\n1 2 1\n2 1", 4, "needs 3"),
        ("a", GENERAL + "2 2 1\n1 3 1\n", 3, "index 3"),
        ("a", GENERAL + "2 2 1\n0 1 1\n", 3, "index 0"),
        ("a", GENERAL + "2 2 1\n1 2 x\n", 3, "not a number"),
        ("a", GENERAL + "2 3 1\n1 2 1\n", 2, "2 × 3"),
        ("a", GENERAL + "2000000000 2000000000 1\n1 2 1\n", 2, "limit"),
        ("a", GENERAL + f"2 2 {10**15}\n1 2 1\n", 2, "limit"),
        ("a", "%%MatrixMarket matrix array real general\n1000000 1000000\n1\n", 2, "declares"),
        ("a", "%%MatrixMarket vector coordinate real\n", 1, "banner"),
        ("a", "0,1,0,1\n1,0,0,0\n", 1, "2 × 4"),
        ("a", "0 2.5 0\n1.5 0 0\n0 0 3\n0 0 1\n", 1, "4 × 3"),
        ("a", "0 1 0\n0 0 1\n1 0 0\n", 1, "format='adjacency'"),
        ("a", ",0,1\n0,5,6\n1,6,7\n2,7,8\n", 1, "numbered rows"),
        ("a", ",a,b\na,0,1\nb,0", 3, "1 entries"),
        ("a", ",a,b\na,0,1\na,1,0\n", 3, "Two rows"),
        ("a", ",a,b\na,0,1\nb,x,0\n", 3, "not a number"),
    ],
)
def test_broken_files(name, text, line, cause):
    with pytest.raises(nxi.FormatError, match=cause) as caught:
        read(text, name)
    assert (caught.value.source, caught.value.line) == (name, line)


@pytest.mark.parametrize("write", [nx.write_gml, nx.write_graphml, nx.write_gexf, nx.write_pajek])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_content_tells_the_format_under_a_misleading_name(tmp_path, write, encoding):
    path = tmp_path / "net.csv"
    write(nx.DiGraph([("b", "a")]), path)
    path.write_text(path.read_text(), encoding)
    assert list(nxi.read_network(path).edges) == [("b", "a")]
    with path.open(encoding=encoding) as file:
        assert list(nxi.read_network(file).edges) == [("b", "a")]
