"""`Document`: one file in memory, which is what every reader of networks and models receives."""

import posixpath
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from nx_invertibility.errors import FormatError, warn
from nx_invertibility.files.decoding import decode

_COMPRESSED = re.compile(r"(?:\.(?:gz|gzip|bz2|xz))+$")


def unpacked_name(path: str) -> str:
    """Return the last part of a path in lower case, without the suffixes of compression."""
    return _COMPRESSED.sub("", re.split(r"[/\\]", path)[-1].lower())


@dataclass(frozen=True)
class Document:
    """A file's name and bytes, with the user's options for parsing it.

    `source` is the path as messages show it. The options are those of `read_network`.
    """

    source: str
    data: bytes = field(repr=False)
    encoding: str | None = None
    # Which network to read, if the file holds several.
    member: str | None = None
    columns: Sequence[str | int] | None = None
    header: bool | None = None
    delimiter: str | None = None
    keep_zeros: bool | None = None
    label: str | None = None
    # The direction is applied after parsing. Readers use it only to omit warnings about direction.
    directed: bool | None = None
    # The other files of the same archive: a function that unpacks each, by its lower-case path.
    siblings: Mapping[str, Callable[[], "Document"]] = field(default_factory=dict, repr=False)
    # The size of the file as it was given, before any unpacking.
    stored_bytes: int = 0
    # In a worksheet, blank cells are intended; in a text file they may mean a truncated row.
    is_sheet: bool = False

    @property
    def name(self) -> str:
        """The file's own name in lower case, without folders and the suffixes of compression."""
        return unpacked_name(self.source)

    def sibling(self, path: str) -> "Document | None":
        """Return another file of the same archive, by its path from this file's folder."""
        opener = self.siblings.get(posixpath.normpath(path.replace("\\", "/")).lower())
        return opener() if opener else None

    def text(self) -> str:
        """Decode the file. Call this only once, because it may warn about the encoding."""
        return decode(self.data, self.source, self.encoding)

    def error(self, message: str, line: int | None = None) -> FormatError:
        """Return the error to raise for a fault in this file."""
        return FormatError(message, self.source, line or None)

    def warn(self, message: str, line: int | None) -> None:
        """Warn about a guess that may be wrong, naming the file and the line."""
        warn(str(self.error(message, line)))
