"""Reading SBML models without kinetics: the reactions, and the directions in which they may run."""

import math
from collections import defaultdict
from typing import Any

from nx_invertibility.errors import warn
from nx_invertibility.models.readers.metabolism import Metabolism, Reaction
from nx_invertibility.models.readers.sbml.checked_document import references

_Bounds = tuple[float | None, float | None]
# Before the fbc package, COBRA stored flux bounds in a dummy rate law that used these names.
_COBRA_NAMES = {"FLUX_VALUE", "LOWER_BOUND", "UPPER_BOUND", "OBJECTIVE_COEFFICIENT", "REDUCED_COST"}


def has_kinetics(model: Any) -> bool:
    """Say whether a model has equations, as opposed to only a list of reactions."""
    return (
        not model.getNumReactions()
        or any(rule.isRate() for rule in model.getListOfRules())
        or any(map(_has_rate_law, model.getListOfReactions()))
    )


def _has_rate_law(reaction: Any) -> bool:
    law = reaction.getKineticLaw()
    if law is None or not law.isSetMath():
        return False
    names: set[str] = set()
    pending = [law.getMath()]
    while pending and names <= _COBRA_NAMES:
        node = pending.pop()
        if node.isName() or node.isUserFunction():
            names.add(node.getName())
        pending.extend(map(node.getChild, range(node.getNumChildren())))
    return not (names and names <= _COBRA_NAMES)


def read_metabolism(model: Any, source: str) -> Metabolism:
    """Return the species and reactions. Without a lower bound, ``reversible`` decides."""
    values = {item.getId(): item.getValue() for item in model.getListOfParameters()}
    for assignment in model.getListOfInitialAssignments():
        values[assignment.getSymbol()] = _number(assignment.getMath())
    for rule in model.getListOfRules():
        if rule.isAssignment():
            values[rule.getVariable()] = _number(rule.getMath())
    listed = _listed_bounds(model)
    reactions = []
    has_bounds = False
    for reaction in model.getListOfReactions():
        lower, upper = listed.get(reaction.getId()) or _bounds_of_reaction(reaction, values)
        has_bounds |= (lower, upper) != (None, None)
        if lower is None:
            lower = -math.inf if reaction.getReversible() else 0
        net: dict[str, float] = defaultdict(float)
        for sign, reference in references(reaction):
            count = reference.getStoichiometry()
            net[reference.getSpecies()] += sign * (1 if math.isnan(count) else count)
        reactions.append(
            Reaction(reaction.getId(), net, lower, math.inf if upper is None else upper)
        )
    if not has_bounds:
        warn(
            f"{source}: The model has neither rate laws nor flux bounds. Edges run from substrates "
            "to products, both ways where a reaction is reversible; modifiers give none."
        )
    compartments = {
        species.getId(): species.getCompartment()
        for species in model.getListOfSpecies()
        if not species.getBoundaryCondition()
    }
    names = {
        species.getId(): " ".join(species.getName().split()) for species in model.getListOfSpecies()
    }
    return Metabolism(compartments, reactions, names)


def _number(formula: Any) -> float:
    """Return the value of a formula that is a signed number, and NaN for any other formula."""
    if formula is not None and formula.isUMinus():
        return -_number(formula.getChild(0))
    return float(formula.getValue()) if formula is not None and formula.isNumber() else math.nan


def _listed_bounds(model: Any) -> dict[str, _Bounds]:
    """Return each reaction's bounds from the separate list that fbc version 1 has."""
    package = model.getPlugin("fbc")
    bounds: dict[str, _Bounds] = {}
    for bound in package.getListOfFluxBounds() if package else ():
        name, operation, value = bound.getReaction(), bound.getOperation(), bound.getValue()
        if model.getReaction(name) is None:
            raise ValueError(f"A flux bound names {name!r}, which is no reaction. Correct it.")
        if not operation or math.isnan(value):
            raise ValueError(
                f"One of the flux bounds of {name!r} lacks a valid operation or value. Give it "
                "'lessEqual', 'greaterEqual' or 'equal', and a number."
            )
        # All of a reaction's bounds hold at once.
        lower, upper = bounds.get(name, (None, None))
        if not operation.startswith("less"):
            lower = value if lower is None else max(lower, value)
        if not operation.startswith("greater"):
            upper = value if upper is None else min(upper, value)
        bounds[name] = lower, upper
    return bounds


def _bounds_of_reaction(reaction: Any, values: dict[str, float]) -> _Bounds:
    """Return the bounds that a reaction holds itself: in fbc version 2, or in COBRA's rate law."""
    package, law = reaction.getPlugin("fbc"), reaction.getKineticLaw()
    if package and (package.isSetLowerFluxBound() or package.isSetUpperFluxBound()):
        names = package.getLowerFluxBound(), package.getUpperFluxBound()
        lower, upper = (values.get(name, math.nan) if name else None for name in names)
    elif law is not None:
        parameters = map(law.getParameter, ("LOWER_BOUND", "UPPER_BOUND"))
        lower, upper = (None if item is None else item.getValue() for item in parameters)
    else:
        return None, None
    return lower, upper
