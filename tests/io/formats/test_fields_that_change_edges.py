"""What a format says about direction, identity and service is heeded, or the user is told."""

import io
import json
import random
import shutil
import subprocess
import zipfile

import networkx as nx
import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlwt
from scipy import sparse
from scipy.io import savemat

import nx_invertibility as nxi

pytestmark = pytest.mark.filterwarnings("error")


def stream(content):
    content = content if isinstance(content, bytes | str) else json.dumps(content)
    return io.BytesIO(content.encode() if isinstance(content, str) else content)


def read(content, **options):
    return nxi.read_network(stream(content), **options)


def arcs(G):
    return " ".join(sorted(f"{tail}{head}" for tail, head in G.edges))


def saved(save=np.savez_compressed, *arguments, **arrays):
    file = io.BytesIO()
    save(file, *arguments, **arrays)
    return file.getvalue()


def linked(*edges, ends=("source", "target"), **settings):
    """The path a, b, c with these fields on its two edges."""
    pairs = (dict(zip(ends, pair, strict=True)) for pair in ("ab", "bc"))
    edges = [pair | fields for pair, fields in zip(pairs, edges or ({}, {}), strict=True)]
    return {"nodes": [{"key": key} for key in "abc"], "edges": edges, **settings}


def vis(*arrows, **settings):
    fields = ({} if given is None else {"arrows": given} for given in arrows)
    return linked(*fields, ends=("from", "to"), **settings)


def named(names, *pairs):
    links = [{"source": tail, "target": head} for tail, head in pairs]
    return {"nodes": [{"name": n, "x": x} for x, n in enumerate(names)], "links": links}


def csr_parts(prefix):
    A = sparse.csr_array([[0, 1, 0], [0, 0, 1], [0, 0, 0]])
    return {prefix + part: getattr(A, part) for part in ("data", "indices", "indptr", "shape")}


ON = "0 0 0 0 0 0 0 0 1"
CASE = f"mpc.bus = [1 3; 2 1; 3 1];\nmpc.branch = [1 2 {ON}];\n"
PAIRS = np.array([[0, 1, 2], [1, 2, 0]])


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (linked(options={"type": "undirected"}), "ab ba bc cb"),
        (linked({"undirected": True}, {}, options={"type": "mixed"}), "ab ba bc"),
        (linked({"undirected": True}, {}), "ab ba bc"),
        (linked(graph={"directed": False}), "ab ba bc cb"),
        (linked({"bidirectional": True}, {"bidirectional": False}), "ab ba bc"),
        (linked({"mutual": False}, {"type": "both"}, directed=True), "ab bc"),
        (linked({"data": {"directed": False}}, {}), "ab ba bc"),
        (linked({"metadata": {"isDirected": "no"}}, {"directed": True}), "ab ba bc"),
        (linked({"properties": {"two_way": 1}}, {"type": "undirected"}), "ab ba bc cb"),
        (linked(bidirectional=True), "ab ba bc cb"),
        (linked(graph={"metadata": {"symmetric": True}}), "ab ba bc cb"),
        (linked(settings={"graphType": "Undirected"}), "ab ba bc cb"),
        ({"elements": [{"data": linked()["edges"][0], "classes": "undirected"}]}, "ab ba"),
        (linked({"oneway": False}, {"target": "a", "reversed": True}, directed=True), "ab ba"),
        ({"graphs": [linked(directed=False)]}, "ab ba bc cb"),
        ({"data": {"directed": False}, "elements": [{"data": linked()["edges"][0]}]}, "ab ba"),
        ({"elements": [{"data": linked()["edges"][0], "classes": "red undirected"}]}, "ab ba"),
        (linked(directed=True, layout={"name": "breadthfirst", "directed": False}), "ab bc"),
        (linked({"direction": "->"}, {"direction": "<-"}), "ab cb"),
        (vis("to", None, directed=True), "ab bc"),
        (vis("from", "to, from"), "ba bc cb"),
        (vis({"from": {"enabled": True}}, {"to": False}), "ba bc cb"),
        (vis(None, {"from": True}, options={"edges": {"arrows": "to"}}), "ab bc cb"),
        (named("pvpt", (0, 1), (2, 3)), "01 23"),
        (named("pvt", (0, 1), (2, 1)), "pv tv"),
        ('graph {a -- b [dir=""]}', "ab ba"),
        ("digraph {<a> -> b; c -> a [dir=<back>]}", "ab ac"),
        ("strict digraph {a -> b; a -> b [dir=back]}", "ba"),
        ("strict graph {a -- b; b -- a [dir=forward]}", "ab"),
        ("digraph {a -> b [key=1]; a -> b [key=1, dir=back]}", "ba"),
        ("digraph {subgraph s {edge [dir=back]} subgraph s {a -> b} c -> d}", "ba cd"),
        ("digraph {subgraph s {a} {subgraph s {b}} x -> subgraph s {}}", "xa"),
        (CASE + "mpc.switch = [2 3 0 0 1 9 1];", "12 21 23 32"),
        (CASE + "[PD, QD] = idx_bus;\nmpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;", "12 21"),
        (CASE + "v = mpc.bus(1, 10); mpc.gen(1, :) = []; mpc.bus_name = {\n'load';\n};", "12 21"),
        (saved(**csr_parts("adj_"), attr_matrix=np.eye(3)), "01 12"),
        (saved(**csr_parts("adj_matrix."), **csr_parts("attr_matrix.")), "01 12"),
        (saved(**csr_parts("adj_"), adj_format="csc"), "10 21"),
        (saved(edge_index=PAIRS, x=np.eye(3)), "01 12 20"),
        (saved(edge_index=[[0, 1], [2, 3]]), "02 13"),
        (saved(edges=[[0, 1], [2, 3]], directed=False), "01 10 23 32"),
        (saved(savemat, {"network": np.eye(2)[::-1], "Attributes": np.eye(2)}), "12 21"),
        ("A = B = Random\nC = (1, 2, .5)\n1: A* = B and not (C or True) # x\n", "BA CA"),
        ("Ca2+ *= NOT x-1\nx-1* = Ca2+ & ~y\n", "Ca2+x-1 x-1Ca2+ yx-1"),
        (linked({"attributes": {"directed": False}}, {"attributes": {"directed": 1}}), "ab ba bc"),
        (named("pvp", (0.0, 2.0)), "02"),
        ("digraph {a -> -1 [fontname=Times-Bold]; b->-2}", "a-1 b-2"),
        (CASE + "mpc.note = '5% mpc = 1'; mpc.source = a'; % it's mpc = 2", "12 21"),
        (saved(edge_index=[[0.0, 1], [1, 2]], num_nodes=3.0), "01 12"),
        (saved(edge_index=PAIRS, edge_attr=np.eye(3), num_edges=3), "01 12 20"),
        (saved(edge_index=[[0], [1]], is_undirected=True), "01 10"),
        (saved(**csr_parts(""), format="csr", directed="False"), "01 10 12 21"),
        ("from,to,status\na,b,2\nb,c,1\n", "ab bc"),
    ],
)
def test_what_is_stated_is_read(content, expected):
    assert arcs(read(content)) == expected


@pytest.mark.parametrize(
    ("content", "expected", "words"),
    [
        (vis("from", None), "ba bc", "Some edges have 'arrows'"),
        (linked(options={"type": "layered"}), "ab bc", "'type' in 'options'"),
        (linked(directed="both"), "ab bc", "neither true nor false"),
        (linked({"direction": "left"}, {"direction": "out"}), "ab bc", "'direction' says"),
        (linked({"direction": "both"}, {"Direction": "IN"}), "ab ba bc", "'Direction' .* another"),
        (linked({"type": "undirected"}, {"type": "<-"}), "ab ba bc", "'type' .* another"),
        (linked({"data": {"direction": "<->"}}, {}), "ab bc", "'direction' .* another"),
        (linked({"dir": "none"}, {}, directed=True), "ab bc", "'dir' .* another"),
        (linked(layout={"name": "breadthfirst", "directed": False}), "ab bc", "'directed' .* an"),
        (linked({"style": {"symmetric": True}}, {}), "ab bc", "'symmetric' .* another"),
        (linked(options={"type": "mixed"}, attributes={"type": "undirected"}), "ab bc", "both"),
        (vis("from", None, directed=True), "ab bc", "'arrows' .* another"),
        (vis("to", None, directed=False), "ab ba bc cb", "'arrows' .* another"),
        (linked({"hidden": True}, {}), "ab bc", "'hidden': true"),
        (linked({"data": {"enabled": False}}, {}), "ab bc", "'enabled': false"),
        ({"elements": [{"data": linked()["edges"][0], "removed": True}]}, "ab", "'removed'"),
        (linked({"bidirectional": True}, {}, directed=True), "ab bc", "'bidirectional' .* another"),
        (
            linked({"data": {"directed": False}}, {}, directed=True),
            "ab bc",
            "'directed' .* another",
        ),
        (linked({"attributes": {"directed": 1}}, {}, type="undirected"), "ab ba bc cb", "other"),
        (linked({"dir": "back"}, {}, directed=True), "ab bc", "'dir' .* another"),
        (linked({"reversed": True}, {}), "ab bc", "'reversed' .* another"),
        (linked(directed=True, options={"type": "undirected"}), "ab bc", "both directed and"),
        (linked({"in_service": False}, {}), "ab bc", "'in_service': false"),
        (vis(["from"], None), "ab bc", "value of 'arrows'"),
        (
            {"nodes": [{"index": 1}, {"index": 2}], "links": [[1, 1]]},
            "11",
            "fit the nodes' 'index'",
        ),
        ("digraph {n-1 -> m}", "-1m", "'-1' for a node of its own"),
        (CASE.replace(ON, "max(1, 2) 0 0 0 0 0 0 1 0"), "12 21", "formula"),
        (CASE + "%column_names% f_bus t_bus\nmpc.tie = [2 3];", "12 21", "line 4.*'tie'"),
        (CASE.replace("mpc", "s") + "s = add_line(s);", "12 21", "line 3.*not run"),
        (saved(features=np.eye(2)), "00 11", "suggests features"),
        (saved(X_train=np.eye(2), y_train=[0, 1]), "00 11", "suggests features"),
        (saved(data=np.eye(2), row=[0], col=[1]), "00 11", "may be in 'row'"),
        (saved(edges=np.diag([0, 0, 1])), "22", "an edge in each row"),
        (saved(edge_index=[[0], [1]], edge_index_val=PAIRS), "01", "in 'edge_index_val'"),
        (saved(edge_index=[[0], [1]], directed="partly"), "01", "not one truth value"),
        (linked(links=[{"source": "c", "target": "a"}]), "ca", "nothing in 'edges'"),
        (named("pvp", ("p", "v")), "pv", "share their 'name'"),
        (named("10", (0, 1)), "10", "places in the list"),
        ("digraph {a -> b [dir=BACK]}", "ab", "unknown dir"),
        ("digraph {a -> b [arrowhead=none]}", "ab", "without an arrowhead"),
        (CASE + "mpc.switch = [2 3 0 0 0 9 1; 1 3 0 0 1 9 0];", "12 21", r"open switches \(2\)"),
        (CASE.replace("2 1;", "2 4;"), "", "isolated buses"),
        (CASE.replace(ON, "1 / 2 0 0 0 0 0 1 1 0"), "", "status 0"),
        (CASE.replace(" 0 1]", " 0 on]"), "12 21", "formula"),
        (CASE + f"mpc.ne_branch = [2 3 {ON}];", "12 21", "line 3: Candidate"),
        (saved(features=np.eye(2), labels=[0, 1]), "00 11", "suggests features"),
        (saved(M=np.eye(2), src=[0], dst=[1]), "00 11", "may be in 'src'"),
        (saved(M=np.eye(2), adj=sparse.eye_array(2)), "00 11", "may be in 'adj'"),
        (saved(**csr_parts("")), "01 12", "compressed rows"),
        ("from,to,in_service\na,b,True\nb,c,False\n", "ab", "line 3.*out of service"),
        ("from,to,out_of_service\na,b,yes\nb,c,no\n", "bc", "line 2.*out of service"),
        ("bus0,bus1,s_nom\n1,2,5\n2,3,5\n", "12 23", "both ways.*directed=False"),
    ],
)
def test_what_is_doubtful_is_told(content, expected, words):
    with pytest.warns(nxi.InvertibilityWarning, match=words):
        assert arcs(read(content)) == expected


@pytest.mark.parametrize(
    "statement",
    [
        "mpc.branch = vertcat(mpc.branch, extra);",
        "mpc.branch(end + 1, 1:13) = row;",
        "mpc.branch(:, [3 11]) = 0;",
        "mpc.branch(:, column) = 0;",
        "mpc.branch(11) = 0;",
        "mpc.branch(:, 3) = [];",
        "mpc.bus(3, BUS_TYPE) = NONE;",
        "if x, mpc.branch(1, ...\n 11) = 0; end",
        "[mpc.bus, x] = deal(a, b);",
        "mpc.('branch') = b;",
        "mpc = ext2int(mpc);",
        "eval(text);",
        "add_tie_lines",
        "add_tie_lines();",
        "if x, add_tie_lines, end",
        "source('ties.m')",
        "fprintf('%d', 1); mpc.branch(1, 11) = 0;",
        'disp("#"); mpc.branch(1, 11) = 0;',
        "mpc.branch(1, 11)--;",
        "if x\nmpc.switch = [2 3 0 0 1 9 1];\nend",
        "return\nmpc.switch = [2 3 0 0 1 9 1];",
        "old.switch = [2 3 0 0 1 9 1];",
        "mpc.switch = [1 2 0 0 1 9 1] + 1;",
    ],
)
def test_matpower_statements_are_never_passed_over(statement):
    with pytest.warns(nxi.InvertibilityWarning, match="line 3.*not run"):
        read(CASE + statement)


def test_a_mat_file_has_the_rules_of_a_case_file():
    case = {"bus": [[1, 3], [2, 1], [3, 4]], "branch": [[2, 3]], "switch": [[1, 2, 0, 0, 1, 9, 1]]}
    content = saved(savemat, {"old": case, "new": case})
    assert arcs(read(content, member="new", keep_zeros=False)) == "12 21"
    assert arcs(read(content, member="new", keep_zeros=True)) == "12 21 23 32"


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ({"graph": {"nodes": {}, "hyperedges": [{"nodes": ["a"]}]}}, "Hyperedges"),
        ({"graphs": [linked(id="x"), linked(id="y")]}, "1 'x', 2 'y'.*member="),
        (saved(edge_index=PAIRS, num_nodes=2), "0 to 2, but the file has 2"),
        (saved(edge_index=-PAIRS), "from -2"),
        (saved(edge_index=PAIRS, num_nodes_list=[3, 3]), "2 graphs"),
        (saved(edge_index=PAIRS, A=np.eye(3)), "2 networks"),
        (saved(**csr_parts("adj_") | {"adj_indices": [1, 7]}), "damaged"),
        ("A *= B\nB *= A + 1\n", "line 2.*no BooleanNet rule"),
        ("targets, factors\n2, 3 & 4\n3, 2\n", "'2' has a number for its name"),
        ("digraph {my-node -> x}", "'-node'.*hyphen"),
        (saved(edge_index=[[0, 1e30], [1, 2]]), "limit"),
    ],
)
def test_refusals(content, words):
    with pytest.raises(nxi.FormatError, match=words):
        read(content)


def test_nodes_and_weights_beside_the_edges():
    G = read(saved(edge_index=PAIRS, x=np.ones((5, 2)), edge_weight=[1, 2, 3]))
    assert (len(G), G[2][0]) == (5, {"weight": 3})
    assert read(linked({"attributes": {"weight": 2}}, {}))["a"]["b"]["weight"] == 2
    assert dict(read(named("pp", (0, 1))).nodes(data="name")) == {0: "p", 1: "p"}


def random_dot(rng):
    is_directed, is_strict = rng.random() < 0.5, rng.random() < 0.5

    def way():
        return f"dir={rng.choice(['back', 'both', 'none', 'forward', chr(34) * 2])}"

    def group(depth):
        if depth > 2 or rng.random() < 0.7:
            return rng.choice(["{}", '"{}"', "<{}>", "{}:n"]).format(rng.choice("abcde"))
        return f"{rng.choice(['', 'subgraph s', 'subgraph t'])} {block(depth + 1)}"

    def statement(depth):
        if rng.random() < 0.2:
            return f"edge [{way()}]"
        groups = [group(depth) for _ in range(rng.randint(1, 3))]
        keys = [] if is_strict else [f"[key=k, {way()}]"]
        attributes = rng.choice(["", "", f"[{way()}]", *keys]) if len(groups) > 1 else ""
        return (" -> " if is_directed else " -- ").join(groups) + attributes

    def block(depth):
        return "{" + "; ".join(statement(depth) for _ in range(rng.randint(0, 3))) + "}"

    return is_directed, f"{'strict ' * is_strict}{'di' * is_directed}graph {{z; {block(0)[1:]}\n"


@pytest.mark.skipif(not shutil.which("gvpr"), reason="Graphviz is not installed")
def test_dot_is_read_as_graphviz_reads_it():
    cases = [random_dot(random.Random(seed)) for seed in range(300)]
    program = 'E {print(tail.name, " ", head.name, " ", $.dir)} END_G {print("#")}'
    texts = "".join(text for _, text in cases)
    run = subprocess.run(["gvpr", "-q", program], input=texts, capture_output=True, text=True)
    for (is_directed, text), listed in zip(cases, run.stdout.split("#")[:-1], strict=True):
        expected = set()
        for tail, head, *given in map(str.split, listed.strip().splitlines()):
            (way,) = given or ["forward" if is_directed else "none"]
            expected |= {(tail, head)} if way != "back" else set()
            expected |= {(head, tail)} if way != "forward" else set()
        assert set(read(text).edges) == expected, text


def test_a_table_of_lines():
    lines = pd.DataFrame({"from_bus": [1, 1], "to_bus": [0, 2], "in_service": [True, False]})
    for source in (lambda: lines, lambda: stream(lines.to_csv(index=False))):
        with pytest.warns(nxi.InvertibilityWarning) as caught:
            assert list(nxi.read_network(source())) == [1, 0, 2]
        assert ["both ways" in str(warning.message) for warning in caught] == [False, True]
        assert arcs(nxi.read_network(source(), directed=False, keep_zeros=False)) == "01 10"
        assert arcs(nxi.read_network(source(), directed=True, keep_zeros=True)) == "10 12"
    with pytest.warns(nxi.InvertibilityWarning, match="'status' may mark"):
        read("from_bus,to_bus,status\n1,2,open\n2,3,closed\n", directed=False)


def table_under(header):
    rest = ",0.5" * (header.count(",") - 1)
    return f"{header}\n1,2{rest}\n2,3{rest}\n"


@pytest.mark.parametrize(
    "header",
    [
        "From Bus,To Bus,R,X",
        "fbus,tbus",
        "from,to,r,x",
        "From,To,R (p.u.),X (p.u.)",
        "from,to,R [Ω],X [Ω]",
        "from,to,reactance",
        "Node1,Node2,Length,Diameter",
        "from_node,to_node,pipe_id",
        "from_junction,to_junction,length",
    ],
)
def test_lines_and_pipes_need_a_direction(header):
    text = table_under(header)
    for source in (stream(text), pd.read_csv(stream(text))):
        with pytest.warns(nxi.InvertibilityWarning, match="both ways"):
            assert arcs(nxi.read_network(source)) == "12 23"
    assert arcs(read(text, directed=True)) == "12 23"
    assert arcs(read(text, directed=False)) == "12 21 23 32"
    stated = text.replace("\n", ",undirected\n").replace("undirected", "type", 1)
    assert arcs(read(stated)) == "12 21 23 32"


@pytest.mark.parametrize(
    "header", ["from_business,to_business", "from_bus_stop,to_bus_stop", "from,to,x,y", "from,to,r"]
)
def test_other_tables_are_not_taken_for_lines(header):
    assert arcs(read(table_under(header))) == "12 23"


@pytest.mark.parametrize(
    ("header", "expected"),
    [
        ("from,to,out_of_service", "23"),
        ("from_bus,to_bus,outage", "23"),
        ("from_bus,to_bus,closed", "12"),
        ("from_bus,to_bus,opened", "23"),
        ("from_bus,to_bus,normally_open", "23"),
        ("from_junction,to_junction,opened", "12"),
        ("from_junction,to_junction,closed", "23"),
        ("from,to,status,r,x", "12"),
        ("node1,node2,is_closed,diameter", "23"),
    ],
)
def test_which_value_takes_a_row_out_of_service(header, expected):
    rest = ",5" * (header.count(",") - 2)
    text = f"{header}\n1,2,1{rest}\n2,3,0{rest}\n"
    assert arcs(read(text, keep_zeros=False, directed=True)) == expected
    with pytest.warns(nxi.InvertibilityWarning, match="out of service") as caught:
        assert arcs(read(text, directed=True)) == expected
    assert len(caught) == 1


def sheet(rows, *merged):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cells in merged:
        book.active.merge_cells(cells)
    return saved(book.save)


def test_merged_cells_and_blank_ends():
    rows = [["Title"], [], ["source", "target"], ["a", "b"], [None, "c"], ["d"]]
    G = read(sheet(rows, "A1:B2", "A4:A5"))
    assert (arcs(G), list(G)) == ("ab ac", ["a", "b", "c", "d"])
    with pytest.warns(nxi.InvertibilityWarning, match="line 5.*'as above'"):
        assert arcs(read(sheet(rows))) == "ab"
    tall_header = [["source", "target", "data"], [None, None, "p", "q"], ["a", "b", 1, 2]]
    assert arcs(read(sheet(tall_header, "A1:A2", "B1:B2", "C1:D1"))) == "ab"
    units = [["Bait", "Partner", "weight"], [None, None, "(mM)"], ["a", "b", 1], ["b", "c", 2]]
    assert arcs(read(sheet(units, "A1:A2", "B1:B2"), columns=("Bait", "Partner"))) == "ab bc"
    for ends, remark in ((["a", "b"], "From Table 2"), ([1, 2], "Total")):
        with pytest.warns(nxi.InvertibilityWarning, match="line 3.*remark"):
            read(sheet([["source", "target"], ends, [remark]]))
    book = xlwt.Workbook()
    old = book.add_sheet("old")
    old.write_merge(1, 2, 0, 0, "a")
    for row, column, value in [(0, 0, "from"), (0, 1, "to"), (1, 1, "b"), (2, 1, "c")]:
        old.write(row, column, value)
    assert arcs(read(saved(book.save))) == "ab ac"


def with_rows(xml):
    file = io.BytesIO()
    with (
        zipfile.ZipFile(io.BytesIO(sheet([["from", "to"], ["a", "b"]]))) as plain,
        zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as changed,
    ):
        for name in plain.namelist():
            changed.writestr(name, plain.read(name).replace(b"</sheetData>", xml + b"</sheetData>"))
    return file.getvalue()


def test_small_files_cannot_ask_for_much():
    for xml in (b"<row>" + b"<c/>" * 10**6 + b"</row>", b'<row><c r="XFD3"/></row>' * 1000):
        with pytest.raises(nxi.FormatError, match="than the limit"):
            read(with_rows(xml))
    with pytest.raises(nxi.FormatError, match=r"16,000,000 edges.*without compression"):
        read(saved(A=np.ones((4000, 4000), bool)))
    roads = "<NUMBER OF NODES> 1000000\n<END OF METADATA>\n7 2 ;\n"
    for content in (roads, saved(A=np.ones((1000, 1000), bool))):
        with pytest.raises(nxi.FormatError, match=r"Network\.read"):
            read(content)
    network = nxi.Network.read(stream(roads))
    assert (len(network), nxi.is_invertible(network, 7, 2)) == (10**6, True)
    assert nx.number_of_isolates(read(roads.replace("1000000", "9"))) == 7
    with pytest.raises(nxi.FormatError, match="declares 4,000,000 nodes"):
        nxi.Network.read(stream("% bip\n% 1 2000000 2000000\n1 2\n"))
    names = " ".join(map(str, range(3000)))
    assert len(read(f'digraph {{node [label="{"x" * 10**5}"] {names}}}')) == 3000
    with pytest.raises(nxi.FormatError, match="limit"):
        read(f'digraph {{edge [weight="{"1" * 10**6}"] a -> {{{names}}}}}')
