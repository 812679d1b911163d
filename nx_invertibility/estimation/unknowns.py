"""The unknown initial values and parameters, and the bounds on them and on the inputs."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, Self

import numpy as np

from nx_invertibility.arrays import Floats, finite_number, real_numbers
from nx_invertibility.errors import warn
from nx_invertibility.models.linear import LinearSystem
from nx_invertibility.models.names import Names
from nx_invertibility.models.simulation.experiment import Experiment
from nx_invertibility.wording import listing

# In bounds, this after a state's name means its initial value and not the input on it.
_INITIAL = "(0)"
_OF_A_SENSOR = re.compile(r"(offset|gain)\((.+)\)")


class Unknown(NamedTuple):
    """A constant to estimate: an initial value, a parameter, or the offset or gain of a `sensor`.

    `guess` is the user's own first guess.
    """

    id: Any
    kind: Literal["state", "parameter", "offset", "gain"]
    guess: float | None = None
    sensor: Any = None

    @property
    def is_in_model(self) -> bool:
        return self.kind in ("state", "parameter")


def read_unknowns(names: Names, unknown: Any) -> tuple[Unknown, ...]:
    """Read a name, several, or a mapping from names to first guesses."""
    if hasattr(unknown, "items"):
        pairs = list(unknown.items())
    else:
        is_one = isinstance(unknown, str) or not isinstance(unknown, Iterable)
        listed = [] if unknown is None else [unknown] if is_one else list(unknown)
        # A set's order changes from run to run.
        listed = sorted(listed, key=str) if isinstance(unknown, set | frozenset) else listed
        pairs = [(name, None) for name in listed]
    found = {}
    for name, guess in pairs:
        one = _unknown(names, name)
        guess = None if guess is None else finite_number(f"unknown[{name!r}]", guess)
        found[one.id] = one._replace(guess=guess)
    return tuple(found.values())


def _unknown(names: Names, name: Any) -> Unknown:
    if isinstance(name, str) and (match := _OF_A_SENSOR.fullmatch(name)):
        sensor = names.sensor_id(match[2])
        kind: Literal["offset", "gain"] = "gain" if match[1] == "gain" else "offset"
        return Unknown(f"{kind}({sensor})", kind, sensor=sensor)
    id = names.state_or_parameter_id(name)
    return Unknown(id, "state" if id in names.states else "parameter")


def require_distinct_roles(
    experiment: Experiment, inputs: Sequence[Any], unknown: Iterable[Any]
) -> None:
    """A state can have all three roles. A parameter's value comes from one source only."""
    roles = {"an unknown input": inputs, "known": experiment.known, "unknown": unknown}
    for name in (*experiment.names.parameters, *experiment.names.rules):
        if len(found := [role for role, ids in roles.items() if name in ids]) > 1:
            raise ValueError(f"The parameter {name!r} is both {' and '.join(found)}. Keep one.")


def warn_of_fixed_steady_state(experiment: Experiment, unknown: Iterable[Any]) -> None:
    """A pre-equilibration that did not settle is computed once, when the problem is read."""
    model = experiment.model
    parameters = [name for name in unknown if name in experiment.names.parameters]
    if isinstance(model, LinearSystem) or experiment.is_steady or not parameters:
        return
    if model._system.is_equilibrated and not model._system.pre_equilibration:
        warn(
            f"The initial state is the steady state for the nominal {listing(parameters)}, and "
            "does not follow the estimates. List the states in unknown too, if that matters.",
            code="fixed-steady-state",
        )


def model_value(experiment: Experiment, name: Any) -> float | None:
    """Return a state's initial value or a parameter's value, if the model or the user has one."""
    model = experiment.model
    own = {name: 0.0} if isinstance(model, LinearSystem) else {**model.parameters, **model.initial}
    return (own | experiment.initial).get(name)


@dataclass(frozen=True)
class Bounds:
    """Pairs of a lowest and a highest value, by id."""

    inputs: dict[Any, tuple[float, float]]
    unknowns: dict[Any, tuple[float, float]]

    @classmethod
    def of(cls, given: Any, names: Names, inputs: Sequence[Any], unknown: Sequence[Any]) -> Self:
        """Check the user's mapping. A name that has both roles stands for the input."""
        bounds = cls({}, {})
        if given is not None and not hasattr(given, "items"):
            raise TypeError('bounds must map names to pairs, as in {"beta": (0, None)}.')
        for name, pair in () if given is None else given.items():
            is_initial = isinstance(name, str) and name.endswith(_INITIAL)
            if isinstance(name, str) and _OF_A_SENSOR.fullmatch(name):
                id, is_initial = _unknown(names, name).id, False
            else:
                id = names.state_id(name[: -len(_INITIAL)]) if is_initial else names.input_id(name)
            if id in inputs and not is_initial:
                bounds.inputs[id] = _pair(name, pair)
            elif id in unknown:
                bounds.unknowns[id] = _pair(name, pair)
            else:
                raise ValueError(
                    f"bounds names {name!r}, which is neither an input nor in unknown. To keep "
                    "the states from turning negative, give nonnegative=True (--nonnegative)."
                )
        return bounds


def bound_arrays(
    pairs: dict[Any, tuple[float, float]], ids: Sequence[Any]
) -> tuple[Floats, Floats]:
    """Return the lowest and the highest values of some ids."""
    table = np.reshape([pairs.get(id, (-np.inf, np.inf)) for id in ids], (len(ids), 2))
    return table[:, 0].astype(float), table[:, 1].astype(float)


def _pair(name: Any, pair: Any) -> tuple[float, float]:
    if isinstance(pair, str) or not isinstance(pair, Iterable) or len(ends := list(pair)) != 2:
        raise ValueError(f"bounds[{name!r}] must be a pair (low, high), with None for no bound.")
    ends = [far if end is None else end for end, far in zip(ends, (-np.inf, np.inf), strict=True)]
    low, high = real_numbers(f"bounds[{name!r}]", ends).tolist()
    if not low < high:
        raise ValueError(f"In bounds[{name!r}], the low end must be below the high one: {pair!r}.")
    return low, high
