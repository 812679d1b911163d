"""From a plan and a set of sensors to the result, with its assumptions and caveats in words."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from nx_invertibility.errors import warn
from nx_invertibility.estimation.design.choice.modes import Modes
from nx_invertibility.estimation.design.linearity import nonlinearity
from nx_invertibility.estimation.design.plan import Deviations, Plan
from nx_invertibility.estimation.design.result import ErrorPrediction
from nx_invertibility.estimation.design.zeros import unstable_zeros
from nx_invertibility.estimation.monitor import Monitor
from nx_invertibility.node_set import NodeSet
from nx_invertibility.wording import listing

# The spectrum is that of the modes that hold all but this share of the prior's variance.
_NEGLECTED = 1e-9
# Past this miss, the linearisation gets a warning.
_NONLINEAR = 0.5
# A sensor is at rest if the last step moves it by less than this share of its noise.
_STILL = 0.01
_REASONS = {
    "given": "",
    "peak": " (a change by a fifth of the peak)",
    "value": " (a fifth of its value)",
    "downstream": " (a change by a fifth of the peak of a state further on)",
    "nothing": " (a change by a fifth of 1, for lack of a peak)",
}


def make_prediction(
    plan: Plan,
    sensors: Sequence[int],
    deviations: Deviations,
    monitor: Monitor,
    *,
    is_invertible: bool,
) -> ErrorPrediction:
    """Rate the sensors at these positions, whose posterior has the `deviations`."""
    problem, variances = plan.problem, plan.variances(deviations)
    ids, unknown = [problem.sensors[at] for at in sensors], [one.id for one in problem.unknowns]
    modes = Modes.of(plan, _NEGLECTED)
    zeros = unstable_zeros(plan.linear, sensors) if is_invertible else []
    caveats = list(_caveats(modes, sensors, zeros, is_invertible))
    caveats += [(warning.code, str(warning)) for warning in monitor.warnings]

    def by_input(values: Any) -> dict[Any, Any]:
        return dict(zip(problem.inputs, values, strict=True))

    def noise(samples: slice) -> dict[Any, Any]:
        levels = zip(ids, (plan.noise[place] for place in sensors), strict=True)
        return {id: one[samples] if one.ndim else float(one) for id, one in levels}

    times, knots = problem.shown_course()
    of_unknowns = zip(problem.unknowns, deviations.unknowns[0].tolist(), strict=True)
    whole = ErrorPrediction(
        sensors=NodeSet(ids),
        error=float(np.sqrt(variances.mean())),
        errors=by_input(np.sqrt(variances).tolist()),
        times=times,
        input_std=by_input(deviations.inputs[:, knots]) if len(knots) else {},
        estimate_std={one.id: std for one, std in of_unknowns if one.kind != "state"},
        singular_values=modes.singular_values(sensors),
        invertible=is_invertible,
        unstable_zeros=np.array(zeros, complex),
        size=by_input(plan.input_sizes.tolist()),
        timescale=by_input(plan.timescales),
        noise=noise(slice(None)),
        assumptions=list(_assumptions(plan, sensors)),
        warnings=[text for _, text in caveats],
        warning_codes=[code for code, _ in caveats],
        _display_names={
            id: name
            for id in (*problem.inputs, *problem.sensors, *unknown)
            if (name := problem.names.display_name(id))
        },
    )
    parts, first = {}, 0
    for number, run in enumerate(problem.runs):
        own, count = slice(*problem.starts[number : number + 2]), len(run.measurements.times)
        bands, is_shown = deviations.inputs[:, own], run.is_shown
        shares = np.average((bands.T / plan.input_sizes) ** 2, 0, plan.time_weights[own]).clip(
            max=1
        )
        parts[run.name] = replace(
            whole,
            error=float(np.sqrt(shares.mean())),
            errors=by_input(np.sqrt(shares).tolist()),
            times=run.as_told(run.grid)[is_shown],
            input_std=by_input(bands[:, is_shown]),
            estimate_std=dict(zip(unknown, deviations.unknowns[number].tolist(), strict=True)),
            noise=noise(slice(first, first := first + count)),
        )
    return parts.popitem()[1] if len(parts) == 1 else replace(whole, experiments=parts)


def warn_of_guessed_sizes(plan: Plan) -> None:
    """A linear system at rest has the same error at any scale, if the noise scales along."""
    problem, bases = plan.problem, plan.sizes.bases
    ids = [
        id
        for id, basis in zip(problem.inputs, bases, strict=True)
        if basis in ("downstream", "nothing")
    ]
    is_all_at_rest = len(ids) == len(bases) and not plan.sizes.peaks.any()
    if ids and not (is_all_at_rest and problem.is_affine and not plan.options.noise):
        warn(
            f"The input on {listing(ids, write=problem.names.label)} acts on what rests at zero, "
            "so no peak suggests its size, on which the error depends. Give size, the input's root "
            "mean square.",
            code="guessed-size",
        )


def _assumptions(plan: Plan, sensors: Sequence[int]) -> Iterator[str]:
    problem, label = plan.problem, plan.problem.names.label
    for id, basis, size, timescale in zip(
        problem.inputs, plan.sizes.bases, plan.input_sizes, plan.timescales, strict=True
    ):
        yield (
            f"The input on {label(id)} has the size {size:.3g}{_REASONS[basis]} and the time "
            f"scale {timescale:.3g}."
        )
    groups: dict[str, list[str]] = {}
    for place in sensors:
        if plan.is_blind[place]:
            continue
        low, high = np.nanmin(plan.noise[place]), np.nanmax(plan.noise[place])
        level = f"{low:.3g}" if low == high else f"{low:.3g} to {high:.3g}"
        reason = f"{100 * plan.shares[place]:.3g}% of the peak"
        if np.isnan(plan.shares[place]):
            reason = "as given"
        elif plan.rests_at_zero[place]:
            reason = reason.replace("peak", "response to the inputs, where a sensor rests at zero")
        groups.setdefault(reason, []).append(f"{level} for {label(problem.sensors[place])}")
    for reason, levels in groups.items():
        yield f"The noise is {reason}: {listing(levels)}."
    run, count = problem.runs[0], sum(len(run.measurements.times) for run in problem.runs)
    first, last = run.as_told(np.array([run.grid[0], run.measurements.times.max()]))
    if len(problem.runs) == 1:
        yield f"There are {count:,} samples in the span from {first:g} to {last:g}."
    else:
        courses = "share one course" if problem.shares_inputs else "each have their own course"
        yield (
            f"There are {count:,} samples in {len(problem.runs):,} experiments, which {courses} of "
            "the inputs."
        )
    if problem.unknowns:
        spreads = zip(
            problem.unknowns, run.guesses, plan.priors[problem.first_unknown :], strict=True
        )
        priors = [
            f"{label(one.id)} = {guess:.3g} ± {prior.size:.2g}" for one, guess, prior in spreads
        ]
        yield f"Unknown too, and vague before the data: {listing(priors)}."


def _never_at_rest(plan: Plan, sensors: Sequence[int]) -> list[Any]:
    """List the sensors that are read at rest, but still move then under a constant input."""
    problem, linear, of_entry = plan.problem, plan.linear, plan.problem.observations.sensors
    lasts = problem.starts[1:][[run.ends_at_rest for run in problem.runs]] - 1
    if not len(
        entries := np.flatnonzero(np.isin(linear.knots, lasts) & np.isin(of_entry, sensors))
    ):
        return []
    constants = np.eye(problem.channels, len(problem.inputs)) * plan.input_sizes
    courses = np.broadcast_to(constants, (len(problem.times), *constants.shape))
    parts = linear.responses(list(range(problem.channels)), courses.__getitem__)
    changes = np.diff(np.concatenate([part for _, part in parts]), axis=0)[
        linear.knots[entries] - 1
    ]
    moves = np.einsum("in,inc->ic", linear.rows[linear.row_numbers[entries]], changes)
    is_moving = np.abs(moves).max(axis=1) * plan.weights[entries] > _STILL
    return [problem.sensors[place] for place in np.unique(of_entry[entries[is_moving]])]


def _caveats(
    modes: Modes, sensors: Sequence[int], zeros: list[complex], is_invertible: bool
) -> Iterator[tuple[str, str]]:
    """Yield codes with their texts."""
    problem = modes.plan.problem
    if not is_invertible:
        yield (
            "not-invertible",
            (
                "These sensors are not invertible: even exact data would leave a combination of "
                "the inputs open."
            ),
        )
    if blind := [problem.sensors[k] for k in sensors if modes.plan.is_blind[k]]:
        label = problem.names.label
        yield (
            "blind-sensor",
            f"Along this trajectory no input moves {listing(blind, 'or', write=label)} from zero.",
        )
    if moving := _never_at_rest(modes.plan, sensors):
        yield (
            "not-at-rest",
            (
                f"Under a constant input {listing(moving, write=problem.names.label)} would reach "
                "no steady state, so this error holds only for an arbitrary late time. Give the "
                "time of that sample."
            ),
        )
    if zeros:
        texts = [
            f"{zero.real:.3g}" + (f" ± {zero.imag:.3g}i" if zero.imag else "")
            for zero in zeros
            if zero.imag >= 0
        ]
        yield (
            "unstable-zeros",
            (
                f"The system has {'a zero' if len(zeros) == 1 else 'zeros'} in the right "
                f"half-plane, at {listing(texts, most=4)}, so its inverse is unstable: an input "
                "that grows at that rate hardly shows, and the end of the span stays uncertain. A "
                "further sensor can remove a zero."
            ),
        )
    if (miss := nonlinearity(modes, sensors)) > _NONLINEAR:
        effect = (
            f"the sensors' response is {miss:.0%} off the linearised one"
            if miss < 10
            else "the model leaves its trajectory altogether"
        )
        yield (
            "nonlinear-response",
            f"Under inputs of this size {effect}, so the real error may be quite different.",
        )
