"""The coordinates of a scene's nodes. Both layouts are deterministic."""

import math
from collections import defaultdict

import networkx as nx
import numpy as np
from numpy.typing import NDArray

from nx_invertibility.drawing.scene import Scene

Coordinates = dict[int, tuple[float, float]]  # (x, y) for each node's position

# The gap between connected components, in arc lengths.
_GAP = 1.0
# In row heights: the room for a caption, and for the annotation of a competing input.
_CAPTION = 0.7
_COMPETITOR = 0.35


def spring_layout(scene: Scene) -> Coordinates:
    """Lay out each connected component, and pack the components in rows, the largest first."""
    G = nx.empty_graph(scene.nodes)
    G.add_edges_from(arrow[:2] for arrow in (*scene.highlighted(), *scene.others))
    parts = sorted(map(sorted, nx.connected_components(G)), key=len, reverse=True)
    shapes = [_shape(G, part, scene) for part in parts]
    line_width = max([1.4 * math.sqrt(len(G)), *(shape[:, 0].max() for shape in shapes)])
    coordinates: Coordinates = {}
    left = top = bottom = 0.0
    for part, shape in zip(parts, shapes, strict=True):
        width, height = shape.max(axis=0).tolist()
        if left + width > line_width:
            left, top = 0.0, bottom - _GAP
        for node, (x, y) in zip(part, shape.tolist(), strict=True):
            coordinates[node] = left + x, top - y
        left, bottom = left + width + _GAP, min(bottom, top - height)
    return coordinates


def _shape(G: nx.Graph, part: list[int], scene: Scene) -> NDArray[np.float64]:
    """Return coordinates, shape (nodes, 2), whose distances approximate those in the graph.

    This is the Kamada-Kawai layout, started from classical multidimensional scaling, and mirrored
    if needed so that the inputs lie to the left.
    """
    size = len(part)
    points = np.column_stack([np.arange(size) - (size - 1) / 2, np.zeros(size)])
    if size > 2:
        H = G.subgraph(part)
        distance = nx.floyd_warshall_numpy(H, part)
        if not nx.is_tree(H):
            distance **= 0.85  # Drawing far nodes a little closer leaves more room around hubs.
        # A small circle is added to separate nodes that have the same neighbours.
        centring = np.eye(size) - 1 / size
        values, vectors = np.linalg.eigh(-centring @ distance**2 @ centring / 2)
        start = vectors[:, -2:] * np.sqrt(np.abs(values[-2:]))
        start += 0.1 * np.array(list(nx.circular_layout(part).values()))
        wanted = {node: dict(enumerate(row)) for node, row in enumerate(distance)}
        found = nx.kamada_kawai_layout(nx.empty_graph(size), wanted, dict(enumerate(start)))
        points = np.array(list(found.values()))
        points = points @ np.linalg.svd(points, full_matrices=False)[2].T
        points *= distance.mean() / np.linalg.norm(points[:, None] - points, axis=2).mean()
    sides = [(node in scene.sensors) - (node in scene.inputs) for node in part]
    if points[:, 0] @ sides < 0:
        points[:, 0] *= -1
    shape: NDArray[np.float64] = points - points.min(axis=0)
    return shape


def nodes_of_row(scene: Scene, start: int) -> set[int]:
    """Return the nodes of a path, and of the blocked routes that run into it."""
    nodes = {start, *(node for arrow in scene.paths[start] for node in arrow[:2])}
    while feeding := {arrow.tail for arrow in scene.blocked if arrow.head in nodes} - nodes:
        nodes |= feeding
    return nodes


def row_layout(scene: Scene) -> Coordinates:
    """Give each path a row that ends at the right edge, with routes that join it below."""
    feeders = defaultdict(list)
    for arrow in scene.highlighted():
        feeders[arrow.head].append(arrow.tail)
    frame_of = {start: index for index, (starts, _) in enumerate(scene.frames) for start in starts}
    frame = None
    coordinates: Coordinates = {}
    row = 0.0
    for start, arrows in scene.paths.items():
        if coordinates and frame_of.get(start) != frame:
            row += _CAPTION + 0.3
        frame = frame_of.get(start)
        waiting = [(arrows[-1].head if arrows else start, 0.0)]
        while waiting:
            node, column = waiting.pop()
            coordinates[node] = column, -row
            waiting += [(feeder, column - 1) for feeder in reversed(feeders[node])]
            row += not feeders[node]
        row += _COMPETITOR * any(node in scene.competitors for node in nodes_of_row(scene, start))
    longest = max(map(len, scene.unconnected.values()), default=1)
    width = max([longest - 1.0, *(-x for x, _ in coordinates.values())])
    for nodes in scene.unconnected.values():
        row += _CAPTION + 0.3 * (frame is not None)
        frame = None
        step = width / max(longest - 1, 3)
        coordinates.update({node: (index * step - width, -row) for index, node in enumerate(nodes)})
        row += 1
    return coordinates
