"""Units, offsets, the order of rows and the other comparisons must not matter to a group or a link."""

import random
from decimal import Decimal

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from kcstats.analysis.families import fits
from kcstats.stats.linear import indexing, sums
from tests.families.support import KEY, Comparison, column, evaluated, invented, results

UNCERTAINTIES = ("u_base", "u_repeat", "u_ts", "u_common")
SCENARIOS = {"scenarios": {"declared": {}, "dark": {"reference": "dersimonian_laird"}}}
MANY_LABS = [f"L{number}" for number in range(20)]


def family():
    def rows(seed, labs, *arguments, **columns):
        found = invented(seed, labs, *arguments, **columns)
        for row in found[::5]:
            row["value"] += 0.45  # so that the verdicts differ
        return [row | {"value": Decimal(f"{row['value']:.4f}"), "unit": "g"} for row in found]

    points = ("1", "2", "3", "4")
    return {
        "loops": Comparison(
            rows(1, "ABCD", ("east", "west")), {"reference": "joint", "lab_correlation": 0.5}
        ),
        "region": Comparison(rows(2, "ABEF", ("one", "two")), {"linked_to": "loops", "lab_correlation": 0.6}),
        "follow-up": Comparison(rows(3, "EFG"), {"linked_to": "region"}),
        "curve": Comparison(
            rows(4, "ABC", ("",), points, u_abscissa=0.001), {"reference": "curve", "lab_correlation": 0.3}
        ),
        "on-curve": Comparison(rows(5, "ABN", ("",), points), {"linked_to": "curve"}),
        "large": Comparison(rows(6, MANY_LABS, u_common=0.05)),
        "ratio": Comparison(
            rows(7, MANY_LABS[5:], u_common=0.04), {"linked_to": "large", "link_scale": "relative"}
        ),
    }


def changed(change, only=None):
    comparisons = family()
    for name, comparison in comparisons.items():
        comparison.rows = [change(row) if only in (None, name) else row for row in comparison.rows]
        comparison.rows = [row | {"value": str(row["value"])} for row in comparison.rows]
        if name == "curve":
            comparison.rows = [row | {"abscissa": row["point"]} for row in comparison.rows]
    return comparisons


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    found = evaluated(tmp_path_factory.mktemp("original"), changed(dict), SCENARIOS)
    assert set(column(found.verdicts, "verdict")) == {"pass", "fail", "inconclusive"}
    return found


def assert_same_verdicts(found, original, but=""):
    for table, columns in (
        ("verdicts", ["criterion", "verdict"]),
        ("equivalence", ["en", "weight", "power_loss"]),
    ):
        ours, theirs = (
            getattr(each, table).filter(pl.col("comparison") != but).select("scenario", *KEY, *columns)
            for each in (found, original)
        )
        assert_frame_equal(ours, theirs, rel_tol=1e-8, abs_tol=1e-9)


def in_unit(row, unit, power):
    scaled = {name: row[name] * 10.0**power for name in UNCERTAINTIES if name in row}
    return row | scaled | {"value": row["value"].scaleb(power), "unit": unit}


@pytest.mark.parametrize(
    "change",
    [
        pytest.param(lambda row: in_unit(row, "g", -20), id="tiny"),
        pytest.param(lambda row: in_unit(row, "mg", 3) if "N" in row["lab"] else row, id="by lab"),
        pytest.param(
            lambda row: in_unit(row, "mg", 3) if row["artefact"] in ("west", "one") else row, id="by artefact"
        ),
        pytest.param(lambda row: in_unit(row, "kg", -3) if row["point"] == "2" else row, id="by point"),
    ],
)
def test_units_change_no_verdict(tmp_path, original, change):
    assert_same_verdicts(evaluated(tmp_path, changed(change), SCENARIOS), original)


def test_the_unit_of_one_comparison_changes_no_verdict(tmp_path, original):
    comparisons = changed(lambda row: in_unit(row, "µg", 6), only="region")
    assert_same_verdicts(evaluated(tmp_path, comparisons, SCENARIOS), original)


def test_an_offset_of_more_digits_than_a_float_holds_changes_no_verdict(tmp_path, original):
    comparisons = changed(lambda row: row | {"value": row["value"] + 429_228_004_229_873})
    assert_same_verdicts(evaluated(tmp_path, comparisons, SCENARIOS), original, but="ratio")


def assert_same_bits(found, original, names):
    for table in ("reference_values", "equivalence", "family_equivalence", "family_members", "curves"):
        ours, theirs = (
            getattr(each, table).filter(pl.col("comparison").is_in(names)) for each in (found, original)
        )
        assert_frame_equal(ours, theirs, check_exact=True)


def test_the_order_of_the_rows_changes_no_digit(tmp_path, original):
    comparisons = changed(dict)
    for comparison in comparisons.values():
        random.Random(0).shuffle(comparison.rows)
    assert_same_bits(evaluated(tmp_path, comparisons, SCENARIOS), original, list(comparisons))


@pytest.mark.parametrize(
    "names", [["loops", "region", "follow-up"], ["curve", "on-curve"], ["large", "ratio"]]
)
def test_the_rest_of_the_batch_changes_no_digit(tmp_path, original, names):
    alone = {name: comparison for name, comparison in changed(dict).items() if name in names}
    assert_same_bits(evaluated(tmp_path, alone, SCENARIOS), original, names)


def test_the_size_of_the_chunks_changes_no_digit(tmp_path, original, monkeypatch):
    monkeypatch.setattr(fits, "_WEIGHTS_IN_CHUNK", 1)
    monkeypatch.setattr(indexing, "_ELEMENTS_AT_ONCE", 1)
    comparisons = changed(dict)
    assert_same_bits(evaluated(tmp_path, comparisons, SCENARIOS), original, list(comparisons))


def test_a_block_that_is_built_in_parts_gives_the_same_figures(tmp_path, original, monkeypatch):
    monkeypatch.setattr(sums, "_MOST_SUMS", 3)
    monkeypatch.setattr(sums, "_MOST_ELEMENTS", 50)
    found = evaluated(tmp_path, changed(dict), SCENARIOS)
    assert_same_verdicts(found, original)
    assert_frame_equal(found.family_equivalence, original.family_equivalence, rel_tol=1e-9, abs_tol=0)


def test_a_joint_fit_and_a_curve_reduce_to_the_weighted_mean(tmp_path):
    """This holds for one artefact or degree 0, if nothing persists. Only the loss of power differs."""
    rows = invented(8, "ABCDE", points=("1",), included=True)
    rows[0]["included"] = False
    rows[1]["u_common"] = rows[2]["u_common"] = 0.07
    rows[3]["value"] += 1
    lone = results("lab,value,u A,1.5,0.1")
    dominated = results("lab,value,u A,1.5,1e-4 B,2.5,1 C,0.7,2")
    config = {"scenarios": {name: {"reference": name} for name in ("weighted_mean", "joint")}}
    config["scenarios"]["curve"] = {"reference": "curve", "degree": 0}
    comparisons = {"usual": Comparison(rows), "lone": Comparison(lone), "dominated": Comparison(dominated)}
    found = evaluated(tmp_path, comparisons, config)
    tables = (
        found.reference_values.drop("method", "options_used"),
        found.equivalence.drop("power_loss"),
        found.verdicts.filter(pl.col("criterion") != "C"),
    )
    for table in tables:
        old, *new = (table.filter(scenario=name).drop("scenario") for name in config["scenarios"])
        for each in new:
            assert_frame_equal(each, old, rel_tol=1e-9, abs_tol=1e-15)  # guard_band subtracts near 1


def test_without_persistence_each_artefact_has_its_weighted_mean(tmp_path):
    config = {"scenarios": {name: {"reference": name} for name in ("weighted_mean", "joint")}}
    found = evaluated(tmp_path, {"loops": Comparison(invented(9, "ABC", ("east", "west")))}, config)
    for name in ("d", "u_d"):
        old = column(found.equivalence, name, scenario="weighted_mean")
        assert column(found.equivalence, name, scenario="joint") == pytest.approx(old, rel=1e-9)
    assert all("nothing joins" in each for each in column(found.reference_values, "reason", scenario="joint"))
