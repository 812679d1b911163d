import flint
import numpy as np
import pytest
import sympy

import nx_invertibility as nxi
from nx_invertibility.models.criteria.arithmetic.ball_and_residue import Arithmetic
from nx_invertibility.models.criteria.nonlinear.gradients import Differentiator, Jet


def two_readings(first, second, model=None, **options):
    """Ask whether two formulas in a and b, each integrated, tell inputs at a and b apart."""
    equations = nxi.OdeModel({"a": "-a", "b": "-b", "c": first, "d": second}, **model or {})
    return nxi.algebraic_invertibility(equations, ["a", "b"], ["c", "d"], **options)


@pytest.mark.parametrize("method", ["recursive", "rank", "transfer"])
def test_two_products_of_one_reaction_are_caught(sbml, method):
    reaction = {"A": 1, "B": 1}, {"C": 1, "D": 1}, "0.3 * A * B"
    model = nxi.read_model(sbml(dict.fromkeys("ABCD", 1.0), reaction))
    assert nxi.is_invertible(nxi.influence_graph(model), ["A", "B"], ["C", "D"])
    assert nxi.algebraic_invertibility(model, ["A", "B"], ["C", "D"], method=method).rank == 1
    assert nxi.algebraic_invertibility(model, ["A", "B"], ["A", "D"], method=method)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("a*b", "sqrt(a)*sqrt(b)"),
        ("a*b", "log(a) + log(b)"),
        ("a + b", "exp(a)*exp(b)"),
        ("a + b", "sin(a)*cos(b) + cos(a)*sin(b)"),
        ("a + b", "(sin(t)^2 + cos(t)^2)*a + b"),
        ("a + b", "exp(a + b) + exp(a)*exp(b)*a - exp(a + b)*a"),
        ("a + b", "tanh(a + b)^n / (K + (a + b)^2.5)"),
        ("a - b", "abs(a - b) + max(a - b, 1) + floor(a)"),
        ("a*b/(1 + a)", "t*b - t*b/(1 + a)"),
        ("0.1*a + b", "0.3*a + 3*b"),
        ("a + b", "piecewise(a + b, a > b, 0)"),
    ],
)
def test_dependent_formulas(first, second):
    result = two_readings(first, second)
    assert (result.rank, result.tol) == (1, 0)


@pytest.mark.parametrize(
    "second",
    [
        "a*b",
        "a + b + 1e-40*a",
        "a + b + 1e-40*exp(a)",
        "a + k*b",
        "a + b + piecewise(a, t > 3600, 0)",
        "a + b + piecewise(a, a > 500, 0)",
        "a + b + min(a, 0)",
        "sqrt(0.01 - a) + b",
        "log(a - 50) + b",
        "exp(-1e6*a) + b",
        "factorial(a) + asec(2 + b)",
    ],
)
def test_independent_formulas(second):
    assert two_readings("a + b", second)


def test_a_narrow_domain_is_found_from_the_initial_state():
    formula = "sqrt((a - 4000)*(5000 - a)) + sqrt((b - 0.04)*(0.05 - b))"
    assert two_readings("a + b", formula, {"initial": {"a": 4500, "b": 0.045}})


@pytest.mark.parametrize(("k", "reason"), [(1, "at these parameter values"), (0, r"are 0 (k)")])
def test_parameter_values_count_and_are_blamed(k, reason):
    result = two_readings("a + b", "k*a + k^2*b", {"parameters": {"k": k}})
    assert not result
    assert reason in str(result)


def test_rounding_in_parameters():
    model = {"parameters": {"k": 0.1 * 3, "third": 1 / 3, "near": 1.000001}}
    assert not two_readings("0.3*a + b", "k*a + 3*third*b", model)
    assert two_readings("0.3*a + b", "k*a + b", model, tol=0)
    assert two_readings("a + b", "near*a + b", model)
    assert "tol=0.0001" in str(two_readings("a + b", "near*a + b", model, tol=1e-4))


def test_outputs_are_the_default_sensors():
    model = nxi.OdeModel({"a": "-a", "b": "-b"}, outputs={"sum": "a + b", "square": "(a + b)^2"})
    assert nxi.algebraic_invertibility(model, ["a", "b"]).rank == 1
    assert nxi.algebraic_invertibility(model, ["a", "b"], ["sum", "a"])
    with pytest.raises(ValueError, match="inputs="):
        nxi.algebraic_invertibility(model)
    with pytest.raises(ValueError, match="sensors="):
        nxi.algebraic_invertibility(nxi.OdeModel({"a": "-a"}), "a")


@pytest.mark.parametrize("formula", ["b/k", "sqrt(-1 - b^2)"])
def test_an_undefined_equation_is_named(formula):
    precision = flint.ctx.prec
    with pytest.raises(ValueError, match="equation of 'd' has no real derivative"):
        two_readings("a", formula, {"parameters": {"k": 0}})
    assert flint.ctx.prec == precision


x, y = sympy.symbols("x y", real=True)


@pytest.mark.parametrize(
    "formula",
    [
        x**y / (1 + x * y) ** 3 - sympy.pi * x,
        sympy.tan(x) * sympy.log(y) + sympy.atan2(x, y) + sympy.acoth(y) * sympy.gamma(x),
        sympy.Abs(x - y) * sympy.Min(x, y) * sympy.sech(x) + sympy.erf(x * y),
        sympy.Piecewise((x, (x > y) | (x < 0)), (x * y, ~((x > 1) & (y > 1))), (0, True)),
    ],
)
def test_gradients_are_sympys(formula):
    numbers, values = Arithmetic(np.random.default_rng(0), undo_rounding=True), {x: 0.7, y: 1.9}
    point = {
        symbol: Jet(numbers.generic(value), {symbol.name: numbers.exact(1)})
        for symbol, value in values.items()
    }
    gradient = Differentiator(numbers, point)(formula).gradient
    for symbol in values:
        expected = float(formula.diff(symbol).subs(values))
        assert float(gradient[symbol.name].ball) == pytest.approx(expected)


def test_a_real_model_agrees_with_its_symbolic_jacobian(data):
    model = nxi.read_model(data / "models/sbml/BIOMD0000000010_Kholodenko2000.xml")
    states, rng = sympy.symbols(model.states), np.random.default_rng(0)
    point = {sympy.Symbol(name): value for name, value in model.parameters.items()}
    point |= dict(zip(states, rng.uniform(10, 50, 8), strict=True))
    A = np.array(sympy.Matrix(list(model.rhs.values())).jacobian(states).xreplace(point), float)
    seen = set()
    for _ in range(20):
        places = [rng.choice(8, 4, replace=False) for _ in range(2)]
        names = [[model.states[at] for at in chosen] for chosen in places]
        rank = nxi.algebraic_invertibility(model, *names).rank
        assert rank == nxi.algebraic_invertibility(A, *places).rank
        seen.add(rank)
    assert len(seen) > 1
