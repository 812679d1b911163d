"""`isolability`: if one suspect receives an unknown input, can the sensors tell which?"""

from nx_invertibility.algorithms.isolation.partition import graph_partition
from nx_invertibility.algorithms.isolation.result import IsolabilityResult, make_result
from nx_invertibility.algorithms.isolation.suspects import resolve_given_sensors
from nx_invertibility.algorithms.preparation import GraphOrModel
from nx_invertibility.positions import Nodes


def isolability(
    G: GraphOrModel, inputs: Nodes | None = None, sensors: Nodes | None = None
) -> IsolabilityResult:
    """Find out how closely the sensors can locate a single unknown input or model error.

    The suspects are split into groups. The sensors show in which group the input acts,
    but not at which of its members. There may be far more suspects than sensors.

    Parameters
    ----------
    G : graph, Network or model
        The influence graph, in any form that `prepare` accepts. For a model (an `OdeModel`, a
        `LinearSystem` or a state-space object), the rank of its equations is used, which accounts
        for effects that cancel.
    inputs : node or iterable of nodes, optional
        The *suspects*: the nodes at which an unknown input might act. None means every node, or
        every state of a model. In a model, parameters, reactions and columns of the input matrix B
        can be named too, by id or by display name.
    sensors : node or iterable of nodes, optional
        The nodes that are measured. A suspect may also be a sensor. In a model, outputs, reactions
        and formulas can be named too, and None means the outputs.

    Returns
    -------
    IsolabilityResult
        With the ``groups``, the ``bottlenecks`` that hide them, and the ``undetectable`` inputs.
        It is true exactly when every input is detectable and has a group of its own.

    Raises
    ------
    networkx.NodeNotFound
        If a node is not in `G`.
    ValueError
        If an input is given twice.

    See Also
    --------
    isolating_sensor_set : The fewest sensors that separate the suspects.
    spark : How many errors can be located when they act at once.
    structural_invertibility : Whether several inputs can be reconstructed when all act at once.

    Notes
    -----
    An input is detectable if it reaches a sensor. Two detectable inputs cannot be told apart
    exactly when their rank is 1, that is, when one node lies on all their paths to the sensors.
    So one dominator tree (Lengauer and Tarjan 1979) of the reversed graph gives all groups, in O(E
    log N). In a model, each pair of these groups is then compared by the rank of the equations.

    References
    ----------
    Lengauer and Tarjan (1979). A fast algorithm for finding dominators in a flowgraph. ACM
    Transactions on Programming Languages and Systems 1, 121-141.

    Examples
    --------
    >>> G = nxi.datasets.eleven_node_example()
    >>> result = nxi.isolability(G, ["x3", "x5", "x6", "x8"], ["x2", "x4"])
    >>> result.groups, result.undetectable
    ([{'x3'}, {'x5', 'x8'}], {'x6'})
    >>> print(result)
    Not isolable: 3 inputs in 2 groups, 1 undetectable.
    x5 and x8 cannot be told apart: all their paths to a sensor pass x9.
    x6 affects no sensor.
    Isolable: x3.
    """
    resolved = resolve_given_sensors(G, inputs, sensors, "isolability")
    network, suspects, measured = resolved.network, resolved.inputs, resolved.sensors["sensor"]
    if resolved.model is None:
        return make_result(
            network, suspects, measured, graph_partition(network, suspects, measured)
        )
    from nx_invertibility.algorithms.isolation.equation_separation import EquationRanks

    ranks = EquationRanks(resolved.model, network, suspects, measured)
    partition = ranks.partition(suspects, measured)
    ranks.oracle.warn_if_linearised()
    return make_result(network, suspects, measured, partition)
