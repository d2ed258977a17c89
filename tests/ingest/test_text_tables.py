import csv
import io
import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from kcstats.quantities.numbers import read_number
from tests.support import THREE_LABS, Read


@pytest.mark.parametrize(
    ("text", "mark", "expected"),
    [
        ("−0,04", None, (-0.04, None)),
        ("1.234,5", None, (1234.5, None)),
        ("1,234,567.5", None, (1234567.5, None)),
        ("12 345.678 9", None, (12345.6789, None)),
        ("1'234.5", None, (1234.5, None)),
        ("1,234", ",", (1.234, None)),
        ("1,234", ".", (1234, None)),
        ("1.234", ",", (1234, None)),
        ("7062.0(23)", ".", (7062.0, 2.3)),
        ("74800(280)", ".", (74800, 280)),
        ("12.3(1.5)", ".", (12.3, 1.5)),
        ("6.674 30(15)e-11", ".", (6.6743e-11, 1.5e-15)),
        ("1.23 ± 0.05", ".", (1.23, 0.05)),
        ("(1,23 +/- 0,05)e3", ",", (1230, 50)),
        ("1.5 × 10⁻⁶", ".", (1.5e-6, None)),
    ],
)
def test_numbers(text, mark, expected):
    reading = read_number(text, mark)
    assert (reading.value, reading.spread, reading.error) == (*expected, None)


@pytest.mark.parametrize(
    "text", ["1,234", "1.2.3", "12 34", "<0.5", "1.2*", "(0.5)", "1O", "1.5e", "1.2 ± 0.1e-3", "1-2", "0x10"]
)
def test_what_is_no_number(text):
    assert read_number(text, None).error


@pytest.mark.parametrize(
    ("header", "cells", "u"),
    [
        ("Laboratory,Result,StdUnc", "200,4", 4),
        ("lab,x / µm,u(x) / nm", "200,4", 0.004),
        ("lab,value [mm],U (k=2) [%]", "200,4", 4),
        ("lab,value [%],U (k=2) [%]", "200,4", 2),
        ("lab,value [%],relative uncertainty (k=1) [%]", "200,4", 8),
        ("lab,value (V),u (µV/V)", "200,4", 0.0008),
        ("lab,value (mg/kg),u (%)", "200,4", 8),
        ("lab,value (mK),u (°C)", "200,4", 4000),
        ("lab,value,u_rel", "-200,0.01", 2),
        ("lab,value,U95,k", "200,4,2.5", 1.6),
        ("lab,value,Uncertainty,coverage factor", "200,4,2", 2),
        ("lab,value,Uncertainty (standard)", "200,4", 4),
        ("lab,value,u,unit", "200,50 ppm,V", 0.01),
        ("lab,value", "200.0(23)", 2.3),
        ("lab,value (k=2)", "200 ± 4", 2),
        ("lab,value,u_cmc,u_bed,s,n", "200,5,3,6,4", 5),
        ("lab,value,U_CMC (k=2),u_repeat", "200,8,3", 5),
    ],
)
def test_forms_of_uncertainty(archive, header, cells, u):
    assert archive.read({"c.csv": f"{header}\nA,{cells}\n"}).rows("u") == [(approx(u),)]


@pytest.mark.parametrize(
    ("text", "row", "column", "words"),
    [
        ("lab,value,u\nA,1,0", 2, "u", "positive"),
        ("lab,value,u\nA,1,1\nB,1,-1", 3, "u", "positive"),
        ("lab,value,u\nA,1,1\nB,1,", 3, "u", "missing"),
        ("lab,value,u\nA,inf,1", 2, "value", "Write a number"),
        ("lab,value,u\nA,1,1e-200", 2, "u", "out of range"),
        ("Lab;Result;u\nA;1;1\nB;one;1", 3, "Result", "not a number"),
        ("lab,value,u,u_ts\nA,1,1,0\nB,1,1", 3, "u_ts", "cut off"),
        ("lab,value,u\nA,1,1\nB", 3, "value", "cut off"),
        ("lab,value,u\nA,1,5,0,1\nB,1,1", 2, None, "decimal comma"),
        ("lab,value,u\nA,1,1\na,2,1", 3, "lab", "already has a result"),
        ("point,lab,value,u\n65,A,1,1\n65.0,A,2,1", 3, "lab", "in row 2"),
        ("lab,value,u,unit\nA,1,1,mm\nB,1,1,mm\nC,1,1,kg", 4, "unit", "does not convert"),
        ("lab,value,u,unit\nA,1,1,mg/kg\nB,1,1,mg/kg\nC,1,1,µmol/mol", 4, "unit", "does not convert"),
        ("lab,value [mm],u [s]\nA,1,1", 2, "u [s]", "value's unit"),
        ("lab,value [mg/kg],u [ppm]\nA,1,1", 2, "u [ppm]", "relative"),
        ("lab,value,u,u_base,u_repeat\nA,1,1,1,1", 2, "u", "u_base and u_repeat give"),
        ("lab,value,u,U (k=2)\nA,1,1,1", 2, "U (k=2)", "Correct one"),
        ("lab,value,u,u_random\nA,1,1,2", 2, "u_random", "more than u"),
        ("lab,value,u,u_common\nA,1,1,1\nB,1,1,1", 2, "u_common", "not positive definite"),
        ("lab,value,U\nA,1,1", 1, "U", "factor of two"),
        ("lab,value,Uncertainty\nA,1,1", 1, "Uncertainty", "factor of two"),
        ("lab,value,expanded_u,k\nA,1,1,", 2, "k", "no k"),
        ("lab,value\nA,1", 1, "u", "No column is understood as an uncertainty"),
        ("lab,value,u,u\nA,1,1,2", 1, "u", "each mean"),
        ("lab\tvalue\tu\nA\t1,234\t1", 2, "value", "decimal mark"),
        ("lab;value;u\nA;74.800;280", 2, "value", "decimal mark"),
        ("lab,value,u,included\nA,1,1,true\nB,1,1,\nC,1,1,false", 3, "included", "both"),
        ("lab,value,u,included\nA,1,1,maybe", 2, "included", "true or false"),
        ("point,lab,value,u\n1,A,1,1\n2,,1,1", 3, "lab", "missing"),
        ("point,lab,value,u\n1,A,1,1\n1,B,1,1\n,C,1,1", 4, "point", "blank"),
        ("point,lab,value,u\n1,A,1,1\n#REF!,C,1,1", 3, "point", "spreadsheet's error"),
        ('lab,value,u,note\nA,1,1,"open\nB,1,1,x\nC,1,1,x', 2, None, "quotation mark"),
        ("lab,value,u,weight\nA,1,1,1\nB,1,1,", 3, "weight", "weight"),
    ],
)
def test_refusals_name_the_row_and_column_and_spare_the_rest(archive, text, row, column, words):
    read = archive.read({"bad.csv": text, "good.csv": THREE_LABS})
    ((*place, message),) = read.problems("error")
    assert place == ["bad.csv", row, column]
    assert words in message
    assert read.results["comparison"].to_list() == ["good"] * 3


def test_a_bad_row_refuses_only_its_own_comparison_and_all_problems_are_listed(archive):
    read = archive.read({"c.csv": "comparison,lab,value,u\nP,A,1,0\nP,B,x,1\nQ,A,1,1\nQ,B,1,1\nR,A,1,\n"})
    assert [problem[1] for problem in read.problems("error")] == [2, 3, 6]
    assert read.results["comparison"].to_list() == ["Q", "Q"]
    assert read.frames["sources"]["status"].to_list() == ["partly_refused"]


def test_titles_units_notes_and_unmeasured_rows(archive):
    text = """
        Comparison of ring gauges;;;

        Meter;Lab;Value;u;Remark
        ;;mm;µm;
        ring;NA;1,5;2;first
        ;007;1,25;3
        ;PTB;--;;withdrawn
        ;Mean;1,375;1;

        Note: all at 20 °C
        """
    read = archive.read({"c.csv": text})
    assert read.rows("artefact", "lab", "value", "u", "unit", "source_row") == [
        ("ring", "007", 1.25, 0.003, "mm", 6),
        ("ring", "NA", 1.5, 0.002, "mm", 5),
    ]
    assert json.loads(read.results["extra"][1]) == {"Remark": "first"}
    assert read.says("note", "PTB has no value")
    assert read.says("warning", "summary")


def test_mixed_units_take_the_commonest(archive):
    read = archive.read(
        {
            "c.csv": "lab,value,u,unit\nA,1.5,0.25,MBq\nB,1400,20,kBq\nC,1600,30,kBq\n",
            "t.csv": "lab,value,u,unit\nA,300,1,K\nB,300,1,K\nC,27,2,°C\n",
        }
    )
    assert read.rows("value", "u", "unit")[0] == (1500, 250, "kBq")
    assert read.rows("value", "u", "unit")[-1] == (approx(300.15), 2, "K")


@pytest.mark.parametrize(
    ("column", "marks", "expected"),
    [
        ("included", "x,,x", [True, False, True]),
        ("included", ",no,", [True, False, True]),
        ("excluded", ",x,", [True, False, True]),
        ("included", ",,", [True] * 3),
        ("KCRV", "1,0,YES", [True, False, True]),
    ],
)
def test_marks(archive, column, marks, expected):
    rows = "".join(f"{lab},1,1,{mark}\n" for lab, mark in zip("ABC", marks.split(","), strict=True))
    assert archive.read({"c.csv": f"lab,value,u,{column}\n{rows}"}).rows("included") == [
        (mark,) for mark in expected
    ]


def test_each_file_shows_its_own_order_of_dates(archive):
    dates = {"a": "25/06/2021", "b": "06/25/2021", "c": "06/08/2021"}
    read = archive.read(
        {f"{name}.csv": f"lab,value,u,date\nA,1,1,06/07/2021\nB,1,1,{date}\n" for name, date in dates.items()}
    )
    assert read.rows("date")[::2] == [("2021-07-06",), ("2021-06-07",), ("06/07/2021",)]
    assert [problem[0] for problem in read.problems("warning")] == ["c.csv"]


def test_spellings_and_aliases(archive):
    read = archive.read(
        {"c.csv": "point,lab,value,u\n1,PTB,1,1\n2,ptb,1,1\n1,bnm,1,1\n2,LNE,1,1\n"},
        {"aliases": {"BNM": "LNE"}},
    )
    assert read.rows("lab") == [("LNE",), ("PTB",)] * 2


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("lab,value,u\nA,7.06,0.01\nB,7062,10\nC,7.05,0.01", "1000 times"),
        ("lab,value,u\nA,7.06,0.01\nB,-7.06,0.01\nC,7.05,0.01", "-1 times"),
        ("lab,entry,value,u\nA,1,1,1\nA,2,1,1\nB,1,1,1", "counts twice"),
        ("lab,value,u,u_st\nA,1,1,1\nB,1,1,1\nC,1,1,1", "Did you mean 'u_ts'"),
        ("lab,value,u,k\nA,1,1,2\nB,1,1,2\nC,1,1,2", "k is not used"),
        ("condition,lab,value,u\nlow flow,A,1,1\nlow flow,B,1,1\nlow-flow,C,1,1", "spell them alike"),
    ],
)
def test_likely_typos_are_warned_of_and_change_nothing(archive, text, words):
    read = archive.read({"c.csv": text})
    assert read.says("warning", words)
    assert len(read.rows("value")) == 3


@pytest.mark.parametrize(
    ("lab", "encoding"),
    [
        ("Métas", "cp1252"),
        ("ВНИИМ им. Менделеева", "cp1251"),
        ("Гиги Зетило", "cp1251"),
        ("産業技術総合研究所センター", "cp932"),
    ],
)
def test_code_pages_are_read_with_a_warning(archive, lab, encoding):
    read = archive.read({"c.csv": f"lab,value,u\n{lab},1,1\n".encode(encoding)})
    assert read.rows("lab") == [(lab,)]
    assert read.says("warning", "not UTF-8")


def test_one_stray_byte_does_not_garble_the_rest(archive):
    assert archive.read(
        {"c.csv": "lab,value,u,unit\nMétas,1,1,µm\nB".encode() + b"\xe9,1,1,\xc2\xb5m\n"}
    ).rows("lab") == [("Bé",), ("Métas",)]


NUMBERS = st.decimals("-99999", "99999", places=4)
RESULTS = st.dictionaries(
    st.tuples(
        st.sampled_from(["65", "100.5", "low"]),
        st.sampled_from(["NA", "007", "Métas", "A, B", "x;y", 'Q"', "PTB"]),
    ),
    st.tuples(NUMBERS, st.decimals("0.0001", "50", places=4)),
    min_size=2,
)


@settings(max_examples=150)
@given(RESULTS, st.data())
def test_any_dialect_reads_back(tmp_path_factory, results, data):
    def choose(*options):
        return data.draw(st.sampled_from(options))

    separator, mark, minus, group = (
        choose(",", ";", "\t", "|"),
        choose(".", ","),
        choose("-", "−"),
        choose("", " ", "'"),
    )
    form, encoding = (
        choose("u", "U", "brackets"),
        choose("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"),
    )

    def typed(number):
        return (
            f"{number:,.4f}".replace(",", group)
            .replace(".", mark)
            .replace("-", "-" if encoding == "cp1252" else minus)
        )

    header = [
        choose("point", "Set point"),
        choose("lab", "Laboratory", "NMI"),
        choose("value", "Result / mm"),
    ]
    header += {"u": [choose("u", "Standard uncertainty")], "U": ["U (k=2)"], "brackets": []}[form]
    rows = [
        [
            point.replace(".", mark),
            lab,
            *{
                "u": [typed(x), typed(u)],
                "U": [typed(x), typed(2 * u)],
                "brackets": [f"{typed(x)}({u * 10000:.0f})"],
            }[form],
        ]
        for (point, lab), (x, u) in results.items()
    ]
    order = data.draw(st.permutations(range(len(header))))
    text = io.StringIO()
    writer = csv.writer(
        text,
        delimiter=separator,
        lineterminator=choose("\n", "\r\n", "\r"),
        quoting=choose(csv.QUOTE_MINIMAL, csv.QUOTE_ALL),
    )
    writer.writerows(choose([], [["Results of the key comparison"], []]))
    writer.writerows([row[index] for index in order] for row in (header, *rows))
    writer.writerows(choose([], [[]], [[], ["Note: corrected to 20 °C"]]))
    path = tmp_path_factory.mktemp("dialect") / f"c.{choose('csv', 'tsv', 'txt', 'CSV')}"
    path.write_bytes(text.getvalue().encode(encoding))
    found = {(point, lab): (x, u) for point, lab, x, u in Read(path).rows("point", "lab", "value", "u")}
    assert found == {key: (float(x), float(u)) for key, (x, u) in results.items()}
