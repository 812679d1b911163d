"""The push-relabel method on the linker's matching, which advances all unfinished paths at once.

When paths are long and compete for nodes, a tree search needs a whole pass over the graph to find a
few of them. Here each exposed (*active*) out-copy instead takes the neighbouring in-copy with the
lowest distance label. The out-copy that it evicts becomes active in turn. Kaya et al. call this a
double push, and combine it with periodic global relabelling.

References
----------
Kaya, Langguth, Manne and Uçar (2013). Push-relabel based algorithms for the maximum transversal
problem. Computers & Operations Research 40.
"""

from nx_invertibility.kernels.prefetch import Prefetcher
from nx_invertibility.kernels.runtime import allow_interrupt, zeros

PREFETCHER = Prefetcher()

EXPOSED = -1  # as in the linker
ABSENT = -2


class PushRelabel:
    """Continues a partial linking in place, in the linker's `mate` arrays."""

    def __init__(
        self,
        out_starts: memoryview,
        successors: memoryview,
        in_starts: memoryview,
        predecessors: memoryview,
        out_mate: memoryview,
        in_mate: memoryview,
    ) -> None:
        self.size = len(out_mate)
        self.out_starts = out_starts
        self.successors = successors
        self.in_starts = in_starts
        self.predecessors = predecessors
        self.out_mate = out_mate
        self.in_mate = in_mate
        # For each in-copy, a lower bound on the evictions needed to reach an unused sensor. The
        # value `size` means that no unused sensor can be reached.
        self.distance = zeros(self.size)
        self.queue = zeros(self.size + 1)
        self.is_seen = zeros(self.size)
        self.active = zeros(self.size)
        self.active_count = 0
        self.added = 0

    def run(self, needed: int, enough: int, rounds: int) -> bool:
        """Add paths until `enough` were added, `needed` cannot be, or the linking is maximum.

        Return False if the given number of rounds was spent before any of these happened.
        """
        for node in range(self.size):
            if self.out_mate[node] == EXPOSED:
                self.active[self.active_count] = node
                self.active_count += 1
        while rounds > 0 and not self._is_settled(needed, enough):
            allow_interrupt()
            rounds -= 1
            # Pushing for as long as relabelling took keeps either from dominating.
            budget = self._relabel_all()
            while budget > 0 and not self._is_settled(needed, enough):
                budget -= self._push_all()
        self._retract()
        return self._is_settled(needed, enough)

    def _is_settled(self, needed: int, enough: int) -> bool:
        return (
            self.active_count == 0
            or self.added >= enough
            or self.added + self.active_count < needed
        )

    def _relabel_all(self) -> int:
        """Make the distance labels exact by a backward search, and return the steps taken."""
        size, distance, queue, is_seen = self.size, self.distance, self.queue, self.is_seen
        tail = 0
        for node in range(size):
            distance[node] = size
            is_seen[node] = 0
        # The queue holds out-copies, each one step further than the in-copy that it is matched to.
        work = size
        for node in range(size):
            if self.in_mate[node] == EXPOSED:
                distance[node] = 0
                tail = self._list_unseen(node, tail)
        head = 0
        level = 0
        while head < tail:
            level += 1
            level_stop = tail
            while head < level_stop:
                if head & 31 == 0:
                    PREFETCHER.load_rows_of_mates(
                        self.in_starts, self.predecessors, self.out_mate, queue, head, tail
                    )
                node = self.out_mate[queue[head]]
                head += 1
                if node >= 0:
                    distance[node] = level
                    work += self.in_starts[node + 1] - self.in_starts[node] + 1
                    tail = self._list_unseen(node, tail)
        return work

    def _list_unseen(self, node: int, tail: int) -> int:
        """Queue the unseen out-copies that lead to this in-copy, and return the new tail.

        The loop has no branches: it always writes, and advances the tail only for a new copy.
        """
        for edge in range(self.in_starts[node], self.in_starts[node + 1]):
            other = self.predecessors[edge]
            self.queue[tail] = other
            tail += 1 - self.is_seen[other]
            self.is_seen[other] = 1
        self.queue[tail] = node
        tail += 1 - self.is_seen[node]
        self.is_seen[node] = 1
        return tail

    def _push_all(self) -> int:
        """Push once from each active copy, and return the steps taken.

        A copy that can no longer reach an unused sensor stops being active.
        """
        work = 0
        kept = 0
        for index in range(self.active_count):
            if index & 31 == 0:
                PREFETCHER.load_rows(
                    self.out_starts, self.successors, self.active, index, self.active_count
                )
            node = self.active[index]
            nearest = node
            least, second = self.distance[node], self.size
            first, last = self.out_starts[node], self.out_starts[node + 1]
            work += last - first + 1
            for edge in range(first, last):
                other = self.successors[edge]
                distance = self.distance[other]
                second = min(second, max(least, distance))
                nearest = other if distance < least else nearest
                least = min(least, distance)
            if least == self.size:
                continue
            evicted = self.in_mate[nearest]
            self.in_mate[nearest] = node
            self.out_mate[node] = nearest
            self.distance[nearest] = min(second + 1, self.size)
            if evicted == EXPOSED:
                self.added += 1
            else:
                self.out_mate[evicted] = EXPOSED
                self.active[kept] = evicted
                kept += 1
        self.active_count = kept
        return work

    def _retract(self) -> None:
        """Remove each path that stopped short of a sensor, back to its input."""
        for start in range(self.size):
            node = start
            while self.out_mate[node] == EXPOSED and self.in_mate[node] != ABSENT:
                before = self.in_mate[node]
                self.out_mate[node] = self.in_mate[node] = node
                self.out_mate[before] = EXPOSED
                node = before
