"""Make what a pilot submits to the KCDB: the table of degrees of equivalence, and its graph."""

import io
import warnings
from collections.abc import Sequence
from pathlib import Path

import polars as pl

from kcstats.base.errors import InputError
from kcstats.base.messages import listed
from kcstats.quantities import units
from kcstats.report.comparison.degrees import OWN_SCALE, degrees_query, relative_unit
from kcstats.report.database import Ask, Run, among
from kcstats.report.export.anonymity import Codes
from kcstats.report.family import family_graph, fetch_ancestry
from kcstats.report.wording import names_or_count
from kcstats.stats.formulas import COVERAGE_FACTOR
from kcstats.tables.declare import POINT_KEY

col = pl.col
_MARK = "kcstats export"  # the creator of a graph; only a file that has it may be overwritten
_MOST_DRAWN = 2000  # degrees of equivalence in one file
_GRAPH_WIDTH = 800  # in pixels


def kcdb_rows(ask: Ask, chosen: str, scenario: str, *, relative: bool) -> pl.DataFrame:
    """Return Di and Ui for each lab and point of the comparisons that the condition `chosen` selects."""
    rows = ask(degrees_query(chosen, scenario))
    if relative:
        _require_relative(rows)
        name, size = relative_unit(rows["u_d_rel"].to_list())
        converts = pl.when(col("d_rel").is_not_null())
        rows = rows.with_columns(
            d=converts.then(col("d_rel") / size).otherwise("d"),
            u_d=converts.then(col("u_d_rel") / size).otherwise("u_d"),
            unit=converts.then(pl.lit(name)).otherwise("unit"),
        )
    remark = pl.when(~col("on_family_scale")).then(pl.lit(OWN_SCALE))
    return rows.select(*POINT_KEY, "lab", "unit", Di="d", Ui=COVERAGE_FACTOR * col("u_d"), remark=remark)


def _require_relative(rows: pl.DataFrame) -> None:
    """Raise an error unless each D can be made relative, or is in a relative unit such as % already."""
    without = rows.filter(col("d_rel").is_null()).select("comparison", "unit").unique()
    names = [name for name, unit in without.iter_rows() if not (unit and units.fraction(unit))]
    if names:
        raise InputError(
            f"A relative degree of equivalence has no meaning in {names_or_count(names, 'comparison')}. "
            "It needs values that are the quantity itself, and not errors or deviations. "
            "Leave out --relative. If an earlier release made the run, use `kcstats run` first."
        )


def labs_left_out(ask: Ask, names: Sequence[str], scenario: str) -> str:
    """Return a sentence on the labs that have results but no degree of equivalence at all, or else ''."""
    chosen = f"comparison {among(names)}"
    missing = ask(f"""
        SELECT comparison, lab FROM results WHERE {chosen}
        EXCEPT SELECT comparison, lab FROM ({degrees_query(chosen, scenario)}) ORDER BY ALL""")
    if missing.is_empty():
        return ""
    labs = [f"{lab} in {comparison}" for comparison, lab in missing.head(5).iter_rows()]
    if missing.height > len(labs):
        labs.append(f"{missing.height - len(labs):,} more")
    return (
        f"There is no degree of equivalence for the KCDB for {listed(labs)}. "
        "Those results are withdrawn, outdated or not assessed."
    )


def is_exported_graph(file: Path) -> bool:
    """Return whether kcstats wrote this SVG or PDF file."""
    return file.is_file() and _MARK.encode() in file.read_bytes()


def graph(ask: Ask, run: Run, name: str, codes: Codes | None, kind: str, *, relative: bool) -> bytes:
    """Return the graph of equivalence as the content of a file. `kind` is "svg" or "pdf".

    An SVG file has all the points below each other. A PDF file has a page for each.
    """
    from matplotlib.backends.backend_pdf import PdfPages  # slow, and a workbook does not need it

    from kcstats.report.charts.plots import plot
    from kcstats.report.style import styled

    scenario = run.scenarios[0]
    family = fetch_ancestry(ask, name, scenario)
    own_rows = family.equivalence_frame.filter(comparison=name)
    if not 0 < own_rows.height <= _MOST_DRAWN:
        raise InputError(
            f"'{name}' has {own_rows.height:,} degrees of equivalence, but a graph takes 1 to "
            f"{_MOST_DRAWN:,}. Export the workbook, or draw some points with `kcstats.figures.equivalence`."
        )
    if relative:
        _require_relative(own_rows)
    if codes:
        family, name = codes.frames(family.with_results_of(name)), codes.text(name)
    chart = family_graph(family, family.points_of(name), run.en_threshold(scenario), relative=relative)
    assert chart is not None  # the comparison has a degree of equivalence

    @styled
    def save(content: io.BytesIO) -> None:
        if kind == "svg":
            plot(chart, _GRAPH_WIDTH).savefig(content, format="svg", metadata={"Creator": _MARK})
            return
        with PdfPages(content, metadata={"Creator": _MARK}) as pages:
            for part in chart.in_parts(1):
                pages.savefig(plot(part, _GRAPH_WIDTH))

    with io.BytesIO() as content, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the sheet KCDB still has such a name
        save(content)
        return content.getvalue()
