"""The figures that a comparison's report prints, and the views that hold them against the recomputed ones.

Published figures never enter a calculation.
"""

from kcstats.stats.formulas import COVERAGE_FACTOR
from kcstats.stats.options import ON_THRESHOLD
from kcstats.tables.declare import (
    BATCH,
    COUNT,
    FLAG,
    POINT,
    POINT_KEY,
    REAL,
    RESULT,
    ROW,
    SCENARIO,
    TEXT,
    Table,
    columns,
    internal,
    key_of,
)
from kcstats.tables.outcomes import ASSESSED_RESULTS

PUBLISHED_REFERENCES = Table(
    "published_references",
    "The published reference value of each point that has one. It enters no calculation.",
    POINT
    + columns(COUNT, year="The year of the release, where stated.")
    + columns(REAL, x_ref="The published value.", u_ref="Its standard uncertainty.")
    + columns(TEXT, unit="The results' unit, into which both were converted."),
)

PUBLISHED_DEGREES = Table(
    "published_degrees",
    "The published degree of equivalence of each result that has one.",
    BATCH
    + ROW
    + internal(REAL, d="The published value, in the result's unit.", u_d="Its standard uncertainty."),
)

_AGREEMENT = (
    columns(
        REAL,
        tolerance="A tenth of the published uncertainty, or half a unit of its last digit that is not zero, "
        "whichever is more.",
    )
    + columns(TEXT, unit="The unit of all these figures.")
    + columns(
        FLAG,
        agrees="Whether the value and its uncertainty both differ from the published ones by no more than "
        "the tolerance. It is false if the scenario gives no figure.",
    )
)


def _with_agreement(figures: str, value: str, uncertainty: str) -> str:
    """Add `tolerance` and `agrees` to a query that has each of the two columns also as `published_NAME`."""
    published_u = f"published_{uncertainty}"
    # The margin keeps a number such as 0.1 in its own decade, even if a conversion made it a little smaller.
    first_digit = f"10 ** floor(log10(nullif({published_u}, 0) * {1 + ON_THRESHOLD}))"
    # With two digits or more, half a unit of the last one is always less than a tenth of the number.
    has_one_digit = f"abs(in_digits - round(in_digits)) < {ON_THRESHOLD} * in_digits"
    allowed = f"tolerance * {1 + ON_THRESHOLD}"
    return f"""
        SELECT *, coalesce(
            abs({value} - published_{value}) <= {allowed} AND abs({uncertainty} - {published_u}) <= {allowed},
            false
        ) AS agrees
        FROM (
            SELECT *, {first_digit} AS first_digit, {published_u} / first_digit AS in_digits,
                greatest({published_u} / 10, CASE WHEN {has_one_digit} THEN first_digit / 2 END) AS tolerance
            FROM ({figures})
        )"""


REFERENCE_AUDIT = Table(
    "reference_audit",
    "Each published reference value beside that of each scenario.",
    SCENARIO
    + POINT
    + columns(TEXT, method="The scenario's reference method at this point.")
    + columns(
        REAL,
        x_ref="The scenario's reference value.",
        u_ref="Its standard uncertainty.",
        published_x_ref="The published reference value.",
        published_u_ref="Its standard uncertainty.",
    )
    + _AGREEMENT,
    _with_agreement(
        f"""
        SELECT v.*, p.x_ref AS published_x_ref, p.u_ref AS published_u_ref, p.unit
        FROM _store.published_references p JOIN _store.reference_values v USING ({", ".join(POINT_KEY)})""",
        value="x_ref",
        uncertainty="u_ref",
    ),
)

EQUIVALENCE_AUDIT = Table(
    "equivalence_audit",
    "Each published degree of equivalence beside that of each scenario.",
    SCENARIO
    + RESULT
    + columns(
        REAL,
        d="The scenario's degree of equivalence.",
        U_d="Its expanded uncertainty (k = 2).",
        published_d="The published degree of equivalence.",
        published_U_d="Its expanded uncertainty (k = 2).",
    )
    + _AGREEMENT,
    _with_agreement(
        f"""
        SELECT a.scenario, {key_of("r")}, r.unit, a.d, {COVERAGE_FACTOR} * a.u_d AS U_d,
            p.d AS published_d, {COVERAGE_FACTOR} * p.u_d AS published_U_d
        FROM {ASSESSED_RESULTS} JOIN _store.published_degrees p USING (batch, row)""",
        value="d",
        uncertainty="U_d",
    ),
)
