"""How many inputs can be told apart at once?"""

from bisect import bisect_left
from dataclasses import dataclass, field
from typing import Any, Literal, get_args

import numpy as np

from nx_invertibility.adapters.prepare import Graph, prepare
from nx_invertibility.algorithms.degrees import highest_first, out_degrees
from nx_invertibility.algorithms.dispatch import dispatchable
from nx_invertibility.algorithms.explanation import display_labels, writer
from nx_invertibility.algorithms.preparation import is_model
from nx_invertibility.arcs import Arcs, check_size
from nx_invertibility.engines import native
from nx_invertibility.engines.choice import EngineName, get_engine, is_flow_engine
from nx_invertibility.errors import check_option
from nx_invertibility.kernels.blossom import BlossomMatcher
from nx_invertibility.kernels.runtime import Indices, Mask
from nx_invertibility.network import Network
from nx_invertibility.node_set import NodeSet, json_nodes
from nx_invertibility.positions import Nodes, all_but, candidate_positions, node_positions
from nx_invertibility.wording import counted, html_table, listing

Method = Literal["hubs", "exact"]


@dataclass(frozen=True, repr=False)
class InputSelection:
    """What `max_invertible_inputs` found.

    Attributes
    ----------
    inputs : frozenset
        The inputs. They iterate by rank for ``method="hubs"``, else in node order.
    sensors : frozenset
        A minimum sensor set for them.

    See Also
    --------
    max_invertible_inputs
    """

    inputs: frozenset[Any]
    sensors: frozenset[Any]
    _labels: tuple[tuple[Any, str], ...] = field(default=(), compare=False, kw_only=True)

    @property
    def count(self) -> int:
        """The number of inputs."""
        return len(self.inputs)

    def to_dict(self) -> dict[str, Any]:
        """Return ``count``, ``inputs`` and ``sensors`` as JSON can hold them."""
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
    G: Graph,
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
    G : NetworkX graph or view, igraph.Graph, Network or model
        The influence graph; or an `OdeModel`, a `LinearSystem` or a state-space object, which is
        judged by its equations, as in `algebraic_invertibility`.
    candidates : node or iterable of nodes, optional
        The nodes that may be inputs; by default all that are not among the given `sensors`.
        For a model, by default its columns of B, or without those its states.
    sensors : node or iterable of nodes, optional
        The nodes that may be measured; by default any node that is not chosen as an input.
        For a model that has outputs, by default those.
    method : {"hubs", "exact"}
        "hubs" is the paper's M_max: the longest invertible prefix of the candidates ranked by
        their distinct successors other than themselves, ties in node order. "exact" is the true
        maximum, which is often several times larger.
    engine : {"auto", "native", "igraph", "scipy"}
        "igraph" and "scipy" find the hubs' prefix by bisection, with a maximum flow a step. The
        exact method is no flow problem, and always runs in the kernel. The answer is the same.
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
    With free sensors each path is one edge, so the exact answer is a maximum matching of the graph
    with its directions dropped (Edmonds' algorithm). With given sensors it is a matroid basis.
    For a model, the matching becomes a matroid parity problem on the Jacobian.

    References
    ----------
    D. Kahl, P. Wendland, M. Neidhardt, A. Weber and M. Kschischo, "Structural invertibility and
    optimal sensor node placement for error and input reconstruction in dynamic systems", Physical
    Review X 9, 041046 (2019).

    J. Edmonds, "Paths, trees, and flowers", Canadian Journal of Mathematics 17, 449 (1965).

    Examples
    --------
    >>> G = nxi.datasets.eleven_node_example()
    >>> nxi.max_invertible_inputs(G).count, nxi.max_invertible_inputs(G, method="exact").count
    (3, 5)
    """
    check_option("method", method, get_args(Method))
    is_flow_engine(engine)  # refuses an unknown one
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
    """Choose by the equations. With `fixes_outputs`, the outputs are the default sensors."""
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
    """Return the inputs that a graph allows, and sensors for them."""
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
    successors = native.own_successors(network, inputs)
    assert successors is not None  # the inputs were chosen so
    return np.sort(successors)


def _prefix_by_kernel(network: Network, ranking: Indices, sensors: Indices | None) -> int:
    if sensors is None:
        return native.longest_prefix(network, ranking)
    places = native.select(network, sensors, ranking[: len(sensors)], choose_inputs=True)
    return int(np.count_nonzero(places == np.arange(len(places))))


def _prefix_by_flows(
    network: Network, ranking: Indices, sensors: Indices | None, engine: str
) -> int:
    def fails(count: int) -> bool:
        inputs = np.sort(ranking[:count])
        measured = all_but(network, inputs) if sensors is None else sensors
        return not get_engine(engine).links_all(network, inputs, measured)

    return bisect_left(range(1, len(ranking) + 1), True, key=fails)


def _matched_inputs(network: Network, candidates: Indices) -> Indices:
    """Match the candidates' arcs, directions dropped, and read each pair as input → sensor."""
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
    # Where both ends of a pair could be the input, the earlier one is.
    is_input: Mask = (possible < mate[possible]) | ~np.isin(mate[possible], possible)
    return possible[is_input]
