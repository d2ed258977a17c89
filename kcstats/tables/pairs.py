"""The tables that compare each result with the others at its point.

The number of pairs grows with the square of the number of labs. So pairs are stored only where they do not
follow from `results`: under stated correlations, linear drift or Student's t. At every other point the view
computes them.
"""

from kcstats.stats.formulas import COVERAGE_FACTOR, normalised_error
from kcstats.stats.statistics import QDE_LEVELS
from kcstats.tables import normal
from kcstats.tables.declare import (
    BATCH,
    COMPARISON,
    FLAG,
    LAB,
    OTHER,
    OTHER_LAB,
    OTHER_ROW,
    POINT_INDEX,
    REAL,
    RESULT,
    ROW,
    SCENARIO,
    Column,
    Table,
    columns,
    internal,
    key_of,
)
from kcstats.tables.expressions import Sql, select
from kcstats.tables.outcomes import SUMMARY_COLUMNS, en_totals

_DIFFERENCE = columns(REAL, d="The lab's value less the other's.", u_d="Its standard uncertainty.")
_AGREEMENT = columns(
    REAL,
    qdc="The demonstrated confidence of agreement within the lab's own 2 u.",
    qde68="The interval of demonstrated agreement at 68 %.",
    qde95="The same at 95 %.",
)
PAIRS = Table(
    "pairs",
    "Each pair once, at the points where the pairs do not follow from the results.",
    SCENARIO
    + BATCH
    + ROW
    + OTHER_ROW
    + _DIFFERENCE
    + _AGREEMENT
    + internal(REAL, qdc_reversed="The other lab's qdc."),
)
PLAIN_POINTS = Table(
    "plain_points",
    "The points whose pairs follow from the results.",
    SCENARIO
    + BATCH
    + POINT_INDEX
    + internal(FLAG, with_transfer="Whether the stated u_ts counts.")
    + internal(REAL, u_drift="What drift adds to each result; 0 if nothing."),
)

_KEYS = "p.scenario, {}, {other}.lab AS other_lab, {other}.entry AS other_entry"


def _both_orders(values: str, reversed_values: str, stored: Table) -> str:
    """Return the query that gives each stored pair twice, once in each order."""
    return " UNION ALL ".join(
        f"""
        SELECT {_KEYS.format(key_of(lab), other=other)}, {selected}
        FROM _store.{stored.name} p
            JOIN _store.results r ON r.batch = p.batch AND r.row = p.row
            JOIN _store.results o ON o.batch = p.batch AND o.row = p.other_row"""
        for lab, other, selected in (("r", "o", values), ("o", "r", reversed_values))
    )


def _differences() -> str:
    """Return the query for d, u_d and the first result's u, at the points whose pairs are not stored."""

    def unshared(result: str) -> str:
        """Return V_ii − V_ij, the variance of a result that the other one does not share."""
        transfer = f"CASE WHEN p.with_transfer THEN coalesce({result}.u_ts * {result}.u_ts, 0) ELSE 0 END"
        shared = (
            "CASE WHEN coalesce(r.common_source, '') = coalesce(o.common_source, '') "
            "THEN coalesce(r.u_common * o.u_common, 0) ELSE 0 END"
        )
        return f"({result}.u * {result}.u + {transfer} + p.u_drift * p.u_drift - {shared})"

    # The comparison is in the join so that a filter on it reaches both sides.
    return f"""
        SELECT {_KEYS.format(key_of("r"), other="o")}, r.u,
            (r.value - o.value) + (coalesce(r.value_remainder, 0) - coalesce(o.value_remainder, 0)) AS d,
            sqrt({unshared("r")} + {unshared("o")}) AS u_d
        FROM _store.plain_points p
            JOIN _store.results r ON r.batch = p.batch AND r.point_index = p.point_index
            JOIN _store.results o ON o.batch = r.batch AND o.point_index = r.point_index
                AND o.comparison = r.comparison AND o.row <> r.row"""


_D, _U_D = Sql("d"), Sql("u_d")
_EN = {"en": normalised_error(_D, _U_D)}
_COMPUTED_AGREEMENT = {
    "qdc": normal.mass_within(COVERAGE_FACTOR * Sql("u"), _D, _U_D),
    **{name: normal.half_width(level, _D, _U_D) for name, level in QDE_LEVELS.items()},
}


def _all_pairs(computed: str, values: tuple[Column, ...]) -> str:
    """Return the query for the computed pairs and the stored ones, with En."""
    names = ", ".join(column.name for column in SCENARIO + RESULT + OTHER + values)
    stored = _both_orders("d, u_d, qdc, qde68, qde95", "0 - d, u_d, qdc_reversed, qde68, qde95", PAIRS)
    return select(_EN, f"SELECT {names} FROM ({computed}) UNION ALL SELECT {names} FROM ({stored})")


BILATERAL = Table(
    "bilateral",
    "Each result against each other one at its point, in both orders. Empty if bilateral = false.",
    SCENARIO + RESULT + OTHER + _DIFFERENCE + columns(REAL, en="d / (2 u_d).") + _AGREEMENT,
    _all_pairs(select(_COMPUTED_AGREEMENT, _differences()), _DIFFERENCE + _AGREEMENT),
)
PAIR_SUMMARY = Table(
    "pair_summary",
    "En total of each pair of labs; a lab with two entries is also paired with itself. "
    "Empty if bilateral = false.",
    SCENARIO + COMPARISON + LAB + OTHER_LAB + SUMMARY_COLUMNS,
    en_totals(_all_pairs(_differences(), _DIFFERENCE), "lab, other_lab"),
)

_COVARIANCE = columns(REAL, covariance="The covariance of the two labs' corrected measurements.")
CORRECTED_PAIRS = Table(
    "corrected_pairs", "Each pair once.", SCENARIO + BATCH + ROW + OTHER_ROW + _COVARIANCE
)
CORRECTION_COVARIANCES = Table(
    "correction_covariances",
    "The correlations for a later comparison among corrected labs, in both orders. "
    "Empty if bilateral = false.",
    SCENARIO + RESULT + OTHER + _COVARIANCE,
    _both_orders("covariance", "covariance", CORRECTED_PAIRS),
)
