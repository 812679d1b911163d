"""The picture of several runs: all on the same axes, each in its own colour."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from nx_invertibility.arrays import Floats
from nx_invertibility.drawing.style import BLACK, BLUE, GREY, VERMILION, short_labels

_BAND = 1.96
# More runs than this get neither bands nor an entry in the legend.
_MOST_NAMED = 8
# The steady state stands this share of the span to the right of the last time.
_GAP_TO_REST = 0.12


def runs_of(result: Any) -> dict[Any, Any]:
    """Return the reconstructions to draw together; none for a single run in finite time."""
    return result.experiments or ({"": result} if np.isinf(result.times[-1]) else {})


def draw_fits(axes: Axes, result: Any, sensor: Any) -> None:
    """Draw one sensor's data in all runs, against the model with the inputs."""
    runs = runs_of(result)
    place = _Places(axes, runs)
    for number, (name, run) in enumerate(runs.items()):
        if sensor not in run.noise:
            continue
        times, values = run._measurements.of_sensor(run._measurements.sensors.index(sensor))
        if place.by_run:
            at = place(number, times)
            axes.plot(at, values, ".", color=BLACK, markersize=4, label="data", zorder=3)
            for course, marker, color, label in (
                (run.outputs, "o", VERMILION, "with inputs"),
                (run._without_inputs, "_", BLUE, "without inputs"),
            ):
                axes.plot(at[0], course[sensor][-1], marker, color=color, label=label, mfc="none")
        else:
            axes.plot(place(number, times), values, ".", color=place.colour(number), markersize=3)
            place.draw(number, name, run.times, run.outputs[sensor], None)


def draw_courses(axes: Axes, result: Any, kind: str, name: Any) -> None:
    """Draw an estimated "input" or "state" in all runs."""
    runs = runs_of(result)
    place = _Places(axes, runs)
    if kind == "input" and result.experiments and result.inputs and not place.by_run:
        # Between runs that do not overlap there is no estimate, so the line and its band break.
        steps = np.concatenate([run.times[1:] for run in runs.values()])
        gaps = np.flatnonzero(~np.isin(result.times, steps))[1:]
        course = result.times, result.inputs[name], result.input_std[name]
        times, values, deviations = (np.insert(one, gaps, np.nan) for one in course)
        place.draw(None, None, np.fmax.accumulate(times), values, deviations)
        runs = {}
    for number, (label, run) in enumerate(runs.items()):
        values, deviations = getattr(run, f"{kind}s")[name], getattr(run, f"{kind}_std")[name]
        if place.by_run:
            at = place(number, run.times[-1:])
            axes.errorbar(at, values[-1:], _BAND * deviations[-1:], fmt=".", color=VERMILION)
        else:
            place.draw(number, label, run.times, values, deviations)
    if kind == "input":
        axes.axhline(0, color=GREY, linewidth=0.6, zorder=0)


class _Places:
    """The horizontal axis is the time, or goes `by_run` where each run has a single time."""

    def __init__(self, axes: Axes, runs: dict[Any, Any]) -> None:
        self._axes, self._count = axes, len(runs)
        is_single = (len(np.unique(run._measurements.times)) == 1 for run in runs.values())
        # Runs that share their inputs may each be measured at another time of one course.
        inputs = (values for run in runs.values() for values in run.inputs.values())
        self.by_run = all(is_single) and all(np.allclose(one, one[0], atol=0) for one in inputs)
        times = np.concatenate([run.times for run in runs.values()])
        finite = times[np.isfinite(times)]
        self._rest = finite.max() + _GAP_TO_REST * np.ptp(finite)
        if self.by_run:
            shown = np.unique(np.linspace(0, len(runs) - 1, _MOST_NAMED).round().astype(int))
            names = [f"{name:.3g}" if isinstance(name, float) else str(name) for name in runs]
            labels = short_labels([names[number] for number in shown], 14)
            axes.set_xticks(shown, labels, rotation=40, ha="right", fontsize="small")
            axes.set_xlabel("experiment")
        elif len(finite) < len(times):
            axes.set_xlabel("time, then the steady state")

    def __call__(self, number: int, times: Floats) -> Floats:
        return np.full(len(times), float(number)) if self.by_run else np.minimum(times, self._rest)

    def colour(self, number: int) -> Any:
        return colormaps["viridis"](0.85 * number / max(self._count - 1, 1))

    def draw(
        self,
        number: int | None,
        name: Any,
        times: Floats,
        values: Floats,
        deviations: Floats | None,
    ) -> None:
        """Draw a course, with its steady state as a ring. One that all share has no `number`."""
        colour = VERMILION if number is None else self.colour(number)
        is_few, finite = number is None or self._count <= _MOST_NAMED, np.isfinite(times)
        label = short_labels([str(name)], 24)[0] if is_few and number is not None else None
        self._axes.plot(
            times[finite], values[finite], color=colour, lw=1.4 if is_few else 0.6, label=label
        )
        if not finite.all():
            self._axes.plot(self._rest, values[-1], "o", color=colour, mfc="none")
        if deviations is not None and is_few:
            low, high = ((values + side * _BAND * deviations)[finite] for side in (-1, 1))
            self._axes.fill_between(times[finite], low, high, color=colour, alpha=0.2, lw=0)
