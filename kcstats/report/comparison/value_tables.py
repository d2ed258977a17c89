"""Make the tables of what was measured in a comparison, and of its reference values."""

from collections import Counter
from dataclasses import dataclass

from kcstats.base.messages import listed
from kcstats.quantities.rounding import plus_minus, rounded
from kcstats.report.comparison.data import Comparison, Result
from kcstats.report.comparison.sentences import reference_text
from kcstats.report.comparison.verdict_tables import table_by_result
from kcstats.report.database import rows_of
from kcstats.report.listings import (
    Cell,
    Cells,
    Listing,
    expanded,
    fixed,
    listing,
    p_text,
    remark,
    rounded_to,
    two_digits,
)
from kcstats.report.wording import joined, method_name, sentence

_MOST_FOOTNOTES = 6
_CONSISTENT = {True: Cell("✓ yes"), False: Cell("✗ no", "fail"), None: Cell("")}


@dataclass(frozen=True)
class _Correction:
    artefact: str
    condition: str
    point: str
    lab: str
    entry: str
    correction: float | None
    r: float | None
    u_before: float | None
    u_after: float | None


@dataclass(frozen=True)
class _Drift:
    artefact: str
    condition: str
    point: str
    model: str
    n: int
    u_drift: float | None
    slope: float | None
    u_slope: float | None
    mean_date: str | None


@dataclass(frozen=True)
class _Reproducibility:
    lab: str
    condition: str
    artefact: str
    unit: str | None
    dof: int
    s: float | None
    s_lower: float | None
    s_upper: float | None
    negative_variance: bool


def _input_note(result: Result) -> str:
    if result.standing == "withdrawn":
        return result.standing
    standing = "" if result.standing == "current" else result.standing
    return joined(standing, "" if result.included_in_input else "excluded in the input", separator="; ")


def reported_results(comparison: Comparison, most: int | None = None) -> Listing:
    """Return the table of the results as the labs reported them. It is empty for a published comparison."""
    results = [] if comparison.is_published else comparison.results
    u_base_is_stated = any(result.u_base != result.u for result in results)

    def cells(result: Result) -> Cells:
        return [
            result.date or "",
            plus_minus(result.value, result.u, result.unit, result.value_remainder),
            two_digits(result.u_base) if u_base_is_stated else "",
            two_digits(result.u_ts_used),
            rounded_to(result.drift_correction, result.u_x_used, result.unit),
            remark(_input_note(result)),
        ]

    header = ["Date", "Value ± u", "u_base", "u_ts", "Drift correction", "Note"]
    caption = (
        "Each lab's mean difference from the pilot." if comparison.pilot_of_star else "The reported results."
    )
    caption += " The uncertainties are standard ones (k = 1), in the unit of the value."
    return table_by_result(header, cells, results, most, caption)


def reference_table(comparison: Comparison, most: int | None = None) -> Listing:
    """Return the table of each point's reference value and test of consistency, for at most `most` points."""
    points = [] if comparison.is_published else comparison.worst_points
    references = [comparison.references[index] for index in sorted(points[:most])]
    methods_differ = len({reference.method for reference in references}) > 1

    # The table has little room for sentences, so notes become footnotes unless there are many different ones.
    notes = Counter(reference.reason for reference in references if reference.reason)
    footnotes = [note for note, count in notes.items() if count > 1 or len(notes) <= _MOST_FOOTNOTES]
    marks: dict[str | None, str] = {note: f"({number})" for number, note in enumerate(footnotes, 1)}

    rows: list[Cells] = []
    for reference in references:
        results = comparison.by_point[reference.point_index]
        is_linked = results[0].linked
        linking_labs = dict.fromkeys(each.lab for each in comparison.estimates.get(results[0].point_key, []))
        rows.append(
            [
                results[0].point_label,
                remark(method_name(reference.method) if methods_differ else ""),
                reference_text(reference, results),
                two_digits(reference.tau),
                "" if is_linked else f"{reference.n_included} of {reference.n_results}",
                remark(listed(linking_labs)),
                fixed(reference.chi2),
                p_text(reference.p_value),
                fixed(reference.birge_ratio),
                _CONSISTENT[reference.consistent],
                marks.get(reference.reason) or remark(reference.reason),
            ]
        )
    header = ["Point", "Method", "x_ref ± u_ref", "τ", "Included", "Linked by"]
    header += ["χ²", "p", "Birge ratio", "Consistent", "Note"]
    caption = "The reference values (k = 1), and the consistency of the results that they rest on."
    for note, mark in marks.items():
        caption += f" {mark} {sentence(note)}"
    return listing(header, rows, labels=2, omitted=len(points) - len(rows), caption=caption)


def corrections_table(comparison: Comparison, most: int | None = None) -> Listing:
    """Return the table of the corrections for the results that state u_random."""

    def key(row: Result | _Correction) -> tuple[str, ...]:
        return row.artefact, row.condition, row.point, row.lab, row.entry

    corrections = {key(row): row for row in rows_of(comparison.corrections, _Correction)}

    def cells(result: Result) -> Cells:
        row = corrections[key(result)]
        return [
            rounded_to(row.correction, row.u_after, result.unit),
            fixed(row.r),
            two_digits(expanded(row.u_before), result.unit),
            two_digits(expanded(row.u_after), result.unit),
        ]

    results = [result for result in comparison.results if key(result) in corrections]
    caption = "Each correction, with the lab's expanded uncertainty before and after it."
    return table_by_result(["Correction", "r", "2 u before", "2 u after"], cells, results, most, caption)


def drift_table(comparison: Comparison, most: int | None = None) -> Listing:
    """Return the table of the drift at the points at which the pilot calibrated the standard repeatedly."""
    drifts = rows_of(comparison.of_scenario(comparison.drift), _Drift)
    by_point_name = {(drift.artefact, drift.condition, drift.point): drift for drift in drifts}
    rows = []
    for result in comparison.first_results(by_point_name, most):
        drift = by_point_name[result.point_key]
        u_drift = two_digits(drift.u_drift, result.unit)
        slope = plus_minus(drift.slope, drift.u_slope, result.unit)
        rows.append([result.point_label, drift.model, str(drift.n), u_drift, slope, drift.mean_date or ""])
    header = ["Point", "Model", "Calibrations", "u_drift", "Slope per day", "Corrected to"]
    caption = (
        "The drift that the pilot's repeated calibrations show. Its uncertainty u_drift is part of u_ts."
    )
    return listing(header, rows, labels=2, omitted=len(drifts) - len(rows), caption=caption)


def reproducibility_table(comparison: Comparison) -> Listing:
    """Return the table of the reproducibility of the labs that ran two meters in series."""
    rows: list[Cells] = [
        [
            row.lab,
            row.condition,
            row.artefact or "facility",
            row.unit or "",
            str(row.dof),
            rounded(row.s, row.s_upper),
            f"{rounded(row.s_lower, row.s_upper)} to {two_digits(row.s_upper)}",
            remark("negative variance" if row.negative_variance else ""),
        ]
        for row in rows_of(comparison.reproducibility.sort("lab", maintain_order=True), _Reproducibility)
    ]
    header = ["Lab", "Condition", "Of", "Unit", "Degrees of freedom", "s", "95 % limits", "Note"]
    caption = (
        "The reproducibility of each facility and meter, as a standard deviation s. "
        "It comes from runs of two meters in series."
    )
    return listing(header, rows, labels=4, caption=caption)
