"""One workbook as several programs save it (see saved/make.py), read by kcstats and by calamine."""

from datetime import date
from pathlib import Path

import pytest
from python_calamine import CalamineWorkbook

from kcstats.ingest.readers.cells import FormattedNumber, UnknownNumber, text_of
from kcstats.ingest.readers.workbooks import read_workbook
from kcstats.messages.files import Workbooks
from tests.ingest.saved.make import FORMATTED

SAVED = Path(__file__).parent / "saved"
PROGRAMS = ("libreoffice", "gnumeric", "sheetjs")
NAMES = [
    "xlsxwriter.xlsx",
    *(f"{program}.{suffix}" for program in PROGRAMS for suffix in ("xlsx", "xls", "ods")),
]

# What each row of the sheet "formats" means, and the factor by which that differs from the stored number.
MEANINGS = {
    "percent": ("0.15 %", 100),
    "whole percent": ("100 %", 100),
    "negative percent": ("-25 %", 100),
    "percent rounded to zero": ("0.001 %", 100),
    "percent as text": ("0.15 %", 1),
    "small exponent": ("0.0015", 1),
    "negative with exponent": ("-1.5e-07", 1),
    "large exponent": ("12500000", 1),
    "exponent as text": ("1.5e-06", 1e-6),
    "unit": ("2.5 µm", 1),
    "negative with unit": ("-2.5 mg", 1),
    "thousands": ("1.5 kg", 1e-3),
    "conditional, large": ("2.5 MHz", 1e-6),
    "conditional, middle": ("2.5 kHz", 1e-3),
    "conditional, small": ("25 Hz", 1),
    "thousands below a limit": ("2.5 kHz", 1e-3),
    "no thousands above a limit": ("2500000 Hz", 1),
    "grouped": ("1234567.5", 1),
    "rounded": ("1.23456789", 1),
    "accountant's minus": ("-1234.5", 1),
    "fraction": ("1.5", 1),
    "below a limit": ("<0.5", None),
}


def our_sheet(name, title):
    return next(sheet for sheet in read_workbook((SAVED / name).read_bytes()).sheets if sheet.name == title)


def our_cells(name, title):
    rows = our_sheet(name, title).rows
    return {(row, column): cell for row, cells in rows for column, cell in enumerate(cells) if cell != ""}


def calamines_cells(name, title):
    rows = CalamineWorkbook.from_path(SAVED / name).get_sheet_by_name(title).to_python(skip_empty_area=False)
    return {
        (row, column): cell
        for row, cells in enumerate(rows, 1)
        for column, cell in enumerate(cells)
        if cell != ""
    }


@pytest.mark.parametrize("name", NAMES)
def test_plain_cells_are_those_that_calamine_reads_in_the_same_places(name):
    ours, theirs = our_cells(name, "plain"), calamines_cells(name, "plain")
    assert ours.keys() == theirs.keys()
    assert len(ours) == 23
    for place, cell in theirs.items():
        if isinstance(cell, date):
            assert ours[place].startswith(cell.isoformat()[:10])
        elif str(ours[place]).lower() in ("true", "false"):
            assert ours[place].lower() == str(bool(cell)).lower()
        else:
            assert ours[place] == cell


@pytest.mark.parametrize("name", NAMES)
def test_a_formatted_number_means_the_same_whichever_program_saved_it(name):
    ours, theirs = our_cells(name, "formats"), calamines_cells(name, "formats")
    for row, (title, _, _) in enumerate(FORMATTED, 1):
        cell, (meaning, factor) = ours[row, 1], MEANINGS[title]
        if (name, title) == ("sheetjs.ods", "percent rounded to zero"):
            # This file has no number style, and 0.00001 shows as 0.0% with or without the factor of 100.
            assert isinstance(cell, UnknownNumber)
            continue
        assert text_of(cell) == meaning, title
        if factor:
            number = cell.number if isinstance(cell, FormattedNumber) else cell
            assert number == pytest.approx(theirs[row, 1] * factor, rel=1e-15, abs=0), title


@pytest.mark.parametrize("name", [name for name in NAMES if not name.startswith("sheetjs")])
def test_a_cell_in_the_symbol_font_shows_greek_letters(name):
    cells = our_cells(name, "fonts")
    assert cells[2, 0] == "Ω"
    assert cells[4, 0] == 2.5


@pytest.mark.parametrize("name", NAMES[:4])  # Gnumeric and SheetJS do not keep the font of a part of a text.
def test_a_part_of_a_text_may_be_in_the_symbol_font(name):
    cells = our_cells(name, "fonts")
    assert cells[1, 0] == "u / µm"
    assert cells[3, 0] == "µg"


@pytest.mark.parametrize("name", [*NAMES[:7], "sheetjs.xlsx"])  # The other two files hide nothing.
def test_numbers_in_hidden_rows_and_columns_get_warnings(name):
    warnings = [(each.row, each.column, each.message) for each in our_sheet(name, "fonts").warnings]
    assert warnings == [(5, 1, Workbooks.HIDDEN_ROW()), (6, 2, Workbooks.HIDDEN_COLUMN())]
