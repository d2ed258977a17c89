"""Rows as JSON: an array with one object a line."""

import json
import math
from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import Any


def write_json(names: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Print every row, with every digit."""
    keys = _distinct(names)
    print("[", end="")
    separator = "\n"
    for row in rows:
        print(separator + _json(dict(zip(keys, row, strict=True))), end="")
        separator = ",\n"
    print("\n]")


def _json(value: Any) -> str:
    """`json.dumps` cannot write a Decimal in full, and writes NaN, which is not JSON."""
    if isinstance(value, float):
        return repr(value) if math.isfinite(value) else "null"
    if isinstance(value, Decimal):
        return f"{value:f}"
    if isinstance(value, dict):
        members = (f"{_json(str(key))}: {_json(item)}" for key, item in value.items())
        return "{" + ", ".join(members) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_json, value)) + "]"
    if value is None or isinstance(value, int):
        return json.dumps(value)
    return json.dumps(str(value), ensure_ascii=False)


def _distinct(names: Sequence[str]) -> list[str]:
    """A repeated name gains its column's number, and never takes the name of another column."""
    keys: list[str] = []
    for number, name in enumerate(names, 1):
        key = name
        while key in keys or (key != name and key in names):
            key += f"_{number}"
        keys.append(key)
    return keys
