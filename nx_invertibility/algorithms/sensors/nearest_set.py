"""`nearest_sensor_set`: the sensors whose measurements need the fewest derivatives."""

from nx_invertibility.algorithms.linkings.shortest_linking import nearest_additions
from nx_invertibility.algorithms.preparation import GraphOrModel, is_model
from nx_invertibility.algorithms.sensors.sensor_options import SensorOptions
from nx_invertibility.node_set import Node
from nx_invertibility.positions import Nodes


def nearest_sensor_set(
    G: GraphOrModel,
    inputs: Nodes | None = None,
    candidates: Nodes | None = None,
    *,
    required: Nodes = (),
    exclude: Nodes = (),
) -> set[Node]:
    """Return the minimum sensor set with the least sum of `infinite_zero_orders`.

    Parameters
    ----------
    G : graph, Network or model
        The influence graph, in any form that `prepare` accepts. For a model (an `OdeModel`, a
        `LinearSystem` or a state-space object), the rank of its equations is used, as in
        `algebraic_invertibility`.
    inputs : node or iterable of nodes
        The nodes that receive an unknown input. In a model, parameters and reactions can be inputs
        too, and the default is the columns of the input matrix B.
    candidates : node or iterable of nodes, optional
        The nodes that may be measured; by default all that are not inputs. In a model, reaction
        fluxes, targets of assignment rules and formulas can be named too, and the default is the
        states and outputs.
    required : node or iterable of nodes
        Sensors that are installed already. The result contains them, and as few others as possible.
        They need not be candidates.
    exclude : node or iterable of nodes
        Nodes that may not be measured, even if they are candidates.

    Returns
    -------
    set
        The required sensors, and the end nodes of the disjoint paths with the fewest states in
        total. A minimum-cost flow finds these paths. For a model, the result is the best such set
        for which the equations are invertible.

    Raises
    ------
    NotInvertibleError
        If all candidates together do not suffice. The error's ``result`` explains why.

    See Also
    --------
    infinite_zero_orders : The orders for given sensors.
    minimum_sensor_set : The cheapest set instead.

    Examples
    --------
    >>> G = nxi.datasets.eleven_node_example()
    >>> sorted(nxi.nearest_sensor_set(G, ["x3", "x5", "x8"], ["x2", "x4", "x6", "x10"]))
    ['x10', 'x4', 'x6']
    """
    if is_model(G):
        from nx_invertibility.algorithms.equations.sensor_choice import nearest_set
        from nx_invertibility.algorithms.equations.sensor_problem import SensorProblem

        problem = SensorProblem(G, inputs, candidates, required=required, exclude=exclude)
        return nearest_set(problem)
    options = SensorOptions.of(G, inputs, candidates, required, exclude)
    best = nearest_additions(*options)
    if best is None:
        raise options.failure()
    take = options.network._labels.take
    return {*take(options.required), *take(best[1])}
