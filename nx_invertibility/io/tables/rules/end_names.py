"""Rules 7 and 8: names in the end columns that are not what they seem.

A marker such as ``NA`` or ``-`` may stand for a missing end. One node may have two spellings, as R,
pandas, spreadsheets and databases produce them.
"""

import re
from collections.abc import Iterator
from decimal import Decimal

import numpy as np

from nx_invertibility.io.parsed import PLAIN_INTEGER
from nx_invertibility.io.tables.edge_table import EdgeTable

MISSING_MARKERS = frozenset(
    {"NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "null", "None", "\\N"}
    | {"-", "--", "–", "—", "?", ".", "#NAME?", "#REF!", "#VALUE!"}
)

# pandas writes 2.0 throughout a column that once had a gap, and R writes 100000 as 1e+05.
_WITH_POINT = re.compile(r"(?:0|-?[1-9][0-9]{0,14})[.,]0+")
# numpy.savetxt writes 18 decimals. A spreadsheet's five are a rounded number, and do not count.
_WITH_EXPONENT = re.compile(r"[0-9](?:\.[0-9]{1,2}|\.[0-9]{18})?[eE]\+(?:0[0-9]|1[0-4])")
_INVISIBLE = str.maketrans("\xa0\u202f\u2009", "   ", "\u200b\u200e\u200f\u2060\xad")
# These patterns search all names at once, joined with a line feed before and after each.
_NUMBER_VARIANT = re.compile(r"\n([XV]?)(\d{1,30}(?:\.\d{1,30})?(?:[eE]\+\d\d)?)(?=\n)")
_ROUNDED = re.compile(r"\n(\d[.,]\d{3,}E\+\d\d)(?=\n)")
_DATE = re.compile(
    r"\n(\d\d?-(?:Mar|Sep|Oct|Dec)|(?:Mar|Sep|Oct|Dec)-\d\d|20\d\d-(?:03|09|10|12)-\d\d)(?=\n)"
)


def drop_missing_ends(table: EdgeTable) -> None:
    """Drop the rows whose end is certainly missing; warn where the marker could be a name.

    A marker is certainly no name if all other nodes are numbers, or if they are quoted and it is
    not.
    """
    nodes = table.parsed.nodes
    if not isinstance(nodes, list) or len(table) < 2 or MISSING_MARKERS.isdisjoint(nodes):
        return
    is_marker = np.array([node in MISSING_MARKERS for node in nodes])
    if not (is_marker[table.parsed.tails] != is_marker[table.parsed.heads]).any():
        return  # No row has one end only.
    names = [node for node in nodes if node not in MISSING_MARKERS]
    for marker in [node for node in nodes if node in MISSING_MARKERS]:
        if f'"{marker}"' in table.text:
            continue
        position = list(table.parsed.nodes).index(marker)
        line, rows = table.first_line_of(position), len(table)
        if all(re.fullmatch(r"[\d.eE+]*\d", str(name)) for name in names) or (
            table.text and all(f'"{name}"' in table.text for name in names[:20])
        ):
            table.drop_node(position)
            table.parsed.notes.append(
                f"{marker!r} is a missing end, so its rows are no edges ({rows - len(table):,} in "
                "all). Their other ends stay as nodes."
            )
        else:
            table.document.warn(
                f"Took {marker!r} for a node. If it marks a missing end, remove its rows; if it is "
                "a name, put it in quotes.",
                line,
            )


def unify_numbers(table: EdgeTable) -> None:
    """Convert names such as ``2.0`` and ``1e+05`` to integers, if all other names are integers."""
    names = table.parsed.nodes
    if not table.text or not isinstance(names, list) or not isinstance(names[0], str):
        return
    with_point = set()
    for position, name in enumerate(names):
        if _WITH_POINT.fullmatch(name):
            with_point.add(position)
        elif not PLAIN_INTEGER.fullmatch(name) and not (
            _WITH_EXPONENT.fullmatch(name) and Decimal(name) % 1 == 0
        ):
            return
    # A program writes the point throughout a column, so a single 3.0 is left alone.
    columns = (set(ends.tolist()) for ends in (table.parsed.tails, table.parsed.heads))
    if len(with_point) in (0, len(names)) or with_point in columns:
        example = next(name for name in names if not PLAIN_INTEGER.fullmatch(name))
        table.rename_nodes([int(Decimal(name.replace(",", "."))) for name in names])
        table.parsed.notes.append(f"Nodes such as {example!r} were read as integers.")


def warn_of_two_spellings(table: EdgeTable) -> None:
    """Warn of the first two names that may mean one node, and of names that Excel has altered."""
    nodes = table.parsed.nodes
    if not isinstance(nodes, list) or (table.text and not isinstance(nodes[0], str)):
        return
    names = nodes if table.text else list(map(str, nodes))
    joined = "\n".join(["", *names, ""])
    if not table.text and len(set(names)) < len(names):
        table.document.warn(
            "Nodes that differ only in type, such as 1 and '1', were read as two. If they are one, "
            "give both columns the same type.",
            None,
        )
    elif pair := next(_likely_duplicates(names, joined), None):
        first, second = pair
        table.document.warn(
            f"{nodes[first]!r} and {nodes[second]!r} were read as two nodes. If they are one, "
            "write them alike.",
            table.first_line_of(first),
        )
    changed = _ROUNDED.findall(joined) if "E+" in joined else []
    dates = _DATE.findall(joined) if "-" in joined else []
    changed += dates if 4 * len(dates) <= len(names) else []
    if changed and changed[0] in names:
        table.document.warn(
            f"{changed[0]!r} looks like a name that a spreadsheet turned into a date or a rounded "
            "number, which can merge nodes. Restore it, and format the column as text.",
            table.first_line_of(names.index(changed[0])),
        )


def _likely_duplicates(names: list[str], joined: str) -> Iterator[tuple[int, int]]:
    """Yield the positions of two names that differ only in case, invisibly, or in number format."""
    plain = joined if joined.isascii() else joined.translate(_INVISIBLE)
    if (folded := plain.lower().replace(" \n", "\n")) != joined:
        keys = folded.split("\n")[1:-1]
        if len(keys) == len(names) > len(set(keys)):
            first_of: dict[str, int] = {}
            for position, key in enumerate(keys):
                # Single letters are often told apart by their case on purpose.
                if first_of.setdefault(key, position) != position and not (
                    len(key) == 1 and key.isalpha()
                ):
                    yield position, first_of[key]
    numbers = _NUMBER_VARIANT.findall(joined)
    plain_numbers = {digits for prefix, digits in numbers if not prefix and digits.isdigit()}
    for prefix, digits in numbers if plain_numbers else ():
        # R puts an X before a column's name that is a number, and calls unnamed columns V1, V2.
        if not prefix and digits.isdigit():
            continue
        whole = Decimal(digits).to_integral_value()
        pair = prefix + digits, f"{whole:f}"
        if whole == Decimal(digits) and pair[1] in plain_numbers and set(pair) <= set(names):
            yield names.index(pair[0]), names.index(pair[1])
