"""Validation of node arguments, and their conversion to positions in a `Network`.

Several functions take a `role`, such as "sensor", which names the argument in error messages.
"""

import sys
from collections.abc import Container, Hashable, Iterable, Mapping
from typing import Any, NoReturn, TypeAlias

import networkx as nx
import numpy as np

from nx_invertibility.errors import did_you_mean, warn
from nx_invertibility.kernels.runtime import Indices
from nx_invertibility.labels import UNKNOWN, Batch, RangeLabels, as_batch, igraph_naming
from nx_invertibility.network import Network

# Any iterable of nodes, or one node alone.
Nodes: TypeAlias = Iterable[Any] | Hashable

_NEVER_A_NODE = (list, set)
_TRUTH_VALUES = (bool, np.bool_)


def _as_nodes(graph: Container[Any], nodes: Any) -> Batch:
    if type(nodes) in _NEVER_A_NODE:
        return as_batch(nodes)
    if type(nodes) is np.ndarray and nodes.ndim == 1 and nodes.dtype.kind == "i":
        return nodes
    if _is_igraph(nodes, "VertexSeq"):
        return list(nodes)
    # A tuple that is a node means that node.
    if isinstance(nodes, str | bytes) or not isinstance(nodes, Iterable) or nodes in graph:
        return [nodes]
    refuse_flags(nodes)
    batch = as_batch(nodes)
    if _starts_with_truth_value(batch) and hasattr(nodes, "iloc"):
        _refuse_mask(graph, "Use mask.index[mask] for the labels where a pandas mask is true.")
    return batch


def refuse_flags(nodes: object) -> None:
    """Raise TypeError for a mapping from nodes to truth values.

    Iterating over such a mapping would also select the nodes whose value is false.
    """
    if not isinstance(nodes, Mapping):
        return
    advice = "Use [node for node, flag in flags.items() if flag == 1]"
    if not all(map(_may_be_flag, nodes.values())) or all(flag == 1 for flag in nodes.values()):
        return
    if any(type(flag) in _TRUTH_VALUES for flag in nodes.values()):
        raise TypeError(f"Nodes must be named, but this is a mapping of flags. {advice}.")
    if 1 in nodes.values():  # Zeros and ones could also be costs, so only warn.
        warn(f"Every key of the mapping was taken, also where it has 0. {advice}, or list(flags).")


def _may_be_flag(value: object) -> bool:
    """Return whether a value is 0, 1 or missing (None or NaN), as in a column of flags."""
    is_number = isinstance(value, np.bool_ | int | np.integer | float | np.floating)
    return value is None or (is_number and (value in (0, 1) or value != value))


def listed(graph: Container[Any], nodes: Nodes) -> list[Any]:
    """Return a node argument as an equivalent list, which can be iterated more than once."""
    batch = _as_nodes(graph, nodes)
    return batch if isinstance(batch, list) else list(batch.tolist())


def are_distinct(graph: Container[Any], nodes: list[Any]) -> bool:
    """Return whether these are distinct nodes of the graph, so that validation would pass."""
    try:
        are_known = all(map(graph.__contains__, nodes))
    except TypeError:  # unhashable
        return False
    return are_known and not _starts_with_truth_value(nodes) and len(set(nodes)) == len(nodes)


def is_omitted(nodes: Nodes | None) -> bool:
    """Return whether an optional node argument is None or ``()``.

    To name the node ``()``, a caller must put it in a list.
    """
    return nodes is None or (type(nodes) is tuple and not nodes)


def _is_igraph(value: object, class_name: str) -> bool:
    igraph = sys.modules.get("igraph")  # if igraph is not imported, no such object exists
    return igraph is not None and isinstance(value, getattr(igraph, class_name))


def _vertices_as_labels(nodes: list[Any]) -> list[Any]:
    """Replace each ``igraph.Vertex`` by the label that it has in a snapshot of its graph."""
    namings: dict[int, str | None] = {}

    def label(vertex: Any) -> Any:
        if id(vertex.graph) not in namings:
            namings[id(vertex.graph)] = igraph_naming(vertex.graph)
        naming = namings[id(vertex.graph)]
        return vertex.index if naming is None else vertex[naming]

    return [label(node) if _is_igraph(node, "Vertex") else node for node in nodes]


def _starts_with_truth_value(batch: Batch) -> bool:
    return type(batch) is list and bool(batch) and type(batch[0]) in _TRUTH_VALUES


def _refuse_mask(graph: Any, advice: str) -> None:
    """Raise TypeError for a Boolean mask, whose values would be read as the nodes 0 and 1.

    A graph whose nodes are truth values is exempt.
    """
    if not any(type(node) in _TRUTH_VALUES for node in graph):
        raise TypeError(f"Nodes must be named, but this is a mask. {advice}")


def _igraph_advice(network: Network, node: object) -> str:
    """Return a hint for a confusion of igraph's vertex indices and names, or an empty string."""
    naming = network._igraph_naming
    if naming == "index" and isinstance(node, str):
        advice = " This igraph graph has no vertex attribute 'name', so its nodes are its indices."
        for index, data in network._node_data.items():
            for attribute, value in data.items():
                if node in (str(value), str(value).removesuffix(".0")):
                    return f"{advice} The vertex with the {attribute} {value!r} has index {index}."
        return advice
    if naming in (None, "index") or not isinstance(node, int | np.integer):
        return ""
    advice = f" The vertices of this igraph graph go by their {naming!r}, not by their index."
    if 0 <= node < len(network):
        advice += f" The one with index {node} is {network.nodes[int(node)]!r}."
    index = network._labels.position(str(node))
    if index not in (UNKNOWN, node):
        advice += f" The name '{node}' belongs to the one with index {index}."
    return advice


def _payload_advice(network: Network, node: object) -> str:
    """Return a hint if the node is a rustworkx payload rather than an index."""
    for position, data in network._node_data.items():
        if type(payload := data.get("payload")) in (str, int) and payload == node:
            return f" It is the payload of the node with the index {network.nodes[position]}."
    return ""


def _refuse_unknown(network: Network, node: object, role: str) -> NoReturn:
    advice = (
        _igraph_advice(network, node)
        or _payload_advice(network, node)
        or did_you_mean(node, network)
    )
    if not advice:
        examples = ", ".join(map(repr, network.nodes[:3]))
        advice = f" Its nodes look like {examples}." if examples else " The graph is empty."
    raise nx.NodeNotFound(f"The {role} {node!r} is not in the graph.{advice}")


def _sorted_positions(network: Network, nodes: Nodes, role: str) -> Indices:
    """Return sorted positions, so that no answer depends on the iteration order of a set."""
    batch = _as_nodes(network, nodes)
    if _starts_with_truth_value(batch):
        are_positions = isinstance(network._labels, RangeLabels)
        way = "np.flatnonzero(mask)" if are_positions else "itertools.compress(nodes, mask)"
        _refuse_mask(network, f"Use {way} for the {role}s.")
    positions = network._labels.positions(batch)
    positions.sort()
    if len(positions) and positions[0] == UNKNOWN:
        named = _vertices_as_labels(listed(network, batch))
        if unknown := [node for node in named if node not in network]:
            _refuse_unknown(network, min(unknown, key=repr), role)
        positions = np.sort(network._labels.positions(named))
    return positions


def input_positions(network: Network, inputs: Nodes) -> Indices:
    """Return the inputs' positions in increasing order; raise ValueError for a duplicate."""
    positions = _sorted_positions(network, inputs, "input")
    is_repeat = positions[1:] == positions[:-1]
    if np.count_nonzero(is_repeat):  # several times faster than any() on a few nodes
        raise ValueError(
            f"The input {network.nodes[positions[is_repeat.argmax()]]!r} is given twice. Two "
            "inputs at one node can never be told apart: list it once, for their sum."
        )
    return positions


def node_positions(network: Network, nodes: Nodes, role: str) -> Indices:
    """Return the positions of sensors or candidates in increasing order, each once."""
    positions = _sorted_positions(network, nodes, role)
    return np.unique(positions) if np.count_nonzero(positions[1:] == positions[:-1]) else positions


def optional_positions(network: Network, nodes: Nodes | None, role: str) -> Indices:
    """Return `node_positions` for an argument whose default ``()`` means no node."""
    return node_positions(network, [] if is_omitted(nodes) else nodes, role)


def node_position(network: Network, node: Hashable, role: str) -> int:
    """Return the position of one node."""
    position = network._labels.position(node)
    if position == UNKNOWN:
        (node,) = _vertices_as_labels([node])
        position = network._labels.position(node)
    if position == UNKNOWN:
        _refuse_unknown(network, node, role)
    return position


def all_but(network: Network, positions: Indices) -> Indices:
    """Return the positions of all nodes except these."""
    is_kept = np.ones(len(network), bool)
    is_kept[positions] = False
    return np.flatnonzero(is_kept).astype(np.int32)


def candidate_positions(network: Network, candidates: Nodes | None, taken: Indices) -> Indices:
    """Return the candidates' positions; by default, those of all nodes that are not `taken`."""
    if candidates is None:
        return all_but(network, taken)
    return node_positions(network, candidates, "candidate")
