"""The ``repair`` command: suggest the term or the value that a model lacks."""

from pathlib import Path
from typing import Any

import click

import nx_invertibility as nxi
from nx_invertibility.cli.command_output import check_output_paths, json_option, print_result
from nx_invertibility.cli.model_options import (
    FILE,
    check_picture_path,
    fit_arguments,
    fit_options,
    names_of,
    open_model,
)
from nx_invertibility.cli.node_arguments import NODES_HELP, parse_model_ids
from nx_invertibility.drawing.style import save_figure
from nx_invertibility.files.decoding import decode
from nx_invertibility.models.writers.writing import model_file_format


def _parse_library(text: str) -> list[str]:
    """Split --library at commas outside parentheses, or read one entry a line from a file."""
    if text.startswith("@"):
        lines = decode(Path(text[1:]).read_bytes(), text[1:]).splitlines()
        return [entry for line in lines if (entry := line.partition("#")[0].strip())]
    entries, depth = [""], 0
    for character in text:
        depth += (character == "(") - (character == ")")
        if character == "," and not depth:
            entries.append("")
        else:
            entries[-1] += character
    return [entry.strip() for entry in entries if entry.strip()]


@click.command("repair")
@click.option(
    "--library",
    metavar="ENTRIES",
    help="The terms to try, with commas between them: reactions, polynomial, 'A -> B', "
    "'A -> B: k*A/(K + A)' or 'k*A*B'. @FILE has one on each line.  [default: reactions]",
)
@click.option(
    "--max-terms",
    type=click.IntRange(min=1),
    default=1,
    show_default=True,
    help="The largest number of changes in one repair.",
)
@click.option(
    "--candidates",
    metavar="NAMES",
    help=f"The states and parameters that may change: {NODES_HELP}.  [default: all]",
)
@fit_options
@click.option("--no-check", is_flag=True, help="Skip the check of which places can be told apart.")
@click.option("--out", type=FILE, help="Write the best repaired model: .toml, or .xml for SBML.")
@click.option(
    "--plot",
    type=FILE,
    callback=check_picture_path,
    help="Draw the fit before and after the best repair to a .png, .pdf or .svg file.",
)
@json_option
def repair_command(
    library: str | None,
    candidates: str | None,
    no_check: bool,
    out: Path | None,
    plot: Path | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Suggest the reaction or the value that a model lacks, from data that it does not fit.

    MODEL is an SBML, PEtab, Antimony or TOML file. DATA.csv has a column of times, and one for
    each sensor, as for reconstruct. A PEtab problem brings its own data.

    \b
    Example:
      nx-invertibility repair pathway.toml pathway_data.csv --out repaired.xml
    """
    model, files = open_model(options)
    library_files = [Path(library[1:])] if library and library.startswith("@") else []
    check_output_paths([*files, *library_files], out, plot)
    has_events = not isinstance(model, nxi.LinearSystem) and model._system.events
    if out and model_file_format(out) == "toml" and has_events:
        raise click.UsageError("TOML cannot hold the model's events. End --out with .xml.")
    result = nxi.suggest_repairs(
        model,
        library=None if library is None else _parse_library(library),
        candidates=None
        if candidates is None
        else parse_model_ids(candidates, names_of(model).input_id),
        check=not no_check,
        **fit_arguments(model, options),
    )
    # Print first, so that the ranking is not lost if a file cannot be written.
    print_result(as_json, result.to_dict, result.__str__)
    if out:
        nxi.write_model(result.ranking[0][0].model, out)
    if plot:
        save_figure(result.plot(), plot)
