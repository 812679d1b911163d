"""Choosing sensors and inputs."""

from collections.abc import Callable
from functools import partial
from itertools import combinations, count, islice

import networkx as nx
import numpy as np

import nx_invertibility as nxi
from benchmarks import workloads
from benchmarks.first_call import papers_rank
from benchmarks.harness import duration, ratio, require_same, table, timed
from benchmarks.peers import build_scipy, build_thinhpf, fewest_nodes_on_paths


def run(quick: bool) -> str:
    parts = [against_one_flow(quick), growth(quick), against_deletion(quick), redundancy_gap(quick)]
    return "\n\n".join(["## Choosing sensors and inputs", *parts])


def against_one_flow(quick: bool) -> str:
    name = "E.coli" if quick else "ArXiv-HepPh"
    workload = workloads.real_networks()[name]()
    network, rng = workload.network(), np.random.default_rng(0)
    question = next(workloads.draws(workload, network, 10 if quick else 100, True))
    inputs = question.inputs
    candidates = np.setdiff1d(np.arange(workload.size), inputs)
    flow, _ = timed(build_scipy(question))
    cost = dict(zip(candidates.tolist(), rng.random(len(candidates)).tolist(), strict=True))

    def scipy_rank(starts: object, ends: object) -> int:
        return build_scipy(workload.question(np.array(list(starts)), np.array(list(ends))))()

    def check_roles(roles: dict[int, str]) -> None:
        essential = [node for node, role in roles.items() if role == "essential"]
        for node in [*essential[:3], *rng.choice(candidates, 3).tolist()]:
            is_needed = scipy_rank(inputs, set(roles) - {node}) < len(inputs)
            require_same(f"the role of {node}", is_needed, roles[node] == "essential")

    def check_cheapest(sensors: set[int]) -> None:
        dearest = max(map(cost.get, sensors))
        cheaper = [node for node in cost if cost[node] < dearest]
        ranks = scipy_rank(inputs, sensors), scipy_rank(inputs, cheaper) + 1
        require_same("the cheapest set", len(inputs), *ranks)

    def check_inputs(found: nxi.InputSelection) -> None:
        require_same("the inputs", found.count, scipy_rank(found.inputs, found.sensors))

    calls: dict[str, tuple[Callable, Callable]] = {
        f"`sensor_roles` of {len(candidates):,} candidates": (
            partial(nxi.sensor_roles, network, inputs),
            check_roles,
        ),
        "`minimum_sensor_set`, random costs": (
            partial(nxi.minimum_sensor_set, network, inputs, cost=cost),
            check_cheapest,
        ),
        **{
            f"`max_invertible_inputs`, {method}": (
                partial(nxi.max_invertible_inputs, network, method=method),
                check_inputs,
            )
            for method in ("hubs", "exact")
        },
    }
    rows = []
    for title, (call, check) in calls.items():
        seconds, answer = timed(call)
        check(answer)
        rows.append([title, duration(seconds), f"{seconds / flow:.2f}"])
    return (
        f"On {name}, prepared, with {len(inputs)} inputs. One SciPy maximum flow from them to "
        f"{len(inputs)} sensors takes {duration(flow)}, solve alone. SciPy's flows check the "
        f"answers.\n\n{table(['call', 'time', 'in SciPy flows'], rows)}"
    )


def inputs_with_redundancy(network: nxi.Network, wanted: int) -> np.ndarray:
    """Random inputs, without those whose sensors could not be doubled."""
    branching = np.flatnonzero(network._successors.degrees() > 1)
    inputs = np.random.default_rng(0).permutation(branching)[:wanted]
    while True:
        try:
            nxi.redundant_sensor_set(network, inputs)
        except nxi.NotInvertibleError as error:
            inputs = np.setdiff1d(inputs, list(error.result.unrecoverable))
        else:
            return inputs


def design_times(workload: workloads.Workload) -> list[float]:
    """Time the three calls of `growth`, and check their answers."""
    network, rng = workload.network(), np.random.default_rng(1)
    inputs = inputs_with_redundancy(network, workload.size // 100)
    candidates = np.setdiff1d(np.arange(workload.size), inputs)
    cost = dict(enumerate(rng.random(workload.size).tolist()))

    def require_enough(what: str, sensors: set[int]) -> None:
        rank = build_thinhpf(workload.question(inputs, np.array(list(sensors))))()
        require_same(what, rank, len(inputs))

    redundant, sensors = timed(partial(nxi.redundant_sensor_set, network, inputs), 7)
    for lost in rng.choice(sorted(sensors), 2).tolist():
        require_enough("the redundant set", sensors - {lost})

    two_sets, (first, second) = timed(
        lambda: list(islice(nxi.all_minimum_sensor_sets(network, inputs, cost=cost), 2))
    )
    require_enough("the second set", second)
    require_same("the first set", first, nxi.minimum_sensor_set(network, inputs, cost=cost))
    others = np.setdiff1d(candidates, list(first - second))
    require_same(
        "the second set", second, nxi.minimum_sensor_set(network, inputs, others, cost=cost)
    )

    question = workload.question(inputs, rng.permutation(candidates)[: len(inputs)])
    zeros, orders = timed(partial(nxi.infinite_zero_orders, network, *question[-2:]), 7)
    require_same("the orders", (len(orders), sum(orders)), fewest_nodes_on_paths(question))
    return [redundant, two_sets, zeros]


def growth(quick: bool) -> str:
    size, rows = 500 if quick else 20_000, []
    titles = (
        "`redundant_sensor_set`",
        "the first two of `all_minimum_sensor_sets`, random costs",
        "`infinite_zero_orders`",
    )
    for degree in (5, 2):
        small, large = (design_times(workloads.erdos_renyi(n, degree)) for n in (size, 10 * size))
        for title, before, after in zip(titles, small, large, strict=True):
            rows.append([title, degree, duration(before), duration(after), ratio(after / before)])
    return (
        "Growth on prepared Erdős–Rényi graphs in which one node in a hundred is an input. Flows "
        "by thinhpf check the sets, and OR-Tools' minimum-cost flow the sum of the orders.\n\n"
        + table(["call", "arcs a node", f"N = {size:,}", f"N = {10 * size:,}", "growth"], rows)
    )


def papers_deletion(G: nx.DiGraph, inputs: list[int], order: list[int]) -> set[int]:
    sensors = set(order)
    for node in order:
        if len(sensors) > len(inputs) == papers_rank(G, inputs, list(sensors - {node})):
            sensors.remove(node)
    return sensors


def against_deletion(quick: bool) -> str:
    size = 100 if quick else 1000
    workload = workloads.scale_free(size)
    G = workload.network().to_networkx()
    inputs = list(nxi.max_invertible_inputs(G).inputs)[: size // 10]
    order = np.random.default_rng(0).permutation(np.setdiff1d(range(size), inputs)).tolist()
    loop, expected = timed(partial(papers_deletion, G, inputs, order), 1)
    survives_longest = {node: len(order) - place for place, node in enumerate(order)}
    rows = []
    for title, cost in (("any minimum set", None), ("the loop's own set", survives_longest)):
        seconds, sensors = timed(partial(nxi.minimum_sensor_set, G, inputs, cost=cost))
        require_same(title, len(sensors), papers_rank(G, inputs, list(sensors)), len(expected))
        rows.append([title, duration(seconds), ratio(loop / seconds)])
    require_same("the loop's set", sensors, expected)
    return (
        f"In the setting of the paper's Fig. 10 (scale-free, N = {size:,}, {len(inputs)} hubs as "
        f"inputs, {len(order)} candidates), its deletion loop on NetworkX takes {duration(loop)}. "
        "`minimum_sensor_set` on the same unprepared graph:\n\n"
        + table(["answer", "time", "lead"], rows)
    )


def fewest_redundant(network: nxi.Network, inputs: range, failures: int) -> int:
    candidates = [node for node in network if node not in inputs]
    works = {
        sensors: nxi.is_invertible(network, inputs, list(sensors))
        for size in range(len(candidates) + 1)
        for sensors in combinations(candidates, size)
    }
    return next(
        len(sensors)
        for sensors in works
        if len(sensors) > failures
        and all(map(works.get, combinations(sensors, len(sensors) - failures)))
    )


def redundancy_gap(quick: bool) -> str:
    inputs, wanted, rows = range(3), 10 if quick else 300, []
    for failures in (1, 2):
        excess = []
        for seed in count():
            network = nxi.prepare(nx.gnm_random_graph(14, 24, seed, directed=True))
            try:
                found = nxi.redundant_sensor_set(network, inputs, failures=failures)
            except nxi.NotInvertibleError:
                continue
            excess.append(len(found) - fewest_redundant(network, inputs, failures))
            if len(excess) == wanted:
                break
        rows.append(
            [failures, f"{excess.count(0)} of {wanted}", f"{np.mean(excess):.2f}", max(excess)]
        )
    return (
        "### How far redundant sets are from the smallest\n\n"
        "`redundant_sensor_set` against brute force, on random graphs with 14 nodes, 24 edges and "
        "3 inputs that have such a set.\n\n"
        + table(["failures", "smallest possible", "mean extra sensors", "most extra sensors"], rows)
    )
