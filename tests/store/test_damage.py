"""Damage is never published, and nothing is deleted or forgotten because a file is missing."""

import errno
import json
import os
import shutil

import duckdb
import pytest

from kcstats.cli.main import execute
from kcstats.pipeline import run as pipeline
from kcstats.store import sql
from kcstats.store.damage import bad_blocks
from kcstats.store.lake import DamagedPartError, Lake
from kcstats.store.workspace import Workspace
from kcstats.tables.inputs import RESULTS
from tests.support import FAILING, HISTORY, ONE_SCENARIO, THREE_LABS, contents, current_tables, flip_a_bit

CLAIMS = {"c.cmcs.csv": "cmc_id,lab,claim\nX,C,0.4\n"}


@pytest.fixture(scope="module")
def made_once(tmp_path_factory):
    root = tmp_path_factory.mktemp("two-runs")
    (root / "config.toml").write_text(ONE_SCENARIO, encoding="utf-8")
    (root / "input").mkdir()
    for results in (THREE_LABS, FAILING):
        for name, text in (CLAIMS | {"c.csv": results}).items():
            (root / "input" / name).write_bytes(text.encode())
        options = ["--direct", "--config", root / "config.toml", "--workspace", root / "workspace"]
        assert execute(list(map(str, ["run", root / "input", *options]))) == 0
    return root


@pytest.fixture
def two_runs(archive, made_once):
    """In the second, the lab C and its claim began to fail."""
    shutil.copytree(made_once, archive.root, dirs_exist_ok=True)
    archive.lake = archive.workspace / "lake"
    return archive


def history(archive, until=2):
    return [archive.ask(f"FROM {table} WHERE run_id <= {until} ORDER BY ALL") for table in HISTORY]


def files_of_run(archive, index, pattern):
    place = Workspace(archive.workspace)
    keys = place.state().runs[index].parts(place.lake)
    return [path for key in keys for path in place.lake.folder(key).glob(pattern)]


def test_any_flipped_bit_is_noticed(two_runs):
    for path in two_runs.lake.glob("parts/*/*"):
        key, whole = path.parent.name, path.read_bytes()
        for at in range(0, len(whole), 1 + len(whole) // 7):
            flip_a_bit(path, at)
            assert not Lake(two_runs.lake).has(key), (path, at)
            path.write_bytes(whole)
        assert Lake(two_runs.lake).has(key)


def test_a_part_is_tested_each_time_it_is_read(two_runs):
    (path,), lake = files_of_run(two_runs, -1, "results.parquet"), Lake(two_runs.lake)
    assert lake.has(path.parent.name)
    flip_a_bit(path)
    with pytest.raises(DamagedPartError, match=r"results.parquet \(ingest 2 files.* is damaged"):
        lake.read([path.parent.name], RESULTS)


@pytest.mark.parametrize("fault", ["bit", "zeros"])
def test_damaged_parts_are_named_and_made_again(two_runs, fault):
    whole = current_tables(two_runs.database)
    paths = files_of_run(two_runs, -1, "*.parquet" if fault == "bit" else "part.json")
    for path in paths:
        flip_a_bit(path) if fault == "bit" else path.write_bytes(bytes(path.stat().st_size))
    before, verified = contents(two_runs.workspace), two_runs.command("verify")
    assert verified.status == 2
    assert contents(two_runs.workspace) == before
    assert all(path.parent.name in verified.out for path in paths)
    two_runs.database.unlink()
    done = two_runs.run(config=ONE_SCENARIO)
    assert done.status == 0
    assert "is damaged. It is made again" in done.err
    assert current_tables(two_runs.database) == whole
    assert two_runs.ask("SELECT n_verdict_changes, n_cmc_verdict_changes FROM runs WHERE run_id = 3") == [
        (0, 0)
    ]
    assert two_runs.command("verify").status == 0


def test_a_part_that_is_damaged_during_a_run_is_made_again(two_runs, monkeypatch):
    publishing, faults = pipeline.publishing, [True]

    def after_a_fault(*arguments, **options):
        if faults:
            faults.pop()
            flip_a_bit(max(two_runs.lake.rglob("results.parquet"), key=lambda path: path.stat().st_mtime_ns))
        return publishing(*arguments, **options)

    monkeypatch.setattr(pipeline, "publishing", after_a_fault)
    assert two_runs.run({"c.csv": THREE_LABS.replace("0.9", "0.7")}, ONE_SCENARIO).status == 0
    assert two_runs.ask("SELECT value FROM results WHERE lab = 'C'") == [(0.7,)]


def test_a_damaged_part_whose_input_is_gone_is_named(two_runs):
    (path,) = files_of_run(two_runs, -1, "assessments.parquet")
    flip_a_bit(path)
    done = two_runs.run({"c.csv": THREE_LABS}, ONE_SCENARIO)
    assert done.status == 0
    assert str(path) in done.err
    assert "Run 2 cannot be rebuilt" in done.err
    for table in HISTORY[2:]:
        changes = f"SELECT COLUMNS('scenario|lab|cmc_id|crit'), {{}} FROM {table} WHERE run_id = {{}}"
        changes += " ORDER BY ALL"
        undone = two_runs.ask(changes.format("old_verdict, new_verdict", 3))
        assert undone == two_runs.ask(changes.format("new_verdict, old_verdict", 2)) != []
    done = two_runs.command("rebuild", 2, two_runs.root / "second.duckdb")
    assert done.status == 2
    assert str(path) in done.err
    assert list(two_runs.root.glob("*.duckdb")) == []


@pytest.mark.parametrize("loss", ["state", "bit in the state", "outdated state", "changes", "lake"])
def test_the_history_is_recovered_from_the_database(two_runs, loss):
    before, state = history(two_runs), two_runs.lake / "state.json"
    if loss == "state":
        state.unlink()
    elif loss == "bit in the state":
        flip_a_bit(state, state.read_text(encoding="utf-8").index('"id": 2') + 6)
    elif loss == "outdated state":
        state.write_text(
            json.dumps(
                {
                    "runs": json.loads(state.read_text(encoding="utf-8"))["runs"][:1],
                    "studies": {},
                    "stamp": None,
                }
            )
        )
    elif loss == "changes":
        flip_a_bit(next(two_runs.lake.rglob("cmc_verdict_changes.parquet")))
    else:
        shutil.rmtree(two_runs.lake)
    assert two_runs.command("verify").status == 2
    done = two_runs.run(config=ONE_SCENARIO)
    assert done.status == 0
    assert "from the database" in done.err
    assert "Since run 2, 0 files and 0 verdicts changed" in done.out
    assert history(two_runs) == before
    assert two_runs.command("verify").status == (2 if loss == "lake" else 0)
    if loss == "lake":
        assert "nothing was removed" in two_runs.command("prune", "--keep", 2).err
        two_runs.database.unlink()
        assert two_runs.run(config=ONE_SCENARIO).status == 0
        assert history(two_runs) == before


def test_prune_deletes_nothing_because_the_state_is_missing(two_runs):
    parts = contents(two_runs.lake / "parts")
    (two_runs.lake / "state.json").unlink()
    assert "Removed 0 runs and freed 0.0 MB" in two_runs.command("prune", "--keep", 10).out
    (two_runs.lake / "state.json").unlink()
    two_runs.database.unlink()
    for done in (two_runs.command("prune", "--keep", 10), two_runs.run()):
        assert done.status == 2
        assert "Restore either from a backup" in done.err
    assert contents(two_runs.lake / "parts") == parts


@pytest.mark.parametrize("database_can_be_written", [True, False])
def test_prune_frees_a_full_disk(two_runs, monkeypatch, database_can_be_written):
    def full(*arguments):
        assert not first.exists()
        raise OSError(errno.ENOSPC, "No space left on device")

    (first,), whole = files_of_run(two_runs, 0, "results.parquet"), current_tables(two_runs.database)
    with monkeypatch.context() as patch, duckdb.connect() as reader:
        patch.setattr(shutil, "copy2", full)
        if not database_can_be_written:
            reader.execute(f"ATTACH '{two_runs.database}' (READ_ONLY)")
        done = two_runs.command("prune", "--keep", 1)
    assert done.status == 0
    assert "Removed 1 run" in done.out
    assert ("go with the next run" in done.err) != database_can_be_written
    assert two_runs.ask("SELECT count(*) FROM runs") == [(1 if database_can_be_written else 2,)]
    assert current_tables(two_runs.database) == whole
    assert two_runs.run(config=ONE_SCENARIO).status == 0
    assert two_runs.ask("SELECT run_id FROM runs ORDER BY 1") == [(2,), (3,)]


def start_of_block(archive, table):
    ((block,),) = archive.ask(f"SELECT max(block_id) FROM pragma_storage_info('{table}')")
    return 3 * 4096 + block * 262_144


def zero_a_block(archive, table):
    """As a failing disk would: the file keeps its size and its time."""
    status, start = archive.database.stat(), start_of_block(archive, table)
    with archive.database.open("r+b") as file:
        file.seek(start)
        file.write(bytes(262_144))
    os.utime(archive.database, ns=(status.st_atime_ns, status.st_mtime_ns))


def test_a_damaged_database_is_not_emptied_when_it_holds_the_only_history(two_runs):
    shutil.rmtree(two_runs.lake)
    zero_a_block(two_runs, "_store.runs")
    before, done = two_runs.database.read_bytes(), two_runs.run(config=ONE_SCENARIO)
    assert done.status == 2
    assert "Restore either from a backup" in done.err
    assert two_runs.database.read_bytes() == before


def test_a_database_on_a_share_that_drops_out_is_not_taken_for_damaged(two_runs, monkeypatch):
    connect, faults = sql.connect, [duckdb.IOException(os.strerror(errno.ESTALE))] * 2

    def dropping_out(path=None, **options):
        if path == two_runs.database and faults:
            raise faults.pop()
        return connect(path, **options)

    with duckdb.connect(two_runs.database) as connection:
        connection.execute("CREATE TABLE mine AS SELECT 7")
    monkeypatch.setattr("kcstats.base.retries.PAUSES", (0, 0))
    monkeypatch.setattr(sql, "connect", dropping_out)
    done = two_runs.run(config=ONE_SCENARIO)
    assert done.status == 0
    assert done.err.count("Trying again") == 2
    assert two_runs.ask("FROM mine") == [(7,)]


@pytest.mark.parametrize("fault", ["bit", "zeros"])
def test_a_damaged_block_is_found_and_not_carried_into_the_next_run(two_runs, fault):
    whole = current_tables(two_runs.database)
    assert two_runs.command("verify").status == 0
    if fault == "bit":
        flip_a_bit(two_runs.database, start_of_block(two_runs, "_store.results") + 500)
    else:
        zero_a_block(two_runs, "_store.results")
    done = two_runs.command("verify")
    assert done.status == 2
    assert "cannot be read: " in done.out
    assert "_store.results" in done.out
    done = two_runs.run(config=ONE_SCENARIO)
    assert done.status == 0
    assert "has a damaged block" in done.err
    assert current_tables(two_runs.database) == whole


def test_verify_reads_the_users_tables_and_every_block(two_runs):
    with duckdb.connect(two_runs.database) as connection:
        connection.execute("CREATE TABLE mine AS SELECT hash(range) AS x FROM range(100000)")
    whole = two_runs.database.read_bytes()
    zero_a_block(two_runs, "mine")
    assert "main.mine" in two_runs.command("verify").out
    two_runs.database.write_bytes(whole)
    places = [100, 4200, 8300, *range(3 * 4096 + 1000, len(whole), 262_144)]
    with two_runs.database.open("r+b") as file:
        for at in places:
            file.seek(at)
            file.write(bytes([whole[at] ^ 1]))
    assert bad_blocks(two_runs.database).damaged == len(places)
    assert two_runs.command("verify").status == 2
