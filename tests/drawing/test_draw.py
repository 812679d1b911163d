"""Pictures are read back from the axes, and compared with the result and the graph."""

import itertools
import random
import re
import sys

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.colors import to_hex, to_rgb
from matplotlib.figure import Figure

import nx_invertibility as nxi
from nx_invertibility.drawing.draw import save_drawing
from nx_invertibility.drawing.layout import row_layout, spring_layout
from nx_invertibility.drawing.linking_scene import excerpt, whole_scene
from nx_invertibility.drawing.painting import PATH_COLOURS


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


@pytest.fixture
def failure():
    G = nxi.datasets.eleven_node_example()
    return nxi.structural_invertibility(G, ["x3", "x5", "x8"], ["x2", "x4", "x9"])


@st.composite
def questions(draw, most_nodes):
    size = draw(st.integers(1, most_nodes))
    generator = random.Random(draw(st.integers(0, 10**6)))
    arcs = int(size * generator.choice([0.7, 1.2, 2]))
    G = nx.gnm_random_graph(size, arcs, seed=generator, directed=draw(st.booleans()))
    inputs, sensors = (generator.sample(range(size), generator.randint(0, size // 2)) for _ in "io")
    return G, nxi.structural_invertibility(G, inputs, sensors)


def marked(ax, role):
    """The nodes at the markers of a role."""
    at = {tuple(text.xy): text.get_text() for text in ax.texts}
    return {at[tuple(line.get_xydata()[0])] for line in ax.lines if line.get_label() == f"_{role}"}


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_every_role_is_marked_and_explained(failure):
    ax = nxi.draw(failure)
    assert marked(ax, "input") == {"x3", "x5", "x8"}
    assert marked(ax, "sensor") == {"x2", "x4", "x9"}
    assert marked(ax, "unrecoverable input") == {"x5", "x8"}
    assert marked(ax, "bottleneck") == {"x9"}
    assert {"input", "sensor", "unrecoverable input", "bottleneck", "x3 → x4"} <= set(legend(ax))
    assert (len(ax.patches), ax.get_xlabel()) == (9, "")


def test_each_path_has_its_colour_at_the_given_places():
    G = nx.DiGraph([("a", "b"), ("b", "c"), ("d", "e")])
    pos = nx.circular_layout(G)
    ax = Figure().subplots()
    result = nxi.structural_invertibility(G, ["a", "d"], ["c", "e"])
    assert nxi.draw(result, ax=ax, pos=pos) is ax
    assert all(np.allclose(text.xy, pos[text.get_text()]) for text in ax.texts)
    keys = dict(zip(legend(ax), ax.get_legend().get_lines(), strict=True))
    first, second = (to_hex(keys[name].get_color()) for name in ("a → c", "d → e"))
    assert first != second
    assert [to_hex(arrow.get_edgecolor()) for arrow in ax.patches] == [first, first, second]
    assert "bottleneck" not in keys
    assert not plt.get_fignums()


@settings(max_examples=150)
@given(questions(300))
def test_an_excerpt_is_true_to_the_graph_and_counts_what_it_omits(question):
    G, result = question
    scene = excerpt(result)
    for start, links in scene.paths.items():
        path, at = result.paths[start], 0
        for tail, head, skipped in links:
            assert (path[at], path[at + skipped + 1]) == (tail, head)
            at += skipped + 1
        assert at == len(path) - 1
        assert result.bottleneck & set(path) <= set(scene.nodes)
    for tail, head, skipped in scene.blocked:
        assert nx.shortest_path_length(G, tail, head) == skipped + 1
    for node in scene.unconnected.get("Inputs that reach no sensor", []):
        assert not result.sensors & {node, *nx.descendants(G, node)}
    assert result or result.unrecoverable & set(scene.nodes)
    places = row_layout(scene)
    assert len(set(places.values())) == len(places) == len(scene.nodes) < 130
    counts = {noun: int(n) for n, noun in re.findall(r"(\d+) of \d+ (node|path|input)", scene.note)}
    assert counts.get("node", 0) == len(G) - len(places)
    assert counts.get("path", 0) == result.rank - len(scene.paths)
    assert counts.get("input", 0) == len(result.inputs - places.keys())


@settings(max_examples=100)
@given(questions(200))
def test_no_path_of_an_unrecoverable_input_looks_free(question):
    G, result = question
    for scene in (excerpt(result), whole_scene(result)):
        entered = {link.head for link in scene.blocked} | scene.competitors.keys()
        for start in scene.paths.keys() & result.unrecoverable:
            assert entered.intersection(result.paths[start], scene.nodes)
            assert scene.is_whole or any(start in starts for starts, _ in scene.frames)
        for node, rival in scene.competitors.items():
            own = next(start for start, path in result.paths.items() if node in path)
            assert any({own, rival} <= group for group in result.confounded)
            assert own != rival
            assert nx.has_path(nx.restricted_view(G, result.bottleneck - {node}, []), rival, node)


def test_a_result_that_holds_part_of_its_graph_counts_the_whole():
    ax = nxi.draw(nxi.structural_invertibility(nx.path_graph(6000, nx.DiGraph), 0, 3))
    assert ax.get_xlabel() == "Left out: 5,996 of 6,000 nodes."


def test_the_picture_of_e_coli_says_why_inputs_fail(data):
    network = nxi.Network.read(data / "networks/edgelist/metabolic.txt")
    nodes = random.Random(1).sample(list(network), 60)
    texts = [
        t.get_text()
        for t in nxi.draw(nxi.structural_invertibility(network, nodes[:30], nodes[30:])).texts
    ]
    assert "28 inputs share only 26 bottleneck nodes, so their effects mix" in texts
    assert sum(text.startswith("from input") for text in texts) >= 8


@settings(max_examples=40)
@given(questions(25))
def test_a_small_network_is_shown_whole_with_its_nodes_apart(question):
    G, result = question
    scene = whole_scene(result)
    links = [*itertools.chain(*scene.paths.values()), *scene.blocked, *scene.others]
    assert nx.utils.edges_equal(type(G)(link[:2] for link in links).edges, G.edges)
    places = spring_layout(scene)
    assert places.keys() == set(G)
    pairs = itertools.combinations(places.values(), 2)
    assert all(np.hypot(a[0] - b[0], a[1] - b[1]) > 0.1 for a, b in pairs)


def test_a_large_network_shows_its_failure_with_labels_apart():
    G = nx.path_graph(20_000, nx.DiGraph)
    nx.add_path(G, ["side", "way", 9000])
    G.add_edges_from((f"in{n}", f"out{n}") for n in range(50))
    inputs, sensors = ([f"{word}{n}" for n in range(50)] for word in ("in", "out"))
    result = nxi.structural_invertibility(G, [*inputs, 0, "side"], [*sensors, 19_999])
    ax = nxi.draw(result)
    assert marked(ax, "unrecoverable input") == {"0", "side"}
    assert marked(ax, "bottleneck") == {"9000"}
    assert re.match(r"Left out: [\d,]+ of 20,102 nodes.*of\s51\spaths", ax.get_xlabel(), re.S)
    ax.figure.canvas.draw()
    boxes = [artist.get_window_extent() for artist in (*ax.texts, ax.get_legend())]
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))
    assert all(ax.figure.bbox.contains(*corner) for box in boxes for corner in box.corners())


@pytest.mark.parametrize(
    ("G", "inputs", "sensors"),
    [
        (nx.DiGraph(), [], []),
        (nx.DiGraph([(0, 0)]), [0], [0]),
        (nx.empty_graph(50), [], []),
        (nx.empty_graph(50), [1], []),
        (nx.DiGraph([(r"_$\oops{$", "<b>\n" + "x" * 500)]), [r"_$\oops{$"], ["<b>\n" + "x" * 500]),
    ],
)
@pytest.mark.filterwarnings("error")
def test_odd_networks_and_names_are_drawn(tmp_path, G, inputs, sensors):
    save_drawing(nxi.structural_invertibility(G, inputs, sensors), tmp_path / "odd.svg")
    assert "<b>" not in (tmp_path / "odd.svg").read_text()


def test_saving_goes_by_suffix_and_opens_no_window(failure, tmp_path):
    for name, start in (("a.png", b"\x89PNG"), ("a.PDF", b"%PDF")):
        save_drawing(failure, tmp_path / name)
        assert (tmp_path / name).read_bytes().startswith(start)
    with pytest.raises(ValueError, match="no picture format"):
        save_drawing(failure, tmp_path / "a.doc")
    assert not plt.get_fignums()


def test_bad_arguments_leave_no_figure(failure, monkeypatch):
    pos = {f"x{n}": (n, 0) for n in range(1, 12)}
    with pytest.raises(TypeError, match="structural_invertibility"):
        nxi.draw(nx.DiGraph())
    with pytest.raises(nx.NetworkXError, match="'x2' has no position"):
        nxi.draw(failure, pos={"x1": (0, 0)})
    for place in ((0, np.nan), (1, 2, 3), None):
        with pytest.raises(ValueError, match="two finite numbers"):
            nxi.draw(failure, pos=pos | {"x1": place})
    assert not plt.get_fignums()
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match=r"\[plot\]"):
        nxi.draw(failure)


@pytest.mark.parametrize("red_share", [0.11238, 0.29275], ids=["protanopia", "deuteranopia"])
def test_path_colours_stay_apart_without_red_or_green(red_share):
    # Viénot, Brettel and Mollon (1999): dichromats see one mixture of linear red and green.
    red, green, blue = (np.array([to_rgb(colour) for colour in PATH_COLOURS]) ** 2.2).T
    seen = np.column_stack([red_share * red + (1 - red_share) * green, blue]) ** (1 / 2.2)
    assert min(np.hypot(*(a - b)) for a, b in itertools.combinations(seen, 2)) > 0.08
