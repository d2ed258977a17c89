"""The fast reader and the forgiving one give the same tables and problems, on every kind of table."""

import random

import pytest
from polars.testing import assert_frame_equal

from kcstats.config.manifest import Manifest
from kcstats.ingest import intake
from tests.support import Read

# Of each kind: its header, and its rows, which are damaged at random.
TABLES = {
    "": "point,lab,value,u,Remark|1.5,A,1.25,0.1,x|1.5,B,1.5,0.2,y|2,A,2.125,0.1,|2,B,2,1,z",
    ".references": "point,x_ref,u_ref|1.5,1.25,0.1|2,2.125,0",
    ".correlations": "lab,other_lab,r|A,B,0.5",
    ".pilot": "point,date,value|2,2020-01-01,1.5|2,2020-02-01,1.125|2,2020-03-01,1",
    ".repeats": "artefact,lab,run,value|m,A,1,1.5|n,A,1,2.5|m,A,2,1|n,A,2,2",
    ".cmcs": "cmc_id,lab,claim,range_min|X{0},A,0.5,1|Y{0},B,2.125,",
    ".links": "cmc_id,comparison,point|X{0},c{0},2|Y{0},c{0},",
    ".decisions": "reviewer,lab,accepted,claim|A,B,yes,1.5|B,A,no,2",
    ".truth": "point,lab,true_value,bias,true_u|2,A,1.5,0,0.125|2,B,1.5,0.25,1",
}
ODD_CELLS = [
    *(
        "",
        " ",
        "--",
        "*",
        "NaN",
        "nan",
        "inf",
        "-inf",
        "n/a",
        "1.234",
        "1,234",
        "1.234.567",
        "2,5",
        "2.5",
        "007",
    ),
    *(
        " 1",
        "1 ",
        "+1",
        "1.",
        ".5",
        "1e3",
        "1e18",
        "1e400",
        "0x10",
        "1_0",
        "−1",
        "1(2)",
        "1 ± 1",
        "5 mm",
        "<1",
        "0",
    ),
    *(
        "429228004229873.031",
        "0.12345678901234567",
        "A¹",
        " A",
        "a",
        "Mean",
        "lab",
        "value",
        "mm",
        "/ mm",
        "é",
    ),
    *("Note: see", "three plain words", "\u00a0", "#", '"q"', "---", "2020-01-01", "true"),
]
ODD_ROWS = [
    "Note: see below",
    "Linked through the pilot",
    "",
    "{blanks}",
    "Total{blanks}",
    "Note: x{blanks}",
    "{header}",
    "{ruled}",
]
ODD_HEADINGS = [
    "Result",
    "U",
    "U (k=2)",
    "sample_id",
    "",
    "Di",
    "u",
    "Lab i",
    "foo",
    " lab",
    "correction",
    "Flow",
    "d",
]
MANIFESTS = [
    'layout.decimal = ","',
    'layout.decimal = "."',
    'columns.Remark = "entry"',
    "layout.header_row = 1",
    "constants.u_ts = 1",
]


def damaged(table, dice):
    """Return the table as a file, with a random separator and up to two odd cells or rows."""
    separator, mark = dice.choice([",.", ",.", ";,", ";,", ";.", "\t.", "\t,", "|."])
    header, *rows = (row.split(",") for row in table.split("|"))
    rows = [[cell.replace(".", mark) for cell in row] for row in rows]
    for _ in range(dice.choice([0, 1, 1, 1, 2])):
        row, harm = dice.choice(rows), dice.random()
        if harm < 0.6:
            row[dice.randrange(len(row))] = dice.choice(ODD_CELLS)
        elif harm < 0.8:
            forms = {"header": header, "blanks": [""] * len(header), "ruled": ["--"] * len(header)}
            line = dice.choice(ODD_ROWS).format(
                **{name: separator.join(cells) for name, cells in forms.items()}
            )
            rows.insert(dice.randrange(len(rows) + 1), line.split(separator))
        elif harm < 0.9 and len(row) > 1:  # one row loses a cell, and another gains it
            dice.choice(rows).append(row.pop())
        else:
            header[dice.randrange(len(header))] = dice.choice(ODD_HEADINGS)
    if dice.random() < 0.25:  # as R writes its text
        header, *rows = ([f'"{c}"' if dice.random() < 0.7 else c for c in row] for row in (header, *rows))
    ending = dice.choice(["\n", "\n", "\r\n"])
    text = ending.join(separator.join(row) for row in (header, *rows)) + ending * dice.choice([0, 1, 1, 2])
    return text.encode(dice.choice(["utf-8", "utf-8", "utf-8-sig"]))


@pytest.mark.parametrize(
    ("cell", "is_plain"),
    [('"A"', True), ('""', True), ('"A,B"', False), ('"A""B"', False), ('A"', False), ('"A"x', False)],
)
def test_the_fast_reader_takes_only_quotes_that_change_nothing(cell, is_plain):
    content = f'"lab","value","u"\r\n{cell},1,1\r\n'.encode("utf-8-sig")
    assert (intake.plain_file(content, "results", Manifest()) is not None) == is_plain


def test_synonyms_of_keys_stay_on_the_fast_path_where_labs_meet():
    files = [
        intake.plain_file(f"Meter,lab,value,u\nM1,A,1,1\n{meter},B,1,1\n".encode(), "results", Manifest())
        for meter in ("M1", "M2")
    ]
    assert intake.read_together(files).taken == [True, False]


def test_both_readers_agree(tmp_path, monkeypatch):
    dice = random.Random(0)
    for number in range(180):
        kind = ["", "", *TABLES][number % (len(TABLES) + 2)]
        (tmp_path / f"c{number}.csv").write_bytes(TABLES[""].replace("|", "\n").encode())
        if kind == ".links":
            (tmp_path / f"c{number}.cmcs.csv").write_bytes(
                TABLES[".cmcs"].format(number).replace("|", "\n").encode()
            )
        (tmp_path / f"c{number}{kind}.csv").write_bytes(damaged(TABLES[kind].format(number), dice))
        if dice.random() < 0.1:
            (tmp_path / f"c{number}.toml").write_text(dice.choice(MANIFESTS), encoding="utf-8")
    taken, read_together = [], intake.read_together

    def counting(files):
        rows = read_together(files)
        taken.extend(files[0].form.kind for is_taken in rows.taken if is_taken)
        return rows

    monkeypatch.setattr(intake, "read_together", counting)
    fast = Read(tmp_path)
    assert set(taken) == {kind.lstrip(".") or "results" for kind in TABLES}
    monkeypatch.setattr(intake, "plain_file", lambda *_: None)
    forgiving = Read(tmp_path)
    assert not forgiving.says("error", "fault in kcstats")
    assert fast.frames.keys() == forgiving.frames.keys()
    for name, frame in fast.frames.items():
        other = forgiving.frames[name]
        assert sorted(set(map(repr, frame.rows())) ^ set(map(repr, other.rows()))) == [], name
        assert_frame_equal(frame, other, check_exact=True, check_row_order=name == "results")
