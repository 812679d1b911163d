"""Unpacking: from a compressed file or an archive to the one network or model inside it.

Everything happens in memory, so a member's path can never overwrite a file on disk.
"""

import io
import posixpath
import re
import tarfile
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

from nx_invertibility.files import limits
from nx_invertibility.files.compression import UnpackingBudget, decompressed, reporting_damage
from nx_invertibility.files.document import Document
from nx_invertibility.files.members import chosen_member, listed_models

# For each member's path, a function that unpacks the member.
_MemberReaders = dict[str, Callable[[], bytes]]

_TAR_MAGIC = re.compile(rb".{257}ustar(?:\x00|  \x00)", re.DOTALL)
_UNSUPPORTED_WORKBOOKS = {
    "xl/workbook.bin": "a binary Excel",
    "META-INF/manifest.xml": "an OpenDocument",
}


def unpack(document: Document) -> Document:
    """Remove every layer of compression and archiving, and return the file inside.

    Excel workbooks and NumPy's ``.npz`` files are zip archives too, but are returned whole. If
    ``document.member`` is a path such as ``"project.paj/2"``, the returned document's ``member`` is
    the unused remainder, here ``"2"``.
    """
    budget = UnpackingBudget(len(document.data))
    for _ in range(limits.MAX_ARCHIVE_DEPTH + 1):
        if _TAR_MAGIC.match(document.data):
            document = _open_chosen_member(document, _tar_members(document, budget))
        elif document.data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            members = _zip_members(document, budget)
            is_npz = members and all(name.endswith(".npy") for name in members)
            if is_npz or "xl/workbook.xml" in members:
                return document
            document = _open_chosen_member(document, members)
        elif (content := decompressed(document.data, document.source, budget)) is not None:
            document = replace(document, data=content)
        else:
            return document
    raise document.error(
        f"The file is packed more than {limits.MAX_ARCHIVE_DEPTH} layers deep, which is the "
        "limit. Unpack it first."
    )


def zip_contents(archive: Document) -> Iterator[Document]:
    """Yield every member of a zip archive; raise if they exceed the unpacking limit."""
    for name, read_member in _zip_members(archive, UnpackingBudget(len(archive.data))).items():
        with reporting_damage(archive.source):
            member = Document(f"{archive.source}/{name}", read_member())
        yield member


def _open_chosen_member(archive: Document, members: _MemberReaders) -> Document:
    """Return the member that holds the network or model, with the others as its siblings."""
    for part, kind in _UNSUPPORTED_WORKBOOKS.items():
        if part in members:
            raise archive.error(f"This is {kind} workbook. Save it as .xlsx, or the sheet as CSV.")

    def open_member(name: str) -> Document:
        with reporting_damage(archive.source):
            return Document(f"{archive.source}/{name}", members[name](), archive.encoding)

    chosen, rest = chosen_member(
        list(members),
        archive,
        [] if archive.member in members else listed_models(members, open_member),
    )
    folder = posixpath.dirname(f"/{chosen}")
    siblings = {
        posixpath.relpath(f"/{name}", folder).lower(): partial(open_member, name)
        for name in members
        if name != chosen
    }
    inner = open_member(chosen)
    return replace(archive, source=inner.source, data=inner.data, member=rest, siblings=siblings)


def _check_member_count(count: int, archive: Document) -> None:
    if count > limits.MAX_ARCHIVE_MEMBERS:
        raise archive.error(
            f"The archive has more than {limits.MAX_ARCHIVE_MEMBERS:,} members, which is the "
            "limit. Unpack the one that you need."
        )


def _normalised_path(name: str) -> str:
    return posixpath.normpath(name.replace("\\", "/"))


def _zip_members(document: Document, budget: UnpackingBudget) -> _MemberReaders:
    with reporting_damage(document.source):
        archive = zipfile.ZipFile(io.BytesIO(document.data))
        _check_member_count(len(archive.infolist()), document)
        files = [entry for entry in archive.infolist() if not entry.is_dir()]

    def read_member(entry: zipfile.ZipInfo) -> bytes:
        budget.spend(entry.file_size, document.source)
        # zipfile limits the size of its output only for deflate. bzip2 and LZMA are fed in small
        # steps, so that a member with a false size cannot exhaust the memory.
        step = {zipfile.ZIP_BZIP2: 32, zipfile.ZIP_LZMA: 4096}.get(entry.compress_type, 2**20)
        unpacked = io.BytesIO()
        with archive.open(entry) as stream:
            stream.MIN_READ_SIZE = step  # type: ignore[attr-defined]
            while block := stream.read(step):
                unpacked.write(block)
        return unpacked.getvalue()

    return {_normalised_path(entry.filename): partial(read_member, entry) for entry in files}


def _tar_members(document: Document, budget: UnpackingBudget) -> _MemberReaders:
    files = []
    with reporting_damage(document.source):
        archive = tarfile.TarFile(fileobj=io.BytesIO(document.data))
        for count, entry in enumerate(archive, 1):
            _check_member_count(count, document)
            if entry.size < 0:
                raise tarfile.ReadError("a member has a negative size")
            if entry.isfile():
                files.append(entry)
        # tarfile treats a damaged header as the end of the archive, and would hide later members.
        if document.data[archive.offset : archive.offset + 512] != bytes(512):
            raise tarfile.ReadError("the end of the archive is missing")

    def read_member(entry: tarfile.TarInfo) -> bytes:
        if entry.issparse():  # Only a sparse member can be larger than the archive.
            budget.spend(entry.size, document.source)
        stream = archive.extractfile(entry)
        return stream.read() if stream else b""

    return {_normalised_path(entry.name): partial(read_member, entry) for entry in files}
