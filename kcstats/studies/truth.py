"""The results and claims of a simulated archive, each with whether it is flawed."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import polars as pl

from kcstats.base.errors import InputError
from kcstats.stats.criteria import CRITERIA
from kcstats.stats.outcomes import VERDICTS
from kcstats.store.sql import Connection
from kcstats.tables.claims import STANDING_EVIDENCE
from kcstats.tables.outcomes import ASSESSED_RESULTS, statistic_sql

_FLAWED = "(t.bias <> 0 OR t.true_u > r.u * (1 + 1e-6))"
_WITH_TRUTH = f"""
    {ASSESSED_RESULTS} JOIN _store.true_values t USING (batch, row)
    JOIN _store.reference_values p USING (scenario, batch, point_index)"""
_RATIO = statistic_sql("ratio")
_SIZES = ", ".join(f"{abs(statistic_sql(c.statistic))} AS size_{c.suffix}" for c in CRITERIA)
_CODE = f"list_position({list(VERDICTS)}, verdict) - 1"
_CODES = ", ".join(f"min({_CODE}) FILTER (criterion = '{c.name}') AS {c.outcome_column}" for c in CRITERIA)

OUTCOMES = ", ".join(c.outcome_column for c in CRITERIA)
CMC_OUTCOMES = f"SELECT scenario, cmc_id, {_CODES} FROM cmc_verdicts GROUP BY ALL"
RESULTS = f"""
    SELECT r.comparison, {_FLAWED} AS flawed, {_RATIO} AS ratio, p.n_results AS labs, {_SIZES}, {OUTCOMES}
    FROM {_WITH_TRUTH} WHERE scenario = $1"""
CMCS = f"""
    SELECT * FROM ({CMC_OUTCOMES}) JOIN (
        SELECT scenario, cmc_id, min(r.comparison) AS comparison, bool_or({_FLAWED}) AS flawed,
            max({_RATIO}) AS ratio, max(p.n_results) AS labs
        FROM {_WITH_TRUTH} JOIN ({STANDING_EVIDENCE}) USING (scenario, batch, row)
        WHERE scenario = $1 GROUP BY ALL
    ) USING (scenario, cmc_id)"""


@dataclass(frozen=True)
class Cases:
    """The results or the claims of one scenario."""

    scenario: dict[str, Any]  # its row of `scenarios`
    arrays: dict[str, Any]  # the query's columns, with `comparison` as a number


def cases_by_scenario(connection: Connection, query: str) -> Iterator[Cases]:
    """The answer to `RESULTS` or `CMCS` in each scenario that has any."""
    if not connection.execute("SELECT count(*) FROM _store.true_values").fetchall()[0][0]:
        raise InputError(
            "This study needs the truth of a simulated archive. "
            "Make one with `kcstats simulate DIR`, and run it."
        )
    for scenario in connection.sql("FROM scenarios ORDER BY position").pl().iter_rows(named=True):
        frame = connection.sql(query, params=[scenario["scenario"]]).pl()
        frame = frame.with_columns(pl.col("comparison").rank("dense").cast(pl.Int64))
        if frame.height:
            yield Cases(scenario, {column.name: column.to_numpy() for column in frame})
