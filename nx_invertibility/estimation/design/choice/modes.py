"""The prior's leading modes, and what each sensor shows of them.

These are the Karhunen–Loève coordinates, found by Nyström's method (Rasmussen and Williams,
"Gaussian Processes for Machine Learning", 2006, sections 4.3 and 8.1). In them the prior is a
standard normal distribution.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice, pairwise
from typing import Self

import numpy as np

from nx_invertibility.arrays import Floats
from nx_invertibility.checkpoints import checkpoint
from nx_invertibility.estimation.core.priors import matern_covariance
from nx_invertibility.estimation.design.plan import Plan

_MOST_NODES = 800
# The modes of all inputs together; the work for a set grows with the square of their number.
_MOST_MODES = 900
_PARTS_AT_ONCE = 8
_ENTRIES_AT_ONCE = 2**22


@dataclass(frozen=True)
class Modes:
    """`shapes` has each input's modes on the grid, as columns, for an input of size 1.

    Each of the problem's courses has its own modes, in the same columns. `shares` has a row for
    each course, with each mode's part of the prior's variance in the mean over inputs and time.
    """

    plan: Plan
    shapes: list[Floats]
    shares: Floats

    @classmethod
    def of(cls, plan: Plan, neglected: float) -> Self:
        """Leave out about this share of the variance, unless that takes too many modes."""
        problem, weights, timescales = plan.problem, plan.time_weights, plan.timescales
        most, found = max(_MOST_MODES // len(timescales), 1), {}
        for timescale in set(timescales):
            parts, alike = [], {}
            for first, end in pairwise(problem.course_starts):
                grid, own = problem.course_times[first:end], weights[first:end]
                if (key := grid.tobytes()) not in alike:
                    alike[key] = _leading(grid, own / own.sum(), timescale, neglected)[:, :most]
                parts.append(alike[key])
            width = max(part.shape[1] for part in parts)
            found[timescale] = np.vstack(
                [np.pad(one, [(0, 0), (0, width - one.shape[1])]) for one in parts]
            )
        shapes = [found[timescale] for timescale in timescales]
        variances = weights[:, None] * np.hstack(shapes) ** 2 / len(shapes)
        return cls(plan, shapes, np.add.reduceat(variances, problem.course_starts[:-1]))

    @property
    def neglected(self) -> float:
        """The share of the variance that the modes leave out."""
        return max(1 - float(self.shares.sum()), 0.0)

    def courses(self, knots: slice) -> Floats:
        """Return the channels at some knots, as (knots, channels, modes and unknown values).

        Each mode and each unknown value is as large as its prior expects.
        """
        count = len(self.plan.problem.times[knots])
        shapes = [shape[knots] for shape in self.shapes]
        shapes += [np.ones((count, 1))] * len(self.plan.problem.unknowns)
        ends = np.cumsum([0, *(shape.shape[1] for shape in shapes)])
        values = np.zeros((count, len(shapes), ends[-1]))
        for channel, (shape, prior) in enumerate(zip(shapes, self.plan.priors, strict=True)):
            values[:, channel, ends[channel] : ends[channel + 1]] = prior.size * shape
        return values

    def sensor_terms(self, sensors: Sequence[int], weakest: float = 0) -> list[list[Floats]]:
        """Return for each course and sensor an H, such that it adds H'H to the information matrix.

        The columns are the modes, then the unknown values over their prior's spread. Combinations
        of samples whose response is less than `weakest` times their noise are left out.
        """
        linear, observations = self.plan.linear, self.plan.problem.observations
        channels, width = list(range(linear.problem.channels)), self.courses(slice(0, 1)).shape[2]
        starts, count = linear.problem.course_starts, len(linear.problem.sensors)
        terms = [dict.fromkeys(sensors, np.empty((0, width))) for _ in starts[1:]]
        parts = linear.responses(channels, self.courses)
        # Few long parts need fewer rotations than many short ones.
        while batch := list(islice(parts, _PARTS_AT_ONCE)):
            first, part = batch[0][0], np.concatenate([part for _, part in batch])
            groups = len(sensors) * len(part) * width // _ENTRIES_AT_ONCE + 1
            for group in np.array_split(list(sensors), min(groups, len(sensors))):
                checkpoint()
                among = np.isin(np.arange(count), group)
                entries, changes = linear.observed(channels, first, part, among)
                courses = np.searchsorted(starts, observations.knots[entries], "right") - 1
                weights, keys = (
                    self.plan.weights[entries],
                    courses * count + observations.sensors[entries],
                )
                order = np.flatnonzero(weights > 0)
                order = order[np.argsort(keys[order], kind="stable")]
                distinct, firsts = np.unique(keys[order], return_index=True)
                pieces = np.split(changes[order] * weights[order, None], firsts)[1:]
                for key, rows in zip(distinct.tolist(), pieces, strict=True):
                    own, sensor = terms[key // count], key % count
                    own[sensor] = _compressed(np.vstack([own[sensor], rows]), weakest)
        return [list(own.values()) for own in terms]

    def singular_values(self, sensors: Sequence[int]) -> Floats:
        """Return those of the map from the modes to the samples over their noise, largest first."""
        blocks = [
            np.vstack(terms)[:, : self.shares.shape[1]] for terms in self.sensor_terms(sensors)
        ]
        if not all(np.isfinite(rows).all() for rows in blocks):
            return np.empty(0)
        return -np.sort(-np.concatenate([np.linalg.svd(rows, compute_uv=False) for rows in blocks]))


def _leading(grid: Floats, weights: Floats, timescale: float, neglected: float) -> Floats:
    nodes, node_weights = grid, weights
    if len(grid) > _MOST_NODES:
        count = int(np.clip(60 * np.ptp(grid) / timescale, 200, _MOST_NODES))
        nodes, node_weights = np.linspace(grid.min(), grid.max(), count), np.full(count, 1 / count)
    roots = np.sqrt(node_weights)[:, None]
    among = roots * matern_covariance(nodes[:, None] - nodes, timescale) * roots.T
    variances, vectors = np.linalg.eigh(among)
    kept = np.flatnonzero(np.cumsum(variances) > neglected)[::-1]
    coefficients = roots * vectors[:, kept] / np.sqrt(variances[kept])
    shapes = matern_covariance(grid[:, None] - nodes, timescale) @ coefficients
    # Only for modes that are orthogonal on the grid itself do the shares of the variance add up.
    return np.asarray(shapes @ np.linalg.eigh((shapes.T * weights) @ shapes)[1][:, ::-1])


def _compressed(rows: Floats, weakest: float) -> Floats:
    """Rotate the rows so that few of them matter, and keep those."""
    if weakest and np.linalg.norm(rows) <= weakest:  # as for most nodes of a large network
        return rows[:0].copy()
    if len(rows) > rows.shape[1]:
        rows = np.asarray(np.linalg.qr(rows, mode="r"))
    if not weakest or not np.isfinite(gram := rows @ rows.T).all():
        return rows
    rows = np.linalg.eigh(gram)[1].T @ rows
    return np.asarray(rows[np.linalg.norm(rows, axis=1) > weakest])
