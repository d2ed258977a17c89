"""A family's page."""

from kcstats.report.comparison.data import concern
from kcstats.report.database import LastRun, Record
from kcstats.report.family import charts, tables
from kcstats.report.family.data import Family, disagrees
from kcstats.report.markup import Addresses, render
from kcstats.stats.criteria import EN_TEST

_POINTS_DRAWN = 12
_ROWS_LISTED = 1000


def family_page(family: Family, run: LastRun, links: Addresses) -> str:
    """It opens with a point at which a lab disagrees, if there is one, and with the most members it can."""
    thresholds = run.thresholds(family.scenario)
    threshold = thresholds[EN_TEST.threshold]

    def interest(point: list[Record]) -> tuple[bool, int, float]:
        members = {row["comparison"] for row in point}
        return any(disagrees(row, threshold) for row in point), len(members), max(map(concern, point))

    ranked = sorted(family.by_point, key=interest, reverse=True)
    further = [point for point in family.by_point if any(point is other for other in ranked[1:_POINTS_DRAWN])]
    return render(
        "family.html",
        name=family.name,
        scenario=family.scenario,
        thresholds=thresholds,
        synthetic=family.members["synthetic"].sum(),
        n_labs=family.combined["lab"].n_unique(),
        n_points=len(ranked),
        n_drawn=min(len(ranked), _POINTS_DRAWN),
        conclusion=tables.conclusion(family, threshold),
        troubled=any(disagrees(row, threshold) for point in ranked for row in point),
        graph=charts.graph_of_equivalence(family, ranked[:1], threshold) if ranked else None,
        further=charts.graph_of_equivalence(family, further, threshold) if further else None,
        diagram=charts.links_diagram(family, links),
        members=tables.members_table(family, threshold, links),
        degrees=tables.family_table(family, threshold, _ROWS_LISTED),
    )
