"""Work on the runs of a problem in joblib's workers, with the same answers as in one process.

A worker sets up a problem's equations once, and keeps them. All that the integrator has learnt
about a run travels with each task, so it does not matter which worker gets the run.
"""

import pickle
import threading
import uuid
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

from nx_invertibility.arrays import Floats
from nx_invertibility.checkpoints import checkpoint
from nx_invertibility.errors import held_warnings
from nx_invertibility.extras import needs_extra

Result = TypeVar("Result")
# The number of a run, and the arguments for it.
Task = tuple[int, tuple[Any, ...]]

# A worker may be a thread, and compiled equations serve one thread.
_latest = threading.local()


def worker_count(n_jobs: int | None) -> int:
    """Return how many workers joblib has for `n_jobs`, under its present configuration."""
    try:
        with needs_extra("estimate"):
            import joblib
    except ImportError:
        if n_jobs in (None, 1):  # A linear system does not need that extra otherwise.
            return 1
        raise
    return int(joblib.effective_n_jobs(joblib.Parallel(n_jobs).n_jobs))


class RunWorkers:
    """Spreads the runs of one `problem` over so many workers."""

    def __init__(self, problem: Any, count: int) -> None:
        import joblib

        self._count, self._dynamics, self._token = count, problem.dynamics, uuid.uuid4()
        self._pickled = pickle.dumps(joblib.wrap_non_picklable_objects(problem, False))

    def map(self, function: Callable[..., Result], tasks: Sequence[Task]) -> list[Result]:
        """Return ``function(problem, *arguments)`` for each task; a run's go in their order."""
        import joblib

        places: dict[int, list[int]] = {}
        for place, (run, _) in enumerate(tasks):
            places.setdefault(run % self._count, []).append(place)
        calls = []
        for own in places.values():
            runs = {tasks[place][0]: self._dynamics[tasks[place][0]] for place in own}
            learnt = {run: (one.sizes, one.refinement) for run, one in runs.items()}
            work = [tasks[place][1] for place in own]
            calls.append(joblib.delayed(_work)(self._token, self._pickled, learnt, function, work))
        answers = joblib.Parallel(self._count, batch_size=1, max_nbytes=None)(calls)
        checkpoint()
        results: dict[int, Result] = {}
        for own, (found, refinements) in zip(places.values(), answers, strict=True):
            results |= zip(own, found, strict=True)
            for run, refinement in refinements.items():
                self._dynamics[run].refinement = refinement
        return [results[place] for place in range(len(tasks))]


def _work(
    token: uuid.UUID,
    pickled: bytes,
    learnt: dict[int, tuple[Floats, Floats]],
    function: Callable[..., Result],
    work: list[tuple[Any, ...]],
) -> tuple[list[Result], dict[int, Floats]]:
    # What the model has to warn of was told where the problem was posed.
    with np.errstate(all="ignore"), held_warnings():
        if getattr(_latest, "token", None) != token:
            _latest.problem, _latest.token = pickle.loads(pickled), token
        problem = _latest.problem
        for run, (sizes, refinement) in learnt.items():
            problem.dynamics[run].sizes, problem.dynamics[run].refinement = sizes, refinement
        results = [function(problem, *arguments) for arguments in work]
        return results, {run: problem.dynamics[run].refinement for run in learnt}
