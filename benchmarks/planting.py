"""Curated models with a span of time on which they move, and errors planted into them."""

import json
import shutil
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import libsbml
import numpy as np

import nx_invertibility as nxi
from benchmarks.harness import data_folder

SAMPLES = 100
# Each shape is a function of the share of the span that has passed.
SHAPES = {
    "bump": lambda s: np.exp(-(((s - 0.4) / 0.12) ** 2)),
    "two bumps": lambda s: np.exp(-(((s - 0.25) / 0.08) ** 2)) + np.exp(-(((s - 0.65) / 0.1) ** 2)),
    "rise": lambda s: 1 / (1 + np.exp(-(s - 0.35) / 0.04)),
    "wave": lambda s: np.sin(3.5 * np.pi * s) ** 2,
    "dose": lambda s: s / 0.12 * np.exp(1 - s / 0.12),
    "box": lambda s: 1.0 * ((s > 0.3) & (s < 0.6)),
}


class Subject(NamedTuple):
    """A model, the times of its samples, and its states without inputs."""

    name: str
    model: nxi.OdeModel
    times: np.ndarray
    course: dict[str, np.ndarray]

    @property
    def moving(self) -> list[str]:
        """The states that are not zero throughout."""
        return [name for name in self.model.states if np.abs(self.course[name]).max() > 0]


def read_curated(name: str, folder: str = "biomodels") -> nxi.OdeModel:
    with warnings.catch_warnings(action="ignore"):
        return nxi.read_model(data_folder() / f"models/{folder}/{name}.xml")


def planted_cases(name: str = "planted") -> list[dict]:
    return json.loads((data_folder() / f"measurements/{name}.json").read_text())


def subjects(fewest: int = 3, most: int = 30, samples: int = SAMPLES) -> Iterator[Subject]:
    """Yield the shared BioModels with so many states that can be simulated."""
    spans = {case["model"]: case["span"] for case in planted_cases()}
    for path in sorted((data_folder() / "models/biomodels").glob("*.xml")):
        if path.stat().st_size > 300_000:
            continue
        try:
            model = read_curated(path.stem)
            if fewest <= len(model.states) <= most:
                times = np.linspace(0, spans.get(path.stem) or _span_of_motion(model), samples)
                with warnings.catch_warnings(action="ignore"):
                    yield Subject(path.stem, model, times, nxi.simulate(model, times))
        except ValueError:
            continue


def _span_of_motion(model: nxi.OdeModel) -> float:
    """Return the first span in which the median moving state covers most of its range."""
    times = np.append(0, np.logspace(-3, 3, 241))
    with warnings.catch_warnings(action="ignore"):
        states = np.array(list(nxi.simulate(model, times).values()))
    ranges = np.maximum.accumulate(states, 1) - np.minimum.accumulate(states, 1)
    ranges = ranges[ranges[:, -1] > 1e-3 * np.abs(states).max(axis=1)]
    if not len(ranges):
        return 100.0
    return 2 * times[np.argmax(np.median(ranges / ranges[:, -1:], axis=0) > 0.8)]


def plant(subject: Subject, state: str, shape: str, share: float) -> np.ndarray:
    """Return an input at the sample times that moves its state by about this share of its peak."""
    times, peak = subject.times, np.abs(subject.course[state]).max()
    values = SHAPES[shape](times / times[-1]) * peak / times[-1]
    for _ in range(4):
        moved = np.abs(respond(subject, {state: values})[state] - subject.course[state]).max()
        values = values * np.clip(share * peak / max(moved, 1e-9 * peak), 1e-2, 1e3)
    return values


def respond(subject: Subject, inputs: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Simulate under inputs that are given at the sample times."""
    known = {name: (subject.times, values) for name, values in inputs.items()}
    with warnings.catch_warnings(action="ignore"):
        return nxi.simulate(subject.model, subject.times, known=known)


def weakened_cases() -> list[dict]:
    return json.loads((data_folder() / "models/more_petab/weakened.json").read_text())


@contextmanager
def weakened_problem(case: dict) -> Iterator[Path]:
    """Yield the file of a copy of a PEtab problem, with one rate law multiplied by a factor."""
    with tempfile.TemporaryDirectory() as folder:
        source = next(data_folder().glob(f"models/*petab/{case['problem']}"))
        shutil.copytree(source, folder, copy_function=shutil.copyfile, dirs_exist_ok=True)
        Path(folder).chmod(0o700)
        (sbml,) = Path(folder).glob("*.xml")
        document = libsbml.readSBMLFromFile(str(sbml))
        law = document.getModel().getReaction(case["reaction"]).getKineticLaw()
        product = libsbml.parseL3Formula(f"{case['factor']} * rate")
        product.replaceChild(1, law.getMath().deepCopy())
        law.setMath(product)
        libsbml.writeSBMLToFile(document, str(sbml))
        yield Path(folder, f"{case['problem']}.yaml")
