"""A user's ``library``: names of built-in libraries, reactions and formulas, read as text."""

import difflib
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any, TypeAlias

import sympy

from nx_invertibility.arrays import finite_number
from nx_invertibility.errors import did_you_mean, warn
from nx_invertibility.estimation.repair.changes import Factor, Stoichiometry
from nx_invertibility.estimation.repair.library import Library, ordered
from nx_invertibility.models.expressions.formulas import parse_formula
from nx_invertibility.models.expressions.operations import (
    CONSTANTS,
    TIME,
    Expression,
    is_undefined,
    symbols_in,
)
from nx_invertibility.models.names import Names
from nx_invertibility.models.ode import OdeModel

_BUILT_IN = {"reactions": Library.add_reactions, "polynomial": Library.add_polynomials}
_ARROW = re.compile(r"->|=>|→")
_PARTICIPANT = re.compile(r"(?:([0-9]+\.?[0-9]*)\s*\*?\s*)?(.+)", re.DOTALL)
_EXAMPLES = '"polynomial", "A -> B", "A -> B: k*A/(K + A)" or "k*A*B"'
# The names that constants usually have. Any other name that the model lacks may be a slip.
_USUAL_CONSTANT = re.compile(r"[kKvV]\w*|([a-r]|w|alpha|beta|gamma|delta|lambda|mu|omega|tau)\d*")

# A text or a rate; or the coefficients of a reaction's states with its rate.
LibraryEntry: TypeAlias = str | Expression | tuple[Mapping[str, float], str | Expression]
# Adds an entry's terms to a library, with their share of the prior.
Addition = Callable[..., None]


def read_entries(model: OdeModel, given: Any, places: Sequence[str]) -> list[Addition]:
    """Check each entry, before any fit. Its terms may change only the `places`."""
    if given is None:
        given = ["reactions"]
    elif isinstance(given, str | sympy.Expr) or _is_pair(given):
        given = [given]
    elif not isinstance(given, Iterable) or isinstance(given, Mapping):
        raise TypeError(f"library must be a list of entries such as {_EXAMPLES}.")
    entries = sorted(given, key=str) if isinstance(given, set | frozenset) else list(given)
    additions = []
    for entry in entries:
        try:
            additions.append(_addition(model, entry, places))
        except ValueError as error:
            raise ValueError(f"In the library's entry {entry!r}: {error}") from None
    return additions if places else []


def _is_pair(entry: Any) -> bool:
    return isinstance(entry, tuple | list) and len(entry) == 2 and isinstance(entry[0], Mapping)


def _addition(model: OdeModel, entry: Any, places: Sequence[str]) -> Addition:
    names = Names(model)
    if isinstance(entry, str) and entry in _BUILT_IN:
        return _BUILT_IN[entry]
    if _is_pair(entry):
        counts, rate = list(entry[0].items()), entry[1]
    elif isinstance(entry, str) and _ARROW.search(entry):
        reaction, *rest = re.split("[:;]", entry, maxsplit=1)
        counts, rate = _participants(reaction), "".join(rest).strip() or None
    elif isinstance(entry, str | sympy.Expr):
        factor = _factor(model, entry)
        if isinstance(entry, str) and len(entry) > 3 and factor.formula in factor.scale:
            hint = did_you_mean(entry, [*_BUILT_IN, *model.states])
            raise ValueError(f"it is no library and no state.{hint or f' Give {_EXAMPLES}.'}")
        _warn_of_slips(model, factor)
        return partial(Library.add_formula, factor=factor)
    else:
        raise TypeError(f"The library's entry {entry!r} is none such as {_EXAMPLES}.")
    stoichiometry = _net(names, counts, places)
    if rate is not None:
        _warn_of_slips(model, factor := _factor(model, rate))
        return partial(Library.add_term, stoichiometry=stoichiometry, factor=factor)
    return partial(Library.add_reaction, stoichiometry=stoichiometry)


def _participants(reaction: str) -> list[tuple[str, float]]:
    if len(sides := _ARROW.split(reaction)) != 2 or "<" in reaction:
        raise ValueError("a reaction has one arrow. List each direction as an entry of its own.")
    counts = []
    for sign, side in zip((-1, 1), sides, strict=True):
        for part in () if side.strip() in ("", "0", "∅") else side.split("+"):
            if (match := _PARTICIPANT.fullmatch(part.strip())) is None:
                raise ValueError("a species is missing beside a plus sign.")
            counts.append((match[2], sign * float(match[1] or 1)))
    return counts


def _net(names: Names, counts: Iterable[tuple[Any, Any]], places: Sequence[str]) -> Stoichiometry:
    net: dict[str, float] = {}
    for name, count in counts:
        id = names.state_id(name)
        net[id] = net.get(id, 0) + finite_number(f"the coefficient of {name!r}", count)
    if not (stoichiometry := ordered(net)):
        raise ValueError("it changes no state.")
    if outside := [id for id, _ in stoichiometry if id not in places]:
        raise ValueError(f"it changes {outside[0]!r}, which is not among the candidates.")
    return stoichiometry


def _factor(model: OdeModel, given: Any) -> Factor:
    """A name that the model lacks is a free constant."""
    system, constants = model._system, dict[str, Expression]()

    def meaning(name: str) -> Expression:
        if name in system.symbols:
            return system.writer()(system.symbols[name])
        if name in model.outputs or name in CONSTANTS:
            return {**CONSTANTS, **model.outputs}[name]
        if name in map(system.display_names.get, model.states):
            return meaning(Names(model).state_id(name))
        if name == "time":
            raise ValueError("the model has no 'time'. Write t for the time.")
        return constants.setdefault(name, sympy.Symbol(name))

    if isinstance(given, sympy.Expr):
        used = sorted(symbols_in(given) - {TIME}, key=str)
        formula = given.xreplace({symbol: meaning(symbol.name) for symbol in used})
    else:
        formula = parse_formula(str(given), meaning)
    if is_undefined(formula) or formula == 0:
        raise ValueError(f"its rate is {formula}.")
    free = [one for one in constants.values() if one in symbols_in(formula)]
    scale = []
    for summand in sympy.Add.make_args(formula):
        factors = sympy.Mul.make_args(summand)
        inside = set().union(*(symbols_in(one) for one in factors if not one.is_Symbol))
        leading = [one for one in free if one in factors and one not in inside]
        if len(leading) > 1:
            hint = "".join(did_you_mean(one.name, system.symbols) for one in leading[1:])
            raise ValueError(
                f"neither {leading[0].name!r} nor {leading[1].name!r} is in the model, and only "
                f"the product of two such constants could be fitted.{hint}"
            )
        scale.append(leading[0] if leading else None)
    scaling = () if None in scale else tuple(dict.fromkeys(scale))
    return Factor(formula, tuple(one for one in free if one not in scaling[:1]), scale=scaling)


def _warn_of_slips(model: OdeModel, factor: Factor) -> None:
    """A misspelt state would be fitted as a constant, and the rate would lose its dependence."""
    ids = {model._system.display_names.get(id, id): id for id in model.states}
    ids |= {id: id for id in model.states}
    used = {symbol.name for symbol in symbols_in(factor.formula)}
    for name in sorted({symbol.name for symbol in (*factor.scale, *factor.constants)}):
        # A single letter is no slip for a state that is there too, as in a*A.
        states = [state for state, id in ids.items() if len(name) > 1 or id not in used]
        near = difflib.get_close_matches(_plain(name), list(map(_plain, states)), cutoff=0.8)
        if near or not _USUAL_CONSTANT.fullmatch(name):
            hint = did_you_mean(name, [*states, *model.parameters])
            warn(
                f"The model has no {name!r}, so in the rate {factor.formula} it is fitted as a "
                f"constant.{hint} If it is meant as one, give it a name such as k_1, K_m or V_max.",
                code="free-constant",
            )


def _plain(name: str) -> str:
    """Drop what slips often differ in: letter case, underscores and the value of a number."""
    return re.sub(r"\d+", "0", name.replace("_", "").casefold())
