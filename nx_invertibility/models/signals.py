"""Inserting the chosen inputs and sensors into a model's equations."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

from nx_invertibility.errors import warn
from nx_invertibility.extras import needs_extra
from nx_invertibility.models.expressions.operations import Expression, is_undefined, symbols_in
from nx_invertibility.models.expressions.system import System
from nx_invertibility.models.names import Names
from nx_invertibility.models.ode import OdeModel

with needs_extra("models"):
    import sympy

InputKind: TypeAlias = Literal["state", "parameter", "reaction"]


@dataclass(frozen=True)
class DrivenModel:
    """The equations ``dx/dt = f(x, w, t)`` and ``y = c(x, w, t)`` for chosen inputs and sensors.

    `rhs` is f and `sensors` is c. `inputs` gives each input's symbol in these formulas. An input on
    a parameter uses the parameter's own symbol, and is its whole value. An input on a state or a
    reaction is a new symbol, which is added to the rate. All keys are ids, in the caller's order.

    An input on the target of a rule that uses no state, such as a stimulus, replaces the rule, and
    has the kind "parameter". `nominal` gives each input's value in the undisturbed model: 0 for an
    added term, the parameter's symbol, or the rule's formula.

    `write_out` rewrites a formula over the model's ids in terms of states, parameters and inputs.
    """

    model: OdeModel
    inputs: dict[str, Expression]
    kinds: dict[str, InputKind]
    rhs: dict[str, Expression]
    sensors: dict[str, Expression]
    nominal: dict[str, Expression]
    write_out: Callable[[Expression], Expression]


def drive(model: OdeModel, inputs: Sequence[str], sensors: Sequence[str]) -> DrivenModel:
    """Return the model's equations with these inputs and sensors, which are given by id."""
    system = model._system.copy()
    system.tie_flows(inputs)
    write_original = model._system.writer()
    kinds = {name: _input_kind(system, name) for name in inputs}
    symbols, nominal = {}, {}
    for name, kind in kinds.items():
        symbol = system.symbols[name]
        if kind == "parameter":
            symbols[name], nominal[name] = symbol, write_original(symbol)
            system.definitions.pop(symbol, None)
            _warn_if_compartment(system, name)
        else:
            symbols[name], nominal[name] = _added_term(name), sympy.S.Zero
            if kind == "reaction":
                system.definitions[symbol] += symbols[name]
    write_out = system.writer()
    rhs = dict(model.rhs)
    if system.definitions != model._system.definitions:
        rhs = {name: write_out(system.rate_of(system.symbols[name])) for name in rhs}
    for name, kind in kinds.items():
        if kind == "state":
            rhs[name] += symbols[name]
    names = Names(model)
    measured = {name: write_out(_sensor_formula(system, names, name)) for name in sensors}
    for name, formula in measured.items():
        if is_undefined(formula):
            raise ValueError(f"The sensor {name!r} is {formula}, which is not finite and real.")
    return DrivenModel(model, symbols, kinds, rhs, measured, nominal, write_out)


def _warn_if_compartment(system: System, name: str) -> None:
    """Warn that an input on a compartment's size omits dilution, which needs its derivative."""
    if any(system.compartments.get(state) == system.symbols[name] for state in system.derivatives):
        warn(
            f"The input {name!r} is the size of a compartment. The dilution that its change causes "
            "is left out. To include it, give the compartment a rate rule and let the input act "
            "on that state."
        )


def _input_kind(system: System, name: str) -> InputKind:
    if system.symbols[name] in system.derivatives:
        return "state"
    return "reaction" if name in system.reactions else "parameter"


def _added_term(name: str) -> Expression:
    return sympy.Symbol(f"input({name})")


def _sensor_formula(system: System, names: Names, sensor: str) -> Expression:
    """Return what a sensor measures, over the model's ids."""
    if sensor in system.outputs:
        return system.outputs[sensor]
    return system.symbols[sensor] if sensor in system.symbols else names.formula(sensor)


def dependencies(
    model: OdeModel, names: Names, inputs: Sequence[str], sensors: Sequence[str]
) -> Iterator[tuple[str, list[str]]]:
    """Yield each state, output and sensor with the states and inputs that its formula uses.

    A name may be yielded more than once. A reaction that is both an input and a sensor is one node.
    Its flux is then treated as a variable between its rate law and the formulas that use it, since
    otherwise a term that cancels could hide a path.
    """
    system = model._system.copy()
    system.tie_flows(inputs)
    nodes = {system.symbols[name]: name for name in (*model.states, *inputs)}

    def causes(formula: Expression) -> list[str]:
        return sorted((nodes[symbol] for symbol in symbols_in(formula) & nodes.keys()), key=str)

    measured = {
        name: _sensor_formula(system, names, name)
        for name in (*model.outputs, *sensors)
        if name not in model.rhs
    }
    write_out = system.writer()
    for name, formula in measured.items():
        yield name, causes(model.outputs[name] if name in model.outputs else write_out(formula))
    yield from ((name, causes(rate)) for name, rate in model.rhs.items())
    defined = [name for name in inputs if system.symbols[name] in system.definitions]
    for name in defined:
        symbol = system.symbols[name]
        if name not in system.reactions:
            del system.definitions[symbol]
        elif name in measured:
            measured[name] = system.definitions.pop(symbol)
        else:
            system.definitions[symbol] += _added_term(name)
            nodes[_added_term(name)] = name
    if defined:
        write_out = system.writer()
        for name, formula in (measured | system.rates()).items():
            yield name, causes(write_out(formula))


def initial_formulas(model: OdeModel, free: Iterable[str]) -> dict[str, Expression]:
    """Return the values at time 0 that depend on the `free` parameters and initial values.

    The keys are states, and parameters that an initial assignment or a PEtab table computes. Each
    formula uses only the symbols of `free`, unless it also needs a value that is missing.
    """
    symbols = {model._system.symbols[name] for name in free}
    return {
        name: formula
        for name, formula in model._system.at_start(symbols).items()
        if model._system.symbols[name] not in symbols and symbols_in(formula) & symbols
    }
