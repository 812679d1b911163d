"""Turning a reader's `Parsed` into a graph or a `Network`, with ``directed=`` and ``reverse=``."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import compress, repeat
from typing import Any

import networkx as nx
import numpy as np
from numpy.typing import NDArray

from nx_invertibility.io.parsed import Attributes, Parsed
from nx_invertibility.network import Network


def to_network(parsed: Parsed, directed: bool | None, reverse: bool) -> Network:
    """Return the `Network`, which keeps node attributes but no edge attributes."""
    tails, heads = (parsed.heads, parsed.tails) if reverse else (parsed.tails, parsed.heads)
    is_two_way = _is_two_way(parsed, directed)
    is_undirected = bool(len(tails) and is_two_way.all())
    if is_two_way.any() and not is_undirected:
        tails, heads = (
            np.concatenate([tails, heads[is_two_way]]),
            np.concatenate([heads, tails[is_two_way]]),
        )
    return Network._from_indices(
        parsed.nodes, tails, heads, node_data=parsed.node_data, directed=not is_undirected
    )


def to_graph(parsed: Parsed, directed: bool | None, reverse: bool) -> nx.DiGraph:
    """Return the graph, with the attributes of nodes and edges."""
    nodes = _as_list(parsed.nodes)
    G = nx.DiGraph()
    G.add_nodes_from((node, parsed.node_data.get(at, {})) for at, node in enumerate(nodes))
    tails, heads = ([nodes[at] for at in ends.tolist()] for ends in (parsed.tails, parsed.heads))
    if reverse:
        tails, heads = heads, tails
    is_two_way = _is_two_way(parsed, directed)
    repeats, totals = _repeated_edges(parsed, is_two_way)
    if repeats:
        G.graph["repeated_edges"] = repeats
        if parsed.weights is not None:
            parsed = replace(parsed, edge_data={"total_weight": totals} | parsed.edge_data)
    # Add the reverse arcs first, so that an arc which the file also lists keeps its own attributes.
    if is_two_way.any():
        mirrored = zip(heads, tails, _edge_attributes(parsed), strict=True)
        G.add_edges_from(compress(mirrored, is_two_way.tolist()))
    G.add_edges_from(zip(tails, heads, _edge_attributes(parsed), strict=True))
    return G


def apply_direction_options(G: nx.DiGraph, directed: bool | None, reverse: bool) -> nx.DiGraph:
    """Apply ``directed=`` and ``reverse=`` to a model's graph. `G` may be modified."""
    if directed is False:
        G.add_edges_from([(v, u, data) for u, v, data in G.edges(data=True) if u not in G[v]])
    return G.reverse() if reverse else G


def _is_two_way(parsed: Parsed, directed: bool | None) -> NDArray[np.bool_]:
    """Return, for each edge, whether it acts in both directions. The user's choice comes first."""
    one_way = parsed.directed if directed is None else directed
    return np.broadcast_to(np.logical_not(True if one_way is None else one_way), len(parsed.tails))


def _repeated_edges(
    parsed: Parsed, is_two_way: NDArray[np.bool_]
) -> tuple[int, NDArray[np.float64]]:
    """Count the pairs of nodes with several edges, and give each edge the sum of their weights.

    An undirected edge that is listed in both directions with the same weight is one edge.
    """
    tails, heads = parsed.tails.astype(np.int64), parsed.heads.astype(np.int64)
    is_flipped = is_two_way & (tails > heads)
    keys = np.where(is_flipped, heads << 32 | tails, tails << 32 | heads)
    distinct, pairs = np.unique(keys, return_inverse=True)
    weights = np.ones(len(keys)) if parsed.weights is None else np.nan_to_num(parsed.weights, nan=1)
    counts, sums = (
        np.bincount(2 * pairs + is_flipped, summed, 2 * len(distinct)).reshape(-1, 2)
        for summed in (None, weights)
    )
    listings = 1 + (counts.all(axis=1) & (sums[:, 0] == sums[:, 1]))
    return int(np.sum(counts.sum(axis=1) > listings)), (sums.sum(axis=1) / listings)[pairs]


def _edge_attributes(parsed: Parsed) -> Iterator[Attributes]:
    columns = {name: _as_list(values) for name, values in parsed.edge_data.items()}
    if parsed.weights is not None:
        columns["weight"] = [None if math.isnan(w) else w for w in parsed.weights.tolist()]
    if not columns:
        return repeat({}, len(parsed.tails))
    return (
        {name: value for name, value in zip(columns, values, strict=True) if value is not None}
        for values in zip(*columns.values(), strict=True)
    )


def _as_list(values: Any) -> list[Any]:
    return list(values.tolist() if isinstance(values, np.ndarray) else values)
