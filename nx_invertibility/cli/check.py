"""nx-invertibility check"""

from collections.abc import Iterator
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import click

import nx_invertibility as nxi
from nx_invertibility.algorithms.result import InvertibilityResult
from nx_invertibility.cli.main import NOT_INVERTIBLE
from nx_invertibility.cli.nodes import NODES_HELP, model_ids
from nx_invertibility.cli.reporting import emit, json_option
from nx_invertibility.cli.sources import reader_options
from nx_invertibility.cli.subject import Subject, graph_only_option, offering_the_graph
from nx_invertibility.errors import NotInvertibleError
from nx_invertibility.network import Network
from nx_invertibility.node_set import json_nodes
from nx_invertibility.wording import counted, listing

if TYPE_CHECKING:
    from nx_invertibility.algorithms.algebraic import AlgebraicResult


@click.command("check")
@click.argument("file")
@click.option("--inputs", metavar="NODES", help=f"Unknown inputs: {NODES_HELP}.")
@click.option("--sensors", metavar="NODES", help="Measured nodes.  [default: a model's outputs]")
@click.option("--unknown", metavar="NAMES", help="A model's unknown initial values and parameters.")
@click.option(
    "--input-degree",
    metavar="D",
    type=click.IntRange(0),
    help="For a model, take the inputs for polynomials.  [default: arbitrary]",
)
@click.option(
    "--unknown-start", is_flag=True, help="Ask for states and inputs, with no initial state known."
)
@click.option("--plot", metavar="FILE", help="Draw the result, as PNG, SVG or PDF.")
@graph_only_option
@json_option
@reader_options
def command(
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

    A model is judged by its equations, and has its own inputs and outputs by default.
    Exit status: 0 invertible, 1 not invertible, 2 bad input. With --unknown-start, 0 means
    strongly observable, and there need be no inputs.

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
    subject = Subject(file, graph_only, reading)
    model = subject.equations
    if model is None and (unknown is not None or input_degree is not None):
        raise click.UsageError(
            "--unknown and --input-degree need a model's equations"
            + (". Drop --graph-only." if graph_only else ", and this file has none.")
        )
    if model is not None and subject.is_reshaped:
        raise click.UsageError(
            "--reverse and --undirected change the graph, not the equations. Add --graph-only."
        )
    if inputs is None and unknown_start:
        sources = list(subject.declared.get("inputs", ()))
    else:
        sources = _declared(subject, "inputs") if inputs is None else subject.inputs(inputs)
    measured = _declared(subject, "sensors") if sensors is None else subject.sensors(sensors)
    network = subject.graph(sources, measured)
    if unknown_start:
        _check_unknown_start(subject, network, sources, measured, plot, as_json)
        return
    result = nxi.structural_invertibility(network, sources, measured)
    algebraic = None
    if model is not None and subject.names is not None:
        from nx_invertibility.algorithms.equations.sensor_choice import repairing_sensors

        values = [] if unknown is None else model_ids(unknown, subject.names.state_or_parameter_id)
        with offering_the_graph(subject):
            algebraic = nxi.algebraic_invertibility(
                model, sources, measured, unknown=values, input_degree=input_degree
            )
            additions = [] if algebraic else repairing_sensors(model, algebraic)
    else:
        additions = [] if result else subject.in_order(_fewest_additions(network, result))
        subject.hint_at_currency(additions)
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
        lines = [str(result)] if algebraic is None else list(_both_verdicts(result, algebraic))
        if additions:
            lines += _addition_lines(subject, additions)
        elif algebraic is not None and not algebraic:
            lines.append("No further sensor makes up for this.")
        return "\n".join(lines)

    emit(as_json, as_data, as_text)
    if not (result if algebraic is None else algebraic):
        click.get_current_context().exit(NOT_INVERTIBLE)


def _check_unknown_start(
    subject: Subject,
    network: Network,
    inputs: list[Any],
    sensors: list[Any],
    plot: str | None,
    as_json: bool,
) -> None:
    """Report strong observability. A model's equations decide, as they do for invertibility."""
    result = nxi.strong_observability(network, inputs, sensors)
    passes, lines, more = bool(result), [str(result)], {}
    if (model := subject.equations) is not None:
        with offering_the_graph(subject):
            found = nxi.algebraic_invertibility(model, inputs, sensors, unknown=model.states)
        passes = bool(found) and not found.unidentifiable
        lost = [("inputs", found.unrecoverable), ("states", found.unidentifiable)]
        lines = [f"Graph: {result}", f"Equations: {'S' if passes else 'Not s'}trongly observable."]
        lines += [f"Undetermined {noun}: {listing(ids)}." for noun, ids in lost if ids]
        if passes != bool(result):
            lines.append("The two verdicts disagree. For this model, trust the equations.")
        more = {
            "algebraic": found.to_dict(),
            "structurally_observable": bool(result),
            "strongly_observable": passes,
        }
    if not passes and (additions := _observing_additions(subject, network, inputs, sensors)):
        more["add_sensors"] = json_nodes(additions)
        lines += _addition_lines(subject, additions)
    if plot is not None:
        from nx_invertibility.drawing.draw import save_drawing

        save_drawing(result, plot)
    emit(as_json, lambda: result.to_dict() | more, lambda: "\n".join(lines))
    if not passes:
        click.get_current_context().exit(NOT_INVERTIBLE)


def _observing_additions(
    subject: Subject, network: Network, inputs: list[Any], sensors: list[Any]
) -> list[Any]:
    """Prefer nodes that are not inputs, and offer the inputs too where those do not suffice."""
    G, is_input = subject.equations or network, set(inputs).__contains__
    everything = list(network) if subject.names is None else [*subject.names.states, *inputs]
    for candidates, cost in ((None, None), (everything, is_input)):
        with suppress(NotInvertibleError):
            chosen = nxi.observing_sensor_set(G, inputs, candidates, required=sensors, cost=cost)
            additions = subject.in_order(chosen.difference(sensors))
            subject.hint_at_currency(additions)
            return additions
    return []


def _addition_lines(subject: Subject, additions: list[Any]) -> list[str]:
    names = ",".join(map(str, additions))
    return [*subject.legend(additions), f"Add {counted(len(additions), 'sensor')}: {names}"]


def _declared(subject: Subject, role: str) -> list[Any]:
    if not subject.declared.get(role):
        raise click.UsageError(f"Missing option '--{role}': the file names none.")
    return list(subject.declared[role])


def _fewest_additions(network: Network, result: InvertibilityResult) -> set[Any]:
    """Prefer nodes that are not inputs; measuring the inputs themselves always works."""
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


def _both_verdicts(result: InvertibilityResult, algebraic: "AlgebraicResult") -> Iterator[str]:
    # The graph's own remedy is left out, since the equations may reject it.
    yield "Graph: " + (str(result) if result else "\n".join(result._diagnosis()))
    yield f"Equations: {algebraic}"
    if algebraic.invertible != result.invertible:
        yield "The two verdicts disagree. " + (
            "The graph takes the inputs as arbitrary and all else as known; trust the equations."
            if algebraic.unknown or algebraic.input_degree is not None
            else "For this model as written, trust the equations."
        )
