"""Models and errors, as the release in each file's name pickled them. None is written again."""

import pickle
from pathlib import Path

import numpy as np
import pytest

import nx_invertibility as nxi

TIMES = np.linspace(0, 4, 41)


@pytest.fixture(scope="module")
def stored():
    return pickle.loads(Path(__file__).with_name("0.1.0-models.pickle").read_bytes())


@pytest.fixture(scope="module")
def stored_by_0_2_0():
    return pickle.loads(Path(__file__).with_name("0.2.0-models.pickle").read_bytes())


def test_equations_open_whole(stored):
    model = stored["text"]  # a' = -k a, b' = k a - b², y = 2 b
    assert (dict(model.parameters), dict(model.initial)) == ({"k": 0.5}, {"a": 1, "b": 0})
    assert not model.conditions
    assert nxi.algebraic_invertibility(model, "k")
    assert nxi.simulate(model, TIMES)["a"] == pytest.approx(np.exp(-TIMES / 2), rel=1e-4)


@pytest.mark.parametrize("form", ["dense", "sparse"])
def test_matrices_open_whole(stored, form):
    system = stored[form]  # the chain u0 -> 0 -> 1 -> 2 -> y0
    assert nxi.infinite_zero_orders(system) == [3]
    response = nxi.simulate(system, TIMES, known={"u0": lambda t: 1.0})
    assert response[0] == pytest.approx(1 - np.exp(-TIMES), abs=1e-5)


def test_a_result_does_not_guess_what_it_never_recorded(stored):
    result = stored["partial"]
    assert (result.rank, bool(result), result.to_dict()["inputs"]) == (1, False, ["u0", "u1"])
    assert "rank 1 for 2 inputs" in str(result)
    assert "Recoverable" not in result._repr_html_()
    with pytest.raises(AttributeError, match="Call algebraic_invertibility again"):
        _ = result.recoverable


def test_a_petab_problem_is_fitted_with_its_own_data_and_noise(stored_by_0_2_0):
    model = stored_by_0_2_0["petab"]  # A' = dose - A / 2, from rest; the data have 0.3 more dose
    fit = nxi.reconstruct_inputs(model, "A", penalty="smooth", intervals=6)
    assert fit.inputs["A"] == pytest.approx(0.3, abs=0.04)
    assert fit.noise["y"] == pytest.approx(stored_by_0_2_0["petab_noise"])


def test_an_event_still_happens(stored_by_0_2_0):
    model = stored_by_0_2_0["events"]  # A' = -A, and A is set to 2 at time 1
    assert nxi.simulate(model, [0.5, 2])["A"] == pytest.approx(np.exp([-0.5, -1]) * [1, 2], 1e-4)


def test_errors_keep_their_details(stored_by_0_2_0):
    assert stored_by_0_2_0["not_invertible"].result.bottleneck == {"x9"}
    assert str(stored_by_0_2_0["format_error"]).startswith("bad.gml, line 2: The bracket")
    assert (str(stored_by_0_2_0["warning"]), stored_by_0_2_0["warning"].code) == (
        "A guess.",
        "other",
    )
