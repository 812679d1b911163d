"""Deriving models from other models: matrices as equations, added reactions, changed values."""

import copy
import re
from collections.abc import Iterable, Mapping
from typing import Any

from scipy import sparse

from nx_invertibility.extras import needs_extra
from nx_invertibility.models.expressions.operations import Expression, exact
from nx_invertibility.models.influence import as_model
from nx_invertibility.models.linear import LinearSystem
from nx_invertibility.models.ode import OdeModel
from nx_invertibility.models.recognition import is_model

with needs_extra("models"):
    import sympy


def as_equations(given: object, caller: str) -> OdeModel:
    """Return any continuous-time model as an `OdeModel`. `caller` is named in error messages.

    A linear system starts at 0, and its inputs become parameters with the value 0. Numbered states
    are renamed, so that state 2 becomes ``x2``.
    """
    if not is_model(given):
        raise TypeError(
            f"{caller} needs an OdeModel, a LinearSystem or a state-space object, not one of type "
            f"{type(given).__name__}. A graph has no equations; a model file goes through "
            "read_model first."
        )
    model = as_model(given, caller)
    if not isinstance(model, LinearSystem):
        return model
    if model.dt is not None:
        raise ValueError(f"{caller} needs a system in continuous time, but this one is discrete.")
    own_names, names = model._names, dict[Any, str]()
    for id in (*own_names.states, *own_names.inputs):
        name = re.sub(r"^(?=\d)|^$", "x", re.sub(r"\W", "", str(id)))
        while name == "t" or name in names.values():
            name += "_"
        names[id] = name
    symbols = [sympy.Symbol(name) for name in names.values()]

    def formulas(*blocks: Any) -> list[Expression]:
        matrix = sparse.hstack(list(map(sparse.coo_array, blocks))).tolil()
        return [
            sympy.Add(*(exact(weight) * symbols[at] for at, weight in zip(*row, strict=True)))
            for row in zip(matrix.rows, matrix.data, strict=True)
        ]

    states, outputs = (
        [names[id] for id in own_names.states],
        [names.get(id, id) for id in own_names.outputs],
    )
    return OdeModel(
        dict(zip(states, formulas(model.A, model.B), strict=True)),
        outputs=dict(zip(map(str, outputs), formulas(model.C, model.D), strict=True)),
        parameters={names[id]: 0 for id in own_names.inputs},
        initial=dict.fromkeys(states, 0),
    )


def free_name(model: OdeModel, wanted: str, taken: Iterable[str] = ()) -> str:
    """Return `wanted`, with a number appended if the model or `taken` has that name already."""
    used, name, number = {*model._system.symbols, *model.outputs, *taken}, wanted, 1
    while name in used:
        number += 1
        name = f"{wanted}_{number}"
    return name


def with_formulas(model: OdeModel, values: Mapping[str, Expression]) -> OdeModel:
    """Return a copy with parameters and initial values set to numbers or formulas.

    A name that the model does not have becomes a new parameter.
    """
    edited, system = copy.copy(model), model._system.copy()
    for name, formula in values.items():
        system.initial[system.symbols.get(name) or system.declare(name)] = formula
    edited._system = system
    edited._evaluate_start()
    return edited


def with_reaction(
    model: OdeModel, stoichiometry: Mapping[str, float], rate: Expression
) -> OdeModel:
    """Return a copy with a further reaction.

    `rate` is per unit volume of the compartment of the first species in `stoichiometry`.
    """
    edited, system = copy.copy(model), model._system.copy()
    reaction = system.declare(free_name(model, "added_reaction"))
    system.reactions.append(reaction.name)
    volume, effects = reaction_effects(model, stoichiometry)
    system.definitions[reaction] = volume * rate
    edited._system, edited._rhs, write_out = system, dict(model.rhs), system.writer()
    for name, effect in effects.items():
        system.derivatives[system.symbols[name]] += effect / volume * reaction
        edited._rhs[name] += write_out(effect * rate)
    return edited


def reaction_effects(
    model: OdeModel, stoichiometry: Mapping[str, float]
) -> tuple[Expression, dict[str, Expression]]:
    """Return the first species' volume, and what a rate of 1 adds to each state's derivative.

    A reaction between compartments conserves amounts, so concentrations are scaled by the volumes.
    """
    system = model._system
    volumes = {
        name: system.compartments.get(symbol, sympy.S.One)
        for name in stoichiometry
        if (symbol := system.symbols[name]) in system.species
    }
    volume = next(iter(volumes.values()), sympy.S.One)
    return volume, {
        name: exact(count) * volume / volumes.get(name, volume)
        for name, count in stoichiometry.items()
    }
