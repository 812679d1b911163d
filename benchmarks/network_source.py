"""How often and how fast `locate_inputs` finds a source among all nodes of a network."""

import multiprocessing
import resource
import time
import warnings
from collections.abc import Callable, Iterator
from itertools import islice
from typing import NamedTuple

import networkx as nx
import numpy as np
from scipy import linalg, sparse, special
from scipy.integrate import solve_ivp

import nx_invertibility as nxi
from benchmarks.harness import data_folder, duration, require_same, table

SPAN, NOISE_SHARE, DECAY, DAMPING = 20, 0.02, 0.05, 0.5
# So many draws of each network have the exact model, and the first few all conditions.
DRAWS, FULL_DRAWS, SAMPLES = 9, 3, 41
# The background moves a typical sensor by this many noise levels.
BACKGROUND = 3
CONDITIONS = (
    "exact model",
    "weights 20% off",
    "background",
    "background, with `process_noise`",
    "weights 20% off and background, with `process_noise`",
)
# Each is a function of the time since its middle.
COURSES: tuple[Callable[[float], float], ...] = (
    lambda time: np.exp(-((time / 2) ** 2)),
    lambda time: special.expit(3 * time),
    lambda time: np.sin(0.8 * time + 2.4) * (time > -3),
)


class Subject(NamedTuple):
    name: str
    G: nx.Graph
    dynamics: str
    sensors: int


class Outcome(NamedTuple):
    """`hops` lie between the source and our best node, the loudest sensor, the arrivals' fit."""

    hops: tuple[float, float, float]
    claimed: float
    is_covered: bool


def small_world(size: int) -> nx.Graph:
    G, rng = nx.connected_watts_strogatz_graph(size, 4, 0.2, seed=1), np.random.default_rng(0)
    nx.set_edge_attributes(G, {edge: rng.uniform(0.5, 1.5) for edge in G.edges}, "weight")
    return G


def subjects() -> Iterator[Subject]:
    for name, file, weight, dynamics, sensors in (
        ("road: Sioux Falls", "networks/field/SiouxFalls_net.tntp", "capacity", "diffusion", 4),
        ("water: Net1", "networks/field/Net1.inp", "weight", "diffusion", 3),
        ("power: case39", "measurements/case39.m", "weight", "swing", 5),
        ("neural: C. elegans", "networks/gml/celegansneural.gml", "total_weight", "diffusion", 15),
    ):
        with warnings.catch_warnings(action="ignore"):
            G = nxi.read_network(data_folder() / file)
        weights = nx.get_edge_attributes(G, weight, 1)
        unit = np.median([*weights.values()])
        nx.set_edge_attributes(G, {edge: one / unit for edge, one in weights.items()}, "weight")
        yield Subject(name, G.to_undirected() if name[:5] != "neura" else G, dynamics, sensors)
    yield Subject("small world", small_world(400), "diffusion", 15)
    yield Subject("lattice", nx.grid_2d_graph(15, 15), "diffusion", 12)


def state_matrix(G: nx.Graph, dynamics: str) -> sparse.csr_array:
    """Write the equations down without the package."""
    into, one = nx.adjacency_matrix(G).T, sparse.eye_array(len(G))
    coupling = into - sparse.diags_array(into.sum(axis=1), dtype=float)
    if dynamics == "swing":
        return sparse.block_array([[-DAMPING * one, coupling], [one, None]], format="csr")
    return sparse.csr_array(coupling - DECAY * one)


def model_of(G: nx.Graph, dynamics: str) -> nxi.LinearSystem | nxi.OdeModel:
    parameters = {"swing": {"damping": DAMPING}, "diffusion": {"decay": DECAY}}
    return nxi.network_model(G, dynamics, **parameters.get(dynamics, {}))


def respond(
    rates: Callable[[np.ndarray], np.ndarray],
    size: int,
    inputs: dict[int, Callable[[float], float]],
    times: np.ndarray,
) -> np.ndarray:
    """Integrate with SciPy from rest, with some inputs added to the rates of their states."""

    def driven(time: float, state: np.ndarray) -> np.ndarray:
        found = rates(state)
        found[list(inputs)] += [course(time) for course in inputs.values()]
        return found

    accuracy = {"max_step": 0.2, "rtol": 1e-6, "atol": 1e-10}
    return solve_ivp(driven, (0, SPAN), np.zeros(size), t_eval=times, **accuracy).y


def delayed(course: Callable[[float], float], middle: float) -> Callable[[float], float]:
    return lambda time: course(time - middle)


def drift(A: sparse.csr_array, nodes: int, rng: np.random.Generator) -> np.ndarray:
    """Return the states under white noise of level 1 on all nodes, in ten steps a sample."""
    step, states = SPAN / (SAMPLES - 1) / 10, [np.zeros(A.shape[0])]
    half = linalg.expm(A.toarray() * step / 2)
    for _ in range(10 * (SAMPLES - 1)):
        state = half @ states[-1]
        state[:nodes] += rng.normal(0, step**0.5, nodes)
        states.append(half @ state)
    return np.array(states[::10]).T


def by_arrival_times(G: nx.Graph, times: np.ndarray, data: dict, noise: float) -> object:
    """Fit a start and a speed to the times at which the sensors reach half of their peaks."""
    loudest = max(np.abs(values).max() for values in data.values())
    heard = {n: np.abs(y) for n, y in data.items() if np.abs(y).max() >= min(5 * noise, loudest)}
    arrivals = np.array([times[np.argmax(y >= y.max() / 2)] for y in heard.values()])
    lengths = [nx.shortest_path_length(G, target=node) for node in heard]
    hops = np.array([[own.get(node, len(G)) for own in lengths] for node in G], float)
    centred, late = hops - hops.mean(axis=1, keepdims=True), arrivals - arrivals.mean()
    slowness = (centred @ late / np.maximum(np.sum(centred**2, axis=1), 1e-9)).clip(0)
    squares = np.sum((late - slowness[:, None] * centred) ** 2, axis=1)
    return list(G)[np.lexsort((hops.sum(axis=1), squares.round(9)))[0]]


def outcomes(subject: Subject, seed: int) -> Iterator[Outcome]:
    """Yield one for each condition, with the same source, sensors and noise."""
    G, rng, times = subject.G, np.random.default_rng(seed), np.linspace(0, SPAN, SAMPLES)
    nodes, A, undirected = list(G), state_matrix(G, subject.dynamics), G.to_undirected()
    signal, course = np.zeros(1), delayed(COURSES[seed % len(COURSES)], rng.uniform(5, 11))
    while not signal.any():  # In a directed graph, a source may reach no sensor.
        source, *sensors = rng.choice(len(G), 1 + subject.sensors, replace=False)
        signal = respond(A.dot, A.shape[0], {source: course}, times)[sensors]
    noise = NOISE_SHARE * np.abs(signal).max()
    measured, background = rng.normal(signal, noise), drift(A, len(G), rng)[sensors]
    level = BACKGROUND * noise / np.sqrt(np.median(np.mean(background**2, axis=1)))
    wrong = G.copy()
    for _, _, attributes in wrong.edges(data=True):
        attributes["weight"] = attributes.get("weight", 1) * rng.lognormal(0, 0.2)
    hops = nx.shortest_path_length(undirected, nodes[source])
    for believed, added, stated in (
        (G, 0, None),
        (wrong, 0, None),
        (G, level, None),
        (G, level, level),
        (wrong, level, level),
    ):
        rows = measured + added * background
        data = {nodes[sensor]: row for sensor, row in zip(sensors, rows, strict=True)}
        options = {"noise": noise, "process_noise": stated, "intervals": SAMPLES - 1}
        with warnings.catch_warnings(action="ignore"):
            model = model_of(believed, subject.dynamics)
            found = nxi.locate_inputs(model, times, data, max_inputs=1, **options)
        shares, loudest = found.probability, max(data, key=lambda node: np.sum(data[node] ** 2))
        guesses = max(shares, key=shares.get), loudest, by_arrival_times(G, times, data, noise)
        before = sum(share for share in shares.values() if share > shares[nodes[source]])
        yield Outcome(tuple(hops[node] for node in guesses), shares[guesses[0]], before < 0.95)


def summary(name: str, found: list[Outcome]) -> list[str]:
    hops = np.array([one.hops for one in found])
    ours, loudest, arrivals = (f"{np.mean(own == 0):.0%}, {own.mean():.1f}" for own in hops.T)
    claimed, covered = np.mean([one[1:] for one in found], axis=0)
    return [name, str(len(found)), ours, f"{claimed:.0%}", f"{covered:.0%}", loudest, arrivals]


def calibration(found: list[Outcome]) -> str:
    rows = []
    for low, high in ((0, 0.6), (0.6, 0.9), (0.9, 0.99), (0.99, 1)):
        if own := [one for one in found if low < one.claimed <= high]:
            claimed, hits = np.mean([(one.claimed, one.hops[0] == 0) for one in own], axis=0)
            rows.append([f"{low:.0%} to {high:.0%}", len(own), f"{claimed:.0%}", f"{hits:.0%}"])
    return table(["our best node's probability", "cases", "claimed", "hits"], rows)


def accuracy(quick: bool) -> str:
    found = {
        f"{subject.name}, {len(subject.G)} nodes, {subject.sensors} sensors": [
            list(islice(outcomes(subject, seed), None if seed < FULL_DRAWS else 1))
            for seed in range(1 if quick else DRAWS)
        ]
        for subject in islice(subjects(), 1 if quick else None)
    }
    draws = [draw for own in found.values() for draw in own]
    full = [draw for draw in draws if len(draw) > 1]
    header = ["cases", "ours: hits, hops", "claimed", "in the 95% set"]
    header += ["loudest sensor", "arrival times"]
    by_network = [summary(name, [draw[0] for draw in own]) for name, own in found.items()]
    by_network.append(summary("all", [draw[0] for draw in draws]))
    by_condition = map(summary, CONDITIONS, map(list, zip(*full, strict=True)))
    return (
        "Every node is a candidate. A bump, a step or a sine acts on one at random, and others are "
        f"read {SAMPLES} times with noise of {NOISE_SHARE:.0%} of the largest signal. SciPy "
        "integrates. The power grid swings, and the others diffuse, with weights over their "
        'median. A cell has the share of hits and the mean distance from the source. "Claimed" is '
        "the mean probability of our best node, which should match the hits. The source is never a "
        "sensor, so the loudest sensor cannot hit.\n\n"
        + table(["exact model", *header], by_network)
        + "\n\nSome of these cases with each weight off by a log-normal factor, and with white "
        f"noise on all nodes that moves a typical sensor by {BACKGROUND} noise levels:\n\n"
        + table(["all networks", *header], by_condition)
        + "\n\nThe calibration of all cases with the exact model or with `process_noise`:\n\n"
        + calibration([one for draw in draws for one in (draw[0], *draw[3:])])
    )


class Question(NamedTuple):
    """One row of the table of sizes. `background` is the level of process noise."""

    function: str
    nodes: int
    sources: int = 1
    dynamics: str = "diffusion"
    background: float | None = None


def large_record(question: Question, G: nx.Graph) -> tuple[list[int], np.ndarray, dict, float]:
    """Return the sources, the times, the data and their noise."""
    rng, is_linear = np.random.default_rng(0), question.dynamics == "diffusion"
    count, times = (100, np.linspace(0, SPAN, 101)) if is_linear else (15, np.linspace(0, SPAN, 51))
    chosen = rng.choice(len(G), question.sources + count, replace=False).tolist()
    sources, sensors = chosen[: question.sources], chosen[question.sources :]
    A, weights = state_matrix(G, "diffusion"), nx.adjacency_matrix(G).tocoo()

    def kuramoto(phases: np.ndarray) -> np.ndarray:
        pulls = weights.data * np.sin(phases[weights.col] - phases[weights.row])
        return np.bincount(weights.row, pulls)

    inputs = {node: delayed(COURSES[0], 7 + 4 * number) for number, node in enumerate(sources)}
    signal = respond(A.dot if is_linear else kuramoto, len(G), inputs, times)[sensors]
    noise = NOISE_SHARE * signal.max()
    if question.background:  # Euler and Maruyama's method, in 20 steps a sample.
        state, step = np.zeros(len(G)), times[1] / 20
        for sample in signal.T[1:]:
            for _ in range(20):
                state += step * (A @ state) + rng.normal(0, question.background * step**0.5, len(G))
            sample += state[sensors]
    return sources, times, dict(zip(sensors, rng.normal(signal, noise), strict=True)), noise


def measure(question: Question) -> list[str]:
    """Answer one question about a small world."""
    G = small_world(question.nodes)
    sources, times, data, noise = large_record(question, G)
    function, start = getattr(nxi, question.function), time.process_time()
    model = model_of(G, question.dynamics)
    with warnings.catch_warnings(action="ignore"):
        if question.function == "locate_inputs":
            found = function(model, times, data, noise=noise, process_noise=question.background)
            answer = f"{dict(found.ranking).get(frozenset(sources), 0):.0%} for the truth"
        elif question.function == "reconstruct_inputs":
            found = function(model, sources, times, data, noise=noise, penalty="smooth")
            truth = COURSES[0](times - 7)
            error = np.linalg.norm(found.inputs[sources[0]] - truth) / np.linalg.norm(truth)
            require_same("the reconstruction", True, error < 0.5)
            answer = f"error {error:.2f}"
        elif question.function == "predict_error":
            found = function(model, sources, list(data), times, noise=noise, size=0.4)
            answer = f"error {found.error:.2f}"
        else:
            found = function(model, sources, times, count=3, noise=noise, size=0.4)
            answer = f"error {found.error:.2g} with 3 of all nodes"
    seconds = time.process_time() - start
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    dynamics = question.dynamics + ", with `process_noise`" * bool(question.background)
    row = [f"`{question.function}`", dynamics, f"{question.nodes:,}", str(question.sources)]
    return [*row, duration(seconds), f"{memory:,.0f} MiB", answer]


def scale(quick: bool) -> str:
    questions = [
        *(Question("locate_inputs", 10**power) for power in (3, 4, 5)),
        Question("locate_inputs", 10**4, sources=2),
        Question("locate_inputs", 10**4, background=3e-4),
        Question("locate_inputs", 300, dynamics="kuramoto"),
        Question("reconstruct_inputs", 10**4),
        Question("predict_error", 10**4),
        Question("best_sensor_set", 10**4),
    ]
    rows = []
    for question in questions[:1] if quick else questions:
        with multiprocessing.get_context("spawn").Pool(1) as fresh:
            rows.append(fresh.apply(measure, [question]))
    header = ["function", "dynamics", "nodes", "sources", "CPU time", "memory", "answer"]
    return (
        "Small worlds with 100 sensors and 101 samples, or 15 and 51 for Kuramoto's oscillators. "
        "`locate_inputs` has its defaults, so it also looks for a second source. The time includes "
        "`network_model`, and the memory is the peak of a fresh process that also made the "
        "data.\n\n" + table(header, rows)
    )


def run(quick: bool) -> str:
    return f"## A source in a network\n\n{accuracy(quick)}\n\n{scale(quick)}"
