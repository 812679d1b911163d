"""The search for a smallest dependent set of suspects, by the graph or by a model's equations."""

import math
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from nx_invertibility.algorithms.isolation.multiple.circuits import (
    DependentPart,
    OutOfTimeError,
    SearchProgress,
    every_circuit,
    subsets,
)
from nx_invertibility.algorithms.isolation.multiple.deficient_cuts import DeficientCuts
from nx_invertibility.algorithms.isolation.partition import graph_partition
from nx_invertibility.algorithms.residual import ResidualGraph
from nx_invertibility.engines import native
from nx_invertibility.kernels.runtime import Indices
from nx_invertibility.models.criteria.matroids import Rank, coloops, greedy_basis
from nx_invertibility.network import Network

if TYPE_CHECKING:
    from nx_invertibility.algorithms.isolation.equation_separation import EquationRanks

# Up to this many circuits, listing them all is faster than searching for cuts.
_MAX_CIRCUITS_LISTED = 20_000
# How many of a linking's circuits are compared for the first upper bound.
_CIRCUITS_TRIED = 8


class SparkBounds:
    """Bounds on the spark: the smallest dependent set found (or empty), and `at_least`."""

    def __init__(self, dependent: Indices, at_least: int) -> None:
        self.dependent, self.at_least = dependent, min(at_least, len(dependent) or at_least)

    @property
    def is_open(self) -> bool:
        """Whether there may be a smaller set."""
        return self.at_least != len(self.dependent)

    def offer(self, dependent: Indices) -> None:
        """Keep a dependent set if it is the smallest yet."""
        self.dependent = min(self.dependent, dependent, key=len)

    def try_next_size(self, rank: Rank, suspects: Indices, progress: SearchProgress) -> None:
        """Test all sets of size `at_least`; keep a dependent one, or else raise the lower bound."""
        for inputs in subsets(suspects, self.at_least, progress):
            if rank(inputs.tolist()) < len(inputs):
                self.dependent = inputs
                return
        self.at_least += 1

    def close_by_listing(
        self, part: DependentPart, suspects: Indices, progress: SearchProgress
    ) -> None:
        """Find the exact spark by listing all circuits."""
        for circuit in every_circuit(part, suspects, progress):
            self.offer(circuit)
            progress.show(self.at_least, len(self.dependent))
            if not self.is_open:
                return
        self.at_least = len(self.dependent)


def graph_bounds(
    network: Network, suspects: Indices, sensors: Indices, progress: SearchProgress
) -> SparkBounds | None:
    """Bound the spark by the graph. The bounds are equal unless time runs out.

    Return None if all suspects are invertible together.
    """
    partition = graph_partition(network, suspects, sensors)
    if (small := partition.smallest_dependent_set(suspects)) is not None:
        return SparkBounds(small, len(small))
    part = partial(_dependent_part, network, sensors)
    suspects, excess = part(suspects)
    if excess <= 1:
        return SparkBounds(suspects, len(suspects)) if excess else None
    circuit = _circuit_of_a_linking(network, suspects, sensors)
    cuts = DeficientCuts(network, suspects, sensors, len(circuit) - 2)
    bounds = SparkBounds(circuit, max(3, cuts.least + 1))
    with suppress(OutOfTimeError):
        while bounds.is_open:
            progress.show(bounds.at_least, len(bounds.dependent))
            if (
                found := next(cuts.dependent_sets(bounds.at_least - 1, progress), None)
            ) is not None:
                bounds.offer(found)
                break
            bounds.at_least += 1
            if bounds.is_open and _has_few_circuits(len(suspects), excess, _MAX_CIRCUITS_LISTED):
                bounds.close_by_listing(part, suspects, progress)
    return bounds


def _has_few_circuits(count: int, excess: int, most: int) -> bool:
    chosen = min(excess - 1, count - excess + 1)
    return chosen <= most.bit_length() and math.comb(count, chosen) <= most


def _dependent_part(network: Network, sensors: Indices, inputs: Indices) -> tuple[Indices, int]:
    linking = native.link(network, inputs, sensors)
    is_dependent = ResidualGraph(network._successors, inputs, linking).is_unrecoverable()
    return inputs[is_dependent], len(inputs) - linking.rank


def _circuit_of_a_linking(network: Network, suspects: Indices, sensors: Indices) -> Indices:
    """Return a small circuit, formed by one unlinked suspect and some linked ones."""
    linking = native.link(network, suspects, sensors)
    linked = linking.first_nodes()
    circuits = []
    for spare in np.setdiff1d(suspects, linked)[:_CIRCUITS_TRIED, None]:
        inputs = np.union1d(linked, spare)
        circuits.append(
            inputs[ResidualGraph(network._successors, inputs, linking).is_unrecoverable()]
        )
    circuit: Indices = min(circuits, key=len)
    return circuit


def equation_bounds(
    ranks: "EquationRanks", suspects: Indices, sensors: Indices, progress: SearchProgress
) -> SparkBounds | None:
    """Bound the spark by the equations. A set that is dependent in the graph is so here too."""
    partition = ranks.partition(suspects, sensors)
    if (small := partition.smallest_dependent_set(suspects)) is not None:
        return SparkBounds(small, len(small))
    # A dependent set is also dependent with the inputs at zero, where the ranks form a matroid.
    at_rest = _bounds_at_rest(ranks, suspects, sensors, progress)
    if at_rest is None or not ranks.is_full(at_rest.dependent, sensors):
        return at_rest
    # Some inputs open paths for others, so a set's rank says nothing about its subsets.
    by_graph = graph_bounds(ranks.network, suspects, sensors, progress)
    known = suspects[:0] if ranks.is_full(suspects, sensors) else suspects
    bounds = SparkBounds(by_graph.dependent if by_graph else known, max(3, at_rest.at_least))
    with suppress(OutOfTimeError):
        while bounds.is_open:
            if bounds.at_least > len(suspects):
                return None
            bounds.try_next_size(partial(ranks.rank, sensors=sensors), suspects, progress)
    return bounds


def _bounds_at_rest(
    ranks: "EquationRanks", suspects: Indices, sensors: Indices, progress: SearchProgress
) -> SparkBounds | None:
    """Bound the spark with all inputs at zero. The true spark must be at least 3."""
    rank = partial(ranks.rank_at_rest, sensors=sensors)

    def part(inputs: Indices) -> tuple[Indices, int]:
        recoverable = np.array(coloops(rank, inputs.tolist()), np.int32)
        return np.setdiff1d(inputs, recoverable), len(inputs) - rank(inputs)

    total = rank(suspects)
    if total == len(suspects):
        return None
    basis = np.array(greedy_basis(rank, suspects.tolist(), total), np.int32)
    overfull = np.union1d(basis, np.setdiff1d(suspects, basis)[:1])
    circuit = part(overfull)[0]
    bounds = SparkBounds(circuit if len(circuit) else overfull, 3)
    if bounds.is_open and (by_graph := graph_bounds(ranks.network, suspects, sensors, progress)):
        bounds.offer(by_graph.dependent)
    with suppress(OutOfTimeError):
        while bounds.is_open:
            progress.show(bounds.at_least, len(bounds.dependent))
            count, size = len(suspects), bounds.at_least
            # Listing a circuit takes up to one rank for each suspect.
            if _has_few_circuits(count, count - total, max(1, math.comb(count, size) // count)):
                bounds.close_by_listing(part, suspects, progress)
                break
            bounds.try_next_size(rank, suspects, progress)
    return bounds
