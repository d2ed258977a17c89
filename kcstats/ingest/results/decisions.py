"""Reviewers' decisions on claims. Each holds for the two labs' latest results at the points they share."""

import polars as pl

from kcstats.ingest.columns.cells import map_distinct_rows
from kcstats.ingest.findings import Findings
from kcstats.ingest.results.attach import Archive, require
from kcstats.ingest.standing import has_status
from kcstats.quantities import units
from kcstats.stats.formulas import COVERAGE_FACTOR
from kcstats.tables.inputs import WITHDRAWN

col = pl.col


def resolve_decisions(table: pl.DataFrame, archive: Archive) -> pl.DataFrame:
    """The claimant's `row` and the reviewer's `other_row`, with the claim at k = 2 in the results' unit."""
    findings = archive.findings
    frame = require(table, ("reviewer", "lab", "accepted"), findings)
    is_own = col("reviewer").str.to_lowercase() == col("lab").str.to_lowercase()
    findings.flag(frame, is_own, "reviewer", "A lab cannot review itself. Correct the name.")
    frame = archive.scope(frame.filter(~is_own))
    claimant = archive.attach(frame, "point_index", "row", "latest", "status", "unit", "value", lab="lab")
    reviewer = archive.attach(frame, "point_index", "row", "latest", "status", lab="reviewer")
    counts = col("to_latest") & ~has_status(WITHDRAWN, "to_status")
    pairs = claimant.filter(counts).join(
        reviewer.filter(counts).select("item", "to_point_index", other_row="to_row"),
        on=["item", "to_point_index"],
    )
    both_known = frame.join(claimant, on="item", how="semi").join(reviewer, on="item", how="semi")
    message = "The two labs share no point, so this decision is not used."
    findings.flag(
        both_known.join(pairs, on="item", how="anti"), True, "reviewer", message, severity="warning"
    )
    return _with_absolute_claims(pairs, findings).with_columns(row="to_row").sort("row", "other_row", "item")


def _with_absolute_claims(pairs: pl.DataFrame, findings: Findings) -> pl.DataFrame:
    def scale(unit: str | None, value_unit: str | None) -> tuple[float | None, bool]:
        return units.uncertainty_scale(unit, value_unit, None) or (None, False)

    schema = {"_factor": pl.Float64, "_relative": pl.Boolean}
    pairs = pairs.hstack(map_distinct_rows(pairs.select("claim_unit", "to_unit"), scale, schema))
    message = "'{}' does not convert to the results' unit. Correct it."
    findings.flag(pairs, col("_factor").is_null(), "claim", message, "claim_unit")
    size = pl.when("_relative").then(col("to_value").abs()).otherwise(1)
    k = col("k").fill_null(2) if "k" in pairs.columns else pl.lit(2.0)
    return pairs.with_columns(claim=col("claim") * col("_factor") * size * COVERAGE_FACTOR / k)
