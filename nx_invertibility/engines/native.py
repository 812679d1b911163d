"""The native engine, which runs the kernels.

A kernel's working memory, its *workspace*, is kept with the `Network` and reused. Each running
query borrows a workspace of its own, so threads do not interfere with each other.
"""

import numpy as np

from nx_invertibility.engines.linking import Linking
from nx_invertibility.kernels import greedy
from nx_invertibility.kernels.bipartite import BipartiteMatcher
from nx_invertibility.kernels.linker import Linker
from nx_invertibility.kernels.runtime import Indices
from nx_invertibility.network import Network


def borrow_linker(network: Network) -> Linker:
    """Borrow a clean workspace. If an exception interrupts its query, it is simply discarded."""
    try:
        linker: Linker = network._workspaces[Linker].pop()
    except IndexError:
        return Linker(*network._successors.views(), *network._predecessors.views())
    return linker


def return_linker(network: Network, linker: Linker) -> None:
    """Clear a borrowed workspace, and keep it for the next query."""
    linker.clear()
    network._workspaces[Linker].append(linker)


def copy_linking(linker: Linker, inputs: Indices) -> Linking:
    """Copy the paths out of a workspace."""
    nodes, starts = linker.trace(inputs.data)
    return Linking(np.array(nodes), np.array(starts))


def link(network: Network, inputs: Indices, sensors: Indices) -> Linking:
    """Find a maximum linking."""
    linker = borrow_linker(network)
    linker.add_terminals(inputs.data, sensors.data)
    linker.complete(0, min(len(inputs), len(sensors)))
    linking = copy_linking(linker, inputs)
    return_linker(network, linker)
    return linking


def links_all(network: Network, inputs: Indices, sensors: Indices) -> bool:
    """Return whether every input can be linked, stopping at the first that cannot."""
    linker = borrow_linker(network)
    linker.add_terminals(inputs.data, sensors.data)
    rank = linker.complete(len(inputs), len(inputs))
    return_linker(network, linker)
    return rank == len(inputs)


def select(
    network: Network, fixed: Indices, candidates: Indices, *, choose_inputs: bool = False
) -> Indices:
    """Run the greedy algorithm, and return the indices of the candidates that raise the rank.

    The candidates are tried in the given order. They are sensors for the `fixed` inputs or, with
    `choose_inputs`, inputs for the `fixed` sensors.
    """
    indices = np.empty(len(fixed), np.int32)
    linker = borrow_linker(network)
    count = greedy.select(linker, fixed.data, candidates.data, choose_inputs, indices.data)
    return_linker(network, linker)
    return indices[:count]


def _take_matcher(network: Network) -> BipartiteMatcher:
    try:
        matcher: BipartiteMatcher = network._workspaces[BipartiteMatcher].pop()
    except IndexError:
        return BipartiteMatcher(*network._successors.views())
    return matcher


def matched_successors(network: Network, inputs: Indices) -> Indices | None:
    """Match each input to a distinct successor that is not an input; None if that fails."""
    sensors = np.empty(len(inputs), np.int32)
    matcher = _take_matcher(network)
    is_complete = matcher.match_all(inputs.data, sensors.data)
    network._workspaces[BipartiteMatcher].append(matcher)
    return sensors if is_complete else None


def longest_prefix(network: Network, ranking: Indices) -> int:
    """Return how many of the ranking's first nodes can be inputs if all others are sensors."""
    matcher = _take_matcher(network)
    count = matcher.longest_prefix(ranking.data)
    network._workspaces[BipartiteMatcher].append(matcher)
    return count
