"""Fetch a family of linked comparisons, and make its conclusion and its tables."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from kcstats.base.messages import listed
from kcstats.base.progress import counted
from kcstats.report.comparison.data import LabEquivalence, Link, with_largest_en
from kcstats.report.database import Ask, among, columns_of, fetch_for_each, grouped, rows_of
from kcstats.report.listings import Cell, Cells, Listing, count_cell, fixed, listing, remark, with_expanded
from kcstats.report.markup import PageLinks
from kcstats.report.wording import names_or_count
from kcstats.store.sql import literal
from kcstats.tables.frames import natural_key

_RELATIVE_UNITS = {"%": 1e-2, "10⁻⁶": 1e-6, "10⁻⁹": 1e-9, "10⁻¹²": 1e-12, "10⁻¹⁵": 1e-15, "10⁻¹⁸": 1e-18}


@dataclass(frozen=True)
class Member(Link):
    """A comparison of a family, with its link to its parent."""

    n_labs: int
    n_points: int
    synthetic: bool


@dataclass(frozen=True)
class Family:
    """A family of linked comparisons, in one scenario."""

    scenario: str
    member_frame: pl.DataFrame  # rows of `Member`
    equivalence_frame: pl.DataFrame  # rows of `LabEquivalence`

    @property
    def name(self) -> str:
        """The name of the first ancestor, which gives the reference value."""
        return self.members[0].family

    @property
    def synthetic(self) -> bool:
        """Whether a member has invented or simulated data."""
        return any(member.synthetic for member in self.members)

    @cached_property
    def members(self) -> list[Member]:
        """The members, each followed by its descendants."""
        by_name = sorted(rows_of(self.member_frame, Member), key=lambda each: natural_key(each.comparison))
        names = {member.comparison for member in by_name}
        children = grouped(by_name, lambda member: member.parent)
        roots = [member for member in by_name if member.parent not in names]
        ordered: dict[str, Member] = {}
        # Links that form a cycle have no root, so the other members are tried after the roots.
        waiting = (roots + by_name)[::-1]
        while waiting:
            member = waiting.pop()
            if member.comparison not in ordered:
                ordered[member.comparison] = member
                waiting += reversed(children.get(member.comparison, []))
        return list(ordered.values())

    @cached_property
    def by_point(self) -> list[list[LabEquivalence]]:
        """For each point, the degrees of equivalence of all members, sorted by member and lab.

        Points match by their condition and set point. A member with only one point also matches a parent
        with only one point, whatever the two are called.
        """
        assessed = rows_of(self.equivalence_frame.drop_nulls("d"), LabEquivalence)
        assessed.sort(key=lambda row: natural_key(row.lab))
        of_member = grouped(assessed, lambda row: row.comparison)
        points: dict[tuple[str, str], list[LabEquivalence]] = {}
        only_point: dict[str | None, tuple[str, str]] = {}
        for member in self.members:
            own_points = grouped(of_member.get(member.comparison, []), lambda row: (row.condition, row.point))
            for key, rows in own_points.items():
                if len(own_points) == 1:
                    if key not in points:
                        key = only_point.get(member.parent, key)
                    only_point[member.comparison] = key
                points.setdefault(key, []).extend(rows)
        in_order = sorted(points, key=lambda key: (natural_key(key[0]), natural_key(key[1])))
        return [points[key] for key in in_order]

    @property
    def degrees(self) -> list[LabEquivalence]:
        """All the degrees of equivalence, point by point."""
        return [row for point in self.by_point for row in point]

    def with_ancestors_only(self, name: str) -> "Family":
        """Return the part of the family that holds this member, its parent, and so on."""
        parents = {member.comparison: member.parent for member in self.members}
        chain = []
        ancestor: str | None = name
        while ancestor and ancestor not in chain:
            chain.append(ancestor)
            ancestor = parents.get(ancestor)
        chosen = pl.col("comparison").is_in(chain)
        return Family(self.scenario, self.member_frame.filter(chosen), self.equivalence_frame.filter(chosen))


def fetch_families(ask: Ask, names: Sequence[str], scenario: str) -> Iterator[Family]:
    """Yield these families, in this order."""
    chosen = f"family {among(names)} AND scenario = {literal(scenario)}"
    queries = {
        "member_frame": f"""
            SELECT {columns_of(Member)}, reason_data
            FROM _store.family_members JOIN comparisons USING (comparison) WHERE {chosen}""",
        "equivalence_frame": f"SELECT {columns_of(LabEquivalence)} FROM family_equivalence WHERE {chosen}",
    }
    for frames in fetch_for_each(ask, queries, "family", names):
        yield Family(scenario, **frames)


def conclusion(family: Family, threshold: float) -> str:
    """Return sentences that say which labs disagree, and which links are incomplete."""
    failing = [row for row in family.degrees if row.disagrees(threshold)]
    degrees = counted(len(family.degrees), "degree of equivalence", "degrees of equivalence")
    if failing:
        labs = dict.fromkeys(f"{row.lab} in {row.comparison}" for row in failing)
        named = listed(labs) if len(labs) <= 4 else counted(len({row.lab for row in failing}), "lab")
        verb = "disagrees" if len(failing) == 1 else "disagree"
        text = f"{len(failing):,} of {degrees} {verb} with the family's reference value: {named}."
    elif family.degrees:
        text = f"The family has {degrees}. No lab disagrees with its reference value."
    else:
        text = "No lab has a degree of equivalence in this family."

    linked = [member for member in family.members if member.parent]
    incomplete = [member.comparison for member in linked if (member.n_linked or 0) < member.n_points]
    if incomplete:
        text += f" Some points of {names_or_count(incomplete, 'comparison')} get no reference value."
    return text


def relative_unit(rows: Sequence[LabEquivalence]) -> tuple[str, float]:
    """Return the name and size of a unit in which the relative uncertainties need few leading zeros."""
    uncertainties = [row.u_d_rel for row in rows if row.u_d_rel]
    typical = np.median(uncertainties) if uncertainties else 1
    for name, size in _RELATIVE_UNITS.items():
        if typical >= 0.01 * size:
            return name, size
    return name, size


def lab_equivalence_table(
    rows: Sequence[LabEquivalence],
    threshold: float,
    most: int | None = None,
    *,
    with_comparison: bool = False,
) -> Listing:
    """Return the table of one degree of equivalence per lab, with at most `most` rows."""
    unit_name, unit_size = relative_unit(rows)
    lines: list[Cells] = []
    for row in with_largest_en(rows, most):
        relative = ""
        if row.d_rel is not None and row.u_d_rel is not None:
            relative = with_expanded(row.d_rel / unit_size, row.u_d_rel / unit_size, None)
        lines.append(
            [
                row.point_label,
                row.comparison if with_comparison else "",
                row.lab,
                with_expanded(row.d, row.u_d, row.unit),
                relative,
                Cell(fixed(row.en), "fail" if row.disagrees(threshold) else ""),
                remark("linking lab" if row.linking else ""),
            ]
        )
    header = ["Point", "Comparison", "Lab", "Absolute: D ± U", f"Relative / {unit_name}", "En", "Note"]
    caption = "One degree of equivalence per lab (k = 2). It combines all the lab's artefacts and entries."
    return listing(header, lines, labels=3, omitted=len(rows) - len(lines), caption=caption, grouped=True)


def members_table(family: Family, threshold: float, links: PageLinks) -> Listing:
    """Return the table of the members and their links."""
    n_failing = Counter(row.comparison for row in family.degrees if row.disagrees(threshold))
    assessed = {row.comparison for row in family.degrees}
    rows: list[Cells] = [
        [
            links.comparison_cell(member.comparison),
            member.parent or "",
            member.link_scale or "",
            remark(", ".join(sorted(member.linking_labs or [], key=natural_key))),
            f"{member.n_labs:,}",
            f"{member.n_linked or 0} of {member.n_points}" if member.parent else "",
            count_cell(n_failing[member.comparison], "fail") if member.comparison in assessed else "–",
            remark(member.reason),
        ]
        for member in family.members
    ]
    header = ["Comparison", "Linked to", "Scale", "Linking labs", "Labs", "Points linked", "Disagree", "Note"]
    return listing(header, rows, labels=4, caption="The comparisons of the family, and their links.")
