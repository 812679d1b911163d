"""The search for the set of sensors with the least variance.

Where there are too many sets to try, sensors are added greedily and then exchanged one at a time
while that helps (Fedorov, "Theory of Optimal Experiments", 1972).
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import combinations, groupby, islice
from typing import TypeAlias

import numpy as np

from nx_invertibility.arrays import Floats
from nx_invertibility.estimation.design.choice.scores import Scores

# The positions of the sensors that are added to the required ones.
Choice: TypeAlias = tuple[int, ...]

# Variances, and sums of prices, that differ by a smaller share count as equal.
_TIE = 1e-9
_MOST_STARTS = 8
# With more candidates than this, exchanges draw only on those that did well in some step.
_MANY_CANDIDATES, _SHORTLISTED_IN_A_STEP = 200, 20


class Search:
    """`candidates` come in the order that breaks ties; `prices` go by a sensor's position.

    `is_invertible` judges a choice. `completion` returns the smallest and cheapest one that is,
    if there is any. `is_exhaustive` stays true while every answer came from trying all sets.
    """

    def __init__(
        self,
        scores: Scores,
        required: Sequence[int],
        candidates: Sequence[int],
        is_invertible: Callable[[Choice], bool],
        completion: Callable[[], Choice | None],
    ) -> None:
        self._scores, self._required, self._candidates = scores, tuple(required), list(candidates)
        self._is_invertible, self._completion = is_invertible, completion
        self.is_exhaustive = True

    def variance(self, choice: Iterable[int]) -> float:
        """Return what a choice leaves, together with the required sensors."""
        return self._scores.of([*self._required, *choice])

    def with_each(self, choice: Choice, candidates: Sequence[int]) -> Floats:
        """Return the variance after each candidate alone has joined a choice."""
        return self._scores.with_each([*self._required, *choice], candidates)

    def extended(self, choice: Choice) -> Choice:
        """Add the candidate that helps most, if any is left."""
        others = self._others(choice)
        return (*choice, self._best_addition(choice, others, None)) if others else choice

    def within(self, prices: Floats, budget: float) -> Choice:
        """Return the best choice that the budget allows; an invertible one, if it allows any."""
        if (sets := self._all_full_sets(prices, budget)) is not None:
            groups = groupby(sets, lambda choice: choice[:-1])
            variances = [self.with_each(base, [one[-1] for one in ones]) for base, ones in groups]
            ranked = [sets[at] for at in _ascending(np.concatenate(variances))] if sets else [()]
            if self._is_invertible(ranked[0]) or self._affordable(prices, budget) is None:
                return ranked[0]
            return next(filter(self._is_invertible, ranked), ranked[0])
        self.is_exhaustive = False
        best = self.by_exchanges(prices, budget)
        if self._is_invertible(best) or (start := self._affordable(prices, budget)) is None:
            return best
        return self.by_exchanges(prices, budget, self._is_invertible, start)

    def by_exchanges(
        self,
        prices: Floats,
        budget: float,
        is_allowed: Callable[[Choice], bool] = lambda choice: True,
        base: Choice = (),
    ) -> Choice:
        """Improve several greedy choices that hold `base`, and return the best."""
        pool = [place for place in self._candidates if _fits(prices[place], budget)]
        orders = [None, prices] if np.ptp(prices[pool]) else [None]
        starts = [self._filled(base, pool, prices, budget, per) for per in orders]
        if len(pool) > _MANY_CANDIDATES:
            return self._among_many(starts, pool, prices, budget, is_allowed)
        if firsts := _addable(base, pool, prices, budget):
            spare = self._scores.cheap // (3 * len(pool) * len(starts[0]))
            for at in _ascending(self.with_each(base, firsts))[1 : min(_MOST_STARTS, 2 + spare)]:
                starts.append(self._filled((*base, firsts[at]), pool, prices, budget, orders[-1]))
        ends = [self._improved(start, pool, prices, budget, is_allowed) for start in starts]
        return ends[_ascending(np.array(list(map(self.variance, ends))))[0]]

    def reaching(self, prices: Floats, variance: float) -> Choice:
        """Return the cheapest choice that leaves at most this variance, which all together do."""
        choice: Choice = ()
        while self.variance(choice) > variance and (others := self._others(choice)):
            choice += (self._best_addition(choice, others, prices),)
        must_invert = self._is_invertible(choice)
        if not must_invert and (completion := self._completion()) is not None:
            must_invert, choice = True, tuple(dict.fromkeys(choice + completion))

        def is_enough(choice: Choice) -> bool:
            return self.variance(choice) <= variance and (
                not must_invert or self._is_invertible(choice)
            )

        while True:
            choice = self.pruned(choice, prices, is_enough)
            if not (price := _price(prices, choice)):
                return choice
            if not is_enough(cheaper := self.within(prices, price * (1 - 3 * _TIE))):
                break
            choice = cheaper
        other = self.within(prices, price)
        is_better = is_enough(other) and self.variance(other) < self.variance(choice)
        return self.without_idle(other, prices) if is_better else choice

    def pruned(self, choice: Choice, prices: Floats, is_enough: Callable[[Choice], bool]) -> Choice:
        """Drop sensors, dearest first, while the rest is enough."""
        for place in sorted(choice, key=lambda place: -prices[place]):
            if is_enough(rest := _without(choice, [place])):
                choice = rest
        return choice

    def without_idle(self, choice: Choice, prices: Floats) -> Choice:
        """Drop the sensors that add nothing, but keep one."""
        allowed, was_invertible = self.variance(choice) * (1 + 1e-6), self._is_invertible(choice)

        def is_enough(rest: Choice) -> bool:
            is_as_good = bool(rest or self._required) and self.variance(rest) <= allowed
            return is_as_good and (not was_invertible or self._is_invertible(rest))

        return self.pruned(choice, prices, is_enough)

    def _affordable(self, prices: Floats, budget: float) -> Choice | None:
        """Return an invertible choice within the budget, if there is one."""
        choice = self._completion()
        return choice if choice is not None and _fits(_price(prices, choice), budget) else None

    def _others(self, choice: Choice) -> list[int]:
        return [place for place in self._candidates if place not in choice]

    def _all_full_sets(self, prices: Floats, budget: float) -> list[Choice] | None:
        """List the choices to which nothing more can be added, unless they are too many."""
        offered = [place for place in self._candidates if _fits(prices[place], budget)]
        if not offered:
            return []
        most = max(self._scores.cheap, len(offered))
        if np.ptp(prices[offered]) == 0 and prices[offered[0]] > 0:
            count = int(min(budget * (1 + _TIE) / prices[offered[0]], len(offered)))
            # Sets that share all but their last sensor share a factorisation, which costs more.
            work = math.comb(len(offered), count) + 2 * math.comb(len(offered) - 1, count - 1)
            return list(combinations(offered, count)) if work <= most + 2 else None
        offered.sort(key=lambda place: -prices[place])
        found = list(islice(_full_sets(offered, prices, budget), most // 2 + 1))
        return found if len(found) <= most // 2 else None

    def _among_many(
        self,
        starts: list[Choice],
        pool: list[int],
        prices: Floats,
        budget: float,
        is_allowed: Callable[[Choice], bool],
    ) -> Choice:
        """Exchange among the runners-up of the greedy steps, then also the best replacements."""
        kept = {place for start in starts for place in start}

        def improved(choices: list[Choice], bases: Iterable[Choice]) -> Choice:
            for base in bases:
                others = _addable(base, pool, prices, budget)
                best = _ascending(self.with_each(base, others))[:_SHORTLISTED_IN_A_STEP]
                kept.update(others[at] for at in best)
            shortlist = [place for place in pool if place in kept]
            ends = (self._improved(one, shortlist, prices, budget, is_allowed) for one in choices)
            return min(ends, key=self.variance)

        best = improved(starts, (start[:count] for start in starts for count in range(len(start))))
        return improved([best], (_without(best, [place]) for place in best))

    def _filled(
        self, choice: Choice, pool: list[int], prices: Floats, budget: float, per: Floats | None
    ) -> Choice:
        """Add what gains most, or most per price, while the budget lasts."""
        while others := _addable(choice, pool, prices, budget):
            choice += (self._best_addition(choice, others, per),)
        return choice

    def _best_addition(self, choice: Choice, others: list[int], per: Floats | None) -> int:
        variances = self.with_each(choice, others)
        if per is None or not np.ptp(per[others]):
            return others[_ascending(variances)[0]]
        gains = np.maximum(self.variance(choice) - variances, 1e-300)
        return others[_ascending(per[others] / gains)[0]]

    def _improved(
        self,
        choice: Choice,
        pool: list[int],
        prices: Floats,
        budget: float,
        is_allowed: Callable[[Choice], bool],
    ) -> Choice:
        """Exchange until no exchange helps. The sensor that has been in longest goes first."""
        while True:
            to_beat = self.variance(choice) * (1 - 1e3 * _TIE)
            exchanges = self._exchanges(choice, pool, prices, budget, to_beat)
            better = (one for one in exchanges if self.variance(one) < to_beat and is_allowed(one))
            if (found := next(better, None)) is None:
                return choice
            choice = self._filled(found, pool, prices, budget, None)

    def _exchanges(
        self, choice: Choice, pool: list[int], prices: Floats, budget: float, to_beat: float
    ) -> Iterator[Choice]:
        outside = [place for place in pool if place not in choice]
        for at in range(len(choice)):
            rest = choice[at + 1 :] + choice[:at]
            others = _addable(rest, outside, prices, budget)
            variances = self.with_each(rest, others)
            yield from ((*rest, others[k]) for k in _ascending(variances) if variances[k] < to_beat)
        if not np.ptp(prices[pool]):
            return
        # With unequal prices, one sensor may give way to several, or several to one.
        for leaving in (*combinations(choice, 1), *combinations(choice, 2)):
            for per in (None, prices):
                yield self._filled(_without(choice, leaving), outside, prices, budget, per)


def _full_sets(offered: list[int], prices: Floats, budget: float) -> Iterator[Choice]:
    """Yield the sets that fit and have no room for more. The `offered` come dearest first."""
    remaining = np.append(np.cumsum(prices[offered][::-1])[::-1], 0)
    # Each entry has a choice, its price, the next place to decide, and the last price passed over.
    pending: list[tuple[Choice, float, int, float]] = [((), 0.0, 0, np.inf)]
    while pending:
        choice, spent, at, passed = pending.pop()
        if _fits(spent + remaining[at] + passed, budget):
            continue
        if at == len(offered):
            yield choice
            continue
        price = prices[offered[at]]
        pending.append((choice, spent, at + 1, price))
        if _fits(spent + price, budget):
            pending.append(((*choice, offered[at]), spent + price, at + 1, passed))


def _addable(choice: Choice, pool: list[int], prices: Floats, budget: float) -> list[int]:
    spent = _price(prices, choice)
    return [place for place in pool if place not in choice and _fits(spent + prices[place], budget)]


def _without(choice: Choice, leaving: Sequence[int]) -> Choice:
    return tuple(place for place in choice if place not in leaving)


def _price(prices: Floats, choice: Choice) -> float:
    return float(prices[list(choice)].sum())


def _fits(price: float, budget: float) -> bool:
    return bool(price <= budget * (1 + _TIE) and price < np.inf)


def _ascending(values: Floats) -> list[int]:
    """Return the positions of positive values by size. Those alike but for rounding keep theirs."""
    return list(map(int, np.argsort(np.round(np.log(values) / _TIE), kind="stable")))
