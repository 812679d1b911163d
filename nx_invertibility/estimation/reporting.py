"""From a fit to a `Reconstruction`: its bands, its checks, and the user's names and shapes."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nx_invertibility.arrays import Floats
from nx_invertibility.errors import warn
from nx_invertibility.estimation.core.averaging import mixed_variances
from nx_invertibility.estimation.core.bounds import truncated
from nx_invertibility.estimation.core.envelopes import without_envelopes
from nx_invertibility.estimation.core.prior_selection import prior_names
from nx_invertibility.estimation.core.priors import Penalty, Smooth
from nx_invertibility.estimation.core.solver import ACCEPTABLE, Fit, Solver
from nx_invertibility.estimation.diagnostics import posterior as of_posterior
from nx_invertibility.estimation.diagnostics import residuals as of_residuals
from nx_invertibility.estimation.diagnostics.posterior import Estimates
from nx_invertibility.estimation.fitting import Method, size_at_unit_alpha
from nx_invertibility.estimation.measurements import Measurements
from nx_invertibility.estimation.monitor import Monitor
from nx_invertibility.estimation.problem import Iterate, Problem
from nx_invertibility.estimation.result import Reconstruction
from nx_invertibility.estimation.run_grids import Run
from nx_invertibility.estimation.unknowns import bound_arrays
from nx_invertibility.wording import listing


def report(fit: Fit, solver: Solver, method: Method, monitor: Monitor) -> Reconstruction:
    """Check a fit, warn of what is found, and assemble the result."""
    problem, estimates = fit.problem, _estimates(fit, solver, method)
    checks = _diagnose(fit, solver, method, estimates)
    inputs, count, sensors = problem.inputs, len(problem.inputs), problem.sensors
    priors = {prior.channel: prior for prior in without_envelopes(fit.hyper).priors}
    sizes = np.array([priors[channel].size for channel in range(count)])
    largest, is_penalised = sizes.max(initial=0), isinstance(priors.get(0), Penalty)
    weights = 10 ** np.round(np.log10(largest / sizes)) if is_penalised else largest / sizes
    deviations, observations = _deviations(fit), problem.observations
    shared = [place for place, one in enumerate(problem.unknowns) if one.kind != "state"]
    named = *inputs, *problem.names.states, *problem.dynamics[0].output_names
    whole = Reconstruction(
        times=np.empty(0),
        inputs={},
        states={},
        outputs={},
        input_std={},
        state_std={},
        residuals={},
        outliers={},
        alpha=method.alpha or float((size_at_unit_alpha(problem, method.penalty) / largest) ** 2),
        penalty=method.penalty,
        priors=_named(inputs, prior_names(problem, fit.hyper)),
        input_weights=_named(inputs, weights.tolist()),
        noise=_named(
            sensors, [float(np.median(deviations[own])) for own in observations.by_sensor]
        ),
        noise_estimated=method.noise.is_estimated,
        noise_model=_noise_models(fit),
        residual_checks=_named(sensors, [one.failed for one in checks]),
        misfit=fit.misfit,
        at_noise_level=of_residuals.is_at_noise_level(fit, checks),
        status=fit.status or ACCEPTABLE,
        uncertainty=_uncertainty(problem, estimates, slice(None)),
        **_constants(problem, estimates, 0, shared),
        size={} if is_penalised else _named(inputs, sizes.tolist()),
        timescale={
            id: prior.timescale
            for channel, id in enumerate(inputs)
            if isinstance(prior := priors[channel], Smooth)
        },
        warnings=[str(one) for one in monitor.warnings],
        warning_codes=[one.code for one in monitor.warnings],
        _measurements=Measurements(sensors, np.empty(0), np.empty((len(sensors), 0))),
        _without_inputs={},
        _size_classes=_named(inputs, _size_classes(solver.sizes.usual[:count])),
        _display_names={
            id: name
            for id in (*named, *(one.id for one in problem.unknowns))
            if (name := problem.names.display_name(id))
        },
        _bounds=problem.bounds.inputs,
    )
    outputs, nominal = (_outputs(problem, one) for one in (fit.iterate, solver.sizes.nominal))
    parts = {
        run.name: _of_run(
            whole, fit, number, estimates, outputs[number], nominal[number], deviations
        )
        for number, run in enumerate(problem.runs)
    }
    if len(parts) == 1:
        return parts.popitem()[1]
    if problem.shares_inputs:
        times, knots = problem.shown_course()
        values, bands = (_named(inputs, one[knots, :count].T) for one in estimates[:2])
        whole = replace(whole, times=times, inputs=values, input_std=bands)
    return replace(whole, experiments=parts)


def _of_run(
    whole: Reconstruction,
    fit: Fit,
    number: int,
    estimates: Estimates,
    outputs: dict[Any, Floats],
    nominal: dict[Any, Floats],
    deviations: Floats,
) -> Reconstruction:
    """Add one run's courses and residuals to what all runs share."""
    problem, run = fit.problem, fit.problem.runs[number]
    (first, end), measurements = problem.starts[number : number + 2], run.measurements
    entries, sensors = problem.observations.between(first, end - 1), measurements.sensors
    if problem.nonnegative:
        states = _named(problem.names.states, estimates.states[first:end].T)
        is_plain = {*states} - {one.sensor for one in problem.unknowns if not one.is_in_model}
        outputs = outputs | {id: states[id] for id in outputs if id in is_plain}
    outputs = {id: outputs[id] for id in sensors} | outputs
    at_data = np.searchsorted(run.grid, measurements.times)
    residuals = measurements.values - [outputs[id][at_data] for id in sensors]

    def in_cells(values: NDArray[Any], gap: float) -> Any:
        table = np.full(measurements.values.shape, gap, values.dtype)
        table.flat[problem.observations.cells[entries]] = values[entries]
        return table

    told, is_shown = run.as_told(run.grid), run.is_shown
    channels, channel_std, course, state_std = (one[first:end][is_shown].T for one in estimates)
    count, noise, is_alone = len(problem.inputs), fit.hyper.noise, len(problem.runs) == 1
    squares = np.mean(fit.residuals[entries][~noise.outliers[entries]] ** 2)
    left_out = zip(sensors, in_cells(noise.outliers, False), strict=True)
    times = run.as_told(measurements.times)
    return replace(
        whole,
        times=told[is_shown],
        inputs=_named(problem.inputs, channels[:count]),
        input_std=_named(problem.inputs, channel_std[:count]),
        states=_named(problem.names.states, course),
        state_std=_named(problem.names.states, state_std),
        outputs={id: values[is_shown] for id, values in outputs.items()},
        noise={
            id: float(np.nanmax(row)) if np.nanmax(row) == np.nanmin(row) else row
            for id, row in _as_given(run, in_cells(deviations, np.nan)).items()
        },
        noise_model={id: whole.noise_model[id] for id in sensors},
        outliers={id: np.sort(times[is_out]) for id, is_out in left_out if is_out.any()},
        residuals=_as_given(run, residuals),
        misfit=whole.misfit if is_alone else float(np.sqrt(squares)),
        uncertainty=_uncertainty(problem, estimates, slice(first, end)),
        **_constants(problem, estimates, first, range(len(problem.unknowns))),
        _measurements=replace(measurements, times=times),
        _without_inputs={id: nominal[id][is_shown] for id in sensors},
        _clock=run.clock,
        _is_outlier=in_cells(noise.outliers, False),
        _censoring=in_cells(problem.observations.censoring, 0),
    )


def _uncertainty(problem: Problem, estimates: Estimates, knots: slice) -> dict[Any, float]:
    count, widths = len(problem.inputs), problem.widths[knots]
    courses, bands = (np.sqrt(widths @ one[knots, :count] ** 2) for one in estimates[:2])
    return _named(problem.inputs, np.where(courses > 0, bands / courses, np.inf).tolist())


def _constants(
    problem: Problem, estimates: Estimates, knot: int, places: Sequence[int]
) -> dict[str, Any]:
    ids, channels = [problem.unknowns[at].id for at in places], np.array(places, int)
    values, deviations = (one[knot, problem.first_unknown + channels] for one in estimates[:2])
    return {
        "estimates": _named(ids, values.tolist()),
        "estimate_std": _named(ids, deviations.tolist()),
    }


def _estimates(fit: Fit, solver: Solver, method: Method) -> Estimates:
    """The bands give the root mean square distance of the truth from the estimate."""
    problem, values = fit.problem, fit.iterate.values
    free = fit.tuned.posterior
    variances, state_variances = mixed_variances(
        fit.tuned, solver.sizes, free.mean.channels, is_chosen=method.penalty == "auto"
    )
    if (within := truncated(free)) is not free:
        state_variances *= np.nan_to_num((within.state_deviations() / free.state_deviations()) ** 2)
        variances *= (
            within.variance.channels + (within.mean.channels - values) ** 2
        ) / free.variance.channels
    channels, count = values.copy(), len(problem.inputs)
    for run, first, trajectory in fit.iterate.stretches:
        own = slice(first, first + len(trajectory.times))
        nominal = problem.dynamics[run].nominal_inputs(trajectory)[:, :count]
        channels[own, :count] = values[own, :count] + nominal
        channels[own, problem.first_unknown :] = problem.constants(run, values[first])
    channels[:, :count] = channels[:, :count].clip(
        *bound_arrays(problem.bounds.inputs, problem.inputs)
    )
    states = problem.model_states(fit.iterate)
    if problem.nonnegative:
        # The bounds hold to the solver's tolerance. What lies further below stays, and is told.
        states[(states < 0) & (states > -1e-3 * solver.sizes.states)] = 0
    return Estimates(channels, np.sqrt(variances), states, np.sqrt(state_variances))


def _diagnose(
    fit: Fit, solver: Solver, method: Method, estimates: Estimates
) -> list[of_residuals.Checks]:
    problem, has_alpha = fit.problem, method.alpha is not None and bool(fit.problem.inputs)
    if fit.status is None:
        warn(
            "The solver stopped short of an optimum, where no step lowered the objective as "
            "predicted. Other inputs may fit better, and the bands may be too narrow. Give bounds, "
            "or fit a shorter span.",
            code="no-optimum",
        )
    other, checked, residuals = None, fit.tuned.posterior, fit.residuals
    if problem.inputs and not has_alpha and method.penalty != "auto":
        other = of_posterior.most_plausible(fit, solver)
        if isinstance(fit.hyper.priors[0], Penalty) and problem.limits is None:
            # A penalty leaves residuals as large as the noise on purpose, whatever they look like.
            checked, residuals = other.posterior, other.posterior.residuals
    checks = of_residuals.check_residuals(checked, residuals)
    if not has_alpha and not of_residuals.is_at_noise_level(fit, checks):
        of_residuals.warn_of_misfit(fit, solver.sizes, method)
    elif problem.inputs and not has_alpha:
        of_posterior.warn_of_understated_noise(fit, other or fit.tuned, solver)
    of_residuals.warn_of_initial_state(fit, checked.predicted)
    of_residuals.warn_of_outliers(fit)
    of_residuals.warn_of_residuals(fit, checks, has_alpha=has_alpha)
    of_residuals.warn_if_uninformative(solver.sizes, len(problem.inputs))
    is_open = of_posterior.warn_of_undetermined_inputs(fit, solver, estimates, other)
    of_posterior.warn_of_saturation(fit, solver.sizes)
    # Where the data leave much open, any two priors differ.
    if other is not None and other is not fit.tuned and not is_open:
        of_posterior.warn_of_other_priors(fit, other, estimates, solver.sizes.usual)
    of_posterior.warn_of_undetermined_values(fit, solver, estimates)
    of_posterior.warn_of_negative_values(fit, solver, estimates)
    of_posterior.warn_of_fold(fit)
    _warn_of_unreached_rest(fit)
    for run, _, trajectory in fit.iterate.stretches:
        if fault := problem.dynamics[run].domain_fault(trajectory):
            warn(fault, code="outside-domain")
            break
    return checks


def _warn_of_unreached_rest(fit: Fit) -> None:
    """The time that stands for the steady state was chosen for the model as it stands."""
    problem, observations = fit.problem, fit.problem.observations
    if not any(run.ends_at_rest for run in problem.runs):
        return
    outputs, deviations, moving = _outputs(problem, fit.iterate), _deviations(fit), {}
    for run, end, courses in zip(problem.runs, problem.starts[1:], outputs, strict=True):
        entries = observations.between(end - 1, end - 1) if run.ends_at_rest else slice(0)
        for sensor, noise in zip(observations.sensors[entries], deviations[entries], strict=True):
            id = problem.sensors[sensor]
            if abs(courses[id][-1] - courses[id][-2]) > noise:
                moving[id] = run.grid[-1]
    if moving:
        warn(
            f"The steady state is taken at time {max(moving.values()):.3g}, but under the "
            f"estimates the model has not come to rest there in {listing(moving)}. They then "
            "depend on that time. Give the time of the measurement, or values nearer the truth.",
            code="not-at-rest",
        )


def _outputs(problem: Problem, iterate: Iterate) -> list[dict[Any, Floats]]:
    """Return each run's sensors and other outputs, NaN where the iterate does not reach."""
    count, pairs = len(problem.sensors), zip(problem.runs, problem.dynamics, strict=True)
    tables = [np.full((len(own.output_names), len(run.grid)), np.nan) for run, own in pairs]
    for run, first, trajectory in iterate.stretches:
        values = problem.dynamics[run].outputs(trajectory)
        gains, offsets = problem.calibration(run, iterate.values[first])
        values[:, :count] = gains * values[:, :count] + offsets
        tables[run][:, first - problem.starts[run] :][:, : len(values)] = values.T
    return [
        _named(own.output_names, one) for own, one in zip(problem.dynamics, tables, strict=True)
    ]


def _deviations(fit: Fit) -> Floats:
    """Return the noise of each value in its sensor's own units, correlated noise included."""
    noise, observations = fit.hyper.noise, fit.problem.observations
    variances = noise.base_variances / noise.transformed(observations.values)[1] ** 2
    correlated = fit.posterior.correlated_noise
    for prior in fit.hyper.priors:
        if (sensor := prior.channel - fit.problem.channels) >= 0:
            own = observations.by_sensor[sensor]
            variances[own] += np.mean(correlated[own] ** 2)
    return np.asarray(np.sqrt(variances))


def _noise_models(fit: Fit) -> dict[Any, str]:
    observations = fit.problem.observations
    names: dict[int, str] = {}
    for family in fit.hyper.noise.families:
        names |= dict.fromkeys(
            np.unique(observations.sensors[family.entries]).tolist(), family.name
        )
    return {id: names[sensor] for sensor, id in enumerate(observations.sensor_ids)}


def _size_classes(usual: Floats) -> list[float]:
    return np.round(np.log10(usual / usual.max(initial=0))).tolist()  # type: ignore[no-any-return]


def _named(names: Iterable[Any], rows: Any) -> dict[Any, Any]:
    return dict(zip(names, rows, strict=True))


def _as_given(run: Run, rows: Floats) -> dict[Any, Floats]:
    """Give each sensor's row the shape of its data."""
    return {
        name: row[: np.prod(shape)].reshape(shape, order="F")
        for name, row, shape in zip(run.measurements.sensors, rows, run.shapes, strict=True)
    }
