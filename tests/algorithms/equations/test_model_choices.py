"""The choices for a model, against every subset put to algebraic_invertibility."""

import json
import pickle
from functools import cache
from itertools import combinations

import networkx as nx
import numpy as np
import pytest

import nx_invertibility as nxi

SEEDS = [*range(12), 59]  # in the last, the first branch of the formulas is a poor one


def reaction_network(seed):
    """Draw reactions with two products, so that many sensors repeat each other."""
    rng = np.random.default_rng(seed)
    names = list("abcdefg")
    rates = dict.fromkeys(names, "0")
    for number in range(4):
        first, second, *products = rng.permutation(names[: 4 + number])[:4]
        if number == 0:
            first, second, products = "a", "b", rng.permutation(names[2:])[:2]
        flux = f"k{number}*{first}*{second}" if number % 2 == 0 else f"k{number}*{first}"
        if seed % 3 == 2 and number < 2:
            flux = f"piecewise({flux}, t {'<>'[number]} 30, {'0' if number else 'a'})"
        rates[first] += f" - {flux}"
        for product in products:
            rates[product] += f" + {flux}"
    return nxi.OdeModel(rates)


def linear_system(seed):
    rng = np.random.default_rng(seed)
    A = rng.choice([-1, 1], (7, 7)) * (rng.random((7, 7)) < 0.35)
    A[2], A[:, 5] = A[3], A[:, 4]
    return A


@pytest.fixture(params=[*SEEDS, *(f"linear {seed}" for seed in range(4))], scope="module")
def case(request):
    if isinstance(request.param, str):
        A = linear_system(int(request.param[-1]))
        model, states = nxi.LinearSystem(A, np.zeros((7, 0)), np.zeros((0, 7))), list(range(7))
    else:
        model = reaction_network(request.param)
        states = list(model.states)

    @cache
    def passes(inputs, sensors):
        return len(inputs) <= len(sensors) and bool(
            nxi.algebraic_invertibility(model, inputs, sensors)
        )

    return model, states, lambda inputs, sensors: passes(frozenset(inputs), frozenset(sensors))


def minimum_sets(passes, inputs, offered, required):
    for size in range(len(inputs) + 1):
        sets = [{*required, *added} for added in combinations(offered, size)]
        if found := [sensors for sensors in sets if passes(inputs, sensors)]:
            return found
    return []


@pytest.mark.parametrize(("required", "excluded"), [(0, 0), (1, 0), (2, 1)])
def test_sensors_are_those_of_brute_force(case, required, excluded):
    model, states, passes = case
    inputs = states[:2]
    limits = {"required": states[2 : 2 + required], "exclude": states[7 - excluded :]}
    offered = states[2 + required : 7 - excluded]
    cost = dict(zip(offered, [3, 1, 4, 1, 5], strict=False))
    sets = minimum_sets(passes, inputs, offered, limits["required"])
    choosers = nxi.minimum_sensor_set, nxi.nearest_sensor_set, nxi.all_minimum_sensor_sets
    if not sets:
        for choose in (*choosers, nxi.redundant_sensor_set, nxi.sensor_deletion_trace):
            with pytest.raises(nxi.NotInvertibleError) as caught:
                choose(model, inputs, **limits)
            assert not caught.value.result
        return

    def price(sensors):
        return sum(cost.get(sensor, 0) for sensor in sensors)

    def orders(sensors):
        return sum(nxi.infinite_zero_orders(model, inputs, sensors))

    assert nxi.minimum_sensor_set(model, inputs, **limits) in sets
    assert nxi.sensor_deletion_trace(model, inputs, seed=0, **limits).sensors in sets
    cheapest = nxi.minimum_sensor_set(model, inputs, cost=cost, **limits)
    assert (cheapest in sets, price(cheapest)) == (True, min(map(price, sets)))
    listed = list(nxi.all_minimum_sensor_sets(model, inputs, cost=cost, **limits))
    assert sorted(map(sorted, listed)) == sorted(map(sorted, sets))
    assert list(map(price, listed)) == sorted(map(price, sets))
    nearest = nxi.nearest_sensor_set(model, inputs, **limits)
    assert nearest in sets
    assert required > 1 or orders(nearest) == min(map(orders, sets))
    words = {0: "useless", len(sets): "essential"}
    assert nxi.sensor_roles(model, inputs, **limits) == {
        node: words.get(sum(node in sensors for sensors in sets), "replaceable")
        for node in limits["required"] + offered
    }
    for sensor in cheapest:
        found = nxi.sensor_alternatives(model, inputs, cheapest, sensor, exclude=limits["exclude"])
        others = set(offered) - cheapest
        assert found == {node for node in others if passes(inputs, cheapest - {sensor} | {node})}


@pytest.mark.parametrize(("count", "failures"), [(1, 1), (1, 2), (2, 1)])
def test_redundant_sets_survive_and_hold_no_spare(case, count, failures):
    model, states, passes = case
    inputs, required = states[:count], {states[-1]}

    def survives(sensors):
        losses = combinations(sensors, min(failures, len(sensors)))
        return all(passes(inputs, set(sensors) - set(lost)) for lost in losses)

    if not survives(states[count:]):
        with pytest.raises(nxi.NotInvertibleError):
            nxi.redundant_sensor_set(model, inputs, failures=failures, required=required)
        return
    chosen = nxi.redundant_sensor_set(model, inputs, failures=failures, required=required)
    assert required <= chosen
    assert survives(chosen)
    assert not any(survives(chosen - {sensor}) for sensor in chosen - required)


@pytest.mark.parametrize("is_fixed", [False, True])
def test_input_sets_are_those_of_brute_force(case, is_fixed):
    model, states, passes = case
    fixed = states[4:] if is_fixed else None
    offered = states[:4] if is_fixed else states

    def works(inputs):
        return passes(inputs, fixed or set(states) - set(inputs))

    best = nxi.max_invertible_inputs(model, sensors=fixed, method="exact")
    assert passes(best.inputs, best.sensors)
    assert len(best.sensors) == best.count
    assert not any(map(works, combinations(offered, best.count + 1)))
    hubs = nxi.max_invertible_inputs(model, sensors=fixed)
    ranking = list(nxi.max_invertible_inputs(nxi.influence_graph(model), sensors=fixed).inputs)
    assert list(hubs.inputs) == ranking[: hubs.count]
    assert passes(hubs.inputs, hubs.sensors)
    assert hubs.count == len(ranking) or not works(ranking[: hubs.count + 1])


def test_a_sensor_that_serves_only_a_poor_branch_is_passed_over():
    early, late = "piecewise({}, t < 10, 0)".format, "piecewise({}, t > 20, 0)".format
    model = nxi.OdeModel({"a": 0, "b": 0, "c": early("a"), "d": late("a"), "e": late("b")})
    assert nxi.minimum_sensor_set(model, ["a", "b"]) == {"d", "e"}
    assert nxi.sensor_roles(model, ["a", "b"])["c"] == "useless"
    sums = nxi.OdeModel(
        {"a": 0, "b": 0, "c": 0, "d": f"{early('a')} + {late('b')}", "e": late("c")}
    )
    assert nxi.max_invertible_inputs(sums, sensors=["d", "e"], method="exact").inputs == {"b", "c"}


@pytest.mark.parametrize("step", [9, pytest.param(1, marks=pytest.mark.slow)])
def test_the_curated_models_that_the_graph_gets_wrong(data, recwarn, step):
    read = cache(lambda name: nxi.read_model(next(data.glob(f"models/biomodels/{name}*"))))
    for case in json.loads((data / "models/sensor_cases.json").read_text())[::step]:
        model, inputs = read(case["model"]), case["inputs"]
        assert not nxi.algebraic_invertibility(model, inputs, case["by_the_graph"])
        if case["a_set_exists"]:
            sensors = nxi.minimum_sensor_set(model, inputs)
            assert len(sensors) == len(inputs)
            assert nxi.algebraic_invertibility(model, inputs, sensors), case
        else:
            with pytest.raises(nxi.NotInvertibleError, match="This set passes"):
                nxi.minimum_sensor_set(model, inputs)


def test_the_error_names_zero_parameters_and_a_set_that_passes():
    model = nxi.OdeModel(
        {"A": "-k0*A - k1*A", "B": "k0*A", "C": "k1*A"}, parameters={"k0": 0, "k1": 1}
    )
    assert nxi.minimum_sensor_set(model, "A") == {"C"}
    with pytest.raises(
        nxi.NotInvertibleError, match=r"are 0 \(k0\).*This set passes: C\."
    ) as caught:
        nxi.minimum_sensor_set(model, "A", "B")
    assert pickle.loads(pickle.dumps(caught.value)).result.rank == 0
    with pytest.raises(nxi.NotInvertibleError, match=r"the input B itself.*passes: B and C\."):
        nxi.minimum_sensor_set(model, ["A", "B"])
    with pytest.raises(nxi.NotInvertibleError, match="Exclude fewer"):
        nxi.minimum_sensor_set(model, "B", exclude="B")


def test_a_linearised_choice_warns():
    model = nxi.OdeModel({"a": "-a", "b": "factorial(a)"})
    with pytest.warns(nxi.InvertibilityWarning, match="linearisation"):
        assert nxi.minimum_sensor_set(model, "a") == {"b"}


def test_declared_inputs_and_outputs_are_the_defaults():
    signal = pytest.importorskip("scipy.signal")
    matrices = np.diag([-1, -2]), np.eye(2), [[1, 1], [2, 2], [0, 1]], np.zeros((3, 2))
    for system in (nxi.LinearSystem(*matrices), signal.StateSpace(*matrices)):
        assert nxi.is_invertible(system)
        assert nxi.structural_invertibility(G=system, backend="invertibility").rank == 2
        assert nxi.infinite_zero_orders(system) == [1, 1]
        assert set(nxi.prepare(system)) == {0, 1, "u0", "u1", "y0", "y1", "y2"}
        assert nxi.minimum_sensor_set(system) == {0, 1}
        assert nxi.minimum_sensor_set(system, candidates=["y0", "y1", "y2"]) == {"y0", "y2"}
        assert nxi.sensor_alternatives(system, None, ["y0", "y2"], "y0") == {0, "y1"}
        assert nxi.max_invertible_inputs(system).to_dict() == {
            "count": 2,
            "inputs": ["u0", "u1"],
            "sensors": ["y0", "y2"],
        }
        with nx.config.backend_priority(algos=["invertibility"]):
            assert nxi.minimum_sensor_set(system, "u0") == {0}


def test_only_a_model_has_defaults():
    G = nx.path_graph(3, nx.DiGraph)
    for graph in (G, nxi.prepare(G)):
        with pytest.raises(TypeError, match="'sensors' is missing"):
            nxi.is_invertible(graph, 0)
        for choose in (nxi.minimum_sensor_set, nxi.nearest_sensor_set, nxi.sensor_roles):
            with pytest.raises(TypeError, match="'inputs' is missing"):
                choose(graph)
    with pytest.raises(ValueError, match="no inputs of its own"):
        nxi.minimum_sensor_set(nxi.OdeModel({"x": "-x"}))


def test_display_names_are_taken_and_shown(data):
    model = nxi.read_model(data / "models/sbml/BIOMD0000000010_Kholodenko2000.xml")
    cost = {"Erk2-PP": 1, "MAPK_P": 2, "Mek1-P": 5, "J0": 9, "MKK + MKK_P": 3}
    inputs = ["Mos-P", "Mek1-PP"]
    assert nxi.minimum_sensor_set(model, inputs, list(cost), cost=cost) == {
        "MAPK_PP",
        "MKK + MKK_P",
    }
    assert nxi.minimum_sensor_set(model, "J0", exclude="Mos") == {"MKKK_P"}
    with pytest.raises(ValueError, match="two costs"):
        nxi.minimum_sensor_set(model, inputs, list(cost), cost={**cost, "MAPK_PP": 2})
    for result in (
        nxi.structural_invertibility(model, inputs, "Erk2"),
        nxi.structural_invertibility(model, "Mos-P", "Erk2"),
        nxi.algebraic_invertibility(model, inputs, "Erk2"),
        nxi.max_invertible_inputs(model, "Mos-P"),
    ):
        assert "MKKK_P (Mos-P)" in str(result)
        assert "MKKK_P (Mos-P)" in pickle.loads(pickle.dumps(result))._repr_html_()
