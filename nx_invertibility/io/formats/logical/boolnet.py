"""Reader for Boolean networks: an edge runs from each name in a rule to the rule's target.

BoolNet writes a rule as ``target, expression``. BooleanNet and pystablemotifs write
``target *= expression``.

References
----------
Müssel, Hopfensitz and Kestler (2010). BoolNet: an R package for generation, reconstruction and
analysis of Boolean networks. Bioinformatics 26, 1378-1380.
"""

import re

from nx_invertibility.files.document import Document
from nx_invertibility.files.rows import numbered_lines
from nx_invertibility.io.parsed import NetworkBuilder, Parsed
from nx_invertibility.io.tables.column_names import named_ends

# A target and its regulators.
_Rule = tuple[str, list[str]]

_HEADER = re.compile(r'\s*"?targets"?\s*[,;\t]\s*"?(?:factors|functions)\b', re.I)
# bioLQM writes the level of a multi-valued component after a colon.
_RULE = re.compile(r'"?([\w.]++)(?::\d+)?"?\s*?[,;\t](.*)')
_PROBABILITY = re.compile(r"[,;\t] *+[\d.]++(?:[eE]-?\d+)?$")
_TIME_SHIFT = re.compile(r"\[[^\[\]]*\]")
_TOKEN = re.compile(r"([\w.]++)(?::\d+)?(\s*\()?|&&?|\|\|?|\S")
_FUNCTIONS = frozenset(
    {"all", "any", "maj", "sumgt", "sumlt", "sumis", "timeis", "timelt", "timegt"}
)
_CONSTANTS = frozenset({"true", "false"})
_SAMPLE_RULES = 200
# In BooleanNet, a rule may start with its update rank, and a name may contain signs, as in Ca2+.
_NAME = r"[\w.+-]++"
_UPDATE = re.compile(rf"(?:\d+\s*:\s*)?({_NAME})\s*\*\s*=(.*)")
_INITIAL_STATE = re.compile(
    rf"((?:{_NAME}\s*=\s*)++)(?:true|false|random|[01]|\([-+\d\s.,]*\))", re.IGNORECASE
)
_UPDATE_TOKEN = re.compile(rf"({_NAME})(\s*\()?|&&?|\|\|?|\S")
_OPERATORS = {"and": "&", "or": "|", "not": "!", "~": "!", "random": "1"}


def lists_rules(text: str) -> bool:
    """Say whether a text without comments is a list of rules, with or without the header."""
    statements = [line.partition("#")[0].strip() for line in text.split("\n")]
    updates = [rule for rule in map(_UPDATE.fullmatch, statements) if rule]
    if updates and 2 * sum("=" in line for line in statements) >= len(statements):
        return True
    lines = text.split("\n", _SAMPLE_RULES)[:_SAMPLE_RULES]
    if any(map(_HEADER.match, lines[:5])):
        return True
    rules = [_RULE.fullmatch(line.strip()) for line in lines if line.strip()]
    if not rules or None in rules:
        return False
    if named_ends(re.split(r"[,;\t]", next(filter(str.strip, lines)).replace('"', ""))):
        return False  # The header of a table of edges looks like a rule.
    targets = [rule[1] for rule in rules if rule]
    # & and | can also be part of names, as in AT&T. In a true rule, most operands are also targets.
    formulas = [rule[2] for rule in rules if rule and re.search(r"[&|!]", rule[2])]
    # Without other operators, bars may simply separate a node's neighbours.
    if not any(re.search(r"[&!(,]", line) for line in lines):
        return False
    operands = [_regulators(formula) for formula in formulas]
    names = {name for regulators in operands for name in regulators or ()}
    return (
        None not in operands
        and len(set(targets)) == len(targets)
        and 2 * len(names & set(targets)) >= len(names) > 0
    )


def read(document: Document) -> Parsed:
    """Read the rules. A target may have several, as in a probabilistic network."""
    lines = [
        (number, line.partition("#")[0].strip(" \t,;"))
        for number, line in numbered_lines(document.text())
    ]
    lines = [(number, line) for number, line in lines if line and not line.startswith("```")]
    is_booleannet = any(_UPDATE.fullmatch(line) for _, line in lines)
    rules = (_booleannet_rules if is_booleannet else _boolnet_rules)(lines, document)
    if not rules:
        raise document.error("The file lists no rules. Check that it is complete.", 1)
    builder = NetworkBuilder()
    for target, _ in rules:
        if target.isdigit():
            raise document.error(
                f"The node {target[:40]!r} has a number for its name, but in a rule a number is a "
                "constant. Start each name with a letter."
            )
        builder.add_node(target)
    for target, regulators in rules:
        for regulator in regulators:
            builder.add_edge(regulator, target, directed=True)
    parsed = builder.finish()
    parsed.notes.append("Edges run from each name in a rule to the rule's target.")
    return parsed


def _booleannet_rules(lines: list[tuple[int, str]], document: Document) -> list[_Rule]:
    """Read BooleanNet's rules. An initial state such as ``A = True`` only declares a node."""
    rules: list[_Rule] = []
    for number, line in lines:
        if initial := _INITIAL_STATE.fullmatch(line):
            rules += [(name, []) for name in re.findall(_NAME, initial[1])]
            continue
        rule, regulators = _UPDATE.fullmatch(line), None
        if rule:
            signs = re.sub(
                rf"{_NAME}|~", lambda word: _OPERATORS.get(word[0].lower(), word[0]), rule[2]
            )
            regulators = _regulators(signs, _UPDATE_TOKEN)
        # A sign alone, or between spaces, is arithmetic and no name.
        if rule is None or regulators is None or not all(name.strip("+-.") for name in regulators):
            raise document.error(
                f"{line[:60]!r} is no BooleanNet rule such as 'A *= B and not C', and no initial "
                "state such as 'A = True'. Correct it, or make it a comment with '#'.",
                number,
            )
        rules.append((rule[1], regulators))
    return rules


def _boolnet_rules(lines: list[tuple[int, str]], document: Document) -> list[_Rule]:
    start = next((at + 1 for at, (_, line) in enumerate(lines[:5]) if _HEADER.match(line)), 0)
    if any(_RULE.fullmatch(line) for _, line in lines[: max(start - 1, 0)]):
        start = 0  # There are rules above the header, so those lines are no title.
    rules = []
    for number, line in lines[start:]:
        if _HEADER.match(line):
            continue
        rule = _RULE.fullmatch(line)
        regulators = _regulators(_PROBABILITY.sub("", rule[2])) if rule else None
        if rule is None or regulators is None:
            raise document.error(
                f"{line[:60]!r} is no BoolNet rule such as 'A, B & !(C | D)'. Correct it; for a "
                "list of edges, give format='edgelist' (--format).",
                number,
            )
        rules.append((rule[1], regulators))
    return rules


def _regulators(expression: str, tokens: re.Pattern[str] = _TOKEN) -> list[str] | None:
    """Return the names in an expression, or None if it is not well formed."""
    names: dict[str, None] = {}
    # For each open parenthesis, whether it starts a function call, which allows commas.
    is_call: list[bool] = []
    needs_operand = True
    for token in tokens.finditer(_TIME_SHIFT.sub("", expression.strip(' \t"'))):
        name, sign = token[1], token[0][0]
        if (name is not None or sign in "!(") != needs_operand:
            return None
        if token[2] or sign == "(":
            if name and name.lower() not in _FUNCTIONS:
                return None
            is_call.append(name is not None)
        elif name:
            needs_operand = False
            if not name.isdigit() and name.lower() not in _CONSTANTS:
                names[name] = None
        elif sign == ")" and is_call:
            is_call.pop()
        elif sign in "!&|" or (sign == "," and is_call[-1:] == [True]):
            needs_operand = True
        else:
            return None
    return None if needs_operand or is_call else list(names)
