"""The sizes of states and channels, against closed forms and one channel at a time."""

import numpy as np
import pytest

import nx_invertibility as nxi
from nx_invertibility.estimation import fitting
from nx_invertibility.estimation.core import nominal, reach, sizes
from nx_invertibility.estimation.data.records import Record
from nx_invertibility.estimation.posing.pose import pose
from nx_invertibility.estimation.unknowns import Unknown

TIMES = np.linspace(0, 10, 21)


@pytest.mark.parametrize(("inputs", "unknown"), [(["x"], ()), (["y"], ["x"])])
@pytest.mark.filterwarnings("ignore::nx_invertibility.InvertibilityWarning")
def test_a_hidden_state_that_blows_up_leaves_the_other_sizes_alone(inputs, unknown, monkeypatch):
    class MeasuredError(Exception):
        pass

    def stop(*arguments):
        raise MeasuredError(sizes.measure_sizes(*arguments))

    monkeypatch.setattr(fitting, "measure_sizes", stop)
    model = nxi.OdeModel({"x": "3*x", "y": "1/(1 + x) - y"}, initial={"x": 1, "y": 2})
    with pytest.raises(MeasuredError) as caught:
        nxi.reconstruct_inputs(
            model, inputs, np.linspace(0, 20, 81), {"y": np.ones(81)}, noise=0.1, unknown=unknown
        )
    found = caught.value.args[0]
    assert found.states == pytest.approx([np.exp(60), 2], rel=0.01)
    assert found.usual.max() < 1e4


def test_channels_that_are_swept_together_do_not_mix(monkeypatch):
    model = nxi.OdeModel({"a": "-a*b", "b": "a - b", "c": "b - c"}, initial=dict.fromkeys("abc", 1))
    record = Record.planned(["b", "c"], TIMES, None, None, None)
    unknowns = [Unknown("a", "state")]
    problem = pose(model, ["a", "b", "c"], [record, record], unknowns, initial=None, intervals=20)
    linear = sizes.linearise(problem, nominal.nominal_solution(problem))
    arguments = linear, np.array([0.5, 2, 4]), np.ones(len(linear.knots))
    alone = reach.measure_reach(*arguments)
    monkeypatch.setattr(reach, "_STATES_PER_CHANNEL", 2)
    for together, expected in zip(reach.measure_reach(*arguments), alone, strict=True):
        assert together == pytest.approx(expected)
