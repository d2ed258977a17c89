"""Labels, angles and dates that mean the same in two spellings, and figures that agree within rounding."""

import json
import math

import pytest
from pytest import approx

import kcstats
from kcstats.quantities import units
from kcstats.quantities.dates import approximate_day
from kcstats.quantities.labels import quantity_key

TWO_SPELLINGS = "point,lab,value,u\n1 kHz,A,1,0.1\n1 kHz,B,1,0.1\n1000 Hz,C,5,0.1\n"
# Five results whose weighted mean is 10.068, with the uncertainty 0.1/√5 = 0.0447.
FIVE_LABS = {"A": 10.0, "B": 10.1, "C": 9.96, "D": 10.02, "E": 10.26}


def evaluated(archive, files):
    found = kcstats.evaluate(archive.write(files), config={"scenarios": {"declared": {}}})
    assert found.problems.filter(severity="error").is_empty()
    return found


def declared(read):
    return json.loads(read.frames["comparisons"]["declared"][0])


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ("1 kHz", "1000 Hz"),
        ("1 MPa", "10 bar"),
        ("10bar", "10.0 bar"),
        ("0,3 mm", "300 µm"),
        ("20 °C", "293.15 K"),
        ("1°", "60′"),
        ("p = 1 MPa", "p=10 bar"),
        ("1 V, 1 kHz", "1000 mV @ 1000 Hz"),
    ],
)
def test_labels_for_one_quantity_share_a_key(one, other):
    assert quantity_key(one) == quantity_key(other)


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ("1 kHz", "1001 Hz"),
        ("1 mHz", "1 MHz"),
        ("1 Hz", "1 Bq"),
        ("1.000 Hz", "1 Hz"),
        ("0 dBm", "0 dBW"),
        ("10 bar abs", "10 bar gauge"),
        ("1 mg/kg", "1 µmol/mol"),
        ("100 %", "1"),
        ("1 kg", "1 kg*"),
        ("1 kg", "1 kg (1)"),
        ("429228004229873.01 Hz", "429228004229873.02 Hz"),
    ],
)
def test_labels_for_different_quantities_do_not(one, other):
    assert quantity_key(one) != quantity_key(other)


def test_one_point_in_two_units_takes_the_commoner_spelling(archive):
    read = archive.read({"c.csv": TWO_SPELLINGS})
    assert read.rows("point", "nominal", "nominal_unit") == [("1 kHz", 1, "kHz")] * 3
    assert read.says("note", "'1000 Hz' is taken to be '1 kHz'")
    assert read.problems("warning") == []


def test_one_condition_in_two_units_is_one(archive):
    read = archive.read({"c.csv": "condition,lab,value,u\n10 bar,A,1,1\n1 MPa,B,1,1\n10 bar,C,1,1\n"})
    assert read.rows("condition") == [("10 bar",)] * 3


def test_points_meet_when_their_units_stand_in_the_headings(archive):
    files = {
        "a.csv": "comparison,point / kHz,lab,value,u\nK,1,A,1,1\nK,1,B,1,1\nK,1000,A,2,1\nK,1000,B,2,1\n",
        "b.csv": "comparison,point / Hz,lab,value,u\nK,1000,C,1,1\nK,1000000,C,2,1\n",
    }
    points = archive.read(files).rows("point", "nominal", "value")
    assert points == [("1 kHz", 1, 1)] * 3 + [("1000 kHz", 1000, 2)] * 3


def test_a_lab_that_uses_both_spellings_means_two_points(archive):
    files = {
        "c.csv": "point,lab,value,u\n1 V,A,1,1\n1 V,B,1,1\n1000 mV,A,2,1\n1000 mV,B,2,1\n",
        "c.references.csv": "point,x_ref,u_ref\n1 V,5,0\n1000 mV,6,0\n",
        "c.toml": '[[where]]\npoint = "1 V"\nu_ts = 3',
    }
    read = archive.read(files)
    assert read.rows("point", "u_ts") == [("1 V", 3)] * 2 + [("1000 mV", None)] * 2
    assert read.frames["given"].sort("point_index")["x_ref"].to_list() == [5, 6]
    assert read.says("warning", "taken to be different")


def test_a_label_whose_decimal_mark_is_in_doubt_gets_a_warning(archive):
    read = archive.read({"c.csv": "point,lab,value,u\n1.125 kHz,A,1,1\n1125 Hz,B,1,1\n"})
    assert read.says("warning", "taken to be different")


def test_companions_and_manifests_may_spell_a_point_otherwise(archive):
    files = {
        "c.csv": TWO_SPELLINGS,
        "c.references.csv": "point,x_ref,u_ref\n0.001 MHz,2,0\n",
        "c.toml": '[[where]]\npoint = "1e3 Hz"\nu_ts = 3\n'
        '[[points]]\npoint = "1000 Hz"\nreference = "median"',
    }
    read = archive.read(files)
    assert read.rows("u_ts") == [(3,)] * 3
    assert read.frames["given"]["x_ref"].to_list() == [2]
    assert declared(read)["points"] == [{"point": "1 kHz", "reference": "median"}]


def test_linked_comparisons_may_spell_a_point_otherwise(archive):
    files = {
        "K.csv": "point,lab,value,u\n1 kHz,A,1,1\n1 kHz,B,3,1\n2 kHz,A,5,1\n2 kHz,B,5,1\n",
        "R.csv": "point,lab,value,u\n1000 Hz,A,11,1\n1000 Hz,C,15,1\n2000 Hz,A,5,1\n2000 Hz,C,5,1\n",
        "R.toml": 'linked_to = "K"',
    }
    found = evaluated(archive, files).equivalence.filter(lab="C", point="1000 Hz")
    # A lies 1 below the reference value of K, and C lies 4 above A.
    assert found["d"].to_list() == [approx(3)]


@pytest.mark.parametrize(
    ("unit", "values", "expected"),
    [
        ("°", [179.8, 179.9, 179.7, -179.9], [179.8, 179.9, 179.7, 180.1]),
        ("deg", [0.1, 0.2, 359.9], [0.1, 0.2, -0.1]),
        ("rad", [3.14, 3.13, -3.14], [3.14, 3.13, math.tau - 3.14]),
        ("°", [-100, 0, 100], [-100, 0, 100]),
        ("°", [10, 20, 170], [10, 20, 170]),
        ("°C", [179.8, 179.9, -179.9], [179.8, 179.9, -179.9]),
    ],
)
def test_whole_turns_are_added_only_where_they_bring_angles_together(archive, unit, values, expected):
    rows = "".join(f"L{number},{value},0.2,{unit}\n" for number, value in enumerate(values))
    read = archive.read({"c.csv": "lab,value,u,unit\n" + rows})
    assert read.results["value"].to_list() == approx(expected)
    assert read.says("note", "the same angle") == (values != expected)


def test_replicates_and_companions_wrap_too(archive):
    files = {
        "c.csv": "lab,replicate,value / °,u_base\nA,1,179.7,0.2\nA,2,-179.9,0.2\n",
        "c.references.csv": "x_ref,u_ref\n-179.95,0.1\n",
    }
    read = archive.read(files)
    assert read.rows("value") == [(approx(179.9),)]
    assert read.frames["given"]["x_ref"].to_list() == [approx(180.05)]


@pytest.mark.parametrize(
    ("spelling", "grams"), [("gr", 1), ("grs", 1), ("mgr", 0.001), ("grain", 0.06479891)]
)
def test_gr_is_a_gram(spelling, grams):
    assert units.conversion(spelling, "g").scale == approx(grams)


@pytest.mark.parametrize(("spelling", "other"), [("ton", "kg"), ("mt", "kg"), ("mhz", "Hz")])
def test_a_spelling_with_two_meanings_is_not_converted(spelling, other):
    assert units.conversion(spelling, other) is None


def with_reference_beside(figures, point=1):
    return "".join(f"{point},{lab},{value},0.1,{figures}\n" for lab, value in FIVE_LABS.items())


def table_of(*points):
    return "point,lab,value,u,x_ref,u_ref\n" + "".join(points)


def test_the_pilots_own_mean_is_not_independent_of_the_results(archive):
    found = evaluated(archive, {"c.csv": table_of(with_reference_beside("10.068,0.045"))})
    assert found.equivalence["en"].abs().max() == approx(0.192 / (2 * math.sqrt(0.01 - 0.002)))
    assert archive.read().says("note", "the weighted mean is evaluated")


@pytest.mark.parametrize(
    ("figures", "method"),
    [
        ("10.07,0.04", "weighted_mean"),
        ("10.068,0.02", "given"),
        ("10.09,0.045", "given"),
        ("10.068,0", "given"),
    ],
)
def test_both_the_value_and_its_uncertainty_must_be_those_of_the_mean(archive, figures, method):
    assert declared(archive.read({"c.csv": table_of(with_reference_beside(figures))})) == {
        "reference": method
    }


def test_a_point_whose_reference_is_not_the_mean_keeps_it(archive):
    text = table_of(with_reference_beside("10.068,0.045"), with_reference_beside("10.5,0.01", point=2))
    assert evaluated(archive, {"c.csv": text}).reference_values["x_ref"].to_list() == approx([10.068, 10.5])


@pytest.mark.parametrize(
    "files",
    [
        {"c.csv": table_of(with_reference_beside("10.068,0.045")), "c.toml": 'reference = "given"'},
        {"c.csv": table_of(with_reference_beside(",")), "c.references.csv": "x_ref,u_ref\n10.068,0.045"},
    ],
)
def test_a_reference_that_is_declared_as_given_stays_so_with_a_note(archive, files):
    read = archive.read(files)
    assert declared(read) == {"reference": "given"}
    assert read.says("note", "equals their weighted mean")


def test_one_reference_among_many_may_equal_the_mean_by_chance(archive):
    others = [with_reference_beside("10.5,0.01", point) for point in (2, 3)]
    read = archive.read({"c.csv": table_of(with_reference_beside("10.068,0.045"), *others)})
    assert declared(read) == {"reference": "given"}
    assert read.says("warning", "equals their weighted mean")


def test_a_manifest_may_say_that_a_name_is_a_lab(archive):
    text = "lab,value,u\nSD,1,1\nAVG,2,1\nRef,4,1\nMedia,1,1\n"
    assert archive.read({"c.csv": text}).says("warning", 'write labs = ["SD"] in the manifest')
    files = {
        "c.toml": 'labs = ["sd", "AVG", "Ref", "Medea"]',
        "c.correlations.csv": "lab,other_lab,r\nSD,AVG,0.5",
    }
    read = archive.read(files)
    assert read.rows("lab") == [("AVG",), ("Ref",), ("SD",)]
    assert read.frames["covariances"].height == 1
    assert [message.split("'")[1] for *_, message in read.problems("warning")] == ["Media", "Medea"]


def test_a_lab_named_like_a_summary_may_head_a_column(archive):
    files = {"c.csv": "point,PTB,NPL,AVG\n1,1.0(1),2.0(1),2.5(1)\n"}
    assert archive.read(files).says("warning", 'write labs = ["AVG"]')
    assert archive.read({"c.toml": 'labs = ["AVG"]'}).rows("lab") == [("AVG",), ("NPL",), ("PTB",)]


@pytest.mark.parametrize(
    ("text", "day"),
    [
        # 1 January 2019 is day 17897, and 1 July is 181 days later.
        *[(text, 17897 + 181 + 15.5) for text in ("2019-07", "07/2019", "7.2019", "July 2019", "Jul-2019")],
        ("2019-12", 17897 + 334 + 15.5),
        ("2019.2", 17897 + 73),
        ("2019,2", 17897 + 73),
        ("2019-13", None),
        ("2019", None),
    ],
)
def test_a_month_counts_as_its_middle(text, day):
    assert approximate_day(text) == approx(day)


@pytest.mark.parametrize(
    ("results", "pilot"),
    [(("2019-07", "2020-07"), ("2019-01", "2020-01", "2021-01")), ((2019.5, 2020.5), (2019, 2020.0, 2021))],
)
def test_drift_may_be_dated_by_month_or_by_decimal_year(archive, results, pilot):
    files = {
        "c.csv": "lab,date,value,u\nA,{},10.5,0.1\nB,{},11.5,0.1\n".format(*results),
        "c.pilot.csv": "date,value\n{},10\n{},11\n{},12\n".format(*pilot),
        "c.toml": 'drift = "linear"',
    }
    assert evaluated(archive, files).equivalence["d"].to_list() == approx([0, 0], abs=0.005)


@pytest.mark.parametrize(
    ("date", "words"),
    [
        ("Temperature / °C", "cannot be read as a date"),
        ("2021-02-30", "cannot be read as a date"),
        ("31.02.2021", "cannot be read as a date"),
        ("2019.07", "read as a decimal year"),
    ],
)
def test_a_date_in_doubt_gets_a_warning(archive, date, words):
    assert archive.read({"c.csv": f"lab,date,value,u\nA,{date},1,1\nB,2024-05-14,2,1\n"}).says(
        "warning", words
    )


def test_an_incomplete_date_gets_none(archive):
    text = "lab,date,value,u\nA,1984,1,1\nB,??/??/1984,1,1\nC,n/a,1,1\nD,May 1984,1,2\n"
    assert archive.read({"c.csv": text}).problems("warning") == []


def test_a_u_that_is_its_own_scatter_within_rounding_is_read(archive):
    # 0.378/√3 is 0.2182.
    read = archive.read({"c.csv": "lab,value,s,n,u\nA,120.1,0.378,3,0.218\n"})
    assert read.rows("u", "u_repeat", "u_base") == [(0.218, 0.218, 0.218)]
    assert archive.read({"c.csv": "lab,replicate,value,u\nA,1,1,0.49\nA,2,2,0.49\n"}).rows("u") == [(0.49,)]


def test_a_u_that_is_well_below_its_scatter_is_refused(archive):
    assert archive.read({"c.csv": "lab,value,s,n,u\nA,120.1,0.378,3,0.2\n"}).says("error", "a part of u")


def test_claims_and_their_links_may_spell_a_label_otherwise(archive):
    files = {
        "c.csv": "condition,point,lab,value,u\n10 bar,1 kHz,A,1,1\n10 bar,1 kHz,B,1,1\n"
        "20 bar,2 kHz,A,1,1\n20 bar,2 kHz,B,1,1\n",
        "c.cmcs.csv": "cmc_id,lab,claim,condition\nby condition,A,3,1 MPa\nby link,B,3,\n",
        "c.links.csv": "cmc_id,comparison,point\nby link,c,2000 Hz\n",
    }
    evidence = evaluated(archive, files).cmc_evidence.select("cmc_id", "point").unique().sort("cmc_id")
    assert evidence.rows() == [("by condition", "1 kHz"), ("by link", "2 kHz")]
