"""`infinite_zero_orders`: how often must the measurements be differentiated?"""

from nx_invertibility.adapters.prepare import prepare
from nx_invertibility.algorithms.linkings.model_verdict import check_equations
from nx_invertibility.algorithms.linkings.shortest_linking import shortest_linking, state_weights
from nx_invertibility.algorithms.preparation import GraphOrModel, as_graph_question, is_model
from nx_invertibility.positions import Nodes, input_positions, node_positions


def infinite_zero_orders(
    G: GraphOrModel, inputs: Nodes | None = None, sensors: Nodes | None = None
) -> list[int]:
    """Return the system's generic infinite zero orders, lowest first.

    Each order is the number of times that some combination of the measurements must be
    differentiated before an input appears in it. For one input and one sensor, this is the relative
    degree. Lower orders amplify noise less.

    Parameters
    ----------
    G : graph, Network or model
        The influence graph. Nodes whose ``kind`` attribute is "input" or "output" are not states,
        and add nothing to an order. For a model, the answer is computed from its influence graph.
    inputs : node or iterable of nodes
        The nodes that receive an unknown input. In a model, parameters and reactions can be inputs
        too, and the default is the columns of the input matrix B.
    sensors : node or iterable of nodes
        The nodes that are measured; for a model, by default its outputs.

    Returns
    -------
    list of int
        The list's length is the rank, which is below the number of inputs if the system is not
        invertible. The first k orders add up to the smallest number of states on k node-disjoint
        paths from inputs to sensors.

    Warns
    -----
    InvertibilityWarning
        If a model's graph is invertible, but its equations are not or cannot be checked.

    See Also
    --------
    nearest_sensor_set : The sensors with the least sum of orders.

    References
    ----------
    Dion, Commault and van der Woude (2003). Generic properties and control of linear structured
    systems: a survey. Automatica 39, 1125.

    Examples
    --------
    >>> G = nxi.datasets.eleven_node_example()
    >>> nxi.infinite_zero_orders(G, ["x3", "x5", "x8"], ["x2", "x4", "x6"])
    [2, 2, 7]
    """
    graph, inputs, sensors = as_graph_question(G, inputs, sensors)
    network = prepare(graph)
    sources, sinks = input_positions(network, inputs), node_positions(network, sensors, "sensor")
    orders = shortest_linking(network, state_weights(network), sources, sinks)[0]
    if len(orders) == len(sources) and is_model(G):
        check_equations(G, network, sources, sinks)
    return orders
