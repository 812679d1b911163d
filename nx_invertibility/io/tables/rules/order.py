"""The rules for edge tables, in the order in which they apply.

A table is read without a warning only if its content shows how to read it. A flaw with one possible
meaning is corrected, and ``info`` shows a note. A guess gets a warning that names the option which
decides it. An impossible table is refused. ``docs/formats.md`` has the same list.

From the first rows (`dialect`, with `headers` and `column_names`):

1. The delimiter.
2. The title and the header.
3. The end columns: those of ``columns=``, else those that the header names, else the first two.
4. Equations, tuples and lists of neighbours are refused (`other_content`).

From all rows:

 5. Guessed end columns need evidence, and a table of nodes is refused (`ends`).
 6. A row may hold sizes, units, an underline, totals or a second header (`odd_rows`).
 7. ``NA`` or ``-`` may be a missing end (`end_names`).
 8. One node may have two spellings (`end_names`).
 9. A column may give each row's direction (`directions`).
10. Lines and pipes may be out of service, and act in both directions (`service`).
11. The zeros of a matrix in long form are no edges (`zero_rows`).

Formats such as SNAP's guarantee that each row is an edge. For those, rules 4 to 7 and 10 do not
apply, rule 8 only warns, and rule 11 applies only if ``keep_zeros=`` is given.
"""

from nx_invertibility.io.tables.edge_table import EdgeTable
from nx_invertibility.io.tables.rules.directions import apply_directions
from nx_invertibility.io.tables.rules.end_names import (
    drop_missing_ends,
    unify_numbers,
    warn_of_two_spellings,
)
from nx_invertibility.io.tables.rules.ends import check_ends
from nx_invertibility.io.tables.rules.odd_rows import warn_of_odd_rows
from nx_invertibility.io.tables.rules.service import drop_out_of_service
from nx_invertibility.io.tables.rules.zero_rows import handle_zero_rows


def apply_rules(table: EdgeTable, *, rows_are_edges: bool = False) -> None:
    """Apply rules 5 to 11, then issue the warnings that rules 1 to 3 have queued."""
    if len(table):
        if not rows_are_edges:
            check_ends(table)
            warn_of_odd_rows(table)
            drop_missing_ends(table)
            unify_numbers(table)
        warn_of_two_spellings(table)
        apply_directions(table)
        statuses = [] if rows_are_edges else drop_out_of_service(table)
        if len(table) and (not rows_are_edges or table.document.keep_zeros is not None):
            handle_zero_rows(table, statuses)
    for message, line in table.dialect.pending_warnings:
        table.document.warn(message, line)
    table.parsed.notes[:0] = table.dialect.notes
