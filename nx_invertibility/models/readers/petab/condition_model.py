"""A PEtab problem's model and tables, put together for one condition or for each."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

from nx_invertibility.checkpoints import checkpoint
from nx_invertibility.errors import FormatError
from nx_invertibility.models.conditions import Conditions
from nx_invertibility.models.expressions.operations import Expression, exact, symbols_in
from nx_invertibility.models.expressions.system import System
from nx_invertibility.models.ode import OdeModel
from nx_invertibility.models.readers.petab.experiments import Experiments
from nx_invertibility.models.readers.petab.observables import Observables
from nx_invertibility.models.readers.petab.periods import Rests, apply_periods
from nx_invertibility.models.readers.petab.problem_file import Problem
from nx_invertibility.models.readers.petab.scope import Scope


@dataclass(frozen=True)
class WholeProblem:
    """What it takes to assemble each `measured` condition. `values` replace the tables'."""

    problem: Problem
    system: System
    measured: tuple[str, ...]
    values: dict[str, float] = field(default_factory=dict)

    def with_values(self, values: dict[str, float]) -> Self:
        return replace(self, values=self.values | values)

    def models(self) -> dict[str, OdeModel]:
        """Return a model for each condition. Each has the sensors of all."""
        parts, rests = {}, dict[Any, Any]()
        for name in self.measured:
            checkpoint()
            system = self.system.copy()
            parts[name] = system, _enter(self.problem, system, name, rests, self.values)
        owners = {row.sensor: system for system, own in parts.values() for row in own.rows}
        formulas = {id: owner.writer()(owner.symbols[id]) for id, owner in owners.items()}
        starts = {id(owner): owner.at_start() for owner in {*owners.values()}}
        for system, own in parts.values():
            checkpoint()
            measured, start = {row.sensor for row in own.rows}, system.at_start()
            for sensor, owner in owners.items():
                values = {} if sensor in measured else starts[id(owner)]
                _adopt(system, start, sensor, formulas[sensor], values)
            if system.pre_equilibration:
                system.pre_equilibration.renew(system, ())
        return {name: OdeModel._from_system(*part) for name, part in parts.items()}


def _adopt(
    system: System,
    start: dict[str, Expression],
    sensor: str,
    formula: Expression,
    values: dict[str, Expression],
) -> None:
    """Make a sensor an output. What the system lacks for that, it takes from one that measures it.

    `start` has the system's own values. The formula stays one for all, so it is compiled once.
    """
    if sensor not in system.symbols:
        system.definitions[system.declare(sensor)] = formula
    for symbol in symbols_in(system.writer()(system.symbols[sensor])) - system.derivatives.keys():
        if symbol.name in values and start.get(symbol.name, symbol) == symbol:
            system.symbols.setdefault(symbol.name, symbol)
            system.initial[symbol] = values[symbol.name]
    system.outputs[sensor] = system.symbols[sensor]


def assemble(
    problem: Problem, system: System, condition: str | None, *, equilibrate: bool
) -> OdeModel:
    """Enter the tables into the SBML model's system, and write it out."""
    return OdeModel._from_system(
        system, _enter(problem, system, condition, {} if equilibrate else None, {})
    )


def _enter(
    problem: Problem,
    system: System,
    condition: str | None,
    rests: "Rests | None",
    values: dict[str, Any],
) -> Conditions:
    untouched, scope = system.copy(), Scope(problem, system)
    experiments = Experiments(scope)
    chosen = experiments.choose(condition)
    observables = Observables(scope)
    rows = experiments.by_id[chosen or ""].rows
    if chosen is not None and len(experiments.ids()) == 1 and problem.version == "1":
        rows = experiments.rows
    doubts = observables.fill_placeholders(rows, experiments.rows)
    if chosen and problem.version == "1" and not rows and experiments.by_id[""].rows:
        doubts.append(
            "The measurement table has rows without a simulationConditionId. Their "
            "pre-equilibration and observable parameters belong to no condition."
        )
    system.initial |= {scope.declared(name): exact(value) for name, value in values.items()}
    whole = None
    if chosen is None:
        experiments.apply_common_values()
        measured = tuple(name for name, one in experiments.by_id.items() if one.rows)
        whole = WholeProblem(problem, untouched, measured) if any(measured) else None
    else:
        apply_periods(scope, experiments, chosen, rests)
    try:
        measurements, fault = observables.measurements(rows), None
    except FormatError as error:
        measurements, fault = (), error.args
    estimated = tuple(scope.estimated.values())
    return Conditions(
        experiments.ids(), chosen, measurements, tuple(doubts), fault, estimated, whole
    )
