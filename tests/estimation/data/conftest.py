import numpy as np
import pytest

import nx_invertibility as nxi
from nx_invertibility.estimation.data.columns import read_columns
from nx_invertibility.estimation.data.runs import read_records
from nx_invertibility.estimation.data.table import DataFile
from nx_invertibility.models.names import Names

MODEL = nxi.OdeModel({"x2": "u - k*x2", "x4": "x2 - x4"}, parameters={"k": 1, "u": 0})


@pytest.fixture
def read(tmp_path):
    """Read data for a model with the states x2 and x4. Text is a file's, with | for a new line."""

    def run(data, times=None, *, model=MODEL, sensors=None, encoding="utf-8", **options):
        if isinstance(data, str):
            path = tmp_path / "table.csv"
            path.write_bytes(data.replace("|", "\n").encode(encoding))
            data = DataFile(path, sensors=sensors)
        return read_columns(Names(model), times, data, **options)

    return run


@pytest.fixture
def read_runs(tmp_path):
    """Read a file's text as the questions do, and return each run's columns by its label."""

    def run(text, time_unit=None):
        path = tmp_path / "runs.csv"
        path.write_text(text.replace("|", "\n"), "utf-8")
        options = {"time_unit": time_unit, "detection_limit": None, "estimated": (), "inputs": ()}
        records = read_records(MODEL, nxi.Experiment(data=path), None, None, **options)
        return {record.name: record.columns for record in records}

    return run


@pytest.fixture
def same():
    """Compare what was read with times and values."""

    def check(columns, times, **values):
        np.testing.assert_allclose(columns.times, times, rtol=1e-12)
        np.testing.assert_equal(columns.values, {k: np.array(v, float) for k, v in values.items()})

    return check
