"""The terms that are tried, and how probable each is before the data are seen.

Each further species in a term divides its prior among all species, so simple terms come first.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cache, cached_property, lru_cache
from itertools import combinations_with_replacement, product
from typing import NamedTuple, TypeAlias

import numpy as np
import sympy
from numpy.typing import NDArray

from nx_invertibility.arrays import Floats
from nx_invertibility.estimation.repair.changes import Change, Factor, RateLaw, Stoichiometry
from nx_invertibility.models.expressions.operations import Expression

# A stoichiometry and a rate law with their prior probability.
Entry: TypeAlias = tuple[Stoichiometry, RateLaw, float]

_HALF_SATURATION = sympy.Dummy("K", dummy_index=2)
_HILL_EXPONENTS = (2, 3, 4)
_HIGHEST_DEGREE = 3
# The prior of each kind of reaction, by its numbers of reactants and products.
_KINDS = {(1, 0): 0.27, (0, 1): 0.22, (1, 1): 0.33, (2, 1): 0.09, (1, 2): 0.07, (2, 0): 0.02}
# Where some states are absent, this share of the prior is kept for the reactions that produce them.
_FOR_THE_ABSENT = 0.5


class Batch(NamedTuple):
    """Terms as arrays, for the screen. Row i has the rate law ``laws[law_numbers[i]]``.

    It changes the `places` at ``positions[i]`` by ``counts[i]``; a count of 0 fills a short row.
    """

    places: list[str]
    laws: list[RateLaw]
    law_numbers: NDArray[np.intp]
    positions: NDArray[np.intp]
    counts: Floats
    log_priors: Floats

    def change(self, row: int) -> Change:
        pairs = zip(self.positions[row].tolist(), self.counts[row].tolist(), strict=True)
        stoichiometry = tuple(
            (self.places[at], int(count) if count.is_integer() else count)
            for at, count in pairs
            if count
        )
        return Change(stoichiometry, self.laws[self.law_numbers[row]])


class Library:
    """Terms change the `places`. Their rates may use the `species`: states and known inputs.

    Only the `amounts` among those, which stay nonnegative, can saturate or inhibit. The terms of
    `batches` are always screened, and the `variants` of a stoichiometry once that looks promising.
    The `absent` states never arise in the model as it stands, which suggests that their source is
    what it lacks.
    """

    def __init__(
        self,
        places: Sequence[str],
        species: Sequence[str],
        amounts: Iterable[str],
        absent: Iterable[str] = (),
    ) -> None:
        self.places, self.absent = list(places), set(absent).intersection(places)
        self._species = [sympy.Symbol(name) for name in species]
        self._amounts = [sympy.Symbol(name) for name in amounts]
        self._positions = {place: position for position, place in enumerate(places)}
        self.batches: list[Batch] = []
        self.weight_of_reactions = 0.0
        self._laws, self.variants = cache(self._rate_laws), cache(self._variants)

    def add_reactions(self, weight: float) -> None:
        """Add losses, productions, conversions, binding and its reverse."""
        self.weight_of_reactions += weight
        for first in (None, *self.places):
            self.add_terms(
                (stoichiometry, law, weight * share * self._prior(stoichiometry))
                for stoichiometry in self._reactions(first)
                for law, share in self._common_laws(stoichiometry)
            )

    def add_reaction(self, stoichiometry: Stoichiometry, weight: float) -> None:
        """Add one reaction with all the rate laws that it may have."""
        common, rare = self._laws(_reactants(stoichiometry))
        self.add_terms((stoichiometry, law, weight * share) for law, share in (*common, *rare))

    def add_term(self, stoichiometry: Stoichiometry, factor: Factor, weight: float) -> None:
        self.add_terms([(stoichiometry, (factor,), weight)])

    def add_formula(self, factor: Factor, weight: float) -> None:
        """Add a rate as the loss, the production and the conversion of any place."""
        single = [((place, sign),) for place in self.places for sign in (-1, 1)]
        pairs = [((one, -1), (other, 1)) for one, other in product(self.places, repeat=2)]
        chosen: list[Stoichiometry] = [*single, *(one for one in pairs if one[0][0] != one[1][0])]
        self.add_terms((one, (factor,), weight * self._prior(one)) for one in chosen)

    def add_polynomials(self, weight: float) -> None:
        """Add each monomial to each derivative, with either sign. All degrees are as likely."""
        for degree in range(_HIGHEST_DEGREE + 1):
            laws = list(combinations_with_replacement(map(Factor, self._species), degree))
            share = weight / (_HIGHEST_DEGREE + 1) / len(laws) / (2 * len(self.places))
            self.add_terms(
                (((place, sign),), law, share)
                for place, sign, law in product(self.places, (-1, 1), laws)
            )

    def prior_of(self, stoichiometry: Stoichiometry, law: RateLaw) -> float:
        """Return the prior that `add_reactions` gives to a term."""
        if not self.weight_of_reactions or _kind(stoichiometry) not in _KINDS:
            return 0
        common, rare = self._laws(_reactants(stoichiometry))
        share = dict((*common, *rare)).get(law, 0)
        return self.weight_of_reactions * self._prior(stoichiometry) * share

    def is_unusual(self, term: Change) -> bool:
        """Say whether `add_reactions` has a term only among the `variants` of its reaction."""
        is_offered = self.prior_of(term.stoichiometry, term.law) > 0
        return is_offered and term.law not in dict(self._common_laws(term.stoichiometry))

    def add_terms(self, entries: Iterable[Entry]) -> None:
        if (batch := self.batch(entries)) is not None:
            self.batches.append(batch)

    def batch(self, entries: Iterable[Entry]) -> Batch | None:
        """Return None for no entries."""
        if not (rows := list(entries)):
            return None
        numbers: dict[RateLaw, int] = {}
        width = max(len(stoichiometry) for stoichiometry, _, _ in rows)
        padded = [(*one, *[(one[0][0], 0)] * (width - len(one))) for one, _, _ in rows]
        law_numbers = np.array([numbers.setdefault(law, len(numbers)) for _, law, _ in rows])
        return Batch(
            self.places,
            list(numbers),
            law_numbers,
            np.array([[self._positions[place] for place, _ in one] for one in padded]),
            np.array([[count for _, count in one] for one in padded], float),
            np.log([prior for _, _, prior in rows]),
        )

    def _reactions(self, first: str | None) -> Iterator[Stoichiometry]:
        """Yield the reactions whose first reactant is this one. No species is on both sides."""
        if first is None:
            yield from (((place, 1),) for place in self.places)
            return
        others = [place for place in self.places if place != first]
        for count in range(3):
            for products in combinations_with_replacement(others, count):
                yield stoichiometry_of([first], products)
        for second in self.places[self._positions[first] :]:
            if second != first:  # The loss of two alike is a loss at the rate k*x^2.
                yield stoichiometry_of([first, second], [])
            yield from (stoichiometry_of([first, second], [one]) for one in others if one != second)

    def _prior(self, stoichiometry: Stoichiometry) -> float:
        (consumed, produced), count = map(round, _kind(stoichiometry)), len(self.places)
        ways = math.comb(count + consumed - 1, consumed)
        others = count - sum(own < 0 for _, own in stoichiometry)
        ways *= math.comb(max(others, 1) + produced - 1, produced)
        prior = _KINDS[consumed, produced] / ways
        if not self.absent:
            return prior
        sources = sum(own for id, own in stoichiometry if own > 0 and id in self.absent)
        usual = sum(share * kind[1] for kind, share in _KINDS.items()) * len(self.absent) / count
        return prior * (1 - _FOR_THE_ABSENT + _FOR_THE_ABSENT * sources / usual)

    def _common_laws(self, stoichiometry: Stoichiometry) -> list[tuple[RateLaw, float]]:
        """Reactions of three species are many, so they are screened with mass action alone."""
        common = self._laws(_reactants(stoichiometry))[0]
        return common[:1] if sum(abs(count) for _, count in stoichiometry) > 2 else common

    def _variants(self, stoichiometry: Stoichiometry) -> Batch | None:
        """Return the rate laws of a reaction that `add_reactions` has left for later."""
        weight = self.weight_of_reactions
        if not weight or _kind(stoichiometry) not in _KINDS:
            return None
        common, rare = self._laws(_reactants(stoichiometry))
        later = (*common[len(self._common_laws(stoichiometry)) :], *rare)
        weight *= self._prior(stoichiometry)
        return self.batch((stoichiometry, law, weight * share) for law, share in later)

    @cached_property
    def _regulators(self) -> dict[str, list[Factor]]:
        """The factors by which a species may act on a rate, by their kind."""
        return {
            "linear": list(map(Factor, self._species)),
            "saturating": [hill(one, 1) for one in self._amounts],
            "inhibiting": [hill(one, -1) for one in self._amounts],
            "hill": [
                hill(one, sign * exponent)
                for one, exponent, sign in product(self._amounts, _HILL_EXPONENTS, (1, -1))
            ],
        }

    def _rate_laws(self, reactants: tuple[Expression, ...]) -> list[list[tuple[RateLaw, float]]]:
        """Return the common and the rare laws with their priors; mass action comes first."""
        factors, regulators = tuple(map(Factor, reactants)), self._regulators

        def times(laws: Iterable[RateLaw], kind: str) -> list[RateLaw]:
            # A species that drives and inhibits the rate just saturates it, which is listed apart.
            return [
                _sorted_factors((*law, one))
                for law, one in product(laws, regulators[kind])
                if kind != "inhibiting" or Factor(one.saturating) not in law
            ]

        def limited(*exponents: int) -> list[RateLaw]:
            return [
                (*factors[:at], *factors[at + 1 :], hill(reactant, exponent))
                for (at, reactant), exponent in product(enumerate(reactants), exponents)
                if reactant in self._amounts
            ]

        plain, linear = [factors], times([factors], "linear")
        rare: list[tuple[list[RateLaw], float]]
        if reactants:
            common = [(plain, 0.5), (limited(1), 0.17), (linear, 0.14)]
            rare = [
                (times(limited(1), "linear"), 0.05),
                (times(plain, "saturating"), 0.04),
                (times(plain, "inhibiting"), 0.04),
                (times(plain, "hill"), 0.03),
                (limited(*_HILL_EXPONENTS), 0.02),
                ([()], 0.01),
            ]
        else:
            common = [
                (plain, 0.24),
                (linear, 0.32),
                (times(plain, "saturating"), 0.14),
                (times(plain, "inhibiting"), 0.06),
            ]
            rare = [
                (times(plain, "hill"), 0.12),
                (times(linear, "linear"), 0.06),
                (times(linear, "saturating"), 0.04),
                (times(linear, "inhibiting"), 0.02),
            ]
        return [_shared(common), _shared(rare)]


def stoichiometry_of(reactants: Iterable[str], products: Iterable[str]) -> Stoichiometry:
    """Count the species on the two sides, which must have none in common."""
    counts: defaultdict[str, float] = defaultdict(int)
    for sign, names in ((-1, reactants), (1, products)):
        for name in names:
            counts[name] += sign
    return tuple(counts.items())


def ordered(counts: Mapping[str, float]) -> Stoichiometry:
    """Put the reactants first, and write whole coefficients as integers."""
    pairs = ((id, count if count % 1 else int(count)) for id, count in counts.items() if count)
    return tuple(sorted(pairs, key=lambda pair: (pair[1] > 0, pair[0])))


def mass_action(stoichiometry: Stoichiometry) -> RateLaw:
    return tuple(map(Factor, _reactants(stoichiometry)))


def _kind(stoichiometry: Stoichiometry) -> tuple[float, float]:
    """Count the reactants and the products. A fractional coefficient gives no kind."""
    counts = [math.nan if count % 1 else count for _, count in stoichiometry]
    return sum(-one for one in counts if not one > 0), sum(one for one in counts if one > 0)


def _reactants(stoichiometry: Stoichiometry) -> tuple[Expression, ...]:
    return tuple(sympy.Symbol(name) for name, count in stoichiometry for _ in range(round(-count)))


@lru_cache(4096)
def hill(species: Expression, exponent: int) -> Factor:
    """A negative exponent inhibits."""
    level, half = species ** abs(exponent), _HALF_SATURATION ** abs(exponent)
    return Factor((level if exponent > 0 else half) / (half + level), (_HALF_SATURATION,), species)


def _sorted_factors(law: RateLaw) -> RateLaw:
    return tuple(sorted(law, key=lambda one: (1, "") if one.constants else (0, one.formula.name)))


def _shared(groups: Iterable[tuple[list[RateLaw], float]]) -> list[tuple[RateLaw, float]]:
    """Divide each group's prior among its laws."""
    priors: defaultdict[RateLaw, float] = defaultdict(float)
    for laws, prior in groups:
        for law in laws:
            priors[law] += prior / len(laws)
    return list(priors.items())
