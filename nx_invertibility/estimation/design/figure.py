"""The picture of a predicted error, and of the choice of sensors behind it."""

from itertools import islice
from typing import Any

import numpy as np
from matplotlib import pyplot as plt
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from nx_invertibility.drawing.style import BLUE, GREY, PALETTE, VERMILION, colour, short_labels

_PANEL_INCHES = (4.2, 3.0)
_LONGEST_LABEL = 22
_MOST_BARS = 12
_MOST_IN_THE_LEGEND = 14
# Singular values below this say nothing more about the experiment.
_WEAKEST_SHOWN = 1e-3


def draw_prediction(result: Any) -> Figure:
    """Return a figure of two panels, with two more above them if the sensors were chosen."""
    panels = [_draw_over_time, _draw_spectrum]
    if result.method is not None:
        panels = [_draw_by_count, _draw_ranking, *panels]
    rows, (width, height) = len(panels) // 2, _PANEL_INCHES
    figure = plt.figure(figsize=(2 * width, rows * height), layout="constrained")
    for place, draw in enumerate(panels, 1):
        axes = figure.add_subplot(rows, 2, place)
        axes.spines[["top", "right"]].set_visible(False)
        axes.set_title(draw(axes, result), fontsize="medium")
    return figure


def _labels(result: Any, ids: Any) -> list[str]:
    names = [result._display_names.get(id, id) for id in ids]
    distinct = (
        name if names.count(name) == 1 else result._label(id)
        for id, name in zip(ids, names, strict=True)
    )
    return short_labels(distinct, _LONGEST_LABEL)


def _draw_over_time(axes: Axes, result: Any) -> str:
    runs = [result] if result.input_std else list(result.experiments.values())
    for place, (id, label) in enumerate(
        zip(result.errors, _labels(result, result.errors), strict=True)
    ):
        for number, run in enumerate(runs):
            is_finite = np.isfinite(run.times)
            axes.plot(
                run.times[is_finite],
                run.input_std[id][is_finite] / result.size[id],
                color=colour(place),
                linestyle=("-", "--", ":")[place // len(PALETTE) % 3],
                linewidth=None if len(runs) == 1 else 0.7,
                marker="." if is_finite.sum() == 1 else "",
                label=None if number else f"{label}: {result.errors[id]:.2g}",
            )
    axes.set(xlabel="time", ylabel="standard deviation / size", ylim=(0, 1.05))
    if len(result.errors) <= _MOST_IN_THE_LEGEND:
        axes.legend(frameon=False, fontsize="small", ncols=1 + (len(result.errors) > 5))
    return f"Error of each input (overall {result.error:.2g})"


def _draw_spectrum(axes: Axes, result: Any) -> str:
    values = result.singular_values[result.singular_values > _WEAKEST_SHOWN]
    ranks, is_strong = np.arange(1, len(values) + 1), values > 1
    axes.axhline(1, color=GREY, linewidth=0.8, linestyle="--")
    axes.plot(ranks[is_strong], values[is_strong], ".", color=BLUE)
    axes.plot(ranks[~is_strong], values[~is_strong], ".", color=GREY)
    axes.set(xlabel="pattern of the inputs", ylabel="response / noise", yscale="log")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    return f"Singular values ({is_strong.sum()} above the noise)"


def _draw_by_count(axes: Axes, result: Any) -> str:
    axes.plot(list(result.error_by_count), list(result.error_by_count.values()), ".-", color=BLUE)
    axes.plot(len(result.sensors), result.error, "o", color=VERMILION, label="chosen")
    axes.axhline(result.error_with_all, color=GREY, linestyle="--", label="all candidates")
    axes.set(xlabel="number of sensors", ylabel="predicted error", ylim=(0, None))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.legend(frameon=False, fontsize="small")
    return "What more sensors would bring"


def _draw_ranking(axes: Axes, result: Any) -> str:
    others = [id for id in result.ranking if id not in result.sensors]
    chosen = [id for id in result.ranking if id in result.sensors]
    # The best of those not chosen must show, however many are chosen.
    kept = set(chosen[: _MOST_BARS - min(len(others), _MOST_BARS // 3)])
    kept.update(islice(others, _MOST_BARS - len(kept)))
    ids = [id for id in result.ranking if id in kept]
    colours = [VERMILION if id in result.sensors else BLUE for id in ids]
    axes.barh(range(len(ids)), [result.ranking[id] for id in ids], color=colours)
    axes.set_yticks(range(len(ids)), _labels(result, ids), fontsize="small")
    axes.set(xlabel="fall of the error", xlim=(0, None))
    axes.invert_yaxis()
    legend = [Patch(color=VERMILION, label="chosen"), Patch(color=BLUE, label="if added")]
    axes.legend(handles=legend, frameon=False, fontsize="small", loc="lower right")
    shown = f" ({len(ids)} of {len(result.ranking):,})" if len(ids) < len(result.ranking) else ""
    return f"What each candidate adds{shown}"
