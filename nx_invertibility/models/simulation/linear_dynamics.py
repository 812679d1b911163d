"""A linear system, advanced exactly by the matrix exponential."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from nx_invertibility.arrays import Floats, step_kinds, triangular_root
from nx_invertibility.models.linear import LinearSystem, Matrix
from nx_invertibility.models.names import Names, chosen_matrices
from nx_invertibility.models.simulation.dynamics import (
    NO_INPUTS,
    Discretisation,
    Dynamics,
    RunSettings,
    SharedEquations,
    Trajectory,
    no_rest_error,
    restarts,
    snapped,
)
from nx_invertibility.models.simulation.exponential import ExactSteps, propagated
from nx_invertibility.models.simulation.krylov import reachable_space
from nx_invertibility.models.simulation.settling import linear_rest, linear_shifts
from nx_invertibility.models.simulation.waveforms import Waveform

_MOST_DENSE_STATES = 100
_NEGLIGIBLE_DIRECTION = 1e-8
# Each source adds dozens of directions, and past these limits their matrices take gigabytes.
_VERY_MANY_STATES, _MOST_SOURCES = 8000, 200


class LinearDynamics(Dynamics):
    """In discrete time, A and B are those of ``(x[k+1] - x[k]) / dt``, and all times are steps."""

    is_linear = is_affine = True

    def __init__(
        self,
        system: LinearSystem,
        inputs: Sequence[Any],
        sensors: Sequence[Any],
        unknown: Sequence[Any],
        settings: RunSettings,
        times: Floats,
        shared: SharedEquations,
    ) -> None:
        names = Names(system)
        self.state_names, self.input_names = tuple(names.states), tuple(inputs)
        self.sensor_names = tuple(sensors)
        self.output_names = tuple(dict.fromkeys([*sensors, *names.outputs]))
        self._known, self._totals = list(settings.known.values()), settings.totals
        self._span = float(np.ptp(times))
        driven = (*inputs, *settings.known)
        key = id(system), driven, self.output_names, tuple(self._totals)
        A, B, C, D = shared.once(key, lambda: rate_matrices(system, driven, self.output_names))
        count = B.shape[1] + len(unknown)
        if B.shape[0] > _VERY_MANY_STATES and count > _MOST_SOURCES:
            raise ValueError(
                f"A system of over {_VERY_MANY_STATES:,} states takes at most {_MOST_SOURCES} "
                f"inputs and unknown values, not {count:,}. To find out where a few inputs "
                "act, use locate_inputs."
            )
        B, self._D = B.toarray(), D.toarray()
        self.acts_on = B[:, : len(inputs)] != 0
        dosed, columns = np.unique(settings.doses.positions, return_inverse=True)
        doses = settings.doses._replace(times=snapped(settings.doses.times, times, self._span))
        self._dose_times, self._amounts = doses.by_time(columns, len(dosed))
        entries = _unit_vectors(len(B), dosed)
        starts = self._starts_of(A, B, unknown, settings)
        if settings.is_steady:
            shifts = shared.once(("shifts", key), lambda: linear_shifts(A, B[:, : len(inputs)]))
            starts = np.hstack([starts, shifts])
        starts[:, 0] += entries @ self._amounts[self._dose_times == times[0]].sum(axis=0)

        sources, reduction = np.hstack([B, entries, starts]), None
        if len(B) > _MOST_DENSE_STATES:
            measured = C[: len(sensors)] if sensors else C
            reduction = reachable_space(A, sources, measured, self._span, system.dt)
        if reduction is None:
            self._basis, self._A, self._C = None, A.toarray(), C.toarray()
        else:
            basis, projection = reduction
            self._A, self._C, sources = projection @ (A @ basis), C @ basis, projection @ sources
            self._basis = np.pad(basis, [(0, 0), (0, len(self._totals))])
        self._B, self._dose_entries, self._starts = np.split(
            np.pad(sources, [(0, len(self._totals)), (0, 0)]),
            np.cumsum([B.shape[1], len(dosed)]),
            axis=1,
        )
        self._append_totals()
        self.sizes = np.ones(len(self._A))
        exact = partial(ExactSteps, self._A, self._B, system.dt)
        self._exact = shared.once(("steps", key), exact) if reduction is None else exact()

    def _starts_of(
        self, A: Matrix, B: Floats, unknown: Sequence[Any], settings: RunSettings
    ) -> Floats:
        """Return the initial state where the unknowns are 0, then its derivative by each."""
        states = self.state_names
        fixed = [0.0 if name in unknown else settings.initial.get(name, 0.0) for name in states]
        directions = _unit_vectors(len(states), [states.index(name) for name in unknown])
        starts = np.column_stack([fixed, directions])
        if settings.is_steady:
            forcing = np.zeros(starts.shape)
            forcing[:, 0] = B[:, len(self.input_names) :] @ [wave.at_rest for wave in self._known]
            starts, is_moving = linear_rest(A, forcing, starts)
            if is_moving.any():
                raise no_rest_error([states[place] for place in np.flatnonzero(is_moving)])
        return starts

    def _append_totals(self) -> None:
        """Make each total a state, whose rate is what its row of C and D would measure."""
        size, count = len(self._A), len(self._totals)
        rows = [self.output_names.index(sensor) for sensor in self._totals]
        self._A, self._C = np.pad(self._A, (0, count)), np.pad(self._C, [(0, 0), (0, count)])
        self._A[size:], self._B[size:] = self._C[rows], self._D[rows]
        self._C[rows], self._D[rows] = np.eye(count, size + count, size), 0

    def model_states(self, states: Floats) -> Floats:
        if self._basis is None:
            return states[..., : len(self.state_names)]
        return states @ self._basis.T

    def state_deviations(self, roots: Floats) -> Floats:
        if (basis := self._basis) is None:
            return super().state_deviations(roots)
        size = basis.shape[1] - len(self._totals)
        basis, roots = basis[:, :size], roots[:, :size]
        if not (roots.size and (lengths := np.linalg.norm(roots, axis=(1, 2))).max() < np.inf):
            return np.full((len(roots), len(basis)), np.nan if roots.size else 0)
        # The roots of all times together span few directions, and only those go to the many states.
        rows = (roots / np.where(lengths > 0, lengths, 1)[:, None, None]).swapaxes(1, 2)
        _, gains, directions = np.linalg.svd(triangular_root(rows.reshape(-1, size)), False)
        directions = directions[: max(np.count_nonzero(gains > _NEGLIGIBLE_DIRECTION), 1)]
        basis, variances = directions @ basis.T, np.empty((len(roots), len(basis)))
        for root, own in zip(roots, variances, strict=True):
            moves = triangular_root((directions @ root).T) @ basis
            np.einsum("ij,ij->j", moves, moves, out=own)
        return np.sqrt(variances)

    def initial_state(self, unknowns: Floats, inputs: Floats = NO_INPUTS) -> tuple[Floats, Floats]:
        factors = np.concatenate([[1], unknowns, inputs])
        starts, given = np.zeros((len(self._A), len(factors))), self._starts[:, : len(factors)]
        starts[:, : given.shape[1]] = given
        return starts @ factors, starts[:, 1:]

    def advance(self, state: Floats, times: Floats, knots: Floats, inputs: Floats) -> Trajectory:
        breaks = np.concatenate([self._dose_times, *(wave.breaks for wave in self._known)])
        mesh = np.union1d(times, breaks[(times[0] < breaks) & (breaks < times[-1])])
        waveforms = [*(Waveform.through(knots, row) for row in inputs), *self._known]
        parabolas = [wave.expanded(mesh[:-1], mesh[:-1]) for wave in waveforms]
        controls = np.reshape(parabolas, (len(waveforms), 3, len(mesh) - 1)).T
        amounts = np.zeros((len(mesh) - 1, self._amounts.shape[1]))
        is_due = (times[0] < self._dose_times) & (self._dose_times <= times[-1])
        amounts[np.searchsorted(mesh, self._dose_times[is_due]) - 1] = self._amounts[is_due]
        controls = np.hstack([controls.reshape(len(amounts), -1), amounts])
        lengths, is_restarted, kinds = self._step_kinds(mesh)
        states = propagated(
            state, controls, kinds, lambda used: self._steps(lengths[used], is_restarted[used])
        )
        states = states[np.searchsorted(mesh, times)]
        reached = int(np.logical_and.accumulate(np.isfinite(states).all(axis=1)).sum())
        return Trajectory(times[:reached], states[:reached], knots, inputs)

    def _step_kinds(self, times: Floats) -> tuple[Floats, NDArray[np.bool_], NDArray[np.int32]]:
        """Return each kind of step's length and the totals that it restarts, and the kinds."""
        lengths, kinds = step_kinds(times)
        if not self._totals:
            return lengths, np.zeros((len(lengths), 0), bool), kinds
        table = np.column_stack([kinds, restarts(self._totals, times, self._span)])
        distinct, places = np.unique(table, axis=0, return_inverse=True)
        return lengths[distinct[:, 0]], distinct[:, 1:] != 0, places.ravel().astype(np.int32)

    def _steps(self, lengths: Floats, is_restarted: NDArray[np.bool_]) -> Floats:
        steps, size = np.array([self._step(length) for length in lengths.tolist()]), len(self._A)
        steps[..., size - len(self._totals) : size] *= ~is_restarted[:, None]
        return steps

    def _step(self, length: float) -> Floats:
        """Return what acts on the state, the inputs' values, slopes and bends, and the doses."""
        return np.hstack([self._exact.matrix(length), self._dose_entries])

    def discretise(self, trajectory: Trajectory) -> Discretisation:
        size, count, rows = len(self._A), len(self.input_names), len(self.sensor_names)
        lengths, is_restarted, kinds = self._step_kinds(trajectory.times)
        transitions = np.empty((len(lengths), size, size + 2 * count))
        for kind, length in enumerate(lengths):
            step = self._steps(lengths[[kind]], is_restarted[[kind]])[0]
            by_value = step[:, size:][:, :count]
            by_slope = step[:, size + self._B.shape[1] :][:, :count] / length
            transitions[kind] = np.hstack([step[:, :size], by_value - by_slope, by_slope])
        sensors = np.hstack([self._C[:rows], self._D[:rows, :count]])
        return Discretisation(transitions, kinds, sensors[None])

    def outputs(self, trajectory: Trajectory) -> Floats:
        return np.asarray(trajectory.states @ self._C.T + self._all_inputs(trajectory) @ self._D.T)

    def rates(self, points: Trajectory) -> Floats:
        return np.asarray(points.states @ self._A.T + self._all_inputs(points) @ self._B.T)

    def _all_inputs(self, trajectory: Trajectory) -> Floats:
        times = trajectory.times
        return np.column_stack(
            [trajectory.inputs_at(times), *(wave(times) for wave in self._known)]
        )

    def jacobians(self, trajectory: Trajectory, rows: NDArray[np.intp]) -> tuple[Floats, ...]:
        sensors, count = len(self.sensor_names), len(self.input_names)
        matrices = self._A, self._B[:, :count], self._C[:sensors], self._D[:sensors, :count]
        return tuple(matrix[None] for matrix in matrices)


def rate_matrices(
    system: LinearSystem, inputs: Sequence[Any], sensors: Sequence[Any]
) -> tuple[Matrix, Matrix, Matrix, Matrix]:
    """Return A, B, C and D, where A and B give ``dx/dt`` or else ``(x[k+1] - x[k]) / dt``."""
    A, B, C, D = chosen_matrices(system, inputs, sensors)
    if system.dt is None:
        return A, B, C, D
    return (A - sparse.eye_array(A.shape[0])) / system.dt, B / system.dt, C, D


def _unit_vectors(size: int, places: Any) -> Floats:
    vectors = np.zeros((size, len(places)))
    vectors[places, range(len(places))] = 1
    return vectors
