"""Splitting delimited text into rows of cells: delimiters, quotes, comments and blank lines."""

import csv
import re
from collections.abc import Callable, Iterator
from itertools import chain, dropwhile, islice
from typing import NamedTuple

from nx_invertibility.errors import FormatError

# As a delimiter, a space stands for any run of spaces and tabs.
SPACES = " "

_SAMPLE_ROWS = 200
_SAMPLE_CHARACTERS = 1_000_000
_BLOCK_CHARACTERS = 65_536
_EXCEL_SEP_LINE = re.compile(r'\s*"?sep=(.)"?[ ,;\t]*\n', re.I)
# Quoted cells, and the attributes that NetworkX writes at the end of a line.
_QUOTED = re.compile(r'"[^"\n]*"|(?<= )\{(?:[^{}\n]|\{[^{}\n]*\})*+\}(?= #|\n|$)')
_DECIMAL_COMMA = re.compile(r"(?<= )[-+]?\d+,\d+(?= |$)")
# A '#' or '%' with no space after it may begin a name, such as a hashtag.
_COMMENT = re.compile(r"\s*(?:[#%](?:[ \-=*!]|$)|##|%%|//\s|```)")
_MAYBE_COMMENT = re.compile(r"\s*[#%/`]")


class Row(NamedTuple):
    """One row of a text table: the number of its first line, and its cells without outer spaces."""

    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        """Return a cell, which is empty past the end of the row."""
        return self.cells[column] if column < len(self.cells) else ""


def is_comment(line: str) -> bool:
    """Say whether a line is certainly a comment, and cannot be a row of data."""
    return _COMMENT.match(line) is not None


def find_delimiter(text: str) -> str:
    """Return the delimiter that most rows contain, or `SPACES` if there is none.

    Tabs and semicolons are preferred to commas and bars, which also occur inside cells.
    """
    if hint := _EXCEL_SEP_LINE.match(text):
        return hint[1]
    lines = _QUOTED.sub("q", text[:_SAMPLE_CHARACTERS]).split("\n")
    filled = (line for line in lines if line.strip(" \t,;") and not is_comment(line))
    sample = [line.strip(" ") for line in islice(filled, _SAMPLE_ROWS)]
    sample = [line for line in sample if line[0] not in "#%"] or sample
    rows_with = {mark: sum(mark in line for line in sample) for mark in "\t;,|"}
    if _commas_are_decimal(sample):
        rows_with[","] = 0
    # A title may contain any character, so prefer a delimiter that the last row has too.
    found = [mark for mark, count in rows_with.items() if 2 * count >= len(sample) > 0]
    found = [mark for mark in found if mark in sample[-1]] or found
    if not found:
        # Tabs at the end of a line may be stray characters as well as empty cells.
        return next((mark for mark in "\t;," if _only_titles_lack(mark, sample)), SPACES)
    best = max(found, key=lambda mark: rows_with[mark] * (1.0 if mark in ",|" else 1.5))
    if best == "\t" and not any("\t" in line.rstrip() for line in sample):
        return SPACES if all(" " in line.strip() for line in sample) else best
    return best


def _only_titles_lack(mark: str, sample: list[str]) -> bool:
    """Say whether the lines without the delimiter `mark` all come first, as a title would."""
    has_mark = [mark in line.strip() for line in sample]
    return sum(has_mark) > 1 and has_mark == sorted(has_mark) and not _commas_are_decimal(sample)


def _commas_are_decimal(sample: list[str]) -> bool:
    """Say whether the commas are decimal marks, as in ``a b 1,5``, and not delimiters."""
    if any(" " not in line or "," in _DECIMAL_COMMA.sub("", line) for line in sample):
        return False
    with_comma = [line for line in sample if "," in line]
    return bool(with_comma) and (
        len(with_comma) < len(sample) or all(len(line.split()) > 2 for line in sample)
    )


def numbered_lines(text: str) -> Iterator[tuple[int, str]]:
    """Yield each line with its number from 1. The text is split lazily, block by block."""
    start, number = 0, 1
    while start < len(text):
        end = text.find("\n", start + _BLOCK_CHARACTERS)
        block = text[start:end] if end >= 0 else text[start:]
        if not block.isspace():
            yield from enumerate(block.split("\n"), number)
        start += len(block) + 1
        number += block.count("\n") + 1


def split_line(line: str, delimiter: str) -> list[str]:
    """Split a line without interpreting quotes, for prose in which they may be unbalanced."""
    if delimiter == SPACES:
        return line.split()
    return [cell.strip().strip('"') for cell in line.rstrip(delimiter + " ").split(delimiter)]


def split_rows(
    text: str,
    source: str,
    delimiter: str,
    *,
    skip: Callable[[int, str], bool] | None = None,
    trim: bool = True,
) -> Iterator[Row]:
    """Yield the rows that are neither blank nor comments.

    A line such as ``#python,#numpy`` may be a comment or data; ``skip(number, line)`` decides, and
    by default it is data. With `trim`, the empty cells at the end of a row are dropped.
    """
    lines = numbered_lines(text)
    if hint := _EXCEL_SEP_LINE.match(text):
        lines = dropwhile(lambda line: line[0] <= hint[0].count("\n"), lines)
    for number, line in lines:
        if _MAYBE_COMMENT.match(line) and (
            is_comment(line) or (skip and line.lstrip()[0] in "#%" and skip(number, line))
        ):
            continue
        if '"' in line:
            cells = _split_quoted(line, lines, delimiter, source, number)
        elif delimiter == SPACES:
            cells = line.split()
        else:
            cells = list(map(str.strip, line.split(delimiter)))
        while trim and cells and not cells[-1]:
            cells.pop()
        if any(cells):
            yield Row(number, cells)


def _split_quoted(
    line: str, rest: Iterator[tuple[int, str]], delimiter: str, source: str, number: int
) -> list[str]:
    """Split a line that has quotes. A quoted line break takes further lines from `rest`."""
    if delimiter == SPACES:
        line = line.replace("\t", " ").strip()
    # A cell that spans lines is parsed strictly, or a stray quote would swallow later rows.
    spans_lines = line.count('"') % 2 == 1
    lines = chain([line + "\n"], (more + "\n" for _, more in rest)) if spans_lines else iter([line])
    try:
        cells = next(
            csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=spans_lines)
        )
    except csv.Error as error:
        raise FormatError(
            f"A quoted cell does not end properly ({error}). Close the quote, or check that the "
            "file is complete.",
            source,
            number,
        ) from None
    return list(map(str.strip, cells))
