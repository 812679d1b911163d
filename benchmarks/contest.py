"""One row of the linking benchmark: ours against every peer, warm and cold."""

import math
import multiprocessing
import time
from collections.abc import Callable, Iterable
from itertools import islice
from statistics import geometric_mean
from typing import NamedTuple

import nx_invertibility as nxi
from benchmarks.harness import require_same, timed
from benchmarks.peers import PEERS, Question, Solve, build_networkx
from benchmarks.workloads import Workload, draws

# A peer's solve is stopped once it has taken this many times the best peer's build and solve, plus
# a little for starting up. It is then not the fastest on that draw, warm or cold.
PATIENCE = 1.5
LEAST_LIMIT, FIRST_LIMIT = 0.1, 30.0
# A setting that is this much slower than the best on the first draw, warm and cold, gets no other.
HOPELESS = 3
MOST_ARCS_FOR_NETWORKX = 60_000
MOST_NODES_FOR_NETWORKIT = 20_000  # it takes at least 50 times as long as the fastest peer
REPEATS = 5


class Times(NamedTuple):
    warm: float
    cold: float


class Row(NamedTuple):
    name: str
    size: int
    count: int
    invertible: bool
    ours: Times
    peers: dict[str, Times]
    paper: Times | None

    def lead(self, mode: str) -> float:
        """How many times faster we are than the fastest peer."""
        return getattr(self.peers[self.rival(mode)], mode) / getattr(self.ours, mode)

    def rival(self, mode: str) -> str:
        return min(self.peers, key=lambda name: getattr(self.peers[name], mode))


def time_peer(
    build: Callable[[Question], Solve], question: Question, report: Callable = lambda step: None
) -> tuple[Times, int]:
    """The best of several runs, each on a new flow network, since a solved one keeps its flow."""
    runs: list[Times] = []
    while len(runs) < REPEATS and sum(run.cold for run in runs) < 0.05:
        start = time.perf_counter()
        solve = build(question)
        built = time.perf_counter() - start
        if not runs:
            report("built")
        solving, rank = timed(solve, 1)
        runs.append(Times(solving, built + solving))
    return Times(*map(min, zip(*runs, strict=True))), rank


def time_within(
    limit: float, build: Callable[[Question], Solve], question: Question
) -> tuple[Times, int] | None:
    """Give a peer so long from the end of its first build. Only a process can be stopped."""
    receiver, sender = multiprocessing.Pipe(False)
    process = multiprocessing.get_context("fork").Process(
        target=lambda: sender.send(time_peer(build, question, sender.send))
    )
    process.start()
    sender.close()
    try:
        receiver.recv()
        return receiver.recv() if receiver.poll(limit) else None
    except EOFError:
        raise SystemExit(f"{build} failed.") from None
    finally:
        process.kill()
        process.join()


def time_ours(network: nxi.Network, workload: Workload, question: Question) -> tuple[Times, int]:
    ends = question.inputs, question.sensors
    nxi.is_invertible(network, *ends)  # a network's first query allocates its workspace
    warm, rank = timed(lambda: nxi.structural_invertibility(network, *ends).rank, REPEATS)
    cold, cold_rank = timed(
        lambda: nxi.structural_invertibility(workload.network(), *ends).rank, REPEATS
    )
    require_same("warm and cold", rank, cold_rank)
    return Times(warm, cold), rank


def _mean(times: Iterable[Times]) -> Times:
    return Times(*map(geometric_mean, zip(*times, strict=True)))


def is_shown_in_full(size: int, count: int, invertible: bool) -> bool:
    """Say whether the page gives each peer's time for this case."""
    return count == 100 and invertible and size > 5000


def contest(name: str, workload: Workload, counts: set[int], repeats: int) -> list[Row]:
    """Run each size of question that the network allows, invertible and not."""
    network, rows = workload.network(), []
    for count in sorted(counts):
        for invertible in (True, False):
            questions = list(islice(draws(workload, network, count, invertible), repeats))
            if not questions:
                continue
            label = f"{name}, M = {count}"
            ours, ranks = zip(*(time_ours(network, workload, q) for q in questions), strict=True)
            paper = None
            is_shown = is_shown_in_full(workload.size, count, invertible)
            if is_shown and len(workload.tails) <= MOST_ARCS_FOR_NETWORKX:
                paper, rank = time_peer(build_networkx, questions[0])
                require_same(label, rank, ranks[0])
            peers = _time_peers(label, questions, ranks, is_shown)
            rows.append(Row(name, workload.size, count, invertible, _mean(ours), peers, paper))
    return rows


def _settings(size: int, is_shown: bool) -> list[tuple[str, Callable[[Question], Solve]]]:
    """The peers' settings, with the likely winner first, since its time limits the others'."""
    names = list(PEERS)
    if size >= 10**6:
        names.sort(key=lambda name: name not in ("PyMaxflow", "OR-Tools"))
    if not is_shown or size > MOST_NODES_FOR_NETWORKIT:
        names.remove("NetworKit")
    return [(name, build) for name in names for build in PEERS[name]]


def _contenders(runs: dict[tuple, list[Times]], is_shown: bool) -> dict[tuple, list[Times]]:
    """Drop the settings that were hopeless on the first draw, unless their times are shown."""
    kept = {}
    for setting, (first,) in runs.items():
        rivals = [run[0] for other, run in runs.items() if not is_shown or other[0] == setting[0]]
        best = map(min, zip(*rivals, strict=True))
        if any(own <= HOPELESS * least for own, least in zip(first, best, strict=True)):
            kept[setting] = [first]
    return kept


def _time_peers(
    label: str, questions: list[Question], ranks: tuple[int, ...], is_shown: bool
) -> dict[str, Times]:
    runs = {setting: [] for setting in _settings(questions[0].size, is_shown)}
    for draw, (question, rank) in enumerate(zip(questions, ranks, strict=True)):
        best = math.inf
        for peer, build in list(runs):
            limit = min(FIRST_LIMIT, (1.0 if is_shown else LEAST_LIMIT) + PATIENCE * best)
            answer = time_within(limit, build, question)
            if answer is None:
                del runs[peer, build]
                continue
            require_same(f"{label} with {peer}", answer[1], rank)
            runs[peer, build].append(answer[0])
            best = min(best, answer[0].cold)
        if draw == 0:
            runs = _contenders(runs, is_shown)
    if not runs:
        raise SystemExit(f"No peer finished {label} in {FIRST_LIMIT} s.")
    finished: dict[str, Times] = {}
    for (peer, _), times in runs.items():
        mean = _mean(times)  # A peer counts with its best setting, warm and cold.
        finished[peer] = Times(*map(min, mean, finished.get(peer, mean)))
    return finished
