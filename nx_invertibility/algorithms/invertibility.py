"""`is_invertible` and `structural_invertibility`: can the inputs be reconstructed?"""

from nx_invertibility.algorithms.explanation import causes
from nx_invertibility.algorithms.linkings.graph_verdict import linking_result, links_all
from nx_invertibility.algorithms.linkings.model_verdict import checked_result
from nx_invertibility.algorithms.preparation import GraphOrModel, dispatchable, is_model
from nx_invertibility.algorithms.result import InvertibilityResult, make_result
from nx_invertibility.engines.choice import EngineName, get_engine
from nx_invertibility.errors import NotInvertibleError
from nx_invertibility.kernels.runtime import Indices
from nx_invertibility.network import Network
from nx_invertibility.positions import Nodes


def is_invertible(
    G: GraphOrModel,
    inputs: Nodes | None = None,
    sensors: Nodes | None = None,
    *,
    engine: EngineName = "auto",
) -> bool:
    """Return whether the inputs can be reconstructed from the sensors.

    This is the fastest check, since the native engine stops at the first input that cannot be
    linked to a sensor.

    Parameters
    ----------
    G : graph, Network or model
        The influence graph, in any form that `prepare` accepts. For a model (an `OdeModel`, a
        `LinearSystem` or a state-space object), the answer is computed from its influence graph.
        Use `algebraic_invertibility` for the answer of the equations.
    inputs : node or iterable of nodes
        The nodes that receive an unknown input. In a model, parameters and reactions can be inputs
        too, and the default is the columns of the input matrix B.
    sensors : node or iterable of nodes
        The nodes that are measured. An input node may also be a sensor. In a model, reaction
        fluxes, targets of assignment rules and formulas can be named too, and the default is the
        outputs.
    engine : {"auto", "native", "igraph", "scipy"}
        The implementation that finds the paths. "auto" takes the fastest one available.

    Returns
    -------
    bool
        Whether node-disjoint paths lead from all inputs to sensors.

    Raises
    ------
    networkx.NodeNotFound
        If a node is not in `G`.
    ValueError
        If an input is given twice, or the engine is unknown.

    Warns
    -----
    InvertibilityWarning
        If a model's graph is invertible, but its equations are not or cannot be checked. To skip
        that check, pass the model's `influence_graph`.

    See Also
    --------
    structural_invertibility : The same verdict, with its reasons.

    Examples
    --------
    >>> G = nxi.datasets.eleven_node_example()
    >>> nxi.is_invertible(G, ["x3", "x5", "x8"], ["x2", "x4", "x6"])
    True
    """
    if type(G) is not Network and is_model(G):
        return checked_result(G, inputs, sensors, engine).invertible
    return links_all(G, inputs, sensors, engine)


@dispatchable
def structural_invertibility(
    G: GraphOrModel,
    inputs: Nodes | None = None,
    sensors: Nodes | None = None,
    *,
    engine: EngineName = "auto",
    backend: str | None = None,
) -> InvertibilityResult:
    """Check whether the inputs can be reconstructed from the sensors, and explain the verdict.

    Consider a system with states x, unknown inputs w and measurements y::

        dx/dt = f(x) + B w,    y = c(x)

    where each column of the input matrix B selects one input node, and c selects the sensors. For a
    known initial state and almost all parameter values, y determines w exactly if node-disjoint
    paths lead from all inputs to sensors. Such a set of paths is a *linking*, and the size of a
    largest linking is the *rank*.

    Parameters
    ----------
    G : graph, Network or model
        The influence graph, with an edge i → j if state i acts on state j. An undirected edge acts
        both ways. For many calls on one graph, `prepare` it first. For a model (an `OdeModel`, a
        `LinearSystem` or a state-space object), the answer is computed from its influence graph.
    inputs : node or iterable of nodes
        The nodes that receive an unknown input or a model error. In a model, parameters and
        reactions can be inputs too, and the default is the columns of the input matrix B.
    sensors : node or iterable of nodes
        The nodes that are measured. An input node may also be a sensor. In a model, reaction
        fluxes, targets of assignment rules and formulas can be named too, and the default is the
        outputs.
    engine : {"auto", "native", "igraph", "scipy"}
        The implementation that finds the paths. "auto" takes the fastest one available.
    backend : str, optional
        The NetworkX backend to run on, such as "invertibility".

    Returns
    -------
    InvertibilityResult
        True exactly when the system is invertible. A system without inputs counts as invertible.

    Raises
    ------
    networkx.NodeNotFound
        If a node is not in `G`.
    ValueError
        If an input is given twice, or the engine is unknown.

    Warns
    -----
    InvertibilityWarning
        If a model's graph is invertible, but its equations are not or cannot be checked. To skip
        that check, pass the model's `influence_graph`.

    See Also
    --------
    is_invertible : The verdict alone.
    minimum_sensor_set : Sensors that make the system invertible.
    algebraic_invertibility : The check on a model's equations.

    Notes
    -----
    The native engine's time is proportional to the part of the graph that it searches, and
    O(E √N) at worst. A large NetworkX graph is converted only if that part is large too.

    The verdict "not invertible" holds for all parameter values. The verdict "invertible" assumes
    that the edge weights are independent. If they are not, as in reaction networks, pass the model
    instead of its graph. The model's equations are then checked too, unless the shortest linking is
    unique and none of its edges has the weight zero.

    References
    ----------
    Kahl, Wendland, Neidhardt, Weber and Kschischo (2019). Structural invertibility and optimal
    sensor node placement for error and input reconstruction in dynamic systems. Physical Review X
    9, 041046.

    Dion, Commault and van der Woude (2003). Generic properties and control of linear structured
    systems: a survey. Automatica 39, 1125.

    Examples
    --------
    >>> G = nxi.datasets.eleven_node_example()
    >>> result = nxi.structural_invertibility(G, ["x3", "x5", "x8"], ["x2", "x4", "x9"])
    >>> result.rank, result.unrecoverable, result.bottleneck
    (2, {'x5', 'x8'}, {'x9'})
    >>> print(result)
    Not invertible: rank 2 for 3 inputs.
    x5 and x8 cannot be told apart: all their paths to a sensor pass x9.
    Still recoverable: x3.
    One more sensor is enough, at x5, x6 or x8.
    """
    if type(G) is not Network and is_model(G):
        return checked_result(G, inputs, sensors, engine)
    return linking_result(G, inputs, sensors, engine)


def not_invertible_error(
    network: Network,
    inputs: Indices,
    sensors: Indices,
    *,
    problem: str = "No sensor set exists, even with every candidate measured.",
    advice: str = "Allow more candidates, such as these inputs themselves.",
    engine: EngineName = "auto",
) -> NotInvertibleError:
    """Build the error, with its explanation, for sensors that are known not to suffice."""
    linking = get_engine(engine).link(network, inputs, sensors)
    result = make_result(network, inputs, sensors, linking)
    return NotInvertibleError(
        " ".join([problem, *causes(result._groups, result._write), advice]), result
    )
