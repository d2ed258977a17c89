"""The main job: from files to Parquet, to statistics, and to DuckDB.

A run lists the input, has the stages make their parts, finds the verdicts that changed, and publishes.

Its *fingerprint* is a hash of the files, the configuration, the code and the libraries. If that is the same
as in the last run, and the lake is undamaged, no stage can give anything new. The run is then only recorded.
"""

import json
import threading
from collections import Counter
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any

from kcstats.base.errors import InputChangedError, InputError
from kcstats.base.progress import say
from kcstats.base.retries import retried
from kcstats.base.version import __version__
from kcstats.config.resources import code_digest, code_of
from kcstats.config.settings import Configuration, load_configuration
from kcstats.ingest.discover import bundled, list_input
from kcstats.pipeline.build import Builder, identity
from kcstats.pipeline.jobs import Runner
from kcstats.pipeline.last_input import (
    LastInput,
    last_input,
    require_input_still_there,
    require_tables_still_there,
)
from kcstats.pipeline.stages import ANALYSE, INGEST, JUDGE, STAGES
from kcstats.pipeline.summary import Summary, problem_lines, summarise
from kcstats.stats.extensions import Extension, described_in, in_use, using, with_extensions
from kcstats.store import sql
from kcstats.store.changes import Side, write_changes
from kcstats.store.files import without_seal
from kcstats.store.lake import DamagedPartError, Facts, Lake, fresh_key, part_key
from kcstats.store.publish import add_run_in_place, publishing
from kcstats.store.schema import Schema, empty_database, require_usable_names
from kcstats.store.state import Run, State, if_readable
from kcstats.store.workspace import Workspace
from kcstats.tables.claims import CMC_VERDICTS
from kcstats.tables.history import CHANGES, RUNS
from kcstats.tables.outcomes import SCENARIOS

_ATTEMPTS = 3  # at reading an archive that people are editing
_COUNTS_OF_CHANGES = [f"n_{table.name}" for table in CHANGES]


@dataclass(frozen=True)
class _AnalysedRun:
    """A run whose parts are all in the lake, and which is not yet published."""

    builder: Builder
    configuration: Configuration
    last: LastInput
    record: Facts  # what is known of its record in the lake
    row: dict[str, Any]  # what is known of its row in `runs`


def now() -> str:
    """Return the time in UTC, as the tables hold it."""
    return datetime.now(UTC).replace(tzinfo=None).isoformat(" ")


def prepare(paths: Sequence[str], config: str | None, folder: str) -> tuple[Configuration, Workspace]:
    """Return the configuration and the workspace.

    Simple mistakes are found here, before the user has waited for a server or for another run.
    """
    configuration, workspace = load_configuration(config), Workspace(folder)
    require_usable_names(configuration.extensions)
    if any(Path(path).resolve() == workspace.root.resolve() for path in paths):
        raise InputError(f"{folder} cannot be both the input and the workspace. Name another --workspace.")
    list_input(paths, allow_dangling=True)
    return configuration, workspace


def run(
    paths: Sequence[str], config: str | None, folder: str, runner: Runner, *, allow_empty: bool = False
) -> Summary:
    """Publish the next run, and return its summary.

    With `allow_empty`, a path that has lost all its input is no mistake.
    """
    configuration, workspace = prepare(paths, config, folder)
    with using(configuration.extensions), workspace.turn() as state:
        if not workspace.database.exists():
            threading.Thread(target=empty_database, args=[Schema.declared()]).start()
        for _ in range(_ATTEMPTS - 1):
            try:
                return _attempt(paths, configuration, workspace, state, runner, allow_empty)
            except InputChangedError:
                say("A file changed while it was being read. Looking again ...")
            except DamagedPartError:
                say("A part of the lake was damaged during this run. Looking again ...")
        return _attempt(paths, configuration, workspace, state, runner, allow_empty)


def _attempt(
    paths: Sequence[str],
    configuration: Configuration,
    workspace: Workspace,
    state: State,
    runner: Runner,
    allow_empty: bool,
) -> Summary:
    """Read, analyse and publish the input as it is at this moment."""
    started_at = now()
    workspace.lake.forget()
    listing, last = list_input(paths, allow_dangling=allow_empty), last_input(workspace, state)
    with ThreadPoolExecutor(1) as background:  # hashing lets other threads run
        last_is_whole = background.submit(_last_run_is_whole, workspace.lake, state)
        bundles = bundled(listing)
    if not allow_empty:
        require_input_still_there(listing, last)
    provenance = _provenance(configuration)
    files = [identity(file) for bundle in bundles for file in bundle]
    record = {
        "root": listing.root,
        "links": listing.links,
        "fingerprint": part_key(provenance, _stage_digests(), Schema.declared().key, files),
    }
    row: dict[str, Any] = {"started_at": started_at, "inputs": json.dumps(list(paths)), **provenance}

    last_record = workspace.lake.facts(state.runs[-1].record) if last_is_whole.result() else {}
    if last_record.get("fingerprint") == record["fingerprint"]:
        row |= {"finished_at": now(), "n_files_changed": 0, **dict.fromkeys(_COUNTS_OF_CHANGES, 0)}
        row = last_record["rows"][RUNS.name][0] | row
        publish = partial(_publish, workspace, state, last_record | record, row, None, is_unchanged=True)
    else:
        builder = Builder(workspace.lake, configuration.resolved(), runner)
        builder.build(bundles, last.ties)
        if not allow_empty:
            require_tables_still_there(listing, last, workspace.lake, builder.keys(INGEST))
        analysed = _AnalysedRun(builder, configuration, last, record, row | {"finished_at": now()})
        publish = partial(_record_and_publish, workspace, state, analysed)
    return runner.call("publish", partial(retried, with_extensions(publish), workspace.root))


def _last_run_is_whole(lake: Lake, state: State) -> bool:
    """Test all parts of the last run. A run that changes little reuses most of them."""
    try:
        return bool(state.runs) and all(map(lake.has, state.current(lake)))
    except DamagedPartError:
        return False


def _stage_digests() -> list[str]:
    """Return the digest of each stage's code, which covers its data files too."""
    return [code_of(stage.source).digest for stage in STAGES.values()]


def scenario_rows(configuration: Configuration) -> list[dict[str, Any]]:
    """Return the rows of the table `scenarios`."""
    rows = []
    for position, (name, settings) in enumerate(configuration.resolved()["scenarios"].items(), 1):
        thresholds = settings.pop("thresholds")
        row = {"scenario": name, "position": position, "settings": json.dumps(settings)}
        for key, value in thresholds.items():
            row |= {column: value for column in (key, f"{key}_threshold") if column in SCENARIOS.names}
        rows.append(row | {"thresholds": json.dumps(thresholds)})
    return rows


def _record_and_publish(workspace: Workspace, state: State, run: _AnalysedRun) -> Summary:
    """Record the run with what it changed, and publish it. Call this within `workspace.turn()`."""
    lake, parts = workspace.lake, run.builder.keys()
    counts: Counter[str] = Counter()
    for key in parts:
        counts.update(lake.facts(key).get("counts", {}))
    if not counts["n_results"] and not counts["n_cmcs"]:
        problems = "\n".join(problem_lines(lake, parts))
        raise InputError(f"Nothing could be read, so nothing was published.\n{problems}")
    schema = Schema.declared()
    scenarios = {"rows": {SCENARIOS.name: scenario_rows(run.configuration)}}
    for key, facts in {schema.key: schema.as_json, part_key("scenarios", scenarios): scenarios}.items():
        parts.append(key)
        if not lake.has(key):
            lake.write(key, {}, facts)
    changes, changed = _changes(workspace, state, run)
    row = {**run.row, **counts, **changed, **_count_files(lake, run)}
    record = run.record | {
        "parts": parts,
        "schema": schema.key,
        "batches": run.builder.analyses(),
        "verdicts": _headline(lake, run),
    }
    return _publish(workspace, state, record, row, changes)


def _publish(
    workspace: Workspace,
    state: State,
    record: Facts,
    row: dict[str, Any],
    changes: str | None,
    is_unchanged: bool = False,
) -> Summary:
    """Write the record of a run, with its row of `runs`, and publish the parts that it lists."""
    say("Publishing the database ...")
    lake = workspace.lake
    recorded = Run(state.runs[-1].id + 1 if state.runs else 1, fresh_key(), changes)
    row = row | {"run_id": recorded.id}
    lake.write(recorded.record, {}, without_seal(record) | {"rows": {RUNS.name: [row]}})
    next_state = replace(state, runs=[*state.runs, recorded])
    has_refusals = row["n_errors"] > 0
    if is_unchanged and add_run_in_place(workspace, state, next_state, has_refusals):
        with sql.connect(workspace.database, read_only=True) as connection:
            return summarise(connection, row, record["verdicts"], workspace.database)
    with publishing(workspace, state, next_state, has_refusals=has_refusals) as connection:
        return summarise(connection, row, record["verdicts"], workspace.database)


def _provenance(configuration: Configuration) -> dict[str, str]:
    """Return the columns of `runs` that say which code and settings made the run."""
    libraries: dict[str, str] = {}
    for module in (sql.__name__, *(stage.source for stage in STAGES.values())):
        libraries |= code_of(module).libraries
    return {
        "version": __version__,
        "configuration": json.dumps(configuration.resolved()),
        "code_digest": code_digest(),
        "libraries": json.dumps(libraries, sort_keys=True),
    }


def _count_files(lake: Lake, run: _AnalysedRun) -> dict[str, int | None]:
    """Return how many files the run read, and how many of them changed since the last run."""
    hashes = {}
    for key in run.builder.keys(INGEST):
        hashes.update(lake.facts(key)["hashes"])
    if run.last.hashes is None:
        return {"n_files": len(hashes), "n_files_changed": None}
    changed = {path for path, _ in hashes.items() ^ run.last.hashes.items()}
    return {"n_files": len(hashes), "n_files_changed": len(changed)}


def _headline(lake: Lake, run: _AnalysedRun) -> dict[str, list[int]]:
    """Return the first scenario's count of each verdict, by criterion."""
    first = next(iter(run.configuration.scenarios))
    keys = {part.key for part in run.builder.made if part.stage is ANALYSE and part.scenario == first}
    each = [lake.facts(key)["verdicts"] for key in keys]
    return {
        name: [sum(counts) for counts in zip(*(batch[name] for batch in each), strict=True)]
        for name in each[0]
    }


def _changes(
    workspace: Workspace, state: State, run: _AnalysedRun
) -> tuple[str | None, dict[str, int | None]]:
    """Return the part that holds the changed results and verdicts, if there are any, and their counts."""
    lake = workspace.lake
    if not state.runs:
        return None, dict.fromkeys(_COUNTS_OF_CHANGES, 0)
    run_id = state.runs[-1].id + 1
    old: Side | Path
    new = Side(run.builder.keys(INGEST), run.builder.keys(INGEST, ANALYSE, JUDGE))
    try:
        old, new = _differing_parts(lake, state.runs[-1], run)
    except DamagedPartError as error:
        lost = f"warning: {error} Run {run_id - 1} cannot be rebuilt unless it is restored from a backup"
        if not _holds_run(workspace.database, run_id - 1):
            say(f"{lost}, and this run's changes are not recorded.")
            return None, dict.fromkeys(_COUNTS_OF_CHANGES)
        say(f"{lost}. Its verdicts are taken from the database.")
        old = workspace.database
    if old == new == Side([], []):
        return None, dict.fromkeys(_COUNTS_OF_CHANGES, 0)
    key = part_key("changes", state.runs[-1].record, code_of(write_changes.__module__).digest, str(old), new)
    if not lake.has(key):
        with workspace.noticing_damage(), using(_extensions_of_both(lake, state.runs[-1])):
            write_changes(lake, key, run_id, old, new)
    counts = lake.facts(key)["counts"]
    if not any(counts.values()):
        return None, counts
    return key, counts


def _extensions_of_both(lake: Lake, last: Run) -> list[Extension]:
    """Return the extensions of this run and the last, since a criterion that is gone changes verdicts too."""
    earlier: tuple[Extension, ...] = ()
    with suppress(DamagedPartError):
        (row,) = lake.facts(last.record)["rows"][RUNS.name]
        earlier = described_in(json.loads(row["configuration"]))
    criteria = {each.name.lower(): each for each in (*earlier, *in_use()) if each.is_criterion}
    return list(criteria.values())


def _differing_parts(lake: Lake, last: Run, run: _AnalysedRun) -> tuple[Side, Side]:
    """Return the parts that only the last run has, and those that only this run has.

    No other part can hold a change.
    """
    old_parts, new_parts = set(last.parts(lake)), set(run.builder.keys())
    old_claims = lake.holding(sorted(old_parts - new_parts), CMC_VERDICTS)
    old = _not_shared(lake.facts(last.record)["batches"], old_claims, new_parts)
    for key in (*old.results, *old.verdicts):
        lake.require(key)
    return old, _not_shared(run.builder.analyses(), run.builder.keys(JUDGE), old_parts)


def _not_shared(analyses: list[list[str]], claims: list[str], other_run: set[str]) -> Side:
    """Return those parts of a run that the other run lacks. An analysis comes with its results."""
    results, verdicts = [], []
    for read, analysis in analyses:
        if read not in other_run:
            results.append(read)
        if analysis not in other_run:
            verdicts += [read, analysis]
    verdicts += [key for key in claims if key not in other_run]
    return Side(list(dict.fromkeys(results)), list(dict.fromkeys(verdicts)))


def _holds_run(database: Path, run_id: int) -> bool:
    """Return whether the database can be read, and that run is its last."""
    with if_readable(database), sql.connect(database, read_only=True) as connection:
        return connection.execute("SELECT max(run_id) FROM _store.runs").fetchall() == [(run_id,)]
    return False
