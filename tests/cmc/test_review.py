"""The view `cmc_review`: the action for each claim, and what goes with it."""

import csv
import io
import json

import polars as pl
import pytest

import kcstats
from kcstats.quantities.equations import rewritten_equation
from kcstats.quantities.rounding import rounded_up

pytestmark = pytest.mark.filterwarnings("ignore:Some input was refused")


def comparison(year, errors, quantity="length", u=1):
    """Return a table in which T has these errors in µm, by set point in mm. The exact lab R reads 0."""
    lines = ["point,lab,date,value,u,unit,nominal_unit,quantity,condition"]
    for point, error in errors.items():
        lines.append(f"{point},T,{year},{error},{u},µm,mm,{quantity},1 kHz")
        lines.append(f"{point},R,{year},0,1e-6,µm,mm,{quantity},1 kHz")
    return "\n".join(lines) + "\n"


def register(*claims):
    shared = {"lab": "T", "quantity": "length", "claim_unit": "µm", "range_unit": "mm"}
    rows = [shared | {"range_min": 10, "range_max": 100} | claim for claim in claims]
    text = io.StringIO()
    writer = csv.DictWriter(text, list(dict.fromkeys(key for row in rows for key in row)))
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()


def evaluate(archive, files, **thresholds):
    return kcstats.evaluate(
        archive.write(files), {"bilateral": False}, reference="declared", thresholds=thresholds
    )


def under_a(evaluation):
    return evaluation.cmc_review.filter(criterion="A").rows_by_key("cmc_id", named=True, unique=True)


ARCHIVE = {
    "length.csv": comparison(2024, {10: 0, 100: 0}),
    "width.csv": comparison(2024, {10: 0, 100: 7.01}, "width"),
    "depth.csv": comparison(2008, {10: 0, 100: 0}, "depth"),
    "r.cmcs.csv": register(
        {"cmc_id": "good", "claim": 2},
        {"cmc_id": "wrong", "claim": 1000, "k": 1, "claim_unit": "nm", "quantity": "width"},
        {"cmc_id": "tight", "claim": 1.5},
        {"cmc_id": "wide", "claim": 2, "range_max": 5000},
        {"cmc_id": "old", "claim": 2, "quantity": "depth"},
        {"cmc_id": "beyond", "claim": 2, "range_min": 200, "range_max": 300, "quantity": "depth"},
        {"cmc_id": "elsewhere", "claim": 2, "condition": "2 kHz"},
        {"cmc_id": "foreign", "claim": 2, "quantity": "height"},
        {"cmc_id": "stranger", "claim": 2, "lab": "Nobody"},
        {"cmc_id": "lost", "claim": 9, "comparison": "missing"},
    ),
}


def test_each_claim_has_one_action_with_what_it_needs(archive):
    evaluation = evaluate(archive, ARCHIVE)
    found = under_a(evaluation)
    assert evaluation.cmc_review.height == evaluation.cmc_verdicts.height
    assert {name: row["action"] for name, row in found.items()} == {
        "good": "keep",
        "wrong": "enlarge",
        "tight": "retest",
        "wide": "extend",
        "old": "renew",
        "beyond": "no_evidence",
        "elsewhere": "no_evidence",
        "foreign": "no_evidence",
        "stranger": "no_evidence",
        "lost": "retest",
    }
    # An error of 7.01 µm needs U = 7.01 µm. That is 3505 nm at k = 1, which rounds up to 3600 nm.
    assert found["wrong"]["proposed_claim"] == 3600
    assert found["tight"]["proposed_claim"] == 2
    assert found["lost"]["proposed_claim"] is None
    assert found["good"]["proposed_claim"] is None
    assert found["wide"]["untested_above"] == 100
    assert found["wide"]["untested_below"] is None
    nearest = {name: (row["nearest_comparison"], row["nearest_reason"]) for name, row in found.items()}
    assert nearest["beyond"] == ("depth", "The result is outside the range of the claim.")
    assert nearest["elsewhere"] == ("length", "The claim is limited to another condition.")
    assert nearest["foreign"] == ("length", "The result is of another quantity.")
    assert nearest["stranger"] == (None, None)
    assert nearest["good"] == (None, None)


def test_a_claim_is_stale_only_after_more_years_than_the_setting(archive):
    assert under_a(evaluate(archive, ARCHIVE, stale_after=16))["old"]["action"] == "keep"


MATRIX = [["", "1 kHz", "2 kHz"], ["10 mm", "1", "-"], ["100 mm", "1500 nm", "1.1 to 2"]]
ACROSS = [["Length", "10 mm", "100 mm"], ["Uncertainty", "1", "1.5"]]
FORMS = {
    "constant": {"claim": 1.3},
    "relative": {"claim": 30, "claim_unit": "ppm"},
    "interpolated": {"claim": 1, "claim_at_max": 1.7},
    "limits": {"claim": 1, "claim_at_max": 1.7, "convention": "One"},
    "linear": {"equation": "(1 + 5 L) µm, L in m"},
    "quadrature": {"equation": "Q[900 nm, 12E-6 L]"},
    "matrix": {"claim_table": json.dumps(MATRIX)},
    "across": {"claim_table": json.dumps(ACROSS), "claim": 1, "claim_at_max": 1.5},
}


@pytest.mark.parametrize("criterion", ["A", "D", "conformance"])
def test_a_proposal_that_is_fed_back_passes(archive, criterion):
    claims = [{"cmc_id": name} | form for name, form in FORMS.items()]
    files = {"k.csv": comparison(2024, {10: 8.3, 100: -21.7}), "r.cmcs.csv": register(*claims)}
    review = evaluate(archive, files).cmc_review.filter(criterion=criterion)
    assert set(review["action"]) == {"enlarge"}

    proposals = review.rows_by_key("cmc_id", named=True, unique=True)
    for claim in claims:
        proposal = proposals[claim["cmc_id"]]
        claim |= {name: proposal[f"proposed_{name}"] for name in ("claim", "claim_at_max", "equation")}
        claim["claim_table"] = proposal["proposed_table"]
    again = evaluate(archive, {"r.cmcs.csv": register(*claims)}).cmc_review.filter(criterion=criterion)
    assert set(again["verdict"]) == {"pass"}
    # Rounding up to two digits adds less than 10 %.
    assert again.filter(~pl.col("claim_factor").is_between(1 / 1.1, 1 + 1e-9)).is_empty()


def test_a_proposed_table_keeps_its_layout_and_its_units(archive):
    claim = {"cmc_id": "X", "claim_table": json.dumps(MATRIX)}
    files = {"k.csv": comparison(2024, {10: 4.95, 100: 0}), "r.cmcs.csv": register(claim)}
    table = json.loads(under_a(evaluate(archive, files))["X"]["proposed_table"])
    assert table == [["", "1 kHz", "2 kHz"], ["10 mm", "5", "-"], ["100 mm", "7500 nm", "5.5 to 9.9"]]


@pytest.mark.parametrize(
    ("typed", "tripled"),
    [
        ("Q[0.1, 0.007 L]", "Q[0.3, 0.021 L]"),
        ("Q[20 nm, 0.2E-6 L]", "Q[60 nm, 6e-07 L]"),
        ("(1 + 500 L) µm, L in m", "(3 + 1500 L) µm, L in m"),
        ("2 + 3,5 len, len in m", "6 + 11 x, x in m"),
        ("5 mg", "15 mg"),
    ],
)
def test_a_proposed_equation_keeps_its_form(typed, tripled):
    assert rewritten_equation(typed, lambda number: rounded_up(3 * number)) == tripled


def test_no_factor_mends_a_relative_claim_that_fails_at_zero(archive):
    claim = {"cmc_id": "X", "claim": 1, "claim_unit": "%", "range_min": 0}
    files = {"k.csv": comparison(2024, {0: 9, 100: 0}), "r.cmcs.csv": register(claim)}
    found = under_a(evaluate(archive, files))["X"]
    assert found["action"] == "enlarge"
    assert found["claim_factor"] is None
    assert "needs an absolute part" in found["reason"]


def test_a_claim_without_evidence_says_that_its_lab_is_not_in_the_named_comparison(archive):
    claim = {"cmc_id": "X", "claim": 2, "lab": "U", "comparison": "k"}
    found = under_a(evaluate(archive, {"k.csv": comparison(2024, {10: 0}), "r.cmcs.csv": register(claim)}))
    assert "The lab has no result in 'k'" in found["X"]["reason"]
