"""List the claims and the comparisons whose verdicts depend on the scenario, for the index."""

from collections.abc import Callable, Sequence

from kcstats.report.database import Ask, first_rows
from kcstats.report.listings import Cell, Cells, Listing, count_cell, listing, verdicts_cell
from kcstats.report.markup import PageLinks
from kcstats.stats.criteria import CRITERIA, EN_TEST
from kcstats.stats.outcomes import Outcome
from kcstats.store.sql import literal
from kcstats.tables.inputs import CURRENT


def sensitive_claims(ask: Ask, scenarios: Sequence[str], lab_of_claim: Callable[[str], Cell]) -> Listing:
    """Return the table of the claims whose verdicts differ between scenarios. Those under A come first."""
    query = f"""
        SELECT cmc_id, list([scenario, criterion, verdict]) FROM cmc_verdicts JOIN (
            SELECT cmc_id, bool_or(criterion = {literal(EN_TEST.name)}) AS under_a FROM (
                SELECT cmc_id, criterion FROM cmc_verdicts GROUP BY ALL HAVING min(verdict) <> max(verdict)
            ) GROUP BY cmc_id
        ) USING (cmc_id) GROUP BY cmc_id, under_a ORDER BY under_a DESC, cmc_id"""
    found, omitted = first_rows(ask, query)
    rows: list[Cells] = []
    for cmc_id, verdicts in found.iter_rows():
        by_scenario: dict[str, dict[str, str]] = {scenario: {} for scenario in scenarios}
        for scenario, criterion, verdict in verdicts:
            by_scenario[scenario][criterion] = verdict
        rows.append([cmc_id, lab_of_claim(cmc_id), *map(verdicts_cell, by_scenario.values())])
    caption = "The claims, with their verdicts in each scenario. A single ✓ means that all criteria pass."
    return listing(["CMC", "Lab", *scenarios], rows, labels=2, omitted=omitted, caption=caption)


def sensitive_comparisons(ask: Ask, scenarios: Sequence[str], links: PageLinks) -> Listing:
    """Return the table of the comparisons in which the verdicts on a current result depend on the method."""
    differs = {}
    for criterion in CRITERIA:
        verdict = f"least({criterion.outcome_column}, {int(Outcome.NOT_FINITE)})"
        differs[criterion.name] = f"min({verdict}) <> max({verdict})"
    failing_in = f"list(scenario) FILTER ({EN_TEST.outcome_column} = {int(Outcome.FAIL)})"
    counts = [f"count(*) FILTER (list_contains(failing_in, {literal(name)}))" for name in scenarios]
    query = f"""
        SELECT comparison, count(*) FILTER (under_a) AS n_under_a, count(*) FILTER (under_any) AS n_under_any,
            [{", ".join(counts)}]
        FROM (
            SELECT batch, row, {differs[EN_TEST.name]} AS under_a,
                {" OR ".join(differs.values())} AS under_any, {failing_in} AS failing_in
            FROM _store.assessments GROUP BY batch, row
        ) JOIN _store.results USING (batch, row) WHERE standing = {literal(CURRENT)}
        GROUP BY comparison HAVING n_under_any > 0 ORDER BY n_under_a DESC, n_under_any DESC, comparison"""
    rows: list[Cells] = []
    for name, n_under_a, n_under_any, n_failing in ask(query).iter_rows():
        failures = [count_cell(count, "fail") for count in n_failing]
        rows.append([links.comparison_cell(name), f"{n_under_a:,}", f"{n_under_any:,}", *failures])
    header = ["Comparison", f"Change under {EN_TEST.name}", "Change under any criterion"]
    header += [f"Disagree in {name}" for name in scenarios]
    caption = "The comparisons, with the number of their results whose verdicts change between scenarios."
    return listing(header, rows, caption=caption)
