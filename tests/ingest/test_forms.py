"""A manifest beside a folder makes the files in that folder one comparison."""

import pytest

from tests.ingest.workbooks import write_workbook
from tests.support import ONE_SCENARIO, THREE_LABS, Read

MANIFEST = '[layout]\nfiles = "lab"\n[constants]\nk = 2\n'
FORMS = {
    "K9/Alder.csv": "Report form;;\nPoint;Result;U\n10;1,0;0,2\n",
    "K9/late/007.csv": "point,value,U\n10,1.2,0.4\n",
}
K9 = {"K9.toml": MANIFEST} | FORMS


def test_each_file_names_its_lab_and_companions_stand_beside_the_manifest(archive):
    archive.write(K9 | {"K9.references.csv": "x_ref,u_ref\n1,0.1\n", "other.csv": THREE_LABS})
    write_workbook(archive.input / "K9" / "Birch.xlsx", {"Form": [["point", "value", "U"], [10, 1.1, 0.6]]})
    read = archive.read()
    assert read.rows("comparison", "lab", "value", "u")[:3] == [
        ("K9", "007", 1.2, 0.2),
        ("K9", "Alder", 1.0, 0.1),
        ("K9", "Birch", 1.1, 0.3),
    ]
    assert read.frames["comparisons"]["comparison"].to_list() == ["K9", "other"]
    assert '"given"' in read.frames["comparisons"]["declared"][0]
    assert not read.problems("warning")


def test_forms_may_name_their_labs_themselves(archive):
    forms = {f"K9/form {number}.csv": f"lab,value,u\nL{number},1,1\n" for number in (1, 2)}
    assert archive.read({"K9.toml": ""} | forms).rows("comparison", "lab") == [("K9", "L1"), ("K9", "L2")]


def test_the_column_of_a_form_goes_before_the_name_of_its_file(archive):
    read = archive.read(K9 | {"K9/scan 3.csv": "lab,point,value,U\nCedar,10,1,1\n"})
    assert read.rows("lab") == [("007",), ("Alder",), ("Cedar",)]
    assert read.says("note", "has its own column for the lab")


def test_the_name_of_the_file_fills_only_a_lab_column_that_is_all_blank(archive):
    forms = {
        "K9/scan.csv": "lab,point,value,U\nA,1,1,1\n,2,1,1\n",
        "K9/B.csv": "lab,point,value,U\n,1,1,1\n,2,1,1\n",
    }
    assert archive.read({"K9.toml": MANIFEST} | forms).rows("lab") == [("A",), ("B",), ("A",), ("B",)]


def test_a_form_that_names_another_comparison_joins_that_of_its_folder_with_a_warning(archive):
    read = archive.read(K9 | {"K9/Cedar.csv": "comparison,point,value,U\nCCM.K9,10,1,1\n"})
    assert read.rows("comparison") == [("K9",)] * 3
    assert read.says("warning", "names the comparison CCM.K9")


def test_a_file_for_each_lab_may_have_a_sheet_for_each_artefact(archive):
    archive.write({"K9.toml": '[layout]\nfiles = "lab"\nsheets = "artefact"', "K9/.keep": ""})
    for lab in "AB":
        write_workbook(archive.input / "K9" / f"{lab}.xlsx", dict.fromkeys("MN", (["value", "u"], [1, 1])))
    assert archive.read().rows("artefact", "lab") == [("M", "A"), ("M", "B"), ("N", "A"), ("N", "B")]


@pytest.mark.parametrize("named", ["K9", "K9/Alder.csv"])
def test_the_manifest_is_found_if_only_the_folder_or_a_form_is_named(archive, named):
    assert ("K9", "Alder") in Read(archive.write(K9) / named).rows("comparison", "lab")


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("K9/Cedar.csv", "point,value,U\n10,x,1\n", "not a number"),
        ("K9/Cedar.xlsb", "PK", "its lab would be missing"),
        ("K9/Alder.toml", "", "holds only the forms"),
        ("K9/Alder.references.csv", "x_ref,u_ref\n1,1\n", "holds only the forms"),
    ],
)
def test_one_bad_file_refuses_the_comparison_and_no_other(archive, name, content, words):
    read = archive.read(K9 | {name: content, "other.csv": THREE_LABS})
    assert [path for path, *_ in read.problems("error")] == [name]
    assert read.says("error", words)
    assert set(read.results["comparison"]) == {"other"}


def test_a_file_that_is_passed_over_gets_a_warning_unless_its_lab_has_a_form(archive):
    others = {"K9/Alder.pdf": "%PDF", "K9/Cedar.pdf": "%PDF", "K9/README.txt": "Ask the pilot.\n"}
    read = archive.read(K9 | others)
    assert [path for path, *_ in read.problems("warning")] == ["K9/Cedar.pdf", "K9/README.txt"]
    assert read.rows("lab") == [("007",), ("Alder",)]


@pytest.mark.parametrize(
    "beside",
    [
        {"old.toml": 'title = "Summary"', "old.csv": THREE_LABS},
        {"old.toml": ONE_SCENARIO},
        {"old.toml": "[thresholds]\nen = 2"},
        {"old.toml": "[tool.other]\nkey = 1"},
    ],
)
def test_a_toml_file_with_another_purpose_leaves_the_folder_as_it_is(archive, beside):
    read = archive.read(beside | {"old/a.csv": THREE_LABS, "old/b.csv": THREE_LABS})
    assert {"a", "b"} <= set(read.results["comparison"])


def test_files_without_a_folder_is_an_error(archive):
    assert archive.read({"c.toml": MANIFEST, "c.csv": THREE_LABS}).says("error", "no folder of forms")


def test_two_folders_of_one_name_are_not_joined(archive):
    again = {"2020/K9.toml": MANIFEST, "2020/K9/Cedar.csv": FORMS["K9/Alder.csv"]}
    read = archive.read(K9 | again)
    assert read.says("error", "K9")
    assert read.results.is_empty()


def test_a_later_run_follows_the_forms_and_their_manifest(archive):
    results = "SELECT comparison, lab, u FROM results ORDER BY ALL"
    archive.run(K9, ONE_SCENARIO)
    archive.run({"K9.toml": MANIFEST.replace("k = 2", "k = 1")}, ONE_SCENARIO)
    assert archive.ask(results) == [("K9", "007", 0.4), ("K9", "Alder", 0.2)]
    (archive.input / "K9" / "Alder.csv").rename(archive.input / "K9" / "Aspen.csv")
    archive.run({}, ONE_SCENARIO)
    assert archive.ask(results) == [("K9", "007", 0.4), ("K9", "Aspen", 0.2)]


@pytest.mark.parametrize("command", ["check", "init"])
@pytest.mark.parametrize("form", ["lab,value,u\n{},1,1\n", "lab,value,U\n{},1,1\n", "point,value,u\n1,1,1\n"])
def test_many_files_of_one_lab_each_get_the_suggestion(archive, command, form):
    archive.write({f"K9/{lab}.csv": form.format(lab) for lab in "ABC"})
    done = archive.command(command, archive.input, workspace=False)
    assert "write a manifest K9.toml" in done.out + done.err
    assert not list(archive.input.rglob("*.toml"))


@pytest.mark.parametrize(
    "files",
    [
        {f"{name}.csv": THREE_LABS for name in "abc"},
        {f"{lab}.csv": f"comparison,lab,value,u\nK9,{lab},1,1\n" for lab in "ABC"},
        {"K9.toml": "", **{f"K9/{lab}.csv": f"lab,value,u\n{lab},1,1\n" for lab in "ABC"}},
    ],
)
def test_files_that_are_read_rightly_get_no_suggestion(archive, files):
    assert "one lab each" not in archive.command("check", archive.write(files), workspace=False).out


def test_init_does_not_ask_for_the_labs_that_the_files_name(archive):
    done = archive.command("init", archive.write(K9), workspace=False)
    assert "K9.toml exists" in done.err
    assert "Question" not in done.out
