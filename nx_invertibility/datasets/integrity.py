"""Checking that a download is complete and undamaged.

Only BioModels publishes checksums. Other files are checked by their own structure: an archive's
internal checksums, well-formed XML, or the expected number of lines.
"""

import bz2
import gzip
import hashlib
import zipfile
import zlib
from pathlib import Path
from typing import IO
from xml.parsers import expat

from nx_invertibility.datasets.repositories import Remote
from nx_invertibility.errors import FormatError
from nx_invertibility.files.decoding import preview, refuse_web_page
from nx_invertibility.files.limits import unpacking_allowance

_CHUNK_BYTES = 2**20
# zipfile raises RuntimeError for a damaged header, which it takes for encryption.
_DAMAGE = (OSError, EOFError, RuntimeError, zlib.error, zipfile.BadZipFile)


def check_download(path: Path, remote: Remote) -> None:
    """Raise `FormatError` for an error page, a truncated file or a wrong checksum."""
    with path.open("rb") as file:
        refuse_web_page(preview(file.read(_CHUNK_BYTES)), remote.url)
    try:
        problem = _find_damage(path, remote)
    except (*_DAMAGE, UnicodeError, expat.ExpatError) as error:
        problem = f"is damaged ({error})"
    if problem:
        raise FormatError(f"The download {problem}, and was not kept. Try again later.", remote.url)


def _find_damage(path: Path, remote: Remote) -> str | None:
    """Return what is wrong with the file, as the end of a sentence; None if it is intact."""
    size = path.stat().st_size
    if not size:
        return "is empty"
    if remote.checksum:
        algorithm, published = remote.checksum
        if (
            hashlib.new(algorithm, path.read_bytes(), usedforsecurity=False).hexdigest()
            != published
        ):
            return f"does not have its published checksum ({algorithm})"
    allowance = unpacking_allowance(size)
    if path.suffix in (".gz", ".tgz", ".bz2"):
        with bz2.open(path) if path.suffix == ".bz2" else gzip.open(path) as stream:
            _read_through(stream, allowance, remote)  # type: ignore[arg-type]
    elif path.suffix == ".zip":
        with zipfile.ZipFile(path) as archive:
            for member in archive.infolist():
                with archive.open(member) as content:
                    allowance -= _read_through(content, allowance, remote)
    elif path.suffix == ".xml":
        _check_well_formed(path, remote)
    elif (lines := len(path.read_bytes().splitlines())) < remote.min_lines:
        return f"has {lines:,} lines, not {remote.min_lines:,}"
    return None


def _read_through(stream: IO[bytes], allowance: int, remote: Remote) -> int:
    """Read a compressed stream to its end, which verifies its checksum. Return its length."""
    total = 0
    while chunk := stream.read(_CHUNK_BYTES):
        total += len(chunk)
        if total > allowance:
            raise FormatError(
                f"The download unpacks to more than {allowance:,} bytes, the limit for its size, "
                "and was not kept.",
                remote.url,
            )
    return total


def _check_well_formed(path: Path, remote: Remote) -> None:
    def refuse_entity(*_: object) -> None:
        raise FormatError("The download defines XML entities, and was not kept.", remote.url)

    parser = expat.ParserCreate()
    parser.EntityDeclHandler = refuse_entity
    with path.open("rb") as file:
        parser.ParseFile(file)
