"""Edge lists and tables, as programs and people write them."""

import csv
import io

import networkx as nx
import pytest
from hypothesis import given
from hypothesis import strategies as st

import nx_invertibility as nxi

pytestmark = pytest.mark.filterwarnings("error")

CHAIN = [("a", "b"), ("b", "c")]


def read(text, **options):
    return nxi.read_network(io.BytesIO(text.encode()), **options)


@pytest.mark.parametrize(
    "text",
    [
        "a b\nb c",
        "a\tb\rb\tc\r",
        " a , b \r\n\r\n,\r\n b,c,\r\n",
        "a|b\nb|c\n",
        "a\tb\nb c\n",
        '"a" "b"\n"b" "c"\n',
        "sep=;\na;b\nb;c\n",
        "# made today\n%also a comment\n#one\na b # why\nb c\n",
        "Source;Target\na;b\nb;c\n",
        "TARGET,SOURCE\nb,a\nc,b\n",
        "id,from,to\n1,a,b\n2,b,c\n",
        ",source,target\n0,a,b\n1,b,c\n",
        '"","V1","V2"\n"1","a","b"\n"2","b","c"\n',
        "#node1\tnode2\na\tb\nb\tc\n",
        "# target, source\nb,a\nc,b\n",
        "tf,confidence,target\na,A,b\nb,B,c\n",
        "protein1 protein2 combined_score\na b 900\nb c 150\n",
        "Interactor A,Interactor B\na,b\nb,c\n",
        "who,whom,amount\na,b,3\nb,c,4\n",
        "My network\nsource,target\na,b\nb,c\n",
        "My network\nsource target\na b\nb c\n",
        "Table 1,,\n,,\nsource,target,weight\na,b,1\nb,c,2\n",
        "Exported:,today\nBy:,me\n\nsource,target\na,b\nb,c\n",
        "Edges, second version\nsource,target\na,b\nb,c\n",
        "source,target\na,b\nsource,target\nb,c\n",
        ",a,b\n,b,c\n",
        "tf,target,source\na,b,TRRUST\nb,c,KEGG\n",
        "source_name,source_id,target_id,target_name\na,1,2,b\nb,2,3,c\n",
        "head,relation,tail\na,x,b\nb,y,c\n",
        "source,target,2019\na,b,1\nb,c,2\n",
        "#Drug\tGene\na\tb\nb\tc\n",
        "a -> b\nb -> c\n",
        "a 1 b\nb -1 c\n",
        "a b 0.5\nb c\n",
    ],
)
def test_layouts(text):
    G = read(text)
    assert (list(G), list(G.edges)) == (["a", "b", "c"], CHAIN)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("ends", [("β-Catenin", "Müller"), (10, 2)])
def test_encodings(encoding, ends):
    content = "{}\t{}\r\n".format(*ends).encode(encoding)
    assert list(nxi.read_network(io.BytesIO(content)).edges) == [ends]


def test_a_guessed_code_page_warns_and_a_named_one_does_not():
    with pytest.warns(UnicodeWarning, match="line 2.*encoding="):
        assert "Müller" in nxi.read_network(io.BytesIO("a,b\nb,Müller".encode("cp1252")))
    assert "Čas" in nxi.read_network(io.BytesIO("a,Čas".encode("cp1250")), encoding="cp1250")


@pytest.mark.parametrize(
    ("text", "nodes"),
    [
        ("7 -3\n0 7\n", [7, -3, 0]),
        ("007 7\n7 8\n", ["007", "7", "8"]),
        ("1 2\n2 3.0\n", ["1", "2", "3.0"]),
        ("1 2\n2 +1\n", ["1", "2", "+1"]),
        (f"1 {10**25}\n", [1, 10**25]),
        ("NA,null\nnull,nan\n", ["NA", "null", "nan"]),
        ("NA,null\n1,2\n", ["NA", "null", "1", "2"]),
        ("New York\tSan José\n", ["New York", "San José"]),
        ('"Smith, J.",C#\n', ["Smith, J.", "C#"]),
        ("#python,#numpy\n#numpy,x\n", ["#python", "#numpy", "x"]),
        ("#a b\nb #a\n", ["#a", "b"]),
        ("source,target\n#1,#2\n", ["#1", "#2"]),
        ("node1 node2\nnode3 node4\n", ["node1", "node2", "node3", "node4"]),
        ("geneA,geneB\ngeneB,TP53\n", ["geneA", "geneB", "TP53"]),
        ("node1 node2\n", ["node1", "node2"]),
        ("u v\nv w\n", ["u", "v", "w"]),
        ("source a\na target\n", ["source", "a", "target"]),
        ("a b\n1 2\n2 a\n", ["a", "b", "1", "2"]),
        ("source,target,weight\ntarget,NA,0\n", ["target", "NA"]),
        ("# source target\nx x\n007 007\n", ["x", "007"]),
        ("# Nodes: 3 Edges: 2\nfrom to\nto x\n", ["from", "to", "x"]),
        ("source,target\nx;1,x;2\n", ["x;1", "x;2"]),
        ("a,b\n1,2\n", [1, 2]),
        ("0 1 1\n1 0 1\n", [0, 1]),
        ("0 1 0\n1 2 0\n2 0 0\n", [0, 1, 2]),
        ("1 2 5\n2 3 1\n3 1 2\n", [1, 2, 3]),
        ("source,target,weight\n1,2,0\n2,3,0\n", [1, 2, 3]),
        ("1,2.0\n2,3.0\n", [1, 2, 3]),
        ("dl n\nn graph\n", ["dl", "n", "graph"]),
        ("<a> <b>\n", ["<a>", "<b>"]),
    ],
)
def test_names(text, nodes):
    assert list(read(text)) == nodes


@pytest.mark.parametrize(
    ("text", "attributes"),
    [
        ("1 2 0\n", {"weight": 0}),
        ("1 2 -1.5e2\n", {"weight": -150}),
        ("1;2;0,5\n", {"weight": 0.5}),
        ("1 2 0,5\n", {"weight": 0.5}),
        ("1 2 3\n1 2 4\n", {"weight": 4, "total_weight": 7}),
        ("1 2 1082040961\n", {"time": 1082040961}),
        ("1,2,-10,1407470400\n", {"weight": -10, "time": 1407470400}),
        ("1 2 inhibits\n", {"column_2": "inhibits"}),
        ("from,to,year,Weight\n1,2,1999,2\n", {"year": 1999, "weight": 2}),
        ("from,to,weight\n1,2,NA\n2,3,1\n", {}),
        ("from,to,weight\n1,2,strong\n", {"weight_text": "strong"}),
        ("1 2 {'weight': 2.5, 'kind': 'a, b'}\n2 3 {}\n", {"weight": 2.5, "kind": "a, b"}),
    ],
)
def test_attributes(text, attributes):
    assert read(text).edges[1, 2] == attributes


@pytest.mark.parametrize("delimiter", " \t,;")
@pytest.mark.parametrize(
    "attributes",
    [
        "{'weight':3}",
        "{ 'weight' : 3 }",
        '{"kind": "a b", "weight": 3}',
        "{weight: 3}",
        "{'weight':3,'inner':{'weight':5}}",
        "{'weight': np.float64(3.0)}",
        "{'kind': \"it's\", 'weight': 3}",
        "{'weight': 3} # a remark",
    ],
)
def test_a_dictionary_keeps_its_weight_however_it_is_typed(delimiter, attributes):
    rows = (delimiter.join([*ends, attributes]) + "\n" for ends in ("12", "23", "31"))
    assert [weight for *_, weight in read("".join(rows)).edges(data="weight")] == [3, 3, 3]


@pytest.mark.parametrize("attributes", ["{'weight'=3}", "{'weight':3"])
def test_a_broken_dictionary_is_refused(attributes):
    with pytest.raises(nxi.FormatError, match="line 2: Cannot read the attributes"):
        read(f"1 2 {{}}\n2 3 {attributes}\n")


@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        ("", 1, "empty"),
        ("# nothing\n", 1, "no edges"),
        ("source,target\n", 1, "no edges"),
        ("source,weight\na,1\n", 1, "columns="),
        ("1 2\n3\n4 5\n", 2, "one column"),
        ("3\n1 2\n2 3\n", 1, "one column"),
        ("a\nb c\nc d\n", 1, "one column"),
        ("a\tb\nNew York\tb\nSan Diego\n", 3, "one column"),
        ("source,target\na,b\n,c\n", 3, "no node in column 'source'"),
        ("1 2 5\n2 3 5\n3 4", 3, "middle of this row"),
        ("a b\nNew York b\n", 2, "quotes"),
        ("1 2 3 4\n2 3\n", 2, "columns="),
        ("source,target\na,b\nSmith, J.,b\n", 3, "quotes"),
        ("source,target\nSmith, J.,b\n", 2, "quotes"),
        ('a,b\nb,"c\nc,d\n', 2, "quote"),
        ("from,to,weight\na,b,1\nb,c,1..2\n", 3, "not a number"),
        ("<!DOCTYPE html>\n<html>404 Not Found</html>", 1, "web page"),
        ('{"nodes": [], "links": []}', 1, "JSON"),
        ("digraph G {\na -> \n}", 3, "DOT"),
        ('<?xml version="1.0"?><Error><Code>NoSuchKey</Code></Error>', 1, "<Error>"),
        ("version https://git-lfs.github.com/spec/v1\noid sha256:0\nsize 1\n", 1, "LFS"),
        ("404: Not Found", 1, "error message"),
        ("a b\nb c\0d\n", 2, "binary"),
    ],
)
def test_broken_files(tmp_path, text, line, cause):
    path = tmp_path / "net.txt"
    path.write_text(text)
    with pytest.raises(nxi.FormatError, match=cause) as caught:
        nxi.read_network(path)
    assert (caught.value.source, caught.value.line) == (str(path), line)


@pytest.mark.parametrize(
    ("text", "edges", "warning"),
    [
        ("Links between my genes\na,b\nb,c\n", CHAIN, "line 1.*title"),
        ("name,partner\na,b\nb,c\n", [("name", "partner"), *CHAIN], "line 1.*header="),
        ("My network\t\n1\t2\n", [(1, 2)], "line 1.*title"),
        ("1,2.0\n2,3\n", [("1", "2.0"), ("2", "3")], "line 1.*two nodes"),
        ("who,whom,weight\n0,1,0\n1,0,1\n", [(0, 1), (1, 0)], "line 2.*keep_zeros="),
        ("a b,c\nc,a\xa0b\n", [("a b", "c"), ("c", "a\xa0b")], "line 2.*two nodes"),
        ("from to\nto from\n", [("to", "from")], "line 1.*header=False"),
        ("1 2\n#2 3\n", [(1, 2)], "line 2.*comment"),
        ("#2 3\n1 2\n", [(1, 2)], "line 1.*comment"),
        ("#my notes\na b\n", [("#my", "notes"), ("a", "b")], "line 1.*edge"),
    ],
)
def test_guesses_warn(text, edges, warning):
    with pytest.warns(UserWarning, match=warning):
        assert list(read(text).edges) == edges


def test_options_settle_a_table():
    assert list(read("x,y\na,b\nb,c\n", header=True).edges) == CHAIN
    assert list(read("source,target\n", header=False).edges) == [("source", "target")]
    assert list(read("a:b\nb:c\n", delimiter=":").edges) == CHAIN
    assert list(read("b x a\nc y b\n", columns=(2, 0)).edges) == CHAIN
    G = read("Survey\nn,Whom,Who\n3,b,a\n", columns=("who", "whom", "n"))
    assert list(G.edges(data="weight")) == [("a", "b", 3)]
    with pytest.raises(nxi.FormatError, match="Did you mean 'target'"):
        read("source,target\na,b\n", columns=("source", "targt"))


@pytest.mark.parametrize(
    "options",
    [
        {"format": "pajec"},
        {"columns": "ab"},
        {"columns": (0, -1)},
        {"columns": (1, 1)},
        {"columns": (0, 1, 5)},
        {"delimiter": "::"},
        {"encoding": "klingon"},
        {"member": "a"},
        {"currency": True},
    ],
)
def test_a_bad_option_is_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        read("1 2\n", **options)


@pytest.mark.parametrize(
    ("options", "arcs"),
    [
        ({}, {"ab", "bc", "cb"}),
        ({"directed": True}, {"ab", "bc"}),
        ({"directed": False}, {"ab", "ba", "bc", "cb"}),
        ({"reverse": True}, {"ba", "bc", "cb"}),
    ],
)
def test_direction(options, arcs):
    text = "Source,Target,Type\na,b,Directed\nb,c,Undirected\n"
    for G in read(text, **options), nxi.Network.read(io.StringIO(text), **options).to_networkx():
        assert list(G) == ["a", "b", "c"]
        assert {u + v for u, v in G.edges} == arcs


def test_a_listed_arc_keeps_its_weight_against_a_mirrored_one():
    G = read("a b 1\nb a 2\nb c 3\n", directed=False)
    assert nx.get_edge_attributes(G, "weight") == {
        ("a", "b"): 1,
        ("b", "a"): 2,
        ("b", "c"): 3,
        ("c", "b"): 3,
    }


names = st.text("abé #%,;'\"|1", min_size=1, max_size=5).map(lambda name: f"n{name}".strip())


@given(st.lists(st.tuples(names, names), min_size=1), st.sampled_from(",;\t"))
def test_what_the_csv_module_writes_comes_back(edges, delimiter):
    file = io.StringIO()
    csv.writer(file, delimiter=delimiter).writerows([("source", "target"), *edges])
    G, expected = read(file.getvalue()), nx.DiGraph(edges)
    assert (list(G), list(G.edges)) == (list(expected), list(expected.edges))
