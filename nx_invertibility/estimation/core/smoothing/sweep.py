"""The smoother's recursion from knot to knot, which the kernel `kalman` runs.

The joint state is ``z = [dx; s]``: the change dx of the model's state, and the priors' states s.
The filter's record is kept for only one part of the knots at a time, and recomputed on the way
back, so that memory grows only with the results.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nx_invertibility.arrays import Floats
from nx_invertibility.checkpoints import checkpoint
from nx_invertibility.estimation.core.linearisation import Linearisation
from nx_invertibility.estimation.core.priors import Prior
from nx_invertibility.estimation.core.smoothing.blocks import Moments
from nx_invertibility.kernels.kalman import run_filter, run_smoother

_RECORDED_ENTRIES = 2**20


class PseudoData(NamedTuple):
    """Artificial observations that impose bounds or damping.

        weights * (targets - rows[row_numbers] @ [dx; v]) ~ N(0, 1)

    dx is the change of the state at each of the `knots`, and v holds the channels' values there.
    """

    knots: NDArray[np.intp]
    rows: Floats
    row_numbers: NDArray[np.intp]
    weights: Floats
    targets: Floats


class _Layout(NamedTuple):
    """The linearisation in terms of z. ``readout @ z`` gives ``[dx; v]``.

    `offsets` and `at_iterate` subtract the effect of the iterate's own channels from the states and
    from the sensors. The observations at knot k begin at ``starts[k]``.
    """

    model: Floats
    offsets: Floats
    rows: Floats
    readout: Floats
    at_iterate: Floats
    starts: NDArray[np.int32]


class _Record(NamedTuple):
    """What the filter leaves for the smoother; see `run_filter`."""

    roots: Floats
    root_steps: NDArray[np.int32]
    means: Floats

    @classmethod
    def empty(cls, steps: int, size: int, shocks: int) -> "_Record":
        height = 2 * size + shocks
        roots = np.empty((steps, height, size + shocks))
        return cls(roots, np.empty(steps, np.int32), np.empty((steps, height)))

    def first(self, steps: int) -> "_Record":
        return _Record(self.roots[:steps], self.root_steps[:steps], self.means[:steps])


_NO_RECORD = _Record.empty(0, 1, 1)


class Sweep:
    """The filter and smoother for ``weights * (gaps - change of the sensors) ~ N(0, 1)``."""

    def __init__(
        self,
        linear: Linearisation,
        priors: Sequence[Prior],
        weights: Floats,
        gaps: Floats,
        pseudo_data: Sequence[PseudoData],
    ) -> None:
        self._linear, self._layout = linear, (layout := _layout(linear, priors))
        self._set_priors(priors)
        self._rows, self._starts = layout.rows, layout.starts
        self._data = linear.row_numbers, weights, gaps + layout.at_iterate
        if pseudo_data:
            self._add(pseudo_data)
        size, shocks = self._rows.shape[1], self._spreads.shape[1]
        stride = max(_RECORDED_ENTRIES // max(size * (size + shocks), 1), 1)
        knots = len(linear.kinds)
        self._parts = [(first, min(first + stride, knots)) for first in range(0, knots, stride)]

    def _set_priors(self, priors: Sequence[Prior]) -> None:
        steps, knots = self._linear.problem.steps, len(self._linear.kinds)
        tables = [prior.transitions(steps) for prior in priors]
        self._prior_kinds, count = steps.kinds[:knots], len(steps.lengths)
        if any(prior.is_by_knot for prior in priors):
            self._prior_kinds, count = np.arange(knots, dtype=np.int32), len(steps.kinds)
            pairs = zip(priors, tables, strict=True)
            tables = [table if prior.is_by_knot else table[steps.kinds] for prior, table in pairs]
        spreads = [prior.spreads(steps) for prior in priors]
        width, first = sum(prior.order for prior in priors), 0
        self._prior = np.zeros((count, width, 2 * width))
        self._spreads = np.empty((max(map(len, spreads), default=1), width))
        for prior, table, spread in zip(priors, tables, spreads, strict=True):
            end = first + prior.order
            self._prior[:, first:end, first:end] = table[..., : prior.order]
            self._prior[:, first:end, width + first : width + end] = table[..., prior.order :]
            self._spreads[:, first:end], first = spread[:, None], end

    def _add(self, pseudo_data: Sequence[PseudoData]) -> None:
        columns: list[tuple[NDArray[Any], ...]] = [(self._linear.knots, *self._data)]
        for part in pseudo_data:
            columns.append((part.knots, len(self._rows) + part.row_numbers, *part[3:]))
            self._rows = np.vstack([self._rows, part.rows @ self._layout.readout])
        knots, numbers, weights, targets = map(np.concatenate, zip(*columns, strict=True))
        order = np.argsort(knots, kind="stable")
        self._data = numbers[order].astype(np.int32), weights[order], targets[order]
        self._starts = _starts(knots[order], len(self._linear.kinds))

    def _filter(
        self,
        first: int,
        end: int,
        belief: Floats,
        results: Floats,
        record: _Record = _NO_RECORD,
        *,
        is_homogeneous: bool = False,
    ) -> None:
        checkpoint()
        (numbers, weights, targets), offsets = self._data, self._layout.offsets
        if is_homogeneous:
            targets, offsets = np.zeros(len(targets)), np.zeros((1, offsets.shape[1]))
        run_filter(
            self._layout.model,
            self._linear.kinds[first:end],
            offsets[first:end] if len(offsets) > 1 else offsets,
            self._prior,
            self._prior_kinds[first:end],
            self._spreads[first:end] if len(self._spreads) > 1 else self._spreads,
            self._starts[first : end + 1],
            self._rows,
            numbers,
            weights,
            targets,
            belief,
            results[0],
            results[1],
            *record,
        )

    def _empty_belief(self) -> Floats:
        return np.zeros((self._rows.shape[1], self._rows.shape[1] + 1))

    def innovations(self) -> tuple[Floats, Floats]:
        """Return the standardised innovations, and the logs of their variances over the noise's."""
        results, belief = np.empty((2, len(self._data[0]))), self._empty_belief()
        for first, end in self._parts:
            self._filter(first, end, belief, results)
        return results[0] / np.sqrt(results[1]), np.log(results[1])

    def moments(
        self, with_variances: bool, on_roots: Callable[[int, Floats], None] | None = None
    ) -> tuple[Moments, Moments]:
        """Return the means and the variances; the latter are zero unless they are asked for.

        `on_roots` gets the roots of the states' covariances, part by part, with the first knot.
        """
        linear, layout = self._linear, self._layout
        size, order = self._rows.shape[1], linear.order
        results, beliefs = np.empty((2, len(self._data[0]))), [self._empty_belief()]
        for first, end in self._parts[:-1]:
            beliefs.append(beliefs[-1].copy())
            self._filter(first, end, beliefs[-1], results)
        mean, variance = (Moments.zeros(linear, size - order, own) for own in (order, 0))
        later, space = np.eye(size, size + 1), _Record.empty(self._parts[0][1], size, size - order)
        for first, end in reversed(self._parts):
            record = space.first(end - first)
            self._filter(first, end, beliefs.pop(), results, record)
            run_smoother(*record, later, with_variances)
            entries, means = slice(*layout.starts[[first, end]]), record.means[:, :size]
            at, row_numbers = linear.knots[entries] - first, linear.row_numbers[entries]
            mean.states[first:end] = means[:, :order]
            mean.channels[first:end] = means @ layout.readout[order:].T
            mean.shocks[first:end] = record.means[:, 2 * size :]
            mean.sensors[entries] = np.einsum("ij,ij->i", layout.rows[row_numbers], means[at])
            if not with_variances:
                continue
            used, numbers = np.unique(record.root_steps, return_inverse=True)
            roots = record.roots[used, :size, :size]
            variance.channels[first:end] = _squares(layout.readout[order:] @ roots)[numbers]
            variance.shocks[first:end] = _squares(record.roots[used, 2 * size :])[numbers]
            variance.sensors[entries] = _row_variances(layout.rows, row_numbers, roots, numbers[at])
            if on_roots:
                on_roots(first, roots[numbers, :order])
        mean.sensors[:] -= layout.at_iterate
        return mean, variance

    def feedback(self, first: int, last: int, error: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the optimal correction, up to the knot `last`, of an `error` in z at `first`.

        That is the change of z, of the channels and of the shocks, at the knots after `first`.
        """
        size, results = len(error), np.empty((2, len(self._data[0])))
        order, belief = self._linear.order, self._empty_belief()
        belief[:, -1], record = error, _Record.empty(last - first, size, size - order)
        self._filter(first + 1, last + 1, belief, results, record, is_homogeneous=True)
        run_smoother(*record, self._empty_belief(), False)
        changes = record.means[:, :size]
        return changes, changes @ self._layout.readout[order:].T, record.means[:, 2 * size :]


def _squares(roots: Floats) -> Floats:
    return np.asarray(np.einsum("kij,kij->ki", roots, roots))


def _row_variances(
    rows: Floats, row_numbers: NDArray[np.int32], roots: Floats, root_numbers: NDArray[np.intp]
) -> Floats:
    """Return the variance of each given row under its root. Equal pairs are computed once."""
    pairs, places = np.unique(root_numbers * len(rows) + row_numbers, return_inverse=True)
    # With many sensors, a copy of the root for each observation would take too much memory.
    variances = []
    for part in np.array_split(pairs, len(pairs) // len(roots) + 1):
        root, row = divmod(part, len(rows))
        variances.append(_squares(rows[row, None] @ roots[root])[:, 0])
    return np.take(np.concatenate(variances), places)


def _starts(knots: NDArray[np.intp], count: int) -> NDArray[np.int32]:
    return np.searchsorted(knots, np.arange(count + 1)).astype(np.int32)


def _layout(linear: Linearisation, priors: Sequence[Prior]) -> _Layout:
    key = tuple((prior.channel, prior.order) for prior in priors)
    if linear.cache.get("layout", (None,))[0] != key:
        order, channels, values = linear.order, linear.problem.channels, linear.iterate.values
        firsts = np.cumsum([0, *(prior.order for prior in priors)])
        # Row j says which states of the priors add up to channel j, or to a sensor's noise.
        sums = np.zeros((channels + len(linear.problem.sensors), firsts[-1]))
        sums[[prior.channel for prior in priors], firsts[:-1]] = 1
        by_state, early, late = np.split(linear.transitions, [order, order + channels], axis=2)
        model = np.concatenate([by_state, early @ sums[:channels], late @ sums[:channels]], axis=2)
        direct = linear.rows[:, order:]
        by_priors = direct @ sums[:channels] + sums[channels + linear.row_sensors]
        rows = np.ascontiguousarray(np.hstack([linear.rows[:, :order], by_priors]))
        readout = np.zeros((order + channels, order + firsts[-1]))
        readout[:order, :order], readout[order:, order:] = np.eye(order), sums[:channels]
        offsets, at_iterate = np.zeros((1, order)), np.zeros(1)
        if values.any():
            offsets = np.zeros((len(values), order))
            for channel, course in enumerate(values.T):
                offsets[1:] -= early[linear.kinds[1:], :, channel] * course[:-1, None]
                offsets -= late[linear.kinds, :, channel] * course[:, None]
            at_iterate = np.sum(direct[linear.row_numbers] * values[linear.knots], axis=1)
        starts = _starts(linear.knots, len(linear.kinds))
        linear.cache["layout"] = (
            key,
            _Layout(np.ascontiguousarray(model), offsets, rows, readout, at_iterate, starts),
        )
    layout: _Layout = linear.cache["layout"][1]
    return layout
