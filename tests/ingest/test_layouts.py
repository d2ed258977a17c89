"""Workbooks, sheets and the wide layout."""

import openpyxl
import polars as pl
import pytest
from pytest import approx

from tests.ingest.workbooks import write_workbook
from tests.support import DATA

EVERY_FORMAT = pytest.mark.parametrize("suffix", [".xlsx", ".xls", ".ods"])


@EVERY_FORMAT
def test_merged_cells_percent_formats_and_text_numbers(archive, suffix):
    rows = [
        ["Flow comparison"],
        [],
        ["Meter", "Lab", "Value / kg", "u", "u_ts"],
        ["turbine", "007", 1.234, (0.01,), 0.5],
        [None, "NA", "2,5", 0.125, None],
    ]
    write_workbook(
        archive.input / f"c{suffix}", {"Data": rows}, merged=[(0, 0, 0, 4), (3, 0, 4, 0), (3, 4, 4, 4)]
    )
    found = archive.read().rows("artefact", "lab", "value", "u", "u_ts", "source_row")
    assert found == [
        ("turbine", "007", 1.234, approx(0.01234), 0.5, 4),
        ("turbine", "NA", 2.5, 0.125, 0.5, 5),
    ]


@EVERY_FORMAT
def test_a_blank_number_is_never_filled(archive, suffix):
    write_workbook(
        archive.input / f"c{suffix}", {"Data": [["lab", "value", "u"], ["A", 1, 0.5], ["B", 1, None]]}
    )
    assert archive.read().problems("error")[0][1:3] == (3, "u")


@EVERY_FORMAT
def test_a_sheet_per_meter_with_companions_and_notes(archive, suffix):
    results = [["lab", "value", "u"], ["A", 1, 1], ["B", 2, 1]]
    sheets = {
        "Read me": [["Draft B"]],
        "turbine": results,
        "ultrasonic": results,
        "References": [["artefact", "x_ref", "u_ref"], ["turbine", 1.5, 0], ["ultrasonic", 2.5, 0]],
    }
    write_workbook(archive.input / f"c{suffix}", sheets)
    read = archive.read()
    assert read.rows("artefact", "lab") == [
        ("turbine", "A"),
        ("turbine", "B"),
        ("ultrasonic", "A"),
        ("ultrasonic", "B"),
    ]
    assert read.frames["given"]["x_ref"].to_list() == [1.5, 2.5]
    assert read.says("note", "Sheet 'Read me': This sheet is not read")


@pytest.mark.parametrize("with_column", [False, True])
def test_a_sheet_per_lab(archive, with_column):
    sheets = {
        lab: [["point", "value", "u", "lab"], [1, 1, 1, lab]]
        if with_column
        else [["point", "value", "u"], [1, 1, 1]]
        for lab in "AB"
    }
    write_workbook(archive.input / "c.xlsx", sheets)
    assert archive.read().rows("artefact", "lab") == [("", "A"), ("", "B")]


def test_a_labs_broken_sheet_refuses_the_comparison(archive):
    write_workbook(
        archive.input / "c.xlsx",
        {"A": [["point", "value", "u"], [1, 1, 1]], "B": [["point", "valeu", "u"], [1, 1, 1]]},
    )
    read = archive.read()
    assert read.says("error", "Sheet 'B'")
    assert read.results.is_empty()


@pytest.mark.parametrize("cell", ["#DIV/0!", "=1+1"])
def test_errors_and_uncomputed_formulas_are_not_blanks(archive, cell):
    book = openpyxl.Workbook()
    for row in (["lab", "value", "u"], ["A", 1, 1], ["B", cell, 1]):
        book.active.append(row)
    book.save(archive.input / "c.xlsx")
    write_workbook(archive.input / "d.xlsx", {"S": [["lab", "value", "u"], ["A", 1, 1], ["B", cell, 1]]})
    assert [problem[:3] for problem in archive.read().problems("error")] == [
        ("c.xlsx", 3, "value"),
        ("d.xlsx", 3, "value"),
    ]


@pytest.mark.parametrize(
    "header",
    [
        "point,PTB,u(PTB),Lab 2,u(Lab 2)",
        "Flow / (m3/h),PTB,u,Lab 2,u",
        "point,PTB_value,PTB_u,Lab 2_value,Lab 2_u",
        "point,x(PTB),u(PTB),x(Lab 2),u(Lab 2)",
        "point,PTB [mm],PTB U (k=1) [mm],Lab 2 [mm],u Lab 2",
        "point,PTB,,Lab 2,\n,value,u,value,u",
        ",PTB,PTB,Lab 2,Lab 2\nset point,value,u,value,u",
    ],
)
def test_wide_headers_that_settle_it_alone(archive, header):
    found = archive.read({"c.csv": f"{header}\n65,1,0.1,2,0.2\n100,3,0.3,--,--\n"}).rows(
        "point", "lab", "value", "u"
    )
    assert found == [("65", "Lab 2", 2, 0.2), ("65", "PTB", 1, 0.1), ("100", "PTB", 3, 0.3)]


def test_what_stands_across_may_need_a_manifest(archive):
    files = {"c.csv": "lab,65,100\nA,1,2\nB,3,4\n"}
    assert archive.read(files).says("error", "[layout] across")
    read = archive.read({"c.toml": '[layout]\nacross = ["point"]\n[constants]\nu = 0.5'})
    assert read.rows("point", "lab", "value") == [
        ("65", "A", 1),
        ("65", "B", 3),
        ("100", "A", 2),
        ("100", "B", 4),
    ]


# The deviations of tables 6.2 and 6.3 in the final report of CCM.FF-K5.a, as printed.
PRINTED = {
    "NMi-VSL": """
        65 -0,02 * -0,06 * -0,01 *
        100 -0,04 * -0,09 * -0,04 *
        160 -0,06 -0,19 0,01 -0,07 0,02 -0,05
        250 -0,01 0,02 0,03 -0,03 0,06 0,08
        400 0,04 0,02 0,03 -0,03 0,07 -0,05
        650 0,03 -0,03 0,03 -0,02 0,08 -0,01
        1000 0,03 0,03 0,10 -0,03 0,06 0,00""",
    "PTB": """
        65 -- -- -0,03 * 0,00 *
        100 -- -- 0,02 * 0,01 *
        160 -- -- -0,02 -0,01 -0,00 0,01
        250 -- -- 0,01 0,08 -0,02 -0,03
        400 -- -- 0,02 0,04 -0,02 0,02
        650 -- -- 0,00 0,05 -0,03 0,00
        1000 -- -- -0,04 0,01 -0,02 -0,00""",
}
MANIFEST = """
    where = [
        { lab = "PTB", U = 0.16 },
        { lab = "NMi-VSL", condition = "10 bar", U = 0.23 },
        { lab = "NMi-VSL", condition = "20 bar", U = 0.24 },
        { lab = "NMi-VSL", condition = "47 bar", U = 0.28 },
    ]
    constants = { k = 2, unit = "%" }
    layout = { sheets = "lab", across = ["condition", "artefact"] }
    [labels]
    M1 = "turbine"
    M2 = "ultrasonic"
    "p = 10 bar" = "10 bar"
    "p = 20 bar" = "20 bar"
    "p = 47 bar" = "47 bar"
    """


@EVERY_FORMAT
def test_k5a_tables_6_2_and_6_3_as_printed(archive, suffix):
    header = [
        ["d = f − f_KCRV (in %)"],
        ["Flow rate m³/h", "p = 10 bar", None, "p = 20 bar", None, "p = 47 bar", None],
        [None, *["M1", "M2"] * 3],
    ]
    sheets = {
        lab: header + [line.split() for line in text.strip().splitlines()] for lab, text in PRINTED.items()
    }
    write_workbook(
        archive.input / f"c{suffix}", sheets, merged=[(1, 0, 2, 0), (1, 1, 1, 2), (1, 3, 1, 4), (1, 5, 1, 6)]
    )
    columns = "artefact", "condition", "point", "lab", "value", "u", "unit"
    clean = pl.read_csv(DATA / "CCM.FF-K5.a.csv", schema_overrides={"point": pl.String}).filter(
        pl.col("lab") != "LNE-LADG"
    )
    read = archive.read({"c.toml": MANIFEST})
    assert sorted(read.rows(*columns)) == sorted(clean.select(columns).rows())
    assert set(read.results["nominal_unit"]) == {"m³/h"}
