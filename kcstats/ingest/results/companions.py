"""The tables that stand beside results: how each kind is resolved to rows and points, and what it becomes."""

from collections.abc import Callable
from typing import NamedTuple

import polars as pl

from kcstats.ingest.results.attach import Archive, most_specific, require
from kcstats.ingest.results.correlations import resolve_correlations
from kcstats.ingest.results.decisions import resolve_decisions
from kcstats.ingest.results.pilot import resolve_pilot
from kcstats.ingest.results.references import resolve_references
from kcstats.ingest.results.repeats import resolve_repeats
from kcstats.tables import inputs
from kcstats.tables.declare import Table


class Companion(NamedTuple):
    """One kind of companion."""

    resolve: Callable[[pl.DataFrame, Archive], pl.DataFrame]
    table: Table


def _resolve_truth(table: pl.DataFrame, archive: Archive) -> pl.DataFrame:
    values = ["true_value", "bias", "true_u"]
    scoped = archive.scope(require(table, ("lab", *values), archive.findings))
    matched = archive.attach(scoped, "row", lab="lab", entry="entry")
    matched = matched.select(
        "origin", "source_row", "comparison", "item", "specificity", *values, row="to_row"
    )
    return most_specific(matched, ["row"], values, archive.findings).sort("row")


COMPANIONS = {
    "references": Companion(resolve_references, inputs.GIVEN),
    "correlations": Companion(resolve_correlations, inputs.COVARIANCES),
    "pilot": Companion(resolve_pilot, inputs.PILOT),
    "repeats": Companion(resolve_repeats, inputs.REPEATS),
    "decisions": Companion(resolve_decisions, inputs.DECISIONS),
    "truth": Companion(_resolve_truth, inputs.TRUE_VALUES),
}
