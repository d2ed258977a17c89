"""Files that were changed at random are read or refused, and never cause a fault or cost another file."""

import io
import json
import random
import re
import zipfile
from contextlib import suppress

import polars as pl

from kcstats.config.manifest import Manifest
from kcstats.ingest.discover import InputFile, classify
from kcstats.ingest.intake import read_cells
from kcstats.ingest.readers.cells import NotInputError, UnreadableError
from tests.ingest.test_certificates import certificate, errors, listed
from tests.ingest.test_formats import NCB, NUCLIDE, TREE, XML
from tests.ingest.test_saved_workbooks import NAMES, SAVED
from tests.ingest.workbooks import write_workbook
from tests.support import THREE_LABS, Read

# Texts that lie at the edge of what a parser expects in place of a number or a name.
EDGES = [
    b"",
    b"0",
    b"-1",
    b"2147483648",
    b"9" * 30,
    b"1e999",
    b"1e-999",
    b"NaN",
    b"a1",
    b"\\ud800",
    b"\\u0000",
]


def samples(folder):
    """Return one small file of each format and of each kind of table."""
    texts = {
        "c.csv": (
            "meter;point;lab;date;value;U (k=2) [%];unit;included\nm;1;A;1.2.2020;1,5;2;mm;x\n"
            ";;B;3.4.2020;1,6(2);;mm;\n"
        ),
        "w.csv": "point,A,u(A),B,u(B)\n1,1,1,2,1\n2,1,1,2,1\n",
        "n.csv": NUCLIDE,
        "c.ncb": NCB,
        "c.json": json.dumps(TREE),
        "k.json": json.dumps(
            [
                {
                    "kcdbCode": "X",
                    "nmiCode": "A",
                    "cmc": {"lowerLimit": 1, "upperLimit": 2},
                    "uncertaintyEquation": {"equation": "Q[1, 2 x]"},
                }
            ]
        ),
        "c.xml": XML,
        "d.xml": certificate("A", listed("referenceValue", "300 400") + errors("1 2")),
        "ok.toml": (
            'reference = "mean"\nwhere = [{ lab = "A", u_ts = 1 }]\n[constants]\nunit = "mm"\n[layout]\n'
            'decimal = "."\n'
        ),
        "ok.references.csv": "point,x_ref,u_ref\n,1,0.1\n",
        "ok.correlations.csv": "lab,other_lab,r\nA,B,0.5\nB,C,0.1\n",
        "ok.pilot.csv": "date,value\n2020-01-01,1\n2020-02-01,2\n",
        "ok.repeats.csv": "artefact,lab,run,value\nm,A,1,1\nn,A,1,2\n",
        "ok.decisions.csv": "reviewer,lab,accepted,claim\nA,B,yes,1\n",
        "ok.cmcs.csv": 'cmc_id,lab,claim,range_min\nX,A,"Q[1, 2 x]",1\nY,B,2,\n',
        "ok.links.csv": "cmc_id,comparison\nX,ok\n",
        "ok.truth.csv": "lab,true_value,bias,true_u\nA,1,0,1\n",
    }
    found = {name: text.encode() for name, text in texts.items()}
    for suffix in (".xlsx", ".xls", ".ods"):
        write_workbook(folder / f"c{suffix}", {"S": [["lab", "value", "u"], ["A", 1, 1]]})
        found[f"c{suffix}"] = (folder / f"c{suffix}").read_bytes()
    pl.read_csv(THREE_LABS.encode()).write_parquet(buffer := io.BytesIO())
    return found | {"c.parquet": buffer.getvalue()}


def mutated(content, dice):
    """Return the file with one change. In a workbook, one of its parts is changed and packed again."""
    if not content.startswith(b"PK") or dice.random() < 0.1:
        return with_edge_value(content, dice) if dice.random() < 0.4 else with_damage(content, dice)
    buffer = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(buffer, "w") as new:
        target = dice.choice(
            [name for name in old.namelist() if re.search("sheet1|content|styles|Str", name)]
        )
        change = with_edge_value if dice.random() < 0.8 else with_damage
        for name in old.namelist():
            new.writestr(name, change(old.read(name), dice) if name == target else old.read(name))
    return buffer.getvalue()


def with_edge_value(content, dice):
    """Return the content with one number replaced, so that its syntax stays valid."""
    numbers = list(re.finditer(rb"(?<![\w/:.])[A-Z]?[0-9][0-9.]*", content))
    if not numbers:
        return content
    start, end = dice.choice(numbers).span()
    return content[:start] + dice.choice(EDGES) + content[end:]


def with_damage(content, dice):
    """Return the content with some bytes removed, added or repeated."""
    if dice.random() < 0.1:
        return content[: dice.randrange(8)] + dice.randbytes(dice.randrange(300))
    data = bytearray(content)
    for _ in range(dice.choice([1, 1, 2, 6])):
        punctuation = bytes([dice.choice(b',;\n"{}[]<>0-.e ')])
        copied = data[dice.randrange(len(data) + 1) :][:12]
        start = dice.randrange(len(data) + 1)
        end = start + dice.choice([0, 1, 1, 3, 20, 10**6])
        data[start:end] = dice.choice([b"", b"", dice.randbytes(1), punctuation, copied])
    return bytes(data)


def test_the_parsers_return_cells_or_refuse_the_file(tmp_path):
    dice = random.Random(0)
    files = samples(tmp_path) | {name: (SAVED / name).read_bytes() for name in NAMES}
    rows_read = 0
    for name, content in files.items():
        file = InputFile(name, str(tmp_path / name), "c", classify(name).kind)
        for _ in range(30 if classify(name).is_table else 0):
            with suppress(UnreadableError, NotInputError):
                sheets = read_cells(mutated(content, dice), file, Manifest()).sheets
                numbers = [number for sheet in sheets for number, _ in sheet.rows]
                assert all(0 <= number < 2**31 for number in numbers)
                rows_read += len(numbers)
    assert rows_read > 1000  # Many of the changed files are still readable, so the changes reach deep.


def test_each_changed_file_is_read_or_has_a_problem_and_the_good_file_is_read(tmp_path):
    dice, folder = random.Random(1), tmp_path / "input"
    changed = set()
    for name, content in samples(tmp_path).items():
        for _ in range(20):
            stem = f"c{len(changed)}"
            (folder / stem).mkdir(parents=True)
            (folder / stem / f"{stem}.{name.partition('.')[2]}").write_bytes(mutated(content, dice))
            if name.startswith("ok"):
                (folder / stem / f"{stem}.csv").write_text(THREE_LABS, encoding="utf-8")
            changed.add(stem)
    (folder / "good.csv").write_text(THREE_LABS, encoding="utf-8")
    read = Read(folder)
    explained = {*read.frames["problems"]["path"], *read.frames["sources"].filter(status="read")["path"]}
    assert {path.partition("/")[0] for path in explained} == changed | {"good.csv"}
    assert "good" in read.results["comparison"]
    assert not read.says("error", "fault in kcstats")
    assert read.results["value"].is_finite().all()
    assert (read.results["u"] > 0).all()
