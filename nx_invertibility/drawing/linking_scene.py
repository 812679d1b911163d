"""The scene of an `InvertibilityResult`: a whole small network, or an excerpt of a large one."""

from collections.abc import Iterable, Iterator
from itertools import pairwise

import numpy as np

from nx_invertibility.algorithms.observability.result import ObservabilityResult
from nx_invertibility.algorithms.residual import ConfoundedGroup
from nx_invertibility.algorithms.result import InvertibilityResult
from nx_invertibility.drawing.scene import (
    Scene,
    ShortestRoutes,
    abridged,
    arrows_along,
    as_matrix,
    left_out,
    until_joining,
)
from nx_invertibility.wording import counted

# Limits for an excerpt. Each row shows a path, or the route on which an unlinked input meets one.
_MAX_ROWS = 14
_MAX_ROWS_FOR_FAILURES = 10
_LONGEST_PATH = 7
_LONGEST_BLOCKED_ROUTE = 4

Paths = dict[int, list[int]]

_UNUSED_SENSORS = "Unused sensors"


def whole_scene(result: InvertibilityResult) -> Scene:
    """Show every node and arc."""
    scene, paths = _roles(result, is_whole=True), _paths(result)
    scene.paths = {start: arrows_along(path) for start, path in paths.items()}
    routes = []
    if not result:
        into_paths = ShortestRoutes(result._network, result._linking.nodes)
        routes = [into_paths.of(node) for node in sorted(scene.crossed_out - paths.keys())]
    routes += _competing_routes(result, scene, paths.values(), routes)
    on_paths = set(scene.highlighted())
    arrows = (arrow for route in routes for arrow in arrows_along(route) if arrow not in on_paths)
    scene.blocked = list(dict.fromkeys(arrows))
    scene.add_whole(result._network)
    return scene


def excerpt(result: InvertibilityResult) -> Scene:
    """Show the causes of a failure first, and then as many paths as stay readable."""
    scene, paths = _roles(result, is_whole=False), _paths(result)
    groups = result._residual.groups() if not result else []
    confounded = sorted((g for g in groups if len(g.bottleneck)), key=lambda g: len(g.inputs))
    starts, routes = _chosen_rows(result, confounded, paths)
    shown_paths = [paths[start] for start in starts]
    scene.competitors = {r[-1]: r[0] for r in _competing_routes(result, scene, shown_paths, routes)}
    anchors = {*scene.bottleneck, *scene.competitors, *(route[-1] for route in routes)}
    scene.paths = {path[0]: abridged(path, anchors, _LONGEST_PATH) for path in shown_paths}
    for route in routes:
        scene.blocked += abridged(route, anchors, _LONGEST_BLOCKED_ROUTE)
    arrows = scene.highlighted()
    scene.nodes = list(dict.fromkeys([*starts, *(node for arrow in arrows for node in arrow[:2])]))
    for group in confounded:
        if rows := np.intersect1d(group.inputs, starts).tolist():
            scene.frames.append((rows, _caption(group)))

    undetectable = (node for g in groups if not len(g.bottleneck) for node in g.inputs.tolist())
    scene.add_unconnected("Inputs that reach no sensor", undetectable)
    unused = sorted(scene.sensors.difference(result._linking.nodes.tolist()))
    scene.add_unconnected(_UNUSED_SENSORS, unused)
    network, shown = result._network, set(scene.nodes)
    # A result that holds only part of its graph has never counted the arcs.
    arcs = 0 if result._graph_size else network.number_of_edges()
    scene.note = left_out(
        (len(shown), result._graph_size or len(network), "node"),
        (sum(not arrow.skipped for arrow in arrows), arcs, "arc"),
        (len(scene.paths), result.rank, "path"),
        (len(shown & scene.inputs), len(scene.inputs), "input"),
        (len(shown & scene.crossed_out), len(scene.crossed_out), "unrecoverable input"),
        (len(shown & scene.sensors), len(scene.sensors), "sensor"),
        (len(shown & scene.bottleneck), len(scene.bottleneck), "bottleneck node"),
    )
    return scene


def mark_undetermined(scene: Scene, result: ObservabilityResult) -> None:
    """Cross out the undetermined states and inputs in the scene of a result's paths."""
    states, inputs = result._states, result._decomposition.undetermined_inputs
    scene.crossed_out = {*states.tolist(), *inputs.tolist()}
    scene.crossed_out_label = "undetermined"
    if scene.is_whole:
        return
    # Here a sensor on no input's path is not unused, since it still determines states.
    if _UNUSED_SENSORS in scene.unconnected:
        caption = "Further sensors" if scene.paths else "Sensors"
        scene.unconnected[caption] = scene.unconnected.pop(_UNUSED_SENSORS)
    scene.add_unconnected("Undetermined inputs", inputs.tolist())
    scene.add_unconnected(
        "States that the inputs hide", np.setdiff1d(states, result._unobserved_states).tolist()
    )
    scene.add_unconnected("States that reach no sensor", result._unobserved_states.tolist())
    shown = set(scene.nodes)
    scene.note = left_out(
        (len(shown), len(result._network), "node"),
        (len(shown & scene.inputs), len(scene.inputs), "input"),
        (len(shown & scene.sensors), len(scene.sensors), "sensor"),
        (len(shown & scene.crossed_out), len(scene.crossed_out), "undetermined node"),
    )


def _roles(result: InvertibilityResult, *, is_whole: bool) -> Scene:
    inputs, sensors = set(result._inputs.tolist()), set(result._sensors.tolist())
    scene = Scene(inputs, sensors, is_whole, result._network._directed)
    if not result:
        scene.crossed_out = set(result._inputs[result._residual.is_unrecoverable()].tolist())
        scene.bottleneck = set(result._residual.bottleneck().tolist())
    return scene


def _paths(result: InvertibilityResult) -> Paths:
    nodes, starts = (part.tolist() for part in result._linking)
    return {nodes[start]: nodes[start:stop] for start, stop in pairwise(starts)}


def _caption(group: ConfoundedGroup) -> str:
    return (
        f"{len(group.inputs):,} inputs share only "
        f"{counted(len(group.bottleneck), 'bottleneck node')}, so their effects mix"
    )


def _chosen_rows(
    result: InvertibilityResult, groups: list[ConfoundedGroup], paths: Paths
) -> tuple[list[int], list[list[int]]]:
    """Return the inputs whose paths to show, group by group, and the routes into those paths."""
    group_of = {node: index for index, group in enumerate(groups) for node in group.inputs.tolist()}
    starts: dict[int, None] = {}
    routes: list[list[int]] = []
    if groups:
        into_paths = ShortestRoutes(result._network, result._linking.nodes)
        owner = {node: start for start, path in paths.items() for node in path}
        on_routes: set[int] = set()
        for node in sorted(group_of, key=lambda node: (group_of[node], node in paths)):
            if len(starts) + len(routes) >= _MAX_ROWS_FOR_FAILURES:
                break
            route = into_paths.of(node)
            starts[owner[route[-1]]] = None
            if node not in paths:
                # An input that an earlier route passes gets a route of one node, so it is shown.
                routes.append(until_joining(route, on_routes))
    for start in sorted(paths, key=group_of.__contains__):
        if len(starts) + len(routes) >= _MAX_ROWS:
            break
        starts[start] = None
    return sorted(starts, key=lambda start: group_of.get(start, len(groups))), routes


def _competing_routes(
    result: InvertibilityResult,
    scene: Scene,
    paths: Iterable[list[int]],
    blocked: list[list[int]],
) -> list[list[int]]:
    """Explain each unrecoverable input whose path no `blocked` route enters.

    Return, for each such path, the route on which another input reaches it.
    """
    entered = {route[-1] for route in blocked}
    free = [path for path in paths if path[0] in scene.crossed_out and entered.isdisjoint(path)]
    return list(_routes_into(result, scene, free)) if free else []


def _routes_into(
    result: InvertibilityResult, scene: Scene, paths: list[list[int]]
) -> Iterator[list[int]]:
    from scipy.sparse.csgraph import breadth_first_order

    # Search back from each path's bottleneck node, among the nodes that lie before the bottleneck.
    backwards = as_matrix(result._network._predecessors)
    backwards.data *= result._residual.is_helpful()[backwards.indices]
    backwards.eliminate_zeros()
    is_input = np.zeros(len(result._network), bool)
    is_input[result._inputs] = True
    for path in paths:
        on_path = set(path)
        order, following = breadth_first_order(backwards, *on_path & scene.bottleneck)
        route = [next(node for node in order[is_input[order]].tolist() if node not in on_path)]
        while route[-1] not in on_path:
            route.append(int(following[route[-1]]))
        yield route
