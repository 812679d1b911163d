"""What must not matter to any question: units, order, idle states, and matrices or formulas."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy import signal

import nx_invertibility as nxi

A = np.array([[-1, 0.2, 0], [1, -0.7, 0], [0, 0.8, -0.5]])
INITIAL, TIMES, NOISE = np.array([1, 0.5, 0.3]), np.linspace(0, 12, 41), 0.01
TRUTH = 0.6 * np.exp(-(((TIMES - 5) / 1.5) ** 2))
CLEAN = signal.lsim((A, [[0], [1], [0]], np.eye(3), np.zeros((3, 1))), TRUTH, TIMES, INITIAL)[1]
DATA = np.random.default_rng(0).normal(CLEAN, NOISE)


@dataclass(frozen=True)
class Wording:
    """One way to pose the same problem. A time or a state is multiplied by its unit."""

    time_unit: float = 1
    units: tuple[float, ...] = (1, 1, 1)
    order: tuple[int, ...] = (0, 1, 2)
    shuffle: int | None = None
    idle: float | None = None
    as_matrices: bool = False

    def model(self):
        units = np.array(self.units)
        matrix, initial = units[:, None] * A / units / self.time_unit, (units * INITIAL).tolist()
        if self.idle is not None:
            matrix, initial = np.pad(matrix, (0, 1)), [*initial, self.idle]
        if self.as_matrices:
            unit = np.eye(len(matrix))
            return nxi.LinearSystem(matrix, unit[:, :3], unit[:3]), initial
        rates = [" + ".join(f"({a!r})*x{j}" for j, a in enumerate(row)) for row in matrix.tolist()]
        return nxi.OdeModel({f"x{i}": rate for i, rate in enumerate(rates)}), initial

    def place(self, state):
        return f"{'u' if self.as_matrices else 'x'}{state}"

    def sensor(self, state):
        return f"{'y' if self.as_matrices else 'x'}{state}"

    def measured(self, states):
        rows = np.arange(len(TIMES))
        if self.shuffle is not None:
            np.random.default_rng(self.shuffle).shuffle(rows)
        states = [state for state in self.order if state in states]
        data = {self.sensor(i): self.units[i] * DATA[rows, i] for i in states}
        noise = {self.sensor(i): self.units[i] * NOISE for i in states}
        return self.time_unit * TIMES[rows], data, noise


def reconstructed(wording, penalty, is_noise_given):
    (model, initial), (times, data, noise) = wording.model(), wording.measured({1, 2})
    result = nxi.reconstruct_inputs(
        model,
        place := wording.place(1),
        times,
        data,
        noise=noise if is_noise_given else None,
        initial=initial,
        penalty=penalty,
    )
    both = np.array([result.inputs[place], result.input_std[place]])
    return both * wording.time_unit / wording.units[1]


def predicted(wording):
    (model, initial), (times, data, _) = wording.model(), wording.measured({1, 2})
    return nxi.predict_error(model, wording.place(1), list(data), times, initial=initial).error


def located(wording):
    (model, initial), (times, data, noise) = wording.model(), wording.measured({0, 2})
    # So much noise leaves probabilities that are neither 0 nor 1.
    noise = {sensor: 20 * level for sensor, level in noise.items()}
    candidates = [wording.place(state) for state in wording.order]
    result = nxi.locate_inputs(
        model, times, data, candidates, noise=noise, initial=initial, max_inputs=1
    )
    return [result.probability[wording.place(state)] for state in range(3)]


def powers(lowest, highest):
    return st.floats(lowest, highest).map(lambda power: 10**power)


wordings = st.builds(
    Wording,
    powers(-12, 9),
    st.tuples(*[powers(-9, 9)] * 3),
    st.permutations(range(3)).map(tuple),
    st.none() | st.integers(0, 99),
    st.none() | powers(-6, 6),
    st.booleans(),
)
FAR = Wording(1e-12, (1e9, 1e-9, 1), (2, 0, 1), 0, 1e6)
pytestmark = pytest.mark.filterwarnings("ignore::nx_invertibility.InvertibilityWarning")


def in_any_wording(test):
    extremes = example(wording=FAR)(
        example(wording=replace(FAR, time_unit=1e9, as_matrices=True))(test)
    )
    return settings(max_examples=3, deadline=None)(given(wording=wordings)(extremes))


@pytest.mark.parametrize(("penalty", "is_noise_given"), [("derivative", True), ("auto", False)])
@in_any_wording
def test_a_reconstruction_is_the_same(penalty, is_noise_given, wording):
    plain = reconstructed(Wording(), penalty, is_noise_given)
    assert np.abs(plain[0].max() - TRUTH.max()) < 0.06
    assert reconstructed(wording, penalty, is_noise_given) == pytest.approx(plain, abs=1e-3)


@in_any_wording
def test_a_prediction_is_the_same(wording):
    assert predicted(wording) == pytest.approx(predicted(Wording()), rel=1e-3)


@in_any_wording
def test_a_location_is_the_same(wording):
    plain = located(Wording())
    assert 0.05 < max(plain) < 0.99
    assert located(wording) == pytest.approx(plain, abs=2e-3)


def test_a_used_up_species_does_not_set_the_size_of_an_input():
    def size(rest):
        rates = {"a": "back - a", "b": "a - back"}
        model = nxi.OdeModel(rates, parameters={"back": 0}, initial={"a": rest, "b": 1})
        return nxi.predict_error(model, "back", "b", np.arange(1, 11), noise=0.01).size["back"]

    assert size(1e-60) == pytest.approx(size(0))
