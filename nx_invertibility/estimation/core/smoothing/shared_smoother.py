"""The smoother for runs that share the course of their inputs.

The runs are set side by side, as one state-space model on the steps of that course, and the usual
recursions solve it. Few inputs drive all the runs, so their states move in few directions. Each
step keeps only those, which makes the work linear in the number of runs.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from nx_invertibility.arrays import Floats, triangular_root
from nx_invertibility.checkpoints import checkpoint
from nx_invertibility.estimation.core.linearisation import Linearisation
from nx_invertibility.estimation.core.priors import Prior
from nx_invertibility.estimation.core.smoothing.blocks import (
    BlockSmoother,
    Moments,
    are_blocks_faster,
)
from nx_invertibility.estimation.core.smoothing.sweep import PseudoData, Sweep
from nx_invertibility.estimation.problem import Iterate

# A direction is dropped if it moves no state by more than this share of what the inputs do.
_NEGLIGIBLE = 1e-8


class _SideBySide:
    """`linear` is the joint model at zero channels, with its observations in this `order`.

    `columns` gives its channel for each run and channel; process noise and unknown initial values
    have one for each run. At each of the problem's knots, `bases` maps the joint state to the
    run's, and `offsets` has what the iterate's channels do to the state, then those channels.
    """

    def __init__(self, separate: Linearisation, priors: Sequence[Prior]) -> None:
        problem, knots, values = separate.problem, len(separate.kinds), separate.iterate.values
        self.steps, self.runs = problem.step_numbers[:knots], problem.run_numbers[:knots]
        is_own = [False] * len(problem.inputs) + [True] * len(problem.process_noise)
        is_own += [one.kind == "state" for one in problem.unknowns]
        widths, runs = np.where(is_own, len(problem.runs), 1), np.arange(len(problem.runs))
        self.columns = np.cumsum(widths) - widths + np.outer(runs, is_own).astype(int)
        sizes = np.zeros(problem.channels + len(problem.sensors))
        np.maximum.at(sizes, [one.channel for one in priors], [one.size for one in priors])
        self.channels = int(widths.sum())
        transitions, self.bases = self._reduced(separate, sizes[: problem.channels].repeat(widths))

        self.offsets = np.zeros((knots, separate.order + problem.channels))
        if values.any():
            parts = separate.responses(
                list(range(problem.channels)), lambda at: values[at, :, None]
            )
            self.offsets = np.concatenate([part[..., 0] for _, part in parts])
        rows = separate.rows[separate.row_numbers]
        self.at_iterate = np.sum(rows * self.offsets[separate.knots], axis=1)
        self.order = np.argsort(self.steps[separate.knots], kind="stable")
        at, count = separate.knots[self.order], len(problem.sensors)
        sensors = self.runs[at] * count + separate.row_sensors[separate.row_numbers[self.order]]
        # The recursions ask a problem only for its steps, and its numbers of channels and sensors.
        joint = replace(
            problem,
            observations=replace(problem.observations, sensor_ids=problem.sensors * len(runs)),
            inputs=tuple(range(self.channels)),
            unknowns=(),
            process_noise={},
        )
        self.linear = Linearisation(
            joint,
            Iterate(np.zeros((len(transitions), self.channels)), (), np.zeros(len(at))),
            transitions,
            np.arange(len(transitions), dtype=np.int32),
            self.steps[at],
            self.rows(at, rows[self.order]),
            np.arange(len(at), dtype=np.int32),
            sensors,
        )

    def rows(self, knots: NDArray[np.intp], rows: Floats) -> Floats:
        """Turn rows on a run's state and channels, at some knots, into rows on the joint ones."""
        _, size, rank = self.bases.shape
        joint = np.zeros((len(knots), rank + self.channels))
        joint[:, :rank] = np.einsum("in,inm->im", rows[:, :size], self.bases[knots])
        joint[np.arange(len(knots))[:, None], rank + self.columns[self.runs[knots]]] = rows[
            :, size:
        ]
        return joint

    def _reduced(self, separate: Linearisation, sizes: Floats) -> tuple[Floats, Floats]:
        """Return the joint transitions and the bases. The channels count in their `sizes`."""
        size, sizes = separate.order, np.tile(sizes, 2)
        ordered = np.argsort(self.steps, kind="stable")
        ends = np.searchsorted(self.steps[ordered], np.arange(1, len(separate.problem.steps.kinds)))
        basis, found = np.zeros((len(self.columns), size, 0)), []
        for knots in np.split(ordered, ends):
            checkpoint()
            tables, runs = separate.transitions[separate.kinds[knots]], self.runs[knots]
            drive = np.zeros((len(knots), 2 * self.channels, size))
            columns = np.hstack([self.columns[runs], self.channels + self.columns[runs]])
            drive[np.arange(len(knots))[:, None], columns] = tables[..., size:].swapaxes(1, 2)
            effects = np.dstack([tables[..., :size] @ basis[runs], drive.swapaxes(1, 2) * sizes])
            # Each state counts alike, whatever its unit.
            rows = effects[np.any(effects, axis=2)]
            rows = triangular_root(rows / np.abs(rows).max(axis=1, keepdims=True, initial=0))
            _, gains, directions = np.linalg.svd(np.nan_to_num(rows), full_matrices=False)
            directions = directions[gains > _NEGLIGIBLE]
            basis = np.zeros((len(self.columns), size, len(directions)))
            basis[runs] = effects @ directions.T
            found.append((knots, directions, basis[runs]))
        rank = max(1, *(len(directions) for _, directions, _ in found))
        transitions = np.zeros((len(found), rank, rank + 2 * self.channels))
        bases = np.zeros((len(self.steps), size, rank))
        for table, (knots, directions, own) in zip(transitions, found, strict=True):
            before, kept = directions.shape[1] - len(sizes), len(directions)
            table[:kept, :before] = directions[:, :before]
            table[:kept, rank:] = directions[:, before:] / np.where(sizes > 0, sizes, np.inf)
            bases[knots, :, :kept] = own
        return transitions, bases


class SharedSmoother:
    """The same interface as `Sweep`, except that the shocks have a row for each shared step."""

    def __init__(
        self,
        linear: Linearisation,
        priors: Sequence[Prior],
        weights: Floats,
        gaps: Floats,
        pseudo_data: Sequence[PseudoData],
    ) -> None:
        problem = linear.problem
        key = "side by side", *sorted({one.channel for one in priors} & {*range(problem.channels)})
        if key not in linear.cache:
            linear.cache[key] = _SideBySide(linear, priors)
        self._joint: _SideBySide = linear.cache[key]
        self._linear, self._has_pseudo_data, joint = linear, bool(pseudo_data), self._joint
        self._copies = [
            [replace(prior, channel=channel) for channel in self._channels_of(prior.channel)]
            for prior in priors
        ]
        copies = [prior for own in self._copies for prior in own]
        data = weights[joint.order], (gaps + joint.at_iterate)[joint.order]
        self._recursion: Sweep | BlockSmoother = (
            BlockSmoother(joint.linear, copies, *data)
            if not pseudo_data and are_blocks_faster(joint.linear, copies)
            else Sweep(joint.linear, copies, *data, list(map(self._joint_pseudo_data, pseudo_data)))
        )

    def _channels_of(self, channel: int) -> list[int]:
        """Return a channel's copies in the joint model. Correlated noise has one for each run."""
        problem = self._linear.problem
        if channel < problem.channels:
            return list(dict.fromkeys(self._joint.columns[:, channel].tolist()))
        first, count = self._joint.channels + channel - problem.channels, len(problem.sensors)
        return list(range(first, first + count * len(problem.runs), count))

    def _joint_pseudo_data(self, pseudo_data: PseudoData) -> PseudoData:
        joint, size, rows = (
            self._joint,
            self._linear.order,
            pseudo_data.rows[pseudo_data.row_numbers],
        )
        moved = np.sum(rows[:, :size] * joint.offsets[pseudo_data.knots, :size], axis=1)
        return PseudoData(
            joint.steps[pseudo_data.knots],
            joint.rows(pseudo_data.knots, rows),
            np.arange(len(rows)),
            pseudo_data.weights,
            pseudo_data.targets + moved,
        )

    def innovations(self) -> tuple[Floats, Floats]:
        """Return the standardised innovations, and the logs of their variances over the noise's."""
        innovations, log_variances = self._recursion.innovations()
        back = slice(None) if self._has_pseudo_data else np.argsort(self._joint.order)
        return innovations[back], log_variances[back]

    def moments(
        self, with_variances: bool, on_roots: Callable[[int, Floats], None] | None = None
    ) -> tuple[Moments, Moments]:
        """Return the means and the variances; the latter are zero unless they are asked for.

        `on_roots` gets the roots of the states' covariances, run by run, with the first knot.
        """
        joint, size = self._joint, self._linear.order
        steps, rank = joint.linear.transitions.shape[:2]
        roots = np.zeros((steps, rank, rank))

        def keep(first: int, part: Floats) -> None:
            square = triangular_root(part[:, :rank].swapaxes(1, 2)).swapaxes(1, 2)
            roots[first : first + len(part), :, : square.shape[2]] = square

        mean, variance = self._recursion.moments(with_variances, keep if on_roots else None)
        for first, end in pairwise(self._linear.problem.starts.tolist()):
            if on_roots and first < len(joint.steps):
                on_roots(first, joint.bases[first:end] @ roots[joint.steps[first:end]])
        at, back = (joint.steps[:, None], joint.columns[joint.runs]), np.argsort(joint.order)
        states = np.einsum("knm,km->kn", joint.bases, mean.states[joint.steps])
        shocks, shock_variances = self._pooled(mean.shocks, variance.shocks)
        return (
            Moments(
                mean.channels[at],
                shocks,
                mean.sensors[back] - joint.at_iterate,
                states - joint.offsets[:, :size],
            ),
            Moments(variance.channels[at], shock_variances, variance.sensors[back], states[:, :0]),
        )

    def _pooled(self, means: Floats, variances: Floats) -> tuple[Floats, Floats]:
        """Join the shocks of a prior's copies, so that their energies and freedoms add up."""
        pooled, first = [np.zeros((2, len(means), 0))], 0
        for copies in self._copies:
            shape = len(means), len(copies), copies[0].order
            own = slice(first, first := first + shape[1] * shape[2])
            mean, learnt = means[:, own].reshape(shape), 1 - variances[:, own].reshape(shape)
            mean = mean[:, 0] if len(copies) == 1 else np.linalg.norm(mean, axis=1)
            pooled.append(np.array([mean, 1 - learnt.sum(axis=1)]))
        means, variances = np.concatenate(pooled, axis=2)
        return means, variances
