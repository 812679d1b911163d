"""The chi-square of whole PEtab problems against two peers, and the cost of many runs."""

import re
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp

import nx_invertibility as nxi
from benchmarks import petab_peer
from benchmarks.harness import data_folder, duration, table
from nx_invertibility.estimation.core.nominal import nominal_solution
from nx_invertibility.estimation.posing.pose import FitOptions, pose_fit

SAME_CHI_SQUARE = 1e-3


def problem_files() -> dict[str, Path]:
    paths = sorted(data_folder().glob("models/*petab/*/*.yaml"), key=lambda path: path.parent.name)
    return {path.parent.name: path for path in paths}


def own_chi_square(model: nxi.OdeModel) -> tuple[int, int, float]:
    """Return the numbers of runs and of values that a fit uses, and their chi-square."""
    posed, total = pose_fit(model, [], FitOptions(intervals=1))[0], 0.0
    problem = replace(posed, tolerance=1e-8)
    if not problem.is_complete(course := nominal_solution(problem)):
        problem, course = posed, nominal_solution(posed)
    for number, _, trajectory in course.stretches:
        run, readings = problem.runs[number], problem.dynamics[number].sensors(trajectory)
        for row in run.experiment.model._conditions.rows:
            knot = np.searchsorted(run.as_told(run.grid), row.time) if row.time < np.inf else -1
            predicted = readings[[knot], problem.sensors.index(row.sensor)]
            nominal = {one.name: one.nominal for one in row.noise.estimated}
            noise = row.noise.deviations(nominal, predicted, np.array([row.time]))
            scale = petab_peer.SCALES[row.transformation]
            total += ((scale(row.value) - scale(predicted)) / noise).item() ** 2
    return len(problem.runs), len(problem.observations), total


def whole_problem(name: str) -> list[object]:
    path = problem_files()[name]
    with warnings.catch_warnings(action="ignore"):
        model = nxi.read_model(path)
        runs, used, ours = own_chi_square(model)
        rows, theirs = petab_peer.chi_square(path)
    if used != rows or abs(ours / theirs - 1) > SAME_CHI_SQUARE:
        raise SystemExit(f"{name}: {used} of {rows} rows, chi-square {ours} against {theirs}")
    return [name, len(model.states), runs, f"{used} of {rows}", f"{ours:.6g}", f"{theirs:.6g}"]


def peak_memory() -> float:
    """Return this process's peak in MiB. `ru_maxrss` would start from that of its parent."""
    return int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1024


def many_runs(count: int, is_shared: bool) -> tuple[float, float, float]:
    """Return the seconds, the MiB beyond those of a first small fit, and the relative error."""
    rates = {"a": "-k*a/(1 + a)", "b": "k*a/(1 + a) - b"}
    model = nxi.OdeModel(rates, parameters={"k": 1}, initial={"a": 1, "b": 0})
    rng, times, runs = np.random.default_rng(0), np.linspace(0.5, 10, 20), []

    def bump(t: np.ndarray) -> np.ndarray:
        return np.exp(-(((t - 4) / 2) ** 2))

    for k, start in rng.uniform(1, 3, (count, 2)):

        def slopes(t: float, x: np.ndarray, k: float = k) -> list[float]:
            flux = k * x[0] / (1 + x[0])
            return [bump(t) - flux, flux - x[1]]

        true = solve_ivp(slopes, (0, 10), [start, 0], t_eval=times, rtol=1e-6, atol=1e-9).y[1]
        data = {"b": rng.normal(true, 0.01)}
        runs.append(nxi.Experiment(times, data, parameters={"k": k}, initial={"a": start}))
    options = {"noise": 0.01, "penalty": "smooth", "intervals": 20, "shared_inputs": is_shared}
    with warnings.catch_warnings(action="ignore"):
        nxi.reconstruct_inputs(model, "a", experiments=runs[:2], **options)
        start, before = time.process_time(), peak_memory()
        result = nxi.reconstruct_inputs(model, "a", experiments=runs, **options)
    seconds, peak = time.process_time() - start, peak_memory()
    found = np.array([run.inputs["a"][1:] for run in result.experiments.values()])
    error = np.sqrt(np.mean((found - bump(times)) ** 2) / np.mean(bump(times) ** 2))
    return seconds, peak - before, error


def scaling(count: int, is_shared: bool) -> list[object]:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:  # A process has only one peak.
        seconds, memory, error = pool.submit(many_runs, count, is_shared).result()
    return [
        f"{count:,}",
        "shared" if is_shared else "separate",
        duration(seconds),
        duration(seconds / count),
        f"{memory:.0f} MiB",
        f"{error:.3f}",
    ]


def run(quick: bool) -> str:
    names = ["Perelson_Science1996"] if quick else list(problem_files())
    problems = [whole_problem(name) for name in names]
    counts = (10,) if quick else (10, 100, 1000)
    costs = [scaling(count, is_shared) for is_shared in (False, True) for count in counts]
    header = ["problem", "states", "runs", "rows used", "χ²", "the peers' χ²"]
    return "\n\n".join(
        [
            "## Several experiments",
            "Problems of the PEtab benchmark collection, each fitted whole. The chi-square is that "
            "of the model as it stands, at a tolerance of 1e-8 where that can be kept; the peers "
            "are libroadrunner and the petab package.",
            table(header, problems),
            "A nonlinear model of two states, in runs of 20 samples that differ in a parameter and "
            "in their start. The memory is the peak beyond that of two runs.",
            table(["runs", "inputs", "CPU time", "for each run", "memory", "error"], costs),
        ]
    )
