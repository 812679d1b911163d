"""A choice of sensors for a model, with the names resolved and the rank function set up."""

from collections.abc import Iterable, Sequence
from fractions import Fraction
from functools import cached_property, partial
from typing import Any

import networkx as nx
import numpy as np

from nx_invertibility.adapters.prepare import prepare
from nx_invertibility.algorithms.costs import (
    Cost,
    cheapest_first,
    costs_by_id,
    exact_cost,
    warn_of_infinite_costs,
)
from nx_invertibility.algorithms.equations.bases import contracted
from nx_invertibility.algorithms.invertibility import not_invertible_error
from nx_invertibility.algorithms.preparation import declared_inputs, refuse_required_and_excluded
from nx_invertibility.errors import NotInvertibleError
from nx_invertibility.kernels.runtime import Indices
from nx_invertibility.models.criteria.matroids import Rank, greedy_basis, rank_increasing_items
from nx_invertibility.models.criteria.oracle import ModelRank
from nx_invertibility.models.criteria.result import NoRankError
from nx_invertibility.models.criteria.verdict import algebraic_verdict, in_model_order
from nx_invertibility.models.influence import as_model, influence_graph
from nx_invertibility.models.names import Model, Names
from nx_invertibility.node_set import Node
from nx_invertibility.positions import Nodes, is_omitted, node_positions
from nx_invertibility.wording import listing

NO_SET = "No sensor set exists, even with every candidate measured."


class SensorProblem:
    """The inputs, the required sensors and the candidates of a model, all given by their ids.

    Attributes
    ----------
    ranking : list
        The candidates that are neither required nor excluded, in order of preference: cheapest
        first or, if neither candidates nor costs were given, nearest to the inputs first.
    everything : list
        The required sensors and those candidates, in the model's order.
    prices : dict
        The exact cost of each candidate in `ranking`.
    rank : function
        The rank of the equations from all inputs to a list of sensors.
    """

    def __init__(
        self,
        system: Any,
        inputs: Nodes | None,
        candidates: Nodes | None = None,
        *,
        required: Nodes | None = (),
        exclude: Nodes | None = (),
        cost: Cost | None = None,
    ) -> None:
        self.model = as_model(system, "A question about sensors")
        self.names = names = Names(self.model)
        self.inputs = in_model_order(names, declared_inputs(names, inputs))
        self.required = self._sensor_ids(required)
        self._excluded = set(self._sensor_ids(exclude))
        refuse_required_and_excluded([id for id in self.required if id in self._excluded])
        if candidates is None:
            offered = measurable(names, self.inputs)
        else:
            offered = in_model_order(names, names.sensor_ids(candidates))
        taken = self._excluded.union(self.required)
        offered = [id for id in offered if id not in taken]
        self.everything = in_model_order(names, [*self.required, *offered])
        self.graph = influence_graph(self.model, inputs=self.inputs, sensors=self.everything)
        self.network = prepare(self.graph)
        by_id = costs_by_id(cost, names.sensor_id)
        self._by_cost = cheapest_first(self.network, self.positions(offered), by_id)
        self.ranking: list[Any] = self.network._labels.take(self._by_cost[0])
        self.prices = dict(
            zip(self.ranking, map(exact_cost, self._by_cost[1].tolist()), strict=True)
        )
        if candidates is None and cost is None:
            self.ranking = self.nearest_first(self.ranking)
        self.oracle = ModelRank(self.model, self.inputs, self.everything)
        self.rank: Rank = partial(self.oracle.rank, self.inputs)
        self._has_warned_of_costs = False

    def positions(self, ids: Iterable[Any]) -> Indices:
        """Return the sorted positions of ids in `network`."""
        return node_positions(self.network, list(ids), "node")

    def nearest_first(self, ids: Iterable[Any]) -> list[Any]:
        """Sort ids by their distance from the inputs; ties keep their order."""
        layers = nx.bfs_layers(self.graph, self.inputs)
        distance = {id: steps for steps, layer in enumerate(layers) for id in layer}
        return sorted(ids, key=lambda id: distance.get(id, len(self.graph)))

    def total(self, added: Iterable[Any]) -> Fraction:
        """Return the cost of sensors; the required ones are free."""
        return sum((self.prices[id] for id in added if id in self.prices), Fraction())

    def suffices(self, sensors: Sequence[Any]) -> bool:
        """Return whether all inputs can be reconstructed from these sensors."""
        count = len(self.inputs)
        return self.oracle.graph_rank(self.inputs, sensors) == count == self.rank(sensors)

    def helpful(self, sensors: Sequence[Any], candidates: Sequence[Any]) -> list[Any]:
        """Return the candidates that each raise the rank of these sensors."""
        current = self.rank(sensors)
        ranks = (rank for rank in self._branches if rank(sensors) == current)
        found = {id for rank in ranks for id in rank_increasing_items(rank, sensors, candidates)}
        return [id for id in candidates if id in found]

    def require_a_set(self) -> None:
        """Raise NotInvertibleError unless all candidates together suffice."""
        if not self.suffices(self.everything):
            raise self.failure(self.everything)

    def matroids(self, given: Sequence[Any]) -> tuple[list[Rank], int]:
        """Return the rank functions contracted by `given`, and how much rank remains to be added.

        Piecewise formulas have one matroid for each branch. Only the branches on which `given` has
        the highest rank, and which so need the fewest further sensors, are returned.
        """
        most = max(rank(given) for rank in self._branches)
        best = [contracted(rank, given) for rank in self._branches if rank(given) == most]
        return best, self.rank(self.everything) - most

    def cheapest_completion(self, given: Sequence[Any], ranking: Sequence[Any]) -> list[Any] | None:
        """Return the fewest and cheapest of `ranking` that suffice together with `given`."""
        count = len(self.inputs)
        # Try the graph's choice first, since no set that passes on the equations is cheaper.
        graph_rank = partial(self.oracle.graph_rank, self.inputs)
        for ranks in (lambda: [graph_rank], lambda: self._branches):
            additions = [
                greedy_basis(contracted(rank, given), ranking, count - rank(given))
                for rank in ranks()
            ]
            if passing := [added for added in additions if self.suffices([*given, *added])]:
                return min(passing, key=lambda added: (len(added), self.total(added)))
            if not self.suffices([*given, *ranking]):
                break
        return None

    def answer(self, added: Iterable[Any]) -> set[Node]:
        """Return the required sensors plus `added`, and issue the warnings that apply to them."""
        sensors = {*self.required, *added}
        self.oracle.warn_if_linearised()
        self._has_warned_of_costs = self._has_warned_of_costs or warn_of_infinite_costs(
            self.network, self.positions(sensors), *self._by_cost
        )
        return sensors

    def failure(
        self, sensors: Sequence[Any], problem: str = NO_SET, advice: str | None = None
    ) -> NotInvertibleError:
        """Build the error for insufficient sensors, with the graph's reason if the graph fails."""
        advice = advice or self._advice()
        if self.oracle.graph_rank(self.inputs, sensors) < len(self.inputs):
            ends = self.positions(self.inputs), self.positions(sensors)
            return not_invertible_error(self.network, *ends, problem=problem, advice=advice)
        result = algebraic_verdict(
            self.model,
            self.names,
            self.inputs,
            in_model_order(self.names, sensors),
            rng=np.random.default_rng(0),
        )
        return NotInvertibleError(" ".join([problem, *str(result).splitlines(), advice]), result)

    @cached_property
    def _branches(self) -> list[Rank]:
        return self.oracle.sensor_matroids()

    def _sensor_ids(self, sensors: Nodes | None) -> list[Any]:
        return [] if is_omitted(sensors) else self.names.sensor_ids(sensors)

    def _advice(self) -> str:
        """Return advice that names a sufficient set if more could be measured."""
        wider = problem_with_all_candidates(
            self.model, self.inputs, self.required, self.ranking, self._excluded
        )
        try:
            added = wider.cheapest_completion(wider.required, wider.ranking)
        except NoRankError:
            return "Allow more candidates, such as these inputs themselves."
        if added is None:
            return "Exclude fewer sensors." if self._excluded else "Leave an input out."
        sensors = in_model_order(self.names, [*wider.required, *added])
        passing = f"This set passes: {listing(sensors, most=len(sensors), write=self.names.label)}."
        if own := [id for id in added if id in self.inputs and id not in self.everything]:
            which = f"the input {own[0]} itself" if len(own) == 1 else "inputs themselves"
            return f"Only measuring {which} would help. {passing}"
        return f"Allow more candidates. {passing}"


def measurable(names: Names, inputs: Iterable[Any]) -> list[Any]:
    """List the default candidates: all states and outputs that are not inputs."""
    taken = set(inputs)
    return [id for id in dict.fromkeys([*names.states, *names.outputs]) if id not in taken]


def problem_with_all_candidates(
    model: Model,
    inputs: Sequence[Any],
    required: Sequence[Any],
    preferred: Sequence[Any] = (),
    excluded: Iterable[Any] = (),
) -> SensorProblem:
    """Return a problem in which everything measurable is a candidate.

    The `preferred` sensors rank first, then the other states and outputs, and the inputs last.
    """
    names = Names(model)
    # A column of the input matrix B is an external signal, which cannot be measured.
    own = [id for id in inputs if id not in names.inputs]
    tier = dict.fromkeys(measurable(names, inputs), 1) | dict.fromkeys(own, 2)
    tier |= dict.fromkeys(preferred, 0)
    problem = SensorProblem(
        model,
        inputs,
        list(tier),
        required=list(required),
        exclude=list(excluded),
        cost=tier.__getitem__,
    )
    problem.ranking = sorted(problem.nearest_first(problem.ranking), key=tier.__getitem__)
    return problem
