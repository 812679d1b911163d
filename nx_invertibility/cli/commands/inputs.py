"""The ``inputs`` command: find a largest set of inputs that can be reconstructed."""

from typing import Any, Literal

import click

from nx_invertibility.algorithms.max_inputs import max_inputs_of_model, max_invertible_inputs
from nx_invertibility.cli.command_output import json_option, print_result
from nx_invertibility.cli.loaded_system import LoadedSystem, graph_only_option, suggest_graph_only
from nx_invertibility.cli.node_arguments import NODES_HELP
from nx_invertibility.cli.sources import reader_options


@click.command("inputs")
@click.argument("file")
@click.option(
    "--method",
    type=click.Choice(["hubs", "exact"]),
    default="hubs",
    show_default=True,
    help="'hubs' takes nodes in order of out-degree, as the paper does. 'exact' finds the "
    "true maximum.",
)
@click.option("--candidates", metavar="NODES", help=f"Nodes that may be inputs: {NODES_HELP}.")
@click.option(
    "--sensors",
    metavar="NODES",
    help="Use only these sensors, such as a model's observables.  [default: any node that is "
    "not an input]",
)
@graph_only_option
@json_option
@reader_options
def inputs_command(
    file: str,
    method: Literal["hubs", "exact"],
    candidates: str | None,
    sensors: str | None,
    graph_only: bool,
    as_json: bool,
    **reading: Any,
) -> None:
    """Find as many inputs as can be told apart, and sensors for them.

    For a model, the equations decide. To allow only its observables as sensors, name them with
    --sensors.

    \b
    Example:
      nx-invertibility inputs network.txt --method exact
    """
    system = LoadedSystem(file, graph_only, reading)
    system.drop_equations_if_graph_is_modified()
    candidate_nodes = None if candidates is None else list(dict.fromkeys(system.inputs(candidates)))
    fixed = None if sensors is None else system.sensors(sensors)
    if system.equations is None:
        graph = system.graph(candidate_nodes or [], fixed or [])
        selection = max_invertible_inputs(graph, candidate_nodes, fixed, method=method)
        system.warn_of_currency_metabolites(selection.sensors if fixed is None else ())
    else:
        with suggest_graph_only(system):
            selection = max_inputs_of_model(
                system.equations, candidate_nodes, fixed, method, fixes_outputs=False
            )
    print_result(as_json, selection.to_dict, selection.__str__)
