"""The public question: which inputs explain these measurements?"""

from collections.abc import Mapping, Sequence
from datetime import timedelta

from numpy.typing import ArrayLike

from nx_invertibility.estimation.diagnostics.model import require_little_sticking, warn_of_growth
from nx_invertibility.estimation.experiment import (
    Data,
    Experiments,
    Known,
    Meaning,
    NoiseLevels,
    Unknowns,
)
from nx_invertibility.estimation.fitting import PenaltyName, fit_problem
from nx_invertibility.estimation.monitor import Monitor
from nx_invertibility.estimation.posing.pose import FitOptions, pose_fit, with_workers
from nx_invertibility.estimation.reporting import report
from nx_invertibility.estimation.result import Reconstruction
from nx_invertibility.extras import needs_extra
from nx_invertibility.models.names import Names
from nx_invertibility.models.recognition import ModelLike
from nx_invertibility.models.simulation.doses import Schedule
from nx_invertibility.models.simulation.experiment import dynamic_model
from nx_invertibility.models.simulation.waveforms import Time, Times
from nx_invertibility.node_set import Node
from nx_invertibility.positions import Nodes

with needs_extra("estimate"):
    from nx_invertibility.estimation.diagnostics.precheck import require_invertible


def reconstruct_inputs(
    model: ModelLike,
    inputs: Nodes,
    times: Times | str | None = None,
    data: Data = None,
    *,
    experiments: Experiments | None = None,
    shared_inputs: bool = False,
    columns: Mapping[str, Meaning] | None = None,
    noise: NoiseLevels | None = None,
    noise_model: str | Sequence[str] | Mapping[Node, str] | None = None,
    process_noise: float | Mapping[Node, float] | None = None,
    alpha: float | None = None,
    penalty: PenaltyName = "derivative",
    known: Known = None,
    doses: Mapping[Node, Schedule] | None = None,
    unknown: Unknowns = (),
    bounds: Mapping[Node, tuple[float | None, float | None]] | None = None,
    nonnegative: bool = False,
    initial: Mapping[Node, float] | ArrayLike | None = None,
    start: Time | None = None,
    time_unit: str | timedelta | None = None,
    detection_limit: float | Mapping[Node, float] | None = None,
    intervals: int = 100,
    check: bool = True,
    n_jobs: int | None = None,
    time_limit: float | None = None,
    progress: bool | None = None,
) -> Reconstruction:
    """Estimate a model's unknown inputs from noisy measurements, and say how sure that is.

    Parameters
    ----------
    model : OdeModel, LinearSystem, state-space object or transfer function
        Every parameter needs a value, unless it is an input, `known` or `unknown`.
    inputs : name or iterable of names
        A state or a reaction gets a term added to its rate; a parameter or boundary species
        varies in time. For a linear system, states or columns of B; None means all columns.
    times : array_like or str, optional
        The time of each row of the data, at any spacing and in any order: numbers, dates or
        durations. A repeated time is a replicate. A text is the header of a column; by default,
        the table's own column or index of times is taken.
    data : path, pandas.DataFrame, mapping, pandas.Series or array_like, optional
        For each sensor (a state, output, rule, reaction or formula), one value or one row of
        replicates for each time. NaN is a gap, and ``"<0.3"`` a limit. A column such as ``y1_sd``
        holds the noise of ``y1``. An array has a column for each declared output. The manual's
        page on tables has the other layouts. Without `times` and `data`, a PEtab problem's own
        measurements are taken, with their noise: those of the chosen condition, or else all. A
        time of infinity is the steady state, and a column of subjects makes one run for each.
    experiments : mapping or list of Experiment, optional
        Several runs, in place of `times` and `data`. Each has its own course of the inputs and its
        own unknown initial values. They share the unknown parameters, the priors and the noise.

        .. versionadded:: 0.3.0
    shared_inputs : bool
        Whether all runs have one and the same course of the inputs, over the model's time. For a
        parameter, they share the change from their own values.

        .. versionadded:: 0.3.0
    columns : mapping, optional
        The model's names for headers of the data, or None to leave a column out. In NONMEM's
        layout, ``{"DV": "blood", "AMT": {1: "gut"}}`` names sensors and states, by DVID or CMT.

        .. versionadded:: 0.3.0
    noise : float, str, sequence or mapping, optional
        The standard deviation of a measurement: one for all sensors, one for each, or for each
        sensor an array with one for each value. A text such as ``"5%"`` is a share of the
        prediction. By default the marginal likelihood chooses it.
    noise_model : str, sequence or mapping, optional
        For all sensors or for each: "normal", "combined" (a constant part and a share of the
        prediction), "lognormal", "poisson", "negative_binomial", "correlated", "student" or
        "auto". The default, "auto", rejects outliers; where the noise is not given, it also takes
        another family than "normal" if the evidence clearly prefers it.

        .. versionadded:: 0.3.0
    process_noise : float or mapping, optional
        For a model that is only roughly right: how far a state drifts from its equation, as a
        standard deviation for each root of time. It needs no sensor, and widens the bands. One
        number stands for every state, or every node of a `network_model`.

        .. versionadded:: 0.3.0
    alpha : float, optional
        The weight of the penalty "derivative" or "norm", above zero. By default it is the one at
        which the residuals are as large as the noise (the discrepancy principle).
    penalty : {"derivative", "norm", "smooth", "rough", "steps", "pulses", "auto"}
        "auto" is recommended: for each input, the data choose among the four priors before it,
        and their parameters. The first two penalise the inputs' slopes, or their sizes.

        .. versionadded:: 0.3.0
            "rough", "steps", "pulses" and "auto".
    known : mapping, name or list of names, optional
        Inputs whose time course is known, as in `simulate`. A name in its place, or alone, is a
        column of `data`.
    doses : mapping, optional
        For any state, ``(times, amounts)`` that are added to it, as in `simulate`.

        .. versionadded:: 0.3.0
    unknown : name, iterable of names or mapping
        States whose initial value, and parameters whose value, is to be estimated too, and
        ``"offset(y)"`` or ``"gain(y)"`` for a sensor ``y``. The search starts at the model's
        values, or at those of a mapping.
    bounds : mapping, optional
        For inputs and `unknown`, pairs ``(low, high)`` with None for no bound. Where a state ``x``
        is both, ``"x"`` means the input and ``"x(0)"`` the initial value.
    nonnegative : bool
        Keep every state at or above zero, at the times of the grid.
    initial : mapping, array_like or "steady", optional
        The state at `start`. A mapping changes only the states that it names. The default is the
        model's own, or zero for a linear system. It is exact unless listed in `unknown`.
        ``"steady"`` is the state of rest for the estimated parameters, with the known and the
        unknown inputs held at their first values.
    start : float or date, optional
        The time of the initial state: 0 by default, also where the data begin later. Among dates
        the first is time 0, unless `start` is a date.
    time_unit : str or timedelta, optional
        The model's unit of time, such as ``"s"``, ``"min"``, ``"h"`` or ``"day"``. Dates, clock
        times and durations need it. Numbers under a header such as ``Time (min)`` are converted.

        .. versionadded:: 0.3.0
    detection_limit : float or mapping, optional
        The limit below which a cell such as ``"BLQ"`` or ``"<LOQ"`` lies: one, or one a sensor.

        .. versionadded:: 0.3.0
    intervals : int
        The inputs' grid has the data's times, and between them as many more as keep every step
        within the whole span over `intervals`.
    check : bool
        With False, go on although the sensors cannot tell the inputs apart. The data may then
        fit well while the estimates are wrong.
    n_jobs : int, optional
        The number of joblib's workers that integrate the runs of an `OdeModel`; -1 for all
        processors. The answer does not depend on it.

        .. versionadded:: 0.3.0
    time_limit : float, optional
        In seconds.
    progress : bool, optional
        Whether to show a progress bar. By default one appears on a terminal after some seconds.

    Returns
    -------
    Reconstruction

    Raises
    ------
    NotInvertibleError
        If the influence graph or the algebraic check rules a reconstruction out. The message
        names sensors that would help.
    networkx.NodeNotFound
        If a name is not in the model.
    ValueError
        If an argument is broken, a parameter or initial value is lacking, or the solver does not
        converge.
    TimeoutError
        Past `time_limit`. The message says how far the fit got.
    ImportError
        Without the ``estimate`` extra. For a linear system, ``models`` is enough.

    Warns
    -----
    InvertibilityWarning
        For each reason not to trust the estimate: the data leave it undetermined, the residuals
        do not look like the noise, outliers were left out, the data prefer another prior, or what
        the model keeps positive turns negative. Each has a ``code``, which the manual lists.

    See Also
    --------
    locate_inputs : when the places of the inputs are not known.
    predict_error, best_sensor_set : before there are data.
    simulate

    Notes
    -----
    With n samples over a span T, the penalty "derivative" minimises
    ``sum((residual/noise)**2) / n`` plus `alpha` times the mean over T of ``sum((c*dw/dt)**2)``
    [1]_, and "norm" has ``w`` in place of ``dw/dt``. The factors ``c``, the result's
    ``input_weights``, are 1 unless the inputs differ in size by powers of ten.

    Each penalty is a Gaussian prior. Gauss–Newton steps find a local optimum, and choose the prior
    within each step: but for those two, by the marginal likelihood [2]_. The bands are the
    posterior's standard deviations in the model linearised there.

    References
    ----------
    .. [1] Kahl, Wendland, Neidhardt, Weber and Kschischo (2019). Structural invertibility and
       optimal sensor node placement for error and input reconstruction in dynamic systems. Physical
       Review X 9, 041046.
    .. [2] Rasmussen and Williams (2006). Gaussian processes for machine learning. MIT Press,
       chapters 4 and 5.

    Examples
    --------
    A tank that drains, and whose level nevertheless rises:

    >>> import numpy as np
    >>> tank = nxi.OdeModel({"level": "-level"}, initial={"level": 0})
    >>> times = np.linspace(0, 5, 26)
    >>> result = nxi.reconstruct_inputs(tank, "level", times, {"level": times}, noise=0.001)
    >>> np.interp([1, 2, 3], result.times, result.inputs["level"]).round(1)
    array([2., 3., 4.])
    """
    options = FitOptions.among(locals())
    with Monitor(time_limit, progress) as monitor:
        model = dynamic_model(model, "reconstruct_inputs")
        ids = Names(model).input_ids(inputs)
        if not ids:
            raise ValueError("There is no input to estimate. Name the states that receive one.")
        problem, method = pose_fit(model, ids, options)
        problem = with_workers(problem, n_jobs)
        if check:
            require_invertible(problem)
            require_little_sticking(problem)
        warn_of_growth(problem)
        return report(*fit_problem(problem, method), method, monitor)
