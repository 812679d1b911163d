"""From what a user gives to one record for each run. A single run is the list of one."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields, replace
from itertools import islice
from numbers import Real
from typing import Any

import numpy as np

from nx_invertibility.errors import (
    FormatError,
    InvertibilityWarning,
    did_you_mean,
    held_warnings,
    warn,
)
from nx_invertibility.estimation.data.columns import (
    TimedTable,
    by_sensor,
    known_courses,
    of_sensors,
    read_columns,
    table_headers,
    table_rows,
)
from nx_invertibility.estimation.data.headers import unit_of_time
from nx_invertibility.estimation.data.petab_table import has_own_data, own_experiments
from nx_invertibility.estimation.data.records import Record
from nx_invertibility.estimation.data.subjects import split_table
from nx_invertibility.estimation.experiment import Experiment
from nx_invertibility.models.linear import LinearSystem
from nx_invertibility.models.names import Model, Names
from nx_invertibility.models.simulation.experiment import initial_values

_NUMBER = re.compile(r"-?\b\d[\d.]*(?:e[-+]?\d+)?")
_MOST_ALIKE = 3


@contextmanager
def summarised_warnings() -> Iterator[None]:
    """Of many warnings that differ only in their numbers, as from each run, issue the first."""
    groups: dict[str, dict[str, InvertibilityWarning]] = defaultdict(dict)
    try:
        with held_warnings() as held:
            yield
    finally:
        for warning in held:
            groups[_NUMBER.sub("", str(warning))][str(warning)] = warning
        for group in groups.values():
            is_many = len(group) > _MOST_ALIKE
            note = f" {len(group) - 1:,} more warnings differ only in their numbers." * is_many
            for text, warning in islice(group.items(), 1 if is_many else None):
                warn(text + note, type(warning), code=warning.code)


@summarised_warnings()
def read_records(
    model: Model, call: Experiment, experiments: Any, columns: Any, **reading: Any
) -> list[Record]:
    """`call` holds the call's own arguments, and `reading` the options of `read_columns`."""
    names = Names(model)
    runs: list[tuple[Any, Experiment, Model, Any]] = []
    if experiments is None and call.data is None:
        own = own_experiments(model, call.times)
        runs = [(name, _merged(names, call, run), its, rows) for name, run, its, rows in own]
    else:
        tables = _with_tables(names, call, experiments)
        columns = _checked_columns(columns, [run.data for run in tables.values()])
        for name, run in tables.items():
            with about(name):
                parts = split_table(names, run, columns, reading["time_unit"], reading["estimated"])
                for label, part in parts.items():
                    _refuse_two_schedules(names, run, part)
                    part = _merged(names, run, part)
                    runs.append((_joined(name, label), part, _with_parameters(model, part), None))
    if min(len({key(name) for name, *_ in runs}) for key in (str, lambda name: name)) < len(runs):
        raise ValueError("Two experiments have the same name. Rename one.")
    records = []
    for name, run, its_model, rows in runs:
        with about(name):
            records.append(_record(name, run, its_model, rows, len(runs) > 1, call.noise, reading))
    if len(records) > 1:
        _require_one_share(records)
        heirs = [
            one for one, (_, run, *_) in zip(records, runs, strict=True) if run.noise is call.noise
        ]
        _require_one_order(call.noise, heirs)
        _require_same_units(names, [run for _, run, *_ in runs], reading["time_unit"])
        sensors = {id for record in records for id in record.measurements.sensors}
        for option, levels in (
            *(("noise", run.noise) for _, run, *_ in runs),
            ("detection_limit", reading["detection_limit"]),
        ):
            if isinstance(levels, Mapping):
                by_sensor(names, levels, sensors, option)
    return records


def _with_tables(names: Names, call: Experiment, experiments: Any) -> dict[Any, Experiment]:
    """Return each experiment with the call's settings, and with its table loaded."""
    runs = {}
    for name, given in _named(call, experiments).items():
        if given.data is None:
            raise ValueError(f"The experiment {name!r} has no data.")
        with about(name):
            run = _merged(names, call, given)
            rows = table_rows(table_headers(names, run.known), run.times, run.data, run.start)
            runs[name] = replace(run, data=rows)
    return runs


def _checked_columns(given: Any, tables: list[TimedTable]) -> Mapping[Any, Any]:
    """A header in `columns` must be in one of the tables."""
    if given is not None and not isinstance(given, Mapping):
        raise TypeError('columns must map headers to the model\'s names, as in {"DV": "blood"}.')
    titles = dict.fromkeys(column.title for table in tables for column in table.columns)
    for title in given or ():
        if title not in titles:
            raise ValueError(
                f"columns names {title!r}, which is no header.{did_you_mean(title, titles)}"
            )
    return given or {}


def planned_runs(
    model: Model, call: Experiment, experiments: Any, unknown: Collection[Any]
) -> list[tuple[Any, Experiment, Model]]:
    """Return each planned run's name, settings and model. Its `noise` is the run's own alone."""
    runs: list[tuple[Any, Experiment, Model]] = []
    if experiments is None and call.times is None and has_own_data(model):
        runs = [(name, run, its) for name, run, its, _ in own_experiments(model, None)]
    else:
        for name, given in _named(call, experiments).items():
            with about(name):
                if given.times is None or isinstance(given.times, str):
                    raise ValueError("Give the times at which the sensors would be read.")
                runs.append((name, given, _with_parameters(model, given)))
    names = Names(model)
    for place, (name, run, its_model) in enumerate(runs):
        with about(name):
            runs[place] = name, (merged := _merged(names, call, run)), its_model
            _require_one_source(names, merged, known_courses(merged.known), unknown)
    return runs


def _require_same_units(names: Names, runs: list[Experiment], time_unit: Any) -> None:
    """Within one table, the reader sees to this. Only times can be converted."""
    first: dict[Any, tuple[Any, str]] = {}
    for run in runs:
        if not isinstance(rows := run.data, TimedTable):
            continue
        headers = table_headers(names, run.known)
        units: list[tuple[Any, Any, str]] = [
            (None, None if time_unit else unit_of_time(rows.times.title), rows.times.title)
        ]
        for column in rows.columns:
            meaning = headers.meaning(column.header, column.title)
            if meaning and meaning.role != "deviations":
                units.append(((meaning.role, meaning.name), meaning.note, column.title))
        for what, unit, title in units:
            if unit and first.setdefault(what, (unit, title))[0] != unit:
                advice = "Convert one." if what else "Give the model's time_unit (--time-unit)."
                raise ValueError(
                    f"The experiments differ in their units: {first[what][1]!r} and {title!r}. "
                    + advice
                )


def _refuse_two_schedules(names: Names, given: Experiment, table: Experiment) -> None:
    for option in ("doses", "known"):
        own, other = getattr(table, option), getattr(given, option)
        if own and isinstance(other, Mapping):
            both = set(names.input_ids(list(own))) & set(names.input_ids(list(other)))
            if both:
                raise ValueError(
                    f"The table doses {min(both, key=str)!r}, which {option} names too. Keep one."
                )


def _require_one_source(
    names: Names, run: Experiment, known: Collection[Any], unknown: Collection[Any]
) -> None:
    """A run's own value of a parameter would be overruled by a course or an estimate."""
    for id in map(names.parameter_id, run.parameters or ()):
        if id in unknown or id in names.input_ids([*known]):
            role = "unknown" if id in unknown else "known"
            raise ValueError(f"{id!r} is {role}, but parameters gives its value too. Drop one.")


def _require_one_order(noise: Any, records: list[Record]) -> None:
    """A list goes by the order of the sensors, which must then be the same in all runs."""
    orders = {record.measurements.sensors for record in records}
    is_list = isinstance(noise, list | tuple | np.ndarray)
    if is_list and min(len(orders), max(map(len, orders), default=0)) > 1:
        raise ValueError(
            "noise is a list, but the experiments differ in their sensors or in the order of "
            'these. Give it by name, as in {"x": 0.1}.'
        )


def _require_one_share(records: list[Record]) -> None:
    """A share belongs to a sensor's family of noise, which all runs have in common."""
    shares: dict[Any, float | None] = {}
    for record in records:
        for id in record.measurements.sensors:
            if shares.setdefault(id, record.shares.get(id)) != record.shares.get(id):
                raise ValueError(
                    f"The noise of {id!r} is a share, but not the same in all experiments. Give "
                    "one share for all, or numbers."
                )


@contextmanager
def about(name: Any) -> Iterator[None]:
    """Name the run in an error about it. A file's error names its line instead."""
    try:
        yield
    except (ValueError, TypeError) as error:
        if name is not None and not isinstance(error, FormatError) and len(error.args) == 1:
            error.args = (f"Experiment {name!r}: {error}",)
        raise


def _named(call: Experiment, experiments: Any) -> dict[Any, Experiment]:
    if experiments is None:
        return {None: call}
    if call.data is not None or not (call.times is None or isinstance(call.times, str)):
        raise ValueError("Give either times and data, or experiments that hold their own.")
    if isinstance(experiments, list | tuple):
        experiments = dict(enumerate(experiments))
    if not isinstance(experiments, Mapping) or not all(
        isinstance(run, Experiment) for run in experiments.values()
    ):
        raise TypeError("experiments must be a list of nxi.Experiment, or map names to them.")
    if not experiments:
        raise ValueError("experiments is empty. Give at least one.")
    if len(set(map(str, experiments))) < len(experiments):
        raise ValueError("Two experiments have the same name. Rename one.")
    return dict(experiments)


def _joined(name: Any, label: Any) -> Any:
    return label if name is None else name if label is None else f"{name}, {label}"


def _merged(names: Names, general: Experiment, own: Experiment) -> Experiment:
    merged = {}
    for name in (field.name for field in fields(Experiment)):
        first, second = getattr(general, name), getattr(own, name)
        if name == "known" and first is not None and second is not None:
            first, second = known_courses(first), known_courses(second)
        if name == "initial" and hasattr(second, "items"):
            second = initial_values(names, second)
            if not isinstance(first, str):
                first = initial_values(names, first)
            elif len(second) < len(names.states):
                raise ValueError(
                    "initial is 'steady' in the call, but the run names some of the states. Name "
                    "all of them, or add to the steady state by doses at the start."
                )
        if name != "data" and isinstance(first, Mapping) and isinstance(second, Mapping):
            second = {**first, **second}
        merged[name] = first if second is None else second
    return Experiment(**merged)


def _with_parameters(model: Model, run: Experiment) -> Model:
    if not run.parameters:
        return model
    if isinstance(model, LinearSystem):
        raise ValueError("A LinearSystem has no parameters. Give constant inputs as known.")
    return model.with_values(parameters=run.parameters)


def _record(
    name: Any,
    run: Experiment,
    model: Model,
    rows: Any,
    has_others: bool,
    general_noise: Any,
    reading: dict[str, Any],
) -> Record:
    names = Names(model)
    table = table_rows(table_headers(names, run.known), run.times, run.data, run.start)
    columns = read_columns(
        names,
        run.times,
        table,
        known=run.known,
        doses=run.doses,
        start=run.start,
        is_one_of_several=has_others,
        **reading,
    )
    _require_one_source(names, run, columns.known, {*reading["estimated"]} - {*reading["inputs"]})
    if not columns.values:
        raise ValueError("There is no measured value. Leave this experiment out.")
    noise: Any = run.noise
    if has_others and isinstance(noise, Mapping):
        noise = of_sensors(names, noise, columns.values)
    if isinstance(noise, Mapping) and isinstance(general_noise, Real | str):
        noise = dict.fromkeys(columns.values, general_noise) | by_sensor(
            names, noise, columns.values
        )
    record = Record.of(names, columns, noise, rows)
    return replace(
        record, name=name, model=model, initial=run.initial, ends_at_rest=table.ends_at_rest
    )
