"""The commands that publish: run, demo and study; and simulate, which feeds them."""

import json
from pathlib import Path

from kcstats.errors import InputError, WorkspaceError
from kcstats.pipeline import run as pipeline
from kcstats.pipeline.jobs import DirectRunner
from kcstats.progress import counted, say
from kcstats.resources import shipped
from kcstats.settings import Simulation, load_configuration, validated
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


def _report_on_published(workspace: str, wanted: list[str] | None) -> None:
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
    _report_on_published(workspace, None)
    return status


def study(name: str, config: str | None, workspace: str, direct: bool) -> None:
    from kcstats.studies import run as studies

    place = Workspace(workspace)
    load_configuration(config)
    if name != "parameter-space":
        if config:
            raise InputError(
                f"The study {name} uses the configuration of the last run. Give --config to `kcstats run`."
            )
        place.require_database()
    if direct:
        summary = studies.study(name, config, workspace, DirectRunner())
    else:
        from kcstats.flows import launch

        summary = launch.study(name, config, workspace)
    print(summary.text)
    _report_on_published(workspace, [])


def simulate(folder: Path, comparisons: int | None, seed: int, config: str | None) -> None:
    from kcstats.studies import simulate as simulator

    if seed < 0:
        raise InputError("--seed must be 0 or more.")
    stated = load_configuration(config).simulation.model_dump()
    settings = validated(Simulation, stated if comparisons is None else stated | {"comparisons": comparisons})
    made = simulator.simulate(folder, settings, seed)
    print(
        f"{folder} holds {counted(made.comparisons, 'synthetic comparison')}, "
        f"{counted(made.results, 'result')} and {counted(made.claims, 'CMC')}."
    )
