"""What `suggest_repairs` returns."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import sympy

from nx_invertibility.arrays import Floats
from nx_invertibility.estimation.ranking_text import (
    NOTABLE_PROBABILITY,
    RankingText,
    misfit_text,
    percent,
)
from nx_invertibility.estimation.result import as_json
from nx_invertibility.extras import data_frame, needs_extra
from nx_invertibility.models.expressions.operations import Expression
from nx_invertibility.models.ode import OdeModel
from nx_invertibility.wording import listing, printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

_MOST_LINES = 6


@dataclass(frozen=True, eq=False, repr=False)
class Term:
    """A reaction, or any other term, that a `Repair` adds to the model.

    .. versionadded:: 0.3.0

    Attributes
    ----------
    stoichiometry : dict
        The coefficient of each state that the term changes; negative where it is consumed.
    rate : sympy.Expr
        In the states and the `constants`. Each state's derivative gains its coefficient times this.
        Between SBML compartments it is per volume of the first species' one, and amounts are
        conserved.
    constants, constant_std : dict
        Each constant's fitted value and its standard deviation. The repaired model has them as
        parameters.

    See Also
    --------
    Repair, suggest_repairs
    """

    stoichiometry: dict[str, float]
    rate: Expression
    constants: dict[str, float]
    constant_std: dict[str, float]

    def to_dict(self) -> dict[str, object]:
        """Return the attributes in JSON's types, with the rate as text."""
        return {
            "stoichiometry": self.stoichiometry,
            "rate": str(self.rate),
            "constants": as_json(self.constants),
            "constant_std": as_json(self.constant_std),
        }

    def __repr__(self) -> str:
        return f"<Term: {self._formula()}>"

    def __str__(self) -> str:
        values = [
            f"{name} = {_with_deviation(value, self.constant_std[name])}"
            for name, value in self.constants.items()
        ]
        return f"{self._formula()}, with {listing(values)}"

    def _formula(self) -> str:
        def side(sign: int) -> str:
            counts = ((id, sign * count) for id, count in self.stoichiometry.items())
            parts = [id if count == 1 else f"{count:g} {id}" for id, count in counts if count > 0]
            return " + ".join(parts) or "∅"

        # SymPy would sort the leading constant behind the states.
        leading = sympy.Symbol(next(iter(self.constants)))
        rest, text = self.rate / leading, str(self.rate)
        if not rest.has(leading) and rest != 1:
            text = f"{leading}*({rest})" if rest.is_Add else f"{leading}*{rest}"
            text = text.replace(f"{leading}*1/", f"{leading}/", 1)
        text = text.replace("**", "^").replace("*", "·")
        return printable(f"{side(-1)} → {side(1)} at the rate {text}")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Repair:
    """One way to change a model. Without `terms` and `parameters`, it is no change.

    .. versionadded:: 0.3.0

    Attributes
    ----------
    terms : list of Term
        What is added to the equations.
    parameters, parameter_std : dict
        The new value of each existing parameter that is changed, and its standard deviation.
    estimates, estimate_std : dict
        The same for each entry of ``unknown``. An initial value is that of the first experiment.
    misfit : float
        The root mean square of the residuals over the noise. An estimated noise is that of the
        best fit, for all repairs. It is infinite if the model cannot be integrated.
    model : OdeModel
        The repaired model, with all these values. `write_model` saves it.

    See Also
    --------
    Repairs, suggest_repairs, write_model
    """

    terms: list[Term]
    parameters: dict[str, float]
    parameter_std: dict[str, float]
    estimates: dict[str, float]
    estimate_std: dict[str, float]
    misfit: float
    model: OdeModel
    _earlier: Mapping[str, float] = field(default_factory=dict)

    def to_dict(self) -> dict[str, object]:
        """Return the attributes but the model in JSON's types."""
        names = ("parameters", "parameter_std", "estimates", "estimate_std", "misfit")
        return {
            "terms": [term.to_dict() for term in self.terms],
            **{name: as_json(getattr(self, name)) for name in names},
        }

    def __repr__(self) -> str:
        return f"<Repair: {self._summary()}>"

    def __str__(self) -> str:
        steps = [f"add {term}" for term in self.terms] + [
            f"change {id} from {self._earlier[id]:.3g} to "
            + _with_deviation(value, self.parameter_std[id])
            for id, value in self.parameters.items()
        ]
        text = "; and ".join(steps) or "change nothing"
        return printable(text[0].upper() + text[1:])

    def _summary(self) -> str:
        steps = [term._formula() for term in self.terms]
        steps += [printable(f"{id} = {value:.3g}") for id, value in self.parameters.items()]
        return "; ".join(steps) or "no change"


class Courses(NamedTuple):
    """What the picture shows. Arrays have a row for each knot, and `starts` divides the runs.

    `data` has each sensor's times, values and deviations. `free` has each place's free input with
    its deviation, and `added` what the best repair's terms add there.
    """

    times: Floats
    starts: list[int]
    data: dict[str, tuple[Floats, Floats, Floats]]
    before: Floats
    after: Floats
    free: dict[str, tuple[Floats, Floats]]
    added: dict[str, Floats]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Repairs(RankingText):
    """The changes that may repair a model; from `suggest_repairs`.

    .. versionadded:: 0.3.0

    Attributes
    ----------
    ranking : list of (Repair, float)
        Each repair that was fitted, with its probability, best first. They sum to 1, so they hold
        only if the right repair is among them. "No change" always is.
    alike : list of Repair
        The best repair, and the others with a probability of 1% or more.
    next_sensor : str or None
        The unmeasured state that would best separate those, if any would.
    formula_fits : bool
        Whether the best repair reaches the noise level, and no free input explains the data clearly
        better. If not, the ranking only says what comes nearest.
    free_form_places : frozenset
        The places whose free inputs explain the data best, as in `locate_inputs`.
    free_form_misfit : float
        The misfit under those inputs.
    warnings, warning_codes : list of str
        The reasons not to trust the ranking, and the code of each. Each was issued as a warning.

    See Also
    --------
    suggest_repairs, Repair
    """

    ranking: list[tuple[Repair, float]]
    next_sensor: str | None
    formula_fits: bool
    free_form_places: frozenset[str]
    free_form_misfit: float
    warnings: list[str]
    warning_codes: list[str]
    _courses: Courses
    _display_names: dict[str, str]

    @property
    def alike(self) -> list[Repair]:
        """The best repair, and the others with a probability of 1% or more."""
        return [repair for repair, share in self.ranking if share >= NOTABLE_PROBABILITY]

    def plot(self) -> "Figure":
        """Draw the fit before and after the best repair, and its terms over the free inputs.

        Returns
        -------
        matplotlib.figure.Figure
            Its ``axes`` are those of the free inputs, then of the sensors that change most.

        Raises
        ------
        ImportError
            Without the ``plot`` extra.
        """
        with needs_extra("plot"):
            from nx_invertibility.estimation.repair.figure import draw_repairs

        return draw_repairs(self)

    def to_dict(self) -> dict[str, object]:
        """Return the attributes in JSON's types."""
        return {
            "ranking": [{**one.to_dict(), "probability": share} for one, share in self.ranking],
            "next_sensor": self.next_sensor,
            "formula_fits": self.formula_fits,
            "free_form_places": sorted(self.free_form_places),
            "free_form_misfit": as_json(self.free_form_misfit),
            "warnings": self.warnings,
            "warning_codes": self.warning_codes,
        }

    def to_frame(self) -> "DataFrame":
        """Return a row for each rank from 1: ``repair`` as text, ``probability`` and ``misfit``.

        It needs the ``pandas`` extra.
        """
        columns = {
            "repair": [str(repair) for repair, _ in self.ranking],
            "probability": np.array([share for _, share in self.ranking]),
            "misfit": np.array([repair.misfit for repair, _ in self.ranking]),
        }
        return data_frame("rank", range(1, len(self.ranking) + 1), columns)

    def __repr__(self) -> str:
        repair, share = self.ranking[0]
        caveat = "" if self.formula_fits else ", but it does not fit"
        return f"<Repairs: {repair._summary()} with {percent(share)}{caveat}>"

    def _further_warnings(self) -> list[str]:
        told = {self._headline(), *self._remarks()}
        return [warning for warning in self.warnings if warning not in told]

    @property
    def _unchanged(self) -> Repair:
        return next(one for one, _ in self.ranking if not one.terms and not one.parameters)

    def _headline(self) -> str:
        (best, share), before = self.ranking[0], self._unchanged.misfit
        if not self.formula_fits:
            return self.warnings[0]
        if best is self._unchanged:
            return (
                f"The model fits as it is ({percent(share)}). The misfit is {misfit_text(before)}."
            )
        start = f"from {misfit_text(before)} " if math.isfinite(before) else ""
        return f"{best} ({percent(share)}). The misfit falls {start}to {misfit_text(best.misfit)}."

    def _shown(self) -> list[tuple[Repair, float]]:
        return [
            (repair, share)
            for rank, (repair, share) in enumerate(self.ranking)
            if repair is self._unchanged or (rank < _MOST_LINES and share >= NOTABLE_PROBABILITY)
        ]

    def _entry_lines(self) -> list[str]:
        return [
            f"{percent(share):>6}  {repair._summary()}, "
            + (
                f"misfit {misfit_text(repair.misfit)}"
                if repair.misfit < math.inf
                else "no solution"
            )
            for repair, share in self._shown()
        ]

    def _remarks(self) -> list[str]:
        remarks, alike, (best, share) = [], self.alike, self.ranking[0]
        if self.formula_fits and len(alike) > 1 and share < 0.9 and best is not self._unchanged:
            reactions = [term.stoichiometry for term in best.terms]
            total = sum(
                own
                for repair, own in self.ranking
                if len(repair.terms) == len(reactions)
                and all(term.stoichiometry in reactions for term in repair.terms)
            )
            remarks.append(f"{len(alike)} repairs fit the data alike.")
            if best.terms and total > share + NOTABLE_PROBABILITY:
                remarks[-1] += f" With any rate, the first one's reaction has {percent(total)}."
            remarks.append(
                "No further sensor would separate them; try another experiment."
                if self.next_sensor is None
                else f"To separate them, measure {self._label(self.next_sensor)} next."
            )
        pairs = zip(self.warnings, self.warning_codes, strict=True)
        remarks += [warning for warning, code in pairs if code == "formula-uncertain"]
        used: set[str] = set()
        for repair, _ in self._shown():
            used.update(repair.parameters, *(term.stoichiometry for term in repair.terms))
            used.update(one.name for term in repair.terms for one in term.rate.free_symbols)
        if named := [f"{id} is {name}" for id, name in self._display_names.items() if id in used]:
            remarks.append(f"Here {listing(named, most=12)}.")
        return remarks


def _with_deviation(value: float, deviation: float) -> str:
    """Round both to the deviation's first digit, or its second after a 1."""
    if not (0 < deviation < math.inf and value):
        return f"{value:.3g} ± {deviation:.2g}"
    last = math.floor(math.log10(min(deviation / 2, abs(value))))
    digits = [max(math.floor(math.log10(abs(one))) - last + 1, 1) for one in (value, deviation)]
    if -5 <= last <= 0:
        return f"{value:.{-last}f} ± {deviation:.{-last}f}"
    value, deviation = (
        float(f"{one:.{n}g}") for one, n in zip((value, deviation), digits, strict=True)
    )
    return f"{value:.{max(digits[0], 6)}g} ± {deviation:g}"
