"""What `declared` means at each point: its comparison's options, under the `[[points]]` that match it."""

import json
from collections import defaultdict
from typing import Any

import polars as pl

from kcstats.stats.methods import METHODS
from kcstats.tables.declare import POINT_KEY
from kcstats.tables.point_entries import selected_by

Said = dict[str, Any]
_GIVE_U_REF = {"u_ref", "reference_uncertainty"}


def declared_at_points(points: pl.DataFrame, comparisons: pl.DataFrame) -> pl.Series:
    """For each row of `points`, the options declared there, as JSON."""
    declared = points["comparison"].replace_strict(comparisons["comparison"], comparisons["declared"])
    with_entries = comparisons.filter(pl.col("declared").str.contains('"points":', literal=True))
    if with_entries.is_empty():
        return declared
    texts, numbered = declared.to_list(), points.with_row_index("place")
    for name, text in with_entries.select("comparison", "declared").iter_rows():
        whole = json.loads(text)
        own_points = numbered.filter(comparison=name)
        matching: dict[int, list[Said]] = defaultdict(list)
        for entry in whole.pop("points", []):
            for place in own_points.filter(selected_by(entry))["place"]:
                matching[place].append(entry)
        for place in own_points["place"]:
            texts[place] = json.dumps(_merged(whole, matching[place]), sort_keys=True)
    return pl.Series(declared.name, texts, dtype=pl.String)


def _merged(whole: Said, entries: list[Said]) -> Said:
    """As under `[[where]]`, the first entry to state a key wins, and the comparison comes last."""
    said: Said = {}
    for entry in entries:
        if "reference" in entry and said.get("reference", entry["reference"]) != entry["reference"]:
            continue  # its options and its u_ref belong to another method
        settled = {*POINT_KEY, *said, *(_GIVE_U_REF if _GIVE_U_REF & said.keys() else ())}
        said |= {key: value for key, value in entry.items() if key not in settled}
    inherited = dict(whole)
    if "reference" in said and not METHODS[said["reference"]].takes(
        whole.get("reference_uncertainty", "method")
    ):
        del inherited["reference_uncertainty"]
    return inherited | said
