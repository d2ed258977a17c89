"""A run on unchanged input is only recorded. It neither copies the database nor loads the heavy libraries."""

import shutil
import subprocess
import sys

import duckdb

from tests.support import FAILING, ONE_SCENARIO, THREE_LABS, current_tables

FILES = {"c.csv": FAILING, "c.cmcs.csv": "cmc_id,lab,claim\nX,A,1\n", "bad.csv": "lab,value,u\nA,1,0\n"}


def test_the_run_is_recorded_in_place_with_the_same_summary(archive):
    first = archive.run(FILES)
    tables, file_id = current_tables(archive.database), archive.database.stat().st_ino
    for run_id in (2, 3):
        again = archive.run()
        assert again.status == 1
        assert again.out.startswith(first.out.partition("Refused")[0].replace("Run 1", f"Run {run_id}"))
        assert "error: bad.csv" in again.err
    assert archive.database.stat().st_ino == file_id
    assert current_tables(archive.database) == tables
    assert archive.ask("SELECT run_id, n_files_changed, n_results FROM runs ORDER BY 1") == [
        (1, 3, 3),
        (2, 0, 3),
        (3, 0, 3),
    ]
    assert archive.command("verify").status == 0
    assert archive.command("rebuild", 3, archive.root / "third.duckdb").status == 0
    assert current_tables(archive.root / "third.duckdb") == tables


def test_it_imports_neither_polars_nor_scipy(archive):
    archive.run({"c.csv": THREE_LABS})
    script = (
        "import sys; from kcstats.cli.main import execute; execute(['run', 'input', '--direct']); "
        "print(sorted({'polars', 'scipy', 'pyarrow', 'matplotlib'} & sys.modules.keys()))"
    )
    done = subprocess.run([sys.executable, "-c", script], cwd=archive.root, capture_output=True, text=True)
    assert "Run 2" in done.stdout
    assert done.stdout.endswith("[]\n")


def test_a_reader_does_not_block_it(archive):
    archive.run({"c.csv": THREE_LABS})
    with duckdb.connect(archive.database, read_only=True) as reader:
        assert archive.run().status == 0
        assert reader.execute("SELECT count(*) FROM runs").fetchall() == [(1,)]
    assert archive.ask("SELECT count(*) FROM runs") == [(2,)]


def test_a_kill_before_the_state_is_written_loses_nothing(archive):
    archive.run({"c.csv": THREE_LABS})
    state = archive.workspace / "lake" / "state.json"
    shutil.copy(state, archive.root / "state.json")
    archive.run()
    shutil.copy(archive.root / "state.json", state)
    assert "Run 3" in archive.run().out
    assert archive.ask("SELECT count(*) FROM runs") == [(3,)]


def test_prune_shrinks_the_database_and_keeps_what_users_added(archive):
    rows = "".join(f"{n // 10},L{n % 10},{n * 0.618 % 1},0.3\n" for n in range(50_000))
    archive.run({"c.csv": "point,lab,value,u\n" + rows}, ONE_SCENARIO)
    with duckdb.connect(archive.database) as connection:
        connection.execute(
            """CREATE SCHEMA own; CREATE TABLE own.notes (id INTEGER PRIMARY KEY, note VARCHAR);
            INSERT INTO own.notes VALUES (1, 'mine'); CREATE MACRO twice(x) AS 2 * x;
            CREATE VIEW labs AS SELECT count(*) AS n FROM results"""
        )
    archive.run({"c.csv": THREE_LABS}, ONE_SCENARIO)
    archive.run(config=ONE_SCENARIO)
    size, tables = archive.database.stat().st_size, current_tables(archive.database)
    comments = "SELECT column_name, comment FROM duckdb_columns() WHERE database_name = 'db' ORDER BY ALL"
    commented = archive.ask(comments)
    assert "warning" not in archive.command("prune", "--keep", 1).err
    assert archive.database.stat().st_size < size
    assert current_tables(archive.database) == tables
    assert archive.ask(comments) == commented
    assert archive.ask("SELECT note, twice(n) FROM own.notes, labs") == [("mine", 6)]
