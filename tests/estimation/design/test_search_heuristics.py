"""Each heuristic of the search over sensors, on a case where the search does worse without it."""

from itertools import combinations

import numpy as np
import pytest

import nx_invertibility as nxi
from nx_invertibility.estimation.design import choosing
from nx_invertibility.estimation.design.choice import search
from nx_invertibility.estimation.design.choice.scores import Scores


class RandomRows(Scores):
    """Each sensor reads one random combination of some unknowns. `rated` counts the sets rated."""

    cheap = 10_000

    def __init__(self, seed, sensors, unknowns):
        super().__init__(None)
        rng, self.rated = np.random.default_rng(seed), 0
        self.rows = rng.normal(size=(sensors, unknowns)) * rng.uniform(1, 4, (sensors, 1))
        self.prices = rng.integers(1, 6, sensors).astype(float)

    def of(self, sensors):
        return self._variances(self.rows[list(sensors)][None])[0]

    def _with_each(self, base, candidates):
        self.rated += len(candidates)
        return self._variances(self.rows[[[*base, one] for one in candidates]])

    def _variances(self, rows):
        information = np.eye(rows.shape[2]) + rows.swapaxes(1, 2) @ rows
        return np.trace(np.linalg.inv(information), axis1=1, axis2=2) / rows.shape[2]


def by_exchanges(scores, prices, budget):
    searcher = search.Search(scores, (), range(len(prices)), lambda choice: True, lambda: ())
    return scores.of(searcher.by_exchanges(prices, budget))


def by_brute_force(scores, prices, budget):
    sets = (one for size in range(1, 7) for one in combinations(range(len(prices)), size))
    return min(scores.of(one) for one in sets if prices[list(one)].sum() <= budget)


@pytest.mark.parametrize("seed", [8, 10, 27])
def test_further_greedy_starts_find_the_best_set(seed):
    """From the first start alone, the exchanges end at a variance that is a tenth larger."""
    problem = RandomRows(seed, 12, 4), np.ones(12), 4
    assert by_exchanges(*problem) == pytest.approx(by_brute_force(*problem))


def test_a_shortlist_spares_most_of_the_work_among_many_candidates(monkeypatch):
    short, full = (RandomRows(1, 400, 5) for _ in range(2))
    variance = by_exchanges(short, short.prices, 8)
    monkeypatch.setattr(search, "_MANY_CANDIDATES", np.inf)
    assert variance < 1.1 * by_exchanges(full, full.prices, 8)
    assert short.rated < full.rated / 2


@pytest.mark.filterwarnings("ignore::nx_invertibility.InvertibilityWarning")
def test_sensors_are_added_where_the_quick_scores_miss_the_target(monkeypatch):
    """Those scores take one unknown initial value for all runs, and so promise too much."""
    monkeypatch.setattr(choosing, "_MOST_CANDIDATES_SMOOTHED", 0)
    rates = {"a": "1 - a", "b": "(a - b)/3", "c": "(a - c)/4"}
    model = nxi.OdeModel(rates, initial=dict.fromkeys(rates, 1))
    runs = [nxi.Experiment([time, time + 3]) for time in (1, 2, 3, 4)]
    plan = {"experiments": runs, "shared_inputs": True, "unknown": ["b", "c"]}
    target = 0.99 * min(nxi.predict_error(model, "a", one, **plan).error for one in "bc")
    result = nxi.best_sensor_set(model, "a", target=target, **plan)
    assert result.sensors == {"b", "c"}
    assert result.error <= target
