"""NetworkX's node-connectivity functions, with NetworkX's signatures, results and exceptions.

The arguments ``flow_func``, ``auxiliary`` and ``residual`` are always None here, because
`Backend.can_run` declines any call that sets them.
"""

import math
from collections.abc import Hashable, Iterable, Iterator
from contextlib import suppress
from itertools import pairwise

import networkx as nx

from nx_invertibility.adapters.prepare import Graph, prepare
from nx_invertibility.algorithms.linkings import pair_linking
from nx_invertibility.arcs import MAX_NODES
from nx_invertibility.engines.on_demand import can_search_on_demand
from nx_invertibility.kernels.runtime import Indices, ReadBudgetError
from nx_invertibility.labels import UNKNOWN
from nx_invertibility.network import Network
from nx_invertibility.node_set import Node


def _position(network: Network, node: Hashable) -> int:
    position = network._labels.position(node)
    if position == UNKNOWN:
        raise KeyError(node)
    return position


def _require_nodes(network: Network, *nodes: Hashable) -> None:
    for node in nodes:
        if node not in network:
            raise nx.NetworkXError(f"node {node} not in graph")


def _path_limit(cutoff: float | None) -> int:
    return MAX_NODES if cutoff is None else math.ceil(max(0, min(cutoff, MAX_NODES)))


def _can_search_in_place(G: Graph, s: Hashable, t: Hashable) -> bool:
    return can_search_on_demand(G) and s in G and t in G


def _is_local(network: Network, s: Hashable, t: Hashable) -> bool:
    """Validate `s` and `t`; return True for a query on a pair, False for the whole graph."""
    if (s is None) != (t is None):
        raise nx.NetworkXError("Both source and target must be specified.")
    if s is not None:
        _require_nodes(network, s, t)
    elif len(network) == 0:
        raise nx.NetworkXPointlessConcept("Connectivity is undefined for the null graph.")
    return s is not None


def node_disjoint_paths(
    G: Graph,
    s: Hashable,
    t: Hashable,
    flow_func: None = None,
    cutoff: float | None = None,
    auxiliary: None = None,
    residual: None = None,
) -> Iterator[list[Node]]:
    """Yield paths from `s` to `t` that share no other node."""
    limit = _path_limit(cutoff)
    direct, labels, starts = _inner_paths(G, s, t, limit)
    middles = [labels[start:stop] for start, stop in pairwise([0] * direct + starts.tolist())]
    if not middles[:limit]:
        raise nx.NetworkXNoPath
    for middle in middles[:limit]:
        yield [s, *middle] if s == t else [s, *middle, t]


def _inner_paths(
    G: Graph, s: Hashable, t: Hashable, limit: int
) -> tuple[bool, list[Node], Indices]:
    """Return whether the edge s -> t exists, the other paths' inner nodes, and their starts."""
    if _can_search_in_place(G, s, t):
        with suppress(ReadBudgetError):
            direct = G.has_edge(s, t)
            return direct, *pair_linking.inner_paths_on_demand(G, s, t, limit - direct)
    network = prepare(G)
    _require_nodes(network, s, t)
    source, target = _position(network, s), _position(network, t)
    direct = pair_linking.are_adjacent(network, source, target)
    nodes, starts = pair_linking.inner_paths(network, source, target, limit - direct)
    return direct, network._labels.take(nodes), starts


def local_node_connectivity(
    G: Graph,
    s: Hashable,
    t: Hashable,
    flow_func: None = None,
    auxiliary: None = None,
    residual: None = None,
    cutoff: float | None = None,
) -> int:
    """Count the paths from `s` to `t` that share no other node."""
    if _can_search_in_place(G, s, t):
        with suppress(ReadBudgetError):
            return pair_linking.count_on_demand(G, s, t, _path_limit(cutoff))
    network = prepare(G)
    source, target = _position(network, s), _position(network, t)
    return pair_linking.count_paths(network, source, [target], _path_limit(cutoff))[0]


def minimum_st_node_cut(
    G: Graph,
    s: Hashable,
    t: Hashable,
    flow_func: None = None,
    auxiliary: None = None,
    residual: None = None,
) -> set[Node]:
    """Return the fewest nodes that separate `s` from `t`; none if an edge joins them."""
    if _can_search_in_place(G, s, t):
        with suppress(ReadBudgetError):
            return set() if G.has_edge(s, t) else set(pair_linking.cut_on_demand(G, s, t))
    network = prepare(G)
    source, target = _position(network, s), _position(network, t)
    if pair_linking.are_adjacent(network, source, target):
        return set()
    return set(network._labels.take(pair_linking.cut_between(network, source, target)))


def node_connectivity(
    G: Graph, s: Hashable = None, t: Hashable = None, flow_func: None = None
) -> int:
    """Count the fewest nodes whose removal disconnects the graph, or separates `s` from `t`."""
    if _can_search_in_place(G, s, t):
        return local_node_connectivity(G, s, t)
    network = prepare(G)
    if _is_local(network, s, t):
        return local_node_connectivity(network, s, t)
    return len(pair_linking.smallest_cut(network))


def minimum_node_cut(
    G: Graph, s: Hashable = None, t: Hashable = None, flow_func: None = None
) -> set[Node]:
    """Return the fewest nodes whose removal disconnects the graph, or separates `s` from `t`."""
    if _can_search_in_place(G, s, t):
        return minimum_st_node_cut(G, s, t)
    network = prepare(G)
    if _is_local(network, s, t):
        return minimum_st_node_cut(network, s, t)
    cut = pair_linking.smallest_cut(network)
    if len(cut) == 0 and not pair_linking.is_weakly_connected(network):
        raise nx.NetworkXError("Input graph is not connected")
    return set(network._labels.take(cut))


def _counts(network: Network, nodes: list[int]) -> Iterator[tuple[int, list[int], list[int]]]:
    """Yield each source, its targets and their path counts. An undirected pair comes once."""
    for index, source in enumerate(nodes):
        targets = (nodes[:index] if network._directed else []) + nodes[index + 1 :]
        yield source, targets, pair_linking.count_paths(network, source, targets, len(network))


def all_pairs_node_connectivity(
    G: Graph, nbunch: Iterable[Node] | None = None, flow_func: None = None
) -> dict[Node, dict[Node, int]]:
    """Return the local node connectivity of every pair of nodes."""
    network = prepare(G)
    names = {_position(network, node): node for node in (network if nbunch is None else nbunch)}
    table: dict[Node, dict[Node, int]] = {node: {} for node in names.values()}
    for source, targets, counts in _counts(network, list(names)):
        node, others = names[source], [names[target] for target in targets]
        table[node].update(zip(others, counts, strict=True))
        if not network._directed:
            for other, count in zip(others, counts, strict=True):
                table[other][node] = count
    return table


def average_node_connectivity(G: Graph, flow_func: None = None) -> float:
    """Return the mean local node connectivity of all pairs of nodes."""
    network = prepare(G)
    total = pairs = 0
    for _, _, counts in _counts(network, list(range(len(network)))):
        total, pairs = total + sum(counts), pairs + len(counts)
    return total / pairs if pairs else 0
