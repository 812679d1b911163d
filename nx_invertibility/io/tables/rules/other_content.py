"""Rule 4: refusing text that splits into columns but lists no edges.

Examples are equations, logical rules, reactions, tuples and lists of neighbours.
"""

import re
from itertools import islice

from nx_invertibility.files.document import Document
from nx_invertibility.files.rows import SPACES, Row, numbered_lines
from nx_invertibility.io.tables.dialect import SAMPLE_ROWS, Dialect

_NAME = r"[\w.']++"
_EQUATION = re.compile(
    rf"(?:\d+: *)?(?:d{_NAME}/dt|{_NAME}(?:\(t(?: ?\+ ?1)?\))?)\*? *[*:]?= *[^\s=>]"
)
_LOGICAL_RULE = re.compile(
    rf"{_NAME}(?: *(?:<-|:)|[,;\t ]) *+"
    rf"(?:[( ]*+(?:!|~|not )[( ]*\w|[( ]*+{_NAME}[) ]*+(?:[&|]|(?<= )(?:AND|OR|and|or) ))"
)
_REACTION = re.compile(r".*\w \+ \w.*[-=]>|.*[-=]> *\w[^+]* \+ \w")
_ADVICE = "Export a list of edges, or name the two ends with columns= (--columns)."


def refuse_other_content(text: str, dialect: Dialect, document: Document) -> None:
    """Raise if the first rows show that the file is something else than a table of edges."""
    if document.columns or not dialect.ends_are_guessed or not dialect.sample:
        return
    for kind, rows in (
        ("rules or equations", _rules(text)),
        ("reactions, which may have several ends", _reactions(dialect)),
        ("each node's neighbours", _neighbour_lists(dialect)),
    ):
        if rows:
            raise document.error(f"This file lists {kind}, not edges. {_ADVICE}", rows[0].line)
    if rows := _split_brackets(dialect):
        raise document.error(
            f"{rows[0].cell(dialect.tail)[:40]!r} and {rows[0].cell(dialect.head)[:40]!r} are "
            "pieces of tuples or lists, not names. Write two names a row, with a tab between them "
            "or with quotes around each.",
            rows[0].line,
        )


def _line(row: Row, dialect: Dialect) -> str:
    return dialect.delimiter.join(row.cells)[:1000]


def _rules(text: str) -> list[Row]:
    """Return the lines that are equations or logical rules.

    Whole lines are examined, since a formula's operators mislead the detection of the delimiter.
    """
    lines = (Row(number, [line.strip()[:1000]]) for number, line in numbered_lines(text))
    rows = list(islice((row for row in lines if row.cells[0][:1] not in "#%"), SAMPLE_ROWS))
    equations = [row for row in rows if _EQUATION.match(row.cells[0]) and "= " in row.cells[0]]
    if 2 * len(equations) > len(rows):
        return equations
    names = [re.findall(_NAME, row.cells[0]) or [""] for row in rows]
    defined = {target for target, *_ in names}
    # 'AT&T' and 'Research and Development' are names: their parts are not defined in the file.
    return [
        row
        for row, (_, *operands) in zip(rows, names, strict=True)
        if len(defined) == len(rows)
        and _LOGICAL_RULE.match(row.cells[0])
        and len(defined.intersection(operands)) > ("!" not in row.cells[0])
    ]


def _reactions(dialect: Dialect) -> list[Row]:
    def ends(row: Row) -> str:
        # In a table, a reaction may be the description of an edge.
        return _line(row if dialect.delimiter == SPACES else Row(0, row.cells[:2]), dialect)

    return [row for row in dialect.sample if _REACTION.match(ends(row))]


def _neighbour_lists(dialect: Dialect) -> list[Row]:
    """Return the rows that list a node's neighbours.

    In such a file each node starts at most one row, and all further cells are nodes too.
    """
    rows = dialect.sample
    if with_attributes := [row for row in rows if row.cell(dialect.head).startswith(("{}", "{'"))]:
        return with_attributes  # NetworkX's multiline list, with a neighbour on each line
    if dialect.header or len({row.cells[0] for row in rows}) < len(rows):
        return []
    if len(rows) > 1 and all(row.cells[0].endswith(":") for row in rows):
        return rows
    longer = [row for row in rows if len(row.cells) > 2]
    if len(rows) < 3 or not longer or (dialect.tail, dialect.head) != (0, 1):
        return []
    nodes = {cell for row in rows for cell in row.cells[:2]}
    further = [cell for row in longer for cell in row.cells[2:]]
    known = sum(cell in nodes for cell in further)
    if all(cell.replace(".", "", 1).isdigit() for cell in further):  # These may as well be weights.
        is_uneven = len({len(row.cells) for row in rows}) > 1
        has_repeats = any(len(set(row.cells[1:])) < len(row.cells) - 1 for row in longer)
        return longer if is_uneven and known == len(further) and not has_repeats else []
    return longer if 2 * known >= len(further) else []


def _split_brackets(dialect: Dialect) -> list[Row]:
    """Return the rows whose ends are pieces of a tuple or list, if most rows are like that."""

    def has_unbalanced_brackets(cell: str) -> bool:
        return any(cell.count(left) != cell.count(right) for left, right in ("()", "[]", "{}"))

    rows = dialect.sample
    unbalanced = [
        row
        for row in rows
        if has_unbalanced_brackets(row.cell(dialect.tail))
        or has_unbalanced_brackets(row.cell(dialect.head))
    ]
    return unbalanced if 2 * len(unbalanced) > len(rows) else []
