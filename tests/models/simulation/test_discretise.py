"""The linearisation from one time to the next, against finite differences of the simulation."""

import networkx as nx
import numpy as np
import pytest

import nx_invertibility as nxi
from nx_invertibility.models.simulation.dynamics import Accuracy
from nx_invertibility.models.simulation.experiment import Experiment, nominal_trajectory
from nx_invertibility.models.simulation.ode import discretisation

TIMES = np.array([0, 0.5, 1, 2, 2.5, 3, 4, 5])
ACCURACY = Accuracy(1e-10, 1e-13, steps=5000, halvings=4)
CHAIN = np.eye(150, k=-1) + np.eye(150, k=1) - 3 * np.eye(150)
DOSES = ([0, 0.7, 2], [1, 2, 3])


def prepared(model, inputs, sensors, unknown=(), times=TIMES, known=None, initial=None, doses=None):
    samples = {sensor: times[2 + row :: 2] for row, sensor in enumerate(sensors)}
    experiment = Experiment.of(
        model, known, initial, times[0], times[-1], doses=doses, samples=samples
    )
    return experiment.dynamics(inputs, sensors, unknown, times, ACCURACY)


def predicted_change(dynamics, trajectory, start, inputs):
    linear, state, changes = dynamics.discretise(trajectory), start, []
    for k in range(len(trajectory.times)):
        changes.append(linear.sensors[k % len(linear.sensors)] @ np.append(state, inputs[:, k]))
        if k < len(linear.kinds):
            drive = np.concatenate([state, inputs[:, k], inputs[:, k + 1]])
            state = linear.transitions[linear.kinds[k]] @ drive
    return np.array(changes)


def kinetics(time_unit=1.0, unit=1.0):
    rates = {"a": f"(feed - k*a^2)/{time_unit}", "b": f"({unit}*k*a^2 - b)/{time_unit}"}
    return nxi.OdeModel(rates, parameters={"feed": 1, "k": 2}, initial={"a": 1, "b": 0})


def friction(push):
    rates = {"q": "v", "v": f"{push} - 0.2*v - 0.5*sign(v)"}
    return nxi.OdeModel(rates, initial={"q": 0, "v": 1})


RELAY = nxi.OdeModel(
    {"x": "piecewise(0.3, x > 1, 1.5) - 0.1*x", "y": "x - y"}, initial={"x": 0, "y": 0}
)
LINEAR = [[-1, 0.5], [2, -3]], [[1, 0], [0, 1]], [[1, 1]], [[0.5, 0]]
CASES = {
    "doses and totals": (
        (kinetics(), ["a", "k"], ["total(k*a^2)", "total(b)", "a"], ["a"]),
        {"doses": {"a": DOSES}},
    ),
    "steady": (
        (kinetics(), ["a"], ["b", "total(b)"], ["k"]),
        {"initial": "steady", "known": {"feed": lambda t: 3 + t}},
    ),
    "matrices": (
        (nxi.LinearSystem(*LINEAR), ["u0"], ["total(y0)", "total(1)", "y0"], [1]),
        {"doses": {0: DOSES}, "known": {"u1": np.cos}},
    ),
    "discrete": (
        (
            nxi.LinearSystem(np.array(LINEAR[0]) / 4, *LINEAR[1:], dt=0.25),
            ["u0"],
            ["total(y0)", "y0"],
            [0],
        ),
        {"doses": {0: ([0.75], [1])}, "known": {"u1": np.cos}},
    ),
    "reduced": (
        (nxi.LinearSystem(CHAIN, np.eye(150)[0], np.eye(150)[2]), ["u0"], ["total(y0)", 1], [3]),
        {"doses": {5: DOSES}},
    ),
    "sticking": ((friction(0), ["v"], ["q", "v"], ["v"]), {}),
    "reversing": ((friction(-1), ["v"], ["q", "v"], ["v"]), {}),
    "relay": ((RELAY, ["x"], ["x", "y"], ["x"]), {}),
}


@pytest.mark.parametrize("case", CASES)
def test_against_finite_differences(case):
    arguments, options = CASES[case]
    dynamics, rng = prepared(*arguments, **options), np.random.default_rng(0)
    inputs, direction = 0.1 * rng.normal(size=(2, len(dynamics.input_names), len(TIMES)))
    unknowns, step = np.array([0.7]), 1e-4

    def sensors(shift):
        state = dynamics.initial_state(unknowns + shift / 10)[0]
        return dynamics.sensors(dynamics.advance(state, TIMES, TIMES, inputs + shift * direction))

    trajectory = nominal_trajectory(dynamics, unknowns, TIMES, TIMES, inputs)
    start = dynamics.initial_state(unknowns)[1][:, 0] / 10
    expected = (sensors(step) - sensors(-step)) / (2 * step)
    found = predicted_change(dynamics, trajectory, start, direction)
    sizes = np.abs(expected).max(axis=0)
    assert found / sizes == pytest.approx(expected / sizes, abs=1e-2)


@pytest.mark.parametrize("unit", [1e-12, 1e12])
@pytest.mark.parametrize("time_unit", [1e-12, 1e9])
def test_units_do_not_matter(time_unit, unit):
    def course(time_unit, unit):
        times, inputs = TIMES * time_unit, np.sin(TIMES)[None] / time_unit
        doses = {"a": (np.multiply(DOSES[0], time_unit), DOSES[1])}
        dynamics = prepared(
            kinetics(time_unit, unit), ["a"], ["b", "total(b)"], ["k"], times, doses=doses
        )
        trajectory = nominal_trajectory(dynamics, np.array([2.0]), times, times, inputs)
        start = dynamics.initial_state(np.array([2.0]))[1][:, 0]
        change = predicted_change(dynamics, trajectory, start, inputs)
        return np.array([dynamics.sensors(trajectory), change]) / [unit, unit * time_unit]

    found, expected = course(time_unit, unit), course(1.0, 1.0)
    assert found[0] == pytest.approx(expected[0], rel=1e-6)
    assert found[1] == pytest.approx(expected[1], abs=1e-3)


@pytest.mark.parametrize("stiffness", [36, -9])
def test_formulas_at_rest_are_linearised_like_their_matrices(stiffness):
    """A solution that stays at 0 does not show that the steps are too long for the motion."""
    formulas = nxi.OdeModel({"q": "v", "v": f"-({stiffness})*q"}, initial={"q": 0, "v": 0})
    matrices = nxi.LinearSystem([[0, 1], [-stiffness, 0]], [0, 1], [1, 0])
    changes = []
    for dynamics in (prepared(formulas, ["v"], ["q"]), prepared(matrices, ["u0"], ["y0"])):
        still = np.zeros((1, len(TIMES)))
        trajectory = nominal_trajectory(dynamics, np.empty(0), TIMES, TIMES, still)
        changes.append(predicted_change(dynamics, trajectory, np.ones(2), np.sin(TIMES)[None]))
    assert changes[0] == pytest.approx(changes[1], rel=1e-2, abs=5e-3)


def test_the_steady_state_follows_the_path_that_leads_to_it():
    rates = {"a": "-(k + 3)*a", "b": "k*a", "c": "3*a"}
    model = nxi.OdeModel(rates, parameters={"k": 1}, initial={"a": 2, "b": 0, "c": 0})
    dynamics = prepared(model, [], ["b"], ["k", "a"], initial="steady")
    state, jacobian = dynamics.initial_state(np.array([5.0, 4.0]))
    assert state[1] == pytest.approx(4 * 5 / 8)
    assert jacobian[1] == pytest.approx([4 * 3 / 64, 5 / 8], rel=1e-5)


def test_a_sensor_need_not_have_a_value_at_the_start():
    dynamics = prepared(kinetics(), ["a"], ["log(b)"])
    trajectory = nominal_trajectory(dynamics, np.empty(0), TIMES, TIMES, np.zeros((1, len(TIMES))))
    expected = np.log(nxi.simulate(kinetics(), TIMES[1:])["b"])
    assert dynamics.sensors(trajectory)[1:, 0] == pytest.approx(expected)
    assert np.isfinite(dynamics.discretise(trajectory).sensors).all()


@pytest.mark.parametrize("fast", [10, 1e12])
def test_linear_formulas_keep_their_slow_mode_however_stiff(fast):
    """Mild ones are advanced by the matrix exponential, and stiff ones by CVODES."""
    rates = {"a": f"{fast}*(b - a)", "b": f"{fast}*(a - b)", "c": "a + b - c"}
    dynamics = prepared(nxi.OdeModel(rates, initial={"a": 1, "b": 1, "c": 0}), ["a"], ["c"])
    ramp = nominal_trajectory(dynamics, np.empty(0), TIMES, TIMES, TIMES[None])
    expected = TIMES**2 / 2 - TIMES + 3 - 3 * np.exp(-TIMES)
    assert dynamics.sensors(ramp)[:, 0] == pytest.approx(expected, rel=1e-6)


def test_a_large_sparse_model_needs_no_dense_factors(monkeypatch):
    monkeypatch.setattr(discretisation, "step_sensitivities", None)
    rng, times = np.random.default_rng(0), TIMES[:4]
    initial = dict(enumerate(rng.uniform(0.05, 0.5, 70)))
    model = nxi.network_model(nx.cycle_graph(70), "sis", initial=initial)
    dynamics = prepared(model, [0, 2], [1, 4], times=times)
    inputs, change = rng.normal(0, 0.2, (2, 4)), rng.normal(0, 1e-5, (2, 4))
    base, moved = (
        nominal_trajectory(dynamics, np.empty(0), times, times, one)
        for one in (inputs, inputs + change)
    )
    expected = dynamics.sensors(moved) - dynamics.sensors(base)
    found = predicted_change(dynamics, base, np.zeros(70), change)
    assert found == pytest.approx(expected, abs=1e-3 * np.abs(expected).max())


def test_explicit_steps_follow_an_oscillation_that_the_solution_does_not_show():
    rhs = {f"x{at}": f"v{at}" for at in range(32)}
    rhs |= {f"v{at}": f"-9*x{at} - x{at}^3" for at in range(32)}
    times = np.linspace(0, 20, 41)
    dynamics = prepared(nxi.OdeModel(rhs, initial=dict.fromkeys(rhs, 0)), ["v0"], ["x0"], (), times)
    base = nominal_trajectory(dynamics, np.empty(0), times, times, np.zeros((1, 41)))
    found = predicted_change(dynamics, base, np.zeros(64), np.ones((1, 41)))
    assert 9 * found[:, 0] == pytest.approx(1 - np.cos(3 * times), abs=0.015)
