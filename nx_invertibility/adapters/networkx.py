"""Conversion between NetworkX graphs and `Network`."""

from collections.abc import Mapping
from typing import Any

import networkx as nx
import numpy as np

from nx_invertibility.arcs import Arcs, check_size
from nx_invertibility.kernels import numbering
from nx_invertibility.labels import Labels, ObjectLabels, RangeLabels
from nx_invertibility.network import Network, overridden_accessor


def from_networkx(G: nx.Graph) -> Network:
    """Convert a graph or view. Reading its private dicts is many times faster than its API."""
    if accessor := overridden_accessor(G):
        G = _copy_through_accessor(G, accessor)
    nodes = list(G)
    position_of = None
    labels: Labels
    if numbering.are_positions(nodes):
        labels = RangeLabels(len(nodes))
    else:
        labels = ObjectLabels(nodes)
        position_of = labels.position_of
    rows = _adjacency_dicts(G._pred if G.is_directed() else G._adj, nodes)
    starts = np.zeros(len(rows) + 1, np.int32)
    check_size(len(nodes), numbering.write_row_starts(rows, starts.data))
    ends = np.zeros(starts[-1], np.int32)
    numbering.number_neighbours(rows, position_of, ends.data)
    node_data = numbering.copy_nonempty(list(G._node.values()))
    return Network._from_predecessors(labels, Arcs(starts, ends), node_data, G.is_directed())


def _copy_through_accessor(G: nx.Graph, accessor: str) -> nx.Graph:
    """Return a plain graph with the edges that a subclass reports through this accessor."""
    shown = getattr(G, accessor)
    H = nx.DiGraph() if G.is_directed() else nx.Graph()
    H.add_nodes_from((node, G._node.get(node, {})) for node in G)
    if accessor.endswith("edges"):
        H.add_edges_from(edge[:2] for edge in (shown() if callable(shown) else shown))
    elif accessor == "neighbors" and G.is_directed():
        # A subclass may list predecessors as neighbours too, which must not add reversed arcs.
        pairs = ((node, other) for node in G for other in shown(node))
        H.add_edges_from((u, v) for u, v in pairs if G.has_edge(u, v) or not G.has_edge(v, u))
    else:
        neighbours = shown if callable(shown) else shown.__getitem__
        H.add_edges_from((node, other) for node in G for other in neighbours(node))
    return H


def _adjacency_dicts(neighbours: Mapping[Any, Any], nodes: list[Any]) -> list[dict[Any, Any]]:
    """Return each node's neighbours as a plain dict, so that a view's filter runs only once."""
    if type(neighbours) is dict and list(neighbours) == nodes:
        rows = list(neighbours.values())
        if numbering.are_dicts(rows):
            return rows
    return [dict.fromkeys(iter(neighbours[node])) for node in nodes]


def to_networkx(network: Network) -> nx.DiGraph:
    """Return the network as a new directed graph."""
    labels, arcs = network._labels, network._successors
    G = nx.DiGraph()
    G.add_nodes_from(
        (node, network._node_data.get(position, {})) for position, node in enumerate(labels)
    )
    G.add_edges_from(zip(labels.take(arcs.tails()), labels.take(arcs.ends), strict=True))
    return G
