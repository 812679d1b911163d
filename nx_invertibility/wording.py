"""Formatting of lists, counts and tables for messages and results."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from html import escape
from itertools import islice
from typing import Any

# Control codes, line separators, bidirectional formatting marks and unpaired surrogates.
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: str, keep: str = "") -> str:
    """Escape the characters that could control a terminal, except those in `keep`."""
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
    """Join the first few items as 'a, b and c', or as 'a, b and 12 more'.

    The text has at most `most` parts, and `write` formats each item. With an empty `joint`, only
    commas separate the items: 'a, b, c'.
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
    """Return an HTML table with a heading and lines of text in each row; skip empty rows."""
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
