"""The pages of the four studies of the criteria."""

from dataclasses import dataclass

import polars as pl

from kcstats.report import study_figures as figures
from kcstats.report.database import grouped, rows_of
from kcstats.report.listings import Cells, fixed, listing, percent, remark
from kcstats.report.study_pages import (
    Passage,
    Rate,
    StudyRun,
    Tables,
    Writeup,
    rate_of,
    split_by,
    with_interval,
)
from kcstats.stats.criteria import EN_TEST

_SUBJECTS = {"result": "results", "cmc": "CMCs"}
_NO_TRUTH = Writeup("No result with a known truth is assessed.", None, "", [])
_HOW_RATES_ARE_COUNTED = Passage(
    "How the rates are counted",
    "A result is flawed if the simulation gave its lab a bias, or let the lab understate its uncertainty. A "
    "CMC is a lab's registered claim. It is flawed if any result that it covers is flawed. False passes are "
    "the share of the flawed cases that pass. False fails are the share of the honest cases that fail. "
    "Inconclusive verdicts are a share of all assessed cases. The bands and brackets are 95 % intervals, for "
    "which only whole comparisons count as independent.",
)


@dataclass(frozen=True)
class _WorstCase:
    """A row of `study_worst_cases`."""

    reference: str
    u_ref_ratio: float
    d: float
    guard_band: float
    p_conformance: float


@dataclass(frozen=True)
class _ErrorRate:
    """A row of `study_operating_characteristics`."""

    criterion: str
    rate: float


@dataclass(frozen=True)
class _HoldingThreshold:
    """A row of `study_holding_thresholds`."""

    comparison: str
    criterion: str
    stated_rate: float
    threshold: float | None
    false_pass: float | None
    false_pass_lower: float
    false_pass_upper: float
    honest_pass: float | None
    false_fail: float | None
    reason: str | None

    def false_passes(self) -> str:
        """Return the rate of false passes with its interval, or an empty text if there is no threshold."""
        if self.false_pass is None:
            return ""
        return str(Rate(self.false_pass, self.false_pass_lower, self.false_pass_upper))


@dataclass(frozen=True)
class _Disagreement:
    """A row of `study_agreement`."""

    subject: str
    compared: str
    within: str
    one: str
    other: str
    share: float | None


@dataclass(frozen=True)
class _RiskBand:
    """A row of `study_consumer_risk`."""

    scenario: str
    risk_from: float
    share: float


def parameter_space(tables: Tables) -> Writeup:
    """Describe the verdicts on two equal labs. Those under the configured thresholds come first."""
    maps = tables["study_parameter_space"]
    configured = maps.filter(configured=True)
    sections = [
        Passage("Other thresholds", figure=figures.verdict_maps(maps.filter(configured=False))),
        Passage(
            "The statistics behind them",
            "These are the contours of each criterion's statistic, for the same two labs.",
            figure=figures.statistic_maps(maps),
        ),
        Passage(
            "What an unstable standard costs",
            "An unstable standard makes it less likely that a difference between the two labs is detected. "
            "The left panel shows this loss of power, and criterion C takes the peak of each curve. The "
            "other panels show the result that only just passes A.",
            figure=figures.power_curves(tables["study_power_loss"]),
        ),
        _worst_cases(tables["study_worst_cases"]),
    ]
    return Writeup(
        _largest_passing_deviations(configured),
        figures.verdict_maps(configured),
        "Two labs with the same u_base report +d and −d. Higher up, the standard is less stable.",
        sections,
    )


def _largest_passing_deviations(maps: pl.DataFrame) -> str:
    edge_of_map = max(maps["deviation"])
    largest = []
    for (criterion,), passes in split_by(maps.filter(verdict="pass"), "criterion").items():
        d = max(passes["deviation"])
        largest.append(f"{criterion}: {d:g} or more" if d == edge_of_map else f"{criterion}: {d:g}")
    return (
        "With a less stable travelling standard, the En test passes larger deviations. In units of the "
        f"lab's u_base, the largest deviation that each criterion passes here is {'; '.join(largest)}."
    )


def _worst_cases(table: pl.DataFrame) -> Passage:
    """Return the section on the worst result that passes the En test."""
    rows = [
        [
            case.reference,
            fixed(case.u_ref_ratio),
            fixed(case.d),
            fixed(case.guard_band),
            percent(case.p_conformance, 1),
        ]
        for case in rows_of(table, _WorstCase)
        if case.u_ref_ratio in (0, 1 / 3, 0.8, 1)
    ]
    return Passage(
        "The worst that passes A",
        "The result has |En| = 1 and the standard uncertainty u_x. The reference value has the uncertainty "
        "u_ref. It is either independent of the result, or a weighted mean that includes it. The guard band, "
        "2 u_x − 2 u_d, says how much stricter the En test is than the claim itself.",
        listing(["Reference", "u_ref / u_x", "d / u_x", "Guard band / u_x", "Conformance probability"], rows),
        figures.worst_cases(table),
    )


def operating_characteristics(tables: Tables) -> Writeup:
    """Describe the error rates against a simulation's truth. The results of the first scenario come first."""
    parts = split_by(tables["study_operating_characteristics"], "subject", "scenario")
    if not parts:
        return _NO_TRUTH
    sections = [_error_rates(subject, scenario, rows) for (subject, scenario), rows in parts.items()]
    (_, scenario), first = next(iter(parts.items()))
    return Writeup(
        _overall_error_rates(first.filter(factor="all")),
        figures.error_rates(first, factors=("ratio",)),
        f"Verdicts on results in the scenario “{scenario}”, as the travelling standard gets less stable.",
        [_HOW_RATES_ARE_COUNTED, *sections],
    )


def _overall_error_rates(overall: pl.DataFrame) -> str:
    """Return sentences on the En test, and on the criterion with the fewest false passes."""

    def rate(criterion: str, measure: str) -> str:
        return rate_of(overall, criterion=criterion, measure=measure)

    of_en = (
        f"The En test passes {rate(EN_TEST.name, 'false_pass')} of the flawed results and fails "
        f"{rate(EN_TEST.name, 'false_fail')} of the honest ones."
    )
    false_passes = rows_of(overall.filter(measure="false_pass"), _ErrorRate)
    if not false_passes:
        return of_en
    best = min(false_passes, key=lambda each: each.rate)
    return (
        f"{of_en} Criterion {best.criterion} has the fewest false passes, {percent(best.rate)}. It fails "
        f"{rate(best.criterion, 'false_fail')} of the honest results, and leaves "
        f"{rate(best.criterion, 'inconclusive')} of all results inconclusive."
    )


def _error_rates(subject: str, scenario: str, table: pl.DataFrame) -> Passage:
    rows = []
    for (criterion,), own in split_by(table.filter(factor="all"), "criterion").items():
        rows.append([criterion, *(with_interval(own, measure=measure) for measure in figures.MEASURES)])
    return Passage(
        f"Verdicts on {_SUBJECTS[subject]} in the scenario “{scenario}”",
        table=listing(["Criterion", *map(str.capitalize, figures.MEASURES.values())], rows),
        figure=figures.error_rates(table),
    )


def threshold_sweep(tables: Tables) -> Writeup:
    """Describe the error rates against each threshold. The first scenario comes first."""
    parts = split_by(tables["study_thresholds"], "scenario")
    if not parts:
        return _NO_TRUTH
    ((scenario,), first), *others = parts.items()
    sections = [
        Passage(f"The scenario “{name}”", figure=figures.threshold_sweep(rows)) for (name,), rows in others
    ]

    def change(measure: str) -> str:
        of_en = first.filter(criterion=EN_TEST.name, measure=measure)
        before = rate_of(of_en, threshold=EN_TEST.default)
        after = rate_of(of_en, threshold=EN_TEST.default / 2)
        return f"from {before} to {after}"

    return Writeup(
        f"A stricter threshold trades one error for another. If the limit of {EN_TEST.default:g} on |En| is "
        f"halved, the false passes go {change('false_pass')}, and the false fails {change('false_fail')}.",
        figures.threshold_sweep(first),
        f"Each panel moves one threshold. The others stay as they are in the scenario “{scenario}”.",
        [*_holding_thresholds(tables, scenario), _HOW_RATES_ARE_COUNTED, *sections],
    )


def _holding_thresholds(tables: Tables, scenario: str) -> list[Passage]:
    """Return a section for each stated rate of false passes, with the thresholds that hold it."""
    found = rows_of(tables["study_holding_thresholds"].filter(scenario=scenario), _HoldingThreshold)
    header = [
        "Design",
        "Criterion",
        "Threshold",
        "False passes",
        "Honest results that pass",
        "False fails",
        "",
    ]
    sections = []
    for rate, own in grouped(found, lambda row: row.stated_rate).items():
        lines: list[Cells] = [
            [
                row.comparison or "all invented designs",
                row.criterion,
                "none" if row.threshold is None else f"{row.threshold:g}",
                row.false_passes(),
                percent(row.honest_pass),
                percent(row.false_fail),
                remark(row.reason),
            ]
            for row in own
        ]
        sections.append(
            Passage(
                f"Thresholds that hold false passes at {100 * rate:g} %",
                "Each is the loosest threshold that holds this rate on one design, in the scenario "
                f"“{scenario}”. It is only of use if enough honest results still pass.",
                listing(header, lines, labels=2, grouped=True),
            )
        )
    return sections


def agreement(tables: Tables) -> Writeup:
    """Describe how often criteria and scenarios disagree, and the risk in the results that pass A."""
    (study,) = rows_of(tables["studies"], StudyRun)
    risks = tables["study_consumer_risk"]
    groups = grouped(
        rows_of(tables["study_agreement"], _Disagreement), lambda row: (row.subject, row.compared)
    )
    sentences = []
    for (subject, compared), rows in groups.items():
        shares = [row.share for row in rows if row.share is not None]
        if subject == "result" and shares:
            sentences.append(
                f"Two {compared} give different verdicts on up to {percent(max(shares))} of the results that "
                "both assess."
            )
    bands = rows_of(risks.filter(subject="result"), _RiskBand)
    if bands:
        first_scenario = bands[0].scenario
        share = sum(band.share for band in bands if band.scenario == first_scenario and band.risk_from >= 0.1)
        sentences.append(
            f"Of the results that pass A, {percent(share, 1)} carry a consumer's risk of 10 % or more."
        )
    return Writeup(
        " ".join(sentences) or "No result is assessed.",
        figures.consumer_risk(risks, study.synthetic) if risks.height else None,
        "Each curve gives the share of the cases that pass A, and have at least this consumer's risk.",
        [_disagreements(subject, compared, rows) for (subject, compared), rows in groups.items()],
    )


def _disagreements(subject: str, compared: str, disagreements: list[_Disagreement]) -> Passage:
    by_pair = grouped(disagreements, lambda each: f"{each.one} and {each.other}")
    columns = dict.fromkeys(each.within for each in disagreements)
    rows = [[pair, *(percent(each.share, 1) for each in own)] for pair, own in by_pair.items()]
    return Passage(
        f"How often two {compared} disagree on {_SUBJECTS[subject]}",
        table=listing([compared.capitalize(), *columns], rows),
    )
