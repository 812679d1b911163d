"""A column that gives each row's direction: a flag, Gephi's words, U and D, or an arrow."""

import re
from enum import IntEnum
from typing import Any

import numpy as np

from nx_invertibility.files.tables import header_key
from nx_invertibility.io.tables.dialect import ARROW
from nx_invertibility.io.tables.edge_table import Column, EdgeTable, distinct_values
from nx_invertibility.wording import listing


class _Way(IntEnum):
    FORWARD = 0
    BACKWARD = 1
    BOTH = 2


# Gephi writes its words in the language of its menus. These are matched without spaces and signs.
_DIRECTED = (
    r"directed|unidirectional|oneway|dirig[ée]e?|orient[ée]e?|dirigid[ao]|direcionad[ao]|gerichtet"
    r"|dirett[ao]|orientat[ao]?|gericht|skierowan[ay]|orientovan[áéý]|irányított|yönlü"
    r"|ориентированн(?:ое|ый|ая)|направленн(?:ое|ый|ая)|有向的?"
)
_ONE_WAY = re.compile(_DIRECTED)
_TWO_WAY = re.compile(
    rf"(?:un|non?|não|nao|in|on|nie|ne|не)(?:{_DIRECTED})|mutual|bidirectional|bidirected|both"
    r"|twoway|irányítatlan|yönsüz|[无無]向的?"
)
_ONE_WAY_FLAG = re.compile(r"(?:is)?(?:directed|directional|oneway)(?:edge)?")
_TWO_WAY_FLAG = re.compile(
    r"(?:is)?(?:undirected|bidirectional|bidirected|mutual|symmetric|twoway|reversible)"
)
_DIRECTION_TITLE = re.compile(r"(?:edge|link)?(?:dir|direction|directionality|directedness)")
_TYPE_TITLE = re.compile(r"(?:graph|network|(?:default)?edge)?(?:type|kind|mode|default)|classes")
TRUTH = {
    **dict.fromkeys(("1", "1.0", "true", "t", "yes", "y", "wahr", "vrai"), True),
    **dict.fromkeys(("0", "0.0", "false", "f", "no", "n", "falsch", "faux"), False),
}
# A 'direction' is as often the sign of an effect.
_SIGN = re.compile(r"up.*|down.*|pos.*|neg.*|activ.*|inhib.*|repress.*|[-+]|[-+]?1")
_MOST_VALUES = 30
_ADVICE = "or settle it with directed=True or False (--directed, --undirected)"


def apply_directions(table: EdgeTable) -> None:
    """Turn the rows that point backwards, and mark those that act both ways."""
    parsed = table.parsed
    for name, column in parsed.edge_data.items():
        values = distinct_values(column, _MOST_VALUES)
        if values is None:
            continue
        words = {value: "" if value is None else str(value).strip() for value in values}
        ways = _ways(name, set(words.values()))
        if ways:
            _apply(table, name, column, {value: ways.get(words[value]) for value in values})
            if unknown := sorted(set(words.values()) - ways.keys()):
                _warn(table, name, f"says {listing(unknown, 'or', write=repr)} in some rows")
            elif "U" in ways and table.document.directed is None:
                table.document.warn(
                    f"Took U for undirected and D for directed, in the column {name!r}. If they "
                    "mean up and down, give directed=True (--directed); else write the words out.",
                    table.line(0),
                )
            return
        key = header_key(name)
        is_about_direction = _DIRECTION_TITLE.fullmatch(key) or _ONE_WAY_FLAG.fullmatch(key)
        if is_about_direction and not _are_signs(set(words.values())):
            _warn(table, name, f"says {listing(sorted(words.values()), 'or', write=repr)}")


def stated_direction(name: str, value: object) -> bool | None:
    """Return True if a field says "directed", False for "undirected", and None if it says neither.

    Examples are ``bidirectional: true``, ``isDirected: 0`` and ``type: "undirected"``.
    """
    key, word = header_key(name[:40]), header_key(str(value)[:40])
    if (is_one_way := _ONE_WAY_FLAG.fullmatch(key)) or _TWO_WAY_FLAG.fullmatch(key):
        flag = TRUTH.get(str(value).lower())
        return None if flag is None else flag == bool(is_one_way)
    # A regulation of the type "both" activates and inhibits, but has one direction.
    is_vague = word in ("both", "mutual")
    if _DIRECTION_TITLE.fullmatch(key) or (_TYPE_TITLE.fullmatch(key) and not is_vague):
        return True if _ONE_WAY.fullmatch(word) else False if _TWO_WAY.fullmatch(word) else None
    return None


def _ways(name: str, words: set[str]) -> dict[str, _Way]:
    """Return the direction that each word stands for; nothing if the column gives none."""
    key, filled = header_key(name), words - {""}
    if (is_one_way := _ONE_WAY_FLAG.fullmatch(key)) or _TWO_WAY_FLAG.fullmatch(key):
        flags = {word: TRUTH[word.lower()] for word in filled if word.lower() in TRUTH}
        if flags:
            return {
                word: _Way.FORWARD if flag == bool(is_one_way) else _Way.BOTH
                for word, flag in flags.items()
            }
    if "U" in filled and filled <= {"U", "D"} and not re.search("regul|sign|effect|change", key):
        return {"U": _Way.BOTH, "D": _Way.FORWARD}
    # A lone minus is the sign of an effect, unless arrows stand beside it.
    if any(map(ARROW.fullmatch, filled)):
        arrows = {word: _way_of_arrow(word) for word in filled if ARROW.fullmatch(word)}
        if filled - arrows.keys() <= {"-"} and (filled != {"--", "-"}):
            return arrows | {"-": _Way.BOTH}
    ways = {word: _Way.FORWARD for word in filled if _ONE_WAY.fullmatch(header_key(word))}
    ways |= {word: _Way.BOTH for word in filled if _TWO_WAY.fullmatch(header_key(word))}
    # These words have other uses, as for a regulation that is 'both' positive and negative.
    is_vague = {header_key(word) for word in ways} <= {"both", "mutual"}
    is_titled = _DIRECTION_TITLE.fullmatch(key) or (key == "type" and ways.keys() == filled)
    if is_vague and (not is_titled or _are_signs(filled)):
        return {}
    return ways


def _are_signs(words: set[str]) -> bool:
    """Say whether a column gives the signs of effects, or nothing at all."""
    filled = words - {""}
    return not filled or any(_SIGN.fullmatch(word.lower()) for word in filled)


def _way_of_arrow(arrow: str) -> _Way:
    points_back, points_on = arrow[0] in "<|←↔⇄⇌", arrow[-1] in ">|→⊣↔⇄⇌"
    if points_back == points_on:
        return _Way.BOTH
    return _Way.BACKWARD if points_back else _Way.FORWARD


def _apply(table: EdgeTable, name: str, column: Column, way_of: dict[Any, _Way | None]) -> None:
    parsed = table.parsed
    values = column.tolist() if isinstance(column, np.ndarray) else column
    ways = np.fromiter((way_of.get(value) or _Way.FORWARD for value in values), np.int8, len(table))
    is_turned, is_one_way = ways == _Way.BACKWARD, ways != _Way.BOTH
    parsed.tails, parsed.heads = (
        np.where(is_turned, parsed.heads, parsed.tails),
        np.where(is_turned, parsed.tails, parsed.heads),
    )
    parsed.directed = is_one_way if is_one_way.any() != is_one_way.all() else bool(is_one_way.all())
    table.direction_column = name
    parsed.notes.append(f"The column {name!r} gives each row's direction.")
    if header_key(name) == "type" and all(
        str(value).lower() in ("directed", "undirected", "mutual") for value in way_of
    ):
        parsed.edge_data = {key: other for key, other in parsed.edge_data.items() if key != name}


def _warn(table: EdgeTable, name: str, finding: str) -> None:
    if table.document.directed is None:
        table.document.warn(
            f"The column {name!r} {finding}, which was read as directed. Write Directed or "
            f"Undirected, {_ADVICE}.",
            table.line(0),
        )
