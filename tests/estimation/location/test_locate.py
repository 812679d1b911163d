"""Errors planted with SciPy's integrators are found, and no more is claimed than the data hold."""

import warnings
from dataclasses import replace

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import signal, sparse

import nx_invertibility as nxi
from nx_invertibility.estimation.location import parallel

NOISE = 0.005
ALL, ENDS = dict.fromkeys("abcd", NOISE), dict.fromkeys("cd", NOISE)


@pytest.mark.parametrize("place", "acd")
def test_finds_one_error(fork, times, pulse, measure, error, place):
    planted = {place: pulse(0.3)}
    result = nxi.locate_inputs(fork, times, measure(fork, planted, times, ALL), noise=NOISE)
    sets, shares = zip(*result.ranking, strict=True)
    assert sets[0] == {place}
    assert shares[0] > 0.9
    assert frozenset() in sets
    assert len(set(sets)) == len(sets)
    assert list(shares) == sorted(shares, reverse=True)
    assert sum(shares) == pytest.approx(1)
    for name, total in result.probability.items():
        assert total == pytest.approx(sum(p for places, p in result.ranking if name in places))
    assert error(result.reconstruction, planted) < 0.1


@pytest.mark.filterwarnings("ignore:The data leave")
def test_the_reconstruction_is_that_of_reconstruct_inputs(fork, times, pulse, measure):
    data = measure(fork, {"c": pulse(0.3)}, times, ENDS)
    for options in ({"penalty": "smooth"}, {"penalty": "derivative", "alpha": 0.05}):
        found = nxi.locate_inputs(fork, times, data, noise=NOISE, **options).reconstruction
        expected = nxi.reconstruct_inputs(fork, "c", times, data, noise=NOISE, **options)
        assert found.inputs["c"] == pytest.approx(expected.inputs["c"], abs=1e-3)


def test_places_that_add_nothing_are_ranked_without_a_fit(times, pulse, measure):
    faint = {name: f"-{name}" for name in "pqr"}
    model = nxi.OdeModel(
        {"a": "-a - a^2", "b": "1e-6*(p + q + r) - b", **faint}, initial=dict.fromkeys("abpqr", 1)
    )
    data = measure(model, {"a": pulse(0.3)}, times, {"a": NOISE, "b": NOISE})
    result = nxi.locate_inputs(model, times, data, noise=NOISE)
    probability = dict(result.ranking)
    assert result.ranking[0][0] == {"a"}
    assert frozenset("ap") not in result.misfit
    assert 0.01 < probability[frozenset("ap")] / probability[frozenset("a")] < 0.4


def test_a_stalled_fit_does_not_rule_its_place_out(fork, times, pulse, measure, monkeypatch):
    data, refit = measure(fork, {"c": pulse(0.3)}, times, ENDS), parallel.refit

    def stalling(problem, method, task):
        found = refit(problem, method, task)
        has_c = "c" in [problem.inputs[place] for place in task.places]
        stalled = {"log_evidence": -1e6, "is_optimum": False, "at_noise_level": False}
        return replace(found, **stalled) if has_c else found

    monkeypatch.setattr(parallel, "refit", stalling)
    with warnings.catch_warnings(action="ignore"):
        result = nxi.locate_inputs(fork, times, data, ["c", "d"], noise=NOISE, max_inputs=1)
    assert result.probability["c"] > 0.1


def test_a_stalled_place_is_refitted_along_a_later_fit(fork, times, pulse, measure, monkeypatch):
    data, refit, calls = measure(fork, {"a": pulse(0.4)}, times, ENDS), parallel.refit, []

    def stalling_at_first(problem, method, task):
        calls.append(task.places)
        found = refit(problem, method, task)
        stalled = {"log_evidence": -1e6, "is_optimum": False, "at_noise_level": False}
        return replace(found, **stalled) if len(calls) == 2 else found

    monkeypatch.setattr(parallel, "refit", stalling_at_first)
    result = nxi.locate_inputs(fork, times, data, [*"ab"], noise=NOISE, max_inputs=1, intervals=40)
    assert calls.count(calls[1]) == 2
    assert result.ranking[0][0] == {"ab"[calls[1][0]]}


def test_two_errors_need_two_places(fork, times, pulse, measure):
    data = measure(fork, {"a": pulse(0.5, 3), "d": pulse(0.2, 8)}, times, ALL)
    assert nxi.locate_inputs(fork, times, data, noise=NOISE).ranking[0][0] == {"a", "d"}
    with pytest.warns(nxi.InvertibilityWarning) as caught:
        result = nxi.locate_inputs(fork, times, data, ["d"], noise=NOISE)
    assert "No entry reaches the noise level" in str(caught[0].message)
    assert caught[0].filename == __file__
    assert not result.at_noise_level
    assert str(result).startswith("No entry reaches the noise level")


@pytest.mark.parametrize("noise", [NOISE, None])
def test_data_without_an_error_give_the_empty_set(fork, times, measure, simulate, noise):
    result = nxi.locate_inputs(fork, times, measure(fork, {}, times, ENDS), noise=noise)
    assert result.ranking[0][0] == frozenset()
    assert str(result).startswith("The model fits as it is")
    fit = result.reconstruction
    assert (fit.inputs, fit.warnings, fit.at_noise_level) == ({}, [], True)
    assert fit.states["b"] == pytest.approx(simulate(fork, {}, fit.times)["b"], abs=1e-5)


def test_places_behind_one_node_come_together_until_the_next_sensor(fork, times, pulse, measure):
    data = measure(fork, {"a": pulse(0.4)}, times, ALL)
    result = nxi.locate_inputs(fork, times, {name: data[name] for name in "cd"}, noise=NOISE)
    assert {"a", "b"} in result.groups
    assert result.probability["a"] + result.probability["b"] > 0.95
    assert 0.05 < result.probability["a"] < 0.95
    assert not any({"a", "b"} <= places for places, _ in result.ranking)
    assert "a and b cannot be told apart" in str(result)
    assert result.next_sensor == "a"
    again = nxi.locate_inputs(fork, times, {name: data[name] for name in "acd"}, noise=NOISE)
    assert again.probability["a"] > 0.99


def test_a_place_that_no_sensor_sees_is_named_as_such(fork, times, pulse, measure):
    data = measure(fork, {"d": pulse(0.3)}, times, {"c": NOISE})
    result = nxi.locate_inputs(fork, times, data, noise=NOISE)
    assert (result.ranking[0][0], result.undetectable) == (frozenset(), {"d"})
    assert "d affects no sensor" in str(result)
    alone = nxi.locate_inputs(fork, times, data, "d", noise=NOISE)
    assert alone.ranking == [(frozenset(), 1)]


def test_without_the_check_no_groups_are_formed(fork, times, pulse, measure):
    data = measure(fork, {"a": pulse(0.4)}, times, {"c": NOISE})
    result = nxi.locate_inputs(fork, times, data, ["a", "b"], noise=NOISE, check=False)
    assert result.groups == [{"a"}, {"b"}]
    assert {"a", "b"} in [places for places, _ in result.ranking]


def test_a_wrong_initial_value_is_no_input_once_it_is_unknown(fork, times, measure):
    data = measure(fork, {}, times, ENDS)
    options = {"noise": NOISE, "initial": {"a": 0.2}}
    with warnings.catch_warnings(action="ignore"):
        assert nxi.locate_inputs(fork, times, data, max_inputs=1, **options).ranking[0][0]
    result = nxi.locate_inputs(fork, times, data, unknown=["a", "k"], **options)
    assert result.ranking[0][0] == frozenset()
    assert result.reconstruction.estimates == pytest.approx({"a": 1, "k": 0.6}, abs=0.04)


def test_a_known_input_is_no_error(fork, times, pulse, measure):
    data = measure(fork, {"a": pulse(0.4, 3), "c": pulse(0.2, 8)}, times, ENDS)
    result = nxi.locate_inputs(fork, times, data, noise=NOISE, known={"a": pulse(0.4, 3)})
    assert result.ranking[0][0] == {"c"}


def test_a_known_parameter_opens_a_path_although_it_is_zero_in_the_model(times, pulse, measure):
    def chain(gate):
        rates = {"x": "1 - x", "y": "gate*x - y"}
        return nxi.OdeModel(rates, parameters={"gate": gate}, initial={"x": 1, "y": 0})

    data = measure(chain(1), {"x": pulse(0.4)}, times, {"y": NOISE})
    result = nxi.locate_inputs(chain(0), times, data, "x", noise=NOISE, known={"gate": 1})
    assert result.ranking[0][0] == {"x"}


def test_a_parameter_as_candidate(fork, times, pulse, measure):
    changing = nxi.OdeModel(
        {**fork.rhs, "c": "(0.6 + 0.3*exp(-((t - 6)/1.5)**2))*b - c"}, initial=fork.initial
    )
    result = nxi.locate_inputs(fork, times, measure(changing, {}, times, ENDS), ["a", "k", "d"])
    fit = result.reconstruction
    assert result.ranking[0][0] == {"k"}
    assert fit.inputs["k"] == pytest.approx(0.6 + pulse(0.3)(fit.times), abs=0.05)


def test_bounds_rule_out_a_place_that_needs_the_wrong_sign(times, pulse, measure):
    rates = {"up": "1 - up", "down": "1 - down", "y": "2 + up - down - y"}
    model = nxi.OdeModel(rates, initial={"up": 1, "down": 1, "y": 2})
    data = measure(model, {"up": pulse(0.3)}, times, {"y": NOISE})
    free = nxi.locate_inputs(model, times, data, ["up", "down"], noise=NOISE)
    assert free.probability["up"] == pytest.approx(0.5, abs=0.02)
    bounds = dict.fromkeys(["up", "down"], (0, None))
    bounded = nxi.locate_inputs(model, times, data, ["up", "down"], noise=NOISE, bounds=bounds)
    assert bounded.probability["up"] > 0.99


def test_an_amount_below_zero_makes_a_place_less_likely(times, pulse, measure):
    rates = {"up": "1 - up", "down": "1 - down", "y": "2 + up - down - y"}
    model = nxi.OdeModel(rates, initial={"up": 1, "down": 1, "y": 2})
    data = measure(model, {"up": pulse(3)}, times, {"y": NOISE})
    assert 0.85 < nxi.locate_inputs(model, times, data, ["up", "down"]).probability["up"] < 0.95
    kept = nxi.locate_inputs(model, times, data, ["up", "down"], noise=NOISE, nonnegative=True)
    assert kept.probability["up"] > 0.99


@pytest.mark.parametrize("growth", [-1, 2])
def test_a_linear_system_stable_or_not(times, pulse, growth):
    A = np.array([[-1, 0, 0], [1, growth, 0], [1, 0, -0.5]])
    # The input on state 1 acts as a feedback that makes its rate of growth -1.
    closed = np.array([[-1, 0, 0], [1, -1, 0], [1, 0, -0.5]])
    system = signal.StateSpace(closed, [[0], [1], [0]], np.eye(3), np.zeros((3, 1)))
    true = signal.lsim(system, pulse(0.5)(times), times, X0=[1, 0, 0])[1]
    values = np.random.default_rng(0).normal(true, NOISE)
    data = {1: values[:, 1], 2: values[:, 2]}
    with warnings.catch_warnings(action="ignore"):
        result = nxi.locate_inputs(
            nxi.LinearSystem(A, np.eye(3), np.eye(3)), times, data, noise=NOISE, initial=[1, 0, 0]
        )
    assert result.ranking[0][0] == {1}
    assert result.at_noise_level


def test_a_model_that_blows_up_without_the_input(measure):
    model = nxi.OdeModel({"x": "x**2", "y": "-y"}, initial={"x": 1, "y": 1})
    times = np.linspace(0, 2, 31)
    data = measure(model, {"x": lambda t: -1.2}, times, {"x": 0.01, "y": 0.01})
    result = nxi.locate_inputs(model, times, data, noise=0.01)
    assert result.ranking[0][0] == {"x"}
    assert dict(result.ranking)[frozenset()] == 0


def test_an_input_that_has_no_effect_to_first_order(times, pulse, measure):
    model = nxi.OdeModel({"x": "-x", "y": "x**2 - y", "z": "-z"}, initial={"x": 0, "y": 0, "z": 1})
    data = measure(model, {"x": lambda t: 0.5 + pulse(0.5)(t)}, times, {"y": NOISE, "z": NOISE})
    assert nxi.locate_inputs(model, times, data, ["x", "z"], noise=NOISE).ranking[0][0] == {"x"}


def test_a_refit_that_fails_does_not_sink_the_call(fork, times, pulse, measure, monkeypatch):
    refit = parallel.refit
    monkeypatch.setattr(
        parallel, "refit", lambda *given: None if given[2].places == (0,) else refit(*given)
    )
    result = nxi.locate_inputs(
        fork, times, measure(fork, {"a": pulse(0.4)}, times, ENDS), noise=NOISE
    )
    assert result.ranking[0][0] == {"b"}
    assert result.probability["a"] > 0.05


def test_workers_give_the_same_answer(fork, times, pulse, measure):
    data = measure(fork, {"a": pulse(0.4)}, times, ENDS)
    options = {"noise": NOISE, "known": {"d": lambda t: 0 * t}, "time_limit": 300}
    one, two = (nxi.locate_inputs(fork, times, data, n_jobs=jobs, **options) for jobs in (1, 2))
    assert dict(two.ranking) == pytest.approx(dict(one.ranking), abs=1e-9)


def test_progress_and_time_limit(fork, times, pulse, measure, capsys):
    data = measure(fork, {"c": pulse(0.3)}, times, ENDS)
    nxi.locate_inputs(fork, times, data, noise=NOISE, progress=True)
    assert "fit" in capsys.readouterr().err
    with pytest.raises(TimeoutError, match="Stopped at the time limit"):
        nxi.locate_inputs(fork, times, data, noise=NOISE, time_limit=1e-4)


@pytest.mark.parametrize(
    ("options", "kind", "message"),
    [
        ({"max_inputs": 0}, ValueError, "max_inputs must be"),
        ({"max_inputs": 1.5}, ValueError, "max_inputs must be"),
        ({"n_jobs": 0}, ValueError, "number of jobs"),
        ({"candidates": []}, ValueError, "no candidate"),
        ({"candidates": ["A"]}, nx.NodeNotFound, "Did you mean 'a'"),
        ({"candidates": ["a", "a"]}, ValueError, "twice"),
        ({"candidates": "k", "unknown": "k"}, ValueError, "both"),
    ],
)
def test_refusals(fork, times, options, kind, message):
    with pytest.raises(kind, match=message):
        nxi.locate_inputs(fork, times, {"c": times}, noise=1, **options)


def shared(data, name, **options):
    table = pd.read_csv(data / f"measurements/{name}.csv")
    model = nxi.read_model(data / f"measurements/{name}.toml")
    with warnings.catch_warnings(action="ignore"):
        return nxi.locate_inputs(model, table["t"], table, **options)


@pytest.mark.slow
def test_uvb_has_its_errors_on_x3_and_x11(data):
    assert shared(data, "uvb", intervals=20).ranking[0][0] == {"x3", "x11"}


def test_jakstat_lacks_a_flow_back_into_x1(data):
    result = shared(data, "jakstat", known="pEpoR")
    assert result.probability["x1"] > 0.95
    fit = result.reconstruction
    assert fit.inputs["x1"][fit.times > 15].min() > 0


def test_an_input_too_fast_for_the_first_knots():
    times, identity = np.linspace(0, 10, 801), np.eye(2)
    system = nxi.LinearSystem(-20 * identity, identity, identity)
    true = signal.lsim(([1], [1, 20]), 20 * np.sin(25 * times), times)[1]
    rng = np.random.default_rng(0)
    data = {0: rng.normal(0 * true, 0.05), 1: rng.normal(true, 0.05)}
    result = nxi.locate_inputs(system, times, data, noise=0.05, max_inputs=1)
    assert result.ranking[0][0] == {1}
    assert result.misfit[frozenset({1})] < 1.1
    assert max(len(places) for places, _ in result.ranking) == 1


@pytest.mark.slow
def test_the_integrators_error_is_not_taken_for_the_models(data):
    # Two of this oscillator's states fall to 1e-17, and then grow again.
    model = nxi.read_model(data / "models/biomodels/BIOMD0000000208.xml")
    times = np.linspace(0, 600, 50)
    true = nxi.simulate(model, times)
    result = nxi.locate_inputs(model, times, {"y4": true["y4"]}, "y4", noise=0.05)
    assert result.ranking[0][0] == frozenset()


def test_too_many_candidates_are_refused_before_memory_runs_out():
    identity, times = sparse.eye_array(100), np.arange(50_000)
    system = nxi.LinearSystem(-identity, identity, identity)
    with pytest.raises(ValueError, match="100 candidates are too many"):
        nxi.locate_inputs(system, times, {0: times}, noise=1)
