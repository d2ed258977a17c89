"""The bilateral arrays of a comparison's page."""

from collections.abc import Iterator

from kcstats.quantities.rounding import rounded
from kcstats.report.data import PLACE, Comparison
from kcstats.report.markup import (
    Cell,
    Sheet,
    percent,
)

_PAIRS_SHOWN = 3000


def bilateral_arrays(comparison: Comparison) -> Iterator[tuple[str, list[Sheet], list[Sheet]]]:
    """Steele's tables 2 and 3, cut into blocks of columns that fit a page."""
    by_point = comparison.pairs.partition_by(PLACE, as_dict=True)
    for index in comparison.most_concerning(_PAIRS_SHOWN, lambda n: n * n + 40):
        point = comparison.shown.filter(point_index=index)
        if (pairs := by_point.get(point.select(PLACE).row(0))) is None or point.height > 150:
            continue
        found = pairs.select(
            "lab", "entry", "other_lab", "other_entry", "d", "u_d", "qde95", "qdc"
        ).rows_by_key(["lab", "entry", "other_lab", "other_entry"], unique=True)
        who, keys = point["who"].to_list(), point.select("lab", "entry").rows()
        differences: list[list[str | Cell]] = [[name] for name in who]
        confidences: list[list[str | Cell]] = [[name] for name in who]
        for i, one in enumerate(keys):
            for j, other in enumerate(keys):
                d, u_d, qde95, qdc = found.get(one + other, (None, 0, None, None))
                text = (
                    f"{rounded(d, 2 * u_d)}\n±{rounded(2 * u_d, 2 * u_d)}" if i < j else rounded(qde95, qde95)
                )
                differences[i].append(
                    Cell("·")
                    if i == j
                    else Cell(text, "lower" if i > j else "fail" * (abs(d or 0) > 2 * u_d))
                )
                confidences[i].append(percent(qdc) or "·")
        across = -(-len(who) // -(-len(who) // 14))
        blocks = (
            [
                Sheet(
                    [corner, *who[start : start + across]],
                    [[row[0], *row[1 + start : 1 + start + across]] for row in rows],
                )
                for start in range(0, len(who), across)
            ]
            for corner, rows in ((point["unit"][0] or "", differences), ("QDC", confidences))
        )
        yield point["place"][0] or comparison.name, next(blocks), next(blocks)
