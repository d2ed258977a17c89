"""The tables and the conclusion about some claims."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence

from kcstats.base.progress import counted
from kcstats.report.claims.data import Claim
from kcstats.report.comparison.verdict_tables import verdicts_cell
from kcstats.report.database import Record
from kcstats.report.listings import (
    Cells,
    Listing,
    Marked,
    fixed,
    listing,
    percent,
    remark,
    two_digits,
    verdict_cell,
    with_expanded,
)
from kcstats.report.wording import CONTENT_TEST, TERMS, listed, place_label
from kcstats.stats.criteria import CRITERIA, EN_TEST

_STANDINGS = {
    "pass": ("is supported", "are supported"),
    "fail": ("fails", "fail"),
    "inconclusive": ("is inconclusive", "are inconclusive"),
    "not_assessed": ("is not assessed", "are not assessed"),
}


def claim_text(cmc: Record) -> str:
    """Such as '0.1 to 0.3 % (k = 2, relative)'."""
    if cmc["claim"] is None and not cmc["equation"]:
        return ""
    size = cmc["equation"] or f"{cmc['claim']:g}"
    if cmc["form"] == "interpolated":
        size = f"{cmc['claim']:g} to {cmc['claim_at_max']:g}"
    elif cmc["form"] == "limits":
        size = f"between {cmc['claim']:g} and {cmc['claim_at_max']:g}"
    terms = [f"k = {cmc['k']:g}"] if cmc["k"] else []
    if cmc["mode"] == "relative":
        terms.append("relative")
    return " ".join(filter(None, (size, cmc["claim_unit"], f"({', '.join(terms)})" if terms else "")))


def scope_text(cmc: Record) -> str:
    """What the claim covers."""
    ends = ["any" if cmc[name] is None else f"{cmc[name]:g}" for name in ("range_min", "range_max")]
    span = f"{ends[0]} to {ends[1]} {cmc['range_unit'] or ''}".strip() if ends != ["any", "any"] else None
    limits = (cmc[name] for name in ("quantity", "analyte", "artefact", "condition"))
    return ", ".join(filter(None, (*limits, span, cmc["parameters"])))


def standing(verdicts: Sequence[str]) -> str:
    """Such as 'Of 5 claims, 4 are supported and 1 fails under criterion A.'"""
    counts, under = Counter(verdicts), f"under criterion {EN_TEST.name}"
    if len(verdicts) == 1:
        return f"The one claim {_STANDINGS[verdicts[0]][0]} {under}."
    if len(counts) == 1:
        every = "Both" if len(verdicts) == 2 else f"All {len(verdicts):,}"
        return f"{every} claims {_STANDINGS[verdicts[0]][1]} {under}."
    parts = [counted(counts[verdict], *words) for verdict, words in _STANDINGS.items() if counts[verdict]]
    return f"Of {counted(len(verdicts), 'claim')}, {listed(parts)} {under}."


def conclusion(claims: Sequence[Claim]) -> str:
    """The claims under A, and how many of those that pass were not really tested."""
    if not claims:
        return ""
    text = standing([claim.verdicts[EN_TEST.name] for claim in claims])
    passing = [claim for claim in claims if claim.verdicts[EN_TEST.name] == "pass"]
    if untested := sum(claim.verdicts[CONTENT_TEST.name] == "inconclusive" for claim in passing):
        were = counted(untested, "supported claim was", "supported claims were")
        text += f" {were} not really tested (criterion {CONTENT_TEST.name})."
    return text


def claims_table(claims: Sequence[Claim]) -> Listing:
    """Each claim's verdict under each criterion, over all its evidence."""
    rows: list[Cells] = []
    for claim in claims:
        first, tested = claim.judgements[EN_TEST.name], claim.judgements[CONTENT_TEST.name]
        rows.append(
            [
                remark(claim.cmc["cmc_id"]),
                remark(scope_text(claim.cmc)),
                remark(claim_text(claim.cmc)),
                *(verdict_cell(verdict, spelt=False) for verdict in claim.verdicts.values()),
                fixed(tested["claim_factor"]),
                percent(first["consumer_risk"]),
                remark(first["reason"] or tested["reason"]),
            ]
        )
    header = ["CMC", "Covers", "Claim", *(criterion.name for criterion in CRITERIA), "Factor", "Risk", "Why"]
    caption = "Each claim over all its evidence. The risk is the largest at any of its results."
    return listing(header, rows, labels=3, caption=caption)


def support_table(claims: Sequence[Claim]) -> Listing:
    """The same for a sheet of paper, with what the evidence at hand contributes."""
    rows = []
    for claim in claims:
        first, tested = claim.judgements[EN_TEST.name], claim.judgements[CONTENT_TEST.name]
        passes = sum(result[f"verdict_{EN_TEST.suffix}"] == "pass" for result in claim.evidence)
        rows.append(
            [
                claim.cmc["lab"] or "",
                remark(claim.cmc["cmc_id"]),
                remark(", ".join(filter(None, (claim_text(claim.cmc), scope_text(claim.cmc))))),
                f"{passes} of {len(claim.evidence)}",
                fixed(tested["claim_factor"]),
                verdicts_cell(claim.verdicts),
                remark(first["reason"] or tested["reason"]),
            ]
        )
    caption = (
        f"The claims, and how many of this comparison's results support each under {EN_TEST.name}. "
        "Verdicts rest on all of a claim's evidence, in other comparisons too."
    )
    if any(claim.judgements[CONTENT_TEST.name]["claim_factor"] for claim in claims):
        caption += f" {TERMS['factor']}"
    header = ["Lab", "CMC", "Claim", "Support", "Factor", "Verdicts", "Why"]
    return listing(header, rows, labels=3, caption=caption, grouped=True)


def evidence_table(claim: Claim, most: int, comparison_link: Callable[[str], str]) -> Listing:
    """The claim at each result that it covers, at k = 2."""
    drawn = (EN_TEST, CONTENT_TEST)
    applied = [
        criterion
        for criterion in CRITERIA
        if any(result[f"verdict_{criterion.suffix}"] != "not_assessed" for result in claim.evidence)
    ]
    rows: Iterator[Cells] = (
        [
            Marked(result["comparison"], link=comparison_link(result["comparison"])),
            place_label(result),
            with_expanded(result["d"], result["u_d"], result["unit"]),
            two_digits(result["claim"]),
            *(two_digits(result[f"min_claim_{criterion.suffix}"]) for criterion in drawn),
            percent(result["risk"]),
            verdicts_cell({criterion.name: result[f"verdict_{criterion.suffix}"] for criterion in applied}),
        ]
        for result in claim.evidence[:most]
    )
    smallest = [f"Smallest under {criterion.name}" for criterion in drawn]
    header = ["Comparison", "Point", "d ± 2 u_d", "Claim", *smallest, "Risk", "Verdicts"]
    caption = "Claims are at k = 2, in the unit of d. Failures and the largest risks come first."
    return listing(header, rows, 2, len(claim.evidence) - most, caption, grouped=True)
