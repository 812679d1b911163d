"""The first argument of a public function, which may be a graph or a model.

This module tells the two apart, turns a model into its influence graph with its default inputs and
sensors, and registers functions with NetworkX's backend dispatcher.
"""

import inspect
from collections.abc import Callable, Sequence
from functools import wraps
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar, cast

import networkx as nx

from nx_invertibility.adapters import prepare as graphs
from nx_invertibility.adapters.prepare import Graph
from nx_invertibility.models import recognition
from nx_invertibility.network import Network
from nx_invertibility.positions import Nodes
from nx_invertibility.wording import listing

if TYPE_CHECKING:
    from nx_invertibility.models.names import Names


# Any `Graph`, or a `ModelLike` other than a bare matrix.
GraphOrModel: TypeAlias = Any
Function = TypeVar("Function", bound=Callable[..., Any])


def is_model(G: GraphOrModel) -> bool:
    """Return whether `G` is a model. The common graph classes are tested first, for speed."""
    return not isinstance(G, (Network, nx.Graph)) and recognition.is_model(G)


def prepare(G: GraphOrModel) -> Network:
    """Convert a graph to a `Network` once, so that repeated calls need not each convert it.

    Parameters
    ----------
    G : graph, Network or model
        A NetworkX graph or view; a graph of igraph, rustworkx or NetworKit; or a list of ``(tail,
        head)`` pairs. An undirected edge acts both ways. igraph vertices are identified by their
        ``name`` (or ``_nx_name``) if they have one, else by their index. The nodes of rustworkx and
        NetworKit graphs are their indices.

        For a model (an `OdeModel`, a `LinearSystem` or a state-space object), only its influence
        graph is kept. To choose sensors by the equations, pass the model itself to that function.

        .. versionadded:: 0.3.0
            rustworkx and NetworKit graphs, and lists of pairs.

    Returns
    -------
    Network
        An immutable snapshot. Later edits to `G` do not affect it.

    Raises
    ------
    TypeError
        If `G` is not a graph or a model. A bare matrix is refused, since its orientation is
        ambiguous.
    ValueError
        If igraph names are repeated or missing, and no ``_nx_name`` replaces them.

    See Also
    --------
    Network : Has constructors for edge arrays, adjacency matrices and files.
    influence_graph : A model's graph, as a NetworkX graph.

    Notes
    -----
    For a single query, pass `G` itself: a large NetworkX graph is then read only as far as the
    search needs it.

    Examples
    --------
    >>> network = nxi.prepare(nx.path_graph(4, nx.DiGraph))
    >>> [nxi.is_invertible(network, 1, sensor) for sensor in network]
    [False, True, True, True]
    """
    if is_model(G):
        from nx_invertibility.models.influence import influence_graph

        G = influence_graph(G)
    return graphs.prepare(G)


def declared_inputs(names: "Names", inputs: Nodes | None) -> list[Any]:
    """Return the ids of the named inputs, or of the model's own inputs if `inputs` is None."""
    if inputs is None and not names.inputs:
        raise ValueError("The model has no inputs of its own. Name states with inputs=.")
    return names.input_ids(inputs)


def declared_sensors(names: "Names", sensors: Nodes | None) -> list[Any]:
    """Return the ids of the named sensors, or of the model's outputs if `sensors` is None."""
    if sensors is None and not names.outputs:
        raise ValueError("The model has no outputs. Name the measured states with sensors=.")
    return names.sensor_ids(sensors)


def missing_argument_error(argument: str) -> TypeError:
    """Build the error for an omitted argument that has a default only for a model."""
    return TypeError(
        f"The argument {argument!r} is missing. Only a model has {argument} of its own."
    )


def as_graph_question(
    G: GraphOrModel, inputs: Nodes | None, sensors: Nodes | None
) -> tuple[Graph, Nodes, Nodes]:
    """Return a graph with its inputs and sensors. A model gives its influence graph and ids."""
    if not is_model(G):
        if inputs is None or sensors is None:
            raise missing_argument_error("inputs" if inputs is None else "sensors")
        return G, inputs, sensors
    from nx_invertibility.models.influence import as_model, influence_graph
    from nx_invertibility.models.names import Names

    model = as_model(G, "A question about inputs and sensors")
    names = Names(model)
    inputs, sensors = declared_inputs(names, inputs), declared_sensors(names, sensors)
    return graphs.prepare(influence_graph(model, inputs=inputs, sensors=sensors)), inputs, sensors


def refuse_required_and_excluded(both: Sequence[Any]) -> None:
    """Raise ValueError if `both`, the nodes that are required and excluded, is not empty."""
    if both:
        raise ValueError(
            f"{listing(both)} {'is' if len(both) == 1 else 'are'} both required and excluded. "
            "Drop one of the two demands."
        )


def dispatchable(function: Function) -> Function:
    """Register a function with NetworkX's dispatcher, keeping its type and docstring.

    The function then accepts ``backend=`` and follows NetworkX's backend priority. It declares
    `backend` only for type checkers, since the dispatcher consumes that argument.
    """
    signature = inspect.signature(function)
    own = [parameter for name, parameter in signature.parameters.items() if name != "backend"]
    vars(function)["__signature__"] = signature.replace(parameters=own)
    dispatched = nx._dispatchable(function, preserve_node_attrs=True)

    @wraps(dispatched)
    def call(*arguments: Any, **options: Any) -> Any:
        # The dispatcher would send a Network here too, and take longer than the query itself.
        if arguments and type(arguments[0]) is Network and "backend" not in options:
            return function(*arguments, **options)
        # Another backend could convert only a graph, and would lose a model's equations.
        if is_model(arguments[0] if arguments else options.get("G")) and (
            options.get("backend") in (None, "networkx", "invertibility")
        ):
            return function(*arguments, **options)
        return dispatched(*arguments, **options)

    call.__doc__ = function.__doc__
    for_backends = inspect.Parameter("backend_kwargs", inspect.Parameter.VAR_KEYWORD)
    shown = [*signature.parameters.values(), for_backends]
    vars(call)["__signature__"] = signature.replace(parameters=shown)
    return cast("Function", call)
