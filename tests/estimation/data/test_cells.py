"""Gaps, limits and instruments' marks among the values."""

import numpy as np
import pandas as pd
import pytest

import nx_invertibility as nxi

pytestmark = pytest.mark.filterwarnings("error::nx_invertibility.InvertibilityWarning")


def containers(cell):
    cells = [1.5, cell]
    return [
        f"t;x2|0;1.5|1;{cell}",
        {"t": [0, 1], "x2": cells},
        {"t": [0, 1], "x2": np.array(cells)},
        pd.DataFrame({"t": [0, 1], "x2": cells}),
        pd.DataFrame({"t": [0, 1], "x2": cells}).astype("string"),
    ]


@pytest.mark.parametrize("cell", ["", ".", "NA", "n/a", "#N/A", "NaN", "-", "—", "n.a."])
def test_gaps(read, same, cell):
    for data in containers(cell):
        same(read(data), [0, 1], x2=[1.5, np.nan])


def test_pythons_gaps(read, same):
    for cells in (["1.5", None], [1.5, pd.NA], np.ma.masked_equal([1.5, 9], 9)):
        same(read({"x2": cells}, [0, 1]), [0, 1], x2=[1.5, np.nan])


@pytest.mark.parametrize(
    "cell", ["OVRFLW", "OVER", "Overflow", "#SAT", "****", "#DIV/0!", ">ULOQ", "HI"]
)
def test_an_overflow_is_a_gap_with_a_warning(read, same, cell):
    for data in containers(cell):
        with pytest.warns(nxi.InvertibilityWarning) as caught:
            same(read(data), [0, 1], x2=[1.5, np.nan])
        assert f"{cell!r} in 1 cell" in str(caught[0].message)


@pytest.mark.parametrize(
    ("cell", "side"),
    [("<0.3", -1), ("< 0.3", -1), ("<=.3", -1), ("≤3e-1", -1), (">0.3", 1), ("≥ 0.3", 1)],
)
def test_limits(read, same, cell, side):
    for data in containers(cell):
        found = read(data)
        same(found, [0, 1], x2=[1.5, 0.3])
        np.testing.assert_equal(found.censoring, {"x2": [0, side]})
        assert found.censoring["x2"].dtype == np.int8


def test_limits_with_decimal_commas_and_among_replicates(read, same):
    found = read("t;x2;x2;x4|0;<0,300;1,5;2|1;2;>4;3")
    same(found, [0, 1], x2=[[0.3, 1.5], [2, 4]], x4=[2, 3])
    np.testing.assert_equal(found.censoring, {"x2": [[-1, 0], [0, 1]]})
    nested = read({"x2": [["<0.3", 1.5], [2, ">4"]]}, [0, 1])
    np.testing.assert_equal(
        (nested.values["x2"], nested.censoring), (found.values["x2"], found.censoring)
    )


@pytest.mark.parametrize(
    "cell", ["BLQ", "<LOQ", "< LLOQ", "bql", "BLOQ", "<LOD", "n.d.", "N/D", "Low"]
)
def test_an_unstated_limit_must_be_given(read, same, cell):
    for data in containers(cell):
        with pytest.raises(ValueError, match=r"detection_limit \(--detection-limit\)"):
            read(data)
        for limit in (0.2, {"x2": 0.2}):
            found = read(data, detection_limit=limit)
            same(found, [0, 1], x2=[1.5, 0.2])
            np.testing.assert_equal(found.censoring, {"x2": [0, -1]})


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("t,x2,x4|0,BLQ,BLQ", {"detection_limit": {"x2": 1}}, "'x4', 'BLQ' does not say"),
        ("t,x2|0,BLQ", {"detection_limit": {"x4": 1}}, "'x4', which is not measured"),
        ("t,x2|0,BLQ", {"detection_limit": np.nan}, "one finite number"),
        ("t,x2,u|0,1,<2", {"known": "u"}, "only a sensor's value"),
        ("t,x2,x2_sd|0,1,<2", {}, "only a sensor's value"),
        ("t,x2|0,<", {}, "not a number"),
    ],
)
def test_a_misplaced_limit(read, text, options, message):
    with pytest.raises(ValueError, match=message):
        read(text, **options)
