"""The influence graph of a matrix, a linear system or a set of differential equations."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, cast

import networkx as nx
import numpy as np
from scipy import sparse

from nx_invertibility.checkpoints import checkpoint
from nx_invertibility.models.foreign_systems import as_linear_system
from nx_invertibility.models.linear import LinearSystem
from nx_invertibility.models.names import Names, chosen_matrices
from nx_invertibility.models.recognition import ModelLike, is_ode_model
from nx_invertibility.positions import Nodes

if TYPE_CHECKING:
    from nx_invertibility.models.ode import OdeModel


def influence_graph(
    x: ModelLike, *, inputs: Nodes | None = None, sensors: Nodes | None = None
) -> nx.DiGraph:
    """Return the graph with an edge i → j wherever i appears in the equation of j.

    Parameters
    ----------
    x : OdeModel, LinearSystem, state-space object or matrix
        State-space objects and transfer functions are those of python-control and
        ``scipy.signal``, or anything with A, B, C, D and a sampling time. A bare matrix, dense or
        sparse, is a state matrix: ``A[j, i] != 0`` is the edge i → j, the transpose of an
        adjacency matrix.
    inputs : name or iterable of names, optional
        States, columns of B, parameters, boundary species or reactions, by id or by unique
        display name. Any that is not a node yet is added. By default the columns of B.
    sensors : name or iterable of names, optional
        States, outputs, targets of assignment rules, reactions (their flux) or formulas such as
        ``"s2 + s3"``. Any that is not a node yet is added. By default the outputs.

    Returns
    -------
    networkx.DiGraph
        Self-loops are included. Each node's ``kind`` is ``"state"``, ``"input"`` or
        ``"output"``, and it has a ``display_name`` where the model gives one.
        ``G.graph["inputs"]`` and ``G.graph["sensors"]`` list the ids of the inputs and sensors.
        The nodes of an `OdeModel` are its ids. Those of a linear system are its own labels, or
        else the states ``0, 1, ...``, the inputs ``"u0", "u1", ...`` and the outputs
        ``"y0", "y1", ...``.

    Raises
    ------
    networkx.NodeNotFound
        If an input or sensor is not in the model, or its name is ambiguous.
    ValueError
        If a matrix is not square, or an entry is not a finite real number.
    TypeError
        If `x` is none of the above.

    See Also
    --------
    read_model, structural_invertibility, algebraic_invertibility

    Notes
    -----
    The edge i → j means that ``∂f_j/∂x_i`` may be non-zero. The parameters' values are ignored,
    so an edge stays even if its parameter is zero, and every branch and condition of a piecewise
    formula gives edges. The graph's rank is therefore an upper bound on the equations' rank [1]_.

    References
    ----------
    .. [1] Kahl, Wendland, Neidhardt, Weber and Kschischo (2019). Structural invertibility and
       optimal sensor node placement for error and input reconstruction in dynamic systems.
       Physical Review X 9, 041046.

    Examples
    --------
    >>> G = nxi.influence_graph(nxi.LinearSystem([[-1, 0], [2, 0]], B=[1, 0], C=[0, 1]))
    >>> list(G.edges)
    [(0, 0), (0, 1), (1, 'y0'), ('u0', 0)]
    >>> G.graph
    {'inputs': ['u0'], 'sensors': ['y0']}
    """
    model = as_model(x, "influence_graph")
    names = Names(model)
    inputs, sensors = names.input_ids(inputs), names.sensor_ids(sensors)
    graph = nx.DiGraph(inputs=inputs, sensors=sensors)
    for kind, ids in (
        ("state", names.states),
        ("input", [*names.inputs, *inputs]),
        ("output", [*names.outputs, *sensors]),
    ):
        graph.add_nodes_from([id for id in ids if id not in graph], kind=kind)
    for id, attributes in graph.nodes(data=True):
        if name := names.display_name(id):
            attributes["display_name"] = name  # igraph would address a vertex by its "name"
    if isinstance(model, LinearSystem):
        graph.add_edges_from(_matrix_edges(model, names, inputs, sensors))
    else:
        graph.add_edges_from(_equation_edges(model, names, inputs, sensors))
    return graph


def as_model(x: ModelLike, caller: str) -> "LinearSystem | OdeModel":
    """Convert any accepted model to a `LinearSystem` or `OdeModel`; errors name the `caller`."""
    if is_ode_model(x):
        return cast("OdeModel", x)
    if system := as_linear_system(x):
        return system
    if not (sparse.issparse(x) or isinstance(x, list | tuple) or hasattr(x, "__array__")):
        advice = (
            "A graph has no equations; it goes to network_model or structural_invertibility."
            if hasattr(x, "number_of_edges")
            else "A model file goes through read_model first, and formulas through OdeModel."
        )
        raise TypeError(
            f"{caller} takes an OdeModel, a LinearSystem, a state-space object or a state "
            f"matrix, but got type {type(x).__name__}. {advice}"
        )
    return _system_of_state_matrix(x)


def _system_of_state_matrix(A: Any) -> LinearSystem:
    shape = A.shape if hasattr(A, "shape") else (len(A),)
    size = shape[0] if shape else 1
    return LinearSystem(A, np.zeros((size, 0)), np.zeros((0, size)))


def _matrix_edges(
    system: LinearSystem, names: Names, inputs: list[Any], sensors: list[Any]
) -> Iterator[tuple[Any, Any]]:
    states = set(names.states)
    measured = [id for id in dict.fromkeys([*names.outputs, *sensors]) if id not in states]
    driven = [id for id in dict.fromkeys([*names.inputs, *inputs]) if id not in states]
    A, B, C, D = chosen_matrices(system, driven, measured)
    for matrix, causes, effects in (
        (A, names.states, names.states),
        (B, driven, names.states),
        (C, names.states, measured),
        (D, driven, measured),
    ):
        rows, columns = matrix.nonzero()
        for row, column in zip(rows.tolist(), columns.tolist(), strict=True):
            yield causes[column], effects[row]


def _equation_edges(
    model: "OdeModel", names: Names, inputs: list[str], sensors: list[str]
) -> Iterator[tuple[str, str]]:
    from nx_invertibility.models.signals import dependencies

    for effect, causes in dependencies(model, names, inputs, sensors):
        checkpoint()
        for cause in causes:
            # An input that is also a sensor is a single node, without a self-loop.
            if cause != effect or effect in model.rhs:
                yield cause, effect
