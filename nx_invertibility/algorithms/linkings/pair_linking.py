"""Node-disjoint paths and node cuts between two nodes, for NetworkX's connectivity functions.

The paths from a source to a target are a linking from the source's successors to the target's
predecessors. By Menger's theorem, a minimum cut has exactly one node on each path.
"""

from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np

from nx_invertibility.adapters.prepare import Graph
from nx_invertibility.algorithms.residual import ResidualGraph, reachable
from nx_invertibility.arcs import Arcs
from nx_invertibility.engines import native
from nx_invertibility.engines.linking import Linking
from nx_invertibility.engines.on_demand import PartialGraph
from nx_invertibility.kernels.runtime import Indices, ReadBudgetError
from nx_invertibility.network import Network, in_degrees, out_degrees


def _without(nodes: Indices, *unwanted: int) -> Indices:
    for node in unwanted:
        nodes = nodes[nodes != node]
    return nodes


def are_adjacent(network: Network, source: int, target: int) -> bool:
    """Return whether an edge leads from the source to the target."""
    return target in network._successors.row(source)


def count_paths(network: Network, source: int, targets: list[int], enough: int) -> list[int]:
    """Count the disjoint paths to each target, up to `enough`; a direct edge is one of them."""
    successors = set(network._successors.row(source).tolist())
    linker = native.borrow_linker(network)
    counts = []
    for target in targets:
        direct = target in successors
        linker.add_pair(source, target)
        counts.append(min(direct + linker.complete(0, enough - direct), enough))
        linker.clear()
    native.return_linker(network, linker)
    return counts


def inner_paths(network: Network, source: int, target: int, enough: int) -> Linking:
    """Find `enough` disjoint paths, or as many as exist, and return their inner nodes.

    A direct edge is not included. More than `enough` paths may be returned.
    """
    linker = native.borrow_linker(network)
    linker.add_pair(source, target)
    linker.complete(0, enough)
    linking = native.copy_linking(linker, _without(network._successors.row(source), source, target))
    native.return_linker(network, linker)
    return linking


def cut_between(network: Network, source: int, target: int) -> Indices:
    """Return the minimum cut between two non-adjacent nodes that is nearest to the target."""
    linking = inner_paths(network, source, target, len(network))
    return _cut_nearest_target(network._predecessors, linking, source, target)[0]


def _cut_nearest_target(
    predecessors: Arcs, linking: Linking, source: int, target: int
) -> tuple[Indices, ResidualGraph]:
    nodes, starts = linking.reversed()
    # Adding the target as a path of one node keeps the backward search from passing through it.
    blocked = Linking(
        np.append(nodes, np.int32(target)), np.append(starts, np.int32(len(nodes) + 1))
    )
    last_steps = _without(predecessors.row(target), source, target)
    residual = ResidualGraph(predecessors, last_steps, blocked)
    cut = np.concatenate([last_steps[~residual.is_unrecoverable()], residual.bottleneck()])
    return _without(cut, target), residual


def count_on_demand(G: Graph, source: Hashable, target: Hashable, enough: int) -> int:
    """Run `count_paths` for one pair without conversion; may raise `ReadBudgetError`."""
    direct = G.has_edge(source, target)
    return int(
        min(direct + _search_on_demand(G, source, target, enough - direct).linker.rank, enough)
    )


def inner_paths_on_demand(
    G: Graph, source: Hashable, target: Hashable, enough: int
) -> tuple[list[Any], Indices]:
    """Run `inner_paths` without conversion; return the inner nodes and each path's start."""
    part = _search_on_demand(G, source, target, enough)
    nodes, starts = native.copy_linking(part.linker, _first_steps(part, G, source, target))
    return part.labels(nodes), starts


def cut_on_demand(G: Graph, source: Hashable, target: Hashable) -> list[Any]:
    """Run `cut_between` without conversion; may raise `ReadBudgetError`."""
    part = _search_on_demand(G, source, target, len(G))
    linking = native.copy_linking(part.linker, _first_steps(part, G, source, target))
    first, last = part.numbers([source, target]).tolist()
    cut, residual = _cut_nearest_target(part.arcs(backward=True), linking, first, last)
    if not part.is_read(backward=True)[residual.is_helpful()].all():
        raise ReadBudgetError
    return part.labels(cut)


def _search_on_demand(G: Graph, source: Hashable, target: Hashable, enough: int) -> PartialGraph:
    part = PartialGraph(G)
    part.linker.add_pair(*part.numbers([source, target]).tolist())
    part.linker.complete(0, enough)
    return part


def _first_steps(part: PartialGraph, G: Graph, source: Hashable, target: Hashable) -> Indices:
    return _without(part.numbers(G._adj[source]), *part.numbers([source, target]))


def is_strongly_connected(network: Network) -> bool:
    """Return whether every node of a non-empty network reaches every other."""
    first = np.zeros(1, np.int32)
    return all(
        reachable(arcs, first).all() for arcs in (network._successors, network._predecessors)
    )


def is_weakly_connected(network: Network) -> bool:
    """Return whether a non-empty network is in one piece when directions are ignored."""
    tails, heads = network._successors.tails(), network._successors.ends
    both_ways = Arcs.grouped(len(network), np.append(tails, heads), np.append(heads, tails))
    return bool(reachable(both_ways, np.zeros(1, np.int32)).all())


def smallest_cut(network: Network) -> Indices:
    """Return the fewest nodes whose removal ends strong connectivity, or leaves a single node."""
    if not is_strongly_connected(network):
        return np.empty(0, np.int32)
    successors, predecessors = network._successors, network._predecessors
    outward, inward = out_degrees(network), in_degrees(network)
    arcs, degrees = (
        (successors, outward) if outward.min() <= inward.min() else (predecessors, inward)
    )
    lowest = int(degrees.argmin())
    cut = _without(arcs.row(lowest), lowest)
    linker = native.borrow_linker(network)
    for source, target in _pairs_to_separate(network, int((outward + inward).argmin())):
        if len(cut) <= 1:
            break
        linker.add_pair(source, target)
        if linker.complete(0, len(cut)) < len(cut):
            cut = cut_between(network, source, target)
        linker.clear()
    native.return_linker(network, linker)
    return cut


def _pairs_to_separate(network: Network, pivot: int) -> Iterator[tuple[int, int]]:
    """Yield non-adjacent pairs of nodes, at least one of which a minimum cut separates.

    A cut without the pivot separates the pivot from some node. A cut with the pivot separates one
    of the pivot's predecessors from one of its successors.

    References
    ----------
    Esfahanian and Hakimi (1984). On computing the connectivities of graphs and digraphs. Networks
    14.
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
