"""`max_invertible_inputs`: how many inputs can be reconstructed at once?"""

from bisect import bisect_left
from dataclasses import dataclass, field
from typing import Any, Literal, get_args

import numpy as np

from nx_invertibility.adapters.prepare import prepare
from nx_invertibility.algorithms.explanation import display_labels, writer
from nx_invertibility.algorithms.preparation import GraphOrModel, dispatchable, is_model
from nx_invertibility.arcs import Arcs, check_size
from nx_invertibility.engines import native
from nx_invertibility.engines.choice import EngineName, get_engine, is_flow_engine
from nx_invertibility.errors import check_option
from nx_invertibility.kernels.blossom import BlossomMatcher
from nx_invertibility.kernels.runtime import Indices, Mask
from nx_invertibility.network import Network, highest_first, out_degrees
from nx_invertibility.node_set import JsonDict, Node, NodeSet, json_nodes
from nx_invertibility.positions import Nodes, all_but, candidate_positions, node_positions
from nx_invertibility.wording import counted, html_table, listing

Method = Literal["hubs", "exact"]


@dataclass(frozen=True, repr=False)
class InputSelection:
    """The result of `max_invertible_inputs`.

    Attributes
    ----------
    inputs : frozenset
        The chosen inputs. They iterate by decreasing out-degree for ``method="hubs"``, else in node
        order.
    sensors : frozenset
        A minimum sensor set for these inputs.

    See Also
    --------
    max_invertible_inputs
    """

    inputs: frozenset[Node]
    sensors: frozenset[Node]
    _labels: tuple[tuple[Any, str], ...] = field(default=(), compare=False, kw_only=True)

    @property
    def count(self) -> int:
        """The number of inputs."""
        return len(self.inputs)

    def to_dict(self) -> JsonDict:
        """Return ``count``, ``inputs`` and ``sensors`` as JSON-compatible data."""
        return {
            "count": self.count,
            "inputs": json_nodes(self.inputs),
            "sensors": json_nodes(self.sensors),
        }

    def __repr__(self) -> str:
        return f"<InputSelection of {counted(self.count, 'input')}>"

    def __str__(self) -> str:
        rows = self._rows().items() if self.count else ()
        return "\n".join([self._headline(), *(f"{head}: {text}" for head, (text,) in rows)])

    def _repr_html_(self) -> str:
        return html_table(self._headline(), self._rows())

    def _headline(self) -> str:
        return f"{counted(self.count, 'input')} can be reconstructed at once."

    def _rows(self) -> dict[str, list[str]]:
        write = writer(self._labels)
        return {
            "Inputs": [listing(self.inputs, write=write)],
            "Sensors": [listing(self.sensors, write=write)],
        }


@dispatchable
def max_invertible_inputs(
    G: GraphOrModel,
    candidates: Nodes | None = None,
    sensors: Nodes | None = None,
    *,
    method: Method = "hubs",
    engine: EngineName = "auto",
    backend: str | None = None,
) -> InputSelection:
    """Choose as many inputs as can be reconstructed together, and sensors for them.

    Parameters
    ----------
    G : graph, Network or model
        The influence graph, in any form that `prepare` accepts. For a model (an `OdeModel`, a
        `LinearSystem` or a state-space object), the rank of its equations is used, as in
        `algebraic_invertibility`.
    candidates : node or iterable of nodes, optional
        The nodes that may be inputs; by default all that are not among the given `sensors`.
        For a model, the default is the columns of the input matrix B, or the states if it has no B.
    sensors : node or iterable of nodes, optional
        The nodes that may be measured; by default any node that is not chosen as an input.
        For a model that has outputs, the default is the outputs.
    method : {"hubs", "exact"}
        "hubs" ranks the candidates by out-degree (without self-loops, ties in node order), and
        takes the longest prefix that is invertible. Its length is M_max in Kahl et al. (2019).
        "exact" is the true
        maximum, which is often several times larger.
    engine : {"auto", "native", "igraph", "scipy"}
        "igraph" and "scipy" find the hubs' prefix by bisection, with one maximum flow for each
        step. The exact method is not a flow problem, and always uses the native engine. All engines
        give the same answer.
    backend : str, optional
        The NetworkX backend to run on, such as "invertibility".

    Returns
    -------
    InputSelection
        With ``inputs``, ``sensors`` (a minimum set for them) and ``count``.

    Raises
    ------
    networkx.NodeNotFound
        If a node is not in `G`.
    ValueError
        If the method or the engine is unknown.

    See Also
    --------
    minimum_sensor_set : Sensors for inputs that are given.

    Notes
    -----
    If any non-input may be measured, each path needs only one edge. The exact answer is then a
    maximum matching of the graph with its directions dropped (Edmonds 1965). With given sensors, it
    is a basis of the matroid of linkable inputs. For a model, the matching becomes a matroid parity
    problem on the Jacobian.

    References
    ----------
    Kahl, Wendland, Neidhardt, Weber and Kschischo (2019). Structural invertibility and optimal
    sensor node placement for error and input reconstruction in dynamic systems. Physical Review X
    9, 041046.

    Edmonds (1965). Paths, trees, and flowers. Canadian Journal of Mathematics 17, 449.

    Examples
    --------
    >>> G = nxi.datasets.eleven_node_example()
    >>> nxi.max_invertible_inputs(G).count, nxi.max_invertible_inputs(G, method="exact").count
    (3, 5)
    """
    check_option("method", method, get_args(Method))
    is_flow_engine(engine)  # raises ValueError for an unknown engine
    if is_model(G):
        return max_inputs_of_model(G, candidates, sensors, method, engine, fixes_outputs=True)
    network = prepare(G)
    return _selection(network, *_choose(network, candidates, sensors, method, engine))


def max_inputs_of_model(
    model: Any,
    candidates: Nodes | None,
    sensors: Nodes | None,
    method: Method,
    engine: EngineName = "auto",
    *,
    fixes_outputs: bool,
) -> InputSelection:
    """Choose inputs by a model's equations.

    If `sensors` is None and `fixes_outputs` is true, the model's outputs are the sensors.
    """
    from nx_invertibility.algorithms.equations.input_choice import InputProblem

    problem = InputProblem(model, candidates, sensors, fixes_outputs=fixes_outputs)
    by_the_graph = _choose(problem.network, problem.candidates, problem.fixed, method, engine)[0]
    return _selection(problem.network, *problem.choose(by_the_graph, is_ranking=method == "hubs"))


def _selection(network: Network, inputs: list[Any], sensors: list[Any]) -> InputSelection:
    labels = display_labels(network, inputs, sensors)
    return InputSelection(NodeSet(inputs), NodeSet(sensors), _labels=labels)


def _choose(
    network: Network, candidates: Nodes | None, sensors: Nodes | None, method: Method, engine: str
) -> tuple[list[Any], list[Any]]:
    """Return the labels of the inputs that the graph allows, and of sensors for them."""
    fixed = None if sensors is None else node_positions(network, sensors, "sensor")
    offered = candidate_positions(
        network, candidates, np.empty(0, np.int32) if fixed is None else fixed
    )
    if method == "hubs":
        ranking = highest_first(offered, out_degrees(network))
        if is_flow_engine(engine):
            inputs = ranking[: _prefix_by_flows(network, ranking, fixed, engine)]
        else:
            inputs = ranking[: _prefix_by_kernel(network, ranking, fixed)]
    elif fixed is None:
        inputs = _matched_inputs(network, offered)
    else:
        inputs = offered[native.select(network, fixed, offered, choose_inputs=True)]
    measured = _sensors_for(network, np.sort(inputs), fixed)
    return network._labels.take(inputs), network._labels.take(measured)


def _sensors_for(network: Network, inputs: Indices, sensors: Indices | None) -> Indices:
    if sensors is not None:
        return sensors[native.select(network, inputs, sensors)]
    successors = native.matched_successors(network, inputs)
    assert successors is not None  # the inputs were chosen to have such a matching
    return np.sort(successors)


def _prefix_by_kernel(network: Network, ranking: Indices, sensors: Indices | None) -> int:
    if sensors is None:
        return native.longest_prefix(network, ranking)
    indices = native.select(network, sensors, ranking[: len(sensors)], choose_inputs=True)
    return int(np.count_nonzero(indices == np.arange(len(indices))))


def _prefix_by_flows(
    network: Network, ranking: Indices, sensors: Indices | None, engine: str
) -> int:
    def fails(count: int) -> bool:
        inputs = np.sort(ranking[:count])
        measured = all_but(network, inputs) if sensors is None else sensors
        return not get_engine(engine).links_all(network, inputs, measured)

    return bisect_left(range(1, len(ranking) + 1), True, key=fails)


def _matched_inputs(network: Network, candidates: Indices) -> Indices:
    """Find a maximum matching of the candidates' arcs, and read each pair as input → sensor."""
    rows = network._successors.rows(candidates)
    tails, heads = np.repeat(candidates, rows.degrees()), rows.ends
    check_size(len(network), 2 * len(heads))
    edges = Arcs.grouped(
        len(network), np.concatenate([tails, heads]), np.concatenate([heads, tails])
    )
    matcher = BlossomMatcher(*edges.views())
    matcher.run(edges.degrees().argsort(kind="stable").astype(np.int32).data)
    mate = np.asarray(matcher.mate)
    possible: Indices = tails[mate[tails] == heads]
    # Where both ends of a pair could be the input, take the one earlier in node order.
    is_input: Mask = (possible < mate[possible]) | ~np.isin(mate[possible], possible)
    return possible[is_input]
