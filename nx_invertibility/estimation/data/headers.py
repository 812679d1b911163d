"""Interpreting column headers: a name of the model, perhaps with a unit or a replicate number.

A header is a name with up to three *affixes*, in any order: a unit, a replicate number, and a word
such as "SD" or "mean". The affixes are stripped one at a time until a name of the model remains.
"""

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
# A minus sign between spaces, or before a number above 99, is a subtraction.
_REPLICATE = re.compile(
    r"(.*?[^ _.,-])(?:(?:[_.:#‐‑–−-]| #?|\.{3})0?\d{1,2}| ?[(\[]#?\d{1,2}[)\]]|[ _.-]r\d+"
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
# A unit, a replicate number and "SD".
_MAX_AFFIXES = 3

_UNIT_OF_TIME = rf"(?:[ _.,/]*(?:in[ _])?(?:{'|'.join(SECONDS_PER_UNIT)})\.?| ?[(\[].*)?"
# The unit may follow without a separator, as in "TimeMin". The s of "times" is no unit.
_WORD_BEFORE_UNIT = re.compile(r"^(?:time(?!s\b|s_)|elapsed(?:time)?|zeit)(?:in(?=...))?")
# In "time of day" and "time (day 1)", the word "day" is not the unit.
_DAY_THAT_IS_NO_UNIT = re.compile(
    r"(?<![a-z])(?:of[ _](?:the[ _])?(?:day|week|year)|(?:day|week) ?\d)|['’]s"
)
_MULTIPLE_OF_UNIT = re.compile(
    rf"(?:\d|[⁰¹²³⁴⁵⁶⁷⁸⁹])(?<![ (\[]1) ?(?:{'|'.join(SECONDS_PER_UNIT)})(?![a-z])"
)


class TimePriority(IntEnum):
    """The signs of a time column. Among several columns, the sign listed first here wins."""

    TIME = auto()
    T = auto()
    DATED_INDEX = auto()
    TIMESTAMP = auto()
    DATE = auto()
    CELLS = auto()
    UNIT = auto()
    LIKELY = auto()


_TIME_HEADERS = {
    TimePriority.TIME: rf"(?i)(?:times?|time[ _]?points?){_UNIT_OF_TIME}(?:[ _.]?\d+)?",
    TimePriority.T: rf"(?:t|(?i:elapsed(?:[ _]?time)?|time[ _]?elapsed|zeit))(?i:{_UNIT_OF_TIME})",
    TimePriority.TIMESTAMP: r"(?i)(?:time[ _]?stamp|date(?:[ _/]?| and | & )time)"
    r"(?: ?[(\[].*|.utc)?",
    TimePriority.DATE: r"(?i)(?:dates?|datum)(?: ?[(\[].*)?",
    TimePriority.UNIT: r"(?i)(?:second|sec|minute|min|hour|hr|day|week|year)s?",
    # A capital T is just as often a temperature.
    TimePriority.LIKELY: rf"(?i:times?[ _/].*|(?:.+[ _]time|t){_UNIT_OF_TIME})|t(?: ?/|[ _]).*",
}


@dataclass(frozen=True)
class Meaning:
    """What a header stands for.

    `name` is a sensor's id, or the header given in ``known``. `note` is a unit or a remark in
    brackets. `replicate` is the replicate's number or letter.
    """

    name: Any
    role: Literal["values", "deviations", "known"] = "values"
    note: str = ""
    replicate: int | str | None = None
    is_mean: bool = False


class Headers:
    """Interprets headers for one model. `known` holds the headers of the known inputs."""

    def __init__(self, names: Names, known: Collection[str] = ()) -> None:
        self.names = names
        self.known = known
        # Their columns are refused unless they are known or estimated.
        self.constants = {*names.parameters, *names.inputs}

    def meaning(self, header: Hashable, title: str) -> Meaning | None:
        """Return what a header stands for, or None if it is unknown. `title` is its text."""
        if header in self.known:
            return Meaning(header, "known")
        if not isinstance(header, str) and (meaning := self._exact(header)):
            return meaning
        meaning = self._read(title, _MAX_AFFIXES)
        if meaning == Meaning(title) and title not in self._ids:
            # A formula's id is the header exactly as given, with its spaces.
            return Meaning(header)
        return meaning

    def is_near_miss(self, title: str) -> bool:
        """Say whether an unknown header contains a name of the model, or nearly spells one."""
        stem = next((rest for rest, note in _split_off_note(title) if is_unit(note)), title)
        stem = match[1] if (match := _REPLICATE.fullmatch(stem)) else stem
        words = {*re.findall(r"\w+", stem), *re.findall(r"[^\W_]+", stem), title}
        if any(word.casefold() in self._ids_by_folded_name for word in words):
            return True
        keys = [header_key(name) for name in self._ids_by_folded_name]
        return any(
            difflib.get_close_matches(key, keys, 1, cutoff=0.75)
            or any(_differ_by_one_typo(key, other) for other in keys)
            for key in {header_key(stem), header_key(title)}
        )

    def time_priority(self, title: str) -> TimePriority | None:
        """Return how strongly a header suggests a time column, or None if it does not."""
        stems = {title, *(rest for rest, note in _split_off_note(title) if not _is_time(note))}
        is_temperature = "T" in stems - {title}
        if is_temperature or stems & self._measurable:  # T may be a state, such as T cells.
            return None
        ranks = (rank for rank, form in _TIME_HEADERS.items() if re.fullmatch(form, title))
        return next(ranks, None)

    def is_header_row(self, cells: list[str]) -> bool:
        """Say whether a row of a file names both the time and a sensor."""
        others = [cell for cell in cells if self.time_priority(cell) is None]
        meanings = (self.meaning(cell, cell) for cell in others if cell and not is_number(cell))
        return len(others) < len(cells) and any(meanings)

    def _read(self, text: str, max_affixes: int) -> Meaning | None:
        exact = self._exact(text)
        if exact is None:
            return self._ignoring_case(text) or self._read_with_affixes(text, max_affixes)
        if exact.role == "values" and exact.name not in self._ids and _REPLICATE.fullmatch(text):
            # x-1 parses as a formula too
            return self._read_with_affixes(text, max_affixes) or exact
        return exact

    def _exact(self, name: Any) -> Meaning | None:
        if name in self.known:
            return Meaning(name, "known")
        with suppress(nx.NodeNotFound):
            return Meaning(self.names.sensor_id(name))
        return None

    def _ignoring_case(self, text: str) -> Meaning | None:
        known = [name for name in self.known if name.casefold() == text.casefold()]
        if len(known) == 1:
            return Meaning(known[0], "known")
        ids = self._ids_by_folded_name.get(text.casefold(), set())
        return Meaning(*ids) if len(ids) == 1 and text != "t" else None  # t is a time, and not T

    def _read_with_affixes(self, text: str, max_affixes: int) -> Meaning | None:
        for rest, affix in self._strip_one_affix(text) if max_affixes else ():
            inner = self._read(rest, max_affixes - 1)
            if inner is None or any(getattr(inner, key) != getattr(Meaning, key) for key in affix):
                continue
            # The ".5" of x*1.5 is no replicate number, but the ".1" of total(x).1 is.
            is_complete = inner.name in self._ids or inner.role == "known" or rest.endswith(")")
            if "replicate" not in affix or is_complete:
                return replace(inner, **affix)
        return None

    def _strip_one_affix(self, text: str) -> Iterator[tuple[str, dict[str, Any]]]:
        """Yield each way to remove one affix: the rest, and the `Meaning` fields that it sets."""
        for pattern in _DEVIATIONS:
            if match := pattern.fullmatch(text):
                yield match[1], {"role": "deviations"}
        if match := _MEAN.fullmatch(text):
            yield match[1] or match[2], {"is_mean": True}
        if (match := _REPLICATE.fullmatch(text)) and match[1] not in self._numbered_stems:
            digits = re.sub(r"\D", "", text[match.end(1) :])
            yield match[1], {"replicate": int(digits) if digits else text.rstrip(")]")[-1].lower()}
        if (match := _CONCENTRATION.fullmatch(text)) and not self._is_amount(match[1]):
            yield match[1], {}
        if match := _REPLICATE_FIRST.fullmatch(text):
            yield match[2], {"replicate": int(match[1])}
        for rest, note in _split_off_note(text):
            yield rest, {"note": note}

    def _is_amount(self, name: str) -> bool:
        """Say whether an SBML species is an amount, so that its concentration ``[x]`` differs."""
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
        """The stems of numbered ids. If the model has x_1, the header x_2 is no replicate of x."""
        return {match[1] for id in self._ids if (match := _REPLICATE.fullmatch(str(id)))}


def is_unit(text: str) -> bool:
    """Say whether a text is a usual unit, such as ``nM`` or ``mg/dL``."""
    return _UNIT.fullmatch(re.sub("[()]", "", text)) is not None


def unit_of_time(title: str) -> float | None:
    """Return the length in seconds of the unit in a header such as ``Time (min)``, or None."""
    if _MULTIPLE_OF_UNIT.search(title.casefold()):  # "24 h" may mean a step or the clock's format.
        return None
    rest = _WORD_BEFORE_UNIT.sub("", _DAY_THAT_IS_NO_UNIT.sub(" ", title.casefold()))
    words = re.findall(r"[^\W\d_]+", rest)
    units = {SECONDS_PER_UNIT[word] for word in words if word in SECONDS_PER_UNIT}
    return units.pop() if len(units) == 1 and ":" not in title else None


def _is_time(note: str) -> bool:
    return note.casefold() in SECONDS_PER_UNIT or ":" in note


def _split_off_note(text: str) -> Iterator[tuple[str, str]]:
    """Yield each way to split a header into a name and a note: brackets, or a trailing unit."""
    if match := _BRACKETS.fullmatch(text):
        note = (match[2] or match[3] or match[4] or "").strip()
        # Brackets after a slash may be a formula's denominator with a typo, and not a note.
        if is_unit(note) or "/" not in text[match.end(1) : match.start(match.lastindex or 1)]:
            yield match[1], note
    if (match := _BRACKETS_AS_DOTS.fullmatch(text)) and is_unit(match[2]):
        yield match[1], match[2]
    for gap in _BEFORE_UNIT.finditer(text, 1):
        unit = text[gap.end() :]
        # Without brackets, a single letter is not taken for a unit: x_N may be x in the nucleus.
        if is_unit(unit) and (unit == "%" or (len(unit) > 1 and unit[0] not in "(1")):
            yield text[: gap.start()], unit


def _differ_by_one_typo(one: str, other: str) -> bool:
    """Say whether two names differ by one character, by reversal, or only in a final number.

    difflib's similarity ratio misses this for short names such as x5 and x4.
    """
    if min(len(one), len(other)) == 0 or max(len(one), len(other)) == 1:
        return False
    if len(one) == len(other):
        return sum(a != b for a, b in zip(one, other, strict=True)) == 1 or one == other[::-1]
    return one.rstrip("0123456789") == other.rstrip("0123456789")
