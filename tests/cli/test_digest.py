"""The digest gives the net changes over several runs.

Three labs with u = 0.1, 0.1 and 0.2 agree at first. With C at 2.0, the weighted mean is 1.156 and C's En is
2.2, so C fails. A's En is then -1.04 and B's -0.37.
"""

import csv
import json
import zipfile

import pytest

from tests.support import FAILING, ONE_SCENARIO, ROOT, THREE_LABS

CLAIMS = "cmc_id,lab,claim\nC-1,C,0.4\nB-1,B,0.3\n"


def run(archive, results, config=ONE_SCENARIO, **others):
    return archive.run({"c.csv": results, "c.cmcs.csv": CLAIMS, **others}, config)


def digest(archive, *arguments):
    done = archive.command("digest", *arguments)
    assert done.status == 0, done.err
    return done.out


def rows(archive, *arguments):
    return json.loads(digest(archive, "--format", "json", *arguments))


def test_a_revision_is_shown_with_its_values_and_its_verdicts_and_outlasts_a_quiet_night(archive):
    run(archive, THREE_LABS)
    assert "There is no later run" in digest(archive)
    assert "1 file, 1 result," in run(archive, FAILING).out
    text = digest(archive)
    assert "- c, C: value from 0.9 to 2." in text
    assert "- C-1, C: from pass to fail under A" in text
    assert "- c, A: from pass to fail under A" in text

    run(archive, FAILING)
    quiet = digest(archive)
    assert "No result and no verdict changed." in quiet
    assert "The last change came with run 2" in quiet
    for since in ("1", "2000-01-01", "2000-01-01T03:00+02:00"):
        assert "value from 0.9 to 2." in digest(archive, "--since", since)
    assert rows(archive, "--since", "2999-01-01") == []


def test_changes_are_net(archive):
    run(archive, THREE_LABS)
    run(archive, FAILING + "D,1,1\n")
    run(archive, THREE_LABS.replace("0.9,0.2", "0.95,0.2"))
    (only,) = rows(archive, "--since", "1")
    assert only["change"] == "revised"
    assert only["lab"] == "C"
    assert only["old_value"] == 0.9
    assert only["new_value"] == 0.95


def test_verdicts_that_only_appear_or_go_are_not_counted(archive):
    run(archive, THREE_LABS)
    two_scenarios = ONE_SCENARIO + '\nscenarios.mean = {reference = "mean"}'
    done = run(archive, THREE_LABS, two_scenarios, **{"new.csv": FAILING})
    assert "3 results and 0 verdicts changed" in done.out
    table = csv.DictReader(digest(archive, "--format", "csv").splitlines())
    assert [(row["change"], row["comparison"]) for row in table] == [("added", "new")] * 3
    assert "- new, C: 2 with u = 0.2. It fails under A." in digest(archive)


def test_the_results_of_a_refused_comparison_are_removed_with_that_reason(archive):
    run(archive, THREE_LABS, **{"other.csv": THREE_LABS})
    run(archive, THREE_LABS + "D,oops,1\n")
    text = digest(archive, "--lab", "C")
    assert "- c, C: 0.9 with u = 0.2. Its comparison is refused" in text
    assert "C-1, C: from pass to inconclusive" in text


def test_a_labs_digest_holds_only_that_lab_under_any_of_its_names(archive):
    config = ONE_SCENARIO + '\naliases.Old = "C"'
    run(archive, THREE_LABS, config)
    run(archive, FAILING, config)
    for name in ("C", "c", "old"):
        assert {row["lab"] for row in rows(archive, "--lab", name)} == {"C"}
    assert "knows no lab 'Z'" in archive.command("digest", "--lab", "Z").err


def test_users_text_stays_text_in_the_markdown(archive):
    run(archive, THREE_LABS)
    run(archive, THREE_LABS + "<b>*x*[a](b)_'y_z,1,1\n")
    assert "- c, \\<b\\>\\*x\\*\\[a\\](b)\\_'y_z: 1 with u = 1." in digest(archive)


@pytest.mark.parametrize(("since", "words"), [("7", "There is no run 7"), ("last week", "neither a date")])
def test_a_bad_since_is_refused(archive, since, words):
    run(archive, THREE_LABS)
    done = archive.command("digest", "--since", since)
    assert done.status == 2
    assert words in done.err


def test_the_digest_says_what_the_history_does_not_cover(archive):
    zipfile.ZipFile(ROOT / "tests" / "store" / "released" / "format-2.zip").extractall(archive.root)
    text = digest(archive)
    assert "The changed results were not recorded in run 2." in text
    assert "from pass to fail under A" in text
    run(archive, THREE_LABS)
    archive.command("prune", "--keep", 1)
    assert "The runs up to 2 were pruned" in digest(archive, "--since", "1")
