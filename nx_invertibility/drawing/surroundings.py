"""A picture of the neighbourhood of the likeliest sources, which may be nodes or edges."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from matplotlib import colormaps, patheffects
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import PowerNorm
from matplotlib.lines import Line2D
from matplotlib.ticker import PercentFormatter
from scipy.sparse.csgraph import dijkstra

from nx_invertibility.arrays import Floats
from nx_invertibility.drawing.labelling import node_labels
from nx_invertibility.drawing.layout import spring_layout
from nx_invertibility.drawing.scene import Scene, as_matrix, left_out
from nx_invertibility.drawing.style import BLUE, GREY, percentage
from nx_invertibility.network import Network

# The most nodes that are shown with a computed layout, with the graph's own, and with labels.
_MAX_LAID_OUT, _MAX_PLACED, _MAX_LABELLED = 45, 400, 45
_MAX_HIGHLIGHTED, _NEAREST_SENSORS, _MIN_SHOWN_PROBABILITY = 6, 4, 0.01
_COORDINATES = (("x", "y"), ("lon", "lat"), ("longitude", "latitude"))

# The position of a node, or those of an edge's ends.
Ends = tuple[int, ...]


def draw_surroundings(
    ax: Axes, network: Network, probability: Mapping[Any, float], sensors: Iterable[Any], title: str
) -> None:
    """Shade nodes and edges by probability, and frame the sensors. Unknown ids are ignored."""
    shares = {ends: share for id, share in probability.items() if (ends := _ends(network, id))}
    measured = {ends for id in sensors if (ends := _ends(network, id))}
    ranking = sorted(shares, key=lambda ends: -shares[ends])[:_MAX_HIGHLIGHTED]
    notable = [ends for ends in ranking if shares[ends] >= _MIN_SHOWN_PROBABILITY]
    centre = [node for ends in notable or ranking[:1] or [(0,)] for node in ends]
    scene = Scene(set(centre), {ends[0] for ends in measured}, False, network.is_directed())
    scene.nodes = _around(network, centre, measured, _MAX_PLACED)
    coordinates = _own_positions(network, scene.nodes)
    if coordinates is None:
        scene.nodes = _around(network, centre, measured, _MAX_LAID_OUT)
    scene.add_arcs_among_nodes(network)
    coordinates = coordinates or {
        node: np.array(point) for node, point in spring_layout(scene).items()
    }

    def middles(items: Iterable[Ends]) -> Floats:
        return np.reshape(
            [np.mean([coordinates[node] for node in ends], 0) for ends in items], (-1, 2)
        )

    shades = ScalarMappable(PowerNorm(0.5, 0, 1), colormaps["Reds"])
    area = float(np.clip(6000 / len(coordinates), 20, 200))
    arrows = {(arrow.tail, arrow.head) for arrow in scene.others}
    lines = [
        [coordinates[node] for node in arrow]
        for arrow in arrows
        if arrow[::-1] not in arrows or arrow < arrow[::-1]
    ]
    ax.add_collection(LineCollection(lines, colors=GREY, linewidths=0.7, zorder=1))
    if one_way := [arrow for arrow in arrows if arrow[::-1] not in arrows]:
        directions = np.array([coordinates[head] - coordinates[tail] for tail, head in one_way])
        directions /= np.maximum(np.hypot(*directions.T), np.finfo(float).tiny)[:, None]
        # Each arrowhead has the same size in inches, however short its edge is.
        length = 0.009 * area**0.5 + 0.03
        style: dict[str, Any] = {"units": "inches", "width": length / 5, "scale": 1 / length}
        style |= {"angles": "xy", "pivot": "middle", "headwidth": 4, "color": "#555555"}
        ax.quiver(*middles(one_way).T, *directions.T, zorder=2.5, **style)
    if edges := [ends for ends in arrows if shares.get(ends, 0) >= _MIN_SHOWN_PROBABILITY]:
        colours = shades.to_rgba(np.array([shares[ends] for ends in edges]))
        lines = [[coordinates[node] for node in ends] for ends in edges]
        ax.add_collection(LineCollection(lines, colors=colours, linewidths=5, zorder=2))
    nodes: list[Ends] = [(node,) for node in coordinates]
    fills = shades.to_rgba(np.array([shares.get(node, 0.0) for node in nodes]))
    x, y = middles(nodes).T
    ax.scatter(x, y, s=area, c=fills, edgecolors=GREY, linewidths=0.6, zorder=3)
    seen = [ends for ends in measured if set(ends) <= coordinates.keys()]
    x, y = middles(seen).T
    ax.scatter(x, y, s=1.9 * area, c="none", marker="s", ec=BLUE, lw=1.6, zorder=4)

    names = node_labels(network, coordinates)
    plain = nodes if len(nodes) <= _MAX_LABELLED else [one for one in seen if len(one) == 1]
    labels = {ends: names[ends[0]] for ends in plain[:_MAX_LABELLED]}
    for ends in notable:
        share = percentage(shares[ends])
        labels[ends] = f"{' – '.join(names[node] for node in ends)}: {share}"
    for (ends, label), point in zip(labels.items(), middles(labels), strict=True):
        ax.annotate(
            label,
            point,
            (0, 0.7 * area**0.5 + 2),
            textcoords="offset points",
            ha="center",
            fontsize="medium" if ends in notable else "x-small",
            fontweight="bold" if ends in notable else "normal",
            path_effects=[patheffects.withStroke(linewidth=2.5, foreground="white")],
            zorder=6 if ends in notable else 5,
        )
    scale = ax.inset_axes((0.05, -0.04, 0.45, 0.025))
    ticks: dict[str, Any] = {"ticks": [0, 0.1, 0.5, 1], "format": PercentFormatter(1)}
    ax.figure.colorbar(shades, scale, orientation="horizontal", label="probability", **ticks)
    key = Line2D([], [], ls="", marker="s", ms=11, mfc="none", mec=BLUE, mew=1.6, label="sensor")
    ax.legend(handles=[key], loc="upper right", bbox_to_anchor=(1, 0), frameon=False)
    note = left_out((len(coordinates), len(network), "node"), (len(seen), len(measured), "sensor"))
    ax.set_title("\n".join(filter(None, [title, note])), fontsize="medium")
    ax.set_aspect("equal", "datalim")
    ax.margins(0.08)
    ax.set_axis_off()


def _ends(network: Network, id: Any) -> Ends:
    nodes = [id] if id in network else id if isinstance(id, tuple) else []
    return tuple(map(network._labels.position, nodes))


def _around(network: Network, centre: list[int], sensors: set[Ends], most: int) -> list[int]:
    """Return at most `most` nodes near `centre`, including the routes to the nearest sensors."""
    hops, earlier, _ = dijkstra(
        as_matrix(network._successors), False, centre, return_predecessors=True, min_only=True
    )
    shown = dict.fromkeys(centre)
    for ends in sorted(sensors, key=lambda ends: (hops[ends[0]], ends))[:_NEAREST_SENSORS]:
        for node in ends:
            while node >= 0 and node not in shown and hops[node] < most:
                shown[node], node = None, int(earlier[node])
    for node in np.argsort(hops, kind="stable")[:most].tolist():
        if len(shown) < most and (hops[node] < np.inf or len(network) <= most):
            shown[node] = None
    return list(shown)


def _own_positions(network: Network, nodes: list[int]) -> dict[int, Floats] | None:
    """Read ``pos``, or a pair of attributes such as ``x`` and ``y``, if all these nodes have it."""
    rows = [network._node_data.get(node, {}) for node in nodes]
    options = [[row.get("pos") for row in rows]]
    options += [[[row.get(name) for name in pair] for row in rows] for pair in _COORDINATES]
    for option in options:
        try:
            points = np.array(option, float)
        except (TypeError, ValueError):
            continue
        if points.ndim == 2 and points.shape[1] >= 2 and np.isfinite(points).all():
            return dict(zip(nodes, points[:, :2], strict=True))
    return None
