"""Which further measurement would tell the best hypotheses apart."""

from collections.abc import Hashable, Sequence
from itertools import combinations

import numpy as np

from nx_invertibility.estimation.core.sizes import Sizes
from nx_invertibility.estimation.location.refit import Refit
from nx_invertibility.estimation.problem import Problem

# The predictions are smooth, so a course holds only about this many independent values.
_INDEPENDENT_VALUES = 10
# Below this Bhattacharyya distance, two predictions overlap almost wholly.
_LEAST_DISTANCE = 0.1


def most_telling_state(
    problem: Problem, sizes: Sizes, fits: Sequence[tuple[Refit, float]]
) -> Hashable | None:
    """Return the unmeasured state whose predictions differ most among the best fits, or None.

    Pairs of fits count by their probabilities, as in Box and Hill, "Discrimination among
    mechanistic models", Technometrics 9, 57 (1967). The state is taken to be measured with the
    same relative noise as the present sensors.
    """
    observations, noise = problem.observations, fits[0][0].noise if fits else None
    if noise is None:
        return None
    deviations = np.sqrt(noise.base_variances) / noise.transformed(observations.values)[1]
    peaks = observations.largest(np.abs(observations.values) * noise.is_ordinary + deviations)
    share = np.median([np.mean(deviations[own]) for own in observations.by_sensor] / peaks)
    new_noise = share * np.max(
        [sizes.peaks, *(np.abs(fit.states).max(axis=0) for fit, _ in fits)], axis=0
    )
    gains, farthest = np.zeros((2, len(new_noise)))
    for (one, probability), (other, other_probability) in combinations(fits, 2):
        first, second = (np.hypot(fit.state_std, new_noise) for fit in (one, other))
        pooled = first**2 + second**2
        terms = (one.states - other.states) ** 2 / (4 * pooled)
        terms += np.log(pooled / (2 * first * second)) / 2
        distances = _INDEPENDENT_VALUES * np.nan_to_num(terms.mean(axis=0))
        # To separate one pair beyond doubt is worth less than to separate all pairs well.
        gains += probability * other_probability * distances / (1 + distances)
        farthest = np.maximum(farthest, distances)
    states = problem.names.states
    useful = [
        position
        for position, state in enumerate(states)
        if state not in problem.sensors and farthest[position] > _LEAST_DISTANCE
    ]
    return states[max(useful, key=lambda position: gains[position])] if useful else None
