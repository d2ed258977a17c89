"""Tests that an anonymised export names no lab, anywhere in the .docx or the .xlsx file."""

import re
import unicodedata
import zipfile

import docx
import openpyxl
import polars as pl
import pytest
from matplotlib.text import Text

from kcstats.cli.main import execute
from kcstats.report.export import word
from kcstats.report.export.anonymity import KEY_HEADING, REASON_LEFT_OUT, Codes, Names, read_key
from kcstats.stats.outcomes import Outcome
from tests.report.conftest import LABS, cells, export
from tests.support import ROOT

DECOMPOSED = unicodedata.normalize("NFD", "Métrologie")
FILES = {
    "key.csv": "lab,value,u\nA,1,0.1\nB,1,0.1\nOutsider,1,0.1\n",
    # The linking labs A and B disagree at the artefact "far", so a reason names them.
    "region.csv": "artefact,lab,value,u\n"
    "far,A,1,0.1\nfar,B,3,0.1\nfar,Métrologie,1,0.1\n"
    "near,A,1,0.1\nnear,B,1,0.1\nnear,Métrologie,1,0.1\nnear,Valueless,,\n",
    "region.toml": f'linked_to = "key"\ntitle = "By {DECOMPOSED} with Valueless and Refusenik"\n',
    "refused.csv": "lab,value,u\nRefusenik,not a number,1\nA,1,1\n",
    # This claim fails in a comparison whose participants may be public.
    "famous.csv": "lab,value,u,quantity\nMétrologie,9,0.1,mass\nA,0,0.1,mass\nB,0,0.1,mass\n",
    "register.cmcs.csv": "cmc_id,lab,claim\nsecret-1,Métrologie,0.3\n",
    "register.links.csv": "cmc_id,comparison\nsecret-1,famous\nsecret-1,region\n",
}


def everything_in(file):
    """Return the names and the content of all parts of a file, except its images."""
    with zipfile.ZipFile(file) as package:
        parts = [name for name in package.namelist() if not name.endswith(".png")]
        return " ".join([*parts, *(package.read(name).decode() for name in parts)])


def texts_in(file):
    """Return all that stands between the tags of a file's XML."""
    return re.sub(r"<[^>]*>", " ", everything_in(file))


def anonymised(workspace, file, *comparisons):
    """Export with --anonymise, and return the texts in the figures."""
    figures, png = [], word.png
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(word, "png", lambda figure: figures.append(figure) or png(figure))
        assert export(workspace, file, *comparisons, "--anonymise") == 0
    return " ".join(text.get_text() for figure in figures for text in figure.findobj(Text))


def codes_of(labs, all_labs=(), earlier_key=None):
    return Codes(Names([(lab, "") for lab in labs], all_labs=all_labs), {}, earlier_key or {})


@pytest.fixture(scope="module")
def workspace(tmp_path_factory):
    folder = tmp_path_factory.mktemp("leaks")
    (folder / "input").mkdir()
    for name, text in FILES.items():
        (folder / "input" / name).write_text(text, encoding="utf-8")
    assert execute(["run", str(folder / "input"), "--direct", "--workspace", str(folder / "workspace")]) == 1
    return folder / "workspace"


@pytest.fixture(scope="module", params=["docx", "xlsx"])
def exported(request, workspace):
    """The anonymised file of the comparison "region", and the texts in its figures."""
    file = workspace.parent / f"out.{request.param}"
    return file, anonymised(workspace, file, "region")


def test_a_linking_lab_named_by_one_letter_is_hidden_in_a_reason(exported):
    file, in_figures = exported
    code = {name: code for code, name in read_key(file.with_suffix(".key.txt")).items()}
    first, second = sorted([code["A"], code["B"]])
    texts = f"{texts_in(file)} {in_figures}"
    assert f"linking labs {first} and {second} disagree" in texts
    assert not re.search(r"\blabs? [AB]\b|\bA(,| and) B\b(?!, C| and C)", texts)


@pytest.mark.parametrize(
    "secret",
    [
        pytest.param("trologie", id="a name typed in decomposed Unicode"),
        pytest.param("valueless", id="a lab whose row has no value"),
        pytest.param("refusenik", id="a lab known only from a refused comparison"),
        pytest.param("outsider", id="a lab of the parent"),
        pytest.param("famous", id="another comparison in the reason of a claim"),
        pytest.param("secret-1", id="the identifier of a claim"),
    ],
)
def test_the_export_does_not_hold(exported, secret):
    file, in_figures = exported
    assert secret not in f"{everything_in(file)} {in_figures}".casefold()


def test_the_title_and_the_reason_of_a_claim_are_kept_without_names(workspace):
    file = workspace.parent / "kept.docx"
    anonymised(workspace, file, "region")
    assert re.search(r"By L0\d with another lab and another lab", texts_in(file))
    assert re.search(r"The claim fails [^.]* another comparison", texts_in(file))


def test_no_name_is_left_in_titles_entries_settings_or_figures(varied, tmp_path):
    in_figures = anonymised(varied, tmp_path / "a.docx", "flow")
    first_key = read_key(tmp_path / "a.key.txt")
    code = {name: code for code, name in first_key.items()}
    anonymised(varied, tmp_path / "a.xlsx", "flow", "parent", "child")
    assert first_key.items() <= read_key(tmp_path / "a.key.txt").items()

    everything = f"{everything_in(tmp_path / 'a.docx')} {everything_in(tmp_path / 'a.xlsx')} {in_figures}"
    for secret in ("alphamet", "bravo", "harlie", "dlt", "oldname", "outsider", "secret-7", "2021"):
        assert not re.search(rf"(?<![a-z\d]){secret}(?!\d)", everything.casefold()), secret
    assert sorted(code[lab] for lab in LABS) == ["L01", "L02", "L03", "L04"]
    assert code["DLT"] in in_figures
    rows = cells(docx.Document(tmp_path / "a.docx"))
    assert any(row[1:3] == [code["DLT"], "3.5 ± 1.7 kg/s"] for row in rows)
    assert any(row[:2] == [code["DLT"], code["DLT-1"]] for row in rows)
    results = list(openpyxl.load_workbook(tmp_path / "a.xlsx")["Results"].values)
    assert [row[4] for row in results if row[0] == "flow"] == ["L01", "L02", "L03", "L04"] * 2


def test_artefacts_named_after_labs_are_put_in_the_order_of_the_codes(archive):
    labs = ["Alder", "Birch", "Cedar"]
    rows = "".join(f"{lab} lamp,{measuring},1,1\n" for lab in labs for measuring in (lab, "Pilot"))
    archive.run({"star.csv": f"artefact,lab,value,u\n{rows}"})
    key = f"{KEY_HEADING}\nL03\tAlder\nL01\tBirch\nL02\tCedar\nL04\tPilot\n"
    (archive.root / "out.key.txt").write_text(key)
    for name in ("out.xlsx", "out.docx"):
        archive.command("export", archive.root / name, "--anonymise")

    book = openpyxl.load_workbook(archive.root / "out.xlsx")
    tables = [list(book[name].values) for name in ("Results", "Reference values", "KCDB", "Bilateral arrays")]
    tables.append([row for row in book["En total"].values if "L04" in row])
    for table in [*tables, cells(docx.Document(archive.root / "out.docx"))]:
        lamps = re.findall(r"L0\d lamp", str(table))
        assert list(dict.fromkeys(lamps)) == ["L01 lamp", "L02 lamp", "L03 lamp"]


def test_the_command_says_where_a_single_letter_may_name_a_lab(archive):
    archive.run({"c.csv": "artefact,lab,value,u\nring of B,A,1,1\nring of B,B,1,1\n"})
    output = archive.command("export", archive.root / "out.xlsx", "--anonymise").out
    assert "Check whether a lab is meant in 'ring of B'." in output


def test_a_reason_without_its_message_is_left_out_unless_it_is_fixed():
    reasons = ["the linking labs A and B disagree", Outcome.NO_TWO_AGREE.reason, None]
    frame = pl.DataFrame({"reason": reasons, "reason_data": None})
    assert codes_of(["A", "B"]).frame(frame)["reason"].to_list() == [REASON_LEFT_OUT, *reasons[1:]]


def test_a_released_workspace_exports_without_the_reasons_that_may_name_labs(tmp_path, capsys):
    with zipfile.ZipFile(ROOT / "tests/store/released/shipped-data-in-format-2.zip") as released:
        released.extractall(tmp_path)
    anonymised(tmp_path / "workspace", tmp_path / "out.xlsx", "CCM.FF-K5.a")
    texts = texts_in(tmp_path / "out.xlsx")
    assert REASON_LEFT_OUT in texts
    assert "LADG" not in texts
    assert "An earlier release made this run." in capsys.readouterr().out


@pytest.mark.parametrize(
    ("lab", "text", "expected"),
    [
        ("NIM", "minimum of nim", "minimum of L01"),
        ("MPA", "MPAmeter at 10 MPa", "L01meter at 10 MPa"),
        ("A", "2 A", "2 A"),
        ("2", "2 A", "2 A"),
        ("Lab 1", "lab_1 and Lab 12", "L01 and another lab"),
        ("TÜBİTAK UME", "tubitak-ume, TU\u0308BI\u0307TAK UME", "L01, L01"),
        ("Métrologie", "Me\u0301tro\u00adlogie, é", "L01, é"),
        ("Straße", "STRASSE", "L01"),
        ("PTB", "\uff30\uff34\uff22 ring", "L01 ring"),
        ("计量", "中国计量院", "中国L01院"),
    ],
)
def test_a_name_is_found_in_free_text(lab, text, expected):
    assert codes_of([lab], all_labs=["Lab 12"]).text(text) == expected


def test_a_code_never_looks_like_the_name_of_a_lab():
    assert codes_of(["L01"]).lab("L01") == "P01"


def test_all_spellings_of_a_name_have_one_code():
    codes = codes_of(["Métrologie"], earlier_key={"L07": DECOMPOSED.upper()})
    assert codes.lab(DECOMPOSED) == "L07"


def test_the_artefacts_of_two_other_labs_stay_distinct():
    codes = codes_of(["Alder"], all_labs=["Birch", "Cedar"])
    assert codes.text("ring of Birch") != codes.text("ring of Cedar")
