"""`spark`: how many simultaneous errors can be located?"""

import numpy as np

from nx_invertibility.algorithms.isolation.multiple.circuits import SearchProgress
from nx_invertibility.algorithms.isolation.multiple.result import SparkResult, make_result
from nx_invertibility.algorithms.isolation.multiple.search import equation_bounds, graph_bounds
from nx_invertibility.algorithms.isolation.suspects import resolve_given_sensors
from nx_invertibility.algorithms.preparation import GraphOrModel
from nx_invertibility.arguments import deadline_after
from nx_invertibility.errors import warn
from nx_invertibility.positions import Nodes


def spark(
    G: GraphOrModel,
    inputs: Nodes | None = None,
    sensors: Nodes | None = None,
    *,
    time_limit: float | None = None,
) -> SparkResult:
    """Find a smallest set of suspects that is not invertible, which limits locatable errors.

    The size of that set is the *spark* (Kahl, Weber and Kschischo 2021). Any k unrelated errors can
    be located if the spark is at least k + 2. Inputs that are chosen to mimic others, as in an
    attack, need a spark above 2k.

    .. versionadded:: 0.3.0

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
    time_limit : float, optional
        Seconds after which to settle for bounds. The steps that take polynomial time are always
        completed, even if that takes longer.

    Returns
    -------
    SparkResult
        With the ``size``, which is None if all suspects are invertible together, a
        ``dependent_set`` of that size, ``max_errors`` and ``max_attacks``.

    Raises
    ------
    networkx.NodeNotFound
        If a node is not in `G`.
    ValueError
        If an input is given twice, or the time limit is negative.

    Warns
    -----
    InvertibilityWarning
        If time ran out. The spark then lies between the result's ``lower_bound`` and ``size``.

    See Also
    --------
    isolating_sensor_set : With ``max_inputs``, sensors that locate several errors.
    isolability : The groups of suspects for a single error.

    Notes
    -----
    The spark is one more than the smallest cut that separates more suspects from the sensors than
    it has nodes. Finding it is NP-hard, and the time of the branch and bound grows exponentially
    with the spark. If every node is a suspect, any smallest cut between a node and the sensors
    will do, and the time is polynomial. A spark of 1 or 2 is found in O(E log N); an error can
    then still be traced to a group of suspects (Kahl and Kschischo 2021).

    For a model, the rank is computed for every set that is smaller than the smallest known
    dependent set. That is feasible for a few dozen suspects; the spark of the model's
    `influence_graph` is an upper bound. When a set is tested, only its own members act. So a
    suspected parameter of value 0 opens no path for the sets without it, and such a set may be
    dependent although all suspects together are invertible.

    References
    ----------
    Kahl, Weber and Kschischo (2021). Localization of invariable sparse errors in dynamic systems.
    IEEE Transactions on Control of Network Systems, doi:10.1109/TCNS.2021.3077987.

    Kahl and Kschischo (2021). Searching for errors in models of complex dynamic systems. Frontiers
    in Physiology 11, 612590.

    Examples
    --------
    One error can be traced to a, b or c. But any two of them explain all data.

    >>> G = nx.DiGraph([("a", "p"), ("b", "p"), ("b", "q"), ("c", "q")])
    >>> result = nxi.spark(G, ["a", "b", "c"], ["p", "q"])
    >>> result.size, result.dependent_set
    (3, {'a', 'b', 'c'})
    >>> print(result)
    Spark 3: 1 unrelated error can be located, or 1 coordinated attack.
    a, b and c can cancel each other: all their paths to a sensor pass p or q.
    So any 2 of them explain the same data as any other 2.
    """
    deadline = deadline_after(time_limit)
    resolved = resolve_given_sensors(G, inputs, sensors, "spark")
    network, suspects, measured = resolved.network, resolved.inputs, resolved.sensors["sensor"]
    with SearchProgress(deadline) as progress:
        if resolved.model is None:
            bounds = graph_bounds(network, suspects, measured, progress)
        else:
            from nx_invertibility.algorithms.isolation.equation_separation import EquationRanks

            ranks = EquationRanks(resolved.model, network, suspects, measured)
            bounds = equation_bounds(ranks, suspects, measured, progress)
            ranks.oracle.warn_if_linearised()
    if bounds is None:
        return make_result(network, suspects, measured, np.empty(0, np.int32), 0)
    if bounds.is_open:
        size = len(bounds.dependent)
        at_most = f" and at most {size:,}" if size else ", if any set is dependent"
        warn(
            f"The time limit was reached. The spark is at least {bounds.at_least:,}{at_most}. "
            "Raise the time limit to narrow the gap."
        )
    return make_result(network, suspects, measured, np.sort(bounds.dependent), bounds.at_least)
