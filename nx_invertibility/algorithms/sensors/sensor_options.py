"""The arguments `inputs`, `candidates`, `required` and `exclude`, resolved for a graph."""

from typing import NamedTuple

import numpy as np

from nx_invertibility.adapters.prepare import Graph, prepare
from nx_invertibility.algorithms.costs import Cost, CostArray, cheapest_first
from nx_invertibility.algorithms.invertibility import not_invertible_error
from nx_invertibility.algorithms.preparation import (
    missing_argument_error,
    refuse_required_and_excluded,
)
from nx_invertibility.errors import NotInvertibleError
from nx_invertibility.kernels.runtime import Indices
from nx_invertibility.network import Network
from nx_invertibility.positions import (
    Nodes,
    candidate_positions,
    input_positions,
    is_omitted,
    node_positions,
    optional_positions,
)

_NO_NODES = np.empty(0, np.int32)


class SensorOptions(NamedTuple):
    """Sorted positions. `offered` holds the candidates that are neither required nor excluded."""

    network: Network
    inputs: Indices
    required: Indices
    offered: Indices

    @classmethod
    def of(
        cls,
        G: Graph,
        inputs: Nodes | None,
        candidates: Nodes | None,
        required: Nodes | None,
        exclude: Nodes | None,
    ) -> "SensorOptions":
        """Convert the graph, and validate the node arguments against it."""
        if inputs is None:
            raise missing_argument_error("inputs")
        network = prepare(G)
        sources = input_positions(network, inputs)
        installed = optional_positions(network, required, "required sensor")
        excluded = excluded_positions(network, exclude, installed)
        offered = without(
            without(candidate_positions(network, candidates, sources), excluded), installed
        )
        return cls(network, sources, installed, offered)

    def everything(self) -> Indices:
        """Return the required sensors and the candidates together."""
        return np.union1d(self.required, self.offered) if len(self.required) else self.offered

    def with_required_first(self, cost: Cost | None) -> tuple[Indices, CostArray]:
        """Return the required sensors, then the candidates by increasing cost, and their costs.

        The required sensors cost nothing.
        """
        ranking, costs = cheapest_first(self.network, self.offered, cost)
        if len(self.required) == 0:
            return ranking, costs
        free = np.zeros(len(self.required), costs.dtype)
        return np.concatenate([self.required, ranking]), np.concatenate([free, costs])

    def failure(self) -> NotInvertibleError:
        """Build the error for the case that all candidates together do not suffice."""
        return not_invertible_error(self.network, self.inputs, self.everything())


def excluded_positions(network: Network, exclude: Nodes | None, required: Indices) -> Indices:
    """Return the excluded nodes' positions; raise ValueError if one is also required."""
    if is_omitted(exclude):
        return _NO_NODES
    excluded = node_positions(network, exclude, "excluded node")
    refuse_required_and_excluded(network._labels.take(np.intersect1d(required, excluded)))
    return excluded


def without(positions: Indices, removed: Indices) -> Indices:
    """Drop some positions, and keep the order of the rest."""
    return positions[~np.isin(positions, removed)] if len(removed) else positions
