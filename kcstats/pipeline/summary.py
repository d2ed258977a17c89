"""What a run says when it ends."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from kcstats.base.progress import counted
from kcstats.base.terminal import aligned, printable
from kcstats.stats.criteria import CRITERIA
from kcstats.stats.outcomes import VERDICTS
from kcstats.store import sql
from kcstats.store.lake import Lake
from kcstats.tables.inputs import PROBLEMS

_SHOWN = 20  # problems


@dataclass(frozen=True)
class Summary:
    text: str
    problems: list[str]
    n_errors: int


def problem_line(severity: str, path: str | None, row: int | None, column: str | None, message: str) -> str:
    place = ", ".join(part for part in (path, row and f"row {row}", column and f"column {column}") if part)
    return printable(f"{severity}: {place}: {message}")


def _listed(connection: sql.Connection, source: str, severities: str, remedy: str) -> list[str]:
    rows = connection.execute(
        f"SELECT severity, path, source_row, column_name, message, count(*) OVER () FROM {source} "
        f"WHERE severity IN ({severities}) ORDER BY severity = 'note', 1, 2, 3, 4, 5 LIMIT {_SHOWN}"
    ).fetchall()
    lines = [problem_line(*row[:5]) for row in rows]
    return (
        [*lines, f"... and {rows[0][5] - _SHOWN:,} more: {remedy}"] if rows and rows[0][5] > _SHOWN else lines
    )


def problem_lines(lake: Lake, parts: Sequence[str]) -> list[str]:
    """The problems of parts that are not published."""
    files = lake.files(parts, PROBLEMS)
    with sql.connect() as connection:
        return (
            _listed(
                connection, sql.parquet(files), "'error', 'warning', 'note'", "kcstats check lists them all"
            )
            if files
            else []
        )


def summarise(connection: sql.Connection, run: Mapping[str, Any], database: Path) -> Summary:
    problems = _listed(connection, "problems", "'error', 'warning'", "kcstats query problems")
    return Summary("\n".join(_lines(connection, run, database)), problems, run["n_errors"])


def _lines(connection: sql.Connection, run: Mapping[str, Any], database: Path) -> Iterator[str]:
    def ask(query: str) -> list[tuple[Any, ...]]:
        return connection.execute(query).fetchall()

    read = [counted(run[f"n_{noun}s"], noun) for noun in ("comparison", "point", "result")]
    read += [counted(run["n_cmcs"], "CMC")] * bool(run["n_cmcs"])
    yield f"Run {run['run_id']}: {counted(run['n_files'], 'file')}, {', '.join(read)}."
    ((scenario,),) = ask("SELECT scenario FROM scenarios WHERE position = 1")
    first = f"scenario = {sql.literal(scenario)}"
    rows = [[c.name, *(f"{run[f'{c.name} {verdict}']:,}" for verdict in VERDICTS)] for c in CRITERIA]
    if run["n_results"]:
        yield f"\nVerdicts in the scenario '{printable(scenario)}':"
        yield from ("  " + line for line in aligned(["criterion", *VERDICTS], rows, [False] + [True] * 4))
    yield ""
    if run["n_cmcs"]:
        found = dict(
            ask(f"SELECT verdict, count(*) FROM cmc_verdicts WHERE {first} AND criterion = 'A' GROUP BY ALL")
        )
        yield (
            "CMCs under A: " + ", ".join(f"{found.get(verdict, 0):,} {verdict}" for verdict in VERDICTS) + "."
        )
    ((dark,),) = ask(f"SELECT count(*) FROM reference_values WHERE {first} AND tau > 0")
    if dark:
        yield (
            f"At {counted(dark, 'point')} the reference value holds dark uncertainty, and can pass "
            "any discrepancy."
        )
    if run["run_id"] > 1 and run["n_files_changed"] is not None:
        changed = (
            f"{counted(run['n_files_changed'], 'file')} and {counted(run['n_verdict_changes'], 'verdict')}"
        )
        yield f"Since run {run['run_id'] - 1}, {changed} changed" + (
            ": kcstats query changes" if run["n_verdict_changes"] else "."
        )
    names = [
        name
        for (name,) in ask(
            "SELECT comparison FROM comparisons WHERE status = 'refused' ORDER BY ALL LIMIT 11"
        )
    ]
    if run["n_errors"]:
        which = f" ({printable(', '.join(names[:10]))}{', ...' * (len(names) > 10)})" if names else ""
        yield (
            f"Refused: {counted(run['n_refused'], 'comparison')}{which}; "
            f"{counted(run['n_errors'], 'error')} in all."
        )
    else:
        yield "Nothing was refused."
    ((notes,),) = ask("SELECT count(*) FROM problems WHERE severity = 'note'")
    if run["n_errors"] or run["n_warnings"] or notes:
        yield (
            f"There {'is' if run['n_warnings'] == 1 else 'are'} {counted(run['n_warnings'], 'warning')} and "
            f"{counted(notes, 'note')}: kcstats query problems"
        )
    yield f"Database: {database}"
