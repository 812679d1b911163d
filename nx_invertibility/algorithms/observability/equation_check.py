"""What a model's equations leave undetermined, which can differ from what its graph suggests."""

from typing import Any, NamedTuple

import numpy as np

from nx_invertibility.algorithms.explanation import named_positions
from nx_invertibility.algorithms.linkings.model_verdict import warn_of_unchecked_equations
from nx_invertibility.algorithms.observability.decomposition import Decomposition, true_positions
from nx_invertibility.errors import warn
from nx_invertibility.kernels.runtime import Indices
from nx_invertibility.network import Network
from nx_invertibility.positions import node_positions


class Undetermined(NamedTuple):
    """Undetermined states and inputs, as positions in the model's graph."""

    states: Indices
    inputs: Indices

    def describe(self, network: Network) -> str:
        """Write 'the states a and b, and the input c'."""
        parts = [
            f"the {noun}{'s' * (len(nodes) > 1)} {named_positions(network, nodes)}"
            for noun, nodes in zip(("state", "input"), self, strict=True)
            if len(nodes)
        ]
        return ", and ".join(parts)


def undetermined_by_equations(
    model: Any, network: Network, states: Indices, inputs: Indices, sensors: Indices
) -> Undetermined:
    """Find what the equations leave undetermined if every initial value is unknown.

    Raise ValueError or ImportError if the equations cannot be analysed.
    """
    if len(sensors) == 0:
        return Undetermined(states, inputs)
    from nx_invertibility.algorithms.algebraic import algebraic_invertibility

    take = network._labels.take
    found = algebraic_invertibility(model, take(inputs), take(sensors), unknown=take(states))
    return Undetermined(
        node_positions(network, list(found.unidentifiable), "state"),
        node_positions(network, list(found.unrecoverable), "input"),
    )


def check_equations(model: Any, decomposition: Decomposition) -> None:
    """Warn where the equations determine less, or more, than the graph says."""
    network, states = decomposition.network, true_positions(decomposition.is_state)
    try:
        exact = undetermined_by_equations(
            model, network, states, decomposition.inputs, decomposition.sensors
        )
    except (ImportError, ValueError) as error:
        warn_of_unchecked_equations(error)
        return
    generic = Undetermined(
        states[decomposition.is_undetermined[states]], decomposition.undetermined_inputs
    )
    lost = Undetermined(*map(np.setdiff1d, exact, generic)).describe(network)
    gained = Undetermined(*map(np.setdiff1d, generic, exact)).describe(network)
    if lost or gained:
        warn(
            "The model's equations disagree with its graph. "
            + f"They do not determine {lost}. " * bool(lost)
            + f"They do determine {gained}. " * bool(gained)
            + "This answer is the graph's; algebraic_invertibility(..., unknown=model.states) "
            "gives that of the equations."
        )
