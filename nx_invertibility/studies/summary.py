"""`network_summary`: the statistics of a network that Table I of Kahl et al. (2019) lists."""

from nx_invertibility.adapters.prepare import Graph
from nx_invertibility.algorithms.preparation import prepare
from nx_invertibility.node_set import JsonDict
from nx_invertibility.studies.power_law import beats_exponential, fit_power_law


def network_summary(G: Graph) -> JsonDict:
    """Count a network's nodes and arcs, and fit a power law to its degrees.

    Parameters
    ----------
    G : graph or Network
        An undirected edge is two arcs.

    Returns
    -------
    dict
        nodes
            N. As in Table I of Kahl et al. (2019), nodes without any arc are left out.
        isolated
            The number of nodes that were left out.
        edges
            E, the distinct arcs, self-loops included.
        mean_degree
            2E/N, or 0 without arcs.
        scale_free
            Whether the tail holds 50 nodes or more, and the power law explains it significantly
            better than an exponential (Vuong's test, one-sided, at 5%).
        gamma, k_min
            The maximum-likelihood exponent of the total degrees from `k_min` on. Both are None
            where nothing can be fitted, as when all degrees are equal.

    See Also
    --------
    static_scale_free : A random network with these figures.

    Notes
    -----
    The law is discrete, and `k_min` minimises its Kolmogorov-Smirnov distance to the data, among
    the tails of at least 50 nodes (Clauset, Shalizi and Newman 2009). `scale_free` does not rule
    out other heavy tails, such as the log-normal.

    References
    ----------
    Clauset, Shalizi and Newman (2009). Power-law distributions in empirical data. SIAM Review 51,
    661-703.

    Kahl, Wendland, Neidhardt, Weber and Kschischo (2019). Structural invertibility and optimal
    sensor node placement for error and input reconstruction in dynamic systems. Physical Review X
    9, 041046.

    Examples
    --------
    >>> summary = nxi.studies.network_summary(nxi.studies.static_scale_free(20000, 10, 2.5, seed=1))
    >>> summary["edges"], summary["scale_free"], 2.4 < summary["gamma"] < 2.7
    (100000, True, True)
    """
    network = prepare(G)
    degrees = network._successors.degrees() + network._predecessors.degrees()
    degrees = degrees[degrees > 0]
    law = fit_power_law(degrees)
    return {
        "nodes": len(degrees),
        "isolated": len(network) - len(degrees),
        "edges": network.number_of_edges(),
        "mean_degree": 2 * network.number_of_edges() / max(len(degrees), 1),
        "scale_free": law is not None and beats_exponential(degrees, law),
        "gamma": law.gamma if law else None,
        "k_min": law.start if law else None,
    }
