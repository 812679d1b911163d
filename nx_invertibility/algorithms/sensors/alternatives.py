"""`sensor_alternatives`: which nodes can replace a given sensor?"""

from collections.abc import Hashable

import numpy as np

from nx_invertibility.adapters.prepare import prepare
from nx_invertibility.algorithms.invertibility import not_invertible_error
from nx_invertibility.algorithms.preparation import GraphOrModel, as_graph_question, is_model
from nx_invertibility.algorithms.residual import ResidualGraph
from nx_invertibility.algorithms.sensors.sensor_options import without
from nx_invertibility.engines.choice import get_engine
from nx_invertibility.node_set import Node
from nx_invertibility.positions import (
    Nodes,
    candidate_positions,
    input_positions,
    node_position,
    node_positions,
    optional_positions,
)


def sensor_alternatives(
    G: GraphOrModel,
    inputs: Nodes | None,
    sensors: Nodes | None,
    sensor: Hashable,
    candidates: Nodes | None = None,
    *,
    exclude: Nodes = (),
) -> set[Node]:
    """Return the nodes that can replace one sensor of a sufficient sensor set.

    Parameters
    ----------
    G : graph, Network or model
        The influence graph, in any form that `prepare` accepts. For a model (an `OdeModel`, a
        `LinearSystem` or a state-space object), the rank of its equations is used, as in
        `algebraic_invertibility`.
    inputs : node or iterable of nodes
        The nodes that receive an unknown input. In a model, parameters and reactions can be inputs
        too, and None means the columns of the input matrix B.
    sensors : node or iterable of nodes
        Sensors from which the inputs can be reconstructed; with None, a model's outputs.
    sensor : node
        The member of `sensors` to replace.
    candidates : node or iterable of nodes, optional
        The nodes that may be measured; by default all that are not inputs. In a model, reaction
        fluxes, targets of assignment rules and formulas can be named too, and the default is the
        states and outputs.
    exclude : node or iterable of nodes
        Nodes that may not be measured, even if they are candidates.

    Returns
    -------
    set
        The candidates outside `sensors` that keep the system invertible when they replace `sensor`.
        If the other sensors suffice on their own, every candidate qualifies.

    Raises
    ------
    NotInvertibleError
        If `sensors` do not suffice to begin with.
    ValueError
        If `sensor` is not among `sensors`.

    See Also
    --------
    sensor_roles : Which sensors have no alternative at all.

    Notes
    -----
    For a minimum set, these nodes and `sensor` form the fundamental cocircuit of `sensor` in the
    matroid of the
    sensors. One search of the residual graph finds them all.

    Examples
    --------
    >>> G = nxi.datasets.eleven_node_example()
    >>> sorted(nxi.sensor_alternatives(G, ["x3", "x5", "x8"], ["x2", "x4", "x6"], "x2"))
    ['x1', 'x10', 'x11', 'x7', 'x9']
    """
    if is_model(G):
        from nx_invertibility.algorithms.equations.sensor_choice import substitutes

        return substitutes(G, inputs, sensors, sensor, candidates, exclude)
    G, inputs, sensors = as_graph_question(G, inputs, sensors)
    solver, network = get_engine(), prepare(G)
    sources, sinks = input_positions(network, inputs), node_positions(network, sensors, "sensor")
    lost = node_position(network, sensor, "sensor")
    if lost not in sinks:
        raise ValueError(f"{sensor!r} is not among the sensors, so it cannot be replaced.")
    taken = np.append(sinks, optional_positions(network, exclude, "excluded node"))
    offered = without(candidate_positions(network, candidates, sources), taken)
    if not solver.links_all(network, sources, sinks):
        raise not_invertible_error(
            network,
            sources,
            sinks,
            problem="These sensors do not suffice to begin with.",
            advice="Complete them with minimum_sensor_set(..., required=sensors).",
        )
    linking = solver.link(network, sources, sinks[sinks != lost])
    if linking.rank < len(sources):
        offered = offered[
            ResidualGraph(network._successors, sources, linking).is_helpful()[offered]
        ]
    return set(network._labels.take(offered))
