"""A square-root Kalman filter and smoother, and the plain linear recursion.

The state ``z = [x; s]`` has the model's part x (n values) and the prior's part s (d values)::

    s[k] = A s[k-1] + L (spreads[k] * e[k])        e[k] holds q standard normal numbers
    x[k] = T [x[k-1]; s[k-1]; s[k]] + offsets[k]

Its distribution is stored as ``z = mean + root @ u`` with a standard normal u, so the covariance is
``root @ root.T``. A *belief* is the matrix ``[root, mean]``, of shape (n + d, n + d + 1). Only
orthogonal and contracting maps act on u, and no root is inverted, so states without any variance,
nearly exact data and unstable models need no special care.

Where consecutive steps have the same matrices and weights, the root converges to a steady state.
From then on only the mean is updated, until a step differs.

Matrices here are NumPy arrays. BLAS handles the large ones, and all if this file runs interpreted.
"""

import math

from nx_invertibility.kernels import is_compiled
from nx_invertibility.kernels.runtime import (
    Doubles,
    Indices,
    blas_multiply,
    double_zeros,
    lapack_triangularise,
)

# Up to this many rows, loops beat the cost of calling BLAS.
_MAX_ROWS_LOOPED = 28 if is_compiled() else 0
# A root that changes by less than this share in one step has reached its steady state.
_STEADY_CHANGE = 1e-10


def propagate(transitions: Doubles, kinds: Indices, courses: Doubles) -> None:
    """Set ``courses[k + 1, :n] = transitions[kinds[k]] @ courses[k]``, for each k in turn.

    Below the n states, `courses` holds what drives them. Each column is one case.
    """
    size = transitions.shape[1]
    for step in range(len(kinds)):
        _multiply(transitions[kinds[step]], courses[step], courses[step + 1], size)


def run_filter(
    model: Doubles,
    model_kinds: Indices,
    offsets: Doubles,
    prior: Doubles,
    prior_kinds: Indices,
    spreads: Doubles,
    starts: Indices,
    rows: Doubles,
    row_numbers: Indices,
    weights: Doubles,
    targets: Doubles,
    belief: Doubles,
    innovations: Doubles,
    variances: Doubles,
    roots: Doubles,
    root_steps: Indices,
    means: Doubles,
) -> None:
    """Carry `belief`, which is ``[root, mean]``, through some steps and their observations.

    Step k has ``T = model[model_kinds[k]]`` and ``[A, L] = prior[prior_kinds[k]]``. `offsets` and
    `spreads` have a row for each step, or one for all. The step's observations are those from
    ``starts[k]`` to ``starts[k + 1]``. Observation i says that
    ``weights[i] * (targets[i] - rows[row_numbers[i]] @ z)`` is standard normal; its value before
    the update goes to `innovations`, and the variance of that to `variances`.

    The last three arguments are the *record*. Unless they are empty, they are filled so that::

        [z[k]; u[k-1]; e[k]] = means[k] + roots[root_steps[k]] @ [u[k]; r]

    Here r is standard normal and independent of all later data. Steps in a steady state share one
    root, and leave their own places in `roots` untouched. With ``m = n + d``, the shapes are::

        model (kinds, n, m + d)     prior (kinds, d, d + q)     rows (distinct rows, m)
        offsets (steps or 1, n)     spreads (steps or 1, q)     roots (steps, 2m + q, m + q)
    """
    states = model.shape[1]
    prior_size = prior.shape[1]
    size = states + prior_size
    width = size + spreads.shape[1]
    is_recorded = len(root_steps) > 0
    height = size + width if is_recorded else size
    max_count = 0
    for step in range(len(model_kinds)):
        max_count = max(max_count, starts[step + 1] - starts[step])
    # Before a step, the rows are those of [x[k-1]; s[k-1]; s[k]]. After it, those of the record.
    before = double_zeros(size + prior_size, width)
    after = double_zeros(height, width)
    mean_before, mean = double_zeros(2, height + prior_size)
    gains = double_zeros(max_count + 1, height)
    for i in range(size):
        for j in range(size):
            before[i, j] = belief[i, j]
        mean[i] = belief[i, size]

    root_step = repeated_until = steady_until = 0
    for step in range(len(model_kinds)):
        kind = model_kinds[step]
        prior_kind = prior_kinds[step]
        first = starts[step]
        count = starts[step + 1] - first
        if step >= steady_until:
            root_step = step
            _advance_prior(prior[prior_kind], spreads[min(step, len(spreads) - 1)], before)
            _multiply(model[kind], before, after, states)
            for i in range(states, size):
                for j in range(width):
                    after[i, j] = before[i + prior_size, j]
            for i in range(size, height):
                for j in range(width):
                    after[i, j] = 0.0
                after[i, i - size] = 1.0
            _triangularise(after, size)
            for datum in range(first, first + count):
                variances[datum] = _observe(
                    rows[row_numbers[datum]], weights[datum], after, gains, datum - first
                )
            if step >= repeated_until:
                repeated_until = _end_of_repeats(
                    step, model_kinds, prior_kinds, spreads, starts, row_numbers, weights
                )
            elif _has_same_variances(variances, first, count) and _has_same_root(
                before, after, size
            ):
                steady_until = repeated_until
            for i in range(size):
                for j in range(size):
                    before[i, j] = after[i, j]
            for i in range(height if is_recorded else 0):
                for j in range(width):
                    roots[step, i, j] = after[i, j]

        for i in range(size):
            mean_before[i] = mean[i]
        for i in range(prior_size):
            total = 0.0
            for j in range(prior_size):
                total += prior[prior_kind, i, j] * mean_before[states + j]
            mean[states + i] = mean_before[size + i] = total
        for i in range(states):
            total = offsets[min(step, len(offsets) - 1), i]
            for j in range(size + prior_size):
                total += model[kind, i, j] * mean_before[j]
            mean[i] = total
        for i in range(size, height):
            mean[i] = 0.0
        for place in range(count):
            datum = first + place
            total = targets[datum]
            for i in range(size):
                total -= rows[row_numbers[datum], i] * mean[i]
            total *= weights[datum]
            innovations[datum] = total
            variances[datum] = variances[starts[root_step] + place]
            for i in range(height):
                mean[i] += gains[place, i] * total
        if is_recorded:
            root_steps[step] = root_step
            for i in range(height):
                means[step, i] = mean[i]

    for i in range(size):
        for j in range(size):
            belief[i, j] = before[i, j]
        belief[i, size] = mean[i]


def run_smoother(
    roots: Doubles, root_steps: Indices, means: Doubles, belief: Doubles, with_roots: bool
) -> None:
    """Go back through the filter's record, and condition it on the later data.

    `belief` is ``[root, mean]`` of the last step's u given all data, and becomes that of the u
    before the first step. `means` become the smoothed means. If `with_roots`, then
    ``roots[root_steps[k]]`` becomes a root of the smoothed covariance.
    """
    size = belief.shape[0]
    height = roots.shape[1]
    width = roots.shape[2]
    later = double_zeros(height, size + 1)
    earlier = double_zeros(size, width)
    filtered = -1
    is_steady = False
    for step in range(len(root_steps) - 1, -1, -1):
        is_repeated = root_steps[step] == filtered
        filtered = root_steps[step]
        for i in range(height):
            total = 0.0
            for j in range(size):
                total += roots[filtered, i, j] * belief[j, size]
            means[step, i] += total
        for i in range(size):
            belief[i, size] = means[step, size + i]

        # Where the filter was in its steady state, the smoother's root reaches one too.
        if is_steady and is_repeated:
            root_steps[step] = root_steps[step + 1]
        elif with_roots:
            root_steps[step] = step
            _multiply(roots[filtered], belief, later, height)
            for i in range(height):
                for j in range(size):
                    roots[step, i, j] = later[i, j]
                for j in range(size, width):
                    roots[step, i, j] = roots[filtered, i, j]
            for i in range(size):
                for j in range(width):
                    earlier[i, j] = roots[step, size + i, j]
            _triangularise(earlier, size)
            is_steady = is_repeated and _has_same_root(belief, earlier, size)
            for i in range(size):
                for j in range(size):
                    belief[i, j] = earlier[i, j]


def _advance_prior(prior: Doubles, spreads: Doubles, before: Doubles) -> None:
    """Write the root of s[k] below that of ``[x[k-1]; s[k-1]]``."""
    prior_size = prior.shape[0]
    size = before.shape[0] - prior_size
    for i in range(prior_size):
        for j in range(before.shape[1]):
            before[size + i, j] = 0.0
        for inner in range(prior_size):
            factor = prior[i, inner]
            if factor != 0:
                for j in range(before.shape[1]):
                    before[size + i, j] += factor * before[size - prior_size + inner, j]
        for j in range(len(spreads)):
            before[size + i, size + j] = prior[i, prior_size + j] * spreads[j]


def _observe(row: Doubles, weight: float, joint: Doubles, gains: Doubles, place: int) -> float:
    """Shrink the root by Potter's update, store the gain, and return the innovation's variance.

    The last row of `gains` is workspace.
    """
    size = len(row)
    work_row = gains.shape[0] - 1
    for j in range(size):
        gains[work_row, j] = 0.0
    for i in range(size):
        factor = weight * row[i]
        if factor != 0:
            for j in range(size):
                gains[work_row, j] += factor * joint[i, j]
    variance = 1.0
    for j in range(size):
        variance += gains[work_row, j] * gains[work_row, j]
    shrinkage = 1 / (variance + math.sqrt(variance))
    for i in range(joint.shape[0]):
        total = 0.0
        for j in range(size):
            total += joint[i, j] * gains[work_row, j]
        gains[place, i] = total / variance
        factor = shrinkage * total
        for j in range(size):
            joint[i, j] -= factor * gains[work_row, j]
    return variance


def _end_of_repeats(
    first: int,
    model_kinds: Indices,
    prior_kinds: Indices,
    spreads: Doubles,
    starts: Indices,
    row_numbers: Indices,
    weights: Doubles,
) -> int:
    """Return the next step that differs from the `first` in more than its offsets and targets."""
    count = starts[first + 1] - starts[first]
    for step in range(first + 1, len(model_kinds)):
        if model_kinds[step] != model_kinds[first] or prior_kinds[step] != prior_kinds[first]:
            return step
        if starts[step + 1] - starts[step] != count:
            return step
        for j in range(spreads.shape[1] if len(spreads) > 1 else 0):
            if spreads[step, j] != spreads[first, j]:
                return step
        for j in range(starts[step], starts[step + 1]):
            if row_numbers[j] != row_numbers[j - count] or weights[j] != weights[j - count]:
                return step
    return len(model_kinds)


def _has_same_root(before: Doubles, after: Doubles, size: int) -> bool:
    """Return whether each row of the root has changed by less than `_STEADY_CHANGE`, relatively."""
    for i in range(size):
        length = 0.0
        change = 0.0
        for j in range(size):
            length += after[i, j] * after[i, j]
            change += (after[i, j] - before[i, j]) * (after[i, j] - before[i, j])
        if not change <= _STEADY_CHANGE * _STEADY_CHANGE * length:
            return False
    return True


def _has_same_variances(variances: Doubles, first: int, count: int) -> bool:
    """Return whether a step's innovations have the same variances as those of the step before.

    A wide direction that no sensor sees can dominate each row of the root, and hide from
    `_has_same_root` that the data are still narrowing another one.
    """
    for datum in range(first, first + count):
        change = variances[datum] - variances[datum - count]
        if not math.fabs(change) <= _STEADY_CHANGE * variances[datum]:
            return False
    return True


def _multiply(left: Doubles, right: Doubles, product: Doubles, height: int) -> None:
    """Set the first rows of `product` to ``left @ right``, ignoring further columns of `left`."""
    depth = right.shape[0]
    width = right.shape[1]
    if depth > _MAX_ROWS_LOOPED:
        blas_multiply(left, right, product)
        return
    # Four sums at a time stay in the processor's registers.
    in_fours = width - width % 4
    for i in range(height):
        for j in range(0, in_fours, 4):
            first = second = third = fourth = 0.0
            for inner in range(depth):
                factor = left[i, inner]
                if factor != 0:
                    first += factor * right[inner, j]
                    second += factor * right[inner, j + 1]
                    third += factor * right[inner, j + 2]
                    fourth += factor * right[inner, j + 3]
            product[i, j], product[i, j + 1] = first, second
            product[i, j + 2], product[i, j + 3] = third, fourth
        for j in range(in_fours, width):
            first = 0.0
            for inner in range(depth):
                if left[i, inner] != 0:
                    first += left[i, inner] * right[inner, j]
            product[i, j] = first


def _triangularise(matrix: Doubles, size: int) -> None:
    """Make the first `size` rows lower triangular, by reflections of the columns."""
    if size > 2 * _MAX_ROWS_LOOPED:
        lapack_triangularise(matrix, size)
        return
    width = matrix.shape[1]
    for pivot in range(size):
        length = 0.0
        for j in range(pivot, width):
            length += matrix[pivot, j] * matrix[pivot, j]
        if length < 1e-290:
            for j in range(pivot, width):
                matrix[pivot, j] = 0.0
            continue
        length = math.sqrt(length)
        sign = 1.0 if matrix[pivot, pivot] >= 0 else -1.0
        matrix[pivot, pivot] += sign * length
        scale = sign / (length * matrix[pivot, pivot])
        for i in range(pivot + 1, matrix.shape[0]):
            total = 0.0
            for j in range(pivot, width):
                total += matrix[i, j] * matrix[pivot, j]
            total *= scale
            for j in range(pivot, width):
                matrix[i, j] -= total * matrix[pivot, j]
            # A positive diagonal makes the root unique, so that a steady state can be noticed.
            matrix[i, pivot] *= -sign
        for j in range(pivot, width):
            matrix[pivot, j] = 0.0
        matrix[pivot, pivot] = length
