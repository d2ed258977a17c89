"""Stars and petals: the reduction of readings, what it refuses, and what is built on its results."""

import json

import numpy as np
import polars as pl
import pytest
from pytest import approx

import kcstats
from kcstats.base.errors import InputError
from kcstats.ingest.layout.vocabulary import COLUMNS
from kcstats.report.export.anonymity import Codes, Names
from kcstats.stats import reference_value

col = pl.col

# The pilot's means are 200 for a1, 100 for a2 and 160 for b.
STAR = pl.DataFrame(
    [
        ("a1", "P", "before", 199.0, 1.0, 0.4),
        ("a1", "A", None, 202.0, 2.0, 0.6),
        ("a1", "P", "after", 201.0, 1.0, 0.4),
        ("a2", "P", "before", 100.0, 1.0, 0.4),
        ("a2", "A", None, 103.0, 1.0, 0.8),
        ("b", "P", "before", 160.0, 1.0, 0.4),
        ("b", "B", None, 159.2, 0.8, 0.0),
    ],
    schema=["artefact", "lab", "entry", "value", "u_base", "u_repeat"],
    orient="row",
).with_columns(unit=pl.lit("lm"))
IS_A2_OF_A = (col("lab") == "A") & (col("artefact") == "a2")


def star(readings=STAR, **settings):
    return kcstats.evaluate(readings, **{"against": "P"} | settings)


def result_of(found, lab):
    return found.results.filter(lab=lab).row(0, named=True)


def where(condition, value, otherwise=None):
    return pl.when(condition).then(pl.lit(value)).otherwise(pl.lit(otherwise))


def warnings_of(found):
    return " ".join(found.problems.filter(severity="warning")["message"])


def test_a_lab_gets_the_mean_of_its_differences_from_the_pilot():
    found = star()
    result = result_of(found, "A")
    assert result["value"] == approx(2.5)
    assert result["u_base"] == approx(1.5)
    assert result["u_repeat"] == approx(0.5)
    assert result["u_ts"] ** 2 == approx((0.4**2 / 2 + 0.4**2) / 4)
    assert result_of(found, "P")["value"] == 0
    assert result_of(found, "P")["u_repeat"] == approx(0.2)
    assert found.problems.is_empty()


def test_the_relative_scale_divides_by_the_mean_of_each_artefact():
    found = star(against_scale="relative")
    result = result_of(found, "A")
    assert result["value"] == approx(2)
    assert result["u_base"] == approx(1)
    assert result["unit"] == "%"
    assert found.readings.filter(lab="A")["difference"].to_list() == approx([1, 3])
    assert found.readings.filter(lab="A")["value"].to_list() == [202, 103]


def test_readings_of_one_artefact_share_its_u_ts():
    again = STAR.filter(IS_A2_OF_A).with_columns(entry=pl.lit("2"))
    readings = pl.concat([STAR, again]).with_columns(u_ts=where(col("lab") == "A", 0.3, 0.0))
    expected = (0.3**2 + 0.4**2 / 2) / 9 + (0.3**2 + 0.4**2) * 4 / 9
    assert result_of(star(readings), "A")["u_ts"] ** 2 == approx(expected)


def test_u_ts_stays_unstated_if_nothing_gives_one():
    assert star(STAR.drop("u_repeat")).results["u_ts"].null_count() == 3


def test_artefacts_in_different_units_are_converted():
    factor = where(col("artefact") == "a2", 1e-3, 1.0)
    readings = STAR.with_columns(
        col("value", "u_base", "u_repeat") * factor, unit=where(col("artefact") == "a2", "klm", "lm")
    )
    assert result_of(star(readings), "A")["value"] == approx(2.5)


def test_no_digit_of_a_long_value_is_lost():
    values = [f"429228004229873.00{digits}" for digits in (1, 5, 3)]
    readings = {"lab": ["P", "A", "P"], "entry": ["1", "1", "2"], "value": values, "u": [0.002] * 3}
    assert result_of(star(readings), "A")["value"] == approx(0.003)


def test_a_star_leaves_the_other_comparisons_of_its_batch_alone():
    both = pl.concat(STAR.with_columns(comparison=pl.lit(name)) for name in ("K1", "K2", "K3"))
    results = star(both, against={"K2": "P"}).results
    assert dict(results["comparison"].value_counts().rows()) == {"K1": 7, "K2": 3, "K3": 7}


def test_a_withdrawn_reading_is_left_out():
    found = star(STAR.with_columns(status=where(IS_A2_OF_A, "withdrawn")))
    assert result_of(found, "A")["value"] == approx(2)
    assert result_of(found, "A")["standing"] == "current"
    assert found.readings.filter(~col("used"))["value"].to_list() == [103]


def test_a_withdrawn_reading_of_the_pilot_is_not_in_its_mean():
    found = star(STAR.with_columns(status=where(col("entry") == "after", "withdrawn")))
    assert result_of(found, "A")["value"] == approx(3)


def test_a_lab_that_withdrew_everything_has_a_withdrawn_result():
    result = result_of(star(STAR.with_columns(status=where(col("lab") == "A", "withdrawn"))), "A")
    assert result["standing"] == "withdrawn"
    assert not result["included"]


def test_a_lab_whose_artefacts_were_withdrawn_gets_a_warning():
    found = star(STAR.with_columns(status=where(col("artefact") == "b", "withdrawn")))
    assert "B has no result" in warnings_of(found)


def test_one_outdated_reading_makes_the_result_outdated():
    found = star(STAR.with_columns(status=where(IS_A2_OF_A, "outdated")))
    assert result_of(found, "A")["standing"] == "outdated"


def test_a_result_has_the_mean_date_of_its_readings():
    found = star(STAR.with_columns(date=where(IS_A2_OF_A, "2022-01-01", "2020-01-02")))
    assert result_of(found, "A")["date"] == "2021-01-01"
    assert result_of(found, "A")["year"] == 2021
    assert "from 2020 to 2022 are averaged" in warnings_of(found)


def test_the_pilot_counts_once_even_if_a_repeated_reading_is_excluded():
    found = star(STAR.with_columns(included=col("entry").ne_missing("after")))
    assert result_of(found, "P")["included"]
    assert "counts in its mean" in warnings_of(found)


def test_artefacts_of_unlike_sizes_get_a_warning():
    readings = STAR.with_columns(col("value", "u_base") * where(col("artefact") == "b", 10, 1))
    assert "give each size its own `point`" in warnings_of(star(readings))


def test_a_correction_keeps_the_part_of_u_that_persists():
    found = star(STAR.with_columns(u_random="u_repeat"))
    correction = found.corrections.filter(lab="A").row(0, named=True)
    assert result_of(found, "A")["u_random"] == approx(0.5)
    assert correction["r"] == approx(0.9)
    assert correction["correction"] == approx(-found.equivalence.filter(lab="A")["d"].item())


def test_a_shared_uncertainty_is_carried_over():
    found = star(STAR.with_columns(u_common=where(col("lab") != "P", 0.4)), against_scale="relative")
    assert result_of(found, "A")["u_common"] == approx(0.3)


@pytest.mark.parametrize(
    ("readings", "settings", "words"),
    [
        (STAR, {"against": "Q"}, "there is no lab 'Q'"),
        (STAR, {"against": None, "against_scale": "relative"}, "against_scale needs against"),
        (STAR, {"reference": "published"}, "finished degrees of equivalence"),
        (STAR.filter(col("value") != 160), {}, "The pilot P has no reading of this artefact"),
        (STAR.with_columns(included=~IS_A2_OF_A), {}, "differ in `included`"),
        (STAR.with_columns(weight=where(IS_A2_OF_A, 2, 1)), {}, "differ in `weight`"),
        (STAR.with_columns(analyte=where(col("artefact") == "b", "Cd", "Pb")), {}, "differ in `analyte`"),
        (STAR.with_columns(nominal=where(col("artefact") == "b", 10, 100)), {}, "differ in `nominal`"),
        (STAR.with_columns(unit=where(col("artefact") == "b", "kg", "lm")), {}, "kg"),
        (STAR.with_columns(col("value") - 160), {"against_scale": "relative"}, "too close to 0"),
        (STAR.rename({"value": "deviation"}), {"against_scale": "relative"}, "That is a deviation"),
        (STAR.with_columns(unit=pl.lit("°C")), {"against_scale": "relative"}, "an arbitrary zero"),
        (STAR.with_columns(value=where(col("lab") == "P", "x1", "1")), {}, "x1"),
        (STAR.with_columns(u_base=where(IS_A2_OF_A, None, 1.0)), {}, "uncertainty"),
        (STAR.with_columns(published_d=1, u_published_d=1), {}, "belongs to a lab"),
        (STAR, {"cutoff": "lower"}, "^cutoff.word: Input should be 'lower_half', not 'lower'.$"),
        (STAR.with_columns(x_ref=150, u_ref=1), {}, "A given reference value cannot"),
        (STAR, {"references": {"x_ref": [150], "u_ref": [1]}}, "A given reference value cannot"),
        (STAR, {"pilot": {"artefact": ["b", "b"], "value": [160, 161]}}, "A pilot table cannot"),
        (STAR, {"correlations": {"lab": ["A"], "other_lab": ["B"], "r": [0.5]}}, "A correlation of readings"),
    ],
)
def test_what_cannot_be_reduced_is_refused(readings, settings, words):
    with pytest.raises(InputError, match=words) as refusal:
        star(readings, **settings)
    assert "fault in kcstats" not in str(refusal.value)


def test_the_reduction_knows_every_input_column():
    """A new column of results must be carried over or refused in `stars.py`, and then be listed here."""
    spent_on_reading = "expanded_u k u_unit u_cmc u_bed s n replicate"
    carried_over = """comparison artefact condition point lab entry date value unit u u_base u_repeat u_ts
        u_random u_common common_source dof weight status included abscissa u_abscissa quantity analyte
        nominal nominal_unit"""
    refused = "x_ref u_ref published_d u_published_d"
    assert set(COLUMNS["results"]) == {*spent_on_reading.split(), *carried_over.split(), *refused.split()}


def claim_of_b(**stated):
    return {
        name: [value]
        for name, value in ({"cmc_id": "c", "lab": "B", "comparison": "comparison"} | stated).items()
    }


@pytest.mark.parametrize(
    ("scale", "claim", "unit", "expected"),
    [
        ("absolute", 4, "lm", 4),
        ("absolute", 2.5, "%", 4),
        ("relative", 4, "lm", 2.5),
        ("relative", 2.5, "%", 2.5),
    ],
)
def test_the_pilots_mean_places_a_claim_and_gives_it_its_size(scale, claim, unit, expected):
    cmcs = claim_of_b(claim=claim, claim_unit=unit, range_min=0.1, range_max=0.2, range_unit="klm")
    evidence = star(cmcs=cmcs, against_scale=scale).cmc_evidence.filter(criterion="A")
    assert evidence["claim"].item() == approx(expected)
    assert evidence["place"].item() == approx(0.16)
    assert evidence["verdict"].item() == "pass"


def test_a_range_near_zero_does_not_cover_the_differences():
    cmcs = claim_of_b(claim=4, claim_unit="lm", range_min=-10, range_max=10, range_unit="lm")
    assert star(cmcs=cmcs).cmc_evidence.is_empty()


def test_a_claim_in_percent_needs_no_unit_of_the_readings():
    readings = STAR.drop("unit").with_columns(point=555)
    found = star(readings, cmcs=claim_of_b(claim=2.5, claim_unit="%"), against_scale="relative")
    assert found.cmc_evidence.filter(criterion="A")["claim"].item() == approx(2.5)


def test_a_claim_without_a_unit_is_not_assessed_on_the_relative_scale():
    found = star(cmcs=claim_of_b(claim=4), against_scale="relative")
    assert found.cmc_verdicts.filter(criterion="A")["verdict"].item() == "not_assessed"


def test_a_refused_star_is_lost_evidence(archive):
    claims = "cmc_id,lab,claim,claim_unit,comparison\nc,B,4,lm,s\n"
    archive.run({"s.csv": STAR.write_csv(), "s.toml": 'against = "Q"', "r.cmcs.csv": claims})
    assert archive.ask("SELECT DISTINCT verdict FROM cmc_verdicts") == [("inconclusive",)]
    assert archive.ask("SELECT count(*) FROM readings") == [(0,)]


def test_a_reviewers_claim_means_the_same_in_either_unit():
    def qdc(heading, claim, scale):
        decisions = {"reviewer": ["A"], "lab": ["B"], "accepted": [True], heading: [claim]}
        return star(decisions=decisions, against_scale=scale).expert_opinion["lowest_accepted_qdc"].item()

    for scale in ("absolute", "relative"):
        assert qdc("claim / lm", 4, scale) == approx(qdc("claim / %", 2.5, scale))
    with pytest.raises(InputError, match="may be in %"):
        qdc("claim", 4, "relative")


def test_a_folder_of_forms_with_an_alias_of_the_pilot_is_reduced(archive):
    forms = {f"s/{lab}.csv": rows.drop("lab").write_csv() for (lab,), rows in STAR.group_by("lab")}
    manifest = 'against = "Old P"\n[layout]\nfiles = "lab"\n'
    read = archive.read(forms | {"s.toml": manifest}, {"aliases": {"Old P": "P"}})
    assert dict(read.rows("lab", "value")) == approx({"A": 2.5, "B": -0.8, "P": 0})


def test_a_scenario_with_its_own_method_evaluates_the_reduced_results():
    found = star(config={"scenarios": {"median": {"reference": "median"}, "mean": {"reference": "mean"}}})
    assert dict(found.reference_values.select("scenario", "x_ref").rows()) == approx(
        {"median": 0, "mean": 1.7 / 3}
    )


@pytest.mark.parametrize(("scale", "d_of_a"), [("relative", 0.02), ("absolute", 2.5 / 150)])
def test_a_relative_link_to_a_star_carries_over_the_relative_difference(scale, d_of_a):
    readings = STAR.with_columns(col("value") - where(col("artefact") == "b", 10, 0), comparison=pl.lit("K"))
    child = pl.DataFrame({"comparison": "R", "lab": ["A", "N"], "value": 50.0, "u_base": 0.5, "unit": "cd"})
    found = star(
        pl.concat([readings, child], how="diagonal"),
        against={"K": "P"},
        against_scale={"K": scale},
        reference={"K": "lab"},
        reference_lab={"K": "P"},
        linked_to="K",
        link_scale="relative",
    )
    # The pilot's values differ between the artefacts, so an absolute star has only an approximate size.
    x_ref = found.reference_values.filter(comparison="R")["x_ref"].item()
    assert 50 / x_ref - 1 == approx(d_of_a, rel=1e-9 if scale == "relative" else 0.05)


def test_a_star_in_percent_can_be_linked_to_readings_in_another_unit():
    parent = pl.DataFrame({"comparison": "K", "lab": ["A", "N"], "value": [50.5, 49.5], "u_base": 0.5})
    both = pl.concat([STAR.with_columns(comparison=pl.lit("R")), parent], how="diagonal")
    links = {"linked_to": "K", "link_scale": "relative"}
    found = star(both, against={"R": "P"}, against_scale={"R": "relative"}, **links)
    assert found.reference_values.filter(comparison="R")["x_ref"].item() == approx(102 / 1.01 - 100)


def test_no_curve_is_fitted_to_a_star():
    found = star(
        pl.concat(STAR.with_columns(point=point) for point in (1, 2, 3)), reference="curve", degree=1
    )
    assert set(found.verdicts["verdict"]) == {"not_assessed"}
    assert found.reference_values["reason"].str.contains("the pilot's own errors").all()
    assert found.curves.is_empty()


def test_an_anonymised_export_takes_against_for_a_lab():
    codes = Codes(Names(entries=[("P", "")]), {}, {})
    hidden = codes.frame(pl.DataFrame({"declared": ['{"against": "P"}']}))
    assert json.loads(hidden.item()) == {"against": "L01"}


def test_init_asks_about_a_star(archive):
    folder = archive.write({"s.csv": STAR.write_csv()})
    assert archive.command("init", folder, workspace=False).status == 0
    manifest = (folder / "s.toml").read_text(encoding="utf-8")
    assert "Only P measured every artefact" in manifest
    answered = manifest.replace('# against = "P"', 'against = "P"', 1)
    assert len(archive.read({"s.toml": answered}).rows("lab")) == 3


def test_init_does_not_ask_if_another_lab_joins_the_loops(archive):
    joining = STAR.filter(lab="B").with_columns(artefact=pl.lit("a1"))
    folder = archive.write({"s.csv": pl.concat([STAR, joining]).write_csv()})
    assert "against" not in archive.command("init", folder, "--show", workspace=False).out


def test_the_lower_half_cuts_off_u_and_then_adds_u_ts():
    results = {"lab": list("ABCDE"), "value": [0.0] * 5, "u": [1, 3, 5, 7, 0.1], "u_ts": [2.0] * 5}
    found = kcstats.evaluate(results | {"included": [True] * 4 + [False]}, cutoff="lower_half")
    weights = np.array([1 / 8, 1 / 13, 1 / 29, 1 / 53, 0])  # The cut-off is the mean of 1 and 3.
    weights /= weights.sum()
    assert found.equivalence["weight"].to_list() == approx(weights)
    assert found.reference_values["u_ref"].item() ** 2 == approx(weights**2 @ [5, 13, 29, 53, 0])


def test_the_lower_half_holds_every_u_that_equals_the_median():
    x, u = [0, 1, 2, 3], [0.1, 0.3, 0.1 + 0.2, 0.5]
    assert reference_value(x, u, cutoff="lower_half").x_ref == approx(
        reference_value(x, u, cutoff=0.7 / 3).x_ref
    )


def honest_readings(loops, n_points=1000):
    """Return a star or petals of honest labs. `loops` lists the labs on each artefact. Lab 0 is the pilot."""
    random = np.random.default_rng(24)
    u_base = 0.3 * random.lognormal(0, 0.5, (1 + max(map(max, loops)), n_points))
    error = random.normal(0, u_base)
    u_repeat, u_ts = 0.1, 0.15
    tables = []
    for artefact, labs in enumerate(loops):
        true_value = random.normal(100, 3, n_points)
        for entry, lab in enumerate([0, *labs, 0]):
            value = true_value + error[lab] + random.normal(0, np.hypot(u_repeat, u_ts), n_points)
            columns = {"point": np.arange(n_points), "value": value, "u_base": u_base[lab]}
            labels = {"artefact": f"a{artefact}", "lab": f"L{lab}", "entry": str(entry)}
            tables.append(pl.DataFrame(columns | labels | {"u_repeat": u_repeat, "u_ts": u_ts}))
    return pl.concat(tables)


THREE_LAMPS_EACH = [[lab] for lab in range(1, 12) for _ in range(3)]
THREE_PETALS = [[1, 2, 3, 4], [5, 6, 7, 8], [9, 10, 11]]


@pytest.mark.parametrize(
    ("loops", "scale"), [(THREE_LAMPS_EACH, "relative"), (THREE_PETALS, "absolute")], ids=["star", "petals"]
)
def test_few_honest_labs_fail(loops, scale):
    """`pytest -s` prints the figures of the manual."""
    scenarios = {
        "weighted_mean": {},
        "lower_half": {"cutoff": "lower_half"},
        "median": {"reference": "median"},
    }
    config = {"scenarios": scenarios, "bilateral": False}
    found = kcstats.evaluate(honest_readings(loops), config, against="L0", against_scale=scale)
    query = """
        SELECT scenario, avg((verdict = 'fail')::INT), avg((verdict = 'fail')::INT) FILTER (lab = 'L0')
        FROM verdicts WHERE criterion = 'A' GROUP BY ALL ORDER BY ALL"""
    for scenario, of_all, of_pilot in found.sql(query).rows():
        print(f"{scale} {scenario}: {of_all:.1%} of all labs, {of_pilot:.1%} of the pilot")
        assert 0.02 < of_all < 0.055
        assert of_pilot < 0.06


def test_the_simulator_writes_stars_with_their_truth(archive):
    config = archive.root / "stars.toml"
    config.write_text("[simulation]\nstar_share = 1\nmax_labs = 8\nbiased_share = 0\nunderstating_share = 0")
    archive.command("simulate", archive.input, "--comparisons", 30, "--config", config, workspace=False)
    found = kcstats.evaluate(archive.input, reference="declared")
    assert found.problems.is_empty()
    assert found.readings["comparison"].n_unique() == 30
    assert "not_assessed" not in found.cmc_verdicts.filter(criterion="A")["verdict"]
    results = found.sql("FROM results JOIN truth USING (comparison, condition, point, lab)")
    assert results.height == found.results.height
    assert results["true_u"].to_numpy() == approx(results["u"].to_numpy())
    assert ((results["value"] - results["true_value"]) / results["u_x"]).std() == approx(1, abs=0.15)
