"""Terms are taken out of small models, whose data come from SciPy's integrator."""

import json
import pickle
import shutil
import warnings

import joblib
import libsbml
import networkx as nx
import numpy as np
import pytest
import sympy
from scipy import integrate, optimize

import nx_invertibility as nxi
from nx_invertibility.estimation.repair import free_form
from nx_invertibility.estimation.repair.library import Library
from nx_invertibility.estimation.repair.library_entries import read_entries

A, B, C, k, K = sympy.symbols("A B C k K")
TIMES, NOISE, CONVERSION = np.linspace(0, 15, 31), 0.02, {"A": -1, "B": 1}
# For tests that need no fine free inputs.
COARSE = {"intervals": 30, "max_inputs": 1}


def pathway(unit=1, **values):
    return nxi.OdeModel(
        {"A": "-d*A", "B": "-p*B", "C": "p*B - q*C"},
        parameters={"d": 0.05, "p": 0.4, "q": 0.2} | values,
        initial={"A": 2 * unit, "B": 0, "C": 0},
    )


def solve(slopes, start, times=TIMES):
    return integrate.solve_ivp(slopes, times[[0, -1]], start, t_eval=times, rtol=1e-9, atol=1e-11).y


def course(rate, counts=(-1, 1, 0), start=(2, 0, 0), d=0.05):
    def slopes(t, x):
        own = [-d * x[0], -0.4 * x[1], 0.4 * x[1] - 0.2 * x[2]]
        return own + rate(t, *x) * np.array(counts)

    return dict(zip("ABC", solve(slopes, start), strict=True))


def measured(true, sensors="AC", seed=0, noise=NOISE):
    rng = np.random.default_rng(seed)
    return {id: rng.normal(true[id], noise) for id in sensors}


def saturating(t, a, b, c):
    return 0.6 * a / (0.5 + a)


DATA = measured(course(saturating))


@pytest.fixture(scope="module")
def found():
    return nxi.suggest_repairs(pathway(), TIMES, DATA, noise=NOISE)


def test_the_missing_reaction_is_found_through_a_hidden_state(found):
    (repair, share), (term,) = found.ranking[0], found.ranking[0][0].terms
    assert (term.stoichiometry, term.rate, repair.parameters) == (CONVERSION, k * A / (K + A), {})
    assert share > 0.9
    assert (found.formula_fits, found.warnings, found.free_form_places) == (True, [], {"A", "B"})
    assert sum(share for _, share in found.ranking) == pytest.approx(1)


def test_constants_deviations_and_misfits_are_those_of_least_squares(found):
    def residuals(constants):
        true = course(lambda t, a, b, c: constants[0] * a / (constants[1] + a))
        return np.concatenate([true[id] - DATA[id] for id in DATA]) / NOISE

    fit, repair = optimize.least_squares(residuals, [0.6, 0.5]), found.ranking[0][0]
    deviations = np.sqrt(np.diag(np.linalg.inv(fit.jac.T @ fit.jac)))
    assert list(repair.terms[0].constants.values()) == pytest.approx(fit.x, rel=0.01)
    assert list(repair.terms[0].constant_std.values()) == pytest.approx(deviations, rel=0.05)
    assert repair.misfit == pytest.approx(np.sqrt(np.mean(fit.fun**2)), rel=0.01)
    (unchanged,) = (one for one, _ in found.ranking if not one.terms and not one.parameters)
    assert unchanged.misfit == pytest.approx(np.sqrt(np.mean(residuals([0, 1]) ** 2)), rel=0.01)
    assert nxi.simulate(repair.model, TIMES)["B"] == pytest.approx(
        course(saturating)["B"], abs=0.04
    )


def test_text_table_json_pickle_and_picture(found):
    text = str(found)
    assert text.startswith("Add A → B at the rate k·A/(A + K), with k = 0.552 ± 0.019 and K = 0.37")
    assert "The misfit falls from 45.11 to 0.83." in text
    assert str(pickle.loads(pickle.dumps(found))) == text
    first = json.loads(json.dumps(found.to_dict(), allow_nan=False))["ranking"][0]
    assert first["terms"][0]["stoichiometry"] == CONVERSION
    assert found.to_frame().loc[1, "probability"] == first["probability"]
    figure = found.plot()
    titles = ["Missing input on A", "Missing input on B", "Measured A", "Measured C"]
    assert [axes.get_title() for axes in figure.axes] == titles
    free, term = figure.axes[0].get_lines()
    true = -np.interp(term.get_xdata(), TIMES, saturating(0, *course(saturating).values()))
    assert term.get_ydata() == pytest.approx(true, abs=0.04)
    assert free.get_ydata() == pytest.approx(true, abs=0.1)


def test_units_and_order_decide_nothing(found):
    usual, data = pathway(1e-6), {id: 1e-6 * DATA[id] for id in "CA"}
    model = nxi.OdeModel(
        {id: usual.rhs[id] for id in "CAB"},
        parameters={id: usual.parameters[id] / 60 for id in "qpd"},
        initial=dict(usual.initial),
    )
    other = nxi.suggest_repairs(model, 60 * TIMES, data, noise=1e-6 * NOISE)
    assert [repr(one) for one, _ in other.ranking] == [repr(one) for one, _ in found.ranking]
    assert other.ranking[0][1] == pytest.approx(found.ranking[0][1], abs=0.005)
    k, K = found.ranking[0][0].terms[0].constants.values()
    expected = {"k": 1e-6 * k / 60, "K": 1e-6 * K}
    assert other.ranking[0][0].terms[0].constants == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("backend", ["threading", pytest.param("loky", marks=pytest.mark.slow)])
def test_workers_decide_nothing_even_when_the_effort_runs_out(backend, monkeypatch):
    monkeypatch.setattr(free_form, "_FITS_TO_CONFIRM", 0.05)
    options = {"noise": NOISE, "library": "A -> B", "intervals": 30}
    alone = nxi.suggest_repairs(pathway(), TIMES, DATA, **options)
    with joblib.parallel_config(backend):
        together = nxi.suggest_repairs(pathway(), TIMES, DATA, n_jobs=2, **options)
    assert together.to_dict() == alone.to_dict()


@pytest.mark.slow
def test_a_fast_reaction_is_not_lost_to_an_elaborate_one(data, tmp_path):
    """On Boehm's real data, the import of pBpB is so fast that no linearisation shows its law."""
    name = "Boehm_JProteomeRes2014"
    source = next(data.glob(f"models/*petab/{name}"))
    shutil.copytree(source, tmp_path, dirs_exist_ok=True, copy_function=shutil.copyfile)
    document = libsbml.readSBMLFromFile(path := str(next(tmp_path.glob("*.xml"))))
    document.getModel().removeReaction("v6_v_5")
    libsbml.writeSBMLToFile(document, path)
    with warnings.catch_warnings(action="ignore"):
        model, places = nxi.read_model(tmp_path / f"{name}.yaml"), ["pBpB", "nucpApA", "nucpBpB"]
        result = nxi.suggest_repairs(model, candidates=places)
    assert repr(result.ranking[0][0]) == "<Repair: pBpB → nucpBpB at the rate k·pBpB>"


@pytest.mark.parametrize(("factor", "counts"), [(3, CONVERSION), (0.3, {"B": -1, "A": 1})])
def test_a_reaction_of_the_model_may_run_faster_or_slower(tmp_path, factor, counts):
    text = "species A = 2, B = 0; v = 0.2; one: A -> B; v*A*sin(time)^2; two: B -> ; v*B"
    (tmp_path / "m.ant").write_text(text)

    def slopes(t, z):
        rate = factor * 0.2 * z[0] * np.sin(t) ** 2
        return [-rate, rate - 0.2 * z[1]]

    data = measured(dict(zip("AB", solve(slopes, [2, 0]), strict=True)), "AB", noise=0.003)
    result = nxi.suggest_repairs(
        nxi.read_model(tmp_path / "m.ant"), TIMES, data, noise=0.003, **COARSE
    )
    (term,) = result.ranking[0][0].terms
    assert term.stoichiometry == counts
    assert term.constants == {"k": pytest.approx(abs(factor - 1), rel=0.02)}


def doubts(data, noise=NOISE, model=None, **options):
    with pytest.warns(nxi.InvertibilityWarning, match="may not be in the library") as caught:
        result = nxi.suggest_repairs(model or pathway(), TIMES, data, noise=noise, **options)
    assert (result.formula_fits, result.warning_codes) == (True, ["formula-uncertain"])
    assert str(caught[0].message) in str(result)
    return result.warnings[0]


def test_an_unusual_law_is_doubted_while_states_are_hidden():
    true = course(lambda t, a, b, c: a**4 / (1.4**4 + a**4), (0, 0, 1))
    assert "unusual rate law" in doubts(measured(true))


def test_a_repair_that_gains_little_is_doubted():
    true = course(lambda *_: 0.005, (0, 0, 1))
    assert "lowers the misfit only" in doubts(measured(true), library="-> C: k", candidates="C")


def test_residuals_with_a_pattern_cast_doubt():
    data = DATA | {"A": course(saturating)["A"] + NOISE * np.sin(TIMES)}
    options = {"library": "A -> B: k*A/(K + A)", "candidates": ["A", "B"], "max_inputs": 1}
    assert "residuals of A still" in doubts(data, **options)


def test_an_estimated_noise_does_not_hide_a_misfit():
    """Twelve values are too few for a test of their signs, but their scatter is small."""
    times, model = np.linspace(0, 5, 12), nxi.OdeModel({"x": "0"}, initial={"x": 0})
    data = measured({"x": 3 * times + 0.3 * times * (5 - times)}, "x", noise=0.01)
    with pytest.warns(nxi.InvertibilityWarning, match="the scatter of the data|No formula"):
        result = nxi.suggest_repairs(model, times, data, library="-> x: k")
    assert result.ranking[0][0].terms


def test_a_free_input_elsewhere_casts_doubt():
    """The true reaction makes B, which is hidden. A listed term for C mimics its effect."""
    model = nxi.OdeModel({"B": "-3*B", "C": "3*B - 0.2*C"}, initial={"B": 0, "C": 0})
    true = solve(lambda t, z: [np.exp(-0.1 * t) - 3 * z[0], 3 * z[0] - 0.2 * z[1]], [0, 0])
    data, entry = measured({"C": true[1]}, "C", noise=0.2), "-> C: k*exp(-0.1*t)"
    assert "A free input on B" in doubts(data, 0.2, model, library=entry)


@pytest.mark.parametrize(
    ("rate", "slip"),
    [
        ("k*Glucos/(K + Glucos)", "Glucos"),
        ("k*Glucose/(K + glucose)", "glucose"),
        ("k*x1/(K + x3)", "x3"),
        ("Vimentn*x1", "Vimentn"),
        ("k*x1/(K + Z)", "Z"),
        ("k*x1/(1 + s)", "s"),
        ("Vmax*x1^n/(K_m^n + x1^n)", None),
        ("a*S + b*x1*exp(-k2*t)", None),
    ],
)
def test_a_misspelt_state_does_not_become_a_constant_in_silence(rate, slip):
    model = nxi.OdeModel(dict.fromkeys(["Glucose", "Vimentin", "x1", "S"], "0"))
    with warnings.catch_warnings(record=True, action="always") as caught:
        read_entries(model, f"x1 -> S: {rate}", model.states)
    told = [(one.message.code, str(one.message).split("'")[1]) for one in caught]
    assert told == [("free-constant", slip)] * bool(slip)


@pytest.mark.parametrize(
    ("rate", "counts", "start", "formula"),
    [
        (lambda t, a, b, c: 0.8 * a * b, (-1, -1, 1), (2, 1.5, 0), k * A * B),
        (lambda t, a, b, c: 0.5 * c, (1, 1, -1), (2, 0, 3), k * C),
        (lambda t, a, b, c: a**4 / (1.4**4 + a**4), (0, 1, 0), (2, 0, 0), k * A**4 / (K**4 + A**4)),
        (lambda t, a, b, c: 0.3 / (0.3 + c), (0, 1, 0), (2, 0, 0), k * K / (K + C)),
    ],
    ids=["binding", "dissociation", "hill", "inhibition"],
)
@pytest.mark.slow
def test_the_default_library(rate, counts, start, formula):
    data = measured(course(rate, counts, start), "ABC", noise=0.004)
    result = nxi.suggest_repairs(pathway(), TIMES, data, noise=0.004, initial=start)
    (term,) = result.ranking[0][0].terms
    assert term.stoichiometry == {id: n for id, n in zip("ABC", counts, strict=True) if n}
    assert term.rate == formula


@pytest.mark.parametrize("count", [1, 2, 5])
def test_no_library_claims_more_than_its_prior(count):
    names = list("abcde"[:count])
    library = Library(names, names, names)
    library.add_reactions(1)
    terms = [
        (batch.change(row), prior)
        for batch in library.batches
        for row, prior in enumerate(batch.log_priors)
    ]
    for batch in filter(None, map(library.variants, {one.stoichiometry for one, _ in terms})):
        terms += [(batch.change(row), one) for row, one in enumerate(batch.log_priors)]
    assert len(dict(terms)) == len(terms)
    assert 0.4 < sum(np.exp(prior) for _, prior in terms) <= 1


@pytest.mark.parametrize("noise", [NOISE, None])
def test_a_right_model_is_left_alone(noise):
    data = measured(course(lambda *_: 0, start=(2, 1, 0)), seed=1)
    result = nxi.suggest_repairs(pathway(), TIMES, data, noise=noise, initial={"B": 1})
    assert str(result).startswith("The model fits as it is")
    assert (result.ranking[0][0].terms, result.ranking[0][0].parameters) == ([], {})


@pytest.mark.parametrize("wrong", [0.15, 0])
def test_a_wrong_parameter_is_the_simplest_repair(wrong):
    data = measured(course(lambda *_: 0, start=(2, 3, 0)))
    result = nxi.suggest_repairs(pathway(p=wrong), TIMES, data, initial={"B": 3}, **COARSE)
    repair = result.ranking[0][0]
    assert (repair.terms, repair.parameters) == ([], {"p": pytest.approx(0.4, rel=0.05)})
    assert repair.model.parameters["p"] == repair.parameters["p"]
    assert str(repair).startswith(f"Change p from {wrong} to 0.")


def test_it_says_when_no_formula_fits():
    data = measured(course(lambda t, *_: np.exp(-((t - 9) ** 2)), (0, 0, 1)))
    with pytest.warns(nxi.InvertibilityWarning, match="No formula in the library fits. A free"):
        result = nxi.suggest_repairs(pathway(), TIMES, data, noise=NOISE, library="polynomial")
    assert (result.formula_fits, result.warning_codes) == (False, ["no-formula-fits"])
    assert str(result).startswith("No formula")
    assert result.free_form_misfit < 1.1 < result.ranking[0][0].misfit


def test_formulas_that_fit_alike_get_the_sensor_that_separates_them():
    model = nxi.OdeModel({"A": "0", "B": "-B"}, initial={"A": 2, "B": 0})
    data = measured({"A": 2 * np.exp(-0.3 * TIMES)}, "A")
    result = nxi.suggest_repairs(model, TIMES, data, noise=NOISE, library=["A ->: A", "A -> B: A"])
    assert [share for _, share in result.ranking[:2]] == pytest.approx([0.5, 0.5], abs=0.03)
    assert "2 repairs fit the data alike.\nTo separate them, measure B next." in str(result)


@pytest.mark.parametrize(
    "entry",
    [
        "A -> B",
        "A -> B: V*A/(Km + A)",
        (CONVERSION, k * A / (K + A)),
        "A/(K + A)",
        "A -> B; v*A^n/(h^n + A^n)",
        "A -> B: a*sqrt(A) + b*tanh(A)",
    ],
    ids=str,
)
def test_a_users_library(entry):
    with warnings.catch_warnings(action="ignore"):
        result = nxi.suggest_repairs(
            pathway(), TIMES, DATA, noise=NOISE, library=[entry], candidates=["A", "B"], **COARSE
        )
    repair = result.ranking[0][0]
    assert repair.terms[0].stoichiometry == CONVERSION
    assert nxi.simulate(repair.model, TIMES)["A"] == pytest.approx(DATA["A"], abs=0.08)
    assert not any(one.parameters for one, _ in result.ranking)
    assert not any("C" in term.stoichiometry for one, _ in result.ranking for term in one.terms)


@pytest.mark.slow
def test_two_polynomial_terms_complete_lotka_volterra():
    def slopes(t, z):
        return [z[0] - 0.5 * z[0] * z[1], -0.8 * z[1] + 0.3 * z[0] * z[1]]

    data = measured(dict(zip("xy", solve(slopes, [5, 1]), strict=True)), "xy", noise=0.08)
    model = nxi.OdeModel({"x": "x", "y": "-0.8*y"}, initial={"x": 5, "y": 1})
    result = nxi.suggest_repairs(model, TIMES, data, noise=0.08, library="polynomial", max_terms=2)
    repaired, (x, y) = result.ranking[0][0].model, sympy.symbols("x y")
    added = [(repaired.rhs[id] - model.rhs[id]).subs(repaired.parameters) / (x * y) for id in "xy"]
    assert list(map(float, added)) == pytest.approx([-0.5, 0.3], rel=0.03)


def test_unknown_values_known_inputs_and_estimated_noise():
    light = lambda t: 1.0 + np.sin(t)  # noqa: E731
    data = measured(course(lambda t, a, *_: 0.2 * light(t) * a, start=(2.4, 0, 0)))
    result = nxi.suggest_repairs(
        pathway(L=None),
        TIMES,
        data,
        known={"L": light},
        unknown="A",
        library="A -> B",
        intervals=30,
    )
    repair = result.ranking[0][0]
    assert (repair.terms[0].stoichiometry, str(repair.terms[0].rate)) == (CONVERSION, "A*L*k")
    assert repair.estimates == {"A": pytest.approx(2.4, abs=3 * repair.estimate_std["A"])}
    assert repair.model.initial["A"] == repair.estimates["A"]


def test_one_formula_must_explain_all_experiments():
    def experiment(rate, amount, seed):
        data = measured(course(rate, start=(amount, 0, 0)), seed=seed, noise=0.004)
        return nxi.Experiment(TIMES, data, initial={"A": amount}, noise=0.004)

    # Alone, the small amount looks like mass action, and the large one like a constant rate.
    runs = [experiment(saturating, 0.08, 0), experiment(saturating, 30, 1)]
    result = nxi.suggest_repairs(pathway(), experiments=runs, library="A -> B", **COARSE)
    (term,) = result.ranking[0][0].terms
    assert term.rate == k * A / (K + A)
    assert term.constants == pytest.approx({"k": 0.6, "K": 0.5}, rel=0.06)
    assert result.formula_fits
    assert len(result.plot().axes) >= 3
    runs = [experiment(lambda t, a, *_, k=k: k * a, 2, 0) for k in (0.2, 0.4)]
    with pytest.warns(nxi.InvertibilityWarning, match="No formula in the library fits"):
        nxi.suggest_repairs(
            pathway(), experiments=runs, library="A -> B: A", candidates=["A", "B"], intervals=30
        )


def test_the_free_inputs_may_be_shared_by_the_experiments():
    def experiment(amount, samples):
        data = measured(course(lambda *_: 0.1, (0, 0, 1), (amount, 0, 0)), seed=amount)
        own = {id: values[:samples] for id, values in data.items()}
        return nxi.Experiment(TIMES[:samples], own, initial={"A": amount}, noise=NOISE)

    runs, options = [experiment(1, 31), experiment(2, 20)], {"library": "-> C", "candidates": "C"}
    with warnings.catch_warnings(action="ignore"):
        result = nxi.suggest_repairs(pathway(), experiments=runs, shared_inputs=True, **options)
    assert result.ranking[0][0].terms[0].constants == {"k": pytest.approx(0.1, rel=0.05)}
    free = result.plot().axes[0].get_lines()[0].get_ydata()
    assert free[0] == free[np.isnan(free).argmax() + 1]


def test_a_loss_that_no_linearisation_sees():
    model = nxi.OdeModel({"x": "5", "y": "x^4/(1 + x^4) - y"}, initial={"x": 3, "y": 0})
    true = solve(lambda t, z: [5 - 5 * z[0], z[0] ** 4 / (1 + z[0] ** 4) - z[1]], [3, 0])
    result = nxi.suggest_repairs(
        model, TIMES, measured({"y": true[1]}, "y", noise=0.005), noise=0.005
    )
    assert "x → ∅ at the rate k·x," in str(result)
    assert result.formula_fits


def test_a_state_that_never_arises_is_the_likelier_product():
    model = nxi.OdeModel({"A": "0", "B": "-B", "C": "-C"}, initial={"A": 2, "B": 0, "C": 1})
    result = nxi.suggest_repairs(
        model, TIMES, measured({"A": 2 * np.exp(-0.3 * TIMES)}, "A"), **COARSE
    )
    assert [one.terms[0].stoichiometry for one, _ in result.ranking[:2]] == [CONVERSION, {"A": -1}]


def test_amounts_are_conserved_between_compartments(tmp_path):
    text = "compartment u = 1, v = 4; species A in u = 2, B in v = 0; J: B -> ; 0.3*B*v\n"
    (tmp_path / "m.ant").write_text(text)
    true = solve(lambda t, z: [-0.5 * z[0], 0.5 * z[0] / 4 - 0.3 * z[1]], [2, 0])
    data = measured(dict(zip("AB", true, strict=True)), "AB", noise=0.005)
    result = nxi.suggest_repairs(nxi.read_model(tmp_path / "m.ant"), TIMES, data, noise=0.005)
    (term,) = result.ranking[0][0].terms
    assert (term.stoichiometry, term.constants) == (CONVERSION, {"k": pytest.approx(0.5, rel=0.02)})


def test_a_rate_may_use_display_names(tmp_path):
    (tmp_path / "cell.ant").write_text('species A = 2; loss: A -> ; 0.05*A; A is "Glucose"')
    model, entry = nxi.read_model(tmp_path / "cell.ant"), "Glucose -> : k*Glucose/(K + Glucose)"
    result = nxi.suggest_repairs(model, TIMES, {"A": DATA["A"]}, noise=NOISE, library=entry)
    assert result.ranking[0][0].terms[0].rate == k * A / (K + A)


def test_no_term_changes_a_volume(tmp_path):
    (tmp_path / "cell.ant").write_text("compartment V = 1; V' = 0.01*V; species A in V = 2")
    model, data = nxi.read_model(tmp_path / "cell.ant"), {"V": np.exp(0.05 * TIMES)}
    with pytest.raises(ValueError, match="'V' sets a compartment's volume"):
        nxi.suggest_repairs(model, TIMES, data, noise=NOISE, candidates="V")
    with pytest.raises(ValueError, match="it changes 'V'"):
        nxi.suggest_repairs(model, TIMES, data, noise=NOISE, library="-> V: k*V")


@pytest.mark.parametrize("initial", [{"A": 2}, [2, 0, 0]])
def test_the_repaired_model_starts_where_the_fit_did(initial):
    model, entry = pathway().with_values(initial={"A": 1}), "A -> B: k*A/(K + A)"
    result = nxi.suggest_repairs(
        model, TIMES, DATA, noise=NOISE, initial=initial, library=entry, candidates=["A", "B"]
    )
    repaired = nxi.simulate(result.ranking[0][0].model, TIMES)
    assert repaired["A"] == pytest.approx(DATA["A"], abs=0.08)


def test_a_parameter_changes_from_the_value_that_the_experiments_gave_it():
    data = measured(course(lambda *_: 0, d=0.3), "A")
    experiments = [nxi.Experiment(TIMES, data, parameters={"d": 0.1})]
    result = nxi.suggest_repairs(pathway(), experiments=experiments, noise=NOISE, candidates="d")
    assert str(result).startswith("Change d from 0.1 to 0.")


def test_a_nonlinear_network_needs_named_nodes():
    true = solve(
        lambda t, z: [z[1] * (1 - z[0]) - z[0], z[0] * (1 - z[1]) - 1.5 * z[1]], [0.9, 0.9]
    )
    data = measured(dict(zip("ab", true, strict=True)), "ab", noise=0.002)
    model = nxi.network_model(nx.path_graph("ab"), "sis", initial=0.9)
    repair = nxi.suggest_repairs(model, TIMES, data, noise=0.002).ranking[0][0]
    assert (repr(repair), repair.model.parameters["k"]) == (
        "<Repair: b → ∅ at the rate k·b>",
        pytest.approx(0.5, rel=0.03),
    )
    with pytest.raises(ValueError, match="0 is no text"):
        nxi.suggest_repairs(nxi.network_model(nx.path_graph(2), "sis"), TIMES, {0: true[0]})


def test_without_a_formula_the_picture_has_the_inputs_that_the_text_names():
    with pytest.warns(nxi.InvertibilityWarning, match="A free input on A and B"):
        result = nxi.suggest_repairs(pathway(), TIMES, DATA, noise=NOISE, library=[], intervals=30)
    titles = [axes.get_title() for axes in result.plot().axes]
    assert titles[:2] == ["Missing input on A", "Missing input on B"]


def test_matrices_become_equations():
    true = solve(lambda t, z: [z[1], -z[0] - 0.2 * z[1] - 0.5 * z[0] ** 3], [1.5, 0])
    spring = nxi.LinearSystem([[0, 1], [-1, -0.2]], [[0], [1]], [[1, 0]])
    data = measured({"x0": true[0]}, ["x0"])
    result = nxi.suggest_repairs(
        spring, TIMES, data, noise=NOISE, initial=[1.5, 0], library="polynomial"
    )
    assert repr(result.ranking[0][0]) == "<Repair: x1 → ∅ at the rate k·x0^3>"


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"library": "polynomal"}, ValueError, "no library.*polynomial"),
        ({"library": ["k*Aa"]}, ValueError, "neither 'k' nor 'Aa' is in the model"),
        ({"library": ["A -> D"]}, Exception, "'D'"),
        ({"library": ["A <-> B"]}, ValueError, "one arrow"),
        ({"library": ["A -> A"]}, ValueError, "changes no state"),
        ({"library": ["A -> B: __import__('os')"]}, ValueError, "Cannot read"),
        ({"library": ["A -> B"], "candidates": "A"}, ValueError, "'B', which is not among"),
        ({"library": ["k*exp(-time)"]}, ValueError, "Write t for the time"),
        ({"library": [3]}, TypeError, "entry 3"),
        ({"max_terms": 0}, ValueError, "max_terms"),
        ({"time_limit": 1e-3}, TimeoutError, "time limit"),
    ],
)
def test_refusals(options, error, message):
    with pytest.raises(error, match=message):
        nxi.suggest_repairs(pathway(), TIMES, DATA, noise=NOISE, **options)
