"""The native search on a large NetworkX graph, without converting the graph first.

A question with few inputs mostly touches a small share of the rows. These are read as the search
needs them, until that has cost a fixed share of what a snapshot would. Then `ReadBudgetError`
tells the caller to take the snapshot.
"""

from collections.abc import Iterable
from functools import partial
from typing import Any

import networkx as nx
import numpy as np

from nx_invertibility.arcs import MOST_ARCS, Arcs
from nx_invertibility.engines.disjoint_paths import Linking
from nx_invertibility.kernels import is_compiled
from nx_invertibility.kernels.linker import Linker
from nx_invertibility.kernels.row_reader import RowReader, count_arcs, in_node_order
from nx_invertibility.kernels.runtime import Indices, Mask, ReadBudgetError
from nx_invertibility.labels import ObjectLabels
from nx_invertibility.network import Network, overridden_accessor

# A smaller graph is converted in about a millisecond, and may be drawn whole.
LEAST_NODES = 5000

# The budget is one neighbour for so many of the graph's nodes and arcs, where a node counts double.
_COMPILED_SHARE = 24
_INTERPRETED_SHARE = 48

# A search seldom ends before it has read this many neighbours for each node that it starts from.
_LEAST_READS_PER_END = 16


def is_worth_trying(G: Any, engine: str = "auto") -> bool:
    """Say whether `G` is a large NetworkX graph, and the engine is ours."""
    if not isinstance(G, nx.Graph) or engine not in ("auto", "native") or len(G) < LEAST_NODES:
        return False
    return overridden_accessor(G) is None


def _budget(nodes: int, arcs: int) -> int:
    return (2 * nodes + arcs) // (_COMPILED_SHARE if is_compiled() else _INTERPRETED_SHARE)


def _budget_with_arcs(G: nx.Graph) -> int:
    return _budget(len(G), count_arcs(G._adj))


class GraphPart:
    """The part of a graph that one search has read. Its nodes are numbered as they were met."""

    def __init__(self, G: nx.Graph, ends: int = 0) -> None:
        """Prepare for a search that starts from `ends` nodes."""
        self._G, size = G, len(G)
        # Counting the arcs takes a pass over the nodes, so it waits until it is needed. In a
        # filtered view it would take as long as the snapshot.
        larger_budget = partial(_budget_with_arcs, G) if type(G._adj) is dict else None
        max_nodes = size // 4
        if ends * _LEAST_READS_PER_END > max_nodes:
            raise ReadBudgetError
        self._reader = reader = RowReader(
            G._adj,
            G._pred if G.is_directed() else G._adj,
            max_nodes,
            min(2 * size, MOST_ARCS),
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
        """Return the numbers of nodes of the graph."""
        return np.fromiter(map(self._reader.number, nodes), np.int32)

    def in_fixed_order(self, nodes: list[Any]) -> list[Any]:
        """Put distinct nodes into an order that does not depend on the one they came in."""
        kinds = set(map(type, nodes))
        if kinds <= {str, np.str_} or kinds <= {int, np.int32, np.int64}:
            return sorted(nodes)
        return self.in_node_order(nodes)

    def in_node_order(self, nodes: Iterable[Any]) -> list[Any]:
        """Return the graph's own objects for these nodes, in its order. That takes a pass."""
        return in_node_order(self._G._node, set(nodes))

    def labels(self, numbers: Indices) -> list[Any]:
        """Return the graph's own object for each number; a row may hold one that only equals it."""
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
        """Take a snapshot of the paths, some `others` nodes, and the successors of `rows`.

        Return it with each number's position in it. It keeps the graph's node order.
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

    def around(self, inputs: list[Any], others: list[Any]) -> Network:
        """Return the inputs, their successors and some other nodes, as a network to choose in.

        It holds the inputs' rows alone, but its linker searches the whole graph.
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
