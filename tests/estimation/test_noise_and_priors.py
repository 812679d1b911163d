"""Noise that is not white, even and normal, and inputs that are not smooth."""

import re
import warnings
from functools import partial

import numpy as np
import pytest
from scipy import signal, stats

import nx_invertibility as nxi
from nx_invertibility.estimation.core.noise.outliers import gross_outliers
from nx_invertibility.estimation.core.smoothing import smoother

LAGS = [[-1, 0], [1, -0.5]], [[1], [0]], [[0, 1]], [[0]]
TIMES = np.linspace(0, 30, 200)
BUMP = np.exp(-(((TIMES - 12) / 3) ** 2))
FAST = [[-20.0]], [[20]], [[1]], [[0]]
SLOW = [[-0.5]], [[1]], [[1]], [[0]]
HORMONE = [[-0.012]], [[1]], [[1]], [[0]]
BOX = 1.0 * ((TIMES > 8) & (TIMES < 18))


def response(truth, initial=(0, 0), system=LAGS, times=TIMES):
    return signal.lsim(system, truth, times, initial)[1]


def fit(values, system=LAGS, times=TIMES, **options):
    with warnings.catch_warnings(action="ignore"):
        model = nxi.LinearSystem(*system)
        return nxi.reconstruct_inputs(model, None, times, {"y0": values}, **options)


def rated(result, truth, times=TIMES):
    """Return the relative error, and the share of the truth inside the band."""
    miss = np.interp(times, result.times, result.inputs["u0"]) - truth
    band = 1.96 * np.interp(times, result.times, result.input_std["u0"])
    return np.linalg.norm(miss) / np.linalg.norm(truth), np.mean(np.abs(miss) <= band)


@pytest.mark.parametrize(
    ("name", "draw"),
    [
        ("normal", lambda y, rng: rng.normal(y, 3)),
        ("combined", lambda y, rng: rng.normal(y - 11, np.hypot(1, 0.08 * (y - 11))) + 11),
        ("poisson", lambda y, rng: rng.poisson(y)),
        ("negative_binomial", lambda y, rng: rng.negative_binomial(30, 30 / (30 + y))),
        ("correlated", lambda y, rng: y + signal.lfilter([2], [1, -0.7], rng.normal(size=len(y)))),
        ("student", lambda y, rng: y + 2 * rng.standard_t(3, len(y))),
    ],
    ids=lambda one: one if isinstance(one, str) else "",
)
def test_the_evidence_names_the_noise(name, draw):
    truth = 5 + 100 * BUMP
    values = draw(response(truth, [5, 10]), np.random.default_rng(1))
    result = fit(values, initial=[5, 10], penalty="smooth")
    error, covered = rated(result, truth)
    assert result.noise_model["y0"] == name
    assert error < 0.15
    assert covered > 0.85


@pytest.mark.parametrize("noise_model", ["lognormal", None])
def test_noise_as_a_share_has_the_stated_size(noise_model):
    clean = response(5 + 100 * BUMP, [5, 10])
    values = clean * np.random.default_rng(0).lognormal(0, 0.05, len(clean))
    result = fit(values, initial=[5, 10], noise="5%", noise_model=noise_model, penalty="smooth")
    assert np.median(result.noise["y0"] / clean) == pytest.approx(0.05, rel=0.05)
    assert result.misfit == pytest.approx(1, abs=0.12)


def test_noise_that_grows_with_a_step_is_not_taken_for_heavy_tails():
    clean = response(5 + 100 * BOX, [5, 10])
    values = np.random.default_rng(0).normal(clean, np.hypot(0.5, 0.05 * clean))
    result = fit(values, initial=[5, 10], penalty="auto")
    assert (result.priors["u0"], result.noise_model["y0"]) == ("steps", "combined")


def test_counts_that_the_input_could_follow_one_by_one():
    outbreak = nxi.OdeModel({"x": "growth*x"}, parameters={"growth": 0}, initial={"x": 20})
    days = np.arange(80)
    true = 20 * np.exp(5 * np.sin(days / 25))
    counts = np.random.default_rng(0).negative_binomial(10, 10 / (10 + true))
    result = nxi.reconstruct_inputs(outbreak, "growth", days, {"x": counts}, penalty="auto")
    found = np.interp(days, result.times, result.inputs["growth"])
    assert result.noise_model["x"] == "negative_binomial"
    assert np.abs(found - 0.2 * np.cos(days / 25)).mean() < 0.02


@pytest.mark.parametrize("seed", [8, 9])
def test_a_jump_is_found_at_its_knot(seed):
    times = np.linspace(0, 30, 300)
    truth = 1.0 * ((times > 8) & (times < 18))
    values = np.random.default_rng(seed).normal(response(truth, times=times), 0.02)
    result = fit(values, times=times, penalty="auto")
    assert result.priors["u0"] == "steps"
    assert rated(result, truth, times)[0] < 0.03


@pytest.mark.parametrize("seed", [3, 5])
def test_low_passed_noise_is_no_input(seed):
    system, times = ([[0, 1], [-900, -1.5]], [[0], [900]], [[1, 0]], [[0]]), np.arange(500) / 500
    truth = np.exp(-(((times - 0.5) / 0.15) ** 2))
    noise = signal.lfilter(*signal.butter(4, 0.3), np.random.default_rng(seed).normal(size=500))
    values = response(truth, system=system, times=times) + 0.01 * noise / noise.std()
    result = fit(values, system, times, penalty="smooth")
    assert result.noise_model["y0"] == "correlated"
    assert rated(result, truth, times)[0] < 0.08


@pytest.mark.parametrize(("samples", "seed"), [(700, 0), (1400, 7)])
def test_a_blow_is_not_lost_in_correlated_noise(samples, seed):
    system = [[0, 1], [-900, -1.5]], [[0], [1]], [[-900, -1.5]], [[1]]
    times = np.arange(samples) / 500
    truth = 100 * np.exp(-(((times - 0.5) / 0.006) ** 2))
    clean = response(truth, system=system, times=times)
    values = np.random.default_rng(seed).normal(clean, 0.01 * clean.std())
    assert rated(fit(values, system, times, penalty="smooth"), truth, times)[0] < 0.2


def test_a_drift_that_another_prior_lacks_is_told():
    system, times = (
        ([[0, 1], [-900, -1.5]], [[0], [1]], [[-900, -1.5]], [[1]]),
        np.arange(700) / 500,
    )
    truth = 100 * np.exp(-(((times - 1) / 0.004) ** 2))
    clean = response(truth, system=system, times=times)
    values = np.random.default_rng(5).normal(clean, 0.01 * clean.std())
    result = fit(values, system, times, penalty="smooth")
    assert rated(result, truth, times)[1] < 0.5
    assert "other-prior" in result.warning_codes


@pytest.mark.parametrize(("spans", "initial"), [(1, 2), (2, 2), (2, 20)])
def test_pulses_of_a_hormone_are_no_correlated_noise(spans, initial):
    """Correlated noise leads by more in a longer record. A high start must not hide the pulses."""
    fine = np.arange(0, 480 * spans, 0.5)
    pulses = sum(0.2 * np.exp(-(((fine % 480 - at) / 5) ** 2)) for at in (55, 140, 225, 300, 395))
    level = np.random.default_rng(8).normal(response(pulses, [initial], HORMONE, fine)[::20], 0.1)
    result = fit(level, HORMONE, fine[::20], initial=[initial], penalty="smooth")
    assert result.noise_model["y0"] == "normal"
    assert result.inputs["u0"].max() > 0.08


def test_correlated_noise_about_a_steady_level_is_no_train_of_pulses():
    noise = signal.lfilter([0.3], [1, -0.7], np.random.default_rng(0).normal(size=240))
    result = fit(2 + noise, HORMONE, 10 * np.arange(240), initial=[2], penalty="smooth")
    assert result.noise_model["y0"] == "correlated"


def test_correlated_noise_is_too_forgetful_to_take_a_slow_input():
    lag = [[-5.0]], [[5.0]], [[1]], [[0]]
    truth = np.cumsum(np.random.default_rng(0).normal(0, 0.1, len(TIMES)))
    values = np.random.default_rng(9).normal(response(truth, [0], lag), 0.03)
    assert rated(fit(values, lag, penalty="smooth", noise_model="correlated"), truth)[0] < 0.15


@pytest.mark.parametrize("truth", [BUMP, TIMES / 3 * np.exp(1 - TIMES / 3)], ids=["bump", "dose"])
def test_a_quiet_stretch_is_smoothed_more_than_a_peak(truth):
    values = np.random.default_rng(0).normal(response(truth), 0.01)
    chosen, stationary = (fit(values, penalty=one) for one in ("auto", "smooth"))
    assert chosen.priors["u0"] == "smooth"
    assert chosen.size == pytest.approx(stationary.size, rel=0.05)
    assert rated(chosen, truth)[0] < 0.85 * rated(stationary, truth)[0]


def test_a_short_bump_is_not_taken_for_steps():
    truth = np.exp(-((TIMES - 8) ** 2))
    values = np.random.default_rng(3).normal(response(truth), 0.01)
    chosen, stationary = (fit(values, penalty=one) for one in ("auto", "smooth"))
    assert chosen.priors["u0"] == "smooth"
    assert rated(chosen, truth)[0] < rated(stationary, truth)[0]


@pytest.mark.parametrize("shared_inputs", [False, True])
def test_an_envelope_does_not_depend_on_the_order_of_the_runs(shared_inputs):
    values = np.random.default_rng(0).normal(response(BUMP), 0.01, (2, len(TIMES)))
    runs = [
        nxi.Experiment(TIMES[rows], {"y0": one[rows]})
        for one, rows in zip(values, (slice(0, 200, 2), slice(0, 150, 3)), strict=True)
    ]
    call = partial(nxi.reconstruct_inputs, nxi.LinearSystem(*LAGS), shared_inputs=shared_inputs)
    first, turned, stationary = (
        list(call(None, experiments=runs[::order], penalty=one).experiments.values())[::order][0]
        for order, one in ((1, "auto"), (-1, "auto"), (1, "smooth"))
    )
    assert turned.inputs["u0"] == pytest.approx(first.inputs["u0"], abs=1e-4)
    assert rated(first, BUMP)[0] < 0.9 * rated(stationary, BUMP)[0]


def test_a_faint_wave_in_a_quiet_stretch_stays_in_the_band():
    truth = np.exp(-(((TIMES - 9) / 2.4) ** 2)) + 0.02 * np.sin(1.3 * TIMES)
    values = np.random.default_rng(1).normal(response(truth), 0.05)
    assert rated(fit(values, penalty="auto"), truth)[1] > 0.9


def test_the_default_penalty_names_a_better_prior():
    values = np.random.default_rng(0).normal(response(BOX), 0.002)
    assert "other-prior" in fit(values).warning_codes
    assert fit(values, penalty="auto").warning_codes == []


def test_a_prior_that_follows_the_noise_beside_a_narrow_pulse_is_told():
    times = np.linspace(0, 30, 121)
    truth = np.exp(-(((times - 12) / 0.4) ** 2))
    values = np.random.default_rng(0).normal(response(truth, [0], FAST, times), 0.01)
    smooth, chosen = (fit(values, FAST, times, penalty=one) for one in ("smooth", "auto"))
    assert rated(smooth, truth, times)[1] < 0.85 < rated(chosen, truth, times)[1]
    assert (smooth.warning_codes, chosen.warning_codes) == (["other-prior"], [])


@pytest.mark.parametrize("wrong", [-99, 0.3])
def test_an_outlier_loses_its_weight_and_is_named(wrong):
    values = np.random.default_rng(0).normal(response(BUMP), 0.01)
    without = fit(np.where(np.arange(200) == 170, np.nan, values), penalty="smooth")
    values[170] = wrong
    result = fit(values, penalty="smooth")
    assert result.outliers["y0"] == pytest.approx([TIMES[170]])
    assert "outliers" in result.warning_codes
    assert result.outputs["y0"] == pytest.approx(without.outputs["y0"], abs=1e-3)


@pytest.mark.parametrize("rows", [[0], [130, 131]], ids=["first", "neighbours"])
def test_outliers_that_a_burst_of_input_could_explain(rows):
    values = np.random.default_rng(0).normal(response(BUMP), 0.03)
    values[rows] += 0.6
    result = fit(values, penalty="auto")
    assert result.outliers["y0"] == pytest.approx(TIMES[rows])
    assert rated(result, BUMP)[0] < 0.1


def test_a_limit_is_an_outlier_only_where_it_is_broken():
    cells = np.random.default_rng(0).normal(response(BUMP), 0.03).tolist()
    cells[90], cells[100] = "<0.1", "<9"
    result = fit(cells, penalty="auto")
    assert result.outliers["y0"] == pytest.approx([TIMES[90]])
    assert rated(result, BUMP)[0] < 0.1


def test_an_outlier_on_a_steep_slope_stays_out_of_the_first_fit():
    times = np.arange(30.0) + 0.6 * (np.arange(30) == 20)
    values = np.random.default_rng(0).normal(times, 0.01)
    values[12] += 1
    marked = gross_outliers(times, values, np.full(30, 0.01), np.zeros(30, np.int8))
    assert np.flatnonzero(marked).tolist() == [12]


@pytest.mark.parametrize("replicates", [2, 3])
def test_replicates_that_agree_are_no_outliers(replicates):
    times = np.arange(31.0)
    values = np.random.default_rng(0).normal(1.0 * (times[:, None] == 12), 0.01, (31, replicates))
    result = fit(values, FAST, times, penalty="smooth")
    assert not result.outliers
    assert result.outputs["y0"].max() == pytest.approx(1, abs=0.05)


def test_the_only_values_in_a_gap_are_no_outliers():
    rows = np.r_[:40:2, 86, 100, 160:200:2]
    values = np.random.default_rng(0).normal(response(BUMP)[rows], 0.01)
    result = fit(values, times=TIMES[rows], penalty="smooth")
    assert not result.outliers
    assert result.inputs["u0"].max() > 0.6


def test_the_zeros_of_a_sensor_at_rest_are_no_error_codes():
    is_on = TIMES[::4] > 10
    values = is_on * np.random.default_rng(0).normal(1, 0.01, len(is_on))
    result = fit(values, FAST, TIMES[::4], penalty="rough")
    assert not result.outliers
    assert np.abs(result.outputs["y0"][result.times < 9]).max() < 0.05


@pytest.mark.parametrize("limit", [0.3, 0.8])
def test_a_pulse_that_saturates_the_sensor_is_neither_outliers_nor_relative_noise(limit):
    times = np.linspace(0, 30, 121)
    values = np.random.default_rng(0).normal(np.exp(-(((times - 12) / 0.4) ** 2)), 0.01)
    cells = [value if value < limit else f">{limit}" for value in values]
    assert fit(cells, FAST, times, penalty="smooth").outputs["y0"].max() > limit


def test_a_long_saturation_is_told():
    values = np.random.default_rng(1).normal(response(BUMP), 0.05)
    result = fit([value if value < 0.3 else ">0.3" for value in values], penalty="smooth")
    assert rated(result, BUMP)[1] < 0.85
    assert any("only limits from time 9.95 to 20.05" in text for text in result.warnings)


@pytest.mark.parametrize("options", [{}, {"penalty": "smooth", "noise_model": "student"}])
def test_no_family_of_noise_hides_a_wrong_initial_state(options):
    values = np.random.default_rng(0).normal(response(BUMP, [0.5], SLOW), 0.01)
    assert "initial-state" in fit(values, SLOW, **options).warning_codes
    assert "initial-state" not in fit(values, SLOW, initial=[0.5], **options).warning_codes


@pytest.mark.parametrize("penalty", ["smooth", "derivative"])
def test_the_band_allows_for_more_noise_than_a_few_values_show(penalty):
    """This draw is so smooth that the evidence finds a fifth of the noise."""
    truth, rows = 1 + 0.5 * np.sin(TIMES / 4), np.arange(23, 200, 22)
    values = np.random.default_rng(0).normal(response(truth, [0], SLOW)[rows], 0.1)
    assert rated(fit(values, SLOW, TIMES[rows], penalty=penalty), truth)[1] > 0.72


def test_the_band_allows_for_noise_that_passes_for_small_pulses():
    times = np.linspace(0, 30, 121)
    truth = sum(np.exp(-(((times - centre) / 0.2) ** 2)) for centre in (4, 9, 15, 22, 26))
    values = np.random.default_rng(0).normal(response(truth, [0], FAST, times), 0.01)
    assert rated(fit(values, FAST, times, penalty="pulses"), truth, times)[1] > 0.85


def test_counts_that_are_mostly_zero_pass_the_residual_checks():
    counts = np.random.default_rng(0).poisson(response(0.02 + 3 * BUMP))
    assert fit(counts, penalty="smooth", noise_model="poisson").residual_checks["y0"] == []


@pytest.mark.parametrize(("rate", "passes"), [(-4, 450), (2, 290)])
def test_lognormal_noise_over_tens_of_decades(work, rate, passes):
    """Growth takes 371 passes if the data set the state's peak, and 551 if stalls go on."""
    model = nxi.OdeModel({"x": "growth*x"}, parameters={"growth": 0}, initial={"x": 1})
    times = np.arange(21.0)
    data = {"x": np.random.default_rng(0).lognormal(rate * times, 0.1)}
    result = nxi.reconstruct_inputs(
        model, "growth", times, data, noise_model="lognormal", penalty="smooth", intervals=20
    )
    assert result.inputs["growth"] == pytest.approx(rate, rel=0.05)
    assert work["passes"] < passes


@pytest.mark.parametrize(("seed", "prior"), [(0, "smooth"), (5, "steps")])
def test_a_random_walk_that_passes_for_another_prior_stays_in_the_band(seed, prior):
    """The first needs a clear lead over the rough prior, and the second that prior's level."""
    truth = 5 + np.abs(np.cumsum(np.random.default_rng([1, seed]).normal(0, 8, len(TIMES))))
    counts = np.random.default_rng(seed).poisson(response(truth, [5, 10]))
    result = fit(counts, initial=[5, 10], penalty="auto", noise_model="poisson")
    assert result.priors["u0"] == prior
    assert rated(result, truth)[1] > 0.75


@pytest.mark.parametrize("in_blocks", [False, True])
def test_plain_data_are_spared_the_costly_families(in_blocks, monkeypatch):
    """Each gate before a trial saves a fit, so the passes of the smoother are counted."""
    monkeypatch.setattr(smoother, "are_blocks_faster", lambda *_: in_blocks)
    tried, recursion = [], smoother.Posterior._recursion

    def noted(posterior):
        hyper = posterior.hyper
        tried.append(tuple(one.name for one in (*hyper.priors, *hyper.noise.families) if one.name))
        return recursion(posterior)

    monkeypatch.setattr(smoother.Posterior, "_recursion", noted)
    values = np.random.default_rng(0).normal(response(BUMP)[:, None], 0.01, (len(TIMES), 3))
    fit(values, penalty="auto")
    assert set(tried) == {("smooth", "normal"), ("rough", "normal")}
    assert tried.count(("rough", "normal")) < 25


def test_copied_rows_do_not_narrow_the_band():
    values = np.random.default_rng(0).normal(response(BUMP), 0.01)
    once = fit(values, penalty="smooth")
    twice = fit(np.tile(values, 2), times=np.tile(TIMES, 2), penalty="smooth")
    assert "copied-rows" in twice.warning_codes
    assert twice.input_std["u0"] == pytest.approx(once.input_std["u0"], rel=1e-3)


def constants(rate, times, values, noise, unknown):
    """Fit constants of x, beside an input that has a state and a sensor of its own."""
    model = nxi.OdeModel({"x": rate, "z": "-z"}, initial={"x": 1, "z": 0})
    data = {"x": values, "z": np.random.default_rng(1).normal(0, noise, len(values))}
    with warnings.catch_warnings(action="ignore"):
        return nxi.reconstruct_inputs(
            model, "z", times, data, noise=noise, unknown=unknown, penalty="smooth"
        )


def test_censored_values_give_the_tobit_estimate():
    values = np.random.default_rng(0).normal(1, 0.5, 150)
    is_low = values < 1.1
    cells = [float(value) if value >= 1.1 else "<1.1" for value in values]
    result = constants("0", range(150), cells, 0.5, "x")
    censored = stats.CensoredData(uncensored=values[~is_low], left=np.full(is_low.sum(), 1.1))
    assert result.estimates["x"] == pytest.approx(stats.norm.fit(censored, fscale=0.5)[0], abs=5e-3)


def test_a_sensors_gain_and_offset():
    times = np.linspace(0, 5, 60)
    values = np.random.default_rng(0).normal(3 * np.exp(-times) + 0.4, 0.01)
    result = constants("-x", times, values, 0.01, ["gain(x)", "offset(x)"])
    expected, covariance = np.polyfit(np.exp(-times), values, 1, w=np.full(60, 100), cov="unscaled")
    assert list(result.estimates.values()) == pytest.approx(expected, rel=1e-3)
    assert list(result.estimate_std.values()) == pytest.approx(np.diag(covariance) ** 0.5, rel=0.02)


def test_process_noise_keeps_the_band_honest():
    rng, step = np.random.default_rng(3), TIMES[1]
    pushes = np.column_stack([BUMP, rng.normal(0, 0.1 / step**0.5, len(TIMES))])
    values = rng.normal(response(pushes, system=(LAGS[0], np.eye(2), LAGS[2], [[0, 0]])), 0.005)
    plain, told = (
        rated(fit(values, noise=0.005, penalty="smooth", process_noise=level), BUMP)
        for level in (None, {1: 0.1})
    )
    assert plain[1] < 0.85 < told[1]
    assert told[0] < plain[0]


def test_residual_checks_see_a_spread_that_grows_and_noise_that_is_overstated():
    clean = response(5 + 100 * BUMP, [5, 10])
    values = np.random.default_rng(0).normal(clean, 0.05 * clean)
    options = {"initial": [5, 10], "penalty": "smooth", "noise_model": "normal"}
    assert "growing-spread" in fit(values, **options).warning_codes
    assert "low-misfit" in fit(values, noise=30, **options).warning_codes


def test_runs_of_one_sign_are_in_the_result_and_its_picture():
    """Two sensors of one state drift apart, which no input can explain."""
    drifts = np.outer([0.01, -0.01], np.sin(TIMES))
    values = np.random.default_rng(0).normal(response(BUMP) + drifts, 0.005)
    twins, data = nxi.LinearSystem(*LAGS[:2], [[0, 1], [0, 1]]), {"y0": values[0], "y1": values[1]}
    with pytest.warns(nxi.InvertibilityWarning, match="keep their sign"):
        result = nxi.reconstruct_inputs(twins, None, TIMES, data, noise=0.009, penalty="smooth")
    assert "residual-runs" in result.residual_checks["y0"]
    texts = result.plot().findobj(lambda one: hasattr(one, "get_text"))
    assert any("runs" in one.get_text() for one in texts)


def test_noise_so_large_that_the_data_can_show_nothing_is_told():
    values, options = response(BUMP, [1, 1]), {"initial": [1, 1], "penalty": "smooth"}
    assert "uninformative-data" in fit(values, noise=1e3, **options).warning_codes
    assert "uninformative-data" not in fit(values, noise=0.1, **options).warning_codes


def test_a_gap_in_the_data_is_named_as_an_undetermined_stretch():
    rows, truth = (TIMES < 10) | (TIMES > 19), np.sin(TIMES)
    values = np.random.default_rng(0).normal(response(truth, [0], FAST), 0.02)
    result = fit(values[rows], FAST, TIMES[rows], penalty="smooth")
    assert result.warning_codes == ["undetermined-stretch"]
    first, last = re.search(r"from time (\S+) to (\S+),", result.warnings[0]).groups()
    assert 10 < float(first) < 13
    assert 16 < float(last) < 19


def test_each_sensor_has_its_own_family():
    system = nxi.LinearSystem(LAGS[0], LAGS[1], np.eye(2))
    clean = response(5 + 100 * BUMP, [5, 10], (*LAGS[:2], np.eye(2), [[0], [0]]))
    rng, families = np.random.default_rng(0), {"y0": "poisson", "y1": "normal"}
    data = {"y0": rng.poisson(clean[:, 0]), "y1": rng.normal(clean[:, 1], 3)}
    result = nxi.reconstruct_inputs(
        system, None, TIMES, data, initial=[5, 10], penalty="smooth", noise_model=families
    )
    assert result.noise_model == families
    assert result.noise["y0"] ** 2 == pytest.approx(result.outputs["y0"], rel=0.02)
    assert result.noise["y1"] == pytest.approx(3, rel=0.1)


def test_a_large_baseline_changes_nothing():
    values = np.random.default_rng(0).normal(response(BUMP), 0.01)
    raised = [[-1, 0, 0], [1, -0.5, 0], [0, 0, 0]], [[1], [0], [0]], [[0, 1, 1]], [[0]]
    result = fit(values + 101325, raised, initial=[0, 0, 101325])
    assert result.inputs["u0"] == pytest.approx(fit(values).inputs["u0"], abs=2e-3)


def test_noise_that_was_estimated_is_not_called_overstated():
    assert "low-misfit" not in fit(response(BUMP), penalty="smooth").warning_codes


def test_the_picture_crosses_out_an_outlier_and_not_its_replicate():
    values = np.random.default_rng(0).normal(response(BUMP)[:, None], 0.01, (200, 2))
    values[170, 0] = -99
    lines = fit(values, penalty="smooth").plot().axes[0].lines
    assert [len(line.get_xdata()) for line in lines if line.get_label() == "left out"] == [1]
