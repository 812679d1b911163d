"""`degree_preserving_randomization`: a null model that keeps every node's degrees."""

import numpy as np

from nx_invertibility.adapters.prepare import Graph
from nx_invertibility.algorithms.preparation import prepare
from nx_invertibility.arguments import Seed, random_key
from nx_invertibility.kernels.runtime import Indices
from nx_invertibility.kernels.sampling import Rewiring
from nx_invertibility.network import Network

_STEPS_PER_ARC = 20
_MIN_STEPS = 500


def degree_preserving_randomization(G: Graph, *, seed: Seed = None) -> Network:
    """Rewire a graph at random, keeping each node's in-degree and out-degree.

    Parameters
    ----------
    G : graph or Network
        Parallel edges count once. An undirected edge is two arcs, which move independently.
    seed : int or numpy.random.Generator, optional
        Seeds the random swaps.

    Returns
    -------
    Network
        Directed, with the same nodes and attributes. Self-loops stay, and none is added.

    See Also
    --------
    invertibility_probability : Takes this function, with a fixed `G`, as an ensemble.

    Notes
    -----
    The heads of two random arcs are swapped (Maslov and Sneppen 2002), with 20 attempts for each
    arc. Directed triangles are also reversed, since swaps alone cannot reach every graph with these
    degrees. The number of attempts is fixed, so the function also returns if no swap is possible. A
    graph with more than half of all possible arcs is rewired through its complement, in which fewer
    attempts are rejected.

    References
    ----------
    Maslov and Sneppen (2002). Specificity and stability in topology of protein networks. Science
    296, 910-913.

    Examples
    --------
    >>> G = nx.gnm_random_graph(50, 200, seed=1, directed=True)
    >>> H = nxi.studies.degree_preserving_randomization(G, seed=1).to_networkx()
    >>> dict(H.in_degree) == dict(G.in_degree), set(H.edges) == set(G.edges)
    (True, False)
    """
    network = prepare(G)
    size, key = len(network), random_key(seed)
    tails, heads = network._successors.tails(), network._successors.ends
    is_loop = tails == heads
    loops, tails, heads = tails[is_loop], tails[~is_loop], heads[~is_loop]
    if 2 * len(heads) > size * (size - 1):
        tails, heads = _complement(size, tails, heads)
        tails, heads = _complement(size, tails, _rewired(size, tails, heads, key))
    else:
        heads = _rewired(size, tails, heads, key)
    return Network._from_indices(
        network._labels.values,
        np.concatenate([tails, loops]),
        np.concatenate([heads, loops]),
        node_data=network._node_data,
    )


def _rewired(size: int, tails: Indices, heads: Indices, key: int) -> Indices:
    """Return new heads for arcs that are sorted by their tails."""
    heads = heads.copy()
    if len(heads):
        starts = tails.searchsorted(np.arange(size + 1)).astype(np.int32)
        steps = _MIN_STEPS + _STEPS_PER_ARC * len(heads)
        Rewiring(starts.data, tails.data, heads.data).run(steps, key)
    return heads


def _complement(size: int, tails: Indices, heads: Indices) -> tuple[Indices, Indices]:
    is_missing = ~np.eye(size, dtype=bool)
    is_missing[tails, heads] = False
    rows, columns = is_missing.nonzero()
    return rows.astype(np.int32), columns.astype(np.int32)
