"""Linkings of minimum weight for each number of paths, as a minimum-cost flow.

The linking is stored as the bipartite matching that `linker` describes. The *length* of a path is
the sum of its nodes' weights. Each phase of the primal-dual method computes the distances from the
unlinked inputs, and then augments along all shortest paths. So the graph is searched once for each
distinct path length, however many paths there are.

As in A* search, a lower bound on each node's distance to an unused sensor (`cost_to_go`) prunes the
nodes that cannot lie on a path of the next length. These bounds are the method's node potentials.
They are exact at first, and are raised after each phase.

References
----------
Ahuja, Magnanti and Orlin (1993). Network Flows, section 9.8.
"""

from nx_invertibility.kernels.prefetch import Prefetcher
from nx_invertibility.kernels.runtime import allow_interrupt, filled, identity, zeros

PREFETCHER = Prefetcher()

EXPOSED = -1  # as in the linker
ABSENT = -2
INFINITE = 2147483647


class MinCostLinker:
    """Solves one query, whose inputs and sensors must be disjoint. `weight` has shape (N,)."""

    def __init__(
        self,
        out_starts: memoryview,
        successors: memoryview,
        in_starts: memoryview,
        predecessors: memoryview,
        weight: memoryview,
    ) -> None:
        size = len(weight)
        self.out_starts = out_starts
        self.successors = successors
        self.in_starts = in_starts
        self.predecessors = predecessors
        self.weight = weight
        self.out_mate = identity(size)
        self.in_mate = identity(size)
        self.distance = filled(size, INFINITE)  # from the unlinked inputs to each in-copy
        # A lower bound on the cost from an in-copy to a free sensor.
        self.cost_to_go = filled(size, INFINITE)
        self.bound = 0  # a search prunes the paths that must be longer than this
        self.min_pruned_length = INFINITE
        self.queue = zeros(size + 1)  # also the stack of the depth-first search
        self.is_queued = zeros(size)
        self.tail = 0
        self.next_edge = zeros(size)
        self.last_visit = zeros(size)
        self.sweep = 0

    def run(
        self, inputs: memoryview, sensors: memoryview, removed: memoryview, path_costs: memoryview
    ) -> int:
        """Augment until `path_costs` is full, and return the number of paths.

        ``path_costs[k]`` receives the minimum weight of k + 1 paths minus that of k paths. Its
        length must be the rank. No path passes a node in `removed`.
        """
        for index in range(len(removed)):
            self.in_mate[removed[index]] = self.out_mate[removed[index]] = ABSENT
        for index in range(len(inputs)):
            self.out_mate[inputs[index]] = EXPOSED
            self.in_mate[inputs[index]] = ABSENT
        for index in range(len(sensors)):
            self.in_mate[sensors[index]] = EXPOSED
            self.out_mate[sensors[index]] = ABSENT
        self._find_costs_to_go(sensors)
        rank = 0
        shortest = -1  # the length of the paths that were added last
        while rank < len(path_costs):
            shortest = self._next_length(inputs, sensors, shortest)
            if shortest == INFINITE:
                break
            rank_before = -1
            while rank_before < rank < len(path_costs):
                allow_interrupt()
                rank_before = rank
                self.sweep += 1
                for index in range(len(sensors)):
                    sensor = sensors[index]
                    is_nearest = (
                        self.in_mate[sensor] == EXPOSED and self.distance[sensor] == shortest
                    )
                    if is_nearest and self._augment(sensor):
                        path_costs[rank] = shortest
                        rank += 1
        return rank

    def _find_costs_to_go(self, sensors: memoryview) -> None:
        """Set `cost_to_go` to the exact distance to the nearest sensor, for an empty linking."""
        head = self.tail = 0
        for index in range(len(sensors)):
            self.cost_to_go[sensors[index]] = 0
            self._enqueue(sensors[index])
        while head != self.tail:
            if head & 31 == 0:
                PREFETCHER.load_rows(self.in_starts, self.predecessors, self.queue, head, self.tail)
            node = self.queue[head]
            head = head + 1 if head + 1 < len(self.queue) else 0
            self.is_queued[node] = 0
            cost = self.cost_to_go[node] + self.weight[node]
            for edge in range(self.in_starts[node], self.in_starts[node + 1]):
                other = self.predecessors[edge]
                if cost < self.cost_to_go[other]:
                    self.cost_to_go[other] = cost
                    self._enqueue(other)

    def _enqueue(self, node: int) -> None:
        """Append a node to the circular queue, unless it is waiting there already."""
        if not self.is_queued[node]:
            self.is_queued[node] = 1
            self.queue[self.tail] = node
            self.tail = self.tail + 1 if self.tail + 1 < len(self.queue) else 0

    def _next_length(self, inputs: memoryview, sensors: memoryview, last_length: int) -> int:
        """Return the length of the shortest augmenting paths, and set `distance` along them."""
        self.bound = last_length + 1
        while True:
            self._find_distances(inputs)
            shortest = INFINITE
            for index in range(len(sensors)):
                if self.in_mate[sensors[index]] == EXPOSED:
                    shortest = min(shortest, self.distance[sensors[index]])
            if shortest < INFINITE or self.min_pruned_length == INFINITE:
                break
            # Doubling the step keeps the number of attempts logarithmic.
            step = min(self.bound - last_length, INFINITE - 1 - self.bound)
            self.bound = max(self.bound + step, self.min_pruned_length)
        if shortest < INFINITE:
            for node in range(len(self.distance)):
                self.cost_to_go[node] = max(self.cost_to_go[node], shortest - self.distance[node])
        return shortest

    def _find_distances(self, inputs: memoryview) -> None:
        """Run Bellman-Ford with a queue, since removing an edge from a path has negative cost."""
        for node in range(len(self.distance)):
            self.distance[node] = INFINITE
        head = self.tail = 0
        self.min_pruned_length = INFINITE
        for index in range(len(inputs)):
            node = inputs[index]
            if self.out_mate[node] == EXPOSED:
                self._relax(node, self.weight[node])
        while head != self.tail:
            if head & 31 == 0:
                PREFETCHER.load_rows_of_mates(
                    self.out_starts, self.successors, self.in_mate, self.queue, head, self.tail
                )
            entered = self.queue[head]
            head = head + 1 if head + 1 < len(self.queue) else 0
            self.is_queued[entered] = 0
            node = self.in_mate[entered]
            self._relax(node, self.distance[entered] - self._cost(node, entered))

    def _cost(self, node: int, other: int) -> int:
        """Return the cost of matching one node's out-copy to another's in-copy."""
        return 0 if node == other else self.weight[other]

    def _relax(self, node: int, distance: int) -> None:
        """Relax the arcs that leave the node's out-copy, which lies at this distance."""
        last = self.out_starts[node + 1]
        for edge in range(self.out_starts[node], last + 1):
            other = self.successors[edge] if edge < last else node
            if distance >= self.distance[other]:  # the common case; it avoids reading `weight`
                continue
            reached = distance + self._cost(node, other)
            if reached < self.distance[other] and self.in_mate[other] != ABSENT:
                length = reached  # 64 bits wide when compiled, since INFINITE may be added
                length += self.cost_to_go[other]
                if length > self.bound:
                    self.min_pruned_length = min(self.min_pruned_length, length)
                    continue
                self.distance[other] = reached
                if self.in_mate[other] != EXPOSED:
                    self._enqueue(other)

    def _augment(self, sensor: int) -> bool:
        """Search depth first from a sensor back along shortest paths; augment at an input."""
        depth = 0
        self.queue[0] = sensor
        self.next_edge[sensor] = self.in_starts[sensor]
        while depth >= 0:
            entered = self.queue[depth]
            edge, last = self.next_edge[entered], self.in_starts[entered + 1]
            if edge > last:
                depth -= 1
                continue
            self.next_edge[entered] = edge + 1
            node = self.predecessors[edge] if edge < last else entered
            distance = self.distance[entered] - self._cost(node, entered)
            mate = self.out_mate[node]
            if mate == EXPOSED and distance == self.weight[node]:
                while depth >= 0:
                    entered = self.queue[depth]
                    self.last_visit[entered] = 0  # Later paths of this sweep may reroute this one.
                    self.out_mate[node] = entered
                    self.in_mate[entered], node = node, self.in_mate[entered]
                    depth -= 1
                return True
            if (
                mate >= 0
                and self.last_visit[mate] != self.sweep
                and self.distance[mate] == distance + self._cost(node, mate)
            ):
                self.last_visit[mate] = self.sweep
                self.next_edge[mate] = self.in_starts[mate]
                depth += 1
                self.queue[depth] = mate
        return False
