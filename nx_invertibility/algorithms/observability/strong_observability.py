"""`strong_observability`: do the sensors determine states and inputs from an unknown start?"""

from nx_invertibility.adapters.prepare import prepare
from nx_invertibility.algorithms.observability.equation_check import check_equations
from nx_invertibility.algorithms.observability.result import ObservabilityResult, make_result
from nx_invertibility.algorithms.preparation import GraphOrModel, as_graph_question, is_model
from nx_invertibility.positions import Nodes, input_positions, node_positions


def strong_observability(
    G: GraphOrModel, inputs: Nodes | None = None, sensors: Nodes | None = None
) -> ObservabilityResult:
    """Check whether the sensors determine every state and input, from an unknown initial state.

    Invertibility assumes that the initial state is known. If it is not, an input can cancel the
    effect that a different initial state has on the sensors, so a stronger property is needed.
    Without inputs, that property is structural observability.

    .. versionadded:: 0.3.0

    Parameters
    ----------
    G : graph, Network or model
        The influence graph. Every state is taken to act on itself, with or without a self-loop.
        Nodes whose ``kind`` attribute is "input" or "output" are not states. For a model (an
        `OdeModel`, a `LinearSystem` or a state-space object), the answer is computed from its
        influence graph.
    inputs : node or iterable of nodes, optional
        The nodes that receive an unknown input. In a model, parameters and reactions can be inputs
        too. The default is no input for a graph, and the columns of the input matrix B for a model.
    sensors : node or iterable of nodes
        The nodes that are measured. An input node may also be a sensor. In a model, reaction
        fluxes, targets of assignment rules and formulas can be named too, and the default is the
        outputs.

    Returns
    -------
    ObservabilityResult
        With the ``undetermined_states``, the ``undetermined_inputs`` and the number of invariant
        ``zeros``. It is true exactly when nothing is undetermined.

    Raises
    ------
    networkx.NodeNotFound
        If a node is not in `G`.
    ValueError
        If an input is given twice.

    Warns
    -----
    InvertibilityWarning
        If a model's equations determine other states or inputs than its graph does, or cannot be
        checked. To skip that check, pass the model's `influence_graph`.

    See Also
    --------
    observing_sensor_set : Sensors that determine the states and inputs.
    structural_invertibility : The same question with a known initial state.
    algebraic_invertibility : With ``unknown``, the same question on a model's equations.

    Notes
    -----
    A system is strongly observable if it is invertible and has no invariant zero. Both are read
    from the Dulmage-Mendelsohn decomposition of ``A - sI`` without the inputs' equations and the
    sensors' states, which costs one maximum linking and two searches. Counting the zeros takes a
    minimum-cost flow, and is done only when ``zeros`` is read.

    The answer holds for almost all parameter values. Whether the zeros are stable, so that the
    ambiguity dies away, depends on those values.

    References
    ----------
    Dion, Commault and van der Woude (2003). Generic properties and control of linear structured
    systems: a survey. Automatica 39, 1125.

    Examples
    --------
    The input at a acts on the sensor directly, and through b.

    >>> G = nx.DiGraph([("a", "s"), ("a", "b"), ("b", "s")])
    >>> nxi.is_invertible(G, "a", "s")
    True
    >>> print(nxi.strong_observability(G, "a", "s"))
    Not strongly observable: 2 of 3 states and 1 of 1 input undetermined.
    Undetermined inputs: a.
    Undetermined states: a and b.
    The inputs can cancel what a change of the initial state does to the sensors.
    The ambiguity from 1 invariant zero dies away if it is stable, which a graph cannot tell.
    >>> bool(nxi.strong_observability(G, "a", ["s", "b"]))
    True
    """
    graph, inputs, sensors = as_graph_question(G, inputs_or_default(G, inputs), sensors)
    network = prepare(graph)
    sources, sinks = input_positions(network, inputs), node_positions(network, sensors, "sensor")
    result = make_result(network, sources, sinks)
    if is_model(G):
        check_equations(G, result._decomposition)
    return result


def inputs_or_default(G: GraphOrModel, inputs: Nodes | None) -> Nodes:
    """Return the given inputs; by default a model's own inputs, or none for a graph."""
    if inputs is not None:
        return inputs
    if not is_model(G):
        return []
    from nx_invertibility.models.influence import as_model
    from nx_invertibility.models.names import Names

    return Names(as_model(G, "A question about inputs and sensors")).input_ids(None)
