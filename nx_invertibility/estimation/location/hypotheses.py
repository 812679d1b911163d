"""Which sets of places are considered, and how probable each is before the data are seen."""

import copy
import math
from collections.abc import Hashable, Iterable
from functools import cache, cached_property

from nx_invertibility.algorithms.isolation.isolability import isolability
from nx_invertibility.estimation.problem import Problem
from nx_invertibility.models.criteria.oracle import ModelRank
from nx_invertibility.models.criteria.result import NoRankError
from nx_invertibility.models.influence import influence_graph
from nx_invertibility.models.linear import LinearSystem

# A hypothesis is a set of places: an increasing tuple of positions among the candidates.
Hypothesis = tuple[int, ...]

# Each place errs independently, with odds that make this many errors expected among all.
_EXPECTED_ERRORS = 0.25
# Grouping places by the equations compares each pair. With more, a network's graph is used.
_MOST_COMPARED = 100


class Hypotheses:
    """The inputs of the `problem` are the candidates.

    `group_of` numbers the group of each detectable place; see `isolability`. A set has at most one
    place of a group, and no more places than there are sensors. The effect of any other set is that
    of a smaller one, and its inputs could not be reconstructed. Without `check`, every candidate
    counts as detectable and as a group of its own.
    """

    def __init__(self, problem: Problem, max_inputs: int, check: bool) -> None:
        self.candidates, self._sensors, self._check = problem.inputs, problem.sensors, check
        self.group_of = {place: place for place in range(len(self.candidates))}
        self.largest, self._model = max_inputs, problem.runs[0].experiment.model
        self._rank = cache(self._new_rank)
        if check:
            if not isinstance(self._model, LinearSystem):
                self._model = copy.copy(self._model)
                self._model._varied |= set(problem.varied_parameters)
            subject, names = self._model, problem.names
            is_network = isinstance(subject, LinearSystem) or names.graph
            if is_network and min(len(self.candidates), len(names.states)) > _MOST_COMPARED:
                self._check = False
                subject = influence_graph(subject, inputs=self.candidates, sensors=self._sensors)
            groups = isolability(subject, self.candidates, self._sensors).groups
            numbers = {id: number for number, group in enumerate(groups) for id in group}
            self.group_of = {
                place: numbers[id] for place, id in enumerate(self.candidates) if id in numbers
            }
            self.largest = min(max_inputs, len(self._sensors), len(groups))

    def ids(self, places: Iterable[int]) -> list[Hashable]:
        return [self.candidates[place] for place in places]

    def groups(self, places: Hypothesis) -> frozenset[int]:
        return frozenset(self.group_of[place] for place in places)

    def are_alike(self, one: Hypothesis, other: Hypothesis) -> bool:
        """Say whether each of two sets can explain all data that the other can.

        Then only the plausibility of their inputs tells them apart.
        """
        if self.groups(one) == self.groups(other):
            return True
        if not (self._check and len(one) == len(other) > 1):
            return False
        return self._rank(tuple(sorted({*one, *other}))) == len(one) == self._rank(other)

    def _new_rank(self, places: Hypothesis) -> int:
        try:
            return self._oracle.rank(self.ids(places), self._sensors)
        except NoRankError:
            return self._oracle.graph_rank(self.ids(places), self._sensors)

    @cached_property
    def _oracle(self) -> ModelRank:
        return ModelRank(self._model, self.candidates, self._sensors)

    def extensions(self, places: Hypothesis) -> list[tuple[int, Hypothesis]]:
        """List the places that may be added, each with the set that results."""
        taken = self.groups(places)
        return [
            (place, tuple(sorted((*places, place))))
            for place, group in self.group_of.items()
            if group not in taken
        ]

    def log_prior(self, places: Hypothesis) -> float:
        """Return the log of the prior odds against the empty set."""
        return len(places) * math.log(_EXPECTED_ERRORS / max(len(self.group_of), 1))
