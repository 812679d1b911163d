"""A graph's arcs, and a value for each node or arc from a number, a mapping or an attribute."""

import math
from collections.abc import Callable, Mapping, Sequence
from numbers import Number
from typing import Any, TypeAlias

import networkx as nx
import numpy as np

from nx_invertibility.adapters.prepare import Graph, attributed_edges, prepare
from nx_invertibility.arrays import Floats
from nx_invertibility.errors import did_you_mean, warn
from nx_invertibility.models.model_graph import Edge
from nx_invertibility.network import overridden_accessor
from nx_invertibility.wording import counted

# One number, a number for each node or edge, or the name of an attribute.
Parameter: TypeAlias = float | Mapping[Any, float] | str


class GraphValues:
    """`tails` and `heads` have a row for each edge, and one more for an undirected one's mirror.

    `edges` numbers the distinct arcs, and `numbers` has the number of each row's.
    """

    def __init__(self, G: Graph) -> None:
        self.network = network = prepare(G)
        self._is_snapshot = G is network
        self._repeats = G.graph.get("repeated_edges", 0) if isinstance(G, nx.Graph) else 0
        self.nodes = nodes = list(network)
        if not nodes:
            raise ValueError("The graph has no nodes, so the model would have no states.")
        tails, heads, self._attributes = attributed_edges(G, network)
        self._pairs = [
            (nodes[u], nodes[v]) for u, v in zip(tails.tolist(), heads.tolist(), strict=True)
        ]
        is_keyed = isinstance(G, nx.MultiGraph) and overridden_accessor(G) is None
        self._keys = list(G.edges(keys=True)) if is_keyed else self._pairs
        mirrored = np.flatnonzero((tails != heads) & (not network.is_directed()))
        self._rows = np.append(np.arange(len(tails)), mirrored)
        self.tails = np.append(tails, heads[mirrored])
        self.heads = np.append(heads, tails[mirrored])
        self.edges: dict[Edge, int] = {}
        arcs = [*self._pairs, *(self._pairs[row][::-1] for row in mirrored.tolist())]
        self.numbers = np.array([self.edges.setdefault(arc, len(self.edges)) for arc in arcs], int)

    def named_edges(self) -> dict[Edge, int]:
        """Return the arcs that can be inputs or sensors: no loops, and none that is also a node."""
        nodes = set(self.nodes)
        return {
            edge: number
            for edge, number in self.edges.items()
            if edge[0] != edge[1] and edge not in nodes and edge[::-1] not in nodes
        }

    def of_nodes(self, name: str, given: Parameter) -> Floats:
        """Return a parameter's value at each node."""
        rows = [self.network._node_data.get(place, {}) for place in range(len(self.nodes))]
        return _values(name, given, "node", self.nodes, rows, lambda table, node: table.get(node))

    def of_edges(self, name: str, given: Parameter) -> Floats:
        """Return a parameter's value in each row."""

        def look_up(table: Mapping[Any, float], edge: tuple[Any, ...]) -> Any:
            ends = [edge[:2]] if self.network.is_directed() else [edge[:2], edge[1::-1]]
            for key in (edge[2:], ()):
                found = [value for pair in ends if (value := table.get(pair + key)) is not None]
                if len(found) > 1 and all(map(_is_finite, found)) and found[0] != found[1]:
                    raise ValueError(
                        f"The undirected edge {edge!r} has the {name} {found[0]!r} one way and "
                        f"{found[1]!r} the other. Give it one, or use G.to_directed()."
                    )
                if found:
                    return found[0]
            return None

        return _values(name, given, "edge", self._keys, self._attributes, look_up)[self._rows]

    def weights(self, given: Parameter | None) -> Floats:
        """As in NetworkX, a graph without any weights has the weight 1 everywhere."""
        is_default = isinstance(given, str) and given == "weight"
        is_absent = is_default and all(row.get(given) is None for row in self._attributes)
        if is_absent and self._is_snapshot:
            warn(
                "A Network keeps no weights and no parallel edges, so each edge has the weight 1. "
                "Pass the graph itself or a mapping as weight, or confirm with weight=None."
            )
        if self._repeats and isinstance(given, str) and given != "total_weight":
            has_totals = any("total_weight" in row for row in self._attributes)
            advice = "For parallel edges, give their summed weights as a mapping."
            if has_totals and is_default:
                advice = "To add them up, as for parallel lines, give weight='total_weight'."
            warn(
                f"The file repeats {counted(self._repeats, 'edge')}, and of each only the last "
                f"counts. {advice} If the last is right, delete G.graph['repeated_edges'].",
                code="repeated-edges",
            )
        return self.of_edges("weight", 1 if given is None or is_absent else given)


def _values(
    name: str,
    given: Any,
    kind: str,
    items: Sequence[Any],
    attributes: Sequence[Any],
    look_up: Callable[[Any, Any], Any],
) -> Floats:
    if isinstance(given, str):
        found, what = [row.get(given) for row in attributes], f"attribute {given!r}"
        if items and all(value is None for value in found):
            hint = did_you_mean(given, {key for row in attributes for key in row})
            raise ValueError(f"{name} names the {what}, which no {kind} has.{hint}")
    elif hasattr(given, "items"):
        found, what = [look_up(given, item) for item in items], name
    elif not isinstance(given, Number):
        raise TypeError(
            f"{name} must be a number, a mapping from {kind}s to numbers, or the name of "
            f"an attribute, not of type {type(given).__name__}."
        )
    elif _is_finite(given):
        return np.full(len(items), float(given))  # type: ignore[arg-type]
    else:
        raise ValueError(f"{name} must be a finite number, not {given!r}.")
    for item, value in zip(items, found, strict=True):
        if value is None:
            raise ValueError(f"The {kind} {item!r} has no {what}. Give every {kind} a number.")
        if not _is_finite(value):
            raise ValueError(
                f"The {what} of the {kind} {item!r} is {value!r}. Give it a finite number."
            )
    return np.array(found, float)


def _is_finite(value: Any) -> bool:
    if type(value) is float:
        return math.isfinite(value)
    return isinstance(value, Number) and not np.iscomplexobj(value) and math.isfinite(value)  # type: ignore[arg-type]
