"""The formulas that numpy, polars and SQL all need, each written once.

They use only arithmetic. So one function works on a number, a numpy array, a polars expression and a piece
of SQL (`kcstats.tables.expressions.Sql`).
"""

from typing import Any

COVERAGE_FACTOR = 2  # The k of En, and of every expanded uncertainty that kcstats reports.
NORMAL_95 = 1.96  # This many u hold 95 %, where a fit has no distribution of its own.


def normalised_error(d: Any, u_d: Any) -> Any:
    """Return En = d/(2·u_d), with its sign."""
    return d / (COVERAGE_FACTOR * u_d)


def min_claim(u_base: Any, u_extra: Any) -> Any:
    """Return 2·√(u_base² + u_extra²), the smallest claim that a result supports (Wright, section 9)."""
    return COVERAGE_FACTOR * (u_base * u_base + u_extra * u_extra) ** 0.5
