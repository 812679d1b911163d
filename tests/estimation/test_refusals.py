"""Questions without an answer, broken arguments and a solver that fails."""

import networkx as nx
import numpy as np
import pytest

import nx_invertibility as nxi

CASCADE = nxi.datasets.protein_cascade()
TIMES = np.linspace(0, 2, 11)


def refusal(model, inputs, sensors):
    with pytest.raises(nxi.NotInvertibleError) as caught:
        nxi.reconstruct_inputs(model, inputs, TIMES, dict.fromkeys(sensors, TIMES), noise=0.1)
    assert not caught.value.result
    return str(caught.value)


def test_names_the_sensors_that_would_help():
    message = refusal(CASCADE, ["x1", "x3"], ["x3", "x4"])
    assert "One more sensor is enough, at x1 or x2." in message
    assert "check=False" in message


def test_shared_rates_are_caught_although_the_graph_allows_them():
    rhs = {"A": "-A*B", "B": "-A*B", "C": "A*B", "D": "A*B", "E": "C - E"}
    model = nxi.OdeModel(rhs, initial=dict.fromkeys(rhs, 1))
    assert "One more sensor is enough, at A or B." in refusal(model, ["A", "B"], ["C", "D"])


@pytest.mark.parametrize(
    ("B", "advice"),
    [
        ([[1, 0], [0, 1]], "One more sensor is enough, at 0 or 1."),
        ([[1, 2], [0, 0]], "No sensor would help"),
    ],
)
def test_a_column_of_b_is_never_proposed_as_a_sensor(B, advice):
    assert advice in refusal(nxi.LinearSystem(-np.eye(2), B, [1, 1]), None, ["y0"])


def test_parallel_columns_of_b():
    system = nxi.LinearSystem(-np.eye(2), [[1, 2], [2, 4]], np.eye(2))
    assert "No sensor would help" in refusal(system, None, ["y0", "y1"])


def one_state(formula):
    return {"model": nxi.OdeModel({"x3": formula, "x4": "x3"}, initial={"x3": 0, "x4": 0})}


@pytest.mark.parametrize(
    ("change", "kind", "message"),
    [
        ({"model": nx.DiGraph()}, TypeError, "A graph has no equations"),
        ({"model": nxi.OdeModel(CASCADE.rhs)}, ValueError, "No initial value is known for x1"),
        (one_state("-k*x3"), ValueError, "'k' has no value"),
        (one_state("1/x3"), ValueError, "'x3' has no finite value"),
        ({"inputs": "X3"}, nx.NodeNotFound, "Did you mean 'x3'"),
        ({"inputs": []}, ValueError, "no input"),
        ({"inputs": ["x3", "x3"]}, ValueError, "given twice"),
        ({"data": TIMES}, TypeError, "data must map"),
        ({"data": {}}, ValueError, "no measurement"),
        ({"data": {"x_4": TIMES + 1}}, nx.NodeNotFound, "Did you mean 'x4'"),
        ({"data": {"x4": TIMES[1:]}}, ValueError, "there are 11 times"),
        ({"data": {"x4": TIMES * np.nan}}, ValueError, "no value at all"),
        ({"data": {"x4": TIMES + np.inf}}, ValueError, "infinite"),
        ({"data": {"x4": ["plenty"] * 11}}, ValueError, "real numbers"),
        ({"data": {"x4": TIMES * 1j}}, ValueError, "complex"),
        ({"data": {"x4": TIMES * 0}, "noise": None}, ValueError, "only zeros"),
        ({"times": np.r_[TIMES[1:], np.nan]}, ValueError, r"times\[10\]"),
        ({"times": np.arange(11).astype("datetime64[D]")}, ValueError, "dates"),
        ({"times": TIMES - 1}, ValueError, "before the initial state"),
        ({"noise": 0}, ValueError, "above zero"),
        ({"noise": [1, 2]}, ValueError, "2 values"),
        ({"noise": {"x2": 1}}, ValueError, "not measured"),
        ({"noise": {}}, ValueError, "no level for x4"),
        ({"alpha": 0}, ValueError, "above zero"),
        ({"alpha": np.nan}, ValueError, "finite"),
        ({"penalty": "l1"}, ValueError, "'derivative' or 'norm'"),
        ({"intervals": 0}, ValueError, "whole number"),
        ({"intervals": 10**9}, ValueError, "whole number"),
        ({"initial": [1, 2]}, ValueError, "2 values for 4 states"),
        ({"initial": {"x5": 1}}, nx.NodeNotFound, "state 'x5' is not in the model"),
        ({"initial": {"x1": np.nan}}, ValueError, "finite"),
    ],
)
def test_bad_argument(change, kind, message):
    arguments = {"model": CASCADE, "inputs": "x3", "times": TIMES, "data": {"x4": TIMES}}
    with pytest.raises(kind, match=message):
        nxi.reconstruct_inputs(**arguments | {"noise": 0.1} | change)


def test_failed_solve_is_an_error_and_prints_nothing(capfd):
    # No input reaches z, which is infinite at time 1.
    model = nxi.OdeModel({"x": "z - x", "z": "z^2"}, initial={"x": 0, "z": 1})
    with pytest.raises(ValueError, match="did not converge"):
        nxi.reconstruct_inputs(model, "x", TIMES, {"x": TIMES}, noise=0.1, intervals=10)
    assert capfd.readouterr() == ("", "")


def test_solver_is_silent_and_ignores_an_options_file(capfd, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "ipopt.opt").write_text("print_level 5\nmax_iter 0\n")
    nxi.reconstruct_inputs(CASCADE, "x3", TIMES, {"x4": TIMES}, noise=0.1, alpha=1)
    assert capfd.readouterr() == ("", "")
