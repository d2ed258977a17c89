import shutil

from tests.support import DATA, THREE_LABS


def test_the_demo_shows_k5as_two_failures_and_writes_the_reports(archive):
    done = archive.command("demo", "--direct")
    rows = [line.split() for line in done.out.splitlines() if line.startswith("CCM.FF-K5.a ")]
    assert [row[1:6] for row in rows] == [
        ["ultrasonic", "10", "bar", "160", lab] for lab in ("LNE-LADG", "NMi-VSL")
    ]
    assert archive.ask("SELECT n_points, n_results FROM comparisons WHERE comparison = 'CCM.FF-K5.a'") == [
        (36, 82)
    ]
    assert archive.ask("SELECT comparison FROM comparisons WHERE NOT synthetic ORDER BY 1") == [
        ("APMP.L-K4",),
        ("CCM.FF-K5.a",),
        ("EUROMET-280",),
    ]
    assert done.status == 0
    assert (archive.workspace / "reports" / "index.html").exists()

    tour = done.out.partition("Database:")[2]
    real, _, invented = tour.partition("The rest is invented")
    assert "p_content" in real
    assert "INVENTED" not in real
    assert [line.split()[0] for line in invented.splitlines() if " INVENTED-R.K1  " in line][:2] == [
        "Alder",
        "Fir",
    ]
    assert archive.ask("SELECT count(*) FROM problems WHERE severity <> 'note'") == [(0,)]
    assert archive.ask("SELECT count(DISTINCT comparison) FROM family_members WHERE generation > 0") == [(2,)]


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
