"""Tables that could be read in two ways: each is read rightly, warned of or refused."""

import re

import openpyxl
import pytest
from pytest import approx

import kcstats
from tests.ingest.workbooks import write_workbook
from tests.support import THREE_LABS

TWO_POINTS = "point,lab,value,u\n10,A,1,.1\n10,B,1.1,.1\n20,A,2,.1\n20,B,2.1,.1\n"


def files_of(case):
    return {"c.csv": case} if isinstance(case, str) else case


@pytest.mark.parametrize(
    "text",
    [
        "Comparison,L-K1\nPilot,PTB\n\npoint,PTB [µm],u(PTB) [nm],NPL [µm],u(NPL) [nm]\n10,1,100,2,200\n",
        "point,PTB,u(PTB),NPL,u(NPL)\nmm,µm,nm,µm,nm\n10,1,100,2,200\n",
        ",PTB,,NPL,\npoint,value,u,value,u\nmm,µm,nm,µm,nm\n10,1,100,2,200\n",
        "lab,value / µm,u / nm\n,µm,nm\nPTB,1,100\nNPL,2,200\n",
        "point,PTB (µm),u (nm),NPL (µm),u (nm)\n5,,,,\n10,1,100,2,200\n",
        "point,PTB/µm,u/nm,NPL/µm,u/nm,x_ref,u_ref\n10,1,100,2,200,1.2,.09\n",
        "Laboratories,value_µm,u(L) / nm\nPTB,1,100\nNPL,2,200\nKCRV (weighted mean),1.2,90\n",
    ],
)
def test_labs_and_units_are_found(archive, text):
    found = archive.read({"c.csv": text}).rows("lab", "value", "u", "unit")
    assert found == [("NPL", 2, approx(0.2), "µm"), ("PTB", 1, approx(0.1), "µm")]


def test_a_label_in_a_row_of_its_own_holds_for_its_section(archive):
    text = "artefact,lab,value,u\nRing gauge 50 mm,,,\n,A,1,.1\n\nPlug gauge 50 mm,,,\n,B,2,.1\n"
    found = archive.read({"c.csv": text}).rows("artefact", "lab")
    assert found == [("Plug gauge 50 mm", "B"), ("Ring gauge 50 mm", "A")]


@pytest.mark.parametrize(
    "header",
    ["Error (% of reading),U (k=2) (%)", "Relative error (%),Relative expanded uncertainty (k=2) (%)"],
)
def test_an_error_in_percent_shares_its_unit_with_its_uncertainty(archive, header):
    read = archive.read({"c.csv": f"lab,{header}\nA,0.05,0.2\n"})
    assert read.rows("u") == [(0.1,)]
    assert read.says("warning", "not as a share of the value")


def test_a_unit_in_the_number_format_counts(archive):
    book = openpyxl.Workbook()
    book.active.append(["lab", "value", "u"])
    book.active.append(["A", 10.125, 200])
    book.active["B2"].number_format, book.active["C2"].number_format = '0.000" mm"', '0\\ "µm"'
    book.save(archive.input / "c.xlsx")
    assert archive.read().rows("value", "u", "unit") == [(10.125, approx(0.2), "mm")]


@pytest.mark.parametrize(
    "case",
    [
        "lab,entry,value,u,Used for KCRV\nA,1,1,.1,x\nA,2,1,.1,-\n",
        "lab,entry,value,u,Excluded from KCRV\nA,1,1,.1,-\nA,2,1,.1,yes\n",
        {"c.csv": "lab,entry,value,u\nA,1,1,.1\nA,2,1,.1\n", "c.toml": "[[where]]\nentry=2\nincluded=false"},
        {
            "c.csv": "lab,date,value,u\nA,2020-01-01,1,.1\nA,2021-01-01,1,.1\n",
            "c.toml": "[[where]]\ndate=2021-01-01\nincluded=false",
        },
    ],
)
def test_one_entry_is_excluded(archive, case):
    assert archive.read(files_of(case)).rows("included") == [(True,), (False,)]


@pytest.mark.parametrize(
    ("case", "words"),
    [
        ({"c.csv": TWO_POINTS, "c.references.csv": "Length,x_ref,u_ref\n10,1,0\n"}, "'Length' is not used"),
        (
            {"c.csv": THREE_LABS, "c.cmcs.csv": "cmc_id,lab,claim,min,max,unit\n1,A,1,0,9,mm\n"},
            "range has no unit",
        ),
        (THREE_LABS + "Reference,1,0.05\n", "'Reference' is read as a lab"),
        (TWO_POINTS + "Mean,A,1.5,.1\nMean,B,1.6,.1\n", "'Mean' is read as a point"),
        (THREE_LABS + "\nAll uncertainties are expanded\n", "taken for a note"),
        (THREE_LABS + "Results not in the KCRV\nD,3,0.1\n", "taken for a note"),
        (",mm,µm\n" + THREE_LABS, "stands above the header"),
        ("lab;value;u\nA;1.234;0,005\n", "read as thousands"),
        ("lab,analyte,value,u\nA,Pb,10,1\nB,Cd,12,1\n", "both 'Pb' and 'Cd'"),
        ("Country,10 mm,u,20 mm,u\nDE,1,.1,2,.1\nFR,1,.1,2,.1\n", "read as the points"),
        (
            {"c.csv": "lab,value,U (k=2)\nA,1,.2\n", "c.toml": 'columns = {"U (k=2)" = "u"}'},
            "read as expanded",
        ),
        (
            {"c.csv": "lab,value,u,included\nA,1,.1,yes\n", "c.toml": '[[where]]\nlab="A"\nincluded=false'},
            "changes nothing",
        ),
    ],
)
def test_a_doubt_gets_a_warning(archive, case, words):
    read = archive.read(files_of(case))
    assert read.says("warning", words)
    assert not read.problems("error")


@pytest.mark.parametrize(
    ("case", "words"),
    [
        (THREE_LABS + "D,10.3²,0.1\n", "is not a number"),
        ("lab;point;value;u\nA;2.5;10,125;1,002\n", "does not show its decimal mark"),
        ("lab,value / mV,u(V)\nA,1.5,.5\n", "the quantity's symbol"),
        ("lab,value,u\n,mm,µm\nA,1,.2\n\nlab,value,u\n,mm,nm\nB,1,200\n", "new header or new units"),
        (
            {"c.csv": "lab,value / mm,u,u_unit\nA,1,1,µm\n", "c.toml": "constants.u_ts = 0.5"},
            "u_ts / its unit",
        ),
    ],
)
def test_a_guess_is_refused(archive, case, words):
    assert archive.read(files_of(case)).says("error", words)


def test_a_sheet_called_pilot_and_an_unknown_sheet_get_warnings(archive):
    sheets = {name: [["value", "u"], [1, 1]] for name in ("PTB", "NPL", "Pilot", "Old ")}
    write_workbook(archive.input / "c.xlsx", sheets)
    read = archive.read({"c.toml": 'layout.skip_sheets = ["old", "Draft"]'})
    assert read.rows("lab") == [("NPL",), ("PTB",)]
    assert read.says("warning", "If it is a lab's results")
    assert read.says("warning", "names the sheet 'Draft' in `skip_sheets`")


@pytest.mark.parametrize(
    "text",
    [
        "point,PTB,u(PTB),NMI,u(NMI)\n1,1.0,0.1,1.1,0.2\n",
        "point,PTB,u,NMI,u\n1,1.0,0.1,1.1,0.2\n",
        "point,PTB,,NMI,\n,value,u,value,u\n1,1.0,0.1,1.1,0.2\n",
        "point,PTB,NMI\n1,1.0(1),1.1(2)\n",
        "point,PTB value,PTB u,NMI value,NMI u\n1,1.0,0.1,1.1,0.2\n",
        "point, PTB value, PTB u, NMI value, NMI u\n1, 1.0, 0.1, 1.1, 0.2\n",
    ],
)
def test_a_wide_table_with_a_lab_called_nmi(archive, text):
    results = kcstats.evaluate(archive.write({"c.csv": text})).results
    assert results.select("lab", "value", "u").sort("lab").rows() == [("NMI", 1.1, 0.2), ("PTB", 1.0, 0.1)]


def test_numbered_labs_under_nmi_are_not_taken_for_values(archive):
    folder = archive.write(
        {"c.csv": "point,NMI,first,u,second,u\n1,1,1.0,0.1,1.1,0.2\n1,2,1.0,0.1,1.1,0.2\n"}
    )
    with pytest.raises(kcstats.InputError, match="No column is understood as `value`"):
        kcstats.evaluate(folder)


def test_a_cell_too_many_is_refused_in_every_layout(archive):
    tables = {
        "before a blank": "lab,value,u,comment\nA,1,5,0.1,\nB,2,0.1,\n",
        "long": "lab,value,u\nA,1,5,0.1\nB,2,0.1\n",
        "no header": "A,1,5,0.1,x\nB,2,0.1,x\nC,3,0.1,x\n",
        "side": "lab,A,B\nvalue,1,2\nu,1,2,1.4\n",
        "side, lab with a comma": "lab,A,USA,B\nvalue,1,2\nu,1,1\n",
        "side, separators at the end": "lab,A,B,\nvalue,1,2,\nu,1,2,1.4\n",
        "wide": "point,A,u(A),B,u(B)\n1,1,5,0.1,2,0.1\n2,1,0.1,2,0.1\n",
        "wide, measures": ",A,,B,\npoint,value,u,value,u\n1,1,5,0.1,2,0.1\n2,1,0.1,2,0.1\n",
        "wide, separators at the end": ",A,,B,,\npoint,value,u,value,u,\n1,1,1,2,1,5\n2,1,1,2,1,\n",
    }
    write_workbook(archive.input / "book.xlsx", {"S": [["lab", "A", "B"], ["value", 1, 2], ["u", 1, 2, 1.4]]})
    archive.write({"no header.toml": 'layout.header_row = 0\ncolumns = { A = "lab", B = "value", C = "u" }'})
    read = archive.read({f"{name}.csv": text for name, text in tables.items()})
    assert read.results["comparison"].unique().to_list() == []
    rows = {
        path: row for path, row, _, message in read.problems("error") if re.search("cells|heading", message)
    }
    assert rows.keys() == {"book.xlsx", *(f"{name}.csv" for name in tables)}
    assert rows["side.csv"] == 3


def test_a_harmless_cell_at_the_end_of_a_row_is_not_refused(archive):
    files = {
        "long.csv": "lab,value,u,comment\nA,1,0.1,late,\nB,2,0.1,\n",
        "side.csv": "lab,A,B\nvalue,1,2,\nu,0.1,0.1,,\nComment,late\n",
    }
    assert archive.read(files).rows("value", "u") == [(1, 0.1), (2, 0.1)] * 2
