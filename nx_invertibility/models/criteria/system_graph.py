"""The graph of a system's states, inputs and sensors, and the sparsity pattern of its matrices."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import csgraph

from nx_invertibility.engines.choice import get_engine
from nx_invertibility.network import Network

Positions: TypeAlias = NDArray[np.integer[Any]]
# Nodes of a `SystemGraph`, in increasing order.
NodeTuple: TypeAlias = tuple[int, ...]


class SystemGraph:
    """A graph with an edge for each entry of ``[[A, B], [C, D]]`` that may be non-zero.

    The nodes are numbered with the states first, then the inputs, then the sensors. An input or a
    sensor is always a separate node, even if it has the id of a state. `tails` and `heads` have one
    entry for each edge.
    """

    def __init__(
        self,
        states: Sequence[Any],
        inputs: Sequence[Any],
        sensors: Sequence[Any],
        tails: Positions,
        heads: Positions,
    ) -> None:
        self.ids = [*states, *inputs, *sensors]
        self.state_count = len(states)
        self.tails, self.heads = tails, heads
        self._state_nodes = {id: node for node, id in enumerate(states)}
        self._input_nodes = {id: node for node, id in enumerate(inputs, len(states))}
        first_sensor = len(states) + len(inputs)
        self._sensor_nodes = {id: node for node, id in enumerate(sensors, first_sensor)}
        self._network = Network._from_indices(range(len(self.ids)), tails, heads)

    def state(self, id: Any) -> int:
        """Return the node of a state."""
        return self._state_nodes[id]

    def inputs(self, ids: Iterable[Any] | None = None) -> NodeTuple:
        """Return the nodes of these inputs, or of all."""
        return _node_tuple(ids, self._input_nodes)

    def sensors(self, ids: Iterable[Any] | None = None) -> NodeTuple:
        """Return the nodes of these sensors, or of all."""
        return _node_tuple(ids, self._sensor_nodes)

    def graph_rank(self, inputs: NodeTuple, sensors: NodeTuple) -> int:
        """Return the structural rank, which no choice of coefficients exceeds."""
        ends = np.array(inputs, np.int32), np.array(sensors, np.int32)
        return get_engine().link(self._network, *ends).rank

    def downstream(self, nodes: NodeTuple) -> NDArray[np.bool_]:
        """Mark these nodes and all that they act on."""
        return _reached(len(self.ids), self.tails, self.heads, nodes)

    def upstream(self, nodes: NodeTuple) -> NDArray[np.bool_]:
        """Mark these nodes and all that act on them."""
        return _reached(len(self.ids), self.heads, self.tails, nodes)

    def between(self, inputs: NodeTuple, sensors: NodeTuple) -> NDArray[np.bool_]:
        """Mark the nodes on paths from these inputs to these sensors."""
        return self.downstream(inputs) & self.upstream(sensors)


def _node_tuple(ids: Iterable[Any] | None, nodes: dict[Any, int]) -> NodeTuple:
    return tuple(nodes.values() if ids is None else sorted({nodes[id] for id in ids}))


def _reached(size: int, tails: Positions, heads: Positions, seeds: NodeTuple) -> NDArray[np.bool_]:
    root = np.full(len(seeds), size)
    ends = np.append(tails, root).astype(np.int32), np.append(heads, seeds).astype(np.int32)
    graph = sparse.csr_array((np.ones(len(ends[0])), ends), (size + 1, size + 1))
    reached = np.zeros(size + 1, bool)
    reached[csgraph.breadth_first_order(graph, size, return_predecessors=False)] = True
    return reached[:size]


@dataclass(frozen=True)
class SystemPattern:
    """The sparsity pattern of ``[[A, B], [C, D]]``. The first three fields are counts."""

    states: int
    inputs: int
    outputs: int
    rows: Positions
    columns: Positions
    edges: Positions  # for each entry, the index of its edge in the `SystemGraph`

    @classmethod
    def between(cls, graph: SystemGraph, inputs: NodeTuple, sensors: NodeTuple) -> "SystemPattern":
        """Return the pattern of the subsystem that connects these inputs to these sensors.

        States that lie on no path from an input to a sensor are left out, since they do not change
        the transfer matrix.
        """
        kept = np.flatnonzero(graph.between(inputs, sensors)[: graph.state_count])
        index = np.full(len(graph.ids), -1)
        index[kept] = np.arange(len(kept))
        for nodes in (inputs, sensors):
            index[list(nodes)] = len(kept) + np.arange(len(nodes))
        rows, columns = index[graph.heads], index[graph.tails]
        edges = np.flatnonzero((rows >= 0) & (columns >= 0))
        return cls(len(kept), len(inputs), len(sensors), rows[edges], columns[edges], edges)

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of the block matrix."""
        return self.states + self.outputs, self.states + self.inputs

    def matrix(self, weights: NDArray[Any]) -> sparse.csr_array:
        """Return the block matrix, given the weights of `edges`."""
        return sparse.csr_array((weights, (self.rows, self.columns)), self.shape)
