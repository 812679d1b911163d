"""The native search on a large NetworkX graph, without converting the graph first.

A query with few inputs usually visits a small share of the nodes. Their adjacency dicts are read as
the search needs them. Once the reading has cost a fixed share of a full conversion,
`ReadBudgetError` tells the caller to convert the graph instead.
"""

from collections.abc import Iterable
from functools import partial
from typing import Any

import networkx as nx
import numpy as np

from nx_invertibility.arcs import MAX_ARCS, Arcs
from nx_invertibility.engines.linking import Linking
from nx_invertibility.kernels import is_compiled
from nx_invertibility.kernels.linker import Linker
from nx_invertibility.kernels.row_reader import RowReader, count_arcs, in_node_order
from nx_invertibility.kernels.runtime import Indices, Mask, ReadBudgetError
from nx_invertibility.labels import ObjectLabels
from nx_invertibility.network import Network, overridden_accessor

# A smaller graph is converted in about a millisecond, and its result can then be drawn in full.
MIN_NODES = 5000

# The search may read (2 N + E) / share neighbours.
_COMPILED_SHARE = 24
_INTERPRETED_SHARE = 48

# A search seldom ends before it has read this many neighbours for each input and sensor.
_MIN_READS_PER_TERMINAL = 16


def can_search_on_demand(G: Any, engine: str = "auto") -> bool:
    """Return whether `G` is a large, plain NetworkX graph and the engine is the native one."""
    if not isinstance(G, nx.Graph) or engine not in ("auto", "native") or len(G) < MIN_NODES:
        return False
    return overridden_accessor(G) is None


def _budget(nodes: int, arcs: int) -> int:
    return (2 * nodes + arcs) // (_COMPILED_SHARE if is_compiled() else _INTERPRETED_SHARE)


def _budget_with_arcs(G: nx.Graph) -> int:
    return _budget(len(G), count_arcs(G._adj))


class PartialGraph:
    """The part of a graph that one search has read.

    Nodes are identified by *numbers*, given in the order in which the search encounters them.
    """

    def __init__(self, G: nx.Graph, terminals: int = 0) -> None:
        """Prepare for a search with this many inputs and sensors together."""
        self._G, size = G, len(G)
        # Counting the arcs takes a pass over the nodes, so it waits until it is needed. In a
        # filtered view it would take as long as the snapshot.
        larger_budget = partial(_budget_with_arcs, G) if type(G._adj) is dict else None
        max_nodes = size // 4
        if terminals * _MIN_READS_PER_TERMINAL > max_nodes:
            raise ReadBudgetError
        self._reader = reader = RowReader(
            G._adj,
            G._pred if G.is_directed() else G._adj,
            max_nodes,
            min(2 * size, MAX_ARCS),
            _budget(size, 0),
            larger_budget,
        )
        starts, neighbours = reader.starts, reader.ends
        self.linker = Linker(
            starts[: max_nodes + 1],
            neighbours,
            starts[max_nodes + 1 :],
            neighbours,
            reader=reader,
        )

    def __len__(self) -> int:
        return len(self._reader.labels)

    def numbers(self, nodes: Iterable[Any]) -> Indices:
        """Return the numbers of these nodes, assigning new numbers where needed."""
        return np.fromiter(map(self._reader.number, nodes), np.int32)

    def in_fixed_order(self, nodes: list[Any]) -> list[Any]:
        """Sort distinct nodes into an order that does not depend on the caller's order."""
        kinds = set(map(type, nodes))
        if kinds <= {str, np.str_} or kinds <= {int, np.int32, np.int64}:
            return sorted(nodes)
        return self.in_node_order(nodes)

    def in_node_order(self, nodes: Iterable[Any]) -> list[Any]:
        """Return the graph's own objects for these nodes, in node order. This takes O(N)."""
        return in_node_order(self._G._node, set(nodes))

    def labels(self, numbers: Indices) -> list[Any]:
        """Return the graph's own node object for each number.

        An adjacency dict may hold a different object that merely compares equal, such as 1.0 for 1.
        """
        met = [self._reader.labels[number] for number in numbers.tolist()]
        own = {node: node for node in self.in_node_order(met)}
        return [own[node] for node in met]

    def _spans(self, backward: bool) -> tuple[Indices, Indices]:
        first = backward * (self._reader.max_nodes + 1)
        rows = slice(first, first + len(self))
        return np.asarray(self._reader.starts)[rows], np.asarray(self._reader.stops)[rows]

    def is_read(self, *, backward: bool = False) -> Mask:
        """Mark the nodes whose successors, or predecessors, have been read."""
        return self._spans(backward)[1] > 0

    def arcs(self, *, backward: bool = False) -> Arcs:
        """Return the successors, or predecessors, read so far; the other rows are empty."""
        return Arcs.gathered(np.asarray(self._reader.ends), *self._spans(backward))

    def excerpt(self, linking: Linking, others: Indices, rows: Indices) -> tuple[Network, Indices]:
        """Return a `Network` of the paths, the nodes `others`, and the arcs that leave `rows`.

        The second return value maps each node's number to its position in that network, which keeps
        the graph's node order.
        """
        tails, heads = linking.arcs()
        if len(rows):
            successors = self.arcs().rows(rows)
            tails = np.concatenate([tails, rows[successors.tails()]])
            heads = np.concatenate([heads, successors.ends])
        kept = np.concatenate([linking.nodes, others, rows, heads]).tolist()
        nodes = self.in_node_order(map(self._reader.labels.__getitem__, kept))
        position = np.empty(len(self), np.int32)
        position[self.numbers(nodes)] = np.arange(len(nodes))
        network = self._snapshot(nodes, position[tails], position[heads], self._G.is_directed())
        return network, position

    def neighbourhood(self, inputs: list[Any], others: list[Any]) -> Network:
        """Return a `Network` of the inputs, their successors and `others`, for choosing sensors.

        The network holds only the arcs that leave the inputs, but its linker searches the whole
        graph.
        """
        rows = [list(self._G._adj[node]) for node in inputs]
        if sum(map(len, rows)) > self._reader.max_nodes:
            raise ReadBudgetError
        successors = [node for row in rows for node in row]
        nodes = self.in_node_order([*inputs, *successors, *others])
        self.numbers(nodes)  # so that numbers and positions agree
        tails = np.repeat(self.numbers(inputs), list(map(len, rows)))
        network = self._snapshot(nodes, tails, self.numbers(successors), True)
        network._workspaces[Linker].append(self.linker)
        return network

    def _snapshot(
        self, nodes: list[Any], tails: Indices, heads: Indices, directed: bool
    ) -> Network:
        attributes = enumerate(map(self._G._node.__getitem__, nodes))
        node_data = {position: dict(data) for position, data in attributes if data}
        return Network._from_indices(
            ObjectLabels(nodes), tails, heads, node_data=node_data, directed=directed
        )
