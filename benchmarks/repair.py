"""How often `suggest_repairs` finds a reaction that was deleted from a curated model."""

import json
import math
import tempfile
import time
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import libsbml
import numpy as np
import pandas as pd
import sympy
from scipy import integrate

import nx_invertibility as nxi
from benchmarks.harness import data_folder, duration, table, within
from benchmarks.planting import weakened_cases, weakened_problem

SAMPLES, NOISE_SHARE = 40, 0.02
# A search is stopped after so many seconds of CPU time, so that a busy machine changes no count.
LONGEST, LONGEST_OF_A_CONTROL = 40, 25
# Reactions outside the library come from models up to this size, and must cause this misfit.
SMALL, VISIBLE = 8, 3
PREY_NOISE, PREY_SEEDS = (0.005, 0.025, 0.05), 3


class Case(NamedTuple):
    """The `model` lacks a reaction: a constant times the `factors`, of which one `saturates`."""

    name: str
    model: nxi.OdeModel
    times: np.ndarray
    data: dict[str, np.ndarray]
    noise: dict[str, float]
    stoichiometry: dict[str, int]
    factors: list[str]
    saturates: str | None


class Outcome(NamedTuple):
    """`claim` is the probability of the first entry's stoichiometry, with any rate."""

    rank: float
    right_stoichiometry: bool
    has_term: bool
    claim: float
    is_warned: bool
    seconds: float
    is_stopped: bool = False


def search(
    longest: float, *arguments: object, **options: object
) -> tuple[nxi.Repairs | None, float]:
    """Return the result, or None if it takes too long; and the CPU time."""
    return within(longest, lambda: nxi.suggest_repairs(*arguments, **options))


def model_file(name: str) -> Path:
    return next(data_folder().glob(f"models/*biomodels/{name}.xml"))


def without_reaction(path: Path, reaction: str | None) -> nxi.OdeModel:
    document = libsbml.readSBMLFromFile(str(path))
    if reaction is not None:
        document.getModel().removeReaction(reaction)
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        libsbml.writeSBMLToFile(document, f"{folder}/model.xml")
        return nxi.read_model(f"{folder}/model.xml")


def listed() -> list[dict]:
    return json.loads((data_folder() / "measurements/deleted_reactions.json").read_text())


def deleted_case(entry: dict, *, is_deleted: bool = True) -> Case:
    return Case(
        entry["model"],
        without_reaction(model_file(entry["model"]), entry["reaction"] if is_deleted else None),
        np.linspace(0, entry["span"], SAMPLES),
        entry["data"],
        entry["noise"],
        dict.fromkeys(entry["consumes"], -1) | dict.fromkeys(entry["produces"], 1),
        entry["factors"],
        entry["saturates"],
    )


def foreign_case(entry: dict) -> Case | None:
    """Delete the first reaction whose rate is a sum of products, or has several states below."""
    path, times = model_file(entry["model"]), np.linspace(0, entry["span"], SAMPLES)
    if len((whole := without_reaction(path, None)).states) > SMALL:
        return None
    system, true, rng = whole._system, nxi.simulate(whole, times), np.random.default_rng(0)
    states = set(system.derivatives)
    for reaction in map(sympy.Symbol, system.reactions):
        above, below = sympy.fraction(sympy.together(system.writer()(reaction)))
        sums = [one for one in above.atoms(sympy.Add) if one.free_symbols & states]
        counts = system.stoichiometry(reaction.name)
        if not counts or not (sums or len(below.free_symbols & states) > 1):
            continue
        try:
            own = nxi.simulate(model := without_reaction(path, reaction.name), times)
        except ValueError:
            continue
        gaps = [(own[id] - true[id]) / level for id, level in entry["noise"].items()]
        if np.sqrt(np.mean(np.square(gaps))) > VISIBLE:
            data = {id: rng.normal(true[id], level) for id, level in entry["noise"].items()}
            return Case(entry["model"], model, times, data, entry["noise"], counts, [], None)
    return None


def is_the_truth(case: Case, term: nxi.Term) -> bool:
    """The rate must be the very formula, up to the names of its constants."""
    _, *others = map(sympy.Symbol, term.constants)
    true = sympy.Mul(*map(sympy.Symbol, case.factors))
    if case.saturates and others:
        true /= others[0] + sympy.Symbol(case.saturates)
    is_alike = (term.rate / true).is_Symbol and len(others) == bool(case.saturates)
    return term.stoichiometry == case.stoichiometry and is_alike


def attempt(case: Case, longest: float = LONGEST) -> tuple[Outcome, nxi.Repairs | None]:
    result, seconds = search(longest, case.model, case.times, case.data, noise=case.noise)
    if result is None:
        return Outcome(math.inf, False, False, 0, False, seconds, is_stopped=True), None
    ranks = (
        rank
        for rank, (repair, _) in enumerate(result.ranking, 1)
        if repair.terms and is_the_truth(case, repair.terms[0])
    )
    reactions = [[term.stoichiometry for term in repair.terms] for repair, _ in result.ranking]
    pairs = zip(reactions, result.ranking, strict=True)
    claim = sum(share for own, (_, share) in pairs if own == reactions[0])
    is_right, is_warned = reactions[0] == [case.stoichiometry], bool(result.warnings)
    rank = next(ranks, math.inf)
    return Outcome(rank, is_right, bool(reactions[0]), claim, is_warned, seconds), result


def seconds_of(outcomes: list[Outcome]) -> list[str]:
    median = float(np.median([one.seconds for one in outcomes]))
    return [str(sum(one.is_stopped for one in outcomes)), duration(median)]


def deleted(outcomes: list[Outcome]) -> str:
    header = ["", "cases", "first", "among the first three", "right stoichiometry"]
    header += ["wrong one over 90%, unwarned", "stopped", "median CPU time"]
    counts = [
        sum(one.rank == 1 for one in outcomes),
        sum(one.rank <= 3 for one in outcomes),
        sum(one.right_stoichiometry for one in outcomes),
        sum(map(misleads, outcomes)),
    ]
    measured = ["measured", len(outcomes), *counts, *seconds_of(outcomes)]
    return table(header, [measured, ["aim", 32, 18, 23, 25, "", "", duration(5)]])


def misleads(one: Outcome) -> bool:
    return one.has_term and not one.right_stoichiometry and one.claim > 0.9 and not one.is_warned


def controls(right: list[Outcome], foreign: list[Outcome]) -> str:
    rows = [
        ["nothing", "a term comes first", "at most 5%", right, [one.has_term for one in right]],
        [
            "a reaction outside the library",
            "a wrong stoichiometry over 90%, without a warning",
            "never",
            foreign,
            list(map(misleads, foreign)),
        ],
    ]
    return table(
        [
            "deleted",
            "fault",
            "cases",
            "with that fault",
            "aim",
            "with a warning",
            "stopped",
            "median CPU time",
        ],
        [
            [
                name,
                fault,
                len(own),
                sum(faults),
                aim,
                sum(one.is_warned for one in own),
                *seconds_of(own),
            ]
            for name, fault, aim, own, faults in rows
            if own
        ],
    )


class Flaw(NamedTuple):
    """A reaction that is too slow or missing, with the `names` in its rate law."""

    text: str
    stoichiometry: dict[str, float] | None
    names: set[str]


def real_row(name: str, flaw: Flaw, *arguments: object, **options: object) -> list:
    result, seconds = search(LONGEST_OF_A_CONTROL, *arguments, **options)
    if result is None:
        return [name, flaw.text, "stopped", "", "", "", duration(seconds)]
    repair, share = result.ranking[0]
    reactions = [term.stoichiometry for term in repair.terms]
    is_right = reactions == [flaw.stoichiometry] or bool(flaw.names & repair.parameters.keys())
    return [
        name,
        flaw.text,
        f"{repair._summary()} ({share:.0%})",
        "yes" if is_right else "no",
        f"{result._unchanged.misfit:.2f} to {repair.misfit:.2f}",
        ", ".join(f"`{code}`" for code in dict.fromkeys(result.warning_codes)) or "–",
        duration(seconds),
    ]


def jakstat() -> list:
    folder = data_folder() / "measurements"
    model, data = nxi.read_model(folder / "jakstat.toml"), pd.read_csv(folder / "jakstat.csv")
    flaw = Flaw("no return from x4 to x1", {"x4": -1, "x1": 2}, set())
    return real_row("jakstat", flaw, model, data["t"], data, known="pEpoR")


def weakened(entry: dict) -> list:
    with weakened_problem(entry) as path, warnings.catch_warnings(action="ignore"):
        model = nxi.read_model(path, condition=entry["condition"])
    system, id = model._system, entry["reaction"]
    used = {one.name for one in system.writer()(system.symbols[id]).free_symbols}
    flaw = Flaw(f"{system.equation(id)}, times {entry['factor']:g}", system.stoichiometry(id), used)
    return real_row(entry["problem"].partition("_")[0], flaw, model)


def real_table(rows: list[list]) -> str:
    return table(["data", "flaw", "first entry", "right", "misfit", "warnings", "CPU time"], rows)


def pysindy_finds(times: np.ndarray, data: np.ndarray, known: np.ndarray) -> bool:
    """Say whether any derivative and threshold leave just the two interaction terms."""
    import pysindy

    smoothed = pysindy.SmoothedFiniteDifference(smoother_kws={"window_length": 5})
    for method in (pysindy.FiniteDifference(), pysindy.FiniteDifference(order=4), smoothed):
        rest = np.asarray(method(data, times)) - known
        for threshold in np.geomspace(0.003, 0.3, 9):
            fit = pysindy.SINDy(pysindy.STLSQ(threshold=threshold), pysindy.PolynomialLibrary(3))
            fit.fit(data, t=times, x_dot=rest)
            is_product = np.array(fit.get_feature_names()) == "x0 x1"
            if (np.sign(fit.coefficients()) == np.outer([-1, 1], is_product)).all():
                return True
    return False


def lotka_volterra(shares: tuple[float, ...], seeds: int) -> str:
    times, rows = np.linspace(0, 15, 31), []
    model = nxi.OdeModel({"x": "x", "y": "-0.8*y"}, initial={"x": 5, "y": 1})

    def slopes(t: float, z: np.ndarray) -> list[float]:
        return [z[0] - 0.5 * z[0] * z[1], -0.8 * z[1] + 0.3 * z[0] * z[1]]

    true = integrate.solve_ivp(slopes, (0, 15), [5, 1], t_eval=times, rtol=1e-10, atol=1e-12).y
    for share in shares:
        levels, ours, theirs, seconds = share * true.mean(axis=1), 0, 0, []
        for seed in range(seeds):
            data, start = np.random.default_rng(seed).normal(true.T, levels), time.process_time()
            with warnings.catch_warnings(action="ignore"):
                columns = dict(zip("xy", data.T, strict=True))
                result = nxi.suggest_repairs(
                    model, times, columns, library="polynomial", max_terms=2
                )
                seconds.append(time.process_time() - start)
                theirs += pysindy_finds(times, data, data * [1, -0.8])
            cases = [
                Case("", model, times, {}, {}, counts, ["x", "y"], None)
                for counts in ({"x": -1}, {"y": 1})
            ]
            terms = result.ranking[0][0].terms
            ours += all(any(is_the_truth(case, term) for term in terms) for case in cases)
        median = duration(float(np.median(seconds)))
        rows.append([f"{share:.1%}", f"{ours} of {seeds}", f"{theirs} of {seeds}", median])
    return table(["noise", "`suggest_repairs`", "PySINDy", "our median CPU time"], rows)


def page(deleted: str, controls: str, real: str, prey: str) -> str:
    return "\n\n".join(
        [
            "## Suggesting repairs",
            "One reaction is deleted from a curated BioModel. Half of the states are measured "
            f"at {SAMPLES} times, with a stated noise of {NOISE_SHARE:.0%} of their range. An "
            "entry is right if it has the reaction's stoichiometry and its very formula. The "
            f"times include the search over free inputs. A case is stopped after {LONGEST} s "
            "of CPU time, and then counts as missed; in the next two tables, after "
            f"{LONGEST_OF_A_CONTROL} s.",
            deleted,
            f"The same data with the whole model; and, for the models of up to {SMALL} states, "
            "new data for a reaction whose rate is a sum of products or has several states in "
            "its denominator:",
            controls,
            "Real data. In the PEtab problems, one rate law is multiplied by a factor. The first "
            "entry is right if it adds a reaction with that stoichiometry, or changes a "
            "parameter of that rate law:",
            real,
            "Lotka–Volterra without its two interaction terms, with 31 samples of both species "
            "over two periods and noise as a share of their means. A run succeeds if it finds "
            "exactly those two terms. Both methods are told the linear terms, and choose among "
            "the monomials up to degree 3. `suggest_repairs` is also told the initial state and"
            " that at most two terms are missing, but not the noise. PySINDy (STLSQ) succeeds "
            "if any of three derivatives and nine thresholds does, which takes knowing the "
            "answer.",
            prey,
        ]
    )


def run(quick: bool) -> str:
    entries = listed()[6:7] if quick else listed()
    problems = weakened_cases()

    def outcomes(
        cases: Iterable[Case | None], longest: float = LONGEST_OF_A_CONTROL
    ) -> list[Outcome]:
        return [attempt(case, longest)[0] for case in cases if case is not None]

    right = outcomes(deleted_case(entry, is_deleted=False) for entry in entries)
    return page(
        deleted(outcomes(map(deleted_case, entries), LONGEST)),
        controls(right, outcomes(map(foreign_case, entries))),
        real_table([jakstat(), *map(weakened, problems[:1] if quick else problems)]),
        lotka_volterra(PREY_NOISE[-1:] if quick else PREY_NOISE, 1 if quick else PREY_SEEDS),
    )
