"""The state at which differential equations come to rest, with its derivatives."""

from typing import Any

import casadi
import numpy as np
from numpy.typing import NDArray

from nx_invertibility.arrays import Floats
from nx_invertibility.models.simulation.dynamics import Accuracy, SharedEquations
from nx_invertibility.models.simulation.ode.equations import Equations
from nx_invertibility.models.simulation.ode.functions import finite
from nx_invertibility.models.simulation.ode.integrator import Integrator
from nx_invertibility.models.simulation.ode.interrupts import deferred_interrupt
from nx_invertibility.models.simulation.settling import linear_rest, linear_shifts, settle

# Few halvings, since an oscillator would go on for ever.
_ACCURACY = Accuracy(relative=1e-9, absolute=1e-13, steps=5000, halvings=3)
# Newton's method ends with a step of this share of each state, and so errs by about its square.
_LAST_STEP, _MOST_NEWTON_STEPS = 1e-5, 20


class RestFinder:
    """Integrates with the time and the inputs held, along with sensitivities.

    The Jacobian at rest would not give those: where one species drains into two others, their
    shares depend on rates that have all become 0.
    """

    def __init__(
        self, equations: Equations, time: float, known: Floats, shared: SharedEquations
    ) -> None:
        self._compiled, self._parameters = equations.compiled, equations.parameters
        self._time, self._known, self._shared = time, known, shared
        # A total would grow for ever.
        self._is_settling = np.arange(len(self._compiled.names)) < len(self._compiled.acts_on)
        self._no_inputs = np.zeros(self._compiled.acts_on.shape[1])

    def __call__(
        self, state: Floats, directions: Floats, sizes: Floats
    ) -> tuple[Floats, Floats, NDArray[np.bool_]]:
        """Return the state at rest, its derivatives along `directions`, and what never settles."""
        if self._compiled.has_affine_rates:
            terms = self.terms(np.zeros(len(state)), sizes)
            forcing = np.column_stack([terms[:, 0], 0 * directions])
            starts = np.column_stack([state, directions])
            found, is_moving = linear_rest(terms[:, 1 : len(state) + 1], forcing, starts)
            return found[:, 0], found[:, 1:], is_moving
        lengths = np.abs(directions / sizes[:, None]).max(axis=0)
        lengths[lengths == 0] = 1
        run = _Run(self, np.vstack([state, (directions / lengths).T]), sizes)
        is_moving = settle(run)
        return run.state, run.rows[1:].T * lengths, is_moving

    def shifts(self, rest: Floats, sizes: Floats) -> Floats:
        """Return the derivatives of the `rest` by the inputs; zeros for one that allows none."""
        terms = finite(self.terms(rest, sizes))
        return linear_shifts(terms[:, 1 : len(rest) + 1], terms[:, len(rest) + 1 :])

    def under_inputs(
        self,
        rest: Floats,
        directions: Floats,
        inputs: Floats,
        acts: NDArray[np.bool_],
        sizes: Floats,
    ) -> tuple[Floats, Floats]:
        """Move the `rest` to that under constant inputs, by Newton's method; NaN if that fails.

        Also return its derivatives along the `directions`, then by each input that `acts`.
        """
        size, inputs = len(rest), inputs * acts
        for _ in range(_MOST_NEWTON_STEPS):
            terms = self.terms(rest, sizes, inputs)
            if not np.isfinite(terms[:, 0]).all():
                break
            rates, A, B = np.split(finite(terms), [1, size + 1], axis=1)
            forcing = np.hstack([rates - A @ rest[:, None], 0 * directions, B * acts])
            found, is_moving = linear_rest(A, forcing, np.column_stack([rest, directions, 0 * B]))
            step, rest = found[:, 0] - rest, found[:, 0]
            if is_moving.any():
                break
            if (np.abs(step) <= _LAST_STEP * np.maximum(np.abs(rest), sizes)).all():
                return rest, found[:, 1:]
        return np.full(size, np.nan), np.zeros((size, directions.shape[1] + len(inputs)))

    def terms(self, state: Floats, sizes: Floats, inputs: Floats | None = None) -> Floats:
        """Return the rates, and their Jacobian by the state and the unknown inputs."""
        held = np.append(self._no_inputs if inputs is None else inputs, self._known)
        point = self._compiled.points(
            [self._time], state[None], held[None], self._parameters, sizes
        )
        return np.where(self._is_settling[:, None], self._compiled.rate_terms.matrices(point)[0], 0)

    def integrate(self, rows: Floats, span: float, sizes: Floats) -> Floats | None:
        """Advance the state and, in the further `rows`, its sensitivities."""
        count = len(rows) - 1
        integrator = self._shared.once((self._compiled, count), lambda: self._integrator(count))
        held = np.concatenate([[self._time], self._no_inputs, self._known, self._parameters])
        times, controls = np.array([0, span]), np.zeros((1, 1))
        found = integrator.run(rows.ravel(), times, controls, np.tile(sizes, len(rows)), held)
        return found.reshape(rows.shape) if len(found) else None

    @deferred_interrupt()
    def _integrator(self, count: int) -> Integrator:
        compiled = self._compiled
        rates = compiled.rates * casadi.DM(self._is_settling.astype(float))
        changes = casadi.SX.sym("changes", len(compiled.names), count)
        slopes: Any = casadi.jtimes(rates, compiled.states, changes) if count else changes
        return Integrator(
            casadi.SX.sym("elapsed"),
            casadi.vertcat(compiled.states, casadi.vec(changes)),
            casadi.vertcat(compiled.sizes, casadi.SX.sym("sizes", changes.numel())),
            casadi.SX(0, 1),
            casadi.vertcat(compiled.time, compiled.inputs, compiled.parameters),
            casadi.vertcat(rates, casadi.vec(slopes)),
            _ACCURACY,
            runs=0,
        )


class _Run:
    def __init__(self, finder: RestFinder, rows: Floats, sizes: Floats) -> None:
        self._finder, self._time = finder, 0.0
        self.rows, self.state, self.peaks = rows, rows[0], sizes

    def rates(self) -> tuple[Floats, Floats]:
        terms = self._finder.terms(self.state, self.peaks)
        return terms[:, 0], np.diagonal(terms, offset=1)

    def advance_to(self, horizon: float) -> bool:
        rows = self._finder.integrate(self.rows, horizon - self._time, self.peaks)
        if rows is None:
            return False
        self._time, self.rows, self.state = horizon, rows, rows[0]
        self.peaks = np.maximum(self.peaks, np.abs(self.state))
        return True

    def has_switch_before(self, horizon: float) -> bool:
        return False
