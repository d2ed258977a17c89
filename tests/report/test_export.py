"""Tests of the Word report and of the workbook."""

import shutil
import subprocess
import tomllib

import docx
import numpy as np
import openpyxl
import pytest
from pytest import approx

import kcstats
from kcstats.config.settings import load_configuration
from kcstats.report.export import word
from tests.report.conftest import CONFIG, cells, export
from tests.support import ask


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
    ]
    assert by_style("Appendix Heading") == ["Appendix: settings needed to repeat the analysis"]
    kinds = [caption.split()[0] for caption in by_style("Caption")]
    assert kinds[0] == "Figure"
    assert kinds.count("Figure") == len(document.inline_shapes)
    assert kinds.count("Table") == len(document.tables)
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
    assert "has been edited since" in capsys.readouterr().err
    assert edited.read_bytes() == before


@pytest.mark.parametrize(
    ("name", "arguments", "message"),
    [
        ("a.docx", [], "about one comparison"),
        ("a.xlsx", ["--draft", "A"], "marks a Word report"),
        ("a.png", ["flow"], ".xlsx, .docx, .svg or .pdf"),
        ("a.svg", [], "about one comparison"),
        ("a.svg", ["stray"], "has 0 degrees of equivalence"),
        ("a.docx", ["flow", "--relative"], "Leave it out of a Word report"),
        ("a.xlsx", ["parent", "--relative"], "has no meaning in parent"),
    ],
)
def test_what_cannot_be_exported_is_refused(varied, tmp_path, capsys, name, arguments, message):
    assert export(varied, tmp_path / name, *arguments) == 2
    assert message in capsys.readouterr().err
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("names", [["flow"], ["flow", "pcb", "parent"]])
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


def test_the_kcdb_sheet_of_a_link_reads_back_with_its_only_linking_lab(varied, tmp_path):
    assert export(varied, tmp_path / "out.xlsx", "child") == 0
    again = kcstats.evaluate(tmp_path / "out.xlsx")
    rows = again.sql("SELECT lab, d FROM equivalence WHERE scenario = 'declared'").rows()
    # Alphamet keeps its published D of 1 mg, and Newcomer lies 3 mg above it.
    assert dict(rows) == approx({"Alphamet": 0.001, "Newcomer": 0.004})
