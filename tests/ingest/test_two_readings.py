"""Headings and labels that could be read in two ways: relative deviations, the air pressure, and units."""

import json

import pytest
from pytest import approx


def declared_reference(read):
    return json.loads(read.frames["comparisons"]["declared"][0]).get("reference")


@pytest.mark.parametrize(
    "header", ["d_rel,U(d_rel)", "D_rel,U_rel", "d_rel / %,U(d_rel) / %", "d / s,U95(d) / s", "d,U95(d)"]
)
def test_a_degree_of_equivalence_and_its_uncertainty_are_on_one_scale(archive, header):
    read = archive.read({"c.csv": f"lab,{header}\nA,0.003,0.002\nB,-0.001,0.004\n"})
    assert read.rows("value", "u") == [(0.003, 0.001), (-0.001, 0.002)]
    assert declared_reference(read) == "published"
    assert not read.problems("warning")


def test_an_uncertainty_is_never_a_share_of_a_degree_of_equivalence(archive):
    read = archive.read({"c.csv": "lab,Di / mg,Ui / %\nA,0.3,0.2\nB,-0.1,0.4\n"})
    assert read.says("error", "Give both in the same unit")


@pytest.mark.parametrize(("heading", "u"), [("relative deviation", 0.002), ("relative value", 0.001)])
def test_a_relative_uncertainty_is_no_share_of_a_relative_deviation(archive, heading, u):
    read = archive.read({"c.csv": f"lab,{heading},u_rel\nA,0.5,0.002\n"})
    assert read.rows("u") == [(u,)]


@pytest.mark.parametrize("header", ["d(A),U(A),d(B),U(B)", "d_A,U_A,d_B,U_B", "Di(A),U,Di(B),U"])
def test_degrees_of_equivalence_may_stand_across(archive, header):
    read = archive.read({"c.csv": f"point,{header}\n1,0.1,0.2,-0.1,0.4\n", "c.toml": "[constants]\nk = 2\n"})
    assert read.rows("lab", "value", "u") == [("A", 0.1, 0.1), ("B", -0.1, 0.2)]
    assert declared_reference(read) == "published"


def test_a_column_named_like_a_summary_is_a_lab_if_the_manifest_says_so(archive):
    files = {"c.csv": "point,A,AVG,B\n1,1.0,1.4,1.2\n", "c.toml": "[constants]\nu = 0.1\n"}
    assert archive.read(files).says("warning", 'labs = ["AVG"]')
    read = archive.read({"c.toml": 'labs = ["AVG"]\n[constants]\nu = 0.1\n'})
    assert read.rows("lab", "value") == [("A", 1.0), ("AVG", 1.4), ("B", 1.2)]


def at_pressures(heading, pressures):
    rows = [f"L{number},{pressure},1.{number},0.1\n" for number, pressure in enumerate(pressures)]
    return {"c.csv": f"lab,{heading},value,u\n" + "".join(rows)}


@pytest.mark.parametrize(
    ("heading", "pressures"),
    [
        ("pressure / hPa", [1013, 1013, 985, 1002]),
        ("Pressure", [1013.2, 1013.2, 985.1]),
        ("pressure", ["1013 hPa", "99.8 kPa", "1001 hPa"]),
    ],
)
def test_the_air_pressure_is_no_condition_even_if_two_labs_share_it(archive, heading, pressures):
    read = archive.read(at_pressures(heading, pressures))
    assert set(read.rows("condition")) == {("",)}
    assert read.says("warning", "only kept")


@pytest.mark.parametrize("pressures", [[700, 700, 1000, 1000], [1000, 1000, 1000, 700], [5000, 5000, 9000]])
def test_a_pressure_that_was_chosen_is_a_condition(archive, pressures):
    read = archive.read(at_pressures("pressure / hPa", pressures))
    assert set(read.rows("condition")) == {(str(pressure),) for pressure in pressures}


def test_labs_meet_at_a_frequency_that_they_spell_differently(archive):
    table = "lab,frequency,value,u\nA,1 kHz,1,0.1\nA,2 kHz,2,0.1\nB,1000 Hz,1,0.1\nB,2000 Hz,2,0.1\n"
    assert archive.read({"c.csv": table}).rows("point_index", "value") == [(0, 1), (0, 1), (1, 2), (1, 2)]


@pytest.mark.parametrize(
    ("table", "u"),
    [
        ("lab,value / Hz,u / mhz\nC,1,2\n", 0.002),
        ("lab,value,u,unit\nA,1,0.1,Hz\nB,1,0.1,Hz\nC,1000,2,mhz\n", 0.002),
        ("lab,value,u,unit\nA,2000,2,lb\nB,2000,2,lb\nC,1,0.001,ton\n", 2),
    ],
)
def test_a_unit_with_two_meanings_is_converted_with_a_warning(archive, table, u):
    read = archive.read({"c.csv": table})
    assert read.rows("u")[-1] == (approx(u),)
    assert read.says("warning", "more than one meaning")


def test_one_number_in_two_units_is_two_points(archive):
    files = {
        "c.toml": '[layout]\nfiles = "lab"\n',
        "c/A.csv": "point / kHz,value,u\n0.1,1,0.1\n100,2,0.1\n",
        "c/B.csv": "point / Hz,value,u\n100,1,0.1\n100000,2,0.1\n",
    }
    assert archive.read(files).rows("point_index", "value") == [(0, 1), (0, 1), (1, 2), (1, 2)]
