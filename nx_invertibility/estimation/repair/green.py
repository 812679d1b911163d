"""The Green's function along a fit: what a rate at each place and time does to the data."""

from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nx_invertibility.arrays import Floats
from nx_invertibility.checkpoints import checkpoint
from nx_invertibility.estimation.core.linearisation import linearise
from nx_invertibility.estimation.core.noise.weighting import Noise
from nx_invertibility.estimation.problem import Iterate, Problem

# A rate is a broken line through at most so many knots of each run.
NODES = 130
_ENTRIES_AT_ONCE = 2**22


class Whitening(NamedTuple):
    """Turns the noise plus the effect of some standard normal numbers into white noise."""

    directions: Floats
    shrinkage: Floats

    @classmethod
    def of(cls, effects: Floats) -> "Whitening":
        directions, gains, _ = np.linalg.svd(effects, full_matrices=False)
        return cls(directions[:, gains > 0.1], 1 - 1 / np.hypot(1, gains[gains > 0.1]))

    def __call__(self, effects: Floats) -> Floats:
        return np.asarray(
            effects - self.directions * self.shrinkage @ (self.directions.T @ effects)
        )


def responses_along(
    problem: Problem, iterate: Iterate, noise: Noise, places: int
) -> tuple[NDArray[np.intp], list[Floats]]:
    """Return the knots that are nodes, and each channel's effects on the data over their noise.

    The first so many channels have a column for each node, and the others one for a constant. A
    channel that is not zero in the iterate has a last column for its course there.
    """
    linear, count = linearise(problem, iterate), len(iterate.values)
    # An unstable model would make much of the least error, so it starts anew from the fit.
    kinds = linear.kinds.copy()
    kinds[[first for first, _ in linear.cuts if first not in problem.starts]] = kinds[0]
    linear = replace(linear, kinds=kinds, cache={})
    ends = np.unique(np.minimum(problem.starts, count)).tolist()
    nodes = np.unique(
        np.concatenate([np.linspace(a, b - 1, NODES).round() for a, b in pairwise(ends)])
    ).astype(np.intp)
    clock = np.cumsum(np.where(problem.gaps > 0, problem.gaps, problem.steps.short))
    hats = np.column_stack(
        [np.interp(clock[:count], clock[nodes], one) for one in np.eye(len(nodes))]
    )
    weights = noise.weights[: len(iterate.predicted)] * noise.transformed(iterate.predicted)[1]

    def effects(channels: list[int], courses: Floats) -> Floats:
        parts = linear.responses(channels, courses.__getitem__)
        found = np.vstack([linear.observed(channels, *part)[1] for part in parts])
        return np.asarray(found * weights[:, None])

    responses = [effects([channel], hats[:, None]) for channel in range(places)]
    if others := list(range(places, problem.channels)):
        constants = np.broadcast_to(np.eye(len(others)), (count, len(others), len(others)))
        responses += np.hsplit(effects(others, constants), len(others))
    for channel in np.flatnonzero(iterate.values[:, : len(problem.inputs)].any(axis=0)).tolist():
        own = effects([channel], iterate.values[:, channel, None, None])
        responses[channel] = np.hstack([responses[channel], own])
    return nodes, responses


def moments(green: Floats, rates: Floats, gap: Floats) -> tuple[Floats, Floats]:
    """Return the products of each rate's effects at all places with the gap and each other."""
    places, count, nodes = green.shape
    grams, stride = [], max(_ENTRIES_AT_ONCE // (places * count), 1)
    for first in range(0, rates.shape[1], stride):
        checkpoint()
        effects = rates[:, first : first + stride].T @ green.reshape(-1, nodes).T
        effects = effects.reshape(-1, places, count)
        grams.append(effects @ effects.swapaxes(1, 2))
    return rates.T @ (gap @ green).T, np.concatenate(grams)
