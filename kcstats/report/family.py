"""Fetch a family of linked comparisons, and make its conclusion, tables, figures and page."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import polars as pl

from kcstats.base.messages import listed
from kcstats.base.progress import counted
from kcstats.report.charts.layout import on_one_scale, shortened_to
from kcstats.report.charts.model import (
    GREY,
    INK,
    RED,
    SERIES,
    Axis,
    Bars,
    Boxes,
    Chart,
    Heading,
    Level,
    Line,
    Mark,
    Note,
    Panel,
    Pen,
    Tick,
    dots,
    short,
    with_unit,
)
from kcstats.report.comparison.data import LabEquivalence, Link, abs_en, with_largest_en
from kcstats.report.database import (
    Ask,
    Run,
    among,
    columns_of,
    converted,
    fetch_for_each,
    flags,
    floats,
    grouped,
    rows_of,
)
from kcstats.report.listings import (
    Cell,
    Cells,
    Listing,
    count_cell,
    even_parts,
    fixed,
    listing,
    remark,
    with_expanded,
)
from kcstats.report.markup import PageLinks, render
from kcstats.report.wording import names_or_count, point_title
from kcstats.stats.formulas import COVERAGE_FACTOR
from kcstats.stats.points import Floats
from kcstats.store.sql import literal
from kcstats.tables.frames import natural_key

Point = Sequence[LabEquivalence]  # the degrees of equivalence at one point

_POINTS_DRAWN = 12
_ROWS_LISTED = 1000
_LABS_PER_PANEL = 48
_ROW_HEIGHT, _BOX_WIDTH, _BOX_HEIGHT = 48, 200, 34  # in the diagram of links, in pixels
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
    links: PageLinks | None = None,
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
                links.lab_cell(row.lab, row.comparison) if links else row.lab,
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


def _member_pens(family: Family) -> dict[str, Pen]:
    """Return a pen for each member. When the colours run out, they are paired with other markers."""
    pens = {}
    for index, member in enumerate(family.members):
        turn, place = divmod(index, len(SERIES))
        marker = SERIES[(place + turn) % len(SERIES)].marker
        pens[member.comparison] = dots(SERIES[place].colour, marker, 8)
    return pens


def _in_one_unit(family: Family, point: Point) -> tuple[Floats, Floats, str]:
    """Return d and u_d of all labs in one unit, and the label of their axis.

    They are relative if a link is relative, since the members' artefacts then differ in size or in kind.
    """
    present = {row.comparison for row in point}
    scales = {member.link_scale for member in family.members if member.comparison in present}
    if "relative" in scales and all(row.u_d_rel is not None for row in point):
        unit_name, unit_size = relative_unit(point)
        d = floats(row.d_rel for row in point) / unit_size
        u_d = floats(row.u_d_rel for row in point) / unit_size
        return d, u_d, with_unit("relative D", unit_name)
    units = [row.unit for row in point]
    d = converted(floats(row.d for row in point), units, units[0])
    u_d = converted(floats(row.u_d for row in point), units, units[0])
    return d, u_d, with_unit("D", units[0])


def _graph_panels(family: Family, point: Point, threshold: float) -> Iterator[Panel]:
    """Yield the panels of one point. The labs of each member stand together, under its name."""
    pens = _member_pens(family)
    all_d, all_u_d, y_label = _in_one_unit(family, point)
    for part in even_parts(range(len(point)), _LABS_PER_PANEL):
        marks: list[Mark] = [Level(0)]
        names, headings = [], []
        start = 0.0
        for member, indices in grouped(part, lambda index: point[index].comparison).items():
            rows = [point[index] for index in indices]
            x = start + np.arange(len(rows))
            d = all_d[indices]
            linking = flags(row.linking for row in rows)
            marks += [
                Bars(x, d, COVERAGE_FACTOR * all_u_d[indices], Pen(pens[member].colour, 1.2)),
                Line(x[~linking], d[~linking], pens[member]),
                Line(x[linking], d[linking], replace(pens[member], hollow=True)),
            ]
            for place, row in zip(x, rows, strict=True):
                names.append(Tick(place, row.lab, bold=row.disagrees(threshold)))
            headings.append(Heading(start - 0.5, x[-1] + 0.5, member))
            start = x[-1] + 1.7
        x_axis = Axis(names=names, low=-0.8, high=start - 0.9)
        yield Panel(marks, x_axis, Axis(y_label), point_title(point[0].point_label), 240, headings)


def family_graph(family: Family, points: Sequence[Point], threshold: float) -> Chart | None:
    """Return the graph of equivalence at some points of `family.by_point`, or None if there is no point."""
    if not points:
        return None
    panels = []
    for point in points:
        panels += on_one_scale(list(_graph_panels(family, point, threshold)))
    rows = [row for point in points for row in point]
    present = {row.comparison for row in rows}
    legend = [(short(name, 30), pen) for name, pen in _member_pens(family).items() if name in present]
    if any(row.linking for row in rows):
        legend.append(("linking lab", dots(INK, size=8, hollow=True)))
    caption = (
        "The graph of equivalence shows each lab's D with its expanded uncertainty U (k = 2). All are on the "
        f"scale of {family.name}. A lab whose name is bold disagrees with the reference value."
    )
    return Chart(panels, caption, legend, synthetic=family.synthetic)


def _link_notes(member: Member) -> tuple[str, str]:
    """Return the two lines of text that stand beside a member in the diagram of links."""
    size = f"{counted(member.n_labs, 'lab')}, {counted(member.n_points, 'point')}"
    if not member.parent:
        return "gives the reference value", size
    if member.reason or not member.n_linked:
        return f"not linked to {member.parent}", member.reason or "no point could be linked"
    labs = names_or_count(member.linking_labs or [], "lab")
    return f"linked by {labs}", f"{member.link_scale} scale; {size}"


def links_diagram(family: Family, links: PageLinks, width: float = 916) -> Chart:
    """Return a diagram in which each member stands below its parent, one step further to the right."""
    pens = _member_pens(family)
    depths: dict[str | None, int] = {}
    for member in family.members:
        depths[member.comparison] = depths.get(member.parent, -1) + 1
    indent = min(64, 0.25 * width / max(1, *depths.values()))

    marks: list[Mark] = []
    corners: dict[str | None, tuple[float, float]] = {}  # in pixels
    for row, member in enumerate(family.members):
        name = member.comparison
        left, middle = depths[name] * indent, -row * _ROW_HEIGHT
        is_broken = bool(member.parent) and not member.n_linked
        if member.parent in corners:
            parent_left, parent_middle = corners[member.parent]
            stem = parent_left + min(18, indent / 3)
            pen = Pen(RED, 1.3, "--") if is_broken else Pen(GREY, 1.3)
            # The arrow is drawn first, so that it starts behind the parent's box.
            marks.insert(0, Line([stem, stem, left - 5], [parent_middle, middle, middle], pen))
            marks.append(Line([left - 5], [middle], dots(pen.colour, ">", 8)))
        corners[name] = left, middle

        right = left + _BOX_WIDTH
        label = shortened_to(name, _BOX_WIDTH - 55)
        first, second = (shortened_to(note, width - right - 20) for note in _link_notes(member))
        marks += [
            Boxes([left], [right], [middle - _BOX_HEIGHT / 2], [middle + _BOX_HEIGHT / 2], "#e9eff7"),
            Line([left + 18], [middle], pens[name]),
            Note(left + 32, middle, label, INK, "start", bold=True, link=links.comparison(name)),
            Note(right + 12, middle + 7, first, RED if is_broken else INK, "start"),
            Note(right + 12, middle - 8, second, GREY, "start"),
        ]
    height = len(family.members) * _ROW_HEIGHT
    x_axis = Axis(names=[], low=0, high=width)
    y_axis = Axis(names=[], low=_ROW_HEIGHT / 2 - height, high=_ROW_HEIGHT / 2)
    caption = "Each arrow carries the reference value from a comparison to one that is linked to it."
    return Chart([Panel(marks, x_axis, y_axis, height=height)], caption, synthetic=family.synthetic)


def family_page(family: Family, run: Run, links: PageLinks) -> str:
    """Return the HTML of a family's page."""
    threshold = run.en_threshold(family.scenario)

    def interest(point: Point) -> tuple[bool, int, float]:
        """Rank a point by whether a lab disagrees there, then by its number of members, then by |En|."""
        has_failure = any(row.disagrees(threshold) for row in point)
        return has_failure, len({row.comparison for row in point}), max(map(abs_en, point))

    ranked = sorted(family.by_point, key=interest, reverse=True)
    further = [point for point in family.by_point if point in ranked[1:_POINTS_DRAWN]]
    has_links = len(family.members) > 1
    return render(
        "family.html",
        name=family.name,
        scenario=family.scenario,
        thresholds=run.thresholds(family.scenario),
        synthetic=family.synthetic,
        n_labs=family.equivalence_frame["lab"].n_unique(),
        n_points=len(ranked),
        n_further=len(further),
        conclusion=conclusion(family, threshold),
        has_failure=any(row.disagrees(threshold) for row in family.degrees),
        graph=family_graph(family, ranked[:1], threshold),
        further=family_graph(family, further, threshold),
        diagram=links_diagram(family, links),
        members=members_table(family, threshold, links),
        degrees=lab_equivalence_table(
            family.degrees, threshold, _ROWS_LISTED, with_comparison=has_links, links=links
        ),
    )
