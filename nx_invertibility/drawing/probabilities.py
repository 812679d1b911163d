"""A network whose candidate nodes are shaded by the probability that the input acts there."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from nx_invertibility.adapters.prepare import Graph, prepare
from nx_invertibility.drawing.labelling import node_labels
from nx_invertibility.drawing.layout import spring_layout
from nx_invertibility.drawing.scene import Scene, ShortestRoutes, abridged, left_out, until_joining
from nx_invertibility.drawing.style import percentage
from nx_invertibility.network import Network
from nx_invertibility.positions import node_position, node_positions

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The most (nodes, arcs) of a network that is drawn in full.
_MAX_WHOLE = (60, 240)
# Limits for the excerpt of a larger network.
_MAX_CANDIDATES = 8
_LONGEST_ROUTE = 4
_MAX_NODES = 24
_MAX_NEIGHBOURS = 3
# Smaller probabilities are not written out.
_MIN_SHOWN_PROBABILITY = 0.01


def draw_probabilities(
    ax: "Axes",
    G: Graph,
    probability: Mapping[Any, float],
    sensors: Iterable[Any],
    *,
    title: str = "Where the input acts",
) -> None:
    """Draw the candidates, the keys of `probability`, as circles from white (0) to dark red (1).

    Sensors are squares. For a large network, the picture shows the likeliest candidates, their
    shortest routes to a sensor and some neighbours; a line below it counts what was left out.
    """
    from matplotlib import colormaps
    from matplotlib.colors import to_hex

    from nx_invertibility.drawing.painting import circle_key, paint

    network = prepare(G)
    shares = {node_position(network, node, "candidate"): p for node, p in probability.items()}
    for node, share in shares.items():
        if not -1e-9 <= share <= 1 + 1e-9:
            raise ValueError(f"The probability of {network.nodes[node]!r} is {share}, not 0 to 1.")
    measured = node_positions(network, list(sensors), "sensor")
    arcs = network.number_of_edges() - network.number_of_selfloops()
    is_whole = len(network) <= _MAX_WHOLE[0] and arcs <= _MAX_WHOLE[1]
    scene = Scene(set(shares), set(measured.tolist()), is_whole, network._directed)
    scene.input_label = "candidate"
    ranking = sorted(shares, key=lambda node: (-shares[node], node))
    if is_whole:
        scene.add_whole(network)
        scene.note = ""
    else:
        _add_excerpt(scene, network, ranking, shares)

    def shade(share: float) -> str:
        return (
            to_hex(colormaps["Reds"](float(share))) if share >= _MIN_SHOWN_PROBABILITY else "white"
        )

    labels = node_labels(network, scene.nodes)
    notable = [
        node for node in ranking if shares[node] >= _MIN_SHOWN_PROBABILITY and node in labels
    ]
    for node in notable:
        labels[node] += f"\n{percentage(shares[node])}"
    paint(
        ax,
        scene,
        spring_layout(scene),
        labels,
        title,
        fills={node: shade(shares[node]) for node in labels if node in shares},
        keys={f"{share:.0%}": circle_key(shade(share)) for share in (0.1, 0.5, 1)},
        emphasised=notable,
    )


def _add_excerpt(
    scene: Scene, network: Network, ranking: list[int], shares: Mapping[int, float]
) -> None:
    notable = sum(shares[node] >= _MIN_SHOWN_PROBABILITY for node in ranking[:_MAX_CANDIDATES])
    likeliest_nodes = ranking[: max(notable, 3)]
    to_sensors = ShortestRoutes(network, np.array(sorted(scene.sensors), np.int32))
    taken: set[int] = set()
    routes = [until_joining(to_sensors.of(node), taken) for node in likeliest_nodes]
    anchors = {*likeliest_nodes, *(route[-1] for route in routes)}
    arrows = [arrow for route in routes for arrow in abridged(route, anchors, _LONGEST_ROUTE)]
    shown = dict.fromkeys([*likeliest_nodes, *(node for arrow in arrows for node in arrow[:2])])
    for node in likeliest_nodes:
        around = np.union1d(network._successors.row(node), network._predecessors.row(node))
        unseen = [other for other in around.tolist() if other not in shown]
        unseen.sort(key=lambda other: (other not in scene.sensors, -shares.get(other, -1)))
        shown |= dict.fromkeys(unseen[: max(0, min(_MAX_NEIGHBOURS, _MAX_NODES - len(shown)))])
    scene.nodes = list(shown)
    scene.others = [arrow for arrow in arrows if arrow.skipped]
    scene.add_arcs_among_nodes(network)
    scene.note = left_out(
        (len(shown), len(network), "node"),
        (len(shown.keys() & scene.sensors), len(scene.sensors), "sensor"),
        (len(shown.keys() & scene.inputs), len(scene.inputs), "candidate"),
    )
    if likeliest := max((shares[node] for node in ranking if node not in shown), default=0):
        scene.note += f" None of those candidates is above {np.ceil(100 * likeliest):.0f}%."
