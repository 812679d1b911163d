"""Planted inputs come back: in the paper's cascade, in hard models, from untidy data."""

from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
from scipy import signal

import nx_invertibility as nxi

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

TIMES = np.linspace(0, 20, 101)
CASCADE = nxi.datasets.protein_cascade()
GOOD = {"x2": 0.01, "x4": 0.01}


def bump(height=0.5, centre=8.0, width=2.5):
    return lambda t: height * np.exp(-(((t - centre) / width) ** 2))


PULSE = {"x3": bump()}


@pytest.mark.parametrize("seed", range(2))
def test_figure_5(measure, error, seed):
    data = measure(CASCADE, PULSE, TIMES, GOOD, seed)
    good = nxi.reconstruct_inputs(CASCADE, ["x1", "x3"], TIMES, data, noise=0.01)
    assert error(good, PULSE) <= 0.12

    data = measure(CASCADE, PULSE, TIMES, {"x3": 0.01, "x4": 0.01}, seed)
    with pytest.warns(nxi.InvertibilityWarning, match="largely undetermined"):
        bad = nxi.reconstruct_inputs(CASCADE, ["x1", "x3"], TIMES, data, noise=0.01, check=False)
    assert error(bad, PULSE) > 0.5
    for result in (good, bad):
        assert np.sqrt(np.mean(np.square(list(result.residuals.values())))) == pytest.approx(
            0.01, rel=0.01
        )


def test_misspecified_degradation_is_recovered_as_a_model_error(simulate, measure, error):
    law = "x2 - x3/(1 + 0.5*sin(t/2) + x3)"
    truth = nxi.OdeModel({**CASCADE.rhs, "x3": law}, initial=CASCADE.initial)

    def model_error(t):
        x3 = simulate(truth, {}, t)["x3"]
        return x3 - x3 / (1 + 0.5 * np.sin(t / 2) + x3)

    data = measure(truth, {}, TIMES, GOOD)
    result = nxi.reconstruct_inputs(CASCADE, ["x1", "x3"], TIMES, data, noise=0.01)
    assert error(result, {"x3": model_error}) < 0.12


@pytest.mark.parametrize(
    ("name", "state", "height", "noise"),
    [("Boehm_JProteomeRes2014", "pApB", 1.0, 0.005), ("Bachmann_MSB2011", "STAT5", 1.0, 0.005)],
)
def test_planted_input_in_a_real_stiff_model(data, measure, error, name, state, height, noise):
    model = nxi.read_model(data / f"models/petab/{name}/{name}.yaml")
    graph = nxi.influence_graph(model).subgraph(model.states)
    inputs = {state: bump(height, 96, 30)}
    sensors = dict.fromkeys(nxi.minimum_sensor_set(graph, state), noise)
    times = np.linspace(0, 240, 61)
    values = measure(model, inputs, times, sensors)
    with (
        pytest.warns(match="No experimental condition")
        if len(model.conditions) > 1
        else nullcontext()
    ):
        result = nxi.reconstruct_inputs(model, state, times, values, noise=noise, intervals=60)
    assert error(result, inputs) < 0.15


def test_oscillator_with_saturating_rates(data, measure, error):
    model = nxi.read_model(data / "models/sbml/BIOMD0000000010_Kholodenko2000.xml")
    inputs, times = {"MKKK_P": bump(0.15, 1200, 375)}, np.linspace(0, 3000, 61)
    values = measure(model, inputs, times, {"MKKK": 1})
    result = nxi.reconstruct_inputs(model, "MKKK_P", times, values, noise=1)
    assert error(result, inputs) < 0.25


def test_states_are_those_that_the_estimates_produce(simulate, measure):
    model = nxi.OdeModel(
        {"a": "-1e6*(a - b^2) - a", "b": "-40*c", "c": "b - 0.1*c + a"},
        initial={"a": 1, "b": 0.1, "c": 0},
    )
    times = np.linspace(0, 4, 13)
    data = measure(model, {"c": bump(0.1, 2, 1)}, times, {"b": 0.002}, method="BDF")
    result = nxi.reconstruct_inputs(model, "c", times, data, noise=0.002, intervals=12)
    estimate = {"c": lambda t: np.interp(t, result.times, result.inputs["c"])}
    for name, values in simulate(model, estimate, result.times, "BDF").items():
        assert result.states[name] == pytest.approx(values, abs=0.002 / 2)


def test_noise_is_estimated_and_reported(measure, error):
    data = measure(CASCADE, PULSE, TIMES, {"x2": 0.003, "x4": 0.02})
    result = nxi.reconstruct_inputs(CASCADE, ["x1", "x3"], TIMES, data)
    assert result.noise == pytest.approx({"x2": 0.003, "x4": 0.02}, rel=0.2)
    assert result.noise_estimated
    assert "Noise (estimated)" in str(result)
    assert error(result, PULSE) < 0.2


def test_uneven_shuffled_replicated_times_with_gaps(measure, error):
    rng = np.random.default_rng(1)
    times = rng.permutation(np.tile(rng.uniform(0.3, 20, 60), 2))
    table = pd.DataFrame({"time": times, **measure(CASCADE, PULSE, times, GOOD)})
    table.loc[::4, "x2"] = table.loc[1::5, "x4"] = np.nan
    result = nxi.reconstruct_inputs(CASCADE, ["x1", "x3"], table["time"], table, noise=0.01)
    assert error(result, PULSE) < 0.2
    fitted = np.interp(times, result.times, result.outputs["x2"])
    np.testing.assert_allclose(result.residuals["x2"], table["x2"] - fitted, atol=1e-12)


def test_replicates_in_columns_equal_replicates_in_rows(measure):
    times = np.tile(TIMES[::5], 3)
    rows = measure(CASCADE, PULSE, times, {"x4": 0.01})
    columns = {"x4": rows["x4"].reshape(3, -1).T}
    long = nxi.reconstruct_inputs(CASCADE, "x3", times, rows, noise=0.01)
    wide = nxi.reconstruct_inputs(CASCADE, "x3", TIMES[::5], columns, noise=0.01)
    assert wide.inputs["x3"] == pytest.approx(long.inputs["x3"])
    assert wide.residuals["x4"] == pytest.approx(long.residuals["x4"].reshape(3, -1).T)


@pytest.mark.parametrize(("small", "large", "hour"), [(1e-9, 1e9, 1), (1e6, 1e-12, 3600)])
def test_units_do_not_change_the_answer(measure, small, large, hour):
    data = measure(CASCADE, PULSE, TIMES, GOOD)
    plain = nxi.reconstruct_inputs(CASCADE, ["x1", "x3"], TIMES, data, noise=0.01)
    model = nxi.OdeModel(
        {
            "x1": "-0.2*x1/h",
            "x2": "(x1/(1 + x4/b) - x2)/h",
            "x3": "(x2*b/a - x3)/h",
            "x4": "(x3 - x4)/h",
        },
        parameters={"a": small, "b": large, "h": hour},
        initial={"x1": "a", "x2": "a/2", "x3": "b/2", "x4": "b/10"},
    )
    scaled = nxi.reconstruct_inputs(
        model,
        ["x1", "x3"],
        TIMES * hour,
        {"x2": data["x2"] * small, "x4": data["x4"] * large},
        noise=[0.01 * small, 0.01 * large],
    )
    assert scaled.inputs["x1"] * hour / small == pytest.approx(plain.inputs["x1"], abs=2e-3)
    assert scaled.inputs["x3"] * hour / large == pytest.approx(plain.inputs["x3"], abs=2e-3)


@pytest.mark.parametrize(
    ("rhs", "initial", "push", "passes"),
    [
        # 246 passes or more without the early constant input, its own range of alpha, or the limit
        # on damping a short step.
        pytest.param({"x": "-x", "y": "x^2 - y"}, 0, bump(1), 220, id="invisible at rest"),
        pytest.param({"x": "-x", "y": "x - y"}, 1e-12, bump(1), 140, id="tiny initial state"),
        # 170 or more unless a stuck descent ends at once, and a constant input comes next.
        pytest.param({"x": "-sqrt(x)", "y": "x - y"}, 1, lambda t: 1 + bump()(t), 140, id="root"),
        pytest.param(
            {"x": "-x + piecewise(5, t > 3.3, 0)", "y": "x - y"}, 0, bump(1), 140, id="known step"
        ),
    ],
)
def test_awkward_models(measure, error, work, rhs, initial, push, passes):
    model = nxi.OdeModel(rhs, initial={"x": initial, "y": 0})
    data = measure(model, {"x": push}, TIMES, {"y": 0.002})
    result = nxi.reconstruct_inputs(model, "x", TIMES, data, noise=0.002)
    assert error(result, {"x": push}) < 0.15
    assert work["passes"] < passes


def test_an_input_behind_a_switch_keeps_its_size(measure, work):
    """The data show only when x passes 3. Below that, the sensor does not respond at all."""
    model = nxi.OdeModel(
        {"x": "-0.01*x", "y": "5*(1/(1 + exp(14*(3 - x))) - y)"}, initial={"x": 1, "y": 0}
    )
    data = measure(model, {"x": lambda t: 0.27 + 0 * t}, TIMES[::2], {"y": 0.01})
    with pytest.warns(nxi.InvertibilityWarning, match="undetermined"):
        result = nxi.reconstruct_inputs(model, "x", TIMES[::2], data, noise=0.01, penalty="smooth")
    assert result.at_noise_level
    assert np.abs(result.inputs["x"]).max() < 0.5
    assert work["passes"] < 600  # 894 without bisection; 1,128 if failed horizons go on.


def test_model_that_blows_up_without_its_input(error):
    model = nxi.OdeModel({"x": "x^2"}, initial={"x": 1})
    times = TIMES[:25]
    data = {"x": 1 + 0.5 * np.sin(times / 2)}
    result = nxi.reconstruct_inputs(model, "x", times, data, noise=0.001, intervals=24)
    assert error(result, {"x": lambda t: np.cos(t / 2) / 4 - (1 + np.sin(t / 2) / 2) ** 2}) < 0.02


def test_output_that_mixes_states(simulate, error):
    model = nxi.OdeModel(
        CASCADE.rhs, outputs={"ratio": "x4/(1 + x2)", "sum": "x3 + x4"}, initial=CASCADE.initial
    )
    x = simulate(model, PULSE, TIMES)
    data = {"ratio": x["x4"] / (1 + x["x2"])}
    result = nxi.reconstruct_inputs(model, "x3", TIMES, data, noise=1e-4)
    assert error(result, PULSE) < 0.02
    assert result.outputs["sum"] == pytest.approx(x["x3"] + x["x4"], abs=0.005)


def test_linear_system_with_feedthrough(error):
    system = signal.StateSpace(
        [[-1.0, 0], [2, -3]], [[1, 0], [1, 2]], [[1, 1], [0, 1]], [[0, -0.5], [0, 0]]
    )
    inputs = {"u0": bump(), "u1": lambda t: np.sin(t / 3) / 4}
    fine = np.linspace(0, 20, 2001)
    y = signal.lsim(system, np.transpose([w(fine) for w in inputs.values()]), fine, X0=[1, 0])[1]
    data = {"y0": y[::20, 0], "y1": y[::20, 1]}
    result = nxi.reconstruct_inputs(system, None, TIMES, data, noise=1e-4, initial=[1, 0])
    assert error(result, inputs) < 0.02
