"""The flows: a run of the archive, and a study of it."""

from collections.abc import Callable
from typing import Any

from prefect import flow
from prefect.artifacts import create_markdown_artifact
from prefect.client.schemas.objects import State
from prefect.states import Completed, Failed

from kcstats.base.errors import KcstatsError
from kcstats.base.progress import counted, say
from kcstats.pipeline import run as pipeline
from kcstats.pipeline.summary import Summary

from .tasks import PrefectRunner, prefect_runner

REFUSED_INPUT = "RefusedInput"


def _reported(work: Callable[[], Summary], artifact: str, echo: bool = False) -> State[Any]:
    """A user's mistake fails the flow with its message, and no traceback."""
    try:
        summary = work()
    except KcstatsError as error:
        if echo:
            say(f"error: {error}")
        return Failed(message=str(error), data=error)
    lines = [*summary.text.splitlines(), "", *summary.problems]
    if echo:
        say("\n".join(lines))
    # Indented, so that Markdown shows users' text as text.
    create_markdown_artifact(
        "\n".join(f"    {line}" for line in lines), key=artifact, description="kcstats summary"
    )
    if summary.n_errors:
        return Completed(
            name=REFUSED_INPUT,
            message=f"Published, with {counted(summary.n_errors, 'error')} in the input.",
            data=summary,
        )
    return Completed(message="Published.", data=summary)


@flow(name="kcstats-run", persist_result=False)
def run_flow(
    paths: list[str], workspace: str, config: str | None = None, dask: str | None = None, echo: bool = False
) -> State[Any]:
    """Ingest comparisons into Parquet, analyse them, and publish the DuckDB file."""

    def work() -> Summary:
        with prefect_runner(dask) as runner:
            return pipeline.run(paths, config, workspace, runner)

    return _reported(work, "kcstats-summary", echo)


@flow(name="kcstats-study", flow_run_name="study {name}", persist_result=False)
def study_flow(name: str, workspace: str, config: str | None = None) -> State[Any]:
    """Make a meta-study, and publish its tables in the workspace's database."""
    from kcstats.studies.run import study

    return _reported(lambda: study(name, config, workspace, PrefectRunner()), "kcstats-study")
