"""`sensor_roles`: which sensors are essential, replaceable or useless?"""

from typing import Literal

import numpy as np

from nx_invertibility.algorithms.preparation import GraphOrModel, is_model
from nx_invertibility.algorithms.residual import ResidualGraph, is_essential, reachable
from nx_invertibility.algorithms.sensors.sensor_options import SensorOptions
from nx_invertibility.engines.choice import get_engine
from nx_invertibility.node_set import Node
from nx_invertibility.positions import Nodes

Role = Literal["essential", "replaceable", "useless"]

_ROLES = np.array(["useless", "replaceable", "essential"], object)


def sensor_roles(
    G: GraphOrModel,
    inputs: Nodes | None = None,
    candidates: Nodes | None = None,
    *,
    required: Nodes = (),
    exclude: Nodes = (),
) -> dict[Node, Role]:
    """Classify each candidate sensor as essential, replaceable or useless.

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
        Sensors that are installed already. They count as essential, and the roles of the others
        refer to the sets that complete them.
    exclude : node or iterable of nodes
        Nodes that may not be measured, even if they are candidates.

    Returns
    -------
    dict
        For each candidate, in node order: "essential" if it is in every minimum sensor set,
        "useless" if it is in none, because it adds no information about any input; else
        "replaceable". If all candidates together do not suffice, the roles refer to the sets
        of the highest rank.

    See Also
    --------
    sensor_alternatives : What can replace one sensor of a given set.

    Notes
    -----
    In the matroid of the sensors, the essential sensors are the coloops and the useless ones are
    the loops. Finding them takes one linking and two passes over the graph, however many candidates
    there are.

    Examples
    --------
    >>> G = nxi.datasets.eleven_node_example()
    >>> nxi.sensor_roles(G, ["x5", "x8"], ["x2", "x4", "x6", "x9"])
    {'x2': 'replaceable', 'x4': 'useless', 'x6': 'essential', 'x9': 'replaceable'}
    """
    if is_model(G):
        from nx_invertibility.algorithms.equations.sensor_choice import roles
        from nx_invertibility.algorithms.equations.sensor_problem import SensorProblem

        problem = SensorProblem(G, inputs, candidates, required=required, exclude=exclude)
        return roles(problem)
    options = SensorOptions.of(G, inputs, candidates, required, exclude)
    network, sources, installed, _ = options
    solver, sensors = get_engine(), options.everything()
    if len(installed):
        is_useful = ResidualGraph(
            network._successors, sources, solver.link(network, sources, installed)
        ).is_helpful()
        is_useful[installed] = True
    else:
        is_useful = reachable(network._successors, sources)
    grade = is_useful[sensors].astype(np.int8)
    useful = sensors[grade > 0]
    grade[grade > 0] += is_essential(network, useful, solver.link(network, sources, useful))
    grade[np.searchsorted(sensors, installed)] = 2
    return dict(zip(network._labels.take(sensors), _ROLES[grade].tolist(), strict=True))
