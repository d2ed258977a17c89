"""The summary that a run prints when it ends."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from kcstats.base.messages import listed
from kcstats.base.progress import counted
from kcstats.base.terminal import aligned, printable
from kcstats.stats.criteria import EN_TEST
from kcstats.stats.outcomes import VERDICTS, Outcome
from kcstats.store import sql
from kcstats.store.audit import Reproduced
from kcstats.store.lake import Lake
from kcstats.tables.declare import RESULT_KEY, Table
from kcstats.tables.history import CMC_VERDICT_CHANGES, VERDICT_CHANGES
from kcstats.tables.inputs import PROBLEMS
from kcstats.tables.outcomes import ASSESSED_RESULTS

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
    """Return a row of `problems` as it is printed."""
    place = [path] if path else []
    if row:
        place.append(f"row {row}")
    if column:
        place.append(f"column {column}")
    if not place:
        return printable(f"{severity}: {message}")
    return printable(f"{severity}: {', '.join(place)}: {message}")


def _first_problems(connection: sql.Connection, severities: str, remedy: str) -> list[str]:
    """Return a line for each of the first problems, and one that says how to see the others."""
    rows = connection.execute(
        "SELECT severity, path, source_row, column_name, message, count(*) OVER () FROM problems "
        f"WHERE severity IN ({severities}) ORDER BY severity = 'note', 1, 2, 3, 4, 5 LIMIT {_SHOWN}"
    ).fetchall()
    lines = [problem_line(*row[:5]) for row in rows]
    n_problems = rows[0][5] if rows else 0
    if n_problems > _SHOWN:
        lines.append(f"... and {n_problems - _SHOWN:,} more: {remedy}")
    return lines


def problem_lines(lake: Lake, parts: Sequence[str]) -> list[str]:
    """Return the problems in parts that are not published."""
    problems = lake.read(parts, PROBLEMS)[PROBLEMS.name]
    with sql.connect() as connection:
        connection.register("problems", problems.to_arrow())
        return _first_problems(connection, "'error', 'warning', 'note'", "kcstats check lists them all")


def summarise(
    connection: sql.Connection, run: Mapping[str, Any], verdicts: Mapping[str, Sequence[int]], database: Path
) -> Summary:
    """Return the summary of a run.

    `run` is its row of `runs`, and `verdicts` holds the counts of the first scenario by criterion.
    """
    published = _Published(connection, run)
    refused, failing = published.refused(), published.failing_claims()
    lines = [*published.verdicts(verdicts), *published.history(failing), *published.problems(refused)]
    return Summary(
        text="\n".join([*lines, f"Database: {database}"]),
        problems=_first_problems(connection, "'error', 'warning'", "kcstats query problems"),
        n_errors=run["n_errors"],
        run_id=run["run_id"],
        refused=refused,
        changes=published.changes(),
        failing_claims=failing,
    )


def _first_names(names: Sequence[str]) -> str:
    shown = printable(", ".join(names[:_NAMED]))
    return f"{shown}, ..." if len(names) > _NAMED else shown


class _Published:
    """The questions that the summary asks of the new database."""

    def __init__(self, connection: sql.Connection, run: Mapping[str, Any]) -> None:
        self._connection, self._run = connection, run
        ((self._scenario,),) = self._ask("SELECT scenario FROM scenarios WHERE position = 1")
        self._first = f"scenario = {sql.literal(self._scenario)}"
        self._changed_now = f"{self._first} AND run_id = {run['run_id']}"

    def _ask(self, query: str) -> list[tuple[Any, ...]]:
        return self._connection.execute(query).fetchall()

    def refused(self) -> list[str]:
        """Return the names of the refused comparisons."""
        rows = self._ask("SELECT comparison FROM comparisons WHERE status = 'refused' ORDER BY ALL")
        return [name for (name,) in rows]

    def failing_claims(self) -> list[FailingClaim]:
        """Return the claims that began to fail in this run."""
        if not self._run["n_cmc_verdict_changes"]:
            return []
        rows = self._ask(
            "SELECT cmc_id, lab, scenario, criterion, old_verdict FROM cmc_verdict_changes JOIN cmcs USING "
            f"(cmc_id) WHERE {self._changed_now} AND new_verdict = 'fail' ORDER BY ALL"
        )
        return [FailingClaim(*row) for row in rows]

    def changes(self) -> list[str]:
        """Return a line for each verdict that moved.

        Claims come before results, and new failures before the rest.
        """
        if not self._run["n_verdict_changes"] and not self._run["n_cmc_verdict_changes"]:
            return []
        result = "concat_ws(', ', " + ", ".join(f"nullif({name}, '')" for name in RESULT_KEY) + ")"
        rows = self._ask(
            f"""
            SELECT subject, criterion, old_verdict, new_verdict, count(*) OVER () FROM (
                SELECT 1 AS kind, 'CMC ' || cmc_id AS subject, * FROM cmc_verdict_changes
                UNION ALL BY NAME SELECT 2 AS kind, {result} AS subject, * FROM verdict_changes
            ) WHERE {self._changed_now} AND old_verdict <> new_verdict
            ORDER BY kind, new_verdict IS DISTINCT FROM 'fail', subject, criterion LIMIT {_LOGGED}"""
        )
        lines = [
            printable(f"{subject}: {old} -> {new} under {criterion}")
            for subject, criterion, old, new, _ in rows
        ]
        more = rows[0][-1] - len(rows) if rows else 0
        return [*lines, f"... and {more:,} more"] if more else lines

    def verdicts(self, counts: Mapping[str, Sequence[int]]) -> Iterator[str]:
        """Yield the lines on what was read, and on the verdicts of the first scenario."""
        run = self._run
        read = [counted(run[f"n_{noun}s"], noun) for noun in ("comparison", "point", "result")]
        if run["n_cmcs"]:
            read.append(counted(run["n_cmcs"], "CMC"))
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
        yield from self._dark_uncertainty()
        reproduced = Reproduced(*self._ask(Reproduced.query(self._scenario))[0])
        if reproduced.sentence():
            advice = "" if reproduced.is_complete else " For the others: kcstats audit"
            yield reproduced.sentence() + advice

    def _dark_uncertainty(self) -> Iterator[str]:
        """Yield a line on the points where dark uncertainty may be the reason why no result fails."""
        ((n_points, n_pairs),) = self._ask(
            f"""
            SELECT count(*), count(*) FILTER (n_included = 2) FROM _store.reference_values ANTI JOIN (
                SELECT batch, point_index FROM {ASSESSED_RESULTS}
                WHERE {self._first} AND {EN_TEST.outcome_column} = {int(Outcome.FAIL)}
            ) USING (batch, point_index) WHERE {self._first} AND tau > 0"""
        )
        if n_points:
            yield (
                f"At {counted(n_points, 'point')} no result fails, but the reference value holds dark "
                "uncertainty. That may hide a discrepancy."
            )
        if n_pairs:  # Two results get |En| ≤ 0.5, however far apart they are. Among more, one can fail.
            yield f"At {n_pairs:,} of them it rests on two results, so it can pass any discrepancy."

    def _other_standings(self) -> Iterator[str]:
        """Yield a line that counts the results which are not current, if there are any."""
        others = self._ask(
            "SELECT standing, count(*) FROM results WHERE standing <> 'current' GROUP BY ALL ORDER BY ALL"
        )
        if others:
            counts = listed(f"{count:,} {standing}" for standing, count in others)
            yield f"These are the verdicts on current results. The other results are not counted: {counts}."

    def history(self, failing: Sequence[FailingClaim]) -> Iterator[str]:
        """Yield the lines on what changed since the run before."""
        run = self._run
        if run["run_id"] == 1 or None in (run["n_files_changed"], run["n_verdict_changes"]):
            return
        changed = [counted(run["n_files_changed"], "file")]
        if run["n_result_changes"]:
            changed.append(counted(run["n_result_changes"], "result"))
        n_on_results, n_on_claims = self._n_moved(VERDICT_CHANGES), self._n_moved(CMC_VERDICT_CHANGES)
        changed.append(counted(n_on_results, "verdict"))
        if n_on_claims:
            changed.append(counted(n_on_claims, "CMC verdict"))
        has_digest = run["n_result_changes"] or n_on_results or run["n_cmc_verdict_changes"]
        ending = ": kcstats digest" if has_digest else "."
        yield f"Since run {run['run_id'] - 1}, {listed(changed)} changed{ending}"
        if claims := [claim.cmc_id for claim in failing if claim.criterion == EN_TEST.name]:
            yield f"{counted(len(claims), 'CMC')} began to fail under {EN_TEST.name}: {_first_names(claims)}"

    def _n_moved(self, changes: Table) -> int:
        """Return how many verdicts this run changed, without those that only appeared or went."""
        if not self._run[f"n_{changes.name}"]:
            return 0
        ((count,),) = self._ask(
            f"SELECT count(*) FROM {changes.name} "
            f"WHERE run_id = {self._run['run_id']} AND old_verdict <> new_verdict"
        )
        return int(count)

    def problems(self, refused: Sequence[str]) -> Iterator[str]:
        """Yield the lines that count the refusals, warnings and notes."""
        run = self._run
        if run["n_errors"]:
            which = f" ({_first_names(refused)})" if refused else ""
            errors = counted(run["n_errors"], "error")
            yield f"Refused: {counted(run['n_refused'], 'comparison')}{which}; {errors} in all."
        else:
            yield "Nothing was refused."
        ((notes,),) = self._ask("SELECT count(*) FROM problems WHERE severity = 'note'")
        if run["n_errors"] or run["n_warnings"] or notes:
            verb, warnings = "is" if run["n_warnings"] == 1 else "are", counted(run["n_warnings"], "warning")
            yield f"There {verb} {warnings} and {counted(notes, 'note')}: kcstats query problems"
