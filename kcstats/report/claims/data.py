"""Claims with their verdicts and their evidence."""

from collections.abc import Collection
from dataclasses import dataclass

import polars as pl

from kcstats.report.database import Ask, Record, among
from kcstats.report.wording import CONTENT_TEST
from kcstats.stats.criteria import CRITERIA, EN_TEST
from kcstats.store.sql import literal
from kcstats.tables.declare import RESULT_KEY
from kcstats.tables.frames import natural_key

_CONCERN = ("fail", "inconclusive", "pass", "not_assessed")


@dataclass(frozen=True)
class Claim:
    cmc: Record  # its row of cmcs
    judgements: dict[str, Record]  # its rows of cmc_verdicts, by criterion
    evidence: list[Record]  # failures first, then by risk

    @property
    def verdicts(self) -> dict[str, str]:
        """By criterion. One that is newer than the database has judged nothing."""
        given = {name: judgement["verdict"] for name, judgement in self.judgements.items()}
        return {criterion.name: given.get(criterion.name, "not_assessed") for criterion in CRITERIA}

    @property
    def concern(self) -> tuple[int, int, float]:
        """Sorts the claims that a reviewer should see first to the front."""
        first, tested = self.judgements[EN_TEST.name], self.judgements[CONTENT_TEST.name]
        return (
            _CONCERN.index(first["verdict"]),
            _CONCERN.index(tested["verdict"]),
            -(first["claim_factor"] or 0),
        )


@dataclass(frozen=True)
class Claims:
    cmcs: pl.DataFrame
    verdicts: pl.DataFrame
    evidence: (
        pl.DataFrame
    )  # a row for each claim and result, with a verdict and a smallest claim by criterion

    def only(self, cmc_ids: Collection[str]) -> "Claims":
        chosen = pl.col("cmc_id").is_in(list(cmc_ids))
        return Claims(self.cmcs.filter(chosen), self.verdicts.filter(chosen), self.evidence.filter(chosen))

    def each(self) -> list[Claim]:
        """By lab and identifier."""
        verdicts = self.verdicts.rows_by_key("cmc_id", named=True)
        evidence = self.evidence.rows_by_key("cmc_id", named=True)
        claims = [
            Claim(
                cmc,
                {row["criterion"]: row for row in verdicts[cmc["cmc_id"]]},
                evidence.get(cmc["cmc_id"], []),
            )
            for cmc in self.cmcs.iter_rows(named=True)
        ]
        return sorted(
            claims, key=lambda claim: [natural_key(claim.cmc[name] or "") for name in ("lab", "cmc_id")]
        )


def fetch_claims(ask: Ask, cmc_ids: Collection[str], scenario: str, comparison: str | None = None) -> Claims:
    """With all their evidence, or only that of one comparison."""
    theirs, shown = f"cmc_id {among(cmc_ids)}", f"scenario = {literal(scenario)}"
    within = f"comparison = {literal(comparison)}" if comparison else "true"
    key = ", ".join(RESULT_KEY)
    by_criterion = ", ".join(
        f"coalesce(any_value({name}) FILTER (criterion = {literal(criterion.name)}), {absent}) "
        f"AS {name}_{criterion.suffix}"
        for criterion in CRITERIA
        for name, absent in (("verdict", "'not_assessed'"), ("min_claim", "NULL"))
    )
    evidence = f"""
        WITH evidence AS NOT MATERIALIZED (FROM cmc_evidence WHERE {theirs} AND {shown} AND {within})
        SELECT * EXCLUDE (p_conformance), 1 - p_conformance AS risk FROM (
            SELECT cmc_id, {key}, claim, place, p_conformance FROM evidence
            WHERE criterion = {literal(EN_TEST.name)}
        ) JOIN (SELECT cmc_id, {key}, {by_criterion} FROM evidence GROUP BY ALL) USING (cmc_id, {key})
            JOIN (SELECT {key}, d, u_d FROM equivalence WHERE {shown} AND {within}) USING ({key})
            JOIN (SELECT {key}, unit, nominal_unit FROM results WHERE {within}) USING ({key})
            JOIN (SELECT comparison, synthetic FROM comparisons) USING (comparison)
        ORDER BY verdict_{EN_TEST.suffix} = 'fail' DESC, risk DESC, {key}"""
    return Claims(
        ask(f"FROM cmcs WHERE {theirs}"),
        ask(f"FROM cmc_verdicts WHERE {theirs} AND {shown}"),
        ask(evidence),
    )
