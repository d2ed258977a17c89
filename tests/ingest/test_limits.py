"""Past every stated limit the refusal names it, within a cap on memory and processor time."""

import json
import os
import subprocess
import sys
import zipfile

import polars as pl
import pytest

from kcstats.ingest import limits
from tests.ingest.workbooks import write_workbook
from tests.support import ROOT, THREE_LABS

CAPPED = """
import json, resource, sys
resource.setrlimit(resource.RLIMIT_DATA, (2**30, 2**30))
resource.setrlimit(resource.RLIMIT_CPU, (30, 30))
from tests.support import Read
read = Read(sys.argv[1])
print(json.dumps([read.problems("error"), read.results["comparison"].unique().to_list()]))
"""
ODS = (
    "<document-content><body><spreadsheet><table name='S'>{}</table></spreadsheet></body></document-content>"
)
ODS_ROW = (
    "<table-row number-rows-repeated='{}'>"
    "<table-cell number-columns-repeated='{}' value-type='float' value='1'/></table-row>"
)


def sized(size):
    def write(path):
        with path.open("wb") as file:
            file.truncate(size + 1)

    return write


def text(content):
    return lambda path: path.write_bytes(content.encode())


def broad(separator, width):
    header = ["lab", "value", "u", *(f"c{n}" for n in range(width - 3))]
    return text(separator.join(header) + "\n" + separator.join(["1"] * width) + "\n")


def ods(rows):
    def write(path):
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as book:
            book.writestr("content.xml", ODS.format(rows))

    return write


def xlsx(rows):
    def write(path):
        write_workbook(path, {"S": []})
        with zipfile.ZipFile(path) as book:
            parts = {name: book.read(name) for name in book.namelist()}
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as book:
            for name, part in parts.items():
                book.writestr(name, part.replace(b"<sheetData/>", f"<sheetData>{rows}</sheetData>".encode()))

    return write


def unpacks_too_far(path):
    with (
        zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as book,
        book.open("s", "w") as part,
    ):
        for _ in range(limits.UNPACKED_BYTES // limits.MIB + 1):
            part.write(bytes(limits.MIB))


def cases():
    """By limit: the words that name it, and the files that pass it."""
    far_right = "".join(f'<row r="{n}"><c r="FAN{n}"><v>1</v></c></row>' for n in range(1, 6000))
    wide_frame = pl.DataFrame({f"c{n}": [1] for n in range(limits.COLUMNS + 1)})
    return {
        "TABLE_BYTES": ("1024 MiB", {"huge.csv": sized(limits.TABLE_BYTES)}),
        "DOCUMENT_BYTES": ("100 MiB", {"large.xlsx": sized(limits.DOCUMENT_BYTES)}),
        "MANIFEST_BYTES": ("10 MiB", {"long.ncb": sized(limits.MANIFEST_BYTES)}),
        "UNPACKED_BYTES": ("256 MiB", {"bomb.xlsx": unpacks_too_far}),
        "NESTING": (
            "limit of 64 levels",
            {
                "deep.json": text("[" * 100_000),
                "nested.json": text("[" * 70 + "]" * 70),
                "levels.xml": text("<a>" * 100_000),
            },
        ),
        "COLUMNS": (
            "4,096 columns",
            {
                "header.csv": text("lab,value,u" + ",x" * 5000),
                "just.csv": broad(",", limits.COLUMNS + 1),
                "commas.csv": broad(",", 100_000),
                "semicolons.csv": broad(";", 32_768),
                "more semicolons.csv": broad(";", 100_000),
                "tabs.txt": broad("\t", 32_768),
                "repeated.ods": ods(ODS_ROW.format(1, 10**9)),
                "far.xlsx": xlsx('<row r="1"><c r="XFD1"><v>1</v></c></row>'),
                "columns.parquet": wide_frame.write_parquet,
            },
        ),
        "TAGS": ("1,000,000 tags", {"tags.xml": text("<a>" + "<b/>" * limits.TAGS + "</a>")}),
        "CELLS": ("20,000,000 cells", {"sparse.xlsx": xlsx(far_right)}),
        "COPIED_CELLS": (
            "1,000,000 cells",
            {
                "tiny.ods": ods(ODS_ROW.format(5000, 4000) * 2),
                "tall.ods": ods(ODS_ROW.format(10**9, 1)),
                "many.ods": ods(ODS_ROW.format(1, 4000) * 6000),
            },
        ),
        "ROWS": (
            "20,000,000 rows",
            {"rows.parquet": pl.select(lab=pl.repeat(True, limits.ROWS + 1)).write_parquet},
        ),
        "RESULTS_PER_POINT": (
            "limit of 1000 results",
            {"crowd.csv": text("lab,value,u,u_common\n" + "".join(f"L{n},1,1,0.5\n" for n in range(30_000)))},
        ),
        "LARGEST": ("1e+60", {"vast.csv": text("lab,value,u\nA,1e61,1\n")}),
        "SMALLEST": ("1e-60", {"slight.csv": text("lab,value,u\nA,1,1e-61\n")}),
    }


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces a cap on memory")
def test_every_limit_under_a_cap_on_memory_and_time(tmp_path):
    by_limit = cases()
    assert by_limit.keys() == {name for name in vars(limits) if name.isupper()} - {"MIB"}
    for _, files in by_limit.values():
        for name, write in files.items():
            write(tmp_path / name)
    (tmp_path / "good.csv").write_bytes(THREE_LABS.encode())
    broad(",", limits.COLUMNS)(tmp_path / "at the limit.csv")
    assert (tmp_path / "tiny.ods").stat().st_size < 300
    done = subprocess.run(
        [sys.executable, "-c", CAPPED, tmp_path],
        cwd=ROOT,
        env=os.environ | {"POLARS_MAX_THREADS": "2"},  # each thread's stack counts against the cap
        capture_output=True,
        check=False,
    )
    assert done.returncode == 0, done.stderr.decode()
    errors, published = json.loads(done.stdout)
    assert sorted(published) == ["at the limit", "good"]
    for words, files in by_limit.values():
        for name in files:
            (message,) = [message for path, *_, message in errors if path == name]
            assert words in message, name
