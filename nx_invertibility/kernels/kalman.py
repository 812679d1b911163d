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
    record: Doubles,
) -> None:
    """Carry `belief`, which is ``[root, mean]``, through some steps and their observations.

    Step k has ``T = model[model_kinds[k]]`` and ``[A, L] = prior[prior_kinds[k]]``. `offsets` and
    `spreads` have a row for each step, or one for all. The step's observations are those from
    ``starts[k]`` to ``starts[k + 1]``. Observation i says that
    ``weights[i] * (targets[i] - rows[row_numbers[i]] @ z)`` is standard normal; its value before
    the update goes to `innovations`, and the variance of that to `variances`.

    Unless it is empty, ``record[k]`` gets the matrix that gives ``[z[k]; u[k-1]; e[k]]`` from
    ``[u[k]; r; 1]``, where r is standard normal and independent of all later data. With
    ``m = n + d``, the shapes are::

        model (kinds, n, m + d)     prior (kinds, d, d + q)     rows (distinct rows, m)
        offsets (steps or 1, n)     spreads (steps or 1, q)     record (steps, 2m + q, m + q + 1)
    """
    states = model.shape[1]
    prior_size = prior.shape[1]
    size = states + prior_size
    mean_column = size + spreads.shape[1]
    height = size + mean_column if record.shape[0] else size
    max_count = 0
    for step in range(len(model_kinds)):
        max_count = max(max_count, starts[step + 1] - starts[step])
    before = double_zeros(size + prior_size, mean_column + 1)
    after = double_zeros(height, mean_column + 1)
    gains = double_zeros(max_count + 1, height)
    transition = double_zeros(size, size)
    means, forecast = double_zeros(2, height)
    for i in range(size):
        for j in range(size):
            before[i, j] = belief[i, j]
        before[i, mean_column] = belief[i, size]

    step = 0
    repeated_until = 0
    while step < len(model_kinds):
        kind = model_kinds[step]
        prior_kind = prior_kinds[step]
        _advance_prior(prior[prior_kind], spreads[min(step, len(spreads) - 1)], before)
        _multiply(model[kind], before, after, states)
        for i in range(states, height):
            for j in range(mean_column + 1):
                after[i, j] = (
                    before[i + prior_size, j] if i < size else 1.0 * (i - size == j < mean_column)
                )
        _triangularise(after, size, mean_column)
        for i in range(states):
            after[i, mean_column] += offsets[min(step, len(offsets) - 1), i]

        for datum in range(starts[step], starts[step + 1]):
            place = datum - starts[step]
            row = row_numbers[datum]
            variances[datum] = _observe(rows[row], weights[datum], after, gains, place)
            total = targets[datum]
            for i in range(size):
                total -= rows[row, i] * after[i, mean_column]
            total *= weights[datum]
            innovations[datum] = total
            for i in range(height):
                after[i, mean_column] += gains[place, i] * total

        if step >= repeated_until:
            repeated_until = _end_of_repeats(
                step, model_kinds, prior_kinds, spreads, starts, row_numbers, weights
            )
            last = step
        else:
            last = repeated_until - 1 if _has_same_root(before, after, size) else step
        for i in range(size):
            for j in range(size):
                before[i, j] = after[i, j]
            before[i, mean_column] = after[i, mean_column]
        for i in range(height if record.shape[0] else 0):
            for j in range(mean_column + 1):
                record[step, i, j] = after[i, j]

        if last > step:
            # In the steady state the root and the gains stay, and only the mean needs work.
            _set_transition(model[kind], prior[prior_kind], transition)
            for i in range(size):
                means[i] = after[i, mean_column]
            for later in range(step + 1, last + 1):
                for i in range(size):
                    total = offsets[min(later, len(offsets) - 1), i] if i < states else 0.0
                    for j in range(size):
                        total += transition[i, j] * means[j]
                    forecast[i] = total
                for i in range(height):
                    means[i] = forecast[i]
                for place in range(starts[later + 1] - starts[later]):
                    datum = starts[later] + place
                    row = row_numbers[datum]
                    total = targets[datum]
                    for i in range(size):
                        total -= rows[row, i] * means[i]
                    total *= weights[datum]
                    innovations[datum] = total
                    variances[datum] = variances[starts[step] + place]
                    for i in range(height):
                        means[i] += gains[place, i] * total
                for i in range(height if record.shape[0] else 0):
                    for j in range(mean_column):
                        record[later, i, j] = after[i, j]
                    record[later, i, mean_column] = means[i]
            for i in range(size):
                before[i, mean_column] = means[i]
        step = last + 1

    for i in range(size):
        for j in range(size):
            belief[i, j] = before[i, j]
        belief[i, size] = before[i, mean_column]


def run_smoother(record: Doubles, belief: Doubles, with_roots: bool) -> None:
    """Go back through the filter's `record`, and condition it on the later data.

    `belief` is ``[root, mean]`` of the last step's u given all data, and becomes that of the u
    before the first step. The last column of each record becomes the smoothed mean, and, if
    `with_roots`, the other columns a root of the smoothed covariance.
    """
    size = belief.shape[0]
    height = record.shape[1]
    mean_column = record.shape[2] - 1
    later = double_zeros(height, size + 1)
    earlier = double_zeros(size, mean_column)
    recorded = double_zeros(height, mean_column)
    is_steady = False
    for step in range(record.shape[0] - 1, -1, -1):
        differences = 0
        for i in range(height if with_roots else 0):
            for j in range(mean_column):
                differences += record[step, i, j] != recorded[i, j]
                recorded[i, j] = record[step, i, j]
        # Where the filter was in its steady state, the smoother's root reaches one too.
        is_steady = is_steady and not differences
        if with_roots and not is_steady:
            _multiply(record[step], belief, later, height)
            for i in range(height):
                for j in range(size):
                    record[step, i, j] = later[i, j]
                record[step, i, mean_column] += later[i, size]
            for i in range(size):
                for j in range(mean_column):
                    earlier[i, j] = record[step, size + i, j]
            _triangularise(earlier, size, mean_column)
            is_steady = not differences and _has_same_root(belief, earlier, size)
            for i in range(size):
                for j in range(size):
                    belief[i, j] = earlier[i, j]
        else:
            for i in range(height):
                total = 0.0
                for j in range(size):
                    total += record[step, i, j] * belief[j, size]
                record[step, i, mean_column] += total
                for j in range(size if with_roots else 0):
                    record[step, i, j] = later[i, j]
        for i in range(size):
            belief[i, size] = record[step, size + i, mean_column]


def _advance_prior(prior: Doubles, spreads: Doubles, before: Doubles) -> None:
    """Write ``[root, mean]`` of s[k] below that of ``[x[k-1]; s[k-1]]``."""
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
    shrinkage = 1 / (variance + variance**0.5)
    for i in range(joint.shape[0]):
        total = 0.0
        for j in range(size):
            total += joint[i, j] * gains[work_row, j]
        gains[place, i] = total / variance
        factor = shrinkage * total
        for j in range(size):
            joint[i, j] -= factor * gains[work_row, j]
    return variance


def _set_transition(model: Doubles, prior: Doubles, transition: Doubles) -> None:
    """Write the matrix that takes z[k-1] to z[k] without shocks."""
    states = model.shape[0]
    size = transition.shape[0]
    for i in range(size):
        for j in range(size):
            if i < states:
                transition[i, j] = model[i, j]
                for inner in range(size - states if j >= states else 0):
                    transition[i, j] += model[i, size + inner] * prior[inner, j - states]
            else:
                transition[i, j] = prior[i - states, j - states] if j >= states else 0.0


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


def _multiply(left: Doubles, right: Doubles, product: Doubles, height: int) -> None:
    """Set the first rows of `product` to ``left @ right``, ignoring further columns of `left`."""
    depth = right.shape[0]
    width = right.shape[1]
    if depth > _MAX_ROWS_LOOPED:
        blas_multiply(left, right, product)
        return
    for i in range(height):
        for j in range(width):
            product[i, j] = 0.0
        for inner in range(depth):
            factor = left[i, inner]
            if factor != 0:
                for j in range(width):
                    product[i, j] += factor * right[inner, j]


def _triangularise(matrix: Doubles, size: int, width: int) -> None:
    """Make the first `size` rows lower triangular, by reflections of the first `width` columns."""
    if size > 2 * _MAX_ROWS_LOOPED:
        lapack_triangularise(matrix, size, width)
        return
    for pivot in range(size):
        length = 0.0
        for j in range(pivot, width):
            length += matrix[pivot, j] * matrix[pivot, j]
        if length < 1e-290:
            for j in range(pivot, width):
                matrix[pivot, j] = 0.0
            continue
        length = length**0.5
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
