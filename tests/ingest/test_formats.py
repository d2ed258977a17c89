"""Other tools' files, and damaged files."""

import io
import json
import random

import polars as pl
import pytest
from pytest import approx

from kcstats.ingest.readers.bipm import read_comparison
from kcstats.ingest.readers.nist import read_decision_tree
from kcstats.ingest.readers.structured import parse_json, parse_xml
from tests.ingest.workbooks import write_workbook
from tests.support import THREE_LABS, Read

NCB = (
    "NICOB version=1.3\nlablabels=A-1,  -B/2 , C\nmean=1.5, 2.5,3.5\nse=0.1, 0.2, 0.3\ndf=4, Inf, 9\n"
    "units=ng/g\ncoverage=0.95\n"
)
TREE = {
    "laboratory": ["A-1", "B/2", "C"],
    "measured_values": [1.5, 2.5, 3.5],
    "std_unc": [0.1, 0.2, 0.3],
    "dof": [4, None, 9],
    "exclude": [False, True, False],
}
NUCLIDE = (
    "KCRV;Lab;Date;A;u\n1;X;06/07/2021 12:30;7000;20\n0;X;??/??/1984;7100;30\n"
    "1;Y;01/02/2019;7020.5;20\n;;;;\n;;;;\n"
)


def quantity(value, u, unit=r"\mega\becquerel"):
    return f"""<d:value>{value}</d:value><d:unit>{unit}</d:unit><d:expandedUnc>
        <d:uncertainty>{2 * u}</d:uncertainty><d:coverageFactor>2</d:coverageFactor></d:expandedUnc>"""


def submission(lab, year, *results):
    measured = "".join(
        f"<k:bipmMeasurement><k:equivalentActivity><k:sirResult>{r}</k:sirResult></k:equivalentActivity></k:bipmMeasurement>"
        for r in results
    )
    return f"""<k:submission><k:laboratory><k:acronym>{lab}</k:acronym></k:laboratory><k:year>{year}</k:year>
        <k:inKCRV>true</k:inKCRV><k:bipmMeasurements>{measured}</k:bipmMeasurements></k:submission>"""


STANDARD = (
    "<d:value>101000</d:value><d:unit> kBq "
    "</d:unit><d:measurementUncertaintyUnivariate><d:standardMU><d:valueStandardMU>500</d:valueStandardMU></d:standardMU></d:measurementUncertaintyUnivariate>"
)
XML = f"""<?xml version="1.0"?>
<k:comparison xmlns:k="k" xmlns:d="d">
<k:generalInformation><k:comparisonCode>K1.Xx-1</k:comparisonCode></k:generalInformation>
<k:comparisonData><k:release><k:year>2020</k:year><k:kcrv>{quantity(100.5, 0.25, "kBq")}</k:kcrv></k:release>
<k:release><k:year>2001</k:year><k:kcrv>{quantity(99, 1)}</k:kcrv></k:release>
<k:release><k:year>2024</k:year></k:release></k:comparisonData>
<k:comparisonMetadata>{submission("X", 1990, quantity(99, 1), quantity(101, 2))}
{submission("Y", 2001, STANDARD)}{submission("Z", 2002)}
</k:comparisonMetadata></k:comparison>"""


@pytest.mark.parametrize(
    "files",
    [
        {"c.ncb": NCB},
        {"c.txt": NCB},
        {"c.csv": "A-1,1.5,0.1,4\n-B/2,2.5,0.2,Inf\nC,3.5,0.3,9\n"},
        {"c.json": json.dumps(TREE)},
    ],
)
def test_nist_files(archive, files):
    assert archive.read(files).rows("lab", "value", "u", "dof", "included") == [
        ("A-1", 1.5, 0.1, 4, True),
        ("B/2", 2.5, 0.2, None, False),
        ("C", 3.5, 0.3, 9, True),
    ]


def test_nist_lists_of_unequal_length(archive):
    assert archive.read({"c.ncb": NCB.replace("0.2, ", "")}).problems("error")[0][1:3] == (4, "se")


def test_digits_that_no_float_holds_reach_the_columns_as_text():
    digits = "429228004229873.031"
    from_json = read_decision_tree(parse_json(json.dumps(TREE).replace("1.5", digits)))
    from_xml = read_comparison(parse_xml(XML.replace("101000", digits).replace(" kBq ", "MBq")))
    assert [cells[1] for _, cells in from_json.sheets[0].rows[1:]] == [digits, 2.5, 3.5]
    assert [str(cells[2]).rstrip("0") for _, cells in from_xml.sheets[0].rows[2:]] == [digits]


def test_bipm_radionuclide_table(archive):
    read = archive.read({"Xx-1.csv": NUCLIDE})
    assert set(read.rows("lab", "entry", "included")) == {
        ("X", "2021-07-06 12:30:00", True),
        ("X", "??/??/1984", False),
        ("Y", "2019-02-01", True),
    }
    assert "power_moderated_mean" in read.frames["comparisons"]["declared"][0]


def test_bipm_xml(archive):
    read = archive.read({"any.xml": XML})
    assert read.rows("comparison", "lab", "entry", "value", "u", "unit") == [
        ("K1.Xx-1", "X", "1990", 100, 1.5, "MBq"),
        ("K1.Xx-1", "Y", "2001", approx(101), 0.5, "MBq"),
    ]
    assert read.frames["published_references"].select("year", "x_ref", "u_ref").rows() == [
        (2020, 100.5, 0.25)
    ]
    assert all(read.says("warning", words) for words in ("has 2 results", "has no result", "KCRV says kBq"))


def test_xml_is_read_in_the_encoding_that_it_declares(archive):
    declared = XML.replace("?>", ' encoding="GBK"?>', 1).replace(">X<", ">计量院<")
    assert "计量院" in archive.read({"c.xml": declared.encode("gbk")}).results["lab"]


def test_xml_entities_are_never_read(archive):
    assert archive.read({"c.xml": XML.replace("?>", '?><!DOCTYPE c [<!ENTITY e "Y">]>', 1)}).says(
        "error", "DOCTYPE"
    )


def test_parquet_with_typed_columns(archive):
    columns = {
        "point": [65.0, 65.0],
        "lab": [7, 8],
        "value": pl.Series([0.1, 1.1], dtype=pl.Float32),
        "u": [1, 2],
        "included": [True, False],
    }
    pl.DataFrame(columns).write_parquet(archive.input / "c.parquet")
    assert archive.read().rows("point", "lab", "value", "u", "included") == [
        ("65", "7", 0.1, 1, True),
        ("65", "8", 1.1, 2, False),
    ]


def test_other_files_are_noted_and_hidden_ones_passed_over(archive):
    others = {
        "report.pdf": "%PDF",
        "README.txt": "The results of 2020.\nAsk the pilot.",
        "other.json": "{}",
        "pom.xml": "<project/>",
    }
    read = archive.read(
        {"c[1].csv": THREE_LABS, "~$c.xlsx": b"\0", ".hidden.csv": "x", ".git/a.csv": "x"} | others
    )
    assert {problem[0] for problem in read.problems("note")} == others.keys()
    assert read.rows("comparison") == [("c[1]",)] * 3


def samples(folder):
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


def mangled(content, dice):
    if dice.random() < 0.1:
        return content[: dice.randrange(8)] + dice.randbytes(dice.randrange(300))
    data = bytearray(content)
    for _ in range(dice.choice([1, 1, 2, 6])):
        at = dice.randrange(len(data) + 1)
        piece = dice.choice(
            [
                b"",
                b"",
                dice.randbytes(1),
                bytes([dice.choice(b',;\n"{}[]<>0-.e ')]),
                bytes(data[dice.randrange(len(data) + 1) :][:12]),
            ]
        )
        data[at : at + dice.choice([0, 1, 1, 3, 20, 10**6])] = piece
    return bytes(data)


@pytest.mark.parametrize("seed", range(3))
def test_random_bytes_give_a_result_or_a_problem(tmp_path, seed):
    dice = random.Random(seed)
    for name, content in samples(tmp_path).items():
        folder = tmp_path / f"folder-{name}"
        for number in range(25):
            (place := folder / str(number)).mkdir(parents=True)
            (
                place / name.replace("ok", f"ok{number}").replace("c.", f"c{number}.", name.startswith("c."))
            ).write_bytes(mangled(content, dice))
            if name.startswith("ok"):
                (place / f"ok{number}.csv").write_text(THREE_LABS)
        read = Read(folder)
        assert not read.says("error", "fault in kcstats")
        explained = {*read.frames["problems"]["path"], *read.frames["sources"].filter(status="read")["path"]}
        assert {path.partition("/")[0] for path in explained} == set(map(str, range(25)))
        assert read.results.select(
            pl.all_horizontal(pl.col("value").is_not_null(), pl.col("u") > 0).all()
        ).item()
