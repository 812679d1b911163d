"""The ``reconstruct`` command: estimate the unknown inputs from a table of measurements."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import nx_invertibility as nxi
from nx_invertibility.cli.command_output import (
    check_output_paths,
    check_table_path,
    failure_as_json,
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

if TYPE_CHECKING:
    from nx_invertibility.models.names import Names


@click.command("reconstruct")
@click.option(
    "--inputs",
    required=True,
    metavar="NAMES",
    help=f"States, parameters or reactions with an unknown input: {NODES_HELP}.",
)
@penalty_option(
    "derivative",
    "The prior on the inputs. With auto, which is recommended, the data choose among "
    "smooth, rough, steps and pulses.",
)
@click.option(
    "--alpha",
    type=float,
    help="The weight of the derivative or norm penalty.  [default: chosen so that the "
    "residuals match the noise]",
)
@fit_options
@shared_inputs_option
@click.option("--no-check", is_flag=True, help="Estimate even if the system is not invertible.")
@click.option(
    "--jobs",
    "n_jobs",
    type=int,
    help="The number of processes that share the experiments; -1 for all cores.",
)
@click.option(
    "--out",
    type=FILE,
    callback=check_table_path,
    help="Write inputs, states, outputs and their standard deviations to a CSV file.",
)
@click.option(
    "--plot",
    type=FILE,
    callback=check_picture_path,
    help="Draw the fit and the estimates to a .png, .pdf or .svg file.",
)
@click.option(
    "--plot-states",
    metavar="NAMES",
    help="States to add to the picture, or 'hidden' for all unmeasured ones.",
)
@json_option
def reconstruct_command(
    inputs: str,
    no_check: bool,
    out: Path | None,
    plot: Path | None,
    plot_states: str | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Estimate the unknown inputs from measurements.

    MODEL is an SBML, PEtab, Antimony or TOML file, or a network with --dynamics. DATA.csv has a
    column of times, and one for each sensor; a repeated time or column is a replicate, an empty
    cell a gap. A PEtab problem brings its own data.

    \b
    Example:
      nx-invertibility reconstruct cascade.toml data.csv --inputs x1,x3 --penalty smooth
    """
    model, files = open_model(options)
    check_output_paths(files, out, plot)
    if plot_states is not None and plot is None:
        raise click.UsageError("--plot-states adds to the picture, so it needs --plot.")
    names = names_of(model)
    ids, states = parse_model_ids(inputs, names.input_id), _states_to_draw(plot_states, names)
    arguments = fit_arguments(model, options)
    with failure_as_json(as_json):
        result = nxi.reconstruct_inputs(model, ids, check=not no_check, **arguments)
    if out:
        write_estimates(out, result)
    if plot:
        save_figure(result.plot(states=states), plot)
    print_result(as_json, result.to_dict, result.__str__)


def _states_to_draw(text: str | None, names: "Names") -> bool | list[str]:
    if text is None or (text == "hidden" and text not in names.states):
        return text is not None
    return parse_model_ids(text, names.state_id)
