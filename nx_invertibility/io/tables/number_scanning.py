"""The fast way through a large table of numbers: parsing with whole-array operations.

The scan accepts only regular tables. For any other it returns None, and the caller reads row by
row, which gives the same network or reports the faulty line.
"""

import codecs
import re
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nx_invertibility.files.rows import SPACES

ByteOffsets = NDArray[np.intp]

# Small enough for the temporary arrays to stay in the processor's cache.
_BLOCK_BYTES = 2**18
_LONGEST_NUMBER = 32
_MAX_DIGITS = 16
_LINE_END = re.compile(rb"\r\n?|\n")
_PADDING = b"\n" * _LONGEST_NUMBER
# Mask k selects the digit values of the last k of eight ASCII bytes.
_DIGIT_MASKS = np.array(
    [int.from_bytes(bytes(8 - k) + b"\x0f" * k, "little") for k in range(9)], np.uint64
)


def scan_numbers(
    data: bytes, first_line: int, delimiter: str, width: int
) -> list[NDArray[Any]] | None:
    """Return the `width` columns of the rows from `first_line` on, or None to give up.

    A column has the type int64 if all its cells are plain integers, and float64 otherwise.
    """
    if delimiter not in " \t,;|":
        return None
    start = len(codecs.BOM_UTF8) * data.startswith(codecs.BOM_UTF8)
    for line_end in islice(_LINE_END.finditer(data), first_line - 1):
        start = line_end.end()
    blocks: list[list[NDArray[Any]]] = [[] for _ in range(width)]
    while start < len(data):
        cut = _LINE_END.search(data, start + _BLOCK_BYTES)
        end = cut.end() if cut else len(data)
        columns = _scan_block(b"".join((_PADDING, data[start:end], _PADDING)), delimiter, width)
        if columns is None:
            return None
        for parts, column in zip(blocks, columns, strict=True):
            parts.append(column)
        start = end
    # Popping frees each column's blocks before the next is joined.
    return [np.concatenate([np.empty(0, np.int64), *blocks.pop(0)]) for _ in range(width)]


def _scan_block(block: bytes, delimiter: str, width: int) -> list[NDArray[Any]] | None:
    """Parse whole lines. `starts` and `ends` below are byte offsets of shape (rows, width)."""
    gaps = b" \t" if delimiter == SPACES else b" " + delimiter.encode()
    signs = block.translate(None, b"0123456789\r\n" + gaps)
    if signs.translate(None, b"+-.eE"):
        return None
    codes = np.frombuffer(block, np.uint8)
    in_word = codes > ord(" ")
    if delimiter > " ":
        in_word &= codes != ord(delimiter)
    borders = np.flatnonzero(in_word[1:] != in_word[:-1]) + 1
    if len(borders) % (2 * width):
        return None
    starts, ends = borders[0::2].reshape(-1, width), borders[1::2].reshape(-1, width)
    if not _rows_are_lines(codes, starts, ends):
        return None
    if delimiter != SPACES and not _has_single_delimiters(codes, starts, ends, delimiter):
        return None
    has_sign = np.zeros(starts.size, bool)
    if signs:
        places = np.flatnonzero(in_word & ((codes < ord("0")) | (codes > ord("9"))))
        has_sign[starts.ravel().searchsorted(places, "right") - 1] = True
    columns = []
    for column in range(width):
        first, last = starts[:, column], ends[:, column]
        lengths = last - first
        is_real = has_sign[column::width]
        # An id such as 007, or a very long one, would change if it were stored as a number.
        is_identifier = (lengths > _MAX_DIGITS) | ((codes[first] == ord("0")) & (lengths > 1))
        if (is_identifier & ~is_real).any():
            return None
        values = _reals(codes, first, lengths) if is_real.any() else _integers(block, last, lengths)
        if values is None:
            return None
        columns.append(values)
    return columns


def _rows_are_lines(codes: NDArray[np.uint8], starts: ByteOffsets, ends: ByteOffsets) -> bool:
    """Say whether every row of cells lies on exactly one line."""
    is_break = (codes == ord("\n")) | (codes == ord("\r"))
    if (starts[:, 1:] - ends[:, :-1] == 1).all() and is_break[ends[:, -1]].all():
        return not is_break[ends[:, :-1]].any()
    breaks = np.flatnonzero(is_break)
    first, last = breaks.searchsorted(starts[:, 0]), breaks.searchsorted(ends[:, -1])
    return bool((first == last).all() and (first[1:] > last[:-1]).all())


def _has_single_delimiters(
    codes: NDArray[np.uint8], starts: ByteOffsets, ends: ByteOffsets, delimiter: str
) -> bool:
    marks = np.flatnonzero(codes == ord(delimiter))
    after, before = ends[:, :-1].ravel(), starts[:, 1:].ravel()
    return len(marks) == len(after) and bool(((after <= marks) & (marks < before)).all())


def _integers(block: bytes, ends: ByteOffsets, lengths: ByteOffsets) -> NDArray[np.int64]:
    """Parse the integers that end at the offsets `ends`, eight digits at a time."""
    windows = np.ndarray(len(block) - 7, "<u8", block, strides=(1,))
    values = _eight_digits(windows[ends - 8], np.minimum(lengths, 8))
    if lengths.max(initial=0) > 8:
        values += _eight_digits(windows[ends - 16], np.maximum(lengths - 8, 0)) * 10**8
    return values


def _eight_digits(words: NDArray[Any], lengths: ByteOffsets) -> NDArray[np.int64]:
    """Convert eight ASCII digits in each 64-bit word to a number, in three steps.

    Each step joins neighbouring groups: digits to pairs, pairs to fours, fours to one number.
    """
    words &= _DIGIT_MASKS[lengths]
    for bits, factor, mask in (
        (8, 10, 0x00FF00FF00FF00FF),
        (16, 100, 0x0000FFFF0000FFFF),
        (32, 10_000, 0x00000000FFFFFFFF),
    ):
        words *= np.uint64((factor << bits) + 1)
        words >>= np.uint64(bits)
        words &= np.uint64(mask)
    return words.astype(np.int64)


def _reals(
    codes: NDArray[np.uint8], starts: ByteOffsets, lengths: ByteOffsets
) -> NDArray[np.float64] | None:
    longest = int(lengths.max())
    if longest > _LONGEST_NUMBER:
        return None
    words = np.lib.stride_tricks.sliding_window_view(codes, longest)[starts]
    words[np.arange(longest) >= lengths[:, None]] = 0
    try:
        with np.errstate(over="ignore"):
            return words.view(f"S{longest}").ravel().astype(np.float64)
    except ValueError:
        return None
