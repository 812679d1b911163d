"""Translating an SBML model to differential equations.

Each species keeps the meaning that its id has in the file's formulas. It is an amount if it has
only substance units or its compartment has no dimensions, and a concentration otherwise. For a
concentration c in a compartment of size V, with stoichiometries n_j and reaction rates v_j,
``dc/dt = sum(n_j * v_j) / V - c * (dV/dt) / V``.
"""

import math
from collections import defaultdict
from typing import Any

from nx_invertibility.errors import did_you_mean, warn
from nx_invertibility.extras import needs_extra
from nx_invertibility.models.expressions.operations import Expression, exact
from nx_invertibility.models.expressions.system import System
from nx_invertibility.models.readers.sbml.algebraic_rules import find_unknowns, solve_rules
from nx_invertibility.models.readers.sbml.checked_document import references
from nx_invertibility.models.readers.sbml.event_reading import read_timed_events
from nx_invertibility.models.readers.sbml.mathml import MathReader
from nx_invertibility.models.readers.sbml.outputs import marked_outputs
from nx_invertibility.wording import listing

with needs_extra("models"):
    import sympy


def read_system(model: Any, source: str) -> System:
    """Translate a libSBML model. Warn of everything that the equations cannot express."""
    translation = _Translation(model)
    for message, names in translation.warnings.items():
        warn(f"{source}: {message.format(listing(dict.fromkeys(names), ''))}")
    return translation.system


class _Translation:
    """Fills `system` from a libSBML model. The constructor runs all the steps in order."""

    def __init__(self, model: Any) -> None:
        self.system = System()
        # Each warning's template, with the names that are inserted for its {}.
        self.warnings: defaultdict[str, list[str]] = defaultdict(list)
        self._model = model
        self._species = {species.getId(): species for species in model.getListOfSpecies()}
        self._variables: dict[str, Any] = {}
        self._delay_factor: Expression | None = None
        self._declare()
        self._math = MathReader(model, self.system.ids, self.system.rate_of, self._delay)
        self._set_by_events = self._event_targets()
        self._read_initial_values()
        self._assigned = self._read_initial_assignments()
        algebraic = self._read_rules()
        flows = self._read_reactions()
        unknowns = self._algebraic_unknowns(algebraic, flows)
        self._define_species_rates(flows, unknowns)
        solve_rules(self.system, algebraic, unknowns)
        self._read_outputs()
        if left_out := read_timed_events(model, self.system):
            self.warnings[
                "Events are left out ({}), since they do not depend on time alone. "
                "The equations and the graph hold between events."
            ] = left_out

    def _read_outputs(self) -> None:
        for name, id in marked_outputs(self._model).items():
            if id in self.system.ids and (name == id or name not in self._species):
                self.system.outputs[name] = self.system.ids[id]
            else:
                self.warnings["Outputs whose ids are missing or taken are left out ({})."].append(
                    name
                )

    def _declare(self) -> None:
        model = self._model
        participants = (
            ref for reaction in model.getListOfReactions() for _, ref in references(reaction)
        )
        for element in (
            *self._species.values(),
            *model.getListOfCompartments(),
            *model.getListOfParameters(),
            *(reference for reference in participants if reference.isSetId()),
        ):
            self._variables[element.getId()] = element
            self.system.declare(element.getId())
        for reaction in model.getListOfReactions():
            self.system.declare(reaction.getId())
            self.system.reactions.append(reaction.getId())
        for element in (*self._variables.values(), *model.getListOfReactions()):
            if name := " ".join(element.getName().split()):
                self.system.display_names[element.getId()] = name
        self.system.ids.update(self.system.symbols)

    def _variable(self, name: str, place: str) -> Expression:
        if name not in self._variables:
            hint = did_you_mean(name, self._variables) or " Declare it."
            raise ValueError(f"Invalid SBML: {place} names {name!r}, which is no variable.{hint}")
        return self.system.symbols[name]

    def _compartment_size(self, species: Any) -> Expression:
        return self.system.symbols[species.getCompartment()]

    def _is_concentration(self, species: Any) -> bool:
        dimensions = self._variables[species.getCompartment()].getSpatialDimensionsAsDouble()
        return not species.getHasOnlySubstanceUnits() and dimensions != 0

    def _event_targets(self) -> set[str]:
        targets = {
            change.getVariable()
            for event in self._model.getListOfEvents()
            for change in event.getListOfEventAssignments()
        }
        self.system.varied.update(self._variable(name, "an event") for name in sorted(targets))
        return targets

    def _read_initial_values(self) -> None:
        for name, element in self._variables.items():
            if name in self._species:
                value = self._initial_quantity(element)
            elif element.getElementName() == "compartment":
                value = exact(element.getSize() if element.isSetSize() else math.nan)
            elif element.getElementName() == "parameter":
                value = exact(element.getValue() if element.isSetValue() else math.nan)
            else:
                value = exact(element.getStoichiometry())
            self.system.initial[self.system.symbols[name]] = value

    def _initial_quantity(self, species: Any) -> Expression:
        size = self._compartment_size(species)
        if species.isSetInitialAmount():
            amount = exact(species.getInitialAmount())
            return amount / size if self._is_concentration(species) else amount
        if species.isSetInitialConcentration():
            concentration = exact(species.getInitialConcentration())
            return concentration if self._is_concentration(species) else concentration * size
        return sympy.nan

    def _read_initial_assignments(self) -> set[Expression]:
        assigned = set()
        for assignment in self._model.getListOfInitialAssignments():
            symbol = self._variable(assignment.getSymbol(), "an initial assignment")
            if symbol in assigned:
                raise ValueError(f"Invalid SBML: {symbol} has two initial assignments. Keep one.")
            if assignment.isSetMath():
                assigned.add(symbol)
                place = f"the initial assignment to {symbol.name!r}"
                self.system.initial[symbol] = self._math.read(assignment.getMath(), place)
        return assigned

    def _read_rules(self) -> list[Expression]:
        """Add the assignment rules and rate rules to the system; return the algebraic rules."""
        algebraic = []
        for rule in self._model.getListOfRules():
            if not rule.isSetMath():
                self.warnings["Rules without a formula are left out ({})."].append(
                    rule.getVariable() or "an algebraic rule"
                )
            elif rule.isAlgebraic():
                algebraic.append(self._math.read(rule.getMath(), "an algebraic rule"))
            else:
                self._read_rule(rule)
        return algebraic

    def _read_rule(self, rule: Any) -> None:
        name = rule.getVariable()
        symbol = self._variable(name, "a rule")
        if self.system.varies(symbol):
            raise ValueError(f"Invalid SBML: {name!r} has two rules. Keep one.")
        if self._variables[name].getConstant():
            self.warnings[
                "Rules change what is marked as constant ({}), which is invalid SBML. "
                "The rules are followed."
            ].append(name)
        formula = self._math.read(rule.getMath(), f"the rule for {name!r}")
        if rule.isRate():
            self.system.derivatives[symbol] = formula
        else:
            self._define(symbol, formula)

    def _define(self, symbol: Expression, formula: Expression) -> None:
        self.system.definitions[symbol] = formula
        self.system.initial.pop(symbol, None)

    def _read_reactions(self) -> dict[str, list[Expression]]:
        """Define each reaction's rate. Return, by species, the terms that change its amount."""
        flows = defaultdict(list)
        for reaction in self._model.getListOfReactions():
            rate = self.system.symbols[reaction.getId()]
            self._define(rate, self._rate_law(reaction))
            if reaction.isSetFast() and reaction.getFast():
                self.warnings[
                    "Fast reactions ({}) are read as ordinary ones, with their rate laws, "
                    "not as equilibria."
                ].append(rate.name)
            net: dict[str, Expression] = defaultdict(int)
            for sign, reference in references(reaction):
                net[reference.getSpecies()] += sign * self._stoichiometry(reference, rate.name)
            for name, count in net.items():
                flows[name].append(count * rate)
        return flows

    def _rate_law(self, reaction: Any) -> Expression:
        name, law = reaction.getId(), reaction.getKineticLaw()
        if law is None or not law.isSetMath():
            self.warnings[
                "Reactions without a rate law are left out ({}), so the graph may lack edges."
            ].append(name)
            return sympy.S.Zero
        local = {}
        for parameter in map(law.getParameter, range(law.getNumParameters())):
            if parameter.getId() in local:
                raise ValueError(
                    f"Invalid SBML: {name!r} declares {parameter.getId()!r} twice. Keep one."
                )
            symbol = local[parameter.getId()] = self.system.declare(f"{name}_{parameter.getId()}")
            if parameter.isSetValue():
                self.system.initial[symbol] = exact(parameter.getValue())
        return self._math.read(law.getMath(), f"the rate law of {name!r}", local)

    def _stoichiometry(self, reference: Any, reaction: str) -> Expression:
        place = f"{reference.getSpecies()} in {reaction}"
        symbol = self.system.symbols.get(reference.getId())
        if reference.isSetStoichiometryMath():
            formula = reference.getStoichiometryMath().getMath()
            count = self._math.read(formula, f"the stoichiometry of {place}")
        elif symbol is not None and (
            self.system.varies(symbol)
            or symbol in self._assigned
            or symbol.name in self._set_by_events
            or self._is_free(symbol.name)
        ):
            return symbol
        elif math.isnan(reference.getStoichiometry()):
            self.warnings["Missing stoichiometries are taken as 1 ({})."].append(place)
            count = sympy.S.One
        else:
            # Use a number and not a parameter, so that a catalyst on both sides cancels.
            count = exact(reference.getStoichiometry()) / reference.getDenominator()
        if symbol is not None:
            self._define(symbol, count)
        return count

    def _is_free(self, name: str) -> bool:
        """Say whether a variable could be determined by an algebraic rule."""
        element = self._variables[name]
        if element.getElementName() == "speciesReference" and self._model.getLevel() < 3:
            return False
        return (
            not element.getConstant()
            and not self.system.varies(self.system.symbols[name])
            and name not in self._set_by_events
            and any(rule.isAlgebraic() for rule in self._model.getListOfRules())
        )

    def _algebraic_unknowns(
        self, rules: list[Expression], flows: dict[str, list[Expression]]
    ) -> set[Expression]:
        if not rules:
            return set()
        boundary = {name for name, one in self._species.items() if one.getBoundaryCondition()}
        free = set(filter(self._is_free, self._variables)) - (flows.keys() - boundary)
        # In level 2 species are variable by default, so fixed boundary species look free too.
        choices = [set(map(sympy.Symbol, names)) for names in (free, free - boundary)]
        return find_unknowns(self.system, rules, choices)

    def _define_species_rates(
        self, flows: dict[str, list[Expression]], unknowns: set[Expression]
    ) -> None:
        """Give each species that reactions can change its time derivative."""
        system = self.system
        for name, species in self._species.items():
            symbol = system.symbols[name]
            size = (
                self._compartment_size(species) if self._is_concentration(species) else sympy.S.One
            )
            system.species.add(symbol)
            if self._is_concentration(species):
                system.compartments[symbol] = size
            is_diluted = system.varies(size) or size in unknowns
            is_fixed = species.getBoundaryCondition() or species.getConstant()
            if system.varies(symbol) or symbol in unknowns:
                if name in flows and not is_fixed:
                    raise ValueError(
                        f"Invalid SBML: both a rule and reactions change {name!r}. "
                        "Remove the rule, or make it a boundary species."
                    )
            elif not is_fixed:
                factor = self._conversion_factor(species) / size
                terms = [factor * flow for flow in flows.get(name, ())]
                if is_diluted:
                    terms.append(-symbol * system.rate_of(size) / size)
                system.derivatives[symbol] = sympy.Add(*terms)
            elif is_diluted:
                # A fixed species keeps its amount, so its concentration follows the size.
                amount = system.declare(f"{name}_amount")
                system.initial[amount] = symbol * size
                system.definitions[symbol] = amount / size

    def _conversion_factor(self, species: Any) -> Expression:
        name = species.getConversionFactor() or self._model.getConversionFactor()
        return self._variable(name, "a conversion factor") if name else sympy.S.One

    def _delay(self, delayed: Expression, lag: Expression) -> Expression:
        """Approximate ``delay(x, lag)`` by x, with a warning.

        The result is multiplied by a parameter of value 1, so that ``x - delay(x, lag)`` does not
        cancel and the graph keeps its edges.
        """
        if self._delay_factor is None:
            self._delay_factor = self.system.declare("delay_factor")
            self.system.initial[self._delay_factor] = sympy.S.One
            self.system.varied.add(self._delay_factor)
        self.warnings[
            "Each delay is taken as zero ({}). The graph keeps its edges, "
            "but the equations differ from the model's."
        ].append(f"of {delayed}")
        return delayed * self._delay_factor**lag
