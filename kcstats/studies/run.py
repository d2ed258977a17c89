"""Make a study, and publish its tables beside those of the runs."""

import json
from dataclasses import replace

from kcstats.base.errors import WorkspaceError
from kcstats.base.progress import counted, say
from kcstats.config.settings import Configuration, load_configuration, stored_configuration
from kcstats.config.studies import STUDIES
from kcstats.pipeline.jobs import Runner
from kcstats.pipeline.run import now
from kcstats.pipeline.summary import Summary
from kcstats.stats.extensions import using
from kcstats.store.lake import fresh_key
from kcstats.store.publish import publishing
from kcstats.store.state import State
from kcstats.store.workspace import Workspace
from kcstats.tables import studies
from kcstats.tables.history import RUNS


def study(name: str, config: str | None, workspace: str, runner: Runner) -> Summary:
    """Make the named study and publish its tables. Return a summary that lists them."""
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
    """Compute a study's tables, write them to the lake, and return the key of that part."""
    declared = STUDIES[name]
    compute = declared.function_in("kcstats.studies")
    if declared.needs == "nothing":
        configuration = _configuration(config, place, state)
        with using(configuration.extensions):
            frames = compute(configuration)
        run_id = None
        synthetic = True
    else:
        if not state.runs:
            raise WorkspaceError(f"There is no run in {place.root} to study. Use `kcstats run` first.")
        with place.open() as connection:
            frames = compute(connection)
            marks = connection.sql("SELECT synthetic FROM comparisons WHERE n_results > 0").pl().to_series()
        run_id = state.runs[-1].id
        has_synthetic = marks.any() and (marks.all() or not declared.prefers_real)
        synthetic = has_synthetic or declared.needs == "a simulated archive"
    row = {"study": name, "run_id": run_id, "synthetic": synthetic, "finished_at": now()}
    sizes = {table: frame.height for table, frame in frames.items()}
    key = fresh_key()
    place.lake.write(key, frames, {"rows": {studies.STUDIES.name: [row]}, "sizes": sizes})
    return key


def _configuration(config: str | None, place: Workspace, state: State) -> Configuration:
    """Return the configuration in the named file. Without one, return that of the last run or the default."""
    if config is not None or not state.runs:
        return load_configuration(config)
    (last_run,) = place.lake.facts(state.runs[-1].record)["rows"][RUNS.name]
    stored = stored_configuration(json.loads(last_run["configuration"]))
    if stored.extensions:
        # A workspace may come from someone else, so it must never decide which code runs.
        names = ", ".join(extension.name for extension in stored.extensions)
        say(f"warning: This study leaves out the extensions {names}. To study them too, give --config.")
    return stored.model_copy(update={"extensions": ()})
