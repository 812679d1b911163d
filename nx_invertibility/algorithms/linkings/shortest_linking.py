"""Linkings with the fewest states on their paths, found as minimum-cost flows."""

import numpy as np

from nx_invertibility.algorithms.residual import alternating_components
from nx_invertibility.engines.choice import get_engine
from nx_invertibility.engines.linking import NO_NODE
from nx_invertibility.kernels.min_cost_flow import MinCostLinker
from nx_invertibility.kernels.runtime import Indices
from nx_invertibility.network import Network


def state_weights(network: Network) -> Indices:
    """Return 1 for each state, and 0 for each node whose ``kind`` is "input" or "output"."""
    is_state = np.ones(len(network), np.int32)
    for index, data in network._node_data.items():
        kind = data.get("kind")
        is_state[index] = not (isinstance(kind, str) and kind in ("input", "output"))
    return is_state


def shortest_linking(
    network: Network, weight: Indices, inputs: Indices, sensors: Indices
) -> tuple[list[int], Indices]:
    """Return the weight that each further path adds to a lightest linking, and the sensors used.

    `weight` has one non-negative entry for each node.
    """
    path_costs, before = _cheapest_paths(network, weight, inputs, sensors)
    both = np.intersect1d(inputs, sensors, assume_unique=True)
    return path_costs, np.concatenate([both, sensors[before[sensors] >= 0]])


def _cheapest_paths(
    network: Network, weight: Indices, inputs: Indices, sensors: Indices
) -> tuple[list[int], Indices]:
    """Return the weight that each path adds, and each node's predecessor on its path.

    The predecessor is negative for an input and for an unused sensor. Any other node that is on no
    path is its own predecessor.
    """
    # Knowing the rank saves the final search, which would only prove that no further path exists.
    rank = get_engine().link(network, inputs, sensors).rank
    # Any path through a measured input can be cut down to that node alone.
    both = np.intersect1d(inputs, sensors, assume_unique=True)
    inputs, sensors = np.setdiff1d(inputs, both, True), np.setdiff1d(sensors, both, True)
    path_costs = np.zeros(rank - len(both), np.int32)
    out, back = network._successors, network._predecessors
    # Each search starts from all unlinked terminals of one side, so take the side that has fewer.
    if np.count_nonzero(out.degrees()[inputs]) <= np.count_nonzero(back.degrees()[sensors]):
        linker = MinCostLinker(*out.views(), *back.views(), weight.data)
        linker.run(inputs.data, sensors.data, both.data, path_costs.data)
        before = linker.in_mate
    else:
        linker = MinCostLinker(*back.views(), *out.views(), weight.data)
        linker.run(sensors.data, inputs.data, both.data, path_costs.data)
        before = linker.out_mate
    return sorted(path_costs.tolist() + weight[both].tolist()), np.asarray(before)


def unique_shortest_arcs(
    network: Network, inputs: Indices, sensors: Indices
) -> tuple[Indices, Indices] | None:
    """Return the tails and heads of a shortest linking, or None if that linking is not unique.

    Unique means that no other linking to the same sensors is as short. The product of the arcs'
    weights is then the only leading term of a minor of the transfer matrix, so no other term can
    cancel it. The inputs must be invertible.
    """
    size = len(network)
    weight = np.ones(size, np.int32)
    before = np.maximum(_cheapest_paths(network, weight, inputs, sensors)[1], NO_NODE)
    heads = np.flatnonzero((before != NO_NODE) & (before != np.arange(size))).astype(np.int32)
    if len(heads):
        # Another linking on the same nodes would differ from this one by an alternating cycle.
        if alternating_components(network._successors, before, heads).max() + 1 < len(heads):
            return None
        # An equally short linking on other nodes becomes cheaper if these nodes weigh a bit more.
        nodes = np.union1d(inputs, heads)
        weight *= min(len(nodes), 2**30 // size)
        weight[nodes] += 1
        path_costs = _cheapest_paths(network, weight, inputs, np.intersect1d(sensors, nodes))[0]
        if sum(path_costs) < weight[nodes].sum():
            return None
    return before[heads], heads


def nearest_additions(
    network: Network, inputs: Indices, required: Indices, offered: Indices
) -> tuple[int, Indices] | None:
    """Choose the fewest of `offered` that complete `required`, with the shortest linking.

    Return the number of states on that linking and the added sensors, or None if no linking covers
    all inputs.
    """
    weight, size = state_weights(network), len(network)
    if len(required) == 0:
        orders, used = shortest_linking(network, weight, inputs, offered)
        return (sum(orders), used) if len(used) == len(inputs) else None
    # Each candidate is measured through an extra node that weighs more than all states together, so
    # the flow minimises the number of added sensors first.
    sensor_nodes, penalty = np.arange(size, size + len(offered), dtype=np.int32), size + 1
    arcs = network._successors
    extended = Network._from_indices(
        range(size + len(offered)),
        np.append(arcs.tails(), offered),
        np.append(arcs.ends, sensor_nodes),
    )
    weight = np.append(weight, np.full(len(offered), penalty, np.int32))
    orders, used = shortest_linking(extended, weight, inputs, np.append(required, sensor_nodes))
    added = offered[used[used >= size] - size]
    return (sum(orders) - penalty * len(added), added) if len(used) == len(inputs) else None
