"""A PEtab problem's own measurements as experiments."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from nx_invertibility.estimation.experiment import Experiment
from nx_invertibility.models.conditions import Measurement
from nx_invertibility.models.linear import LinearSystem
from nx_invertibility.models.names import Model

_Rows = dict[str, list[Measurement | None]]


def has_own_data(model: Model) -> bool:
    """Say whether the model is a PEtab problem with measurements."""
    return not isinstance(model, LinearSystem) and bool(model._conditions.whole or _measured(model))


def own_experiments(model: Model, times: Any) -> Iterator[tuple[Any, Experiment, Model, _Rows]]:
    """Yield each condition's name, data and model, and the table's row for each value."""
    models: dict[Any, Any] = {}
    if times is None and not isinstance(model, LinearSystem):
        whole = model._conditions.whole
        models = whole.models() if whole else {None: model}
    measured = {name: own for name, own in models.items() if _measured(own)}
    if not measured:
        raise ValueError(
            "Give both times and data, or as data= a table that holds its times. Only a PEtab "
            "problem with measurements of the chosen condition can do without them."
        )
    for name, own in measured.items():
        instants, table = _aligned(_measured(own))
        values = {id: [getattr(row, "value", np.nan) for row in rows] for id, rows in table.items()}
        yield name, Experiment(instants, values), own, table


def _measured(model: Any) -> list[Measurement]:
    return [row for row in model._conditions.measurements() if not np.isnan(row.value)]


def _aligned(rows: list[Measurement]) -> tuple[list[float], _Rows]:
    """Each time gets as many lines as any sensor has replicates there."""
    cells: dict[tuple[float, int], dict[str, Measurement]] = defaultdict(dict)
    for row in rows:
        if row.transformation != "lin" and row.value <= 0:
            raise ValueError(
                f"{row.observable} at time {row.time:g} is {row.value:g}, so it has no "
                "logarithm. Correct the table."
            )
        replicate = 0
        while row.sensor in cells[row.time, replicate]:
            replicate += 1
        cells[row.time, replicate][row.sensor] = row
    lines = [cells[key] for key in sorted(cells)]
    sensors = dict.fromkeys(sensor for line in lines for sensor in line)
    table = {sensor: [line.get(sensor) for line in lines] for sensor in sensors}
    return [float(time) for time, _ in sorted(cells)], table
