"""What a comparison's page, figures and exports show, fetched from the tables."""

import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import polars as pl

from kcstats.report.database import Ask, Record, among, fetch_apart
from kcstats.report.wording import CONTENT_TEST, place_label
from kcstats.stats.criteria import CRITERIA, EN_TEST
from kcstats.stats.outcomes import Outcome
from kcstats.store.sql import literal
from kcstats.tables.declare import PLACE_KEY, POINT_KEY, key_of
from kcstats.tables.frames import days, natural_key
from kcstats.tables.outcomes import ASSESSED_RESULTS, min_claim_sql, statistic_sql

col = pl.col


@dataclass(frozen=True)
class Comparison:
    """Where a frame has a column `scenario`, it holds every scenario; `totals` has the first alone."""

    scenario: str  # the one that is shown
    about: pl.DataFrame
    points: pl.DataFrame
    results: pl.DataFrame  # with each criterion's statistic, outcome and smallest claim
    totals: pl.DataFrame
    corrections: pl.DataFrame
    drift: pl.DataFrame
    reproducibility: pl.DataFrame
    curves: pl.DataFrame
    membership: pl.DataFrame  # its rows of family_members
    combined: pl.DataFrame  # its rows of family_equivalence
    published: pl.DataFrame
    sources: pl.DataFrame
    problems: pl.DataFrame

    @cached_property
    def facts(self) -> Record:
        return self.about.row(0, named=True)

    @property
    def name(self) -> str:
        return str(self.facts["comparison"])

    @property
    def synthetic(self) -> bool:
        return bool(self.facts["synthetic"])

    @property
    def declared(self) -> dict[str, Any]:
        return dict(json.loads(self.facts["declared"]))

    @cached_property
    def labs(self) -> list[str]:
        return sorted(self.results["lab"].unique(), key=natural_key)

    def under(self, scenario: str) -> "Comparison":
        """The same comparison with another scenario shown."""
        return self if scenario == self.scenario else replace(self, scenario=scenario)

    def of_scenario(self, frame: pl.DataFrame) -> pl.DataFrame:
        return frame.filter(scenario=self.scenario)

    @cached_property
    def member(self) -> Record | None:
        """Its place in a family."""
        return next(self.of_scenario(self.membership).iter_rows(named=True), None)

    @cached_property
    def shown(self) -> pl.DataFrame:
        """The results of the shown scenario, by point and lab, with `place` and `who` as labels."""
        references = self.of_scenario(self.points).select("point_index", "x_ref")
        rows = self.of_scenario(self.results).join(references, on="point_index", how="left")
        firsts = rows.select("point_index", *PLACE_KEY, "nominal_unit").unique("point_index", keep="first")
        places = {row["point_index"]: place_label(row) for row in firsts.iter_rows(named=True)}
        several = (pl.len().over("point_index", "lab") > 1).any().over("lab") & (col("entry") != "")
        return rows.with_columns(
            place=col("point_index").replace_strict(places, return_dtype=pl.String),
            who=pl.when(several).then(col("lab") + " (" + col("entry") + ")").otherwise("lab"),
            assessed=col(EN_TEST.outcome_column) <= int(Outcome.INCONCLUSIVE),
            fails=col(EN_TEST.outcome_column) == int(Outcome.FAIL),
            untested=col(CONTENT_TEST.outcome_column) == int(Outcome.INCONCLUSIVE),
        ).sort("point_index", col("lab").cast(pl.Enum(self.labs)), "row")

    @cached_property
    def records(self) -> list[Record]:
        """The rows of `shown`."""
        return self.shown.rows(named=True)

    @cached_property
    def by_point(self) -> dict[int, list[Record]]:
        points: dict[int, list[Record]] = {}
        for result in self.records:
            points.setdefault(result["point_index"], []).append(result)
        return points

    @cached_property
    def references(self) -> dict[int, Record]:
        """Each point's reference value in the shown scenario."""
        return {row["point_index"]: row for row in self.of_scenario(self.points).iter_rows(named=True)}

    def most_concerning(self, budget: int, cost: Callable[[int], int] = lambda n: n) -> list[int]:
        """The points with the largest abs(En) that fit the budget, the worst first, and at least one.

        `cost` is that of a point of n results.
        """
        worst = {point: max(map(concern, results)) for point, results in self.by_point.items()}
        chosen: list[int] = []
        for point in sorted(worst, key=lambda point: -worst[point]):
            budget -= cost(len(self.by_point[point]))
            if chosen and budget < 0:
                break
            chosen.append(point)
        return chosen


def concern(result: Record) -> float:
    """abs(En), and less than any for a result that has none."""
    return -1.0 if result["en"] is None else abs(result["en"])


def _results_query(chosen: str) -> str:
    statistics = dict.fromkeys(criterion.statistic for criterion in CRITERIA)
    columns = [f"{statistic_sql(name)} AS {name}" for name in statistics]
    for criterion in CRITERIA:
        columns += [
            f"a.{criterion.outcome_column}",
            f"{min_claim_sql(criterion)} AS min_claim_{criterion.suffix}",
        ]
    return f"""
        SELECT a.scenario, {key_of("r")}, row, r.point_index, r.value, r.value_remainder, r.unit, r.u,
            r.u_base, r.dof, r.nominal_unit, r.date, r.abscissa IS NOT NULL AS has_abscissa,
            r.included AS offered, a.included, a.published, a.d, a.u_d,
            a.u_ref, a.u_x_used, a.u_ts_used, {", ".join(columns)}
        FROM {ASSESSED_RESULTS} WHERE {chosen} ORDER BY row"""


def _with_drift_correction(results: pl.DataFrame, drift: pl.DataFrame) -> pl.DataFrame:
    """Add what linear drift added to each value before it was compared with x_ref."""
    keys = ["scenario", *PLACE_KEY]
    correction = col("slope") * (days(col("mean_date")) - days(col("date")))
    return (
        results.join(drift.select(*keys, "slope", "mean_date"), on=keys, how="left", maintain_order="left")
        .with_columns(drift_correction=pl.when(col("d").is_not_null()).then(correction))
        .drop("slope", "mean_date")
    )


def fetch(ask: Ask, names: Sequence[str], scenario: str) -> Iterator[Comparison]:
    """These comparisons, in this order."""
    theirs = f"comparison {among(names)}"
    headline = f"{theirs} AND scenario = {literal(scenario)}"
    queries = {
        "about": f"FROM comparisons WHERE {theirs}",
        "points": f"FROM _store.reference_values WHERE {theirs} ORDER BY point_index",
        "results": _results_query(theirs),
        "totals": f"FROM lab_summary WHERE {headline} AND level IN ('all', 'point') ORDER BY ALL",
        "corrections": f"FROM corrections WHERE {headline}",
        "drift": f"FROM drift WHERE {theirs}",
        "reproducibility": f"FROM reproducibility WHERE {theirs} ORDER BY ALL",
        "curves": f"FROM curves WHERE {theirs} ORDER BY artefact, condition, abscissa",
        "membership": f"FROM family_members WHERE {theirs}",
        "combined": f"FROM family_equivalence WHERE {theirs}",
        "published": f"FROM published_references WHERE {theirs}",
        "sources": f"""
            FROM (SELECT unnest(comparisons) AS comparison, path, sha256 FROM sources)
            WHERE {theirs} ORDER BY path""",
        "problems": f"FROM problems WHERE {theirs} AND severity = 'warning' ORDER BY ALL",
    }
    for frames in fetch_apart(ask, queries, "comparison", names):
        frames["results"] = _with_drift_correction(frames["results"], frames["drift"])
        yield Comparison(scenario, **frames)


def fetch_pairs(ask: Ask, scenario: str, points: Mapping[str, pl.DataFrame]) -> dict[str, pl.DataFrame]:
    """By comparison, the rows of `bilateral` at the points with these keys. The view computes no others."""
    keys = ["\n".join(key) for some in points.values() for key in some.iter_rows()]
    point = ", ".join(POINT_KEY)
    query = f"""
        SELECT {point}, lab, entry, other_lab, other_entry, d, u_d, en, qde95, qdc FROM bilateral
        WHERE comparison {among(points)} AND scenario = {literal(scenario)}
            AND list_contains([{", ".join(map(literal, keys))}], concat_ws(chr(10), {point}))"""
    parts = fetch_apart(ask, {"pairs": query}, "comparison", list(points))
    return {name: frames["pairs"] for name, frames in zip(points, parts, strict=True)}
