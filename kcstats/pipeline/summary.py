"""What a run says when it ends."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from kcstats.base.messages import listed
from kcstats.base.progress import counted
from kcstats.base.terminal import aligned, printable
from kcstats.stats.criteria import EN_TEST
from kcstats.stats.outcomes import VERDICTS
from kcstats.store import sql
from kcstats.store.lake import Lake
from kcstats.tables.declare import RESULT_KEY
from kcstats.tables.inputs import PROBLEMS

_SHOWN = 20  # problems
_LOGGED = 50  # changed verdicts
_NAMED = 10  # refused comparisons, and claims that start to fail


@dataclass(frozen=True)
class FailingClaim:
    """A claim that fails under a criterion in the first scenario, and did not in the run before."""

    cmc_id: str
    lab: str | None
    scenario: str
    criterion: str
    old_verdict: str | None  # None for a new claim


@dataclass(frozen=True)
class Summary:
    """What was published, in words and as data for a log."""

    text: str
    problems: list[str]
    n_errors: int
    run_id: int | None = None
    refused: list[str] = field(default_factory=list)  # comparisons
    changes: list[str] = field(default_factory=list)  # lines on the first scenario's changed verdicts
    failing_claims: list[FailingClaim] = field(default_factory=list)


def problem_line(severity: str, path: str | None, row: int | None, column: str | None, message: str) -> str:
    """A row of `problems`, as it is printed."""
    place = ", ".join(part for part in (path, row and f"row {row}", column and f"column {column}") if part)
    return printable(f"{severity}: {place}: {message}")


def _listed(connection: sql.Connection, severities: str, remedy: str) -> list[str]:
    rows = connection.execute(
        "SELECT severity, path, source_row, column_name, message, count(*) OVER () FROM problems "
        f"WHERE severity IN ({severities}) ORDER BY severity = 'note', 1, 2, 3, 4, 5 LIMIT {_SHOWN}"
    ).fetchall()
    lines = [problem_line(*row[:5]) for row in rows]
    return (
        [*lines, f"... and {rows[0][5] - _SHOWN:,} more: {remedy}"] if rows and rows[0][5] > _SHOWN else lines
    )


def problem_lines(lake: Lake, parts: Sequence[str]) -> list[str]:
    """The problems of parts that are not published."""
    problems = lake.read(parts, PROBLEMS)[PROBLEMS.name]
    with sql.connect() as connection:
        connection.register("problems", problems.to_arrow())
        return _listed(connection, "'error', 'warning', 'note'", "kcstats check lists them all")


def summarise(
    connection: sql.Connection, run: Mapping[str, Any], verdicts: Mapping[str, Sequence[int]], database: Path
) -> Summary:
    """`run` is the row of `runs`, and `verdicts` counts those of the first scenario by criterion."""
    published = _Published(connection, run)
    refused, failing = published.refused(), published.failing_claims()
    lines = [*published.verdicts(verdicts), *published.history(failing), *published.problems(refused)]
    return Summary(
        text="\n".join([*lines, f"Database: {database}"]),
        problems=_listed(connection, "'error', 'warning'", "kcstats query problems"),
        n_errors=run["n_errors"],
        run_id=run["run_id"],
        refused=refused,
        changes=published.changes(),
        failing_claims=failing,
    )


def _some(names: Sequence[str]) -> str:
    return printable(", ".join(names[:_NAMED])) + ", ..." * (len(names) > _NAMED)


class _Published:
    """Questions to the new database."""

    def __init__(self, connection: sql.Connection, run: Mapping[str, Any]) -> None:
        self._connection, self._run = connection, run
        ((self._scenario,),) = self._ask("SELECT scenario FROM scenarios WHERE position = 1")
        self._first = f"scenario = {sql.literal(self._scenario)}"
        self._changed_now = f"{self._first} AND run_id = {run['run_id']}"

    def _ask(self, query: str) -> list[tuple[Any, ...]]:
        return self._connection.execute(query).fetchall()

    def refused(self) -> list[str]:
        rows = self._ask("SELECT comparison FROM comparisons WHERE status = 'refused' ORDER BY ALL")
        return [name for (name,) in rows]

    def failing_claims(self) -> list[FailingClaim]:
        if not self._run["n_cmc_verdict_changes"]:
            return []
        rows = self._ask(
            "SELECT cmc_id, lab, scenario, criterion, old_verdict FROM cmc_verdict_changes JOIN cmcs USING "
            f"(cmc_id) WHERE {self._changed_now} AND new_verdict = 'fail' ORDER BY ALL"
        )
        return [FailingClaim(*row) for row in rows]

    def changes(self) -> list[str]:
        """Claims before results, and new failures before the rest."""
        if not self._run["n_verdict_changes"] and not self._run["n_cmc_verdict_changes"]:
            return []
        result = "concat_ws(', ', " + ", ".join(f"nullif({name}, '')" for name in RESULT_KEY) + ")"
        rows = self._ask(
            f"""
            SELECT subject, criterion, old_verdict, new_verdict, count(*) OVER () FROM (
                SELECT 1 AS kind, 'CMC ' || cmc_id AS subject, * FROM cmc_verdict_changes
                UNION ALL BY NAME SELECT 2 AS kind, {result} AS subject, * FROM verdict_changes
            ) WHERE {self._changed_now}
            ORDER BY kind, new_verdict IS DISTINCT FROM 'fail', subject, criterion LIMIT {_LOGGED}"""
        )
        lines = [
            printable(f"{subject}: {old or 'absent'} -> {new or 'absent'} under {criterion}")
            for subject, criterion, old, new, _ in rows
        ]
        more = rows[0][-1] - len(rows) if rows else 0
        return [*lines, f"... and {more:,} more"] if more else lines

    def verdicts(self, counts: Mapping[str, Sequence[int]]) -> Iterator[str]:
        run = self._run
        read = [counted(run[f"n_{noun}s"], noun) for noun in ("comparison", "point", "result")]
        read += [counted(run["n_cmcs"], "CMC")] * bool(run["n_cmcs"])
        yield f"Run {run['run_id']}: {counted(run['n_files'], 'file')}, {', '.join(read)}."
        if run["n_results"]:
            rows = [[name, *(f"{n:,}" for n in numbers)] for name, numbers in counts.items()]
            yield f"\nVerdicts in the scenario '{printable(self._scenario)}':"
            yield from ("  " + line for line in aligned(["criterion", *VERDICTS], rows, [False] + [True] * 4))
            yield from self._other_standings()
        yield ""
        if run["n_cmcs"]:
            under = f"{self._first} AND criterion = {sql.literal(EN_TEST.name)}"
            found = dict(self._ask(f"SELECT verdict, count(*) FROM cmc_verdicts WHERE {under} GROUP BY ALL"))
            shares = ", ".join(f"{found.get(verdict, 0):,} {verdict}" for verdict in VERDICTS)
            yield f"CMCs under {EN_TEST.name}: {shares}."
        ((dark,),) = self._ask(f"SELECT count(*) FROM reference_values WHERE {self._first} AND tau > 0")
        if dark:
            yield (
                f"At {counted(dark, 'point')} the reference value holds dark uncertainty, and can pass "
                "any discrepancy."
            )

    def _other_standings(self) -> Iterator[str]:
        """Yield a line that counts the results which are not current, if there are any."""
        others = self._ask(
            "SELECT standing, count(*) FROM results WHERE standing <> 'current' GROUP BY ALL ORDER BY ALL"
        )
        if others:
            counts = listed(f"{count:,} {standing}" for standing, count in others)
            yield f"These are the verdicts on current results. The other results are not counted: {counts}."

    def history(self, failing: Sequence[FailingClaim]) -> Iterator[str]:
        run = self._run
        if run["run_id"] == 1 or None in (run["n_files_changed"], run["n_verdict_changes"]):
            return
        since = f"Since run {run['run_id'] - 1}, {counted(run['n_files_changed'], 'file')}"
        of_results = counted(run["n_verdict_changes"], "verdict")
        queries = ["kcstats query changes"] * bool(run["n_verdict_changes"])
        if run["n_cmc_verdict_changes"]:
            of_claims = counted(run["n_cmc_verdict_changes"], "CMC verdict")
            changed = f"{since}, {of_results} on results and {of_claims} changed"
            queries.append("kcstats query cmc-changes")
        else:
            changed = f"{since} and {of_results} changed"
        yield f"{changed}: {', '.join(queries)}" if queries else f"{changed}."
        if claims := [claim.cmc_id for claim in failing if claim.criterion == EN_TEST.name]:
            yield f"{counted(len(claims), 'CMC')} began to fail under {EN_TEST.name}: {_some(claims)}"

    def problems(self, refused: Sequence[str]) -> Iterator[str]:
        run = self._run
        if run["n_errors"]:
            which = f" ({_some(refused)})" if refused else ""
            errors = counted(run["n_errors"], "error")
            yield f"Refused: {counted(run['n_refused'], 'comparison')}{which}; {errors} in all."
        else:
            yield "Nothing was refused."
        ((notes,),) = self._ask("SELECT count(*) FROM problems WHERE severity = 'note'")
        if run["n_errors"] or run["n_warnings"] or notes:
            verb, warnings = "is" if run["n_warnings"] == 1 else "are", counted(run["n_warnings"], "warning")
            yield f"There {verb} {warnings} and {counted(notes, 'note')}: kcstats query problems"
