"""Where a result lies in a claim, and what is claimed there. All records and results are invented."""

import json

import polars as pl
import pytest
from pytest import approx

import kcstats

ROWS = [["", "40 Hz", "100 kHz"], ["1 V", "20", "2"], ["5 V", "22", "-"], ["10 V", "26", "60"]]


def record(span, claim, mode="Relative", code="X", **more):
    names = ("lowerLimit", "upperLimit", "unit")
    return {
        "kcdbCode": code,
        "nmiCode": "A",
        "quantityValue": "q",
        "uncertaintyMode": mode,
        "cmc": dict(zip(names, span, strict=True)),
        "cmcUncertainty": dict(zip(names, claim, strict=True)),
    } | more


def with_table(rows=ROWS, **more):
    contents = {
        f"row_{i}": {f"col_{j}": f"<font size='2'>{cell}</font>" for j, cell in enumerate(row, 1)}
        for i, row in enumerate(rows, 1)
    }
    table = {"tableRows": len(rows), "tableContents": json.dumps(contents)} | more
    return record((1, 10, "V"), (20, 60, "µV/V"), uncertaintyTable=table)


def evaluated(archive, columns, rows, records, **files):
    """Evaluate the labs A and B, which agree exactly in each of the rows."""
    lines = [f"{columns};lab;quantity", *(f"{row};{lab};q" for row in rows for lab in "AB")]
    files |= {"c.csv": "\n".join(lines), "r.json": json.dumps(records)}
    return kcstats.evaluate(archive.write(files), reference="declared")


def evidence(found):
    return found.cmc_evidence.filter(criterion="A").sort("cmc_id", "place")


def test_a_table_gives_each_result_its_own_claim(archive):
    places = ["40 Hz;1 V;1", "40 Hz;8 V;8", "100 kHz;5 V;5", "100 kHz;1 V;1"]
    found = evaluated(
        archive, "condition;point;value;u;unit", [f"{each};1e-6;V" for each in places], [with_table()]
    )
    at_40_hz = evidence(found).filter(condition="40 Hz")
    assert at_40_hz["claim"].to_list() == approx([20e-6, 8 * 22e-6])
    assert at_40_hz["claim_largest"].to_list() == [None, approx(8 * 26e-6)]
    assert "claims nothing there" in found.cmc_matching.filter(point="5 V")["reason"].item()
    assert "far outside" in evidence(found).filter(condition="100 kHz")["reason"].item()
    assert "'2' at 1 V and 100 kHz" in found.problems["message"].item()
    assert found.cmc_verdicts.filter(criterion="A")["verdict"].item() == "inconclusive"


@pytest.mark.parametrize(
    ("columns", "row"),
    [
        ("condition;point;value;u;unit", "5 V;40 Hz;3;1;µV"),
        ("point;value;u;unit", "5 V, 40 Hz;3;1;µV"),
        ("point;value;u;unit", "40 Hz;5000010;1;µV"),
    ],
)
def test_a_table_is_entered_by_whatever_has_the_dimension_of_each_axis(archive, columns, row):
    found = evidence(evaluated(archive, columns, [row], [with_table()]))
    assert found["claim"].item() == approx(5 * 22, rel=1e-5)
    assert found["claim_largest"].item() is None


def test_a_table_that_was_not_fetched_says_so(archive):
    found = evaluated(archive, "value;u;unit", ["5;1;V"], [with_table(tableContents="<masked>")])
    assert "showTable" in found.cmcs["reason"].item()


def test_a_set_point_with_its_unit_is_a_nominal_value(archive):
    points = ["500 µm", "100mm", "0,5 m", "1st", "gauge 3"]
    found = evaluated(
        archive,
        "point;value;u;unit",
        [f"{each};30,5;1;nm" for each in points],
        [record((0, 100, "mm"), (5, 5, "nm"), "Absolute")],
    )
    nominals = {row[0]: row[1:] for row in found.results.select("point", "nominal", "nominal_unit").rows()}
    assert [nominals[each] for each in points] == [
        (500, "µm"),
        (100, "mm"),
        (0.5, "m"),
        (None, None),
        (None, None),
    ]
    assert evidence(found).filter(pl.col("point").is_in(points[:3]))["place"].to_list() == approx([0.5, 100])


def test_a_range_is_held_against_the_condition_that_has_its_dimension(archive):
    ambient = [{"parameterName": "Ambient temperature", "parameterValue": "23 °C"}]
    claim = record((0, 100, "°C"), (5, 5, "mK"), "Absolute", parameters=ambient)
    found = evaluated(archive, "condition;point;value;u;unit", ["80 °C;1;3;1;mK", "150 °C;1;3;1;mK"], [claim])
    assert evidence(found)["place"].to_list() == [80]
    assert "outside the range" in found.cmc_matching.filter(condition="150 °C")["reason"].item()


def test_two_amounts_of_the_ranges_dimension_leave_the_place_unknown(archive):
    found = evaluated(
        archive, "condition;value;u;unit", ["3 V, 20 V;5;1;V"], [record((1, 10, "V"), (1, 1, "%"))]
    )
    assert evidence(found)["verdict"].item() == "not_assessed"


@pytest.mark.parametrize("span", [(1, 10, "mg/kg"), (None, None, None)])
def test_a_content_is_not_taken_for_a_relative_error(archive, span):
    found = evaluated(
        archive, "condition;point;value;u;unit", ["50 %;20 °C;5;0.01;mg/kg"], [record(span, (2, 2, "%"))]
    )
    assert evidence(found)["claim"].item() == approx(0.1)


@pytest.mark.parametrize("unit", ["µW/VA", "µW (VA)<sup>-1</sup>", "µW/(V·A)"])
def test_a_share_of_the_apparent_power_is_not_a_share_of_the_watts(archive, unit):
    rows = ["a;300 W;300;0.001;W", "b;300 W;3;10;µW/VA"]
    found = evaluated(archive, "artefact;point;value;u;unit", rows, [record((0, 1000, "W"), (40, 40, unit))])
    assert evidence(found).sort("artefact")["claim"].to_list() == [None, 40]


def test_a_second_is_one_of_arc_beside_an_angle(archive):
    claim = record((0, 600, "second"), (0.36, 0.36, "second"), "Absolute")
    found = evidence(evaluated(archive, "value;u;unit", ["0.1;0.00001;°"], [claim]))
    assert found["place"].item() == approx(360)
    assert found["claim"].item() == approx(1e-4)


@pytest.mark.parametrize(
    ("condition", "covering"),
    [
        ("⁶⁰Co", ["in specification", "in source"]),
        ("Cs-137", ["in specification"]),
        ("N-60", ["beta", "in specification", "in source"]),
    ],
)
def test_only_a_record_that_names_the_nuclide_covers_it(archive, condition, covering):
    beams = {
        "beta": {"sourceValue": "Beta radiation", "radiationSpecification": "<sup>90</sup>Sr"},
        "in source": {"sourceValue": "Co-60", "mediumValue": "Water"},
        "in specification": {"sourceValue": "Photons", "radiationSpecification": "Cs-137; <sup>60</sup>Co"},
    }
    records = [record((1, 9, "Gy"), (1, 1, "%"), code=code, **beam) for code, beam in beams.items()]
    found = evaluated(archive, "condition;value;u;unit", [f"{condition};5;0.01;Gy"], records)
    assert set(evidence(found)["cmc_id"]) == set(covering)
    unapplied = found.cmc_matching.filter("taken")["reason"]
    assert unapplied.str.contains("not applied: Radiation").all()


def test_a_nuclide_in_the_condition_is_the_analyte_of_a_result_without_one(archive):
    records = [
        record((1, 9, "kBq"), (1, 1, "%"), code=each, nuclideValue=each, sourceValue="Single source")
        for each in ("Co-60", "Cs-137")
    ]
    found = evaluated(archive, "condition;value;u;unit", ["Co-60;5;0.01;kBq"], records)
    assert evidence(found).select("cmc_id", "verdict").rows() == [("Co-60", "pass")]


SUPPORTS = '[supports]\nanalytes = ["Zn", "Fe"]\nrange = "100 µg/kg to 50 mg/kg"'
COPPER = ("analyte;value;u;unit", ["Cu;2;0.01;mg/kg"])


@pytest.mark.parametrize(
    ("analyte", "span", "claim", "mode", "expected"),
    [
        ("Zn", (5, 40), (3, 3, "%"), "Relative", (5, 0.06)),
        # The claim runs from 1 mg/kg at 10 to 2 mg/kg at 100, so at 50 it is (1 + 40/90)/50.
        ("Fe", (10, 100), (10, 2, "%"), "Relative", (50, 2 * (1 + 40 / 90) / 50)),
        ("Cu", (20, 30), (2, 4, "%"), "Relative", (20, 0.04)),
        ("Cu", (1, 30), (0.5, 0.5, "mg/kg"), "Absolute", (2, 0.5)),
        ("Zn", (1, 30), (0.5, 0.5, "mg/kg"), "Absolute", None),
        ("Zn", (60, 90), (3, 3, "%"), "Relative", None),
        ("Hg", (1, 30), (3, 3, "%"), "Relative", None),
    ],
)
def test_a_comparison_supports_other_analytes_and_levels(archive, analyte, span, claim, mode, expected):
    records = [record((*span, "mg/kg"), claim, mode, analyteValue=analyte)]
    found = evaluated(archive, *COPPER, records, **{"c.toml": SUPPORTS})
    assert evidence(found).select("place", "claim").rows() == ([approx(expected)] if expected else [])


def test_supports_without_a_range_holds_at_the_measured_level(archive):
    records = [record((low, 40, "mg/kg"), (3, 3, "%"), code=str(low), analyteValue="Zn") for low in (1, 5)]
    found = evaluated(archive, *COPPER, records, **{"c.toml": '[supports]\nanalytes = ["Zn"]'})
    assert evidence(found)["cmc_id"].to_list() == ["1"]
    assert "indirectly" in found.cmc_matching.filter("taken")["reason"].item()


@pytest.mark.filterwarnings("ignore:Some input was refused")
def test_a_supported_range_needs_its_unit(archive):
    files = {"c.toml": '[supports]\nrange = "1 to 50"', "other.csv": "lab,value,u\nA,1,1\nB,1,1"}
    found = evaluated(archive, *COPPER, [record((1, 9, "g"), (3, 3, "%"))], **files)
    assert "not one range with a unit" in found.problems.filter(severity="error")["message"].item()


def test_a_range_without_a_unit_takes_that_of_the_set_points_with_a_warning(archive):
    claim = record((1, 10, None), (5, 5, "nm"), "Absolute")
    found = evaluated(archive, "point;value;u;unit", ["5 mm;30;1;nm"], [claim])
    assert evidence(found)["place"].item() == 5
    assert "taken to be in 'mm'" in found.problems["message"].item()


@pytest.mark.parametrize(("second", "status"), [("Zn", "published"), ("Fe", "refused")])
def test_two_manifests_of_one_comparison_must_agree_on_what_it_supports(archive, second, status):
    files = {}
    for lab, analyte in {"A": "Zn", "B": second}.items():
        files[f"{lab}.csv"] = f"comparison,lab,value,u\nK,{lab},1,1\n"
        files[f"{lab}.toml"] = f'[supports]\nanalytes = ["{analyte}"]\n'
    read = archive.read(files)
    assert read.frames["comparisons"]["status"].to_list() == [status]
    assert read.says("error", "gives a different `supports`") == (status == "refused")
