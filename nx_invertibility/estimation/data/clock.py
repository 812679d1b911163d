"""Units of time, and converting a model's times back to the dates of the user's table."""

import datetime as dt
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nx_invertibility.arrays import Floats
from nx_invertibility.extras import needs_extra

DAY = 86_400
SECONDS_PER_UNIT: dict[str, float] = {
    spelling: seconds
    for seconds, spellings in {
        1e-9: "ns nanosecond nanoseconds",
        1e-6: "us μs microsecond microseconds",  # Case folding turns the micro sign into this mu.
        1e-3: "ms msec millisecond milliseconds",
        1: "s sec secs second seconds",
        60: "min mins minute minutes",
        3600: "h hr hrs hour hours",
        DAY: "d day days",
        7 * DAY: "w wk wks week weeks",
        365.25 * DAY: "y yr yrs year years",
    }.items()
    for spelling in spellings.split()
}


@dataclass(frozen=True)
class Clock:
    """The conversion from model times to a table's dates: ``date = origin + time * seconds``.

    `unit` is the name of the model's unit of time, and `seconds` its length. `origin` is a date, in
    UTC if there is a time `zone`. For a table of clock times or durations it is a duration. Users'
    pickles refer to this class by its module, so it must not move.
    """

    origin: np.datetime64 | np.timedelta64
    unit: str
    seconds: float
    zone: dt.tzinfo | None = None

    @property
    def has_dates(self) -> bool:
        return isinstance(self.origin, np.datetime64)

    @property
    def heading(self) -> str:
        """The header of the column of `texts` in a result's table."""
        return "date" if self.has_dates else "clock"

    def times(self, moments: NDArray[Any]) -> Floats:
        """Convert dates or durations to model times, with NaN for NaT."""
        times: Floats = (moments - self.origin) / np.timedelta64(1, "s") / self.seconds
        return times

    def moments(self, times: ArrayLike) -> NDArray[Any]:
        """Convert model times to NumPy's dates or durations, rounded to the microsecond."""
        microseconds = np.rint(np.asarray(times, float) * self.seconds * 1e6)
        moments: NDArray[Any] = self.origin + microseconds.astype("timedelta64[us]")
        return moments

    def texts(self, times: ArrayLike) -> list[str]:
        """Write times as ISO 8601 dates, or as hours, minutes and seconds."""
        if not self.has_dates:
            return list(map(_stopwatch_text, self.moments(times) / np.timedelta64(1, "s")))
        dates = self.datetimes(times)
        if self.zone is None and all(date.time() == dt.time() for date in dates):
            return [date.date().isoformat() for date in dates]
        digits = "microseconds" if any(date.microsecond for date in dates) else "seconds"
        return [date.isoformat(" ", digits) for date in dates]

    def index(self, times: ArrayLike) -> Any:
        """Convert model times to a pandas index of dates or durations."""
        with needs_extra("pandas"):
            import pandas as pd

        index = pd.Index(self.moments(times))
        return index if self.zone is None else index.tz_localize("UTC").tz_convert(self.zone)

    def datetimes(self, times: ArrayLike) -> list[dt.datetime]:
        """Convert model times to Python's dates, in the table's time zone."""
        dates: list[dt.datetime] = self.moments(times).astype("datetime64[us]").tolist()
        if self.zone is None:
            return dates
        return [date.replace(tzinfo=dt.UTC).astimezone(self.zone) for date in dates]


def time_texts(clock: Clock | None, times: ArrayLike, digits: int = 6) -> list[str]:
    """Format times for messages: as dates or clock times if there is a clock, else as numbers."""
    if clock is None:
        return [f"{time:.{digits}g}" for time in np.ravel(times)]
    # Round to seconds, since a grid over minutes or days has arbitrary fractions.
    if clock.seconds >= 60:
        times = np.rint(np.asarray(times, float) * clock.seconds) / clock.seconds
    return clock.texts(times)


def _stopwatch_text(seconds: float) -> str:
    minutes, rest = divmod(abs(seconds), 60)
    text = f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{rest:09.6f}".rstrip("0").rstrip(".")
    return f"-{text}" if seconds < 0 else text
