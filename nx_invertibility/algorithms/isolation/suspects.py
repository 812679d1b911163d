"""The suspects and the sensor arguments of a question, resolved for a graph or a model."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from nx_invertibility.adapters.prepare import prepare
from nx_invertibility.algorithms.costs import costs_by_id
from nx_invertibility.algorithms.preparation import (
    missing_argument_error,
    refuse_required_and_excluded,
)
from nx_invertibility.kernels.runtime import Indices
from nx_invertibility.models.recognition import is_model
from nx_invertibility.network import Network
from nx_invertibility.positions import Nodes, all_but, input_positions, is_omitted, node_positions

if TYPE_CHECKING:
    from nx_invertibility.models.names import Model


@dataclass(frozen=True)
class ResolvedNodes:
    """Node arguments as positions in `network`, which for a model is its influence graph."""

    network: Network
    inputs: Indices
    sensors: dict[str, Indices]  # keyed by role, such as "candidate", for the given arguments
    model: "Model | None" = None

    def default_candidates(self) -> Indices:
        """Return the nodes that are not suspects, or all of them if every state is a suspect."""
        if self.model is None:
            others = all_but(self.network, self.inputs)
            return others if len(others) else self.inputs
        from nx_invertibility.models.names import Names

        names = Names(self.model)
        states = node_positions(self.network, names.states, "state")
        measurable = np.union1d(states, node_positions(self.network, names.outputs, "output"))
        if np.isin(states, self.inputs).all():
            return measurable
        return np.setdiff1d(measurable, self.inputs)

    def installed_and_offered(self) -> tuple[Indices, Indices]:
        """Return the required sensors, and the other candidates that are not excluded."""
        installed, forbidden = self.sensors["required sensor"], self.sensors["excluded node"]
        refuse_required_and_excluded(
            self.network._labels.take(np.intersect1d(installed, forbidden))
        )
        named = self.sensors.get("candidate")
        offered = self.default_candidates() if named is None else named
        return installed, np.setdiff1d(offered, np.append(installed, forbidden))

    def cost_by_id(self, cost: Any) -> Any:
        """Return `cost` keyed by id, so that a mapping may use a model's display names too."""
        if self.model is None:
            return cost
        from nx_invertibility.models.names import Names

        return costs_by_id(cost, Names(self.model).sensor_id)


def _resolve(
    G: Any, inputs: Nodes | None, sensors: Mapping[str, Any], caller: str
) -> ResolvedNodes:
    """Resolve the names. `sensors` maps each role to the argument that names such sensors."""
    if not is_model(G):
        network = prepare(G)
        everything = np.arange(len(network), dtype=np.int32)
        suspects = everything if inputs is None else input_positions(network, inputs)
        return ResolvedNodes(network, suspects, _positions(network, sensors))
    from nx_invertibility.models.influence import as_model, influence_graph
    from nx_invertibility.models.names import Names

    model = as_model(G, caller)
    names = Names(model)
    input_ids = names.places if inputs is None else names.input_ids(inputs)
    ids = {role: names.sensor_ids(given) for role, given in sensors.items()}
    measured = [id for group in ids.values() for id in group]
    network = prepare(influence_graph(model, inputs=input_ids, sensors=measured))
    return ResolvedNodes(
        network, input_positions(network, input_ids), _positions(network, ids), model
    )


def resolve_sensor_choice(
    G: Any,
    inputs: Nodes | None,
    candidates: Nodes | None,
    required: Nodes,
    exclude: Nodes,
    caller: str,
) -> ResolvedNodes:
    """Resolve the names of a question that chooses sensors."""
    optional = {"required sensor": required, "excluded node": exclude}
    named = {role: [] if is_omitted(nodes) else nodes for role, nodes in optional.items()}
    if candidates is not None:
        named["candidate"] = candidates
    return _resolve(G, inputs, named, caller)


def resolve_given_sensors(
    G: Any, inputs: Nodes | None, sensors: Nodes | None, caller: str
) -> ResolvedNodes:
    """Resolve the names of a question about given sensors; a model's default is its outputs."""
    if sensors is None and not is_model(G):
        raise missing_argument_error("sensors")
    resolved = _resolve(G, inputs, {"sensor": sensors}, caller)
    if sensors is None and len(resolved.sensors["sensor"]) == 0:
        raise ValueError("The model has no outputs. Name the measured states with sensors=.")
    return resolved


def _positions(network: Network, sensors: Mapping[str, Any]) -> dict[str, Indices]:
    return {role: node_positions(network, nodes, role) for role, nodes in sensors.items()}
