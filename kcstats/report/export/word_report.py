"""The analysis part of a comparison's report: the conclusion and its graph first, long tables last."""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import polars as pl

from kcstats.base.progress import counted
from kcstats.report.charts.model import short
from kcstats.report.claims import tables as claim_tables
from kcstats.report.claims.chart import claims_chart
from kcstats.report.claims.data import Claim, fetch_claims
from kcstats.report.comparison import sentences, value_tables, verdict_tables
from kcstats.report.comparison.consensus import consensus_found
from kcstats.report.comparison.curve_chart import curve_chart, has_one_curve
from kcstats.report.comparison.data import Comparison, fetch
from kcstats.report.comparison.en_map import shows_in_one_graph, summary_chart
from kcstats.report.comparison.equivalence_chart import equivalence_chart
from kcstats.report.comparison.settings import configuration_lines, options_sentence, toml_lines
from kcstats.report.database import Ask, LastRun, among
from kcstats.report.export.anonymity import Codes
from kcstats.report.export.word import FIGURE_WIDTH, WordDocument
from kcstats.report.family import charts as family_charts
from kcstats.report.family import tables as family_tables
from kcstats.report.family.data import Family, fetch_families
from kcstats.report.markup import Addresses
from kcstats.report.wording import TERMS, capitalised, listed
from kcstats.stats.criteria import CRITERIA, EN_TEST
from kcstats.store.sql import literal

_SLOTS = 36  # results side by side on a sheet of paper
_RESULTS_DRAWN = 600
_FAMILY_POINTS_DRAWN = 24
_SOURCES = (
    "Wright, Toman, Mickan, Wübbeler, Bodnar and Elster, Metrologia 53 (2016) 1243",
    "Malengo and Bich, Measurement 192 (2022) 110865",
    "Steele, Wood and Douglas, Confidence levels and confidence intervals for key comparisons to facilitate "
    "MRA decisions",
)
_NOTICES = {
    "A": (
        "Draft A, confidential",
        "This draft is for the participants alone. Its results are provisional, and must not be passed on, "
        "quoted or used to support a claim.",
    ),
    "B": ("Draft B", "This draft has yet to be approved."),
}


@dataclass(frozen=True)
class Subject:
    """All that a report is made from."""

    comparison: Comparison
    family: Family | None
    claims: list[Claim]
    sources: pl.DataFrame  # the path and hash of each file behind it
    run: LastRun
    codes: Codes | None

    @property
    def threshold(self) -> float:
        return self.run.thresholds(self.comparison.scenario)[EN_TEST.threshold]


def fetch_subject(ask: Ask, run: LastRun, name: str, cmc_ids: Sequence[str], codes: Codes | None) -> Subject:
    """With codes, no lab's name gets past this function."""
    scenario = run.scenarios[0]
    comparison = next(fetch(ask, [name], scenario))
    claims = fetch_claims(ask, cmc_ids, scenario, name)
    family = next(fetch_families(ask, [comparison.member["family"]], scenario)) if comparison.member else None
    needed = family.with_ancestors(name) if family else [name]
    if family:  # its other members may be drafts of their own, which these readers must not see
        family = family.only(needed)
    sources = ask(
        f"""
        SELECT path, sha256 FROM sources WHERE list_has_any(comparisons, [{", ".join(map(literal, needed))}])
            OR path {among(claims.cmcs["source"].drop_nulls())} ORDER BY path"""
    )
    if codes:
        sources = codes.frame(sources.sort("sha256"))
        comparison, claims, run = codes.hide(comparison), codes.hide(claims), codes.hide(run)
        if family:  # the ancestors' results may be public, and would give the linking labs away
            family = codes.hide(replace(family, combined=family.combined.filter(comparison=name)))
    return Subject(comparison, family, claims.each(), sources, run, codes)


def _summary(document: WordDocument, subject: Subject) -> None:
    comparison = subject.comparison
    document.heading("Summary")
    document.paragraph(sentences.conclusion(comparison), "Conclusion")
    on_claims = claim_tables.conclusion(subject.claims)
    document.paragraph(
        f"The comparison has {sentences.size(comparison)}. "
        f"{sentences.consistency(comparison)} {on_claims}".strip()
    )
    document.figure(summary_chart(comparison, subject.threshold, 0.8 * FIGURE_WIDTH, _SLOTS))
    failing = [result for result in comparison.records if result["fails"]]
    if failing and len(comparison.by_point) > 1:
        table = verdict_tables.equivalence_table(comparison, failing)
        document.table(
            replace(table, caption="The results that disagree (k = 2)."), "the results that disagree"
        )


def _results(document: WordDocument, subject: Subject) -> None:
    comparison = subject.comparison
    document.heading("Reported results")
    if sentences.is_published(comparison):
        document.paragraph(
            "The input holds finished degrees of equivalence, and not the results behind them."
        )
        return
    document.paragraph(
        f"The participants are {listed(comparison.labs)}. Each value has the standard uncertainty u that "
        "its lab stated. u_base is the part due to the lab's own standard, and u_ts is "
        "what the transfer standard adds."
    )
    document.table(value_tables.reported_results(comparison), "the reported results")


def _stability(document: WordDocument, subject: Subject) -> None:
    document.heading("Stability of the transfer standard")
    document.paragraph(sentences.stability(subject.comparison))
    document.table(value_tables.drift_table(subject.comparison), "the drift")
    document.table(value_tables.reproducibility_table(subject.comparison), "the reproducibility")


def _cited(source: str, codes: Codes | None) -> str:
    """A journal may be named after a lab. Under codes, authors and year must then do."""
    if codes is None or codes.text(source) == source:
        return source
    harmless = [part for part in source.split(", ") if codes.text(part) == part]
    return " ".join([", ".join(harmless), *re.findall(r"\(\d{4}\)", source)[:1]])


def _method(document: WordDocument, subject: Subject) -> None:
    comparison = subject.comparison
    document.heading("Method")
    for method in sentences.methods_used(comparison):
        document.paragraph(
            f"{method.description} Source: {_cited(method.source, subject.codes)}.",
            lead=f"{capitalised(method.name)}.",
        )
    if options := options_sentence(comparison, subject.run):
        document.paragraph(options)
    if subject.family and len(subject.family.lineage) > 1:
        document.figure(family_charts.links_diagram(subject.family, Addresses(), FIGURE_WIDTH - 24))
    document.paragraph(
        "A result's degree of equivalence d is its value less the reference value x_ref, and has the "
        "standard uncertainty u_d. The normalised error is En\u00a0=\u00a0d/(2\u00a0u_d). "
        "Expanded uncertainties are at k = 2, and values are rounded to two digits of their uncertainty."
    )
    document.paragraph(
        f"Each result is judged under {counted(len(CRITERIA), 'criterion', 'criteria')}. "
        f"A verdict is {TERMS['verdict']}"
    )
    document.table(verdict_tables.criteria_table(subject.run.thresholds(comparison.scenario)), "the criteria")
    document.paragraph(f"The sources are {'; '.join(_cited(source, subject.codes) for source in _SOURCES)}.")


def _references(document: WordDocument, subject: Subject) -> None:
    comparison = subject.comparison
    document.heading("Reference values and consistency")
    document.paragraph(f"{sentences.consistency(comparison)} {sentences.exclusions(comparison)}".strip())
    document.table(value_tables.reference_table(comparison), "each point's reference value and test")
    if not has_one_curve(comparison):  # which the summary shows
        document.figure(curve_chart(comparison))
    for found in consensus_found(comparison, subject.run, [comparison.scenario]):
        document.table(found.paths, "the path through the decision tree")
        for point in found.points:
            if found.n_points > 1:
                document.heading(point.place, 2)
            document.figure(point.distributions)
            document.figure(point.labs)
            document.table(point.table, "each lab with and without dark uncertainty")


def _equivalence(document: WordDocument, subject: Subject) -> None:
    comparison = subject.comparison
    document.heading("Degrees of equivalence")
    document.table(verdict_tables.verdict_counts(comparison), "the verdicts")
    for sentence in verdict_tables.criteria_not_applied(comparison):
        document.paragraph(f"{sentence.partition('; ')[0].rstrip('.')}.")  # the remedy is for the pilot
    document.table(
        verdict_tables.equivalence_table(comparison, comparison.records), "every degree of equivalence"
    )
    if not shows_in_one_graph(comparison, _SLOTS):
        document.figure(equivalence_chart(comparison, comparison.most_concerning(_RESULTS_DRAWN), _SLOTS))
    if family := subject.family:
        document.heading("One degree of equivalence per lab", 2)
        document.paragraph(family_tables.conclusion(family, subject.threshold))
        ours = [
            point for point in family.by_point if any(row["comparison"] == comparison.name for row in point)
        ]
        if ours:
            document.figure(
                family_charts.graph_of_equivalence(family, ours[:_FAMILY_POINTS_DRAWN], subject.threshold)
            )
        table = family_tables.combined_table(comparison.of_scenario(comparison.combined), subject.threshold)
        document.table(table, "one degree of equivalence per lab, absolute and relative")
    if len(subject.run.scenarios) > 1:
        document.heading("Other ways to evaluate the comparison", 2)
        document.paragraph(f"This report follows the scenario “{comparison.scenario}”.")
        document.table(
            verdict_tables.scenario_counts(comparison, subject.run.scenarios), "the other scenarios"
        )


def _claims(document: WordDocument, subject: Subject) -> None:
    document.heading("Support for the claims")
    if subject.claims:
        document.paragraph(claim_tables.conclusion(subject.claims))
        document.table(claim_tables.support_table(subject.claims), "the support for each claim")
        document.figure(claims_chart(subject.claims))
    else:
        document.paragraph("No registered claim (CMC) rests on this comparison.")
    document.paragraph("The results also show the smallest claim that each lab could register.")
    document.table(verdict_tables.smallest_claims(subject.comparison), "each lab's smallest supported claims")


def _settings(document: WordDocument, subject: Subject) -> None:
    comparison, run = subject.comparison, subject.run.facts
    document.heading("Settings needed to repeat the analysis")
    libraries = json.loads(run["libraries"] or "{}")
    versions = ", ".join(f"{name} {version}" for name, version in libraries.items())
    document.paragraph(
        f"The analysis was made with kcstats {run['version']}{f' ({versions})' if versions else ''} on "
        f"{run['finished_at']:%Y-%m-%d}, from these files, each given with its SHA-256:"
    )
    for path, sha256 in subject.sources.iter_rows():
        document.code([path, f"  {sha256}"])
    document.code([""])
    if comparison.declared:
        document.paragraph("The comparison's manifest declares:")
        document.code([*toml_lines(comparison.declared), ""])
    document.paragraph("To repeat it, run this command on the folder of those files:")
    document.code(["kcstats run FOLDER --config config.toml", ""])
    document.paragraph("The file config.toml holds:")
    document.code(configuration_lines(subject.run))


def word_report(subject: Subject, draft: str | None) -> bytes:
    """The content of the .docx file. `draft` is A, B or None."""
    comparison = subject.comparison
    status, notice = _NOTICES.get(draft or "", ("", ""))
    running_head = " · ".join(filter(None, (short(comparison.name, 60), status)))
    document = WordDocument(comparison.name, running_head, status)
    document.paragraph(comparison.name, "Title")
    document.paragraph(comparison.facts["title"] or "Analysis of the comparison", "Subtitle")
    if draft:
        document.paragraph(notice, "Notice", lead=f"{status}.")
    if comparison.synthetic:
        document.paragraph(
            "The results are invented or simulated, not measured.", "Notice", lead="Synthetic data."
        )
    if subject.codes:
        document.paragraph("The labs are named by codes, to which the pilot holds the key.")
    for section in (_summary, _results, _stability, _method, _references, _equivalence, _claims, _settings):
        section(document, subject)
    return document.finish()
