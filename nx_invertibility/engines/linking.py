"""A linking: node-disjoint paths from inputs to sensors. Every engine returns one."""

from typing import NamedTuple

import numpy as np

from nx_invertibility.kernels.runtime import Indices

NO_NODE = -1


class Linking(NamedTuple):
    """Node-disjoint paths, packed into two arrays. Path k is ``nodes[starts[k]:starts[k + 1]]``.

    Attributes
    ----------
    nodes : int32 array
        The positions of all nodes on the paths, each path from its input to its sensor.
    starts : int32 array, shape (rank + 1,)
        The index in `nodes` at which each path starts, followed by ``len(nodes)``.
    """

    nodes: Indices
    starts: Indices

    @classmethod
    def following(cls, first_nodes: Indices, next_node: Indices) -> "Linking":
        """Build the paths by following `next_node` from each first node until NO_NODE."""
        nodes, starts = [], [0]
        steps = next_node.data
        for node in first_nodes.tolist():
            while node != NO_NODE:
                nodes.append(node)
                node = steps[node]
            starts.append(len(nodes))
        return cls(np.array(nodes, np.int32), np.array(starts, np.int32))

    @property
    def rank(self) -> int:
        """The number of paths."""
        return len(self.starts) - 1

    def first_nodes(self) -> Indices:
        """Return the inputs that are linked."""
        return self.nodes[self.starts[:-1]]

    def last_nodes(self) -> Indices:
        """Return the sensors that are used."""
        return self.nodes[self.starts[1:] - 1]

    def arcs(self) -> tuple[Indices, Indices]:
        """Return the tails and the heads of the paths' arcs."""
        return np.delete(self.nodes, self.starts[1:] - 1), np.delete(self.nodes, self.starts[:-1])

    def reversed(self) -> "Linking":
        """Return the same paths run backward, which are a linking of the reversed graph."""
        return Linking(self.nodes[::-1], len(self.nodes) - self.starts[::-1])
