"""Fetch claims with their verdicts and evidence, and make their sentences and tables.

A lab's page, a comparison's Word report and the review all use these parts.
"""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import polars as pl

from kcstats.base.messages import listed
from kcstats.base.progress import counted
from kcstats.quantities.equations import parse_equation
from kcstats.report.database import Ask, among, columns_of, grouped, rows_of
from kcstats.report.listings import (
    Cells,
    Listing,
    fixed,
    listing,
    percent,
    remark,
    two_digits,
    verdicts_cell,
    with_expanded,
)
from kcstats.report.markup import PageLinks
from kcstats.report.wording import CONTENT_TEST, TERMS, AtPoint, capitalised, joined, sentence
from kcstats.stats.criteria import CRITERIA, EN_TEST
from kcstats.stats.outcomes import Outcome
from kcstats.store.sql import literal
from kcstats.tables.declare import RESULT_KEY
from kcstats.tables.frames import natural_key

MOST_IN_DETAIL = 24  # claims of one lab whose figures and single results its page shows
_MOST_URGENT_FIRST = ("fail", "inconclusive", "pass", "not_assessed")
_CLAIM_HEADINGS = ("CMC", "Claim", "Tested", "Verdicts", "Factor")
_VERBS = {  # for one claim, and for several
    "pass": ("is supported", "are supported"),
    "fail": ("fails", "fail"),
    "inconclusive": ("is inconclusive", "are inconclusive"),
    "not_assessed": ("is not assessed", "are not assessed"),
}


@dataclass(frozen=True)
class Cmc:
    """A row of the table `cmcs`."""

    cmc_id: str
    lab: str | None
    quantity: str | None
    analyte: str | None
    artefact: str | None
    condition: str | None
    parameters: str | None
    range_min: float | None
    range_max: float | None
    range_unit: str | None
    form: str | None
    claim: float | None
    claim_at_max: float | None
    claim_slope: float | None
    equation: str | None
    k: float | None
    claim_unit: str | None
    mode: str | None
    source: str | None
    is_assessable: bool  # whether it could be read, and is in force

    @property
    def has_range(self) -> bool:
        """Whether the register states an end of the claim's range."""
        return self.range_min is not None or self.range_max is not None

    @property
    def size_text(self) -> str:
        """The claimed uncertainty in words, such as '0.1 to 0.3 % (k = 2, relative)'."""
        unit = self.claim_unit
        if self.form == "interpolated":
            size = f"{self.claim:g} to {self.claim_at_max:g}"
        elif self.form == "limits":
            size = f"between {self.claim:g} and {self.claim_at_max:g}"
        elif self.form == "table":
            size = "a table"
            if self.claim is not None and self.claim_at_max is not None:
                size += f", from {self.claim:g} to {self.claim_at_max:g}"
        elif self.equation:
            size = self.equation
            equation = parse_equation(self.equation)
            if equation and equation.unit:  # the text has the unit already
                unit = None
        elif self.claim is not None:
            size = f"{self.claim:g}"
        else:
            return ""
        terms = joined(f"k = {self.k:g}" if self.k else "", "relative" if self.mode == "relative" else "")
        return joined(size, unit, f"({terms})" if terms else "", separator=" ")

    @property
    def scope_text(self) -> str:
        """What the claim covers, in words."""
        span = self.span_text(self.range_min, self.range_max) if self.has_range else ""
        return joined(self.quantity, self.analyte, self.artefact, self.condition, span, self.parameters)

    def span_text(self, low: float | None, high: float | None) -> str:
        """Return a part of the claim's range in words, such as '5 to 25 kg/s'."""
        low_text = "any" if low is None else f"{low:g}"
        high_text = "any" if high is None else f"{high:g}"
        span = low_text if low_text == high_text else f"{low_text} to {high_text}"
        return joined(span, self.range_unit, separator=" ")


@dataclass(frozen=True)
class ClaimVerdict:
    """The verdict on a claim under one criterion, with its review. An earlier release made no review."""

    cmc_id: str
    criterion: str
    verdict: str
    reason: str | None
    claim_factor: float | None
    consumer_risk: float | None
    n_superseded: int | None
    last_tested: int | None
    tested_min: float | None
    tested_max: float | None
    whole_range: bool | None
    action: str | None
    proposed_claim: float | None
    proposed_claim_at_max: float | None
    proposed_equation: str | None
    proposed_table: str | None
    untested_below: float | None
    untested_above: float | None
    nearest_comparison: str | None
    nearest_year: int | None
    nearest_reason: str | None


@dataclass(frozen=True)
class Covered:
    """The results of one comparison that a claim covers, counted by its verdicts on them under A."""

    cmc_id: str
    comparison: str
    first_year: int | None
    year: int | None  # the last one
    n_pass: int
    n_fail: int
    n_inconclusive: int
    n_not_assessed: int
    n_set_aside: int  # superseded, withdrawn, outdated or too old

    @property
    def years(self) -> str:
        """The years of the results, such as '2019' or '2019 to 2021'."""
        if self.first_year != self.year:
            return f"{self.first_year} to {self.year}"
        return str(self.year or "")

    @property
    def text(self) -> str:
        """The comparison in words, such as 'K9 (2019): 11 pass, 1 fail'."""
        counts = {
            "pass": self.n_pass,
            "fail": self.n_fail,
            "inconclusive": self.n_inconclusive,
            "not assessed": self.n_not_assessed,
            "set aside": self.n_set_aside,
        }
        results = ", ".join(f"{count} {name}" for name, count in counts.items() if count)
        return f"{_with_years(self.comparison, self.years)}: {results}"


def _with_years(comparison: str, years: str | int | None) -> str:
    return f"{comparison} ({years})" if years else comparison


@dataclass(frozen=True)
class Evidence(AtPoint):
    """A claim at one result that it covers. Both dictionaries are by the name of the criterion."""

    cmc_id: str
    comparison: str
    synthetic: bool
    year: int | None
    d: float | None
    u_d: float | None
    unit: str | None
    claim: float | None  # at k = 2, in the unit of d
    to_result: float | None  # the size of 1 claim_unit in the unit of d
    place: float | None  # in the claim's range
    risk: float | None
    verdicts: dict[str, str]
    min_claims: dict[str, float | None]


@dataclass(frozen=True)
class Claim:
    """A claim with its verdicts, and with its evidence. Failures and large risks come first in that."""

    cmc: Cmc
    by_criterion: dict[str, ClaimVerdict]
    covered: list[Covered]  # the latest comparison first
    evidence: list[Evidence]

    @property
    def under_a(self) -> ClaimVerdict:
        """The verdict under criterion A, which asks whether the results agree."""
        return self.by_criterion[EN_TEST.name]

    @property
    def under_d(self) -> ClaimVerdict:
        """The verdict under criterion D, which also asks whether the results really tested the claim."""
        return self.by_criterion[CONTENT_TEST.name]

    @property
    def verdicts(self) -> dict[str, str]:
        """The verdict under each criterion. A criterion that is newer than the run has assessed nothing."""
        verdicts = {criterion.name: "not_assessed" for criterion in CRITERIA}
        for name in verdicts.keys() & self.by_criterion.keys():
            verdicts[name] = self.by_criterion[name].verdict
        return verdicts

    @property
    def reason(self) -> str | None:
        """The reason under A. If A passes, that of another criterion which does not pass follows it."""
        if self.under_a.verdict == "pass":
            others = [self.by_criterion[each.name] for each in CRITERIA if each.name in self.by_criterion]
            for other in [self.under_d, *others]:
                if other.verdict in ("fail", "inconclusive") and other.reason:
                    of_other = f"Criterion {other.criterion}: {other.reason}"
                    return joined(self.under_a.reason, of_other, separator=" ")
        return self.under_a.reason

    @property
    def tested_text(self) -> str:
        """Where and when the claim was tested, such as '10 to 20 kg/s, last in 2021'."""
        tested = self.under_a
        span = ""
        if self.cmc.has_range and tested.tested_min is not None:
            span = self.cmc.span_text(tested.tested_min, tested.tested_max)
            if tested.whole_range is False:
                span = f"only {span}"
        return joined(span, f"last in {tested.last_tested}" if tested.last_tested else "")

    def proposal(self, review: ClaimVerdict) -> str:
        """Return the proposed claim in words, or '' if there is none."""
        if review.proposed_claim is None and review.proposed_equation is None:
            return ""
        return replace(
            self.cmc,
            claim=review.proposed_claim,
            claim_at_max=review.proposed_claim_at_max,
            equation=review.proposed_equation,
        ).size_text

    def action_text(self, review: ClaimVerdict) -> str:
        """Return the action with what belongs to it, such as 'enlarge to 0.44 % (k = 2)'."""
        action, proposal = review.action or "", self.proposal(review)
        if proposal:
            return f"enlarge to {proposal}" if action == "enlarge" else f"retest, or enlarge to {proposal}"
        return joined(action.replace("_", " "), self.details(review), separator=". ")

    def details(self, review: ClaimVerdict) -> str:
        """Return what the actions `no_evidence`, `extend` and `renew` need a reviewer to know."""
        if review.nearest_comparison:
            nearest = _with_years(review.nearest_comparison, review.nearest_year)
            return f"The nearest comparison is {nearest}. {review.nearest_reason}"
        if review.action == "extend":
            parts = []
            if review.untested_below is not None:
                parts.append(self.cmc.span_text(self.cmc.range_min, review.untested_below))
            if review.untested_above is not None:
                parts.append(self.cmc.span_text(review.untested_above, self.cmc.range_max))
            return f"Not tested: {listed(parts)}."
        if review.action == "renew" and review.last_tested:
            return f"Last tested in {review.last_tested}."
        return ""

    @property
    def urgency(self) -> tuple[int, int, float]:
        """A key that sorts the claims that a reviewer should see first to the front."""
        return (
            _MOST_URGENT_FIRST.index(self.under_a.verdict),
            _MOST_URGENT_FIRST.index(self.under_d.verdict),
            -(self.under_a.claim_factor or 0),
        )

    @cached_property
    def drawn_evidence(self) -> list[Evidence]:
        """The results that the figure can show, in the order of their points."""
        drawn = [result for result in self.evidence if result.claim and result.min_claims[EN_TEST.name]]
        return sorted(drawn, key=lambda result: (result.comparison, natural_key(result.point_label)))


@dataclass(frozen=True)
class ClaimFrames:
    """The rows of some claims, as they come from the database."""

    cmcs: pl.DataFrame
    verdicts: pl.DataFrame
    covered: pl.DataFrame
    evidence: pl.DataFrame  # it has no columns if it was not fetched

    def only(self, cmc_ids: Collection[str]) -> "ClaimFrames":
        """Return the rows of these claims alone."""
        chosen = pl.col("cmc_id").is_in(list(cmc_ids))
        frames = self.cmcs, self.verdicts, self.covered, self.evidence
        return ClaimFrames(*(frame.filter(chosen) if frame.height else frame for frame in frames))

    def claims(self) -> list[Claim]:
        """Return the claims, sorted by lab and identifier."""
        verdicts = grouped(rows_of(self.verdicts, ClaimVerdict), lambda row: row.cmc_id)
        latest_first = self.covered.sort("year", "comparison", descending=[True, False], nulls_last=True)
        covered = grouped(rows_of(latest_first, Covered), lambda row: row.cmc_id)
        results = rows_of(self.evidence, Evidence) if self.evidence.height else []
        evidence = grouped(sorted(results, key=_failures_and_risks_first), lambda row: row.cmc_id)
        cmcs = rows_of(self.cmcs, Cmc)
        cmcs.sort(key=lambda cmc: (natural_key(cmc.lab or ""), natural_key(cmc.cmc_id)))
        claims = []
        for cmc in cmcs:
            by_criterion = {row.criterion: row for row in verdicts[cmc.cmc_id]}
            claims.append(Claim(cmc, by_criterion, covered.get(cmc.cmc_id, []), evidence.get(cmc.cmc_id, [])))
        return claims


def _failures_and_risks_first(result: Evidence) -> tuple[bool, bool, float]:
    return result.verdicts[EN_TEST.name] != "fail", result.risk is None, -(result.risk or 0)


def fetch_cmcs(ask: Ask, cmc_ids: Collection[str]) -> pl.DataFrame:
    """Return these claims as the register states them, with the columns of `Cmc`."""
    cmcs = f"SELECT *, reason IS NULL AS is_assessable FROM cmcs WHERE cmc_id {among(cmc_ids)}"
    return ask(f"SELECT {columns_of(Cmc)} FROM ({cmcs})")


def fetch_verdicts(ask: Ask, cmc_ids: Collection[str], scenario: str) -> ClaimFrames:
    """Return these claims with their verdicts and their review, but without their single results."""
    chosen = f"cmc_id {among(cmc_ids)} AND scenario = {literal(scenario)}"
    of_review = "cmc_id, criterion, action, nearest_comparison, nearest_year, nearest_reason"
    verdicts = f"""
        SELECT {columns_of(ClaimVerdict)}, reason_data FROM (FROM _store.cmc_verdicts WHERE {chosen})
            LEFT JOIN (SELECT {of_review} FROM cmc_review WHERE {chosen}) USING (cmc_id, criterion)"""
    covered = f"""
        SELECT cmc_id, comparison, min(year) AS first_year, max(year) AS year,
            count(*) FILTER (outcome = {Outcome.PASS.value}) AS n_pass,
            count(*) FILTER (outcome = {Outcome.FAIL.value}) AS n_fail,
            count(*) FILTER (outcome IN ({Outcome.INCONCLUSIVE.value}, {Outcome.UNTESTED.value}))
                AS n_inconclusive,
            count(outcome) - n_pass - n_fail - n_inconclusive AS n_not_assessed,
            count(*) - count(outcome) AS n_set_aside
        FROM (
            SELECT cmc_id, batch, row,
                CASE WHEN dropped = 0 AND later_comparison IS NULL THEN {EN_TEST.outcome_column} END
                    AS outcome
            FROM _store.evidence LEFT JOIN _store.superseded USING (scenario, cmc_id, batch, row)
            WHERE {chosen}
        ) JOIN _store.results USING (batch, row) GROUP BY cmc_id, comparison"""
    return ClaimFrames(
        cmcs=fetch_cmcs(ask, cmc_ids),
        verdicts=ask(verdicts),
        covered=ask(covered),
        evidence=pl.DataFrame(),
    )


def fetch_claims(
    ask: Ask, cmc_ids: Collection[str], scenario: str, comparison: str | None = None
) -> ClaimFrames:
    """Return these claims with all their evidence, or only with the evidence of one comparison."""
    evidence = _fetch_evidence(ask, cmc_ids, scenario, comparison)
    return replace(fetch_verdicts(ask, cmc_ids, scenario), evidence=evidence)


def fetch_claims_of_labs(
    ask: Ask, ids_of_labs: Sequence[Collection[str]], scenario: str
) -> list[ClaimFrames]:
    """Return each lab's claims. Only the most urgent get their single results, which are slow to show."""
    everything = fetch_verdicts(ask, {cmc_id for cmc_ids in ids_of_labs for cmc_id in cmc_ids}, scenario)
    in_detail = []
    for cmc_ids in ids_of_labs:
        claims = [claim for claim in everything.only(cmc_ids).claims() if claim.covered]
        claims.sort(key=lambda claim: claim.urgency)
        in_detail += [claim.cmc.cmc_id for claim in claims[:MOST_IN_DETAIL]]
    everything = replace(everything, evidence=_fetch_evidence(ask, in_detail, scenario, None))
    return [everything.only(cmc_ids) for cmc_ids in ids_of_labs]


def _fetch_evidence(
    ask: Ask, cmc_ids: Collection[str], scenario: str, comparison: str | None
) -> pl.DataFrame:
    of_claims = f"cmc_id {among(cmc_ids)}"
    of_scenario = f"scenario = {literal(scenario)}"
    of_comparison = f"comparison = {literal(comparison)}" if comparison else "true"
    key = ", ".join(RESULT_KEY)
    verdicts, min_claims = [], []
    for criterion in CRITERIA:
        name = literal(criterion.name)
        verdicts.append(f"{name}: coalesce(any_value(verdict) FILTER (criterion = {name}), 'not_assessed')")
        min_claims.append(f"{name}: any_value(min_claim) FILTER (criterion = {name})")
    evidence = f"""
        WITH evidence AS NOT MATERIALIZED (
            FROM cmc_evidence WHERE {of_claims} AND {of_scenario} AND {of_comparison}
        )
        SELECT {columns_of(Evidence)} FROM (
            SELECT cmc_id, {key}, year, claim, to_result, place, 1 - p_conformance AS risk FROM evidence
            WHERE criterion = {literal(EN_TEST.name)}
        ) JOIN (
            SELECT cmc_id, {key}, {{{", ".join(verdicts)}}} AS verdicts,
                {{{", ".join(min_claims)}}} AS min_claims
            FROM evidence GROUP BY ALL
        ) USING (cmc_id, {key})
        JOIN (SELECT {key}, d, u_d FROM equivalence WHERE {of_scenario} AND {of_comparison}) USING ({key})
        JOIN (SELECT {key}, unit, nominal_unit FROM results WHERE {of_comparison}) USING ({key})
        JOIN (SELECT comparison, synthetic FROM comparisons) USING (comparison)
        ORDER BY {key}"""
    return ask(evidence)


def verdicts_sentence(verdicts: Sequence[str]) -> str:
    """Return a sentence such as 'Of 5 claims, 4 are supported and 1 fails under criterion A.'"""
    counts = Counter(verdicts)
    under_a = f"under criterion {EN_TEST.name}"
    singular, plural = _VERBS[verdicts[0]]
    if len(verdicts) == 1:
        return f"The only claim {singular} {under_a}."
    if set(counts) == {"not_assessed"}:
        return f"None of the {len(verdicts):,} claims is assessed {under_a}."
    if len(counts) == 1:
        every = "Both" if len(verdicts) == 2 else f"All {len(verdicts):,}"
        return f"{every} claims {plural} {under_a}."
    parts = [counted(counts[verdict], *verbs) for verdict, verbs in _VERBS.items() if counts[verdict]]
    return f"Of {counted(len(verdicts), 'claim')}, {listed(parts)} {under_a}."


def conclusion(claims: Sequence[Claim]) -> str:
    """Return sentences on the verdicts under A, and on what weakens the claims that pass."""
    if not claims:
        return ""
    text = verdicts_sentence([claim.under_a.verdict for claim in claims])
    passing = [claim for claim in claims if claim.under_a.verdict == "pass"]
    untested = [claim for claim in passing if claim.under_d.verdict == "inconclusive"]
    if untested:
        subject = counted(len(untested), "supported claim was", "supported claims were")
        text += f" {subject} not really tested (criterion {CONTENT_TEST.name})."
    partly_tested = [claim for claim in passing if claim.under_a.whole_range is False]
    if partly_tested:
        subject = counted(len(partly_tested), "supported claim was", "supported claims were")
        text += f" {subject} tested over only a part of the range."
    return text


def _claim_cells(claim: Claim) -> Cells:
    """Return the cells under `_CLAIM_HEADINGS`, which the page and the Word report both show."""
    return [
        remark(claim.cmc.cmc_id),
        remark(joined(claim.cmc.size_text, claim.cmc.scope_text)),
        remark(claim.tested_text),
        verdicts_cell(claim.verdicts),
        fixed(claim.under_d.claim_factor),
    ]


def claims_table(claims: Sequence[Claim]) -> Listing:
    """Return the table of the verdicts on a lab's claims, for its page."""
    rows: list[Cells] = []
    for claim in claims:
        risk = percent(claim.under_a.consumer_risk)
        n_superseded = str(claim.under_a.n_superseded or "")
        action = sentence(capitalised(claim.action_text(claim.under_a)))
        advice = remark(joined(action, claim.reason, separator=" "))
        rows.append([*_claim_cells(claim), risk, n_superseded, advice])
    header = [*_CLAIM_HEADINGS, "Risk", "Superseded", "Action and reason"]
    caption = (
        "The verdicts on each claim. A single ✓ means that it passes every criterion. "
        "The risk is the largest at any result that the claim covers."
    )
    if any(claim.under_a.n_superseded for claim in claims):
        caption += " “Superseded” counts the results that are not evidence, since later ones replace them."
    if len([claim for claim in claims if claim.covered]) > MOST_IN_DETAIL:
        caption += (
            f" The page has figures and evidence only for the {MOST_IN_DETAIL} most urgent claims. "
            "The table cmc_evidence has all the evidence."
        )
    return listing(header, rows, labels=3, caption=caption)


def support_table(claims: Sequence[Claim]) -> Listing:
    """Return the table of the claims that rest on one comparison, for its Word report."""
    rows: list[Cells] = []
    for claim in claims:
        supporting = [result for result in claim.evidence if result.verdicts[EN_TEST.name] == "pass"]
        support = f"{len(supporting)} of {len(claim.evidence)}"
        rows.append([claim.cmc.lab or "", *_claim_cells(claim), support, remark(claim.reason)])
    caption = (
        f"The claims. “Support” counts the results of this comparison that support a claim under "
        f"{EN_TEST.name}. The verdicts also rest on the evidence of other comparisons."
    )
    if any(claim.under_d.claim_factor for claim in claims):
        caption += f" {TERMS['factor']}"
    header = ["Lab", *_CLAIM_HEADINGS, "Support", "Why"]
    return listing(header, rows, labels=4, caption=caption, grouped=True)


def evidence_table(claim: Claim, most: int, links: PageLinks) -> Listing:
    """Return the table of a claim at each result that it covers, with at most `most` rows."""
    applied = [
        criterion.name
        for criterion in CRITERIA
        if any(result.verdicts[criterion.name] != "not_assessed" for result in claim.evidence)
    ]
    rows: list[Cells] = [
        [
            links.comparison_cell(result.comparison),
            result.point_label,
            str(result.year or ""),
            with_expanded(result.d, result.u_d, result.unit),
            _in_claim_unit(result.claim, result, claim.cmc),
            _in_claim_unit(result.min_claims[EN_TEST.name], result, claim.cmc),
            _in_claim_unit(result.min_claims[CONTENT_TEST.name], result, claim.cmc),
            percent(result.risk),
            verdicts_cell({name: result.verdicts[name] for name in applied}),
        ]
        for result in claim.evidence[:most]
    ]
    smallest = [f"Smallest claim under {EN_TEST.name}", f"Smallest claim under {CONTENT_TEST.name}"]
    header = ["Comparison", "Point", "Year", "d ± 2 u_d", "Claim", *smallest, "Risk", "Verdicts"]
    caption = "Claims are given at k = 2. Failures and the largest risks come first."
    return listing(header, rows, labels=2, omitted=len(claim.evidence) - most, caption=caption, grouped=True)


def _in_claim_unit(size: float | None, result: Evidence, cmc: Cmc) -> str:
    """Return the size of a claim at a result in the claim's own unit, or else in that of the result."""
    unit = result.unit
    if size and result.to_result and (cmc.claim_unit or cmc.mode == "relative"):
        size, unit = size / result.to_result, cmc.claim_unit
    if size and not 1e-4 <= size < 1e6:  # a long row of zeros is hard to count
        return joined(f"{size:.1e}", unit, separator=" ")
    return two_digits(size, unit)
