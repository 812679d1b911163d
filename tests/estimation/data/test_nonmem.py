"""Tables in NONMEM's layout: each is explained by its closed form, told of, or refused."""

import numpy as np
import pytest

import nx_invertibility as nxi

pytestmark = pytest.mark.filterwarnings("ignore::nx_invertibility.InvertibilityWarning")

TANK = nxi.OdeModel({"x": "feed - k*x"}, parameters={"feed": 0, "k": 1}, initial={"x": 0})


@pytest.fixture
def fit(tmp_path):
    def run(table, columns=(), **options):
        (path := tmp_path / "study.csv").write_text(table.replace(" ", "\n"))
        columns = dict(columns) if columns != () else {"AMT": "x"}
        options |= {"noise": 0.002, "penalty": "norm", "alpha": 1, "intervals": 2}
        return nxi.reconstruct_inputs(TANK, "x", data=path, columns=columns, **options)

    return run


REFUSED = [
    ("ID,TIME,AMT,DV,CMT 1,0,1,.,1 1,1,.,1,2 2,0,1,.,2 2,1,.,1,2", "which state AMT"),
    ("ID,TIME,AMT,DV,DVID 1,0,1,.,. 1,1,.,1,1 2,0,1,.,. 2,1,.,7,2", "which sensor DV"),
    ("ID,TIME,AMT,DV,YTYPE 1,0,1,.,. 1,1,.,1,1 1,2,.,7,2", "which sensor DV"),
    ("ID,TIME,AMT,DV,EVID 1,0,1,.,0 1,1,.,1,0", "line 2: This row has an AMT"),
    ("ID,TIME,AMT,DV,EVID 1,0,1,.,2 1,1,.,1,0", "line 2: This row has an AMT"),
    ("ID,TIME,AMT,DV,EVID 1,0,.,.,1 1,1,.,1,0", "line 2: This dose has no AMT"),
    ("ID,TIME,AMT,DV,EVID 1,0,1,.,1 1,1,.,.,3 1,2,.,1,0", "line 3: This EVID resets"),
    ("ID,TIME,AMT,DV,EVID 1,0,1,.,1 1,1,1,.,4 1,2,.,1,0", "line 3: This EVID resets"),
    ("ID,TIME,AMT,DV,EVID 1,0,1,.,101 1,2,.,1,0", "EVID must be"),
    ("ID,TIME,AMT,DV,RATE 1,0,1,.,-2 1,1,.,1,.", "RATE below 0"),
    ("ID,TIME,AMT,DV,RATE 1,0,0,.,1 1,1,.,1,.", "RATE needs an AMT"),
    ("ID,TIME,AMT,DV,RATE 1,0,-1,.,1 1,1,.,1,.", "RATE needs an AMT"),
    ("ID,TIME,AMT,DV,TINF 1,0,1,.,1 1,1,.,1,.", "TINF marks an infusion's duration"),
    ("ID,TIME,AMT,DV,ADDL 1,0,1,.,2 1,1,.,1,.", "their interval in II"),
    ("C,ID,TIME,AMT,DV .,1,0,1,. C,1,0.5,5,. .,1,1,.,1", "line 3: A C marks"),
]


@pytest.mark.parametrize(("table", "message"), REFUSED)
def test_refusals(fit, table, message):
    with pytest.raises(nxi.FormatError, match=message):
        fit(table)


# A dose of 1 leaves 0.3679 after one unit of time, and 0.1353 after two.
EXPLAINED = {
    "a reset at the start": ("ID,TIME,AMT,DV,EVID 1,5,1,.,4 1,6,.,.3679,0 1,7,.,.1353,0", {}),
    "rows that are no measurements": (
        "ID,TIME,AMT,DV,EVID,MDV 1,0,1,.,1,1 1,.5,.,9,2,0 1,.7,.,9,0,1 1,1,.,.3679,0,0",
        {},
    ),
    "repeated infusions": (
        "ID,TIME,AMT,DV,RATE,ADDL,II 1,0,1,.,1,1,2 1,1,.,.6321,.,.,. 1,3,.,.7177,.,.,.",
        {},
    ),
    "a covariate in the dose's row": (
        "ID,TIME,AMT,DV,k 1,0,1,.,1 1,1,.,.3679,. 2,0,1,.,2 2,1,.,.1353,.",
        {},
    ),
    "one subject's covariate": ("ID,TIME,AMT,DV,k 2,0,1,.,2 2,1,.,.1353,2", {}),
    "a known input that changes between measurements": (
        "ID,TIME,AMT,DV,EVID,feed 1,0,.,0,0,0 1,1,.,9,2,0 1,1.0001,.,.,2,1 1,2,.,.6321,0,1",
        {"known": "feed"},
    ),
    "dates": (
        "ID,TIME,AMT,DV 1,2020-01-01T08:00,1,. 1,2020-01-01T09:00,.,.3679",
        {"time_unit": "h"},
    ),
    "clock times over midnight": (
        "ID,TIME,AMT,DV,EVID 1,23:00,1,.,4 1,00:00,.,.3679,0 1,01:00,.,.1353,0",
        {"time_unit": "h"},
    ),
    "units": ("ID,TIME,AMT(mg),DV(mg) 1,0,1,. 1,1,.,.3679", {"columns": {"AMT(mg)": "x"}}),
    "items that are left out": (
        "ID,TIME,AMT,DV,RATE,CMT 1,0,1,.,-2,gut 1,1,.,.3679,.,blood",
        {"columns": {"AMT": "x", "RATE": None, "CMT": None}},
    ),
    "numbered sensors and states": (
        "ID,TIME,AMT,DV,CMT,DVID 1,0,1,.,1,. 1,0,5,.,2,. 1,1,.,.3679,2,1 1,1,.,9,2,2",
        {"columns": {"AMT": {1: "x", 2: None}, "DV": {1: "x", 2: None}}},
    ),
}


@pytest.mark.parametrize("name", EXPLAINED)
def test_the_doses_leave_nothing_to_explain(fit, name):
    table, options = EXPLAINED[name]
    result = fit(table, **options)
    assert "unused-column" not in result.warning_codes
    for run in result.experiments.values() or [result]:
        assert run.inputs["x"] == pytest.approx(0, abs=1e-3)
        assert np.nanmax(np.abs(run.residuals["x"])) < 1e-3


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("ID,TIME,AMT,DV,DOSE 1,0,1,.,1 1,1,.,1,. 1,2,.,1,.", "Left out 'DOSE'"),
        ("ID,TIME,AMT,DV 1,0,1,0.7 1,1,.,1 1,2,.,1", "DV is left out in the row of a dose"),
    ],
)
def test_what_is_left_out_is_told(fit, table, message):
    assert message in " ".join(fit(table).warnings)


def test_a_parameter_that_changes_between_measurements_is_no_covariate(fit):
    with pytest.raises(nxi.FormatError, match="give known='k'"):
        fit("ID,TIME,AMT,DV,k 1,0,1,.,5 1,1,.,1,1 1,2,.,1,1 2,0,1,.,1 2,1,.,1,1")


def test_dates_count_from_a_dose_that_is_left_out(fit):
    table = "ID,TIME,AMT,DV 1,2020-01-01T08:00,1,. 1,2020-01-01T09:00,.,1 1,2020-01-01T10:00,.,2"
    assert fit(table, {"AMT": None}, time_unit="h").times[[0, -1]].tolist() == [0, 2]
