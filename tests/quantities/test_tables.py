"""What becomes of a table's values: temperatures, dates, summaries, sentinels, replicates and references."""

import json
import math

import pytest
from pytest import approx

from kcstats.ingest.columns.summaries import is_summary, may_be_summary
from kcstats.quantities import units
from tests.support import THREE_LABS

LABS = "lab,value,u\nAlder,10.0,0.2\nBirch,10.3,0.1\nCedar,10.9,0.4\n"
FINISHED = "Lab i\tDi\tUi\n\t/ mg\t/ mg\nA\t0.6\t0.8\nB\t-999\t500\nC\t9.2\t3.4\nA\t0.1\t0.8\n"


def read(archive, case):
    return archive.read({"c.csv": case} if isinstance(case, str) else case)


@pytest.mark.parametrize(
    ("text", "last"),
    [
        ("lab,Correction,u,unit\nA,0.012,.005,°C\nB,0.015,.005,°C\nC,13,5,mK\n", 0.013),
        ("lab,value,u,unit\nA,0.012,.005,°C\nB,0.015,.005,°C\nC,0.013,.005,K\n", 0.013),
        ("lab,value,u,unit\nA,0.012,.005,°C\nB,0.015,.005,°C\nC,273.163,.005,K\n", 0.013),
        ("lab,value,u,unit\nA,0.5,.1,°C\nB,0.6,.1,°C\nC,0.9,.1,°F\n", 0.5),
        ("lab,value,u,unit\nA,20,.1,°C\nB,20.1,.1,°C\nC,68,.1,°F\n", 20),
        ("lab,value,u,unit\nA,-10,.1,dBm\nB,-10.1,.1,dBm\nC,-40.2,.1,dBW\n", -10.2),
    ],
)
def test_an_offset_never_moves_a_value_away(archive, text, last):
    assert read(archive, text).rows("value")[-1] == (approx(last),)


@pytest.mark.parametrize(
    "name",
    [
        *(
            "w. avg",
            "Assigned value",
            "Weighted Mean (all labs)",
            "WeightedMean",
            "KCRV*",
            "x_ref",
            "Std. dev.",
        ),
        *(
            "Gew. Mittelwert",
            "Gesamtmittelwert",
            "Moyenne pondérée",
            "Valeur de référence",
            "Média",
            "Promedio",
        ),
        *(
            "x_pt",
            "x̄",
            "All labs",
            "ค่าเฉลี่ย",
            "Valor asignado",
            "Gemiddelde",
            "Średnia ważona",
            "Среднее",
            "Итого:",
            "加权平均值",
            "平均",
            "평균",
        ),
    ],
)
def test_a_summary_is_known_by_its_words(name):
    assert is_summary(name)


def test_units_are_found_beside_symbols_and_in_a_column_each(archive):
    headers = {
        "a": "L / mm,u(L) / µm\nA,2,4",
        "b": "value,unit,u,unit\nA,2,mm,4,µm",
        "c": "value,UoM,u,unc_unit\nA,2,mm,4,µm",
        "d": "xi / mm,ui / xi [%]\nA,2,0.2",
        "e": "measured length [mm] at 20 °C,u / µm\nA,2,4",
    }
    found = archive.read({f"{name}.csv": f"lab,{text}\n" for name, text in headers.items()})
    assert found.rows("value", "u", "unit") == [(2, approx(0.004), "mm")] * len(headers)


def test_a_lab_is_no_summary():
    labs = (
        "NIST PTB NMi-VSL CENAM SMU SP CEM NMIJ/AIST GUM MIRS/IJS/F-2,O-2 SASO-NMCC RISE X Lab_1 中国计量院"
    )
    assert [lab for lab in labs.split() if is_summary(lab) or may_be_summary(lab)] == []


@pytest.mark.parametrize("name", ["Mean without PTB", "WM"])
def test_some_names_are_only_suspect(name):
    assert not is_summary(name)
    assert may_be_summary(name)


def test_summaries_are_skipped_in_every_table(archive):
    files = {
        "c.csv": "lab,replicate,value\nA,1,1\nA,2,3\nA,Mean,2\nB,1,1\nB,2,2\nMedia,,1.75\n",
        "c.pilot.csv": "date,value\n2020-01-01,1\n2021-01-01,2\nAverage,1.5\n",
    }
    found = read(archive, files)
    assert found.rows("lab", "dof") == [("A", 1), ("B", 1)]
    assert found.frames["calibrations"]["value"].to_list() == [1, 2]


# The weighted mean of LABS is 10.271 ± 0.087; the plain mean is 10.4, with 0.153 from the u and s/√n = 0.265.
@pytest.mark.parametrize(
    ("figures", "warns"),
    [
        *[(figures, True) for figures in ("10.271,0.087", "10.27,0.09", "10.4,0.15", "10.40,0.26")],
        *[(figures, False) for figures in ("10.271,0.2", "10.4,0.4", "10.35,0.087")],
    ],
)
def test_a_summary_under_an_unknown_name_is_known_by_its_figures(archive, figures, warns):
    found = read(archive, f"{LABS}Wastani,{figures}\n")
    assert found.says("warning", "those of the others' mean") == warns
    assert len(found.rows("lab")) == 4


@pytest.mark.parametrize(
    ("case", "words"),
    [
        (LABS + "D,-9999,0.2\n", "code for no value"),
        (LABS + "D,999.9,0.2\n", "code for no value"),
        ("lab,value,u\nA,0.1,50\nB,-0.3,60\nC,-999,50\n", "code for no value"),
        ("point,lab,value,u\n1,A,1,1\n1,B,1,1\n2,A,-999,1\n2,B,-999,1\n", "code for no value"),
        ({"c.csv": LABS, "c.pilot.csv": "date,value\n2020,10\n2021,-999\n"}, "code for no value"),
        ("lab,value / foo,u / ppm\nA,10,1\n", "a fraction too"),
        (LABS + "D,10.1,15\n", "75 times the others"),
        ("lab,flag,value,u\nA,,1,1\nB,<,0.5,1\n", "as a limit"),
        ("lab,value,u,remark\nA,1,1,\nB,0.5,1,<LOQ\n", "as a limit"),
        ("lab,value,u,remark\nA,1,1,\nB,0.5,1,withdrawn\n", "enters the reference value"),
        ("lab,value / (g/100 g),u / %\nA,10,1\n", "a fraction too"),
        ("lab,value,u,date\nA,1,1,14/12/19\n", "is read as 2019-12-14"),
        ("lab,value,u,date\nA,1,1,58849\n", "Modified Julian Date, 2020-01-01"),
        ("lab,value,s,n\nA,1,0.2,4\n", "the whole uncertainty"),
        ("lab,value,,u,\nA,1,mm,1,µm\n", "holds units"),
        ("lab,value,u,remark\nA,1,1,k=2\nB,1,1,\n", "this uncertainty is expanded"),
        ("lab,value,u,CL\nA,1,1,95%\n", "this uncertainty is expanded"),
        ("lab,value,U,k\nA,1,1,95\n", "unusual coverage factor"),
        ("Results in mm, uncertainties in µm\nlab,value,u\nA,1,1\n", "If it matters for the results"),
        (LABS + "Uncertainties are relative\n", "If it matters for the results"),
        (LABS + "xR,10.5,0.3\n", "If it is a summary"),
        ("lab,value,u,x_ref\nA,1,1,2\n", "needs `u_ref` too"),
    ],
)
def test_a_doubt_gets_a_warning(archive, case, words):
    found = read(archive, case)
    assert found.says("warning", words)
    assert not found.problems("error")


@pytest.mark.parametrize(
    "case",
    [
        "lab,value,u\nA,999.9,0.1\nB,1000.1,0.1\nC,1000.0,0.2\n",
        "lab,value,u,MJD\nA,1,1,48849\nB,1,1,58849.5\n",
        "lab,value / %RH,U (k=2) / %\nA,80,1\nB,81,1\n",
        "lab,value,u,dof,u_ts\nA,1,1,NaN,nan\nB,2,1,4,nan\nC,nan,nan,nan,nan\n",
        "lab,value,u,recovery,code,remark\nA,1,1,95%,A,\nB,2,1,97%,m,k=1\n",
        {"c.txt": FINISHED},
        {"c.csv": "lab,abscissa,value,u\nA,1,1,1\nB,2,2,1\n", "c.toml": 'reference = "curve"'},
    ],
)
def test_a_sound_table_gets_none(archive, case):
    found = read(archive, case)
    assert len(found.rows("lab")) > 1
    assert found.problems("warning") == []


@pytest.mark.parametrize(
    ("case", "words"),
    [
        ("lab,value\nA,1\nA,2\nB,3\n", "No column is understood as an uncertainty"),
        ("lab,value,u\nA,1,1\nB,<0.5,1\n", "but a limit"),
        ("lab,value,u,unit\nA,1,1,J/kg\nB,1,1,J/kg\nC,1,1,Gy\nD,1,1,Sv\n", "another unit at this point"),
        ("lab,value / dBm,u / %\nA,1,1\n", "State it in dB"),
        ("lab,replicate,value\nA,1,1\nA,2,2\nB,1,1\n", "no scatter"),
        ("lab,replicate,value\nA,1,1\nA,1,2\n", "already has a replicate 1"),
        ("lab,replicate,value,u\nA,1,1,0.1\nA,2,2,0.1\n", "head it u_base"),
        ("lab,replicate,value,included\nA,1,1,yes\nA,2,2,no\n", "differ in `included`"),
        ("lab,value,u,x_ref,u_ref\nA,1,1,2,1\nB,1,1,3,1\n", "one reference value"),
        (
            {"c.csv": "lab,value,u,x_ref,u_ref\nA,1,1,2,1\n", "c.references.csv": "x_ref,u_ref\n3,1"},
            "another value",
        ),
        ("point,lab,value,u,abscissa\n1,A,1,1,5\n1,B,1,1,6\n", "a point of its own"),
        ("lab,value,u,abscissa,u_abscissa\nA,1,1,5,-1\n", "0 or a positive number"),
        ({"c.csv": THREE_LABS, "c.toml": '[[points]]\npoint = 7\nreference = "mean"'}, "No result matches"),
        ({"c.csv": THREE_LABS, "c.toml": '[[points]]\nreference = "given"'}, "needs a references table"),
        ({"c.txt": FINISHED, "c.toml": '[[points]]\nreference = "mean"'}, "no reference to declare"),
    ],
)
def test_one_cause_is_refused_in_one_message(archive, case, words):
    found = read(archive, case)
    ((*_, message),) = found.problems("error")
    assert words in message
    assert found.results.is_empty()


def test_replicates_become_one_result(archive):
    files = {
        "a.csv": "lab,date,value,u_base,unit\nA,2020-01-01,1,2,g\nA,2020-01-02,2000,2000,mg\n"
        "A,2020-01-03,6,2,g\n",
        "a.toml": 'replicates = "average"',
        "b.csv": "lab,date,replicate,value\nA,2020-01-01,1,1\nA,2020-01-01,2,3\n"
        "A,2021-01-01,1,5\nA,2021-01-01,2,9\n",
    }
    # s² = 7, so u² = 4 + 7/3, and Welch-Satterthwaite gives 2·(19/7)².
    assert read(archive, files).rows("entry", "date", "value", "u", "u_repeat", "dof") == [
        ("", "2020-01-02", 3, approx(math.sqrt(19 / 3)), approx(math.sqrt(7 / 3)), approx(2 * (19 / 7) ** 2)),
        ("2020-01-01", "2020-01-01", 2, approx(1), approx(1), approx(1)),
        ("2021-01-01", "2021-01-01", 7, approx(2), approx(2), approx(1)),
    ]


def test_references_beside_the_results_have_their_own_unit_and_k(archive):
    text = (
        "point,lab,value / mm,u,x_ref / µm,U_ref (k=2) / "
        "%\n1,A,1,1,2000,10\n1,B,1,1,,\n"
        "2,A,1,1,4000,10\n2,B,1,1,4000,10\n"
    )
    given = read(archive, text).frames["given"]
    assert sorted(given.select("x_ref", "u_ref").rows()) == [(2, approx(0.1)), (4, approx(0.2))]


def test_an_abscissa_names_its_point_and_shares_its_unit(archive):
    found = read(archive, "lab;value;u;abscissa / V;u_abscissa / mV\nA;1;1;0,5;20\nB;1;1;2;0\n")
    assert found.rows("point", "abscissa", "u_abscissa") == [("0.5", 0.5, approx(0.02)), ("2", 2, 0)]


def test_nothing_gives_finished_degrees_of_equivalence_another_reference(archive):
    found = read(
        archive, {"c.txt": FINISHED, "c.toml": 'reference = "mean"', "c.references.csv": "x_ref,u_ref\n1,1"}
    )
    assert json.loads(found.frames["comparisons"]["declared"][0]) == {"reference": "published"}
    assert found.frames["given"].is_empty()
    assert found.rows("lab", "entry", "value")[:2] == [("A", "1", 0.6), ("A", "2", 0.1)]
    assert len(found.problems("warning")) == 2


def test_linking_labs_follow_aliases(archive):
    files = {"c.csv": THREE_LABS, "c.toml": 'linked_to = "K"\nlinking_labs = ["old"]'}
    declared = archive.read(files, {"aliases": {"Old": "A"}}).frames["comparisons"]["declared"][0]
    assert json.loads(declared)["linking_labs"] == ["A"]


@pytest.mark.parametrize(
    ("function", "files", "culprit"),
    [
        ("uncertainty_scale", {"c.csv": "lab,value,u,unit,u_unit\nA,1,1,mm,km\n"}, "c.csv"),
        ("conversion", {"c.csv": "lab,value,u,unit,u_unit\nA,1,1,mm,\nB,1,1,mm,\nC,1,1,km,\n"}, "c.csv"),
        (
            "conversion",
            {"c.csv": "lab,value / mm,u\nA,1,1\n", "c.references.csv": "x_ref,u_ref,unit\n1,1,km\n"},
            "c.references.csv",
        ),
        ("conversion", {"c.csv": "lab,value / mm,u,x_ref / km,u_ref\nA,1,1,1,1\n"}, "c.csv"),
    ],
)
def test_an_unexpected_error_refuses_its_file_alone(archive, monkeypatch, function, files, culprit):
    sound = getattr(units, function)
    monkeypatch.setattr(units, function, lambda unit, *rest: 1 / 0 if unit == "km" else sound(unit, *rest))
    others = {f"{name}.csv": "lab,value,u,unit,u_unit\nA,1,1,mm,µm\nB,--,,,\n" for name in "abde"}
    found = archive.read(files | others | {"a.references.csv": "x_ref,u_ref,unit\n1,1,m\n"})
    ((path, *_, message),) = found.problems("error")
    assert path == culprit
    assert "ZeroDivisionError" in message
    assert found.results["comparison"].to_list() == [*"abde"]
    assert found.frames["given"]["x_ref"].to_list() == [1000]
    assert len(found.problems("note")) == 4
