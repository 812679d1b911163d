"""The scene of an `IsolabilityResult`: each group in one colour, with routes to its bottleneck."""

from collections.abc import Mapping

import numpy as np

from nx_invertibility.algorithms.isolation.partition import NO_BOTTLENECK
from nx_invertibility.algorithms.isolation.result import IsolabilityResult
from nx_invertibility.drawing.scene import (
    Arrow,
    Scene,
    ShortestRoutes,
    abridged,
    left_out,
    until_joining,
)
from nx_invertibility.wording import listing

# Limits for the excerpt of a large network.
_MAX_GROUPS = 4
_MAX_MEMBERS = 4
_LONGEST_ROUTE = 3


class GroupScene:
    """Builds `scene`. `members` maps each shown group's first input to its shown members."""

    def __init__(self, result: IsolabilityResult, *, is_whole: bool) -> None:
        self._result = result
        inputs, sensors = set(result._inputs.tolist()), set(result._sensors.tolist())
        self.scene = Scene(inputs, sensors, is_whole, result._network._directed)
        self.scene.crossed_out = set(result._undetectable.tolist())
        self.scene.crossed_out_label = "undetectable input"
        self.members: dict[int, list[int]] = {}
        self._bottleneck: dict[int, int] = {}
        shared = result._shared_groups()
        # Every route from a group to a sensor passes its bottleneck, so the shortest does too.
        self._routes = ShortestRoutes(result._network, result._sensors[: None if shared else 0])
        for group in shared if is_whole else shared[:_MAX_GROUPS]:
            self._add_group(result._members(group).tolist(), result._partition.bottlenecks[group])
        if is_whole:
            self.scene.add_whole(result._network)
        else:
            self._finish_excerpt(len(shared))
        if len(result._cancelled()):
            remark = "Where a crossed-out input has a path, its effect is zero in the equations."
            self.scene.note = f"{remark} {self.scene.note}".strip()

    def legend(self, labels: Mapping[int, str]) -> dict[int, str]:
        """Return the legend's text for each group, keyed like `members`."""
        return {
            first: f"hidden by {labels[self._bottleneck[first]]}"
            if first in self._bottleneck
            else f"alike in the equations: {listing(members, most=3, write=labels.__getitem__)}"
            for first, members in self.members.items()
        }

    def _add_group(self, members: list[int], bottleneck: np.int32) -> None:
        scene = self.scene
        caption = f"{len(members):,} inputs cannot be told apart"
        if bottleneck == NO_BOTTLENECK:
            if not scene.is_whole:
                members = members[:_MAX_MEMBERS]
                scene.unconnected[f"Group {len(self.members) + 1}: {caption}"] = members
                scene.nodes += members
            self.members[members[0]] = members
            return
        end = int(bottleneck)
        first = members[0]
        arrows = self._arrows_to(end, members if scene.is_whole else members[:_MAX_MEMBERS])
        shown = list(dict.fromkeys(node for arrow in arrows for node in arrow[:2]))
        scene.nodes += shown
        scene.paths[first] = sorted(arrows, key=lambda arrow: arrow.head == end)
        scene.bottleneck.add(end)
        scene.frames.append(([first], caption))
        self.members[first] = sorted(set(members).intersection(shown))
        self._bottleneck[first] = end

    def _arrows_to(self, bottleneck: int, members: list[int]) -> list[Arrow]:
        taken = {bottleneck}
        routes = [until_joining(self._routes.of(member), taken) for member in members]
        anchors = taken if self.scene.is_whole else {*members, *(route[-1] for route in routes)}
        return [arrow for route in routes for arrow in abridged(route, anchors, _LONGEST_ROUTE)]

    def _finish_excerpt(self, groups: int) -> None:
        scene, result = self.scene, self._result
        scene.add_unconnected("Isolable inputs", result._isolable_inputs.tolist())
        scene.add_unconnected("Undetectable inputs", result._undetectable.tolist())
        scene.add_unconnected("Sensors", result._sensors.tolist())
        shown = set(scene.nodes)
        scene.note = left_out(
            (len(shown), len(result._network), "node"),
            (len(self.members), groups, "shared group"),
            (len(shown & scene.inputs), len(scene.inputs), "input"),
            (len(shown & scene.crossed_out), len(scene.crossed_out), "undetectable input"),
            (len(shown & scene.sensors), len(scene.sensors), "sensor"),
        )
