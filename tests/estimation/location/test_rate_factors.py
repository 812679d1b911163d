"""A rate that is off by a factor is found as such, and an error of another form is not."""

import pickle

import numpy as np
import pytest
import sympy
from scipy.integrate import solve_ivp

import nx_invertibility as nxi
from nx_invertibility.models.editing import with_reaction

TIMES, NOISE, STARTS = np.linspace(0, 6, 13), 0.005, (1, 2)
BINDING, RELEASE, DECAY = REACTIONS = "added_reaction", "added_reaction_2", "added_reaction_3"


def pathway(release):
    """2 a → b → c → ∅."""
    model = nxi.OdeModel(dict.fromkeys("abc", "0"), initial={"a": 1, "b": 0, "c": 0})
    a, b, c = sympy.symbols("a b c")
    model = with_reaction(model, {"a": -2, "b": 1}, 0.5 * a**2)
    return with_reaction(with_reaction(model, {"b": -1, "c": 1}, release * b), {"c": -1}, 0.3 * c)


def truth(start, times, extra_decay=lambda t, c: 0):
    def rates(t, states):
        a, b, c = states
        return -(a**2), 0.5 * a**2 - 0.9 * b, 0.9 * b - 0.3 * c - extra_decay(t, c)

    return solve_ivp(rates, (0, 6), [start, 0, 0], t_eval=times, rtol=1e-9, atol=1e-12).y


def located(release, starts=STARTS, extra_decay=lambda t, c: 0, **options):
    rng, runs = np.random.default_rng(0), {}
    for start in starts:
        _, b, c = rng.normal(truth(start, TIMES, extra_decay), NOISE)
        runs[start] = nxi.Experiment(TIMES, {"b": b, "c": c}, initial={"a": start})
    options |= {"candidates": REACTIONS, "noise": NOISE, "intervals": 12, "max_inputs": 1}
    return nxi.locate_inputs(pathway(release), experiments=runs, **options)


@pytest.mark.parametrize(
    ("release", "wording", "value"), [(0.3, "its rate multiplied by ", 3), (0, "the rate ", 0.9)]
)
def test_one_factor_serves_all_runs(release, wording, value):
    found = pickle.loads(pickle.dumps(located(release)))
    assert found.probability[RELEASE] > 0.99
    told = str(found).partition(f"fits best with {wording}")[2].splitlines()[0]
    assert float(told.removesuffix(".").removesuffix("*b")) == pytest.approx(value, rel=0.02)
    whole = found.reconstruction
    assert (whole.priors, whole.estimates, whole.warnings) == ({RELEASE: "proportional"}, {}, [])
    assert "off by a constant factor" in str(whole)
    for start, run in whole.experiments.items():
        missing = (0.9 - release) * truth(start, run.times)[1]
        assert (np.abs(run.inputs[RELEASE] - missing) < 4 * run.input_std[RELEASE] + 5e-4).all()
        assert run.input_std[RELEASE].max() < 0.02 * missing.max()
        assert list(run.outputs) == ["b", "c"]
        as_it_stands = nxi.simulate(pathway(release), run.times, initial={"a": start})
        assert run._without_inputs["c"] == pytest.approx(as_it_stands["c"], abs=1e-5)


@pytest.mark.filterwarnings("ignore::nx_invertibility.InvertibilityWarning")
def test_an_error_of_another_form_keeps_its_free_input():
    found = located(0.9, [2], lambda t, c: 0.1 * np.exp(-((t - 4) ** 2)))
    assert found.probability[DECAY] > 0.99
    assert found.reconstruction.priors == {DECAY: "smooth"}
    assert "fits best with" not in str(found)


def test_a_factor_is_fitted_along_with_unknown_values():
    fit = located(0.3, [2], unknown={"a": 1.5}).reconstruction
    assert fit.priors == {RELEASE: "proportional"}
    assert fit.estimates == pytest.approx({"a": 2}, abs=0.03)
    assert fit.to_frame()[f"input on {RELEASE}"].max() > 0.2


@pytest.mark.filterwarnings("ignore::nx_invertibility.InvertibilityWarning")
def test_a_penalty_of_the_paper_still_gives_the_estimate():
    assert located(0.3, [2], penalty="derivative").reconstruction.priors == {RELEASE: "derivative"}


@pytest.mark.filterwarnings("ignore::nx_invertibility.InvertibilityWarning")
def test_an_error_that_resembles_another_reactions_factor_is_not_ruled_out(data):
    model = nxi.read_model(data / "models/biomodels/BIOMD0000000772.xml")
    right, times = "Uninfected_Cells_Proliferation", np.linspace(0, 0.532, 30)
    dose = 16 * times / 0.064 * np.exp(1 - times / 0.064)
    true, noise = nxi.simulate(model, times, known={right: (times, dose)}), {"z": 22.5, "x": 0.41}
    rng = np.random.default_rng(0)
    values = {name: rng.normal(true[name], noise[name]) for name in noise}
    candidates = [right, "Uninfected_Cells_Infection"]
    found = nxi.locate_inputs(model, times, values, candidates, noise=noise, intervals=29)
    assert found.reconstruction.priors == {candidates[1]: "proportional"}
    assert found.probability[right] > 0.1


def test_a_rate_that_should_be_zero_has_a_narrow_band():
    found = located(0.9, [2], lambda t, c: -0.3 * c)
    assert found.reconstruction.priors == {DECAY: "proportional"}
    assert found.reconstruction.input_std[DECAY].max() < 0.01


def test_a_sensors_offset_may_be_the_only_unknown():
    fit = located(0.3, [2], unknown=["offset(c)"]).reconstruction
    assert fit.priors == {RELEASE: "proportional"}
    assert fit.estimates == pytest.approx({"offset(c)": 0}, abs=0.01)
