"""From a graph and the name of its dynamics to a model."""

from collections.abc import Callable, Collection, Iterable, Mapping

from nx_invertibility.adapters.prepare import Graph
from nx_invertibility.errors import did_you_mean
from nx_invertibility.models.linear import LinearSystem
from nx_invertibility.models.names import Model
from nx_invertibility.models.networks.linear_networks import diffusion, linear, swing
from nx_invertibility.models.networks.parameters import GraphValues, Parameter
from nx_invertibility.wording import listing

_LINEAR: dict[str, Callable[..., LinearSystem]] = {
    "diffusion": diffusion,
    "linear": linear,
    "swing": swing,
}
# The formulas, and the parameters' defaults.
_NONLINEAR: dict[str, tuple[dict[str, str], dict[str, float]]] = {
    "kuramoto": (
        {"node": "frequency", "edge": "coupling*weight*sin(x_u - x_v)"},
        {"frequency": 0, "coupling": 1, "initial": 0},
    ),
    "sis": (
        {"node": "-recovery*x", "edge": "infection*weight*x_u*(1 - x_v)"},
        {"recovery": 1, "infection": 1, "initial": 0},
    ),
}


def network_model(
    G: Graph,
    dynamics: str | Mapping[str, str],
    *,
    weight: Parameter | None = "weight",
    **parameters: Parameter,
) -> Model:
    """Turn a graph into a model whose states are its nodes, under their own labels.

    Parameters
    ----------
    G : graph
        Anything that `prepare` takes. An edge u → v acts on v, an undirected one on both ends.
        Parallel edges add up.
    dynamics : str or mapping
        With sums over the edges u → v, whose weights are w:

        - ``"diffusion"``: ``x_v' = Σ w (x_u - x_v) - decay x_v``
        - ``"linear"``: ``x_v' = Σ w x_u - decay x_v``
        - ``"swing"``: ``inertia x_v' = Σ w (θ_u - θ_v) - damping x_v``, and ``θ_v' = x_v``. The
          node's own state is its frequency, and its angle is called ``"angle(v)"``.
        - ``"kuramoto"``: ``x_v' = frequency + Σ coupling w sin(x_u - x_v)``
        - ``"sis"``: ``x_v' = Σ infection w x_u (1 - x_v) - recovery x_v``
        - ``{"node": "-k*x", "edge": "weight*tanh(x_u)"}``: the node's formula in ``x``, plus the
          edges' formula in ``x_u``, ``x_v`` and ``weight``. There ``k`` would be a parameter of
          the edge, and ``k_u`` one of its tail.
    weight : str, number, mapping or None
        The edges' weights, given like a parameter. They are 1 for None, and if no edge has a
        ``"weight"``.
    **parameters
        Each is a number, a mapping from nodes or edges to numbers, or the name of an attribute.
        `decay` and `frequency` are 0 by default, and the others 1. Nonlinear dynamics also take
        `initial`, the nodes' values at time 0, by default 0.

    Returns
    -------
    LinearSystem or OdeModel
        A sparse `LinearSystem` for the first three dynamics. The others are estimated with dense
        matrices, which is practical up to about 300 nodes.

    Raises
    ------
    ValueError
        If a node or an edge lacks a value or has one that is no finite number, a formula is
        broken, or nonlinear dynamics get more than 1,000 nodes.
    TypeError
        If `G` is no graph, or the dynamics have no such parameter.

    Warns
    -----
    InvertibilityWarning
        If `G` comes from a file that repeats edges. ``weight="total_weight"`` adds them up.

    See Also
    --------
    locate_inputs, reconstruct_inputs, best_sensor_set, simulate

    Notes
    -----
    An edge ``(u, v)`` is a name, as a reaction is. As a sensor it gives the edge's term in the
    sum, and an input there adds to that term. If each edge has a mirror image whose term is its
    negative, as in diffusion on an undirected graph, the two are one flow from u to v: an input
    takes from u what it gives to v.

    References
    ----------
    B. Barzel and A.-L. Barabási, "Universality in network dynamics", Nature Physics 9, 673 (2013).

    Examples
    --------
    >>> tanks = nxi.network_model(nx.path_graph("abc"), "diffusion", decay=0.1)
    >>> course = nxi.simulate(tanks, [0, 1], initial={"a": 1}, sensors=[("a", "b")])
    >>> course["c"].round(3), course["a", "b"].round(3)
    (array([0.   , 0.143]), array([1.   , 0.189]))
    """
    if isinstance(dynamics, Mapping):
        formulas = dynamics
    elif not isinstance(dynamics, str) or dynamics not in (*_LINEAR, *_NONLINEAR):
        names = [*_LINEAR, *_NONLINEAR]
        raise ValueError(
            f"dynamics must be {listing(names, '', write=repr)}, or a mapping with the formulas "
            f"'node' and 'edge', not {dynamics!r}.{did_you_mean(dynamics, names)}"
        )
    elif dynamics in _LINEAR:
        _require_known(dynamics, parameters, _LINEAR[dynamics].__kwdefaults__ or {})
        graph = GraphValues(G)
        return _LINEAR[dynamics](graph, graph.weights(weight), **parameters)
    else:
        formulas, defaults = _NONLINEAR[dynamics]
        _require_known(dynamics, parameters, defaults)
        parameters = {**defaults, **parameters}
    # Matrices must work without SymPy.
    from nx_invertibility.models.networks.formula_networks import formula_model

    graph = GraphValues(G)
    return formula_model(graph, graph.weights(weight), formulas, parameters)


def _require_known(dynamics: str, given: Iterable[str], known: Collection[str]) -> None:
    for name in given:
        if name not in known:
            advice = " Give initial to the function that gets the model." * (name == "initial")
            raise TypeError(
                f"The dynamics {dynamics!r} have no parameter {name!r}, only "
                f"{listing(known, write=repr)}.{advice}"
            )
