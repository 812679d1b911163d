"""The model versions of the public functions that choose and classify sensors."""

import heapq
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from typing import Any, Literal

from nx_invertibility.algorithms.algebraic import AlgebraicResult, algebraic_invertibility
from nx_invertibility.algorithms.equations.bases import bases_by_cost, least_basis
from nx_invertibility.algorithms.equations.sensor_problem import (
    SensorProblem,
    problem_with_all_candidates,
)
from nx_invertibility.algorithms.linkings.shortest_linking import nearest_additions
from nx_invertibility.algorithms.preparation import declared_sensors
from nx_invertibility.errors import warn
from nx_invertibility.models.criteria.matroids import coloops, greedy_basis, rank_increasing_items
from nx_invertibility.models.influence import as_model
from nx_invertibility.models.names import Names
from nx_invertibility.node_set import Node
from nx_invertibility.positions import Nodes, is_omitted

Role = Literal["essential", "replaceable", "useless"]

_MAX_PROPOSALS = 2_000


def cheapest_set(problem: SensorProblem, ranking: Sequence[Any] | None = None) -> set[Node]:
    """Return the required sensors and the fewest others, taken greedily from the ranking."""
    added = problem.cheapest_completion(
        problem.required, problem.ranking if ranking is None else ranking
    )
    if added is None:
        raise problem.failure(problem.everything)
    return problem.answer(added)


def all_sets(problem: SensorProblem) -> Iterator[set[Any]]:
    """Raise at once if no set exists; else return an iterator over all sets, cheapest first."""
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


def nearest_set(problem: SensorProblem) -> set[Node]:
    """Return the sufficient minimum set whose paths in the graph have the fewest states."""
    problem.require_a_set()
    ranks, size = problem.matroids(problem.required)
    ranking, inputs = problem.nearest_first(problem.ranking), problem.positions(problem.inputs)
    found = []
    for rank in ranks:
        given = problem.required
        if problem.oracle.graph_rank(problem.inputs, given) > len(inputs) - size:
            # A required sensor that adds no rank in the equations must not end a path in the graph.
            given = greedy_basis(problem.rank, problem.nearest_first(given), len(inputs) - size)

        def propose(forbidden: frozenset[Any], given: Any = given) -> tuple[int, list[Any]] | None:
            offered = problem.positions(id for id in ranking if id not in forbidden)
            best = nearest_additions(problem.network, inputs, problem.positions(given), offered)
            return None if best is None else (best[0], problem.network._labels.take(best[1]))

        found.append(least_basis(rank, propose, _MAX_PROPOSALS))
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
    """Classify each candidate by whether it is in all, some or none of the minimum sets."""
    ranks, _ = problem.matroids(problem.required)
    useful = [rank_increasing_items(rank, [], problem.ranking) for rank in ranks]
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
) -> set[Node]:
    """Return the candidates that can replace one of the sensors."""
    names = Names(as_model(system, "sensor_alternatives"))
    present, lost = declared_sensors(names, sensors), names.sensor_id(sensor)
    # The user may exclude a present sensor, such as the one to replace. That is not an error.
    forbidden = (
        [] if is_omitted(exclude) else [id for id in names.sensor_ids(exclude) if id not in present]
    )
    problem = SensorProblem(system, inputs, candidates, required=present, exclude=forbidden)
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


def repairing_sensors(model: Any, failed: AlgebraicResult) -> list[Any]:
    """Return sensors to add so that a failed check passes, or an empty list if none help.

    Inputs are measured only as a last resort. Without unknown values or polynomial inputs, the
    number of sensors is minimum. With them, the set is only minimal: no member can be dropped.
    """
    problem = problem_with_all_candidates(model, list(failed.inputs), list(failed.sensors))
    if not failed.unknown and failed.input_degree is None:
        added = problem.cheapest_completion(problem.required, problem.ranking) or []
        return [id for id in problem.everything if id in added]

    def passes(more: list[Any]) -> bool:
        return algebraic_invertibility(
            model,
            failed.inputs,
            [*failed.sensors, *more],
            unknown=failed.unknown,
            input_degree=failed.input_degree,
        ).invertible

    added, rest = [], problem.ranking
    if not passes(rest):
        return []
    # The last sensor of the shortest sufficient prefix is necessary. Keep it, and repeat.
    while length := bisect_left(range(len(rest)), True, key=lambda k: passes(added + rest[:k])):
        added.append(rest[length - 1])
        rest = rest[: length - 1]
    return [id for id in problem.everything if id in added]
