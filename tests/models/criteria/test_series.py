"""The series rank against symbolic Lie derivatives, the linear criteria and published verdicts."""

import json
import pickle
from itertools import combinations, pairwise

import networkx as nx
import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal
from sympy.polys.matrices import DomainMatrix

import nx_invertibility as nxi
from nx_invertibility.models.criteria.oracle import ModelRank, rank_criterion
from nx_invertibility.models.names import Names

NAMES = ["x0", "x1", "x2"]
quick = settings(max_examples=40, deadline=None, derandomize=True)


@st.composite
def polynomial_models(draw):
    """Draw three rates and two outputs from a few shared terms, so that much cancels."""
    factor = st.sampled_from([*NAMES, "k", "1"])
    terms = draw(st.lists(st.tuples(factor, factor).map("*".join), min_size=2, max_size=4))
    signed = st.tuples(st.sampled_from("+-"), st.sampled_from(terms)).map("".join)
    formula = st.lists(signed, min_size=1, max_size=2).map("".join)
    return nxi.OdeModel(
        {name: draw(formula) for name in NAMES},
        outputs={"y0": draw(formula), "y1": draw(formula)},
        parameters={"k": None},
    )


def some(names, most):
    return st.lists(st.sampled_from(names), min_size=1, max_size=most, unique=True)


class LieDerivatives:
    """The Jacobian of the sensors' symbolic derivatives, over the rationals at a random point."""

    def __init__(self, model, inputs, sensors, order, degree=None):
        self.order, self.sensors = order, len(sensors)
        self.signals = {
            name: [f"w_{name}_{k}" for k in range(order if degree is None else degree + 1)]
            for name in inputs
        }
        self.columns = [*NAMES, "k", *(w for names in self.signals.values() for w in names)]
        ring, *generators = sympy.ring(self.columns, sympy.QQ)
        variable = dict(zip(self.columns, generators, strict=True))
        rates = {name: ring(model.rhs[name]) for name in NAMES}
        for name, terms in self.signals.items():
            rates[name] += variable[terms[0]]
            rates |= {low: variable[high] for low, high in pairwise(terms)}
        point = np.random.default_rng(0).integers(1, 10**6, len(generators)).tolist()
        formulas = [ring(model.outputs.get(name, sympy.Symbol(name))) for name in sensors]
        self.rows = []
        for step in range(order + 1):
            self.rows += [[y.diff(v)(*point) for v in generators] for y in formulas]
            if step < order:
                formulas = [
                    sum((y.diff(variable[name]) * rate for name, rate in rates.items()), ring(0))
                    for y in formulas
                ]

    def rank(self, columns, rows=None):
        places = [self.columns.index(column) for column in columns]
        entries = [[row[place] for place in places] for row in self.rows[:rows]]
        return DomainMatrix(entries, (len(entries), len(places)), sympy.QQ).rank()

    def output_rank(self):
        columns = self.columns[4:]
        return self.rank(columns) - self.rank(columns, -self.sensors)

    def determined(self, unknown):
        columns = [*unknown, *self.columns[4:]]
        whole = self.rank(columns)
        return {c for c in columns if self.rank([other for other in columns if other != c]) < whole}


@quick
@given(polynomial_models(), some(NAMES, 2), some([*NAMES, "y0", "y1"], 3))
def test_the_rank_is_that_of_lie_derivatives(model, inputs, sensors):
    expected = LieDerivatives(model, inputs, sensors, order=4).output_rank()
    assert nxi.algebraic_invertibility(model, inputs, sensors, method="series").rank == expected
    assert nxi.algebraic_invertibility(model, inputs, sensors).rank == expected


@quick
@given(
    polynomial_models(),
    some(NAMES, 1),
    some([*NAMES, "y0", "y1"], 2),
    some([*NAMES, "k"], 4),
    st.sampled_from([None, 0, 1]),
)
def test_what_is_determined_is_what_lie_derivatives_say(model, inputs, sensors, unknown, degree):
    reference = LieDerivatives(model, inputs, sensors, order=6, degree=degree)
    fixed = reference.determined(unknown)
    result = nxi.algebraic_invertibility(
        model, inputs, sensors, unknown=unknown, input_degree=degree
    )
    assert result.unidentifiable == set(unknown) - fixed
    assert bool(result) == fixed.issuperset(reference.signals[inputs[0]][:3])


@quick
@given(polynomial_models(), some([*NAMES, "y0", "y1"], 3))
def test_the_shared_oracle_agrees_with_single_questions(model, sensors):
    oracle = ModelRank(model, [*NAMES, "k"], [*NAMES, "y0", "y1"])
    for size in (1, 2, 4):
        for inputs in combinations([*NAMES, "k"], size):
            expected = nxi.algebraic_invertibility(model, inputs, sensors).rank
            assert oracle.rank(inputs, sensors) == expected <= oracle.graph_rank(inputs, sensors)


def test_an_input_that_is_left_out_does_not_act():
    # With c constant, s is the derivative of r.
    rates = {"a": "0", "b": "0", "p": "a", "q": "b", "c": "0"}
    model = nxi.OdeModel(rates, outputs={"r": "p + c*q", "s": "a + c*b"})
    oracle = ModelRank(model, ["a", "b", "c"], ["r", "s"])
    assert [oracle.rank(inputs, "rs") for inputs in ("ab", "abc", "ac")] == [1, 2, 2]


@quick
@given(st.integers(0, 10**6))
def test_linear_systems_get_the_same_rank_by_series(seed):
    rng = np.random.default_rng(seed)
    n, m, p = rng.integers(1, 8), *rng.integers(1, 4, 2)
    shapes = ((n, n), 0.3), ((n, m), 0.4), ((p, n), 0.4), ((p, m), 0.1)
    system = nxi.LinearSystem(
        *(rng.choice([-1, 1], shape) * (rng.random(shape) < share) for shape, share in shapes)
    )
    result = nxi.algebraic_invertibility(system, method="series")
    assert result.method == "series"
    assert result.rank == nxi.algebraic_invertibility(system, method="transfer").rank
    assert result.recoverable == {
        name
        for name in result.inputs
        if nxi.algebraic_invertibility(system, result.inputs - {name}).rank < result.rank
    }


INTEGRATED = {"a": "-a", "b": "-2*b", "p": "a", "q": "b"}


@pytest.mark.parametrize(
    ("formula", "derivative"),
    [
        ("p*q", "a*q + b*p"),
        ("p/(1 + q)", "a/(1 + q) - b*p/(1 + q)^2"),
        ("p^2.5*q", "2.5*p^1.5*a*q + p^2.5*b"),
        ("p^n*q", "n*p^(n - 1)*a*q + p^n*b"),
        ("p^q", "p^q*(b*log(p) + q*a/p)"),
        ("p*exp(p)*exp(q)", "exp(p + q)*(a + p*(a + b))"),
        ("p*log(p*q)", "a*(log(p) + log(q) + 1) + p*b/q"),
        ("p*sin(q)*cos(q)", "a*sin(2*q)/2 + p*b*cos(2*q)"),
        ("p*tan(q)", "a*tan(q) + p*b/cos(q)^2"),
        ("p*atan(q)", "a*atan(q) + p*b/(1 + q^2)"),
        ("p*tanh(q)", "a*tanh(q) + p*b/cosh(q)^2"),
        ("p*sin(t) + q", "a*sin(t) + p*cos(t) + b"),
        ("p*abs(q - 1)", "a*abs(q - 1) + p*b*sign(q - 1)"),
    ],
)
def test_a_sensor_and_its_derivative_are_one_sensor(formula, derivative):
    outputs = {"y": formula, "same": derivative, "other": f"{derivative} + p"}
    model = nxi.OdeModel(INTEGRATED, outputs=outputs)
    result = nxi.algebraic_invertibility(model, ["a", "b"], ["y", "same"])
    assert (result.rank, result.method, result.linearised) == (1, "series", False)
    assert nxi.algebraic_invertibility(model, ["a", "b"], ["y", "other"])
    frozen = nxi.algebraic_invertibility(model, ["a", "b"], ["y", "same"], method="recursive")
    assert (frozen.rank, frozen.linearised) == (2, True)
    assert "linearisation" in str(frozen)


@pytest.mark.parametrize(("second", "rank"), [("a*q + b*p", 1), ("a*q - b*p", 2)])
def test_the_adjoint_system_has_the_same_rank(second, rank):
    model = nxi.OdeModel(INTEGRATED, outputs={"y": "p*q", "z": second})
    criterion = rank_criterion(model, ["a", "b"], ["y", "z"], rng=np.random.default_rng(0))
    graph = criterion.graph
    (point,) = criterion.branches(graph.inputs(), graph.sensors())
    adjoint = point.exact.adjoint(graph)
    columns = adjoint.input_variables(graph.sensors(), 6)
    assert len(adjoint.informative_sensors(graph.inputs(), 6, columns)) == rank


def test_a_shared_rate_before_a_long_loop_needs_no_long_series():
    rates = {**chain(400).rhs, "a": "-a*b", "b": "-a*b", "x0": "a*b - x399", "x1": "a*b + x0^2"}
    result = nxi.algebraic_invertibility(nxi.OdeModel(rates), ["a", "b"], ["x0", "x1"])
    assert (result.rank, result.linearised) == (1, False)


@pytest.mark.parametrize("tol", [None, 1e-6])
def test_a_coefficient_that_changes_in_time_adds_rank(tol):
    rates = {"a": 0, "b": 0, "p": "a", "q": "b", "c": 1, "r": "p + c*q", "s": "a + c*b"}
    question = nxi.OdeModel(rates), ["a", "b"], ["r", "s"]
    assert nxi.algebraic_invertibility(*question, tol=tol).rank == 2
    assert nxi.algebraic_invertibility(*question, method="transfer").rank == 1


def chain(length, link="{}^2"):
    rates = {f"x{i}": f"{link.format(f'x{i - 1}')} - x{i}" for i in range(1, length)}
    return nxi.OdeModel({"x0": "-x0", **rates})


def test_what_the_series_cannot_serve_is_said():
    exact = nxi.algebraic_invertibility(chain(60, "{}^2.5"), "x0", "x59")
    assert (bool(exact), exact.linearised) == (True, False)
    for model, last, cause in (
        (chain(1200), "x1199", "more than 41 derivatives"),
        (chain(3, "factorial({})"), "x2", "gamma"),
    ):
        result = nxi.algebraic_invertibility(model, "x0", last)
        assert (bool(result), result.linearised, result.method) == (True, True, "recursive")
        assert cause in str(result)
        assert result.to_dict()["linearised"]
    with pytest.raises(ValueError, match=r"need power series.*gamma"):
        nxi.algebraic_invertibility(model, "x0", last, unknown="x1")


def test_a_stored_linear_result_knows_what_is_lost():
    result = nxi.algebraic_invertibility(np.eye(3), [0, 1, 2], [0, 2])
    stored = pickle.loads(pickle.dumps(result))
    assert (stored.recoverable, stored.unrecoverable) == ({0, 2}, {1})
    assert "1 cannot be reconstructed" in str(result)


def test_linear_equations_need_no_series():
    result = nxi.algebraic_invertibility(chain(5, "3*{}"), "x0", "x4")
    assert (bool(result), result.method, result.linearised) == (True, "recursive", False)


def test_published_models(data):
    for case in json.loads((data / "models/nonlinear.json").read_text()):
        model = nxi.OdeModel(case["rhs"], outputs=case["outputs"])
        for key, degree in (("any_input", None), ("degree_1", 1)):
            result = nxi.algebraic_invertibility(
                model, case["inputs"], unknown=case["unknown"], input_degree=degree
            )
            found = {name: getattr(result, name) for name in case[key]}
            assert found == {name: set(ids) for name, ids in case[key].items()}, case["name"]
            assert bool(result) == (not case[key]["unrecoverable"])


def test_an_unknown_initial_value_may_show_only_later():
    # At time 0 the input and its first derivative are determined; the second is not.
    model = nxi.OdeModel({"x": "u*x", "u": "v", "v": "z", "z": 0})
    result = nxi.algebraic_invertibility(model, "x", "x", unknown="z")
    assert (result.rank, result.unrecoverable, result.unidentifiable) == (1, {"x"}, {"z"})
    assert "x cannot be reconstructed" in str(result)
    assert "Not identifiable: z" in str(result)
    assert nxi.algebraic_invertibility(model, "x", ["x", "u"], unknown="z")


def test_a_known_value_at_time_zero_recovers_no_input():
    system = nxi.LinearSystem([[0, 1], [0, 0]], np.eye(2), [1, 0])
    assert nxi.algebraic_invertibility(system).unrecoverable == {"u0", "u1"}
    assert nxi.algebraic_invertibility(system, input_degree=0)
    assert not nxi.algebraic_invertibility(system, input_degree=0, unknown=1).recoverable - {"u1"}


@pytest.mark.parametrize(("pole", "is_recoverable"), [(1, False), (0, True)])
def test_in_discrete_time_a_constant_is_a_pole_at_one(pole, is_recoverable):
    system = signal.StateSpace([[pole]], [[0]], [[1]], [[1]], dt=1)
    assert bool(nxi.algebraic_invertibility(system, unknown=0, input_degree=0)) is is_recoverable


def test_identities_hide_parameters():
    model = nxi.OdeModel({"x": "-x*(sin(a)^2 + cos(a)^2) + exp(b)*exp(c)*t + exp(b + c)"})
    result = nxi.algebraic_invertibility(model, [], "x", unknown=["a", "b", "c", "x"])
    assert result.unidentifiable == {"a", "b", "c"}


def test_rounding_reveals_no_unobservable_state():
    T = np.random.default_rng(0).standard_normal((3, 3))
    A, inverse = np.diag([-1.0, -2.0, -3.0]), np.linalg.inv(T)
    system = nxi.LinearSystem(T @ A @ inverse, T @ [1, 0, 0], [0, 1, 0] @ inverse + inverse[0])
    options = {"unknown": [0, 1, 2], "input_degree": 0}
    result = nxi.algebraic_invertibility(system, **options)
    assert (bool(result), result.unidentifiable) == (True, {0, 1, 2})
    assert not nxi.algebraic_invertibility(system, tol=0, **options).unidentifiable


def test_a_start_that_depends_on_an_unknown_parameter_is_unknown():
    model = nxi.OdeModel(
        {"x": "z", "z": "-z"}, parameters={"dose": 2}, initial={"x": 0, "z": "3*dose"}
    )
    assert nxi.algebraic_invertibility(model, "x", "x")
    assert not nxi.algebraic_invertibility(model, "x", "x", unknown="dose")
    assert not nxi.algebraic_invertibility(model, "x", "z", unknown="dose").unidentifiable


def test_every_kind_of_input_and_sensor(sbml):
    first, second = ({"A": 1}, {"B": 1}, "0.3 * A * A"), ({"B": 1}, {"C": 1}, "0.2 * B")
    model = nxi.read_model(sbml(dict.fromkeys("ABC", 1.0), first, second))
    one, two = Names(model).reactions
    for inputs, sensors, rank in (
        ([one], ["A + B + C"], 0),
        (["A"], ["A + B + C"], 1),
        ([one, two], ["A + B", "C"], 1),
        ([one, two], ["A", two], 2),
        ([one, "A"], [one, "B"], 1),
    ):
        assert nxi.algebraic_invertibility(model, inputs, sensors).rank == rank


def test_only_the_zeros_that_matter_are_blamed():
    zeros = {f"z{i}": 0 for i in range(30)}
    model = nxi.OdeModel(
        {"a": "-a*(" + " + ".join(zeros) + ")", "b": "on*open*a^2"},
        parameters={**zeros, "on": 0, "open": 0},
    )
    assert "parameters are 0 (on and open)" in str(nxi.algebraic_invertibility(model, "a", "b"))


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"unknown": "kk"}, nx.NodeNotFound, "Did you mean 'k'"),
        ({"unknown": "y"}, nx.NodeNotFound, "state or parameter"),
        ({"inputs": "k", "unknown": "k"}, ValueError, "is an input"),
        ({"input_degree": -1}, ValueError, "whole number"),
        ({"input_degree": 1.5}, ValueError, "whole number"),
        ({"input_degree": True}, ValueError, "whole number"),
        ({"input_degree": 10**6}, ValueError, "derivatives"),
        ({"unknown": "k", "method": "rank"}, ValueError, 'need method="series"'),
    ],
)
def test_bad_options(options, error, message):
    model = nxi.OdeModel({"x": "-k*x^2"}, outputs={"y": "x"})
    with pytest.raises(error, match=message):
        nxi.algebraic_invertibility(model, **{"inputs": "x", **options})


def test_the_result_is_plain_data_and_escapes_names():
    model = nxi.OdeModel({"a": "-k*a^2", "b": "-b"}, outputs={"<b>": "a"})
    result = nxi.algebraic_invertibility(model, ["b", "a"], unknown="k", input_degree=0)
    assert pickle.loads(pickle.dumps(result)) == result
    assert hash(result) == hash(pickle.loads(pickle.dumps(result)))
    assert json.loads(json.dumps(result.to_dict())) == {
        "invertible": False,
        "rank": 1,
        "inputs": ["a", "b"],
        "sensors": ["<b>"],
        "method": "series",
        "tol": 0,
        "recoverable": ["a"],
        "unrecoverable": ["b"],
        "unknown": ["k"],
        "unidentifiable": [],
        "input_degree": 0,
        "linearised": False,
    }
    assert "&lt;b&gt;" in result._repr_html_()


@pytest.mark.parametrize(("rank", "recoverable"), [(0, set()), (1, None), (2, {"a", "b"})])
def test_a_result_of_the_first_release_claims_only_what_it_knew(rank, recoverable):
    result = object.__new__(nxi.AlgebraicResult)
    ends = {"inputs": frozenset("ab"), "sensors": frozenset("cd")}
    result.__setstate__({"rank": rank, "method": "rank", "tol": 0.0, "_reason": "", **ends})
    assert (getattr(result, "recoverable", None), bool(result)) == (recoverable, rank == 2)
    assert f"rank {rank}" in str(result)
    assert f"rank {rank}" in result._repr_html_()
    assert pickle.loads(pickle.dumps(result)) == result
