"""The two examples of Kahl et al. (2019) that need no download: a graph and a model."""

from typing import TYPE_CHECKING

import networkx as nx

if TYPE_CHECKING:
    from nx_invertibility.models.ode import OdeModel


def eleven_node_example() -> nx.DiGraph:
    """Return a reconstruction of the eleven-node network in Fig. 2 of Kahl et al. (2019).

    The graph has the edges that the article's text names or implies. With inputs at x3, x5 and x8,
    it is invertible with the sensors x2, x4 and x6, but not with x2, x4 and x9.

    See Also
    --------
    protein_cascade : A model from the same article.

    References
    ----------
    .. [1] Kahl, Wendland, Neidhardt, Weber and Kschischo (2019). Structural invertibility and
       optimal sensor node placement for error and input reconstruction in dynamic systems.
       Physical Review X 9, 041046.

    Examples
    --------
    >>> print(nxi.datasets.eleven_node_example())
    DiGraph with 11 nodes and 9 edges
    """
    G = nx.DiGraph()
    G.add_nodes_from(f"x{number}" for number in range(1, 12))
    for path in ([3, 4], [5, 6], [5, 9], [8, 9, 10, 11, 7, 1, 2]):
        nx.add_path(G, [f"x{number}" for number in path])
    return G


def protein_cascade() -> "OdeModel":
    """Return the four-protein cascade in Fig. 5 of Kahl et al. (2019), with its initial state.

    Each protein drives the next, and the last inhibits the production of the second. The article
    puts unknown inputs on ``x1`` and ``x3``.

    Raises
    ------
    ImportError
        Without the ``models`` extra.

    See Also
    --------
    eleven_node_example : A graph from the same article, with the full reference.

    Examples
    --------
    >>> model = nxi.datasets.protein_cascade()
    >>> model.rhs["x2"]
    x1/(x4 + 1) - x2
    >>> dict(model.initial)
    {'x1': 1.0, 'x2': 0.5, 'x3': 0.5, 'x4': 0.1}
    """
    from nx_invertibility.models.ode import OdeModel

    return OdeModel(
        {"x1": "-0.2*x1", "x2": "x1/(1 + x4) - x2", "x3": "x2 - x3", "x4": "x3 - x4"},
        initial={"x1": 1, "x2": 0.5, "x3": 0.5, "x4": 0.1},
    )
