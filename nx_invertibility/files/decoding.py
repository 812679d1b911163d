"""Decoding bytes to text, whatever encoding and line endings a file was saved with."""

import codecs
import re
import unicodedata

from nx_invertibility.errors import EncodingGuessWarning, FormatError, warn

# UTF-32 comes first, since its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
# Maps the surrogate escapes of undecodable bytes to Windows-1252. Five bytes are undefined there:
# Windows keeps their value, as this table does, whereas Python's codec raises.
_ESCAPES_AS_WINDOWS = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)
}
_NOT_TEXT_MESSAGE = (
    "This is a workbook or an archive, where text is needed. Unpack it, or save it as CSV."
)
_SAMPLE_BYTES = 4096
_WEB_PAGE = re.compile(
    r"\s*(?:<\?xml[^>]*>\s*)?(?:<!--[^>]*>\s*)*<(?:!doctype\s+html|html|head|body|h1|title)\b", re.I
)


def marked_encoding(data: bytes) -> str | None:
    """Return the encoding shown by a byte-order mark, or by the zero bytes of UTF-16."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    sample = data[:_SAMPLE_BYTES]
    even, odd = sample[::2].count(0), sample[1::2].count(0)
    if max(even, odd) > max(len(sample) // 8, 4 * min(even, odd), 1):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def preview(data: bytes, encoding: str | None = None) -> str:
    """Decode the start of a file for format detection. Invalid bytes are replaced in silence."""
    text = data.decode(marked_encoding(data) or checked_encoding(encoding) or "utf-8", "replace")
    return _normalise_line_endings(text)


def checked_encoding(encoding: str | None) -> str | None:
    """Return `encoding` unchanged; raise ValueError if Python does not know it."""
    try:
        if encoding is not None:
            "a".encode(encoding)
    except LookupError:
        raise ValueError(
            f"Unknown encoding {encoding!r}. Use a name such as 'utf-8', 'cp1250' or 'shift_jis'."
        ) from None
    return encoding


def refuse_web_page(text: str, source: str) -> None:
    """Raise `FormatError` for HTML, which a failed download often saves in place of the data."""
    if _WEB_PAGE.match(text[:_SAMPLE_BYTES]):
        raise FormatError(
            "This is a web page (HTML), not data. The download probably failed; "
            "fetch the raw file again.",
            source,
            1,
        )


def decode(data: bytes, source: str, encoding: str | None = None) -> str:
    """Return a file's text in Unicode form NFC, with line feeds and without a byte-order mark.

    A byte-order mark takes precedence over `encoding`. Without either, the text is read as UTF-8 if
    it is valid, and otherwise as Windows-1252 with a warning. Split the result with
    ``split("\\n")``: `str.splitlines` also splits at characters that may be part of a name.
    """
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise FormatError(_NOT_TEXT_MESSAGE, source)
    checked_encoding(encoding)
    chosen = marked_encoding(data) or encoding
    first_invalid_line = None
    try:
        text = data.decode(chosen or "utf-8")
    except UnicodeDecodeError as error:
        line = (
            _normalise_line_endings(data[: error.start].decode(chosen or "utf-8", "replace")).count(
                "\n"
            )
            + 1
        )
        if chosen:
            raise FormatError(
                f"The text is not valid {chosen}. It is damaged, or needs another encoding= "
                "(--encoding).",
                source,
                line,
            ) from None
        text, first_invalid_line = _decode_legacy(data), line
    text = _normalise_line_endings(text)
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise FormatError("This is binary data, not text. Export it as text.", source, line)
    if first_invalid_line is not None:
        warn(
            f"{source}, line {first_invalid_line}: not UTF-8, so read as Windows-1252. If names "
            "look wrong, give the code page with encoding= (--encoding), such as cp1250.",
            EncodingGuessWarning,
        )
    return unicodedata.normalize("NFC", text)


def _decode_legacy(data: bytes) -> str:
    """Decode as Windows-1252. In a file that is mostly UTF-8, do so only for the invalid bytes."""
    valid = data.decode("utf-8", "ignore")
    stray = len(data) - len(valid.encode())
    accented = len(valid) - len(valid.encode("ascii", "ignore"))
    codec = "utf-8" if accented >= stray else "ascii"
    return data.decode(codec, "surrogateescape").translate(_ESCAPES_AS_WINDOWS)


def _normalise_line_endings(text: str) -> str:
    # Concatenated files have a byte-order mark at each join, and DOS ends a file with Ctrl-Z.
    text = text.replace("\ufeff", "").rstrip("\x1a")
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text
