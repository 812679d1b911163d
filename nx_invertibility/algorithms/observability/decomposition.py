"""The Dulmage-Mendelsohn decomposition of a system whose initial state is unknown.

Take the non-zero pattern of ``A - sI``, and delete the rows (equations) of the input nodes and the
columns (states) of the sensors. A node's in-copy then stands for its equation and its out-copy for
its state, and a maximum linking is a maximum matching of equations to states. The states fall into
three parts:

- Overdetermined states are fixed by sensors that the linking does not need.
- Underdetermined states can be moved freely by an input that has no path of its own.
- The square part has as many equations as states. A block of it that contains a diagonal entry has
  an invariant zero: a motion that some initial state and input sustain while the measurements stay
  zero.

A state is *undetermined* if it depends on the underdetermined part, or on such a block.
"""

from functools import cached_property

import numpy as np

from nx_invertibility.algorithms.linkings.shortest_linking import shortest_linking
from nx_invertibility.algorithms.residual import (
    alternating_components,
    path_predecessors,
    reached_in_copies,
    reached_out_copies,
)
from nx_invertibility.engines import native
from nx_invertibility.engines.linking import NO_NODE
from nx_invertibility.kernels.runtime import Indices, Mask
from nx_invertibility.network import Network


def true_positions(mask: Mask) -> Indices:
    """Return the positions at which a mask is true, as 32-bit indices."""
    return np.flatnonzero(mask).astype(np.int32)


class Decomposition:
    """The decomposition for given inputs and sensors.

    The mask `is_state` is false for a node with an algebraic equation, such as a model's output.
    The results are the mask `is_undetermined` and the positions `undetermined_inputs`.
    """

    def __init__(self, network: Network, is_state: Mask, inputs: Indices, sensors: Indices) -> None:
        self.network, self.is_state = network, is_state
        self.inputs, self.sensors = inputs, sensors
        self.linking = linking = native.link(network, inputs, sensors)
        arcs = network._successors
        # The matching: `before` maps each equation to its state, and `after` is its inverse.
        self._before = before = path_predecessors(arcs, linking)
        self._after = after = path_predecessors(arcs, linking.reversed())
        spare_sensors = sensors[after[sensors] != NO_NODE]
        self._is_overdetermined = reached_in_copies(network._predecessors, after, spare_sensors)
        self._is_overdetermined[sensors] = True
        self._unlinked = inputs[before[inputs] != NO_NODE]

        # A state on no path is matched by its diagonal entry.
        is_source = is_state & ~self._is_overdetermined
        is_source[linking.nodes] = False
        is_source[self._unlinked] = True
        entered = reached_in_copies(arcs, before, true_positions(is_source))
        # For a state on a path, the diagonal entry counts only if it lies on an alternating cycle.
        tails, heads = linking.arcs()
        if np.any(is_state[tails] & ~self._is_overdetermined[tails] & ~entered[heads]):
            rest = after[~self._is_overdetermined]
            block = alternating_components(arcs, before, rest[~entered[rest]])
            is_cyclic = is_state[tails] & (block[heads] >= 0) & (block[heads] == block[tails])
            if is_cyclic.any():
                is_source[heads[is_cyclic]] = True
                entered = reached_in_copies(arcs, before, true_positions(is_source))
        self.is_undetermined = reached_out_copies(before, entered)
        # An input is computed from its node's equation, which needs every state in that equation.
        self.undetermined_inputs: Indices = inputs[entered[inputs]]

    @cached_property
    def zeros(self) -> int:
        """The generic number of invariant zeros.

        That is the most diagonal entries in a perfect matching of the square part. Such a matching
        is a linking within that part, and uses the diagonal entries of the states on no path. So a
        shortest linking gives the maximum.
        """
        arcs, before = self.network._successors, self._before
        is_free = reached_out_copies(before, reached_in_copies(arcs, before, self._unlinked))
        # A block with a diagonal entry is undetermined, so the others can be left out.
        has_state = self.is_undetermined & ~is_free
        states = true_positions(has_state)
        has_equation = np.zeros(len(before), bool)
        has_equation[self._after[states]] = True
        is_diagonal = has_state & has_equation & self.is_state
        starts = true_positions(has_state & ~has_equation)
        if len(starts) == 0:
            return int(is_diagonal.sum())
        rows = arcs.rows(states)
        is_inside = has_equation[rows.ends]
        square = Network._from_indices(
            range(len(before)), states[rows.tails()][is_inside], rows.ends[is_inside]
        )
        ends = true_positions(has_equation & ~has_state)
        on_paths = shortest_linking(square, is_diagonal.astype(np.int32), starts, ends)[0]
        return int(is_diagonal.sum()) - sum(on_paths)

    def dependence(self) -> tuple[Network, Indices]:
        """Return the undetermined states' dependency graph, and the states that carry a zero.

        The inputs must be invertible. A further sensor then determines exactly those states that
        have a path to it in the dependency graph.
        """
        arcs, before, states = (
            self.network._successors,
            self._before,
            true_positions(self.is_undetermined),
        )
        rows = arcs.rows(states)
        tails = np.append(states[rows.tails()], states)
        heads = before[np.append(rows.ends, states)]
        graph = Network._from_indices(range(len(before)), tails[heads >= 0], heads[heads >= 0])
        equations = self._after[states]
        block = alternating_components(arcs, before, equations)
        return graph, states[self.is_state[states] & (block[states] == block[equations])]
