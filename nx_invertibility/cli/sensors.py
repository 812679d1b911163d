"""nx-invertibility sensors"""

from collections.abc import Collection, Iterator, Mapping
from itertools import islice
from typing import Any, TypeAlias

import click

import nx_invertibility as nxi
from nx_invertibility.cli.nodes import NODES_HELP
from nx_invertibility.cli.reporting import emit, failure_as_json, json_option
from nx_invertibility.cli.sources import reader_options
from nx_invertibility.cli.subject import Subject, graph_only_option, offering_the_graph, sensor_line
from nx_invertibility.node_set import json_nodes
from nx_invertibility.wording import counted, listing

# Each question, and the options that it cannot take into account.
_IGNORED_BY = {
    "--unknown-start": ("--nearest", "--failures", "--all", "--roles"),
    "--nearest": ("--failures", "--all", "--roles", "--costs"),
    "--failures": ("--all", "--roles"),
    "--all": ("--roles",),
    "--roles": ("--costs",),
}
_DEFAULT_LIMIT = 100

# An answer for a program, its lines for a person, and the sensors that it recommends.
_Report: TypeAlias = tuple[dict[str, Any], list[str], list[Any]]


@click.command("sensors")
@click.argument("file")
@click.option("--inputs", metavar="NODES", help=f"Unknown inputs: {NODES_HELP}.")
@click.option("--candidates", metavar="NODES", help="May be measured.  [default: all non-inputs]")
@click.option("--exclude", metavar="NODES", help="May not be measured.")
@click.option("--required", metavar="NODES", help="Installed already; add the fewest others.")
@click.option("--costs", metavar="FILE", help="Lines of node,cost; find the cheapest set.")
@click.option("--nearest", is_flag=True, help="The set whose data need the fewest derivatives.")
@click.option(
    "--failures", metavar="K", type=click.IntRange(0), help="A set that survives K failed sensors."
)
@click.option("--all", "every", is_flag=True, help="List the minimum sets, cheapest first.")
@click.option(
    "--limit",
    metavar="N",
    type=click.IntRange(1),
    help=f"With --all, stop after N sets.  [default: {_DEFAULT_LIMIT}]",
)
@click.option("--roles", is_flag=True, help="Say which candidates are essential or useless.")
@click.option(
    "--unknown-start", is_flag=True, help="A set that also determines the unknown initial state."
)
@click.option(
    "--targets",
    metavar="NODES",
    help='With --unknown-start, the states that matter; "" for none.  [default: all]',
)
@graph_only_option
@json_option
@reader_options
def command(
    file: str,
    inputs: str | None,
    candidates: str | None,
    exclude: str | None,
    required: str | None,
    costs: str | None,
    nearest: bool,
    failures: int | None,
    every: bool,
    limit: int | None,
    roles: bool,
    unknown_start: bool,
    targets: str | None,
    graph_only: bool,
    as_json: bool,
    **reading: Any,
) -> None:
    """Choose the fewest, cheapest or safest sensors from which the inputs can be reconstructed.

    A model is judged by its equations. Only --unknown-start can do without --inputs.

    \b
    Examples:
      nx-invertibility sensors network.txt --inputs x3,x5 --exclude x9
      nx-invertibility sensors network.txt --inputs x3,x5 --unknown-start
    """
    _refuse_clashes(
        {
            "--nearest": nearest,
            "--failures": failures is not None,
            "--all": every,
            "--limit": limit is not None,
            "--roles": roles,
            "--costs": costs is not None,
            "--unknown-start": unknown_start,
            "--targets": targets is not None,
        }
    )
    if inputs is None and not unknown_start:
        raise click.UsageError("Missing option '--inputs'.")
    subject = Subject(file, graph_only, reading)
    subject.drop_equations_if_reshaped()
    sources = [] if inputs is None else subject.inputs(inputs)
    offered = None if candidates is None else subject.sensors(candidates)
    installed = [] if required is None else subject.sensors(required)
    barred = [] if exclude is None else subject.sensors(exclude)
    cost = None if costs is None else subject.costs(costs)
    G = subject.equations or subject.graph(sources, [*(offered or ()), *installed, *barred])
    question = G, sources, offered
    limits: dict[str, Any] = {"required": installed, "exclude": barred}
    with failure_as_json(as_json), offering_the_graph(subject):
        if roles:
            nxi.minimum_sensor_set(*question, **limits)  # raises where no set exists
            data, lines, shown = _roles(nxi.sensor_roles(*question, **limits))
        elif every:
            sets = nxi.all_minimum_sensor_sets(*question, cost=cost, **limits)
            data, lines, shown = _sets(subject, sets, limit or _DEFAULT_LIMIT, cost, installed)
        else:
            if unknown_start:
                states = None if targets is None else subject.states(targets)
                chosen = nxi.observing_sensor_set(*question, targets=states, cost=cost, **limits)
            elif nearest:
                chosen = nxi.nearest_sensor_set(*question, **limits)
            elif failures is not None:
                chosen = nxi.redundant_sensor_set(*question, failures=failures, cost=cost, **limits)
            else:
                chosen = nxi.minimum_sensor_set(*question, cost=cost, **limits)
            shown = subject.in_order(chosen)
            data = {"sensors": json_nodes(shown)}
            lines = [f"{counted(len(shown), 'sensor')}: {sensor_line(shown, cost, installed)}"]
    lines += subject.legend(shown)
    if not unknown_start and _observables_suffice(subject, sources, barred):
        data["observables_suffice"] = True
        outputs = listing(subject.declared["sensors"])
        lines.append(f"The model's own observables already suffice: {outputs}.")
    subject.hint_at_currency([node for node in shown if node not in installed])
    emit(as_json, lambda: data, lambda: "\n".join(lines))


def _refuse_clashes(is_given: Mapping[str, bool]) -> None:
    for question, others in _IGNORED_BY.items():
        for other in others:
            if is_given[question] and is_given[other]:
                raise click.UsageError(f"{question} and {other} cannot be combined.")
    if is_given["--limit"] and not is_given["--all"]:
        raise click.UsageError("--limit needs --all.")
    if is_given["--targets"] and not is_given["--unknown-start"]:
        raise click.UsageError("--targets needs --unknown-start.")


def _observables_suffice(subject: Subject, inputs: list[Any], excluded: list[Any]) -> bool:
    model = subject.equations
    if model is None or not model.outputs or any(id in model.outputs for id in excluded):
        return False
    from nx_invertibility.models.criteria.oracle import ModelRank
    from nx_invertibility.models.criteria.result import NoRankError

    try:
        rank = ModelRank(model, inputs, list(model.outputs)).rank(inputs, model.outputs)
    except NoRankError:  # in an observable, which the answer does not need
        return False
    return rank == len(inputs)


def _sets(
    subject: Subject,
    sets: Iterator[set[Any]],
    limit: int,
    cost: Mapping[Any, float] | None,
    installed: Collection[Any],
) -> _Report:
    listed = [subject.in_order(sensors) for sensors in islice(sets, limit)]
    is_complete = next(sets, None) is None
    ending = [] if is_complete else [f"There are more than these {limit:,}; raise --limit."]
    return (
        {"sets": list(map(json_nodes, listed)), "complete": is_complete},
        [sensor_line(sensors, cost, installed) for sensors in listed] + ending,
        list(dict.fromkeys(node for sensors in listed for node in sensors)),
    )


def _roles(roles: Mapping[Any, str]) -> _Report:
    by_role: dict[str, list[Any]] = {"essential": [], "replaceable": [], "useless": []}
    for node, role in roles.items():
        by_role[role].append(node)
    return (
        {role: json_nodes(nodes) for role, nodes in by_role.items()},
        [
            f"{role} ({len(nodes):,}): {sensor_line(nodes, None) or 'none'}"
            for role, nodes in by_role.items()
        ],
        by_role["essential"] + by_role["replaceable"],
    )
