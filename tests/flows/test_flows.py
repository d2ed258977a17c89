"""The installed command, with real Prefect servers and a real Dask cluster."""

import os
import signal
import subprocess
import sys

import psutil
import pytest
from filelock import FileLock

from tests.processes import KCSTATS, dask_cluster, free_port, gone, listening_addresses, started, wait_for
from tests.support import THREE_LABS, current_tables

# One after another, so that Prefect's database is made once.
pytestmark = pytest.mark.xdist_group("prefect")
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and processes")


def command(archive, *arguments, **environment):
    full = [*KCSTATS, *map(str, arguments), "--workspace", str(archive.workspace)]
    return subprocess.run(
        full, cwd=archive.root, env=os.environ | environment, capture_output=True, text=True, timeout=300
    )


def direct_tables(archive, *options):
    place = ["--workspace", archive.root / "direct"]
    archive.command("run", archive.input, *options, "--direct", *place, workspace=False)
    return current_tables(archive.root / "direct" / "kcstats.duckdb")


def test_the_flow_on_a_temporary_server_gives_the_direct_tables(archive):
    archive.write(
        {
            "c{0}.csv": THREE_LABS,
            "bad.csv": "lab,value,u\nA,1,0\n",
            "r.cmcs.csv": "cmc_id,lab,claim,comparison\nX,A,1,c{0}\n",
        }
    )
    done = command(archive, "run", "input")
    assert done.returncode == 1
    assert "Traceback" not in done.stderr
    assert "temporary Prefect server" in done.stderr
    assert current_tables(archive.database) == direct_tables(archive)


@posix
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGKILL"])
def test_no_temporary_server_outlives_its_run(archive, name):
    ending = getattr(signal, name)
    archive.run({"c.csv": THREE_LABS})
    log, arguments = archive.root / "log", ["run", archive.input, "--workspace", archive.workspace]
    with FileLock(archive.workspace / "lake" / "lock"), started([*KCSTATS, *arguments], log) as child:
        wait_for(lambda: "Waiting for another run" in log.read_text(), "the flow to start")
        servers = psutil.Process(child.pid).children(recursive=True)
        assert listening_addresses(servers) == {"127.0.0.1"}
        child.send_signal(ending)
        assert child.wait(60) in (2, -signal.SIGKILL)
    wait_for(lambda: gone(servers), "the server to end", 30 if ending == signal.SIGKILL else 0)
    assert "Traceback" not in log.read_text()


def test_mistakes_get_no_traceback(archive):
    archive.write({"c.csv": THREE_LABS})
    unreachable = command(archive, "run", "input", PREFECT_API_URL=f"http://127.0.0.1:{free_port()}/api")
    invalid = command(archive, "schedule", "input", "--cron", "daily")
    for done, words in ((unreachable, "does not answer"), (invalid, "not valid")):
        assert done.returncode == 2
        assert words in done.stderr
        assert "Traceback" not in done.stderr


@posix
def test_dask_gives_the_same_tables_though_a_worker_is_killed(archive):
    # Padding makes each file a batch, and so a task, of its own.
    archive.write(
        {f"c{n}.csv": THREE_LABS for n in range(4)} | {f"c{n}.toml": "#" * 9_000_000 for n in range(4)}
    )
    log = archive.root / "log"
    # The workers must also be given a user's own criterion.
    (archive.root / "mine.py").write_text(
        "import kcstats\n@kcstats.criterion(at_most=3)\ndef z(result): return abs(result.d) / result.u_d"
    )
    (archive.root / "mine.toml").write_text('extensions = ["mine.py"]')
    config = ["--config", archive.root / "mine.toml"]
    with dask_cluster(archive.root) as cluster:
        arguments = ["run", archive.input, "--dask", cluster.address, "--workspace", archive.workspace]
        with started([*KCSTATS, *arguments, *config], log) as child:
            wait_for(lambda: any(archive.workspace.glob("lake/parts/*")) or child.poll(), "the first task")
            assert not archive.database.exists()
            cluster.workers[0].kill()
            assert child.wait(240) == 0, log.read_text()
        assert psutil.Process(cluster.workers[1].pid).children() == []  # it started no server of its own
    assert current_tables(archive.database) == direct_tables(archive, *config)
