"""The columns of verdict counts that the index and the labs' pages share."""

from typing import Any

from kcstats.report.markup import SIGNS, Cell, count_cell
from kcstats.stats.outcomes import VERDICTS

_COUNTED = (
    ("pass", "A"),
    ("fail", "A"),
    ("not_assessed", "A"),
    ("inconclusive", "B"),
    ("not_assessed", "B"),
    ("inconclusive", "C"),
    ("inconclusive", "D"),
    ("fail", "conformance"),
    ("fail", "qdc"),
)
COUNT_HEADINGS = [f"{SIGNS[VERDICTS.index(verdict)]}\u00a0{criterion}" for verdict, criterion in _COUNTED]
# Columns such as fail_a, from the stored assessments.
COUNTS_SQL = ", ".join(
    f"count(*) FILTER (least(outcome_{criterion}, 3) = {VERDICTS.index(verdict)}) AS "
    f"{verdict}_{criterion.lower()}"
    for verdict, criterion in _COUNTED
)


def count_cells(row: dict[str, Any]) -> list[Cell]:
    return [count_cell(row[f"{verdict}_{criterion.lower()}"], verdict) for verdict, criterion in _COUNTED]
