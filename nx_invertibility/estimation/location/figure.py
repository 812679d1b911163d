"""The picture of a `Location`: the network with its probabilities, beside the best estimate."""

import math
from collections.abc import Hashable, Mapping

import numpy as np
from matplotlib import pyplot as plt
from matplotlib.artist import Artist
from matplotlib.figure import Figure

from nx_invertibility.drawing.probabilities import draw_probabilities
from nx_invertibility.drawing.style import short_labels
from nx_invertibility.drawing.surroundings import draw_surroundings
from nx_invertibility.estimation.figure import draw_fit, draw_input
from nx_invertibility.estimation.result import Reconstruction
from nx_invertibility.network import Network

_NETWORK_INCHES, _PANEL_WIDTH = (6.5, 6), 3.8
_PANELS_A_COLUMN, _LONGEST_TITLE = 3, 24


def draw_location(
    fit: Reconstruction,
    graph: Network,
    probability: Mapping[Hashable, float],
    *,
    is_network_model: bool,
    at_noise_level: bool,
) -> Figure:
    """Draw the graph, then columns of panels: the inputs, and the sensors that misfit most."""
    inputs = fit._places
    columns = len(inputs) // _PANELS_A_COLUMN + 1
    sensors = sorted(fit.noise, key=lambda name: -_misfit_without_inputs(fit, name))
    sensors = sensors[: columns * _PANELS_A_COLUMN - len(inputs)]
    rows = max(math.ceil((len(inputs) + len(sensors)) / columns), 2)
    width, height = _NETWORK_INCHES
    figure = plt.figure(figsize=(width + columns * _PANEL_WIDTH, height), layout="constrained")
    grid = figure.add_gridspec(rows, 1 + columns, width_ratios=[width, *[_PANEL_WIDTH] * columns])
    network = figure.add_subplot(grid[:, 0])
    legend: dict[str, Artist] = {}
    for lead, names, draw in (
        ("Estimated input on", inputs, draw_input),
        ("Measured", sensors, draw_fit),
    ):
        titles = short_labels(map(fit._label, names), _LONGEST_TITLE)
        for name, title in zip(names, titles, strict=True):
            column, row = divmod(len(figure.axes) - 1, rows)
            axes = figure.add_subplot(grid[row, 1 + column], xlabel="time")
            axes.set_title(f"{lead} {title}", fontsize="medium")
            axes.spines[["top", "right"]].set_visible(False)
            draw(axes, fit, name)
            legend |= zip(*axes.get_legend_handles_labels()[::-1], strict=True)
    if legend:
        figure.legend(legend.values(), legend, loc="outside upper right", ncols=4, frameon=False)
    if not at_noise_level:
        title = "What comes nearest; no entry reaches the noise level"
    elif is_network_model:
        title = "Where the input acts" if inputs else "No input was found"
    else:
        title = "Where the model errs" if inputs else "No error was found"
    if is_network_model:
        # A sensor of a node's angle stands at that node.
        nodes = {f"angle({node})": node for node in graph}
        sensors = [name if name in graph else nodes.get(name, name) for name in fit.noise]
        draw_surroundings(network, graph, probability, sensors, title)
    else:
        draw_probabilities(network, graph, probability, fit.noise, title=title)
    return figure


def _misfit_without_inputs(fit: Reconstruction, name: Hashable) -> float:
    if runs := [run for run in fit.experiments.values() if name in run.noise]:
        return max(_misfit_without_inputs(run, name) for run in runs)
    times, values = fit._measurements.of_sensor(fit._measurements.sensors.index(name))
    gaps = values - fit._without_inputs[name][np.searchsorted(fit.times, times)]
    return float(np.nan_to_num(np.abs(gaps).mean() / np.nanmean(fit.noise[name]), nan=np.inf))
