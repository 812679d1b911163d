"""The check, before any fit, that the sensors can determine the inputs at all."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import networkx as nx

from nx_invertibility.algorithms.algebraic import algebraic_invertibility
from nx_invertibility.algorithms.explanation import remedy
from nx_invertibility.algorithms.invertibility import structural_invertibility
from nx_invertibility.errors import NotInvertibleError, warn
from nx_invertibility.estimation.problem import Problem
from nx_invertibility.models.criteria.matroids import rank_increasing_items
from nx_invertibility.models.criteria.oracle import ModelRank
from nx_invertibility.models.influence import influence_graph
from nx_invertibility.wording import listing

# Past this many states, those nearest to the inputs are tried as further sensors.
_MAX_CANDIDATES = 100


def require_invertible(problem: Problem) -> None:
    """Raise NotInvertibleError if the equations are not invertible, naming helpful sensors.

    The message uses the influence graph where that already shows the cause.
    """
    model, names = problem.runs[0].experiment.model, problem.names
    inputs, sensors = problem.inputs, problem.sensors
    # These parameters do not keep the model's value, which may be 0. So they count as measured
    # inputs.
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
        # Drop the result's last line: its advice may name a column of B, which cannot be measured.
        verdict = str(structure).rpartition("\n")[0]
        helpful = [node for node in structure.helpful_sensors if node in measurable]
        raise NotInvertibleError(
            _message(verdict, len(inputs) - structure.rank, helpful), structure
        )
    reached = [
        node for layer in nx.bfs_layers(graph, list(inputs)) for node in layer if node in measurable
    ]
    near = set(reached[: len(inputs) + _MAX_CANDIDATES])
    candidates = [node for node in graph if node in near]
    ranks = ModelRank(model, inputs, [*sensors, *candidates])
    helpful = list(
        rank_increasing_items(lambda chosen: ranks.rank(inputs, chosen), list(sensors), candidates)
    )
    raise NotInvertibleError(_message(str(algebra), len(inputs) - algebra.rank, helpful), algebra)


def _message(verdict: str, missing: int, helpful: Sequence[Any]) -> str:
    advice = remedy(missing, helpful) if helpful else "No sensor would help. Leave an input out."
    return f"{verdict}\n{advice}\nTo estimate regardless, give check=False (--no-check)."
