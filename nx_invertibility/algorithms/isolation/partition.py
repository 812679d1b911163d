"""The partition of the suspects into groups that the sensors cannot tell apart, by the graph.

By Menger's theorem, two detectable suspects cannot be told apart exactly if one node lies on all
their paths to the sensors. In the reversed graph rooted at the sensors, that node dominates both
suspects. So one dominator tree gives all groups.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nx_invertibility.kernels import dominators
from nx_invertibility.kernels.runtime import Indices
from nx_invertibility.network import Network

UNDETECTABLE = -1
NO_BOTTLENECK = -1


class Partition(NamedTuple):
    """Groups of inputs, numbered from 0 in the order of each group's first input."""

    group_of: Indices  # for each input, or UNDETECTABLE
    bottlenecks: Indices  # for each group, its common dominator, or NO_BOTTLENECK

    def sizes(self) -> NDArray[np.intp]:
        """Count each group's inputs."""
        return np.bincount(self.group_of + 1, minlength=len(self.bottlenecks) + 1)[1:]

    def first_members(self, inputs: Indices) -> Indices:
        """Return the first input of each group."""
        groups, indices = np.unique(self.group_of, return_index=True)
        firsts: Indices = inputs[indices[groups != UNDETECTABLE]]
        return firsts

    def smallest_dependent_set(self, inputs: Indices) -> Indices | None:
        """Return an undetectable input, or else two of one group; None if there is neither."""
        if len(undetectable := np.flatnonzero(self.group_of == UNDETECTABLE)):
            return inputs[undetectable[:1]]
        shared = np.flatnonzero(self.sizes() > 1)
        return inputs[self.group_of == shared[0]][:2] if len(shared) else None

    def is_complete(self) -> bool:
        """Return whether every input is detectable and has a group of its own."""
        return len(self.bottlenecks) == len(self.group_of)


class DominatorTree:
    """The dominator tree of the reversed graph, over the nodes that reach a sensor.

    `node` and `dominator` are indexed by preorder number, and number 0 is a virtual root that
    stands for all sensors. `input_numbers` has each input's number, or 0 if it is undetectable.
    """

    def __init__(self, network: Network, inputs: Indices, sensors: Indices) -> None:
        size = len(network)
        number = np.zeros(size, np.int32)
        node, dominator = np.zeros((2, size + 1), np.int32)
        count = dominators.dominator_tree(
            *network._predecessors.views(),
            *network._successors.views(),
            sensors.data,
            number.data,
            node.data,
            dominator.data,
        )
        self.node, self.dominator = node[: count + 1], dominator[: count + 1]
        self.input_numbers = number[inputs]
        self._is_input = np.zeros(count + 1, np.uint8)
        self._is_input[self.input_numbers] = True

    def common_dominators(self) -> Indices:
        """Return, for each input, the nearest dominator of its whole group; 0 if undetectable."""
        common = np.zeros(len(self.node), np.int32)
        dominators.common_dominators(self.dominator.data, self._is_input.data, common.data)
        common[0] = 0
        return common[self.input_numbers]

    def branches(self) -> tuple[Indices, Indices]:
        """Return pairs (dominator, input below it) as two arrays of preorder numbers.

        Each dominator is paired with one input from each of its subtrees, and with itself if it is
        an input.
        """
        nearest = np.zeros(len(self.node), np.int32)
        dominators.nearest_marked(self.dominator.data, self._is_input.data, nearest.data)
        has_input = (nearest > 0) & (self.dominator > 0)
        own = self.input_numbers[self.input_numbers > 0]
        return np.append(own, self.dominator[has_input]), np.append(own, nearest[has_input])


def graph_partition(network: Network, inputs: Indices, sensors: Indices) -> Partition:
    """Group the inputs by their common dominators."""
    tree = DominatorTree(network, inputs, sensors)
    common = tree.common_dominators()
    indices = np.arange(len(inputs), dtype=np.int32)
    first_input = np.full(len(tree.node), len(inputs), np.int32)
    np.minimum.at(first_input, common, indices)
    first_of_own_group = first_input[common]
    is_first = (first_of_own_group == indices) & (common > 0)
    group_of = is_first.cumsum(dtype=np.int32)[first_of_own_group] - 1
    group_of[common == 0] = UNDETECTABLE
    partition = Partition(group_of, tree.node[common[is_first]])
    partition.bottlenecks[partition.sizes() == 1] = NO_BOTTLENECK
    return partition
