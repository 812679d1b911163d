"""Parsing the header of a UCINET DL file: the phrases before ``DATA:``."""

import re
from dataclasses import dataclass, field

from nx_invertibility.files.decoding import refuse_web_page
from nx_invertibility.files.document import Document
from nx_invertibility.files.limits import check_node_count, declared_count

_WORD = re.compile(r'"([^"\n]*)"|\'([^\'\n]*)\'(?![^\s,])|([^\s,]+)')
_START = re.compile(r"^[ \t]*dl\b[ ,:]*", re.I | re.M)
_PHRASE = re.compile(
    r"""
    "[^"\n]*" | (?<![^\s,:]) (?:
        (?P<size>n[rcm]?) (?: \s*+=\s*+ (?P<count>[^\s,]*) | [ \t]++ (?P<bare_count>[0-9]+)\b )
      | format \s*+=?\s*+ (?P<layout>\w+)
      | diag(?:onal)? \s*+=?\s*+ (?P<diagonal>present|absent)
      | (?: (?P<axis>row|col|column|matrix|level) s? [ \t]++ )? (?:labels?|lab)
        (?: \s*+=?\s*+ (?P<embedded>embedded) (?:\s*+:)? | \s*+: | [ \t]*+$ )
      | (?P<alone>embedded) [ \t]*+:?[ \t]*+$
      | (?P<external>datafile) \b
      | (?P<data>data) (?: \s*+: | [ \t]*+$ )
    )""",
    re.I | re.X | re.M,
)
_AXES = {"": ("row", "col"), "row": ("row",), "col": ("col",), "mat": ("mat",), "lev": ("mat",)}
_LAYOUTS = {
    "fullmatrix": ("fm", "full"),
    "upperhalf": ("uh", "upper"),
    "lowerhalf": ("lh", "lower"),
    "edgelist1": ("el1", "edgelist"),
    "edgelist2": ("el2",),
    "nodelist1": ("nl1", "nodelist"),
    "nodelist2": ("nl2",),
    "nodelist1b": ("nl1b",),
}


@dataclass
class Header:
    """What a DL file declares.

    `sizes` has the keys "n", "nr", "nc" and "nm". `labels` is keyed by axis: "row", "col" or "mat"
    (the matrices). `embedded` holds the axes whose labels stand within the data.
    """

    layout: str = "fullmatrix"
    has_diagonal: bool = True
    sizes: dict[str, int] = field(default_factory=dict)
    labels: dict[str, list[str]] = field(default_factory=dict)
    embedded: set[str] = field(default_factory=set)
    data_line: int = 1

    def size(self, axis: str) -> int | None:
        """Return the declared number of rows, columns or matrices."""
        if axis == "mat":
            return self.sizes.get("nm")
        return self.sizes.get("n" + axis[0], self.sizes.get("n"))


def words_of(text: str) -> list[str]:
    """Split at spaces and commas outside quotes."""
    if '"' in text or "'" in text:
        return ["".join(groups) for groups in _WORD.findall(text)]
    return text.replace(",", " ").split()


def split_header(document: Document) -> tuple[Header, str]:
    """Return the header and the text after ``DATA:``."""
    text = document.text()
    refuse_web_page(text, document.source)
    start = _START.search(text)
    if not start:
        raise document.error("A DL file starts with the word DL. Check the format.", 1)
    header, end = Header(), start.end()
    line = text.count("\n", 0, end) + 1
    label_lists: dict[str, tuple[int, str]] = {}
    open_label_axes: tuple[str, ...] = ()
    for phrase in _PHRASE.finditer(text, end):
        # Inside a list of labels, "N 5" and "format x" are labels and not phrases.
        if phrase[0][0] == '"' or (open_label_axes and _may_be_labels(phrase)):
            continue
        between = text[end : phrase.start()]
        label_lists.update(dict.fromkeys(open_label_axes, (line, between)))
        if not open_label_axes and (stray := words_of(between)):
            line += between[: between.find(stray[0])].count("\n")
            raise document.error(f"{stray[0][:40]!r} is no DL keyword. Correct it.", line)
        line += between.count("\n")
        open_label_axes = _apply(phrase, header, document, line)
        line, end = line + phrase[0].count("\n"), phrase.end()
        if phrase["data"]:
            header.data_line = line
            for axis, listed in label_lists.items():
                header.labels[axis] = _labels(*listed, header.size(axis), document)
            return header, text[end:]
    raise document.error("There is no 'DATA:' line. Check that the file is complete.", line)


def _may_be_labels(phrase: re.Match[str]) -> bool:
    if ":" in phrase[0] or "=" in phrase[0] or phrase["embedded"] or phrase["diagonal"]:
        return False
    return not (phrase["layout"] and _layout(phrase["layout"]))


def _layout(word: str) -> str | None:
    return next((name for name, short in _LAYOUTS.items() if word.lower() in (name, *short)), None)


def _apply(phrase: re.Match[str], header: Header, document: Document, line: int) -> tuple[str, ...]:
    """Record a phrase in `header`. If a list of labels follows the phrase, return its axes."""
    axes = _AXES[(phrase["axis"] or "")[:3].lower()]
    if phrase["size"]:
        name, word = phrase["size"].lower(), phrase["bare_count"] or phrase["count"]
        what = "matrices" if name == "nm" else "nodes"
        header.sizes[name] = declared_count(word, what, document.source, line)
        if name != "nm":
            total = max(header.sizes.get("nr", 0) + header.sizes.get("nc", 0), header.sizes[name])
            check_node_count(total, len(document.data), document.source, line)
    elif phrase["layout"]:
        layout = _layout(phrase["layout"])
        if layout is None:
            raise document.error(
                f"The DL format {phrase['layout'][:40]!r} cannot be read. Export the data as one "
                f"of {', '.join(_LAYOUTS)}.",
                line,
            )
        header.layout = layout
    elif phrase["diagonal"]:
        header.has_diagonal = phrase["diagonal"].lower() == "present"
    elif phrase["embedded"] or phrase["alone"]:
        header.embedded.update(axes)
    elif phrase["external"]:
        raise document.error(
            "DATAFILE points to another file, which is not followed. Paste its content below a "
            "'DATA:' line.",
            line,
        )
    elif not phrase["data"]:
        return axes
    return ()


def _labels(line: int, text: str, count: int | None, document: Document) -> list[str]:
    words = words_of(text)
    if count is None or len(words) in (0, count):
        return words
    # Labels with spaces should be quoted, but often just stand on lines or between commas.
    for separator in ("\n", "[,\n]"):
        labels = [part.strip(' \t",') for part in re.split(separator, text) if part.strip()]
        if len(labels) == count < len(words):
            return labels
    raise document.error(
        f"Expected {count:,} labels, but found {len(words):,}. Correct the count, or put quotes "
        "around labels with spaces.",
        line,
    )
