"""Converting the linear systems of other libraries to a `LinearSystem`."""

from typing import Any

import numpy as np
from scipy import linalg, sparse

from nx_invertibility.arrays import Floats, finite_number, real_numbers
from nx_invertibility.models.linear import LinearSystem, Matrix
from nx_invertibility.models.linear_labels import Labels, control_labels, signal_names
from nx_invertibility.models.real_matrices import real_matrix
from nx_invertibility.models.recognition import (
    holds_transfer_function,
    is_transfer_function,
    matrix_attributes,
)

# The names under which libraries and files state the sampling time.
SAMPLING_TIME_NAMES = ("dt", "ts", "Ts", "sampling_time", "sample_time")
# The attributes in which MATLAB's models, and objects made from them, store a dead time.
DELAY_NAMES = ("InputDelay", "OutputDelay", "IODelay", "ioDelay", "InternalDelay")


def as_linear_system(x: Any) -> LinearSystem | None:
    """Convert a state-space object or a transfer function; return None for anything else."""
    if isinstance(x, LinearSystem):
        return x
    holders = [x]
    if letters := matrix_attributes(x):
        require_identity(getattr(x, "E", None))
        A, B, C, D = (getattr(x, letter) for letter in letters)
    elif is_transfer_function(x):
        A, B, C, D = _state_space_realisation(x)
    elif holds_transfer_function(x):
        holders.append(x := x.G)
        A, B, C, D = _state_space_realisation(x)
    else:
        return None
    stated = [getattr(h, name) for h in holders for name in SAMPLING_TIME_NAMES if hasattr(h, name)]
    # nfoursid's models are always in discrete time, and do not record the sampling time.
    is_from_nfoursid = hasattr(x, "u_column_names") and hasattr(x, "y_column_names")
    if is_from_nfoursid:
        stated.append(True)
    if not stated:
        given = ", ".join(f"model.{letter}" for letter in letters)
        raise TypeError(
            f"This {type(x).__name__} does not state its sampling time. Give "
            f"LinearSystem({given}, dt=...), with dt=None for continuous time."
        )
    if delays := [name for name in DELAY_NAMES if np.any(getattr(x, name, 0))]:
        raise ValueError(
            f"The system's {delays[0]} is not zero. Write the dead time as states, or as poles at "
            "0 in discrete time."
        )
    system = LinearSystem(A, B, C, D, dt=_agreed_sampling_time(stated))
    if hasattr(x, "input_labels"):
        labels = [control_labels(x, kind) for kind in ("state", "input", "output")]
        system._names = signal_names(system.C, system.D, *labels)
    elif is_from_nfoursid:
        inputs, outputs = (_nfoursid_labels(x, letter) for letter in "uy")
        system._names = signal_names(system.C, system.D, None, inputs, outputs)
    return system


def _agreed_sampling_time(stated: list[Any]) -> Any:
    """Return the one number among the stated sampling times; else True or None, as stated."""
    given = [dt for dt in stated if not (dt is None or isinstance(dt, bool | np.bool_))]
    numbers = {finite_number("dt", dt) for dt in given}
    if len(numbers) > 1:
        raise ValueError(f"The system states the sampling times {sorted(numbers)}. Keep one.")
    return numbers.pop() if numbers else any(stated) or None


def _nfoursid_labels(system: Any, letter: str) -> Labels:
    """Return the names of the inputs ("u") or outputs ("y"), or None for nfoursid's defaults."""
    labels = list(getattr(system, f"{letter}_column_names"))
    return None if labels == [f"${letter}_{at}$" for at in range(len(labels))] else labels


def require_identity(E: Matrix | None) -> None:
    """Refuse a descriptor system ``E dx/dt = A x + B w``, unless E is the identity or empty."""
    if E is None or 0 in np.shape(E):
        return
    matrix = sparse.csr_array(real_matrix("E", E, flat=(1, -1)))
    if (matrix - sparse.eye_array(*matrix.shape)).count_nonzero():
        raise ValueError(
            "This is a descriptor system, E dx/dt = A x + B w, and its E cannot be left out. "
            "If E is regular, give LinearSystem(solve(E, A), solve(E, B), C, D)."
        )


def _state_space_realisation(transfer: Any) -> tuple[Floats, Floats, Floats, Floats]:
    """Return A, B, C and D of a transfer matrix.

    Each input gets one block in controller canonical form for each of its distinct denominators.
    The realisation need not be minimal.
    """
    if not hasattr(transfer, "num") and np.ndim(transfer.zeros) == 1:
        # SciPy's own conversion drops coefficients below 1e-14, which occur in slow systems.
        numerators = [[transfer.gain * np.atleast_1d(np.poly(transfer.zeros))]]
        denominators = [[np.atleast_1d(np.poly(transfer.poles))]]
    elif hasattr(transfer, "to_tf") and not hasattr(transfer, "ninputs"):
        polynomials = transfer.to_tf()  # SciPy's have one input and one common denominator.
        numerators = [[row] for row in np.atleast_2d(polynomials.num)]
        denominators = [[polynomials.den]] * len(numerators)
    else:
        numerators, denominators = transfer.num, transfer.den
    D = np.zeros((len(numerators), len(numerators[0])))
    blocks: dict[tuple[int, tuple[float, ...]], Floats] = {}
    for row, column in np.ndindex(D.shape):
        numerator, denominator = (
            np.trim_zeros(real_numbers("A transfer function", part[row][column]), "f")
            for part in (numerators, denominators)
        )
        if len(numerator) > len(denominator):
            raise ValueError(
                "This transfer function is improper: its numerator has a higher degree than its "
                "denominator, so it has no state-space form. Add a fast pole."
            )
        numerator = np.pad(numerator, (len(denominator) - len(numerator), 0)) / denominator[0]
        coefficients = denominator[1:] / denominator[0]
        D[row, column] = numerator[0]
        if (weights := numerator[1:] - numerator[0] * coefficients).any():
            key = column, tuple(coefficients)
            blocks.setdefault(key, np.zeros((len(D), len(weights))))[row] = weights
    if not blocks:  # A pure gain still needs a state.
        return np.zeros((1, 1)), np.zeros((1, D.shape[1])), np.zeros((len(D), 1)), D
    A = linalg.block_diag(*(linalg.companion([1, *coefficients]) for _, coefficients in blocks))
    first_states = np.cumsum([0, *(len(coefficients) for _, coefficients in blocks)])[:-1]
    B = np.zeros((len(A), D.shape[1]))
    B[first_states, [column for column, _ in blocks]] = 1
    return A, B, np.hstack(list(blocks.values())), D
