"""The public question: how well would these sensors determine the inputs?"""

from collections.abc import Mapping

from numpy.typing import ArrayLike

from nx_invertibility.algorithms.equations.sensor_problem import SensorProblem
from nx_invertibility.algorithms.preparation import declared_inputs, declared_sensors
from nx_invertibility.estimation.design.assembly import make_prediction, warn_of_guessed_sizes
from nx_invertibility.estimation.design.choice.invertible_sets import InvertibleSets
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


def predict_error(
    model: ModelLike,
    inputs: Nodes,
    sensors: Nodes,
    times: ArrayLike | None = None,
    *,
    experiments: Experiments | None = None,
    shared_inputs: bool = False,
    noise: NoiseLevels | None = None,
    relative_noise: ArrayLike | Mapping[Node, float] | None = None,
    size: ArrayLike | Mapping[Node, float] | None = None,
    timescale: ArrayLike | Mapping[Node, float] | None = None,
    known: Mapping[Node, Course] | None = None,
    doses: Mapping[Node, Schedule] | None = None,
    unknown: Unknowns = (),
    initial: Mapping[Node, float] | ArrayLike | None = None,
    start: float | None = None,
) -> ErrorPrediction:
    """Predict, without data, how well the inputs could be reconstructed from these sensors.

    .. versionadded:: 0.3.0
        The arguments `experiments`, `shared_inputs` and `doses`.

    Parameters
    ----------
    model : OdeModel, LinearSystem, state-space object or transfer function
        Every parameter needs a value, unless it is `known` or has one in `unknown`.
    inputs : name or iterable of names
        States, reactions, parameters or boundary species, as in `reconstruct_inputs`. For a
        linear system, states or columns of B; None means all columns.
    sensors : name or iterable of names
        States, outputs, rules, reactions or formulas; None means the model's outputs.
    times : array_like, optional
        When the sensors would be read, at any spacing. A repeated time is a replicate, and infinity
        the steady state. By default, a PEtab problem's own times in each of its conditions.
    experiments : mapping or list of Experiment, optional
        Several planned runs, in place of `times`. They need no data, and any data are not used.
        A run whose ``noise`` is NaN for a sensor does not read it.
    shared_inputs : bool
        Whether all runs have one and the same course of the inputs, as in `reconstruct_inputs`.
    noise : float, sequence or mapping, optional
        The standard deviation of a measurement: one for all sensors, or one for each. In a
        mapping, a sensor may have one for each time, with NaN where it is not read.
    relative_noise : float, sequence or mapping, optional
        For the sensors without `noise`, the standard deviation over the sensor's peak; 0.02 by
        default. A sensor that rests at zero has its typical response to the inputs as its peak.
    size : float, sequence or mapping, optional
        The root mean square of each input; for a parameter, of its change. By default an input
        is large enough to move a state that it acts on by a fifth of that state's peak. Where all
        of those rest at zero, a state further downstream stands in, or else a peak of 1.
    timescale : float, sequence or mapping, optional
        The time over which each input changes; by default a fifth of the span.
    known : mapping, optional
        Inputs whose course is known, as in `simulate`.
    doses : mapping, optional
        For any state, ``(times, amounts)`` that are added to it, as in `simulate`.
    unknown : name, iterable of names or mapping
        Initial values and parameters that would have to be estimated too. They are expected at
        the model's values, or at those of a mapping.
    initial : mapping, array_like or "steady", optional
        The state at `start`, as in `simulate`.
    start : float, optional
        The time of the initial state, 0 by default. The span runs from it to the last time.

    Returns
    -------
    ErrorPrediction
        Also for sensors that are not invertible; the result then says so.

    Raises
    ------
    networkx.NodeNotFound
        If a name is not in the model.
    ValueError
        If an argument is broken, a value is lacking, or the model cannot be integrated.
    ImportError
        For an `OdeModel`, without the ``estimate`` extra.

    Warns
    -----
    InvertibilityWarning
        If the error depends on a `size` that had to be guessed.

    See Also
    --------
    best_sensor_set : the sensors with the least error.
    reconstruct_inputs : with ``penalty="smooth"``, the estimator whose error this is.

    Notes
    -----
    Each input is taken as an independent draw from a Gaussian process with the Matérn 5/2
    covariance [1]_, and the model is linearised along its trajectory without them. The posterior
    variance then does not depend on the data. Its share of the prior's is a degree of
    invertibility, as [2]_ asks for. For a linear system it is exact. For a nonlinear one it holds
    while the inputs leave the Jacobians much as they are; the text says where they do not.

    References
    ----------
    .. [1] Rasmussen and Williams (2006). Gaussian processes for machine learning. MIT Press,
       chapters 2 and 4.
    .. [2] Kahl, Wendland, Neidhardt, Weber and Kschischo (2019). Structural invertibility and
       optimal sensor node placement for error and input reconstruction in dynamic systems. Physical
       Review X 9, 041046.

    Examples
    --------
    Each state of a chain is invertible, but the nearer ones tell more:

    >>> chain = nxi.OdeModel(
    ...     {"a": "1 - a", "b": "a - b", "c": "b - c"}, initial={"a": 1, "b": 1, "c": 1}
    ... )
    >>> [round(nxi.predict_error(chain, "a", one, range(21)).error, 2) for one in "abc"]
    [0.09, 0.12, 0.16]
    """
    with Monitor(None, False) as monitor:
        model = dynamic_model(model, "predict_error")
        names = Names(model)
        inputs, sensors = declared_inputs(names, inputs), declared_sensors(names, sensors)
        if not inputs or not sensors:
            raise ValueError("An error needs an input and a sensor. Name at least one of each.")
        plan = Plan.of(
            model,
            inputs,
            sensors,
            Experiment(times, known=known, initial=initial, doses=doses, start=start),
            experiments,
            shared_inputs=shared_inputs,
            noise=noise,
            relative_noise=relative_noise,
            size=size,
            timescale=timescale,
            unknown=unknown,
        )
        warn_of_guessed_sizes(plan)
        invertible = InvertibleSets(SensorProblem(model, inputs, sensors), plan.problem)
        places = range(len(sensors))
        return make_prediction(
            plan, places, plan.deviations(places), monitor, is_invertible=sensors in invertible
        )
