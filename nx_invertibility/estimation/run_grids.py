"""One run on its grid of knots, and the steps between knots on which the priors hold."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from nx_invertibility.arrays import Floats, step_kinds
from nx_invertibility.estimation.measurements import Measurements
from nx_invertibility.models.simulation.experiment import Experiment

# The stretch over which a run's inputs are constant has so many steps.
HELD_STEPS = 10


@dataclass(frozen=True)
class Run:
    """One experiment. `shapes` are those of each measured sensor's data, as the user gave them.

    The inputs are constant from the time `held_from` on. In a run that `ends_at_rest`, the last
    knot is so late that it stands for the steady state. A shared course has `offset` knots before
    the run's first.
    """

    experiment: Experiment
    grid: Floats
    guesses: Floats
    measurements: Measurements
    shapes: list[tuple[int, ...]]
    clock: Any = None
    name: Any = None
    held_from: float = np.inf
    ends_at_rest: bool = False
    offset: int = 0

    @property
    def course(self) -> Floats:
        """The knots up to which the inputs may change."""
        return self.grid[self.grid <= self.held_from]

    @property
    def is_shown(self) -> NDArray[np.bool_]:
        """Mark the knots for the user: none on the way to a steady state, or after the data."""
        is_shown = np.isfinite(self.as_told(self.grid)) & (
            self.grid <= self.measurements.times.max()
        )
        is_shown[-1] |= self.ends_at_rest
        return np.asarray(is_shown)

    def as_told(self, times: Floats) -> Floats:
        """Return times as the user knows them, where the steady state is at infinity."""
        return np.where(times > self.held_from, np.inf, times) if self.ends_at_rest else times


@dataclass(frozen=True)
class Steps:
    """The step that leads to each knot has the length ``lengths[kinds[knot]]``.

    Kind 0 leads to the very first knot, and kind 1 to the first knot of each later run. Both are
    infinitely long, since nothing of an input's course carries over. `span` is the longest run's.
    The inputs do not change over steps of the kind `held`, whose length is only a weight.
    """

    lengths: Floats
    kinds: NDArray[np.int32]
    span: float
    held: int | None = None
    tables: dict[Any, Floats] = field(default_factory=dict, repr=False)

    @classmethod
    def along(cls, courses: list[Floats], counts: list[int], duration: float) -> Self:
        """Join courses, each followed by held steps up to its count of knots.

        The longest run's `duration` is the span if all inputs are constant.
        """
        each = [_step_kinds(course) for course in courses]
        lengths, merged = np.unique(np.concatenate([one[0] for one in each]), return_inverse=True)
        offsets, held = np.cumsum([0, *(len(one[0]) for one in each)]), 2 + len(lengths)
        parts = [
            np.r_[
                min(number, 1), 2 + merged[offsets[number] + own], [held] * (count - 1 - len(own))
            ]
            for number, (count, (_, own)) in enumerate(zip(counts, each, strict=True))
        ]
        kinds, longest = np.concatenate(parts).astype(np.int32), max(map(np.ptp, courses))
        span = float(longest or duration)
        if held not in kinds:
            return cls(np.r_[np.inf, np.inf, lengths], kinds, span)
        return cls(np.r_[np.inf, np.inf, lengths, span / HELD_STEPS], kinds, span, held)

    @cached_property
    def before(self) -> Floats:
        """The length of the step before each knot, 0 at the start of a run."""
        return np.asarray(np.where(self.kinds < 2, 0, self.lengths[self.kinds]))

    @cached_property
    def widths(self) -> Floats:
        """The weight of each knot in an integral by the trapezoidal rule."""
        return np.asarray((self.before + np.append(self.before[1:], 0)) / 2)

    @cached_property
    def short(self) -> float:
        """The length of a short step, though not of the very shortest."""
        return float(np.quantile(self.before[self.before > 0], 0.1))


def _step_kinds(times: Floats) -> tuple[Floats, NDArray[np.int32]]:
    return step_kinds(times) if len(times) > 1 else (np.empty(0), np.empty(0, np.int32))
