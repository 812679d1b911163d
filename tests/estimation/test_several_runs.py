"""Several experiments in one call, against closed forms and against each run on its own."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest

import nx_invertibility as nxi
from nx_invertibility.cli.main import main

pytestmark = pytest.mark.filterwarnings("ignore::nx_invertibility.InvertibilityWarning")

TIMES = np.linspace(0, 6, 19)
TANK = nxi.OdeModel({"x": "feed - k*x"}, parameters={"feed": 0, "k": 1}, initial={"x": 0})


def level(start=0.0, inflow=0.0, k=1.0, times=TIMES):
    return inflow / k + (start - inflow / k) * np.exp(-k * times)


def noisy(values, seed, noise=0.005):
    return np.random.default_rng(seed).normal(values, noise)


def fit(model=TANK, **options):
    return nxi.reconstruct_inputs(model, "x", **{"noise": 0.005, "penalty": "smooth", **options})


@pytest.fixture(scope="module")
def runs():
    return {
        "low": nxi.Experiment(TIMES, {"x": noisy(level(2, 0.5), 0)}, initial={"x": 2}),
        "high": nxi.Experiment(
            TIMES, {"x": noisy(level(0, 4, 2), 1)}, parameters={"k": 2, "feed": 1}
        ),
    }


@pytest.fixture(scope="module")
def both(runs):
    return fit(experiments=runs)


def test_each_run_has_its_own_course(both):
    found = {name: run.inputs["x"] for name, run in both.experiments.items()}
    assert found["low"] == pytest.approx(0.5, abs=0.03)
    assert found["high"] == pytest.approx(3, abs=0.05)
    assert both.inputs == {}


def test_one_experiment_is_the_plain_call():
    data, options = {"x": np.sin(TIMES)}, {"alpha": 1, "intervals": 1}
    own = {
        "known": {"feed": 2},
        "doses": {"x": ([2], [1])},
        "initial": [1],
        "start": -1,
        "noise": 1,
    }
    plain = nxi.reconstruct_inputs(TANK, "x", TIMES, data, **own, **options)
    runs = [nxi.Experiment(TIMES, data, **own)]
    assert (
        nxi.reconstruct_inputs(TANK, "x", experiments=runs, **options).to_dict() == plain.to_dict()
    )


def test_the_runs_share_the_size_of_the_noise_and_of_the_prior():
    """Each run is a constant at rest with replicates, which is a one-way analysis of variance."""
    rng = np.random.default_rng(0)
    values = rng.normal(rng.normal(0, 3, (12, 1)), 0.1, (12, 3))
    runs = [nxi.Experiment([np.inf] * 3, {0: row}) for row in values]
    options = {"experiments": runs, "noise_model": "normal", "penalty": "smooth"}
    result = nxi.reconstruct_inputs(nxi.LinearSystem(-1, 1, 1), "u0", **options)
    assert result.noise[0] == pytest.approx(np.sqrt(values.var(1, ddof=1).mean()), rel=0.1)
    assert result.size["u0"] == pytest.approx(np.sqrt(np.mean(values**2)), rel=0.1)


def test_the_order_of_the_runs_does_not_matter(runs, both):
    turned = fit(experiments=dict(reversed(runs.items())))
    for name, run in both.experiments.items():
        assert turned.experiments[name].inputs["x"] == pytest.approx(run.inputs["x"], abs=1e-3)


def test_under_a_given_penalty_the_runs_are_independent(runs):
    together = fit(experiments=runs, penalty="derivative", alpha=1)
    for name, run in runs.items():
        alone = fit(experiments=[run], penalty="derivative", alpha=1)
        assert alone.experiments == {}
        assert together.experiments[name].inputs["x"] == pytest.approx(alone.inputs["x"], abs=1e-4)


def test_parameters_are_shared_and_initial_values_are_not():
    model = nxi.OdeModel({"x": "-x", "z": "-k*z"}, parameters={"k": 1}, initial={"x": 0, "z": 1})
    runs = [
        nxi.Experiment(TIMES, {"x": noisy(0 * TIMES, 0), "z": noisy(level(start, k=0.6), start)})
        for start in (1, 3)
    ]
    result = fit(model, experiments=runs, unknown=["k", "z"], intervals=18)
    assert result.estimates == pytest.approx({"k": 0.6}, abs=0.005)
    starts = [run.estimates["z"] for run in result.experiments.values()]
    assert starts == pytest.approx([1, 3], abs=0.02)
    assert f"Initial value of z: from {starts[0]:.4g} to {starts[1]:.4g}, typically" in str(result)


@pytest.mark.parametrize("k", [1e-9, 1, 1e6])
def test_a_steady_state_in_any_unit_of_time(k):
    result = fit(TANK.with_values(parameters={"k": k}), times=[np.inf], data={"x": [2]})
    assert result.times.tolist() == [0, np.inf]
    assert result.inputs["x"] / k == pytest.approx(2, abs=0.01)
    assert result.input_std["x"] / k == pytest.approx(0.005, rel=0.05)


def test_a_course_that_ends_in_a_steady_state():
    times = np.append(TIMES, np.inf)
    result = fit(times=times, data={"x": noisy(level(0, 0.5, times=times), 0)})
    assert result.times[-2:].tolist() == [6, np.inf]
    assert result.inputs["x"][-1] == pytest.approx(result.inputs["x"][-2])
    assert result.states["x"][-1] == pytest.approx(0.5, abs=0.01)


def test_alpha_does_not_depend_on_the_time_that_stands_for_rest():
    times, found = np.append(TIMES, np.inf), []
    for rate in (1, 1e-3):
        model = nxi.OdeModel({"x": "-x", "z": f"-{rate}*z"}, initial={"x": 0, "z": 1})
        options = {"noise": 0.1, "penalty": "derivative", "alpha": 10, "intervals": 1}
        found.append(fit(model, times=times, data={"x": [*np.sin(TIMES), 0]}, **options))
    assert found[0].inputs["x"] == pytest.approx(found[1].inputs["x"], abs=1e-4)


@pytest.mark.parametrize("time", [2, np.inf])
def test_the_norm_of_a_constant_input_is_ridge_regression(time):
    result = fit(times=[time], data={"x": [1]}, noise=1, penalty="norm", alpha=1)
    gain = level(0, 1, times=time)
    assert result.inputs["x"] == pytest.approx(gain / (gain**2 + 1), rel=1e-4)


def test_a_single_time_gets_a_constant_input():
    runs = {time: nxi.Experiment([time], {"x": [level(0, 2, times=time)]}) for time in (0, 0.5, 3)}
    result = fit(experiments=runs).experiments
    assert result[0].times.tolist() == [0]
    assert np.r_[result[0.5].inputs["x"], result[3].inputs["x"]] == pytest.approx(2, abs=0.01)


def test_a_right_dose_response_passes_the_tests_of_its_residuals():
    doses = np.linspace(0.1, 3, 30)
    runs = [nxi.Experiment([np.inf], {0: [value]}) for value in noisy(doses, 0, 0.02)]
    result = nxi.reconstruct_inputs(
        nxi.LinearSystem(-1, 1, 1), "u0", experiments=runs, noise=0.02, penalty="smooth"
    )
    assert not {"residual-runs", "growing-spread"} & {*result.warning_codes}


def test_a_model_without_a_steady_state_is_refused():
    with pytest.raises(ValueError, match="reaches none in x"):
        fit(TANK.with_values(parameters={"k": 0, "feed": 1}), times=[np.inf], data={"x": [2]})


def test_a_location_says_which_runs_speak_for_it():
    runs = {
        name: nxi.Experiment(TIMES, {"x": noisy(level(1, inflow), 2)}, initial={"x": 1})
        for name, inflow in (("fed", 0.3), ("plain", 0))
    }
    result = nxi.locate_inputs(TANK, experiments=runs, noise=0.005)
    assert result.ranking[0][0] == {"x"}
    assert result.support["fed"] > 10
    assert result.support["fed"] > result.support["plain"]
    assert "The misfit falls from" in str(result)
    assert "experiments for it: fed; and against it: plain." in str(result)


def test_with_estimated_noise_the_misfit_before_goes_by_the_noise_after():
    values = noisy(level(0, 0.3), 0)
    result = nxi.locate_inputs(TANK, TIMES, {"x": values})
    noise = result.reconstruction.noise["x"]
    assert result.misfit[frozenset()] == pytest.approx(np.sqrt(np.mean(values**2)) / noise, rel=0.1)


@pytest.mark.parametrize(("inflow", "lead"), [(0.03, "The gain is small: the"), (1, "The")])
def test_the_headline_gives_both_misfits_also_above_the_noise_level(inflow, lead):
    model = nxi.OdeModel({"x": "-x", "z": "0"}, initial={"x": 0, "z": 0})
    data = {"x": noisy(level(0, inflow), 0), "z": 0.04 * (-1) ** np.arange(19)}
    result = nxi.locate_inputs(
        model, TIMES, data, "x", noise=0.005, noise_model="normal", intervals=1
    )
    before = np.sqrt(np.mean(np.square([*data.values()]))) / 0.005
    headline = str(result).splitlines()[0]
    assert headline.startswith("No entry reaches the noise level")
    assert f"{lead} misfit falls from {before:.2f} to 5." in headline


def test_a_reaction_is_written_as_its_equation(tmp_path):
    path = tmp_path / "m.ant"
    path.write_text("compartment c = 2; species A in c = 1, B in c = 0; R1: 2 A -> B; 0.1*A")
    model = nxi.read_model(path)
    data = {"B": noisy(nxi.simulate(model, TIMES, known={"R1": 0.05})["B"], 0, 0.001)}
    assert "R1 (2 A → B)" in str(nxi.locate_inputs(model, TIMES, data, "R1", noise=0.001))


def test_results_of_several_runs_as_text_tables_and_pictures(both):
    assert "in 2 experiments" in str(both)
    frame = both.to_frame()
    assert frame.loc["high", "input on x"].tolist() == both.experiments["high"].inputs["x"].tolist()
    stored = json.loads(json.dumps(both.to_dict(), allow_nan=False))
    assert (
        stored["experiments"]["low"]["inputs"]["x"] == both.experiments["low"].inputs["x"].tolist()
    )
    assert str(pickle.loads(pickle.dumps(both))) == str(both)
    assert [len(axes.lines) for axes in both.plot().axes] == [4, 3]


def test_a_hundred_runs_stay_readable():
    runs = {}
    for number in range(100):
        times = np.array([5, 6]) + number / 100
        runs[number] = nxi.Experiment(times, {0: level(0, 1 + number / 100, times=times)})
    options = {"noise": 0.01, "alpha": 1, "intervals": 1}
    result = nxi.reconstruct_inputs(nxi.LinearSystem(-1, 1, 1), "u0", experiments=runs, **options)
    assert len(str(result).splitlines()) == 7
    assert "from 1 to 1.99, strongest in experiment 99" in str(result)
    assert result.warning_codes.count("late-start") == 1
    assert result.warnings[0].endswith("99 more warnings differ only in their numbers.")
    assert result.to_frame().index.unique("experiment").tolist() == list(runs)
    assert list(result.to_dict()["experiments"]) == list(map(str, runs))
    assert not result.plot().legends


def test_a_column_of_subjects_or_of_a_parameter_makes_runs():
    rows = [
        pd.DataFrame({"feed": feed, "time": TIMES, "x": noisy(level(0, feed + 1), feed)})
        for feed in (1, 2)
    ]
    by_value = fit(data=pd.concat(rows))
    by_name = fit(data=pd.concat(rows).rename(columns={"feed": "subject"}))
    for result, expected in ((by_value, [1, 1]), (by_name, [2, 3])):
        assert list(result.experiments) == [1, 2]
        means = [run.inputs["x"].mean() for run in result.experiments.values()]
        assert means == pytest.approx(expected, abs=0.02)


def test_a_label_may_stand_in_its_first_row_alone(tmp_path):
    (path := tmp_path / "data.csv").write_text("mouse,time,x\na,1,1\n,2,2\nb,1,3\n,2,4\n,3,5")
    runs = fit(data=path).experiments
    assert {name: len(run.residuals["x"]) for name, run in runs.items()} == {"a": 2, "b": 3}


def test_a_known_inputs_file_follows_the_unit_of_the_data(tmp_path):
    (path := tmp_path / "feed.csv").write_text("time (min),feed\n0,0\n360,6")
    data = {"time (h)": TIMES, "x": noisy(TIMES - 1 + np.exp(-TIMES), 0)}
    assert fit(data=data, known={"feed": path}).inputs["x"] == pytest.approx(0, abs=0.02)


def nonmem_table():
    """Subject 1 gets 2 at the times 0 and 3. Subject 2 gets 4 over the first 2 units of time."""
    times = TIMES[1:] + 0.01
    first = level(2, times=times) + (times > 3) * level(2, times=times - 3)
    second = np.where(
        times < 2, level(0, 2, times=times), level(level(0, 2, times=2), times=times - 2)
    )
    lines = ["ID,TIME,AMT,RATE,ADDL,II,DV,EVID,MDV", "1,0,2,0,1,3,.,1,1"]
    lines += [f"1,{t},.,.,.,.,{y},0,0" for t, y in zip(times, noisy(first, 0), strict=True)]
    lines += ["2,0,4,2,0,0,0,1,1", "2,0.1,0,0,0,0,99,0,1"]
    lines += [f"2,{t},0,0,0,0,{y},0,0" for t, y in zip(times, noisy(second, 1), strict=True)]
    return "\n".join(lines)


def test_nonmems_doses_and_infusions_leave_nothing_to_explain(tmp_path):
    (path := tmp_path / "study.csv").write_text(nonmem_table())
    options = {"data": path, "noise": 0.005, "penalty": "smooth"}
    result = nxi.reconstruct_inputs(TANK, "feed", columns={"AMT": "x"}, **options)
    for run in result.experiments.values():
        assert len(run.residuals["x"]) == 18
        assert run.inputs["feed"] == pytest.approx(0, abs=0.02)
    with pytest.raises(nxi.FormatError, match="Say which state AMT belongs to"):
        nxi.reconstruct_inputs(TANK, "feed", **options)
    with pytest.raises(ValueError, match="which doses names too"):
        nxi.reconstruct_inputs(
            TANK, "feed", columns={"AMT": "x"}, doses={"x": ([1], [1])}, **options
        )
    path.write_text(nonmem_table().replace("ADDL", "SS"))
    with pytest.raises(nxi.FormatError, match="SS marks a dose at steady state"):
        nxi.reconstruct_inputs(TANK, "feed", columns={"AMT": "x"}, **options)


def test_the_command_takes_several_files(tmp_path):
    nxi.write_model(TANK, model := tmp_path / "tank.toml")
    for inflow, header in ((1, "L"), (2, "x")):
        table = pd.DataFrame({"time": TIMES, header: noisy(level(0, inflow), inflow)})
        table.to_csv(tmp_path / f"day{inflow}.csv", index=False)
    files = [model, tmp_path / "day1.csv", tmp_path / "day2.csv", "--out", tmp_path / "out.csv"]
    options = ["--inputs", "x", "--columns", "L=x", "--noise", "0.005"]
    assert main(["reconstruct", *map(str, files), *options]) == 0
    means = pd.read_csv(tmp_path / "out.csv").groupby("experiment")["input on x"].mean()
    assert means.to_dict() == pytest.approx({"day1": 1, "day2": 2}, abs=0.02)


def test_a_petab_problem_is_fitted_whole(tmp_path):
    nxi.write_model(TANK, tmp_path / "m.xml")
    rows = [("a", t, 2 * level(0, 1, times=t), 2) for t in (1, 2, 3, np.inf)]
    rows += [("b", 1, 5 * level(0, 3, times=1), 5), ("b", 2, 7 * level(0, 3, times=2), 7)]
    files = {
        "o.tsv": "observableId\tobservableFormula\tnoiseFormula\ny\tobservableParameter1_y*x\t0.01",
        "c.tsv": "conditionId\tfeed\na\t1\nb\t3",
        "p.tsv": "parameterId\tparameterScale\tlowerBound\tupperBound\tnominalValue\testimate\n"
        "k\tlin\t0.5\t2\t1\t0",
        "d.tsv": "observableId\tsimulationConditionId\ttime\tmeasurement\tobservableParameters\n"
        + "\n".join("\t".join(map(str, ("y", *row))) for row in rows),
        "p.yaml": "format_version: 1\nparameter_file: p.tsv\nproblems:\n- sbml_files: [m.xml]\n"
        "  condition_files: [c.tsv]\n  measurement_files: [d.tsv]\n  observable_files: [o.tsv]",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    model = nxi.read_model(tmp_path / "p.yaml")
    result = nxi.locate_inputs(model)
    parts = result.reconstruction.experiments.values()
    residuals = np.concatenate([one for run in parts for one in run.residuals.values()])
    assert residuals[np.isfinite(residuals)] == pytest.approx(np.zeros(6), abs=1e-4)
    assert nxi.locate_inputs(model.with_values(parameters={"k": 2})).ranking[0][0] == {"x"}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"experiments": []}, "experiments is empty"),
        ({"times": [1], "data": {"x": [1]}, "columns": {"L": "x"}}, "'L', which is no header"),
        ({"experiments": [{"x": [1, 2]}]}, "list of nxi.Experiment"),
        ({"experiments": [nxi.Experiment([1, 2])]}, "has no data"),
        ({"experiments": {"a": nxi.Experiment([1, 2], {"x": [1]})}}, "Experiment 'a': data"),
        ({"experiments": [nxi.Experiment([1, 2], {"x": [1, 2]})], "times": [1]}, "either times"),
        ({"times": [np.inf], "data": {"x": [1]}, "process_noise": {"x": 1}}, "acts over time"),
        (
            {"experiments": [nxi.Experiment([1, 2], {"x": [1, 2]}, noise=f"{n}%") for n in (1, 2)]},
            "not the same in all experiments",
        ),
    ],
)
def test_refusals(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fit(**options)


def test_many_short_runs_are_no_correlated_noise():
    times = np.array([0.5, 1, 2, 4, 24, 48, 72, 96])
    clean = 10 * (np.exp(-0.03 * times) - np.exp(-times))
    runs = [nxi.Experiment(times, {"x": noisy(clean, seed, 0.5)}) for seed in range(12)]
    result = fit(
        TANK.with_values(parameters={"k": 0.03}), experiments=runs, noise=None, intervals=24
    )
    assert result.noise_model["x"] != "correlated"
    assert result.experiments[0].outputs["x"].max() == pytest.approx(clean.max(), rel=0.25)


def test_a_single_run_with_a_single_time_gets_a_constant_input():
    result = fit(times=[2], data={"x": [level(0, 3, times=2)]})
    assert result.inputs["x"] == pytest.approx(3, abs=1e-3)
    assert result.input_std["x"] == pytest.approx(0.005 / level(0, 1, times=2), rel=0.01)


def test_runs_that_both_entries_explain_take_no_side():
    """Without an input, the misfit of the first run passes for a far larger noise in all."""
    runs = [nxi.Experiment(TIMES, {"x": noisy(level(0, 0.3 * (not n)), n)}) for n in range(3)]
    fed, *plain = nxi.locate_inputs(TANK, experiments=runs, intervals=18).support.values()
    assert fed > 100
    assert max(plain) < 1


@pytest.mark.parametrize("order", [1, -1])
def test_a_fold_and_growth_are_found_in_any_run(order):
    hump = nxi.OdeModel({"x": "1"}, outputs={"y": "x*(4 - x)"}, initial={"x": 0})
    times = TIMES / 2
    runs = {
        name: nxi.Experiment(times, {"y": noisy((x := x0 + times) * (4 - x), 0)}, initial={"x": x0})
        for name, x0 in [("beyond", 3), ("across", 0.6)][::order]
    }
    result = fit(hump, experiments=runs, intervals=18)
    assert "in experiment across" in result.warnings[result.warning_codes.index("two-branches")]
    runs = [nxi.Experiment(TIMES, {"x": 0 * TIMES}, parameters={"k": k}) for k in (1, -1)[::order]]
    assert "unbounded-model" in fit(experiments=runs, intervals=18).warning_codes


def test_states_on_the_way_to_rest_may_be_negative():
    rates = {"a": "1 - a", "x": "a - 20*x"}
    model = nxi.OdeModel(rates, initial={"a": 0, "x": 0})
    result = fit(model, times=[np.inf], data={"x": [0.01]}, noise=1e-4)
    assert result.inputs["x"] == pytest.approx(-0.8, abs=0.01)
    assert "negative-state" not in result.warning_codes
