"""What the residual graph of a maximum linking reveals about the inputs and the sensors.

Each node has an in-copy and an out-copy; `kernels.reach` defines the arcs between them. The array
`before` describes the linking, and comes from `path_predecessors`.

The copies that the unlinked inputs reach form the source side of the minimum cut nearest to those
inputs. That set is the same for every maximum linking, so no answer here depends on which linking
an engine found.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from nx_invertibility.arcs import Arcs
from nx_invertibility.engines.linking import NO_NODE, Linking
from nx_invertibility.kernels.reach import first_to_reach, reach, reachable_out_copies
from nx_invertibility.kernels.runtime import Indices, Mask
from nx_invertibility.network import Network


def reached_in_copies(arcs: Arcs, before: Indices, seeds: Indices) -> Mask:
    """Return a mask of the nodes whose in-copy is reachable from the distinct seeds' in-copies."""
    entered = np.zeros(len(before), np.uint8)
    reach(*arcs.views(), before.data, seeds.data, entered.data)
    return entered.view(np.bool_)


def path_predecessors(arcs: Arcs, linking: Linking) -> Indices:
    """Return each node's predecessor on its path, as an array of shape (N,).

    A node that is on no path gets itself, and the first node of a path gets NO_NODE.
    """
    before = np.arange(len(arcs.starts) - 1, dtype=np.int32)
    before[linking.nodes[1:]] = linking.nodes[:-1]
    before[linking.first_nodes()] = NO_NODE
    return before


def reached_out_copies(before: Indices, entered: Mask) -> Mask:
    """Return a mask of the nodes whose out-copy follows one of the `entered` in-copies."""
    is_left = np.zeros(len(before) + 1, np.bool_)  # the extra entry absorbs the index NO_NODE
    is_left[before[entered]] = True
    return is_left[:-1]


def alternating_components(arcs: Arcs, before: Indices, copies: Indices) -> Indices:
    """Label the strong components of the residual graph on these in-copies; other nodes get -1.

    No node in `copies` may start a path. An arc within a component lies on an alternating cycle.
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
    """Return a mask of the seeds and of all nodes that are reachable from them."""
    return reached_in_copies(arcs, np.arange(len(arcs.starts) - 1, dtype=np.int32), seeds)


class ConfoundedGroup(NamedTuple):
    """Inputs that cannot be told apart, and the cut that all their paths to a sensor cross."""

    inputs: Indices
    bottleneck: Indices


class ResidualGraph:
    """The part of the residual graph that is reachable from the unlinked inputs."""

    def __init__(self, arcs: Arcs, inputs: Indices, linking: Linking) -> None:
        self._arcs, self._inputs, self._linked_inputs = arcs, inputs, linking.first_nodes()
        self._before = path_predecessors(arcs, linking)
        self._entered = reached_in_copies(
            arcs, self._before, inputs[self._before[inputs] != NO_NODE]
        )

    def is_unrecoverable(self) -> Mask:
        """Mark each input that some maximum linking leaves unlinked."""
        return self._entered[self._inputs]

    def is_helpful(self) -> Mask:
        """Mark each node whose out-copy is reached; a sensor there would raise the rank."""
        return reached_out_copies(self._before, self._entered)

    def bottleneck(self) -> Indices:
        """Return the minimum cut: the nodes whose in-copy is reached, but not their out-copy."""
        return np.flatnonzero(self._entered & ~self.is_helpful()).astype(np.int32)

    def groups(self) -> list[ConfoundedGroup]:
        """Split the unrecoverable inputs into matroid components, ordered by their first input."""
        inputs, bottleneck = self._inputs[self.is_unrecoverable()], self.bottleneck()
        if len(inputs) == 0:
            return []
        component = self._components()
        members: dict[int, tuple[list[int], list[int]]] = {}
        for side, nodes in enumerate((inputs, bottleneck)):
            for node, label in zip(nodes.tolist(), component[nodes].tolist(), strict=True):
                members.setdefault(label, ([], []))[side].append(node)
        return [
            ConfoundedGroup(*(np.array(side, np.int32) for side in both))
            for both in members.values()
        ]

    def _components(self) -> Indices:
        """Label the connected in-copies on alternating paths from unlinked to linked inputs."""
        from scipy.sparse import csr_array
        from scipy.sparse.csgraph import connected_components

        size = len(self._before)
        copies = np.flatnonzero(self._entered & (self._before != NO_NODE)).astype(np.int32)
        exits = self._before[copies]
        rows = self._arcs.rows(exits)
        tails = np.concatenate([copies[rows.tails()], copies])
        heads = np.concatenate([rows.ends, exits])
        useful = reachable(Arcs.grouped(size, heads, tails), self._linked_inputs)[heads]
        joins = (np.ones(np.count_nonzero(useful), bool), (tails[useful], heads[useful]))
        component: Indices = connected_components(csr_array(joins, (size, size)), False)[1]
        return component


def is_essential(network: Network, sensors: Indices, linking: Linking) -> Mask:
    """Mark each sensor that every maximum linking uses.

    These sensors are the recoverable inputs of the reversed graph.
    """
    return ~ResidualGraph(network._predecessors, sensors, linking.reversed()).is_unrecoverable()


def substitutes(network: Network, linking: Linking, sensors: Iterable[int]) -> Iterator[Indices]:
    """For each essential sensor of a linking, yield the nodes that can replace it, itself first."""
    arcs = network._successors
    before = path_predecessors(arcs, linking)
    is_seen, queue = np.zeros(len(before), np.uint8), np.empty(len(before), np.int32)
    for sensor in sensors:
        queue[0] = sensor
        yield queue[
            : reachable_out_copies(*arcs.views(), before.data, is_seen.data, queue.data)
        ].copy()


def exchange_graph(network: Network, linking: Linking, spares: Indices) -> Network:
    """Return the residual graph on the out-copies, followed by a leaf for each spare sensor.

    Sensors of the linking can be replaced by spares exactly if disjoint paths in this graph lead
    from those sensors to the spares' leaves. The leaves let a path pass through the node of a spare
    that has failed.
    """
    arcs = network._successors
    before = path_predecessors(arcs, linking)
    nodes = np.arange(len(before) + len(spares), dtype=np.int32)
    tails = np.concatenate([arcs.tails(), nodes[: len(before)], spares])
    heads = np.concatenate([before[arcs.ends], before, nodes[len(before) :]])
    is_arc = (heads != NO_NODE) & (heads != tails)
    return Network._from_indices(range(len(nodes)), tails[is_arc], heads[is_arc])


def first_substitutes(
    network: Network, linking: Linking, sensors: Indices, candidates: Indices
) -> Indices:
    """For each of some sensors of a linking, find the first candidate that can replace it.

    The result holds indices into `candidates`, or NO_NODE. A candidate can replace the sensors in
    its fundamental circuit, which are those that a backward search from it reaches.
    """
    arcs = network._predecessors
    before = path_predecessors(arcs, linking.reversed())
    # The other sensors count as reached already, so that the search stops without them.
    origin = np.full(len(before), NO_NODE, np.int32)
    origin[np.setdiff1d(linking.last_nodes(), sensors, True)] = 0
    first_to_reach(*arcs.views(), before.data, candidates.data, len(sensors), origin.data)
    return origin[sensors]
