"""Each claim over its range, against the smallest claim that each result supports.

The panel is in the claim's own terms: its unit, absolute or relative, but at k = 2. A result stands at the
claim's height times min_claim / claim, so its side of the line is the one that the verdict took.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from kcstats.cmc.coverage import claim_over_range
from kcstats.quantities import units
from kcstats.report.charts.model import (
    AMBER,
    BLUE,
    INK,
    RED,
    Axis,
    Band,
    Chart,
    Line,
    Mark,
    Panel,
    Pen,
    Tick,
    dots,
    short,
    swatch,
    with_unit,
)
from kcstats.report.claims.data import Claim
from kcstats.report.columns import column
from kcstats.report.comparison.set_point_charts import spans_decades
from kcstats.report.database import Record, Records
from kcstats.report.listings import SIGNS
from kcstats.report.wording import CONTENT_TEST, place_label
from kcstats.stats.criteria import EN_TEST
from kcstats.stats.points import Floats
from kcstats.tables.frames import natural_key

_CLAIM, _COVERED, _WITHIN_LIMITS = Pen(BLUE, 2.2), "#eaf1fa", "#c9dcf1"
_SUPPORTS, _TOO_TIGHT, _FAILS = dots(INK, size=6), dots(AMBER, size=7), dots(RED, "X", 11)
_IF_TESTED = dots("#7d8896", "D", 7, hollow=True)
_LEGEND = {
    "the claim": _CLAIM,
    "the limits within which it is known": swatch(_WITHIN_LIMITS),
    f"smallest claim under {EN_TEST.name}": _SUPPORTS,
    "inconclusive": _TOO_TIGHT,
    "the claim fails here": _FAILS,
    f"smallest under {CONTENT_TEST.name}, if larger": _IF_TESTED,
}


def _is_relative(cmc: Record, result: Record) -> bool:
    if cmc["mode"]:
        return bool(cmc["mode"] == "relative")
    return bool(units.fraction(cmc["claim_unit"] or "")) and not units.fraction(result["unit"] or "")


def _result_marks(results: Records, x: Floats, claim: Floats) -> Iterator[Line]:
    under_a, under_d = (
        claim * column(results, f"min_claim_{criterion.suffix}") / column(results, "claim")
        for criterion in (EN_TEST, CONTENT_TEST)
    )
    verdicts = np.array([result[f"verdict_{EN_TEST.suffix}"] for result in results])
    kinds = (
        (_IF_TESTED, under_d, under_d > 1.001 * under_a),
        (_SUPPORTS, under_a, verdicts == "pass"),
        (_TOO_TIGHT, under_a, verdicts == "inconclusive"),
        (_FAILS, under_a, verdicts == "fail"),
    )
    return (Line(x[chosen], y[chosen], pen) for pen, y, chosen in kinds if chosen.any())


def _drawable(claim: Claim) -> list[Record]:
    """In the order of their points, for a panel that sets them side by side."""
    drawn = (result for result in claim.evidence if result["claim"] and result[f"min_claim_{EN_TEST.suffix}"])
    return sorted(drawn, key=lambda result: (result["comparison"], natural_key(place_label(result))))


def _panel(claim: Claim, height: float) -> Panel:
    cmc, results = claim.cmc, _drawable(claim)
    relative = _is_relative(cmc, results[0])
    x = column(results, "place")
    ends = [end for end in (cmc["range_min"], cmc["range_max"], *x) if end is not None]
    low, high = np.min(ends), np.max(ends)
    has_range = cmc["range_min"] is not None or cmc["range_max"] is not None
    if low < high and (has_range or cmc["form"] not in ("constant", "limits")):
        log = spans_decades([low, *np.unique(x), high])
        axis = Axis(with_unit("range", cmc["range_unit"]), log=log)
        grid = np.geomspace(low, high, 24) if log else np.linspace(low, high, 24)
        at_results, over_range = (claim_over_range(cmc, each, relative=relative) for each in (x, grid))
    else:  # the claim has one size, so the results stand side by side
        at_results = claim_over_range(cmc, np.nan_to_num(x), relative=relative)
        x, grid = np.arange(len(results), dtype=float), np.array([-0.5, len(results) - 0.5])
        labels = (place_label(result) or result["comparison"] for result in results)
        axis, over_range = Axis(names=list(map(Tick, x, labels))), np.full(2, at_results[0])

    marks: list[Mark] = [Band(grid, np.zeros(len(grid)), over_range, _COVERED)]
    if cmc["form"] == "limits":
        limits = cmc["claim"], cmc["claim_at_max"]
        marks.append(Band(grid, over_range, over_range * max(limits) / min(limits), _WITHIN_LIMITS))
    marks += [Line(grid, over_range, _CLAIM), *_result_marks(results, x, at_results)]
    verdict = claim.verdicts[EN_TEST.name]
    title = f"{short(cmc['cmc_id'], 30)}:  {SIGNS[verdict]} {verdict.replace('_', ' ')}"
    if verdict == "pass" and claim.verdicts[CONTENT_TEST.name] == "inconclusive":
        title += ", not really tested"
    label = with_unit("relative U" if relative else "U", cmc["claim_unit"] or results[0]["unit"])
    return Panel(marks, axis, Axis(label, low=0), title, height)


def with_evidence(claims: Sequence[Claim]) -> list[Claim]:
    """Those that have something to be drawn against."""
    return [claim for claim in claims if _drawable(claim)]


def claims_chart(claims: Sequence[Claim]) -> Chart | None:
    """A panel for each claim that has assessed evidence. None if none has."""
    drawn = with_evidence(claims)
    if not drawn:
        return None
    panels = [_panel(claim, 230 if len(drawn) <= 2 else 135) for claim in drawn]
    marks = [mark for panel in panels for mark in panel.marks]
    used = {
        mark.pen if isinstance(mark, Line) else swatch(mark.colour)
        for mark in marks
        if isinstance(mark, Line | Band)
    }
    caption = (
        "Each claim over its range, against the smallest claim that each result supports (k = 2). "
        "A result on or below the line supports the claim, and a claim may miss a few and still pass."
    )
    synthetic = any(result["synthetic"] for claim in drawn for result in claim.evidence)
    legend = [(label, pen) for label, pen in _LEGEND.items() if pen in used]
    return Chart(panels, caption, legend, columns=2, synthetic=synthetic)
