"""Find the results and the verdicts that differ between two runs."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

from kcstats.stats.criteria import CRITERIA
from kcstats.store import sql
from kcstats.store.lake import Facts, Lake, file_name
from kcstats.tables.claims import CMC_VERDICTS
from kcstats.tables.declare import RESULT_KEY, Table, key_of
from kcstats.tables.history import CMC_VERDICT_CHANGES, RESULT_CHANGES, REVISABLE, VERDICT_CHANGES
from kcstats.tables.inputs import RESULTS
from kcstats.tables.outcomes import ASSESSMENTS, VERDICT_SQL

# Every result has a value, so a result without one was not there.
KIND_OF_CHANGE = "CASE WHEN {old} IS NULL THEN 'added' WHEN {new} IS NULL THEN 'removed' ELSE 'revised' END"
# Where a run's rows of a table are, as SQL.
_Rows = Callable[[Table], str]


class Side(NamedTuple):
    """The parts of one run that may differ from those of the other run."""

    results: list[str]  # the parts that reading made
    verdicts: list[str]  # those with verdicts, and with the results that they are about


def write_changes(lake: Lake, key: str, run_id: int, old: Side | Path, new: Side) -> None:
    """Write the part with the tables of changes. Its facts hold their numbers of rows, under `counts`.

    If the old parts are damaged, `old` is the published database, and `new` must hold all the new parts.
    """
    database = None
    if isinstance(old, Path):
        database = old
        old_results: _Rows = _in_database
        old_verdicts: _Rows = _in_database
    else:
        old_results, old_verdicts = _in_parts(lake, old.results), _in_parts(lake, old.verdicts)
    queries = {
        RESULT_CHANGES: _changed_results(old_results, _in_parts(lake, new.results)),
        VERDICT_CHANGES: _changed_verdicts(old_verdicts, _in_parts(lake, new.verdicts)),
        CMC_VERDICT_CHANGES: _changed_claims(old_verdicts, _in_parts(lake, new.verdicts)),
    }
    facts: Facts = {"counts": {}}
    with lake.drafting(key, facts) as folder, sql.database_errors(lake.root):
        spill = str(folder / "spill")
        with sql.connect(database, read_only=True, temp_directory=spill, **sql.BULK_SETTINGS) as connection:
            for table, query in queries.items():
                target = folder / file_name(table)
                ((count,),) = connection.execute(
                    f"COPY (SELECT {run_id} AS run_id, * FROM ({query})) "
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


def _changed_results(was: _Rows, now: _Rows) -> str:
    """Return the query for the results that were added, revised or removed."""
    keys = ", ".join(RESULT_KEY)
    names = [column.name for column in REVISABLE]
    sides = ", ".join(f"was.{name} AS old_{name}, now.{name} AS new_{name}" for name in names)
    differing = " OR ".join(f"was.{name} IS DISTINCT FROM now.{name}" for name in names)
    return f"""
        SELECT {keys}, {KIND_OF_CHANGE.format(old="was.value", new="now.value")} AS change, {sides}
        FROM {was(RESULTS)} was FULL JOIN {now(RESULTS)} now USING ({keys})
        WHERE {differing}"""


def _changed_verdicts(was: _Rows, now: _Rows) -> str:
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


def _changed_claims(was: _Rows, now: _Rows) -> str:
    """Return the query for the changed verdicts on claims."""
    keys = "scenario, cmc_id, criterion"
    return f"""
        SELECT {keys}, was.verdict AS old_verdict, now.verdict AS new_verdict,
            coalesce(now.lab, was.lab) AS lab
        FROM {was(CMC_VERDICTS)} was FULL JOIN {now(CMC_VERDICTS)} now USING ({keys})
        WHERE was.verdict IS DISTINCT FROM now.verdict"""
