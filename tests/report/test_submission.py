"""Tests of what a pilot submits: the sheet KCDB, the graph, and the reports on links, stars and drift."""

import re
import zipfile

import docx
import numpy as np
import openpyxl
import pytest
from pytest import approx

from kcstats import figures
from kcstats.cli.main import execute
from kcstats.report import database
from kcstats.report.comparison import set_point_charts
from kcstats.report.comparison.data import fetch_comparisons
from kcstats.report.comparison.equivalence_charts import en_map
from kcstats.report.database import asking
from kcstats.report.export import word_report, workbook, xlsx
from kcstats.report.export.anonymity import read_key
from kcstats.store.workspace import Workspace
from tests.report.conftest import cells, export
from tests.report.test_anonymity import anonymised, everything_in

WAVELENGTHS = range(400, 500, 10)
LONG_NAMES = ["Stainless steel kilogram, north loop", "Stainless steel kilogram, south loop"]
FILES = {
    # The loops have the means 10 and 20. The pilot's d are +1 and −1 in the first, and +3 in the second.
    "loops.csv": "artefact,lab,entry,value,u,unit\n"
    f'"{LONG_NAMES[0]}",Pilot,1,11,1,g\n"{LONG_NAMES[0]}",Pilot,2,9,1,g\n"{LONG_NAMES[0]}",Alder,,10,1,g\n'
    f'"{LONG_NAMES[1]}",Pilot,1,23,1,g\n"{LONG_NAMES[1]}",Birch,,17,1,g\n',
    "loops.toml": 'reference = "joint"\nlab_correlation = 0\n',
    # The four included results have the mean 100, so each has u_d = √0.75.
    "plain.csv": "lab,entry,value,u,unit,included,status\n"
    "Pilot,1,101,1,g,true,\nPilot,2,90,1,g,false,\nAlder,a,99,1,g,true,\nAlder,b,100,1,g,true,\n"
    "Birch,,100,1,g,true,\nCedar,,150,1,g,true,withdrawn\n",
    "errors.csv": "artefact,lab,value,u,unit\nm,Alder,0.1,0.1,%\nm,Birch,-0.09,0.1,%\n",
    "errors.toml": 'reference = "joint"\nlab_correlation = 0\n',
    # In the parent, Alder has D = −0.125 and Birch has D = +0.125.
    "key.csv": "point,lab,value,u\n1,Alder,4.875,1\n1,Birch,5.125,1\n",
    "region.csv": "artefact,point,lab,value,u\n"
    "east,0.9,Alder,10,1\neast,0.9,Birch,10,1\neast,0.9,Maple,10,1\nwest,0.9,Maple,20,1\nwest,0.9,Oak,20,1\n"
    "east,7,Maple,1,1\neast,7,Oak,2,1\n",
    "region.toml": 'linked_to = "key"\nreference = "joint"\nlab_correlation = 0.5\n'
    'link_points = { "0.9" = "1" }\nunlinked_points = "own"\n',
    # The ring grows by 0.01 a day.
    "ring.csv": "lab,value,u,date\nAlder,5.1,0.1,2021-01-11\nBirch,5.3,0.1,2021-01-31\n",
    "ring.pilot.csv": "value,date\n5.0,2021-01-01\n5.2,2021-01-21\n5.4,2021-02-10\n",
    "ring.toml": 'drift = "linear"\n',
    # Alder reads 1 % more than the pilot, and Birch 1 % less. Birch withdrew its second lamp.
    "star.csv": "artefact,point,nominal_unit,lab,entry,value,u,date,status\n"
    + "".join(
        f"{lamp},{point},nm,Pilot,before,99.9,1,2021-01-01,\n{lamp},{point},nm,Pilot,after,100.1,1,2021-03-01,\n"
        f"{lamp},{point},nm,{lab},rig of {lab},{value},1,2021-02-01,{status}\n"
        for lamp, lab, value, status in [
            ("Alder lamp", "Alder", 101, ""),
            ("Birch lamp", "Birch", 99, ""),
            ("Birch spare", "Birch", 80, "withdrawn"),
        ]
        for point in WAVELENGTHS
    ),
    "star.toml": 'against = "Pilot"\nagainst_scale = "relative"\nreference = "mean"\n',
}


@pytest.fixture(scope="module")
def workspace(tmp_path_factory):
    folder = tmp_path_factory.mktemp("submission")
    (folder / "input").mkdir()
    for name, text in FILES.items():
        (folder / "input" / name).write_text(text, encoding="utf-8")
    (folder / "config.toml").write_text("[scenarios.a]\n[scenarios.b]\nalpha = 0.01\n")
    options = ["--direct", "--config", str(folder / "config.toml"), "--workspace", str(folder / "workspace")]
    assert execute(["run", str(folder / "input"), *options]) == 0
    return folder / "workspace"


@pytest.fixture
def kcdb_sheet(workspace, tmp_path):
    def rows(*arguments):
        assert export(workspace, tmp_path / "out.xlsx", *arguments) == 0
        return list(openpyxl.load_workbook(tmp_path / "out.xlsx")["KCDB"].values)

    return rows


@pytest.fixture
def report(workspace, tmp_path, monkeypatch):
    """Return the text and the table rows of a comparison's Word report. Figures are slow, and left out."""
    monkeypatch.setattr(word_report.WordDocument, "figure", lambda document, chart: None)

    def content(name):
        assert export(workspace, tmp_path / "out.docx", name) == 0
        document = docx.Document(tmp_path / "out.docx")
        return " ".join(each.text for each in document.paragraphs), cells(document)

    return content


def test_the_pilot_of_loops_has_one_row_with_the_d_of_the_report(kcdb_sheet, report):
    header, unit_row, *rows = kcdb_sheet("loops")
    assert header == ("Lab i", "Di", "Ui")
    assert unit_row == (None, "/ g", "/ g")
    assert {lab: d for lab, d, _ in rows} == approx({"Pilot": 1, "Alder": 0, "Birch": -3})
    assert len(rows) == 3
    _, table_rows = report("loops")
    assert any(row[0] == "Pilot" and row[1].startswith("1.00 ± ") for row in table_rows)


def test_entries_outside_a_family_become_one_row(kcdb_sheet):
    _, _, *rows = kcdb_sheet("plain")
    assert [lab for lab, _, _ in rows] == ["Alder", "Birch", "Pilot"]
    assert [d for _, d, _ in rows] == approx([-0.5, 0, 1])
    assert [expanded for _, _, expanded in rows] == approx([2 * np.sqrt(0.75)] * 3)


def test_the_command_names_a_lab_that_the_sheet_leaves_out(kcdb_sheet, capsys):
    kcdb_sheet("plain")
    assert "no degree of equivalence for the KCDB for Cedar in plain" in capsys.readouterr().out


def test_the_relative_sheet_divides_by_the_reference_value(kcdb_sheet):
    _, unit_row, *rows = kcdb_sheet("loops", "--relative")
    assert unit_row == (None, "/ %", "/ %")
    assert {lab: d for lab, d, _ in rows}["Birch"] == approx(-100 * 3 / 20)


def test_errors_in_per_cent_are_not_divided_again(kcdb_sheet, report):
    assert kcdb_sheet("errors", "--relative") == kcdb_sheet("errors")
    _, rows = report("errors")
    assert ["Lab", "D ± U", "En"] in rows


def test_a_point_that_the_parent_lacks_is_marked_in_the_sheet(kcdb_sheet):
    header, *rows = kcdb_sheet("region")
    assert header[3:] == ("point", "remark")
    assert {row[3:] for row in rows} == {("0.9", None), ("7", "not on the scale of the parent")}


def test_a_linked_point_is_drawn_beside_its_parents_point(workspace):
    linked, own = figures.family_graph(workspace, "region").axes
    assert linked.get_title("left") == "point 1 and point 0.9"
    assert own.get_title("left") == "point 7, not on the scale of the parent"


def test_the_report_on_a_link_shows_both_steps(report):
    text, rows = report("region")
    assert "The link then rests on the deviations of Alder and Birch in that fit" in text
    assert "left out of the reference value" not in text
    assert text.index("Step 1: the regional reference values") < text.index("Step 2: the link")
    assert any(row[0] == "west, 0.9" and row[1].startswith("20.00 ± ") for row in rows)
    assert any(
        row[:2] == ["west, 0.9", "Alder"] and float(row[2]) == 20 and row[-1] == "0.500" for row in rows
    )
    assert any(row[0] == "west, 0.9" and "Alder and Birch" in row for row in rows)


def test_the_graph_is_a_vector_file_with_one_name_for_each_lab(workspace, tmp_path):
    assert export(workspace, tmp_path / "graph.svg", "loops", "--relative") == 0
    text = (tmp_path / "graph.svg").read_text(encoding="utf-8")
    assert text.count(">Pilot<") == 1
    assert ">relative D / %<" in text
    assert "<image" not in text


def test_a_pdf_has_a_page_for_each_point_and_replaces_only_our_own_file(workspace, tmp_path):
    for _ in range(2):
        assert export(workspace, tmp_path / "graph.pdf", "region") == 0
    assert len(re.findall(rb"/Type /Page\b", (tmp_path / "graph.pdf").read_bytes())) == 2
    (tmp_path / "theirs.pdf").write_text("the final report")
    assert export(workspace, tmp_path / "theirs.pdf", "region") == 2


def test_withdrawn_results_are_listed_as_such(report):
    text, rows = report("plain")
    assert "Cedar withdrew 1 result." in text
    assert any(row[0] == "Cedar" and row[-1] == "withdrawn" for row in rows)
    text, _ = report("star")
    assert "Birch withdrew 10 readings of Birch spare at 10 points." in text


def test_criteria_and_scenarios_that_agree_get_one_sentence_each(report):
    text, rows = report("ring")
    assert "give each result the same verdict: 2 pass." in text
    assert "Every verdict is the same in the scenarios “a” and “b”." in text
    assert not any("Disagree" in row or "Pass" in row for row in rows)


def test_the_travelling_standard_is_drawn_with_its_fitted_drift(workspace):
    (axes,) = figures.drift(workspace, "ring").axes
    fitted, _, labs, pilot = (line.get_xydata() for line in axes.lines)
    assert fitted == approx(np.array([[0, -0.2], [40, 0.2]]))
    assert labs == approx(np.array([[10, -0.1], [30, 0.1]]))
    assert pilot == approx(np.array([[0, -0.2], [20, 0], [40, 0.2]]))


def test_a_spectrum_has_one_panel_for_each_lab(workspace):
    panels = figures.spectrum(workspace, "star").axes
    assert [axes.get_title("left") for axes in panels] == ["Alder", "Birch", "Pilot"]
    assert panels[0].get_xlabel() == "wavelength / nm"
    assert panels[0].get_ylabel() == "D / %"
    x, d = panels[1].lines[-1].get_data()
    assert list(x) == list(WAVELENGTHS)
    assert d == approx([-1] * 10)


def test_long_names_of_artefacts_are_shortened_in_the_map(workspace):
    with Workspace(workspace).open() as connection:
        chart = en_map(next(fetch_comparisons(asking(connection), ["loops"], "a")), 1)
    assert [tick.text for tick in chart.panels[0].x.names] == ["north", "south"]
    assert LONG_NAMES[0] in chart.caption


def test_a_large_comparison_gets_a_summary_that_names_the_largest_en(report, monkeypatch):
    monkeypatch.setattr(word_report, "_MOST_RESULTS", 20)
    monkeypatch.setattr(word_report, "_ROWS_OF_SUMMARY", 4)
    text, _ = report("star")
    assert re.search(r"The largest \|En\| is 0\.\d\d, for (Alder|Birch) at 4\d0 nm\.", text)
    assert "It shows the 4 of 30 rows with the largest |En|. The workbook has all the numbers." in text


@pytest.mark.parametrize(
    ("comparison", "ending"), [("star", "docx"), ("star", "xlsx"), ("region", "xlsx"), ("region", "svg")]
)
def test_anonymising_leaves_no_name_and_no_date(workspace, tmp_path, comparison, ending):
    file = tmp_path / f"out.{ending}"
    in_figures = anonymised(workspace, file, comparison)
    content = file.read_text(encoding="utf-8") if ending == "svg" else everything_in(file)
    assert re.findall(r"Alder|Birch|Maple|Oak|Pilot|2021-0|spare", f"{content} {in_figures}") == []
    assert "Birch" in read_key(file.with_suffix(".key.txt")).values()


def test_anonymising_hides_the_linking_labs_d_in_the_parent(workspace, tmp_path):
    anonymised(workspace, tmp_path / "out.xlsx", "region")
    header, *rows = openpyxl.load_workbook(tmp_path / "out.xlsx")["Link estimates"].values
    assert {row[header.index("parent_d")] for row in rows} == {None}
    assert {row[header.index("estimate")] for row in rows} == {None}


def test_the_bilateral_array_has_the_rows_lab_less_the_columns_lab(workspace, tmp_path):
    assert export(workspace, tmp_path / "out.xlsx", "errors") == 0
    title, header, alder, birch = openpyxl.load_workbook(tmp_path / "out.xlsx")["Bilateral arrays"].values
    assert title[0] == "errors; m; in %; scenario a"
    assert header[:7] == ("D", "Alder", "Birch", None, "U (k=2)", "Alder", "Birch")
    assert alder[:7] == approx(("Alder", None, 0.19, None, "Alder", None, 0.2 * np.sqrt(2)))
    assert birch[:3] == approx(("Birch", -0.19, None))


def test_a_long_table_goes_on_over_further_sheets(workspace, tmp_path, monkeypatch):
    assert export(workspace, tmp_path / "whole.xlsx", "star") == 0
    monkeypatch.setattr(workbook, "_ROWS_FETCHED", 150)
    monkeypatch.setattr(xlsx, "ROWS_PER_SHEET", 200)
    assert export(workspace, tmp_path / "parts.xlsx", "star") == 0
    header, *whole = openpyxl.load_workbook(tmp_path / "whole.xlsx")["Verdicts"].values
    book = openpyxl.load_workbook(tmp_path / "parts.xlsx")
    parts = [list(sheet.values) for sheet in book if sheet.title.startswith("Verdicts")]
    assert "Verdicts 2" in book.sheetnames
    assert {part[0] for part in parts} == {header}
    assert sorted((row for part in parts for row in part[1:]), key=str) == sorted(whole, key=str)
    assert len(whole) == 30 * 6 * 2


@pytest.mark.parametrize("failure", [KeyboardInterrupt(), OSError(28, "No space left on device")])
@pytest.mark.parametrize("name", ["out.xlsx", "out.docx"])
def test_an_export_that_fails_while_writing_leaves_nothing(workspace, tmp_path, monkeypatch, failure, name):
    def fail(*arguments):
        raise failure

    def write_half(path, content):
        path.write_text("half")
        raise failure

    if name == "out.xlsx":
        monkeypatch.setattr(zipfile.ZipFile, "writestr", fail)  # the sheets are written before this is called
    else:
        monkeypatch.setattr(word_report, "word_report", lambda subject, draft: b"")
        monkeypatch.setattr(type(tmp_path), "write_bytes", write_half)
    assert export(workspace, tmp_path / name, "ring", "--anonymise") == 2
    assert list(tmp_path.iterdir()) == []


def test_very_many_rows_are_typed_like_a_few(workspace, monkeypatch):
    def typed_results():
        with Workspace(workspace).open() as connection:
            return next(fetch_comparisons(asking(connection), ["star"], "a")).results

    few = typed_results()
    monkeypatch.setattr(database, "_MANY_ROWS", 7)
    assert typed_results() == few
    assert len({(result.point, result.lab) for result in few}) == 30


def test_a_long_spectrum_is_drawn_as_the_means_of_stretches(workspace, monkeypatch):
    monkeypatch.setattr(set_point_charts, "_DOTS_PER_PANEL", 2)
    x, d = figures.spectrum(workspace, "star").axes[0].lines[-1].get_data()
    assert list(x) == [420, 470]
    assert d == approx([1, 1])
