"""Fetch what the reports show about a comparison, and give its rows their types."""

import json
from collections.abc import Container, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from kcstats.report.audit import FIGURES
from kcstats.report.comparison.degrees import LabEquivalence, abs_en, degrees_query
from kcstats.report.database import Ask, among, at_points, columns_of, fetch_for_each, grouped, rows_of
from kcstats.report.wording import CONTENT_TEST, AtPoint
from kcstats.stats.consensus.tree import LEAVES
from kcstats.stats.criteria import CRITERIA, EN_TEST, Criterion
from kcstats.stats.outcomes import Outcome
from kcstats.store.sql import literal
from kcstats.tables.declare import PLACE_KEY, POINT_KEY, RESULT_KEY, key_of
from kcstats.tables.frames import days, natural_key
from kcstats.tables.inputs import CURRENT
from kcstats.tables.outcomes import ASSESSED_RESULTS, min_claim_sql, statistic_sql

col = pl.col
_VERDICT_OF_CODE = {int(outcome): outcome.verdict for outcome in Outcome}


@dataclass(frozen=True)
class About:
    """A row of the table `comparisons`."""

    comparison: str
    title: str | None
    declared: str
    synthetic: bool
    anonymous: bool
    n_labs: int
    n_points: int
    n_results: int


@dataclass(frozen=True, slots=True)  # without slots, each result would take three times the memory
class Result(AtPoint):
    """A result with its assessment in one scenario."""

    scenario: str
    row: int  # identifies the result in all scenarios
    point_index: int
    lab: str
    entry: str
    lab_label: str  # the lab, and the entry if the lab has several at a point
    date: str | None
    year: int | None
    standing: str
    value: float
    value_remainder: float | None  # the typed digits that do not fit into `value`
    unit: str | None
    u: float
    u_base: float
    dof: float | None
    has_abscissa: bool
    included_in_input: bool
    included: bool
    linked: bool  # whether its reference value comes from a link
    links: bool  # whether it carries the parent's reference value over to its comparison
    published: bool  # whether the input gave a finished degree of equivalence
    drift_correction: float | None
    d: float | None
    u_d: float | None
    en: float | None
    u_ref: float | None
    u_x_used: float | None
    u_ts_used: float | None
    ratio: float | None
    outcomes: dict[str, int]  # by the name of the criterion

    def verdict(self, criterion: Criterion) -> str:
        """Return the verdict on the result under a criterion."""
        return _VERDICT_OF_CODE[self.outcomes[criterion.name]]

    def outcome(self, criterion: Criterion) -> Outcome:
        """Return the verdict under a criterion, or the reason why there is none."""
        return Outcome(self.outcomes[criterion.name])

    @property
    def is_current(self) -> bool:
        """Whether the result is not withdrawn, superseded or outdated."""
        return self.standing == CURRENT

    @property
    def assessed(self) -> bool:
        """Whether the result has a verdict under criterion A."""
        return self.verdict(EN_TEST) != "not_assessed"

    @property
    def fails(self) -> bool:
        """Whether the result disagrees with the reference value."""
        return self.verdict(EN_TEST) == "fail"

    @property
    def untested(self) -> bool:
        """Whether the result agrees, but was not really tested."""
        return self.verdict(CONTENT_TEST) == "inconclusive"

    @property
    def left_out(self) -> bool:
        """Whether kcstats computed the reference value from the other results, without this one."""
        return not (self.included or self.published or self.linked)

    @property
    def corrected_value(self) -> float:
        """The value after the correction for linear drift, as it was compared with the reference value."""
        return self.value + (self.drift_correction or 0)


@dataclass(frozen=True)
class Reference:
    """A row of the table `reference_values`."""

    scenario: str
    comparison: str
    artefact: str
    condition: str
    point: str
    point_index: int
    method: str
    n_results: int
    n_included: int
    x_ref: float | None
    u_ref: float | None
    tau: float | None
    chi2: float | None
    p_value: float | None
    birge_ratio: float | None
    consistent: bool | None
    p_normal: float | None
    p_symmetry: float | None
    reason: str | None
    options_used: str | None  # as JSON; None in a workspace that has not been run since it was upgraded


@dataclass(frozen=True)
class Link:
    """A row of the table `family_members`."""

    family: str
    comparison: str
    parent: str | None
    link_scale: str | None
    linking_labs: list[str] | None
    n_linked: int | None
    reason: str | None


@dataclass(frozen=True)
class Estimate:
    """A row of the table `link_estimates`: an artefact's value according to one linking lab."""

    artefact: str
    condition: str
    point: str
    lab: str
    entry: str
    value: float | None
    parent_d: float | None
    estimate: float | None
    u_estimate: float | None
    weight: float | None
    unit: str | None
    parent_unit: str | None


@dataclass(frozen=True)
class Pair:
    """A row of the table `bilateral`: one result against another at the same point."""

    artefact: str
    condition: str
    point: str
    lab: str
    entry: str
    other_lab: str
    other_entry: str
    d: float | None
    u_d: float | None
    en: float | None
    qde95: float | None
    qdc: float | None


@dataclass(frozen=True)
class BilateralArray:
    """All pairs at one point. `pairs[i][j]` is result i against result j, or None on the diagonal."""

    point_label: str
    unit: str | None
    labs: list[str]
    pairs: list[list[Pair | None]]


@dataclass(frozen=True)
class SourceFile:
    """An input file of the comparison."""

    path: str
    sha256: str | None


def verdict_code(criterion: Criterion) -> pl.Expr:
    """Return the place of a result's verdict in `VERDICTS`, for the rows of `Comparison.verdict_frame`."""
    return col("outcomes").struct.field(criterion.name).clip(upper_bound=int(Outcome.NOT_FINITE))


def lab_labels(point: Sequence[str]) -> pl.Expr:
    """Return each result's lab, with its entry if the lab has several at a point with these key columns."""
    has_several_entries = (pl.len().over(*point, "lab") > 1).any().over("lab")
    with_entry = col("lab") + " (" + col("entry") + ")"
    return pl.when(has_several_entries & (col("entry") != "")).then(with_entry).otherwise("lab")


@dataclass(frozen=True)
class Comparison:
    """A comparison as the reports show it.

    The frames hold the rows as they come from the database. Those with a column `scenario` hold all
    scenarios, except those whose query in `fetch_comparisons` names the one that is fetched. To save memory,
    `result_frame` holds only that one and those that have figures of their own. `verdict_frame` has En and
    the outcomes of all. The properties give typed rows for the scenario that is shown.
    """

    scenario: str
    about_frame: pl.DataFrame
    reference_frame: pl.DataFrame
    result_frame: pl.DataFrame
    verdict_frame: pl.DataFrame
    link_frame: pl.DataFrame
    linked_points: pl.DataFrame
    estimate_frame: pl.DataFrame
    degree_frame: pl.DataFrame
    readings: pl.DataFrame
    calibrations: pl.DataFrame
    en_totals: pl.DataFrame
    corrections: pl.DataFrame
    drift: pl.DataFrame
    reproducibility: pl.DataFrame
    curves: pl.DataFrame
    published_figures: pl.DataFrame
    curve_coefficients: pl.DataFrame
    threshold_frame: pl.DataFrame
    sources: pl.DataFrame
    warnings: pl.DataFrame

    def under(self, scenario: str) -> "Comparison":
        """Return the same comparison with another scenario shown."""
        return self if scenario == self.scenario else replace(self, scenario=scenario)

    @cached_property
    def current(self) -> "Comparison":
        """The comparison with only its current results. If it has none, it keeps them all."""
        results = self.result_frame.filter(standing=CURRENT)
        return replace(self, result_frame=results) if 0 < results.height < self.result_frame.height else self

    def of_scenario(self, frame: pl.DataFrame) -> pl.DataFrame:
        """Return the rows of one of the frames that belong to the scenario that is shown."""
        return frame.filter(scenario=self.scenario)

    @cached_property
    def about(self) -> About:
        """The title, the size and the manifest of the comparison."""
        return rows_of(self.about_frame, About)[0]

    @property
    def name(self) -> str:
        """The name of the comparison."""
        return self.about.comparison

    @property
    def synthetic(self) -> bool:
        """Whether the data are invented or simulated."""
        return self.about.synthetic

    @property
    def declared(self) -> dict[str, Any]:
        """The options that the manifest declares."""
        return dict(json.loads(self.about.declared))

    @property
    def own_thresholds(self) -> dict[str, float]:
        """The thresholds of the manifest that hold in the scenario. They replace those of the run."""
        return dict(self.of_scenario(self.threshold_frame).select("name", "value").iter_rows())

    @cached_property
    def labs(self) -> list[str]:
        """The labs, sorted by name."""
        return sorted(self.result_frame["lab"].unique(), key=natural_key)

    @cached_property
    def link(self) -> Link | None:
        """The comparison's place in a family, if it has one."""
        links = rows_of(self.of_scenario(self.link_frame), Link)
        return links[0] if links else None

    @cached_property
    def results(self) -> list[Result]:
        """The results, sorted by point and lab."""
        lab_at_point = pl.struct(*PLACE_KEY, "lab")
        linking = self.estimate_frame.select(lab_at_point).to_series().implode()
        frame = (
            self.of_scenario(self.result_frame)
            .drop("statistics", "min_claims")
            .with_columns(
                links=col("linked") & col("included") & lab_at_point.is_in(linking),
                lab_label=lab_labels(["point_index"]),
                # Only some of a point's rows may state the unit of its set point.
                nominal_unit=col("nominal_unit").max().over("point_index"),
            )
        )
        return rows_of(frame.sort("point_index", col("lab").cast(pl.Enum(self.labs)), "row"), Result)

    @cached_property
    def by_point(self) -> dict[int, list[Result]]:
        """The results of each point, by `point_index`."""
        return grouped(self.results, lambda result: result.point_index)

    @cached_property
    def by_point_name(self) -> dict[tuple[str, str, str], list[Result]]:
        """The results of each point, by artefact, condition and set point."""
        return grouped(self.results, lambda result: result.point_key)

    @cached_property
    def references(self) -> dict[int, Reference]:
        """The reference value of each point, by `point_index`."""
        return {row.point_index: row for row in rows_of(self.of_scenario(self.reference_frame), Reference)}

    @cached_property
    def is_published(self) -> bool:
        """Whether the input holds finished degrees of equivalence in place of measured values."""
        return any(result.published for result in self.results)

    @cached_property
    def en_total(self) -> dict[str, float]:
        """The En total of each lab that has an assessed result."""
        return dict(self.en_totals.filter(level="all").select("lab", "en_total").iter_rows())

    @cached_property
    def lab_equivalences(self) -> list[LabEquivalence]:
        """One degree of equivalence for each lab and point, if that says more than the results do."""
        has_entries = any(result.lab_label != result.lab for result in self.results)
        if not (self.link or has_entries):
            return []
        rows = rows_of(self.degree_frame, LabEquivalence)
        return sorted(rows, key=lambda row: (natural_key(row.point_label), natural_key(row.lab)))

    @cached_property
    def estimates(self) -> dict[tuple[str, str, str], list[Estimate]]:
        """The estimates of the linking labs, by artefact, condition and set point."""
        rows = sorted(
            rows_of(self.estimate_frame, Estimate), key=lambda row: natural_key(row.lab + row.entry)
        )
        return grouped(rows, lambda row: (row.artefact, row.condition, row.point))

    @property
    def joins_loops(self) -> bool:
        """Whether the comparison's loops were fitted jointly before it was linked."""
        return self.linked_points["regional_x_ref"].is_not_null().any()

    @cached_property
    def pilot_of_star(self) -> str | None:
        """The lab against which the readings of a star or of petals were reduced, or None."""
        return next(iter(self.readings.filter("is_pilot")["lab"]), None)

    @cached_property
    def depending_on_scenario(self) -> list[int]:
        """The `row` of each result that has a verdict that is not the same in all scenarios."""
        by_row = self.verdict_frame.group_by("row").agg(
            verdict_code(criterion).min() < verdict_code(criterion).max() for criterion in CRITERIA
        )
        return by_row.filter(pl.any_horizontal(pl.exclude("row")))["row"].to_list()

    @cached_property
    def worst_points(self) -> list[int]:
        """The `point_index` of every point, beginning with the point that has the largest |En|."""
        return sorted(self.by_point, key=lambda index: -max(map(abs_en, self.by_point[index])))

    def first_results(self, point_keys: Container[tuple[str, str, str]], most: int | None) -> list[Result]:
        """Return the first result of each of these points. Of more than `most`, take the worst points."""
        points = [index for index in self.worst_points if self.by_point[index][0].point_key in point_keys]
        return [self.by_point[index][0] for index in sorted(points[:most])]

    def worst_points_within(self, most_results: int) -> list[int]:
        """Return as many of the worst points as have at most this many results, and at least one point."""
        n_results = np.cumsum([len(self.by_point[index]) for index in self.worst_points])
        n_fitting = int(np.count_nonzero(n_results <= most_results))
        return self.worst_points[: max(n_fitting, 1)]

    def bilateral_arrays(self, pairs: pl.DataFrame) -> Iterator[BilateralArray]:
        """Yield the array of each point that has rows in `pairs`, which comes from `fetch_pairs`."""
        pairs_by_point = pairs.partition_by(PLACE_KEY, as_dict=True)
        for name, results in self.by_point_name.items():
            if name not in pairs_by_point:
                continue
            rows = rows_of(pairs_by_point[name], Pair)
            found = {(pair.lab, pair.entry, pair.other_lab, pair.other_entry): pair for pair in rows}
            array = []
            for one in results:
                array.append([found.get((one.lab, one.entry, other.lab, other.entry)) for other in results])
            labs = [result.lab_label for result in results]
            yield BilateralArray(results[0].point_label, results[0].unit, labs, array)


def _en_and_outcomes() -> str:
    """Return the SQL for a result's En, and for its outcome under each criterion that is in use."""
    outcomes = ", ".join(f"{literal(each.name)}: a.{each.outcome_column}" for each in CRITERIA)
    return f"{statistic_sql('en')} AS en, {{{outcomes}}} AS outcomes"


def _results_query(chosen: str, scenario: str) -> str:
    statistics = ", ".join(f"{literal(each.name)}: {statistic_sql(each.statistic)}" for each in CRITERIA)
    min_claims = ", ".join(f"{literal(each.name)}: {min_claim_sql(each)}" for each in CRITERIA)
    with_figures = f"""
        SELECT scenario FROM reference_values WHERE {chosen} AND method {among([*LEAVES, "curve"])}"""
    return f"""
        SELECT a.scenario, {key_of("r")}, row, r.point_index, r.value, r.value_remainder, r.unit, r.u,
            r.u_base, r.dof, r.nominal_unit, r.date, r.year, r.abscissa IS NOT NULL AS has_abscissa,
            r.standing, r.included AS included_in_input, a.included, linked,
            a.published, a.d, a.u_d, a.u_ref, a.u_x_used, a.u_ts_used, {statistic_sql("ratio")} AS ratio,
            {_en_and_outcomes()}, {{{statistics}}} AS statistics, {{{min_claims}}} AS min_claims
        FROM {ASSESSED_RESULTS} JOIN (
            SELECT scenario, batch, point_index, method = 'linked' AS linked FROM _store.reference_values
            WHERE {chosen} AND (scenario = {literal(scenario)} OR scenario IN ({with_figures}))
        ) USING (scenario, batch, point_index)
        WHERE {chosen}"""


def _with_drift_correction(results: pl.DataFrame, drift: pl.DataFrame) -> pl.DataFrame:
    """Return the results with what linear drift added to each value: slope · (mean date − date)."""
    if drift.is_empty():  # the join would copy all the results
        return results.with_columns(drift_correction=pl.lit(None, pl.Float64))
    keys = ["scenario", *PLACE_KEY]
    correction = col("slope") * (days(col("mean_date")) - days(col("date")))
    return (
        results.join(drift.select(*keys, "slope", "mean_date"), on=keys, how="left", maintain_order="left")
        .with_columns(drift_correction=pl.when(col("d").is_not_null()).then(correction))
        .drop("slope", "mean_date")
    )


def fetch_comparisons(ask: Ask, names: Sequence[str], scenario: str) -> Iterator[Comparison]:
    """Yield these comparisons, in this order."""
    chosen = f"comparison {among(names)}"
    in_scenario = f"{chosen} AND scenario = {literal(scenario)}"
    queries = {
        "about_frame": f"SELECT {columns_of(About)} FROM comparisons WHERE {chosen}",
        "reference_frame": f"""
            SELECT {columns_of(Reference)}, reason_data FROM _store.reference_values
            WHERE {chosen} ORDER BY point_index""",
        "result_frame": _results_query(chosen, scenario),
        "verdict_frame": f"""
            SELECT comparison, scenario, row, {_en_and_outcomes()} FROM {ASSESSED_RESULTS} WHERE {chosen}""",
        "link_frame": f"""
            SELECT scenario, {columns_of(Link)}, reason_data FROM _store.family_members WHERE {chosen}""",
        "linked_points": f"FROM linked_points WHERE {in_scenario}",
        "estimate_frame": f"FROM link_estimates WHERE {in_scenario}",
        "degree_frame": degrees_query(chosen, scenario),
        "readings": f"""
            SELECT {", ".join(RESULT_KEY)}, date, value, unit, u, u_base, u_ts, is_pilot, used, pilot_mean,
                difference, coalesce(lower(trim(status)) = 'withdrawn', false) AS withdrawn
            FROM readings WHERE {chosen} ORDER BY date, source, source_row""",
        "calibrations": f"""
            SELECT {", ".join(POINT_KEY)}, date, value FROM calibrations WHERE {chosen}
            ORDER BY date, source, source_row""",
        "en_totals": f"FROM lab_summary WHERE {in_scenario} AND level IN ('all', 'point') ORDER BY ALL",
        "corrections": f"FROM corrections WHERE {in_scenario}",
        "drift": f"FROM drift WHERE {chosen}",
        "reproducibility": f"FROM reproducibility WHERE {chosen} ORDER BY ALL",
        "curves": f"FROM curves WHERE {chosen} ORDER BY artefact, condition, abscissa",
        "threshold_frame": f"FROM comparison_thresholds WHERE {chosen}",
        "published_figures": f"FROM {FIGURES} WHERE {chosen}",
        "curve_coefficients": f"FROM curve_coefficients WHERE {in_scenario} ORDER BY ALL",
        "sources": f"""
            FROM (SELECT unnest(comparisons) AS comparison, path, sha256 FROM sources)
            WHERE {chosen} ORDER BY path""",
        "warnings": f"FROM problems WHERE {chosen} AND severity = 'warning' ORDER BY ALL",
    }
    for frames in fetch_for_each(ask, queries, "comparison", names):
        frames["result_frame"] = _with_drift_correction(frames["result_frame"], frames["drift"])
        yield Comparison(scenario, **frames)


def pairs_query(points: str, scenario: str) -> str:
    """Return the query for rows of `Pair` at the points that the condition `points` selects."""
    return f"""
        SELECT comparison, {columns_of(Pair)} FROM bilateral
        WHERE {points} AND scenario = {literal(scenario)}"""


def fetch_pairs(ask: Ask, scenario: str, points: Mapping[str, pl.DataFrame]) -> dict[str, pl.DataFrame]:
    """Return, for each comparison, the rows of `bilateral` at the points with these keys.

    The view computes pairs on demand, so asking for few points is much faster than asking for all.
    """
    query = pairs_query(at_points(pl.concat(points.values())), scenario)
    parts = fetch_for_each(ask, {"pairs": query}, "comparison", list(points))
    return {name: frames["pairs"] for name, frames in zip(points, parts, strict=True)}
