"""The flows: a run of the archive, and a study of it.

A flow leaves three things in Prefect: its log, an event for each claim that starts to fail, and its summary.
"""

import json
import logging
import uuid
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from prefect import flow, get_run_logger
from prefect.artifacts import create_markdown_artifact
from prefect.client.schemas.objects import State
from prefect.events import emit_event
from prefect.settings import get_current_settings
from prefect.states import Completed, Failed

from kcstats.base.errors import KcstatsError
from kcstats.base.progress import counted, listening, say
from kcstats.base.shutdown import end_with_parent
from kcstats.base.terminal import printable
from kcstats.pipeline import run as pipeline
from kcstats.pipeline.summary import FailingClaim, Summary
from kcstats.report.refresh import refresh_pages
from kcstats.store.files import storage_errors, write_json

from .connection import Work, hand_over, reason_of
from .tasks import PrefectRunner, prefect_runner

REFUSED_INPUT = "RefusedInput"
CLAIM_FAILED = "kcstats.claim.failed"
_LEVELS = {"error": logging.ERROR, "warning": logging.WARNING}
_LONGEST_LIST = 100_000  # bytes of paths; a Prefect server takes only 512 kB of parameters


@flow(name="kcstats-run", persist_result=False)
def run_flow(
    paths: list[str],
    workspace: str,
    config: str | None = None,
    dask: str | None = None,
    echo: bool = False,
    allow_empty: bool = False,
    paths_file: str | None = None,
    report: bool = True,
) -> State[Any]:
    """Ingest comparisons into Parquet, analyse them, publish the DuckDB file and update the pages."""

    if echo:  # only a schedule asks for that, and starts this process
        end_with_parent()

    def work() -> Summary:
        inputs = all_paths(paths, paths_file)
        with prefect_runner(dask) as runner:
            return pipeline.run(inputs, config, workspace, runner, allow_empty=allow_empty)

    state = _final_state(work, workspace, "kcstats-summary", echo)
    if report and state.is_completed():  # this comes last, so that a slow drawing cannot hold back an alert
        with listening(run_log()):
            refresh_pages(workspace, tell=say)
    return state


@flow(name="kcstats-study", flow_run_name="study {name}", persist_result=False)
def study_flow(name: str, workspace: str, config: str | None = None) -> State[Any]:
    """Make a meta-study, and publish its tables in the workspace's database."""
    from kcstats.studies.run import study

    return _final_state(lambda: study(name, config, workspace, PrefectRunner()), workspace, "kcstats-study")


def _final_state(work: Work, workspace: str, artifact: str, echo: bool = False) -> State[Any]:
    """Do the work and record it. A user's mistake fails the flow with its message, and no traceback."""
    log = run_log()
    try:
        with listening(log):
            summary = hand_over(work)
    except KcstatsError as error:
        log(f"error: {error}")
        if echo:
            say(f"error: {error}")
        return Failed(message=str(error), data=error)
    if echo:
        say("\n".join(summary_lines(summary)))
    try:
        record(summary, str(Path(workspace).absolute()), artifact)
    except Exception as error:  # the state Failed would say that nothing was published
        say(f"warning: The run is published, but its record in Prefect is incomplete ({reason_of(error)}).")
    if summary.n_errors:
        message = f"Published, with {counted(summary.n_errors, 'error')} in the input."
        return Completed(name=REFUSED_INPUT, message=message, data=summary)
    return Completed(message="Published.", data=summary)


@contextmanager
def path_parameters(paths: list[str]) -> Iterator[dict[str, Any]]:
    """Yield the flow's parameters that name the input.

    A long list of paths goes into a file, which lasts as long as this block.
    """
    if len(json.dumps(paths)) <= _LONGEST_LIST:
        yield {"paths": paths}
        return
    file = get_current_settings().home / f"kcstats-paths-{uuid.uuid4().hex}.json"
    with storage_errors(file.parent):
        file.parent.mkdir(parents=True, exist_ok=True)
        write_json(file, paths)
    try:
        yield {"paths": [], "paths_file": str(file)}
    finally:
        file.unlink(missing_ok=True)


def all_paths(paths: list[str], paths_file: str | None) -> list[str]:
    """Return the paths that those parameters stand for."""
    if paths_file is None:
        return paths
    try:
        return [*paths, *json.loads(Path(paths_file).read_bytes())]
    except (OSError, ValueError) as error:
        raise KcstatsError(f"The list of input paths is lost ({error}). Start the command again.") from None


def run_log() -> Callable[[str], None]:
    """Return a function that writes a message to the current flow's log, from any thread."""
    logger = get_run_logger()

    def log(message: str) -> None:
        level = _LEVELS.get(message.partition(":")[0], logging.INFO)
        logger.log(level, "%s", _encodable(message))

    return log


def record(summary: Summary, workspace: str, artifact: str) -> None:
    """Tell the server what the current flow found."""
    log = run_log()
    for line in (*summary.problems, *(f"error: Refused: {printable(name)}" for name in summary.refused)):
        log(line)
    for line in summary.changes:
        log(f"Changed: {line}")
    by_claim: dict[str, list[FailingClaim]] = defaultdict(list)
    for failing in summary.failing_claims:
        by_claim[failing.cmc_id].append(failing)
    for failings in by_claim.values():
        event = _claim_failed(failings, summary.run_id, workspace)
        log(f"warning: {event['payload']['message']}")
        emit_event(CLAIM_FAILED, **event)
    log(summary.text)
    # Indented, so that Markdown shows users' text as text.
    indented = "\n".join(f"    {line}" for line in summary_lines(summary))
    create_markdown_artifact(_encodable(indented), key=artifact, description="kcstats summary")


def summary_lines(summary: Summary) -> list[str]:
    """Return the summary and then the problems, as an operator reads them."""
    return [*summary.text.splitlines(), "", *summary.problems]


def _claim_failed(failings: list[FailingClaim], run_id: int | None, workspace: str) -> dict[str, Any]:
    """Return the event for one claim, with each criterion under which it starts to fail."""
    claim = failings[0]
    criteria = [failing.criterion for failing in failings]
    message = f"The claim {claim.cmc_id} of {claim.lab} starts to fail under {', '.join(criteria)}."
    return {
        "resource": {
            "prefect.resource.id": f"kcstats.claim.{claim.cmc_id}",
            "prefect.resource.name": claim.cmc_id,
            "kcstats.lab": claim.lab or "",
            "kcstats.workspace": _encodable(workspace),
        },
        "related": [
            {"prefect.resource.id": f"kcstats.criterion.{name}", "prefect.resource.role": "criterion"}
            for name in criteria
        ],
        "payload": {
            "message": printable(message),
            "run_id": run_id,
            "scenario": claim.scenario,
            "old_verdicts": {failing.criterion: failing.old_verdict for failing in failings},
        },
    }


def _encodable(text: str) -> str:
    """Return text that JSON can hold.

    A path in an old encoding would otherwise lose a whole batch of log lines.
    """
    return text.encode(errors="backslashreplace").decode()
