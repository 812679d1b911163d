"""`LinearSystem`: a linear time-invariant system in state-space form."""

from collections.abc import Sequence
from typing import Any, Self, TypeAlias

import numpy as np
from scipy import sparse

from nx_invertibility.arrays import finite_number
from nx_invertibility.models.linear_labels import align_tables, signal_names
from nx_invertibility.models.model_graph import ModelGraph
from nx_invertibility.models.real_matrices import Matrix, real_matrix

__all__ = ["LinearSystem", "Matrix"]

# One degree of freedom of a structure, several, or a matrix of weights over all of them.
DegreesOfFreedom: TypeAlias = int | Sequence[int] | Matrix


class LinearSystem:
    """The system ``dx/dt = A x + B w``, ``y = C x + D w``, whose inputs ``w`` are unknown.

    It has N states, M inputs and P outputs. As is usual in control theory, `B` is the input
    matrix and `D` the direct feedthrough.

    Parameters
    ----------
    A : array_like or sparse, shape (N, N)
        ``A[j, i]`` is the effect of state ``i`` on state ``j``.
    B : array_like or sparse, shape (N, M)
        One column for each input. A flat sequence is one column.
    C : array_like or sparse, shape (P, N)
        One row for each output. A flat sequence is one row.
    D : array_like or sparse, shape (P, M), optional
        The direct feedthrough. Left out or given as ``0``, there is none.
    dt : float, optional
        The sampling time of a system in discrete time, ``x[k+1] = A x[k] + B w[k]``. None and 0
        mean continuous time. True means discrete time with an unknown sampling time; times
        then count the steps.

    Attributes
    ----------
    A, B, C, D : numpy.ndarray or scipy.sparse.csr_array
        Read-only copies in double precision, sparse where the argument was.
    dt : float, True or None
        The sampling time. None in continuous time.

    Raises
    ------
    ValueError
        If the shapes do not fit, an entry is not a finite real number, or `dt` is negative.

    See Also
    --------
    influence_graph, algebraic_invertibility, OdeModel

    Notes
    -----
    The states are called ``0, 1, ...``, the inputs ``"u0", "u1", ...`` and the outputs
    ``"y0", "y1", ...``. The labels of pandas DataFrames replace these names, and the rows and
    columns of B, C and D are matched by label.

    Examples
    --------
    >>> nxi.LinearSystem([[-1, 0], [2, -1]], B=[1, 0], C=[0, 1])
    LinearSystem(states=2, inputs=1, outputs=1)
    """

    _graph: ModelGraph | None = None

    def __init__(
        self, A: Matrix, B: Matrix, C: Matrix, D: Matrix | None = None, *, dt: float | None = None
    ) -> None:
        (A, B, C, D), labels = align_tables(A, B, C, D)
        A = real_matrix("A", A, flat=(1, -1))
        B = real_matrix("B", B, flat=(-1, 1))
        C = real_matrix("C", C, flat=(1, -1))
        states = A.shape[0]
        if A.shape[1] != states:
            raise ValueError(f"A must be square, but its shape is {A.shape}.")
        if B.shape[0] != states:
            raise ValueError(
                f"B needs one row for each of the {states} states, but its shape is {B.shape}."
                + (" Transpose it." if B.shape[1] == states else "")
            )
        if C.shape[1] != states:
            raise ValueError(
                f"C needs one column for each of the {states} states, but its shape is {C.shape}."
                + (" Transpose it." if C.shape[0] == states else "")
            )
        shape = (C.shape[0], B.shape[1])
        if D is None or (np.isscalar(D) and D == 0):
            D = sparse.csr_array(shape) if any(map(sparse.issparse, (A, B, C))) else np.zeros(shape)
        D = real_matrix("D", D, flat=(1, -1) if shape[0] == 1 else (-1, 1))
        if D.shape != shape:
            raise ValueError(
                f"D needs the shape {shape}, outputs by inputs, but its shape is {D.shape}."
            )
        self._matrices = (A, B, C, D)
        self._names = signal_names(C, D, *labels)
        self._dt = _sampling_time(dt)

    @classmethod
    def from_second_order(
        cls,
        M: Matrix,
        C: Matrix | None,
        K: Matrix,
        forces: DegreesOfFreedom | None = None,
        *,
        displacement: DegreesOfFreedom | None = None,
        velocity: DegreesOfFreedom | None = None,
        acceleration: DegreesOfFreedom | None = None,
    ) -> Self:
        """Return the structure ``M q'' + C q' + K q = forces`` in state-space form.

        Parameters
        ----------
        M, C, K : array_like or sparse, shape (N, N)
            Mass, damping and stiffness. `C` may be None.
        forces : int, sequence of int or matrix, optional
            The degrees of freedom on which a force acts, by default all. A two-dimensional
            matrix has a column of N weights for each force.
        displacement, velocity, acceleration : int, sequence of int or matrix, optional
            The degrees of freedom that have such a sensor, or a two-dimensional matrix with a row
            of N weights for each sensor. If all three are omitted, every displacement,
            velocity and acceleration is an output.

        Returns
        -------
        LinearSystem
            At the degree of freedom 2, the displacement is ``"q2"``, the velocity ``"v2"``, the
            acceleration ``"a2"`` and the force ``"f2"``. Forces and sensors given by a matrix of
            weights are called ``"force0"``, ``"displacement0"`` and so on.

        Raises
        ------
        ValueError
            If the shapes do not fit, or `M` is singular.

        Examples
        --------
        >>> spring = nxi.LinearSystem.from_second_order(2, 0.1, 8, acceleration=0)
        >>> nxi.simulate(spring, [0], known={"f0": 1})["a0"]
        array([0.5])
        """
        from nx_invertibility.models.second_order import first_order_form

        matrices, labels = first_order_form(M, C, K, forces, (displacement, velocity, acceleration))
        system = cls(*matrices)
        system._names = signal_names(system.C, system.D, *labels)
        return system

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if "_names" not in state:  # pickled by version 0.1.0
            self._names = signal_names(self.C, self.D, None, None, None)
        if "_dt" not in state:  # pickled by version 0.2.0 or earlier
            self._dt = True if vars(self).pop("_is_discrete", False) else None

    @property
    def dt(self) -> float | None:
        """The sampling time: None in continuous time, and True if it is unknown."""
        return self._dt

    @property
    def A(self) -> Matrix:
        """The state matrix."""
        return self._matrices[0]

    @property
    def B(self) -> Matrix:
        """The input matrix."""
        return self._matrices[1]

    @property
    def C(self) -> Matrix:
        """The output matrix."""
        return self._matrices[2]

    @property
    def D(self) -> Matrix:
        """The direct feedthrough."""
        return self._matrices[3]

    def __repr__(self) -> str:
        outputs, inputs = self.D.shape
        step = "" if self.dt is None else f", dt={self.dt}"
        return f"LinearSystem(states={self.A.shape[0]}, inputs={inputs}, outputs={outputs}{step})"


def _sampling_time(dt: Any) -> float | None:
    if dt is None or isinstance(dt, bool | np.bool_):
        return bool(dt) or None
    if (step := finite_number("dt", dt)) < 0:
        raise ValueError(f"dt is the sampling time and must be above 0, not {step:g}.")
    return step or None
