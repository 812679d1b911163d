"""The smoother's recursion over blocks of knots, for models with many states.

The kernel's work at each knot grows with the cube of the number of states. Here the model is first
condensed: within a block, the sensors and the last state are dense functions of the first state and
the channels. The states then cost their cube once a block, and LAPACK does the rest.
"""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack

from nx_invertibility.arrays import Floats, triangular_root
from nx_invertibility.checkpoints import checkpoint
from nx_invertibility.estimation.core.linearisation import Linearisation
from nx_invertibility.estimation.core.priors import Prior
from nx_invertibility.kernels import is_compiled
from nx_invertibility.kernels.kalman import propagate

# A block has about this many values of channels, or as many as there are states.
_VALUES = 48
# A knot of a block with one prior costs what the kernel does with this many multiplications.
_COST_OF_A_KNOT = 7000
_KEPT_UNROLLINGS = 256


class Moments(NamedTuple):
    """Posterior means, or posterior variances.

    The shapes are: `channels` (knots, channels), `shocks` (knots, shocks), `sensors`
    (observations,) and `states` (knots, integrated states). Sensors and states are changes from the
    iterate. Variances of the states are not stored.
    """

    channels: Floats
    shocks: Floats
    sensors: Floats
    states: Floats

    @classmethod
    def zeros(cls, linear: Linearisation, shocks: int, states: int) -> "Moments":
        knots, channels = len(linear.kinds), linear.problem.channels
        sensors = np.zeros(len(linear.knots))
        return cls(
            np.zeros((knots, channels)),
            np.zeros((knots, shocks)),
            sensors,
            np.zeros((knots, states)),
        )


def are_blocks_faster(linear: Linearisation, priors: Sequence[Prior]) -> bool:
    """Return whether this recursion is faster than `Sweep`. Both give the same results."""
    work = linear.order**2 * (linear.order + 2 * len(linear.knots) / len(linear.kinds))
    return bool(priors) and (work > _COST_OF_A_KNOT * len(priors) ** 1.5 or not is_compiled())


class Block(NamedTuple):
    """The knots from `first` up to `end`, and the observations at them.

    `effects` gives their changes and then that of the last state. It acts on the change of the
    state before the block, and of each channel from the knot before the block on.
    """

    first: int
    end: int
    entries: slice
    effects: Floats


class _Step(NamedTuple):
    """The pass over a block, in terms of its standard normal variables and the number 1.

    Those are the coordinates of the belief before it, then its shocks. `changes` gives what the
    block's `effects` act on. `reflections` is the QR factorisation that has taken in the data.
    """

    changes: Floats
    reflections: Any
    innovations: Floats
    log_variances: Floats
    belief: Floats


class BlockSmoother:
    """The filter and smoother for ``weights * (gaps - change of the sensors) ~ N(0, 1)``."""

    def __init__(
        self,
        linear: Linearisation,
        priors: Sequence[Prior],
        weights: Floats,
        gaps: Floats,
        length: int | None = None,
    ) -> None:
        """A block has `length` knots, by default as many as are fastest."""
        self._linear, self._priors, self._weights, self._gaps = linear, priors, weights, gaps
        channels = linear.problem.channels
        of_sensors = sorted({prior.channel for prior in priors if prior.channel >= channels})
        self._channels = [*range(channels), *of_sensors]
        key = "blocks", *of_sensors
        if key not in linear.cache:
            noisy_sensors = [one - channels for one in of_sensors]
            linear.cache[key] = _condensed(linear, noisy_sensors, length), {}
        self._blocks, self._rotated = linear.cache[key]
        self._tables = [prior.transitions(linear.problem.steps) for prior in priors]
        self._spreads = [prior.spreads(linear.problem.steps) for prior in priors]
        self._size = linear.order + sum(prior.order for prior in priors)

    def innovations(self) -> tuple[Floats, Floats]:
        """Return the standardised innovations, and the logs of their variances over the noise's."""
        belief, parts = np.zeros((self._size, 1)), []
        for block in self._blocks:
            step = self._step(block, belief)
            belief = step.belief
            parts.append((step.innovations, step.log_variances))
        innovations, log_variances = map(np.concatenate, zip(*parts, strict=True))
        return innovations, log_variances

    def moments(
        self, with_variances: bool, on_roots: Callable[[int, Floats], None] | None = None
    ) -> tuple[Moments, Moments]:
        """Return the means and the variances; the latter are zero unless they are asked for.

        `on_roots` gets the roots of the states' covariances, block by block, with the first knot.
        """
        linear, beliefs = self._linear, [np.zeros((self._size, 1))]
        order, channels = linear.order, linear.problem.channels
        for block in self._blocks[:-1]:
            beliefs.append(self._step(block, beliefs[-1]).belief)
        mean, variance = (Moments.zeros(linear, self._size - order, own) for own in (order, 0))
        later = None
        for block in reversed(self._blocks):
            step, own = self._step(block, before := beliefs.pop()), slice(block.first, block.end)
            variables = _smoothed(step, later, with_variances)
            count, later = block.end - block.first, variables[: before.shape[1] - 1]
            if later.shape[1] > len(later) + 1:
                later = np.column_stack([triangular_root(later[:, :-1].T).T, later[:, -1]])
            changes = step.changes[:, :-1] @ variables
            changes[:, -1] += step.changes[:, -1]
            courses = changes[order:].reshape(len(self._channels), count + 1, -1)[:channels]
            cuts = np.cumsum([count * prior.order for prior in self._priors])[:-1]
            shocks = np.split(variables[len(later) :], cuts)
            parts = (
                (own, courses[:, 1:].swapaxes(0, 1)),
                (own, np.hstack([one.reshape(count, -1, one.shape[1]) for one in shocks])),
                (block.entries, self._sensor_roots(block, changes)),
            )
            for means, variances, (where, roots) in zip(mean, variance, parts, strict=False):
                means[where], variances[where] = roots[..., -1], np.sum(roots[..., :-1] ** 2, -1)
            if not on_roots:
                changes = changes[:, -1:]
            elif changes.shape[1] > len(changes) + 1:
                changes = np.column_stack([triangular_root(changes[:, :-1].T).T, changes[:, -1]])
            states = _course(linear, block.first, block.end, changes)[:, :order]
            mean.states[own] = states[..., -1]
            if on_roots:
                on_roots(block.first, states[..., :-1])
        mean.channels[:] += linear.iterate.values
        return mean, variance

    def _sensor_roots(self, block: Block, changes: Floats) -> Floats:
        return block.effects[: len(block.effects) - self._linear.order] @ changes

    def _step(self, block: Block, belief: Floats) -> _Step:
        """`belief` is ``[root, mean]`` of the model's and the priors' states before the block."""
        checkpoint()
        linear, count, known = self._linear, block.end - block.first, belief.shape[1] - 1
        order, width = linear.order, known + count * (self._size - linear.order)
        widened = np.zeros((self._size, width + 1))
        widened[:, :known], widened[:, -1] = belief[:, :-1], belief[:, -1]
        changes = np.zeros((block.effects.shape[1], width + 1))
        changes[:order] = widened[:order]
        courses, row, column = changes[order:].reshape(-1, count + 1, width + 1), order, known
        for prior, table, spreads in zip(self._priors, self._tables, self._spreads, strict=True):
            unrolled, own = _unrolled(linear, prior, table, block), slice(row, row + prior.order)
            values = unrolled[:, : prior.order] @ widened[own]
            factors = (
                np.repeat(spreads[block.first : block.end], prior.order)
                if len(spreads) > 1
                else spreads
            )
            values[:, column : column + count * prior.order] = unrolled[:, prior.order :] * factors
            courses[self._channels.index(prior.channel)] += values[: count + 1]
            widened[own], row, column = values[count + 1 :], own.stop, column + count * prior.order
        at_iterate = linear.iterate.values[np.maximum(np.arange(block.first - 1, block.end), 0)]
        courses[: at_iterate.shape[1], :, -1] -= at_iterate.T
        widened[:order] = block.effects[len(block.effects) - order :] @ changes

        rows, gaps, rest = self._weighted(block)
        seen, measured = rows @ changes, len(rows)
        stack = np.zeros((width + measured, measured + self._size), order="F")
        stack[:width, :measured], stack[:width, measured:] = seen[:, :-1].T, widened[:, :-1].T
        stack[range(width, width + measured), range(measured)] = 1
        packed, scales, _, _ = lapack.dgeqrf(stack, lwork=32 * stack.shape[1], overwrite_a=True)
        triangle = np.triu(packed[: measured + self._size])
        innovations, signs = gaps - seen[:, -1], np.sign(triangle.diagonal()[:measured])
        if measured:
            innovations = lapack.dtrtrs(triangle[:measured, :measured], innovations, trans=1)[0]
        means = widened[:, -1] + innovations @ triangle[:measured, measured:]
        return _Step(
            changes,
            (packed, scales, innovations),
            np.append(signs * innovations, rest),
            np.append(2 * np.log(signs * triangle.diagonal()[:measured]), np.zeros(len(rest))),
            np.column_stack([triangle[measured:, measured:].T, means]),
        )

    def _weighted(self, block: Block) -> tuple[Floats, Floats, Floats]:
        """Return the block's rows and gaps over their noise, and the gaps that nothing can close.

        More observations than columns are rotated into as many rows, once for all levels of noise.
        """
        weights, gaps = self._weights[block.entries], self._gaps[block.entries]
        effects, columns = block.effects[: len(gaps)], block.effects.shape[1]
        if len(gaps) <= columns + 1:
            return effects * weights[:, None], gaps * weights, np.empty(0)
        level, kept = weights.max(), self._rotated.get(block.first)
        if kept is None or not (
            np.array_equal(kept[0], gaps) and np.allclose(kept[1], weights / level, 1e-12, 0)
        ):
            rotated = triangular_root(np.column_stack([effects, gaps]) * (weights / level)[:, None])
            kept = self._rotated[block.first] = gaps, weights / level, rotated
        rest = np.full(len(gaps) - columns, abs(kept[2][-1, -1]) / np.sqrt(len(gaps) - columns))
        return level * kept[2][:-1, :-1], level * kept[2][:-1, -1], level * rest


def _smoothed(step: _Step, later: Floats | None, with_roots: bool) -> Floats:
    """Return ``[root, mean]`` of a block's variables, given that of the next one's coordinates."""
    packed, scales, innovations = step.reflections
    measured, size = len(innovations), step.belief.shape[1] - 1
    free = len(packed) - measured if with_roots else 0
    rotated = np.eye(len(packed), free + 1, -measured, order="F")
    rotated[:, -1] = 0
    rotated[:measured, -1] = innovations
    if later is not None:
        rotated[measured : measured + size, -1] = later[:, -1]
        if with_roots:
            rotated[measured : measured + size, :size] = 0
            rotated[measured : measured + size, : later.shape[1] - 1] = later[:, :-1]
    reflectors = packed[:, : len(scales)]
    found = lapack.dormqr("L", "N", reflectors, scales, rotated, 64 * (free + 65))[0]
    return np.asarray(found[: len(packed) - measured])


def _unrolled(linear: Linearisation, prior: Prior, table: Floats, block: Block) -> Floats:
    """Return a prior's value from the knot before the block on, then its last state.

    The columns are its state before the block, then its shocks.
    """
    kinds = linear.problem.steps.kinds[block.first : block.end]
    if prior.is_by_knot:
        kinds = np.arange(block.first, block.end, dtype=np.int32)
    kept = linear.cache.setdefault("unrolled", {})
    if (
        key := (table[kinds.min() : kinds.max() + 1].tobytes(), (kinds - kinds.min()).tobytes())
    ) not in kept:
        count, order = len(kinds), prior.order
        course = np.zeros((count + 1, 2 * order, order * (count + 1)))
        identity = np.eye(order * (count + 1)).reshape(count + 1, order, -1)
        course[0, :order], course[:-1, order:] = identity[0], identity[1:]
        propagate(np.ascontiguousarray(table), kinds, course)
        if len(kept) > _KEPT_UNROLLINGS:
            kept.clear()
        kept[key] = np.vstack([course[:, 0], course[-1, :order]])
    unrolled: Floats = kept[key]
    return unrolled


def _course(linear: Linearisation, first: int, end: int, changes: Floats) -> Floats:
    """Return the changes of the state and the channels at each knot of a block, for each case.

    The columns of `changes` are the cases, and its rows what a block's `effects` act on.
    """
    order, channels, count = linear.order, linear.problem.channels, end - first
    values = changes[order : order + channels * (count + 1)].reshape(
        channels, count + 1, changes.shape[1]
    )
    course = np.zeros((count + 1, order + 2 * channels, changes.shape[1]))
    course[0, :order] = changes[:order]
    course[:, order : order + channels] = values.swapaxes(0, 1)
    course[:-1, order + channels :] = course[1:, order : order + channels]
    propagate(linear.transitions, linear.kinds[first:end], course)
    return course[1:, : order + channels]


def _condensed(linear: Linearisation, noisy_sensors: list[int], length: int | None) -> list[Block]:
    """Each of the `noisy_sensors` has correlated noise, which is one more channel."""
    order, channels, knots = linear.order, linear.problem.channels, len(linear.kinds)
    # Across a block, an error must not grow so much that the data are lost to rounding.
    ends = [last + 1 for _, last in linear.cuts] if not length and linear.is_unstable else []
    length = length or max(max(_VALUES, order) // (channels + len(noisy_sensors)), 4)
    bounds = [0]
    for first, end in pairwise(np.unique([0, *ends, knots]).tolist()):
        bounds += np.linspace(first, end, -((first - end) // length) + 1).astype(int).tolist()[1:]
    blocks, alike = [], {}
    for first, end in pairwise(bounds):
        checkpoint()
        entries = slice(*np.searchsorted(linear.knots, [first, end]).tolist())
        at, numbers, count = linear.knots[entries] - first, linear.row_numbers[entries], end - first
        if (
            key := (linear.kinds[first:end].tobytes(), at.tobytes(), numbers.tobytes())
        ) not in alike:
            course = _course(linear, first, end, np.eye(order + channels * (count + 1)))
            seen = linear.observed(list(range(channels)), first, course)[1]
            is_own = linear.row_sensors[numbers, None] == noisy_sensors
            of_noise = is_own[:, :, None] * (at[:, None, None] + 1 == np.arange(count + 1))
            of_noise = np.pad(
                of_noise.reshape(len(at), len(noisy_sensors) * (count + 1)), [(0, order), (0, 0)]
            )
            alike[key] = np.hstack([np.vstack([seen, course[-1, :order]]), of_noise])
        blocks.append(Block(first, end, entries, alike[key]))
    return blocks
