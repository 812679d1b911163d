"""The picture of a reconstruction: the fits, then the estimated inputs, then any states."""

import math
from collections.abc import Callable, Iterable, Sequence
from datetime import UTC
from typing import Any

import networkx as nx
import numpy as np
from matplotlib import pyplot as plt
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num
from matplotlib.figure import Figure

from nx_invertibility.arrays import Floats
from nx_invertibility.drawing.style import BLACK, BLUE, GREY, VERMILION, short_labels
from nx_invertibility.errors import did_you_mean
from nx_invertibility.estimation.figure_of_runs import draw_courses, draw_fits, runs_of

_MAX_COLUMNS = 3
_PANEL_INCHES = (3.6, 2.6)
_LONGEST_TITLE = 28
_MAX_STATES = 30
# Error bars on more points than this merge into a band that hides the fit.
_MAX_ERROR_BARS = 120
# The axis extends to show the nominal solution, by at most this many times the data's range.
_FARTHEST = 3
_BAND = 1.96
# The residuals take this share of a sensor's panel.
_STRIP = 0.22


def draw_reconstruction(result: Any, states: Any) -> Figure:
    """Draw a `Reconstruction`, with a panel for each sensor, input and chosen state."""
    groups = [list(result.noise), result._places, _chosen_states(_any_run(result), states)]
    counts = list(map(len, groups))
    columns = min(max(*counts, 2), _MAX_COLUMNS)
    if max(counts) == 1:
        columns, firsts = sum(counts), np.cumsum([0, *counts]).tolist()
    else:  # Each kind of panel begins a row.
        firsts = np.cumsum(
            [0, *(math.ceil(count / columns) * columns for count in counts)]
        ).tolist()
    rows, (width, height) = firsts[-1] // columns, _PANEL_INCHES
    figure = plt.figure(figsize=(width * columns, height * rows + 0.3), layout="constrained")

    def panels(kind: int, lead: str) -> dict[Any, Axes]:
        titles, made = short_labels(map(result._label, groups[kind]), _LONGEST_TITLE), {}
        for place, (name, title) in enumerate(zip(groups[kind], titles, strict=True)):
            made[name] = figure.add_subplot(rows, columns, firsts[kind] + place + 1, xlabel="time")
            made[name].set_title(f"{lead} {title}", fontsize="medium")
            made[name].spines[["top", "right"]].set_visible(False)
        return made

    for name, axes in panels(0, "Measured").items():
        draw_fit(axes, result, name)
    first_of_size: dict[float, Axes] = {}
    for name, axes in panels(1, "Estimated input on").items():
        # Inputs of similar size share an axis. On its own axis, the noise in an absent input would
        # look like a finding.
        first = first_of_size.setdefault(result._size_class(name), axes)
        if first is not axes:
            axes.sharey(first)
        draw_input(axes, result, name)
    for name, axes in panels(2, "State").items():
        if runs_of(result):
            draw_courses(axes, result, "state", name)
            continue
        lowest = 0 if result.states[name].min() >= 0 else -np.inf
        times = _time_axis(axes, result)(result.times)
        _draw_band(axes, times, result.states[name], result.state_std.get(name), lowest)
    legend: dict[str, Any] = {}
    for axes in figure.axes:
        legend |= zip(*axes.get_legend_handles_labels()[::-1], strict=True)
    if legend:
        figure.legend(legend.values(), legend, loc="outside upper center", ncols=4, frameon=False)
    return figure


def draw_fit(axes: Axes, result: Any, name: Any) -> None:
    """Draw one sensor's data against the model with and without the inputs."""
    if runs_of(result):
        draw_fits(axes, result, name)
        return
    row = result._measurements.sensors.index(name)
    times, values = result._measurements.of_sensor(row)
    noise = np.ravel(result.noise[name], order="F")
    is_present = ~np.isnan(result._measurements.values[row])
    noise = np.broadcast_to(
        noise[is_present[: len(noise)]] if len(noise) > 1 else noise, len(times)
    )
    sides, is_outlier = np.zeros(len(times)), np.zeros(len(times), bool)
    if result._censoring is not None:
        sides, is_outlier = result._censoring[row, is_present], result._is_outlier[row, is_present]
    is_value = ~is_outlier & (sides == 0)
    residuals = values - np.interp(times, result.times, result.outputs[name])
    times, grid = map(_time_axis(axes, result), (times, result.times))
    axes.errorbar(
        times[is_value],
        values[is_value],
        yerr=noise[is_value] if len(times) <= _MAX_ERROR_BARS else None,
        fmt=".",
        markersize=3,
        elinewidth=0.6,
        color=BLACK,
        label="data",
    )
    for side, marker, label in ((-1, "v", "below a limit"), (1, "^", "above a limit")):
        if (at := sides == side).any():
            axes.plot(times[at], values[at], marker, markersize=3, color=GREY, label=label)
    axes.plot(grid, result.outputs[name], color=VERMILION, label="with inputs", zorder=3)
    limits = axes.get_ylim()
    axes.plot(grid, result._without_inputs[name], "--", color=BLUE, label="without inputs")
    reach = _FARTHEST * np.ptp(limits)
    axes.set_ylim(*np.clip(axes.get_ylim(), limits[0] - reach, limits[1] + reach))
    if is_outlier.any():
        shown = values[is_outlier].clip(*axes.get_ylim())
        axes.plot(
            times[is_outlier],
            shown,
            "x",
            color=BLACK,
            label="left out",
            scaley=False,
            clip_on=False,
        )
    scores = (residuals / noise)[is_value]
    _draw_residuals(axes, times[is_value], scores, result.residual_checks.get(name, []))


def _draw_residuals(axes: Axes, times: Floats, scores: Floats, failed: list[str]) -> None:
    """Draw the residuals over their noise in a strip below the fit, and name the failed tests."""
    low, high = axes.get_ylim()
    axes.set_yticks([tick for tick in axes.get_yticks() if low <= tick <= high])
    axes.set_ylim(low - (high - low) * _STRIP / (1 - _STRIP), high)
    strip = axes.inset_axes((0, 0, 1, _STRIP * 0.9), sharex=axes, facecolor="none")
    reach = max(np.nanmax(np.abs(scores), initial=0), 3) * 1.1
    strip.axhspan(-_BAND, _BAND, color=GREY, alpha=0.2, linewidth=0)
    strip.plot(times, scores, ".", markersize=2, color=VERMILION if failed else BLACK)
    strip.set(ylim=(-reach, reach), yticks=[0], yticklabels=["residuals"])
    strip.tick_params(bottom=False, labelbottom=False, left=False, labelsize="x-small")
    strip.spines[:].set_visible(False)
    text = ", ".join(code.replace("-", " ") for code in failed)
    strip.text(1, 1, text, transform=strip.transAxes, ha="right", color=VERMILION, size="x-small")


def draw_input(axes: Axes, result: Any, name: Any) -> None:
    """Draw one estimated input with its 95% band."""
    if runs_of(result):
        draw_courses(axes, result, "input", name)
        return
    bounds = result._bounds.get(name, ())
    times = _time_axis(axes, result)(result.times)
    _draw_band(axes, times, result.inputs[name], result.input_std.get(name), *bounds)
    axes.axhline(0, color=GREY, linewidth=0.6, zorder=0)


def _time_axis(axes: Axes, result: Any) -> Callable[[Floats], Floats]:
    """Label the axis with the data's dates or unit, and return the map from times to positions."""
    clock = result._clock
    if clock is None:
        return np.asarray
    if not clock.has_dates:
        since = f" since {clock.texts([0])[0]}" if clock.origin else ""
        axes.set_xlabel(f"time ({clock.unit}{since})")
        return np.asarray
    zone = clock.zone or UTC
    axes.xaxis_date(zone)
    locator = AutoDateLocator(zone, minticks=3, maxticks=7)  # type: ignore[no-untyped-call]
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(ConciseDateFormatter(locator, zone))  # type: ignore[no-untyped-call]
    axes.set_xlabel("")
    return lambda times: date2num(clock.moments(times))  # type: ignore[no-untyped-call]


def _draw_band(
    axes: Axes,
    times: Floats,
    values: Floats,
    deviations: Floats | None,
    lowest: float = -np.inf,
    highest: float = np.inf,
) -> None:
    axes.plot(times, values, color=VERMILION)
    if deviations is not None:
        edges = np.clip([values - _BAND * deviations, values + _BAND * deviations], lowest, highest)
        axes.fill_between(times, *edges, color=VERMILION, alpha=0.2, linewidth=0, label="95% band")


def _any_run(result: Any) -> Any:
    return next(iter(result.experiments.values()), result)


def _chosen_states(result: Any, states: Any) -> Sequence[Any]:
    if states is None or isinstance(states, bool):
        hidden = [name for name in result.states if states and name not in result.noise]
        if len(hidden) > _MAX_STATES:
            raise ValueError(f"{len(hidden):,} states are too many to draw. Name some of them.")
        return hidden
    names = (
        [states] if isinstance(states, str) or not isinstance(states, Iterable) else list(states)
    )
    chosen = []
    for name in names:
        shown_as = [id for id in result.states if result._display_names.get(id) == name]
        if name not in result.states and len(shown_as) != 1:
            hint = did_you_mean(name, result.states)
            raise nx.NodeNotFound(f"{name!r} in states is no single state of the model.{hint}")
        chosen.append(name if name in result.states else shown_as[0])
    return list(dict.fromkeys(chosen))
