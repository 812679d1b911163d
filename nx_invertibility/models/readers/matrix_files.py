"""Reader for a linear system whose matrices are saved in a MAT-file or an ``.npz`` file."""

import re
from typing import Any

import numpy as np

from nx_invertibility.errors import warn
from nx_invertibility.files.array_files import mat_variables, numpy_arrays
from nx_invertibility.files.document import Document
from nx_invertibility.models.foreign_systems import (
    DELAY_NAMES,
    SAMPLING_TIME_NAMES,
    require_identity,
)
from nx_invertibility.models.linear import LinearSystem
from nx_invertibility.wording import listing

# Names that may mean a sampling time or rate, but may also mean something else.
_LIKE_SAMPLING_TIME = re.compile(r"FS|H|T_?[SD]?|DELTA_?T|.*(?:SAMP|STEP|PERIOD).*")
# MATLAB's code for a discrete-time system whose sampling time is unknown.
_UNKNOWN_SAMPLING_TIME = -1


def holds_arrays(document: Document) -> bool:
    """Say whether an unpacked file is one of MATLAB's or NumPy's."""
    return document.data.startswith((b"MATLAB ", b"PK\x03\x04"))


def read_matrices(document: Document) -> LinearSystem:
    """Read A, B, C and D with a sampling time, or M, C and K. `member` chooses among structs."""
    is_numpy = document.data.startswith(b"PK")
    variables = numpy_arrays(document) if is_numpy else mat_variables(document)
    arrays = _chosen_system(variables, document.member)
    if pickled := [name for name in "ABCDEMK" if name in arrays and arrays[name] is None]:
        raise ValueError(
            f"{pickled[0]} is a pickled object, which is never loaded. Save it as a dense array."
        )
    if delays := [name for name in DELAY_NAMES if np.any(arrays.get(name.upper(), 0))]:
        raise ValueError(
            f"The system's {delays[0]} is not zero. Save it with the delays as states, which "
            "MATLAB's absorbDelay makes in discrete time."
        )
    if not _is_state_space(arrays):
        forces, damping = arrays.get("B", arrays.get("F")), arrays.get("C")
        if others := [name for name in ("D", "E") if name in arrays]:
            raise ValueError(
                f"Beside M and K, the file holds {others[0]}, whose meaning varies. Save the "
                "damping as C, or give the matrices to LinearSystem.from_second_order."
            )
        if damping is None:
            _refuse_possible_damping(arrays)
        elif _stands_for_zeros(damping):
            damping = None
        if forces is not None and np.ndim(forces) == 1:
            forces = forces[:, None]
        return LinearSystem.from_second_order(arrays["M"], damping, arrays["K"], forces)
    require_identity(arrays.get("E"))
    D = None if _stands_for_zeros(arrays.get("D")) else arrays.get("D")
    dt = _sampling_time(arrays)
    if dt and "AD" in arrays:
        raise ValueError(
            "The file holds Ad beside A, so its sampling time may not be that of A. Save one "
            "system alone, as A, B, C and D."
        )
    return LinearSystem(arrays["A"], arrays["B"], arrays["C"], D, dt=dt)


def _refuse_possible_damping(arrays: dict[str, Any]) -> None:
    """Raise if another matrix has M's shape: it may be the damping, which Nastran calls B."""
    shape = np.shape(arrays["M"])
    for name, array in arrays.items():
        if name not in ("M", "K", "F") and np.shape(array) == shape and np.prod(shape) > 1:
            raise ValueError(
                f"The file has no damping C, but {name} has its shape. Save the damping as C, with "
                "0 for none."
            )


def _stands_for_zeros(matrix: Any) -> bool:
    """Say whether a matrix is empty or a single 0, which MATLAB takes for zeros of any shape."""
    return isinstance(matrix, np.ndarray) and matrix.size <= 1 and not matrix.any()


def _is_state_space(arrays: dict[str, Any]) -> bool:
    return arrays.keys() >= set("ABC")


def _chosen_system(variables: dict[str, Any], member: str | None) -> dict[str, Any]:
    """Return the arrays of the chosen struct, or of the whole file, by their upper-case names."""
    groups: dict[str, dict[str, Any]] = {}
    # In reverse order, so that K overwrites k.
    for path in sorted(variables, reverse=True):
        struct, _, name = path.rpartition(".")
        groups.setdefault(struct, {})[name.upper()] = variables[path]
    systems = {
        struct: arrays
        for struct, arrays in sorted(groups.items())
        if _is_state_space(arrays) or arrays.keys() >= set("MK")
    }
    if not systems:
        raise ValueError(
            "A model needs the matrices A, B and C, or M and K, but the file holds "
            f"{listing(variables) if variables else 'no array'}. From one of MATLAB's model "
            "objects, save what [A, B, C, D, Ts] = ssdata(sys) gives. A network goes through "
            "read_network."
        )
    if member is None and len(systems) == 1:
        (member,) = systems
    if member is None or member not in systems:
        raise ValueError(
            f"The file holds the system{'s' * (len(systems) > 1)} {listing(systems, write=repr)}. "
            "Choose one with member= (--member)."
        )
    # A sampling time may be saved beside the struct.
    names, chosen = {name.upper() for name in SAMPLING_TIME_NAMES}, systems[member]
    outer = groups.get("", {}) if names.isdisjoint(chosen) else {}
    return chosen | {name: outer[name] for name in names & outer.keys()}


def _sampling_time(arrays: dict[str, Any]) -> Any:
    stated = [arrays[name.upper()] for name in SAMPLING_TIME_NAMES if name.upper() in arrays]
    # savez pickles None, and MATLAB writes an empty matrix for it.
    values = [value for value in stated if value is not None and np.size(value)]
    if any(np.size(value) > 1 or not np.array_equal(value, values[0]) for value in values):
        raise ValueError("The sampling time must be one number, saved as dt or Ts.")
    numbers = [name for name, array in arrays.items() if array is not None and np.size(array) == 1]
    if not stated and (candidates := list(filter(_LIKE_SAMPLING_TIME.fullmatch, numbers))):
        warn(
            f"The system is taken to be in continuous time, and the file's {candidates[0]} is left "
            "out. To settle it, save the sampling time as dt, with 0 for continuous time.",
            code="unstated-sampling-time",
        )
    dt = np.asarray(values[0]).item() if values else None
    return True if dt == _UNKNOWN_SAMPLING_TIME else dt
