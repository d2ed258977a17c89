"""The Word report, the KCDB's sheet and anonymised exports."""

import re
import shutil
import subprocess
import tomllib
import zipfile

import docx
import numpy as np
import openpyxl
import polars as pl
import pytest
from matplotlib.text import Text
from pytest import approx

import kcstats
from kcstats.cli.main import execute
from kcstats.config.settings import load_configuration
from kcstats.report.export import word
from kcstats.report.export.anonymity import Codes, read_key
from tests.report.conftest import CONFIG, LABS
from tests.support import ask

SECRETS = ("alphamet", "bravo", "harlie", "dlt", "oldname", "outsider", "secret-7", "2021-03")


def export(workspace, file, *arguments):
    return execute(["export", str(file), *arguments, "--workspace", str(workspace)])


def cells(document):
    return [[cell.text for cell in row.cells] for table in document.tables for row in table.rows]


def everything_in(file):
    with zipfile.ZipFile(file) as package:
        parts = [name for name in package.namelist() if not name.endswith(".png")]
        return " ".join([*parts, *(package.read(name).decode() for name in parts)]).casefold()


@pytest.fixture(scope="module")
def draft(varied, tmp_path_factory):
    file = tmp_path_factory.mktemp("draft") / "flow.docx"
    assert export(varied, file, "flow", "--draft", "A") == 0
    return file


def test_the_report_has_its_parts_in_real_styles(draft):
    document = docx.Document(draft)

    def by_style(name):
        return [each.text for each in document.paragraphs if each.style.name == name]

    assert by_style("Heading 1") == [
        "Summary",
        "Reported results",
        "Stability of the transfer standard",
        "Method",
        "Reference values and consistency",
        "Degrees of equivalence",
        "Support for the claims",
        "Settings needed to repeat the analysis",
    ]
    kinds = [caption.split()[0] for caption in by_style("Caption")]
    assert (kinds[0], kinds.count("Figure"), kinds.count("Table")) == (
        "Figure",
        len(document.inline_shapes),
        len(document.tables),
    )
    assert "confidential" in document.sections[0].header.paragraphs[0].text
    assert any("Cox, Metrologia 39" in text for text in by_style("Body Text"))
    assert any("register of DLT.cmcs.csv" in text for text in by_style("Code"))

    settings = "\n".join(by_style("Code")).partition("--config config.toml")[2]
    assert (
        load_configuration(tomllib.loads(settings)).resolved()
        == load_configuration(tomllib.loads(CONFIG)).resolved()
    )


def test_values_are_rounded_to_their_uncertainty(draft):
    rows = cells(docx.Document(draft))
    assert any(row[:2] == ["meter of alphamet, 10 kg/s", "11.50 ± 0.50 kg/s"] for row in rows)
    assert any(row[1:4] == ["DLT", "3.5 ± 1.7 kg/s", "2.02"] for row in rows)
    assert any(row[:2] == ["DLT", "DLT-1"] and "1 of 2" in row for row in rows)


def test_libreoffice_opens_the_report(draft):
    if not (shutil.which("soffice") and shutil.which("pdftotext")):
        pytest.skip("LibreOffice or pdftotext is not on the PATH, so the Word report is not converted")
    profile = f"-env:UserInstallation={(draft.parent / 'profile').as_uri()}"
    subprocess.run(
        ["soffice", "--headless", profile, "--convert-to", "pdf", draft], cwd=draft.parent, check=True
    )
    text = subprocess.check_output(["pdftotext", draft.with_suffix(".pdf"), "-"], encoding="utf-8")
    assert all("Draft A, confidential" in page for page in text.split("\f")[:-1])
    assert "Figure 1. Degrees of equivalence" in text


def test_an_edited_report_is_never_replaced(varied, draft, tmp_path, capsys):
    assert word.is_untouched_export(draft)
    document = docx.Document(draft)
    document.add_paragraph("The pilot's own discussion.")
    document.save(edited := tmp_path / "edited.docx")
    before = edited.read_bytes()
    assert export(varied, edited, "flow") == 2
    assert ("has been edited since" in capsys.readouterr().err, edited.read_bytes()) == (True, before)


@pytest.mark.parametrize(
    ("name", "arguments", "message"),
    [
        ("a.docx", [], "about one comparison"),
        ("a.xlsx", ["--draft", "A"], "marks a Word report"),
        ("a.pdf", ["flow"], ".xlsx or .docx"),
    ],
)
def test_what_cannot_be_exported_is_refused(varied, tmp_path, capsys, name, arguments, message):
    assert export(varied, tmp_path / name, *arguments) == 2
    assert (message in capsys.readouterr().err, list(tmp_path.iterdir())) == (True, [])


def test_no_name_is_left_in_an_anonymised_export(varied, tmp_path, monkeypatch):
    drawn, png = [], word.png
    monkeypatch.setattr(word, "png", lambda figure: drawn.append(figure) or png(figure))
    assert export(varied, tmp_path / "a.docx", "flow", "--anonymise") == 0
    first_key = read_key(tmp_path / "a.key.txt")
    key = {name: code for code, name in first_key.items()}
    assert export(varied, tmp_path / "a.xlsx", "flow", "parent", "child", "--anonymise") == 0
    assert first_key.items() <= read_key(tmp_path / "a.key.txt").items()

    in_figures = " ".join(text.get_text() for figure in drawn for text in figure.findobj(Text)).casefold()
    for text in (everything_in(tmp_path / "a.docx"), everything_in(tmp_path / "a.xlsx"), in_figures):
        assert [secret for secret in SECRETS if re.search(rf"(?<![a-z]){secret}", text)] == []
    assert sorted(key[lab] for lab in LABS) == ["L01", "L02", "L03", "L04"]
    assert key["DLT"].casefold() in in_figures
    rows = cells(docx.Document(tmp_path / "a.docx"))
    assert any(row[1:3] == [key["DLT"], "3.5 ± 1.7 kg/s"] for row in rows)
    assert any(row[:2] == [key["DLT"], key["DLT-1"]] for row in rows)
    results = list(openpyxl.load_workbook(tmp_path / "a.xlsx")["Results"].values)
    assert [row[4] for row in results if row[0] == "flow"] == ["L01", "L02", "L03", "L04"] * 2


def test_names_that_are_also_words_units_or_numbers():
    labs = ["A", "2", "MPA", "NIM", "L01", "Lab 1"]
    entries = pl.DataFrame({"lab": labs, "entry": ""})
    codes = Codes(entries, entries.select("lab", cmc_id="entry").clear(), ["Lab 12"], {}, {})
    a, two, mpa, nim, _, _ = map(codes.lab, labs)
    first, second, third = sorted([two, a, nim])
    assert a.startswith("P")  # since L01 is a lab's own name
    frame = pl.DataFrame(
        {
            "lab": ["A", "2"],
            "condition": ["2 A, 10 MPa", "minimum of nim, MPAmeter, Lab 12"],
            "reason": ["the linking labs disagree: 2, A and NIM; check them", "2 of 3 fail, and 2 may"],
        }
    )
    assert codes.frame(frame).rows() == [
        (a, "2 A, 10 MPa", f"the linking labs disagree: {first}, {second} and {third}; check them"),
        (two, f"minimum of {nim}, {mpa}meter, another lab", "2 of 3 fail, and 2 may"),
    ]


@pytest.mark.parametrize("names", [["child"], ["flow"], ["flow", "pcb", "parent"]])
def test_the_kcdb_sheet_reads_back_to_the_same_figures(varied, tmp_path, names):
    assert export(varied, tmp_path / "out.xlsx", *names) == 0
    book = openpyxl.load_workbook(tmp_path / "out.xlsx")
    assert next(book["KCDB"].values)[:3] == ("Lab i", "Di", "Ui")
    query = """
        SELECT artefact, point, lab, unit, d, u_d
        FROM equivalence JOIN results USING (comparison, artefact, condition, point, lab, entry)
        WHERE en IS NOT NULL AND {} ORDER BY ALL"""
    ours = ask(varied / "kcstats.duckdb", query.format(f"comparison IN {(*names, '')}"))
    again = kcstats.evaluate(tmp_path / "out.xlsx").sql(query.format("scenario = 'declared'")).rows()
    assert [row[:4] for row in again] == [row[:4] for row in ours]
    assert np.array([row[4:] for row in again]) == approx(np.array([row[4:] for row in ours]), rel=1e-14)


def test_the_workbook_has_the_tables_of_families_and_curves(varied, tmp_path):
    assert export(varied, tmp_path / "out.xlsx", "child", "line") == 0
    book = openpyxl.load_workbook(tmp_path / "out.xlsx")
    tables = {
        sheet.title: [dict(zip(next(sheet.values), row, strict=True)) for row in list(sheet.values)[1:]]
        for sheet in book
    }
    newcomer = next(row for row in tables["One per lab"] if row["lab"] == "Newcomer")
    assert (newcomer["D"], newcomer["D relative"]) == approx((0.004, 0.004))
    assert [(row["parent"], row["linking_labs"]) for row in tables["Family links"]] == [
        ("parent", "Alphamet")
    ]
    assert [row["x_ref"] for row in tables["Curves"] if row["point"]] == approx([2, 4, 6, 8])


def test_a_report_shows_no_later_member_of_the_family(varied, tmp_path):
    assert export(varied, tmp_path / "parent.docx", "parent") == 0
    document = docx.Document(tmp_path / "parent.docx")
    assert any("1 of 3 degrees of equivalence disagrees" in each.text for each in document.paragraphs)


def test_the_order_of_a_list_gives_no_lab_away():
    entries = pl.DataFrame({"lab": ["Alder", "Birch", "Cedar"], "entry": ""})
    earlier = {"L03": "Alder", "L01": "Birch", "L02": "Cedar"}
    codes = Codes(entries, entries.select("lab", cmc_id="entry").clear(), [], {}, earlier)
    reasons = pl.DataFrame({"reason": ["the labs Alder, Birch, Cedar disagree", "the pair Alder and Birch;"]})
    assert codes.frame(reasons)["reason"].to_list() == [
        "the labs L01, L02, L03 disagree",
        "the pair L01 and L03;",
    ]
