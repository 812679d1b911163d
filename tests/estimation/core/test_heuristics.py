"""Small problems that go wrong, or take more work, without one of the estimator's heuristics."""

import numpy as np
import pytest
from scipy import signal

import nx_invertibility as nxi
from nx_invertibility.estimation.core.nominal import accurate_nominal_solution, nominal_solution
from nx_invertibility.estimation.posing.pose import FitOptions, pose_fit

pytestmark = pytest.mark.filterwarnings("ignore::nx_invertibility.InvertibilityWarning")

LAG = [[-0.4]], [[1]], [[1]], [[0]]


def through_a_lag(truth, noise, **options):
    times = np.arange(float(len(truth)))
    data = {"y0": np.random.default_rng(0).normal(signal.lsim(LAG, truth, times)[1], noise)}
    result = nxi.reconstruct_inputs(
        nxi.LinearSystem(*LAG), None, times, data, noise=noise, **options
    )
    found = np.interp(times, result.times, result.inputs["u0"])
    return np.linalg.norm(found - truth) / np.linalg.norm(truth)


def test_the_scan_finds_a_ripple_on_a_slow_wave():
    """The evidence has a lower peak at the slow wave's time scale."""
    times = np.arange(400)
    truth = 0.3 * np.sin(times / 55) + 0.07 * np.sin(times / 1.6)
    assert through_a_lag(truth, 0.05, penalty="smooth") < 0.13


def test_the_default_penalty_follows_a_fast_input_through_a_long_record():
    assert through_a_lag(np.sin(np.arange(4000) / 3), 0.002) < 0.05


def test_the_search_of_a_linear_fit_takes_few_passes(work):
    truth = signal.lfilter(*signal.butter(2, 0.1), np.random.default_rng(1).normal(size=2000))
    assert through_a_lag(truth, 0.01, penalty="smooth") < 0.05
    assert work["passes"] < 140  # 210 if scoring steps in the logarithm of a variance.
    assert work["integrations"] == 1  # No second step is needed to see convergence.


def test_a_parameter_is_found_far_from_its_first_guess(work):
    model = nxi.OdeModel(
        {"a": "1 - a"}, outputs={"y": "gain*a"}, parameters={"gain": 2}, initial={"a": 1}
    )
    times = np.linspace(0, 20, 41)
    level = 1 + 0.4 * np.exp(-(((times - 9) / 3) ** 2))
    data = {"y": np.random.default_rng(0).normal(5000 * level, 50)}
    result = nxi.reconstruct_inputs(
        model, "a", times, data, noise=50, unknown="gain", penalty="smooth", intervals=1
    )
    assert result.estimates["gain"] == pytest.approx(5000, rel=0.03)
    assert work["integrations"] < 75  # 102 if the prior does not widen with the estimate.


def test_a_state_that_dips_to_nothing_and_grows_back_gets_a_tighter_tolerance():
    model = nxi.OdeModel({"x": "0.6*(t - 10)*x", "z": "-z^3"}, initial={"x": 1, "z": 0})
    times = np.linspace(0, 20, 41)
    data = {"x": np.exp(0.3 * times * (times - 20)), "z": 0 * times}
    options = FitOptions(times=times, data=data, noise=1e-3, noise_model="normal", intervals=1)
    problem, method = pose_fit(model, ["z"], options)
    usual, accurate = nominal_solution(problem), accurate_nominal_solution(problem, method.noise)
    assert abs(problem.model_states(usual)[-1, 0] - 1) > 2e-3
    assert abs(problem.model_states(accurate)[-1, 0] - 1) < 5e-4
