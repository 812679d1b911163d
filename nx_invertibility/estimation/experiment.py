"""One run of a model, as a user describes it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from os import PathLike
from typing import Any, TypeAlias

from numpy.typing import ArrayLike

from nx_invertibility.models.simulation.doses import Schedule
from nx_invertibility.models.simulation.waveforms import Course, Time, Times
from nx_invertibility.node_set import Node
from nx_invertibility.positions import Nodes

# A path, a pandas DataFrame or Series, a mapping from sensors to values, or an array.
Data: TypeAlias = Any
# A mapping from inputs to their courses, or the names of columns of the data.
Known: TypeAlias = Mapping[Node, Course | str | PathLike[str]] | str | Iterable[str] | None
# Names of initial values and parameters, or a mapping from them to first guesses.
Unknowns: TypeAlias = Nodes | Mapping[Node, float]
# A mapping from states to values, a value for each state, or "steady".
Initial: TypeAlias = Mapping[Node, float] | ArrayLike
# Standard deviations, or a percentage such as "5%": for all sensors, or for each by name.
NoiseLevels: TypeAlias = ArrayLike | str | Mapping[Any, ArrayLike | str]
# The model's name for a column, one name for each number in DVID or CMT, or None.
Meaning: TypeAlias = Node | Mapping[int, Node] | None


@dataclass(frozen=True, eq=False)
class Experiment:
    """One of several runs that are fitted or planned together, through ``experiments=``.

    What a run leaves open, it takes from the call. Mappings are merged, and the run's entries win.

    .. versionadded:: 0.3.0

    Parameters
    ----------
    times, data
        As in `reconstruct_inputs`. A time of infinity is the steady state. The inputs are constant
        from the last finite time on, and throughout a run that has a single time. A planned run
        needs no data.
    known, initial, doses, noise, start : optional
        As in `reconstruct_inputs`.
    parameters : mapping, optional
        Values that replace the model's in this run, such as the dose of a dose-response.

    See Also
    --------
    reconstruct_inputs, locate_inputs, predict_error, best_sensor_set

    Examples
    --------
    A tank at rest holds twice its feed, where the model says once:

    >>> import numpy as np
    >>> tank = nxi.OdeModel({"x": "feed - x"}, parameters={"feed": 1}, initial={"x": 0})
    >>> runs = {
    ...     feed: nxi.Experiment([np.inf], {"x": [2 * feed]}, parameters={"feed": feed})
    ...     for feed in (1, 3)
    ... }
    >>> result = nxi.reconstruct_inputs(tank, "x", experiments=runs, noise=0.01, penalty="smooth")
    >>> [round(float(run.inputs["x"][-1]), 2) for run in result.experiments.values()]
    [1.0, 3.0]
    """

    times: Times | str | None = None
    data: Data = None
    _: KW_ONLY
    known: Known = None
    initial: Initial | None = None
    parameters: Mapping[Node, float] | None = None
    doses: Mapping[Node, Schedule] | None = None
    noise: NoiseLevels | None = None
    start: Time | None = None


Experiments: TypeAlias = Mapping[Node, Experiment] | Sequence[Experiment]
