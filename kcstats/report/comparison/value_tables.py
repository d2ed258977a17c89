"""The tables of what was measured in a comparison, and of its reference values."""

from collections import Counter

from kcstats.quantities.rounding import plus_minus, rounded
from kcstats.report.comparison.data import Comparison
from kcstats.report.comparison.sentences import is_published, reference_text
from kcstats.report.comparison.verdict_tables import by_result
from kcstats.report.database import Record
from kcstats.report.listings import (
    Cells,
    Listing,
    Marked,
    expanded,
    fixed,
    listing,
    p_text,
    remark,
    two_digits,
)
from kcstats.report.wording import method_name
from kcstats.tables.declare import PLACE_KEY

_FEW_NOTES = 6
_CONSISTENT = {True: Marked("✓ yes"), False: Marked("✗ no", "fail"), None: Marked("")}


def _correction(value: float | None, uncertainty: float | None, unit: str | None) -> str:
    return "" if value is None else f"{rounded(value, uncertainty)} {unit or ''}"


def reported_results(comparison: Comparison, most: int | None = None) -> Listing:
    """The input, at k = 1. A published degree of equivalence is no reported result."""
    results = [] if is_published(comparison) else comparison.records
    has_parts = any(result["u_base"] != result["u"] for result in results)

    def cells(result: Record) -> Cells:
        return [
            result["date"] or "",
            plus_minus(result["value"], result["u"], result["unit"], result["value_remainder"]),
            two_digits(result["u_base"]) if has_parts else "",
            two_digits(result["u_ts_used"]),
            _correction(result["drift_correction"], result["u_x_used"], result["unit"]),
            remark("" if result["offered"] else "excluded in the input"),
        ]

    caption = "The reported results, with standard uncertainties (k = 1) in the unit of the value."
    return by_result(
        ["Date", "Value ± u", "u_base", "u_ts", "Drift correction", "Note"], cells, results, most, caption
    )


def reference_table(comparison: Comparison) -> Listing:
    """The method has a column only where it differs between points. Notes go to the caption."""
    points = {} if is_published(comparison) else comparison.references
    several_methods = len({point["method"] for point in points.values()}) > 1
    reasons = Counter(point["reason"] for point in points.values() if point["reason"])
    # The table is too wide to leave a sentence room, so only a crowd of different notes stays in it.
    in_caption = [reason for reason, n in reasons.items() if n > 1 or len(reasons) <= _FEW_NOTES]
    notes = {reason: f"({number})" for number, reason in enumerate(in_caption, 1)}
    rows = []
    for index, point in points.items():
        results = comparison.by_point[index]
        rows.append(
            [
                results[0]["place"],
                remark(method_name(point["method"]) if several_methods else ""),
                reference_text(point, results),
                two_digits(point["tau"]),
                f"{point['n_included']} of {point['n_results']}",
                fixed(point["chi2"]),
                p_text(point["p_value"]),
                fixed(point["birge_ratio"]),
                _CONSISTENT[point["consistent"]],
                notes.get(point["reason"]) or remark(point["reason"]),
            ]
        )
    caption = "The reference values (k = 1), and the consistency of the included results."
    caption += "".join(f" {mark} {reason}." for reason, mark in notes.items())
    header = [
        "Point",
        "Method",
        "x_ref ± u_ref",
        "τ",
        "Included",
        "χ²",
        "p",
        "Birge ratio",
        "Consistent",
        "Note",
    ]
    return listing(header, rows, labels=2, caption=caption)


def corrections_table(comparison: Comparison, most: int | None = None) -> Listing:
    """For the results that state u_random."""
    joined = comparison.shown.join(
        comparison.corrections, on=[*PLACE_KEY, "lab", "entry"], maintain_order="left"
    )

    def cells(result: Record) -> Cells:
        return [
            _correction(result["correction"], result["u_after"], result["unit"]),
            fixed(result["r"]),
            *(two_digits(expanded(result[name]), result["unit"]) for name in ("u_before", "u_after")),
        ]

    header = ["Correction", "r", "2 u before", "2 u after"]
    return by_result(header, cells, joined.rows(named=True), most, "Corrections, and what they would gain.")


def drift_table(comparison: Comparison) -> Listing:
    """For the points at which the pilot calibrated the standard repeatedly."""
    points = comparison.shown.select(*PLACE_KEY, "place", "unit").unique(PLACE_KEY, maintain_order=True)
    drifting = points.join(comparison.of_scenario(comparison.drift), on=PLACE_KEY, maintain_order="left")
    rows = (
        [
            row["place"],
            row["model"],
            str(row["n"]),
            two_digits(row["u_drift"], row["unit"]),
            plus_minus(row["slope"], row["u_slope"], row["unit"]),
            row["mean_date"] or "",
        ]
        for row in drifting.iter_rows(named=True)
    )
    header = ["Point", "Model", "Calibrations", "u_drift", "Slope per day", "Corrected to"]
    caption = "Drift, from the pilot's repeated calibrations. Its uncertainty u_drift joins u_ts."
    return listing(header, rows, labels=2, caption=caption)


def reproducibility_table(comparison: Comparison) -> Listing:
    """For the labs that ran two meters in series."""
    rows = (
        [
            row["lab"],
            row["condition"],
            row["artefact"] or "facility",
            row["unit"] or "",
            str(row["dof"]),
            rounded(row["s"], row["s_upper"]),
            f"{rounded(row['s_lower'], row['s_upper'])} to {two_digits(row['s_upper'])}",
            remark("negative variance" if row["negative_variance"] else ""),
        ]
        for row in comparison.reproducibility.sort("lab", maintain_order=True).iter_rows(named=True)
    )
    header = ["Lab", "Condition", "Of", "Unit", "Degrees of freedom", "s", "95 % limits", "Note"]
    caption = (
        "Reproducibility: the standard deviation s of each facility and meter, "
        "from runs of two meters in series."
    )
    return listing(header, rows, labels=4, caption=caption)
