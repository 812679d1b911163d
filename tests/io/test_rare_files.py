"""Open files, options and corners of formats that ordinary files do not reach."""

import gzip
import io
import lzma
import zipfile

import networkx as nx
import pytest

import nx_invertibility as nxi
from nx_invertibility.datasets.fetching import _extract
from nx_invertibility.files.node_lists import read_costs, read_node_list
from nx_invertibility.files.numbers import parse_number
from nx_invertibility.files.tables import open_table, table_of
from nx_invertibility.io.reading import open_network
from nx_invertibility.io.writing import write_network

EDGES = b"".join(b"%d %d\n" % (node, node + 1) for node in range(200))
GRAPHML = '<graphml><graph edgedefault="directed"/></graphml>'


def read(text, **options):
    return nxi.read_network(io.BytesIO(text.encode()), **options)


@pytest.mark.parametrize("packer", [gzip, lzma])
@pytest.mark.parametrize("is_cut", [False, True])
def test_a_broken_stream_is_a_format_error(packer, is_cut):
    packed = packer.compress(EDGES)
    broken = packed[:-20] if is_cut else packed[:10] + b"\xff" * 20 + packed[30:]
    message = "cut short" if is_cut else "damaged"
    with packer.open(io.BytesIO(broken)) as file, pytest.raises(nxi.FormatError, match=message):
        nxi.read_network(file)


@pytest.mark.parametrize("start", [0, 40])
def test_a_damaged_collection_leaves_no_file(tmp_path, start):
    path = tmp_path / "all.zip"
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("in/net.txt", EDGES)
    with pytest.raises(nxi.FormatError, match="holds no other"):
        _extract(path, tmp_path / "other")
    packed = path.read_bytes()
    path.write_bytes(packed[:start] + b"\xff" * 4 + packed[start + 4 :])
    with pytest.raises(nxi.FormatError, match="is damaged"):
        _extract(path, tmp_path / "net.txt")
    assert list(tmp_path.iterdir()) == [path]


def test_wrong_arguments():
    with pytest.raises(nxi.FormatError, match="not utf-8 text"):
        nxi.read_network(io.TextIOWrapper(io.BytesIO(b"a \xe9\n"), "utf-8"))
    with pytest.raises(TypeError, match="not DiGraph"):
        nxi.read_network(nx.DiGraph())
    for flag in ("directed", "header", "reverse"):
        with pytest.raises(TypeError, match=f"{flag} is True"):
            read("a b\n", **{flag: "no"})


def test_a_model_takes_the_options_for_edges():
    model = '[rhs]\nx = "1"\ny = "x"\n'
    assert set(read(model, format="toml", directed=False).edges) == {("x", "y"), ("y", "x")}
    file = open_network(io.StringIO(model), format="toml", reverse=True)
    assert list(file.model[0].edges) == list(file.graph().edges) == [("y", "x")]


def test_a_model_without_kinetics_has_a_graph_only():
    model = (
        '{"metabolites": [{"id": "a"}, {"id": "b"}],'
        ' "reactions": [{"id": "r", "metabolites": {"a": -1, "b": 1}}]}'
    )
    graph, equations = open_network(io.StringIO(model)).model
    assert (list(graph.edges), equations) == ([("a", "b")], None)


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("1 2 0." + "3" * 80 + "\n2 3 1\n", {}, [(1, 2, 1 / 3), (2, 3, 1)]),
        ("weight,b\n1,2\n", {"columns": ["weight", "b"], "header": True}, [(1, 2, None)]),
        ("Export,today\n\nsource,target\na,b\n", {}, [("a", "b", None)]),
        ("dl n=2\ndata:\n0 4\n0 0\n!\n", {}, [(1, 2, 4)]),
    ],
)
def test_rare_tables(text, options, expected):
    assert list(read(text, **options).edges(data="weight")) == expected


def test_nested_gml_attributes_are_those_of_networkx():
    text = 'graph [ directed 1 node [ id 1 label "a" style [ line [ width 2 ] fill "red" ] ] ]'
    assert read(text).nodes["a"]["style"] == nx.parse_gml(text).nodes["a"]["style"]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("0 1 0\n1 0 0\n", {"format": "adjacency"}, "2 × 3 matrix"),
        ("0 0.5 0\n0.25 0 1\n2 0 0\n", {}, "may be a matrix"),
        ("a b\n", {"format": "konect"}, "KONECT file starts"),
        ("<graphml/>", {}, "no <graph>"),
        (GRAPHML, {"columns": [0, 1]}, "no columns to choose"),
        (f'<?xml version="1.0" encoding="nonesuch"?>{GRAPHML}', {}, "'nonesuch' is unknown"),
        ("1 2\n2 3\n", {"columns": ["a", "b"]}, "No header has"),
        ("dl nr=2 nc=3 format=upperhalf\ndata:\n1 1 1\n1 1\n", {}, "Only a square"),
    ],
)
def test_refusals(text, options, message):
    with pytest.raises(nxi.FormatError, match=message):
        read(text, **options)


def test_names_that_collide_when_written(tmp_path):
    graph = nx.DiGraph()
    graph.add_node("a", **{"x y": 1, "x_y": 2}, style={"line width": 3})
    write_network(graph, tmp_path / "a.gml")
    data = nx.read_gml(tmp_path / "a.gml").nodes["a"]
    assert data == {"x_y_": 1, "x_y": 2, "style": {"line_width": 3}}


@pytest.mark.parametrize("cell", ["1,234,567.5", "1.234.567,5", "1 234 567,5", "1'234'567.5"])
def test_thousands_marks(cell):
    assert parse_number(cell, set()) == 1234567.5
    assert parse_number(f"−{cell}", set()) == -1234567.5


def test_a_node_that_looks_like_a_header(tmp_path):
    path = tmp_path / "nodes.txt"
    path.write_text("ras\nprotein\nraf\n")
    assert read_node_list(path) == ["ras", "protein", "raf"]
    path.write_text("protein\nraf\n")
    with pytest.warns(UserWarning, match="took 'protein' for the header"):
        assert read_node_list(path) == ["raf"]


@pytest.mark.parametrize(
    ("reader", "text", "message"),
    [
        (read_node_list, "node,note\na,x\n,y\n", "names no node"),
        (read_costs, "a,1,2\nb,3,4\n", "has 3 cells"),
        (lambda path: table_of(open_table(path, None)), "\n", "is empty"),
        (lambda path: table_of(open_table(path, None)).column("x"), "x,x\n1,2\n", "Two columns"),
    ],
)
def test_faulty_lists(tmp_path, reader, text, message):
    path = tmp_path / "list.csv"
    path.write_text(text)
    with pytest.raises(nxi.FormatError, match=message):
        reader(path)
