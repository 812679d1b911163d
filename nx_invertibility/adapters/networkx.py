"""NetworkX graphs and views to and from a Network."""

from collections.abc import Mapping
from typing import Any

import networkx as nx
import numpy as np

from nx_invertibility.arcs import Arcs, check_size
from nx_invertibility.kernels import numbering
from nx_invertibility.labels import Labels, ObjectLabels, RangeLabels
from nx_invertibility.network import Network, overridden_accessor


def from_networkx(G: nx.Graph) -> Network:
    """Take a snapshot. The private dicts are read directly, many times faster than the views."""
    if accessor := overridden_accessor(G):
        G = _as_shown(G, accessor)
    nodes = list(G)
    position_of = None
    labels: Labels
    if numbering.are_positions(nodes):
        labels = RangeLabels(len(nodes))
    else:
        labels = ObjectLabels(nodes)
        position_of = labels.position_of
    rows = _in_order(G._pred if G.is_directed() else G._adj, nodes)
    starts = np.zeros(len(rows) + 1, np.int32)
    check_size(len(nodes), numbering.write_row_starts(rows, starts.data))
    ends = np.zeros(starts[-1], np.int32)
    numbering.number_neighbours(rows, position_of, ends.data)
    node_data = numbering.copy_nonempty(list(G._node.values()))
    return Network._from_predecessors(labels, Arcs(starts, ends), node_data, G.is_directed())


def _as_shown(G: nx.Graph, accessor: str) -> nx.Graph:
    """Copy the nodes, and the edges that a subclass shows through this accessor."""
    shown = getattr(G, accessor)
    H = nx.DiGraph() if G.is_directed() else nx.Graph()
    H.add_nodes_from((node, G._node.get(node, {})) for node in G)
    if accessor.endswith("edges"):
        H.add_edges_from(edge[:2] for edge in (shown() if callable(shown) else shown))
    elif accessor == "neighbors" and G.is_directed():
        # A subclass may count the predecessors among the neighbours, which turns no arc round.
        pairs = ((node, other) for node in G for other in shown(node))
        H.add_edges_from((u, v) for u, v in pairs if G.has_edge(u, v) or not G.has_edge(v, u))
    else:
        neighbours = shown if callable(shown) else shown.__getitem__
        H.add_edges_from((node, other) for node in G for other in neighbours(node))
    return H


def _in_order(neighbours: Mapping[Any, Any], nodes: list[Any]) -> list[dict[Any, Any]]:
    """Return each node's neighbours as a plain dict; a view is filtered just once."""
    if type(neighbours) is dict and list(neighbours) == nodes:
        rows = list(neighbours.values())
        if numbering.are_dicts(rows):
            return rows
    return [dict.fromkeys(iter(neighbours[node])) for node in nodes]


def to_networkx(network: Network) -> nx.DiGraph:
    """Return the network as a new directed graph."""
    labels, arcs = network._labels, network._successors
    G = nx.DiGraph()
    G.add_nodes_from((node, network._node_data.get(place, {})) for place, node in enumerate(labels))
    G.add_edges_from(zip(labels.take(arcs.tails()), labels.take(arcs.ends), strict=True))
    return G
