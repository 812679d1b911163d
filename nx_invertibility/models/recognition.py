"""Recognising models without importing NumPy, SciPy or SymPy, so that graph queries start fast."""

import sys
from typing import Any, TypeAlias

# An OdeModel, a LinearSystem, another library's state-space object or transfer function, or a
# state matrix.
ModelLike: TypeAlias = Any


def is_model(x: object) -> bool:
    """Say whether `x` is an OdeModel, a LinearSystem or a system of another library.

    A bare matrix does not count, since it could be an adjacency matrix.
    """
    return (
        is_ode_model(x)
        or _is_instance(x, "linear", "LinearSystem")
        or bool(matrix_attributes(x))
        or is_transfer_function(x)
        or holds_transfer_function(x)
    )


def is_ode_model(x: object) -> bool:
    """Say whether `x` is an OdeModel."""
    return _is_instance(x, "ode", "OdeModel")


def matrix_attributes(x: object) -> str:
    """Return "ABCD" or "abcd" if `x` has these four attributes, and "" otherwise."""
    # A DataFrame with the columns A to D has such attributes too.
    spellings = () if hasattr(x, "columns") else ("ABCD", "abcd")
    return next((word for word in spellings if all(hasattr(x, letter) for letter in word)), "")


def is_transfer_function(x: object) -> bool:
    """Say whether `x` is a transfer function like those of python-control and scipy.signal."""
    has_polynomials = hasattr(x, "num") and hasattr(x, "den")
    return hasattr(x, "dt") and (has_polynomials or (hasattr(x, "gain") and hasattr(x, "to_tf")))


def holds_transfer_function(x: object) -> bool:
    """Say whether `x` is like SIPPY's ARX and ARMAX models, whose transfer function is ``G``."""
    return hasattr(x, "ts") and is_transfer_function(getattr(x, "G", None))


def _is_instance(x: object, module_name: str, class_name: str) -> bool:
    # There can be no instance before the class's module is loaded.
    module = sys.modules.get(f"nx_invertibility.models.{module_name}")
    return isinstance(x, getattr(module, class_name, ()))
