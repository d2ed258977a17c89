"""Write one workbook, and let LibreOffice, Gnumeric and SheetJS save it again in their own ways.

The saved files are committed, so that the tests need no office program. To make them again, install
LibreOffice, Gnumeric and the npm package `xlsx`, set NODE_PATH to its `node_modules`, and run
`python -m tests.ingest.saved.make`.
"""

import shutil
import subprocess
import tempfile
from datetime import datetime
from pathlib import Path

import xlsxwriter

FOLDER = Path(__file__).parent
SOURCE = FOLDER / "xlsxwriter.xlsx"

# The sheet "formats": the name of a row, its stored number, and its number format.
FORMATTED = [
    ("percent", 0.0015, "0.00%"),
    ("whole percent", 1.0, "0%"),
    ("negative percent", -0.25, "0.0%"),
    ("percent rounded to zero", 0.00001, "0.0%"),
    ("percent as text", 0.15, '0.00" %"'),
    ("small exponent", 0.0015, "0.00E+00"),
    ("negative with exponent", -1.5e-7, "0.0E+00"),
    ("large exponent", 12500000.0, "0.00E+00"),
    ("exponent as text", 1.5, '0.0"E-6"'),
    ("unit", 2.5, '0.0" µm"'),
    ("negative with unit", -2.5, '0.0" mg"'),
    ("thousands", 1500.0, '0.0," kg"'),
    ("conditional, large", 2500000.0, '[>=1000000]0.0,," MHz";[>=1000]0.0," kHz";0" Hz"'),
    ("conditional, middle", 2500.0, '[>=1000000]0.0,," MHz";[>=1000]0.0," kHz";0" Hz"'),
    ("conditional, small", 25.0, '[>=1000000]0.0,," MHz";[>=1000]0.0," kHz";0" Hz"'),
    ("thousands below a limit", 2500.0, '[>=1000000]0" Hz";0.0," kHz"'),
    ("no thousands above a limit", 2500000.0, '[>=1000000]0" Hz";0.0," kHz"'),
    ("grouped", 1234567.5, "#,##0.0"),
    ("rounded", 1.23456789, "0.0"),
    ("accountant's minus", -1234.5, "#,##0.0_);(#,##0.0)"),
    ("fraction", 1.5, "# ?/?"),
    ("below a limit", 0.5, '"<"0.0'),
]
SHEETJS = """
const XLSX = require("xlsx");
const book = XLSX.readFile(process.argv[1], {cellNF: true, cellDates: true, cellStyles: true});
XLSX.writeFile(book, process.argv[2], {compression: true});
"""


def write_source():
    with xlsxwriter.Workbook(SOURCE) as book:
        book.set_properties({"created": datetime(2020, 1, 1)})
        plain = book.add_worksheet("plain")
        plain.write_row("A1", ["lab", "value", "u", "date", "included"])
        plain.write_row("A2", ["TÜBİTAK", 1.0000000123, 1e-9])
        plain.write_datetime("D2", datetime(2021, 7, 6), book.add_format({"num_format": "yyyy-mm-dd"}))
        plain.write("E2", True)
        plain.write_row("A3", ["计量院", -0.5, 0.25, None, False])
        plain.write_row("A5", ["a & <b>", 0, 0, 0, "007"])
        plain.write_row("C8", ["1,5", 1.2345678901234e20])
        plain.write("AB9", 28)
        plain.write_formula("B10", "=B3*2", None, -1)

        formats = book.add_worksheet("formats")
        formats.set_column("A:B", 30)
        for row, (name, number, code) in enumerate(FORMATTED):
            formats.write(row, 0, name)
            formats.write(row, 1, number, book.add_format({"num_format": code}))

        fonts, symbol = book.add_worksheet("fonts"), book.add_format({"font_name": "Symbol"})
        fonts.write_rich_string("A1", "u / ", symbol, "m", "m")
        fonts.write("A2", "W", symbol)
        fonts.write_rich_string("A3", symbol, "m", book.add_format({"font_name": "Arial"}), "g", symbol)
        fonts.write("A4", 2.5, symbol)
        fonts.write_row("A5", ["hidden row", 1.5])
        fonts.set_row(4, options={"hidden": True})
        fonts.write_row("A6", ["hidden column", None, 2.5])
        fonts.set_column("C:C", options={"hidden": True})


def save_again(scratch):
    for suffix in ("xlsx", "xls", "ods"):
        profile = f"-env:UserInstallation={(scratch / 'profile').as_uri()}"
        convert = ["soffice", profile, "--headless", "--convert-to", suffix, "--outdir", scratch, SOURCE]
        subprocess.run(convert, check=True)
        shutil.move(scratch / f"{SOURCE.stem}.{suffix}", FOLDER / f"libreoffice.{suffix}")
        subprocess.run(["ssconvert", SOURCE, FOLDER / f"gnumeric.{suffix}"], check=True)
        subprocess.run(["node", "-e", SHEETJS, SOURCE, FOLDER / f"sheetjs.{suffix}"], check=True)


if __name__ == "__main__":
    write_source()
    with tempfile.TemporaryDirectory() as folder:
        save_again(Path(folder))
