"""The index of the archive."""

import json
from collections.abc import Mapping, Set
from typing import Any

from kcstats.report.counts import COUNT_HEADINGS, COUNTS_SQL, count_cells
from kcstats.report.data import Ask, place_label
from kcstats.report.markup import Cell, file_name, fixed, percent, render, sheet, verdict_cell
from kcstats.store.queries import named_queries
from kcstats.store.sql import literal
from kcstats.tables.frames import natural_key

_MOST_ROWS = 500


def index_page(
    ask: Ask,
    run: dict[str, Any] | None,
    scenario: str,
    comparisons: Set[str],
    labs: Set[str],
    studies: Mapping[str, str],
) -> str:
    """Only the comparisons and labs that have pages are linked."""

    def linked(name: str | None, folder: str, present: Set[str]) -> Cell:
        return Cell(name or "", link=f"{folder}/{file_name(name)}" if name and name in present else "")

    def first_rows(query: str) -> tuple[list[dict[str, Any]], int]:
        total = ask(f"SELECT count(*) FROM ({query})").item()
        return ask(f"FROM ({query}) LIMIT {_MOST_ROWS}").rows(named=True), total - _MOST_ROWS

    counts = ask(
        f"""
        FROM comparisons JOIN (
            SELECT comparison, {COUNTS_SQL}
            FROM _store.assessments JOIN _store.results USING (batch, row)
            WHERE scenario = {literal(scenario)} GROUP BY comparison
        ) USING (comparison)"""
    )
    rows = (
        [
            linked(row["comparison"], "comparisons", comparisons),
            Cell(" ".join(filter(None, ("[synthetic]" * row["synthetic"], row["title"]))), "remark"),
            *(f"{row[name]:,}" for name in ("n_labs", "n_points")),
            *count_cells(row),
        ]
        for row in sorted(counts.iter_rows(named=True), key=lambda row: natural_key(row["comparison"]))
    )
    errors, more_errors = first_rows("FROM problems WHERE severity = 'error' ORDER BY ALL")
    changes, more_changes = first_rows(
        "FROM verdict_changes WHERE run_id = (SELECT max(run_id) FROM runs) "
        "ORDER BY old_verdict IS NULL OR new_verdict IS NULL, comparison, artefact, condition, point, lab, "
        "scenario, criterion"
    )
    at_risk, more_at_risk = first_rows(named_queries()["claims-at-risk"])
    return render(
        "index.html",
        run=run,
        scenario=scenario,
        thresholds=run and json.loads(run["configuration"])["scenarios"][scenario]["thresholds"],
        synthetic=counts["synthetic"].sum(),
        n_failing=counts["fail_a"].sum(),
        n_untested=counts["inconclusive_d"].sum(),
        comparisons=sheet(["Comparison", "Title", "Labs", "Points", *COUNT_HEADINGS], rows, labels=2),
        errors=sheet(
            ["Comparison", "File", "Row", "Column", "Problem"],
            (
                [
                    row["comparison"] or "",
                    row["path"] or "",
                    str(row["source_row"] or ""),
                    row["column_name"] or "",
                    Cell(row["message"], "remark"),
                ]
                for row in errors
            ),
            labels=5,
            omitted=more_errors,
        ),
        changes=sheet(
            ["Comparison", "Point", "Lab", "Scenario", "Criterion", "Was", "Is"],
            (
                [
                    linked(row["comparison"], "comparisons", comparisons),
                    place_label(row),
                    linked(row["lab"], "labs", labs),
                    row["scenario"],
                    row["criterion"],
                    *(
                        verdict_cell(row[name]) if row[name] else "absent"
                        for name in ("old_verdict", "new_verdict")
                    ),
                ]
                for row in changes
            ),
            labels=7,
            omitted=more_changes,
        ),
        at_risk=sheet(
            ["CMC", "Lab", "A", "D", "Factor", "Largest risk", "Why"],
            (
                [
                    row["cmc_id"],
                    linked(row["lab"], "labs", labs),
                    verdict_cell(row["under_a"]),
                    verdict_cell(row["under_d"]),
                    fixed(row["claim_factor"]),
                    percent(row["consumer_risk"]),
                    Cell(row["reason"] or "", "remark"),
                ]
                for row in at_risk
            ),
            labels=4,
            omitted=more_at_risk,
        ),
        labs=[linked(name, "labs", labs) for name in sorted(labs, key=natural_key)],
        studies=studies,
    )
