"""Lab against lab: the square arrays of Steele, Wood and Douglas, tables 2 and 3."""

from collections.abc import Iterator
from dataclasses import dataclass

import polars as pl

from kcstats.quantities.rounding import rounded
from kcstats.report.comparison.data import Comparison
from kcstats.report.database import Record
from kcstats.report.listings import Listing, Marked, even_parts, expanded, percent, two_digits
from kcstats.tables.declare import PLACE_KEY, POINT_KEY

_CELLS_SHOWN = 340  # of each kind of array, on a page
_HEADING_COST = 4  # an array's headings, in cells
_MOST_LABS = 60
_LABS_ACROSS = 14


@dataclass(frozen=True)
class Square:
    """One point's pairs. `pairs[i][j]` is result i against result j, and None on the diagonal."""

    place: str
    unit: str | None
    names: list[str]
    pairs: list[list[Record | None]]


def places_shown(comparison: Comparison) -> pl.DataFrame:
    """The keys of the points with the largest abs(En), as far as a page has room for their arrays."""
    points = (
        comparison.of_scenario(comparison.results)
        .group_by("point_index", *POINT_KEY)
        .agg(n=pl.len(), worst=pl.col("en").abs().max())
        .filter(pl.col("n").is_between(2, _MOST_LABS))
        .sort("worst", "point_index", descending=[True, False], nulls_last=True)
    )
    cells = (pl.col("n") ** 2 + _HEADING_COST).cum_sum()
    return points.filter((cells <= _CELLS_SHOWN) | (pl.int_range(pl.len()) == 0)).select(POINT_KEY)


def squares(comparison: Comparison, pairs: pl.DataFrame) -> Iterator[Square]:
    """One for each point that has rows in `pairs`."""
    by_place = pairs.partition_by(PLACE_KEY, as_dict=True)
    for results in comparison.by_point.values():
        first = results[0]
        if (own := by_place.get(tuple(first[name] for name in PLACE_KEY))) is None:
            continue
        found = own.rows_by_key(["lab", "entry", "other_lab", "other_entry"], named=True, unique=True)
        keys = [(result["lab"], result["entry"]) for result in results]
        array = [[found.get(one + other) for other in keys] for one in keys]
        yield Square(first["place"], first["unit"], [result["who"] for result in results], array)


def _difference(pair: Record | None, *, above_diagonal: bool) -> str | Marked:
    if pair is None:
        return "·"
    if not above_diagonal:
        return Marked(two_digits(pair["qde95"]), "lower")
    reach = expanded(pair["u_d"])
    return Marked(f"{rounded(pair['d'], reach)}\n±{two_digits(reach)}", "fail" * (abs(pair["en"] or 0) > 1))


def array_tables(square: Square) -> Iterator[Listing]:
    """The differences, then the confidences, each cut into blocks of columns that fit a page."""
    differences = [
        [_difference(pair, above_diagonal=i < j) for j, pair in enumerate(row)]
        for i, row in enumerate(square.pairs)
    ]
    confidences = [[percent(pair["qdc"]) if pair else "·" for pair in row] for row in square.pairs]
    for corner, cells in ((square.unit or "", differences), ("QDC", confidences)):
        for columns in even_parts(range(len(square.names)), _LABS_ACROSS):
            rows = [[name, *(cells[i][j] for j in columns)] for i, name in enumerate(square.names)]
            yield Listing([corner, *(square.names[j] for j in columns)], rows)
