"""Approximate evidence of many sets of places, in the model linearised along one trajectory.

The search is greedy: it adds one place at a time to the best smaller sets.
"""

from collections.abc import Iterable

import numpy as np

from nx_invertibility.arrays import Floats
from nx_invertibility.checkpoints import checkpoint
from nx_invertibility.estimation.location.hypotheses import Hypotheses, Hypothesis
from nx_invertibility.estimation.location.spectral import Assessment, SpectralEvidence

_ROUGH_TIMESCALES, _TIMESCALES = 3, 5
# This many of the best sets are extended, and this many get their hyperparameters refined.
_EXTENDED, _REFINED = 2, 3
# A set is not pursued if its log posterior is this far below the best of its size.
_FAR = 10
# Of the sets that a sieve has rated, at most so many are assessed.
_SIEVED = 10


class Screen:
    """The screen along the fit of the set `anchor`. `found` holds every set assessed so far."""

    def __init__(
        self, evidence: SpectralEvidence, hypotheses: Hypotheses, anchor: Hypothesis
    ) -> None:
        self.evidence, self._hypotheses, self.anchor = evidence, hypotheses, anchor
        self.found: dict[Hypothesis, Assessment] = {(): evidence.assess((), {}, _TIMESCALES)}
        self.found[anchor] = evidence.assess(anchor * min(len(anchor), 2), {}, _TIMESCALES)
        self._of_residuals = evidence.assess((), self.found[anchor].choices, 0).of_residuals
        self._extended: set[tuple[Hypothesis, bool]] = set()
        self._refined = {anchor}
        self._rough: dict[Hypothesis, float] = {}

    def gains(self) -> dict[Hypothesis, float]:
        """Return the `gain` of every set looked at, also of those that were only sieved."""
        return self._rough | {places: self.gain(places) for places in self.found}

    def assessment(self, places: Hypothesis) -> Assessment:
        """Return a set's entry in `found`, computing it if necessary."""
        if places not in self.found:
            self.found[places] = self.evidence.assess(places * 2, {}, _TIMESCALES)
        return self.found[places]

    def gain(self, places: Hypothesis) -> float:
        """Return by how much a set's log evidence exceeds the anchor's."""
        gain = self.found[places].log_evidence - self.found[self.anchor].log_evidence
        if set(self.anchor) < set(places):
            # The screen's coarse inputs miss part of the anchor's input. That part must not count
            # as a further error.
            gain = min(gain, self.found[places].of_residuals - self._of_residuals)
        return gain

    @property
    def coarseness_loss(self) -> float:
        """The log evidence that the anchor loses because the screen's inputs are coarse."""
        return max(self._of_residuals - self.found[self.anchor].log_evidence, 0)

    def explore(self, size: int) -> None:
        """Assess sets of up to `size` places."""
        self._extend([()])
        for count in range(2, size + 1):
            self._extend([self.anchor] if len(self.anchor) == count - 1 else [])
            self._extend(self._best(count - 1, _EXTENDED))
            # The earlier places' hyperparameters were chosen while they had to explain everything.
            for places in set(self._best(count, _REFINED)) - self._refined:
                self._refined.add(places)
                refined = self.evidence.assess(places, self.found[places].choices, _TIMESCALES)
                self.found[places] = refined._replace(of_residuals=self.found[places].of_residuals)
            # The first place of the best set may have been a stand-in for another.
            for best in self._best(count, 1):
                smaller = max(map(self._score, self._best(count - 1, 1)))
                needs_all = self._score(best) > smaller + _FAR
                bases = (best[:at] + best[at + 1 :] for at in range(count))
                self._extend(bases, self.found[best] if needs_all else None)

    def _score(self, places: Hypothesis) -> float:
        return self.found[places].log_evidence + self._hypotheses.log_prior(places)

    def _best(self, size: int, count: int) -> list[Hypothesis]:
        alike = [places for places in self.found if len(places) == size]
        best = sorted(alike, key=lambda places: -self._score(places))[:count]
        return [places for places in best if self._score(places) > self._score(best[0]) - _FAR]

    def _extend(self, bases: Iterable[Hypothesis], larger: Assessment | None = None) -> None:
        """Add each place to the `bases`, which keep their hyperparameters from a `larger` set.

        A base's own ones are far off if it explains only a part of the data.
        """
        is_exchange = larger is not None
        for base in bases:
            if (base, is_exchange) in self._extended:
                continue
            self._extended.add((base, is_exchange))
            timescales = _ROUGH_TIMESCALES if base and not is_exchange else _TIMESCALES
            choices, extensions = self.assessment(base).choices, self._hypotheses.extensions(base)
            choices = {place: larger.choices[place] for place in base} if larger else choices
            rough = self.evidence.rough_gains(choices, is_exchange=is_exchange)
            chosen = extensions if rough is None else self._promising(extensions, rough)
            for place, places in chosen:
                checkpoint()
                if places not in self.found:
                    self.found[places] = self.evidence.assess([place], choices, timescales)
                elif is_exchange and places not in self._refined:
                    old, new = (
                        self.found[places],
                        self.evidence.assess([place], choices, timescales),
                    )
                    if new.log_evidence > old.log_evidence:
                        self.found[places] = new._replace(of_residuals=old.of_residuals)
            if rough is not None:
                # Correct the sieve's gains by their median error on the sets that were assessed.
                offsets = [self.gain(places) - rough[place] for place, places in chosen]
                gains = (rough + np.median(offsets or [self.gain(base)])).tolist()
                least = max(gains) - 3 * _FAR if base else -np.inf
                self._rough |= {
                    one: gains[place] for place, one in extensions if gains[place] > least
                }

    def _promising(
        self, extensions: list[tuple[int, Hypothesis]], rough: Floats
    ) -> list[tuple[int, Hypothesis]]:
        """Choose the best extensions, unless they are far less probable than the base alone."""
        gains = rough[[place for place, _ in extensions]]
        best = np.argsort(-gains, kind="stable")[:_SIEVED]
        least = -self._hypotheses.log_prior((0,)) - _FAR / 2
        # The sieve's inputs are coarse, so its error grows with the gain.
        least = max(least, 0.99 * gains.max(initial=0) - _FAR)
        return [extensions[at] for at in best if gains[at] > least]
