"""The commands that do the long work: `run`, `schedule`, `study` and `simulate`."""

from pathlib import Path

from kcstats.base.errors import InputError
from kcstats.base.progress import counted, say
from kcstats.config.sections import validated
from kcstats.config.settings import load_configuration
from kcstats.config.simulation import Simulation
from kcstats.config.studies import STUDIES
from kcstats.flows import launch
from kcstats.flows.request import RunRequest, Timetable
from kcstats.pipeline import run as pipeline
from kcstats.pipeline.jobs import DirectRunner
from kcstats.report.refresh import refresh_pages, report_on_published
from kcstats.store.workspace import Workspace


def run(request: RunRequest, direct: bool) -> int:
    """Publish a run, print its summary, bring the pages up to date, and return the exit status."""
    if direct and request.dask:
        raise InputError("--dask runs through Prefect, so it does not go with --direct. Choose one.")
    if direct:
        summary = pipeline.run(
            request.paths, request.config, request.workspace, DirectRunner(), allow_empty=request.allow_empty
        )
    else:
        pipeline.prepare(request.paths, request.config, request.workspace)
        summary = launch.run(request)
    for line in summary.problems:
        say(line)
    print(summary.text)
    if request.report:
        refresh_pages(request.workspace)
    return 1 if summary.n_errors else 0


def schedule(request: RunRequest, timetable: Timetable, port: int) -> None:
    """Run on a schedule, after checking that the paths and the configuration can be used."""
    if not timetable.minutes_allowed > 0:
        raise InputError("--time-limit must be a number of minutes above 0.")
    pipeline.prepare(request.paths, request.config, request.workspace)
    launch.schedule(request, timetable, port)


def study(name: str, config: str | None, workspace: str, direct: bool) -> None:
    """Make a study, publish its tables and draw its page."""
    from kcstats.studies import run as studies

    place = Workspace(workspace)
    load_configuration(config)
    if STUDIES[name].needs != "nothing":
        if config:
            raise InputError(
                f"The study {name} uses the configuration of the last run. Give --config to `kcstats run`."
            )
        place.require_database()
    if direct:
        summary = studies.study(name, config, workspace, DirectRunner())
    else:
        summary = launch.study(name, config, workspace)
    print(summary.text)
    report_on_published(workspace, [])


def simulate(folder: Path, like: Path | None, comparisons: int | None, seed: int, config: str | None) -> None:
    """Write a synthetic archive, and say what it holds."""
    from kcstats.studies import simulate as simulator
    from kcstats.studies.like import simulate_like

    if seed < 0:
        raise InputError("--seed must be 0 or more.")
    configuration = load_configuration(config)
    stated = configuration.simulation.model_dump()
    settings = validated(Simulation, stated if comparisons is None else stated | {"comparisons": comparisons})
    if like is None:
        made = simulator.simulate(folder, settings, seed)
    else:
        made = simulate_like(folder, like, configuration, settings, seed)
    print(
        f"{folder} holds {counted(made.comparisons, 'synthetic comparison')}, "
        f"{counted(made.results, 'result')} and {counted(made.claims, 'CMC')}."
    )
