"""The verdicts that differ between two sets of parts."""

from collections.abc import Sequence
from typing import Any

from kcstats.stats.criteria import CRITERIA
from kcstats.store import sql
from kcstats.store.lake import Lake, number_of
from kcstats.store.load import BULK_SETTINGS
from kcstats.store.publish import database_errors
from kcstats.tables.declare import RESULT_KEY, key_of
from kcstats.tables.history import VERDICT_CHANGES
from kcstats.tables.inputs import RESULTS
from kcstats.tables.outcomes import ASSESSMENTS, VERDICT_SQL


def _verdicts(lake: Lake, parts: Sequence[str]) -> str:
    results, assessments = lake.files(parts, RESULTS), lake.files(parts, ASSESSMENTS)
    if not assessments:
        nothing = [f"NULL::VARCHAR AS {name}" for name in ("scenario", *RESULT_KEY)]
        return (
            f"SELECT {', '.join(nothing + [f'NULL::UTINYINT AS {c.suffix}' for c in CRITERIA])} WHERE false"
        )
    codes = ", ".join(f"least(a.outcome_{c.suffix}, 3) AS {c.suffix}" for c in CRITERIA)
    return (
        f"SELECT scenario, {key_of('r')}, {codes} FROM {sql.parquet(assessments)} a JOIN "
        f"{sql.parquet(results)} r USING (batch, row)"
    )


def _named(code: str) -> str:
    return f"CASE WHEN {code} IS NOT NULL THEN {VERDICT_SQL.replace('outcome', code)} END"


def write_changes(lake: Lake, key: str, run_id: int, old: Sequence[str], new: Sequence[str]) -> None:
    """Both lists hold the ingest and analysis parts of the batches that differ."""
    keys = ", ".join(("scenario", *RESULT_KEY))
    differing = " OR ".join(f"was.{c.suffix} IS DISTINCT FROM now.{c.suffix}" for c in CRITERIA)
    names = ", ".join(f"'{c.name}'" for c in CRITERIA)
    was, now = (", ".join(f"{side}.{c.suffix}" for c in CRITERIA) for side in ("was", "now"))
    query = f"""
        SELECT {run_id} AS run_id, {keys}, criterion, {_named("old_code")} AS old_verdict,
            {_named("new_code")} AS new_verdict, {number_of(key)}::BIGINT AS part
        FROM (
            SELECT {keys}, unnest([{names}]) AS criterion,
                unnest([{was}]) AS old_code, unnest([{now}]) AS new_code
            FROM ({_verdicts(lake, old)}) was FULL JOIN ({_verdicts(lake, new)}) now USING ({keys})
            WHERE {differing}
        ) WHERE old_code IS DISTINCT FROM new_code"""
    facts: dict[str, Any] = {}
    with lake.drafting(key, facts) as folder, database_errors(lake.root):
        target = sql.literal(str(folder / f"{VERDICT_CHANGES.name}.parquet"))
        with sql.connect(temp_directory=str(folder / "spill"), **BULK_SETTINGS) as connection:
            facts["count"] = connection.execute(f"COPY ({query}) TO {target} (FORMAT parquet)").fetchall()[0][
                0
            ]
