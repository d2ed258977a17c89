"""Keep an unexpected error in one file from costing any other file.

The tables of many files go through each step together, because a call of polars costs far more than a row.
If a step raises an error, it is tried on halves of the rows until the files at fault are found. Those files
are refused, and the step runs once more without them.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import polars as pl

from kcstats.ingest.findings import Findings
from kcstats.messages.files import Files

T = TypeVar("T")
_UNEXPECTED = (Exception, pl.exceptions.PanicException)


def isolated(
    step: Callable[[pl.DataFrame], T], rows: pl.DataFrame, findings: Findings, by: str = "origin"
) -> T:
    """Return what the step makes of the rows, leaving out the rows on which it raises an error.

    Rows that have the same value in the column `by` are kept or left out together.
    """
    n_problems = len(findings.problems)

    def error_on(keys: list[Any]) -> BaseException | None:
        """Return the error that the step raises on the rows with these keys, if it raises one."""
        try:
            step(rows.filter(pl.col(by).is_in(keys)))
        except MemoryError:
            raise
        except _UNEXPECTED as error:
            return error
        finally:
            del findings.problems[n_problems:]  # the last run of the step records them again
        return None

    def faulty_among(keys: list[Any], error: BaseException) -> dict[Any, BaseException]:
        """Return the keys at fault, with their errors. If neither half fails alone, all are at fault."""
        faulty: dict[Any, BaseException] = {}
        if len(keys) > 1:
            middle = len(keys) // 2
            for half in (keys[:middle], keys[middle:]):
                error_of_half = error_on(half)
                if error_of_half:
                    faulty |= faulty_among(half, error_of_half)
        return faulty or dict.fromkeys(keys, error)

    try:
        return step(rows)
    except MemoryError:  # this is the machine's fault, and no file's
        raise
    except _UNEXPECTED as error:
        del findings.problems[n_problems:]
        faulty = faulty_among(rows[by].unique().sort().to_list(), error)
    for key, cause in faulty.items():
        first_line = str(cause).partition("\n")[0]
        message = Files.OUR_FAULT(error_type=type(cause).__name__, detail=first_line[:200])
        for origin in rows.filter(pl.col(by) == key)["origin"].unique():
            findings.report(origin, message, comparison=key if by == "comparison" else None)
    return step(rows.filter(~pl.col(by).is_in(list(faulty))))
