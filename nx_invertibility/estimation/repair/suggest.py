"""The public question: which change to the equations would repair the model?"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import timedelta
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from nx_invertibility.errors import held_warnings, warn
from nx_invertibility.estimation.core.sizes import measure_sizes
from nx_invertibility.estimation.diagnostics.model import require_little_sticking
from nx_invertibility.estimation.diagnostics.residuals import warn_if_uninformative
from nx_invertibility.estimation.experiment import Data, Experiments, Known, NoiseLevels, Unknowns
from nx_invertibility.estimation.fitting import PenaltyName
from nx_invertibility.estimation.location.hypotheses import Hypotheses
from nx_invertibility.estimation.monitor import Monitor
from nx_invertibility.estimation.posing.pose import FitOptions, pose_search, require_count
from nx_invertibility.estimation.repair.candidates import (
    places_of_terms,
    repair_candidates,
    require_few_enough,
)
from nx_invertibility.estimation.repair.free_form import fit_free_form, ranking_method
from nx_invertibility.estimation.repair.library_entries import LibraryEntry, read_entries
from nx_invertibility.estimation.repair.reporting import report
from nx_invertibility.estimation.repair.result import Repairs
from nx_invertibility.estimation.repair.search import Search
from nx_invertibility.models.editing import as_equations
from nx_invertibility.models.names import Names
from nx_invertibility.models.ode import OdeModel
from nx_invertibility.models.recognition import ModelLike
from nx_invertibility.models.simulation.doses import Schedule
from nx_invertibility.models.simulation.waveforms import Time, Times


def suggest_repairs(
    model: ModelLike,
    times: Times | str | None = None,
    data: Data = None,
    *,
    library: LibraryEntry | Iterable[LibraryEntry] | None = None,
    max_terms: int = 1,
    candidates: str | Iterable[str] | None = None,
    experiments: Experiments | None = None,
    shared_inputs: bool = False,
    columns: Mapping[str, object] | None = None,
    max_inputs: int = 2,
    noise: NoiseLevels | None = None,
    noise_model: str | Sequence[str] | Mapping[str, str] | None = None,
    process_noise: float | Mapping[str, float] | None = None,
    alpha: float | None = None,
    penalty: PenaltyName = "smooth",
    known: Known = None,
    doses: Mapping[str, Schedule] | None = None,
    unknown: Unknowns = (),
    bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
    nonnegative: bool = False,
    initial: Mapping[str, float] | ArrayLike | None = None,
    start: Time | None = None,
    time_unit: str | timedelta | None = None,
    detection_limit: float | Mapping[str, float] | None = None,
    intervals: int = 100,
    check: bool = True,
    n_jobs: int | None = None,
    time_limit: float | None = None,
    progress: bool | None = None,
) -> Repairs:
    """Find the missing reaction, or the wrong parameter, of a model that misfits its data.

    .. versionadded:: 0.3.0

    Parameters
    ----------
    model : OdeModel, LinearSystem or state-space object
        In continuous time. Matrices become equations, in which the state 2 is called ``"x2"``.
    times, data, experiments, columns, time_unit, detection_limit : optional
        The measurements, as in `reconstruct_inputs`. Without them, a PEtab problem's own. One
        repair, with the same constants, must explain all experiments.
    library : entry or list of entries, optional
        The terms to try. All entries are equally likely beforehand.

        - ``"reactions"``, the default: losses, productions, conversions, binding and its reverse,
          with mass action, saturation, inhibition and Hill terms. Each of the model's own reactions
          may also run faster or slower.
        - ``"polynomial"``: any monomial up to degree 3, in any derivative, with either sign.
        - A reaction such as ``"A + B -> 2 C"`` or ``"A ->"``, with any of the default's rates.
        - A reaction with its rate: ``"A -> B: k*A/(K + A)"``, or ``({"A": -1, "B": 1}, "k*A")``.
        - A rate alone, such as ``"k*sin(x)"``, as any loss, production or conversion.

        A name that the model lacks is a positive constant to be fitted. A rate gets a factor ``k``
        if no such constant scales it.
    max_terms : int
        The most changes in one repair. A parameter's new value counts as one.
    candidates : name or iterable of names, optional
        The states that a term may change, and the parameters that may change; a reaction stands
        for those of its rate. By default all.
    max_inputs, shared_inputs, check
        For the search over free inputs that the formulas are compared with, as in `locate_inputs`.
    noise, noise_model, process_noise, known, doses, unknown, nonnegative, initial, start, intervals
        As in `reconstruct_inputs`. They hold for every repair, also for no change.
    bounds : mapping, optional
        As in `locate_inputs`, for the unknown values and the free inputs.
    alpha, penalty
        For the free inputs in the picture.
    n_jobs : int, optional
        The number of joblib's workers that fit repairs; -1 for all processors. The answer does not
        depend on it.
    time_limit : float, optional
        In seconds.
    progress : bool, optional
        Whether to show a progress bar. By default one appears on a terminal after some seconds.

    Returns
    -------
    Repairs
        Its ``ranking`` has pairs of a `Repair` and its probability. A repair has ``terms``, changed
        ``parameters``, its ``misfit`` and the repaired ``model``.

    Raises
    ------
    networkx.NodeNotFound
        If a name is not in the model.
    ValueError
        If an argument is broken, a parameter or initial value is lacking, or nothing can be fitted.
    TimeoutError
        Past `time_limit`.
    ImportError
        Without the ``estimate`` extra.

    Warns
    -----
    InvertibilityWarning
        If no formula fits, if the best one may only stand in for one that the library lacks, or if
        a constant in a listed formula looks like a misspelt state.

    See Also
    --------
    locate_inputs : where the model errs, whatever the formula.
    write_model : saves a repaired model.

    Notes
    -----
    A repair's probability is its prior times its marginal likelihood, by Laplace's approximation
    [1]_. Each change has the prior odds 1 : 4, which are divided among all terms and parameters, so
    that each further species in a term costs a factor of their number. The constants have
    log-normal priors whose centres follow the states' sizes and the span of time.

    All terms are screened in the linearised model, and the best are fitted on the full equations.
    The screen is repeated along the best of those, and along the fit of free inputs. Simpler forms
    of the best term are always fitted too.

    References
    ----------
    .. [1] MacKay (1992). Bayesian interpolation. Neural Computation 4, 415-447.

    Examples
    --------
    The model knows that b decays, but not that it is made from a:

    >>> import numpy as np
    >>> start = {"a": 1, "b": 0}
    >>> true = nxi.OdeModel({"a": "-0.5*a", "b": "0.5*a - b"}, initial=start)
    >>> times = np.linspace(0, 8, 41)
    >>> data = {name: nxi.simulate(true, times)[name] for name in "ab"}
    >>> model = nxi.OdeModel({"a": "0", "b": "-b"}, initial=start)
    >>> repair, probability = nxi.suggest_repairs(model, times, data, noise=0.01).ranking[0]
    >>> repair
    <Repair: a → b at the rate k·a>
    >>> round(repair.model.parameters["k"], 2)
    0.5
    """
    options = FitOptions.among(locals())
    with Monitor(time_limit, progress, "fit") as monitor:
        require_count("max_terms", max_terms)
        model = as_equations(model, "suggest_repairs")
        if others := [id for id in model.states if not isinstance(id, str)]:
            raise ValueError(
                f"A repair's formulas call the nodes by name, but {others[0]!r} is no text. Make "
                'the model from nx.relabel_nodes(G, lambda node: f"x{node}").'
            )
        names = Names(model)
        ids = names.states if candidates is None else names.input_ids(candidates)
        problem, method = pose_search(model, ids, options)
        ids = list(problem.inputs)
        places = places_of_terms(model, ids, candidates is not None)
        additions = read_entries(model, library, places)
        require_few_enough(problem, ids)
        if check:
            require_little_sticking(problem)
        runs = [run.experiment for run in problem.runs]
        is_fixed = model._system.is_equilibrated and not model._system.pre_equilibration
        if is_fixed and not all(run.is_steady for run in runs):
            warn(
                "The initial state is the steady state of the model as it stands, and does not "
                "follow a repair. List the states in unknown too, if that matters.",
                code="fixed-steady-state",
            )
        hypotheses = Hypotheses(problem, int(max(max_inputs, max_terms)), check)
        screened = replace(problem, bounds=replace(problem.bounds, inputs={}))
        sizes, ranking = measure_sizes(screened, method.noise), ranking_method(method.noise)
        warn_if_uninformative(sizes, len(ids))
        changes = repair_candidates(sizes, places, additions, candidates is not None)
        # What the model has to warn of was told above, and the search compiles it many times.
        with held_warnings():
            search = Search(sizes, ranking, changes, int(max_terms), n_jobs, monitor)
            search.begin()
            free = fit_free_form(
                problem, (method, ranking), sizes, hypotheses, search.best, monitor
            )
            search.finish(free)
        if experiments is None and initial is not None and not isinstance(initial, str):
            model = _starting_at(model, initial)
        trials = list(search.trials.values())
        return report(model, changes.library, free, method, trials, monitor)


def _starting_at(model: OdeModel, initial: Any) -> OdeModel:
    """A repaired model reproduces its fit only from the initial values that the fit was given."""
    if not hasattr(initial, "items"):
        initial = dict(zip(model.states, np.ravel(initial), strict=True))
    return model.with_values(initial=dict(initial.items()))
