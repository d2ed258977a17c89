"""Each claim's verdict over all its evidence."""

import numpy as np
import polars as pl
from scipy.special import bdtr, ndtri

from kcstats.cmc.coverage import folded
from kcstats.cmc.evidence import add_up
from kcstats.cmc.register import check_comparisons, lab_key, links_to_nowhere
from kcstats.config.settings import Configuration
from kcstats.stats.criteria import CRITERIA
from kcstats.stats.options import ON_THRESHOLD
from kcstats.stats.outcomes import Outcome
from kcstats.tables import claims, inputs
from kcstats.tables.frames import Frames, conform, map_distinct, stack, table_in

col = pl.col
NEEDED = (claims.TALLIES, inputs.COMPARISONS, inputs.LOST)


def tolerated_misses(m: int, share: float) -> int:
    """The 95 % quantile of Binomial(m, share)."""
    return int(np.argmax(bdtr(np.arange(m + 1), m, share) >= 0.95 * (1 - ON_THRESHOLD))) if m and share else 0


def judge_claims(register: Frames, frames: Frames, configuration: Configuration) -> Frames:
    tallies, comparisons, lost = (table_in(frames, table) for table in NEEDED)
    cmcs = table_in(register, claims.CMCS)
    cases = cmcs.select("cmc_id", "lab", unreadable="reason").join(
        _lost_evidence(register, comparisons, lost), on="cmc_id", how="left"
    )
    cases = cases.sort("cmc_id").join(
        pl.DataFrame({"criterion": [c.name for c in CRITERIA]}), how="cross", maintain_order="left_right"
    )
    verdicts = []
    for scenario in configuration.scenarios:
        totals = add_up(tallies.filter(col("scenario") == scenario), ["cmc_id", "criterion"])
        counted = cases.join(
            totals, on=["cmc_id", "criterion"], how="left", maintain_order="left"
        ).with_columns(col("^n_.*$").fill_null(0))
        judged = _judge(counted, configuration.thresholds_of(scenario)["tolerated_share"])
        verdicts.append(conform(claims.CMC_VERDICTS, judged, scenario=scenario))
    return {
        claims.CMC_VERDICTS.name: stack(claims.CMC_VERDICTS, verdicts),
        inputs.PROBLEMS.name: check_comparisons(register, comparisons),
    }


def _lost_evidence(register: Frames, comparisons: pl.DataFrame, lost: pl.DataFrame) -> pl.DataFrame:
    """The claims that refused input would have borne on, each with a reason."""
    cmcs, links = table_in(register, claims.CMCS), table_in(register, claims.LINKS)
    by_quantity = (
        cmcs.with_columns(lab_key(), folded(cmcs["quantity"]))
        .drop("comparison")
        .join(links, on="cmc_id", how="anti")
    )
    refused = pl.format("the comparison '{}' was refused", "comparison")
    # A row that lacks its lab or its quantity, as a cut one does, may have been anyone's.
    incomplete = col("lab").is_null() | col("quantity").is_null()
    seen = lost.with_columns(lab_key(), folded(lost["quantity"])).filter(
        col("quantity").is_not_null().any().over("comparison")
    )
    bad_link = pl.lit(Outcome.BAD_LINK.reason)
    reasons = [
        links.join(lost.select("comparison").unique(), on="comparison").select("cmc_id", lost=refused),
        *(
            by_quantity.drop_nulls("quantity").join(rows, on=on).select("cmc_id", lost=refused)
            for rows, on in (
                (seen, ["lab_key", "quantity"]),
                (seen.filter(incomplete.any().over("comparison")), ["quantity"]),
                (seen.filter(col("quantity").is_null()), ["lab_key"]),
            )
        ),
        links.filter("broken").drop_nulls("cmc_id").select("cmc_id", lost=bad_link),
    ]
    if links.select((col("broken") & col("cmc_id").is_null()).any()).item():
        reasons.append(
            cmcs.select("cmc_id", lost=pl.lit("a links table was refused, and may have named this claim"))
        )
    if (lost["n_rows"] == 0).any():  # nobody knows which comparisons an unreadable file holds
        absent = pl.format(
            "the comparison '{}' is not in the input, and may be in a file that was refused", "comparison"
        )
        reasons.append(links_to_nowhere(register, comparisons).select("cmc_id", lost=absent))
        unread = pl.lit(
            f"the comparison '{lost.filter(n_rows=0)['comparison'].min()!s}' was refused unread, and may "
            "cover this quantity"
        )
        reasons.append(by_quantity.drop_nulls("quantity").select("cmc_id", lost=unread))
    return pl.concat(reasons).group_by("cmc_id").agg(col("lost").min())


def _judge(counted: pl.DataFrame, share: float) -> pl.DataFrame:
    m = counted["n_pass"] + counted["n_fail"] + counted["n_inconclusive"]
    reasons = {int(outcome): outcome.reason for outcome in Outcome}
    counted = counted.with_columns(
        m=m,
        q=map_distinct(m, lambda count: tolerated_misses(count, share), pl.Int32),
        gross=-ndtri(0.005 / np.maximum(m.to_numpy(), 1)),
    )
    unconverted = (col("unassessed") == int(Outcome.CLAIM_UNIT)) & (col("m") > 0)
    missing = pl.coalesce(
        "lost",
        pl.coalesce("missing", pl.when(unconverted).then("unassessed")).replace_strict(
            reasons, default=None, return_dtype=pl.String
        ),
    )
    not_passed = col("m") - col("n_pass")
    rules = [  # the first that holds decides
        (col("unreadable").is_not_null(), "not_assessed", col("unreadable")),
        (
            col("n_fail") > col("q"),
            "fail",
            pl.format("{} of {} results fail, and {} may", "n_fail", "m", "q"),
        ),
        (
            col("worst_failure") > col("gross"),
            "fail",
            pl.format("a result fails grossly, by {} standard deviations", col("worst_failure").round(1)),
        ),
        (missing.is_not_null(), "inconclusive", pl.format("evidence is missing: {}", missing)),
        (
            not_passed > col("q"),
            "inconclusive",
            pl.format("{} of {} results do not support so tight a claim, and {} may", not_passed, "m", "q"),
        ),
        ((col("m") > 0) & (col("n_pass") == 0), "inconclusive", pl.lit("no result supports the claim")),
        (col("n_pass") > 0, "pass", pl.lit(None, pl.String)),
        (
            col("n_not_assessed") > 0,
            "not_assessed",
            pl.format(
                "no covered result is assessed: {}",
                col("unassessed").replace_strict(reasons, default=None, return_dtype=pl.String),
            ),
        ),
    ]
    verdict, reason = pl.lit("not_assessed"), pl.lit("no evidence: no result of this lab matches the claim")
    for holds, its_verdict, its_reason in reversed(rules):
        verdict = pl.when(holds).then(pl.lit(its_verdict)).otherwise(verdict)
        reason = pl.when(holds).then(its_reason).otherwise(reason)
    return counted.with_columns(verdict=verdict, reason=reason)
