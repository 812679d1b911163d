"""The pictures of groups and of probabilities, read back from the axes."""

import random

import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.colors import to_hex, to_rgb
from matplotlib.figure import Figure

import nx_invertibility as nxi
from nx_invertibility.drawing.isolation_scene import GroupScene
from nx_invertibility.drawing.layout import row_layout
from nx_invertibility.drawing.probabilities import draw_probabilities


def fills(ax, *roles):
    """The fill of each marker of these roles, by the node's label."""
    at = {tuple(text.xy): text.get_text() for text in ax.texts}
    return {
        at.get(tuple(line.get_xydata()[0])): to_hex(line.get_markerfacecolor())
        for line in ax.lines
        if line.get_label()[1:] in roles
    }


def test_groups_share_a_colour_and_their_bottleneck_is_ringed():
    result = nxi.isolability(
        nxi.datasets.eleven_node_example(), ["x3", "x5", "x6", "x8"], ["x2", "x4"]
    )
    ax = nxi.draw(result, ax=Figure().subplots())
    colours = fills(ax, "input")
    assert colours["x5"] == colours["x8"] != colours["x3"] == "#ffffff"
    assert fills(ax, "bottleneck").keys() == {"x9"}
    assert fills(ax, "undetectable input").keys() == {"x6"}
    assert "hidden by x9" in [text.get_text() for text in ax.get_legend().get_texts()]
    assert ax.get_title() == str(result).splitlines()[0]


@settings(max_examples=100)
@given(st.integers(0, 10**6), st.booleans())
def test_a_scene_of_groups_is_true_to_the_graph(seed, is_whole):
    rng = random.Random(seed)
    size = rng.randint(1, 150)
    G = nx.gnm_random_graph(size, int(size * rng.uniform(1, 2)), seed=rng, directed=seed % 4 > 0)
    inputs, sensors = (rng.sample(range(size), rng.randint(0, size // k)) for k in (1, 5))
    result = nxi.isolability(G, inputs, sensors)
    shown = GroupScene(result, is_whole=is_whole)
    for group, bottleneck in zip(result.groups, result.bottlenecks, strict=True):
        if min(group) not in shown.members:
            assert len(group) == 1 or not is_whole
            continue
        links, members = shown.scene.paths[min(group)], shown.members[min(group)]
        assert len(members) > 1
        assert set(members) == group if is_whole else set(members) <= group
        tree = nx.DiGraph(link[:2] for link in links)
        assert nx.ancestors(tree, bottleneck) == tree.nodes - {bottleneck}
        assert all(nx.shortest_path_length(G, a, b) == skipped + 1 for a, b, skipped in links)
    if not is_whole:
        places = row_layout(shown.scene)
        assert len(set(places.values())) == len(places) == len(shown.scene.nodes) < 70


@pytest.mark.parametrize("size", [0, 1, 300])
@pytest.mark.filterwarnings("error")
def test_groups_are_drawn_at_any_size(size):
    G = nx.path_graph(size, nx.DiGraph)
    ax = nxi.draw(nxi.isolability(G, None, range(0, size, 40)), ax=Figure().subplots())
    ax.figure.canvas.draw()
    assert len(fills(ax, "bottleneck")) == (4 if size == 300 else 0)
    assert ("3 of 7 shared groups" in " ".join(ax.get_xlabel().split())) == (size == 300)


@pytest.mark.parametrize("size", [12, 5000])
def test_likelier_candidates_are_darker_and_always_shown(size):
    G = nx.path_graph(size, nx.DiGraph)
    probability = dict.fromkeys(range(size - 1), 1e-6) | {2: 0.999, 5: 0.4, 9: 0.05}
    ax = Figure().subplots()
    draw_probabilities(ax, G, probability, [size - 1])
    shades = fills(ax, "candidate")
    lightness = [sum(to_rgb(shades[label])) for label in ("2\n> 99%", "5\n40%", "9\n5%", "1")]
    assert lightness == sorted(set(lightness))
    assert fills(ax, "sensor").keys() == {str(size - 1)}
    assert len(ax.lines) == size if size == 12 else len(ax.lines) < 30
    assert ("Left out" in ax.get_xlabel()) == (size > 12)
    with pytest.raises(ValueError, match="not 0 to 1"):
        draw_probabilities(ax, G, {0: float("nan")}, [])


def test_a_spark_shows_its_dependent_set():
    G = nx.DiGraph([("a", "p"), ("b", "p"), ("b", "q"), ("c", "q"), ("d", "r")])
    result = nxi.spark(G, ["a", "b", "c", "d"], ["p", "q", "r"])
    ax = nxi.draw(result, ax=Figure().subplots())
    assert fills(ax, "in the dependent set").keys() == {"a", "b", "c"}
    assert fills(ax, "bottleneck").keys() == {"p", "q"}
    assert " ".join(ax.get_title().split()) == str(result).splitlines()[0]


@pytest.mark.parametrize("size", [12, 200])
def test_what_an_unknown_start_leaves_open_is_crossed_out(size):
    for seed in range(3):
        G = nx.gnm_random_graph(size, 2 * size, seed, directed=True)
        result = nxi.strong_observability(G, [0, 1], [2, 3])
        ax = nxi.draw(result, ax=Figure(figsize=(12, 12)).subplots())
        undetermined = set(map(str, result.undetermined_states | result.undetermined_inputs))
        places = {tuple(text.xy) for text in ax.texts if text.get_text() in undetermined}
        crosses = [line for line in ax.lines if line.get_label() == "_undetermined"]
        assert {tuple(line.get_xydata()[0]) for line in crosses} == places != set()


@pytest.mark.parametrize(("inputs", "caption"), [([], "Sensors"), ([0], "Further sensors")])
def test_sensors_that_pin_down_states_are_not_called_unused(inputs, caption):
    result = nxi.strong_observability(nx.path_graph(60, nx.DiGraph), inputs, [30, 59])
    texts = [text.get_text() for text in nxi.draw(result, ax=Figure().subplots()).texts]
    assert caption in texts
    assert "Unused sensors" not in texts
