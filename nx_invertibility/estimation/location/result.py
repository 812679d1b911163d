"""What `locate_inputs` returns."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from nx_invertibility.estimation.ranking_text import (
    NOTABLE_PROBABILITY,
    RankingText,
    misfit_text,
    percent,
)
from nx_invertibility.estimation.result import Reconstruction, as_json, run_name
from nx_invertibility.extras import data_frame, needs_extra
from nx_invertibility.network import Network
from nx_invertibility.node_set import JsonDict, Node, json_nodes
from nx_invertibility.wording import listing

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

_MOST_LINES = 8
# Below this misfit, it was the signs of the residuals that ruled an entry out.
_EVIDENT_MISFIT = 1.15
# A gain is small if the model as it stands misfits by less than this factor.
_SMALL_GAIN = 1.5
# A run takes sides from this support on.
_CLEAR_SUPPORT = 1


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Location(RankingText):
    """Where the model probably errs; from `locate_inputs`.

    Attributes
    ----------
    ranking : list of (frozenset, float)
        Sets of places that err together, each with its probability, best first. They sum to 1.
        The empty set, "the model fits as it is", is always among them.
    probability : dict
        For each candidate, the total probability of the sets that hold it.
    reconstruction : Reconstruction
        The fit of the best entry. For the empty set it has no inputs.
    next_sensor : name or None
        The unmeasured state that would best separate the entries with a probability of 1% or more.
        None if there is only one such entry, or if no state would help.
    groups : list of frozenset
        The detectable candidates, in groups that the sensors cannot tell apart, as in
        `isolability`. Within a group, the probabilities only say whose input is more plausible.
    alike : list of frozenset
        The best entry, and the other entries that can explain any data that it can. Several places
        may do that together although each can be told from the others; see `spark`.

        .. versionadded:: 0.3.0
    undetectable : frozenset
        The candidates that affect no sensor. The data say nothing about them; they are in no entry.
    misfit : dict
        For each entry that was fitted on the full model, the root mean square of the residuals
        over the noise; where that is estimated, over the best entry's. The other entries were
        judged in the linearised model.
    at_noise_level : bool
        Whether any entry explains the data. If none does, the ranking says which comes nearest.
    support : dict
        For each of several runs, the log of how much better the best entry predicts its values
        than does the best that explains other data. Each value is predicted from all the others.
        A negative number speaks against the best entry.

        .. versionadded:: 0.3.0
    warning_codes : list of str
        The code of each of the `warnings`.

        .. versionadded:: 0.3.0

    See Also
    --------
    locate_inputs
    """

    ranking: list[tuple[frozenset[Node], float]]
    probability: dict[Node, float]
    reconstruction: Reconstruction
    next_sensor: Node
    groups: list[frozenset[Node]]
    undetectable: frozenset[Node]
    misfit: dict[frozenset[Node], float]
    at_noise_level: bool
    _network: Network
    _display_names: dict[Any, str]
    # A pickle of an earlier version lacks these.
    alike: Sequence[frozenset[Node]] = ()
    warning_codes: Sequence[str] = ()
    support: Mapping[Node, float] = field(default_factory=dict)
    _rival: frozenset[Any] | None = None
    _warnings: list[str] | None = None
    _is_graph: bool = False
    _rate_changes: Mapping[Any, str] = field(default_factory=dict)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"support": {}, "_rate_changes": {}} | state)

    @property
    def warnings(self) -> list[str]:
        """The reasons not to trust the ranking or the estimate; each was issued as a warning."""
        if self._warnings is not None:
            return list(self._warnings)
        return [self._shortfall()] * (not self.at_noise_level) + self.reconstruction.warnings

    def plot(self) -> "Figure":
        """Draw the probabilities on the network, beside the best estimate and its fit.

        Returns
        -------
        matplotlib.figure.Figure
            Its ``axes`` are the network, one for each input of the best entry, then those of the
            sensors that the model as it stands misses most.

        Raises
        ------
        ImportError
            Without the ``plot`` extra.
        """
        with needs_extra("plot"):
            from nx_invertibility.estimation.location.figure import draw_location

        return draw_location(
            self.reconstruction,
            self._network,
            self.probability,
            is_network_model=self._is_graph,
            at_noise_level=self.at_noise_level,
        )

    def to_dict(self) -> JsonDict:
        """Return the attributes in JSON's types; each entry of the ranking has its misfit."""
        later = {"alike": list(map(json_nodes, self.alike)), "warning_codes": self.warning_codes}
        return {
            "ranking": [
                {
                    "places": json_nodes(places),
                    "probability": share,
                    "misfit": self.misfit.get(places),
                }
                for places, share in self.ranking
            ],
            "probability": as_json(self.probability),
            "next_sensor": None if self.next_sensor is None else json_nodes([self.next_sensor])[0],
            "groups": [json_nodes(group) for group in self.groups],
            "undetectable": json_nodes(self.undetectable),
            "at_noise_level": self.at_noise_level,
            "warnings": self.warnings,
            **({} if self._warnings is None else later),
            **({"support": as_json(self.support)} if self.support else {}),
            "reconstruction": self.reconstruction.to_dict(),
        }

    def to_frame(self) -> "DataFrame":
        """Return a row for each rank from 1: ``places``, ``probability`` and ``misfit``.

        The misfit is NaN where the entry was not refitted. It needs the ``pandas`` extra.

        .. versionadded:: 0.3.0
        """
        places, shares = zip(*self.ranking, strict=True)
        columns = {
            "places": list(places),
            "probability": np.array(shares),
            "misfit": np.array([self.misfit.get(entry, np.nan) for entry in places]),
        }
        return data_frame("rank", range(1, len(places) + 1), columns)

    def __repr__(self) -> str:
        places, share = self.ranking[0]
        caveat = "" if self.at_noise_level else ", but not at the noise level"
        return f"<Location: {listing(places) or 'no input'} with {percent(share)}{caveat}>"

    def _further_warnings(self) -> list[str]:
        return self.warnings[not self.at_noise_level :]

    def _listing(self, ids: Collection[Any], joint: str = "and") -> str:
        return listing(ids, joint, write=self._label)

    def _headline(self) -> str:
        if not self.at_noise_level:
            return self._shortfall() + (self._gain() if self.ranking[0][0] else "")
        best, share = self.ranking[0]
        if not best:
            fits = self.reconstruction.at_noise_level
            verdict = "The model fits as it is" if fits else "No place is more probable than none"
            return f"{verdict} (probability {percent(share)})."
        if self._differ_in_groups():
            total = sum(
                share for places, share in self.ranking if any(map(places.issuperset, self.alike))
            )
            sets = listing([f"{{{self._listing(one, '')}}}" for one in self.alike], "or", most=6)
            lead = "The model errs" if total >= 0.95 else "The model most likely errs"
            return f"{lead} at {sets} (probability {percent(total)}).{self._gain()}"
        # The data choose among groups, so a group is named whole. A further error elsewhere
        # would not make the statement false, so larger sets count towards it.
        groups = [self._group_of(id) for id in best]
        total = sum(
            share for places, share in self.ranking if all(group & places for group in groups)
        )
        names = [
            ("one of " if len(group) > 1 else "")
            + self._listing(sorted(group, key=lambda id: -self.probability[id]), "or")
            for group in groups
        ]
        lead = "The model errs" if total >= 0.95 else "The model most likely errs"
        joint = ", and at " if any(len(group) > 1 for group in groups) else " and at "
        return f"{lead} at {joint.join(names)} (probability {percent(total)}).{self._gain()}"

    def _gain(self) -> str:
        """Many data make even a slight error certain, so its size is told too."""
        before, after = self.misfit.get(frozenset()), self.misfit.get(self.ranking[0][0])
        # In a pickle of an earlier version, each misfit goes by its own estimate of the noise.
        if before is None or after is None or self._warnings is None:
            return ""
        lead = "The gain is small: the" if before < _SMALL_GAIN * max(after, 1) else "The"
        return f" {lead} misfit falls from {misfit_text(before)} to {misfit_text(after)}."

    def _votes(self) -> list[str]:
        if not self.support or self._rival is None:
            return []
        ranked = sorted(self.support, key=lambda name: -abs(self.support[name]))
        sides = [
            f"{side} it: {listing(names, most=4, write=run_name)}"
            for side, sign in (("for", 1), ("against", -1))
            if (names := [name for name in ranked if sign * self.support[name] > _CLEAR_SUPPORT])
        ]
        lead = f"Beside {self._listing(self._rival) or 'no input'}, the first entry has"
        if not sides:
            return [f"{lead} no single experiment clearly for or against it."]
        return [f"{lead} these of the {len(ranked)} experiments {'; and '.join(sides)}."]

    def _differ_in_groups(self) -> bool:
        """Say whether sets explain the same data although their places can be told apart."""
        return len({frozenset(map(self._group_of, places)) for places in self.alike}) > 1

    def _group_of(self, id: Any) -> frozenset[Any]:
        return next(group for group in self.groups if id in group)

    def _shortfall(self) -> str:
        return shortfall(min(self.misfit.values()))

    def _shown(self) -> list[tuple[frozenset[Any], float]]:
        return [
            (places, share)
            for rank, (places, share) in enumerate(self.ranking)
            if not rank or not places or (rank < _MOST_LINES and share >= NOTABLE_PROBABILITY)
        ]

    def _entry_lines(self) -> list[str]:
        return [
            f"{percent(share):>6}  {self._listing(places) or 'no input'}"
            + (f", misfit {misfit_text(self.misfit[places])}" if places in self.misfit else "")
            for places, share in self._shown()
        ]

    def _remarks(self) -> list[str]:
        named = {id for places, _ in self._shown() for id in places}
        remarks = [
            f"{self._listing(group)} cannot be told apart by these sensors; their probabilities "
            "only say whose input is more plausible."
            for group in self.groups
            if len(group) > 1 and group & named
        ]
        if self._differ_in_groups():
            remarks.append(
                f"These sensors cannot tell {len(self.alike)} sets of places apart, since each can "
                "explain all that the others can; their probabilities only say whose inputs are "
                "more plausible."
            )
        remarks += [
            f"{self._label(id)} fits best with {change}."
            for id, change in self._rate_changes.items()
            if id in named
        ]
        remarks += self._votes()
        if frozenset() not in self.misfit:
            remarks.append("Without an input, the model cannot be integrated over the whole span.")
        if self.undetectable:
            verb = "affects" if len(self.undetectable) == 1 else "affect"
            remarks.append(
                f"{self._listing(self.undetectable)} {verb} no sensor, so an error there would "
                "go unnoticed."
            )
        if self.next_sensor is not None:
            remarks.append(
                f"To separate the leaders, measure {self._label(self.next_sensor)} next."
            )
        return remarks


def shortfall(misfit: float) -> str:
    """Say that no entry explains the data, where this is the least misfit."""
    sign = f"the misfit is {misfit:.3g} times the noise at best"
    if misfit < _EVIDENT_MISFIT:
        sign = "the residuals of each keep their sign for longer than noise would"
    return (
        f"No entry reaches the noise level: {sign}. The model errs at more or other places, its "
        "initial state is off, or the noise is larger. The ranking only says what comes nearest."
    )
