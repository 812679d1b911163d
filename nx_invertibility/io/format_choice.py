"""Detecting a file's format, and choosing the sheet of a workbook that holds the network."""

from nx_invertibility.files.document import Document
from nx_invertibility.files.tables import MOST_TITLE_ROWS, header_key
from nx_invertibility.files.workbooks import Workbook
from nx_invertibility.io.format_table import BY_SUFFIX, FORMATS, RESTRICTED_OPTIONS
from nx_invertibility.io.formats.matrices.adjacency import is_adjacency_table
from nx_invertibility.io.signatures import FileStart
from nx_invertibility.io.tables.column_names import named_ends
from nx_invertibility.io.unsupported_formats import refuse_non_data, refuse_unsupported_text
from nx_invertibility.wording import listing

_EDGE_SHEETS = ("edges", "edgelist", "links", "arcs", "connections", "interactions", "network")
# Why a format does not accept an option.
_WHY_NOT = {
    "member": "holds one network",
    "columns": "has no columns to choose",
    "keep_zeros": "has no rows that a zero could mark",
    "label": "has no attributes to name nodes by",
}


def detect_format(document: Document, named: str | None = None) -> str:
    """Return the format's name, and refuse options that the format does not take.

    The format is `named` if the user gave one; else it is detected by content, then by extension.
    """
    start = FileStart(document)
    refuse_non_data(start)
    found = named or _format_by_content(start)
    for option in RESTRICTED_OPTIONS:
        if getattr(document, option) is not None and option not in FORMATS[found].options.split():
            other_way = ", or give format='edgelist' (--format)" if option == "columns" else ""
            raise document.error(
                f"This file is read as {found}, and {_WHY_NOT[option]}. Leave out {option}= "
                f"(--{option.replace('_', '-')}){other_way}."
            )
    return found


def _format_by_content(start: FileStart) -> str:
    for row in FORMATS.values():
        if row.detect and row.detect(start):
            return row.name
    refuse_unsupported_text(start)
    if start.suffix in BY_SUFFIX:
        return BY_SUFFIX[start.suffix]
    is_matrix = not start.document.columns and is_adjacency_table(start.text, start.document)
    return "adjacency" if is_matrix else "edgelist"


def network_sheet(document: Document) -> Document:
    """Return the sheet that `member` names, or else the only one that can be the network."""
    book = Workbook(document)
    if document.member is not None:
        return book.sheet(book.named(document.member), fill_merged=True)
    wanted = {name.casefold() for name in document.columns or () if isinstance(name, str)}

    def names_ends(sheet: str) -> bool:
        return any(
            wanted <= {cell.strip().casefold() for cell in row} if wanted else named_ends(row)
            for row in book.preview(sheet)[:MOST_TITLE_ROWS]
        )

    candidates = book.names
    if len(candidates) > 1:
        candidates = list(filter(names_ends, candidates)) or [
            name for name in candidates if header_key(name) in _EDGE_SHEETS
        ]
    if len(candidates) != 1:
        sheets = listing(book.names, "", most=30, write=repr)
        raise document.error(
            f"The workbook has {len(book.names)} sheets: {sheets}. "
            "Choose one with member= (--member)."
        )
    return book.sheet(candidates[0], fill_merged=True)
