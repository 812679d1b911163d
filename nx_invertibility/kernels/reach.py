"""Breadth-first searches in the residual graph of a linking.

Every node has an in-copy and an out-copy, as in `linker`. The linking is given by ``before[v]``:
the predecessor of v on its path, v itself if it is on no path, or a negative number if it starts a
path. The residual graph has these arcs:

- from the in-copy of v to the out-copy of ``before[v]``, unless that is negative;
- from the out-copy of v to the in-copies of v and of its successors.

For a backward search, pass the predecessors' rows and the reversed linking.
"""

from nx_invertibility.kernels.prefetch import Prefetcher
from nx_invertibility.kernels.runtime import zeros

PREFETCHER = Prefetcher()


def reach(
    starts: memoryview, ends: memoryview, before: memoryview, seeds: memoryview, entered: memoryview
) -> None:
    """Mark in `entered` the in-copies that are reachable from those of the distinct `seeds`."""
    queue = zeros(len(before))
    tail = len(seeds)
    for index in range(tail):
        queue[index] = seeds[index]
        entered[seeds[index]] = 1
    head = 0
    while head < tail:
        if head & 31 == 0:
            PREFETCHER.load_rows_of_mates(starts, ends, before, queue, head, tail)
        node = before[queue[head]]
        head += 1
        if node >= 0:
            last = starts[node + 1]
            for edge in range(starts[node], last + 1):
                other = ends[edge] if edge < last else node
                if not entered[other]:
                    entered[other] = 1
                    queue[tail] = other
                    tail += 1


def reachable_out_copies(
    starts: memoryview, ends: memoryview, before: memoryview, is_seen: memoryview, queue: memoryview
) -> int:
    """List in `queue` the out-copies that are reachable from ``queue[0]``, and count them.

    `is_seen` must be zero on entry and is zero again on return, so the time is proportional to the
    part of the graph that is reached.
    """
    is_seen[queue[0]] = 1
    head = 0
    tail = 1
    while head < tail:
        if head & 31 == 0:
            PREFETCHER.load_rows(starts, ends, queue, head, tail)
        node = queue[head]
        head += 1
        last = starts[node + 1]
        for edge in range(starts[node], last + 1):
            other = before[ends[edge] if edge < last else node]
            if other >= 0 and not is_seen[other]:
                is_seen[other] = 1
                queue[tail] = other
                tail += 1
    for head in range(tail):
        is_seen[queue[head]] = 0
    return tail


def first_to_reach(
    starts: memoryview,
    ends: memoryview,
    before: memoryview,
    seeds: memoryview,
    goals: int,
    origin: memoryview,
) -> None:
    """Write to `origin`, for each in-copy, the index of the first seed that reaches it.

    `origin` must be filled with -1 on entry. The search stops once it has entered `goals` in-copies
    that start a path; 0 means never. A seed skips what earlier seeds have reached, so all seeds
    together take one pass over the graph.
    """
    queue = zeros(len(before))
    for index in range(len(seeds)):
        if origin[seeds[index]] >= 0:
            continue
        queue[0] = seeds[index]
        origin[seeds[index]] = index
        head = 0
        tail = 1
        while head < tail:
            node = before[queue[head]]
            head += 1
            if node < 0:
                goals -= 1
                if goals == 0:
                    return
                continue
            last = starts[node + 1]
            for edge in range(starts[node], last + 1):
                other = ends[edge] if edge < last else node
                if origin[other] < 0:
                    origin[other] = index
                    queue[tail] = other
                    tail += 1
