"""Lists, counts and tables as messages and results write them."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from html import escape
from itertools import islice
from typing import Any

# Control codes, line separators, marks that reorder text, and halves of surrogate pairs.
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: str, keep: str = "") -> str:
    """Escape the characters that would steer a terminal, except those in `keep`."""
    return _CONTROL.sub(lambda sign: sign[0] if sign[0] in keep else repr(sign[0])[1:-1], text)


def labelled(id: object, display_names: Mapping[Any, str]) -> str:
    """Write an id, followed by its display name if it has one."""
    return printable(f"{id} ({display_names[id]})" if id in display_names else str(id))


def listing(
    items: Collection[Any],
    joint: str = "and",
    *,
    most: int = 8,
    write: Callable[[Any], str] = str,
) -> str:
    """Name the first few items: 'a, b and c', or 'a, b and 12 more'.

    The text has at most `most` parts. An empty `joint` leaves only commas: 'a, b, c'.
    """
    names = [printable(write(item)) for item in islice(items, most)]
    if len(items) > most:
        names[-1] = f"{len(items) - most + 1:,} more"
        joint = joint or "and"
    last_separator = f" {joint} " if joint else ", "
    return last_separator.join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def counted(count: int, noun: str) -> str:
    """Write '1 sensor' or '2 sensors'."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _html(text: str) -> str:
    return escape(printable(text, keep="\n"))


def html_table(caption: str, rows: Mapping[str, Sequence[str]]) -> str:
    """Write headed rows of text lines as a table; empty rows are left out."""
    left = 'style="text-align: left"'
    body = "".join(
        f"<tr><th {left}>{_html(head)}</th><td {left}>{'<br>'.join(map(_html, lines))}</td></tr>"
        for head, lines in rows.items()
        if any(lines)
    )
    # Both classes keep MathJax from reading a node's dollar signs as a formula.
    return (
        '<table class="tex2jax_ignore mathjax_ignore">'
        f"<caption {left}>{_html(caption)}</caption>{body}</table>"
    )
