"""Removing the parts of an SBML file that do not affect its equations."""

import re
from xml.parsers import expat

_DECORATIVE_PACKAGE = (
    r"http://www\.sbml\.org/sbml/level3/version\d/(?:layout|render|groups|req)/"
    r"|http://projects\.eml\.org/bcb/sbml/(?:render/)?level2"  # the same packages in level 2
)
_DECLARATION = re.compile(rf"""xmlns:([\w.-]+)\s*=\s*["']({_DECORATIVE_PACKAGE})""".encode())
_DECORATIVE_ELEMENTS = ("notes", "annotation", "listOfConstraints", "listOfUnitDefinitions")
_TAG = re.compile(rb"""<(?:[^>"']|"[^"]*"|'[^']*')*+>""")


def without_metadata(data: bytes) -> bytes:
    """Blank out layouts, styles, groups, notes, annotations, constraints and unit definitions.

    The XML must be well formed and in UTF-8. Line numbers are preserved.
    """
    result = bytearray(data)
    for start, end in _metadata_ranges(data):
        result[start:end] = re.sub(rb"[^\n]", b" ", data[start:end])
    text = bytes(result)
    for prefix in {match[1] for match in _DECLARATION.finditer(text)}:
        name = re.escape(prefix)
        attribute = rb"""(?<=\s)(?:xmlns:%b|%b:[\w.-]+)\s*=\s*(?:"[^"]*"|'[^']*')""" % (name, name)
        text = re.sub(attribute, b"", text)
    return text


def _metadata_ranges(data: bytes) -> list[tuple[int, int]]:
    """Return the start and end byte of each element to blank out."""
    parser = expat.ParserCreate("UTF-8", " ")
    ranges: list[tuple[int, int]] = []
    open_elements: list[tuple[str, int]] = []
    # Keep the units of a model with submodels, which may refer to each other's units.
    has_submodels = b"listOfSubmodels" in data

    def enter(name: str, _: object) -> None:
        open_elements.append((name, parser.CurrentByteIndex))

    def leave(name: str) -> None:
        _, start = open_elements.pop()
        namespace, _, local = name.rpartition(" ")
        parent = open_elements[-1][0] if open_elements else ""
        # A function's annotation may say that it stands for a derivative.
        if (local == "annotation" and parent.endswith("functionDefinition")) or (
            local == "listOfUnitDefinitions" and has_submodels
        ):
            return
        if local in _DECORATIVE_ELEMENTS or re.match(_DECORATIVE_PACKAGE, namespace):
            end = _tag_end(data, start)
            is_empty = data[end - 2 : end] == b"/>"
            ranges.append((start, end if is_empty else _tag_end(data, parser.CurrentByteIndex)))

    parser.StartElementHandler, parser.EndElementHandler = enter, leave
    parser.Parse(data, True)
    return ranges


def _tag_end(data: bytes, start: int) -> int:
    tag = _TAG.match(data, start)
    return tag.end() if tag else start
