"""Whether the bands hold under every kind of noise and input, and what choosing them costs."""

import time
import warnings

import numpy as np
from scipy import signal

import nx_invertibility as nxi
from benchmarks.harness import ratio, table
from benchmarks.planting import SHAPES

MATRICES = [[-1, 0], [1, -0.5]], [[1], [0]], [[0, 1]], [[0]]
TIMES, HEIGHT = np.linspace(0, 30, 200), 100
NOISES = {
    "normal": lambda y, rng: rng.normal(y, 3),
    "combined": lambda y, rng: rng.normal(y, np.hypot(0.5, 0.05 * y)),
    "lognormal": lambda y, rng: y * rng.lognormal(0, 0.05, len(y)),
    "poisson": lambda y, rng: rng.poisson(y),
    "negative_binomial": lambda y, rng: rng.negative_binomial(50, 50 / (50 + y)),
    "correlated": lambda y, rng: y + signal.lfilter([2], [1, -0.7], rng.normal(size=len(y))),
    "student": lambda y, rng: y + 2 * rng.standard_t(3, len(y)),
}
INPUTS = SHAPES | {
    "pulses": lambda s: sum(5 * np.exp(-(((s - at) / 0.006) ** 2)) for at in (0.2, 0.45, 0.8)),
}


def course(shape: str, seed: int) -> np.ndarray:
    """The rough input is a random walk, which is drawn anew like the noise."""
    if shape == "rough":
        return np.abs(np.cumsum(np.random.default_rng([1, seed]).normal(0, 0.08, len(TIMES))))
    return INPUTS[shape](TIMES / TIMES[-1])


def attempt(shape: str, noise: str, penalty: str, seed: int) -> tuple[float, float, bool, float]:
    """Return the error, the coverage, whether the noise was named rightly, and the seconds."""
    # The system starts at rest under a small input, so that all values are positive.
    truth, initial = HEIGHT * (0.05 + course(shape, seed)), [5, 10]
    clean = signal.lsim(MATRICES, truth, TIMES, initial)[1]
    data, start = {"y0": NOISES[noise](clean, np.random.default_rng(seed))}, time.process_time()
    system = nxi.LinearSystem(*MATRICES)
    result = nxi.reconstruct_inputs(system, None, TIMES, data, initial=initial, penalty=penalty)
    seconds = time.process_time() - start
    found, band = (
        np.interp(TIMES, result.times, of["u0"]) for of in (result.inputs, result.input_std)
    )
    error = np.linalg.norm(found - truth) / np.linalg.norm(truth)
    covered = np.mean(np.abs(found - truth) <= 1.96 * band)
    return error, covered, result.noise_model["y0"] == noise, seconds


def run(quick: bool) -> str:
    shapes, seeds = (list(INPUTS)[:1], [0]) if quick else ([*INPUTS, "rough"], [0, 1, 2, 3])
    rows = []
    with warnings.catch_warnings(action="ignore"):
        for noise in list(NOISES)[: 2 if quick else None]:
            found = np.array(
                [[attempt(one, noise, "auto", seed) for seed in seeds] for one in shapes]
            )
            covered = [f"{share:.0%}" for share in found[..., 1].mean(axis=1)]
            rows.append([noise, *covered, f"{found[..., 2].mean():.0%}"])
        auto, smooth = (
            np.array(
                [attempt(one, "normal", penalty, seed) for one in shapes[:4] for seed in seeds]
            )
            for penalty in ("auto", "smooth")
        )
    return (
        "## Kinds of noise and of input\n\n"
        f'A system of two lags is sampled {len(TIMES)} times, and fitted with `penalty="auto"` '
        "and no word on the noise. The cells give the share of the truth inside the 95% band, over "
        f"{len(seeds)} draws. Families that differ little on these data are often confused.\n\n"
        + table(["noise", *shapes, "noise named rightly"], rows)
        + f'\n\nOn the four smooth shapes with normal noise, `"auto"` has '
        f'{np.mean(auto[:, 0] / smooth[:, 0]):.2f} times the error of `"smooth"`, and takes '
        f"{ratio(auto[:, 3].sum() / smooth[:, 3].sum())} as long."
    )
