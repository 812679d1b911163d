"""What a repair is made of: a term, or another value of a parameter; and the model with these."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeAlias

import sympy

from nx_invertibility.estimation.problem import Problem
from nx_invertibility.estimation.run_grids import Run
from nx_invertibility.models.editing import free_name, with_formulas, with_reaction
from nx_invertibility.models.expressions.operations import Expression
from nx_invertibility.models.names import Names
from nx_invertibility.models.ode import OdeModel

# States with their coefficients; what is consumed comes first.
Stoichiometry: TypeAlias = tuple[tuple[str, float], ...]
# The leading constant of a rate, or a parameter's new value. Its index is fixed, so that it is the
# same symbol in every worker process.
AMPLITUDE = sympy.Dummy("k", dummy_index=1)
# The deviation of an amplitude's logarithm, before the data are seen.
AMPLITUDE_SPREAD = 3.0


class Factor(NamedTuple):
    """A part of a rate law. Its `constants` are positive, and set its shape.

    A half-saturation constant is compared with the state `saturating`. A user's formula may have
    constants of its own that `scale` it: the first takes the place of the amplitude, and the others
    are among the `constants` too.
    """

    formula: Expression
    constants: tuple[Expression, ...] = ()
    saturating: Expression | None = None
    scale: tuple[Expression, ...] = ()


# A rate is the amplitude times these factors, of which at most the last has constants.
RateLaw: TypeAlias = tuple[Factor, ...]


class Change(NamedTuple):
    """A term with its `stoichiometry` and `law`, or else the `parameter` that gets a new value."""

    stoichiometry: Stoichiometry = ()
    law: RateLaw = ()
    parameter: str | None = None

    @property
    def place(self) -> Stoichiometry | str:
        return self.parameter or self.stoichiometry

    @property
    def scale(self) -> tuple[Expression, ...]:
        """The constants that together are proportional to the rate."""
        return (self.law[-1].scale if self.law else ()) or (AMPLITUDE,)

    @property
    def amplitude(self) -> Expression:
        return self.scale[0]

    @property
    def rate(self) -> Expression:
        product = sympy.Mul(*(factor.formula for factor in self.law))
        return AMPLITUDE * product if self.amplitude == AMPLITUDE else product


class Constant(NamedTuple):
    """A value, whose prior is log-normal about `centre` with the deviation `spread`."""

    symbol: Expression
    value: float
    centre: float
    spread: float


@dataclass(frozen=True)
class Guess:
    """A change with values of its constants, the amplitude first. `log_prior` is its own."""

    change: Change
    constants: tuple[Constant, ...]
    log_prior: float

    @property
    def values(self) -> dict[Expression, Expression]:
        return {one.symbol: sympy.Float(one.value) for one in self.constants}

    def with_values(self, values: Iterable[float]) -> "Guess":
        pairs = zip(self.constants, values, strict=True)
        return replace(self, constants=tuple(one._replace(value=new) for one, new in pairs))

    def times(self, factor: float) -> "Guess":
        """Scale a term's rate, or a parameter."""
        scale = self.change.scale
        return self.with_values(
            one.value * factor ** (one.symbol in scale) for one in self.constants
        )


Hypothesis: TypeAlias = frozenset[Change]


def hypothesis_of(guesses: Iterable[Guess]) -> Hypothesis:
    return frozenset(guess.change for guess in guesses)


def constant_names(model: OdeModel, guesses: Sequence[Guess]) -> list[dict[Expression, str]]:
    """Name each guess's constants: a parameter keeps its name, and a term's get unused ones."""
    taken: list[str] = []
    names = []
    for guess in guesses:
        for one in guess.constants:
            taken.append(guess.change.parameter or free_name(model, one.symbol.name, taken))
        own = taken[-len(guess.constants) :]
        names.append({one.symbol: name for one, name in zip(guess.constants, own, strict=True)})
    return names


def changed_model(
    model: OdeModel,
    guesses: Sequence[Guess],
    formulas: Sequence[Mapping[Expression, Expression]],
    values: Mapping[str, Expression],
) -> OdeModel:
    """Make the changes, with `formulas` for each one's constants and `values` for parameters."""
    values = dict(values)
    for guess, own in zip(guesses, formulas, strict=True):
        if guess.change.parameter and own[AMPLITUDE] != sympy.Symbol(guess.change.parameter):
            values[guess.change.parameter] = own[AMPLITUDE]
    model = with_formulas(model, values) if values else model
    for guess, own in zip(guesses, formulas, strict=True):
        if not guess.change.parameter:
            rate = guess.change.rate.xreplace(own)
            model = with_reaction(model, dict(guess.change.stoichiometry), rate)
    return model


def model_of(run: Run) -> OdeModel:
    """Matrices have become equations before the problem was posed."""
    assert isinstance(run.experiment.model, OdeModel)
    return run.experiment.model


def changed_problem(
    problem: Problem,
    guesses: Sequence[Guess],
    formulas: Sequence[Mapping[Expression, Expression]],
    values: Mapping[str, Expression],
) -> Problem:
    """Make the same changes to the model of every run."""
    models: dict[int, OdeModel] = {}
    runs = []
    for run in problem.runs:
        old = model_of(run)
        if id(old) not in models:
            models[id(old)] = changed_model(old, guesses, formulas, values)
        new = models[id(old)]
        runs.append(replace(run, experiment=replace(run.experiment, model=new, names=Names(new))))
    return replace(problem, runs=tuple(runs))
