"""The ``check`` command: can the inputs be reconstructed from the sensors?"""

from collections.abc import Iterator
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import click

import nx_invertibility as nxi
from nx_invertibility.algorithms.result import InvertibilityResult
from nx_invertibility.cli.command_output import json_option, print_result
from nx_invertibility.cli.loaded_system import LoadedSystem, graph_only_option, suggest_graph_only
from nx_invertibility.cli.main import NOT_INVERTIBLE
from nx_invertibility.cli.node_arguments import NODES_HELP, parse_model_ids
from nx_invertibility.cli.sources import reader_options
from nx_invertibility.errors import NotInvertibleError
from nx_invertibility.network import Network
from nx_invertibility.node_set import json_nodes
from nx_invertibility.wording import counted, listing

if TYPE_CHECKING:
    from nx_invertibility.algorithms.algebraic import AlgebraicResult


@click.command("check")
@click.argument("file")
@click.option("--inputs", metavar="NODES", help=f"Where the unknown inputs act: {NODES_HELP}.")
@click.option(
    "--sensors", metavar="NODES", help="The measured nodes.  [default: a model's outputs]"
)
@click.option(
    "--unknown",
    metavar="NAMES",
    help="A model's states whose initial value, and parameters whose value, is not known.",
)
@click.option(
    "--input-degree",
    metavar="D",
    type=click.IntRange(0),
    help="Assume that a model's inputs are polynomials of this degree.  [default: arbitrary "
    "functions]",
)
@click.option(
    "--unknown-start",
    is_flag=True,
    help="Check strong observability: are all states and inputs determined, although the "
    "initial state is unknown?",
)
@click.option(
    "--plot", metavar="FILE", help="Draw the paths and the bottleneck to a .png, .pdf or .svg file."
)
@graph_only_option
@json_option
@reader_options
def check_command(
    file: str,
    inputs: str | None,
    sensors: str | None,
    unknown: str | None,
    input_degree: int | None,
    unknown_start: bool,
    plot: str | None,
    graph_only: bool,
    as_json: bool,
    **reading: Any,
) -> None:
    """Say whether the inputs can be reconstructed from the sensors, and why.

    For a model, the equations decide, and its declared inputs and outputs are the defaults. The
    exit status is 0 if the system is invertible, and 1 if not. With --unknown-start, 0 means
    strongly observable, and --inputs is optional.

    \b
    Examples:
      nx-invertibility check network.txt --inputs x3,x5 --sensors x4,x6
      nx-invertibility check network.txt --inputs x3,x5 --sensors x4,x6 --unknown-start
    """
    if unknown_start and (unknown is not None or input_degree is not None):
        raise click.UsageError(
            "--unknown-start cannot be combined with --unknown or --input-degree. "
            "Name the states with --unknown instead."
        )
    system = LoadedSystem(file, graph_only, reading)
    model = system.equations
    if model is None and (unknown is not None or input_degree is not None):
        raise click.UsageError(
            "--unknown and --input-degree need a model's equations"
            + (". Drop --graph-only." if graph_only else ", and this file has none.")
        )
    if model is not None and system.graph_is_modified:
        raise click.UsageError(
            "--reverse and --undirected change the graph, not the equations. Add --graph-only."
        )
    if inputs is None and unknown_start:
        input_nodes = list(system.declared.get("inputs", ()))
    else:
        input_nodes = _declared_nodes(system, "inputs") if inputs is None else system.inputs(inputs)
    sensor_nodes = (
        _declared_nodes(system, "sensors") if sensors is None else system.sensors(sensors)
    )
    network = system.graph(input_nodes, sensor_nodes)
    if unknown_start:
        _check_unknown_start(system, network, input_nodes, sensor_nodes, plot, as_json)
        return
    result = nxi.structural_invertibility(network, input_nodes, sensor_nodes)
    algebraic = None
    if model is not None and system.names is not None:
        from nx_invertibility.algorithms.equations.sensor_choice import repairing_sensors

        values = (
            [] if unknown is None else parse_model_ids(unknown, system.names.state_or_parameter_id)
        )
        with suggest_graph_only(system):
            algebraic = nxi.algebraic_invertibility(
                model, input_nodes, sensor_nodes, unknown=values, input_degree=input_degree
            )
            additions = [] if algebraic else repairing_sensors(model, algebraic)
    else:
        additions = [] if result else system.sorted_nodes(_sensors_to_add(network, result))
        system.warn_of_currency_metabolites(additions)
    if plot is not None:
        from nx_invertibility.drawing.draw import save_drawing

        save_drawing(result, plot)

    def as_data() -> dict[str, Any]:
        data = result.to_dict()
        if additions:
            data["add_sensors"] = json_nodes(additions)
        if algebraic is not None:
            data["algebraic"] = algebraic.to_dict()
            data["structurally_invertible"] = result.invertible
            data["invertible"] = algebraic.invertible
        return data

    def as_text() -> str:
        lines = [str(result)] if algebraic is None else list(_verdict_lines(result, algebraic))
        if additions:
            lines += _addition_lines(system, additions)
        elif algebraic is not None and not algebraic:
            lines.append("No further sensor makes up for this.")
        return "\n".join(lines)

    print_result(as_json, as_data, as_text)
    if not (result if algebraic is None else algebraic):
        click.get_current_context().exit(NOT_INVERTIBLE)


def _check_unknown_start(
    system: LoadedSystem,
    network: Network,
    inputs: list[Any],
    sensors: list[Any],
    plot: str | None,
    as_json: bool,
) -> None:
    """Report strong observability. A model's equations decide, as they do for invertibility."""
    result = nxi.strong_observability(network, inputs, sensors)
    passes, lines, extra_keys = bool(result), [str(result)], {}
    if (model := system.equations) is not None:
        with suggest_graph_only(system):
            algebraic = nxi.algebraic_invertibility(model, inputs, sensors, unknown=model.states)
        passes = bool(algebraic) and not algebraic.unidentifiable
        undetermined = [("inputs", algebraic.unrecoverable), ("states", algebraic.unidentifiable)]
        lines = [f"Graph: {result}", f"Equations: {'S' if passes else 'Not s'}trongly observable."]
        lines += [f"Undetermined {noun}: {listing(ids)}." for noun, ids in undetermined if ids]
        if passes != bool(result):
            lines.append("The two verdicts disagree. For this model, trust the equations.")
        extra_keys = {
            "algebraic": algebraic.to_dict(),
            "structurally_observable": bool(result),
            "strongly_observable": passes,
        }
    if not passes and (additions := _sensors_for_observability(system, network, inputs, sensors)):
        extra_keys["add_sensors"] = json_nodes(additions)
        lines += _addition_lines(system, additions)
    if plot is not None:
        from nx_invertibility.drawing.draw import save_drawing

        save_drawing(result, plot)
    print_result(as_json, lambda: result.to_dict() | extra_keys, lambda: "\n".join(lines))
    if not passes:
        click.get_current_context().exit(NOT_INVERTIBLE)


def _sensors_for_observability(
    system: LoadedSystem, network: Network, inputs: list[Any], sensors: list[Any]
) -> list[Any]:
    """Return sensors to add for strong observability, using input nodes only if necessary."""
    G, is_input = system.equations or network, set(inputs).__contains__
    all_nodes = list(network) if system.names is None else [*system.names.states, *inputs]
    for candidates, cost in ((None, None), (all_nodes, is_input)):
        with suppress(NotInvertibleError):
            chosen = nxi.observing_sensor_set(G, inputs, candidates, required=sensors, cost=cost)
            additions = system.sorted_nodes(chosen.difference(sensors))
            system.warn_of_currency_metabolites(additions)
            return additions
    return []


def _addition_lines(system: LoadedSystem, additions: list[Any]) -> list[str]:
    names = ",".join(map(str, additions))
    return [
        *system.display_name_lines(additions),
        f"Add {counted(len(additions), 'sensor')}: {names}",
    ]


def _declared_nodes(system: LoadedSystem, role: str) -> list[Any]:
    if not system.declared.get(role):
        raise click.UsageError(f"Missing option '--{role}': the file names none.")
    return list(system.declared[role])


def _sensors_to_add(network: Network, result: InvertibilityResult) -> set[Any]:
    """Return the fewest sensors to add for invertibility, using input nodes only if necessary."""
    try:
        sensors = nxi.minimum_sensor_set(network, result.inputs, required=result.sensors)
    except NotInvertibleError:
        sensors = nxi.minimum_sensor_set(
            network,
            result.inputs,
            result.helpful_sensors,
            required=result.sensors,
            cost=result.inputs.__contains__,
        )
    return sensors - result.sensors


def _verdict_lines(result: InvertibilityResult, algebraic: "AlgebraicResult") -> Iterator[str]:
    # Omit the sensors that the graph suggests, since they may fail on the equations.
    yield "Graph: " + (str(result) if result else "\n".join(result._diagnosis()))
    yield f"Equations: {algebraic}"
    if algebraic.invertible != result.invertible:
        yield "The two verdicts disagree. " + (
            "The graph takes the inputs as arbitrary and all else as known; trust the equations."
            if algebraic.unknown or algebraic.input_degree is not None
            else "For this model as written, trust the equations."
        )
