"""Rows as a table, CSV or JSON."""

import csv
import json
import math
import sys
from collections.abc import Iterable, Sequence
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
_TWO_DIGITS = ("u", "tau", "qde68", "qde95")  # and whatever starts with u_
_ALL_DIGITS = ("value", "x_ref", "true_value", "nominal", "range_min", "range_max")
_DECIMALS = {
    "en": 2,
    "en_total": 2,
    "ratio": 2,
    "birge_ratio": 2,
    "chi2": 2,
    "claim_factor": 2,
    "capability_index": 2,
}
_DECIMALS |= dict.fromkeys(
    ("p_content", "p_conformance", "qdc", "power", "power_loss", "consumer_risk", "weight", "statistic"), 3
)


def _cell(name: str, value: Any, row: dict[str, Any]) -> str:
    if not isinstance(value, float):
        return "" if value is None else str(value).lower() if isinstance(value, bool) else str(value)
    for partner in _UNCERTAINTY_OF.get(name, ()):
        if isinstance(row.get(partner), float) and row[partner] > 0:
            return rounded(value, row[partner])
    if name in _TWO_DIGITS or name.startswith("u_"):
        return rounded(value, value)
    if name in _DECIMALS:
        return f"{value:.{_DECIMALS[name]}f}"
    # An unknown column may be a value whose leading digits are all shared.
    return (
        f"{value:.15g}"
        if name in _ALL_DIGITS or any(known in name for known in ("value", "x_ref"))
        else f"{value:.6g}"
        if abs(value) < 1
        else f"{value:.12g}"
    )


def _in_full(name: str, value: Any, row: dict[str, Any]) -> str:
    return rounded(value, None) if isinstance(value, float) else _cell(name, value, row)


def _json(value: Any) -> str:
    """`json.dumps` cannot write a Decimal in full, and writes NaN, which is not JSON."""
    if isinstance(value, float):
        return repr(value) if math.isfinite(value) else "null"
    if isinstance(value, Decimal):
        return f"{value:f}"
    if isinstance(value, dict):
        members = (f"{json.dumps(str(key))}: {_json(item)}" for key, item in value.items())
        return "{" + ", ".join(members) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_json, value)) + "]"
    return json.dumps(value if value is None or isinstance(value, int) else str(value))


def _distinct(names: Sequence[str]) -> list[str]:
    """A repeated name gains its column's number, and never takes the name of another column."""
    keys: list[str] = []
    for number, name in enumerate(names, 1):
        key = name
        while key in keys or (key != name and key in names):
            key += f"_{number}"
        keys.append(key)
    return keys


def show(names: Sequence[str], rows: Iterable[Sequence[Any]], form: str) -> None:
    if form == "csv":
        writer = csv.writer(sys.stdout, lineterminator="\n")
        writer.writerow(names)
        writer.writerows(
            [str(value).lower() if isinstance(value, bool) else value for value in row] for row in rows
        )
    elif form == "json":
        keys = _distinct(names)
        print("[", end="")
        for index, row in enumerate(rows):
            record = _json(dict(zip(keys, row, strict=True)))
            print("," * bool(index), record, sep="\n", end="")
        print("\n]")
    else:
        shown = list(islice(rows, TABLE_ROWS + 1))
        # Where names repeat, as in a self-join, nothing tells which uncertainty belongs to which value.
        cell = _cell if len(set(names)) == len(names) else _in_full
        cells = [
            [
                cell(name, value, dict(zip(names, row, strict=True)))
                for name, value in zip(names, row, strict=True)
            ]
            for row in shown
        ]
        numeric = [
            any(type(row[index]) in (int, float, Decimal) for row in shown) for index in range(len(names))
        ]
        print(*aligned(names, cells[:TABLE_ROWS], numeric), sep="\n")
        if len(shown) > TABLE_ROWS:
            say(f"Only the first {TABLE_ROWS:,} rows are shown; --format csv gives them all.")
