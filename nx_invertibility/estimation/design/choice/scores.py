"""The mean posterior variance for many sets of sensors, as a share of the prior's.

This is the A-optimality criterion of Bayesian experimental design (Chaloner and Verdinelli,
"Bayesian Experimental Design: A Review", Statistical Science 10, 273, 1995).
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence

import numpy as np
from scipy.linalg import blas, lapack

from nx_invertibility.arrays import Floats
from nx_invertibility.checkpoints import checkpoint
from nx_invertibility.estimation.design.choice.modes import Modes
from nx_invertibility.estimation.design.plan import Plan
from nx_invertibility.estimation.monitor import report_progress

_SENSORS_AT_ONCE = 64
# Trying all sets counts as cheap up to this many floating-point operations, or so many sets.
_CHEAP_OPERATIONS, _MOST_SETS = 6e10, 20_000
_OVERHEAD_OF_A_SET = 2e6
_MOST_KNOTS_SMOOTHED = 50_000
_LAPACK_BLOCK = 16


class Scores(ABC):
    """Sensors go by their position in the plan. `cheap` is how many sets take a few seconds."""

    cheap: int

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self._found: dict[frozenset[int], dict[int, float]] = {}

    @abstractmethod
    def of(self, sensors: Iterable[int]) -> float:
        """Return the variance that one set leaves."""

    @abstractmethod
    def _with_each(self, base: frozenset[int], candidates: list[int]) -> Floats: ...

    def with_each(self, sensors: Iterable[int], candidates: Sequence[int]) -> Floats:
        """Return the variance after each candidate alone has joined the sensors."""
        base = frozenset(sensors)
        found = self._found.setdefault(base, {})
        if new := [place for place in candidates if place not in found]:
            found.update(zip(new, self._with_each(base, new).tolist(), strict=True))
            lowest = np.sqrt(min(found.values()))
            report_progress(f"error {lowest:.3g} with {len(base) + 1} sensors")
        return np.array([found[place] for place in candidates])


class SmootherScores(Scores):
    """One sweep of the smoother for each set: slow, but exact for any growth and any length."""

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        self.cheap = _MOST_KNOTS_SMOOTHED // len(plan.problem.times)
        self._by_set: dict[frozenset[int], float] = {}

    def of(self, sensors: Iterable[int]) -> float:
        if (key := frozenset(sensors)) not in self._by_set:
            self._by_set[key] = float(self.plan.variances(self.plan.deviations(list(key))).mean())
        return self._by_set[key]

    def _with_each(self, base: frozenset[int], candidates: list[int]) -> Floats:
        return np.array([self.of(base | {place}) for place in candidates])


class ModeScores(Scores):
    """Each sensor adds its own term to the information matrix of the prior's leading modes.

    The variance of the other modes counts as unlearnt. `is_usable` is false after an overflow.
    Each course of the inputs is rated by itself, with the unknown values as its own.
    """

    def __init__(self, plan: Plan, neglected: float) -> None:
        super().__init__(plan)
        modes = Modes.of(plan, neglected)
        terms = modes.sensor_terms(range(len(plan.problem.sensors)), np.sqrt(10 * neglected))
        self.neglected, every = modes.neglected, [term for own in terms for term in own]
        self._courses = [_Information(*pair) for pair in zip(terms, modes.shares, strict=True)]
        self.is_usable = all(np.abs(term).max(initial=0) < 1e100 for term in every)
        rows, width = np.mean([len(term) for term in every]), every[0].shape[1]
        operations = len(terms) * (4 * rows * width * (width + rows) + _OVERHEAD_OF_A_SET)
        self.cheap = int(min(_CHEAP_OPERATIONS / operations, _MOST_SETS))

    def of(self, sensors: Iterable[int]) -> float:
        chosen = list(sensors)
        return self.neglected + sum(course.variance(chosen) for course in self._courses)

    def _with_each(self, base: frozenset[int], candidates: list[int]) -> Floats:
        variances = np.sum([one.with_each(base, candidates) for one in self._courses], axis=0)
        return np.asarray(self.neglected + variances.clip(1e-16))


class _Information:
    """What the sensors' `terms` tell of one course, whose modes have these `shares`."""

    def __init__(self, terms: list[Floats], shares: Floats) -> None:
        self._terms, self._roots, self._width = terms, np.sqrt(shares)[:, None], terms[0].shape[1]

    def variance(self, sensors: Iterable[int]) -> float:
        return self._variance(self._covariance_root(sensors))

    def _variance(self, root: Floats) -> float:
        return float(np.sum((self._roots * root[: len(self._roots)]) ** 2))

    def _covariance_root(self, sensors: Iterable[int]) -> Floats:
        triangle = np.eye(self._width, order="F")
        for place in sorted(sensors):
            if len(rows := self._terms[place]):
                triangle = lapack.dtpqrt(0, min(_LAPACK_BLOCK, self._width), triangle, rows)[0]
        return np.asarray(lapack.dtrtri(triangle)[0])

    def with_each(self, base: frozenset[int], candidates: list[int]) -> Floats:
        """Update the covariance by the matrix inversion lemma, in batches of like height."""
        root = self._covariance_root(base)
        heights = np.array([len(self._terms[place]) for place in candidates])
        order, gains = np.argsort(heights), np.zeros(len(candidates))
        for batch in np.array_split(order, len(order) // _SENSORS_AT_ONCE + 1):
            checkpoint()
            height = max(heights[batch].max(), 1)
            rows = np.zeros((len(batch), height, self._width))
            for padded, at in zip(rows, batch, strict=True):
                padded[: heights[at]] = self._terms[candidates[at]]
            # BLAS halves the work for a triangular factor, and wants the rows as columns.
            columns = blas.dtrmm(1.0, root, rows.reshape(-1, self._width).T, trans_a=True)
            effects = self._roots * blas.dtrmm(1.0, root, columns)[: len(self._roots)]
            rows, effects = (one.T.reshape(len(batch), height, -1) for one in (columns, effects))
            innovation = rows @ rows.swapaxes(1, 2)
            # The 1 is the noise; the rest keeps the matrix regular where rounding swallows that.
            innovation[:, range(height), range(height)] *= 1 + 1e-14
            innovation += np.eye(height)
            learnt = np.linalg.solve(innovation, effects @ effects.swapaxes(1, 2))
            gains[batch] = np.trace(learnt, axis1=1, axis2=2)
        return np.asarray(self._variance(root) - gains.clip(0))
