"""A lab's page: its claims over their ranges, and its results in each comparison."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from kcstats.report import counts
from kcstats.report.charts.model import (
    INK,
    RED,
    Axis,
    Boxes,
    Chart,
    Level,
    Line,
    Mark,
    Panel,
    Tick,
    dots,
    swatch,
)
from kcstats.report.claims import tables as claim_tables
from kcstats.report.claims.chart import claims_chart, with_evidence
from kcstats.report.claims.data import Claims, fetch_claims
from kcstats.report.counts import Participant
from kcstats.report.database import Ask, LastRun, Record, Records, among
from kcstats.report.listings import Listing, Marked, fixed, percent
from kcstats.report.markup import Addresses, render
from kcstats.stats.criteria import EN_TEST
from kcstats.stats.outcomes import Outcome
from kcstats.store.sql import literal
from kcstats.tables.frames import natural_key
from kcstats.tables.outcomes import ASSESSED_RESULTS, statistic_sql

col = pl.col
_EVIDENCE_PER_LAB = 600  # rows, shared among its claims
_CLAIMS_FIRST = 4
_COMPARISONS_DRAWN = 40
_EDGE = 4  # times the threshold; an En beyond it would squash all the others


@dataclass(frozen=True)
class Lab:
    who: Participant
    scenario: str
    counts: pl.DataFrame  # its rows of `fetch_counts`
    results: pl.DataFrame
    claims: Claims


def claims_by_participant(ask: Ask, scenario: str) -> dict[Participant, list[str]]:
    """A claim that rests on an anonymous comparison belongs to that comparison's lab."""
    rows = ask(
        f"""
        SELECT DISTINCT cmc_id, lab, CASE WHEN anonymous THEN comparison ELSE '' END FROM (
            SELECT cmc_id, lab, coalesce(evidence.comparison, cmcs.comparison) AS comparison
            FROM cmcs LEFT JOIN (
                SELECT DISTINCT cmc_id, comparison FROM cmc_evidence
                WHERE scenario = {literal(scenario)} AND criterion = {literal(EN_TEST.name)}
                    AND comparison IN (SELECT comparison FROM comparisons WHERE anonymous)
            ) evidence USING (cmc_id)
        ) LEFT JOIN comparisons USING (comparison) WHERE lab IS NOT NULL ORDER BY ALL"""
    )
    claims: dict[Participant, list[str]] = {}
    for cmc_id, lab, within in rows.iter_rows():
        claims.setdefault(Participant(lab, within), []).append(cmc_id)
    return claims


def fetch_labs(
    ask: Ask,
    participants: Sequence[Participant],
    scenario: str,
    all_counts: pl.DataFrame,
    cmc_ids: Mapping[Participant, Sequence[str]],
) -> Iterator[Lab]:
    """A page shows every spelling of its lab, so `cmc_ids` is by `Participant.key`."""
    theirs = all_counts.filter(col("lab_key").is_in([who.key.lab for who in participants]))
    results = ask(
        f"""
        SELECT comparison, lab, {statistic_sql("en")} AS en,
            {EN_TEST.outcome_column} = {int(Outcome.FAIL)} AS fails
        FROM {ASSESSED_RESULTS} WHERE scenario = {literal(scenario)} AND lab {among(theirs["lab"].unique())}
            AND {EN_TEST.outcome_column} <= {int(Outcome.INCONCLUSIVE)} ORDER BY comparison, row"""
    )
    claims = fetch_claims(
        ask, [cmc_id for who in participants for cmc_id in cmc_ids.get(who.key, [])], scenario
    )
    for who in participants:
        own = theirs.filter(lab_key=who.key.lab, within=who.within)
        own_results = results.join(own, on=["comparison", "lab"], how="semi", maintain_order="left")
        yield Lab(who, scenario, own, own_results, claims.only(cmc_ids.get(who.key, [])))


def _results_chart(lab: Lab, threshold: float, links: Addresses) -> Chart | None:
    worst = lab.results.group_by("comparison").agg(col("en").abs().max(), col("fails").any())
    if worst.is_empty():
        return None
    drawn = worst.sort("en", "comparison", descending=[True, False]).head(_COMPARISONS_DRAWN)
    failing = set(drawn.filter("fails")["comparison"])
    places = {name: place for place, name in enumerate(sorted(drawn["comparison"], key=natural_key))}
    results = lab.results.filter(col("comparison").is_in(list(places)))
    order = pl.int_range(pl.len()).over("comparison")
    sideways = 0.6 * ((order + 0.5) / pl.len().over("comparison") - 0.5)
    x = results.select(col("comparison").replace_strict(places) + sideways).to_series().to_numpy()
    en, fails, edge = results["en"].to_numpy(), results["fails"].to_numpy(), _EDGE * threshold
    margin = 0.6
    kinds = {
        "agrees": (~fails, dots(INK, size=7 if len(en) < 60 else 4)),
        "disagrees": (fails & (np.abs(en) <= edge), dots(RED, "X", 9)),
        f"above {edge:g}": (en > edge, dots(RED, "^", 9)),
        f"below −{edge:g}": (en < -edge, dots(RED, "v", 9)),
    }
    used = {
        label: Line(x[own], en[own].clip(-edge, edge), pen)
        for label, (own, pen) in kinds.items()
        if own.any()
    }
    band = Boxes([-margin], [len(places) - 1 + margin], [-threshold], [threshold], "#eaf1fa")
    marks: list[Mark] = [band, Level(0), *used.values()]
    names = [Tick(at, name, name in failing, links.comparison(name)) for name, at in places.items()]
    panel = Panel(
        marks, Axis(names=names, low=-margin, high=len(places) - 1 + margin), Axis("En"), height=230
    )
    caption = "En of each result, by comparison."
    if drawn.height < worst.height:
        caption += f" Drawn are the {drawn.height} of {worst.height:,} comparisons with the largest |En|."
    legend = [
        *((label, line.pen) for label, line in used.items()),
        (f"|En| ≤ {threshold:g}", swatch(band.colour)),
    ]
    return Chart([panel], caption, legend, synthetic=bool(lab.counts["synthetic"].any()))


def _comparisons_table(rows: Records, links: Addresses) -> Listing:
    def cells(row: Record) -> list[str | Marked]:
        name = Marked(row["comparison"], link=links.comparison(row["comparison"]))
        return [name, "synthetic" * row["synthetic"], fixed(row["worst_en"]), percent(row["risk"])]

    return counts.main_counts(["Comparison", "Data", "Largest |En|", "Largest risk"], rows, cells, labels=2)


def lab_page(lab: Lab, run: LastRun, links: Addresses) -> str:
    """It opens with the claims that need a reviewer most, or without any with the results."""
    thresholds = run.thresholds(lab.scenario)
    claims = lab.claims.each()
    drawn = sorted(with_evidence(claims), key=lambda claim: claim.concern)
    rows_each = max(5, _EVIDENCE_PER_LAB // max(len(claims), 1))
    failing = any(claim.verdicts[EN_TEST.name] == "fail" for claim in claims)
    by_comparison = sorted(lab.counts.rows(named=True), key=lambda row: natural_key(row["comparison"]))
    return render(
        "lab.html",
        who=lab.who,
        scenario=lab.scenario,
        thresholds=thresholds,
        synthetic=lab.counts["synthetic"].sum(),
        on_claims=claim_tables.conclusion(claims),
        on_results=counts.conclusion(lab.counts)
        if lab.counts.height
        else "The archive has no result of this lab.",
        troubled=failing if claims else lab.counts[counts.N_FAILING].sum(),
        first_claims=claims_chart(drawn[:_CLAIMS_FIRST]),
        further_claims=claims_chart(drawn[_CLAIMS_FIRST:]),
        results_chart=_results_chart(lab, thresholds[EN_TEST.threshold], links),
        comparisons=_comparisons_table(by_comparison, links),
        under_criteria=counts.counts_by_criterion(by_comparison, links),
        claims=claim_tables.claims_table(claims),
        evidence={
            claim.cmc["cmc_id"]: claim_tables.evidence_table(claim, rows_each, links.comparison)
            for claim in claims
            if claim.evidence
        },
    )
