"""A workbook's cell means what it shows, in each kind of workbook."""

import io
import random
import re
import zipfile

import pytest
from pytest import approx

from kcstats.ingest.readers.cells import FormattedNumber, UnknownNumber, text_of
from kcstats.ingest.readers.workbooks import read_workbook, xlsx
from kcstats.ingest.readers.workbooks.number_formats import shown_by
from kcstats.ingest.readers.workbooks.rich_text import Font
from tests.ingest.workbooks import Formatted, Raised, Struck, Uncomputed, write_workbook
from tests.support import THREE_LABS

EVERY_FORMAT = pytest.mark.parametrize("suffix", [".xlsx", ".xls", ".ods"])
HEADER = ["lab", "value / mm", "u"]

SHOWN = [
    (1.234, 1.234),
    (0, 0.0),
    ("1.234", "1.234"),
    ((0.0015,), FormattedNumber(0.15, "0.15 %", "%")),
    (Formatted(0.15, '0.00" %"', "0.15 %"), FormattedNumber(0.15, "0.15 %", "%")),
    (Formatted(0.1, "0.00_%", "0.10 "), 0.1),
    (Formatted(2, '"±"0" µm"', "±2 µm"), FormattedNumber(2, "2 µm", "µm")),
    (Formatted(-2, "0\\ \\m\\g", "-2 mg"), FormattedNumber(-2, "-2 mg", "mg")),
    (Formatted(0.5, '"<"0.0', "<0.5"), "<0.5"),
    (Formatted(0.5, '0.0"*"', "0.5*"), "0.5*"),
    (Formatted(-1234.5, "#,##0.0_);[Red](#,##0.0)", "(1,234.5)"), -1234.5),
    (Formatted(0, '0.0;-0.0;"-"', "-"), 0.0),
    (Formatted(0, '0.0;-0.0;"n/a"', "n/a"), "n/a"),
    (Formatted(1.5e-7, "0.0E+00", "1.5E-07"), 1.5e-7),
    (Formatted(7, "000", "007"), FormattedNumber(7, "007")),
    (Formatted(3, '"Lab "0', "Lab 3"), "Lab 3"),
    (Raised(("4", "1")), "4"),
    (Raised(("4.10", "2")), "4.10"),
    (Raised(("1.23(4)", "a)")), "1.23(4)"),
    (Raised(("10", "3")), "10³"),
    (Raised(("1.5×10", "-6")), "1.5×10⁻⁶"),
    (Raised(("5 m", "3", "/h")), "5 m³/h"),
    (Raised(("1", "2", "5")), "1²5"),
    (Raised(("", "137", "Cs")), "¹³⁷Cs"),
    (Raised(("20 ", "o", "C")), "20 °C"),
]


@EVERY_FORMAT
def test_cells_are_typed_and_are_what_they_show(tmp_path, suffix):
    write_workbook(path := tmp_path / f"c{suffix}", {"S": [[stored] for stored, _ in SHOWN]})
    (sheet,) = read_workbook(path.read_bytes()).sheets
    assert [cells[0] for _, cells in sheet.rows] == [shown for _, shown in SHOWN]
    assert [warning.row for warning in sheet.warnings] == [17, 18, 19]


@pytest.mark.parametrize(
    ("code", "number", "shown"),
    [
        ('0.0," kg"', 1500.0, FormattedNumber(1.5, "1.5 kg", "kg")),
        ('0.0"E-6"', 1.5, 1.5e-6),
        ('0.0" ×10⁻³"', 1.5, 1.5e-3),
        ("0.0\\ [$µm-407]", 1.5, FormattedNumber(1.5, "1.5 µm", "µm")),
        ("0.0\\ [$kr-406]", 1.5, 1.5),
        ('[<0.01]"<0.01";0.00', 0.004, "<0.01"),
        ('[<0.01]"<0.01";0.00', 0.04, 0.04),
        ("dd/mm/yyyy", 43831.0, "2020-01-01T00:00:00"),
        ('_-* #,##0.00\\ _€_-;\\-* #,##0.00\\ _€_-;_-* "-"??\\ _€_-;_-@_-', -2.0, -2.0),
        ("+0.00;−0.00;0.00", -2.0, -2.0),
        ("# ?/?", 1.5, 1.5),
        ("@", 1.5, 1.5),
        ('General" V"', 1.5, FormattedNumber(1.5, "1.5 V", "V")),
    ],
)
def test_number_formats(code, number, shown):
    assert shown_by(code)(number) == shown


def test_digits_parted_by_text_are_no_number():
    assert isinstance(shown_by('0"°"00"′"')(3015.0), UnknownNumber)


@EVERY_FORMAT
def test_what_cells_show_reaches_the_results_and_the_warnings(archive, suffix):
    rows = [
        HEADER,
        [Raised(("A", "a")), 10, Raised(("4", "1"))],
        ["B", "10,5", Formatted(2, '"±"0" µm"', "±2 µm")],
        [Struck("C"), Struck(1.234), Struck(0.5)],
        [],
        [Struck("Note: an older remark")],
    ]
    write_workbook(archive.input / f"c{suffix}", {"S": rows})
    write_workbook(archive.input / f"formula{suffix}", {"S": [HEADER, ["A", 1, 1], ["B", Uncomputed(), 1]]})
    write_workbook(archive.input / f"row{suffix}", {"S": [HEADER, ["A", 1, 1], [], [Uncomputed()] * 3]})
    read = archive.read()
    assert read.results.select("comparison", "lab", "value", "u").rows() == [
        ("c", "A", 10, 4),
        ("c", "B", 10.5, approx(0.002)),
        ("c", "C", 1.234, 0.5),
    ]
    about_cells = [each for each in read.problems("warning") if re.search("footnote|struck", each[3])]
    assert [each[1:3] for each in about_cells] == [(2, "u"), (4, None)]
    assert read.says("warning", "'0.5' lacks the µm")
    uncomputed = [each[:2] for each in read.problems("error") if "never computed" in each[3]]
    assert uncomputed == [(f"formula{suffix}", 3), (f"row{suffix}", 4)]


def rewritten(content, change, rename=str):
    """Return the workbook with each of its parts changed."""
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(buffer := io.BytesIO(), "w") as new:
        for name in old.namelist():
            new.writestr(rename(name), change(name, old.read(name).decode()))
    return buffer.getvalue()


def test_strict_ooxml_with_prefixes_and_iso_dates(archive):
    def strict(name, xml):
        xml = xml.replace(
            "schemas.openxmlformats.org/spreadsheetml/2006", "purl.oclc.org/ooxml/spreadsheetml"
        )
        xml = xml.replace(
            "schemas.openxmlformats.org/officeDocument/2006", "purl.oclc.org/ooxml/officeDocument"
        )
        if "worksheets/sheet" in name:
            xml = xml.replace('"D2"><v>5</v>', '"D2" t="d"><v>2021-07-06</v>').replace(
                ' xmlns="', ' xmlns:x="'
            )
            xml = re.sub(r' r="\w+"', "", re.sub(r"<(/?)(?=\w)", r"<\1x:", xml))
        return xml

    write_workbook(path := archive.input / "c.xlsx", {"S": [[*HEADER, "date"], ["A", 1.5, 0.25, 5]]})
    path.write_bytes(rewritten(path.read_bytes(), strict))
    assert archive.read().rows("lab", "value", "u", "date") == [("A", 1.5, 0.25, "2021-07-06")]


def test_a_formula_with_its_result_is_read_and_one_that_gave_a_blank_is_blank(archive):
    def computed(_, xml):
        xml = xml.replace(' fullCalcOnLoad="1"', "")
        return xml.replace('"B3"><f>1+1</f><v>0</v>', '"B3" t="str"><f>1+1</f><v></v>')

    write_workbook(
        path := archive.input / "c.xlsx", {"S": [HEADER, ["A", Uncomputed(), 1], ["B", Uncomputed(), 1]]}
    )
    path.write_bytes(rewritten(path.read_bytes(), computed))
    assert archive.read().rows("lab", "value") == [("A", 0)]


def test_scanning_a_sheet_gives_what_parsing_it_gives(tmp_path, monkeypatch):
    dice, choices = (
        random.Random(1),
        [None, None, True, " ", Struck(2), Struck("x"), *(each for each, _ in SHOWN)],
    )
    sheets = {f"S{n}": [dice.choices(choices, k=dice.randrange(8)) for _ in range(20)] for n in range(10)}
    write_workbook(path := tmp_path / "c.xlsx", sheets, merged=[(30, 0, 31, 1)])
    parsed_cells = []
    monkeypatch.setattr(xlsx, "_parse_cell", lambda *cell: parsed_cells.append(cell))
    scanned = read_workbook(path.read_bytes())
    assert not parsed_cells
    monkeypatch.undo()
    monkeypatch.setattr(xlsx, "_SCANNED_BYTES", 0)
    assert scanned.sheets == read_workbook(path.read_bytes()).sheets


def test_an_exponent_that_an_ods_format_adds_as_text_counts(archive):
    def row(*cells):
        return f"<table-row>{''.join(cells)}</table-row>"

    def text(shown):
        return f'<table-cell value-type="string"><p>{shown}</p></table-cell>'

    def number(stored, shown):
        return f'<table-cell value-type="float" value="{stored}"><p>{shown}</p></table-cell>'

    rows = (
        row(*map(text, ("lab", "value", "u")))
        + row(text("A"), number(-1.5, "-1,5E-3"), number(0.2, "0,2E-3"))
        + row(text("B"), number(0.00126, "1,3E-03"), number(0.000999, "1,0E-03"))
    )
    with zipfile.ZipFile(archive.input / "c.ods", "w") as book:
        book.writestr("content.xml", f'<document><table name="S">{rows}</table></document>')
    assert archive.read().rows("value", "u") == [(-0.0015, 0.0002), (0.00126, 0.000999)]


def read_ods_cell(cell, styles=""):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as book:
        row = f'<table-row><table-cell value-type="string"><p>A</p></table-cell>{cell}</table-row>'
        book.writestr("content.xml", f'<document>{styles}<table name="S">{row}</table></document>')
    ((_, cells),) = read_workbook(buffer.getvalue()).sheets[0].rows
    return cells[1] if len(cells) > 1 else ""


@pytest.mark.parametrize(
    ("stored", "shown", "meaning"),
    [
        (0.0015, "0,15 %", "0.15 %"),
        (0.0015, "%0,15", "0.15 %"),
        (0.15, "0.15%", "0.15 %"),
        (0.0015, "1.50E−01%", "0.15 %"),
        (0.0015, "1.5×10⁻³", "0.0015"),
        (1.5, "1.5 ×10⁻³", "0.0015"),
        (1234, "1,234", "1234"),
        (1234, "1.234", "1234"),
        (1234, "1,234 kg", "1234 kg"),
        (1234.4, "1.23 kg", "1.2344 kg"),
        (0.01, "0.0 kg", "0.01 kg"),
    ],
)
def test_an_ods_cell_without_a_number_style_has_the_scale_of_its_text(stored, shown, meaning):
    cell = read_ods_cell(f'<table-cell value-type="float" value="{stored}"><p>{shown}</p></table-cell>')
    assert text_of(cell) == meaning


@pytest.mark.parametrize(("grouping", "meaning"), [("true", "1234 kg"), ("false", "1.234 kg")])
def test_the_ods_style_says_whether_a_mark_separates_thousands(grouping, meaning):
    styles = f'<number-style name="N"><number grouping="{grouping}"/></number-style>'
    styles += '<style name="C" data-style-name="N"/>'
    cell = '<table-cell style-name="C" value-type="float" value="1234"><p>1.234 kg</p></table-cell>'
    assert text_of(read_ods_cell(cell, styles)) == meaning
    assert isinstance(read_ods_cell(cell), UnknownNumber)


def test_an_ods_formula_that_excel_computed_to_an_empty_text_is_blank():
    assert read_ods_cell('<table-cell formula="of:=X" value-type="string" string-value=""/>') == ""


def test_the_symbol_font_holds_for_a_number_format_and_for_private_characters():
    symbol = Font(name="Symbol")
    assert shown_by('0" kW"', font=symbol)(2.0) == FormattedNumber(2, "2 kΩ", "kΩ")
    assert symbol.shows("\uf06d") == "µ"
    assert Font(name="Standard Symbols PS").shows("m") == "µ"


@pytest.fixture
def with_gap(archive):
    """Return a function that reads a workbook, whose cell B2 is blank, after a change to its parts."""
    path = archive.input / "c.xlsx"
    write_workbook(path, {"S": [["lab", "remark", "value", "u"], ["A", None, 1.5, (0.01,)]]})

    def read(change):
        path.write_bytes(change(path.read_bytes()))
        return archive.read({"good.csv": THREE_LABS})

    return read


def test_cell_references_may_be_in_lower_case(with_gap):
    def in_lower_case(_, xml):
        return re.sub(r' r="\w+"', lambda reference: reference[0].lower(), xml)

    read = with_gap(lambda content: rewritten(content, in_lower_case))
    assert read.rows("value", "u")[0] == (1.5, approx(0.015))


@pytest.mark.parametrize("rename", [str.upper, str.lower, lambda name: name.replace("/", "\\")])
def test_parts_are_found_in_any_letter_case_and_with_backslashes(with_gap, rename):
    read = with_gap(lambda content: rewritten(content, lambda _, xml: xml, rename))
    assert read.rows("lab", "value", "u")[0] == ("A", 1.5, approx(0.015))


@pytest.mark.parametrize("number", ["2147483648", "0", "9" * 40])
@pytest.mark.parametrize("scanned_bytes", [0, 10**6])
def test_a_row_number_out_of_range_refuses_only_its_workbook(with_gap, monkeypatch, number, scanned_bytes):
    def renumbered(_, xml):
        return re.sub(r' r="([A-Z]?)2"', rf' r="\g<1>{number}"', xml)

    monkeypatch.setattr(xlsx, "_SCANNED_BYTES", scanned_bytes)
    read = with_gap(lambda content: rewritten(content, renumbered))
    ((path, *_, message),) = read.problems("error")
    assert path == "c.xlsx"
    assert "A row has the number" in message
    assert set(read.results["comparison"]) == {"good"}


@pytest.mark.parametrize("attribute", ['hidden="1"', 'ht="0" customHeight="1"'])
def test_a_hidden_row_is_read_with_one_warning(with_gap, attribute):
    def hidden(_, xml):
        return xml.replace('<row r="2"', f'<row r="2" {attribute}')

    read = with_gap(lambda content: rewritten(content, hidden))
    assert read.rows("value")[0] == (1.5,)
    assert [row for _, row, _, message in read.problems("warning") if "hidden" in message] == [2]
