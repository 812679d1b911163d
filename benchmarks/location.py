"""How often `locate_inputs` finds errors that were planted into curated models."""

import math
import time
import warnings
from itertools import islice
from typing import NamedTuple

import joblib
import numpy as np
import pandas as pd

import nx_invertibility as nxi
from benchmarks.harness import data_folder, duration, table, within
from benchmarks.planting import SHAPES, Subject, plant, respond, subjects

SEED = 2
# The number of errors in each case of a model.
CASES = (0, 1, 1, 2)
# Two errors take longest, so only one in so many models gets them.
MODELS_FOR_TWO = 3
# A case is stopped after so many seconds of CPU time, and counts as missed.
LONGEST = 30
NOISE_SHARE = 0.02
# An error counts only if it moves some sensor by this many noise levels. Less cannot be found.
VISIBLE = 5
MOST_DRAWS = 12


class Case(NamedTuple):
    subject: Subject
    truth: frozenset[str]
    data: dict[str, np.ndarray]
    noise: dict[str, float] | None


class Outcome(NamedTuple):
    """`before` is the probability of the entries that precede the truth."""

    errors: int
    states: int
    rank: float
    before: float
    has_groups: bool
    seconds: float


def draw_case(subject: Subject, errors: int, rng: np.random.Generator) -> Case | None:
    """Measure a third of the states at random, and plant errors that show in the data."""
    count = min(math.ceil(len(subject.model.states) / 3), len(subject.moving))
    if count < errors:
        return None
    for _ in range(MOST_DRAWS):
        sensors = rng.choice(subject.moving, count, replace=False).tolist()
        places = rng.choice(subject.moving, errors, replace=False).tolist()
        shapes, shares = rng.choice(list(SHAPES), errors), 10 ** rng.uniform(-1, 0, errors)
        try:
            inputs = {
                place: plant(subject, place, shape, share)
                for place, shape, share in zip(places, shapes, shares, strict=True)
            }
            true = respond(subject, inputs)
            without_one = [
                respond(subject, {other: inputs[other] for other in places if other != place})
                for place in places
            ]
        except ValueError:
            continue
        noise = {
            name: NOISE_SHARE * max(np.ptp(true[name]), 0.1 * np.abs(true[name]).max())
            for name in sensors
        }
        if all(
            max(np.abs(true[name] - other[name]).max() / noise[name] for name in sensors) > VISIBLE
            for other in without_one
        ):
            data = {name: rng.normal(true[name], noise[name]) for name in sensors}
            # In half of the cases the noise has to be estimated.
            return Case(subject, frozenset(places), data, noise if rng.random() < 0.5 else None)
    return None


def locate(case: Case) -> tuple[Outcome, object]:
    model, times = case.subject.model, case.subject.times
    result, seconds = within(
        LONGEST, lambda: nxi.locate_inputs(model, times, case.data, noise=case.noise)
    )
    if result is None:
        return Outcome(len(case.truth), len(model.states), math.inf, 1, False, seconds), None
    sets, shares = zip(*result.ranking, strict=True)
    rank = sets.index(case.truth) if case.truth in sets else math.inf
    true_groups, found_groups = (
        {group for group in result.groups if group & places} for places in (case.truth, sets[0])
    )
    outcome = Outcome(
        len(case.truth),
        len(case.subject.model.states),
        rank + 1,
        sum(shares[: min(rank, len(shares))]),
        true_groups == found_groups,
        seconds,
    )
    return outcome, result


def outcomes_of(number: int, subject: Subject) -> list[Outcome]:
    cases = (
        draw_case(subject, errors, np.random.default_rng([SEED, number, position]))
        for position, errors in enumerate(CASES)
        if errors < 2 or number % MODELS_FOR_TWO == 0
    )
    return [locate(case)[0] for case in cases if case]


def summary(outcomes: list[Outcome]) -> list[str]:
    shares = np.mean(
        [(one.rank == 1, one.rank <= 3, one.before < 0.95, one.has_groups) for one in outcomes],
        axis=0,
    )
    seconds = [one.seconds for one in outcomes]
    return [
        str(len(outcomes)),
        *(f"{share:.0%}" for share in shares),
        duration(float(np.median(seconds))),
        str(sum(one >= LONGEST for one in seconds)),
    ]


def real_data(name: str, flaw: str, **options: str) -> list[str]:
    folder = data_folder() / "measurements"
    model, data = nxi.read_model(folder / f"{name}.toml"), pd.read_csv(folder / f"{name}.csv")
    start = time.process_time()
    with warnings.catch_warnings(action="ignore"):
        result = nxi.locate_inputs(model, data["t"], data, **options)
    leaders = "; ".join(
        f"{' and '.join(places) or 'none'} {share:.1%}" for places, share in result.ranking[:3]
    )
    return [name, flaw, leaders, result.next_sensor or "–", duration(time.process_time() - start)]


def run(quick: bool) -> str:
    models = list(islice(subjects(3, 4), 2, 4) if quick else subjects())
    jobs = (joblib.delayed(outcomes_of)(*pair) for pair in enumerate(models))
    outcomes = [one for part in joblib.Parallel(1 if quick else -1)(jobs) for one in part]
    rows = {
        "no error": [one for one in outcomes if one.errors == 0],
        "one error": [one for one in outcomes if one.errors == 1],
        "two errors": [one for one in outcomes if one.errors == 2],
        "one error, 24 to 30 states": [
            one for one in outcomes if one.errors == 1 and one.states >= 24
        ],
    }
    header = ["planted", "cases", "first", "among the first three", "in the 95% set"]
    real = [real_data("jakstat", "no return from x4 to x1", known="pEpoR")]
    if not quick:
        real.append(real_data("uvb", "x3 and x11"))
    return "\n\n".join(
        [
            "## Locating model errors",
            f"{len(models)} curated BioModels of 3 to 30 states, every state a candidate. A third "
            f"of the states, drawn at random, are measured at {len(models[0].times)} times, with "
            f"noise of {NOISE_SHARE:.0%} of their range; in half of the cases it has to be "
            f"estimated. An error has one of {len(SHAPES)} shapes, and moves its state by 10% to "
            f"100% of its peak and some sensor by over {VISIBLE} noise levels. The truth must be "
            'an entry exactly; "right groups" also accepts a leader that the sensors cannot tell '
            f"from it. One in {MODELS_FOR_TWO} models gets two errors. A case is stopped after "
            f"{LONGEST} s of CPU time, and then counts as missed.",
            table(
                [*header, "right groups", "median CPU time", "stopped"],
                [[name, *summary(chosen)] for name, chosen in rows.items() if chosen],
            ),
            table(["data", "known flaw", "first entries", "next sensor", "CPU time"], real),
        ]
    )
