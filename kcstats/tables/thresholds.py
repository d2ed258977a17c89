"""The thresholds that manifests set for their own comparisons.

A scenario's own thresholds go before a manifest's, and a manifest's go before the global ones.
"""

import json
from collections.abc import Collection, Mapping
from typing import Any

import polars as pl

from kcstats.tables.frames import from_rows
from kcstats.tables.outcomes import COMPARISON_THRESHOLDS


def of_manifests(comparisons: pl.DataFrame, scenario: str, overruled: Collection[str]) -> pl.DataFrame:
    """Return a scenario's rows of `comparison_thresholds`. `overruled` names its own thresholds."""
    stated = comparisons.filter(status="published").select("comparison", "thresholds").drop_nulls()
    rows = []
    for comparison, as_json in stated.iter_rows():
        for name, value in json.loads(as_json).items():
            if name not in overruled:
                rows.append({"scenario": scenario, "comparison": comparison, "name": name, "value": value})
    return from_rows(COMPARISON_THRESHOLDS, rows)


def for_each_result(
    thresholds: Mapping[str, Any], stated: pl.DataFrame, results: pl.DataFrame
) -> dict[str, Any]:
    """Return a scenario's thresholds. One that is `stated` by some manifest becomes an array by result."""
    by_result = dict(thresholds)
    for (name,), rows in stated.group_by("name"):
        values = results["comparison"].replace_strict(
            rows["comparison"], rows["value"], default=thresholds[name]
        )
        by_result[name] = values.to_numpy()
    return by_result
