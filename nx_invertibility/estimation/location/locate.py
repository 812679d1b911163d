"""The public question: where does the model err?"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import timedelta
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from nx_invertibility.algorithms.preparation import prepare
from nx_invertibility.arrays import Floats
from nx_invertibility.errors import held_warnings
from nx_invertibility.estimation.core.noise.weighting import Noise
from nx_invertibility.estimation.core.sizes import Sizes, measure_sizes
from nx_invertibility.estimation.core.solver import Fit, Solver
from nx_invertibility.estimation.diagnostics.model import require_little_sticking, warn_of_growth
from nx_invertibility.estimation.diagnostics.residuals import warn_if_uninformative
from nx_invertibility.estimation.experiment import (
    Data,
    Experiments,
    Known,
    Meaning,
    NoiseLevels,
    Unknowns,
)
from nx_invertibility.estimation.fitting import (
    PENALTIES,
    PRIORS,
    Choices,
    Method,
    PenaltyName,
    fit_problem,
)
from nx_invertibility.estimation.location.hypotheses import Hypotheses, Hypothesis
from nx_invertibility.estimation.location.rate_factors import (
    as_input,
    changed_rate,
    final_factor_fit,
)
from nx_invertibility.estimation.location.refit import Refit
from nx_invertibility.estimation.location.result import Location, shortfall
from nx_invertibility.estimation.location.search import Search, screened_problem
from nx_invertibility.estimation.location.separation import most_telling_state
from nx_invertibility.estimation.location.sieve import require_few_enough
from nx_invertibility.estimation.monitor import Monitor
from nx_invertibility.estimation.posing.pose import FitOptions, pose_search, with_workers
from nx_invertibility.estimation.problem import NotConvergedError, Problem
from nx_invertibility.estimation.ranking_text import NOTABLE_PROBABILITY
from nx_invertibility.estimation.reporting import report
from nx_invertibility.estimation.result import Reconstruction
from nx_invertibility.models.influence import influence_graph
from nx_invertibility.models.linear import LinearSystem
from nx_invertibility.models.names import Names
from nx_invertibility.models.recognition import ModelLike
from nx_invertibility.models.simulation.doses import Schedule
from nx_invertibility.models.simulation.experiment import dynamic_model
from nx_invertibility.models.simulation.waveforms import Time, Times
from nx_invertibility.node_set import Node, NodeSet
from nx_invertibility.positions import Nodes

# Among sets that explain the same data, only the prior on the inputs' sizes and shapes prefers one.
# This is the chance that it misleads, and that all of them are equally likely.
_PRIOR_MISLEADS = 0.15
# The final fit has lost the search's optimum if its misfit is larger by this factor.
_SAME_MISFIT = 1.5


def locate_inputs(
    model: ModelLike,
    times: Times | str | None = None,
    data: Data = None,
    candidates: Nodes = None,
    *,
    experiments: Experiments | None = None,
    shared_inputs: bool = False,
    columns: Mapping[str, Meaning] | None = None,
    max_inputs: int = 2,
    noise: NoiseLevels | None = None,
    noise_model: str | Sequence[str] | Mapping[Node, str] | None = None,
    process_noise: float | Mapping[Node, float] | None = None,
    alpha: float | None = None,
    penalty: PenaltyName = "smooth",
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
) -> Location:
    """Find where a model errs, or where unknown inputs act, from measurements that it misfits.

    .. versionadded:: 0.3.0
        The arguments `experiments`, `shared_inputs`, `columns`, `noise_model`, `process_noise`,
        `doses`, `time_unit` and `detection_limit`.

    Parameters
    ----------
    model : OdeModel, LinearSystem or state-space object
        Every parameter needs a value, unless it is `known` or `unknown`.
    times, data, experiments, shared_inputs, columns, time_unit, detection_limit : optional
        The measurements, as in `reconstruct_inputs`. Without them, a PEtab problem's own.
    candidates : name or iterable of names, optional
        The suspected places: states, reactions, parameters or columns of B. By default all states.
        In a `network_model` they are nodes or edges, by default all nodes. There may be far more
        of them than sensors.
    max_inputs : int
        The most places that may err at once.
    noise, noise_model, process_noise, known, doses, unknown, nonnegative, initial, start, intervals
        As in `reconstruct_inputs`. They hold for every set of places, also the empty one. With
        several runs, `intervals` is divided by the root of their number, but not below 20.
    bounds : mapping, optional
        As in `reconstruct_inputs`. A candidate's bounds hold in the sets that contain it.
    alpha, penalty
        For the result's ``reconstruction``. The ranking always uses "auto". If it prefers a
        factor on a reaction's rate, that replaces any prior, but not "derivative" or "norm".
    check : bool
        With False, the rank of the equations is not computed. No groups are reported then, and
        sets are tried whose inputs cannot be reconstructed.
    n_jobs : int, optional
        The number of joblib's workers that fit the best sets, or the runs of a single set; -1 for
        all processors. The answer does not depend on it.
    time_limit : float, optional
        In seconds.
    progress : bool, optional
        Whether to show a progress bar. By default one appears on a terminal after some seconds.

    Returns
    -------
    Location
        With the ``ranking`` of sets of places, each place's ``probability``, the best
        entry's ``reconstruction`` and the ``next_sensor``.

    Raises
    ------
    networkx.NodeNotFound
        If a name is not in the model.
    ValueError
        If an argument is broken, a parameter or initial value is lacking, or no set can be fitted.
    TimeoutError
        Past `time_limit`. The message says which set led by then.
    ImportError
        Without the ``estimate`` extra. For a linear system in one process, ``models`` suffices.

    Warns
    -----
    InvertibilityWarning
        If no entry reaches the noise level, and for each reason not to trust the estimate.

    See Also
    --------
    isolability : which places the sensors can tell apart at all.
    reconstruct_inputs : when the places are known.

    Notes
    -----
    A set's probability is its prior times its marginal likelihood [1]_. Each of N candidates errs
    independently, with the odds 1 : 4N. Its input has the prior that the data prefer, whose
    parameters are integrated out; the likeliest size moves a state by a fifth of its peak. The
    noise may be larger than stated, and an estimate that drives an amount below zero counts as
    less likely. With the same odds again, a single reaction's rate is off by a constant factor.

    Sets are screened in the linearised model, by adding and exchanging places. The best are
    fitted on the full model, and get Laplace's approximation of the marginal likelihood [2]_.

    References
    ----------
    .. [1] MacKay (1992). Bayesian interpolation. Neural Computation 4, 415-447.
    .. [2] Rasmussen and Williams (2006). Gaussian processes for machine learning. MIT Press,
       chapters 3 and 5.

    Examples
    --------
    Water runs through three tanks, and something else flows into the second:

    >>> import numpy as np
    >>> tanks = nxi.OdeModel(
    ...     {"a": "-a", "b": "a - b", "c": "b - c"}, initial={"a": 1, "b": 0, "c": 0}
    ... )
    >>> times = np.linspace(0, 8, 41)
    >>> true = nxi.simulate(tanks, times, known={"b": lambda t: 0.3 * np.exp(-((t - 4) ** 2))})
    >>> result = nxi.locate_inputs(tanks, times, {name: true[name] for name in "abc"}, noise=0.01)
    >>> result.ranking[0][0]
    {'b'}
    """
    options = FitOptions.among(locals())
    with Monitor(time_limit, progress, "fit") as monitor:
        model = dynamic_model(model, "locate_inputs")
        names = Names(model)
        ids = names.places if candidates is None else names.input_ids(candidates)
        problem, method = pose_search(model, ids, options)
        problem = with_workers(problem, n_jobs)
        require_few_enough(problem)
        if check:
            require_little_sticking(problem)
        warn_of_growth(problem)
        hypotheses = Hypotheses(problem, int(max_inputs), check)
        return _locate(problem, method, hypotheses, ids, n_jobs, monitor)


def _locate(
    problem: Problem,
    method: Method,
    hypotheses: Hypotheses,
    ids: list[Any],
    n_jobs: int | None,
    monitor: Monitor,
) -> Location:
    screened = screened_problem(problem)
    sizes = measure_sizes(screened, method.noise)
    warn_if_uninformative(sizes, len(screened.inputs))
    # All sets must go by the same kind of noise. If the best shows another, they go again.
    noise, nothing = method.noise, np.zeros(len(problem.sensors), bool)
    for _ in range(2):
        is_stated = not all(family.free.any() for family in noise.families)
        adjustable = replace(noise, log_excess=0.0 if is_stated else None)
        ranked = Method("auto", None, adjustable, Choices(PRIORS, nothing, nothing))
        search = Search(problem, ranked, screened, sizes, hypotheses, n_jobs, monitor)
        scores = search.run(tries_factors=True)
        fitted = search.all_fits
        ranking, alike = _ranking(scores, fitted, hypotheses)
        best = next(fitted[places] for places in ranking if places in fitted)
        is_factor = best.log_factor is not None and method.penalty not in PENALTIES
        with held_warnings():
            fit, solver = (
                final_factor_fit(problem, method, sizes, best)
                if is_factor
                else _final_fit(problem.with_inputs(hypotheses.ids(best.places)), method, best)
            )
        found = fit.hyper.noise
        is_same = [one.name for one in found.families] == [one.name for one in noise.families]
        if is_same and np.array_equal(found.outliers, noise.outliers):
            break
        pairs = zip(found.families, noise.families, strict=True)
        families = [
            old if new.name == old.name else replace(new, free=np.ones_like(new.free))
            for new, old in pairs
        ]
        noise = Noise.at_data(problem.observations, tuple(families), found.outliers)
    reconstruction = report(fit, solver, method, monitor)
    if is_factor:
        reconstruction = as_input(reconstruction, fit, problem.inputs[best.places[0]])
    return _location(
        problem, sizes, hypotheses, ids, ranking, alike, fitted, reconstruction, monitor
    )


def _final_fit(problem: Problem, method: Method, best: Refit) -> tuple[Fit, Solver]:
    """Go on from the search's optimum; if that is lost, also fit as `reconstruct_inputs` would."""
    found = []
    for start in (best.values, None):
        try:
            found.append(fit_problem(problem, method, start))
        except NotConvergedError:
            if start is None and not found:
                raise
            continue
        # An unstable model may not find its way back to the optimum under the same inputs.
        fit = found[-1][0]
        levels = np.mean(fit.hyper.noise.base_variances) / np.mean(best.noise.base_variances)
        is_kept = fit.misfit * max(float(levels), 1) ** 0.5 <= _SAME_MISFIT * max(best.misfit, 1)
        if is_kept or method.alpha or problem.is_affine or not best.at_noise_level:
            break
    return min(found, key=lambda one: method.noise.misfit(one[0].iterate.predicted))


def _ranking(
    scores: dict[Hypothesis, float], fitted: dict[Hypothesis, Refit], hypotheses: Hypotheses
) -> tuple[dict[Hypothesis, float], list[Hypothesis]]:
    """Return the probabilities, highest first, and the sets that explain what the first does."""
    probabilities = dict(zip(scores, special.softmax(list(scores.values())).tolist(), strict=True))
    # A fit that reached no optimum does not rule its set out.
    possible = [
        places
        for places in sorted(scores, key=lambda places: -scores[places])
        if places not in fitted or fitted[places].at_noise_level or not fitted[places].is_optimum
    ]
    classes: list[list[Hypothesis]] = []
    while possible and probabilities[first := possible[0]] >= NOTABLE_PROBABILITY:
        classes.append([places for places in possible if hypotheses.are_alike(first, places)])
        possible = [places for places in possible if places not in set(classes[-1])]
        mean = np.mean([probabilities[places] for places in classes[-1]])
        for places in classes[-1]:
            probabilities[places] += _PRIOR_MISLEADS * float(mean - probabilities[places])
    order = sorted(probabilities, key=lambda places: (-probabilities[places], -scores[places]))
    alike = next((sets for sets in classes if order[0] in sets), order[:1])
    return {places: probabilities[places] for places in order}, alike


def _misfit_against(best: Refit, other: Refit) -> float:
    """Any fit is as close as its own estimate of the noise, so all go by the best one's."""
    is_estimated, squares = np.zeros(len(other.residuals), bool), other.residuals**2
    for family in other.noise.families:
        is_estimated[family.entries] = family.free.any()
    factors = np.where(is_estimated, other.noise.base_variances / best.noise.base_variances, 1)
    return other.misfit * float(np.sqrt(squares @ factors / squares.sum()) if squares.any() else 1)


def _log_scores(problem: Problem, fit: Refit, best: Refit) -> Floats:
    """Return for each run the log density of its values, each predicted from all other values.

    All fits go by the noise of the `best`. A fit that takes its misfit for a larger noise would
    otherwise lose in every run, also in those that it explains.
    """
    rest = np.maximum(1 - fit.leverages, 1e-12)
    scores = (
        np.log(rest)
        - fit.residuals**2 * fit.noise.base_variances / best.noise.base_variances / rest
    )
    runs = problem.run_numbers[problem.observations.knots]
    return np.asarray(np.bincount(runs, np.where(best.noise.is_ordinary, scores / 2, 0)), float)


def _location(
    problem: Problem,
    sizes: Sizes,
    hypotheses: Hypotheses,
    ids: list[Any],
    ranking: dict[Hypothesis, float],
    alike: list[Hypothesis],
    fitted: dict[Hypothesis, Refit],
    reconstruction: Reconstruction,
    monitor: Monitor,
) -> Location:
    position = {id: place for place, id in enumerate(ids)}

    def as_set(places: Sequence[int]) -> frozenset[Any]:
        return NodeSet(sorted(hypotheses.ids(places), key=position.__getitem__))

    totals = dict.fromkeys(ids, 0.0)
    for places, probability in ranking.items():
        for id in hypotheses.ids(places):
            totals[id] = min(totals[id] + probability, 1)
    members = defaultdict(list)
    for place in sorted(hypotheses.group_of, key=lambda place: position[problem.inputs[place]]):
        members[hypotheses.group_of[place]].append(place)
    notable = [
        (fitted[places], probability)
        for places, probability in ranking.items()
        if places in fitted and probability >= NOTABLE_PROBABILITY
    ]
    first = next(fitted[places] for places in ranking if places in fitted)
    misfit = {
        as_set(places): _misfit_against(first, fitted[places])
        for places in ranking
        if places in fitted
    }
    alternative = next((fitted[one] for one in ranking if one in fitted and one not in alike), None)
    support = {}
    if alternative is not None and len(problem.runs) > 1:
        gains = (
            _log_scores(problem, first, first) - _log_scores(problem, alternative, first)
        ).tolist()
        support = {run.name: gain for run, gain in zip(problem.runs, gains, strict=True)}
    at_noise_level = any(found.at_noise_level for found in fitted.values())
    if not at_noise_level:
        monitor.warn_first(shortfall(min(misfit.values())), "no-entry-fits", instead_of="misfit")
    found, names, model = monitor.warnings, problem.names, problem.runs[0].experiment.model
    reactions = set() if names.graph else set(names.reactions)

    def shown(id: Any) -> str | None:
        if id not in reactions or isinstance(model, LinearSystem):
            return names.display_name(id)
        return model._system.equation(id) or names.display_name(id)

    return Location(
        ranking=[(as_set(places), share) for places, share in ranking.items()],
        probability=totals,
        reconstruction=reconstruction,
        next_sensor=most_telling_state(problem, sizes, notable),
        groups=[as_set(group) for group in members.values()],
        alike=[as_set(places) for places in alike],
        undetectable=as_set(
            [place for place in range(len(ids)) if place not in hypotheses.group_of]
        ),
        misfit=misfit,
        at_noise_level=at_noise_level,
        support=support,
        _rival=None if alternative is None else as_set(alternative.places),
        warning_codes=[warning.code for warning in found],
        _warnings=[str(warning) for warning in found],
        _network=names.graph.network
        if names.graph
        else prepare(influence_graph(model, inputs=ids, sensors=problem.sensors)),
        _rate_changes={
            problem.inputs[one.places[0]]: changed_rate(problem, sizes, one)
            for one, _ in notable
            if one.log_factor is not None
        },
        _is_graph=bool(names.graph),
        _display_names={id: name for id in (*ids, *names.states) if (name := shown(id))},
    )
