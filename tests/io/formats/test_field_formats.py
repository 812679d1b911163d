"""JSON, DOT, logical models, infrastructure, binary matrices and workbooks."""

import io
import json
import struct
import sys
import zipfile
import zlib

import igraph
import networkx as nx
import numpy as np
import openpyxl
import pytest
import xlwt
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.io import savemat

import nx_invertibility as nxi
from nx_invertibility.files import limits
from nx_invertibility.files.node_lists import read_costs, read_node_list
from nx_invertibility.files.tables import open_table, table_of

pytestmark = pytest.mark.filterwarnings("error")


def read(content, **options):
    content = content if isinstance(content, bytes | str) else json.dumps(content)
    return nxi.read_network(
        io.BytesIO(content.encode() if isinstance(content, str) else content), **options
    )


def arcs(G):
    return " ".join(sorted(f"{tail}{head}" for tail, head in G.edges))


def saved(save, *arguments, **options):
    file = io.BytesIO()
    save(file, *arguments, **options)
    return file.getvalue()


@st.composite
def graphs(draw):
    G = draw(st.sampled_from([nx.Graph, nx.DiGraph]))()
    names = st.text('aé "{;-', min_size=1, max_size=3).map("n{}".format)
    G.add_nodes_from(draw(st.lists(names, min_size=2, max_size=6, unique=True)))
    ends = st.sampled_from(list(G))
    G.add_edges_from(draw(st.lists(st.tuples(ends, ends), max_size=8)))
    return G


@settings(max_examples=40)
@given(graphs())
def test_what_the_peers_write_comes_back(tmp_path, G):
    peer = igraph.Graph.from_networkx(G, vertex_attr_hashable="name")
    peer.write_dot(str(tmp_path / "a.dot"))
    for found in (
        read(nx.node_link_data(G, edges="links")),
        read(nx.node_link_data(G, edges="edges")),
        read(nx.adjacency_data(G)),
        read(nx.cytoscape_data(G)),
        nxi.read_network(tmp_path / "a.dot", label="name"),
    ):
        assert (list(found), set(found.edges)) == (list(G), set(G.to_directed().edges))
    A = nx.to_scipy_sparse_array(G)
    expected = set(zip(*A.nonzero(), strict=True))
    for content, first in (
        *((saved(sparse.save_npz, A.asformat(kind)), 0) for kind in ("csr", "csc", "coo")),
        (saved(np.save, A.toarray()), 0),
        (saved(np.savez_compressed, A=A.toarray(), size=len(G)), 0),
        (saved(savemat, {"A": A.toarray(), "n": len(G), "title": "x"}), 1),
        (saved(savemat, {"Problem": {"A": A.astype(float), "id": 7}}, do_compression=True), 1),
    ):
        found = read(content)
        assert list(found) == list(range(first, first + len(G)))
        assert {(tail - first, head - first) for tail, head in found.edges} == expected


CX2 = [
    {"CXVersion": "2.0"},
    {"attributeDeclarations": [{"nodes": {"name": {"a": "n", "d": "string"}}}]},
    {"nodes": [{"id": 5, "v": {"n": "a"}}, {"id": 6, "v": {"n": "b"}}]},
    {"edges": [{"id": 0, "s": 5, "t": 6}]},
]
CX = [
    {"nodes": [{"@id": 0, "n": "a"}]},
    {"edges": [{"@id": 0, "s": 0, "t": 1}]},
    {"nodes": [{"@id": 1, "n": "b"}]},
    {"edgeAttributes": [{"po": 0, "n": "directed", "v": "false", "d": "boolean"}]},
]
QUAL = """<sbml xmlns:q="q"><model><q:listOfQualitativeSpecies>
<q:qualitativeSpecies q:id="a" q:name="A"/><q:qualitativeSpecies q:id="b" q:name="B"/>
<q:qualitativeSpecies q:id="c" q:name="C"/></q:listOfQualitativeSpecies><q:transition>
<q:input q:qualitativeSpecies="a" q:sign="negative"/><q:output q:qualitativeSpecies="b"/>
<math><ci> c </ci></math></q:transition></model></sbml>"""
CASE = """function mpc = toy
%{
mpc.bus = [9];
%}
mpc.bus = [ % number, type
  1 3 135/sqrt(3); 2, 1, 0
  3 1 ...
  0;
];
mpc.branch = [1 2 0 0 0 0 0 0 0 0 1; 2 3 0 0 0 0 0 0 0 0 1];
mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / 2;
"""


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ({"nodes": [{"name": "a"}, {"name": "b"}], "links": [{"source": 1, "target": 0}]}, "ba"),
        ({"graph": {"nodes": {"a": {}, "b": {}}, "edges": [{"from": "a", "to": "b"}]}}, "ab"),
        ([{"source": "a", "target": "b"}], "ab"),
        ([{"data": {"id": "a"}}, {"data": {"source": "a", "target": "a"}}], "aa"),
        (CX, "ab ba"),
        (CX2, "ab"),
        ("/* x */ strict DiGraph {a:p:n -> {b c} -> d [color=red] // a -> z\n}", "ab ac bd cd"),
        ('graph "g" {rankdir=LR; node [shape=box] a -- "" + "b"; c [label=<<b>x</b>>]}', "ab ba"),
        ("digraph{a->b[dir=back] subgraph s{edge[dir=both] c->d} d->e}", "ba cd dc de"),
        ("digraph{subgraph s{a} subgraph s{b} subgraph s{} -> c; 1->-2.5}", "1-2.5 ac bc"),
        ("targets, factors\na, 1\nb, a & !(c | b) # why\n", "ab bb cb"),
        ("Targets;Factors;Probabilities\na;b;0.4\na;!c;0.6\n", "ba ca"),
        ("targets, factors\na, maj(a, b[-2], c) | all[d=-2..-1](b[d])\n", "aa ba ca"),
        ("a, !b\nb, a\n", "ab ba"),
        (QUAL, "ab cb"),
        (CASE, "12 21 23 32"),
        ("[pumps]\n9 a b HEAD 1 ;x\n[Junctions]\n;id\na 0\n[TANKS]\nb\n[END]\nc", "ab ba"),
        ("<NUMBER OF NODES> 3\n<END OF METADATA>\n~ a b\n1 2 900;\n", "12"),
    ],
)
def test_everyday_variants(content, expected):
    assert arcs(read(content)) == expected
    text = content if isinstance(content, str) else json.dumps(content, indent=1)
    assert arcs(read(text.replace("\n", "\r\n").encode("utf-16"))) == expected


def test_branches_out_of_service_and_statements_that_are_not_run():
    switched = CASE.replace("0 1];", "0 0];")
    with pytest.warns(nxi.InvertibilityWarning, match="line 10.*out of service.*keep_zeros="):
        assert arcs(read(switched)) == "12 21"
    assert arcs(read(switched, keep_zeros=True)) == "12 21 23 32"
    for statement in ("mpc.branch(2, BR_STATUS) = 0;", "mpc.branch([1, 2], :) = [];"):
        with pytest.warns(nxi.InvertibilityWarning, match="line 12.*not run"):
            read(CASE + statement)
    case = {"bus": np.array([[1, 0], [5, 0]]), "branch": np.array([[1, 5], [5, 1]])}
    assert arcs(read(saved(savemat, {"mpc": case}))) == "15 51"


def test_an_attribute_names_the_nodes():
    graphml = (
        '<graphml><key id="w" for="edge" attr.name="weight" attr.type="double"/>'
        '<graph edgedefault="directed"><node id="71"><data key="name">a</data>'
        '<data key="kind">x</data></node><node id="72"><data key="name">b</data>'
        '<data key="kind">x</data></node><edge source="71" target="72">'
        '<data key="w">0x1.8p+1</data></edge></graph></graphml>'
    )
    assert list(read(graphml).edges(data="weight")) == [(71, 72, 3.0)]
    assert dict(read(graphml, label="name").nodes(data="id")) == {"a": "71", "b": "72"}
    assert arcs(read(QUAL, label="name")) == "AB CB"
    assert dict(read(CX2, label="id").nodes(data="name")) == {5: "a", 6: "b"}
    for label, words in [("kind", "2 nodes have the 'kind' 'x'"), ("nme", "Did you mean 'name'")]:
        with pytest.raises(nxi.FormatError, match=words):
            read(graphml, label=label)
    with pytest.raises(nxi.FormatError, match="label="):
        read("a b\n", label="name")


def zipped(members):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


def nested_struct(depth):
    """A MAT-file whose variable is a cell within a cell within …"""
    start = struct.pack("<4I4I2I", 6, 8, 1, 0, 5, 8, 1, 1, 1, 0)
    element = struct.pack("<2I", 14, 0)
    for _ in range(depth):
        element = struct.pack("<2I", 14, len(start + element)) + start + element
    return saved(savemat, {}) + element


def sparse_file(**changes):
    arrays = {"format": b"csr", "shape": (2, 2), "data": [1], "indices": [1], "indptr": [0, 1, 1]}
    return saved(np.savez, **arrays | changes)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ('{"nodes": [{"id": 1}],\n"links": [', "line 2: The JSON is broken"),
        ({"nodes": [{"id": 1}, {"id": "1"}], "links": []}, "differ only in type"),
        ([*CX, {"status": [{"success": False}]}], "export failed"),
        ("[" * 300 + "]" * 300, "Nested past"),
        ("digraph" + "{" * 300 + "}" * 300, "Nested past"),
        (nested_struct(300), "Nested past"),
        ("digraph {a -- b}", "expected '->'"),
        ("digraph {{%s} -> {%s}}" % ((" ".join(map(str, range(3000))),) * 2), "limit"),
        ("targets, factors\na, b &\n", "line 2.*no BoolNet rule"),
        (QUAL.replace('Species="a"', 'Species="z"'), "line 4.*'z'"),
        ("[JUNCTIONS]\na\n[PIPES]\n1 a b\n", "line 4.*pipe '1'"),
        (CASE[:-90], "not written out"),
        (CASE.replace("; 2 3 ", "; 2 4 "), "not listed"),
        ("<NUMBER OF LINKS> 2\n<END OF METADATA>\n1 2 ;\n", "declares 2 links"),
        ("<NUMBER OF NODES> 999999999\n<END OF METADATA>\n1 2 ;\n", "limit"),
        (sparse_file(indices=[7]), "damaged"),
        (sparse_file(shape=(10**9, 10**9)), "limit"),
        (saved(np.save, np.eye(2)).replace(b"(2, 2), }     ", b"(9999,9999), }"), "shorter"),
        (saved(np.savez, A=sparse.eye_array(2)), "pickled"),
        (saved(np.save, np.ones((2, 3))), r"no square matrix.*\(2, 3\)"),
        (saved(np.save, np.full((2, 2), np.nan)), "NaN"),
        (saved(savemat, {"A": np.eye(2), "B": np.eye(3)}), "1 'A', 2 'B'.*member="),
        (b"MATLAB 7.3 MAT-file" + bytes(200), "-v7"),
        (b"PAR1\x15\x04", "Parquet"),
        (zipped({"xl/workbook.xml": "<a>" * 300}), "Nested past"),
        (zipped({"xl/workbook.xml": '<!DOCTYPE a [<!ENTITY e "x">]><a/>'}), "entities"),
        (zipped({"META-INF/manifest.xml": ""}), "OpenDocument"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_faults_and_limits(content, words):
    with pytest.raises(nxi.FormatError, match=words):
        read(content)


def test_unpacking_is_limited_in_every_binary_format(monkeypatch):
    monkeypatch.setattr(limits, "UNPACKED_BYTES_AT_ANY_RATIO", 1000)
    packed = zlib.compress(bytes(3_000_000))
    for content in (
        zipped({"xl/workbook.xml": bytes(3_000_000)}),
        zipped({"A.npy": bytes(3_000_000)}),
        saved(savemat, {}) + struct.pack("<2I", 15, len(packed)) + packed,
    ):
        with pytest.raises(nxi.FormatError, match="past the limit"):
            read(content)


def workbook(path, **sheets):
    if path.suffix == ".xls":
        book = xlwt.Workbook()
        for name, rows in sheets.items():
            sheet = book.add_sheet(name)
            for down, row in enumerate(rows):
                for across, value in enumerate(row):
                    sheet.write(down, across, value)
    else:
        book = openpyxl.Workbook()  # Its first sheet stays empty.
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize("suffix", [".xlsx", ".xls"])
def test_workbooks(tmp_path, suffix):
    path = workbook(
        tmp_path / f"study{suffix}",
        Costs=[["node", "cost"], ["a; b", 1.234], [7, 2]],
        Links=[["My network"], [], [None, "From", "To", "weight"], [None, "a; b", 7.0, 1.234]],
        Matrix=[[None, "a", "b"], ["a", None, 1], ["b", 0, None]],
        Broken=[["from", "x"], [], ["a", "b"], ["c"]],
    )
    assert list(nxi.read_network(path).edges(data="weight")) == [("a; b", "7", 1.234)]
    assert arcs(nxi.read_network(path, member="matrix")) == "ab"
    with pytest.raises(nxi.FormatError, match="Broken, line 4"):
        nxi.read_network(path, member="4" if suffix == ".xls" else "5")
    with pytest.raises(nxi.FormatError, match="Did you mean 'Links'"):
        nxi.read_network(path, member="Lnks")
    with pytest.warns(nxi.InvertibilityWarning, match="Took the sheet 'Costs'"):
        assert read_costs(path) == {"a; b": 1.234, "7": 2}
    assert read_node_list(path / "Costs") == ["a; b", "7"]
    assert table_of(open_table(path / "Costs", None)).numbers(1) == [1.234, 2]


def test_a_workbook_never_gives_a_doubtful_sheet_or_value(tmp_path, monkeypatch):
    path = workbook(tmp_path / "a.xlsx", Before=[["a", "b"]], After=[["a", '="b"']])
    with pytest.raises(nxi.FormatError, match=r"After, line 1.*column 2 was never computed"):
        nxi.read_network(path, member="After")
    assert arcs(nxi.read_network(path, member="Before")) == "ab"
    with pytest.raises(nxi.FormatError, match=r"2 sheets: 'Before', 'After'.*member="):
        nxi.read_network(path)
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(ImportError, match=r"\[formats\]"):
        nxi.read_network(path)
