"""What a repair may change, and the prior's division between terms and parameters."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import sympy

from nx_invertibility.arrays import Floats
from nx_invertibility.estimation.core.priors import USUAL_TIMESCALE
from nx_invertibility.estimation.core.sizes import Sizes
from nx_invertibility.estimation.problem import Problem
from nx_invertibility.estimation.repair.changes import Change, Factor, Stoichiometry, model_of
from nx_invertibility.estimation.repair.green import NODES
from nx_invertibility.estimation.repair.library import Library, ordered
from nx_invertibility.estimation.repair.library_entries import Addition
from nx_invertibility.estimation.repair.rates import evaluate, symbol_courses
from nx_invertibility.models.editing import reaction_effects
from nx_invertibility.models.expressions.operations import TIME, Expression, symbols_in
from nx_invertibility.models.ode import OdeModel
from nx_invertibility.models.simulation.events.switches import switching_terms

# The prior odds of one more change, as of one more place in `locate_inputs`.
_ODDS_OF_A_CHANGE = 0.25
# This share of them goes to other values of the parameters.
_SHARE_OF_PARAMETERS = 0.35
# A species that sinks no further below zero than this share of its peak is an amount.
_NEGATIVE_SHARE = 0.2
_MOST_PLACES, _MOST_ENTRIES = 100, 100_000_000


class Candidates(NamedTuple):
    """What may change: the `library`'s terms, and `parameters` with their values.

    The log priors are those of all terms together, and of each parameter. For each of the library's
    places, `sizes` has its typical value and `volumes` its compartment's. A term of the usual
    strength changes a state by its size within the `timescale`.
    """

    library: Library
    parameters: dict[str, float]
    log_prior_of_terms: float
    parameter_log_prior: float
    sizes: Floats
    volumes: Floats
    timescale: float

    def log_prior(self, term: Change) -> float:
        """Return that of a term of the default library, and minus infinity for any other."""
        prior = self.library.prior_of(term.stoichiometry, term.law)
        return math.log(prior) + self.log_prior_of_terms if prior else -math.inf

    def usual_rates(self, courses: Mapping[Expression, Floats], *, is_consumed: bool) -> Floats:
        """Return the rate that is expected of a term at each place, along some courses.

        A species may pile up in the unrepaired model, so its size there says little of a loss.
        """
        peaks = np.array([np.abs(courses[sympy.Symbol(id)]).max() for id in self.library.places])
        least = np.where(is_consumed & (peaks > 0), 0, self.sizes)
        return np.asarray(np.maximum(peaks, least) / self.timescale)


def require_few_enough(problem: Problem, places: Sequence[Any]) -> None:
    """The screen holds the effect of each place at each node on each value."""
    entries = len(problem.observations) * NODES * len(problem.runs)
    if len(places) > (most := min(max(_MOST_ENTRIES // entries, 1), _MOST_PLACES)):
        raise ValueError(
            f"{len(places):,} places are too many for a search over reactions in these data. Name "
            f"at most {most} as candidates, such as those that locate_inputs suspects and their "
            "neighbours."
        )


def places_of_terms(model: OdeModel, ids: Sequence[str], is_restricted: bool) -> list[str]:
    """List the states among the ids, but for volumes: a term there would dilute no species."""
    system = model._system
    sizes = map(system.writer(), set(system.compartments.values()))
    volumes = {one.name for size in sizes for one in symbols_in(size) if one in system.derivatives}
    if is_restricted and (named := volumes.intersection(ids)):
        raise ValueError(
            f"{min(named)!r} sets a compartment's volume, which no term can change. Name the "
            "parameters of its rate instead."
        )
    return [id for id in ids if id in model.rhs and id not in volumes]


def repair_candidates(
    sizes: Sizes, places: Sequence[str], additions: Sequence[Addition], is_restricted: bool
) -> Candidates:
    """Unless the search `is_restricted` to the problem's inputs, any parameter may change."""
    problem, nominal = sizes.linear.problem, sizes.linear.iterate
    model = model_of(problem.runs[0])
    courses = symbol_courses(problem, nominal.values, problem.model_states(nominal))
    known = (id for run in problem.runs for id in run.experiment.known)
    levels = {
        id: courses[symbol]
        for id in (*model.states, *known)
        if (symbol := sympy.Symbol(id)) in courses
    }
    amounts = [id for id, one in levels.items() if one.min() >= -_NEGATIVE_SHARE * one.max()]
    absent = [id for id, peak in zip(model.states, sizes.peaks, strict=True) if not peak]
    library = Library(places, sorted(levels), sorted(amounts), absent)
    for add in additions:
        add(library, weight=1 / len(additions))

    parameters = _parameters(problem, model, is_restricted)
    share = _SHARE_OF_PARAMETERS if parameters and additions else float(bool(parameters))
    odds = _ODDS_OF_A_CHANGE * np.array([1 - share, share / max(len(parameters), 1)])
    if library.weight_of_reactions:
        # Each counts as much as a parameter would that scaled this reaction alone.
        prior = _SHARE_OF_PARAMETERS / (1 - _SHARE_OF_PARAMETERS) / max(len(model.parameters), 1)
        library.add_terms(
            (stoichiometry, (Factor(rate),), prior)
            for stoichiometry, rate in _scaled_reactions(model, places, parameters)
            if symbols_in(rate) <= courses.keys()
        )
    system = model._system
    volumes = [
        evaluate(system.writer()(system.compartments.get(symbol, sympy.S.One)), courses)[0]
        if symbol in system.species
        else math.nan
        for symbol in map(sympy.Symbol, places)
    ]
    return Candidates(
        library,
        parameters,
        float(np.log(odds[0])),
        float(np.log(odds[1])),
        sizes.states[[model.states.index(id) for id in places]],
        np.array(volumes, float),
        USUAL_TIMESCALE * problem.steps.span,
    )


def _scaled_reactions(
    model: OdeModel, places: Sequence[str], parameters: Mapping[str, float]
) -> Iterator[tuple[Stoichiometry, Expression]]:
    """Yield the terms that make one of the model's reactions faster or slower, by its own rate law.

    A reaction is left out if one of the `parameters` does that, and nothing else.
    """
    system, write_out = model._system, model._system.writer()
    rates = {id: write_out(system.symbols[id]) for id in system.reactions}
    uses = Counter(symbol for rate in rates.values() for symbol in symbols_in(rate))
    own = {symbol for symbol in map(sympy.Symbol, parameters) if uses[symbol] == 1}
    variables = {*system.derivatives, TIME}
    for reaction, rate in rates.items():
        if rate == 0 or own.intersection(sympy.Mul.make_args(rate)):
            continue
        counts = system.stoichiometry(reaction) or {}
        law = rate / abs(rate.as_coeff_Mul()[0])  # The fitted constant takes up any number.
        # The library has any reaction with mass action already.
        varying = (one for one in sympy.Mul.make_args(rate) if symbols_in(one) & variables)
        is_mass_action = all(one.as_base_exp()[0] in system.derivatives for one in varying)
        signs = (-1,) if is_mass_action else (1, -1)
        for sign in signs if counts and counts.keys() <= set(places) else ():
            stoichiometry = ordered({id: sign * count for id, count in counts.items()})
            yield stoichiometry, law / write_out(reaction_effects(model, dict(stoichiometry))[0])


def _parameters(problem: Problem, model: OdeModel, is_restricted: bool) -> dict[str, float]:
    """List those that have one value in all runs, and set no volume and no time of a switch."""
    system, write_out = model._system, model._system.writer()
    sensors = [
        system.outputs.get(id, system.symbols.get(id)) or problem.names.formula(id)
        for id in problem.sensors
    ]
    formulas = [*model.rhs.values(), *map(write_out, sensors)]
    used = set().union(*map(symbols_in, formulas))
    if is_restricted:
        named = [system.symbols[id] for id in problem.inputs if id not in model.rhs]
        used &= set().union(*(symbols_in(write_out(symbol)) for symbol in named))
    for run in problem.runs:
        own = model_of(run)
        for event in own._system.events:
            used -= event.written_out(write_out).timing_symbols() | event.assignments.keys()
    fixed = [*switching_terms(formulas, system.derivatives), *system.compartments.values()]
    used -= set().union(*map(symbols_in, fixed), map(sympy.Symbol, problem.varied_parameters))
    models = list(map(model_of, problem.runs))
    return {
        id: value
        for id, value in sorted(model.parameters.items())
        if system.symbols[id] in used - system.varied
        and math.isfinite(value)
        and all(other.parameters.get(id) == value for other in models)
    }
