"""Tests that other programs read our workbooks as we meant them."""

import openpyxl
import polars as pl
import pytest
from python_calamine import CalamineWorkbook

from kcstats.report.export.xlsx import Workbook


def written(folder, **columns):
    with Workbook(folder / "out.xlsx") as book:
        book.table("Sheet", [pl.DataFrame(columns)])
    return folder / "out.xlsx"


@pytest.mark.parametrize(
    "text", ["=1+1", "<b> & </b>", " spaced ", "bell\a", "_x0041_", "计量", "two\nlines"]
)
def test_a_text_comes_back_unchanged(tmp_path, text):
    sheet = CalamineWorkbook.from_path(written(tmp_path, lab=[text])).get_sheet_by_name("Sheet")
    assert sheet.to_python() == [["lab"], [text]]


@pytest.mark.parametrize(
    ("d", "expanded", "pattern"),
    [
        (1.23456, 0.012, "0.000"),
        (1.23456, 0.0996, "0.00"),  # the uncertainty rounds to 0.10
        (1.23456, 0.001, "0.0000"),
        (12345.6, 230.0, "0"),
        (1.23456e-15, 1.2e-17, "0.000E+00"),
        (1.25, 0.0, "0.00"),
        (1.25, None, "0.000"),
    ],
)
def test_a_number_keeps_its_digits_and_shows_two_of_its_uncertainty(tmp_path, d, expanded, pattern):
    file = written(tmp_path, Di=[d], Ui=pl.Series([expanded], dtype=pl.Float64))
    cell = openpyxl.load_workbook(file)["Sheet"]["A2"]
    assert cell.value == d
    assert cell.number_format == pattern


def test_an_empty_cell_keeps_the_later_cells_in_their_columns(tmp_path):
    file = written(tmp_path, a=["", None], b=[None, 1.5], c=[True, False], d=[1, 2])
    rows = list(openpyxl.load_workbook(file)["Sheet"].values)
    assert rows[1:] == [(None, None, True, 1), (None, 1.5, False, 2)]
