"""`kcstats init` writes a manifest that changes nothing, and asks a few questions about what is open."""

import io
import re
import sys
import tomllib

import polars as pl
import pytest
from pytest import approx

from tests.ingest.workbooks import write_workbook
from tests.support import THREE_LABS, Read

DETECTED = {
    "plain.csv": THREE_LABS,
    "titled.csv": (
        "Ring gauges\n\nMeter;Labor;Wert;U (k=2);Remark\n;;mm;µm;\nr;A;1,5;2;x\n;B;1,25;3;\n\nNote: hot"
    ),
    "words.csv": "participant_id,level,Reported_Result,u_value\np1,1,4.1,.2\np1,2,5.1,.2\np2,1,4.5,.2\n",
    "wide.csv": "point,PTB,u(PTB),NPL,u(NPL)\nmm,µm,nm,µm,nm\n10,1,100,2,200\n",
    "paired.csv": "lab,V / mV,u(V),Excluded\nA,1,.1,\nB,2,.1,x\n",
    "degrees.txt": (
        "NOMINAL VALUE : 1 kg\nLABi|Di|Uneg,i|Upos,i\n|/ mg|/ mg|/ mg\nA*|1|2|3\nB|-1|2|3\n* linked"
    ),
    "nuclide.csv": "KCRV;Lab;Date;A;u\n1;X;06/07/2021;7000;20\n0;Y;01/02/2019;7020.5;20\n",
    "sideways.csv": "Results\n,A,B\nvalue,1,2\nu,.1,.2\n",
    "odd.csv": 'lab,value,u,"a ""b""\n# c \\ \u2028 d\u00a0e"\nA,1,1,x\nB,2,1,y\n',
    "beside.csv": "lab;Value;U (k=2)\nA;1,5;2\nB;2,5;2\n",
    "beside.references.csv": "Value,u\n1.5,0.25\n",
}


def test_what_is_written_reads_the_file_as_it_was_read(archive):
    sheets = {
        "Read me": [["Draft B"]],
        "A": [["Title"], ["value", "u"], [1, 1]],
        "B": [["value", "u"], [2, 1]],
    }
    write_workbook(archive.input / "book.xlsx", sheets)
    pl.DataFrame({"Laboratory": ["A", "B"], "x": [1, 2], "u": [1, 1]}).write_parquet(
        archive.input / "p.parquet"
    )
    before = archive.read(DETECTED)
    assert archive.command("init", archive.input, workspace=False).status == 0
    manifests = {path.stem: path.read_text(encoding="utf-8") for path in archive.input.glob("*.toml")}
    assert len(manifests) == 12
    assert not any("Question" in text for text in manifests.values())
    after = archive.read()
    assert not before.problems("error") + after.problems("error")
    for table in ("results", "given", "comparisons"):
        assert after.frames[table].equals(before.frames[table])
    titled = tomllib.loads(manifests["titled"])
    assert titled["layout"] == {"separator": ";", "decimal": ",", "header_row": 3, "header_rows": 2}
    assert titled["columns"] == {
        "Meter": "artefact",
        "Labor": "lab",
        "Wert": "value",
        "U (k=2)": "expanded_u (k=2)",
    }


def test_a_manifest_is_never_overwritten_and_show_writes_none(archive):
    folder = archive.write({"a.csv": "lab,value,U\nA,1,1\n", "a.toml": "title = 'mine'", "b.csv": THREE_LABS})
    shown = archive.command("init", folder, "--show", workspace=False)
    assert 'lab = "lab"' in shown.out
    assert not (folder / "b.toml").exists()
    done = archive.command("init", folder, workspace=False)
    assert done.status == 1
    assert (folder / "a.toml").read_text(encoding="utf-8") == "title = 'mine'"
    assert "a.toml exists" in done.err
    assert "standard or expanded" in done.out
    assert archive.command("init", folder, workspace=False).status == 2


# Each table holds A with 1.5 ± 0.1 first. An answer is a part of its choice's text.
QUESTIONED = {
    "bare U": ("lab,value,U\nA,1.5,0.2\nB,1,1\n", ["k = 2"]),
    "bare uncertainty": ("lab,value,Uncertainty\nA,1.5,0.1\nB,1,1\n", ["standard"]),
    "level": ("lab,result (95 % CL)\nA,1.5 ± 0.2\nB,1 ± 1\n", ["k = 2"]),
    "unknown words": ("Wer,Was,Wieviel\nA,1.5,0.2\nB,1.5,1.5\n", ["as its expanded"]),
    "no header": (
        "A\t7\t1.5\t0.1\tx\nB\t8\t2.5\t0.1\ty\n",
        ["column A", "column C (1.5; 2.5), with column D (0.1) as its st"],
    ),
    "two pairs": ("lab,y,uy,x,ux\nA,1.5,0.1,9,9\nB,1,1,9,9\n", ["'y'"]),
    "twice the same": ("lab,value,u,value,u\nA,9,9,1.5,0.1\nB,9,9,1,1\n", ["column D"]),
    "side by side": ("lab,value,u,,lab,value,u\nX,9,9,,A,1.5,0.1\nY,9,9,,B,1,1\n", ["E:G"]),
    "error": ("lab,Result,error\nA,1.5,0.1\nB,1,1\n", ["'Result'", "standard"]),
    "replicates": ("lab,r1,r2\nA,1.4,1.6\nB,1,2\n", ["the replicate"]),
    "two degrees": ("Lab i|Di|Ui|Di|Ui\n|/ mg|/ mg|/ %|/ %\nA|1.5|0.2|9|9\n", ["column B", "column C"]),
    "points": ("lab,size,value,u\nA,1,1.5,0.1\nA,2,3,1\nB,1,1,1\nB,2,3,1\n", ["another point"]),
    "dated artefacts": (
        "Resistor,lab,date,value,u\n"
        "R1,A,2026-01-13,1.5,0.1\nR1,B,2026-02-13,1,1\nR2,A,2026-01-14,3,1\nR2,B,2026-02-14,3,1\n",
        ["another artefact"],
    ),
    "thousands": ("lab;value;u\nA;1,500;1e-1\nB;1,600;1\n", ["a comma"]),
    "labs down": ("Land,1 mm,u,2 mm,u\nA,1.5,.1,3,1\nB,1,1,3,1\n", ["the points"]),
    "groups across": (
        ",I,I,II,II\nLab,Δ,N,Δ,N\nA,1.5 ± 0.2,4,3 ± 1,4\nB,1 ± 1,4,3 ± 1,4\n",
        ["artefacts", "k = 2"],
    ),
    "scatter without n": ("lab,value,sd\nA,1.5,0.1\nB,1,1\n", ["standard"]),
    "S is no scatter": ("f / Hz,lab,S,u\n5,A,1.5,0.1\n5,B,1,1\n", ["'S'"]),
    "k in a column": ("lab,value,MU,k\nA,1.5,0.3,3\nB,1,1,2\n", ["table's k"]),
    "types A and B": ("lab,value,u_A,u_B\nA,1.5,0.06,0.08\nB,1,1,1\n", ["both"]),
    "far right": (f"lab,value,{'q,' * 9}z\nA,1.5,{'9,' * 9}0.1\nB,1,{'9,' * 9}1\n", ["'z' (0.1; 1): st"]),
    "not wide": ("Sted,flow,Fejl,Usik\nA,5,1.5,0.1\nB,5,1,1\n", ["as its standard"]),
    "labs as a key": ("Item,Gain,Tol\nA,1.5,0.1\nB,1,1\n", ["labs are in 'Item'", "as its standard"]),
    "on its side": ("Wer,A,B\nDichte,1.5,2.5\nStreuung,0.1,0.2\n", ["on its side", "as its standard"]),
    "on its side under a key": (
        "Item,A,B\nGain,1.5,2.5\nTol,0.1,0.2\n",
        ["on its side", "labs are in 'Item'", "as its standard"],
    ),
    "all unknown": (
        "Wo,Wer,Was,Wieviel\nI,A,1.5,0.1\nII,A,3.5,1.5\nI,B,1.5,1.5\nII,B,3.5,1.5\n",
        ["'Wer'", "as its standard", "another point"],
    ),
}


class Terminal(io.StringIO):
    """Answers each question with the number of the first choice that has the given words."""

    def __init__(self, answers, said):
        super().__init__()
        self.answers, self.said = list(answers), said

    def isatty(self):
        return True

    def readline(self, *_):
        words, _, more = self.answers.pop(0).partition(" +")
        question = self.said.getvalue().rpartition("\n\n")[2]
        choice = re.search(rf"(\d+)\. .*{re.escape(words)}", question)
        assert choice, question
        return f"{choice[1]} {more}\n"


def at_a_terminal(archive, monkeypatch, path, answers):
    said = Terminal([], None)
    typed = Terminal(answers, said)
    with monkeypatch.context() as patched:
        patched.setattr(sys, "stdin", typed)
        patched.setattr(sys, "stderr", said)
        assert archive.command("init", path, workspace=False).status == 0, said.getvalue()
    assert not typed.answers


def first_results(read):
    assert not read.problems("error")
    return (
        read.results.group_by("comparison")
        .first()
        .select("comparison", "lab", "value", "u")
        .sort("comparison")
        .rows()
    )


def test_three_answers_at_a_terminal_are_enough(archive, monkeypatch):
    archive.write({f"{name}.csv": text for name, (text, _) in QUESTIONED.items()})
    for name, (_, answers) in QUESTIONED.items():
        assert len(answers) <= 3
        at_a_terminal(archive, monkeypatch, archive.input / f"{name}.csv", answers)
    assert first_results(archive.read()) == [(name, "A", 1.5, approx(0.1)) for name in sorted(QUESTIONED)]


def test_another_k_can_be_typed(archive, monkeypatch):
    at_a_terminal(archive, monkeypatch, archive.write({"c.csv": "lab,value,U\nA,1,5\n"}), ["k = 2 +k=2.5"])
    assert archive.read().rows("u") == [(2,)]


def test_a_question_in_the_file_is_answered_by_uncommenting_a_choice(archive):
    cases = {name: case for name, case in QUESTIONED.items() if len(case[1]) == 1}
    archive.write({f"{name}.csv": text for name, (text, _) in cases.items()})
    refusals = {path: message for path, *_, message in archive.read().problems("error")}
    assert refusals.keys() == {f"{name}.csv" for name in cases} - {"labs down.csv", "dated artefacts.csv"}
    for path in refusals:
        messages = [
            message for name, *_, message in Read(archive.input / path).problems("error") if name == path
        ]
        assert any("`kcstats init`" in message for message in messages), path
    archive.command("init", archive.input, workspace=False)
    assert set(archive.read().results["comparison"]) == {
        "labs down",
        "dated artefacts",
    }  # nothing was guessed
    for name, (_, (words,)) in cases.items():
        path = archive.input / f"{name}.toml"
        text = path.read_text(encoding="utf-8")
        lines = re.search(rf"(?m)^## .*{re.escape(words)}.*\n((?:# .*\n)+)", text)
        answered = text[: lines.start(1)] + re.sub("(?m)^# ", "", lines[1]) + text[lines.end(1) :]
        path.write_text(answered, encoding="utf-8")
    assert first_results(archive.read()) == [(name, "A", 1.5, approx(0.1)) for name in sorted(cases)]


@pytest.mark.parametrize("others", [[["Draft"]], [["a", "b"], ["c", 1]]])
def test_the_sheet_of_results_is_found_or_asked_for(archive, monkeypatch, others):
    sheets = {"Notes": others, "Daten": [["Wer", "Was", "u"], ["A", 1.5, 0.1], ["B", 2.5, 0.1]]}
    write_workbook(archive.input / "c.xlsx", sheets)
    at_a_terminal(archive, monkeypatch, archive.input, ["'Daten'"] * (len(others) > 1))
    assert archive.read().rows("lab", "value") == [("A", 1.5), ("B", 2.5)]


def test_a_companion_is_asked_about_in_the_manifest_of_its_results(archive, monkeypatch):
    files = {"c.csv": "lab;value;U\nA;1,5;2\n", "c.references.csv": "Sollwert,U_ref\n1.25,0.5\n"}
    assert [path for path, *_, message in archive.read(files).problems("error") if "init" in message] == [
        *files
    ]
    answers = ["standard", "'Sollwert'", "k = 2"]
    at_a_terminal(archive, monkeypatch, archive.input / "c.references.csv", answers)
    read = archive.read()
    assert read.rows("u") == [(2,)]
    assert read.frames["given"].select("x_ref", "u_ref").rows() == [(1.25, 0.25)]
