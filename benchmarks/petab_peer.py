"""The chi-square of a PEtab problem at its nominal values, by libroadrunner and petab alone.

petab reads the tables and formulas. Its own chi-square cannot take noise that follows a state.
"""

from pathlib import Path

import libsbml
import numpy as np
import pandas as pd
import petab.v1 as petab
import roadrunner
from petab.v1.math import sympify_petab

LONG_ENOUGH = 1e7
SCALES = {"lin": np.asarray, "log": np.log, "log10": np.log10}


def simulator(problem: petab.Problem, condition: str) -> roadrunner.RoadRunner:
    """Write the tables' values into the SBML model, before its initial assignments act."""
    document = problem.model.sbml_document.clone()
    model, nominal = document.getModel(), problem.parameter_df["nominalValue"].to_dict()
    given = problem.condition_df.loc[condition].dropna().drop("conditionName", errors="ignore")
    for name, cell in (nominal | given.to_dict()).items():
        if model.getElementBySId(name) is not None:
            model.removeInitialAssignment(name)
            assignment = model.createInitialAssignment()
            assignment.setSymbol(name)
            assignment.setMath(libsbml.parseL3Formula(repr(float(nominal.get(cell, cell)))))
    runner = roadrunner.RoadRunner(libsbml.writeSBMLToString(document))
    runner.integrator.relative_tolerance, runner.integrator.absolute_tolerance = 1e-9, 1e-12
    runner.integrator.maximum_num_steps = 20_000
    return runner


def advance(runner: roadrunner.RoadRunner, start: float, end: float) -> None:
    """A stimulus that sets in on a state at zero needs a looser absolute tolerance."""
    saved = runner.saveStateS()
    for tolerance in (1e-8, 1e-5, None):
        try:
            runner.simulate(start, end, 2)
        except RuntimeError:
            if tolerance is None:
                raise
            runner.loadStateS(saved)
            runner.integrator.relative_tolerance = 1e-8
            runner.integrator.absolute_tolerance = tolerance
        else:
            return


def chi_square(path: Path) -> tuple[int, float]:
    """Return the number of rows, and their chi-square; NaN if libroadrunner cannot integrate."""
    problem = petab.Problem.from_yaml(path)
    try:
        return len(problem.measurement_df), sum_of_squares(problem)
    except RuntimeError:
        return len(problem.measurement_df), np.nan


def sum_of_squares(problem: petab.Problem) -> float:
    model, rows = problem.model.sbml_model, problem.measurement_df
    nominal, observables = problem.parameter_df["nominalValue"].to_dict(), problem.observable_df
    formulas = observables[["observableFormula", "noiseFormula"]].map(sympify_petab)
    before = rows.get("preequilibrationConditionId", pd.Series("", rows.index)).fillna("")

    def evaluated(formula: object, runner: roadrunner.RoadRunner, cells: dict) -> float:
        values = {}
        for symbol in formula.free_symbols:
            name, species = symbol.name, model.getSpecies(symbol.name)
            if species is not None:
                values[symbol] = runner[name if species.getHasOnlySubstanceUnits() else f"[{name}]"]
            elif model.getElementBySId(name) is not None and "Parameter" not in name:
                values[symbol] = runner[name]
            else:
                cell = cells.get(name, name)
                values[symbol] = float(nominal.get(cell, cell))
        return float(formula.xreplace(values))

    total, rests = 0.0, {}
    for (earlier, condition), own in rows.groupby([before, "simulationConditionId"]):
        runner, now = simulator(problem, condition), 0.0
        if earlier and earlier not in rests:
            rests[earlier] = simulator(problem, earlier)
            advance(rests[earlier], 0, LONG_ENOUGH)
        given = problem.condition_df.loc[condition].dropna().to_dict()
        for name in runner.model.getFloatingSpeciesIds() if earlier else ():
            if name not in given and model.getAssignmentRuleByVariable(name) is None:
                runner[name] = rests[earlier][name]
        for _, row in own.sort_values("time").iterrows():
            if (time := min(row["time"], LONG_ENOUGH)) > now:
                advance(runner, now, now := time)
            name, cells = row["observableId"], {"time": time, **given}
            for kind in ("observable", "noise"):
                listed = petab.split_parameter_replacement_list(row.get(f"{kind}Parameters"))
                cells |= {f"{kind}Parameter{at}_{name}": one for at, one in enumerate(listed, 1)}
            cells[name] = evaluated(formulas.loc[name, "observableFormula"], runner, cells)
            noise = evaluated(formulas.loc[name, "noiseFormula"], runner, cells)
            scale = SCALES.get(observables.loc[name].get("observableTransformation"), np.asarray)
            total += ((scale(row["measurement"]) - scale(cells[name])) / noise) ** 2
    return float(total)
