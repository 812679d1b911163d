"""The variational equation along a known solution, by the Radau IIA method of order five.

Hairer and Wanner, "Solving Ordinary Differential Equations II", 2nd edition, section IV.5. The
method is L-stable, so a step may be far longer than a stiff model's fastest time scale. Its dense
factors take long for many states, so a large sparse model that is not stiff takes explicit steps.
"""

import numpy as np
from numpy.polynomial import polynomial
from numpy.typing import NDArray
from scipy import sparse

from nx_invertibility.arrays import Floats, reachable

NODES = np.array([(4 - 6**0.5) / 10, (4 + 6**0.5) / 10, 1])
STAGES = len(NODES)
_DIED_OUT = 7
# Explicit steps pay above so many states, and span at most this share of the fastest time scale.
_FEW_STATES, _LONGEST_EXPLICIT_STEP = 60, 0.8
# Column j has the coefficients of the parabola that is 1 at node j alone.
_PARABOLAS = np.linalg.inv(polynomial.polyvander(NODES, STAGES - 1))
# Entry (i, j) is the integral, up to node i, of that parabola.
_WEIGHTS = polynomial.polyval(NODES, polynomial.polyint(_PARABOLAS)).T


def stage_times(mesh: Floats) -> Floats:
    """Return a row of times for each step; the last is the step's end."""
    stages: Floats = mesh[:-1, None] + np.diff(mesh)[:, None] * NODES
    stages[:, -1] = mesh[1:]
    return stages


def mode_errors(steps: Floats, eigenvalues: NDArray[np.complex128]) -> Floats:
    """Return the greatest error that each step makes in a mode that oscillates or grows.

    A solution at rest excites no mode, so its own error would not show that a step is too long.
    """
    lively = eigenvalues[eigenvalues.real > -np.abs(eigenvalues.imag)]
    errors = np.zeros(len(steps))
    for eigenvalue in np.unique(lively[lively.imag >= 0]):
        # The leading term of the method's error; a mode that dies out in the step does not count.
        error = np.abs(steps * eigenvalue) ** 6 / 7200
        errors = np.maximum(errors, np.where(steps * eigenvalue.real > -_DIED_OUT, error, 0))
    return errors


def step_sensitivities(
    steps: Floats, increments: Floats, terms: Floats, shares: Floats
) -> tuple[Floats, Floats]:
    """Return each step's sensitivity matrix, and the error that such a step makes in the state.

    All arguments but `steps` have an axis for the steps and one for the stages. `increments` is
    the true change of the state since the step's start; `terms` is ``[f, df/dx, df/dw]``; `shares`
    is the position between the two knots. The error is that of the solution itself, which shows
    whether the step resolves the Jacobian's variation.
    """
    count, _, size = increments.shape
    weights = steps[:, None, None] * _WEIGHTS
    rates, A, B = terms[..., 0], terms[..., 1 : size + 1], terms[..., size + 1 :]
    system = -(weights[:, :, None, :, None] * A.transpose(0, 2, 1, 3)[:, None])
    system = system.reshape(count, STAGES * size, STAGES * size) + np.eye(STAGES * size)
    late = B * shares[:, :, None, None]
    sources = np.concatenate([B - late, late, rates[..., None]], axis=3)
    sources = (weights @ sources.reshape(count, STAGES, -1)).reshape(sources.shape)
    sources[..., -1] -= increments
    identity = np.broadcast_to(np.eye(size), (count, STAGES, size, size))
    right = np.concatenate([identity, sources], axis=3).reshape(count, STAGES * size, -1)
    at_end = np.linalg.solve(system, right)[:, -size:]
    reached = reachable(np.asarray(A.any(axis=(0, 1))))
    at_end[..., :-1] *= np.hstack([reached, *[reached @ B.any(axis=(0, 1))] * 2])
    return at_end[..., :-1], at_end[..., -1]


def sparse_sensitivities(
    steps: Floats, increments: Floats, terms: Floats, shares: Floats
) -> tuple[Floats, Floats] | None:
    """Do as `step_sensitivities` by the classical Runge–Kutta method, or return None if slower."""
    count, _, size = increments.shape
    if size <= _FEW_STATES:
        return None
    A, B = terms[..., 1 : size + 1], terms[..., size + 1 :]
    matrix = sparse.csr_array(np.abs(A).max(axis=(0, 1)))
    # Collatz and Wielandt's bound on the spectral radius, which unlike a norm ignores the units.
    vector = np.ones(size)
    for _ in range(10):
        vector += steps.max() * (matrix @ vector)
    rates = matrix @ vector / vector
    # The errors of a mode that oscillates or grows add up, so it needs steps half as long.
    damping = (-np.diagonal(A, 0, 2, 3)).min(axis=(0, 1)).clip(0)
    fastest = np.maximum(rates, 2 * (rates - damping)).max()
    pieces = np.floor(steps * fastest / _LONGEST_EXPLICIT_STEP) + 1
    if not pieces.mean() * (matrix.nnz + 6 * size) < size**2:
        return None
    entries, (rows, inputs) = matrix.nonzero(), np.nonzero(B.any(axis=(0, 1)))
    maps = np.empty((count, size, size + 2 * B.shape[3]))

    def slope(step: int, position: float, at: Floats) -> Floats:
        weights = polynomial.polyval(position, _PARABOLAS)
        matrix.data[:] = weights @ A[step][:, *entries]
        found: Floats = matrix @ at
        sources, share = weights @ B[step][:, rows, inputs], weights @ shares[step]
        found[rows, size + inputs] += (1 - share) * sources
        found[rows, size + B.shape[3] + inputs] += share * sources
        return found

    for step in range(count):
        at, length = np.eye(*maps.shape[1:]), steps[step] / pieces[step]
        for piece in range(int(pieces[step])):
            start, middle, end = (piece + np.array([0, 0.5, 1])) / pieces[step]
            first = slope(step, start, at)
            second = slope(step, middle, at + length / 2 * first)
            third = slope(step, middle, at + length / 2 * second)
            at += (
                length / 6 * (first + 2 * (second + third) + slope(step, end, at + length * third))
            )
        maps[step] = at
    return maps, steps[:, None] * (_WEIGHTS[-1] @ terms[..., 0]) - increments[:, -1]
