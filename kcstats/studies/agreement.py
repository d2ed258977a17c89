"""On any archive: how often criteria and scenarios disagree, and what risk A's passes carry."""

from collections.abc import Iterator
from itertools import combinations, pairwise
from typing import Any

import numpy as np

from kcstats.stats.criteria import CRITERIA, EN_TEST
from kcstats.stats.outcomes import Outcome
from kcstats.stats.points import Ints
from kcstats.store.sql import Connection
from kcstats.studies.truth import CMC_OUTCOMES, OUTCOMES
from kcstats.tables import studies
from kcstats.tables.frames import Frames, from_rows
from kcstats.tables.outcomes import ASSESSED_RESULTS, statistic_sql

_VERDICTS = {
    "result": f"SELECT {OUTCOMES} FROM _store.assessments WHERE scenario = $1 ORDER BY batch, row",
    "cmc": f"SELECT {OUTCOMES} FROM ({CMC_OUTCOMES}) WHERE scenario = $1 ORDER BY cmc_id",
}
_RISKS = {
    "result": f"""SELECT 1 - {statistic_sql("p_conformance")} FROM {ASSESSED_RESULTS}
        WHERE scenario = $1 AND {EN_TEST.outcome_column} = {Outcome.PASS.value}""",
    "cmc": f"""SELECT consumer_risk FROM cmc_verdicts
        WHERE scenario = $1 AND criterion = '{EN_TEST.name}' AND verdict = 'pass'""",
}
_RISK_EDGES = [0, 0.01, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1]


def compute(connection: Connection) -> Frames:
    """The tables of the study."""
    scenarios = [
        name for (name,) in connection.execute("SELECT scenario FROM scenarios ORDER BY position").fetchall()
    ]
    return {
        studies.AGREEMENT.name: from_rows(studies.AGREEMENT, _disagreements(connection, scenarios)),
        studies.CONSUMER_RISK.name: from_rows(studies.CONSUMER_RISK, _risks(connection, scenarios)),
    }


def _compare(one: Ints, other: Ints) -> dict[str, Any]:
    both = np.maximum(one, other) <= Outcome.INCONCLUSIVE
    n, n_differ = int(both.sum()), int((both & (one != other)).sum())
    return {
        "n": n,
        "n_differ": n_differ,
        "n_opposed": int((one + other == Outcome.PASS + Outcome.FAIL).sum()),
        "share": n_differ / n if n else None,
    }


def _disagreements(connection: Connection, scenarios: list[str]) -> Iterator[dict[str, Any]]:
    names = [criterion.name for criterion in CRITERIA]
    for subject, query in _VERDICTS.items():
        verdicts = {
            (scenario, name): column.to_numpy()
            for scenario in scenarios
            for name, column in zip(names, connection.sql(query, params=[scenario]).pl(), strict=True)
        }
        if not len(verdicts[scenarios[0], EN_TEST.name]):
            continue
        for scenario in scenarios:
            for one, other in combinations(names, 2):
                key = {
                    "subject": subject,
                    "compared": "criteria",
                    "within": scenario,
                    "one": one,
                    "other": other,
                }
                yield key | _compare(verdicts[scenario, one], verdicts[scenario, other])
        for name in names:
            for one, other in combinations(scenarios, 2):
                key = {
                    "subject": subject,
                    "compared": "scenarios",
                    "within": name,
                    "one": one,
                    "other": other,
                }
                yield key | _compare(verdicts[one, name], verdicts[other, name])


def _risks(connection: Connection, scenarios: list[str]) -> Iterator[dict[str, Any]]:
    for subject, query in _RISKS.items():
        for scenario in scenarios:
            risks = connection.sql(query, params=[scenario]).pl().to_series().drop_nulls().to_numpy()
            if len(risks):
                for (low, high), n in zip(
                    pairwise(_RISK_EDGES), np.histogram(risks, _RISK_EDGES)[0].tolist(), strict=True
                ):
                    yield {
                        "scenario": scenario,
                        "subject": subject,
                        "risk_from": low,
                        "risk_to": high,
                        "n": n,
                        "share": n / len(risks),
                    }
