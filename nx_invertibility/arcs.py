"""The arcs of a graph in compressed sparse row (CSR) form."""

from typing import NamedTuple

import numpy as np

from nx_invertibility.kernels import grouping, is_compiled
from nx_invertibility.kernels.runtime import Indices

# Indices are 32-bit. The linker's stamps also need two values for each node, and room to grow.
MAX_NODES = 2**29
MAX_ARCS = 2**31 - 2


def check_size(nodes: int, arcs: int) -> None:
    """Raise ValueError if a graph is too large for 32-bit indices."""
    if nodes > MAX_NODES or arcs > MAX_ARCS:
        raise ValueError(
            f"The graph has {nodes:,} nodes and {arcs:,} arcs, but 32-bit indices hold at most "
            f"{MAX_NODES:,} and {MAX_ARCS:,}. Split it into its connected components."
        )


class Arcs(NamedTuple):
    """The neighbours of node v, its *row*, are ``ends[starts[v]:starts[v + 1]]``.

    For N nodes and E arcs, `starts` has shape (N + 1,) and `ends` has shape (E,). SciPy calls them
    ``indptr`` and ``indices``.
    """

    starts: Indices
    ends: Indices

    @classmethod
    def grouped(cls, size: int, keys: Indices, values: Indices) -> "Arcs":
        """Build `size` rows, where row k lists the values with the key k in their given order."""
        if not is_compiled():
            return cls._grouped_by_scipy(size, keys, values)
        arcs = cls(np.zeros(size + 1, np.int32), np.empty(len(keys), np.int32))
        grouping.group(keys.data, values.data, arcs.starts.data, arcs.ends.data)
        return arcs

    @classmethod
    def _grouped_by_scipy(cls, size: int, keys: Indices, values: Indices) -> "Arcs":
        """Do the counting sort of `grouped` in SciPy, for when the kernels are not compiled."""
        from scipy.sparse import csr_array

        row_starts = np.arange(len(keys) + 1, dtype=np.int32)
        columns = csr_array((values, keys, row_starts), shape=(len(keys), size)).tocsc()
        return cls(columns.indptr.astype(np.int32, copy=False), columns.data)

    def transposed(self) -> "Arcs":
        """Reverse every arc; the new rows are sorted."""
        size = len(self.starts) - 1
        if not is_compiled():
            return self._grouped_by_scipy(size, self.ends, self.tails())
        arcs = Arcs(np.zeros(size + 1, np.int32), np.empty(len(self.ends), np.int32))
        grouping.transpose(*self.views(), *arcs.views())
        return arcs

    def both_ways(self) -> tuple["Arcs", "Arcs"]:
        """Return these rows and their sorted transpose, both without duplicate arcs.

        The arrays of `self` may be overwritten.
        """
        if not is_compiled():
            mirrored = self.transposed()._without_repeats()
            return self if len(mirrored.ends) == len(self.ends) else mirrored.transposed(), mirrored
        starts, ends = np.zeros(len(self.starts), np.int32), np.empty(len(self.ends), np.int32)
        kept = grouping.both_ways(self.starts.data, self.ends.data, starts.data, ends.data)
        if kept == len(ends):
            return self, Arcs(starts, ends)
        # A copy is worth its time only where it frees much memory.
        trimmed = np.array if kept < 0.9 * len(ends) else np.asarray
        return Arcs(self.starts, trimmed(self.ends[:kept])), Arcs(starts, trimmed(ends[:kept]))

    def _without_repeats(self) -> "Arcs":
        """Remove duplicates from sorted rows."""
        is_new = np.ones(len(self.ends) + 1, bool)
        is_new[1:-1] = self.ends[1:] != self.ends[:-1]
        is_new[self.starts] = True
        repeats = np.flatnonzero(~is_new)
        starts = self.starts - np.searchsorted(repeats, self.starts).astype(np.int32)
        return Arcs(starts, self.ends[is_new[:-1]])

    def views(self) -> tuple[memoryview, memoryview]:
        """Return both arrays as memoryviews, which is how kernels take them."""
        return self.starts.data, self.ends.data

    def degrees(self) -> Indices:
        """Return the length of each row."""
        return np.diff(self.starts)

    def tails(self) -> Indices:
        """Return the node at which each arc starts, as an array parallel to `ends`."""
        return np.repeat(np.arange(len(self.starts) - 1, dtype=np.int32), self.degrees())

    def row(self, node: int) -> Indices:
        """Return one node's neighbours."""
        return self.ends[self.starts[node] : self.starts[node + 1]]

    def rows(self, nodes: Indices) -> "Arcs":
        """Return only the rows of these nodes, in time proportional to the rows' total length."""
        return self.gathered(self.ends, self.starts[nodes], self.starts[nodes + 1])

    @classmethod
    def gathered(cls, ends: Indices, first: Indices, stops: Indices) -> "Arcs":
        """Concatenate the rows ``ends[first[k]:stops[k]]``."""
        lengths = stops - first
        starts = np.zeros(len(first) + 1, np.int32)
        np.cumsum(lengths, out=starts[1:])
        entries = np.repeat(first - starts[:-1], lengths) + np.arange(starts[-1])
        return cls(starts, ends[entries])
