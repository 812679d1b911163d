"""A user's arguments, checked once and posed as a problem with a method of fitting it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from numbers import Integral, Real
from typing import Any, Self

import numpy as np

from nx_invertibility.arrays import Floats, finite_number
from nx_invertibility.errors import warn
from nx_invertibility.estimation import experiment as public
from nx_invertibility.estimation.core.sensor_responses import with_background
from nx_invertibility.estimation.data.records import Record
from nx_invertibility.estimation.data.runs import about, read_records, summarised_warnings
from nx_invertibility.estimation.diagnostics.model import warn_of_forgotten_inputs
from nx_invertibility.estimation.experiment import NoiseLevels
from nx_invertibility.estimation.fitting import PENALTIES, PRIORS, Choices, Method
from nx_invertibility.estimation.measurements import Observations
from nx_invertibility.estimation.posing.grids import (
    Sampling,
    Window,
    course_grid,
    window,
)
from nx_invertibility.estimation.posing.noise_options import initial_noise
from nx_invertibility.estimation.posing.single_run import pose_run
from nx_invertibility.estimation.problem import Problem
from nx_invertibility.estimation.run_grids import Run
from nx_invertibility.estimation.unknowns import (
    Bounds,
    Unknown,
    read_unknowns,
)
from nx_invertibility.estimation.workers import worker_count
from nx_invertibility.models.linear import LinearSystem
from nx_invertibility.models.names import Model, Names
from nx_invertibility.models.simulation.dynamics import SharedEquations
from nx_invertibility.models.simulation.experiment import (
    model_times,
    start_time,
)
from nx_invertibility.wording import listing

# A search fits every run many times, so with many runs each gets fewer intervals, down to these.
_FEWEST_INTERVALS = 20
# The integrator's relative tolerance: this share of the most precise sensor's, within a range.
_TOLERANCE_SHARE, _TIGHTEST, _LOOSEST = 3e-5, 1e-11, 5e-7


@dataclass(frozen=True, kw_only=True)
class FitOptions:
    """The arguments that the questions about data share, as the user gave them.

    `reconstruct_inputs` documents them, and `locate_inputs` the last.
    """

    times: Any = None
    data: Any = None
    experiments: Any = None
    shared_inputs: bool = False
    columns: Any = None
    noise: NoiseLevels | None = None
    noise_model: Any = None
    process_noise: Any = None
    alpha: float | None = None
    penalty: str = "smooth"
    known: Any = None
    doses: Any = None
    unknown: Any = ()
    bounds: Any = None
    nonnegative: bool = False
    initial: Any = None
    start: Any = None
    time_unit: Any = None
    detection_limit: Any = None
    intervals: int = 100
    check: bool = True
    n_jobs: int | None = None
    max_inputs: int = 1

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> Self:
        """Pick the options from a question's ``locals()``."""
        names = {one.name for one in fields(cls)} & arguments.keys()
        return cls(**{name: arguments[name] for name in names})


def require_count(name: str, value: object) -> None:
    """Refuse anything but a whole number from 1 on."""
    if not isinstance(value, Integral) or isinstance(value, bool) or value < 1:
        raise ValueError(f"{name} must be a whole number from 1 on, not {value!r}.")


def pose_search(
    model: Model, candidates: Sequence[Any], options: FitOptions
) -> tuple[Problem, Method]:
    """Pose a fit whose inputs are all `candidates`, of which a search will choose a few."""
    require_count("max_inputs", options.max_inputs)
    if not candidates:
        raise ValueError("There is no candidate. Name some places, or None for all states.")
    # Ties, and the order of the search, must not depend on the order of the candidates.
    return pose_fit(model, sorted(candidates, key=str), options, is_search=True)


def pose_fit(
    model: Model, inputs: Sequence[Any], options: FitOptions, *, is_search: bool = False
) -> tuple[Problem, Method]:
    """`inputs` holds the ids of all that may be estimated as an input."""
    jobs = options.n_jobs
    if jobs is not None and (not isinstance(jobs, Integral) or isinstance(jobs, bool) or not jobs):
        raise ValueError(f"The number of jobs cannot be {jobs!r}. Give 1 or more, or -1 for all.")
    penalty, alpha = options.penalty, _checked_alpha(options.alpha, options.penalty)
    unknowns = read_unknowns(Names(model), options.unknown)
    call = public.Experiment(
        options.times,
        options.data,
        known=options.known,
        initial=options.initial,
        doses=options.doses,
        noise=options.noise,
        start=options.start,
    )
    records = read_records(
        model,
        call,
        options.experiments,
        options.columns,
        time_unit=options.time_unit,
        detection_limit=options.detection_limit,
        estimated={*inputs, *(one.id for one in unknowns)},
        inputs=inputs,
    )
    intervals = options.intervals
    if is_search and isinstance(intervals, Integral) and intervals > _FEWEST_INTERVALS:
        intervals = max(round(int(intervals) / len(records) ** 0.5), _FEWEST_INTERVALS)
    problem = pose(
        model,
        inputs,
        records,
        unknowns,
        initial=options.initial,
        intervals=intervals,
        bounds=options.bounds,
        nonnegative=options.nonnegative,
        process_noise=options.process_noise,
        shared_inputs=options.shared_inputs,
    )
    first, chooses_noise, rejects = initial_noise(problem, records, options.noise_model)
    slopes = first.transformed(problem.observations.values)[1]
    peaks = problem.observations.largest(np.abs(problem.observations.values) * first.is_ordinary)
    deviations = np.sqrt(first.base_variances) / slopes
    precision = min(
        np.mean(deviations[own]) / (peak + np.mean(deviations[own]))
        for own, peak in zip(problem.observations.by_sensor, peaks, strict=True)
    )
    problem = replace(
        problem, tolerance=float(np.clip(_TOLERANCE_SHARE * precision, _TIGHTEST, _LOOSEST))
    )
    priors = PRIORS if penalty == "auto" else (penalty,) if penalty in PRIORS else ("smooth",)
    if all(len(course) == 1 for course in problem.courses):
        priors = priors[:1]  # Constants have no shape to choose.
    return problem, Method(penalty, alpha, first, Choices(priors, chooses_noise, rejects))


def with_workers(problem: Problem, n_jobs: int | None) -> Problem:
    """Let joblib's workers integrate and linearise the runs."""
    return replace(problem, workers=worker_count(n_jobs)) if len(problem.runs) > 1 else problem


@summarised_warnings()
def pose(
    model: Model,
    inputs: Sequence[Any],
    records: Sequence[Record],
    unknowns: Sequence[Unknown],
    *,
    initial: Any,
    intervals: int,
    bounds: Any = None,
    nonnegative: bool = False,
    process_noise: Any = None,
    shared_inputs: bool = False,
    tolerance: float = _LOOSEST,
) -> Problem:
    """Before there are data, the `records` hold the planned times, and NaN for all values."""
    names = Names(model)
    limits = Bounds.of(bounds, names, inputs, [one.id for one in unknowns])
    for parameter in () if isinstance(model, LinearSystem) else model._conditions.estimated:
        if (
            any(one.id == parameter.name for one in unknowns)
            and parameter.lowest < parameter.highest
        ):
            limits.unknowns.setdefault(parameter.name, (parameter.lowest, parameter.highest))
    sensors = tuple(dict.fromkeys(id for record in records for id in record.measurements.sensors))
    for one in unknowns:
        if not one.is_in_model and one.sensor not in sensors:
            raise ValueError(f"unknown names {one.id!r}, but {one.sensor!r} is not measured.")
        if nonnegative and one.kind == "state":
            low, high = limits.unknowns.get(one.id, (0, np.inf))
            limits.unknowns[one.id] = max(low, 0), high
    if not isinstance(shared_inputs, bool | np.bool_):
        raise TypeError(f"shared_inputs is True or False, for all inputs, not {shared_inputs!r}.")
    runs, records, models = [], list(records), [record.model or model for record in records]
    shared, (windows, course) = (
        SharedEquations(models),
        _windows(models, records, intervals, shared_inputs),
    )
    for number, record in enumerate(records):
        own = replace(record, model=models[number])
        own = own if record.initial is not None else replace(own, initial=initial)
        with about(record.name):
            run, records[number] = pose_run(
                own, windows[number], inputs, sensors, unknowns, limits, shared
            )
        runs.append(run)
    _require_one_guess(runs, unknowns)
    if process_noise and any(run.held_from < np.inf for run in runs):
        raise ValueError(
            "process_noise acts over time, so it suits neither a steady state nor a run with a "
            "single time. Drop one."
        )
    problem = Problem(
        tuple(runs),
        _observations(sensors, runs, records),
        tuple(inputs),
        tuple(unknowns),
        _process_noise(names, process_noise),
        limits,
        bool(nonnegative),
        tolerance,
        shared_course=course,
    )
    warn_of_forgotten_inputs(problem)
    return with_background(problem)


def _windows(
    models: Sequence[Model], records: Sequence[Record], intervals: int, is_shared: bool
) -> tuple[list[Window], Floats | None]:
    """Return each run's knots, and those of the course that they share, if they do."""
    runs = []
    for model, record in zip(models, records, strict=True):
        with about(record.name):
            given, times = record.columns.start, record.measurements.times
            start, times = start_time(model, given, times), times[~record.is_at_rest]
            _warn_of_late_start(given, start, times)
            runs.append(Sampling(start, model_times(model, start, times), record.ends_at_rest))
    durations = [run.times.max() - run.start for run in runs if not run.ends_at_rest]
    moment, model = 1e-3 * max(durations, default=0) or 1.0, models[0]
    if is_shared and len(runs) > 1:
        if len({one.columns.clock.origin for one in records if one.columns.clock}) > 1:
            warn(
                "The runs share their inputs, but each counts its time from its own first date. "
                "If the inputs go by the calendar, give one date as start (--start).",
                code="assumed-times",
            )
        course = course_grid(model, runs, intervals)
        return [window(model, course, run, moment) for run in runs], course
    return [window(model, course_grid(model, [run], intervals), run, moment) for run in runs], None


def _require_one_guess(runs: Sequence[Run], unknowns: Sequence[Unknown]) -> None:
    """All runs share the change from a parameter's guess, so they must share the guess."""
    for place, unknown in enumerate(unknowns):
        if unknown.kind != "state" and len({run.guesses[place] for run in runs}) > 1:
            raise ValueError(
                f"{unknown.id!r} is unknown and so the same in all runs, but the experiments give "
                "it different values."
            )


def _observations(
    sensors: tuple[Any, ...], runs: Sequence[Run], records: Sequence[Record]
) -> Observations:
    parts, first = [], 0
    for run, record in zip(runs, records, strict=True):
        measurements, cells = record.measurements, np.flatnonzero(record.is_used)
        rows, columns = np.divmod(cells, len(measurements.times))
        knots = first + np.searchsorted(run.grid, measurements.times)[columns]
        positions = {id: place for place, id in enumerate(sensors)}
        own = np.array([positions[id] for id in measurements.sensors])[rows]
        tables = measurements.values, record.deviations, record.censoring
        values, deviations, censoring = (table.ravel()[cells] for table in tables)
        # Replicates go by their values, so that the order of the rows decides nothing.
        order = np.lexsort((values, own, knots))
        parts.append([one[order] for one in (knots, own, values, deviations, censoring, cells)])
        first += len(run.grid)
    return Observations(sensors, *map(np.concatenate, zip(*parts, strict=True)))


def _checked_alpha(alpha: float | None, penalty: str) -> float | None:
    if penalty not in (*PRIORS, "auto", *PENALTIES):
        options = listing(("auto", *PRIORS, *PENALTIES), "or", write=repr)
        raise ValueError(f"penalty must be {options}, not {penalty!r}.")
    if alpha is None:
        return None
    if penalty not in PENALTIES:
        raise ValueError(
            f"The {penalty} prior chooses its own size, so it takes no alpha. Drop one."
        )
    if (alpha := finite_number("alpha", alpha)) <= 0:
        raise ValueError(
            f"alpha must be above zero, not {alpha:g}: without a penalty the data leave the inputs "
            "between the samples open. Give a small alpha, or none to have it chosen."
        )
    return alpha


def _process_noise(names: Names, given: Any) -> dict[Any, float]:
    if given is None:
        return {}
    if isinstance(given, Real):
        given = dict.fromkeys(names.places, given)
    if not hasattr(given, "items"):
        raise TypeError('process_noise must be one deviation, or some by state: {"x1": 0.01}.')
    levels = {}
    for name, level in given.items():
        if (level := finite_number(f"process_noise[{name!r}]", level)) < 0:
            raise ValueError(f"process_noise[{name!r}] is a standard deviation, but is {level:g}.")
        if level:
            levels[names.state_id(name)] = level
    return levels


def _warn_of_late_start(start: float | None, begin: float, times: Floats) -> None:
    if start is None and len(times) and times.min() - begin > np.ptp(times) > 0:
        warn(
            f"The initial state is taken to hold at time {begin:g}, but the data begin only at "
            f"{times.min():g}. Give start, the time of the initial state.",
            code="late-start",
        )
