"""``nx-invertibility reconstruct``: estimate the unknown inputs from a table of measurements."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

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
from nx_invertibility.cli.reporting import (
    check_outputs,
    emit,
    failure_as_json,
    json_option,
    table_path,
)
from nx_invertibility.drawing.style import save_figure
from nx_invertibility.estimation.estimates_table import write_estimates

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
    "The inputs' prior; auto (recommended) lets the data choose. The last two are penalties.",
)
@click.option("--alpha", type=float, help="Weight of the penalty.  [default: to match the noise]")
@fit_options
@shared_inputs_option
@click.option("--no-check", is_flag=True, help="Go on although the system is not invertible.")
@click.option(
    "--jobs", "n_jobs", type=int, help="Processes that share the experiments; -1 for all."
)
@click.option(
    "--out",
    type=FILE,
    callback=table_path,
    help="Write inputs, states, outputs and their standard deviations to a CSV file.",
)
@click.option(
    "--plot",
    type=FILE,
    callback=picture_path,
    help="Draw the fit and the estimates: .png, .pdf or .svg.",
)
@click.option("--plot-states", metavar="NAMES", help="States to draw too, or 'hidden' for all.")
@json_option
def command(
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
    check_outputs(files, out, plot)
    if plot_states is not None and plot is None:
        raise click.UsageError("--plot-states adds to the picture, so it needs --plot.")
    names = names_of(model)
    ids, states = model_ids(inputs, names.input_id), _states_to_draw(plot_states, names)
    arguments = fit_arguments(model, options)
    with failure_as_json(as_json):
        result = nxi.reconstruct_inputs(model, ids, check=not no_check, **arguments)
    if out:
        write_estimates(out, result)
    if plot:
        save_figure(result.plot(states=states), plot)
    emit(as_json, result.to_dict, result.__str__)


def _states_to_draw(text: str | None, names: "Names") -> bool | list[str]:
    if text is None or (text == "hidden" and text not in names.states):
        return text is not None
    return model_ids(text, names.state_id)
