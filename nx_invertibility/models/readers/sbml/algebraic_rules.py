"""Solving SBML's algebraic rules, ``0 = f(...)``, for the variables that they determine."""

from collections.abc import Sequence

from nx_invertibility.models.expressions.definitions import Expansion, substitute
from nx_invertibility.models.expressions.operations import Expression, exact, symbols_in
from nx_invertibility.models.expressions.system import System

_ADVICE = "Rewrite them as assignment rules or rate rules."


def find_unknowns(
    system: System, rules: Sequence[Expression], choices: Sequence[set[Expression]]
) -> set[Expression]:
    """Return the variables that the rules determine.

    `choices` are sets of candidates, in order of preference. The first is taken of which the rules
    use exactly as many variables as there are rules.
    """
    used = set().union(*(symbols_in(_expanded(system, rule)) for rule in rules))
    if any(map(system.is_rate, used)):
        raise ValueError(f"The algebraic rules use rateOf, and cannot be solved. {_ADVICE}")
    for choice in choices:
        if len(used & choice) == len(rules):
            return used & choice
    raise ValueError(
        f"The model has {len(rules)} algebraic rule(s), but the variables left for them to "
        f"determine are: {_listed(used & choices[0])}. Mark what is fixed as constant, or "
        "rewrite them as assignment rules."
    )


def solve_rules(system: System, rules: Sequence[Expression], unknowns: set[Expression]) -> None:
    """Add a definition for each unknown to `system`, by elimination.

    Each step needs a rule that is linear in one of the remaining unknowns.
    """
    rules, unknowns = list(rules), set(unknowns)
    while rules:
        for rule in rules:
            if solution := _solve(_expanded(system, rule), unknowns):
                break
        else:
            raise ValueError(
                f"The algebraic rules cannot be solved for {_listed(unknowns)}, since they are "
                f"not linear in it or repeat each other. {_ADVICE}"
            )
        unknown, system.definitions[unknown] = solution
        system.initial.pop(unknown, None)
        rules.remove(rule)
        unknowns.remove(unknown)


def _expanded(system: System, rule: Expression) -> Expression:
    expand = Expansion(system.definitions.get)
    return substitute(rule, {symbol: expand(symbol) for symbol in symbols_in(rule)})


def _solve(rule: Expression, unknowns: set[Expression]) -> tuple[Expression, Expression] | None:
    for unknown in sorted(symbols_in(rule) & unknowns, key=str):
        coefficient = rule.diff(unknown)
        if (
            rule.is_polynomial(unknown)
            and coefficient != 0
            and unknown not in symbols_in(coefficient)
        ):
            return unknown, -substitute(rule, {unknown: exact(0)}) / coefficient
    return None


def _listed(symbols: set[Expression]) -> str:
    return ", ".join(sorted(map(str, symbols))) or "none"
