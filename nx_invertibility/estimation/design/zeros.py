"""The transmission zeros of a linear system in the right half-plane.

An input ``exp(z t)`` at such a zero grows, and leaves only a transient in the sensors. The finite
eigenvalues of Rosenbrock's system matrix include every zero; with more sensors than inputs, so do
those for random combinations of the sensors (Davison and Wang, "Properties and calculation of
transmission zeros of linear multivariable systems", Automatica 10, 643, 1974). An eigenvalue is
kept only if the transfer matrix loses rank there, which leaves out hidden modes and rounding.
"""

from collections.abc import Sequence
from itertools import chain, islice
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from nx_invertibility.arrays import Floats
from nx_invertibility.checkpoints import checkpoint
from nx_invertibility.estimation.core.linearisation import Linearisation
from nx_invertibility.models.linear import LinearSystem
from nx_invertibility.models.simulation.experiment import sampling_time
from nx_invertibility.models.simulation.linear_dynamics import rate_matrices

_PROBES = 9
# The shift, over the span. Its digits keep it off the eigenvalues of a typed matrix.
_SHIFT = 7.319
# A zero whose real part is a smaller share of its size, or of one over the span, is on the axis.
_ON_THE_AXIS = 1e-6
# The least singular value must fall by `_DIP` between these relative distances from a zero.
_FAR, _NEAR, _DIP = 1e-2, 1e-6, 1e-2
_MOST_ZEROS = 20


def unstable_zeros(linear: Linearisation, sensors: Sequence[int]) -> list[complex]:
    """Return the slowest ones for sensors that are invertible; none if the Jacobians vary.

    A zero of any run counts. An input that the runs share hides only if they are all alike.
    """
    problem, systems = linear.problem, {}
    for run, _, trajectory in linear.iterate.stretches:
        rows = np.linspace(0, len(trajectory.times) - 1, _PROBES).astype(np.intp)
        A, B, C, D = problem.dynamics[run].jacobians(trajectory, rows)
        stacks = A, B, C[:, list(sensors)], D[:, list(sensors)]
        if not all(np.allclose(stack, stack[0], rtol=1e-9, atol=0) for stack in stacks):
            return []
        systems[b"".join(stack[0].tobytes() for stack in stacks)] = tuple(one[0] for one in stacks)
    if problem.shares_inputs and len(systems) > 1:
        return []
    each = (_zeros_of(linear, sensors, matrices) for matrices in systems.values())
    return sorted(dict.fromkeys(chain(*each)), key=abs)[: 2 * _MOST_ZEROS]


def _zeros_of(
    linear: Linearisation, sensors: Sequence[int], matrices: tuple[Floats, ...]
) -> list[complex]:
    problem = linear.problem
    try:
        values = _pencil_eigenvalues(matrices, _SHIFT / problem.steps.span)
    except np.linalg.LinAlgError:  # The linearisation is not invertible, so it has zeros anywhere.
        return []
    model = problem.runs[0].experiment.model
    dt = sampling_time(model)

    def rate(value: Any) -> Any:
        """In discrete time, the matrices are those of the difference quotient."""
        return value if dt is None else np.log(1 + dt * value + 0j) / dt

    margins = _ON_THE_AXIS * np.maximum(np.abs(values), 1 / problem.steps.span)
    values = np.where(np.abs(values.imag) <= margins, values.real, values)
    growing = values[np.isfinite(values) & (rate(values).real > margins) & (values.imag >= 0)]
    checks = [matrices]
    if isinstance(model, LinearSystem) and linear.order < len(problem.names.states):
        # A projection can add zeros.
        checks.append(rate_matrices(model, problem.inputs, [problem.sensors[k] for k in sensors]))
    found = (
        complex(rate(zero))
        for zero in sorted(map(complex, growing), key=abs)
        if all(_loses_rank(system, zero) for system in checks)
    )
    return [
        one
        for zero in islice(found, _MOST_ZEROS)
        for one in ([zero, zero.conjugate()] if zero.imag else [zero])
    ]


def _pencil_eigenvalues(matrices: tuple[Floats, ...], shift: float) -> Any:
    """These are the poles of the inverse system, found by shifting and inverting."""
    A, B, C, D = matrices
    resolvent = np.linalg.inv(shift * np.eye(len(A)) - A)
    gain = C @ resolvent @ B + D
    mix = np.random.default_rng(0).normal(size=gain.T.shape) * _inverse_lengths(gain, 1).T
    inverse = resolvent - resolvent @ B @ np.linalg.solve(mix @ gain, mix @ C @ resolvent)
    return shift - 1 / np.linalg.eigvals(inverse).astype(complex)


def _loses_rank(matrices: Sequence[Any], zero: complex) -> bool:
    checkpoint()
    far = _transfer(matrices, zero * (1 + _FAR))
    # Neither the sensors' units nor the inputs' may decide.
    units = _inverse_lengths(far, 1)
    units = units * _inverse_lengths(far * units, 0)

    def least(gain: Any) -> float:
        if not np.isfinite(gain).all():
            return np.nan
        return float(np.linalg.svd(gain * units, compute_uv=False)[-1])

    near = (_transfer(matrices, zero * (1 + side * _NEAR)) for side in (1, -1))
    return least(far) > 1e-11 and all(least(gain) < _DIP * least(far) for gain in near)


def _transfer(matrices: Sequence[Any], s: complex) -> Any:
    A, B, C, D = matrices
    if sparse.issparse(A):
        factors = splu(sparse.csc_array(s * sparse.eye_array(A.shape[0]) - A))
        return C @ factors.solve(B.toarray().astype(complex)) + D.toarray()
    return C @ np.linalg.solve(s * np.eye(len(A)) - A, B) + D


def _inverse_lengths(matrix: Any, axis: int) -> Floats:
    lengths = np.linalg.norm(matrix, axis=axis, keepdims=True)
    return np.asarray(1 / np.where(lengths > 0, lengths, np.inf))
