"""CVODES over a stretch of time on which the equations are continuous.

Hindmarsh et al., "SUNDIALS: Suite of nonlinear and differential/algebraic equation solvers",
ACM Transactions on Mathematical Software 31, 363 (2005).
"""

from contextlib import suppress
from functools import lru_cache
from typing import Any

import casadi
import numpy as np

from nx_invertibility.arrays import SAME_TIME, Floats
from nx_invertibility.checkpoints import checkpoint
from nx_invertibility.models.simulation.dynamics import Accuracy
from nx_invertibility.models.simulation.ode.interrupts import deferred_interrupt, quiet_thread

# Ctrl-C and the time limit act between calls of CVODES, so the work of one call is bounded. It is
# counted in arithmetic operations of the formulas, and a step costs this many more.
_MOST_WORK_A_CALL, _WORK_OF_A_STEP = 10**8, 500
# A call can cover more times if it gives up after this many steps between two of them.
_FEW_STEPS = 200
# A solver serves one list of times, and each run has a few of its own.
_KEPT_SOLVERS, _KEPT_FOR_A_RUN = 64, 8
# CVODES squares the states and slopes over their tolerances, which must not overflow.
_OVERFLOW = 1e120


class Integrator:
    """Integrates ``dx/dt = rates(t, x, u, p)``, where each input is a parabola on each interval."""

    @deferred_interrupt()
    def __init__(
        self,
        time: Any,
        states: Any,
        sizes: Any,
        inputs: Any,
        parameters: Any,
        rates: Any,
        accuracy: Accuracy,
        runs: int,
    ) -> None:
        self._accuracy = accuracy
        elapsed, origin = casadi.SX.sym("elapsed"), casadi.SX.sym("origin")
        start, unit, earliest, latest = casadi.vertsplit(casadi.SX.sym("window", 4))
        scaled = casadi.SX.sym("scaled", states.shape)
        parabolas = casadi.SX.sym("parabolas", inputs.numel(), 3)
        since = start - origin + elapsed * unit
        # The formulas never see the time of a switch itself, so they stay on this side of it.
        inside = casadi.fmin(casadi.fmax(start + elapsed * unit, earliest), latest)
        drive = parabolas[:, 0] + since * (parabolas[:, 1] + since * parabolas[:, 2])
        slopes = casadi.substitute([rates], [time, states, inputs], [inside, scaled * sizes, drive])
        problem = {
            "t": elapsed,
            "x": scaled,
            "p": casadi.vertcat(start, unit, earliest, latest, sizes, parameters),
            "u": casadi.vertcat(origin, casadi.vec(parabolas)),
            "ode": slopes[0] * unit / sizes,
        }
        self._slopes = casadi.Function("slopes", [problem[key] for key in "txpu"], [problem["ode"]])
        # Solvers that are made from one function share its Jacobian.
        names = casadi.dyn_in(), casadi.dyn_out()
        parts = ([problem.get(name, casadi.SX(0, 1)) for name in side] for side in names)
        self._problem = casadi.Function("dae", *parts, *names)
        self._steps_a_call = _MOST_WORK_A_CALL // (_WORK_OF_A_STEP + self._slopes.n_instructions())
        self._solver = lru_cache(_KEPT_SOLVERS + _KEPT_FOR_A_RUN * runs)(self._new_solver)

    def run(
        self, state: Floats, times: Floats, controls: Floats, sizes: Floats, values: Floats
    ) -> Floats:
        """Return the states at ``times[1:]``, or at as many of them as can be reached.

        Row k of `controls` holds for the interval that ends at ``times[k + 1]``: the parabolas'
        origin, then their values, slopes and half curvatures. `values` are the parameters'.
        """
        ends = times[[0, -1]]
        reach = np.minimum(np.ptp(ends), np.abs(ends) + np.diff(times)[[0, -1]])
        margins = np.maximum(SAME_TIME / 10 * reach, 4 * np.spacing(np.abs(ends)))
        parameters = np.concatenate([[0, 1], ends + margins * [1, -1], sizes, values])
        with np.errstate(over="ignore"):
            scaled = self._run(state / sizes, times, controls, parameters, self._accuracy.halvings)
            return scaled * sizes

    def _run(
        self, state: Floats, times: Floats, controls: Floats, parameters: Floats, halvings: int
    ) -> Floats:
        """Start anew after each failure: CVODES's history is of no use behind a sharp bend."""
        states, done, has_failed = np.empty((len(controls), len(state))), 0, False
        while done < len(controls):
            steps = self._accuracy.steps
            is_hasty = not has_failed and (len(controls) - done) * steps > self._steps_a_call
            steps = _FEW_STEPS if is_hasty else steps
            stop = min(done + max(self._steps_a_call // steps, 1), len(controls))
            found = self._call(
                state, times[done : stop + 1], controls[done:stop], parameters, steps
            )
            has_failed = done + len(found) < stop
            if not len(found) and is_hasty:
                continue
            if not len(found) and halvings:
                halves = np.linspace(times[done], times[done + 1], 3)
                found = self._run(state, halves, controls[[done, done]], parameters, halvings - 1)
                found = found[1:]
            if not len(found):
                break
            states[done : done + len(found)] = found
            state, done = found[-1], done + len(found)
        return states[:done]

    def _call(
        self, state: Floats, times: Floats, controls: Floats, parameters: Floats, steps: int
    ) -> Floats:
        checkpoint()
        # CasADi skips any interval below 1e-9, so time is counted in units of the shortest one.
        shortest = np.diff(times).min()
        unit = np.ldexp(1.0, np.frexp(shortest)[1])
        parameters[:2] = times[0], unit
        states = np.full((len(controls), len(state)), np.nan)
        arguments = {"x0": state, "p": parameters, "u": controls}
        arguments = {name: np.ascontiguousarray(value) for name, value in arguments.items()}
        with deferred_interrupt():
            if self._is_too_steep(arguments):
                return states[:0]
            solver = self._solver(((times[1:] - times[0]) / unit).tobytes(), steps)
            buffer, run = solver.buffer()
            for name, value in arguments.items():
                buffer.set_arg(solver.index_in(name), value.data)
            buffer.set_res(solver.index_out("xf"), states.data)
            # The rows that it did not reach stay NaN. It prints a line for a singular matrix.
            with suppress(RuntimeError), quiet_thread():
                run()
        is_sound = (np.abs(states) < _OVERFLOW).all(axis=1)
        return states[: int(np.logical_and.accumulate(is_sound).sum())]

    def _is_too_steep(self, arguments: dict[str, Floats]) -> bool:
        """Where a norm overflows, CVODES may report success with a wrong state."""
        found = self._slopes(0, arguments["x0"], arguments["p"], arguments["u"][0]).full()
        return not (np.abs(found) < _OVERFLOW).all()

    def _new_solver(self, packed_times: bytes, steps: int) -> Any:
        options = {
            "reltol": self._accuracy.relative,
            "abstol": self._accuracy.absolute,
            "max_num_steps": steps,
            # This sparse LU pivots, and keeps conserved totals better than the default QR.
            "linear_solver": "csparse",
            "disable_internal_warnings": True,
            "show_eval_warnings": False,
        }
        times = np.frombuffer(packed_times).tolist()
        return casadi.integrator("states", "cvodes", self._problem, 0, times, options)
