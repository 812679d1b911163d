"""What the residual graph of a maximum linking says about the inputs and the sensors.

Each node has an in-copy and an out-copy. From an in-copy the way leads to the node's own out-copy
if it lies on no path, else back to the out-copy before it on its path. What the unlinked inputs
reach in this way is the source side of the minimum cut nearest to them (Ford and Fulkerson, Flows
in Networks, 1962), and is the same for every maximum linking.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from nx_invertibility.arcs import Arcs
from nx_invertibility.engines.disjoint_paths import NO_NODE, Linking
from nx_invertibility.kernels.reach import first_to_reach, reach, reachable_out_copies
from nx_invertibility.kernels.runtime import Indices, Mask
from nx_invertibility.network import Network


def entered_copies(arcs: Arcs, before: Indices, seeds: Indices) -> Mask:
    """Mark the in-copies that are reached from those of the distinct seeds."""
    entered = np.zeros(len(before), np.uint8)
    reach(*arcs.views(), before.data, seeds.data, entered.data)
    return entered.view(np.bool_)


def nodes_before(arcs: Arcs, linking: Linking) -> Indices:
    """Return each node's predecessor on its path: itself if on none, NO_NODE if it is the first."""
    before = np.arange(len(arcs.starts) - 1, dtype=np.int32)
    before[linking.nodes[1:]] = linking.nodes[:-1]
    before[linking.first_nodes()] = NO_NODE
    return before


def left_copies(before: Indices, entered: Mask) -> Mask:
    """Mark the out-copies to which these in-copies lead."""
    is_left = np.zeros(len(before) + 1, np.bool_)  # the last place takes NO_NODE
    is_left[before[entered]] = True
    return is_left[:-1]


def alternating_components(arcs: Arcs, before: Indices, copies: Indices) -> Indices:
    """Label the strong components of the residual graph on these in-copies; -1 for the others.

    Each of them must lead to an out-copy. An arc inside a component lies on an alternating cycle.
    """
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import connected_components

    number = np.full(len(before), -1, np.int32)
    number[copies] = own = np.arange(len(copies), dtype=np.int32)
    rows = arcs.rows(before[copies])
    tails, heads = np.append(rows.tails(), own), number[np.append(rows.ends, before[copies])]
    is_inside = heads >= 0
    steps = np.ones(np.count_nonzero(is_inside), bool), (tails[is_inside], heads[is_inside])
    matrix = csr_array(steps, (len(copies), len(copies)))
    number[copies] = connected_components(matrix, connection="strong")[1]
    return number


def reachable(arcs: Arcs, seeds: Indices) -> Mask:
    """Mark the seeds and all that a path leads to from them."""
    return entered_copies(arcs, np.arange(len(arcs.starts) - 1, dtype=np.int32), seeds)


class Group(NamedTuple):
    """Inputs that cannot be told apart, and the nodes that all their paths to a sensor pass."""

    inputs: Indices
    bottleneck: Indices


class Residual:
    """All that is reached from the inputs that the linking leaves out."""

    def __init__(self, arcs: Arcs, inputs: Indices, linking: Linking) -> None:
        self._arcs, self._inputs, self._linked = arcs, inputs, linking.first_nodes()
        self._before = nodes_before(arcs, linking)
        self._entered = entered_copies(arcs, self._before, inputs[self._before[inputs] != NO_NODE])

    def is_unrecoverable(self) -> Mask:
        """Mark each input that some maximum linking does without."""
        return self._entered[self._inputs]

    def is_helpful(self) -> Mask:
        """Mark each node whose out-copy is reached: a sensor there would end one more path."""
        return left_copies(self._before, self._entered)

    def bottleneck(self) -> Indices:
        """Return the nodes that the search enters but cannot leave."""
        return np.flatnonzero(self._entered & ~self.is_helpful()).astype(np.int32)

    def groups(self) -> list[Group]:
        """Split the unrecoverable inputs into the matroid's components, by their first input."""
        inputs, bottleneck = self._inputs[self.is_unrecoverable()], self.bottleneck()
        if len(inputs) == 0:
            return []
        component = self._components()
        members: dict[int, tuple[list[int], list[int]]] = {}
        for side, nodes in enumerate((inputs, bottleneck)):
            for node, label in zip(nodes.tolist(), component[nodes].tolist(), strict=True):
                members.setdefault(label, ([], []))[side].append(node)
        return [Group(*(np.array(side, np.int32) for side in both)) for both in members.values()]

    def _components(self) -> Indices:
        """Join the in-copies on the ways from an unlinked input to a linked one it can replace."""
        from scipy.sparse import csr_array
        from scipy.sparse.csgraph import connected_components

        size = len(self._before)
        copies = np.flatnonzero(self._entered & (self._before != NO_NODE)).astype(np.int32)
        exits = self._before[copies]
        rows = self._arcs.rows(exits)
        tails = np.concatenate([copies[rows.tails()], copies])
        heads = np.concatenate([rows.ends, exits])
        useful = reachable(Arcs.grouped(size, heads, tails), self._linked)[heads]
        joins = (np.ones(np.count_nonzero(useful), bool), (tails[useful], heads[useful]))
        component: Indices = connected_components(csr_array(joins, (size, size)), False)[1]
        return component


def is_essential(network: Network, sensors: Indices, linking: Linking) -> Mask:
    """Mark each sensor that every maximum linking uses: the same question, mirrored."""
    return ~Residual(network._predecessors, sensors, linking.reversed()).is_unrecoverable()


def substitutes(network: Network, linking: Linking, sensors: Iterable[int]) -> Iterator[Indices]:
    """For each essential sensor of a linking, yield the nodes that can replace it, itself first."""
    arcs = network._successors
    before = nodes_before(arcs, linking)
    is_seen, queue = np.zeros(len(before), np.uint8), np.empty(len(before), np.int32)
    for sensor in sensors:
        queue[0] = sensor
        yield queue[
            : reachable_out_copies(*arcs.views(), before.data, is_seen.data, queue.data)
        ].copy()


def exchange_graph(network: Network, linking: Linking, spares: Indices) -> Network:
    """Return the residual graph on the out-copies, followed by a leaf for each spare sensor.

    Sensors of the linking can be replaced by spares exactly if disjoint paths in this graph lead
    from the former to the leaves of the latter. A path may pass the node of a failed spare.
    """
    arcs = network._successors
    before = nodes_before(arcs, linking)
    nodes = np.arange(len(before) + len(spares), dtype=np.int32)
    tails = np.concatenate([arcs.tails(), nodes[: len(before)], spares])
    heads = np.concatenate([before[arcs.ends], before, nodes[len(before) :]])
    is_arc = (heads != NO_NODE) & (heads != tails)
    return Network._from_indices(range(len(nodes)), tails[is_arc], heads[is_arc])


def first_substitutes(
    network: Network, linking: Linking, sensors: Indices, candidates: Indices
) -> Indices:
    """For each of some sensors of a linking, find the first candidate that can replace it.

    Return places among the candidates, or NO_NODE. A candidate can replace the sensors in its
    fundamental circuit, which are those that a backward search from it reaches.
    """
    arcs = network._predecessors
    before = nodes_before(arcs, linking.reversed())
    # The other sensors count as reached already, so that the search stops without them.
    origin = np.full(len(before), NO_NODE, np.int32)
    origin[np.setdiff1d(linking.last_nodes(), sensors, True)] = 0
    first_to_reach(*arcs.views(), before.data, candidates.data, len(sensors), origin.data)
    return origin[sensors]
