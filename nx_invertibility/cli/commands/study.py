"""The ``study`` command: estimate the probability that a network is invertible."""

import re
import sys
from pathlib import Path
from typing import Any, get_args

import click

from nx_invertibility.cli.command_output import (
    OUTPUT_FILE,
    check_output_paths,
    check_table_path,
    json_option,
    print_result,
)
from nx_invertibility.cli.sources import load_network, reader_options
from nx_invertibility.drawing.style import picture_format
from nx_invertibility.studies.trials import Degree, Inputs, Scheme, Sensors

_SIZE_RANGE = re.compile(r"(\d{1,18})(?:\s*[-–]\s*(\d{1,18})(?:\s*:\s*(\d{1,18}))?)?")


def _parse_sizes(_: click.Context, __: click.Parameter, text: str) -> list[range]:
    ranges = []
    for part in map(str.strip, text.split(",")):
        match = _SIZE_RANGE.fullmatch(part)
        first, last, step = (match[1], match[2] or match[1], match[3] or 1) if match else (0, 0, 0)
        if not (1 <= int(first) <= int(last) and int(step)):
            raise click.BadParameter(
                f"{part!r} is no size or increasing range from 1 on. Write 5, 1-20 or 10-100:10."
            )
        ranges.append(range(int(first), int(last) + 1, int(step)))
    return ranges


def _network_labels(files: tuple[str, ...]) -> list[str]:
    """Label the networks by their file names, or by their paths if two names are equal."""
    if len(set(files)) < len(files):
        raise ValueError(f"{max(files, key=files.count)} is given twice. List each network once.")
    names = [Path(file).name for file in files]
    return names if len(set(names)) == len(names) else list(files)


@click.command("study", context_settings={"show_default": True})
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
@click.option(
    "--sizes",
    default="1-10",
    metavar="SIZES",
    callback=_parse_sizes,
    help="The numbers of inputs, such as 1-20, 1,2,5, or 10-100:10 for every tenth.",
)
@click.option(
    "--inputs",
    type=click.Choice(get_args(Inputs)),
    default="uniform",
    help="Put the inputs on random nodes, or on those of highest degree.",
)
@click.option(
    "--sensors",
    type=click.Choice(get_args(Sensors)),
    default="uniform",
    help="Put the sensors on random nodes or those of highest degree, or place them optimally.",
)
@click.option(
    "--degree",
    type=click.Choice(get_args(Degree)),
    help="The degree by which hubs are ranked.  [default: out if sensors are placed, else total]",
)
@click.option(
    "--samples", type=click.IntRange(1), default=100, help="The number of samples for each size."
)
@click.option(
    "--seed",
    type=click.IntRange(0),
    help="Makes the results reproducible, with any number of workers.",
)
@click.option(
    "--out",
    type=OUTPUT_FILE,
    callback=check_table_path,
    help="Write a CSV table. An interrupted run keeps its finished rows.",
)
@click.option("--plot", type=OUTPUT_FILE, help="Draw the table to a .png, .pdf or .svg file.")
@click.option("--heatmap", is_flag=True, help="With --plot, draw a heat map instead of curves.")
@click.option("--jobs", type=int, metavar="N", help="The number of processes; -1 for all cores.")
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")
@click.option(
    "--progress/--no-progress",
    default=None,
    help="Show a progress bar.  [default: in a terminal]",
)
@json_option
@reader_options
def study_command(
    files: tuple[str, ...],
    sizes: list[range],
    inputs: Inputs,
    sensors: Sensors,
    degree: Degree | None,
    samples: int,
    seed: int | None,
    out: Path | None,
    plot: Path | None,
    heatmap: bool,
    jobs: int | None,
    scheduler: str | None,
    progress: bool | None,
    as_json: bool,
    **reading: Any,
) -> None:
    """Estimate how often M inputs can be reconstructed from M sensors.

    \b
    Example:
      nx-invertibility study network.txt --sizes 1-20 --out table.csv --plot figure.png
    """
    # Imported here so that --help works without the extra "studies".
    from nx_invertibility.studies.network_batch import NetworkBatch
    from nx_invertibility.studies.workers import cluster

    if jobs is not None and scheduler is not None:
        raise click.UsageError("--scheduler uses all of the cluster's workers. Leave out --jobs.")
    if heatmap and not plot:
        raise click.UsageError("--heatmap needs a file to draw to. Add --plot.")
    scheme = Scheme(inputs, sensors, degree)
    check_output_paths(map(Path, files), out, plot)
    if plot:
        picture_format(plot)
    networks = {
        name: load_network(file, **reading)
        for name, file in zip(_network_labels(files), files, strict=True)
    }
    progress = sys.stderr.isatty() if progress is None else progress
    batch = NetworkBatch(networks, sizes, scheme)
    try:
        with cluster(scheduler):
            batch.run(samples, seed, jobs, progress, out)
    except KeyboardInterrupt:
        if batch.rows:
            print_result(as_json, batch.to_dict, batch.__str__)
            if out:
                click.echo(f"The finished rows are in {out}.", err=True)
        raise
    print_result(as_json, batch.to_dict, batch.__str__)
    if plot:
        batch.save_plot(plot, heatmap)
