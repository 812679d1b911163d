"""predict_error against the dense formula, closed forms and the estimator."""

import json
import pickle
import warnings

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, signal

import nx_invertibility as nxi

GRID = np.linspace(0, 10, 101)
CASCADE = ["x1", "x3"], ["x2", "x4"], np.linspace(0, 20, 101)


def states_only(A):
    return nxi.LinearSystem(A, np.zeros((len(A), 0)), np.zeros((0, len(A))))


@settings(max_examples=12, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), st.integers(1, 3), st.integers(1, 3), st.booleans())
def test_agrees_with_the_dense_formula(dense, random_matrix, seed, inputs, sensors, is_direct):
    rng = np.random.default_rng(seed)
    A, B, C = random_matrix(seed, 4), rng.normal(size=(4, inputs)), rng.normal(size=(sensors, 4))
    D = rng.normal(size=(sensors, inputs)) * is_direct
    noise, size = rng.uniform(0.01, 0.3, sensors), rng.uniform(0.5, 2, inputs)
    timescale = rng.uniform(2, 5, inputs)
    rows = np.append(rng.integers(0, 101, 30), 100)  # uneven, unsorted and with replicates
    result = nxi.predict_error(
        nxi.LinearSystem(A, B, C, D),
        None,
        None,
        GRID[rows],
        noise=noise,
        size=size,
        timescale=timescale,
    )
    error, deviations, spectrum = dense(A, B, C, D, GRID, rows, noise, size, timescale)
    assert result.error == pytest.approx(error, rel=1e-5)
    np.testing.assert_allclose(list(result.input_std.values()), deviations, rtol=1e-4)
    np.testing.assert_allclose(result.singular_values[:10], spectrum[:10], rtol=1e-4)
    assert result.error**2 == pytest.approx(np.mean(np.square(list(result.errors.values()))))


def test_the_mean_is_over_the_span_and_not_over_the_samples(dense):
    fine = np.linspace(0, 10, 501)
    rows = np.append(np.arange(100), 500)
    result = nxi.predict_error(states_only([[-1.0]]), 0, 0, fine[rows], noise=0.01, size=1)
    error = dense([[-1.0]], [[1]], [[1]], [[0]], fine, rows, 0.01, [1], [2])[0]
    assert result.error == pytest.approx(error, rel=1e-3)
    assert result.error > 0.6


def test_an_unknown_initial_value_costs_what_the_formula_says(dense):
    A, options = np.array([[-0.3, 0], [1, -1]]), {"noise": 0.05, "size": 1, "initial": [30, 0]}
    result = nxi.predict_error(states_only(A), 0, 1, GRID, unknown=0, **options)
    matrices = A, [[1], [0]], [[0, 1]], [[0]]
    error = dense(*matrices, GRID, np.arange(101), 0.05, [1], [2], [(0, 300)])[0]
    assert result.error == pytest.approx(error, rel=1e-5)
    assert result.error > 1.1 * nxi.predict_error(states_only(A), 0, 1, GRID, **options).error
    assert 0.05 < result.estimate_std[0] < 1


def test_noise_for_each_time_with_gaps(dense):
    levels = np.where(np.arange(101) % 4, np.nan, 0.01 + GRID / 100)
    result = nxi.predict_error(states_only([[-1.0]]), 0, 0, GRID, noise={0: levels}, size=1)
    rows = np.arange(0, 101, 4)
    error = dense([[-1.0]], [[1]], [[1]], [[0]], GRID, rows, levels[rows, None], [1], [2])[0]
    assert result.error == pytest.approx(error, rel=1e-5)
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["noise"]["0"][1] is None


def test_every_kind_of_input_and_sensor_against_its_linearisation(dense):
    """The model rests at a = 2 and b = 4."""
    model = nxi.OdeModel(
        {"a": "k - a**2", "b": "a**2 - b"},
        parameters={"k": 4},
        initial={"a": 2, "b": 4},
        outputs={"product": "a*b"},
    )
    result = nxi.predict_error(model, ["k", "b"], ["product", "a + k"], GRID, size=[0.1, 0.2])
    assert result.noise == pytest.approx({"product": 0.16, "a + k": 0.12})
    matrices = [[-4.0, 0], [4, -1]], np.eye(2), [[4, 2], [1, 0]], [[0, 0], [1, 0]]
    error = dense(*matrices, GRID, np.arange(101), [0.16, 0.12], [0.1, 0.2], [2, 2])[0]
    assert result.error == pytest.approx(error, rel=1e-3)


def test_a_reaction_is_an_input_and_a_sensor(data):
    model = nxi.read_model(data / "models/sbml/BIOMD0000000010_Kholodenko2000.xml")
    times = np.linspace(0, 2000, 51)
    own = nxi.predict_error(model, "J0", "J0", times)
    far = nxi.predict_error(model, "J0", "Erk2-PP", times)
    assert far.sensors == {"MAPK_PP"}
    assert own.errors["J0"] < far.errors["J0"] < 1
    assert "MAPK_PP (Erk2-PP)" in str(far)


def test_the_default_size_moves_the_state_by_a_fifth_of_its_peak():
    """An integrator's variance is the double integral of the covariance."""
    model = nxi.OdeModel({"x": "0"}, initial={"x": -5})
    result = nxi.predict_error(model, "x", "x", GRID)
    gaps = np.linspace(0, 10, 20_001)
    r = np.sqrt(5) * gaps / 2
    variance = 2 * np.sum((10 - gaps) * (1 + r + r**2 / 3) * np.exp(-r)) * gaps[1]
    assert result.size["x"] * np.sqrt(variance) == pytest.approx(1, rel=1e-3)
    assert (result.timescale, result.noise) == ({"x": 2}, {"x": pytest.approx(0.1)})


def test_the_defaults_do_not_depend_on_units():
    def error(amount, second):
        model = nxi.OdeModel(
            {"a": f"-a/{second}", "b": f"({amount}*a - b)/{second}"}, initial={"a": 1, "b": 0}
        )
        return nxi.predict_error(model, "a", "b", GRID * second).error

    assert error(1e-9, 3600) == pytest.approx(error(1, 1), rel=1e-3)


def test_a_linear_system_at_rest_needs_no_scale_unless_the_noise_has_one():
    system = states_only([[-1.0, 0], [1, -1]])
    result = nxi.predict_error(system, 0, 1, GRID)
    assert result.error == pytest.approx(nxi.predict_error(system, 0, 1, GRID, size=1e6).error)
    assert "rests at zero" in str(result)
    with pytest.warns(nxi.InvertibilityWarning, match="rests at zero.*Give size"):
        nxi.predict_error(system, 0, 1, GRID, noise=0.01)


def test_rounding_errors_in_a_sensor_at_zero_tell_nothing():
    system = states_only([[-1.0, 0, 0], [0.1, -0.7, 0], [0.3, 0, -0.7]])
    result = nxi.predict_error(system, 0, "3*x[1] - x[2]", GRID)
    assert result.error == pytest.approx(1)
    assert "no input moves" in str(result)


def test_a_known_input_opens_a_path_that_the_model_has_closed():
    model = nxi.OdeModel(
        {"a": "1 - a", "b": "gate*a - b"}, parameters={"gate": 0}, initial={"a": 1, "b": 1}
    )
    closed = nxi.predict_error(model, "a", "b", GRID)
    opened = nxi.predict_error(model, "a", "b", GRID, known={"gate": 1})
    assert (closed.error, closed.invertible) == (pytest.approx(1), False)
    assert opened.invertible
    assert opened.error < 0.3


def test_an_unstable_system_and_a_long_record_forget_their_start():
    """Far from both ends, the variance is that of Wiener's smoother."""
    times, frequencies = np.linspace(0, 200, 2001), np.linspace(0, 10 * np.pi, 100_001)
    result = nxi.predict_error(states_only([[1.0]]), 0, 0, times, noise=0.1, size=1, timescale=2)
    rate = np.sqrt(5) / 2
    prior = 16 / 3 * rate**5 / (rate**2 + frequencies**2) ** 3
    posterior = 1 / (1 / prior + 1 / (1 + frequencies**2) / (0.1**2 * 0.1))
    expected = np.sqrt(posterior.sum() * frequencies[1] / np.pi)
    assert result.input_std[0][1000] == pytest.approx(expected, rel=0.01)


@pytest.mark.slow
def test_the_estimator_makes_the_predicted_error(simulate):
    model, (inputs, sensors, times) = nxi.datasets.protein_cascade(), CASCADE
    result, rng, squares = nxi.predict_error(model, *CASCADE), np.random.default_rng(0), []
    r = np.sqrt(5) * np.abs(times[:, None] - times) / 4
    root = np.linalg.cholesky((1 + r + r**2 / 3) * np.exp(-r) + 1e-10 * np.eye(101))
    for _ in range(12):
        truth = {name: result.size[name] * root @ rng.normal(size=101) for name in inputs}
        courses = {name: lambda t, w=w: np.interp(t, times, w) for name, w in truth.items()}
        states = simulate(model, courses, times)
        measured = {name: rng.normal(states[name], result.noise[name]) for name in sensors}
        with warnings.catch_warnings(action="ignore"):  # A drawn input may turn a state negative.
            fit = nxi.reconstruct_inputs(
                model, inputs, times, measured, noise=result.noise, penalty="smooth"
            )
        squares += [((fit.inputs[name] - truth[name]) / result.size[name]) ** 2 for name in inputs]
    assert np.sqrt(np.mean(squares)) == pytest.approx(result.error, rel=0.2)


def test_the_text_says_where_large_inputs_break_the_linearisation():
    model = nxi.OdeModel({"a": "1 - a", "b": "a**2/(1 + a**2) - b"}, initial={"a": 1, "b": 0.5})
    assert nxi.predict_error(model, "a", "b", GRID).warnings == []
    assert "real error may be" in nxi.predict_error(model, "a", "b", GRID, size=3).warnings[0]


@pytest.mark.parametrize(
    ("zeros", "expected"),
    [
        ([2], [2]),
        ([-2], []),
        ([0], []),
        ([3j, -3j], []),
        ([], []),
        ([0.5, -1.5], [0.5]),
        ([1, 1], [1, 1]),
        ([1 + 2j, 1 - 2j], [1 + 2j, 1 - 2j]),
    ],
)
def test_zeros_in_the_right_half_plane(zeros, expected):
    A, B, C, D = signal.zpk2ss(zeros, [-1, -3, -4, -5], 1)
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(4, 4)))[0]
    system = signal.StateSpace(turn @ A @ turn.T, turn @ B, C @ turn.T, D)
    result = nxi.predict_error(system, None, None, GRID)
    np.testing.assert_allclose(result.unstable_zeros, expected, rtol=1e-4)
    assert ("right half-plane" in str(result)) == bool(expected)


def test_a_further_sensor_removes_a_zero_unless_it_shares_it():
    A, B, C, _ = signal.zpk2ss([2], [-1, -3, -4], 1)
    C = np.vstack([C, signal.zpk2ss([2, -7], [-1, -3, -4], 1)[2], [0, 0, 1]])
    system = nxi.LinearSystem(A, B, C)
    assert nxi.predict_error(system, None, ["y0", "y1"], GRID).unstable_zeros == pytest.approx([2])
    assert not len(nxi.predict_error(system, None, ["y0", "y2"], GRID).unstable_zeros)


def test_a_hidden_unstable_mode_is_no_zero():
    system = states_only(linalg.block_diag([[-1, 0], [1, 0.3]], [[0.5]]))
    assert not len(nxi.predict_error(system, 0, 0, GRID).unstable_zeros)


@pytest.mark.parametrize("seed", range(6))
def test_zeros_of_square_systems_agree_with_python_control(random_matrix, seed):
    control, rng = pytest.importorskip("control"), np.random.default_rng(seed)
    system = control.ss(random_matrix(seed, 7), rng.normal(size=(7, 2)), rng.normal(size=(2, 7)), 0)
    expected, found = system.zeros(), nxi.predict_error(system, None, None, GRID).unstable_zeros
    expected = expected[(expected.real > 0) & (np.abs(expected) < 1e6)]
    np.testing.assert_allclose(*(np.sort_complex(z.round(6)) for z in (found, expected)), atol=1e-5)


def test_a_large_system_is_reduced_without_changing_the_answer():
    A, B, C, _ = signal.zpk2ss([2], [-1, -3], 1)
    downstream = np.diag(np.full(300, -2.0)) + np.diag(np.ones(299), -1)
    large = linalg.block_diag(A, downstream)
    large[2, 0] = 1
    system = nxi.LinearSystem(large, np.vstack([B, np.zeros((300, 1))]), np.append(C, [0] * 300))
    found = nxi.predict_error(system, None, None, GRID)
    assert found.unstable_zeros == pytest.approx([2], rel=1e-5)
    small = nxi.predict_error(nxi.LinearSystem(A, B, C), None, None, GRID)
    assert found.error == pytest.approx(small.error, rel=1e-5)


def test_the_result_pickles_escapes_and_draws(tmp_path):
    pandas, pyplot = pytest.importorskip("pandas"), pytest.importorskip("matplotlib.pyplot")
    labels = ["<b>$a", "_b$\\frac"]
    A = pandas.DataFrame([[-1.0, 0], [1, -1]], labels, labels)
    system = nxi.LinearSystem(A, np.zeros((2, 0)), np.zeros((0, 2)))
    for result, panels in (
        (nxi.predict_error(system, labels[0], labels[1], GRID), 2),
        (nxi.best_sensor_set(system, labels[0], GRID, labels), 4),
    ):
        copy = pickle.loads(pickle.dumps(result))
        assert (str(copy), copy.to_dict()) == (str(result), result.to_dict())
        assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["error"] == result.error
        assert "<b>" not in result._repr_html_()
        assert "&lt;b&gt;" in result._repr_html_()
        figure = copy.plot()
        figure.savefig(tmp_path / "picture.png", dpi=30)
        assert len(figure.axes) == panels
        drawn = figure.axes[-2].lines[0].get_ydata()
        np.testing.assert_allclose(drawn * result.size[labels[0]], result.input_std[labels[0]])
        pyplot.close(figure)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"noise": 0}, "above zero"),
        ({"noise": np.nan}, "above zero"),
        ({"noise": [1, 2, 3]}, "3 values for x2 and x4"),
        ({"noise": {"x2": [1, 2]}}, "one for each time"),
        ({"noise": 1, "relative_noise": 0.1}, "both apply"),
        ({"relative_noise": -1}, "above zero"),
        ({"size": {"x2": 1}}, "not among the inputs"),
        ({"size": np.inf}, "finite"),
        ({"timescale": 1e-6}, "too short"),
        ({"start": 5}, "before the initial state"),
        ({"times": []}, "times is empty"),
        ({"times": [0, np.nan]}, "nan"),
        ({"sensors": []}, "at least one"),
        ({"inputs": ["x1", "x1"]}, "twice"),
    ],
)
def test_bad_arguments_are_named(options, message):
    arguments = dict(zip(["inputs", "sensors", "times"], CASCADE, strict=True)) | options
    with pytest.raises(ValueError, match=message):
        nxi.predict_error(nxi.datasets.protein_cascade(), **arguments)


def test_what_has_no_course_is_refused():
    with pytest.raises(TypeError, match="no equations"):
        nxi.predict_error(nx.path_graph(2), 0, 1, GRID)
    with pytest.raises(ValueError, match="only up to time"):
        nxi.predict_error(nxi.OdeModel({"x": "x**2"}, initial={"x": 1}), "x", "x", GRID)
    model = nxi.OdeModel({"x": "-k*x"}, initial={"x": 1})
    with pytest.raises(ValueError, match="value that you expect"):
        nxi.predict_error(model, "x", "x", GRID, unknown="k")
