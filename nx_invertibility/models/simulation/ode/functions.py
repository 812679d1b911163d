"""CasADi functions that read and write NumPy arrays in place, at many points in one call."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import casadi
import numpy as np

from nx_invertibility.arrays import Floats
from nx_invertibility.models.simulation.ode.interrupts import deferred_interrupt

_KEPT_LENGTHS = 16


def column(entries: Sequence[Any]) -> Any:
    """Stack CasADi expressions and numbers."""
    return casadi.densify(casadi.SX(casadi.vertcat(*entries))) if len(entries) else casadi.SX(0, 1)


class PointFunction:
    """A vector or matrix that depends on a point: the time, the states and the inputs."""

    @deferred_interrupt()
    def __init__(self, point: Any, value: Any) -> None:
        self._at_many = lru_cache(_KEPT_LENGTHS)(casadi.Function("at_point", [point], [value]).map)
        self._shape = value.shape
        self._rows, self._columns = map(np.array, value.sparsity().get_triplet())

    def __call__(self, points: Floats) -> Floats:
        """Return one vector for each row of `points`."""
        return self.matrices(points)[:, :, 0]

    @deferred_interrupt()
    def matrices(self, points: Floats) -> Floats:
        """Return one dense matrix for each row of `points`."""
        values = np.zeros((len(points), *self._shape))
        if len(points) and len(self._rows):
            points, entries = np.ascontiguousarray(points), np.empty((len(points), len(self._rows)))
            buffer, run = self._at_many(len(points)).buffer()
            buffer.set_arg(0, points.data)
            buffer.set_res(0, entries.data)
            run()
            values[:, self._rows, self._columns] = entries
        return values


def finite(derivatives: Floats) -> Floats:
    """A derivative without a value, such as that of a logarithm at 0, counts as 0."""
    return np.where(np.isfinite(derivatives), derivatives, 0.0)
