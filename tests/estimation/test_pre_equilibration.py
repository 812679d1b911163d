"""A start at rest follows the parameters and the inputs, against closed forms."""

import pickle

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import nx_invertibility as nxi
from nx_invertibility.models.simulation.dynamics import Accuracy
from nx_invertibility.models.simulation.experiment import Experiment

pytestmark = pytest.mark.filterwarnings("ignore::nx_invertibility.InvertibilityWarning")

TIMES = np.linspace(0, 4, 9)
DOSES = {"low": 2, "high": 4}


def level(dose, k=1.0, error=0.0):
    """x' = dose - k x^2 + error, from the rest at a dose of 1."""
    start = [np.sqrt((1 + error) / k)]
    return solve_ivp(
        lambda t, x: dose - k * x**2 + error, (0, 4), start, t_eval=TIMES, rtol=1e-9
    ).y[0]


@pytest.fixture
def problem(tmp_path):
    def write(version=1, **truth):
        model = nxi.OdeModel(
            {"x": "dose - k*x^2"}, parameters={"dose": 0, "k": 1}, initial={"x": 7}
        )
        nxi.write_model(model, tmp_path / "m.xml")
        rows = [
            f"y|{'rest|' * (version == 1)}{name}|{time}|{value}"
            for name, dose in DOSES.items()
            for time, value in zip(TIMES, level(dose, **truth), strict=True)
        ]
        ids = (
            "preequilibrationConditionId|simulationConditionId" if version == 1 else "experimentId"
        )
        tables = {
            "parameter": "parameterId|nominalValue\nk|1",
            "observable": "observableId|observableFormula|noiseFormula\ny|x|0.002",
            "measurement": "\n".join([f"observableId|{ids}|time|measurement", *rows]),
            "condition": "conditionId|dose\nrest|1\nlow|2\nhigh|4",
        }
        head = "format_version: 1\nsbml_files: [m.xml]\n"
        if version == 2:
            head = "format_version: 2.0.0\nmodel_files: {m: {location: m.xml, language: sbml}}\n"
            tables["condition"] = (
                "conditionId|targetId|targetValue\nrest|dose|1\nc2|dose|2\nc4|dose|4\nmore|x|2*x"
            )
            tables["experiment"] = (
                "experimentId|time|conditionId\nlow|-inf|rest\nlow|0|c2\nhigh|-inf|rest\n"
                "high|0|c4\ndoubled|-inf|rest\ndoubled|0|more"
            )
        for name, table in tables.items():
            (tmp_path / f"{name}.tsv").write_text(table.replace("|", "\t"))
            head += f"{name}_files: [{name}.tsv]\n"
        (tmp_path / "p.yaml").write_text(head)
        return tmp_path / "p.yaml"

    return write


@pytest.mark.parametrize("version", [1, 2])
def test_it_follows_given_and_known_parameters_but_not_those_of_the_conditions(problem, version):
    model = pickle.loads(pickle.dumps(nxi.read_model(problem(version), condition="low")))
    changed = model.with_values(parameters={"k": 4})
    assert changed.initial["x"] == pytest.approx(0.5)
    for found in (nxi.simulate(changed, TIMES), nxi.simulate(model, TIMES, known={"k": 4})):
        assert found["x"] == pytest.approx(level(2, k=4), rel=1e-5)
    assert nxi.simulate(model, TIMES, known={"dose": 9})["x"] == pytest.approx(level(9), rel=1e-5)
    assert model.with_values(parameters={"dose": 9}).initial["x"] == pytest.approx(1)
    given = model.with_values(initial={"x": 3})
    assert nxi.simulate(given, [0], known={"k": 4})["x"] == pytest.approx([3])


def test_a_condition_changes_the_state_that_is_reached(problem):
    model = nxi.read_model(problem(2), condition="doubled")
    assert nxi.simulate(model, [0], known={"k": 16})["x"] == pytest.approx([0.5])
    assert model.with_values(parameters={"k": 16}).initial["x"] == pytest.approx(0.5)


def test_it_follows_an_unknown_parameter(problem):
    model = nxi.read_model(problem(k=2.5))
    result = nxi.locate_inputs(model, unknown="k", intervals=8)
    assert not result.ranking[0][0]
    assert result.reconstruction.estimates["k"] == pytest.approx(2.5, rel=1e-4)
    assert "fixed-steady-state" not in result.warning_codes


def test_an_error_acts_during_it(problem):
    result = nxi.locate_inputs(nxi.read_model(problem(error=1.25)), intervals=8)
    assert result.ranking[0][0] == {"x"}
    for run in result.reconstruction.experiments.values():
        assert run.states["x"][0] == pytest.approx(1.5, abs=2e-3)
        assert run.inputs["x"] == pytest.approx(1.25, abs=0.01)


@pytest.mark.parametrize(
    ("model", "place", "sensor"),
    [(nxi.LinearSystem(-2, 1, 1), "u0", 0), (nxi.OdeModel({"x": "-2*x"}), "x", "x")],
)
def test_an_input_acts_before_a_start_at_rest(model, place, sensor):
    data = {sensor: np.full(9, 1.5)}
    result = nxi.reconstruct_inputs(model, place, TIMES, data, noise=1e-3, initial="steady")
    assert result.inputs[place] == pytest.approx(3, abs=5e-3)


def test_the_derivatives_of_the_rest_and_an_input_that_allows_none():
    """An input on a would fill the total of a and b for ever, so it acts from the start on."""
    rates = {"a": "b - k*a^2", "b": "k*a^2 - b", "c": "a - c^3"}
    model = nxi.OdeModel(rates, parameters={"k": 1}, initial={"a": 2, "b": 0, "c": 0})
    experiment = Experiment.of(model, None, "steady", 0, 4)
    dynamics = experiment.dynamics(["a", "c"], [], ["k"], TIMES, Accuracy(1e-9, 1e-12, 999, 3))

    def rest(k, _, on_c):
        a = (np.sqrt(1 + 8 * k) - 1) / (2 * k)
        return np.array([a, 2 - a, np.cbrt(a + on_c), k])

    for point in np.array([[1.0, 0, 0], [3, 5, 2]]):
        state, jacobian = dynamics.initial_state(point[:1], point[1:])
        slopes = [(rest(*point + step) - rest(*point - step)) / 2e-6 for step in 1e-6 * np.eye(3)]
        assert state == pytest.approx(rest(*point), rel=1e-5)
        assert jacobian == pytest.approx(np.transpose(slopes), abs=1e-4)
