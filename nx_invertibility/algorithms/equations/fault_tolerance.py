"""Redundant sensor sets for a model, by the greedy set cover of `sensors.redundancy`.

That module defines the terms *loss*, *fatal* and *remedy*.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any

from nx_invertibility.algorithms.equations.sensor_choice import cheapest_set
from nx_invertibility.algorithms.equations.sensor_problem import SensorProblem
from nx_invertibility.node_set import Node
from nx_invertibility.wording import listing

_LOSSES_AT_ONCE = 64


def redundant_set(problem: SensorProblem, failures: int) -> set[Node]:
    """Return sensors that suffice if any `failures` of them fail, with none to spare."""
    chosen = cheapest_set(problem)
    sensors = [id for id in (*problem.required, *problem.ranking) if id in chosen]
    for size in range(1, min(failures, len(problem.everything)) + 1):
        while losses := list(islice(_fatal_losses(problem, sensors, size), _LOSSES_AT_ONCE)):
            sensors += _repairs(problem, sensors, losses)
    for sensor in [id for id in reversed(problem.ranking) if id in sensors]:
        others = [id for id in sensors if id != sensor]
        if next(_fatal_losses(problem, others, failures), None) is None:
            sensors = others
    return problem.answer(sensors)


def _fatal_losses(problem: SensorProblem, sensors: Sequence[Any], size: int) -> Iterator[list[Any]]:
    """Yield fatal losses of at most `size` sensors.

    A fatal loss takes a sensor from every minimum set, so only the members of one minimum set need
    to be tried.
    """
    pending: list[tuple[list[Any], frozenset[Any]]] = [([], frozenset())]
    while pending:
        lost, spared = pending.pop()
        left = [id for id in sensors if id not in lost]
        if not problem.suffices(left):
            yield lost
        elif len(lost) < size:
            for sensor in problem.cheapest_completion([], left) or left:
                if sensor not in spared:
                    pending.append(([*lost, sensor], spared))
                    spared |= {sensor}


def _repairs(problem: SensorProblem, sensors: Sequence[Any], losses: list[list[Any]]) -> list[Any]:
    """Return candidates to add, so that each loss has a remedy among them."""
    unused = [id for id in problem.ranking if id not in sensors]
    remedies = []
    for lost in losses:
        left = [id for id in sensors if id not in lost]
        # With piecewise formulas, raising the rank may take several new sensors at once.
        remedy = problem.helpful(left, unused) or problem.cheapest_completion(left, unused)
        if not remedy or not problem.suffices(left + unused):
            names = listing(lost, write=problem.names.label)
            raise problem.failure(
                left + unused,
                f"The loss of {names} cannot be made up, even with every other candidate.",
                "Allow more candidates, or fewer failures.",
            )
        remedies.append(set(remedy))
    added = []
    while remedies:
        counts = Counter(id for remedy in remedies for id in remedy)
        useful = (id for id in unused if id in counts)
        added.append(min(useful, key=lambda id: (problem.prices[id] / counts[id], -counts[id])))
        remedies = [remedy for remedy in remedies if added[-1] not in remedy]
    return added
