"""Rate laws along a trajectory, for a grid of values of their constants."""

from collections.abc import Mapping
from functools import cache
from typing import NamedTuple

import numpy as np
import sympy
from scipy import special

from nx_invertibility.arrays import Floats
from nx_invertibility.estimation.problem import Problem
from nx_invertibility.estimation.repair.changes import Factor, RateLaw, model_of
from nx_invertibility.models.expressions.numeric import NumericFunction
from nx_invertibility.models.expressions.operations import TIME, Expression, symbols_in

# The deviations of the logarithms of a shape constant and of an exponent, before the data.
SHAPE_SPREAD, _EXPONENT_SPREAD = 2.0, 0.7
_USUAL_EXPONENT = 2.0
# A single constant is tried at these many spreads from its centre; several at so many draws.
_ROUGH_OFFSETS, _FINE_OFFSETS = np.linspace(-1.8, 0.9, 6), np.linspace(-3, 1.6, 47)
_ROUGH_DRAWS, _FINE_DRAWS = 60, 600
_ALL_MAGNITUDES = np.geomspace(1e-30, 1e30, 139)


class Grid(NamedTuple):
    """A factor's `values` (times, points) for its `constants` (points, constants).

    The priors of those have `centres` and `spreads`, and give each point a `log_weight`.
    """

    values: Floats
    constants: Floats
    centres: Floats
    spreads: Floats
    log_weights: Floats

    @property
    def heights(self) -> Floats:
        """The size of the values at each point, by which the amplitude's prior is scaled.

        Several constants, as in ``x^n/(K^n + x^n)``, give some points a tiny size. A prior scaled
        by that would hold the fit there, so all points get the median.
        """
        heights: Floats = np.sqrt(np.mean(self.values**2, axis=0))
        if self.constants.shape[1] > 1 and (median := np.median(heights)):
            heights[:] = median
        return heights


def symbol_courses(problem: Problem, channels: Floats, states: Floats) -> dict[Expression, Floats]:
    """Return the time, each state and each parameter at as many knots as the arrays have rows."""
    count, parts = len(channels), []
    for number, run in enumerate(problem.runs[: problem.run_of(count - 1) + 1]):
        model = model_of(run)
        estimates = problem.constants(number, channels[problem.starts[number]])
        values: dict[str, Floats | float] = dict(model.parameters)
        values |= zip((one.id for one in problem.unknowns), estimates, strict=True)
        values |= {id: wave(run.grid) for id, wave in run.experiment.known.items()}
        parts.append({id: np.broadcast_to(one, len(run.grid)) for id, one in values.items()})
    shared = [id for id in problem.names.parameters if all(id in part for part in parts)]
    courses = {id: np.concatenate([part[id] for part in parts])[:count] for id in shared}
    courses |= zip(problem.names.states, states.T, strict=True)
    return {TIME: problem.times[:count]} | {sympy.Symbol(id): one for id, one in courses.items()}


def evaluate(formula: Expression, courses: Mapping[Expression, Floats]) -> Floats:
    """Return a formula's course."""
    used = [symbol for symbol in symbols_in(formula) if symbol in courses]
    (values,) = NumericFunction(used, [formula])(*(courses[symbol] for symbol in used))
    return np.broadcast_to(values, len(courses[TIME]))


class Rates:
    """Evaluates each factor once along the `courses`."""

    def __init__(self, courses: Mapping[Expression, Floats], *, is_fine: bool) -> None:
        self.courses, self._is_fine = courses, is_fine
        self._grids: dict[Factor, Grid] = {}
        self._constant = Grid(
            np.ones((len(courses[TIME]), 1)),
            np.empty((1, 0)),
            np.empty(0),
            np.empty(0),
            np.zeros(1),
        )

    def of(self, law: RateLaw) -> Grid:
        """Return the law's values at an amplitude of 1."""
        grid = self._grid(law[-1]) if law else self._constant
        for factor in law[:-1]:
            grid = grid._replace(values=grid.values * self._grid(factor).values)
        return grid

    def _grid(self, factor: Factor) -> Grid:
        if factor not in self._grids:
            self._grids[factor] = self._new_grid(factor)
        return self._grids[factor]

    def _new_grid(self, factor: Factor) -> Grid:
        used = [symbol for symbol in symbols_in(factor.formula) if symbol in self.courses]
        function = NumericFunction([*used, *factor.scale[:1], *factor.constants], [factor.formula])
        fixed = [*(self.courses[one][:, None] for one in used), *[1.0] * len(factor.scale[:1])]

        def values_at(constants: Floats) -> Floats:
            shape = len(self.courses[TIME]), len(constants)
            values = np.broadcast_to(function(*fixed, *constants.T)[0], shape)
            # A fractional power of a state that rounding has left below zero has no value.
            return np.where(np.isfinite(values), values, 0.0)

        count = len(factor.constants)
        centres, spreads = np.ones(count), np.full(count, SHAPE_SPREAD)
        if factor.saturating is not None:
            centres[:] = np.sqrt(np.mean(self.courses[factor.saturating] ** 2)) or 1
        elif count:
            powers = factor.formula.atoms(sympy.Pow)
            is_exponent = np.array(
                [any(one.exp.has(c) for one in powers) for c in factor.constants]
            )
            centres[is_exponent], spreads[is_exponent] = _USUAL_EXPONENT, _EXPONENT_SPREAD
            for place in [*np.flatnonzero(~is_exponent)] * min(count, 2):
                scan = np.tile(centres, (len(_ALL_MAGNITUDES), 1))
                scan[:, place] = _ALL_MAGNITUDES
                centres[place] = _most_sensitive(values_at(scan))
        offsets, log_weights = _points(count, self._is_fine)
        constants = centres * np.exp(spreads * offsets)
        return Grid(values_at(constants), constants, centres, spreads, log_weights)


@cache
def _points(count: int, is_fine: bool) -> tuple[Floats, Floats]:
    """Return points of so many constants, in spreads from their centres, with their log weights."""
    if count == 1:
        offsets = _FINE_OFFSETS if is_fine else _ROUGH_OFFSETS
        return offsets[:, None], special.log_softmax(-(offsets**2) / 2)
    draws = (_FINE_DRAWS if is_fine else _ROUGH_DRAWS) if count else 1
    return np.random.default_rng(0).normal(size=(draws, count)), np.full(draws, -np.log(draws))


def _most_sensitive(scan: Floats) -> float:
    """Return the magnitude of a constant about which it bends the rate most, in any units."""
    shapes = scan / np.abs(scan).max(axis=0)
    turns = np.nan_to_num(np.abs(np.diff(shapes, axis=1)).mean(axis=0))
    if turns.sum() < 1e-6:
        return 1.0
    logarithms = np.log(_ALL_MAGNITUDES[1:] * _ALL_MAGNITUDES[:-1]) / 2
    # Only the first bend counts, since a rate such as sin(w*t) never stops changing with w.
    turns *= np.cumsum(turns) <= max(1, turns[turns > 0][0])
    return float(np.exp(turns @ logarithms / turns.sum()))
