"""Comparisons' tables as a workbook."""

import zipfile
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path

import polars as pl

from kcstats.base.errors import InputError
from kcstats.report.comparison.bilateral import Square, squares
from kcstats.report.comparison.data import fetch, fetch_pairs
from kcstats.report.database import Ask, LastRun, among
from kcstats.report.export.anonymity import Codes
from kcstats.report.export.worksheets import LAST_ROW, MARK, SheetWriter
from kcstats.stats.criteria import EN_TEST
from kcstats.stats.formulas import COVERAGE_FACTOR
from kcstats.stats.outcomes import Outcome
from kcstats.store.sql import literal
from kcstats.tables.declare import PLACE_KEY, POINT_KEY, RESULT_KEY
from kcstats.tables.outcomes import ASSESSED_RESULTS

_KEY, _POINT = ", ".join(RESULT_KEY), ", ".join(POINT_KEY)
_OF_RESULTS = (
    f"JOIN (SELECT {_KEY}, unit, row FROM _store.results) USING ({_KEY}) JOIN scenarios USING (scenario)"
)
_IN_ORDER = "ORDER BY comparison, position, row"
_D_AND_U = f'd AS "D", {COVERAGE_FACTOR} * u_d AS "U (k=2)"'
# Each sheet's query; {0} selects the comparisons. A sheet without rows is left out.
_BEFORE_ARRAYS = {
    "Results": f"""
        SELECT {_KEY}, value, u, u_base, u_repeat, u_ts, u_x, unit, included, date, source, source_row
        FROM _store.results WHERE {{0}} ORDER BY comparison, row""",
    "Reference values": f"""
        SELECT scenario, {_POINT}, method, x_ref, u_ref, unit, tau, n_results, n_included, chi2, p_value,
            birge_ratio, consistent, reason, half_width95, p_symmetry, p_normal
        FROM _store.reference_values JOIN scenarios USING (scenario)
            JOIN (SELECT DISTINCT batch, point_index, unit FROM _store.results) USING (batch, point_index)
        WHERE {{0}} ORDER BY comparison, position, point_index""",
    "Degrees of equivalence": f"""
        SELECT scenario, {_KEY}, {_D_AND_U}, unit, en, included, weight, ratio,
            power_loss, p_content, p_conformance, qdc, qde68, qde95, half_width95
        FROM equivalence {_OF_RESULTS} WHERE {{0}} {_IN_ORDER}""",
    "One per lab": f"""
        SELECT scenario, family, comparison, condition, point, lab, {_D_AND_U}, unit, d_rel AS "D relative",
            {COVERAGE_FACTOR} * u_d_rel AS "U relative (k=2)", en, linking
        FROM family_equivalence JOIN scenarios USING (scenario) WHERE {{0}}
        ORDER BY family, position, comparison, condition, TRY_CAST(point AS DOUBLE), point, lab""",
    "Family links": """
        SELECT scenario, family, comparison, parent, link_scale, generation, linking_labs, n_linked, reason
        FROM family_members JOIN scenarios USING (scenario) WHERE {0}
        ORDER BY family, position, generation, comparison""",
    "Curves": """
        SELECT curves.* FROM curves JOIN scenarios USING (scenario) WHERE {0}
        ORDER BY comparison, position, artefact, condition, abscissa, point""",
}
_AFTER_ARRAYS = {
    "Verdicts": f"""
        SELECT scenario, {_KEY}, criterion, verdict, statistic, threshold, min_claim, unit, reason
        FROM verdicts {_OF_RESULTS} WHERE {{0}} {_IN_ORDER}, criterion""",
    "Corrections": f"""
        SELECT scenario, {_KEY}, correction, u_before, u_after, unit, r
        FROM corrections {_OF_RESULTS} WHERE {{0}} {_IN_ORDER}""",
    "En total": "FROM lab_summary WHERE {0} ORDER BY comparison, scenario, lab, level, label",
    "Sources": """
        SELECT comparison, title, synthetic, path, sha256, version, configuration
        FROM (SELECT unnest(comparisons) AS comparison, path, sha256 FROM sources)
            JOIN comparisons USING (comparison), (FROM runs ORDER BY run_id DESC LIMIT 1)
        WHERE {0} ORDER BY ALL""",
}


def is_export(file: Path) -> bool:
    """Whether kcstats wrote this workbook."""
    try:
        with zipfile.ZipFile(file) as workbook:
            return MARK.encode() in workbook.read("docProps/custom.xml")
    except (OSError, KeyError, zipfile.BadZipFile, zlib.error):
        return False


def _prepared(frame: pl.DataFrame, codes: Codes | None) -> pl.DataFrame:
    """Lists become text. Under codes the labs are put in a new order, since the old one would name them."""
    if codes:
        frame = codes.frame(frame)
        if "lab" in frame.columns:
            group = frame.columns[: frame.columns.index("lab")]
            first_seen = pl.col("order").min().over(group)
            frame = frame.with_row_index("order").sort(first_seen, "lab", "order").drop("order")
    return frame.with_columns(pl.col(pl.List(pl.String)).list.join(", "))


def _write_kcdb_sheet(book: SheetWriter, ask: Ask, chosen: str, scenario: str, codes: Codes | None) -> None:
    """The assessed results as the KCDB prints them. Further columns stand only where they tell rows apart."""
    query = f"""
        SELECT {_KEY}, d AS "Di", {COVERAGE_FACTOR} * u_d AS "Ui", unit FROM {ASSESSED_RESULTS}
        WHERE {chosen} AND scenario = {literal(scenario)}
            AND {EN_TEST.outcome_column} <= {int(Outcome.INCONCLUSIVE)}
        ORDER BY comparison, point_index, row"""
    frame = _prepared(ask(query), codes).rename({"lab": "Lab i"})
    if frame.is_empty():
        return
    keys = [name for name in (*PLACE_KEY, "entry") if (frame[name] != "").any()]
    if frame["comparison"].n_unique() > 1:
        keys.insert(0, "comparison")
    units = None
    if frame["unit"].n_unique() > 1:
        keys.append("unit")
    elif unit := frame["unit"][0]:
        units = dict.fromkeys(("Di", "Ui"), f"/ ({unit})" if "/" in unit or " " in unit else f"/ {unit}")
    book.table("KCDB", frame.select("Lab i", "Di", "Ui", *keys), under_header=units)


def _squares(
    ask: Ask, names: Sequence[str], scenario: str, codes: Codes | None
) -> Iterator[tuple[str, Square]]:
    for comparison in fetch(ask, names, scenario):
        pairs = fetch_pairs(ask, scenario, {comparison.name: comparison.points.select(POINT_KEY).unique()})[
            comparison.name
        ]
        if codes:
            comparison, pairs = codes.hide(comparison), codes.frame(pairs)
        for square in squares(comparison, pairs):
            unit = square.unit and f"in {square.unit}"
            yield (
                "; ".join(
                    filter(None, (comparison.name, square.place, unit, f"scenario {comparison.scenario}"))
                ),
                square,
            )


def write_workbook(path: Path, ask: Ask, run: LastRun, names: Sequence[str], codes: Codes | None) -> None:
    """The KCDB's sheet and the arrays are those of the first scenario. The other sheets have all."""
    chosen, scenario = f"comparison {among(names)}", run.scenarios[0]
    if ask(f"SELECT count(*) FROM verdicts WHERE {chosen}").item() > LAST_ROW:
        raise InputError(
            "These comparisons have more verdicts than a sheet has rows. "
            "Name fewer, or use `kcstats query --format csv`."
        )
    path.touch()
    book = SheetWriter(path)

    def write_tables(queries: dict[str, str]) -> None:
        for title, query in queries.items():
            if (frame := ask(query.format(chosen))).height:
                book.table(title, _prepared(frame, codes))

    write_tables(_BEFORE_ARRAYS)
    _write_kcdb_sheet(book, ask, chosen, scenario, codes)
    book.arrays(_squares(ask, names, scenario, codes))
    write_tables(_AFTER_ARRAYS)
    book.close()
