"""The sieve and the background, against direct simulation and the estimator for small models."""

import networkx as nx
import numpy as np
import pytest
from matplotlib import pyplot as plt
from scipy import linalg, sparse
from scipy.integrate import solve_ivp

import nx_invertibility as nxi
from nx_invertibility.estimation import background
from nx_invertibility.estimation.core import sensor_responses
from nx_invertibility.estimation.core.linearisation import linearise
from nx_invertibility.estimation.core.sensor_responses import (
    SensorResponses,
    backward_responses,
    broken_lines,
)
from nx_invertibility.estimation.data.records import Record
from nx_invertibility.estimation.location import search, sieve
from nx_invertibility.estimation.posing.pose import pose
from nx_invertibility.models.simulation import krylov

pytestmark = pytest.mark.filterwarnings("ignore::nx_invertibility.InvertibilityWarning")

TIMES = np.linspace(0, 12, 25)
SHORT = {"intervals": 24, "max_inputs": 1}


def small_world(size, spread=1.0):
    G, rng = nx.connected_watts_strogatz_graph(size, 4, 0.2, seed=1), np.random.default_rng(0)
    G.add_edge(0, 1)
    nx.set_edge_attributes(G, {edge: rng.lognormal(0, 0.3 * spread) for edge in G.edges}, "weight")
    return G


def measured(G, sources, sensors, share=0.02):
    """Return SciPy's solution for diffusion with a bump on each source, and its noise."""
    A, places = -nx.laplacian_matrix(G) - 0.1 * sparse.eye_array(len(G)), list(G)

    def rates(t, x):
        bumps = np.exp(-(((t - 4 - 3 * np.arange(len(sources))) / 1.5) ** 2))
        return A @ x + np.bincount([*map(places.index, sources)], bumps, len(G))

    y = solve_ivp(rates, (0, 12), np.zeros(len(G)), t_eval=TIMES, max_step=0.2, rtol=1e-6).y
    y = y[[*map(places.index, sensors)]]
    noisy = np.random.default_rng(0).normal(y, share * y.max())
    return dict(zip(sensors, noisy, strict=True)), share * y.max()


def diffusion(G):
    return nxi.network_model(G, "diffusion", decay=0.1)


def discrete(size=40, dt=0.25):
    A = sparse.eye_array(size) + 0.1 * diffusion(small_world(size)).A
    return nxi.LinearSystem(A, np.zeros((size, 0)), np.zeros((0, size)), dt=dt)


@pytest.mark.parametrize(
    ("model", "places", "sensors"),
    [
        (lambda: diffusion(small_world(150)), [0, 3, (0, 1)], [2, (1, 0), "total(4)"]),
        (lambda: diffusion(small_world(400, 12)), [0, 3], [2, 5]),
        (lambda: nxi.network_model(small_world(80), "swing"), [0, (0, 1)], [2, "angle(3)"]),
        (lambda: nxi.network_model(nx.gn_graph(50, seed=1), "linear", decay=1), [49, 9], [0, 49]),
        (discrete, [0, 3], [2, "total(4)"]),
    ],
    ids=["edges and totals", "stiff", "swing", "directed", "discrete"],
)
def test_the_transposed_system_gives_the_responses(model, places, sensors):
    model, times = model(), np.delete(TIMES, [3, 4, 11])
    record = Record.planned(sensors, times, None, None, None)
    problem = pose(model, places, [record], (), initial=None, intervals=12)
    course = np.random.default_rng(0).normal(size=len(problem.times))
    responses = SensorResponses.of(problem, places, broken_lines(problem, course[:, None]))
    for number, place in enumerate(places):
        direct = nxi.simulate(model, times, known={place: (problem.times, course)}, sensors=sensors)
        found = responses.at(number)[:, np.isin(problem.times, times), 0]
        assert found == pytest.approx(np.array([direct[id] for id in sensors]), abs=2e-5)


@pytest.mark.parametrize("has_gaps", [False, True])
@pytest.mark.slow
def test_the_sieve_ranks_as_the_full_screen_does(has_gaps, monkeypatch):
    G = small_world(24)
    data, noise = measured(G, [9], [2, 14, 20], share=0.3)
    options = SHORT | {"noise": noise}
    if has_gaps:
        data[14][5:9], options["unknown"] = np.nan, ["offset(2)", 3]
    full = nxi.locate_inputs(diffusion(G), TIMES, data, **options)
    monkeypatch.setattr(sieve, "_MANY_STATES", 0)
    sieved = nxi.locate_inputs(diffusion(G), TIMES, data, **options)
    assert max(full.probability.values()) < 0.8
    assert sieved.probability == pytest.approx(full.probability, abs=0.03)


def test_two_sources_among_all_nodes():
    """The first pair found has 34, which only an exchange turns into 33."""
    G = small_world(110)
    data, noise = measured(G, [33, 81], range(0, 110, 10), share=0.01)
    found = nxi.locate_inputs(diffusion(G), TIMES, data, noise=noise, intervals=24)
    assert found.ranking[0][0] == {33, 81}
    assert sum(share for _, share in found.ranking) == pytest.approx(1)


def test_several_experiments_share_the_source():
    G = small_world(120)
    runs = [measured(G, [33], sensors) for sensors in (range(0, 120, 20), range(10, 120, 20))]
    experiments = [nxi.Experiment(TIMES, data, noise=noise) for data, noise in runs]
    found = nxi.locate_inputs(diffusion(G), experiments=experiments, **SHORT)
    assert found.ranking[0][0] == {33}


def test_no_source_is_found_in_noise():
    rng = np.random.default_rng(0)
    data = {node: rng.normal(0, 0.01, len(TIMES)) for node in range(0, 150, 15)}
    found = nxi.locate_inputs(diffusion(small_world(150)), TIMES, data, noise=0.01, **SHORT)
    assert not found.ranking[0][0]
    assert max(found.probability.values()) < 0.05


def test_the_picture_has_the_nodes_positions_and_their_probabilities():
    G = nx.grid_2d_graph(11, 11)
    nx.set_node_attributes(G, {node: (node[0], 2 * node[1]) for node in G}, "pos")
    data, noise = measured(G, [(4, 6)], [(2, 5), (6, 8), (5, 3), (9, 9)], share=0.005)
    found = nxi.locate_inputs(diffusion(G), TIMES, data, noise=noise, **SHORT)
    nx.set_node_attributes(G, found.probability, "probability")
    assert G.nodes[4, 6]["probability"] > 0.9
    figure = found.plot()
    _, nodes, sensors = figure.axes[0].collections
    assert nodes.get_offsets()[nodes.get_facecolors().sum(axis=1).argmin()].tolist() == [4, 12]
    assert {*map(tuple, sensors.get_offsets().tolist())} == {G.nodes[n]["pos"] for n in data}
    plt.close(figure)


def test_a_background_is_the_same_model_as_a_channel_for_each_state(monkeypatch):
    G = small_world(6)
    data, noise = measured(G, [1], [0, 3])
    options = {"noise": noise, "process_noise": 0.03, "alpha": 0.1, "intervals": 24}
    channels = nxi.reconstruct_inputs(discrete(6, 0.5), [1], TIMES, data, **options)
    monkeypatch.setattr(sensor_responses, "_FEW_NOISY_STATES", 0)
    background = nxi.reconstruct_inputs(discrete(6, 0.5), [1], TIMES, data, **options)
    assert background.inputs[1] == pytest.approx(channels.inputs[1], abs=1e-5)
    assert background.input_std[1] == pytest.approx(channels.input_std[1], rel=1e-4)
    assert background.misfit == pytest.approx(channels.misfit, rel=1e-4)


def test_the_background_has_the_covariance_of_lyapunovs_equation():
    model, record = diffusion(small_world(30)), Record.planned([4, 5], TIMES, None, None, None)
    problem = pose(model, [], [record], (), initial=None, intervals=24, process_noise=0.3)
    A = model.A.toarray()
    settled, step = linalg.solve_continuous_lyapunov(A, -0.09 * np.eye(30)), linalg.expm(0.5 * A)
    at_3 = settled - linalg.expm(3 * A) @ settled @ linalg.expm(3 * A).T
    expected = np.vstack([at_3[4:6, 4:6], (step @ at_3)[4:6, 4:6]])
    assert problem.background.covariance[12:16, 12:14] == pytest.approx(expected, rel=0.01)


def test_process_noise_explains_a_background_without_blaming_a_node():
    G, rng = small_world(110), np.random.default_rng(1)
    drift = drifting(G, 0.05, range(0, 110, 22))
    data = {node: rng.normal(values, 0.01) for node, values in drift.items()}
    blind = nxi.locate_inputs(diffusion(G), TIMES, data, noise=0.01, **SHORT)
    told = nxi.locate_inputs(diffusion(G), TIMES, data, noise=0.01, process_noise=0.05, **SHORT)
    assert not blind.at_noise_level
    assert dict(told.ranking)[frozenset()] > 0.5
    assert told.at_noise_level


def drifting(G, level, sensors, seed=0):
    """Return the sensors' values under white noise on all nodes, by Euler and Maruyama's method."""
    A, rng, step, states = diffusion(G).A, np.random.default_rng(seed), 0.02, [np.zeros(len(G))]
    for _ in range(600):
        shocks = rng.normal(0, level * step**0.5, len(G))
        states.append(states[-1] + step * A @ states[-1] + shocks)
    return {node: np.array(states)[::25, node] for node in sensors}


@pytest.mark.parametrize(("values_per_band", "most_lost"), [(1000, 1e-6), (50, 1)])
def test_the_bands_of_a_background_are_near_its_covariance(values_per_band, most_lost, monkeypatch):
    monkeypatch.setattr(background, "_VALUES_PER_BAND", values_per_band)
    record = Record.planned(range(0, 30, 3), TIMES, None, None, None)
    options = {"initial": None, "intervals": 24, "process_noise": 0.3}
    found = pose(diffusion(small_world(30)), [], [record, record], (), **options).background
    weights = np.random.default_rng(0).uniform(20, 30, 500)
    exact = np.eye(500) + found.covariance * np.outer(weights, weights)
    spectrum = found.spectrum(weights)
    inverse = spectrum.power(-1, np.eye(500))
    divergence = (np.trace(inverse @ exact) - 500 - np.linalg.slogdet(inverse @ exact)[1]) / 2
    assert abs(divergence) < 2 * most_lost  # In log evidence, for each of the two runs.
    assert not inverse[:250, 250:].any()
    assert spectrum.diagonal(1 / spectrum.variances) == pytest.approx(inverse.diagonal())


def test_few_candidates_need_the_exact_background(monkeypatch):
    G, sensors = small_world(60), range(0, 60, 8)
    (data, noise), drift = measured(G, [33], sensors), drifting(G, 0.02, sensors)
    data = {node: data[node] + drift[node] for node in sensors}
    options = SHORT | {"noise": noise, "process_noise": 0.02}
    exact = nxi.locate_inputs(diffusion(G), TIMES, data, **options)
    monkeypatch.setattr(sieve, "_RATED_EXACTLY", 15)
    monkeypatch.setattr(background, "_VALUES_PER_BAND", 50)
    cheap = nxi.locate_inputs(diffusion(G), TIMES, data, **options)
    assert exact.probability[33] > 0.3
    assert cheap.probability == pytest.approx(exact.probability, abs=0.05)


def test_the_continued_fraction_agrees_with_dense_algebra():
    rng = np.random.default_rng(0)
    effects, data = rng.normal(size=(3, 9, 5)) * np.logspace(0, -4, 5), rng.normal(size=(9, 1))
    taken = 0.9 * np.linalg.qr(rng.normal(size=(9, 2)))[0]
    grams, products = (
        effects.swapaxes(1, 2) @ effects,
        effects.swapaxes(1, 2) @ np.hstack([data, taken]),
    )
    explained, log_determinants = sieve._at_all_sizes(grams, products)
    for column, variance in enumerate(np.exp(2 * sieve._LOG_SIZES)):
        total = np.eye(5) + variance * (
            grams - products[..., 1:] @ products[..., 1:].swapaxes(1, 2)
        )
        expected = products[..., :1].swapaxes(1, 2) @ np.linalg.solve(
            total, variance * products[..., :1]
        )
        assert explained[:, column] == pytest.approx(expected.ravel(), rel=1e-3)
        assert log_determinants[:, column] == pytest.approx(np.linalg.slogdet(total)[1], rel=1e-3)


def test_one_sweep_backward_gives_what_a_sweep_for_each_channel_does():
    model = nxi.network_model(small_world(6), "kuramoto", initial=dict(enumerate(np.arange(6) / 4)))
    record, rng = (
        Record.planned([2, (0, 1)], TIMES[:9:2], None, None, None),
        np.random.default_rng(0),
    )
    problem = pose(model, [0, 3, (0, 1)], [record, record], (), initial=None, intervals=8)
    values, courses = rng.normal(0, 0.3, (18, 3)), rng.normal(size=(18, 2))
    linear = linearise(problem, problem.integrate(values))
    found, of_iterate = backward_responses(linear, courses)
    for channel in range(3):
        both = np.column_stack([courses, values[:, channel]])[:, None]
        (part,) = linear.responses([channel], both.__getitem__)
        forward = linear.observed([channel], *part)[1]
        assert pytest.approx(forward[:, :2]) == found[..., channel].T
        of_iterate -= forward[:, 2]
    assert of_iterate == pytest.approx(0, abs=1e-10)


def test_a_transient_input_is_not_moved_away_from_the_sensor(monkeypatch):
    """The delay from a further node explains the silence before and after the bump."""
    G = nx.path_graph(5)
    model, times = nxi.network_model(G, "swing", damping=0.5), np.linspace(0, 20, 41)
    true = nxi.simulate(model, times, known={2: lambda t: np.exp(-(((t - 9) / 2) ** 2))})[0]
    data = {0: np.random.default_rng(0).normal(true, 0.01)}
    options = {
        "noise": 0.01,
        "intervals": 40,
        "max_inputs": 1,
        "candidates": [2, 4],
        "check": False,
    }
    assert nxi.locate_inputs(model, times, data, **options).probability[2] > 0.7
    monkeypatch.setattr(search, "score_corrections", lambda *_, is_bounded: {})
    assert nxi.locate_inputs(model, times, data, **options).probability[2] < 0.5


def test_a_small_world_is_reduced_without_factors(monkeypatch):
    G = small_world(4000)
    monkeypatch.setattr(krylov, "shifted_solver", None)
    course = nxi.simulate(diffusion(G), [2], initial={7: 1})
    expected = sparse.linalg.expm_multiply(2 * diffusion(G).A, 1.0 * (np.arange(len(G)) == 7))
    assert np.ravel(list(course.values())) == pytest.approx(expected, abs=1e-8)


def test_past_the_limits_it_refuses_at_once():
    model = diffusion(nx.path_graph(9000))
    with pytest.raises(ValueError, match="9,000 candidates are too many"):
        nxi.locate_inputs(model, [0, 1], dict.fromkeys(range(2300), (0, 1)), noise=1)
    data = dict.fromkeys(range(601), TIMES)
    with pytest.raises(ValueError, match="at most 15,000 measured values"):
        nxi.locate_inputs(model, TIMES, data, noise=1, process_noise=1)
    with pytest.raises(ValueError, match="at most 200 inputs"):
        nxi.simulate(model, TIMES, known=dict.fromkeys(data, 1))
