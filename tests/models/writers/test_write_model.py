"""Written models are read back, validated by libSBML and simulated by libroadrunner."""

import pickle
import warnings

import libsbml
import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

import nx_invertibility as nxi
from nx_invertibility.models.editing import with_formulas, with_reaction
from nx_invertibility.models.expressions.formulas import parse_formula
from nx_invertibility.models.expressions.numeric import NumericFunction
from nx_invertibility.models.writers.formulas import formula_text

roadrunner = pytest.importorskip("roadrunner")

CELL = """
model cell
  compartment outside = 4, inside = 0.5
  species A in outside = 2, B in inside = 0.1, $E in inside = 3
  substanceOnly species C in inside = 1
  uptake: A -> B; v*E*A
  decay: B -> ; d*B*inside
  v = 0.1; d = 2*v; z = 1; z' = -0.1*z
  dose: at time >= 2.1: A = A + 1
  A is "Glucose"; A identity "http://identifiers.org/chebi/CHEBI:17234"
end
"""


def faults(path):
    document = libsbml.readSBMLFromFile(str(path))
    document.checkConsistency()
    errors = map(document.getError, range(document.getNumErrors()))
    return [error.getMessage() for error in errors if error.isError() or error.isFatal()]


def assert_reproduced(model, path, end=5, names=None):
    """The file is valid, and both simulators give the model's course from it."""
    nxi.write_model(model, path)
    assert faults(path) == []
    times, names = np.linspace(0, end, 11), names or [*model.states, *model.outputs]
    ours = nxi.simulate(model, times)
    runner = roadrunner.RoadRunner(str(path))
    runner.integrator.relative_tolerance, runner.integrator.absolute_tolerance = 1e-9, 1e-13
    sizes = {symbol.name for symbol in model._system.compartments}
    theirs = runner.simulate(0, end, 11, [f"[{id}]" if id in sizes else id for id in names])
    again = nxi.read_model(path)
    for id, values in zip(names, np.transpose(theirs), strict=True):
        assert values == pytest.approx(ours[id], abs=1e-5 * np.abs(ours[id]).max() + 1e-10), id
    assert again.initial == pytest.approx(dict(model.initial))
    assert list(again.outputs) == list(model.outputs)
    repeated = nxi.simulate(again, times) if model.outputs else {}
    for id in model.outputs:
        assert repeated[id] == pytest.approx(ours[id], abs=1e-5 * np.abs(ours[id]).max() + 1e-10)


def added(model, stoichiometry, rate, **constants):
    model = with_formulas(model, {name: sympy.Float(one) for name, one in constants.items()})
    return with_reaction(model, stoichiometry, parse_formula(rate, sympy.Symbol))


@pytest.fixture
def cell(tmp_path):
    (tmp_path / "cell.ant").write_text(CELL)
    return nxi.read_model(tmp_path / "cell.ant")


def awkward():
    rhs = {
        "x": "-k*x/(1 + x^2) + piecewise(1, t > 1 and t <= 3, 0) - min(x, y, 0.7)/3",
        "y": "max(x, 0.5) - abs(y)*exp(-t) + sign(t - 2.2)*sqrt(1 + x^2) + asinh(x)",
        "time": "-time^1.5 + log10(2 + sin(pi*t)) - 1e-20*x",
    }
    initial = {"x": "2*k", "y": -0.3, "time": 1}
    return nxi.OdeModel(rhs, outputs={"total": "x + 2*y"}, parameters={"k": 0.4}, initial=initial)


def test_toml_comes_back_the_same(tmp_path):
    model, times = awkward(), np.linspace(0, 5, 11)
    nxi.write_model(model, tmp_path / "m.toml")
    again = nxi.read_model(tmp_path / "m.toml")
    assert (again.parameters, again.initial) == (model.parameters, model.initial)
    assert again.with_values(parameters={"k": 1}).initial["x"] == 2
    for id, values in nxi.simulate(model, times).items():
        assert nxi.simulate(again, times)[id] == pytest.approx(values, abs=1e-5)


def test_equations_become_valid_sbml(tmp_path):
    assert_reproduced(awkward(), tmp_path / "m.xml", names=["x", "y", "total"])


def test_outputs_survive_any_number_of_round_trips(tmp_path):
    outputs = {"x": "x", "seen": "x", "sum": "x + 2*y"}
    model = first = nxi.OdeModel({"x": "-x", "y": "x"}, outputs=outputs, initial={"x": 1, "y": 0})
    texts = []
    for _ in range(2):
        nxi.write_model(model, tmp_path / "m.xml")
        texts.append((tmp_path / "m.xml").read_text())
        model = nxi.read_model(tmp_path / "m.xml")
        assert dict(model.outputs) == dict(first.outputs)
    assert texts[0] == texts[1]
    assert nxi.influence_graph(model).edges == nxi.influence_graph(first).edges
    (tmp_path / "m.xml").write_text(texts[0].replace('name="sum" id="sum"', 'name="sum" id="gone"'))
    with pytest.warns(nxi.InvertibilityWarning, match=r"left out \(sum\)"):
        assert list(nxi.read_model(tmp_path / "m.xml").outputs) == ["x", "seen"]


def _combined(parts):
    signs = st.sampled_from(["({})+({})", "({})-({})", "({})*({})", "({})/(3+({})^2)"])
    calls = st.sampled_from(["-({})", "({})^2", "2^-sin({})", "(1+({})^2)^(-1/3)", "atan({})"])
    return st.builds(str.format, signs, parts, parts) | st.builds(str.format, calls, parts)


@settings(max_examples=60)
@given(
    st.recursive(st.sampled_from(["a", "b", "-2", "0.1", "1/3", "1e-30"]), _combined, max_leaves=8)
)
def test_a_written_formula_has_the_same_value(text):
    formula = parse_formula(text, sympy.Symbol)
    again = parse_formula(formula_text(formula), sympy.Symbol)
    one, other = NumericFunction(sympy.symbols("a b"), [formula, again])(0.7, -1.3)
    assert other == pytest.approx(one, rel=1e-9, abs=1e-12)


def test_the_original_document_is_changed(cell, tmp_path):
    model = cell.with_values(parameters={"d": 0.7, "outside": 3}, initial={"B": 1, "C": 2})
    model = added(model, {"B": -2, "A": 1, "C": 1, "z": 1}, "k*E*B^2", k=0.3)
    assert_reproduced(pickle.loads(pickle.dumps(model)), tmp_path / "m.xml")
    document = libsbml.readSBMLFromFile(str(tmp_path / "m.xml"))
    sbml = document.getModel()
    assert sbml.getSpecies("A").getName() == "Glucose"
    assert "CHEBI:17234" in sbml.getSpecies("A").getAnnotationString()
    reaction = sbml.getReaction("added_reaction")
    assert reaction.getReactant("B").getStoichiometry() == 2
    assert reaction.getProduct("A").getStoichiometry() == 1
    assert reaction.getModifier(0).getSpecies() == "E"


@pytest.mark.parametrize("number", [4, 8, 22, 192, 435, 587])
def test_curated_models_keep_their_annotations(data, tmp_path, number):
    source = next(data.glob(f"models/*biomodels/BIOMD{number:010}.xml"))
    model = nxi.read_model(source)
    first, last = model.states[0], model.states[-1]
    name = list(model.parameters)[-1]  # often a local one
    model = model.with_values(parameters={name: 1.5 * model.parameters[name]})
    model = added(model, {first: -1, last: 1}, f"k_new*{first}", k_new=0.2)
    assert_reproduced(model, tmp_path / "m.xml")
    text = (tmp_path / "m.xml").read_text("utf-8")
    assert text.count("rdf:resource") == source.read_text("utf-8").count("rdf:resource") > 0


@pytest.mark.parametrize(
    ("name", "condition"), [("Boehm_JProteomeRes2014", None), ("Brannmark_JBC2010", "Dose_100")]
)
def test_a_petab_condition_is_written_with_its_observables(data, tmp_path, name, condition):
    path = next(data.glob(f"models/*petab/{name}/{name}.yaml"))
    with warnings.catch_warnings(action="ignore"):
        assert_reproduced(nxi.read_model(path, condition=condition), tmp_path / "m.xml")


def test_events_survive_without_the_document(cell, tmp_path):
    cell._system.sbml = None  # as in a pickle of version 0.2.0
    assert_reproduced(cell, tmp_path / "m.xml")


def test_matrices_are_written_as_equations(tmp_path):
    nxi.write_model(nxi.LinearSystem([[-1, 0], [2, -3]], [[1], [0]], [[1, 1]]), tmp_path / "m.toml")
    model = nxi.read_model(tmp_path / "m.toml")
    x0, x1, u0 = sympy.symbols("x0 x1 u0")
    assert dict(model.rhs) == {"x0": u0 - x0, "x1": 2 * x0 - 3 * x1}
    assert list(model.outputs.values()) == [x0 + x1]


def test_names_stay_text(tmp_path):
    label = 'a "b"\n[rhs] <c>'
    model = nxi.OdeModel({"α": "-k*α"}, outputs={label: "α"}, initial={"α": 1})
    nxi.write_model(model, tmp_path / "m.toml")
    again = nxi.read_model(tmp_path / "m.toml")
    assert (list(again.outputs), again.rhs, again.parameters) == ([label], model.rhs, {})
    with pytest.warns(nxi.InvertibilityWarning, match="written as"):
        nxi.write_model(model, tmp_path / "m.xml")
    assert faults(tmp_path / "m.xml") == []
    assert list(nxi.read_model(tmp_path / "m.xml").outputs) == [label]


def test_a_refusal_leaves_the_file_alone(cell, tmp_path):
    (path := tmp_path / "m.toml").write_text("precious")
    with pytest.raises(ValueError, match=r"events \(dose\)"):
        nxi.write_model(cell, path)
    with pytest.raises(ValueError, match="no function erf"):
        nxi.write_model(nxi.OdeModel({"x": sympy.erf(sympy.Symbol("x"))}), path)
    with pytest.raises(ValueError, match="continuous time"):
        nxi.write_model(nxi.LinearSystem([[0.5]], [[1]], [[1]], dt=1), path)
    with pytest.raises(TypeError, match="write_model needs an OdeModel"):
        nxi.write_model("m.xml", path)
    with pytest.raises(ValueError, match=r"End it with \.toml"):
        nxi.write_model(cell, tmp_path / "m.json")
    assert path.read_text() == "precious"
