"""Doses against libroadrunner; a start at rest and totals against closed forms."""

import antimony
import networkx as nx
import numpy as np
import pandas as pd
import pytest

import nx_invertibility as nxi

roadrunner = pytest.importorskip("roadrunner")

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

DECAY = nxi.OdeModel({"x": "u - x"}, parameters={"u": 0}, initial={"x": 0})
MATRICES = nxi.LinearSystem(
    pd.DataFrame([[-1]], ["x"], ["x"]), pd.DataFrame({"u": [1]}, ["x"]), [1]
)
both_forms = pytest.mark.parametrize("model", [DECAY, MATRICES], ids=["formulas", "matrices"])


def test_doses_agree_with_libroadrunner(tmp_path):
    text = "gut -> blood; 0.8*gut\nblood -> ; 5*blood/(20 + blood)\ngut = 0; blood = 1\n"
    doses = {"gut": ([1.1, 12.3, 24.7], [100, 50, 50]), "blood": ([12.3], [7])}
    events = "".join(
        f"at (time >= {time}): {state} = {state} + {amount}\n"
        for state, schedule in doses.items()
        for time, amount in zip(*schedule, strict=True)
    )
    antimony.loadAntimonyString(text + events)
    runner = roadrunner.RoadRunner(antimony.getSBMLString())
    runner.integrator.relative_tolerance = 1e-10
    expected = np.array(runner.simulate(0, 48, 49, ["time", "gut", "blood"]))
    (tmp_path / "drug.ant").write_text(text)
    found = nxi.simulate(nxi.read_model(tmp_path / "drug.ant"), expected[:, 0], doses=doses)
    assert np.column_stack([found["gut"], found["blood"]]) == pytest.approx(
        expected[:, 1:], rel=1e-5, abs=1e-7
    )


@both_forms
@pytest.mark.parametrize(
    "schedule",
    [
        ([0, 0.1 + 0.2, 1.5, 2, 99], 2),
        ([2, 1.5, 0.3, 0, 0], [2, 2, 2, 1.5, 0.5]),
        pd.Series(2, [0, 0.3, 1.5, 2]),
    ],
)
def test_a_sample_sees_the_dose_of_its_time(model, schedule):
    times = np.array([0, 0.3, 1, 2])
    expected = sum(2 * np.exp(given - times) * (times >= given) for given in (0, 0.3, 1.5, 2))
    assert nxi.simulate(model, times, doses={"x": schedule})["x"] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("doses", "kind", "message"),
    [
        ([1], TypeError, "doses must map"),
        ({"u": (1, 1)}, nx.NodeNotFound, "state 'u'"),
        ({"x": 5}, TypeError, "pair"),
        ({"x": [(0, 100), (12, 50)]}, TypeError, r"list of \(time, amount\)"),
        ({"x": ([0, 1], [1, 2, 3])}, ValueError, "2 times but 3 amounts"),
        ({"x": ([0], [np.nan])}, ValueError, "not a finite number"),
        ({"x": ([-1], [1])}, ValueError, "before the initial state"),
    ],
)
def test_bad_doses(doses, kind, message):
    with pytest.raises(kind, match=message):
        nxi.simulate(DECAY, [1], doses=doses)


@both_forms
@pytest.mark.parametrize("step", [([0, 0, 1], [2, 5, 5]), lambda t: 5 if t > 0 else 2])
def test_rest_comes_before_a_step_and_a_dose_at_the_start(model, step):
    found = nxi.simulate(model, [0, 1], initial="steady", known={"u": step}, doses={"x": (0, 1)})
    assert found["x"] == pytest.approx([3, 5 - 2 / np.e])


def test_rest_keeps_conserved_totals():
    binding = "(a*b - 2*c)"
    rates = {"a": f"-{binding}", "b": f"-{binding}", "c": binding}
    found = nxi.simulate(
        nxi.OdeModel(rates, initial={"a": 3, "b": 2, "c": 0}), [0], initial="steady"
    )
    assert np.ravel(list(found.values())) == pytest.approx([2, 1, 1])


def test_rest_of_a_large_system_and_of_one_in_discrete_time():
    A = np.eye(400, k=1) + np.eye(400, k=-1) - 3 * np.eye(400)
    first = np.eye(400)[0]
    for system in (
        nxi.LinearSystem(A, first, first),
        nxi.LinearSystem(np.eye(400) + A / 5, first / 5, first, dt=0.5),
    ):
        found = nxi.simulate(system, [0, 10], initial="steady", known={"u0": 2})
        assert found["y0"] == pytest.approx([3 - np.sqrt(5)] * 2)


@pytest.mark.parametrize(
    ("rate", "angle"),
    [("0.5 - sin(q) - 0.1*v", np.pi / 6), ("0.5 - q", 0.5)],
    ids=["damped", "linear"],
)
def test_rest_of_a_pendulum(rate, angle):
    model = nxi.OdeModel({"q": "v", "v": rate}, initial={"q": 0, "v": 0})
    assert nxi.simulate(model, [0], initial="steady")["q"] == pytest.approx([angle])


@pytest.mark.parametrize("rate", ["4 - x", "16 - x^2"])
def test_rest_needs_only_the_initial_values_that_matter(rate):
    assert nxi.simulate(nxi.OdeModel({"x": rate}), [0], initial="steady")["x"] == pytest.approx([4])
    with pytest.raises(ValueError, match="depends on the initial value of a"):
        nxi.simulate(nxi.OdeModel({"x": rate, "a": "-a", "b": "a"}), [0], initial="steady")


@pytest.mark.parametrize(
    "model",
    [
        nxi.OdeModel({"x": "1"}, initial={"x": 0}),
        nxi.OdeModel({"x": "1 + x^2"}, initial={"x": 0}),
        nxi.OdeModel({"x": "2 - x/(1 + x)"}, initial={"x": 0}),
        nxi.OdeModel({"x": "v", "v": "(1 - x^2)*v - x"}, initial={"x": 1, "v": 0}),
        nxi.LinearSystem([[0]], [1], [1]),
    ],
    ids=["drift", "explosion", "saturated", "oscillator", "integrator"],
)
def test_no_rest(model):
    known = {"u0": 1} if isinstance(model, nxi.LinearSystem) else None
    with pytest.raises(ValueError, match="finds no steady state"):
        nxi.simulate(model, [1], initial="steady", known=known)


def test_another_word_for_initial():
    with pytest.raises(ValueError, match="or be 'steady'"):
        nxi.simulate(DECAY, [1], initial="rest")


@both_forms
def test_a_total_is_the_integral_since_the_previous_time(model):
    times = np.array([7, 1, 20, 21])
    found = nxi.simulate(model, times, initial=[1], sensors=["total(x)", "total( 2*x )"])
    expected = np.exp(-np.array([1, 0, 7, 20])) - np.exp(-times)
    assert found["total(x)"] == pytest.approx(expected, rel=1e-4)
    assert found["total( 2*x )"] == pytest.approx(2 * expected, rel=1e-4)


@both_forms
def test_a_total_has_the_rank_of_its_integrand(model):
    assert nxi.algebraic_invertibility(model, "u", "total(x)").rank == 1
    assert ("x", "total(x)") in nxi.influence_graph(model, sensors="total(x)").edges
    for wrong in ("2*total(x)", "total(x) + total(x)", "total(total(x))"):
        with pytest.raises(nx.NodeNotFound, match="must stand alone"):
            nxi.influence_graph(model, sensors=wrong)
    with pytest.raises(nx.NodeNotFound, match="'X' is not in the model"):
        nxi.influence_graph(model, sensors="total(X)")
