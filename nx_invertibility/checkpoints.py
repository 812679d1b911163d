"""Time limits and progress bars for long computations.

A caller installs a check with `checking`, and long loops call `checkpoint` to run it. Checks are
kept in a context variable, so one thread's time limit never stops another thread.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

_SECONDS_BEFORE_PROGRESS = 3

_CHECKS: ContextVar[tuple[Callable[[], None], ...]] = ContextVar("checks", default=())


def checkpoint() -> None:
    """Run the installed checks. Call this only where an exception leaves no inconsistent state."""
    for check in _CHECKS.get():
        check()


@contextmanager
def checking(check: Callable[[], None]) -> Iterator[None]:
    """Call `check` at every checkpoint in the block; it may raise to stop the work."""
    token = _CHECKS.set((*_CHECKS.get(), check))
    try:
        yield
    finally:
        _CHECKS.reset(token)


def progress_bar(title: str, unit: str, total: int | None = None) -> Any:
    """Return a tqdm bar that appears only in a terminal, and only after a few seconds."""
    from tqdm.auto import tqdm

    return tqdm(
        desc=title,
        unit=f" {unit}",
        total=total,
        delay=_SECONDS_BEFORE_PROGRESS,
        leave=False,
        disable=None,
    )
