"""The ``design`` command: predict the error, and choose sensors to lower it."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click
import numpy as np

import nx_invertibility as nxi
from nx_invertibility.cli import model_options, option_parsers
from nx_invertibility.cli.command_output import check_output_paths, json_option, print_result
from nx_invertibility.cli.node_arguments import NODES_HELP, parse_model_ids
from nx_invertibility.cli.sources import Command
from nx_invertibility.drawing.style import save_figure
from nx_invertibility.files.node_lists import read_costs

_MAX_SAMPLES = 1_000_000
_SELECTION_OPTIONS = ("candidates", "required", "exclude", "count", "budget", "target", "costs")


def _parse_times(_: click.Context, __: click.Parameter, text: str | None) -> list[float] | None:
    """Read times, ``inf`` and ranges such as ``0:20:101``, with commas between them."""
    if text is None:
        return None
    times: list[float] = []
    for entry in text.split(","):
        try:
            numbers = list(map(float, entry.split(":")))
        except ValueError:
            numbers = []
        is_steady_state = numbers == [math.inf]
        if len(numbers) not in (1, 3) or not (is_steady_state or all(map(math.isfinite, numbers))):
            raise click.BadParameter(
                f"{entry!r} is neither a time nor FIRST:LAST:COUNT, as in 0:20:101."
            )
        if len(numbers) == 3:
            first, last, count = numbers
            if not (count.is_integer() and 2 <= count <= _MAX_SAMPLES and first < last):
                raise click.BadParameter(
                    f"In {entry!r}, the first time must be below the last, and the third number "
                    f"counts the samples, from 2 to {_MAX_SAMPLES:,}. It is not a step."
                )
            numbers = np.linspace(first, last, int(count)).tolist()
        times += numbers
    return times


def _level_option(name: str, help: str) -> Callable[[Command], Command]:
    return click.option(
        name, metavar="VALUE", callback=option_parsers.parse_number_or_named, help=help
    )


@click.command("design")
@click.argument("source", metavar="MODEL")
@click.option(
    "--inputs", required=True, metavar="NAMES", help=f"Where the unknown inputs act: {NODES_HELP}."
)
@click.option(
    "--times",
    metavar="TIMES",
    callback=_parse_times,
    help="The sampling times: FIRST:LAST:COUNT, a list such as 0,1,2,5, or both. A repeated "
    "time is a replicate, and inf the steady state.  [default: a PEtab problem's own]",
)
@click.option(
    "--sensors",
    metavar="NAMES",
    help="Predict the error for these sensors. Without this option, sensors are chosen.",
)
@click.option(
    "--candidates",
    metavar="NAMES",
    help="What may be measured.  [default: all that are not inputs]",
)
@click.option("--exclude", metavar="NAMES", help="What must not be measured.")
@click.option("--required", metavar="NAMES", help="Sensors that are installed already.")
@click.option(
    "--count", type=click.IntRange(1), help="The number of sensors.  [default: as many as inputs]"
)
@click.option("--budget", type=float, help="The most that the added sensors may cost.")
@click.option(
    "--target", type=float, help="Choose the fewest or cheapest sensors that reach this error."
)
@click.option(
    "--costs", metavar="FILE", type=model_options.FILE, help="A table with lines of name,cost."
)
@_level_option("--noise", "The standard deviation of a measurement: 0.01, or x2=0.01,x4=0.5.")
@_level_option(
    "--relative-noise", "The noise as a fraction of each sensor's peak.  [default: 0.02]"
)
@_level_option(
    "--size",
    "The root mean square of an input.  [default: enough to move its state by a fifth of its peak]",
)
@_level_option(
    "--timescale", "The time over which an input changes.  [default: a fifth of the time span]"
)
@click.option(
    "--known",
    metavar="INPUTS",
    callback=option_parsers.parse_known_inputs,
    help="Known inputs: NAME=NUMBER or NAME=@FILE.",
)
@model_options.doses_option
@model_options.unknown_option
@model_options.initial_option
@model_options.start_option
@model_options.network_options
@model_options.condition_option
@model_options.shared_inputs_option
@model_options.member_option
@model_options.encoding_option
@click.option(
    "--plot",
    type=model_options.FILE,
    callback=model_options.check_picture_path,
    help="Draw the predicted error and the choice of sensors to a .png, .pdf or .svg file.",
)
@json_option
def design_command(
    inputs: str, sensors: str | None, plot: Path | None, as_json: bool, **options: Any
) -> None:
    """Predict how well the inputs could be reconstructed, and choose the best sensors.

    MODEL is an SBML, PEtab, Antimony or TOML file, or a network with --dynamics; no data are
    needed. An error of 0 is perfect, and 1 means that nothing is learnt.

    \b
    Examples:
      nx-invertibility design cascade.toml --inputs x1,x3 --times 0:20:101 --target 0.2
      nx-invertibility design cascade.toml --inputs x1,x3 --times 0:20:101 --sensors x2,x4
    """
    from nx_invertibility.estimation.data.columns import timed_course  # slow: it imports SciPy
    from nx_invertibility.estimation.data.petab_table import has_own_data

    selection = {
        name: value for name in _SELECTION_OPTIONS if (value := options.pop(name)) is not None
    }
    if sensors is not None and selection:
        raise click.UsageError(
            f"--sensors and --{next(iter(selection))} cannot be combined. To add to installed "
            "sensors, name them with --required."
        )
    model, files = model_options.open_model(options)
    if options["times"] is None and not has_own_data(model):
        raise click.UsageError("Missing option '--times'. Only PEtab has times of its own.")
    costs, encoding = selection.pop("costs", None), options.pop("encoding")
    check_output_paths([*files, *filter(None, [costs])], plot)
    names = model_options.names_of(model)
    known = model_options.known_inputs(options["known"], encoding)
    options["known"] = {name: timed_course(names, name, course) for name, course in known.items()}
    if columns := [name for name, course in options["known"].items() if isinstance(course, str)]:
        raise click.UsageError(
            f"There are no data to hold the course of {columns[0]!r}. Give --known as "
            f"{columns[0]}=NUMBER or {columns[0]}=@FILE."
        )
    options["doses"] = {
        name: timed_course(names, name, dose) for name, dose in options["doses"].items()
    }
    ids = parse_model_ids(inputs, names.input_id)
    if sensors is not None:
        result = nxi.predict_error(model, ids, parse_model_ids(sensors, names.sensor_id), **options)
    else:
        for name in selection.keys() & {"candidates", "required", "exclude"}:
            selection[name] = parse_model_ids(selection[name], names.sensor_id)
        if costs is not None:
            selection["cost"] = prices = read_costs(costs, encoding=encoding)
            for name in prices:  # A misspelt name is refused here, with near matches.
                names.sensor_id(name)
        result = nxi.best_sensor_set(model, ids, **selection, **options)
    print_result(as_json, result.to_dict, result.__str__)
    if plot:
        save_figure(result.plot(), plot)
