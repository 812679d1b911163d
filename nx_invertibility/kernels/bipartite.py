"""Match each input to a successor of its own, by bipartite matching.

If every node that is not an input may be measured, each path of a linking can stop after one edge.
The linking is then a matching, which grows by one augmenting path for each input.
"""

from nx_invertibility.kernels.runtime import allow_interrupt, filled, zeros

# `input_of[v]` is the input that is matched to the sensor v, or one of these values.
FREE = -1
INPUT = -2


class BipartiteMatcher:
    """A reusable workspace for one graph. A query takes time only for the nodes that it visits."""

    def __init__(self, starts: memoryview, ends: memoryview) -> None:
        size = len(starts) - 1
        self.starts = starts
        self.ends = ends
        self.input_of = filled(size, FREE)
        self.sensor_of = filled(size, FREE)
        self.parent = filled(size, FREE)
        self.queue = zeros(size)

    def match_all(self, inputs: memoryview, sensors: memoryview) -> bool:
        """Write each input's sensor to `sensors`; return False if some input has none."""
        for index in range(len(inputs)):
            self.input_of[inputs[index]] = INPUT
        matched = 0
        while matched < len(inputs) and self._augment_from(inputs[matched]):
            matched += 1
        for index in range(matched):
            sensors[index] = self.sensor_of[inputs[index]]
        self._clear(inputs, len(inputs))
        return matched == len(inputs)

    def longest_prefix(self, ranking: memoryview) -> int:
        """Return the largest k for which the first k nodes of `ranking` can all be inputs."""
        for index in range(len(ranking)):
            node = ranking[index]
            displaced = self.input_of[node]
            self.input_of[node] = INPUT
            if displaced != FREE:
                self.sensor_of[displaced] = FREE
            if not (
                (displaced == FREE or self._augment_from(displaced)) and self._augment_from(node)
            ):
                self._clear(ranking, index + 1)
                return index
        self._clear(ranking, len(ranking))
        return len(ranking)

    def _augment_from(self, root: int) -> bool:
        """Search breadth first for a free successor, and augment the matching along that path."""
        self.queue[0] = self.parent[root] = root
        head = 0
        tail = 1
        found = node = FREE
        while head < tail and found == FREE:
            node = self.queue[head]
            head += 1
            for edge in range(self.starts[node], self.starts[node + 1]):
                other = self.input_of[self.ends[edge]]
                if other == FREE:
                    found = self.ends[edge]
                    break
                if other != INPUT and self.parent[other] == FREE:
                    self.parent[other] = node
                    self.queue[tail] = other
                    tail += 1
        displaced = found
        while displaced != FREE:
            self.input_of[displaced] = node
            self.sensor_of[node], displaced = displaced, self.sensor_of[node]
            node = self.parent[node]
        for index in range(tail):
            self.parent[self.queue[index]] = FREE
        if head > 1000:
            allow_interrupt()
        return found != FREE

    def _clear(self, inputs: memoryview, count: int) -> None:
        for index in range(count):
            node = inputs[index]
            if self.sensor_of[node] != FREE:
                self.input_of[self.sensor_of[node]] = FREE
            self.input_of[node] = self.sensor_of[node] = FREE
