"""Converting the text of values, in any network format, to numbers, strings and attributes."""

import math
import re
import sys
from collections.abc import Iterable, Sequence
from contextlib import suppress
from html.entities import name2codepoint
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nx_invertibility.files.document import Document
from nx_invertibility.files.limits import declared_count
from nx_invertibility.files.numbers import decimal_marks, is_missing, parse_number
from nx_invertibility.io.parsed import Integers, Parsed

_INTEGER = re.compile(r"[-+]?[0-9]{1,100}")
_HEXADECIMAL = re.compile(
    r"[-+]?0x[0-9a-f](?:\.[0-9a-f]*)?p(?:-[0-9]{1,5}|\+?(?:10[01][0-9]|[0-9]{1,3}))"
)
_CHARACTER_REFERENCE = re.compile(r"&(?:#([0-9]{1,7})|#[xX]([0-9a-fA-F]{1,6})|(\w{2,8}));")
_NAMED_CHARACTERS = {**name2codepoint, "apos": ord("'")}
_SURROGATES = range(0xD800, 0xE000)

_ZERO_PADDED = re.compile(r"0[0-9]+")


def real_number(word: str) -> float | None:
    """Return a word's value as a float, or None if it is no number.

    A comma is a decimal mark, since the formats of graph software never group thousands.
    """
    try:
        return None if "_" in word else float(word.replace(",", "."))
    except ValueError:
        # graph-tool writes floats in hexadecimal, so that no digit is lost.
        return float.fromhex(word) if _HEXADECIMAL.fullmatch(word) else None


def plain_value(word: str) -> int | float | str:
    """Return an unquoted word as an integer or a float if it is one, and otherwise unchanged."""
    if _INTEGER.fullmatch(word):
        return int(word)
    number = real_number(word)
    return word if number is None else number


def required_number(word: str, document: Document, line: int) -> float:
    """Return the value of a word that must be a number, or NaN for a missing-value marker."""
    number = real_number(word)
    if number is not None:
        return number
    if word == "." or is_missing(word):
        return math.nan
    raise document.error(f"Expected a number, but found {word[:40]!r}. Correct the value.", line)


def matrix_entries(
    rows: Iterable[tuple[int, Sequence[str]]], document: Document
) -> NDArray[np.float64]:
    """Return the numbers of rows, each given as (line number, words), as one flat array."""
    entries = (
        0.0 if word == "0" else required_number(word, document, line)
        for line, words in rows
        for word in words
    )
    return np.fromiter(entries, np.float64)


def check_declared_count(
    declared: str, what: str, found: int, document: Document, line: int
) -> None:
    """Raise if fewer things were `found` than the file `declared`; "" means no declaration."""
    if declared and found < declared_count(declared.strip(), what, document.source, line):
        raise document.error(
            f"The file declares {int(declared):,} {what} here, but has {found:,}. "
            "Check that it is complete, or correct the count.",
            line,
        )


def unescape(text: str, *, named: bool) -> str:
    """Replace character references such as ``&#233;``; with `named`, also ``&eacute;``.

    `html.unescape` is not used, because it would change ``R&notes`` and drop control characters.
    """

    def character(match: re.Match[str]) -> str:
        decimal, hexadecimal, name = match.groups()
        if name:
            code = _NAMED_CHARACTERS.get(name, 0) if named else 0
        else:
            code = int(decimal) if decimal else int(hexadecimal, 16)
        return chr(code) if 0 < code <= sys.maxunicode and code not in _SURROGATES else match[0]

    return _CHARACTER_REFERENCE.sub(character, text) if "&" in text else text


def typed_column(cells: Sequence[str], delimiter: str) -> list[Any]:
    """Convert a column to integers or floats if all its cells allow it; else keep the text.

    Empty cells become None. Zero-padded codes such as ``007`` keep the column as text.
    """
    distinct = set(cells)
    filled = [cell for cell in distinct if not is_missing(cell)]
    value_of: dict[str, Any] = {cell: cell for cell in distinct if cell}
    if filled and not any(map(_ZERO_PADDED.fullmatch, filled)):
        if all(map(_INTEGER.fullmatch, filled)):
            value_of = {cell: int(cell) for cell in filled}
        else:
            marks = decimal_marks(filled)
            if not marks and delimiter != "," and not any("." in cell for cell in filled):
                marks = {","}
            with suppress(ValueError):
                value_of = {cell: parse_number(cell, marks) for cell in filled}
    return list(map(value_of.get, cells))


def attach_list(parsed: Parsed, ids: Integers, name: str, listing: Document) -> None:
    """Add the node attribute `name` from a file whose line k holds the value for the id k."""
    cells = [line.strip() for line in listing.text().rstrip("\n").split("\n")]
    if len(cells) != ids.max(initial=0):
        parsed.notes.append(f"{listing.name} was left out: it does not have one line a node.")
        return
    values = typed_column(cells, "\n")
    for position, node in enumerate(ids.tolist()):
        if values[node - 1] is not None:
            parsed.node_data.setdefault(position, {})[name] = values[node - 1]
