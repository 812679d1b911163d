"""The labels of nodes: their text, and the side of the node on which each covers the least."""

from collections import Counter
from collections.abc import Container, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from nx_invertibility.drawing.layout import Coordinates
from nx_invertibility.drawing.scene import Arrow
from nx_invertibility.drawing.style import short_labels
from nx_invertibility.network import Network

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FONT_SIZE = 9
# The sides of a node on which its label may go. The first, above it, wins a tie.
_SIDES = np.array([(0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, 1), (1, -1), (-1, -1)])
# Normalises the directions, so that a diagonal label is as far from its node as any other.
_UNIT = 1 / np.hypot(*_SIDES.T)[:, None]
# In points: the gap between a label and its node, and how far a label may overhang the axes.
_GAP, _OVERHANG = 1.5, 8
_SAMPLES_PER_ARROW = 24


def add_labels(
    ax: "Axes",
    labels: Mapping[int, str],
    radii: Mapping[int, float],
    coordinates: Coordinates,
    arrows: Sequence[Arrow],
    optional: Container[int],
    bold: Container[int],
) -> None:
    """Place the labels greedily, in the given order. Drop an `optional` one that has no room."""
    from matplotlib.patheffects import withStroke

    if not labels:
        return
    to_points = 72 / ax.figure.dpi
    centres = ax.transData.transform(list(coordinates.values())) * to_points
    centre_of = dict(zip(coordinates, centres, strict=True))
    lines = [np.linspace(centre_of[a], centre_of[b], _SAMPLES_PER_ARROW) for a, b, _ in arrows]
    on_lines = np.concatenate([np.empty((0, 2)), *lines])
    frame = ax.bbox.get_points() * to_points
    taken, taken_halves = centres, np.array([[0.85 * radii[node]] * 2 for node in coordinates])
    for node, label in labels.items():
        text = ax.annotate(
            label,
            coordinates[node],
            (0, 0),
            textcoords="offset points",
            ha="center",
            va="center",
            fontsize=FONT_SIZE,
            fontweight="bold" if node in bold else "normal",
            usetex=False,
            zorder=6,
            path_effects=[withStroke(linewidth=2.5, foreground="white")],
        )
        half = np.array(text.get_window_extent().size) * to_points / 2
        offsets = _SIDES * (half + radii[node] * _UNIT + _GAP)
        options = centre_of[node] + offsets
        outside = np.maximum(frame[0] - options + half, options + half - frame[1])
        covered = _overlap(options, half + 1, taken, taken_halves)
        cost = (
            covered
            + 0.5 * _overlap(options, half, on_lines, np.ones_like(on_lines))
            + FONT_SIZE * (outside - _OVERHANG).clip(0).sum(axis=1)
        )
        if node in optional:
            cost[covered > 0] = np.inf
        best = int(cost.argmin())
        if covered[best] and node in optional:
            text.remove()
            continue
        text.set_position(tuple(offsets[best]))
        taken, taken_halves = np.vstack([taken, options[best]]), np.vstack([taken_halves, half])


def _overlap(
    centres: NDArray[np.float64],
    half: NDArray[np.float64],
    others: NDArray[np.float64],
    other_halves: NDArray[np.float64],
) -> NDArray[np.float64]:
    """Return each box's total overlap with the other boxes, given centres and half-sizes."""
    low = np.maximum(centres[:, None] - half, others - other_halves)
    high = np.minimum(centres[:, None] + half, others + other_halves)
    area: NDArray[np.float64] = (high - low).clip(0).prod(axis=2).sum(axis=1)
    return area


_LONGEST_LABEL = 20


def node_labels(network: Network, nodes: Iterable[int]) -> dict[int, str]:
    """Return each node's label: its id or, in a model's graph, its display name.

    If a display name is also another node's name or id, the label shows both id and name.
    """
    names = {
        node: name
        for node, attributes in network._node_data.items()
        if "kind" in attributes
        and isinstance(name := attributes.get("display_name"), str)
        and name.strip()
    }
    uses = Counter(names.values())
    labels = {node: network.nodes[node] for node in nodes}
    for node, label in labels.items():
        name = names.get(node, label)
        if node in names and name != str(label):
            labels[node] = name if uses[name] == 1 and name not in network else f"{label} ({name})"
    return dict(zip(labels, short_labels(labels.values(), _LONGEST_LABEL), strict=True))
