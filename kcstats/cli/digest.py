"""The command `kcstats digest`, which prints the net changes since a date or a run.

Its Markdown is meant for a mail. So it uses lists, which read well as plain text too, and it stays short.
"""

import re
from collections.abc import Iterator
from typing import Any

from kcstats.base.errors import WorkspaceError
from kcstats.base.messages import listed
from kcstats.base.progress import counted, say
from kcstats.base.terminal import printable
from kcstats.cli.output import show, use_utf8_in_pipes
from kcstats.stats.criteria import EN_TEST
from kcstats.store import net_changes
from kcstats.store.net_changes import CRITERIA_IN_ORDER, SIDES, RecordedRun, Whose
from kcstats.store.sql import Connection, literal
from kcstats.store.workspace import Workspace
from kcstats.tables.declare import RESULT_KEY

_LISTED = 50  # lines in each section of the Markdown
_RESULT = ", ".join(RESULT_KEY)
# An underscore inside a word means nothing in Markdown.
_MARKDOWN_SIGNS = re.compile(r"[\\`*\[\]<>|&#~!]|(?<![^\W_])_|_(?![^\W_])")


def print_digest(workspace: str, lab: str | None, since: str | None, form: str) -> None:
    """Print the net changes of one lab or of all labs, in the format that `form` names."""
    with Workspace(workspace).open() as connection:
        runs = net_changes.recorded_runs(connection)
        if not runs:
            raise WorkspaceError(f"There are no runs in {workspace}. Use `kcstats run` first.")
        whose = Whose() if lab is None else net_changes.of_lab(connection, lab)
        digest = _Digest(connection, runs, net_changes.run_to_compare_with(runs, since), whose)
        if form == "markdown":
            use_utf8_in_pipes()
            print(*digest.markdown(lab), sep="\n")
        else:
            for limit in digest.limits():
                say(f"warning: {limit}")
            cursor = connection.execute(digest.query())
            show([column[0] for column in cursor.description or ()], cursor.fetchall(), form)


class _Digest:
    """The changes after one run, up to the last run."""

    def __init__(self, connection: Connection, runs: list[RecordedRun], after_run: int, whose: Whose) -> None:
        self._connection, self._whose = connection, whose
        self._runs = {run.run_id: run for run in runs}
        self._last = runs[-1]
        self._asked = max(after_run, 1)  # the first run has nothing to be compared with
        self._after = max(self._asked, runs[0].run_id - 1)
        self._results = net_changes.changed_results(self._after, whose)
        self._verdicts = net_changes.changed_verdicts(self._after, whose)
        self._claims = net_changes.changed_claims(self._after, whose)
        ((self._scenario,),) = connection.execute(
            "SELECT scenario FROM scenarios WHERE position = 1"
        ).fetchall()
        self._in_first_scenario = f"scenario = {literal(self._scenario)}"

    def query(self) -> str:
        """Return the query for all changes as one table, with the verdicts of every scenario."""
        return f"""
            SELECT change, cmc_id, {_RESULT}, scenario, criterion, old_verdict, new_verdict, {SIDES} FROM (
                SELECT 1 AS section, 'cmc_verdict' AS change, * FROM ({self._claims})
                WHERE old_verdict <> new_verdict
                UNION ALL BY NAME
                SELECT 2 AS section, * FROM ({self._results})
                UNION ALL BY NAME
                SELECT 3 AS section, 'verdict' AS change, * FROM ({self._verdicts})
                WHERE old_verdict <> new_verdict
            ) ORDER BY section, cmc_id, {_RESULT}, scenario, {CRITERIA_IN_ORDER}"""

    def limits(self) -> Iterator[str]:
        """Yield a sentence for each part of the period that the history does not cover."""
        if self._after > self._asked:
            yield f"The runs up to {self._after} were pruned, so their changes are not shown."
        in_period = [run for run in self._runs.values() if run.run_id > self._after]
        if without := [run.run_id for run in in_period if not run.has_result_changes]:
            yield f"The changed results were not recorded in {_runs_named(without)}."
        if without := [run.run_id for run in in_period if not run.has_verdict_changes]:
            yield f"Some changed verdicts were not recorded in {_runs_named(without)}."

    def markdown(self, lab: str | None) -> Iterator[str]:
        """Yield the lines of the digest."""
        yield "# kcstats digest" if lab is None else f"# kcstats digest for {_escaped(lab)}"
        yield ""
        if self._after == self._last.run_id:
            yield f"The last run is {self._dated(self._after)}. There is no later run to compare it with."
        else:
            start, end = self._dated(self._after), self._dated(self._last.run_id)
            yield f"These are the net changes from {start} to {end}."
        yield from self.limits()
        sections = {
            "Claims whose verdict changed": self._moved_claims(),
            "New claims that do not pass": self._new_claims(),
            "Results that were revised": self._changed_results("revised"),
            "Results that were added": self._changed_results("added"),
            "Results that were removed": self._changed_results("removed"),
            "Results whose verdict changed": self._moved_verdicts(),
        }
        n_elsewhere = self._n_moved_in_other_scenarios()
        if any(sections.values()):
            yield f"Verdicts are those of the scenario '{_escaped(self._scenario)}'."
        elif not n_elsewhere:
            yield "No result and no verdict changed."
            yield from self._last_real_change()
        for heading, lines in sections.items():
            if lines:
                yield from ["", f"## {heading}", "", *lines]
        if n_elsewhere:
            verdicts = counted(n_elsewhere, "verdict")
            yield f"\nIn the other scenarios, {verdicts} changed. `--format csv` lists every change."

    def _dated(self, run_id: int) -> str:
        if run_id not in self._runs:
            return f"run {run_id}"
        return f"run {run_id} ({self._runs[run_id].started_at:%Y-%m-%d %H:%M} UTC)"

    def _last_real_change(self) -> Iterator[str]:
        """Point to the last change, so that a quiet night does not hide it."""
        run_id = net_changes.last_real_change(self._connection, self._whose)
        if run_id is not None:
            yield f"The last change came with {self._dated(run_id)}. See `--since {run_id - 1}`."

    def _first_rows(self, query: str, order: str) -> tuple[list[tuple[Any, ...]], list[str]]:
        """Return the rows that a section lists, and a line that counts the others if there are any."""
        rows = self._connection.execute(
            f"SELECT count(*) OVER (), * FROM ({query}) ORDER BY {order} LIMIT {_LISTED}"
        ).fetchall()
        n_more = rows[0][0] - len(rows) if rows else 0
        more = [f"- and {n_more:,} more. The option `--format csv` lists them all."] if n_more else []
        return [row[1:] for row in rows], more

    def _moves(self, changes: str, subject: str) -> list[str]:
        """Return a line for each result or claim whose verdicts moved. New failures come first."""
        rows, more = self._first_rows(
            f"""
            SELECT [{subject}] AS subject, bool_or(new_verdict = 'fail') AS fails,
                list([criterion, old_verdict, new_verdict] ORDER BY {CRITERIA_IN_ORDER}) AS moves
            FROM ({changes}) WHERE {self._in_first_scenario} AND old_verdict <> new_verdict GROUP BY ALL""",
            order="fails DESC, subject",
        )
        return [f"- {_named(key)}: {_moves_in_words(moves)}." for key, _, moves in rows] + more

    def _moved_claims(self) -> list[str]:
        return self._moves(self._claims, "cmc_id, lab")

    def _moved_verdicts(self) -> list[str]:
        return self._moves(self._verdicts, _RESULT)

    def _new_claims(self) -> list[str]:
        """Return a line for each new claim that fails or is inconclusive under the En test."""
        rows, more = self._first_rows(
            f"""
            SELECT [cmc_id, lab] AS subject, new_verdict FROM ({self._claims})
            WHERE {self._in_first_scenario} AND criterion = {literal(EN_TEST.name)}
                AND old_verdict IS NULL AND new_verdict IN ('fail', 'inconclusive')""",
            order="new_verdict, subject",
        )
        return [f"- {_named(key)}: {verdict} under {EN_TEST.name}." for key, verdict in rows] + more

    def _changed_results(self, change: str) -> list[str]:
        """Return a line for each result with this kind of change. New results that fail come first."""
        rows, more = self._first_rows(
            f"""
            SELECT [{_RESULT}] AS subject, change = 'added' AND new_verdict = 'fail' AS fails,
                comparison IN (SELECT comparison FROM comparisons WHERE status = 'refused'), {SIDES}
            FROM ({self._results}) LEFT JOIN (
                FROM ({self._verdicts})
                WHERE {self._in_first_scenario} AND criterion = {literal(EN_TEST.name)}
            ) USING ({_RESULT})
            WHERE change = '{change}'""",
            order="fails DESC NULLS LAST, subject",
        )
        lines = []
        for key, fails, is_refused, *sides in rows:
            line = f"- {_named(key)}: {_escaped(net_changes.change_in_words(sides))}."
            if fails:
                line += f" It fails under {EN_TEST.name}."
            if is_refused:
                line += " Its comparison is refused; `kcstats query problems` says why."
            lines.append(line)
        return lines + more

    def _n_moved_in_other_scenarios(self) -> int:
        ((count,),) = self._connection.execute(
            f"""
            SELECT count(*) FROM (FROM ({self._verdicts}) UNION ALL BY NAME FROM ({self._claims}))
            WHERE NOT {self._in_first_scenario} AND old_verdict <> new_verdict"""
        ).fetchall()
        return int(count)


def _escaped(text: str) -> str:
    """Return a user's text so that Markdown shows it as it is."""
    return _MARKDOWN_SIGNS.sub(r"\\\g<0>", printable(text))


def _named(key: list[str | None]) -> str:
    """Return the parts of a result's or a claim's key that are not blank."""
    text = _escaped(", ".join(part for part in key if part))
    # At the start of a line, Markdown would take '1. ' or '- ' for the start of a list.
    return re.sub(r"^(\d*)([-+.)] )", r"\1\\\2", text)


def _runs_named(run_ids: list[int]) -> str:
    if len(run_ids) == 1:
        return f"run {run_ids[0]}"
    return f"{len(run_ids):,} runs, from run {run_ids[0]} to run {run_ids[-1]}"


def _moves_in_words(moves: list[list[str]]) -> str:
    """Return, for example, 'from pass to fail under A and D'."""
    criteria_of: dict[tuple[str, str], list[str]] = {}
    for criterion, old, new in moves:
        criteria_of.setdefault((old, new), []).append(_escaped(criterion))
    parts = [f"from {old} to {new} under {listed(names)}" for (old, new), names in criteria_of.items()]
    return "; ".join(parts).replace("not_assessed", "not assessed")
