"""`Parsed`, which every network reader returns, and the rules for naming nodes.

A reader is a function below ``io/formats``, listed in `io.format_table`::

    def read(document: Document) -> Parsed

It reports the file as written: an undirected edge once, repeated edges kept, ids as text. Archives
are unpacked before it runs, and the user's ``directed=`` and ``reverse=`` are applied afterwards.
For a broken file it raises ``document.error(message, line)`` and no other exception. Most readers
fill a `NetworkBuilder`. A reader that has arrays makes its `Parsed` directly, with
``nodes=node_names(ids)``.
"""

import math
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import NDArray

Integers = NDArray[np.integer[Any]]
Attributes = dict[str, Any]

# Only the spelling of str(int) counts as an integer, so that "7" and "007" stay two nodes.
PLAIN_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,99}")


@dataclass
class Parsed:
    """A network as its file gives it, with N nodes and E edges."""

    # The N node names in the file's order. `tails` and `heads` have shape (E,) and index this list.
    nodes: list[Any] | range | Integers
    tails: Integers
    heads: Integers
    # None if the file does not say; an array of shape (E,) if it has edges of both kinds.
    directed: bool | NDArray[np.bool_] | None = None
    # Shape (E,), with NaN for an edge without a weight.
    weights: NDArray[np.float64] | None = None
    node_data: dict[int, Attributes] = field(default_factory=dict)
    # For each attribute, E values, with None for an edge that lacks the attribute.
    edge_data: dict[str, Sequence[Any] | NDArray[Any]] = field(default_factory=dict)
    # The reader's assumptions, as sentences for the `info` command.
    notes: list[str] = field(default_factory=list)
    # The file's own N ids. They differ from `nodes` if labels name the nodes.
    ids: Sequence[str] | None = None

    def keep_edges(self, kept: NDArray[np.bool_]) -> None:
        """Keep only the edges where the mask `kept` is true. All nodes stay."""
        self.tails, self.heads = self.tails[kept], self.heads[kept]
        if self.weights is not None:
            self.weights = self.weights[kept]
        if isinstance(self.directed, np.ndarray):
            self.directed = self.directed[kept]
        self.edge_data = {
            name: values[kept] if isinstance(values, np.ndarray) else list(compress(values, kept))
            for name, values in self.edge_data.items()
        }


def node_names(ids: Sequence[str]) -> list[Any]:
    """Return integers where every id is a plain integer, else strings."""
    if all(map(PLAIN_INTEGER.fullmatch, ids)):
        return list(map(int, ids))
    if all(map(str.isascii, ids)):
        return list(ids)
    # Lists of nodes are read in Unicode form NFC, and these names must match them.
    composed = [unicodedata.normalize("NFC", name) for name in ids]
    return composed if len(set(composed)) == len(ids) else list(ids)


def name_nodes(
    ids: Sequence[str], labels: Mapping[int, str], node_data: dict[int, Attributes]
) -> list[Any]:
    """Name the nodes by their labels if all are distinct; otherwise by their ids.

    In the second case the labels become the attribute ``label`` in `node_data`, which is modified.
    `labels` and `node_data` are keyed by node position.
    """
    if len(set(labels.values()) - {""}) == len(ids):
        return node_names([labels[position] for position in range(len(ids))])
    for position, label in labels.items():
        if label:
            node_data.setdefault(position, {})["label"] = label
    return node_names(ids)


class NetworkBuilder:
    """Collects nodes and edges by id. Nodes are ordered by their first mention."""

    def __init__(self) -> None:
        self._positions: dict[str, int] = {}
        self._labels: dict[int, str] = {}
        self._node_data: dict[int, Attributes] = {}
        self._tails: list[int] = []
        self._heads: list[int] = []
        self._directed: list[bool | None] = []
        self._weights: list[float] = []
        self._edge_data: dict[str, dict[int, Any]] = {}

    def __len__(self) -> int:
        return len(self._positions)

    def add_node(
        self, node_id: str, label: str | None = None, attributes: Mapping[str, Any] | None = None
    ) -> int:
        """Add a node or update an existing one, and return its position."""
        position = self._positions.setdefault(node_id, len(self._positions))
        if label is not None:
            self._labels[position] = label
        if attributes:
            self._node_data.setdefault(position, {}).update(attributes)
        return position

    def add_edge(
        self,
        tail: str,
        head: str,
        *,
        directed: bool | None = None,
        weight: float | None = None,
        attributes: Mapping[str, Any] | None = None,
    ) -> None:
        """Add an edge, and its ends if they are new. `directed` is what the file declares."""
        if attributes:
            for name, value in attributes.items():
                self._edge_data.setdefault(name, {})[len(self._tails)] = value
        self._tails.append(self.add_node(tail))
        self._heads.append(self.add_node(head))
        self._directed.append(directed)
        self._weights.append(math.nan if weight is None else weight)

    def finish(self) -> Parsed:
        """Name the nodes and return the network."""
        kinds = set(self._directed) or {None}
        weights = np.array(self._weights, dtype=np.float64)
        edges = range(len(weights))
        return Parsed(
            nodes=name_nodes(list(self._positions), self._labels, self._node_data),
            tails=np.array(self._tails, dtype=np.int32),
            heads=np.array(self._heads, dtype=np.int32),
            directed=(
                kinds.pop()
                if len(kinds) == 1
                else np.array([kind is not False for kind in self._directed])
            ),
            weights=None if np.isnan(weights).all() else weights,
            node_data=self._node_data,
            ids=list(self._positions),
            edge_data={
                name: [values.get(edge) for edge in edges]
                for name, values in self._edge_data.items()
            },
        )
