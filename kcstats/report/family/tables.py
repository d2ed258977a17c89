"""The tables and the conclusion of a family."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from kcstats.base.progress import counted
from kcstats.report.comparison.verdict_tables import worst_of
from kcstats.report.database import Records
from kcstats.report.family.data import Family, disagrees
from kcstats.report.listings import Listing, Marked, count_cell, fixed, listing, remark, with_expanded
from kcstats.report.markup import Addresses
from kcstats.report.wording import listed, place_label
from kcstats.tables.frames import natural_key


@dataclass(frozen=True)
class RelativeUnit:
    name: str
    size: float


_RELATIVE_UNITS = (
    RelativeUnit("%", 1e-2),
    RelativeUnit("10⁻⁶", 1e-6),
    RelativeUnit("10⁻⁹", 1e-9),
    RelativeUnit("10⁻¹²", 1e-12),
    RelativeUnit("10⁻¹⁵", 1e-15),
    RelativeUnit("10⁻¹⁸", 1e-18),
)


def relative_unit(rows: Records) -> RelativeUnit:
    """The one in which a typical relative uncertainty needs no long run of zeros."""
    sizes = [row["u_d_rel"] for row in rows if row["u_d_rel"]]
    typical = np.median(sizes) if sizes else 1
    return next((unit for unit in _RELATIVE_UNITS if typical >= 0.01 * unit.size), _RELATIVE_UNITS[-1])


def _combined(rows: Records, threshold: float, most: int | None, *, with_comparison: bool) -> Listing:
    unit, kept = relative_unit(rows), worst_of(rows, most)
    lines = (
        [
            place_label(row),
            row["comparison"] if with_comparison else "",
            row["lab"],
            with_expanded(row["d"], row["u_d"], row["unit"]),
            ""
            if row["u_d_rel"] is None
            else with_expanded(row["d_rel"] / unit.size, row["u_d_rel"] / unit.size, None),
            Marked(fixed(row["en"]), "fail" * disagrees(row, threshold)),
            remark("linking lab" if row["linking"] else ""),
        ]
        for row in kept
    )
    header = ["Point", "Comparison", "Lab", "Absolute: D ± U", f"Relative / {unit.name}", "En", "Note"]
    caption = "One degree of equivalence per lab, over all its artefacts and entries (k = 2)."
    return listing(header, lines, 3, len(rows) - len(kept), caption, grouped=True)


def combined_table(combined: pl.DataFrame, threshold: float, most: int | None = None) -> Listing:
    """One comparison's rows of family_equivalence."""
    rows = sorted(
        combined.drop_nulls("d").iter_rows(named=True),
        key=lambda row: [natural_key(row[name]) for name in ("condition", "point", "lab")],
    )
    return _combined(rows, threshold, most, with_comparison=False)


def family_table(family: Family, threshold: float, most: int | None = None) -> Listing:
    """The numbers of the graph of equivalence."""
    rows = [row for point in family.by_point for row in point]
    return _combined(rows, threshold, most, with_comparison=len(family.lineage) > 1)


def members_table(family: Family, threshold: float, links: Addresses) -> Listing:
    """Each member with its link."""
    failing = [row["comparison"] for point in family.by_point for row in point if disagrees(row, threshold)]
    assessed = {row["comparison"] for point in family.by_point for row in point}
    rows = (
        [
            Marked(member["comparison"], link=links.comparison(member["comparison"])),
            member["parent"] or "",
            member["link_scale"] or "",
            remark(", ".join(sorted(member["linking_labs"] or [], key=natural_key))),
            f"{member['n_labs']:,}",
            f"{member['n_linked'] or 0} of {member['n_points']}" if member["parent"] else "",
            count_cell(failing.count(member["comparison"]), "fail")
            if member["comparison"] in assessed
            else "–",
            remark(member["reason"]),
        ]
        for member in family.lineage
    )
    header = ["Comparison", "Linked to", "Scale", "Linking labs", "Labs", "Points linked", "Disagree", "Note"]
    return listing(header, rows, labels=4, caption="The comparisons of the family, and their links.")


def conclusion(family: Family, threshold: float) -> str:
    """Who disagrees, and which links do not hold."""
    rows = [row for point in family.by_point for row in point]
    failing = [row for row in rows if disagrees(row, threshold)]
    degrees = counted(len(rows), "degree of equivalence", "degrees of equivalence")
    if failing:
        who = dict.fromkeys(f"{row['lab']} in {row['comparison']}" for row in failing)
        verb = "disagrees" if len(failing) == 1 else "disagree"
        names = listed(list(who)) if len(who) <= 4 else counted(len({row["lab"] for row in failing}), "lab")
        text = f"{len(failing):,} of {degrees} {verb} with the family's reference value: {names}."
    elif rows:
        text = f"No lab disagrees with the family's reference value, in {degrees}."
    else:
        text = "No lab has a degree of equivalence in this family."
    unlinked = [
        member["comparison"]
        for member in family.lineage
        if member["parent"] and (member["n_linked"] or 0) < member["n_points"]
    ]
    return (
        f"{text} The link leaves points of {listed(unlinked, 'comparison')} without a reference value."
        if unlinked
        else text
    )
