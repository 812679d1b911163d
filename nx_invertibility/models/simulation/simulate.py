"""The public simulator."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from nx_invertibility.arrays import SAME_TIME, Floats, time_points
from nx_invertibility.errors import warn
from nx_invertibility.models.linear import LinearSystem
from nx_invertibility.models.names import Names
from nx_invertibility.models.recognition import ModelLike
from nx_invertibility.models.simulation.doses import Schedule
from nx_invertibility.models.simulation.dynamics import Accuracy, Trajectory
from nx_invertibility.models.simulation.experiment import (
    Experiment,
    dynamic_model,
    model_times,
    nominal_trajectory,
    sampling_time,
    start_time,
)
from nx_invertibility.models.simulation.waveforms import Course
from nx_invertibility.node_set import Node
from nx_invertibility.positions import Nodes
from nx_invertibility.wording import listing

_ACCURACY = Accuracy(relative=1e-10, absolute=1e-14, steps=5000, halvings=12)
# The states' sizes are also read off at these shares of the span, however few times are asked for.
_PROBES = np.append(np.logspace(-7, -1.5, 12), np.arange(1, 16) / 16)
# The span where only the start is asked for: in no unit of time does anything happen in it.
_INSTANT = 1e-100


def simulate(
    model: ModelLike,
    times: ArrayLike,
    *,
    known: Mapping[Node, Course] | None = None,
    doses: Mapping[Node, Schedule] | None = None,
    initial: Mapping[Node, float] | ArrayLike | None = None,
    start: float | None = None,
    sensors: Nodes = None,
) -> dict[Node, Floats]:
    """Integrate a model, and return its states and outputs at the given times.

    Parameters
    ----------
    model : OdeModel, LinearSystem, state-space object or transfer function
        Every parameter that the equations use needs a value, or an entry in `known`.
    times : array_like
        In any order and at any spacing. For a system in discrete time, whole steps after `start`.
    known : mapping, optional
        For any input, its values over time: a function, a pair ``(times, values)``, a pandas Series
        indexed by time, or a number. It replaces a parameter, and adds to the rate of a state or
        a reaction. A table's points are joined by straight lines; at a repeated time it jumps.
    doses : mapping, optional
        For any state, a pair ``(times, amounts)`` or a pandas Series. At each of those times the
        amount is added to the state, in the state's own unit.
    initial : mapping, array_like or "steady", optional
        The state at `start`. A mapping changes only the states that it names. The default is the
        model's own, or zero for a linear system. ``"steady"`` is the state at which the model comes
        to rest from there, with the known inputs held at their values at `start`.
    start : float, optional
        The time of the initial state. By default 0, or when a PEtab experiment begins.
    sensors : name or iterable of names, optional
        What to return besides the states and outputs: fluxes, formulas, or ``"total(x)"``, the
        integral of x since the previous one of the `times`, or since `start`.

    Returns
    -------
    dict
        For the id of each state, output and sensor, an array with one value for each time. At the
        time of an event or dose that is the value after it.

    Raises
    ------
    networkx.NodeNotFound
        If a name is not in the model.
    ValueError
        If a value is lacking, there is no steady state, or the integration fails. The message
        says at what time.
    ImportError
        For an `OdeModel`, without the ``estimate`` extra.

    Warns
    -----
    InvertibilityWarning
        If a PEtab problem has several conditions and none was chosen, a table in `known` does not
        cover the times, or the solution leaves the domain of a root.

    See Also
    --------
    reconstruct_inputs, read_model

    Notes
    -----
    Differential equations go to CVODES [1]_, with a relative tolerance of 1e-10 a step. It stops
    at every switch in time, timed event and row of a table. A function in `known` is sampled at
    4,097 times, and more finely where it bends or jumps: give a shorter pulse as a table. A linear
    system is advanced by the matrix exponential.

    References
    ----------
    .. [1] A. C. Hindmarsh et al., "SUNDIALS: Suite of nonlinear and differential/algebraic
       equation solvers", ACM Transactions on Mathematical Software 31, 363 (2005).

    Examples
    --------
    >>> tank = nxi.OdeModel({"level": "inflow - level"}, initial={"level": 0})
    >>> nxi.simulate(tank, [0, 1, 10], known={"inflow": lambda t: 2.0})["level"].round(3)
    array([0.   , 1.264, 2.   ])
    """
    model, wanted = dynamic_model(model, "simulate"), time_points(times)
    if not len(wanted):
        raise ValueError("times is empty. Give the times at which you want the states.")
    begin = start_time(model, start, wanted)
    wanted = model_times(model, begin, wanted)
    grid = _grid(begin, wanted, sampling_time(model))
    ids = [] if sensors is None else Names(model).sensor_ids(sensors)
    samples = dict.fromkeys(ids, grid[np.searchsorted(grid, np.unique(wanted), side="right") - 1])
    experiment = Experiment.of(
        model, known, initial, grid[0], grid[-1], doses=doses, samples=samples
    )
    if not isinstance(model, LinearSystem):
        grid = _with_probes(grid)
    dynamics = experiment.dynamics((), ids, (), grid, _ACCURACY)
    trajectory = nominal_trajectory(dynamics, np.empty(0), grid, grid[[0, -1]], np.empty((0, 2)))
    if not trajectory.is_complete:
        raise ValueError(
            f"The integration failed between the times {trajectory.times[-1]:g} and "
            f"{grid[len(trajectory.times)]:g}. The solution may grow without bound there, leave "
            "the domain of a formula, or switch between branches without end."
        )
    if fault := dynamics.domain_fault(trajectory):
        warn(fault)
    if lacking := [name for name in experiment.names.outputs if name not in dynamics.output_names]:
        warn(f"{listing(lacking)}: left out, since a parameter of the output has no value.")
    rows = np.searchsorted(grid, wanted, side="right") - 1
    asked = Trajectory(grid[rows], trajectory.states[rows], trajectory.knots, trajectory.inputs)
    columns = (*dynamics.model_states(asked.states).T.copy(), *dynamics.outputs(asked).T.copy())
    return dict(zip((*dynamics.state_names, *dynamics.output_names), columns, strict=True))


def _grid(start: float, times: Floats, dt: float | None) -> Floats:
    """Return increasing times from `start` on; those that differ by rounding alone become one."""
    grid = np.union1d(start, times)
    grid = grid[np.diff(grid, prepend=-np.inf) > 4 * np.abs(np.spacing(grid))]
    if len(grid) == 1:
        return np.append(grid, start + (dt or max(SAME_TIME * abs(start), _INSTANT)))
    return grid


def _with_probes(grid: Floats) -> Floats:
    start = grid[0]
    probes = start + np.ptp(grid) * _PROBES
    nearest = np.abs(probes[:, None] - grid[np.searchsorted(grid, probes)[:, None] - [0, 1]])
    is_new = nearest.min(axis=1) > np.maximum(
        np.ptp(grid) * _PROBES / 100, 1e4 * np.spacing(abs(start))
    )
    return np.union1d(grid, probes[is_new])
