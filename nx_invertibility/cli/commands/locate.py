"""The ``locate`` command: find where a model is wrong, from a table of measurements."""

from pathlib import Path
from typing import Any

import click

import nx_invertibility as nxi
from nx_invertibility.cli.command_output import (
    check_output_paths,
    check_table_path,
    json_option,
    print_result,
)
from nx_invertibility.cli.model_options import (
    FILE,
    check_picture_path,
    fit_arguments,
    fit_options,
    names_of,
    open_model,
    penalty_option,
    shared_inputs_option,
)
from nx_invertibility.cli.node_arguments import NODES_HELP, parse_model_ids
from nx_invertibility.drawing.style import save_figure
from nx_invertibility.estimation.result import write_estimates


@click.command("locate")
@click.option(
    "--candidates",
    metavar="NAMES",
    help=f"The suspected states, parameters or reactions: {NODES_HELP}. 'edges' means all "
    "edges of a network.  [default: all states]",
)
@click.option(
    "--max-inputs",
    type=click.IntRange(min=1),
    default=2,
    show_default=True,
    help="The largest number of places that may be wrong at once.",
)
@fit_options
@shared_inputs_option
@penalty_option(
    "smooth", "The prior for the best hypothesis's estimate. The ranking always uses auto."
)
@click.option(
    "--alpha",
    type=float,
    help="The weight of the derivative or norm penalty.  [default: chosen so that the "
    "residuals match the noise]",
)
@click.option("--no-check", is_flag=True, help="Skip the check of which places can be told apart.")
@click.option(
    "--jobs",
    "n_jobs",
    type=int,
    help="The number of processes that fit the best hypotheses; -1 for all cores.",
)
@click.option(
    "--out",
    type=FILE,
    callback=check_table_path,
    help="Write the best hypothesis's inputs, states and outputs to a CSV file.",
)
@click.option(
    "--plot",
    type=FILE,
    callback=check_picture_path,
    help="Draw the probabilities and the best estimate to a .png, .pdf or .svg file.",
)
@json_option
def locate_command(
    candidates: str | None,
    no_check: bool,
    out: Path | None,
    plot: Path | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Find where a model is wrong, from measurements that it does not fit.

    MODEL is an SBML, PEtab, Antimony or TOML file, or a network with --dynamics. DATA.csv has a
    column of times, and one for each sensor, as for reconstruct. A PEtab problem brings its own
    data.

    \b
    Example:
      nx-invertibility locate cascade.toml data.csv --plot where.png
    """
    model, files = open_model(options)
    check_output_paths(files, out, plot)
    names = names_of(model)
    ids = None
    if candidates == "edges" and names.graph and candidates not in names.states:
        ids = names.reactions
    elif candidates is not None:
        ids = parse_model_ids(candidates, names.input_id)
    arguments = fit_arguments(model, options)
    result = nxi.locate_inputs(model, candidates=ids, check=not no_check, **arguments)
    if out:
        write_estimates(out, result.reconstruction)
    if plot:
        save_figure(result.plot(), plot)
    print_result(as_json, result.to_dict, result.__str__)
