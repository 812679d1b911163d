"""The ordered rules for edge tables: what is read in silence, with a warning, or not at all."""

import io
import warnings
from itertools import combinations, permutations, product

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import nx_invertibility as nxi
from nx_invertibility.io.formats.lists import edgelist
from nx_invertibility.kernels import text_cells

pytestmark = pytest.mark.filterwarnings("error")

CHAIN = [("a", "b"), ("b", "c")]


def read(text, **options):
    return nxi.read_network(io.StringIO(text), **options)


def arcs(G):
    return {f"{tail}{head}" for tail, head in G.edges}


@pytest.mark.parametrize(
    "names",
    [
        "From Bus,To Bus",
        "bus0,bus1",
        "F_BUS,T_BUS",
        "from_node_id,to_node_id",
        "init_node,term_node",
        "start_station_name,end_station_name",
        ":START_ID,:END_ID",
        "pre_root_id,post_root_id",
        "bodyId_pre,bodyId_post",
        "v_id_1,v_id_2",
        "A_NODE,B_NODE",
        "ENTITYA,ENTITYB",
        "Entrez Gene Interactor A,Entrez Gene Interactor B",
        "2)regulatorName,5)regulatedName",
        "from_manhole,to_manhole",
        "x_id,y_id",
        "o_zone_id,d_zone_id",
    ],
)
def test_ends_are_found_by_their_parts_in_any_column(names):
    tail, head = names.split(",")
    G = read(f"UID,{tail},r,{head}\nL1,a,.5,b\nL2,b,.7,c\n", directed=True)
    assert list(G.edges) == CHAIN
    G = read(f"start_time,end_time,{head},{tail}\n1,2,b,a\n2,3,c,b\n", directed=True)
    assert list(G.edges) == CHAIN


@pytest.mark.parametrize(
    "text",
    [
        "drug,disease,score\nd1,x,0.1\nd2,x,0.2\nd3,y,0.5\n",
        "user,item,rating,timestamp\n1,7,5,9\n1,8,4,9\n2,7,3,9\n",
        "t1 g1 +\nt1 g2 -\nt2 g1 +\n",
        "u,v,key,osmid\n11,12,0,55\n12,13,0,56\n13,14,0,57\n",
        "0 1 7\n0 2 1\n0 3 2\n0 4 3\n",
        "a x\nb x\nc x\n",
        "id,parent\n2,1\n3,1\n4,2\n",
        "Verizon,AT&T\nAT&T,Sprint\nSprint,Johnson & Johnson\n",
        "(+)-catechin\tf(x)\nf(x)\t(0, 1)\n",
        "a,b,rail\nb,c,\nc,d,road\n",
        "a,A\nA,b\n",
        '"NA",US\nUS,DE\n',
        "source,target,direction\na,b,up\nb,c,down\nc,a,both\n",
        "".join(f"{node} {node + 1} {node % 3 + 1}\n" for node in range(30)),
    ],
)
def test_ordinary_tables_stay_quiet(text):
    G = read(text)
    assert len(G.edges) >= text.count("\n") - 1
    assert not any(G.has_edge(head, tail) for tail, head in G.edges)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("LINK,A,B\n0,1,2\n1,1,3\n2,2,3\n", "'A' and 'B'.*columns="),
        ("osmid,u,v,length\n901,1,2,.5\n902,2,3,.7\n", "'u' and 'v'.*columns="),
        ("year,home,away\n1990,a,b\n1990,b,c\n1991,c,a\n", "'year'.*columns="),
        ("2B,410,AER,KZN\n2B,410,KZN,LED\n3C,411,LED,AER\n", "2 and 3 have values.*columns="),
        ("USF1 7391 S100 6277\nUSF1 7391 DUSP 1843\nMYC 4609 TP53 7157\n", "columns="),
        (
            "".join(f"{row} {row % 7 + 20} {row * 3 % 7 + 20}\n" for row in range(12)),
            "1 and 2.*columns=",
        ),
        ("4 3\n1 2\n2 3\n3 4\n", "line 1.*numbers of nodes and edges"),
        ("from,to,w\na,a,NA\nb,a,1\na,b,NA\nb,b,NA\n", "line 2.*without a value"),
        ("from,to\nid,id\n1,2\n2,3\n", "line 2.*units"),
        ("name,from,to\nx,1,2\ny,2,3\nTotal,3,5\n", "line 4.*totals"),
        (",V1,V2,V3,x\n1,0,1,0,a\n2,0,0,1,b\n3,1,0,0,c\n", "only 0 and 1"),
        ("1 Ant\n2 Bee\n3 Cow\n", "table of nodes"),
        ("0.1 0.52\n0.2 0.61\n", "fractions"),
        ("a\tb,c\nb\tc\nc\ta\n", "neighbours"),
        ("1 2 9\n2 3\n3 1 8\n", "neighbours"),
        ("1 2 4\n2 3 1\n3 4 2\n4 1 3\n", "neighbours"),
        ("a,b\nb,NA\n", "line 2.*'NA' for a node"),
        ("a\tb\n-\tb\n", "line 2.*'-' for a node"),
        ("AcrR acrA\nacrA acrR\n", "line 2.*'acrR' and 'AcrR'"),
        ("101,X102\n102,X101\n", "'X102' and '102'"),
        ("a 100000\n1e+05 a\n", "'1e\\+05' and '100000'"),
        ("1.23457E+11,5\n5,6\n", "spreadsheet"),
        ("TP53,MYC\nMYC,2-Sep\nMYC,JUN\n", "line 2.*spreadsheet"),
        ("a b 1\nb c 0\nc d 1\nd e 1\n", "line 2.*keep_zeros="),
        ("source,target,exists\na,b,TRUE\nb,c,FALSE\n", "line 3.*keep_zeros="),
        ("source,target,direction\na,b,in\nb,c,out\n", "'direction' says 'in' or 'out'"),
    ],
)
def test_a_guess_names_itself(text, words):
    with pytest.warns(nxi.InvertibilityWarning, match=words) as caught:
        read(text)
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Id,Label\n1,a\n2,b\n", "table of nodes"),
        ("bus_i,type,Pd\n1,3,0\n2,1,0\n3,1,5\n4,2,0\n", "table of nodes"),
        ("name,v_nom,x,y\nb1,380,0,0\nb2,380,0,1\n", "table of nodes"),
        ("Node\tX\tY\t;\n1\t500\t510\t;\n2\t320\t510\t;\n", "table of nodes"),
        ("A = B and C\nB = A\n", "rules"),
        ("A B & !C\nB A | C\nC A | B\n", "rules"),
        ("A + B -> C\nC + D -> A\n", "reactions"),
        ("a 1\nb {}\nb 0\n", "neighbours"),
        ("#x.py\n# GMT Sat Jan  3 10:00:00 2026\n# \n1 2 3\n2 3 1\n", "neighbours"),
        ("a: b\nb: c\n", "neighbours"),
        ("a,b,c\nb,c,\nc,a,\n", "neighbours"),
        ("a b c\nb c a\nc a b\n", "neighbours"),
        ("('a', 'b')\n('b', 'c')\n", "tuples"),
        ("[[0, 1], [1, 0]]", "JSON"),
        ('{"a": ["b"],\n"b": ["c"]}', "JSON"),
        ('{"source": "a", "target": "b"}\n{"source": "b", "target": "c"}\n', "JSON"),
        ("1 a\n2 b\n#\n1 2\n", "Trivial Graph Format"),
        ("graph TD\nA --> B\n", "Mermaid"),
        ("a -> b\n$b: a\n", "AEON"),
        ("0, 100.0\n1,'A',345\n0 / END OF BUS DATA\n", "PSS/E"),
        ("Clear\nNew Circuit.a\nNew Line.L1 Bus1=1 Bus2=2\n", "OpenDSS"),
        ('<?xml version="1.0"?><graph label="a"/>', "XGMML"),
        ("[JUNCTIONS]\nJ1 1\n[CONDUITS]\nC1 J1 J2\n", "SWMM"),
        ("<NUMBER OF ZONES> 2\n<TOTAL OD FLOW> 5\n<END OF METADATA>\nOrigin 1\n", "trips"),
    ],
)
def test_what_is_no_edge_table_is_refused_by_name(text, words):
    with pytest.raises(nxi.FormatError, match=words):
        read(text)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("source,target,is_directed\na,b,True\nb,c,False\n", "ab bc cb"),
        ("source,target,directed\n1,2,1\n2,3,0\n", "12 23 32"),
        ("source,target,bidirectional\na,b,no\nb,c,yes\n", "ab bc cb"),
        ("Source,Target,Type\na,b,Dirigé\nb,c,Non dirigé\n", "ab bc cb"),
        ("Source;Target;Typ\na;b;Gerichtet\nb;c;Ungerichtet\n", "ab bc cb"),
        ("Source,Target,Type\na,b,有向的\nb,c,无向的\n", "ab bc cb"),
        ("a b directed\nb c undirected\n", "ab bc cb"),
        ("a -- b\nb -- c\n", "ab ba bc cb"),
        ("a -| b\nc |- b\n", "ab bc"),
        ("Gene1\tGene2\tDirection\na\tb\t<-\nb\tc\t-\nc\td\t<-|\n", "ba bc cb cd dc"),
        ("a - b\nb + c\nc - a\n", "ab bc ca"),
    ],
)
def test_direction_by_row(text, expected):
    assert arcs(read(text)) == set(expected.split())


def test_an_option_settles_a_doubtful_direction():
    text = "a b 0.5 U\nb c 0.7 D\n"
    with pytest.warns(nxi.InvertibilityWarning, match="U for undirected.*directed="):
        assert arcs(read(text)) == {"ab", "ba", "bc"}
    assert arcs(read(text, directed=True)) == {"ab", "bc"}


@pytest.mark.parametrize("header", ["", "from,to,weight\n", "Var1,Var2,Freq\n"])
@pytest.mark.parametrize("nodes", ["abcde", "12345"])
@pytest.mark.parametrize(
    "pairs",
    [
        lambda nodes: product(nodes, nodes),
        lambda nodes: list(permutations(nodes, 2))[:-1],
        lambda nodes: combinations(nodes, 2),
        lambda nodes: [pair for pair in product(nodes[:2], nodes) if len(set(pair)) == 2],
    ],
)
def test_a_matrix_in_long_form_has_no_edges_at_its_zeros(header, nodes, pairs):
    flags = {tail + head: int(at % 3 == 1) for at, (tail, head) in enumerate(pairs(nodes))}
    text = header + "".join(f"{pair[0]},{pair[1]},{flag}\n" for pair, flag in flags.items())
    G = read(text)
    assert (len(G), arcs(G)) == (5, {pair for pair, flag in flags.items() if flag})
    assert arcs(read(text, keep_zeros=True)) == set(flags)


def test_zeros_are_dropped_on_request():
    G = read("a b 1\nb c 0\n", keep_zeros=False)
    assert (list(G), arcs(G)) == (["a", "b", "c"], {"ab"})
    with pytest.raises(nxi.FormatError, match="No column"):
        read("a b\n", keep_zeros=False)
    with pytest.raises(nxi.FormatError, match="keep_zeros="):
        read("digraph {a -> b}", keep_zeros=False)


@pytest.mark.parametrize(
    ("text", "nodes", "edges"),
    [
        ("99999,1e+05\n100000,3\n", [99999, 100000, 3], [(99999, 100000), (100000, 3)]),
        ("from;to\n1,0;2,0\n", [1, 2], [(1, 2)]),
        (f"{0:.18e} {12:.18e}\n", [0, 12], [(0, 12)]),
        ("from,to\n1,2.0\n2,NaN\n", [1, 2], [(1, 2)]),
        ('"a","b"\n"b",NA\nNA,"c"\n', ["a", "b", "c"], [("a", "b")]),
        ('"","X101","X102"\n"101",0,1\n"102",0,0\n', [101, 102], [(101, 102)]),
        ('"V1" "V2" "V3"\n"1" 0 1 0\n"2" 0 0 0\n"3" 0 0 0\n', [1, 2, 3], [(1, 2)]),
    ],
)
def test_what_is_certain_is_mended(text, nodes, edges):
    G = read(text)
    assert (list(G), list(G.edges)) == (nodes, edges)


def test_a_matrix_with_labels_on_one_side_warns():
    with pytest.warns(nxi.InvertibilityWarning, match="V1, V2"):
        assert arcs(read(",V1,V2,V3\na,0,1,0\nb,0,0,1\nc,0,0,0\n")) == {"ab", "bc"}
    with pytest.warns(nxi.InvertibilityWarning, match="rows are numbered"):
        read(",a,b\n1,0,1\n2,0,0\n", format="adjacency")


def test_a_data_frame_keeps_its_objects():
    expected = nx.DiGraph([((0, 0), "1", {"weight": 0.5, "kind": [1]}), ("1", 2, {"weight": 2.0})])
    frame = nx.to_pandas_edgelist(expected)[["kind", "target", "source", "weight"]]
    assert list(nxi.read_network(frame).edges(data=True)) == list(expected.edges(data=True))
    assert list(nxi.Network.read(frame, reverse=True).to_networkx().edges) == list(
        expected.reverse().edges
    )


def test_a_data_frame_follows_the_rules():
    frame = pd.DataFrame({"bus0": [1, 2, 5], "bus1": [2, 3, None], "directed": [True, False, True]})
    with pytest.warns(nxi.InvertibilityWarning, match="DataFrame: Rows with a missing end"):
        G = nxi.read_network(frame)
    assert (list(map(repr, G)), arcs(G)) == (["1", "2", "3", "5"], {"12", "23", "32"})
    assert arcs(nxi.read_network(pd.DataFrame(CHAIN))) == {"ab", "bc"}
    assert arcs(nxi.read_network(pd.DataFrame(CHAIN), columns=(1, 0))) == {"ba", "cb"}
    with pytest.warns(nxi.InvertibilityWarning, match="differ only in type"):
        nxi.read_network(pd.DataFrame({"from": [1, 2], "to": ["2", "3"]}))
    for wrong, words in [
        (pd.DataFrame(np.eye(3)), "from_adjacency"),
        (pd.DataFrame({"id": [1, 2], "label": ["a", "b"]}), "table of nodes"),
        (pd.DataFrame({"from": ["a"], "to": [["b", "c"]]}), "explode"),
    ]:
        with pytest.raises(nxi.FormatError, match=words):
            nxi.read_network(wrong)


def outcome(text):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            G = read(text, format="edgelist")
        except nxi.FormatError as error:
            return str(error)
    return list(G), list(G.edges(data=True)), [str(warning.message) for warning in caught]


@settings(max_examples=400)
@given(
    st.sampled_from(["a b\n", "from,to\nab,é\n", '"a";"b";0,5\n', "a\tb\tx y\t2\n", "a -> b\n"]),
    st.lists(st.tuples(st.integers(0, 60), st.sampled_from('ab0 \t,;\n"#%{.\xa0\x0c')), max_size=3),
)
def test_the_scan_of_names_agrees_with_reading_by_rows(start, insertions):
    text = start + start.splitlines(keepends=True)[-1] * 4
    for place, sign in insertions:
        text = text[:place] + sign + text[place:]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(edgelist, "is_compiled", lambda: True)
        scanned = outcome(text)
        patch.setattr(edgelist, "is_compiled", lambda: False)
        assert outcome(text) == scanned


def test_cells_are_numbered_as_pandas_does_while_the_table_grows():
    words = [f"n{number}" for number in np.random.default_rng(0).integers(5000, size=12_000)]
    ends = np.cumsum([len(word) for word in words])
    starts = np.concatenate([[0], ends[:-1]])
    text, positions = memoryview("".join(words).encode()), np.empty(len(words), np.int32)
    found, bounds = np.empty(2 * len(text), np.uint8), np.empty(len(words) + 1, np.int64)
    count = text_cells.number_cells(
        text, starts.data, ends.data, 1, positions.data, found.data, bounds.data
    )
    codes, distinct = pd.factorize(np.array(words, object))
    assert positions.tolist() == codes.tolist()
    assert found[: bounds[count]].tobytes().decode().split() == list(distinct)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("TF\ttargets\na\tb;c\nb\tc;d\nc\td\n", "several nodes in a cell"),
        ('source,target\na,"b, c"\nb,"c, d, e"\n', "several nodes in a cell"),
        ("source,target\na,\"['x', 'y']\"\nb,\"['z']\"\n", "several nodes in a cell"),
        ("regulator\ttarget\na|b\tc\nb|c\ta\n", "several nodes in a cell"),
        ("6 4\n1 2\n2 3\n3 4\n4 1\n", "numbers of nodes and edges"),
        ("1300000000 1 2\n1300000020 2 3\n1300000040 3 1\n1300000040 3 4\n", "values in common"),
        ("| from | to |\n|---|---|\n| a | b |\n| b | c |\n", "a table's rule"),
        ("id name\n1 a\n2 b\n\nfrom to\n1 2\n", "second table"),
    ],
)
def test_rows_and_cells_that_are_no_edges_are_not_read_in_silence(text, words):
    with pytest.warns(nxi.InvertibilityWarning, match=words):
        read(text)


def test_names_with_commas_are_no_lists():
    assert len(read('from,to\nAnn,"Paris, TX"\nBob,"Austin, TX"\nCy,"Waco, TX"\n')) == 6


def test_neighbours_between_bars_are_not_reversed_as_rules():
    with pytest.raises(nxi.FormatError, match="not edges"):
        read("a\tb|c\nb\tc|d\nc\td\n")
    assert arcs(read("a, b|c\nb, c\nc, a\n")) == {"ba", "ca", "cb", "ac"}


def test_a_header_that_names_ends_outranks_a_name_that_looks_like_a_rule():
    assert list(read("source,target\np53,p53|1\n").edges) == [("p53", "p53|1")]
