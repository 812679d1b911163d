"""One set of measurements, in every layout and under every header that means the same."""

import io
from contextlib import nullcontext

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import nx_invertibility as nxi
from nx_invertibility.estimation.data.columns import read_columns
from nx_invertibility.models.names import Names

pytestmark = pytest.mark.filterwarnings("error::nx_invertibility.InvertibilityWarning")

NAN = np.nan
TIMES, X2, X4 = [0, 0.5, 2], [1.5, NAN, 3], [4, 5, 6]
ROWS = "|0,1.5,4|0.5,,5|2,3,6"
LONG = "|0,x2,1.5|0,x4,4|0.5,x4,5|2,x2,3|2,x4,6"
SYSTEM = nxi.LinearSystem(-np.eye(2), [1, 0], np.eye(2))


def warns(pattern):
    return pytest.warns(nxi.InvertibilityWarning, match=pattern)


@pytest.mark.parametrize("as_frame", [False, True])
@pytest.mark.parametrize(
    "text",
    [
        "time,x2,x4" + ROWS,
        "TIME,X2,X4" + ROWS,
        "Time (h),x2 (nM),x4 [µg/mL]" + ROWS,
        "t/s,x2 / nM,x4_mg_per_dL" + ROWS,
        'time_min,"x2, a.u.",X4 in mmol/l' + ROWS,
        "time/h,x2/(mmol/L),x4 (mmol/(L h))" + ROWS,
        "Hours,x2_mean,Mean x4 (%)" + ROWS,
        "time,x2_1,x4_1" + ROWS,
        "time,[x2],[X4] (nM)" + ROWS,
        ",time,x2,x4|0,0,1.5,4|1,0.5,,5|2,2,3,6",
        "time,variable,value" + LONG,
        "time,observableId,measurement" + LONG,
        "TIME,Analyte,Level" + LONG.upper(),
        "name,t,value,unit,replicate|x2,0,1.5,nM,1|x2,0.5,,nM,1|x2,2,3,nM,1"
        "|x4,0,4,mM,1|x4,0.5,5,mM,1|x4,2,6,mM,1",
        "Time [s],0,0.5,2|x2,1.5,,3|x4,4,5,6",
        "t,0,0.5,2|X2 (nM),1.5,,3|x4,4,5,6",
        ",0,0.5,2|x2,1.5,,3|x4,4,5,6",
        "time,unit,0,0.5,2|x2,nM,1.5,,3|x4,mM,4,5,6",
        "Time..h.,x2..nM.,x4: nM" + ROWS,
    ],
)
def test_layouts_and_headers_that_mean_the_same(read, same, text, as_frame):
    data = pd.read_csv(io.StringIO(text.replace("|", "\n"))) if as_frame else text
    same(read(data), TIMES, x2=X2, x4=X4)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("time,x2,x4" + ROWS, "utf-8-sig"),
        ("Messung März;;\r\nTime [µs];x2;x4\r\n0;1,5;4\r\n0,5;;5\r\n2;3;6\r\n;;\r\n", "cp1252"),
        ("x2\tx4\tt|1.5\t4\t0|NA\t5\t0.5|3\t6\t2", "utf-16"),
        ("time,x2,x4|h,nM,[mg/L]" + ROWS, "ascii"),
        ("time,x2 (nM),x4|-,-,-" + ROWS, "ascii"),
        ("Details,Values,|time,x2,x4" + ROWS, "ascii"),
        ("Date,1.3.2024|Time,14:02:11|Gain,50,manual,,top|Time,x2 （nM）,x4" + ROWS, "utf-8"),
        ("time,x2,x4," + ROWS + "|,NA,.", "ascii"),
    ],
)
def test_tables_as_spreadsheets_save_them(read, same, text, encoding):
    with warns("Windows-1252") if encoding == "cp1252" else nullcontext():
        same(read(text, encoding=encoding), TIMES, x2=X2, x4=X4)


def test_a_plate_readers_rows(read, same):
    with warns("Left out 'Cycle Nr.' and 'Temp. \\[°C\\]'"):
        found = read("Cycle Nr.,1,2,3|Time [s],0,0.5,2|Temp. [°C],37,37.1,37|x4,4,5,6")
    same(found, TIMES, x4=X4)


def test_a_top_row_of_numbers_may_be_no_times(read, same):
    with warns("beside 'Probe \\(min\\)' are taken as times"):
        same(read("Probe (min),0,30,120|x4,4,5,6", time_unit="h"), TIMES, x4=X4)


def test_frames_series_and_paths(read, same, tmp_path):
    wide = pd.DataFrame({"x2": X2, "x4": X4}, pd.Index(TIMES, name="time"))
    wide.to_csv(tmp_path / "wide.csv")
    long = wide.reset_index().melt("time")
    for data in (
        wide,
        wide.rename_axis(None),
        wide.T,
        wide.convert_dtypes(),
        wide.to_records(),
        wide.reset_index().to_dict("list"),
        long,
        long.set_index(["time", "variable"]),
        long.set_index(["time", "variable"])["value"],
        tmp_path / "wide.csv",
    ):
        same(read(data), TIMES, x2=X2, x4=X4)
    same(read(wide["x4"]), TIMES, x4=X4)
    same(read(wide["x4"], [1, 2, 3]), [1, 2, 3], x4=X4)
    same(read(wide.reset_index(), [1, 2, 3]), [1, 2, 3], x2=X2, x4=X4)
    same(read(wide.rename_axis("age").reset_index(), "age"), TIMES, x2=X2, x4=X4)


def test_row_numbers_are_no_times(read):
    with pytest.raises(ValueError, match=r"times=data\.index"):
        read(pd.DataFrame({"x2": range(9)}).iloc[::2])


def test_an_array_holds_the_declared_outputs(read, same):
    for data in (np.c_[X2, X4], np.c_[X2, X4].T, np.c_[X2, X4].tolist()):
        same(read(data, TIMES, model=SYSTEM), TIMES, y0=X2, y1=X4)
    single = nxi.LinearSystem([[-1]], [[1]], [[1]])
    same(read(X4, TIMES, model=single), TIMES, y0=X4)
    same(read(pd.Series(X4, TIMES), model=single), TIMES, y0=X4)
    with pytest.raises(ValueError, match="3 times and 2 outputs"):
        read(X4, TIMES, model=SYSTEM)
    with pytest.raises(ValueError, match="holds no times"):
        read(X4, model=single)
    with pytest.raises(TypeError, match="declares its outputs"):
        read(X4, TIMES)


@pytest.mark.parametrize(
    "pair",
    [
        "x2,x2",
        "x2,x2.1",
        "x2_1,x2_2",
        "x2-1,x2-2",
        "x2,x2-1",
        "x2–1,x2–2",
        "x2-001,x2-002",
        "x2 - 1,x2 - 2",
        "x2/1,x2/2",
        "x2:1,x2:2",
        "x2...1,x2...2",
        "X2 1,X2 2",
        "x2 (1),x2 (2)",
        "x2_rep1,x2_rep2",
        "x2 Rep A,x2 Rep B",
        "x2_R1,x2_R2",
        "x2_a,x2_B",
        "x2a,x2b",
        "rep1_x2,Rep 2 x2",
        "x2 #1,x2 #2",
        "x2-1 (nM),x2-2 (nM)",
        "x2 [nM],x2 [nM].1",
    ],
)
def test_replicates(read, same, pair):
    same(read(f"time,{pair}{ROWS}"), TIMES, x2=np.c_[X2, X4])


def test_numbers_that_skip_may_be_no_replicates(read, same):
    with warns("'x2_10' is pooled as a replicate"):
        same(read("time,x2_1,x2_10" + ROWS), TIMES, x2=np.c_[X2, X4])


def test_square_brackets_are_no_amount(read, same, tmp_path):
    path = tmp_path / "cell.ant"
    path.write_text(
        "compartment c = 2; substanceOnly species n in c = 1; species s in c = 1; J: n -> s; n"
    )
    model = nxi.read_model(path)
    same(read("time,[s]|0,1", model=model), [0], s=[1])
    with pytest.raises(nxi.FormatError, match="matches no state"):
        read("time,[n]|0,1", model=model)


def test_repeated_times_that_pandas_renamed(read, same):
    with pytest.raises(ValueError, match="pandas has renamed"):
        read(pd.read_csv(io.StringIO("time,0,0,1,1\nx2,1,2,3,4")))
    tenths = [f"{step / 10:g}" for step in range(12)]
    found = read(pd.DataFrame([["x2", *range(12)]], columns=["time", *tenths]))
    same(found, np.arange(12) / 10, x2=range(12))


@pytest.mark.parametrize(
    "code", ["9.9E+37", "-9.9e37", "9.99e37", "3.4028235E38", "-999", "-9999.0"]
)
def test_an_instruments_code_is_a_gap(read, same, code):
    for data in (f"t,x2|0,1.5|0.5,{code}|2,3", {"t": TIMES, "x2": [1.5, float(code), 3]}):
        with warns("in 1 cell, taken as gaps"):
            same(read(data), TIMES, x2=X2)


def test_a_code_among_its_like_was_measured(read, same):
    same(read("t,x2|0,-980|1,-999"), [0, 1], x2=[-980, -999])


def test_replicates_beside_each_other_in_a_long_table(read, same):
    found = read("time,name,Rep 1,Rep 2|0,x2,1,2|0,x4,3,|1,x2,5,6")
    same(found, [0, 1], x2=[[1, 2], [5, 6]], x4=[[3, NAN], [NAN, NAN]])


def test_replicates_in_a_header_of_two_levels(read, same):
    frame = pd.DataFrame({("x2", 1): X2, ("x2", 2): X4}, TIMES)
    same(read(frame), TIMES, x2=np.c_[X2, X4])


def test_a_formula_stays_one(read):
    for formula in (
        "x2 - 1",
        "x2-273.15",
        "x2-1.5",
        "x2*0.1",
        " x2  + 1",
        "x2/k",
        "x2-x4",
        "log(x2)",
    ):
        assert list(read({formula: X4}, TIMES).values) == [formula]
    assert list(read({"x2 + x4 (nM)": X4}, TIMES).values) == ["x2 + x4"]
    with warns("read as a formula.*'x2 - 1'"):
        assert list(read({"x2-1": X4}, TIMES).values) == ["x2-1"]


def test_a_total_is_a_sensor_like_any_other(read, same):
    found = read("week,total(x2) (cases),total(x4),total(x4).1|1,2,3,4")
    same(found, [1], **{"total(x2)": [2], "total(x4)": [[3, 4]]})


def test_the_models_own_names_win(read, same):
    model = nxi.OdeModel(dict.fromkeys(["x", "x_1", "T", "a", "A", "ab", "AB"], 0))
    found = read("T,t,x,x_1,a,A|1,0,2,3,4,5", model=model)
    same(found, [0], T=[1], x=[2], x_1=[3], a=[4], A=[5])
    same(read("time,T (°C)|0,1", model=model), [0], T=[1])
    for header in ("x_2", "Ab"):
        with pytest.raises(nxi.FormatError, match=f"'{header}' matches no state"):
            read(f"time,x,{header}|0,1,2", model=model)


@pytest.mark.parametrize("header", ["x4_sd", "X4 SD (nM)", "x4 (nM) std", "sd(x4)"])
def test_noise_beside_the_values(read, header):
    found = read(f"time,x4 (nM),{header}|0,4,0.1|1,5,0.2")
    np.testing.assert_equal(found.deviations, {"x4": [0.1, 0.2]})


def test_noise_and_known_inputs_in_a_long_table(read, same):
    text = "t,name,value,sd|0,x2,1,0.1|0,U,7,|1,x2,2,0.2|1,x2,3,0.3|2,U,8,"
    found = read(text, known="u")
    same(found, [0, 1, 1, 2], x2=[1, 2, 3, NAN])
    np.testing.assert_equal(found.deviations, {"x2": [0.1, 0.2, 0.3, NAN]})
    np.testing.assert_equal(found.known, {"u": ([0, 2], [7, 8])})


@pytest.mark.parametrize(
    "other", ["Remarks", "T° 600", "T_ext", "T (°C)", "pH", "Operator", "Cycle", "t"]
)
def test_something_else_is_left_out_with_a_warning(read, same, other):
    with warns("Left out") as caught:
        same(read(f"{other},time,x4|7,0,4|8,0.5,5|7,2,6"), TIMES, x4=X4)
    assert other in str(caught[0].message)


def test_text_is_left_out_whatever_its_header(read, same):
    with warns("x4 comment"):
        same(read({"x4": X4, "x4 comment": ["", "new plate", None]}, TIMES), TIMES, x4=X4)


@pytest.mark.parametrize(
    "header",
    [
        "x44",
        "x5",
        "x_4",
        "x 4",
        "4x",
        "y4",
        "x",
        "x4 raw",
        "log x4",
        "x4/x5",
        "x4/(1 + x5)",
        "x2_a",
        "x4_1",
        "[x5]",
        "x2a",
    ],
)
def test_a_near_miss_is_an_error(read, header):
    with pytest.raises(nxi.FormatError, match=r"line 1: Column .* matches no state"):
        read(f"time,x2,{header}{ROWS}")
    with pytest.raises(nx.NodeNotFound):
        read({"x2": X2, header: X4}, TIMES)


def test_chosen_sensors_silence_the_other_columns(read, same):
    same(read("time,x44,X4,k,note|0,1,4,1,a|2,1,6,1,b", sensors=["x4"]), [0, 2], x4=[4, 6])


def test_an_unusual_unit_is_told(read, same):
    with warns("'log10' as its unit"):
        same(read("time,x4 (log10)|0,4"), [0], x4=[4])
    with warns("'log10_conc' is read as the values themselves"):
        same(read("time,name,log10_conc|0,x4,4"), [0], x4=[4])


def test_the_recorded_input_is_left_out_of_a_whole_table(read, same):
    with warns("holds the input that is to be estimated"):
        same(read({"t": TIMES, "y0": X2, "u0": X4}, model=SYSTEM, estimated=["u0"]), TIMES, y0=X2)
    same(read({"x2": X2, "u": X4}, TIMES, estimated=["u"]), TIMES, x2=X2, u=X4)
    same(read({"t": TIMES, "k": X4}, estimated=["u", "k"], inputs=["u"]), TIMES, k=X4)


@pytest.mark.parametrize("sensors", [None, ["x2"]])
@pytest.mark.parametrize(
    "text",
    [
        "ID,time,x2|1,0,1|1,1,2|2,0,3|2,1,4",
        "Subject,time,x2|a,0,1|a,1,2|b,2,3|b,3,4",
        "Mouse no.,time,x2|a,0,1|,1,2|b,0,3|,1,4",
        "Kultur,time,x2|a,0,1|b,0,3|a,1,2|b,1,4",
        "Kultur,time,x2|7,0,1|7,1,2|9,0.1,3|9,1.1,4",
        "Kultur,time,x2|a,0,1|,1,2|b,0,3|,1,4",
        "Kultur,time,x2|a,2,1|a,1,2|b,2.5,3|b,1.5,4",
        "Kultur,time,x2|a,0,1|a,1,2|b,0.5,3|b,1.5,4|c,2,5|c,3,6",
        "Kultur,time,x2|1,0,1|2,0,2|1,1,3|2,1.5,1|1,2,2|2,2.5,3",
        "Volunteer,time,x2|a,0,1|b,0.5,2|a,1,3|b,1.5,4",
        "dose,time,x2|0.5,0,1|2.5,0,3|0.5,1,2|2.5,1,4",
        "u,time,x2|1,0,1|1,1,2|5,0,3|5,1,4",
        "analyte,time,x2|x2,0,1|x4,0,3|x2,1,2|x4,1,4",
        "simulationConditionId,time,observableId,measurement|a,0,x2,1|a,1,x2,2|b,0,x2,3",
    ],
)
def test_runs_are_never_pooled(read, text, sensors):
    header = text.partition(",")[0]
    with pytest.raises(nxi.FormatError, match=f"'{header}' tells analytes or runs"):
        read(text, sensors=sensors, known="u" if header == "u" else None)


def in_turn(labels, offset):
    """Two labels that are sampled alternately; the second one's curve is higher by `offset`."""
    rows = (f"{labels[step % 2]},{step},{step / 10 + offset * (step % 2)}" for step in range(12))
    return "|".join(["Tier,time,x2", *rows])


@pytest.mark.parametrize("labels", ["ab", (101, 205)])
def test_subjects_that_share_no_time_are_never_pooled_in_silence(read, labels):
    for sensors in (None, ["x2"]):
        with pytest.raises(nxi.FormatError, match="'Tier' may tell runs apart"):
            read(in_turn(labels, 1), sensors=sensors)
    with warns("'Tier' take turns .* pooled as one run"):
        assert len(read(in_turn(labels, 0), sensors=["x2"]).times) == 12
    assert len(read(in_turn(labels, 1).replace("Tier", "replicate")).times) == 12


def test_a_status_column_tells_no_runs_apart(read):
    rows = (f"{('off', 'on')[step // 6 % 2]},{step},{step // 6 % 2}" for step in range(24))
    assert len(read("|".join(["heater,time,x2", *rows]), sensors=["x2"]).times) == 24


@pytest.mark.parametrize("header", ["TimeMin", "timeminutes", "Time..min.", "ElapsedMin"])
def test_a_unit_of_time_without_a_separator(read, same, header):
    same(read(f"{header},x2|0,1|90,2", time_unit="h"), [0, 1.5], x2=[1, 2])
    same(read("times,x2|0,1|90,2", time_unit="h"), [0, 90], x2=[1, 2])


def test_numbers_that_may_be_dates(read, same):
    with pytest.raises(nxi.FormatError, match="01032020 may be dates"):
        read("time,x2|01032020,1|02032020,2", time_unit="day")
    for first in (200301, 43891, 1583020800):
        with warns("long after the initial state"):
            read(f"time,x2|{first},1|{first + 9},2")
        read(f"time,x2|{first},1|{first + 9},2", start=first)
    same(read("time,x2|0h00,1|1h30,2", time_unit="h"), [0, 1.5], x2=[1, 2])


def test_further_spellings_of_limits_and_overflows(read, same):
    found = read("t,x2|0,BLQ (<0.5)|1,<LOQ (0.4)|2,BLQ<0.3|3,B.L.Q.|4,n.q.", detection_limit=0.2)
    same(found, range(5), x2=[0.5, 0.4, 0.3, 0.2, 0.2])
    assert (found.censoring["x2"] == -1).all()
    with warns("in 4 cells, taken as gaps"):
        same(read("t,x2|0,+OVER|1,Sat.|2,OOR >|3,1.#INF|4,1"), range(5), x2=[NAN] * 4 + [1])


def test_runs_in_a_frames_index_are_not_pooled(read):
    frame = pd.DataFrame({"run": [1, 1, 2, 2], "time": [0, 1, 0, 1], "x2": range(4)})
    with pytest.raises(ValueError, match="'run' tells analytes or runs"):
        read(frame.set_index(["run", "time"]), frame["time"])


@pytest.mark.parametrize(
    "text",
    [
        "Replicate,time,x2|1,0,1|1,1,2|2,0,3|2,1,4",
        "ID,time,x2|1,0,1|1,1,2|1,0,3|1,1,4",
        "Temp,time,x2|37,0,1|37.1,1,2|37.2,0,3|37,1,4",
        "note,time,x2|,0,1|bubble,1,2|,0,3|,1,4",
    ],
)
def test_what_tells_no_runs_apart(read, same, text):
    same(read(text, sensors=["x2"]), [0, 1, 0, 1], x2=[1, 2, 3, 4])


def test_an_id_for_each_sample_tells_no_runs_apart(read, same):
    same(read("ID,time,x2|1,0,1|2,1,2|3,2,3", sensors=["x2"]), [0, 1, 2], x2=[1, 2, 3])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("age,x2|0,1", "No column is named as the time"),
        ("T_ext,x2|0,1", "No column is named as the time"),
        ("time,x2,time.1,x4|0,1,0,1", "Several columns"),
        ("time,x2|0,1|,2", "line 3: This row has values but no time"),
        ("time,x2|0,1|1,lost", "line 3.*'lost' is not a number"),
        ("time,0,1|x4,1,2|x2,1,lost", "line 3.*'lost' is not a number"),
        ("time,0,,2|x4,1,2,3", "line 1: This row has values but no time"),
        ("time,x2|0,1_2", "not a number"),
        ("time;x2|0,5;1.234", "thousands mark"),
        ("Day,Time,x2|1,08:00,1|2,09:00,2", "split between"),
        ("date,hour,x2|2020-03-01,0,1|2020-03-01,12,2", "same 'date' differ in 'hour'"),
        ("date,since meal,x2|2020-03-01,0:10,1|2020-03-01,0:40,2", "differ in 'since meal'"),
        ("time,x2,unit|0,900,nM|1,2,uM", "differ in their unit: nM and uM"),
        ("time,x2", "no rows"),
        ("time|0|1", "only the time"),
        ("time,glucose|0,1", "'glucose' matches no state"),
        ("time,x2,,x4|0,1,7,3", "has no header"),
        ("time,x2_25,x2_37|0,1,2", "'x2_25' matches no state"),
        ("time,x2,k|0,1,2", "give known='k'"),
        ("time,x2 (control),x2 (treated)|0,1,2", "not pooled"),
        ("time,x2 (nM),x2 (µM)|0,1,2", "not pooled"),
        (",control,,treated,|time,x2,x4,x2,x4|0,1,2,3,4", "not pooled"),
        ("subject,1,2|time,x2,x2|0,1,2", r"'x2 \(subject 1\)' .* not pooled"),
        ("time,x2,x2 SD (%)|0,1,2", "same unit"),
        ("time,x2,x2_sd,x2_sem|0,1,2,3", "Keep one"),
        ("time,name,value,unit|0,x2,1,nM|1,x2,1,mM", "differ in their unit"),
        ("time,name,value,conc_unit|0,x2,1,nM|1,x2,1,mM", "differ in their unit"),
        ("time,name,value (nM),sd (%)|0,x2,1,5", "in the unit of 'value"),
        ("time,name,raw,scaled|0,x2,1,2", "which column holds the values"),
        ("time,name,value|0,x2,1|1,,2", "line 3: This row has a value but no 'name'"),
        ("time,name,value|0,x2,1|0,x44,2", "'x44' matches no state"),
    ],
)
def test_broken_table(read, text, message):
    with pytest.raises(nxi.FormatError, match=message):
        read(text)


@settings(max_examples=40, derandomize=True, deadline=None)
@given(
    st.lists(
        st.tuples(st.integers(0, 5), st.sampled_from(["y0", "y1"]), st.floats(-9, 9)), min_size=1
    )
)
def test_a_long_table_keeps_every_measurement(rows):
    found = read_columns(Names(SYSTEM), None, pd.DataFrame(rows, columns=["t", "name", "value"]))
    kept = [
        (time, sensor, value)
        for sensor, values in found.values.items()
        for time, value in zip(found.times, values, strict=True)
        if not np.isnan(value)
    ]
    assert sorted(kept) == sorted(rows)


def test_units_label_no_runs(read_runs):
    with pytest.raises(nxi.FormatError, match="differ in their unit"):
        read_runs("ID,time,x2,unit|a,0,900,nM|a,1,800,nM|b,0,1,uM|b,1,2,uM")
    for last in ("120,min", "2,h"):
        found = read_runs(f"time,time_unit,x2|0,min,1|30,min,2|{last},3", time_unit="h")
        assert found[None].times == pytest.approx([0, 0.5, 2])


def test_the_line_above_the_header(read, same):
    same(read("min,nM|time,x2|0,1|90,2", time_unit="h"), [0, 1.5], x2=[1, 2])
    for above in (",Rep 1,Rep 2", "replicate,1,2", "Plate,7", ",control,control"):
        same(read(f"{above}|time,x2,x2{ROWS}"), TIMES, x2=np.c_[X2, X4])
    same(read("Well,A1,A2|time,x2_1,x2_2" + ROWS), TIMES, x2=np.c_[X2, X4])


def test_a_mean_is_no_further_replicate(read, same):
    with warns("Left out 'x2_mean' and 'x2_sem', since the replicates"):
        found = read("time,x2_1,x2_2,x2_mean,x2_sem|0,1,3,2,1")
    same(found, [0], x2=[[1, 3]])
    assert not found.deviations


def test_a_second_column_of_times_is_never_passed_over(read, same):
    text = "time,x2,time_x4,x4|0,1,0.5,2"
    with pytest.raises(nxi.FormatError, match="gives 'x4' times of its own"):
        read(text, sensors=["x2", "x4"])
    same(read(text, sensors=["x2"]), [0], x2=[1])
    with pytest.raises(nxi.FormatError, match="'t' matches no state"):
        read("time,t,V|0,0,1", model=nxi.OdeModel({"T": 0, "V": 0}))
