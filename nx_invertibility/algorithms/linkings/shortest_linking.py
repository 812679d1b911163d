"""Disjoint paths with the fewest states, by a minimum-cost flow."""

import numpy as np

from nx_invertibility.algorithms.residual import alternating_components
from nx_invertibility.engines.choice import get_engine
from nx_invertibility.engines.disjoint_paths import NO_NODE
from nx_invertibility.kernels.min_cost_flow import MinCostLinker
from nx_invertibility.kernels.runtime import Indices
from nx_invertibility.network import Network


def state_weights(network: Network) -> Indices:
    """Return 1 for each state, and 0 for each node whose ``kind`` is "input" or "output"."""
    is_state = np.ones(len(network), np.int32)
    for place, data in network._node_data.items():
        kind = data.get("kind")
        is_state[place] = not (isinstance(kind, str) and kind in ("input", "output"))
    return is_state


def shortest_linking(
    network: Network, weight: Indices, inputs: Indices, sensors: Indices
) -> tuple[list[int], Indices]:
    """Return what each further path adds to the least total weight, and the sensors used."""
    steps, before = _cheapest_paths(network, weight, inputs, sensors)
    both = np.intersect1d(inputs, sensors, assume_unique=True)
    return steps, np.concatenate([both, sensors[before[sensors] >= 0]])


def _cheapest_paths(
    network: Network, weight: Indices, inputs: Indices, sensors: Indices
) -> tuple[list[int], Indices]:
    """Return what each path adds, and each node's predecessor on its path.

    That is negative for an input and an unused sensor. Any other node on no path has itself.
    """
    # With the rank known, no last search has to show that there is no further path.
    rank = get_engine().link(network, inputs, sensors).rank
    # Any path through a measured input can be cut down to that node alone.
    both = np.intersect1d(inputs, sensors, assume_unique=True)
    inputs, sensors = np.setdiff1d(inputs, both, True), np.setdiff1d(sensors, both, True)
    steps = np.zeros(rank - len(both), np.int32)
    out, back = network._successors, network._predecessors
    # The last searches start from the ends that are left over, so the side with fewer goes first.
    if np.count_nonzero(out.degrees()[inputs]) <= np.count_nonzero(back.degrees()[sensors]):
        linker = MinCostLinker(*out.views(), *back.views(), weight.data)
        linker.run(inputs.data, sensors.data, both.data, steps.data)
        before = linker.in_mate
    else:
        linker = MinCostLinker(*back.views(), *out.views(), weight.data)
        linker.run(sensors.data, inputs.data, both.data, steps.data)
        before = linker.out_mate
    return sorted(steps.tolist() + weight[both].tolist()), np.asarray(before)


def unique_shortest_arcs(
    network: Network, inputs: Indices, sensors: Indices
) -> tuple[Indices, Indices] | None:
    """Return the tails and heads of a shortest linking, if no other to its sensors is as short.

    The inputs must be invertible. The product of these arcs' weights is then the only leading term
    of a minor of the transfer matrix, so nothing can cancel it.
    """
    size = len(network)
    weight = np.ones(size, np.int32)
    before = np.maximum(_cheapest_paths(network, weight, inputs, sensors)[1], NO_NODE)
    heads = np.flatnonzero((before != NO_NODE) & (before != np.arange(size))).astype(np.int32)
    if len(heads):
        # Another linking on the same nodes would differ from this one by an alternating cycle.
        if alternating_components(network._successors, before, heads).max() + 1 < len(heads):
            return None
        # One on other nodes would be the cheaper once these nodes weigh a little more.
        nodes = np.union1d(inputs, heads)
        weight *= min(len(nodes), 2**30 // size)
        weight[nodes] += 1
        steps = _cheapest_paths(network, weight, inputs, np.intersect1d(sensors, nodes))[0]
        if sum(steps) < weight[nodes].sum():
            return None
    return before[heads], heads


def nearest_additions(
    network: Network, inputs: Indices, required: Indices, offered: Indices
) -> tuple[int, Indices] | None:
    """Return the least number of states on a full linking that adds the fewest sensors, and those.

    Return None if there is no full linking.
    """
    weight, size = state_weights(network), len(network)
    if len(required) == 0:
        orders, used = shortest_linking(network, weight, inputs, offered)
        return (sum(orders), used) if len(used) == len(inputs) else None
    # Each candidate is measured through a node of its own that outweighs all states together.
    meters, toll = np.arange(size, size + len(offered), dtype=np.int32), size + 1
    arcs = network._successors
    extended = Network._from_indices(
        range(size + len(offered)), np.append(arcs.tails(), offered), np.append(arcs.ends, meters)
    )
    weight = np.append(weight, np.full(len(offered), toll, np.int32))
    orders, used = shortest_linking(extended, weight, inputs, np.append(required, meters))
    added = offered[used[used >= size] - size]
    return (sum(orders) - toll * len(added), added) if len(used) == len(inputs) else None
