"""Refits in this process or in joblib's workers, with the same answers."""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from multiprocessing import TimeoutError as WorkerTimeoutError

from nx_invertibility.checkpoints import checking
from nx_invertibility.estimation.fitting import Method
from nx_invertibility.estimation.location.refit import Refit, Task, refit
from nx_invertibility.estimation.monitor import Monitor
from nx_invertibility.estimation.problem import Problem
from nx_invertibility.estimation.workers import Result, worker_count

# The workers stop this much after the monitor's limit, so that its message is the one raised.
_GRACE_SECONDS = 0.02


def _deadline_of(monitor: Monitor) -> float | None:
    """Return the time limit on the clock that all processes share."""
    left = monitor.seconds_left
    return None if left is None else time.time() + left + _GRACE_SECONDS


def refits(
    problem: Problem, method: Method, tasks: Sequence[Task], n_jobs: int | None, monitor: Monitor
) -> Iterator[Refit | None]:
    """Yield the outcome of each task, in order. A single task spreads its runs instead."""
    problem = replace(problem, workers=1) if len(tasks) > 1 else problem
    calls = [partial(refit, problem, method, task) for task in tasks]
    return results_in_order(calls, n_jobs, monitor)


def results_in_order(
    calls: Sequence[Callable[[], Result]], n_jobs: int | None, monitor: Monitor
) -> Iterator[Result]:
    """Yield the result of each call. The calls must pickle, and must not depend on each other."""
    deadline = _deadline_of(monitor)
    try:
        if len(calls) > 1 and worker_count(n_jobs) > 1:
            yield from _by_workers(calls, n_jobs, deadline)
        else:
            yield from (call() for call in calls)
    except (TimeoutError, WorkerTimeoutError):
        monitor.check()
        raise


def _by_workers(
    calls: Sequence[Callable[[], Result]], n_jobs: int | None, deadline: float | None
) -> Iterator[Result]:
    import joblib

    calls = [joblib.delayed(_call_in_time)(call, deadline) for call in calls]
    if not joblib.parallel.get_active_backend()[0].supports_return_generator:
        yield from joblib.Parallel(n_jobs)(calls)
        return
    # A worker that is still starting up does not look at the clock.
    timeout = None if deadline is None else max(deadline - time.time(), 0)
    results = joblib.Parallel(n_jobs, return_as="generator", timeout=timeout, batch_size=1)(calls)
    yield from results


def _call_in_time(call: Callable[[], Result], deadline: float | None) -> Result:
    def check() -> None:
        if deadline is not None and time.time() > deadline:
            raise TimeoutError("The time limit has passed.")

    with checking(check):
        return call()
