"""A heuristic search for cheap sensors that determine the inputs and the target states.

First the inputs are linked to the cheapest sensors. Each invariant zero that affects a needed state
then requires a sensor among the states that the zero moves. That is a set cover problem, which is
solved greedily. Finally, unneeded sensors are dropped, and a local search exchanges sensors as long
as that lowers the cost.
"""

import heapq
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nx_invertibility.algorithms.isolation.graph_separation import reaches_no_other
from nx_invertibility.algorithms.observability.decomposition import Decomposition, true_positions
from nx_invertibility.algorithms.residual import is_essential, reachable
from nx_invertibility.arcs import Arcs
from nx_invertibility.checkpoints import progress_bar
from nx_invertibility.engines import native
from nx_invertibility.kernels.dominators import reach_avoiding
from nx_invertibility.kernels.reach import first_to_reach
from nx_invertibility.kernels.runtime import Indices, Mask
from nx_invertibility.network import Network, out_degrees

# In nodes and arcs visited: the budget of the local search, and the fixed cost of one check.
_EXCHANGE_STEPS = 10**8
_MIN_STEPS_PER_CHECK = 10**5
_NO_NODES = np.empty(0, np.int32)


class SensorSearch:
    """The search on one graph. All candidates and `installed` sensors together must suffice.

    `ranking` lists the candidates, cheapest first. `costs` and `is_state` have shape (N,).
    """

    def __init__(
        self,
        network: Network,
        is_state: Mask,
        inputs: Indices,
        targets: Indices,
        installed: Indices,
        ranking: Indices,
        costs: NDArray[np.float64],
    ) -> None:
        self._network, self._is_state, self._inputs = network, is_state, inputs
        self._installed, self._ranking, self._costs = installed, ranking, costs
        # An input is determined exactly when its node and that node's predecessors are.
        self._is_needed = np.zeros(len(network), bool)
        for nodes in (targets, inputs, network._predecessors.rows(inputs).ends):
            self._is_needed[nodes] = True
        self._graph_steps = len(network) + network.number_of_edges()
        self._steps = 0

    def run(self) -> Indices:
        """Return the sensors, none of which can be dropped."""
        with self.progress():
            # Sensors that are needed even without inputs may serve the inputs too.
            observing = self._covered(_NO_NODES, self._installed, self._ranking)
            starts = [self._installed]
            if observing is not None and len(observing) > len(self._installed):
                starts.append(observing)
            found = (self._completed(start, self._ranking) for start in starts)
            pruned = [self._pruned(sensors) for sensors in found if sensors is not None]
            return self._exchanged(min(pruned, key=self._cost))

    def progress(self) -> Any:
        """Start a bar that counts this search's checks."""
        self._bar = progress_bar("Choosing sensors", "checks")
        return self._bar

    def suffices(self, sensors: Indices) -> bool:
        """Return whether these sensors determine the inputs and the targets."""
        return not self._decomposed(self._inputs, sensors).is_undetermined[self._is_needed].any()

    def most_expensive_first(self, sensors: Indices) -> list[int]:
        """Sort the added sensors by decreasing cost, with later nodes first in a tie."""
        added = np.setdiff1d(sensors, self._installed)
        order: list[int] = added[self._costs[added].argsort(kind="stable")[::-1]].tolist()
        return order

    def _decomposed(self, inputs: Indices, sensors: Indices) -> Decomposition:
        self._steps += self._graph_steps + _MIN_STEPS_PER_CHECK
        self._bar.update()
        return Decomposition(self._network, self._is_state, inputs, sensors)

    def _cost(self, sensors: Indices) -> tuple[float, int]:
        return math.fsum(self._costs[sensors]), len(sensors)

    def _completed(self, start: Indices, ranking: Indices) -> Indices | None:
        """Add candidates until the sensors suffice; return None if these candidates cannot."""
        order = np.concatenate([start, ranking[~np.isin(ranking, start)]])
        linked = order[native.select(self._network, self._inputs, order)]
        if len(linked) < len(self._inputs):
            return None
        return self._covered(self._inputs, np.union1d(start, linked), ranking)

    def _covered(self, inputs: Indices, sensors: Indices, ranking: Indices) -> Indices | None:
        """Add sensors for the zeros that move a needed state. The inputs must be invertible."""
        is_offered = np.zeros(len(self._network), bool)
        is_offered[ranking] = True
        while True:
            decomposition = self._decomposed(inputs, sensors)
            needed = true_positions(decomposition.is_undetermined & self._is_needed)
            if len(needed) == 0:
                return sensors
            graph, with_zero = decomposition.dependence()
            with_zero = with_zero[reachable(graph._predecessors, needed)[with_zero]]
            # A sensor that reveals one zero also reveals every zero upstream of it.
            moved = self._reached(graph, with_zero[reaches_no_other(graph, with_zero)])
            options = Arcs.grouped(
                len(moved.starts) - 1,
                moved.tails()[is_offered[moved.ends]],
                moved.ends[is_offered[moved.ends]],
            )
            if not options.degrees().all():
                return None
            sensors = np.union1d(sensors, self._greedy_cover(options))

    def _reached(self, graph: Network, seeds: Indices) -> Arcs:
        """Return a row of the nodes that each seed reaches, for as many seeds as memory allows."""
        sizes = np.full(len(seeds), -1, np.int32)
        steps = len(graph) + graph.number_of_edges()
        nodes = np.empty(2 * steps + _MIN_STEPS_PER_CHECK, np.int32)
        avoided = np.full_like(seeds, -1)
        used = reach_avoiding(
            *graph._successors.views(), seeds.data, avoided.data, steps, sizes.data, nodes.data
        )
        return Arcs(np.append(0, sizes[sizes >= 0].cumsum()).astype(np.int32), nodes[:used])

    def _greedy_cover(self, sets: Arcs) -> Indices:
        """Choose nodes that hit every row, each time taking the lowest cost per newly hit row."""
        rows_of = Arcs.grouped(len(self._network), sets.ends, sets.tails())
        forced = np.unique(sets.ends[sets.starts[:-1][sets.degrees() == 1]])
        is_open = np.ones(len(sets.starts) - 1, bool)
        is_open[rows_of.rows(forced).ends] = False
        nodes, gains = np.unique(sets.ends[is_open[sets.tails()]], return_counts=True)
        options = self._costs[nodes] / gains
        heap = list(zip(options.tolist(), (-gains).tolist(), nodes.tolist(), strict=True))
        heapq.heapify(heap)
        chosen, left = forced.tolist(), int(is_open.sum())
        while left:
            _, promised, node = heapq.heappop(heap)
            gain = int(is_open[rows_of.row(node)].sum())
            if gain == -promised:
                chosen.append(node)
                is_open[rows_of.row(node)] = False
                left -= gain
            elif gain:
                heapq.heappush(heap, (self._costs[node] / gain, -gain, node))
        return np.array(chosen, np.int32)

    def _pruned(self, sensors: Indices, last: int = -1) -> Indices:
        """Drop each unneeded sensor, trying the most expensive first and the node `last` last."""
        doubtful = self.most_expensive_first(np.setdiff1d(sensors, self._certainly_needed(sensors)))
        for sensor in sorted(doubtful, key=last.__eq__):
            if self.suffices(others := sensors[sensors != sensor]):
                sensors = others
        return sensors

    def _certainly_needed(self, sensors: Indices) -> Indices:
        """Return the sensors that every linking uses, or that alone observe some needed state.

        A large network has thousands of these, and this test saves a decomposition for each.
        """
        arcs, states = self._network._predecessors, self._is_needed & self._is_state
        on_no_path = np.arange(len(states), dtype=np.int32)
        # The first sensor that each node reaches, counted from either end of the list.
        first, last = np.full((2, len(states)), -1, np.int32)
        for seeds, origin in ((sensors, first), (sensors[::-1].copy(), last)):
            first_to_reach(*arcs.views(), on_no_path.data, seeds.data, 0, origin.data)
        linking = native.link(self._network, self._inputs, sensors)
        is_needed = is_essential(self._network, sensors, linking)
        is_needed[first[states & (first >= 0) & (first + last == len(sensors) - 1)]] = True
        needed: Indices = sensors[is_needed]
        return needed

    def _exchanged(self, best: Indices) -> Indices:
        """Move to cheaper neighbouring sets until there is none, or the budget is spent."""
        last_step = self._steps + _EXCHANGE_STEPS
        nearby = self._neighbouring_sets(best)
        while self._steps < last_step and (found := next(nearby, None)) is not None:
            if self._cost(found) < self._cost(best):
                best, nearby = found, self._neighbouring_sets(found)
        return best

    def _neighbouring_sets(self, sensors: Indices) -> Iterator[Indices]:
        """Yield sets made by removing a sensor and repairing, then by adding one and pruning."""
        ranking = self._ranking
        # A state without successors can be observed only by measuring it.
        is_dead_end = self._is_needed & self._is_state & (out_degrees(self._network) == 0)
        replaceable = self.most_expensive_first(sensors[~is_dead_end[sensors]])
        for sensor in replaceable:
            found = self._completed(sensors[sensors != sensor], ranking[ranking != sensor])
            yield sensors if found is None else self._pruned(found)
        # Adding a sensor helps only if it replaces several, which needs more sensors than inputs.
        if len(replaceable) > 1 and len(sensors) > len(self._inputs):
            for node in ranking[~np.isin(ranking, sensors), None]:
                yield self._pruned(np.union1d(sensors, node), last=int(node[0]))
