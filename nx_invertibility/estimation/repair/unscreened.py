"""Simple terms that are fitted directly, because a linearisation may overlook them.

A fast reaction runs as fast as its reactant is supplied, whatever its rate law. The screen instead
evaluates each law along a fixed course of that reactant, so the right law can look far off.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import sympy

from nx_invertibility.arrays import Floats
from nx_invertibility.estimation.repair.candidates import Candidates
from nx_invertibility.estimation.repair.changes import (
    AMPLITUDE,
    AMPLITUDE_SPREAD,
    Change,
    Constant,
    Guess,
)
from nx_invertibility.estimation.repair.library import hill, mass_action, ordered
from nx_invertibility.estimation.repair.rates import SHAPE_SPREAD, evaluate
from nx_invertibility.models.expressions.operations import Expression

# A loss starts at this multiple of its usual rate, since one that is missed must be fast.
_FAST_LOSS = 2.5


def plain_losses(candidates: Candidates) -> list[Guess]:
    """List each place's loss at a rate in proportion to it, if the library has those."""
    usual, losses = 1 / candidates.timescale, []
    constant = Constant(AMPLITUDE, _FAST_LOSS * usual, usual, AMPLITUDE_SPREAD)
    for id in candidates.library.places:
        change = Change(((id, -1),), mass_action(((id, -1),)))
        if (log_prior := candidates.log_prior(change)) > -math.inf:
            losses.append(Guess(change, (constant,), log_prior))
    return losses


def simpler_terms(
    candidates: Candidates, courses: Mapping[Expression, Floats], guess: Guess
) -> Iterator[Guess]:
    """Yield a fitted term with a species less in its reaction, a simpler rate law, or both."""
    counts, law = dict(guess.change.stoichiometry), guess.change.law
    if candidates.log_prior(guess.change) == -math.inf:
        return
    fewer = (ordered(counts | {id: count - np.sign(count)}) for id, count in counts.items())
    shorter = [law[:at] + law[at + 1 :] for at in range(len(law))]
    for stoichiometry in filter(None, [guess.change.stoichiometry, *fewer]):
        for own in dict.fromkeys([mass_action(stoichiometry), *shorter, law]):
            term = Change(stoichiometry, own)
            if term != guess.change and candidates.log_prior(term) > guess.log_prior:
                shape = guess.constants[1:] if own and own[-1].constants else ()
                yield from _at_the_same_rate(candidates, courses, guess, term, shape)


def saturating_terms(
    candidates: Candidates, courses: Mapping[Expression, Floats], guess: Guess
) -> Iterator[Guess]:
    """Yield a fitted product of species as a rate that saturates in one of them.

    For a rate that saturates already, yield the next Hill exponents. The screen's grid of constants
    is too coarse to tell those apart.
    """
    law = guess.change.law
    if law and (species := law[-1].saturating) is not None:
        factors = {exponent: hill(species, exponent) for exponent in range(-5, 6) if exponent}
        own = next(exponent for exponent, factor in factors.items() if factor == law[-1])
        for exponent in sorted({own - 1, own + 1} - {0}):
            term = guess.change._replace(law=(*law[:-1], factors[exponent]))
            if candidates.log_prior(term) > -math.inf:
                yield from _at_the_same_rate(candidates, courses, guess, term, guess.constants[1:])
    for at, factor in enumerate(law if all(one.formula in courses for one in law) else ()):
        saturation = hill(factor.formula, 1)
        term = guess.change._replace(law=(*law[:at], *law[at + 1 :], saturation))
        level = float(np.sqrt(np.mean(courses[factor.formula] ** 2)))
        if level > 0 and candidates.log_prior(term) > -math.inf:
            half = Constant(saturation.constants[0], level, level, SHAPE_SPREAD)
            yield from _at_the_same_rate(candidates, courses, guess, term, (half,))


def _at_the_same_rate(
    candidates: Candidates,
    courses: Mapping[Expression, Floats],
    guess: Guess,
    term: Change,
    shape: Sequence[Constant],
) -> Iterator[Guess]:
    """Yield the term with the amplitude that gives it the guess's mean rate, if there is one."""
    values = {AMPLITUDE: sympy.S.One} | {one.symbol: sympy.Float(one.value) for one in shape}
    rate = evaluate(term.rate.xreplace(values), courses)
    value = np.mean(evaluate(guess.change.rate.xreplace(guess.values), courses)) / np.mean(rate)
    first, count = term.stoichiometry[0]
    usual = candidates.usual_rates(courses, is_consumed=count < 0)
    centre = usual[candidates.library.places.index(first)] / np.sqrt(np.mean(rate**2))
    if 0 < value < math.inf:
        amplitude = Constant(AMPLITUDE, float(value), float(centre), AMPLITUDE_SPREAD)
        yield Guess(term, (amplitude, *shape), candidates.log_prior(term))


def with_absent_products(candidates: Candidates, guess: Guess) -> Iterator[Guess]:
    """Turn a loss into the source of each state that never arises in the model.

    Such a state may act only from some amount on, so that its first traces show nothing.
    """
    lost = guess.change.stoichiometry
    for id in sorted(candidates.library.absent) if [count for _, count in lost] == [-1] else ():
        conversion = Change((*lost, (id, 1)), guess.change.law)
        if id != lost[0][0] and (log_prior := candidates.log_prior(conversion)) > -math.inf:
            yield replace(guess, change=conversion, log_prior=log_prior)
