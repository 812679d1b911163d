"""The last comparison of the best places, where the right answer follows from signs or symmetry."""

from types import SimpleNamespace

import networkx as nx
import numpy as np
import pytest
from scipy import special

import nx_invertibility as nxi
from nx_invertibility.estimation.location.calibration import score_corrections

pytestmark = pytest.mark.filterwarnings("ignore::nx_invertibility.InvertibilityWarning")

TIMES = np.linspace(0, 10, 21)


def located(model, bumps, sensors, **options):
    """`bumps` has the time and the height of each place's."""
    known = {
        place: lambda t, time=time, height=height: height * np.exp(-(((t - time) / 1.2) ** 2))
        for place, (time, height) in bumps.items()
    }
    true, rng = nxi.simulate(model, TIMES, known=known), np.random.default_rng(0)
    data = {sensor: rng.normal(true[sensor], 0.01) for sensor in sensors}
    return nxi.locate_inputs(model, TIMES, data, noise=0.01, intervals=20, **options)


def calibrated(scores, fits):
    """Return the probabilities, where no place gains by a transient input."""
    screen = SimpleNamespace(
        assessment=lambda places: SimpleNamespace(choices={}),
        evidence=SimpleNamespace(transient_gain=lambda place, *_: (0, fits[place])),
    )
    fitted = dict.fromkeys(scores, SimpleNamespace(min_timescale=1))
    changes = score_corrections(scores, fitted, screen, is_bounded=False)
    shares = special.softmax([score + changes.get(one, 0) for one, score in scores.items()])
    return dict(zip(scores, shares, strict=True))


def test_a_place_that_fits_only_against_its_bounds_gets_no_share():
    G = nx.DiGraph([("a", "s", {"weight": 1}), ("b", "s", {"weight": -1})])
    bounds = dict.fromkeys("ab", (0, None))
    model, options = nxi.network_model(G, "linear", decay=1), {"check": False, "max_inputs": 1}
    found = located(model, {"a": (4, 0.05)}, "s", candidates=[*"ab"], bounds=bounds, **options)
    assert found.probability["b"] < 0.005 * found.probability["a"]


def test_two_sources_are_found_where_many_pairs_fit_alike():
    model = nxi.network_model(nx.path_graph(5), "diffusion", decay=0.2)
    assert located(model, {1: (3, 1), 3: (6, 1)}, [0, 4]).ranking[0][0] == {1, 3}


def test_tied_places_stay_tied_however_many():
    found = calibrated({(place,): -10.0 * bool(place) for place in range(20)}, np.zeros(20))
    assert [found[place,] for place in range(1, 20)] == pytest.approx([0.1 / 20] * 19, rel=0.02)


def test_a_pair_does_not_rise_with_its_improbable_part():
    found = calibrated({(0,): 0, (1,): -19, (1, 2): -5}, [0, 0])
    assert found[1, 2] == pytest.approx(np.exp(-5), rel=0.01)
