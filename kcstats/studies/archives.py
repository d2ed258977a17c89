"""The studies of any archive, which need no known truth: stated-uncertainties and track-record.

Both use z = d/u_d of the assessed results that are not withdrawn. The results of one comparison are not
independent, so each interval comes from resampling whole comparisons.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl
from scipy.special import ndtri

from kcstats.cmc.names import with_keys
from kcstats.messages.studies import Group
from kcstats.stats.criteria import CRITERIA, EN_TEST
from kcstats.stats.outcomes import VERDICTS, Outcome
from kcstats.stats.points import Floats
from kcstats.store.sql import Connection
from kcstats.studies.student import FEWEST_DOF, fit_student
from kcstats.tables import studies
from kcstats.tables.frames import Frames, conform, from_rows, full_label, quantity_keys, stack
from kcstats.tables.inputs import WITHDRAWN
from kcstats.tables.outcomes import ASSESSED_RESULTS

col = pl.col

_RESAMPLES = 400
_FEWEST_COMPARISONS = 5  # for an interval
_FEWEST_RESULTS = 30  # for a fit of Student's t
_FEWEST_PAIRS = 10  # for a rank correlation
_YEARS_APART = 2  # Entries of one year, or of two years in a row, are usually parts of one campaign.
_MEDIAN_OF_NORMAL = ndtri(0.75)  # The median of abs(z) for a normal error, 0.6745.
_TAIL_LIMITS = np.arange(41) / 4


def _deviations(connection: Connection, columns: str) -> Iterator[tuple[str, pl.DataFrame]]:
    """Yield each scenario that assesses any result, with the z and these further columns of its results.

    Invented comparisons say nothing about real labs, so they count only if the archive has no real ones.
    """
    query = f"""
        SELECT r.comparison, r.lab, r.lab_key, r.year, a.d / a.u_d AS z,
            CASE WHEN c.anonymous THEN r.comparison END AS anonymous_in, {columns}
        FROM {ASSESSED_RESULTS} JOIN comparisons c ON c.comparison = r.comparison
        WHERE a.scenario = $1 AND a.{EN_TEST.outcome_column} <= {Outcome.FAIL.value}
            AND r.standing IS DISTINCT FROM '{WITHDRAWN}'
            AND c.synthetic = (SELECT bool_and(synthetic) FROM comparisons WHERE n_results > 0)
        ORDER BY r.comparison, r.row"""
    for (scenario,) in connection.sql("SELECT scenario FROM scenarios ORDER BY position").fetchall():
        results = connection.sql(query, params=[scenario]).pl()
        if results.height:
            yield scenario, results.with_columns(cluster=col("comparison").rle_id())


def _resampled_means(rows: pl.DataFrame, *values: pl.Expr) -> Floats:
    """Return the means of the values over the rows, with one row of means for each resample."""
    by_comparison = rows.group_by("cluster").agg(pl.len(), *(value.sum() for value in values))
    sums = _resampled(by_comparison.sort("cluster").drop("cluster").to_numpy())
    return sums[:, 1:] / sums[:, :1]


def _resampled(sums: Floats) -> Floats:
    """Return the totals of each resample, from sums that have one row for each comparison.

    If there are too few comparisons, no resample is drawn.
    """
    n = len(sums)
    n_resamples = _RESAMPLES if n >= _FEWEST_COMPARISONS else 0
    times_drawn = np.random.default_rng(0).multinomial(n, np.full(n, 1 / n), n_resamples)
    totals: Floats = times_drawn @ sums.astype(float)
    return totals


def _with_interval(name: str, value: float, resampled: Floats) -> dict[str, Any]:
    """Return a value and its 95 % interval, as columns. Resamples that are all alike give no interval."""
    resampled = resampled[np.isfinite(resampled)]
    if not len(resampled) or np.ptp(resampled) == 0:
        return {name: value}
    lower, upper = np.quantile(resampled, [0.025, 0.975])
    return {name: value, f"{name}_lower": lower, f"{name}_upper": upper}


def stated_uncertainties(connection: Connection) -> Frames:
    """Study whether the labs' uncertainties are right: overall, and by lab, decade and tag."""
    tags = connection.sql("FROM comparison_tags ORDER BY name").pl()
    rows = []
    tails = []
    for scenario, results in _deviations(connection, ""):
        for grouped_by, label, group in _groups(results, tags):
            rows.append({"scenario": scenario, "grouped_by": grouped_by, "label": label} | _spread_of(group))
        sizes = results["z"].abs()
        shares = [(sizes > limit).mean() for limit in _TAIL_LIMITS]
        tails.append(conform(studies.TAILS, {"z": _TAIL_LIMITS, "share_beyond": shares}, scenario=scenario))
    return {
        studies.STATED_UNCERTAINTIES.name: from_rows(studies.STATED_UNCERTAINTIES, rows),
        studies.TAILS.name: stack(studies.TAILS, tails),
    }


def _groups(results: pl.DataFrame, tags: pl.DataFrame) -> Iterator[tuple[str, str, pl.DataFrame]]:
    """Yield what each group of results is grouped by, its label, and its results."""
    spelling = col("lab").min().over("lab_key", "anonymous_in")
    labels = [
        ("all", pl.lit("")),
        ("lab", pl.coalesce(pl.format("{} ({})", spelling, "anonymous_in"), spelling)),
        ("decade", pl.format("{}s", col("year") // 10 * 10)),
    ]
    own_names = [name for name, _ in labels]
    for (name,), tag in tags.partition_by("name", as_dict=True).items():
        value = col("comparison").replace_strict(tag["comparison"], tag["value"], default=None)
        labels.append((f"tag {name}" if name in own_names else name, value))
    for grouped_by, label in labels:
        labelled = results.select("cluster", "z", label=label).drop_nulls("label")
        for (text,), group in sorted(labelled.partition_by("label", as_dict=True).items()):
            yield grouped_by, text, group


def _spread_of(group: pl.DataFrame) -> dict[str, Any]:
    """Return the columns of `study_stated_uncertainties` that describe the z of one group."""
    z = group["z"].to_numpy()
    n_comparisons = group["cluster"].n_unique()
    row: dict[str, Any] = {"n": len(z), "n_comparisons": n_comparisons}
    if n_comparisons < _FEWEST_COMPARISONS:
        row["reason"] = str(Group.NO_INTERVALS(fewest=_FEWEST_COMPARISONS))

    size = col("z").abs()
    averaged = {"mean_z": col("z"), "share_beyond_2": size > 2, "share_beyond_3": size > 3}
    means = _resampled_means(group, *(value.alias(name) for name, value in averaged.items()))
    for (name, value), resampled in zip(averaged.items(), means.T, strict=True):
        row |= _with_interval(name, group.select(value.mean()).item(), resampled)

    robust_scale = float(np.median(np.abs(z)) / _MEDIAN_OF_NORMAL)
    sizes, shares = _resampled_histograms(group, robust_scale or 1)
    medians = sizes[np.argmax(shares.cumsum(axis=1) >= 0.5, axis=1)]
    row |= _with_interval("robust_scale", robust_scale, medians / _MEDIAN_OF_NORMAL)

    if len(z) < _FEWEST_RESULTS:
        return row | {"reason": str(Group.TOO_SMALL(fewest=_FEWEST_RESULTS))}
    if np.mean(z == 0) >= FEWEST_DOF / (1 + FEWEST_DOF):  # The likelihood then has no maximum.
        return row | {"reason": str(Group.TOO_MANY_ZEROS())}
    (dof,), (scale,) = fit_student(z, np.full((1, len(z)), 1 / len(z)), (4.0, robust_scale), tolerance=1e-7)
    dofs, scales = fit_student(sizes, shares, (dof, scale), tolerance=1e-3)
    return row | _with_interval("t_dof", dof, dofs) | _with_interval("t_scale", scale, scales)


def _resampled_histograms(group: pl.DataFrame, scale: float) -> tuple[Floats, Floats]:
    """Return the mean abs(z) in each bin, and the share of each resample that falls into that bin.

    The bins are about 1 % wide. They make a million results as quick to resample as a thousand.
    """
    size = group["z"].abs().to_numpy()
    _, bins = np.unique(np.round(200 * np.log1p(size / scale)), return_inverse=True)
    _, clusters = np.unique(group["cluster"].to_numpy(), return_inverse=True)
    counts = np.zeros((clusters.max() + 1, bins.max() + 1))
    np.add.at(counts, (clusters, bins), 1)
    resampled = _resampled(counts)
    return np.bincount(bins, size) / counts.sum(axis=0), resampled / resampled.sum(axis=1, keepdims=True)


def track_record(connection: Connection) -> Frames:
    """Study whether the verdict on a lab's result predicts that on its next result at the same point."""
    outcomes = ", ".join(criterion.outcome_column for criterion in CRITERIA)
    columns = f"artefact, condition, point, entry, date, quantity, analyte, nominal, nominal_unit, {outcomes}"
    rows = []
    all_pairs = []
    for scenario, results in _deviations(connection, columns):
        pairs = _with_next_result(results.drop_nulls("year"))
        all_pairs.append(conform(studies.TRACK_PAIRS, pairs, scenario=scenario))
        of_scenario = {"scenario": scenario} | _rank_correlation(pairs)
        for criterion in CRITERIA:
            # All higher codes also mean "not assessed".
            earlier = pairs.with_columns(code=col(criterion.outcome_column).clip(0, Outcome.NOT_FINITE))
            for (code,), own in sorted(earlier.partition_by("code", as_dict=True).items()):
                key = {"criterion": criterion.name, "earlier_verdict": VERDICTS[code]}
                rows.append(of_scenario | key | _failures_that_follow(own))
    return {
        studies.TRACK_RECORD.name: from_rows(studies.TRACK_RECORD, rows),
        studies.TRACK_PAIRS.name: stack(studies.TRACK_PAIRS, all_pairs),
    }


def _with_next_result(results: pl.DataFrame) -> pl.DataFrame:
    """Return the results whose lab has a next one at that point, two calendar years later or more."""
    # Without a quantity or an analyte, nothing says that two comparisons measure the same thing.
    stands_alone = col("anonymous_in").is_not_null() | (col("quantity").is_null() & col("analyte").is_null())
    results = with_keys(results).with_columns(
        only_in=pl.when(stands_alone).then("comparison"),
        condition_key=quantity_keys(col("condition")),
        point_key=quantity_keys(full_label(results, "point")),
    )
    place = ["lab_key", "only_in", "quantity_key", "analyte_key", "condition_key", "point_key"]
    # Each comparison has its own artefacts. So a lab's first is paired with its first, and so on.
    results = results.with_columns(nth_artefact=col("artefact").rank("dense").over("comparison", *place))
    results = results.sort("year", "date", "comparison", "entry")
    following = col("comparison", "entry", "year", "z", EN_TEST.outcome_column).shift(-1)
    pairs = results.with_columns(following.over(*place, "nth_artefact").name.prefix("next_"))
    pairs = pairs.with_columns(next_fails=col(f"next_{EN_TEST.outcome_column}") == Outcome.FAIL)
    return pairs.filter(col("next_year") >= col("year") + _YEARS_APART)


def _failures_that_follow(pairs: pl.DataFrame) -> dict[str, Any]:
    """Return how many of these pairs end in a failure under A, and their share with its interval."""
    n_fail_next = pairs["next_fails"].sum()
    resampled = _resampled_means(pairs, col("next_fails"))[:, 0]
    share = _with_interval("share_fail_next", float(n_fail_next) / pairs.height, resampled)
    return {"n": pairs.height, "n_fail_next": n_fail_next} | share


@np.errstate(invalid="ignore", divide="ignore")
def _rank_correlation(pairs: pl.DataFrame) -> dict[str, Any]:
    """Return Spearman's correlation of the earlier and the next z. Resamples keep the ranks of all pairs."""
    if pairs.height < _FEWEST_PAIRS:
        return {"reason": str(Group.TOO_FEW_PAIRS(fewest=_FEWEST_PAIRS))}
    ranks = pairs.select("cluster", x=col("z").rank(), y=col("next_z").rank())
    value = ranks.select(pl.corr("x", "y").fill_nan(None)).item()
    x, y = col("x"), col("y")
    products = (x * x).alias("xx"), (y * y).alias("yy"), (x * y).alias("xy")
    mean_x, mean_y, xx, yy, xy = _resampled_means(ranks, x, y, *products).T
    resampled = (xy - mean_x * mean_y) / np.sqrt((xx - mean_x**2) * (yy - mean_y**2))
    row = _with_interval("rank_correlation", value, resampled)
    if not len(resampled):
        row["reason"] = str(Group.NO_INTERVALS(fewest=_FEWEST_COMPARISONS))
    return row
