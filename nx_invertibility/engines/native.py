"""The kernels as an engine. Their workspaces stay with the network, one for each running query."""

import numpy as np

from nx_invertibility.engines.disjoint_paths import Linking
from nx_invertibility.kernels import greedy
from nx_invertibility.kernels.bipartite import BipartiteMatcher
from nx_invertibility.kernels.linker import Linker
from nx_invertibility.kernels.runtime import Indices
from nx_invertibility.network import Network


def take_linker(network: Network) -> Linker:
    """Return a clean workspace. One that an exception interrupts is never given back."""
    try:
        linker: Linker = network._workspaces[Linker].pop()
    except IndexError:
        return Linker(*network._successors.views(), *network._predecessors.views())
    return linker


def give_back(network: Network, linker: Linker) -> None:
    """Keep a workspace for the next query."""
    linker.clear()
    network._workspaces[Linker].append(linker)


def traced(linker: Linker, inputs: Indices) -> Linking:
    """Copy the paths out of a workspace."""
    nodes, starts = linker.trace(inputs.data)
    return Linking(np.array(nodes), np.array(starts))


def link(network: Network, inputs: Indices, sensors: Indices) -> Linking:
    """Find a maximum linking."""
    linker = take_linker(network)
    linker.add_terminals(inputs.data, sensors.data)
    linker.complete(0, min(len(inputs), len(sensors)))
    linking = traced(linker, inputs)
    give_back(network, linker)
    return linking


def links_all(network: Network, inputs: Indices, sensors: Indices) -> bool:
    """Say whether every input can be linked, stopping at the first that cannot."""
    linker = take_linker(network)
    linker.add_terminals(inputs.data, sensors.data)
    rank = linker.complete(len(inputs), len(inputs))
    give_back(network, linker)
    return rank == len(inputs)


def select(
    network: Network, fixed: Indices, candidates: Indices, *, choose_inputs: bool = False
) -> Indices:
    """Return the places of the candidates that raise the rank, when taken in their order.

    They are sensors for the `fixed` inputs, or inputs for the `fixed` sensors.
    """
    places = np.empty(len(fixed), np.int32)
    linker = take_linker(network)
    count = greedy.select(linker, fixed.data, candidates.data, choose_inputs, places.data)
    give_back(network, linker)
    return places[:count]


def _take_pairing(network: Network) -> BipartiteMatcher:
    try:
        pairing: BipartiteMatcher = network._workspaces[BipartiteMatcher].pop()
    except IndexError:
        return BipartiteMatcher(*network._successors.views())
    return pairing


def own_successors(network: Network, inputs: Indices) -> Indices | None:
    """Return a distinct successor for each input, none an input itself, or None if impossible."""
    sensors = np.empty(len(inputs), np.int32)
    pairing = _take_pairing(network)
    is_complete = pairing.match_all(inputs.data, sensors.data)
    network._workspaces[BipartiteMatcher].append(pairing)
    return sensors if is_complete else None


def longest_prefix(network: Network, ranking: Indices) -> int:
    """Count the ranking's first nodes that can be inputs, when all others may be measured."""
    pairing = _take_pairing(network)
    count = pairing.longest_prefix(ranking.data)
    network._workspaces[BipartiteMatcher].append(pairing)
    return count
