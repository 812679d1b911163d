"""Maximum matching in an undirected graph, by Edmonds' blossom algorithm.

A search grows an alternating tree from one unmatched node. Nodes at an even or odd distance from
the root are labelled EVEN or ODD. An edge between two even nodes closes an odd cycle, a *blossom*,
which is contracted to its base in a union-find forest.

References
----------
Edmonds (1965). Paths, trees, and flowers. Canadian Journal of Mathematics 17, 449.
"""

from nx_invertibility.kernels.runtime import allow_interrupt, filled, identity, zeros

NONE = -1

UNSEEN = 0
EVEN = 1
ODD = 2
DEAD = 3  # in a tree that found no augmenting path; no later augmenting path can pass it


class BlossomMatcher:
    """Finds a maximum matching. The rows must list every edge at both of its ends."""

    def __init__(self, starts: memoryview, ends: memoryview) -> None:
        size = len(starts) - 1
        self.starts = starts
        self.ends = ends
        self.mate = filled(size, NONE)
        self.label = zeros(size)
        self.parent = zeros(size)
        self.blossom = identity(size)  # a union-find forest whose roots are the bases
        self.visited_by_walk = zeros(size)
        self.walk = 0  # the number of the current walk in `_common_base`
        self.queue = zeros(size)
        self.tail = 0

    def run(self, order: memoryview) -> None:
        """Fill `mate` with each node's partner, or NONE, trying the nodes in the given order.

        If `order` is by increasing degree, the greedy first pass leaves few nodes to search from.
        """
        for index in range(len(order)):
            if self.mate[order[index]] == NONE:
                self._match_greedily(order[index])
        for index in range(len(order)):
            if self.mate[order[index]] == NONE:
                self._search(order[index])

    def _match_greedily(self, node: int) -> None:
        """Match the node to its unmatched neighbour of lowest degree, if it has one."""
        best = NONE
        least = len(self.ends) + 1
        for edge in range(self.starts[node], self.starts[node + 1]):
            other = self.ends[edge]
            if self.mate[other] == NONE and other != node:
                degree = self.starts[other + 1] - self.starts[other]
                if degree < least:
                    best, least = other, degree
        if best != NONE:
            self.mate[node] = best
            self.mate[best] = node

    def _search(self, root: int) -> None:
        """Grow an alternating tree from an unmatched root, and augment if it finds a path."""
        self.tail = self.walk = 0
        self._make_even(root)
        head = 0
        free = NONE
        while head < self.tail and free == NONE:
            free = self._scan(self.queue[head])
            head += 1
        outcome = DEAD if free == NONE else UNSEEN
        for index in range(self.tail):
            node = self.queue[index]
            self.label[node] = outcome
            self.blossom[node] = node
            self.visited_by_walk[node] = 0
            if node != root:
                self.label[self.mate[node]] = outcome
        while free != NONE:
            node = self.parent[free]
            self.mate[free] = node
            self.mate[node], free = free, self.mate[node]
        if head > 1000:
            allow_interrupt()

    def _scan(self, node: int) -> int:
        """Extend the tree from an even node; return an unmatched neighbour, or NONE."""
        for edge in range(self.starts[node], self.starts[node + 1]):
            other = self.ends[edge]
            if self.label[other] == UNSEEN:
                self.parent[other] = node
                if self.mate[other] == NONE:
                    return other
                self.label[other] = ODD
                self._make_even(self.mate[other])
            elif self.label[other] == EVEN and self._base(other) != self._base(node):
                base = self._common_base(node, other)
                self._shrink(node, other, base)
                self._shrink(other, node, base)
        return NONE

    def _make_even(self, node: int) -> None:
        self.label[node] = EVEN
        self.queue[self.tail] = node
        self.tail += 1

    def _base(self, node: int) -> int:
        """Return the base of the outermost blossom that contains the node."""
        while self.blossom[node] != node:
            self.blossom[node] = self.blossom[self.blossom[node]]
            node = self.blossom[node]
        return node

    def _common_base(self, one: int, other: int) -> int:
        """Return the nearest common ancestor of two nodes, by walking up from each in turn."""
        self.walk += 1
        while True:
            if one != NONE:
                one = self._base(one)
                if self.visited_by_walk[one] == self.walk:
                    return one
                self.visited_by_walk[one] = self.walk
                one = NONE if self.mate[one] == NONE else self.parent[self.mate[one]]
            one, other = other, one

    def _shrink(self, node: int, across: int, base: int) -> None:
        """Contract the tree path from `node` up to `base`, and reverse its parent pointers."""
        while self._base(node) != base:
            self.parent[node] = across
            across = self.mate[node]
            if self.label[across] == ODD:
                self._make_even(across)
            if self.blossom[node] == node:
                self.blossom[node] = base
            if self.blossom[across] == across:
                self.blossom[across] = base
            node = self.parent[across]
