"""What a column means beside its neighbours and above its cells."""

import json
import re

import polars as pl
import pytest
from pytest import approx

import kcstats
from tests.ingest.workbooks import write_workbook

PUBLISHED = {"reference": "published"}


def declared(read):
    return [json.loads(text) for text in read.frames["comparisons"]["declared"]]


def refused_files(read):
    return sorted({path for path, *_ in read.problems("error")})


def test_headings_that_need_their_neighbours_or_their_cells(archive):
    tables = {
        "pair": "lab,mass / g,u(mass) / mg\nA,1,100\nB,2,100\n",
        "subject": "Testing lab,Measured mass,Mass standard uncertainty\nA,1,.1\nB,2,.1\n",
        "own bottles": "lab,sample_id,value,u\nA,17,1,.1\nB,18,2,.1\n",
        "own Re": "point,lab,Re,value,u\n,A,1001,1,.1\n,B,1002,2,.1\n",
        "own Re with u": "lab,Re,u_Re,factor,u_factor\nA,1001,5,1,.1\nB,1002,5,2,.1\n",
        "measured frequency": "lab,frequency,u_frequency\nA,1,.1\nB,2,.1\n",
        "beside value": "lab,value,correction,u,u_drift,Reference value\nA,1,5,.1,5,5\nB,2,5,.1,5,6\n",
        "surroundings": "lab,Result,u,temperature,u(temperature),d,U(d)\nA,1,.1,20,1,1,1\nB,2,.1,21,1,1,1\n",
    }
    read = archive.read({f"{name}.csv": text for name, text in tables.items()})
    assert sorted(read.rows("comparison", "artefact", "point", "lab", "value", "u")) == [
        (name, "", "", lab, value, 0.1) for name in sorted(tables) for lab, value in (("A", 1), ("B", 2))
    ]


def test_a_weak_key_counts_where_it_tells_a_labs_rows_apart(archive):
    rows = [f"{lab},{sample},{level},1,1\n" for lab in "AB" for sample in "XY" for level in (1, 2)]
    read = archive.read({"c.csv": "participant_id,sample_id,level,value,u\n" + "".join(rows)})
    assert set(read.rows("artefact", "point")) == {("X", "1"), ("X", "2"), ("Y", "1"), ("Y", "2")}


def test_a_second_pair_is_refused_until_the_manifest_says_which_is_the_value(archive):
    headers = [
        "x,ux,y,uy",
        "x,u(x),y,u(y)",
        "Result,u,Volume,U(V)",
        "Result,u,corrected value,u_corrected",
        "Result,u,mass,mass_err",
    ]
    files = {f"{n}.csv": f"lab,{header}\nA,1,.1,2,.2\n" for n, header in enumerate(headers)}
    errors = archive.read(files).problems("error")
    assert [path for path, *_ in errors] == list(files)
    for *_, message in errors:
        assert "may be the results" in message
        assert "kcstats init" in message
    answers = {f"{n}.toml": f'columns."{header.split(",")[0]}" = "value"' for n, header in enumerate(headers)}
    assert archive.read(answers).rows("value", "u") == [(1, 0.1)] * len(headers)


def test_a_second_pair_is_only_kept_beside_exact_headings(archive):
    pairs = ["T,u(T)", "value2,u2", "corrected value,u_corrected", "mass,mass_err", "result,U (k=2)"]
    files = {f"{n}.csv": f"lab,value,u,{pair}\nA,1,.1,20,7\n" for n, pair in enumerate(pairs)}
    files["first.csv"] = "lab,T / K,u(T),Value / mm,u / mm\nA,20,7,1,.1\n"
    files["last.csv"] = "lab,result,u,value,U (k=2)\nA,20,7,1,.2\n"
    files["spread.csv"] = "lab,value,u,T\nA,1,.1,20 ± 7\n"
    read = archive.read(files)
    assert read.rows("value", "u") == [(1, 0.1)] * len(files)
    warned = [path for path, *_, message in read.problems("warning") if "results are taken from" in message]
    assert warned == list(files)


def test_exact_headings_also_count_in_a_wide_table(archive):
    text = ",A,,,,B,,,\npoint,value,u,T,u(T),value,u,T,u(T)\n1,1,.1,20,7,2,.1,20,7\n"
    assert archive.read({"c.csv": text}).rows("lab", "value", "u") == [("A", 1, 0.1), ("B", 2, 0.1)]


def test_a_value_does_not_take_the_u_of_a_second_pair(archive):
    read = archive.read({"c.csv": "lab,value,Standard uncertainty,result,u\nA,1,.1,20,7\n"})
    assert read.says("error", "may be the results")


def test_two_pairs_of_unknown_words_are_refused(archive):
    files = {
        "at points.csv": "point,lab,Re,u_Re,Im,u_Im\n1,A,1,1,2,1\n1,B,1,1,2,1\n2,A,3,1,4,1\n2,B,3,1,4,1\n",
        "complex.csv": "lab,Re,u(Re),Imag,u(Imag)\nA,1,1,2,1\nB,2,1,2,1\n",
        "tone.csv": "lab,frequency,u_frequency,amplitude,u_amplitude\nA,1,1,2,1\nB,2,1,2,1\n",
    }
    assert refused_files(archive.read(files)) == list(files)


def test_d_with_its_uncertainty_is_a_finished_degree_of_equivalence(archive):
    files = {
        "k in a column.csv": "lab,d,U(d),k\nA,0.6,1.2,3\n",
        "capital.csv": "lab,D / mg,U(D) / mg\nA,0.6,0.8\n",
        "standard.csv": "lab,d,u_d,En\nA,0.6,0.4,0.75\n",
        "bare U.csv": "lab,D,U\nA,0.6,0.8\n",
        "unknown lab.csv": "Testing lab,d,u(d)\nA,0.6,0.4\n",
        "on its side.csv": "lab,A\nd,0.6\nu(d),0.4\n",
        "mapped.csv": "lab,Offset from KCRV,u\nA,0.6,0.4\n",
        "mapped.toml": 'columns."Offset from KCRV" = "doe"',
        "wide.csv": ",A,\npoint,Di,u\n1,0.6,0.4\n",
        "wide.toml": 'layout = { across = ["lab"], header_row = 1, header_rows = 2 }\ncolumns.Di = "value"',
    }
    write_workbook(archive.input / "book.xlsx", {"A": [["point", "Di", "Ui"], [1, 0.6, 0.8]]})
    read = archive.read(files | {"book.toml": 'layout.sheets = "lab"'})
    assert read.rows("lab", "value", "u") == [("A", 0.6, approx(0.4))] * 9
    assert declared(read) == [PUBLISHED] * 9
    assert read.says("note", "'D' is taken for the degree of equivalence")


def test_d_is_not_guessed_where_another_column_may_be_the_value(archive):
    files = {"a.csv": "lab,mass,u(mass),d,U(d)\nA,1,1,1,1\n", "b.csv": "lab,d,mass,u\nA,1,1,1\n"}
    assert refused_files(archive.read(files)) == list(files)


def test_a_manifest_can_say_that_d_is_a_measured_value(archive):
    mapping = '[columns]\nd = "value"\n"u(d)" = "u"'
    read = archive.read({"c.csv": "lab,d,u(d)\nA,50.1,.1\nB,50.2,.1\n", "c.toml": mapping})
    assert declared(read) == [{}]
    assert read.says("warning", "a reference value is computed from it")
    assert not archive.read({"c.toml": f'reference = "mean"\n{mapping}'}).problems("warning")


def test_init_offers_degrees_of_equivalence_only_as_finished_ones(archive):
    files = {
        "a.csv": "lab,d,MU\nA,1.5,1\nB,2.5,1\n",
        "b.csv": "lab,d,U(d),D,U(D)\nA,1.5,1,1.5,1\nB,2.5,1,2.5,1\n",
        "c.csv": "lab,d,U(d)\nA,1.5,1\nB,2.5,1\n",
        "c.cmcs.csv": "cmc_id,lab,claim\n1,A,1\n",
    }
    archive.command("init", archive.write(files), workspace=False)
    for name in "abc":
        manifest = (archive.input / f"{name}.toml").read_text(encoding="utf-8")
        assert 'd = "doe"' in manifest
        assert not re.search(r'[dD](\)")? = "value"|across|transposed', manifest)
    assert declared(archive.read())[-1] == PUBLISHED


def test_a_reference_value_that_may_be_a_labs_own_standard_is_only_kept(archive):
    files = {
        "no k.csv": "lab,value,u,reference value,reference uncertainty\nA,1,.1,5,.2\nB,2,.1,5,.2\n",
        "own.csv": "lab,value,u,Reference value,u(ref)\nA,1,.1,5,.2\nB,2,.1,6,.2\n",
    }
    read = archive.read(files)
    assert read.rows("value") == [(1,), (2,)] * 2
    assert declared(read) == [{}, {}]
    assert [path for path, *_ in read.problems("warning")] == list(files)
    read = archive.read({"no k.toml": "constants.k = 2"})
    assert read.frames["given"].select("x_ref", "u_ref").rows() == [(5, 0.1)]


def test_a_coverage_level_near_the_values_asks_for_k(archive):
    files = {
        "column.csv": "lab,value,confidence level\nA,1 ± 2,95 %\n",
        "expanded.csv": "Expanded uncertainties\nlab,value\nA,10.11(12)\n",
        "title.csv": "Results at 95 % confidence\nlab,value\nA,1 ± 2\n",
    }
    assert refused_files(archive.read(files)) == list(files)


def test_digits_in_brackets_stay_standard_under_a_title_that_mentions_a_level(archive):
    read = archive.read({"c.csv": "Limits are at 95 % CL\nlab,value\nA,10.11(12)\n"})
    assert read.rows("value", "u") == [(10.11, approx(0.12))]
    assert read.says("warning", "stands above the header")


def test_a_column_that_differs_for_every_lab_is_no_key(archive):
    files = {
        f"{name}.csv": f"lab,value,u,{name}\nA,1,.1,923\nB,2,.1,981\n"
        for name in ("Device", "Flow rate", "Pressure [hPa]", "Sample")
    }
    # By chance, A at the first point has the pressure of B at the second.
    files["points.csv"] = "point,lab,value,u,pressure\n1,A,1,1,990\n1,B,1,1,980\n2,A,1,1,995\n2,B,1,1,990\n"
    read = archive.read(files)
    assert set(read.rows("artefact", "condition", "point")) == {("", "", ""), ("", "", "1"), ("", "", "2")}
    warned = [path for path, *_, message in read.problems("warning") if "differs for every lab" in message]
    assert warned == list(files)


def test_the_air_pressure_on_the_form_of_one_lab_is_no_key(archive):
    files = {
        "air/A.csv": "Result,u,Pressure / hPa\n1,.1,923.6\n",
        "air/B.csv": "Result,u,Pressure / kPa\n2,.1,98.15\n",
        "air.toml": 'layout.files = "lab"',
        "gas/A.csv": "Result,u,Pressure / bar\n1,.1,10\n",
        "gas.toml": 'layout.files = "lab"',
    }
    assert archive.read(files).rows("comparison", "condition") == [("air", ""), ("air", ""), ("gas", "10")]


@pytest.mark.parametrize(
    ("files", "key"),
    [
        ({"c.csv": "Pressure,lab,value,u\n10,A,1,1\n10,B,1,1\n20,C,1,1\n"}, "condition"),
        ({"c.csv": "Pressure,lab,value,u\n10,A,1,1\n,B,1,1\n"}, "condition"),
        ({"c.csv": "Pressure,lab,value,u\n1 MPa,A,1,1\n10 bar,B,1,1\n"}, "condition"),
        ({"c.csv": "Flow,lab,value,u\n9,A,1,1\n21,A,1,1\n11,B,1,1\n19,B,1,1\n"}, "point"),
        ({"c.csv": "artefact,lab,value,u\nX,A,1,1\nY,B,1,1\n"}, "artefact"),
        ({"c.csv": "Sample,lab,value,u,x_ref,u_ref\nX,A,1,1,1,1\nY,B,2,1,2,1\n"}, "artefact"),
        (
            {
                "c.csv": "Sample,lab,value,u\nX,A,1,1\nY,B,2,1\n",
                "c.references.csv": "Sample,x_ref,u_ref\nX,1,1\nY,2,1\n",
            },
            "artefact",
        ),
    ],
    ids=["shared", "merged", "two units", "tells rows apart", "exact", "own reference", "companion"],
)
def test_a_key_that_has_a_purpose_stays(archive, files, key):
    assert ("",) not in archive.read(files).rows(key)


def test_the_first_rows_of_a_frame_do_not_decide_that_a_column_is_no_key():
    rows = [(lab, sample, point) for lab, sample in ("AX", "BY", "CX", "DY") for point in range(120)]
    frame = pl.DataFrame(rows, schema=["lab", "Sample", "point"], orient="row")
    results = kcstats.evaluate(frame.with_columns(value=1.0, u=1.0)).results
    assert set(results["artefact"]) == {"X", "Y"}
