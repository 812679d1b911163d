"""What an input on each of very many places does to the sensors.

One simulation of the transposed system for each sensor serves all places. In a linear system the
responses are sums of a few shapes in time, which all sensors share, so a pair of sensor and place
takes a few numbers.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from nx_invertibility.arrays import Floats, step_kinds
from nx_invertibility.checkpoints import checkpoint
from nx_invertibility.estimation.background import Background
from nx_invertibility.estimation.core.linearisation import Linearisation
from nx_invertibility.estimation.monitor import report_progress
from nx_invertibility.estimation.problem import Problem
from nx_invertibility.kernels.kalman import propagate
from nx_invertibility.models.linear import LinearSystem
from nx_invertibility.models.simulation.adjoint import ADJOINT_ERROR, Adjoints
from nx_invertibility.models.simulation.experiment import sampling_time
from nx_invertibility.models.simulation.exponential import ExactSteps
from nx_invertibility.models.simulation.linear_dynamics import rate_matrices

# Process noise on more states than this is a background, where the limits below allow it.
_FEW_NOISY_STATES, _MAX_NOISY_STATES = 10, 100
_MAX_VALUES, _MAX_SENSORS, _MAX_KNOTS = 15_000, 500, 500
_PLACES_AT_ONCE = 2000


@dataclass(frozen=True)
class SensorResponses:
    """An input on place c with course k moves sensor p, at the knot t, by this much::

    coefficients[p, :, c] @ shapes[:, t, k]
    """

    shapes: Floats
    coefficients: NDArray[np.float32]

    @classmethod
    def of(cls, problem: Problem, places: Sequence[Any], courses: Floats) -> Self:
        """`courses` is (knots, 3, inputs): their value, slope and bend from each knot on."""
        model = problem.runs[0].experiment.model
        assert isinstance(model, LinearSystem)
        A, B, C, D = rate_matrices(model, places, problem.sensors)
        adjoints = Adjoints(A, max(float(np.ptp(run.grid)) for run in problem.runs), model.dt)
        gains = problem.calibration(0, np.zeros(problem.channels))[0]
        shapes, found = np.empty((0, courses[:, 0].size)), []
        for place, sensor in enumerate(problem.sensors):
            report_progress(f"sensor {place + 1} of {len(problem.sensors)}")
            adjoint = adjoints.of(C[[place]].toarray()[0])
            own = _solution(problem, adjoint.A, model.dt, sensor, courses)
            # The last row is the input itself, which matters only if the sensor sees it directly.
            own[-1] *= bool(D[[place]].nnz)
            shapes, parts = _extended_basis(shapes, own.reshape(len(own), -1))
            coefficients = (parts[:-1].T @ adjoint.rows) @ B + parts[-1:].T @ D[[place]]
            found.append((gains[place] * coefficients).astype(np.float32, order="C"))
        table = np.zeros((len(found), len(shapes), len(places)), np.float32)
        while found:
            last = found.pop()
            table[len(found), : len(last)] = last
        return cls(shapes.reshape(len(shapes), *courses[:, 0].shape), table)

    def at(self, place: int) -> Floats:
        """Return one place's responses, as (sensors, knots, courses)."""
        return np.tensordot(self.coefficients[..., place].astype(float), self.shapes, 1)


def _solution(
    problem: Problem, A: Floats, dt: float | None, sensor: Any, courses: Floats
) -> Floats:
    """Return the small system's states and then its input, as (rows, knots, courses).

    For a total they are integrated since its previous sample.
    """
    is_total, size = problem.names.integrand(sensor) is not None, len(A)
    B = np.eye(size, 1)
    if is_total:
        A, B = np.block([[A, B], [np.zeros(size + 1)]]), np.eye(size + 1, 1, -size)
    exact, order, parts = ExactSteps(A, B, dt), len(A), []
    for run, (first, end) in zip(problem.runs, pairwise(problem.starts), strict=True):
        lengths, kinds = step_kinds(run.grid)
        steps = np.array([exact.matrix(length) for length in lengths.tolist()])
        course = np.zeros((end - first, order + 3, courses.shape[2]))
        course[:, order:] = courses[first:end]
        propagate(steps, kinds, course)
        course = course[:, : size + 1]
        if is_total:
            samples = np.union1d(
                0, np.searchsorted(run.grid, run.experiment.samples.get(sensor, []))
            )
            course = (
                course - course[samples[(np.searchsorted(samples, range(end - first)) - 1).clip(0)]]
            )
        parts.append(course.swapaxes(0, 1))
    return np.concatenate(parts, axis=1)


def _extended_basis(shapes: Floats, rows: Floats) -> tuple[Floats, Floats]:
    """Add orthonormal shapes until they span the rows. Also return the rows in terms of them."""
    parts, total = rows @ shapes.T, np.vdot(rows, rows)
    if not np.isfinite(total):
        raise ValueError("The model's response overflows. Check its signs and the unit of time.")
    if total - np.vdot(parts, parts) <= ADJOINT_ERROR**2 * total:
        return shapes, parts
    rest = rows - parts @ shapes
    squares, directions = np.linalg.eigh(rest @ rest.T)
    new = directions[:, squares > ADJOINT_ERROR**2 * total / 10].T @ rest
    new -= new @ shapes.T @ shapes
    shapes = np.vstack([shapes, np.linalg.qr(new.T)[0].T])
    return shapes, rows @ shapes.T


def backward_responses(linear: Linearisation, courses: Floats) -> tuple[Floats, Floats]:
    """Return what all channels do to the observations, by one sweep from the last knot back.

    `courses` is (knots, cases), and mostly zero. The first result is (cases, observations,
    channels). The second is the effect of the iterate's own values.
    """
    order, count, values = linear.order, len(linear.knots), linear.iterate.values
    found, of_iterate = np.zeros((courses.shape[1], count, values.shape[1])), np.zeros(count)
    # The derivatives of each observation by the state and the channels, at the present knot.
    slopes, end = np.zeros((count, order + values.shape[1])), count
    for knot in reversed(range(len(courses))):
        checkpoint()
        first = int(np.searchsorted(linear.knots, knot))
        slopes[first:end], end = linear.rows[linear.row_numbers[first:end]], first
        step = slopes[first:, :order] @ linear.transitions[linear.kinds[knot]]
        by_value = slopes[first:, order:] + step[:, slopes.shape[1] :]
        slopes[first:] = step[:, : slopes.shape[1]]
        of_iterate[first:] += by_value @ values[knot]
        for case in np.flatnonzero(courses[knot]):
            found[case, first:] += courses[knot, case] * by_value
    return found, of_iterate


def broken_lines(problem: Problem, values: Floats) -> Floats:
    """Return the courses through some values (knots, inputs)."""
    courses = np.zeros((len(values), 3, values.shape[1]))
    lengths = np.where(problem.gaps[1:] > 0, np.diff(problem.times), np.inf)
    courses[:, 0], courses[:-1, 1] = values, np.diff(values, axis=0) / lengths[:, None]
    return courses


def _white_noise(problem: Problem) -> Floats:
    """Return orthonormal courses, whose sum with standard normal factors is white noise.

    They are Legendre's polynomials on each step. Broken lines would miss much of a fast state.
    """
    if sampling_time(problem.runs[0].experiment.model) is not None:
        return broken_lines(problem, np.diag(problem.steps.widths**-0.5))
    knots = np.flatnonzero(problem.steps.before[1:])
    lengths = problem.steps.before[1 + knots, None, None]
    polynomials = np.array([[1, -1, 1], [0, 2, -6], [0, 0, 6]]) * np.sqrt([1, 3, 5])
    courses = np.zeros((len(problem.times), 3, len(knots), 3))
    courses[knots, :, range(len(knots))] = polynomials / lengths ** (np.arange(3)[:, None] + 0.5)
    return courses.reshape(len(courses), 3, -1)


def with_background(problem: Problem) -> Problem:
    """Turn process noise on many states into the covariance that it gives the observations.

    That needs no channel for each state.
    """
    levels, observations = problem.process_noise, problem.observations
    is_linear = isinstance(problem.runs[0].experiment.model, LinearSystem)
    is_bounded = problem.nonnegative or problem.bounds.inputs or problem.bounds.unknowns
    has_gain = any(one.kind == "gain" for one in problem.unknowns)
    is_short = len(observations) <= _MAX_VALUES and len(problem.times) <= _MAX_KNOTS
    is_short &= len(problem.sensors) <= _MAX_SENSORS
    is_plain = not (is_bounded or has_gain or problem.steps.held or problem.shares_inputs)
    is_possible = is_linear and is_short and is_plain
    if len(levels) > _MAX_NOISY_STATES and not is_possible:
        raise ValueError(
            f"Process noise on {len(levels):,} states needs a linear system without bounds, "
            f"unknown gains, steady states or shared inputs, with at most {_MAX_VALUES:,} "
            f"measured values from {_MAX_SENSORS} sensors at {_MAX_KNOTS} times. Use fewer "
            f"sensors or times, or name at most {_MAX_NOISY_STATES} states."
        )
    if len(levels) <= _FEW_NOISY_STATES or not is_possible:
        return problem
    background = Background(_covariance(problem), observations, problem.starts)
    return replace(problem, process_noise={}, background=background)


def _covariance(problem: Problem) -> NDArray[np.float32]:
    """Return the covariance that the process noise gives the observations."""
    levels, observations = problem.process_noise, problem.observations
    responses = SensorResponses.of(problem, list(levels), _white_noise(problem))
    sensors, rank, count = responses.coefficients.shape
    flat, deviations = responses.coefficients.reshape(-1, count), np.array([*levels.values()])
    products = np.zeros((sensors * rank,) * 2)
    for first in range(0, count, _PLACES_AT_ONCE):
        checkpoint()
        places = slice(first, first + _PLACES_AT_ONCE)
        part = flat[:, places] * deviations[places]
        products += part @ part.T
    # A row for each pair of sensors, and a column for each pair of shapes.
    products = products.reshape(sensors, rank, sensors, rank).swapaxes(1, 2).reshape(sensors**2, -1)
    knots, columns = np.unique(observations.knots, return_inverse=True)
    shapes = np.ascontiguousarray(responses.shapes.swapaxes(0, 1)[knots])
    covariance = np.zeros((len(observations),) * 2, np.float32)
    for column, knot in enumerate(knots.tolist()):
        checkpoint()
        # Each step has at most three courses, and later ones have had no effect yet.
        earlier = shapes[: column + 1, :, : 3 * (knot + 1)]
        overlaps = (earlier[-1] @ earlier.swapaxes(1, 2)).reshape(column + 1, -1)
        table = (products @ overlaps.T).reshape(sensors, sensors, -1)
        rows = observations.between(knot, knot)
        past = slice(rows.stop)
        block = table[observations.sensors[rows, None], observations.sensors[past], columns[past]]
        covariance[rows, past], covariance[past, rows] = block, block.T
    return covariance
