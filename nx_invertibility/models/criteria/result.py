"""The results and errors of the algebraic criteria.

Users' pickles refer to `AlgebraicResult` by this module, so the class must not move.
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from nx_invertibility.extras import data_frame
from nx_invertibility.node_set import NodeSet, json_nodes
from nx_invertibility.wording import counted, html_table, listing

if TYPE_CHECKING:
    from pandas import DataFrame


@dataclass(frozen=True, repr=False, kw_only=True)
class AlgebraicResult:
    """What `algebraic_invertibility` found. It is true if and only if all inputs are recoverable.

    Attributes
    ----------
    rank : int
        How many independent combinations of arbitrary inputs the sensors reveal, where the
        initial state and the parameters are known.
    inputs, sensors : frozenset
        The ids that were asked about, in the model's order.
    recoverable, unrecoverable : frozenset
        The inputs that can be reconstructed while all inputs act, and those that cannot.
    unknown : frozenset
        The states and parameters whose initial or constant value was taken as unknown.
    unidentifiable : frozenset
        Those of `unknown` that the measurements do not determine.
    input_degree : int or None
        The degree of the inputs as polynomials; None if they are arbitrary.
    method : str
        The criterion that was used.
    linearised : bool
        Whether a nonlinear model was linearised at a point. Its true rank may then differ.
    tol : float
        The relative error allowed in the coefficients; 0 if they were taken as exact.

    See Also
    --------
    algebraic_invertibility, InvertibilityResult
    """

    rank: int
    inputs: frozenset[Any]
    sensors: frozenset[Any]
    method: str
    tol: float
    unknown: frozenset[Any] = field(default_factory=NodeSet)
    unidentifiable: frozenset[Any] = field(default_factory=NodeSet)
    input_degree: int | None = None
    linearised: bool = False
    _reason: str
    # A function here defers the work until first use, since it takes many ranks of a large system.
    _recoverable: frozenset[Any] | Callable[[], frozenset[Any]] | None = field(compare=False)
    _caveat: str = ""
    _labels: Mapping[Any, str] = field(default_factory=dict, compare=False)

    @property
    def invertible(self) -> bool:
        """Whether every input is recoverable."""
        return (
            not self.unrecoverable
            if self._has_unknowns_or_degree()
            else self.rank == len(self.inputs)
        )

    @property
    def recoverable(self) -> frozenset[Any]:
        """The inputs that can be reconstructed while all inputs act."""
        if callable(find := self._recoverable):
            vars(self)["_recoverable"] = find()
        if not isinstance(self._recoverable, frozenset):
            raise AttributeError(
                "Release 0.1.0 stored this result without saying which inputs are recoverable. "
                "Call algebraic_invertibility again."
            )
        return self._recoverable

    @property
    def unrecoverable(self) -> frozenset[Any]:
        """The inputs that cannot be reconstructed."""
        recoverable = self.recoverable
        return NodeSet(id for id in self.inputs if id not in recoverable)

    def to_dict(self) -> dict[str, Any]:
        """Return the attributes as a dictionary that JSON can hold.

        For a linear system without `unknown` or `input_degree`, the keys are ``invertible``,
        ``rank``, ``inputs``, ``sensors``, ``method`` and ``tol``. Otherwise there is a key for
        every attribute.
        """
        data = {
            "invertible": self.invertible,
            "rank": self.rank,
            "inputs": json_nodes(self.inputs),
            "sensors": json_nodes(self.sensors),
            "method": self.method,
            "tol": self.tol,
        }
        if self.method == "series" or self.linearised or self._has_unknowns_or_degree():
            for name in ("recoverable", "unrecoverable", "unknown", "unidentifiable"):
                data[name] = json_nodes(getattr(self, name))
            data |= {"input_degree": self.input_degree, "linearised": self.linearised}
        return data

    def to_frame(self) -> "DataFrame":
        """Return a DataFrame with a row for each input and each unknown value.

        Its columns are ``role`` and ``determined``. This needs the ``pandas`` extra.
        """
        is_determined = [id in self.recoverable for id in self.inputs]
        is_determined += [id not in self.unidentifiable for id in self.unknown]
        columns = {
            "role": ["input"] * len(self.inputs) + ["unknown"] * len(self.unknown),
            "determined": np.array(is_determined, bool),
        }
        return data_frame("name", [*self.inputs, *self.unknown], columns)

    def __bool__(self) -> bool:
        return self.invertible

    def __repr__(self) -> str:
        verdict = "invertible" if self else "not invertible"
        if self._has_unknowns_or_degree():
            share = f"{len(self.recoverable)} of {counted(len(self.inputs), 'input')} recoverable"
            return f"<AlgebraicResult: {verdict}, {share}>"
        return f"<AlgebraicResult: {verdict}, rank {self.rank} of {len(self.inputs)}>"

    def __str__(self) -> str:
        lines = [self._headline(), self._reason]
        if self._recoverable is not None and self.unrecoverable:
            lines.append(f"{self._listed(self.unrecoverable)} cannot be reconstructed.")
            if self.recoverable:
                lines.append(f"Still recoverable: {self._listed(self.recoverable)}.")
        if self.unidentifiable:
            lines.append(f"Not identifiable: {self._listed(self.unidentifiable)}.")
        elif self.unknown:
            lines.append("Every unknown value is identifiable.")
        return "\n".join(filter(None, [*lines, self._caveat]))

    def _repr_html_(self) -> str:
        is_known = self._recoverable is not None
        rows = {
            "Inputs": [self._listed(self.inputs)],
            "Sensors": [self._listed(self.sensors)],
            "Recoverable": [self._listed(self.recoverable)] if is_known else [],
            "Unrecoverable": [self._listed(self.unrecoverable)] if is_known else [],
            "Unknown": [self._listed(self.unknown)],
            "Not identifiable": [self._listed(self.unidentifiable)],
            "Why": [self._reason],
            "Method": list(filter(None, [self.method, self._caveat])),
        }
        return html_table(self._headline(), rows)

    def __getstate__(self) -> dict[str, Any]:
        is_deferred = callable(self._recoverable)
        return vars(self) | ({"_recoverable": self.recoverable} if is_deferred else {})

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Release 0.1.0 did not store it. It follows from the rank if that is zero or full.
        if "_recoverable" not in state:
            inputs, none = state["inputs"], NodeSet()
            recoverable = {0: none, len(inputs): inputs}.get(state["rank"])
            vars(self).update(
                _recoverable=recoverable, unknown=none, unidentifiable=none, _labels={}
            )
        vars(self).update(state)

    def _has_unknowns_or_degree(self) -> bool:
        return bool(self.unknown) or self.input_degree is not None

    def _headline(self) -> str:
        verdict = "Invertible" if self else "Not invertible"
        inputs = counted(len(self.inputs), "input")
        if not self._has_unknowns_or_degree():
            return f"{verdict}: algebraic rank {self.rank:,} for {inputs}."
        text = f"{verdict}: {len(self.recoverable):,} of {inputs} recoverable"
        if self.input_degree is not None:
            shape = "a polynomial" if len(self.inputs) == 1 else "polynomials"
            text += f" as {shape} of degree {self.input_degree}"
        return text + (
            f", with {counted(len(self.unknown), 'unknown value')}." if self.unknown else "."
        )

    def _listed(self, ids: Collection[Any]) -> str:
        return listing(ids, write=lambda id: self._labels.get(id, str(id)))


class RankFinding(NamedTuple):
    """A rank, with the method and the tolerance by which it was found."""

    rank: int
    method: str
    tol: float = 0.0
    is_lowered_by_tol: bool = False
    # Why a nonlinear model was linearised at a point; empty if it was not.
    linearised_because: str = ""


class DeterminedNodes(NamedTuple):
    """The nodes of the inputs and unknown constants that the measurements determine."""

    nodes: frozenset[int]
    # False if the model was too large to check for rounding errors and identities between
    # functions.
    is_confirmed: bool = True
    is_lowered_by_real_numbers: bool = False


class NoRankError(ValueError):
    """The equations are undefined or too large, so only the structural rank is available."""


class SeriesLimitError(ValueError):
    """The power series method cannot answer. The message is a clause that gives the reason."""
