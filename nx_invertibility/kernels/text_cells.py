"""Split the bytes of a text table into cells, and number the distinct cells.

Cell k is ``text[starts[k]:ends[k]]``. The numbering uses a hash table with linear probing.
"""

from nx_invertibility.kernels.runtime import allow_interrupt, zeros

_TAB = 9
_LINE_FEED = 10
_SPACE = 32
_LOW_32_BITS = 0xFFFFFFFF


def split_cells(
    text: memoryview,
    position: int,
    delimiter: int,
    width: int,
    starts: memoryview,
    ends: memoryview,
    lines: memoryview,
) -> int:
    """Write each cell's bounds and each row's line number (from 0); return the number of rows.

    Empty lines are skipped. A space as `delimiter` stands for any run of spaces and tabs. Return -1
    if a row does not have `width` cells, or starts with a character that may open a comment.
    """
    size = len(text)
    row = line = cell = 0
    while position < size:
        row_end = cell + width
        at_line_start = True
        while True:
            start = position
            if delimiter == _SPACE:
                while position < size and (text[position] == _SPACE or text[position] == _TAB):
                    position += 1
                start = position
                while position < size and not (
                    text[position] == _SPACE
                    or text[position] == _TAB
                    or text[position] == _LINE_FEED
                ):
                    position += 1
            else:
                while (
                    position < size and text[position] != delimiter and text[position] != _LINE_FEED
                ):
                    position += 1
            is_last = position == size or text[position] == _LINE_FEED
            if position > start or not (delimiter == _SPACE or (is_last and at_line_start)):
                if cell == row_end or (at_line_start and _may_open_comment(text, start, position)):
                    return -1
                starts[cell], ends[cell] = start, position
                cell += 1
                at_line_start = False
            position += 1
            if is_last:
                break
        if not at_line_start:
            if cell != row_end:
                return -1
            lines[row] = line
            row += 1
        line += 1
        if line & 0xFFFFF == 0:
            allow_interrupt()
    return row


def _may_open_comment(text: memoryview, start: int, end: int) -> bool:
    """Return whether a row's first cell is empty, or starts with a space or comment character."""
    if start == end:
        return True
    sign = text[start]
    return sign <= _SPACE or sign in (ord("#"), ord("%"), ord("/"), ord("`"))


def number_cells(
    text: memoryview,
    starts: memoryview,
    ends: memoryview,
    seed: int,
    positions: memoryview,
    distinct: memoryview,
    bounds: memoryview,
) -> int:
    """Number the distinct cells in order of first appearance, and return how many there are.

    `positions` receives each cell's number. `distinct` receives the text of the distinct cells,
    each followed by a line feed, and ``bounds[k]`` the index at which cell k starts there. Cells
    are compared with this compact copy, which stays in the processor's cache.
    """
    # A slot is two entries: the hash, and the number plus one, which is 0 in a free slot.
    mask = 1023
    table = zeros(2 * (mask + 1))
    count = bounds[0] = 0
    for cell in range(len(starts)):
        start, end = starts[cell], ends[cell]
        code = _hash(text, start, end, seed)
        slot = code & mask
        while table[2 * slot + 1] != 0:
            if table[2 * slot] == code:
                known = bounds[table[2 * slot + 1] - 1]
                position = start
                while position < end and text[position] == distinct[known]:
                    position += 1
                    known += 1
                if position == end and distinct[known] == _LINE_FEED:
                    break
            slot = (slot + 1) & mask
        if table[2 * slot + 1] == 0:
            known = bounds[count]
            for position in range(start, end):
                distinct[known] = text[position]
                known += 1
            distinct[known] = _LINE_FEED
            count += 1
            bounds[count] = known + 1
            table[2 * slot], table[2 * slot + 1] = code, count
        positions[cell] = table[2 * slot + 1] - 1
        if 2 * count > mask:
            mask = 4 * mask + 3
            larger = zeros(2 * (mask + 1))
            _move_slots(table, larger, mask)
            table = larger
        if cell & 0xFFFFF == 0xFFFFF:
            allow_interrupt()
    return count


def _hash(text: memoryview, start: int, end: int, seed: int) -> int:
    """Return 31 bits: the Fowler–Noll–Vo hash FNV-1a, with its high bits mixed into the low."""
    code = seed
    for position in range(start, end):
        code = ((code ^ text[position]) * 16777619) & _LOW_32_BITS
    code = ((code ^ (code >> 15)) * 0x2C1B3C6D) & _LOW_32_BITS
    return (code ^ (code >> 16)) & 0x7FFFFFFF


def _move_slots(table: memoryview, larger: memoryview, mask: int) -> None:
    """Rehash the table into a larger one."""
    for old in range(len(table) // 2):
        if table[2 * old + 1] != 0:
            slot = table[2 * old] & mask
            while larger[2 * slot + 1] != 0:
                slot = (slot + 1) & mask
            larger[2 * slot], larger[2 * slot + 1] = table[2 * old], table[2 * old + 1]


def join_cells(text: memoryview, starts: memoryview, ends: memoryview, joined: memoryview) -> None:
    """Copy the cells one after the other, each with a line feed after it."""
    filled = 0
    for cell in range(len(starts)):
        for position in range(starts[cell], ends[cell]):
            joined[filled] = text[position]
            filled += 1
        joined[filled] = _LINE_FEED
        filled += 1
