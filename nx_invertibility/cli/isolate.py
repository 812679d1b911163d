"""nx-invertibility isolate"""

from pathlib import Path
from typing import Any

import click

import nx_invertibility as nxi
from nx_invertibility.cli.nodes import NODES_HELP
from nx_invertibility.cli.reporting import check_outputs, emit, json_option
from nx_invertibility.cli.sources import reader_options
from nx_invertibility.cli.subject import Subject, graph_only_option, offering_the_graph, sensor_line
from nx_invertibility.drawing.style import picture_format
from nx_invertibility.wording import counted

_OUTPUT = click.Path(dir_okay=False, writable=True, readable=False, path_type=Path)


@click.command("isolate")
@click.argument("file")
@click.option(
    "--inputs",
    metavar="NODES",
    help=f"Suspected places: {NODES_HELP}.  [default: all nodes, or a model's states]",
)
@click.option("--sensors", metavar="NODES", help="Measured nodes. Without it, sensors are chosen.")
@click.option(
    "--candidates",
    metavar="NODES",
    help="May be measured.  [default: all non-inputs; without --inputs, all nodes]",
)
@click.option("--exclude", metavar="NODES", help="May not be measured.")
@click.option("--required", metavar="NODES", help="Installed already; add the fewest others.")
@click.option("--costs", metavar="FILE", help="Lines of node,cost; find the cheapest set.")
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
    help="Then settle for the best set found, or for bounds on the spark.",
)
@click.option(
    "--plot", type=_OUTPUT, help="Draw the groups, or the spark's set, as PNG, SVG or PDF."
)
@graph_only_option
@json_option
@reader_options
def command(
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

    Without --sensors, choose the fewest or cheapest sensors that tell the places apart. A model is
    judged by its equations.

    \b
    Examples:
      nx-invertibility isolate network.txt --sensors x2,x4
      nx-invertibility isolate network.txt --inputs x3,x5,x8 --required x2
      nx-invertibility isolate network.txt --inputs x3,x5,x8 --max-inputs 2 --spark
    """
    choosing = {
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
    if sensors is not None and (given := [k for k, value in choosing.items() if value is not None]):
        raise click.UsageError(
            f"--sensors and {given[0]} cannot be combined. To add to installed sensors, name "
            "them with --required."
        )
    if plot:
        picture_format(plot)
        check_outputs(map(Path, filter(None, [file, costs])), plot)
    subject = Subject(file, graph_only, reading)
    subject.drop_equations_if_reshaped()
    states = None if subject.names is None else subject.names.states
    suspects = states if inputs is None else subject.inputs(inputs)
    measured, offered, installed, barred = (
        None if text is None else subject.sensors(text)
        for text in (sensors, candidates, required, exclude)
    )
    named = [node for nodes in (measured, offered, installed, barred) for node in nodes or ()]
    G = subject.equations or subject.graph(suspects or [], named)
    if offered is None and inputs is None and subject.names is not None:  # also for --graph-only
        offered = [*subject.names.states, *subject.names.outputs]
    cost = None if costs is None else subject.costs(costs)
    lines = []
    with offering_the_graph(subject):
        if measured is None:
            chosen = nxi.isolating_sensor_set(
                G,
                suspects,
                offered,
                required=installed or [],
                exclude=barred or [],
                cost=cost,
                max_inputs=max_inputs or 1,
                time_limit=time_limit,
            )
            measured = subject.in_order(chosen)
            subject.hint_at_currency(node for node in measured if node not in (installed or ()))
            line = sensor_line(measured, cost, installed or ())
            lines = [f"{counted(len(measured), 'sensor')}: {line}"]
            lines += subject.legend(measured)
        result = nxi.isolability(G, suspects, measured)
        several = nxi.spark(G, suspects, measured, time_limit=time_limit) if spark else None
    emit(
        as_json,
        lambda: result.to_dict() | ({"spark": several.to_dict()} if several else {}),
        lambda: "\n".join([*lines, str(result), *([str(several)] if several else [])]),
    )
    if plot:
        from nx_invertibility.drawing.draw import save_drawing

        save_drawing(several or result, plot)
