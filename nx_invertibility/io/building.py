"""Turning a reader's `Parsed` into a graph or a `Network`, with ``directed=`` and ``reverse=``."""

import math
from collections.abc import Iterator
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
