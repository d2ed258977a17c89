"""Servers that refuse, stay silent or never start. None of them is Prefect's."""

import subprocess
import sys
from concurrent.futures import Future

import pytest

from kcstats.base.errors import KcstatsError
from kcstats.pipeline.summary import Summary
from tests.flows.servers import Line, answering
from tests.processes import free_port
from tests.support import THREE_LABS

pytestmark = pytest.mark.xdist_group("prefect")  # where Prefect is imported anyway


@pytest.fixture
def settings(monkeypatch):
    """Prefect's `temporary_settings` by name. Prefect is imported late, once it has its private home."""
    import kcstats.flows.launch  # noqa: F401  (it turns telemetry off)

    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    monkeypatch.setattr("kcstats.flows.connection.abandon_threads", lambda: None)
    prefect = pytest.importorskip("prefect.settings")
    return lambda **values: prefect.temporary_settings({getattr(prefect, k): v for k, v in values.items()})


@pytest.mark.parametrize(
    ("status_of", "words"),
    [
        (lambda path: 200 if path.endswith("/health") else 401, "PREFECT_API_AUTH_STRING"),
        (lambda path: 404, "usually ends in /api"),
        (lambda path: 503, "does not answer (HTTP 503"),
    ],
)
def test_a_server_that_cannot_be_used_gets_one_line(archive, settings, status_of, words):
    archive.write({"c.csv": THREE_LABS})
    with answering(status_of) as (url, _), settings(PREFECT_API_URL=f"{url}/api"):
        for arguments in (["run"], ["schedule", "--cron", "0 2 * * *"]):
            done = archive.command(*arguments, archive.input)
            assert done.status == 2, done.err
            assert words in done.err, done.err
            assert done.err.count("\n") == 1, done.err
    assert not archive.database.exists()


def test_a_server_that_answers_but_takes_no_flow(archive, settings):
    archive.write({"c.csv": THREE_LABS})
    with (
        answering(lambda path: 200 if path.endswith("/hello") else 418) as (url, _),
        settings(PREFECT_API_URL=f"{url}/api"),
    ):
        done = archive.command("run", archive.input)
    assert done.status == 2
    assert "did not start the flow" in done.err
    assert "Traceback" not in done.err


def test_a_silent_server_is_not_waited_for(settings, monkeypatch):
    from kcstats.flows import connection

    monkeypatch.setattr(connection, "_SECONDS_FOR_AN_ANSWER", 0.2)
    monkeypatch.setattr(connection, "_SECONDS_BETWEEN_CHECKS", 0.01)
    with answering(lambda path: 200) as (url, _), Line(int(url.rpartition(":")[2])) as line:
        line.set("silenced")
        with settings(PREFECT_API_URL=line.api.replace("//", "//user:secret@")):
            fault = connection.wait_while_server_answers(Future(), seconds=60)
    assert "does not answer within" in fault
    assert "secret" not in fault


def test_our_server_reads_no_standard_input_and_has_a_time_to_start(settings, monkeypatch):
    from kcstats.flows import server

    start, children = subprocess.Popen, []

    def hanging(command, **options):
        assert options["stdin"] == subprocess.DEVNULL
        children.append(start([sys.executable, "-c", "import time; time.sleep(60)"], **options))
        return children[0]

    monkeypatch.setattr(server.subprocess, "Popen", hanging)
    with (
        settings(PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS=1),
        pytest.raises(KcstatsError, match="not up after 1 s"),
        server.prefect_server(port=free_port()),
    ):
        pass
    assert children[0].poll() is not None


def test_on_windows_our_server_gets_a_process_group(settings, monkeypatch):
    from kcstats.flows import server

    with monkeypatch.context() as patch:
        patch.setattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0x200, raising=False)
        patch.setattr(sys, "platform", "win32")
        options = server._ignoring_ctrl_c()
    assert options == {"creationflags": 0x200}


def test_a_record_that_fails_leaves_a_published_run_completed(settings, monkeypatch, capsys):
    from kcstats.flows import run

    def refusing(*arguments):
        raise ConnectionError("refused")

    monkeypatch.setattr(run, "run_log", lambda: print)
    monkeypatch.setattr(run, "record", refusing)
    state = run._final_state(lambda: Summary("Run 1", [], 0), "workspace", "artifact")
    assert state.name == "Completed"
    assert "incomplete (refused)" in capsys.readouterr().err
