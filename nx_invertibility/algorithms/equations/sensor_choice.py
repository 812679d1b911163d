"""The questions about sensors, answered for a model."""

import heapq
from collections.abc import Iterator, Sequence
from typing import Any, Literal

from nx_invertibility.algorithms.equations.bases import bases_by_cost, least_basis
from nx_invertibility.algorithms.equations.sensor_problem import SensorProblem
from nx_invertibility.algorithms.linkings.shortest_linking import nearest_additions
from nx_invertibility.algorithms.preparation import declared_sensors
from nx_invertibility.errors import warn
from nx_invertibility.models.criteria.matroids import coloops, greedy_basis
from nx_invertibility.models.criteria.matroids import rank_increasing_items as raising
from nx_invertibility.models.influence import as_model
from nx_invertibility.models.names import Names
from nx_invertibility.positions import Nodes, is_left_out

Role = Literal["essential", "replaceable", "useless"]

_MOST_PROPOSALS = 2_000


def cheapest_set(problem: SensorProblem, ranking: Sequence[Any] | None = None) -> set[Any]:
    """Return the required sensors and the fewest others, taken greedily from the ranking."""
    added = problem.cheapest_completion(
        problem.required, problem.ranking if ranking is None else ranking
    )
    if added is None:
        raise problem.failure(problem.everything)
    return problem.answer(added)


def all_sets(problem: SensorProblem) -> Iterator[set[Any]]:
    """Check that there is a set, and return an iterator over all, the cheapest first."""
    problem.require_a_set()
    ranks, size = problem.matroids(problem.required)
    by_branch = [bases_by_cost(rank, problem.ranking, size, problem.total) for rank in ranks]

    def distinct() -> Iterator[set[Any]]:
        seen = set()
        for added in heapq.merge(*by_branch, key=problem.total):
            if frozenset(added) not in seen:
                if len(ranks) > 1:
                    seen.add(frozenset(added))
                yield problem.answer(added)

    return distinct()


def nearest_set(problem: SensorProblem) -> set[Any]:
    """Return the passing minimum set whose disjoint paths in the graph hold the fewest states."""
    problem.require_a_set()
    ranks, size = problem.matroids(problem.required)
    ranking, inputs = problem.nearest_first(problem.ranking), problem.positions(problem.inputs)
    found = []
    for rank in ranks:
        given = problem.required
        if problem.oracle.graph_rank(problem.inputs, given) > len(inputs) - size:
            # Sensors that only repeat others must not end paths of their own.
            given = greedy_basis(problem.rank, problem.nearest_first(given), len(inputs) - size)

        def propose(barred: frozenset[Any], given: Any = given) -> tuple[int, list[Any]] | None:
            offered = problem.positions(id for id in ranking if id not in barred)
            best = nearest_additions(problem.network, inputs, problem.positions(given), offered)
            return None if best is None else (best[0], problem.network._labels.take(best[1]))

        found.append(least_basis(rank, propose, _MOST_PROPOSALS))
    passing = [best for best in found if best and problem.suffices(problem.required + best[1])]
    if len(passing) < len(found):
        warn(
            "So many near sets fail on the equations that the search was cut short. "
            "These sensors suffice, but a nearer set may exist."
        )
    return (
        problem.answer(min(passing, key=lambda best: best[0])[1])
        if passing
        else cheapest_set(problem, ranking)
    )


def roles(problem: SensorProblem) -> dict[Any, Role]:
    """Say of each candidate whether it is in all, some or none of the minimum sets."""
    ranks, _ = problem.matroids(problem.required)
    useful = [raising(rank, [], problem.ranking) for rank in ranks]
    essential = set.intersection(*(set(coloops(*pair)) for pair in zip(ranks, useful, strict=True)))
    found: dict[Any, Role] = dict.fromkeys(problem.everything, "useless")
    found.update((id, "replaceable") for ids in useful for id in ids)
    found.update((id, "essential") for id in (*essential, *problem.required))
    problem.oracle.warn_if_linearised()
    return found


def substitutes(
    system: Any,
    inputs: Nodes | None,
    sensors: Nodes | None,
    sensor: Any,
    candidates: Nodes | None,
    exclude: Nodes,
) -> set[Any]:
    """Return the candidates that can replace one of the sensors."""
    names = Names(as_model(system, "sensor_alternatives"))
    present, lost = declared_sensors(names, sensors), names.sensor_id(sensor)
    # To exclude the very sensor that is to go is no contradiction.
    barred = (
        []
        if is_left_out(exclude)
        else [id for id in names.sensor_ids(exclude) if id not in present]
    )
    problem = SensorProblem(system, inputs, candidates, required=present, exclude=barred)
    if lost not in problem.required:
        raise ValueError(f"{sensor!r} is not among the sensors, so it cannot be replaced.")
    if not problem.suffices(problem.required):
        raise problem.failure(
            problem.required,
            "These sensors do not suffice to begin with.",
            "Complete them with minimum_sensor_set(..., required=sensors).",
        )
    others = [id for id in problem.required if id != lost]
    found = (
        problem.ranking if problem.suffices(others) else problem.helpful(others, problem.ranking)
    )
    problem.oracle.warn_if_linearised()
    return set(found)
