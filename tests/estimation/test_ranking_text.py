"""A name cannot steer the terminal on which a result is printed."""

import numpy as np
import pandas as pd

import nx_invertibility as nxi


def test_control_characters_in_names_are_escaped():
    names, times = ["a\x1b[2J", "b\u202e"], np.linspace(0, 4, 21)
    rates = pd.DataFrame([[-1, 0], [1, -1]], names, names)
    model = nxi.LinearSystem(rates, np.eye(2), np.eye(2))
    data = {names[1]: np.random.default_rng(0).normal(1 - np.exp(-times), 0.02)}
    found = nxi.locate_inputs(model, times, data, noise=0.02, intervals=20)
    for result in (found, found.reconstruction):
        assert "b\\u202e" in str(result)
        for text in (str(result), repr(result), result._repr_html_()):
            assert not {"\x1b", "\u202e"} & set(text)
