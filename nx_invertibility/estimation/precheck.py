"""Refusing a question that no data could answer."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import networkx as nx

from nx_invertibility.algorithms.algebraic import algebraic_invertibility
from nx_invertibility.algorithms.explanation import remedy
from nx_invertibility.algorithms.invertibility import structural_invertibility
from nx_invertibility.errors import NotInvertibleError, warn
from nx_invertibility.estimation.problem import Problem
from nx_invertibility.models.criteria.matroids import rank_increasing_items as raising
from nx_invertibility.models.criteria.oracle import ModelRank
from nx_invertibility.models.influence import influence_graph
from nx_invertibility.wording import listing

# Past this many states, those nearest to the inputs are tried as further sensors.
_MOST_CANDIDATES = 100


def require_invertible(problem: Problem) -> None:
    """Ask the equations; if they refuse, say why, by the influence graph where that can."""
    model, names = problem.runs[0].experiment.model, problem.names
    inputs, sensors = problem.inputs, problem.sensors
    # The model's value of these, perhaps 0, does not hold. So they count as measured inputs.
    free = problem.varied_parameters

    @cache
    def suffice(some: tuple[Any, ...]) -> bool:
        return bool(
            (algebra if {*some} == {*sensors} else algebraic_invertibility(model, inputs, some))
            or (free and algebraic_invertibility(model, [*inputs, *free], [*some, *free]))
        )

    algebra = algebraic_invertibility(model, inputs, sensors)
    if suffice(sensors):
        runs = () if problem.shares_inputs else problem.runs
        if short := [run.name for run in runs if not suffice(run.measurements.sensors)]:
            warn(
                f"Each run has its own inputs, and the sensors of the experiment"
                f"{'s' * (len(short) > 1)} {listing(short, most=5)} cannot determine them. There "
                "the estimate rests on the prior. Measure more in each run.",
                code="undetermined-input",
            )
        return
    measurable = {*names.states, *names.outputs} - set(sensors)
    graph = influence_graph(model, inputs=inputs, sensors=sensors)
    structure = structural_invertibility(graph, inputs, sensors)
    if not structure:
        # Its own advice, the last line, may name a column of B, which nobody can measure.
        verdict = str(structure).rpartition("\n")[0]
        helpful = [node for node in structure.helpful_sensors if node in measurable]
        raise NotInvertibleError(
            _message(verdict, len(inputs) - structure.rank, helpful), structure
        )
    reached = [
        node for layer in nx.bfs_layers(graph, list(inputs)) for node in layer if node in measurable
    ]
    near = set(reached[: len(inputs) + _MOST_CANDIDATES])
    candidates = [node for node in graph if node in near]
    ranks = ModelRank(model, inputs, [*sensors, *candidates])
    helpful = list(raising(lambda chosen: ranks.rank(inputs, chosen), list(sensors), candidates))
    raise NotInvertibleError(_message(str(algebra), len(inputs) - algebra.rank, helpful), algebra)


def _message(verdict: str, missing: int, helpful: Sequence[Any]) -> str:
    advice = remedy(missing, helpful) if helpful else "No sensor would help. Leave an input out."
    return f"{verdict}\n{advice}\nTo estimate regardless, give check=False (--no-check)."
