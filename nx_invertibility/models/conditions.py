"""A PEtab problem's experimental conditions, and the measurements of the chosen condition.

Users' pickles refer to these classes and their fields by name, so they must not move.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, Literal, NamedTuple

import numpy as np

from nx_invertibility.arrays import Floats
from nx_invertibility.errors import FormatError, warn
from nx_invertibility.wording import listing


class EstimatedParameter(NamedTuple):
    """A parameter that PEtab's parameter table marks for estimation, with its value and bounds."""

    name: str
    nominal: float
    lowest: float
    highest: float


@dataclass(frozen=True)
class NoiseFormula:
    """The noise's standard deviation as a formula.

    `symbols` are the formula's arguments: the predicted value, the time, and then the `estimated`
    parameters.
    """

    formula: Any
    symbols: tuple[Any, ...]
    estimated: tuple[EstimatedParameter, ...]

    @property
    def follows_prediction(self) -> bool:
        """Whether the noise depends on the predicted value."""
        return self.symbols[0] in self.formula.free_symbols

    def deviations(self, values: Mapping[str, float], predicted: Floats, times: Floats) -> Floats:
        """Return the standard deviation at each time. `values` holds the parameters by name."""
        arguments = predicted, times, *(values[one.name] for one in self.estimated)
        (found,) = _compiled(self.symbols, self.formula)(*arguments)
        return np.broadcast_to(found, predicted.shape)


@lru_cache(1024)
def _compiled(symbols: tuple[Any, ...], formula: Any) -> Callable[..., list[Any]]:
    # Imported here because SymPy takes a second to load, and matrices do not need it.
    from nx_invertibility.models.expressions.numeric import NumericFunction

    return NumericFunction(symbols, [formula])


class Measurement(NamedTuple):
    """One row of a PEtab measurement table. `time` is infinite for the steady state.

    `sensor` is the id of what the row measures. It equals `observable`, unless the row's observable
    parameters differ from those of the condition's first row for that observable.

    `std` is the noise's standard deviation, on the scale of the `transformation`. If the noise
    depends on the observable, `std` is evaluated at the measured value. It is NaN if the noise has
    no value or depends on the states in another way. `std_formula` is always given. `noise` is the
    form that a fit uses, or None if the formula cannot be put into that form.
    """

    observable: str
    sensor: str
    time: float
    value: float
    std: float
    std_formula: Any
    transformation: Literal["lin", "log", "log10"]
    distribution: Literal["normal", "laplace"]
    noise: NoiseFormula | None = None


def _with_fixed_noise(row: Measurement) -> Measurement:
    """Return the row with its `std` as the noise for a fit, if that is positive."""
    import sympy

    if not row.std > 0:
        return row
    return row._replace(noise=NoiseFormula(sympy.Float(row.std), sympy.symbols("y t"), ()))


@dataclass(frozen=True)
class Conditions:
    """The conditions of a model. For a model that is no PEtab problem, all fields are empty.

    `ids` lists the conditions, and `chosen` is the one that is applied. `rows` are its
    measurements. `doubts` are warnings to issue before a simulation. `fault` holds the arguments of
    a `FormatError` in the measurement table; it does not affect the equations, so it is raised only
    when the rows are needed. `estimated` lists the parameters marked for estimation. If no
    condition is chosen, `whole` can build a model for each condition; it holds the files' content,
    and is not pickled.
    """

    ids: tuple[str, ...] = ()
    chosen: str | None = None
    rows: tuple[Measurement, ...] = ()
    doubts: tuple[str, ...] = ()
    fault: tuple[str, str | None, int | None] | None = None
    estimated: tuple[EstimatedParameter, ...] = ()
    whole: Any = field(default=None, compare=False, repr=False)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "whole"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if "estimated" not in state:  # pickled by version 0.2.0, whose fits used each row's `std`
            vars(self)["rows"] = tuple(map(_with_fixed_noise, self.rows))

    def warn_before_simulating(self) -> None:
        """Warn if no condition is chosen, and issue the chosen condition's own warnings."""
        if self.ids and self.chosen is None:
            warn(
                "No experimental condition is chosen, so the values in which they differ are "
                f"those of the SBML file, without pre-equilibration. {self._advice()}"
            )
        for doubt in self.doubts:
            warn(doubt)

    def measurements(self) -> tuple[Measurement, ...]:
        """Return the chosen condition's rows in the table's order; none for other models."""
        if self.fault:
            raise FormatError(*self.fault)
        if self.ids and self.chosen is None and not self.rows:
            raise ValueError(f"The measurements belong to several conditions. {self._advice()}")
        return self.rows

    def _advice(self) -> str:
        choices = listing(self.ids, "or", most=40, write=repr)
        return f"Give read_model a condition= (--condition): {choices}."
