import json

import pytest

import nx_invertibility as nxi
from nx_invertibility.models.readers.metabolism import usual_currency


@pytest.fixture
def cobra(tmp_path):
    def write(lower=0, upper=10, participants=None):
        reaction = {
            "id": "step",
            "metabolites": participants or {"a_c": -1, "atp_c": -1, "b_c": 2},
            "lower_bound": lower,
            "upper_bound": upper,
        }
        metabolites = [{"id": name, "compartment": "c"} for name in ("a_c", "atp_c", "b_c")]
        path = tmp_path / "model.json"
        path.write_text(json.dumps({"metabolites": metabolites, "reactions": [reaction]}))
        return path

    return write


@pytest.mark.parametrize(
    ("lower", "upper", "edges"),
    [
        (0, 10, {("a_c", "b_c")}),
        (-10, 0, {("b_c", "a_c")}),
        ("-inf", "inf", {("a_c", "b_c"), ("b_c", "a_c")}),
        (0, 0, set()),
    ],
)
def test_bounds_decide_the_directions(cobra, lower, upper, edges):
    assert set(nxi.read_network(cobra(lower, upper), currency=True).edges) == edges


@pytest.mark.parametrize("currency", ["atp", ["atp_c"], True])
def test_currency_is_left_out(cobra, currency):
    assert list(nxi.read_network(cobra(), currency=currency)) == ["a_c", "b_c"]


def test_faults(cobra, sbml):
    with pytest.raises(ValueError, match=r"'ATP' is not in the model.*'atp'"):
        nxi.read_network(cobra(), currency=["ATP"])
    with pytest.raises(nxi.FormatError, match="lower one first"):
        nxi.read_network(cobra(5, 1))
    with pytest.raises(nxi.FormatError, match="'z_c', no metabolite"):
        nxi.read_network(cobra(participants={"z_c": 1}))
    with pytest.raises(nxi.FormatError, match=r"no rate laws.*read_network"):
        nxi.read_model(cobra())
    with pytest.raises(ValueError, match="without kinetics"):
        nxi.read_network(sbml({"A": 1.0}, ({"A": 1}, {}, "A")), currency=True)


def test_json_below_a_comment_is_not_taken_for_an_edge_list(cobra):
    path = cobra()
    path.write_text(f"// exported today\n{path.read_text()}")
    with pytest.raises(nxi.FormatError, match="line 1: The JSON is broken"):
        nxi.read_network(path)


def test_reactions_without_laws_or_bounds_warn(sbml):
    with pytest.warns(UserWarning, match="neither rate laws nor flux bounds"):
        G = nxi.read_network(sbml({"A": 1.0, "B": 1.0}, ({"A": 1}, {"B": 1}, None)))
    assert list(G.edges) == [("A", "B")]


@pytest.mark.parametrize("currency", [None, True])
def test_both_forms_of_a_real_model_agree(data, currency):
    from_sbml, from_json = (
        nxi.read_network(data / f"models/bigg/e_coli_core.{suffix}", currency=currency)
        for suffix in ("xml", "json")
    )
    assert set(from_sbml.edges) == {(f"M_{tail}", f"M_{head}") for tail, head in from_json.edges}
    assert ((len(from_sbml), from_sbml.size()) == (72, 455)) == (currency is None)


def test_the_usual_currency_is_told_from_ids_alone():
    ids = ["M_atp_c", "glc__D_e", "h2o[c]", "h_e", "hco3_c"]
    assert usual_currency(ids) == ["M_atp_c", "h2o[c]", "h_e"]


@pytest.mark.parametrize(("suffix", "id"), [("xml", "M_akg_c"), ("json", "akg_c")])
def test_metabolites_carry_their_names(data, suffix, id):
    G = nxi.read_network(data / f"models/bigg/e_coli_core.{suffix}")
    assert G.nodes[id]["display_name"] == "2-Oxoglutarate"
