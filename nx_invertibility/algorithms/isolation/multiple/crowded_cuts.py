"""Cuts that separate more suspects from the sensors than they have nodes.

By Menger's theorem those suspects are dependent, and every dependent set has such a *crowded* cut.

The search is a branch and bound. Some nodes are placed behind the cut, and a maximum linking from
their successors bounds its size. Of the smallest cuts only that nearest to the sensors matters,
since by submodularity any larger cut can be moved past it at no cost. So each further node placed
behind it makes the cut larger, which limits the depth. A node that a branch has ruled out is
treated as a sensor: it may lie on the cut, but not behind it.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeAlias

import numpy as np

from nx_invertibility.algorithms.isolation.multiple.circuits import Effort
from nx_invertibility.algorithms.residual import entered_copies, left_copies, nodes_before
from nx_invertibility.engines import native
from nx_invertibility.engines.disjoint_paths import NO_NODE
from nx_invertibility.kernels.fans import Fans
from nx_invertibility.kernels.runtime import Indices, Mask
from nx_invertibility.network import Network

# Picks so many of the suspects that a cut separates, or declines them with None.
Selection: TypeAlias = Callable[[Indices, int], Indices | None]


def _first(suspects: Indices, count: int) -> Indices:
    return suspects[:count]


class _Branch(NamedTuple):
    exits: Indices  # every path from behind the cut passes one of these
    ends: Indices  # the sensors, and the nodes that are ruled out


class CrowdedCuts:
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
        # In a shuffled order the earlier roots are spread evenly, which keeps each search local.
        self._roots = np.random.default_rng(0).permutation(np.setdiff1d(suspects, sensors))
        self._fans = np.zeros(len(self._roots), np.int32)
        is_end = np.zeros(len(network), np.uint8)
        is_end[sensors] = True
        fans = Fans(*network._successors.views(), is_end.data)
        fans.measure(self._roots.data, largest + 1, self._fans.data)
        # The size of the smallest cut between any suspect and the sensors, up to `largest` + 1.
        self.least = int(self._fans.min(initial=largest + 1))

    def dependent_sets(self, most: int, effort: Effort) -> Iterator[Indices]:
        """Yield sets behind cuts of at most so many nodes: some, if there are any.

        There is at most one for each suspect, as the first in the search's order behind the cut.
        """
        for place in np.flatnonzero(self._fans <= most).tolist():
            exits = self._network._successors.row(self._roots[place])
            root = _Branch(exits, np.append(self._sensors, self._roots[:place]))
            if (found := self._search(root, most, effort)) is not None:
                yield found
            effort.step()

    def _search(self, root: _Branch, most: int, effort: Effort) -> Indices | None:
        stack = [iter([root])]
        while stack:
            branch = next(stack[-1], None)
            if branch is None:
                stack.pop()
                continue
            if branch is not root:
                effort.step()
            if (nearest := self._cut_nearest_sensors(branch, most)) is None:
                continue
            cut, is_separated = nearest
            separated = self._suspects[is_separated[self._suspects]]
            if len(separated) > len(cut):
                found = self._select(separated, len(cut) + 1)
                if found is not None:
                    return found
            if len(cut) < most:
                stack.append(self._branches(branch.ends, cut, separated))
        return None

    def _cut_nearest_sensors(self, branch: _Branch, most: int) -> tuple[Indices, Mask] | None:
        """Return the cut and all that it separates, itself included; None if it is too large."""
        network, (exits, ends) = self._network, branch
        linker = native.take_linker(network)
        linker.add_terminals(exits.data, ends.data)
        is_small = linker.complete(0, most + 1) <= most
        linking = native.traced(linker, np.unique(exits)) if is_small else None
        native.give_back(network, linker)
        if linking is None:
            return None
        arcs = network._predecessors
        after = nodes_before(arcs, linking.reversed())
        is_entered = entered_copies(arcs, after, ends[after[ends] != NO_NODE])
        is_separated = ~left_copies(after, is_entered)
        is_entered[ends] = True
        on_paths = linking.nodes
        return on_paths[is_entered[on_paths] & is_separated[on_paths]], is_separated

    def _branches(self, ends: Indices, cut: Indices, separated: Indices) -> Iterator[_Branch]:
        """Place one more node behind the cut, and rule out the nodes tried before it."""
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
        """Say whether some cut has fewer nodes that are no suspects than suspects `behind` it."""
        # As an input that is measured, a suspect is a path of one node, and blocks all others.
        blocking = np.setdiff1d(self._suspects, behind, assume_unique=True)
        ends = np.union1d(cut, blocking), np.union1d(self._sensors, blocking)
        return native.link(self._network, *ends).rank - len(blocking) < len(behind)
