"""What a column's header says: a name of the model, perhaps with a unit or a replicate's number."""

import difflib
import re
from collections import defaultdict
from collections.abc import Collection, Hashable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from enum import IntEnum, auto
from functools import cached_property
from typing import Any, Literal

import networkx as nx

from nx_invertibility.estimation.data.clock import SECONDS_PER_UNIT
from nx_invertibility.files.numbers import is_number
from nx_invertibility.files.tables import header_key
from nx_invertibility.models.names import Names

DEVIATION = r"(?:s\.?d\.?|std|stdd?ev|sigma|noise|sem?|stderr|err|error)"
_DEVIATIONS = tuple(
    re.compile(pattern, re.I)
    for pattern in (
        rf"(.+?)[ _.:-]+{DEVIATION}",
        rf"(.+?) *[(\[]{DEVIATION}[)\]]",
        r"(.+?)(?:sd|std|stdd?ev)",
        rf"{DEVIATION}[ _.:-]+(.+)",
        rf"{DEVIATION} *\((.+)\)",
    )
)
_MEAN = re.compile(r"(.+?)[ _.(]+(?:mean|avg|average)\)?|(?:mean|avg|average)[ _.]+(.+)", re.I)
# A minus sign between spaces, or before a longer number, is a subtraction.
_REPLICATE = re.compile(
    r"(.*?[^ _.,-])(?:(?:[_.:#‐‑–−-]| #?|\.{3})\d{1,2}| ?[(\[]#?\d{1,2}[)\]]|[ _.-]r\d+"
    r"|(?:[ _.]|(?<=\d))[a-h]|(?:[ _.,-]+| ?[(\[])rep(?:l|licate)?[ _.#-]*(?:\d+|[a-z])[)\]]?)",
    re.I,
)
_REPLICATE_FIRST = re.compile(r"rep(?:l|licate)?[ _.#-]*(\d+)[ _.:-]+(.+)", re.I)
_CONCENTRATION = re.compile(r"\[([^\[\]]+)\]")
_SIMPLE_UNIT = (
    r"(?:[fpnuµμmcdkM]?(?:M|(?i:mol|l)|g|m|s|V|A|W|Pa|N|Hz|J|I?U|Eq|bar)|%|°[CF]?|deg ?[CF]?|[CK1-]"
    r"|OD\d*|mmHg|(?i:a\.?u\.?|r[fl]u|cfu|pp[mb]|[rc]pm|cells|counts?|copies|cases|rad|units?"
    rf"|{'|'.join(SECONDS_PER_UNIT)}))(?:\^?-?\d|[⁻¹²³]+)?"
)
_UNIT = re.compile(rf"{_SIMPLE_UNIT}(?:(?: ?[/*·] ?|[ _]per[ _]|[ _]){_SIMPLE_UNIT}){{0,3}}")
_BRACKETS = re.compile(
    r"(.+?)[ /]*(?:\(((?:[^()]|\([^()]*\))*)\)|\[([^\[\]]*)\]|[{（]([^{}（）]*)[}）])"
)
# R's read.csv turns "x (nM)" into "x..nM.".
_BRACKETS_AS_DOTS = re.compile(r"(.+?)\.{1,2}([^.]+)\.")
_BEFORE_UNIT = re.compile(r" ?[/,:] ?|[ _]in[ _]|[ _.]")
# The name, a unit, a replicate's number and "SD" may stand in any order.
_MOST_ADDITIONS = 3

_UNIT_OF_TIME = rf"(?:[ _.,/]*(?:in[ _])?(?:{'|'.join(SECONDS_PER_UNIT)})\.?| ?[(\[].*)?"
# The unit may follow without a separator, as in "TimeMin". The s of "times" is no unit.
_WORD_BEFORE_UNIT = re.compile(r"^(?:time(?!s\b|s_)|elapsed(?:time)?|zeit)(?:in(?=...))?")
# In "time of day" and "time (day 1)" the day is no unit.
_PERIOD = re.compile(r"(?<![a-z])(?:of[ _](?:the[ _])?(?:day|week|year)|(?:day|week) ?\d)|['’]s")
_MULTIPLE_OF_UNIT = re.compile(
    rf"(?:\d|[⁰¹²³⁴⁵⁶⁷⁸⁹])(?<![ (\[]1) ?(?:{'|'.join(SECONDS_PER_UNIT)})(?![a-z])"
)


class TimeRank(IntEnum):
    """What marks a column of times. Among several columns, the one that comes first here wins."""

    TIME = auto()
    T = auto()
    DATED_INDEX = auto()
    TIMESTAMP = auto()
    DATE = auto()
    CELLS = auto()
    UNIT = auto()
    LIKELY = auto()


_TIME_HEADERS = {
    TimeRank.TIME: rf"(?i)(?:times?|time[ _]?points?){_UNIT_OF_TIME}(?:[ _.]?\d+)?",
    TimeRank.T: rf"(?:t|(?i:elapsed(?:[ _]?time)?|time[ _]?elapsed|zeit))(?i:{_UNIT_OF_TIME})",
    TimeRank.TIMESTAMP: r"(?i)(?:time[ _]?stamp|date(?:[ _/]?| and | & )time)(?: ?[(\[].*|.utc)?",
    TimeRank.DATE: r"(?i)(?:dates?|datum)(?: ?[(\[].*)?",
    TimeRank.UNIT: r"(?i)(?:second|sec|minute|min|hour|hr|day|week|year)s?",
    # A capital T is as often a temperature.
    TimeRank.LIKELY: rf"(?i:times?[ _/].*|(?:.+[ _]time|t){_UNIT_OF_TIME})|t(?: ?/|[ _]).*",
}


@dataclass(frozen=True)
class Meaning:
    """`name` is a sensor's id, or a known input's column. `note` is a unit or a remark."""

    name: Any
    role: Literal["values", "deviations", "known"] = "values"
    note: str = ""
    replicate: int | str | None = None


class Headers:
    """Reads headers for one model. `known` holds the names of the known inputs' columns."""

    def __init__(self, names: Names, known: Collection[str] = ()) -> None:
        self.names = names
        self.known = known
        self.constants = {*names.parameters, *names.inputs}  # unless they are known or estimated

    def meaning(self, header: Hashable, title: str) -> Meaning | None:
        """Return what a header stands for. `title` is the header as text."""
        if header in self.known:
            return Meaning(header, "known")
        if not isinstance(header, str) and (meaning := self._exact(header)):
            return meaning
        meaning = self._read(title, _MOST_ADDITIONS)
        if meaning == Meaning(title) and title not in self._ids:
            return Meaning(header)  # A formula's id is its text, with all its spaces.
        return meaning

    def is_near_miss(self, title: str) -> bool:
        """Say whether a header holds a name of the model, or nearly spells one."""
        subject = next((rest for rest, note in _without_note(title) if is_unit(note)), title)
        subject = match[1] if (match := _REPLICATE.fullmatch(subject)) else subject
        words = {*re.findall(r"\w+", subject), *re.findall(r"[^\W_]+", subject), title}
        if any(word.casefold() in self._ids_by_folded_name for word in words):
            return True
        keys = [header_key(name) for name in self._ids_by_folded_name]
        return any(
            difflib.get_close_matches(key, keys, 1, cutoff=0.75)
            or any(_differ_by_one_slip(key, other) for other in keys)
            for key in {header_key(subject), header_key(title)}
        )

    def time_rank(self, title: str) -> TimeRank | None:
        """Say how surely a header is that of a column of times."""
        subjects = {title, *(rest for rest, note in _without_note(title) if not _is_time(note))}
        is_temperature = "T" in subjects - {title}
        if is_temperature or subjects & self._measurable:  # T may well be a state: T cells.
            return None
        ranks = (rank for rank, form in _TIME_HEADERS.items() if re.fullmatch(form, title))
        return next(ranks, None)

    def is_header_row(self, cells: list[str]) -> bool:
        """Say whether a row of a file names both the time and a sensor."""
        others = [cell for cell in cells if self.time_rank(cell) is None]
        meanings = (self.meaning(cell, cell) for cell in others if cell and not is_number(cell))
        return len(others) < len(cells) and any(meanings)

    def _read(self, text: str, most_additions: int) -> Meaning | None:
        exact = self._exact(text)
        if exact is None:
            return self._in_any_case(text) or self._with_additions(text, most_additions)
        if exact.role == "values" and exact.name not in self._ids and _REPLICATE.fullmatch(text):
            return self._with_additions(text, most_additions) or exact  # x-1 is also a formula
        return exact

    def _exact(self, name: Any) -> Meaning | None:
        if name in self.known:
            return Meaning(name, "known")
        with suppress(nx.NodeNotFound):
            return Meaning(self.names.sensor_id(name))
        return None

    def _in_any_case(self, text: str) -> Meaning | None:
        known = [name for name in self.known if name.casefold() == text.casefold()]
        if len(known) == 1:
            return Meaning(known[0], "known")
        ids = self._ids_by_folded_name.get(text.casefold(), set())
        return Meaning(*ids) if len(ids) == 1 else None

    def _with_additions(self, text: str, most: int) -> Meaning | None:
        for rest, addition in self._without_one_addition(text) if most else ():
            inner = self._read(rest, most - 1)
            if inner is None or any(
                getattr(inner, key) != getattr(Meaning, key) for key in addition
            ):
                continue
            # The end of x*1.5 is no replicate's number, but that of total(x).1 is.
            is_complete = inner.name in self._ids or inner.role == "known" or rest.endswith(")")
            if "replicate" not in addition or is_complete:
                return replace(inner, **addition)
        return None

    def _without_one_addition(self, text: str) -> Iterator[tuple[str, dict[str, Any]]]:
        for pattern in _DEVIATIONS:
            if match := pattern.fullmatch(text):
                yield match[1], {"role": "deviations"}
        if match := _MEAN.fullmatch(text):
            yield match[1] or match[2], {}
        if (match := _REPLICATE.fullmatch(text)) and match[1] not in self._numbered_stems:
            digits = re.sub(r"\D", "", text[match.end(1) :])
            yield match[1], {"replicate": int(digits) if digits else text.rstrip(")]")[-1].lower()}
        if (match := _CONCENTRATION.fullmatch(text)) and not self._is_amount(match[1]):
            yield match[1], {}
        if match := _REPLICATE_FIRST.fullmatch(text):
            yield match[2], {"replicate": int(match[1])}
        for rest, note in _without_note(text):
            yield rest, {"note": note}

    def _is_amount(self, name: str) -> bool:
        """[x] is a concentration, but an SBML model may count the species x as an amount."""
        system, meaning = getattr(self.names._model, "_system", None), self._read(name, 1)
        if system is None or meaning is None:
            return False
        symbol = system.symbols.get(meaning.name)
        return symbol in system.species and symbol not in system.compartments

    @cached_property
    def _measurable(self) -> set[Any]:
        return {*self.names.states, *self.names.outputs, *self.known}

    @cached_property
    def _ids(self) -> set[Any]:
        names = self.names
        kinds = names.states, names.outputs, names.rules, names.reactions, names.parameters
        return {id for ids in (*kinds, names.inputs) for id in ids}

    @cached_property
    def _ids_by_folded_name(self) -> dict[str, set[Any]]:
        ids = defaultdict(set)
        for id in self._ids:
            for name in (id, self.names.display_name(id) or id):
                ids[str(name).casefold()].add(id)
        return dict(ids)

    @cached_property
    def _numbered_stems(self) -> set[str]:
        """Where the model has x and x_1, the header x_2 is no replicate of x."""
        return {match[1] for id in self._ids if (match := _REPLICATE.fullmatch(str(id)))}


def is_unit(text: str) -> bool:
    """Say whether a text is a usual unit, such as ``nM`` or ``mg/dL``."""
    return _UNIT.fullmatch(re.sub("[()]", "", text)) is not None


def unit_of_time(title: str) -> float | None:
    """Return the seconds of the unit in a header such as ``Time (min)``, ``t_h`` or ``days``."""
    if _MULTIPLE_OF_UNIT.search(title.casefold()):  # "24 h" may be a step, or the kind of clock.
        return None
    rest = _WORD_BEFORE_UNIT.sub("", _PERIOD.sub(" ", title.casefold()))
    words = re.findall(r"[^\W\d_]+", rest)
    units = {SECONDS_PER_UNIT[word] for word in words if word in SECONDS_PER_UNIT}
    return units.pop() if len(units) == 1 and ":" not in title else None


def _is_time(note: str) -> bool:
    return note.casefold() in SECONDS_PER_UNIT or ":" in note


def _without_note(text: str) -> Iterator[tuple[str, str]]:
    """Yield the ways to split off what stands in brackets, or a unit that follows the name."""
    if match := _BRACKETS.fullmatch(text):
        note = (match[2] or match[3] or match[4] or "").strip()
        # After a slash may stand a formula's denominator, with a slip in it.
        if is_unit(note) or "/" not in text[match.end(1) : match.start(match.lastindex or 1)]:
            yield match[1], note
    if (match := _BRACKETS_AS_DOTS.fullmatch(text)) and is_unit(match[2]):
        yield match[1], match[2]
    for gap in _BEFORE_UNIT.finditer(text, 1):
        unit = text[gap.end() :]
        # Without brackets one letter is no unit: x_N may be x in the nucleus.
        if is_unit(unit) and (unit == "%" or (len(unit) > 1 and unit[0] not in "(1")):
            yield text[: gap.start()], unit


def _differ_by_one_slip(one: str, other: str) -> bool:
    """Short names such as x5 and x4 are near each other, though they share only half."""
    if min(len(one), len(other)) == 0 or max(len(one), len(other)) == 1:
        return False
    if len(one) == len(other):
        return sum(a != b for a, b in zip(one, other, strict=True)) == 1 or one == other[::-1]
    return one.rstrip("0123456789") == other.rstrip("0123456789")
