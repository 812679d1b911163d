"""``nx-invertibility reconstruct``."""

import json
import shutil
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import nx_invertibility as nxi

EXAMPLES = Path(__file__).parents[2] / "docs/examples"
COMMAND = ("reconstruct", "cascade.toml", "cascade_data.csv")


@pytest.fixture(autouse=True)
def _scratch(tmp_path, monkeypatch):
    for name in COMMAND[1:]:
        shutil.copy(EXAMPLES / name, tmp_path)
    monkeypatch.chdir(tmp_path)


def test_writes_the_estimates_and_the_picture(cli):
    status, out, err = cli(*COMMAND, "--inputs", "x1,x3", "--out", "w.csv", "--plot", "fit.png")
    assert (status, err) == (0, "")
    assert "Noise (estimated)" in out
    table = pd.read_csv("w.csv")
    estimates = ["input on x1", "input on x3", "x1", "x2", "x3", "x4"]
    assert list(table) == ["time", *estimates, *(f"std of {name}" for name in estimates)]
    pulse = 0.5 * np.exp(-(((table["time"] - 8) / 2.5) ** 2))
    assert np.abs(table["input on x3"] - pulse).max() < 0.06
    assert Path("fit.png").read_bytes().startswith(b"\x89PNG")


def test_the_options_on_noise_reach_the_library(cli):
    options = "--inputs x3 --sensors x4 --penalty rough --noise-model x4=student --intervals 1"
    status, out, _ = cli(*COMMAND, *options.split(), "--process-noise", "x4=0.05", "--json")
    table = pd.read_csv(COMMAND[2])
    given = {"noise_model": "student", "process_noise": {"x4": 0.05}, "intervals": 1}
    with warnings.catch_warnings(action="ignore"):
        expected = nxi.reconstruct_inputs(
            nxi.read_model(COMMAND[1]), "x3", table["time"], table[["x4"]], penalty="rough", **given
        )
    assert status == 0
    assert json.loads(out)["noise_model"] == {"x4": "student"}
    assert json.loads(out)["input_std"]["x3"] == pytest.approx(expected.input_std["x3"])


def test_options_reach_the_library(cli):
    options = "--inputs x3 --sensors x4 --noise x4=0.02 --alpha 5 --penalty norm --initial x1=2"
    status, out, _ = cli(*COMMAND, *options.split(), "--start", -1, "--intervals", 1, "--json")
    table = pd.read_csv(COMMAND[2])
    expected = nxi.reconstruct_inputs(
        nxi.datasets.protein_cascade(),
        "x3",
        table["time"],
        table[["x4"]],
        noise=0.02,
        alpha=5,
        penalty="norm",
        initial={"x1": 2},
        start=-1,
        intervals=1,
    )
    assert status == 0
    assert json.loads(out)["inputs"]["x3"] == pytest.approx(expected.inputs["x3"])


def test_not_invertible_unless_told_to_go_on(cli):
    arguments = (*COMMAND, "--inputs", "x1,x3", "--sensors", "x4", "--alpha", 100)
    status, out, err = cli(*arguments)
    assert (status, out) == (1, "")
    assert "One more sensor is enough, at x1 or x2." in err
    assert cli(*arguments, "--no-check")[0] == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--inputs X3", "Did you mean 'x3'"),
        ("--sensors x3", "No column is called 'x3'"),
        ("--time hour", "No column is called 'hour'"),
        ("--noise 1,5", "neither one number"),
        ("--noise x2=1,x2=2", "given twice"),
        ("--noise x2=1,x4=low", "not a number"),
        ("--noise x2=1", "no level for x4"),
        ("--initial x1=0,5", "not NAME=NUMBER"),
        ("--out cascade_data.csv", "would be overwritten"),
        ("--plot nowhere/fit.png", "no folder"),
        ("--plot fit.docx --time-limit 1e-9", "no picture format"),
        ("--plot-states x1", "needs --plot"),
        ("--bounds x3=0", "needs NAME=LOW:HIGH"),
        ("--known x1=dose", "no column 'dose'"),
        ("--time-limit 1e-9", "Stopped at the time limit"),
    ],
)
def test_bad_option(cli, options, message):
    inputs = [] if "--inputs" in options else ["--inputs", "x3"]
    status, out, err = cli(*COMMAND, *inputs, *options.split())
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("flu", "--inputs beta --bounds beta=0:"),
        ("theoph", "--inputs C --bounds C=0:"),
        ("jakstat", "--inputs x1 --known pEpoR --nonnegative --unknown k3=0.5"),
        ("tanks", "--inputs pump --bounds pump=0: --noise 0.3"),
    ],
)
@pytest.mark.slow
def test_real_measurements_give_no_negative_rate_or_amount(cli, data, name, options):
    files = (data / f"measurements/{name}.{suffix}" for suffix in ("toml", "csv"))
    status, out, err = cli("reconstruct", *files, *options.split(), "--penalty", "smooth", "--json")
    assert status == 0, err
    result = json.loads(out)
    rates = {} if name == "jakstat" else result["inputs"]
    assert min(map(min, [*result["states"].values(), *rates.values()])) >= 0
    assert result["input_std"].keys() == result["uncertainty"].keys() == result["inputs"].keys()
    assert ("holds the input that is to be estimated" in err) == (name == "tanks")


@pytest.mark.parametrize(
    ("problem", "options"),
    [
        ("Boehm_JProteomeRes2014", "--inputs pApB"),
        ("Sneyd_PNAS2002", "--inputs IPR_O --condition Ca_dose_response__3"),
    ],
)
def test_a_petab_problem_needs_no_table(cli, data, problem, options):
    path = data / f"models/petab/{problem}/{problem}.yaml"
    status, out, err = cli("reconstruct", path, *options.split(), "--penalty", "smooth", "--json")
    assert status == 0, err
    assert json.loads(out)["noise_estimated"]  # The parameter table marks the noise so.
    assert json.loads(out)["misfit"] < 1.5


def test_known_inputs_come_from_numbers_columns_and_files(cli):
    table = pd.read_csv(COMMAND[2]).assign(dose=0.1)
    table.to_csv("wide.csv", index=False)
    table[["time", "dose"]].to_csv("dose.csv", index=False)
    runs = [
        cli(
            *COMMAND[:2], name, "--inputs", "x3", "--known", f"x1={source}", "--alpha", 99, "--json"
        )
        for name, source in [(COMMAND[2], "0.1"), ("wide.csv", "dose"), (COMMAND[2], "@dose.csv")]
    ]
    for _, out, _ in runs:
        assert json.loads(out)["states"]["x1"][-1] == pytest.approx(
            0.5 + 0.5 * np.exp(-4), rel=1e-4
        )
