"""The rank of one question, against every peer, on every kind of network."""

import sys
from itertools import groupby
from statistics import geometric_mean

from benchmarks import workloads
from benchmarks.contest import (
    HOPELESS,
    MOST_ARCS_FOR_NETWORKX,
    MOST_NODES_FOR_NETWORKIT,
    PATIENCE,
    REPEATS,
    Row,
    contest,
    is_shown_in_full,
)
from benchmarks.harness import ROOT, duration, ratio, table
from benchmarks.peers import PEERS

DRAWS = 3
# One real network of each kind: votes, file sharing, citations and e-mail.
FOUR_KINDS = ("WikiVote", "p2p-1", "ArXiv-HepPh", "EmailKiel")
MODES = ("warm", "cold")
COLUMNS = ("10", "100", "1,000", "N/10")


def run(quick: bool) -> str:
    real = workloads.real_networks()
    networks = ({"E.coli": real["E.coli"]} if quick else real) | workloads.generated(quick)
    rows: list[Row] = []
    for name, make in networks.items():
        print(name, file=sys.stderr)
        workload = make()
        if workload.size >= 10**6:
            rows += contest(name, workload, {100}, 1)
        else:
            counts, draws = {10, 100, workload.size // 10}, DRAWS - 1
            if workload.size < 90_000:
                counts, draws = counts | {1000}, DRAWS
            rows += contest(name, workload, counts, 1 if quick else draws)
    plot(rows, None if quick else ROOT / "docs/images/performance.png")
    return "\n\n".join(
        [
            "## The rank, against six maximum-flow libraries",
            "Each case is a network, a number M of inputs and of sensors, and a verdict. Its time "
            f"is the geometric mean of {DRAWS} random draws (two at 10⁵ nodes, one at 10⁶), "
            f"each the best of up to {REPEATS} calls of `structural_invertibility`. "
            "*Warm* sets a prepared `Network` against the peer's solve "
            "alone, on a flow network already built. *Cold* starts both from the same shuffled "
            f"edge arrays. A peer is stopped once its solve has taken over {PATIENCE} times the "
            "best peer's cold time. The rank of every peer that finishes is compared with ours. "
            "thinhpf counts with the best of its four settings for each case. A peer or setting "
            f"that is over {HOPELESS} times slower than the best on the first draw, warm and cold, "
            "gets no further draws. NetworKit, which is never near the fastest, runs only for the "
            f"last table and up to {MOST_NODES_FOR_NETWORKIT:,} nodes.",
            summary(rows, set(real)),
            "![The lead over the fastest peer, by network size](images/performance.png)",
            "Random networks have 5 arcs a node; the narrow cut is two such halves joined by 50 "
            "nodes, and the layered graph is 200 deep. A cell gives the lead over the fastest "
            "peer, invertible / not invertible, with a dash where no such draw was found or run.",
            *(f"### {mode.title()}\n\n{leads(rows, mode)}" for mode in MODES),
            "### Times of each peer",
            "Warm, invertible, M = 100. A dash is a peer that was stopped or not run. "
            f"The paper's method, NetworkX's preflow-push, runs on one draw and up to "
            f"{MOST_ARCS_FOR_NETWORKX:,} arcs.",
            times([row for row in rows if is_shown_in_full(row.size, row.count, row.invertible)]),
        ]
    )


def summary(rows: list[Row], real: set[str]) -> str:
    small_questions = [row for row in rows if row.count <= 100 and row.size >= 7000]
    groups = {
        "M ≤ 100, N ≥ 7,000": small_questions,
        "of those, the real networks": [row for row in small_questions if row.name in real],
        f"of those, {', '.join(FOUR_KINDS)}": [
            row for row in small_questions if row.name in FOUR_KINDS
        ],
        "of those, the two citation networks": [
            row for row in small_questions if row.name.startswith("ArXiv")
        ],
        "M = N/10, the three p2p networks": [
            row for row in rows if row.name.startswith("p2p") and row.count == row.size // 10
        ],
        "any M, N ≥ 7,000": [row for row in rows if row.size >= 7000],
        "all": rows,
    }
    lines = []
    for title, group in groups.items():
        if group:
            means = [ratio(geometric_mean(row.lead(mode) for row in group)) for mode in MODES]
            least = [ratio(min(row.lead(mode) for row in group)) for mode in MODES]
            lines.append([title, len(group), *means, *least])
    header = ["cases", "count", "warm, geometric mean", "cold, geometric mean"]
    return table([*header, "warm, least", "cold, least"], lines)


def leads(rows: list[Row], mode: str) -> str:
    lines = []
    for (name, size), group in groupby(rows, lambda row: (row.name, row.size)):
        lead = {(row.count, row.invertible): ratio(row.lead(mode)) for row in group}
        cells = [
            " / ".join(lead.get((count, verdict), "–") for verdict in (True, False))
            for count in (10, 100, 1000, size // 10)
        ]
        lines.append([name, f"{size:,}", *cells])
    return table(["network", "N", *(f"M = {column}" for column in COLUMNS)], lines)


def times(rows: list[Row]) -> str:
    lines = []
    for row in rows:
        contestants = [row.ours, *map(row.peers.get, PEERS), row.paper]
        lines.append([row.name, *(duration(each.warm) if each else "–" for each in contestants)])
    return table(["network", "nx-invertibility", *PEERS, "paper's method"], lines)


def plot(rows: list[Row], path: object) -> None:
    from matplotlib.figure import Figure

    figure = Figure((9, 3.8), layout="constrained")
    for ax, mode in zip(figure.subplots(1, 2, sharey=True), MODES, strict=True):
        for label, marker, colour, group in (
            ("M ≤ 100", "o", "#0072B2", [row for row in rows if row.count <= 100]),
            ("M > 100", "^", "#E69F00", [row for row in rows if row.count > 100]),
        ):
            points = [row.size for row in group], [row.lead(mode) for row in group]
            ax.scatter(*points, 16, colour, marker, label=label, alpha=0.7, linewidths=0)
        ax.axhline(1, color="black", linewidth=1, label="fastest peer")
        ax.set(xscale="log", yscale="log", xlabel="nodes", title=mode)
        ax.grid(alpha=0.3)
    figure.axes[0].set_ylabel("times faster than the fastest peer")
    figure.axes[1].legend(loc="upper left")
    if path is not None:
        figure.savefig(path, dpi=110)
