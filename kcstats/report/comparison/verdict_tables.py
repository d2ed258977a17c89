"""Make the tables of a comparison's degrees of equivalence and verdicts.

Where a function takes `most`, its table has at most that many rows. They are those with the largest |En|.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace

import polars as pl

from kcstats.quantities.rounding import rounded
from kcstats.report.comparison.data import BilateralArray, Comparison, Pair, Result, verdict_code
from kcstats.report.comparison.degrees import with_largest_en
from kcstats.report.comparison.sentences import criteria_applied
from kcstats.report.counts import verdict_if_missed
from kcstats.report.database import grouped
from kcstats.report.listings import (
    VERDICT_HEADINGS,
    Cell,
    Cells,
    Listing,
    bold_if,
    count_cell,
    even_parts,
    expanded,
    fixed,
    listing,
    percent,
    remark,
    two_digit_range,
    two_digits,
    verdicts_cell,
    with_expanded,
)
from kcstats.report.markup import PageLinks
from kcstats.report.wording import CONTENT_TEST, capitalised, joined, method_name, rule, statistic_name
from kcstats.stats.criteria import CRITERIA, EN_TEST, Criterion
from kcstats.stats.formulas import COVERAGE_FACTOR
from kcstats.stats.options import ON_THRESHOLD
from kcstats.stats.outcomes import VERDICTS
from kcstats.tables.frames import natural_key

_NOT_ASSESSED = VERDICTS.index("not_assessed")
_LABS_ACROSS = 14  # columns of a bilateral array that fit on a page


def table_by_result(
    header: Sequence[str],
    cells: Callable[[Result], Cells],
    results: Sequence[Result],
    most: int | None,
    caption: str,
) -> Listing:
    """Return a table with a row for each result. The row holds the point, the lab and `cells(result)`."""
    rows = [
        [result.point_label, result.lab_label, *cells(result)] for result in with_largest_en(results, most)
    ]
    omitted = len(results) - len(rows)
    return listing(["Point", "Lab", *header], rows, labels=2, omitted=omitted, caption=caption, grouped=True)


def _verdicts(result: Result, criteria: Sequence[Criterion]) -> Cell:
    return verdicts_cell({criterion.name: result.verdict(criterion) for criterion in criteria})


def verdict_counts(comparison: Comparison, thresholds: Mapping[str, float] | None = None) -> Listing:
    """Return the table of how many results have each verdict. With thresholds, it also gives the rules."""

    def cells(criterion: Criterion) -> tuple[Cell, ...]:
        counts = Counter(result.verdict(criterion) for result in comparison.results)
        explanation = f"{criterion.question} {rule(criterion, thresholds)}" if thresholds else ""
        return *(count_cell(counts[verdict], verdict) for verdict in VERDICTS), remark(explanation)

    rows: list[Cells] = [
        [", ".join(criterion.name for criterion in criteria), *shared_cells]
        for shared_cells, criteria in grouped(CRITERIA, cells).items()
    ]
    header = ["Criterion", *VERDICT_HEADINGS, "It asks"]
    return listing(header, rows, caption="The number of results with each verdict.")


def criteria_table(thresholds: Mapping[str, float]) -> Listing:
    """Return the table of what each criterion asks, with its rule and its source."""
    rows: list[Cells] = [
        [
            criterion.name,
            remark(criterion.question),
            remark(rule(criterion, thresholds)),
            remark(criterion.source),
        ]
        for criterion in CRITERIA
    ]
    return listing(["Criterion", "It asks", "Rule", "Source"], rows, labels=4, caption="The criteria.")


def equivalence_table(comparison: Comparison, results: Sequence[Result], most: int | None = None) -> Listing:
    """Return the table of these results' degrees of equivalence and verdicts."""
    criteria = criteria_applied(comparison.results)

    def cells(result: Result) -> Cells:
        note = result.outcome(EN_TEST).reason
        if result.assessed and result.left_out:
            note = "not in the reference value"
        elif result.assessed and result.links:
            note = "linking result"
        if result.standing != "current":
            note = joined(result.standing, note, separator="; ")
        d = with_expanded(result.d, result.u_d, result.unit)
        return [d, fixed(result.en), _verdicts(result, criteria), remark(note)]

    caption = (
        "Degrees of equivalence (k = 2). A single ✓ means that the result passes every criterion. Otherwise "
        f"the cell gives the verdict under {EN_TEST.name}, and the other criteria that the result does not "
        "pass. The signs are ✗ fail, ? inconclusive and – not assessed."
    )
    return table_by_result(["d ± 2 u_d", "En", "Verdicts", "Note"], cells, results, most, caption)


def statistics_table(comparison: Comparison, most: int | None = None) -> Listing:
    """Return the table of the statistics that the criteria other than A compare with their thresholds."""
    criteria = [criterion for criterion in criteria_applied(comparison.results) if criterion is not EN_TEST]
    frame = comparison.of_scenario(comparison.result_frame)

    def cells(result: Result) -> Cells:
        statistics = frame["statistics"][frame["row"].index_of(result.row) or 0]
        row = []
        for criterion in criteria:
            value = statistics[criterion.name]
            is_probability = criterion.below <= 1
            missed = result.verdict(criterion) == verdict_if_missed(criterion)
            row.append(bold_if(missed, percent(value) if is_probability else fixed(value)))
        return row

    header = [capitalised(statistic_name(criterion.statistic)) for criterion in criteria]
    results = [result for result in comparison.results if result.assessed] if criteria else []
    caption = "The statistics behind the other criteria. A bold number is why the result does not pass."
    return table_by_result(header, cells, results, most, caption)


def scenario_counts(comparison: Comparison, scenarios: Sequence[str]) -> Listing:
    """Return the table of how many results do not pass in each scenario."""
    counted_verdicts = {"fail": EN_TEST, "inconclusive": CONTENT_TEST, "not_assessed": EN_TEST}
    counts = comparison.verdict_frame.group_by("scenario").agg(
        (verdict_code(criterion) == VERDICTS.index(verdict)).sum().alias(verdict)
        for verdict, criterion in counted_verdicts.items()
    )
    methods = comparison.reference_frame.group_by("scenario").agg(pl.col("method").unique().sort())
    by_scenario = methods.join(counts, on="scenario").rows_by_key("scenario", unique=True)
    rows: list[Cells] = []
    for scenario in scenarios:
        names, *numbers = by_scenario[scenario]
        cells = map(count_cell, numbers, counted_verdicts)
        rows.append([scenario, remark(", ".join(map(method_name, names))), *cells])
    header = ["Scenario", "Method", "Disagree", "Not really tested", "Not assessed"]
    return listing(header, rows, labels=2, caption="The number of results that do not pass in each scenario.")


def scenario_differences(
    comparison: Comparison, scenarios: Sequence[str], most: int | None = None
) -> Listing:
    """Return the table of the results that have a verdict that depends on the scenario."""
    differing = set(comparison.depending_on_scenario)
    results = [result for result in comparison.results if result.row in differing]
    shown = [result.row for result in with_largest_en(results, most)]
    frame = comparison.verdict_frame.filter(pl.col("row").is_in(shown))
    found = frame.select("scenario", "row", "en", "outcomes").rows_by_key(["scenario", "row"], unique=True)
    assessed = comparison.verdict_frame.select(verdict_code(each).min() < _NOT_ASSESSED for each in CRITERIA)
    criteria = [criterion for criterion in CRITERIA if assessed[criterion.name].item()]

    def cells(result: Result) -> Cells:
        row: list[str | Cell] = []
        for scenario in scenarios:
            en, outcomes = found[scenario, result.row]
            row += [_verdicts(replace(result, outcomes=outcomes), criteria), fixed(en)]
        return row

    header = [heading for scenario in scenarios for heading in (scenario, "En")]
    return table_by_result(header, cells, results, most, "The results whose verdicts depend on the scenario.")


def smallest_claims(comparison: Comparison, links: PageLinks | None = None) -> Listing:
    """Return the table of the smallest claim that all the results of each lab support."""
    criteria = criteria_applied(comparison.results)
    within = comparison.name if comparison.about.anonymous else ""
    stated = COVERAGE_FACTOR * pl.col("u_base")
    by_lab = (
        comparison.of_scenario(comparison.result_frame)
        .group_by("lab", pl.col("unit").fill_null(""))
        .agg(pl.col("min_claims").struct.unnest().max(), least_stated=stated.min(), most_stated=stated.max())
    )
    same_claims = grouped(criteria, lambda criterion: tuple(map(two_digits, by_lab[criterion.name]))).values()
    rows: list[Cells] = []
    for row in sorted(by_lab.iter_rows(named=True), key=lambda row: (natural_key(row["lab"]), row["unit"])):
        claim_cells = []
        for criterion, *_ in same_claims:
            needed = row[criterion.name]
            above_stated = needed is not None and needed > row["most_stated"] * (1 + ON_THRESHOLD)
            claim_cells.append(bold_if(above_stated, two_digits(needed)))
        name = Cell(row["lab"], link=links.lab(row["lab"], within) if links else "")
        en_total = fixed(comparison.en_total.get(row["lab"])) if len(comparison.by_point) > 1 else ""
        stated_range = two_digit_range(row["least_stated"], row["most_stated"])
        rows.append([name, row["unit"], en_total, stated_range, *claim_cells])
    caption = (
        "The smallest expanded uncertainty (k = 2) that passes each criterion at all the points of a lab. "
        "A bold number is larger than what the lab stated."
    )
    header = ["Lab", "Unit", "En total", "Published U" if comparison.is_published else "Stated 2 u_base"]
    header += [", ".join(criterion.name for criterion in group) for group in same_claims]
    return listing(header, rows, labels=2, caption=caption)


def _difference_cell(pair: Pair | None, *, above_diagonal: bool) -> Cell:
    if pair is None:
        return Cell("·")
    if not above_diagonal:
        return Cell(two_digits(pair.qde95), "italic")
    uncertainty = expanded(pair.u_d)
    style = "fail" if abs(pair.en or 0) > 1 else ""
    return Cell(f"{rounded(pair.d, uncertainty)}\n±{two_digits(uncertainty)}", style)


def bilateral_tables(array: BilateralArray) -> Iterator[Listing]:
    """Yield the array of differences and the array of QDC, as in tables 2 and 3 of Steele, Wood and Douglas.

    Each array is cut into blocks of columns that fit on a page.
    """
    differences, confidences = [], []
    for i, pairs in enumerate(array.pairs):
        differences.append([_difference_cell(pair, above_diagonal=i < j) for j, pair in enumerate(pairs)])
        confidences.append([Cell(percent(pair.qdc) if pair else "·") for pair in pairs])
    for corner, cells in ((array.unit or "", differences), ("QDC", confidences)):
        for columns in even_parts(range(len(array.labs)), _LABS_ACROSS):
            block = slice(columns[0], columns[-1] + 1)
            rows: list[Cells] = [[lab, *row[block]] for lab, row in zip(array.labs, cells, strict=True)]
            yield Listing([corner, *array.labs[block]], rows)
