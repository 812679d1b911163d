"""Locating errors in whole PEtab problems, as published and with a weakened reaction."""

import warnings
from pathlib import Path

import joblib

import nx_invertibility as nxi
from benchmarks.experiments import problem_files
from benchmarks.harness import duration, table, within
from benchmarks.planting import weakened_cases, weakened_problem

MOST_STATES, MOST_CONDITIONS, MOST_SECONDS = 30, 40, 120


def located(path: Path, reactions: bool = False) -> tuple[nxi.Location | None, float]:
    """Read and locate with the default options. Give up after the time allowed."""

    def locate() -> nxi.Location:
        model = nxi.read_model(path)
        return nxi.locate_inputs(model, candidates=model._system.reactions if reactions else None)

    return within(MOST_SECONDS, locate)


def published(name: str) -> list[object] | None:
    """Return None for a problem beyond the sizes for which a time is promised."""
    path = problem_files()[name]
    with warnings.catch_warnings(action="ignore"):
        model = nxi.read_model(path)
    if len(model.states) > MOST_STATES or len(model.conditions) > MOST_CONDITIONS:
        return None
    result, seconds = located(path)
    if result is None:
        return [name, "stopped", "", duration(seconds)]
    places, share = result.ranking[0]
    misfits = f"{result.misfit[frozenset()]:.2f} → {result.misfit[places]:.2f}"
    return [name, f"{' and '.join(places) or 'none'} {share:.0%}", misfits, duration(seconds)]


def weakened(case: dict) -> tuple[bool, float, list[object]]:
    """Return whether the right group leads, and the probability of the likeliest wrong group."""
    with weakened_problem(case) as path:
        result, seconds = located(path, reactions=True)
    cells = [case["problem"], f"{case['reaction']} × {case['factor']:g}"]
    if result is None:
        return False, 0, [*cells, "stopped", "", "", duration(seconds)]
    shares = {
        group: sum(share for places, share in result.ranking if places & group)
        for group in result.groups
    }
    right = next(group for group in shares if case["reaction"] in group)
    wrong = max((share for group, share in shares.items() if group != right), default=0)
    places = result.ranking[0][0]
    cells += [" and ".join(places) or "none", f"{shares[right]:.0%}", f"{wrong:.0%}"]
    return bool(places & right), wrong, [*cells, duration(seconds)]


def run(quick: bool) -> str:
    names = ["Perelson_Science1996"] if quick else list(problem_files())
    cases = weakened_cases()
    cases, parallel = cases[:1] if quick else cases, joblib.Parallel(1 if quick else -1)
    problems = [row for row in parallel(map(joblib.delayed(published), names)) if row]
    leads, wrong, rows = zip(*parallel(map(joblib.delayed(weakened), cases)), strict=True)
    header = ["problem", "weakened", "first entry", "right group", "likeliest wrong", "CPU time"]
    return "\n\n".join(
        [
            "## Locating in whole PEtab problems",
            f"Those of up to {MOST_STATES} states and {MOST_CONDITIONS} conditions, with every "
            f"state a candidate and the default options. Each is stopped after {MOST_SECONDS} s.",
            table(["problem", "first entry", "misfit", "CPU time"], problems),
            "One rate law is multiplied by a factor, so that the real data misfit, and every "
            f"reaction is a candidate. The right reaction's group is in the first entry in "
            f"{sum(leads)} of {len(leads)} cases. A wrong group gets over 90% in "
            f"{sum(share > 0.9 for share in wrong)}.",
            table(header, rows),
        ]
    )
