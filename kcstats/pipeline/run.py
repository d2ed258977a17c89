"""The main job: files to Parquet to statistics to DuckDB."""

import json
import uuid
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from kcstats.base.errors import InputChangedError, InputError
from kcstats.base.progress import say
from kcstats.base.version import __version__
from kcstats.config.settings import Configuration, load_configuration
from kcstats.ingest.discover import discover, locate
from kcstats.pipeline.build import Builder, Built
from kcstats.pipeline.jobs import Runner
from kcstats.pipeline.summary import Summary, problem_lines, summarise
from kcstats.store.changes import write_changes
from kcstats.store.lake import Lake, key_of
from kcstats.store.publish import publishing
from kcstats.store.workspace import Run, State, Workspace
from kcstats.tables.history import RUNS
from kcstats.tables.outcomes import SCENARIOS

_ATTEMPTS = 3  # at reading an archive that people are editing


def now() -> str:
    return datetime.now(UTC).replace(tzinfo=None).isoformat(" ")


def prepare(paths: Sequence[str], config: str | None, workspace: str) -> tuple[Configuration, Workspace]:
    """The mistakes that need no waiting for."""
    configuration, place = load_configuration(config), Workspace(workspace)
    if any(Path(path).resolve() == place.root.resolve() for path in paths):
        raise InputError(f"{workspace} cannot be both the input and the workspace. Name another --workspace.")
    locate(paths)
    return configuration, place


def run(paths: Sequence[str], config: str | None, workspace: str, runner: Runner) -> Summary:
    configuration, place = prepare(paths, config, workspace)
    with place.turn() as state:
        row: dict[str, Any] = {"started_at": now(), "inputs": json.dumps(list(paths))}
        builder = Builder(place.lake, configuration.resolved(), runner)
        for attempt in range(1, _ATTEMPTS + 1):
            try:
                built = builder.build(discover(paths))
                break
            except InputChangedError:
                if attempt == _ATTEMPTS:
                    raise
                say("A file changed while it was being read. Looking again ...")
        return runner.call("publish", lambda: _publish(place, state, built, configuration, row))


def scenario_rows(configuration: Configuration) -> list[dict[str, Any]]:
    rows = []
    for position, (name, settings) in enumerate(configuration.resolved()["scenarios"].items(), 1):
        thresholds = settings.pop("thresholds")
        row = {"scenario": name, "position": position, "settings": json.dumps(settings)}
        rows.append(row | thresholds | {f"{key}_threshold": value for key, value in thresholds.items()})
    return rows


def _publish(
    place: Workspace, state: State, built: Built, configuration: Configuration, row: dict[str, Any]
) -> Summary:
    lake = place.lake
    counts: Counter[str] = Counter()
    for key in built.parts:
        counts.update(lake.facts(key)["counts"])
    if not counts["n_results"] and not counts["n_cmcs"]:
        problems = "\n".join(problem_lines(lake, built.parts))
        raise InputError(f"Nothing could be read, so nothing was published.\n{problems}")
    say("Publishing the database ...")
    scenarios = key_of("scenarios", __version__, scenario_rows(configuration))
    if not lake.has(scenarios):
        lake.write(scenarios, {}, {"rows": {SCENARIOS.name: scenario_rows(configuration)}})
    run_id = state.runs[-1].id + 1 if state.runs else 1
    changes, changed = _changes(lake, state, built, run_id)
    row = (
        row
        | counts
        | changed
        | {
            "run_id": run_id,
            "finished_at": now(),
            "version": __version__,
            "configuration": json.dumps(configuration.resolved()),
            "n_files": sum(len(lake.facts(ingested)["hashes"]) for ingested, _ in built.batches),
        }
    )
    record = uuid.uuid4().hex[:30]
    lake.write(
        record, {}, {"rows": {RUNS.name: [row]}, "batches": built.batches, "parts": [*built.parts, scenarios]}
    )
    with publishing(
        place, state, replace(state, runs=[*state.runs, Run(run_id, record, changes)])
    ) as connection:
        return summarise(connection, row, place.database)


def _changes(lake: Lake, state: State, built: Built, run_id: int) -> tuple[str | None, dict[str, int | None]]:
    """The part with the changed verdicts, and the counts for `runs`.

    Only batches that differ are compared.
    """
    before = lake.facts(state.runs[-1].record)["batches"] if state.runs else []
    gone = [pair for pair in before if pair not in built.batches]
    come = [pair for pair in built.batches if pair not in before]
    if not all(lake.has(key) for pair in gone for key in pair):
        say("Parts of the last run are missing from the lake, so this run's changes are not recorded.")
        return None, {"n_files_changed": None, "n_verdict_changes": None}
    old, new = (
        {item for ingested, _ in pairs for item in lake.facts(ingested)["hashes"].items()}
        for pairs in (gone, come)
    )
    counts: dict[str, int | None] = {
        "n_files_changed": len({path for path, _ in old ^ new}),
        "n_verdict_changes": 0,
    }
    if not state.runs or not (gone or come):
        return None, counts
    key = key_of("changes", run_id, gone, come)
    if not lake.has(key):
        write_changes(
            lake, key, run_id, *([part for pair in pairs for part in pair] for pairs in (gone, come))
        )
    return key, counts | {"n_verdict_changes": lake.facts(key)["count"]}
