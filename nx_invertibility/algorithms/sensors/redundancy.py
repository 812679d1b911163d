"""`redundant_sensor_set`: sensor sets that tolerate the failure of some sensors.

A *loss* is a set of sensors that fail together. It is *fatal* if the remaining sensors do not
suffice, and a *remedy* for it is a candidate that would restore the rank.
"""

from collections.abc import Iterator

import numpy as np

from nx_invertibility.algorithms.costs import Cost, CostArray, warn_of_infinite_costs
from nx_invertibility.algorithms.invertibility import not_invertible_error
from nx_invertibility.algorithms.isolation.partition import graph_partition
from nx_invertibility.algorithms.preparation import GraphOrModel, is_model
from nx_invertibility.algorithms.residual import exchange_graph, is_essential, substitutes
from nx_invertibility.algorithms.sensors.sensor_options import SensorOptions
from nx_invertibility.arcs import Arcs
from nx_invertibility.engines import native
from nx_invertibility.engines.choice import get_engine
from nx_invertibility.engines.linking import Linking
from nx_invertibility.errors import NotInvertibleError
from nx_invertibility.kernels.runtime import Indices
from nx_invertibility.network import Network
from nx_invertibility.node_set import Node
from nx_invertibility.positions import Nodes
from nx_invertibility.wording import listing

# One round collects fatal losses until their lists of remedies hold this many nodes plus N. The
# sensors that the round adds usually also repair most of the other losses that have long lists.
_REMEDIES_AT_ONCE = 20_000


def redundant_sensor_set(
    G: GraphOrModel,
    inputs: Nodes | None = None,
    candidates: Nodes | None = None,
    *,
    failures: int = 1,
    required: Nodes = (),
    exclude: Nodes = (),
    cost: Cost | None = None,
) -> set[Node]:
    """Return sensors that keep the system invertible if any `failures` of them fail.

    No sensor of the result can be dropped, except perhaps required ones. The search is a heuristic,
    so a smaller or cheaper set may exist.

    Parameters
    ----------
    G : graph, Network or model
        The influence graph, in any form that `prepare` accepts. For a model (an `OdeModel`, a
        `LinearSystem` or a state-space object), the rank of its equations is used, as in
        `algebraic_invertibility`.
    inputs : node or iterable of nodes
        The nodes that receive an unknown input. In a model, parameters and reactions can be inputs
        too, and the default is the columns of the input matrix B.
    candidates : node or iterable of nodes, optional
        The nodes that may be measured; by default all that are not inputs. In a model, reaction
        fluxes, targets of assignment rules and formulas can be named too, and the default is the
        states and outputs.
    failures : int
        How many sensors may fail together. A failed sensor's node still passes signals on.
    required : node or iterable of nodes
        Sensors that are installed already. The result always contains them, and they may fail like
        any other sensor. They need not be candidates, and need no cost.
    exclude : node or iterable of nodes
        Nodes that may not be measured, even if they are candidates.
    cost : mapping, function or str, optional
        The non-negative cost of each candidate: a mapping from nodes, a function of the node, or
        the name of a node attribute. Cheap sensors are preferred.

    Returns
    -------
    set
        The sensors.

    Raises
    ------
    NotInvertibleError
        If no such set exists. The message names sensors whose loss cannot be compensated, and the
        error's ``result`` is the verdict with all other candidates measured.

    See Also
    --------
    minimum_sensor_set : The smallest set, which survives no failure.

    Notes
    -----
    A loss of sensors is *fatal* if the rest do not suffice. Starting from the cheapest minimum set,
    a greedy set cover (Chvátal 1979) adds the sensors that repair the most fatal losses per unit of
    cost. Unneeded sensors are then dropped, the most expensive first. For M inputs, the search
    computes O(M ** failures) linkings.

    References
    ----------
    Chvátal (1979). A greedy heuristic for the set-covering problem. Mathematics of Operations
    Research 4, 233-235.

    Examples
    --------
    >>> G = nxi.datasets.eleven_node_example()
    >>> sorted(nxi.redundant_sensor_set(G, "x8", ["x4", "x9", "x10"]))
    ['x10', 'x9']
    """
    if isinstance(failures, bool) or not isinstance(failures, int | np.integer) or failures < 0:
        raise ValueError(f"failures must be a count of sensors, 0 or more, not {failures!r}.")
    if is_model(G):
        from nx_invertibility.algorithms.equations.fault_tolerance import redundant_set
        from nx_invertibility.algorithms.equations.sensor_problem import SensorProblem

        problem = SensorProblem(
            G, inputs, candidates, required=required, exclude=exclude, cost=cost
        )
        return redundant_set(problem, int(failures))
    options = SensorOptions.of(G, inputs, candidates, required, exclude)
    network, sources, installed, _ = options
    ranking, costs = options.with_required_first(cost)
    search = _RedundantSetSearch(network, sources, ranking, costs)
    if len(search.sensors) < len(sources):
        raise options.failure()
    search.sensors.update(installed.tolist())
    # Smaller losses are repaired first, so each fatal one found lowers the rank by exactly 1.
    for size in range(1, min(int(failures), len(ranking)) + 1):
        while losses := search.remedies(size):
            search.repair(losses)
    search.drop_spares(failures, installed)
    chosen = np.array(sorted(search.sensors), np.int32)
    warn_of_infinite_costs(network, chosen, ranking, costs)
    return set(network._labels.take(chosen))


class _RedundantSetSearch:
    """A sensor set, `sensors`, that is extended until it is redundant and then pruned.

    `ranking` lists the required sensors and then the candidates, cheapest first, with their
    `costs`.
    """

    def __init__(
        self, network: Network, inputs: Indices, ranking: Indices, costs: CostArray
    ) -> None:
        self._network, self._inputs, self._ranking, self._costs = network, inputs, ranking, costs
        self.sensors: set[int] = set(ranking[native.select(network, inputs, ranking)].tolist())
        self._index_in_ranking = np.full(len(network), -1, np.int32)
        self._index_in_ranking[ranking] = np.arange(len(ranking))

    def _link_without(self, lost: frozenset[int]) -> tuple[Indices, Linking]:
        left = np.array(sorted(self.sensors - lost), np.int32)
        return left, get_engine().link(self._network, self._inputs, left)

    def _essential_after_losses(
        self, size: int, lost: frozenset[int]
    ) -> Iterator[tuple[frozenset[int], list[int], Linking]]:
        """Yield (loss, essential sensors, linking) for losses that leave some sensor essential.

        The losses extend `lost`, and have fewer than `size` sensors. Losing an essential sensor as
        well would be fatal. A fatal loss takes a sensor from every linking, so only the sensors of
        one linking need to be tried. If `lost` is already fatal, it is yielded at once.
        """
        pending = [(lost, frozenset[int]())]
        while pending:
            lost, tried = pending.pop()
            left, linking = self._link_without(lost)
            essential = set(left[is_essential(self._network, left, linking)].tolist())
            is_fatal = linking.rank < len(self._inputs)
            if essential - tried or is_fatal:
                yield lost, sorted(essential - tried), linking
            if len(lost) + 1 < size:
                for sensor in sorted(set(linking.last_nodes().tolist()) - essential - tried):
                    pending.append((lost | {sensor}, tried))
                    tried |= {sensor}

    def remedies(self, size: int) -> list[Indices]:
        """List the remedies, as indices into the ranking, of some fatal losses of up to `size`."""
        found: list[Indices] = []
        room = _REMEDIES_AT_ONCE + len(self._network)
        for lost, essential, linking in self._essential_after_losses(size, frozenset()):
            for nodes in substitutes(self._network, linking, essential):
                indices = self._index_in_ranking[nodes]
                is_remedy = indices >= 0
                for sensor in (*lost, nodes[0]):
                    is_remedy &= nodes != sensor
                if not is_remedy.any():
                    raise self._beyond_repair(np.array(sorted({*lost, nodes[0]}), np.int32))
                found.append(indices[is_remedy])
                room -= len(nodes)
                if room < 0:
                    return found
        return found

    def repair(self, remedies: list[Indices]) -> None:
        """Add a sensor from each of these lists, by greedy set cover."""
        indices = np.concatenate(remedies)
        losses = np.repeat(np.arange(len(remedies)), list(map(len, remedies)))
        losses_of = Arcs.grouped(
            max(len(self._ranking), len(remedies)), indices, losses.astype(np.int32)
        )
        counts = losses_of.degrees().copy()
        is_repaired = np.zeros(len(remedies), bool)
        offered = np.flatnonzero(counts)
        while len(offered):
            cost_per_repair = self._costs[offered] / counts[offered]
            cheapest = offered[cost_per_repair == cost_per_repair.min()]
            best = cheapest[counts[cheapest].argmax()]
            self.sensors.add(int(self._ranking[best]))
            for loss in losses_of.row(best).tolist():
                if not is_repaired[loss]:
                    is_repaired[loss] = True
                    counts[remedies[loss]] -= 1
            offered = offered[counts[offered] > 0]

    def _beyond_repair(self, lost: Indices) -> NotInvertibleError:
        names = listing(self._network._labels.take(lost))
        return not_invertible_error(
            self._network,
            self._inputs,
            np.setdiff1d(self._ranking, lost),
            problem=f"The loss of {names} cannot be made up, even with every other candidate.",
            advice="Allow more candidates, or fewer failures.",
        )

    def _in_fatal_pairs(self) -> Indices:
        """Return the sensors that belong to a fatal loss of two, found with one dominator tree."""
        sensors, linking = self._link_without(frozenset())
        used = np.sort(linking.last_nodes())
        spares = np.setdiff1d(sensors, used)
        graph = exchange_graph(self._network, linking, spares)
        leaves = np.arange(len(self._network), len(graph), dtype=np.int32)
        pairs = graph_partition(graph, np.concatenate([used, leaves]), leaves)
        return np.concatenate([used, spares])[pairs.sizes()[pairs.group_of] > 1]

    def drop_spares(self, failures: int, required: Indices) -> None:
        """Drop each sensor, most expensive first, that is in no fatal loss of `failures` + 1.

        If a block of consecutive sensors can be dropped together, each of them could be dropped in
        its turn. So whole blocks are tried, whose length doubles on success and halves on failure.
        """
        least = len(self._inputs) + failures
        if failures == 0 or len(self.sensors) <= least:
            return
        needed: set[int] = set(required.tolist())
        if failures == 1:
            needed.update(self._in_fatal_pairs().tolist())
        waiting = self._ranking[np.isin(self._ranking, list(self.sensors))][::-1].tolist()
        block = len(waiting)
        while len(self.sensors) > least and (waiting := [s for s in waiting if s not in needed]):
            block = max(1, min(block, len(waiting), (len(self.sensors) - least) // 2))
            dropped = frozenset(waiting[:block])
            found = next(self._essential_after_losses(failures + block, dropped), None)
            if found is None:
                self.sensors -= dropped
                del waiting[:block]
                block *= 2
            elif block == 1:
                needed.update(*found[:2])
            else:
                block //= 2
