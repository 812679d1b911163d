"""`sensor_deletion_trace`: the sensor deletion algorithm of Kahl et al. (2019)."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal, get_args

import numpy as np

from nx_invertibility.algorithms.explanation import display_labels, writer
from nx_invertibility.algorithms.preparation import GraphOrModel, is_model
from nx_invertibility.algorithms.sensors.sensor_options import SensorOptions
from nx_invertibility.arguments import Seed, random_generator
from nx_invertibility.engines import native
from nx_invertibility.errors import check_option
from nx_invertibility.extras import data_frame
from nx_invertibility.kernels.runtime import Indices
from nx_invertibility.network import Network, highest_first, total_degrees
from nx_invertibility.node_set import JsonDict, Node, NodeSet, json_nodes
from nx_invertibility.positions import Nodes
from nx_invertibility.wording import counted, html_table, listing

if TYPE_CHECKING:
    from pandas import DataFrame

Order = Literal["random", "satellites", "hubs"]


@dataclass(frozen=True, repr=False)
class DeletionTrace:
    """The result of `sensor_deletion_trace`: the steps of the deletion algorithm.

    Attributes
    ----------
    counts : tuple of int
        The number of sensors after each step. A step whose deletion had to be undone counts too.
    sensors : frozenset
        The minimum sensor set that is left.
    order : tuple
        The candidate tried in each step.

    See Also
    --------
    sensor_deletion_trace
    """

    counts: tuple[int, ...]
    sensors: frozenset[Node]
    order: tuple[Node, ...]
    _labels: tuple[tuple[Any, str], ...] = field(default=(), compare=False, kw_only=True)

    def __repr__(self) -> str:
        left, steps = counted(len(self.sensors), "sensor"), counted(len(self.counts), "step")
        return f"<DeletionTrace: {left} left after {steps}>"

    def _repr_html_(self) -> str:
        left, steps = counted(len(self.sensors), "sensor"), counted(len(self.counts), "step")
        write = writer(self._labels)
        rows = {
            "Sensors": [listing(self.sensors, write=write)],
            "Tried in turn": [listing(self.order, write=write)],
            "Left after each": [listing(self.counts, "")],
        }
        return html_table(f"{left} left after {steps}.", rows)

    def to_dict(self) -> JsonDict:
        """Return the trace as JSON-compatible data."""
        return {
            "counts": list(self.counts),
            "sensors": json_nodes(self.sensors),
            "order": json_nodes(self.order),
        }

    def to_frame(self) -> "DataFrame":
        """Return a row for each step, numbered from 1: ``candidate``, ``deleted`` and ``count``.

        This needs the ``pandas`` extra.

        .. versionadded:: 0.3.0
        """
        columns = {
            "candidate": list(self.order),
            "deleted": np.array([node not in self.sensors for node in self.order], bool),
            "count": np.array(self.counts, int),
        }
        return data_frame("step", range(1, len(self.order) + 1), columns)


def sensor_deletion_trace(
    G: GraphOrModel,
    inputs: Nodes | None = None,
    candidates: Nodes | None = None,
    *,
    required: Nodes = (),
    exclude: Nodes = (),
    order: Order = "random",
    seed: Seed = None,
) -> DeletionTrace:
    """Start with every candidate as a sensor, and delete each one that is not needed.

    The candidates are tried one at a time, and a deletion that breaks invertibility is undone. The
    algorithm stops when a minimum sensor set is left.

    Parameters
    ----------
    G : graph, Network or model
        The influence graph, in any form that `prepare` accepts. For a model (an `OdeModel`, a
        `LinearSystem` or a state-space object), the rank of its equations is used, as in
        `algebraic_invertibility`.
    inputs : node or iterable of nodes
        The nodes that receive an unknown input. In a model, parameters and reactions can be inputs
        too, and the default is the columns of the input matrix B.
    candidates : node or iterable of nodes, optional
        The sensors to start from; by default all nodes that are not inputs.
    required : node or iterable of nodes
        Sensors that are measured throughout, and never deleted.
    exclude : node or iterable of nodes
        Nodes that may not be measured, even if they are candidates.
    order : {"random", "satellites", "hubs"}
        The order of the deletions: at random, lowest degree first, or highest degree first. The
        degree counts
        predecessors plus successors, without self-loops; ties go by node order.
    seed : int or numpy.random.Generator, optional
        Fixes the random order.

    Returns
    -------
    DeletionTrace
        The number of sensors after each step, the candidate tried in it, and the final set.

    Raises
    ------
    NotInvertibleError
        If all candidates together do not suffice.

    See Also
    --------
    minimum_sensor_set : A minimum set without the steps that lead to it.

    Notes
    -----
    The remaining sensors are exactly those that the greedy algorithm keeps when it goes through the
    candidates in reverse order. So the whole trace takes one greedy pass, rather than a maximum
    flow for each step.

    References
    ----------
    Kahl, Wendland, Neidhardt, Weber and Kschischo (2019). Structural invertibility and optimal
    sensor node placement for error and input reconstruction in dynamic systems. Physical Review X
    9, 041046.

    Examples
    --------
    >>> G = nxi.datasets.eleven_node_example()
    >>> trace = nxi.sensor_deletion_trace(G, ["x3", "x5", "x8"], order="hubs")
    >>> trace.counts, trace.sensors
    ((7, 6, 5, 4, 3), {'x2', 'x4', 'x6'})
    """
    check_option("order", order, get_args(Order))
    if is_model(G):
        from nx_invertibility.algorithms.equations.sensor_choice import cheapest_set
        from nx_invertibility.algorithms.equations.sensor_problem import SensorProblem

        problem = SensorProblem(G, inputs, candidates, required=required, exclude=exclude)
        network, installed = problem.network, problem.positions(problem.required)
        queue = _deletion_order(network, problem.positions(problem.ranking), order, seed)
        left = problem.positions(cheapest_set(problem, network._labels.take(queue[::-1].copy())))
    else:
        options = SensorOptions.of(G, inputs, candidates, required, exclude)
        network, sources, installed, offered = options
        queue = _deletion_order(network, offered, order, seed)
        last_first = np.concatenate([installed, queue[::-1]])
        survivors = last_first[native.select(network, sources, last_first)]
        if len(survivors) < len(sources):
            raise options.failure()
        left = np.union1d(installed, survivors)
    is_deleted = ~np.isin(queue, left)
    steps = np.flatnonzero(is_deleted).max(initial=-1) + 1
    sensors, tried = network._labels.take(left), network._labels.take(queue[:steps])
    return DeletionTrace(
        counts=tuple((len(installed) + len(queue) - is_deleted[:steps].cumsum()).tolist()),
        sensors=NodeSet(sensors),
        order=tuple(tried),
        _labels=display_labels(network, sensors, tried),
    )


def _deletion_order(network: Network, candidates: Indices, order: Order, seed: Seed) -> Indices:
    if order == "random":
        return random_generator(seed).permutation(candidates)
    return highest_first(candidates, total_degrees(network) * (1 if order == "hubs" else -1))
