"""What a run leaves in Prefect: its log, an event for each claim that starts to fail, and its summary."""

import logging
from collections import defaultdict
from collections.abc import Callable
from typing import Any

from prefect import get_run_logger
from prefect.artifacts import create_markdown_artifact
from prefect.events import emit_event

from kcstats.base.terminal import printable
from kcstats.pipeline.summary import FailingClaim, Summary

CLAIM_FAILED = "kcstats.claim.failed"
_LEVELS = {"error": logging.ERROR, "warning": logging.WARNING}


def run_log() -> Callable[[str], None]:
    """Within a flow: a function that writes a message to its log, from any thread."""
    logger = get_run_logger()

    def log(message: str) -> None:
        level = _LEVELS.get(message.partition(":")[0], logging.INFO)
        logger.log(level, "%s", _encodable(message))

    return log


def record(summary: Summary, workspace: str, artifact: str) -> None:
    """Within a flow: tell the server what the run found."""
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
    """The summary and then the problems, as an operator reads them."""
    return [*summary.text.splitlines(), "", *summary.problems]


def _claim_failed(failings: list[FailingClaim], run_id: int | None, workspace: str) -> dict[str, Any]:
    """One event for a claim, related to each criterion under which it starts to fail."""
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
    """A path in a legacy encoding is no valid JSON text, and would cost the whole batch of log lines."""
    return text.encode(errors="backslashreplace").decode()
