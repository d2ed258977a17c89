"""Show which published figures the analysis reproduces, on the index and on a comparison's page."""

from dataclasses import dataclass

import polars as pl

from kcstats.quantities.rounding import plus_minus
from kcstats.report.database import Ask, rows_of
from kcstats.report.listings import Cell, Cells, Listing, listing
from kcstats.report.markup import PageLinks
from kcstats.report.wording import joined
from kcstats.store.audit import Reproduced
from kcstats.store.sql import literal

_MOST_ROWS = 500

# Both kinds of published figure in one form. A reference value has no lab.
FIGURES = """(
    SELECT scenario, comparison, artefact, condition, point, NULL AS lab, NULL AS entry, unit, agrees,
        published_x_ref AS published, published_u_ref AS published_u, x_ref AS own, u_ref AS own_u
    FROM reference_audit UNION ALL
    SELECT scenario, comparison, artefact, condition, point, lab, entry, unit, agrees,
        published_d, published_U_d, d, U_d
    FROM equivalence_audit
)"""


@dataclass(frozen=True)
class _Figure:
    """A published reference value with its u, or a degree of equivalence with its U, beside our own."""

    comparison: str
    artefact: str
    condition: str
    point: str
    lab: str | None
    entry: str | None
    unit: str | None
    agrees: bool
    published: float
    published_u: float
    own: float | None
    own_u: float | None

    def cells(self) -> Cells:
        """Return the cells under the headings Point, Figure, Published and Recomputed."""
        name = "reference value ± u" if self.lab is None else f"d ± U of {joined(self.lab, self.entry)}"
        return [
            joined(self.artefact, self.condition, self.point),
            name,
            plus_minus(self.published, self.published_u, self.unit),
            plus_minus(self.own, self.own_u, self.unit) or "not assessed",
        ]


@dataclass(frozen=True)
class Audit:
    """The section of a page on the published figures."""

    counts: Reproduced
    table: Listing


def audit_of_archive(ask: Ask, scenario: str, links: PageLinks) -> Audit:
    """Return the counts for the whole archive, with a table of the figures that differ."""
    differing = f"FROM {FIGURES} WHERE scenario = {literal(scenario)} AND NOT agrees"
    figures, omitted = _first_figures(ask(differing))
    rows = [[links.comparison_cell(figure.comparison), *figure.cells()] for figure in figures]
    table = listing(["Comparison", "Point", "Figure", "Published", "Recomputed"], rows, 3, omitted)
    return Audit(Reproduced(*ask(Reproduced.query(scenario)).row(0)), table)


def audit_of_comparison(rows_of_figures: pl.DataFrame) -> Audit:
    """Return the counts and the table of one comparison, from its rows of `FIGURES` in one scenario."""
    references = rows_of_figures.filter(pl.col("lab").is_null())["agrees"]
    degrees = rows_of_figures.drop_nulls("lab")["agrees"]
    reproduced = Reproduced(len(references), int(references.sum()), len(degrees), int(degrees.sum()))
    figures, omitted = _first_figures(rows_of_figures)
    rows = [[*each.cells(), Cell("yes") if each.agrees else Cell("no", "bold")] for each in figures]
    table = listing(["Point", "Figure", "Published", "Recomputed", "Reproduced"], rows, 2, omitted)
    return Audit(reproduced, table)


def _first_figures(frame: pl.DataFrame) -> tuple[list[_Figure], int]:
    """Return the figures for which a table has room, and the number of the others. Differing ones lead."""
    frame = frame.sort("agrees", "comparison", "artefact", "condition", "point", "lab", "entry")
    return rows_of(frame.head(_MOST_ROWS), _Figure), frame.height - _MOST_ROWS
