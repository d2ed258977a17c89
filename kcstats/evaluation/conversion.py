"""Any library's table as a polars frame."""

import os
from typing import Any

import numpy as np
import polars as pl

from kcstats.base.errors import InputError


def as_frame(data: Any, kind: str) -> pl.DataFrame:
    """`kind` is the argument of `evaluate` that a message names."""
    try:
        if isinstance(data, str | os.PathLike):
            raise TypeError("it is a path; save the file beside the results instead")
        if isinstance(data, pl.LazyFrame):
            frame = data.collect()
        elif type(data).__module__.startswith("pandas"):
            frame = _from_pandas(data)
        else:
            _refuse_complex(data if isinstance(data, dict) else {})
            frame = pl.DataFrame(data, strict=False)
        _refuse_complex({column.name: column.to_list() for column in frame if column.dtype == pl.Object})
    except (TypeError, ValueError, NotImplementedError, pl.exceptions.PolarsError) as error:
        raise InputError(f"`{kind}` cannot be read as a table: {error}") from error
    return frame


def _from_pandas(data: Any) -> pl.DataFrame:
    if any(data.index.names):
        data = data.reset_index()
    # Arrow has no plain type for a period or an interval, nor for numbers among marks such as "--".
    odd = [name for name, dtype in data.dtypes.items() if dtype.kind in "Oc"]
    _refuse_complex({name: data[name] for name in odd})
    return pl.from_pandas(data.astype(dict.fromkeys(odd, "string")))


def _refuse_complex(columns: dict[Any, Any]) -> None:
    for name, values in columns.items():
        kind = getattr(getattr(values, "dtype", None), "kind", "O")
        is_list = isinstance(values, list | tuple) or hasattr(values, "dtype")
        if kind == "c" or (
            kind == "O"
            and is_list
            and any(isinstance(value, complex | np.complexfloating) for value in values)
        ):
            raise ValueError(
                f"the column '{name}' holds complex numbers. Give the real and imaginary parts, or magnitude "
                "and phase, as separate points."
            )
