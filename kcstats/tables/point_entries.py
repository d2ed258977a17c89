"""Which points an entry of a manifest's `[[points]]` selects, for the checks and the analysis alike."""

from collections.abc import Mapping
from typing import Any

import polars as pl

from kcstats.tables.declare import POINT_KEY


def selected_by(entry: Mapping[str, Any]) -> pl.Expr:
    """True in the rows that match every key of the entry. An entry without keys matches all."""
    matches = (pl.col(key).fill_null("") == entry[key] for key in POINT_KEY if key in entry)
    return pl.all_horizontal(pl.repeat(True, pl.len()), *matches)
