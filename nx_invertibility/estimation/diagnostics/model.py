"""Signs, before any fit, that the model or the experiment is not stated as it was meant."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import ArpackNoConvergence, eigs

from nx_invertibility.arrays import Floats
from nx_invertibility.errors import warn
from nx_invertibility.estimation.core.nominal import knots_before_runaway, nominal_solution
from nx_invertibility.estimation.problem import Problem
from nx_invertibility.models.linear import LinearSystem, Matrix
from nx_invertibility.models.names import chosen_matrices
from nx_invertibility.wording import listing

_MAX_DENSE_STATES = 500
_ARNOLDI_RESTARTS = 50
# With more knots than this, a fit takes minutes to find where the solution sticks.
_MAX_STICKING_KNOTS = 1000
_NOTABLE_STICKING = 0.1


def require_little_sticking(problem: Problem) -> None:
    """Refuse a long record where the model sticks by itself, so that small inputs do nothing."""
    if problem.is_affine or problem.starts[-1] <= _MAX_STICKING_KNOTS:
        return
    for run, _, trajectory in nominal_solution(problem).stretches:
        for switch, share in problem.dynamics[run].sticking(trajectory).items():
            if share > _NOTABLE_STICKING:
                raise ValueError(
                    f"Without inputs the solution sticks where {switch} switches, as under Coulomb "
                    f"friction, for {share:.0%} of the times. Finding where it breaks away would "
                    f"take very long for {problem.starts[-1]:,} times. Write a new parameter in "
                    f"place of {switch}, and give its course from the data in known (--known); for "
                    "the sign of a velocity, that is numpy.sign(numpy.gradient(position)). To "
                    "estimate regardless, give check=False (--no-check)."
                )


def warn_of_forgotten_inputs(problem: Problem) -> None:
    """Warn of columns of B that reach a sensor but are neither estimated nor known."""
    experiment = problem.runs[0].experiment
    if not isinstance(model := experiment.model, LinearSystem):
        return
    names = problem.names
    stated = {*problem.inputs, *(id for run in problem.runs for id in run.experiment.known)}
    if not (left := [id for id in names.inputs if id not in stated]):
        return
    A, B, C, D = chosen_matrices(model, left, problem.sensors)
    is_direct = abs(D).sum(axis=0) > 0
    is_seen = (abs(B[_upstream(A, C)]).sum(axis=0) > 0) | is_direct
    # An input on a state stands for the one column that does nothing but drive that state.
    rows, columns = B.nonzero()
    is_alone = (np.bincount(rows)[rows] == 1) & (np.bincount(columns)[columns] == 1)
    for row, column in zip(rows[is_alone], columns[is_alone], strict=True):
        is_seen[column] &= is_direct[column] or names.states[row] not in stated
    if forgotten := [id for id, seen in zip(left, is_seen, strict=True) if seen]:
        warn(
            f"{listing(forgotten)}: neither estimated nor known, and so taken as 0. Whatever acts "
            f"there is put down to the other inputs. Give known={{{forgotten[0]!r}: ...}} "
            "(--known), with 0 if that is meant.",
            code="forgotten-input",
        )


def warn_of_growth(problem: Problem) -> None:
    """Warn where the model grows without bound by itself, and the data do not."""
    model, advice = problem.runs[0].experiment.model, "Check the signs and the unit of time."
    if isinstance(model, LinearSystem):
        if _is_surely_stable(model.A, model.dt, problem.steps.span):
            return
        A, _, C, _ = chosen_matrices(model, [], problem.sensors)
        rate = _growth_rate(A, C, model.dt, problem.steps.span)
        if model.dt is None:
            advice = "If its matrices are in discrete time, give LinearSystem their dt."
    else:
        nominal = nominal_solution(problem)
        if not problem.is_affine:
            # A nonlinear model may be unstable for a while, so only its solution can tell.
            if _runs_away(
                problem, np.abs(nominal.predicted), knots_before_runaway(problem, nominal)
            ):
                _warn("its sensors end far beyond the data, and still grow", advice)
            return
        ends = [
            problem.dynamics[run].jacobians(trajectory, np.arange(len(trajectory.times))[[0, -1]])
            for run, _, trajectory in nominal.stretches
        ]
        distinct = {A.tobytes() + C.tobytes(): (A, C) for A, _, C, _ in ends}
        rate = max(
            min(
                _growth_rate(sparse.csr_array(A), sparse.csr_array(C), None, problem.steps.span)
                for A, C in zip(*pair, strict=True)
            )
            for pair in distinct.values()
        )
    folds = rate * problem.steps.span
    if folds > 1 and _late_growth(problem, np.abs(problem.observations.values)).max() < folds / 8:
        _warn(f"it doubles every {np.log(2) / rate:.3g} units of time", advice)


def _warn(how: str, advice: str) -> None:
    warn(
        f"The model grows without bound while the data do not: {how}. The estimated inputs must "
        f"then hold it back, which is right only under feedback. {advice}",
        code="unbounded-model",
    )


def _runs_away(problem: Problem, magnitudes: Floats, usable_knots: int) -> bool:
    """Return whether the nominal sensors exceed the data by far, and still grow at the end."""
    if not len(magnitudes) or usable_knots > problem.observations.knots[len(magnitudes) - 1]:
        return False
    return bool(_late_growth(problem, magnitudes).max() > np.log(2))


def _late_growth(problem: Problem, magnitudes: Floats) -> Floats:
    """Return the logarithm of how much each sensor's peak grows in the runs' last quarters."""
    observations = problem.observations
    knots = observations.knots[: len(magnitudes)]
    times, runs = problem.times[knots], problem.run_numbers[knots]
    first, last = (times[np.searchsorted(runs, runs + later) - later] for later in (0, 1))
    is_early = times <= last - (last - first) / 4
    early = observations.largest(np.where(is_early, magnitudes, 0))
    peaks = observations.largest(magnitudes)
    return np.log(np.divide(peaks, early, out=np.ones(len(peaks)), where=early > 0))


def _upstream(A: Matrix, C: Matrix) -> NDArray[np.bool_]:
    """Flag the states that reach a sensor."""
    read = np.unique(C.nonzero()[1])
    if not len(read):
        return np.zeros(A.shape[0], bool)
    distances = csgraph.dijkstra(abs(A), indices=read, unweighted=True, min_only=True)
    return np.asarray(np.isfinite(distances))


def _growth_rate(A: Matrix, C: Matrix, dt: float | None, span: float) -> float:
    """Return the fastest exponential growth among the states that reach a sensor, at least 0."""
    is_upstream = _upstream(A, C)
    A = A[is_upstream][:, is_upstream]
    if _is_surely_stable(A, dt, span):
        return 0.0
    labels = csgraph.connected_components(A, connection="strong")[1]
    counts = np.bincount(labels)
    found = [A.diagonal()[counts[labels] == 1]]
    for label in np.flatnonzero(counts > 1):
        places = np.flatnonzero(labels == label)
        found.append(_outer_eigenvalues(A[places][:, places], "LM" if dt else "LR"))
    return float(_rates(np.concatenate(found), dt).max(initial=0))


def _is_surely_stable(A: Matrix, dt: float | None, span: float) -> bool:
    """Gershgorin's discs prove most networks stable, without eigenvalues."""
    if not A.shape[0]:
        return True
    shift = 0 if dt else A.diagonal() - np.abs(A.diagonal())
    return bool(
        _rates(min((abs(A).sum(axis=axis) + shift).max() for axis in (0, 1)), dt) * span <= 1
    )


def _rates(eigenvalues: Any, dt: float | None) -> Any:
    with np.errstate(divide="ignore"):
        return np.real(eigenvalues) if dt is None else np.log(np.abs(eigenvalues)) / dt


def _outer_eigenvalues(block: Matrix, which: str) -> Any:
    if block.shape[0] <= _MAX_DENSE_STATES:
        return np.linalg.eigvals(block.toarray())
    start = np.random.default_rng(0).normal(size=block.shape[0])
    try:
        return eigs(block, 1, which=which, v0=start, tol=1e-6, maxiter=_ARNOLDI_RESTARTS)[0]
    except ArpackNoConvergence as stopped:
        return stopped.eigenvalues
