"""demo --full."""

import json
import sys

import numpy as np
import pytest


def test_it_finds_the_pulse_that_it_hid(cli):
    status, out, err = cli("demo", "--full", "--json")
    assert (status, err) == (0, "")
    answers = json.loads(out)
    assert answers["check"]["bottleneck"] == ["x3"]
    assert answers["sensors"] == answers["prediction"]["sensors"] == ["x2", "x4"]
    assert answers["prediction"]["error"] < 0.2
    assert answers["location"]["ranking"][0]["places"] == ["x3"]
    fit = answers["reconstruction"]
    pulse = 0.4 * np.exp(-(((np.array(fit["times"]) - 10) / 2) ** 2))
    assert answers["true_input"] == pytest.approx(pulse)
    assert np.linalg.norm(fit["inputs"]["x3"] - pulse) < 0.15 * np.linalg.norm(pulse)


def test_its_text_asks_five_questions_and_compares_with_the_truth(cli):
    status, out, err = cli("demo", "--full")
    assert (status, err) == (0, "")
    _, check, sensors, prediction, location, comparison = out.split("\n\n")
    assert "Not invertible" in check
    assert "x2 and x4" in sensors
    assert "Predicted error" in prediction
    assert "The model errs at x3" in location
    rows = [line.replace("±", "").split() for line in comparison.splitlines()[2:]]
    times, true, estimate, band = np.array(rows, float).T
    assert (times[true.argmax()], true.max()) == (10, 0.4)
    assert estimate == pytest.approx(true, abs=0.05)
    assert (band > 0).all()


@pytest.mark.parametrize("module", ["sympy", "flint", "casadi"])
def test_it_names_the_one_extra_that_brings_all_it_needs(cli, monkeypatch, module):
    monkeypatch.setitem(sys.modules, module, None)
    status, out, err = cli("demo", "--full")
    assert (status, out) == (2, "")
    assert module in err
    assert 'nx-invertibility[estimate], run: pip install "casadi' in err
    assert cli("demo")[0] == 0
