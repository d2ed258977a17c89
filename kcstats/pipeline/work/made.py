"""What a stage hands back."""

from dataclasses import dataclass, field
from typing import Any

import polars as pl

from kcstats.tables import claims, inputs
from kcstats.tables.declare import Table
from kcstats.tables.frames import Frames, empty


@dataclass(frozen=True)
class Made:
    """The tables of a part, and the facts that later steps can learn without reading them."""

    frames: Frames
    facts: dict[str, Any] = field(default_factory=dict)


def with_counts(frames: Frames, **facts: Any) -> Made:
    """With the tables' share of the counts in `runs`."""
    severities, comparisons = _made(frames, inputs.PROBLEMS)["severity"], _made(frames, inputs.COMPARISONS)
    counts = {
        "n_errors": (severities == "error").sum(),
        "n_warnings": (severities == "warning").sum(),
        "n_comparisons": (comparisons["status"] == "published").sum(),
        "n_refused": (comparisons["status"] == "refused").sum(),
        "n_points": comparisons["n_points"].sum(),
        "n_results": comparisons["n_results"].sum(),
        "n_cmcs": _made(frames, claims.CMCS).height,
    }
    return Made(frames, facts | {"counts": counts})


def _made(frames: Frames, table: Table) -> pl.DataFrame:
    """Return a table that the stage made. A stage may leave out one that has no rows."""
    return frames.get(table.name, empty(table))
