"""`System`: a model as its file gives it, with named formulas that refer to each other."""

import copy
from collections.abc import Callable, Collection, Iterable
from typing import Any, Self

from nx_invertibility.extras import needs_extra
from nx_invertibility.models.expressions.definitions import (
    Evaluation,
    Expansion,
    substitute,
    time_derivative,
)
from nx_invertibility.models.expressions.events import Event
from nx_invertibility.models.expressions.operations import TIME, Expression, exact, symbols_in
from nx_invertibility.models.model_graph import ModelGraph

with needs_extra("models"):
    import sympy


class System:
    """A model's states and formulas, before the definitions are written out.

    A symbol is a *state* if it has an entry in `derivatives`, a *defined symbol* if it has one in
    `definitions`, and a *parameter* otherwise. A reaction is a defined symbol whose formula is its
    rate. In a model that was made from a `graph`, the ids are the graph's nodes and edges, and may
    differ from the symbols' names. Users' pickles refer to this class and its attributes by name.
    """

    # The SBML document that this was read from, if any. Pickles of version 0.2.0 lack it.
    sbml: bytes | None = None
    graph: ModelGraph | None = None
    # For a PEtab condition, the `PreEquilibration` that led to the initial states.
    pre_equilibration: Any = None

    def __init__(self) -> None:
        self.symbols: dict[str, Expression] = {}
        # The symbols that the file's formulas may use. This excludes local parameters, for example.
        self.ids: dict[str, Expression] = {}
        self.display_names: dict[str, str] = {}
        self.reactions: list[str] = []
        self.derivatives: dict[Expression, Expression] = {}
        self.definitions: dict[Expression, Expression] = {}
        self.outputs: dict[str, Expression] = {}
        self.species: set[Expression] = set()
        # For each species that is a concentration, the size of its compartment.
        self.compartments: dict[Expression, Expression] = {}
        # Only the events whose timing depends on time alone.
        self.events: list[Event] = []
        self.start_time = 0.0
        # Whether the initial states come from a pre-equilibration, be it settled or not.
        self.is_equilibrated = False
        # Values at the start time only. There they take precedence over a definition.
        self.initial: dict[Expression, Expression] = {}
        # The symbols to which events or experimental conditions assign other values.
        self.varied: set[Expression] = set()
        self._subjects_of_rates: dict[Expression, Expression] = {}

    def copy(self) -> Self:
        """Return a system that can be changed without changing this one."""
        twin = copy.copy(self)
        vars(twin).update({name: copy.copy(part) for name, part in vars(self).items()})
        return twin

    def declare(self, name: str) -> Expression:
        """Return a new symbol, with underscores appended where the name is taken."""
        while name in self.symbols:
            name += "_"
        self.symbols[name] = sympy.Symbol(name)
        return self.symbols[name]

    def declare_id(self, id: Any) -> Expression:
        """Return a new symbol for a node or an edge."""
        self.symbols[id] = sympy.Symbol(id if isinstance(id, str) else f"id({len(self.symbols)})")
        return self.symbols[id]

    def symbol(self, id: Any) -> Expression:
        """Return the symbol of an id, or a plain symbol for an auxiliary name that is no id."""
        return self.symbols[id] if id in self.symbols else sympy.Symbol(id)

    def rates(self) -> dict[Any, Expression]:
        """Return each state's time derivative by its id, not yet written out."""
        symbols = self.symbols.items()
        return {id: self.rate_of(symbol) for id, symbol in symbols if symbol in self.derivatives}

    def tie_flows(self, inputs: Iterable[Any]) -> None:
        """Make each input on a flow edge act on the reverse edge too, with the opposite sign.

        The input then takes from the edge's tail what it gives to the head.
        """
        graph, ids = self.graph, set(inputs)
        for edge in ids & graph.edges.keys() if graph and graph.has_flows else ():
            if edge[::-1] in ids:
                raise ValueError(f"{edge} and {edge[::-1]} are one flow. Name it in one direction.")
            self.definitions[self.symbols[edge[::-1]]] = -self.symbols[edge]

    def states(self) -> list[Expression]:
        """List the symbols that have a derivative, in the order of their declaration."""
        return [symbol for symbol in self.symbols.values() if symbol in self.derivatives]

    def varies(self, symbol: Expression) -> bool:
        """Say whether a symbol is a state or stands for a formula."""
        return symbol in self.derivatives or symbol in self.definitions

    def rate_of(self, expression: Expression) -> Expression:
        """Return an expression's time derivative in terms of placeholders ``rateOf(x)``.

        The function from `writer` replaces the placeholders, once all derivatives are known.
        """
        return time_derivative(expression, self._rate_symbol)

    def is_rate(self, symbol: Expression) -> bool:
        """Say whether a symbol is one of the placeholders from `rate_of`."""
        return symbol in self._subjects_of_rates

    def writer(self) -> Callable[[Expression], Expression]:
        """Return a function that writes a formula out in states, parameters and time."""
        expand = Expansion(self._definition_of)
        return lambda formula: substitute(
            formula, {symbol: expand(symbol) for symbol in symbols_in(formula)}
        )

    def stoichiometry(self, reaction: str) -> dict[str, float] | None:
        """Return the coefficient of each state that a reaction changes; None if one varies."""
        symbol, counts = self.symbols[reaction], {}
        for state, rate in self.derivatives.items():
            if symbol in symbols_in(rate):
                count = rate.diff(symbol) * self.compartments.get(state, 1)
                if not count.is_number:
                    return None
                counts[state.name] = float(count)
        return {name: count for name, count in counts.items() if count}

    def equation(self, reaction: str) -> str | None:
        """Write what a reaction does to the states, as in ``2 A → B``; None if that varies."""
        sides: list[list[str]] = [[], []]
        for name, count in (self.stoichiometry(reaction) or {}).items():
            sides[count > 0].append(name if abs(count) == 1 else f"{abs(count):g} {name}")
        return " → ".join(" + ".join(side) or "∅" for side in sides) if any(sides) else None

    def depends_on_states(self, symbol: Expression) -> bool:
        """Say whether a symbol is a state, or is defined through one."""
        return not symbols_in(self.writer()(symbol)).isdisjoint(self.derivatives)

    def at_start(self, free: Collection[Expression] = ()) -> dict[str, Expression]:
        """Return the value of each state and parameter at the start time.

        Each value is a number, or a formula in the `free` symbols. A symbol without a value maps to
        itself.
        """
        evaluate = Evaluation(
            lambda symbol: None if symbol in free else self._initial_formula(symbol), free
        )
        return {
            name: evaluate(symbol)
            for name, symbol in self.symbols.items()
            if symbol not in self.definitions
        }

    def _rate_symbol(self, subject: Expression) -> Expression:
        rate = sympy.Symbol(f"rateOf({subject.name})")
        self._subjects_of_rates[rate] = subject
        return rate

    def _definition_of(self, symbol: Expression) -> Expression | None:
        subject = self._subjects_of_rates.get(symbol)
        if subject is None:
            return self.definitions.get(symbol)
        if subject in self.derivatives:
            return self.derivatives[subject]
        definition = self._definition_of(subject)
        return sympy.S.Zero if definition is None else self.rate_of(definition)

    def _initial_formula(self, symbol: Expression) -> Expression | None:
        if symbol == TIME:
            return exact(self.start_time)
        return self.initial[symbol] if symbol in self.initial else self._definition_of(symbol)
