"""Warnings of likely typos. They change nothing."""

import re
from collections.abc import Callable

import numpy as np
import polars as pl

from kcstats.ingest.columns.summaries import is_summary, may_be_summary
from kcstats.ingest.findings import Findings
from kcstats.tables.declare import POINT_KEY
from kcstats.tables.frames import first_of, map_distinct

col = pl.col
_FAR = 10  # standard deviations from the point's median
_NOMINAL_SPREAD = 0.25  # labs reach a set point only roughly
_SLIP = 300  # a ratio that suggests a wrong unit prefix


def warn_of_typos(results: pl.DataFrame, findings: Findings) -> None:
    """`results` is validated and sorted."""
    if results.is_empty():
        return
    point = results["point_index"].to_numpy()
    starts = np.flatnonzero(np.diff(point, prepend=-1))
    value, u = results["value"].to_numpy(), results["u_x"].to_numpy()
    span = np.maximum.reduceat(value, starts) - np.minimum.reduceat(value, starts)
    least, most = np.minimum.reduceat(u, starts), np.maximum.reduceat(u, starts)
    scattered = ((span > _FAR * least) | (most > _SLIP * least))[point]
    if scattered.any():
        _warn_of_slips(
            results.select("origin", "source_row", "comparison", "point_index", "value", "u_x").filter(
                scattered
            ),
            findings,
        )

    if not results["latest"].all():
        twice = col("included") & (col("included").cum_sum().over("point_index", "lab") > 1)
        message = (
            "{} is included more than once at this point, and so counts twice in the reference value. "
            "Exclude all but one entry."
        )
        findings.flag(results, twice, "lab", message, "lab", severity="warning")
    if 0 < results["u_ts"].null_count() < results.height:
        silent = col("u_ts").is_null() & col("u_ts").is_not_null().any().over("point_index")
        message = (
            "Other results at this point state u_ts and this one does not, so B and C do not assess it. "
            "Fill it in."
        )
        findings.flag(results, silent, "u_ts", message, severity="warning")
    alone = np.diff(starts, append=len(point)) == 1
    points = results.select("origin", "source_row", *POINT_KEY, "lab")[starts]
    if alone.any():
        _warn_of_lone_results(points.with_columns(_alone=alone), findings)
    for name in ("artefact", "condition", "point"):
        _warn_of_near_twins(points, name, findings)
    _warn_of_near_twins(results, "lab", findings)
    _warn_of_summaries(points, "point", is_summary, findings)
    _warn_of_summaries(results, "lab", may_be_summary, findings)
    _warn_of_mixed_points(results, findings)


def _warn_of_summaries(
    rows: pl.DataFrame, name: str, named: Callable[[str], bool], findings: Findings
) -> None:
    if labels := [label for label in rows[name].drop_nulls().unique() if named(label)]:
        firsts = rows.filter(col(name).is_in(labels)).pipe(first_of, ["comparison", name])
        message = f"'{{}}' is read as a {name}. If it is a summary of the others, remove it."
        findings.flag(firsts, True, name, message, name, severity="warning")


def _warn_of_mixed_points(results: pl.DataFrame, findings: Findings) -> None:
    """Only the keys tell points apart, so results for lead and for cadmium could share a reference value."""
    differences = {name: col(name) != col(name).shift() for name in ("analyte", "quantity", "nominal_unit")}
    differences["nominal"] = col("nominal").diff().abs() > _NOMINAL_SPREAD * col("nominal").abs()
    for name, differs in differences.items():
        if results[name].null_count() < results.height:
            message = (
                f"This point has results for both '{{}}' and '{{}}'. If `{name}` tells points apart, "
                "name them so in `point`."
            )
            rows = results.select("origin", "source_row", "comparison", "point_index", name)
            mixed = differs & (col("point_index").diff() == 0)
            findings.flag(
                rows.with_columns(_other=col(name).shift()),
                mixed,
                name,
                message,
                "_other",
                name,
                severity="warning",
            )


def _warn_of_lone_results(points: pl.DataFrame, findings: Findings) -> None:
    """A mistyped point takes its result out of the reference value that it belongs to."""
    all_alone = col("_alone").all().over("comparison")
    lonely = points.filter(all_alone & (col("lab").n_unique().over("comparison") > 1))
    message = (
        "No two results share a point. Check that the labs name their points, conditions and artefacts alike."
    )
    findings.flag(
        lonely.pipe(first_of, "comparison"),
        True,
        "point",
        message,
        severity="warning",
    )
    message = (
        "{} is alone at this point. "
        "Check that its point, condition and artefact are named as the other labs' are."
    )
    findings.flag(points, col("_alone") & ~all_alone, "point", message, "lab", severity="warning")


def _warn_of_near_twins(results: pl.DataFrame, name: str, findings: Findings) -> None:
    """Such as '10 bar' and '10bar'."""
    labels = results[name].unique()
    bare = map_distinct(
        labels,
        lambda label: re.sub(
            r"\s|\.$|(?<=[a-z])[-_.]|(?<=\d)\.0+(?!\d)", "", label.lower().replace(",", ".")
        ),
    )
    if bare.n_unique() < len(labels):
        firsts = results.pipe(first_of, ["comparison", name])
        firsts = firsts.with_columns(_bare=col(name).replace_strict(labels, bare))
        firsts = firsts.with_columns(_twin=col(name).first().over("comparison", "_bare"))
        message = "'{}' and '{}' are taken to be different. If they are the same, spell them alike."
        findings.flag(firsts, col(name) != col("_twin"), name, message, name, "_twin", severity="warning")


def _warn_of_slips(rows: pl.DataFrame, findings: Findings) -> None:
    middle = col("value").sort_by(col("value").abs()).get((pl.len() - 1) // 2).over("point_index")
    rows = rows.with_columns(_usual=middle, _usual_u=col("u_x").quantile(0.5, "lower").over("point_index"))
    ratio = col("value") / col("_usual")
    decades = ratio.abs().log10()
    # Deviations scatter about 0, where ratios mean nothing.
    far = ((col("value") - col("_usual")).abs() > _FAR * col("_usual_u")) & (col("_usual") != 0)
    clear_of_zero = col("_usual").abs() > _FAR * col("_usual_u")
    shifted = (
        clear_of_zero & ((decades - decades.round()).abs() < 0.02) & ((decades.round() != 0) | (ratio < 0))
    )
    thousandfold = (ratio.abs() > _SLIP) & (ratio.abs() * col("_usual").abs() > _SLIP / 3 * col("_usual_u"))
    slipped = far & (shifted | thousandfold | (clear_of_zero & (ratio.abs() < 1 / _SLIP)))
    message = (
        "{} is {} times the other values at this point (about {}). Check its unit, sign and decimal mark."
    )
    findings.flag(
        rows, slipped, "value", message, "value", ratio.round_sig_figs(2), "_usual", severity="warning"
    )
    u_ratio = col("u_x") / col("_usual_u")
    message = "The uncertainty is {} times the others at this point. Check its unit."
    findings.flag(
        rows,
        ~slipped & ((u_ratio > _SLIP) | (u_ratio < 1 / _SLIP)),
        "u",
        message,
        u_ratio.round_sig_figs(2),
        severity="warning",
    )
