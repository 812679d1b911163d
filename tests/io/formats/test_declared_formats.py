"""Pajek, GML, GraphML, GEXF and DL: each feature of the format, peers' files, and broken files."""

import random
import re
import warnings

import igraph
import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import nx_invertibility as nxi
from nx_invertibility.files import limits
from nx_invertibility.files.document import Document
from nx_invertibility.io.formats.graphs import gexf, gml, graphml, pajek, ucinet

READERS = {"net": pajek, "gml": gml, "graphml": graphml, "gexf": gexf, "dl": ucinet}
ABC = '*Vertices 3\n1 "a"\n2 "b"\n3 "c"\n'
TWO_NODES = 'node [ id 1 label "a" ] node [ id 2 label "b" ]'
XML_NODES = '<node id="a"/><node id="b"/><node id="c"/>'


def in_graphml(body, default="directed", keys=""):
    return f'<graphml>{keys}\n<graph edgedefault="{default}">\n{body}\n</graph></graphml>'


def in_gexf(edges, graph='defaultedgetype="directed"', nodes=XML_NODES, columns=""):
    return (
        f"<gexf>\n<graph {graph}>{columns}\n<nodes>{nodes}</nodes>\n<edges>{edges}</edges>"
        "</graph></gexf>"
    )


# Suffix, text, nodes and arcs; every name is one character.
GOOD = {
    "pajek arcs": ("net", ABC + "*Arcs\n1 2\n2 3 0\n", "abc", "ab bc"),
    "pajek mixed": ("net", ABC + "*Arcs\n1 2\n*Edges\n2 3\n", "abc", "ab bc cb"),
    "pajek lists": ("net", ABC + "*Arcslist\n1 2 -3\n2\n*edgeslist\n3 2\n", "abc", "ab ac bc cb"),
    "pajek matrix": ("net", ABC + "*Matrix\n0 2 0\n0 0 0\n-1 0 0.5\n", "abc", "ab ca cc"),
    "pajek wrapped matrix": ("net", ABC + "*Matrix\n0 1 0 0 0\n0 1 0 0\n", "abc", "ab ca"),
    "pajek two modes": ("net", "*Vertices 3 1\n*Matrix\n0 1\n", "123", "13 31"),
    "pajek unlisted": ("net", "% note\n*vertices 4\n*arcs\n4 1\n", "1234", "41"),
    "pajek from zero": ("net", "*Vertices 2\n0 a\n1 b\n*Arcs 1\n1 0\n", "ab", "ba"),
    "pajek shuffled": ("net", "*Vertices 2\n2 b\n1 a\n*Matrix\n0 1\n0 0\n", "ba", "ab"),
    "pajek same labels": ("net", "*Vertices 2\n1 x\n2 x\n*Arcs\n1 2\n", "12", "12"),
    "pajek drawing": ("net", ABC + '*Arcs\n1 2 c Blue\n2 3 1 l "x y" [1-3]\n', "abc", "ab bc"),
    "pajek ends by label": ("net", ABC + '*Arcs\n"a" "c"\n', "abc", "ac"),
    "pajek relations": ("net", ABC + '*Arcs :1 "x"\n1 2\n*Arcs\n1: 3 1\n', "abc", "ab ca"),
    "pajek project": (
        "net",
        "*Partition p\n*Vertices 3\n1\n1\n2\n*Network n\n" + ABC + "*Arcs\n3 2\n",
        "abc",
        "cb",
    ),
    "gml": ("gml", f"graph [ directed 1 {TWO_NODES} edge [ source 2 target 1 ] ]", "ab", "ba"),
    "gml undirected": ("gml", f"graph [ {TWO_NODES} edge [ source 2 target 1 ] ]", "ab", "ab ba"),
    "gml edges first": (
        "gml",
        f'Creator "x ]"\n# note\ngraph\n[\nedge [source 1 target 2]\n{TWO_NODES} directed 1\n]',
        "ab",
        "ab",
    ),
    "gml own direction": (
        "gml",
        f"graph [ {TWO_NODES} edge [ source 1 target 2 directed 1 ] ]",
        "ab",
        "ab",
    ),
    "gml escapes": ("gml", 'graph [ node [ id 1 label "&eacute;" ] ]', "é", ""),
    "gml backslash": ("gml", r'graph [ node [ id 1 label "\"" ] ]', '"', ""),
    "graphml mixed": (
        "graphml",
        in_graphml(
            '<edge source="a" target="b"/><edge source="b" target="c" directed="false"/>'
            + XML_NODES
        ),
        "abc",
        "ab bc cb",
    ),
    "graphml nested": (
        "graphml",
        in_graphml(
            '<node id="a"><graph edgedefault="undirected"><node id="b"/><node id="c"/>'
            '<edge source="b" target="c"/></graph></node><edge source="a" target="c"/>'
        ),
        "abc",
        "ac bc cb",
    ),
    "graphml with a dtd": (
        "graphml",
        '<!DOCTYPE graphml SYSTEM "graphml.dtd">' + in_graphml('<node id="&amp;"/>'),
        "&",
        "",
    ),
    "gexf mutual": (
        "gexf",
        in_gexf('<edge source="a" target="b"/><edge source="b" target="c" type="mutual"/>'),
        "abc",
        "ab bc cb",
    ),
    "gexf default": ("gexf", in_gexf('<edge source="a" target="b"/>', ""), "abc", "ab ba"),
    "gexf hierarchy": (
        "gexf",
        in_gexf(
            '<edge source="2" target="1"/>',
            nodes='<node id="1" label="a"><nodes><node id="2" label="b"/></nodes></node>',
        ),
        "ab",
        "ba",
    ),
    "dl matrix": ("dl", "dl n=3\ndata:\n0 1 0\n0 0 2\n1e38 0 0\n", "123", "12 23"),
    "dl labels": ("dl", "DL N = 2\nLABELS:\na,b\nDATA:\n0 0\n1 0\n", "ab", "ba"),
    "dl embedded": ("dl", "dl n=2\nlabels embedded\ndata:\nb a\na 1 0\nb 0 0\n", "ab", "ab"),
    "dl no diagonal": ("dl", "dl n=3 diagonal absent\ndata:\n1 0\n0 1\n0 0\n", "123", "12 23"),
    "dl lower": ("dl", "dl n=3 format=lowerhalf\ndata:\n0\n0 0\n1 0 1\n", "123", "13 31 33"),
    "dl upper": ("dl", "dl n=3 format=uh diagonal=absent\ndata:\n0 0\n1\n", "123", "23 32"),
    "dl stacked": ("dl", "dl n=2 nm=2\ndata:\n0 1\n0 0\n0 0\n0 1\n", "12", "12 22"),
    "dl rectangle": (
        "dl",
        "dl nr=1, nc=2\nrow labels:\na\ncol labels:\nb c\ndata:\n0 1\n",
        "abc",
        "ac ca",
    ),
    "dl edges": ("dl", "dl n=3 format=edgelist1\ndata:\n1 2 0\n3 1\n", "123", "12 31"),
    "dl stacked edges": ("dl", "dl n=2 nm=2 format=el1\ndata:\n1 2\n!\n2 2\n", "12", "12 22"),
    "dl two-mode edges": ("dl", "dl nr=2 nc=2 format=edgelist2\ndata:\n1 2\n", "1234", "14 41"),
    "dl nodelist": (
        "dl",
        "dl n=4 format=nodelist1\nlabels embedded:\ndata:\na b c\nB a\nd\n",
        "abcd",
        "ab ac ba",
    ),
    "dl counted lists": (
        "dl",
        "dl n=3 format=nodelist1b\ndata:\n2 2 3\n0\n1 1\n",
        "123",
        "12 13 31",
    ),
}

LAUGHS = "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 10}">' for n in range(9))
# Suffix, text, the line at fault and words of the message.
BROKEN = [
    ("net", ABC + "*Arcs\n1 4\n", 6, "not one of the 3 vertices"),
    ("net", ABC + "*Arcs\n1 2\n3\n", 7, "only one end"),
    ("net", ABC + "*Arcs 3\n1 2\n", 5, "declares 3 arcs"),
    ("net", ABC + "*Arcs\n1 2 heavy\n", 6, "Expected a number"),
    ("net", ABC + "*Matrix\n0 1 0\n0 0 1\n", 5, "3 by 3"),
    ("net", ABC + "*Matrix\n0 1 0\n0 0\n0 0 0 1\n", 7, "2 entries, not 3"),
    ("net", ABC + "1 2\n", 5, "listed twice"),
    ("net", ABC + "*Triangles\n1 2 3\n", 5, "no section"),
    ("net", ABC + "*Arcs\n*Vector v\n*Vertices 3\n1\n", 6, "declares 3 values"),
    ("net", '*Vertices 3\n1 "a"\n', 1, "declares 3 vertices"),
    ("net", '*Vertices 1\n1 "a\n', 2, "never closed"),
    ("net", "*Vertices 2000000000\n*Arcs\n", 1, "limit"),
    ("net", "*Vertices 4000000\n*Matrix\n0 1\n", 2, "4,000,000 by"),
    ("gml", f"graph [\n{TWO_NODES}\nedge [ source 1", 3, "never closed"),
    ("gml", f"graph [\n{TWO_NODES}\nedge [ source 1 ] ]", 3, "no target"),
    ("gml", f"graph [\n{TWO_NODES}\nedge [ source 1 target 3 ] ]", 3, "no node has that id"),
    ("gml", f"graph [\n{TWO_NODES}\nedge [ source 1 target 2 target 1 ] ]", 3, "several values"),
    ("gml", f'graph [\n{TWO_NODES}\nnode [ id 1 label "c" ] ]', 3, "Two nodes"),
    ("gml", "graph [\ndirected 2 ]", 2, "Write 1 or 0"),
    ("gml", "graph [ " + "a [ " * 5000, 1, "limit of 200"),
    ("graphml", in_graphml(XML_NODES)[:-12], 4, "XML is broken"),
    ("graphml", in_graphml('<edge source="a"/>'), 3, "no target"),
    ("graphml", in_graphml("<hyperedge/>"), 3, "hyperedge"),
    ("graphml", in_graphml("", "sideways"), 2, "directed or undirected"),
    ("graphml", '<graphml><graph parse.nodes="2"><node id="a"/></graph></graphml>', 1, "declares"),
    ("graphml", "<graphml>" + "<a>" * 5000, 1, "limit of 200"),
    ("graphml", f'<!DOCTYPE g [<!ENTITY e0 "ha">{LAUGHS}]><graphml>&e9;</graphml>', 1, "entities"),
    ("graphml", '<!DOCTYPE g [<!ENTITY e SYSTEM "other.txt">]><graphml>&e;</graphml>', 1, "entit"),
    ("graphml", '<!DOCTYPE g SYSTEM "g.dtd">' + in_graphml('<node id="a&e;"/>'), 1, "entities"),
    (
        "graphml",
        in_graphml(
            '<node id="a"><data key="k">x</data></node>', keys='<key id="k" attr.type="int"/>'
        ),
        3,
        "declared type",
    ),
    ("gexf", in_gexf('<edge source="a" target="b" type="odd"/>'), 4, "mutual"),
    ("gexf", in_gexf("").replace("<edges>", '<edges count="2">'), 4, "declares 2 edges"),
    ("gexf", "<gexf/>", 1, "no <graph>"),
    ("dl", "dl n=3\ndata:\n0 1 0\n0 0 1\n", 4, "calls for 9"),
    ("dl", "dl n=3 format=edgelist1\ndata:\n1 2\n3\n", 4, "two nodes"),
    ("dl", "dl n=3 format=edgelist1\ndata:\n1 4\n", 3, "not one of the 3"),
    ("dl", "dl n=3 format=edgelist1\ndata:\na b\n", 3, "LABELS EMBEDDED"),
    ("dl", "dl n=2 format=el1 labels embedded\ndata:\na b\nb c\n", 4, "not one of the 2"),
    ("dl", "dl n=3\nlabels:\na b\ndata:\n", 2, "Expected 3 labels"),
    ("dl", "dl n=3\nformat=blockmatrix\ndata:\n", 2, "cannot be read"),
    ("dl", "dl n=3\ndatafile other.txt\n", 2, "not followed"),
    ("dl", "dl n=2000000000\ndata:\n", 1, "limit"),
    ("dl", "dl n=4000000 nm=2000000000\ndata:\n0\n", 3, "calls for"),
]


@pytest.fixture
def read(tmp_path):
    def run(suffix, text, **options):
        path = tmp_path / f"network.{suffix}"
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return nxi.read_network(path, **options)

    return run


def spelled(G):
    return "".join(map(str, G)), " ".join(sorted(f"{tail}{head}" for tail, head in G.edges))


@pytest.mark.parametrize("case", GOOD)
def test_each_feature_of_the_formats(read, case):
    suffix, text, *expected = GOOD[case]
    assert spelled(read(suffix, text)) == tuple(expected)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r", " \t\n\n"])
def test_encodings_and_line_ends_change_nothing(read, encoding, line_end):
    for suffix, text, *expected in GOOD.values():
        saved = text.replace("\n", line_end).encode(encoding)
        assert spelled(read(suffix, saved)) == tuple(expected), text


@pytest.mark.parametrize(("suffix", "text", "line", "words"), BROKEN, ids=lambda x: str(x)[:20])
def test_broken_files_name_line_and_cause(read, suffix, text, line, words):
    with pytest.raises(nxi.FormatError, match=words) as caught:
        read(suffix, text)
    assert caught.value.line == line
    assert f"network.{suffix}" in str(caught.value)


@pytest.mark.parametrize("suffix", READERS)
def test_an_error_page_is_named_as_such(suffix):
    with pytest.raises(nxi.FormatError, match="web page"):
        READERS[suffix].read(Document("x", b"<!DOCTYPE html><html><p>404</html>"))


def test_pajek_keeps_weights_coordinates_and_vectors(read):
    G = read(
        "paj",
        '*Vertices 2\n1 "St. "Mary" a" 0.1 0.2 box ic Red\n2 New York\n*Arcs :1 "trade"\n1 2 2,5\n'
        "*Vector cost\n*Vertices 2\n7\n1.5\n",
    )
    assert dict(G.nodes) == {
        'St. "Mary" a': {"x": 0.1, "y": 0.2, "shape": "box", "ic": "Red", "cost": 7},
        "New York": {"cost": 1.5},
    }
    assert [data for *_, data in G.edges(data=True)] == [{"weight": 2.5, "relation": "trade"}]


def test_several_networks_are_listed_and_chosen(read):
    text = f"*Network first\n{ABC}*Arcs\n1 2\n*Network second\n*Vertices 2\n*Arcs\n2 1\n"
    with pytest.raises(nxi.FormatError, match=r"1 'first', 2 'second'.*member="):
        read("paj", text)
    assert spelled(read("paj", text, member="First")) == ("abc", "ab")
    assert spelled(read("paj", text, member="2")) == ("12", "21")
    with pytest.raises(nxi.FormatError, match="'third' names no single"):
        read("paj", text, member="third")


def test_repeated_labels_become_an_attribute(read):
    G = read("gml", 'graph [ node [ id 5 label "x" ] node [ id 3 label "x" ] node [ id 4 ] ]')
    assert list(G.nodes(data="label")) == [(5, "x"), (3, "x"), (4, None)]


def test_xml_attributes_have_types_and_defaults(read):
    keys = '<key id="k" for="node" attr.name="cost" attr.type="double"><default>2</default></key>'
    body = '<node id="a"><data key="k">0.5</data></node><node id="b"/>'
    G = read("graphml", in_graphml(body, keys=keys))
    columns = (
        '<attributes class="node"><attribute id="0" title="cost" type="float">'
        "<default>2</default></attribute></attributes>"
    )
    nodes = '<node id="a"><attvalues><attvalue for="0" value="0.5"/></attvalues></node>'
    H = read("gexf", in_gexf("", nodes=nodes + '<node id="b"/>', columns=columns))
    assert dict(G.nodes) == dict(H.nodes) == {"a": {"cost": 0.5}, "b": {"cost": 2.0}}


@pytest.mark.parametrize(("encoding", "name"), [("shift_jis", "東京"), ("windows-1250", "Večer")])
def test_xml_follows_its_declared_encoding(read, encoding, name):
    text = f'<?xml version="1.0" encoding="{encoding}"?>' + in_graphml(f'<node id="{name}"/>')
    assert list(read("graphml", text.encode(encoding))) == [name]


def test_an_undeclared_end_is_added_with_a_warning(read):
    with pytest.warns(UserWarning, match="line 3.*'z'"):
        G = read("graphml", in_graphml(XML_NODES + '<edge source="a" target="z"/>'))
    assert spelled(G) == ("abcz", "az")


def test_defaults_cannot_multiply_without_bound(read, monkeypatch):
    monkeypatch.setattr(limits, "MAX_UNLISTED_VALUES", 1000)
    keys = "".join(f'<key id="{n}"><default>x</default></key>' for n in range(200))
    with pytest.raises(nxi.FormatError, match="limit"):
        read("graphml", in_graphml("".join(f'<node id="{n}"/>' for n in range(200)), keys=keys))


@st.composite
def graphs(draw):
    names = st.text("abé中 #%'<&;.7", min_size=1, max_size=4).map(lambda name: f"v{name}v")
    nodes = draw(st.lists(names, min_size=1, max_size=6, unique=True))
    G = draw(st.sampled_from([nx.Graph, nx.DiGraph]))()
    G.add_nodes_from(nodes)
    ends = st.sampled_from(nodes)
    weights = st.sampled_from([0.0, -1.5, 2.0, 1e-9])
    G.add_weighted_edges_from(draw(st.lists(st.tuples(ends, ends, weights), max_size=10)))
    return G


def by_igraph(format, label):
    def write(G, path):
        graph = igraph.Graph(len(G), directed=G.is_directed())
        graph.vs["name"] = graph.vs[label] = list(G)
        graph.add_edges(list(G.edges), {"weight": [w for *_, w in G.edges(data="weight")]})
        with warnings.catch_warnings(action="ignore"):
            graph.write(str(path), format)

    return write


@pytest.mark.parametrize(
    ("suffix", "write"),
    [
        ("net", nx.write_pajek),
        ("gml", nx.write_gml),
        ("graphml", nx.write_graphml),
        ("gexf", nx.write_gexf),
        ("graphml", by_igraph("graphml", "name")),
        ("gml", by_igraph("gml", "label")),
        ("net", by_igraph("pajek", "id")),
    ],
)
@settings(max_examples=30)
@given(G=graphs())
def test_what_peers_write_comes_back(tmp_path, suffix, write, G):
    path = tmp_path / f"peer.{suffix}"
    write(G, path)
    found = nxi.read_network(path)
    assert list(found) == list(G)
    assert set(found.edges(data="weight")) == set(G.to_directed().edges(data="weight"))


def mutated(data, random):
    tokens = re.findall(rb"\w+|\W", data)
    odd = [b"", b"0", b"-1", b"9" * 30, b"9" * 5000, b"nan", b"1e999", b'"', b"\xff", b"\n", b"\0"]
    odd += ["²".encode(), "٣".encode()]
    for _ in range(random.randint(1, 3)):
        at = random.randrange(len(tokens))
        match random.randrange(5):
            case 0:
                tokens[at] = random.choice(odd)
            case 1:
                tokens[at] = random.choice(tokens)
            case 2:
                tokens.insert(at, random.choice(tokens + odd))
            case 3:
                tokens[at : at + random.randint(1, 6)] = [b""]
            case _:
                del tokens[at + 1 :]
    return b"".join(tokens)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("case", GOOD)
def test_mutations_give_a_network_or_a_format_error(case):
    suffix, text, *_ = GOOD[case]
    generator = random.Random(case)
    for _ in range(300):
        data = mutated(text.encode(), generator)
        try:
            parsed = READERS[suffix].read(Document("mutant", data))
        except nxi.FormatError:
            continue
        assert len(set(parsed.nodes)) == len(parsed.nodes), data
        assert len(parsed.tails) == len(parsed.heads), data
        assert all(0 <= end < len(parsed.nodes) for end in [*parsed.tails, *parsed.heads]), data
