"""Tests of the reports on the shipped data and on hostile names."""

import csv
import io
import shutil

import docx
import numpy as np
import openpyxl
import pytest
from matplotlib.figure import Figure
from pytest import approx

import kcstats
from kcstats import figures
from kcstats.cli.main import execute
from tests.report.conftest import HOSTILE, export
from tests.support import DATA, THREE_LABS


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """The shipped data, hostile names, a very long comparison, a refusal, a change and a study."""
    root = tmp_path_factory.mktemp("site")
    folder = shutil.copytree(DATA, root / "input")
    with (folder / "names.csv").open("w", encoding="utf-8", newline="") as file:
        rows = [
            [name, name, point, lab, index / 2, 1, name]
            for name in HOSTILE[:5]
            for point in (name, "b")
            for index, lab in enumerate(HOSTILE)
        ]
        csv.writer(file).writerows([["comparison", "artefact", "point", "lab", "value", "u", "unit"], *rows])
    (folder / "names.cmcs.csv").write_text(
        f"cmc_id,lab,claim,comparison\n{HOSTILE[0]},=1+1,1,../x\nlonely,Nobody,1,../x\n"
    )
    (folder / "long.csv").write_text(
        "point,lab,value,u\n" + "".join(f"{n},{lab},{n % 7},1\n" for n in range(500) for lab in "AB")
    )
    (folder / "alone.csv").write_text("lab,value,u\nA,1,1\n")
    (folder / "bad.csv").write_text(f"lab,value,u\nA,{HOSTILE[0]},1\n")
    workspace = ["--workspace", str(root / "workspace")]
    for value in ("10000.0015", "10000.1"):
        (folder / "ohm.csv").write_text(
            f"lab,value,u,unit\nA,10000.00140,0.00028,Ω\nB,{value},0.00028,Ω\n", encoding="utf-8"
        )
        assert execute(["run", str(folder), "--direct", *workspace]) == 1
    assert execute(["study", "agreement", "--direct", *workspace]) == 0
    assert execute(["report", *workspace]) == 0
    return root / "workspace" / "reports"


def page(site, pattern):
    (path,) = site.glob(pattern)
    return path.read_text(encoding="utf-8")


def test_what_the_pages_say(site):
    k5a = page(site, "comparisons/CCM*")
    assert (
        "2 of 82 assessed results disagree with the reference value: "
        "LNE-LADG and NMi-VSL at ultrasonic, 10 bar, 160 m³/h." in k5a
    )
    assert k5a.count("<figure") == 4
    assert "10000.00140 ± 0.00028 Ω" in page(site, "comparisons/ohm*")
    assert "Synthetic data" in page(site, "comparisons/mass*")
    assert "K5.a-NMi-VSL-10bar" in page(site, "labs/NMi*")
    assert "no evidence" in page(site, "labs/Nobody*")
    assert all(
        words in page(site, "index.html")
        for words in ("bad.csv", "It changed 1 result", "K5.a-LNE-LADG", "studies/agreement.html")
    )


def test_names_stay_text_and_inside_the_folder(site):
    written = list(site.parent.parent.rglob("*.html"))
    assert {path.parent for path in written} == {site, site / "comparisons", site / "labs", site / "studies"}
    assert not any("<script>alert" in path.read_text(encoding="utf-8") for path in written)
    assert "&lt;script&gt;alert(1)" in page(site, "index.html")


def test_only_outdated_pages_are_drawn(archive):
    archive.run({"a.csv": THREE_LABS, "b.csv": "lab,value,u\nX,1,1\nY,1,1\n"})
    assert "3 pages drawn" in archive.command("report", "b").out
    assert "comparisons/a-" not in (archive.workspace / "reports" / "index.html").read_text(encoding="utf-8")
    assert "4 pages drawn, 3 unchanged" in archive.command("report").out
    assert "3 pages drawn, 4 unchanged" in archive.run({"b.csv": "lab,value,u\nX,1,1\nZ,2,1\n"}).out
    assert not list((archive.workspace / "reports" / "labs").glob("Y-*"))
    assert "Did you mean 'a'" in archive.command("report", "aa").err


def test_the_workbook_has_real_numbers_and_no_formulas(site, tmp_path):
    assert export(site.parent, tmp_path / "t.xlsx", "ohm", "=1+1", "EUROMET-280") == 0
    book = openpyxl.load_workbook(tmp_path / "t.xlsx")
    assert {"Results", "Reference values", "Degrees of equivalence", "Bilateral arrays", "Verdicts"} <= set(
        book.sheetnames
    )
    cells = [cell for sheet in book for row in sheet.iter_rows() for cell in row]
    assert {cell.data_type for cell in cells if cell.value == "=1+1"} == {"s"}
    assert "0.00000" in {cell.number_format for cell in cells if cell.value == 10000.0014}
    header, *rows = book["Degrees of equivalence"].values
    lab_11 = next(
        dict(zip(header, row, strict=True)) for row in rows if row[0] == "declared" and row[5] == "Lab 11"
    )
    assert (lab_11["D"], lab_11["U (k=2)"]) == approx((-0.41, 2 * np.hypot(0.16, 0.03)))


def test_figures_for_notebooks(site):
    figure = figures.equivalence(kcstats.evaluate(DATA / "APMP.L-K4.csv"))
    own, deviation = (line.get_ydata() for line in figure.axes[0].lines[1:3])
    assert (own[1] - own[0], deviation[1] - deviation[0]) == approx(
        (4 * 0.133, 2 * 0.260), abs=0.001
    )  # Malengo's table 2, lab 1
    for draw in (figures.equivalence, figures.curves, figures.en_total):
        hostile = draw(site.parent, r"$\frac{$")
        hostile.savefig(io.BytesIO(), format="png")
        assert isinstance(hostile, Figure)
    assert len(figures.consumer_risk(site.parent).axes) == 2
    with pytest.raises(kcstats.InputError, match="kcstats study thresholds"):
        figures.threshold_sweep(site.parent)


def test_labs_whose_lower_case_is_special_have_their_pages(archive):
    archive.run(
        {
            "c.csv": "lab,value,u\nTÜBİTAK UME,1,1\nΕΙΜΣ,1,1\n",
            "c.cmcs.csv": "cmc_id,lab,claim\nclaim-1,TÜBİTAK UME,3\nclaim-2,ΕΙΜΣ,3\n",
        }
    )
    assert archive.command("report").status == 0
    pages = [path.read_text(encoding="utf-8") for path in archive.workspace.glob("reports/labs/*")]
    assert len(pages) == 2
    for text in pages:
        assert "../comparisons/c-" in text
        assert "claim-" in text


def test_linear_drift_is_drawn_and_listed_corrected(archive):
    results = [("A", 0, "2020-01-01"), ("B", 0.5, "2020-06-01"), ("C", 1, "2020-11-01")]
    rows = "".join(f"{n},{lab},{value},{date},0.1\n" for n in (1, 2) for lab, value, date in results)
    pilot = "".join(f"{n},{value},{date}\n" for n in (1, 2) for _, value, date in results)
    archive.run(
        {"c.csv": f"point,lab,value,date,u\n{rows}", "c.pilot.csv": f"point,value,date\n{pilot}"},
        "[scenarios.a]\ndrift = 'linear'",
    )
    ((x_ref,),) = archive.ask("SELECT x_ref FROM reference_values WHERE point = '1'")
    corrected = [x_ref + d for (d,) in archive.ask("SELECT d FROM equivalence WHERE point = '1'")]
    lines = figures.curves(archive.workspace).axes[0].lines
    drawn = [line.get_ydata()[0] for line in lines if len(line.get_ydata()) == 2]
    assert drawn[0] == x_ref
    assert sorted(drawn[1:]) == approx(sorted(corrected))
    archive.command("report")
    text = page(archive.workspace / "reports", "comparisons/c-*")
    assert "Drift correction" in text
    assert "<td>-0.50 </td>" in text
    archive.command("export", archive.root / "c.docx", "--anonymise")  # which leaves the dates out
    header, *rows = (
        [cell.text for cell in row.cells] for row in docx.Document(archive.root / "c.docx").tables[0].rows
    )
    assert "Date" not in header
    assert min(float(row[header.index("Drift correction")]) for row in rows) == -0.5


def test_an_exact_reference_is_exported_in_full(archive):
    archive.run(
        {"c.csv": THREE_LABS, "c.reference.csv": "x_ref,u_ref\n1.0000123,0\n"},
        "[scenarios.a]\nreference = 'given'",
    )
    archive.command("export", archive.root / "out.xlsx")
    header, row = openpyxl.load_workbook(archive.root / "out.xlsx")["Reference values"].rows
    cell = row[[cell.value for cell in header].index("x_ref")]
    assert cell.value == approx(1.0000123)
    assert cell.number_format == "0.0000000"


def test_export_overwrites_only_its_own_workbooks(archive):
    archive.run({"c.csv": THREE_LABS})
    ours, theirs = archive.root / "out.xlsx", archive.root / "in.xlsx"
    openpyxl.Workbook().save(theirs)
    before = theirs.read_bytes()
    assert [archive.command("export", file).status for file in (ours, ours, theirs)] == [0, 0, 2]
    assert theirs.read_bytes() == before


def test_names_stay_text_in_word(site, tmp_path):
    file = tmp_path / "names.docx"
    assert execute(["export", str(file), r"$\frac{$", "--workspace", str(site.parent)]) == 0
    document = docx.Document(file)
    assert document.paragraphs[0].text == r"$\frac{$"
    assert set(HOSTILE) <= {cell.text for table in document.tables for cell in table.column_cells(1)}
