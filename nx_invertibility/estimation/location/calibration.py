"""A last comparison of the best hypotheses, which relies less on the stationary prior.

Where several places fit the data, the prior on the input's course decides between them. Real inputs
are often zero for much of the time. A stationary prior then favours a place further from the
sensors, whose delay explains their silence. So the best hypotheses are compared again with inputs
that may start and end, and a share of their probability goes by their fit alone.
"""

from collections.abc import Mapping
from itertools import combinations

import numpy as np
from scipy import special

from nx_invertibility.checkpoints import checkpoint
from nx_invertibility.estimation.location.hypotheses import Hypothesis
from nx_invertibility.estimation.location.refit import Refit
from nx_invertibility.estimation.location.screening import Screen

# At most so many hypotheses are compared, whose log posterior is this near to the highest.
_MOST_COMPARED, _NEAR = 12, 20
# Log posteriors that differ by less are tied, as those of symmetric places are.
_TIE = 0.05
_SHARE_BY_FIT = 0.1
_TIMESCALES = 5


def score_corrections(
    scores: Mapping[Hypothesis, float],
    fitted: Mapping[Hypothesis, Refit],
    screen: Screen,
    *,
    is_bounded: bool,
) -> dict[Hypothesis, float]:
    """Return what to add to the log posteriors in `scores`.

    Only hypotheses of the best one's size are compared, and they keep their total probability. A
    larger one follows the best of those that it contains, unless it is the more probable itself.
    The screen knows no bounds, so where a problem `is_bounded` it cannot vouch for a fit.
    """
    best = max(scores, key=scores.__getitem__)
    near = [one for one in scores if len(one) == len(best) and scores[one] > scores[best] - _NEAR]
    near.sort(key=lambda places: -scores[places])
    compared = near[:_MOST_COMPARED]
    if len(compared) < 2:
        return {}
    old = np.array([scores[places] for places in compared])
    new, fits = old.copy(), np.empty(len(compared))
    for row, places in enumerate(compared):
        checkpoint()
        choices = screen.assessment(places).choices
        gains, own_fits = np.transpose(
            [
                screen.evidence.transient_gain(
                    place, {one: choices[one] for one in places if one != place}, _TIMESCALES
                )
                for place in places
            ]
        )
        fits[row] = own_fits.mean()
        # The gains are over the smooth prior. A refit with another one has part of them already.
        if not fitted[best].min_timescale:
            continue
        if places not in fitted or fitted[places].min_timescale:
            new[row] += gains.sum()
        elif not is_bounded:
            smooth = scores[best] + screen.gain(places) - screen.gain(best)
            new[row] = max(old[row], smooth + gains.sum())
    # The last one stands for all that tie with it, so that their order decides nothing.
    tied = [one for one in near[_MOST_COMPARED:] if scores[one] > old[-1] - _TIE]
    for values in (old, new, fits):
        values[-1] += np.log1p(len(tied))
    new = special.log_softmax(new)
    if not is_bounded:
        by_fit = np.log(_SHARE_BY_FIT) + special.log_softmax(fits)
        new = np.logaddexp(np.log(1 - _SHARE_BY_FIT) + new, by_fit)
    found = dict(zip(compared, (new + special.logsumexp(old) - old).tolist(), strict=True))
    found |= dict.fromkeys(tied, found[compared[-1]])
    for places in (one for one in scores if len(one) > len(best)):
        parts = [one for one in combinations(places, len(best)) if one in found]
        if parts and scores[part := max(parts, key=scores.__getitem__)] > scores[places]:
            found[places] = found[part]
    return found
