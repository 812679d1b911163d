"""Runs that differ in their sensors, bases, units and settings, and late steady states."""

import numpy as np
import pytest
from scipy import sparse

import nx_invertibility as nxi
from nx_invertibility import Experiment

pytestmark = pytest.mark.filterwarnings("ignore::nx_invertibility.InvertibilityWarning")

TIMES = np.linspace(0, 6, 13)
RISE = 1 - np.exp(-TIMES)
TANK = nxi.OdeModel({"x": "feed - k*x"}, parameters={"feed": 0, "k": 1}, initial={"x": 0})
CHAIN = nxi.OdeModel({"x": "-x", "y": "x - y"}, initial={"x": 0, "y": 0})
DELAYS = nxi.LinearSystem(np.eye(80, k=-1), np.eye(80, 1), np.eye(1, 80, 79), dt=0.3)


def fit(model=TANK, inputs="x", **options):
    return nxi.reconstruct_inputs(model, inputs, **{"noise": 0.002, "penalty": "smooth", **options})


def inputs_of(result, place="x"):
    return np.concatenate([run.inputs[place] for run in result.experiments.values() or [result]])


def diagonal(rates):
    size = len(rates)
    return nxi.LinearSystem(sparse.diags_array(-rates), np.zeros((size, 1)), np.eye(1, size))


def test_rest_comes_after_the_last_known_change_and_dose():
    at_rest = {"times": [np.inf], "data": {"x": [3]}}
    result = fit(**at_rest, known={"feed": ([0, 100, 101], [0, 0, 1])})
    assert inputs_of(result) == pytest.approx(2, abs=0.01)
    store = nxi.OdeModel({"x": "s - x", "s": "0"}, initial={"x": 0, "s": 0})
    assert inputs_of(fit(store, **at_rest, doses={"s": ([500], [1])})) == pytest.approx(2, abs=0.01)


@pytest.mark.parametrize(
    "source",
    [
        "x' = piecewise(1, time > 5000, 0) - x; x = 0",
        "x' = feed - x; x = 0; feed = 0; at time > 500: feed = 1",
        "x' = 1 - x; x = 0; z' = floor(time/24) - floor(time/24 - 0.5) - z; z = 0",
    ],
    ids=["a formula", "an event", "no end, but unseen"],
)
def test_rest_comes_after_the_models_own_last_switch(tmp_path, source):
    (path := tmp_path / "model.ant").write_text(source)
    result = fit(nxi.read_model(path), times=[np.inf], data={"x": [3]})
    assert inputs_of(result) == pytest.approx(2, abs=0.01)


@pytest.mark.parametrize(
    ("model", "place", "sensor", "expected"),
    [
        (nxi.LinearSystem([[-0.99]], [[1]], [[1]], dt=1), "u0", 0, 1.99),
        (nxi.LinearSystem([[0.5]], [[1]], [[1]], dt=7), "u0", 0, 0.5),
        (DELAYS, "u0", 79, 1),
        (diagonal(np.r_[1000, np.ones(119)]), 5, 5, 1),
    ],
)
def test_linear_systems_at_rest(model, place, sensor, expected):
    result = fit(model, [place], times=[np.inf], data={sensor: [1]})
    assert inputs_of(result, place) == pytest.approx(expected, abs=0.01)


def test_estimates_under_which_the_model_still_moves_are_doubted():
    fed = TANK.with_values(parameters={"feed": 1})
    near, far = (fit(fed, "k", times=[np.inf], data={"x": [x]}, noise=0.02) for x in (2, 50))
    assert "not-at-rest" not in near.warning_codes
    assert "not-at-rest" in far.warning_codes


def test_a_total_in_some_runs_alone_and_up_to_rest():
    runs = [
        Experiment(TIMES[1:], {"total(x)": np.diff(TIMES - RISE)}),
        Experiment(TIMES, {"x": RISE}),
        Experiment([np.inf], {"x": [1]}),
        Experiment([1, 2, np.inf], {"total(x)": [0.368, 0.767, np.nan], "x": [0.632, 0.865, 1]}),
    ]
    assert inputs_of(fit(experiments=runs)) == pytest.approx(1, abs=0.02)
    data = {"total(x)": [1 - np.exp(-1), np.exp(-1)]}
    result = fit(times=[1, np.inf], data=data, initial={"x": 1})
    assert inputs_of(result) == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize("order", [1, -1])
def test_each_run_of_a_large_system_keeps_its_own_states_nonnegative(order):
    falling = {0: 0.5 * np.exp(-TIMES) - 0.1 * RISE}
    runs = {
        "plain": Experiment(TIMES, {0: RISE}),
        "full": Experiment(TIMES, falling, initial={0: 0.5, 7: 3, 50: 2, 90: 1}),
    }
    options = {"nonnegative": True, "penalty": "derivative", "alpha": 1, "inputs": [0]}
    options["intervals"] = 12
    large, small = (
        fit(
            diagonal(np.linspace(1, 3, 120)[:size]),
            experiments=dict([*runs.items()][::order]),
            **options,
        )
        for size in (120, 100)
    )
    assert inputs_of(large, 0) == pytest.approx(inputs_of(small, 0), abs=2e-3)
    assert large.experiments["full"].states[0].min() == pytest.approx(0, abs=1e-3)


def test_sensors_that_suffice_only_across_runs_are_doubted():
    runs = [Experiment(TIMES, {"x": RISE}), Experiment(TIMES, {"y": RISE - TIMES * (1 - RISE)})]
    assert "undetermined-input" in fit(CHAIN, ["x", "y"], experiments=runs).warning_codes
    assert "undetermined-input" not in fit(CHAIN, experiments=runs).warning_codes


def test_a_runs_initial_values_add_to_a_list():
    run = Experiment(TIMES, {"x": np.ones(13)}, initial={"y": 1})
    assert inputs_of(fit(CHAIN, initial=[1, 0], experiments=[run])) == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("known", [None, "feed"])
def test_a_dose_response_in_one_table(known):
    result = fit(data={"time": [np.inf] * 3, "feed": [1, 2, 4], "x": [2, 3, 5]}, known=known)
    assert list(result.experiments) == [1, 2, 4]
    assert inputs_of(result) == pytest.approx(1, abs=0.01)


def test_a_subjects_own_parameter():
    data = {"time": [*TIMES] * 2, "id": [1] * 13 + [2] * 13, "feed": [1] * 13 + [2] * 13}
    result = fit(data=data | {"x": [*RISE, *(2 * RISE)]})
    assert inputs_of(result) == pytest.approx(0, abs=0.01)


@pytest.mark.parametrize(
    "table",
    [
        "ID,TIME,AMT,DV\n1,0,.,0\n1,0,1,.\n1,1,.,.3679\n1,1,1,.\n1,2,.,.5032",
        "ID,TIME,AMT,DV,ADDL,II\n1,0,1,.,2,1\n1,0,.,1,.,.\n1,1,.,.3679,.,.\n1,2,.,.5032,.,.",
        "ID,TIME (min),AMT,DV,RATE\n1,0,1,.,0\n1,60,.,.3679,0\n1,90,1,.,0\n1,120,.,.7419,0\n"
        "2,0,3,.,0.05\n2,60,.,1.8964,0\n2,120,.,.6976,0",
        "ID,TIME,AMT,DV,k\n1,0,1,.,1\n1,1,.,.3679,1\n2,0,1,.,2\n2,1,.,.1353,2",
    ],
    ids=["troughs", "added doses", "minutes", "covariate"],
)
def test_nonmem_tables_that_the_model_explains(tmp_path, table):
    (path := tmp_path / "study.csv").write_text(table)
    result = fit(TANK, "feed", data=path, columns={"AMT": "x"}, time_unit="h")
    assert inputs_of(result, "feed") == pytest.approx(0, abs=2e-3)
    assert result.misfit < 0.1


def test_an_id_that_begins_again_is_doubted(tmp_path):
    (path := tmp_path / "study.csv").write_text(
        "ID,TIME,AMT,DV\n1,0,1,.\n1,2,.,1\n1,0,1,.\n1,1,.,1"
    )
    assert "assumed-times" in fit(data=path, columns={"AMT": "x"}).warning_codes


def test_noise_goes_by_the_sensors_name_in_every_run():
    data = {"x": RISE, "y": RISE - TIMES * (1 - RISE)}
    runs = [Experiment(TIMES, data), Experiment(TIMES, {"y": data["y"], "x": RISE})]
    with pytest.raises(ValueError, match="Give it by name"):
        fit(CHAIN, experiments=runs, noise=[0.1, 5])
    runs[1] = Experiment(TIMES, runs[1].data, noise={"y": 5})
    found = fit(CHAIN, experiments=runs, noise=0.1, intervals=1).experiments
    assert [run.noise for run in found.values()] == [
        pytest.approx({"x": 0.1, "y": level}) for level in (0.1, 5)
    ]


def tables(*headers):
    return [Experiment(data={time: TIMES, sensor: RISE}) for time, sensor in headers]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"experiments": tables(("time (h)", "x"), ("time (min)", "x"))}, "Give the model's time"),
        ({"experiments": tables(("time", "x (mg)"), ("time", "x (g)"))}, "differ in their units"),
        ({"experiments": dict(zip((1, "1"), tables(*[("time", "x")] * 2), strict=True))}, "same"),
        (
            {"experiments": [Experiment(TIMES, {"x": RISE}, noise={"x": 1, "z": 1})] * 2},
            "noise names 'z'",
        ),
        (
            {
                "experiments": [Experiment(TIMES, {"x": RISE}, parameters={"feed": 3})],
                "known": {"feed": 1},
            },
            "parameters gives its value too",
        ),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        fit(**options)
