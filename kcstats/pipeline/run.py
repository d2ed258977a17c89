"""The main job: files to Parquet to statistics to DuckDB."""

import json
import threading
from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path

from kcstats.base.errors import InputChangedError, InputError
from kcstats.base.progress import say
from kcstats.base.retries import retried
from kcstats.config.settings import Configuration, load_configuration
from kcstats.ingest.discover import bundled
from kcstats.ingest.listing import list_input
from kcstats.pipeline.build import Builder
from kcstats.pipeline.jobs import Runner
from kcstats.pipeline.previous import last_input, require_shares, require_shares_as_read
from kcstats.pipeline.record import Analysed, publish_run
from kcstats.pipeline.stages import INGEST
from kcstats.pipeline.summary import Summary
from kcstats.store.lake import DamagedPartError
from kcstats.store.schema import Schema, empty_database
from kcstats.store.state import State
from kcstats.store.workspace import Workspace

_ATTEMPTS = 3  # at reading an archive that people are editing


def now() -> str:
    """The time in UTC, as tables hold it."""
    return datetime.now(UTC).replace(tzinfo=None).isoformat(" ")


def prepare(paths: Sequence[str], config: str | None, workspace: str) -> tuple[Configuration, Workspace]:
    """The mistakes that need no waiting for."""
    configuration, place = load_configuration(config), Workspace(workspace)
    if any(Path(path).resolve() == place.root.resolve() for path in paths):
        raise InputError(f"{workspace} cannot be both the input and the workspace. Name another --workspace.")
    list_input(paths, allow_dangling=True)
    return configuration, place


def run(
    paths: Sequence[str], config: str | None, workspace: str, runner: Runner, *, allow_empty: bool = False
) -> Summary:
    """Publish the next run. With `allow_empty`, a path that has lost all its input is no mistake."""
    configuration, place = prepare(paths, config, workspace)
    with place.turn() as state:
        if not place.database.exists():
            threading.Thread(target=empty_database, args=[Schema.declared()]).start()
        for _ in range(_ATTEMPTS - 1):
            try:
                return _attempt(paths, configuration, place, state, runner, allow_empty)
            except InputChangedError:
                say("A file changed while it was being read. Looking again ...")
            except DamagedPartError:
                say("A part of the lake was damaged during this run. Looking again ...")
        return _attempt(paths, configuration, place, state, runner, allow_empty)


def _attempt(
    paths: Sequence[str],
    configuration: Configuration,
    place: Workspace,
    state: State,
    runner: Runner,
    allow_empty: bool,
) -> Summary:
    started_at = now()
    place.lake.forget()
    listing, last = list_input(paths, allow_dangling=allow_empty), last_input(place, state)
    bundles = bundled(listing)
    if not allow_empty:
        require_shares(listing, last)
    builder = Builder(place.lake, configuration.resolved(), runner)
    builder.read(bundles, last.ties)
    if not allow_empty:
        require_shares_as_read(listing, last, place.lake, builder.keys(INGEST))
    builder.analyse()
    row = {"started_at": started_at, "finished_at": now(), "inputs": json.dumps(list(paths))}
    analysed = Analysed(builder, configuration, listing, last, row)
    return runner.call("publish", lambda: retried(lambda: publish_run(place, state, analysed), place.root))
