"""The flows: a run of the archive, and a study of it."""

from pathlib import Path
from typing import Any

from prefect import flow
from prefect.client.schemas.objects import State
from prefect.states import Completed, Failed

from kcstats.base.errors import KcstatsError
from kcstats.base.progress import counted, listening, say
from kcstats.pipeline import run as pipeline
from kcstats.pipeline.summary import Summary

from .connection import reason_of
from .handover import Work, hand_over
from .path_lists import all_paths
from .record import record, run_log, summary_lines
from .tasks import PrefectRunner, prefect_runner

REFUSED_INPUT = "RefusedInput"


@flow(name="kcstats-run", persist_result=False)
def run_flow(
    paths: list[str],
    workspace: str,
    config: str | None = None,
    dask: str | None = None,
    echo: bool = False,
    allow_empty: bool = False,
    paths_file: str | None = None,
) -> State[Any]:
    """Ingest comparisons into Parquet, analyse them, and publish the DuckDB file."""

    def work() -> Summary:
        inputs = all_paths(paths, paths_file)
        with prefect_runner(dask) as runner:
            return pipeline.run(inputs, config, workspace, runner, allow_empty=allow_empty)

    return _final_state(work, workspace, "kcstats-summary", echo)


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
