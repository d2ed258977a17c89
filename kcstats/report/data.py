"""What a comparison's page, figures and workbook show, fetched from the tables."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import polars as pl

from kcstats.base.errors import InputError, nearest
from kcstats.stats.criteria import CRITERIA
from kcstats.store.sql import Connection, literal
from kcstats.tables.declare import POINT_KEY, RESULT_KEY
from kcstats.tables.frames import days, natural_key

Ask = Callable[[str], pl.DataFrame]
PLACE = POINT_KEY[1:]
col = pl.col


def asking(connection: Connection) -> Ask:
    return lambda query: connection.sql(query).pl()


def among(names: Iterable[str]) -> str:
    return f"IN ({', '.join(map(literal, names)) or 'NULL'})"


def scenario_names(ask: Ask) -> list[str]:
    return ask("SELECT scenario FROM scenarios ORDER BY position").to_series().to_list()


def published_names(ask: Ask, wanted: Sequence[str] | None = None) -> list[str]:
    """The wanted comparisons, or all published ones."""
    status = dict(ask("SELECT comparison, status FROM comparisons").iter_rows())
    for name in wanted or ():
        if name not in status:
            raise InputError(f"There is no comparison '{name}'. {nearest(name, sorted(status))}")
        if status[name] == "refused":
            raise InputError(f"The comparison '{name}' was refused. `kcstats query problems` says why.")
    return sorted(
        {name for name in (status if wanted is None else wanted) if status[name] == "published"},
        key=natural_key,
    )


def place_label(row: dict[str, Any]) -> str:
    """Such as 'turbine, 10 bar, 65 m³/h'."""
    point = row["point"]
    if row.get("nominal_unit") and point.lstrip("-").replace(".", "", 1).isdigit():
        point += f" {row['nominal_unit']}"
    return ", ".join(part for part in (row["artefact"], row["condition"], point) if part)


@dataclass(frozen=True)
class Comparison:
    about: pl.DataFrame
    points: pl.DataFrame  # reference values, in every scenario
    results: pl.DataFrame  # with their statistics and a verdict per criterion, in every scenario
    totals: pl.DataFrame
    pairs: pl.DataFrame
    corrections: pl.DataFrame
    drift: pl.DataFrame
    reproducibility: pl.DataFrame
    published: pl.DataFrame
    sources: pl.DataFrame
    problems: pl.DataFrame
    scenario: str

    @property
    def name(self) -> str:
        return str(self.about["comparison"][0])

    @property
    def synthetic(self) -> bool:
        return bool(self.about["synthetic"][0])

    @cached_property
    def labs(self) -> list[str]:
        return sorted(self.results["lab"].unique(), key=natural_key)

    @cached_property
    def shown(self) -> pl.DataFrame:
        """The results of the headline scenario, by point and lab, with `place` and `who` as labels.

        `drift_correction` is what linear drift added to the value before it was compared with `x_ref`.
        """
        references = self.points.filter(scenario=self.scenario).select("point_index", "x_ref")
        correction = col("slope") * (days(col("mean_date")) - days(col("date")))
        rows = (
            self.results.filter(scenario=self.scenario)
            .join(references, on="point_index", how="left")
            .join(self.drift.select(*PLACE, "slope", "mean_date"), on=PLACE, how="left")
            .with_columns(drift_correction=pl.when(col("d").is_not_null()).then(correction))
        )
        firsts = rows.unique("point_index", keep="first")
        places = {
            row["point_index"]: place_label(row)
            for row in firsts.select("point_index", *PLACE, "nominal_unit").iter_rows(named=True)
        }
        several = (pl.len().over("point_index", "lab") > 1).any().over("lab") & (col("entry") != "")
        return rows.with_columns(
            place=col("point_index").replace_strict(places, return_dtype=pl.String),
            who=pl.when(several).then(col("lab") + " (" + col("entry") + ")").otherwise("lab"),
        ).sort("point_index", col("lab").cast(pl.Enum(self.labs)), "row")

    def by_concern(self) -> list[int]:
        """The points, from the one with the largest abs(En) down."""
        worst = self.shown.group_by("point_index").agg(col("en").abs().max().fill_null(-1))
        return worst.sort("en", "point_index", descending=[True, False])["point_index"].to_list()

    def most_concerning(self, budget: int, cost: Callable[[int], int]) -> list[int]:
        """As many of them as fit the budget, and at least one. `cost` is that of a point of n results."""
        sizes = dict(self.shown.group_by("point_index").len().iter_rows())
        chosen: list[int] = []
        for point in self.by_concern():
            budget -= cost(sizes[point])
            if chosen and budget < 0:
                break
            chosen.append(point)
        return chosen


def fetch(ask: Ask, names: Sequence[str], scenario: str, *, pairs: bool = True) -> Iterator[Comparison]:
    """One set of queries serves many comparisons, since each query has a fixed cost."""
    theirs = f"comparison {among(names)}"
    headline = f"{theirs} AND scenario = {literal(scenario)}"
    key = ", ".join(RESULT_KEY)
    by_criterion = ", ".join(
        f"least(a.outcome_{c.suffix}, 3) AS outcome_{c.suffix}, "
        f"2 * sqrt(pow(r.u_base, 2) + pow(a.u_extra_{c.suffix}, 2)) AS min_claim_{c.suffix}"
        for c in CRITERIA
    )
    queries = {
        "about": f"FROM comparisons WHERE {theirs}",
        "points": f"FROM _store.reference_values WHERE {theirs} ORDER BY point_index",
        "results": f"""
            SELECT scenario, {key}, row, point_index, value, unit, u, u_base, u_repeat, u_ts,
                nominal_unit, date, a.included, weight, d, u_d, d / nullif(2 * u_d, 0) AS en, u_ref, u_x_used,
                u_ts_used / u_base AS ratio, power_loss, p_content, p_conformance, qdc,
                outcome_a AS why, {by_criterion}
            FROM _store.assessments a JOIN _store.results r USING (batch, row) WHERE {theirs} ORDER BY row""",
        "totals": f"FROM lab_summary WHERE {headline} AND level IN ('all', 'point') ORDER BY ALL",
        "pairs": f"FROM bilateral WHERE {headline if pairs else 'false'}",
        "corrections": f"FROM corrections WHERE {headline}",
        "drift": f"FROM drift WHERE {headline}",
        "reproducibility": f"FROM reproducibility WHERE {theirs} ORDER BY ALL",
        "published": f"FROM published_references WHERE {theirs}",
        "sources": (
            "FROM (SELECT unnest(comparisons) AS comparison, path, sha256 FROM sources) WHERE "
            f"{theirs} ORDER BY path"
        ),
        "problems": f"FROM problems WHERE {theirs} AND severity = 'warning' ORDER BY ALL",
    }
    frames = {name: ask(query) for name, query in queries.items()}
    parts = {name: frame.partition_by("comparison", as_dict=True) for name, frame in frames.items()}
    for name in names:
        own = (
            parts[field.name].get((name,), frames[field.name].clear()) for field in fields(Comparison)[:-1]
        )
        yield Comparison(**dict(zip(queries, own, strict=True)), scenario=scenario)
