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
from kcstats.report.comparison.data import Link
from kcstats.report.comparison.degrees import (
    OWN_SCALE,
    LabEquivalence,
    abs_en,
    degrees_query,
    degrees_table,
    relative_unit,
)
from kcstats.report.database import (
    Ask,
    Run,
    among,
    columns_of,
    converted,
    flags,
    floats,
    grouped,
    rows_of,
)
from kcstats.report.listings import (
    Cells,
    Listing,
    count_cell,
    even_parts,
    listing,
    remark,
)
from kcstats.report.markup import PageLinks, render
from kcstats.report.wording import joined, names_or_count, point_title, selection_note
from kcstats.stats.formulas import COVERAGE_FACTOR
from kcstats.stats.points import Floats
from kcstats.store.sql import literal
from kcstats.tables.frames import natural_key

Point = Sequence[LabEquivalence]  # the degrees of equivalence at one point
PointKey = tuple[str, str, str]

_POINTS_DRAWN = 12
_ROWS_LISTED = 1000
_LABS_PER_PANEL = 48
_ROW_HEIGHT, _BOX_WIDTH, _BOX_HEIGHT = 48, 200, 34  # in the diagram of links, in pixels


@dataclass(frozen=True)
class Member(Link):
    """A comparison of a family, with its link to its parent."""

    n_labs: int
    n_points: int
    synthetic: bool


@dataclass(frozen=True)
class Family:
    """A family of linked comparisons, in one scenario. A comparison outside any family is one by itself."""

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

        A linked point stands with its parent's point. A run of an earlier release does not name that. There,
        a member with only one point matches a parent with only one point, whatever the two are called.
        """
        assessed = rows_of(self.equivalence_frame, LabEquivalence)
        assessed.sort(key=lambda row: natural_key(row.lab))
        of_member = grouped(assessed, lambda row: row.comparison)
        points: dict[PointKey, list[LabEquivalence]] = {}
        stands_at: dict[str | None, dict[PointKey, PointKey]] = {}  # for each member's own points
        for member in self.members:
            own_points = grouped(of_member.get(member.comparison, []), lambda row: row.point_key)
            of_parent = stands_at.get(member.parent, {})
            stands_at[member.comparison] = {}
            for key, (first, *others) in own_points.items():
                shared_key = of_parent.get(
                    (first.artefact, first.condition, first.parent_point or first.point), key
                )
                if len(own_points) == len(of_parent) == 1 and first.on_family_scale:
                    (shared_key,) = of_parent.values()
                stands_at[member.comparison][key] = shared_key
                points.setdefault(shared_key, []).extend([first, *others])
        in_order = sorted(points, key=lambda key: [natural_key(part) for part in key])
        return [points[key] for key in in_order]

    @property
    def degrees(self) -> list[LabEquivalence]:
        """All the degrees of equivalence, point by point."""
        return [row for point in self.by_point for row in point]

    def points_of(self, name: str) -> list[list[LabEquivalence]]:
        """Return the points of `by_point` at which this member has a degree of equivalence."""
        return [point for point in self.by_point if any(row.comparison == name for row in point)]

    def with_results_of(self, name: str) -> "Family":
        """Return the family with only one member's degrees of equivalence, for an anonymised export.

        Those of the ancestors may be public, and would give the linking labs away.
        """
        return replace(self, equivalence_frame=self.equivalence_frame.filter(comparison=name))


def _members_query(scenario: str) -> str:
    return f"""
        SELECT {columns_of(Member)}, reason_data FROM (
            SELECT * REPLACE (coalesce(family, comparison) AS family) FROM comparisons
            LEFT JOIN (FROM _store.family_members WHERE scenario = {literal(scenario)}) USING (comparison)
        )"""


def fetch_families(ask: Ask, names: Sequence[str], scenario: str) -> Iterator[Family]:
    """Yield these families, in this order."""
    members = ask(f"{_members_query(scenario)} WHERE family {among(names)}")
    degrees = ask(degrees_query(f"comparison {among(members['comparison'])}", scenario))
    for name in names:
        own = members.filter(family=name)
        yield Family(scenario, own, degrees.filter(pl.col("comparison").is_in(own["comparison"].to_list())))


def fetch_ancestry(ask: Ask, name: str, scenario: str) -> Family:
    """Return a comparison with its parent, and so on. Other members may be confidential drafts."""
    members = ask(_members_query(scenario))
    parents = dict(members.select("comparison", "parent").iter_rows())
    chain = []
    while name in parents and name not in chain:
        chain.append(name)
        name = parents[name]
    degrees = ask(degrees_query(f"comparison {among(chain)}", scenario))
    return Family(scenario, members.filter(pl.col("comparison").is_in(chain)), degrees)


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


def _in_one_unit(family: Family, point: Point, relative: bool) -> tuple[Floats, Floats, str]:
    """Return d and u_d of all labs in one unit, and the label of their axis.

    They are also relative if a link is relative, since the members' artefacts then differ in size or kind.
    """
    present = {row.comparison for row in point}
    scales = {member.link_scale for member in family.members if member.comparison in present}
    if relative or "relative" in scales:
        d, u_d = np.transpose([floats(row.as_fractions()) for row in point])
        if not np.isnan(d).all():
            unit_name, unit_size = relative_unit(u_d[np.isfinite(u_d)].tolist())
            return d / unit_size, u_d / unit_size, with_unit("relative D", unit_name)
    units = [row.unit for row in point]
    d = converted(floats(row.d for row in point), units, units[0])
    u_d = converted(floats(row.u_d for row in point), units, units[0])
    return d, u_d, with_unit("D", units[0])


def _graph_panels(family: Family, point: Point, threshold: float, relative: bool) -> Iterator[Panel]:
    """Yield the panels of one point. The labs of each member stand together, under its name."""
    pens = _member_pens(family)
    all_d, all_u_d, y_label = _in_one_unit(family, point, relative)
    title = " and ".join(dict.fromkeys(point_title(row.point_label) for row in point if row.point_label))
    if not all(row.on_family_scale for row in point):
        title = joined(title, OWN_SCALE)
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
        yield Panel(marks, x_axis, Axis(y_label), title, 240, headings)


def family_graph(
    family: Family,
    points: Sequence[Point],
    threshold: float,
    *,
    relative: bool = False,
    most: int | None = None,
) -> Chart | None:
    """Return the graph of equivalence at some points of `family.by_point`, or None if there is no point.

    Of more than `most` points, it has those with the largest |En|.
    """
    if not points:
        return None
    n_points = len(points)
    worst_first = sorted(range(n_points), key=lambda index: -max(map(abs_en, points[index])))
    points = [points[index] for index in sorted(worst_first[:most])]
    panels = []
    for point in points:
        panels += on_one_scale(list(_graph_panels(family, point, threshold, relative)))
    rows = [row for point in points for row in point]
    present = {row.comparison for row in rows}
    legend = [(short(name, 30), pen) for name, pen in _member_pens(family).items() if name in present]
    legend.append(("D ± U (k = 2)", Pen(GREY, 1.2)))
    if any(row.linking for row in rows):
        legend.append(("linking lab", dots(INK, size=8, hollow=True)))
    caption = (
        "The graph of equivalence shows each lab's D with its expanded uncertainty U (k = 2). The scale is "
        f"that of {family.name}. A lab whose name is bold disagrees with the reference value."
    ) + selection_note(len(points), n_points, "points")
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
        degrees=degrees_table(
            family.degrees, threshold, _ROWS_LISTED, with_comparison=has_links, links=links
        ),
    )
