"""One run of a model, as a user describes it."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

from numpy.typing import ArrayLike


@dataclass(frozen=True, eq=False)
class Experiment:
    """One of several runs that are fitted or planned together, through ``experiments=``.

    What a run leaves open, it takes from the call. Mappings are merged, and the run's entries win.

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

    times: ArrayLike | str | None = None
    data: Any = None
    _: KW_ONLY
    known: Any = None
    initial: Any = None
    parameters: Mapping[Any, float] | None = None
    doses: Mapping[Any, Any] | None = None
    noise: Any = None
    start: Any = None
