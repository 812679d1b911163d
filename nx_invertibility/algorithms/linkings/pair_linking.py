"""Disjoint paths and cuts between two nodes.

The paths are a linking from the source's successors to the target's predecessors, and by Menger's
theorem a smallest cut has one node on each.
"""

from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np

from nx_invertibility.adapters.prepare import Graph
from nx_invertibility.algorithms.degrees import in_degrees, out_degrees
from nx_invertibility.algorithms.residual import Residual, reachable
from nx_invertibility.arcs import Arcs
from nx_invertibility.engines import native
from nx_invertibility.engines.disjoint_paths import Linking
from nx_invertibility.engines.on_demand import GraphPart
from nx_invertibility.kernels.runtime import Indices, ReadBudgetError
from nx_invertibility.network import Network


def _without(nodes: Indices, *unwanted: int) -> Indices:
    for node in unwanted:
        nodes = nodes[nodes != node]
    return nodes


def are_adjacent(network: Network, source: int, target: int) -> bool:
    """Say whether an edge leads from the source to the target."""
    return target in network._successors.row(source)


def count_paths(network: Network, source: int, targets: list[int], enough: int) -> list[int]:
    """Count the disjoint paths to each target, up to `enough`; a direct edge is one of them."""
    successors = set(network._successors.row(source).tolist())
    linker = native.take_linker(network)
    counts = []
    for target in targets:
        direct = target in successors
        linker.add_pair(source, target)
        counts.append(min(direct + linker.complete(0, enough - direct), enough))
        linker.clear()
    native.give_back(network, linker)
    return counts


def inner_paths(network: Network, source: int, target: int, enough: int) -> Linking:
    """Find at least `enough` disjoint paths, or all; without their ends and a direct edge."""
    linker = native.take_linker(network)
    linker.add_pair(source, target)
    linker.complete(0, enough)
    linking = native.traced(linker, _without(network._successors.row(source), source, target))
    native.give_back(network, linker)
    return linking


def cut_between(network: Network, source: int, target: int) -> Indices:
    """Return the smallest cut between two nodes that are not adjacent, nearest to the target."""
    linking = inner_paths(network, source, target, len(network))
    return _cut_nearest_target(network._predecessors, linking, source, target)[0]


def _cut_nearest_target(
    predecessors: Arcs, linking: Linking, source: int, target: int
) -> tuple[Indices, Residual]:
    nodes, starts = linking.reversed()
    # As a path of its own, the target blocks the search that runs backward from it.
    blocked = Linking(
        np.append(nodes, np.int32(target)), np.append(starts, np.int32(len(nodes) + 1))
    )
    last_steps = _without(predecessors.row(target), source, target)
    residual = Residual(predecessors, last_steps, blocked)
    cut = np.concatenate([last_steps[~residual.is_unrecoverable()], residual.bottleneck()])
    return _without(cut, target), residual


def count_on_demand(G: Graph, source: Hashable, target: Hashable, enough: int) -> int:
    """Do as `count_paths` for one pair of a NetworkX graph, or raise `ReadBudgetError`."""
    direct = G.has_edge(source, target)
    return int(
        min(direct + _search_on_demand(G, source, target, enough - direct).linker.rank, enough)
    )


def inner_paths_on_demand(
    G: Graph, source: Hashable, target: Hashable, enough: int
) -> tuple[list[Any], Indices]:
    """Do as `inner_paths` on a NetworkX graph; return the paths' nodes, and where each starts."""
    part = _search_on_demand(G, source, target, enough)
    nodes, starts = native.traced(part.linker, _first_steps(part, G, source, target))
    return part.labels(nodes), starts


def cut_on_demand(G: Graph, source: Hashable, target: Hashable) -> list[Any]:
    """Do as `cut_between` on a NetworkX graph, or raise `ReadBudgetError`."""
    part = _search_on_demand(G, source, target, len(G))
    linking = native.traced(part.linker, _first_steps(part, G, source, target))
    first, last = part.numbers([source, target]).tolist()
    cut, residual = _cut_nearest_target(part.arcs(backward=True), linking, first, last)
    if not part.is_read(backward=True)[residual.is_helpful()].all():
        raise ReadBudgetError
    return part.labels(cut)


def _search_on_demand(G: Graph, source: Hashable, target: Hashable, enough: int) -> GraphPart:
    part = GraphPart(G)
    part.linker.add_pair(*part.numbers([source, target]).tolist())
    part.linker.complete(0, enough)
    return part


def _first_steps(part: GraphPart, G: Graph, source: Hashable, target: Hashable) -> Indices:
    return _without(part.numbers(G._adj[source]), *part.numbers([source, target]))


def is_strongly_connected(network: Network) -> bool:
    """Say whether every node of a non-empty network reaches every other."""
    first = np.zeros(1, np.int32)
    return all(
        reachable(arcs, first).all() for arcs in (network._successors, network._predecessors)
    )


def is_weakly_connected(network: Network) -> bool:
    """Say whether a non-empty network is in one piece when directions are ignored."""
    tails, heads = network._successors.tails(), network._successors.ends
    both_ways = Arcs.grouped(len(network), np.append(tails, heads), np.append(heads, tails))
    return bool(reachable(both_ways, np.zeros(1, np.int32)).all())


def smallest_cut(network: Network) -> Indices:
    """Return the fewest nodes whose removal leaves one node, or one that cannot reach another."""
    if not is_strongly_connected(network):
        return np.empty(0, np.int32)
    successors, predecessors = network._successors, network._predecessors
    outward, inward = out_degrees(network), in_degrees(network)
    arcs, degrees = (
        (successors, outward) if outward.min() <= inward.min() else (predecessors, inward)
    )
    lowest = int(degrees.argmin())
    cut = _without(arcs.row(lowest), lowest)
    linker = native.take_linker(network)
    for source, target in _pairs_to_separate(network, int((outward + inward).argmin())):
        if len(cut) <= 1:
            break
        linker.add_pair(source, target)
        if linker.complete(0, len(cut)) < len(cut):
            cut = cut_between(network, source, target)
        linker.clear()
    native.give_back(network, linker)
    return cut


def _pairs_to_separate(network: Network, pivot: int) -> Iterator[tuple[int, int]]:
    """Yield pairs without an edge, at least one of which a smallest cut separates.

    Either the cut leaves the pivot out, and separates it from some node; or it holds the pivot, and
    separates one of its predecessors from one of its successors (Esfahanian and Hakimi, "On
    computing the connectivities of graphs and digraphs", Networks 14, 1984).
    """
    after = set(network._successors.row(pivot).tolist()) - {pivot}
    before = set(network._predecessors.row(pivot).tolist()) - {pivot}
    for node in range(len(network)):
        if node != pivot and node not in after:
            yield pivot, node
        if node != pivot and node not in before and network._directed:
            yield node, pivot
    for source in sorted(before):
        for target in sorted(after.difference(network._successors.row(source).tolist())):
            if source < target or (source > target and network._directed):
                yield source, target
