"""Rule 9: a column that gives each row's direction, as a flag, a word, U or D, or an arrow."""

import re
from enum import IntEnum
from typing import Any

import numpy as np

from nx_invertibility.files.tables import header_key
from nx_invertibility.io.tables.dialect import ARROW
from nx_invertibility.io.tables.edge_table import AttributeValues, EdgeTable, distinct_values
from nx_invertibility.wording import listing


class _Direction(IntEnum):
    FORWARD = 0
    BACKWARD = 1
    BOTH = 2


# Gephi writes these words in the language of its menus. They are matched without punctuation.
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
# A column called "direction" often holds the sign of an effect instead.
_SIGN = re.compile(r"up.*|down.*|pos.*|neg.*|activ.*|inhib.*|repress.*|[-+]|[-+]?1")
_MAX_DISTINCT_VALUES = 30
_ADVICE = "or settle it with directed=True or False (--directed, --undirected)"


def apply_directions(table: EdgeTable) -> None:
    """Reverse the rows that point backwards, and mark the rows that act in both directions."""
    parsed = table.parsed
    for name, column in parsed.edge_data.items():
        values = distinct_values(column, _MAX_DISTINCT_VALUES)
        if values is None:
            continue
        words = {value: "" if value is None else str(value).strip() for value in values}
        directions = _directions_of_words(name, set(words.values()))
        if directions:
            _apply(table, name, column, {value: directions.get(words[value]) for value in values})
            if unknown := sorted(set(words.values()) - directions.keys()):
                _warn(table, name, f"says {listing(unknown, 'or', write=repr)} in some rows")
            elif "U" in directions and table.document.directed is None:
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


def _directions_of_words(name: str, words: set[str]) -> dict[str, _Direction]:
    """Map a column's words to directions. The result is empty if the column gives none."""
    key, filled = header_key(name), words - {""}
    if (is_one_way := _ONE_WAY_FLAG.fullmatch(key)) or _TWO_WAY_FLAG.fullmatch(key):
        flags = {word: TRUTH[word.lower()] for word in filled if word.lower() in TRUTH}
        if flags:
            return {
                word: _Direction.FORWARD if flag == bool(is_one_way) else _Direction.BOTH
                for word, flag in flags.items()
            }
    if "U" in filled and filled <= {"U", "D"} and not re.search("regul|sign|effect|change", key):
        return {"U": _Direction.BOTH, "D": _Direction.FORWARD}
    # A lone minus is the sign of an effect, unless arrows stand beside it.
    if any(map(ARROW.fullmatch, filled)):
        arrows = {word: _direction_of_arrow(word) for word in filled if ARROW.fullmatch(word)}
        if filled - arrows.keys() <= {"-"} and (filled != {"--", "-"}):
            return arrows | {"-": _Direction.BOTH}
    directions = {
        word: _Direction.FORWARD for word in filled if _ONE_WAY.fullmatch(header_key(word))
    }
    directions |= {word: _Direction.BOTH for word in filled if _TWO_WAY.fullmatch(header_key(word))}
    # These words have other uses, as for a regulation that is 'both' positive and negative.
    is_vague = {header_key(word) for word in directions} <= {"both", "mutual"}
    is_titled = _DIRECTION_TITLE.fullmatch(key) or (key == "type" and directions.keys() == filled)
    if is_vague and (not is_titled or _are_signs(filled)):
        return {}
    return directions


def _are_signs(words: set[str]) -> bool:
    """Say whether a column gives the signs of effects, or nothing at all."""
    filled = words - {""}
    return not filled or any(_SIGN.fullmatch(word.lower()) for word in filled)


def _direction_of_arrow(arrow: str) -> _Direction:
    points_back, points_forward = arrow[0] in "<|←↔⇄⇌", arrow[-1] in ">|→⊣↔⇄⇌"
    if points_back == points_forward:
        return _Direction.BOTH
    return _Direction.BACKWARD if points_back else _Direction.FORWARD


def _apply(
    table: EdgeTable, name: str, column: AttributeValues, direction_of: dict[Any, _Direction | None]
) -> None:
    parsed = table.parsed
    values = column.tolist() if isinstance(column, np.ndarray) else column
    directions = np.fromiter(
        (direction_of.get(value) or _Direction.FORWARD for value in values), np.int8, len(table)
    )
    is_backward, is_one_way = directions == _Direction.BACKWARD, directions != _Direction.BOTH
    parsed.tails, parsed.heads = (
        np.where(is_backward, parsed.heads, parsed.tails),
        np.where(is_backward, parsed.tails, parsed.heads),
    )
    parsed.directed = is_one_way if is_one_way.any() != is_one_way.all() else bool(is_one_way.all())
    table.direction_column = name
    parsed.notes.append(f"The column {name!r} gives each row's direction.")
    if header_key(name) == "type" and all(
        str(value).lower() in ("directed", "undirected", "mutual") for value in direction_of
    ):
        parsed.edge_data = {key: other for key, other in parsed.edge_data.items() if key != name}


def _warn(table: EdgeTable, name: str, finding: str) -> None:
    if table.document.directed is None:
        table.document.warn(
            f"The column {name!r} {finding}, which was read as directed. Write Directed or "
            f"Undirected, {_ADVICE}.",
            table.line(0),
        )
