"""Make a study, and publish its tables beside those of the runs."""

import json
from dataclasses import replace

from kcstats.base.errors import WorkspaceError
from kcstats.base.progress import counted, say
from kcstats.config.settings import Configuration, load_configuration
from kcstats.config.studies import STUDIES, module_of
from kcstats.pipeline.jobs import Runner
from kcstats.pipeline.run import now
from kcstats.pipeline.summary import Summary
from kcstats.store.lake import fresh_key
from kcstats.store.publish import publishing
from kcstats.store.state import State
from kcstats.store.workspace import Workspace
from kcstats.tables import studies
from kcstats.tables.history import RUNS


def study(name: str, config: str | None, workspace: str, runner: Runner) -> Summary:
    """The summary lists the study's tables."""
    place = Workspace(workspace)
    with place.turn() as state:
        say(f"Studying {name} ...")
        key = runner.call(f"study {name}", lambda: _compute(name, config, place, state))

        def publish() -> None:
            with publishing(place, state, replace(state, studies=state.studies | {name: key})):
                pass

        runner.call("publish", publish)
    tables = (f"  {table}: {counted(n, 'row')}" for table, n in place.lake.facts(key)["sizes"].items())
    return Summary("\n".join([f"The study {name} is in {place.database}:", *tables]), [], 0)


def _compute(name: str, config: str | None, place: Workspace, state: State) -> str:
    row: dict[str, object] = {"study": name, "run_id": None, "synthetic": True}
    compute, needs = module_of(name, "kcstats.studies").compute, STUDIES[name].needs
    if needs != "nothing":
        if not state.runs:
            raise WorkspaceError(f"There is no run in {place.root} to study. Use `kcstats run` first.")
        with place.open() as connection:
            frames = compute(connection)
            synthetic = connection.execute("SELECT bool_or(synthetic) FROM comparisons").fetchall()[0][0]
        row |= {"run_id": state.runs[-1].id, "synthetic": bool(synthetic) or needs == "a simulated archive"}
    else:
        configuration = load_configuration(config)
        if config is None and state.runs:
            (last,) = place.lake.facts(state.runs[-1].record)["rows"][RUNS.name]
            configuration = Configuration(**json.loads(last["configuration"]))
        frames = compute(configuration)
    key = fresh_key()
    sizes = {table: frame.height for table, frame in frames.items()}
    place.lake.write(
        key, frames, {"rows": {studies.STUDIES.name: [row | {"finished_at": now()}]}, "sizes": sizes}
    )
    return key
