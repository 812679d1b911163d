"""A parser from text to SymPy expressions, which never runs the text as code.

Python's own parser does not fit: there ``lambda`` is a keyword, and ``^`` binds more loosely than
``+``.
"""

import math
import re
from collections.abc import Callable
from typing import NamedTuple

from nx_invertibility.errors import did_you_mean
from nx_invertibility.extras import needs_extra
from nx_invertibility.models.expressions.operations import (
    FUNCTION_NAMES,
    Expression,
    as_number,
    call,
    exact,
    power,
)

with needs_extra("models"):
    import sympy

NAME = re.compile(r"[^\W\d]\w*")
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    rf"|(?P<name>{NAME.pattern})"
    r"|(?P<sign>\*\*|[<>=!]=|&&|\|\||\S)"
)
# Typeset minus and multiplication signs, as in a formula pasted from an article.
_TYPESET_SIGNS = str.maketrans("−–·⋅×", "--***")
_RELATIONS = {"<": "lt", "<=": "leq", ">": "gt", ">=": "geq", "==": "eq", "!=": "neq"}
_CONNECTIVES = {"&&": "and", "and": "and", "||": "or", "or": "or"}
_MAX_QUOTED_LENGTH = 80


class _Token(NamedTuple):
    kind: str | None
    text: str
    column: int


def parse_formula(
    text: str, meaning: Callable[[str], Expression], *, is_petab_2: bool = False
) -> Expression:
    """Parse `text`; raise ValueError if it is malformed. `meaning` resolves each name.

    `is_petab_2` selects the grammar of PEtab version 2 for comparisons and logical operators.
    """
    quote = repr(text if len(text) <= _MAX_QUOTED_LENGTH else f"{text[:_MAX_QUOTED_LENGTH]}...")
    try:
        return (_PetabParser if is_petab_2 else _Parser)(text, meaning).formula()
    except RecursionError:
        raise ValueError(f"Cannot read {quote}: it is nested too deeply.") from None
    except ValueError as error:
        reason = str(error)
        stop = "" if reason.endswith((".", "?")) else "."
        raise ValueError(f"Cannot read {quote}: {reason}{stop}") from None


class _Parser:
    """Recursive descent, with one method for each level of precedence."""

    def __init__(self, text: str, meaning: Callable[[str], Expression]) -> None:
        matches = _TOKEN.finditer(text.translate(_TYPESET_SIGNS))
        tokens = [_Token(match.lastgroup, match[0], match.start() + 1) for match in matches]
        self._remaining_tokens = [_Token("end", "", len(text) + 1), *reversed(tokens)]
        self._resolve_name = meaning

    def formula(self) -> Expression:
        result = self._logic()
        if self._remaining_tokens[-1].kind != "end":
            raise self._unexpected("an operator")
        return as_number(result)

    def _accept(self, *texts: str) -> str | None:
        return (
            self._remaining_tokens.pop().text if self._remaining_tokens[-1].text in texts else None
        )

    def _unexpected(self, wanted: str) -> ValueError:
        token = self._remaining_tokens[-1]
        if token.kind == "end":
            return ValueError(f"it ends where {wanted} should follow")
        hint = ""
        if wanted == "an operator" and token.text == ",":
            hint = "; write decimals with a point"
        elif wanted == "an operator" and (token.kind != "sign" or token.text == "("):
            hint = "; write products with *"
        return ValueError(f"expected {wanted} at column {token.column}, not {token.text!r}{hint}")

    def _logic(self) -> Expression:
        terms = [self._comparison()]
        connectives = set()
        while sign := self._accept(*_CONNECTIVES):
            connectives.add(_CONNECTIVES[sign])
            terms.append(self._comparison())
        # PEtab gives "and" and "or" equal precedence, and most languages do not.
        if len(connectives) > 1:
            raise ValueError("it mixes 'and' with 'or'; add parentheses")
        return call(connectives.pop(), terms) if connectives else terms[0]

    def _comparison(self) -> Expression:
        if self._accept("not"):
            return call("not", [self._comparison()])
        left = self._sum()
        comparisons = []
        while relation := self._accept(*_RELATIONS):
            right = self._sum()
            comparisons.append(call(_RELATIONS[relation], [left, right]))
            left = right
        return call("and", comparisons) if comparisons else left

    def _sum(self) -> Expression:
        terms = [self._product()]
        while sign := self._accept("+", "-"):
            term = as_number(self._product())
            terms.append(term if sign == "+" else -term)
        return sympy.Add(*map(as_number, terms)) if len(terms) > 1 else terms[0]

    def _product(self) -> Expression:
        factors = [self._signed()]
        while sign := self._accept("*", "/"):
            factor = as_number(self._signed())
            factors.append(factor if sign == "*" else 1 / factor)
        return sympy.Mul(*map(as_number, factors)) if len(factors) > 1 else factors[0]

    def _signed(self) -> Expression:
        if self._accept("-"):
            return -as_number(self._signed())
        if self._accept("+"):
            return self._signed()
        if self._accept("!"):
            return call("not", [self._signed()])
        base = self._atom()
        if self._accept("^", "**"):
            return power(as_number(base), as_number(self._signed()))
        return base

    def _atom(self) -> Expression:
        if self._accept("("):
            inner = self._logic()
            self._close()
            return inner
        kind, text, _ = self._remaining_tokens[-1]
        if kind not in ("number", "name"):
            raise self._unexpected("a number, a name or '('")
        self._remaining_tokens.pop()
        if kind == "number":
            if math.isinf(float(text)):
                raise ValueError(f"{text} is too large for a floating-point number")
            return exact(float(text))
        return self._call(text) if self._accept("(") else self._resolve_name(text)

    def _call(self, name: str) -> Expression:
        if name.lower() not in FUNCTION_NAMES:
            hint = did_you_mean(name, FUNCTION_NAMES) or f" For a product write {name}*(...)."
            raise ValueError(f"there is no function {name!r}.{hint}")
        arguments = [self._logic()]
        while self._accept(","):
            arguments.append(self._logic())
        self._close()
        return call(name.lower(), arguments)

    def _close(self) -> None:
        if not self._accept(")"):
            raise self._unexpected(
                "')'" if self._remaining_tokens[-1].kind == "end" else "an operator"
            )


class _PetabParser(_Parser):
    """PEtab 2's grammar: ``&&`` and ``||`` bind equally, and ``a < b < c`` is ``(a < b) < c``."""

    def _logic(self) -> Expression:
        result = self._comparison()
        while sign := self._accept(*_CONNECTIVES):
            result = call(_CONNECTIVES[sign], [result, self._comparison()])
        return result

    def _comparison(self) -> Expression:
        if self._accept("not"):
            return call("not", [self._comparison()])
        result = self._sum()
        while relation := self._accept(*_RELATIONS):
            result = call(_RELATIONS[relation], [result, self._sum()])
        return result
