"""The installed command, with real Prefect servers and a real Dask cluster."""

import errno
import json
import os
import re
import signal
import subprocess
import sys
from urllib.request import ProxyHandler, Request, build_opener

import psutil
import pytest
from filelock import FileLock

from kcstats.base.errors import InputError, WorkspaceError
from tests.processes import KCSTATS, dask_cluster, free_port, started, wait_for
from tests.support import THREE_LABS, current_tables

# One after another, so that Prefect's database is made once.
pytestmark = [
    pytest.mark.xdist_group("prefect"),
    pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals"),
]


def command(archive, *arguments, **environment):
    full = [*KCSTATS, *map(str, arguments), "--workspace", str(archive.workspace)]
    return subprocess.run(
        full, cwd=archive.root, env=os.environ | environment, capture_output=True, text=True, timeout=300
    )


def direct_tables(archive):
    archive.command("run", archive.input, "--direct", "--workspace", archive.root / "direct", workspace=False)
    return current_tables(archive.root / "direct" / "kcstats.duckdb")


def listed(url, what):
    request = Request(f"{url}/api/{what}/filter", b"{}", {"Content-Type": "application/json"})
    return json.load(build_opener(ProxyHandler({})).open(request))


def gone(processes):
    return not any(process.is_running() and process.status() != psutil.STATUS_ZOMBIE for process in processes)


def test_the_flow_on_a_temporary_server_gives_the_direct_tables(archive):
    archive.write(
        {
            "c{0}.csv": THREE_LABS,
            "bad.csv": "lab,value,u\nA,1,0\n",
            "r.cmcs.csv": "cmc_id,lab,claim,comparison\nX,A,1,c{0}\n",
        }
    )
    done = command(archive, "run", "input")
    assert (done.returncode, "Traceback" in done.stderr, "temporary Prefect server" in done.stderr) == (
        1,
        False,
        True,
    )
    assert current_tables(archive.database) == direct_tables(archive)


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_no_temporary_server_outlives_its_run(archive, ending):
    archive.run({"c.csv": THREE_LABS})
    log, arguments = archive.root / "log", ["run", archive.input, "--workspace", archive.workspace]
    with FileLock(archive.workspace / "lake" / "lock"), started([*KCSTATS, *arguments], log) as child:
        wait_for(lambda: "Waiting for another run" in log.read_text(), "the flow to start")
        servers = psutil.Process(child.pid).children(recursive=True)
        assert {
            c.laddr.ip for server in servers for c in server.net_connections() if c.status == "LISTEN"
        } == {"127.0.0.1"}
        child.send_signal(ending)
        assert child.wait(60) in (2, -signal.SIGKILL)
    wait_for(lambda: gone(servers), "the server to end", 30 if ending == signal.SIGKILL else 0)
    assert "Traceback" not in log.read_text()


def test_a_schedule_fires_and_its_server_serves_other_runs_too(archive, from_wheel):
    archive.write({"c.csv": THREE_LABS})
    log = archive.root / "log"
    arguments = ["schedule", "input", "--cron", "* * * * * */10", "--timezone", "Europe/Paris"]
    with started(
        [from_wheel, *arguments],
        log,
        cwd=archive.root,
        env=os.environ | {"PREFECT_RUNNER_POLL_FREQUENCY": "1"},
    ) as child:
        wait_for(lambda: "Run 1:" in log.read_text() or child.poll(), "the first scheduled run")
        url = re.search(r"Prefect UI: (\S+)", log.read_text())[1]
        archive.write({"c.csv": THREE_LABS + "D,5,0.1\n", "bad.csv": "lab,value,u\nA,1,0\n"})
        wait_for(
            lambda: (
                "RefusedInput"
                in {run["state_name"] for run in listed(url, "flow_runs") if run["deployment_id"]}
            ),
            "a run that refuses",
        )
        assert archive.ask("SELECT count(*) FROM results") == [(4,)]
        assert "Completed" in {run["state_name"] for run in listed(url, "flow_runs") if run["deployment_id"]}
        assert listed(url, "deployments")[0]["schedules"][0]["schedule"]["timezone"] == "Europe/Paris"
        wait_for(
            lambda: (
                {"ingest c.csv", "analyse c.csv", "publish"}
                <= {run["name"] for run in listed(url, "task_runs")}
            ),
            "the task runs",
        )
        assert any("Refused: 1 comparison" in artifact["data"] for artifact in listed(url, "artifacts"))

        study = command(archive, "study", "agreement", PREFECT_API_URL=f"{url}/api")
        assert (study.returncode, "temporary" in study.stderr) == (0, False)
        assert "study agreement" in {run["name"] for run in listed(url, "flow_runs")}
        family = psutil.Process(child.pid).children(recursive=True)
        child.terminate()
        child.wait(90)
    wait_for(lambda: gone(family), "the server and its runs to end", 60)


def test_mistakes_get_no_traceback(archive):
    archive.write({"c.csv": THREE_LABS})
    unreachable = command(archive, "run", "input", PREFECT_API_URL=f"http://127.0.0.1:{free_port()}/api")
    invalid = command(archive, "schedule", "input", "--cron", "daily")
    for done, words in ((unreachable, "does not answer"), (invalid, "not valid")):
        assert (done.returncode, words in done.stderr, "Traceback" in done.stderr) == (2, True, False)


def test_only_transient_errors_are_retried():
    from kcstats.flows.tasks import is_transient

    def storage(number):
        error = WorkspaceError()
        error.__cause__ = OSError(number, "")
        return error

    errors = storage(errno.ESTALE), storage(errno.ENOSPC), InputError(), ZeroDivisionError()
    assert [is_transient(error) for error in errors] == [True, False, False, False]


def test_dask_gives_the_same_tables_though_a_worker_is_killed(archive):
    # Padding makes each file a batch, and so a task, of its own.
    archive.write(
        {f"c{n}.csv": THREE_LABS for n in range(4)} | {f"c{n}.toml": "#" * 9_000_000 for n in range(4)}
    )
    log = archive.root / "log"
    with dask_cluster(archive.root) as cluster:
        arguments = ["run", archive.input, "--dask", cluster.address, "--workspace", archive.workspace]
        with started([*KCSTATS, *arguments], log) as child:
            wait_for(lambda: any(archive.workspace.glob("lake/parts/*")) or child.poll(), "the first task")
            assert not archive.database.exists()
            cluster.workers[0].kill()
            assert child.wait(240) == 0, log.read_text()
        assert psutil.Process(cluster.workers[1].pid).children() == []  # it started no server of its own
    assert current_tables(archive.database) == direct_tables(archive)
