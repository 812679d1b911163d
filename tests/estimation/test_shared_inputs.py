"""One course of the inputs for all runs, against a dense Gaussian calculation and closed forms."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import nx_invertibility as nxi
from nx_invertibility import Experiment
from nx_invertibility.estimation.core.linearisation import linearise
from nx_invertibility.estimation.core.priors import (
    Constant,
    Rough,
    Smooth,
    matern_covariance,
)
from nx_invertibility.estimation.core.smoothing.smoother import Hyperparameters, Posterior
from nx_invertibility.estimation.posing.pose import FitOptions, pose_fit

pytestmark = pytest.mark.filterwarnings("ignore::nx_invertibility.InvertibilityWarning")

CHAIN = nxi.OdeModel(
    {"a": "feed - k*a", "b": "k*a - b"}, parameters={"k": 1, "feed": 0}, initial={"a": 0, "b": 0}
)
TANK = nxi.OdeModel({"x": "feed - k*x"}, parameters={"feed": 0, "k": 1}, initial={"x": 0})


def bump(t):
    return np.exp(-(((t - 4) / 1.5) ** 2))


def fit(model, inputs, runs, **options):
    options = {"noise": 0.005, "penalty": "smooth", "shared_inputs": True} | options
    return nxi.reconstruct_inputs(model, inputs, experiments=runs, **options)


def measured(times, sensor, seed, k=1.0, start=0.0, a=0.0, noise=0.005):
    def rates(t, x):
        return [bump(t) - k * x[0], k * x[0] - x[1]]

    states = solve_ivp(rates, (start, times[-1]), [a, 0], t_eval=times, rtol=1e-8, atol=1e-10).y
    data = {sensor: np.random.default_rng(seed).normal(states["ab".index(sensor)], noise)}
    return Experiment(times, data, parameters={"k": k}, start=start, initial={"a": a})


@pytest.fixture(scope="module")
def runs():
    return {
        "early": measured(np.linspace(0.3, 5, 9), "a", 0),
        "late": measured(np.linspace(3.1, 9, 12), "b", 1, k=3, start=3, a=1),
        "sparse": measured(np.array([2.0, 4.4, 7]), "b", 2, k=0.5),
    }


@pytest.mark.parametrize("count", [3, 20])
def test_the_smoother_agrees_with_a_dense_calculation(count):
    """Each run has its own initial value and correlated noise; all share the input and feed."""
    rng, runs = np.random.default_rng(count), []
    for k in rng.uniform(0.3, 3, count):
        start = float(rng.integers(3))
        times = start + np.sort(rng.choice(np.arange(1, 12) / 2, 3, replace=False))
        runs.append(Experiment(times, {"b": rng.normal(size=3)}, parameters={"k": k}, start=start))
    has_own = count == 3
    unknown = ["feed", "b"][: 1 + has_own]
    options = FitOptions(
        experiments=runs, shared_inputs=True, noise=0.1, unknown=unknown, intervals=1
    )
    problem, method = pose_fit(CHAIN, ["a"], options)
    priors = [Smooth(0, 2.0, 1.5), Constant(1, 0.7, 0.7, True)]
    priors += [Constant(2, 3.0, 3.0, False), Rough(3, 0.2, 1.0)] * has_own
    values = np.zeros((problem.starts[-1], problem.channels))
    values[:, 0] = rng.normal(size=len(values))  # Where it is linearised must not matter.
    linear = linearise(problem, problem.integrate(values))
    posterior = Posterior(linear, Hyperparameters(tuple(priors), method.noise))

    course, times = problem.shared_course, problem.times
    units = [(0, times == time) for time in course] + [(1, np.ones(len(times)))]
    units += [(2, problem.run_numbers == run) for run in range(count * has_own)]
    responses = [problem.integrate(np.outer(on, np.eye(problem.channels)[at])) for at, on in units]
    H = np.transpose([one.predicted for one in responses])
    prior = np.diag([0] * len(course) + [0.7**2] + [3.0**2] * count * has_own)
    prior[: len(course), : len(course)] = 4 * matern_covariance(course[:, None] - course, 1.5)
    at, data = problem.observations.knots, problem.observations.values
    is_same_run = problem.run_numbers[at, None] == problem.run_numbers[at]
    memory = 0.2**2 * np.exp(-np.abs(times[at, None] - times[at])) * is_same_run * has_own
    total = H @ prior @ H.T + memory + 0.1**2 * np.eye(len(data))
    gain = prior @ H.T @ np.linalg.inv(total)
    covariance, where = prior - gain @ H @ prior, np.searchsorted(course, times)
    assert posterior.mean.channels[:, 0] == pytest.approx((gain @ data)[where], abs=3e-3)
    assert posterior.variance.channels[:, 0] == pytest.approx(covariance.diagonal()[where], 3e-3)
    assert posterior.objective == pytest.approx(data @ np.linalg.solve(total, data), rel=1e-3)
    assert posterior.innovations[1].sum() == pytest.approx(np.linalg.slogdet(total)[1], rel=1e-3)
    states = np.stack([problem.model_states(one) for one in responses], axis=2)
    expected = np.sqrt(np.einsum("kni,ij,knj->kn", states, covariance, states))
    assert posterior.state_deviations() == pytest.approx(expected, rel=3e-3, abs=1e-9)


def test_runs_with_other_times_starts_and_sensors_give_one_course(runs):
    result, apart = fit(CHAIN, "a", runs), fit(CHAIN, "a", runs, shared_inputs=False)
    assert result.times[[0, -1]].tolist() == [0, 9]
    assert result.inputs["a"] == pytest.approx(bump(result.times), abs=0.05)
    for name, run in result.experiments.items():
        assert run.times[[0, -1]].tolist() == [runs[name].start, runs[name].times[-1]]
        assert run.inputs["a"] == pytest.approx(
            np.interp(run.times, result.times, result.inputs["a"])
        )
    bands = [one.experiments["sparse"].input_std["a"].mean() for one in (result, apart)]
    assert bands[0] < bands[1] / 5
    assert "with one course for all" in str(result)
    stored = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert stored["inputs"]["a"] == result.inputs["a"].tolist()
    assert len(result.plot().axes[-1].lines) == 2  # the course, and the line at zero


@pytest.mark.parametrize(
    "options", [{"penalty": "derivative", "alpha": 1e-2}, {"penalty": "rough"}]
)
def test_like_runs_are_replicates(options):
    times = np.linspace(0.5, 8, 16)
    runs = [measured(times, "b", seed) for seed in range(2)]
    table = {"b": np.concatenate([run.data["b"] for run in runs])}
    pooled = nxi.reconstruct_inputs(CHAIN, "a", np.tile(times, 2), table, noise=0.005, **options)
    result = fit(CHAIN, "a", runs, **options)
    assert result.inputs["a"] == pytest.approx(pooled.inputs["a"], abs=2e-3)
    assert result.input_std["a"] == pytest.approx(pooled.input_std["a"], rel=0.02)


def test_each_run_may_be_measured_only_once():
    runs = [
        measured(np.array([time]), "a", seed) for seed, time in enumerate(np.linspace(0.5, 8, 16))
    ]
    result = fit(CHAIN, "a", runs)
    assert result.inputs["a"] == pytest.approx(bump(result.times), abs=0.05)


def test_a_constant_at_rest_and_after_a_course():
    at_rest = {k: Experiment([np.inf], {"x": [2 / k]}, parameters={"k": k}) for k in (0.5, 1, 4)}
    result = fit(TANK, "x", at_rest)
    assert result.times.tolist() == [0, np.inf]
    assert result.inputs["x"] == pytest.approx(2, abs=1e-3)
    assert result.input_std["x"] == pytest.approx(0.005 / np.hypot(2, np.hypot(1, 0.25)), rel=0.01)
    times = np.linspace(1, 3, 5)
    result = fit(TANK, "x", at_rest | {"course": Experiment(times, {"x": 2 - 2 * np.exp(-times)})})
    assert result.times[-2:].tolist() == [3, np.inf]
    assert result.inputs["x"] == pytest.approx(2, abs=0.02)


def test_a_nonlinear_model_within_bounds():
    model, times = nxi.OdeModel({"x": "-x^2"}, initial={"x": 1}), np.linspace(0.5, 8, 16)
    runs = []
    for start in (0.2, 3):
        true = solve_ivp(lambda t, x: bump(t) - x**2, (0, 8), [start], t_eval=times, rtol=1e-8).y[0]
        data = {"x": np.random.default_rng(0).normal(true, 0.005)}
        runs.append(Experiment(times, data, initial={"x": start}))
    result = fit(model, "x", runs, bounds={"x": (0, None)}, nonnegative=True, intervals=30)
    assert result.inputs["x"].min() >= 0
    assert result.inputs["x"] == pytest.approx(bump(result.times), abs=0.03)
    assert "no-optimum" not in result.warning_codes


def test_one_course_tells_places_apart_that_separate_courses_do_not():
    times = np.linspace(0.5, 9, 18)
    runs = [measured(times, "b", seed, k=k) for seed, k in enumerate((0.3, 3))]
    options = {"experiments": runs, "noise": 0.005, "max_inputs": 1, "intervals": 30}
    result = nxi.locate_inputs(CHAIN, shared_inputs=True, **options)
    assert result.probability["a"] > 0.99
    assert result.misfit[frozenset("a")] < 1.3
    assert nxi.locate_inputs(CHAIN, **options).probability["a"] < 0.95


def test_the_commands_share_the_inputs(cli, tmp_path):
    nxi.write_model(CHAIN, model := tmp_path / "chain.toml")
    for sensor, times in (("a", np.arange(1.0, 5)), ("b", np.arange(0.5, 8, 0.5))):
        table = {"time": times} | measured(times, sensor, 0).data
        pd.DataFrame(table).to_csv(tmp_path / f"{sensor}.csv", index=False)
    words = model, tmp_path / "a.csv", tmp_path / "b.csv", "--shared-inputs", "--noise", 0.005
    found = json.loads(cli("reconstruct", *words, "--inputs", "a", "--jobs", 1, "--json")[1])
    assert found["inputs"]["a"] == pytest.approx(bump(np.array(found["times"])), abs=0.15)
    found = json.loads(cli("locate", *words, "--max-inputs", 1, "--intervals", 20, "--json")[1])
    assert list(found["reconstruction"]["inputs"]) == ["a"]


def test_no_estimate_is_drawn_between_runs_that_do_not_overlap():
    runs = [Experiment([start + 1, start + 2], {"x": [1, 1]}, start=start) for start in (0, 5)]
    result = fit(TANK, "x", runs, penalty="norm", alpha=1, intervals=7)
    assert result.times.tolist() == [0, 1, 2, 5, 6, 7]
    drawn = result.plot().axes[-1].lines[0].get_ydata()
    assert np.isnan(drawn).tolist() == [0, 0, 0, 1, 0, 0, 0]


def test_runs_with_dates_need_one_start():
    days = pd.date_range("2020-01-01", periods=4)
    runs = [Experiment(days[first:], {"x": np.zeros(4 - first)}) for first in (0, 2)]
    options = {"time_unit": "day", "penalty": "norm", "alpha": 1, "intervals": 1}
    assert "assumed-times" in fit(TANK, "x", runs, **options).warning_codes
    aligned = fit(TANK, "x", runs, start="2020-01-01", **options)
    assert "assumed-times" not in aligned.warning_codes


def test_refusals():
    system = nxi.LinearSystem([[0.5]], [[1]], [[1]], dt=1)
    runs = [Experiment([start + 1, start + 2], {0: [1, 2]}, start=start) for start in (0, 0.5)]
    with pytest.raises(ValueError, match=r"The start 0\.5 lies between two steps"):
        fit(system, "u0", runs)
    with pytest.raises(TypeError, match="True or False"):
        fit(system, "u0", runs, shared_inputs=["u0"])
