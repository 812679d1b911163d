"""The time and memory of a tuned fit with bands, on ever longer records, beside statsmodels."""

import multiprocessing
import resource

import numpy as np
from scipy import signal

import nx_invertibility as nxi
from benchmarks.harness import duration, ratio, require_same, table, timed

STATES, STEP, NOISE, LIKELIHOODS, REPEATS = 6, 0.05, 0.01, 30, 7
A = -2.5 * np.eye(STATES) + np.eye(STATES, k=1) + np.eye(STATES, k=-1)
MATRICES = A, 3 * np.eye(STATES, 1), np.eye(1, STATES), np.zeros((1, 1))


def broadband(samples: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the times, an input of low-passed white noise, and the data."""
    rng = np.random.default_rng(0)
    truth = signal.lfilter(*signal.butter(2, 0.1), rng.normal(size=samples))
    held = signal.cont2discrete(MATRICES, STEP, "foh")
    numerator, denominator = signal.ss2tf(*held[:4])
    clean = signal.lfilter(numerator[0], denominator, truth)
    return STEP * np.arange(samples), truth, rng.normal(clean, NOISE)


def error(found: np.ndarray, truth: np.ndarray) -> float:
    return float(np.linalg.norm(found - truth) / np.linalg.norm(truth))


def ours(samples: int, noise: float | None) -> tuple[float, float, float]:
    """Return the seconds, the error and the whole process's peak memory in MiB."""
    system, (times, truth, values) = nxi.LinearSystem(*MATRICES), broadband(samples)

    def fit(count: int | None = None) -> nxi.Reconstruction:
        data = {"y0": values[:count]}
        return nxi.reconstruct_inputs(
            system, None, times[:count], data, noise=noise, penalty="smooth"
        )

    fit(200)  # The first call loads the libraries.
    seconds, result = timed(fit, REPEATS)
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return seconds, error(np.interp(times, result.times, result.inputs["u0"]), truth), memory


def theirs(samples: int) -> tuple[float, float]:
    from benchmarks.kalman_peer import RandomWalkInputs

    _, truth, values = broadband(samples)
    arguments = [0], None, np.zeros(STATES)
    parameters = RandomWalkInputs(MATRICES, STEP, values[:2000, None], *arguments).tuned()

    def fit() -> np.ndarray:
        peer = RandomWalkInputs(MATRICES, STEP, values[:, None], *arguments)
        peer.ssm.tolerance = 1e-19  # Its default, which lets it stop at the steady state.
        for _ in range(LIKELIHOODS):
            peer.loglike(parameters)
        return peer.inputs(parameters)[0][0]

    seconds, held = timed(fit, REPEATS)
    # A held input stands for the middle of its step.
    return seconds, error(np.convolve(held, [0.5, 0.5])[:-1], truth)


def run(quick: bool) -> str:
    rows = []
    for samples in (2000,) if quick else (2000, 20_000, 1_000_000):
        with multiprocessing.get_context("spawn").Pool(1) as fresh:
            seconds, found, memory = fresh.apply(ours, (samples, NOISE))
        cells = [f"{samples:,}", duration(seconds), f"{memory:.0f} MiB", f"{found:.3f}"]
        if samples <= 20_000:
            peer, their_error = theirs(samples)
            require_same(f"{samples} samples", True, found < 1.1 * their_error < 0.5)
            cells += [duration(peer), f"{their_error:.3f}", ratio(peer / seconds)]
            cells.append(ratio(peer / ours(samples, None)[0]))
        rows.append(cells + [""] * (8 - len(cells)))
    header = ["samples", "time", "peak memory", "error", "statsmodels", "its error", "speed-up"]
    return (
        "## Long records\n\n"
        f"A linear system with {STATES} states has a broadband input. Our time is the whole call "
        'with `penalty="smooth"` and the noise given: tuning, bands and checks. The peer is '
        f"statsmodels on the augmented system, with {LIKELIHOODS} evaluations of the likelihood "
        "and one smoothing. In the last column we also estimate the noise and choose its family. "
        "The memory is that of a fresh process.\n\n" + table([*header, "without the noise"], rows)
    )
