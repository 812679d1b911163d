"""Parsing single dates, clock times and durations, as people and instruments write them."""

import datetime as dt
import re
from collections.abc import Iterable
from contextlib import suppress

import numpy as np

from nx_invertibility.arrays import Floats
from nx_invertibility.estimation.data.clock import DAY, SECONDS_PER_UNIT

_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {
    name[:length]: number for number, name in enumerate(_MONTHS.split(), 1) for length in (3, 4, 9)
}
_CLOCK = re.compile(r"(\d+):([0-5]\d)(?::([0-5]\d))?([.,]\d+)? ?(?:([ap])\.?m\.?)?", re.I)
_DATE_THEN_TIME = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?(?P<date>.+?)"
    r"(?:(?:,? +|[T_]|(?<=\d{4}):)(?P<time>\d\d?:[\d:.,]+(?: ?[ap]\.?m\.?)?)"
    r" ?(?P<zone>Z|UTC|GMT)?(?P<offset>[-+]\d\d(?::?\d\d)?)?)?",
    re.I,
)
_NUMERIC_DATE = re.compile(r"(\d{1,4})([-/.]) ?(\d\d?)\2 ?(\d{1,4})\.?")
# fromisoformat would read 10.30 as 10:00:00.3, and 10-15 as 10:00 in the zone -15:00.
_HOUR_WITHOUT_COLON = re.compile(r"[ T_]\d\d[-.,]\d\d")
_YEAR_AND_MONTH = re.compile(r"\d{4}-\d\d")
COMPACT_DATE = re.compile(r"((?:19|20)\d{6})[ _T]?((?:\d\d){1,3})?")
_DAYS_THEN_CLOCK = re.compile(r"(-?\d+)(?: ?(?:days?|d),? \+?|[.:-](?=\d\d:\d\d:))(\d+:.+)", re.I)
_AMOUNT = re.compile(r"(\d+(?:[.,]\d+)?|\.\d+) ?([^\W\d_]+)[ ,]*")
_THOUSANDS_OR_DECIMALS = re.compile(r"[1-9]\d{0,2},\d{3}")
_UNIT_THEN_NUMBER = re.compile(r"([a-z]{3,})[ _]?(\d+(?:\.\d+)?)")
_HOURS_THEN_MINUTES = re.compile(r"\d+ ?h ?[0-5]\d")
_ISO_DURATION = re.compile(r"p((?:[\d.]+[wd])*)(?:t((?:[\d.]+[hms])+))?")


def clock_seconds(cell: str, *, minutes_first: bool = False) -> float | None:
    """Convert ``14:30``, ``2:30:15 pm`` or ``26:00:00`` to seconds; return None for other text.

    A time with two parts means hours and minutes. It means minutes and seconds if `minutes_first`
    is set, or if it ends in a fraction.
    """
    if not (match := _CLOCK.fullmatch(cell)):
        return None
    first, second, third, fraction, half_of_day = match.groups()
    rest = float(fraction.replace(",", ".")) if fraction else 0.0
    if third is None and not half_of_day and (minutes_first or fraction):
        return 60 * int(first) + int(second) + rest
    hours = int(first) % 12 + 12 * (half_of_day in "pP") if half_of_day else int(first)
    return 3600 * hours + 60 * int(second) + int(third or 0) + rest


def duration_seconds(cell: str) -> float | None:
    """Convert ``1 h 30 min``, ``2 days 04:00:00``, ``Day 3`` or ``PT90M`` to seconds, or None."""
    if match := _DAYS_THEN_CLOCK.fullmatch(cell):
        rest = clock_seconds(match[2])
        return None if rest is None else int(match[1]) * DAY + rest
    text = cell.casefold().lstrip("+-")
    if match := _ISO_DURATION.fullmatch(text):
        text = match[1] + (match[2] or "").replace("m", "min")
    elif match := _UNIT_THEN_NUMBER.fullmatch(text):
        text = match[2] + match[1]
    elif _HOURS_THEN_MINUTES.fullmatch(text):
        text += "min"
    amounts = _AMOUNT.findall(text)
    # "m" means minutes only beside another unit, since alone it may mean months.
    units = SECONDS_PER_UNIT | ({"m": 60} if len(amounts) > 1 and "y" not in text else {})
    if not amounts or _AMOUNT.sub("", text) or any(unit not in units for _, unit in amounts):
        return None
    if any(_THOUSANDS_OR_DECIMALS.fullmatch(number) for number, _ in amounts):
        return None
    seconds = sum(float(number.replace(",", ".")) * units[unit] for number, unit in amounts)
    return -seconds if cell.startswith("-") else seconds


def date_readings(cell: str) -> dict[str, dt.datetime]:
    """Return the dates that a cell can mean, keyed by field order: "ymd", "dmy" or "mdy".

    An unambiguous date is listed under all three orders. For text that is no date, the result is
    empty.
    """
    if compact := COMPACT_DATE.fullmatch(cell):
        cell = f"{compact[1]}T{compact[2] or '00'}"
    elif _YEAR_AND_MONTH.fullmatch(cell):
        cell += "-01"
    # fromisoformat accepts any character in place of ISO 8601's T, so exclude likely numbers.
    if not (cell.isdigit() or "." in cell[:10] or _HOUR_WITHOUT_COLON.search(cell)):
        with suppress(ValueError):
            return dict.fromkeys(("ymd", "dmy", "mdy"), dt.datetime.fromisoformat(cell))
    match = _DATE_THEN_TIME.fullmatch(cell)
    seconds = match and clock_seconds(match["time"] or "0:00")
    if match is None or seconds is None or seconds > DAY:
        return {}
    readings = {}
    for order, (year, month, day) in _calendar_days(match["date"]).items():
        with suppress(ValueError, OverflowError):
            offset = match["offset"] or (match["zone"] and "Z")
            zone = dt.time.fromisoformat(f"00:00{offset}").tzinfo if offset else None
            midnight = dt.datetime(_full_year(year), int(month), int(day), tzinfo=zone)
            readings[order] = midnight + dt.timedelta(seconds=seconds)
    return readings


def common_order(readings: Iterable[dict[str, dt.datetime]]) -> list[str]:
    """Return the field orders that are valid for all dates. Equivalent orders count once.

    A year of two digits comes last, unless the dates lie much closer with it first.
    """
    dates = list(readings)
    orders = [order for order in ("dmy", "mdy", "ymd") if all(order in date for date in dates)]
    outcomes = [[date[order] for date in dates] for order in orders]
    spans = {}
    for at, outcome in enumerate(outcomes):
        if outcome not in outcomes[:at]:
            days = [date.toordinal() for date in outcome]
            spans[orders[at]] = max(days, default=0) - min(days, default=0)
    if len(spans) > 1 and 2 * spans.get("ymd", -1) >= max(spans.values()):
        del spans["ymd"]
    return list(spans)


def may_lack_colons(numbers: Floats) -> bool:
    """Say whether numbers such as 830 or 8.30 are evenly spaced only if read as clock times."""
    numbers = np.unique(numbers)
    hours, minutes = np.divmod(np.round(numbers * (100 if numbers[-1] < 24 else 1), 6), 100)
    steps = np.diff(60 * hours + minutes)
    is_clock = len(steps) > 2 and not (minutes % 1).any() and minutes.max() < 60
    return bool(is_clock and not np.ptp(steps) and np.ptp(np.diff(100 * hours + minutes)))


def _calendar_days(text: str) -> dict[str, tuple[str, str, str]]:
    """Return year, month and day for each order that the text allows."""
    if match := _NUMERIC_DATE.fullmatch(text):
        first, _, second, third = match.groups()
        if len(first) < 4:
            days = {"dmy": (third, second, first), "mdy": (third, first, second)}
            may_lead = len(first) == len(third) == 2
            return days | ({"ymd": (first, second, third)} if may_lead else {})
        certain = first, second, third
    else:
        words = re.findall("[a-z]+", re.sub(r"(?<=\d)(?:st|nd|rd|th)\b", "", text.lower()))
        numbers = re.findall(r"\d+", text)
        if len(numbers) == 1 and len(numbers[0]) == 4:
            numbers.append("1")  # A month without a day means its first day.
        if len(words) != 1 or words[0] not in _MONTH_NUMBERS or len(numbers) != 2:
            return {}
        day, year = reversed(numbers) if len(numbers[0]) == 4 else numbers
        certain = year, str(_MONTH_NUMBERS[words[0]]), day
    return dict.fromkeys(("ymd", "dmy", "mdy"), certain)


def _full_year(text: str) -> int:
    return dt.datetime.strptime(text, "%y" if len(text) == 2 else "%Y").year
