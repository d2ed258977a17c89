"""Tests that the pages never contradict the database, and that they keep showing the last real change."""

import html
import re
import shutil
import subprocess
import sys

import pytest

from kcstats.report import site
from tests.support import FAILING, ONE_SCENARIO, THREE_LABS

FILES = {
    "a.csv": THREE_LABS,
    "a.cmcs.csv": "cmc_id,lab,claim\nof-C,C,0.4\n",
    "b.csv": "lab,value,u\nX,1,1\nY,1,1\n",
}


@pytest.fixture
def drawn(archive):
    """An archive with one run and all its pages."""
    archive.run(FILES, ONE_SCENARIO)
    archive.command("report")
    return archive


def run_again(archive, files=None, *options):
    config = archive.root / "config.toml"
    return archive.command("run", archive.write(files or {}), "--direct", "--config", config, *options)


def words(archive, pattern):
    (path,) = (archive.workspace / "reports").glob(pattern)
    body = path.read_text(encoding="utf-8").partition("</nav>")[2].partition("<footer>")[0]
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", body)).split())


def files_of(archive):
    folder = archive.workspace / "reports"
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def assert_as_if_drawn_afresh(archive):
    kept = files_of(archive)
    shutil.rmtree(archive.workspace / "reports")
    archive.command("report")
    assert kept == files_of(archive)


def assert_marked_out_of_date(archive):
    assert "out of date" in words(archive, "index.html")
    assert "out of date" in (archive.workspace / "reports" / "status.css").read_text(encoding="utf-8")


def test_a_run_makes_no_pages_where_there_are_none(archive):
    archive.run(FILES)
    assert not (archive.workspace / "reports").exists()


def test_a_run_draws_what_changed_and_removes_what_has_gone(drawn):
    assert "4 pages drawn, 3 unchanged" in run_again(drawn, {"a.csv": FAILING}).out
    assert "The only claim fails" in words(drawn, "labs/C-*")
    (drawn.input / "b.csv").rename(drawn.input / "new.csv")
    run_again(drawn, {"new.csv": "lab,value,u\nX,1,1\nZ,1,1\n"})
    assert not list(drawn.workspace.glob("reports/comparisons/b-*"))
    assert not list(drawn.workspace.glob("reports/labs/Y-*"))
    assert "out of date" not in words(drawn, "index.html")
    assert_as_if_drawn_afresh(drawn)


def test_a_run_adds_no_comparison_to_a_folder_of_chosen_pages(archive):
    archive.run(FILES, ONE_SCENARIO)
    archive.command("report", "a")
    run_again(archive, {"a.csv": FAILING})
    assert "1 disagrees" in words(archive, "labs/C-*")
    assert not list(archive.workspace.glob("reports/comparisons/b-*"))


def test_an_unchanged_run_does_not_import_what_drawing_needs(drawn):
    arguments = ["run", drawn.input, "--direct", "--config", "config.toml", "--workspace", drawn.workspace]
    command = [sys.executable, "-X", "importtime", "-m", "kcstats", *arguments]
    done = subprocess.run(command, cwd=drawn.root, capture_output=True, text=True, check=True)
    assert set(re.findall(r"kcstats\.report\.\w+|jinja2|matplotlib", done.stderr)) == {
        "kcstats.report.refresh"
    }
    assert "Run 2, " in words(drawn, "index.html")
    assert_as_if_drawn_afresh(drawn)


def test_no_report_marks_the_pages_until_they_are_drawn(drawn):
    run_again(drawn, {}, "--no-report")
    assert "out of date" not in words(drawn, "index.html")
    run_again(drawn, {"a.csv": FAILING}, "--no-report")
    assert_marked_out_of_date(drawn)
    run_again(drawn)
    assert "out of date" not in words(drawn, "index.html")
    assert_as_if_drawn_afresh(drawn)


def test_a_report_of_one_comparison_leaves_no_outdated_page(drawn):
    run_again(drawn, {"a.csv": FAILING}, "--no-report")
    drawn.command("report", "b")
    assert not list(drawn.workspace.glob("reports/labs/C-*"))
    assert "labs/C-" not in (drawn.workspace / "reports" / "index.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("failure", [KeyboardInterrupt, ZeroDivisionError])
def test_a_failed_drawing_leaves_the_pages_marked_and_the_exit_status_as_it_is(drawn, monkeypatch, failure):
    def fail(*_):
        raise failure

    monkeypatch.setattr(site, "lab_page", fail)
    done = run_again(drawn, {"a.csv": FAILING})
    assert done.status == 0
    assert "`kcstats report` must still write the pages" in done.err
    assert_marked_out_of_date(drawn)


def test_the_last_real_change_outlasts_quiet_runs_until_it_is_pruned(drawn):
    run_again(drawn, {"a.csv": FAILING})
    run_again(drawn, {"b.csv": "lab,value,u\nX,1,1\nY,1,1\nZ,1,1\n"})
    # A second scenario only adds verdicts.
    (drawn.root / "config.toml").write_text(f"{ONE_SCENARIO}\nscenarios.other = {{}}")
    run_again(drawn)
    ((date,),) = drawn.ask("SELECT started_at::DATE FROM runs WHERE run_id = 2")
    lab = words(drawn, "labs/C-*")
    assert f"The last change came with run 2, on {date}" in lab
    assert "revised value from 0.9 to 2" in lab
    assert re.search("of-C declared A[^✓]* ✓ pass ✗ fail", lab)
    index = words(drawn, "index.html")
    assert "came with run 3" in index
    assert "It changed 1 result, 0 verdicts on results and 0 verdicts on claims." in index
    assert "last change" not in words(drawn, "labs/X-*")

    drawn.command("prune", "--keep", "1")
    assert "last change came" not in words(drawn, "labs/C-*")
    assert "No change of a result or a verdict is recorded since run 4." in words(drawn, "index.html")
    assert_as_if_drawn_afresh(drawn)


def test_the_last_change_of_a_lab_does_not_link_to_a_page_that_has_gone(archive):
    archive.run({"a.csv": THREE_LABS, "b.csv": THREE_LABS}, ONE_SCENARIO)
    run_again(archive, {"b.csv": "lab,value,u\nA,1,1\nB,1,1\n"})
    archive.command("report")
    (archive.input / "b.csv").unlink()
    run_again(archive)
    assert_as_if_drawn_afresh(archive)


def test_an_anonymous_lab_is_not_shown_the_change_of_its_namesake(archive):
    archive.run({"a.csv": THREE_LABS, "b.csv": THREE_LABS, "b.toml": "anonymous = true"}, ONE_SCENARIO)
    run_again(archive, {"a.csv": FAILING})
    archive.command("report")
    assert "last change" not in words(archive, "labs/C-b-*")


def test_the_index_lists_what_changes_with_the_reference_method(archive):
    # The weighted mean is 1.156, from which C lies 0.844 with u_d = 0.189. A lies 0.156 from it with
    # u_d = 0.075, and so fails too. A given reference value of 2 ± 1 lets all three pass.
    archive.run(
        FILES
        | {
            "a.csv": FAILING,
            "a.reference.csv": "x_ref,u_ref\n2,1\n",
            "b.reference.csv": "x_ref,u_ref\n1,0\n",
        },
        "scenarios.mean = {reference = 'weighted_mean'}\nscenarios.given = {reference = 'given'}",
    )
    archive.command("report")
    section = words(archive, "index.html").partition("What changes with the reference method")[2]
    assert "1 of 1 claim, and for results in 1 of 2 comparisons" in section
    assert re.search("CMC Lab mean given of-C C ✗ A[^✓]* ✓", section)
    assert re.search(r"Disagree in mean Disagree in given a 2 \d 2 0", section)
