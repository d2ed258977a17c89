"""The options that hold at each point.

A manifest declares options for its comparison, and its `[[points]]` entries may declare others for some
points. A scenario then keeps or overrides what is declared.
"""

import json
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from kcstats.base.labs import current_name
from kcstats.config.settings import Configuration
from kcstats.stats.methods import METHODS
from kcstats.stats.options import LINK_OPTIONS, OPTIONS, Options
from kcstats.stats.points import Bools, Ints
from kcstats.tables.declare import POINT_KEY
from kcstats.tables.frames import map_distinct
from kcstats.tables.point_entries import selected_by

_GIVE_U_REF = {"u_ref", "reference_uncertainty"}  # Each of them overrides the other.


@dataclass(frozen=True)
class PointOptions:
    """The options of every point of a batch. Point i has `distinct[number[i]]`."""

    distinct: list[Options]
    number: Ints

    def each(self, function: Callable[[Options], Any]) -> NDArray[Any]:
        """Return for each point what the function gives for its options."""
        return np.array([function(options) for options in self.distinct])[self.number]

    def changed(self, change: Callable[[Options], Options], where: Bools | bool = True) -> "PointOptions":
        """Return the options, changed at the chosen points. Those that are equal get the same number."""
        candidates = [*self.distinct, *map(change, self.distinct)]
        chosen = self.number + len(self.distinct) * np.asarray(where)
        numbers: dict[Options, int] = {}
        new_number = np.zeros(len(candidates), dtype=np.intp)
        for place in np.flatnonzero(np.bincount(chosen)):
            new_number[place] = numbers.setdefault(candidates[place], len(numbers))
        return PointOptions(list(numbers), new_number[chosen])

    def without_links(self) -> "PointOptions":
        """Return the options without those of a family, so that more points can share a block."""
        defaults = {name: OPTIONS[name].default for name in (*LINK_OPTIONS, "lab_correlation")}
        return self.changed(lambda options: replace(options, **defaults))


def options_at_points(declared: pl.Series, configuration: Configuration, scenario: str) -> PointOptions:
    """Return each point's options under a scenario. `declared` comes from `declared_at_points`."""

    def with_current_name(options: Options) -> Options:
        if not options.reference_lab:
            return options
        return replace(options, reference_lab=current_name(options.reference_lab, configuration.aliases))

    numbers = {text: number for number, text in enumerate(declared.unique().sort())}
    distinct = [configuration.scenarios[scenario].options(json.loads(text)) for text in numbers]
    number = map_distinct(declared, numbers.get, pl.Int32).to_numpy()
    return PointOptions(distinct, number).changed(with_current_name)


def declared_at_points(points: pl.DataFrame, comparisons: pl.DataFrame) -> pl.Series:
    """Return for each row of `points` the options that its manifest declares there, as JSON."""
    declared = points["comparison"].replace_strict(comparisons["comparison"], comparisons["declared"])
    with_entries = comparisons.filter(pl.col("declared").str.contains('"points":', literal=True))
    if with_entries.is_empty():
        return declared
    texts = declared.to_list()
    numbered_points = points.with_row_index("place")
    for name, text in with_entries.select("comparison", "declared").iter_rows():
        of_comparison = json.loads(text)
        its_points = numbered_points.filter(comparison=name)
        entries_at: dict[int, list[dict[str, Any]]] = defaultdict(list)
        for entry in of_comparison.pop("points", []):
            for place in its_points.filter(selected_by(entry))["place"]:
                entries_at[place].append(entry)
        for place in its_points["place"]:
            texts[place] = json.dumps(_merged(of_comparison, entries_at[place]), sort_keys=True)
    return pl.Series(declared.name, texts, dtype=pl.String)


def _merged(of_comparison: dict[str, Any], entries: list[dict[str, Any]]) -> dict[str, Any]:
    """Return the options of one point. The first entry that states a key wins, and the comparison is last."""
    stated: dict[str, Any] = {}
    for entry in entries:
        if "reference" in entry and "reference" in stated and entry["reference"] != stated["reference"]:
            continue  # This entry's options and its u_ref belong to another method.
        settled = {*POINT_KEY, *stated}
        if settled & _GIVE_U_REF:
            settled |= _GIVE_U_REF
        stated |= {key: value for key, value in entry.items() if key not in settled}

    inherited = dict(of_comparison)
    uncertainty = inherited.get("reference_uncertainty", "method")
    if "reference" in stated and not METHODS[stated["reference"]].takes(uncertainty):
        del inherited["reference_uncertainty"]
    return inherited | stated
