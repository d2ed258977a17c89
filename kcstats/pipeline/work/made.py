"""What a stage hands back."""

from dataclasses import dataclass, field
from typing import Any

from kcstats.tables import claims, inputs
from kcstats.tables.frames import Frames, table_in


@dataclass(frozen=True)
class Made:
    """The tables of a part, and the facts that later steps can learn without reading them."""

    frames: Frames
    facts: dict[str, Any] = field(default_factory=dict)


def with_counts(frames: Frames, **facts: Any) -> Made:
    """With the tables' share of the counts in `runs`."""
    severities = table_in(frames, inputs.PROBLEMS)["severity"]
    comparisons = table_in(frames, inputs.COMPARISONS)
    counts = {
        "n_errors": (severities == "error").sum(),
        "n_warnings": (severities == "warning").sum(),
        "n_comparisons": (comparisons["status"] == "published").sum(),
        "n_refused": (comparisons["status"] == "refused").sum(),
        "n_points": comparisons["n_points"].sum(),
        "n_results": comparisons["n_results"].sum(),
        "n_cmcs": table_in(frames, claims.CMCS).height,
    }
    return Made(frames, facts | {"counts": counts})
