"""The ``isolate`` command: which places of an unknown input can the sensors tell apart?"""

from pathlib import Path
from typing import Any

import click

import nx_invertibility as nxi
from nx_invertibility.cli.command_output import (
    OUTPUT_FILE,
    check_output_paths,
    json_option,
    print_result,
)
from nx_invertibility.cli.loaded_system import (
    LoadedSystem,
    format_sensors,
    graph_only_option,
    suggest_graph_only,
)
from nx_invertibility.cli.node_arguments import NODES_HELP
from nx_invertibility.cli.sources import reader_options
from nx_invertibility.drawing.style import picture_format
from nx_invertibility.wording import counted


@click.command("isolate")
@click.argument("file")
@click.option(
    "--inputs",
    metavar="NODES",
    help=f"The suspected places: {NODES_HELP}.  [default: all nodes, or a model's states]",
)
@click.option(
    "--sensors",
    metavar="NODES",
    help="The measured nodes. Without this option, sensors are chosen.",
)
@click.option(
    "--candidates",
    metavar="NODES",
    help="Nodes that may be measured.  [default: all that are not inputs; without --inputs, "
    "all nodes]",
)
@click.option("--exclude", metavar="NODES", help="Nodes that must not be measured.")
@click.option(
    "--required",
    metavar="NODES",
    help="Sensors that are installed already. The fewest others are added.",
)
@click.option(
    "--costs", metavar="FILE", help="A table with lines of node,cost. The cheapest set is chosen."
)
@click.option(
    "--max-inputs",
    metavar="K",
    type=click.IntRange(1),
    help="Choose sensors that locate K errors at once.  [default: 1]",
)
@click.option("--spark", is_flag=True, help="Also say how many errors can be located at once.")
@click.option(
    "--time-limit",
    metavar="SECONDS",
    type=click.FloatRange(0),
    help="After this time, report the best set found so far, or bounds on the spark.",
)
@click.option(
    "--plot",
    type=OUTPUT_FILE,
    help="Draw the groups, or with --spark the dependent set, to a .png, .pdf or .svg file.",
)
@graph_only_option
@json_option
@reader_options
def isolate_command(
    file: str,
    inputs: str | None,
    sensors: str | None,
    candidates: str | None,
    exclude: str | None,
    required: str | None,
    costs: str | None,
    max_inputs: int | None,
    spark: bool,
    time_limit: float | None,
    plot: Path | None,
    graph_only: bool,
    as_json: bool,
    **reading: Any,
) -> None:
    """Say to which group of places a single unknown input can be traced.

    Without --sensors, choose the fewest or cheapest sensors that tell the places apart. For a
    model, the equations decide.

    \b
    Examples:
      nx-invertibility isolate network.txt --sensors x2,x4
      nx-invertibility isolate network.txt --inputs x3,x5,x8 --required x2
      nx-invertibility isolate network.txt --inputs x3,x5,x8 --max-inputs 2 --spark
    """
    selection = {
        "--candidates": candidates,
        "--exclude": exclude,
        "--required": required,
        "--costs": costs,
        "--time-limit": None if spark else time_limit,
    }
    if sensors is not None and max_inputs is not None:
        raise click.UsageError(
            "--sensors and --max-inputs cannot be combined. To see how many errors these sensors "
            "can locate, give --spark. To add to them, name them with --required."
        )
    if sensors is not None and (
        given := [k for k, value in selection.items() if value is not None]
    ):
        raise click.UsageError(
            f"--sensors and {given[0]} cannot be combined. To add to installed sensors, name "
            "them with --required."
        )
    if plot:
        picture_format(plot)
        check_output_paths(map(Path, filter(None, [file, costs])), plot)
    system = LoadedSystem(file, graph_only, reading)
    system.drop_equations_if_graph_is_modified()
    states = None if system.names is None else system.names.states
    suspects = states if inputs is None else system.inputs(inputs)
    sensor_nodes, candidate_nodes, installed, excluded = (
        None if text is None else system.sensors(text)
        for text in (sensors, candidates, required, exclude)
    )
    named = [
        node
        for nodes in (sensor_nodes, candidate_nodes, installed, excluded)
        for node in nodes or ()
    ]
    G = system.equations or system.graph(suspects or [], named)
    # A model's default candidates are the same with and without --graph-only.
    if candidate_nodes is None and inputs is None and system.names is not None:
        candidate_nodes = [*system.names.states, *system.names.outputs]
    cost = None if costs is None else system.costs(costs)
    lines = []
    with suggest_graph_only(system):
        if sensor_nodes is None:
            chosen = nxi.isolating_sensor_set(
                G,
                suspects,
                candidate_nodes,
                required=installed or [],
                exclude=excluded or [],
                cost=cost,
                max_inputs=max_inputs or 1,
                time_limit=time_limit,
            )
            sensor_nodes = system.sorted_nodes(chosen)
            system.warn_of_currency_metabolites(
                node for node in sensor_nodes if node not in (installed or ())
            )
            line = format_sensors(sensor_nodes, cost, installed or ())
            lines = [f"{counted(len(sensor_nodes), 'sensor')}: {line}"]
            lines += system.display_name_lines(sensor_nodes)
        result = nxi.isolability(G, suspects, sensor_nodes)
        spark_result = (
            nxi.spark(G, suspects, sensor_nodes, time_limit=time_limit) if spark else None
        )
    print_result(
        as_json,
        lambda: result.to_dict() | ({"spark": spark_result.to_dict()} if spark_result else {}),
        lambda: "\n".join([*lines, str(result), *([str(spark_result)] if spark_result else [])]),
    )
    if plot:
        from nx_invertibility.drawing.draw import save_drawing

        save_drawing(spark_result or result, plot)
