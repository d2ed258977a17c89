import json

import numpy as np
import polars as pl
import pytest
from pytest import approx
from scipy.stats import binom, norm

import kcstats
from tests.support import DATA

pytestmark = pytest.mark.filterwarnings("ignore:Some input was refused")


def judged(values, claims, *, results=None, links=None, **options):
    """One lab with u = 1 against a given reference of 0 ± 0.1, at the points 1, 2, ..."""
    table = pl.DataFrame(
        {"point": range(1, len(values) + 1), "lab": "A", "value": values, "u": 1.0} | (results or {}),
        strict=False,
    )
    register = pl.DataFrame([{"cmc_id": "X", "lab": "A", "comparison": "comparison"} | claims])
    return kcstats.evaluate(
        table,
        references={"x_ref": [0], "u_ref": [0.1]},
        cmcs=register,
        links=links,
        reference="given",
        **options,
    )


def verdict(evaluation, criterion="A"):
    return evaluation.cmc_verdicts.filter(criterion=criterion).row(0, named=True)


def claims(evaluation):
    return evaluation.cmc_evidence.filter(criterion="A")["claim"].to_list()


def test_k5a_supports_all_three_labs_claims():
    found = kcstats.evaluate(DATA / "CCM.FF-K5.a.csv").cmc_verdicts.filter(scenario="declared", criterion="A")
    assert set(found["verdict"]) == {"pass"}
    assert set(found["lab"]) == {"LNE-LADG", "NMi-VSL", "PTB"}
    assert found["n_pass"].sum() == 80
    assert found["n_fail"].sum() == 2


@pytest.mark.parametrize(
    ("value", "claim", "expected"),
    [
        (0, 2, "pass"),
        (0, 1.9, "pass"),
        (0, 1.89, "inconclusive"),
        (3, 2, "fail"),
        (3, 2.99, "fail"),
        (3, 3, "pass"),
    ],
)
def test_one_result(value, claim, expected):
    assert verdict(judged([value], {"claim": claim}))["verdict"] == expected


def test_the_numbers_of_the_evidence():
    found = judged([2.5], {"claim": 3.6, "k": 3}, results={"u_repeat": 0.6, "u_ts": 0.5})
    row, u_d = found.cmc_evidence.filter(criterion="A").row(0, named=True), 1.26**0.5
    whole, own = (2.4**2 + 4 * 0.36 + 1) ** 0.5, (2.4**2 + 4 * 0.36) ** 0.5
    assert (row["claim"], row["min_claim"]) == approx((2.4, 2 * (0.64 + 1.25**2 - 1.26) ** 0.5))
    assert row["p_conformance"] == approx(norm.cdf(whole, 2.5, 0.1))
    assert row["qdc"] == approx(norm.cdf(own, 2.5, u_d) - norm.cdf(-own, 2.5, u_d))
    assert (verdict(found)["claim_factor"], verdict(found)["consumer_risk"]) == approx(
        (row["min_claim"] / 2.4, 1 - row["p_conformance"])
    )


def test_a_failure_that_a_larger_claim_covers_under_a_is_inconclusive_under_d():
    found = judged([9], {"claim": 7}, results={"u_ts": 3})
    assert verdict(found)["verdict"] == "pass"
    assert verdict(found, "D")["verdict"] == "inconclusive"


@pytest.mark.parametrize("m", [4, 8, 20, 60])
def test_a_claim_may_miss_as_often_as_a_true_one(m):
    q = int(binom.ppf(0.95, m, 0.05))
    for failures, expected in ((q, "pass"), (q + 1, "fail")):
        values = [2.1] * failures + [0] * (m - failures)
        found = judged(values, {"claim": 2}, thresholds={"persistent_errors": False})
        assert verdict(found)["verdict"] == expected
    assert (
        verdict(judged([2.1] + [0] * (m - 1), {"claim": 2}, thresholds={"tolerated_share": 0}))["verdict"]
        == "fail"
    )


def test_one_gross_failure_fails():
    limit = norm.isf(0.005 / 20) * 1.01**0.5
    assert verdict(judged([limit * 0.999] + [0] * 19, {"claim": 2}))["verdict"] == "pass"
    assert "grossly" in verdict(judged([limit * 1.001] + [0] * 19, {"claim": 2}))["reason"]


@pytest.mark.parametrize(
    ("register", "expected"),
    [
        ({"claim": 2000, "claim_unit": "nm"}, [2, 2, 2]),
        ({"claim": 0.1, "claim_unit": "%"}, [1, 2, 3]),
        (
            {
                "claim": 2,
                "claim_at_max": 4,
                "claim_unit": "µm",
                "range_min": 0.001,
                "range_max": 0.003,
                "range_unit": "m",
            },
            [2, 3, 4],
        ),
        ({"claim": 0.4, "claim_at_max": 0.1, "claim_unit": "%", "range_min": 1, "range_max": 3}, [4, 3.5, 3]),
        ({"claim": "1 + 0.5 x", "claim_unit": "µm", "range_unit": "mm"}, [1.5, 2, 2.5]),
        (
            {
                "claim": "Q[3, 2 <em>L</em>]",
                "claim_unit": "µm",
                "range_min": 2,
                "range_max": 2,
                "range_unit": "mm",
            },
            [5],
        ),
        ({"claim": "Q[3000 nm, 2E-3 L]", "range_min": 2, "range_max": 2, "range_unit": "mm"}, [5]),
        ({"claim": "(1 + 500 L) µm, L in m", "range_unit": "mm"}, [1.5, 2, 2.5]),
    ],
)
def test_forms_of_claim(register, expected):
    assert claims(judged([0, 0, 0], register, results={"unit": "µm", "nominal_unit": "mm"})) == approx(
        expected
    )


@pytest.mark.parametrize("mode", [None, "relative"])
def test_percent_of_errors_in_percent_is_absolute(mode):
    register = {
        "claim": 2,
        "claim_unit": "%",
        "mode": mode,
        "range_min": 1,
        "range_max": 2,
        "range_unit": "m³/h",
    }
    assert claims(judged([0, 0, 0], register, results={"unit": "%"})) == [2, 2]


@pytest.mark.parametrize(
    ("register", "words"),
    [
        ({"claim": "__import__('os')"}, "cannot be read"),
        ({"claim": 2, "claim_unit": "kg"}, "result's unit"),
        ({"claim": 2, "range_min": 0, "range_max": 9, "range_unit": "blorps"}, "result's unit"),
        ({"claim": 2, "status": "Greyed out"}, "not in force"),
        ({"claim": -2}, "positive"),
        ({"claim": 2, "lab": "B"}, "no evidence"),
        ({"claim": 2, "range_min": 5}, "no evidence"),
    ],
)
def test_a_claim_that_cannot_be_assessed_says_why(register, words):
    found = verdict(judged([0], register, results={"unit": "mm"}))
    assert found["verdict"] == "not_assessed"
    assert words in found["reason"]


@pytest.mark.parametrize(
    ("results", "register"),
    [
        ({"nominal_unit": "m3/h"}, {"claim_unit": "%", "mode": "relative"}),
        ({"unit": "%"}, {"claim_unit": "%", "mode": "relative"}),
        ({"unit": "1/m3"}, {"claim_unit": "%"}),
        ({"unit": "nm"}, {"range_min": 0, "range_max": 2000, "range_unit": "mm"}),
    ],
)
def test_a_set_point_of_unknown_kind_does_not_scale_a_claim(results, register):
    found = verdict(judged([5], {"claim": 1} | register, results={"point": 1000} | results))
    assert found["verdict"] == "not_assessed"
    assert "nominal_unit" in found["reason"]


def test_results_without_a_unit_take_the_claims_with_a_warning():
    found = judged([0], {"claim": 2, "claim_unit": "nm"})
    assert claims(found) == [2]
    assert "taken to be in 'nm'" in found.problems["message"].item()


def test_a_relative_claim_is_a_share_of_the_reference_under_drift():
    found = kcstats.evaluate(
        {"lab": ["A", "B"], "date": ["2021-01-01", "2021-01-21"], "value": [100, 110], "u": [1, 1]},
        pilot={"date": ["2021-01-01", "2021-01-11", "2021-01-21"], "value": [100, 105, 110]},
        cmcs=pl.DataFrame(
            {
                "cmc_id": ["a", "b"],
                "lab": ["A", "B"],
                "comparison": "comparison",
                "claim": 1,
                "claim_unit": "%",
            }
        ),
        drift="linear",
    )
    assert claims(found) == approx([1.05, 1.05])


def test_an_outlier_does_not_take_a_point_without_agreement_out_of_range():
    results = pl.DataFrame(
        {"artefact": list("aabbb"), "lab": list("ABABC"), "value": [5, 5, 12, 9, 8], "u": 0.1}
    )
    register = pl.DataFrame(
        {
            "cmc_id": ["X"],
            "lab": "A",
            "comparison": "comparison",
            "claim": 0.2,
            "range_min": 1,
            "range_max": 10,
        }
    )
    found = kcstats.evaluate(results, cmcs=register, reference="largest_consistent_subset")
    assert verdict(found)["verdict"] == "inconclusive"


@pytest.mark.parametrize(
    ("quantity", "covered"), [("mass", 1), ("conventional mass", 1), ("mass fraction", 0)]
)
def test_a_quantity_narrows_a_comparison(quantity, covered):
    found = judged([0, 0], {"claim": 2, "quantity": quantity}, results={"quantity": ["mass", "volume"]})
    assert len(claims(found)) == covered


@pytest.mark.parametrize(
    ("entries", "warned", "expected"),
    [
        ({"entry": ["run 9", "run 10"]}, False, "pass"),
        ({"entry": ["first", "final"]}, True, "pass"),
        ({"entry": ["1", "2"], "date": ["2020-01-01", None]}, True, "inconclusive"),
    ],
)
def test_a_guess_at_the_latest_entry_is_told(entries, warned, expected):
    found = judged([0, 0], {"claim": 2}, results={"point": 1} | entries)
    assert found.problems["message"].str.contains("latest entry").any() == warned
    assert verdict(found)["verdict"] == expected


def test_matching_by_link_and_by_quantity():
    links = {"cmc_id": ["X", "X"], "comparison": ["comparison"] * 2, "point": [2, 2]}
    assert (
        judged([9, 0, 9], {"claim": 2, "comparison": None}, links=links).cmc_evidence["point"].to_list()
        == ["2"] * 6
    )
    by_quantity = {"claim": 2, "lab": "a", "comparison": None, "quantity": "Mass fraction"}
    assert len(claims(judged([0, 0], by_quantity, results={"quantity": ["mass fraction", "length"]}))) == 1


def test_the_interval_join_equals_a_loop():
    random = np.random.default_rng(0)
    results = pl.DataFrame(
        {
            "point": np.repeat(np.arange(40), 3),
            "lab": list("ABC") * 40,
            "value": 0,
            "u": 1,
            "quantity": np.repeat(["p", "q"], 60),
        }
    )
    ends = np.sort(random.integers(-5, 45, (60, 2)))
    register = pl.DataFrame(
        {
            "cmc_id": range(60),
            "lab": random.choice(list("ABCD"), 60),
            "quantity": random.choice(["p", "q"], 60),
            "claim": 2,
            "range_min": ends[:, 0],
            "range_max": ends[:, 1],
        }
    )
    expected = {
        (str(cmc["cmc_id"]), str(row["point"]))
        for cmc in register.iter_rows(named=True)
        for row in results.iter_rows(named=True)
        if (cmc["lab"], cmc["quantity"]) == (row["lab"], row["quantity"])
        and cmc["range_min"] <= row["point"] <= cmc["range_max"]
    }
    assert (
        set(kcstats.evaluate(results, cmcs=register).cmc_evidence.select("cmc_id", "point").rows())
        == expected
    )


def test_only_the_latest_entry_is_evidence():
    assert (
        verdict(judged([0, 9], {"claim": 2}, results={"point": 1, "date": ["25/01/2019", "??/??/1984"]}))[
            "verdict"
        ]
        == "pass"
    )
    doubtful = verdict(
        judged([0, 0], {"claim": 2}, results={"point": 1, "date": ["01/02/2019", "02/01/2019"]})
    )
    assert doubtful["verdict"] == "inconclusive"


GOOD = "lab,value,u,quantity\nA,0,1,mass\nB,0,1,mass\n"


@pytest.mark.parametrize(
    "files",
    [
        {"lost.csv": GOOD.replace("B,0,1", "B,0,0"), "r.links.csv": "cmc_id,comparison\nX,good\nX,lost\n"},
        {"lost.csv": GOOD.replace("B,0,1", "B,0,0")},
        {"lost.csv": "lab,value,u,quantity\nB,0,1,mass\nA,5"},
        {"lost.csv": GOOD.replace("A,0,1", ",0,1")},
        {"lost.csv": "lab,value,u\nA,0,1\n", "lost.toml": 'referense = "mean"\nconstants.quantity = "mass"'},
        {"lost.csv": b"\0\1\2"},
        {"r.links.csv": b"\0\1\2"},
        {"r.links.csv": "cmc_id,comparison,point\nX,good,\nX,good,typo\n"},
        {"apart.csv": GOOD.replace("B,0,1", "B,50,1")},
    ],
)
def test_losing_evidence_never_improves_a_verdict(archive, files):
    folder = archive.write({"good.csv": GOOD, "r.cmcs.csv": "cmc_id,lab,claim,quantity\nX,A,2,mass\n"})
    assert verdict(kcstats.evaluate(folder, reference="largest_consistent_subset"))["verdict"] == "pass"
    found = verdict(kcstats.evaluate(archive.write(files), reference="largest_consistent_subset"))
    assert found["verdict"] == "inconclusive"
    assert found["reason"].startswith("Some evidence is missing")


def test_two_claims_with_one_id_are_neither_assessed(archive):
    found = kcstats.evaluate(
        archive.write({"c.csv": GOOD, "c.cmcs.csv": "cmc_id,lab,claim\nX,A,2\nX,A,3\nY,B,2\n"})
    )
    assert found.cmc_verdicts.filter(criterion="A", scenario="declared")["verdict"].to_list() == [
        "not_assessed",
        "pass",
    ]
    assert found.problems.select("severity", "source_row").rows() == [("error", 3)]


def record(code, mode, claim, **more):
    limits = ("lowerLimit", "upperLimit", "unit")
    identity = {
        "kcdbCode": code,
        "nmiCode": "A",
        "status": "Published",
        "quantityValue": "Mass fraction",
        "coverageFactor": 2.0,
    }
    return (
        identity
        | {
            "uncertaintyMode": mode,
            "cmc": dict(zip(limits, (10, 110, "mg/kg"), strict=True)),
            "cmcUncertainty": claim and dict(zip(limits, claim, strict=True)),
        }
        | more
    )


def test_kcdb_records(archive):
    records = [
        record("1 falling", "Relative", (20, 2, "%")),
        record("2 absolute percent", "Absolute", (0.0003, 0.0003, "%"), coverageFactor=3),
        record(
            "3 equation",
            "Absolute",
            (None, None, "mg/kg"),
            uncertaintyEquation={"equation": "Q[4.0, 0.05 <em>x</em>(O<sub>3</sub>)]"},
        ),
        record(
            "4 masked",
            "Absolute",
            (1, 9, "mg/kg"),
            uncertaintyTable={"tableRows": 3, "tableContents": "<masked>"},
        ),
        record("5 nothing", "Absolute", None),
    ]
    pages = [
        {"pageNumber": n, "totalPages": 2, "data": part} for n, part in enumerate((records[:2], records[2:]))
    ]
    results = "lab,value,u,unit,quantity\nA,0.06,0.001,g/kg,mass fraction\nB,0.06,0.001,g/kg,mass fraction\n"
    found = kcstats.evaluate(
        archive.write({"c.csv": results, "kcdb.json": json.dumps(pages)}), reference="declared"
    )
    assert claims(found) == approx([0.0021, 0.002, 0.005])
    assert (
        found.cmc_verdicts.filter(criterion="A")["verdict"].to_list() == ["pass"] * 3 + ["not_assessed"] * 2
    )
