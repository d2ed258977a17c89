"""A schedule from a wheel, and other commands on its server: what operators see, and its loss."""

import json
import os
import re
import subprocess
import sys
from collections import defaultdict
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from urllib.request import ProxyHandler, Request, build_opener

import psutil
import pytest
from filelock import FileLock

from tests.flows.servers import Line, answering
from tests.processes import KCSTATS, gone, started, wait_for
from tests.support import ROOT, THREE_LABS, ask

pytestmark = [
    pytest.mark.xdist_group("prefect"),
    pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals"),
]

BAD = "lab,value,u\nA,1,0\n"
QUICK_POLLS = {"PREFECT_RUNNER_POLL_FREQUENCY": "1"}


@dataclass
class Served:
    url: str
    folder: Path
    alerts: list

    def post(self, path, body=None):
        content = json.dumps(body or {}).encode()
        request = Request(f"{self.url}/api/{path}", content, {"Content-Type": "application/json"})
        return json.loads(build_opener(ProxyHandler({})).open(request).read() or "null")

    def listed(self, what):
        return self.post(f"{what}/filter")

    def scheduled_states(self):
        return {run["state_name"] for run in self.listed("flow_runs") if run["deployment_id"]}

    def line(self):
        return Line(int(self.url.rpartition(":")[2]))


def set_the_manuals_automation(url, chat):
    page = (ROOT / "docs" / "scheduling.md").read_text(encoding="utf-8")
    script = re.search(r"(?s)```python no-test\n(.*?)```", page)[1]
    assert "https://chat.example.org" in script
    subprocess.run(
        [sys.executable, "-c", "import kcstats.flows\n" + script.replace("https://chat.example.org", chat)],
        env=os.environ | {"PREFECT_API_URL": f"{url}/api", "NO_PROXY": "127.0.0.1"},
        check=True,
    )


@pytest.fixture(scope="module")
def served(tmp_path_factory, from_wheel):
    """A schedule has fired twice. Before the second time, a claim was spoilt and a bad file came."""
    folder = tmp_path_factory.mktemp("served")
    inputs, log = folder / "input", folder / "log"
    inputs.mkdir()
    (inputs / "c.csv").write_text(THREE_LABS + "D,1,0.5\n")
    (inputs / "r.cmcs.csv").write_text("cmc_id,lab,claim,comparison\nD-1,D,1,c\n")
    command = [from_wheel, "schedule", "input", "--cron", "* * * * * */10", "--timezone", "Europe/Paris"]
    with (
        answering(lambda path: 200) as (chat, alerts),
        started(command, log, cwd=folder, env=os.environ | QUICK_POLLS) as child,
    ):
        wait_for(lambda: "Prefect UI" in log.read_text() or child.poll(), "the server")
        served = Served(re.search(r"Prefect UI: (\S+)", log.read_text())[1], folder, alerts)
        set_the_manuals_automation(served.url, chat)
        wait_for(lambda: "Run 1:" in log.read_text(), "the first scheduled run")
        subprocess.run([from_wheel, "report"], cwd=folder, check=True)
        with FileLock(folder / "workspace" / "lake" / "lock"):
            (inputs / "c.csv").write_text(THREE_LABS + "D,5,0.5\n")
            (inputs / "bad.csv").write_text(BAD)
        wait_for(lambda: "RefusedInput" in served.scheduled_states(), "a run that refuses", pause=0.5)
        (deployment,) = served.listed("deployments")
        served.post(f"deployments/{deployment['id']}/pause_deployment")
        yield served
        family = psutil.Process(child.pid).children(recursive=True)
        child.terminate()
        assert child.wait(60) == 0
    wait_for(lambda: gone(family), "the server and its runs to end", 30)
    assert "Traceback" not in log.read_text()


def test_a_schedule_fires(served):
    assert ask(served.folder / "workspace" / "kcstats.duckdb", "SELECT max(value) FROM results") == [(5,)]
    assert "Completed" in served.scheduled_states()
    assert served.listed("deployments")[0]["schedules"][0]["schedule"]["timezone"] == "Europe/Paris"
    wanted = {"ingest", "analyse", "publish"}
    wait_for(lambda: wanted <= {run["name"].split()[0] for run in served.listed("task_runs")}, "the tasks")
    assert any("Refused: 1 comparison" in artifact["data"] for artifact in served.listed("artifacts"))


def test_a_scheduled_run_draws_the_pages_that_changed(served):
    (page,) = served.folder.glob("workspace/reports/labs/D-*")
    assert "The only claim fails" in page.read_text(encoding="utf-8")


def test_the_log_holds_stages_refusals_and_changes(served):
    def log_of_the_run_that_changed():
        by_run = defaultdict(list)
        for line in served.post("logs/filter", {"logs": {"task_run_id": {"is_null_": True}}}):
            by_run[line["flow_run_id"]].append((line["level"], line["message"]))
        return next((lines for lines in by_run.values() if "CMC verdicts changed" in str(lines)), None)

    logged = wait_for(log_of_the_run_that_changed, "the log", 60, pause=0.5)
    expected = [
        (20, "Reading files"),
        (20, "Publishing"),
        (40, "error: bad.csv, row 2, column u"),
        (40, "Refused: bad"),
        (20, "Changed: .*D.*pass.*fail"),
        (30, "The claim D-1 of D starts to fail under A"),
    ]
    for level, pattern in expected:
        assert any(level == its and re.search(pattern, message) for its, message in logged), (pattern, logged)


def test_the_manuals_automation_tells_of_a_claim_that_starts_to_fail(served):
    (alert,) = wait_for(lambda: served.alerts, "the webhook")
    assert json.loads(alert)["text"].startswith("The claim D-1 of D starts to fail under A")


def test_a_study_uses_the_users_server(served):
    done = subprocess.run(
        [*KCSTATS, "study", "agreement"],
        cwd=served.folder,
        env=os.environ | {"PREFECT_API_URL": f"{served.url}/api"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0
    assert "temporary" not in done.stderr
    assert "warning" not in done.stderr
    assert "study agreement" in {run["name"] for run in served.listed("flow_runs")}


def test_a_run_of_very_many_paths_keeps_its_status_when_its_server_is_lost(served, archive):
    archive.run({"c.csv": THREE_LABS})
    deep = archive.input.joinpath(*["long" * 50] * 3)
    archive.write({deep / "bad.csv": BAD})
    paths = [str(archive.input / "c.csv"), *[str(deep / "bad.csv")] * 800]
    assert len("".join(paths)) > 512 * 1024
    log, lock = archive.root / "log", FileLock(archive.workspace / "lake" / "lock")
    lock.acquire()
    with served.line() as line:
        environment = os.environ | {"PREFECT_API_URL": line.api}
        with started([*KCSTATS, "run", *paths], log, cwd=archive.root, env=environment) as child:
            wait_for(lambda: "Waiting for another run" in log.read_text() or child.poll(), "the flow")
            line.set("cut")
            lock.release()
            assert child.wait(60) == 1, log.read_text()  # Prefect alone retries for minutes
    for words in ("Run 2:", "does not answer", "published all the same"):
        assert words in log.read_text()
    assert "Traceback" not in log.read_text()
    assert not list(Path(os.environ["PREFECT_HOME"]).glob("kcstats-paths-*"))


def test_a_schedule_tells_of_an_outage_and_stops_during_one(served, archive):
    archive.write({"c.csv": THREE_LABS})
    log = archive.root / "log"
    command = [*KCSTATS, "schedule", "input", "--cron", "0 0 29 2 *"]
    with (
        served.line() as line,
        started(command, log, cwd=archive.root, env=os.environ | {"PREFECT_API_URL": line.api}) as child,
    ):
        wait_for(lambda: "Serving" in log.read_text(), "the schedule")
        for state, words in (("cut", "No run can start"), ("open", "answers again")):
            line.set(state)
            wait_for(lambda words=words: words in log.read_text(), words, 30)
        line.set("cut")
        child.terminate()
        assert child.wait(30) == 0  # Prefect alone takes over a minute
    assert "not paused there" in log.read_text()
    assert "Traceback" not in log.read_text()


@contextmanager
def hanging_schedule(served, archive, *options):
    """Serve a schedule whose runs hang, because the test holds the workspace's lock."""
    archive.run({"c.csv": THREE_LABS})
    log = archive.root / "log"
    command = [*KCSTATS, "schedule", "input", "--cron", "* * * * * */3", *options]
    environment = os.environ | QUICK_POLLS | {"PREFECT_API_URL": f"{served.url}/api"}
    with (
        FileLock(archive.workspace / "lake" / "lock"),
        started(command, log, cwd=archive.root, env=environment) as child,
    ):
        yield child, log


def test_a_run_that_hangs_is_ended_and_the_next_one_starts(served, archive):
    with hanging_schedule(served, archive, "--time-limit", "0.02") as (_, log):
        wait_for(
            lambda: log.read_text().count("longer than the limit of 0.02 minutes") > 1, "two runs to end"
        )
    assert "Traceback" not in log.read_text()


def test_a_run_ends_when_its_schedule_is_killed(served, archive):
    with hanging_schedule(served, archive) as (child, log):
        wait_for(lambda: "Waiting for another run" in log.read_text(), "the run to hang")
        runs = psutil.Process(child.pid).children(recursive=True)
        assert runs
        child.kill()
        wait_for(lambda: gone(runs), "the run to end", 30)
