"""Warnings of labels that look mistaken. They change nothing."""

import re
from collections.abc import Callable

import numpy as np
import polars as pl

from kcstats.ingest.columns.cells import has_any
from kcstats.ingest.columns.summaries import is_summary, may_be_summary
from kcstats.ingest.findings import Findings
from kcstats.ingest.results.slips import warn_of_slips
from kcstats.ingest.results.unnamed_summaries import warn_of_unnamed_summaries
from kcstats.tables.declare import POINT_KEY
from kcstats.tables.frames import distinct, first_of, run_starts

col = pl.col

_NOMINAL_SPREAD = 0.25  # labs reach a set point only roughly
_PUNCTUATION = re.compile(r"\s|\.$|(?<=[a-z])[-_.]|(?<=\d)\.0+(?!\d)")


def warn_of_suspects(results: pl.DataFrame, findings: Findings) -> None:
    """All the warnings of likely mistakes. `results` is validated and sorted."""
    if results.is_empty():
        return
    # Finished degrees of equivalence scatter about 0, and no reference is computed from them.
    raw = results.filter(~col("is_published")) if results["is_published"].any() else results
    if raw.height:
        warn_of_slips(raw, findings)
        warn_of_unnamed_summaries(raw, findings)
        _warn_of_double_counts(raw, findings)
        _warn_of_partial_transfer(raw, findings)
        _warn_of_lone_results(raw, findings)
    points = results.select("origin", "source_row", *POINT_KEY).filter(run_starts(results["point_index"]))
    for name in ("artefact", "condition", "point"):
        _warn_of_near_twins(points, name, findings)
    _warn_of_summaries(points, "point", is_summary, findings)
    labs = results.select("origin", "source_row", "comparison", "lab")[results["participant"].arg_unique()]
    _warn_of_near_twins(labs, "lab", findings)
    _warn_of_summaries(labs, "lab", may_be_summary, findings)
    _warn_of_mixed_points(results, findings)


def _warn_of_double_counts(results: pl.DataFrame, findings: Findings) -> None:
    if not results["latest"].all():
        twice = col("included") & (col("included").cum_sum().over("point_index", "lab") > 1)
        message = (
            "{} is included more than once at this point, and so counts twice in the reference value. "
            "Exclude all but one entry; or, if they are of different artefacts or points, "
            "map the column that says so in the manifest."
        )
        findings.flag(results, twice, "lab", message, "lab", severity="warning")


def _warn_of_partial_transfer(results: pl.DataFrame, findings: Findings) -> None:
    if 0 < results["u_ts"].null_count() < results.height:
        silent = col("u_ts").is_null() & col("u_ts").is_not_null().any().over("point_index")
        message = (
            "Other results at this point state u_ts and this one does not, so B and C do not assess it. "
            "Fill it in."
        )
        findings.flag(results, silent, "u_ts", message, severity="warning")


def _warn_of_summaries(
    rows: pl.DataFrame, name: str, is_suspect: Callable[[str], bool], findings: Findings
) -> None:
    if suspects := list(filter(is_suspect, distinct(rows[name]))):
        firsts = first_of(rows.filter(col(name).is_in(suspects)), ["comparison", name])
        message = f"'{{}}' is read as a {name}. If it is a summary of the others, remove it."
        findings.flag(firsts, True, name, message, name, severity="warning")


def _warn_of_mixed_points(results: pl.DataFrame, findings: Findings) -> None:
    """Only the keys tell points apart, so results for lead and for cadmium could share a reference value."""
    continues_point = ~run_starts(results["point_index"])
    for name in ("analyte", "quantity", "nominal_unit", "nominal"):
        if not has_any(results, name):
            continue
        own, previous = results[name], results[name].shift()
        differs = (
            (own - previous).abs() > _NOMINAL_SPREAD * own.abs() if name == "nominal" else own != previous
        )
        message = (
            f"This point has results for both '{{}}' and '{{}}'. If `{name}` tells points apart, "
            "name them so in `point`."
        )
        rows = results.select("origin", "source_row", "comparison", name).with_columns(_previous=previous)
        findings.flag(rows, differs & continues_point, name, message, "_previous", name, severity="warning")


def _warn_of_lone_results(results: pl.DataFrame, findings: Findings) -> None:
    """A mistyped point takes its result out of the reference value that it belongs to."""
    starts = run_starts(results["point_index"]).arg_true().to_numpy()
    is_alone = np.diff(starts, append=results.height) == 1
    if not is_alone.any():
        return
    points = results.select("origin", "source_row", "comparison", "lab", "on_curve")[starts]
    # On a curve, labs need not meet.
    points = points.with_columns(_alone=is_alone).filter(~col("on_curve"))
    all_alone = col("_alone").all().over("comparison")
    scattered = points.filter(all_alone & (col("lab").n_unique().over("comparison") > 1))
    message = (
        "No two results share a point. Check that the labs name their points, conditions and artefacts alike."
    )
    findings.flag(first_of(scattered, "comparison"), True, "point", message, severity="warning")
    message = (
        "{} is alone at this point. Check that its point, condition and artefact are named as the other "
        "labs' are."
    )
    findings.flag(points, col("_alone") & ~all_alone, "point", message, "lab", severity="warning")


def _warn_of_near_twins(rows: pl.DataFrame, name: str, findings: Findings) -> None:
    """Such as '10 bar' and '10bar'."""
    labels = distinct(rows[name])
    bare = [_PUNCTUATION.sub("", label.lower().replace(",", ".")) for label in labels]
    if len(set(bare)) == len(labels):
        return
    firsts = first_of(rows, ["comparison", name]).with_columns(_bare=col(name).replace_strict(labels, bare))
    firsts = firsts.with_columns(_twin=col(name).first().over("comparison", "_bare"))
    message = "'{}' and '{}' are taken to be different. If they are the same, spell them alike."
    findings.flag(firsts, col(name) != col("_twin"), name, message, name, "_twin", severity="warning")
