"""The ``sensors`` command: choose sensors that make the system invertible."""

from collections.abc import Collection, Iterator, Mapping
from itertools import islice
from typing import Any, TypeAlias

import click

import nx_invertibility as nxi
from nx_invertibility.cli.command_output import failure_as_json, json_option, print_result
from nx_invertibility.cli.loaded_system import (
    LoadedSystem,
    format_sensors,
    graph_only_option,
    suggest_graph_only,
)
from nx_invertibility.cli.node_arguments import NODES_HELP
from nx_invertibility.cli.sources import reader_options
from nx_invertibility.node_set import json_nodes
from nx_invertibility.wording import counted, listing

# For each mode of the command, the options that cannot be combined with it.
_INCOMPATIBLE_OPTIONS = {
    "--unknown-start": ("--nearest", "--failures", "--all", "--roles"),
    "--nearest": ("--failures", "--all", "--roles", "--costs"),
    "--failures": ("--all", "--roles"),
    "--all": ("--roles",),
    "--roles": ("--costs",),
}
_DEFAULT_LIMIT = 100

# The JSON data, the lines of text, and the recommended sensors.
_Report: TypeAlias = tuple[dict[str, Any], list[str], list[Any]]


@click.command("sensors")
@click.argument("file")
@click.option("--inputs", metavar="NODES", help=f"Where the unknown inputs act: {NODES_HELP}.")
@click.option(
    "--candidates",
    metavar="NODES",
    help="Nodes that may be measured.  [default: all that are not inputs]",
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
    "--nearest", is_flag=True, help="Choose the set whose data must be differentiated least often."
)
@click.option(
    "--failures",
    metavar="K",
    type=click.IntRange(0),
    help="Choose a set that still works when any K sensors fail.",
)
@click.option("--all", "list_all", is_flag=True, help="List the minimum sets, cheapest first.")
@click.option(
    "--limit",
    metavar="N",
    type=click.IntRange(1),
    help=f"With --all, stop after N sets.  [default: {_DEFAULT_LIMIT}]",
)
@click.option(
    "--roles", is_flag=True, help="Say which candidates are essential, replaceable or useless."
)
@click.option(
    "--unknown-start",
    is_flag=True,
    help="Choose a set that also determines the unknown initial state.",
)
@click.option(
    "--targets",
    metavar="NODES",
    help='With --unknown-start, the states that must be determined, or "" for none.  '
    "[default: all]",
)
@graph_only_option
@json_option
@reader_options
def sensors_command(
    file: str,
    inputs: str | None,
    candidates: str | None,
    exclude: str | None,
    required: str | None,
    costs: str | None,
    nearest: bool,
    failures: int | None,
    list_all: bool,
    limit: int | None,
    roles: bool,
    unknown_start: bool,
    targets: str | None,
    graph_only: bool,
    as_json: bool,
    **reading: Any,
) -> None:
    """Choose the fewest or cheapest sensors from which the inputs can be reconstructed.

    For a model, the equations decide. --inputs is required, except with --unknown-start.

    \b
    Examples:
      nx-invertibility sensors network.txt --inputs x3,x5 --exclude x9
      nx-invertibility sensors network.txt --inputs x3,x5 --unknown-start
    """
    _reject_incompatible_options(
        {
            "--nearest": nearest,
            "--failures": failures is not None,
            "--all": list_all,
            "--limit": limit is not None,
            "--roles": roles,
            "--costs": costs is not None,
            "--unknown-start": unknown_start,
            "--targets": targets is not None,
        }
    )
    if inputs is None and not unknown_start:
        raise click.UsageError("Missing option '--inputs'.")
    system = LoadedSystem(file, graph_only, reading)
    system.drop_equations_if_graph_is_modified()
    input_nodes = [] if inputs is None else system.inputs(inputs)
    candidate_nodes = None if candidates is None else system.sensors(candidates)
    installed = [] if required is None else system.sensors(required)
    excluded = [] if exclude is None else system.sensors(exclude)
    cost = None if costs is None else system.costs(costs)
    G = system.equations or system.graph(
        input_nodes, [*(candidate_nodes or ()), *installed, *excluded]
    )
    question = G, input_nodes, candidate_nodes
    constraints: dict[str, Any] = {"required": installed, "exclude": excluded}
    with failure_as_json(as_json), suggest_graph_only(system):
        if roles:
            nxi.minimum_sensor_set(*question, **constraints)  # raises where no set exists
            data, lines, recommended = _report_roles(nxi.sensor_roles(*question, **constraints))
        elif list_all:
            sets = nxi.all_minimum_sensor_sets(*question, cost=cost, **constraints)
            data, lines, recommended = _report_sets(
                system, sets, limit or _DEFAULT_LIMIT, cost, installed
            )
        else:
            if unknown_start:
                states = None if targets is None else system.states(targets)
                chosen = nxi.observing_sensor_set(
                    *question, targets=states, cost=cost, **constraints
                )
            elif nearest:
                chosen = nxi.nearest_sensor_set(*question, **constraints)
            elif failures is not None:
                chosen = nxi.redundant_sensor_set(
                    *question, failures=failures, cost=cost, **constraints
                )
            else:
                chosen = nxi.minimum_sensor_set(*question, cost=cost, **constraints)
            recommended = system.sorted_nodes(chosen)
            data = {"sensors": json_nodes(recommended)}
            line = format_sensors(recommended, cost, installed)
            lines = [f"{counted(len(recommended), 'sensor')}: {line}"]
    lines += system.display_name_lines(recommended)
    if not unknown_start and _observables_suffice(system, input_nodes, excluded):
        data["observables_suffice"] = True
        outputs = listing(system.declared["sensors"])
        lines.append(f"The model's own observables already suffice: {outputs}.")
    system.warn_of_currency_metabolites([node for node in recommended if node not in installed])
    print_result(as_json, lambda: data, lambda: "\n".join(lines))


def _reject_incompatible_options(is_given: Mapping[str, bool]) -> None:
    for question, others in _INCOMPATIBLE_OPTIONS.items():
        for other in others:
            if is_given[question] and is_given[other]:
                raise click.UsageError(f"{question} and {other} cannot be combined.")
    if is_given["--limit"] and not is_given["--all"]:
        raise click.UsageError("--limit needs --all.")
    if is_given["--targets"] and not is_given["--unknown-start"]:
        raise click.UsageError("--targets needs --unknown-start.")


def _observables_suffice(system: LoadedSystem, inputs: list[Any], excluded: list[Any]) -> bool:
    model = system.equations
    if model is None or not model.outputs or any(id in model.outputs for id in excluded):
        return False
    from nx_invertibility.models.criteria.oracle import ModelRank
    from nx_invertibility.models.criteria.result import NoRankError

    try:
        rank = ModelRank(model, inputs, list(model.outputs)).rank(inputs, model.outputs)
    except NoRankError:  # an observable has no computable rank; this hint is optional
        return False
    return rank == len(inputs)


def _report_sets(
    system: LoadedSystem,
    sets: Iterator[set[Any]],
    limit: int,
    cost: Mapping[Any, float] | None,
    installed: Collection[Any],
) -> _Report:
    listed = [system.sorted_nodes(sensors) for sensors in islice(sets, limit)]
    is_complete = next(sets, None) is None
    ending = [] if is_complete else [f"There are more than these {limit:,}; raise --limit."]
    return (
        {"sets": list(map(json_nodes, listed)), "complete": is_complete},
        [format_sensors(sensors, cost, installed) for sensors in listed] + ending,
        list(dict.fromkeys(node for sensors in listed for node in sensors)),
    )


def _report_roles(roles: Mapping[Any, str]) -> _Report:
    by_role: dict[str, list[Any]] = {"essential": [], "replaceable": [], "useless": []}
    for node, role in roles.items():
        by_role[role].append(node)
    return (
        {role: json_nodes(nodes) for role, nodes in by_role.items()},
        [
            f"{role} ({len(nodes):,}): {format_sensors(nodes, None) or 'none'}"
            for role, nodes in by_role.items()
        ],
        by_role["essential"] + by_role["replaceable"],
    )
