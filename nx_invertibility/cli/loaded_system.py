"""The network or model that a structural command has loaded, and the lookup of its names."""

import math
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from decimal import Decimal
from typing import TYPE_CHECKING, Any

import click

from nx_invertibility.adapters.prepare import prepare
from nx_invertibility.algorithms.costs import costs_by_id
from nx_invertibility.cli.node_arguments import find_nodes, parse_model_ids, parse_nodes
from nx_invertibility.cli.sources import load_model, load_network
from nx_invertibility.errors import warn
from nx_invertibility.files.node_lists import read_costs
from nx_invertibility.network import Network
from nx_invertibility.wording import listing, printable

if TYPE_CHECKING:
    from nx_invertibility.models.names import Names
    from nx_invertibility.models.ode import OdeModel

graph_only_option = click.option(
    "--graph-only", is_flag=True, help="For a model, use its graph and not its equations."
)


class LoadedSystem:
    """A file's graph and, for a model, its equations.

    `equations` is None for a plain network, and with --graph-only. `names` is None only if the file
    has no equations. `declared` holds the inputs and sensors that the file itself names.
    """

    def __init__(self, file: str, graph_only: bool, reading: dict[str, Any]) -> None:
        graph, self._model = load_model(file, **reading)
        self.network = load_network(file, **reading)
        self.declared: dict[str, Any] = {} if graph is None else graph.graph
        is_metabolic = graph is not None and self._model is None
        self._has_currency = is_metabolic and reading["currency"] is None
        self._reverse, self._undirected = reading["reverse"], reading["directed"] is False
        self.equations: OdeModel | None = None if graph_only else self._model
        self.names: Names | None = None
        if self._model is not None:
            from nx_invertibility.models import names

            self.names = names.Names(self._model)

    @property
    def graph_is_modified(self) -> bool:
        """Whether --reverse or --undirected has made the graph differ from the equations."""
        return self._reverse or self._undirected

    def drop_equations_if_graph_is_modified(self) -> None:
        """Ignore the equations, with a warning, if the graph no longer matches them."""
        if self.equations is not None and self.graph_is_modified:
            self.equations = None
            warn(
                "Only the model's graph is used, since --reverse and --undirected do not change "
                "its equations. To silence this, add --graph-only."
            )

    def inputs(self, text: str) -> list[Any]:
        """Return the inputs that an option names."""
        return self._ids(text, None if self.names is None else self.names.input_id)

    def sensors(self, text: str) -> list[Any]:
        """Return the sensors that an option names."""
        return self._ids(text, None if self.names is None else self.names.sensor_id)

    def states(self, text: str) -> list[Any]:
        """Return the states that an option names; none for an empty text."""
        return self._ids(text, None if self.names is None else self.names.state_id) if text else []

    def costs(self, path: str) -> Mapping[Any, float]:
        """Read a table of sensors and their costs."""
        by_name = read_costs(path)
        if self.names is None:
            nodes = find_nodes(by_name, self.network)
        else:
            nodes = list(map(self.names.sensor_id, by_name))
        node_of = dict(zip(by_name, nodes, strict=True))
        cost: Mapping[Any, float] = costs_by_id(by_name, node_of.__getitem__)
        return cost

    def graph(self, inputs: Sequence[Any], sensors: Sequence[Any]) -> Network:
        """Return the graph, with a node for each of a model's inputs and sensors."""
        if self._model is None or all(id in self.network for id in (*inputs, *sensors)):
            return self.network
        from nx_invertibility.models.influence import influence_graph

        graph = influence_graph(self._model, inputs=inputs, sensors=sensors)
        graph = graph.reverse() if self._reverse else graph
        return prepare(graph.to_undirected() if self._undirected else graph)

    def sorted_nodes(self, nodes: Collection[Any]) -> list[Any]:
        """Sort nodes in the graph's order, and other names after them, for reproducible output."""
        if all(node in self.network for node in nodes):
            return sorted(nodes, key=self.network._labels.position)
        others = sorted(node for node in nodes if node not in self.network)
        return self.sorted_nodes([node for node in nodes if node in self.network]) + others

    def display_name_lines(self, nodes: Iterable[Any]) -> list[str]:
        """Return a line with the display names of these ids, or no line if they have none."""
        if self.names is None:
            return []
        named = [id for id in dict.fromkeys(nodes) if self.names.display_name(id)]
        return [f"Names: {listing(named, '', most=40, write=self.names.label)}"] if named else []

    def warn_of_currency_metabolites(self, sensors: Iterable[Any]) -> None:
        """Warn if sensors that a command recommends are currency metabolites."""
        if not self._has_currency:
            return
        from nx_invertibility.models.readers.metabolism import usual_currency

        if found := usual_currency(sensors):
            warn(
                f"The answer has currency metabolites ({listing(found)}), which take part in many "
                "reactions and say little about any one. To leave them out of the network, add "
                "--currency default."
            )

    def _ids(self, text: str, id_of: Callable[[str], Any] | None) -> list[Any]:
        return parse_nodes(text, self.network) if id_of is None else parse_model_ids(text, id_of)


def format_sensors(
    sensors: list[Any], cost: Mapping[Any, float] | None, installed: Collection[Any] = ()
) -> str:
    """Format sensors as ``a,b,c``, with the total cost of those that are not yet installed."""
    names = printable(",".join(map(str, sensors)))
    if cost is None:
        return names
    # A sum of floats could overflow, and a Decimal cannot.
    exact = sum(Decimal(cost[sensor]) for sensor in sensors if sensor not in installed)
    total = float(exact) if exact < 1e308 or exact == math.inf else exact
    return f"{names} ({'added ' if installed else ''}cost {total:.12g})"


@contextmanager
def suggest_graph_only(system: LoadedSystem) -> Iterator[None]:
    """Add a hint at --graph-only to the error if the equations' rank cannot be computed."""
    if system.equations is None:
        yield
        return
    from nx_invertibility.models.criteria.result import NoRankError

    try:
        yield
    except NoRankError as error:
        raise ValueError(f"{error} For the graph's verdict alone, add --graph-only.") from error
