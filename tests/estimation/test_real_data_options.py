"""Bands, known inputs, unknown values, bounds, noise for each point, and the time limit."""

import contextlib
import json
import os
import signal
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot as plt
from scipy import sparse
from threadpoolctl import threadpool_info, threadpool_limits

import nx_invertibility as nxi

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

TIMES = np.linspace(0, 20, 81)
CASCADE = nxi.datasets.protein_cascade()
CHAIN = nxi.OdeModel({"a": "-k*a", "b": "k*a - b"}, parameters={"k": 0.5}, initial={"a": 1, "b": 0})
PULSE = 0.5 * np.exp(-(((TIMES - 8) / 2.5) ** 2))


def noisy(model, sensors, noise=0.01, seed=0, times=TIMES, initial=None, **inputs):
    known = {name: (times, values) for name, values in inputs.items()}
    course = nxi.simulate(model, times, known=known, initial=initial)
    rng = np.random.default_rng(seed)
    return {name: rng.normal(course[name], noise) for name in sensors}


def fit(model, inputs, data, times=TIMES, **options):
    defaults = {"noise": 0.01, "penalty": "smooth", "intervals": 1}
    return nxi.reconstruct_inputs(model, inputs, times, data, **defaults | options)


def distance(found, true):
    return np.linalg.norm(found - true) / np.linalg.norm(true)


def test_bands_cover_inputs_drawn_from_the_prior_whose_scales_are_found():
    r = np.sqrt(5) * np.abs(TIMES[:, None] - TIMES) / 3
    covariance = 0.2**2 * (1 + r + r**2 / 3) * np.exp(-r)
    system, scores, scales = nxi.LinearSystem([[-1, 0], [1, -1]], [1, 0], [0, 1]), [], []
    for seed, truth in enumerate(
        np.random.default_rng(0).multivariate_normal(0 * TIMES, covariance, 15)
    ):
        result = fit(system, "u0", noisy(system, ["y0"], 0.002, seed, u0=truth), noise=0.002)
        state = nxi.simulate(system, TIMES, known={"u0": (TIMES, truth)})[0]
        scores += [
            (result.inputs["u0"] - truth)[1:] / result.input_std["u0"][1:],
            (result.states[0] - state)[1:] / result.state_std[0][1:],
        ]
        scales.append([result.size["u0"], result.timescale["u0"]])
    assert np.std(scores[::2]) == pytest.approx(1, abs=0.15)
    assert np.std(scores[1::2]) == pytest.approx(1, abs=0.15)
    assert np.median(scales, axis=0) == pytest.approx([0.2, 3], rel=0.25)


def test_an_absent_input_is_near_zero_and_no_cause_for_a_warning():
    result = fit(CASCADE, ["x1", "x3"], noisy(CASCADE, ["x2", "x4"], x3=PULSE))
    assert distance(result.inputs["x3"], PULSE) < 0.07
    assert np.abs(result.inputs["x1"]).max() < 0.01
    assert result.uncertainty["x3"] < 0.1 < 0.5 < result.uncertainty["x1"]
    assert result.warnings == []


@pytest.mark.parametrize("penalty", ["smooth", "derivative"])
def test_an_input_that_the_sensor_hardly_sees_is_undetermined(penalty):
    model = nxi.OdeModel({"a": "-a", "b": "1e-4*a - b"}, initial={"a": 1, "b": 1})
    with pytest.warns(nxi.InvertibilityWarning) as caught:
        result = fit(model, "a", noisy(model, ["b"], a=PULSE), penalty=penalty)
    assert any("largely undetermined" in doubt for doubt in result.warnings)
    assert [str(one.message) for one in caught] == result.warnings
    assert {one.filename for one in caught} == {__file__}


def test_an_input_that_is_hardly_seen_does_not_grow_to_fit_the_noise():
    rhs = {"a": "-a", "b": "1 - b", "y": "1e-7*b - y"}
    model = nxi.OdeModel(rhs, initial={"a": 1, "b": 1, "y": 0})
    with pytest.warns(nxi.InvertibilityWarning, match="input on b largely undetermined"):
        result = fit(model, ["a", "b"], noisy(model, ["a", "y"], a=PULSE))
    assert np.abs(result.inputs["b"]).max() < 1


def test_a_large_input_on_a_minute_state_is_found_beside_another():
    model = nxi.OdeModel({"a": "-a", "b": "-b", "y": "b - y"}, initial={"a": 1, "b": 1e-12, "y": 0})
    result = fit(model, ["a", "b"], noisy(model, ["a", "y"], 0.002, a=PULSE, b=PULSE), noise=0.002)
    assert distance(result.inputs["b"], PULSE) < 0.05


def test_one_sensor_that_misfits_is_named_although_the_pooled_misfit_is_one():
    model = nxi.OdeModel(dict.fromkeys("abcde", 0), initial=dict.fromkeys("abcde", 1))
    data = noisy(model, "abcde", 0.006, a=PULSE)
    data["e"] += 0.016
    with pytest.warns(nxi.InvertibilityWarning, match="sensor e misfits"):
        assert fit(model, "a", data, penalty="derivative").at_noise_level


def test_a_species_that_turns_negative_is_told_and_can_be_kept_positive():
    model = nxi.OdeModel({"a": "-a", "b": "a - 0.1*b"}, initial={"a": 1, "b": 5})
    data = noisy(model, ["b"], a=-0.4 * PULSE)
    with pytest.warns(nxi.InvertibilityWarning, match="keeps a positive"):
        assert fit(model, "a", data).states["a"].min() < -0.1
    with pytest.warns(nxi.InvertibilityWarning) as caught:
        result = fit(model, "a", data, nonnegative=True)
    assert "reaches the noise level" in str(caught[0].message)
    true = nxi.simulate(model, TIMES, known={"a": (TIMES, result.inputs["a"])})["a"]
    assert result.states["a"].min() >= 0
    assert result.states["a"] == pytest.approx(true, abs=1e-4)


def test_a_parameter_is_returned_whole_and_a_formula_is_a_sensor():
    model = nxi.OdeModel(
        {"a": "1 - k*a", "b": "k*a - b"}, parameters={"k": 1}, initial={"a": 1, "b": 1}
    )
    course = nxi.simulate(model, TIMES, known={"k": (TIMES, 1 + PULSE)})
    data = {"2*a + b": np.random.default_rng(0).normal(2 * course["a"] + course["b"], 0.005)}
    assert distance(fit(model, "k", data, noise=0.005).inputs["k"], 1 + PULSE) < 0.02


def test_a_reaction_is_an_input_and_display_names_head_the_columns(data):
    model = nxi.read_model(data / "models/sbml/BIOMD0000000010_Kholodenko2000.xml")
    times = np.linspace(0, 1000, 81)
    values = noisy(model, ["MKKK_P"], 0.2, times=times, J0=0.3 * PULSE)["MKKK_P"]
    result = fit(model, "J0", {"Mos-P": values}, times, noise={"Mos-P": 0.2})
    assert distance(result.inputs["J0"], 0.3 * PULSE) < 0.15
    assert "MKKK_P (Mos-P)" in str(result)


@pytest.mark.parametrize("known", ["k", ["k"], {"k": "k"}, "course"])
def test_known_inputs_come_from_columns_or_courses(known):
    rate = 0.5 + 0.4 * np.sin(TIMES)
    table = pd.DataFrame(noisy(CHAIN, ["b"], 0.003, k=rate, b=PULSE) | {"k": rate})
    if known == "course":
        known = {"k": (TIMES, table.pop("k"))}
    assert distance(fit(CHAIN, "b", table, noise=0.003, known=known).inputs["b"], PULSE) < 0.03


def test_a_known_parameter_that_is_zero_in_the_model_does_not_fail_the_check():
    model = nxi.OdeModel(CHAIN.rhs, parameters={"k": 0}, initial=CHAIN.initial)
    data = noisy(CHAIN, ["b"], 0.002, a=PULSE)
    assert distance(fit(model, "a", data, noise=0.002, known={"k": 0.5}).inputs["a"], PULSE) < 0.05


def test_a_hidden_initial_value_and_a_parameter_are_estimated():
    start = nxi.OdeModel(CHAIN.rhs, parameters={"k": 2}, initial={"a": 0, "b": 0})
    data = noisy(CHAIN, ["a", "b"], b=PULSE)
    result = fit(start, "b", data, unknown=["a", "k"], bounds={"k": (0, None)})
    for name, true in {"a": 1, "k": 0.5}.items():
        assert abs(result.estimates[name] - true) < 3 * result.estimate_std[name] < 0.05
    assert distance(result.inputs["b"], PULSE) < 0.05
    assert "Initial value of a: " in str(result)
    assert json.loads(json.dumps(result.to_dict()))["estimates"] == result.estimates


@pytest.mark.parametrize("unit", [1e-6, 1, 1e5])
@pytest.mark.parametrize("guess", [0, 0.01])
def test_an_initial_value_that_the_model_has_at_zero_is_found_in_any_unit(unit, guess):
    rhs = {"a": "-0.3*a", "b": f"a/{unit} - b", "c": "b - c"}
    model = nxi.OdeModel(rhs, initial={"a": guess * unit, "b": 1, "c": 0})
    data = noisy(model, ["b", "c"], 0.005, initial={"a": 0.5 * unit}, c=PULSE)
    result = fit(model, "c", data, noise=0.005, unknown="a")
    assert result.estimates["a"] / unit == pytest.approx(0.5, rel=0.02)
    assert distance(result.inputs["c"], PULSE) < 0.05


@pytest.mark.parametrize("bounds", [None, {"b": (-1e6, 1e6)}])
def test_an_unknown_that_no_sensor_sees_is_told(bounds):
    data = noisy(CHAIN, ["a"], a=PULSE)
    with pytest.warns(nxi.InvertibilityWarning, match="value of b undetermined"):
        fit(CHAIN, "a", data, unknown="b", bounds=bounds)


@pytest.mark.parametrize("penalty", ["smooth", "derivative"])
def test_bounds_hold_and_lower_the_error(penalty):
    box = 0.5 * (np.abs(TIMES - 8) < 2)
    data = noisy(CHAIN, ["a"], a=box)
    with pytest.warns(nxi.InvertibilityWarning, match="prefer the prior 'steps'"):
        free, bounded = (
            fit(CHAIN, "a", data, penalty=penalty, bounds=bounds).inputs["a"]
            for bounds in (None, {"a": (0, 0.5)})
        )
    assert free.min() < 0 <= bounded.min() <= bounded.max() <= 0.5 < free.max()
    assert distance(bounded, box) < distance(free, box)


def test_noise_for_each_point_weighs_the_data():
    deviations = np.where(np.arange(len(TIMES)) % 2, 1, 0.005)
    values = noisy(CHAIN, ["b"], deviations, b=PULSE)["b"]
    results = [
        fit(CHAIN, "b", {"b": values}, noise=deviations),
        fit(CHAIN, "b", {"b": values}, noise=pd.Series(deviations)),
        fit(CHAIN, "b", {"b": values}, noise={"b": deviations}),
        *(
            fit(CHAIN, "b", {"b": values, header: deviations}, noise=None)
            for header in ("b_sd", "bstd", "b (SD)", "sd_b")
        ),
    ]
    for result in results:
        assert result.noise["b"] == pytest.approx(deviations)
        assert not result.noise_estimated
        assert distance(result.inputs["b"], PULSE) < 0.05


def test_sparse_samples_take_their_noise_from_the_evidence():
    times = np.array([0, 0.25, 0.5, 1, 2, 3.5, 5, 7, 9, 12, 24])
    values = np.array([0, 2, 7.5, 8.1, 8.2, 6.7, 6.0, 5.3, 4.5, 3.0, 0.9])
    model = nxi.OdeModel({"c": "-0.1*c"}, initial={"c": 0})
    with pytest.warns(nxi.InvertibilityWarning, match="but not its details"):
        result = fit(model, "c", {"c": values}, times, noise=None, bounds={"c": (0, None)})
    assert 0.05 < result.noise["c"] < 1.5
    assert result.at_noise_level


def test_a_large_linear_system_and_a_long_record():
    rng = np.random.default_rng(0)
    ends = rng.integers(400, size=(2, 1600))
    A = sparse.csr_array((rng.normal(0, 0.3, 1600), ends), (400, 400)) - sparse.eye_array(400)
    system, times = nxi.LinearSystem(A, np.eye(400, 1), np.eye(1, 400)), np.linspace(0, 20, 4001)
    truth = np.sin(times**2 / 4)
    data = noisy(system, ["y0"], times=times, u0=truth)
    result = fit(system, None, data, times)
    assert distance(result.inputs["u0"], truth) < 0.05
    assert np.mean(np.abs(result.inputs["u0"] - truth) < 2 * result.input_std["u0"]) > 0.9


@pytest.mark.parametrize("kind", ["linear", "ode"])
def test_an_unstable_system_under_feedback(kind):
    model = nxi.LinearSystem([[2]], [1], [1]) if kind == "linear" else nxi.OdeModel({"x": "2*x"})
    name = 0 if kind == "linear" else "x"
    state = np.cos(TIMES / 2)
    data = {name: np.random.default_rng(0).normal(state, 0.01)}
    with pytest.warns(nxi.InvertibilityWarning, match="right only under feedback"):
        result = fit(model, name, data, initial=[1])
    assert distance(result.inputs[name], -np.sin(TIMES / 2) / 2 - 2 * state) < 0.02


@pytest.mark.parametrize(("penalty", "passes"), [("smooth", 125), ("derivative", 160)])
def test_an_oscillator_whose_phase_the_input_shifts(work, penalty, passes):
    """The smooth prior takes 178 passes without inflation, and 326 without a slow first input."""
    model = nxi.OdeModel({"x": "x - x*y", "y": "x*y - y"}, initial={"x": 2, "y": 1})
    times = np.linspace(0, 40, 161)
    truth = 0.5 * np.exp(-(((times - 15) / 4) ** 2))
    data = noisy(model, ["y"], 0.02, times=times, x=truth)
    result = fit(model, "x", data, times, noise=0.02, penalty=penalty)
    assert distance(result.inputs["x"], truth) < 0.1
    assert work["passes"] < passes


def test_both_sides_of_a_sensors_peak_are_tried():
    model = nxi.OdeModel({"a": "0.9 - a", "y": "-y + a*(2 - a)"}, initial={"a": 0.9, "y": 0.99})
    data = noisy(model, ["y"], 0.005, a=2 * PULSE)
    with pytest.warns(nxi.InvertibilityWarning, match="changes sign"):
        result = fit(model, "a", data, noise=0.005, bounds={"a": (0, None)})
    assert distance(result.inputs["a"], 2 * PULSE) < 0.15


@pytest.mark.parametrize("name", ["0052", "0257", "0402", "0709", "1034"])
@pytest.mark.slow
def test_curated_models(data, name):
    cases = json.loads((data / "measurements/planted.json").read_text())
    (case,) = (case for case in cases if case["model"].endswith(name))
    model = nxi.read_model(data / f"models/biomodels/{case['model']}.xml")
    times, values = np.linspace(0, case["span"], 100), {case["sensor"]: case["data"]}
    result = fit(model, case["input"], values, times, noise=case["noise"])
    assert distance(result.inputs[case["input"]], case["truth"]) < 0.2


def test_a_petab_problem_brings_its_measurements_and_noise(data):
    folder = data / "models/petab/Bachmann_MSB2011"
    table = pd.read_csv(folder / "measurementData_Bachmann_MSB2011.tsv", sep="\t")
    table = table[table["simulationConditionId"] == "model1_data1"]
    model = nxi.read_model(folder / "Bachmann_MSB2011.yaml", condition="model1_data1")
    with warnings.catch_warnings(action="ignore"):
        result = nxi.reconstruct_inputs(model, "pSTAT5", penalty="smooth")
    squares = []
    for sensor, rows in table.groupby("observableId"):
        residuals, noise = result.residuals[sensor], result.noise[sensor]
        present = ~np.isnan(residuals)
        rows = rows.sort_values("time", kind="stable")
        values = rows["measurement"].to_numpy()
        fitted = np.interp(rows["time"], result.times, result.outputs[sensor])
        assert residuals[present] == pytest.approx(values - fitted)
        squares += list((np.log(values / fitted) / (noise[present] / values)) ** 2)
    assert result.misfit == pytest.approx(np.sqrt(np.mean(squares)))
    assert 0.5 < result.misfit < 1.5


@pytest.mark.parametrize(
    ("options", "kind", "message"),
    [
        ({"alpha": 1}, ValueError, "takes no alpha"),
        ({"bounds": {"a": (0, 1)}}, ValueError, "neither an input nor in unknown"),
        ({"bounds": {"b": (1, 0)}}, ValueError, "low end must be below"),
        ({"bounds": {"b": 0}}, ValueError, "must be a pair"),
        ({"bounds": [(0, 1)]}, TypeError, "must map"),
        ({"known": "dose"}, ValueError, "no column 'dose'"),
        ({"known": {"k": 1}, "unknown": "k"}, ValueError, "both known and unknown"),
        ({"data": {"b": TIMES, "k": TIMES + 1}}, ValueError, "give known='k'"),
        ({"data": {"b": TIMES, "a_sd": TIMES + 1}}, ValueError, "noise of 'a', but not its values"),
        ({"noise": TIMES}, ValueError, "'b' at time 0 it is 0"),
        ({"noise": {"b": [1, 2]}}, ValueError, "has the shape"),
        ({"nonnegative": True, "initial": {"a": -1}}, ValueError, "a starts at -1"),
        ({"data": None}, ValueError, "Give both times and data"),
        ({"time_limit": 0}, ValueError, "above 0"),
        ({"time_limit": 1e-9}, TimeoutError, "time limit of 1e-09 s, after 0 steps"),
    ],
)
def test_bad_option(options, kind, message):
    with pytest.raises(kind, match=message):
        fit(CHAIN, "b", **{"data": {"b": TIMES}} | options)


def test_progress_is_shown_on_request(capsys):
    fit(CHAIN, "b", noisy(CHAIN, ["b"], b=PULSE), progress=True)
    out, err = capsys.readouterr()
    assert (out, "step" in err) == ("", True)


@pytest.mark.usefixtures("interruptible")
def test_every_ctrl_c_stops_the_fit():
    data = noisy(CASCADE, ["x2", "x4"], x3=PULSE)
    fit(CASCADE, ["x1", "x3"], data)

    def interrupted(delay):
        timer = threading.Timer(delay, os.kill, (os.getpid(), signal.SIGINT))
        timer.start()
        for _ in range(300):
            fit(CASCADE, ["x1", "x3"], data, penalty="derivative", alpha=500)

    for delay in np.linspace(0.001, 0.05, 40):
        with pytest.raises(KeyboardInterrupt):
            interrupted(delay)


@pytest.mark.usefixtures("interruptible")
def test_a_ctrl_c_that_other_code_swallows_still_stops_the_fit():
    def careless(time):
        if time == 0:
            with contextlib.suppress(KeyboardInterrupt):
                signal.raise_signal(signal.SIGINT)
        return 0.5

    with pytest.raises(KeyboardInterrupt):
        fit(CHAIN, "b", {"b": TIMES}, known={"k": careless})
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_blas_has_one_thread_during_a_fit_and_its_own_number_afterwards():
    def threads():
        return {pool["num_threads"] for pool in threadpool_info() if "scipy" in pool["filepath"]}

    during = set()

    def rate(time):
        if time == 0:
            during.update(threads())
        return 0.5

    with threadpool_limits(2):
        before = threads()
        fit(CHAIN, "b", noisy(CHAIN, ["b"], b=PULSE), known={"k": rate})
        assert (during, threads()) == ({1}, before)


def test_plot_shows_bands_and_states():
    result = fit(CASCADE, "x3", noisy(CASCADE, ["x4"], x3=PULSE), bounds={"x3": (0, None)})
    figure = result.plot(states=True)
    titles = [axes.get_title() for axes in figure.axes]
    assert titles == ["Measured x4", "Estimated input on x3", "State x1", "State x2", "State x3"]
    edges = figure.axes[1].collections[0].get_paths()[0].vertices[:, 1]
    highest = (result.inputs["x3"] + 1.96 * result.input_std["x3"]).max()
    assert (edges.min(), edges.max()) == pytest.approx((0, highest))
    plt.close(figure)


def test_html_is_escaped():
    model = nxi.OdeModel({"x": "-x"}, outputs={"<b>y": "x"}, initial={"x": 0})
    page = fit(model, "x", noisy(model, ["<b>y"], x=PULSE))._repr_html_()
    assert "&lt;b&gt;y" in page
    assert "<b>" not in page


@pytest.mark.parametrize("trigger", [">", ">="])
def test_timed_events_are_no_input(tmp_path, trigger):
    pytest.importorskip("antimony")
    (path := tmp_path / "doses.ant").write_text(
        "J1: a -> b; k*a; J2: b -> ; b; k = 0.5; a = 1; b = 0\n"
        f"at time {trigger} 5: a = 2*a + 1, k = 0.8\nat time {trigger} 12.1: b = b/2"
    )
    model = nxi.read_model(path)
    result = fit(model, "a", noisy(model, ["b"], 0.002, a=PULSE), noise=0.002)
    assert result.status == "Solve_Succeeded"
    assert distance(result.inputs["a"], PULSE) < 0.03


def test_a_drift_of_a_sensor_is_an_input():
    outputs = {"y": "b + drift"}
    parameters = {"k": 0.5, "drift": 0}
    model = nxi.OdeModel(CHAIN.rhs, outputs=outputs, parameters=parameters, initial=CHAIN.initial)
    assert (
        distance(fit(model, "drift", noisy(model, ["y"], drift=PULSE)).inputs["drift"], PULSE)
        < 0.05
    )


@pytest.mark.parametrize("penalty", ["smooth", "derivative", "norm"])
@pytest.mark.parametrize("values", [[0, 0], [0, 1], [np.nan, 1]])
def test_two_samples_are_enough_to_answer(penalty, values):
    model = nxi.OdeModel({"x": "-x"}, initial={"x": 0})
    with pytest.warns(nxi.InvertibilityWarning):
        result = fit(model, "x", {"x": values}, [0, 1], penalty=penalty, intervals=10)
    assert result.states["x"][-1] == pytest.approx(values[-1], abs=0.02)
    assert np.isfinite(result.input_std["x"]).all()


def test_a_fit_in_another_thread_is_the_same():
    data = noisy(CHAIN, ["b"], b=PULSE)
    with ThreadPoolExecutor(2) as pool:
        results = list(pool.map(lambda _: fit(CHAIN, "b", data).to_dict(), range(2)))
    assert results == [fit(CHAIN, "b", data).to_dict()] * 2
