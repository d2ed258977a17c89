"""Rows as an aligned table, with each number rounded as its column's name suggests."""

from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from itertools import islice
from typing import Any

from kcstats.base.progress import say
from kcstats.base.terminal import aligned
from kcstats.quantities.rounding import rounded

TABLE_ROWS = 1000

# Each value is rounded to the first of these uncertainties that the query shows.
_UNCERTAINTY_OF = {
    "value": ("u_x", "u", "u_base", "u_d"),
    "x_ref": ("u_ref",),
    "d": ("u_d",),
    "guard_band": ("u_d",),
    "d_exclusive": ("u_d_exclusive",),
    "correction": ("u_after", "u_before"),
    "slope": ("u_slope",),
}
_TWO_DIGITS = ("u", "tau", "qde68", "qde95", "half_width95")  # and whatever starts with u_
_TWO_DECIMALS = ("en", "en_total", "ratio", "birge_ratio", "chi2", "claim_factor", "capability_index")
_THREE_DECIMALS = (
    "p_content",
    "p_conformance",
    "qdc",
    "power",
    "power_loss",
    "consumer_risk",
    "weight",
    "statistic",
)
_ALL_DIGITS = ("nominal", "range_min", "range_max")  # and whatever holds "value" or "x_ref"


def write_table(names: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Print the first rows, and say so if there are more."""
    first = list(islice(rows, TABLE_ROWS + 1))
    cells = [_cells(names, row) for row in first[:TABLE_ROWS]]
    numeric = [any(type(row[index]) in (int, float, Decimal) for row in first) for index in range(len(names))]
    print(*aligned(names, cells, numeric), sep="\n")
    if len(first) > TABLE_ROWS:
        say(f"Only the first {TABLE_ROWS:,} rows are shown; --format csv gives them all.")


def _cells(names: Sequence[str], row: Sequence[Any]) -> list[str]:
    by_name = dict(zip(names, row, strict=True))
    # Where names repeat, as in a self-join, nothing tells which uncertainty belongs to which value.
    names_repeat = len(by_name) < len(names)
    cells = []
    for name, value in zip(names, row, strict=True):
        if not isinstance(value, float):
            cells.append(_text(value))
        elif names_repeat:
            cells.append(rounded(value, None))
        else:
            cells.append(_number(name, value, by_name))
    return cells


def _text(value: Any) -> str:
    if value is None:
        return ""
    return str(value).lower() if isinstance(value, bool) else str(value)


def _number(name: str, value: float, row: Mapping[str, Any]) -> str:
    for partner in _UNCERTAINTY_OF.get(name, ()):
        if isinstance(row.get(partner), float) and row[partner] > 0:
            return rounded(value, row[partner])
    if name in _TWO_DIGITS or name.startswith("u_"):
        return rounded(value, value)
    if name in _TWO_DECIMALS:
        return f"{value:.2f}"
    if name in _THREE_DECIMALS:
        return f"{value:.3f}"
    if name in _ALL_DIGITS or "value" in name or "x_ref" in name:
        return f"{value:.15g}"
    # An unknown column may be a value whose leading digits are all shared.
    return f"{value:.6g}" if abs(value) < 1 else f"{value:.12g}"
