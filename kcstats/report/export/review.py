"""Choose the claims of an export, and write their review as a workbook, for the committee or for one lab."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import polars as pl

from kcstats.base.errors import InputError, nearest
from kcstats.base.labs import current_name, lab_key
from kcstats.base.messages import listed
from kcstats.report.claims import ClaimFrames, fetch_verdicts
from kcstats.report.database import Ask, Run, among
from kcstats.report.export.anonymity import Codes, Names, fetch_names
from kcstats.report.export.xlsx import Workbook
from kcstats.report.lab_page import fetch_claimants
from kcstats.report.review import review_sheets
from kcstats.store.sql import literal
from kcstats.tables.claims import STANDING_EVIDENCE


def claims_resting_on(ask: Ask, comparisons: Sequence[str], scenario: str) -> list[str]:
    """Return the claims that name these comparisons or have evidence in them, or all if none is given."""
    if not comparisons:
        return ask("SELECT cmc_id FROM cmcs").to_series().to_list()
    chosen = f"comparison {among(comparisons)}"
    query = f"""
        SELECT cmc_id FROM cmcs WHERE {chosen}
        UNION SELECT cmc_id FROM ({STANDING_EVIDENCE}) JOIN _store.results USING (batch, row)
        WHERE {chosen} AND scenario = {literal(scenario)}"""
    return ask(query).to_series().to_list()


def claims_to_review(
    ask: Ask, comparisons: Sequence[str], scenario: str, lab: str | None, aliases: Mapping[str, str]
) -> list[str]:
    """Return the claims of a review. Raise an error if there is none, or if the lab's name is ambiguous."""
    cmc_ids = claims_resting_on(ask, comparisons, scenario)
    where = f" that rests on {listed(comparisons)}" if comparisons else ""
    if not cmc_ids:
        raise InputError(f"There is no claim{where} to review. Put a register of claims into the input.")
    if ask("FROM cmc_review SELECT cmc_id LIMIT 1").is_empty():
        raise InputError("An earlier release made this run, so it has no review. Use `kcstats run` again.")
    if lab is None:
        return cmc_ids

    chosen, key = set(cmc_ids), lab_key(current_name(lab, aliases))
    claimants = [each for each in fetch_claimants(ask, scenario) if each.cmc_id in chosen]
    own = [each for each in claimants if lab_key(each.lab) == key]
    if not own:
        labs = sorted({each.lab for each in claimants})
        raise InputError(f"There is no claim of the lab '{lab}'{where}. {nearest(lab, labs)}")
    # The name of an anonymous lab may mean another lab in each comparison. One claim may rest on several.
    places = {each.within for each in own}
    if len(places) > 1 and len({each.cmc_id for each in own}) > 1:
        raise InputError(
            f"The name '{lab}' may mean several labs. It is anonymous in {listed(sorted(places - {''}))}. "
            "Name the comparisons of one of these labs after the file."
        )
    return sorted({each.cmc_id for each in own})


def names_for_one_lab(ask: Ask, cmc_ids: Sequence[str]) -> Names:
    """Return the names to hide from the lab that makes these claims.

    These are all labs, and the comparisons that the lab has no part in: a file may be named after a lab.
    """
    own = f"FROM _store.cmcs WHERE cmc_id {among(cmc_ids)}"
    others = f"""
        SELECT comparison FROM comparisons EXCEPT SELECT comparison {own}
        EXCEPT SELECT comparison FROM _store.labs_seen WHERE lab_key IN (SELECT lab_key {own})"""
    return replace(fetch_names(ask, [], cmc_ids), other_comparisons=set(ask(others)["comparison"]))


def fetch_for_export(ask: Ask, run: Run, cmc_ids: Sequence[str], codes: Codes | None) -> ClaimFrames:
    """Return these claims as the first scenario judges them, without the names that the codes hide."""
    frames = fetch_verdicts(ask, cmc_ids, run.scenarios[0])
    return codes.frames(frames) if codes else frames


def write_review(
    path: Path, ask: Ask, run: Run, cmc_ids: Sequence[str], codes: Codes | None, *, for_committee: bool
) -> None:
    """Write the workbook of a review. Its last sheet says which run and which settings it comes from."""
    frames = fetch_for_export(ask, run, cmc_ids, codes)
    scenario = run.scenarios[0]
    settings = {
        "kcstats": run.version,
        "run": f"{run.run_id}, {run.finished_at:%Y-%m-%d %H:%M} UTC",
        "scenario": codes.text(scenario) if codes else scenario,
        **{name: str(value) for name, value in run.thresholds(scenario).items() if value is not None},
    }
    with Workbook(path) as book:
        for title, rows in review_sheets(frames, for_committee=for_committee):
            book.table(title, [rows])
        book.table("Settings", [pl.DataFrame({"setting": list(settings), "value": list(settings.values())})])
