"""The sampling loop against SciPy, two workers against one, and the paper's figures."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_flow

import nx_invertibility as nxi
from benchmarks.harness import data_folder, duration, ratio, require_same, table, timed
from nx_invertibility.arguments import random_key
from nx_invertibility.engines.max_flow import split_graph
from nx_invertibility.kernels.sampling import random_word
from nx_invertibility.studies import invertibility_probability

SIZES = range(1, 21)
SEED = 0


def _drawn_nodes(nodes: int, size: int, sample: int) -> np.ndarray:
    """Repeat the kernel's draw, so that SciPy answers the very same questions."""
    stream = random_word(random_word(random_key(SEED), size), sample)
    pool = np.arange(nodes, dtype=np.int32)
    for place in range(2 * size):
        other = place + random_word(stream, place) % (nodes - place)
        pool[[place, other]] = pool[[other, place]]
    return pool[: 2 * size]


def _by_scipy(network: nxi.Network, samples: int) -> tuple[float, list[float]]:
    """Return the time inside maximum_flow alone, and ρ."""
    source, seconds, shares = 2 * len(network), 0.0, []
    for size in SIZES:
        invertible = 0
        for sample in range(samples):
            inputs, sensors = np.split(_drawn_nodes(len(network), size, sample), 2)
            offsets, heads = split_graph(network, np.sort(inputs), sensors)
            matrix = csr_array((np.ones(len(heads), np.int32), heads, offsets), (source + 2,) * 2)
            spent, flow = timed(partial(maximum_flow, matrix, source, source + 1), repeats=1)
            seconds += spent
            invertible += flow.flow_value == size
        shares.append(invertible / samples)
    return seconds, shares


def run(quick: bool) -> str:
    """Return the section on network studies."""
    folder = data_folder() / "networks"
    network = nxi.Network.read(folder / "snap/wiki-Vote.txt")

    def study(samples: int, n_jobs: int = 1) -> list[float]:
        options = {"samples": samples, "seed": SEED, "n_jobs": n_jobs}
        return list(invertibility_probability(network, SIZES, **options).rho)

    study(1)  # imports pandas
    samples = 5 if quick else 100
    theirs, their_shares = _by_scipy(network, samples)
    ours, shares = timed(partial(study, samples))
    require_same("scenario I on wiki-Vote", shares, their_shares)
    draws = samples * len(SIZES)
    rows = [
        [
            f"a sample, of {draws:,}",
            duration(ours / draws),
            f"SciPy: {duration(theirs / draws)}",
            ratio(theirs / ours),
        ]
    ]

    many = 5_000 if quick else 4_000_000
    alone, shares = timed(partial(study, many), repeats=1)
    together, shared_shares = timed(partial(study, many, 2), repeats=1)
    require_same("one worker and two", shares, shared_shares)
    task = f"{many * len(SIZES):,} samples on two workers"
    rows.append(
        [task, duration(together), f"one worker: {duration(alone)}", ratio(alone / together)]
    )

    if not quick:
        from benchmarks.paper.redraw import redraw

        with tempfile.TemporaryDirectory() as out:
            seconds, _ = timed(partial(redraw, folder, Path(out)), repeats=1)
        rows.append(["Figs. 6 to 12 and Table I, on one core", duration(seconds), "", ""])
    return (
        "## Network studies\n\n"
        "Scenario I on wiki-Vote, M = 1 to 20. SciPy's `maximum_flow` (Dinic) gets the same draws "
        "and must give the same ρ; only its solve is timed, against our whole call. The two "
        "workers' time includes their start. The figures use the paper's sample counts, and their "
        "time includes reading the files.\n\n"
        + table(["task", "time", "against", "times faster"], rows)
    )
