"""Reader for MATPOWER case files: buses joined by branches. The file is parsed, and never run.

A case file is a MATLAB program, so statements could change the matrices after they are written out.
Any statement that might do so gets a warning. Switches are an extension by PowerModels.jl.

References
----------
Zimmerman, Murillo-Sánchez and Thomas (2011). MATPOWER: steady-state operations, planning, and
analysis tools for power systems research and education. IEEE Transactions on Power Systems 26,
12-19.
"""

import math
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence

from nx_invertibility.errors import FormatError
from nx_invertibility.files.document import Document
from nx_invertibility.io.literals import real_number
from nx_invertibility.io.parsed import NetworkBuilder, Parsed
from nx_invertibility.wording import listing

# A matrix row: its line number (None in a MAT-file), and its values, with None for a formula.
MatrixRow = tuple[int | None, Sequence[float | None]]

# For each matrix of links, the columns (from 0) in which a 0 disconnects the link.
_STATUS_COLUMNS = {"branch": (10,), "switch": (4, 6)}
_UNREAD_MATRICES = {
    "dcline": "DC lines",
    "ne_branch": "Candidate lines",
    **dict.fromkeys(("branchdc", "dcbranch", "convdc", "dcconv"), "Parts of a DC grid"),
    **dict.fromkeys(("line3p", "xfmr3p", "buslink"), "Parts of a three-phase grid"),
}
MATRICES = ("bus", *_STATUS_COLUMNS, *_UNREAD_MATRICES)
_ISOLATED_BUS_TYPE = 4  # a bus that is out of service
# A string may contain a comment sign, and a quote directly after a value is a transpose.
_COMMENT_OR_STRING = re.compile(
    r"^[ \t]*+[%#]\{[ \t]*+$(?s:.*?)(?:^[ \t]*+[%#]\}|\Z)|[%#].*"
    r"""|(?P<string>(?<![\w)\]}.'])'(?:[^'\n]|'')*+'|"[^"\n]*+")""",
    re.M,
)
# PowerModels declares the columns of any further matrix in the comment above it.
_DECLARED_LINKS = re.compile(r"^%column_names%(?=.*\b[ft]_?bus).*+\s*+\w++\.(\w++)", re.M)
_START = r"(?:^|[;,])[ \t]*+(?:(?P<struct>\w++)\.)?"
_OPENING = r"[ \t]*=[ \t]*(?:\.\.\.\s*)?\["
_CONTINUED = re.compile(r"\.\.\..*")
# In MATLAB, spaces around these operators do not separate two entries.
_SPACED_OPERATOR = re.compile(r" ?([*/^]) ?| ([-+]) ")
_STATEMENT = re.compile(r"(?:[^\n;.]++|\.\.\..*\n?|\.)++")
_ASSIGNMENT = re.compile(r"(?<![=~!<>])=(?!=)")
_READ_MATRIX = r"(?:bus|branch|switch)"
# Code after one of these keywords may or may not be run.
_CONTROL_FLOW = re.compile(r"^[ \t]*+(?:if|for|while|case|try|return)\b", re.M)
_COLUMNS_OF = re.compile(r"\s*(?:\w+\.)?(bus|branch)\s*\((.*),\s*(\[[\w\s,]*\]|\w+)\s*\)\s*", re.S)
_GRAPH_COLUMNS = {"bus": {"1", "2"}, "branch": {"1", "2", "11"}}
_ELECTRICAL_COLUMN = re.compile(
    r"\d+|[PQ][DFT]|[GB]S|BUS_AREA|V[MA]|BASE_KV|ZONE|VMAX|VMIN|BR_[RXB]|RATE_[ABC]|TAP|SHIFT"
    r"|ANGM(?:IN|AX)|(?:LAM|MU)_\w+"
)
# Statements that can change any variable: calls such as eval, and the bare name of a script.
_SCRIPT = re.compile(
    r"(?<![\w.])(?:eval|evalc|evalin|assignin|run|load|source)\b"
    r"|(?:\A|,)\s*+(?!(?:define_constants|return|end\w*|else|Inf|NaN)\b)[A-Za-z]\w*+"
    r"\s*+(?:\(\))?(?:,\s*+end\w*+)?\Z"
)


def read(document: Document) -> Parsed:
    """Read the buses, branches and switches of a case in version 1 or 2."""
    written = document.text()
    text = _COMMENT_OR_STRING.sub(
        lambda found: "''" if found["string"] else "\n" * found[0].count("\n"), written
    )
    matrices = {name: _matrix(name, text, document) for name in MATRICES}
    parsed = case_network(matrices, document)
    declared = (found for found in _DECLARED_LINKS.finditer(written) if found[1] not in MATRICES)
    if links := next(declared, None):
        document.warn(
            f"The matrix {links[1][:40]!r} joins buses, but holds no branches, and was left out.",
            written.count("\n", 0, links.end()) + 1,
        )
    if line := _line_of_first_change(text):
        document.warn(
            "This statement may change the buses or branches, but was not run. Load the case in "
            "MATPOWER and write it with savecase.",
            line,
        )
    return parsed


def case_network(matrices: Mapping[str, Sequence[MatrixRow]], document: Document) -> Parsed:
    """Return the undirected network of the branches and closed switches that are in service."""
    buses = matrices["bus"]
    if not buses or not matrices["branch"]:
        raise document.error(
            "A MATPOWER case has the matrices mpc.bus and mpc.branch. Check that it is complete.", 1
        )
    builder, isolated = NetworkBuilder(), set()
    formula_lines: list[int | None] = []  # where a bus type or a status is a formula
    for line, numbers in buses:
        count, bus = len(builder), _bus(numbers, 0, line, document)
        if builder.add_node(bus) < count:
            raise document.error(f"Two buses have the number {bus}. Renumber one.", line)
        if _ISOLATED_BUS_TYPE in numbers[1:2]:
            isolated.add(bus)
        formula_lines += [line] * (None in numbers[1:2])
    dropped: dict[str, list[int | None]] = {}
    links: list[tuple[str, str]] = []
    susceptances: dict[frozenset[str], float] = defaultdict(float)
    for kind, columns in _STATUS_COLUMNS.items():
        for line, numbers in matrices[kind]:
            tail, head = (_bus(numbers, column, line, document) for column in (0, 1))
            if max(builder.add_node(tail), builder.add_node(head)) >= len(buses):
                raise document.error(
                    f"The {kind} from {tail} to {head} ends at a bus that is not listed. Add it.",
                    line,
                )
            status = [numbers[column] for column in columns if column < len(numbers)]
            formula_lines += [line] * (None in status)
            if not document.keep_zeros and 0 in status:
                reason = "branches with the status 0" if kind == "branch" else "open switches"
                dropped.setdefault(reason, []).append(line)
            elif not document.keep_zeros and {tail, head} & isolated:
                dropped.setdefault("links at isolated buses, of type 4", []).append(line)
            else:
                links.append((tail, head))
                susceptances[frozenset(links[-1])] += _susceptance(kind, numbers)
    # Parallel links are one edge, with their total susceptance.
    for ends, link in {frozenset(link): link for link in links}.items():
        builder.add_edge(*link, directed=False, weight=susceptances[ends])
    if dropped and document.keep_zeros is None:
        kinds = listing([f"{reason} ({len(lines):,})" for reason, lines in dropped.items()])
        document.warn(
            f"These are out of service, and were left out: {kinds}. Settle it with "
            "keep_zeros=True or False (--keep-zeros, --drop-zeros).",
            next(iter(dropped.values()))[0],
        )
    if formula_lines and not document.keep_zeros:
        document.warn(
            "A bus type or a status is a formula, which was not run, and counts as in service. "
            "Write the number.",
            formula_lines[0],
        )
    for name, kind in _UNREAD_MATRICES.items():
        if rows := matrices[name]:
            document.warn(
                f"{kind} are no branches, and were left out ({len(rows):,} in {name!r}).",
                rows[0][0],
            )
    parsed = builder.finish()
    parsed.directed = False
    return parsed


def _susceptance(kind: str, numbers: Sequence[float | None]) -> float:
    """Return a branch's DC susceptance, ``1 / (reactance * tap ratio)``; NaN if it has none."""
    reactance, ratio = (numbers[column] if column < len(numbers) else 0 for column in (3, 8))
    if kind != "branch" or not reactance or ratio is None:
        return math.nan
    return 1 / reactance / (ratio or 1)


def _line_of_first_change(text: str) -> int | None:
    """Return the line of the first statement that could change the buses or links, if any."""
    literals = list(re.finditer(rf"{_START}{_READ_MATRIX}{_OPENING}[^\]]*+\]", text, re.M))
    struct = literals[0]["struct"]
    of_other_structs = (literal for literal in literals if literal["struct"] != struct)
    if suspect := _CONTROL_FLOW.search(text, 0, literals[-1].start()) or next(
        of_other_structs, None
    ):
        return text.count("\n", 0, suspect.start()) + 1
    # Matches the case struct as a whole, a field with a computed name, or a matrix that is read.
    case_part = re.compile(rf"\b{struct or 'mpc'}\b(?!\s*\.\s*\w)|\b{_READ_MATRIX}\b")
    # Check the code after each matrix, starting with the rest of the matrix's own statement.
    stops = [literal.start() for literal in literals[1:]] + [len(text)]
    for literal, stop in zip(literals, stops, strict=True):
        for statement in _STATEMENT.finditer(text, literal.end(), stop):
            words = _CONTINUED.sub("", statement[0]).strip()
            continues_literal = statement.start() == literal.end() and words[:1] not in ("", ",")
            if continues_literal or _may_change_graph(words, case_part):
                return text.count("\n", 0, statement.start()) + 1
    return None


def _may_change_graph(statement: str, case_part: re.Pattern[str]) -> bool:
    """Say whether a statement could change the graph.

    Only assignments to other variables, or to electrical columns, are known to be harmless.
    """
    *targets, value = _ASSIGNMENT.split(statement)
    is_incremented = statement.endswith(("++", "--")) and case_part.search(statement)  # in Octave
    if is_incremented or _SCRIPT.search(statement):
        return True
    for target in filter(case_part.search, targets):
        indexed = _COLUMNS_OF.fullmatch(target[:500])
        if indexed is None or len(targets) > 1 or re.fullmatch(r"\s*\[\s*\]\s*", value):
            return True
        columns = set(re.findall(r"\w+", indexed[3]))
        if columns & _GRAPH_COLUMNS[indexed[1]] or not all(
            map(_ELECTRICAL_COLUMN.fullmatch, columns)
        ):
            return True
    return False


def _bus(numbers: Sequence[float | None], column: int, line: int | None, document: Document) -> str:
    number = numbers[column] if column < len(numbers) else None
    if number is None or not number.is_integer():
        raise document.error(
            f"Column {column + 1} must hold a bus number, written out. Correct the row.", line
        )
    return str(int(number))


def _matrix(name: str, text: str, document: Document) -> list[MatrixRow]:
    """Return the rows of the matrix that the file writes out under this name, if any."""
    if name not in text:
        return []
    starts = list(re.finditer(rf"{_START}{name}{_OPENING}", text, re.M))
    if not starts:
        return []
    start = starts[-1].end()
    first_line, end = text.count("\n", 0, start) + 1, text.find("]", start)
    if len(starts) > 1 or end < 0 or re.search(r"[=\[]", text[start:end]):
        raise _not_literal(name, first_line, document)
    rows: list[MatrixRow] = []
    words: list[str] = []
    for number, line in enumerate(text[start:end].split("\n"), first_line):
        line, is_continued = _CONTINUED.subn("", line)
        parts = _SPACED_OPERATOR.sub(r"\1\2", " ".join(line.split())).split(";")
        for at, part in enumerate(parts, 1):
            words += part.replace(",", " ").split()
            if words and (at < len(parts) or not is_continued):
                rows.append((number, _numbers(words)))
                words = []
    for row_line, numbers in rows:
        if None not in numbers and None not in rows[0][1] and len(numbers) != len(rows[0][1]):
            raise document.error(
                f"This row has {len(numbers)} numbers, but the first has {len(rows[0][1])}. "
                "Correct it.",
                row_line,
            )
    return rows


def _numbers(words: list[str]) -> list[float | None]:
    """Convert a row's words to numbers, with None for a formula.

    A formula such as ``max(1, 2)`` spans several words, so all later columns are unknown too.
    """
    numbers = list(map(real_number, words))
    if None in numbers:
        split = next(
            (at for at, word in enumerate(words) if word.count("(") > word.count(")")), None
        )
        if split is not None:
            numbers[split:] = [None] * (len(words) - split)
    return numbers


def _not_literal(name: str, line: int, document: Document) -> FormatError:
    return document.error(
        f"The matrix {name!r} is not written out once, in one pair of brackets, and the file is "
        "never run. Check that it is complete, or write the case with MATPOWER's savecase.",
        line,
    )
