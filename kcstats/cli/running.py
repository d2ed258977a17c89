"""`kcstats run` and `kcstats demo`."""

import json

from kcstats.base.errors import InputError, WorkspaceError
from kcstats.base.progress import say
from kcstats.config.resources import shipped
from kcstats.pipeline import run as pipeline
from kcstats.pipeline.jobs import DirectRunner
from kcstats.store.workspace import Workspace

_DEMO_QUESTIONS = {
    "Which results of CCM.FF-K5.a fail?": "SELECT * FROM ({failures}) WHERE comparison = 'CCM.FF-K5.a'",
    "Which results pass |En| <= 1 without being tested?": "{untested-passes} LIMIT 5",
    "Does CCM.FF-K5.a support the labs' claims?": (
        "SELECT cmc_id, verdict, n_pass, n_fail, consumer_risk FROM cmc_verdicts "
        "WHERE scenario = 'declared' AND criterion = 'A' ORDER BY cmc_id"
    ),
}


def run(paths: list[str], config: str | None, workspace: str, direct: bool, dask: str | None) -> int:
    if direct and dask:
        raise InputError("--dask runs through Prefect, so it does not go with --direct. Choose one.")
    if direct:
        summary = pipeline.run(paths, config, workspace, DirectRunner())
    else:
        from kcstats.flows import launch

        pipeline.prepare(paths, config, workspace)
        summary = launch.run(paths, config, workspace, dask)
    for line in summary.problems:
        say(line)
    print(summary.text)
    return 1 if summary.n_errors else 0


def report_on_published(workspace: str, wanted: list[str] | None) -> None:
    """A failure here must not give exit status 2, which says that the database is untouched."""
    from kcstats.report.site import write_reports

    try:
        print(write_reports(workspace, wanted))
    except WorkspaceError as error:
        say(f"warning: The tables are published, but `kcstats report` must still write the pages. {error}")


def demo(workspace: str, direct: bool) -> int:
    from kcstats.cli.querying import query
    from kcstats.store.queries import named_queries

    place, data = Workspace(workspace), str(shipped("data") / "comparisons")
    if runs := place.state().runs:
        (last,) = place.lake.facts(runs[-1].record)["rows"]["runs"]
        if json.loads(last["inputs"]) != [data]:
            raise InputError(
                f"{workspace} holds a run of your own, which the demo would replace. "
                "Name another --workspace."
            )
    status = run([data], None, workspace, direct, None)
    for question, sql in _DEMO_QUESTIONS.items():
        print(f"\n{question}")
        query(sql.format_map(named_queries()), workspace, "table")
    print()
    report_on_published(workspace, None)
    return status
