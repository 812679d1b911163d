"""Maximum sets of node-disjoint paths (linkings), by bidirectional breadth-first search.

Every node has an *out-copy* and an *in-copy*, and a linking is stored as a bipartite matching
between them. A path's edge u -> v matches the out-copy of u to the in-copy of v, and a node on no
path is matched to itself. Inputs and sensors are the *terminals*. An input has no in-copy and a
sensor has no out-copy, so each terminal leaves one copy *exposed*, that is, unmatched. An
augmenting path between two exposed copies raises the *rank*, the number of paths, by one. The usual
flow network with split nodes is never built.

A *round* grows one alternating tree from every exposed copy: forward from the inputs and backward
from the sensors, always on the side with the smaller frontier. Where two opposite trees meet, the
matching is augmented along the path through them, and their copies are released to the other trees.
The trees are disjoint, so one round adds many paths. Azad et al. describe such a forest for a
search from one side.

References
----------
Azad, Buluç and Pothen (2017). Computing maximum cardinality matchings in parallel on bipartite
graphs via tree-grafting. IEEE Transactions on Parallel and Distributed Systems 28.
"""

from math import isqrt

from nx_invertibility.kernels import is_compiled
from nx_invertibility.kernels.hopcroft_karp import HopcroftKarp
from nx_invertibility.kernels.prefetch import Prefetcher
from nx_invertibility.kernels.push_relabel import PushRelabel
from nx_invertibility.kernels.row_reader import RowReader
from nx_invertibility.kernels.runtime import (
    MAX_QUERY_TERMINALS,
    ReadBudgetError,
    allow_interrupt,
    identity,
    zeros,
)

PREFETCHER = Prefetcher()

# Special values of `mate`: the copy is unmatched, or it does not exist.
EXPOSED = -1
ABSENT = -2

# The value of `owner` for a copy that is absent, or can never lie on an augmenting path.
DEAD = 2147483647

# The states of a tree.
GROWING = 0
BLOCKED = 1  # it met another tree of its own side, so its search may be incomplete
AUGMENTED = 2
HUNGARIAN = 3  # its search is complete and found no augmenting path (a Hungarian tree)

WORK_BETWEEN_INTERRUPTS = 4000000

# The search always gets this many steps, which cost less than setting up push-relabel.
MIN_SEARCH_BUDGET = 20000

# Rows of at least this length are filtered by `_filter_row` first. That pays only when compiled.
LONG_ROW = 8 if is_compiled() else DEAD


class Side:
    """One direction of the search: forward over out-copies, or backward over in-copies."""

    def set_up(self, starts: memoryview, ends: memoryview, parity: int, memory: memoryview) -> None:
        """Attach the rows and ``7 * N + 4`` zeros of memory. `parity` is 0 forward, 1 backward."""
        size = len(starts) - 1
        self.starts = starts
        self.stops = starts[1:]
        self.ends = ends
        self.parity = parity
        self.mate = memory[:size]
        if is_compiled():
            for node in range(size):
                self.mate[node] = node
        else:
            nodes = identity(size)
            self.mate[:] = nodes
        # The mark of the tree that owns each copy: stamp + 2 * (index of the tree) + parity. A mark
        # below the current stamp means unvisited, so nothing is cleared between rounds.
        self.owner = memory[size : 2 * size]
        # The opposite copy from which a search entered this one.
        self.parent = memory[2 * size : 3 * size]
        # For each tree, how many of its copies wait in the queue.
        self.waiting = memory[3 * size : 4 * size]
        # The queue starts with the roots, which stay there between rounds. A released copy may be
        # queued again by another tree while the queue is shorter than N / 2.
        length = size + size // 2 + 2
        self.queue = memory[4 * size : 4 * size + length]
        self.queued_for = memory[4 * size + length : 4 * size + 2 * length]
        self.roots = 0
        self.head = 0
        self.tail = 0
        self.live_trees = 0
        self.has_hungarian_tree = False
        self.work = 0


class Linker:
    """A reusable workspace for one graph. A query takes time only for the nodes that it visits.

    A query is `add_terminals` or `add_pair`, then `complete`, then `clear`. Only one query may run
    at a time. If a `reader` is given, the arrays must be the reader's, and each row is read when
    the search first needs it.
    """

    def __init__(
        self,
        out_starts: memoryview,
        successors: memoryview,
        in_starts: memoryview,
        predecessors: memoryview,
        *,
        reader: RowReader | None = None,
    ) -> None:
        self.reader = reader
        self._set_up(out_starts, successors, in_starts, predecessors)
        if reader is not None:
            self.forward.stops = reader.stops[: self.size]
            self.backward.stops = reader.stops[self.size + 1 :]

    def _set_up(
        self,
        out_starts: memoryview,
        successors: memoryview,
        in_starts: memoryview,
        predecessors: memoryview,
    ) -> None:
        self.size = size = len(out_starts) - 1
        # All arrays share one allocation, which saves noticeable time on a small graph.
        record_size, side_size = 4 * MAX_QUERY_TERMINALS + size + 3, 7 * size + 4
        self.memory = zeros(record_size + 2 * side_size + 5 * size + 2)
        memory = self.memory
        self.record = memory[:record_size]  # written by `query.Query`
        self.forward, self.backward = Side(), Side()
        self.forward.set_up(out_starts, successors, 0, memory[record_size:])
        self.backward.set_up(in_starts, predecessors, 1, memory[record_size + side_size :])
        memory = memory[record_size + 2 * side_size :]
        self.changed = memory[:size]  # the nodes that `clear` must reset
        self.is_changed = memory[size : 2 * size]
        self.state = memory[2 * size : 4 * size + 1]  # of each tree, indexed by mark - stamp
        self.filtered = memory[4 * size + 1 :]
        self.changed_count = 0
        self.stamp = 2
        self.trees_started = 0
        self.rank = 0
        self.next_interrupt = WORK_BETWEEN_INTERRUPTS

    def clear(self) -> None:
        """Reset the nodes that the last query changed."""
        forward, backward = self.forward, self.backward
        for index in range(self.changed_count):
            node = self.changed[index]
            self.is_changed[node] = 0
            forward.mate[node] = backward.mate[node] = node
            forward.owner[node] = backward.owner[node] = 0
        self.changed_count = self.rank = forward.roots = backward.roots = 0
        forward.work = backward.work = 0
        self.next_interrupt = WORK_BETWEEN_INTERRUPTS

    def add_terminals(self, inputs: memoryview, sensors: memoryview) -> None:
        """Start a query from these inputs to these sensors."""
        for index in range(len(inputs)):
            self.add_terminal(self.forward, self.backward, inputs[index])
        for index in range(len(sensors)):
            self.add_terminal(self.backward, self.forward, sensors[index])

    def add_pair(self, source: int, target: int) -> None:
        """Start a query for the disjoint paths between two nodes, not counting a direct edge."""
        forward, backward = self.forward, self.backward
        self._remove(forward, source)
        self._remove(backward, source)
        self._remove(forward, target)
        self._remove(backward, target)
        self._read_row(forward, source)
        self._read_row(backward, target)
        for edge in range(forward.starts[source], forward.stops[source]):
            self.add_terminal(forward, backward, forward.ends[edge])
        for edge in range(backward.starts[target], backward.stops[target]):
            self.add_terminal(backward, forward, backward.ends[edge])

    def complete(self, needed: int, enough: int) -> int:
        """Add paths until the rank reaches `enough` or cannot reach `needed`; return the rank.

        If the search takes more steps than about three quarters of a pass over the graph,
        `finish_in_bulk` takes over.
        """
        one_pass = len(self.forward.ends) + 2 * self.size
        if not self.search(needed, enough, MIN_SEARCH_BUDGET + 3 * one_pass // 4):
            if self.reader is not None:
                raise ReadBudgetError
            self.finish_in_bulk(needed, enough, isqrt(self.size) + 1)
        return self.rank

    def search(self, needed: int, enough: int, budget: int) -> bool:
        """Add paths until the rank reaches `enough`, cannot reach `needed`, or is maximal.

        Return False if `budget` steps were spent before any of these happened.
        """
        forward, backward = self.forward, self.backward
        while True:
            self.new_stamp()
            self.start_trees(forward)
            self.start_trees(backward)
            rank_before = self.rank
            while forward.head < forward.tail and backward.head < backward.tail:
                possible = min(forward.live_trees, backward.live_trees)
                if possible == 0 or self.rank >= enough or self.rank + possible < needed:
                    return True
                if forward.work + backward.work > budget:
                    return False
                if forward.tail - forward.head <= backward.tail - backward.head:
                    self.grow(forward, backward)
                else:
                    self.grow(backward, forward)
            if self.rank == rank_before:
                return True
            self.remove_hungarian_trees(forward, backward)
            self.remove_hungarian_trees(backward, forward)

    def exhaust_forward_search(self) -> bool:
        """Try to visit all that the unlinked inputs reach; return whether that was completed.

        The linking must be maximum. Its search may have ended on the sensors' side, so the forward
        search is run again, for at most half the steps spent so far.
        """
        forward, backward = self.forward, self.backward
        budget = forward.work + (forward.work + backward.work) // 2 + 50
        self.new_stamp()
        self.start_trees(forward)
        while forward.head < forward.tail and forward.work < budget:
            self.grow(forward, backward)
        return forward.head == forward.tail

    def trace(self, inputs: memoryview) -> tuple[memoryview, memoryview]:
        """Return the paths' nodes and each path's start index, valid until the next query."""
        nodes, starts = self.forward.queue, self.backward.queue
        return nodes[: self.write_paths(inputs, nodes, starts)], starts[: self.rank + 1]

    def write_paths(self, inputs: memoryview, nodes: memoryview, starts: memoryview) -> int:
        """Write the paths' nodes and where each path starts; return the number of nodes."""
        forward = self.forward
        count = 0
        paths = 0
        for index in range(len(inputs)):
            node = inputs[index]
            if forward.mate[node] != EXPOSED:
                starts[paths] = count
                paths += 1
                while node != ABSENT:
                    nodes[count] = node
                    count += 1
                    node = forward.mate[node]
        starts[paths] = count
        return count

    def finish_in_bulk(self, needed: int, enough: int, rounds: int) -> None:
        """Add the remaining paths by methods that advance all paths at once.

        Push-relabel is faster in practice, and runs for the given number of rounds. Hopcroft-Karp
        then takes over, which bounds the worst case.
        """
        for node in range(self.size):
            self._note_change(node)
        forward, backward = self.forward, self.backward
        push_relabel = PushRelabel(
            forward.starts,
            forward.ends,
            backward.starts,
            backward.ends,
            forward.mate,
            backward.mate,
        )
        is_settled = push_relabel.run(needed - self.rank, enough - self.rank, rounds)
        self.rank += push_relabel.added
        if not is_settled:
            hopcroft_karp = HopcroftKarp(forward.starts, forward.ends, forward.mate, backward.mate)
            self.rank += hopcroft_karp.run(enough - self.rank)

    # The parts of a search, which `greedy` uses too. `near` is the side that grows, and `far` is
    # the opposite side.

    def add_terminal(self, near: Side, far: Side, node: int) -> None:
        """Remove the node's far copy, whose mate becomes an exposed root on the near side."""
        root = far.mate[node]
        if root == ABSENT:
            return
        self._remove(far, node)
        if root == EXPOSED:  # both input and sensor: a path of one node
            self.rank += 1
        else:
            near.mate[root] = EXPOSED
            near.queue[near.roots] = root
            near.roots += 1

    def new_stamp(self) -> None:
        """Mark every copy as unvisited by advancing the stamp. Dead copies stay dead."""
        self.stamp += 2 * self.trees_started
        self.trees_started = 0
        if self.stamp >= DEAD - 2 * self.size - 2:
            for node in range(self.size):
                if self.forward.owner[node] != DEAD:
                    self.forward.owner[node] = 0
                if self.backward.owner[node] != DEAD:
                    self.backward.owner[node] = 0
            self.stamp = 2

    def start_trees(self, side: Side) -> None:
        """Start a tree at each root that is still exposed and not dead."""
        trees = 0
        for index in range(side.roots):
            root = side.queue[index]
            if side.mate[root] == EXPOSED and side.owner[root] != DEAD:
                side.queue[trees] = root
                side.owner[root] = side.queued_for[trees] = self.stamp + 2 * trees + side.parity
                side.waiting[trees] = 1
                self.state[2 * trees + side.parity] = GROWING
                trees += 1
        side.work += side.roots
        side.head = 0
        side.tail = side.roots = side.live_trees = trees
        side.has_hungarian_tree = False
        self.trees_started = max(self.trees_started, trees)

    def grow(self, near: Side, far: Side) -> int:
        """Scan the row of the next copy in the near queue; return 1 if that adds a path, else 0."""
        if near.head & 31 == 0:
            PREFETCHER.load_rows(near.starts, near.ends, near.queue, near.head, near.tail)
        node, mark, stamp = near.queue[near.head], near.queued_for[near.head], self.stamp
        near.head += 1
        if self.state[mark - stamp] == AUGMENTED:
            return 0
        if self.reader is not None:
            self._read_row(near, node)
        first, last = near.starts[node], near.stops[node]
        near.work += last - first + 1
        if near.work > self.next_interrupt:
            self.next_interrupt = near.work + WORK_BETWEEN_INTERRUPTS
            allow_interrupt()
        is_long = last - first >= LONG_ROW
        if is_long:
            first, last = 0, self._filter_row(near, far, first, last, mark)
        tail = near.tail
        for edge in range(first, last + 1):
            # The last neighbour is the node's own far copy; that match takes the node off its path.
            other = node if edge == last else self.filtered[edge] if is_long else near.ends[edge]
            owner = far.owner[other]
            if owner >= stamp:
                if owner == mark or owner == DEAD:  # noqa: SIM109
                    continue
                is_free = self.state[owner - stamp] == AUGMENTED
                if not is_free and (owner ^ mark) & 1:
                    self.state[mark - stamp] = self.state[owner - stamp] = AUGMENTED
                    near.live_trees -= 1
                    far.live_trees -= 1
                    self._augment(near, far, node, other)
                    return 1
                if not is_free or tail >= self.size >> 1:
                    self.state[mark - stamp] = BLOCKED
                    continue
            mate = far.mate[other]
            if mate == EXPOSED:  # a root at which no tree was started
                self._augment(near, far, node, other)
                return 1
            far.owner[other] = near.owner[mate] = near.queued_for[tail] = mark
            far.parent[other] = node
            near.queue[tail] = mate
            tail += 1
        tree = (mark - stamp) >> 1
        near.waiting[tree] += tail - near.tail - 1
        near.tail = tail
        if near.waiting[tree] == 0 and self.state[mark - stamp] == GROWING:
            self.state[mark - stamp] = HUNGARIAN
            near.live_trees -= 1
            near.has_hungarian_tree = True
        return 0

    def remove_hungarian_trees(self, near: Side, far: Side) -> None:
        """Mark the copies of Hungarian trees as dead, so that later searches skip them."""
        if not near.has_hungarian_tree:
            return
        for index in range(near.tail):
            if self.state[near.queued_for[index] - self.stamp] == HUNGARIAN:
                node = near.queue[index]
                self._note_change(node)
                near.owner[node] = DEAD
                mate = near.mate[node]
                if mate != EXPOSED:
                    self._note_change(mate)
                    far.owner[mate] = DEAD

    def _filter_row(self, near: Side, far: Side, first: int, last: int, mark: int) -> int:
        """Copy the neighbours that are free or in an opposite tree to `filtered`, and count them.

        Most neighbours in a long row are already taken, in a pattern that defeats branch
        prediction. So this loop has no branches.
        """
        stamp, count, is_blocked = self.stamp, 0, 0
        for edge in range(first, last):
            other = near.ends[edge]
            owner = far.owner[other]
            is_in_a_tree = (owner >= stamp) & (owner != DEAD)
            is_augmented = self.state[(owner - stamp) * is_in_a_tree] == AUGMENTED
            is_open = (owner < stamp) | (is_in_a_tree & (is_augmented | (owner ^ mark)))
            self.filtered[count] = other
            count += is_open
            is_blocked |= is_in_a_tree & (owner != mark) & (is_open ^ 1)
        if is_blocked:
            self.state[mark - stamp] = BLOCKED
        return count

    def _read_row(self, side: Side, node: int) -> None:
        if self.reader is not None and side.stops[node] == 0:
            self.reader.read(node, side.parity)

    def _note_change(self, node: int) -> None:
        if not self.is_changed[node]:
            self.is_changed[node] = 1
            self.changed[self.changed_count] = node
            self.changed_count += 1

    def _remove(self, side: Side, node: int) -> None:
        self._note_change(node)
        side.mate[node] = ABSENT
        side.owner[node] = DEAD

    def _augment(self, near: Side, far: Side, node: int, other: int) -> None:
        """Match `node` to `other`, where two opposite trees meet, and flip both tree paths."""
        self._shift(near, far, node)
        self._shift(far, near, other)
        near.mate[node] = other
        far.mate[other] = node
        self.rank += 1

    def _shift(self, near: Side, far: Side, node: int) -> None:
        """Flip the matching along the alternating path from `node` up to its tree's root."""
        self._note_change(node)
        displaced = near.mate[node]
        while displaced != EXPOSED:
            node = far.parent[displaced]
            self._note_change(node)
            self._note_change(displaced)
            following = near.mate[node]
            near.mate[node] = displaced
            far.mate[displaced] = node
            displaced = following
