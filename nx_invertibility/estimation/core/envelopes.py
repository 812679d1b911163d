"""A smooth prior whose size varies over time, for inputs that are quiet in some stretches.

A stationary prior that is large enough for an input's peak lets the estimate follow the noise
everywhere else. Here an *envelope* scales the prior's shocks. Its logarithm is piecewise linear
between *nodes*, whose values are hyperparameters with independent normal hyperpriors.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nx_invertibility.arrays import Floats
from nx_invertibility.estimation.core.hyperparameters import Tuned, fisher_scoring
from nx_invertibility.estimation.core.priors import Smooth
from nx_invertibility.estimation.core.smoothing.smoother import Hyperparameters, Posterior
from nx_invertibility.estimation.run_grids import Steps

# The degrees of freedom from node to node, and the hyperprior's standard deviation at a node.
_NODE_SPACING, _NODE_SPREAD = 4, 1.5
_MAX_ROUNDS, _NEWTON_STEPS = 8, 8
# The rounds end once one gains less log evidence than this.
_SETTLED = 0.2


@dataclass(frozen=True)
class Modulated(Smooth):
    """The smooth prior with a factor `envelope` (knots,) on its shocks.

    `correction` is the change in log evidence from integrating the envelope out. `stationary` is
    the best prior without an envelope.
    """

    envelope: Floats = field(kw_only=True)
    correction: float = field(kw_only=True)
    stationary: Smooth = field(kw_only=True)

    def spreads(self, steps: Steps) -> Floats:
        return self.size * self.envelope

    def log_hyperprior(self, steps: Steps) -> float:
        return super().log_hyperprior(steps) + self.correction


class _Nodes(NamedTuple):
    """Each knot lies between two `neighbours` (2, knots), which have these `weights` in it."""

    neighbours: NDArray[np.intp]
    weights: Floats

    @classmethod
    def of(cls, steps: Steps, freedom: Floats) -> "_Nodes":
        """Space the nodes by the knots' degrees of `freedom`, so that the data determine each.

        Every run has its own nodes. Its first shock draws the initial value and slope, and has a
        node to itself.
        """
        positions, first = [], 0.0
        for own in np.split(freedom, np.flatnonzero(steps.kinds < 2)[1:]):
            positions.append(first + np.append(0, 1 + np.cumsum(own[1:]) / _NODE_SPACING))
            first = np.floor(positions[-1][-1]) + 2
        shares, earlier = np.modf(np.concatenate(positions))
        return cls(np.array([earlier, earlier + 1], np.intp), np.array([1 - shares, shares]))

    def pooled(self, of_knots: Floats) -> Floats:
        return np.bincount(self.neighbours.ravel(), (self.weights * of_knots).ravel()).astype(float)

    def interpolated(self, of_nodes: Floats) -> Floats:
        return np.asarray(np.sum(self.weights * of_nodes[self.neighbours], axis=0))


def with_envelopes(tuned: Tuned) -> Tuned:
    """Give each smooth input an envelope if that raises the evidence; return `tuned` if none."""
    hyper, inputs = tuned.posterior.hyper, len(tuned.posterior.linear.problem.inputs)
    for place, prior in enumerate(hyper.priors):
        is_alone = sum(one.channel == prior.channel for one in hyper.priors) == 1
        if type(prior) is Smooth and prior.channel < inputs and is_alone:
            tuned = max([tuned, *_envelopes(tuned, place)], key=lambda one: one.log_evidence)
    return tuned


def without_envelopes(hyper: Hyperparameters) -> Hyperparameters:
    """Return to the best stationary priors; return `hyper` if there is no envelope."""
    for place, prior in enumerate(hyper.priors):
        if isinstance(prior, Modulated):
            hyper = hyper.with_prior(place, prior.stationary)
    return hyper


def _envelopes(start: Tuned, place: int) -> Iterator[Tuned]:
    """Yield each round of updating one prior's envelope and scoring the other hyperparameters."""
    linear, own = start.posterior.linear, start.posterior.columns[place]

    def freedom_of(posterior: Posterior) -> Floats:
        return np.asarray(np.sum(1 - posterior.variance.shocks[:, own], axis=1).clip(0))

    nodes = _Nodes.of(linear.problem.steps, freedom_of(start.posterior))
    tuned, logs, last = start, np.zeros(nodes.neighbours.max() + 1), -np.inf
    for remaining in reversed(range(_MAX_ROUNDS)):
        posterior, hyper = tuned.posterior, tuned.posterior.hyper
        freedom = nodes.pooled(freedom_of(posterior))
        energy = nodes.pooled(np.sum(posterior.mean.shocks[:, own] ** 2, axis=1))
        logs = _updated(logs, energy, freedom)
        # Laplace's approximation; the Fisher information at a node is at most twice its freedom.
        cost = np.sum((logs / _NODE_SPREAD) ** 2 + np.log1p(2 * freedom * _NODE_SPREAD**2)) / 2
        changes: dict[str, Any] = {
            "envelope": np.exp(nodes.interpolated(logs)),
            "correction": -float(cost),
            "stationary": start.posterior.hyper.priors[place],
        }
        prior = Modulated(**vars(hyper.priors[place]) | changes)
        tuned = fisher_scoring(Posterior(linear, hyper.with_prior(place, prior)), True, _SETTLED, 1)
        yield tuned
        gain, last = tuned.log_evidence - last, tuned.log_evidence
        if not gain > _SETTLED or last + remaining * gain < start.log_evidence:
            break


def _updated(logs: Floats, energy: Floats, freedom: Floats) -> Floats:
    """MacKay's update of each node, which equates its shocks' `energy` with their `freedom`.

    The hyperprior leaves no closed form, so Newton's method solves the equation.
    """
    new, precision = logs.copy(), _NODE_SPREAD**-2
    for _ in range(_NEWTON_STEPS):
        scaled = energy * np.exp(2 * (logs - new))
        new += np.clip((scaled - freedom - precision * new) / (2 * scaled + precision), -0.7, 0.7)
    return new
