"""Draw a lab's page, with its claims over their ranges and its results in each comparison."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from kcstats.report import claims as claim_parts
from kcstats.report.changes import LastChange
from kcstats.report.charts.model import (
    INK,
    RED,
    Axis,
    Boxes,
    Chart,
    Level,
    Panel,
    Tick,
    dots,
    markers,
    swatch,
)
from kcstats.report.claims import ClaimFrames, fetch_claims_of_labs
from kcstats.report.claims_chart import claims_chart
from kcstats.report.counts import COUNT_HEADINGS, Participant, Participation, Tally, counts_by_criterion
from kcstats.report.database import Ask, Run, among, floats, rows_of
from kcstats.report.listings import Listing, fixed, listing, percent
from kcstats.report.markup import PageLinks, render
from kcstats.report.wording import joined, selection_note
from kcstats.report.years import record_chart, record_table
from kcstats.stats.criteria import EN_TEST
from kcstats.stats.outcomes import Outcome
from kcstats.store.sql import literal
from kcstats.tables.frames import natural_key
from kcstats.tables.inputs import CURRENT
from kcstats.tables.outcomes import ASSESSED_RESULTS, manifest_threshold_join, statistic_sql

col = pl.col
_ROWS_OF_EVIDENCE = 600  # on one page; the lab's claims share them
_CLAIMS_IN_FIRST_FIGURE = 4
_COMPARISONS_DRAWN = 40
_AXIS_LIMIT = 4  # times the threshold; a larger En is drawn at this limit, so that the others stay apart


@dataclass(frozen=True)
class Claimant:
    """A claim, and the lab on whose page it stands."""

    cmc_id: str
    lab: str
    within: str

    @property
    def participant(self) -> Participant:
        """The lab that makes the claim."""
        return Participant(self.lab, self.within)


@dataclass(frozen=True)
class Lab:
    """All that a lab's page is made from."""

    participant: Participant
    scenario: str
    participations: list[Participation]
    results: pl.DataFrame  # comparison, year, is_current, en and fails of each assessed result
    claims: ClaimFrames


def fetch_claimants(ask: Ask, scenario: str) -> list[Claimant]:
    """Return the lab of each claim. A claim that rests on an anonymous comparison belongs to a lab of it."""
    query = f"""
        SELECT DISTINCT cmc_id, lab, CASE WHEN anonymous THEN comparison ELSE '' END AS "within" FROM (
            SELECT cmc_id, lab, coalesce(evidence.comparison, cmcs.comparison) AS comparison
            FROM cmcs LEFT JOIN (
                SELECT DISTINCT cmc_id, comparison FROM cmc_evidence
                WHERE scenario = {literal(scenario)} AND criterion = {literal(EN_TEST.name)}
                    AND comparison IN (SELECT comparison FROM comparisons WHERE anonymous)
            ) evidence USING (cmc_id)
        ) LEFT JOIN comparisons USING (comparison) WHERE lab IS NOT NULL ORDER BY ALL"""
    return rows_of(ask(query), Claimant)


def fetch_labs(
    ask: Ask,
    participants: Sequence[Participant],
    scenario: str,
    participations: Mapping[Participant, list[Participation]],
    claimants: Mapping[Participant, list[Claimant]],
) -> Iterator[Lab]:
    """Yield the data of these labs. The two mappings are by `Participant.key`, and so hold all spellings."""
    spellings: set[str] = set()
    cmc_ids = []
    for participant in participants:
        spellings.update(each.lab for each in participations.get(participant.key, []))
        cmc_ids.append([claim.cmc_id for claim in claimants.get(participant.key, [])])
    claims = fetch_claims_of_labs(ask, cmc_ids, scenario)
    results = ask(
        f"""
        SELECT comparison, lab, year, standing = {literal(CURRENT)} AS is_current,
            {statistic_sql("en")} AS en, {EN_TEST.outcome_column} = {int(Outcome.FAIL)} AS fails,
            manifest_threshold
        FROM {ASSESSED_RESULTS} {manifest_threshold_join(EN_TEST.threshold)}
        WHERE scenario = {literal(scenario)} AND lab {among(spellings)}
            AND {EN_TEST.outcome_column} <= {int(Outcome.INCONCLUSIVE)} ORDER BY comparison, row"""
    )
    for participant, own_claims in zip(participants, claims, strict=True):
        own = sorted(participations.get(participant.key, []), key=lambda each: natural_key(each.comparison))
        own_results = results.filter(
            col("lab").is_in([each.lab for each in own]),
            col("comparison").is_in([each.comparison for each in own]),
        )
        yield Lab(participant, scenario, own, own_results, own_claims)


def _results_chart(lab: Lab, threshold: float, links: PageLinks) -> Chart | None:
    """Return the figure of the lab's En in each comparison, or None if no current result is assessed."""
    current = lab.results.filter("is_current")
    worst = current.group_by("comparison").agg(col("en").abs().max(), col("fails").any())
    if worst.is_empty():
        return None
    drawn = worst.sort("en", "comparison", descending=[True, False]).head(_COMPARISONS_DRAWN)
    failing = set(drawn.filter("fails")["comparison"])
    places = {name: place for place, name in enumerate(sorted(drawn["comparison"], key=natural_key))}
    results = current.filter(col("comparison").is_in(list(places)))

    # The results of one comparison are spread sideways, so that they do not hide each other.
    share = ((pl.int_range(pl.len()) + 0.5) / pl.len()).over("comparison")
    x = results.select(col("comparison").replace_strict(places) + 0.6 * (share - 0.5)).to_series().to_numpy()
    en, fails = results["en"].to_numpy(), results["fails"].to_numpy()
    limit = _AXIS_LIMIT * threshold
    kinds = [
        ("agrees", ~fails, dots(INK, size=7 if len(en) < 60 else 4)),
        ("disagrees", fails & (np.abs(en) <= limit), dots(RED, "X", 9)),
        (f"above {limit:g}", en > limit, dots(RED, "^", 9)),
        (f"below −{limit:g}", en < -limit, dots(RED, "v", 9)),
    ]
    lines = markers(x, en.clip(-limit, limit), kinds)
    legend = [(label, line.pen) for label, line in lines.items()]

    left, right = -0.6, len(places) - 0.4
    of_manifests = dict(results.select("comparison", "manifest_threshold").unique().iter_rows())
    heights = floats(of_manifests[name] or threshold for name in places)
    edges = np.arange(len(places) + 1) - 0.5
    band = Boxes(edges[:-1], edges[1:], -heights, heights, "#eaf1fa")
    bound = f"{heights[0]:g}" if len(set(heights)) == 1 else "the threshold"
    legend.append((f"|En| ≤ {bound}", swatch(band.colour)))
    names = [Tick(place, name, name in failing, links.comparison(name)) for name, place in places.items()]
    panel = Panel(
        [band, Level(0), *lines.values()], Axis(names=names, low=left, high=right), Axis("En"), height=230
    )
    caption = "En of each current result, by comparison." + selection_note(
        drawn.height, worst.height, "comparisons"
    )
    return Chart([panel], caption, legend, synthetic=any(each.synthetic for each in lab.participations))


def _comparisons_table(lab: Lab, links: PageLinks) -> Listing:
    rows = [
        [
            links.comparison_cell(each.comparison),
            "synthetic" if each.synthetic else "",
            fixed(each.worst_en),
            percent(each.risk),
            *Tally([each]).cells(),
        ]
        for each in lab.participations
    ]
    return listing(["Comparison", "Data", "Largest |En|", "Largest risk", *COUNT_HEADINGS], rows, labels=2)


def lab_page(lab: Lab, change: LastChange | None, run: Run, links: PageLinks) -> str:
    """Return the HTML of a lab's page. It begins with the claims that a reviewer should see first."""
    claims = lab.claims.claims()
    drawn = sorted((claim for claim in claims if claim.drawn_evidence), key=lambda claim: claim.urgency)
    tally = Tally(lab.participations)
    on_results = tally.conclusion() if lab.participations else "The archive has no result of this lab."
    claim_fails = any(claim.under_a.verdict == "fail" for claim in claims)
    rows_per_claim = max(5, _ROWS_OF_EVIDENCE // max(len(drawn), 1))
    return render(
        "lab.html",
        participant=lab.participant,
        change=change,
        scenario=lab.scenario,
        thresholds=run.thresholds(lab.scenario),
        n_synthetic=len([each for each in lab.participations if each.synthetic]),
        conclusion=joined(claim_parts.conclusion(claims), on_results, separator=" "),
        has_failure=claim_fails if claims else tally.n_failing > 0,
        first_claims=claims_chart(drawn[:_CLAIMS_IN_FIRST_FIGURE]),
        further_claims=claims_chart(drawn[_CLAIMS_IN_FIRST_FIGURE:]),
        claims=claim_parts.claims_table(claims),
        evidence={
            claim.cmc.cmc_id: claim_parts.evidence_table(claim, rows_per_claim, links)
            for claim in claims
            if claim.evidence
        },
        results_chart=_results_chart(lab, run.en_threshold(lab.scenario), links),
        record=record_chart(lab.results, any(each.synthetic for each in lab.participations)),
        by_year=record_table(lab.results),
        comparisons=_comparisons_table(lab, links),
        by_criterion=counts_by_criterion(
            {each.comparison: Tally([each]) for each in lab.participations}, links
        ),
    )
