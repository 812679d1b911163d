"""The requirements that a choice of sensors violates, judged by the graph.

A node *hides* the inputs whose paths to the chosen sensors all pass through it. Three kinds of
requirement follow from Menger's theorem:

- An input needs a sensor among the nodes that it reaches.
- Among inputs that must be separated, all but one need a sensor that they reach without passing a
  given node.
- Two inputs that must be separated need two sensors among the nodes that they reach.

The third kind follows from the others, but saves the solver from trying every node in turn.
"""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from nx_invertibility.algorithms.isolation.partition import UNDETECTABLE, DominatorTree, Partition
from nx_invertibility.algorithms.isolation.requirements import NO_FAMILY, IntArray, Requirements
from nx_invertibility.algorithms.residual import reachable
from nx_invertibility.kernels.dominators import reach_avoiding
from nx_invertibility.kernels.runtime import Indices, Mask
from nx_invertibility.network import Network

# Search budgets, in arcs visited: the extra allowance per round, and the minimum per search.
_EXTRA_STEPS_PER_ROUND = 2**20
_MIN_STEPS_PER_SEARCH = 32
_NO_NODE = -1


class GraphSeparation:
    """A `SeparationOracle` for a graph. `target` is the partition with all `allowed` sensors."""

    def __init__(
        self, network: Network, inputs: Indices, allowed: Indices, target: Partition
    ) -> None:
        self.target = target
        self.steps_per_check = len(network) + network.number_of_edges()
        self._budget = 2 * self.steps_per_check + _EXTRA_STEPS_PER_ROUND
        self._network = network
        self._inputs = inputs[self.target.group_of != UNDETECTABLE]
        self._is_last = reaches_no_other(network, self._inputs)
        self._group_of_node = np.full(len(network), UNDETECTABLE, np.int32)
        self._group_of_node[inputs] = self.target.group_of
        self._has_hidden = np.zeros(len(network), bool)
        self._is_allowed = np.zeros(len(network), bool)
        self._is_allowed[allowed] = True

    def unmet(self, is_sensor: Mask) -> Requirements | None:
        """Return some requirements that the sensors do not meet, or None if they suffice."""
        sensors = np.flatnonzero(is_sensor).astype(np.int32)
        tree = DominatorTree(self._network, self._inputs, sensors)
        hiding, hidden = self._hidden_inputs(tree)
        undetected = self._inputs[self._is_last & (tree.input_numbers == 0)]
        seeds = np.append(undetected, hidden)
        if len(seeds) == 0:
            return None
        avoided = np.append(np.full_like(undetected, _NO_NODE), hiding)
        family = np.append(np.full(len(undetected), NO_FAMILY), hiding)
        # Small sets constrain the most, so long searches are postponed while short ones succeed.
        max_steps = max(self._budget // len(seeds), _MIN_STEPS_PER_SEARCH)
        while True:
            sets, is_done = self._reached(seeds, avoided, max_steps)
            found = Requirements(sets, family, np.ones(len(seeds), int))
            found = found.select(np.flatnonzero(is_done)).simplified()
            if len(found):
                found += self._behind_one_sensor(hiding, hidden, is_sensor, max_steps)
                return found + self._at_same_nodes(hiding)
            max_steps *= 16

    def _hidden_inputs(self, tree: DominatorTree) -> tuple[Indices, Indices]:
        """Pair each node that hides several of the target's groups with one input of each."""
        hiding, hidden = tree.branches()
        hidden = tree.node[hidden]
        kept = self._one_of_each_group(hiding, hidden)[::-1]  # the deepest dominators first
        return tree.node[hiding[kept]], hidden[kept]

    def _one_of_each_group(self, keys: Indices, inputs: Indices) -> IntArray:
        """Pick one input of each group for every key that has several groups, sorted by key."""
        pairs = keys.astype(np.int64) * len(self._network) + self._group_of_node[inputs]
        kept = np.unique(pairs, return_index=True)[1]
        return kept[np.bincount(keys[kept])[keys[kept]] > 1]

    def _at_same_nodes(self, hiding: Indices) -> Requirements:
        """Return requirements for the input predecessors of each new hiding node.

        The node would probably hide these inputs in a later round, so this saves rounds.
        """
        nodes = np.unique(hiding[~self._has_hidden[hiding]])
        self._has_hidden[nodes] = True
        rows = self._network._predecessors.rows(nodes)
        is_input = self._group_of_node[rows.ends] != UNDETECTABLE
        avoided, seeds = nodes[rows.tails()][is_input], rows.ends[is_input]
        kept = self._one_of_each_group(avoided, seeds)
        sets, is_done = self._reached(seeds[kept], avoided[kept], _MIN_STEPS_PER_SEARCH)
        found = Requirements(sets, avoided[kept], np.ones(len(kept), int))
        return found.select(np.flatnonzero(is_done)).simplified()

    def _behind_one_sensor(
        self, hiding: Indices, hidden: Indices, is_sensor: Mask, max_steps: int
    ) -> Requirements:
        """Require two sensors for a pair of the inputs that each sensor hides."""
        first = np.unique(hiding, return_index=True)[1]
        first = first[is_sensor[hiding[first]]]
        seeds = hidden[np.column_stack([first, first + 1]).ravel()]
        sets, is_done = self._reached(seeds, np.full_like(seeds, _NO_NODE), 2 * max_steps)
        rows = 2 * np.flatnonzero(is_done[::2] & is_done[1::2])
        pairs = Requirements.each_of(sets[rows] + sets[rows + 1], needed=2)
        return pairs.select(np.flatnonzero(pairs.shortfall(is_sensor) > 0))

    def _reached(self, seeds: Indices, avoided: Indices, max_steps: int) -> tuple[csr_array, Mask]:
        """Return the allowed nodes that each seed reaches, and which searches were finished."""
        sizes, reached = np.full(len(seeds), -1, np.int32), np.empty(self._budget, np.int32)
        used = reach_avoiding(
            *self._network._successors.views(),
            seeds.data,
            avoided.data,
            min(max_steps, self.steps_per_check),
            sizes.data,
            reached.data,
        )
        nodes, starts = reached[:used].copy(), np.append(0, sizes.clip(0).cumsum())
        sets = csr_array((self._is_allowed[nodes], nodes, starts), (len(seeds), len(self._network)))
        sets.eliminate_zeros()
        return sets, sizes >= 0


def reaches_no_other(network: Network, inputs: Indices) -> Mask:
    """Mark one input of each strong component from which no other input can be reached.

    Sensors that detect the marked inputs detect all inputs.
    """
    arcs, size = network._successors, len(network)
    is_last = np.zeros(len(inputs), bool)
    if len(inputs):
        matrix = csr_array(
            (np.ones(len(arcs.ends)), arcs.ends, arcs.starts), (size, size), copy=True
        )
        component = connected_components(matrix, connection="strong")[1]
        tails = component[arcs.tails()]
        leads_on = reachable(network._predecessors, inputs)[arcs.ends]
        leads_on &= tails != component[arcs.ends]
        is_last[np.unique(component[inputs], return_index=True)[1]] = True
        is_last &= ~np.isin(component[inputs], tails[leads_on])
    return is_last
