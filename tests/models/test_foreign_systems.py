"""Discrete time, transfer functions and structures, against python-control and SciPy."""

import pickle
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal, sparse

import nx_invertibility as nxi

control = pytest.importorskip("control")

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

TIMES = np.arange(60) * 0.1
DRIVE = np.random.default_rng(0).normal(size=(2, len(TIMES)))
KNOWN = {"u0": (TIMES, DRIVE[0]), "u1": (TIMES, DRIVE[1])}


@settings(max_examples=12)
@given(st.integers(0, 10**6), st.sampled_from([1, 4, 400]), st.sampled_from([1, 7]))
def test_discrete_time_agrees_with_scipy(seed, size, stride):
    rng = np.random.default_rng(seed)
    A = np.diag(rng.uniform(-0.5, 0.5, size)) + 0.4 * np.eye(size, k=-1)
    B, C, D = (rng.normal(size=shape) for shape in ((size, 2), (1, size), (1, 2)))
    initial = rng.normal(size=size)
    _, outputs, states = signal.dlsim((A, B, C, D, 0.1), DRIVE.T, x0=initial)
    system = nxi.LinearSystem(A, B, C, D, dt=0.1)
    found = nxi.simulate(system, TIMES[::stride], known=KNOWN, initial=initial)
    expected = np.column_stack([states, outputs])[::stride].T
    np.testing.assert_allclose(list(found.values()), expected, atol=1e-6 * np.abs(expected).max())


@pytest.mark.parametrize("delay", [3, 150])
def test_dead_time(delay):
    plant = control.tf([0.1], [1, -0.9, *[0] * delay], 0.1)
    times = np.arange(200) * 0.1
    expected = control.forced_response(plant, times, np.sin(times)).outputs
    assert nxi.simulate(plant, times, known={"u0": np.sin})["y0"] == pytest.approx(expected)


def test_a_step_at_a_sampling_time_counts_from_that_time():
    delay = nxi.LinearSystem(0, 1, 1, dt=0.3)
    found = nxi.simulate(delay, [0.9, 1.2], known={"u0": ([0, 0.9, 0.9, 1.2], [0, 0, 1, 1])})
    assert found["y0"] == pytest.approx([0, 1])


def test_doses_and_totals_in_discrete_time():
    system = nxi.LinearSystem(0.5, 1, 1, dt=2)
    found = nxi.simulate(system, [2, 8], doses={0: (2, 8)}, sensors="total(y0)")
    assert (*found["y0"], *found["total(y0)"]) == pytest.approx([8, 1, 0, 2 * (8 + 4 + 2)])
    with pytest.raises(ValueError, match="dose's time 3 lies between two steps"):
        nxi.simulate(system, [8], doses={0: (3, 8)})


def test_an_unstated_sampling_time_counts_steps():
    plant = signal.dlti([1], [1, -0.5])
    assert nxi.simulate(plant, [0, 1, 2], known={"u0": 1})["y0"] == pytest.approx([0, 1, 1.5])
    with pytest.raises(ValueError, match="does not state its sampling time"):
        nxi.simulate(plant, TIMES)
    with pytest.warns(nxi.InvertibilityWarning, match="10 steps apart"):
        nxi.simulate(plant, [0, 10, 20])


@pytest.mark.parametrize("dt", [-1, np.nan, "fast", [1, 2]])
def test_a_bad_sampling_time(dt):
    with pytest.raises(ValueError, match="dt"):
        nxi.LinearSystem(0, 1, 1, dt=dt)


def test_the_sampling_time_is_kept():
    system = pickle.loads(pickle.dumps(nxi.LinearSystem(0, 1, 1, dt=0.5)))
    assert repr(system) == "LinearSystem(states=1, inputs=1, outputs=1, dt=0.5)"


@pytest.mark.parametrize("dt", [0, 0.1])
def test_a_transfer_matrix_agrees_with_python_control(dt):
    numerators = [[[1, 2], [0]], [[3], [2, 0, 1]]]
    denominators = [[[2, 1, 0.5], [1]], [[2, 1, 0.5], [1, 0.5, 0.2]]]
    plant = control.tf(numerators, denominators, dt, inputs=["flow", "heat"], outputs=["h", "T"])
    expected = control.forced_response(plant, TIMES, DRIVE).outputs
    found = nxi.simulate(
        plant, TIMES, known=dict(zip(["flow", "heat"], KNOWN.values(), strict=True))
    )
    assert np.array([found["h"], found["T"]]) == pytest.approx(expected)
    assert nxi.algebraic_invertibility(plant).rank == 2


@pytest.mark.parametrize(
    "plant",
    [
        signal.lti([1, 3], [1, 2, 5]),
        signal.lti([-1], [-2, -3], 4),
        signal.lti([[0, 1], [2, 1]], [1, 1]),
        signal.lti([3], [2]),
    ],
    ids=["polynomials", "zeros and poles", "two outputs", "gain"],
)
def test_scipys_transfer_functions(plant):
    expected = signal.lsim(plant, DRIVE[0], TIMES)[1].reshape(len(TIMES), -1)
    found = nxi.simulate(plant, TIMES, known={"u0": KNOWN["u0"]})
    assert found[f"y{expected.shape[1] - 1}"] == pytest.approx(expected[:, -1])


def test_an_improper_transfer_function():
    with pytest.raises(ValueError, match="improper"):
        nxi.influence_graph(control.tf([1, 0], [1]))


@pytest.mark.parametrize(("letters", "name"), [("ABCD", "ts"), ("ABCD", "Ts"), ("abcd", "dt")])
def test_any_object_with_matrices_and_a_sampling_time(letters, name):
    identified = SimpleNamespace(**dict(zip(letters, np.array([0.5, 1, 2, 0]), strict=True)))
    with pytest.raises(TypeError, match=rf"LinearSystem\(model.{letters[0]}, .*dt="):
        nxi.simulate(identified, [0.2])
    setattr(identified, name, 0.1)
    assert nxi.simulate(identified, [0.2], known={"u0": 1})["y0"] == pytest.approx([3])


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
@pytest.mark.parametrize("M", [[[2, 0], [0, 1]], [[2, 0.5], [0.5, 1]]], ids=["lumped", "coupled"])
def test_a_structure_obeys_its_equation(form, M):
    M, C, K = np.array(M), np.array([[0.3, -0.1], [-0.1, 0.1]]), np.array([[9, -4], [-4, 4]])
    structure = nxi.LinearSystem.from_second_order(form(M), form(C), form(K))
    times = np.linspace(0, 5, 2001)
    found = nxi.simulate(structure, times, known={"f1": np.cos})
    q, v, a = (np.array([found[f"{letter}0"], found[f"{letter}1"]]) for letter in "qva")
    assert M @ a + C @ v + K @ q == pytest.approx(np.outer([0, 1], np.cos(times)), abs=1e-6)
    for signals, slopes in ((q, v), (v, a)):
        assert np.gradient(signals, times, axis=1, edge_order=2) == pytest.approx(slopes, abs=1e-4)
    assert sparse.issparse(structure.A) == (form is not np.array)


def test_the_forces_and_sensors_of_a_structure():
    structure = nxi.LinearSystem.from_second_order(
        np.diag([2, 4]),
        None,
        np.eye(2),
        [[1], [-1]],
        displacement=[[1, -1]],
        velocity=1,
        acceleration=[1],
    )
    names = nxi.influence_graph(structure).graph
    assert names == {"inputs": ["force0"], "sensors": ["displacement0", "v1", "a1"]}
    found = nxi.simulate(structure, [0], initial=[3, 1, 0, 5], known={"force0": 7})
    assert [found[name][0] for name in names["sensors"]] == pytest.approx([2, 5, -2])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"M": [1, 2]}, "numpy.diag"),
        ({"K": np.eye(3)}, "K must be square"),
        ({"M": np.diag([1, 0])}, "singular"),
        ({"forces": [0.5, 1.0]}, "degrees of freedom from 0 to 1"),
        ({"velocity": 2}, "degrees of freedom from 0 to 1"),
        ({"forces": [[1, 0]]}, "a row for each"),
    ],
)
def test_a_bad_structure(change, message):
    with pytest.raises(ValueError, match=message):
        nxi.LinearSystem.from_second_order(**{"M": np.eye(2), "C": 0, "K": np.eye(2)} | change)


def test_a_model_that_nfoursid_identified():
    nfoursid = pytest.importorskip("nfoursid.nfoursid")
    steps, drive = np.arange(60), DRIVE[0]
    response = signal.dlsim(([0.5], [1, -0.8], 1), drive)[1][:, 0]
    method = nfoursid.NFourSID(pd.DataFrame({"u": drive, "y": response}), ["y"], ["u"], 3)
    method.subspace_identification()
    model, _ = method.system_identification(rank=1)
    assert nxi.simulate(model, steps, known={"u0": (steps, drive)})["y0"] == pytest.approx(response)
    model.dt, model.u_column_names, model.y_column_names = 0.1, ["valve"], ["level"]
    found = nxi.simulate(model, TIMES, known={"valve": KNOWN["u0"]})
    assert found["level"] == pytest.approx(response)


def test_a_polynomial_model_as_sippy_returns_it():
    identified = SimpleNamespace(G=control.tf([0.5], [1, -0.5, 0], 0.1), ts=0.1)
    assert nxi.simulate(identified, [0.1, 0.2], known={"u0": 1})["y0"] == pytest.approx([0, 0.5])


def test_a_tiny_gain_keeps_its_zeros():
    found = nxi.simulate(signal.lti([-2], [-1, -3], 1e-15), TIMES, known={"u0": 1e15})["y0"]
    assert found == pytest.approx(signal.step(signal.lti([-2], [-1, -3], 1), T=TIMES)[1])


def test_no_stated_sampling_time_or_delay_is_passed_over():
    parts = {"A": [[0.5]], "B": [[1]], "C": [[1]], "D": [[0]], "dt": None, "Ts": 1}
    found = nxi.simulate(SimpleNamespace(**parts), [0, 1, 2], known={"u0": 1})["y0"]
    assert found == pytest.approx([0, 1, 1.5])
    halved = SimpleNamespace(G=control.tf(1, [1, -0.5], True), ts=0.5)
    assert nxi.simulate(halved, [1], known={"u0": 1})["y0"] == pytest.approx([1.5])
    with pytest.raises(ValueError, match="states the sampling times"):
        nxi.simulate(SimpleNamespace(**parts | {"dt": 0}), [0])
    with pytest.raises(ValueError, match="InputDelay is not zero"):
        nxi.simulate(SimpleNamespace(**parts, InputDelay=2), [0])
