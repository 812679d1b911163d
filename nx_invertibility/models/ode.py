"""`OdeModel`: a system of ordinary differential equations with named states."""

import copy
import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from decimal import Decimal
from numbers import Real
from types import MappingProxyType
from typing import Any, Self, TypeAlias

from nx_invertibility.arrays import finite_number
from nx_invertibility.errors import did_you_mean, warn
from nx_invertibility.extras import needs_extra
from nx_invertibility.models.conditions import Conditions
from nx_invertibility.models.expressions.formulas import NAME, parse_formula
from nx_invertibility.models.expressions.operations import (
    TIME,
    Expression,
    exact,
    is_undefined,
    symbols_in,
    value_of,
)
from nx_invertibility.models.expressions.system import System
from nx_invertibility.models.names import Names

with needs_extra("models"):
    import sympy
    from sympy.core.function import AppliedUndef

__all__ = ["TIME", "OdeModel"]

# A name as a string, or a SymPy symbol.
Name: TypeAlias = str | Expression
# A formula as a string, a number, or a SymPy expression.
Formula: TypeAlias = str | float | Expression


class OdeModel:
    """The equations ``dx/dt = f(x, t)`` and ``y = c(x, t)``.

    A formula is a string, a number or a SymPy expression. Strings go through a parser that runs
    no code. In them ``t`` is time, ``^`` is a power and ``pi`` is the number unless the model
    declares it; ``S``, ``I``, ``E``, ``N``, ``beta``, ``gamma`` and ``lambda`` are ordinary names.

    Parameters
    ----------
    rhs : mapping
        For each state, the formula of its time derivative.
    outputs : mapping, optional
        For each measured quantity, its formula. An output may have a state's name only if its
        formula is that state.
    parameters : mapping, optional
        For each parameter, its value, or None if the value is unknown. If this mapping is given,
        an undeclared name in a formula is an error. Otherwise such a name is a parameter of
        unknown value.
    initial : mapping, optional
        For any of the states, the value at time 0: a number, or a formula in the parameters.

    Raises
    ------
    ValueError
        If a formula is broken or uses an unknown name, a name has two meanings, or a value is
        not a finite number.
    TypeError
        If an argument is no mapping, or an entry is no formula.

    See Also
    --------
    read_model, influence_graph, algebraic_invertibility, simulate

    Examples
    --------
    >>> model = nxi.OdeModel(
    ...     {"S": "-beta*S*I", "I": "beta*S*I - gamma*I"},
    ...     outputs={"cases": "beta*S*I"},
    ...     parameters={"beta": 0.3, "gamma": 0.1},
    ... )
    >>> model.states
    ('S', 'I')
    >>> model.rhs["I"]
    I*S*beta - I*gamma
    """

    # `_system` is the model before its definitions were written out, with its names, reactions and
    # events. `_varied` names the parameters that events or conditions change.
    __slots__ = ("_conditions", "_initial", "_outputs", "_parameters", "_rhs", "_system", "_varied")

    def __init__(
        self,
        rhs: Mapping[Name, Formula],
        *,
        outputs: Mapping[Name, Formula] | None = None,
        parameters: Mapping[Name, Formula | None] | None = None,
        initial: Mapping[Name, Formula] | None = None,
    ) -> None:
        rates = _by_name(rhs, "rhs")
        if not rates:
            raise ValueError('The model has no states. Give rhs an entry such as {"x": "-x"}.')
        measured = _by_name(outputs, "outputs")
        values = _by_name(parameters, "parameters")
        scope = _Scope(rates, measured, values, closed=parameters is not None)
        self._rhs = {name: scope.read(rates[name], f"rhs[{name!r}]") for name in rates}
        self._outputs = {
            name: scope.read(measured[name], f"outputs[{name!r}]") for name in measured
        }
        self._parameters = {
            name: scope.evaluate(value, f"parameters[{name!r}]", {})
            for name, value in values.items()
            if value is not None
        }
        self._varied: frozenset[str] = frozenset()
        self._conditions = Conditions()
        self._initial: dict[str, float] = {}
        self._system: System = self._plain_system(values)
        for name, value in _by_name(initial, "initial").items():
            if name not in rates:
                raise ValueError(f"initial names {name!r}, no state.{did_you_mean(name, rates)}")
            place = f"initial[{name!r}]"
            self._initial[name] = scope.evaluate(value, place, self._parameters)
            self._system.initial[sympy.Symbol(name)] = scope.read(value, place)
        for name, formula in self._outputs.items():
            if name in rates and formula != sympy.Symbol(name):
                raise ValueError(
                    f"The output {name!r} is named like a state but differs from it. Rename it."
                )
        for name, state in scope.likely_typos():
            warn(
                f"{name!r} is taken for a parameter. Did you mean the state {state!r}? "
                "If not, list it in parameters."
            )

    @classmethod
    def _from_system(cls, system: System, conditions: Conditions | None = None) -> Self:
        """Build a model from a reader's `System`. Unlike in `__init__`, ``t`` may be a state."""
        if not system.derivatives:
            raise ValueError(
                "The model has no states: no reaction or rate rule changes anything. "
                "Check that it is the right file."
            )
        model = cls.__new__(cls)
        model._system, model._conditions = system, conditions or Conditions()
        write_out = system.writer()
        model._rhs = {id: write_out(rate) for id, rate in system.rates().items()}
        model._outputs = {name: write_out(formula) for name, formula in system.outputs.items()}
        for name, formula in (*model._rhs.items(), *model._outputs.items()):
            if is_undefined(formula):
                raise ValueError(
                    f"The equation of {name!r} is not finite and real. Look for a NaN, "
                    "a division by zero or a root of a negative number in its formulas."
                )
        model._evaluate_start()
        model._varied = frozenset(symbol.name for symbol in system.varied)
        return model

    def _evaluate_start(self) -> None:
        """Set the numeric parameters and initial values from the system's formulas."""
        self._parameters, self._initial = {}, {}
        for name, formula in self._system.at_start().items():
            if (value := value_of(formula)) is None:
                continue
            if name not in self._rhs:
                self._parameters[name] = value
            elif math.isfinite(value):
                self._initial[name] = value

    def with_values(
        self,
        *,
        parameters: Mapping[Name, float] | None = None,
        initial: Mapping[Name, float] | None = None,
    ) -> Self:
        """Return a copy in which some parameters and initial values are replaced.

        All else is kept: other values, names, reactions, events and PEtab's measurements. A value
        that the model computes from a replaced one, as by an initial assignment or a
        pre-equilibration, follows it.

        Parameters
        ----------
        parameters, initial : mapping, optional
            Numbers for parameters and for states, by id or by unique display name.

        Returns
        -------
        OdeModel
            The copy. This model is not changed.

        Raises
        ------
        networkx.NodeNotFound
            If a name is no parameter, or no state.
        ValueError
            If a value is not a finite number.

        Examples
        --------
        >>> model = nxi.OdeModel({"x": "-k*x"}, parameters={"k": 1}, initial={"x": "2*k"})
        >>> dict(model.with_values(parameters={"k": 3}).initial)
        {'x': 6.0}
        """
        names, system, numbers = Names(self), self._system.copy(), {}
        for argument, given, id_of in (
            ("parameters", parameters, names.parameter_id),
            ("initial", initial, names.state_id),
        ):
            if given is not None and not hasattr(given, "items"):
                raise TypeError(f'{argument} must map names to numbers, as in {{"k": 2}}.')
            for name, value in () if given is None else given.items():
                id = id_of(name.name if isinstance(name, sympy.Symbol) else name)
                numbers[id] = finite_number(f"{argument}[{name!r}]", value)
                system.initial[system.symbols[id]] = exact(numbers[id])
        model = copy.copy(self)
        model._system = system
        if whole := self._conditions.whole:
            model._conditions = replace(self._conditions, whole=whole.with_values(numbers))
        if system.pre_equilibration:
            system.pre_equilibration.renew(system, numbers)
        model._evaluate_start()
        is_stuck = system.is_equilibrated and not self._system.pre_equilibration
        if is_stuck and model._parameters != self._parameters:
            warn(
                "The initial state stays the steady state of the pre-equilibration, which was "
                "computed with the file's parameters. To compute it anew, change the file's table."
            )
        return model

    def _plain_system(self, parameters: Iterable[str]) -> System:
        """Return a `System` for equations that use no defined symbols."""
        system = System()
        used = set().union(*map(symbols_in, (*self._rhs.values(), *self._outputs.values())))
        undeclared = sorted(symbol.name for symbol in used - {TIME})
        for name in dict.fromkeys([*self._rhs, *parameters, *undeclared]):
            system.declare(name)
        system.derivatives = {system.symbols[name]: rate for name, rate in self._rhs.items()}
        system.outputs = dict(self._outputs)
        for name, value in (*self._parameters.items(), *self._initial.items()):
            system.initial[system.symbols[name]] = exact(value)
        return system

    def __setstate__(self, state: tuple[Any, dict[str, Any]]) -> None:
        attributes, slots = state
        for name, value in {**(attributes or {}), **slots}.items():
            setattr(self, name, value)
        if "_system" not in slots:  # pickled by version 0.1.0
            self._system = self._plain_system(self._parameters)
            self._conditions = Conditions()

    @property
    def states(self) -> tuple[str, ...]:
        """The states' names, in the model's order."""
        return tuple(self._rhs)

    @property
    def rhs(self) -> Mapping[str, Expression]:
        """Each state's time derivative, as a SymPy expression."""
        return MappingProxyType(self._rhs)

    @property
    def outputs(self) -> Mapping[str, Expression]:
        """Each output, as a SymPy expression."""
        return MappingProxyType(self._outputs)

    @property
    def parameters(self) -> Mapping[str, float]:
        """The parameters' values, where known."""
        return MappingProxyType(self._parameters)

    @property
    def initial(self) -> Mapping[str, float]:
        """The states' values at the start, where known."""
        return MappingProxyType(self._initial)

    @property
    def conditions(self) -> tuple[str, ...]:
        """The ids that `read_model` takes as `condition`, if the model is a PEtab problem."""
        return self._conditions.ids

    def __repr__(self) -> str:
        return f"<OdeModel: {len(self._rhs)} states, {len(self._outputs)} outputs>"


def _by_name(entries: Mapping[Any, Any] | None, argument: str) -> dict[str, Any]:
    """Return a mapping argument with its keys checked and converted to strings."""
    if entries is None:
        return {}
    if not isinstance(entries, Mapping):
        raise TypeError(
            f'{argument} must map names to formulas, as in {{"x": "2*y"}}, '
            f"but is of type {type(entries).__name__}."
        )
    named = {}
    for key, entry in entries.items():
        name = key.name if isinstance(key, sympy.Symbol) else key
        if not isinstance(name, str) or not name.strip():
            raise TypeError(f"The keys of {argument} must be names, but one is {key!r}.")
        # Formulas never refer to outputs, so an output's name may be any text.
        if argument != "outputs" and isinstance(key, str) and not NAME.fullmatch(name):
            raise ValueError(
                f"{name!r} in {argument} is no name. Use letters, digits and underscores, "
                "and begin with a letter."
            )
        if name in named:
            raise ValueError(f"{argument} names {name!r} twice. Keep one entry.")
        named[name] = entry
    return named


class _Scope:
    """Resolves the names in a model's formulas. If it is `closed`, undeclared names are errors."""

    def __init__(
        self,
        states: Mapping[str, Any],
        outputs: Mapping[str, Any],
        parameters: Mapping[str, Any],
        *,
        closed: bool,
    ) -> None:
        self._states = states
        self._outputs = outputs
        self._declared = {**states, **parameters}
        self._closed = closed
        self._undeclared: set[str] = set()
        if "t" in self._declared:
            raise ValueError("'t' is time, so it cannot be a state or a parameter. Rename it.")
        for name in parameters:
            if name in states:
                raise ValueError(f"{name!r} is both a state and a parameter. Rename one.")

    def read(self, formula: Any, place: str) -> Expression:
        """Convert a formula of any accepted type to SymPy. `place` names it in error messages."""
        try:
            expression = self._convert(formula, place)
        except ValueError as error:
            raise ValueError(f"{place}: {error}") from None
        if is_undefined(expression):
            raise ValueError(
                f"{place} is {expression}, which is not finite and real. "
                "Look for a NaN, a division by zero or a root of a negative number."
            )
        return expression

    def evaluate(self, formula: Any, place: str, values: Mapping[str, float]) -> float:
        """Return a formula's value at time 0."""
        known = {sympy.Symbol(name): exact(value) for name, value in values.items()}
        expression = self.read(formula, place).xreplace({**known, TIME: sympy.S.Zero})
        value = value_of(expression)
        if value is None or math.isinf(value):
            raise ValueError(f"{place} must come to a finite number, but comes to {expression}.")
        return value

    def likely_typos(self) -> list[tuple[str, str]]:
        """Pair undeclared names with the states that differ only in case or underscores."""

        def plain(name: str) -> str:
            return name.replace("_", "").casefold()

        states = {plain(state): state for state in self._states if len(state) > 1}
        return [
            (name, states[plain(name)])
            for name in sorted(self._undeclared)
            if plain(name) in states
        ]

    def _convert(self, formula: Any, place: str) -> Expression:
        if isinstance(formula, str):
            return parse_formula(formula, self._meaning)
        if isinstance(formula, sympy.Expr) and not formula.is_Matrix:
            if unknown := formula.atoms(AppliedUndef, sympy.Derivative, sympy.Indexed):
                raise ValueError(f"{min(map(str, unknown))} has no formula. Use plain symbols.")
            symbols = sorted(symbols_in(formula), key=str)
            return formula.xreplace({symbol: self._meaning(symbol.name) for symbol in symbols})
        if isinstance(formula, Real | Decimal) and not isinstance(formula, bool):
            return exact(float(formula))
        raise TypeError(f"{place} must be a formula or a number, not {formula!r}.")

    def _meaning(self, name: str) -> Expression:
        if name in self._declared:
            return sympy.Symbol(name)
        if name == "t":
            return TIME
        if name == "pi":
            return sympy.pi
        if name in self._outputs:
            raise ValueError(f"{name!r} is an output, not a state. Write out its formula here.")
        if name.lower() == "nan":
            raise ValueError(f"{name} is not a number. Give a finite value.")
        if self._closed:
            hint = did_you_mean(name, self._declared) or " Add it to parameters."
            raise ValueError(f"{name!r} is neither a state nor a parameter.{hint}")
        self._undeclared.add(name)
        return sympy.Symbol(name)
