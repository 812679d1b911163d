"""Whether the best repair can be believed: does it fit, and could it stand in for another?

The ranking compares the library's terms with each other, so its best entry can come near 100%
although the true term is not in the library.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import special

from nx_invertibility.errors import warn
from nx_invertibility.estimation.core.noise.weighting import Noise
from nx_invertibility.estimation.location.refit import Refit
from nx_invertibility.estimation.monitor import Monitor
from nx_invertibility.estimation.repair.free_form import FreeForm, additions
from nx_invertibility.estimation.repair.library import Library
from nx_invertibility.estimation.repair.refit import Trial
from nx_invertibility.wording import listing

# The log odds of free inputs against all formulas, from which on they are clearly better.
_CLEARLY_BETTER = np.log(20)
# The same, from which on they cast doubt on the best repair's rate; and on its place, if they act
# elsewhere. A free input pays for a freedom that the true formula there would not need.
_DOUBTFUL_RATE, _DOUBTFUL_PLACE = -np.log(9), -np.log(1000)
# A repair gains little if the unchanged model misfits by less than this many times as much.
_SMALL_GAIN = 1.5


def misfit_under(found: Refit, noise: Noise) -> float:
    """An estimated noise grows with the residuals, so it is replaced by the best fit's `noise`."""
    if not noise.is_estimated:
        return found.misfit
    excess = (noise.log_excess or 0) - (found.noise.log_excess or 0)
    return float(
        found.misfit
        * np.exp(excess)
        * np.sqrt(np.mean(found.noise.base_variances / noise.base_variances))
    )


def judge(
    library: Library, free: FreeForm, trials: Sequence[Trial], noise: Noise, monitor: Monitor
) -> bool:
    """Warn of each reason to doubt the first of the `trials`, and say whether it fits at all."""
    best, total = trials[0], special.logsumexp([trial.score for trial in trials])
    inputs = [(found, score - total) for found, score in free.ranked if found.places]
    if inputs:
        found, odds = inputs[0]
        if odds > _CLEARLY_BETTER or (found.at_noise_level and not best.refit.at_noise_level):
            monitor.warn_first(
                f"No formula in the library fits. A free input on {_places(free, found)} explains "
                f"the data clearly better, {_misfits(found, best, noise)}. Try more terms or "
                "another library. The ranking only says what comes nearest.",
                "no-formula-fits",
                instead_of="misfit",
            )
            return False
    if not best.refit.at_noise_level:
        monitor.warn_first(
            "No formula in the library fits, and no free input either: at a misfit of "
            f"{misfit_under(best.refit, noise):.3g}, the residuals do not look like noise. The "
            "model errs in more places, its initial state is off, or the noise is larger. The "
            "ranking only says what comes nearest.",
            "no-entry-fits",
            instead_of="misfit",
        )
        return False
    if best.guesses and (doubts := list(_doubts(library, free, inputs, trials, noise))):
        warn(
            f"The right formula may not be in the library, so the probabilities may be too high. "
            f"{' '.join(doubts)}",
            code="formula-uncertain",
        )
    return True


def _doubts(
    library: Library,
    free: FreeForm,
    inputs: Sequence[tuple[Refit, float]],
    trials: Sequence[Trial],
    noise: Noise,
) -> Iterator[str]:
    """`inputs` has the fits of free inputs, each with its log odds against all formulas."""
    best, problem = trials[0], free.problem
    changed = additions(problem, best).keys()
    for found, odds in inputs:
        is_elsewhere = changed.isdisjoint(free.ids(found)) and found.at_noise_level
        if odds > (_DOUBTFUL_PLACE if is_elsewhere else _DOUBTFUL_RATE):
            yield (
                f"A free input on {_places(free, found)} explains the data about as well as the "
                f"best repair, {_misfits(found, best, noise)}."
            )
            break
    if best.misfitting_sensors:
        sensors = listing(best.misfitting_sensors, write=problem.names.label)
        yield f"After the best repair, the residuals of {sensors} still do not look like noise."
    if best.has_inflated_noise:
        yield (
            f"The best repair needs a noise {best.first_misfit:.2g} times as large as the scatter "
            "of the data suggests."
        )
    before = next((misfit_under(one.refit, noise) for one in trials if not one.guesses), np.inf)
    if before < _SMALL_GAIN * (after := misfit_under(best.refit, noise)):
        yield (
            f"The best repair lowers the misfit only from {before:.3g} to {after:.3g}, as many "
            "changes could."
        )
    hidden = [id for id in problem.names.states if id not in problem.sensors]
    if hidden and best.has_unusual_term(library):
        yield (
            "The best repair has an unusual rate law, which can mimic a plainer reaction of states "
            f"that are not measured directly ({listing(hidden, '', write=problem.names.label)})."
        )


def _places(free: FreeForm, found: Refit) -> str:
    return listing(free.ids(found), write=free.problem.names.label)


def _misfits(found: Refit, best: Trial, noise: Noise) -> str:
    own, other = (misfit_under(one, noise) for one in (found, best.refit))
    return f"with a misfit of {own:.3g} against {other:.3g}"
