"""Groups and sensor sets by the equations' rank, against transfer matrices and closed forms."""

import pickle
import random
import warnings
from functools import cache
from itertools import combinations

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from sympy.polys.matrices import DomainMatrix

import nx_invertibility as nxi
from oracles import subsets

REACTION = {"A": "-k*A*B", "B": "-k*A*B", "C": "k*A*B", "D": "k*A*B"}


def quietly(*arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", nxi.InvertibilityWarning)
        return nxi.isolating_sensor_set(*arguments, **options)


def achieved(transfer, sensors):
    """The detected inputs and the separated pairs, from the exact transfer matrix."""
    inputs = range(len(transfer))
    return {u for u in inputs if any(transfer[i][u] for i in sensors)}, {
        (u, v)
        for u, v in combinations(inputs, 2)
        for i, j in combinations(sensors, 2)
        if transfer[i][u] * transfer[j][v] != transfer[i][v] * transfer[j][u]
    }


@settings(max_examples=25)
@given(st.integers(0, 10**6))
def test_linear_systems_with_cancelling_entries(seed):
    rng = random.Random(seed)
    size = rng.randint(2, 6)
    A = [[rng.choice([0, 1, 1, -1] if j < i else [0]) for j in range(size)] for i in range(size)]
    if rng.random() < 0.3:
        A[0][-1] = 1
    resolvent = sympy.eye(size) * 1_000_003 - sympy.Matrix(A)
    transfer = DomainMatrix.from_Matrix(resolvent).to_field().inv().to_list()
    system = nxi.LinearSystem(A, np.zeros((size, 0)), np.zeros((0, size)))
    candidates = rng.sample(range(size // 3, size), rng.randint(1, size - size // 3))

    detected, separated = goal = achieved(transfer, candidates)
    result = nxi.isolability(system, None, candidates)
    assert result.undetectable == set(range(size)) - detected
    alike = {pair for group in result.groups for pair in combinations(group, 2)}
    assert alike == set(combinations(sorted(detected), 2)) - separated

    cost = {node: rng.randint(1, 4) for node in candidates}
    chosen = quietly(system, None, candidates, cost=cost)
    valid = [s for s in subsets(candidates) if achieved(transfer, s) == goal]
    assert chosen in valid
    assert sum(map(cost.get, chosen)) == min(sum(map(cost.get, s)) for s in valid)


def test_rounding_separates_nothing():
    rng = np.random.default_rng(0)
    A, b, C = rng.normal(size=(5, 5)), rng.normal(size=(5, 2)), rng.normal(size=(3, 5))
    control = pytest.importorskip("control")
    system = control.ss(A, np.column_stack([b, b[:, 0] * np.pi]), C, 0, inputs=["p", "q", "r"])
    result = nxi.isolability(system, ["p", "q", "r"], None)
    assert (result.groups, result.bottlenecks) == ([{"p", "r"}, {"q"}], [None, None])


def test_both_products_of_a_reaction_say_the_same():
    model = nxi.OdeModel(REACTION)
    assert nxi.isolability(nxi.influence_graph(model), ["A", "B"], ["C", "D"])
    result = pickle.loads(pickle.dumps(nxi.isolability(model, None, ["C", "D"])))
    assert result.groups == [{"A", "B"}, {"C"}, {"D"}]
    assert "A and B cannot be told apart: in the equations" in str(result)
    legend = nxi.draw(result, ax=Figure().subplots()).get_legend()
    assert "alike in the equations: A and B" in [text.get_text() for text in legend.get_texts()]
    with pytest.warns(nxi.InvertibilityWarning, match="A and B cannot be told apart"):
        assert nxi.isolating_sensor_set(model, ["A", "B"]) == {"C"}
    cost = {"A": 5, "B": 6, "C": 1, "D": 1}
    assert nxi.isolating_sensor_set(model, ["A", "B"], list(cost), cost=cost) == {"A", "C"}


def test_parameters_as_suspects_and_formulas_as_sensors():
    model = nxi.OdeModel(REACTION)
    result = nxi.isolability(model, ["k", "A", "C"], ["C - D", "A + C"])
    assert (result.undetectable, result.groups) == ({"k"}, [{"A"}, {"C"}])
    cancelling = nxi.isolability(nxi.OdeModel(REACTION), "A", "C - D")
    assert "A affects no sensor in the equations, despite a path" in str(cancelling)
    assert "its effect is zero" in nxi.draw(cancelling, ax=Figure().subplots()).get_xlabel()
    assert nxi.isolating_sensor_set(model, "k", ["C - D", "A + C", "A*C"]) == {"A*C"}
    with pytest.raises(ValueError, match="no outputs"):
        nxi.isolability(model, None, None)
    with pytest.raises(TypeError, match="'sensors' is missing"):
        nxi.isolability(nxi.influence_graph(model), None, None)


def test_a_curated_model_agrees_with_the_rank_of_each_pair(data):
    model = nxi.read_model(next(data.glob("models/*/BIOMD0000000010*.xml*")))
    suspects = ["MKKK", "MKKK_P", "MKK", "MAPK", "J0"]

    @cache
    def separated(sensors):
        pairs = combinations(suspects, 2)
        return {pair for pair in pairs if nxi.algebraic_invertibility(model, pair, sensors)}

    sensors = frozenset(["MKK_P", "MAPK_PP"])
    result = nxi.isolability(model, ["Mos", *suspects[1:]], sensors)
    alike = {pair for group in result.groups for pair in combinations(group, 2)}
    assert alike == set(combinations(suspects, 2)) - separated(sensors) != set()
    assert "MKKK (Mos)" in str(result)
    cost = {state: 1 for state in model.states if state != "MAPK"} | {"Erk2": 9}
    chosen = nxi.isolating_sensor_set(model, suspects, model.states, cost=cost)
    assert "MAPK" not in chosen
    assert len(separated(frozenset(chosen))) == 10
    assert all(len(separated(frozenset(chosen - {sensor}))) < 10 for sensor in chosen)


def test_a_models_states_and_outputs_are_the_defaults():
    model = nxi.OdeModel({"a": "-a", "b": "a - b", "c": "-c"}, outputs={"y": "2*b"})
    result = nxi.isolability(model)
    assert (result.groups, result.undetectable) == ([{"a", "b"}], {"c"})
    assert nxi.isolability(model, sensors=nxi.isolating_sensor_set(model))
