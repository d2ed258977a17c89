"""Workspaces that earlier versions stored open whole."""

import json
import shutil
import zipfile
from pathlib import Path

import duckdb
import pytest

from kcstats.store.migrate import FORMAT
from kcstats.store.queries import named_queries
from kcstats.store.schema import Schema
from kcstats.store.sql import quoted
from kcstats.store.workspace import Workspace
from kcstats.tables.declare import key_of
from tests.support import ONE_SCENARIO, ask, contents

RELEASED = Path(__file__).parent / "released"
FIXTURES = sorted(RELEASED.glob("format-*.zip"))


def test_there_is_a_stored_workspace_of_each_format():
    assert [path.stem for path in FIXTURES] == [f"format-{n}" for n in range(1, FORMAT + 1)]


@pytest.mark.parametrize("fixture", FIXTURES, ids=lambda path: path.stem)
def test_a_released_workspace_opens_whole(archive, fixture):
    """It holds two runs, a study and a user's table.

    Its numbers are those of two labs at 0 and 10, with u = 1.
    """
    zipfile.ZipFile(fixture).extractall(archive.root)
    assert (
        archive.command("query", "SELECT x_ref FROM reference_values", "--format", "csv").out
        == "x_ref\n5.0\n"
    )
    assert archive.command("report").status == 0
    assert archive.command("rebuild", 1, archive.root / "first.duckdb").status == 0
    assert ask(archive.root / "first.duckdb", "SELECT x_ref FROM reference_values") == [(0.5,)]
    assert archive.run({"c.csv": "lab,value,u\nA,0,1\nB,1,1\n"}, ONE_SCENARIO).status == 0
    changes = (
        "SELECT run_id, old_verdict, new_verdict FROM verdict_changes WHERE lab = 'A' AND criterion "
        "= 'A' ORDER BY 1"
    )
    assert archive.ask(changes) == [(2, "pass", "fail"), (3, "fail", "pass")]
    assert archive.ask("SELECT note, study FROM notes, studies") == [("mine", "agreement")]
    assert json.loads((archive.workspace / "kcstats-workspace.json").read_text(encoding="utf-8")) == {
        "format": FORMAT
    }
    assert archive.ask("SELECT n_files_changed FROM runs WHERE run_id = 3") == [(2,)]
    assert archive.ask(
        "SELECT old_verdict, new_verdict FROM cmc_verdict_changes WHERE run_id = 3 AND criterion = 'A'"
    ) == [("fail", None)]
    verified = archive.command("verify")
    assert verified.status == 0
    assert "without checksums" not in verified.out
    assert archive.command("rebuild", 2, archive.root / "second.duckdb").status == 0
    assert ask(archive.root / "second.duckdb", "SELECT x_ref FROM reference_values") == [(5.0,)]


@pytest.fixture(params=range(1, FORMAT + 1), ids=lambda number: f"format-{number}")
def released(archive, request):
    """Two runs of the shipped data, with a refusal, claims and corrections, as a release stored them.

    Version 1.0.0 stored format 1. Version 1.1.0 stored format 2, with a family and a curve too.
    """
    zipfile.ZipFile(RELEASED / f"shipped-data-in-format-{request.param}.zip").extractall(archive.root)
    workspace = Workspace(archive.workspace)
    archive.schema = workspace.state().runs[-1].schema(workspace.lake)
    return archive


def opened(database):
    connection = duckdb.connect()
    connection.execute(f"ATTACH '{database}' AS db (READ_ONLY); USE db")
    return connection


def tables_in(connection, schema):
    """Return the rows of the tables and columns that the schema has."""
    tables = {}
    for table in schema.public:
        columns = quoted(column.name for column in table.public_columns)
        tables[table.name] = connection.execute(f"SELECT {columns} FROM {table.name} ORDER BY ALL").fetchall()
    return tables


def test_every_released_number_comes_back_and_reading_writes_nothing(released):
    before = contents(released.workspace)
    with opened(released.database) as connection:
        published = tables_in(connection, released.schema)
    assert all(published[name] for name in ("bilateral", "cmc_evidence", "corrections", "verdict_changes"))
    with Workspace(released.workspace).open() as connection:
        assert tables_in(connection, released.schema) == published
        for query in named_queries().values():
            connection.execute(query).fetchall()
        for table in Schema.declared().public:
            assert connection.sql(f"FROM {table.name}").columns == [c.name for c in table.public_columns]
    assert released.command("rebuild", 2, released.root / "again.duckdb").status == 0
    with opened(released.root / "again.duckdb") as connection:
        assert tables_in(connection, released.schema) == published
    assert released.command("export", released.root / "out.xlsx").status == 0
    assert released.command("export", released.root / "out.docx", "CCM.FF-K5.a", "--anonymise").status == 0
    assert released.command("verify").status == 0
    assert contents(released.workspace) == before


def test_a_released_workspace_gets_its_pages(released):
    assert released.command("report").status == 0
    assert "CCM.FF-K5.a" in (released.workspace / "reports" / "index.html").read_text(encoding="utf-8")


def test_todays_views_on_the_released_store_give_the_released_verdicts(released):
    """Reports, studies and named queries read `_store`, so it must mean what today's code takes it to."""
    compared = {
        "verdicts": "criterion, verdict, statistic, min_claim",
        "equivalence": "en, qdc, qde95, half_width95",
        "cmc_evidence": "cmc_id, criterion, verdict, claim, min_claim, qdc",
    }
    views = {table.name: table.view for table in Schema.declared().public}
    with Workspace(released.workspace).open() as connection:
        for name, columns in compared.items():
            computed, published = (
                connection.execute(
                    f"SELECT scenario, {key_of('r')}, {columns} FROM {source} r ORDER BY ALL"
                ).fetchall()
                for source in (f"({views[name]})", name)
            )
            for ours, theirs in zip(computed, published, strict=True):
                assert ours == tuple(
                    pytest.approx(x, rel=1e-8) if isinstance(x, float) else x for x in theirs
                )


def test_a_study_and_a_prune_leave_the_released_tables_as_they_were(released):
    with opened(released.database) as connection:
        published = tables_in(connection, released.schema)
    assert released.command("study", "agreement", "--direct").status == 0
    assert "Removed 1 run" in released.command("prune", "--keep", 1).out
    with opened(released.database) as connection:
        now = tables_in(connection, released.schema)
    differing = {name for name in published if now[name] != published[name]}
    assert differing == {"runs", "studies", "study_agreement", "study_consumer_risk"}


def test_the_next_run_reports_only_true_changes(released):
    """The released runs had the lab C at 9 and then at 2. Here it is at 2, and all else has gone."""
    results = "point,lab,value,u,u_random,dof\n1,A,1,1,0.5,5\n1,B,2,1,0.5,\n1,C,2,1,0.2,\n2,A,1,1,0.5,\n"
    ((others,),) = released.ask("SELECT count(*) FROM verdicts WHERE comparison != 'random'")
    assert released.run({"random.csv": results}).status == 0
    assert released.ask(
        "SELECT count(*), count(new_verdict), count_if(comparison = 'random') "
        "FROM verdict_changes WHERE run_id = 3"
    ) == [(others, 0, 0)]


def test_users_objects_show_through(archive):
    zipfile.ZipFile(RELEASED / "format-1.zip").extractall(archive.root)
    with duckdb.connect(archive.database) as connection:
        connection.execute(
            """CREATE SCHEMA "my own"; CREATE TABLE "my own"."a b" AS SELECT 1 AS id;
            CREATE MACRO twice(x) AS 2 * x; CREATE TABLE curves AS SELECT 7 AS mine;
            CREATE VIEW labs AS SELECT count(*) AS n FROM results"""
        )
    query = 'SELECT twice(id) AS a, mine, n, note FROM "my own"."a b", curves, labs, kcstats.main.notes'
    assert archive.command("query", query, "--format", "csv").out == "a,mine,n,note\n2,7,2,mine\n"
    assert archive.command("query", "notes", "--format", "csv").out == "note\nmine\n"


def test_users_names_that_are_newer_in_kcstats_neither_hinder_it_nor_are_lost(archive):
    zipfile.ZipFile(RELEASED / "format-1.zip").extractall(archive.root)
    with duckdb.connect(archive.database) as connection:
        connection.execute(
            """CREATE TABLE Cmc_Verdict_Changes AS SELECT 7 AS a; CREATE SCHEMA "my, own";
            CREATE VIEW family_equivalence AS SELECT count(*) AS b FROM results;
            CREATE MACRO "my, own".thrice(x) AS 3 * x"""
        )
    query = 'SELECT "my, own".thrice(a) AS a, b FROM cmc_verdict_changes{0}, family_equivalence{0}'
    assert archive.command("query", query.format(""), "--format", "csv").out == "a,b\n21,2\n"
    assert archive.command("query", "cmc-changes").status == 0
    assert archive.command("export", archive.root / "out.xlsx").status == 0
    done = archive.run({"c.csv": "lab,value,u\nA,0,1\nB,1,1\n"}, ONE_SCENARIO)
    assert done.err.count("has a name that kcstats uses") == 2
    assert archive.ask(query.format("_user_1")) == [(21, 2)]


def test_a_workspace_that_cannot_be_locked_is_still_read(archive, monkeypatch):
    def read_only(*arguments, **options):
        raise OSError(30, "Read-only file system")

    zipfile.ZipFile(RELEASED / "format-1.zip").extractall(archive.root)
    monkeypatch.setattr("filelock.FileLock.acquire", read_only)
    for arguments in (["query", "verdicts"], ["verify"], ["rebuild", 1, archive.root / "first.duckdb"]):
        assert archive.command(*arguments).status == 0
    done = archive.run({"c.csv": "lab,value,u\nA,0,1\nB,1,1\n"})
    assert done.status == 2
    assert "Read-only file system" in done.err


def test_a_released_lake_gets_its_checksums_though_its_marker_is_lost(archive):
    zipfile.ZipFile(RELEASED / "format-1.zip").extractall(archive.root)
    (archive.workspace / "kcstats-workspace.json").unlink()
    assert archive.command("prune", "--keep", 2).status == 0
    verified = archive.command("verify")
    assert verified.status == 0
    assert "without checksums" not in verified.out


def test_a_released_history_outlives_its_lake(archive):
    zipfile.ZipFile(RELEASED / "format-1.zip").extractall(archive.root)
    for path in archive.workspace.rglob("assessments.parquet"):
        path.write_bytes(bytes(path.stat().st_size))
    assert archive.command("verify").out.count("assessments.parquet is damaged") == 2
    shutil.rmtree(archive.workspace / "lake")
    assert archive.run({"c.csv": "lab,value,u\nA,0,1\nB,1,1\n"}, ONE_SCENARIO).status == 0
    changes = "SELECT run_id, new_verdict FROM verdict_changes WHERE lab = 'A' AND criterion = 'A' ORDER BY 1"
    assert archive.ask(changes) == [(2, "fail"), (3, "pass")]
    assert archive.ask("SELECT count(*), any_value(study) FROM study_agreement, studies") == [
        (30, "agreement")
    ]
