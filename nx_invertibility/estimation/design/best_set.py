"""The public question: which sensors would determine the inputs best?"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from nx_invertibility.algorithms.costs import Cost
from nx_invertibility.algorithms.equations.sensor_problem import SensorProblem
from nx_invertibility.algorithms.preparation import declared_inputs
from nx_invertibility.estimation.design.assembly import warn_of_guessed_sizes
from nx_invertibility.estimation.design.choosing import Chooser, Goal
from nx_invertibility.estimation.design.plan import Plan
from nx_invertibility.estimation.design.result import ErrorPrediction
from nx_invertibility.estimation.experiment import Experiment, Experiments, NoiseLevels, Unknowns
from nx_invertibility.estimation.monitor import Monitor
from nx_invertibility.models.names import Names
from nx_invertibility.models.recognition import ModelLike
from nx_invertibility.models.simulation.doses import Schedule
from nx_invertibility.models.simulation.experiment import dynamic_model
from nx_invertibility.models.simulation.waveforms import Course
from nx_invertibility.node_set import Node
from nx_invertibility.positions import Nodes


def best_sensor_set(
    model: ModelLike,
    inputs: Nodes,
    times: ArrayLike | None = None,
    candidates: Nodes = None,
    *,
    experiments: Experiments | None = None,
    shared_inputs: bool = False,
    count: int | None = None,
    budget: float | None = None,
    target: float | None = None,
    cost: Cost | None = None,
    required: Nodes = (),
    exclude: Nodes = (),
    noise: NoiseLevels | None = None,
    relative_noise: ArrayLike | Mapping[Node, float] | None = None,
    size: ArrayLike | Mapping[Node, float] | None = None,
    timescale: ArrayLike | Mapping[Node, float] | None = None,
    known: Mapping[Node, Course] | None = None,
    doses: Mapping[Node, Schedule] | None = None,
    unknown: Unknowns = (),
    initial: Mapping[Node, float] | ArrayLike | None = None,
    start: float | None = None,
    time_limit: float | None = None,
    progress: bool | None = None,
) -> ErrorPrediction:
    """Choose the sensors with the least predicted error, or the fewest that are good enough.

    Give at most one of `count`, `budget` and `target`. An invertible set is preferred to any
    that is not; if the limits allow none, the result says so.

    .. versionadded:: 0.3.0
        The arguments `experiments`, `shared_inputs` and `doses`.

    Parameters
    ----------
    model, inputs, times, experiments, shared_inputs
        As in `predict_error`.
    candidates : name or iterable of names, optional
        What may be measured: states, outputs, rules, reactions or formulas. By default all states
        and outputs that are not inputs.
    count : int, optional
        The number of sensors, the required ones included. By default as many as there are inputs.
    budget : float, optional
        The most that the added sensors may cost together.
    target : float, optional
        The error to reach, between 0 and 1, with the fewest sensors; with `cost`, the cheapest.
    cost : mapping or callable, optional
        Each candidate's cost, 1 by default. With `count` it only breaks ties.
    required : name or iterable of names
        Sensors that are installed already. They cost nothing, and need not be candidates.
    exclude : name or iterable of names
        What must not be measured.
    noise, relative_noise : float or mapping, optional
        As in `predict_error`, for the candidates and the required sensors. A sequence goes with
        `candidates`.
    size, timescale, known, doses, unknown, initial, start
        As in `predict_error`.
    time_limit : float, optional
        In seconds.
    progress : bool, optional
        Whether to show a progress bar. By default one appears on a terminal after some seconds.

    Returns
    -------
    ErrorPrediction
        What `predict_error` gives for the chosen sensors, with ``method``, ``ranking`` and
        ``error_by_count``.

    Raises
    ------
    networkx.NodeNotFound
        If a name is not in the model.
    ValueError
        As in `predict_error`; and if there are too few candidates, the budget buys none, or all
        together miss the target. That message gives the error that they reach.
    TimeoutError
        Past `time_limit`.
    ImportError
        For an `OdeModel`, without the ``estimate`` extra.

    Warns
    -----
    InvertibilityWarning
        If the error depends on a `size` that had to be guessed.

    See Also
    --------
    predict_error
    minimum_sensor_set : the fewest that are invertible, whatever the noise.

    Notes
    -----
    This is Bayesian A-optimal design [1]_. The model is linearised once. In the leading
    Karhunen–Loève coordinates of the prior, each sensor then adds its own term to the information
    matrix. All sets are tried where that takes a few seconds at most. Otherwise sensors are added
    greedily and exchanged while that helps [2]_, which need not end at the best set.

    References
    ----------
    .. [1] Chaloner and Verdinelli (1995). Bayesian experimental design: a review. Statistical
       Science 10, 273.
    .. [2] Fedorov (1972). Theory of optimal experiments. Academic Press.

    Examples
    --------
    >>> fork = nxi.OdeModel(
    ...     {"a": "1 - a", "slow": "(a - slow)/20", "fast": "5*(a - fast)"},
    ...     initial={"a": 1, "slow": 1, "fast": 1},
    ... )
    >>> nxi.best_sensor_set(fork, "a", range(21)).sensors
    {'fast'}
    """
    with Monitor(time_limit, progress) as monitor:
        model = dynamic_model(model, "best_sensor_set")
        goal = Goal.of(count, budget, target)
        names = Names(model)
        inputs = declared_inputs(names, inputs)
        if not inputs:
            raise ValueError("There is no input to reconstruct. Name the states that receive one.")
        candidates = None if candidates is None else names.sensor_ids(candidates)
        problem = SensorProblem(
            model, inputs, candidates, required=required, exclude=exclude, cost=cost
        )
        if not problem.everything:
            raise ValueError("There is no candidate. Name what may be measured, or exclude less.")
        plan = Plan.of(
            model,
            inputs,
            problem.everything,
            Experiment(times, known=known, initial=initial, doses=doses, start=start),
            experiments,
            shared_inputs=shared_inputs,
            noise=_by_candidate("noise", noise, candidates),
            relative_noise=_by_candidate("relative_noise", relative_noise, candidates),
            size=size,
            timescale=timescale,
            unknown=unknown,
            is_optional=lambda id: candidates is None and id not in problem.required,
        )
        warn_of_guessed_sizes(plan)
        return Chooser(plan, problem, has_costs=cost is not None).choose(goal, monitor)


def _by_candidate(what: str, levels: Any, candidates: list[Any] | None) -> Any:
    """Key a sequence by the candidates, since the search has them in another order."""
    if hasattr(levels, "items") or not np.ndim(levels):
        return levels
    if candidates is None or len(levels) != len(candidates):
        raise ValueError(f"Give {what} as one number, a mapping, or one for each of candidates.")
    return dict(zip(candidates, levels, strict=True))
