"""Both recursions of the smoother, and the bounds, against the textbook's dense formulas."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, optimize, signal, stats

import nx_invertibility as nxi
from nx_invertibility.estimation.core.bounds import bounded, truncated
from nx_invertibility.estimation.core.linearisation import linearise
from nx_invertibility.estimation.core.priors import Constant, Rough, Smooth
from nx_invertibility.estimation.core.smoothing import smoother, sweep
from nx_invertibility.estimation.core.smoothing.smoother import Hyperparameters, Posterior
from nx_invertibility.estimation.posing.pose import FitOptions, pose_fit


def correlation(prior, times):
    r = np.abs(times[:, None] - times) / prior.timescale
    if isinstance(prior, Rough):
        return np.exp(-r)
    return (1 + 5**0.5 * r + 5 * r**2 / 3) * np.exp(-(5**0.5) * r)


def drawn(seed, knots, replicates=1, growth=-0.3, **options):
    """Return a posterior, and for a dense calculation the matrices of the same problem."""
    rng, grid = np.random.default_rng(seed), np.linspace(0, 10, knots)
    A, B, C, D = (rng.normal(size=shape) for shape in [(4, 4), (4, 2), (2, 4), (2, 2)])
    A -= (np.linalg.eigvals(A).real.max() - growth) * np.eye(4)
    data = rng.normal(size=(2, knots, replicates))
    data[0, 1:-1][rng.random(knots - 2) < 0.2 * (seed % 2)] = np.nan
    problem, method = pose_fit(
        nxi.LinearSystem(A, B, C, D),
        ["u0", "u1"],
        FitOptions(
            times=grid,
            data={"y0": data[0], "y1": data[1]},
            noise=[0.1, 0.3],
            noise_model="normal",
            unknown=[2],
            intervals=1,
            **options,
        ),
    )
    # The result must not depend on where a linear model is linearised.
    values = np.column_stack([rng.normal(size=(knots, 2)), np.full(knots, 0.5)])
    linear = linearise(problem, problem.integrate(values * (growth < 0)))
    priors = (
        Smooth(0, 1.5, 2.0),
        Rough(1, 0.7, 3.0),
        Constant(2, 2.0, 2.0, False),
        Rough(4, 0.2, 0.3),
    )
    responses = [
        signal.lsim((A, B, C, D), unit[:-1].reshape(2, -1).T, grid, unit[-1] * np.eye(4)[2])[1:]
        for unit in np.eye(2 * knots + 1)
    ]
    sensors, states = (np.stack(part, axis=-1) for part in zip(*responses, strict=True))
    seen = problem.observations
    of_noise = (seen.sensors == 1)[:, None] * (seen.knots[:, None] == np.arange(knots))
    H = np.hstack([sensors[seen.knots, seen.sensors], of_noise])
    covariances = [
        one.size**2 * correlation(one, grid) for one in priors if isinstance(one, Smooth)
    ]
    K = linalg.block_diag(*covariances[:2], 4, covariances[2])
    return Posterior(linear, Hyperparameters(priors, method.noise)), H, K, states, seen


@pytest.mark.parametrize("in_blocks", [False, True])
@settings(max_examples=6)
@given(st.integers(0, 10**6), st.integers(3, 40), st.sampled_from([1, 4]))
def test_moments_and_evidence(in_blocks, seed, knots, replicates):
    posterior, H, K, states, seen = drawn(seed, knots, replicates)
    total = H @ K @ H.T + np.diag(seen.deviations**2)
    gain = np.linalg.solve(total, H @ K).T
    mean, covariance, inputs = gain @ seen.values, K - gain @ H @ K, slice(2 * knots)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(smoother, "are_blocks_faster", lambda *_: in_blocks)
        patch.setattr(sweep, "_RECORDED_ENTRIES", 1000)
        assert posterior.score == pytest.approx(
            stats.multivariate_normal(cov=total).logpdf(seen.values)
        )
        assert posterior.mean.channels[:, :2].T.ravel() == pytest.approx(mean[inputs], abs=1e-6)
        deviations = posterior.state_deviations()
    of_model = slice(2 * knots + 1)
    expected = np.einsum("kij,jl,kil->ki", states, covariance[of_model, of_model], states)
    assert deviations**2 == pytest.approx(expected, rel=1e-5, abs=1e-9)
    found = posterior.linear.problem.model_states(posterior.linear.iterate) + posterior.mean.states
    assert found == pytest.approx(states @ mean[of_model], abs=1e-6)
    variances = posterior.variance.channels
    assert variances[:, :2].T.ravel() == pytest.approx(covariance.diagonal()[inputs], rel=1e-5)
    assert variances[:, 2] == pytest.approx(covariance[2 * knots, 2 * knots], rel=1e-5)
    assert posterior.residuals == pytest.approx(
        (seen.values - H @ mean) / seen.deviations, abs=1e-5
    )
    assert posterior.energies().sum() + np.sum(posterior.residuals**2) == pytest.approx(
        posterior.objective
    )
    precision = np.linalg.inv(total)
    assert posterior.degrees_of_freedom().sum() == pytest.approx(np.trace(H @ gain))
    left_out = seen.values - precision @ seen.values / precision.diagonal()
    assert posterior.cavities()[0] == pytest.approx(left_out, abs=1e-5)


@pytest.mark.parametrize("growth", [-2, 3])
def test_the_recursions_agree_in_the_steady_state_and_on_an_unstable_model(growth, monkeypatch):
    rng, times = np.random.default_rng(0), np.arange(3000) / 20
    system = nxi.LinearSystem([[growth, 1], [0, -1]], [0, 1], [1, 0])
    data = {"y0": rng.normal(np.sin(times), 0.1)}
    problem, method = pose_fit(
        system,
        ["u0"],
        FitOptions(times=times, data=data, noise=0.1, noise_model="normal", intervals=1),
    )
    linear = linearise(problem, problem.integrate(np.zeros((3000, 1))))
    found = []
    for in_blocks in (False, True):
        monkeypatch.setattr(smoother, "are_blocks_faster", lambda *_, answer=in_blocks: answer)
        posterior = Posterior(linear, Hyperparameters((Smooth(0, 3.0, 2.0),), method.noise))
        found.append(
            np.r_[posterior.score, posterior.variance.channels[:, 0], posterior.mean.channels[:, 0]]
        )
    assert found[0] == pytest.approx(found[1], rel=1e-6, abs=1e-7)


def test_the_steady_state_ends_at_gaps_runs_parts_and_changes_of_the_noise(monkeypatch):
    rng, times = np.random.default_rng(0), np.r_[:400, 400:800:2] / 2
    values, noise = rng.normal(np.sin(times), 0.1, (2, 600)), np.where(times < 150, 0.1, 0.3)
    values[0, 80:200] = values[1, 450] = np.nan
    runs = [nxi.Experiment(times, {"y0": one}, noise={"y0": noise}) for one in values]
    problem, method = pose_fit(
        nxi.LinearSystem([[-2, 1], [0, -1]], [0, 1], [1, 0]),
        ["u0"],
        FitOptions(experiments=runs, noise_model="normal", intervals=1),
    )
    linear = linearise(problem, problem.integrate(rng.normal(size=(1200, 1))))
    monkeypatch.setattr(sweep, "_RECORDED_ENTRIES", 7000)
    found = []
    for in_blocks in (False, True):
        monkeypatch.setattr(smoother, "are_blocks_faster", lambda *_, answer=in_blocks: answer)
        posterior = Posterior(linear, Hyperparameters((Smooth(0, 3.0, 1.0),), method.noise))
        moments = posterior.state_deviations(), *posterior.mean, *posterior.variance
        found.append(np.concatenate([[posterior.score], *map(np.ravel, moments)]))
    assert found[0] == pytest.approx(found[1], rel=1e-6, abs=1e-7)


def test_a_wide_direction_that_no_sensor_sees_is_no_steady_state():
    """Only the sum of two constants is measured, so its estimate is the mean of all data."""
    values = np.random.default_rng(0).normal(size=1000)
    problem, method = pose_fit(
        nxi.LinearSystem(np.zeros((2, 2)), [1, 0], [1, 1]),
        [],
        FitOptions(
            times=range(1000), data={"y0": values}, noise=1, known={"u0": 0}, unknown=[0, 1]
        ),
    )
    linear = linearise(problem, problem.integrate(np.zeros((1000, 2))))
    priors = tuple(Constant(channel, 1e7, 1e7, False) for channel in range(2))
    mean, variance = Posterior(linear, Hyperparameters(priors, method.noise)).sweep().moments(True)
    assert mean.sensors == pytest.approx(values.mean(), abs=1e-6)
    assert variance.sensors == pytest.approx(1 / 1000, rel=1e-4)


def test_the_optimum_within_bounds_is_scipys():
    posterior, H, K, _, seen = drawn(2, 15, bounds={"u1": (-0.1, 0.2)})
    rows = np.vstack([H / seen.deviations[:, None], np.linalg.inv(np.linalg.cholesky(K))])
    right = np.append(seen.values / seen.deviations, np.zeros(len(K)))
    is_bounded = np.arange(len(K)) // 15 == 1
    limits = np.where(is_bounded, -0.1, -np.inf), np.where(is_bounded, 0.2, np.inf)
    expected = optimize.lsq_linear(rows, right, limits, "bvls", tol=1e-12).x
    assert np.ptp(posterior.mean.channels[:, 1]) > 0.5
    assert bounded(posterior).mean.channels[:, :2].T.ravel() == pytest.approx(
        expected[:30], abs=1e-3
    )


def test_the_band_of_one_bounded_value_is_that_of_a_truncated_normal():
    free = drawn(2, 15)[0]
    mean, deviation = free.mean.channels[0, 2], np.sqrt(free.variance.channels[0, 2])
    problem = free.linear.problem
    limits = replace(problem.bounds, unknowns={2: (mean, mean + deviation)})
    linear = replace(free.linear, problem=replace(problem, bounds=limits))
    found = truncated(Posterior(linear, free.hyper))
    expected = stats.truncnorm(0, 1, mean, deviation)
    assert np.sqrt(found.variance.channels[0, 2]) == pytest.approx(expected.std(), rel=0.05)
    assert found.mean.channels[0, 2] == pytest.approx(expected.mean(), abs=0.02 * deviation)
