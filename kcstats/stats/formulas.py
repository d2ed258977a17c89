"""The formulas that arrays, frames and SQL all need, each written once.

They use arithmetic alone, so one function serves a number, a numpy array, a polars expression and a
piece of SQL (`kcstats.tables.expressions.Sql`).
"""

from typing import Any

COVERAGE_FACTOR = 2  # of En, and of every expanded uncertainty that kcstats reports
NORMAL_95 = 1.96  # times u, the half-width that holds 95 % where a fit has no distribution of its own


def normalised_error(d: Any, u_d: Any) -> Any:
    """En = d/(2·u_d), with its sign."""
    return d / (COVERAGE_FACTOR * u_d)


def min_claim(u_base: Any, u_extra: Any) -> Any:
    """2·√(u_base² + u_extra²): the smallest expanded claim that a result supports (Wright section 9)."""
    return COVERAGE_FACTOR * (u_base * u_base + u_extra * u_extra) ** 0.5
