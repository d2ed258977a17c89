import numpy as np
import polars as pl
import pytest
from pytest import approx
from scipy.optimize import brentq
from scipy.stats import linregress, norm, t

import kcstats
from tests.stats import slow
from tests.support import DATA, REPLAYS, THREE_LABS


def table(values, u=1.0, **columns):
    return pl.DataFrame(
        {"lab": list("ABCDEFG"[: len(values)]), "value": values, "u": u} | columns, strict=False
    )


def test_malengos_guard_bands():
    """Section 5.5 prints the guard bands in units of U(x_ref)."""
    for name, printed in (("independent", [-0.16, -0.35]), ("correlated", [0.17, 0.5])):
        found = kcstats.evaluate(
            REPLAYS / "published" / "input" / f"worst-case-{name}.csv", reference="declared"
        )
        rows = found.equivalence.filter(pl.col("point").is_in(["ratio 0.333", "ratio 0.8"]), lab="Lab 1")
        assert (rows["guard_band"] * rows["capability_index"] / 2).to_list() == approx(printed, abs=0.005)
        assert rows["capability_index"].to_list() == approx([3, 1.25])


def test_steeles_student_t_and_pool():
    spread = {"reference_uncertainty": "spread"}
    scenarios = {
        "normal": spread,
        "t": spread | {"student_t": True},
        "pool": {"reference_uncertainty": "pool"},
    }
    found = kcstats.evaluate(DATA / "EUROMET-280.csv", {"scenarios": scenarios})
    normal, student, pool = (
        found.equivalence.filter(scenario=name)["qde95"].to_numpy() for name in scenarios
    )
    assert [round(100 * extreme(student / normal - 1)) for extreme in (min, max)] == [1, 7]
    assert 0.25 < max(pool / normal - 1) <= 0.27  # the paper, from unrounded data, says under 25 %

    x, u = found.results.sort("lab").select("value", "u").to_numpy().T
    s = np.hypot(u[0], u)
    assert pool[0] == approx(
        brentq(lambda h: (norm.cdf(h, x[0] - x, s) - norm.cdf(-h, x[0] - x, s)).mean() - 0.95, 0, 5), rel=1e-9
    )
    assert found.reference_values.filter(scenario="pool")["u_ref"][0] == approx(
        (x.var() + (u**2).mean()) ** 0.5
    )


def test_student_t_takes_its_degrees_of_freedom_from_welch_satterthwaite():
    found = kcstats.evaluate(table([0, 0], [3.0, 4.0], dof=[4, 9]), student_t=True)
    quantile = t.ppf(0.975, 625 / (81 / 4 + 256 / 9))
    assert found.bilateral["qde95"].to_list() == approx([5 * quantile] * 2)
    assert found.equivalence["qde95"].to_list() == approx([1.8 * quantile, 3.2 * quantile])


def test_exclusive_statistics_are_against_the_others_alone():
    row = kcstats.evaluate(table([4, 0, 2]), reference="weighted_mean").equivalence.row(0, named=True)
    assert row["d_exclusive"] == approx(3)
    assert row["u_d_exclusive"] == approx(1.5**0.5)


@pytest.mark.parametrize(
    ("value", "verdict", "warning"),
    [(2 + 1e-10, "pass", False), (2.0001, "fail", True), (2.4, "fail", True), (2.41, "fail", False)],
)
def test_an_en_within_rounding_of_its_threshold_counts_as_on_it(value, verdict, warning):
    found = kcstats.evaluate(table([value]), references={"x_ref": [0], "u_ref": [0]}, reference="given")
    assert found.verdicts.filter(criterion="A")["verdict"][0] == verdict
    assert found.equivalence["en_warning"][0] == warning


@pytest.mark.parametrize(
    ("results", "options", "words"),
    [
        (table([1]), {}, "its own reference"),
        (table([1, 2], included=False), {}, "no result is included"),
        (table([1, 1, 2]), {"reference": "median"}, "median absolute deviation"),
        (table([1, 2]), {"reference": "given"}, "gives no value"),
        (table([1, 2]), {"reference": "lab", "reference_lab": "Z"}, "reference lab has no result"),
        (table([1, 2], u_common=0.5), {"reference": "power_moderated_mean"}, "independent"),
        (
            table([1, 2], u_common=0.5),
            {"reference": "mean", "reference_uncertainty": "scatter"},
            "independent",
        ),
        (table([1, 2], included=[True, False]), {"reference_uncertainty": "spread"}, "two included"),
        (table([1, 2], included=[True, False], weight=[1, None]), {"include": "all"}, "no weight"),
    ],
)
def test_what_cannot_be_evaluated_says_why(results, options, words):
    verdicts = kcstats.evaluate(results, **{"reference": "weighted_mean"} | options).verdicts
    assert set(verdicts["verdict"]) == {"not_assessed"}
    assert verdicts["reason"].str.contains(words).all()


def test_b_and_c_need_a_stated_u_ts_even_if_it_is_0():
    for u_ts, expected in ((None, "not_assessed"), (0, "fail")):
        verdicts = kcstats.evaluate(table([0, 9], u_ts=u_ts), reference="weighted_mean").verdicts
        assert set(verdicts.filter(pl.col("criterion").is_in(["B", "C"]))["verdict"]) == {expected}


def test_c_alone_is_not_assessed_when_the_base_matrix_is_impossible():
    results = pl.DataFrame({"lab": ["A", "B"], "value": 0, "u_base": 0.1, "u_repeat": 1, "u_ts": 0})
    found = kcstats.evaluate(
        results, correlations={"lab": ["A"], "other_lab": ["B"], "r": [0.5]}, reference="declared"
    )
    assert set(found.verdicts.filter(verdict="not_assessed")["criterion"]) == {"C"}


def test_a_dark_reference_says_that_it_passes_anything():
    found = kcstats.evaluate(table([0, 1000]), reference="mandel_paule")
    assert found.equivalence["en"].abs().max() <= 0.5
    assert "can pass any discrepancy" in found.reference_values["reason"][0]


def test_a_manifest_declares_and_a_scenario_overrides(archive):
    folder = archive.write({"c.csv": THREE_LABS, "c.toml": 'reference = "lab"\nreference_lab = "b"'})
    scenarios = {"own": {}, "zero": {"reference_uncertainty": "zero"}, "other": {"reference": "mean"}}
    rows = (
        kcstats.evaluate(folder, {"scenarios": scenarios})
        .reference_values.select("method", "x_ref", "u_ref")
        .rows()
    )
    assert rows == [("lab", 1.1, 0.1), ("lab", 1.1, 0), ("mean", approx(1), approx(0.06**0.5 / 3))]


PILOT = pl.DataFrame(
    {"date": ["2020-01-01", "2020-01-11", "2020-01-21", "2020-01-31"], "value": [0.0, 1.2, 1.9, 3.1]}
)
DATED = table([0.1, 1.4, 3.3], 0.2, date=["2020-01-02", "2020-01-16", "2020-02-01"], u_ts=0.1, u_random=0.1)


def test_random_drift_joins_u_ts_and_counts_as_stated():
    scenarios = {"random": {}, "none": {"drift": "none"}, "ignored": {"ignore_transfer": True}}
    found = kcstats.evaluate(DATED, {"scenarios": scenarios}, pilot=PILOT)
    assert dict(found.equivalence.select("scenario", "u_ts_used").rows()) == {
        "random": approx(np.hypot(0.1, 3.1 / 12**0.5)),
        "none": 0.1,
        "ignored": None,
    }
    assert found.problems["message"].str.contains("excludes drift").any()
    assert found.bilateral.filter(scenario="none")["u_d"][0] == approx(0.1**0.5)
    assert (
        "not_assessed"
        not in kcstats.evaluate(DATED.drop("u_ts"), pilot=PILOT, drift="random").verdicts["verdict"]
    )


def test_linear_drift_corrects_the_results_and_correlates_them():
    line, elapsed = linregress([0, 10, 20, 30], PILOT["value"]), np.array([1, 15, 31]) - 15
    residual = line.stderr**2 * 500
    covariance = (0.04 + 0.01 + residual) * np.eye(3) + line.stderr**2 * np.outer(elapsed, elapsed)
    x = DATED["value"].to_numpy() - line.slope * elapsed
    mean, variance, chi2 = slow.least_squares(x, covariance)
    found = kcstats.evaluate(DATED, pilot=PILOT, drift="linear")
    assert found.reference_values.select("x_ref", "u_ref", "chi2").row(0) == approx(
        (mean, variance**0.5, chi2)
    )
    assert found.equivalence["u_d"].to_list() == approx(np.sqrt(np.diag(covariance) - variance))
    assert found.drift["u_drift"].item() == approx(residual**0.5)
    assert found.drift["slope"].item() == approx(line.slope)
    assert found.drift["mean_date"].item() == "2020-01-16"
    deviation, lasting = np.eye(3) - variance * np.linalg.inv(covariance).sum(0), 0.03 * np.eye(3)
    later = (
        0.04 * np.eye(3) + deviation @ covariance @ deviation.T - lasting @ deviation.T - deviation @ lasting
    )
    assert found.correction_covariances["covariance"].to_list() == approx(later[~np.eye(3, dtype=bool)])


def test_linear_drift_needs_dates():
    assert (
        "three dated"
        in kcstats.evaluate(DATED.drop("date"), pilot=PILOT, drift="linear").verdicts["reason"][0]
    )
    doubtful = DATED.with_columns(date=pl.lit("02/01/2020"))
    assert kcstats.evaluate(doubtful, pilot=PILOT).results["date"][0] == "02/01/2020"
    with pytest.raises(kcstats.InputError, match="day-first or month-first"):
        kcstats.evaluate(doubtful, pilot=PILOT, drift="linear")


def test_points_that_linear_drift_cannot_correct_are_warned_of(archive):
    def warnings(found):
        return found.problems.filter(pl.col("message").str.contains("not corrected"))

    folder = archive.write({"c.csv": THREE_LABS, "c.toml": 'drift = "linear"', "other.csv": THREE_LABS})
    assert warnings(kcstats.evaluate(folder)).select("comparison", "severity").rows() == [("c", "warning")]
    assert warnings(kcstats.evaluate(folder, drift="linear")).height == 2
    assert warnings(kcstats.evaluate(folder, drift="none")).is_empty()

    points = pl.concat(DATED.with_columns(point=pl.lit(point)) for point in "pqr")
    found = kcstats.evaluate(points, pilot=PILOT.with_columns(point=pl.lit("q")), drift="linear")
    assert "comparison: 2)" in warnings(found)["message"].item()
    assert warnings(kcstats.evaluate(points, pilot=PILOT, drift="linear")).is_empty()


def test_reproducibility_from_a_repeats_table():
    random, runs = np.random.default_rng(0), 3000
    facility, point = random.normal(0, 0.03, runs), np.arange(runs) % 3
    meters = [
        pl.DataFrame(
            {
                "artefact": name,
                "lab": "a",
                "point": point,
                "run": np.arange(runs) // 3,
                "value": point + facility + random.normal(0, s, runs),
            }
        )
        for name, s in (("turbine", 0.02), ("ultrasonic", 0.05))
    ]
    found = kcstats.evaluate(table([0, 0]), repeats=pl.concat(meters)).reproducibility
    assert found.select("lab", "artefact", "dof").rows() == [
        ("A", name, runs - 3) for name in ("", "turbine", "ultrasonic")
    ]
    assert found["s"].to_list() == approx([0.03, 0.02, 0.05], rel=0.08)


def test_steeles_expert_opinion():
    """Lab 6 accepts Lab 5 (33 %) and rejects Lab 4 (76 %). The paper worked from unrounded data."""
    decisions = {"reviewer": ["Lab 6"] * 2, "lab": ["Lab 5", "Lab 4"], "accepted": [True, False]}
    found = kcstats.evaluate(
        DATA / "EUROMET-280.csv", {"bilateral": False}, decisions=decisions
    ).expert_opinion
    accepted, rejected = (
        norm.cdf(h, d, s) - norm.cdf(-h, d, s)
        for h, d, s in ((0.18, 0.24, np.hypot(0.09, 0.11)), (0.16, 0.02, np.hypot(0.08, 0.11)))
    )
    assert found["expert_opinion"][0] == approx(rejected - accepted)
    assert found["expert_opinion"][0] == approx(0.43, abs=0.01)
    generous = kcstats.evaluate(DATA / "EUROMET-280.csv", decisions=decisions | {"claim": [5.0, None]})
    assert generous.expert_opinion["expert_opinion"][0] == 0


@pytest.mark.parametrize("student_t", [False, True])
def test_the_middle_lab_does_not_fail_by_sampling_noise(student_t):
    spacing = np.repeat(np.linspace(3, 7, 40), 3)
    results = pl.DataFrame(
        {"point": spacing, "lab": list("ABC") * 40, "value": spacing * ([0, 1, 2] * 40), "u": 1, "dof": 30}
    )
    found = kcstats.evaluate(results, reference="monte_carlo_median", draws=10_000, student_t=student_t)
    middle = found.equivalence.filter(pl.col("u_d") > 0, lab="B")
    assert middle.height > 10
    assert middle["en"].abs().max() < 0.1  # 0, by symmetry
    assert middle["qdc"].min() > 0.99


@pytest.mark.parametrize("choice", ["zero", "pool"])
def test_another_u_ref_does_not_test_a_result_against_itself(choice):
    results = pl.DataFrame({"point": [1, 1, 2], "lab": list("ABA"), "value": 1, "u": 1})
    found = kcstats.evaluate(results, reference_uncertainty=choice).verdicts.filter(criterion="A")
    assert found.sort("point")["verdict"].to_list() == ["pass", "pass", "not_assessed"]


def test_the_reference_lab_may_go_by_its_old_name(archive):
    files = {"c.csv": THREE_LABS, "c.toml": 'reference = "lab"\nreference_lab = "B"'}
    archive.run(files, config='aliases.B = "New"\n[scenarios.declared]')
    assert archive.ask("SELECT x_ref FROM reference_values") == [(1.1,)]
