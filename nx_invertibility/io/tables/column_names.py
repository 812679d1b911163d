"""Recognising column names in an edge table's header, such as ``source``, ``TF`` or ``bus0``.

Patterns match a name's *key*: the name in lower case, without spaces and punctuation.
"""

import re
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import product

from nx_invertibility.files.tables import header_key

_NODE = (
    "node|vertex|gene|protein|drug|disease|user|actor|neuron|species|airport|interactor|uniprot"
    "|official|symbol|name|label|index|numeric|subreddit|id"
)
# These may accompany a role, as in "from_bus". Alone, they could be the name of a node.
_NODE_QUALIFIER = (
    "bus|busbar|station|substation|stop|junction|zone|city|country|site|cell|root|body|pt|entity"
    "|entrez|identifier|ids|vid|idx|unique|number|num|no|nr|code|terminal|account|person|author"
    "|taxon|compound|metabolite|molecule|systematic|preferred|participant|knoten"
)
_NAME_PART = f"(?:{_NODE}|{_NODE_QUALIFIER})"
_DIRECTIONS = (
    ("from", "to"),
    ("source|src", "target|tgt|trg|dst|dest|destination|sink|cible"),
    ("origin|orig|origen|origem", "dest|destination|destino"),
)
# Pairs of words for the tail and the head.
_ROLES = (
    *_DIRECTIONS,
    ("tf|transcriptionfactor|regulator|mirna", "target|tg|regulated|regulatee|gene"),
    ("tail", "head"),
    ("head", "tail"),  # In knowledge graphs the "head" is the source.
    ("sender|sending", "receiver|recipient|receiving"),
    ("pre|presynaptic", "post|postsynaptic"),
    ("prey|resource", "predator|consumer"),
    ("bait", "prey"),
    ("parent", "child"),
    ("citing", "cited"),
    ("ego", "alter"),
    ("cause", "effect"),
    ("upstream", "downstream"),
    ("kinase|enzyme", "substrate"),
    ("reactant", "product"),
    ("ligand", "receptor"),
    ("exporter", "importer"),
    ("follower", "followee|followed"),
    ("quelle|von", "ziel|nach"),
    ("bron", "doel"),
    ("источник", "цель"),
    ("起点|源", "终点|目标"),
)
_ROLE_PATTERNS = [
    tuple(re.compile(rf"({_NAME_PART}{{0,3}})(?:{words})s?({_NAME_PART}{{0,3}})") for words in pair)
    for pair in _ROLES
] + [
    tuple(re.compile(rf"((?:{_NODE}){{1,3}}){mark}((?:{_NODE})?)") for mark in marks)
    for marks in ("12", "ab")
]
# These pairs mark the ends only next to the same word for a node, as in "fbus" and "tbus".
_PAIR_MARKERS = (
    *(("start", "end"), ("begin", "end"), ("init", "term"), ("subject", "object"), ("hv", "lv")),
    *(("0", "1"), ("1", "2"), ("a", "b"), ("i", "j"), ("u", "v"), ("x", "y"), ("f", "t")),
    ("o", "d"),
)
_NODE_WORDS = re.compile(rf"{_NAME_PART}{{1,4}}")
# These are often node names, so they count as a header only beside an unnamed index column.
_SHORT_PAIRS = (["u", "v"], ["i", "j"], ["v1", "v2"], ["start", "end"])
_COLUMN_WORD = re.compile(
    rf"(?:{_NODE}){{1,3}}|source|target|from|to|weights?|type|interaction|relation|sign|score|value"
    "|time|timestamp|date|effect|mode|regulator|tf|item|rating"
)
_QUANTITY = re.compile(
    r"weights?|types?|kind|class|group|category|sign|score|values?|time|timestamp|date|year"
    r"|rating|amount|count|freq|frequency|cost|price|length|distance|size|colou?r|status"
    r"|description|lat|latitude|lon|lng|long|longitude|[xy]coord|elevation|degree|age|sex|gender"
    r"|voltage|vnom|basekv|demand|capacity|flow|interaction|relation|effect|mode|db|database|pos"
)
_IDENTIFIER = re.compile(
    rf"{_NAME_PART}{{0,2}}(?:u?id|index|name|node|key|vertex|bus|busi|number|no)"
)
_NUMBERING = re.compile(r"^\s*\d+[).]")
_MAX_COLUMNS_EXAMINED = 100


def named_ends(cells: Sequence[str]) -> tuple[int, int] | None:
    """Return the columns whose names say that they hold the tails and the heads."""
    if pairs := named_pairs(cells):
        return pairs[0]
    keys = _keys(cells)
    return (1, 2) if keys[:1] == [""] and keys[1:3] in _SHORT_PAIRS else None


def named_pairs(cells: Sequence[str]) -> list[tuple[int, int]]:
    """Return every pair of columns that is named as a tail and a head, the likeliest first."""
    return list(_named_pairs(tuple(_keys(cells))))


# Cached, because one header is examined several times with about a hundred patterns.
@lru_cache(maxsize=64)
def _named_pairs(keys: tuple[str, ...]) -> list[tuple[int, int]]:
    pairs = [
        (False, max(ends), *ends)
        for *ends, rest in _pairs_differing_by(_PAIR_MARKERS, keys)
        if _NODE_WORDS.fullmatch(rest)
    ]
    for patterns in _ROLE_PATTERNS:
        tails, heads = (
            [
                (at, match.groups())
                for at, key in enumerate(keys)
                if (match := pattern.fullmatch(key))
            ]
            for pattern in patterns
        )
        pairs += [
            (tail_words != head_words, max(tail, head), tail, head)
            for (tail, tail_words), (head, head_words) in product(tails, heads)
            if tail != head
        ]
    if not pairs:
        words = [pair for row in _DIRECTIONS for pair in product(*(s.split("|") for s in row))]
        return [
            (tail, head)
            for tail, head, rest in sorted(_pairs_differing_by(words, keys))
            if not _QUANTITY.fullmatch(rest) and rest not in ("x", "y")
        ]
    # Prefer pairs with the same qualifier ("source_id", "target_id") and early columns: a "source"
    # far to the right is usually a literature reference.
    first_tail = min((last, tail) for _, last, tail, _ in pairs)[1]
    pairs.sort(key=lambda pair: (pair[2] != first_tail, pair))
    return list(dict.fromkeys((tail, head) for _, _, tail, head in pairs))


def paired_columns(cells: Sequence[str]) -> list[tuple[int, int]]:
    """Return the pairs of columns with matching names but no role, such as ``A`` and ``B``."""
    return [
        (tail, head)
        for tail, head, rest in sorted(_pairs_differing_by(_PAIR_MARKERS, _keys(cells)))
        if not _QUANTITY.fullmatch(rest) and (rest or _key(cells[tail]) not in "xft0")
    ]


def count_column_words(cells: Sequence[str]) -> int:
    """Count the cells that hold a usual name for a column."""
    return sum(_COLUMN_WORD.fullmatch(_key(cell)) is not None for cell in cells)


def names_quantity(name: str) -> bool:
    """Say whether a column's name stands for a property, such as a weight, and not for nodes."""
    last_word = re.split(r"[\W_]+", name[:60].strip())[-1]
    return any(_QUANTITY.fullmatch(_key(spelling)) for spelling in (name, last_word))


def names_identifier(name: str) -> bool:
    """Say whether a column's name is a usual one for the key of a table."""
    return _IDENTIFIER.fullmatch(_key(name)) is not None


def _key(name: str) -> str:
    return header_key(_NUMBERING.sub("", name[:60]))


def _keys(cells: Sequence[str]) -> list[str]:
    return list(map(_key, cells[:_MAX_COLUMNS_EXAMINED]))


def _pairs_differing_by(
    words: Sequence[tuple[str, ...]], keys: Sequence[str]
) -> Iterator[tuple[int, int, str]]:
    """Yield two columns whose keys differ only by a pair of `words`, and the keys' shared rest."""
    column_of = {key: at for at, key in reversed(list(enumerate(keys)))}
    for (tail, key), (tail_word, head_word) in product(enumerate(keys), words):
        for match in re.finditer(tail_word, key) if tail_word in key else ():
            before, after = key[: match.start()], key[match.end() :]
            head = column_of.get(before + head_word + after)
            if head is not None:
                yield tail, head, before + after
