"""Decompressing gzip, bzip2 and xz in memory, with protection against decompression bombs."""

import bz2
import gzip
import io
import lzma
import re
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from nx_invertibility.errors import FormatError
from nx_invertibility.files import limits

_OPENER_BY_MAGIC: dict[bytes, Callable[[io.BytesIO], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9](?:1AY&SY|\x17rE8P\x90)": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}
_UNSUPPORTED_BY_MAGIC = {
    b"(\xb5/\xfd": "Zstandard",
    b"7z\xbc\xaf'\x1c": "7-Zip",
    b"Rar!\x1a\x07": "RAR",
}
_BLOCK_BYTES = 2**20
# What the standard library raises on damaged data; RuntimeError is for encrypted members.
_DAMAGE = (
    *(OSError, EOFError, ValueError, OverflowError, RuntimeError, IndexError),
    *(zlib.error, lzma.LZMAError, zipfile.BadZipFile, tarfile.TarError),
)


class UnpackingBudget:
    """The number of bytes that one file may still unpack to, over all its layers and members."""

    def __init__(self, packed_bytes: int) -> None:
        self._bytes_left = limits.unpacking_allowance(packed_bytes)

    def spend(self, count: int, source: str) -> None:
        """Subtract `count` bytes from the budget; raise `FormatError` if it is used up."""
        self._bytes_left -= count
        if self._bytes_left < 0:
            raise _too_large(source)


def _too_large(source: str) -> FormatError:
    return FormatError(
        f"The content unpacks past the limit: {limits.MAX_PACKING_RATIO} times its packed size, "
        f"and {limits.MAX_UNPACKED_BYTES // 2**30} GiB at most. If you trust the file, unpack it "
        "yourself and read the result.",
        source,
    )


@contextmanager
def reporting_damage(source: str) -> Iterator[None]:
    """Convert the exceptions that a damaged archive raises inside the block to `FormatError`."""
    try:
        yield
    except FormatError:
        raise
    except _DAMAGE as error:
        raise FormatError(
            f"The file cannot be unpacked ({error}). It may be damaged or cut short; "
            "download it again.",
            source,
        ) from None


def decompressed(data: bytes, source: str, budget: UnpackingBudget) -> bytes | None:
    """Remove one layer of compression, or return None if `data` is not compressed."""
    for magic, name in _UNSUPPORTED_BY_MAGIC.items():
        if data.startswith(magic):
            raise FormatError(f"This is a {name} file. Unpack it first.", source)
    opener = next(
        (opener for magic, opener in _OPENER_BY_MAGIC.items() if re.match(magic, data)), None
    )
    if opener is None:
        return None
    packed, content = io.BytesIO(data), io.BytesIO()
    with reporting_damage(source), opener(packed) as stream:
        while block := stream.read(_BLOCK_BYTES):
            budget.spend(len(block), source)
            # Checking the ratio of the part read so far stops a large bomb early.
            if content.tell() > limits.unpacking_allowance(packed.tell()):
                raise _too_large(source)
            content.write(block)
    return content.getvalue()
