"""``nx-invertibility locate``: find where a model errs, from a table of measurements."""

from pathlib import Path
from typing import Any

import click

import nx_invertibility as nxi
from nx_invertibility.cli.experiment_options import (
    FILE,
    fit_arguments,
    fit_options,
    names_of,
    open_model,
    penalty_option,
    picture_path,
    shared_inputs_option,
)
from nx_invertibility.cli.nodes import NODES_HELP, model_ids
from nx_invertibility.cli.reporting import check_outputs, emit, json_option, table_path
from nx_invertibility.drawing.style import save_figure
from nx_invertibility.estimation.estimates_table import write_estimates


@click.command("locate")
@click.option(
    "--candidates",
    metavar="NAMES",
    help=f"Suspected states, parameters or reactions: {NODES_HELP}; or all of a network's "
    "'edges'.  [default: all states]",
)
@click.option(
    "--max-inputs",
    type=click.IntRange(min=1),
    default=2,
    show_default=True,
    help="The most places that may err at once.",
)
@fit_options
@shared_inputs_option
@penalty_option("smooth", "The prior of the best entry's estimate. The ranking always uses auto.")
@click.option("--alpha", type=float, help="Weight of the penalty.  [default: to match the noise]")
@click.option("--no-check", is_flag=True, help="Do not ask which places can be told apart.")
@click.option("--jobs", "n_jobs", type=int, help="Processes that fit the best sets; -1 for all.")
@click.option(
    "--out",
    type=FILE,
    callback=table_path,
    help="Write the best entry's inputs, states and outputs to a CSV file.",
)
@click.option(
    "--plot",
    type=FILE,
    callback=picture_path,
    help="Draw the probabilities and the best estimate: .png, .pdf or .svg.",
)
@json_option
def command(
    candidates: str | None,
    no_check: bool,
    out: Path | None,
    plot: Path | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Find where a model errs, from measurements that it misfits.

    MODEL is an SBML, PEtab, Antimony or TOML file, or a network with --dynamics. DATA.csv has a
    column of times, and one for each sensor, as for reconstruct. A PEtab problem brings its own
    data.

    \b
    Example:
      nx-invertibility locate cascade.toml data.csv --plot where.png
    """
    model, files = open_model(options)
    check_outputs(files, out, plot)
    names = names_of(model)
    ids = None
    if candidates == "edges" and names.graph and candidates not in names.states:
        ids = names.reactions
    elif candidates is not None:
        ids = model_ids(candidates, names.input_id)
    arguments = fit_arguments(model, options)
    result = nxi.locate_inputs(model, candidates=ids, check=not no_check, **arguments)
    if out:
        write_estimates(out, result.reconstruction)
    if plot:
        save_figure(result.plot(), plot)
    emit(as_json, result.to_dict, result.__str__)
