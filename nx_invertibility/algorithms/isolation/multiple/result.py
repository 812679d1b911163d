"""`SparkResult`: how many simultaneous errors can be located."""

from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from nx_invertibility.algorithms import result as invertibility
from nx_invertibility.algorithms.base_result import GraphResult
from nx_invertibility.algorithms.explanation import named_positions
from nx_invertibility.engines import native
from nx_invertibility.extras import data_frame
from nx_invertibility.kernels.runtime import Indices
from nx_invertibility.network import Network
from nx_invertibility.node_set import JsonDict, Node, json_nodes
from nx_invertibility.wording import counted, html_table

if TYPE_CHECKING:
    from pandas import DataFrame


class SparkResult(GraphResult):
    """The result of `spark`: a smallest set of suspects that is not invertible.

    The result is immutable, can be pickled, and holds its own snapshot of the graph. Its sets are
    frozensets that iterate in the graph's node order. ``print(result)`` gives an explanation, a
    notebook shows a table, and `draw` makes a picture.

    .. versionadded:: 0.3.0

    See Also
    --------
    spark, isolating_sensor_set
    """

    _dependent: Indices  # empty if no dependent set was found
    _at_least: int  # the lower bound, or 0 if it is proved that no set is dependent
    _function = "spark"

    @property
    def size(self) -> int | None:
        """The spark, or None if every set of suspects is invertible.

        If time ran out, this is only an upper bound: the size of the smallest dependent set found,
        if any.
        """
        return len(self._dependent) or None

    @property
    def lower_bound(self) -> int | None:
        """A proved lower bound on the spark. It equals `size` unless time ran out."""
        return self._at_least or None

    @property
    def exact(self) -> bool:
        """Whether `size` is proved to be the spark."""
        return self.lower_bound == self.size

    @cached_property
    def dependent_set(self) -> frozenset[Node]:
        """A set of `size` suspects that are not invertible together; empty if `size` is None."""
        return self._named(self._dependent)

    @property
    def max_errors(self) -> int:
        """How many unrelated errors can be located, wherever they act: the spark minus 2.

        This is computed from `lower_bound`. If no set is dependent, it is the number of suspects.
        """
        return max(self._at_least - 2, 0) if self._at_least else len(self._inputs)

    @property
    def max_attacks(self) -> int:
        """How many inputs can be located if chosen to mimic others: fewer than half the spark."""
        return (self._at_least - 1) // 2 if self._at_least else len(self._inputs)

    def to_dict(self) -> JsonDict:
        """Return every attribute under its name, as JSON-compatible data; sets become lists."""
        return {
            "size": self.size,
            "lower_bound": self.lower_bound,
            "exact": self.exact,
            "dependent_set": json_nodes(self.dependent_set),
            "max_errors": self.max_errors,
            "max_attacks": self.max_attacks,
            "inputs": json_nodes(self.inputs),
            "sensors": json_nodes(self.sensors),
        }

    def to_frame(self) -> "DataFrame":
        """Return a row for each suspect, with ``in_dependent_set``.

        This needs the ``pandas`` extra.
        """
        columns = {"in_dependent_set": np.isin(self._inputs, self._dependent)}
        return data_frame("input", list(self.inputs), columns)

    def __repr__(self) -> str:
        return f"<SparkResult: {self._value()}, {counted(len(self._inputs), 'suspect')}>"

    def __str__(self) -> str:
        return "\n".join([self._headline(), *self._reasons()])

    def _repr_html_(self) -> str:
        rows = {
            "Suspects": [self._listing(self._inputs)],
            "Sensors": [self._listing(self._sensors)],
            "Why": list(self._reasons()),
        }
        return html_table(self._headline(), rows)

    def __reduce__(self) -> tuple[Any, ...]:
        arguments = self._network, self._inputs, self._sensors, self._dependent, self._at_least
        return make_result, arguments

    @cached_property
    def _invertibility(self) -> invertibility.InvertibilityResult:
        """The graph's verdict on the dependent set or, if there is none, on all suspects."""
        ends = self._dependent if self.size else self._inputs, self._sensors
        return invertibility.make_result(self._network, *ends, native.link(self._network, *ends))

    def _value(self) -> str:
        if self.size is None:
            return "no dependent set" if self.exact else f"spark {self._at_least:,} or more"
        return f"spark {'' if self.exact else f'{self._at_least:,} to '}{self.size:,}"

    def _headline(self) -> str:
        if self.lower_bound is None:
            return "No dependent set: any number of errors or attacks can be located."
        if self.size == 1:
            return "Spark 1: an error can go unnoticed."
        if self.size == 2:
            return "Spark 2: any single error is detected, but not every one can be located."
        return (
            f"{self._value().capitalize()}: {'' if self.exact else 'at least '}"
            f"{counted(self.max_errors, 'unrelated error')} can be located, "
            f"or {counted(self.max_attacks, 'coordinated attack')}."
        )

    def _reasons(self) -> Iterator[str]:
        network, linked = self._network, self._invertibility
        names = self._listing(self._dependent)
        if self.size is None:
            if len(self._inputs) and self.exact:
                yield "Each suspect has a path of its own to a sensor."
        elif self.size == 1:
            yield f"{names} affects no sensor{' in the equations' * linked.invertible}."
        elif linked:
            yield f"{names} can cancel each other in the equations, although not in the graph."
        else:
            cut = named_positions(network, linked._residual.bottleneck(), "or")
            lost = named_positions(network, self._dependent[linked._residual.is_unrecoverable()])
            yield f"{lost} can cancel each other: all their paths to a sensor pass {cut}."
        if self.exact and (others := len(self._dependent) - 1) > 1:
            yield f"So any {others:,} of them explain the same data as any other {others:,}."
        if not self.exact:
            which = "smaller such" if self.size else "dependent"
            yield f"The time limit was reached before a {which} set was ruled out."


def make_result(
    network: Network, inputs: Indices, sensors: Indices, dependent: Indices, at_least: int
) -> SparkResult:
    """Build a result. Stored pickles fix this function's name, module and arguments."""
    return SparkResult._create(network, inputs, sensors, _dependent=dependent, _at_least=at_least)
