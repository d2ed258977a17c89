"""The tables of a comparison's verdicts. `most` limits the rows to those with the largest abs(En)."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence

import polars as pl

from kcstats.report.comparison.data import Comparison, concern
from kcstats.report.database import Record, Records
from kcstats.report.listings import (
    SIGNS,
    VERDICT_HEADINGS,
    Cells,
    Listing,
    Marked,
    count_cell,
    expanded,
    fixed,
    listing,
    percent,
    remark,
    two_digits,
    with_expanded,
)
from kcstats.report.wording import CONTENT_TEST, capitalised, listed, method_name, rule, statistic_name
from kcstats.stats.criteria import CRITERIA, EN_TEST, Criterion
from kcstats.stats.options import ON_THRESHOLD
from kcstats.stats.outcomes import VERDICTS, Outcome
from kcstats.stats.statistics import STATISTICS

col = pl.col
_VERDICT_OF = {int(outcome): outcome.verdict for outcome in Outcome}


def verdict_of(result: Record, criterion: Criterion) -> str:
    """One of `VERDICTS`."""
    return _VERDICT_OF[result[criterion.outcome_column]]


def _assessing(results: pl.DataFrame) -> list[Criterion]:
    last_verdict = int(Outcome.INCONCLUSIVE)
    return [each for each in CRITERIA if (results[each.outcome_column] <= last_verdict).any()]


def criteria_applied(comparison: Comparison) -> list[Criterion]:
    """Those that assess any of its results."""
    return _assessing(comparison.shown)


def criteria_not_applied(comparison: Comparison) -> list[str]:
    """A sentence for each reason why a criterion assesses none of the results that A does."""
    assessed = next((result for result in comparison.records if result["assessed"]), None)
    applied = criteria_applied(comparison)
    reasons: dict[str, list[str]] = {}
    for criterion in CRITERIA:
        if assessed and criterion not in applied:
            reasons.setdefault(Outcome(assessed[criterion.outcome_column]).reason, []).append(criterion.name)
    return [f"Not assessed under {listed(names)}: {reason}." for reason, names in reasons.items()]


def verdicts_cell(verdicts: Mapping[str, str]) -> Marked:
    """The verdicts by criterion in one cell: '✓' if all pass, and else as in '✓ A  ? B, D  ✗ qdc'."""
    first = verdicts.get(EN_TEST.name, "not_assessed")
    if first == "not_assessed" or set(verdicts.values()) == {"pass"}:
        return Marked(SIGNS[first])
    implied = {criterion.name for criterion in CRITERIA if criterion.after_en and first == "fail"}
    names: dict[str, list[str]] = {}
    for name, verdict in verdicts.items():
        if name == EN_TEST.name or not (verdict == "pass" or name in implied):
            names.setdefault(verdict, []).append(name)
    text = "  ".join(f"{SIGNS[verdict]}\u00a0{', '.join(some)}" for verdict, some in names.items())
    untested = verdicts.get(CONTENT_TEST.name) == "inconclusive"
    return Marked(text, "fail" if first == "fail" else "inconclusive" if untested else "")


def _verdicts(result: Record, criteria: Sequence[Criterion]) -> Marked:
    return verdicts_cell({criterion.name: verdict_of(result, criterion) for criterion in criteria})


def worst_of(results: Records, most: int | None) -> Records:
    """At most that many, with the largest abs(En), in their own order."""
    if most is None or len(results) <= most:
        return results
    ranked = sorted(range(len(results)), key=lambda index: -concern(results[index]))
    return [results[index] for index in sorted(ranked[:most])]


def by_result(
    header: Sequence[str],
    cells: Callable[[Record], Cells],
    results: Records,
    most: int | None,
    caption: str,
) -> Listing:
    """A table with a row for each result, after its point and lab."""
    kept = worst_of(results, most)
    rows = ([result["place"], result["who"], *cells(result)] for result in kept)
    return listing(["Point", "Lab", *header], rows, 2, len(results) - len(kept), caption, grouped=True)


def verdict_counts(comparison: Comparison, thresholds: Mapping[str, float] | None = None) -> Listing:
    """Each criterion's verdicts; with the thresholds, also what it asks."""
    rows: list[Cells] = []
    for criterion in CRITERIA:
        counts = Counter(verdict_of(result, criterion) for result in comparison.records)
        asks = f"{criterion.question} {rule(criterion, thresholds)}" if thresholds else ""
        rows.append([criterion.name, *(count_cell(counts[each], each) for each in VERDICTS), remark(asks)])
    header = ["Criterion", *VERDICT_HEADINGS, "It asks"]
    return listing(header, rows, caption="The number of results with each verdict.")


def criteria_table(thresholds: Mapping[str, float]) -> Listing:
    """What each criterion asks, and the source of its statistic."""
    rows: Iterator[Cells] = (
        [
            criterion.name,
            *map(
                remark,
                (criterion.question, rule(criterion, thresholds), STATISTICS[criterion.statistic].source),
            ),
        ]
        for criterion in CRITERIA
    )
    return listing(["Criterion", "It asks", "Rule", "Source"], rows, labels=4, caption="The criteria.")


def equivalence_table(comparison: Comparison, results: Records, most: int | None = None) -> Listing:
    """Each result's degree of equivalence and verdicts."""
    criteria = criteria_applied(comparison)

    def cells(result: Record) -> Cells:
        excluded = not (result["included"] or result["published"])
        note = Outcome(result[EN_TEST.outcome_column]).reason or ("not in the reference" if excluded else "")
        d = with_expanded(result["d"], result["u_d"], result["unit"])
        return [d, fixed(result["en"]), _verdicts(result, criteria), remark(note)]

    caption = (
        "Degrees of equivalence (k = 2). A lone ✓ passes every criterion. Otherwise the verdicts are "
        f"that of {EN_TEST.name}, and those of the others that do not pass: "
        "✗ fail, ? inconclusive, – not assessed."
    )
    return by_result(["d ± 2 u_d", "En", "Verdicts", "Note"], cells, results, most, caption)


def statistics_table(comparison: Comparison, most: int | None = None) -> Listing:
    """What each criterion holds against its threshold. The value is marked where the threshold is missed."""
    criteria = [criterion for criterion in criteria_applied(comparison) if criterion is not EN_TEST]

    def cell(result: Record, criterion: Criterion) -> Marked:
        value = result[criterion.statistic]
        missed = "inconclusive" if criterion.after_en else "fail"
        text = percent(value) if criterion.below <= 1 else fixed(value)
        return Marked(text, "raised" if verdict_of(result, criterion) == missed else "")

    return by_result(
        [capitalised(statistic_name(criterion.statistic)) for criterion in criteria],
        lambda result: [cell(result, criterion) for criterion in criteria],
        [result for result in comparison.records if result["assessed"] and criteria],
        most,
        "The statistics behind the other criteria. Bold ones decide a verdict that is not a pass.",
    )


def scenario_counts(comparison: Comparison, scenarios: Sequence[str]) -> Listing:
    """What each scenario makes of the comparison."""
    methods = comparison.points.group_by("scenario").agg(col("method").unique().sort())
    counts = comparison.results.group_by("scenario").agg(
        fail=(col(EN_TEST.outcome_column) == int(Outcome.FAIL)).sum(),
        inconclusive=(col(CONTENT_TEST.outcome_column) == int(Outcome.INCONCLUSIVE)).sum(),
        not_assessed=(col(EN_TEST.outcome_column) > int(Outcome.INCONCLUSIVE)).sum(),
    )
    found = counts.join(methods, on="scenario").rows_by_key("scenario", named=True, unique=True)
    rows: Iterator[Cells] = (
        [
            scenario,
            remark(", ".join(map(method_name, found[scenario]["method"]))),
            *(count_cell(found[scenario][verdict], verdict) for verdict in VERDICTS[1:]),
        ]
        for scenario in scenarios
    )
    header = ["Scenario", "Method", "Disagree", "Not really tested", "Not assessed"]
    return listing(
        header, rows, labels=2, caption="The number of results that do not pass, in each scenario."
    )


def scenario_differences(
    comparison: Comparison, scenarios: Sequence[str], most: int | None = None
) -> Listing:
    """The results with a verdict that depends on the scenario."""
    outcomes = [criterion.outcome_column for criterion in CRITERIA]
    verdicts = (col(name).clip(upper_bound=int(Outcome.NOT_FINITE)) for name in outcomes)
    differing = (
        comparison.results.select("scenario", "row", "en", *outcomes)
        .filter(
            pl.any_horizontal(verdict.min().over("row") < verdict.max().over("row") for verdict in verdicts)
        )
        .rows_by_key(["scenario", "row"], named=True, unique=True)
    )
    criteria = _assessing(comparison.results)

    def cells(result: Record) -> Cells:
        each = (differing[scenario, result["row"]] for scenario in scenarios)
        return [cell for under in each for cell in (fixed(under["en"]), _verdicts(under, criteria))]

    return by_result(
        [heading for scenario in scenarios for heading in ("En", scenario)],
        cells,
        [result for result in comparison.records if (comparison.scenario, result["row"]) in differing],
        most,
        "The results with a verdict that depends on the scenario.",
    )


def smallest_claims(comparison: Comparison, lab_link: Callable[[str], str] = lambda _: "") -> Listing:
    """For each lab, the largest of its points' smallest claims."""
    criteria = criteria_applied(comparison)
    claims = [f"min_claim_{criterion.suffix}" for criterion in criteria]
    grouped = comparison.shown.group_by("lab", "unit").agg(
        *(col(claim).max() for claim in claims), least=col("u_base").min(), most=col("u_base").max()
    )
    totals = dict(comparison.totals.filter(level="all").select("lab", "en_total").iter_rows())
    rows = []
    for row in grouped.sort(col("lab").cast(pl.Enum(comparison.labs)), "unit").iter_rows(named=True):
        stated = " to ".join(dict.fromkeys(two_digits(expanded(row[end])) for end in ("least", "most")))
        ceiling = (expanded(row["most"]) or 0) * (1 + ON_THRESHOLD)
        needed = (
            Marked(two_digits(row[claim]), "raised" * ((row[claim] or 0) > ceiling)) for claim in claims
        )
        total = fixed(totals.get(row["lab"])) if len(comparison.by_point) > 1 else ""
        rows.append(
            [Marked(row["lab"], link=lab_link(row["lab"])), row["unit"] or "", total, stated, *needed]
        )
    caption = (
        "The smallest expanded uncertainty (k = 2) that each criterion would pass at all of a lab's points. "
        "Bold ones are larger than what the lab stated."
    )
    own = "Published U" if comparison.shown["published"].any() else "Stated 2 u_base"
    header = ["Lab", "Unit", "En total", own, *(criterion.name for criterion in criteria)]
    return listing(header, rows, labels=2, caption=caption)
