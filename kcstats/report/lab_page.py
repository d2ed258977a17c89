"""A lab's page: its comparisons, its CMCs and their evidence."""

from collections.abc import Callable, Iterator, Sequence, Set
from dataclasses import dataclass
from typing import Any

import polars as pl

from kcstats.quantities.rounding import plus_minus, rounded
from kcstats.report.counts import COUNT_HEADINGS, COUNTS_SQL, count_cells
from kcstats.report.data import Ask, among, place_label
from kcstats.report.markup import (
    CRITERION_NAMES,
    Cell,
    Sheet,
    file_name,
    fixed,
    percent,
    render,
    sheet,
    verdict_cell,
)
from kcstats.stats.criteria import CRITERIA
from kcstats.stats.outcomes import VERDICTS
from kcstats.store.sql import literal
from kcstats.tables.frames import natural_key

col = pl.col
_EVIDENCE_PER_LAB = 1500  # rows, shared among its claims


@dataclass(frozen=True)
class Lab:
    name: str
    scenario: str
    comparisons: pl.DataFrame
    cmcs: pl.DataFrame
    verdicts: pl.DataFrame
    evidence: pl.DataFrame


def fetch_labs(ask: Ask, names: Sequence[str], scenario: str) -> Iterator[Lab]:
    # Case is folded here and not in SQL, whose lower() treats İ and a final Σ differently.
    spellings: dict[str, list[str]] = {}
    for lab in ask("SELECT lab FROM results UNION SELECT lab FROM cmcs")["lab"].drop_nulls():
        spellings.setdefault(lab.lower(), []).append(lab)
    theirs = f"lab {among(lab for name in names for lab in spellings[name.lower()])}"
    headline = f"{theirs} AND scenario = {literal(scenario)}"
    queries = (
        f"""
        SELECT lab, comparison, any_value(synthetic) AS synthetic, count(*) AS n, {COUNTS_SQL},
            max(abs(d) / nullif(2 * u_d, 0)) AS worst_en, max(1 - p_conformance) AS risk
        FROM _store.assessments JOIN _store.results USING (batch, row) JOIN comparisons USING (comparison)
        WHERE {headline} GROUP BY lab, comparison""",
        f"FROM cmcs WHERE {theirs} ORDER BY cmc_id",
        f"FROM cmc_verdicts WHERE {headline}",
        f"""
        SELECT lab, cmc_id, comparison, artefact, condition, point, nominal_unit, unit, d, u_d, claim,
            e.p_conformance, 2 * sqrt(pow(u_base, 2) + pow(u_extra_d, 2)) AS min_claim,
            count(*) OVER (PARTITION BY cmc_id) AS n,
            {", ".join(f"least(e.outcome_{c.suffix}, 3) AS outcome_{c.suffix}" for c in CRITERIA)},
            row_number() OVER (
                PARTITION BY cmc_id ORDER BY e.outcome_a = 1 DESC, e.p_conformance, comparison, row
            ) AS concern
        FROM _store.evidence e JOIN _store.results USING (batch, row)
            JOIN _store.assessments USING (scenario, batch, row)
        WHERE {headline} ORDER BY cmc_id, concern""",
    )
    frames = [ask(query) for query in queries]
    for name in names:
        own = col("lab").is_in(spellings[name.lower()])
        yield Lab(name, scenario, *(frame.filter(own) for frame in frames))


def claim_text(cmc: dict[str, Any]) -> str:
    if cmc["claim"] is None and not cmc["equation"]:
        return ""
    size = cmc["equation"] or " to ".join(
        f"{cmc[name]:g}"
        for name in ("claim", "claim_at_max")
        if cmc[name] and (name == "claim" or cmc["form"] == "interpolated")
    )
    return f"{size} {cmc['claim_unit'] or ''} (k = {cmc['k']:g}{', relative' * (cmc['mode'] == 'relative')})"


def _scope(cmc: dict[str, Any]) -> str:
    ends = ["any" if cmc[name] is None else f"{cmc[name]:g}" for name in ("range_min", "range_max")]
    span = f"{ends[0]} to {ends[1]} {cmc['range_unit'] or ''}" if ends != ["any", "any"] else None
    return ", ".join(
        filter(None, (*(cmc[name] for name in ("quantity", "analyte", "artefact", "condition")), span))
    )


def lab_page(lab: Lab, with_pages: Set[str]) -> str:
    def comparison(name: str) -> Cell:
        return Cell(name, link=f"../comparisons/{file_name(name)}" if name in with_pages else "")

    rows = (
        [
            comparison(row["comparison"]),
            "synthetic" * row["synthetic"],
            f"{row['n']:,}",
            *count_cells(row),
            fixed(row["worst_en"]),
            percent(row["risk"]),
        ]
        for row in sorted(
            lab.comparisons.iter_rows(named=True), key=lambda row: natural_key(row["comparison"])
        )
    )
    header = [
        "Comparison",
        "Data",
        "Results",
        *COUNT_HEADINGS,
        "Largest |En|",
        "Largest risk",
    ]
    verdicts = lab.verdicts.rows_by_key(["cmc_id", "criterion"], named=True, unique=True)
    claims = (
        [
            cmc["cmc_id"],
            Cell(_scope(cmc), "remark"),
            claim_text(cmc),
            *(
                verdict_cell(verdicts[cmc["cmc_id"], name]["verdict"], spelt=False)
                for name in CRITERION_NAMES
            ),
            fixed(verdicts[cmc["cmc_id"], "D"]["claim_factor"]),
            percent(verdicts[cmc["cmc_id"], "A"]["consumer_risk"]),
            Cell(
                verdicts[cmc["cmc_id"], "A"]["reason"] or verdicts[cmc["cmc_id"], "D"]["reason"] or "",
                "remark",
            ),
        ]
        for cmc in lab.cmcs.iter_rows(named=True)
    )
    return render(
        "lab.html",
        lab=lab.name,
        scenario=lab.scenario,
        synthetic=lab.comparisons["synthetic"].sum(),
        n_results=lab.comparisons["n"].sum(),
        n_failing=lab.comparisons["fail_a"].sum(),
        n_untested=lab.comparisons["inconclusive_d"].sum(),
        comparisons=sheet(header, rows, labels=2),
        claims=sheet(
            ["CMC", "Covers", "Claim", *CRITERION_NAMES, "Factor under D", "Largest risk", "Why (A, else D)"],
            claims,
            labels=3,
        ),
        evidence=list(_evidence(lab, comparison)),
    )


def _evidence(lab: Lab, comparison: Callable[[str], Cell]) -> Iterator[Sheet]:
    shown = max(5, _EVIDENCE_PER_LAB // max(lab.cmcs.height, 1))
    for part in lab.evidence.filter(col("concern") <= shown).partition_by("cmc_id", maintain_order=True):
        rows = (
            [
                comparison(row["comparison"]),
                place_label(row),
                plus_minus(row["d"], row["u_d"] and 2 * row["u_d"], row["unit"]),
                *(
                    f"{rounded(row[name], row[name])} {row['unit'] or ''}" if row[name] else ""
                    for name in ("claim", "min_claim")
                ),
                *(verdict_cell(VERDICTS[row[f"outcome_{c.suffix}"]], spelt=False) for c in CRITERIA),
                percent(None if row["p_conformance"] is None else 1 - row["p_conformance"]),
            ]
            for row in part.iter_rows(named=True)
        )
        header = ["Comparison", "Point", "d ± 2 u_d", "Claim", "Smallest under D", *CRITERION_NAMES, "Risk"]
        yield sheet(header, rows, labels=2, omitted=part["n"][0] - part.height, caption=part["cmc_id"][0])
