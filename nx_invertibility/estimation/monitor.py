"""The context of one call: its warnings, progress bar, Ctrl-C, time limit and BLAS threads."""

import signal
import threading
import time
from contextlib import ExitStack
from contextvars import ContextVar
from functools import cache
from types import FrameType, TracebackType
from typing import Self

import numpy as np
from threadpoolctl import ThreadpoolController
from tqdm.auto import tqdm

from nx_invertibility.arrays import finite_number
from nx_invertibility.checkpoints import checking, checkpoint
from nx_invertibility.errors import InvertibilityWarning, held_warnings, warn
from nx_invertibility.wording import counted

# Shorter work shows no progress bar unless one is asked for.
_QUIET_SECONDS = 3

_current: ContextVar["Monitor | None"] = ContextVar("monitor", default=None)


def report_progress(state: str, unit: str = "step") -> None:
    """Count one unit of work if the present call counts such units, and check for a stop."""
    if (monitor := _current.get()) is not None and monitor.unit == unit:
        monitor.report(state)
    checkpoint()


class Monitor:
    """A context manager around one call of a public function.

    `progress` is True, False, or None for a bar on a terminal after some seconds. Warnings are
    collected, and each distinct one is issued when the call ends.
    """

    def __init__(self, time_limit: float | None, progress: bool | None, unit: str = "step") -> None:
        self._limit = None if time_limit is None else finite_number("time_limit", time_limit)
        if self._limit is not None and self._limit <= 0:
            raise ValueError(f"time_limit is in seconds and must be above 0, not {time_limit!r}.")
        self._started = time.monotonic()
        self._progress, self.unit = progress, unit
        self._is_interrupted, self._undo = False, ExitStack()
        self._bar: tqdm | None = None
        self._steps, self._state = 0, "setting up the equations"

    def __enter__(self) -> Self:
        self._undo.enter_context(checking(self.check))
        self._undo.enter_context(np.errstate(all="ignore"))
        self._undo.callback(_current.reset, _current.set(self))
        self._held = self._undo.enter_context(held_warnings())
        # Both settings belong to the whole process, so only one thread may change them.
        if threading.current_thread() is threading.main_thread():
            # On matrices this small, BLAS's threads mostly wait for each other, and on a busy
            # machine that makes a fit many times slower.
            self._undo.enter_context(_thread_pools().limit(limits=1, user_api="blas"))
            # Python ignores a KeyboardInterrupt inside a destructor, so the handler also sets a
            # flag.
            if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
                signal.signal(signal.SIGINT, self._interrupt)
                self._undo.callback(signal.signal, signal.SIGINT, signal.default_int_handler)
        return self

    def _interrupt(self, number: int, frame: FrameType | None) -> None:
        self._is_interrupted = True
        raise KeyboardInterrupt

    def __exit__(
        self, kind: type | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        self._undo.close()
        if self._bar is not None:
            self._bar.close()
        if self._is_interrupted and not isinstance(error, KeyboardInterrupt):
            raise KeyboardInterrupt
        for warning in self.warnings:
            warn(str(warning), type(warning), code=warning.code)

    @property
    def warnings(self) -> list[InvertibilityWarning]:
        """The distinct warnings so far."""
        return list({str(warning): warning for warning in self._held}.values())

    def warn_first(self, message: str, code: str, *, instead_of: str) -> None:
        """Put a warning before all others, and drop those with the code that it replaces."""
        warn(message, code=code)
        self._held[:] = [self._held[-1], *(one for one in self._held if one.code != instead_of)]

    @property
    def seconds_left(self) -> float | None:
        """The time until the limit, if there is one."""
        return None if self._limit is None else self._limit - (time.monotonic() - self._started)

    def check(self) -> None:
        """Raise KeyboardInterrupt after Ctrl-C, and TimeoutError past the limit."""
        if self._is_interrupted:
            raise KeyboardInterrupt
        left = self.seconds_left
        if left is not None and left < 0:
            raise TimeoutError(
                f"Stopped at the time limit of {self._limit:g} s, after "
                f"{counted(self._steps, self.unit)}: {self._state}. "
                "Allow more time, or fit a shorter span."
            )

    def report(self, state: str) -> None:
        """Count one step, and say how far the work has got."""
        self._steps, self._state = self._steps + 1, state
        is_long = time.monotonic() - self._started > _QUIET_SECONDS
        if self._bar is None and (self._progress or (self._progress is None and is_long)):
            disable = False if self._progress else None
            self._bar = tqdm(unit=self.unit, initial=self._steps - 1, disable=disable, leave=False)
        if self._bar is not None:
            self._bar.set_postfix_str(state, refresh=False)
            self._bar.update()
        self.check()


@cache
def _thread_pools() -> ThreadpoolController:
    """Return the controller of BLAS's threads, cached since finding the libraries is slow."""
    return ThreadpoolController()
