"""The review of the claims, as a page and as a workbook."""

import re
import zipfile

import openpyxl
import pytest

from kcstats.cli.main import execute
from tests.report.conftest import export

OTHERS = ["Bravomet", "Čharlie Lab", "Outsider", "Unread"]
FILES = {
    # Čharlie Lab is nearly exact, so an error of 5.91e-8 g needs a claim of just that size.
    "K1.csv": "artefact,point,lab,date,value,u,u_ts,unit,nominal_unit,quantity\n"
    "weight of bravomet,1,Alphamet,2019,5.91e-8,1e-8,0,g,g,mass\n"
    "weight of bravomet,1,Bravomet,2019,0,1e-8,0,g,g,mass\n"
    "weight of bravomet,1,Čharlie Lab,2019,0,1e-11,0,g,g,mass\n"
    "weight of bravomet,1,Outsider,2019,,1,0,g,g,mass\n",
    # The transfer standard is more than twice as uncertain as Alphamet, which B does not accept.
    "K2.csv": "lab,date,value,u,u_ts,unit,quantity\n"
    "Alphamet,2001,0,1,2.1,V,voltage\nBravomet,2001,0,1,0,V,voltage\n",
    "Unread.csv": "\0\1\2",
    "r.cmcs.csv": "cmc_id,lab,claim,claim_unit,comparison,quantity,"
    "range_min,range_max,range_unit,claim_table\n"
    "A-mass,Alphamet,3e-8,g,K1,mass,,,,\n"
    "A-milli,Alphamet,30,ng,K1,mass,,,,\n"
    'A-table,Alphamet,,ng,K1,mass,1,2,g,"[[""Mass"", ""U""], [""1 g"", ""30""], [""2 g"", ""40""]]"\n'
    "A-volt,Alphamet,2,V,K2,voltage,,,,\n"
    "A-open,Alphamet,2,V,,voltage,,,,\n"
    "A-force,Alphamet,1,%,K2,force,1,20,kN,\n"
    "secret-1,Bravomet,1,%,K2,Force,10000,50000,N,\n"
    "secret-2,Čharlie Lab,1,%,K1,force,40,90,kN,\n"
    "secret-3,Bravomet,1,%,K2,force,1,2,MN,\n"
    "secret-4,Bravomet,30,ng,K1,mass,0.001,1000,g,\n",
    "one.csv": "lab,value,u\nLab 1,0,1\nLab 2,9,1\n",
    "one.toml": "anonymous = true\n",
    "one.cmcs.csv": "cmc_id,lab,claim\nof-one,Lab 1,2\n",
    "two.csv": "lab,value,u\nLab 1,0,1\nLab 2,1,1\n",
    "two.toml": "anonymous = true\n",
    "two.cmcs.csv": "cmc_id,lab,claim\nof-two,Lab 1,2\n",
}


@pytest.fixture(scope="module")
def workspace(tmp_path_factory):
    root = tmp_path_factory.mktemp("review")
    (root / "input").mkdir()
    for name, text in FILES.items():
        (root / "input" / name).write_text(text, encoding="utf-8")
    (root / "config.toml").write_text('scenarios.declared = {}\n[aliases]\nOLD = "Alphamet"\n')
    options = ["--workspace", str(root / "workspace")]
    execute(["run", str(root / "input"), "--direct", "--config", str(root / "config.toml"), *options])
    assert execute(["report", *options]) == 0
    return root / "workspace"


def sheet(file, title):
    header, *rows = openpyxl.load_workbook(file)[title].values
    return [dict(zip(header, row, strict=True)) for row in rows]


def whole_content(file):
    with zipfile.ZipFile(file) as parts:
        return " ".join(parts.read(name).decode() for name in parts.namelist()).casefold()


def text_of(page):
    return re.sub(r"<[^>]*>", " ", page.read_text(encoding="utf-8"))


def test_the_committee_gets_each_action_and_the_comparison_to_organise_next(workspace, tmp_path):
    file = tmp_path / "review.xlsx"
    assert export(workspace, file, "--review") == 0
    claims = {row["cmc_id"]: row for row in sheet(file, "Review")}
    assert len(claims) == 12
    assert claims["A-milli"]["action"] == "enlarge"
    assert claims["A-milli"]["proposed claim"] == "60 ng (k = 2)"
    assert claims["A-milli"]["evidence"] == "K1 (2019): 1 fail"
    assert claims["A-volt"]["details"] == "Last tested in 2001."
    assert (
        claims["A-force"]["details"]
        == "The nearest comparison is K2 (2001). The result is of another quantity."
    )
    assert claims["secret-4"]["details"] == "Not tested: 0.001 to 1 g and 1 to 1000 g."
    assert [row["column 2"] for row in sheet(file, "Proposed tables")] == ["U", "60", "79"]
    needs = [
        (row["range"], row["claims"], row["their names"]) for row in sheet(file, "Comparisons to organise")
    ]
    assert needs == [("1 to 90 kN", 3, "Alphamet, Bravomet, Čharlie Lab"), ("1 to 2 MN", 1, "Bravomet")]


def test_one_labs_file_holds_nothing_about_other_labs(workspace, tmp_path):
    file = tmp_path / "review.xlsx"
    assert export(workspace, file, "--review", "--lab", "old") == 0
    content = whole_content(file)
    for word in [*OTHERS, "harlie", "secret", "Lab 1", "of-one"]:
        assert word.casefold() not in content
    claims = {row["cmc_id"]: row for row in sheet(file, "Review")}
    assert len(claims) == 6
    assert claims["A-mass"]["lab"] == "Alphamet"
    assert "'weight of another lab, 1' of K1 (2019)" in claims["A-mass"]["reason"]
    assert not file.with_suffix(".key.txt").exists()


@pytest.mark.parametrize("flags", [["--review"], ["--review", "--lab", "Alphamet"], []])
def test_an_anonymised_sheet_of_claims_names_no_lab_claim_or_year(workspace, tmp_path, flags):
    file = tmp_path / "review.xlsx"
    assert export(workspace, file, "--anonymise", *flags) == 0
    content = whole_content(file)
    for word in [*OTHERS[:3], "Alphamet", "secret", "A-mass", "(2019)", "in 2001", "<v>2001<"]:
        assert word.casefold() not in content
    key = file.with_suffix(".key.txt").read_text(encoding="utf-8")
    code = re.search(r"(\S+)\tA-milli", key)[1]
    claims = {row["cmc_id"]: row for row in sheet(file, "Review" if flags else "Claims")}
    assert claims[code]["proposed claim"] == "60 ng (k = 2)"
    assert ("Bravomet" in key) == ("--lab" not in flags)


def test_named_comparisons_choose_the_claims(workspace, tmp_path):
    file = tmp_path / "review.xlsx"
    assert export(workspace, file, "two", "--review", "--lab", "Lab 1") == 0
    assert [row["cmc_id"] for row in sheet(file, "Review")] == ["of-two"]
    assert export(workspace, file, "one") == 0
    assert [row["cmc_id"] for row in sheet(file, "Claims")] == ["of-one"]


@pytest.mark.parametrize(
    ("name", "flags", "words"),
    [
        ("r.xlsx", ["--lab", "Alphamet"], "--lab goes with --review"),
        ("r.docx", ["--review", "K1"], "must end in .xlsx"),
        ("r.xlsx", ["--review", "--draft", "A"], "--draft"),
        ("r.xlsx", ["--review", "--relative"], "--relative"),
        ("r.xlsx", ["--review", "--lab", "Alfamet"], "no claim of the lab 'Alfamet'"),
        ("r.xlsx", ["--review", "--lab", ""], "no claim of the lab ''"),
        ("r.xlsx", ["--review", "--lab", "Lab 1"], "may mean several labs"),
    ],
)
def test_a_flag_that_cannot_be_followed_is_refused(workspace, tmp_path, capsys, name, flags, words):
    assert export(workspace, tmp_path / name, *flags) != 0
    assert words in " ".join(capsys.readouterr().err.split())
    assert not list(tmp_path.iterdir())


def test_a_review_among_the_input_is_not_taken_for_a_register(workspace, archive):
    assert export(workspace, archive.input / "review.xlsx", "--review") == 0
    assert archive.read().frames["sources"]["status"].to_list() == ["skipped"]


def test_the_page_gives_the_same_and_the_index_leads_to_it(workspace):
    assert 'href="review.html"' in (workspace / "reports" / "index.html").read_text(encoding="utf-8")
    text = text_of(workspace / "reports" / "review.html")
    assert "Of 12 claims, 4 must be enlarged" in text
    assert "60 ng (k = 2)" in text
    assert "K1 (2019): 1 fail" in text
    assert text.index("1 to 90 kN") < text.index("1 to 2 MN")


def test_a_labs_page_gives_smallest_claims_in_the_claims_unit_and_a_reason_under_any_criterion(workspace):
    text = text_of(next((workspace / "reports" / "labs").glob("Alphamet-*.html")))
    assert "5.9e-08 g" in text
    assert "59 ng" in text
    assert "Enlarge to 60 ng" in text
    assert re.search(r"Criterion [BCD]: The claim was not tested", text)
