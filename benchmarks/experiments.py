"""Whole PEtab problems, with and without a weakened reaction, and the cost of many runs."""

import json
import resource
import shutil
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context
from pathlib import Path

import joblib
import libsbml
import numpy as np
from scipy.integrate import solve_ivp

import nx_invertibility as nxi
from benchmarks import petab_peer
from benchmarks.harness import data_folder, duration, table
from nx_invertibility.estimation.core.sizes import nominal_solution
from nx_invertibility.estimation.posing.pose import FitOptions, pose_fit

MOST_STATES, MOST_CONDITIONS, MOST_SECONDS = 30, 40, 120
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


def located(path: Path, reactions: bool = False) -> tuple[nxi.Location | None, float]:
    """Read and locate with the default options. Give up at twice the time allowed."""
    start, model = time.process_time(), nxi.read_model(path)
    candidates = model._system.reactions if reactions else None
    try:
        result = nxi.locate_inputs(model, candidates=candidates, time_limit=2 * MOST_SECONDS)
    except TimeoutError:
        result = None
    return result, time.process_time() - start


def whole_problem(name: str, locates: bool = True) -> list[object]:
    path = problem_files()[name]
    with warnings.catch_warnings(action="ignore"):
        model = nxi.read_model(path)
        runs, used, ours = own_chi_square(model)
        rows, theirs = petab_peer.chi_square(path)
        if used != rows or abs(ours / theirs - 1) > SAME_CHI_SQUARE:
            raise SystemExit(f"{name}: {used} of {rows} rows, chi-square {ours} against {theirs}")
        cells = [name, len(model.states), runs, f"{used} of {rows}", f"{ours:.6g}", f"{theirs:.6g}"]
        if not locates or len(model.states) > MOST_STATES or runs > MOST_CONDITIONS:
            return [*cells, "", "", ""]
        result, seconds = located(path)
    if result is None:
        return [*cells, "stopped", "", duration(seconds)]
    places, share = result.ranking[0]
    misfits = f"{result.misfit[frozenset()]:.2f} → {result.misfit[places]:.2f}"
    return [*cells, f"{' and '.join(places) or 'none'} {share:.0%}", misfits, duration(seconds)]


def weakened(case: dict) -> tuple[bool, float, list[object]]:
    """Return whether the right group leads, and the probability of the likeliest wrong group."""
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        path = problem_files()[case["problem"]]
        shutil.copytree(path.parent, folder, copy_function=shutil.copyfile, dirs_exist_ok=True)
        Path(folder).chmod(0o700)
        (sbml,) = Path(folder).glob("*.xml")
        document = libsbml.readSBMLFromFile(str(sbml))
        law = document.getModel().getReaction(case["reaction"]).getKineticLaw()
        product = libsbml.parseL3Formula(f"{case['factor']} * rate")
        product.replaceChild(1, law.getMath().deepCopy())
        law.setMath(product)
        libsbml.writeSBMLToFile(document, str(sbml))
        result, seconds = located(Path(folder, path.name), reactions=True)
    cells = [case["problem"], f"{case['reaction']} × {case['factor']:g}"]
    if result is None:
        return False, 0, [*cells, "stopped", "", "", duration(seconds)]
    shares = {
        group: sum(share for places, share in result.ranking if places & group)
        for group in result.groups
    }
    right = next(group for group in shares if case["reaction"] in group)
    wrong = max((share for group, share in shares.items() if group != right), default=0)
    places = result.ranking[0][0]
    cells += [" and ".join(places) or "none", f"{shares[right]:.0%}", f"{wrong:.0%}"]
    return bool(places & right), wrong, [*cells, duration(seconds)]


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
        start, before = time.process_time(), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        result = nxi.reconstruct_inputs(model, "a", experiments=runs, **options)
    seconds, peak = time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    found = np.array([run.inputs["a"][1:] for run in result.experiments.values()])
    error = np.sqrt(np.mean((found - bump(times)) ** 2) / np.mean(bump(times) ** 2))
    return seconds, (peak - before) / 1024, error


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
    cases = json.loads((data_folder() / "models/more_petab/weakened.json").read_text())
    cases, parallel = cases[:1] if quick else cases, joblib.Parallel(1 if quick else -1)
    problems = parallel(map(joblib.delayed(whole_problem), names))
    leads, wrong, rows = zip(*parallel(map(joblib.delayed(weakened), cases)), strict=True)
    counts = (10,) if quick else (10, 100, 1000)
    costs = [scaling(count, is_shared) for is_shared in (False, True) for count in counts]
    header = ["problem", "states", "runs", "rows used", "χ²", "the peers' χ² (nan where they fail)"]
    return "\n\n".join(
        [
            "## Several experiments",
            "Problems of the PEtab benchmark collection, each fitted whole. The chi-square is that "
            "of the model as it stands, at a tolerance of 1e-8 where that can be kept; the peers "
            "are libroadrunner and the petab package. Those "
            f"of up to {MOST_STATES} states and {MOST_CONDITIONS} conditions are then located, "
            "with every state a candidate and the default options.",
            table([*header, "first entry", "misfit", "CPU time"], problems),
            "One rate law is multiplied by a factor, so that the real data misfit, and every "
            f"reaction is a candidate. The right reaction's group is in the first entry in "
            f"{sum(leads)} of {len(leads)} cases. A wrong group gets over 90% in "
            f"{sum(share > 0.9 for share in wrong)}.",
            table(
                [
                    "problem",
                    "weakened",
                    "first entry",
                    "right group",
                    "likeliest wrong",
                    "CPU time",
                ],
                rows,
            ),
            "A nonlinear model of two states, in runs of 20 samples that differ in a parameter and "
            "in their start. The memory is the peak beyond that of two runs.",
            table(["runs", "inputs", "CPU time", "for each run", "memory", "error"], costs),
        ]
    )
