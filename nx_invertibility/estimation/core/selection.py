"""Letting the evidence choose families: of each input's prior, and of each sensor's noise.

All of it happens in one linearised problem. The plain choice, a smooth prior and normal noise,
stays unless another is clearly better.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nx_invertibility.estimation.core.hyperparameters import Tuned
from nx_invertibility.estimation.core.noise.families import (
    Combined,
    Correlated,
    LogNormal,
    NegativeBinomial,
    Poisson,
    Student,
)
from nx_invertibility.estimation.core.noise_selection import select_noise, select_outliers
from nx_invertibility.estimation.core.prior_selection import (
    CLEARLY_BETTER,
    has_sparse_prior,
    merit,
    select_priors,
)
from nx_invertibility.estimation.core.sizes import Sizes

_OTHER_NOISE = Combined, LogNormal, NegativeBinomial, Poisson, Student, Correlated


class Choices(NamedTuple):
    """What is left to the evidence: the families of `priors`, and by sensor the rest."""

    priors: tuple[str, ...]
    chooses_noise: NDArray[np.bool_]
    rejects_outliers: NDArray[np.bool_]


def select(tuned: Tuned, sizes: Sizes, choices: Choices) -> Tuned:
    """Return the best families, or the same object if nothing changes."""
    tuned = select_outliers(tuned, choices.rejects_outliers)
    start = select_priors(tuned, sizes, choices.priors)
    if not choices.chooses_noise.any():
        return start
    # Bursts of correlated or heavy-tailed noise pass for events, so those compete with them first.
    if has_sparse_prior(start) and not has_sparse_prior(tuned) and "rough" in choices.priors:
        plain = select_priors(tuned, sizes, ["smooth", "rough"])
        rival = select_noise(plain, sizes, choices.chooses_noise, [Correlated, Student])
        if merit(rival) > merit(start) + CLEARLY_BETTER:
            return _under_new_noise(rival, sizes, choices)
    chosen = select_noise(start, sizes, choices.chooses_noise, list(_OTHER_NOISE))
    return start if chosen is start else _under_new_noise(chosen, sizes, choices)


def _under_new_noise(tuned: Tuned, sizes: Sizes, choices: Choices) -> Tuned:
    return select_priors(select_outliers(tuned, choices.rejects_outliers), sizes, choices.priors)
