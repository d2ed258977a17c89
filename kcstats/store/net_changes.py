"""The net changes over several runs, from the history in the database.

A result that was revised twice has one net change, from its first value to its last. A verdict that moved and
then moved back has none. A verdict that only appears or goes, with its result or its scenario, did not move.
"""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

from kcstats.base.errors import InputError, nearest
from kcstats.base.labs import current_name, lab_key
from kcstats.stats.criteria import BUILT_IN_CRITERIA
from kcstats.store import sql
from kcstats.store.changes import KIND_OF_CHANGE
from kcstats.tables.declare import RESULT_KEY
from kcstats.tables.history import REVISABLE

_RESULT = ", ".join(RESULT_KEY)
SIDES = ", ".join(f"old_{column.name}, new_{column.name}" for column in REVISABLE if column.public)
_BUILT_IN = ", ".join(sql.literal(each.name) for each in BUILT_IN_CRITERIA)
# The user's own criteria come last, by name. Some may belong to earlier runs only.
CRITERIA_IN_ORDER = f"list_position([{_BUILT_IN}], criterion) NULLS LAST, criterion"
# Releases before 1.2 did not record the lab of a claim with its change.
_CLAIM_CHANGES = """(
    SELECT h.* REPLACE (coalesce(h.lab, c.lab) AS lab)
    FROM _store.cmc_verdict_changes h LEFT JOIN _store.cmcs c USING (cmc_id))"""


@dataclass(frozen=True)
class RecordedRun:
    """A run in the history."""

    run_id: int
    started_at: datetime  # in UTC
    has_verdict_changes: bool  # whether they were recorded
    has_result_changes: bool


@dataclass(frozen=True)
class Whose:
    """Whose changes are wanted, as conditions in SQL. By default they are those of all labs."""

    results: str = "true"
    claims: str = "true"


def recorded_runs(connection: sql.Connection) -> list[RecordedRun]:
    """Return the runs that the database knows, the oldest first."""
    rows = connection.execute(
        "SELECT run_id, started_at, run_id = 1 OR n_verdict_changes + n_cmc_verdict_changes IS NOT NULL, "
        "run_id = 1 OR n_result_changes IS NOT NULL FROM _store.runs ORDER BY run_id"
    ).fetchall()
    return [RecordedRun(*row) for row in rows]


def run_to_compare_with(runs: list[RecordedRun], since: str | None) -> int:
    """Return the number of the run that `--since` names. For a date, it is the last run before that date."""
    last = runs[-1].run_id
    if since is None:
        return last - 1
    if since.isascii() and since.isdigit():
        if int(since) > last:
            raise InputError(
                f"There is no run {since}: the last run is {last}. For a date, write it like 2024-03-01."
            )
        return int(since)
    try:
        moment = datetime.fromisoformat(since)
    except ValueError:
        raise InputError(
            f"--since '{since}' is neither a date nor a run. Write it like 2024-03-01, 2024-03-01T12:00 or 7."
        ) from None
    if moment.tzinfo:
        moment = moment.astimezone(UTC).replace(tzinfo=None)
    return max((run.run_id for run in runs if run.started_at < moment), default=0)


def of_lab(connection: sql.Connection, lab: str) -> Whose:
    """Return the conditions that select one lab, under all the names that it has had."""
    ((configuration,),) = connection.execute(
        "SELECT arg_max(configuration, run_id) FROM _store.runs"
    ).fetchall()
    aliases = json.loads(configuration or "{}").get("aliases", {})
    tables = ("results", "cmcs", "result_changes", "verdict_changes", "cmc_verdict_changes")
    every_name = " UNION ".join(f"SELECT lab FROM _store.{table} WHERE lab IS NOT NULL" for table in tables)
    known = sorted(name for (name,) in connection.execute(every_name).fetchall())
    wanted = lab_key(current_name(lab, aliases))
    names = [name for name in known if lab_key(current_name(name, aliases)) == wanted]
    if not names:
        raise InputError(f"The workspace knows no lab '{lab}'. {nearest(lab, known)}")
    is_lab = f"lab IN ({', '.join(map(sql.literal, names))})"
    # A name in an anonymous comparison does not mean the lab that has this name elsewhere.
    is_named = f"{is_lab} AND comparison NOT IN (SELECT comparison FROM _store.comparisons WHERE anonymous)"
    is_named_anywhere = connection.execute(
        f"SELECT 1 FROM _store.results WHERE {is_named} LIMIT 1"
    ).fetchall()
    return Whose(results=is_named if is_named_anywhere else is_lab, claims=is_lab)


def _first_and_last(name: str) -> str:
    """Return the SQL for a column's old value in the first run, and its new value in the last run."""
    return f"first(old_{name} ORDER BY run_id) AS old_{name}, last(new_{name} ORDER BY run_id) AS new_{name}"


def changed_results(after_run: int, whose: Whose) -> str:
    """Return the query for the results that were added, revised or removed after that run."""
    names = [column.name for column in REVISABLE]
    differing = " OR ".join(f"old_{name} IS DISTINCT FROM new_{name}" for name in names)
    return f"""
        SELECT *, {KIND_OF_CHANGE.format(old="old_value", new="new_value")} AS change FROM (
            SELECT {_RESULT}, {", ".join(map(_first_and_last, names))}
            FROM _store.result_changes WHERE run_id > {after_run} AND {whose.results} GROUP BY ALL
        ) WHERE {differing}"""


def changed_verdicts(after_run: int, whose: Whose) -> str:
    """Return the query for the verdicts on results that differ. A verdict that was not there is NULL."""
    return f"""
        SELECT * FROM (
            SELECT scenario, {_RESULT}, criterion, {_first_and_last("verdict")}
            FROM _store.verdict_changes WHERE run_id > {after_run} AND {whose.results} GROUP BY ALL
        ) WHERE old_verdict IS DISTINCT FROM new_verdict"""


def changed_claims(after_run: int, whose: Whose) -> str:
    """Return the query for the verdicts on claims that differ. A verdict that was not there is NULL."""
    return f"""
        SELECT * FROM (
            SELECT scenario, cmc_id, criterion, last(lab ORDER BY run_id) AS lab, {_first_and_last("verdict")}
            FROM {_CLAIM_CHANGES} WHERE run_id > {after_run} GROUP BY ALL
        ) WHERE old_verdict IS DISTINCT FROM new_verdict AND {whose.claims}"""


def real_changes(whose: Whose) -> str:
    """Return the query for the run and the subject of each changed result and each verdict that moved."""
    return f"""
        SELECT run_id, lab, comparison, NULL AS cmc_id FROM _store.result_changes WHERE {whose.results}
        UNION ALL
        SELECT run_id, lab, comparison, NULL FROM _store.verdict_changes
        WHERE {whose.results} AND old_verdict <> new_verdict
        UNION ALL
        SELECT run_id, lab, NULL, cmc_id FROM {_CLAIM_CHANGES}
        WHERE {whose.claims} AND old_verdict <> new_verdict"""


def last_real_change(connection: sql.Connection, whose: Whose) -> int | None:
    """Return the last run that changed a result or moved a verdict, or None if no run did."""
    ((run_id,),) = connection.execute(f"SELECT max(run_id) FROM ({real_changes(whose)})").fetchall()
    return None if run_id is None else int(run_id)


@dataclass(frozen=True)
class _Reported:
    """What a lab reported for one result, at the start or at the end of the period."""

    value: float | None
    unit: str | None
    u: float | None
    u_base: float | None
    u_ts: float | None
    included: bool | None


def change_in_words(sides: Sequence[Any]) -> str:
    """Return what was reported, or for a revised result what differs. `sides` has the columns `SIDES`."""
    old, new = _Reported(*sides[::2]), _Reported(*sides[1::2])
    if old.value is None or new.value is None:
        reported = new if old.value is None else old
        return f"{_quantity(reported.value, reported.unit)} with u = {_quantity(reported.u, reported.unit)}"
    parts = []
    numbers = {
        "value": (old.value, new.value),
        "u": (old.u, new.u),
        "u_base": (old.u_base, new.u_base),
        "u_ts": (old.u_ts, new.u_ts),
    }
    if numbers["u_base"] == numbers["u"]:
        del numbers["u_base"]
    for name, (before, after) in numbers.items():
        was, now = _quantity(before, old.unit), _quantity(after, new.unit)
        if was != now:
            parts.append(f"{name} from {was} to {now}")
    if old.included != new.included:
        parts.append("included in the reference value" if new.included else "left out of the reference value")
    return "; ".join(parts) or "a change beyond the fifteenth digit"


def _quantity(number: float | None, unit: str | None) -> str:
    if number is None:
        return "none"
    return f"{number:.15g} {unit or ''}".rstrip()
