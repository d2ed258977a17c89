"""Keep an unexpected error in one file from costing any other.

The tables of many files go through each step together, since a call costs far more than a row. If a step
raises, it is tried on halves of the rows until the files at fault are found. They are refused, and the step
runs once more without them.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import polars as pl

from kcstats.base.messages import as_message
from kcstats.ingest.findings import Findings, Problem

T = TypeVar("T")
_UNEXPECTED = (Exception, pl.exceptions.PanicException)


def isolated(
    step: Callable[[pl.DataFrame], T], rows: pl.DataFrame, findings: Findings, by: str = "origin"
) -> T:
    """What the step makes of the rows, less those on which it fails. Rows alike in `by` stay together."""
    before = len(findings.problems)

    def error_on(keys: list[Any]) -> BaseException | None:
        try:
            step(rows.filter(pl.col(by).is_in(keys)))
        except MemoryError:
            raise
        except _UNEXPECTED as error:
            return error
        finally:
            del findings.problems[before:]
        return None

    def culprits(keys: list[Any], error: BaseException) -> dict[Any, BaseException]:
        found: dict[Any, BaseException] = {}
        if len(keys) > 1:
            for half in (keys[: len(keys) // 2], keys[len(keys) // 2 :]):
                if own_error := error_on(half):
                    found |= culprits(half, own_error)
        return found or dict.fromkeys(keys, error)

    try:
        return step(rows)
    except MemoryError:  # the machine's fault, and no file's
        raise
    except _UNEXPECTED as error:
        del findings.problems[before:]
        faulty = culprits(rows[by].unique().sort().to_list(), error)
    for key, cause in faulty.items():
        for origin in rows.filter(pl.col(by) == key)["origin"].unique():
            comparison = key if by == "comparison" else None
            findings.problems.append(Problem(origin, as_message(_message(cause)), comparison=comparison))
    return step(rows.filter(~pl.col(by).is_in(list(faulty))))


def _message(error: BaseException) -> str:
    detail = str(error).partition("\n")[0][:200]
    return (
        f"kcstats met an error of its own on this table ({type(error).__name__}: {detail}). "
        "Look for unusual cells or units, and please report it."
    )
