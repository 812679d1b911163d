"""Runs share one compilation, and go to joblib's workers with the same answer."""

import joblib
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import nx_invertibility as nxi
from nx_invertibility.estimation import workers
from nx_invertibility.estimation.core.sizes import measure_sizes
from nx_invertibility.estimation.core.solver import Solver
from nx_invertibility.estimation.fitting import initial_hyperparameters
from nx_invertibility.estimation.posing.pose import FitOptions, pose_fit
from nx_invertibility.models.simulation.ode import equations

pytestmark = pytest.mark.filterwarnings("ignore::nx_invertibility.InvertibilityWarning")

MODEL = nxi.OdeModel(
    {"x": "feed - k*x^n"}, parameters={"feed": 0, "k": 1, "n": 2}, initial={"x": 1}
)


def run(k, n=2, times=(1, 2, 3, 4)):
    true = solve_ivp(lambda t, x: 0.5 - k * x**n, (0, times[-1]), [1], t_eval=times, rtol=1e-9)
    return nxi.Experiment(times, {"x": true.y[0]}, parameters={"k": k, "n": n})


def fit(runs, **options):
    options = {"noise": 0.002, "penalty": "smooth", "intervals": 8} | options
    return nxi.reconstruct_inputs(MODEL, "x", experiments=runs, **options)


@pytest.mark.parametrize(("exponents", "expected"), [([2] * 6, 1), ([2, 1.5] * 3, 2)])
def test_the_equations_are_compiled_once(monkeypatch, exponents, expected):
    made = {"CompiledModel": [], "Integrator": [], "drive": []}
    for name, calls in made.items():
        own = getattr(equations, name)
        monkeypatch.setattr(equations, name, lambda *a, own=own, to=calls: to.append(1) or own(*a))
    runs = [run(k, n, np.arange(1, 5) + k / 9) for k, n in enumerate(exponents, 1)]
    for found in fit(runs).experiments.values():
        assert found.inputs["x"] == pytest.approx(0.5, abs=2e-3)
    assert list(map(len, made.values())) == [expected, expected, 1]


def test_the_runs_go_to_a_dask_cluster_and_the_answer_is_the_same(monkeypatch):
    distributed = pytest.importorskip("distributed")
    runs, spread, own = [run(k) for k in (0.5, 2, 30)], [], workers.RunWorkers.map
    monkeypatch.setattr(workers.RunWorkers, "map", lambda *a: spread.append(1) or own(*a))
    alone = fit(runs)
    assert not spread
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            processes=False,
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
            memory_limit=None,
        ) as cluster,
        distributed.Client(cluster) as client,
        joblib.parallel_config(backend="dask"),
        distributed.get_task_stream(client) as stream,
    ):
        remote = fit(runs, n_jobs=2)
    assert sum("_work" in str(task["key"]) for task in stream.data) == 2 * len(spread) > 0
    assert remote.to_dict() == alone.to_dict()


def test_a_search_spreads_its_sets_and_the_runs_of_a_single_set():
    options = {"experiments": [run(0.5), run(3)], "noise": 0.002, "intervals": 8}
    with joblib.parallel_config(backend="threading"):
        spread = nxi.locate_inputs(MODEL, candidates=["x", "k"], n_jobs=2, **options)
    assert spread.to_dict() == nxi.locate_inputs(MODEL, candidates=["x", "k"], **options).to_dict()


def test_one_hard_run_does_not_shorten_the_step_of_another():
    model, times = nxi.OdeModel({"x": "-x - x^3"}, initial={"x": 0}), np.arange(1.0, 7)
    runs = [nxi.Experiment(times, {"x": level * (1 - np.exp(-times))}) for level in (50, 0.05)]
    options = FitOptions(experiments=runs, noise=0.001, penalty="smooth", intervals=6)
    problem, method = pose_fit(model, ["x"], options)
    solver = Solver(problem, measure_sizes(problem, method.noise))
    hyper = initial_hyperparameters(solver, method)
    after = solver.descend(solver.sizes.nominal, hyper, steps=1, is_near=True)
    hard, easy = after.iterate.predicted.reshape(2, -1)
    assert 0.2 < hard[-1] < 2
    assert easy == pytest.approx(0.05 * (1 - np.exp(-times)), abs=0.003)
