"""`InvertibilityResult`: whether the inputs can be reconstructed, and if not, why."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from nx_invertibility.algorithms import explanation
from nx_invertibility.algorithms.base_result import GraphResult
from nx_invertibility.algorithms.residual import ResidualGraph
from nx_invertibility.engines.linking import Linking
from nx_invertibility.extras import data_frame
from nx_invertibility.kernels.runtime import Indices
from nx_invertibility.network import Network
from nx_invertibility.node_set import JsonDict, Node, NodeSet, json_nodes
from nx_invertibility.wording import html_table, listing

if TYPE_CHECKING:
    from pandas import DataFrame


class _Paths(Mapping[Node, list[Node]]):
    """A read-only mapping from input to path. Each access returns a new list."""

    def __init__(self, nodes: list[Any], starts: list[int]) -> None:
        self._nodes = nodes
        self._spans = {nodes[start]: slice(start, stop) for start, stop in pairwise(starts)}

    def __getitem__(self, node: Any) -> list[Any]:
        return self._nodes[self._spans[node]]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._spans)

    def __len__(self) -> int:
        return len(self._spans)

    def __repr__(self) -> str:
        return repr(dict(self))


class InvertibilityResult(GraphResult):
    """The result of `structural_invertibility`. It is true exactly if the system is invertible.

    The result is immutable, can be pickled, and holds its own copy of what it needs from the graph.
    Attributes other than the verdict are computed on first use. Its sets are frozensets that
    iterate in the graph's node order. ``print(result)`` gives an explanation, and a notebook shows
    a table.

    See Also
    --------
    structural_invertibility, draw, AlgebraicResult
    """

    # If a large NetworkX graph was searched on demand, `_network` holds only the nodes and arcs
    # that the result refers to, and this is the number of nodes of the whole graph.
    _graph_size: int | None = None
    # The rank, the number of inputs, and the packed record of `kernels.query` (empty without one).
    _answer: tuple[int, int, bytes]
    _function = "structural_invertibility"

    @property
    def invertible(self) -> bool:
        """Whether every input has a path of its own to a sensor."""
        return self._answer[0] == self._answer[1]

    @property
    def rank(self) -> int:
        """The largest number of node-disjoint paths from inputs to sensors."""
        return self._answer[0]

    @cached_property
    def paths(self) -> Mapping[Node, list[Node]]:
        """One largest set of disjoint paths: input → list of nodes.

        If there are several such sets, the choice may differ between engines, and between a large
        graph and its snapshot.
        """
        nodes, starts = self._linking
        return _Paths(self._network._labels.take(nodes), starts.tolist())

    @cached_property
    def recoverable(self) -> frozenset[Node]:
        """The inputs that can be reconstructed even though the other inputs act too."""
        if self.invertible:
            return self.inputs
        return self._named(self._inputs[~self._residual.is_unrecoverable()])

    @cached_property
    def unrecoverable(self) -> frozenset[Node]:
        """The inputs that cannot be reconstructed."""
        if self.invertible:
            return NodeSet()
        return self._named(self._inputs[self._residual.is_unrecoverable()])

    @cached_property
    def bottleneck(self) -> frozenset[Node]:
        """The smallest node cut between the unrecoverable inputs and the sensors.

        If there are several, this is the one nearest to the inputs.
        """
        return NodeSet() if self.invertible else self._named(self._residual.bottleneck())

    @property
    def confounded(self) -> list[frozenset[Node]]:
        """The unrecoverable inputs, in groups that cannot be told apart.

        The groups are the connected components of the inputs' matroid. An input that reaches no
        sensor forms a group of its own.
        """
        return [inputs for inputs, _ in self._groups]

    @cached_property
    def helpful_sensors(self) -> frozenset[Node]:
        """The nodes whose measurement would raise the rank, unrecoverable inputs included."""
        if self.invertible:
            return NodeSet()
        return self._named(np.flatnonzero(self._residual.is_helpful()))

    def to_dict(self) -> JsonDict:
        """Return every attribute under its name, as JSON-compatible data.

        Sets become lists in node order. The keys of ``paths`` are the inputs as text; each path
        starts with the input itself.
        """
        spell = (
            str if len(set(map(str, self.paths))) == self.rank else repr
        )  # keeps 1 and "1" apart
        return {
            "invertible": self.invertible,
            "rank": self.rank,
            "inputs": json_nodes(self.inputs),
            "sensors": json_nodes(self.sensors),
            "paths": {spell(node): json_nodes(path) for node, path in self.paths.items()},
            "recoverable": json_nodes(self.recoverable),
            "unrecoverable": json_nodes(self.unrecoverable),
            "bottleneck": json_nodes(self.bottleneck),
            "confounded": [json_nodes(group) for group in self.confounded],
            "helpful_sensors": json_nodes(self.helpful_sensors),
        }

    def to_frame(self) -> "DataFrame":
        """Return a row for each input: ``recoverable``, and its ``sensor`` and ``path`` or None.

        This needs the ``pandas`` extra.

        .. versionadded:: 0.3.0
        """
        paths = [self.paths.get(node) for node in self.inputs]
        columns = {
            "recoverable": np.array([node in self.recoverable for node in self.inputs], bool),
            "sensor": [path and path[-1] for path in paths],
            "path": paths,
        }
        return data_frame("input", list(self.inputs), columns)

    def __bool__(self) -> bool:
        return self.invertible

    def __repr__(self) -> str:
        verdict = "invertible" if self else "not invertible"
        return f"<InvertibilityResult: {verdict}, rank {self.rank} of {len(self._inputs)}>"

    def __str__(self) -> str:
        if self:
            return "\n  ".join([*self._diagnosis(), *explanation.routes(self.paths, self._write)])
        return "\n".join([*self._diagnosis(), self._remedy()])

    def _repr_html_(self) -> str:
        rows = {
            "Inputs": [listing(self.inputs, write=self._write)],
            "Sensors": [listing(self.sensors, write=self._write)],
            "Paths": list(explanation.routes(self.paths, self._write)),
            "Recoverable": [listing(self.recoverable, write=self._write)],
            "Unrecoverable": list(explanation.causes(self._groups, self._write)),
            "Remedy": [] if self else [self._remedy()],
        }
        return html_table(explanation.headline(self.rank, len(self._inputs)), rows)

    def __reduce__(self) -> tuple[Any, ...]:
        arguments = self._network, self._inputs, self._sensors, *self._linking
        return _restore, arguments if self._graph_size is None else (*arguments, self._graph_size)

    @cached_property
    def _record(self) -> list[Indices]:
        """Unpack what `kernels.query.Query.link` wrote: inputs, sensors, starts and nodes."""
        record = np.frombuffer(self._answer[2], np.int32)
        return np.split(record[2:].copy(), np.cumsum([record[0], record[1], self.rank + 1]))

    @cached_property
    def _inputs(self) -> Indices:  # type: ignore[override]
        return self._record[0]

    @cached_property
    def _sensors(self) -> Indices:  # type: ignore[override]
        return self._record[1]

    @cached_property
    def _linking(self) -> Linking:
        return Linking(self._record[3], self._record[2])

    def _write(self, node: Any) -> str:
        return explanation.node_label(self._network, node)

    def _diagnosis(self) -> list[str]:
        """Return the lines that give the verdict and its causes, without the remedy."""
        lines = [explanation.headline(self.rank, len(self._inputs))]
        lines += explanation.causes(self._groups, self._write)
        if not self and self.recoverable:
            lines.append(f"Still recoverable: {listing(self.recoverable, write=self._write)}.")
        return lines

    def _remedy(self) -> str:
        return explanation.remedy(len(self._inputs) - self.rank, self.helpful_sensors, self._write)

    @cached_property
    def _residual(self) -> ResidualGraph:
        return ResidualGraph(self._network._successors, self._inputs, self._linking)

    @cached_property
    def _groups(self) -> list[tuple[NodeSet, NodeSet]]:
        groups = [] if self.invertible else self._residual.groups()
        return [(self._named(inputs), self._named(bottleneck)) for inputs, bottleneck in groups]


def make_result(
    network: Network,
    inputs: Indices,
    sensors: Indices,
    linking: Linking,
    graph_size: int | None = None,
) -> InvertibilityResult:
    """Wrap a maximum linking. Pass `graph_size` if `network` is only part of the graph."""
    answer = linking.rank, len(inputs), b""
    return InvertibilityResult._create(
        network, inputs, sensors, _answer=answer, _linking=linking, _graph_size=graph_size
    )


def recorded_result(network: Network, answer: tuple[int, int, bytes]) -> InvertibilityResult:
    """Wrap the answer of `kernels.query.Query.link`, whose record is unpacked on first use."""
    result = object.__new__(InvertibilityResult)
    fields = result.__dict__
    fields["_network"] = network
    fields["_answer"] = answer
    return result


def _restore(
    network: Network,
    inputs: Indices,
    sensors: Indices,
    nodes: Indices,
    starts: Indices,
    graph_size: int | None = None,
) -> InvertibilityResult:
    """Unpickle a result. Stored pickles fix this function's name, module and arguments."""
    return make_result(network, inputs, sensors, Linking(nodes, starts), graph_size)
