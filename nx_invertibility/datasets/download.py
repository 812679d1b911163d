"""Downloading one file, with a time-out, retries and a progress bar. No partial file is kept."""

import sys
import tempfile
from dataclasses import dataclass
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from http import HTTPStatus
from pathlib import Path
from time import sleep
from typing import IO, Any

from tqdm import tqdm

from nx_invertibility.datasets.integrity import check_download
from nx_invertibility.datasets.repositories import Remote
from nx_invertibility.errors import FormatError
from nx_invertibility.extras import needs_extra
from nx_invertibility.files.document import Document
from nx_invertibility.files.output import replacing
from nx_invertibility.files.safe_parsers import parse_json

_CHUNK_BYTES = 2**16
_MAX_BACKOFF_SECONDS = 10
# If a server asks for a longer pause than this, the download fails at once.
_MAX_RETRY_AFTER_SECONDS = 120
_NOT_FOUND_STATUSES = (HTTPStatus.NOT_FOUND, HTTPStatus.GONE)
_TEMPORARY_STATUSES = (HTTPStatus.REQUEST_TIMEOUT, HTTPStatus.TOO_MANY_REQUESTS)
_ADVICE = "Try again later, or download the file yourself and give its path."


@dataclass(frozen=True)
class Downloader:
    """Makes the requests of one call of `fetch`, with that call's settings."""

    timeout: float
    retries: int
    progress: bool | None

    def save(self, remote: Remote, path: Path) -> None:
        """Download to `path`, which is replaced only after the download has passed its checks."""
        path.parent.mkdir(parents=True, exist_ok=True)
        for attempt in range(self.retries + 1):
            try:
                with replacing(path) as temporary:
                    self._request(remote, temporary)
                    check_download(temporary, remote)
                return
            except (ConnectionError, TimeoutError, FormatError) as error:
                requested = _retry_after(error.__cause__)
                if attempt == self.retries or requested > _MAX_RETRY_AFTER_SECONDS:
                    raise
            sleep(max(requested, min(2**attempt, _MAX_BACKOFF_SECONDS)))

    def json(self, remote: Remote) -> Any:
        """Return the parsed JSON response of a repository's API. It is not cached."""
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "answer.json")
            self.save(remote, path)
            return parse_json(Document(remote.url, path.read_bytes()))

    def _request(self, remote: Remote, path: Path) -> None:
        with needs_extra("fetch"):
            import pooch
            import requests

        shown = sys.stderr.isatty() if self.progress is None else self.progress
        bar = tqdm(desc=path.name, unit="B", unit_scale=True, leave=False, disable=not shown)
        with bar, path.open("wb") as file:
            receiver = _Receiver(file, bar, is_gzip=path.suffix in (".gz", ".tgz"))
            # pooch.retrieve would log to the terminal, and its retries would repeat a 404.
            download = pooch.HTTPDownloader(
                chunk_size=_CHUNK_BYTES,
                timeout=self.timeout,
                headers={"Accept-Encoding": "identity"},
                hooks={"response": receiver.start},
            )
            try:
                download(remote.url, receiver, None)
            except requests.RequestException as error:
                raise self._as_builtin_error(error, remote) from error
            finally:
                receiver.close()
            # urllib3 checks this itself only from version 2.
            if file.tell() < (receiver.content_length or 0):
                raise ConnectionError(f"The connection to {remote.url} was cut. {_ADVICE}")

    def _as_builtin_error(self, error: Any, remote: Remote) -> OSError:
        """Convert an exception of requests to a built-in one, which is easier to catch."""
        import requests
        from urllib3.exceptions import ReadTimeoutError

        if isinstance(error, requests.HTTPError):
            status = error.response.status_code
            if status in _NOT_FOUND_STATUSES:
                return FileNotFoundError(f"{remote.url} does not exist ({status}). {remote.advice}")
            is_temporary = (
                status in _TEMPORARY_STATUSES or status >= HTTPStatus.INTERNAL_SERVER_ERROR
            )
            kind = ConnectionError if is_temporary else OSError
            pause = _retry_after(error)
            request = f", and asks to wait {pause:,.0f} s" if pause else ""
            return kind(f"The server refused {remote.url} with status {status}{request}. {_ADVICE}")
        causes = (error, *error.args)
        if any(isinstance(cause, requests.Timeout | ReadTimeoutError) for cause in causes):
            return TimeoutError(f"{remote.url} sent nothing for {self.timeout:g} s. {_ADVICE}")
        if isinstance(error, requests.exceptions.SSLError):
            return OSError(f"The connection to {remote.url} is not secure ({error}). {_ADVICE}")
        if isinstance(error, requests.exceptions.ChunkedEncodingError):
            return ConnectionError(f"The connection to {remote.url} was cut. {_ADVICE}")
        return ConnectionError(
            f"Could not get {remote.url} ({type(error).__name__}). Check the connection and any "
            "proxy, or download the file yourself and give its path."
        )


def _retry_after(error: object) -> float:
    """Return the seconds that a response's ``Retry-After`` header asks to wait, or 0.

    The header holds a number of seconds or a date (RFC 9110, section 10.2.3).
    """
    response = getattr(error, "response", None)
    value = "" if response is None else response.headers.get("Retry-After", "").strip()
    if value.isascii() and value.isdigit():
        return float(value)
    try:
        date = parsedate_to_datetime(value)
    except (ValueError, OverflowError):
        return 0
    return max((date.replace(tzinfo=date.tzinfo or UTC) - datetime.now(UTC)).total_seconds(), 0)


class _Receiver:
    """The file object that pooch writes to. Its bar counts bytes, whereas pooch's counts chunks."""

    def __init__(self, file: IO[bytes], bar: Any, *, is_gzip: bool) -> None:
        self._file, self._bar, self._is_gzip = file, bar, is_gzip
        self._response: Any = None
        self.content_length: int | None = None

    def start(self, response: Any, **_: object) -> None:
        self._response = response
        # Some servers label a .gz file as gzip-encoded; unpacking it would lose its checksum.
        if self._is_gzip:
            response.raw.headers.discard("Content-Encoding")
        length = response.headers.get("Content-Length", "")
        is_exact = length.isdecimal() and "Content-Encoding" not in response.raw.headers
        self.content_length = self._bar.total = int(length) if is_exact else None

    def write(self, chunk: bytes) -> None:
        self._file.write(chunk)
        self._bar.update(len(chunk))

    def flush(self) -> None:
        self._file.flush()

    def close(self) -> None:
        if self._response is not None:
            self._response.close()
