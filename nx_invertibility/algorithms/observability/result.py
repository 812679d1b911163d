"""`ObservabilityResult`: what the sensors determine if the initial state is unknown too."""

from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from nx_invertibility.algorithms import explanation
from nx_invertibility.algorithms import result as invertibility
from nx_invertibility.algorithms.base_result import GraphResult
from nx_invertibility.algorithms.linkings.shortest_linking import state_weights
from nx_invertibility.algorithms.observability.decomposition import Decomposition, true_positions
from nx_invertibility.algorithms.residual import reachable
from nx_invertibility.extras import data_frame
from nx_invertibility.kernels.runtime import Indices
from nx_invertibility.network import Network
from nx_invertibility.node_set import JsonDict, Node, json_nodes
from nx_invertibility.wording import counted, html_table

if TYPE_CHECKING:
    from pandas import DataFrame


class ObservabilityResult(GraphResult):
    """The result of `strong_observability`. It is true exactly if nothing is undetermined.

    The result is immutable, can be pickled, and holds its own snapshot of the graph. Its sets are
    frozensets that iterate in the graph's node order. ``print(result)`` gives an explanation, a
    notebook shows a table, and `draw` makes a picture.

    .. versionadded:: 0.3.0

    See Also
    --------
    strong_observability, observing_sensor_set
    """

    _decomposition: Decomposition
    _function = "strong_observability"

    @property
    def strongly_observable(self) -> bool:
        """Whether the sensors determine every state and every input."""
        return len(self._states) == len(self._decomposition.undetermined_inputs) == 0

    @property
    def invertible(self) -> bool:
        """Whether the inputs would be determined if the initial state were known."""
        return self._decomposition.linking.rank == len(self._inputs)

    @cached_property
    def undetermined_states(self) -> frozenset[Node]:
        """The states that can follow different trajectories with identical measurements."""
        return self._named(self._states)

    @cached_property
    def undetermined_inputs(self) -> frozenset[Node]:
        """The inputs that can follow different trajectories with identical measurements."""
        return self._named(self._decomposition.undetermined_inputs)

    @property
    def zeros(self) -> int:
        """The generic number of invariant zeros, that is, of modes that the sensors cannot see.

        This includes the modes of states that reach no sensor. It is computed on first use.
        """
        return self._decomposition.zeros

    def to_dict(self) -> JsonDict:
        """Return every attribute under its name, as JSON-compatible data; sets become lists."""
        return {
            "strongly_observable": self.strongly_observable,
            "invertible": self.invertible,
            "inputs": json_nodes(self.inputs),
            "sensors": json_nodes(self.sensors),
            "undetermined_states": json_nodes(self.undetermined_states),
            "undetermined_inputs": json_nodes(self.undetermined_inputs),
            "zeros": self.zeros,
        }

    def to_frame(self) -> "DataFrame":
        """Return a row for each input, then for each state: its ``role`` and ``determined``.

        A node that receives an input has both rows. This needs the ``pandas`` extra.
        """
        decomposition = self._decomposition
        inputs, states = decomposition.inputs, true_positions(decomposition.is_state)
        is_open = np.append(
            np.isin(inputs, decomposition.undetermined_inputs),
            decomposition.is_undetermined[states],
        )
        columns = {
            "role": ["input"] * len(inputs) + ["state"] * len(states),
            "determined": ~is_open,
        }
        return data_frame("node", self._network._labels.take(np.append(inputs, states)), columns)

    def __bool__(self) -> bool:
        return self.strongly_observable

    def __repr__(self) -> str:
        verdict = "strongly observable" if self else f"{self._counts()} undetermined"
        return f"<ObservabilityResult: {verdict}>"

    def __str__(self) -> str:
        lists = (f"{head}: {text}." for head, text in self._undetermined().items() if text)
        return "\n".join([self._headline(), *lists, *self._causes()])

    def _repr_html_(self) -> str:
        rows = {
            "Inputs": [self._listing(self._inputs)],
            "Sensors": [self._listing(self._sensors)],
            **{head: [text] for head, text in self._undetermined().items()},
            "Why": list(self._causes()),
        }
        return html_table(self._headline(), rows)

    def __reduce__(self) -> tuple[Any, ...]:
        return make_result, (self._network, self._inputs, self._sensors)

    @cached_property
    def _states(self) -> Indices:
        return true_positions(self._decomposition.is_undetermined & self._decomposition.is_state)

    @cached_property
    def _unobserved_states(self) -> Indices:
        """The undetermined states that reach no sensor."""
        is_seen = reachable(self._network._predecessors, self._sensors)
        states: Indices = self._states[~is_seen[self._states]]
        return states

    @cached_property
    def _invertibility(self) -> invertibility.InvertibilityResult:
        """The verdict for a known initial state."""
        decomposition = self._decomposition
        return invertibility.make_result(
            self._network, decomposition.inputs, decomposition.sensors, decomposition.linking
        )

    def _counts(self) -> str:
        decomposition = self._decomposition
        states = f"{len(self._states):,} of {counted(int(decomposition.is_state.sum()), 'state')}"
        lost = len(decomposition.undetermined_inputs)
        inputs = f"{lost:,} of {counted(len(self._inputs), 'input')}"
        return f"{states} and {inputs}" if len(decomposition.inputs) else states

    def _headline(self) -> str:
        has_inputs = len(self._inputs) > 0
        quality = "strongly observable" if has_inputs else "observable"
        if not self:
            return f"Not {quality}: {self._counts()} undetermined."
        return (
            f"{quality.capitalize()}: the sensors determine every state{' and input' * has_inputs}."
        )

    def _undetermined(self) -> dict[str, str]:
        return {
            "Undetermined inputs": self._listing(self._decomposition.undetermined_inputs),
            "Undetermined states": self._listing(self._states),
        }

    def _causes(self) -> Iterator[str]:
        if self:
            return
        if not self.invertible:
            known = self._invertibility
            reasons = " ".join(explanation.causes(known._groups, known._write))
            yield f"Even from a known initial state, {reasons}"
        # The line above has named the inputs among these.
        if len(unseen := np.setdiff1d(self._unobserved_states, self._inputs)):
            yield f"{self._listing(unseen)} {'reaches' if len(unseen) == 1 else 'reach'} no sensor."
        if self.invertible and len(self._unobserved_states) < len(self._states):
            yield "The inputs can cancel what a change of the initial state does to the sensors."
        if self.zeros:
            outlook = "if it is stable" if self.zeros == 1 else "if they are stable"
            yield (
                f"The ambiguity from {counted(self.zeros, 'invariant zero')} dies away {outlook}, "
                "which a graph cannot tell."
            )


def make_result(network: Network, inputs: Indices, sensors: Indices) -> ObservabilityResult:
    """Compute a result. Stored pickles fix this function's name, module and arguments."""
    decomposition = Decomposition(network, state_weights(network) > 0, inputs, sensors)
    return ObservabilityResult._create(network, inputs, sensors, _decomposition=decomposition)
