"""Each claim's verdict over all its evidence.

A true 95 % claim misses one result in twenty, so a claim is judged over its m assessed results together.
It may miss q of them and pass. A lab's error persists from point to point, so an honest lab's misses come
in runs: the claim fails only beyond f = max(q, ⌊m/2⌋) failures, or by one gross failure.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import polars as pl
from scipy.special import bdtr, ndtri

from kcstats.stats.criteria import CRITERIA
from kcstats.stats.options import ON_THRESHOLD
from kcstats.stats.outcomes import REASONS
from kcstats.tables import claims
from kcstats.tables.frames import Frames, conform, first_of, map_distinct, table_in

col = pl.col
_GROSS_RISK = 0.01  # that any of an honest claim's results fails grossly


@dataclass(frozen=True)
class _Rule:
    holds: pl.Expr
    verdict: str
    reason: pl.Expr


def tolerated_misses(m: int, share: float) -> int:
    """q: the 95 % quantile of Binomial(m, share)."""
    return int(np.argmax(bdtr(np.arange(m + 1), m, share) >= 0.95 * (1 - ON_THRESHOLD))) if m and share else 0


def judge_scenario(
    register: Frames, frames: Frames, scenario: str, thresholds: Mapping[str, float]
) -> Frames:
    """The table `cmc_verdicts` of one scenario, from all batches' tallies and gaps."""
    cmcs = table_in(register, claims.CMCS).select("cmc_id", "lab", unreadable="reason").sort("cmc_id")
    gaps = first_of(table_in(frames, claims.GAPS).sort("suspected", "reason"), "cmc_id").rename(
        {"reason": "gap"}
    )
    criteria = pl.DataFrame({"criterion": [criterion.name for criterion in CRITERIA]})
    totals = _add_up(table_in(frames, claims.TALLIES).filter(col("scenario") == scenario))
    counted = (
        cmcs.join(gaps, on="cmc_id", how="left", maintain_order="left")
        .join(criteria, how="cross", maintain_order="left_right")
        .join(totals, on=["cmc_id", "criterion"], how="left", maintain_order="left")
        .with_columns(col("^n_.*$").fill_null(0))
    )
    counted = _with_missing(_with_limits(counted, thresholds))
    judged = _naming_parameters(_judge(counted))
    return {claims.CMC_VERDICTS.name: conform(claims.CMC_VERDICTS, judged, scenario=scenario)}


def verdicts_of_tallies(tallies: pl.DataFrame, thresholds: Mapping[str, float]) -> pl.Series:
    """The verdicts of readable claims that lack no evidence, from their counts and `worst_failure`."""
    whole = tallies.with_columns(unreadable=None, missing=None, n_not_assessed=0)
    return _verdicts(_deciding_rule(_with_limits(whole, thresholds)))


def _add_up(tallies: pl.DataFrame) -> pl.DataFrame:
    largest = col("claim_factor", "consumer_risk", "worst_failure", "lost", "unsuitable", "unassessed").max()
    totals = tallies.group_by("cmc_id", "criterion").agg(col("^n_.*$").sum(), largest)
    names = (
        tallies.select("cmc_id", col("unapplied").str.split("\n")).drop_nulls().explode("unapplied").unique()
    )
    unapplied = names.group_by("cmc_id").agg(col("unapplied").sort().str.join(", "))
    return totals.join(unapplied, on="cmc_id", how="left")


def _with_limits(counted: pl.DataFrame, thresholds: Mapping[str, float]) -> pl.DataFrame:
    """Add m, q and f, and `gross`: the size of a gross failure in standard deviations."""
    share = thresholds["tolerated_share"]
    m = counted["n_pass"] + counted["n_fail"] + counted["n_inconclusive"]
    counted = counted.with_columns(
        m=m,
        q=map_distinct(m, lambda count: tolerated_misses(count, share), pl.Int32),
        gross=map_distinct(m, lambda count: -float(ndtri(_GROSS_RISK / 2 / max(count, 1))), pl.Float64),
    )
    allow_runs = thresholds["persistent_errors"] and share > 0
    return counted.with_columns(f=pl.max_horizontal("q", col("m") // 2) if allow_runs else "q")


def _reason_of(outcome: pl.Expr) -> pl.Expr:
    return outcome.replace_strict(REASONS, default=None, return_dtype=pl.String)


def _with_missing(counted: pl.DataFrame) -> pl.DataFrame:
    """Add why evidence is missing. What may never have been evidence counts only beside some that is."""
    tested = col("m") > 0
    gap = pl.when(tested | ~col("suspected")).then("gap")
    outcome = pl.when(col("lost") > 0).then("lost").when(tested).then("unsuitable")
    return counted.with_columns(missing=pl.coalesce(gap, _reason_of(outcome)))


def _rules() -> list[_Rule]:
    """The first that holds decides."""
    tested, not_passed = col("m") > 0, col("m") - col("n_pass")
    return [
        _Rule(col("unreadable").is_not_null(), "not_assessed", col("unreadable")),
        _Rule(
            col("n_fail") > col("f"),
            "fail",
            pl.format("{} of {} results fail, and {} may", "n_fail", "m", "f"),
        ),
        _Rule(
            col("worst_failure") > col("gross"),
            "fail",
            pl.format("a result fails grossly, by {} standard deviations", col("worst_failure").round(1)),
        ),
        _Rule(col("missing").is_not_null(), "inconclusive", pl.format("evidence is missing: {}", "missing")),
        _Rule(
            col("n_fail") > col("q"),
            "inconclusive",
            pl.format(
                "{} of {} results fail: too many to pass, but one persistent error may explain up to {}",
                *("n_fail", "m", "f"),
            ),
        ),
        _Rule(
            not_passed > col("q"),
            "inconclusive",
            pl.format("{} of {} results do not support so tight a claim, and {} may", not_passed, "m", "q"),
        ),
        _Rule(tested & (col("n_pass") == 0), "inconclusive", pl.lit("no result supports the claim")),
        _Rule(tested, "pass", pl.lit(None, pl.String)),
        _Rule(
            col("n_not_assessed") > 0,
            "not_assessed",
            pl.format("no covered result is assessed: {}", _reason_of(col("unassessed"))),
        ),
        _Rule(pl.lit(True), "not_assessed", pl.lit("no evidence: no result of this lab matches the claim")),
    ]


def _deciding_rule(counted: pl.DataFrame) -> pl.Series:
    numbers = (pl.when(rule.holds).then(number) for number, rule in enumerate(_rules()))
    return counted.select(pl.coalesce(numbers)).to_series()


def _verdicts(deciding: pl.Series) -> pl.Series:
    return pl.Series("verdict", [rule.verdict for rule in _rules()]).gather(deciding)


def _judge(counted: pl.DataFrame) -> pl.DataFrame:
    """Add `verdict` and `reason`. Text is dear, so each rule words only the rows that it decides."""
    deciding = _deciding_rule(counted)
    numbered = counted.with_row_index()
    reasons = pl.concat(
        numbered.filter(deciding == number).with_columns(reason=rule.reason).select("index", "reason")
        for number, rule in enumerate(_rules())
    )
    return counted.with_columns(_verdicts(deciding), reasons.sort("index")["reason"])


def _naming_parameters(judged: pl.DataFrame) -> pl.DataFrame:
    """Even a pass says which of the claim's parameters could not be applied."""
    named = pl.concat_str(
        "reason", "parameters not applied: " + col("unapplied"), separator="; ", ignore_nulls=True
    )
    return judged.with_columns(reason=pl.when(col("unapplied").is_null()).then("reason").otherwise(named))
