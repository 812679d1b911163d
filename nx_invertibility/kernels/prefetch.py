"""Load the rows that a breadth-first search is about to scan into the processor's cache.

On a graph that is larger than the cache, a search waits for main memory once for each row. The
rows of the queued nodes are known in advance. Reading one entry of each in a short loop lets the
processor fetch them in parallel.
"""

from nx_invertibility.kernels import is_compiled

# Callers prefetch whenever ``head & 31 == 0``, that is, once for each block of this many nodes.
BLOCK = 32

# Prefetching costs up to a fifth more time where the rows are cached already, as in a smaller
# graph, or where the search ends before it reaches them, as is likely with a shorter queue.
MIN_ARCS = 2**17 if is_compiled() else 2**31 - 1
MIN_QUEUED = 256


class Prefetcher:
    """Stateless methods, in a class so that compiled kernels can call them directly.

    Each method returns the sum of the entries read, so that the C compiler must keep the reads.
    """

    def load_rows(
        self, starts: memoryview, ends: memoryview, queue: memoryview, head: int, tail: int
    ) -> int:
        """Load the rows of the next block of nodes in ``queue[head:tail]``."""
        total = 0
        if len(ends) >= MIN_ARCS and tail - head >= MIN_QUEUED:
            for index in range(head, head + BLOCK):
                total += ends[min(starts[queue[index]], len(ends) - 1)]
        return total

    def load_rows_of_mates(
        self,
        starts: memoryview,
        ends: memoryview,
        mate: memoryview,
        queue: memoryview,
        head: int,
        tail: int,
    ) -> int:
        """Load the row of ``mate[v]``, which may be negative, for each v in the next block."""
        total = 0
        if len(ends) >= MIN_ARCS and tail - head >= MIN_QUEUED:
            for index in range(head, head + BLOCK):
                total += ends[min(starts[max(mate[queue[index]], 0)], len(ends) - 1)]
        return total
