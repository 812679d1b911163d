"""Heavy-tailed distributions as mixtures of zero-mean Gaussians, by expectation propagation.

The smoother needs one Gaussian N(0, v) for each heavy-tailed number e. The rest of the problem
gives e a normal distribution, its *cavity*. The variance v is chosen so that ``cavity * N(0, v)``
has the same mean square as ``cavity * mixture``.
"""

from typing import NamedTuple

import numpy as np

from nx_invertibility.arrays import Floats

# All variances are updated at once although neighbours explain the same data, so each update is
# damped by this factor.
DAMPING = 0.7


class Match(NamedTuple):
    """The matched `variances`, and the log evidence under the mixtures minus that under them."""

    variances: Floats
    correction: float


def log_normal(distances: Floats, variances: Floats) -> Floats:
    """Return the log density of a normal distribution with the mean 0."""
    return np.asarray(-(distances**2 / variances + np.log(2 * np.pi * variances)) / 2)


def mixture_likelihood(
    means: Floats, cavity_variances: Floats, variances: Floats, weights: Floats
) -> tuple[Floats, Floats]:
    """Return each number's log evidence (n,), and its components' probabilities (n, components).

    `means` and `cavity_variances` describe the cavities. `variances` (n, components) and `weights`
    describe the mixtures.
    """
    terms = log_normal(means[:, None], variances + cavity_variances[:, None]) + np.log(weights)
    highest = terms.max(axis=1, keepdims=True)
    memberships = np.exp(terms - highest)
    totals = memberships.sum(axis=1, keepdims=True)
    return (highest + np.log(totals))[:, 0], memberships / totals


def match_mixture(
    means: Floats, cavity_variances: Floats, variances: Floats, weights: Floats, present: Floats
) -> Match:
    """Move the `present` variances towards the matching ones; see `mixture_likelihood`."""
    likelihood, memberships = mixture_likelihood(means, cavity_variances, variances, weights)
    # With a cavity N(m, c), a Gaussian of variance v gives the mean square (t m)² + t c, where t =
    # v / (v + c). That is solved both for t and for 1 - t, since either may be tiny.
    squares, totals = means**2, variances + cavity_variances[:, None]
    kept, lost = variances / totals, 1 / totals
    square = np.sum(
        memberships * kept * (kept * squares[:, None] + cavity_variances[:, None]), axis=1
    )
    deficit = np.sum(
        memberships * lost * ((1 + kept) * squares[:, None] + cavity_variances[:, None]), axis=1
    )
    root = np.sqrt(cavity_variances**2 + 4 * squares * square)
    matched = (
        square * (2 * squares + cavity_variances + root) / (deficit * (cavity_variances + root))
    )
    matched = np.where(np.isfinite(matched) & (matched > 0), matched, present)
    moved = present * (matched / present) ** DAMPING
    return Match(moved, float(np.sum(likelihood - log_normal(means, moved + cavity_variances))))
