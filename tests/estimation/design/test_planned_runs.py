"""Several planned runs, against each on its own, closed forms and brute force."""

import json
import pickle
from itertools import combinations

import numpy as np
import pytest

import nx_invertibility as nxi
from nx_invertibility import Experiment

pytestmark = pytest.mark.filterwarnings("ignore::nx_invertibility.InvertibilityWarning")

FORK = nxi.OdeModel(
    {"a": "1 - a", "b": "kb*a - b", "c": "kc*a - c", "d": "b + c - d"},
    parameters={"kb": 1, "kc": 1},
    initial={"a": 1, "b": 1, "c": 1, "d": 2},
)
GIVEN = {"noise": 0.05, "size": 0.5, "timescale": 2}
TIMES = np.arange(1.0, 11)
RUNS = {
    "b on": Experiment(TIMES, parameters={"kb": 3, "kc": 0}),
    "c on": Experiment(TIMES[::2] + 1, parameters={"kb": 0, "kc": 4}),
}


def test_runs_with_their_own_courses_are_rated_as_if_alone():
    result = nxi.predict_error(FORK, "a", ["b", "d"], experiments=RUNS, **GIVEN)
    alone = {
        name: nxi.predict_error(
            FORK.with_values(parameters=run.parameters), "a", ["b", "d"], run.times, **GIVEN
        )
        for name, run in RUNS.items()
    }
    for name, one in alone.items():
        assert result.experiments[name].input_std["a"] == pytest.approx(one.input_std["a"])
    assert result.error**2 == pytest.approx(np.mean([one.error**2 for one in alone.values()]))
    both = np.sort(np.concatenate([one.singular_values for one in alone.values()]))[::-1]
    assert result.singular_values[:12] == pytest.approx(both[:12], rel=1e-4)
    assert "in experiment c on" in str(result)
    assert str(pickle.loads(pickle.dumps(result))) == str(result)
    assert result.to_frame().loc["c on"].index.tolist() == alone["c on"].times.tolist()
    stored = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert stored["experiments"]["b on"]["error"] == pytest.approx(alone["b on"].error)
    assert len(result.plot().axes[0].lines) == 2


def test_like_runs_with_one_course_are_replicates():
    runs = [Experiment(TIMES), Experiment(TIMES[:4])]
    result = nxi.predict_error(FORK, "a", "d", experiments=runs, shared_inputs=True, **GIVEN)
    pooled = nxi.predict_error(FORK, "a", "d", np.r_[TIMES, TIMES[:4]], **GIVEN)
    assert result.input_std["a"] == pytest.approx(pooled.input_std["a"], rel=1e-5)
    assert result.error == pytest.approx(pooled.error, rel=1e-5)
    assert result.singular_values[:8] == pytest.approx(pooled.singular_values[:8], rel=1e-4)


@pytest.mark.parametrize("is_shared", [False, True])
def test_a_dose_response_at_rest(is_shared):
    runs = {gain: Experiment([np.inf], parameters={"kb": gain}) for gain in (0.1, 0.2)}
    result = nxi.predict_error(FORK, "a", "b", experiments=runs, shared_inputs=is_shared, **GIVEN)
    for gain, run in result.experiments.items():
        information = (0.1**2 + 0.2**2 if is_shared else gain**2) * (0.5 / 0.05) ** 2
        assert run.error == pytest.approx((1 + information) ** -0.5, rel=1e-4)
        assert run.times.tolist() == [0, np.inf]
    assert not result.warning_codes


def test_an_input_that_feeds_a_conserved_total_allows_no_rest():
    closed = nxi.OdeModel({"a": "b - a", "b": "a - b"}, initial={"a": 1, "b": 1})
    assert nxi.predict_error(closed, "a", "b", [np.inf], **GIVEN).warning_codes == ["not-at-rest"]


def test_the_way_to_rest_is_no_part_of_the_span():
    """A last sample that tells nothing must not change the error."""
    plain = nxi.predict_error(FORK, "a", "d", TIMES, **GIVEN)
    noise = {"noise": {"d": [0.05] * 10 + [1e6]}}
    longer = nxi.predict_error(FORK, "a", "d", [*TIMES, np.inf], **GIVEN | noise)
    assert longer.error == pytest.approx(plain.error)
    assert longer.singular_values[:8] == pytest.approx(plain.singular_values[:8], rel=1e-4)


def test_a_run_has_its_own_noise_and_may_not_read_a_sensor():
    runs = [Experiment(TIMES, noise={"b": np.nan}), Experiment(TIMES, noise={"b": 0.01})]
    result = nxi.predict_error(FORK, "a", ["b", "d"], experiments=runs, **GIVEN).experiments
    without = nxi.predict_error(FORK, "a", "d", TIMES, **GIVEN)
    sharp = nxi.predict_error(FORK, "a", ["b", "d"], TIMES, **GIVEN | {"noise": [0.01, 0.05]})
    assert [run.error for run in result.values()] == pytest.approx([without.error, sharp.error])
    runs[1] = Experiment(TIMES)
    assumed = nxi.predict_error(FORK, "a", ["b", "d"], experiments=runs).experiments[1].noise
    assert assumed["b"] == pytest.approx(0.02)


@pytest.mark.parametrize("options", [{}, {"shared_inputs": True}, {"unknown": ["kb", "d"]}])
def test_the_best_set_is_that_of_brute_force(options):
    runs = {
        name: Experiment(run.times, parameters={"kc": run.parameters["kc"]})
        for name, run in RUNS.items()
    }
    options = {"experiments": runs, **GIVEN, **options}
    errors = {
        pair: nxi.predict_error(FORK, "a", pair, **options).error for pair in combinations("bcd", 2)
    }
    result = nxi.best_sensor_set(FORK, "a", count=2, **options)
    assert result.sensors == set(min(errors, key=errors.get))
    assert result.error == pytest.approx(min(errors.values()))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "Give the times"),
        ({"experiments": {"a": Experiment()}}, "Experiment 'a': Give the times"),
        ({"experiments": RUNS, "times": TIMES}, "either times"),
        ({"experiments": RUNS, "unknown": {"kb": 2}}, "'kb' is unknown, but parameters gives"),
        ({"experiments": RUNS, "known": {"kb": 2}}, "'kb' is known, but parameters gives"),
        (
            {"experiments": [Experiment(TIMES, initial={"a": 5})], "initial": "steady"},
            "the run names some of the states",
        ),
        ({"experiments": {"a": Experiment([1, 2], noise={"b": [1, 2, 3]})}}, "'a': The noise"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        nxi.predict_error(FORK, "a", "b", **options)
