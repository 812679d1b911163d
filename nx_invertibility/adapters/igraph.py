"""Conversion between igraph graphs and `Network`."""

from itertools import chain
from typing import Any

import numpy as np

from nx_invertibility.arcs import check_size
from nx_invertibility.extras import needs_extra
from nx_invertibility.kernels.numbering import unpack_pairs
from nx_invertibility.labels import (
    IGRAPH_NAME_ATTRIBUTES,
    Labels,
    igraph_naming,
    make_labels,
    repeated_label,
)
from nx_invertibility.network import Network


def from_igraph(graph: Any) -> Network:
    """Convert an igraph graph. The labels are the vertices' names, or else their indices."""
    attributes = graph.vs.attributes()
    naming = igraph_naming(graph)
    labels = _names(graph, naming) if naming else make_labels(range(graph.vcount()))
    node_data: dict[int, dict[str, Any]] = {}
    for attribute in attributes:
        if attribute != naming:
            for vertex, value in enumerate(graph.vs[attribute]):
                if value is not None:
                    node_data.setdefault(vertex, {})[attribute] = value
    # igraph exports edges only as Python tuples, which takes most of this function's time.
    edges = graph.get_edgelist()
    check_size(graph.vcount(), len(edges))
    tails, heads = np.empty((2, len(edges)), np.int32)
    unpack_pairs(edges, tails.data, heads.data)
    network = Network._from_indices(
        labels, tails, heads, node_data=node_data, directed=graph.is_directed()
    )
    network.__dict__["_igraph_naming"] = naming or "index"
    return network


def _names(graph: Any, attribute: str) -> Labels:
    names = graph.vs[attribute]
    advice = f"Give each vertex its own, or use indices after `del graph.vs[{attribute!r}]`."
    if None in names:
        raise ValueError(f"Vertex {names.index(None)} has a missing {attribute}. {advice}")
    labels = make_labels(names)
    if repeated := repeated_label(labels):
        raise ValueError(f"The vertex {attribute} {repeated[0]!r} is repeated. {advice}")
    return labels


def to_igraph(network: Network) -> Any:
    """Return the network as a new directed graph."""
    with needs_extra("igraph"):
        import igraph

    arcs = network._successors
    edges = zip(arcs.tails().tolist(), arcs.ends.tolist(), strict=True)
    graph = igraph.Graph(n=len(network), edges=list(edges), directed=True)
    rows = [network._node_data.get(vertex, {}) for vertex in range(len(network))]
    for attribute in dict.fromkeys(chain.from_iterable(rows)):
        # An attribute called "name" or "_nx_name" would be mistaken for the labels.
        column = f"node_{attribute}" if attribute in IGRAPH_NAME_ATTRIBUTES else str(attribute)
        graph.vs[column] = [row.get(attribute) for row in rows]
    labels = list(network)
    graph.vs["name" if all(isinstance(label, str) for label in labels) else "_nx_name"] = labels
    return graph
