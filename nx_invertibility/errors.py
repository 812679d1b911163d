"""The library's exceptions and warnings, and spelling suggestions for error messages."""

import difflib
import re
import sys
import threading
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from itertools import islice
from types import FrameType
from typing import Any

import networkx as nx

from nx_invertibility.wording import printable

# Fuzzy matching takes microseconds for each name, and raising an error should not take seconds.
_MAX_NAMES_COMPARED = 50_000


class FormatError(ValueError):
    """A file is malformed or ambiguous.

    Attributes
    ----------
    source : str or None
        The file's name.
    line : int or None
        The number of the offending line, counted from 1, if there is one.
    """

    def __init__(self, message: str, source: str | None = None, line: int | None = None) -> None:
        super().__init__(message, source, line)
        self.source = source
        self.line = line

    def __str__(self) -> str:
        place = [self.source] if self.source else []
        if self.line is not None:
            place.append(f"line {self.line}")
        return printable(f"{', '.join(place)}: {self.args[0]}" if place else str(self.args[0]))


class NotInvertibleError(nx.NetworkXUnfeasible):  # type: ignore[misc]
    """The available sensors do not suffice to reconstruct the inputs.

    Attributes
    ----------
    result : InvertibilityResult, AlgebraicResult or ObservabilityResult
        The failed check, which explains the failure. It is an `InvertibilityResult` if the graph
        fails, and an `AlgebraicResult` if a model's graph passes but its equations fail. Both have
        ``rank``, ``inputs``, ``sensors`` and ``to_dict``. `observing_sensor_set` gives the graph's
        `ObservabilityResult` with every candidate measured; that result is true if only a model's
        equations fail.
    """

    def __init__(self, message: str, result: Any) -> None:
        super().__init__(message, result)
        self.result = result

    def __str__(self) -> str:
        return str(self.args[0])


class InvertibilityWarning(UserWarning):
    """The library made a guess that could change an answer, or a result may be unreliable.

    Attributes
    ----------
    code : str
        The kind of warning, such as ``"late-start"``. Unlike the wording, it stays the same from
        one release to the next. Warnings about graphs and files have the code ``"other"``.

        .. versionadded:: 0.3.0

    Examples
    --------
    To turn every such warning into an error:

    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", nxi.InvertibilityWarning)
    """

    code = "other"


class EncodingGuessWarning(InvertibilityWarning, UnicodeWarning):
    """A file's encoding had to be guessed."""


_held: ContextVar[list[InvertibilityWarning] | None] = ContextVar("held_warnings", default=None)


@contextmanager
def held_warnings() -> Iterator[list[InvertibilityWarning]]:
    """Collect this thread's warnings in a list instead of issuing them.

    Unlike ``warnings.catch_warnings``, this changes nothing that other threads share.
    """
    held: list[InvertibilityWarning] = []
    token = _held.set(held)
    try:
        yield held
    finally:
        _held.reset(token)


def warn(
    message: str,
    category: type[InvertibilityWarning] = InvertibilityWarning,
    *,
    code: str = InvertibilityWarning.code,
) -> None:
    """Issue a warning that points at the line from which the user called the library."""
    warning = category(printable(message, "\n"))
    warning.code = code
    if (held := _held.get()) is not None:
        held.append(warning)
        return
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and _is_library_code(frame):
        frame, level = frame.f_back, level + 1
    warnings.warn(warning, stacklevel=level)


def _is_library_code(frame: FrameType) -> bool:
    """Return whether a stack frame belongs to this package, or to a wrapper that calls it."""
    if "argmap" in frame.f_code.co_filename:  # NetworkX compiles its decorators from text
        return True
    package = str(frame.f_globals.get("__name__")).partition(".")[0]
    return package in ("nx_invertibility", "networkx", "contextlib", "functools", "joblib")


class _PatternOfOneThread(threading.local):
    """A thread-local stand-in for the regular expression of a warning filter.

    It matches nothing, except in the thread that has set `match`.
    """

    match: Any = re.compile("(?!)").match


@contextmanager
def ignoring_warnings(message: str = "") -> Iterator[None]:
    """Suppress this thread's warnings whose text begins with the regular expression `message`.

    ``warnings.catch_warnings`` would affect all threads, and can leave them silenced permanently.
    """
    pattern = _PatternOfOneThread()
    pattern.match = re.compile(message).match
    entry = ("ignore", pattern, Warning, None, 0)
    filters: Any = warnings.filters
    filters.insert(0, entry)
    try:
        yield
    finally:
        del pattern.match  # Another thread may have copied the list meanwhile.
        with suppress(ValueError):
            filters.remove(entry)


def check_option(name: str, value: object, options: tuple[str, ...]) -> None:
    """Raise ValueError unless the argument `name` has one of the allowed values."""
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"There is no {name} {value!r}. Choose {' or '.join(map(repr, options))}.")


def did_you_mean(name: object, known: Iterable[object]) -> str:
    """Return a sentence that suggests similar names, with a leading space; or an empty string."""
    wanted = str(name).strip().casefold()
    spellings: dict[str, object] = {}
    same = []
    for option in known:
        spelling = str(option).casefold()
        if spelling == wanted:
            same.append(option)
        elif len(spellings) < _MAX_NAMES_COMPARED:
            spellings.setdefault(spelling, option)
    near = same or [spellings[close] for close in difflib.get_close_matches(wanted, spellings)]
    return f" Did you mean {' or '.join(map(repr, islice(near, 3)))}?" if near else ""
