"""Write the analysis part of a comparison's report in Word. The conclusion comes first.

Each section is a function that takes the document and the `Subject`. `_SECTIONS` gives their order.
The settings and the long tables go to the appendix. Of a very large comparison, the report is a summary.
"""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace

from kcstats.base.messages import listed
from kcstats.base.progress import counted
from kcstats.config.sections import toml_lines
from kcstats.report import claims as claim_parts
from kcstats.report import family as family_parts
from kcstats.report.charts.model import short
from kcstats.report.claims import Claim, fetch_claims
from kcstats.report.claims_chart import claims_chart
from kcstats.report.comparison import fit_tables, sentences, value_tables, verdict_tables
from kcstats.report.comparison.consensus import consensus_by_scenario
from kcstats.report.comparison.data import Comparison, SourceFile, fetch_comparisons
from kcstats.report.comparison.degrees import degrees_table
from kcstats.report.comparison.drift_chart import drift_chart
from kcstats.report.comparison.equivalence_charts import equivalence_chart, opens_with_graph, summary_chart
from kcstats.report.comparison.set_point_charts import curve_chart, has_one_curve, spectrum_chart
from kcstats.report.database import Ask, Run, among, rows_of
from kcstats.report.export.anonymity import Codes
from kcstats.report.export.word import FIGURE_WIDTH, WordDocument
from kcstats.report.family import Family, family_graph, fetch_ancestry, links_diagram
from kcstats.report.markup import PageLinks
from kcstats.report.wording import TERMS, capitalised, joined, sentence
from kcstats.stats.criteria import CRITERIA
from kcstats.store.sql import literal

_RESULTS_PER_PANEL = 36
_RESULTS_DRAWN = 600
_RESULTS_DRAWN_OF_SPECTRUM = 160  # the figure of the spectrum shows them all
_MOST_RESULTS = 2500  # of a larger comparison, the tables have only `_ROWS_OF_SUMMARY` rows
_ROWS_OF_SUMMARY = 100
_FAMILY_POINTS_DRAWN = 24
_SOURCES = (
    "Wright, Toman, Mickan, Wübbeler, Bodnar and Elster, Metrologia 53 (2016) 1243",
    "Wübbeler, Bodnar, Mickan and Elster, Metrologia 52 (2015) 400",
    "Malengo and Bich, Measurement 192 (2022) 110865",
    "Steele, Wood and Douglas, Confidence levels and confidence intervals for key comparisons to facilitate "
    "MRA decisions",
)
_DRAFTS = {  # the status in the running head, and the notice on the first page
    "A": (
        "Draft A, confidential",
        "This draft is only for the participants. Its results are provisional. "
        "They must not be passed on, quoted or used to support a claim.",
    ),
    "B": ("Draft B", "This draft has not been approved yet."),
}


@dataclass(frozen=True)
class Subject:
    """All that a report is made from."""

    comparison: Comparison
    family: Family | None
    claims: list[Claim]
    sources: list[SourceFile]
    run: Run
    is_anonymised: bool

    @property
    def threshold(self) -> float:
        """The threshold of criterion A."""
        return self.run.en_threshold(self.comparison.scenario)

    @property
    def most_rows(self) -> int | None:
        """The number of rows that a table may have, or None if the tables are complete."""
        return _ROWS_OF_SUMMARY if self.comparison.about.n_results > _MOST_RESULTS else None


def fetch_subject(ask: Ask, run: Run, name: str, cmc_ids: Sequence[str], codes: Codes | None) -> Subject:
    """Return the data of the report on a comparison. With codes, the data hold no lab's name."""
    scenario = run.scenarios[0]
    comparison = next(fetch_comparisons(ask, [name], scenario))
    claims = fetch_claims(ask, cmc_ids, scenario, name)
    family = fetch_ancestry(ask, name, scenario) if comparison.link else None
    needed = [member.comparison for member in family.members] if family else [name]
    sources = ask(
        f"""
        SELECT path, sha256 FROM sources WHERE list_has_any(comparisons, [{", ".join(map(literal, needed))}])
            OR path {among(claims.cmcs["source"].drop_nulls())} ORDER BY path"""
    )
    if codes:
        comparison = codes.frames(comparison)
        claims = codes.frames(claims)
        sources = codes.frame(sources.sort("sha256"))
        run = codes.run(run)
        family = family and codes.frames(family.with_results_of(name))
    return Subject(comparison, family, claims.claims(), rows_of(sources, SourceFile), run, codes is not None)


def _summary(document: WordDocument, subject: Subject) -> None:
    comparison = subject.comparison
    document.heading("Summary")
    document.paragraph(sentences.conclusion(comparison), style="Conclusion")
    document.paragraph(
        f"The comparison has {sentences.size(comparison)}.",
        sentences.consistency(comparison),
        claim_parts.conclusion(subject.claims),
    )
    if subject.most_rows:
        document.paragraph(
            "The comparison is too large for complete tables, so this report shows the largest |En|.",
            "The workbook has all the numbers. The command “kcstats export FILE.xlsx” writes it.",
        )
    document.figure(summary_chart(comparison, subject.threshold, 0.8 * FIGURE_WIDTH, _RESULTS_PER_PANEL))
    failing = [result for result in comparison.results if result.fails]
    if failing and len(comparison.by_point) > 1:
        table = verdict_tables.equivalence_table(comparison, failing, subject.most_rows)
        caption = "The results that disagree (k = 2)."
        document.table(replace(table, caption=caption), "the results that disagree")


def _reported_results(document: WordDocument, subject: Subject) -> None:
    comparison = subject.comparison
    document.heading("Reported results")
    document.paragraph(
        f"The participants are {listed(comparison.labs)}.", sentences.about_results(comparison)
    )
    document.table(value_tables.reported_results(comparison, subject.most_rows), "the results")
    if withdrawals := sentences.withdrawals(comparison):
        document.paragraph(withdrawals, lead="Withdrawn.")


def _stability(document: WordDocument, subject: Subject) -> None:
    document.heading("Stability of the transfer standard")
    document.paragraph(sentences.stability(subject.comparison))
    document.figure(drift_chart(subject.comparison))
    document.table(value_tables.drift_table(subject.comparison, subject.most_rows), "the drift")
    document.table(value_tables.reproducibility_table(subject.comparison), "the reproducibility")


def _method(document: WordDocument, subject: Subject) -> None:
    comparison = subject.comparison
    document.heading("Method")
    for method in sentences.methods_used(comparison):
        source = f"Source: {sentence(method.source)}"
        document.paragraph(method.description, source, lead=f"{capitalised(method.name)}.")
    if options := sentences.options_used(comparison):
        document.paragraph(options)
    if subject.family and len(subject.family.members) > 1:
        document.figure(links_diagram(subject.family, PageLinks(), FIGURE_WIDTH - 24))
    document.paragraph(
        "The degree of equivalence d of a result is its value minus the reference value x_ref.",
        "Its standard uncertainty is u_d. The normalised error is En\u00a0=\u00a0d/(2\u00a0u_d).",
        "Expanded uncertainties are given at k = 2. Values are rounded to two digits of their uncertainty.",
    )
    n_criteria = counted(len(CRITERIA), "criterion", "criteria")
    document.paragraph(f"Each result is judged under {n_criteria}.", TERMS["verdict"])
    document.table(
        verdict_tables.criteria_table(
            subject.run.thresholds(comparison.scenario) | comparison.own_thresholds
        ),
        "the criteria",
    )
    document.paragraph(f"The sources are {'; '.join(_SOURCES)}.")


def _reference_values(document: WordDocument, subject: Subject) -> None:
    comparison = subject.comparison
    document.heading("Reference values and consistency")
    document.paragraph(sentences.consistency(comparison), sentences.basis(comparison))
    document.table(fit_tables.regional_table(comparison, subject.most_rows), "the joint fit of the loops")
    document.table(fit_tables.estimates_table(comparison, subject.most_rows), "the estimates of the link")
    table = value_tables.reference_table(comparison, subject.most_rows)
    document.table(table, "each point's reference value and test")
    document.table(fit_tables.coefficients_table(comparison), "the coefficients of the curves")
    if not has_one_curve(comparison):  # the summary already shows a single curve
        document.figure(curve_chart(comparison))
    for consensus in consensus_by_scenario(comparison, subject.run, [comparison.scenario]):
        document.table(consensus.paths, "the path through the decision tree")
        for point in consensus.points:
            if consensus.n_points > 1:
                document.heading(point.title, level=2)
            document.figure(point.distributions)
            document.figure(point.labs)
            document.table(point.table, "each lab with and without dark uncertainty")


def _equivalence(document: WordDocument, subject: Subject) -> None:
    comparison = subject.comparison
    document.heading("Degrees of equivalence")
    if agreement := sentences.criteria_agree(comparison):
        document.paragraph(agreement)
    else:
        document.table(verdict_tables.verdict_counts(comparison), "the verdicts")
    for text in sentences.criteria_not_applied(comparison):
        document.paragraph(text)
    table = verdict_tables.equivalence_table(comparison, comparison.results, subject.most_rows)
    document.table(table, "the degrees of equivalence")
    spectrum = spectrum_chart(comparison, subject.threshold)
    document.figure(spectrum)
    if not opens_with_graph(comparison, _RESULTS_PER_PANEL):
        points = comparison.worst_points_within(_RESULTS_DRAWN_OF_SPECTRUM if spectrum else _RESULTS_DRAWN)
        document.figure(equivalence_chart(comparison, points, _RESULTS_PER_PANEL))


def _one_per_lab(document: WordDocument, subject: Subject) -> None:
    family, comparison = subject.family, subject.comparison
    if not (family or comparison.lab_equivalences):
        return
    document.heading("One degree of equivalence per lab", level=2)
    if family:
        document.paragraph(family_parts.conclusion(family, subject.threshold))
        points = family.points_of(comparison.name)
        document.figure(family_graph(family, points, subject.threshold, most=_FAMILY_POINTS_DRAWN))
    rows = comparison.lab_equivalences
    table = degrees_table(rows, subject.threshold, subject.most_rows, in_family=family is not None)
    document.table(table, "one degree of equivalence per lab")


def _other_scenarios(document: WordDocument, subject: Subject) -> None:
    comparison, scenarios = subject.comparison, subject.run.scenarios
    if len(scenarios) == 1:
        return
    document.heading("Other ways to evaluate the comparison", level=2)
    counts = verdict_tables.scenario_counts(comparison, scenarios)
    agreement = sentences.scenarios_agree(comparison, subject.run)
    if not agreement and all(row[counts.labels :] == counts.rows[0][counts.labels :] for row in counts.rows):
        changing = counted(len(comparison.depending_on_scenario), "result")
        agreement = (
            f"The number of results that disagree is the same in all {len(scenarios)} scenarios. "
            f"For {changing}, some verdict depends on the scenario. The workbook has all the verdicts."
        )
    document.paragraph(f"This report follows the scenario “{comparison.scenario}”.", agreement)
    if not agreement:
        document.table(counts, "the other scenarios")


def _claims(document: WordDocument, subject: Subject) -> None:
    document.heading("Support for the claims")
    if subject.claims:
        document.paragraph(claim_parts.conclusion(subject.claims))
        document.table(claim_parts.support_table(subject.claims), "the support for each claim")
        document.figure(claims_chart(subject.claims))
    else:
        document.paragraph("No registered claim (CMC) rests on this comparison.")
    document.paragraph("The results also show the smallest claim that each lab could register.")
    document.table(verdict_tables.smallest_claims(subject.comparison), "each lab's smallest supported claims")


def _settings(document: WordDocument, subject: Subject) -> None:
    run = subject.run
    document.appendix("settings needed to repeat the analysis")
    libraries = [f"{name} {version}" for name, version in json.loads(run.libraries or "{}").items()]
    document.paragraph(
        f"The analysis was made with kcstats {run.version} on {run.finished_at:%Y-%m-%d}.",
        f"It used {listed(libraries)}." if libraries else "",
        "These are the input files, each with its SHA-256:",
    )
    for source in subject.sources:
        document.code([source.path, f"  {source.sha256}"])
    document.code([""])
    if subject.comparison.declared:
        document.paragraph("The manifest of the comparison declares:")
        document.code([*toml_lines(subject.comparison.declared), ""])
    document.paragraph("To repeat the analysis, run this command on the folder of those files:")
    document.code(["kcstats run FOLDER --config config.toml", ""])
    document.paragraph("The file config.toml holds:")
    document.code(sentences.configuration_lines(run))


_SECTIONS = (
    _summary,
    _reported_results,
    _stability,
    _method,
    _reference_values,
    _equivalence,
    _one_per_lab,
    _other_scenarios,
    _claims,
    _settings,
)


def word_report(subject: Subject, draft: str | None) -> bytes:
    """Return the content of the .docx file. `draft` is "A", "B" or None."""
    comparison = subject.comparison
    status, notice = _DRAFTS[draft] if draft else ("", "")
    running_head = joined(short(comparison.name, 60), status, separator=" · ")
    document = WordDocument(comparison.name, running_head, status)
    document.paragraph(comparison.name, style="Title")
    document.paragraph(comparison.about.title or "Analysis of the comparison", style="Subtitle")
    if draft:
        document.paragraph(notice, style="Notice", lead=f"{status}.")
    if comparison.synthetic:
        not_measured = "The results are invented or simulated, not measured."
        document.paragraph(not_measured, style="Notice", lead="Synthetic data.")
    if subject.is_anonymised:
        document.paragraph("The labs are named by codes. The pilot holds the key to them.")
    for section in _SECTIONS:
        section(document, subject)
    return document.finish()
