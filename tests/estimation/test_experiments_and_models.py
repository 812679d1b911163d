"""Doses, rest, totals, discrete time and friction in every question, and the checks of a model."""

import json
import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import io, signal, sparse

import nx_invertibility as nxi

control = pytest.importorskip("control")

TIMES = np.linspace(0, 20, 81)
TANKS = nxi.OdeModel(
    {"a": "feed - k*a", "b": "k*a - b"}, parameters={"feed": 0, "k": 1}, initial={"a": 0, "b": 0}
)


def bump(t):
    return np.exp(-(((t - 10) / 3) ** 2))


def noisy(values, deviation=0.003):
    return np.random.default_rng(0).normal(values, deviation)


def error(fit, name, times=TIMES, truth=bump):
    found = np.interp(times, fit.times, fit.inputs[name])
    return np.linalg.norm(found - truth(times)) / np.linalg.norm(truth(times))


def told(question, *arguments, **options):
    """Return the result, and the warnings by their codes."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = question(*arguments, **options)
    return result, {getattr(one.message, "code", None): str(one.message) for one in caught}


def fitted(model, inputs, times, data, **options):
    options = {"noise": 0.003, "penalty": "smooth"} | options
    return told(nxi.reconstruct_inputs, model, inputs, times, data, **options)


def test_doses_are_not_taken_for_inputs():
    doses = {"a": ([0, 4.1, 12], [2, 1, 3])}
    true = nxi.simulate(TANKS, TIMES, known={"b": bump}, doses=doses)
    data = dict(zip("ab", noisy([true["a"], true["b"]]), strict=True))
    assert error(fitted(TANKS, "b", TIMES, data, doses=doses)[0], "b") < 0.02
    assert nxi.locate_inputs(TANKS, TIMES, data, noise=0.003, doses=doses).ranking[0][0] == {"b"}


def test_doses_at_dates():
    dates = pd.date_range("2024-03-01", periods=len(TIMES), freq="15min")
    level = nxi.simulate(TANKS, TIMES, known={"b": bump}, doses={"a": (4, 2)})["b"]
    frame, doses = pd.DataFrame({"b": noisy(level)}, dates), {"a": pd.Series(2.0, dates[[16]])}
    fit = fitted(TANKS, "b", None, frame, doses=doses, time_unit="h")[0]
    assert np.abs(fit.inputs["b"]).max() == pytest.approx(1, abs=0.02)


def test_a_dose_or_a_start_at_rest_is_an_initial_state_for_a_plan():
    model = nxi.OdeModel({"a": "4 - a^2", "b": "a*a - b"}, initial={"a": 0, "b": 0})
    dosed = nxi.predict_error(model, "a", "b", TIMES, initial=[5, 0]).error
    for predict in (partial(nxi.predict_error, sensors="b"), nxi.best_sensor_set):
        found = predict(model, "a", times=TIMES, doses={"a": (0, 5)})
        assert found.error == pytest.approx(dosed, rel=1e-3)
    # At rest, the first sample already shows the input's first value.
    given, rest = (nxi.predict_error(model, "a", "b", TIMES, initial=x) for x in ([2, 4], "steady"))
    assert rest.noise == pytest.approx(given.noise)
    assert rest.input_std["a"][0] < 0.7 * given.input_std["a"][0]


def test_a_start_at_rest_follows_an_unknown_parameter():
    options = {"initial": "steady"}
    true = nxi.simulate(TANKS, TIMES, known={"feed": 3, "k": 2, "b": bump}, **options)
    data = dict(zip("ab", noisy([true["a"], true["b"]]), strict=True))
    fit = fitted(TANKS, "b", TIMES, data, known={"feed": 3}, unknown="k", **options)[0]
    assert fit.estimates["k"] == pytest.approx(2, rel=0.003)
    assert (fit.states["a"][0], error(fit, "b")) == pytest.approx((1.5, 0), abs=0.02)


@pytest.mark.parametrize(("model", "state"), [(TANKS, "a"), (nxi.LinearSystem(-1, 1, 1), 0)])
def test_totals_do_not_come_out_late(model, state):
    times, sensor = TIMES[4::4], f"total({state})"
    counts = nxi.simulate(model, times, known={state: bump}, sensors=sensor)[sensor]
    assert error(fitted(model, state, times, {sensor: noisy(counts)})[0], state) < 0.02


def test_totals_beside_a_sensor_with_other_times():
    true = nxi.simulate(TANKS, TIMES[8::8], known={"b": bump}, sensors="total(b)")
    data = {"a": noisy(0 * TIMES), "total(b)": np.full(len(TIMES), np.nan)}
    data["total(b)"][8::8] = noisy(true["total(b)"])
    found, codes = told(nxi.locate_inputs, TANKS, TIMES, data, noise=0.003)
    assert found.ranking[0][0] == {"b"}
    assert error(found.reconstruction, "b") < 0.03
    assert "long-total" not in codes


def test_totals_whose_interval_is_in_doubt():
    times = TIMES[::4]
    counts = noisy(nxi.simulate(TANKS, times, known={"a": bump}, sensors="total(a)")["total(a)"])
    lost = np.where(np.arange(len(times)) == counts.argmax(), np.nan, counts)
    fit, codes = fitted(TANKS, "a", times[1:], {"total(a)": lost[1:]})
    assert "long-total" not in codes
    assert error(fit, "a") < 0.06
    counts[0] = 5
    fit, codes = fitted(TANKS, "a", np.delete(times, 3), {"total(a)": np.delete(counts, 3)})
    assert "at time 0 is left out" in codes["total-at-start"]
    assert "at time 4 is taken as the integral from 2 on" in codes["long-total"]
    assert error(fit, "a") < 0.03


def test_a_planned_total_goes_on_where_it_is_not_read():
    noise = np.where(np.arange(len(TIMES)) % 8, np.nan, 0.1)
    errors = [
        nxi.predict_error(TANKS, "a", "total(b)", times, noise=level, size=1).error
        for times, level in ((TIMES, {"total(b)": noise}), (TIMES[::8], 0.1))
    ]
    assert errors[0] == pytest.approx(errors[1], rel=0.01)


@pytest.mark.parametrize("stride", [1, 3])
def test_discrete_time_with_dead_time(stride):
    plant = control.tf([0.2], [1, -0.8, 0, 0, 0], 0.25)
    data = {"y0": noisy(control.forced_response(plant, TIMES, bump(TIMES)).outputs)[::stride]}
    fit = fitted(plant, None, TIMES[::stride].round(3) + 1e-4, data)[0]
    assert error(fit, "u0") < 0.02
    assert np.isin(fit.times, TIMES).all()


def test_locating_and_predicting_in_discrete_time():
    A = np.diag([0.8, 0.7, 0.6]) + 0.2 * np.eye(3, k=-1)
    plant = signal.dlti(A, np.eye(3), np.eye(3), np.zeros((3, 3)), dt=0.25)
    outputs = signal.dlsim(plant, np.outer(bump(TIMES), [0, 1, 0]))[1]
    found, codes = told(nxi.locate_inputs, plant, TIMES, noisy(outputs), noise=0.003)
    assert found.ranking[0][0] == {1}
    assert not codes.keys() & {"forgotten-input", "unbounded-model"}

    # The posterior of a Gaussian process, written out.
    lags = np.sqrt(5) * np.abs(TIMES[:, None] - TIMES) / 4
    prior = (1 + lags + lags**2 / 3) * np.exp(-lags)
    effect = np.transpose(
        [signal.dlsim(plant, np.outer(one, [1, 0, 0]))[1][:, 2] for one in np.eye(81)]
    )
    seen = effect @ prior
    variances = np.diag(prior - seen.T @ np.linalg.solve(seen @ effect.T + 0.01 * np.eye(81), seen))
    rated = told(nxi.predict_error, plant, "u0", "y2", TIMES, noise=0.1, size=1, timescale=4)[0]
    assert rated.input_std["u0"] == pytest.approx(np.sqrt(variances), rel=0.01)


@pytest.mark.parametrize(("zero", "unstable"), [(0.5, []), (-0.5, []), (2, [np.log(2) / 0.25])])
def test_zeros_in_discrete_time_are_judged_by_the_unit_circle(zero, unstable):
    plant = control.tf([1, -zero], [1, -0.8, 0.1, 0, 0], 0.25)
    rated = told(nxi.predict_error, plant, None, None, TIMES, size=1)[0]
    assert rated.unstable_zeros == pytest.approx(unstable)


def test_a_forgotten_column_of_b():
    system = nxi.LinearSystem(-np.eye(2), [[1, 0.1, 0], [0, 0, 1]], [1, 0])
    data = {"y0": noisy(bump(TIMES))}
    assert fitted(system, "u0", TIMES, data)[1]["forgotten-input"].startswith("u1: neither")
    assert "forgotten-input" not in fitted(system, "u0", TIMES, data, known={"u1": 0})[1]


def ring(size, gain):
    A = sparse.eye_array(size, k=1) + sparse.eye_array(size, k=1 - size)
    return nxi.LinearSystem(
        (A + A.T) * gain / 2 + sparse.diags_array(np.eye(1, size)[0] / 2) - sparse.eye_array(size),
        np.eye(1, size)[0],
        np.eye(1, size)[0],
    )


@pytest.mark.parametrize(
    ("model", "grows"),
    [
        (nxi.LinearSystem(0.3, 1, 1), True),
        (nxi.LinearSystem(0.3, 1, 1, dt=0.25), False),
        (nxi.LinearSystem(-1.1, 1, 1, dt=0.25), True),
        (nxi.LinearSystem([[0, 1], [0, 0]], [0, 1], [1, 0]), False),
        (nxi.LinearSystem(np.diag([-1, 0.3]), [1, 0], [1, 0]), False),
        (ring(600, 1), True),
        (ring(600, 0.7), False),
        (nxi.OdeModel({"x": "0.3*x + u0"}, outputs={"y0": "x"}, initial={"x": 0}), True),
        (
            nxi.OdeModel({"x": "0.3*sqrt(1 + x^2) + u0"}, outputs={"y0": "x"}, initial={"x": 0}),
            True,
        ),
        (nxi.OdeModel({"x": "x*(1 - x) + u0"}, outputs={"y0": "x"}, initial={"x": 0.001}), False),
    ],
)
def test_a_model_that_grows_while_the_data_do_not(model, grows):
    codes = fitted(model, "u0", TIMES, {"y0": noisy(bump(TIMES))})[1]
    assert ("unbounded-model" in codes) == grows


def test_data_that_grow_with_the_model():
    system = nxi.LinearSystem(0.2, 1, 1)
    data = {"y0": noisy(nxi.simulate(system, TIMES, known={"u0": bump})["y0"])}
    assert "unbounded-model" not in fitted(system, "u0", TIMES, data)[1]


def test_a_long_record_with_friction_gets_advice_that_works():
    def drive(direction):
        rates = {"q": "v", "v": f"force - v - 0.3*{direction}"}
        return nxi.OdeModel(rates, parameters={"force": 0, "s": 0}, initial={"q": 0, "v": 0.2})

    times = np.linspace(0, 20, 1201)
    position = noisy(nxi.simulate(drive("sign(v)"), times, known={"force": np.cos})["q"], 1e-7)
    with pytest.raises(ValueError, match=r"sticks where sign\(v\) switches.*numpy.gradient"):
        fitted(drive("sign(v)"), "force", times, {"q": position}, noise=1e-4)
    known = {"s": (times, np.sign(np.gradient(position)))}
    fit = fitted(drive("s"), "force", times, {"q": position}, noise=1e-4, known=known)[0]
    assert error(fit, "force", times, np.cos) < 0.03


def test_the_commands_take_matrices_doses_and_rest(cli, tmp_path):
    matrices = {"A": [[0.8, 0], [0.2, 0.7]], "B": [[1.0], [0]], "C": [[0, 1.0]], "Ts": 0.25}
    io.savemat(model := tmp_path / "plant.mat", matrices)
    options = {"known": {"u0": 1, 1: bump}, "doses": {0: ([2, 5], [3, 1])}, "initial": "steady"}
    level = nxi.simulate(nxi.read_model(model), TIMES, **options)["y0"]
    pd.DataFrame({"time": TIMES, "y0": noisy(level)}).to_csv(
        table := tmp_path / "y.csv", index=False
    )
    (tmp_path / "doses.csv").write_text("time,amount\n2,3\n5,1\n")
    shared = ["--inputs", "1", "--known", "u0=1", "--initial", "steady", "--json"]
    for doses in ("x[0]=3@2,x[0]=1@5", f"x[0]=@{tmp_path / 'doses.csv'}"):
        status, out, _ = cli(
            "reconstruct", model, table, *shared, "--doses", doses, "--noise", 0.003
        )
        assert status == 0
        assert json.loads(out)["inputs"]["1"] == pytest.approx(bump(TIMES), abs=0.03)
        assert cli("design", model, "--times", "0:20:81", *shared, "--doses", doses)[0] == 0
    status, _, message = cli("reconstruct", model, table, *shared, "--doses", "x[0]=3")
    assert (status, "NAME=AMOUNT@TIME" in message) == (2, True)
    with pytest.warns(nxi.InvertibilityWarning, match="suggest a linear system"):
        nxi.read_network(model)
