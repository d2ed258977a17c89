import shutil

from tests.support import DATA, THREE_LABS


def test_the_demo_tells_the_story_of_the_radionuclides_and_writes_the_reports(archive):
    done = archive.command("demo", "--direct")
    assert done.status == 0
    tour = " ".join(done.out.partition("Database:")[2].split())
    assert "22 real comparisons" in tour
    assert "499 results of 37 labs, from 1975" in tour
    assert "19 of 22 reference values, and 145 of 146 degrees" in tour
    assert "81 results disagree" in tour
    assert "these 14 disagree" in tour
    assert "8.6 % of the results" in tour
    assert "2.1 degrees of freedom" in tour
    assert "8 of 36 cases" in tour
    assert "21 of 153 cases" in tour

    index = (archive.workspace / "reports" / "index.html").read_text(encoding="utf-8")
    for study in ("stated-uncertainties", "track-record"):
        assert f'href="studies/{study}.html"' in index
        assert (archive.workspace / "reports" / "studies" / f"{study}.html").exists()

    # The manual's examples use these.
    k5a = "SELECT n_points, n_results FROM comparisons WHERE comparison = 'CCM.FF-K5.a'"
    assert archive.ask(k5a) == [(36, 82)]
    assert "K5.a-LNE-LADG pass 21 1" in tour
    assert archive.ask("SELECT count(DISTINCT comparison) FROM family_members WHERE generation > 0") == [(2,)]
    assert archive.ask("SELECT count(*) FROM problems WHERE severity <> 'note'") == [(0,)]


def test_the_demo_does_not_replace_a_users_run(archive):
    folder = archive.write({"data/comparisons/c.csv": THREE_LABS}) / "data" / "comparisons"
    archive.command("run", folder, "--direct")
    assert "a run of your own" in archive.command("demo", "--direct").err


def test_the_demo_knows_a_released_demos_workspace_and_then_its_own(archive, monkeypatch):
    monkeypatch.setattr("kcstats.cli.demo.report_on_published", lambda *arguments: None)
    # As the first release ran it: one folder, installed elsewhere, with other manifests.
    released = shutil.copytree(DATA, archive.root / "site-packages" / "kcstats" / "data" / "comparisons")
    (released / "APMP.L-K4.toml").write_text('title = "A ring"', encoding="utf-8")
    assert archive.command("run", released, "--direct").status == 0
    shutil.rmtree(released)
    assert archive.command("demo", "--direct").status == 0
    assert "0 files and 0 verdicts changed" in archive.command("demo", "--direct").out
