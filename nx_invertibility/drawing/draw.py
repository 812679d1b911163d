"""`draw`: the picture of a result on its network."""

import math
import os
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import networkx as nx
import numpy as np

from nx_invertibility.algorithms.explanation import headline
from nx_invertibility.algorithms.isolation.multiple.result import SparkResult
from nx_invertibility.algorithms.isolation.result import IsolabilityResult
from nx_invertibility.algorithms.observability.result import ObservabilityResult
from nx_invertibility.algorithms.result import InvertibilityResult
from nx_invertibility.drawing.isolation_scene import GroupScene
from nx_invertibility.drawing.labelling import node_labels
from nx_invertibility.drawing.layout import Coordinates, row_layout, spring_layout
from nx_invertibility.drawing.linking_scene import excerpt, mark_undetermined, whole_scene
from nx_invertibility.drawing.scene import Scene
from nx_invertibility.drawing.style import save_figure
from nx_invertibility.extras import needs_extra
from nx_invertibility.node_set import Node

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Result = InvertibilityResult | IsolabilityResult | SparkResult | ObservabilityResult

# The most (nodes, arcs) of a network that is drawn in full. A user's layout allows more.
_MAX_WHOLE = (40, 160)
_MAX_WHOLE_WITH_POSITIONS = (300, 1500)
# In inches: the room for the title above the axes, and for the note below them.
_TOP, _BOTTOM = 0.4, 0.6


def draw(
    result: Result,
    *,
    ax: "Axes | None" = None,
    pos: Mapping[Node, Sequence[float]] | None = None,
) -> "Axes":
    """Draw a result on its network: the inputs, the sensors, and what fails.

    Inputs are triangles, sensors are squares, and bottleneck nodes are ringed.

    For an `InvertibilityResult`, each path has its colour and unrecoverable inputs are crossed
    out. A dashed arrow shows where one input runs into the path of another, so that their effects
    mix. For an `IsolabilityResult`, each group of several inputs has its colour, with routes to the
    group's bottleneck. Isolable inputs are white, and undetectable ones are crossed out. A
    `SparkResult`
    shows the paths of its dependent set. An `ObservabilityResult` shows the inputs' paths, and
    crosses out every state and input that is undetermined.

    A network of up to 40 nodes and 160 arcs is drawn in full (with `pos`, 300 and 1,500). For a
    larger network, the picture is an excerpt of about a dozen rows that shows the failures first,
    and a line below it counts what was left out. The nodes of a model's graph are labelled with
    their display names,
    where they have one.

    Parameters
    ----------
    result : InvertibilityResult, IsolabilityResult, SparkResult or ObservabilityResult
        From `structural_invertibility`, `isolability`, `spark` or `strong_observability`.

        .. versionadded:: 0.3.0
            `SparkResult` and `ObservabilityResult`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure of a fitting size.
    pos : mapping, optional
        Node → (x, y), as NetworkX's layouts give it.

    Returns
    -------
    matplotlib.axes.Axes

    Raises
    ------
    networkx.NetworkXError
        If `pos` lacks a node that is drawn.
    ImportError
        Without the ``plot`` extra.

    See Also
    --------
    structural_invertibility, isolability, spark, strong_observability

    Notes
    -----
    Without `pos`, a small network gets the Kamada-Kawai spring layout, from a deterministic start.

    Examples
    --------
    >>> G = nxi.datasets.eleven_node_example()
    >>> result = nxi.structural_invertibility(G, ["x3", "x5", "x8"], ["x2", "x4", "x9"])
    >>> ax = nxi.draw(result)
    >>> ax.get_title()
    'Not invertible: rank 2 for 3 inputs.'
    """

    def new_figure(**options: Any) -> "Figure":
        import matplotlib.pyplot as plt

        return plt.figure(**options)

    return _draw(result, ax, pos, new_figure)


def save_drawing(result: Result, path: str | os.PathLike[str]) -> None:
    """Draw into a file, without pyplot and so without a window."""
    with needs_extra("plot"):
        from matplotlib.figure import Figure

    figure = _draw(result, None, None, Figure).figure
    assert isinstance(figure, Figure)
    save_figure(figure, path)


def _draw(
    result: Result,
    ax: "Axes | None",
    pos: Mapping[Node, Sequence[float]] | None,
    new_figure: Callable[..., "Figure"],
) -> "Axes":
    if not isinstance(result, Result):
        raise TypeError(
            f"draw takes a result, not {type(result).__name__}. Get one from "
            "structural_invertibility(G, inputs, sensors), isolability, spark or "
            "strong_observability."
        )
    with needs_extra("plot"):
        import matplotlib  # noqa: F401
    from nx_invertibility.drawing.painting import add_captions, colour_keys, paint, path_colours

    network = result._network
    most_nodes, most_arcs = _MAX_WHOLE if pos is None else _MAX_WHOLE_WITH_POSITIONS
    arcs = network.number_of_edges() - network.number_of_selfloops()
    is_part = isinstance(result, InvertibilityResult) and result._graph_size is not None
    is_small = not is_part and len(network) <= most_nodes and arcs <= most_arcs
    picture = _picture(result, is_small)
    scene, has_rows = picture.scene, pos is None and not is_small
    if pos is not None:
        coordinates = _given_coordinates(pos, {node: network.nodes[node] for node in scene.nodes})
    else:
        coordinates = row_layout(scene) if has_rows else spring_layout(scene)
    if ax is None:
        width, height = (
            _size_for_rows(coordinates, picture.labels) if has_rows else _size(coordinates)
        )
        total = height + _TOP + _BOTTOM
        figure = new_figure(figsize=(width, total), layout="none")
        ax = figure.add_axes((0.02, _BOTTOM / total, 0.96, height / total))
    colours = path_colours(picture.coloured)
    paint(
        ax,
        scene,
        coordinates,
        picture.labels,
        picture.title,
        fills={node: colours[key] for key, nodes in picture.coloured.items() for node in nodes},
        keys=colour_keys(picture.colour_names, picture.noun),
        headroom=0.5 if has_rows and scene.frames else 0,
    )
    if has_rows:
        add_captions(ax, scene, coordinates)
    return ax


class _Picture(NamedTuple):
    scene: Scene
    title: str
    labels: dict[int, str]
    # Keyed by the first input of each colour: the nodes of that colour, and its legend entry.
    coloured: dict[int, list[int]]
    colour_names: dict[int, str]
    noun: str  # what a colour stands for


def _picture(result: Result, is_small: bool) -> _Picture:
    if isinstance(result, IsolabilityResult):
        return _picture_of_groups(result, is_small)
    scene_of = whole_scene if is_small else excerpt
    if isinstance(result, InvertibilityResult):
        return _picture_of_paths(
            result, scene_of(result), headline(result.rank, len(result._inputs))
        )
    scene = scene_of(result._invertibility)
    if isinstance(result, ObservabilityResult):
        mark_undetermined(scene, result)
    elif result.size is not None:
        scene.crossed_out = set(result._dependent.tolist())
        scene.crossed_out_label = "in the dependent set"
        if result._invertibility:
            scene.note = f"These paths cancel in the equations. {scene.note}".strip()
    return _picture_of_paths(result._invertibility, scene, result._headline())


def _picture_of_paths(result: InvertibilityResult, scene: Scene, title: str) -> _Picture:
    labels = node_labels(result._network, [*scene.nodes, *scene.competitors.values()])
    paths = {start: [start, *(arrow.head for arrow in path)] for start, path in scene.paths.items()}
    names = {
        start: labels[start] + (f" → {labels[path[-1]]}" if path[1:] else ", measured")
        for start, path in paths.items()
    }
    return _Picture(scene, title, labels, paths, names, "path")


def _picture_of_groups(result: IsolabilityResult, is_small: bool) -> _Picture:
    groups = GroupScene(result, is_whole=is_small)
    labels = node_labels(result._network, groups.scene.nodes)
    names = groups.legend(labels)
    return _Picture(groups.scene, result._headline(), labels, groups.members, names, "group")


def _given_coordinates(
    pos: Mapping[Node, Sequence[float]], names: Mapping[int, Any]
) -> Coordinates:
    if not isinstance(pos, Mapping):
        raise TypeError(f"pos maps each node to (x, y), but is a {type(pos).__name__}.")
    coordinates = {}
    for node, name in names.items():
        if name not in pos:
            raise nx.NetworkXError(f"Node {name!r} has no position. Add it to pos.")
        try:
            x, y = map(float, pos[name])
        except (TypeError, ValueError):
            x = y = math.nan
        if not math.isfinite(x + y):
            raise ValueError(f"The position of {name!r} is {pos[name]!r}. Give two finite numbers.")
        coordinates[node] = x, y
    return coordinates


def _size(coordinates: Coordinates) -> tuple[float, float]:
    width = min(max(7, 1.7 * math.sqrt(len(coordinates))), 11)
    across, down = np.ptp(list(coordinates.values()) or [(0, 0)], axis=0).tolist()
    return width, 1.4 + (width - 1) * min(max(down / (across or 1), 0.15), 0.75)


def _size_for_rows(coordinates: Coordinates, names: Mapping[int, Any]) -> tuple[float, float]:
    columns = max((-x for x, _ in coordinates.values()), default=0)
    rows = max((-y for _, y in coordinates.values()), default=0)
    letters = max((len(str(name)) for name in names.values()), default=0)
    column = min(max(1, 0.08 * letters), 1.5)
    return max(7, 2 + column * columns), 2 + 0.52 * rows
