"""`IsolabilityResult`: the groups of nodes to which a single unknown input can be traced."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from nx_invertibility.algorithms.base_result import GraphResult
from nx_invertibility.algorithms.isolation.partition import NO_BOTTLENECK, UNDETECTABLE, Partition
from nx_invertibility.algorithms.residual import reachable
from nx_invertibility.extras import data_frame
from nx_invertibility.kernels.runtime import Indices
from nx_invertibility.network import Network
from nx_invertibility.node_set import JsonDict, Node, NodeSet, json_nodes
from nx_invertibility.wording import counted, html_table

if TYPE_CHECKING:
    from pandas import DataFrame

_MAX_LINES = 10


class _SingleNode(frozenset[Any]):
    """A set of one node that behaves like a `NodeSet`, but is several times faster to create."""

    __slots__ = ()

    def __repr__(self) -> str:
        return repr(NodeSet(self))

    def __reduce__(self) -> tuple[Any, ...]:
        return NodeSet(self).__reduce__()


@contextmanager
def _without_garbage_collection() -> Iterator[None]:
    """Pause the garbage collector, which makes creating a million sets five times slower."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


class IsolabilityResult(GraphResult):
    """The result of `isolability`. It is true exactly if every input can be located on its own.

    The result is immutable, can be pickled, and holds its own snapshot of the graph. Its sets are
    frozensets that iterate in the graph's node order. ``print(result)`` gives an explanation, a
    notebook shows a table, and `draw` makes a picture.

    See Also
    --------
    isolability, isolating_sensor_set
    """

    _partition: Partition
    _function = "isolability"

    @property
    def isolable(self) -> bool:
        """Whether every input is detectable and has a group of its own."""
        return self._partition.is_complete()

    @cached_property
    def undetectable(self) -> frozenset[Node]:
        """The inputs that have no effect on any sensor."""
        return self._named(self._undetectable)

    @property
    def groups(self) -> list[frozenset[Node]]:
        """The detectable inputs, in groups that cannot be told apart.

        A single unknown input can be traced to its group and no further. An input that can be told
        from all others is a group of one. The groups are ordered by their first node.
        """
        return list(self._groups)

    @property
    def bottlenecks(self) -> list[Node | None]:
        """For each group, the nearest node that lies on all its paths to a sensor.

        That node may be a member of the group. The entry is None for a group of one, and for a
        group that only a model's equations cannot separate.
        """
        positions = self._partition.bottlenecks
        groups = np.flatnonzero(positions != NO_BOTTLENECK)
        nodes = dict(
            zip(groups.tolist(), self._network._labels.take(positions[groups]), strict=True)
        )
        return list(map(nodes.get, range(len(positions))))

    def to_dict(self) -> JsonDict:
        """Return every attribute under its name, as JSON-compatible data; sets become lists."""
        return {
            "isolable": self.isolable,
            "inputs": json_nodes(self.inputs),
            "sensors": json_nodes(self.sensors),
            "undetectable": json_nodes(self.undetectable),
            "groups": [json_nodes(group) for group in self._groups],
            "bottlenecks": [
                None if node is None else json_nodes([node])[0] for node in self.bottlenecks
            ],
        }

    def to_frame(self) -> "DataFrame":
        """Return a row for each input: ``detectable``, ``isolable``, ``group`` and ``bottleneck``.

        ``group`` is the position in `groups`, or None. This needs the ``pandas`` extra.

        .. versionadded:: 0.3.0
        """
        number_of = {node: number for number, group in enumerate(self._groups) for node in group}
        numbers, bottlenecks = list(map(number_of.get, self.inputs)), self.bottlenecks
        sizes = np.array([0 if at is None else len(self._groups[at]) for at in numbers])
        columns = {
            "detectable": sizes > 0,
            "isolable": sizes == 1,
            "group": numbers,
            "bottleneck": [None if at is None else bottlenecks[at] for at in numbers],
        }
        return data_frame("input", list(self.inputs), columns)

    def __bool__(self) -> bool:
        return self.isolable

    def __repr__(self) -> str:
        return f"<IsolabilityResult: {self._counts()}>"

    def __str__(self) -> str:
        lines = [self._headline(), *self._shortcomings()]
        if not self and len(self._isolable_inputs):
            lines.append(f"Isolable: {self._listing(self._isolable_inputs)}.")
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        rows = {
            "Sensors": [self._listing(self._sensors)],
            "Isolable": [self._listing(self._isolable_inputs)],
            "Not isolable": list(self._group_lines()),
            "Undetectable": [self._listing(self._undetectable)],
        }
        return html_table(self._headline(), rows)

    def __reduce__(self) -> tuple[Any, ...]:
        return _restore, (self._network, self._inputs, self._sensors, *self._partition)

    @property
    def _undetectable(self) -> Indices:
        inputs: Indices = self._inputs[self._partition.group_of == UNDETECTABLE]
        return inputs

    @property
    def _isolable_inputs(self) -> Indices:
        is_single = np.append(self._partition.sizes() == 1, False)  # index -1 is UNDETECTABLE
        inputs: Indices = self._inputs[is_single[self._partition.group_of]]
        return inputs

    def _members(self, group: int) -> Indices:
        members: Indices = self._inputs[self._partition.group_of == group]
        return members

    def _shared_groups(self) -> list[int]:
        """List the groups of several inputs, the largest first."""
        sizes = self._partition.sizes()
        shared = np.flatnonzero(sizes > 1)
        groups: list[int] = shared[(-sizes[shared]).argsort(kind="stable")].tolist()
        return groups

    @cached_property
    def _groups(self) -> list[frozenset[Node]]:
        group_of, sizes = self._partition.group_of, self._partition.sizes()
        members = self._inputs[group_of.argsort(kind="stable")[len(self._undetectable) :]]
        starts, shared = sizes.cumsum() - sizes, np.flatnonzero(sizes > 1)
        take = self._network._labels.take
        with _without_garbage_collection():
            groups: list[frozenset[Any]] = list(map(_SingleNode, zip(take(members[starts]))))
            nodes = take(members[np.repeat(sizes > 1, sizes)])
            spans = pairwise([0, *sizes[shared].cumsum().tolist()])
            for group, (start, stop) in zip(shared.tolist(), spans, strict=True):
                groups[group] = NodeSet(nodes[start:stop])
        return groups

    def _counts(self) -> str:
        undetectable = len(self._undetectable)
        groups = counted(len(self._partition.bottlenecks), "group")
        found = f"{counted(len(self._inputs) - undetectable, 'input')} in {groups}"
        return f"{found}, {undetectable:,} undetectable" if undetectable else found

    def _headline(self) -> str:
        if not self:
            return f"Not isolable: {self._counts()}."
        if len(self._inputs) == 0:
            return "Isolable: there are no inputs."
        if len(self._inputs) == 1:
            return "Isolable: the only input is detectable."
        return f"Isolable: each of the {len(self._inputs):,} inputs can be told from the others."

    def _shortcomings(self) -> Iterator[str]:
        """Yield sentences on the inputs that the sensors cannot separate or cannot detect."""
        yield from self._group_lines()
        cancelled = self._cancelled()
        for inputs, reason in (
            (np.setdiff1d(self._undetectable, cancelled), ""),
            (cancelled, " in the equations, despite a path in the graph"),
        ):
            if len(inputs):
                verb = "affects" if len(inputs) == 1 else "affect"
                yield f"{self._listing(inputs)} {verb} no sensor{reason}."

    def _cancelled(self) -> Indices:
        """Return the inputs that have a path to a sensor, but whose effect on it cancels."""
        inputs = self._undetectable
        if len(inputs):
            inputs = inputs[reachable(self._network._predecessors, self._sensors)[inputs]]
        return inputs

    def _group_lines(self) -> Iterator[str]:
        groups = self._shared_groups()
        for group in groups[:_MAX_LINES]:
            bottleneck = self._partition.bottlenecks[group]
            reason = (
                "in the equations, each can imitate the others' effect on the sensors"
                if bottleneck == NO_BOTTLENECK
                else f"all their paths to a sensor pass {self._listing([bottleneck])}"
            )
            yield f"{self._listing(self._members(group))} cannot be told apart: {reason}."
        if len(groups) > _MAX_LINES:
            yield f"... and {counted(len(groups) - _MAX_LINES, 'more group')} like these."


def make_result(
    network: Network, inputs: Indices, sensors: Indices, partition: Partition
) -> IsolabilityResult:
    """Wrap a partition of the inputs."""
    return IsolabilityResult._create(network, inputs, sensors, _partition=partition)


def _restore(
    network: Network, inputs: Indices, sensors: Indices, group_of: Indices, bottlenecks: Indices
) -> IsolabilityResult:
    """Unpickle a result. Stored pickles fix this function's name, module and arguments."""
    return make_result(network, inputs, sensors, Partition(group_of, bottlenecks))
