"""Show the review of the claims: each claim's action, and the comparisons that are most needed.

docs/reviewing.md explains the actions. This module draws the page, and makes the sheets of a workbook.
"""

import json
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import polars as pl

from kcstats.base.labs import lab_key
from kcstats.base.messages import listed
from kcstats.base.progress import counted
from kcstats.cmc.names import analyte_key, quantity_key
from kcstats.quantities import units
from kcstats.report.claims import Claim, ClaimFrames, Cmc, fetch_cmcs, fetch_verdicts
from kcstats.report.database import Ask, Run, grouped, rows_of
from kcstats.report.listings import Cell, Cells, Listing, listing, remark
from kcstats.report.markup import render
from kcstats.report.wording import CONTENT_TEST, joined, sentence
from kcstats.stats.criteria import EN_TEST
from kcstats.store.sql import literal
from kcstats.tables.frames import natural_key

_MOST_ROWS = 500  # in one table of the page

# For each action, from the most urgent: the heading of its part of the page, and what it means.
_PARTS = {
    "enlarge": ("Enlarge", "These claims fail. The proposed claim passes at every assessed result."),
    "retest": (
        "Retest",
        "These claims are inconclusive. A proposed claim is the smallest that the evidence supports.",
    ),
    "no_evidence": ("No evidence", "These claims are not assessed."),
    "extend": ("Extend", "These claims pass, but a part of their range was not tested."),
    "renew": ("Renew", "These claims pass, but their last test is old."),
    "keep": ("Keep", "These claims pass."),
}


# The comparisons that are most needed


@dataclass(frozen=True)
class _Span:
    """The range of a claim in coherent SI units, so that ranges in different units can be compared."""

    cmc: Cmc
    dimension: str | None  # None for a claim without a range
    low: float
    high: float

    @classmethod
    def of(cls, cmc: Cmc) -> "_Span":
        """Return the span of a claim. An end that it leaves open is infinite."""
        dimension, to_si = units.coherent(cmc.range_unit or "")
        low = -math.inf if cmc.range_min is None else cmc.range_min * to_si.scale + to_si.offset
        high = math.inf if cmc.range_max is None else cmc.range_max * to_si.scale + to_si.offset
        return cls(cmc, dimension if cmc.has_range else None, low, high)


@dataclass(frozen=True)
class Need:
    """Claims without evidence, of one quantity and analyte, whose ranges overlap or touch."""

    spans: list[_Span]  # from the lowest

    @property
    def quantity(self) -> str:
        """The quantity and the analyte, as the first claim spells them."""
        cmc = self.spans[0].cmc
        return joined(cmc.quantity, cmc.analyte) or "(not stated)"

    @property
    def range_text(self) -> str:
        """The range that a comparison must span to reach all the claims, such as '1 mg to 20 kg'."""
        lowest, highest = self.spans[0].cmc, max(self.spans, key=lambda span: span.high).cmc
        if not lowest.has_range:
            return ""
        if lowest.range_unit == highest.range_unit:
            return lowest.span_text(lowest.range_min, highest.range_max)
        low = lowest.span_text(lowest.range_min, lowest.range_min)
        return f"{low} to {highest.span_text(highest.range_max, highest.range_max)}"

    @property
    def labs(self) -> list[str]:
        """The labs that make the claims, each under one spelling."""
        spellings = {lab_key(span.cmc.lab): span.cmc.lab for span in self.spans if span.cmc.lab}
        return sorted(spellings.values(), key=natural_key)


def needed_comparisons(cmcs: Sequence[Cmc]) -> list[Need]:
    """Return the groups of these claims that one comparison could serve, with the largest group first."""
    # No comparison helps a claim that cannot be read or is not in force.
    spans = [_Span.of(cmc) for cmc in cmcs if cmc.is_assessable]
    spans.sort(key=lambda span: (span.low, span.cmc.cmc_id))
    by_measurand = grouped(
        spans,
        lambda span: (
            quantity_key(span.cmc.quantity or ""),
            analyte_key(span.cmc.analyte or ""),
            span.dimension,
        ),
    )
    needs: list[Need] = []
    for alike in by_measurand.values():
        reached = alike[0].high
        needs.append(Need([]))
        for span in alike:
            if span.low > reached and not math.isclose(span.low, reached):
                needs.append(Need([]))
            needs[-1].spans.append(span)
            reached = max(reached, span.high)
    return sorted(needs, key=lambda need: (-len(need.spans), -len(need.labs), need.quantity))


# The page


def review_page(ask: Ask, run: Run, lab_of_claim: Callable[[str], Cell]) -> str:
    """Return the HTML of the review, under criterion A in the first scenario."""
    scenario = run.scenarios[0]
    actions = ask(f"""
        SELECT action, list(cmc_id ORDER BY claim_factor DESC NULLS LAST, cmc_id) FROM cmc_review
        WHERE scenario = {literal(scenario)} AND criterion = {literal(EN_TEST.name)} GROUP BY action""")
    ids_of: dict[str, list[str]] = dict(actions.iter_rows())
    shown = [cmc_id for cmc_ids in ids_of.values() for cmc_id in cmc_ids[:_MOST_ROWS]]
    claims = grouped(fetch_verdicts(ask, shown, scenario).claims(), lambda claim: claim.under_a.action)
    tables = {
        action: _action_table(claims[action], len(ids_of[action]), lab_of_claim)
        for action in _PARTS
        if action in ids_of
    }
    needs = needed_comparisons(rows_of(fetch_cmcs(ask, ids_of.get("no_evidence", [])), Cmc))
    return render(
        "review.html",
        scenario=scenario,
        thresholds=run.thresholds(scenario),
        conclusion=_conclusion({action: len(cmc_ids) for action, cmc_ids in ids_of.items()}),
        parts_of_page=_PARTS,
        tables=tables,
        needs=_needs_table(needs),
    )


def _conclusion(counts: dict[str, int]) -> str:
    """Return a sentence such as 'Of 60 claims, 3 must be enlarged and 57 can be kept.'"""
    if not counts:
        return "An earlier release made this run, so it has no review. Use “kcstats run” again to get one."
    phrases = {
        "enlarge": ("must be enlarged", "must be enlarged"),
        "retest": ("needs a new test", "need a new test"),
        "no_evidence": ("has no evidence", "have no evidence"),
        "extend": ("needs a test of more of its range", "need a test of more of their range"),
        "renew": ("rests on an old test", "rest on old tests"),
        "keep": ("can be kept", "can be kept"),
    }
    parts = [counted(counts[action], *words) for action, words in phrases.items() if action in counts]
    return f"Of {counted(sum(counts.values()), 'claim')}, {listed(parts)}."


def _action_table(claims: Sequence[Claim], n_claims: int, lab_of_claim: Callable[[str], Cell]) -> Listing:
    """Return the table of the claims that have one action. `n_claims` counts those without room too."""
    rows: list[Cells] = [
        [
            lab_of_claim(claim.cmc.cmc_id),
            claim.cmc.cmc_id,
            remark(joined(claim.cmc.size_text, claim.cmc.scope_text)),
            remark(claim.proposal(claim.under_a)),
            remark(_evidence_text(claim)),
            remark(_explanation(claim)),
        ]
        for claim in claims
    ]
    header = ["Lab", "CMC", "Claim", "Proposed claim", "Evidence", "Why"]
    return listing(header, rows, labels=2, omitted=n_claims - len(claims))


def _explanation(claim: Claim) -> str:
    """Return all that the page says about a claim's action, in one cell, so that the table fits a screen."""
    under_d = _under_d(claim)
    if under_d:
        under_d = sentence(f"Action under {CONTENT_TEST.name}: {under_d}")
    return joined(claim.reason, claim.details(claim.under_a), under_d, separator=" ")


def _under_d(claim: Claim) -> str:
    """Return the action under criterion D, if it asks for something else than that under A."""
    under_d = claim.action_text(claim.under_d)
    return "" if under_d == claim.action_text(claim.under_a) else under_d


def _evidence_text(claim: Claim) -> str:
    return "; ".join(comparison.text for comparison in claim.covered)


def _needs_table(needs: Sequence[Need]) -> Listing:
    rows: list[Cells] = [
        [
            need.quantity,
            need.range_text,
            f"{len(need.spans):,}",
            f"{len(need.labs):,}",
            remark(listed(need.labs)),
        ]
        for need in needs[:_MOST_ROWS]
    ]
    header = ["Quantity", "Range", "Claims", "Labs", "Their names"]
    return listing(header, rows, labels=2, omitted=len(needs) - len(rows))


# The sheets


def claims_sheet(claims: Sequence[Claim]) -> pl.DataFrame:
    """Return a row for each claim, with its action under A. The most urgent actions come first."""
    order = {action: place for place, action in enumerate(_PARTS)}
    rows = [
        {
            "lab": claim.cmc.lab,
            "cmc_id": claim.cmc.cmc_id,
            "verdict": claim.under_a.verdict,
            "action": claim.under_a.action,
            "registered claim": claim.cmc.size_text,
            "proposed claim": claim.proposal(claim.under_a),
            "covers": claim.cmc.scope_text,
            "details": claim.details(claim.under_a),
            f"action under {CONTENT_TEST.name}, if it differs": _under_d(claim),
            "evidence": _evidence_text(claim),
            "reason": claim.reason,
        }
        for claim in sorted(claims, key=lambda claim: order.get(claim.under_a.action or "", 0))
    ]
    return pl.DataFrame(rows, infer_schema_length=None)


def review_sheets(frames: ClaimFrames, *, for_committee: bool) -> Iterator[tuple[str, pl.DataFrame]]:
    """Yield the title and the rows of each sheet of a review."""
    claims = frames.claims()
    yield "Review", claims_sheet(claims)
    if for_committee:
        needs = needed_comparisons([claim.cmc for claim in claims if claim.under_a.action == "no_evidence"])
        yield "Comparisons to organise", pl.DataFrame([_need_row(need) for need in needs])
    yield "Proposed tables", _proposed_tables(claims)

    # The frames are in the order of the real names, which an anonymised export must not keep.
    in_order = pl.DataFrame(
        {"lab": [claim.cmc.lab for claim in claims], "cmc_id": [claim.cmc.cmc_id for claim in claims]},
        schema={"lab": pl.String, "cmc_id": pl.String},
    )
    covered = frames.covered.sort("year", "comparison").rename({"year": "last_year"})
    yield "Evidence", in_order.join(covered, on="cmc_id", maintain_order="left_right")
    verdicts = frames.verdicts.sort("criterion").join(
        frames.cmcs.select("cmc_id", "claim_unit"), on="cmc_id", maintain_order="left"
    )
    verdicts = verdicts.select(
        *("cmc_id", "criterion", "verdict", "action", "claim_factor"),
        *("proposed_claim", "proposed_claim_at_max", "proposed_equation", "claim_unit", "reason"),
    )
    yield "Every criterion", in_order.join(verdicts, on="cmc_id", maintain_order="left_right")


def _need_row(need: Need) -> dict[str, str | int]:
    return {
        "quantity": need.quantity,
        "range": need.range_text,
        "claims": len(need.spans),
        "labs": len(need.labs),
        "their names": ", ".join(need.labs),
        "their claims": ", ".join(sorted((span.cmc.cmc_id for span in need.spans), key=natural_key)),
    }


def _proposed_tables(claims: Sequence[Claim]) -> pl.DataFrame:
    """Return the proposed tables of uncertainties one below the other, each in its own layout."""
    rows = []
    for claim in claims:
        for cells in json.loads(claim.under_a.proposed_table or "[]"):
            columns = {f"column {number}": text for number, text in enumerate(cells, 1)}
            rows.append({"cmc_id": claim.cmc.cmc_id, "claim_unit": claim.cmc.claim_unit} | columns)
    return pl.DataFrame(rows, infer_schema_length=None)
