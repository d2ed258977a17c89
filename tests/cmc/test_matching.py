"""A claim is judged on its own evidence, and SQL says why."""

import json

import numpy as np
import polars as pl
import pytest
from pytest import approx

import kcstats
from kcstats.cmc.coverage import claim_over_range
from tests.cmc.test_claims import judged, record, verdict
from tests.support import ROOT

KCDB = ROOT.parent / "shared" / "outside" / "kcdb"
FILES = {
    "k.csv": """
        artefact,condition,point,nominal_unit,entry,lab,value,u,unit,quantity,analyte
        a,50 Hz,1,V,2,A,1,0.1,V,voltage,Co
        a,50 Hz,1,V,1,A,9,0.1,V,voltage,Co
        a,50 Hz,2,V,,A,2,0.1,V,voltage,Co
        a,50 Hz,3,V,,A,3,0.1,V,current,Co
        a,50 Hz,4,V,,A,4,0.1,V,voltage,CO
        a,1 MHz,5,V,,A,5,0.1,V,voltage,Co
        b,50 Hz,6,V,,A,6,0.1,V,voltage,Co
        a,50 Hz,70,V,,A,70,0.1,V,voltage,Co
    """,
    "other.csv": "point,lab,value,u,unit\n8,A,8,0.1,V\n",
    "secret.csv": "point,lab,value,u,unit,quantity,analyte\n9,A,9,0.1,V,voltage,Co\n",
    "secret.toml": "anonymous = true\n",
    "secret.cmcs.csv": "cmc_id,lab,claim,quantity\nlocal,A,1,voltage\n",
    "r.cmcs.csv": """
        cmc_id,lab,claim,quantity,analyte,artefact,range_min,range_max,range_unit,parameters,status
        open,A,1,voltage,Co,a,0,10000,mV,Frequency: 40 Hz to 1 kHz; Gas: argon,
        linked,A,1,,,,,,,,
        withdrawn,A,1,voltage,,,,,,,Greyed out
    """,
    "r.links.csv": "cmc_id,comparison,point\nlinked,k,2\n",
}


def test_sql_says_why_a_result_was_or_was_not_taken(archive):
    found = kcstats.evaluate(archive.write(FILES), reference="declared")
    matching = found.cmc_matching
    why = {
        (row["cmc_id"], row["point"], row["entry"]): row["reason"] for row in matching.iter_rows(named=True)
    }
    expected = {
        ("open", "1", "2"): "of the quantity of the claim. These parameters were not applied: Gas.",
        ("open", "1", "1"): "later entry",
        ("open", "3", ""): "another quantity",
        ("open", "4", ""): "another analyte",
        ("open", "5", ""): "outside the parameters of the claim: Frequency",
        ("open", "6", ""): "another artefact",
        ("open", "70", ""): "outside the range",
        ("open", "8", ""): "states no quantity",
        ("open", "9", ""): "anonymous",
        ("linked", "2", ""): "names this comparison",
        ("linked", "3", ""): "linked to other results",
        ("linked", "8", ""): "does not name this comparison",
        ("local", "9", ""): "register stands beside",
        ("local", "2", ""): "does not stand beside",
        ("withdrawn", "2", ""): "not in force",
    }
    assert {key: why[key] for key, words in expected.items() if words not in why[key]} == {}
    assert matching.height == 4 * 10
    evidence = found.cmc_evidence.filter(criterion="A").select("cmc_id", "point", "place").rows()
    assert evidence == [("linked", "2", 2), ("local", "9", 9), ("open", "1", 1000), ("open", "2", 2000)]
    assert matching.filter("taken").select("cmc_id", "point").rows() == [row[:2] for row in evidence]


def test_a_pass_names_the_parameters_that_were_not_applied():
    found = judged(
        [0], {"claim": 2, "parameters": "Frequency: 50 Hz; Gas: argon"}, results={"condition": "50 Hz"}
    )
    assert verdict(found)["verdict"] == "pass"
    assert verdict(found)["reason"].endswith("parameters not applied: Gas.")


def test_a_set_point_may_be_a_parameter():
    """The range, in volts, is then held against the reference value."""
    results = {"point": [1, 1, 1000, 1000], "lab": list("ABAB"), "value": [5, 5, 6, 5], "u": [0.001] * 4}
    claim = {"cmc_id": "X", "lab": "A", "comparison": "comparison", "claim": 0.1, "claim_unit": "%"}
    claim |= {"range_min": 1, "range_max": 10, "range_unit": "V", "parameters": "f: 40 Hz to 1 kHz"}
    found = kcstats.evaluate(
        pl.DataFrame(results | {"unit": "V", "nominal_unit": "kHz"}),
        cmcs=pl.DataFrame([claim]),
        reference="mean",
    )
    assert found.cmc_evidence.filter(criterion="A").select("point", "verdict", "place", "claim").rows() == [
        ("1", "pass", 5, approx(0.005))
    ]


@pytest.mark.parametrize(
    ("analytes", "expected"), [(["Co-60"], "pass"), (["Co-60", "Cs-137"], "not_assessed")]
)
def test_a_result_without_an_analyte_cannot_serve_several(analytes, expected):
    results = pl.DataFrame({"lab": ["A", "B"], "value": 1, "u": 1, "quantity": "activity"})
    register = pl.DataFrame(
        {"cmc_id": analytes, "analyte": analytes, "lab": "A", "claim": 2, "quantity": "activity"}
    )
    found = kcstats.evaluate(results, cmcs=register)
    assert set(found.cmc_verdicts.filter(criterion="A")["verdict"]) == {expected}
    assert "State their analyte" in found.problems["message"].item()


def test_a_named_comparison_of_another_quantity_is_told():
    found = judged([0], {"claim": 2, "quantity": "mass"}, results={"quantity": "volume"})
    assert verdict(found)["verdict"] == "not_assessed"
    assert "quantity is not 'mass'" in found.problems["message"].item()


@pytest.mark.parametrize("limits", [(2.5, 4), (4, 2.5)])
def test_a_claim_known_only_within_limits(limits):
    """With u = 1 against 0 ± 0.1, a deviation d above 2.01 needs a claim of √(d² − 0.04)."""
    found = judged([2.4, 3, 4.1], {"claim": limits[0], "claim_at_max": limits[1], "convention": "One"})
    assert found.cmc_evidence.filter(criterion="A").select("verdict", "claim", "claim_largest").rows() == [
        (expected, 2.5, 4) for expected in ("pass", "inconclusive", "fail")
    ]
    assert verdict(found)["verdict"] == "inconclusive"  # at the largest claim, 4.1 is no gross failure


def test_records_keep_their_convention_and_nuclide(archive):
    equation = {"uncertaintyEquation": {"equation": "1 + 0.1 x"}}
    records = [
        record("1", "Relative", (1, 10, "%"), uncertaintyConvention="One", nuclideValue="Co-60"),
        record("2", "Relative", (1, 10, "%"), uncertaintyConvention="Two"),
        record("3", "Absolute", (12, 2, "mg/kg"), uncertaintyConvention="One", **equation),
    ]
    cmcs = kcstats.evaluate(archive.write({"r.json": json.dumps(records)})).cmcs
    assert cmcs.select("convention", "form", "analyte").rows() == [
        ("One", "limits", "Co-60"),
        ("Two", "interpolated", None),
        ("One", "linear", None),
    ]
    ends = np.array([10.0, 110.0])
    assert [
        list(claim_over_range(cmc, ends, cmc["mode"] == "relative")) for cmc in cmcs.iter_rows(named=True)
    ] == [approx(expected) for expected in ([1, 1], [1, 10], [2, 12])]


@pytest.mark.skipif(not KCDB.exists(), reason="the real records of the KCDB are not here")
def test_the_real_records_load_with_their_conventions():
    found = kcstats.evaluate(KCDB)
    assert dict(found.cmcs["convention"].value_counts().rows()) == {"One": 182, "Two": 246}
    assert found.cmcs.filter(convention="One", form="interpolated").is_empty()
    assert found.problems.filter(severity="error").is_empty()


def test_an_unexpected_error_refuses_its_register_alone(archive, monkeypatch):
    monkeypatch.setattr("kcstats.ingest.register.parse_equation", lambda text: 1 / 0)
    read = archive.read(
        {"a.cmcs.csv": "cmc_id,lab,claim\nX,A,1 + 2 x\n", "b.cmcs.csv": "cmc_id,lab,claim\nY,A,2\n"}
    )
    assert read.frames["registered"]["cmc_id"].to_list() == ["Y"]
    assert [path for path, *_ in read.problems("error")] == ["a.cmcs.csv"]
    alone = archive.read({"b.cmcs.csv": "cmc_id,lab,claim\nY,A,2 + 3 x\n"})
    assert alone.frames["registered"].is_empty()


def register_of(claims, comparison="comparison"):
    return pl.DataFrame([{"cmc_id": "X", "lab": "A", "comparison": comparison} | claims])


@pytest.mark.parametrize("span", [{"range_min": 0, "range_max": 100, "range_unit": "°C"}, {}])
def test_a_parameter_does_not_limit_the_size_of_the_measurand(span):
    results = {"point": [23, 23, 80, 80], "lab": list("ABAB"), "value": [23, 23, 81, 80], "u": [0.01] * 4}
    found = kcstats.evaluate(
        pl.DataFrame(results | {"unit": "°C", "nominal_unit": "°C"}),
        cmcs=register_of({"claim": 0.02, "parameters": "Ambient temperature: 23 °C"} | span),
        reference="mean",
    )
    assert verdict(found)["verdict"] == "fail"
    assert verdict(found)["n_pass"] == 1
    assert verdict(found)["reason"].endswith("parameters not applied: Ambient temperature.")


def test_the_name_of_a_point_is_held_against_the_parameters_beside_its_nominal_value():
    results = {"point": ["100 Hz", "1 MHz"], "nominal": 5, "nominal_unit": "V", "unit": "mV"}
    found = judged([0, 90], {"claim": 2, "parameters": "f: 40 Hz to 1 kHz"}, results=results)
    assert verdict(found)["verdict"] == "pass"
    assert (verdict(found)["reason"]) is None


def test_a_relative_claim_is_zero_at_a_set_point_of_zero():
    """It is then too tight for that result, which is one miss that two results may have."""
    results = pl.DataFrame({"point": [0, 0, 5, 5], "lab": list("ABAB"), "value": [0, 0, 5, 5], "u": 0.1})
    found = kcstats.evaluate(results, cmcs=register_of({"claim": 10, "claim_unit": "%"}), reference="mean")
    assert [verdict(found)[name] for name in ("verdict", "n_inconclusive", "claim_factor")] == [
        "inconclusive",
        1,
        approx(0.2 / 0.5),
    ]


@pytest.mark.parametrize(
    ("stated", "unit", "expected"),
    [([None, "mass"], "g", "fail"), ([None, None], "g", "inconclusive"), ([None, None], "mL", "pass")],
)
def test_a_blank_quantity_hides_no_failure(stated, unit, expected):
    results = {"point": [1, 1, 2, 2], "lab": list("ABAB"), "value": [1, 1, 9, 2], "u": 0.1}
    results |= {"quantity": ["mass", "mass", *stated], "unit": ["g", "g", unit, unit]}
    register = register_of({"claim": 0.3, "claim_unit": "g", "quantity": "mass"}, comparison=None)
    found = kcstats.evaluate(pl.DataFrame(results), cmcs=register, reference="mean")
    assert verdict(found)["verdict"] == expected
