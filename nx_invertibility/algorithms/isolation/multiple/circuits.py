"""Enumeration of dependent sets of inputs, with a time limit.

A set of inputs is *dependent* if its rank is below its size, and a *circuit* is a minimal dependent
set. The *excess* of a set is its size minus its rank.
"""

import math
import time
from collections.abc import Callable, Iterator
from itertools import combinations
from typing import TypeAlias

import numpy as np

from nx_invertibility.checkpoints import progress_bar
from nx_invertibility.kernels.runtime import Indices

# Given a set of inputs, returns the members that lie in some circuit, and the set's excess.
DependentPart: TypeAlias = Callable[[Indices], tuple[Indices, int]]


class OutOfTimeError(Exception):
    """The deadline of an `SearchProgress` has passed."""


class SearchProgress:
    """Counts a search's steps on a progress bar, and ends the search at the deadline."""

    def __init__(self, deadline: float = math.inf) -> None:
        self._deadline = deadline

    def __enter__(self) -> "SearchProgress":
        self._bar = progress_bar("Searching for dependent inputs", "sets")
        return self

    def __exit__(self, *exception: object) -> None:
        self._bar.close()

    def step(self) -> None:
        """Count one step, and raise OutOfTimeError if the deadline has passed."""
        self._bar.update()
        if time.monotonic() >= self._deadline:
            raise OutOfTimeError

    def show(self, at_least: int, at_most: int) -> None:
        """Show the current bounds on the spark."""
        self._bar.set_postfix(at_least=at_least, at_most=at_most, refresh=False)


def subsets(inputs: Indices, size: int, progress: SearchProgress) -> Iterator[Indices]:
    """Yield every subset of the inputs with this size."""
    for chosen in combinations(inputs.tolist(), size):
        progress.step()
        yield np.array(chosen, np.int32)


def every_circuit(
    part: DependentPart, inputs: Indices, progress: SearchProgress
) -> Iterator[Indices]:
    """Yield each circuit, by deleting inputs until the excess is 1.

    For n inputs with the excess d, this yields at most C(n, d - 1) sets. So it is efficient for a
    small excess, however large the circuits are.
    """
    # Each entry has the last input deleted; deleting in increasing order reaches every circuit.
    pending = [(inputs, -1)]
    while pending:
        progress.step()
        remaining, last = pending.pop()
        dependent, excess = part(remaining)
        if excess == 1:
            yield dependent
        elif excess > 1:
            later = dependent[dependent > last][::-1].tolist()
            pending += [(dependent[dependent != node], node) for node in later]
