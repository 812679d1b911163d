"""*Deficient* cuts, which separate more suspects from the sensors than they have nodes.

By Menger's theorem the suspects behind such a cut are dependent, and every dependent set has one. A
node is *behind* a cut if the cut separates it from the sensors.

The search is a branch and bound. A branch forces some nodes behind the cut, and a maximum linking
from their successors gives the cut's minimum size. Among the minimum cuts, only the one nearest to
the sensors matters: by submodularity, any larger cut can be moved past it without growing. So each
further node forced behind it makes the cut larger, which limits the depth. A node that a branch has
ruled out is treated as a sensor: it may lie on the cut, but not behind it.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeAlias

import numpy as np

from nx_invertibility.algorithms.isolation.multiple.circuits import SearchProgress
from nx_invertibility.algorithms.residual import (
    path_predecessors,
    reached_in_copies,
    reached_out_copies,
)
from nx_invertibility.engines import native
from nx_invertibility.engines.linking import NO_NODE
from nx_invertibility.kernels.fans import Fans
from nx_invertibility.kernels.runtime import Indices, Mask
from nx_invertibility.network import Network

# Given the suspects that a cut separates and a count, picks that many, or rejects the cut with
# None.
Selection: TypeAlias = Callable[[Indices, int], Indices | None]


def _first(suspects: Indices, count: int) -> Indices:
    return suspects[:count]


class _Branch(NamedTuple):
    exits: Indices  # every path from behind the cut passes one of these
    ends: Indices  # the sensors, and the nodes that are ruled out


class DeficientCuts:
    """A search among detectable suspects, for cuts of at most `largest` nodes."""

    def __init__(
        self,
        network: Network,
        suspects: Indices,
        sensors: Indices,
        largest: int,
        select: Selection = _first,
    ) -> None:
        self._network, self._suspects, self._sensors = network, suspects, sensors
        self._select = select
        self._is_suspect = np.zeros(len(network), bool)
        self._is_suspect[suspects] = True
        # In a shuffled order earlier roots are spread evenly, so each fan search stays short.
        self._roots = np.random.default_rng(0).permutation(np.setdiff1d(suspects, sensors))
        self._fans = np.zeros(len(self._roots), np.int32)
        is_end = np.zeros(len(network), np.uint8)
        is_end[sensors] = True
        fans = Fans(*network._successors.views(), is_end.data)
        fans.measure(self._roots.data, largest + 1, self._fans.data)
        # The size of the smallest cut between any suspect and the sensors, up to `largest` + 1.
        self.least = int(self._fans.min(initial=largest + 1))

    def dependent_sets(self, max_size: int, progress: SearchProgress) -> Iterator[Indices]:
        """Yield dependent sets behind cuts of at most `max_size` nodes; at least one if any exist.

        Each suspect yields at most one set: one in which it comes first in the search's order.
        """
        for index in np.flatnonzero(self._fans <= max_size).tolist():
            exits = self._network._successors.row(self._roots[index])
            root = _Branch(exits, np.append(self._sensors, self._roots[:index]))
            if (found := self._search(root, max_size, progress)) is not None:
                yield found
            progress.step()

    def _search(self, root: _Branch, max_size: int, progress: SearchProgress) -> Indices | None:
        stack = [iter([root])]
        while stack:
            branch = next(stack[-1], None)
            if branch is None:
                stack.pop()
                continue
            if branch is not root:
                progress.step()
            if (nearest := self._cut_nearest_sensors(branch, max_size)) is None:
                continue
            cut, is_separated = nearest
            separated = self._suspects[is_separated[self._suspects]]
            if len(separated) > len(cut):
                found = self._select(separated, len(cut) + 1)
                if found is not None:
                    return found
            if len(cut) < max_size:
                stack.append(self._branches(branch.ends, cut, separated))
        return None

    def _cut_nearest_sensors(self, branch: _Branch, max_size: int) -> tuple[Indices, Mask] | None:
        """Return the cut and a mask of the nodes on or behind it; None if the cut is too large."""
        network, (exits, ends) = self._network, branch
        linker = native.borrow_linker(network)
        linker.add_terminals(exits.data, ends.data)
        is_small = linker.complete(0, max_size + 1) <= max_size
        linking = native.copy_linking(linker, np.unique(exits)) if is_small else None
        native.return_linker(network, linker)
        if linking is None:
            return None
        arcs = network._predecessors
        after = path_predecessors(arcs, linking.reversed())
        is_entered = reached_in_copies(arcs, after, ends[after[ends] != NO_NODE])
        is_separated = ~reached_out_copies(after, is_entered)
        is_entered[ends] = True
        on_paths = linking.nodes
        return on_paths[is_entered[on_paths] & is_separated[on_paths]], is_separated

    def _branches(self, ends: Indices, cut: Indices, separated: Indices) -> Iterator[_Branch]:
        """Yield branches that each force one more node behind the cut and rule out earlier ones."""
        behind = np.setdiff1d(separated, cut, assume_unique=True)
        suspects = np.setdiff1d(self._suspects, np.append(ends, behind))
        yield from self._each_behind(suspects, cut, ends)
        # With no further suspect behind it, a cut can only gain by exchanging nodes for suspects.
        others = np.setdiff1d(cut[~self._is_suspect[cut]], ends)
        if len(others) and self._needs_few_others(cut, behind):
            yield from self._each_behind(others, cut, np.append(ends, suspects))

    def _each_behind(self, nodes: Indices, cut: Indices, ends: Indices) -> Iterator[_Branch]:
        all_ends, row = np.append(ends, nodes), self._network._successors.row
        for count, node in enumerate(nodes.tolist(), len(ends)):
            yield _Branch(np.concatenate([cut, row(node)]), all_ends[:count])

    def _needs_few_others(self, cut: Indices, behind: Indices) -> bool:
        """Return whether some cut has fewer non-suspect nodes than there are suspects `behind`."""
        # A suspect that is both input and sensor is a path of one node, which blocks other paths.
        blocking = np.setdiff1d(self._suspects, behind, assume_unique=True)
        ends = np.union1d(cut, blocking), np.union1d(self._sensors, blocking)
        return native.link(self._network, *ends).rank - len(blocking) < len(behind)
