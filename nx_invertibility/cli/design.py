"""``nx-invertibility design``: predict the error, and choose sensors to lower it."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click
import numpy as np

import nx_invertibility as nxi
from nx_invertibility.cli import experiment_options as shared
from nx_invertibility.cli.nodes import NODES_HELP, model_ids
from nx_invertibility.cli.reporting import check_outputs, emit, json_option
from nx_invertibility.cli.sources import Command
from nx_invertibility.drawing.style import save_figure
from nx_invertibility.files.node_lists import read_costs

_MOST_SAMPLES = 1_000_000
_CHOOSING = ("candidates", "required", "exclude", "count", "budget", "target", "costs")


def _times(_: click.Context, __: click.Parameter, text: str | None) -> list[float] | None:
    """Read times, ``inf`` and ranges such as ``0:20:101``, with commas between them."""
    if text is None:
        return None
    times: list[float] = []
    for entry in text.split(","):
        try:
            numbers = list(map(float, entry.split(":")))
        except ValueError:
            numbers = []
        is_rest = numbers == [math.inf]
        if len(numbers) not in (1, 3) or not (is_rest or all(map(math.isfinite, numbers))):
            raise click.BadParameter(
                f"{entry!r} is neither a time nor FIRST:LAST:COUNT, as in 0:20:101."
            )
        if len(numbers) == 3:
            first, last, count = numbers
            if not (count.is_integer() and 2 <= count <= _MOST_SAMPLES and first < last):
                raise click.BadParameter(
                    f"In {entry!r}, the first time must be below the last, and the third number "
                    f"counts the samples, from 2 to {_MOST_SAMPLES:,}. It is not a step."
                )
            numbers = np.linspace(first, last, int(count)).tolist()
        times += numbers
    return times


def _level_option(name: str, help: str) -> Callable[[Command], Command]:
    return click.option(name, metavar="VALUE", callback=shared.number_or_named, help=help)


@click.command("design")
@click.argument("source", metavar="MODEL")
@click.option("--inputs", required=True, metavar="NAMES", help=f"Unknown inputs: {NODES_HELP}.")
@click.option(
    "--times",
    metavar="TIMES",
    callback=_times,
    help="When the sensors are read: FIRST:LAST:COUNT, or 0,1,2,5,inf.  "
    "[default: a PEtab problem's own]",
)
@click.option("--sensors", metavar="NAMES", help="Rate these. Without it, sensors are chosen.")
@click.option("--candidates", metavar="NAMES", help="May be measured.  [default: all non-inputs]")
@click.option("--exclude", metavar="NAMES", help="May not be measured.")
@click.option("--required", metavar="NAMES", help="Installed already.")
@click.option(
    "--count", type=click.IntRange(1), help="How many sensors.  [default: as many as inputs]"
)
@click.option("--budget", type=float, help="The most that the added sensors may cost.")
@click.option("--target", type=float, help="The error to reach with the fewest or cheapest.")
@click.option("--costs", metavar="FILE", type=shared.FILE, help="Lines of name,cost.")
@_level_option("--noise", "Standard deviation of a measurement: 0.01, or x2=0.01,x4=0.5.")
@_level_option("--relative-noise", "The same over the sensor's peak.  [default: 0.02]")
@_level_option(
    "--size", "Root mean square of an input.  [default: moves its state by a fifth of the peak]"
)
@_level_option("--timescale", "Time over which an input changes.  [default: a fifth of the span]")
@click.option(
    "--known",
    metavar="INPUTS",
    callback=shared.known_sources,
    help="Known inputs: NAME=NUMBER or NAME=@FILE.",
)
@shared.doses_option
@shared.unknown_option
@shared.initial_option
@shared.start_option
@shared.network_options
@shared.condition_option
@shared.shared_inputs_option
@shared.member_option
@shared.encoding_option
@click.option(
    "--plot",
    type=shared.FILE,
    callback=shared.picture_path,
    help="Draw the error, and the choice: .png, .pdf or .svg.",
)
@json_option
def command(
    inputs: str, sensors: str | None, plot: Path | None, as_json: bool, **options: Any
) -> None:
    """Predict how well the inputs could be reconstructed, and choose sensors for it.

    MODEL is an SBML, PEtab, Antimony or TOML file, or a network with --dynamics; no data are
    needed. An error of 0 is perfect, and 1 means that nothing is learnt.

    \b
    Examples:
      nx-invertibility design cascade.toml --inputs x1,x3 --times 0:20:101 --target 0.2
      nx-invertibility design cascade.toml --inputs x1,x3 --times 0:20:101 --sensors x2,x4
    """
    from nx_invertibility.estimation.data.columns import timed_course  # It loads SciPy.
    from nx_invertibility.estimation.data.petab_table import has_own_data

    choosing = {name: value for name in _CHOOSING if (value := options.pop(name)) is not None}
    if sensors is not None and choosing:
        raise click.UsageError(
            f"--sensors and --{next(iter(choosing))} cannot be combined. To add to installed "
            "sensors, name them with --required."
        )
    model, files = shared.open_model(options)
    if options["times"] is None and not has_own_data(model):
        raise click.UsageError("Missing option '--times'. Only PEtab has times of its own.")
    costs, encoding = choosing.pop("costs", None), options.pop("encoding")
    check_outputs([*files, *filter(None, [costs])], plot)
    names, known = shared.names_of(model), shared.known_inputs(options["known"], encoding)
    options["known"] = {name: timed_course(names, name, course) for name, course in known.items()}
    if columns := [name for name, course in options["known"].items() if isinstance(course, str)]:
        raise click.UsageError(
            f"There are no data to hold the course of {columns[0]!r}. Give --known as "
            f"{columns[0]}=NUMBER or {columns[0]}=@FILE."
        )
    options["doses"] = {
        name: timed_course(names, name, one) for name, one in options["doses"].items()
    }
    ids = model_ids(inputs, names.input_id)
    if sensors is not None:
        result = nxi.predict_error(model, ids, model_ids(sensors, names.sensor_id), **options)
    else:
        for name in choosing.keys() & {"candidates", "required", "exclude"}:
            choosing[name] = model_ids(choosing[name], names.sensor_id)
        if costs is not None:
            choosing["cost"] = prices = read_costs(costs, encoding=encoding)
            for name in prices:  # A misspelt name is refused here, with near matches.
                names.sensor_id(name)
        result = nxi.best_sensor_set(model, ids, **choosing, **options)
    emit(as_json, result.to_dict, result.__str__)
    if plot:
        save_figure(result.plot(), plot)
