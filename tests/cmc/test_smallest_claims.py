"""The smallest claim that a result supports, where the lab's own weight or a model could hide its error."""

import numpy as np
import polars as pl
import pytest
from pytest import approx
from scipy.optimize import brentq
from scipy.stats import norm

import kcstats
from kcstats.base.messages import Message
from tests.support import DATA


def evaluate(values, u, claim, columns=None, **options):
    """Evaluate one point. Its first result is that of T, which has the claim."""
    table = {"lab": ["T", *"ABCDEFG"][: len(values)], "value": values, "u": u} | (columns or {})
    return kcstats.evaluate(
        pl.DataFrame(table, strict=False),
        {"bilateral": False},
        cmcs={"cmc_id": ["X"], "lab": ["T"], "claim": [claim]},
        **{"reference": "weighted_mean"} | options,
    )


def under(criterion, table):
    return table.filter(criterion=criterion, lab="T").row(0, named=True)


@pytest.mark.parametrize("n_labs", [2, 8])
def test_a_failing_lab_that_states_its_smallest_claim_gets_an_en_of_one(n_labs):
    """There are 500 random points, at which the uncertainties of the labs differ by up to a factor of 10⁴."""
    random, n_points = np.random.default_rng(n_labs), 500
    u_base = 10 ** random.uniform(-2, 2, (n_points, n_labs))
    u_repeat, u_ts = u_base * random.uniform(0, 2, u_base.shape), random.uniform(0, 1, (n_points, 1))
    values = random.normal(0, u_base)
    values[:, 0] += random.choice([-1, 1], n_points) * random.uniform(20, 100, n_points) * (u_base.max(1) + 1)

    def evaluated():
        columns = {"value": values, "u_base": u_base, "u_repeat": u_repeat, "u_ts": u_ts.repeat(n_labs, 1)}
        keys = {"point": np.arange(n_points).repeat(n_labs), "lab": list("TABCDEFG"[:n_labs]) * n_points}
        table = keys | {name: column.ravel() for name, column in columns.items()}
        return kcstats.evaluate(table, {"bilateral": False}, reference="weighted_mean")

    first = evaluated().verdicts.filter(lab="T", criterion="A").sort(pl.col("point").cast(int))
    assert set(first["verdict"]) == {"fail"}
    u_base[:, 0] = first["min_claim"].to_numpy() / 2
    assert evaluated().equivalence.filter(lab="T")["en"].abs().to_list() == approx([1] * n_points, rel=1e-8)


def test_the_smallest_claim_of_lne_ladg():
    found = kcstats.evaluate(DATA / "CCM.FF-K5.a.csv", reference="declared").cmc_evidence
    failure = found.filter(cmc_id="K5.a-LNE-LADG", criterion="A", verdict="fail")
    assert failure["min_claim"].item() == approx(0.44, abs=0.005)


def test_a_heavy_lab_is_held_against_the_others_alone():
    """The four others have the mean 0 ± 0.5, so D needs 35 % of N(0.9, 0.5²) within ±1.96 u."""
    half_width = brentq(lambda h: norm.cdf(h, 0.9, 0.5) - norm.cdf(-h, 0.9, 0.5) - 0.35, 0, 9)
    point = ([0.9, 0.3, -0.4, 0.6, -0.5], [0.02, 1, 1, 1, 1], 0.04)
    found = evaluate(*point)
    evidence = under("D", found.cmc_evidence)
    assert evidence["min_claim"] == approx(2 * half_width / norm.ppf(0.975))
    assert evidence["verdict"] == "inconclusive"
    assert "did not test the claim" in evidence["reason"]
    assert under("D", found.verdicts)["verdict"] == "pass"
    assert under("D", evaluate(*point, thresholds={"own_weight": 1}).cmc_verdicts)["verdict"] == "pass"


def test_a_second_entry_does_not_hide_the_error_of_a_heavy_lab():
    columns = {"lab": list("TTABCD"), "entry": ["1", "2", "", "", "", ""]}
    found = evaluate([10, 10, 0.3, -0.4, 0.6, -0.5], [0.1, 0.1, 1, 1, 1, 1], 0.5, columns)
    assert under("A", found.cmc_evidence)["min_claim"] == approx(2 * (5**2 - 0.5**2) ** 0.5)
    assert under("A", found.cmc_verdicts)["verdict"] == "fail"


@pytest.mark.parametrize("reference", ["weighted_mean", "median", "dersimonian_laird"])
def test_a_lab_does_not_test_itself_when_the_others_are_excluded(reference):
    columns = {"lab": list("TTTA"), "entry": ["1", "2", "3", ""], "included": [True, True, True, False]}
    found = evaluate([5, 5.1, 5.03, 0], [1, 1, 1, 1], 2, columns, reference=reference)
    assert set(found.cmc_verdicts["verdict"]) == {"not_assessed"}
    assert found.cmc_evidence["min_claim"].is_null().all()


def test_a_model_does_not_excuse_a_lab_with_few_degrees_of_freedom():
    columns = {"dof": [3, *[None] * 7]}
    found = evaluate(
        [1000, 0.3, -0.4, 0.6, -0.5, -1, 0.8, 0.1], [1] * 8, 2, columns, reference="hierarchical_laplace"
    )
    x_ref, u_ref = found.reference_values.select("x_ref", "u_ref").row(0)
    assert under("A", found.cmc_evidence)["min_claim"] == approx(
        2 * (((1000 - x_ref) / 2) ** 2 - u_ref**2) ** 0.5
    )
    assert under("A", found.cmc_verdicts)["verdict"] == "fail"
    assert "more than twice the uncertainty" in under("A", found.verdicts)["reason"]


def test_algorithm_a_says_that_it_cannot_fail_one_of_three_labs():
    found = evaluate([1000, 0, 1], [1, 1, 1], 2, reference="algorithm_a")
    assert under("A", found.cmc_verdicts)["verdict"] == "pass"
    assert "cannot fail" in under("A", found.cmc_verdicts)["reason"]
    assert "cannot fail" in under("A", found.verdicts)["reason"]
    assert "cannot fail" in found.reference_values["reason"].item()


def test_a_reason_names_the_deciding_result_and_is_stored_as_data():
    columns = {"comparison": 'K"9\\', "point": "5 {mm}", "date": "2019"}
    found = evaluate([9, 0, 0], [1, 1, 1], 2, columns)
    assert under("A", found.cmc_verdicts)["reason"] == (
        "The claim fails at its only result, at the point '5 {mm}' of K\"9\\ (2019). "
        "The results at that point fail their chi-squared test, so another lab may be at fault."
    )
    for reason, data in found.sql("SELECT reason, reason_data FROM _store.cmc_verdicts").rows():
        assert str(Message.from_json(data)) == reason


@pytest.mark.parametrize(
    ("rows", "method"),
    [
        ([f"{x},T,,{100 * x + 50},1\n{x},A,,{100 * x},10" for x in range(1, 8)], '"curve"\ndegree = 1'),
        (["1,T,1,150,1", "1,T,2,150,1", "1,A,,100,10"], '"joint"'),
    ],
)
def test_a_lab_cannot_confirm_itself_through_a_curve_or_a_joint_fit(archive, rows, method):
    files = {
        "k.csv": "\n".join(["point,lab,entry,value,u", *rows]),
        "k.toml": f"reference = {method}\nlab_correlation = 0.5\n",
        "k.cmcs.csv": "cmc_id,lab,claim\nX,T,2\n",
    }
    found = kcstats.evaluate(archive.write(files), reference="declared").cmc_verdicts.filter(criterion="A")
    assert found["verdict"].item() == "fail"
    # T is 50 above A, whose U is 20. So T's smallest claim is √(50² − 20²).
    assert found["claim_factor"].item() == pytest.approx((50**2 - 20**2) ** 0.5 / 2)
