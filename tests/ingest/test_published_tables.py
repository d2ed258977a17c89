"""The KCDB's tables as pasted."""

import json

from pytest import approx

from tests.ingest.workbooks import write_workbook


def declared(read):
    return {
        name: json.loads(text)
        for name, text in read.frames["comparisons"].select("comparison", "declared").rows()
    }


def test_spellings_of_finished_degrees_of_equivalence(archive):
    tables = {
        "tabs": "MEASURAND : Mass\nLab i\tDi\tUi\n\t/ mg\t/ mg\nA\t0.6\t0.8\nB*\t-2.9\t5.2\n* linked\n",
        "bars": "Lab i | D_{i} | U_{i} |\n/ mg | / mg | |\nA | 0.6 | 0.8 |\nB (d) | -2.9 | 5.2 |\n(d) late\n",
        "markdown": "| Lab i | D_i | U_i |\n|---|---|---|\n| | / mg | / mg |\n"
        "| A | 0.6 | 0.8 |\n| B† | −2.9 | 5.2 |\n",
        "one side": "LABi\tDi\tUneg,i\tUpos,i\n\tmg\tmg\tmg\nA\t0,6\t0,8\nB\t-2,9\t\t5,2\n",
        "two sides": "LABi|Di / mg|U_{neg,i} / mg|U_{pos,i} / mg\nA|0.6|-0.8|7\nB|-2.9|7|5.2\n",
        "k in the title": "Expanded with k = 4\nLab i;Di;Ui\n;/ mg;/ µg\nA;0,6;1600\nB;-2,9;10400\n",
        "k in the heading": "Laboratory,DoE / mg,U(DoE) (k=1) / mg\nA,0.6,0.4\nB,-2.9,2.6\n",
        "spaces": "NOMINAL VALUE : 1 kg\nLab i Di Ui\n/ mg / mg\nA 0.6 0.8\nB*,** -2.9 5.2\n",
        "aligned": "NOMINAL VALUE : 1 kg\nLab i  Di  Ui\n   / mg  / mg\nA  0.6  0.8\nB (d)  -2.9  5.2\n",
        "standard": "Lab,Di [mg],u(Di) [mg]\nA,0.6,0.4\nB,-2.9,2.6\n",
    }
    read = archive.read({f"{name}.txt": text for name, text in tables.items()})
    assert read.rows("comparison", "lab", "value", "u", "unit") == [
        (name, *result, "mg")
        for name in sorted(tables)
        for result in (("A", 0.6, approx(0.4)), ("B", -2.9, approx(2.6)))
    ]
    assert declared(read) == {name: {"reference": "published"} for name in tables}
    assert not read.problems("warning")
    assert read.says("note", "k = 2, as is the KCDB's rule")
    assert read.says("note", "faces zero")


def test_labs_lose_numbered_footnotes_and_marks_alone_make_entries(archive):
    files = {
        "a.txt": "Lab i|Di|Ui\nA (1)|1|2\nB [2]|1|2\nC (CZ)|1|2\n",
        "b.txt": "Lab i|xi|ui\nA|1|2\nA*|1|2\nB|1|2\n",
        "c.txt": "Lab i|xi|ui\nLab (1)|1|2\nLab (2)|1|2\n",
    }
    assert archive.read(files).rows("lab", "entry") == [
        *(("A", ""), ("B", ""), ("C (CZ)", "")),
        *(("A", "1"), ("A", "2"), ("B", "")),
        *(("Lab (1)", ""), ("Lab (2)", "")),
    ]


def test_results_as_the_kcdb_heads_them_with_their_nominal_value(archive):
    text = (
        "NOMINAL VALUE : 200 mg/kg\nLab i\txi\tui\tDi\tUi\n\t/ (mg/kg)\t/ (mg/kg)\n"
        "A*\t195\t1\t-1\t2\nB\t197\t1\t1\t2\n"
    )
    read = archive.read({"c.txt": text})
    assert read.rows("lab", "value", "u", "unit", "nominal") == [
        ("A", 195, 1, "mg/kg", 200),
        ("B", 197, 1, "mg/kg", 200),
    ]
    assert declared(read) == {"c": {}}


def test_two_pasted_tables_are_not_taken_for_one(archive):
    table = "NOMINAL VALUE : {} kg\nLab i\tDi\tUi\nA\t1\t1\nB\t1\t1\n"
    files = {"c.txt": table.format(1) + table.format(2)}
    ((_, row, _, message),) = archive.read(files).problems("error")
    assert row == 5
    assert "starts another table" in message
    assert archive.read({"c.toml": 'layout.range = "5:8"'}).rows("nominal") == [(2,), (2,)]


def test_a_sheet_in_the_kcdbs_layout_stands_for_its_workbook(archive):
    sheets = {
        "Results": [["lab", "value", "u"], ["A", 9, 9]],
        "References": [["x_ref", "u_ref"], [9, 9]],
        "KCDB": [
            ["Lab i", "Di", "Ui", "point"],
            [None, "/ mg", "/ mg"],
            ["A", 0.1 + 0.7, 3, "1"],
            ["A", 0, 1, "2"],
        ],
    }
    write_workbook(archive.input / "c.xlsx", sheets)
    read = archive.read()
    assert read.rows("point", "value", "u", "unit") == [("1", 0.1 + 0.7, 1.5, "mg"), ("2", 0, 0.5, "mg")]
    assert read.says("warning", "and not 'Results' and 'References'")
    assert archive.read({"c.toml": 'layout.skip_sheets = ["KCDB"]'}).rows("value") == [(9,)]
