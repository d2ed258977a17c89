"""Draw each claim over its range, with the smallest claim that each of its results supports."""

from collections.abc import Iterator, Sequence

import numpy as np

from kcstats.cmc.coverage import claim_over_range
from kcstats.quantities import units
from kcstats.report.charts.layout import spans_decades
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
from kcstats.report.claims import Claim, Cmc, Evidence
from kcstats.report.database import floats
from kcstats.report.listings import (
    verdict_text,
)
from kcstats.report.wording import CONTENT_TEST
from kcstats.stats.criteria import EN_TEST
from kcstats.stats.points import Floats

_CLAIM_LINE = Pen(BLUE, 2.2)
_BELOW_CLAIM, _WITHIN_LIMITS = "#eaf1fa", "#c9dcf1"
_UNDER_A = {"pass": dots(INK, size=6), "inconclusive": dots(AMBER, size=7), "fail": dots(RED, "X", 11)}
_UNDER_D = dots("#7d8896", "D", 7, hollow=True)
_LEGEND = {
    "the claim": _CLAIM_LINE,
    "the limits of the claim": swatch(_WITHIN_LIMITS),
    f"smallest claim under {EN_TEST.name}": _UNDER_A["pass"],
    "inconclusive": _UNDER_A["inconclusive"],
    "the claim fails here": _UNDER_A["fail"],
    f"smallest claim under {CONTENT_TEST.name}, if larger": _UNDER_D,
}


def _is_relative(cmc: Cmc, result: Evidence) -> bool:
    """Return whether the claim is a share of the value. A claim in % is, unless the result is in % too."""
    if cmc.mode:
        return cmc.mode == "relative"
    return bool(units.fraction(cmc.claim_unit or "")) and not units.fraction(result.unit or "")


def _result_markers(results: Sequence[Evidence], x: Floats, claim_heights: Floats) -> Iterator[Line]:
    """Yield the markers of the smallest claims.

    A marker stands at the height of the claim times min_claim / claim. So it is always on the side of the
    line that its verdict is on, whatever the units are.
    """
    scale = claim_heights / floats(result.claim for result in results)
    under_a = scale * floats(result.min_claims[EN_TEST.name] for result in results)
    under_d = scale * floats(result.min_claims[CONTENT_TEST.name] for result in results)
    larger = under_d > 1.001 * under_a
    if larger.any():
        yield Line(x[larger], under_d[larger], _UNDER_D)
    verdicts = np.array([result.verdicts[EN_TEST.name] for result in results])
    for verdict, pen in _UNDER_A.items():
        chosen = verdicts == verdict
        if chosen.any():
            yield Line(x[chosen], under_a[chosen], pen)


def _claim_heights(cmc: Cmc, places: Floats, relative: bool) -> Floats:
    """Return the claim at these places of its range, in its own unit and at k = 2.

    A table also depends on other parameters, so it has no single line. It is drawn as 1, and the results as
    multiples of their own cells.
    """
    if cmc.form == "table":
        return np.ones(len(places))
    return claim_over_range(vars(cmc), places, relative=relative)


def _claim_panel(claim: Claim, height: float) -> Panel:
    """Return the panel of one claim, with the results that it covers."""
    cmc, results = claim.cmc, claim.drawn_evidence
    relative = _is_relative(cmc, results[0])
    x = floats(result.place for result in results)
    ends = [end for end in (cmc.range_min, cmc.range_max, *x) if end is not None]
    low, high = np.min(ends), np.max(ends)
    if low < high and (cmc.has_range or cmc.form not in ("constant", "limits")):
        log = spans_decades([low, *np.unique(x), high])
        x_axis = Axis(with_unit("range", cmc.range_unit), log=log)
        line_x = np.geomspace(low, high, 24) if log else np.linspace(low, high, 24)
        line_y, at_results = np.split(_claim_heights(cmc, np.append(line_x, x), relative), [len(line_x)])
    else:  # the claim has one size, so the results stand side by side
        at_results = _claim_heights(cmc, np.nan_to_num(x), relative)
        x = np.arange(len(results), dtype=float)
        labels = [result.point_label or result.comparison for result in results]
        x_axis = Axis(names=[Tick(place, label) for place, label in enumerate(labels)])
        line_x = np.array([-0.5, len(results) - 0.5])
        line_y = np.full(2, at_results[0])

    marks: list[Mark] = [Band(line_x, np.zeros(len(line_x)), line_y, _BELOW_CLAIM)]
    if cmc.form == "limits":
        limits = floats([cmc.claim, cmc.claim_at_max])
        marks.append(Band(line_x, line_y, line_y * limits.max() / limits.min(), _WITHIN_LIMITS))
    marks += [Line(line_x, line_y, _CLAIM_LINE), *_result_markers(results, x, at_results)]

    title = f"{short(cmc.cmc_id, 30)}:  {verdict_text(claim.under_a.verdict)}"
    if claim.under_a.verdict == "pass" and claim.under_d.verdict == "inconclusive":
        title += ", not really tested"
    y_label = with_unit("relative U" if relative else "U", cmc.claim_unit or results[0].unit)
    if cmc.form == "table":
        y_label = "U / claim in the table"
    return Panel(marks, x_axis, Axis(y_label, low=0), title, height)


def claims_chart(claims: Sequence[Claim]) -> Chart | None:
    """Return the figure of each claim over its range, or None if no claim has assessed evidence."""
    drawn = [claim for claim in claims if claim.drawn_evidence]
    if not drawn:
        return None
    panels = [_claim_panel(claim, height=230 if len(drawn) <= 2 else 135) for claim in drawn]
    used: set[Pen] = set()
    for panel in panels:
        used.update(mark.pen for mark in panel.marks if isinstance(mark, Line))
        used.update(swatch(mark.colour) for mark in panel.marks if isinstance(mark, Band))
    legend = [(label, pen) for label, pen in _LEGEND.items() if pen in used]
    caption = (
        "Each claim over its range, with the smallest claim that each result supports (k = 2). "
        "A result on or below the line supports the claim. A claim may miss a few results and still pass."
    )
    synthetic = any(result.synthetic for claim in drawn for result in claim.evidence)
    return Chart(panels, caption, legend, columns=2, synthetic=synthetic)
