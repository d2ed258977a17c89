"""The tables of fits that span several points: families, one degree of equivalence per lab, and curves."""

from kcstats.stats.formulas import normalised_error
from kcstats.tables.declare import (
    BATCH,
    COMPARISON,
    COUNT,
    FLAG,
    LAB,
    POINT,
    POINT_INDEX,
    REAL,
    REASON_DATA,
    RESULT,
    ROW,
    SCENARIO,
    TEXT,
    Table,
    columns,
)
from kcstats.tables.expressions import Sql
from kcstats.tables.outcomes import relative_sql

LINKED = "linked"  # `reference_values.method` at the points of a comparison that is linked to a parent

_FAMILY = columns(TEXT, family="The comparison at which its chain of links starts.")
_ON_FAMILY_SCALE = columns(
    FLAG,
    on_family_scale="Whether the reference value comes from the family's first comparison. It is false at "
    "an unlinked point with a reference value of its own, and at the points that are linked to it.",
)

FAMILY_MEMBERS = Table(
    "family_members",
    "One row per comparison that is joint, is linked or is linked to, with its link.",
    SCENARIO
    + COMPARISON
    + _FAMILY
    + columns(
        TEXT,
        parent="The comparison that it is linked to, even if that is missing. NULL if there is none.",
        link_scale="absolute or relative; NULL without a parent.",
    )
    + columns(COUNT, generation="0 without a parent, 1 for its children, and so on; NULL in a broken chain.")
    + columns(f"{TEXT}[]", linking_labs="The labs that link it to its parent at one point or more.")
    + columns(COUNT, n_linked="The number of its points that get a reference value from the link.")
    + columns(TEXT, reason="Why the link fails at all points. NULL if it does not.")
    + REASON_DATA,
)

_D, _U_D = Sql("c.d"), Sql("c.u_d")
FAMILY_EQUIVALENCE = Table(
    "family_equivalence",
    "One degree of equivalence per lab, over all artefacts and entries, on the family's scale.",
    SCENARIO
    + COMPARISON
    + POINT[2:]
    + LAB
    + columns(
        REAL,
        d="The lab's combined result less x_ref.",
        u_d="Its standard uncertainty.",
        en="d / (2 u_d).",
        x_ref="The reference values of the lab's results, combined with the same weights.",
        d_rel="d / abs(x_ref), as a fraction; NULL unless results.is_quantity.",
        u_d_rel="u_d / abs(x_ref); NULL likewise.",
    )
    + columns(FLAG, linking="Whether the lab links this comparison to its parent here.")
    + _FAMILY
    + columns(TEXT, unit="The unit of d, u_d and x_ref.")
    + _ON_FAMILY_SCALE,
    f"""
    SELECT c.scenario, r.comparison, r.condition, r.point, r.lab, c.d, c.u_d, c.x_ref, c.linking, m.family,
        c.on_family_scale, r.unit, {normalised_error(_D, _U_D)} AS en, {relative_sql("c", "c.x_ref")}
    FROM _store.combined c JOIN _store.results r USING (batch, row)
        JOIN _store.family_members m ON m.scenario = c.scenario AND m.comparison = r.comparison""",
)
COMBINED = Table(
    "combined",
    "The numbers behind family_equivalence. Each is stored at the first of the results that it combines.",
    SCENARIO + BATCH + ROW + FAMILY_EQUIVALENCE.pick("d", "u_d", "x_ref", "linking", "on_family_scale"),
)
LINKED_POINTS = Table(
    "linked_points",
    "Each point of a comparison that names a parent: where it is linked, and the joint fit of its loops.",
    SCENARIO
    + POINT
    + columns(TEXT, parent_point="The parent's point that it is linked to; NULL if there is none.")
    + columns(FLAG, unlinked="Whether it has its own reference value, because the parent lacks it.")
    + _ON_FAMILY_SCALE
    + columns(
        REAL,
        regional_x_ref="The artefact's level in the joint fit that comes before the link; NULL without one.",
        regional_u_ref="Its standard uncertainty.",
        regional_chi2="Chi-squared of that joint fit. The link's own is in reference_values.",
        regional_p_value="The probability of a larger regional_chi2.",
    )
    + columns(COUNT, regional_dof="The degrees of freedom of regional_chi2."),
)
LINK_ESTIMATES = Table(
    "link_estimates",
    "The estimates that each linked reference value is the weighted mean of. A link that fails its test "
    "keeps its rows.",
    SCENARIO
    + RESULT
    + columns(
        REAL,
        value="The linking lab's result. With loops, the artefact's level plus the lab's regional deviation.",
        parent_d="The lab's degree of equivalence in the parent.",
        estimate="The artefact's value on the parent's scale, according to this lab.",
        u_estimate="Its standard uncertainty, without that of the parent's reference value.",
        weight="Its weight in the reference value.",
    )
    + columns(TEXT, unit="The unit of value and estimate.", parent_unit="The unit of parent_d."),
)
WEAKENED = Table(
    "weakened",
    "The points whose reference value rests on fewer results than it should, so that no claim passes on it.",
    SCENARIO + POINT_INDEX,
)

CURVE_STEPS = 40  # between the ends of a curve
CURVES = Table(
    "curves",
    f"Each reference curve and its uncertainty, at its points and at {CURVE_STEPS + 1} evenly "
    "spaced abscissae.",
    SCENARIO
    + POINT[:3]
    + columns(TEXT, point="The set point at this abscissa; NULL at the evenly spaced abscissae.")
    + columns(
        REAL,
        abscissa="The abscissa itself, even where the curve is fitted in its logarithm.",
        x_ref="The curve's value there; NULL at a point too far outside its range.",
        u_ref="Its standard uncertainty.",
    )
    + columns(TEXT, unit="The unit of x_ref and u_ref.", curve_scale="linear or log.")
    + columns(COUNT, degree="The degree of the polynomial."),
)
CURVE_COEFFICIENTS = Table(
    "curve_coefficients",
    "Each reference curve as the sum of coefficient * t^power. t is the abscissa in its own unit, or the "
    "natural logarithm of that on the log scale.",
    SCENARIO
    + POINT[:3]
    + columns(COUNT, power="From 0 to the degree. Without an intercept, the coefficient of power 0 is 0.")
    + columns(REAL, coefficient="The coefficient of this power.", u="Its standard uncertainty.")
    + columns(f"{REAL}[]", covariances="Its covariance with the coefficient of each power, from 0 upwards.")
    + columns(TEXT, unit="The unit of the curve's values.")
    + CURVES.pick("curve_scale"),
)
