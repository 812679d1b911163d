"""What every benchmark shares: the clock, the data folder and the tables."""

import gc
import os
import time
import warnings
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

Answer = TypeVar("Answer")

ROOT = Path(__file__).parent.parent


def data_folder() -> Path:
    """Return the folder that holds ``networks/`` and ``models/``."""
    folder = Path(os.environ.get("NXI_TEST_DATA", ROOT.parent / "shared/data"))
    if not folder.is_dir():
        raise SystemExit(f"No data in {folder}. Set NXI_TEST_DATA.")
    return folder


def within(longest: float, call: Callable[[], Answer]) -> tuple[Answer | None, float]:
    """Return a fit's answer, or None after so many seconds of CPU time; and the time it took."""
    from nx_invertibility.checkpoints import checking

    start, answer = time.process_time(), None

    def check() -> None:
        if time.process_time() - start > longest:
            raise TimeoutError

    with warnings.catch_warnings(action="ignore"), checking(check), suppress(TimeoutError):
        answer = call()
    return answer, time.process_time() - start


def timed(call: Callable[[], Answer], repeats: int = 3) -> tuple[float, Answer]:
    """Return the least seconds of several calls, and the answer. A slow call runs once."""
    times: list[float] = []
    gc.disable()
    try:
        while not times or (len(times) < repeats and sum(times) < 1):
            start = time.perf_counter()
            answer = call()
            times.append(time.perf_counter() - start)
    finally:
        gc.enable()
    return min(times), answer


def require_same(what: str, *answers: object) -> None:
    """Stop where the contestants disagree: a wrong answer has no speed."""
    if any(answer != answers[0] for answer in answers):
        raise SystemExit(f"The answers differ on {what}: {answers}")


def duration(seconds: float) -> str:
    """Write a time with three digits, in a fitting unit."""
    for unit, size in (("s", 1.0), ("ms", 1e-3)):
        if seconds >= size:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds * 1e6:.3g} µs"


def ratio(value: float) -> str:
    """Write how many times faster something is."""
    return f"{value:,.0f}×" if value >= 10 else f"{value:.1f}×"


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Write a Markdown table."""
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)
