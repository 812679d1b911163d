"""What is known of the noise before any fit: from `noise`, `noise_model`, PEtab and the data."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import networkx as nx
import numpy as np
from numpy.typing import NDArray

from nx_invertibility.arrays import Floats
from nx_invertibility.errors import check_option
from nx_invertibility.estimation.core.noise.families import (
    FAMILIES,
    Combined,
    Correlated,
    Family,
    Laplace,
    LogLaplace,
    LogNormal,
    Poisson,
    estimated_family,
    stated_family,
)
from nx_invertibility.estimation.core.noise.outliers import error_codes, gross_outliers
from nx_invertibility.estimation.core.noise.weighting import Noise
from nx_invertibility.estimation.data.columns import by_sensor
from nx_invertibility.estimation.data.differences import rounding_error, scatter
from nx_invertibility.estimation.data.records import Record
from nx_invertibility.estimation.problem import Problem
from nx_invertibility.models.conditions import Measurement, NoiseFormula

NOISE_MODELS = ("auto", *FAMILIES)
# Exact data show no noise, so it is taken to be at least these shares of their range and peak.
_MIN_OF_RANGE, _MIN_OF_PEAK = 1e-7, 1e-9
# The evidence may lower the first estimate of the noise only down to this share of the range.
_GRID_ERROR = 2e-4
# Relative noise stays constant for predictions below this share of the peak.
_RANGE = 1e-6
_PETAB_FAMILIES = {
    (False, "normal"): Family,
    (False, "laplace"): Laplace,
    (True, "normal"): LogNormal,
    (True, "laplace"): LogLaplace,
}


def initial_noise(
    problem: Problem, records: Sequence[Record], noise_model: Any
) -> tuple[Noise, NDArray[np.bool_], NDArray[np.bool_]]:
    """Return the noise before any fit, and two flags for each sensor.

    The flags say whether the evidence chooses its family, and whether its outliers are rejected.
    """
    observations, models = problem.observations, _by_sensor(problem, noise_model)
    shares = {id: share for record in records for id, share in record.shares.items()}
    rows = _petab_rows(problem, records)
    families: list[Family] = []
    outliers = np.zeros(len(observations), bool)
    is_open, rejects = np.zeros((2, len(problem.sensors)), bool)
    by_formula = np.zeros(len(observations), bool)
    for sensor, (id, entries) in enumerate(
        zip(problem.sensors, observations.by_sensor, strict=True)
    ):
        model, stated = models.get(id, "auto"), observations.deviations[entries]
        is_stated = id in shares or not np.isnan(stated).all()
        if rows is not None and model == "auto":
            first = rows[entries[0]]
            if not is_stated:
                by_formula[entries] = True
            elif id in shares:
                families.append(_given(problem, sensor, _petab_family(first), shares[id]))
            else:
                families.append(
                    stated_family(_petab_family(first), entries, stated * _to_natural(first))
                )
            continue
        is_open[sensor] = model == "auto" and not is_stated
        rejects[sensor] = model in ("auto", "student")
        kind, own = FAMILIES.get(model, Family), observations.censoring[entries] == 0
        if not kind.suits(observations.values[entries], own):
            needs = "whole numbers from 0 on" if issubclass(kind, Poisson) else "values above 0"
            raise ValueError(
                f"The noise model {model!r} needs {needs}, which {id!r} does not have."
            )
        family = (
            _given(problem, sensor, kind, shares.get(id))
            if is_stated
            else _estimated(problem, sensor, kind)
        )
        families.append(family)
        if rejects[sensor]:
            values = observations.values[entries]
            levels = np.sqrt(family.variances(values))
            outliers[entries] = _gross_in_each_run(problem, entries, values, levels)
    if rows is not None:
        families += _formula_families(problem, rows, np.flatnonzero(by_formula))
    return Noise.at_data(observations, tuple(families), outliers), is_open, rejects


def _by_sensor(problem: Problem, given: Any) -> dict[Any, str]:
    if given is None:
        return {}
    if isinstance(given, str):
        models = dict.fromkeys(problem.sensors, given)
    elif hasattr(given, "items"):
        models = by_sensor(problem.names, given, problem.sensors, "noise_model")
    elif isinstance(given, list | tuple) and len(given) == len(problem.sensors):
        models = dict(zip(problem.sensors, given, strict=True))
    else:
        raise ValueError("noise_model must be one name, one for each sensor, or a mapping.")
    for model in models.values():
        check_option("noise_model", model, NOISE_MODELS)
    return models


def _given(problem: Problem, sensor: int, kind: type[Family], share: float | None) -> Family:
    """Return the family of a sensor whose noise is given, as deviations or as a `share`."""
    observations, id = problem.observations, problem.sensors[sensor]
    entries = observations.by_sensor[sensor]
    stated, values = observations.deviations[entries], observations.values[entries]
    if share is not None and issubclass(kind, LogNormal):
        return stated_family(kind, entries, np.full(len(entries), share))
    if issubclass(kind, Poisson | Correlated) or (kind is Combined and share is None):
        instead = ', or give a share such as "5%"' if kind is Combined else ""
        raise ValueError(
            f"The noise model {kind.name!r} finds the size of the noise by itself, but noise is "
            f"given for {id!r} too. Drop one{instead}."
        )
    if share is not None:
        # A prediction of zero must not get an infinite weight.
        peak = np.abs(values[~error_codes(values)]).max() or 1
        least = share * max(np.abs(values[values != 0]).min(initial=peak) / 10, _RANGE * peak)
        if kind in (Family, Combined):
            return stated_family(Combined, entries, np.full(len(entries), least), share)
        family = stated_family(kind, entries, np.ones(len(entries)))
        return replace(family, formula=partial(_share_of_prediction, share, least))
    if np.isnan(stated).any():
        raise ValueError(
            f"The noise of {id!r} is given for some runs only. Give it for all or none."
        )
    return stated_family(kind, entries, stated)


def _share_of_prediction(share: float, least: float, factor: Floats, predicted: Floats) -> Floats:
    return np.asarray(factor * np.hypot(least, share * predicted))


def _estimated(problem: Problem, sensor: int, kind: type[Family]) -> Family:
    """Return the family of a sensor whose noise is not given, with a first estimate."""
    observations = problem.observations
    entries = observations.by_sensor[sensor]
    if kind is Poisson:
        return estimated_family(kind, entries, np.ones(1), 1, 1)
    own = entries[observations.censoring[entries] == 0]
    if kind is LogNormal:
        times = problem.serial_times[observations.knots[own]]
        share = scatter(problem.sensors[sensor], times, np.log(observations.values[own]))
        return estimated_family(kind, entries, np.ones(1), max(share, _GRID_ERROR), _GRID_ERROR)
    own = own[~error_codes(observations.values[own])]
    times, values = problem.serial_times[observations.knots[own]], observations.values[own]
    level = scatter(problem.sensors[sensor], times, values)
    ordinary = values[~_gross_in_each_run(problem, own, values, np.full(len(own), level))]
    lowest = _MIN_OF_RANGE * np.ptp(ordinary) + _MIN_OF_PEAK * np.abs(ordinary).max()
    # Even exact data differ from the fit, by rounding and because the inputs are piecewise linear.
    lowest = max(lowest, min(level, max(rounding_error(ordinary), _GRID_ERROR * np.ptp(ordinary))))
    return estimated_family(kind, entries, ordinary, max(level, lowest), lowest or level * 1e-7)


def _gross_in_each_run(
    problem: Problem, entries: NDArray[np.intp], values: Floats, levels: Floats
) -> NDArray[np.bool_]:
    observations = problem.observations
    cuts = np.searchsorted(observations.knots[entries], problem.starts[1:-1])
    times = problem.times[observations.knots[entries]]
    columns = times, values, levels, observations.censoring[entries]
    parts = zip(*(np.split(column, cuts) for column in columns), strict=True)
    return np.concatenate([gross_outliers(*part) for part in parts])


def _petab_rows(problem: Problem, records: Sequence[Record]) -> list[Measurement] | None:
    """Return the row of the measurement table for each observation, if all come from one."""
    rows: list[Measurement] = []
    for run, record in enumerate(records):
        if record.rows is None:
            return None
        entries = problem.observations.between(problem.starts[run], problem.starts[run + 1] - 1)
        rows += record.rows.ravel()[problem.observations.cells[entries]].tolist()
    return rows


def _petab_family(row: Measurement) -> type[Family]:
    return _PETAB_FAMILIES[row.transformation != "lin", row.distribution]


def _to_natural(row: Measurement) -> float:
    """Return the factor that converts a row's standard deviation to the natural logarithm."""
    return float(np.log(10)) if row.transformation == "log10" else 1.0


@dataclass(frozen=True)
class _NoiseFormulas:
    """PEtab's noise formulas of some rows, as a function of the parameters with these `names`."""

    rows: list[Measurement]
    names: list[str]

    def __call__(self, parameters: Floats, predicted: Floats) -> Floats:
        values = dict(zip(self.names, parameters.tolist(), strict=True))
        deviations = np.empty(len(self.rows))
        for formula, (places, times, factors) in self._groups.items():
            deviations[places] = factors * formula.deviations(values, predicted[places], times)
        # A relative noise at a prediction of zero must not give an infinite weight.
        return np.asarray(np.fmax(np.abs(deviations), self._least))

    @cached_property
    def _groups(self) -> dict[NoiseFormula, tuple[list[int], Floats, Floats]]:
        places: dict[NoiseFormula, list[int]] = {}
        for place, row in enumerate(self.rows):
            assert row.noise is not None
            places.setdefault(row.noise, []).append(place)
        return {
            formula: (
                own,
                np.array([self.rows[place].time for place in own]),
                np.array([_to_natural(self.rows[place]) for place in own]),
            )
            for formula, own in places.items()
        }

    @cached_property
    def _least(self) -> float:
        return 1e-3 * min((row.std for row in self.rows if row.std > 0), default=1e-9)


def _formula_families(
    problem: Problem, rows: list[Measurement], entries: NDArray[np.intp]
) -> list[Family]:
    """Return one family for each group of rows that share a sensor or a noise parameter."""
    links = nx.Graph()
    for entry in entries.tolist():
        row = rows[entry]
        if row.noise is None:
            raise ValueError(
                f"The noise of {row.observable} at time {row.time:g} is {row.std_formula}, which "
                "has no positive value before the fit. Give noise (--noise)."
            )
        links.add_edge(entry, ("sensor", row.sensor))
        links.add_edges_from((entry, (_petab_family(row), one)) for one in row.noise.estimated)
    families = []
    for members in nx.connected_components(links):
        own = np.array(sorted(member for member in members if isinstance(member, int)))
        own_rows = [rows[entry] for entry in own]
        noises = [row.noise for row in own_rows if row.noise]
        estimated = sorted({one for noise in noises for one in noise.estimated})
        formula = _NoiseFormulas(own_rows, [one.name for one in estimated])
        guess, lowest, highest = np.log(np.reshape([one[1:] for one in estimated], (-1, 3))).T
        kind = _petab_family(own_rows[0])
        if not any(noise.follows_prediction for noise in noises) and not estimated:
            families.append(stated_family(kind, own, formula(guess, np.zeros(len(own)))))
        else:
            free = np.ones(len(guess), bool)
            families.append(
                kind(own, np.ones(len(own)), guess, free, guess, lowest, highest, formula)
            )
    return sorted(families, key=lambda family: int(family.entries[0]))
