"""Rule 10: power lines and pipes, which act in both directions and may be out of service."""

import re

import numpy as np

from nx_invertibility.files.tables import header_key
from nx_invertibility.io.tables.edge_table import EdgeTable, distinct_values
from nx_invertibility.io.tables.rules.directions import TRUTH

_GRID_END = re.compile(r"bus(?!iness|.?stop)|junction|substation")
# Columns that only a line or a pipe has, in pandapower, PyPSA, MATPOWER, WNTR or a published table.
_PHYSICAL = re.compile(
    r"[rx](?:ohm.*|ω.*|pu)|stdtype|maxika|vkpercent|snom|br[rx]|ratea|voltagekv|minorloss"
    r"|(?:line|branch|pipe)?(?:reactance|susceptance|impedance|diameter|roughness).*"
    r"|pipe(?:id|name|no|number|length.*)?"
)
_IN_SERVICE = re.compile(r"(?:is)?in(?:service|operation)|brstatus")
_OUT_OF_SERVICE = re.compile(r"(?:is)?outof(?:service|operation)|outserv")
# These count only in a table that is known to describe a grid.
_STATUS = re.compile(r"(?:initial|line|branch|pipe)?status|(?:is)?(?:active|enabled)")
_OUTAGE = re.compile(r"(?:is)?(?:outage|inactive|disabled)")
_POSITION = re.compile(r"(?:is|normally)?(closed|open)(?:ed)?")
_PIPE_COLUMN = re.compile(r"junction|^(?:pipe|diameter|roughness|minorloss)")
_STATUS_WORDS = TRUTH | {"on": True, "off": False, "inservice": True, "outofservice": False}
_MAX_DISTINCT_VALUES = 10


def drop_out_of_service(table: EdgeTable) -> list[str]:
    """Drop the rows that are out of service, and return the names of the status columns.

    Also warn if lines or pipes are read with one direction only.
    """
    parsed, dialect = table.parsed, table.dialect
    keys = {name: header_key(name) for name in parsed.edge_data}
    ends = [table.title(end).lower() for end in (dialect.tail, dialect.head)]
    # The header also has the column that was taken as the weight.
    titles = {*keys.values(), *map(header_key, dialect.header)}
    is_grid = (
        all(map(_GRID_END.search, ends))
        or {"r", "x"} <= titles
        or any(map(_PHYSICAL.fullmatch, titles))
    )
    has_pipes = "bus" not in ends[0] and any(map(_PIPE_COLUMN.search, titles))
    status_columns = []
    for name, key in keys.items():
        if (
            off_value := _out_of_service_value(key, is_grid=is_grid, has_pipes=has_pipes)
        ) is not None:
            status_columns.append(name)
            _drop_marked_rows(table, name, off_value=off_value)
    if is_grid and parsed.directed is None and table.document.directed is None:
        table.document.warn(
            "Lines and pipes act both ways, but each row was read as one arc. "
            "Settle it with directed=False or True (--undirected, --directed).",
            dialect.header_line,
        )
    return status_columns


def _out_of_service_value(key: str, *, is_grid: bool, has_pipes: bool) -> bool | None:
    """Return the truth value that means "out of service" in this column; None for other columns."""
    if _IN_SERVICE.fullmatch(key) or (is_grid and _STATUS.fullmatch(key)):
        return False
    if _OUT_OF_SERVICE.fullmatch(key) or (is_grid and _OUTAGE.fullmatch(key)):
        return True
    if is_grid and (position := _POSITION.fullmatch(key)):
        # A closed switch conducts, and a closed valve does not.
        return (position[1] == "closed") == has_pipes
    return None


def _drop_marked_rows(table: EdgeTable, name: str, *, off_value: bool) -> None:
    column, document = table.parsed.edge_data[name], table.document
    if document.keep_zeros or not len(table):
        return
    values = distinct_values(column, _MAX_DISTINCT_VALUES)
    truth = {
        value: _STATUS_WORDS.get(re.sub(r"[ _-]", "", str(value).lower()))
        for value in values or ()
        if value is not None and value == value  # A blank says nothing.
    }
    if values is None or None in truth.values():
        # 'Closed' is a switch that conducts, but a pipe that does not.
        if len(truth) != 1 and document.keep_zeros is None:
            document.warn(
                f"The column {name!r} may mark rows that are out of service, but all were read. "
                "Write 1 or 0 in it, or give keep_zeros=True (--keep-zeros).",
                table.dialect.header_line,
            )
        return
    is_off = np.array([truth.get(value) is off_value for value in column])
    if is_off.any():
        finding = (
            f"By the column {name!r}, some rows are out of service, and were left out "
            f"({np.count_nonzero(is_off):,} of {len(table):,})."
        )
        table.parsed.notes.append(finding)
        if document.keep_zeros is None:
            document.warn(
                f"{finding} Settle it with keep_zeros=True or False (--keep-zeros, --drop-zeros).",
                table.line(np.argmax(is_off)),
            )
        table.keep_rows(~is_off)
