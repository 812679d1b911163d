"""The Hopcroft-Karp algorithm on the linker's matching. It bounds the worst case at O(E sqrt(N)).

Each phase layers the copies by their distance from the exposed ones, and then augments along a
maximal set of disjoint paths through the layers. This is Dinic's algorithm for unit capacities.

References
----------
Hopcroft and Karp (1973). An n^(5/2) algorithm for maximum matchings in bipartite graphs. SIAM
Journal on Computing 2.
"""

from nx_invertibility.kernels.runtime import allow_interrupt, zeros

EXPOSED = -1  # as in the linker
UNSEEN = 0


class HopcroftKarp:
    """Completes a partial linking in place, in the linker's `mate` arrays."""

    def __init__(
        self, starts: memoryview, ends: memoryview, out_mate: memoryview, in_mate: memoryview
    ) -> None:
        size = len(starts) - 1
        self.starts = starts
        self.ends = ends
        self.out_mate = out_mate
        self.in_mate = in_mate
        self.level = zeros(size)
        self.next_edge = zeros(size)
        self.queue = zeros(size)
        self.stack = zeros(size)

    def run(self, wanted: int) -> int:
        """Add up to `wanted` paths, and return how many were added."""
        roots = 0
        for node in range(len(self.out_mate)):
            if self.out_mate[node] == EXPOSED:
                self.queue[roots] = node
                roots += 1
        added = 0
        while added < wanted:
            allow_interrupt()
            reached = self._layer(roots)
            left = 0
            for index in range(roots):
                root = self.queue[index]
                if added < wanted and self._descend(root):
                    added += 1
                else:
                    self.queue[left] = root
                    left += 1
            if left == roots:
                break
            for index in range(roots, reached):
                self.level[self.queue[index]] = UNSEEN
            roots = left
        return added

    def _layer(self, roots: int) -> int:
        """Give each out-copy its distance from the roots, and return how many were reached."""
        for index in range(roots):
            self.level[self.queue[index]] = 1
        head = 0
        tail = roots
        while head < tail:
            node = self.queue[head]
            head += 1
            first, last = self.starts[node], self.starts[node + 1]
            self.next_edge[node] = first
            for edge in range(first, last + 1):
                mate = self.in_mate[self.ends[edge] if edge < last else node]
                if mate >= 0 and self.level[mate] == UNSEEN:
                    self.level[mate] = self.level[node] + 1
                    self.queue[tail] = mate
                    tail += 1
        return tail

    def _descend(self, root: int) -> bool:
        """Search depth first along the layers for an exposed in-copy; augment if one is found."""
        depth = 0
        self.stack[0] = root
        while depth >= 0:
            node = self.stack[depth]
            self.level[node] = UNSEEN  # each copy is tried once a phase
            edge, last = self.next_edge[node], self.starts[node + 1]
            if edge > last:
                depth -= 1
                continue
            self.next_edge[node] = edge + 1
            other = self.ends[edge] if edge < last else node
            mate = self.in_mate[other]
            if mate == EXPOSED:
                while depth >= 0:
                    node = self.stack[depth]
                    self.in_mate[other] = node
                    self.out_mate[node], other = other, self.out_mate[node]
                    depth -= 1
                return True
            if mate >= 0 and self.level[mate] == depth + 2:
                depth += 1
                self.stack[depth] = mate
        return False
