"""Tables in NONMEM's layout: each is explained by its closed form, told of, or refused."""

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
]


@pytest.mark.parametrize(("table", "message"), REFUSED)
def test_refusals(fit, table, message):
    with pytest.raises(nxi.FormatError, match=message):
        fit(table)
