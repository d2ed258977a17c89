"""A manifest can describe any rectangular table. A problem is reported once, for its own file."""

import errno

import pytest

from kcstats.ingest import intake
from tests.ingest.workbooks import write_workbook
from tests.support import THREE_LABS

LETTERS = '[columns]\nB = "lab"\nC = "value"\nD = "U (k=2)"\n'
DESCRIBED = {
    "no header": ("1 A 1.5 0.2\n2 B 2.5 0.2\n", "layout.header_row = 0\n" + LETTERS),
    "range without a header": (
        "Budget,9,9,9,9\n7,A,1.5,0.2,9\n8,B,2.5,0.2,9\nSum,9,9,9,9\n",
        'layout = { header_row = 0, range = "$b$2:D3" }\n' + LETTERS,
    ),
    "letters under a header": (
        "N,D,?,?\n1,A,1.5,0.2\n2,B,2.5,0.2\n",
        LETTERS.replace("D =", '"column D" =').replace("B =", "D ="),
    ),
    "skipped rows": (
        "lab,value,u\nX,9,9\nA,1.5,.1\nY,9,9\nZ,9,9\nB,2.5,.1\n",
        'layout.skip_rows = [2, "4:5"]',
    ),
    "three header rows": (
        "lab,value,Expanded\n,,uncertainty\n,,(k=2)\nA,1.5,.2\nB,2.5,.2\n",
        "layout.header_rows = 3",
    ),
    "transposed": (
        "Wer,A,B\nWas,1.5,2.5\nu,.1,.1\n",
        'layout.transposed = true\n[columns]\nWer = "lab"\nWas = "value"',
    ),
}


def test_any_rectangular_table_can_be_described(archive):
    for name, (table, manifest) in DESCRIBED.items():
        archive.write({f"{name}.csv": table, f"{name}.toml": manifest})
    sheets = {"A": [["value", "u"], [9, 9], [], ["value", "u"], [1.5, 0.1]], "B": [[None, 2.5, 0.1]]}
    write_workbook(archive.input / "sheets.xlsx", sheets)
    by_sheet = (
        '[layout.sheet.a]\nrange = "A4:B5"\n'
        '[layout.sheet.B]\nheader_row = 0\ncolumns = { B = "value", C = "u" }'
    )
    read = archive.read({"sheets.toml": by_sheet})
    assert read.rows("comparison", "lab", "value", "u") == [
        (name, *result)
        for name in sorted([*DESCRIBED, "sheets"])
        for result in (("A", 1.5, 0.1), ("B", 2.5, 0.1))
    ]
    assert not read.problems("warning")
    assert read.says("note", "'X 9 9' is not read")
    assert read.says("note", "The cells outside it (14)")


def test_a_manifests_mistakes_are_named(archive):
    mistakes = {
        'layout.range = "A1"': "not a range of cells",
        'layout.range = "C3:A1"': "runs backwards",
        'layout.range = "H1:K9"': "leave nothing to read",
        "layout.skip_rows = [0]": "names no rows",
        "layout.header_row = 9": "nothing in or below row 9",
        "layout.header_row = 0": "The table has no header",
    }
    for number, manifest in enumerate(mistakes):
        archive.write({f"{number}.csv": THREE_LABS, f"{number}.toml": manifest})
    read = archive.read({"typo.csv": THREE_LABS, "typo.toml": 'columns.Exclded = "excluded"'})
    for (*_, message), words in zip(read.problems("error"), mistakes.values(), strict=True):
        assert words in message
    assert read.says("warning", "maps 'Exclded', and no table has that heading")


@pytest.mark.parametrize(
    ("title", "encoding"), [("Étalons de 1 µm", "cp1252"), ("Сличения эталонов массы", "cp1251")]
)
def test_a_manifest_in_a_code_page_gets_the_warning_of_a_table(archive, title, encoding):
    read = archive.read({"c.csv": THREE_LABS, "c.toml": f'title = "{title}"'.encode(encoding)})
    assert read.frames["comparisons"]["title"].to_list() == [title]
    ((path, *_, message),) = read.problems("warning")
    assert path == "c.toml"
    assert f"not UTF-8 and was read as {encoding}" in message


def test_one_cause_gives_one_message(archive):
    files = {
        "rows.csv": "lab,value,u\n" + "".join(f"L{n},x{n},1\n" for n in range(500)),
        "comparisons.csv": "comparison,lab,value,u\n" + "".join(f"C{n},A,1,-1\n" for n in range(50)),
        "notes.csv": THREE_LABS + "".join(f"N{n},--,\n" for n in range(4)),
    }
    write_workbook(archive.input / "sheets.xlsx", {f"S{n}": [["value", "U"], [1, 1]] for n in range(9)})
    read = archive.read(files)
    errors = {path: message for path, *_, message in read.problems("error")}
    assert len(read.problems("error")) == len(errors) == 3
    assert errors["rows.csv"].endswith("499 more places: rows 3 to 501.")
    assert "49 more places" in errors["comparisons.csv"]
    assert "8 more places: sheet 'S1' row 1" in errors["sheets.xlsx"]
    assert read.says("note", "3 more places: row 6 (N1), row 7 (N2) and row 8 (N3).")
    assert set(read.results["comparison"]) == {"notes"}


def test_a_fault_in_one_file_refuses_that_file_alone_but_the_machines_go_through(archive, monkeypatch):
    def arrange_document(document, file, *others):
        if file.path == "bad.csv":
            raise fault
        return real(document, file, *others)

    real, fault = intake.arrange_document, ZeroDivisionError("boom")
    monkeypatch.setattr(intake, "arrange_document", arrange_document)
    read = archive.read({"bad.csv": "Title\n" + THREE_LABS, "good.csv": "Title\n" + THREE_LABS})
    assert read.says("error", "ZeroDivisionError: boom")
    assert set(read.results["comparison"]) == {"good"}
    fault = OSError(errno.EIO, "the share is gone")
    with pytest.raises(OSError, match="the share is gone"):
        archive.read()
