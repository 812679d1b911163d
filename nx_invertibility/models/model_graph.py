"""`ModelGraph`: the graph behind a network model, whose edges can be inputs and sensors."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from nx_invertibility.models.real_matrices import Matrix
from nx_invertibility.network import Network

Edge = tuple[Any, Any]


@dataclass(frozen=True)
class ModelGraph:
    """The `network` whose N nodes are a model's states. `edges` numbers its E arcs.

    An arc (u, v) is an id of the model, like a reaction. If the graph `has_flows`, (u, v) and (v,
    u) are one flow with opposite signs. In a linear system, the arcs' terms are ``terms @ x``, with
    `terms` of shape (E, N), and they add ``effects @ terms @ x`` to dx/dt, with `effects` of shape
    (N, E).
    """

    network: Network
    edges: dict[Edge, int]
    has_flows: bool
    terms: Matrix | None = None
    effects: Matrix | None = None

    def each_once(self, ids: Sequence[Any]) -> list[Any]:
        """Return the ids without any flow whose reverse direction was listed earlier."""
        kept, reverse_edges = [], set()
        for id in ids:
            if id not in reverse_edges:
                kept.append(id)
                if self.has_flows and id in self.edges:
                    reverse_edges.add(id[::-1])
        return kept

    def signals(self, edges: Sequence[Edge]) -> tuple[Matrix, Matrix, Matrix]:
        """Return B, C and D of a linear system whose inputs and outputs are these edges."""
        assert self.terms is not None
        assert self.effects is not None
        numbers = np.array([self.edges[edge] for edge in edges], np.intp)
        D = sparse.lil_array(sparse.eye_array(len(edges)))
        index_of = {edge: index for index, edge in enumerate(edges)}
        for edge, index in index_of.items() if self.has_flows else ():
            if edge[::-1] in index_of:
                D[index, index_of[edge[::-1]]] = -1
        return self.effects[:, numbers], self.terms[numbers], sparse.csr_array(D)

    def written_as(self, text: str) -> Any:
        """Return the node or edge that text such as ``(4,5)`` stands for, or None."""
        return (self._edges_and_nodes if "(" in text else self._nodes).get(_normalised(text))

    @cached_property
    def _nodes(self) -> dict[str, Any]:
        return {_normalised(str(node)): node for node in self.network if not isinstance(node, str)}

    @cached_property
    def _edges_and_nodes(self) -> dict[str, Any]:
        return {_normalised(f"({u},{v})"): (u, v) for u, v in self.edges} | self._nodes


def _normalised(text: str) -> str:
    return re.sub(r"['\"]|(?<=,)\s+", "", text.strip())
