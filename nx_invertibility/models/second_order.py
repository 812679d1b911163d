"""Converting a mechanical structure ``M q'' + C q' + K q = F w`` to state-space form.

With the state ``x = (q, q')`` of length 2N, the state matrix is ``[[0, I], [-M⁻¹K, -M⁻¹C]]`` and
the input matrix is ``[[0], [M⁻¹F]]``. Here C is the damping, and not the output matrix. A sensor of
acceleration reads a row of ``q''``, so it has a direct feedthrough.
"""

from collections.abc import Hashable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from nx_invertibility.models.real_matrices import Matrix, real_matrix


def first_order_form(
    M: Matrix, C: Matrix | None, K: Matrix, forces: Any, sensors: tuple[Any, Any, Any]
) -> tuple[list[Matrix], list[list[Hashable]]]:
    """Return the matrices [A, B, C, D], and the labels of the states, inputs and outputs.

    `sensors` holds the sensors of displacement, velocity and acceleration, in that order.
    """
    is_sparse = any(map(sparse.issparse, (M, C, K)))
    M = _square("M", M, None)
    size = M.shape[0]
    is_undamped = C is None or (np.isscalar(C) and C == 0)
    C = sparse.csr_array((size, size)) if is_undamped else _square("C", C, size)
    K = _square("K", K, size)
    all_indices = range(size)
    loads, inputs = _weights_and_labels(
        "forces", all_indices if forces is None else forces, "f", size
    )
    if all(indices is None for indices in sensors):
        sensors = (all_indices,) * 3
    (of_displacement, of_velocity, of_acceleration), outputs = zip(
        *(
            _weights_and_labels(kind, () if indices is None else indices, letter, size)
            for kind, letter, indices in zip(
                ("displacement", "velocity", "acceleration"), "qva", sensors, strict=True
            )
        ),
        strict=True,
    )
    # q'' as a function of (q, q', w), in a matrix of shape (N, 2N + inputs).
    accelerations = _solve_mass(sparse.hstack([-K, -C, loads.T], format="csr"), M)
    displacements, velocities = (
        sparse.eye_array(size, accelerations.shape[1], k=offset) for offset in (0, size)
    )
    state_rows = sparse.vstack([velocities, accelerations], format="csr")
    output_rows = sparse.vstack(
        [
            of_displacement @ displacements,
            of_velocity @ velocities,
            of_acceleration @ accelerations,
        ],
        format="csr",
    )
    parts = (slice(2 * size), slice(2 * size, None))
    matrices = [rows[:, part] for rows in (state_rows, output_rows) for part in parts]
    states: list[Hashable] = [f"{letter}{index}" for letter in "qv" for index in all_indices]
    return (
        matrices if is_sparse else [matrix.toarray() for matrix in matrices],
        [states, inputs, [label for labels in outputs for label in labels]],
    )


def _square(name: str, given: Matrix, size: int | None) -> Matrix:
    matrix = real_matrix(name, given, flat=(1, -1))
    if matrix.shape != (size or matrix.shape[0],) * 2:
        raise ValueError(
            f"{name} must be square, with a row for each degree of freedom, but its shape is "
            f"{matrix.shape}. For a diagonal matrix, give numpy.diag(values)."
        )
    return sparse.csr_array(matrix)


def _weights_and_labels(
    what: str, given: Any, letter: str, size: int
) -> tuple[Matrix, list[Hashable]]:
    """Return a row of N weights and a label for each force or sensor."""
    if sparse.issparse(given) or np.ndim(given) == 2:
        weights = sparse.csr_array(real_matrix(what, given, flat=(1, -1)))
        weights = weights.T if what == "forces" else weights
        if weights.shape[1] != size:
            raise ValueError(
                f"As a matrix, {what} needs a {'row' if what == 'forces' else 'column'} for each "
                f"of the {size} degrees of freedom, but its shape is {np.shape(given)}."
            )
        stem = "force" if what == "forces" else what
        return weights, [f"{stem}{row}" for row in range(weights.shape[0])]
    indices = np.ravel(given)
    is_whole = indices.dtype.kind in "iu" or not len(indices)
    if not is_whole or len(set(indices.tolist()) & set(range(size))) < len(indices):
        raise ValueError(
            f"{what} must list distinct degrees of freedom from 0 to {size - 1}, or be a "
            f"two-dimensional matrix of weights, not {given!r}."
        )
    rows = sparse.eye_array(size, format="csr")[indices.astype(int)]
    return rows, [f"{letter}{index}" for index in indices]


def _solve_mass(matrix: Matrix, M: Matrix) -> Matrix:
    """Return ``inv(M) @ matrix``. The result stays sparse if M is diagonal."""
    masses = M.diagonal()
    if masses.all() and M.count_nonzero() == len(masses):
        return sparse.csr_array(sparse.diags_array(1 / masses) @ matrix)
    try:
        return sparse.csr_array(splu(sparse.csc_array(M)).solve(matrix.toarray()))
    except RuntimeError:
        raise ValueError(
            "M is singular. Condense the degrees of freedom that have no mass, or give them one."
        ) from None
