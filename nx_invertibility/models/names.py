"""Resolving a user's names for inputs and sensors to a model's ids.

An *id* is the model's own key for a state, parameter, reaction or output. A user may also give a
display name, a position such as ``"u0"``, or, for a sensor, a formula. For a `LinearSystem`, this
module does not import SymPy.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Collection, Hashable, Iterable, Sequence
from functools import cached_property
from itertools import chain
from numbers import Number
from typing import TYPE_CHECKING, Any, NoReturn, TypeAlias

import networkx as nx
import numpy as np
from networkx.classes.reportviews import OutEdgeDataView, OutEdgeView
from scipy import sparse

from nx_invertibility.errors import did_you_mean
from nx_invertibility.models.linear import LinearSystem, Matrix
from nx_invertibility.models.linear_formulas import parse_weighted_sum
from nx_invertibility.positions import refuse_flags
from nx_invertibility.wording import listing, printable

if TYPE_CHECKING:
    from nx_invertibility.models.ode import OdeModel

Model: TypeAlias = "LinearSystem | OdeModel"

_TOTAL = re.compile(r"\s*total\s*\((.+)\)\s*", re.DOTALL)


class UnusableNameError(nx.NodeNotFound, ValueError):  # type: ignore[misc]
    """A name is ambiguous, names the wrong kind of thing, or is a malformed formula."""


class Names:
    """A model's ids by kind, with methods that resolve a user's names to ids.

    `inputs` and `outputs` are those that the model declares. `rules` are the targets of assignment
    rules. The edges of a `graph` count as `reactions`. A name is tried first as an id, then as a
    display name, then as a position such as ``"u0"``.
    """

    def __init__(self, model: Model) -> None:
        self._model = model
        self.states: list[Any]
        self.inputs: list[Any] = []
        self.outputs: list[Any]
        self.parameters: list[str] = []
        self.reactions: list[Any] = []
        self.rules: list[str] = []
        self._display_names: dict[Any, str]
        if isinstance(model, LinearSystem):
            own = model._names
            self.states, self.inputs, self.outputs = [*own.states], [*own.inputs], [*own.outputs]
            self._display_names, self.graph = own.display_names, model._graph
            self.reactions = list(self.graph.edges) if self.graph else []
        else:
            system = model._system
            self.states, self.outputs = list(model.states), list(model.outputs)
            self.reactions, self.graph = list(system.reactions), system.graph
            listed = {*self.reactions, *self.outputs}
            for name, symbol in system.symbols.items():
                if not system.varies(symbol):
                    self.parameters.append(name)
                elif symbol in system.definitions and name not in listed:
                    self.rules.append(name)
            self._display_names = system.display_names

    @property
    def places(self) -> list[Any]:
        """The default candidates for inputs: a network model's nodes, or else all states."""
        return list(self.graph.network if self.graph else self.states)

    def display_name(self, id: Hashable) -> str | None:
        """Return an id's display name, or None if it has none that differs from the id."""
        name = self._display_names.get(id)
        return None if name == id else name

    def label(self, id: Hashable) -> str:
        """Write an id with its display name, as in ``MKKK (Mos)``."""
        name = self.display_name(id)
        return printable(f"{id} ({name})" if name else str(id))

    def state_id(self, name: Any) -> Any:
        """Return the id of a state."""
        return self._resolve(name, self._state_ids, "state")

    def parameter_id(self, name: Any) -> Any:
        """Return the id of a parameter or boundary species."""
        return self._resolve(name, _identity_map(self.parameters), "parameter")

    def state_or_parameter_id(self, name: Any) -> Any:
        """Return the id of something that has an initial or constant value."""
        return self._resolve(
            name, _identity_map(self.states, self.parameters), "state or parameter"
        )

    def input_id(self, name: Any) -> Any:
        """Return the id of a state, declared input, parameter, boundary species or reaction."""
        model = self._model
        found = self._find(name, self._input_ids)
        if found is None and self._find(name, _identity_map(self.outputs)) is not None:
            raise UnusableNameError(
                f"{name!r} is an output, which no input can act on. Name a state."
            )
        if found is None:
            self._refuse(name, self._input_ids, "input")
        if not isinstance(model, LinearSystem):
            _check_input(model, found, is_rule=found in self.rules)
        return found

    def sensor_id(self, name: Any) -> Any:
        """Return the id of a state, output, rule or reaction. A formula's id is its text."""
        found = self._find(name, self._sensor_ids)
        if found is not None:
            return found
        if self._find(name, _identity_map(self.inputs)) is not None:
            raise UnusableNameError(
                f"{name!r} is an unknown input, so no sensor. Name a state or output."
            )
        if not isinstance(name, str) or name.isidentifier() or name.strip().isdigit():
            self._refuse(name, self._sensor_ids, "sensor")
        self.formula(name)
        return str(name)

    def input_ids(self, inputs: Any) -> list[Any]:
        """Resolve one or several inputs, by default the declared ones. Repeats are an error."""
        ids = self.inputs if inputs is None else self._each(inputs, self.input_id)
        if len(set(ids)) < len(ids):
            repeated = next(id for id in ids if ids.count(id) > 1)
            raise ValueError(
                f"The input {repeated!r} is given twice. Two inputs at one node can never be "
                "told apart: list it once, for their sum."
            )
        return self.graph.each_once(ids) if self.graph else list(ids)

    def sensor_ids(self, sensors: Any) -> list[Any]:
        """Resolve one or several sensors, by default the outputs. Repeats count once."""
        ids = self.outputs if sensors is None else self._each(sensors, self.sensor_id)
        return list(dict.fromkeys(ids))

    def integrand(self, sensor: Any) -> Any:
        """Return the id of x for the sensor ``"total(x)"``, and None for any other."""
        match = _TOTAL.fullmatch(sensor) if isinstance(sensor, str) else None
        if match is None or sensor in self._sensor_ids:
            return None
        name = match[1].strip()
        depths = np.cumsum([(sign == "(") - (sign == ")") for sign in name])
        if depths.min(initial=0) < 0 or _TOTAL.fullmatch(name):
            return None
        is_numbered = name.isdecimal() and name not in self._sensor_ids
        return self.sensor_id(int(name) if is_numbered else name)

    def formula(self, text: str) -> Any:
        """Parse a sensor's formula: to weights by id for a `LinearSystem`, else to SymPy.

        For ``total(x)`` this is the formula of x, since integrating changes neither graph nor rank.
        """
        model = self._model
        if (integrand := self.integrand(text)) is not None:
            if integrand not in self._sensor_ids:
                return self.formula(integrand)
            if isinstance(model, LinearSystem):
                return {integrand: 1.0}
            return model._system.outputs.get(integrand, model._system.symbols.get(integrand))
        try:
            if isinstance(model, LinearSystem):
                return parse_weighted_sum(text, self._term_id)
            return _parse_sensor(model, text, lambda term: self._find(term, self._sensor_ids))
        except ValueError as error:
            hint = did_you_mean(text, self._accepted_names(self._sensor_ids))
            if re.search(r"\btotal\s*\(", text):
                hint = " A total must stand alone, as in 'total(2*x + y)'."
            reason = str(error) if str(error).endswith((".", "?")) else f"{error}."
            raise UnusableNameError(
                f"The sensor {text!r} is not in the model.{hint} As a formula: {reason}"
            ) from None

    def _term_id(self, term: str) -> Any:
        found = self._find(term, self._sensor_ids)
        if found is None:
            raise ValueError(f"{term!r} is no state or output")
        return found

    @cached_property
    def _state_ids(self) -> dict[Any, Any]:
        return _identity_map(self.states)

    @cached_property
    def _input_ids(self) -> dict[Any, Any]:
        return _identity_map(self.states, self.inputs, self.parameters, self.reactions, self.rules)

    @cached_property
    def _sensor_ids(self) -> dict[Any, Any]:
        return _identity_map(self.states, self.outputs, self.rules, self.reactions, self.parameters)

    @cached_property
    def _ids_by_display_name(self) -> dict[str, list[Any]]:
        ids = defaultdict(list)
        for id, name in self._display_names.items():
            ids[name].append(id)
        return ids

    @cached_property
    def _ids_by_position(self) -> dict[Any, Any]:
        """Map positional names, such as ``"u0"`` and ``"x[2]"``, to a linear system's ids."""
        if not isinstance(self._model, LinearSystem) or self.graph:
            return {}
        ids: dict[Any, Any] = {f"x[{number}]": id for number, id in enumerate(self.states)}
        # If the labels are numbers, such as 1 to N, a 0 is a mistake and not the first state.
        if not any(isinstance(state, Number) or str(state).isdigit() for state in self.states):
            ids.update(enumerate(self.states))
        for letter, signals in (("u", self.inputs), ("y", self.outputs)):
            for number, id in enumerate(signals):
                ids[f"{letter}{number}"] = ids[f"{letter}[{number}]"] = id
        own = {*self.states, *self.inputs, *self.outputs}
        return {position: id for position, id in ids.items() if position not in own}

    def _each(self, names: Any, id_of: Callable[[Any], Any]) -> list[Any]:
        """Resolve one name or several with `id_of`. A set is put into the model's order."""
        is_single_name = (
            isinstance(names, str | bytes)
            or not isinstance(names, Iterable)
            or (isinstance(names, tuple) and (names in self._input_ids or names in self.outputs))
        )
        if self.graph and isinstance(names, OutEdgeView | OutEdgeDataView):
            # Parallel edges are one term of the model, and a self-loop has no id.
            names = list(dict.fromkeys(edge[:2] for edge in names if edge[0] != edge[1]))
        refuse_flags(names)
        ids = [id_of(name) for name in ([names] if is_single_name else names)]
        if isinstance(names, set | frozenset):  # A set's order changes from run to run.
            order = {id: place for place, id in enumerate(self._input_ids | self._sensor_ids)}
            ids.sort(key=lambda id: (order.get(id, len(order)), str(id)))
        return ids

    def _resolve(self, name: Any, ids: dict[Any, Any], role: str) -> Any:
        found = self._find(name, ids)
        if found is None:
            self._refuse(name, ids, role)
        return found

    def _find(self, name: Any, ids: dict[Any, Any]) -> Any:
        """Return the id in `ids` that `name` stands for, or None. Raise if it is ambiguous."""
        if isinstance(name, bool | np.bool_):
            raise TypeError("Signals must be named, but this is a mask. Use np.flatnonzero(mask).")
        if not isinstance(name, Hashable):
            return None
        if name in ids:
            return ids[name]
        if isinstance(name, str):
            named = self._ids_by_display_name.get(" ".join(name.split()), ())
            matches = [id for id in named if id in ids]
            if len(matches) > 1:
                raise UnusableNameError(
                    f"The name {name!r} is ambiguous: it stands for "
                    f"{listing(matches, most=20, write=repr)}. Give the id that you mean."
                )
            if matches:
                return matches[0]
            if self.graph:
                return ids.get(self.graph.written_as(name))
        return ids.get(self._ids_by_position.get(name))

    def _accepted_names(self, ids: Collection[Any]) -> list[Any]:
        return [*ids, *dict.fromkeys(filter(None, map(self.display_name, ids)))]

    def _refuse(self, name: Any, ids: Collection[Any], role: str) -> NoReturn:
        advice = did_you_mean(name, self._accepted_names(ids)) or (
            f" It has {listing(ids, most=4, write=repr)}." if ids else " It has none."
        )
        raise nx.NodeNotFound(f"The {role} {name!r} is not in the model.{advice}")


def _identity_map(*groups: Iterable[Any]) -> dict[Any, Any]:
    """Map each id to itself, so that an equal key, such as NumPy's 3, finds the model's own id."""
    return {id: id for group in groups for id in group}


def _check_input(model: "OdeModel", id: str, *, is_rule: bool) -> None:
    symbol = model._system.symbols[id]
    if is_rule and model._system.depends_on_states(symbol):
        raise UnusableNameError(
            f"A rule computes {id!r} from the states, so it can be a sensor but no input. "
            "Name a state, a parameter or a reaction."
        )
    if model.outputs.get(id, symbol) != symbol:
        raise UnusableNameError(f"{id!r} is both a parameter and an output. Rename the output.")


def _parse_sensor(model: "OdeModel", text: str, id_of: Callable[[str], str | None]) -> Any:
    from nx_invertibility.models.expressions.formulas import parse_formula
    from nx_invertibility.models.expressions.operations import CONSTANTS, is_undefined

    system, used = model._system, []

    def meaning(name: str) -> Any:
        id = id_of(name)
        if id is not None:
            used.append(id)
            return system.outputs[id] if id in system.outputs else system.symbols[id]
        if name in CONSTANTS:
            return CONSTANTS[name]
        raise ValueError(f"{name!r} is not in the model.{did_you_mean(name, system.symbols)}")

    formula = parse_formula(text, meaning)
    if not used:
        raise ValueError("it uses nothing of the model")
    if is_undefined(formula):
        raise ValueError("it is not finite and real")
    return formula


def chosen_matrices(
    system: LinearSystem, inputs: Sequence[Any], sensors: Sequence[Any]
) -> tuple[Matrix, Matrix, Matrix, Matrix]:
    """Return the sparse A, B, C and D of the system with these input and sensor ids.

    For N states, M inputs and P sensors, the shapes are (N, N), (N, M), (P, N) and (P, M).
    """
    names = Names(system)
    A, B, C, D = map(sparse.csr_array, (system.A, system.B, system.C, system.D))
    known, edges = {*names.states, *names.outputs}, names.graph.edges if names.graph else {}
    sums = [{id: 1.0} if id in known or id in edges else names.formula(id) for id in sensors]
    used = [id for id in dict.fromkeys(chain(inputs, *sums)) if id in edges]
    if names.graph and used:  # Such a system has no inputs or outputs of its own.
        B, C, D = names.graph.signals(used)
    input_weights = _weight_matrix(
        [{id: 1.0} for id in inputs], [*names.states, *names.inputs, *used]
    ).T.tocsr()
    sensor_weights = _weight_matrix(sums, [*names.states, *names.outputs, *used])
    states = A.shape[0]
    of_inputs, of_outputs = input_weights[states:], sensor_weights[:, states:]
    return (
        A,
        input_weights[:states] + B @ of_inputs,
        sensor_weights[:, :states] + of_outputs @ C,
        of_outputs @ D @ of_inputs,
    )


def _weight_matrix(rows: Sequence[dict[Any, float]], ids: Sequence[Any]) -> Matrix:
    """Return a sparse matrix with a row for each mapping of weights and a column for each id."""
    column_of = {id: column for column, id in enumerate(ids)}
    columns = np.array([column_of[id] for row in rows for id in row], np.intp)
    weights = np.array([weight for row in rows for weight in row.values()], float)
    offsets = np.cumsum([0, *map(len, rows)])
    return sparse.csr_array((weights, columns, offsets), shape=(len(rows), len(ids)))
