"""Draws a scene with matplotlib. Roles differ by shape, so no meaning rests on colour alone."""

import textwrap
from collections.abc import Iterable, Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch
from matplotlib.patheffects import withStroke

from nx_invertibility.drawing.labelling import FONT_SIZE, add_labels
from nx_invertibility.drawing.layout import Coordinates, nodes_of_row
from nx_invertibility.drawing.scene import Arrow, Scene
from nx_invertibility.drawing.style import BLACK, GREY, PALETTE

# Black is kept for failures. The last three colours are from Paul Tol's colour-blind-safe scheme.
PATH_COLOURS = (*(shade for shade in PALETTE if shade != BLACK), "#332288", "#999933", "#882255")

_DARK, _LIGHT, _FRAME = "#444444", "#A0A0A0", "#F2F2F2"
_ROLES: dict[str, dict[str, Any]] = {
    "input": {"marker": ">", "markersize": 15},
    "sensor": {"marker": "s", "markersize": 11},
    "input and sensor": {"marker": "D", "markersize": 11},
    "candidate": {"marker": "o", "markersize": 13},
    "candidate and sensor": {"marker": "s", "markersize": 13, "markeredgewidth": 2},
}
_CROSS = {"marker": "x", "markersize": 13, "markeredgewidth": 1.3}
_RING = {"marker": "o", "markersize": 24, "markeredgewidth": 1.8}
_BLOCKED: dict[str, Any] = {"color": _DARK, "linewidth": 1.3, "linestyle": (0, (4, 2))}
# Plain arcs are light behind highlighted paths, and dark in a picture that has no such paths.
_BACKGROUND_ARC: dict[str, Any] = {"color": _LIGHT, "linewidth": 0.9}
_FOREGROUND_ARC: dict[str, Any] = {"color": "#555555", "linewidth": 1.3}
_PATH_WIDTH = 2.4
_MAX_LABELS = 60
# In points: the margin around the outermost nodes, and the width of an average letter.
_MARGIN = np.array([36, 30])
_LETTER = 0.56 * FONT_SIZE


def paint(
    ax: Axes,
    scene: Scene,
    coordinates: Coordinates,
    labels: Mapping[int, str],
    title: str,
    *,
    fills: Mapping[int, str],
    keys: Mapping[str, Line2D],
    emphasised: Sequence[int] = (),
    headroom: float = 0,
) -> None:
    """Draw the scene, with the legend inside the axes so that no figure layout can cut it off.

    `fills` gives the nodes' colours, and `keys` further entries of the legend. If some nodes are
    `emphasised`, they are labelled first and in bold, and other nodes only where there is room.
    `headroom` is the space to leave above the top node, in the units of `coordinates`.
    """
    all_keys = _add_nodes(ax, scene, coordinates, fills) | _add_arrows(
        ax, scene, coordinates, fills
    )
    all_keys |= keys

    width = ax.bbox.width * 72 / ax.figure.dpi
    ax.set_title(textwrap.fill(title, max(20, int(width / _LETTER / 1.2))), fontsize=FONT_SIZE + 2)
    ax.set_xlabel(textwrap.fill(scene.note, max(20, int(width / _LETTER))), fontsize=FONT_SIZE)
    ax.set(xticks=[], yticks=[], frame_on=False)
    overhang = _LETTER * max(map(len, labels.values()), default=0) / 2
    _fit(ax, coordinates, headroom, _add_legend(ax, all_keys, width), overhang)
    for node, competitor in scene.competitors.items():
        _add_competitor(ax, coordinates[node], _radius(scene, node), labels[competitor])

    ranked = sorted(scene.nodes, key=lambda node: (not scene.has_role(node), node not in fills))
    optional = set()
    if emphasised:
        essential = dict.fromkeys(
            [*emphasised, *(node for node in ranked if node in scene.sensors)]
        )
        optional = set(ranked).difference(essential)
        ranked = [*essential, *(node for node in ranked if node in optional)]
    elif scene.is_whole and len(ranked) > _MAX_LABELS:
        ranked = [node for node in ranked if scene.has_role(node) or node in fills]
        optional = {node for node in ranked if not scene.has_role(node)}
    radii = {node: _radius(scene, node) for node in scene.nodes}
    labels = {node: labels[node] for node in ranked}
    add_labels(
        ax, labels, radii, coordinates, scene.highlighted() + scene.others, optional, emphasised
    )


def path_colours(starts: Iterable[int]) -> dict[int, str]:
    """Assign a colour to each path or group, keyed by its first input. The colours repeat."""
    return dict(zip(starts, cycle(PATH_COLOURS)))


def colour_keys(names: Mapping[int, str], noun: str) -> dict[str, Line2D]:
    """Return the legend's entries for `path_colours`."""
    if len(names) > len(PATH_COLOURS):
        names = {0: f"{noun}s (colours repeat)"}
    return {
        names[start]: Line2D([], [], color=colour, linewidth=_PATH_WIDTH)
        for start, colour in path_colours(names).items()
    }


def circle_key(fill: str) -> Line2D:
    """Return a legend entry that shows a candidate with this fill colour."""
    return _marker((0, 0), {"marker": "o", "markersize": 9}, fill, _DARK)


def add_captions(ax: Axes, scene: Scene, coordinates: Coordinates) -> None:
    """Frame the rows of each confounded group, and caption the rows of unconnected nodes."""
    left, right = ax.get_xlim()
    for starts, caption in scene.frames:
        heights = [coordinates[node][1] for start in starts for node in nodes_of_row(scene, start)]
        low, high = min(heights) - 0.6, max(heights) + 1.05
        ax.fill_between([left, right], low, high, color=_FRAME, linewidth=0, zorder=0)
        ax.annotate(
            caption, (left, high), (6, -4), textcoords="offset points", va="top", fontsize=FONT_SIZE
        )
    for caption, nodes in scene.unconnected.items():
        _add_remark(ax, caption, coordinates[nodes[0]], (-8, 27), "left")


def _add_competitor(ax: Axes, point: tuple[float, float], radius: float, name: str) -> None:
    """Draw a short labelled arrow where another input's route enters a path."""
    ax.annotate(
        f"from input {name}",
        point,
        (-32, -19),
        textcoords="offset points",
        ha="right",
        va="center",
        fontsize=FONT_SIZE - 1,
        color=_DARK,
        usetex=False,
        arrowprops={"arrowstyle": "-|>", "relpos": (1, 0.5), "shrinkB": radius, **_BLOCKED},
    )


def _radius(scene: Scene, node: int) -> float:
    return 13 if node in scene.bottleneck else 8 if scene.has_role(node) else 4.5


def _add_nodes(
    ax: Axes, scene: Scene, coordinates: Coordinates, fills: Mapping[int, str]
) -> dict[str, Line2D]:
    """Draw the nodes; return the legend's entries for what was drawn."""
    marks = {
        scene.crossed_out_label: (_CROSS, scene.crossed_out),
        "bottleneck": (_RING, scene.bottleneck),
    }
    used = set()
    for node in scene.nodes:
        role = " and ".join(
            [scene.input_label] * (node in scene.inputs) + ["sensor"] * (node in scene.sensors)
        )
        shape = _ROLES.get(role, {"marker": "o", "markersize": 8 if node in fills else 6})
        fill = fills.get(node, "white" if role else GREY)
        ax.add_line(
            _marker(coordinates[node], shape, fill, _DARK if role else fill, role or "node")
        )
        used.add(role)
        for mark, (shape, nodes) in marks.items():
            if node in nodes:
                ax.add_line(_marker(coordinates[node], shape, "none", BLACK, mark))
                used.add(mark)
    keys = {role: _marker((0, 0), _ROLES[role], "white", _DARK) for role in _ROLES}
    keys |= {mark: _marker((0, 0), shape, "none", BLACK) for mark, (shape, _) in marks.items()}
    for key in keys.values():
        key.set_markersize(min(0.7 * key.get_markersize(), 11))
    return {name: key for name, key in keys.items() if name in used}


def _marker(
    point: tuple[float, float], shape: Mapping[str, Any], fill: str, rim: str, name: str = ""
) -> Line2D:
    return Line2D(
        [point[0]],
        [point[1]],
        linestyle="none",
        markerfacecolor=fill,
        markeredgecolor=rim,
        label=f"_{name}",
        zorder=5,
        clip_on=False,
        **shape,
    )


def _add_arrows(
    ax: Axes, scene: Scene, coordinates: Coordinates, fills: Mapping[int, str]
) -> dict[str, Line2D]:
    def add(arrow: Arrow, style: Mapping[str, Any], layer: int, heads: str = "-|>") -> None:
        is_opposed = layer == 1 and heads == "-|>" and (arrow.head, arrow.tail, 0) in in_front
        ends = np.array([coordinates[arrow.tail], coordinates[arrow.head]])
        patch = FancyArrowPatch(
            *map(tuple, ends),
            arrowstyle=heads,
            connectionstyle=f"arc3,rad={0.2 * is_opposed}",
            mutation_scale=11 + 2 * style["linewidth"],
            shrinkA=_radius(scene, arrow.tail),
            shrinkB=_radius(scene, arrow.head),
            zorder=layer,
            **style,
        )
        ax.add_artist(patch)
        if arrow.skipped:
            _add_remark(ax, f"via {arrow.skipped:,}\nmore", ends.mean(axis=0), (0, -13), "center")

    in_front = set(scene.highlighted())
    others = set(scene.others)
    plain = _BACKGROUND_ARC if in_front else _FOREGROUND_ARC
    for arrow in scene.others:
        if (arrow.head, arrow.tail, 0) not in others:
            add(arrow, plain, 1)
        elif arrow.tail < arrow.head:
            add(arrow, plain, 1, "<|-|>" if scene.is_directed else "-")
    for arrow in scene.blocked:
        add(arrow, _BLOCKED, 2)
    for start, arrows in scene.paths.items():
        for arrow in arrows:
            add(arrow, {"color": fills[start], "linewidth": _PATH_WIDTH}, 3)
    kinds = (
        ("runs into a taken path", _BLOCKED, scene.blocked or scene.competitors),
        ("other arc" if in_front else "arc", plain, others),
    )
    return {name: Line2D([], [], **style) for name, style, arrows in kinds if arrows}


def _add_remark(ax: Axes, text: str, point: Any, offset: tuple[int, int], align: str) -> None:
    ax.annotate(
        text,
        tuple(point),
        offset,
        textcoords="offset points",
        ha=align,
        va="center",
        fontsize=FONT_SIZE - 1,
        fontstyle="italic",
        color=_DARK,
        zorder=4,
        path_effects=[withStroke(linewidth=2.5, foreground="white")],
    )


def _add_legend(ax: Axes, keys: dict[str, Line2D], width: float) -> float:
    """Add a legend of as many columns as fit; return the share of the height that it takes."""
    if not keys:
        return 0
    for columns in range(min(len(keys), 1 + int(width / 90)), 0, -1):
        legend = ax.legend(
            list(keys.values()),
            list(keys),
            loc="lower center",
            ncols=columns,
            fontsize=FONT_SIZE,
            borderaxespad=0,
            columnspacing=1.4,
        )
        for text in legend.get_texts():
            text.set_usetex(False)
        extent = legend.get_window_extent()
        if extent.width <= ax.bbox.width:
            break
    return min(extent.height / ax.bbox.height, 0.5)


def _fit(
    ax: Axes, coordinates: Coordinates, headroom: float, legend_share: float, overhang: float
) -> None:
    """Set the axes' limits, leaving room for the labels and the legend."""
    points = np.array(list(coordinates.values()) or [(0.0, 0.0)])
    low, high = points.min(axis=0), points.max(axis=0) + np.array([0, headroom])
    span = high - low
    # A straight chain has no height but its rounding errors, which must not be magnified.
    extra = np.maximum(0.1 * span.max() or 1, span) - span
    low, span = low - extra / 2, span + extra
    margin = np.minimum(np.maximum(_MARGIN, (overhang, 0)) * ax.figure.dpi / 72 / ax.bbox.size, 0.2)
    below = margin + np.array([0, legend_share])
    whole = span / (1 - below - margin)
    low -= below * whole
    ax.set(xlim=(low[0], low[0] + whole[0]), ylim=(low[1], low[1] + whole[1]))
