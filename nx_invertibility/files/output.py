"""Writing files safely: a failed write keeps the old file, and no CSV cell acts as a formula."""

import csv
import errno
import os
import re
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

_TEMPORARY_PREFIX = ".partial-"
_FORMULA_START = re.compile(r"\s*[=+\-@]|[\t\r]")
_SIGNED_NUMBER = re.compile(r"[+-](\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?")


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path, which atomically replaces `path` if the block succeeds."""
    try:
        with _replacing(Path(path)) as temporary:
            yield temporary
    except OSError as error:
        # Name the user's path: a full disk names no file, and other errors name the temporary file.
        if error.errno is not None and (
            not error.filename or _TEMPORARY_PREFIX in str(error.filename)
        ):
            raise type(error)(error.errno, error.strerror, os.fspath(path)) from None
        raise


@contextmanager
def _replacing(wanted: Path) -> Iterator[Path]:
    if wanted.is_dir():
        raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR), str(wanted))
    if wanted.exists() and not wanted.is_file():
        yield wanted  # A pipe or a device has no content to lose, and must not be replaced.
        return
    target = Path(os.path.realpath(wanted))
    if target.exists() and not os.access(target, os.W_OK):
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), str(wanted))
    folder = Path(tempfile.mkdtemp(prefix=_TEMPORARY_PREFIX, dir=target.parent))
    try:
        temporary = folder / wanted.name
        yield temporary
        with temporary.open("r+b") as written:
            os.fsync(written.fileno())
        if target.exists():
            shutil.copymode(target, temporary)
        temporary.replace(target)
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def write_table(
    path: str | os.PathLike[str], header: Iterable[object], rows: Iterable[Iterable[object]]
) -> None:
    """Write a CSV or TSV file. Text that a spreadsheet would evaluate gets a leading apostrophe."""
    with replacing(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, delimiter="\t" if Path(path).suffix.lower() == ".tsv" else ",")
        writer.writerow(map(_escape_formula, header))
        writer.writerows(map(_escape_formula, row) for row in rows)


def looks_like_formula(text: str) -> bool:
    """Say whether a spreadsheet would compute this cell instead of showing it."""
    return bool(_FORMULA_START.match(text)) and not _SIGNED_NUMBER.fullmatch(text)


def _escape_formula(cell: object) -> str:
    text = "" if cell is None else str(cell)
    is_number = isinstance(cell, int | float)
    return f"'{text}" if not is_number and looks_like_formula(text) else text
