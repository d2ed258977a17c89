"""Whatever happens, the database is the old one or the new one, whole."""

import json
import shutil
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import duckdb
import pytest

from kcstats.store.migrate import FORMAT
from tests.processes import KCSTATS, started, wait_for
from tests.support import FAILING, ONE_SCENARIO, THREE_LABS, current_tables

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and limits")

# Runs the command, and kills itself as it is about to make its nth change to the workspace.
KILLED_AT = """
import os, signal, sys
CHANGES = "os.rename", "os.mkdir", "shutil.copyfile", "shutil.rmtree"
left = int(sys.argv.pop(1))
def count(event, arguments):
    global left
    if event in CHANGES and "workspace" in str(arguments[0]):
        left -= 1
        if not left:
            os.kill(os.getpid(), signal.SIGKILL)
sys.addaudithook(count)
from kcstats.cli.main import main
main()
"""


def run_arguments(archive):
    (config := archive.root / "config.toml").write_text(ONE_SCENARIO, encoding="utf-8")
    return [
        "run",
        str(archive.input),
        "--direct",
        "--config",
        str(config),
        "--workspace",
        str(archive.workspace),
    ]


@pytest.fixture
def interrupted(archive):
    """Yields a check that the workspace is whole and that the next run finishes, and then puts it back."""
    archive.run({"c.csv": THREE_LABS}, ONE_SCENARIO)
    old = current_tables(archive.database)
    shutil.copytree(archive.workspace, archive.root / "before")
    archive.run({"c.csv": FAILING}, ONE_SCENARIO)
    new, changes = current_tables(archive.database), archive.ask("SELECT count(*) FROM verdict_changes")

    def put_back():
        shutil.rmtree(archive.workspace)
        shutil.copytree(archive.root / "before", archive.workspace)

    def check():
        published = current_tables(archive.database)
        assert published in (old, new)
        assert archive.run(config=ONE_SCENARIO).status == 0
        assert current_tables(archive.database) == new
        assert archive.ask("SELECT count(*), max(run_id) FROM runs") == [
            (2, 2) if published == old else (3, 3)
        ]
        assert archive.ask("SELECT count(*) FROM verdict_changes") == changes
        put_back()
        return published == new

    put_back()
    return check


@posix
def test_sigkill_before_each_change_to_the_workspace(archive, interrupted):
    outcomes = []
    for moment in range(2, 100):
        child = subprocess.run(
            [sys.executable, "-c", KILLED_AT, str(moment), *run_arguments(archive)], capture_output=True
        )
        outcomes.append(interrupted())
        if child.returncode == 0:
            break
    assert len(outcomes) > 10
    assert set(outcomes[:-1]) == {False, True}


@posix
@pytest.mark.parametrize("delay", [0, 0.05, 0.15])
def test_sigkill_while_the_database_is_written(archive, interrupted, delay):
    with started([*KCSTATS, *run_arguments(archive)], archive.root / "log") as child:
        wait_for(
            lambda: (archive.workspace / "lake" / "staging").exists() or child.poll() is not None,
            "publishing",
        )
        time.sleep(delay)
        child.kill()
    assert interrupted() in (False, True)


@posix
@pytest.mark.parametrize("room", [2_000, 100_000])
def test_a_full_disk(archive, interrupted, room):
    limited = (
        f"import resource; resource.setrlimit(resource.RLIMIT_FSIZE, ({room}, {room})); "
        "from kcstats.cli.main import main; main()"
    )
    child = subprocess.run(
        [sys.executable, "-B", "-c", limited, *run_arguments(archive)], capture_output=True, text=True
    )
    assert child.returncode == 2
    assert "Traceback" not in child.stderr
    assert "free space" in child.stderr
    assert interrupted() is False


def test_a_refused_rename_keeps_the_work(archive, interrupted, monkeypatch):
    rename = Path.replace

    def refusing(source, target):
        if target == archive.database:
            raise PermissionError(13, "Access is denied")
        return rename(source, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", refusing)
        assert "refused to replace" in archive.run(config=ONE_SCENARIO).err
        again = archive.run(config=ONE_SCENARIO)
    assert again.status == 2
    assert "Reading files" not in again.err
    assert interrupted() is False


@contextmanager
def client(database, statement, read_only=False):
    """Another process that holds the database, and in the end is killed."""
    script = (
        f"import duckdb; c = duckdb.connect({str(database)!r}, read_only={read_only}); "
        f"c.execute({statement!r}); print(flush=True); input()"
    )
    with subprocess.Popen(
        [sys.executable, "-c", script], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as child:
        assert child.stdout.readline()
        yield
        child.kill()


@posix
def test_a_reader_does_not_block_a_run(archive, interrupted):
    with client(archive.database, "FROM verdicts", read_only=True):
        assert archive.run(config=ONE_SCENARIO).status == 0
    assert interrupted() is True


def test_a_writer_is_named_and_loses_nothing_even_when_it_crashes(archive):
    archive.run({"c.csv": THREE_LABS})
    with client(archive.database, "CREATE TABLE notes AS SELECT 42"):
        refused = archive.run({"c.csv": FAILING})
        assert refused.status == 2
        assert "open for writing" in refused.err
        assert "open for writing" in archive.command("query", "runs").err
    assert archive.database.with_suffix(".duckdb.wal").exists()
    assert archive.run().status == 0
    assert archive.ask("FROM notes, (SELECT value FROM results WHERE lab = 'C')") == [(42, 2.0)]


def test_users_objects_survive_and_ours_are_restored(archive):
    archive.run({"c.csv": THREE_LABS})
    with duckdb.connect(archive.database) as connection:
        connection.execute(
            """
            CREATE SCHEMA mine; CREATE TABLE mine."a b" (id INT PRIMARY KEY);
            INSERT INTO mine."a b" VALUES (1);
            CREATE VIEW failing AS SELECT DISTINCT lab FROM verdicts WHERE verdict = 'fail' AND lab = 'C';
            CREATE MACRO twice(x) AS 2 * x;
            DELETE FROM _store.results; DROP VIEW drift; CREATE TABLE drift AS SELECT 7
            """
        )
    archive.run({"c.csv": FAILING})
    archive.run({"d.csv": THREE_LABS})
    assert archive.ask('SELECT twice(id), lab, drift_user_1.* FROM mine."a b", failing, drift_user_1') == [
        (2, "C", 7)
    ]
    assert archive.ask("SELECT count(*) FROM results") == [(6,)]


def test_two_runs_take_turns(archive):
    archive.write({"c.csv": THREE_LABS})
    children = [
        subprocess.Popen([*KCSTATS, *run_arguments(archive)], stdout=subprocess.DEVNULL) for _ in range(2)
    ]
    assert [child.wait() for child in children] == [0, 0]
    assert archive.ask("SELECT run_id FROM runs ORDER BY 1") == [(1,), (2,)]


@pytest.mark.parametrize("trouble", ["missing", "empty", "all refused"])
def test_no_input_publishes_nothing(archive, trouble):
    archive.run({"c.csv": THREE_LABS})
    before = archive.database.read_bytes()
    (archive.input / "c.csv").unlink()
    if trouble == "missing":
        archive.input.rmdir()
    elif trouble == "all refused":
        archive.write({"c.csv": "lab,value,u\nA,1,0\n"})
    done = archive.command("run", archive.input, "--direct")
    assert done.status == 2
    assert done.out == ""
    assert archive.database.read_bytes() == before
    assert ("c.csv, row 2, column u" in done.err) == (trouble == "all refused")


@pytest.mark.parametrize("damage", ["database", "no database", "part"])
def test_the_next_run_repairs(archive, damage):
    archive.run({"c.csv": THREE_LABS})
    whole = current_tables(archive.database)
    archive.database.write_bytes(b"not a database" * 1000)
    if damage != "database":
        archive.database.unlink()
    if damage == "part":
        next(archive.workspace.rglob("assessments.parquet")).write_bytes(b"")
    assert archive.run().status == 0
    assert current_tables(archive.database) == whole
    assert archive.ask("SELECT count(*) FROM runs") == [(2,)]
    assert len(list(archive.workspace.glob("damaged-*"))) == (damage == "database")


def test_a_newer_format_is_refused(archive):
    archive.run({"c.csv": THREE_LABS})
    (archive.workspace / "kcstats-workspace.json").write_text(json.dumps({"format": FORMAT + 1}))
    for done in (archive.run(), archive.command("query", "runs"), archive.command("report")):
        assert done.status == 2
        assert "newer kcstats" in done.err


def test_damage_inside_a_block_has_a_remedy(archive):
    archive.run({"c.csv": THREE_LABS})
    whole = current_tables(archive.database)
    ((block,),) = archive.ask("SELECT max(block_id) FROM pragma_storage_info('_store.results')")
    with archive.database.open("r+b") as file:
        file.seek(3 * 4096 + block * 262_144 + 500)  # past the file's three headers
        file.write(b"x" * 100)
    for arguments in (["query", "results"], ["report"], ["export", archive.root / "out.xlsx"]):
        done = archive.command(*arguments)
        assert done.status == 2
        assert "Move it out" in done.err
        assert "Traceback" not in done.err
    archive.database.rename(archive.root / "damaged.duckdb")
    assert archive.run().status == 0
    assert current_tables(archive.database) == whole


def test_a_users_table_that_cannot_be_renamed_is_left_alone(archive):
    archive.run({"c.csv": THREE_LABS})
    with duckdb.connect(archive.database) as connection:
        connection.execute("DROP VIEW drift; CREATE TABLE drift AS SELECT 7 a; CREATE INDEX i ON drift(a)")
    done = archive.run()
    assert done.status == 2
    assert "drop the index" in done.err
    assert archive.ask("FROM drift") == [(7,)]
    with duckdb.connect(archive.database) as connection:
        connection.execute("DROP INDEX i")
    assert archive.run().status == 0
    assert archive.ask("FROM drift_user_1") == [(7,)]


@posix
@pytest.mark.parametrize("sign", ["?", "\\"])
def test_a_path_that_duckdb_misreads_is_refused_at_once(archive, sign):
    archive.workspace = archive.root / f"a{sign}b"
    done = archive.run({"c.csv": THREE_LABS})
    assert done.status == 2
    assert f"holds '{sign}'" in done.err
    assert not archive.workspace.exists()
