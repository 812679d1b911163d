"""The verdict of a model's graph, with a warning if the model's equations disagree."""

from typing import Any

from nx_invertibility.algorithms.linkings.graph_verdict import linking_result
from nx_invertibility.algorithms.linkings.shortest_linking import unique_shortest_arcs
from nx_invertibility.algorithms.result import InvertibilityResult
from nx_invertibility.errors import warn
from nx_invertibility.kernels.runtime import Indices
from nx_invertibility.models.recognition import is_ode_model
from nx_invertibility.network import Network
from nx_invertibility.positions import Nodes

GRAPH_ALONE = "To ask the graph alone, pass influence_graph(model, inputs=..., sensors=...)."


def checked_result(
    model: Any, inputs: Nodes | None, sensors: Nodes | None, engine: str
) -> InvertibilityResult:
    """Return the graph's result. If it is "invertible", check the equations too.

    The equations' rank never exceeds the graph's, so "not invertible" needs no check.
    """
    result = linking_result(model, inputs, sensors, engine)
    if result:
        check_equations(model, result._network, result._inputs, result._sensors)
    return result


def check_equations(model: Any, network: Network, inputs: Indices, sensors: Indices) -> None:
    """Warn unless the equations are invertible. Their graph, `network`, must be invertible."""
    if len(inputs) == 0 or _holds_for_these_weights(model, network, inputs, sensors):
        return
    take = network._labels.take
    try:
        from nx_invertibility.algorithms.algebraic import algebraic_invertibility

        found = algebraic_invertibility(model, take(inputs), take(sensors))
    except (ImportError, ValueError) as error:
        warn_of_unchecked_equations(error)
        return
    if not found:
        reasons = " ".join(filter(None, [found._reason, found._caveat]))
        warn(
            "The model's graph is invertible, but its equations are not: their rank is "
            f"{found.rank:,} of {len(inputs):,}. {reasons} This answer is the graph's; "
            "algebraic_invertibility gives that of the equations."
        )


def warn_of_unchecked_equations(error: Exception) -> None:
    """Warn that the equations could not be checked, for the reason that `error` gives."""
    warn(
        "This answer comes from the model's graph, and its equations could not be checked. "
        f"{str(error).rstrip('.')}. {GRAPH_ALONE}"
    )


def _holds_for_these_weights(
    model: Any, network: Network, inputs: Indices, sensors: Indices
) -> bool:
    """Return whether the shortest linking is unique, and none of its arcs has the weight zero."""
    arcs = unique_shortest_arcs(network, inputs, sensors)
    if arcs is None:
        return False
    if not is_ode_model(model):
        return True  # a matrix has an arc only where its entry is not zero
    from nx_invertibility.models.criteria.nonlinear.edge_weights import are_surely_nonzero

    take = network._labels.take
    edges = list(zip(*map(take, arcs), strict=True))
    return are_surely_nonzero(model, take(inputs), take(sensors), edges)
