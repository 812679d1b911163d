"""Planted inputs, with data from SciPy's integrators rather than the estimator's own scheme."""

from collections import Counter

import numpy as np
import pytest
import sympy
from scipy.integrate import solve_ivp

from nx_invertibility.estimation.core.smoothing.smoother import Posterior
from nx_invertibility.estimation.problem import Problem
from nx_invertibility.models.ode import TIME


@pytest.fixture
def work(monkeypatch):
    """Count the smoother's passes and the integrations, to defend heuristics that save them."""
    counts = Counter()

    def count(owner, method, name):
        own = getattr(owner, method)
        monkeypatch.setattr(owner, method, lambda *a: counts.update([name]) or own(*a))

    count(Posterior, "_recursion", "passes")
    count(Problem, "stretch", "integrations")
    return counts


@pytest.fixture(scope="session")
def simulate():
    """Return each state's values at the times, under inputs given as functions of time."""

    def run(model, inputs, times, method="LSODA"):
        values = {sympy.Symbol(name): value for name, value in model.parameters.items()}
        formulas = [formula.xreplace(values) for formula in model.rhs.values()]
        drift = sympy.lambdify([TIME, list(map(sympy.Symbol, model.states))], formulas, "math")

        def rates(t, x):
            pushes = [inputs[name](t) if name in inputs else 0 for name in model.states]
            return np.add(drift(t, x), pushes)

        distinct, rows = np.unique(times, return_inverse=True)
        solution = solve_ivp(
            rates,
            (0, distinct[-1]),
            [model.initial[name] for name in model.states],
            method=method,
            t_eval=distinct,
            rtol=1e-9,
            atol=1e-12,
            max_step=distinct[-1] / 200,
        )
        assert solution.success
        return dict(zip(model.states, solution.y[:, rows], strict=True))

    return run


@pytest.fixture(scope="session")
def measure(simulate):
    """Return noisy values of the sensors, which map to their noise."""

    def run(model, inputs, times, sensors, seed=0, method="LSODA"):
        states, rng = simulate(model, inputs, times, method), np.random.default_rng(seed)
        return {name: rng.normal(states[name], noise) for name, noise in sensors.items()}

    return run


@pytest.fixture(scope="session")
def error():
    """Return the relative L2 error of all estimates together; an input not planted is zero."""

    def run(result, inputs):
        times = np.linspace(result.times[0], result.times[-1], 1001)
        found = np.array([np.interp(times, result.times, w) for w in result.inputs.values()])
        true = np.array([inputs.get(name, np.zeros_like)(times) for name in result.inputs])
        return np.linalg.norm(found - true) / np.linalg.norm(true)

    return run
