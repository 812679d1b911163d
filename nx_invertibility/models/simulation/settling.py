"""When a system has come to rest, judged on its own time scale."""

from typing import Protocol

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, sparse

from nx_invertibility.arrays import Floats
from nx_invertibility.models.linear import Matrix
from nx_invertibility.models.simulation.krylov import balanced, shifted_solver

# In units of the fastest time scale. The first outlasts a slow start; beyond the second, rounding
# errors in the rates add up to more than the states themselves.
_SHORTEST_HORIZON, _LONGEST_HORIZON = 1e8, 1e16
_MOST_DECADES = 40
# A settled state changes by less than these shares of its value and of its greatest value so far.
_SETTLED_RELATIVE = 1e-6
_SETTLED_ABSOLUTE = 1e-10
_IMPLICIT_STEPS = 10


class Relaxation(Protocol):
    """An integration from time 0 on. `peaks` are the states' greatest magnitudes so far."""

    state: Floats
    peaks: Floats

    def rates(self) -> tuple[Floats, Floats]:
        """Return the present rates, and the diagonal of their Jacobian."""

    def advance_to(self, horizon: float) -> bool:
        """Integrate on, and say whether the horizon was reached."""

    def has_switch_before(self, horizon: float) -> bool:
        """Say whether a formula will still switch in time, or an event happen."""


def settle(run: Relaxation) -> NDArray[np.bool_]:
    """Integrate until ten times as long changes nothing; return which states still move.

    Integration keeps the conserved totals, which a search for a root of the rates would lose.
    """
    fastest = _fastest_rate(run)
    horizon, is_moving = 1 / (fastest or 1), np.ones(len(run.state), bool)
    for _ in range(_MOST_DECADES):
        before = run.state
        if not run.advance_to(horizon):
            return is_moving & (run.state != before) if (run.state != before).any() else is_moving
        allowed = _SETTLED_RELATIVE * np.abs(run.state) + _SETTLED_ABSOLUTE * run.peaks
        is_moving = np.abs(run.state - before) > allowed
        rate = _fastest_rate(run)
        fastest = max(fastest, rate)
        is_late = horizon * fastest >= _SHORTEST_HORIZON or not fastest
        is_settled = is_late and not is_moving.any()
        if is_settled and not run.has_switch_before(_LONGEST_HORIZON / (fastest or 1)):
            break
        if horizon * rate >= _LONGEST_HORIZON:
            break
        horizon *= 10
    return is_moving


def _fastest_rate(run: Relaxation) -> float:
    """The Jacobian's diagonal does not depend on the states' units."""
    rates, diagonal = run.rates()
    fastest = np.abs(diagonal).max(where=np.isfinite(diagonal), initial=0)
    return float(fastest or np.abs(rates / run.peaks).max(where=np.isfinite(rates), initial=0))


def linear_rest(
    A: Matrix | Floats, forcing: Floats, starts: Floats
) -> tuple[Floats, NDArray[np.bool_]]:
    """Solve ``A x + forcing = 0`` with the conserved totals of `starts`, column by column.

    Also return the states for which there is no solution. Very long implicit Euler steps keep the
    totals and remove every other mode, be it stable or not.
    """
    # A fit asks thousands of times, and for a few states sparse formats cost more than the work.
    if isinstance(A, np.ndarray) and np.isfinite(A).all():
        A, (units, _) = linalg.matrix_balance(A, permute=False, separate=True)
    else:
        A, units = balanced(sparse.csr_array(A))
    forcing, states = forcing / units[:, None], starts / units[:, None]
    fastest = abs(A).sum(axis=1).max() or 1.0
    sizes = np.abs(states).max(axis=0)
    for step in _SHORTEST_HORIZON * np.array([1, 1e2, 1e4]) / fastest:
        solve = shifted_solver(A, step)
        for _ in range(_IMPLICIT_STEPS):
            change = step * solve(A @ states + forcing)
            states = states + change
            allowed = _SETTLED_RELATIVE * np.maximum(np.abs(states).max(axis=0), sizes)
            is_moving = ~(np.abs(change) <= allowed).all(axis=1)
            if not is_moving.any():
                return states * units[:, None], is_moving
    return states * units[:, None], is_moving


def linear_shifts(A: Matrix | Floats, B: Floats) -> Floats:
    """Return how far each constant input of size 1 moves the rest of ``A x + B w``.

    An input under which there is no rest, as when it feeds a conserved total, gets zeros.
    """
    shifts = np.zeros(B.shape)
    for column in np.flatnonzero(B.any(axis=0)):
        shift, is_moving = linear_rest(A, B[:, [column]], shifts[:, [column]])
        shifts[:, column] = 0 if is_moving.any() else shift[:, 0]
    return shifts
