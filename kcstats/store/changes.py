"""Find the verdicts, on results and on claims, that differ between two runs."""

from collections.abc import Callable, Sequence
from pathlib import Path

from kcstats.stats.criteria import CRITERIA
from kcstats.store import sql
from kcstats.store.lake import Facts, Lake, file_name
from kcstats.tables.claims import CMC_VERDICTS
from kcstats.tables.declare import RESULT_KEY, Table, key_of
from kcstats.tables.history import CMC_VERDICT_CHANGES, VERDICT_CHANGES
from kcstats.tables.inputs import RESULTS
from kcstats.tables.outcomes import ASSESSMENTS, VERDICT_SQL

# Where a run's rows of a table are, as SQL.
_Rows = Callable[[Table], str]


def write_changes(lake: Lake, key: str, run_id: int, old: Sequence[str] | Path, new: Sequence[str]) -> None:
    """Write the part with both tables of changes. Its facts hold their numbers of rows, under `counts`.

    `old` and `new` are the parts that the two runs do not share, with the results of each analysis. If the
    old parts are damaged, `old` is the published database instead, and `new` holds all the parts.
    """
    database = old if isinstance(old, Path) else None
    was = _in_database if isinstance(old, Path) else _in_parts(lake, old)
    now = _in_parts(lake, new)
    facts: Facts = {"counts": {}}
    with lake.drafting(key, facts) as folder, sql.database_errors(lake.root):
        spill = str(folder / "spill")
        with sql.connect(database, read_only=True, temp_directory=spill, **sql.BULK_SETTINGS) as connection:
            for table, changes in ((VERDICT_CHANGES, _of_results), (CMC_VERDICT_CHANGES, _of_claims)):
                target = folder / file_name(table)
                ((count,),) = connection.execute(
                    f"COPY (SELECT {run_id} AS run_id, * FROM ({changes(was, now)})) "
                    f"TO {sql.literal(str(target))} (FORMAT parquet, COMPRESSION zstd)"
                ).fetchall()
                facts["counts"][f"n_{table.name}"] = count
                if not count:
                    target.unlink()


def _padded(table: Table, source: str | None) -> str:
    """Return SQL for the rows with all of today's columns.

    An earlier run has no outcome under a criterion that came after it.
    """
    nulls = ", ".join(f'NULL::{column.type} AS "{column.name}"' for column in table.columns)
    nothing = f"SELECT {nulls} WHERE false"
    return f"({nothing} UNION ALL BY NAME FROM {source})" if source else f"({nothing})"


def _in_database(table: Table) -> str:
    return _padded(table, f"_store.{table.name}")


def _in_parts(lake: Lake, keys: Sequence[str]) -> _Rows:
    def rows(table: Table) -> str:
        files = lake.files(keys, table)
        return _padded(table, sql.parquet(files) if files else None)

    return rows


def _of_results(was: _Rows, now: _Rows) -> str:
    """Return the query for the changed verdicts on results."""
    keys = ", ".join(("scenario", *RESULT_KEY))
    suffixes = [criterion.suffix for criterion in CRITERIA]
    names = ", ".join(sql.literal(criterion.name) for criterion in CRITERIA)

    def verdicts(rows: _Rows) -> str:
        # Every code above 2 is `not_assessed`. least() would turn a missing one into that, too.
        codes = ", ".join(f"if(outcome_{s} > 3, 3, outcome_{s}) AS code_{s}" for s in suffixes)
        return (
            f"SELECT scenario, {key_of('r')}, {codes} "
            f"FROM {rows(ASSESSMENTS)} a JOIN {rows(RESULTS)} r USING (batch, row)"
        )

    def named(code: str) -> str:
        return f"CASE WHEN {code} IS NOT NULL THEN {VERDICT_SQL.replace('outcome', code)} END"

    differing = " OR ".join(f"was.code_{s} IS DISTINCT FROM now.code_{s}" for s in suffixes)
    old_codes, new_codes = (", ".join(f"{side}.code_{s}" for s in suffixes) for side in ("was", "now"))
    return f"""
        SELECT {keys}, criterion, {named("old_code")} AS old_verdict, {named("new_code")} AS new_verdict
        FROM (
            SELECT {keys}, unnest([{names}]) AS criterion,
                unnest([{old_codes}]) AS old_code, unnest([{new_codes}]) AS new_code
            FROM ({verdicts(was)}) was FULL JOIN ({verdicts(now)}) now USING ({keys})
            WHERE {differing}
        ) WHERE old_code IS DISTINCT FROM new_code"""


def _of_claims(was: _Rows, now: _Rows) -> str:
    """Return the query for the changed verdicts on claims."""
    keys = "scenario, cmc_id, criterion"
    return f"""
        SELECT {keys}, was.verdict AS old_verdict, now.verdict AS new_verdict
        FROM {was(CMC_VERDICTS)} was FULL JOIN {now(CMC_VERDICTS)} now USING ({keys})
        WHERE was.verdict IS DISTINCT FROM now.verdict"""
