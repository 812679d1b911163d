"""A table in NONMEM's layout, where a row is either a dose or a measurement."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nx_invertibility.arrays import SAME_TIME, Floats
from nx_invertibility.errors import held_warnings
from nx_invertibility.estimation.data.cells import is_gap, read_exact_cells
from nx_invertibility.estimation.data.columns import TimedTable
from nx_invertibility.estimation.data.headers import Headers
from nx_invertibility.estimation.data.table import Column
from nx_invertibility.estimation.data.times import is_time_text, read_times, times_on_clock
from nx_invertibility.estimation.experiment import Experiment
from nx_invertibility.files.tables import header_key
from nx_invertibility.models.names import Names

# Where these are not 0, a row means something that is not read.
_UNREAD = {
    "ss": "a dose at steady state. List the earlier doses, with ADDL and II",
    "dur": "an infusion's duration. Give its RATE",
    "tinf": "an infusion's duration. Give its RATE",
    "cens": 'a censored value. Write the limit into DV, as in "<0.5"',
    "blq": 'a censored value. Write the limit into DV, as in "<0.5"',
}
_ITEMS = ("amt", "evid", "mdv", "dv", "rate", "cmt", "dvid", "addl", "ii", *_UNREAD)
_WITH_UNIT = re.compile(r"(amt|dv)\s*[(\[].*[)\]]", re.I)
_MOST_ADDED_DOSES = 100_000
# This share of the last time is too short to matter, and still tells two times apart.
_TRIFLE = 100 * SAME_TIME


def is_nonmem(rows: TimedTable, headers: Headers) -> bool:
    """Say whether the table has NONMEM's columns for events, or its ID and DV."""
    keys = {
        _key(column)
        for column in rows.columns
        if headers.meaning(column.header, column.title) is None
    }
    return {"id", "dv"} <= keys or bool(keys & {"evid", "mdv"}) or {"amt", "dv"} <= keys


def _key(column: Column) -> str:
    """Monolix has YTYPE for DVID."""
    key = header_key(match[1] if (match := _WITH_UNIT.fullmatch(column.title)) else column.title)
    return "dvid" if key == "ytype" else key


class _Events:
    """NONMEM's own columns, which are the `items`, and the rows that are doses or measurements."""

    def __init__(self, rows: TimedTable, names: Names, meanings: Mapping[Any, Any]) -> None:
        self._count, own = len(rows.times.rows), {*names.states, *names.outputs}
        self.dropped = {title for title, meaning in meanings.items() if meaning is None}
        self.items = {
            key: column
            for column in rows.columns
            if (key := _key(column)) in _ITEMS and column.title not in own
            # A dose's row is no measurement, even if its amount is left out.
            if key == "amt" or column.title not in self.dropped
        }
        events = self.numbers("evid")
        self.is_dose = np.isin(events, (1, 4)) if "evid" in self.items else self.numbers("amt") != 0
        self.has_amounts = "amt" in self.items and self.items["amt"].title not in self.dropped
        self.is_measured = ~self.is_dose & (events == 0) & (self.numbers("mdv") == 0)
        if "dv" in self.items:
            self.is_measured &= ~_is_empty(self.items["dv"])

    def numbers(self, key: str) -> Floats:
        """Return an item's values. An empty cell is 0, and so is a column that is absent."""
        if key not in self.items:
            return np.zeros(self._count)
        return np.nan_to_num(read_exact_cells(self.items[key]))

    def kinds(self, key: str) -> Floats:
        """Return the number of each row's sensor for "dv", and of its state for "amt"."""
        return self.numbers("dvid" if key == "dv" and "dvid" in self.items else "cmt")

    def refuse(self, key: str, is_bad: NDArray[np.bool_], message: str) -> None:
        """Raise at the first bad row, if the table has that item."""
        if key in self.items:
            _refuse(self.items[key], is_bad, message)

    def check(self) -> None:
        """Refuse the rows of one subject that would be misread or lost."""
        numbers, refuse = self.numbers, self.refuse
        for key in sorted(_UNREAD.keys() & self.items.keys()):
            refuse(key, numbers(key) != 0, f"{self.items[key].title} marks {_UNREAD[key]}.")
        events, is_later = numbers("evid"), np.arange(self._count) > 0
        refuse("evid", ~np.isin(events, range(5)), "EVID must be 0, 1, 2, 3 or 4.")
        refuse("evid", is_later & (events > 2), "This EVID resets the state. Begin a new ID here.")
        if not self.has_amounts:
            return
        amounts, rates, repeats = map(numbers, ("amt", "rate", "addl"))
        refuse(
            "amt", (amounts != 0) & ~self.is_dose, "This row has an AMT, but its EVID is no dose's."
        )
        refuse("amt", _is_empty(self.items["amt"]) & self.is_dose, "This dose has no AMT.")
        refuse("rate", rates < 0, "A RATE below 0 is left to a model. Give it.")
        refuse("rate", (rates > 0) & (amounts <= 0), "A RATE needs an AMT above 0.")
        is_valid = (numbers("ii") > 0) & (repeats > 0) & (repeats < _MOST_ADDED_DOSES)
        message = "ADDL needs a count of doses, and their interval in II."
        refuse("addl", (repeats != 0) & ~(is_valid & (repeats % 1 == 0)), message)


def names_by_number(rows: TimedTable, names: Names, meanings: Mapping[Any, Any]) -> dict[Any, Any]:
    """Return `meanings` with a name for each DVID or CMT of DV and AMT, in all subjects alike."""
    events, found = _Events(rows, names, meanings), dict(meanings)
    for key, is_used, options in (
        ("dv", events.is_measured, names.outputs or names.states),
        ("amt", events.is_dose, ()),
    ):
        if (column := events.items.get(key)) and column.title not in events.dropped:
            present = [int(kind) for kind in np.unique(events.kinds(key)[is_used])]
            found[column.title] = _named(column, meanings, present, options)
    return found


def read_nonmem(
    rows: TimedTable, headers: Headers, meanings: Mapping[Any, Any], start: Any, time_unit: Any
) -> Experiment:
    """Read one subject. `meanings` comes from `names_by_number`."""
    table = _Events(rows, headers.names, meanings)
    table.check()
    # The state is the initial one at a reset.
    is_reset = table.numbers("evid")[0] > 2
    if is_reset and is_time_text(rows.times.texts[0]):
        start = rows.times.texts[0]
    instants, _, clock = read_times(rows.times, start, time_unit, np.zeros_like(rows.times.rows))
    columns = [
        replace(column, header=meanings.get(column.title, column.header))
        for column in rows.columns
        if column not in table.items.values() and column.title not in table.dropped
    ]
    # Dates and clock times count from the subject's first row, and the reader must do the same.
    is_kept = table.is_measured | bool(clock)
    for place, column in enumerate(columns):
        meaning = headers.meaning(column.header, column.title)
        if meaning and meaning.role == "known":
            is_kept |= ~_is_empty(column)
        elif meaning and meaning.name in headers.constants:
            values = read_exact_cells(column)
            is_kept |= ~(np.isnan(values) | np.isin(values, values[table.is_measured]))
        elif meaning:
            columns[place] = _only(column, table.is_measured)
    _check_left_out(columns, table, is_kept)
    if measured := table.items.get("dv"):
        sensors = _assigned(meanings[measured.title], table.kinds("dv"), table.is_measured)
        columns += [replace(_only(measured, own), header=name) for name, own in sensors.items()]
    run = Experiment(data=rows._replace(columns=columns).take(np.flatnonzero(is_kept)))
    if is_reset:
        run = replace(run, start=start if clock else float(instants[0]))
    if not (table.has_amounts and table.is_dose.any()):
        return run
    states = _assigned(meanings[table.items["amt"].title], table.kinds("amt"), table.is_dose)
    doses, known = _schedules(table, states, rows.times, instants, time_unit)
    return replace(run, doses=doses or None, known=known or None)


def _only(column: Column, rows: NDArray[np.bool_]) -> Column:
    """Return the column with gaps in all other rows."""
    cells = column.cells.astype(object)
    cells[~rows] = None
    return replace(column, cells=cells)


def _schedules(
    table: _Events,
    states: Mapping[Any, NDArray[np.bool_]],
    column: Column,
    instants: Floats,
    time_unit: Any,
) -> tuple[dict[Any, Any], dict[Any, Any]]:
    """Return each state's doses and infusions. `instants` has the `column` in the model's time."""
    with held_warnings():
        (unit,) = times_on_clock(Column.of(column.title, [1.0]), None, time_unit)
    repeats, intervals = table.numbers("addl"), table.numbers("ii") * unit
    _refuse(column, table.is_dose & np.isnan(instants), "This dose has no time. Fill it in.")
    if (np.diff(instants) < 0).any():
        column.warn(
            "assumed-times",
            "The time goes back within one ID, whose rows are all taken as one run. If a new "
            "subject or occasion begins there, give it its own ID.",
        )
    events = np.column_stack([instants, table.numbers("amt"), table.numbers("rate") / unit])
    doses, known = {}, {}
    for state, is_own in states.items():
        repeated = [
            np.append(events[row] + [later * intervals[row], 0, 0], len(events) if later else row)
            for row in np.flatnonzero(is_own)
            for later in range(int(repeats[row]) + 1)
        ]
        times, amounts, rates, places = np.transpose(repeated)
        if (at_once := rates == 0).any():
            due = times[at_once], places[at_once]
            doses[state] = (
                _after_troughs(column, instants, table.is_measured, *due),
                amounts[at_once],
            )
        if (slow := ~at_once).any():
            known[state] = _infusions(times[slow], amounts[slow], rates[slow], instants)
    return doses, known


def _check_left_out(columns: list[Column], table: _Events, is_kept: NDArray[np.bool_]) -> None:
    """The reader sees only the rows that are kept, so it cannot tell of what the others hold."""
    for column in columns:
        if column.title.upper() == "C":
            is_marked = np.array([text.upper() == "C" for text in column.texts])
            _refuse(column, is_marked, "A C marks a row that NONMEM may ignore. Delete the row.")
        if (is_empty := _is_empty(column))[is_kept].all() and not is_empty.all():
            message = f"Left out {column.title!r}, which has no value in a measurement's row."
            column.warn("unused-column", message)
    if (values := table.items.get("dv")) and "evid" not in table.items:
        doses = values.take(table.is_dose & (table.numbers("mdv") == 0) & ~_is_empty(values))
        if any(text.strip("0.") for text in doses.texts):
            message = "DV is left out in the row of a dose. Give a measurement its own row."
            values.warn("unused-column", message)


def _after_troughs(
    column: Column, instants: Floats, is_measured: NDArray[np.bool_], times: Floats, places: Floats
) -> Floats:
    """Delay each dose by a trifle if a measurement at its time stands above its place.

    A dose from ADDL has the last place: by NONMEM's help on $BIND, it follows all rows of its time.
    """
    delay, times = _TRIFLE * (np.nanmax(np.abs(instants)) or 1), times.copy()
    for dose in np.flatnonzero(times <= np.nanmax(instants) + delay):
        is_then = is_measured & (np.abs(instants - times[dose]) <= delay / 100)
        is_above = np.arange(len(instants)) < places[dose]
        if (is_then & is_above).any():
            message = "Measurements before and after a dose have its time. Make this one later."
            _refuse(column, is_then & ~is_above, message)
            times[dose] += delay
    return times


def _refuse(column: Column, is_bad: NDArray[np.bool_], message: str) -> None:
    if is_bad.any():
        raise column.error(message, int(is_bad.argmax()))


def _is_empty(column: Column) -> NDArray[np.bool_]:
    gaps = np.reshape([is_gap(text) for text in column.texts], (len(column.rows), -1))
    return np.asarray(gaps.all(axis=1))


def _named(
    column: Column, meanings: Mapping[Any, Any], present: list[int], options: Sequence[Any]
) -> dict[int, Any]:
    """Return the name for each number. A single option needs no word from the user."""
    title = column.title
    given = meanings.get(title, options[0] if len(options) == 1 else None)
    if not isinstance(given, Mapping):
        given = {present[0]: given} if len(present) == 1 and given is not None else {}
    if any(kind not in given for kind in present):
        by_kind = ", ".join(f'{kind}: "name"' for kind in present)
        example = '"name"' if len(present) == 1 else f"{{{by_kind}}}"
        raise column.error(
            f"Say which {'sensor' if options else 'state'} {title} belongs to: "
            f'columns={{"{title}": {example}}} (--columns). None in place of a name leaves it out.'
        )
    return dict(given)


def _assigned(
    given: Mapping[int, Any], kinds: Floats, rows: NDArray[np.bool_]
) -> dict[Any, NDArray[np.bool_]]:
    """Return the `rows` that belong to each name."""
    found: dict[Any, NDArray[np.bool_]] = defaultdict(lambda: np.zeros(len(rows), bool))
    for kind in map(int, np.unique(kinds[rows])):
        if given[kind] is not None:
            found[given[kind]] |= rows & (kinds == kind)
    return dict(found)


def _infusions(starts: Floats, amounts: Floats, rates: Floats, all_times: Floats) -> Any:
    """Return the summed rate as a table in which a repeated time is a jump."""
    ends = starts + amounts / rates
    edges = np.unique([0, *starts, *ends, np.nanmax(all_times)])
    levels = ((edges[:, None] >= starts) & (edges[:, None] < ends)) @ rates
    return edges.repeat(2), np.column_stack([np.append(0, levels[:-1]), levels]).ravel()
