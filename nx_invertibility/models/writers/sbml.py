"""A model as SBML: the document that it came from with what has changed since, or a new one."""

import math
import re
from typing import Any

from nx_invertibility.errors import held_warnings, warn
from nx_invertibility.extras import needs_extra
from nx_invertibility.models.expressions.definitions import substitute
from nx_invertibility.models.expressions.events import Event
from nx_invertibility.models.expressions.operations import (
    TIME,
    Expression,
    as_condition,
    exact,
    symbols_in,
    value_of,
)
from nx_invertibility.models.expressions.system import System
from nx_invertibility.models.ode import OdeModel
from nx_invertibility.models.readers.sbml.checked_document import read_document
from nx_invertibility.models.readers.sbml.equations import read_system
from nx_invertibility.models.readers.sbml.outputs import mark_outputs
from nx_invertibility.models.writers.formulas import Operation, operations

with needs_extra("models"):
    import libsbml
    import sympy

_FAMILIES = ("AST_", "AST_FUNCTION_", "AST_LOGICAL_", "AST_RELATIONAL_")


def sbml_text(model: OdeModel) -> str:
    """Return the file's content."""
    source = model._system.sbml
    if source is None:
        document, system, original = libsbml.SBMLDocument(3, 2), _written_out(model), System()
        document.createModel()
    else:
        with held_warnings():  # They were issued when the model was read.
            document, system = read_document(source, "the SBML model"), model._system
            original = read_system(document.getModel(), "the SBML model")
    _Editor(document.getModel(), system, original, model).apply()
    text = str(libsbml.writeSBMLToString(document))
    if source is not None and b"</annotation>" in source and "</annotation>" not in text:
        warn("The original SBML has invalid notes, annotations or units, so all are left out.")
    return text


def _written_out(model: OdeModel) -> System:
    """Return the system without rules and reactions."""
    system, write_out = model._system.copy(), model._system.writer()
    system.symbols = {
        name: symbol for name, symbol in system.symbols.items() if symbol not in system.definitions
    }
    system.derivatives = {system.symbols[name]: rate for name, rate in model.rhs.items()}
    system.initial = {symbol: write_out(formula) for symbol, formula in system.initial.items()}
    system.events = [event.written_out(write_out) for event in system.events]
    system.outputs, system.definitions, system.reactions = dict(model.outputs), {}, []
    return system


class _Editor:
    """Changes a libSBML model, which means the `original` system, until it means the `system`."""

    def __init__(self, sbml: Any, system: System, original: System, model: OdeModel) -> None:
        self._sbml, self._system, self._original = sbml, system, original
        self._values = {
            system.symbols[name]: exact(value)
            for name, value in {**model.parameters, **model.initial}.items()
        }
        self._ids = {symbol: name for name, symbol in original.ids.items()}
        self._taken = {sbml.getId(), *original.ids}
        self._elements = {symbol: sbml.getElementBySId(id) for symbol, id in self._ids.items()}
        for reaction in sbml.getListOfReactions():
            law = reaction.getKineticLaw()
            for parameter in map(law.getParameter, range(law.getNumParameters())) if law else ():
                name = f"{reaction.getId()}_{parameter.getId()}"
                while sympy.Symbol(name) in self._elements:
                    name += "_"
                self._elements[sympy.Symbol(name)] = parameter

    def apply(self) -> None:
        system, original = self._system, self._original
        new = [symbol for name, symbol in system.symbols.items() if name not in original.symbols]
        self._ids |= {symbol: self._new_id(symbol.name) for symbol in new}
        self._declare([symbol for symbol in new if symbol not in system.definitions])
        for symbol, formula in system.initial.items():
            if formula != original.initial.get(symbol):
                self._set_initial(symbol, formula)
        for symbol in new:
            if symbol in system.derivatives:
                self._set_rule(self._sbml.createRateRule(), symbol, system.derivatives[symbol])
            elif symbol.name in system.reactions:
                self._add_reaction(symbol)
            elif symbol in system.definitions:
                self._define(symbol, system.definitions[symbol])
        outputs = {name: self._output_id(name, one) for name, one in system.outputs.items()}
        mark_outputs(self._sbml, outputs)
        for event in system.events[len(original.events) :]:
            self._add_event(event)

    def _output_id(self, name: str, formula: Expression) -> str:
        """An output that the document has already, under this name, is not defined again."""
        if formula not in (self._system.symbols.get(name), self._original.outputs.get(name)):
            self._ids[symbol := sympy.Dummy()] = self._new_id(name)
            self._define(symbol, formula)
            return self._ids[symbol]
        return self._ids[formula]

    def _new_id(self, name: str, *, is_told: bool = True) -> str:
        id = re.sub(r"\W|^(?=\d)", "_", name, flags=re.ASCII)
        while id in self._taken or self._sbml.getElementBySId(id) is not None:
            id += "_"
        if id != name and is_told:
            warn(f"{name!r} can be no id in this SBML file, so it is written as {id!r}.")
        self._taken.add(id)
        return id

    def _declare(self, symbols: list[Expression]) -> None:
        """New states become species in a compartment of size 1."""
        compartment = None
        for symbol in symbols:
            if symbol in self._system.derivatives:
                if compartment is None:
                    compartment = self._sbml.createCompartment()
                    compartment.setId(self._new_id("compartment", is_told=False))
                    compartment.setSize(1)
                    compartment.setSpatialDimensions(3)
                    compartment.setConstant(True)
                element = self._sbml.createSpecies()
                element.setId(self._ids[symbol])
                element.setCompartment(compartment.getId())
                element.setHasOnlySubstanceUnits(False)
                element.setBoundaryCondition(False)
                element.setConstant(False)
            else:
                element = self._add_parameter(symbol)
            if symbol.name in self._system.display_names or self._ids[symbol] != symbol.name:
                element.setName(self._system.display_names.get(symbol.name, symbol.name))
            self._elements[symbol] = element

    def _add_parameter(self, symbol: Expression) -> Any:
        parameter = self._sbml.createParameter()
        parameter.setId(self._ids[symbol])
        parameter.setConstant(True)
        return parameter

    def _set_initial(self, symbol: Expression, formula: Expression) -> None:
        if symbol not in self._elements:
            raise ValueError(f"The SBML document has no place for a new value of {symbol.name!r}.")
        element, id = self._elements[symbol], self._ids.get(symbol)
        if id is not None:
            if self._sbml.getAssignmentRuleByVariable(id) is not None:
                return
            self._sbml.removeInitialAssignment(id)
            # The first version of level 2 has no initial assignments, and gives None here.
            if symbols_in(formula) and (assignment := self._sbml.createInitialAssignment()):
                assignment.setSymbol(id)
                assignment.setMath(self._math(formula))
        value = value_of(self._values.get(symbol, formula))
        number, kind = math.nan if value is None else value, element.getElementName()
        if kind == "species":
            is_amount = symbol in self._original.species - self._original.compartments.keys()
            (element.setInitialAmount if is_amount else element.setInitialConcentration)(number)
        elif kind == "compartment":
            element.setSize(number)
        elif kind == "speciesReference":
            element.setStoichiometry(number)
        elif value is None:
            element.unsetValue()
        else:
            element.setValue(number)

    def _define(self, symbol: Expression, formula: Expression) -> None:
        self._add_parameter(symbol).setConstant(False)
        self._set_rule(self._sbml.createAssignmentRule(), symbol, formula)

    def _set_rule(self, rule: Any, symbol: Expression, formula: Expression) -> None:
        rule.setVariable(self._ids[symbol])
        rule.setMath(self._math(formula))

    def _add_reaction(self, symbol: Expression) -> None:
        """A state that has a rate rule can be in no reaction, so its rule gets a further term."""
        system, rate, counts = self._system, self._system.definitions[symbol], {}
        for state, derivative in system.derivatives.items():
            if symbol not in symbols_in(derivative):
                continue
            effect = derivative.diff(symbol)
            if (rule := self._sbml.getRateRuleByVariable(state.name)) is not None:
                rule.setMath(_node("plus", rule.getMath().deepCopy(), self._math(effect * rate)))
            else:
                count = effect * system.compartments.get(state, 1)
                species = self._elements[state]
                if name := species.getConversionFactor() or self._sbml.getConversionFactor():
                    count /= system.symbols[name]
                counts[state] = float(substitute(count, self._values))
        if not counts:
            return
        reaction = self._sbml.createReaction()
        reaction.setId(self._ids[symbol])
        reaction.setReversible(False)
        reaction.setFast(False)
        for state, count in counts.items():
            reference = reaction.createReactant() if count < 0 else reaction.createProduct()
            reference.setSpecies(state.name)
            reference.setStoichiometry(abs(count))
            reference.setConstant(True)
        for name in sorted(one.name for one in (symbols_in(rate) & system.species) - counts.keys()):
            reaction.createModifier().setSpecies(name)
        reaction.createKineticLaw().setMath(self._math(rate))

    def _add_event(self, event: Event) -> None:
        sizes = set(self._system.compartments.values())
        is_diluting = bool(self._original.symbols)
        if event.keeps_amounts != is_diluting and not sizes.isdisjoint(event.assignments):
            raise ValueError(
                f"The event {event.name!r} changes a compartment's size in a way that cannot be "
                "written as SBML. Edit the original file instead."
            )
        element = self._sbml.createEvent()
        element.setName(event.name)
        element.setUseValuesFromTriggerTime(event.uses_values_from_trigger_time)
        trigger = element.createTrigger()
        trigger.setMath(self._math(as_condition(event.trigger)))
        trigger.setInitialValue(event.is_true_before_start)
        trigger.setPersistent(event.is_persistent)
        if event.delay != 0:
            element.createDelay().setMath(self._math(event.delay))
        if event.priority != 0 and self._sbml.getLevel() > 2:
            element.createPriority().setMath(self._math(event.priority))
        for target, formula in event.assignments.items():
            if target not in self._ids:
                raise ValueError(f"No SBML event can set the local parameter {target.name!r}.")
            self._elements[target].setConstant(False)
            assignment = element.createEventAssignment()
            assignment.setVariable(self._ids[target])
            assignment.setMath(self._math(formula))

    def _math(self, formula: Expression) -> Any:
        """What has no global id, such as a local parameter, is replaced by its value."""
        write_out, hidden = self._system.writer(), symbols_in(formula) - {*self._ids, TIME}
        formula = substitute(formula, {symbol: write_out(symbol) for symbol in hidden})
        hidden = symbols_in(formula) - {*self._ids, TIME}
        if lacking := hidden - self._values.keys():
            raise ValueError(f"The parameter {min(map(str, lacking))!r} has no value. Give it one.")
        return self._tree(operations(substitute(formula, {s: self._values[s] for s in hidden})))

    def _tree(self, tree: Any) -> Any:
        if isinstance(tree, Operation):
            return _node(tree.name, *map(self._tree, tree.operands))
        if tree.is_Symbol:
            node = libsbml.ASTNode(libsbml.AST_NAME_TIME if tree == TIME else libsbml.AST_NAME)
            node.setName("time" if tree == TIME else self._ids[tree])
        else:
            node = libsbml.ASTNode(libsbml.AST_REAL)
            node.setValue(float(tree))
        return node


def _node(name: str, *children: Any) -> Any:
    kinds = (getattr(libsbml, f"{family}{name.upper()}", None) for family in _FAMILIES)
    node = libsbml.ASTNode(next(kind for kind in kinds if kind is not None))
    for child in children:
        node.addChild(child)
    return node
