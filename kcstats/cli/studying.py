"""`kcstats study`, and `kcstats simulate`, which feeds it."""

from pathlib import Path

from kcstats.base.errors import InputError
from kcstats.base.progress import counted
from kcstats.cli.running import report_on_published
from kcstats.config.sections import validated
from kcstats.config.settings import load_configuration
from kcstats.config.simulation import Simulation
from kcstats.config.studies import STUDIES
from kcstats.pipeline.jobs import DirectRunner
from kcstats.store.workspace import Workspace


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
        from kcstats.flows import launch

        summary = launch.study(name, config, workspace)
    print(summary.text)
    report_on_published(workspace, [])


def simulate(folder: Path, comparisons: int | None, seed: int, config: str | None) -> None:
    """Write a synthetic archive, and say what it holds."""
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
