"""The files of other tools, and how the format of a file is recognised."""

import json

import polars as pl
import pytest
from pytest import approx

from kcstats.base.errors import InputError
from kcstats.ingest.readers.bipm import read_comparison
from kcstats.ingest.readers.formats import FORMATS
from kcstats.ingest.readers.nist import read_decision_tree
from kcstats.ingest.readers.structured import parse_json, parse_xml
from tests.ingest.workbooks import write_workbook
from tests.support import ROOT, THREE_LABS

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
    assert read.says("warning", "has 2 results")
    assert read.says("warning", "has no result")
    assert read.says("warning", "KCRV says kBq")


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


def test_the_manual_lists_every_suffix_that_is_opened():
    manual = (ROOT / "docs" / "input.md").read_text(encoding="utf-8")
    assert not [suffix for each in FORMATS for suffix in each.suffixes if f"`{suffix}`" not in manual]


def test_the_suffix_decides_what_is_opened_and_the_content_how_it_is_read(archive):
    write_workbook(archive.input / "book.xlsx", {"S": [["lab", "value", "u"], ["A", 1, 1]]})
    (archive.input / "book.xlsx").rename(archive.input / "book.csv")
    read = archive.read({"text.xls": THREE_LABS, "skipped.dat": THREE_LABS})
    assert set(read.rows("comparison")) == {("book",), ("text",)}
    assert [path for path, *_ in read.problems("note")] == ["skipped.dat"]


@pytest.mark.parametrize(
    ("name", "content"), [("b.xlsb", "PK"), ("b.xls", '<?xml version="1.0"?><Workbook/>')]
)
def test_a_spreadsheet_that_is_not_read_gets_advice(archive, name, content):
    read = archive.read({"c.csv": THREE_LABS, name: content})
    assert read.says("warning", "Save it as .xlsx")


def test_the_advice_is_given_if_there_is_no_other_input(archive):
    with pytest.raises(InputError, match=r"Save it as \.xlsx"):
        archive.read({"b.xlsb": "PK"})


@pytest.mark.parametrize(
    ("files", "words"),
    [
        ({"c.json": json.dumps(TREE).replace("A-1", r"\ud800")}, r"\ud800 is half of a character"),
        ({"c.json": json.dumps(TREE).replace("A-1", r"x\uDC00")}, "half of a character"),
        ({"c.csv": THREE_LABS, "c.toml": r'layout.encoding = "\u0000"'}, "There is no encoding"),
        ({"c.csv": THREE_LABS, "c.toml": 'layout.encoding = "hex"'}, "There is no encoding"),
        ({"c.csv": THREE_LABS + "+2AA-,1,1\n", "c.toml": 'layout.encoding = "utf-7"'}, "not valid utf-7"),
    ],
)
def test_broken_text_is_called_a_fault_of_the_input(archive, files, words):
    read = archive.read(files | {"good.csv": THREE_LABS})
    ((*_, message),) = read.problems("error")
    assert words in message
    assert set(read.results["comparison"]) == {"good"}


def test_a_whole_pair_of_surrogates_and_an_escaped_backslash_are_text():
    assert parse_json(r'["\ud835\udc62", "\\ud800"]') == ["\U0001d462", r"\ud800"]
