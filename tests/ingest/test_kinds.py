"""Where a relative degree of equivalence has a meaning, and what is kept of the pilot's calibrations."""

import polars as pl
import pytest
from pytest import approx

import kcstats

RESULTS = pl.DataFrame({"lab": ["A", "B"], "value": [9.0, 11.0], "u": [1.0, 1.0]})


def with_text(**texts):
    return RESULTS.with_columns(**{name: pl.lit(text) for name, text in texts.items()})


@pytest.mark.parametrize("unit", [None, "g", "K", "mg/kg", "1"])
def test_the_quantity_itself_has_a_relative_d(unit):
    found = kcstats.evaluate(with_text(unit=unit), reference="mean").equivalence
    assert found["d_rel"].to_list() == approx([-0.1, 0.1])
    assert found["u_d_rel"].to_list() == approx([0.5**0.5 / 10] * 2)


@pytest.mark.parametrize(
    "results",
    [
        *(with_text(unit=unit) for unit in ("%", "ppm", "mGy/Gy", "°C", "dB")),
        RESULTS.rename({"value": "error"}),
        RESULTS.with_columns(pl.col("value") - 9.5),
        with_text(unit="nm", point="100 mm"),
    ],
)
def test_errors_and_deviations_have_no_relative_d(results):
    found = kcstats.evaluate(results, reference="mean")
    assert not found.results["is_quantity"].any()
    assert found.equivalence["d_rel"].null_count() == 2
    assert found.equivalence["u_d_rel"].null_count() == 2


def test_errors_that_are_large_at_one_point_are_still_errors():
    points = [RESULTS.with_columns(pl.col("value") - shift, point=shift) for shift in (0, 9, 10)]
    assert not kcstats.evaluate(pl.concat(points), reference="mean").results["is_quantity"].any()


def test_a_family_of_errors_has_no_relative_d():
    found = kcstats.evaluate(with_text(unit="%"), reference="joint").family_equivalence
    assert found["d_rel"].to_list() == [None, None]


def test_the_calibrations_are_kept_at_each_point_in_the_unit_of_the_results():
    results = pl.concat(with_text(unit="g", point=point, date="2020-02-01") for point in "pq")
    pilot = {"date": ["2020-01-01", "2020-01-11", "2020-01-21"], "value / mg": [10_000, 10_100, 10_200]}
    found = kcstats.evaluate(results, pilot=pilot, drift="linear")
    assert found.calibrations["point"].to_list() == list("pppqqq")
    assert found.calibrations["value"].to_list() == approx([10, 10.1, 10.2] * 2)
    assert found.calibrations["unit"].unique().to_list() == ["g"]
    assert found.drift["mean_value"].to_list() == approx([10.1, 10.1])


@pytest.mark.parametrize(
    ("values", "drift", "is_warned"),
    [
        ([9, 10.8], "random", True),  # u_drift is 0.52.
        ([9, 10.7], "random", False),  # u_drift is 0.49.
        ([8, 9, 10, 11], "random", True),
        ([8, 9, 10, 11, 12], "random", False),
        ([9, 10.8], "none", False),
    ],
)
def test_few_calibrations_of_a_large_drift_get_a_warning(values, drift, is_warned):
    found = kcstats.evaluate(RESULTS, pilot={"value": values}, drift=drift)
    assert found.problems["message"].str.contains("The drift rests on only").any() == is_warned


@pytest.mark.parametrize(("unit", "stated"), [("%", True), ("g", False)])
def test_a_manifest_overrules_whether_the_values_are_the_quantity(unit, stated):
    results = pl.DataFrame({"lab": ["A", "B"], "value": [49.0, 51.0], "u": 1.0, "unit": unit})
    found = kcstats.evaluate(results, is_quantity=stated)
    assert found.equivalence["d_rel"].to_list() == (pytest.approx([-0.02, 0.02]) if stated else [None, None])


def test_is_quantity_gets_a_warning_in_a_star():
    results = pl.DataFrame({"lab": ["P", "B"], "value": [49.0, 51.0], "u": 1.0})
    found = kcstats.evaluate(results, is_quantity=True, against="P")
    assert not found.results["is_quantity"].any()
    assert "It is overruled by against" in found.problems["message"].item()


@pytest.mark.parametrize(
    ("scenarios", "declared", "is_warned"),
    [
        ({"ideal": {"ignore_transfer": True}}, False, False),
        ({"declared": {}}, True, False),
        ({"declared": {}, "mean": {"reference": "mean"}}, True, True),
    ],
)
def test_few_calibrations_get_a_warning_only_if_a_scenario_uses_them(scenarios, declared, is_warned):
    results = pl.DataFrame({"lab": ["A", "B"], "value": [1.0, 1.1], "u": 0.1})
    pilot = pl.DataFrame({"value": [1.0, 1.5]})
    config, of_manifest = {"scenarios": scenarios}, {"c": declared}
    found = kcstats.evaluate(results, config, name="c", pilot=pilot, ignore_transfer=of_manifest)
    assert found.problems["message"].str.contains("The drift rests on only").any() == is_warned
