"""Read the whole lake and the whole database, and say what is damaged."""

from collections.abc import Iterator
from dataclasses import dataclass

import duckdb

from kcstats.base.errors import WorkspaceError
from kcstats.base.progress import counted, tracked
from kcstats.pipeline.history import require_runs
from kcstats.store.damage import bad_blocks, damaged, raise_unless_damage, unreadable_tables
from kcstats.store.lake import DamagedPartError, Lake
from kcstats.store.state import State
from kcstats.store.workspace import Workspace


@dataclass(frozen=True)
class Verified:
    """What `verify` found."""

    faults: list[str]  # each with its remedy
    n_parts: int
    n_without_checksums: int  # parts of format 1, which could only be decoded


def verify(workspace: Workspace) -> Verified:
    """It changes nothing."""
    require_runs(workspace)
    lake, faults = workspace.lake, []
    with workspace.turn_to_read():
        try:
            state = workspace.state()
        except WorkspaceError as error:
            state = State()
            faults.append(str(error))
        if state.runs and state != workspace.stored_state():
            faults.append(
                f"{workspace.state_file} is missing, damaged or outdated. "
                "The next run recovers it from the database."
            )
        remedies = dict.fromkeys(lake.stored(), "No run needs it, and `kcstats prune` removes it.")
        remedies |= _remedies(state, lake, faults)
        for key in tracked(remedies, len(remedies), "Reading the lake"):
            if damage := lake.damage(key):
                faults.append(f"{damage} {remedies[key]}")
        if state.runs or state.studies or workspace.database.exists():
            faults += _faults_of_database(workspace)
        unsealed = sum(lake.has(key) and "checksums" not in lake.facts(key) for key in remedies)
    return Verified(faults, len(remedies), unsealed)


def _remedies(state: State, lake: Lake, faults: list[str]) -> dict[str, str]:
    """What to do about each needed part, should it be damaged. A lost list of parts joins the faults."""
    remedies: dict[str, str] = {}
    for run in state.runs:
        remedy = f"Run {run.id} cannot be rebuilt without it. Restore it from a backup, or prune that run."
        if run is state.runs[-1]:
            remedy = "`kcstats run` makes it again, if its input is unchanged."
        try:
            remedies |= dict.fromkeys(run.parts(lake), remedy)
        except DamagedPartError as error:
            if lake.has(run.record):
                faults.append(
                    f"{error} That run cannot be rebuilt. Restore the lake from a backup, or prune it."
                )
    lasting = "It holds history or a study. The next run recovers its rows from the database."
    return remedies | dict.fromkeys(state.lasting, lasting)


def _faults_of_database(workspace: Workspace) -> Iterator[str]:
    database = workspace.database
    if not database.exists():
        yield f"{database} is missing. `kcstats run` builds it again, with its history and studies."
        return
    try:
        tables = unreadable_tables(database)
    except duckdb.Error as error:
        raise_unless_damage(error, database)
        yield str(damaged(database))
        return
    if tables:
        yield f"{damaged(database)} These cannot be read: {', '.join(tables)}."
    elif blocks := bad_blocks(database).damaged:
        yield f"{damaged(database)} Every table can still be read, but not {counted(blocks, 'other block')}."
