"""Record an analysed run, with what it changed, and publish it."""

import json
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from kcstats.base.errors import InputError
from kcstats.base.progress import say
from kcstats.base.version import __version__
from kcstats.config.resources import code_digest, code_of
from kcstats.config.settings import Configuration
from kcstats.ingest.listing import InputTree
from kcstats.pipeline.build import Builder
from kcstats.pipeline.previous import LastInput
from kcstats.pipeline.stages import ANALYSE, INGEST, JUDGE, STAGES
from kcstats.pipeline.summary import Summary, problem_lines, summarise
from kcstats.store import sql
from kcstats.store.changes import write_changes
from kcstats.store.lake import DamagedPartError, Lake, fresh_key, part_key
from kcstats.store.publish import publishing
from kcstats.store.recovery import if_readable
from kcstats.store.schema import Schema
from kcstats.store.state import Run, State
from kcstats.store.workspace import Workspace
from kcstats.tables.claims import CMC_VERDICTS
from kcstats.tables.history import RUNS
from kcstats.tables.outcomes import SCENARIOS

_COUNTS_OF_CHANGES = ("n_verdict_changes", "n_cmc_verdict_changes")


@dataclass(frozen=True)
class Analysed:
    """A run whose parts are all in the lake."""

    builder: Builder
    configuration: Configuration
    listing: InputTree
    last: LastInput
    row: dict[str, Any]  # what is known of its row in `runs`

    @property
    def batches(self) -> list[list[str]]:
        """Each analysis, after the part with its results."""
        read = self.builder.keys(INGEST)
        return [[read[part.batch or 0], part.key] for part in self.builder.made if part.stage is ANALYSE]


def scenario_rows(configuration: Configuration) -> list[dict[str, Any]]:
    """The rows of `scenarios`."""
    rows = []
    for position, (name, settings) in enumerate(configuration.resolved()["scenarios"].items(), 1):
        thresholds = settings.pop("thresholds")
        row = {"scenario": name, "position": position, "settings": json.dumps(settings)}
        for key, value in thresholds.items():
            row[key if key in SCENARIOS.names else f"{key}_threshold"] = value
        rows.append(row)
    return rows


def publish_run(place: Workspace, state: State, run: Analysed) -> Summary:
    """Call it within `place.turn()`."""
    lake, parts = place.lake, run.builder.keys()
    counts: Counter[str] = Counter()
    for key in parts:
        counts.update(lake.facts(key).get("counts", {}))
    if not counts["n_results"] and not counts["n_cmcs"]:
        problems = "\n".join(problem_lines(lake, parts))
        raise InputError(f"Nothing could be read, so nothing was published.\n{problems}")
    say("Publishing the database ...")
    schema, scenarios = Schema.declared(), {"rows": {SCENARIOS.name: scenario_rows(run.configuration)}}
    for key, facts in ((schema.key, schema.as_json), (part_key("scenarios", scenarios), scenarios)):
        parts.append(key)
        if not lake.has(key):
            lake.write(key, {}, facts)
    run_id = state.runs[-1].id + 1 if state.runs else 1
    changes, changed = _changes(place, state, run, run_id)
    row = {"run_id": run_id, **run.row, **counts, **changed, **_count_files(lake, run), **_provenance(run)}
    record = {
        "rows": {RUNS.name: [row]},
        "parts": parts,
        "schema": schema.key,
        "batches": run.batches,
        "root": run.listing.root,
        "links": run.listing.links,
    }
    recorded = Run(run_id, fresh_key(), changes)
    lake.write(recorded.record, {}, record)
    with publishing(place, state, replace(state, runs=[*state.runs, recorded])) as connection:
        return summarise(connection, row, _headline(lake, run), place.database)


def _provenance(run: Analysed) -> dict[str, str]:
    libraries: dict[str, str] = {}
    for module in (sql.__name__, *(stage.source for stage in STAGES.values())):
        libraries |= code_of(module).libraries
    return {
        "version": __version__,
        "configuration": json.dumps(run.configuration.resolved()),
        "code_digest": code_digest(),
        "libraries": json.dumps(libraries, sort_keys=True),
    }


def _count_files(lake: Lake, run: Analysed) -> dict[str, int | None]:
    hashes = {item for key in run.builder.keys(INGEST) for item in lake.facts(key)["hashes"].items()}
    if run.last.hashes is None:
        return {"n_files": len(hashes), "n_files_changed": None}
    changed = {path for path, _ in hashes ^ run.last.hashes.items()}
    return {"n_files": len(hashes), "n_files_changed": len(changed)}


def _headline(lake: Lake, run: Analysed) -> dict[str, list[int]]:
    """The first scenario's counts of each verdict, by criterion."""
    first = next(iter(run.configuration.scenarios))
    keys = {part.key for part in run.builder.made if part.stage is ANALYSE and part.scenario == first}
    each = [lake.facts(key)["verdicts"] for key in keys]
    return {
        name: [sum(counts) for counts in zip(*(batch[name] for batch in each), strict=True)]
        for name in each[0]
    }


def _changes(
    place: Workspace, state: State, run: Analysed, run_id: int
) -> tuple[str | None, dict[str, int | None]]:
    """The part with the changed verdicts, if any, and their counts for `runs`."""
    lake = place.lake
    if not state.runs:
        return None, dict.fromkeys(_COUNTS_OF_CHANGES, 0)
    old: list[str] | Path
    new = run.builder.keys(INGEST, ANALYSE, JUDGE)
    try:
        old, new = _differing_parts(lake, state.runs[-1], run)
    except DamagedPartError as error:
        lost = f"warning: {error} Run {run_id - 1} cannot be rebuilt unless it is restored from a backup"
        if not _holds_run(place.database, run_id - 1):
            say(f"{lost}, and this run's changes are not recorded.")
            return None, dict.fromkeys(_COUNTS_OF_CHANGES)
        say(f"{lost}. Its verdicts are taken from the database.")
        old = place.database
    if not old and not new:
        return None, dict.fromkeys(_COUNTS_OF_CHANGES, 0)
    key = part_key("changes", state.runs[-1].record, code_of(write_changes.__module__).digest, str(old), new)
    if not lake.has(key):
        with place.noticing_damage():
            write_changes(lake, key, run_id, old, new)
    counts = lake.facts(key)["counts"]
    return key if any(counts.values()) else None, counts


def _differing_parts(lake: Lake, last: Run, run: Analysed) -> tuple[list[str], list[str]]:
    """Those of the last run and of this one. Only they can hold a changed verdict."""
    last_parts, parts = set(last.parts(lake)), set(run.builder.keys())

    def own(batches: list[list[str]], judged: list[str], shared: set[str]) -> list[str]:
        analyses = (key for pair in batches if pair[1] not in shared for key in pair)
        return list(dict.fromkeys([*analyses, *(key for key in judged if key not in shared)]))

    old = own(
        lake.facts(last.record)["batches"], lake.holding(sorted(last_parts - parts), CMC_VERDICTS), parts
    )
    for key in old:
        lake.require(key)
    return old, own(run.batches, run.builder.keys(JUDGE), last_parts)


def _holds_run(database: Path, run_id: int) -> bool:
    with if_readable(database), sql.connect(database, read_only=True) as connection:
        return connection.execute("SELECT max(run_id) FROM _store.runs").fetchall() == [(run_id,)]
    return False
