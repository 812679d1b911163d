"""Count the disjoint paths from each of many roots to a set of targets.

A *fan* is a set of paths that share only their first node, the root. By Menger's theorem, the size
of a largest fan is that of a smallest cut between the root and the targets.

Each root becomes a target once its fan is counted, which keeps later searches short. The minimum
over all roots is unaffected, because the first root behind a cut finds no earlier root there. The
searches run in the residual graph that `reach` describes.
"""

from nx_invertibility.kernels.runtime import allow_interrupt, identity, zeros

ROOT = -1
WORK_BETWEEN_INTERRUPTS = 4000000


class Fans:
    """A workspace for one graph. `is_target`, shape (N,), marks the targets and is modified."""

    def __init__(self, starts: memoryview, successors: memoryview, is_target: memoryview) -> None:
        size = len(is_target)
        self.starts = starts
        self.successors = successors
        self.is_target = is_target
        self.path_predecessor = identity(size)  # a node that is on no path points to itself
        self.parent = zeros(size)  # the in-copy from which the search entered this one
        self.visited = zeros(size)
        self.queue = zeros(size)
        self.changed = zeros(size)
        self.is_changed = zeros(size)
        self.changed_count = 0
        self.stamp = 0
        self.work = 0

    def measure(self, roots: memoryview, enough: int, sizes: memoryview) -> None:
        """Write each root's largest fan size, capped at `enough`. No root may be a target."""
        for index in range(len(roots)):
            root = roots[index]
            self._set_predecessor(root, ROOT)
            self.stamp += 1
            size = 0
            edge = self.starts[root]
            while edge < self.starts[root + 1] and size < enough:
                # After a failure the stamp stays, since the visited nodes lead to no free target.
                if self._add_path(self.successors[edge]):
                    size += 1
                    self.stamp += 1
                edge += 1
                if self.work > WORK_BETWEEN_INTERRUPTS:
                    self.work = 0
                    allow_interrupt()
            sizes[index] = size
            self._clear()
            self.is_target[root] = 1

    def _add_path(self, first: int) -> bool:
        """Search breadth first from a successor of the root; augment at the first free target."""
        if self.visited[first] == self.stamp:
            return False
        if self._enter(first, ROOT):
            return True
        self.queue[0] = first
        head = 0
        tail = 1
        while head < tail:
            entered = self.queue[head]
            head += 1
            node = self.path_predecessor[entered]
            if node == ROOT:
                continue
            last = self.starts[node + 1]
            self.work += last - self.starts[node] + 1
            for edge in range(self.starts[node], last + 1):
                other = self.successors[edge] if edge < last else node
                if self.visited[other] != self.stamp:
                    if self._enter(other, entered):
                        return True
                    self.queue[tail] = other
                    tail += 1
        return False

    def _enter(self, node: int, parent: int) -> bool:
        """Visit an in-copy. At a free target, augment along the search path and return True."""
        self.visited[node] = self.stamp
        self.parent[node] = parent
        if not self.is_target[node] or self.path_predecessor[node] != node:
            return False
        while parent != ROOT:
            self._set_predecessor(node, self.path_predecessor[parent])
            node = parent
            parent = self.parent[node]
        self._set_predecessor(node, ROOT)
        return True

    def _set_predecessor(self, node: int, predecessor: int) -> None:
        self.path_predecessor[node] = predecessor
        if not self.is_changed[node]:
            self.is_changed[node] = 1
            self.changed[self.changed_count] = node
            self.changed_count += 1

    def _clear(self) -> None:
        for index in range(self.changed_count):
            node = self.changed[index]
            self.path_predecessor[node] = node
            self.is_changed[node] = 0
        self.changed_count = 0
