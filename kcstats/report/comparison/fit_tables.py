"""Make the tables of the two steps of a link, and the table of a curve's coefficients.

Step 1 is the joint fit of a comparison's loops, if it has any. Step 2 is the link itself: the estimates of
the linking labs, whose weighted mean is the reference value.
"""

from dataclasses import dataclass

from kcstats.quantities.rounding import plus_minus
from kcstats.report.comparison.data import Comparison, Estimate
from kcstats.report.database import grouped, rows_of
from kcstats.report.listings import Cells, Listing, fixed, listing, p_text, rounded_to
from kcstats.report.wording import joined
from kcstats.tables.declare import PLACE_KEY


@dataclass(frozen=True)
class _RegionalFit:
    regional_x_ref: float
    regional_u_ref: float | None
    regional_chi2: float | None
    regional_dof: int | None
    regional_p_value: float | None


@dataclass(frozen=True)
class _Coefficient:
    artefact: str
    condition: str
    power: int
    coefficient: float
    u: float
    covariances: list[float]
    curve_scale: str


def regional_table(comparison: Comparison, most: int | None = None) -> Listing:
    """Return the table of the joint fit that comes before the link, for at most `most` points."""
    fitted = comparison.linked_points.drop_nulls("regional_x_ref")
    fits = dict(zip(fitted.select(PLACE_KEY).iter_rows(), rows_of(fitted, _RegionalFit), strict=True))
    rows = []
    for result in comparison.first_results(fits, most):
        fit = fits[result.point_key]
        level = plus_minus(fit.regional_x_ref, fit.regional_u_ref, result.unit)
        test = [fixed(fit.regional_chi2), fixed(fit.regional_dof, 0), p_text(fit.regional_p_value)]
        rows.append([result.point_label, level, *test])
    caption = (
        "Step 1: the regional reference values (k = 1), from the joint fit of the loops before the link. "
        "The artefacts at one set point share one test."
    )
    header = ["Point", "Regional x_ref ± u_ref", "χ²", "Degrees of freedom", "p"]
    return listing(header, rows, omitted=len(fits) - len(rows), caption=caption)


def estimates_table(comparison: Comparison, most: int | None = None) -> Listing:
    """Return the table of the linking labs' estimates, for at most `most` points."""
    rows: list[Cells] = []
    for result in comparison.first_results(comparison.estimates, most):
        rows += [
            [
                result.point_label,
                f"{each.lab} ({each.entry})" if each.entry else each.lab,
                rounded_to(each.value, each.u_estimate, each.unit),
                _parent_d(each),
                plus_minus(each.estimate, each.u_estimate, each.unit),
                fixed(each.weight, 3),
            ]
            for each in comparison.estimates[result.point_key]
        ]
    caption = "The reference value is the weighted mean of these estimates of the linking labs (k = 1)."
    if comparison.joins_loops:
        caption = (
            f"Step 2: the link. {caption} Here a lab's result is the regional reference value plus its "
            "regional deviation, so it has one on every artefact."
        )
    header = ["Point", "Linking lab", "Result", "D in the parent", "Estimate ± u", "Weight"]
    omitted = comparison.estimate_frame.height - len(rows)
    return listing(header, rows, labels=2, omitted=omitted, caption=caption, grouped=True)


def _parent_d(row: Estimate) -> str:
    """Return the lab's D in the parent, with the digits of the estimate if both have the same unit."""
    if row.parent_d is None:
        return ""
    if row.parent_unit == row.unit:
        return rounded_to(row.parent_d, row.u_estimate, row.unit)
    return f"{row.parent_d:.3g} {row.parent_unit or ''}"


def coefficients_table(comparison: Comparison) -> Listing:
    """Return the table of the coefficients of each reference curve, with their correlations."""
    coefficients = rows_of(comparison.curve_coefficients, _Coefficient)
    n_powers = max((each.power + 1 for each in coefficients), default=0)
    rows = []
    for series, curve in grouped(coefficients, lambda each: joined(each.artefact, each.condition)).items():
        for one in curve:
            correlations = [
                fixed(one.covariances[other.power] / (one.u * other.u), 4) if one.u and other.u else ""
                for other in curve
            ]
            correlations += [""] * (n_powers - len(curve))
            rows.append([series, f"a{one.power}", plus_minus(one.coefficient, one.u, None), *correlations])
    is_log = any(each.curve_scale == "log" for each in coefficients)
    caption = (
        "The reference curve is a0 + a1·t + a2·t² and so on, in the unit of the values. Here t is "
        f"{'the natural logarithm of ' if is_log else ''}the abscissa in its own unit. The table has each "
        "coefficient (k = 1), and its correlation r with the others. The workbook has all the digits."
    )
    header = ["Curve", "Coefficient", "Value ± u", *(f"r with a{power}" for power in range(n_powers))]
    return listing(header, rows, labels=2, caption=caption, grouped=True)
