"""Give each lab one degree of equivalence D at each point, as a pilot submits it to the KCDB.

The reports, the sheet KCDB and the graph of equivalence all take D from here, so they always agree.
Only results whose standing is current count.

- In a family, D is that of the table `family_equivalence`, which combines a lab's artefacts and entries.
- Elsewhere, D is the d of the lab's assessed result.
- If the lab has several entries there, D is the mean of those that the input includes, or of all if it
  includes none. The weights g are in proportion to 1/u_x². Nothing says how much the entries are correlated,
  so u_d = Σ g·u_d. No correlation could make it larger.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol, TypeVar

import numpy as np

from kcstats.quantities import units
from kcstats.report.listings import Cell, Cells, Listing, fixed, listing, remark, with_expanded
from kcstats.report.markup import PageLinks
from kcstats.report.wording import AtPoint, joined
from kcstats.stats.criteria import EN_TEST, meets
from kcstats.stats.formulas import normalised_error
from kcstats.stats.outcomes import Outcome
from kcstats.store.sql import literal
from kcstats.tables.expressions import Sql
from kcstats.tables.inputs import CURRENT
from kcstats.tables.outcomes import ASSESSED_RESULTS, manifest_threshold_join, relative_sql

OWN_SCALE = "not on the scale of the parent"
_RELATIVE_UNITS = {"%": 1e-2, "10⁻⁶": 1e-6, "10⁻⁹": 1e-9, "10⁻¹²": 1e-12, "10⁻¹⁵": 1e-15, "10⁻¹⁸": 1e-18}


@dataclass(frozen=True)
class LabEquivalence(AtPoint):
    """One lab's degree of equivalence at one point. In a family, the artefact is ''."""

    comparison: str
    lab: str
    d: float
    u_d: float
    unit: str | None
    en: float | None
    d_rel: float | None  # None where a relative D has no meaning
    u_d_rel: float | None
    linking: bool
    on_family_scale: bool  # false at a point that the parent lacks
    parent_point: str | None
    manifest_threshold: float | None  # for |En|, if the manifest of its comparison sets one

    def disagrees(self, threshold: float) -> bool:
        """Return whether |En| is above the threshold of its manifest, or else above this one."""
        threshold = self.manifest_threshold or threshold
        return self.en is not None and not meets(EN_TEST, np.abs(self.en), threshold)

    def as_fractions(self) -> tuple[float | None, float | None]:
        """Return the relative D and its u. A D in a unit such as % is relative already."""
        size = units.fraction(self.unit) if self.unit and self.d_rel is None else None
        return (self.d * size, self.u_d * size) if size else (self.d_rel, self.u_d_rel)


def degrees_query(chosen: str, scenario: str) -> str:
    """Return the query for rows of `LabEquivalence`. `chosen` is a condition on the column `comparison`."""
    in_scenario = f"{chosen} AND scenario = {literal(scenario)}"
    at_point = "(PARTITION BY comparison, artefact, condition, point)"
    return f"""
        WITH current_results AS NOT MATERIALIZED (
            SELECT r.*, a.d, a.u_d, a.u_x_used, a.{EN_TEST.outcome_column} AS outcome FROM {ASSESSED_RESULTS}
            WHERE {in_scenario} AND standing = {literal(CURRENT)}
        ), entries AS (
            SELECT *, pow(u_x_used, -2) AS weight FROM current_results
            WHERE outcome <= {int(Outcome.INCONCLUSIVE)}
                AND comparison NOT IN (SELECT comparison FROM family_members WHERE {in_scenario})
            QUALIFY included = bool_or(included) OVER (PARTITION BY batch, point_index, lab)
        ), alone AS (
            SELECT comparison, artefact, condition, point, lab, unit, false AS linking, is_quantity,
                true AS on_family_scale, NULL AS parent_point,
                {_mean("d")}, {_mean("u_d")}, avg(value - d) AS x_ref, {_PLACE}
            FROM entries GROUP BY ALL
        ), in_families AS (
            SELECT comparison, '' AS artefact, condition, point, lab, f.unit, linking,
                bool_and(is_quantity) AS is_quantity, coalesce(on_family_scale, true) AS on_family_scale,
                parent_point, f.d, f.u_d, f.x_ref, {_PLACE}
            FROM (FROM family_equivalence WHERE {in_scenario} AND d IS NOT NULL) f
                JOIN current_results USING (comparison, condition, point, lab)
                LEFT JOIN (
                    SELECT comparison, condition, point, max(parent_point) AS parent_point
                    FROM linked_points WHERE {in_scenario} GROUP BY ALL
                ) USING (comparison, condition, point)
            GROUP BY ALL
        )
        SELECT comparison, artefact, condition, point, lab, d, u_d, unit, linking, on_family_scale,
            parent_point, {normalised_error(Sql("d"), Sql("nullif(u_d, 0)"))} AS en,
            {relative_sql("r", "x_ref")}, manifest_threshold,
            max(nominal_unit) OVER {at_point} AS nominal_unit
        FROM (SELECT *, {literal(scenario)} AS scenario FROM (FROM alone UNION ALL FROM in_families)) r
            {manifest_threshold_join(EN_TEST.threshold)}
        ORDER BY comparison, min(point_index) OVER {at_point}, first_row"""


_PLACE = "max(nominal_unit) AS nominal_unit, min(point_index) AS point_index, min(row) AS first_row"


def _mean(column: str) -> str:
    """Return the SQL for the weighted mean of a lab's entries. A single entry keeps all its digits."""
    return f"if(count(*) = 1, min({column}), sum(weight * {column}) / sum(weight)) AS {column}"


class _HasEn(Protocol):
    @property
    def en(self) -> float | None: ...


Judged = TypeVar("Judged", bound=_HasEn)


def abs_en(row: _HasEn) -> float:
    """Return |En|. A row without En gets −1, so that it sorts below all others."""
    return -1.0 if row.en is None else abs(row.en)


def with_largest_en(rows: Sequence[Judged], most: int | None) -> Sequence[Judged]:
    """Return the `most` rows with the largest |En|, in their original order. None means all rows."""
    if most is None or len(rows) <= most:
        return rows
    ranked = sorted(range(len(rows)), key=lambda index: -abs_en(rows[index]))
    return [rows[index] for index in sorted(ranked[:most])]


def relative_unit(uncertainties: Sequence[float | None]) -> tuple[str, float]:
    """Return the name and size of a unit in which these relative uncertainties need few leading zeros."""
    typical = np.median([each for each in uncertainties if each] or [1])
    for name, size in _RELATIVE_UNITS.items():
        if typical >= 0.01 * size:
            return name, size
    return name, size


def degrees_table(
    rows: Sequence[LabEquivalence],
    threshold: float,
    most: int | None = None,
    *,
    in_family: bool = True,
    with_comparison: bool = False,
    links: PageLinks | None = None,
) -> Listing:
    """Return the table of one degree of equivalence per lab, with at most `most` rows."""
    unit_name, unit_size = relative_unit([row.u_d_rel for row in rows])
    lines: list[Cells] = []
    for row in with_largest_en(rows, most):
        relative = ""
        if row.d_rel is not None and row.u_d_rel is not None:
            relative = with_expanded(row.d_rel / unit_size, row.u_d_rel / unit_size, None)
        lines.append(
            [
                row.point_label,
                row.comparison if with_comparison else "",
                links.lab_cell(row.lab, row.comparison) if links else row.lab,
                with_expanded(row.d, row.u_d, row.unit),
                relative,
                Cell(fixed(row.en), "fail" if row.disagrees(threshold) else ""),
                remark(
                    joined("linking lab" if row.linking else "", "" if row.on_family_scale else OWN_SCALE)
                ),
            ]
        )
    header = ["Point", "Comparison", "Lab", "D ± U", f"Relative / {unit_name}", "En", "Note"]
    caption = "One degree of equivalence per lab (k = 2), as it goes to the KCDB. "
    if in_family:
        caption += "It combines all the lab's artefacts and entries."
    else:
        caption += (
            "It is the weighted mean of the lab's current entries, and of only the included ones if there "
            "are any. Its uncertainty takes them as fully correlated."
        )
    return listing(header, lines, labels=3, omitted=len(rows) - len(lines), caption=caption, grouped=True)
